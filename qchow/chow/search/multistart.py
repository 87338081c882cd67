"""Short sums that greedy updates miss, by overparametrised multistart with pruning.

Each start has more terms than the sum is expected to need. Spare terms remove most local minima,
and a sparsity penalty then removes the spare terms. This runs on a whitened copy of the tensor,
which has the same exact sums and is better conditioned.

A tensor with no short sum gets a *generic* one, which has as many parameters as it has amplitudes.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from qchow.chow.candidates import COLLAPSED, Candidates, Method
from qchow.chow.goal import blows_up
from qchow.chow.levenberg_marquardt import polish
from qchow.chow.search.fitter import SumFitter, Trial
from qchow.chow.search.tuning import TUNING, TimeBudget
from qchow.chow.subspace import looks_random, restricted
from qchow.tensor import cost
from qchow.tensor.basis import Array
from qchow.tensor.fit import Fit, Tensor
from qchow.tensor.linalg import gaussian, rank_within
from qchow.tensor.tolerances import MOST_AMPLITUDE, NEAR, ROUNDOFF, TAME_AMPLITUDE, TIGHT


def exact_sum(found: Candidates) -> None:
    """Look for an exact sum with fewer terms than a generic tensor needs."""
    random = looks_random(found.tensor)
    if random and found.tensor.levels > TUNING.random_by_chance:
        return
    search = _Multistart(found, found.tol)
    if random:
        search.budget.limit(TUNING.random_seconds)
    generic = found.goal.generic_count(search.fitter.tensor)
    wanted = min(generic - 1, found.most)
    least = found.bounds.at(found.tol, wanted + 1)
    if least > wanted:
        return
    most = min(generic, _with_spares(wanted))
    first_starts = [(terms, TUNING.pruning_strengths[0]) for terms in _rising_counts(least, most)]
    if not search.run(first_starts, wanted):
        search.budget.limit(TUNING.retry_seconds)
        search.run(_retries(range(least, most + 1)), wanted, skew=True)


def noisy_sum(found: Candidates) -> None:
    """Look for a sum that fits markedly better than the longest greedy one that is of use.

    Greedy updates miss sums of many terms of like size. They have missed none if a third of their
    terms fits well, as for a condensate; or if the error fell suddenly, which is how they find one
    well below the generic length. They seldom miss among the few terms that random starts cover.
    So those get one start, and only if the next term fits markedly better.
    """
    greedy, norm = found.closest(found.most), found.tensor.norm
    if greedy is None:
        return
    sums = (found.closest(count) for count in range(greedy.count + 2))
    errors = np.array([each.distance / norm if each else 1.0 for each in sums])
    few = greedy.count <= TUNING.random_start_terms
    if few and TUNING.marked_gain * errors[-1] > errors[-2]:
        return
    if errors[math.ceil(greedy.count / 3)] < TUNING.stalled_error:
        return
    early = errors[: min(greedy.count + 1, found.goal.generic_count(found.tensor) - 1)]
    if (TUNING.sudden_fall * early[1:] < early[:-1]).any():
        return
    aim = max(found.tol, greedy.distance / TUNING.marked_gain)
    marks = np.minimum(aim, norm * errors / TUNING.marked_gain)  # For each number of terms.
    if all(
        found.bounds.at(marks[count], count + 1) > count for count in range(greedy.count, 0, -1)
    ):
        return
    search = _Multistart(found, aim)
    terms = greedy.count if found.best else _with_spares(greedy.count)
    search.budget.limit(0.0 if few else TUNING.noisy_seconds, at_least=search.seconds(terms + 1))
    search.run(_retries([terms, greedy.count + 1, math.ceil(0.8 * terms)]), greedy.count)


def generic_sum(found: Candidates) -> None:
    """Fit as many terms as a generic tensor needs, or a few more."""
    search = _Multistart(found, found.tol)
    budget, terms = search.budget, found.goal.generic_count(search.fitter.tensor)
    large = search.is_large(terms)
    if large:
        terms = math.ceil(terms * TUNING.generic_spares[not looks_random(found.tensor)])
    budget.limit(TUNING.generic_seconds, at_least=2.2 * search.seconds(terms))
    # A large generic sum has no simpler kinds to find, and need only be well within the tolerance.
    enough = max(ROUNDOFF, found.tol / found.tensor.norm / 30) if large else ROUNDOFF
    while terms <= found.most and search.seconds(terms) <= budget.left:
        share = budget.spent + budget.left / 3  # One number of terms may be tried for so long.
        for _ in range(1 if large else TUNING.generic_starts):
            trial = search.refit(search.generic_start(terms), 1 if large else 4)
            if trial.error < 3 * search.enough and search.finish(trial, enough):
                return
            if budget.spent > share:
                break
        terms += (1 + terms // 10) if large else 1


def _with_spares(terms: int) -> int:
    return math.ceil(TUNING.spares * terms) + 1


def _rising_counts(least: int, most: int) -> Iterator[int]:
    """Counts that rise by half, so that one of them exceeds the true count by a fair share."""
    terms = _with_spares(least)
    while terms < 0.85 * most:
        yield terms
        terms = math.ceil(1.5 * terms)
    yield most


def _retries(counts: Iterable[int]) -> Iterator[tuple[int, float]]:
    """Every number of terms with every strength of the penalty, over and over."""
    falling = sorted(set(counts), reverse=True)
    starts = [(terms, strength) for strength in TUNING.pruning_strengths for terms in falling]
    return itertools.islice(itertools.cycle(starts), TUNING.most_retries)


def _whitened(tensor: Tensor, noise: float) -> tuple[Tensor, Array]:
    """The tensor in a basis that flattens its spectrum as far as `noise` allows, and that basis."""
    span, values = tensor.spectrum()
    core = restricted(tensor, span[:, : rank_within(values, noise / 2)])
    white, basis, order = core.tensor, core.span, tensor.order
    for _ in range(TUNING.most_whitenings):
        span, values = white.spectrum()
        magnified_noise = np.linalg.cond(basis) ** order * noise / tensor.norm
        if values[0] < TUNING.white_condition * values[-1] or magnified_noise > NEAR:
            break
        scales = (values / values[0]) ** (TUNING.whitening_share / order)
        white, basis = white.mapped((span / scales).conj().T), basis @ (span * scales)
    return white, basis


class _Multistart:
    """Starts on a whitened copy of the tensor, for a sum within the distance `aim`."""

    def __init__(self, found: Candidates, aim: float) -> None:
        goal, norm = found.goal, found.tensor.norm
        self.found, self.exact = found, aim <= TIGHT * norm
        self.aim, self.reach = aim, max(aim, COLLAPSED * norm)  # Polishing closes that gap.
        self.enough = self.reach / norm / 3  # The error at which a refit has shown that it fits.
        self.budget = TimeBudget(goal, TUNING.multistart_seconds)
        self.rng = goal.stream("multistart")
        self.white = _whitened(found.tensor, aim)
        self._work_on(*self.white)

    def seconds(self, terms: int) -> float:
        """The cost of one start."""
        return TUNING.rounds_per_start * self.fitter.round_seconds(terms)

    def is_large(self, terms: int) -> bool:
        """Whether such a sum has too many unknowns to be tried over and over."""
        return terms * len(self.fitter.pattern) * self.fitter.tensor.levels > TUNING.many_unknowns

    def run(self, starts: Iterable[tuple[int, float]], wanted: int, skew: bool = False) -> bool:
        """Try each (terms, strength), and say whether at most `wanted` terms met the aim.

        With `skew`, each start has a random basis of its own, and with it other local minima.
        """
        near_misses, (white, basis) = 0, self.white
        for terms, strength in starts:
            # Large sums that come close but never collapse are approximations, and hide nothing.
            if self.seconds(terms) > self.budget.left or (self.is_large(terms) and near_misses > 1):
                break
            if skew:
                noise = gaussian(self.rng, (white.levels,) * 2, white.real)
                change = np.eye(white.levels) + noise * (TUNING.skew / math.sqrt(white.levels))
                self._work_on(white.mapped(change), basis @ np.linalg.inv(change))
            trial = self._pruned_start(terms, strength / terms ** (2 / 3))
            self._offer_shortest(trial)
            closest = self.found.closest(wanted)
            if closest and closest.distance <= self.aim and closest.method == Method.SEARCH:
                return True
            near_misses += trial.error < NEAR
        return False

    def generic_start(self, terms: int) -> Fit:
        """Random terms, but for the leading ones if greedy updates have found those."""
        fitter, known = self.fitter, self.found.closest(terms // 2)
        if known is not None and set(known.fit.patterns) == {fitter.pattern}:
            leading = known.fit.mapped(np.linalg.pinv(self.basis))
            error = fitter.tensor.distance(leading)
            if error <= 3 * NEAR:
                return Fit.join([leading, fitter.random(terms - len(leading)).scaled(error)])
        return fitter.random(terms)

    def refit(self, fit: Fit, patience: int = 1) -> Trial:
        """Refit until the terms fit or stall. A small sum that may be exact is polished too."""
        tensor = self.fitter.tensor
        small = self.exact and fit.width * tensor.levels <= TUNING.few_unknowns
        rounds = patience * TUNING.rounds // (3 if small else 1)
        trial = self.fitter.converge(fit, rounds, self.enough)
        if not (small and self.enough < trial.error < 5 * NEAR):
            return trial
        # Newton's steps follow the narrow valleys of a special tensor, in which L-BFGS creeps.
        step = cost.gauss_newton_step(fit.width, tensor.levels, tensor.order)
        self.budget.spend(TUNING.valley_steps / 2 * step)
        polished = Trial(*polish(tensor, trial.fit, TUNING.valley_steps))
        most = MOST_AMPLITUDE if polished.error < 10 * ROUNDOFF else TAME_AMPLITUDE
        return trial if blows_up(polished.fit, 1.0, most) else polished

    def finish(self, trial: Trial, enough: float = ROUNDOFF) -> bool:
        """Converge, offer the result, and say whether it is within the tolerance."""
        found, trial = self.found, self.fitter.converge(trial.fit, TUNING.rounds, enough)
        fit = trial.fit.mapped(self.basis)
        if blows_up(fit, found.tensor.norm):
            return False
        if enough > ROUNDOFF and found.offer(fit, Method.SEARCH):
            return True
        if trial.error < TIGHT:
            return found.make_exact(fit)
        return found.polish(fit, Method.SEARCH, found.goal.effort)

    def _work_on(self, tensor: Tensor, basis: Array) -> None:
        unit = replace(tensor, packed=tensor.packed / tensor.norm)
        self.fitter = SumFitter(unit, self.found.goal, self.rng, self.budget)
        self.basis = basis * tensor.norm ** (1 / tensor.order)

    def _pruned_start(self, terms: int, strength: float) -> Trial:
        fitter = self.fitter
        fit = fitter.prune(fitter.random(terms), strength, TUNING.rounds)
        trial = self.refit(fitter.prune(fit, strength / 2, TUNING.rounds))
        trial = self._regrown(trial, strength / 2)
        # The penalty removes faint terms too, and an exact sum needs them back.
        if self.exact and not self._fits(trial) and len(trial.fit) < terms:
            trial = self.refit(fitter.extended(trial.fit, terms - len(trial.fit)))
        return trial

    def _regrown(self, trial: Trial, strength: float) -> Trial:
        """The sum with new terms in place of those that cancel.

        A W term is the limit of two rank-one terms that cancel. A fit can put those two into
        different terms, and then creeps towards the limit for ever.
        """
        fitter = self.fitter
        for _ in range(TUNING.most_regrowths):
            sound = fitter.without_cancelling(trial.fit)
            missing = len(trial.fit) - len(sound)
            if not (missing and len(sound) and self.enough / 100 < trial.error < NEAR):
                break
            start = fitter.extended(sound, missing)
            again = self.refit(fitter.prune(start, strength, TUNING.rounds // 3))
            if again.error > NEAR:
                break
            trial = again
        return trial

    def _offer_shortest(self, trial: Trial) -> None:
        """Take terms out for as long as the rest still fit, and offer the shortest sum."""
        fitting: list[Trial] = []
        shorter = trial if self._fits(trial) else None
        while shorter is not None:
            fitting.append(shorter)
            shorter = self._one_fewer(shorter.fit)
        for trial in reversed(fitting):
            known = self.found.closest(len(trial.fit))
            marked = known is None or TUNING.marked_gain * self._distance(trial) <= known.distance
            if len(trial.fit) > self.found.most or not marked or self.finish(trial):
                return

    def _one_fewer(self, fit: Fit) -> Trial | None:
        fitter, terms = self.fitter, len(fit) - 1
        if terms < self.found.bounds.at(self.reach, len(fit)):
            return None
        strength = TUNING.pruning_strengths[1] / terms ** (2 / 3)
        for start in fitter.reductions(fit):
            trial = self.refit(fitter.prune(start, strength, TUNING.rounds // 5))
            if self._fits(trial):
                return trial
        return None

    def _fits(self, trial: Trial) -> bool:
        return trial.error <= 10 * self.enough and self._distance(trial) <= self.reach

    def _distance(self, trial: Trial) -> float:
        return self.found.tensor.distance(trial.fit.mapped(self.basis))
