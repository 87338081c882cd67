"""A lower bound on the fidelity, from settings that do not determine it.

For any weights w, let λ be the top eigenvalue of Σ w(s, k) · P(s, k) − |ψ⟩⟨ψ|. Then every state has

    F ≥ Σ w(s, k) · p(s, k) − λ.

The weights are chosen for the target with a little noise, and never from the outcomes. They make
the bound less two standard errors largest, which is a convex problem. L-BFGS solves it with λ
softened to T · log Σ exp(eigenvalue / T), as T falls. Since λ is then computed exactly, the bound
holds however early that stops. The usual witnesses of GHZ states come out as its optima.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from qchow.errors import TooLargeError, require_memory
from qchow.local.tensors import mapped
from qchow.measurement.weights import Weights, local_probabilities, qubit_bras
from qchow.tensor.basis import Array
from qchow.tensor.spin import amplitudes_along
from qchow.tensor.tolerances import NEAR, ROUNDOFF

_MISREAD = 0.05  # The target's noise: so many of its qubits in all read wrong, along any axis.
_FLAT_NOISE = 0.005  # And this share of shots gives any outcome, which keeps all weights small.
_LEAST_SHOTS = 100  # With fewer in a setting, the weights of no bound at all would be the best.
_TEMPERATURES = (0.03, 0.01, 0.003, 0.001, 0.0003)
_FEWEST_STEPS, _MOST_STEPS = 5, 80  # At each temperature.
_MOST_WORK = 4e9  # Likewise, in complex multiplications.
_SMALL_WORK = 1e7  # For one step. Beyond it, only the blocks with the highest eigenvalues are used,
_NEW_BLOCKS = 3  # and so many more at each temperature.
_MOST_LOCAL_QUBITS = 10
_FEWER = "Use fewer settings or qubits."


def collective_bound(state: Array, directions: Array, shots: Array) -> Weights | None:
    """For N + 1 amplitudes and one axis for all qubits, with a block for each total spin."""
    size = len(state)
    request = f"A lower bound from {len(shots)} settings of {size - 1} qubits"
    require_memory(4 * len(shots) * size**3, request, _FEWER)
    bras = [amplitudes_along(np.eye(rows), directions[:, None]).mT for rows in range(size, 0, -2)]
    return _Problem(state, bras, *collective_chances(state, directions), shots).solved()


def collective_chances(state: Array, directions: Array) -> tuple[Array, Array]:
    """The (settings, N + 1) probabilities of the target, as it is and with its noise."""
    from scipy.linalg import expm

    ideal, ones = abs(amplitudes_along(state, directions)) ** 2, np.arange(1, len(state))
    flips = (np.diag(ones[::-1], 1) + np.diag(ones, -1)) / len(ones) - np.eye(len(state))
    return ideal, ideal @ expm(_MISREAD * flips)


def lower_end(weights: Array, probabilities: Array, shots: Array) -> tuple[float, Array]:
    """The mean weight less two standard errors, and its gradient."""
    means = np.vecdot(weights, probabilities)[:, None]
    slopes = probabilities * (weights - means) / shots[:, None]
    error = np.sqrt(np.vdot(slopes, weights - means) + ROUNDOFF)
    return means.sum() - 2 * error, probabilities - 2 * slopes / error


def local_bound(tensor: Array, axes: Array, shots: Array) -> Weights | None:
    """For all 2^N amplitudes and an axis for each qubit, as one block."""
    parties = tensor.ndim
    if parties > _MOST_LOCAL_QUBITS:
        raise TooLargeError(
            "These settings do not determine the fidelity with this target. Beyond "
            f"{_MOST_LOCAL_QUBITS} qubits, a lower bound needs a symmetric target, and settings "
            "with one axis for all qubits."
        )
    request = f"These {len(shots)} settings do not determine the fidelity, and a lower bound"
    require_memory(48 * len(shots) * 4**parties, request, _FEWER)
    ideal, flips = local_probabilities(tensor, axes), np.eye(2)[::-1] - np.eye(2)
    misread = [np.eye(2) + _MISREAD / parties * flips] * parties
    noisy = mapped(ideal.T.reshape(*tensor.shape, -1), misread).reshape(ideal.shape)
    bras = np.array([reduce(np.kron, setting) for setting in qubit_bras(axes)])
    return _Problem(tensor.ravel(), [bras], ideal, noisy, shots).solved()


@dataclass
class _Problem:
    """The choice of the weights.

    Attributes:
        state: The target, which lies in the first block.
        bras: For each subspace that all projectors keep, their (settings, rows, rows) bras on it.
            A block with fewer rows than there are outcomes has the middle ones.
        ideal, noisy: The (settings, outcomes) probabilities of the target.
    """

    state: Array
    bras: list[Array]
    ideal: Array
    noisy: Array
    shots: Array

    def __post_init__(self) -> None:
        self.noisy = (1 - _FLAT_NOISE) * self.noisy + _FLAT_NOISE / len(self.state)
        self.shots = np.maximum(self.shots, _LEAST_SHOTS)
        self.bras = [bras.reshape(-1, bras.shape[2]) for bras in self.bras]
        self.blocks = range(len(self.bras))

    def solved(self) -> Weights | None:
        """The weights, less λ. None if their bound is empty even for the target itself."""
        from scipy.optimize import minimize

        rows, sizes = np.transpose([bras.shape for bras in self.bras])
        work = (rows + 4 * sizes) * sizes**2  # Of each block's operator and its spectrum.
        active = list(self.blocks[: None if work.sum() <= _SMALL_WORK else _NEW_BLOCKS])
        scales = 1 / np.sqrt(self.noisy + 0.1 / len(self.state))  # They even out the curvature.

        def objective(flat: Array, temperature: float) -> tuple[float, Array]:
            weights = flat.reshape(scales.shape) * scales
            top, probabilities = self._soft_top(weights, active, temperature)
            value, gradient = lower_end(weights, self.noisy, self.shots)
            return top - value, ((probabilities - gradient) * scales).ravel()

        weights = self._start()
        found = [weights - self._tops(weights).max() / len(weights)]
        for temperature in _TEMPERATURES:
            steps = min(_MOST_STEPS, _MOST_WORK // work[active].sum())
            if steps < _FEWEST_STEPS:
                break
            options = {"maxfun": steps, "maxcor": 30}
            start = (weights / scales).ravel()
            best = minimize(objective, start, (temperature,), "L-BFGS-B", True, options=options)
            weights = best.x.reshape(scales.shape) * scales
            tops = self._tops(weights)
            found.append(weights - tops.max() / len(weights))
            higher = [block for block in np.argsort(-tops) if tops[block] > tops[active].max()]
            active += higher[:_NEW_BLOCKS]
        useful = [weights for weights in found if np.vdot(weights, self.ideal) > NEAR]
        if not useful:
            return None
        highest = max(useful, key=lambda each: lower_end(each, self.noisy, self.shots)[0])
        return Weights(highest, 0.0, is_bound=True)

    def _start(self) -> Array:
        """A penalty on the outcomes that the target never gives, just enough for any other state.

        That is the whole answer for stabilizers, such as Z and X for a GHZ state.
        """
        penalty = -1.0 * (self.ideal < ROUNDOFF * self.ideal.max())
        gap = -self._tops(penalty, lowered=len(penalty)).max()
        return penalty / gap if gap > NEAR else penalty

    def _outcomes(self, block: int) -> slice:
        return slice(block, len(self.state) - block)

    def _operator(self, weights: Array, block: int, lowered: float = 1.0) -> Array:
        bras = self.bras[block]
        operator = bras.conj().T * weights[:, self._outcomes(block)].ravel() @ bras
        return operator if block else operator - lowered * np.outer(self.state, self.state.conj())

    def _tops(self, weights: Array, lowered: float = 1.0) -> Array:
        """Each block's top eigenvalue, with the target's projector taken off `lowered` times."""
        operators = (self._operator(weights, block, lowered) for block in self.blocks)
        return np.array([np.linalg.eigvalsh(operator)[-1] for operator in operators])

    def _soft_top(
        self, weights: Array, blocks: Sequence[int], temperature: float
    ) -> tuple[float, Array]:
        """The softened λ, and its gradient: the probabilities of the operator's thermal state."""
        spectra = [np.linalg.eigh(self._operator(weights, block)) for block in blocks]
        scaled = np.concatenate([values for values, _ in spectra]) / temperature
        top, probabilities = temperature * np.logaddexp.reduce(scaled), np.zeros(weights.shape)
        for block, (values, vectors) in zip(blocks, spectra, strict=True):
            shares = np.exp((values - top) / temperature)
            kept = shares > ROUNDOFF
            part = abs(self.bras[block] @ vectors[:, kept]) ** 2 @ shares[kept]
            probabilities[:, self._outcomes(block)] += part.reshape(len(weights), -1)
        return top, probabilities
