"""A symmetric state of qubits by its multipoles, which measurements along one axis reveal."""

from __future__ import annotations

import numpy as np

from qchow.tensor.basis import Array
from qchow.tensor.bloch import spherical_angles, unit_vectors
from qchow.tensor.spin import amplitudes_along


def gram_polynomials(parties: int) -> Array:
    """u[k, m]: the orthonormal polynomials of degree m on the points k = 0 … N, positive at k = 0.

    They are the eigenvectors of their Jacobi matrix. Their three-term recurrence is unstable.
    """
    degree = np.arange(1, parties + 1)
    coupling = degree / 2 * np.sqrt(((parties + 1) ** 2 - degree**2) / (4 * degree**2 - 1))
    vectors = np.linalg.eigh(np.diag(coupling, -1))[1][:, ::-1]
    return (vectors * np.sign(vectors[0])).T


def spherical_harmonics(highest: int, directions: Array) -> list[Array]:
    """For each rank l up to `highest`, the (directions, 2l + 1) real spherical harmonics.

    They have Racah's normalisation: the squares of one rank add up to 1 in every direction.
    """
    polar, azimuth = spherical_angles(directions)
    waves = _azimuthal_parts(highest, azimuth)
    return [part * waves[:, : part.shape[1]] for part in _polar_parts(highest, polar)]


def multipoles(state: Array) -> list[Array]:
    """For each rank l = 0 … N, the 2l + 1 multipole moments ρ_l of a unit state.

    With the harmonics C_l, they are defined by Σ_k u[k, l] · P(k ones along s) = C_l(s) · ρ_l.
    A Gauss–Legendre grid integrates the product of the left side and C_l exactly.
    """
    parties = len(state) - 1
    heights, shares = np.polynomial.legendre.leggauss(parties + 1)
    polar, azimuth = np.arccos(heights), np.linspace(0, 2 * np.pi, 2 * parties + 1, endpoint=False)
    waves, gram = _azimuthal_parts(parties, azimuth), gram_polynomials(parties)
    rings = np.empty((parties + 1, 2 * parties + 1, parties + 1))  # By θ, order and rank.
    for ring, angle, share in zip(rings, polar, shares, strict=True):
        probabilities = abs(amplitudes_along(state, unit_vectors(angle, azimuth))) ** 2
        ring[:] = share / (2 * len(azimuth)) * waves.T @ probabilities @ gram
    return [
        (2 * rank + 1) * np.sum(part * rings[:, : 2 * rank + 1, rank], axis=0)
        for rank, part in enumerate(_polar_parts(parties, polar))
    ]


def _polar_parts(highest: int, polar: Array) -> list[Array]:
    """For each rank l, the Legendre functions of the orders 0, 1, 1, 2, 2, … l, l as columns."""
    from scipy.special import sph_legendre_p_all

    table = sph_legendre_p_all(highest, highest, polar)[0]
    return [
        np.sqrt(4 * np.pi / (2 * rank + 1)) * table[rank, np.arange(1, 2 * rank + 2) // 2].T
        for rank in range(highest + 1)
    ]


def _azimuthal_parts(highest: int, azimuth: Array) -> Array:
    """1, √2 cos φ, √2 sin φ, √2 cos 2φ, … as columns."""
    waves = np.sqrt(2) * np.exp(1j * np.outer(azimuth, np.arange(1, highest + 1)))
    return np.column_stack([np.ones(len(azimuth)), waves.view(float)])
