"""States of QuTiP and Qiskit. Neither library is imported to recognise them."""

from __future__ import annotations

from typing import Any

from qchow.checks import is_instance
from qchow.errors import InvalidStateError
from qchow.reading import density
from qchow.reading.circuits import simulate
from qchow.reading.parsed import ParsedInput
from qchow.tensor import basis
from qchow.tensor.basis import Array


def foreign_state(state: Any) -> ParsedInput | None:
    """A QuTiP or Qiskit state's vector or density matrix, with its dims. None for other objects."""
    if is_instance(state, "qutip", "Qobj"):
        return from_qutip(state)
    if is_instance(state, "qiskit.circuit", "QuantumCircuit"):
        return simulate(state)
    if is_instance(state, "qiskit.quantum_info", "Statevector", "DensityMatrix"):
        return from_qiskit(state.data, state.dims())
    return None


def from_qiskit(data: Array, dims: tuple[int, ...]) -> ParsedInput:
    """A vector or density matrix with `dims` in Qiskit's order, the last digit first."""
    known = dims[::-1] if len(dims) > 1 else None  # Qiskit divides only qubits by itself.
    return ParsedInput(data, known, is_density=data.ndim == 2, little_endian=True)


def from_qutip(state: Any) -> ParsedInput:
    """A ket, bra or density matrix."""
    state = state.dag() if state.isbra else state
    if not (state.isket or (state.isoper and state.shape[0] == state.shape[1])):
        raise InvalidStateError(
            f"Expected a QuTiP ket or density matrix, but found type {state.type!r} with shape "
            f"{state.shape}. Pass the state itself."
        )
    dims = tuple(map(int, state.dims[0]))
    if state.isket:
        basis.require_dense(state.shape[0], 1)
        return ParsedInput(state.full()[:, 0], dims)
    density.require_room(state.shape[0])
    return ParsedInput(state.full(), dims, is_density=True)
