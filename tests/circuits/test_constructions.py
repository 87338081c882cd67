"""Each construction by itself, also where it is not the cheapest."""

from dataclasses import replace

import numpy as np
import pytest

from qchow import SymmetricState
from qchow.circuits import gates
from qchow.circuits.constructions import block_encoding, dense, dicke, mps, sparse
from qchow.circuits.constructions.plan import Budget
from qchow.circuits.gates import to_circuit
from qchow.circuits.target import Amplitudes, TermSum, width_of
from tests.circuits.planted import direct_sum, gaussian, random_terms, simulate, summed, term

amplified = block_encoding.plans


def heralded(target, budget):
    return block_encoding.plans(target, replace(budget, heralded=True))


STATES = {
    "qubits": lambda rng: random_terms(rng, 6, 2, 2),
    "dicke": lambda rng: summed(term(np.eye(2)[[0, 0, 0, 0, 1, 1, 1]], 1j)),
    "qutrits": lambda rng: random_terms(rng, 4, 3, 2),
    "two parties": lambda rng: random_terms(rng, 2, 7, 3),
    "many terms": lambda rng: random_terms(rng, 3, 3, 4),
    "powers": lambda rng: direct_sum(rng, 7, [(0, 0, 0)] * 3),
    "mixed": lambda rng: direct_sum(rng, 8, [(0, 1, 2), (0, 0, 1), (0, 0, 1), (0, 0, 0)]),
    "kets": lambda rng: summed(term(np.eye(6)[[0, 3, 5]]), term(np.eye(6)[[1, 1, 3]], 0.5j)),
    "parities": lambda rng: summed(term(np.eye(8)[[1, 2, 3]]), term(np.eye(8)[[3, 5, 6]], 0.5j)),
}
CASES = [
    *((construction, name) for construction in (dense.plans, mps.plans) for name in STATES),
    *((sparse.plans, name) for name in ("dicke", "kets")),
    *((sparse.affine_plans, name) for name in ("dicke", "parities")),
    *(
        (construction, name)
        for construction in (heralded, amplified)
        for name in STATES
        if name != "dicke"
    ),
]


def check_plan(plan, qubits, wanted):
    """The plan's count, fidelity and success probability are those of its gates."""
    circuit = to_circuit(plan.build(), qubits + plan.ancillas)
    found = simulate(circuit)[: len(wanted)] / np.sqrt(plan.success_probability)
    wanted = wanted / np.linalg.norm(wanted)
    assert circuit.count_ops().get("cx", 0) == plan.cnots
    assert abs(np.vdot(wanted, found)) ** 2 == pytest.approx(plan.fidelity, abs=1e-10)
    if plan.fidelity == 1:
        np.testing.assert_allclose(found, wanted, atol=1e-11)


@pytest.mark.parametrize(("construction", "name"), CASES)
def test_plans_predict_their_circuits(construction, name):
    result = STATES[name](np.random.default_rng(1))
    target = TermSum.of(result)
    plans = list(construction(target, Budget(10**6, fidelity=0.5)))
    assert plans[-1].fidelity == 1
    for plan in plans:
        check_plan(plan, target.parties * width_of(target), result.to_qiskit(qubits=True).data)


def window(rng, parties):
    """Random Dicke amplitudes between two random numbers of ones, with gaps."""
    low, high = np.sort(rng.integers(parties + 1, size=2))
    amplitudes = np.zeros(parties + 1, complex)
    amplitudes[low : high + 1] = gaussian(rng, high + 1 - low) * (rng.random(high + 1 - low) < 0.7)
    amplitudes[[low, high]] = gaussian(rng, 2)
    return amplitudes / np.linalg.norm(amplitudes)


@pytest.mark.parametrize(
    "construction", [dicke.unary_plans, dicke.one_hot_plans, dense.block_plans]
)
@pytest.mark.parametrize("parties", [4, 5, 6, 9])
def test_qubit_constructions_on_any_range_of_ones(construction, parties):
    rng = np.random.default_rng(parties)
    full = gaussian(rng, parties + 1)
    for amplitudes in [full / np.linalg.norm(full), *(window(rng, parties) for _ in range(4))]:
        plans = list(construction(Amplitudes(amplitudes, np.arange(2), parties), Budget(10**6)))
        assert plans
        for plan in plans:
            check_plan(plan, parties, SymmetricState(amplitudes, parties).to_numpy())


@pytest.mark.parametrize(
    ("construction", "method"),
    [(dicke.unary_plans, "dicke on a line"), (dicke.one_hot_plans, "one-hot")],
)
def test_circuits_for_a_line_couple_only_neighbours(construction, method):
    target = TermSum.of(random_terms(np.random.default_rng(0), 11, 2, 1))
    (plan,) = (plan for plan in construction(target, Budget(10**6)) if plan.method == method)
    pairs = [gate for gate in plan.build() if isinstance(gate, gates.CZ)]
    assert {abs(control - target) for control, target in pairs} == {1}


def test_networks_add_terms_that_are_too_large_to_pack_together(monkeypatch):
    monkeypatch.setattr("qchow.circuits.target._LONGEST_PACKED", 1)
    result = direct_sum(np.random.default_rng(0), 7, [(0, 0, 0, 1), (0, 0, 1, 1), (0, 0, 0, 0)])
    target = TermSum.of(result)
    assert len(target.summands) == 3
    assert target.norm == pytest.approx(1)
    for plan in mps.plans(target, Budget(10**6)):
        check_plan(plan, 12, result.to_qiskit(qubits=True).data)
