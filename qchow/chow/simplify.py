"""Spend the tolerance on fewer terms and simpler kinds, by backward elimination.

A *replacement* drops a small term, or puts a simpler term in place of one term or of a pair of
rank-one terms. Replacements are tried in order of how far they shift the sum. One is kept if
polishing all terms then brings the sum back within the tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qchow.chow.binary_forms import FEW_DISTINCT
from qchow.chow.goal import Goal, blows_up, close_powers, complexity
from qchow.chow.levenberg_marquardt import POLISHING_STEPS, polish
from qchow.chow.single_term import simplest_term
from qchow.tensor import cost
from qchow.tensor.fit import Fit, Piece, Tensor
from qchow.tensor.tolerances import NEAR, TAME_AMPLITUDE, TINY

_COMPENSATION = 10  # The other terms may make up for a shift of this many tolerances,
_START_COMPENSATION = 2  # and in a start, for this many times its error.
_FAILURES = 2  # After so many replacements have failed, the larger ones are not tried.
_USUAL_STEPS = 20  # Of one polish.
_FEW_STEPS = 10  # Enough for a fit that starts next to its optimum.
# Seconds of the cost model: to find one replacement, and to look at one term.
_SECONDS_PER_REPLACEMENT, _SECONDS_PER_TERM = 3e-3, 1e-4

_ALL_LOST = 0.99  # A replacement that shifts a term by this share of its size is an empty term.
_W_OVERLAP = 0.5  # Two rank-one terms that overlap less are far from any W term.
_UNNAMED = 3  # The `complexity` from which a term has no named kind.
# Merging two factors at the angle θ shifts a term by about θ² of its size. That is only a guide,
# so it may exceed the reach by these factors: from singular values, and from overlaps.
_SPREAD_SLACK, _MERGING_SLACK = 5, 3


class _Replacement(NamedTuple):
    """Put `simpler` in place of some `terms`. That shifts the sum, and the terms had this size."""

    shift: float
    size: float
    terms: tuple[int, ...]
    simpler: Fit


@dataclass
class Simplifier:
    """Polishes the fit `start` and its simpler variants, all from one budget.

    Attributes:
        tol: A distance from the tensor.
        seconds: What is left of the budget, in the cost model.
        steps, aim: For each `polish`.
    """

    tensor: Tensor
    goal: Goal
    tol: float
    start: Fit
    seconds: float
    steps: int = POLISHING_STEPS
    aim: float = math.inf

    def polished(self, fit: Fit) -> tuple[Fit, float]:
        """The fit after as many steps as the budget allows, and its distance."""
        tensor = self.tensor
        step = cost.gauss_newton_step(fit.width, tensor.levels, tensor.order)
        steps = max(0, min(self.steps, int(self.seconds / step)))
        self.seconds -= step * min(steps, _USUAL_STEPS)
        better, distance = polish(tensor, fit, steps, self.aim, self.goal.report)
        # Terms that grow far beyond their start are heading for a border rank, and only cancel.
        most = max(TAME_AMPLITUDE, 2 * abs(self.start.amplitudes).max() / tensor.norm)
        kept = self.goal.in_field(fit if blows_up(better, tensor.norm, most) else better)
        return kept, distance if kept is better else tensor.distance(kept)

    def simpler_fits(self, fit: Fit, distance: float, drop: bool) -> Iterator[tuple[Fit, float]]:
        """Ever simpler variants of a fit within `tol`, each with its distance.

        Those that miss `tol` are yielded too, for the notes on near misses.

        Args:
            drop: Whether terms may be left out. If not, the fit is an approximation, whose kinds
                can seldom be simpler. So one term is examined, and more after each success.
        """
        goal, examined = self.goal, 2 * len(fit) if drop else 1
        widest = max(map(len, fit.patterns))
        per_replacement = _SECONDS_PER_REPLACEMENT * (widest / 3) ** 2
        per_replacement += _USUAL_STEPS * cost.factoring(min(self.tensor.levels, widest), fit.order)
        while self.seconds > (0 if drop else per_replacement):
            slack = math.sqrt(max(0.0, self.tol**2 - distance**2))
            reach, current = _COMPENSATION * slack, goal.cost(fit)
            options = _replacements(fit, goal, reach, self.tensor.norm, drop, examined)
            self.seconds -= per_replacement * len(options) + _SECONDS_PER_TERM * len(fit)
            for chosen in _worth_trying(options, slack):
                trial, trial_distance = self.polished(_replaced(fit, chosen))
                if len(trial) and goal.cost(trial) < current:
                    yield trial, trial_distance
                    if trial_distance <= self.tol:
                        fit, distance, examined = trial, trial_distance, 2 * examined
                        break
            else:  # None fits.
                near = [each for each in options if reach < each.shift <= NEAR * each.size]
                if near and drop:
                    self.steps = min(self.steps, _FEW_STEPS)
                    yield self.polished(_replaced(fit, near))
                return


def starting_points(fit: Fit, goal: Goal, error: float) -> list[Fit]:
    """The starts worth polishing for a fit with this error, the likelier first.

    Noise makes a W term look like two close rank-one terms. Polishing those takes dozens of steps,
    as they grow and cancel. So each pair that is within the error of one term is first read as one.
    """
    reach, pairs = _START_COMPENSATION * error, close_powers(fit, _W_OVERLAP)
    options = [each for pair in pairs for each in _simpler_kinds(fit, pair, goal, reach)]
    near = sorted((each for each in options if each.shift <= reach), key=lambda each: each.shift)
    return [_replaced(fit, near), fit] if near else [fit]


def may_simplify(fit: Fit, goal: Goal, tol: float) -> bool:
    """Whether `Simplifier.simpler_fits` would have anything to try on a fit of norm 1."""
    reach = _COMPENSATION * tol
    return any(each.shift <= reach for each in _replacements(fit, goal, reach, 1.0, drop=True))


def _worth_trying(options: list[_Replacement], slack: float) -> list[list[_Replacement]]:
    """First all the replacements that are sure to fit, at once; then the smallest, one by one."""
    sure = np.count_nonzero(np.cumsum([each.shift**2 for each in options]) <= slack**2)
    singly = [[each] for each in options if each.shift <= _COMPENSATION * slack][:_FAILURES]
    return [options[:sure], *singly] if sure > 1 else singly


def _replaced(fit: Fit, replacements: list[_Replacement]) -> Fit:
    """Make the replacements, skipping any whose terms an earlier one has taken."""
    gone: set[int] = set()
    parts = []
    for each in replacements:
        if gone.isdisjoint(each.terms):
            gone.update(each.terms)
            parts.append(each.simpler)
    return Fit.join([fit.without(sorted(gone)), *parts])


def _replacements(
    fit: Fit, goal: Goal, reach: float, norm: float, drop: bool, examined: int | None = None
) -> list[_Replacement]:
    """The ways to simplify one term or one pair of rank-one terms, smallest shift first."""
    sizes = abs(fit.amplitudes)
    conjugates = goal.pairs(fit) if goal.real else []
    singles = [(term,) for term in sorted(set(range(len(fit))).difference(*conjugates))]
    options = []
    if drop and len(singles) + len(conjugates) > 1:
        for terms in singles + conjugates:
            size = sizes[list(terms)].sum()
            if size <= max(reach, NEAR * norm):
                options.append(_Replacement(size, norm, terms, fit[[]]))
    pairs = dict.fromkeys(conjugates + close_powers(fit, _W_OVERLAP))
    # A term with clearly independent factors is far from every simpler one.
    spread, shifts = np.linalg.svdvals(fit.factors), {}
    for (term,) in singles:
        distinct = len(fit.patterns[term])
        least = spread[term, distinct - 1] if distinct <= spread.shape[1] else 0
        share = max(NEAR, reach / (sizes[term] + TINY))
        if distinct > 1 and least**2 / fit.order <= _SPREAD_SLACK * share:
            shifts[term,] = least**2 * sizes[term]
    for group in [*pairs, *sorted(shifts, key=shifts.__getitem__)][:examined]:
        options += _simpler_kinds(fit, group, goal, reach)
    return sorted(options, key=lambda each: each.shift)


def _simpler_kinds(
    fit: Fit, terms: tuple[int, ...], goal: Goal, reach: float
) -> list[_Replacement]:
    """Simpler terms near these: the simplest within each of three distances, and a merge."""
    part = fit[terms]
    piece = Piece.of(part, goal.real)
    tensor, size, current = piece.tensor, piece.tensor.norm, complexity(part)
    if size == 0:
        return [_Replacement(0.0, 1.0, terms, part[[]])]
    options: list[tuple[Fit, float]] = []
    for within in sorted({reach / _COMPENSATION, reach, max(reach, NEAR * size)}, reverse=True):
        if options and options[-1][1] <= within:
            continue
        any_kind = within <= reach or part.order <= FEW_DISTINCT
        below = current if any_kind else min(current, _UNNAMED)
        found = simplest_term(tensor, goal, within, below)
        if found and found[1] <= within:
            options.append(found)
        elif below == current:
            break
    merged = _merged(part, reach / size) if len(part) == 1 else None
    if merged is not None:
        start = tensor.weighted(merged.mapped(piece.span.conj().T))
        options.append(polish(tensor, start, _FEW_STEPS))
    return [
        _Replacement(shift, size, terms, simpler.mapped(piece.span))
        for simpler, shift in options
        if shift < _ALL_LOST * size
        and all(map(goal.allows, simpler.patterns))
        and goal.count(simpler) <= goal.count(part)
    ]


def _merged(term: Fit, reach: float) -> Fit | None:
    """The term with its two closest factors made one, if they are close enough to try."""
    vectors, repeats = term.distinct(0), np.array(term.patterns[0])
    overlaps = vectors.conj() @ vectors.T
    np.fill_diagonal(overlaps, 0)
    first, second = np.unravel_index(abs(overlaps).argmax(), overlaps.shape)
    sine_squared = 1 - abs(overlaps[first, second]) ** 2
    # With fewer than four distinct factors, `simplest_term` has tried every merge.
    if len(vectors) < 4 or sine_squared > min(0.5, _MERGING_SLACK * reach):
        return None
    phase = np.sign(overlaps[second, first])
    vectors[first] = repeats[first] * vectors[first] + repeats[second] * phase * vectors[second]
    repeats[first] += repeats[second]
    repeats[second] = 0
    return Fit.term(vectors, repeats)
