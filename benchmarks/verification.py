"""Fidelity from counts: the interval's coverage, the standard error, the settings and the time.

Each noisy density matrix is simulated once on Aer, and the shots are drawn from it with numpy.
"""

import itertools
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, Statevector, random_unitary, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

import qchow
from benchmarks.common import table, timed
from benchmarks.physical import twisted
from qchow.analysis.fidelity import read_target
from qchow.measurement.estimation import Estimator, mean_weight
from qchow.measurement.targets import SymmetricBasis
from qchow.tensor.basis import Array
from qchow.tensor.linalg import gaussian, unit
from qchow.tensor.spin import PAULI_MATRICES, amplitudes_along

NOISES = ("weak", "strong", "asymmetric")


def rotated(state: qchow.SymmetricState) -> Statevector:
    """A state under a random unitary on each qubit."""
    vector = state.to_qiskit()
    for qubit in range(state.parties):
        vector = vector.evolve(random_unitary(2, seed=qubit), [qubit])
    return vector


def symmetric_targets(qubits: int) -> dict[str, qchow.SymmetricState]:
    random = unit(gaussian(np.random.default_rng(qubits), (qubits + 1,), False))
    return {
        "GHZ": qchow.states.ghz(qubits),
        "W": qchow.states.w(qubits),
        "Dicke": qchow.states.dicke(qubits, (qubits + 1) // 2),
        "squeezed": qchow.SymmetricState(twisted(qubits, qubits ** (-2 / 3)), qubits),
        "random": qchow.SymmetricState(random, qubits),
    }


def noisy_density(preparation: QuantumCircuit, noise: str) -> DensityMatrix:
    """CNOTs depolarize by 0.2 % or 2 %. Asymmetric is 0.5 %, a damped and an overturned qubit."""
    model, rate = NoiseModel(), {"weak": 0.002, "strong": 0.02, "asymmetric": 0.005}[noise]
    model.add_all_qubit_quantum_error(depolarizing_error(rate, 2), "cx")
    circuit = transpile(preparation, basis_gates=["u", "cx"], optimization_level=0)
    if noise == "asymmetric":
        circuit.append(amplitude_damping_error(0.2), [0])
        circuit.rx(0.5, 1)
    circuit.save_density_matrix()
    simulator = AerSimulator(method="density_matrix", noise_model=model)
    return simulator.run(circuit, shots=1).result().data()["density_matrix"]


def outcome_probabilities(density: DensityMatrix, axes: Array) -> Array:
    """(settings, 2^N) for (settings, N, 3) axes, with qubit 0 as the leading digit."""
    qubits, rows = density.num_qubits, []
    pairs = [axis for qubit in range(qubits) for axis in (-1 - qubits - qubit, -1 - qubit)]
    tensor = density.data.reshape((2,) * 2 * qubits).transpose(pairs).ravel()
    for setting in axes:
        values = tensor
        for observable in np.tensordot(setting, PAULI_MATRICES, 1):
            projectors = np.array([np.eye(2) + observable.T, np.eye(2) - observable.T]) / 2
            values = values.reshape(4, -1).T @ projectors.reshape(2, 4).T
        rows.append(values.real.clip(0).ravel())
    return np.array(rows) / np.sum(rows, axis=1, keepdims=True)


def as_counts(axes: Array, histograms: Array) -> qchow.Counts:
    """From (settings, 2^N) shots."""
    labels = [f"{index:0{axes.shape[1]}b}" for index in range(histograms.shape[1])]
    return qchow.Counts(axes, [dict(zip(labels, row, strict=True)) for row in histograms.tolist()])


def planned_axes(target: Any, qubits: int, settings: int | None = None) -> Array:
    circuits = qchow.measurement_circuits(target, QuantumCircuit(qubits), settings=settings)
    return np.array([circuit.metadata["measurement_axes"] for circuit in circuits])


def estimator_for(counts: qchow.Counts, target: Any) -> Estimator:
    """The weights of `verify`. They do not depend on the outcomes, so they serve for all runs."""
    pure = read_target(target)
    return Estimator.of(counts, pure, SymmetricBasis.of(pure))


def trials(
    target: Any, density: DensityMatrix, axes: Array, shots: tuple[int, ...], runs: int
) -> Iterator[tuple[float, float]]:
    """For each number of shots in a setting: the coverage, and the mean error × √(all shots)."""
    plenty, rng = 10**12, np.random.default_rng(0)
    chances = outcome_probabilities(density, axes)
    estimator = estimator_for(as_counts(axes, np.rint(plenty * chances)), target)
    weights, by_class = estimator.weights, np.zeros(estimator.weights.values.shape)
    assert estimator.collective is not None
    bits = np.indices((2,) * axes.shape[1]).reshape(axes.shape[1], -1).T
    for row, flips, own in zip(estimator.rows, estimator.collective[1], chances, strict=True):
        by_class[row] = np.bincount((bits ^ flips).sum(axis=1), own)
    settings = np.indices(by_class.shape)[0].ravel()
    truth = state_fidelity(target, density, validate=False)
    for number in shots:
        draws = rng.multinomial(number, by_class, (runs, len(by_class))).reshape(runs, -1)
        outcomes = ((settings, draw, weights.values.ravel()) for draw in draws)
        results = [mean_weight(weights, each, 0.95) for each in outcomes]
        covered = np.mean([result.interval[0] <= truth <= result.interval[1] for result in results])
        yield covered, np.mean([result.error for result in results]) * np.sqrt(number * len(axes))


def _coverage_table(sizes: list[int], shots: tuple[int, ...], runs: int) -> str:
    results: dict[str, list[list[tuple[float, float]]]] = {}
    for qubits in sizes:
        states = symmetric_targets(qubits)
        targets = {name: state.to_qiskit() for name, state in states.items()}
        for name, target in (targets | {"rotated W": rotated(states["W"])}).items():
            axes, circuit = planned_axes(target, qubits), qchow.prepare(target, effort=0)
            for noise in NOISES:
                found = trials(target, noisy_density(circuit, noise), axes, shots, runs)
                results.setdefault(name, []).append(list(found))
    rows = []
    for name, cases in results.items():
        covered, errors = np.array(cases).T
        ranges = [f"{100 * row.min():.1f} to {100 * row.max():.1f} %" for row in covered]
        rows.append([name, *ranges, f"{errors[-1].min():.2f} to {errors[-1].max():.2f}"])
    heads = [f"coverage at {number} shots" for number in shots]
    title = f"The 95 % interval in {runs} runs, over {sizes} qubits and three kinds of noise"
    return table(title, ["target", *heads, "error × √(all shots)"], rows)


def _ideal_counts(state: qchow.SymmetricState, circuits: list[QuantumCircuit]) -> qchow.Counts:
    """1000 shots in each setting. Only the number of ones matters, so they stand first."""
    rng, qubits = np.random.default_rng(0), state.parties
    directions = np.array([circuit.metadata["measurement_axes"][0] for circuit in circuits])
    labels = ["1" * ones + "0" * (qubits - ones) for ones in range(qubits + 1)]
    chances = abs(amplitudes_along(state.amplitudes, directions)) ** 2
    histograms = rng.multinomial(1000, chances / chances.sum(axis=1, keepdims=True))
    return qchow.Counts(directions, [dict(zip(labels, row, strict=True)) for row in histograms])


def _planned_circuits(state: qchow.SymmetricState) -> list[QuantumCircuit]:
    return qchow.measurement_circuits(state, qchow.prepare(state, effort=0))


def _time_table(cases: list[tuple[str, int]]) -> str:
    rows = []
    for name, qubits in cases:
        state = symmetric_targets(qubits)[name]
        circuits, planning = timed(partial(_planned_circuits, state))
        result, evaluating = timed(partial(qchow.verify, _ideal_counts(state, circuits), state))
        error = result.error * np.sqrt(result.shots)
        rows.append(
            [name, qubits, len(circuits), *(f"{x:.2f}" for x in (error, planning, evaluating))]
        )
    heads = ["target", "qubits", "settings", "error × √(all shots)", "planning, s", "verify, s"]
    return table("Settings and time, without noise", heads, rows)


def run(quick: bool, out: Path) -> str:
    if quick:
        return "\n\n".join([_coverage_table([3], (100,), 10), _time_table([("W", 4)])])
    large = [*itertools.product(["W", "squeezed", "random"], [30]), ("Dicke", 50), ("GHZ", 150)]
    coverage = _coverage_table([3, 4, 6, 8, 10], (2, 10, 100, 1000), 2000)
    return "\n\n".join([coverage, _time_table(large)])
