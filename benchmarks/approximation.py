"""How few terms physical states need, and how soon, against TensorLy."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import physical
from benchmarks.common import on_one_thread, table
from qchow import SymmetricState, decompose

TOLS = (0.1, 0.03, 0.01, 0.003)
RIVAL_TOL, MOST_CP_RANK, CP_ITERATIONS = 0.01, 96, 300


class Case(NamedTuple):
    """`shape` is the parties and levels of amplitudes on the occupation basis."""

    make: Callable[[], np.ndarray]
    shape: tuple[int, ...] = ()
    into: str = "chow"
    tols: tuple[float | None, ...] = TOLS

    def state(self) -> Any:
        return SymmetricState(self.make(), *self.shape) if self.shape else self.make()


def bosons(count: int, sites: int, interaction: float, potential: Any = None, **rest: Any) -> Case:
    amplitudes = partial(physical.bose_hubbard, count, sites, interaction, potential)
    return Case(amplitudes, (count, sites), **rest)


CASES = {
    "down-conversion, 32 bins": Case(partial(physical.down_conversion, 32)),
    "the same, 100 bins": Case(partial(physical.down_conversion, 100)),
    "chirped pump, 48 bins": Case(partial(physical.down_conversion, 48, chirp=6)),
    "phase matching, 40 bins": Case(partial(physical.phase_matched, 40)),
    "3 bosons, 16 sites, U = 4": bosons(3, 16, 4),
    "3 bosons, 32 sites, U = 2": bosons(3, 32, 2),
    "3 bosons, 32 sites, U = −3": bosons(3, 32, -3),
    "disorder, 24 sites, U = 3": bosons(3, 24, 3, np.random.default_rng(0).uniform(-1, 1, 24)),
    "trap, 30 sites, U = 5": bosons(3, 30, 5, 0.02 * (np.arange(30) - 14.5) ** 2),
    "5 bosons, 6 sites, U = 20": bosons(5, 6, 20),
    "5 bosons, 8 sites, U = 4": bosons(5, 8, 4),
    "spin-1 condensate, 12 atoms": Case(partial(physical.spin_mixing, 12, 2), (12, 3)),
    "squeezed spin, 40 qubits, product terms": Case(
        partial(physical.twisted, 40, 40 ** (-2 / 3)), (40, 2), "product"
    ),
    "kicked top, 50 qubits, product terms": Case(
        partial(physical.kicked_top, 50, 3, 3), (50, 2), "product"
    ),
}
SINGLE_CALLS = {
    "down-conversion, 32 bins": Case(partial(physical.down_conversion, 32), tols=(None,)),
    "3 bosons, 32 sites, U = 2": bosons(3, 32, 2, tols=(None,)),
    "5 bosons, 5 sites, U = 3": bosons(5, 5, 3, tols=(0.01,)),
    "5 bosons, 16 sites, U = 2": bosons(5, 16, 2, tols=(0.03,)),
    "7 bosons, 7 sites, U = 4": bosons(7, 7, 4, tols=(0.03,)),
    "7 bosons, 9 sites, U = 3": bosons(7, 9, 3, tols=(0.03,)),
    "9 bosons, 9 sites, U = 4": bosons(9, 9, 4, tols=(0.05,)),
    "51 bosons, 3 sites, U = 0.3": bosons(51, 3, 0.3, tols=(0.03,)),
}


def cp_rank(tensor: np.ndarray, seconds: float) -> str:
    """The least rank at which TensorLy's `parafac` reaches `RIVAL_TOL`, by doubling and bisection.

    Each rank gets these `seconds`, and at least `CP_ITERATIONS`. Symmetrizing its terms gives as
    many symmetrized products, and no larger an error.
    """
    from tensorly.decomposition import parafac

    def fits(rank: int) -> bool:
        fit, end = "random", time.process_time() + seconds
        while True:
            fit = parafac(tensor, rank, CP_ITERATIONS, init=fit, random_state=0, tol=0)
            total = np.einsum("ir,jr,kr->ijk", *fit.factors, optimize=True)
            total = total + total.transpose(1, 2, 0) + total.transpose(2, 0, 1)
            within = np.linalg.norm(tensor - (total + total.transpose(1, 0, 2)) / 6) <= RIVAL_TOL
            if within or time.process_time() > end:
                return bool(within)

    low, high = 0, 3
    while not fits(high):
        low, high = high, 2 * high
        if high > MOST_CP_RANK:
            return f"over {MOST_CP_RANK}"
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if fits(middle) else (middle, high)
    return str(high)


def rival(case: Case, seconds: float) -> str:
    state = case.state()
    parties, levels = case.shape or (3, len(state))
    if parties != 3 or levels > 48:
        return ""
    return cp_rank(np.reshape(np.asarray(state), (levels,) * 3), seconds)


def cells(case: Case) -> tuple[list[str], list[float]]:
    """The terms and lower bound of each call, and the longest time; and all the times."""
    call = partial(decompose, case.state(), into=case.into)
    results, seconds = zip(
        *(on_one_thread(partial(call, tol=tol)) for tol in case.tols), strict=True
    )
    counts = [f"{len(result)} ({result.lower_bound})" for result in results]
    return [*counts, f"{max(seconds):.1f} s"], list(seconds)


def run(quick: bool, out: Path) -> str:
    rows, single_rows = [], []
    for name, case in ({} if quick else CASES).items():
        row, seconds = cells(case)
        rows.append([name, *row, rival(case, seconds[TOLS.index(RIVAL_TOL)])])
    for name, case in (
        {"3 bosons": bosons(3, 6, 2, tols=(0.1,))} if quick else SINGLE_CALLS
    ).items():
        single_rows.append([name, case.tols[0] or "default", *cells(case)[0]])
    header = ["state", *TOLS, "longest time", "TensorLy at 0.01"]
    return "\n\n".join(
        [
            table("Terms within each `tol`", header, rows),
            table(
                "Larger states, and exact sums", ["state", "`tol`", "terms", "time"], single_rows
            ),
        ]
    )
