"""States of bosons that are given by the occupations of their modes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qchow.checks import basis_size, is_instance, is_whole, number_array
from qchow.errors import InvalidStateError
from qchow.messages import quoted
from qchow.reading import adapters, density
from qchow.reading.kets import Kets, parse_kets
from qchow.reading.parsed import ParsedInput
from qchow.tensor.basis import Array
from qchow.tensor.linalg import safe_norm
from qchow.tensor.storage import checked_norm

_OTHER_TOTALS = 1e-12  # The share of the norm that rounding may leave on other particle numbers.


def fock_kets(state: Any) -> Kets:
    """Kets whose labels are the occupations of the modes, all with the same total."""
    return _of_one_total(_kets_of(state))


def _kets_of(state: Any) -> Kets:
    if isinstance(state, str):
        return parse_kets(state)
    if isinstance(state, Kets):
        return state
    if is_instance(state, "qutip", "Qobj"):
        state = adapters.from_qutip(state)
    if isinstance(state, ParsedInput):
        return _kets_of_modes(state)
    is_dict = isinstance(state, Mapping) and all(isinstance(key, tuple) for key in state)
    values = number_array(list(state.values()) if is_dict else [])
    if values.ndim != 1 or not values.size:
        raise InvalidStateError(
            "Expected a dict from occupations to amplitudes, such as {(2, 1, 0): 1, (0, 0, 3): "
            "0.5}; a ket expression; or a QuTiP ket of several modes."
        )
    first = next(iter(state))
    for key in state:
        if not all(is_whole(count, 0) for count in set(key)):
            raise InvalidStateError(f"Each occupation must be a whole number >= 0: {quoted(key)}.")
        if (len(key), sum(key)) != (len(first), sum(first)):
            raise InvalidStateError(
                f"{first} has {sum(first)} particles on {len(first)} levels, but {key} has "
                f"{sum(key)} on {len(key)}. Give every key the same length and the same total."
            )
    basis_size(sum(first), 2)  # Refuses a number of particles that no form could hold.
    return Kets(np.array(list(state), np.intp), values)


def _kets_of_modes(parsed: ParsedInput) -> Kets:
    """The non-zero amplitudes of a state whose subsystems, or axes, are modes."""
    data = np.asarray(parsed.data)
    dims = parsed.dims or (() if parsed.is_density else np.squeeze(data).shape)
    if len(dims) < 2:
        raise InvalidStateError(
            "Expected a state of two or more modes, but nothing says which occupations these "
            "amplitudes belong to. Label them, as in |3,0> + |0,3>."
        )
    if parsed.is_density:
        data = density.pure_part(data, parsed.admitted_mixedness(None)).vector
    rows = np.flatnonzero(data)
    if data.size == math.prod(dims):
        return Kets(np.stack(np.unravel_index(rows, dims), axis=1), data.ravel()[rows])
    return Kets(_restricted_basis(dims, data.size)[rows], data.ravel()[rows])


def _restricted_basis(dims: tuple[int, ...], size: int) -> Array:
    """QuTiP's `enr` basis of `size` states: all up to some total, in lexicographic order."""
    for most in range(sum(dims)):
        states: list[tuple[int, ...]] = [()]
        for dim in dims:
            states = [(*s, count) for s in states for count in range(min(dim, most - sum(s) + 1))]
        if len(states) == size:
            return np.array(states)
        if len(states) > size:
            break
    raise InvalidStateError(f"Modes of dims {quoted(dims)} have no space of {size} states.")


def _of_one_total(kets: Kets) -> Kets:
    """The kets that have the particle number of the largest, if the others are only rounding."""
    norm, sizes = checked_norm(safe_norm(kets.amplitudes)), abs(kets.amplitudes)
    totals, largest = kets.labels.sum(axis=1), sizes.argmax()
    kept = totals == totals[largest]
    if safe_norm(kets.amplitudes[~kept]) > _OTHER_TOTALS * norm:
        other = np.where(kept, 0, sizes).argmax()
        first, second = (quoted(kets.labels[row].tolist()) for row in (largest, other))
        raise InvalidStateError(
            f"Expected a definite particle number, but {first} has {totals[largest]} particles "
            f"and {second} has {totals[other]}. Keep only kets of the same total."
        )
    if totals[largest] == 0:
        raise InvalidStateError("This is the vacuum, which has no particles. Pass another state.")
    return Kets(kets.labels[kept], kets.amplitudes[kept])
