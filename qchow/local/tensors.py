"""Linear algebra on dense tensors of shape (n,) * N, in which axis p is party p."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from qchow.tensor import basis
from qchow.tensor.basis import Array
from qchow.tensor.linalg import conjugate_gradients, nearest_unitary
from qchow.tensor.tolerances import ROUNDOFF


def norm(array: Array) -> float:
    return math.sqrt(np.vdot(array, array).real)


def mapped(tensor: Array, maps: Iterable[Array]) -> Array:
    """(maps[0] ⊗ … ⊗ maps[N−1]) · tensor. The maps need not be square."""
    for matrix in maps:  # Each step takes the first axis, and puts its image last.
        tensor = np.tensordot(tensor, matrix, (0, 1))
    return tensor


def mapped_party(tensor: Array, matrix: Array, party: int) -> Array:
    """The tensor after a matrix acts on one party."""
    return np.moveaxis(np.tensordot(matrix, tensor, (1, party)), 0, party)


def flattening(tensor: Array, *parties: int) -> Array:
    """The matrix with these parties on its rows, and all others on its columns."""
    rows = math.prod(tensor.shape[party] for party in parties)
    return np.moveaxis(tensor, parties, range(len(parties))).reshape(rows, -1)


def symmetric_part(tensor: Array) -> Array:
    """The projection on the symmetric subspace, on the occupation basis."""
    levels, order = len(tensor), tensor.ndim
    sums = np.zeros(basis.dimension(levels, order), tensor.dtype)
    np.add.at(sums, basis.dense_index(levels, [slice(None)] * order), tensor.ravel())
    return sums * basis.entry_scales(levels, order)


def unpacked(packed: Array, levels: int, order: int) -> Array:
    """The dense tensor of amplitudes on the occupation basis."""
    return basis.unpack(packed, levels, order).reshape((levels,) * order)


def refitted_maps(
    tensor: Array, fit: Array, maps: list[Array], unitary: bool, residual: float
) -> list[Array]:
    """One sweep of alternating least squares on the square `maps` that gave a `fit` to a tensor."""
    refitted = []
    for party, matrix in enumerate(maps):
        target, rows = flattening(tensor, party), flattening(fit, party)
        if unitary:
            correction = nearest_unitary(target @ rows.conj().T)
        else:  # Damped, so that directions weaker than the residual stay as they are.
            identity = np.eye(len(matrix))
            gram = rows @ rows.conj().T + (residual**2 + ROUNDOFF) * identity
            correction = identity + np.linalg.solve(gram, rows @ (target - rows).conj().T).conj().T
        refitted.append(correction @ matrix)
        fit = mapped_party(fit, correction, party)
    return refitted


def least_squares(
    forward: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    target: Array | float,
    start: Array,
    flat: float,
    steps: int,
    floor: float = ROUNDOFF,
) -> Array:
    """Lower ‖forward(x) − target‖ by conjugate gradients, for a linear map of norm about 1.

    It stops once the gradient is below floor · ‖start‖, or the misfit lies along singular values
    below `flat`. So x keeps the part of `start` that the map hardly sees, where a full solver
    would fit noise with it.
    """
    misfit = target - forward(start)
    size, least = norm(misfit), floor * norm(start)

    def converged(step: Array, squared_slope: float) -> bool:
        nonlocal size
        slope = math.sqrt(squared_slope)
        if least < slope <= flat * size:  # The misfit only falls, so it is rarely measured.
            size = norm(misfit - forward(step))
        return slope <= max(least, flat * size)

    gradient = adjoint(misfit)
    return start + conjugate_gradients(lambda x: adjoint(forward(x)), gradient, steps, converged)
