"""States in nested lists, mappings and named variables: from JSON, a print, or Python itself."""

from __future__ import annotations

import numbers
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qchow import checks
from qchow.decoding import located
from qchow.errors import InvalidStateError
from qchow.messages import Advice, Message, quoted
from qchow.reading import ambiguity, density
from qchow.reading.cells import LETTERS, Table, is_labels, read_number, role_of
from qchow.reading.kets import Kets, has_ket, parse_kets, plain
from qchow.reading.parsed import ParsedInput
from qchow.reading.tables import labelled, read_columns
from qchow.tensor.basis import Array

MAX_AXES = 32
_MOST_VARIABLES = 12  # That a refusal lists.
_MATRIX_KEY = re.compile(r"[0-9,]+\|[0-9,]+")  # Qiskit's key for one entry of a density matrix.
_LABEL = re.compile(rf"[0-9, HV↑↓+-]+|{LETTERS}|\|.*>|{_MATRIX_KEY.pattern}")
_NOT_STATES = ("dims", "shape", "metadata", "meta")
_WITH_VARIABLE = Advice(
    "with --variable NAME, or with qchow.read_state(path, variable=NAME)", "with --variable NAME"
)


def read_value(value: Any, variable: str | None, depth: int = 0) -> Array | Kets | ParsedInput:
    """The state in a list of amplitudes, a mapping from labels, or one field of a mapping."""
    if not isinstance(value, dict):
        require_no_variable(variable)
    if isinstance(value, str):
        return parse_kets(value)
    if isinstance(value, list):
        return _read_records(value) if _is_table(value) else _read_array(value)
    head, _, rest = (variable or "").partition(".")
    if variable not in value and rest and head in value:
        return read_value(value[head], rest, depth + 1)
    if variable is None and any(_LABEL.fullmatch(plain(key)) for key in value):
        return read_mapping(value)
    fields = {key: item for key, item in value.items() if _could_be_state(key, item, depth)}
    lengths = {len(item) if isinstance(item, list) else 0 for item in fields.values()}
    are_columns = len(fields) > 1 and len(lengths) == 1 and 0 not in lengths
    if variable is None and are_columns and "label" in map(role_of, fields):
        rows = zip(*fields.values(), strict=True)
        return _read_records([dict(zip(fields, row, strict=True)) for row in rows])
    return choose(fields, variable, lambda name: read_value(value[name], None, depth + 1))


def _could_be_state(key: str, value: Any, depth: int) -> bool:
    if isinstance(value, str):
        return has_ket(value)
    return isinstance(value, list | dict) and key not in _NOT_STATES and depth < MAX_AXES


# Named variables.


def choose(names: Collection[str], variable: str | None, fetch: Callable[[str], Any]) -> Any:
    """Fetch the array that was asked for, or the only one.

    Real and imaginary parts, such as `rho_re` and `rho_im`, count as one array, here `rho`.
    """
    pairs = _pairs(names)
    parts = {part: name for name, pair in pairs.items() for part in pair}
    choices = sorted({parts.get(name, name) for name in names}, key=str.lower)
    chosen = choices[0] if variable is None and len(choices) == 1 else variable
    if chosen in pairs:
        return _joined(*(np.asarray(fetch(part)) for part in pairs[chosen]))
    if chosen in parts:
        note = f"{quoted(chosen)} is only one part of the complex array {quoted(parts[chosen])}."
        warnings.warn(note, UserWarning, stacklevel=2)
    if chosen is not None and chosen in names:
        return fetch(chosen)
    if not names:
        raise InvalidStateError(
            "Expected an array of amplitudes, but found none. Save the state as a plain numeric "
            "array, outside any struct or cell."
        )
    raise refusal_to_choose(choices, chosen, "arrays")


def refusal_to_choose(names: Collection[str], asked: str | None, kind: str) -> InvalidStateError:
    """The error for a file with several of this `kind`, none of which was `asked` for."""
    problem = f"There are several {kind}" if asked is None else f"There is no {quoted(asked)}"
    listed = ", ".join(quoted(name, 80) for name in sorted(names, key=str.lower)[:_MOST_VARIABLES])
    remedy = Message(f"Choose one of {listed} ", _WITH_VARIABLE) if any(names) else "Leave it out"
    return InvalidStateError(Message(f"{problem}. ", remedy, "."))


def require_no_variable(variable: str | None) -> None:
    """Refuse a `variable` for a format that has none."""
    if variable is not None:
        raise InvalidStateError(
            f"There is no variable {quoted(variable)}: only .npz, .mat and JSON objects have named "
            "variables. Leave the option out."
        )


def _pairs(names: Collection[str]) -> dict[str, tuple[str, str]]:
    """Names that differ only in re or real against im or imag, under what they have in common."""
    by_lower, pairs = {name.lower(): name for name in names}, {}
    for name in names:
        for real in re.finditer("(?i)re(al)?", name):
            before, after = name[: real.start()], name[real.end() :]
            for imag in ("im", "imag", "imaginary"):
                if partner := by_lower.get(f"{before}{imag}{after}".lower()):
                    stem = f"{before}{after}".strip("_-. ()")
                    is_free = stem and stem not in names and stem not in pairs
                    pairs[stem if is_free else f"{name}+{partner}"] = name, partner
    return pairs


def _joined(real: Array, imag: Array) -> Array | ParsedInput:
    """real + i imag, with the precision of the coarser part, which no complex type may have."""
    if real.shape != imag.shape or np.iscomplexobj(real) or np.iscomplexobj(imag):
        raise InvalidStateError(
            "Expected the real and imaginary parts as real arrays of one shape, but found "
            f"{real.dtype} {real.shape} and {imag.dtype} {imag.shape}."
        )
    joined = real + 1j * imag
    tol = max(checks.tolerance(None, part.dtype) for part in (real, imag))
    return ParsedInput(joined, tol=tol) if tol > checks.tolerance(None, joined.dtype) else joined


# Mappings and lists.


def read_mapping(mapping: Mapping[Any, Any]) -> Kets | ParsedInput:
    """The state with these amplitudes on labels such as "001", "|0,11,3>" or (0, 0, 1)."""
    labels = list(map(_label, mapping))
    places = [f"key {quoted(label)}" for label in labels]
    if not labels:
        raise InvalidStateError("Expected amplitudes, but there are none.")
    amplitudes = checks.real_if_possible(np.array(list(map(_amplitude, mapping.values(), places))))
    if all(map(_MATRIX_KEY.fullmatch, labels)):
        return _read_qiskit_matrix(places, labels, amplitudes)
    if all(len(label) == 1 for label in labels) or labels == list(map(str, range(len(labels)))):
        raise InvalidStateError(
            'Expected keys with a level for each party, such as "001", but found indices. '
            "Write the amplitudes as a list instead."
        )
    kets = labelled(places, labels, amplitudes)
    return replace(kets, notes=kets.notes + ambiguity.probabilities(amplitudes))


def join_pairs(array: Array) -> Array:
    """Take a last axis of 2, which no party could have, for real and imaginary parts."""
    if array.shape[-1] == 2 and max(array.shape) > 2 and not np.iscomplexobj(array):
        return checks.real_if_possible(array[..., 0] + 1j * array[..., 1])
    return array


def _label(key: Any) -> str:
    return ",".join(map(str, key)) if isinstance(key, tuple | list) else plain(str(key))


def _read_qiskit_matrix(places: list[str], keys: list[str], values: Array) -> ParsedInput:
    """What `DensityMatrix.to_dict` gives. Its keys have the column first."""
    entries = labelled(places, [key.replace("|", "," * ("," in key)) for key in keys], values)
    if entries.parties % 2:
        raise InvalidStateError(f"{places[0]}: Expected labels of one length around the bar.")
    dims = (entries.levels,) * (entries.parties // 2)
    rows = entries.levels ** len(dims)
    density.require_room(rows)
    return ParsedInput(entries.to_numpy().reshape(rows, rows).T, dims, is_density=True)


def _is_table(rows: list[Any]) -> bool:
    """Whether a list holds rows such as ["001", 0.5] or {"label": "001", "amplitude": 0.5}."""
    if rows and all(isinstance(row, dict) for row in rows):
        return all(rows) and not all(map(_is_complex, rows))
    are_rows = rows and all(isinstance(row, list) and row and type(row[0]) is str for row in rows)
    return bool(are_rows) and is_labels([plain(row[0]) for row in rows])


def _read_records(rows: list[Any]) -> Array | Kets:
    def cell(value: Any, name: str, place: str) -> str:
        is_pair = isinstance(value, list | dict) and role_of(name) != "label"
        return str(_amplitude(value, place)) if is_pair else _label(value)

    places = [f"entry [{index}]" for index in range(len(rows))]
    records = [row if isinstance(row, dict) else dict(enumerate(row)) for row in rows]
    names = {key: key if isinstance(key, str) else "" for record in records for key in record}
    columns = [
        [cell(record.get(key), name, place) for record, place in zip(records, places, strict=True)]
        for key, name in names.items()
    ]
    return read_columns(Table(places, list(names.values()), columns))


def _read_array(values: list[Any]) -> Array:
    shape, flat = [len(values)], values
    while flat and all(isinstance(item, list) for item in flat) and len(shape) < MAX_AXES:
        lengths = set(map(len, flat))
        if len(lengths) > 1:
            raise InvalidStateError(
                f"Expected lists of equal length, but found lengths {min(lengths)} and "
                f"{max(lengths)}. Write every amplitude, zeros included."
            )
        shape, flat = [*shape, *lengths], [entry for item in flat for entry in item]
    if not flat:
        raise InvalidStateError("Expected amplitudes, but the list is empty.")
    entries = [_amplitude(entry, f"entry {index + 1}") for index, entry in enumerate(flat)]
    return checks.real_if_possible(np.array(entries).reshape(shape))


def _is_complex(value: Any) -> bool:
    keys = value if isinstance(value, dict) else ()
    return sorted(str(role_of(str(key))) for key in keys) == ["imag", "real"]


def _amplitude(value: Any, place: str) -> complex:
    """A number, a string such as "1+2i", a pair [1, 2], or {"real": 1, "imag": 2}."""
    if isinstance(value, float | complex) and abs(value) < np.inf:
        return value
    with located(place):
        if _is_complex(value):
            value = [value[key] for key in sorted(value, key=lambda key: role_of(key) == "imag")]
        if isinstance(value, list | tuple) and len(value) == 2:
            return read_number(str(value[0])) + 1j * read_number(str(value[1]))
        if isinstance(value, numbers.Number | str) or hasattr(value, "is_number"):  # Or SymPy's.
            return read_number(str(value))
        raise InvalidStateError(f'Expected 0.5, "1+2i" or the like, but found {quoted(value)}.')
