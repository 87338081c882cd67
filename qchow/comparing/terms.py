"""Compare states through the terms of their symmetric forms.

Terms on independent subspaces are an invertible image of the same terms in plain levels. So two
such sums are equivalent just when their kinds match, with a GHZ term as two product states.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qchow.comparing.invariants import Difference, is_decisive
from qchow.decomposing.api import decompose
from qchow.errors import DecompositionError, TooLargeError
from qchow.local.maps import Maps, State
from qchow.local.mobius import mobius_guesses
from qchow.local.symmetric_form import find_form
from qchow.results.decomposition import KIND_NAMES, Decomposition, Term, fit_of
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor.basis import Array
from qchow.tensor.fit import Tensor
from qchow.tensor.tolerances import ROUNDOFF

_EXACT = 10 * ROUNDOFF


@dataclass(frozen=True)
class _Form:
    """A state as `frames` applied to a symmetric `tensor`, and that as `terms` if they are few."""

    tensor: Tensor
    frames: Array
    terms: Decomposition | None
    residual: float

    @staticmethod
    def of(state: State, tol: float) -> _Form | None:
        if isinstance(state, Tensor):
            tensor, frames, residual = state, np.eye(state.levels)[None], 0.0
        elif state.ndim > 2 and len(set(state.shape)) == 1 and (form := find_form(state, tol)):
            tensor, frames = Tensor(form.state, len(state), state.ndim), form.maps
            residual = form.residual
        else:
            return None
        given = SymmetricState(tensor.packed, tensor.order, tensor.levels)
        try:
            terms = decompose(given, tol=tol, max_terms=(tensor.levels + 1) // 2, effort=0)
        except (DecompositionError, TooLargeError):
            return _Form(tensor, frames, None, residual)
        return _Form(tensor, frames, terms, residual + terms.residual)

    def direct_sum(self) -> tuple[list[Term], Array] | None:
        """If the terms are one: those, and the maps from such terms of weight 1 in plain levels."""
        terms = [part for term in self.terms or () for part in term.branches or [term]]
        terms.sort(key=lambda term: (term.multiplicities, abs(term.amplitude)))
        widths = [len(term.multiplicities) for term in terms]
        if sum(widths) != self.tensor.levels:
            return None
        fit = fit_of(terms)
        columns = fit.distinct_factors().T * ((fit.weights + 0j) ** (1 / fit.order)).repeat(widths)
        is_independent = np.linalg.matrix_rank(columns) == len(columns)
        return (terms, self.frames @ columns) if is_independent else None


def findings(first: State, second: State, tol: float, lost: float) -> Iterator[Maps | Difference]:
    """Differences and guesses at maps, for two cores that are `lost` away from their states."""
    old = _Form.of(first, tol)
    new = old and _Form.of(second, tol)
    if old is None or new is None:
        return
    residual = lost + max(old.residual, new.residual)
    if (before := old.direct_sum()) and (after := new.direct_sum()):
        kinds = _kinds(before[0]), _kinds(after[0])
        if kinds[0] == kinds[1]:
            yield list(after[1] @ np.linalg.inv(before[1]))
        else:
            words = f"as direct sums, the first state is {kinds[0]} and the second is {kinds[1]}"
            yield Difference(words, residual <= _EXACT)
    if old.tensor.levels == 2 and old.tensor.order > 3:
        if old.terms and new.terms:
            yield from _multiplicities(old.terms.terms[0], new.terms.terms[0], tol, residual)
        for guess in mobius_guesses(old.tensor, new.tensor):
            yield list(new.frames @ guess @ np.linalg.inv(old.frames))


def _kinds(terms: list[Term]) -> str:
    names = (KIND_NAMES[t.kind] + f" {t.multiplicities}" * (len(t.factors) > 3) for t in terms)
    return " + ".join(f"{count} {name}" for name, count in Counter(names).items())


def _multiplicities(first: Term, second: Term, tol: float, residual: float) -> Iterator[Difference]:
    """How those of two qubit states' Majorana points differ, if the states determine them."""
    margin = min(_merging_distance(first), _merging_distance(second)) - residual
    if first.multiplicities != second.multiplicities and margin > tol:
        words = (
            f"the Majorana points have the multiplicities {first.multiplicities} for the first "
            f"state and {second.multiplicities} for the second"
        )
        decisive = residual <= _EXACT or is_decisive(residual, margin, tol, len(first.factors))
        yield Difference(words, decisive)


def _merging_distance(term: Term) -> float:
    """No smaller error brings distinct points together, by Rouché's theorem on discs about them."""
    fit = fit_of([Term(term.factors, 1, "symmetrized")])
    points, is_own = fit.distinct(0), np.eye(fit.width)
    distances = abs(points @ (points[:, ::-1] * [1, -1]).T) + is_own
    radii = distances.min(axis=1, keepdims=True) / 3
    on_circles = np.where(is_own, radii, distances - radii) ** fit.patterns[0]
    return float(abs(fit.weights[0]) * on_circles.prod(axis=1).min())
