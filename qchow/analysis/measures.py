"""Entanglement measures of pure states."""

from __future__ import annotations

from typing import Any

import numpy as np

from qchow import checks
from qchow.analysis import caveats
from qchow.analysis.pure import NEGLIGIBLE, Pure, read_pure
from qchow.analysis.report import SymmetricForm
from qchow.analysis.symmetric_form import unitary_form
from qchow.chow.search.rank_one import largest_overlap
from qchow.errors import DecompositionError, InvalidStateError
from qchow.local.overlaps import product_overlap
from qchow.local.slocc import tangle
from qchow.local.tensors import flattening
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
        state: Anything that `decompose` takes, but it need not be symmetric.
        parties: N, as for `decompose`.
        tol: The relative error of the state, with the same default as for `decompose`.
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
        state: Anything that `decompose` takes, but it need not be symmetric.
        parties: N, as for `decompose`.
        tol: The relative error of the state, with the same default as for `decompose`.
        symmetrize: Take the state's symmetric part, however much that drops.

    Returns:
        The measure. For three or more parties it comes from a local search with many starts, so
        it is an upper bound: the overlap is attained, but a larger one is not ruled out.

    Raises:
        InvalidStateError: The state is mixed, or cannot be read.
        DecompositionError: The state is large and not in memory.

    Example:
        >>> round(geometric_measure("|001> + i|010> - |100>"), 6)  # 5/9
        0.555556
    """
    pure = read_pure(state, parties, tol, symmetrize)
    if not pure.reading.source.resident and not pure.is_small:
        load = Advice("load it first", "load it through standard input, with - < FILE")
        raise DecompositionError(
            Message("This needs the whole state in memory. If it fits, ", load, ".")
        )
    caveats.warn(pure.notes + part_notes(pure))
    with one_thread():
        form = None if pure.is_measured_on_part else unitary_form(pure, NEGLIGIBLE)
        return geometric_measure_of(symmetric_equivalent(pure, form) or pure.tensor)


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
    return (f"The measures are those of the symmetric part, which is {pure.asymmetry:.2g} away.",)


def geometric_measure_of(state: Tensor | Array) -> float:
    """The geometric measure of a unit state: packed and symmetric, or of shape (n,) * N."""
    if isinstance(state, Tensor):
        overlap = largest_overlap(state, checks.generator(0))
    elif state.ndim == 2:
        overlap = float(np.linalg.norm(state, 2))
    else:
        overlap = product_overlap(state)
    return max(0.0, 1 - overlap**2)


def entropies_of(state: Tensor | Array, parties: int) -> tuple[float, ...]:
    """Each party's entropy, for a packed symmetric state or one whose first axes are parties."""
    if isinstance(state, Tensor):
        rows = state.flattening()
        return (entropy_of(rows @ rows.conj().T),) * parties
    flattenings = (flattening(state, party) for party in range(parties))
    return tuple(entropy_of(rows @ rows.conj().T) for rows in flattenings)


def entropy_of(density: Array) -> float:
    """The von Neumann entropy, in bits, of a density matrix of any trace."""
    weights = np.linalg.eigvalsh(density / np.trace(density).real)
    weights = weights[weights > _NO_WEIGHT]
    return max(0.0, float(-weights @ np.log2(weights)))
