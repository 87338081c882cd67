"""Along which axes to measure all qubits of a symmetric state."""

from __future__ import annotations

import math

import numpy as np

from qchow.analysis.collective_spin import SpinMoments
from qchow.errors import InvalidStateError, require_memory
from qchow.measurement.bounds import collective_chances, lower_end
from qchow.measurement.estimation import collective_weights
from qchow.measurement.targets import SymmetricBasis
from qchow.tensor.basis import Array
from qchow.tensor.bloch import GOLDEN_ANGLE, unit_vectors
from qchow.tensor.linalg import unit
from qchow.tensor.tolerances import ROUNDOFF

_DESCENT_STEPS = 20
_PLANNED_SHOTS = 100_000  # In all settings. Plans are compared for so many.


def directions_for(basis: SymmetricBasis, most: int | None) -> Array:
    """The (settings, 3) directions for the fidelity, or the `most` that give a high lower bound.

    A cat state a|0…0⟩ + b|1…1⟩ needs its axis, and the N azimuths on its equator at which the
    parity is extreme. For any other state, (N + 1)(N + 2) / 2 directions determine every
    permutation-invariant operator, and 30 % more lower the variance.
    """
    parties, cat = len(basis.state) - 1, basis.cat
    enough = parties + 1 if cat else math.ceil(13 * math.comb(parties + 2, 2) / 10)
    count = min(enough, most or enough)
    if cat and abs(cat.coherence) <= ROUNDOFF:
        return cat.frame[2:]
    if cat and count > 1:
        steps = np.arange(count - 1) * parties // (count - 1)
        azimuths = (np.angle(cat.coherence) + np.pi * steps) / parties
        return np.vstack([cat.frame[2], unit_vectors(np.pi / 2, azimuths) @ cat.frame])
    return _even_directions(count) if count == enough else _best_directions(basis, count)


def _best_directions(basis: SymmetricBasis, count: int) -> Array:
    """Of a few patterns about the principal axes of the spin, the one with the highest bound.

    A Dicke state does best with its own axis and a fan around it, and a generic one with a spiral.
    """
    parties, shots = len(basis.state) - 1, np.full(count, _PLANNED_SHOTS / count)
    frame = SpinMoments.of_blocks([basis.state[:, None]], parties).principal_axes()[::-1]
    frame = frame * np.sign(frame[range(3), abs(frame).argmax(axis=1)])[:, None]  # X, and not −X.
    fan = unit_vectors(np.pi / 2, np.linspace(0, np.pi, count - 1, endpoint=False))
    rated = []
    for others, axes in [
        (fan, frame),
        (fan, frame[[0, 2, 1]]),
        (_even_directions(count)[1:], frame),
    ]:
        directions = np.vstack([[0, 0, 1], others]) @ axes
        if weights := collective_weights(basis, directions, shots):
            noisy = collective_chances(basis.state, directions)[1]
            rated.append((lower_end(weights.values, noisy, shots)[0], directions))
    if not rated:
        raise InvalidStateError(
            f"With settings={count}, no lower bound on the fidelity with this target was found. "
            "Allow more."
        )
    return max(rated, key=lambda pair: pair[0])[1]


def _even_directions(count: int) -> Array:
    """A Fibonacci spiral over one hemisphere, since opposite directions are one measurement.

    Near its rim, some are nearly opposite. Gradient descent on the energy Σ 1 / sin² of the angles
    between all pairs spreads those, which lowers the worst standard errors by about a tenth.
    """
    require_memory(32 * count**2, f"Choosing {count} settings", "Use fewer qubits.")
    steps = np.arange(count)
    directions = unit_vectors(np.arccos(1 - (steps + 0.5) / count), GOLDEN_ANGLE * steps)
    for _ in range(_DESCENT_STEPS):
        cosines = directions @ directions.T
        np.fill_diagonal(cosines, 0)
        gradient = cosines / (1 - cosines**2) ** 2 @ directions
        gradient -= np.vecdot(gradient, directions)[:, None] * directions
        directions = unit(directions - 2 / count**2 * gradient)
    return directions
