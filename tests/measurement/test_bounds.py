"""Too few settings give a bound that holds for every state, and a phase can be fitted."""

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Statevector, random_statevector, state_fidelity

from benchmarks.readout import Mixture, experiment, overshoots
from benchmarks.verification import (
    as_counts,
    estimator_for,
    outcome_probabilities,
    planned_axes,
    rotated,
    symmetric_targets,
)
from qchow import Counts, InvalidStateError, SymmetricState, states, verify
from qchow.measurement.weights import qubit_bras
from tests.measurement.test_estimation import (
    GHZ4,
    W3,
    all_paulis,
    collective,
    equator,
    exact_counts,
    ones_first,
    pauli_axes,
)

GHZ3, MERMIN = states.ghz(3).to_qiskit(), pauli_axes(["XXX", "XYY", "YXY", "YYX"])


@pytest.mark.parametrize(
    ("target", "axes"),
    [
        (GHZ3, MERMIN),
        (GHZ4, pauli_axes(["ZZZZ", "XXXX"])),
        (GHZ4, planned_axes(GHZ4, 4)[:-1]),
        (W3, all_paulis(3)[:-1]),
        (rotated(states.dicke(4, 2)), planned_axes(rotated(states.dicke(4, 2)), 4, 3)),
        (random_statevector(8, seed=0), all_paulis(3)[::2]),
    ],
)
def test_a_bound_is_an_inequality_between_operators(target, axes):
    """On all 2^N amplitudes, so for asymmetric states too."""
    qubits, vector = target.num_qubits, target.reverse_qargs().data
    counts = exact_counts(target, axes)
    estimator, bits = estimator_for(counts, target), np.indices((2,) * qubits).reshape(qubits, -1).T
    difference = np.outer(vector, vector.conj())
    for setting, (row, own) in enumerate(zip(estimator.rows, qubit_bras(axes), strict=True)):
        weights, bras = estimator.weights.values[row], np.eye(1)
        if estimator.collective:
            weights = weights[(bits ^ estimator.collective[1][setting]).sum(axis=1)]
        for matrix in own:
            bras = np.kron(bras, matrix)
        difference -= bras.conj().T * weights @ bras
    assert estimator.weights.is_bound
    assert np.linalg.eigvalsh(difference)[0] > -1e-6
    assert np.vdot(vector, difference @ vector).real < 0.1


def test_the_known_witnesses_come_out():
    state = 0.8 * DensityMatrix(GHZ3) + 0.2 * DensityMatrix(np.eye(8) / 8)
    for axes, bound in [(MERMIN, 0.8), (pauli_axes(["ZZZ", "XXX"]), 0.85 + 0.9 - 1)]:
        result = verify(exact_counts(state, axes), GHZ3)
        assert (result.fidelity, result.interval[1]) == (pytest.approx(bound, abs=0.002), 1)
        assert str(result).startswith("Fidelity at least")


@pytest.mark.parametrize(("name", "bound"), [("W", 0.944), ("Dicke", 0.924)])
def test_three_settings_on_twenty_qubits(name, bound):
    """Each qubit reads wrong with the chance 0.0025. The bounds are from a separate program."""
    target, rng, axes = symmetric_targets(20)[name], np.random.default_rng(0), pauli_axes("XYZ")
    axes = np.repeat(axes, 20, axis=1)
    bits = Mixture(target, 1).true_bits(axes, 5000, rng)
    result = verify(experiment(axes, bits, np.full((20, 2), 0.0025), 0, rng), target)
    assert result.fidelity == pytest.approx(bound, abs=0.01 + 3 * result.error)


def test_planned_bounds():
    assert Counts(planned_axes(GHZ4, 4, 2), [{"0000": 1}] * 2).pauli_strings == ("ZZZZ", "XXXX")
    assert len(planned_axes(GHZ4, 4, 99)) == 5
    target = symmetric_targets(5)["random"]
    result = verify(ones_first(target, planned_axes(target, 5, 7)[:, 0]), target)
    assert (result.settings, result.is_lower_bound, result.certified) == (7, True, "genuine")


def test_a_tight_bound_seldom_overshoots():
    state = 0.8 * DensityMatrix(GHZ3) + 0.2 * DensityMatrix.from_label("000")
    assert overshoots(states.ghz(3), state, pauli_axes(["ZZZ", "XXX"]), 100, 400) <= 0.025


def test_one_setting_of_many_qubits_is_refused_without_a_search():
    with pytest.raises(InvalidStateError, match="One setting does not determine"):
        verify(Counts(["Z" * 300], [{"1" + "0" * 299: 100}]), states.w(300))


def test_a_scan_of_one_period_gives_a_bound():
    target, rng = states.ghz(8), np.random.default_rng(0)
    axes = collective([(0, 0, 1), *equator(np.linspace(0, np.pi / 4, 11))], 8)
    bits = Mixture(target, 0.85).true_bits(axes, 1000, rng)
    result = verify(experiment(axes, bits, np.zeros((8, 2)), 0, rng), target)
    assert result.is_lower_bound
    assert 0.7 < result.interval[0] < 0.85
    assert "span π" in result.notes[0]


@pytest.mark.parametrize(
    ("first", "second", "axes"),
    [
        ("0000", "1111", collective([(0, 0, 1), *equator(np.arange(5) * np.pi / 5)], 4)),
        ("011", "100", all_paulis(3)),
        ("01", "10", all_paulis(2)),
        ("00", "11", all_paulis(2)),
    ],
)
def test_the_phase_is_noted_and_fitted(first, second, axes):
    zero, one = (Statevector.from_label(label[::-1]) for label in (first, second))
    target, turned = 0.6 * zero + 0.8j * one, 0.6 * zero + 0.8j * np.exp(-2j) * one
    state = 0.9 * DensityMatrix(turned) + 0.1 * DensityMatrix(zero)
    counts = exact_counts(state, axes)
    plain, fitted = (verify(counts, target, fit_phase=fit) for fit in (False, True))
    assert (plain.fidelity, plain.phase) == (pytest.approx(state_fidelity(state, target)), None)
    assert "phase of -2.00" in " ".join(plain.notes)
    assert (fitted.fidelity, fitted.phase) == pytest.approx((0.936, -2))
    assert (fitted.certified, fitted.is_lower_bound) == ("genuine", False)


def test_a_fitted_phase_allows_for_the_fit():
    """A product state has no coherence, so it shows one of 2.3 errors in one run of 14."""
    axes = collective([(0, 0, 1), *equator(np.arange(4) * np.pi / 4)], 3)
    state = 0.023 * DensityMatrix(GHZ3) + 0.977 * DensityMatrix.from_label("000")
    counts = as_counts(axes, np.rint(5000 * outcome_probabilities(state, axes)))
    plain, fitted = (verify(counts, GHZ3, fit_phase=fit) for fit in (False, True))
    assert plain.fidelity == pytest.approx(0.5 + 2.3 * plain.error, abs=3e-4)
    assert (plain.certified, fitted.certified) == ("genuine", None)


def test_the_planned_settings_see_only_the_sign():
    state = SymmetricState([1, 0, 0, 0, np.exp(2.5j)], 4).to_qiskit()
    result = verify(exact_counts(state, planned_axes(GHZ4, 4)), GHZ4, fit_phase=True)
    assert (result.fidelity, abs(result.phase)) == pytest.approx(((1 - np.cos(2.5)) / 2, np.pi))
    assert (result.is_lower_bound, result.interval[1]) == (True, 1)
    for data, target in [(exact_counts(W3, all_paulis(3)), W3), (GHZ4, GHZ4)]:
        with pytest.raises(InvalidStateError, match="fit_phase"):
            verify(data, target, fit_phase=True)
