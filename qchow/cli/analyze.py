"""`qchow analyze`."""

from __future__ import annotations

import argparse

import qchow
from qchow.analysis.report import to_json
from qchow.cli.arguments import add_counts, read_argument
from qchow.cli.wording import for_terminal, with_terminal_notes

SUMMARY = "report the entanglement of a state, symmetric or not, pure or mixed"


def add_options(parser: argparse.ArgumentParser) -> None:
    add_counts(parser, "; for a density matrix, the shots in each Pauli setting behind it")
    parser.add_argument(
        "--confidence",
        type=float,
        default=0.95,
        metavar="X",
        help="that of a certificate from counts or --shots (default: 0.95)",
    )
    parser.add_argument("--json", action="store_true", help="print the report as JSON")


def run(options: argparse.Namespace) -> None:
    report = qchow.analyze(
        read_argument(options),
        parties=options.parties,
        tol=options.tol,
        symmetrize=options.symmetrize,
        progress=True,
        shots=None if options.form == "counts" else options.shots,
        confidence=options.confidence,
    )
    if not options.json:
        print(for_terminal(report))
        return
    print(to_json(with_terminal_notes(report)))
