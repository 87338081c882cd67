"""Checks of arguments, shared by everything that takes them."""

from __future__ import annotations

import numbers
import sys
from typing import Any

import numpy as np

from qchow.errors import InvalidStateError, TooLargeError, require_memory
from qchow.messages import Advice, Message, Option, quoted
from qchow.tensor import basis
from qchow.tensor.basis import Array

NUMERIC_KINDS = "biufc"  # NumPy's codes for booleans, integers, real and complex numbers.
UNMASK = Message(
    "Some amplitudes are masked. ", Advice("Fill them in, with array.filled(0).", "Write 0 there.")
)
MAX_PARTIES = 10_000  # In text and in lists of points.
_ADDRESS_BITS = 64
_ENDLESS_EFFORT = 1e6  # It allows weeks of search. With more, a plan of the work would not fit.


def invalid_option(name: str, expected: str, value: Any, advice: str = "") -> InvalidStateError:
    """The error for an option whose `value` is not what is `expected`."""
    complaint = f" must be {expected}, but it is {quoted(value)}. {advice}"
    return InvalidStateError(Message(Option(name), complaint.rstrip()))


def is_instance(value: Any, module: str, *names: str) -> bool:
    """isinstance, without importing: an object's library is loaded if the object exists."""
    return isinstance(value, tuple(getattr(sys.modules.get(module), name, ()) for name in names))


def is_whole(value: Any, least: int) -> bool:
    """Whether a value is an integer of at least `least`."""
    return isinstance(value, numbers.Integral) and type(value) is not bool and int(value) >= least


def whole_number(value: Any, name: str, least: int) -> int:
    """Check that the option `name` is an integer of at least `least`."""
    if not is_whole(value, least):
        raise invalid_option(name, f"a whole number of at least {least}", value)
    return int(value)


def one_of(value: Any, name: str, choices: tuple[Any, ...]) -> None:
    """Check that the option `name` is one of `choices`."""
    if not isinstance(value, str | bool | np.bool_ | int) or value not in choices:
        listed = ", ".join(map(repr, choices[:-1]))
        raise invalid_option(name, f"{listed} or {choices[-1]!r}", value)


def effort(value: Any) -> float:
    """Check the option `effort`."""
    if not isinstance(value, numbers.Real) or type(value) is bool or not 0 <= float(value) <= 1e18:
        advice = "Try 10 for a shorter answer, or 0 for the quickest."
        raise invalid_option("effort", "a finite number from 0 to 1e18", value, advice)
    return min(float(value), _ENDLESS_EFFORT)


def tolerance(value: Any, dtype: Any) -> float:
    """Check `tol`, or choose its default from the precision of the input."""
    if value is None:
        bits = np.finfo(dtype).bits if np.dtype(dtype).kind in "fc" else 64
        return {16: 2e-3, 32: 1e-5}.get(bits, 1e-8)
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        advice = "Try 1e-8 for exact data, or twice the noise level."
        raise invalid_option("tol", "a relative error above 0 and below 1", value, advice)
    return float(value)


def confidence(value: Any) -> float:
    """Check `confidence`."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise invalid_option("confidence", "above 0 and below 1, such as 0.95", value)
    return float(value)


def generator(rng: Any) -> np.random.Generator:
    """Check `rng`, and make it a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise invalid_option("rng", "an integer >= 0, a numpy Generator or None", rng) from None


def basis_size(parties: int, levels: int) -> int:
    """The length of the occupation basis, if a state on it would fit in memory."""
    request = f"A state of {parties} parties with {levels} levels"
    if min(parties, levels - 1) > _ADDRESS_BITS:  # The length is at least 2 to that power.
        raise TooLargeError(f"{request} would not fit in any memory. Use fewer.")
    size = basis.dimension(levels, parties)
    require_memory(16 * size, request, "Use fewer.")
    return size


def number_array(values: Any) -> Array:
    """Amplitudes as an array of numbers, with no copy if they already are one."""
    kind = type(values).__name__
    if hasattr(values, "mask") and np.ma.is_masked(values):
        raise InvalidStateError(UNMASK)
    try:
        array = np.asarray(values)
        if array.dtype == object and array.ndim:
            array = np.array([complex(entry) for entry in array.flat]).reshape(array.shape)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidStateError(
            f"Expected amplitudes in a list or array with rows of equal length ({error})."
        ) from None
    if array.dtype.kind not in NUMERIC_KINDS:
        raise InvalidStateError(
            f"Expected numbers as amplitudes, but found a {kind} that holds {array.dtype.name}. "
            "Pass a list or array of amplitudes, a ket expression, a SymmetricState, or a QuTiP or "
            "Qiskit state; qchow.read_state reads files."
        )
    return array


def real_if_possible(values: Array) -> Array:
    """The values, without an imaginary part that is zero throughout."""
    return values if values.imag.any() else values.real.copy()
