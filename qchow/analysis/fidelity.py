"""A pure target, read to suit its data, and the fidelity of a state or a matrix with it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qchow.analysis.mixed import Mixed
from qchow.analysis.pure import Pure, read_pure
from qchow.decoding import located
from qchow.errors import InvalidStateError
from qchow.messages import Advice, Message
from qchow.reading.appearance import looks_like_counts
from qchow.reading.inputs import parse_input
from qchow.reading.kets import Kets
from qchow.results.collective import CollectiveState
from qchow.tensor import basis
from qchow.tensor.basis import Array
from qchow.tensor.linalg import unit
from qchow.tensor.spin import total_spin_parts
from qchow.tensor.tolerances import ROUNDOFF

PASS_COUNTS = Advice("as qchow.Counts", "with --form counts")
MOST_DENSE_QUBITS = 20  # Up to here, a target may be formed as all its 2^N amplitudes.


def read_target(target: Any, parties: int | None = None) -> Pure:
    """If the target is bare numbers, it has these `parties`, or else is qubits."""
    with located("The target"):
        given = parse_input(target)
        if given.parties is not None:
            parties = None
        elif parties is None and given.data.ndim and len(given.data).bit_count() == 1:
            parties = len(given.data).bit_length() - 1 or None
        return read_pure(given, parties, None)


def read_qubit_target(target: Any, qubits: int | None = None) -> Pure:
    """A target of qubits, and of so many if that is given."""
    pure = read_target(target)
    if pure.levels != 2:
        raise InvalidStateError(
            f"Measurement settings, counts and collective states are for qubits, but each party of "
            f"the target has {pure.levels} levels. Verify it against a density matrix instead."
        )
    _require_alike(qubits or pure.parties, 2, pure)
    return pure


def opposite_kets(pure: Pure) -> tuple[Array, Array] | None:
    """For a|x⟩ + b|y⟩, where x begins with 0 and y differs from it in every bit: x, and (a, b)."""
    if isinstance(kets := pure.given.data, Kets):
        labels, amplitudes = kets.labels, kets.amplitudes
    elif pure.parties <= MOST_DENSE_QUBITS:
        is_used = abs(pure.tensor) > ROUNDOFF
        labels, amplitudes = np.argwhere(is_used), pure.tensor[is_used]
    else:
        return None
    if len(labels) != 2 or not np.ptp(labels, axis=0).all():
        return None
    order = np.argsort(labels[:, 0])
    return labels[order[0]], unit(amplitudes[order])


@dataclass(frozen=True)
class StateFidelity:
    """The fidelity of a state or a matrix with a target.

    Attributes:
        noise: The error that the numbers themselves show, by rounding or negative eigenvalues.
        is_matrix: Whether they are a matrix, which may have further errors that are unknown.
    """

    target: Pure
    value: float
    noise: float
    is_matrix: bool
    notes: tuple[str, ...] = ()

    @staticmethod
    def of(data: Any, target: Any) -> StateFidelity:
        """Read both. Bare numbers take their parties from the other one."""
        with located("The data"):
            given = parse_input(data)
        if isinstance(given.data, CollectiveState):
            return _of_blocks(given.data, read_qubit_target(target, given.data.parties))
        if not hasattr(given.data, "parties") and not given.data.ndim:
            raise InvalidStateError(
                Message("The data are a single number. Pass a state, or shots ", PASS_COUNTS, ".")
            )
        is_square = given.dims is None and _is_square(given.data)  # Two parties, or a density.
        wanted = read_target(target, None if is_square else given.parties)
        if is_square and (wanted.parties, wanted.levels) != (2, len(given.data)):
            given = replace(given, is_density=True)
        fits = given.parties is None and len(given.data) == wanted.levels**wanted.parties
        parties = wanted.parties if fits else None
        if given.is_density:
            return _of_matrix(Mixed.of(given, parties, None), wanted)
        if looks_like_counts(given):
            raise InvalidStateError(
                Message(
                    "The data look like the counts or probabilities of one setting, which do not "
                    "determine a fidelity. Pass the shots of all settings ",
                    PASS_COUNTS,
                    ". If these are amplitudes, normalise them or write them as kets.",
                )
            )
        return _of_amplitudes(read_pure(given, parties, None).widened(wanted.levels), wanted)


def _of_blocks(state: CollectiveState, target: Pure) -> StateFidelity:
    """Σ_j Tr(ρ_j ψ_j ψ_jᴴ) / d_j, where ψ_j has a column for each of the d_j copies of spin j."""
    if target.asymmetry <= ROUNDOFF or len(state.blocks) == 1:
        parts = [_symmetric_part(target)[:, None]]
    else:
        parts = total_spin_parts(target.tensor)
    pairs = zip(state.blocks, parts, strict=False)
    fidelity = sum(np.vdot(part, block @ part).real / part.shape[1] for block, part in pairs)
    least = min(np.linalg.eigvalsh(block)[0] for block in state.blocks)
    return StateFidelity(target, float(fidelity), max(0.0, -float(least)), True)


def _of_matrix(mixed: Mixed, target: Pure) -> StateFidelity:
    target = target.widened(mixed.levels)
    _require_alike(mixed.parties, mixed.levels, target)
    fidelity = abs(target.tensor.ravel().conj() @ mixed.vectors) ** 2 @ mixed.eigenvalues
    noise = mixed.negativity + mixed.precision
    return StateFidelity(target, float(fidelity), noise, True, mixed.given.notes)


def _of_amplitudes(state: Pure, target: Pure) -> StateFidelity:
    target = target.widened(state.levels)
    _require_alike(state.parties, state.levels, target)
    if min(state.asymmetry, target.asymmetry) <= ROUNDOFF:
        amplitude = np.vdot(_symmetric_part(target), _symmetric_part(state))
    else:
        amplitude = np.vdot(target.tensor, state.tensor)
    fidelity = min(1.0, float(abs(amplitude)) ** 2)
    return StateFidelity(target, fidelity, max(state.tol, state.rounding), False, state.notes)


def _require_alike(parties: int, levels: int, target: Pure) -> None:
    if (parties, levels) != (target.parties, target.levels):
        raise InvalidStateError(
            f"The data are of {parties} parties with {levels} levels, but the target has "
            f"{target.parties} parties with {target.levels} levels. Check both."
        )


def _symmetric_part(pure: Pure) -> Array:
    """The projection of the unit state on the occupation basis, not renormalised."""
    if pure.asymmetry >= 1 - ROUNDOFF:
        return np.zeros(basis.dimension(pure.levels, pure.parties))
    return pure.symmetric_state().amplitudes * np.sqrt(1 - pure.asymmetry**2)


def _is_square(data: Any) -> bool:
    return isinstance(data, np.ndarray) and data.shape == data.shape[:1] * 2
