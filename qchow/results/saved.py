"""The saved form of a `Decomposition`: versioned JSON that reads back exactly."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import numpy as np

from qchow.decoding import SAVED_FORMAT, decode, located, parse_json
from qchow.errors import InvalidStateError
from qchow.messages import excerpt, quoted
from qchow.results.atomic import write_atomically
from qchow.results.decomposition import Decomposition, Kind, Term
from qchow.tensor.basis import Array

VERSION = 1
_PARTS = ("real", "imag")
_UNIT_ERROR = 1e-6  # How far the norm of a saved factor may be from 1.


def save(result: Decomposition, path: str | os.PathLike[str]) -> None:
    """Write `result` to `path`. If that fails, a file already there is left as it was."""
    write_atomically(path, f"{to_json(result)}\n".encode())


def load(path: str | os.PathLike[str]) -> Decomposition:
    """Read a result written by `Decomposition.save`, or by `qchow decompose --save` or `--json`.

    Args:
        path: The file.

    Returns:
        The result, equal to the one that was saved. Its `notes` and `method` are as in the file;
        when it is printed, any control characters in them are spelled out.

    Raises:
        InvalidStateError: The file is damaged, is not a saved result, or has a newer format. The
            message names any field that is missing, malformed or at odds with the others.
        OSError: The file cannot be opened.

    Example:
        >>> import qchow, tempfile
        >>> result = qchow.decompose("|001> + |010> + |100>")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(f"{folder}/w.json")
        ...     load(f"{folder}/w.json") == result
        True
    """
    with located(os.fspath(path)):
        return from_fields(parse_json(decode(Path(path).expanduser().read_bytes())))


def to_json(result: Decomposition) -> str:
    """The saved form, in ASCII, with a line for each field and each term."""
    fields = {
        "format": SAVED_FORMAT,
        "version": VERSION,
        "parties": result.parties,
        "levels": result.levels,
        "norm": float(result.norm),
        "residual": float(result.residual),
        "lower_bound": int(result.lower_bound),
        "minimal": bool(result.minimal),
        "unique": bool(result.unique),
        "method": result.method,
        "notes": result.notes,
    }
    if result.uncertainty:
        fields["uncertainty"] = result.uncertainty
    encode = json.JSONEncoder(allow_nan=False).encode
    head = "".join(f'  "{key}": {encode(value)},\n' for key, value in fields.items())
    terms = ",\n".join(f"    {encode(_term_fields(term))}" for term in result.terms)
    return f'{{\n{head}  "terms": [\n{terms}\n  ]\n}}'


def _term_fields(term: Term) -> dict[str, Any]:
    amplitude, factors = complex(term.amplitude), {"real": term.factors.real.tolist()}
    if np.iscomplexobj(term.factors):
        factors["imag"] = term.factors.imag.tolist()
    return {
        "kind": term.kind,
        "amplitude": {"real": amplitude.real, "imag": amplitude.imag},
        "multiplicities": term.multiplicities,
        "factors": factors,
        "branches": [_term_fields(branch) for branch in term.branches],
    }


class _Record:
    """A JSON object whose fields are checked as they are taken."""

    def __init__(self, fields: Any, path: str = "") -> None:
        self.fields, self.path = fields if isinstance(fields, dict) else {}, path

    def take(self, key: str, expected: str, valid: Callable[[Any], Any]) -> Any:
        if key in self.fields and valid(self.fields[key]):
            return self.fields[key]
        found = quoted(self.fields[key]) if key in self.fields else "nothing"
        raise InvalidStateError(
            f"The saved result is damaged: expected {excerpt(expected, 80)} as {self.path}{key}, "
            f"but found {found}. Restore the file, or decompose the state and save it again."
        )

    def count(self, key: str, least: int = 1) -> int:
        expected = f"a whole number of at least {least}"
        return self.take(key, expected, lambda value: type(value) is int and least <= value < 2**63)

    def confirm(self, key: str, value: Any) -> None:
        """Check a field that follows from the others."""
        self.take(key, json.dumps(value), lambda got: (type(got), got) == (type(value), value))

    def child(self, key: str) -> _Record:
        fields = self.take(key, "an object", lambda value: isinstance(value, dict))
        return _Record(fields, f"{self.path}{key}.")

    def children(self, key: str, expected: str, valid: Callable[[int], Any]) -> list[_Record]:
        items = self.take(key, expected, lambda value: type(value) is list and valid(len(value)))
        return [_Record(item, f"{self.path}{key}[{k}].") for k, item in enumerate(items)]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _is_size(value: Any) -> bool:
    return _is_number(value) and value >= 0


def _is_list(value: Any, valid: Callable[[Any], bool], length: int | None = None) -> bool:
    return type(value) is list and length in (None, len(value)) and all(map(valid, value))


def from_fields(fields: Any) -> Decomposition:
    """The result in parsed JSON, with every field checked."""
    record = _Record(fields)
    if record.fields.get("format") != SAVED_FORMAT:
        raise InvalidStateError(
            f'Expected a saved result, with "format": "{SAVED_FORMAT}", but found other JSON. '
            "To read a state, use qchow.read_state."
        )
    version = record.count("version")
    if version > VERSION:
        raise InvalidStateError(
            f"The file has format version {version}, which is newer than this qchow can read "
            f"(version {VERSION}). Upgrade qchow."
        )
    shape = record.count("parties"), record.count("levels")
    notes = record.take("notes", "sentences", lambda v: _is_list(v, lambda note: type(note) is str))
    moves = ()
    if "uncertainty" in fields:
        expected = "a number >= 0 for each party"
        moves = record.take("uncertainty", expected, lambda v: _is_list(v, _is_size, shape[0]))
    result = Decomposition(
        terms=tuple(_term(term, shape) for term in record.children("terms", "some terms", bool)),
        norm=float(record.take("norm", "a positive number", lambda v: _is_size(v) and v > 0)),
        residual=float(record.take("residual", "a number >= 0", _is_size)),
        lower_bound=record.count("lower_bound", 0),
        unique=record.take("unique", "true or false", lambda value: type(value) is bool),
        method=record.take("method", "text", lambda value: type(value) is str),
        notes=tuple(notes),
        uncertainty=tuple(moves),
    )
    record.confirm("minimal", result.minimal)
    return result


def _term(record: _Record, shape: tuple[int, int], kinds: tuple[str, ...] = get_args(Kind)) -> Term:
    kind = record.take("kind", " or ".join(kinds), lambda value: value in kinds)
    parts = (record.child("amplitude").take(key, "a number", _is_number) for key in _PARTS)
    count = 2 if kind == "ghz" else 0
    records = record.children("branches", f"{count} branches", lambda length: length == count)
    branches = (_term(branch, shape, ("product",)) for branch in records)
    term = Term(_factors(record, *shape), complex(*parts), kind, tuple(branches))
    powers = term.multiplicities
    record.confirm("multiplicities", list(powers))
    fits = {
        "product": len(powers) == 1,
        "w": powers[1:] == (1,),
        "dicke": len(powers) == 2 and min(powers) > 1,
    }
    record.take("kind", f"a kind with multiplicities {powers}", lambda _: fits.get(kind, True))
    return term


def _factors(term: _Record, parties: int, levels: int) -> Array:
    def is_row(row: Any) -> bool:
        return _is_list(row, lambda entry: _is_number(entry) and abs(entry) < 2, levels)

    record, expected = term.child("factors"), f"{parties} unit rows of {levels} numbers"
    keys = _PARTS if "imag" in record.fields else _PARTS[:1]
    parts = [record.take(key, expected, lambda v: _is_list(v, is_row, parties)) for key in keys]
    # A view, unlike real + 1j * imag, keeps the signs of zeros.
    interleaved = np.stack(parts, axis=-1).astype(float)
    factors = interleaved.view(complex if len(keys) == 2 else float)[..., 0]
    error = abs(np.linalg.norm(factors, axis=1) - 1).max()
    term.take("factors", expected, lambda _: error < _UNIT_ERROR)
    return factors
