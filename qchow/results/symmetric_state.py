"""`SymmetricState`, and its construction from Fock states, spins and Majorana points."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qchow.checks import MAX_PARTIES, basis_size, is_instance, number_array, whole_number
from qchow.errors import InvalidStateError, TooLargeError
from qchow.messages import Message, message_of
from qchow.results.exportable import Exportable
from qchow.tensor import basis, products
from qchow.tensor.basis import Array
from qchow.tensor.bloch import spherical_angles
from qchow.tensor.linalg import divided, safe_norm
from qchow.tensor.tolerances import TINY

if TYPE_CHECKING:
    from qutip import Qobj

_ANGLE_SLACK = 0.01  # By which a rounded angle, such as 3.142, may pass a pole.


@dataclass(frozen=True, eq=False, init=False, repr=False)
class SymmetricState(Exportable):
    """A symmetric state of N parties with n levels, on the orthonormal occupation basis.

    It takes C(n + N − 1, N) numbers in place of n^N. States are immutable, and equal if their
    parties, levels and amplitudes are.

    Args:
        amplitudes: One for each way to put the parties on the levels, in the order of
            `itertools.combinations_with_replacement(range(levels), parties)`. For qubits, index k
            is the Dicke state with k ones, as in QuTiP's spin basis. They need not be normalised.
        parties: N, the number of parties.
        levels: n, the number of levels of each party.

    Attributes:
        amplitudes: A read-only copy of the amplitudes.
        parties: N, the number of parties.
        levels: n, the number of levels of each party.

    Raises:
        InvalidStateError: The amplitudes are too many or too few, all zero, or not finite.

    Example:
        >>> SymmetricState([0, 1, 0], parties=2).to_numpy().round(3)
        array([0.   , 0.707, 0.707, 0.   ])
    """

    amplitudes: Array
    parties: int
    levels: int

    def __init__(self, amplitudes: ArrayLike, parties: int, levels: int = 2) -> None:
        parties, levels = whole_number(parties, "parties", 1), whole_number(levels, "levels", 1)
        values, length = number_array(amplitudes), basis_size(parties, levels)
        if values.size != length or max(values.shape, default=1) != length:
            raise InvalidStateError(
                f"Expected a vector of {length} amplitudes, one for each way to put {parties} "
                f"parties on {levels} levels, but found shape {values.shape}. Check the parties "
                "and levels; a vector of all levels^parties amplitudes needs no SymmetricState."
            )
        if not np.isfinite(values).all():
            raise InvalidStateError("Some amplitudes are NaN or infinite. Pass finite numbers.")
        if not values.any():
            raise InvalidStateError("Every amplitude is zero. Pass a state of non-zero norm.")
        values = values.astype(values.dtype if values.dtype.kind in "fc" else float).ravel()
        values.setflags(write=False)
        vars(self).update(amplitudes=values, parties=parties, levels=levels)

    @classmethod
    def from_occupations(
        cls, amplitudes: Mapping[tuple[int, ...], complex] | str | Qobj
    ) -> SymmetricState:
        """Build a state from Fock states, which all have the same number of particles.

        Args:
            amplitudes: A dict from occupations to amplitudes; a ket expression whose labels are
                occupations; or a QuTiP ket of several modes, in an `enr_fock` space or not.

        Returns:
            The state whose parties are the particles, and whose levels are the modes. (2, 1, 0)
            is two particles on level 0 and one on level 1.

        Raises:
            InvalidStateError: The number of particles is not definite, or is zero.

        Example:
            >>> SymmetricState.from_occupations({(2, 0): 1, (0, 2): -1}).amplitudes
            array([ 1.,  0., -1.])
            >>> SymmetricState.from_occupations("|3,0> + |0,3>")
            SymmetricState([1., 0., 0., 1.], parties=3, levels=2)
        """
        from qchow.reading.fock import fock_kets

        fock = fock_kets(amplitudes)
        levels, parties = fock.labels.shape[1], int(fock.labels[0].sum())
        try:
            length = basis_size(parties, levels)
            basis.require_ladder(levels, parties - 1)
        except TooLargeError as error:
            remedy = " Or use qchow.Decomposition.from_occupations, which keeps only these terms."
            raise TooLargeError(Message(message_of(error), remedy)) from None
        packed = np.zeros(length, np.result_type(fock.amplitudes, float))
        digits = np.array([np.repeat(np.arange(levels), counts) for counts in fock.labels])
        packed[basis.index_of(digits, levels)] = fock.amplitudes
        return cls(packed, parties, levels)

    @classmethod
    def from_majorana(cls, points: ArrayLike) -> SymmetricState:
        """The state of N qubits that has these N Majorana points.

        The point at polar angle θ and azimuth φ is the factor cos(θ/2) |0⟩ + e^(iφ) sin(θ/2) |1⟩.

        Args:
            points: Shape (N, 3), for directions x, y, z with |0⟩ at +z; or (N, 2), for polar and
                azimuthal angles in radians.

        Returns:
            The normalised state. Up to a global phase, this inverts `majorana_points`.

        Raises:
            InvalidStateError: A row is no direction, a polar angle lies outside 0 to π, or there
                are too many points for double precision. Up to 1,000 are never too many.

        Example:
            >>> SymmetricState.from_majorana([[0, 0, 1], [0, 0, 1], [0, 0, -1]])
            SymmetricState([0.+0.j, 1.+0.j, 0.+0.j, 0.+0.j], parties=3, levels=2)
        """
        polar, azimuth = _angles(number_array(points))
        up = np.sin((np.pi - polar) / 2)  # Unlike the cosine, this is exactly 0 at the south pole.
        factors = np.stack([up, np.exp(1j * azimuth) * np.sin(polar / 2)], axis=1)
        if len(factors) <= MAX_PARTIES:
            basis.require_ladder(2, len(factors) - 1)
            with np.errstate(all="ignore"):
                packed = products.packed(factors)
            if np.isfinite(packed).all() and abs(packed).max() > TINY:
                return cls(divided(packed, safe_norm(packed)), len(factors))
        raise TooLargeError(
            f"The state of these {len(factors)} points cannot be normalised in double precision. "
            "Use fewer parties."
        )

    @classmethod
    def from_spin(cls, state: Qobj) -> SymmetricState:
        """Read a pure state of one spin j as a state of 2j qubits.

        Args:
            state: A QuTiP ket whose index 0 is m = +j, which is |0…0⟩; or a pure density matrix.
                One that has the size and the blocks of a `qutip.piqs` state (4, 6, 9, 12, 16, …
                rows) is read as such, with a warning.

        Returns:
            The state of 2j qubits.

        Raises:
            InvalidStateError: The state has several subsystems, or is mixed. A mixed one is a
                `CollectiveState`.

        Example:
            >>> import qutip
            >>> SymmetricState.from_spin(qutip.spin_state(1, 0))
            SymmetricState([0.+0.j, 1.+0.j, 0.+0.j], parties=2, levels=2)
        """
        from qchow.reading.adapters import from_qutip
        from qchow.reading.spins import spin_amplitudes

        if not is_instance(state, "qutip", "Qobj"):
            raise InvalidStateError(
                f"from_spin expects a qutip.Qobj, but found a {type(state).__name__}. For an array "
                "of 2j + 1 amplitudes, use SymmetricState(amplitudes, 2j)."
            )
        vector, notes = spin_amplitudes(from_qutip(state))
        for note in notes:
            warnings.warn(note, UserWarning, stacklevel=2)
        return cls(vector, len(vector) - 1)

    def to_numpy(self) -> Array:
        """Expand the state to the full basis.

        Returns:
            All levels ** parties amplitudes, flat.

        Raises:
            MemoryError: They would not fit in memory. It is also an `InvalidStateError`.

        Example:
            >>> SymmetricState([1, 0, 2], parties=2).to_numpy()
            array([1., 0., 0., 2.])
        """
        return basis.unpack(self.amplitudes, self.levels, self.parties)

    def to_spin(self) -> Qobj:
        """Convert a state of N qubits to one spin: the inverse of `from_spin`.

        Returns:
            A QuTiP ket of spin N / 2.

        Raises:
            InvalidStateError: The parties are not qubits.

        Example:
            >>> SymmetricState([0, 1, 0, 0], parties=3).to_spin().shape
            (4, 1)
        """
        if self.levels != 2:
            raise InvalidStateError(
                f"A spin is a state of qubits, but each party has {self.levels} levels. Use "
                ".amplitudes for the occupation basis, or to_qutip()."
            )
        return SymmetricState(self.amplitudes, 1, self.parties + 1).to_qutip()

    @property
    def _shape(self) -> tuple[int, int]:
        return self.parties, self.levels

    def _entries(self) -> tuple[Array, Array]:
        states = np.flatnonzero(self.amplitudes)
        return basis.multisets_at(states, self.levels, self.parties), self.amplitudes[states]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.to_numpy(), dtype)

    def _key(self) -> tuple[Any, ...]:
        return self._shape, tuple(self.amplitudes.tolist())

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, SymmetricState) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __setstate__(self, fields: dict[str, Any]) -> None:  # Copies and pickles stay read-only.
        SymmetricState.__init__(self, **fields)

    def __repr__(self) -> str:
        values = np.array2string(self.amplitudes, precision=4, separator=", ", threshold=12)
        return f"SymmetricState({values}, parties={self.parties}, levels={self.levels})"


def _angles(points: Array) -> tuple[Array, Array]:
    """The polar and azimuthal angles of points that are given by those, or by x, y and z."""
    if points.ndim != 2 or not len(points) or points.shape[1] not in (2, 3) or points.imag.any():
        raise InvalidStateError(
            "Expected a point in each row, as the real numbers x, y, z or as its polar and "
            f"azimuthal angle, but found {points.dtype} of shape {points.shape}."
        )
    columns = points.real.astype(float).T
    if not np.isfinite(columns).all():
        raise InvalidStateError("Some coordinates are NaN or infinite. Pass finite numbers.")
    if len(columns) == 3:
        if not columns.any(axis=0).all():
            raise InvalidStateError("The point (0, 0, 0) has no direction. Leave it out.")
        return spherical_angles(columns.T)
    polar, azimuth = columns
    if not -_ANGLE_SLACK <= polar.min() <= polar.max() <= np.pi + _ANGLE_SLACK:
        raise InvalidStateError(
            f"Expected polar angles from 0 to pi, but they range from {polar.min():g} to "
            f"{polar.max():g}. Give the polar angle first, and both angles in radians."
        )
    return polar, azimuth
