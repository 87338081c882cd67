"""`qchow verify`."""

from __future__ import annotations

import argparse
import json
from dataclasses import asdict

import qchow
from qchow.analysis.pure import read_pure
from qchow.cli.arguments import add_counts, read_argument
from qchow.cli.wording import for_terminal, with_terminal_notes
from qchow.decoding import located
from qchow.errors import InvalidStateError
from qchow.reading.files import FORMS
from qchow.reading.inputs import parse_input

SUMMARY = "compare measured counts, or a state, with a pure target"
FORMAT, VERSION = "qchow-verification", 1


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--target", required=True, metavar="STATE", help="a ket expression, a list or a file")
    add(
        "--target-form",
        choices=[form for form in FORMS if form != "counts"],
        default="amplitudes",
        help="what the target's numbers are, as --form says for the data",
    )
    add(
        "--confidence",
        type=float,
        default=0.95,
        metavar="X",
        help="of the interval (default: 0.95)",
    )
    add("--fit-phase", action="store_true", help="for a GHZ target: take the best relative phase")
    add_counts(parser)
    add("--json", action="store_true", help="print the result as JSON")


def run(options: argparse.Namespace) -> None:
    if options.symmetrize:
        raise InvalidStateError("The data are compared as they are. Leave --symmetrize out.")
    data = read_argument(options)
    as_target = {"state": options.target, "form": options.target_form}
    as_target |= dict.fromkeys(["variable", "reverse", "shots"])
    with located("--target"):
        target = read_argument(argparse.Namespace(**vars(options) | as_target))
        if options.parties not in (None, parse_input(target).parties):
            target = read_pure(target, options.parties, None).tensor  # Bare data follow it.
    result = qchow.verify(data, target, confidence=options.confidence, fit_phase=options.fit_phase)
    if options.json:
        fields = {"format": FORMAT, "version": VERSION} | asdict(with_terminal_notes(result))
        print(json.dumps(fields, indent=2, allow_nan=False))
    else:
        print(for_terminal(result))
