"""SLOCC classes of three qubits and three qutrits: the distance to each, and their invariants.

In a suitable basis x, y, z for each party, the states of a class, and those that it comes
arbitrarily close to, are the sums of a few fixed tensors. For qutrits with a symmetric form, the
classes are those of plane cubic curves. The bases are first read off the tensor's covariants or
singular points, and then fitted by least squares. Every distance is therefore attained, and is an
upper bound on the true one.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from qchow.local.symmetric_form import Schmidt
from qchow.local.tensors import mapped, norm, symmetric_part
from qchow.tensor.basis import Array
from qchow.tensor.linalg import descend, gaussian, lengths, nearest_unitary, pseudo_inverse, unit
from qchow.tensor.tolerances import ROUNDOFF

# The monomials of each singular cubic, with a singular point at x = y = 0 and a tangent x = 0.
_SINGULAR_CUBICS = {
    "symmetrized": "xxy xyy xyz",
    "conic and tangent": "xxx xxy xyy xxz",
    "conic and secant": "xxx xxy xyy xxz xyz xzz",
    "cusp": "xxx xxy xyy yyy xxz",
    "node": "xxx xxy xyy yyy xxz xyz yyz",
}
_SINGULAR_POINTS = 7  # A triple point's three parts and their means.
_REFINED_STARTS, _CLASS_STEPS = 2, 60
_CLASS_STALLED, _UPHILL = 0.99, 4  # A fit ends after so many steps that leave this share.

_EPSILON_2 = np.array([[0.0, 1.0], [-1.0, 0.0]])
_EPSILON_3 = np.cross(np.eye(3)[:, None], np.eye(3))


def qubit_distances(tensor: Array) -> Iterator[tuple[str, float]]:
    """Each class of three qubits, the simplest first, with a unit tensor's distance to it."""
    schmidt = Schmidt.of(tensor)
    yield "product", _product_distance(tensor, schmidt)
    yield "biseparable", float(schmidt.values[:, 1].min())
    yield "w", _w_distance(tensor, schmidt)
    yield "ghz", 0.0


def qutrit_distances(tensor: Array, cubic: Array, maps: Array) -> Iterator[tuple[str, float]]:
    """The same for three qutrits that are these (3, 3, 3) `maps` applied to a symmetric `cubic`."""
    schmidt = Schmidt.of(tensor)
    yield "product", _product_distance(tensor, schmidt)
    yield "w", _w_distance(tensor, schmidt)
    yield "ghz", _distance(tensor, np.eye(8).reshape(8, 2, 2, 2), [schmidt.bases[:, :, :2]])
    starts = [maps @ basis for basis in _singular_bases(cubic)]
    # The bases move as one. Apart, ever more singular ones would blur the classes: a cusp, say,
    # is a limit of states that different maps on each party make of a simpler cubic.
    together = np.kron(maps.reshape(9, 3), np.eye(3))
    for name, monomials in _SINGULAR_CUBICS.items():
        parts = np.array([_monomial(letters) for letters in monomials.split()])
        yield name, _distance(tensor, parts, starts, together)
    yield "smooth", 0.0


def _product_distance(tensor: Array, schmidt: Schmidt) -> float:
    return _distance(tensor, np.ones((1, 1, 1, 1)), [schmidt.bases[:, :, :1]])


def _w_distance(tensor: Array, schmidt: Schmidt) -> float:
    planes = schmidt.bases[:, :, :2]
    qubits = mapped(tensor, planes.conj().mT)
    rotations = np.linalg.svd([slice_determinants(qubits, party) for party in range(3)]).U
    entries = np.eye(8)[[0b000, 0b001, 0b010, 0b100]].reshape(4, 2, 2, 2)
    return _distance(tensor, entries, [planes @ rotations, planes])


def _monomial(letters: str) -> Array:
    tensor = np.zeros((3, 3, 3))
    for index in itertools.permutations(map("xyz".index, letters)):
        tensor[index] = 1
    return tensor


def _singular_bases(cubic: Array) -> Iterator[Array]:
    """Columns x, y, z for each likely singular point, and each choice of tangents there."""
    rotation = nearest_unitary(gaussian(np.random.default_rng(0), (3, 3), False))
    cubic = mapped(cubic, [rotation.conj().T] * 3)  # Now no coefficient vanishes.
    for point in _singular_points(cubic):
        z, *plane = np.linalg.svd(point[None]).Vh.conj()
        quadric = np.conj(plane) @ (cubic @ point) @ np.conj(plane).T
        (a, b), (_, c) = quadric
        root = np.sqrt(b * b - a * c)
        first, second = unit(np.array([[a, b + root], [a, b - root]]))
        double = np.linalg.svd(quadric).U[:, 0]  # If the tangents coincide, this is more accurate.
        pairs = [(x, [-x[1].conj(), x[0].conj()]) for x in (first, second, double)]
        for pair in [*pairs, (first, second)]:
            yield rotation @ np.vstack([np.array(pair) @ plane, z]).T


def _singular_points(cubic: Array) -> Array:
    """The unit points at which the cubic's three derivatives most nearly vanish.

    They are among the four common points of two derivatives. Noise splits a multiple one widely,
    but hardly moves the mean of its parts.
    """
    common = _common_points(cubic[0], cubic[1])
    groups = [group for size in (1, 2, 3) for group in itertools.combinations(common, size)]
    points = unit(np.array([np.mean(group, axis=0) for group in groups]))
    slopes = lengths(np.einsum("ijk,pj,pk->pi", cubic, points, points))
    return points[np.argsort(slopes)[:_SINGULAR_POINTS]]


def _common_points(first: Array, second: Array) -> Array:
    """The points (1, s, t) on two conics, from the resultant of the two quadratics in t."""
    (a1, b1, c1), (a2, b2, c2) = (
        (q[2, 2], 2 * Polynomial(q[2, :2]), Polynomial([q[0, 0], 2 * q[0, 1], q[1, 1]]))
        for q in (first, second)
    )
    slope, offset = b2 * a1 - b1 * a2, c2 * a1 - c1 * a2
    roots = (offset**2 - slope * (b1 * c2 - b2 * c1)).roots()
    return np.stack([np.ones(len(roots)), roots, -offset(roots) / slope(roots)], axis=1)


def _distance(
    tensor: Array, parts: Array, starts: list[Array], moves: Array | None = None
) -> float:
    """The least ‖tensor − (F₀ ⊗ F₁ ⊗ F₂) Σ c_k parts[k]‖ found from some (3, n, m) local bases F.

    The c_k are eliminated by linear least squares, and the flat bases take damped Gauss–Newton
    steps along the columns of `moves`, or by default freely. Near a simpler class the valley is
    narrow and curved, and the way leads uphill for a step or two. So every step is taken.
    """
    directions = np.eye(starts[0].size) if moves is None else moves

    def fitted(bases: Array, damping: float = np.inf) -> _ClassFit:
        images = np.kron(bases[0], np.kron(bases[1], bases[2])) @ parts.reshape(len(parts), -1).T
        weights = np.linalg.lstsq(images, tensor.ravel())[0]
        residual = norm(tensor.ravel() - images @ weights)
        return _ClassFit(bases, images, weights, residual, min(damping, residual))

    def step(fit: _ClassFit) -> _ClassFit:
        by_bases = _basis_derivatives(np.tensordot(fit.weights, parts, 1), fit.bases) @ directions
        inverse = pseudo_inverse(np.hstack([by_bases, fit.images]), fit.damping)
        change = inverse[: -len(parts)] @ (tensor.ravel() - fit.images @ fit.weights)
        return fitted(fit.bases + (directions @ change).reshape(fit.bases.shape), fit.damping)

    closest = sorted(map(fitted, starts), key=lambda fit: fit.residual)[:_REFINED_STARTS]
    fits = (descend(fit, step, _CLASS_STEPS, _CLASS_STALLED, _UPHILL, ROUNDOFF) for fit in closest)
    return min(fit.residual for fit in fits)


class _ClassFit(NamedTuple):
    """Local bases, the parts' images as columns, and their weights. The least residual damps."""

    bases: Array
    images: Array
    weights: Array
    residual: float
    damping: float


def _basis_derivatives(core: Array, bases: Array) -> Array:
    """The derivatives of the flat (F₀ ⊗ F₁ ⊗ F₂) · core by the entries of the F, as columns."""
    (first, second, third), identity = bases, np.eye(bases.shape[1])
    blocks = [
        np.einsum("ip,qbc,jb,kc->ijkpq", identity, core, second, third),
        np.einsum("jp,aqc,ia,kc->ijkpq", identity, core, first, third),
        np.einsum("kp,abq,ia,jb->ijkpq", identity, core, first, second),
    ]
    return np.stack(blocks, axis=3).reshape(-1, bases.size)


def slice_determinants(tensor: Array, party: int) -> Array:
    """For three qubits, the quadratic form v ↦ det(the tensor contracted with v on `party`).

    It has rank 2 in the GHZ class. For |001⟩ + |010⟩ + |100⟩ it is a multiple of |0⟩ ⊗ |0⟩.
    """
    slices = np.moveaxis(tensor, party, 0)
    return np.einsum("iab,jcd,ac,bd->ij", slices, slices, _EPSILON_2, _EPSILON_2) / 2


def slice_cubic(tensor: Array, party: int) -> Array:
    """The same determinant for three qutrits, packed. It moves less than a unit tensor does."""
    slices = [np.moveaxis(tensor, party, 0)] * 3
    cubic = np.einsum("iab,jcd,kef,ace,bdf->ijk", *slices, _EPSILON_3, _EPSILON_3, optimize=True)
    return symmetric_part(cubic) / 6


def tangle(tensor: Array) -> float:
    """The three-tangle of a unit 2 × 2 × 2 tensor: four times |Cayley's hyperdeterminant|."""
    (a, b), (_, c) = slice_determinants(tensor, 0)
    return min(1.0, float(16 * abs(a * c - b * b)))


def j_invariant(cubic: Array) -> complex:
    """The j-invariant of a smooth plane cubic, given as a symmetric 3 × 3 × 3 tensor.

    It is 1728 · 4a³ / (4a³ + 27b²) for y²z − x³ − axz² − bz³. Aronhold's invariants S and T, of
    degrees 4 and 6, are multiples of a and b, and as contracted here j = 1728 S³ / (S³ − 6 T²).
    """

    def bracket(first: Array, second: Array, third: Array) -> Array:
        """The cubic (abc)² a b c. Of three equal cubics, it is the Hessian."""
        operands = [first, second, third, _EPSILON_3, _EPSILON_3]
        return np.einsum("adi,bej,cfk,abc,def->ijk", *operands, optimize=True)

    def invariant(last: Array) -> complex:
        """(abc)(abd)(acd)(bcd), in which a, b and c stand for the cubic, and d for `last`."""
        operands = [cubic, cubic, cubic, last, *[_EPSILON_3] * 4]
        return complex(np.einsum("abc,def,ghi,jkl,adg,bej,chk,fil", *operands, optimize=True))

    s, t = invariant(cubic), invariant(bracket(cubic, cubic, cubic))
    return 1728 * s**3 / (s**3 - 6 * t**2)
