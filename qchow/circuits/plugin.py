"""What the Qiskit synthesis plugin does. Its entry point is the module `qchow_qiskit`."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import StatePreparation
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap, Target

from qchow import checks
from qchow.circuits.api import prepare
from qchow.errors import AsymmetryError, TooLargeError

_PASSED_ON = ("fidelity", "minimize", "effort", "tol")
_MOST_COUNTED = 8  # Qubits. Up to here Qiskit's own circuit is built, to count its CNOTs.


def replacement(
    gate: StatePreparation, couplings: CouplingMap | None, options: dict[str, Any]
) -> QuantumCircuit | None:
    """A circuit with fewer CNOTs than Qiskit's for the gate, or None to leave the gate to Qiskit.

    The two agree only on |0…0⟩. So a gate on qubits that may have left it is declined, or it would
    not undo its own inverse. For a device with few couplers the circuit is one for a line.

    Args:
        options: Qiskit's, and the user's `fidelity`, `minimize`, `effort`, `tol` and `parties`.
    """
    qubits, tracker = gate.num_qubits, options["qubit_tracker"]
    clean = tracker.num_clean([]) - tracker.num_clean(options["input_qubits"])
    if clean < qubits or qubits < 2 or len(gate.params) != 2**qubits:  # A label or a number.
        return None
    checks.one_of(options.get("minimize", "cnots"), "The plugin's minimize", ("cnots", "depth"))
    line = None
    if couplings is not None and couplings.distance_matrix.max() > 1:
        line = Target.from_configuration(["u", "cx"], qubits, CouplingMap.from_line(qubits))
    state = Statevector(np.array(gate.params, complex))
    chosen = {name: options[name] for name in _PASSED_ON if name in options}
    # Any state of two parties has a symmetric form, so fewer than three must be asked for.
    groupings = [qubits, *(count for count in range(qubits // 2, 2, -1) if qubits % count == 0)]
    for parties in [options["parties"]] if "parties" in options else groupings:
        try:
            circuit = prepare(state, parties=parties, ancillas=False, backend=line, **chosen)
        except (AsymmetryError, TooLargeError):
            continue
        if circuit.num_nonlocal_gates() >= _qiskit_cnots(gate, line):
            return None
        if line is None:
            return circuit
        # All qubits start alike, so each can be named for where it ends. Qiskit finds the line.
        names = np.argsort(circuit.layout.final_index_layout()).tolist()
        return QuantumCircuit(qubits).compose(circuit, names)
    return None


def _qiskit_cnots(gate: StatePreparation, line: Target | None) -> int:
    if gate.num_qubits > _MOST_COUNTED:
        return int(2**gate.num_qubits - gate.num_qubits - 1)
    target = line or Target.from_configuration(["u", "cx"], gate.num_qubits)
    own = transpile(gate.definition, target=target, optimization_level=1, seed_transpiler=0)
    return int(own.num_nonlocal_gates())
