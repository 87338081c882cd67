"""Conversion to QuTiP and Qiskit. Neither is imported until it is needed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from qchow.errors import require_memory
from qchow.tensor import basis
from qchow.tensor.basis import Array

if TYPE_CHECKING:
    from qiskit.quantum_info import Statevector
    from qutip import Qobj

_BYTES_PER_KEY = 200  # What an entry of a dict takes, besides a pointer for each level.


def party_width(levels: int) -> int:
    """The qubits that encode one party."""
    return max(1, (levels - 1).bit_length())


class Exportable(ABC):
    """A symmetric state that has `to_numpy`, and through it the conversions to other libraries."""

    @abstractmethod
    def to_numpy(self) -> Array:
        """All levels ** parties amplitudes, in a new flat array."""

    @property
    @abstractmethod
    def _shape(self) -> tuple[int, int]:
        """The parties and the levels."""

    @abstractmethod
    def _entries(self) -> tuple[Array, Array]:
        """The basis states that are occupied, as (count, parties) levels, and their amplitudes."""

    def to_occupations(self) -> dict[tuple[int, ...], complex]:
        """List the state of `to_numpy` as Fock states: the inverse of `from_occupations`.

        Returns:
            A dict from the number of parties on each level to the amplitude, without the zeros.
            What terms leave of an amplitude by rounding alone counts as zero.

        Raises:
            MemoryError: It would not fit in memory. It is also an `InvalidStateError`.

        Example:
            >>> import qchow
            >>> qchow.states.w(3).to_occupations()
            {(2, 1): 1.0}
        """
        (multisets, amplitudes), levels = self._entries(), self._shape[1]
        size = len(amplitudes) * (8 * levels + _BYTES_PER_KEY)
        require_memory(size, f"A dict of {len(amplitudes)} occupations", "Use fewer levels.")
        keys = (tuple(np.bincount(row, minlength=levels).tolist()) for row in multisets)
        return dict(zip(keys, amplitudes.tolist(), strict=True))

    def to_fock(self) -> Qobj:
        """Convert the state of `to_numpy` to modes, for QuTiP's operators.

        Returns:
            A ket with a subsystem for each level, in the space on which
            `qutip.enr_destroy([parties + 1] * levels, parties)` acts.

        Raises:
            MemoryError: QuTiP's table of that space would not fit in memory.

        Example:
            >>> import qchow
            >>> qchow.states.ghz(2, levels=3).to_fock().dims[0]
            [3, 3, 3]
        """
        import qutip

        parties, levels = self._shape
        size = 2 * basis.dimension(levels + 1, parties) * (8 * levels + _BYTES_PER_KEY)
        request = f"QuTiP's space of {parties} particles on {levels} modes"
        require_memory(size, request, "Use to_occupations().")
        dims = [parties + 1] * levels
        rows, row_of, _ = qutip.enr_state_dictionaries(dims, parties)
        column = np.zeros((rows, 1), complex)
        for occupations, amplitude in self.to_occupations().items():
            column[row_of[occupations]] = amplitude
        ket = qutip.enr_fock(dims, parties, [0] * levels)
        ket.data = qutip.data.Dense(column)
        return ket

    def to_qutip(self) -> Qobj:
        """Convert the state of `to_numpy` for QuTiP.

        Returns:
            A ket whose `dims[0]` is `[levels] * parties`.

        Example:
            >>> import qchow
            >>> qchow.states.w(3).to_qutip().dims[0]
            [2, 2, 2]
        """
        import qutip

        parties, levels = self._shape
        column = np.asarray(self.to_numpy(), complex).reshape(-1, 1)
        return qutip.Qobj(column, dims=[[levels] * parties, [1] * parties], copy=False)

    def to_qiskit(self, qubits: bool = False) -> Statevector:
        """Convert the state of `to_numpy` for Qiskit.

        Args:
            qubits: Encode each party on ceil(log2 levels) qubits, as circuits do.

        Returns:
            A `Statevector` with dims `(levels,) * parties`, or of qubits.

        Example:
            >>> import qchow
            >>> qchow.states.ghz(2, levels=3).to_qiskit(qubits=True).dims()
            (2, 2, 2, 2)
        """
        from qiskit.quantum_info import Statevector

        (parties, levels), vector = self._shape, self.to_numpy()
        if not qubits:
            return Statevector(vector, dims=(levels,) * parties)
        width = party_width(levels)
        if levels < 2**width:
            basis.require_dense(2**width, parties)
            vector = np.pad(vector.reshape((levels,) * parties), (0, 2**width - levels)).ravel()
        return Statevector(vector, dims=(2,) * (width * parties))
