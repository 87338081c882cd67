"""Proofs that two states are not equivalent.

Most invariants are ranks of matrices that are made of the state, whose singular values an error
moves by a known amount at most. Unitaries keep those values, and invertible maps keep the rank.

Every class is a limit of higher ones, so noise lifts W into the class of GHZ, and strong maps bring
GHZ close to W. A lower rank is therefore decisive only if it is exact, or if no maps of condition
number up to `MILD` could bring anything near the other state so close to it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qchow.local import maps
from qchow.local.maps import State
from qchow.local.slocc import qubit_distances, slice_cubic, tangle
from qchow.tensor import basis
from qchow.tensor.basis import Array
from qchow.tensor.fit import Tensor
from qchow.tensor.tolerances import EPSILON, ROUNDOFF

MILD = 10.0
_ROUNDING = 20 * EPSILON
_CLEAR_GAP = 1e6  # Values that fall gradually into the rounding show no exact rank.
_LARGEST_CUT = 2**20  # Entries of the matrix of half the parties against the others.
_TANGLE_SLOPE = 4  # A quartic that is at most 1 on the unit sphere changes no faster.


class Difference(NamedTuple):
    """An invariant and its two values, in words, and whether that rules out equivalence."""

    words: str
    is_decisive: bool


def is_decisive(near: float, far: float, reach: float, power: float) -> bool:
    """Whether no mild maps turn a value of `far` into one of `near`, if each may be `reach` off.

    Args:
        power: Maps of condition number c change the value by a factor of c^power at most.
    """
    return far > reach and math.log((far - reach) / (near + reach), MILD) > power


def compared(
    names: tuple[str, str], first: Array, second: Array, reach: float, power: float, unitary: bool
) -> Iterator[Difference]:
    """How falling singular values differ. `names` are those of the rank and of one value."""
    values = np.zeros((2, max(len(first), len(second))))
    values[0, : len(first)], values[1, : len(second)] = first, second
    if unitary:
        place = abs(values[0] - values[1]).argmax()
        if abs(values[0, place] - values[1, place]) > 2 * reach:
            yield Difference(f"{names[1]} is {_both(*values[:, place])}", True)
        return
    ranks = (values > reach).sum(axis=1)
    if ranks[0] != ranks[1]:
        low, high, rank = values[ranks.argmin()], values[ranks.argmax()], ranks.min()
        has_gap = (low[rank - 1] if rank else 1.0) > _CLEAR_GAP * max(low[rank], EPSILON)
        is_exact = has_gap and low[rank] <= _ROUNDING * max(1, low[0])
        is_clear = is_exact and high[rank] > reach + _CLEAR_GAP * EPSILON
        words = f"{names[0]} is {ranks[0]} for the first state and {ranks[1]} for the second"
        yield Difference(words, bool(is_clear) or is_decisive(low[rank], high[rank], reach, power))


def _both(first: float, second: float) -> str:
    first, second = (value if value > ROUNDOFF else 0.0 for value in (first, second))
    digits = max(4, 2 - math.floor(math.log10(abs(first - second) + EPSILON)))
    return f"{first:.{digits}g} for the first state and {second:.{digits}g} for the second"


def of_cores(first: State, second: State, tol: float, unitary: bool) -> Iterator[Difference]:
    """The differences between states of one shape, each of which may be `tol` off."""
    order = first.order if isinstance(first, Tensor) else first.ndim
    if isinstance(first, Tensor) and isinstance(second, Tensor):
        half = order // 2
        if basis.dimension(first.levels, order - half) ** 2 <= _LARGEST_CUT:
            cut = f"{half} parties"
            names = f"the Schmidt rank of {cut}", f"a Schmidt coefficient of {cut}"
            values = first.spectrum(half).values, second.spectrum(half).values
            yield from compared(names, *values, tol, order, unitary)
    elif isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        if first.shape == (2, 2, 2):
            yield from _of_three_qubits(first, second, tol, unitary)
        if first.shape == (3, 3, 3):
            yield from _of_three_qutrits(first, second, tol, unitary)
    if maps.has_small_tangents(first):
        names = "the dimension of the orbit", "a singular value of the orbit's tangent map"
        first_values, second_values = (np.linalg.svdvals(maps.tangents(s)) for s in (first, second))
        reach = tol * order / math.sqrt(len(maps.levels_of(first)))
        yield from compared(names, first_values, second_values, reach, order + 2, unitary)


def _of_three_qubits(
    first: Array, second: Array, tol: float, unitary: bool
) -> Iterator[Difference]:
    tangles, reach = (tangle(first), tangle(second)), _TANGLE_SLOPE * tol
    if unitary:
        if abs(tangles[0] - tangles[1]) > 2 * reach:
            yield Difference(f"the three-tangle is {_both(*tangles)}", True)
    elif min(tangles) <= reach < max(tangles):
        near = dict(qubit_distances((first, second)[np.argmin(tangles)]))["w"]
        classes = ["W" if value <= reach else "GHZ" for value in tangles]
        words = f"the class is {classes[0]} for the first state and {classes[1]} for the second"
        far = max(tangles) / _TANGLE_SLOPE
        if near <= tol:
            yield Difference(words, near <= ROUNDOFF or is_decisive(near, far, tol, 3))


def _of_three_qutrits(
    first: Array, second: Array, tol: float, unitary: bool
) -> Iterator[Difference]:
    """Singular points of the curve det(Σ xᵢ Tᵢ) lower the rank of its gradient's multiples."""
    for party in range(3):
        gradients = (basis.unfold(slice_cubic(state, party), 3, 3).T for state in (first, second))
        multiples = (np.hstack([*basis.multiplication(each, 3, 2, 2)]) for each in gradients)
        first_values, second_values = map(np.linalg.svdvals, multiples)
        matrix = f"the Macaulay matrix of party {party}'s cubic curve, which shows its class,"
        names = f"the rank of {matrix}", f"a singular value of {matrix}"
        yield from compared(names, first_values, second_values, tol, math.inf, unitary)
