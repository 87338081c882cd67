"""Counts in nested records. One walk finds each table of outcomes, and the setting that it has.

Tables to which the same names lead, apart from settings and places in lists, are one experiment.
"""

from __future__ import annotations

import base64
import io
import re
import warnings
import zlib
from collections import Counter, defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qchow.checks import is_whole
from qchow.decoding import LONGEST_PLACE, located, parsing
from qchow.errors import InvalidStateError
from qchow.messages import excerpt, quoted
from qchow.reading.binary import read_npy
from qchow.reading.cells import role_of
from qchow.reading.nested import MAX_AXES, refusal_to_choose
from qchow.results.counts import AXES_KEY, ORDER_IS_KNOWN, PAULI_AXES, READOUT_KEY, Counts
from qchow.results.outcomes import whole_shots

EXPECTED = (
    'Expected JSON such as {"XYZ": {"010": 25}}, rows such as XYZ,010,25, or a grid with the '
    "outcomes above and a row for each setting"
)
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
        return _record(value, at)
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


def _record(bare: dict[str, Any], outer: Entry) -> list[Entry]:
    """The entries under a dict, which may name their setting, or be columns or a row of a table."""
    record, fields = bare, defaultdict(list)
    while key := next((key for key in _METADATA if isinstance(record.get(key), dict)), None):
        record = record[key] | {name: value for name, value in record.items() if name != key}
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
    if rows := _rows_of_columns(lists):
        return walk(rows, outer._replace(labels=at.labels))

    entries = [entry for key, value in record.items() for entry in _field(key, value, at)]
    if any(entry.table for entry in entries):
        return entries
    return _row(fields, at) or ([at] if setting else entries)


def _rows_of_columns(lists: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """A record for each setting, if one list holds settings and another as many counts."""
    for name, settings in lists.items():
        if role(name) in ("setting", "label") and all(setting_in(str(s))[0] for s in settings):
            names = [other for other in lists if len(lists[other]) == len(settings)]
            if DATA & set(map(role, names)):
                return [{key: lists[key][row] for key in names} for row in range(len(settings))]
    return []


def _row(fields: dict[str | None, list[Any]], at: Entry) -> list[Entry]:
    """The entry of a record with one outcome: with its count, or else as one shot."""
    outcomes = [cell for cell in fields["outcome"] if isinstance(cell, str | int)]
    outcomes = outcomes or list(filter(is_outcome, fields["source"] + fields["setting"]))
    values = fields["counts"] or fields["probability"] or fields["shots"]
    if len(outcomes) != 1 or len(values) > 1 or (not values and fields[None]):
        return [at] if outcomes else []
    kind = "total" if values is fields["shots"] and fields[None] else ""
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
    if key == "readout" and isinstance(value, dict) and set(value) == {"errors", "shots"}:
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


# From the entries to the counts of one experiment.


def counts_of(entries: list[Entry], variable: str | None, reverse: bool, shots: Any) -> Counts:
    """The counts of one experiment. The options are those of `read_state`."""
    entries = entries if variable is None else _selected(entries, variable)
    chosen = _one_experiment(entries)
    _account_for_others(entries, chosen)
    tables, is_own = _tables(chosen), chosen[0].kind == "circuit"
    if is_own and reverse:
        raise InvalidStateError(ORDER_IS_KNOWN)
    readout: Any = [tables.pop(bit, {}) for bit in "01"] if tables.keys() & {"0", "1"} else None
    for entry in entries:
        if entry.kind == "readout" and entry.name == chosen[0].name:
            readout, errors = entry.table, entry.table["errors"]
            readout["errors"] = errors[::-1] if reverse and isinstance(errors, list) else errors
    axes = [setting if setting[1:].isalpha() else _directions(setting) for setting in tables]
    return Counts(axes, tables.values(), reverse=reverse or is_own, shots=shots, readout=readout)


def _selected(entries: list[Entry], variable: str) -> list[Entry]:
    """The entries whose path or name starts with the `variable`, or else has it."""
    trails = [f"\n.{'.'.join(map(str, entry.path))}.\n.{entry.name}." for entry in entries]
    for part in (f"\n.{variable}.", f".{variable}."):
        if found := [entry for entry, trail in zip(entries, trails, strict=True) if part in trail]:
            return found
    raise refusal_to_choose({entry.name for entry in entries if entry.table}, variable, "counts")


def _has_setting(entry: Entry) -> bool:
    is_calibration = entry.kind == "circuit" and entry.setting in ("0", "1")
    return is_calibration or is_setting(entry.setting or "")


def _has_counts(entry: Entry) -> bool:
    values = (entry.table or {}).values()
    return bool(values) and all(re.fullmatch(r"[0-9]+(\.0*)?", str(shots)) for shots in values)


def _one_experiment(entries: list[Entry]) -> list[Entry]:
    """Whole numbers are preferred to others, and "counts" or "outcome" to what is beside it."""
    found = defaultdict(list)
    for entry in entries:
        if entry.table and _has_setting(entry):
            found[entry.name].append(entry)
    names = [name for name in found if all(map(_has_counts, found[name]))] or list(found)
    for name in sorted(names):
        if name in names and (match := re.fullmatch(r"(.*\.|)(counts|outcome)", name)):
            names = [other for other in names if other == name or not other.startswith(match[1])]
    settings = [{entry.setting for entry in found[name]} for name in names]
    has_name_for_each = sum(map(len, settings)) == len(names) == len(set().union(*settings))
    if len(names) > 1 and not has_name_for_each:
        raise refusal_to_choose(names, None, "sets of counts")
    return [entry for name in names for entry in found[name]]


def _account_for_others(entries: list[Entry], chosen: list[Entry]) -> None:
    """Refuse a faulty entry among the chosen ones, and warn of counts that are left out."""
    homes, taken, left_out = {entry.home for entry in chosen}, set(map(id, chosen)), []
    for entry in (entry for entry in entries if id(entry) not in taken):
        has_identity = re.fullmatch("[XYZ]*I[IXYZ]*", entry.setting or "")
        is_copy = re.fullmatch(r"(.*\.)?(memory|samples|shots|prob\w*)", entry.name)
        if entry.setting is not None and (not chosen or (entry.home in homes and not has_identity)):
            if not _has_setting(entry):
                raise InvalidStateError(
                    f"{entry.place}: Expected a setting, either a letter X, Y or Z for each qubit "
                    f"or a direction such as 0.6 0 0.8, but found {quoted(entry.setting)}."
                )
            if not entry.table:
                raise InvalidStateError(
                    f'{entry.place}: Expected counts such as {{"010": 25}}, or a list of shots or '
                    "of 2^N counts. Name the columns or fields setting, outcome and counts."
                )
        if (_has_counts(entry) or (entry.table and _has_setting(entry))) and not is_copy:
            left_out.append(entry.setting if has_identity else entry.name or entry.place)
    if not chosen:
        raise InvalidStateError(f"{EXPECTED}. Outcomes need the setting that gave them.")
    if left_out:
        note = "These counts are left out, as they are another run or lack X, Y or Z for a qubit"
        listed = ", ".join(map(repr, dict.fromkeys(left_out)))
        warnings.warn(f"{note}: {excerpt(listed, LONGEST_PLACE)}.", stacklevel=7)


def _tables(entries: list[Entry]) -> dict[str, dict[Any, Any]]:
    """Each setting's shots. Only single shots, and repeats of qchow's circuits, are added up."""
    tables: dict[str, dict[Any, Any]] = defaultdict(dict)
    first: dict[str, Entry] = {}
    for entry in entries:
        words = PUNCTUATION.sub(" ", str(entry.setting)).upper().split()
        setting = "".join(words) if "".join(words).isalpha() else " ".join(words)
        table, is_another = tables[setting], first.setdefault(setting, entry).path != entry.path
        with located(entry.place):
            for cell, shots in entry.table.items():
                outcome = _outcome(cell)
                if (is_another or outcome in table) and entry.kind not in ("shot", "circuit"):
                    raise InvalidStateError(
                        f"The outcome {quoted(cell)} of {quoted(entry.setting)} is given twice. "
                        "Add up runs of one state, and give each state a name or a file of its own."
                    )
                table[outcome] = table.get(outcome, 0) + _shots(shots)
    if entries[0].kind == "total" and all(len(set(t.values())) == 1 for t in tables.values()):
        raise InvalidStateError(
            "The shots are the same for all outcomes of a setting, so they look like their total. "
            'Name the column with those of each outcome "counts", or "probability".'
        )
    seen, ones = set(map(str, set().union(*tables.values()))), range(len(setting) + 1)
    if len(tables) > 1 and "2" in seen and seen == set(map(str, ones)):
        raise InvalidStateError("The outcomes 0 to N look like numbers of ones. Give their bits.")
    for setting, table in tables.items():
        if is_whole(total := first[setting].shots, 2) and not _has_counts(first[setting]):
            tables[setting] = dict(zip(table, whole_shots(table, total), strict=True))
    return tables


def _directions(setting: str) -> Any:
    """One for each qubit, or one for all, which may be written as a letter."""
    return np.array(PAULI_AXES.get(setting) or setting.split(), float).reshape(-1, 3).squeeze()


def _outcome(cell: Any) -> Any:
    """The bits in 010, |010>, n_010, P(010) or +-+. `Counts` reads numbers and tuples."""
    if not isinstance(cell, str):
        return cell
    if match := OUTCOME.fullmatch(cell):
        return match[1].translate(str.maketrans("+-", "01", " "))
    if not is_outcome(cell):
        raise InvalidStateError(
            f"Expected an outcome such as 010, but found {quoted(cell)}. Write a 0 or a 1 for each "
            "qubit; in a spreadsheet, format the column as text."
        )
    return cell if cell.isalnum() else tuple(map(int, cell[1:-1].split(",")))


def _shots(value: Any) -> Any:
    """A number. Whether it is a whole one is for `Counts` to say."""
    if type(value) in (int, float):
        return value
    if not (cell := str(value)):
        raise InvalidStateError("A count is missing. Write 0 if it is zero.")
    if re.fullmatch(r"[1-9][0-9]{0,2}([.,][0-9]{3})+", cell):
        raise InvalidStateError(
            f"The count {quoted(cell)} could have a decimal mark or a thousands separator. Write "
            "whole numbers of shots with neither."
        )
    number = re.sub(r"(?<=[0-9])[\s'’](?=[0-9]{3}\b)", "", cell).replace(",", ".")
    if not re.fullmatch(NUMBER, number):
        raise InvalidStateError(f"Expected a number of shots, but found {quoted(cell)}.")
    return float(number)
