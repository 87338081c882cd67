"""Parse the arguments, run a command, and turn errors into exit statuses."""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from contextvars import copy_context
from typing import Any, NoReturn

import qchow
from qchow.cli import analyze, approximate, compare, decompose, prepare, verify
from qchow.cli.arguments import add_state, add_tolerance, protect_input, state_words
from qchow.cli.wording import STATE_WORDS, for_terminal
from qchow.decoding import LONGEST_PLACE
from qchow.errors import DecompositionError, InvalidStateError
from qchow.messages import Message, excerpt, message_of
from qchow.reading.kets import has_ket

COMMANDS = {
    "decompose": decompose,
    "approximate": approximate,
    "analyze": analyze,
    "compare": compare,
    "prepare": prepare,
    "verify": verify,
}
DONE, GOAL_NOT_REACHED, BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 0, 1, 2, 130, 141

_EPILOG = """\
examples:
  qchow decompose "(|001> + |010> + |100>)/sqrt(3)"
  qchow decompose state.csv --tol 1e-3 --plot state.png
  qchow decompose "|3,0> + |0,3>" --form fock
  qchow approximate spectrum.npy --terms 4
  qchow analyze "|000> + exp(i*pi/3)|111>"
  qchow compare "|000> + |111>" "|000> + 2|111>" --unitary
  qchow verify counts.json --form counts --target "|000> + |111>"

Quote a ket expression, because the shell gives | and > a meaning of its own.
Exit status: 0 done, 1 goal not reached, 2 bad input."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line on `argv`, by default the process's own, and return the exit status."""
    return copy_context().run(_status, sys.argv[1:] if argv is None else argv)


def _status(argv: Sequence[str]) -> int:
    try:
        status = _run(argv)
        print(end="", flush=True)  # A full disk or a closed pipe must be noticed here.
    except DecompositionError as error:
        closest = f"\n\nThe closest fit found:\n{for_terminal(error.best)}" if error.best else ""
        return _fail(GOAL_NOT_REACHED, Message(message_of(error), closest))
    except InvalidStateError as error:
        return _fail(BAD_INPUT, message_of(error))
    except MemoryError:
        return _fail(BAD_INPUT, "Out of memory. Use a smaller state, or a machine with more.")
    except BrokenPipeError:
        _discard_output()
        return BROKEN_PIPE
    except OSError as error:
        if error.filename is None:
            _discard_output()
        place = excerpt(str(error.filename or "Input or output"), LONGEST_PLACE)
        return _fail(BAD_INPUT, f"{place}: {error.strerror or error}.")
    except KeyboardInterrupt:
        return _fail(INTERRUPTED, "Interrupted.")
    return status


def _run(argv: Sequence[str]) -> int:
    # A leading space keeps an expression such as -|01>-|10> from being taken for an option.
    words = [f" {word}" if word.startswith("-") and has_ket(word) else word for word in argv]
    try:
        options = _parser().parse_args(words)
    except SystemExit as stop:
        return BAD_INPUT if stop.code else DONE
    protect_input(options)
    STATE_WORDS.set(state_words(options))
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_note
        options.run(options)
    return DONE


def _show_note(message: Warning | str, *_: Any, **__: Any) -> None:
    """A caveat that Python would show as a warning, with a file name and a line of code."""
    text = message_of(message) if isinstance(message, Warning) else message
    print(f"Note: {for_terminal(text)}", file=sys.stderr)


class _ArgumentParser(argparse.ArgumentParser):
    """It ends its help with the examples, and quotes no more of a bad argument than an excerpt."""

    def __init__(self, **options: Any) -> None:
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, epilog=_EPILOG, formatter_class=layout)

    def error(self, message: str) -> NoReturn:
        super().error(excerpt(message, 2 * LONGEST_PLACE))


def _parser() -> argparse.ArgumentParser:
    summary = (qchow.__doc__ or "").partition("\n")[0]
    parser = _ArgumentParser(prog="qchow", description=summary)
    parser.add_argument("--version", action="version", version=f"qchow {qchow.__version__}")
    commands = parser.add_subparsers(required=True, dest="command", title="commands")
    for name, command in COMMANDS.items():
        text = command.SUMMARY
        subparser = commands.add_parser(name, help=text, description=f"qchow {name}: {text}.")
        subparser.set_defaults(run=command.run)
        add_state(subparser)
        if command not in (approximate, verify):
            add_tolerance(subparser)
        command.add_options(subparser)
    return parser


def _fail(status: int, message: str) -> int:
    print(f"qchow: {for_terminal(message)}", file=sys.stderr)
    return status


def _discard_output() -> None:
    """Let go of output that cannot be written, or Python complains about it again at exit."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
