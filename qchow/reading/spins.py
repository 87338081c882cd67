"""States of one spin j, read as states of 2j qubits."""

from __future__ import annotations

from qchow.errors import InvalidStateError
from qchow.messages import Message, quoted
from qchow.reading import ambiguity, density
from qchow.reading.parsed import ParsedInput
from qchow.tensor.basis import Array


def spin_amplitudes(parsed: ParsedInput) -> tuple[Array, tuple[str, ...]]:
    """The 2j + 1 amplitudes in a vector or a pure density matrix, and a note on any guess."""
    shape = parsed.dims or parsed.data.shape[: 1 if parsed.is_density else None]
    if sum(length > 1 for length in shape) != 1:
        raise InvalidStateError(
            "Expected the amplitudes of one spin of two or more levels, but found dims "
            f"{quoted(list(shape))}. A state of several parties is read as it is."
        )
    if not parsed.is_density:
        return parsed.data.ravel(), ()
    qubits, notes = spin_qubits(parsed.data)
    blocks = parsed.data[: qubits + 1, : qubits + 1], parsed.data[qubits + 1 :, qubits + 1 :]
    remedy = f"use qchow.CollectiveState(state, {qubits}) for a mixed one"
    part = density.symmetric_pure_part(blocks, parsed.admitted_mixedness(None), remedy)
    return part.vector, notes


def spin_qubits(matrix: Array) -> tuple[int, tuple[str, ...]]:
    """How many qubits a density matrix of spin states has, and a note if that is a guess."""
    rows, qubits = len(matrix), ambiguity.piqs_qubits(len(matrix))
    if qubits is None or not ambiguity.is_piqs(matrix):
        return rows - 1, ()
    note = (
        f"This density matrix of {rows} rows was read as a piqs state of {qubits} qubits. If it is "
        f"one spin {(rows - 1) / 2:g}, which is {rows - 1} qubits, "
    )
    return qubits, (Message(note, ambiguity.as_collective(rows - 1), "."),)
