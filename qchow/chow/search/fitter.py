"""Fit sums of terms to a tensor by regularised least squares, from several starts at once.

Each round of preconditioned L-BFGS minimises

    ‖T − S‖² + Σ λ ‖v‖²

over the distinct factors v of all terms of S. Without the second sum, terms would grow and cancel
towards a border rank. The λ are set anew for each round, so that the sum has the slope of a chosen
`Penalty` on the terms' amplitudes (iterative reweighting). Starts are eliminated by successive
halving. Every term has the widest pattern that the goal allows: simpler kinds come after the number
of terms is settled, since choosing them early costs terms.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from qchow.chow.goal import Goal, blows_up
from qchow.chow.levenberg_marquardt import normal_matrix
from qchow.chow.search.rank_one import overlap_gradients, power_step
from qchow.chow.search.tuning import TUNING, TimeBudget
from qchow.tensor import cost, products
from qchow.tensor.basis import Array
from qchow.tensor.fit import Fit, Tensor
from qchow.tensor.lbfgs import LBFGS
from qchow.tensor.linalg import gaussian, lengths, unit
from qchow.tensor.misfit import RESOLVED_BY_OVERLAPS, Misfit, partner_products
from qchow.tensor.tolerances import EPSILON, ROUNDOFF, TAME_AMPLITUDE, TIGHT, TINY

# From (sums, terms) amplitudes and (sums, 1) squared errors to the penalty's derivative by the
# logarithm of each amplitude.
Penalty: TypeAlias = Callable[[Array, Array], Array]


class Trial(NamedTuple):
    """Terms, and their distance from the fitter's tensor."""

    fit: Fit
    error: float


class SumFitter:
    """Makes starts for one tensor of norm at most 1, refits them, and prunes them."""

    def __init__(
        self, tensor: Tensor, goal: Goal, rng: np.random.Generator, budget: TimeBudget
    ) -> None:
        self.tensor, self.goal, self.rng, self.budget = tensor, goal, rng, budget
        self.pattern = goal.widest_pattern(tensor.order)
        self.misfit = Misfit(tensor, self.pattern)

    def round_seconds(self, terms: int, sums: int = 1) -> float:
        return TUNING.steps * cost.lbfgs_step(self.tensor.levels, self.pattern, sums, terms)

    def affordable_starts(self, terms: int, most: float) -> int:
        """How many sums of this length may run together."""
        many_factors = len(self.pattern) > 3
        seconds = TUNING.steps * TUNING.batch_step_seconds[many_factors] * self.goal.effort
        sums = 1
        while sums < most and self.round_seconds(terms, sums + 1) <= seconds:
            sums += 1
        return sums

    def refit(
        self,
        starts: Sequence[Fit],
        rounds: int | None = None,
        least_gain: float | None = None,
        enough: float = ROUNDOFF,
    ) -> Trial:
        """The closest sum that any of the `starts`, all of one length, leads to.

        It is refitted until a round gains less than `least_gain`, or its error is `enough`. Unless
        the `rounds` are given, it gets more than usual while it heads for an exact sum.
        """
        batch = _SumBatch(self.misfit, self.budget, starts)
        least_gain = least_gain or TUNING.least_gain
        for done in range(1, (rounds or 5 * TUNING.rounds) + 1):
            if batch.errors.min() <= enough or self.budget.overdrawn:
                break
            gains = batch.run_round(_taming, enough)
            if len(gains) > 1:
                if done >= TUNING.screening_rounds:
                    batch.keep(_contenders(batch.errors, gains, least_gain))
            elif gains[0] < (least_gain if done < (rounds or TUNING.rounds) else TUNING.exact_gain):
                break
        return batch.trials()[0]

    def converge(self, fit: Fit, rounds: int, enough: float = ROUNDOFF) -> Trial:
        """`refit`, and then go on without the penalty, which slows the approach to an exact sum."""
        trial = self.refit([fit], rounds, enough=enough)
        batch = _SumBatch(self.misfit, self.budget, [trial.fit])
        for _ in range(4 * rounds):
            if batch.errors[0] <= enough or self.budget.overdrawn:
                break
            if batch.run_round(lambda amplitudes, _: 0 * amplitudes)[0] < TUNING.unpenalised_gain:
                break
        free = batch.trials()[0]
        most = max(TAME_AMPLITUDE, abs(trial.fit.amplitudes).max())
        return trial if blows_up(free.fit, 1.0, most) else free

    def prune(self, fit: Fit, strength: float, rounds: int) -> Fit:
        """Fit under a penalty ∝ `strength` · Σ |amplitude|^(2/3), and drop the terms it removes.

        It favours few large terms over many small ones, and steers clear of most local minima.
        """
        batch = _SumBatch(self.misfit, self.budget, [fit])
        for _ in range(rounds):
            gains = batch.run_round(lambda amplitudes, _: strength * amplitudes ** (2 / 3))
            if abs(gains[0]) < TUNING.final_gain / 2:
                break
        fit = batch.trials()[0].fit
        sizes = abs(fit.amplitudes)
        return fit[np.flatnonzero(sizes >= TUNING.pruned * sizes.max())]

    def screened(self, starts: Sequence[Fit]) -> list[Trial]:
        """Each of the starts after half a round, the closest first."""
        batch = _SumBatch(self.misfit, self.budget, starts)
        batch.run_round(_taming, steps=TUNING.steps // 2)
        return batch.trials()

    def random(self, terms: int, occupied: bool = False) -> Fit:
        """Small random terms, whose factors may favour the `occupied` directions of the tensor."""
        shape = terms, len(self.pattern)
        vectors = self._typical(shape) if occupied else self._isotropic(shape)
        fit, signs = Fit.of(vectors, self.pattern), self.rng.choice([-1, 1], terms)
        return fit.scaled(TUNING.start_norm * signs / math.sqrt(max(terms, 1)) / fit.amplitudes)

    def perturbed(self, fit: Fit, size: float | Array) -> Fit:
        """The terms with their factors moved at random, by a `size` for each, and reweighted."""
        vectors = fit.factors[:, np.cumsum(self.pattern) - 1]
        vectors = vectors + np.reshape(size, (-1, 1, 1)) * self._isotropic(vectors.shape[:2])
        return self.tensor.weighted(Fit.of(vectors, self.pattern))

    def split(self, fit: Fit, size: float) -> Fit:
        """The sum with one term, most likely a large one, halved into two that differ by `size`."""
        sizes = abs(fit.amplitudes) + TINY
        term = self.rng.choice(len(fit), p=sizes / sizes.sum())
        vectors, move = fit.distinct(term), size * self._isotropic((len(self.pattern),))
        halves = Fit.of(np.array([vectors + move, vectors - move]), self.pattern)
        return Fit.join([fit.without([term]), halves.scaled(fit.weights[term] / 2)])

    def extensions(self, fit: Fit) -> list[Fit]:
        """The sum with one more term, fitted to its residual: in several ways, the best first."""
        residual = self.tensor.packed - fit.packed()
        size = float(lengths(residual)) + TINY
        rest = Tensor(residual / size, self.tensor.levels, self.tensor.order)
        inner = SumFitter(rest, self.goal, self.rng, self.budget)
        starts = inner._single_terms(max(2, self.affordable_starts(1, TUNING.most_starts[0])))
        return [Fit.join([fit, each.fit.scaled(size)]) for each in inner.screened(starts)]

    def extended(self, fit: Fit, more: int = 1) -> Fit:
        """The sum with so many `more` terms, each the best of its `extensions`."""
        for _ in range(more):
            fit = self.extensions(fit)[0]
        return fit

    def reductions(self, fit: Fit) -> Iterator[Fit]:
        """Starts with one term fewer, for a sum with a spare term, the likeliest first."""
        if len(fit) < 2:
            return
        smallest = np.argsort(abs(fit.amplitudes))
        for term, pair in zip(smallest[:2], _pairs_by_overlap(fit), strict=False):
            yield fit.without([term])
            yield self.extended(fit.without(pair))  # The two may be pieces of one true term.
            yield self.extended(fit.without(smallest[:2]))
        if self.round_seconds(len(fit), len(fit)) < TUNING.patience_seconds:
            yield self.screened([fit.without([term]) for term in range(len(fit))])[0].fit

    def without_cancelling(self, fit: Fit) -> Fit:
        """The terms that are not far larger than the tensor's own overlap with them."""
        overlaps = unit(products.packed(fit.factors)).conj() @ self.tensor.packed
        return fit[np.flatnonzero(abs(fit.amplitudes) < TUNING.cancels * abs(overlaps))]

    def _single_terms(self, count: int) -> list[Fit]:
        """Guesses at the closest term: most around a peak of the Husimi function, the rest wide."""
        flat, order = self.tensor.flattening(), self.tensor.order
        slopes = partial(overlap_gradients, flat, order)

        around = math.ceil(2 * count / 3)
        samples = min(TUNING.peak_samples, TUNING.peak_entries // flat.shape[1])
        points = self._typical((max(around, samples),))
        peaks = points[np.argsort(-abs(np.vecdot(points, slopes(points))))[:around]]
        for _ in range(TUNING.peak_steps):
            peaks = power_step(peaks, slopes(peaks))
        vectors, peaks = self._typical((count, len(self.pattern))), peaks[:, None]
        away = unit(vectors[:around] - np.vecdot(peaks, vectors[:around])[..., None] * peaks)
        vectors[:around] = peaks + TUNING.peak_spread * (away - away.mean(axis=1, keepdims=True))

        terms = Fit.of(vectors, self.pattern)
        packed = products.packed(terms.factors)
        overlaps = unit(packed).conj() @ self.tensor.packed
        amplitudes = np.sign(overlaps + TINY) * np.maximum(abs(overlaps), TUNING.start_amplitude)
        terms = Fit(terms.factors, amplitudes / lengths(packed), terms.patterns)
        return [terms[[term]] for term in range(count)]

    def _isotropic(self, shape: tuple[int, ...]) -> Array:
        return unit(gaussian(self.rng, (*shape, self.tensor.levels), self.goal.real))

    def _typical(self, shape: tuple[int, ...]) -> Array:
        """Random unit vectors that favour the directions which the tensor occupies."""
        return unit(self._isotropic(shape) @ self._covariance_root)

    @cached_property
    def _covariance_root(self) -> Array:
        span, values = self.tensor.spectrum()
        return (span * (values + ROUNDOFF) ** TUNING.occupation_bias).T


class _SumBatch:
    """Sums of one length in the form that `Misfit` takes, with the memory of their L-BFGS."""

    def __init__(self, misfit: Misfit, budget: TimeBudget, starts: Sequence[Fit]) -> None:
        self.misfit, self.budget, self.repeats = misfit, budget, np.array(misfit.pattern)
        factors = np.array([fit.factors[:, np.cumsum(self.repeats) - 1] for fit in starts])
        weights = np.array([fit.weights + TINY for fit in starts])
        if misfit.tensor.real:
            self.signs = np.sign(weights)
        else:
            self.signs, weights = np.ones(weights.shape), weights.astype(complex)
        roots = (weights * self.signs) ** (1 / misfit.tensor.order)
        self.vectors = np.ascontiguousarray(factors * roots[..., None, None])
        self.errors = self._errors(misfit(self.vectors, self.signs)[0])
        memory = TUNING.memory[bool(self.errors.min() < TIGHT)]
        self.lbfgs = LBFGS(len(starts), _coordinates(self.vectors).shape[1], memory)

    def keep(self, sums: Array) -> None:
        self.vectors, self.signs = self.vectors[sums], self.signs[sums]
        self.errors = self.errors[sums]
        self.lbfgs.keep(sums)

    def trials(self) -> list[Trial]:
        """The closest first."""
        pattern, order = self.misfit.pattern, np.argsort(self.errors)
        fits = [Fit.of(self.vectors[k], pattern, self.signs[k]) for k in order]
        return list(map(Trial, fits, self.errors[order].tolist()))

    def run_round(self, penalty: Penalty, enough: float = 0.0, steps: int | None = None) -> Array:
        """Take some steps, and return the share of its error that each sum has lost.

        A term's weight is spread evenly over its N factors. If it grows by a share δ, each ‖v‖²
        grows by 2δ / N. So a factor of multiplicity m has λ = slope of the penalty · m / (2‖v‖²).
        """
        misfit, signs, order = self.misfit, self.signs, self.misfit.tensor.order
        steps = steps or TUNING.steps
        self.budget.spend(
            steps * cost.lbfgs_step(misfit.tensor.levels, misfit.pattern, *signs.shape)
        )
        sizes = np.maximum(lengths(self.vectors), ROUNDOFF)
        roots = np.exp(np.log(sizes) @ self.repeats / order)[..., None]
        vectors = self.vectors * (roots / sizes)[..., None]

        gram = misfit.gram(vectors, signs)
        own_blocks = np.einsum("bjkjl->bjkl", gram.reshape(sizes.shape + sizes.shape[1:]))
        amplitudes = np.sqrt(abs(np.vecdot(vectors, own_blocks @ vectors).sum(axis=-1)) / order)
        errors, per_slope = self.errors[:, None], self.repeats / (2 * roots**2)
        ridge = penalty(amplitudes, errors**2)[..., None] * per_slope
        damping = (TUNING.damping * errors**2 + ROUNDOFF) * _mild(amplitudes + ROUNDOFF)
        inverse = self._inverse_curvature(vectors, gram, ridge + damping[..., None] * per_slope)

        points, least_square = _coordinates(vectors), float(errors.min() ** 2)
        ridge = ridge.reshape(len(points), -1).repeat(points.shape[1] // ridge[0].size, axis=1)

        def objective(points: Array) -> tuple[Array, Array]:
            moved = points.view(vectors.dtype).reshape(vectors.shape)
            (squares, gradients), pull = misfit(moved, signs, least_square), ridge * points
            return (squares + np.vecdot(points, pull)) / 2, _coordinates(gradients) + pull

        def precondition(gradients: Array) -> Array:
            return _coordinates(
                inverse @ gradients.view(vectors.dtype).reshape(*inverse.shape[:2], -1)
            )

        with np.errstate(all="ignore"):  # A step that overflows is shortened.
            points, values = self.lbfgs.run(
                objective, precondition, points, steps, TUNING.converged, enough**2 / 2
            )
        self.vectors = points.view(vectors.dtype).reshape(vectors.shape)
        self.errors = self._errors(2 * values - np.vecdot(points, ridge * points))
        return 1 - self.errors / (errors[:, 0] + TINY)

    def _errors(self, squares: Array) -> Array:
        """Their roots, unless they are too small to be trusted and must be measured again."""
        if squares.min() < RESOLVED_BY_OVERLAPS:
            squares = self.misfit(self.vectors, self.signs, 0.0)[0]
        return np.sqrt(squares)

    def _inverse_curvature(self, vectors: Array, gram: Array, ridge: Array) -> Array:
        """Roughly the inverse of the Gauss–Newton matrix, with a `ridge` for each factor added.

        The Gram matrix is within a factor N of the whole, and stays valid for more steps. So the
        whole is used only where factors are repeated, and few.
        """
        diagonal, tensor = np.einsum("bii->bi", gram), self.misfit.tensor
        diagonal += ridge.reshape(diagonal.shape) + gram.shape[1] * EPSILON * diagonal.real
        if self.repeats[0] > 1 and vectors[0].size <= TUNING.direct_unknowns:
            partners = partner_products(vectors, self.signs, self.misfit.pattern)
            pairs = zip(partners, gram, strict=True)
            gram = np.array([normal_matrix(*each, tensor.levels, tensor.order) for each in pairs])
        return np.linalg.inv(gram)


def _coordinates(vectors: Array) -> Array:
    """A row of real numbers for each sum."""
    return vectors.reshape(len(vectors), -1).view(float)


def _contenders(errors: Array, gains: Array, least_gain: float) -> Array:
    """The closest sum, and those of the closer half that may still pass it.

    Sums that have come to agree with it are dropped, since they have nothing more to gain.
    """
    closer = np.argsort(errors)[: math.ceil(len(errors) / 2)]
    promised = errors[closer] * (1 - TUNING.catching_up * gains[closer])
    hopeful = promised < errors[closer[0]] * (1 - least_gain)
    hopeful[0] = True
    return closer[hopeful]


def _pairs_by_overlap(fit: Fit) -> Array:
    """The pairs of terms as rows, those whose factors overlap most first."""
    rows = fit.factors.reshape(-1, fit.factors.shape[-1])
    overlaps = (abs(rows.conj() @ rows.T) ** 2).reshape((len(fit), fit.order) * 2).sum(axis=(1, 3))
    first, second = np.triu_indices(len(fit), 1)
    return np.stack([first, second], axis=1)[np.argsort(-overlaps[first, second])]


def _mild(amplitudes: Array) -> Array:
    """|amplitude|^(2/3), scaled to add up to about 1 over equal orthogonal terms."""
    return amplitudes ** (2 / 3) / amplitudes.shape[-1] ** (1 / 3)


def _taming(amplitudes: Array, squares: Array) -> Array:
    """A mild penalty that fades with the error, and balances a border rank at `TAME_AMPLITUDE`.

    It is less steep beyond that. A round holds its slope fixed, and would crush a term far beyond.
    """
    power = 4  # Towards a border rank, the squared error falls as this power of the amplitude.
    excess = (amplitudes / TAME_AMPLITUDE) ** power
    return squares * (TUNING.penalty * _mild(amplitudes) + power * excess * np.minimum(excess, 1))
