"""Circuits from OpenQASM and QPY files. Qiskit does the parsing, and is imported only here."""

from __future__ import annotations

import contextlib
import io
import re
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from qchow.checks import MAX_PARTIES
from qchow.decoding import parsing
from qchow.errors import InvalidStateError, require_memory
from qchow.messages import Advice, Message, excerpt, quoted
from qchow.reading import rounding
from qchow.reading.kets import parse_number
from qchow.reading.parsed import ParsedInput
from qchow.tensor.basis import Array

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_COMMENT = re.compile(r"//.*|/\*(?s:.*?)\*/")
_REGISTER_SIZE = re.compile(r"\b(?:[qc]reg\s+\w+|qubit|bit)\s*\[([^]]*)")
_HARDWARE_QUBIT = re.compile(r"\$([0-9]+)")
_START = re.compile(r"^[ \t]*(OPENQASM\s+\d|include\s+\"|qreg\s+\w+\s*\[|qubit\s*\[)", re.MULTILINE)
_CALLED = re.compile(r"[;{}@]\s*(\w+)")  # The name that starts a statement, after any modifiers.

# `circuits.serialize` lists after this where a routed circuit's qubits end up.
LAYOUT_COMMENT = "// The state is on qubits"
_LAYOUT = re.compile(rf"(?m)^{LAYOUT_COMMENT}((?: [0-9]+)+)[ \r]*$")
_OWN_QUBITS = "state_qubits"  # Their key in the metadata of the circuit that is read.

_BRAKET_RESULT = re.compile(r"#pragma braket result.*")
_XX = "h a; h b; cx a, b; rz({}) b; cx a, b; h a; h b"
_YY = "sx a; sx b; cx a, b; rz({}) b; cx a, b; inv @ sx a; inv @ sx b"
# Amazon Braket's gates that stdgates.inc has, and those that it lacks.
_SHARED_GATES = {"h", "x", "y", "z", "s", "t", "rx", "ry", "rz", "cy", "cz", "swap", "cswap"}
_BRAKET_GATES = {
    "i a": "id a",
    "si a": "sdg a",
    "ti a": "tdg a",
    "v a": "sx a",
    "vi a": "inv @ sx a",
    "phaseshift(θ) a": "p(θ) a",
    "prx(θ, φ) a": "rz(-φ) a; rx(θ) a; rz(φ) a",
    "gpi(φ) a": "rz(-φ) a; x a; rz(φ) a",
    "gpi2(φ) a": "rz(-φ) a; rx(π / 2) a; rz(φ) a",
    "cnot a, b": "cx a, b",
    "cv a, b": "h b; cp(π / 2) a, b; h b",
    "cphaseshift(θ) a, b": "cp(θ) a, b",
    "cphaseshift00(θ) a, b": "x a; x b; cp(θ) a, b; x a; x b",
    "cphaseshift01(θ) a, b": "x a; cp(θ) a, b; x a",
    "cphaseshift10(θ) a, b": "x b; cp(θ) a, b; x b",
    "iswap a, b": "cx a, b; s b; cx b, a; cx a, b",
    "pswap(θ) a, b": "cx a, b; p(θ) b; cx b, a; cx a, b",
    "ecr a, b": "h b; cx a, b; rz(π / 2) b; cx a, b; h b; x a",
    "xx(θ) a, b": _XX.format("θ"),
    "yy(θ) a, b": _YY.format("θ"),
    "zz(θ) a, b": "cx a, b; rz(θ) b; cx a, b",
    "xy(θ) a, b": f"{_XX}; {_YY}".format("-θ / 2", "-θ / 2"),
    "ms(α, β, θ) a, b": f"rz(-α) a; rz(-β) b; {_XX}; rz(α) a; rz(β) b".format("θ"),
    "ccnot a, b, c": "ccx a, b, c",
}


def is_qasm(text: str) -> bool:
    """Whether a text is an OpenQASM program."""
    return bool(_START.search(text))


def read_qasm(text: str) -> QuantumCircuit:
    """The circuit of an OpenQASM 2 or 3 program. Only the standard gate files are included."""
    from qiskit import QuantumCircuit

    code = _COMMENT.sub(" ", text)
    declared = sum(map(_size, _REGISTER_SIZE.findall(code)))
    layout = [qubit for listed in _LAYOUT.findall(text)[-1:] for qubit in listed.split()]
    if max([declared, *map(float, [*_HARDWARE_QUBIT.findall(code), *layout])]) > MAX_PARTIES:
        raise InvalidStateError(
            f"The program has more than {MAX_PARTIES:,} bits and qubits, far more than can "
            "be simulated. Check the sizes of its registers."
        )
    if re.search(r"OPENQASM\s+2|qelib1\.inc", code) and not re.search(r"OPENQASM\s+3", code):
        circuit = _read_version_2(text, code)
    else:
        circuit = _read_version_3(_with_braket_gates(text, code))
    if not layout:
        return circuit
    own = list(map(int, layout))
    if len(set(own)) < len(own):
        raise InvalidStateError(f"A qubit stands twice after {LAYOUT_COMMENT!r}. List each once.")
    whole = QuantumCircuit(max(circuit.num_qubits, max(own) + 1), metadata={_OWN_QUBITS: own})
    whole.add_bits(circuit.clbits)
    return whole.compose(circuit, range(circuit.num_qubits))


def _read_version_2(text: str, code: str) -> QuantumCircuit:
    from qiskit import qasm2

    with parsing("OpenQASM 2"):
        # Qiskit's exporter uses gates that it does not define. A program's own gates win.
        own = set(re.findall(r"\bgate\s+(\w+)", code))
        extra = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in own]
        return qasm2.loads(text, include_path=(), custom_instructions=extra)


def _with_braket_gates(text: str, code: str) -> str:
    """A program that calls gates, but includes and defines none, with Amazon Braket's gates."""
    called = set(_CALLED.findall(code))
    needed = [
        f"gate {head} {{ {body}; }}"
        for head, body in _BRAKET_GATES.items()
        if re.split(r"\W", head)[0] in called
    ]
    if not (needed or called & _SHARED_GATES) or re.search(r"\b(include|gate)\b", code):
        return text
    text = _BRAKET_RESULT.sub("", text)
    header = re.search(r"(?m)^[ \t]*OPENQASM[^;]*;", text)
    start = header.end() if header else 0  # No line is added, so errors name the right one.
    return " ".join([text[:start], 'include "stdgates.inc";', *needed, text[start:]])


def _read_version_3(text: str) -> QuantumCircuit:
    from qiskit import qasm3

    with parsing("OpenQASM 3"), contextlib.redirect_stderr(io.StringIO()):
        try:
            return qasm3.loads(text)
        except Exception as error:  # A syntax error has no text, but its cause knows the place.
            for cause in getattr(error.__cause__, "args", ()):
                token = getattr(cause, "offendingToken", None)
                if token:
                    raise ValueError(f"line {token.line}: unexpected {token.text!r}") from error
            raise


def _size(expression: str) -> float:
    """The size of a register, such as 5_000, 0x10 or 2 * 3, before Qiskit allocates it."""
    try:
        digits = expression.replace("_", "")
        decimal = re.sub(r"(?i)\b0[box]\w+", lambda number: str(int(number[0], 0)), digits)
        return abs(parse_number(decimal))
    except ValueError:
        raise InvalidStateError(
            f"Expected a whole number of at most {MAX_PARTIES:,} as the size of a register, but "
            f"found {quoted(expression.strip())}. Write the number itself."
        ) from None


def read_qpy(stream: BinaryIO) -> QuantumCircuit:
    """The one circuit in a QPY file."""
    from qiskit import qpy

    with parsing("QPY"):
        circuits = qpy.load(stream)
    if len(circuits) != 1:
        raise InvalidStateError(
            f"Expected one circuit, but found {len(circuits)}. Save the one you mean alone."
        )
    return circuits[0]


# The state that a Qiskit circuit prepares from |0…0⟩.

_PEAK_VECTORS = 4  # Qiskit holds as many copies of the state while it applies a gate.
_STRAY_WEIGHT = 1e-16  # What rounding may leave on a device's spare qubits.
_NO_EFFECT = ("barrier", "delay")


def simulate(circuit: Any) -> ParsedInput:
    """The state of the circuit's own qubits, just before any final measurements.

    A transpiled circuit's qubits are found through its `layout`, and the device's idle qubits are
    never simulated.
    """
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters)
        problem = f"The circuit has unbound parameters ({excerpt(names)}). Give them values"
        raise InvalidStateError(Message(problem, Advice(", with assign_parameters().", ".")))
    _require_one_outcome(circuit, list(range(circuit.num_qubits)), set(), set(), nested=False)
    steps = [step for step in circuit.data if step.name not in (*_NO_EFFECT, "measure")]
    busy = {circuit.find_bit(qubit).index for step in steps for qubit in step.qubits}
    own, notes = _own_qubits(circuit, busy)
    if "measure" in circuit.count_ops():
        notes += (_measurement_note(circuit),)
    # The spare qubits that routing used come last, so their |0…0⟩ is the start of the vector.
    vector = _run(circuit, steps, own + sorted(busy - set(own)))
    state, stray = np.split(vector, [2 ** len(own)])
    if np.vdot(stray, stray).real > _STRAY_WEIGHT:
        raise InvalidStateError(
            "The circuit leaves qubits outside its layout in another state than |0>, so its own "
            "qubits have no state by themselves. Pass the circuit before it is transpiled."
        )
    angles = [value for step in steps for value in step.params if isinstance(value, float)]
    return ParsedInput(
        state, (2,) * len(own), little_endian=True, rounding=rounding.of_angles(angles), notes=notes
    )


def _own_qubits(circuit: Any, busy: set[int]) -> tuple[list[int], tuple[str, ...]]:
    """Where each of the state's qubits ends up, and a note if that is a guess."""
    layout, everything = circuit.layout, list(range(circuit.num_qubits))
    if layout is None:
        return circuit.metadata.get(_OWN_QUBITS, everything), ()
    if circuit.qregs:
        return layout.final_index_layout(filter_ancillas=True), ()
    # OpenQASM on hardware qubits, such as $5, has no register, and keeps no layout of its own.
    if len(busy) in (0, len(everything)):
        return everything, ()
    listed = ", ".join(f"${qubit}" for qubit in sorted(busy))
    return sorted(busy), (f"The parties are the hardware qubits that have gates: {listed}.",)


def _measurement_note(circuit: Any) -> str:
    note = "The final measurements were left out: this is the state just before them."
    if circuit.layout is None:
        return note
    return f"{note} A transpiler may drop phases there, so transpile without them to be sure."


def _run(circuit: Any, steps: list[Any], wires: list[int]) -> Array:
    """Apply the `steps`, with the circuit's qubit `wires[k]` as qubit k."""
    from qiskit import QuantumCircuit
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Statevector

    require_memory(
        _PEAK_VECTORS * 16 * 2 ** len(wires),
        f"Simulating {len(wires)} qubits",
        "Give the state as a ket expression, or use fewer qubits.",
    )
    place = {circuit.qubits[wire]: index for index, wire in enumerate(wires)}
    compact = QuantumCircuit(len(wires), global_phase=circuit.global_phase)
    compact.add_bits(circuit.clbits)
    try:
        for step in steps:
            compact.append(step.operation, [place[qubit] for qubit in step.qubits], step.clbits)
        return Statevector(compact).data
    except QiskitError as error:
        raise InvalidStateError(
            f"The circuit cannot be simulated ({excerpt(str(error), 200)}). Pass gates only."
        ) from None


def _require_one_outcome(
    circuit: Any, wires: list[int], used: set[int], measured: set[int], nested: bool
) -> None:
    """Refuse measurements that are not final, and resets of qubits that may have left |0⟩."""
    from qiskit.circuit import Gate

    for step in circuit.data:
        qubits = [wires[circuit.find_bit(qubit).index] for qubit in step.qubits]
        if step.name in _NO_EFFECT:
            continue
        if step.name == "measure" and not nested:
            measured.update(qubits)
        elif step.name == "measure" or not measured.isdisjoint(qubits):
            raise _several_outcomes("measurement", min(measured.intersection(qubits) or qubits))
        elif step.name == "reset":
            if not used.isdisjoint(qubits):
                raise _several_outcomes("reset", qubits[0])
        elif isinstance(step.operation, Gate) or not getattr(step.operation, "definition", None):
            used.update(qubits)
        else:
            _require_one_outcome(step.operation.definition, qubits, used, measured, nested=True)


def _several_outcomes(step: str, qubit: int) -> InvalidStateError:
    return InvalidStateError(
        f"The circuit has a {step} of qubit {qubit} among its gates, so it prepares no single "
        f"state. Remove that {step}."
    )
