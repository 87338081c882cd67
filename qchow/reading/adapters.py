"""States of QuTiP, Qiskit and SymPy. No library is imported to recognise them."""

from __future__ import annotations

import math
import re
from typing import Any

from qchow.checks import is_instance
from qchow.errors import InvalidStateError
from qchow.messages import quoted
from qchow.reading import density
from qchow.reading.circuits import simulate
from qchow.reading.parsed import ParsedInput
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor import basis
from qchow.tensor.basis import Array


def foreign_state(state: Any) -> ParsedInput | None:
    """The numbers of another library's state, with its dims. None for other objects."""
    if is_instance(state, "qutip", "Qobj"):
        return from_qutip(state)
    if is_instance(state, "qiskit.circuit", "QuantumCircuit"):
        return simulate(state)
    if is_instance(state, "qiskit.quantum_info", "Statevector", "DensityMatrix"):
        return from_qiskit(state.data, state.dims())
    if is_instance(state, "sympy", "Expr", "Poly") and not state.is_Matrix:
        return ParsedInput(from_sympy(state))
    if type(state).__module__.partition(".")[0] in ("perceval", "exqalibur"):
        raise InvalidStateError(
            "This is a state of Perceval, whose labels are occupations. For a StateVector, pass "
            "qchow.SymmetricState.from_occupations({tuple(key): value for key, value in state})."
        )
    return None


def from_sympy(expression: Any) -> SymmetricState:
    """The symmetric tensor T of a polynomial T(x, …, x). Variables are levels: x, y; x2, x10."""

    def alphabetical(symbol: Any) -> str:
        return re.sub("[0-9]+", lambda digits: digits[0].zfill(9), str(symbol))

    symbols = set(expression.gens) if expression.is_Poly else expression.free_symbols
    bases = {base for symbol in symbols for base in symbol.free_symbols - {symbol}}  # a of a[0].
    variables = sorted(symbols - bases, key=alphabetical)
    polynomial = expression.as_expr().as_poly(*variables) if variables else None
    terms = polynomial.terms() if polynomial and polynomial.is_homogeneous else []
    if not terms or not all(coefficient.is_number for _, coefficient in terms):
        raise InvalidStateError(
            "Expected a polynomial whose terms have one degree and numbers as coefficients, such "
            f"as x**2*y + z**3, but found {quoted(str(expression))}."
        )
    amplitudes = {}
    for powers, coefficient in terms:
        orders = math.factorial(sum(powers)) // math.prod(map(math.factorial, powers))
        occupations = powers if len(powers) > 1 else (*powers, 0)
        amplitudes[occupations] = complex(coefficient) * math.exp(-math.log(orders) / 2)
    return SymmetricState.from_occupations(amplitudes)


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
