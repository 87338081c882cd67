"""Sums of terms on many levels, which are never multiplied out on more levels than they span.

A *span* is a matrix of orthonormal columns, and a *core* is a packed tensor on those columns. Where
even the core is too large, overlaps are permanents of the overlaps between factors.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from qchow.errors import InvalidStateError, TooLargeError, require_memory
from qchow.messages import Message, message_of
from qchow.tensor import basis, products
from qchow.tensor.basis import Array
from qchow.tensor.fit import Fit, Tensor
from qchow.tensor.tolerances import ROUNDOFF, TINY

_BATCH = 2**20  # The most entries of a temporary array.
_MOST_WORK = 2**30  # Multiplications for one overlap, which take some seconds.


class CancellationError(InvalidStateError):
    """Nothing is left of a sum but rounding."""

    def __init__(
        self, message: str = "These terms cancel to nothing. Change an amplitude."
    ) -> None:
        super().__init__(message)


def unit_columns(levels: int, used: Array) -> Array:
    """The span of a few `used` levels."""
    return (np.arange(levels)[:, None] == used).astype(float)


def span_of(factors: Array, real: bool = False) -> Array:
    """The span of (..., n) factors: of plain levels if it can be, or else real if it can be.

    With `real`, it takes in the factors' conjugates, and so is always real.
    """
    rows = factors.reshape(-1, factors.shape[-1])
    used = np.flatnonzero(rows.any(axis=0))
    placed, rows = unit_columns(rows.shape[1], used), rows[:, used]
    span = _row_span(np.concatenate([rows.real, rows.imag]))
    if not real and rows.imag.any():
        span = min(span, _row_span(rows), key=np.size)
    return placed if span.shape[1] == len(used) else placed @ span


def _row_span(rows: Array) -> Array:
    vectors, values, _ = np.linalg.svd(rows.T, full_matrices=False)
    return vectors[:, values > ROUNDOFF * values[0]]


def are_basis_states(fit: Fit) -> bool:
    """Whether every factor is a plain level, so that the terms are Fock states."""
    return (
        np.count_nonzero(fit.factors) == np.count_nonzero(fit.factors == 1) == fit.order * len(fit)
    )


def core(fit: Fit, span: Array) -> Tensor:
    """The sum of the terms, projected on a span."""
    levels, order = span.shape[1], fit.order
    try:
        basis.require_ladder(levels, order - 1)
    except TooLargeError as error:
        cause = f"The factors of these terms span {levels} levels, too many to multiply them out. "
        raise TooLargeError(Message(cause, message_of(error))) from None
    fit = Fit(fit.factors @ span.conj(), fit.weights, fit.patterns)
    if not are_basis_states(fit):
        return Tensor(fit.packed(), levels, order)
    packed = np.zeros(basis.dimension(levels, order), fit.weights.dtype)
    np.add.at(packed, basis.index_of(abs(fit.factors).argmax(axis=-1), levels), fit.weights)
    return Tensor(packed * basis.entry_scales(levels, order), levels, order)


def on_used_levels(core: Tensor, span: Array | None) -> tuple[Array, Tensor]:
    """The levels that a span touches, and its core as a tensor on those."""
    if span is None:
        return np.arange(core.levels), core
    used = np.flatnonzero(span.any(axis=1))
    is_plain = np.array_equal(span[used], np.eye(core.levels))
    return used, core if is_plain else core.mapped(span[used])


def on_all_levels(core: Tensor, span: Array | None) -> Array:
    """The amplitudes of a core on the occupation basis of all levels."""
    if span is None:
        return core.packed
    basis.require_ladder(len(span), core.order - 1)
    used, part = on_used_levels(core, span)
    amplitudes = np.zeros(basis.dimension(len(span), core.order), part.packed.dtype)
    amplitudes[basis.index_of(used[basis.multisets(len(used), core.order)], len(span))] = (
        part.packed
    )
    return amplitudes


def entries(fit: Fit) -> tuple[Array, Array]:
    """The occupied basis states, as (count, N) ascending levels, and their amplitudes."""
    if not are_basis_states(fit):
        used = np.flatnonzero(fit.factors.any(axis=(0, 1)))
        part = core(fit, unit_columns(fit.factors.shape[-1], used))
        occupied = np.flatnonzero(abs(part.packed) > ROUNDOFF * part.norm)
        return used[basis.multisets_at(occupied, len(used), fit.order)], part.packed[occupied]
    digits, amplitudes = np.sort(abs(fit.factors).argmax(axis=-1)), fit.weights * norms(fit.factors)
    multisets, place = np.unique(digits, axis=0, return_inverse=True)
    total = np.zeros(len(multisets), amplitudes.dtype)
    np.add.at(total, place, amplitudes)
    is_left = abs(total) > ROUNDOFF * np.bincount(place, abs(amplitudes))
    return multisets[is_left], total[is_left]


def is_worth_packing(fit: Fit, span: Array) -> bool:
    """Whether multiplying each term out on the span is less work than its overlaps with all."""
    work = span.shape[1] * basis.dimension(span.shape[1], fit.order - 1)
    return work <= min(_MOST_WORK // 64, max(_BATCH // 16, len(fit) * fit.order * 2**fit.order))


def overlap(bra: Fit, ket: Fit) -> complex:
    """⟨bra|ket⟩ of two sums."""
    if are_basis_states(bra) and are_basis_states(ket):
        ours, theirs = (
            dict(zip(map(bytes, rows), values, strict=True))
            for rows, values in map(entries, (bra, ket))
        )
        return complex(sum(np.conj(ours[key]) * theirs[key] for key in ours if key in theirs))
    span = span_of(bra.factors)
    if not is_worth_packing(bra, span):
        return complex(bra.weights.conj() @ overlaps(bra.factors, ket.factors) @ ket.weights)
    packed = core(bra, span).packed
    return complex(np.vdot(packed, packed if ket is bra else core(ket, span).packed))


def reduced_state(fit: Fit, keep: int) -> Array:
    """The density matrix of `keep` parties, from the overlaps of each choice of other factors."""
    order, levels = fit.factors.shape[1:]
    count = len(fit) * math.comb(order, keep)
    request = f"Tracing these terms down to {keep} parties"
    require_memory(32 * count * (count + levels**keep), request, "Use fewer terms, or keep fewer.")
    kept = np.array(list(itertools.combinations(range(order), keep)))
    others = np.array([np.delete(np.arange(order), slots) for slots in kept])
    rests = fit.factors[:, others].reshape(count, order - keep, levels)
    packed = products.packed(fit.factors[:, kept]) * (fit.weights / len(kept))[:, None, None]
    rows = basis.unpack(packed, levels, keep).reshape(count, -1)
    gram = overlaps(rests, rests) if keep < order else np.ones((count, count))
    return rows.T @ gram.T @ rows.conj()


def overlaps(bras: Array, kets: Array) -> Array:
    """The matrix ⟨product i | product j⟩, for two arrays of (terms, N, n) factors."""
    return np.array([_overlaps_with(bra, kets) for bra in bras])


def _overlaps_with(bra: Array, kets: Array) -> Array:
    """By permanents, or on the bra's own span if that is less work."""
    order, used = len(bra), bra.any(axis=0)
    if not used.all():
        bra, kets = bra[:, used], kets[..., used]
    by_permanents, by_packing = order * 2 ** (order - 1), math.inf
    if order > products.FEW_FACTORS:
        span = span_of(bra)
        by_packing = span.shape[1] * basis.dimension(span.shape[1] + 1, order)
    if min(by_permanents, by_packing) > _MOST_WORK:
        raise TooLargeError(
            f"The overlaps of a term with {order} parties on so many levels are permanents that "
            "would take too long. Use fewer parties."
        )
    if by_permanents <= by_packing:
        return _mean_permanents(bra.conj() @ kets.mT)
    own = products.packed(bra @ span.conj())
    return np.array([np.vdot(own, products.packed(ket @ span.conj())) for ket in kets])


def _mean_permanents(matrices: Array) -> Array:
    """Permanent / N! of (count, N, N) matrices, by Glynn's sum over 2^(N−1) vectors of signs."""
    count, order, _ = matrices.shape
    vectors, batch = 2 ** (order - 1), max(1, _BATCH // (count * order))
    total = np.zeros(count, matrices.dtype)
    for start in range(0, vectors, batch):
        bits = np.arange(start, min(vectors, start + batch))[:, None] >> np.arange(order) & 1
        signs = 1.0 - 2 * bits
        total += (signs @ matrices).prod(axis=-1) @ signs.prod(axis=1)
    return total / float(vectors * math.factorial(order))


def norms(factors: Array) -> Array:
    """The norm of each product of (terms, N, n) unit factors."""
    count, order, _ = factors.shape
    require_memory(32 * count * order**2, f"Normalising terms of {order} parties", "Use fewer.")
    cosines = abs(factors.conj() @ factors.mT)
    # Factors that are equal or orthogonal make a Fock state, of squared norm Π m! / N!.
    is_fock = (np.minimum(cosines, 1 - cosines) < ROUNDOFF / 100).all(axis=(1, 2))
    repeats = np.tril(cosines > 0.5).sum(axis=-1)
    squares = (repeats / np.arange(1, order + 1)).prod(axis=1)
    for term in np.flatnonzero(~is_fock):
        squares[term] = abs(_overlaps_with(factors[term], factors[term, None])[0])
    if not (squares > TINY / 1e7).all():
        raise InvalidStateError(
            f"A term of {order} parties cannot be normalised in double precision. Its factors "
            "must be finite and not zero, and at most about a thousand."
        )
    return np.sqrt(squares)
