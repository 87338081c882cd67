"""One walk over nested records, which finds each table of outcomes and the setting that it has."""

from __future__ import annotations

import base64
import io
import re
import zlib
from collections import Counter, defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qchow.decoding import parsing
from qchow.errors import InvalidStateError
from qchow.messages import quoted
from qchow.reading.binary import read_npy
from qchow.reading.cells import role_of
from qchow.reading.nested import MAX_AXES
from qchow.results.counts import AXES_KEY, READOUT_KEY, Readout

NUMBER = r"[-+]?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
OUTCOME = re.compile(r"(?:0b|[^\W\d]++\(?|\|)?([01][01 ]*|[-+]+)(?:[>⟩)]|[.,]0+)?")
REMARK = re.compile(r"(?=\D*$).*(total|sum|shots|note|comment|remark)", re.IGNORECASE)
PUNCTUATION = re.compile(r"""[\s,;'"()\[\]⊗]+""")
_NUMBER_OR_TUPLE = re.compile(r"[0-9]+|0x[0-9a-fA-F]+|[(\[]([-+]?[01], *)+[-+]?[01][)\]]")
# Decimal commas would make more numbers, and a spreadsheet writes -0.8 as (0.8).
_DOUBTFUL_DIRECTION = re.compile(rf"[0-9],[0-9]++ ++-?[0-9]|\({NUMBER}\)")
_PAULI_WORD = re.compile(r"(?:(?<![A-Z])[IXYZ]++|(?<![a-zA-Z])[xyz]{2,}+)(?![^\W_])")
# What a column or a field holds, by a word of its name. "shots" may also be a setting's total.
_ROLES = {
    "counts": "counts?|coincidences|occurrences|frequency",
    "probability": r"prob\w*|frequencies",
    "outcome": "outcomes?|bits?|bitstrings?|results?|memory|samples",
    "setting": "settings?|bas[ie]s|paulis?|measurement|directions?|ax[ie]s|observables?",
    "shots": "shots",
    "index": "shot|index|unnamed",
    "label": "labels?|names?|circuits?|measurements",
    "source": "state|backend|device|experiment|run",
    **{axis: f"[nrs]?{axis}" for axis in "xyz"},
}
DATA = {"counts", "probability", "outcome", "shots"}
_METADATA = ("metadata", "circuit_metadata", "header", "__value__")
_LARGEST_ARRAY = 2**27  # Bytes of one circuit's shots, once they are unpacked.


class Entry(NamedTuple):
    """A table of outcomes, and what the way to it has shown."""

    place: str = ""  # For messages.
    setting: str | None = None  # As it is written.
    table: Any = None  # From outcomes to shots. None if a setting lacks them.
    path: tuple[str | int, ...] = ()  # The keys, and the places in lists.
    home: str = ""  # The name of what holds the settings.
    labels: Any = None  # The outcomes of a list of counts.
    shots: Any = None  # The setting's total.
    kind: str = ""  # One "shot", perhaps the "total", a "circuit" of qchow's, or its "readout".

    @property
    def name(self) -> str:
        """That of its experiment: the path, without settings and places in lists."""
        words = (setting_in(key)[1] for key in self.path if isinstance(key, str))
        return ".".join(filter(None, words))


@lru_cache(maxsize=1024)
def role(name: str) -> str | None:
    """What a field or a column of this name holds."""
    return "shots" if name in ("n", "N") else role_of(name, _ROLES)


def is_outcome(cell: Any) -> bool:
    """Whether a key or a cell is an outcome, in any spelling."""
    return type(cell) is str and bool(OUTCOME.fullmatch(cell) or _NUMBER_OR_TUPLE.fullmatch(cell))


@lru_cache(maxsize=1024)
def is_setting(text: str) -> bool:
    """Whether a text is a Pauli string, one direction, or a direction for each qubit."""
    words = PUNCTUATION.sub(" ", text).split()
    if words and len(words) % 3 == 0 and all(re.fullmatch(NUMBER, word) for word in words):
        return not _DOUBTFUL_DIRECTION.search(text)
    is_list_of_several = re.search("[XYZ]{2}['\"],", text)
    return bool(re.fullmatch("(?i)[XYZ]+", "".join(words))) and not is_list_of_several


@lru_cache(maxsize=1024)
def setting_in(text: str) -> tuple[str | None, str]:
    """The setting that a text such as "XZ" or "ghz_XZ" names, if any, and its other words."""
    if is_setting(text):
        return text, ""
    if len(words := _PAULI_WORD.findall(text)) != 1:
        return None, text
    return words[0], "_".join(re.findall(r"[^\W_]+", _PAULI_WORD.sub("", text)))


def walk(value: Any, at: Entry) -> list[Entry]:
    """An entry for each table in a value, and for each setting that lacks one."""
    if len(at.path) > MAX_AXES or not isinstance(value, dict | list) or not value:
        return []
    if table := (_keyed(value) if isinstance(value, dict) else _listed(value, at)):
        return [at._replace(table=table)]
    if isinstance(value, dict):
        return _record(_with_metadata(value), value, at)
    return walk_rows([(f"entry {number}", row) for number, row in enumerate(value, 1)], at)


def walk_rows(rows: list[tuple[str, Any]], at: Entry, start: int = 0) -> list[Entry]:
    """The entries of rows at these places. A state or a device that one names is on its path."""
    entries, home = [], at.home if at.setting else at.name
    for index, (place, row) in enumerate(rows, start):
        fields = row.items() if isinstance(row, dict) else ()
        names = [name for key, name in fields if role(key) == "source" and isinstance(name, str)]
        path = (*at.path, *(name for name in names if not is_outcome(name)), index)
        entries += walk(row, at._replace(place=place, path=path, home=home))
    return entries


def _keyed(value: dict[str, Any]) -> dict[str, Any] | None:
    """The table in a dict of mostly outcomes, or in Qiskit Runtime's JSON for a `BitArray`."""
    if value.get("__type__") != "BitArray":
        table = {key: shots for key, shots in value.items() if not REMARK.match(key)}
        is_flat = not any(isinstance(shots, dict | list) for shots in table.values())
        return table if is_flat and 2 * sum(map(is_outcome, table)) >= len(table) else None
    with parsing("a result of Qiskit Runtime"):
        width, packed = value["__value__"]["num_bits"], value["__value__"]["array"]["__value__"]
        data = zlib.decompressobj().decompress(base64.b64decode(packed), _LARGEST_ARRAY)
        array = read_npy(io.BytesIO(data))
        if array.ndim != 2 or not 0 <= 8 * array.shape[1] - width < 8:
            raise InvalidStateError("Expected the shots of one circuit. Give a sweep to Counts.")
        rows, shots = np.unique(array, axis=0, return_counts=True)
        outcomes = np.unpackbits(rows, axis=1)[:, -width:] + ord("0")
    return {row.tobytes().decode(): int(n) for row, n in zip(outcomes, shots, strict=True)}


def _listed(value: list[Any], at: Entry) -> dict[Any, Any] | None:
    """The table in a list of shots, or of a count for each outcome."""
    kinds, key = set(map(type, value)), setting_in(str(at.path[-1]))[1] if at.path else ""
    if kinds == {str} and is_outcome(value[0]):
        return Counter(value)
    if kinds == {list} and all(bit in (0, 1, -1) for row in value for bit in row):
        return None if at.setting in (None, str(value)) else Counter(map(tuple, value))
    if kinds <= {int, float} and at.labels and len(at.labels) == len(value):
        return dict(zip(at.labels, value, strict=True))
    if not kinds <= {int, float} or at.setting is None or (key and role(key) not in DATA):
        return None
    is_pauli = len(at.setting) > 1 and at.setting.isalpha()
    bits = len(at.setting) if is_pauli else len(value).bit_length() - 1
    if len(value) not in (2**bits, at.shots) and kinds != {int}:
        return None
    if len(value) != 2**bits or len(value) == at.shots or re.search("memory|samples|shots", key):
        return Counter(value)
    return {f"{index:0{bits}b}": shots for index, shots in enumerate(value)}


def _with_metadata(record: dict[str, Any]) -> dict[str, Any]:
    while key := next((key for key in _METADATA if isinstance(record.get(key), dict)), None):
        record = record[key] | {name: value for name, value in record.items() if name != key}
    return record


def _record(record: dict[str, Any], bare: dict[str, Any], outer: Entry) -> list[Entry]:
    """The entries under a dict, which may name their setting, or be columns or a row of a table."""
    fields = defaultdict(list)
    for name, value in record.items():
        fields[role(name)].append(value)
    at, setting = outer, _named_setting(fields, outer)
    if own := [record[key] for key in (READOUT_KEY, AXES_KEY) if key in record.keys() - bare]:
        at, setting = at._replace(kind="circuit"), str(own[0])
    if setting is not None:
        total = fields["shots"][0] if len(fields["shots"]) == 1 else None
        is_row = at.path and isinstance(at.path[-1], int)
        at = at._replace(setting=setting, home=at.home if is_row else at.name, shots=total)

    lists = {name: value for name, value in record.items() if isinstance(value, list) and value}
    sizes = {len(value) for value in lists.values() if type(value[0]) in (int, float)}
    for name, column in lists.items():  # Distinct outcomes label counts, unless they are shots.
        are_outcomes = role(name) in ("outcome", "label") and all(map(is_outcome, column))
        may_label = len(column) in sizes or not is_setting(at.setting or "")
        if are_outcomes and may_label and len(set(column)) == len(column):
            at, record = at._replace(labels=column), record | {name: None}
    for column in fields["setting"] + fields["label"]:
        if isinstance(column, list) and all(setting_in(str(cell))[0] for cell in column):
            names = [name for name in lists if len(lists[name]) == len(column)]
            if DATA & set(map(role, names)):
                rows = [{name: lists[name][row] for name in names} for row in range(len(column))]
                return walk(rows, outer._replace(labels=at.labels))

    entries = [entry for key, value in record.items() for entry in _field(key, value, at)]
    if any(entry.table for entry in entries):
        return entries
    outcomes = [cell for cell in fields["outcome"] if isinstance(cell, str | int)]
    outcomes = outcomes or list(filter(is_outcome, fields["source"] + fields["setting"]))
    values = fields["counts"] or fields["probability"] or fields["shots"]
    if len(outcomes) != 1 or len(values) > 1 or (not values and fields[None]):
        return [at] if setting or outcomes else entries
    kind = "total" if values is fields["shots"] and len(record) > (5 if fields["x"] else 3) else ""
    table = {str(outcomes[0]): values[0] if values else 1}
    return [at._replace(path=at.path[:-1], table=table, kind=kind if values else "shot")]


def _named_setting(fields: dict[str | None, list[Any]], outer: Entry) -> str | None:
    """The setting that the fields of a record give. One that is unreadable is refused later."""
    texts = [str(value) for value in fields["setting"] if not isinstance(value, dict)]
    if all(len(fields[axis]) == 1 and type(fields[axis][0]) in (str, int, float) for axis in "xyz"):
        direction = " ".join(str(fields[axis][0]).replace(",", ".") for axis in "xyz")
        texts = texts if any(map(is_setting, texts)) else [direction]
    labels = [] if outer.setting else [value for value in fields["label"] if isinstance(value, str)]
    for candidates in (texts, labels):
        found = [setting for text in candidates if (setting := setting_in(text)[0])]
        if found := list(filter(is_setting, found)) or found:  # A field for each qubit, or for all.
            return "".join(found) if max(map(len, found)) == 1 else " or ".join(sorted(set(found)))
    return texts[0] if texts and outer.setting is None else None


def _field(key: str, value: Any, at: Entry) -> list[Entry]:
    if key == "readout" and isinstance(value, dict) and set(value) == set(Readout._fields):
        return [at._replace(table=value, kind="readout")]
    setting, rest = setting_in(key)
    if setting is None and not isinstance(value, dict | list):
        return []
    place = f"key {quoted(key)}"
    inside = at._replace(path=(*at.path, key), place=at.place or place)
    if setting is None:
        return walk(value, inside)
    inside = inside._replace(setting=setting, home=at.name, place=place, shots=None)
    return walk(value, inside) or ([] if rest else [inside])
