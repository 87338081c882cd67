"""What amplitudes look like: the counts of one setting, or numbers that were rounded."""

from __future__ import annotations

import math
from decimal import Decimal

import numpy as np

from qchow.reading.kets import Kets
from qchow.reading.parsed import ParsedInput
from qchow.reading.rounding import rounded_up
from qchow.tensor.basis import Array
from qchow.tensor.linalg import as_double, safe_norm
from qchow.tensor.tolerances import ROUNDOFF, TIGHT

_FEWEST_COUNTS, _LEAST_PEAK = 20, 10  # Whole numbers of a smaller sum or maximum are amplitudes.
_SUM_OF_ROUNDED = 0.002  # How far from 1 the sum of rounded probabilities may be.
_SAMPLED, _LARGEST = 2**16, 256  # Entries that are looked at, and the largest among them.
_DECIMALS = range(2, 9)  # With fewer a number is exact; with more, it is within the default tol.
_FEWEST_ALIKE = 3  # So many different numbers that end at one decimal place were cut off there.


def looks_like_counts(given: ParsedInput) -> bool:
    """Whether listed amplitudes are rather the shots, or the probabilities, of several outcomes."""
    values = given.data
    if isinstance(values, Kets) and values.is_listed:
        values = values.amplitudes
    if not isinstance(values, np.ndarray):
        return False
    sample, stride = _sample(values)
    is_whole = not (sample.real % 1).any()
    if sample.real.min() < 0 or (not is_whole and stride * sample.real.sum(dtype=float) > 2):
        return False
    if np.count_nonzero(values) < 2 or not np.isreal(sample).all() or values.real.min() < 0:
        return False
    total, peak = values.real.sum(dtype=float), float(values.real.max())
    if is_whole and total >= _FEWEST_COUNTS and peak >= _LEAST_PEAK:
        return True
    return bool(abs(total - 1) <= _SUM_OF_ROUNDED and peak < 1 - TIGHT)  # Or else it has norm 1.


def rounding_error(given: ParsedInput) -> float:
    """The relative error of amplitudes that look rounded, and otherwise 0.

    They do if several end at the same decimal place, or if only rounding keeps their norm from 1.

    >>> typed = np.array([[0.707, 0.707], [1, 0.001], [0.96, 0.28]])
    >>> [rounding_error(ParsedInput(amplitudes)) for amplitudes in typed]
    [0.0011, 0.0, 0.0]
    """
    values = getattr(given.data, "amplitudes", given.data)
    if given.rounding or not isinstance(values, np.ndarray) or values.dtype.kind not in "fc":
        return given.rounding
    sample, stride = _sample(values)
    sizes = abs(np.concatenate([sample.real, sample.imag]))
    largest = np.unique(sizes[sizes > 0])[-_LARGEST:]
    numbers = [Decimal(str(size)).normalize() for size in largest if np.isfinite(size)]
    if not numbers:
        return 0.0
    places = [-int(number.as_tuple().exponent) for number in numbers]
    decimals, digits = max(places), max(len(number.as_tuple().digits) for number in numbers)
    if largest[-1] < 1 and digits > 1:  # They may have been cut to significant digits.
        decimals = min(decimals, digits - 1 - numbers[-1].adjusted())
    if decimals not in _DECIMALS:
        return 0.0
    # As many entries again may have been rounded to zero.
    norm = safe_norm(as_double(sample))
    error = 10.0**-decimals / 2 * math.sqrt(2 * np.count_nonzero(sizes)) / norm
    is_normalised = stride == 1 and largest[-1] < 1 and ROUNDOFF < abs(norm - 1) <= error
    is_cut = sum(place >= decimals for place in places) >= _FEWEST_ALIKE
    return min(rounded_up(error), 0.99) if is_normalised or is_cut else 0.0


def _sample(values: Array) -> tuple[Array, int]:
    """Evenly spaced entries, which are all of a small array, and their spacing."""
    stride = values.size // _SAMPLED | 1
    return values.flat[::stride], stride
