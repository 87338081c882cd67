"""States with few ones in logarithmic depth."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qchow
from qchow import SymmetricState
from qchow.circuits import gates
from qchow.circuits.constructions import dicke_tree
from qchow.circuits.constructions.plan import Budget
from qchow.circuits.target import Amplitudes
from qchow.tensor import basis
from tests.circuits.planted import assert_prepares, cnots, depth, gaussian, overlap, unitary


def tree(amplitudes):
    """The construction's circuit, whether or not it would win."""
    parties = len(amplitudes) - 1
    target = Amplitudes(amplitudes / np.linalg.norm(amplitudes), np.arange(2), parties)
    (plan,) = dicke_tree.plans(target, Budget(10**6))
    circuit = gates.to_circuit(plan.build(), parties)
    assert cnots(circuit) == plan.cnots
    return circuit


@pytest.mark.parametrize(("parties", "ones"), [(4, 2), (7, 2), (13, 11), (6, 3), (9, 3), (14, 3)])
def test_dicke_states(parties, ones):
    amplitudes = 1j * np.eye(parties + 1)[ones]
    assert_prepares(tree(amplitudes), SymmetricState(amplitudes, parties))


@pytest.mark.parametrize(("parties", "most"), [(5, 2), (11, 2), (12, 3), (20, 4)])
def test_superpositions_of_few_ones(parties, most):
    amplitudes = np.pad(gaussian(np.random.default_rng(0), most + 1), (0, parties - most))
    assert_prepares(tree(amplitudes), SymmetricState(amplitudes, parties))


@pytest.mark.parametrize(("most", "size"), [(2, 7), (4, 11)])
def test_a_unary_splitter_shares_ones_between_unequal_halves(most, size):
    """The tree itself first has unequal halves on 22 qubits, which are slow to simulate."""
    for ones in range(most + 1):
        spread = gates.to_circuit(dicke_tree._unary_spread(most, range(size)), size)
        circuit = QuantumCircuit(size)
        for qubit in range(ones):
            circuit.x(qubit)
        dicke = SymmetricState(np.eye(size + 1)[ones], size)
        assert overlap(circuit.compose(spread), dicke) == pytest.approx(1)


@pytest.mark.parametrize("parties", [*range(4, 34), 100, 257])
def test_depth_for_two_ones(parties):
    assert depth(tree(np.eye(1, parties + 1, 2)[0])) <= 4 * math.ceil(math.log2(parties)) - 3


@pytest.mark.parametrize(("ones", "most"), [(2, 17), (3, 28), (4, 91)])
def test_prepare_finds_the_tree_in_any_basis(ones, most):
    turned = basis.transform(np.eye(33)[ones], unitary(np.random.default_rng(0), 2), 32)
    assert depth(qchow.prepare(SymmetricState(turned, 32), minimize="depth", effort=0)) <= most
