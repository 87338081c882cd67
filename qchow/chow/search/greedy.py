"""Approximations by greedy updates: add the term that best fits the residual, and refit all.

The best r terms may have little in common with the best r − 1. So other starts compete with
each update, as many as can run together at little cost: the sum with one term split into two nearby
ones, perturbed sums and random ones. After a sudden fall of the error, backward elimination checks
whether the shorter sums were in a local minimum.

The sequence of sums depends on neither `tol` nor `max_terms`, which only say where it stops. So a
larger `tol` never gives more terms, and `approximate` and `decompose` agree.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator

import numpy as np

from qchow.chow.candidates import Candidates, Method
from qchow.chow.goal import Goal
from qchow.chow.search.fitter import SumFitter, Trial
from qchow.chow.search.rank_one import closest_rank_one
from qchow.chow.search.tuning import TUNING, TimeBudget
from qchow.chow.subspace import restricted
from qchow.tensor import cost
from qchow.tensor.fit import Fit, Pattern, Tensor
from qchow.tensor.linalg import rank_within
from qchow.tensor.tolerances import NEAR, ROUNDOFF, TIGHT, TINY


def add_terms(found: Candidates) -> None:
    """Offer ever longer sums, until one is within the tolerance or no longer one is of use."""
    tensor, goal = found.tensor, found.goal
    complex_products = goal.into == "product" and not goal.real
    if complex_products and (goal.max_terms or found.bounds.at(found.tol, 2) == 1):
        closest = closest_rank_one(tensor, np.random.default_rng(0))  # As in the geometric measure.
        if found.offer(closest, Method.SEARCH):
            return
    budget, errors = TimeBudget(goal, TUNING.greedy_seconds), [1.0]
    for fitter, trials in _updates(tensor, goal, budget, found.tol / tensor.norm):
        for trial in trials:
            fit, distance = _offer(found, fitter, trial)
            errors[len(fit) :] = [distance / tensor.norm]
        best = found.best
        if best is not None and best.count <= len(trials[0].fit):
            sudden = TUNING.sudden_fall * errors[-1] < errors[-2]
            if best.method == Method.SEARCH and sudden and errors[-1] < TIGHT:
                found.make_exact(best.fit)
            elif best.method == Method.SEARCH:
                found.simplify_kinds(best, TUNING.kinds_seconds[sudden])
            return
        if errors[-1] < min(TIGHT, NEAR * errors[-2]) and found.make_exact(fit):
            return
        # One term too many lets backward elimination mend the last sum, if that is cheap.
        too_many = len(trials[0].fit) + fitter.is_slow(len(fit) + 1) > found.most
        if too_many or not _goal_in_sight(found, errors, budget):
            return


def seconds(levels: int, pattern: Pattern, start: int, stop: float) -> float:
    """About the least that the updates from one number of terms to another cost."""
    step = cost.lbfgs_step(levels, pattern, 1, math.ceil((start + stop) / 2))
    return (stop - start) * TUNING.usual_rounds * TUNING.steps * step


class TruncatedFitter(SumFitter):
    """A fitter for the unit tensor on as few of its leading directions as some `error` needs."""

    def __init__(
        self, whole: Tensor, error: float, goal: Goal, rng: np.random.Generator, budget: TimeBudget
    ) -> None:
        span, values = whole.spectrum()
        rank = rank_within(values, TUNING.truncation / 3 * error * whole.norm)
        core = restricted(whole, span[:, : max(rank, whole.order)])
        super().__init__(core.tensor.scaled(1 / whole.norm), goal, rng, budget)
        self.span, self.norm = core.span, whole.norm

    def suffices_for(self, error: float) -> bool:
        lost = math.sqrt(max(0.0, 1 - self.tensor.norm**2))
        return lost <= TUNING.truncation * error and error >= TIGHT

    def is_slow(self, terms: int) -> bool:
        return self.round_seconds(terms) > TUNING.slow_round_seconds

    def outward(self, fit: Fit) -> Fit:
        """The terms as a fit to the whole tensor, without the shrinking that the penalty caused."""
        total = fit.packed()
        scale = np.vdot(total, self.tensor.packed) / (np.vdot(total, total) + TINY)
        return fit.mapped(self.span).scaled(self.norm * scale)

    def inward(self, fit: Fit) -> Fit:
        return fit.mapped(self.span.conj().T).scaled(1 / self.norm)


def _updates(
    tensor: Tensor, goal: Goal, budget: TimeBudget, tol: float
) -> Iterator[tuple[TruncatedFitter, list[Trial]]]:
    """The sums of 1, 2, 3, … terms, each followed by the shorter ones that it improves.

    After such an improvement, the updates go on from the shortest.
    """
    fitter = TruncatedFitter(tensor, 1.0, goal, goal.stream("greedy"), budget)
    fit, errors = fitter.random(0), [1.0]
    while budget.left > 0:
        # A sum that is well within `tol` is the last, and need not converge if that is slow.
        slow = fitter.is_slow(len(fit) + 1)
        enough = tol / TUNING.sudden_fall if slow else ROUNDOFF
        starts = _longer_starts(fitter, fit, errors[-1])
        trials = [fitter.refit(starts, least_gain=TUNING.update_gain, enough=enough)]
        trials += _backward_elimination(fitter, trials[0], errors)
        yield fitter, trials
        fit, error = trials[-1]
        errors[len(fit) :] = [error]
        if not fitter.suffices_for(error):
            wider = TruncatedFitter(tensor, error, goal, fitter.rng, budget)
            fitter, fit = wider, wider.inward(fitter.outward(fit))


def _longer_starts(fitter: SumFitter, fit: Fit, error: float) -> list[Fit]:
    """Starts with one more term: a quarter extend the sum, a quarter split it, the rest are new."""
    terms, extensions = len(fit) + 1, fitter.extensions(fit)
    many, effort = len(fitter.pattern) > 3, max(1.0, fitter.goal.effort)
    if terms > TUNING.restart_terms[many] * effort or error < TIGHT:
        return extensions[:1]
    count = fitter.affordable_starts(terms, min(TUNING.most_starts[many], 3 * terms**2) * effort)
    if terms == 1:
        return extensions[:count]
    starts = extensions[: max(1, count // 4)]
    starts += [fitter.split(fit, size) for size in np.geomspace(*TUNING.splits, count // 4)]
    return starts + _restarts(fitter, starts[0], count - len(starts))


def _restarts(fitter: SumFitter, fit: Fit, count: int) -> list[Fit]:
    """Perturbations of a sum. If it has few terms, half of the starts are random instead."""
    few = len(fit) <= TUNING.random_start_terms
    starts = [fitter.random(len(fit), occupied=True) for _ in range(count // 2 if few else 0)]
    while len(starts) < count:
        sizes = np.full(len(fit), fitter.rng.uniform(*TUNING.perturbations))
        if fitter.rng.random() < 0.5:  # Move a third of the terms far, and leave the others.
            sizes = np.where(fitter.rng.permutation(len(fit)) % 3 == 0, 1 + sizes, 0)
        starts.append(fitter.perturbed(fit, sizes))
    return starts


def _basin_hopping(fitter: SumFitter, trial: Trial, enough: float) -> Trial:
    """The sum converged, and then improved by batches of restarts until some agree with it."""
    trial = fitter.refit([trial.fit], least_gain=TUNING.final_gain, enough=enough)
    count = fitter.affordable_starts(len(trial.fit), TUNING.most_starts[1])
    least = TUNING.usual_rounds * fitter.round_seconds(len(trial.fit))
    agreements = 0 if len(trial.fit) > 1 else math.inf  # One term has had all its starts.
    while agreements < TUNING.agreements and trial.error > enough and fitter.budget.left > least:
        rival = fitter.refit(_restarts(fitter, trial.fit, count), enough=enough)
        agreements += abs(rival.error - trial.error) < TUNING.least_gain * trial.error
        trial = min(trial, rival, key=lambda each: each.error)
    return trial


def _backward_elimination(fitter: SumFitter, trial: Trial, errors: list[float]) -> Iterator[Trial]:
    """Shorter sums that halve the `errors` of their lengths, for as long as those fell suddenly."""
    while len(trial.fit) > 1 and TUNING.sudden_fall * trial.error < errors[len(trial.fit) - 1]:
        wanted = errors[len(trial.fit) - 1] / 2
        shorter = (
            fitter.refit([start], 1, enough=wanted) for start in fitter.reductions(trial.fit)
        )
        closer = next((each for each in shorter if each.error <= wanted), None)
        if closer is None:
            return
        trial = fitter.refit([closer.fit])
        yield trial


def _offer(found: Candidates, fitter: TruncatedFitter, trial: Trial) -> tuple[Fit, float]:
    """Offer a sum; and if it may be the answer, what basin hopping makes of it. Returns the first.

    Basin hopping ends once it has gained `final_factor`. So a sum that is farther than this
    from the tolerance can do without it, and no call gets an answer that another would miss.
    """
    goal, fit = found.goal, fitter.outward(trial.fit)
    distance = found.tensor.distance(fit)
    if found.offer(fit, Method.SEARCH, distance):
        return fit, distance
    most = goal.max_terms or 0
    asked_for = (goal.min_terms or most) <= len(fit) <= most
    most_gain = TUNING.overshoot * TUNING.final_factor
    if trial.error > TIGHT and (asked_for or distance <= most_gain * found.tol):
        apart = copy.copy(fitter)  # The sequence of sums must not notice this.
        apart.rng = goal.stream(f"hopping {len(fit)}")
        least = TUNING.hopping_seconds[len(fitter.pattern) > 3]
        apart.budget = TimeBudget(goal, max(least, TUNING.hopping_share * fitter.budget.spent))
        floor = trial.error / TUNING.final_factor
        enough = max(floor, (1 - TUNING.least_gain) * found.tol / fitter.norm)
        closer = fitter.outward(_basin_hopping(apart, trial, enough).fit)
        if distance <= most_gain * (its_distance := found.tensor.distance(closer)):
            found.offer(closer, Method.SEARCH, its_distance)
    return fit, distance


def _goal_in_sight(found: Candidates, errors: list[float], budget: TimeBudget) -> bool:
    """Whether more terms are worth their cost, given the errors with 0, 1, 2, … terms."""
    goal, count = found.goal, len(errors) - 1
    levels, pattern = found.tensor.levels, goal.widest_pattern(found.tensor.order)
    if errors[-1] <= ROUNDOFF:
        return False
    if budget.spent < TUNING.patience_seconds * goal.effort:
        return True
    if goal.max_terms:  # Go all the way, unless that is too far and another method is ahead.
        rival = found.closest(found.most)
        behind = rival is not None and rival.count > count
        return (
            not behind or seconds(levels, pattern, count, found.most) <= TUNING.exact_greedy_seconds
        )
    more = _terms_to_go(errors, found.tol / found.tensor.norm)
    if more > TUNING.optimism * (found.most + 1 - count):
        return False
    allowed = TUNING.exact_greedy_seconds * goal.effort if found.tight else budget.seconds
    return budget.spent + seconds(levels, pattern, count, count + more) <= allowed


def _terms_to_go(errors: list[float], tol: float) -> float:
    """How many more terms promise the tolerance, or at least the 1 % that earns a note."""
    back = max(1, len(errors) // 4)
    before, now = errors[-1 - back], errors[-1]
    if now >= before:
        return math.inf
    if now > NEAR:  # At best, each further term removes as much weight as the last ones did.
        return back * (now**2 - max(tol, NEAR) ** 2) / (before**2 - now**2)
    return back * math.log(now / tol) / math.log(before / now)  # A smooth tail is geometric.
