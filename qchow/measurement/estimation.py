"""From counts to the fidelity with a target, its standard error and a confidence interval."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from qchow.errors import InvalidStateError
from qchow.measurement.targets import PureTarget, SymmetricBasis
from qchow.measurement.weights import (
    CollectiveEquations,
    LocalEquations,
    Weights,
    cat_weights,
    least_variance,
)
from qchow.messages import Advice, Message
from qchow.results.counts import SAME_AXIS, Counts
from qchow.tensor.basis import Array

_MOST_BIAS = 0.005  # Settings that leave more of the fidelity open than this do not determine it.
_NEGLIGIBLE_BIAS = 1e-5  # Less than this widens the interval without a note.
_MOST_LOCAL_QUBITS = 12  # For settings that are not collective, which take 4^N numbers.
_FEW_SHOTS = 30  # In one setting. With fewer, its variance is poorly known.


@dataclass(frozen=True)
class FidelityEstimate:
    """An unbiased estimate, its standard error, a confidence interval, and caveats."""

    fidelity: float
    error: float
    interval: tuple[float, float]
    notes: tuple[str, ...]


def estimate_fidelity(counts: Counts, target: PureTarget, confidence: float) -> FidelityEstimate:
    """The mean weight of the outcomes, with no assumption about the measured state."""
    return mean_weight(*weighted_outcomes(counts, target), confidence)


def weighted_outcomes(counts: Counts, target: PureTarget) -> tuple[Weights, Array]:
    """The weight of each outcome in each distinct setting, and its shots in the same shape.

    The settings are collective if, in a local basis that makes the target symmetric, each has one
    axis for all qubits. Then only the number of ones matters, and otherwise the whole outcome.
    """
    _, first, group = np.unique(counts.axes + 0.0, axis=0, return_index=True, return_inverse=True)
    axes, group = counts.axes[first], group.ravel()  # Equal settings are pooled.
    shots = np.bincount(group, counts.shots)
    collective = _collective(axes, target.basis) or _collective(axes, target.basis_of(axes))
    if collective:
        basis, directions, flips = collective
        weights = _collective_weights(basis, directions, shots)
        classes = [
            (bits ^ flips[s]).sum(axis=1) for s, bits in zip(group, counts.outcomes, strict=True)
        ]
    elif counts.parties <= _MOST_LOCAL_QUBITS:
        weights = least_variance(LocalEquations(target.pure.tensor, axes, shots), shots)
        classes = [bits @ 2 ** np.arange(counts.parties)[::-1] for bits in counts.outcomes]
    else:
        raise InvalidStateError(
            f"Beyond {_MOST_LOCAL_QUBITS} qubits, the target must be symmetric in a local basis, "
            "and each setting must have one axis for all qubits in that basis. These do not. Use "
            "the settings of qchow.measurement_circuits for this target."
        )
    if not weights.bias <= _MOST_BIAS:
        raise InvalidStateError(_undetermined(len(axes), counts.parties))
    histograms = np.zeros(weights.values.shape)
    for setting, outcomes, tallies in zip(group, classes, counts.tallies, strict=True):
        np.add.at(histograms[setting], outcomes, tallies)
    return weights, histograms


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


def _collective_weights(basis: SymmetricBasis, directions: Array, shots: Array) -> Weights:
    weights = cat_weights(basis.cat, directions, shots) if basis.cat else None
    if weights is None:
        weights = least_variance(CollectiveEquations(basis.state, directions, shots), shots)
    return Weights(weights.values, weights.bias + basis.distance)


def _undetermined(settings: int, parties: int) -> Message:
    subject = "One setting does" if settings == 1 else f"These {settings} settings do"
    return Message(
        f"{subject} not determine the fidelity with this target: states of different fidelity "
        "would give the same counts. Check the target, or measure ",
        Advice("the circuits of measurement_circuits(target)", "the settings planned for it"),
        f", or all 3^{parties} Pauli settings.",
    )


def mean_weight(weights: Weights, histograms: Array, confidence: float) -> FidelityEstimate:
    """The sum of each setting's mean weight, for (settings, outcomes) shots, and its interval.

    The interval is a score interval, as Wilson's is for a proportion: it holds the fidelities F
    that lie within z standard errors of the estimate, where the variance is the one at F. To first
    order that is V + γ (F − estimate), with V the sample variance and γ the third cumulant over V.

    An outcome that has not occurred is missing from V. Its mean count may still be z², by Wilson's
    bound, so each side is at least z² times as wide as one shot could move the estimate that way.
    """
    values, shots = weights.values, histograms.sum(axis=1, keepdims=True)
    means = np.sum(histograms * values, axis=1, keepdims=True) / shots
    # One shot has no sample variance. Its distance from any fixed value gives an upper estimate.
    deviations = values - np.where(shots > 1, means, values.mean(axis=1, keepdims=True))
    variance = float(np.sum(histograms * deviations**2 / (shots * np.maximum(shots - 1, 1))))
    influences = (values - means) / shots
    skew = float(np.sum(histograms * influences**3)) / variance if variance else 0.0

    z = -NormalDist().inv_cdf((1 - confidence) / 2)
    shift = z**2 * skew / 2
    half_width = math.sqrt(z**2 * variance + shift**2)
    fidelity = float(means.sum())
    low = fidelity + min(shift - half_width, z**2 * float(influences.min())) - weights.bias
    high = fidelity + max(shift + half_width, z**2 * float(influences.max())) + weights.bias

    error, one_shot, notes = math.sqrt(variance), float(abs(influences).max()), []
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
    if low > 1 or high < 0:
        notes.append(
            "No state has a fidelity in the interval of these counts. Unless that is chance, "
            "the state drifted between settings, or the settings are not the ones measured."
        )
    elif not -_NEGLIGIBLE_BIAS <= fidelity <= 1 + _NEGLIGIBLE_BIAS:
        notes.append("The estimate is unbiased, so chance can put it outside 0 to 1.")
    # The interval ends at 0 and 1, unless the estimate itself is beyond.
    low, high = min(max(low, 0.0), fidelity, 1.0), max(min(high, 1.0), fidelity, 0.0)
    return FidelityEstimate(fidelity, error, (float(low), float(high)), tuple(notes))
