"""Planted states, timing and tables."""

import itertools
import statistics
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from qchow.tensor import products
from qchow.tensor.basis import Array
from qchow.tensor.linalg import gaussian, unit
from qchow.tensor.threads import one_thread

# Which of a term's own vectors fill its three slots.
ORBITS = {
    "abc sum": [(0, 1, 2)],
    "W sum": [(0, 0, 1)],
    "mixture": [(0, 0, 1), (0, 1, 2), (0, 0, 0), (0, 0, 0)],
}


def direct_sum(
    orbit: str, levels: int, real: bool, seed: int, condition: float | None = None
) -> Array:
    """The (terms, 3, levels) unit factors of as many terms as fit on independent subspaces."""
    vectors = gaussian(np.random.default_rng(seed), (levels, levels), real)
    if condition:
        left, _, right = np.linalg.svd(vectors)
        vectors = left * np.geomspace(1, 1 / condition, levels) @ right
    slots, used = [], 0
    for shape in itertools.cycle(ORBITS[orbit]):
        if used + max(shape) >= levels:
            break
        slots.append(used + np.array(shape))
        used += max(shape) + 1
    return unit(vectors)[np.array(slots)]


def kinds(factors: Array) -> Counter[str]:
    """The kinds that `decompose` should find for a `direct_sum`."""
    widths = Counter(len(np.unique(term, axis=0)) for term in factors)
    return +Counter(symmetrized=widths[3], w=widths[2], ghz=widths[1] // 2, product=widths[1] % 2)


def slab(factors: Array, rows: slice = slice(None)) -> Array:
    """Some rows of the dense sum of three-factor terms."""
    return products.slices(factors, np.ones(len(factors)), np.eye(factors.shape[2])[rows])


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result of one call, and its seconds."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def on_one_thread(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result of one call, and its processor seconds with BLAS held to one thread."""
    with one_thread():
        start = time.process_time()
        return work(), time.process_time() - start


def medians(works: Sequence[Callable[[], Any]], repeats: int) -> list[float]:
    """Median seconds, with the calls interleaved so that all see the same machine."""
    rounds = [[timed(work)[1] for work in works] for _ in range(repeats + 1)]
    return [statistics.median(column) for column in zip(*rounds[1:], strict=True)]


def allocated(work: Callable[[], Any]) -> int:
    """The peak bytes that a call allocates through Python and numpy."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A Markdown table under a heading."""
    lines = [
        "| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    ]
    return "\n".join([f"### {title}", "", *lines])
