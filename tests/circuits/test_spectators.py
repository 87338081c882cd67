"""States on fine grids, whose purest qubits are left unentangled."""

import numpy as np
import pytest

import qchow
from benchmarks.physical import down_conversion
from tests.circuits.planted import cnots, simulate, summed, term


def bump(bins, centre, wavenumber=0.0):
    grid = np.linspace(-4, 4, bins)
    return np.exp(-((grid - centre) ** 2) / 2 + 1j * wavenumber * grid)


def true_fidelity(circuit, state):
    state = state / np.linalg.norm(state)
    levels = 2 ** (circuit.num_qubits // state.ndim)
    return abs(np.vdot(np.pad(state, (0, levels - len(state))), simulate(circuit))) ** 2


def test_two_photons_cost_what_a_coarser_grid_does():
    def circuit_for(bins):
        result = summed(term([bump(bins, -1, 2.0), bump(bins, 1)]))
        return result, result.to_circuit(fidelity=0.99, effort=0)

    result, circuit = circuit_for(512)
    assert cnots(circuit) <= cnots(circuit_for(128)[1])
    found = true_fidelity(circuit, result.to_numpy().reshape(512, 512))
    assert 0.99 <= found == pytest.approx(circuit.metadata["fidelity"], abs=1e-9)


def test_any_pure_qubit_is_a_spectator():
    """Here it is the highest, and the others hold nothing smooth."""
    rng = np.random.default_rng(0)
    result = summed(term(np.kron([0.6, 0.8j], rng.normal(size=(2, 128)))))
    circuit = result.to_circuit(fidelity=0.999, effort=0)
    paired = {
        circuit.find_bit(qubit).index
        for step in circuit.data
        if len(step.qubits) == 2
        for qubit in step.qubits
    }
    assert paired == {*range(7), *range(8, 15)}
    assert true_fidelity(circuit, result.to_numpy().reshape(256, 256)) == pytest.approx(1)


def test_a_large_spectrum_is_fitted_from_its_core_on_a_coarser_grid(monkeypatch):
    """With fits limited to 16 levels, 72 go the way of 512, and can be simulated."""
    monkeypatch.setattr("qchow.circuits.fitting.schedule._WIDEST_PARTY", 4)
    monkeypatch.delattr("qchow.analysis.pure.Pure.part")
    state = down_conversion(72)
    circuit = qchow.prepare(state, fidelity=0.6, effort=0.05)
    assert cnots(circuit) < 100  # One photon's state on seven qubits takes more.
    assert 0.6 <= true_fidelity(circuit, state) == pytest.approx(circuit.metadata["fidelity"])


def test_a_large_array_keeps_the_pattern_that_its_core_would_lose(monkeypatch):
    monkeypatch.setattr("qchow.circuits.fitting.schedule._WIDEST_PARTY", 4)
    state = np.zeros((72, 72, 72))
    state[0, 0, 0] = state[71, 71, 71] = 1
    assert (
        cnots(qchow.prepare(state, effort=0)) == 11
    )  # 71 has four ones: a GHZ state of 12 qubits.
