"""Permutation-invariant mixed states of qubits, stored as one block for each total spin.

By Schur–Weyl duality such a state is ρ = ⊕ ρ_j ⊗ 1 / d_j, where j = N/2, N/2 − 1, … is the total
spin, ρ_j has 2j + 1 rows, and d_j counts the ways in which N qubits add up to spin j. The trace of
ρ_j is the probability of spin j. This is also how `qutip.piqs` stores its states.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from qchow import checks
from qchow.errors import InvalidStateError, require_memory
from qchow.messages import Message, Option
from qchow.tensor.basis import Array
from qchow.tensor.tolerances import TIGHT

MOST_NEGATIVE = 0.25  # An eigenvalue below minus this is not put down to finite statistics.


@dataclass(frozen=True, eq=False, init=False, repr=False)
class CollectiveState:
    """A permutation-invariant mixed state of N qubits, which never takes 2^N numbers.

    Args:
        matrix: A density matrix of any trace, as an array, a sparse matrix or a `qutip.Qobj`.
            With N + 1 rows it is on the spin states from m = +N/2 down, so row k is the Dicke
            state with k ones. With ⌊(N + 2)² / 4⌋ rows it is on the Dicke basis of `qutip.piqs`.
        parties: N, the number of qubits.

    Attributes:
        blocks: The read-only matrices for total spin N/2, N/2 − 1, …, each from m = +j down. The
            trace of each is the probability of its spin. A matrix of N + 1 rows has one block.
        parties: N, the number of qubits.

    Raises:
        InvalidStateError: The matrix has another size, is no density matrix, or has entries
            between different total spins.

    Example:
        >>> import numpy as np
        >>> CollectiveState(np.diag([1, 3, 0, 0]), parties=3)
        CollectiveState of 3 qubits, with weight 1 in the symmetric subspace
    """

    blocks: tuple[Array, ...]
    parties: int

    def __init__(self, matrix: Any, parties: int) -> None:
        parties = checks.whole_number(parties, "parties", 1)
        blocks = _diagonal_blocks(_numbers(matrix), parties)
        self.__setstate__({"blocks": _normalised(blocks), "parties": parties})

    def symmetric_block(self) -> Array:
        """The part of the state in the symmetric subspace.

        Returns:
            The (N + 1, N + 1) matrix ⟨D_k|ρ|D_l⟩ between the Dicke states with k and l ones. It
            is not renormalised, so ψᴴ · block · ψ is the fidelity with a symmetric state ψ.

        Example:
            >>> CollectiveState(np.eye(4), parties=2).symmetric_block().diagonal().real
            array([0.25, 0.25, 0.25])
        """
        return self.blocks[0]

    def __setstate__(self, fields: dict[str, Any]) -> None:  # Copies and pickles stay read-only.
        vars(self).update(fields)
        for block in self.blocks:
            block.setflags(write=False)

    def __repr__(self) -> str:
        weight = np.trace(self.blocks[0]).real
        return (
            f"CollectiveState of {self.parties} qubits, with weight {weight:.6g} in the symmetric "
            "subspace"
        )


def collective_rows(parties: int) -> tuple[int, int]:
    """The rows of a matrix on the spin states of N qubits, and of one on the basis of `piqs`."""
    return parties + 1, (parties + 2) ** 2 // 4


def multiplicity(parties: int, block: int) -> int:
    """d_j for j = N/2 − block: how often that spin occurs among N qubits."""
    return math.comb(parties, block) * (parties - 2 * block + 1) // (parties - block + 1)


def _numbers(matrix: Any) -> Any:
    """An array, or a sparse matrix if it was one: `piqs` states are mostly zeros."""
    if checks.is_instance(matrix, "qutip", "Qobj"):
        matrix = matrix.to("csr").data_as("csr_matrix")
    return matrix.tocsr() if hasattr(matrix, "tocsr") else checks.number_array(matrix)


def _diagonal_blocks(matrix: Any, parties: int) -> list[Array]:
    spin_rows, piqs_rows = collective_rows(parties)
    if matrix.shape not in ((spin_rows, spin_rows), (piqs_rows, piqs_rows)):
        raise InvalidStateError(
            Message(
                f"A collective state of {parties} qubits is a square matrix of {spin_rows} rows, "
                f"or of {piqs_rows} on the Dicke basis of qutip.piqs, but this one has shape "
                f"{matrix.shape}. Check ",
                Option("parties"),
                ".",
            )
        )
    sizes = range(spin_rows, 0, -2) if matrix.shape[0] > spin_rows else [spin_rows]
    request = f"A collective state of {parties} qubits"
    require_memory(48 * sum(size**2 for size in sizes), request, "Use fewer.")
    blocks: list[Array] = []
    for start, stop in pairwise(accumulate(sizes, initial=0)):
        rows = matrix[start:stop]
        if not np.isfinite(abs(rows).max()):
            raise InvalidStateError("Some entries are NaN or infinite. Pass finite numbers.")
        block = rows[:, start:stop]
        blocks.append(np.array(block.toarray() if hasattr(block, "toarray") else block, complex))
        outside = [abs(part).max() for part in (rows[:, :start], rows[:, stop:]) if part.shape[1]]
        if max(outside, default=0) > TIGHT * abs(matrix.diagonal().sum()):
            raise InvalidStateError(
                Message(
                    f"Read as a piqs state of {parties} qubits, this matrix has entries between "
                    "different total spins, which no such state has. Check ",
                    Option("parties"),
                    ".",
                )
            )
    return blocks


def _normalised(blocks: list[Array]) -> tuple[Array, ...]:
    """The Hermitian parts, with a total trace of 1."""
    trace = sum(np.trace(block).real for block in blocks)
    if trace <= 0 or any(abs(block - block.conj().T).max() > TIGHT * trace for block in blocks):
        raise InvalidStateError(
            "Expected a density matrix, Hermitian and of positive trace, but found another "
            "operator. Pass a state."
        )
    parts = tuple((block + block.conj().T) / (2 * trace) for block in blocks)
    require_nearly_positive(min(np.linalg.eigvalsh(part)[0] for part in parts))
    return parts


def require_nearly_positive(least: float) -> None:
    """Refuse a matrix of trace 1 whose `least` eigenvalue is too negative for tomography."""
    if least < -MOST_NEGATIVE:
        raise InvalidStateError(
            f"Expected a density matrix, but this one has the eigenvalue {least:.2g} at trace 1, "
            "which is too negative for noise. Pass a state, or take more shots."
        )
