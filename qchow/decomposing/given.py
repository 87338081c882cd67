"""A state that comes as a sum of terms is its own answer, until the solver finds one as short."""

from __future__ import annotations

from dataclasses import replace

from qchow.chow.canonical import canonical_terms
from qchow.chow.goal import Goal
from qchow.reading.inputs import Reading
from qchow.results.decomposition import Decomposition, built, public_terms
from qchow.tensor.storage import Packed
from qchow.tensor.symmetry import real_phase

_NOTE = "These are the terms that were given. No shorter sum was found."


def given_sum(reading: Reading, goal: Goal) -> Decomposition | None:
    """The input's own terms, if it has any and they meet the goal."""
    fit, source, phase = reading.terms, reading.source, 1.0 + 0j
    if fit is None or not isinstance(source, Packed) or not all(map(goal.allows, fit.patterns)):
        return None
    if goal.max_terms is not None and goal.count(fit) > goal.max_terms:
        return None
    if goal.real:
        phase = real_phase(source.tensor.packed)
        fit = goal.in_field(fit.scaled(1 / phase))
    terms = canonical_terms(fit, goal, phase)
    residual = source.tensor.distance(terms.fit)
    if residual > reading.tol:
        return None
    result = built(public_terms(terms, goal.real, reading.span), source.norm)
    return replace(result, residual=residual, notes=(*reading.notes, _NOTE))
