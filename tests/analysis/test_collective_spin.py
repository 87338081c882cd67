"""Squeezing, Fisher information and collective states, against closed forms and QuTiP."""

import math

import numpy as np
import pytest
import qutip
from qiskit.quantum_info import random_density_matrix
from qutip import piqs

import qchow
from qchow.analysis.collective_spin import depth_proved_by, fisher_observable
from qchow.analysis.mixed import physical_root


def twisted(qubits, time):
    ones = np.arange(qubits + 1)
    weights = np.array([math.comb(qubits, k) / 2**qubits for k in ones])
    phases = np.exp(-1j * time * (qubits / 2 - ones) ** 2)
    return qchow.SymmetricState(np.sqrt(weights) * phases, qubits)


def fisher_by_definition(matrix):
    qubits = len(matrix).bit_length() - 1
    weights, vectors = np.linalg.eigh(matrix)
    spins = [piqs.jspin(qubits, axis, basis="uncoupled").full() for axis in "xyz"]
    elements = vectors.conj().T @ np.array(spins) @ vectors
    factors = 2 * (weights[:, None] - weights) ** 2 / (weights[:, None] + weights + 1e-14)
    return np.linalg.eigvalsh(np.einsum("ij,aij,bji->ab", factors, elements, elements).real)[-1]


@pytest.mark.parametrize(
    ("state", "fisher", "squeezing", "depth"),
    [
        (qchow.states.product([1, 2j], 20), 20, 1, 1),
        (qchow.states.ghz(100), 100**2, None, 100),
        (qchow.states.w(4), 10, 10, 3),  # Exactly on the bound for groups of three.
        (qchow.states.dicke(100, 50), 5100, None, 58),
        (twisted(10, 0.2), 39.53462, 0.309862, 5),
    ],
)
def test_known_values_as_amplitudes_and_as_a_matrix(state, fisher, squeezing, depth):
    matrix = np.outer(state.amplitudes, state.amplitudes.conj())
    for given in (state, qchow.CollectiveState(matrix, state.parties)):
        report = qchow.analyze(given)
        assert (report.fisher_information, report.squeezing) == pytest.approx((fisher, squeezing))
        assert depth_proved_by(report.fisher_information - 1e-6, state.parties) == depth
        assert report.entanglement_depth == (1 if depth == 1 else state.parties)
        assert report.certified == (None if depth == 1 else "genuine")


def test_a_dephased_piqs_state_agrees_with_all_its_qubits():
    """QuTiP evolves one state on the Dicke basis and on the 2^N product states."""
    qubits, rate, times = 4, 0.3, [0, 0.4]
    options = {"atol": 1e-12, "rtol": 1e-10}
    x, _, z = piqs.jspin(qubits)
    bath = piqs.Dicke(qubits, hamiltonian=z * z + x, dephasing=rate).liouvillian()
    collective = qutip.mesolve(bath, piqs.css(qubits), times, options=options).states[-1]
    x, _, z = piqs.jspin(qubits, basis="uncoupled")
    jumps = piqs.collapse_uncoupled(qubits, dephasing=rate)
    start = piqs.css(qubits, basis="uncoupled")
    dense = qutip.mesolve(z * z + x, start, times, jumps, options=options).states[-1]
    by_blocks, in_full = qchow.analyze(collective, parties=qubits), qchow.analyze(dense)
    assert by_blocks.symmetric_weight < 0.95
    assert by_blocks.purity == pytest.approx(dense.purity())
    assert by_blocks.fisher_information == pytest.approx(fisher_by_definition(dense.full()))
    for name in ("symmetric_weight", "entropy", "squeezing", "ghz_fidelity", "margin"):
        assert getattr(by_blocks, name) == pytest.approx(getattr(in_full, name), abs=1e-6)


@pytest.mark.parametrize(
    ("amplitudes", "name", "threshold"),
    [
        (qchow.states.ghz(60).amplitudes, "GHZ state", 1 / 2),
        (qchow.states.w(60).amplitudes, "W state", 59 / 60),
        (qchow.states.dicke(60, 30).amplitudes, "Dicke state D(60, 30)", 60 / 118),
    ],
)
def test_many_qubits_along_any_axis(amplitudes, name, threshold):
    turn = (-1j * (0.7 * qutip.jmat(30, "x") + 1.1 * qutip.jmat(30, "y"))).expm()
    matrix = 0.99 * (turn * qutip.Qobj(amplitudes)).proj() + 0.01 * qutip.qeye(61) / 61
    report, fidelity = qchow.analyze(matrix, parties=60), 0.99 + 0.01 / 61
    assert (report.nearest_state, report.certified) == (name, "genuine")
    assert report.nearest_fidelity == pytest.approx(fidelity)
    assert report.margin == pytest.approx(fidelity - threshold)


def test_a_state_with_no_symmetric_part():
    report = qchow.analyze(piqs.dicke(4, 0, 0), parties=4)
    assert (report.decomposition, report.nearest_state, report.certified) == (None,) * 3
    assert (report.purity, report.symmetric_weight) == pytest.approx((1 / 2, 0))


def test_a_slightly_squeezed_matrix_claims_no_depth():
    state = twisted(6, 0.01)
    assert qchow.analyze(state).entanglement_depth == 6
    report = qchow.analyze(state.to_spin().proj(), parties=6)
    assert report.entanglement_depth == 1
    assert any("depth of 2" in note for note in report.notes)


def test_the_fisher_observable_is_a_tight_lower_bound():
    matrices = [random_density_matrix(8, rank, seed=rank).data for rank in (1, 2, 8)]
    for chooser in matrices:
        observable = fisher_observable(physical_root(chooser))
        for matrix in matrices:
            excess = fisher_by_definition(matrix) - np.trace(observable @ matrix).real
            assert abs(excess) < 1e-6 if matrix is chooser else excess > 0
