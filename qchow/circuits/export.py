"""Count a circuit's CNOTs, and write it as a file."""

from __future__ import annotations

import io
import math
import re
from typing import TYPE_CHECKING

from qchow import checks
from qchow.errors import InvalidStateError
from qchow.messages import Message, Option, quoted
from qchow.reading.circuits import LAYOUT_COMMENT

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def cnot_count(circuit: QuantumCircuit) -> int:
    """Count a circuit's CNOTs, whatever gates it is written in.

    Args:
        circuit: Any circuit of gates.

    Returns:
        The CNOTs after transpiling to `u` and `cx` at optimization level 1.

    Example:
        >>> import qchow
        >>> cnot_count(qchow.prepare(qchow.states.ghz(5)))
        4
    """
    from qiskit import transpile

    compiled = transpile(circuit, basis_gates=["u", "cx"], optimization_level=1)
    return compiled.count_ops().get("cx", 0)


def serialize(circuit: QuantumCircuit, suffix: str, *, qasm: int = 3) -> bytes:
    """Write a circuit as the contents of a file.

    OpenQASM has no layout, so for a circuit on a backend a comment says where its qubits end up.

    Args:
        circuit: The circuit.
        suffix: ".qasm" for OpenQASM, or ".qpy".
        qasm: The version of OpenQASM: 3, or 2, which has only `u3` and `cx` and no global phase.

    Returns:
        The file's bytes, which `qchow.read_state` reads back.

    Raises:
        InvalidStateError: The suffix or the version is another one, or they do not go together.

    Example:
        >>> import qchow
        >>> print(serialize(qchow.prepare("|00> + |11>"), ".qasm", qasm=2).decode())
        OPENQASM 2.0;
        include "qelib1.inc";
        qreg q[2];
        u3(...) q[0];
        ...
    """
    from qiskit import qasm2, qasm3, qpy, transpile

    checks.one_of(qasm, "qasm", (2, 3))
    if suffix.lower() == ".qpy" and qasm == 3:
        buffer = io.BytesIO()
        qpy.dump(circuit, buffer)
        return buffer.getvalue()
    if suffix.lower() != ".qasm":
        remedy = Message("with ", Option("qasm", 2)) if qasm == 2 else "for OpenQASM, or .qpy"
        cause = f"A circuit cannot be written as {quoted(suffix)}."
        raise InvalidStateError(Message(cause, " Use .qasm ", remedy, "."))
    if qasm == 2:  # Qiskit would write `u` and `sx`, which the standard qelib1.inc lacks.
        plain = transpile(circuit, basis_gates=["u3", "cx"], optimization_level=0)
        text = qasm2.dumps(plain) + "\n"
    else:
        # With constants, Qiskit would round the angles that are close to a fraction of π.
        text = qasm3.dumps(circuit, disable_constants=True)
        # Qiskit drops the circuit's phase, and that of each gate that it has to define, like ecr.
        defined = set(re.findall(r"(?m)^gate (\w+)", text))
        parts = [step.operation.definition for step in circuit.data if step.name in defined]
        phase = math.remainder(sum(part.global_phase for part in [circuit, *parts]), math.tau)
        if phase:
            text += f"gphase({phase!r});\n"
    if circuit.layout is not None:
        text += f"{LAYOUT_COMMENT} {' '.join(map(str, circuit.layout.final_index_layout()))}\n"
    return text.encode()
