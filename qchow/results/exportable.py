"""Conversion to QuTiP and Qiskit. Neither is imported until it is needed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from qchow.tensor import basis
from qchow.tensor.basis import Array

if TYPE_CHECKING:
    from qiskit.quantum_info import Statevector
    from qutip import Qobj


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
