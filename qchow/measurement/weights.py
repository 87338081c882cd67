"""Weights for the outcomes of measurements, whose mean is the fidelity with a target ψ.

If P(s, k) projects on outcome k of setting s, and

    Σ w(s, k) · P(s, k) = |ψ⟩⟨ψ|,

then the sum over the settings of each one's mean weight is an unbiased estimate of ⟨ψ|ρ|ψ⟩ for any
state ρ. In the right orthonormal basis of the outcomes, this falls apart into one small linear
system across the settings for each basis vector. `CollectiveEquations` and `LocalEquations` solve
those, and `least_variance` chooses among the solutions. For a GHZ state measured along its axis and
around its equator, `cat_weights` has the usual closed form.

Both classes take as unknowns v(s, k) = w(s, k) / √shots(s), in the shape (settings, outcomes). So
the solution of least norm already leans on the settings that have many shots. Each has that
`solution`, its `bias`, and the `null_part` of a change, which leaves it a solution.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from qchow.errors import require_memory
from qchow.measurement.multipoles import gram_polynomials, multipoles, spherical_harmonics
from qchow.measurement.targets import CatState
from qchow.tensor import spin
from qchow.tensor.basis import Array

MOST_BIAS = 0.01  # Settings that leave more of the fidelity open than this do not determine it.
_RANK_CUT = 1e-7  # A singular value below this share of the equations' scale counts as zero.
_TYPED_AZIMUTH = 1e-3  # Likewise for a parity scan, where rounding splits angles that are equal.
_SOLVER_TOLERANCE = 1e-4  # Of conjugate gradients. It affects only the variance, never the bias.
_MOST_STEPS = 100
_PEAK_ARRAYS = 16  # Arrays of all weights that are held at one time.
# The variance is least for the target mixed with these shares of white noise and of noise that
# makes all outcomes (numbers of ones, if collective) equally likely. That keeps every weight small.
_WHITE_NOISE, _FLAT_NOISE = 0.25, 0.15


class Weights(NamedTuple):
    """w(s, k), whose mean is the fidelity.

    Attributes:
        values: (settings, outcomes).
        bias: The most by which their mean can differ from the fidelity.
        is_bound: Whether that mean is only a lower bound.
        coherent: For a cat state, the settings that give its coherence.
    """

    values: Array
    bias: float
    is_bound: bool = False
    coherent: Array | None = None


def cat_weights(cat: CatState, directions: Array, shots: Array) -> Weights | None:
    """Population and coherence, if all directions are on the cat's axis or on its equator.

    For a|0…0⟩ + b|1…1⟩, the axis gives |a|² P(0…0) + |b|² P(1…1). The parities at the azimuths φ
    give the rest, with coefficients c such that Σ c(φ) exp(iqφ) is b·conj(a) for q = N, and 0 for
    q = N − 2, N − 4, … ≥ 0. Each q stands for an operator of norm 1 on a subspace of its own.

    A direction that is off by an angle δ turns the state by at most Nδ / 2, which counts as bias.
    """
    parties, (up, down) = cat.parties, cat.amplitudes
    x, y, z = cat.frame @ directions.T
    on_equator, turns = abs(z) < 0.5, parties / 2 * np.minimum(np.hypot(x, y), abs(z))
    if on_equator.all() or turns.max() > MOST_BIAS:
        return None
    values = np.zeros((len(directions), parties + 1))
    shares = shots * ~on_equator / shots[~on_equator].sum()
    values[:, 0] = shares * abs(np.where(z > 0, up, down)) ** 2
    values[:, -1] = shares * abs(np.where(z > 0, down, up)) ** 2

    orders, scales = np.arange(parties, -1, -2), np.sqrt(shots) * on_equator
    waves = scales * np.exp(1j * np.outer(orders, np.arctan2(y, x)))
    wanted = (orders == parties) * cat.coherence
    matrix, right = np.vstack([waves.real, waves.imag]), np.concatenate([wanted.real, wanted.imag])
    solution = np.linalg.lstsq(matrix, right, _TYPED_AZIMUTH)[0]
    values += np.outer(scales * solution, (-1) ** np.arange(parties + 1))
    bias = abs(waves @ solution - wanted).max() + turns @ np.ptp(values, axis=1) + cat.distance
    return Weights(values, bias, coherent=on_equator)


class CollectiveEquations:
    """For a symmetric target, settings with one axis for all qubits, and k the number of ones.

    Both sides are permutation invariant, so they have a block for each total spin j, and each block
    splits by spherical-harmonic rank l. The equations say that the block j = N/2 has the target's
    multipoles ρ_l, and that all others vanish. Expand the weights in the Gram polynomials,
    w(s, k) = Σ_m a_m(s) u[k, m]. Rank l sees only the degrees m = l, l + 2, …, and the blocks
    j < N/2 never see k = 0 or N. Hence, with the harmonics C_l,

        Σ_s a_m(s) C_l(s) = (u[0, m] / u[0, l]) ρ_l    for l = m, m − 2, …

    These are C(N + 3, 3) equations. The systems of m and m + 2 are nested, so one block
    Gram–Schmidt factorisation for each parity solves them all, in O(N^6) operations. Every basis
    is orthonormal and no ratio exceeds √(2N + 1), so nothing grows exponentially with N.

    Args:
        state: The target's N + 1 unit amplitudes.
        directions: (settings, 3).
        shots: For each setting.
    """

    def __init__(self, state: Array, directions: Array, shots: Array) -> None:
        size, count = len(state), len(directions)
        require_memory(
            8 * size**2 * (6 * count + 6 * size),
            f"The weights for {count} settings of {size - 1} qubits",
            "Use fewer.",
        )
        self.probabilities = abs(spin.amplitudes_along(state, directions)) ** 2
        self.white_noise = np.array([math.comb(size - 1, k) / 2 ** (size - 1) for k in range(size)])
        self._gram = gram_polynomials(size - 1)
        self._harmonics = spherical_harmonics(size - 1, directions)
        for harmonics in self._harmonics:
            harmonics *= np.sqrt(shots)[:, None]
        self._right_sides = _right_sides(state)

        # For each parity, orthonormal columns; the equations of degree m span the first _spans[m].
        self._bases = [np.empty((count, 0)), np.empty((count, 0))]
        self._spans = np.zeros(size, int)
        coefficients = np.zeros((count, size))
        for rank, harmonics in enumerate(self._harmonics):
            basis, new = self._bases[rank % 2], harmonics
            for _ in range(2):  # The second pass removes the rounding of the first.
                new = new - basis @ (basis.T @ new)
            left, inverse = _range_and_inverse(new, math.sqrt(shots.sum()))
            coefficients[:, rank::2] += left @ (inverse @ self._residual(coefficients, rank))
            self._bases[rank % 2] = np.hstack([basis, left])
            self._spans[rank] = self._bases[rank % 2].shape[1]
        self.solution = coefficients @ self._gram.T

    def null_part(self, change: Array) -> Array:
        coefficients = change @ self._gram
        for parity, basis in enumerate(self._bases):
            is_fixed = np.arange(basis.shape[1])[:, None] < self._spans[parity::2]
            coefficients[:, parity::2] -= basis @ (
                is_fixed * (basis.T @ coefficients[:, parity::2])
            )
        return coefficients @ self._gram.T

    def bias(self, unknowns: Array) -> float:
        """By Cauchy–Schwarz and Parseval, since the probabilities along any axis have norm ≤ 1."""
        coefficients = unknowns @ self._gram
        return math.sqrt(
            sum(
                (2 * rank + 1) * np.sum(self._residual(coefficients, rank) ** 2)
                for rank in range(len(self._harmonics))
            )
        )

    def _residual(self, coefficients: Array, rank: int) -> Array:
        return self._right_sides[rank] - self._harmonics[rank].T @ coefficients[:, rank::2]


def _right_sides(state: Array) -> list[Array]:
    """For each rank l, (u[0, m] / u[0, l]) ρ_l with a column for each m = l, l + 2, …

    u[0, m] falls below rounding, so it comes from its closed form and not from the polynomials.
    """
    parties, degree = len(state) - 1, np.arange(1, len(state))
    steps = (2 * degree + 1) / (2 * degree - 1) * (parties + 1 - degree) / (parties + 1 + degree)
    logarithms = np.concatenate([[0], np.cumsum(np.log(steps) / 2)])
    return [
        np.outer(moments, np.exp(logarithms[rank::2] - logarithms[rank]))
        for rank, moments in enumerate(multipoles(state))
    ]


class LocalEquations:
    """For any pure target of few qubits, an axis for each qubit, and all 2^N outcomes.

    Expand the weights in the parities of the subsets T of the qubits (a Walsh–Hadamard transform),
    w(s, k) = 2^(−N/2) Σ_T a_T(s) (−1)^(k·T). With the axes n(s, p), the equations are

        Σ_s a_T(s) ⊗_{p ∈ T} n(s, p) = 2^(−N/2) ⟨ψ| ⊗_{p ∈ T} σ_p |ψ⟩.

    For Pauli settings each involves the settings that agree on T, and no two share an unknown.

    Args:
        tensor: The target's unit amplitudes, in the shape (2,) * N.
        axes: (settings, N, 3).
        shots: For each setting.
    """

    def __init__(self, tensor: Array, axes: Array, shots: Array) -> None:
        count, parties = axes.shape[:2]
        is_pauli = bool((np.count_nonzero(axes, axis=2) == 1).all())
        entries = _PEAK_ARRAYS * count * 2**parties + 4**parties * (8 if is_pauli else 2 * count)
        require_memory(
            8 * entries,
            f"The weights for {count} settings that measure {parties} qubits along different axes",
            "Use the settings of measurement_circuits.",
        )
        self.probabilities = local_probabilities(tensor, axes)
        self.white_noise = np.full(2**parties, 2.0**-parties)
        expectations = _pauli_expectations(tensor) / 2 ** (parties / 2)
        self._systems, self._ranges, columns = [], [], []
        for subset in np.ndindex(tensor.shape):
            right = expectations[tuple(slice(1, 4) if inside else 0 for inside in subset)].ravel()
            matrix = _tensor_products(axes[:, np.flatnonzero(subset)], np.sqrt(shots), is_pauli)
            if is_pauli:  # The columns are orthogonal, and only some are not zero.
                norms = np.sqrt(matrix.power(2).sum(axis=0))
                left = (matrix * (1 / np.where(norms, norms, 1))).tocsr()
                columns.append(left @ (right / np.where(norms, norms, 1)))
            else:
                left, inverse = _range_and_inverse(matrix, math.sqrt(shots.sum()))
                columns.append(left @ (inverse @ right))
            self._systems.append((matrix, right))
            self._ranges.append(left)
        self.solution = _walsh_hadamard(np.column_stack(columns))

    def null_part(self, change: Array) -> Array:
        coefficients = _walsh_hadamard(change)
        for column, left in zip(coefficients.T, self._ranges, strict=True):
            column -= left @ (column @ left)
        return _walsh_hadamard(coefficients)

    def bias(self, unknowns: Array) -> float:
        """The Frobenius norm of the difference between the two sides."""
        columns = zip(_walsh_hadamard(unknowns).T, self._systems, strict=True)
        return math.hypot(*(np.linalg.norm(right - a @ matrix) for a, (matrix, right) in columns))


def _tensor_products(axes: Array, scales: Array, is_pauli: bool) -> Any:
    """Row s is scales[s] · ⊗_p axes[s, p]. For Pauli axes that is one entry, so it is sparse."""
    from scipy.sparse import csr_array

    count, size = axes.shape[:2]
    if is_pauli:
        places = abs(axes).argmax(axis=2) @ 3 ** np.arange(size)[::-1]
        values = scales * axes.sum(axis=2).prod(axis=1)
        return csr_array((values, places, np.arange(count + 1)), shape=(count, 3**size))
    rows = scales[:, None]
    for party in range(size):
        rows = (rows[:, :, None] * axes[:, party, None]).reshape(count, -1)
    return rows


def _pauli_expectations(tensor: Array) -> Array:
    """The expectations of all products of 1, X, Y and Z, in the shape (4,) * N."""
    matrices, values = np.concatenate([[np.eye(2)], spin.PAULI_MATRICES]), tensor.conj()
    values = np.multiply.outer(values, tensor)
    for left in range(tensor.ndim, 0, -1):  # The next party's bra is axis 0, and its ket `left`.
        values = np.tensordot(values, matrices, ((0, left), (1, 2)))
    return values.real


def qubit_bras(axes: Array) -> Array:
    """For (..., 3) axes, the (..., 2, 2) matrices whose rows are the bras of the outcomes."""
    return spin.amplitudes_along(np.eye(2), axes[..., None, :]).mT


def local_probabilities(tensor: Array, axes: Array) -> Array:
    """(settings, 2^N), with party 0 as the leading digit."""
    bras, amplitudes = qubit_bras(axes), tensor.reshape(1, 2, -1)
    for party in range(tensor.ndim):  # Each step measures the first qubit, and puts it last.
        amplitudes = (bras[:, party] @ amplitudes).mT.reshape(len(axes), 2, -1)
    return abs(amplitudes.reshape(len(axes), -1)) ** 2


def _walsh_hadamard(rows: Array) -> Array:
    """The orthonormal transform of each row, which is its own inverse."""
    count, size = rows.shape
    for _ in range(size.bit_length() - 1):
        zero, one = rows[:, : size // 2], rows[:, size // 2 :]
        rows = np.stack([zero + one, zero - one], axis=-1).reshape(count, size)
    return rows / math.sqrt(size)


def _range_and_inverse(matrix: Array, scale: float) -> tuple[Array, Array]:
    """Orthonormal columns U that span the range, and X such that U X is the pseudoinverse of Aᵀ."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    kept = values > _RANK_CUT * scale
    return left[:, kept], right[kept] / values[kept, None]


def least_variance(equations: CollectiveEquations | LocalEquations, shots: Array) -> Weights:
    """The solution of least variance, Σ_s Var[v(s, k)], for the target mixed with noise.

    The method is conjugate gradients within the null space of the equations, so the result solves
    them however early it stops. It does not depend on the outcomes, which would bias it.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    shape, size = equations.solution.shape, equations.solution.size
    probabilities = (1 - _WHITE_NOISE - _FLAT_NOISE) * equations.probabilities
    probabilities += _WHITE_NOISE * equations.white_noise + _FLAT_NOISE / shape[1]

    def gradient(flat: Array) -> Array:
        unknowns = flat.reshape(shape)
        means = np.vecdot(probabilities, unknowns)[:, None]
        return equations.null_part(probabilities * (unknowns - means)).ravel()

    hessian, start = LinearOperator((size, size), gradient, dtype=float), equations.solution
    enough = _SOLVER_TOLERANCE * np.linalg.norm(probabilities * start)
    change, _ = cg(hessian, -gradient(start), rtol=0, atol=enough, maxiter=_MOST_STEPS)
    best = start + equations.null_part(change.reshape(shape))
    return Weights(best * np.sqrt(shots)[:, None], equations.bias(best))
