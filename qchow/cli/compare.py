"""`qchow compare`."""

from __future__ import annotations

import argparse
import json
from dataclasses import asdict
from typing import Any

import qchow
from qchow.analysis.caveats import warn
from qchow.analysis.pure import read_pure
from qchow.cli.arguments import read_argument
from qchow.cli.wording import for_terminal, with_terminal_notes

SUMMARY = "find the local maps that take one pure state to another, or rule them out"


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("second", metavar="SECOND", help="the state to reach, read the same way")
    parser.add_argument("--unitary", action="store_true", help="allow only unitary maps")
    parser.add_argument("--json", action="store_true", help="print the verdict and maps as JSON")


def run(options: argparse.Namespace) -> None:
    first, second = (_state(options, text) for text in (options.state, options.second))
    how = {"unitary": options.unitary, "tol": options.tol, "parties": options.parties}
    result = qchow.equivalence(first, second, **how)
    if not options.json:
        print(for_terminal(result))
        return
    fields = {"format": "qchow-equivalence", "version": 1} | asdict(with_terminal_notes(result))
    print(json.dumps(fields, default=lambda a: {"real": a.real.tolist(), "imag": a.imag.tolist()}))


def _state(options: argparse.Namespace, text: str) -> Any:
    state = read_argument(argparse.Namespace(**vars(options) | {"state": text}))
    if not options.symmetrize:
        return state
    part = read_pure(state, options.parties, options.tol, symmetrize=True)
    warn(part.notes)
    return part.symmetric_state()
