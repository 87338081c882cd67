"""Follow a sum along a sweep: refit the terms of a nearby state, each in its place."""

from __future__ import annotations

import numpy as np

from qchow.chow.candidates import Candidates, Method
from qchow.chow.canonical import CanonicalTerms
from qchow.chow.goal import Goal
from qchow.chow.search.fitter import SumFitter
from qchow.chow.search.greedy import TruncatedFitter
from qchow.chow.search.tuning import TUNING, TimeBudget
from qchow.tensor import products
from qchow.tensor.fit import Fit, Tensor
from qchow.tensor.linalg import gaussian, lengths, tails, unit
from qchow.tensor.tolerances import ROUNDOFF, TIGHT, TINY


def refit(found: Candidates, start: Fit, residual: float, terms: int) -> tuple[Fit, bool]:
    """Offer the refitted `start`, with terms added at its end or dropped to reach so many.

    Args:
        residual: That of `start` from its own state.

    Returns:
        The sum, and whether a fresh search may do much better.
    """
    tensor, goal = found.tensor, found.goal
    if tensor.order <= 2:
        found.offer(_revived(start[range(min(terms, len(start)))], goal), Method.SEARCH)
        return start, True
    budget = TimeBudget(goal, TUNING.greedy_seconds)
    expected = residual if terms <= len(start) else 0.0
    fitter = TruncatedFitter(tensor, expected, goal, goal.stream("continuation"), budget)
    repeated = any(pattern != fitter.pattern for pattern in start.patterns)
    fit = _revived(fitter.inward(start), goal)
    fit = fitter.perturbed(fit, TUNING.parting if repeated else 0.0)
    trial = fitter.refit([fit], least_gain=TUNING.continuation_gain)
    in_doubt = _has_fallen_behind(tensor, start, residual, trial.error)
    while len(trial.fit) > terms:
        trial = fitter.refit(_each_without_one(fitter, trial.fit))
    while len(trial.fit) < terms and trial.error > TIGHT:
        trial = fitter.refit(fitter.extensions(trial.fit)[:2])
    fit = fitter.outward(trial.fit)
    found.offer(fit, Method.SEARCH)
    return fit, in_doubt or trial.error < TIGHT


def _revived(fit: Fit, goal: Goal) -> Fit:
    """The terms, with a random factor for each that has vanished on the levels of the new state."""
    fresh = unit(gaussian(goal.stream("revival"), fit.factors[:, :1].shape, goal.real))
    vanished = lengths(fit.factors)[..., None] < ROUNDOFF
    return Fit(np.where(vanished, fresh, fit.factors), fit.weights, fit.patterns)


def _has_fallen_behind(tensor: Tensor, start: Fit, residual: float, error: float) -> bool:
    """Whether the state is far from the `start`, or its `error` has risen more than it explains.

    A state gets harder to fit as one party gets more mixed, so errors are compared in that unit.
    """
    before = Tensor(unit(start.packed()), tensor.levels, tensor.order)
    if abs(np.vdot(before.packed, tensor.packed)) ** 2 < TUNING.least_fidelity * (1 - residual**2):
        return True
    mixed_before, mixed = (tails(each.spectrum().values)[1] + TIGHT for each in (before, tensor))
    return bool(error / mixed > TUNING.worsening * residual / mixed_before)


def _each_without_one(fitter: SumFitter, fit: Fit) -> list[Fit]:
    smallest = np.argsort(abs(fit.amplitudes))[: fitter.affordable_starts(len(fit) - 1, len(fit))]
    return [fitter.tensor.weighted(fit.without([term])) for term in smallest]


def in_places(terms: CanonicalTerms, like: Fit) -> CanonicalTerms:
    """The terms in the order of those `like` them, matching the largest overlaps first."""
    gram, count = abs(products.gram(Fit.join([terms.fit, like]).factors)), len(terms.fit)
    norms = np.sqrt(gram.diagonal()) + TINY
    overlaps = (gram / norms / norms[:, None])[:count, count:]
    places = np.full(count, len(like))
    for _ in range(min(overlaps.shape)):
        term, place = np.unravel_index(overlaps.argmax(), overlaps.shape)
        places[term] = place
        overlaps[term] = overlaps[:, place] = -1
    order = np.argsort(places, kind="stable")
    kinds, branches = (tuple(each[k] for k in order) for each in (terms.kinds, terms.branches))
    return CanonicalTerms(terms.fit[order], terms.amplitudes[order], kinds, branches)
