"""Reading a `CollectiveState`, against the conventions of `qutip.piqs`."""

import pickle

import numpy as np
import pytest
import qutip
import scipy.sparse
from qutip import piqs

import qchow
from qchow.results.collective import multiplicity


@pytest.mark.parametrize("parties", [2, 5, 6])
def test_the_blocks_are_those_of_piqs(parties):
    thermal = (0.7 * piqs.jspin(parties, "y") + 0.2 * piqs.jspin(parties, "z")).expm()
    for matrix in (thermal, thermal.full(), thermal.to("csr").data_as("csr_matrix")):
        state = pickle.loads(pickle.dumps(qchow.CollectiveState(matrix, parties)))
        expected = piqs.dicke_blocks(thermal / thermal.tr())
        assert all(map(np.allclose, state.blocks, expected))
        assert len(state.blocks) == len(expected)
        assert not state.symmetric_block().flags.writeable
    counts = [piqs.state_degeneracy(parties, parties / 2 - k) for k in range(len(expected))]
    assert [multiplicity(parties, k) for k in range(len(expected))] == counts


@pytest.mark.parametrize(
    ("matrix", "parties", "cause"),
    [
        (np.eye(5), 6, "7 rows, or of 16"),
        (qutip.basis(7, 0), 6, r"shape \(7, 1\)"),
        (qutip.ghz_state(4).proj(), 6, "between different total spins"),
        (np.triu(np.ones((3, 3))), 2, "Hermitian"),
        (np.zeros((3, 3)), 2, "positive trace"),
        (np.diag([1.5, 0, -0.5]), 2, r"eigenvalue -0\.5"),
        (np.diag([1, np.nan, 0]), 2, "NaN"),
        (np.eye(3), 2.0, "whole number"),
    ],
)
def test_refusals(matrix, parties, cause):
    with pytest.raises(qchow.InvalidStateError, match=cause):
        qchow.CollectiveState(matrix, parties)


def test_blocks_too_large_for_memory_are_refused_at_once():
    rows = 4002**2 // 4
    with pytest.raises(qchow.InvalidStateError, match="4000 qubits would need"):
        qchow.CollectiveState(scipy.sparse.csr_array((rows, rows)), 4000)
