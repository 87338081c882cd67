"""States whose parties differ in size, such as two qubits and a cavity. They have no symmetry."""

from __future__ import annotations

import math

import numpy as np

from qchow.errors import require_memory
from qchow.messages import Message, Option
from qchow.reading import density, shapes
from qchow.reading.parsed import ParsedInput
from qchow.tensor.basis import Array
from qchow.tensor.linalg import as_double

_PEAK_COPIES = 10  # Of the numbers, while they are analysed.


def unequal_dims(given: ParsedInput, parties: int | None) -> tuple[int, ...]:
    """The levels of each party, if they differ and `parties` does not regroup them."""
    shape = () if given.is_density else getattr(given.data, "shape", ())
    dims = tuple(levels for levels in given.dims or shape if levels != 1)
    if len(set(dims)) < 2 or 0 in dims or parties not in (None, len(dims)):
        return ()
    if parties in shapes.divisions(math.prod(dims)):
        return ()
    return dims[::-1] if given.little_endian else dims


def read_unequal(given: ParsedInput, dims: tuple[int, ...], tol: float) -> ParsedInput:
    """The flat vector or the Hermitian matrix, in memory, with party 0 as the leading digit."""
    require_memory(
        _PEAK_COPIES * 16 * given.data.size, f"A state of dims {dims}", "Use fewer levels."
    )
    data: Array = as_double(np.asarray(given.data))
    data = density.hermitian(data, tol) if given.is_density else data.ravel()
    if given.little_endian:
        data = shapes.with_parties_reversed(data, dims[::-1])
    notes = given.notes
    if given.dims is None and len(dims) == 2:  # It may as well be a table of columns.
        reading = f"This array was read as two parties of {dims[0]} and {dims[1]} levels. "
        notes += (Message(reading, "To regroup it, pass ", Option("parties", literal="N"), "."),)
    return ParsedInput(data, dims, given.is_density, False, tol, given.rounding, notes)
