"""Exact sums by construction, which always exist but may be long; and terms in other kinds.

Any tensor is a sum of monomials times quadrics, or times binary forms, and those are sums of
products. `waring` expands a product into W or rank-one terms. For those kinds, small tensors can
also be interpolated, and binary forms have Sylvester's algorithm.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qchow.chow import binary_forms, takagi
from qchow.chow.candidates import Candidate, Candidates, Method
from qchow.chow.goal import Goal, blows_up, close_powers, is_real
from qchow.chow.structure import Solver
from qchow.chow.subspace import likely_cores
from qchow.chow.waring import expand, expanded_length, expansion_is_shortest
from qchow.tensor import basis, products
from qchow.tensor.basis import Array
from qchow.tensor.fit import Fit, Piece, Tensor
from qchow.tensor.linalg import gaussian, unit
from qchow.tensor.tolerances import ROUNDOFF

_MOST_CHECKED = 2 * 10**9  # Terms × amplitudes: what checking a construction may cost.
_LARGEST_INTERPOLATION = 1500
_BY_ROOTS = 1e-9  # What a sum built on computed roots may miss, before it is polished.
_MOST_REAL_AMPLITUDE = 1e5  # Real W and product terms can have such amplitudes of necessity.
_CANCELLING_OVERLAP = 0.9  # Only rank-one terms whose vectors overlap this much can largely cancel.


def construct(found: Candidates) -> None:
    """Offer the shortest construction, unless a fit of the generic length is known."""
    goal, best = found.goal, found.best
    for core in likely_cores(found.tensor, found.tol):
        generic = goal.generic_count(core.tensor)
        if best and best.count <= generic:
            return
        for fit in sorted(_constructions(core.tensor, goal), key=len):
            if blows_up(fit, core.tensor.norm, _MOST_REAL_AMPLITUDE):
                continue
            placed, short = _without_faint_terms(found, fit.mapped(core.span)), len(fit) <= generic
            if found.polish(placed, Method.CONSTRUCTION, goal.effort, simplify=short):
                return


def _without_faint_terms(found: Candidates, fit: Fit) -> Fit:
    """Drop the smallest terms, for as long as their weights add up to less than `tol` leaves."""
    rising = np.argsort(abs(fit.weights))
    dropped = np.cumsum(abs(fit.weights[rising[:-1]]))
    if not (dropped < found.tol).any():
        return fit
    return fit.without(rising[:-1][dropped < (found.tol - found.tensor.distance(fit)) / 2])


def construct_and_shorten(found: Candidates) -> None:
    """If no other fit is better than the construction, spend the tolerance on shortening that."""
    if not found.tight:  # Otherwise it has been offered already.
        construct(found)
    best = found.best
    if best and best.method == Method.CONSTRUCTION:
        found.polish(best.fit, Method.CONSTRUCTION, found.goal.effort)


def _constructions(tensor: Tensor, goal: Goal) -> Iterator[Fit]:
    """Fits of allowed terms that equal the tensor up to rounding, where its size permits."""
    levels, order = tensor.levels, tensor.order
    most = _MOST_CHECKED // (order * basis.dimension(levels, order - 1))
    most = min(most, 2 * (goal.max_terms or most))
    by_quadrics = basis.dimension(levels, order - 2)
    by_binaries = basis.dimension(levels - 1, order)
    fits = []
    if goal.real or by_quadrics <= 3 * by_binaries:
        fits.append(_from_quadrics(tensor, goal, most))
    if not goal.real and by_binaries <= min(most, 2 * by_quadrics):
        fits.append(_from_binaries(tensor))
    size = len(tensor.packed)
    longest = min(most, size) if size <= _LARGEST_INTERPOLATION else most
    for fit in filter(None, fits):
        length = sum(expanded_length(pattern, goal) for pattern in fit.patterns)
        if length <= longest or goal.into == "chow":
            yield Fit.join(expand(fit[[term]], goal) for term in range(len(fit)))
    if goal.into != "chow" and size <= _LARGEST_INTERPOLATION:
        if goal.generic_count(tensor) <= most:
            yield _interpolated(tensor, goal)
        if levels == 2:
            yield from sylvester(tensor, goal, most, ROUNDOFF * tensor.norm)


def _term(rows: Array, weight: complex, real: bool) -> Fit:
    """The product of `rows`, with parallel rows recognised as repeats."""
    units = unit(rows)
    overlaps = units.conj() @ units.T
    first = (abs(overlaps) > 1 - 1e-15 * len(rows)).argmax(axis=0)
    near = np.linalg.norm(
        units - units[first] * overlaps[first, np.arange(len(rows)), None], axis=1
    )
    first = np.where(near < ROUNDOFF, first, np.arange(len(rows)))
    weight = weight * np.vecdot(units[first], rows).prod()
    fit = Fit.term(units, np.bincount(first)).scaled(weight)
    return fit.real_part() if real else fit


def _from_quadrics(tensor: Tensor, goal: Goal, most: int) -> Fit | None:
    """T = Σ μ · q_μ, over monomials μ of order N − 2, with q_μ in the variables from μ's last on.

    A quadric of rank m is ceil(m / 2) products. None, if that makes more than `most` terms.
    """
    levels, order = tensor.levels, tensor.order
    coefficients = tensor.packed / basis.entry_scales(levels, order)
    coefficients[abs(tensor.packed) < 1e-3 * ROUNDOFF * tensor.norm] = 0
    once, twice = basis.ladder(levels, order - 2).target, basis.ladder(levels, order - 1).target
    if np.count_nonzero(coefficients) > most * levels:
        return None
    identity, terms, chow = np.eye(levels), [], replace(goal, into="chow")
    for state, monomial in enumerate(basis.multisets(levels, order - 2)):
        goal.report("constructing", state / len(once))
        last = monomial[-1]
        matrix = coefficients[twice[once[state, last:], last:]]
        matrix = (matrix + np.diag(matrix.diagonal())) / 2
        negligible = 1e-2 * ROUNDOFF * abs(matrix).max()
        for pair, weight in zip(*takagi.fewest_products(matrix, chow, negligible), strict=True):
            rows = np.concatenate([identity[monomial], pair @ identity[last:]])
            terms.append(_term(rows, weight, goal.real))
        if len(terms) > most:
            return None
    return Fit.join(terms)


def _from_binaries(tensor: Tensor) -> Fit:
    """T = Σ μ · f_μ, over monomials μ in all but two variables, with f_μ a binary form in those."""
    levels, order = tensor.levels, tensor.order
    counts, identity = basis.occupations(levels, order), np.eye(levels)
    coefficients = tensor.packed / basis.entry_scales(levels, order)
    present = np.flatnonzero(abs(tensor.packed) > 1e-3 * ROUNDOFF * tensor.norm)
    group = np.unique(counts[present, 2:], axis=0, return_inverse=True)[1].ravel()
    terms = []
    for states in (present[group == label] for label in range(group.max() + 1)):
        common = counts[states].min(axis=0)
        rows, weight = identity.repeat(common, axis=0), coefficients[states[0]]
        if degree := order - int(common.sum()):
            form = np.zeros(degree + 1, complex)
            form[counts[states, 1] - common[1]] = coefficients[states]
            form *= basis.entry_scales(2, degree)
            factors = binary_forms.perpendicular(binary_forms.zeros(form))
            weight = (
                Tensor(form, 2, degree).weighted(Fit.of(factors[None], (1,) * degree)).weights[0]
            )
            rows = np.concatenate([rows, factors @ identity[:2]])
        terms.append(_term(rows, weight, False))
    return Fit.join(terms)


def _interpolated(tensor: Tensor, goal: Goal) -> Fit:
    """With enough random a's fixed, Σ w aᴺ and Σ aᴺ⁻¹ b are linear in w and in b."""
    levels, order, size = tensor.levels, tensor.order, len(tensor.packed)
    if goal.into == "product":
        from scipy.linalg import qr

        points = unit(gaussian(goal.rng, (2 * size + 200, levels), goal.real))
        pivots = qr(products.powers(points, order).T, mode="r", pivoting=True)[1]
        return tensor.weighted(Fit.of(points[pivots[:size], None], (order,)))
    points = unit(gaussian(goal.rng, (math.ceil(1.2 * size / levels) + 2, levels), goal.real))
    columns = basis.multiply(products.powers(points, order - 1)[:, None], np.eye(levels), order - 1)
    others = np.linalg.lstsq(columns.reshape(-1, size).T, tensor.packed)[0].reshape(-1, levels)
    return Fit.of(np.stack([points, others], axis=1), (order - 1, 1))


def sylvester(tensor: Tensor, goal: Goal, most: int, tol: float) -> Iterator[Fit]:
    """The fewest rank-one terms, if at most so many, that are within `tol` of a binary form.

    By Sylvester's theorem, their vectors are the zeros of an annihilator with distinct zeros.
    """
    form, order = tensor.packed, tensor.order
    for degree in range(2, min(order, most) + 1):
        matrix = basis.flatten(form, 2, order - degree, degree)
        _, values, vectors = np.linalg.svd(matrix, full_matrices=len(matrix) <= degree)
        kernel = vectors[np.count_nonzero(values > tol) :].conj()
        for _ in range(min(8, len(kernel) ** 3)):
            points = binary_forms.zeros(gaussian(goal.rng, (len(kernel),), goal.real) @ kernel)
            fit = Fit.of(points[:, None], (order,))
            fit = tensor.weighted(fit.real_part() if goal.real else fit)
            close = tensor.distance(fit) <= max(tol, _BY_ROOTS * tensor.norm)
            if close and not blows_up(fit, tensor.norm):
                yield fit
                return


def merge_real_cubes(found: Candidates, best: Candidate) -> None:
    """Offer a real fit of three parties with two terms in place of any three real cubes:

    x³ + y³ + z³ = (x + y + z)³ − 3 (x + y)(y + z)(z + x).
    """
    fit = best.fit
    cubes = fit.rank_one[is_real(fit.factors[fit.rank_one, 0])]
    if fit.order != 3 or len(cubes) < 3:
        return
    real, parts = fit[cubes].real_part(), [fit.without(cubes)]
    roots = list(real.factors[:, 0] * np.cbrt(real.weights)[:, None])
    while len(roots) >= 3:
        x, y, z, *others = roots
        parts.append(Fit.of(np.array([[x + y, y + z, z + x]]), (1, 1, 1), -3.0))
        roots = [*others, x + y + z]
    merged = Fit.join([*parts, Fit.of(np.array(roots)[:, None], (3,))])
    if not blows_up(merged, found.tensor.norm):
        found.polish(merged, best.method | Method.CONSTRUCTION, simplify=False)


def rewrite_terms(found: Candidates, solve: Solver) -> None:
    """Offer the fits that were found with any kinds of term, the best in the goal's own kinds."""
    goal, tensor, best = found.goal, found.tensor, found.any_kinds.best
    for each in found.any_kinds.tried:
        if not _unwanted(each.fit, goal, tensor.norm):
            found.offer(each.fit, each.method, each.distance)
    groups = _unwanted(best.fit, goal, tensor.norm) if best else []
    if best is None or not groups:
        return
    if len(best.fit) == 1:
        pattern = best.fit.patterns[0]
        if expanded_length(pattern, goal) <= 4 * len(
            tensor.packed
        ):  # Else far more than is needed.
            shortest = len(pattern) <= tensor.levels and expansion_is_shortest(pattern, goal)
            method = best.method if shortest else Method.CONSTRUCTION
            found.polish(expand(best.fit, goal), method, simplify=False)
    elif len(groups[0]) < len(best.fit):  # A group that is all of it is for the later stages.
        fit = rewritten(best.fit, goal, found.tol - best.distance, tensor.norm, solve)
        if fit is not None:
            found.polish(fit, best.method, simplify=False)


def rewritten(fit: Fit, goal: Goal, tol: float, norm: float, solve: Solver) -> Fit | None:
    """The fit with each unwanted term replaced, on its own span, by as few others as are found."""
    groups = _unwanted(fit, goal, norm)
    parts = [fit.without([term for group in groups for term in group])]
    for done, group in enumerate(groups):
        part, pattern = fit[group], fit.patterns[group[0]]
        piece = Piece.of(part, goal.real)
        independent = len(part) == 1 and len(pattern) == piece.tensor.levels
        if independent and expansion_is_shortest(pattern, goal):
            parts.append(expand(part, goal))
            continue
        inner = goal.for_part(goal.effort / len(groups), "rewriting", done / len(groups))
        within = max(tol / len(groups) / 2, ROUNDOFF * piece.tensor.norm)
        best = solve(piece.tensor, inner, within).best
        if best is None:
            return None
        parts.append(best.fit.mapped(piece.span))
    return Fit.join(parts)


def _unwanted(fit: Fit, goal: Goal, norm: float) -> list[tuple[int, ...]]:
    """The terms that the goal does not allow, and the rank-one pairs that cannot stand alone.

    Those are complex pairs where real terms are asked for, and pairs that blow up and cancel.
    """
    singles = [(term,) for term, pattern in enumerate(fit.patterns) if not goal.allows(pattern)]
    pairs = replace(goal, into="chow").pairs(fit) if goal.real else []
    close = close_powers(fit, _CANCELLING_OVERLAP)
    pairs += [pair for pair in close if pair not in pairs and blows_up(fit[pair], norm)]
    return [*singles, *pairs]
