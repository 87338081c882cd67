"""From counts to the fidelity with a target, its standard error and a confidence interval."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist

import numpy as np

from qchow.analysis.readout import Confusion
from qchow.errors import InvalidStateError, TooLargeError
from qchow.measurement.bounds import collective_bound, local_bound
from qchow.measurement.targets import SymmetricBasis, Target
from qchow.measurement.weights import (
    MOST_BIAS,
    CollectiveEquations,
    LocalEquations,
    Weights,
    cat_weights,
    least_variance,
    local_probabilities,
)
from qchow.messages import Advice, Message
from qchow.results.counts import SAME_AXIS, Counts
from qchow.tensor.basis import Array
from qchow.tensor.spin import amplitudes_along

_NEGLIGIBLE_BIAS = 1e-5  # Less than this widens the interval without a note.
_MOST_LOCAL_QUBITS = 12  # For settings that are not collective, which take 4^N numbers.
_FEW_SHOTS = 30  # In one setting. With fewer, its variance is poorly known.
# Weights that spread more than this, and give a larger error than this, say less than a bound.
_WILD_WEIGHTS, _USELESS_ERROR = 2, 0.05


@dataclass(frozen=True)
class FidelityEstimate:
    """An unbiased estimate, its standard error, a confidence interval, and caveats.

    Attributes:
        excess: By how much the estimate is beyond what any state could give, in spite of chance.
    """

    fidelity: float
    error: float
    interval: tuple[float, float]
    notes: tuple[str, ...]
    excess: float


@dataclass(frozen=True)
class Estimator:
    """The weights for a target and for some settings with their shots, whatever the outcomes are.

    The settings are collective if, in a local basis that makes the target symmetric, each has one
    axis for all qubits. Then only the number of ones matters, and otherwise the whole outcome.

    Attributes:
        rows: For each setting, its row of the weights. Equal settings share one.
        collective: Each setting's direction in that basis, and the axes that point the other way.
    """

    weights: Weights
    rows: Array
    collective: tuple[Array, Array] | None

    @staticmethod
    def of(counts: Counts, target: Target, basis: SymmetricBasis | None) -> Estimator:
        """For a target, and a basis in which it is symmetric if there is one."""
        axes = counts.axes + 0.0  # Without −0.
        _, first, rows = np.unique(axes, axis=0, return_index=True, return_inverse=True)
        axes, rows = axes[first], rows.ravel()
        shots, collective = np.bincount(rows, counts.shots), None
        found = _collective(axes, basis) or _collective(axes, SymmetricBasis.of_axes(target, axes))
        if found:
            basis, directions, flips = found
            weights = collective_weights(basis, directions, shots)
            collective = directions[rows], flips[rows]
        elif counts.parties <= _MOST_LOCAL_QUBITS:
            weights = _local_weights(target.tensor, axes, shots)
        else:
            raise InvalidStateError(
                f"Beyond {_MOST_LOCAL_QUBITS} qubits, the target must be symmetric in a local "
                "basis, and each setting must have one axis for all qubits in that basis. These do "
                "not. Use the settings of qchow.measurement_circuits for this target."
            )
        if weights is None:
            subject = "One setting does" if len(axes) == 1 else f"These {len(axes)} settings do"
            problem = (
                f"{subject} not determine the fidelity with this target, or even bound it: a state "
                "orthogonal to it could give its counts. Check the target, or measure "
            )
            raise InvalidStateError(Message(problem, enough_settings(basis), "."))
        return Estimator(weights, rows, collective)

    def estimate(self, counts: Counts, confusion: Confusion, confidence: float) -> FidelityEstimate:
        """The mean weight after correcting the readout, with no assumption about the state."""
        totals, corrected = np.bincount(self.rows, counts.shots), []
        for setting, (row, bits) in enumerate(zip(self.rows, counts.outcomes, strict=True)):
            own, shares = self.weights.values[row], counts.tallies[setting] / totals[row]
            if self.collective is None:
                corrected.append(confusion.corrected(own, bits, shares))
            else:
                flips = self.collective[1][setting]
                corrected.append(confusion.corrected_by_ones(own, flips, bits, shares))
        values, slopes = zip(*corrected, strict=True)
        settings = np.repeat(self.rows, list(map(len, values)))
        shots = settings, np.concatenate(counts.tallies), np.concatenate(values)
        return mean_weight(self.weights, shots, confidence, confusion.variance(np.sum(slopes, 0)))


def enough_settings(basis: SymmetricBasis | None) -> str | Advice:
    """What to measure for the fidelity with a target, which is symmetric in this basis or none."""
    if basis is None:
        return "all Pauli settings"
    return Advice("the circuits of measurement_circuits(target)", "the settings planned for it")


def _collective(
    axes: Array, basis: SymmetricBasis | None
) -> tuple[SymmetricBasis, Array, Array] | None:
    """If the axes agree in this basis: it, their directions, and which axes point the other way."""
    if basis is None:
        return None
    turned = np.einsum("pab,spa->spb", basis.rotations, axes)
    directions = turned[:, :1]
    flips = np.vecdot(turned, directions) < 0
    if abs(turned - np.where(flips[..., None], -directions, directions)).max() > SAME_AXIS:
        return None
    return basis, directions[:, 0], flips


def collective_weights(basis: SymmetricBasis, directions: Array, shots: Array) -> Weights | None:
    """For one axis on all qubits in this basis. None if these give not even a lower bound."""
    # With one setting, phases can cancel the target unless a single outcome has most of its weight.
    alike = abs(amplitudes_along(basis.state, directions[0])[[0, -1]]) ** 2
    if len(directions) == 1 and alike.max() < 1 / 2:
        return None
    exact = cat_weights(basis.cat, directions, shots) if basis.cat else None
    if exact is None and len(directions) >= len(basis.state):  # Even a GHZ state takes N + 1.
        exact = least_variance(CollectiveEquations(basis.state, directions, shots), shots)
    weights = _exact_or_bound(exact, shots, partial(collective_bound, basis.state, directions))
    return weights and weights._replace(bias=weights.bias + basis.distance)


def _local_weights(tensor: Array, axes: Array, shots: Array) -> Weights | None:
    exact = None  # An entangled target takes at least three settings.
    if len(axes) > 2 or local_probabilities(tensor, axes).max() > 1 - MOST_BIAS:
        exact = least_variance(LocalEquations(tensor, axes, shots), shots)
    return _exact_or_bound(exact, shots, partial(local_bound, tensor, axes))


def _exact_or_bound(
    exact: Weights | None, shots: Array, bound: Callable[[Array], Weights | None]
) -> Weights | None:
    """The weights of the fidelity itself, unless they are biased or hopelessly ill-conditioned."""
    if exact is None or not exact.bias <= MOST_BIAS:
        return bound(shots)
    variances = exact.values.var(axis=1)
    if variances.sum() > _WILD_WEIGHTS**2 and variances @ (1 / shots) > _USELESS_ERROR**2:
        with suppress(TooLargeError):
            return bound(shots) or exact
    return exact


def mean_weight(
    weights: Weights, outcomes: tuple[Array, ...], confidence: float, calibration: float = 0.0
) -> FidelityEstimate:
    """The sum of each setting's mean weight, and its interval.

    The interval is a score interval, as Wilson's is for a proportion: it holds the fidelities F
    that lie within z standard errors of the estimate, where the variance is the one at F. To first
    order that is V + γ (F − estimate), with V the sample variance and γ the third cumulant over V.

    An outcome that has not occurred is missing from V. Its mean count may still be z², by Wilson's
    bound, so each side is at least z² times as wide as one shot could move the estimate that way.

    Args:
        outcomes: For each distinct outcome of all settings: its setting, shots and weight.
        calibration: The variance that the readout's calibration adds.
    """
    settings, tallies, values = outcomes
    shots = np.bincount(settings, tallies)
    means = np.bincount(settings, tallies * values) / shots
    # One shot has no sample variance. Its distance from any fixed value gives an upper estimate.
    deviations = values - np.where(shots > 1, means, weights.values.mean(axis=1))[settings]
    squares = np.bincount(settings, tallies * deviations**2)
    variance = calibration + float(np.sum(squares / (shots * np.maximum(shots - 1, 1))))
    third = float(tallies @ ((values - means[settings]) / shots[settings]) ** 3)
    influences = (weights.values - means[:, None]) / shots[:, None]

    z = -NormalDist().inv_cdf((1 - confidence) / 2)
    shift = z**2 * third / variance / 2 if variance else 0.0
    half_width = math.sqrt(z**2 * variance + shift**2)
    fidelity, one_shot = float(means.sum()), float(abs(influences).max())
    low = fidelity + min(shift - half_width, z**2 * float(influences.min())) - weights.bias
    high = fidelity + max(shift + half_width, z**2 * float(influences.max())) + weights.bias

    excess = max(0.0, low - 1)
    if weights.coherent is not None:  # The coherence of a state is at most its populations.
        excess = max(excess, 2 * float(means[weights.coherent].sum()) - fidelity - (high - low))
    error, notes = math.sqrt(variance), []
    if shots.min() < _FEW_SHOTS:
        notes.append(
            f"Too few shots for a reliable interval: a setting has only {shots.min():.0f}. The "
            f"interval is widened, but take at least {_FEW_SHOTS} in each."
        )
    if error < one_shot:
        error = one_shot
        notes.append(
            "Too few shots differ from the others to measure the variance. The error is what one "
            "more such shot could change, and the interval allows for outcomes that were not seen."
        )
    if weights.bias > _NEGLIGIBLE_BIAS:
        notes.append(
            f"The settings determine the fidelity only within {weights.bias:.2g}, as rounded "
            "directions or amplitudes cause. The interval is that much wider on each side."
        )
    if weights.is_bound:  # One more shot keeps whole counts from overshooting a tight bound.
        fidelity, low, high = min(max(fidelity, 0.0), 1.0), low - one_shot, 1.0
    if excess or high < 0:
        notes.append(
            "No state could give these counts. Unless that is chance, the state drifted between "
            "settings, the readout is overcorrected, or the settings are not the ones measured."
        )
    elif not -_NEGLIGIBLE_BIAS <= fidelity <= 1 + _NEGLIGIBLE_BIAS:
        notes.append("The estimate is unbiased, so chance can put it outside 0 to 1.")
    # The interval ends at 0 and 1, unless the estimate itself is beyond.
    low, high = min(max(low, 0.0), fidelity, 1.0), max(min(high, 1.0), fidelity, 0.0)
    return FidelityEstimate(fidelity, error, (float(low), float(high)), tuple(notes), excess)
