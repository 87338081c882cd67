"""One permanent for many bosons, and sweeps with `start=`."""

import statistics
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qchow
from benchmarks import physical
from benchmarks.common import allocated, on_one_thread, table
from qchow import SymmetricState

# Bosons, sites, terms, and the first and the last of 20 values of U.
SWEEPS = [(3, 16, 4, 1, 8), (3, 12, 4, 3, -4), (4, 8, 5, 6, 1), (5, 6, 3, 0.5, 20), (5, 8, 6, 2, 6)]


def one_term_row(bosons: int) -> list[Any]:
    state = SymmetricState(physical.bose_hubbard(bosons, bosons, 4), bosons, bosons)
    call = partial(qchow.approximate, state, 1)
    result, seconds = on_one_thread(call)
    costs = f"{seconds:.1f} s", f"{allocated(call) / 1e9:.2f} GB"
    return [bosons, len(state.amplitudes), f"{result.residual:.5f}", *costs]


def sweep_row(
    bosons: int, sites: int, terms: int, first: float, last: float, steps: int
) -> list[Any]:
    ratios, seconds, restarts, result = [], np.zeros(2), 0, None
    for interaction in np.linspace(first, last, steps):
        state = SymmetricState(physical.bose_hubbard(bosons, sites, interaction), bosons, sites)
        begin = time.process_time()
        fresh = qchow.approximate(state, terms)
        if result is None:
            result = fresh
            continue
        middle = time.process_time()
        result = qchow.approximate(state, terms, start=result)
        seconds += middle - begin, time.process_time() - middle
        ratios.append(result.residual / fresh.residual)
        restarts += len(result.notes) > len(fresh.notes)
    spread = f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
    name = f"{bosons} on {sites} sites, U = {first} to {last}"
    return [
        name,
        terms,
        f"{seconds[1] / len(ratios):.3f} s",
        f"{seconds[0] / seconds[1]:.0f}",
        spread,
        restarts,
    ]


def run(quick: bool, out: Path) -> str:
    one_term = [one_term_row(bosons) for bosons in ([4] if quick else [9, 10, 11, 12])]
    sweeps = [sweep_row(3, 4, 1, 1, 2, 2)] if quick else [sweep_row(*each, 20) for each in SWEEPS]
    sweep_header = [
        "bosons",
        "terms",
        "time a step",
        "times as quick as a fresh call",
        "residual over a fresh one",
        "restarts",
    ]
    return "\n\n".join(
        [
            table("One term", ["N", "amplitudes", "residual", "time", "allocated"], one_term),
            table("Sweeps", sweep_header, sweeps),
        ]
    )
