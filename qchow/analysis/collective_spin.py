"""The collective spin J = Σ σ / 2 of N qubits: squeezing, Fisher information and depth.

A state enters by a root R, whose columns are its eigenvectors times the square roots of their
weights λ, so that ρ = R Rᴴ. With M_a = Rᴴ J_a R, the matrix of quantum Fisher information is

    F_ab = 4 Re Tr ρ J_a J_b − 8 Σ_ij Re (M_a)_ij (M_b)_ji / (λ_i + λ_j),

and nᵀ F n is that of a rotation about the axis n. In a permutation-invariant state each total spin
adds its own part, whatever its multiplicity.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qchow.tensor.basis import Array
from qchow.tensor.linalg import lengths
from qchow.tensor.spin import amplitudes_along, spin_images
from qchow.tensor.tolerances import ROUNDOFF, TINY


@dataclass(frozen=True)
class SpinMoments:
    """The mean of J, its (3, 3) covariance, and the (3, 3) quantum Fisher information.

    >>> w = SpinMoments.of_blocks([np.eye(6)[:, [1]]], parties=5)
    >>> round(w.fisher_information(), 9)  # 3N − 2
    13.0
    """

    parties: int
    mean: Array
    covariance: Array
    fisher: Array

    @staticmethod
    def of_qubits(root: Array) -> SpinMoments:
        """For a root of shape (2^N, rank)."""
        return _moments([(root, _spin_on_qubits(root))], len(root).bit_length() - 1)

    @staticmethod
    def of_blocks(roots: Iterable[Array], parties: int) -> SpinMoments:
        """For a root of shape (2j + 1, rank) for each total spin j that occurs."""
        return _moments(((root, spin_images(root)) for root in roots), parties)

    def fisher_information(self) -> float:
        """The largest over all axes."""
        return max(0.0, float(np.linalg.eigvalsh(self.fisher)[-1]))

    def squeezing(self, least_polarisation: float) -> float | None:
        """Wineland's ξ² = N · (the least variance across ⟨J⟩) / |⟨J⟩|².

        It is None unless |⟨J⟩| is more than `least_polarisation` times N / 2.
        """
        length = float(lengths(self.mean))
        if length <= least_polarisation * self.parties / 2:
            return None
        across = np.linalg.svd(self.mean[None])[2][1:]
        variance = np.linalg.eigvalsh(across @ self.covariance @ across.T)[0]
        return self.parties * max(0.0, float(variance)) / length**2

    def principal_axes(self) -> Array:
        """The eigenvectors of the covariance, as rows."""
        return np.linalg.eigh(self.covariance)[1].T


def depth_proved_by(fisher_information: float, parties: int) -> int:
    """The fewest qubits that the largest entangled group can have.

    With groups of at most k qubits, and N = sk + r, the Fisher information is at most sk² + r²
    (Hyllus and others, 2012; Tóth, 2012).

    >>> depth_proved_by(4, parties=4), depth_proved_by(10, 4), depth_proved_by(10.1, 4)
    (1, 3, 4)
    """
    sizes = np.arange(1, parties)
    bounds = parties // sizes * sizes**2 + (parties % sizes) ** 2
    return 1 + int(np.count_nonzero(fisher_information > bounds))


def fisher_observable(root: Array) -> Array:
    """An observable whose mean is a lower bound on the Fisher information of any state of qubits.

    For any Hermitian L, that of a rotation by H is at least ⟨2i[H, L] − L²⟩. Here H is the best
    generator for ρ = root · rootᴴ, and L its symmetric logarithmic derivative, so that the bound
    is tight for that ρ.
    """
    axis = np.linalg.eigh(SpinMoments.of_qubits(root).fisher)[1][:, -1]
    generator = np.tensordot(axis, _spin_on_qubits(np.eye(len(root))), 1)
    weights, vectors = np.linalg.eigh(root @ root.conj().T)
    contrast = (weights[:, None] - weights) / (weights[:, None] + weights + ROUNDOFF)
    derivative = 2j * contrast * (vectors.conj().T @ generator @ vectors)
    derivative = vectors @ derivative @ vectors.conj().T
    return 2j * (generator @ derivative - derivative @ generator) - derivative @ derivative


def dicke_populations(root: Array, axis: Array) -> Array:
    """The weight of each of the N + 1 Dicke states along a unit axis, for a root on that basis."""
    return lengths(amplitudes_along(root.T, axis).T) ** 2


def _moments(sectors: Iterable[tuple[Array, Array]], parties: int) -> SpinMoments:
    """From pairs of a root and its (3, rows, rank) images under J."""
    mean, second, coherent = np.zeros(3), np.zeros((3, 3)), np.zeros((3, 3))
    for root, images in sectors:
        weights, elements = lengths(root.T) ** 2, root.conj().T @ images
        mean += np.trace(elements, axis1=1, axis2=2).real
        second += _real_gram(images)
        coherent += _real_gram(elements / np.sqrt(weights[:, None] + weights + TINY))
    return SpinMoments(parties, mean, second - np.outer(mean, mean), 4 * second - 8 * coherent)


def _real_gram(matrices: Array) -> Array:
    rows = matrices.reshape(len(matrices), -1)
    return np.vecdot(rows[:, None], rows).real


def _spin_on_qubits(root: Array) -> Array:
    """J_x, J_y and J_z applied to the columns of a (2^N, rank) array."""
    parties = len(root).bit_length() - 1
    raised, lowered = np.zeros((2, *root.shape), root.dtype)
    for qubit in range(parties):
        split = (2**qubit, 2, -1)
        raised.reshape(split)[:, 0] += root.reshape(split)[:, 1]
        lowered.reshape(split)[:, 1] += root.reshape(split)[:, 0]
    heights = parties / 2 - np.bitwise_count(np.arange(len(root))).astype(float)
    return np.array([(raised + lowered) / 2, (raised - lowered) / 2j, heights[:, None] * root])
