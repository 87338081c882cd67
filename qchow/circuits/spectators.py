"""Leave a party's weakly entangled qubits out of the circuit.

A function that is smooth on a fine grid hardly depends on the lowest bits of its level, so those
qubits are nearly |+⟩. As *spectators* they each get one gate, and the others hold the same state on
a coarser grid, which is small enough to be fitted.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qchow.circuits import fitting
from qchow.circuits.local_basis import LocalBasis, on_own_span
from qchow.circuits.target import Amplitudes, AsymmetricState, inexact
from qchow.tensor import basis
from qchow.tensor.basis import Array

_COARSE = 2**16  # Amplitudes on the occupation basis, which three parties of 64 levels stay under.


def coarser_forms(own: LocalBasis, fidelity: float) -> Iterator[LocalBasis]:
    """A state with too many levels for a fit, with its purest qubits as spectators.

    The forms end with the first on which a fit is at its best.
    """
    target, parties = own.state, own.state.parties
    if (
        isinstance(target, AsymmetricState)
        or own.operators is not None
        or own.noisy_input is not None
    ):
        return
    if fidelity == 1 or not _is_fine(own.width, parties):
        return
    summand = on_own_span(target)
    if summand is None:
        return
    span = summand.span if own.matrix is None else own.matrix @ summand.span
    span = np.pad(span, ((0, 2**own.width - len(span)), (0, 0)))
    flat = basis.unfold(summand.packed, span.shape[1], parties).T
    density = flat @ flat.conj().T
    qubits, spectators = list(range(own.width)), []
    while _is_fine(len(qubits), parties):
        weight, place, vector = max(_purest_states(span, density), key=lambda each: each[0])
        if weight * own.fidelity < fidelity:  # This much is lost on one party alone.
            return
        span = np.tensordot(vector.conj(), _by_qubit(span, place), 1)
        spectators.append((qubits.pop(place), vector))
        if fitting.suits_parties(len(span), parties):
            packed = basis.transform(summand.packed, span, parties)
            norm = float(np.linalg.norm(packed))
            yield replace(
                own,
                state=Amplitudes(packed / norm, np.arange(len(span)), parties),
                width=len(qubits),
                matrix=None,
                fidelity=own.fidelity * inexact(norm**2),
                spectators=tuple(spectators),
            )


def _is_fine(width: int, parties: int) -> bool:
    """Whether parties of so many qubits are beyond a fit, or slow it down."""
    levels = 2**width
    quick = fitting.suits_parties(levels, parties) and basis.dimension(levels, parties) <= _COARSE
    return width > 2 and not quick


def _by_qubit(span: Array, place: int) -> Array:
    """The rows of a span in which the qubit in this place is 0, and those in which it is 1."""
    halves = span.reshape(-1, 2, 2**place, span.shape[1]).swapaxes(0, 1)
    return halves.reshape(2, -1, span.shape[1])


def _purest_states(span: Array, density: Array) -> Iterator[tuple[float, int, Array]]:
    """For each qubit of a party: the weight of its likeliest state, its place, and that state."""
    for place in range(len(span).bit_length() - 1):
        halves = _by_qubit(span, place)
        weights, vectors = np.linalg.eigh(
            np.tensordot(halves @ density, halves.conj(), ((1, 2),) * 2)
        )
        yield float(weights[-1]), place, vectors[:, -1]
