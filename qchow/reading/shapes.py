"""How the amplitudes of a state divide into N parties of n levels each.

An array with several axes, or with dims from its library, says so itself. A flat vector takes the
one division under which it is symmetric. A measured density matrix is symmetric under none, so a
matrix takes the most parties unless exactly one division fits.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

from qchow.errors import InvalidStateError, require_memory
from qchow.messages import Message, Option, joined, quoted
from qchow.reading import ambiguity
from qchow.reading.kets import Kets
from qchow.reading.parsed import ParsedInput
from qchow.tensor.basis import Array
from qchow.tensor.storage import Dense
from qchow.tensor.tolerances import ROUNDOFF

_CHECKED_IN_FULL = 2**22  # Up to this length, every division of a vector is tested for symmetry.
_HEAD_LENGTH = 4096  # Of a longer vector, about so many amplitudes are looked at first.
_PLAINLY_ASYMMETRIC = 0.3  # A change under one swap, relative to the largest amplitude.
_CHOOSE = Message("Pass the ", Option("parties", literal=""), " that you mean.")


def source(tensor: Any) -> Dense:
    """A numpy or Dask array with one axis for each party, as a `Source`."""
    if isinstance(tensor, np.ndarray):
        return Dense(tensor)
    from qchow.tensor.chunked import Chunked

    return Chunked(tensor)


@lru_cache(maxsize=64)
def divisions(length: int) -> dict[int, int]:
    """Every number of parties, from 2 up, for which `length` is a power; and the levels.

    >>> divisions(64)
    {2: 8, 3: 4, 6: 2}
    """
    roots = {
        parties: round(math.exp(min(700, math.log(length) / parties)))
        for parties in range(2, length.bit_length())
    }
    return {parties: levels for parties, levels in roots.items() if levels**parties == length}


def asymmetry(array: Any, parties: int) -> float:
    """The relative distance to the symmetric subspace, when divided into so many `parties`."""
    return source(array.reshape((levels_for(array.size, parties),) * parties)).pack().asymmetry


def tensor_of(parsed: ParsedInput, parties: int | None, tol: float) -> Any:
    """The parsed array in the shape (n,) * N, the leading digit of the flat index first."""
    array, dims = parsed.data, _dims(parsed)
    if array.size < 2:
        raise InvalidStateError(
            f"Expected the amplitudes of a state, but found shape {array.shape}. Pass a vector of "
            "n^N amplitudes, or an array with one axis for each party."
        )
    if parties is None and len(set(dims)) > 1:
        raise _unequal(dims)
    if not divisions(array.size):
        other = ambiguity.spin(array.size, True) if parsed.is_density else ambiguity.SPIN
        raise InvalidStateError(joined([_no_power(array.size), other, *_pandas_header(parsed)]))
    if parties is None:
        parties = len(dims) if len(dims) > 1 else _parties_of_vector(parsed, tol)
    shape = (levels_for(array.size, parties),) * parties
    # Dask can only split or merge axes, so the way leads through a vector.
    return array if array.shape == shape else array.reshape(-1).reshape(shape)


def labels_of(kets: Kets, parties: int | None) -> tuple[Array, int]:
    """The (count, N) labels of the kets, regrouped if `parties` says so; and the levels."""
    if parties is None or parties == kets.parties:
        if kets.parties < 2:
            text = (
                "Expected kets of two or more parties, such as |001>, but each ket has one label. "
                "Write a digit for each party, or separate larger labels by commas. If the labels "
                "are row numbers, list every row or give "
            )
            raise InvalidStateError(Message(text, Option("parties", literal="N"), "."))
        return kets.labels, kets.levels
    levels = levels_for(kets.levels**kets.parties, parties)
    require_memory(16 * parties * levels, f"A term on {levels} levels", "Use more parties.")
    flat = kets.labels.astype(object) @ [kets.levels**k for k in reversed(range(kets.parties))]
    columns = [flat // levels**k % levels for k in reversed(range(parties))]
    return np.array(columns, np.intp).T, levels


def levels_for(length: int, parties: int) -> int:
    """The levels of each party when `length` amplitudes are regrouped into `parties`."""
    options = divisions(length)
    if parties not in options:
        problem = f"{_count(length)} amplitudes cannot be shared by {parties} equal parties."
        remedy = Message("Use ", _listed(options), ".") if options else _no_power(length)
        raise InvalidStateError(joined([problem, remedy, "" if options else ambiguity.SPIN]))
    return options[parties]


def _parties_of_vector(parsed: ParsedInput, tol: float) -> int:
    """The one division under which a vector is symmetric, with N ≥ 3 if its length allows."""
    vector = parsed.data.reshape(-1)
    options = _likely_divisions(vector.size)
    if len(options) == 1:
        return next(iter(options))
    if vector.size > _CHECKED_IN_FULL or not isinstance(vector, np.ndarray):
        likely = {N: n for N, n in options.items() if not _starts_asymmetric(vector, n)}
        if len(likely) == 1:
            return next(iter(likely))
        if not source(vector).resident:
            raise _undecided(vector, "is ambiguous: it can be read", _listed(likely or options))
    distances = {parties: asymmetry(vector, parties) for parties in options}
    symmetric = {N: n for N, n in options.items() if distances[N] <= tol}
    if len(symmetric) == 1 or parsed.is_density:
        return max(symmetric or options)
    if symmetric:
        raise _undecided(vector, "is ambiguous: it is symmetric", _listed(symmetric))
    claim = Message("is not symmetric, within ", Option("tol", tol), ",")
    advice = Message(hint(vector, 0, tol), " ", ambiguity.SPIN)
    raise _undecided(vector, claim, _listed(options, distances), advice)


def _likely_divisions(length: int) -> dict[int, int]:
    return {N: n for N, n in divisions(length).items() if N > 2} or divisions(length)


def _starts_asymmetric(vector: Any, levels: int) -> bool:
    """Whether the first amplitudes plainly change when the last two parties swap."""
    head = np.asarray(vector[: levels**2 * min(levels, 1 + _HEAD_LENGTH // levels**2)], complex)
    head = head.reshape(-1, levels, levels)
    return bool(abs(head - head.mT).max() > _PLAINLY_ASYMMETRIC * abs(head).max())


def _dims(parsed: ParsedInput) -> list[int]:
    shape = parsed.data.shape[:1] if parsed.is_density else parsed.data.shape
    return [length for length in parsed.dims or shape if length > 1]


# Notes and refusals.


def with_parties_reversed(data: Array, dims: tuple[int, ...]) -> Array:
    """A flat vector or a matrix on parties of these `dims`, with the last as the leading digit."""
    order = np.arange(len(data)).reshape(dims).T.ravel()
    return data[np.ix_(*[order] * data.ndim)]


def other_readings(parsed: ParsedInput, parties: int | None, order: int) -> tuple[str, ...]:
    """Notes on what else an array is likely to be, which was divided into `order` parties."""
    size = math.prod(_dims(parsed))
    levels = levels_for(size, order)
    if parties is None and len(_dims(parsed)) == 1:
        guess = f"These {size} basis states were read as {order} parties of {levels} levels, which "
        note = Message(guess, Option("parties", order), " confirms. ")
        if parsed.dims or order == 2 or (parsed.is_density and ambiguity.is_piqs(parsed.data)):
            return Message(note, ambiguity.spin(size, parsed.is_density)), *_pandas_header(parsed)
        others = {N: n for N, n in _likely_divisions(size).items() if order != N}
        if parsed.is_density and others:
            return (Message(note, "Otherwise pass ", _listed(others), "."),)
    if parsed.is_density:
        return ()
    notes = ambiguity.density_matrix(parsed.data) if parsed.dims is None else ()
    is_small = isinstance(parsed.data, np.ndarray) and size <= _CHECKED_IN_FULL
    has_modes = parsed.dims or (is_small and len(_dims(parsed)) > 1)
    if notes or not has_modes or parties or parsed.little_endian or order >= levels:
        return notes
    sizes = abs(parsed.data.reshape((levels,) * order))
    filled = sizes > ROUNDOFF * sizes.max()
    if filled.sum() > size // levels:  # With one total, the other modes fix that of the last.
        return ()
    labels = np.argwhere(filled)
    is_cut_off_above = labels.sum(axis=1).max(initial=0) < levels  # As a simulator's tensor is.
    return ambiguity.fock(labels, separated=False) if parsed.dims or is_cut_off_above else ()


def vector_advice(parsed: ParsedInput) -> str:
    """What else a flat vector, or a matrix with no dims, may be if it turns out asymmetric."""
    dims = _dims(parsed)
    if len(dims) > 1:
        return ""
    return ambiguity.spin(dims[0], True) if parsed.is_density else ambiguity.SPIN


def hint(array: Any, parties: int, tol: float) -> str:
    """A sentence on the other divisions under which an array is symmetric, if there are any."""
    if not isinstance(array, np.ndarray) or array.size > _CHECKED_IN_FULL:
        return ""
    options = divisions(array.size).items()
    others = {N: n for N, n in options if parties != N and asymmetry(array, N) <= tol}
    return Message(" It is symmetric with ", _listed(others), ".") if others else ""


def _pandas_header(parsed: ParsedInput) -> tuple[str, ...]:
    """pandas names its columns 0, or 0 and 1, which read as a first amplitude of 0 or i."""
    array = parsed.data
    is_plain = isinstance(array, np.ndarray) and not (parsed.dims or parsed.is_density)
    if is_plain and divisions(array.size - 1) and array.flat[0] in (0, 1j):
        return ("If the first number is the header that pandas writes, delete that line.",)
    return ()


def _undecided(vector: Any, claim: str, options: str, advice: str = "") -> InvalidStateError:
    subject = f"This vector of {vector.size} amplitudes "
    return InvalidStateError(Message(subject, claim, " with ", options, ". ", _CHOOSE, advice))


def _unequal(dims: list[int]) -> InvalidStateError:
    message = f"Expected parties of one size, but found unequal dims {quoted(tuple(dims))}. "
    message += "Pad them to one size"
    if options := divisions(math.prod(dims)):
        message = Message(message, ", or regroup them with ", _listed(options))
    if len(dims) == 2 and dims[1] in (2, 3):
        message = Message(message, ". For a point in each row, ", ambiguity.AS_POINTS)
    return InvalidStateError(Message(message, "."))


def _listed(options: Mapping[int, int], distances: Mapping[int, float] | None = None) -> Message:
    def describe(parties: int) -> Message:
        detail = f", asymmetry {distances[parties]:.2g}" if distances else ""
        levels = _count(options[parties])
        return Message(Option("parties", parties), f" ({levels} levels each{detail})")

    return joined(map(describe, options), " or ")


def _no_power(length: int) -> str:
    return (
        "The length of a state of N parties with n levels is a power n^N, with n and N at least "
        f"2, and {_count(length)} is not."
    )


def _count(number: int) -> str:
    return str(number) if number < 10**12 else f"{Decimal(number):.3g}"
