"""The local basis in which a target of qubits is symmetric, and its thresholds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qchow.analysis.fidelity import MOST_DENSE_QUBITS, opposite_kets
from qchow.analysis.pure import Pure
from qchow.analysis.witnesses import Thresholds
from qchow.local.symmetric_form import find_form
from qchow.local.tensors import mapped, symmetric_part, unpacked
from qchow.tensor import spin
from qchow.tensor.basis import Array
from qchow.tensor.bloch import spherical_angles, unit_vectors
from qchow.tensor.fit import Tensor
from qchow.tensor.linalg import unit
from qchow.tensor.tolerances import ROUNDOFF

_MOST_QUBITS_IN_ALL_CUTS = 10  # Up to here, a threshold is quickly found from all amplitudes.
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
        ties = np.diag([0, 0, ROUNDOFF])  # A Bell state has many such axes, and z is the one meant.
        axis = np.linalg.eigh((images.conj() @ images.T).real + ties)[1][:, -1]
        axis = axis * np.sign(axis[abs(axis).argmax()])
        amplitudes = spin.amplitudes_along(state, axis)
        distance = float(np.linalg.norm(amplitudes[1:-1]))
        if distance > _NEARLY_CAT:
            return None
        polar, azimuth = spherical_angles(axis)
        x = unit_vectors(polar + np.pi / 2, azimuth)
        frame = np.array([x, np.cross(axis, x), axis])
        return CatState(len(state) - 1, frame, unit(amplitudes[[0, -1]]), distance)

    @property
    def coherence(self) -> complex:
        """b · conj(a)."""
        return self.amplitudes[1] * self.amplitudes[0].conjugate()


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
    def of(pure: Pure) -> SymmetricBasis | None:
        """For qubits, a local basis in which the state is symmetric, if one is found."""
        if pure.levels != 2:
            return None
        if pure.asymmetry <= NEARLY_SYMMETRIC:
            identities = np.array([np.eye(2)] * pure.parties)
            return SymmetricBasis(pure.symmetric_state().amplitudes, identities, pure.asymmetry)
        if flipped := SymmetricBasis.by_flips(pure):
            return flipped
        for tol in (pure.tol, NEARLY_SYMMETRIC):
            form = find_form(pure.tensor, tol, unitary_only=True)
            if form is not None:
                return SymmetricBasis.under(pure.tensor, form.maps)
        return None

    @staticmethod
    def by_flips(pure: Pure) -> SymmetricBasis | None:
        """For a|0…0⟩ + b|1…1⟩ with some qubits flipped, of any size."""
        if (kets := opposite_kets(pure)) is None:
            return None
        state = np.zeros(pure.parties + 1, complex)
        flipped, state[[0, -1]] = kets
        return SymmetricBasis(state, np.array([np.eye(2), spin.PAULI_MATRICES[0]])[flipped], 0.0)

    @staticmethod
    def of_axes(target: Target, axes: Array) -> SymmetricBasis | None:
        """The local basis in which (settings, N, 3) axes best agree, if the target is symmetric.

        A state with a symmetry has many such bases, and the data may be in any. Each party's axes
        are fitted as a rotation of the first party's, by Kabsch's algorithm.
        """
        from scipy.spatial.transform import Rotation

        if axes.shape[1] > MOST_DENSE_QUBITS:
            return None
        left, _, right = np.linalg.svd(np.einsum("spa,sb->pab", axes, axes[:, 0]))
        left[..., -1] *= np.linalg.det(left @ right)[:, None]
        quaternions = Rotation.from_matrix(left @ right).as_quat()  # x, y, z, and the real part.
        units = np.concatenate([-1j * spin.PAULI_MATRICES, [np.eye(2)]])
        return SymmetricBasis.under(target.tensor, np.tensordot(quaternions, units, 1))

    @staticmethod
    def under(tensor: Array, unitaries: Array) -> SymmetricBasis | None:
        """The basis with these unitaries, if the unit target is symmetric in it."""
        part = symmetric_part(mapped(tensor, unitaries.conj().mT))
        distance = abs(1 - np.vdot(part, part).real) ** 0.5
        if distance > NEARLY_SYMMETRIC:
            return None
        return SymmetricBasis(unit(part), unitaries, distance)

    @property
    def tensor(self) -> Array:
        """All amplitudes of the target."""
        return mapped(unpacked(self.state, 2, len(self.unitaries)), self.unitaries)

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

    def with_phase(self, phase: float) -> SymmetricBasis:
        """A cat state, turned about its axis so that b gains this phase."""
        assert self.cat is not None
        turn = spin.amplitudes_along(np.eye(len(self.state)), self.cat.frame[2])
        amplitudes = self.state @ turn
        amplitudes[-1] *= np.exp(1j * phase)
        return replace(self, state=turn.conj() @ amplitudes)


Target: TypeAlias = Pure | SymmetricBasis  # Either has all amplitudes, as its `tensor`.


def thresholds_of(target: Pure, basis: SymmetricBasis | None) -> Thresholds:
    """From the symmetric state where there is one, since that has few distinct cuts."""
    if basis is not None and (target.asymmetry == 0 or target.parties > _MOST_QUBITS_IN_ALL_CUTS):
        exact = Thresholds.of(Tensor(basis.state, 2, target.parties))
        return replace(exact, genuine=min(1.0, exact.genuine + basis.distance))
    return Thresholds.of(target.part if target.asymmetry == 0 else target.tensor)
