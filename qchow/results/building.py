"""Make `Term`s from given factors, with no search, and add them up to a normalised state."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from qchow.chow import solver
from qchow.chow.goal import Goal
from qchow.results.decomposition import (
    Decomposition,
    Kind,
    Term,
    built,
    fit_of,
    public_terms,
    rephased,
)
from qchow.tensor import sums
from qchow.tensor.basis import Array
from qchow.tensor.fit import Fit
from qchow.tensor.linalg import lengths, rank_within, unit
from qchow.tensor.storage import Packed
from qchow.tensor.tolerances import ROUNDOFF

_LEAST_SUM = 1e-6  # Terms that cancel further leave a norm that their overlaps cannot resolve.
_LOST = 10 * ROUNDOFF  # A matrix of norm 1 that leaves no more of a factor has annihilated it.


def _kind(repeats: Array) -> Kind:
    if len(repeats) == 2:
        return "w" if repeats[1] == 1 else "dicke"
    return "product" if len(repeats) == 1 else "symmetrized"


def fock_term(occupations: Array, amplitude: complex) -> Term:
    """The term of one Fock state."""
    modes = np.argsort(-occupations, kind="stable")[: np.count_nonzero(occupations)]
    factors = sums.unit_columns(len(occupations), modes.repeat(occupations[modes])).T
    return Term(factors, amplitude, _kind(occupations[modes]))


def product_term(factors: Array, amplitude: complex, branches: tuple[Term, ...] = ()) -> Term:
    """`amplitude` times the normalised product of unit factors. Parallel ones become repeats."""
    cosines = factors.conj() @ factors.T
    first = (abs(cosines) > 1 - ROUNDOFF).argmax(axis=0)
    turns, own = np.sign(cosines[first, np.arange(len(factors))]), np.arange(len(factors))
    is_repeat = lengths(factors - turns[:, None] * factors[first]) <= ROUNDOFF
    distinct, repeats = np.unique(np.where(is_repeat, first, own), return_counts=True)
    falling = np.argsort(-repeats, kind="stable")
    rows, phase = rephased(factors[distinct[falling]], repeats[falling])
    amplitude = complex(amplitude * phase * turns[is_repeat].prod())
    term = Term(rows, amplitude, _kind(repeats[falling]))
    if len(distinct) < len(factors):
        return term
    return replace(term, kind="ghz", branches=branches) if branches else _as_ghz(term) or term


def _as_ghz(term: Term) -> Term | None:
    """A term of distinct factors as a sum of two powers, if it is one."""
    if term.kind != "symmetrized" or np.linalg.matrix_rank(term.factors, ROUNDOFF) != 2:
        return None
    span = sums.span_of(term.factors)
    core = sums.core(fit_of([replace(term, amplitude=1)]), span)
    if rank_within(core.spectrum(2).values, ROUNDOFF) > 2:
        return None
    source = Packed.of(core.packed, core.levels, core.order)
    solution = solver.solve(source, Goal(np.random.default_rng(0), max_terms=1), _LOST)
    if solution.terms.kinds != ("ghz",) or solution.residual > _LOST:
        return None
    return public_terms(solution.terms, False, span)[0]._scaled(term.amplitude)


def mapped_terms(terms: Decomposition, matrix: Array) -> list[Term]:
    """The terms after a matrix of norm 1 acts on every party, up to one common factor."""

    def is_kept(term: Term) -> bool:
        return bool(term.amplitude) and lengths(term.factors @ matrix.T).min() > _LOST

    def log_size(term: Term) -> float:  # For many parties, the size itself could underflow.
        images = term.factors @ matrix.T
        before, after = sums.norms(term.factors[None])[0], sums.norms(unit(images)[None])[0]
        return float(np.log([abs(term.amplitude), after / before, *lengths(images)]).sum())

    def mapped(term: Term, size: float) -> Term:
        branches = tuple(mapped(each, log_size(each)) for each in filter(is_kept, term.branches))
        amplitude = np.sign(term.amplitude) * np.exp(size - max(sizes))
        factors = unit(term.factors @ matrix.T)
        return product_term(factors, amplitude, branches if len(branches) == 2 else ())

    kept = list(filter(is_kept, terms))
    sizes = np.array([log_size(term) for term in kept])
    return list(map(mapped, kept, sizes))


def norm_of(fit: Fit, terms: Iterable[Term]) -> float:
    """The norm of a sum, given both as a fit and as terms, which must not cancel."""
    norm = abs(sums.overlap(fit, fit)) ** 0.5
    if not norm > _LEAST_SUM * max(abs(term.amplitude) for term in terms):
        raise sums.CancellationError
    return norm


def normalised(terms: Iterable[Term]) -> Decomposition:
    """The sum of the terms that are not zero, with norm 1."""
    kept = [term for term in terms if term.amplitude]
    if not kept:
        raise sums.CancellationError
    norm = abs(kept[0].amplitude) if len(kept) == 1 else norm_of(fit_of(kept), kept)
    return built(term._scaled(1 / norm) for term in kept)
