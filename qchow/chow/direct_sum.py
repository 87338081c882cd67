"""Three parties whose terms lie on independent subspaces, from a few slices and in O(n³).

This is the algorithm of Sections 2 and 4 of Blomenhofer and Lovitz (arXiv:2509.10450), for
T = Σ aᵢ bᵢ cᵢ where the spaces Uᵢ = ⟨aᵢ, bᵢ, cᵢ⟩ are in direct sum:

1. Contract T with five random vectors, in one pass over its entries (`sketch`).
2. Block-diagonalise those n × n slices, with one block for each Uᵢ (`pencil`).
3. Recover each block's tensor from its slices, and factor it in closed form. A term lies
   in one of four orbits, and a block's size tells most of them apart: a³ takes one level, a²b and
   a³ + b³ take two, and independent factors three. Blocks of one size are factored in one batch.
4. Estimate the residual from further slices. If it shows noise, take Gauss–Newton steps on T.

The answer is final unless a method that holds the packed tensor could find a simpler one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from qchow.chow import bounds, pencil
from qchow.chow.binary_forms import annihilator, w_factors, zeros
from qchow.chow.blocks import by_size, congruent, diagonal_blocks
from qchow.chow.candidates import Method
from qchow.chow.canonical import CanonicalTerms, canonical_terms
from qchow.chow.goal import Goal, close_powers
from qchow.chow.levenberg_marquardt import step_on_source
from qchow.chow.selection import Solution
from qchow.chow.simplify import may_simplify, starting_points
from qchow.chow.sketch import FITTED_SLICES, NEGLIGIBLE_RESIDUAL, Sketch
from qchow.tensor import basis, products
from qchow.tensor.basis import Array
from qchow.tensor.fit import Fit, Pattern, Piece, Tensor
from qchow.tensor.linalg import descend, gaussian, lengths, unit
from qchow.tensor.storage import Source
from qchow.tensor.tolerances import NEAR, ROUNDOFF, TIGHT, TINY

_PENCIL_ATTEMPTS = 3  # The first nearly always suffices.
_BLOCK_ERROR_MARGIN = 30  # A block may be off by this many times its estimated error.
_ESTIMATE_MARGIN = 10  # Estimated residuals within this factor of each other may be equal.
_MOST_LEVELS_TO_PACK = 320  # Beyond, O(n⁴) time is spent only on an answer that may miss `tol`.
_SOURCE_STEPS = 5
_STALLED_WITHIN_TOL, _STALLED_BEYOND_TOL = 0.01, 0.5  # A step that leaves this share is the last.
_NEARLY_W = 0.985  # Two rank-one terms that overlap more may be within `NEAR` of one W term.
_FAR_FROM_W = 0.5  # The discriminant of the unit annihilator is 0 for W, and 1 for GHZ.
_HESSIAN_POINTS = 12  # Of so many random points, each block takes the four farthest from its zeros.

# Takes the terms of the blocks that factor, the other blocks, and the blocks' relative error.
# Returns allowed terms for them all, and whether that took a search; or None.
BlockSolver: TypeAlias = Callable[[list[Fit], list[Piece], float], tuple[Fit, bool] | None]


class _SliceFit(NamedTuple):
    """Terms for the sketch's slices, their canonical form, and its estimated residual."""

    fit: Fit
    searched: bool
    terms: CanonicalTerms
    residual: float

    @staticmethod
    def of(sketch: Sketch, fit: Fit, searched: bool) -> _SliceFit:
        terms = canonical_terms(fit, sketch.goal, sketch.phase, sketch.tol)
        return _SliceFit(fit, searched, terms, sketch.rough_residual(terms.fit))


def decompose_direct_sum(
    sketch: Sketch, symmetrize: bool, solve_blocks: BlockSolver
) -> Solution | Fit | None:
    """Decompose a sketched tensor to its tolerance, if it is a direct sum.

    Args:
        solve_blocks: For blocks that are no single term, or whose kind the goal does not allow.

    Returns:
        The answer; or terms that the other methods need only polish; or None. A source that is
        not resident cannot be left to those, so its answer is the closest found, even beyond `tol`.
    """
    found = _best_of_pencils(sketch, solve_blocks)
    if found is None:
        return None
    if _needs_polish(sketch, found.residual):
        found = _polished(sketch, found)
    if not sketch.source.resident:
        return _certified(sketch, found)
    if _is_final(sketch, found, symmetrize):
        answer = _certified(sketch, found)
        if answer.residual <= sketch.tol:
            return answer
    if sketch.goal.into == "chow" and found.residual < NEAR:
        return found.fit.scaled(sketch.phase)
    return None


def _best_of_pencils(sketch: Sketch, solve_blocks: BlockSolver) -> _SliceFit | None:
    """The first fit that is exact, or else the simplest of the closest."""
    goal, fits = sketch.goal, []
    attempts = 1 if sketch.small and sketch.source.resident else _PENCIL_ATTEMPTS
    for attempt in range(attempts):
        goal.report("splitting", attempt / attempts)
        terms = terms_from_pencil(sketch, solve_blocks, attempt)
        if terms is None:
            continue
        found = _SliceFit.of(sketch, *terms)
        if found.residual <= sketch.exact:
            return found
        fits.append(found)
        if found.searched:  # That took too long to repeat.
            break
    least = min((each.residual for each in fits), default=0.0)
    closest = [each for each in fits if each.residual <= _ESTIMATE_MARGIN * least]
    return min(closest, key=lambda each: (goal.cost(each.fit), each.residual), default=None)


def terms_from_pencil(
    sketch: Sketch, solve_blocks: BlockSolver, attempt: int = 0
) -> tuple[Fit, bool] | None:
    """Steps 2 and 3: the terms and whether they took a search, or None if there are no blocks.

    Each `attempt` takes another pair of the slices for the pencil.
    """
    fits: list[Fit] = []
    unfactored: list[Piece] = []
    try:
        batches, off_block = _blocks(sketch, attempt)
        tol_per_block = sketch.tol / math.sqrt(max(1, sum(map(len, batches)))) / 2
        for blocks in batches:
            errors = blocks.errors + (off_block + ROUNDOFF) * lengths(blocks.packed)
            within = np.maximum(tol_per_block, _BLOCK_ERROR_MARGIN * errors)
            terms, others = _factored(blocks, sketch.goal, within)
            fits, unfactored = fits + terms, unfactored + others
    except np.linalg.LinAlgError:  # The pencil was singular.
        return None
    if not batches or (unfactored and sketch.small and sketch.source.resident):
        return None  # On so few levels, the other methods solve the same blocks, and prove more.
    if not unfactored and sketch.goal.into == "chow":
        return Fit.join(fits), False
    worst = max((blocks.errors / (lengths(blocks.packed) + TINY)).max() for blocks in batches)
    return solve_blocks(fits, unfactored, off_block + _BLOCK_ERROR_MARGIN * worst)


def _blocks(sketch: Sketch, attempt: int) -> tuple[list[_BlockBatch], float]:
    """The blocks of each size, or none if one is too large; and the off-block norm."""
    goal, space, slices, probes = sketch.goal, sketch.space, sketch.slices, sketch.probes
    if attempt:
        slices, probes = (np.roll(each, 2 * attempt, axis=0) for each in (slices, probes))
    if space.levels <= 2:  # A binary form is one term.
        span = np.eye(space.levels) if space.spectrum is None else space.spectrum.span
        local = congruent(slices, span.conj())
        return [_BlockBatch.from_slices(local[None], probes, span[None])], 0.0

    slices = space.whitened(slices)
    blocks = pencil.split(slices, goal.rng, goal.real, space.metric_root)
    if blocks.largest >= FITTED_SLICES:
        return [], blocks.off_block
    blocks = pencil.refined(slices, blocks, cubic=True, last_is_weak=space.is_nearly_dependent)
    primal, batches = space.primal(blocks.dual), []
    for columns in by_size(blocks.labels):
        spans, triangles = np.linalg.qr(primal[columns].mT)
        triangles = triangles[:, None]
        local = triangles @ diagonal_blocks(blocks.rotated, columns) @ triangles.mT
        batches.append(_BlockBatch.from_slices(local, probes, spans))
    return batches, blocks.off_block


def _can_be_packed(source: Source) -> bool:
    """Whether the other methods can take over at a fair price."""
    return source.resident and source.levels <= _MOST_LEVELS_TO_PACK


def _needs_polish(sketch: Sketch, residual: float) -> bool:
    # Noise on a small tensor is left to the other methods, which also look for near misses.
    if not sketch.exact < residual < (NEGLIGIBLE_RESIDUAL if sketch.small else NEAR):
        return False
    return _can_be_packed(sketch.source) or residual > sketch.tol / _ESTIMATE_MARGIN


def _polished(sketch: Sketch, found: _SliceFit) -> _SliceFit:
    """Step 4: Gauss–Newton down to the source's noise, from each start until one is in `tol`."""
    goal, phase, progress = sketch.goal, sketch.phase, partial(sketch.goal.report, "polishing")

    def step(current: _SliceFit) -> _SliceFit:
        fit = step_on_source(sketch.source, sketch.norm, current.fit.scaled(phase), progress)
        return _SliceFit.of(sketch, goal.in_field(fit.scaled(1 / phase)), found.searched)

    def stalled(residual: float) -> float:
        return _STALLED_WITHIN_TOL if residual <= sketch.tol else _STALLED_BEYOND_TOL

    for fit in starting_points(found.fit, goal, found.residual):
        start = _SliceFit.of(sketch, fit, found.searched)
        best = descend(start, step, _SOURCE_STEPS, stalled, enough=sketch.exact)
        if best.residual <= sketch.tol:
            break
    return best


def _is_final(sketch: Sketch, found: _SliceFit, symmetrize: bool) -> bool:
    """Whether the other methods have nothing to add, provided that the residual is confirmed."""
    goal, tol, fit = sketch.goal, sketch.tol, found.fit
    if found.residual > tol or len(found.terms.kinds) > (goal.max_terms or math.inf):
        return False
    if not _can_be_packed(sketch.source):
        return True
    if close_powers(fit, _NEARLY_W):  # That earns a note at least.
        return False
    if sketch.small and tol > TIGHT and fit.width > sketch.space.levels:
        return False  # Terms that were rewritten may have a shorter approximation.
    if found.residual <= sketch.exact and sketch.space.rank_is_clear:
        return True
    # Only the other methods take out an asymmetry, or simplify any but the blocks' own terms.
    if sketch.small or symmetrize or goal.into != "chow" or found.searched:
        return False
    return not may_simplify(fit, goal, tol)


def _certified(sketch: Sketch, found: _SliceFit) -> Solution:
    """The terms with a residual that can be relied on, a lower bound, and their uniqueness."""
    fit, terms, goal, tol = found.fit, found.terms, sketch.goal, sketch.tol
    residual = sketch.reliable_residual(terms.fit, found.residual)
    radius = tol + 2 * residual + ROUNDOFF  # Around the fit, it holds all within `tol`.
    rank = sketch.space.rank
    if not sketch.small and rank < min(fit.width, sketch.source.levels):
        rank = max(rank, bounds.rank_near(fit, radius))
    bound = bounds.near_fit(fit, goal, radius, rank, len(terms.kinds))
    unique = residual <= tol and bounds.is_unique(fit, goal, rank)
    asymmetry = sketch.asymmetry() if residual > sketch.rounding else 0.0
    method = Method.PENCIL if sketch.space.rank > 2 else Method.FACTORISATION
    if found.searched:
        method |= Method.SEARCH
    return Solution(terms, sketch.norm, residual, bound, unique, method, asymmetry)


@dataclass(frozen=True, eq=False)
class _BlockBatch:
    """The tensors of some blocks, each on k levels of its own.

    Attributes:
        packed: The (blocks, dimension) tensors.
        spans: The (blocks, n, k) orthonormal columns that place them.
        errors: An estimate of each tensor's error.
    """

    packed: Array
    spans: Array
    errors: Array

    @staticmethod
    def from_slices(slices: Array, probes: Array, spans: Array) -> _BlockBatch:
        """The tensors whose contractions with (m, n) `probes` are these (blocks, m, k, k) slices.

        Least squares leaves them slightly asymmetric, which measures their error.
        """
        blocks, count, size, _ = slices.shape
        local = probes @ spans
        adjoint = local.conj().mT
        dense = np.linalg.solve(adjoint @ local, adjoint @ slices.reshape(blocks, count, -1))
        dense = dense.reshape(blocks, size, size, size)
        asymmetry = lengths((dense - dense.swapaxes(1, 2)).reshape(blocks, -1))
        return _BlockBatch(basis.fold(basis.fold(dense, 2).mT, 3), spans, asymmetry)

    def __len__(self) -> int:
        return len(self.packed)

    def where(self, chosen: Array) -> _BlockBatch:
        if chosen.all():
            return self
        return _BlockBatch(self.packed[chosen], self.spans[chosen], self.errors[chosen])

    def pieces(self) -> list[Piece]:
        pairs = zip(self.packed, self.spans, strict=True)
        return [Piece(Tensor(packed, span.shape[1], 3), span) for packed, span in pairs]

    def placed(self, vectors: Array, weights: Array, pattern: Pattern) -> Fit:
        """Terms on all levels, from each block's (blocks, count, k) unit distinct factors."""
        rows = (vectors @ self.spans.mT).reshape(-1, len(pattern), self.spans.shape[1])
        return Fit(rows.repeat(pattern, axis=1), weights.ravel(), (pattern,) * len(rows))


def _factored(blocks: _BlockBatch, goal: Goal, within: Array) -> tuple[list[Fit], list[Piece]]:
    """Write each block as one term, a GHZ term being its two rank-one terms.

    Args:
        within: For each block, the distance at which a term is accepted.

    Returns:
        The terms of the blocks that are single terms, and the other blocks.
    """
    levels = blocks.spans.shape[-1]
    if levels == 1:
        return [blocks.placed(np.ones((1, 1)), blocks.packed, (3,))], []
    if levels == 2:
        return _binary(blocks, within), []
    return _ternary(blocks, goal, within) if levels == 3 else ([], blocks.pieces())


def _binary(blocks: _BlockBatch, within: Array) -> list[Fit]:
    """A W term where that is within reach, and otherwise two rank-one terms."""
    quadrics, fits = annihilator(blocks.packed)[0], []
    is_w = abs(quadrics[:, 1] ** 2 - 2 * quadrics[:, 0] * quadrics[:, 2]) < _FAR_FROM_W
    if is_w.any():
        factors = unit(w_factors(blocks.packed, quadrics))
        weights, distances = _project(blocks.packed, products.packed(factors[:, [0, 0, 1]]))
        is_w = distances <= within
        fits.append(blocks.where(is_w).placed(factors[is_w], weights[is_w], (2, 1)))
    if not is_w.all():
        fits.append(_two_cubes(blocks.where(~is_w), zeros(quadrics[~is_w])))
    return fits


def _two_cubes(blocks: _BlockBatch, vectors: Array) -> Fit:
    """The best sums of the cubes of (blocks, 2, 2) unit `vectors`."""
    # The sum and the difference of two cubes are orthogonal, however close the cubes are.
    first, second = products.powers(vectors, 3).swapaxes(0, 1)
    phase = np.sign(np.vecdot(second, first) + TINY)
    plus, minus = first + phase[:, None] * second, first - phase[:, None] * second
    even = _project(blocks.packed, plus)[0]
    odd = _project(blocks.packed - even[:, None] * plus, minus)[0]
    return blocks.placed(vectors, np.stack([even + odd, (even - odd) * phase], axis=1), (3,))


def _ternary(blocks: _BlockBatch, goal: Goal, within: Array) -> tuple[list[Fit], list[Piece]]:
    """A product abc where that is within reach, from the better of two guesses."""
    factors = _three_factors(blocks.packed, goal.rng)
    weights, distances = _project(blocks.packed[:, None], products.packed(factors))
    best = np.arange(len(blocks)), distances.argmin(axis=1)
    factors, weights, single = factors[best], weights[best], distances[best] <= within
    if np.isrealobj(blocks.packed) and np.iscomplexobj(factors):
        real = ~factors.imag.any(axis=(1, 2))
        if goal.real:
            single &= real
        if real[single].all():
            factors, weights = factors.real, weights.real
    fit = blocks.where(single).placed(factors[single], weights[single], (1, 1, 1))
    return [fit], [] if single.all() else blocks.where(~single).pieces()


def _three_factors(packed: Array, rng: np.random.Generator) -> Array:
    """Two guesses at the unit factors of each form f = abc on three levels: (blocks, 2, 3, 3).

    At any point x, the Hessian of −log f is Σ a aᵀ / a(x)² over the factors. So they are the
    eigenvectors of H(y) H(x)⁻¹, if those of two points x and y are distinct.
    """
    points = unit(gaussian(rng, (_HESSIAN_POINTS, 3), np.isrealobj(packed)))
    slices = basis.unfold(points @ basis.unfold(packed, 3, 3).mT, 3, 2)
    gradients = slices @ points[..., None]
    values = points[:, None] @ gradients
    hessians = 3 * gradients * gradients.mT - 2 * values * slices  # Times f(x)² / 3.
    farthest = abs(values[..., 0, 0]).argsort(axis=1)[:, -4:]
    hessians = hessians[np.arange(len(packed))[:, None], farthest]
    return np.linalg.eig(np.linalg.solve(hessians[:, 2:], hessians[:, :2]).mT)[1].mT


def _project(packed: Array, product: Array) -> tuple[Array, Array]:
    """The best weight of each product, and the distance that it leaves."""
    weights = np.vecdot(product, packed) / (np.vecdot(product, product).real + TINY)
    return weights, lengths(packed - weights[..., None] * product)
