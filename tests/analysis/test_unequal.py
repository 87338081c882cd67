"""Parties of unequal size, against the same state with empty levels, and against QuTiP."""

import numpy as np
import pytest
import qutip
from qiskit.quantum_info import DensityMatrix, Statevector

import qchow
from tests.analysis.scrambling import dicke
from tests.planted import gaussian, normalised, outer


@pytest.mark.parametrize("dims", [(3, 3, 2), (2, 5), (2, 2, 7)])
def test_empty_levels_change_no_figure(dims):
    state = normalised(gaussian(np.random.default_rng(0), *dims))
    padded = qchow.analyze(np.pad(state, [(0, max(dims) - size) for size in dims]))
    ket = qutip.Qobj(state.ravel(), dims=[list(dims), [1] * len(dims)])
    entropies = [qutip.entropy_vn(ket.ptrace(party), base=2) for party in range(len(dims))]
    for given in (state, ket, Statevector(state.T.ravel(), dims)):
        report = qchow.analyze(given)
        assert (report.certified, report.entropies) == ("genuine", pytest.approx(entropies))
        assert report.margin == pytest.approx(padded.margin, abs=1e-3)
        assert report.geometric_measure == pytest.approx(padded.geometric_measure)
        assert qchow.geometric_measure(ket.proj()) == pytest.approx(padded.geometric_measure)


def test_many_qubits_and_a_cavity_are_not_padded():
    state = np.pad(dicke(7, 1), [(0, 0)] * 6 + [(0, 48)])
    report = qchow.analyze(state)
    assert (report.margin, report.geometric_measure) == pytest.approx((1 / 7, 1 - (6 / 7) ** 6))
    assert qchow.analyze(outer([dicke(3, 1), np.ones(5)])).unentangled == (3,)


def test_a_mixed_state():
    ket = qutip.rand_ket([3, 3, 2], seed=1)
    state = 0.9 * ket.proj() + 0.1 * qutip.qeye([3, 3, 2]) / 18
    entropies = [qutip.entropy_vn(state.ptrace(party), base=2) for party in range(3)]
    for given in (state, DensityMatrix(state.full(), (2, 3, 3)).reverse_qargs()):
        report = qchow.analyze(given)
        assert (report.certified, report.entropies) == ("genuine", pytest.approx(entropies))
        assert report.purity == pytest.approx(state.purity())
    assert qchow.analyze(ket.proj()).geometric_measure == pytest.approx(
        qchow.geometric_measure(ket)
    )


def test_parties_still_regroup_and_symmetry_is_refused():
    assert len(qchow.analyze(dicke(4, 1).reshape(2, 8), parties=4).entropies) == 4
    with pytest.raises(qchow.InvalidStateError, match="unequal"):
        qchow.analyze(np.ones((3, 3, 2)), symmetrize=True)
    with pytest.raises(qchow.InvalidStateError, match="zero"):
        qchow.analyze(np.zeros((3, 3, 2)))
