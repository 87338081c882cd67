"""Readout correction beside mthree, false certificates, and lower bounds from few settings.

Shots are drawn with numpy from mixtures whose fidelity is known exactly.
"""

import itertools
import math
import time
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.quantum_info import DensityMatrix, state_fidelity
from qiskit_ibm_runtime import fake_provider

import qchow
from benchmarks.common import table
from benchmarks.verification import (
    NOISES,
    estimator_for,
    noisy_density,
    outcome_probabilities,
    planned_axes,
    symmetric_targets,
)
from qchow.analysis.readout import Confusion
from qchow.tensor.basis import Array
from qchow.tensor.spin import amplitudes_along


@dataclass
class Mixture:
    """The target with this fidelity, and the rest in an orthogonal symmetric state."""

    target: qchow.SymmetricState
    fidelity: float

    def true_bits(self, axes: Array, shots: int, rng: np.random.Generator) -> Array:
        """(settings, shots, N), for one axis on all qubits."""
        state, qubits = self.target.amplitudes, self.target.parties
        other = np.roll(state, 1) - np.vdot(state, np.roll(state, 1)) * state
        pair = np.array([state, other / np.linalg.norm(other)])
        chances = [self.fidelity, 1 - self.fidelity] @ abs(amplitudes_along(pair, axes[:, :1])) ** 2
        ones = np.array([rng.choice(qubits + 1, shots, p=row / row.sum()) for row in chances])
        return rng.permuted(np.arange(qubits) < ones[..., None], axis=2)


def dense_bits(chances: Array, shots: int, rng: np.random.Generator) -> Array:
    """(settings, shots, N) from (settings, 2^N) probabilities."""
    outcomes = np.array([rng.choice(len(row), shots, p=row) for row in chances])
    return outcomes[..., None] >> np.arange(chances.shape[1].bit_length() - 1)[::-1] & 1


def misread(bits: Array, errors: Array, rng: np.random.Generator) -> Array:
    """With each qubit's P(1|0) and P(0|1) in the rows of `errors`."""
    return (bits ^ (rng.random(bits.shape) < np.where(bits, errors[:, 1], errors[:, 0]))).astype(
        int
    )


def tallied(bits: Array) -> dict[str, int]:
    """(shots, N) bits as a dict of counts."""
    qubits = bits.shape[1]
    outcomes, tallies = np.unique(bits @ 2 ** np.arange(qubits)[::-1], return_counts=True)
    pairs = zip(outcomes.tolist(), tallies.tolist(), strict=True)
    return {f"{outcome:0{qubits}b}": tally for outcome, tally in pairs}


def experiment(
    axes: Array, bits: Array, errors: Array, calibration: int, rng: np.random.Generator
) -> qchow.Counts:
    """The counts of true bits, with so many shots of all zeros and of all ones, if any."""
    prepared = np.multiply.outer([0, 1], np.ones((calibration, len(errors)), int))
    readout = tuple(map(tallied, misread(prepared, errors, rng))) if calibration else None
    return qchow.Counts(axes, list(map(tallied, misread(bits, errors, rng))), readout=readout)


def corrected_runs(
    source: Mixture, errors: Array, shots: int, calibration: int, runs: int
) -> tuple[float, float, float]:
    """The interval's coverage, the bias, and the mean error bar over the true spread."""
    rng, axes = np.random.default_rng(calibration), planned_axes(source.target, len(errors))
    estimator, results = None, []
    for _ in range(runs):
        bits = source.true_bits(axes, shots // len(axes), rng)
        counts = experiment(axes, bits, errors, calibration, rng)
        estimator = estimator or estimator_for(counts, source.target)
        found = estimator.estimate(counts, Confusion.of(counts), 0.95)
        results.append((found.fidelity, found.error, *found.interval))
    fidelities, bars, lows, highs = np.transpose(results)
    covered = np.mean((lows <= source.fidelity) & (source.fidelity <= highs))
    return covered, fidelities.mean() - source.fidelity, bars.mean() / fidelities.std()


def _random_errors(qubits: int, seed: int = 0) -> Array:
    return np.random.default_rng([qubits, seed]).uniform(0.005, 0.06, (qubits, 2))


def _coverage_table(sizes: dict[int, int], calibrations: tuple[int, ...]) -> str:
    rows = []
    for name, (qubits, runs) in itertools.product(("GHZ", "W", "squeezed"), sizes.items()):
        source, cells = Mixture(symmetric_targets(qubits)[name], 0.85), []
        for calibration in calibrations:
            covered, bias, _ = corrected_runs(
                source, _random_errors(qubits), 10_000, calibration, runs
            )
            cells.append(f"{100 * covered:.1f} %, bias {bias:+.4f}")
        rows.append([name, qubits, runs, *cells])
    heads = ["target", "qubits", "runs", *(f"{k} calibration shots" for k in calibrations)]
    return table("Coverage of the corrected 95 % interval, from 10,000 shots", heads, rows)


def product_on_threshold(qubits: int, direction: Array) -> tuple[Array, Array]:
    """All qubits along a direction, and the GHZ state along it, on whose threshold that lies."""
    up, down = amplitudes_along(np.eye(2), direction).conj().T
    product = reduce(np.kron, [up] * qubits)
    return product, (product + reduce(np.kron, [down] * qubits)) / math.sqrt(2)


def _false_certificates_table(runs: int, analyses: int) -> str:
    """Each state has exactly the biseparable threshold as its fidelity with the target."""
    paulis = np.eye(3)[list(itertools.product(range(3), repeat=3))]
    product, ghz = product_on_threshold(3, np.ones(3))
    w, pair = qchow.states.w(3), np.array([0, 1, 1, 0, 0, 0, 0, 0]) / math.sqrt(2)
    skewed, rng, rows = np.tile([0.005, 0.05], (3, 1)), np.random.default_rng(0), []
    zeros, ghz6 = np.eye(64)[0], qchow.states.ghz(6)
    cases = [
        ("along (1, 1, 1)", product, ghz, paulis, skewed, 10_000, (0, 1000, 20_000)),
        ("000000", zeros, ghz6, planned_axes(ghz6, 6), _random_errors(6), 2000, (1000, 20_000)),
        ("0 and a Bell pair", pair, w, planned_axes(w, 3), _random_errors(3), 2000, (1000, 20_000)),
    ]
    for name, state, target, axes, errors, shots, calibrations in cases:
        chances = outcome_probabilities(DensityMatrix(state), axes)
        for calibration in calibrations:
            verified, analysed = [], []
            for run in range(runs):
                counts = experiment(axes, dense_bits(chances, shots, rng), errors, calibration, rng)
                verified.append(qchow.verify(counts, target).certified is not None)
                if axes is paulis and run < analyses:
                    analysed.append(qchow.analyze(counts).certified is not None)
            shares = [
                f"{sum(each)} of {len(each)}" if each else "" for each in (verified, analysed)
            ]
            rows.append([name, calibration or "none", *shares])
    heads = ["biseparable state", "calibration shots", "verify certifies", "analyze certifies"]
    return table("False certificates under readout errors", heads, rows)


def _by_mthree(counts: qchow.Counts, target: Any, weights: Array) -> tuple[float, float]:
    """The same weights on mthree's quasi-probabilities, with its bound on each one's error."""
    from mthree import M3Mitigation

    mitigation, qubits = M3Mitigation(), target.parties
    matrices = [
        np.array([[1 - up, down], [up, 1 - down]], np.float32) for up, down in counts.readout
    ]
    mitigation.cals_from_matrices(matrices)
    fidelity = variance = 0.0
    for bits, tallies, own in zip(counts.outcomes, counts.tallies, weights, strict=True):
        raw = tallied(np.repeat(bits[:, ::-1], tallies, axis=0))
        quasi = mitigation.apply_correction(raw, range(qubits), return_mitigation_overhead=True)
        fidelity += sum(share * own[outcome.count("1")] for outcome, share in quasi.items())
        variance += (np.ptp(own) / 2 * quasi.stddev()) ** 2
    return fidelity, math.sqrt(variance)


def _device_errors(backend: Any, target: Any) -> Array:
    """P(1|0) and P(0|1) of the qubits that `measurement_circuits` chooses."""
    last = qchow.measurement_circuits(target, backend=backend, readout=True)[-1]
    qubits = [last.find_bit(step.qubits[0]).index for step in last if step.name == "measure"]
    names, properties = ("prob_meas1_prep0", "prob_meas0_prep1"), backend.properties()
    return np.array([[properties.qubit_property(q, name)[0] for name in names] for q in qubits])


def _rival_table(cases: list[tuple[str, str, int]], runs: int, shots: int) -> str:
    rows, rng = [], np.random.default_rng(0)
    for device, name, qubits in cases:
        target = symmetric_targets(qubits)[name]
        errors = _device_errors(getattr(fake_provider, f"Fake{device}")(), target)
        axes, source, results = planned_axes(target, qubits), Mixture(target, 0.85), []
        each, estimator = shots // len(axes), None
        for _ in range(runs):  # A Sampler gives the calibration as many shots as a setting.
            counts = experiment(axes, source.true_bits(axes, each, rng), errors, each, rng)
            estimator = estimator or estimator_for(counts, target)
            start = time.process_time()
            ours = qchow.verify(counts, target)
            middle = time.process_time()
            rival = _by_mthree(counts, target, estimator.weights.values[estimator.rows])
            ratio = (time.process_time() - middle) / (middle - start)
            certified = ours.certified is not None
            results.append([ours.fidelity, ours.error, *rival, ours.raw_fidelity, certified, ratio])
        means, spreads = np.mean(results, axis=0), np.std(results, axis=0)
        cells = [f"{means[k]:.3f} ± {means[k + 1]:.3f} ({spreads[k]:.3f})" for k in (0, 2)]
        extras = [f"{100 * means[5]:.0f} %", f"{means[6]:.1f}"]
        rows.append([device, f"{name} of {qubits}", f"{means[4]:.2f}", *cells, *extras])
    heads = ["readout", "state", "raw", "qchow", "mthree", "certified", "mthree's time / ours"]
    title = f"A fidelity of 0.85 from {shots} shots: mean ± error bar (spread) of {runs} runs"
    return table(title, heads, rows)


def _bounds_table(qubits: int, shots: int) -> str:
    rows, rng, targets = [], np.random.default_rng(0), symmetric_targets(qubits)
    for name, settings in [("GHZ", 2), ("W", 3), ("Dicke", 3), ("squeezed", qubits + 1)]:
        target, start = targets[name], time.process_time()
        axes = planned_axes(target, qubits, settings)
        planning = time.process_time() - start
        bits = Mixture(target, 1.0).true_bits(axes, shots // settings, rng)
        counts = experiment(axes, bits, np.full((qubits, 2), 0.0025), 0, rng)
        start = time.process_time()
        result = qchow.verify(counts, target)
        times = [f"{seconds:.1f}" for seconds in (planning, time.process_time() - start)]
        rows.append([name, settings, f"{result.fidelity:.3f} ± {result.error:.3f}", *times])
    title = f"Lower bounds on {qubits} qubits that are depolarized by 0.5 %, from {shots} shots"
    return table(title, ["target", "settings", "bound", "planning, s", "verify, s"], rows)


def overshoots(target: Any, density: DensityMatrix, axes: Array, shots: int, runs: int) -> float:
    """How often a bound's interval lies above the true fidelity."""
    rng, chances = np.random.default_rng(shots), outcome_probabilities(density, axes)
    truth, perfect = state_fidelity(target.to_qiskit(), density, False), np.zeros((len(axes[0]), 2))
    estimator, above = None, 0
    for _ in range(runs):
        counts = experiment(axes, dense_bits(chances, shots, rng), perfect, 0, rng)
        estimator = estimator or estimator_for(counts, target)
        above += estimator.estimate(counts, Confusion.of(counts), 0.95).interval[0] > truth
    return above / runs


def _overshoots_table(qubits: int, shots: tuple[int, ...], runs: int) -> str:
    """A share of |0…0⟩ makes the bound tight for GHZ, which is the hardest case."""
    rows, targets = [], symmetric_targets(qubits)
    for name, settings in [("GHZ", 2), ("W", 3), ("squeezed", qubits + 1)]:
        target = targets[name]
        axes, circuit = planned_axes(target, qubits, settings), qchow.prepare(target, effort=0)
        zeros, pure = DensityMatrix.from_label("0" * qubits), DensityMatrix(target.to_qiskit())
        states = [0.8 * pure + 0.2 * zeros, *(noisy_density(circuit, noise) for noise in NOISES)]
        worst = [max(overshoots(target, rho, axes, k, runs) for rho in states) for k in shots]
        rows.append([name, settings, *(f"{100 * share:.1f} %" for share in worst)])
    title = f"How often a bound's interval is above the truth: the worst of 4 states, {runs} runs"
    return table(title, ["target", "settings", *(f"{k} shots each" for k in shots)], rows)


def run(quick: bool, out: Path) -> str:
    if quick:
        tables = [_coverage_table({3: 2}, (1000,)), _bounds_table(3, 1000)]
        return "\n\n".join(tables)
    devices = itertools.product(["Torino", "Sherbrooke"], [("GHZ", 4), ("GHZ", 20), ("W", 10)])
    return "\n\n".join(
        [
            _coverage_table({3: 1000, 8: 500, 20: 300}, (1000, 20_000)),
            _false_certificates_table(200, 20),
            _rival_table([(device, *state) for device, state in devices], 10, 40_000),
            _bounds_table(20, 600_000),
            _overshoots_table(4, (30, 300, 3000), 2000),
        ]
    )
