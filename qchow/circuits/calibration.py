"""What a device's calibration says: which qubits and couplers work, and what using them costs.

A cost is −log of a fidelity, so costs add. A gate with error e costs −log(1 − e). A qubit that
waits for a time t costs t (1/(2 T2) + 1/(4 T1)). It waits from its first gate to the end of the
circuit whenever it is not busy, with all gates as late as possible. A qubit that is to be measured
costs −log(1 − 2e) for a readout error e: a parity loses that, and a correction magnifies it again.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.quantum_info import Operator
from qiskit.transpiler import InstructionProperties, Target

from qchow.tensor.basis import Array

_SHORTEST_GATE = 1e-12  # Seconds, where no duration is known. It keeps steps in their order.
_LEAST_GAIN = 1e-3  # 1 − 2e for a readout that is a coin toss. Such a qubit is a last resort.
_MOST_SIMULATED = 14  # Qubits.


class _TimedGate(NamedTuple):
    """A gate, its error and duration, and the time for which each of its qubits then waits."""

    gate: Gate
    qubits: tuple[int, ...]
    properties: InstructionProperties
    waits: list[float]


class Calibration:
    """The working part of a device of n qubits.

    A gate with error 1 is dead. So is a qubit with such a gate or readout, or without one of the
    gates that most qubits have. A figure that is missing counts as the worst of its kind.

    Args:
        measured: Whether the circuit's qubits will be measured, so that their readout counts.

    Attributes:
        target: The device's gates, without the dead couplers and those of dead qubits. If qubits
            will be measured, it has the other instructions too, such as resets and control flow.
        readout_cost: (n,). Of measuring each qubit, or 0 if none will be.
        dead_qubits, dead_couplers: The qubits and the pairs that cannot be used.
        pulse_cost: (n,). Of a pulse: the best one-qubit gate that has an error.
        relaxation, dephasing: (n,). 1/T1 and 1/T2.
        decay: (n,). The cost of waiting for a second.
        coupler_cost: (n, n). Of a two-qubit gate. It is infinite without a working coupler.
        duration: (n, n). Of that gate, in seconds.
        pulse_duration, typical_duration: The median of a pulse, and of a gate with a pulse.
    """

    def __init__(self, target: Target, measured: bool = False) -> None:
        size = target.num_qubits
        gates = _gate_entries(target)
        self.dead_qubits = _dead_qubits(target, gates)
        self.target = Target(num_qubits=size, dt=target.dt)
        costs, durations = np.full((size, size), np.inf), np.zeros((size, size))
        pulses: dict[int, list[tuple[float, float]]] = defaultdict(list)
        for name, entries in gates.items():
            working = _completed(entries, self.dead_qubits, symmetric=name == "cz")
            if working:
                self.target.add_instruction(target.operation_from_name(name), working, name)
            for qubits, gate in working.items():
                cost = -math.log1p(-gate.error)
                if len(qubits) == 1 and gate.error:
                    pulses[qubits[0]].append((cost, gate.duration))
                elif len(qubits) == 2 and cost < costs[qubits]:
                    costs[qubits], durations[qubits] = cost, gate.duration
        for name in target if measured else ():
            operation = target.operation_from_name(name)
            if isinstance(operation, type):  # Control flow applies anywhere.
                self.target.add_instruction(operation, name=name)
            elif not isinstance(operation, Gate):
                self.target.add_instruction(operation, dict(target[name]), name)
        self.readout_cost = -np.log(
            np.maximum(1 - 2 * measured * readout_errors(target), _LEAST_GAIN)
        )
        # A coupler that works one way is turned round by one-qubit gates.
        self.coupler_cost = np.where(np.isinf(costs), costs.T, costs)
        self.duration = np.where(np.isinf(costs), durations.T, durations) + _SHORTEST_GATE
        best_pulses = np.array([min(pulses[qubit], default=(0.0, 0.0)) for qubit in range(size)])
        self.pulse_cost = best_pulses[:, 0]
        self.pulse_duration = float(np.median(best_pulses[:, 1]))
        self.typical_duration = float(np.median(durations[np.isfinite(costs)].tolist() or 0))
        self.typical_duration += self.pulse_duration + _SHORTEST_GATE
        pairs = {tuple(sorted(qubits)) for entries in gates.values() for qubits in entries}
        self.dead_couplers = {p for p in pairs if len(p) == 2 and np.isinf(self.coupler_cost[p])}
        properties = target.qubit_properties or [None] * size
        self.relaxation, self.dephasing = (_rates(properties, name) for name in ("t1", "t2"))
        self.decay = self.dephasing / 2 + self.relaxation / 4

    @staticmethod
    def of(target: Target, measured: bool = False) -> Calibration | None:
        """None for a device whose qubits and couplers are all alike, as far as it says."""
        if not target.num_qubits:
            return None
        rated = any(_error(entry) for name in target for entry in target[name].values())
        if rated or _dead_qubits(target, _gate_entries(target, most_qubits=1)):
            return Calibration(target, measured)
        return None

    def cost(self, circuit: QuantumCircuit) -> float:
        """Of a circuit in the device's gates and on its qubits."""
        total = self.readout_cost[state_qubits(circuit)].sum()
        for _, qubits, gate, waits in self._scheduled(circuit):
            total -= math.log1p(-gate.error)
            total += sum(wait * self.decay[q] for q, wait in zip(qubits, waits, strict=True))
        return float(total)

    def expected_fidelity(self, circuit: QuantumCircuit) -> float:
        """Of a circuit's noisy output with its ideal one.

        `cost` assumes that every fault spoils the state, but a qubit near |0⟩ hardly decays. So a
        small circuit is simulated, and each fault counts by the fidelity that it leaves where it
        occurs. Qubits relax all the time, and the rest of a gate's error depolarizes, as in Aer.
        """
        steps = self._scheduled(circuit)
        used = sorted({qubit for _, qubits, _, _ in steps for qubit in qubits})
        if len(used) > _MOST_SIMULATED:
            return math.exp(-self.cost(circuit))
        state, fidelity = np.eye(1, 2 ** len(used)).reshape((2,) * len(used)), 1.0
        for operation, qubits, gate, waits in steps:
            matrix = Operator(operation).data
            axes, size = [used.index(qubit) for qubit in reversed(qubits)], len(matrix)
            rows = matrix @ np.moveaxis(state, axes, range(len(axes))).reshape(size, -1)
            state = np.moveaxis(rows.reshape(state.shape), range(len(axes)), axes)
            relaxing = gate.duration * self.decay[list(qubits)].sum()
            depolarizing = max(0, gate.error * (size + 1) / size - relaxing) / (1 - size**-2)
            purity = np.linalg.norm(rows @ rows.conj().T) ** 2
            fidelity *= 1 - min(1, depolarizing) * (1 - purity / size)
            for qubit, wait in zip(qubits, waits, strict=True):
                halves = np.moveaxis(state, used.index(qubit), 0).reshape(2, -1)
                fidelity *= self._after_relaxing(qubit, halves, gate.duration + wait)
        return float(fidelity)

    def _after_relaxing(self, qubit: int, halves: Array, time: float) -> float:
        """The fidelity that is left of a state, whose `halves` have that qubit in |0⟩ and |1⟩."""
        (low, coherence), (_, high) = abs(halves @ halves.conj().T)
        excited = math.exp(-time * self.relaxation[qubit])
        coherent = min(math.exp(-time * self.dephasing[qubit]), math.sqrt(excited))
        undecayed = low**2 + excited * high**2 + 2 * coherent * low * high
        return float(undecayed + (1 - excited) * coherence**2)

    def _scheduled(self, circuit: QuantumCircuit) -> list[_TimedGate]:
        index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
        entries = {name: self.target[name] for name in circuit.count_ops()}
        start, steps = [0.0] * circuit.num_qubits, []  # The time from a qubit's gate to the end.
        for step in reversed(circuit.data):
            qubits = tuple(index[qubit] for qubit in step.qubits)
            gate, end = entries[step.name][qubits], max(start[qubit] for qubit in qubits)
            steps.append(_TimedGate(step.operation, qubits, gate, [end - start[q] for q in qubits]))
            for qubit in qubits:
                start[qubit] = end + gate.duration
        return steps[::-1]

    def cnot_cost(self, qubits: int) -> float:
        """The mean of the best couplers that could join so many qubits; 0 if none is rated."""
        costs = np.sort(self.coupler_cost[np.triu(np.isfinite(self.coupler_cost))])
        return float(costs[costs > 0][: max(1, qubits - 1)].mean()) if costs.any() else 0.0

    def least_cost(self, pairs: Sequence[tuple[int, int]]) -> float:
        """What two-qubit gates would cost with no swap, on the best couplers and qubits."""
        waiting = sorted(waiting_rounds(pairs).values(), reverse=True)
        quickest = self.duration[np.isfinite(self.coupler_cost)].min(initial=self.typical_duration)
        decay = quickest * np.dot(waiting, np.sort(self.decay)[: len(waiting)])
        return float(len(pairs) * self.cnot_cost(len(waiting)) + decay)


def readout_errors(target: Target) -> Array:
    """That of each qubit, with the worst wherever it is missing."""
    entries = target.get("measure", {})
    errors = np.array([_error(entries.get((q,))) for q in range(target.num_qubits or 0)], float)
    return np.where(np.isnan(errors), np.nanmax(errors, initial=0.0), errors)


def state_qubits(circuit: QuantumCircuit) -> list[int]:
    """Where the qubits that a circuit had before any transpiling end."""
    if circuit.layout is None:
        return list(range(circuit.num_qubits))
    return circuit.layout.final_index_layout(filter_ancillas=True)


def waiting_rounds(pairs: Sequence[tuple[int, int]]) -> dict[int, int]:
    """The rounds for which each qubit waits, if every two-qubit gate takes one."""
    waiting: dict[int, int] = defaultdict(int)
    start: dict[int, int] = defaultdict(int)
    for pair in reversed(pairs):
        end = max(start[qubit] for qubit in pair)
        for qubit in pair:
            waiting[qubit] += end - start[qubit]
            start[qubit] = end + 1
    return waiting


_Entries = dict[tuple[int, ...], Any]  # From qubits to their `InstructionProperties`, or to None.


def _gate_entries(target: Target, most_qubits: int = 2) -> dict[str, _Entries]:
    """The entries of each gate, with a gate that applies anywhere listed everywhere.

    A two-qubit gate without any error rate would hide the dead couplers of one that has them.
    """
    operations = {name: target.operation_from_name(name) for name in sorted(target)}
    sizes = {name: gate.num_qubits for name, gate in operations.items() if isinstance(gate, Gate)}
    rated = {name for name in sizes if sizes[name] == 2 and any(map(_error, target[name].values()))}
    gates = {}
    for name, size in sizes.items():
        if 0 < size <= most_qubits and (size == 1 or name in rated or not rated):
            entries = target[name]
            everywhere = itertools.permutations(range(target.num_qubits), size)
            gates[name] = dict.fromkeys(everywhere, entries[None]) if None in entries else entries
    return gates


def _dead_qubits(target: Target, gates: dict[str, _Entries]) -> set[int]:
    qubits, dead = range(target.num_qubits), set()
    for name, entries in {**gates, "measure": target.get("measure", {})}.items():
        own = {key[0]: entry for key, entry in entries.items() if key and len(key) == 1}
        dead |= {qubit for qubit, entry in own.items() if _is_dead(entry)}
        if name in gates and 2 * len(own) > len(qubits):
            dead |= set(qubits) - set(own)
    return dead


def _completed(entries: _Entries, dead_qubits: set[int], symmetric: bool) -> _Entries:
    """The entries that work, with the worst of their figures wherever one is missing.

    A coupler that is dead one way works the other way only if that is a gate with its own error.
    """
    working = {}
    for qubits, entry in entries.items():
        as_reverse = symmetric or _error(entry) is None
        dead = _is_dead(entry) or (as_reverse and _is_dead(entries.get(qubits[::-1])))
        if not dead and (len(qubits) == 1 or dead_qubits.isdisjoint(qubits)):
            working[qubits] = entry or InstructionProperties()
    worst = max((_error(entry) or 0.0 for entry in working.values()), default=0.0)
    longest = max((entry.duration or 0.0 for entry in working.values()), default=0.0)
    return {
        qubits: InstructionProperties(
            longest if entry.duration is None else entry.duration,
            worst if _error(entry) is None else entry.error,
        )
        for qubits, entry in working.items()
    }


def _error(entry: InstructionProperties | None) -> float | None:
    error = getattr(entry, "error", None)
    return None if error is None or math.isnan(error) else error


def _is_dead(entry: InstructionProperties | None) -> bool:
    return (_error(entry) or 0.0) >= 1


def _rates(properties: list[Any], name: str) -> Array:
    """The inverse of each qubit's T1 or T2, with the worst wherever it is missing."""
    times = np.array([getattr(own, name, None) or np.nan for own in properties])
    return np.where(times > 0, 1 / times, 1 / times[times > 0].min(initial=np.inf))
