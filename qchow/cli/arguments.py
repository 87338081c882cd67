"""The arguments that commands share: the state to read, and files to write."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable
from pathlib import Path

from qchow.decoding import LONGEST_PLACE, located
from qchow.errors import InvalidStateError
from qchow.messages import escaped, quoted
from qchow.reading import files
from qchow.reading.files import FORMS, State
from qchow.results.atomic import is_writable


def add_state(parser: argparse.ArgumentParser) -> None:
    """Add the state, and the options that say how to read it."""
    add = parser.add_argument
    add("state", metavar="STATE", help="a ket expression, a list, a file, or - for standard input")
    add(
        "--form",
        choices=FORMS,
        default="amplitudes",
        help="what the numbers are: all amplitudes (default), spin or Dicke amplitudes or their "
        "density matrix, amplitudes of occupation numbers, Majorana points, a density matrix, or "
        "measured counts",
    )
    add("--parties", type=int, metavar="N", help="the number of parties, if it is not evident")
    add("--symmetrize", action="store_true", help="project onto the symmetric subspace first")
    add("--variable", metavar="NAME", help="what to take from a .npz, .mat or JSON file: a.b.c")


def add_counts(parser: argparse.ArgumentParser, other_use: str = "") -> None:
    """Add the options that say how to read counts."""
    order = "for counts: party 0 is an outcome's last character, as in Qiskit"
    parser.add_argument("--reverse", action="store_true", help=order)
    shots = f"for counts: they are probabilities, of K shots in each setting{other_use}"
    parser.add_argument("--shots", type=int, metavar="K", help=shots)


def add_tolerance(parser: argparse.ArgumentParser) -> None:
    """Add --tol."""
    parser.add_argument(
        "--tol",
        type=float,
        metavar="X",
        help="the largest acceptable residual (default: 1e-8, or 1e-5 in single precision)",
    )


def state_words(options: argparse.Namespace) -> str:
    """STATE, followed by the options that were given to say how it is read."""
    form = None if options.form == "amplitudes" else options.form
    given = {"--form": form, "--variable": options.variable, "--parties": options.parties}
    return " ".join(["STATE", *(f"{name} {value}" for name, value in given.items() if value)])


def read_argument(options: argparse.Namespace) -> State:
    """The state that STATE, --form and --variable describe."""
    state = options.state
    parties = options.parties if options.form == "spin" else None  # Others are regrouped later.
    is_of_matrix = options.command == "analyze" and options.form != "counts"
    shots = None if is_of_matrix else getattr(options, "shots", None)
    how = {"variable": options.variable, "form": options.form, "parties": parties}
    how |= files.counting_options(options.form, bool(getattr(options, "reverse", None)), shots)
    if state == "-":
        with located("standard input"):
            if hasattr(sys.stdin, "buffer"):
                return files.read_stream(sys.stdin.buffer, **how)
            return files.read_text(sys.stdin.read() if sys.stdin else "", **how)
    if os.path.exists(os.path.expanduser(state)):
        return files.read_state(state, **how)
    if not files.is_pasted(state):
        raise InvalidStateError(
            f"There is no file {quoted(state, LONGEST_PLACE)}, and it is not a ket expression "
            'either. Check the path, or write kets in quotes, as in "|001> + |010> + |100>".'
        )
    return files.read_pasted(state.removeprefix(" "), **how)


def output_path(*suffixes: str) -> Callable[[str], Path]:
    """The check of an output path, which is made before any work is done."""

    def check(name: str) -> Path:
        path = Path(os.path.expanduser(name))
        folder = os.path.dirname(os.path.realpath(path))
        if name == "-" or path.suffix.lower() not in suffixes:
            problem = f"expected a file name that ends in {' or '.join(filter(None, suffixes))}"
        elif os.path.isdir(path) or name.endswith(os.sep):
            problem = "this is a folder; give a file name"
        elif not os.path.isdir(folder):
            problem = "there is no such folder; create it first"
        elif not (is_writable(path) if os.path.exists(path) else os.access(folder, os.W_OK)):
            problem = "there is no permission to write it; choose another place"
        else:
            return path
        raise argparse.ArgumentTypeError(f"{quoted(name, LONGEST_PLACE)}: {problem}")

    return check


def protect_input(options: argparse.Namespace) -> None:
    """Refuse any `output_path` that is the state's own file, under whatever name."""
    state = os.path.expanduser(options.state)
    if not os.path.isfile(state):
        return
    for path in vars(options).values():
        if isinstance(path, Path) and path.exists() and path.samefile(state):
            raise InvalidStateError(f"{escaped(str(path))} is the input. Choose another name.")
