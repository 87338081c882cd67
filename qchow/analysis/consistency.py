"""Whether any state could have given some counts, and what else would explain them.

Real data drift, and fail a strict test. So a misfit alone is worth only a note. A certificate is
withheld where a known fault explains the counts: bits in the other order, or a biased readout.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qchow.analysis.readout import Confusion
from qchow.messages import Advice, Message
from qchow.results.counts import Counts
from qchow.tensor.basis import Array
from qchow.tensor.tolerances import ROUNDOFF

# Counts show only the least fault that could have given them. So a margin must survive this many
# times the change that the least one makes.
FAULT_ALLOWANCE = 2

BIAS_NOTE = Message(
    "No state could give these counts, but a readout that favours one outcome could. That can fake "
    "a margin, so the verdict allows for it. Correct it with ",
    Advice("Counts(readout=).", 'a "readout" entry in the file.'),
)
_REVERSE = Advice("reverse=True to Counts", "--reverse")

_BY_CHANCE = 1e-3  # How often sound counts may fail one of these tests.
_NOTED_MISFIT = 3  # χ² per degree of freedom.
_LEAST_VARIANCE = 0.01  # Of a parity that is nearly always the same.
_STUCK = 0.5  # An offset beyond this leaves too little signal to correct.
_CALIBRATION_SIGMAS = 4  # An offset within so many of a calibration's errors is its noise.
_OFFSETS = np.linspace(-1, 1, 201) * abs(np.linspace(-1, 1, 201))  # Those that are tried.
_BISECTIONS = 24


@dataclass(frozen=True)
class Consistency:
    """What counts say against themselves.

    Attributes:
        doubt: Why they can certify nothing, if so.
        notes: Lesser caveats.
        biased: The readout with the least further offsets that they need, if they need any.
    """

    doubt: str | None = None
    notes: tuple[str, ...] = ()
    biased: Confusion | None = None

    @staticmethod
    def of(counts: Counts, collective: tuple[Array, Array] | None = None) -> Consistency:
        """Test the order of the bits, and then each qubit's mean in all settings.

        Args:
            collective: The (settings, 3) directions and the (settings, N) flips, if only the number
                of ones is used. Then no readout is blamed while a state could give the mean spin.
        """
        from scipy.special import chdtrc, fdtrc

        given, backwards, freedom = _parity_misfits(counts)
        if freedom and fdtrc(freedom, freedom, given / max(1, backwards)) < _BY_CHANCE:
            doubt = "The bits seem to be in reverse order, as Qiskit writes them. If so, pass "
            evidence = (
                f"Settings that share axes disagree by a reduced χ² of {given:.1f}, but by only "
                f"{backwards:.1f} with the order of the bits reversed."
            )
            return Consistency(Message(doubt, _REVERSE, "."), (evidence,))
        notes: tuple[str, ...] = ()
        if given > _NOTED_MISFIT and chdtrc(freedom, given * freedom) < _BY_CHANCE**2:
            notes = (
                "Settings that share axes disagree beyond chance, by a reduced χ² of "
                f"{given:.1f}, as drift or crosstalk cause. That is not in the error bar.",
            )

        confusion = Confusion.of(counts)
        noise = _CALIBRATION_SIGMAS * np.sqrt(confusion.variances.sum(axis=1)) / confusion.gains
        if collective:
            directions, flips = collective
            pairs = zip(counts.outcomes, (1 - 2 * flips) / counts.parties, strict=True)
            means = (confusion.eigenvalues(bits) @ signs[:, None] for bits, signs in pairs)
            if not _least_offsets(directions[:, None], means, counts, noise.mean()).any():
                return Consistency(None, notes)
        eigenvalues = map(confusion.eigenvalues, counts.outcomes)
        offsets = _least_offsets(counts.axes, eigenvalues, counts, noise)
        if abs(offsets).max() > _STUCK:
            party = abs(offsets).argmax()
            return Consistency(
                f"No state could give these counts: party {party} reads "
                f"{int(offsets[party] < 0)} too often along every axis, as if it were stuck."
            )
        return Consistency(None, notes, confusion.with_offsets(offsets) if offsets.any() else None)


def readout_assumption(counts: Counts) -> str:
    """What a certificate from these counts takes for granted."""
    if counts.readout is None:
        return "This assumes that readout errors favour neither outcome."
    return "This assumes that readout errors are independent, and as calibrated."


def _parity_misfits(counts: Counts) -> tuple[float, float, int]:
    """The reduced χ² for the bits as given and reversed, and its degrees of freedom.

    The parity of one or two qubits must be the same in all Pauli settings that share their axes.
    """
    rows = [row for row, string in enumerate(counts.pauli_strings) if string]
    if len(rows) < 2:
        return 0.0, 0.0, 0
    size, shots = counts.parties + 1, counts.shots[rows].astype(float)
    sums = np.empty((len(rows), size, size))  # A last qubit that is always +1 pairs with each.
    for total, row in zip(sums, rows, strict=True):
        signs = np.ones((len(counts.tallies[row]), size))
        signs[:, :-1] -= 2 * counts.outcomes[row]
        total[:] = counts.tallies[row] * signs.T @ signs
    first, second = np.triu_indices(size, 1)
    misfits = []
    for axes in (counts.axes[rows], counts.axes[rows, ::-1]):
        letters = np.pad(axes.argmax(axis=2), ((0, 0), (0, 1)))
        labels = 9 * np.arange(len(first)) + 3 * letters[:, first] + letters[:, second]
        group = np.unique(labels.ravel(), return_inverse=True)[1]
        totals, weights = sums[:, first, second].ravel(), np.repeat(shots, len(first))
        means = (np.bincount(group, totals) / np.bincount(group, weights))[group]
        variances = np.maximum(1 - means**2, _LEAST_VARIANCE)
        freedom = len(group) - int(group.max()) - 1
        misfits.append(float(weights @ ((totals / weights - means) ** 2 / variances)))
    return misfits[0] / max(1, freedom), misfits[1] / max(1, freedom), freedom


def _least_offsets(
    axes: Array, eigenvalues: Iterable[Array], counts: Counts, noise: Array
) -> Array:
    """For each of Q qubits, the least offset b of its readout that explains its means.

    Along the axis n its mean is n · r + b, for a Bloch vector with |r| ≤ 1 − |b|. All offsets are 0
    unless they fit significantly better.

    Args:
        axes: (settings, Q, 3).
        eigenvalues: For each setting, (outcomes, Q).
        noise: By how much each offset is lessened.
    """
    from scipy.special import chdtrc

    pairs, shots = zip(counts.tallies, eigenvalues, strict=True), counts.shots[:, None]
    moments = np.array([(tally @ values, tally @ values**2) for tally, values in pairs])
    means, squares = moments.swapaxes(0, 1) / shots
    scales = np.sqrt(shots / (abs(squares - means**2) + 4 / shots)).T  # As if one shot differed.
    left, values, _ = np.linalg.svd(scales[..., None] * axes.swapaxes(0, 1), full_matrices=False)
    wanted = scales[:, None] * (means.T[:, None] - _OFFSETS[:, None])  # By qubit, offset, setting.
    inside, values = wanted @ left, values[:, None]

    # Least squares within a ball is ridge regression, with the least damping that keeps r inside.
    exponents = np.full((*inside.shape[:2], 1), np.log(scales.max() ** 2))
    for step in -np.log(ROUNDOFF) / 2.0 ** np.arange(1, _BISECTIONS):
        bloch = values * inside / (values**2 + np.exp(exponents))
        is_outside = np.vecdot(bloch, bloch) > (1 - abs(_OFFSETS)) ** 2
        exponents += np.where(is_outside, step, -step)[..., None]
    misfits = np.sum((wanted - (values * bloch) @ left.mT) ** 2, axis=2)

    least = misfits.min(axis=1, keepdims=True)
    if chdtrc(len(least), np.sum(misfits[:, len(_OFFSETS) // 2] - least[:, 0])) > _BY_CHANCE:
        return np.zeros(len(least))
    offsets = _OFFSETS[np.where(misfits <= least + 1, abs(_OFFSETS), np.inf).argmin(axis=1)]
    return np.sign(offsets) * np.maximum(abs(offsets) - noise, 0)
