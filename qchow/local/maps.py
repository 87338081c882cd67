"""Search for local maps that take one unit state to another.

A state is a dense array with a map for each axis, or a packed `Tensor` with one map for all
parties. Guesses come from a normal form or at random, and `polished` makes the most of each.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from qchow.local.tensors import flattening, mapped, mapped_party, norm, refitted_maps
from qchow.tensor import basis
from qchow.tensor.basis import Array
from qchow.tensor.fit import Tensor
from qchow.tensor.linalg import (
    Spectrum,
    column_space,
    descend,
    gaussian,
    nearest_unitary,
    pseudo_inverse,
)
from qchow.tensor.tolerances import ROUNDOFF, TINY

State: TypeAlias = Array | Tensor
Maps: TypeAlias = list[Array]

_LARGEST_TANGENTS = 2**18  # Entries. Beyond, maps are refined one party at a time.
_STEPS, _STALLED, _PATIENCE = 60, 0.97, 3
_MOST_STARTS, _START_ENTRIES = 100, 2**17  # Starts times entries of the tangents.
_EVENING_SWEEPS, _FLATTENING_SWEEPS, _FLAT = 5, 300, 1e-12
_LARGEST_PAIR = 64**2  # Levels of two parties, whose density matrix is formed.
_TAMING_STEPS, _TAMING_RATE = 40, 0.5


class Match(NamedTuple):
    """Maps, the first state's unit image under them, and its distance from the second."""

    maps: Maps
    image: State
    residual: float


def amplitudes(state: State) -> Array:
    return state.packed if isinstance(state, Tensor) else state.ravel()


def levels_of(state: State) -> tuple[int, ...]:
    """The levels on which each map acts."""
    return (state.levels,) if isinstance(state, Tensor) else state.shape


def image(state: State, maps: Maps) -> State:
    return state.mapped(maps[0]) if isinstance(state, Tensor) else mapped(state, maps)


def schmidt(state: State) -> list[Spectrum]:
    """The Schmidt basis and coefficients on which each map acts."""
    if isinstance(state, Tensor):
        return [state.spectrum()]
    return [column_space(flattening(state, party)) for party in range(state.ndim)]


def matched(first: State, second: State, maps: Maps) -> Match:
    """The maps, scaled evenly so that the image has norm 1 and the second state's phase."""
    maps = [each / np.linalg.norm(each, 2) for each in maps]
    moved = image(first, maps)
    phase = np.exp(1j * np.angle(np.vdot(amplitudes(moved), amplitudes(second))))
    scale = phase / (norm(amplitudes(moved)) + TINY)
    moved = moved.scaled(scale) if isinstance(moved, Tensor) else moved * scale
    share = scale ** (1 / (moved.order if isinstance(moved, Tensor) else moved.ndim))
    residual = norm(amplitudes(moved) - amplitudes(second))
    return Match([each * share for each in maps], moved, residual)


def has_small_tangents(state: State) -> bool:
    return _tangent_entries(state) <= _LARGEST_TANGENTS


def _tangent_entries(state: State) -> int:
    return amplitudes(state).size * sum(levels**2 for levels in levels_of(state))


def tangents(state: State) -> Array:
    """How the state moves with each entry of each map at the identity, as rows.

    They span the tangent space of its orbit.
    """
    if isinstance(state, Tensor):
        levels, order = state.levels, state.order
        moved = np.einsum("ik,mj->ijmk", np.eye(levels), basis.unfold(state.packed, levels, order))
        return order * basis.fold(moved, order).reshape(levels**2, -1)
    rows = []
    for party, levels in enumerate(state.shape):
        moved = np.einsum("ik,j...->ijk...", np.eye(levels), np.moveaxis(state, party, 0))
        rows.append(np.moveaxis(moved, 2, party + 2).reshape(levels**2, -1))
    return np.concatenate(rows)


def _as_matrices(entries: Array, maps: Maps) -> Maps:
    """Square matrices like `maps`, from their entries along the last axis."""
    parts = np.split(entries, np.cumsum([each.size for each in maps[:-1]], dtype=int), axis=-1)
    return [
        part.reshape(*entries.shape[:-1], *m.shape) for part, m in zip(parts, maps, strict=True)
    ]


def polished(first: State, second: State, maps: Maps, unitary: bool) -> Match:
    """Refine square maps by Levenberg–Marquardt, or if large by alternating least squares."""
    from scipy.linalg import expm

    def levenberg_marquardt(match: Match) -> Match:
        rows, misfit = tangents(match.image), amplitudes(second) - amplitudes(match.image)
        if unitary:  # The unknowns are real, and Y stands for (1 + i) Y − (1 − i) Yᵀ.
            blocks = [_skew(each).reshape(len(misfit), -1) for each in _as_matrices(rows.T, maps)]
            rows = np.hstack(blocks).T.copy().view(float)
            misfit = misfit.astype(complex).view(float)
        damping = match.residual / 2 + ROUNDOFF**0.5
        changes = _as_matrices(pseudo_inverse(rows.T, damping) @ misfit, maps)
        steps = [expm(_skew(each) if unitary else each) for each in changes]
        return matched(first, second, [s @ m for s, m in zip(steps, match.maps, strict=True)])

    def sweep(match: Match) -> Match | None:
        if isinstance(second, Tensor) or isinstance(match.image, Tensor):
            return None
        return matched(
            first, second, refitted_maps(second, match.image, match.maps, unitary, match.residual)
        )

    start = matched(first, second, list(map(nearest_unitary, maps)) if unitary else maps)
    step = levenberg_marquardt if has_small_tangents(first) else sweep
    return descend(start, step, _STEPS, _STALLED, _PATIENCE, ROUNDOFF / 10)


def _skew(matrices: Array) -> Array:
    return ((1 + 1j) * matrices - (1 - 1j) * matrices.mT) / 2


def tamed(maps: Maps, second: State, cut: float) -> Maps:
    """Follow the maps by symmetries of the second state that lower their norms.

    A direction counts as a symmetry if it moves the state by less than `cut`.
    """
    from scipy.linalg import expm

    span, sizes = column_space(tangents(second).conj())
    moving = span[:, sizes > cut]
    for _ in range(_TAMING_STEPS):
        slope = np.concatenate([(m @ m.conj().T).ravel() / norm(m) ** 2 for m in maps])
        slope = slope - moving @ (moving.conj().T @ slope)
        maps = [
            expm(-_TAMING_RATE * x) @ m
            for x, m in zip(_as_matrices(slope, maps), maps, strict=True)
        ]
    return maps


def random_guesses(first: Array, second: Array, unitary: bool) -> Iterator[Maps]:
    """Ever better maps, polished from random unitaries once the marginals are evened out."""
    sweeps, rng = 0 if unitary else _EVENING_SWEEPS, np.random.default_rng(0)
    source, into = _with_flat_marginals(first, sweeps)
    target, out_of = _with_flat_marginals(second, sweeps)
    least = math.inf
    for _ in range(min(_MOST_STARTS, 1 + _START_ENTRIES // _tangent_entries(first))):
        turns = [nearest_unitary(gaussian(rng, (n, n), False)) for n in first.shape]
        match = polished(source, target, turns, unitary)
        if match.residual < max(_STALLED * least, ROUNDOFF):
            least = match.residual
            yield _between(into, match.maps, out_of)


def schmidt_guess(first: State, second: State) -> Maps:
    """The unitaries between two states whose Schmidt coefficients are distinct."""
    before, after = ([each.span for each in schmidt(state)] for state in (first, second))
    return _rephased(first, second, before, after)


def normal_form_guess(first: Array, second: Array) -> Maps:
    """The maps between generic states. Once all marginals are flat, only unitaries remain."""
    source, into = _with_flat_marginals(first, _FLATTENING_SWEEPS)
    target, out_of = _with_flat_marginals(second, _FLATTENING_SWEEPS)
    turns = _rephased(source, target, _eigenbases(source), _eigenbases(target))
    return _between(into, turns, out_of)


def _rephased(first: State, second: State, before: Maps, after: Maps) -> Maps:
    """The unitaries from bases of one state to bases of another that match them up to phases."""
    old = image(first, [each.conj().T for each in before])
    new = image(second, [each.conj().T for each in after])
    values = amplitudes(new) * amplitudes(old).conj()
    ratios = replace(new, packed=values) if isinstance(new, Tensor) else values.reshape(new.shape)
    # The ratios are positive but for the phases, and so are their leading singular vectors.
    phases = (np.exp(1j * np.angle(each.span[:, 0])) for each in schmidt(ratios))
    return [b * phase @ a.conj().T for a, b, phase in zip(before, after, phases, strict=True)]


def _between(into: Maps, turns: Maps, out_of: Maps) -> Maps:
    return [np.linalg.solve(c, b @ a) for a, b, c in zip(into, turns, out_of, strict=True)]


def _with_flat_marginals(tensor: Array, sweeps: int) -> tuple[Array, Maps]:
    """Operator scaling: make each party's marginal flat in turn. Returns the state and the maps."""
    maps = [np.eye(levels) for levels in tensor.shape]
    for _ in range(sweeps):
        spread, moved, steps = 0.0, tensor, []
        for party, levels in enumerate(tensor.shape):
            span, values = column_space(flattening(moved, party))
            values = np.maximum(values * math.sqrt(levels), ROUNDOFF**0.5)
            spread = max(spread, abs(values - 1).max())
            steps.append(span / values @ span.conj().T)
            moved = mapped_party(moved, steps[-1], party)
        further = [step @ each for step, each in zip(steps, maps, strict=True)]
        if spread < _FLAT or max(map(norm, further)) > ROUNDOFF**-0.5:  # There may be no limit.
            break
        tensor, maps = moved, further
    return tensor, maps


def _eigenbases(tensor: Array) -> Maps:
    """A basis for each party that turns with a state whose marginals are flat.

    That of the largest party diagonalises the partial trace of the cubed partial transpose of its
    state with the smallest. The others are Schmidt bases, after a fixed filter in that basis.
    """
    lead, other = np.argsort(tensor.shape, kind="stable")[[-1, 0]]
    levels, pair = tensor.shape[lead], tensor.shape[lead] * tensor.shape[other]
    span = np.eye(levels)
    if tensor.ndim > 2 and pair <= _LARGEST_PAIR:
        rows = flattening(tensor, lead, other)
        density = (rows @ rows.conj().T).reshape(levels, -1, levels, pair // levels)
        swapped = density.swapaxes(1, 3).reshape(pair, pair)
        cubed = (swapped @ swapped).reshape(levels, -1) @ swapped.reshape(levels, -1).conj().T
        span = np.linalg.eigh(cubed).eigenvectors
    weighting = span * np.linspace(1, 0.5, levels) @ span.conj().T
    filtered = schmidt(mapped_party(tensor, weighting, lead))
    return [span if party == lead else each.span for party, each in enumerate(filtered)]
