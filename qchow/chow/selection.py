"""Select the answer among the candidates, check it against the input, and certify its claims."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qchow.chow import bounds
from qchow.chow.candidates import Candidate, Candidates, Method
from qchow.chow.canonical import CanonicalTerms, canonical_terms
from qchow.chow.constructions import sylvester
from qchow.chow.goal import Goal, blows_up
from qchow.chow.majorana.uncertainty import point_uncertainty
from qchow.chow.search.tuning import TUNING
from qchow.chow.takagi import fewest_squares, squares
from qchow.errors import DecompositionError
from qchow.messages import Message, Option
from qchow.tensor.linalg import lengths, rank_within
from qchow.tensor.storage import Packed, Source
from qchow.tensor.symmetry import prepared
from qchow.tensor.tolerances import EPSILON, NEAR, ROUNDOFF, TAME_AMPLITUDE, TIGHT

_FREE_SHARE = 5e-4  # Simpler kinds may raise an approximation's error by this share.
_FARTHEST_MISS = 0.2  # A fit that is farther away earns no note, however loose the tolerance.
_SUGGESTED_ROOM = 1.35  # The `tol` that a note suggests is less than this many times the residual.
_MOST_COHERENT = 12  # More coherent states are no cat.


@dataclass(frozen=True)
class NearMiss:
    """Simpler terms just outside the tolerance."""

    terms: CanonicalTerms
    residual: float
    searched: bool


@dataclass(frozen=True)
class Solution:
    """Terms for the tensor divided by `norm`, checked against it.

    The goal was reached only if `residual` and the number of terms say so: otherwise this is the
    closest fit found.

    Attributes:
        asymmetry: The relative distance to the symmetric subspace, if it was measured.
        uncertainty: How far each Majorana point could move, if any is undetermined.
        coherent_states: For one term of qubits, how few product states it is, if they are few.
        restarted: Whether the terms come from a fresh search, because a `start` had fallen behind.
    """

    terms: CanonicalTerms
    norm: float
    residual: float
    lower_bound: int
    unique: bool
    method: Method
    asymmetry: float = 0.0
    nearby: tuple[NearMiss, ...] = ()
    uncertainty: tuple[float, ...] = ()
    coherent_states: int | None = None
    restarted: bool = False

    def is_within(self, tol: float, most: float) -> bool:
        """Whether it reaches this residual with at most so many terms."""
        return self.residual <= tol and len(self.terms.kinds) <= most


@dataclass(frozen=True)
class Selection:
    """Judges the fits that were `found` against the `input` itself.

    Attributes:
        phase: The global phase that was taken out of the input for real terms.
        asymmetry: That of the input before any symmetrizing.
        unfit: The part of the input that no terms can fit, being asymmetric or imaginary.
    """

    found: Candidates
    input: Packed
    phase: complex
    asymmetry: float
    unfit: float

    @staticmethod
    def of(source: Source, goal: Goal, tol: float, symmetrize: bool) -> Selection:
        """Pack and check the input, with no candidates yet."""
        goal.report("contracting", 0.0)
        given = source.pack()
        goal.report("contracting", 0.5)
        packed, tensor, phase = prepared(given, goal.real, tol, symmetrize)
        imaginary = float(lengths(packed.tensor.packed - phase * tensor.packed))
        unfit = math.hypot(packed.asymmetry, imaginary)
        # What is left of the tolerance for the terms, but never less than rounding.
        slack = max(math.sqrt(max(tol**2 - unfit**2 - packed.lost**2, 0.0)), ROUNDOFF)
        return Selection(Candidates(tensor, goal, slack), packed, phase, given.asymmetry, unfit)

    def within(self, tol: float, most: float) -> Solution | None:
        """The best fit of at most so many terms that is within `tol` once it is finished."""
        for candidate in self.found.ranked():
            if candidate.count <= most:
                solution = self._solution(candidate, tol)
                if solution.residual <= tol:
                    nearby, coherent = self._near_misses(candidate), self._coherent(solution, tol)
                    return replace(solution, nearby=nearby, coherent_states=coherent)
        return None

    def closest_each(self, counts: range) -> list[Solution]:
        """`closest` for each count, with residuals that never rise."""
        solutions: list[Solution] = []
        for count in counts:
            solution = self.closest(count)
            if solutions and solutions[-1].residual <= solution.residual:
                solution = solutions[-1]
            solutions.append(solution)
        return solutions

    def closest(self, most: float, tol: float | None = None) -> Solution:
        """The closest fit of at most so many terms, with the claims for `tol` or its residual."""
        found, candidate = self.found, self.found.closest(most)
        if candidate is None:
            cause = (
                f"No structure was found in this state, and with {found.tensor.order} parties and "
                f"{found.tensor.levels} levels it is too large for the search and for the exact "
                "construction. If it is noisy, raise "
            )
            raise DecompositionError(Message(cause, Option("tol"), "."))
        reach = max(candidate.distance * (1 + _FREE_SHARE), ROUNDOFF)
        short = [each for each in found.tried if each.count <= most]
        alike = Candidates(found.tensor, found.goal, reach, tried=short)
        if candidate.method == Method.SEARCH:
            alike.simplify_kinds(candidate, TUNING.kinds_seconds[1], steps=0)
        return replace(self._solution(alike.best or candidate, tol), unique=False)

    def _solution(self, candidate: Candidate, tol: float | None) -> Solution:
        found, given = self.found, self.input
        fit, scale = given.outward(candidate.fit), self._best_scale(candidate)
        terms = canonical_terms(fit, found.goal, scale, tol or found.tol)
        misfit = given.tensor.distance(given.inward(terms.fit))
        residual = math.hypot(misfit, given.asymmetry, given.lost)
        tol = tol or residual
        # Claims must hold for everything within `tol`, so rounding counts against them.
        # Other terms might fit what a core has lost, so that is not taken off.
        slack = math.sqrt(max(0.0, (tol + ROUNDOFF) ** 2 - self.unfit**2))
        bound = self._lower_bound(candidate, slack, reached=residual <= tol)
        has_points = found.goal.into == "chow" and given.span is None
        moves = point_uncertainty(given.tensor, terms, tol) if has_points else ()
        unique = residual <= tol and not moves and self._is_unique(candidate, slack)
        return Solution(
            terms,
            given.norm,
            residual,
            bound,
            unique,
            candidate.method,
            self.asymmetry,
            uncertainty=moves,
        )

    def _best_scale(self, candidate: Candidate) -> complex:
        """The factor that brings a sum closest to the input, so that fidelity = 1 − residual²."""
        if candidate.distance**2 + self.unfit**2 < EPSILON:
            return self.phase
        total = candidate.fit.packed()
        overlap = complex(np.vdot(total, self.input.tensor.packed))
        return overlap / float(np.vdot(total, total).real) if overlap else self.phase

    def _lower_bound(self, candidate: Candidate, tol: float, reached: bool) -> int:
        found = self.found
        if found.tensor.order == 1 or (reached and candidate.count == 1):
            return 1
        if found.tensor.order == 2:  # The best choice of squares is exact.
            fewest = fewest_squares(squares(found.tensor.flattening()), found.goal, tol)
            return found.goal.count(fewest)
        bound = found.bounds.at(tol, candidate.count if reached else math.inf)
        if bound < candidate.count:
            bound = bounds.smoothness_bound(candidate.fit, tol + candidate.distance, bound)
        return bound

    def _is_unique(self, candidate: Candidate, tol: float) -> bool:
        if candidate.method == Method.SEARCH and candidate.distance > TIGHT:
            return False  # Other approximations may be as close.
        if candidate.count == 1:
            return True
        rank = rank_within(self.found.tensor.spectrum().values, tol)
        return bounds.is_unique(candidate.fit, self.found.goal, rank)

    def _coherent(self, solution: Solution, tol: float) -> int | None:
        """How few product states make a qubit state that is shown as one term of no named kind."""
        tensor = self.found.tensor
        if solution.terms.fit.factors.shape[-1] != 2 or solution.terms.kinds != ("symmetrized",):
            return None
        most = min(_MOST_COHERENT, tensor.order // 2)
        fit = next(sylvester(tensor, self.found.goal, most, tol), None)
        return None if fit is None or blows_up(fit, 1.0, TAME_AMPLITUDE) else len(fit)

    def _near_misses(self, chosen: Candidate) -> tuple[NearMiss, ...]:
        """The simplest fit just outside the tolerance, and the simplest that is near at all."""
        found, picks, limit = self.found, [], chosen.cost
        missed = [each for each in found.tried if found.tol < each.distance <= _FARTHEST_MISS]
        # Some approximation is always just outside, so of those only the one at 1 % is news.
        structured = [each for each in missed if each.method != Method.SEARCH or each.count == 1]
        just_outside = [each for each in structured if each.distance <= 10 * found.tol]
        near = [each for each in missed if each.distance <= NEAR]
        halved = [each for each in structured if 2 * each.count <= chosen.count]
        for pool in (just_outside, near, [each for each in halved if each.distance <= 3 * NEAR]):
            pick = min(pool, key=lambda each: (each.cost, each.distance), default=None)
            if pick is not None and pick.cost < limit:
                picks.append(self._simplest_near(pick))
                limit = picks[-1].cost
        return tuple(
            NearMiss(
                canonical_terms(self.input.outward(each.fit), found.goal, self.phase),
                math.hypot(each.distance, self.unfit, self.input.lost),
                each.method == Method.SEARCH,
            )
            for each in picks[-2:]
        )

    def _simplest_near(self, miss: Candidate) -> Candidate:
        """What the `tol` that is suggested for a near miss would give: it, or a simpler fit."""
        found = self.found
        near = replace(found, tol=_SUGGESTED_ROOM * miss.distance, tried=list(found.tried))
        if miss.count == 1 and found.tensor.levels > 2:  # For qubits, every kind has been tried.
            near.simplify_kinds(miss, TUNING.kinds_seconds[1])
        best = near.best
        return best if best is not None and best.count == miss.count else miss
