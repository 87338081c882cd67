"""Ambiguity warnings: what else the same numbers could mean, and how to say which is meant.

A likely other meaning becomes a note of the result. An unlikely one is only added to the refusal
of a state that turns out not to be symmetric.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qchow.messages import Advice, Message
from qchow.tensor.basis import Array
from qchow.tensor.tolerances import TIGHT

FEW_DIGITS = 1e-2  # How far typed numbers may be from symmetric or Hermitian, or a trace from 1.


def _as_form(form: str, in_python: str) -> Advice:
    return Advice(f'{in_python}, or read a file with form="{form}"', f"pass --form {form}")


AS_SPIN = _as_form("spin", "use qchow.SymmetricState or its from_spin")
AS_FOCK = _as_form("fock", "use SymmetricState.from_occupations")
AS_POINTS = _as_form("majorana", "use SymmetricState.from_majorana")
AS_DENSITY = _as_form("density", "wrap it in a Qiskit DensityMatrix or a qutip.Qobj")
SPIN = Message("For amplitudes on the Dicke or spin basis, ", AS_SPIN, ".")


def as_collective(qubits: int) -> Advice:
    """How to say that a density matrix is on the spin states of so many qubits."""
    return Advice(
        f"use qchow.CollectiveState(matrix, {qubits}) or, if it is pure, SymmetricState.from_spin",
        f"pass --form spin --parties {qubits}",
    )


def spin(size: int, is_density: bool) -> Message:
    """For a vector or density matrix on `size` basis states, which may be those of a spin."""
    if is_density and (qubits := piqs_qubits(size)):
        return Message(f"If this is a piqs state of {qubits} qubits, ", as_collective(qubits), ".")
    meaning = f"If this is one spin {(size - 1) / 2:g}, or {size - 1} qubits on the Dicke basis, "
    return Message(meaning, as_collective(size - 1) if is_density else AS_SPIN, ".")


def piqs_qubits(rows: int) -> int | None:
    """The N for which a `qutip.piqs` density matrix has floor((N + 2)² / 4) rows, if there is one.

    >>> piqs_qubits(9), piqs_qubits(8)
    (4, None)
    """
    qubits = math.isqrt(4 * rows + 1) - 2
    return qubits if qubits >= 2 and (qubits + 2) ** 2 // 4 == rows else None


def is_piqs(matrix: Array) -> bool:
    """Whether a matrix is made of the blocks of a `qutip.piqs` state: N + 1 rows, N − 1, …"""
    qubits = piqs_qubits(len(matrix))
    if qubits is None:
        return False
    sizes = np.arange(qubits + 1, 0, -2)
    block = np.repeat(sizes, sizes)
    return bool(abs(matrix[block[:, None] != block]).max() <= TIGHT * abs(np.trace(matrix)))


def fock(labels: Array, separated: bool) -> tuple[str, ...]:
    """For (count, N) labels that look like occupation numbers.

    They have one total, but so have W and many other states of N parties. So they must also be
    `separated` by commas and add up to 2 or more, or else reach N.
    """
    totals, modes = labels.sum(axis=1), labels.shape[1]
    has_one_total = modes > 1 and len(set(totals)) == 1 and totals[0] > 1
    if not (has_one_total and (separated or labels.max() >= modes)):
        return ()
    other = f"If the labels count {totals[0]} particles in {modes} modes, "
    return (Message("Each label was read as the level of one party. ", other, AS_FOCK, "."),)


@np.errstate(all="ignore")
def is_hermitian(matrix: Array) -> bool:
    """Whether a square matrix is Hermitian with positive trace, to the few digits it may have."""
    error = abs(matrix - matrix.conj().T).max()
    return bool(np.trace(matrix).real > 0 and error < FEW_DIGITS * abs(matrix).max())


@np.errstate(all="ignore")
def density_matrix(array: Any) -> tuple[str, ...]:
    """For a matrix that is Hermitian with trace 1."""
    if not isinstance(array, np.ndarray) or array.shape != (len(array),) * 2 or len(array) < 4:
        return ()
    if not (abs(np.trace(array) - 1) < FEW_DIGITS and is_hermitian(array)):
        return ()
    read = "This matrix was read as amplitudes."
    return (Message(read, " If it is a density matrix, ", AS_DENSITY, "."),)


def probabilities(values: Array) -> tuple[str, ...]:
    """For the values of a mapping, if they look like counts or probabilities that differ."""
    if np.iscomplexobj(values) or values.min() < 0 or len(set(values[values > 0])) < 2:
        return ()
    counts = values.sum() >= 100 and not (values % 1).any()
    if not counts and abs(values.sum() - 1) > 1e-3:
        return ()
    kind = "counts" if counts else "probabilities"
    return (f"The values were read as amplitudes, but look like {kind}. Those do not fix a state.",)
