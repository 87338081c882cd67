"""What several algorithms share: norms, random vectors, spectra, ranks, and iterative solvers."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from qchow.tensor.basis import Array
from qchow.tensor.tolerances import EPSILON, TINY

_GRAM_RESOLUTION = 0.02  # A Gram matrix loses too many digits of smaller singular values.
_FEW_GRAM_ROWS = 24  # With fewer, the singular value decomposition itself is as fast.
_SAFE_SQUARE = 1e250  # Within this factor of 1, a sum of squares has lost no entry that counts.
_EXACT_BOOST = 2.0**200  # Multiplying by it rounds nothing.


def lengths(vectors: Array) -> Array:
    """The norms along the last axis."""
    return np.sqrt(np.vecdot(vectors, vectors).real)


def unit(vectors: Array) -> Array:
    """Vectors scaled to norm 1 along the last axis. Zero stays zero."""
    return vectors * (1 / (lengths(vectors) + TINY))[..., None]


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], real: bool) -> Array:
    """Real or complex Gaussian numbers of variance 1."""
    if real:
        return rng.standard_normal(shape)
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def random_isometry(rng: np.random.Generator, shape: tuple[int, ...], real: bool) -> Array:
    """(..., n, k) orthonormal columns that span a uniformly random subspace."""
    return np.linalg.qr(gaussian(rng, shape, real)).Q


def phases(vectors: Array) -> Array:
    """The phase of each vector's first entry of the largest magnitude, rounding aside."""
    size = (vectors * vectors.conj()).real
    first = (size >= size.max(axis=-1, keepdims=True) * (1 - 1e-7)).argmax(axis=-1)
    pivots = vectors.reshape(-1, vectors.shape[-1])[np.arange(first.size), first.ravel()]
    return np.sign(pivots + (pivots == 0)).reshape(first.shape)


def triangle(matrix: Array) -> Array:
    """The R of a QR factorisation: the same columns' lengths and angles, in few rows."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


class Spectrum(NamedTuple):
    """The left singular vectors of a matrix, as columns, and its singular values, falling."""

    span: Array
    values: Array


def gram_spectrum(gram: Array) -> Spectrum:
    """That of a matrix M, from M Mᴴ. Values below 1e-8 of the largest are only rounding."""
    squares, vectors = np.linalg.eigh(gram)
    return Spectrum(vectors[:, ::-1].copy(), np.sqrt(abs(squares[::-1])))


def column_space(matrix: Array, gram: Array | None = None) -> Spectrum:
    """The left singular vectors and singular values, at little cost for a large wide matrix.

    The eigenvectors of its `gram` matrix M Mᴴ serve for all but the small singular values.
    """
    if len(matrix) < _FEW_GRAM_ROWS or matrix.shape[1] < len(matrix):
        vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
        return Spectrum(vectors, values)
    vectors, values = gram_spectrum(matrix @ matrix.conj().T if gram is None else gram)
    small = values < _GRAM_RESOLUTION * values[0]
    if small.any():
        turn, values[small], _ = np.linalg.svd(triangle(matrix.T @ vectors[:, small].conj()).T)
        vectors[:, small] = vectors[:, small] @ turn
    return Spectrum(vectors, values)


def tails(values: Array) -> Array:
    """`tails(values)[k]` is the distance to rank k, for k = 0 … len(values)."""
    return np.sqrt(np.append(np.cumsum(values[::-1] ** 2)[::-1], 0.0))


def rank_within(values: Array, distance: float) -> int:
    """The least rank, at least 1, of a matrix within `distance` (Eckart and Young)."""
    return max(1, int(np.count_nonzero(tails(values) > distance)))


def nearest_unitary(matrices: Array) -> Array:
    """The unitary factor of the polar decomposition, for each of (..., m, n) matrices.

    It is the nearest matrix with orthonormal columns, or rows if there are fewer of those.
    """
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


def pseudo_inverse(matrix: Array, damping: float = 0.0) -> Array:
    """(MᴴM + damping²)⁻¹ Mᴴ, which takes a residual to its Gauss–Newton step for the Jacobian M.

    Unlike numpy's it is huge, not zero, where the columns are dependent and there is no damping.
    """
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    values = np.maximum(values, EPSILON)
    return (right.conj().T * (values / (values**2 + damping**2))) @ left.conj().T


class _HasResidual(Protocol):
    @property
    def residual(self) -> float: ...


_Point = TypeVar("_Point", bound=_HasResidual)


def descend(
    start: _Point,
    step: Callable[[_Point], _Point | None],
    steps: int,
    stalled: float | Callable[[float], float],
    patience: int = 1,
    enough: float = 0.0,
) -> _Point:
    """The outer loop of Gauss–Newton and alternating least squares: the best point that it reaches.

    scipy's `least_squares` needs real unknowns in one flat chart and, but for its LSMR solver, the
    whole Jacobian. These problems are complex, and each supplies a structured step of its own.

    Args:
        step: From a point to the next, which may be worse; or None if there is no way on.
        stalled: A step stalls unless it leaves less than this share of the least residual so far.
            The share may be a function of the new residual.
        patience: So many stalled steps in a row end the descent,
        enough: and so does a residual of at most this.
    """
    best, point, stalls = start, start, 0
    for _ in range(steps):
        if best.residual <= enough or stalls == patience or (moved := step(point)) is None:
            break
        point, share = moved, stalled(moved.residual) if callable(stalled) else stalled
        stalls = 0 if point.residual < share * best.residual else stalls + 1
        best = point if point.residual < best.residual else best
    return best


def conjugate_gradients(
    operator: Callable[[Array], Array],
    target: Array,
    steps: int,
    converged: Callable[[Array, float], bool],
    preconditioner: Array | None = None,
) -> Array:
    """Solve A x = b for a positive semidefinite `operator` A, from x = 0, on arrays of any shape.

    scipy's `cg` stops only on the norm of the remainder, and both callers need other tests.

    Args:
        converged: Whether to stop, given x and rᴴ M r for the remainder r = b − A x.
        preconditioner: M, which multiplies from the left.
    """
    x, remainder, direction, size = np.zeros_like(target), target, 0 * target, math.inf
    for _ in range(steps):
        update = remainder if preconditioner is None else preconditioner @ remainder
        size, previous = float(np.vdot(remainder, update).real), size
        if converged(x, size):
            break
        direction = update + size / previous * direction
        image = operator(direction)
        curvature = float(np.vdot(direction, image).real)
        if curvature <= 0:
            break
        x, remainder = x + size / curvature * direction, remainder - size / curvature * image
    return x


def as_double(array: Array) -> Array:
    """The array in float64 or complex128, with no copy if it already is."""
    return np.asarray(array, complex if array.dtype.kind == "c" else float)


def divided(array: Array, norm: float, out: Array | None = None) -> Array:
    """array / norm, even where 1 / norm would overflow."""
    if norm < TINY:
        array, norm = array * _EXACT_BOOST, norm * _EXACT_BOOST
    return np.multiply(array, 1 / norm, out=out, order="C")


def safe_norm(array: Array) -> float:
    """The norm of an array, even where its square overflows or underflows."""
    square = float(np.vdot(array, array).real)
    if 1 / _SAFE_SQUARE < square < _SAFE_SQUARE:
        return math.sqrt(square)
    with np.errstate(all="ignore"):
        largest = float(abs(array).max(initial=0))
        return largest * float(np.linalg.norm(abs(array) / largest)) if largest else 0.0
