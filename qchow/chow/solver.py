"""From a tensor to a checked answer. `_run_stages` shows the whole decision.

Three parties first try `direct_sum`, the paper's pencil on a few slices, and `compression` makes a
small core of a large state. All else is packed on the occupation basis. A core or a packed state
goes through the stages, and `selection` picks and certifies the answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import TypeAlias

from qchow.chow import constructions, structure, takagi, three_qubits
from qchow.chow.candidates import Candidates, Method
from qchow.chow.compression import Compressor, LeadingCore
from qchow.chow.direct_sum import decompose_direct_sum
from qchow.chow.goal import Goal
from qchow.chow.search import continuation, greedy, multistart
from qchow.chow.search.tuning import TUNING
from qchow.chow.selection import Selection, Solution
from qchow.chow.sketch import Sketch
from qchow.chow.subspace import is_smooth, looks_random, restricted
from qchow.errors import DecompositionError, TooLargeError
from qchow.messages import Message, Option
from qchow.tensor import cost
from qchow.tensor.fit import Fit, Piece, Tensor
from qchow.tensor.linalg import rank_within
from qchow.tensor.storage import LOAD_IT, Source
from qchow.tensor.symmetry import asymmetry_error
from qchow.tensor.threads import one_thread
from qchow.tensor.tolerances import ROUNDOFF, TIGHT

_MOST_SINGLE_THREADED_LEVELS = 100

# From a tensor with no candidates yet, and any terms that need only polishing, to its solutions.
Search: TypeAlias = Callable[[Selection, Fit | None], list[Solution]]


def _run_stages(found: Candidates, start: Fit | None) -> None:
    """Offer the fits of each stage that applies, cheapest first, until one is final."""
    tensor, goal = found.tensor, found.goal
    wants_exact = found.tight and (goal.max_terms or math.inf) >= goal.generic_count(tensor)

    # 1. Closed forms. For one or two parties they are the best for every number of terms.
    _closed_forms(found)
    if tensor.order <= 2 or found.is_finished():
        return

    # 2. Algebraic structure: one term, or blocks by the pencil or the centre.
    _refuse_if_too_slow(found.any_kinds)
    cuts = structure.find_terms(found.any_kinds, start, goal.max_terms != 1 or tensor.order == 3)
    if goal.into != "chow":
        constructions.rewrite_terms(found, candidates)
    if cuts and found.best is None:
        structure.solve_finest_cut(found, cuts, candidates)
    structure.keep_largest_terms(found)

    # 3. Exact sums without such structure. A construction is quick, and short for sparse tensors.
    if found.tight and not found.is_finished():
        constructions.construct(found)
    if wants_exact and not found.is_finished() and not is_smooth(tensor):
        multistart.exact_sum(found)

    # 4. Greedy updates. They also check a small structure. Nothing short is near a random state.
    if goal.real and goal.into == "chow" and found.best and _needs_check(found):
        constructions.merge_real_cubes(found, found.best)
    futile = found.tight and not goal.max_terms and looks_random(tensor)
    if _needs_check(found) or not (futile or found.is_finished()):
        greedy.add_terms(found)
    if found.is_finished():
        return

    # 5. What those miss: a short sum under noise, or else one of about the generic length.
    if not wants_exact:
        multistart.noisy_sum(found)
    if wants_exact or (found.best is None and goal.max_terms is None):
        multistart.generic_sum(found)

    # 6. The last resort is the construction, on which the tolerance is spent.
    if not found.is_finished():
        constructions.construct_and_shorten(found)


def candidates(tensor: Tensor, goal: Goal, tol: float, start: Fit | None = None) -> Candidates:
    """Run the stages on the levels that the tensor uses, for terms within the distance `tol`.

    Args:
        start: Terms from the three-party pencil that need only polishing.
    """
    whole, rank = Candidates(tensor, goal, tol), tensor.levels
    if tensor.order > 2 and tensor.levels > 2:
        span, values = tensor.spectrum()
        rank = rank_within(values, ROUNDOFF * values[0])
    if rank == tensor.levels:
        _run_stages(whole, start)
        return whole
    used = restricted(tensor, span[:, :rank])
    found = Candidates(used.tensor, goal, tol)
    _run_stages(found, start and start.mapped(used.span.conj().T))
    whole.tried = [replace(each, fit=each.fit.mapped(used.span)) for each in found.tried]
    return whole


def solve(source: Source, goal: Goal, tol: float, symmetrize: bool = False) -> Solution:
    """Decompose a tensor to a relative residual of `tol`, or else as closely as `goal` allows.

    Raises:
        InvalidStateError: If it is zero, not finite, not symmetric, or not real when it must be.
        DecompositionError: If no fit at all was found.
    """
    most = goal.max_terms or math.inf

    def search(selection: Selection, start: Fit | None) -> list[Solution]:
        selection = _all_stages(selection, start)
        return [selection.within(tol, most) or selection.closest(most, tol)]

    return _solutions(source, goal, tol, symmetrize, search)[0]


def approximate(
    source: Source, goal: Goal, tol: float, symmetrize: bool, counts: range
) -> list[Solution]:
    """For each of the `counts`, the closest sum of at most so many terms, until one is in `tol`.

    Errors are those of `solve`.
    """

    def search(selection: Selection, start: Fit | None) -> list[Solution]:
        selection = _all_stages(selection, start)
        exact = selection.within(tol, counts[-1])
        return [exact] if exact else selection.closest_each(counts)

    goal = replace(goal, min_terms=counts[0], max_terms=counts[-1])
    solutions = _solutions(source, goal, tol, symmetrize, search)
    last = solutions[-1]
    fewer = range(counts[0], len(last.terms.kinds))
    if len(solutions) > 1 or not fewer:
        return solutions
    # The stages stopped at an exact sum, so the shorter ones have yet to be looked for.
    shorter = approximate(source, goal, tol, symmetrize, fewer)
    return shorter if shorter[-1].residual <= tol else [*shorter, last]


def refit(
    source: Source,
    goal: Goal,
    tol: float,
    symmetrize: bool,
    start: Fit,
    residual: float,
    terms: int,
) -> Solution:
    """`approximate` from the terms of a nearby state, which they fitted with this `residual`.

    Each term keeps its place. If the sum has fallen behind, a fresh one competes with it, and its
    terms take the places of those that they are most like.
    """

    def search(selection: Selection, _: Fit | None) -> list[Solution]:
        given = selection.input
        refitted, in_doubt = continuation.refit(
            selection.found, given.inward(start), residual, terms
        )
        solution = selection.closest(terms)
        if in_doubt:
            (fresh,) = approximate(source, goal, tol, symmetrize, range(terms, terms + 1))
            if fresh.residual < max(tol, solution.residual / TUNING.restart_gain):
                solution = replace(fresh, restarted=solution.residual > TIGHT)
        in_places = continuation.in_places(solution.terms, given.outward(refitted))
        return [replace(solution, terms=in_places)]

    goal = replace(goal, min_terms=terms, max_terms=terms)
    return _solutions(source, goal, tol, symmetrize, search, exact_path=False)[0]


def _solutions(
    source: Source,
    goal: Goal,
    tol: float,
    symmetrize: bool,
    search: Search,
    exact_path: bool = True,
) -> list[Solution]:
    """The answer of the exact path, or else what the `search` makes of a core or of the whole."""
    settled: list[Solution] = []  # The first of several sums, for which a narrower core sufficed.

    def searched(part: Source, start: Fit | None = None) -> list[Solution]:
        with _threads(part, goal):
            solutions = search(Selection.of(part, goal, tol, symmetrize), start)
        return settled + solutions[len(settled) :] if len(solutions) > 1 else solutions

    def on_a_core(cores: Iterator[LeadingCore]) -> list[Solution]:
        for core in cores:
            if goal.max_terms or core.suffices_for(tol):
                solutions = searched(core.source)
                served = [core.suffices_for(max(tol, each.residual)) for each in solutions]
                if served[-1]:
                    return solutions
                settled[:] = solutions[: max(len(settled), served.index(False))]
        return []

    if source.order != 3 or _three_qubits(source, goal):
        return searched(source)
    with _threads(source, goal):
        sketch = Sketch(source, goal, tol)
        compressor = Compressor(sketch, symmetrize)
        # With a limit on the terms, the closest fit is wanted even if it is beyond the tolerance.
        cores = compressor.cores() if goal.max_terms else compressor.cores(most_lost=tol)
        if compressor.fades and (solutions := on_a_core(cores)):  # A pencil would waste its time.
            return solutions
        outcome = _direct_sum(sketch, symmetrize) if exact_path else None
        closest = outcome if isinstance(outcome, Solution) else None
        if closest and closest.is_within(tol, goal.max_terms or math.inf):
            return [closest]
        if solutions := on_a_core(cores):
            return solutions
    if not source.resident:
        raise _not_in_memory(sketch, symmetrize, closest)
    return searched(source, outcome if isinstance(outcome, Fit) else None)


def _all_stages(selection: Selection, start: Fit | None) -> Selection:
    found, start = selection.found, start and start.scaled(1 / selection.phase)
    return replace(selection, found=candidates(found.tensor, found.goal, found.tol, start))


def _direct_sum(sketch: Sketch, symmetrize: bool) -> Solution | Fit | None:
    """`decompose_direct_sum`, with the stages for its blocks."""
    goal, tol = sketch.goal, sketch.tol

    def solve_blocks(fits: list[Fit], pieces: list[Piece], error: float) -> tuple[Fit, bool] | None:
        if fits and goal.into != "chow":
            allowed = constructions.rewritten(Fit.join(fits), goal, tol / 2, 1.0, candidates)
            if allowed is None:
                return None
            fits = [allowed]
        if not pieces:
            return Fit.join(fits), False
        answer = structure.solve_blocks(pieces, goal, tol, error, candidates)
        return answer and (Fit.join([*fits, answer[0]]), answer[1])

    outcome = decompose_direct_sum(sketch, symmetrize, solve_blocks)
    if isinstance(outcome, Solution) and sketch.source.resident:
        unproved = outcome.lower_bound < len(outcome.terms.kinds)
        if unproved and _may_mix(outcome.terms.fit, goal, tol <= TIGHT):
            return None
    return outcome


def _not_in_memory(sketch: Sketch, symmetrize: bool, closest: Solution | None) -> Exception:
    """Why a source that is not resident is refused, when neither pencil nor core has served."""
    tol, most = sketch.tol, sketch.goal.max_terms
    if not symmetrize and sketch.asymmetry() > tol:
        remedy = Message("pass ", Option("symmetrize", True))
        return asymmetry_error(f"about {sketch.asymmetry():.1e} or more", tol, remedy)
    limit = Message(" with ", Option("max_terms", most)) if most else Message()
    message = Message(
        "The exact path found no sum of terms on independent subspaces",
        limit,
        " within ",
        Option("tol", float(tol)),
        ", nor does the state come that close on half of its levels. If it is noisy, raise ",
        Option("tol"),
        ". Other methods need the whole tensor in memory, and this one was not loaded. If it "
        "fits, ",
        LOAD_IT,
        " and try again.",
    )
    return DecompositionError(message, closest)


def _closed_forms(found: Candidates) -> None:
    tensor, goal = found.tensor, found.goal
    if tensor.order == 1:
        found.offer(Fit.of(tensor.packed[None, None], (1,)), Method.FACTORISATION)
    elif tensor.order == 2:
        for fit in takagi.quadric_fits(tensor, goal, found.tol):
            found.offer(fit, Method.TAKAGI)
    elif three_qubits.applies(tensor.levels, tensor.order, goal):
        for fit, distance in three_qubits.single_terms(tensor, found.tol):
            found.offer(fit, Method.FACTORISATION, distance)
    elif cost.factoring(tensor.levels, tensor.order) > cost.SLOW_FACTORING:
        structure.basis_states(found.any_kinds)


def _refuse_if_too_slow(found: Candidates) -> None:
    levels, order = found.tensor.levels, found.tensor.order
    if cost.factoring(levels, order) > cost.ENDLESS_FACTORING and not found.is_finished():
        raise TooLargeError(
            f"This state of {order} parties spans {levels} levels, and factoring it would take "
            "many minutes or more. At this size only sums of basis states on separate levels are "
            "decomposed. Use fewer parties."
        )


def _needs_check(found: Candidates) -> bool:
    best = found.best
    if best is None or best.method == Method.SEARCH:
        return False
    return _may_mix(best.fit, found.goal, found.tight) and not found.is_minimal(best)


def _may_mix(fit: Fit, goal: Goal, tight: bool) -> bool:
    """Whether fewer terms may mix those of a structure, on so few levels that they can be sought.

    They may under a loose tolerance. Over ℝ they may be exact, since rank-one terms do not pair up.
    """
    levels = fit.factors.shape[-1]
    seconds = greedy.seconds(levels, goal.widest_pattern(fit.order), 0, len(fit))
    if levels > TUNING.checked_levels or seconds > TUNING.patience_seconds * goal.effort:
        return False
    return not tight or (goal.real and goal.into == "chow" and len(fit.rank_one) > 1)


def _threads(source: Source, goal: Goal) -> AbstractContextManager[None]:
    small = source.resident and source.levels <= _MOST_SINGLE_THREADED_LEVELS
    return one_thread() if small and not _three_qubits(source, goal) else nullcontext()


def _three_qubits(source: Source, goal: Goal) -> bool:
    return source.resident and three_qubits.applies(source.levels, source.order, goal)
