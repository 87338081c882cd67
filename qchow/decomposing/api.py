"""`decompose`, `approximate` and `approximations`: from a user's state to `Decomposition`s."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from qchow import checks
from qchow.chow import solver
from qchow.chow.goal import Goal, is_real
from qchow.chow.selection import Solution
from qchow.decomposing.given import given_sum
from qchow.decomposing.notes import notes
from qchow.decomposing.progress import Report, reporter
from qchow.errors import AsymmetryError, DecompositionError, InvalidStateError, TooLargeError
from qchow.local.symmetric_form import LARGEST_QUICK, find_form
from qchow.messages import Advice, Call, Message, Option, joined, message_of, names_option
from qchow.reading import ambiguity, inputs, shapes
from qchow.reading.inputs import Reading
from qchow.results.decomposition import Approximations, Decomposition, public_terms
from qchow.tensor import sums
from qchow.tensor.fit import Fit

_LEAST_EFFORT = 0.01  # Less leaves the search nothing to return.


def decompose(
    state: Any,
    *,
    parties: int | None = None,
    into: Literal["chow", "w", "product"] = "chow",
    field: Literal["complex", "real"] = "complex",
    tol: float | None = None,
    max_terms: int | None = None,
    symmetrize: bool = False,
    effort: float = 1.0,
    rng: Any = 0,
    progress: bool | Report = False,
) -> Decomposition:
    """Write a permutation-symmetric state as a short sum of symmetrized product states.

    Within `tol`, the result has the fewest terms that were found, and then the simplest kinds.

    Args:
        state: A vector of n^N amplitudes, an N-way array (a memory map or Dask array too), a ket
            expression or pasted print, a dict from labels to amplitudes, a `pathlib.Path` of a
            state file, a `SymmetricState`, `Decomposition` or `Term`, a `qutip.Qobj`, or a Qiskit
            `Statevector`, `DensityMatrix` or `QuantumCircuit`. It may have any non-zero norm, and
            is never modified. A density matrix must be pure within `tol`.
        parties: N. By default it comes from the state's shape or dims; a bare vector takes the
            one reading with N ≥ 3 under which it is symmetric. Giving it regroups the state:
            6 qubits with `parties=3` are three 4-level parties.
        into: "chow" allows any symmetrized product, "w" only W-type and product terms, and
            "product" only product states.
        field: "real" asks for real factors, of a state that is real up to a global phase. The
            terms' amplitudes carry that phase.
        tol: The largest acceptable relative residual. The default is 1e-8, or 1e-5 for single
            and 2e-3 for half precision. For noisy data, use about twice the noise.
        max_terms: Raise `DecompositionError` rather than return more terms.
        symmetrize: Decompose the state's symmetric part, however much that drops. Otherwise
            asymmetry above `tol` is an error.
        effort: Scales the work that the search may do. More can save a term.
        rng: The seed or generator of the search's random numbers.
        progress: Show a bar during long work, at a terminal or in a notebook. A function is
            called instead, with the name of a stage and the fraction of it that is done.

    Returns:
        Terms whose sum, `term.amplitude * term.to_numpy()` over all, is within `tol` of
        `state / result.norm`; and what is proved about them.

    Raises:
        InvalidStateError: The state or an option cannot be used.
        DecompositionError: `tol` or `max_terms` was not met. `.best` is the closest fit found,
            which `approximate` gives without an error.

    Example:
        >>> result = decompose("|001> + |010> + |100> + 2|222>")
        >>> [(term.kind, round(abs(term.amplitude) ** 2 * 7)) for term in result.terms]
        [('product', 4), ('w', 3)]
    """
    if max_terms is not None:
        max_terms = checks.whole_number(max_terms, "max_terms", 1)
    with _goal(into, field, symmetrize, effort, rng, progress, max_terms) as goal:
        reading = inputs.read(state, parties, tol, goal.real)
        with _suggesting_form(state, reading, tol):
            return decompose_reading(reading, goal, symmetrize)


def approximate(
    state: Any,
    terms: int,
    *,
    parties: int | None = None,
    into: Literal["chow", "w", "product"] = "chow",
    field: Literal["complex", "real"] = "complex",
    symmetrize: bool = False,
    start: Decomposition | None = None,
    effort: float = 1.0,
    rng: Any = 0,
    progress: bool | Report = False,
) -> Decomposition:
    """Find the closest sum of at most `terms` terms. A poor fit is no error.

    The sum comes from a local search, so a closer one may exist.

    Args:
        state: A pure symmetric state of any norm: an array, kets, a file or a library's object.
        terms: The most terms that the sum may have.
        parties: N, if the state does not say it or is to be regrouped.
        into: The terms allowed: any ("chow"), W-type and product ("w"), or only "product".
        field: "real" asks for real factors, of a state that is real up to a global phase.
        symmetrize: Fit the state's symmetric part, however much that drops.
        start: The result for a nearby state, as in a sweep. Its terms are refitted, which is far
            quicker than a search, and each keeps its place in the list. Terms are added at the end,
            or dropped, to reach `terms`. If they have fallen behind, a fresh search replaces them,
            and a note says so. Repeat `into` and `field`: they are not taken from it.
        effort: Scales the work that the search may do. More can give a closer sum.
        rng: The seed or generator of the search's random numbers.
        progress: Show a bar during long work, or call this function with a stage and its fraction.

    Returns:
        The sum. Its `lower_bound` and `minimal` are those for a `tol` equal to its residual.

    Raises:
        InvalidStateError: The state or an option cannot be used, or `start` has other parties,
            levels or kinds of term.
        DecompositionError: The state is too large for the search.

    Example:
        >>> closest = approximate("|001> + |010> + |100>", 1, into="product")
        >>> round(closest.fidelity, 6)  # 4/9
        0.444444
        >>> nearby = "|001> + |010> + |100> + 0.1|000>"
        >>> round(approximate(nearby, 1, into="product", start=closest).fidelity, 2)
        0.49
    """
    terms = checks.whole_number(terms, "terms", 1)
    with _goal(into, field, symmetrize, effort, rng, progress, terms) as goal:
        return _closest_sums(state, parties, goal, symmetrize, range(terms, terms + 1), start)[0]


def approximations(
    state: Any,
    terms: int,
    *,
    parties: int | None = None,
    into: Literal["chow", "w", "product"] = "chow",
    field: Literal["complex", "real"] = "complex",
    symmetrize: bool = False,
    effort: float = 1.0,
    rng: Any = 0,
    progress: bool | Report = False,
) -> Approximations:
    """`approximate` for 1, 2, … `terms` terms, in about twice the time of the last alone.

    Args:
        state: A pure symmetric state of any norm: an array, kets, a file or a library's object.
        terms: The length of the longest sum.
        parties: N, if the state does not say it or is to be regrouped.
        into: The terms allowed: any ("chow"), W-type and product ("w"), or only "product".
        field: "real" asks for real factors, of a state that is real up to a global phase.
        symmetrize: Fit the state's symmetric part, however much that drops.
        effort: Scales the work that the search may do. More can give a closer sum.
        rng: The seed or generator of the search's random numbers.
        progress: Show a bar during long work, or call this function with a stage and its fraction.

    Returns:
        A sequence that ends early at an exact sum. It prints as a table, and has a `plot()`.

    Raises:
        InvalidStateError: The state or an option cannot be used.
        DecompositionError: The state is too large for the search.

    Example:
        >>> sums = approximations("2|000> + |111>", 5, into="product")
        >>> [round(result.fidelity, 6) for result in sums]
        [0.8, 1.0]
    """
    terms = checks.whole_number(terms, "terms", 1)
    with _goal(into, field, symmetrize, effort, rng, progress, terms) as goal:
        results = _closest_sums(state, parties, goal, symmetrize, range(1, terms + 1), None)
    return Approximations(tuple(results))


def check_options(into: Any, field: Any, symmetrize: Any, progress: Any) -> None:
    """Refuse an option that is none of its choices."""
    checks.one_of(into, "into", ("chow", "w", "product"))
    checks.one_of(field, "field", ("complex", "real"))
    checks.one_of(symmetrize, "symmetrize", (True, False))
    if not callable(progress):
        checks.one_of(progress, "progress", (True, False))


@contextmanager
def _goal(
    into: str,
    field: str,
    symmetrize: bool,
    effort: float,
    rng: Any,
    progress: Any,
    most: int | None,
) -> Iterator[Goal]:
    """Check the options, and show the progress of the work on them."""
    check_options(into, field, symmetrize, progress)
    effort, generator = max(checks.effort(effort), _LEAST_EFFORT), checks.generator(rng)
    with reporter(progress) as report:
        yield Goal(generator, into, field == "real", most, effort, report)


def decompose_reading(reading: Reading, goal: Goal, symmetrize: bool) -> Decomposition:
    """Run the solver on a state that has been read, and hold its answer to the goal."""
    tol, most = reading.tol, goal.max_terms
    given = given_sum(reading, goal)
    if given is not None:
        try:
            shorter = replace(goal, max_terms=len(given))
            return decompose_reading(replace(reading, terms=None), shorter, symmetrize)
        except DecompositionError as error:
            return replace(given, lower_bound=error.best.lower_bound if error.best else 1)
        except TooLargeError:
            return given
    with _explaining_errors(reading, goal, symmetrize):
        solution = solver.solve(reading.source, goal, tol, symmetrize)
    result = _result(solution, reading, goal, symmetrize)
    if result.residual <= tol and (most is None or len(result) <= most):
        return result
    limit, remedy = Message(), Message("Raise ", Option("tol"))
    if most is not None:
        limit = Message(" with ", Option("max_terms", most))
        call = _approximate_call(goal, symmetrize)
        remedy = Message(
            "Raise ", Option("max_terms"), " or ", Option("tol"), ", or get that fit from ", call
        )
    needed = ""
    if result.lower_bound > len(result):
        needed = f"; at least {result.lower_bound} terms are needed"
    elif result.minimal and result.residual > tol and len(result) > 1:
        # A fit that falls short is not "minimal", whatever its length.
        result = replace(result, lower_bound=len(result) - 1)
    terms = "1 term" if len(result) == 1 else f"{len(result)} terms"
    failure = Message("No decomposition", limit, " was found within ", Option("tol", float(tol)))
    closest = f"{needed}. The closest fit has {terms} and residual {result.residual:.2g}. "
    raise DecompositionError(Message(failure, closest, remedy, "."), result)


def _approximate_call(goal: Goal, symmetrize: bool) -> Call:
    """The call that gives the closest fit without an error."""
    options = [Option("terms", goal.max_terms)]
    if goal.into != "chow":
        options.append(Option("into", goal.into))
    if goal.real:
        options.append(Option("field", "real"))
    if symmetrize:
        options.append(Option("symmetrize", True))
    if goal.effort != 1:
        options.append(Option("effort", goal.effort))
    return Call("approximate", tuple(options))


def _closest_sums(
    state: Any, parties: int | None, goal: Goal, symmetrize: bool, counts: range, start: Any
) -> list[Decomposition]:
    with _pointing_to_tol():
        reading = inputs.read(state, parties, None, goal.real)
        given = given_sum(reading, goal)
        if given is not None and start is None:
            counts = range(min(counts[0], len(given)), len(given) + 1)
        problem = reading.source, goal, reading.tol, symmetrize
        with _suggesting_form(state, reading, None), _explaining_errors(reading, goal, symmetrize):
            if start is None:
                solutions = solver.approximate(*problem, counts)
            else:
                fit = _starting_fit(start, reading, goal)
                solutions = [solver.refit(*problem, fit, start.residual, counts[-1])]
    # The notes on near misses advise a tol, which means nothing here.
    results = [_result(replace(each, nearby=()), reading, goal, symmetrize) for each in solutions]
    last = results[-1]
    if given is not None and start is None and last.residual > reading.tol:
        results[-1] = given
    elif len(last) < counts[-1] and last.residual > reading.tol:
        note = f"The search, whose effort is bounded, found no closer sum of {counts[-1]} terms."
        results[-1] = replace(last, notes=(*last.notes, note))
    return results


def _starting_fit(start: Any, reading: Reading, goal: Goal) -> Fit:
    """The terms of `start` on the levels that the state uses, if they are of use for it."""
    if not isinstance(start, Decomposition):
        raise InvalidStateError(
            f"start must be an earlier Decomposition, but it is of type {type(start).__name__}. "
            "Pass the result of approximate or decompose, or one entry of approximations."
        )
    order, levels = reading.source.order, reading.levels
    if (start.parties, start.levels) != (order, levels):
        raise InvalidStateError(
            f"start has {start.parties} parties of {start.levels} levels, but the state has "
            f"{order} of {levels}. Start from the result for a state of the same size."
        )
    factors = np.array([term.factors for term in start])
    patterns = tuple(term.multiplicities for term in start)
    unwanted = [term.kind for term in start if not goal.allows(term.multiplicities)]
    if unwanted:
        cause = f'start has a term of kind "{unwanted[0]}", which ', Option("into", goal.into)
    elif goal.real and not is_real(factors).all():
        cause = "start has complex factors, which ", Option("field", "real")
    else:
        weights = np.array([term.amplitude for term in start]) / sums.norms(factors)
        factors = factors if reading.span is None else factors @ reading.span.conj()
        fit = Fit(factors, weights / np.sign(weights[0]), patterns)
        return fit.real_part() if goal.real else fit
    remedy = " does not allow. Start from a result that was found with the same options."
    raise InvalidStateError(Message(*cause, remedy))


def _result(solution: Solution, reading: Reading, goal: Goal, symmetrized: bool) -> Decomposition:
    """The solver's answer as the user sees it."""
    return Decomposition(
        terms=public_terms(solution.terms, goal.real, reading.span),
        norm=solution.norm,
        residual=solution.residual,
        lower_bound=solution.lower_bound,
        unique=solution.unique,
        method=solution.method.label,
        notes=reading.notes + notes(solution, goal, symmetrized),
        uncertainty=solution.uncertainty,
    )


@contextmanager
def _explaining_errors(reading: Reading, goal: Goal, symmetrized: bool) -> Iterator[None]:
    """Complete the solver's errors with what is known about the input."""
    try:
        yield
    except AsymmetryError as error:
        source = reading.source
        hint = shapes.hint(getattr(source, "array", None), source.order, reading.tol)
        raise AsymmetryError(joined([Message(message_of(error), hint), reading.advice])) from None
    except DecompositionError as error:
        if error.best is not None:
            error.best = _result(error.best, reading, goal, symmetrized)
        raise


@contextmanager
def _suggesting_form(state: Any, reading: Reading, tol: float | None) -> Iterator[None]:
    """Add to the refusal of a small asymmetric state that it has a symmetric form, if it has."""
    try:
        yield
    except AsymmetryError as error:
        shape = (reading.levels,) * reading.source.order
        if not reading.source.resident or math.prod(shape) > LARGEST_QUICK:
            raise
        dense = inputs.read_dense(state, len(shape), tol)
        if not dense.is_density and ambiguity.density_matrix(dense.data):
            raise
        form = find_form(dense.unit_tensor(), reading.tol)
        if form is None:
            raise
        maps = "unitary" if form.unitary else "invertible"
        message = Message(
            message_of(error),
            f" It has a symmetric form, under {maps} maps on its parties: ",
            Advice("qchow.symmetric_form(state) gives the maps, and ", ""),
            Call("analyze"),
            " gives the terms.",
        )
        raise AsymmetryError(message) from None


@contextmanager
def _pointing_to_tol() -> Iterator[None]:
    """Where the input is refused with the advice to change `tol`, say where that can be done."""
    try:
        yield
    except InvalidStateError as error:
        if not names_option(message_of(error), "tol"):
            raise
        only = Message(" Only ", Call("decompose"), " takes a ", Option("tol"))
        limit = Message("; give it ", Option("max_terms"), " to limit its terms.")
        raise type(error)(Message(message_of(error), only, limit)) from None
