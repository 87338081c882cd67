"""Symmetric states of N qubits as one spin N/2, whose basis state k has k ones and m = N/2 − k."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from qchow.tensor.basis import Array
from qchow.tensor.bloch import spherical_angles

PAULI_MATRICES = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def spin_images(states: Array) -> Array:
    """Jx, Jy and Jz applied to N + 1 amplitudes, or to each column of a matrix of them."""
    rows = states.T
    heights, steps = _ladder_elements(len(states))
    raised, lowered = np.zeros((2, *rows.shape), rows.dtype)
    raised[..., :-1], lowered[..., 1:] = steps * rows[..., 1:], steps * rows[..., :-1]
    return np.array([(raised + lowered).T / 2, (raised - lowered).T / 2j, (heights * rows).T])


def amplitudes_along(states: Array, directions: Array) -> Array:
    """exp(iθ Jy) exp(iφ Jz) ψ: the amplitudes for k ones when all qubits are measured along (θ, φ).

    Args:
        states: (..., N + 1).
        directions: (..., 3). The leading axes of both are broadcast.

    >>> amplitudes_along(np.array([1, 2**0.5, 1]) / 2, np.array([1, 0, 0])).real.round(9) + 0
    array([1., 0., 0.])
    """
    polar, azimuth = spherical_angles(directions)
    values, vectors = _y_eigensystem(states.shape[-1])
    turned = states * np.exp(-1j * azimuth[..., None] * values)  # The values rise, and m falls.
    return (turned @ vectors.conj() * np.exp(1j * polar[..., None] * values)) @ vectors.T


@lru_cache(maxsize=1)
def _y_eigensystem(rows: int) -> tuple[Array, Array]:
    """Jx is real and tridiagonal, and a quarter turn about z makes it Jy."""
    from scipy.linalg import eigh_tridiagonal

    heights, steps = _ladder_elements(rows)
    vectors = eigh_tridiagonal(np.zeros(rows), steps / 2)[1]
    return -heights, 1j ** (np.arange(rows) % 4)[:, None] * vectors


def _ladder_elements(rows: int) -> tuple[Array, Array]:
    """The values m = j, j − 1, … of a spin with 2j + 1 rows, and the entries of J₊ between them."""
    index = np.arange(rows)
    return (rows - 1) / 2 - index, np.sqrt(index[1:] * (rows - index[1:]))


def total_spin_parts(tensor: Array) -> list[Array]:
    """The Schur transform of any N qubits, by coupling one after another (Clebsch–Gordan).

    Returns:
        For total spin j = N/2, N/2 − 1, …, a matrix with a row for each m from +j down, and a
        column for each way in which the qubits add up to j.
    """
    parts = {0: tensor.reshape(1, -1, 1)}  # By 2j: m, the qubits that are left, and the way.
    for _ in range(tensor.ndim):
        coupled: dict[int, list[Array]] = {}
        for twice, part in parts.items():
            zero, one = np.split(part, 2, axis=1)
            zero, one = np.concatenate([zero, 0 * zero[:1]]), np.concatenate([0 * one[:1], one])
            sine = np.sqrt(np.arange(twice + 2) / (twice + 1))[:, None, None]
            coupled.setdefault(twice + 1, []).append(sine[::-1] * zero + sine * one)
            if twice:
                coupled.setdefault(twice - 1, []).append((sine * zero - sine[::-1] * one)[1:-1])
        parts = {twice: np.concatenate(ways, axis=2) for twice, ways in coupled.items()}
    return [parts[twice][:, 0] for twice in sorted(parts, reverse=True)]
