"""The pure state that data are compared with, and the local basis in which it is symmetric."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qchow.analysis.pure import Pure, read_pure
from qchow.analysis.witnesses import Thresholds
from qchow.decoding import located
from qchow.errors import InvalidStateError
from qchow.local.symmetric_form import find_form
from qchow.local.tensors import mapped, symmetric_part
from qchow.reading.inputs import parse_input
from qchow.reading.kets import Kets
from qchow.reading.parsed import ParsedInput
from qchow.tensor import spin
from qchow.tensor.basis import Array
from qchow.tensor.bloch import spherical_angles, unit_vectors
from qchow.tensor.fit import Tensor
from qchow.tensor.linalg import unit

MOST_DENSE_QUBITS = 20  # Up to here, a target may be formed as all its 2^N amplitudes.
_MOST_QUBITS_IN_ALL_CUTS = 10  # Up to here, its threshold is quickly found from those.
# A target this close to a symmetric state, or to a GHZ state, is measured as that state, and the
# distance counts as bias. That is enough for single precision, and for four typed digits.
NEARLY_SYMMETRIC, _NEARLY_CAT = 1e-3, 1e-4


@dataclass(frozen=True)
class CatState:
    """a|0…0⟩ + b|1…1⟩ along some axis, as near as `distance` to a symmetric state of qubits.

    Attributes:
        frame: The x, y and z axes of its basis, as rows.
        amplitudes: a and b.
    """

    parties: int
    frame: Array
    amplitudes: Array
    distance: float

    @staticmethod
    def near(state: Array) -> CatState | None:
        """The cat state that N + 1 unit amplitudes are, if any. Along its axis ⟨J²⟩ is largest."""
        images = spin.spin_images(state)
        axis = np.linalg.eigh((images.conj() @ images.T).real)[1][:, -1]
        axis = axis * np.sign(axis[abs(axis).argmax()])
        amplitudes = spin.amplitudes_along(state, axis)
        distance = float(np.linalg.norm(amplitudes[1:-1]))
        if distance > _NEARLY_CAT:
            return None
        polar, azimuth = spherical_angles(axis)
        x = unit_vectors(polar + np.pi / 2, azimuth)
        frame = np.array([x, np.cross(axis, x), axis])
        return CatState(len(state) - 1, frame, unit(amplitudes[[0, -1]]), distance)


@dataclass(frozen=True)
class SymmetricBasis:
    """A target of qubits as (unitaries[0] ⊗ … ⊗ unitaries[N−1]) · state, within `distance`.

    Attributes:
        state: N + 1 unit amplitudes on the Dicke states.
        unitaries: (N, 2, 2).
        distance: The trace distance, which is the most by which any fidelity differs.
    """

    state: Array
    unitaries: Array
    distance: float

    @staticmethod
    def under(tensor: Array, unitaries: Array) -> SymmetricBasis | None:
        """The basis with these unitaries, if the unit target is symmetric in it."""
        part = symmetric_part(mapped(tensor, unitaries.conj().mT))
        distance = abs(1 - np.vdot(part, part).real) ** 0.5
        if distance > NEARLY_SYMMETRIC:
            return None
        return SymmetricBasis(unit(part), unitaries, distance)

    @property
    def rotations(self) -> Array:
        """(N, 3, 3): what each party's unitary does to the Bloch sphere."""
        turned = self.unitaries[:, None] @ spin.PAULI_MATRICES @ self.unitaries[:, None].conj().mT
        return np.einsum("aij,pbji->pab", spin.PAULI_MATRICES, turned).real / 2

    @cached_property
    def cat(self) -> CatState | None:
        return CatState.near(self.state)

    @property
    def is_ghz_or_w(self) -> bool:
        """Whether the state is GHZ, or W along the axis of its mean spin."""
        if self.cat:
            return bool(np.ptp(abs(self.cat.amplitudes)) <= _NEARLY_CAT)
        mean = (spin.spin_images(self.state) @ self.state.conj()).real
        others = np.delete(spin.amplitudes_along(self.state, mean), 1)
        return bool(np.linalg.norm(others) <= _NEARLY_CAT)


@dataclass(frozen=True)
class PureTarget:
    """A target that has been read. What else is known of it is worked out when first needed."""

    pure: Pure

    @staticmethod
    def read(target: Any, parties: int | None = None) -> PureTarget:
        """Read a target. If it is bare numbers, it has these `parties`, or else is qubits."""
        with located("The target"):
            given = parse_input(target)
            if stated_parties(given) is not None:
                parties = None
            elif parties is None and given.data.ndim and len(given.data).bit_count() == 1:
                parties = len(given.data).bit_length() - 1 or None
            return PureTarget(read_pure(given, parties, None))

    def require_qubits(self) -> None:
        if self.pure.levels != 2:
            raise InvalidStateError(
                f"Measurement settings, counts and collective states are for qubits, but each "
                f"party of the target has {self.pure.levels} levels. Verify it against a density "
                "matrix instead."
            )

    @cached_property
    def basis(self) -> SymmetricBasis | None:
        """For qubits, a local basis in which the target is symmetric, if one is found."""
        pure = self.pure
        if pure.levels != 2:
            return None
        if pure.asymmetry <= NEARLY_SYMMETRIC:
            identities = np.array([np.eye(2)] * pure.parties)
            return SymmetricBasis(pure.symmetric_state().amplitudes, identities, pure.asymmetry)
        kets = pure.given.data
        if isinstance(kets, Kets) and len(kets.labels) == 2 and np.ptp(kets.labels, axis=0).all():
            state = np.zeros(pure.parties + 1, complex)  # GHZ with flipped qubits, of any size.
            state[[0, -1]] = unit(kets.amplitudes)
            flips = np.array([np.eye(2), spin.PAULI_MATRICES[0]])[kets.labels[0]]
            return SymmetricBasis(state, flips, 0.0)
        for tol in (pure.tol, NEARLY_SYMMETRIC):
            form = find_form(pure.tensor, tol, unitary_only=True)
            if form is not None:
                return SymmetricBasis.under(pure.tensor, form.maps)
        return None

    def basis_of(self, axes: Array) -> SymmetricBasis | None:
        """The local basis in which (settings, N, 3) axes best agree, if the target is symmetric.

        A state with a symmetry has many such bases, and the data may be in any. Each party's axes
        are fitted as a rotation of the first party's, by Kabsch's algorithm.
        """
        from scipy.spatial.transform import Rotation

        if self.pure.parties > MOST_DENSE_QUBITS:
            return None
        left, _, right = np.linalg.svd(np.einsum("spa,sb->pab", axes, axes[:, 0]))
        left[..., -1] *= np.linalg.det(left @ right)[:, None]
        quaternions = Rotation.from_matrix(left @ right).as_quat()  # x, y, z, and the real part.
        units = np.concatenate([-1j * spin.PAULI_MATRICES, [np.eye(2)]])
        return SymmetricBasis.under(self.pure.tensor, np.tensordot(quaternions, units, 1))

    @cached_property
    def thresholds(self) -> Thresholds:
        """From the symmetric state where there is one, since that has few distinct cuts."""
        pure, basis = self.pure, self.basis
        if basis is not None and (pure.asymmetry == 0 or pure.parties > _MOST_QUBITS_IN_ALL_CUTS):
            exact = Thresholds.of(Tensor(basis.state, 2, pure.parties))
            return replace(exact, genuine=min(1.0, exact.genuine + basis.distance))
        return Thresholds.of(pure.part if pure.asymmetry == 0 else pure.tensor)


def stated_parties(given: ParsedInput) -> int | None:
    """The parties that a state says it has. A bare vector or density matrix says nothing."""
    if hasattr(given.data, "parties"):
        return given.data.parties
    if given.dims and len(given.dims) > 1:
        return len(given.dims)
    shape = given.data.shape
    is_vector = max(shape, default=0) == given.data.size  # It may be a column.
    return None if given.is_density or is_vector else len(shape)
