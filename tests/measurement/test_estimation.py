"""The fidelity from counts is unbiased for any state, and its interval is honest."""

import itertools
import math

import numpy as np
import pytest
from qiskit.quantum_info import (
    DensityMatrix,
    Statevector,
    random_density_matrix,
    random_statevector,
    random_unitary,
    state_fidelity,
)

import qchow
from benchmarks.verification import (
    as_counts,
    noisy_density,
    outcome_probabilities,
    planned_axes,
    rotated,
    symmetric_targets,
    trials,
)
from qchow import Counts, InvalidStateError, SymmetricState, states, verify
from qchow.tensor.bloch import unit_vectors
from qchow.tensor.spin import amplitudes_along


def pauli_axes(strings):
    return np.eye(3)[[["XYZ".index(letter) for letter in string] for string in strings]]


def all_paulis(qubits):
    return pauli_axes(itertools.product("XYZ", repeat=qubits))


def collective(directions, qubits):
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return np.repeat(directions[:, None], qubits, axis=1)


def equator(azimuths):
    return [(math.cos(azimuth), math.sin(azimuth), 0) for azimuth in azimuths]


def exact_counts(state, axes):
    """So many shots, and so unequal, that the frequencies are the probabilities."""
    shots = 10**12 * (1 + np.arange(len(axes)) % 7)[:, None]
    return as_counts(axes, np.rint(shots * outcome_probabilities(DensityMatrix(state), axes)))


def assert_unbiased(target, axes):
    state = random_density_matrix(target.dim, rank=2, seed=1)
    result = verify(exact_counts(state, axes), target)
    assert result.fidelity == pytest.approx(state_fidelity(state, target), abs=1e-9)
    assert not result.is_lower_bound
    assert all("fit_phase" in note for note in result.notes)


@pytest.mark.parametrize("qubits", [2, 3, 6])
def test_planned_settings_give_the_fidelity_of_any_state(qubits):
    for name, state in symmetric_targets(qubits).items():
        for target in (state.to_qiskit(), rotated(state)):
            axes = planned_axes(target, qubits)
            most = math.ceil(1.3 * (qubits + 1) * (qubits + 2) / 2)
            assert len(axes) == (qubits + 1 if name == "GHZ" or qubits == 2 else most)
            assert_unbiased(target, axes)


RANDOM = np.random.default_rng(0).normal(size=(40, 3, 3))
RANDOM /= np.linalg.norm(RANDOM, axis=2, keepdims=True)
GHZ4, W3 = states.ghz(4).to_qiskit(), states.w(3).to_qiskit()
OWN_SETTINGS = {
    "tomography": (random_statevector(16, seed=0), all_paulis(4)),
    "tomography of a symmetric state": (W3, all_paulis(3)),
    "Mermin": (states.ghz(3).to_qiskit(), pauli_axes(["ZZZ", "XXX", "XYY", "YXY", "YYX"])),
    "parity oscillation": (GHZ4, collective([(0, 0, -1), *equator(range(11))], 4)),
    "the same, with one more": (GHZ4, collective([(0, 0, 1), (1, 2, 3), *equator(range(9))], 4)),
    "five for W": (W3, collective([(0, 0, 1), (1, 0, 1), (-1, 0, 1), (0, 1, 1), (0, -1, 1)], 3)),
    "the fewest directions": (W3, collective(RANDOM[:10, 0], 3)),
    "some axes reversed": (W3, collective(RANDOM[:12, 0], 3) * np.sign(RANDOM[:12, :, :1])),
    "repeats": (W3, collective(RANDOM[np.arange(30) % 12, 0], 3)),
    "an axis for each qubit": (random_statevector(8, seed=0), RANDOM),
    "a product state": (Statevector.from_label("0+r"), pauli_axes(["YXZ"])),
}


@pytest.mark.parametrize("name", OWN_SETTINGS)
def test_own_settings(name):
    assert_unbiased(*OWN_SETTINGS[name])


def test_settings_in_another_basis_that_makes_the_target_symmetric():
    """Phases that add up to zero leave GHZ as it is. Too many qubits for any other method."""
    phases = np.linspace(-1, 1, 13)
    settings = [[(0, 0, 1)] * 13, *(equator(phases + k * np.pi / 13) for k in range(13))]
    tables = [{"0" * 13: 50, "1" * 13: 50}, *({f"{k % 2:013b}": 100} for k in range(13))]
    assert verify(Counts(settings, tables), states.ghz(13)).fidelity == pytest.approx(1)


@pytest.mark.parametrize(
    ("target", "axes"),
    [
        (GHZ4, pauli_axes(["ZZZZ"])),
        (GHZ4, pauli_axes(["XXXX"])),
        (W3, pauli_axes(["XXX", "YYY"])),
        (random_statevector(8, seed=0), pauli_axes(["XYZ"])),
    ],
)
def test_settings_that_do_not_even_bound_the_fidelity(target, axes):
    with pytest.raises(InvalidStateError, match="not determine the fidelity"):
        verify(exact_counts(target, axes), target)


def test_rounded_directions_widen_the_interval():
    axes = collective(planned_axes(GHZ4, 4)[:, 0] + [[1e-4, 0, 0]], 4)
    state = random_density_matrix(16, rank=1, seed=2)
    result = verify(exact_counts(state, axes), GHZ4)
    assert result.interval[0] < state_fidelity(state, GHZ4) < result.interval[1]
    assert "rounded" in result.notes[-1]


def test_a_parity_scan_whose_polar_angle_was_typed():
    azimuths = np.round(np.arange(40) * np.pi / 20, 4)
    directions = np.vstack([[0, 0, 1], unit_vectors(1.5708, azimuths)])
    state = SymmetricState([0.6, *[0] * 19, 0.8], 20)
    result = verify(ones_first(state, directions), states.ghz(20))
    assert not result.is_lower_bound
    assert result.interval[0] < 0.98 < result.interval[1] < result.interval[0] + 0.002
    assert "rounded" in result.notes[0]


def ones_first(state, directions):
    """Exact counts for a symmetric state of many qubits."""
    labels = ["1" * ones + "0" * (state.parties - ones) for ones in range(state.parties + 1)]
    shots = np.rint(10**12 * abs(amplitudes_along(state.amplitudes, directions)) ** 2)
    return Counts(directions, [dict(zip(labels, row, strict=True)) for row in shots.tolist()])


def test_thirty_qubits_are_numerically_stable():
    target, state = (symmetric_targets(30)[name] for name in ("squeezed", "random"))
    result = verify(ones_first(state, planned_axes(target, 30)[:, 0]), target)
    assert result.fidelity == pytest.approx(abs(np.vdot(state.amplitudes, target.amplitudes)) ** 2)
    assert result.error * result.shots**0.5 < 1.5


def test_ghz_of_150_qubits_in_a_turned_basis():
    turn = random_unitary(2, seed=3).data
    zeros, ones = (states.product(column, 150).amplitudes for column in turn.T)
    target = SymmetricState(zeros + 1j * ones, 150)
    directions = planned_axes(target, 150)[:, 0]
    result = verify(ones_first(SymmetricState(0.6 * zeros + 0.8j * ones, 150), directions), target)
    assert (len(directions), result.certified) == (151, "genuine")
    assert (result.fidelity, result.threshold) == pytest.approx((0.98, 0.5))


@pytest.mark.parametrize("noise", ["strong", "asymmetric"])
@pytest.mark.parametrize("name", ["GHZ", "W", "squeezed", "random"])
def test_coverage_and_error_under_gate_noise(name, noise):
    target = rotated(symmetric_targets(4)[name])
    density = noisy_density(qchow.prepare(target, effort=0), noise)
    few, many = trials(target, density, planned_axes(target, 4), (3, 200), 600)
    assert few[0] >= 0.92
    assert 0.92 <= many[0] <= 0.98
    assert many[1] <= 1.5


def test_a_product_state_on_the_threshold_is_rarely_certified():
    axes, rng = planned_axes(states.ghz(3), 3), np.random.default_rng(0)
    chances = outcome_probabilities(DensityMatrix.from_label("000"), axes)
    runs = [as_counts(axes, rng.multinomial(200, chances)) for _ in range(200)]
    assert sum(verify(counts, states.ghz(3)).certified is not None for counts in runs) <= 10


BELL = "|00> + |11>"


def perfect_bell(shots):
    same, other = ({a: shots // 2, b: shots - shots // 2} for a, b in [("00", "11"), ("01", "10")])
    return Counts(["ZZ", "XX", "YY"], [same, same, other])


@pytest.mark.parametrize("shots", [1, 2, 10, 1000])
def test_no_variance_is_no_certainty(shots):
    """A state that fails ZZ this often passes all shots in one run of 40, so it must be inside."""
    result = verify(perfect_bell(shots), BELL)
    assert result.fidelity == pytest.approx(1)
    assert result.interval[0] <= 1 - (1 - 0.025 ** (1 / shots)) / 2
    assert result.error > 0
    assert (result.certified is None) == (shots <= 2)
    assert any("Too few shots" in note for note in result.notes)


def test_the_interval_follows_the_confidence():
    same, other = {"00": 4700, "11": 4800, "01": 500}, {"01": 4700, "10": 4800, "00": 500}
    counts = Counts(["ZZ", "XX", "YY"], [same, same, other])
    for confidence, z in [(0.6827, 1), (0.9973, 3)]:
        result = verify(counts, BELL, confidence=confidence)
        assert result.error == pytest.approx((3 * 0.05 * 0.95 / 9999) ** 0.5 / 2)
        assert np.ptp(result.interval) == pytest.approx(2 * z * result.error, rel=0.01)
    for bad in (0, 1, 95, "0.9", None, math.nan):
        with pytest.raises(InvalidStateError, match="confidence"):
            verify(counts, BELL, confidence=bad)


def test_the_first_letter_is_party_0_and_the_other_order_is_noted():
    state = Statevector.from_label("001") + Statevector.from_label("111")  # Qubit 0 is |1>.
    counts = exact_counts(state / 2**0.5, all_paulis(3))
    assert verify(counts, "|100> + |111>").fidelity == pytest.approx(1)
    assert verify(counts, state).fidelity == pytest.approx(1)
    mirrored = verify(counts, "|001> + |111>")
    assert mirrored.fidelity == pytest.approx(0.25)
    assert "reverse order, the fidelity would be 1.000" in mirrored.notes[0]
