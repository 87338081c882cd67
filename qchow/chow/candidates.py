"""Every fit that the solver has tried on one tensor, and the criterion for when to stop."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from enum import Flag, auto
from functools import cached_property

import numpy as np

from qchow.chow.bounds import Bounds
from qchow.chow.goal import Goal
from qchow.chow.simplify import Simplifier
from qchow.tensor.fit import Fit, Tensor
from qchow.tensor.linalg import rank_within
from qchow.tensor.tolerances import NEAR, ROUNDOFF, TIGHT

COLLAPSED = 1e-5  # An error this small is on its way to zero.
_NO_WEIGHT = 1e-30  # A term this small changes no digit of the sum.
_SNAP = 30  # A simpler kind within this many times the error may be what a fit tends to.
_POLISHING_SECONDS, _EXACT_SECONDS = 20.0, 5.0  # Of the cost model.

_CLEAR = 5  # A term of this many tolerances is neither noise nor easily done without.
_CLEAR_IF_DEPENDENT = 200  # Terms on shared levels can make up for each other.
_FACTORED = 1e-10  # What factoring a thousand qubits may leave.


class Method(Flag):
    """How a fit was found. Blocks that a splitter parts may need the search as well."""

    FACTORISATION = auto()
    TAKAGI = auto()
    INSPECTION = auto()
    PENCIL = auto()
    CENTRE = auto()
    SEARCH = auto()
    CONSTRUCTION = auto()

    @property
    def label(self) -> str:
        """For people to read.

        >>> (Method.PENCIL | Method.SEARCH).label
        'pencil and search'
        """
        return " and ".join(str(each.name).lower() for each in self).replace("takagi", "Takagi")


@dataclass(frozen=True)
class Candidate:
    """A fit, its `Goal.cost`, its distance from the tensor, and how it was found."""

    fit: Fit
    cost: tuple[int, float]
    distance: float
    method: Method

    @property
    def count(self) -> int:
        """The number of terms that the user will see."""
        return self.cost[0]


@dataclass
class Candidates:
    """The fits tried on one tensor. Those beyond `tol`, a distance, feed notes and errors."""

    tensor: Tensor
    goal: Goal
    tol: float
    tried: list[Candidate] = field(default_factory=list)

    def offer(self, fit: Fit, method: Method, distance: float | None = None) -> bool:
        """Record a fit, and say whether it is within the tolerance."""
        alive = abs(fit.weights) > _NO_WEIGHT * self.tensor.norm
        if not alive.all():  # Two such powers would pair up into a term with no factors.
            fit = fit[np.flatnonzero(alive)]
        if distance is None:
            distance = self.tensor.distance(fit)
        if len(fit) == 0 or not math.isfinite(distance):
            return False
        self.tried.append(Candidate(fit, self.goal.cost(fit), distance, method))
        return distance <= self.tol

    def polish(
        self,
        fit: Fit,
        method: Method,
        seconds: float = _POLISHING_SECONDS,
        *,
        simplify: bool = True,
        aim: float = math.inf,
    ) -> bool:
        """Offer the fit after Levenberg–Marquardt, and say whether it is within the tolerance.

        Args:
            seconds: The most that this may cost.
            simplify: Whether to spend what is left of the tolerance on fewer and simpler terms.
            aim: Give up on a fit that only crawls while it is farther away than this.
        """
        simplifier = Simplifier(self.tensor, self.goal, self.tol, fit, seconds, aim=aim)
        fit, distance = simplifier.polished(fit)
        within = self.offer(fit, method, distance)
        if within and simplify:
            for simpler, its_distance in simplifier.simpler_fits(fit, distance, drop=True):
                self.offer(simpler, method, its_distance)
        return within

    def simplify_kinds(self, candidate: Candidate, seconds: float, steps: int = 15) -> None:
        """Offer ever simpler kinds for a fit whose number of terms is settled."""
        fit, seconds = candidate.fit, seconds * self.goal.effort
        simplifier = Simplifier(self.tensor, self.goal, self.tol, fit, seconds, steps, self.tol)
        for simpler, distance in simplifier.simpler_fits(fit, candidate.distance, drop=False):
            self.offer(simpler, candidate.method, distance)

    def make_exact(self, fit: Fit) -> bool:
        """Polish a sum that the search left all but exact, and say whether it is then within `tol`.

        Three free factors approach a W term only slowly, since two of them must meet: at a gap of ε
        the error is ε², or even ε⁴ where other terms make up for it. So simpler kinds are taken as
        soon as they are near, and the polish of those converges at once.
        """
        norm, distance = self.tensor.norm, self.tensor.distance(fit)
        closest = self._polished_within(fit, max(self.tol, _SNAP * distance))
        error = closest.distance / norm
        if 10 * ROUNDOFF < error < COLLAPSED:
            closest = self._polished_within(closest.fit, error ** (1 / 4) * norm)
        best = self.best
        if best and best.method == Method.SEARCH and len(set(best.fit.patterns)) > 1:
            # W terms on shared levels lie in a family of exact sums, along which a fit drifts far.
            self._polished_within(best.fit, NEAR * norm)
        return closest.distance <= self.tol

    def _polished_within(self, fit: Fit, reach: float) -> Candidate:
        nearby = Candidates(self.tensor, self.goal, reach)
        nearby.polish(fit, Method.SEARCH, _EXACT_SECONDS * self.goal.effort)
        self.tried += nearby.tried
        return min(nearby.tried, key=lambda each: each.distance)

    def ranked(self) -> list[Candidate]:
        """The fits within the tolerance, the best first."""
        within = [each for each in self.tried if each.distance <= self.tol]
        return sorted(within, key=lambda each: (each.cost, each.distance))

    @property
    def best(self) -> Candidate | None:
        """The simplest fit within the tolerance."""
        return next(iter(self.ranked()), None)

    def closest(self, most: float) -> Candidate | None:
        """The closest fit with at most so many terms."""
        short = [each for each in self.tried if each.count <= most]
        return min(short, key=lambda each: each.distance, default=None)

    @property
    def most(self) -> int:
        """The most terms that a further fit may have and still be of use."""
        best = self.best
        shorter = best.count - 1 if best else len(self.tensor.packed)
        return min(shorter, self.goal.max_terms or shorter)

    @property
    def tight(self) -> bool:
        """Whether the tolerance asks for an exact sum, and not for an approximation."""
        return self.tol <= TIGHT * self.tensor.norm

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.tensor, self.goal)

    @cached_property
    def any_kinds(self) -> Candidates:
        """The fits with any kinds of term: these, unless the goal limits the kinds."""
        if self.goal.into == "chow":
            return self
        return Candidates(self.tensor, replace(self.goal, into="chow", max_terms=None), self.tol)

    # The stopping criterion. It decides the effort, and never what is claimed.

    def is_finished(self) -> bool:
        """Whether the best fit `seems_shortest`, and has no more terms than were asked for."""
        best, most = self.best, self.goal.max_terms
        too_long = best is not None and most is not None and best.count > most
        return not too_long and self.seems_shortest()

    def seems_shortest(self) -> bool:
        """Whether the best fit is proved the shortest, or has a structure that rules out chance."""
        if self.tensor.levels == 2 and self.goal.into == "chow" and not self.goal.real:
            # Qubits are one exact term, so nothing else could come closer.
            return any(each.distance <= max(self.tol, _FACTORED) for each in self.tried)
        best = self.best
        if best is None:
            return False
        stands_out = self._is_exact_structure if self.tight else self._is_structure_above_noise
        return best.count == 1 or stands_out(best) or self.is_minimal(best)

    def is_minimal(self, candidate: Candidate) -> bool:
        return candidate.count == 1 or candidate.count <= self.bounds.at(self.tol, candidate.count)

    def _is_exact_structure(self, best: Candidate) -> bool:
        """Terms on independent subspaces, rewritten or not; or fewer than the generic number."""
        if best.method == Method.CONSTRUCTION:
            return False
        below_generic = best.count < self.goal.generic_count(self.tensor)
        if best.method == Method.SEARCH:  # A fading spectrum explains a low count, and lower ones.
            return below_generic and self.tensor.spectrum().values[-1] > NEAR * self.tensor.norm
        source = self.any_kinds.best
        return below_generic or (source is not None and source.fit.width <= self.tensor.levels)

    def _is_structure_above_noise(self, best: Candidate) -> bool:
        """Terms that a splitting has parted, and of which the tolerance can spare none."""
        if best.method == Method.SEARCH:
            return False
        fit, smallest = best.fit, float(abs(best.fit.amplitudes).min())
        if fit.width <= self.tensor.levels:
            unseen = fit.width - rank_within(self.tensor.spectrum().values, self.tol)
            return unseen < fit.order and smallest >= _CLEAR * self.tol
        # Only a higher flattening parts terms that share their levels. Rewritten ones do not count.
        split = best.method in (Method.PENCIL, Method.CENTRE) and self.goal.into == "chow"
        return split and fit.order > 3 and smallest >= _CLEAR_IF_DEPENDENT * self.tol
