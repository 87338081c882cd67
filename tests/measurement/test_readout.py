"""Readout errors are corrected without bias, and impossible counts certify nothing."""

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, random_density_matrix, state_fidelity

from benchmarks.readout import Mixture, corrected_runs, product_on_threshold
from benchmarks.verification import as_counts, outcome_probabilities, planned_axes, rotated
from qchow import Counts, states, verify
from qchow.analysis.tomography import Tomography
from tests.measurement.test_estimation import RANDOM, W3, all_paulis, collective, pauli_axes

ERRORS = np.array([[0.01, 0.06], [0.04, 0.005], [0.02, 0.03]])
GHZ3 = states.ghz(3).to_qiskit()


def read_chances(state, axes, errors):
    confusion = np.eye(1)
    for up, down in errors:
        confusion = np.kron(confusion, [[1 - up, down], [up, 1 - down]])
    return outcome_probabilities(DensityMatrix(state), axes) @ confusion.T


def counted(axes, histograms, **options):
    labels = [f"{index:03b}" for index in range(8)]
    return Counts(axes, [dict(zip(labels, row, strict=True)) for row in histograms], **options)


def calibration(errors, shots):
    """The counts of all zeros and of all ones, with just these errors."""
    kets = [DensityMatrix.from_label(label) for label in ("000", "111")]
    rows = [read_chances(ket, pauli_axes(["ZZZ"]), errors)[0] for ket in kets]
    return [{f"{k:03b}": round(shots * chance) for k, chance in enumerate(row)} for row in rows]


SETTINGS = {
    "GHZ": (GHZ3, planned_axes(GHZ3, 3)),
    "rotated W": (rotated(states.w(3)), planned_axes(rotated(states.w(3)), 3)),
    "some axes reversed": (W3, collective(RANDOM[:12, 0], 3) * np.sign(RANDOM[:12, :, :1])),
    "tomography": (rotated(states.w(3)), all_paulis(3)),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_the_correction_is_exact_and_the_calibration_is_in_the_error(name):
    (target, axes), state = SETTINGS[name], random_density_matrix(8, rank=2, seed=1)
    histograms = np.rint(10**12 * read_chances(state, axes, ERRORS))

    def with_readout(readout):
        return verify(counted(axes, histograms, readout=readout), target)

    exact, raw = with_readout(ERRORS), with_readout(None)
    assert exact.fidelity == pytest.approx(state_fidelity(state, target), abs=1e-9)
    assert (exact.raw_fidelity, raw.raw_fidelity) == (pytest.approx(raw.fidelity), None)
    steps = 1e-6 * np.eye(6).reshape(6, 3, 2)
    slopes = [(with_readout(ERRORS + step).fidelity - exact.fidelity) / 1e-6 for step in steps]
    variance = np.square(slopes) @ (ERRORS * (1 - ERRORS)).ravel() / 10**5
    assert with_readout(calibration(ERRORS, 10**5)).error == pytest.approx(variance**0.5, rel=0.01)


def test_tomography_is_corrected_alike():
    state, axes = 0.7 * DensityMatrix(GHZ3) + 0.3 * random_density_matrix(8, seed=1), all_paulis(3)
    histograms = np.rint(10**8 * read_chances(state, axes, ERRORS))
    counts = counted(axes, histograms, readout=calibration(ERRORS, 10**5))
    tomography, matrix = Tomography.of_counts(counts), state.reverse_qargs().data
    assert tomography.estimate == pytest.approx(matrix, abs=1e-4)
    assert tomography.most_likely() == pytest.approx(matrix, abs=3e-3)
    error = tomography.standard_error(DensityMatrix(GHZ3).data)
    assert error == pytest.approx(verify(counts, GHZ3).error, rel=0.02)


def test_the_corrected_interval_covers():
    covered, bias, ratio = corrected_runs(Mixture(states.ghz(3), 0.85), ERRORS, 4000, 1000, 250)
    assert 0.91 <= covered <= 0.99
    assert (bias, ratio) == (pytest.approx(0, abs=0.004), pytest.approx(1, abs=0.15))


def test_a_biased_readout_does_not_certify_a_product_state():
    (product, target), axes = product_on_threshold(3, np.ones(3)), all_paulis(3)
    chances, rng = read_chances(product, axes, [[0.005, 0.05]] * 3), np.random.default_rng(0)
    for _ in range(5):
        counts = as_counts(axes, rng.multinomial(10_000, chances))
        result = verify(counts, target)
        assert result.interval[0] > result.threshold
        assert (result.certified, "readout" in result.notes[0]) == (None, True)
    assert Tomography.of_counts(counts).bias_allowance(np.outer(target, target.conj())) > 0.02


def test_the_verdict_says_what_it_assumes():
    axes = planned_axes(GHZ3, 3)
    histograms = np.rint(1000 * read_chances(GHZ3, axes, ERRORS))
    assert "favour neither outcome" in verify(counted(axes, histograms), GHZ3).verdict
    assert "as calibrated" in verify(counted(axes, histograms, readout=ERRORS), GHZ3).verdict


@pytest.mark.parametrize("readout", [None, ERRORS])
@pytest.mark.parametrize(("target", "settings"), [(W3, None), (GHZ3, None), (GHZ3, 2)])
def test_a_stuck_readout_certifies_nothing(target, settings, readout):
    axes = planned_axes(target, 3, settings)
    result = verify(Counts(axes, [{"000": 100}] * len(axes), readout=readout), target)
    assert result.interval[0] > result.threshold
    assert (result.certified, "stuck" in result.verdict) == (None, True)


def test_more_coherence_than_population_certifies_nothing():
    axes = planned_axes(GHZ3, 3)
    histograms = np.rint(1000 * outcome_probabilities(DensityMatrix(GHZ3), axes))
    histograms[0] = 125
    result = verify(counted(axes, histograms), GHZ3)
    assert (result.fidelity, result.certified) == (pytest.approx(0.625), None)
    assert "No state could give" in result.verdict


def test_the_order_of_the_bits_is_doubted_and_drift_is_only_noted():
    axes, rng = all_paulis(3), np.random.default_rng(0)
    drifting = [
        0.9 * DensityMatrix(W3) + 0.1 * random_density_matrix(8, 1, seed=k) for k in range(27)
    ]
    chances = [
        read_chances(rho, own[None], ERRORS)[0] for rho, own in zip(drifting, axes, strict=True)
    ]
    histograms = rng.multinomial(10_000, chances)
    right, wrong = (counted(axes, histograms, reverse=reverse) for reverse in (False, True))
    kept, doubted = verify(right, W3), verify(wrong, W3)
    assert (kept.certified, "drift" in kept.notes[0]) == ("genuine", True)
    assert (doubted.certified, "reverse order" in str(doubted).splitlines()[0]) == (None, True)
    assert Tomography.of_counts(right).doubt is None
    assert "reverse order" in Tomography.of_counts(wrong).doubt
