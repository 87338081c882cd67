"""Entanglement measures of pure states."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qchow import checks
from qchow.analysis import caveats
from qchow.analysis.large import Large
from qchow.analysis.pure import NEGLIGIBLE, Pure, read_pure
from qchow.analysis.report import SymmetricForm
from qchow.analysis.symmetric_form import unitary_form
from qchow.chow.search.rank_one import largest_overlap
from qchow.errors import DecompositionError, InvalidStateError
from qchow.local.overlaps import product_overlap
from qchow.local.slocc import tangle
from qchow.messages import Advice, Message
from qchow.tensor.basis import Array
from qchow.tensor.fit import Tensor
from qchow.tensor.threads import one_thread

_NO_WEIGHT = 1e-15  # Eigenvalues of a density matrix below this are rounding.


def three_tangle(
    state: Any, *, parties: int | None = None, tol: float | None = None, symmetrize: bool = False
) -> float:
    """The three-tangle of a pure state of three qubits: four times |Cayley's hyperdeterminant|.

    Caveats on how the state was read or symmetrized are issued as a `UserWarning`.

    Args:
        state: A pure state of three qubits. It need not be symmetric.
        parties: N, if the state does not say it or is to be regrouped.
        tol: The relative error of the state: by default 1e-8, or more in lower precision.
        symmetrize: Take the state's symmetric part, however much that drops.

    Returns:
        A number from 0, for W and biseparable states, to 1, for GHZ.

    Raises:
        InvalidStateError: The state is mixed, is not of three qubits, or cannot be read.

    Example:
        >>> round(three_tangle("|010> + i|101>"), 12)
        1.0
    """
    pure = read_pure(state, parties, tol, symmetrize)
    if (pure.parties, pure.levels) != (3, 2):
        raise InvalidStateError(
            f"three_tangle is defined for three qubits, but this state has {pure.parties} "
            f"parties of {pure.levels} levels. geometric_measure works for any state."
        )
    caveats.warn(pure.notes)
    return tangle(pure.tensor)


def geometric_measure(
    state: Any, *, parties: int | None = None, tol: float | None = None, symmetrize: bool = False
) -> float:
    """1 − the largest squared overlap of a pure state with a product state.

    Caveats on how the state was read or symmetrized are issued as a `UserWarning`.

    Args:
        state: Any pure state. It need not be symmetric, and its parties may differ in size.
        parties: N, if the state does not say it or is to be regrouped.
        tol: The relative error of the state: by default 1e-8, or more in lower precision.
        symmetrize: Take the state's symmetric part, however much that drops.

    Returns:
        The measure. For three or more parties it comes from a local search with many starts, so
        it is an upper bound: the overlap is attained, but a larger one is not ruled out.

    Raises:
        InvalidStateError: The state is mixed, or cannot be read.
        DecompositionError: The state is large, is not in memory, and does not compress.

    Example:
        >>> round(geometric_measure("|001> + i|010> - |100>"), 6)  # 5/9
        0.555556
    """
    pure = Large.of(read_pure(state, parties, tol, symmetrize, any_dims=True))
    is_in_full = not (isinstance(pure, Large) or pure.is_measured_on_part)
    form = unitary_form(pure, NEGLIGIBLE) if is_in_full else None
    measure = geometric_measure_of(pure, form, pure.reading.source.resident or pure.is_small)
    if measure is None:
        load = Advice("load it first", "load it through standard input, with - < FILE")
        problem = "This state does not compress, so all of it is needed in memory. If it fits, "
        raise DecompositionError(Message(problem, load, "."))
    caveats.warn(pure.notes + part_notes(pure))
    return measure


def symmetric_equivalent(pure: Pure, form: SymmetricForm | None) -> Tensor | None:
    """A symmetric state with the same measures, on which searches are quicker and surer."""
    if pure.is_measured_on_part:
        return pure.part
    if form and form.unitary and form.residual <= NEGLIGIBLE:
        return Tensor(form.state.amplitudes.astype(complex), pure.levels, pure.parties)
    return None


def part_notes(pure: Pure) -> tuple[str, ...]:
    """The caveat on measures that are taken on a symmetric part which differs from the state."""
    if pure.asymmetry <= NEGLIGIBLE or not pure.is_measured_on_part:
        return ()
    if isinstance(pure, Large):
        return (f"An asymmetry of {pure.asymmetry:.2g} is taken for noise, alike on all parties.",)
    return (f"The measures are those of the symmetric part, which is {pure.asymmetry:.2g} away.",)


def geometric_measure_of(pure: Pure, form: SymmetricForm | None, in_full: bool) -> float | None:
    """From the core of a large state, or else from a search `in_full` if that is allowed."""
    overlap = pure.product_overlap() if isinstance(pure, Large) else None
    if overlap is None and in_full:
        with one_thread():
            if state := symmetric_equivalent(pure, form):
                overlap = largest_overlap(state, checks.generator(0))
            else:
                is_matrix = pure.parties == 2
                overlap = (
                    math.sqrt(pure.spectra[0][0]) if is_matrix else product_overlap(pure.tensor)
                )
    return None if overlap is None else max(0.0, 1 - overlap**2)


def entropy_of(weights: Array) -> float:
    """The von Neumann entropy, in bits, of a density matrix with these eigenvalues."""
    weights = weights[weights > _NO_WEIGHT]
    return max(0.0, float(-weights @ np.log2(weights)))
