"""Trading fidelity for gates, on physical and on noisy states."""

import numpy as np
import pytest

import qchow
from benchmarks.physical import bose_hubbard, down_conversion, lmg, twisted
from qchow import InvalidStateError, SymmetricState
from tests.circuits.planted import cnots, depth, direct_sum, gaussian, overlap, unitary

STATES = {
    "lmg": lambda: SymmetricState(lmg(8, 1.2), 8),
    "twisted": lambda: SymmetricState(twisted(9, 0.3), 9),
    "photons": lambda: down_conversion(5),
    "bosons": lambda: SymmetricState(bose_hubbard(4, 3, 6), 4, 3),
    "bound bosons": lambda: SymmetricState(bose_hubbard(3, 8, -8), 3, 8),
}


@pytest.mark.parametrize(
    ("name", "minimize"),
    [*((name, "cnots") for name in STATES), ("lmg", "depth"), ("photons", "depth")],
)
def test_fidelity_is_true_and_a_lower_one_never_costs_more(name, minimize):
    state, cost, costs = STATES[name](), {"cnots": cnots, "depth": depth}[minimize], []
    for least in (0.3, 0.95, 0.9999):
        circuit = qchow.prepare(state, fidelity=least, minimize=minimize, effort=0)
        assert circuit.metadata["fidelity"] >= least
        assert circuit.metadata["fidelity"] == pytest.approx(overlap(circuit, state), abs=1e-9)
        costs.append(cost(circuit))
    assert costs == sorted(costs)
    assert costs[0] < costs[-1]


def test_to_circuit_measures_against_the_sum_of_terms():
    result = direct_sum(np.random.default_rng(0), 8, [(0, 0, 1)] * 4)
    circuit = result.to_circuit(fidelity=0.8, heralded=True, effort=0)
    tensor = result.to_numpy().reshape(8, 8, 8)
    assert 0.8 <= circuit.metadata["fidelity"] == pytest.approx(overlap(circuit, tensor))
    assert cnots(circuit) < cnots(result.to_circuit(heralded=True, effort=0))


@pytest.mark.parametrize(
    ("state", "most"),
    [
        (lambda: SymmetricState(lmg(20, 1), 20), 37),
        (lambda: SymmetricState(twisted(20, 20 ** (-2 / 3)), 20), 260),
        (lambda: down_conversion(32), 400),
        (lambda: SymmetricState(bose_hubbard(3, 32, 2), 3, 32), 1100),
    ],
)
def test_physical_states_at_99_per_cent(state, most):
    assert cnots(qchow.prepare(state(), fidelity=0.99, effort=0)) <= most


@pytest.mark.parametrize(
    "exact",
    [
        qchow.states.ghz(7),
        qchow.states.dicke(8, 4),
        qchow.states.ghz(3, 8),
        direct_sum(np.random.default_rng(0), 8, [(0, 0, 1)] * 4, orthogonal=True),
    ],
    ids=["ghz", "dicke", "qudit ghz", "w terms"],
)
def test_noise_does_not_hide_structure(exact):
    rng = np.random.default_rng(1)
    tensor = exact.to_numpy().reshape((exact.levels,) * exact.parties)
    turn = unitary(rng, exact.levels)
    for _ in range(exact.parties):
        tensor = np.tensordot(tensor, turn, (0, 1))
    noise = gaussian(rng, *tensor.shape)
    noisy = tensor / np.linalg.norm(tensor) + 3e-3 * noise / np.linalg.norm(noise)
    circuit = qchow.prepare(noisy, fidelity=0.999, effort=0)
    assert cnots(circuit) <= cnots(qchow.prepare(tensor, effort=0))
    assert 0.999 <= circuit.metadata["fidelity"] == pytest.approx(overlap(circuit, noisy), abs=1e-9)


def test_fidelity_counts_what_is_asymmetric_in_both_input_and_circuit():
    noise = gaussian(np.random.default_rng(0), *(2,) * 7)
    tensor = SymmetricState(twisted(7, 0.3), 7).to_numpy().reshape(noise.shape) + 0.002 * noise
    circuit = qchow.prepare(tensor, fidelity=0.9, effort=0)
    assert circuit.metadata["method"].startswith(("chain", "tree"))
    assert 0.9 <= circuit.metadata["fidelity"] == pytest.approx(overlap(circuit, tensor), abs=1e-9)


@pytest.mark.parametrize("fidelity", [0, -0.5, 1.01, 99, np.nan, "0.9", None, True, 0.9j])
def test_bad_fidelity(fidelity):
    with pytest.raises(InvalidStateError, match="above 0 and at most 1"):
        qchow.decompose("|00>").to_circuit(fidelity=fidelity)


@pytest.mark.parametrize("effort", [-1, np.inf, np.nan, "1", None, True])
def test_bad_effort(effort):
    with pytest.raises(InvalidStateError, match="effort must be a finite number"):
        qchow.prepare("|00>", effort=effort)
