"""Counts in a text file: JSON, a table of setting, outcome and shots, or a grid of shots."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from qchow.decoding import located, parse_json
from qchow.errors import InvalidStateError
from qchow.messages import Message, Option, quoted
from qchow.reading.cells import coordinate_of, role_of, split_cells, split_lines
from qchow.reading.nested import choose
from qchow.results.counts import Counts, Readout

Entry = tuple[str, str, str, Any]  # Its place for messages, a setting, an outcome, and the shots.
Row = tuple[str, list[str]]  # Its place, and its cells.

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_PUNCTUATION = re.compile(r"""[\s,;'"()\[\]⊗]+""")
# Decimal commas would make more numbers, and a spreadsheet writes -0.8 as (0.8).
_DOUBTFUL_DIRECTION = re.compile(rf"[0-9],[0-9]+ +-?[0-9]|\({_NUMBER}\)")
_PAULI = re.compile("[XYZ]+", re.IGNORECASE)
_OUTCOME = re.compile(r"(?:0b|[^\W\d]+\(?|\|)?([01][01 ]*|[-+]+)(?:[>)]|[.,]0+)?")
_SETTING_IN_TEXT = re.compile(
    r"""(?m)^"?[XYZ]{2,}"?[,;\s]+\S{0,2}[01]"""
    r"""|['"]([XYZ]{2,}|[-+.0-9e;]+( [-+.0-9e;]+){2,})['"]: *\{"""
)
# What a column or a field holds, by a word of its name. "shots" may also be a setting's total.
_COUNT_ROLES = {
    "counts": "counts?|coincidences|occurrences|frequency",
    "outcome": "outcomes?|bits?|bitstrings?|results?",
    "setting": "settings?|bas[ie]s|paulis?|measurements?|directions?|ax[ie]s|observables?",
    "shots": "shots|n",
}
_REMARK = re.compile(r"\D*(total|sum|shots|note|comment)\D*$", re.IGNORECASE)  # A grid's column.
_SAMPLE = 20_000  # Characters, in which a file of counts shows its first setting.
_SPREADSHEET_DIGITS = 15  # A longer number loses its last digits in a spreadsheet.
_EXPECTED = (
    'Expected JSON such as {"XYZ": {"010": 25}}, rows such as XYZ,010,25, or a grid with the '
    "outcomes above and a row for each setting"
)


def read_counts(text: str, variable: str | None = None) -> Counts:
    """The counts in a text. Character k of an outcome is party k, for every kind of setting.

    >>> read_counts("setting,00,01,10,11\\nZZ,48,1,2,49\\nXX,51,0,3,46")
    <Counts of 2 qubits: 2 settings, 200 shots>
    """
    readout = None
    bare = re.sub(r"(?m)^[ \t]*(#|//).*", "", text).strip()
    if re.match(r"\{|\[\s*\{", bare):
        value = _parsed(bare)
        if isinstance(value, dict) and "readout" in value:
            readout = Readout(**value.pop("readout"))
        entries = _nested_entries(value, variable)
    elif variable is not None:
        raise InvalidStateError(
            f"There is no variable {quoted(variable)} in a table. Leave it out."
        )
    else:
        entries = _with_leading_zeros(_table_entries(text))
    tables: dict[str, dict[str, float]] = {}
    settings = []
    for place, setting, outcome, shots in entries:
        with located(place):
            if setting not in tables:
                settings.append(_setting(setting))
            table, bits = tables.setdefault(setting, {}), _outcome(outcome)
            if bits in table:
                raise InvalidStateError(
                    f"The outcome {quoted(bits)} of {quoted(setting)} is given twice. Add up runs "
                    "of one state, and give each state a file of its own."
                )
            table[bits] = _shots(shots)
    if not tables:
        raise InvalidStateError(f"{_EXPECTED}, but found no counts.")
    return Counts(settings, list(tables.values()), readout=readout)


@contextmanager
def advising_counts(text: str) -> Iterator[None]:
    """If a text cannot be read as a state and has settings where counts do, say that instead."""
    try:
        yield
    except InvalidStateError:
        if not _SETTING_IN_TEXT.search(text[:_SAMPLE]):
            raise
        problem = "This looks like measured counts. To verify or analyze them, read it with "
        raise InvalidStateError(Message(problem, Option("form", "counts"), ".")) from None


# The cells


def _is_setting(cell: str) -> bool:
    words = _PUNCTUATION.sub(" ", cell).split()
    if words and len(words) % 3 == 0 and all(re.fullmatch(_NUMBER, word) for word in words):
        return not _DOUBTFUL_DIRECTION.search(cell)
    return bool(_PAULI.fullmatch("".join(words)))


def _setting(cell: str) -> Any:
    """A Pauli string, one direction, or a direction for each qubit."""
    if not _is_setting(cell):
        raise InvalidStateError(
            "Expected a setting, either a letter X, Y or Z for each qubit or a direction such as "
            f"0.6 0 0.8, but found {quoted(cell)}."
        )
    words = _PUNCTUATION.sub(" ", cell).split()
    if _PAULI.match(words[0]):
        return "".join(words)
    return np.array(words, float).reshape(-1, 3).squeeze()


def _outcome(cell: str) -> str:
    """The bits in 010, |010>, n_010, P(010) or +-+."""
    match = _OUTCOME.fullmatch(cell)
    if not match:
        raise InvalidStateError(
            f"Expected an outcome such as 010, but found {quoted(cell)}. Write a 0 or a 1 for each "
            "qubit; in a spreadsheet, format the column as text."
        )
    return match[1].translate(str.maketrans("+-", "01", " "))


def _shots(cell: Any) -> Any:
    """A number. Whether it is a whole one is for `Counts` to say."""
    if not isinstance(cell, str):
        return cell
    if not cell:
        raise InvalidStateError("A count is missing. Write 0 if it is zero.")
    if re.fullmatch(r"[1-9][0-9]{0,2}([.,][0-9]{3})+", cell):
        raise InvalidStateError(
            f"The count {quoted(cell)} could have a decimal mark or a thousands separator. Write "
            "whole numbers of shots with neither."
        )
    number = re.sub(r"(?<=[0-9])[\s'’](?=[0-9]{3}\b)", "", cell).replace(",", ".")
    if not re.fullmatch(_NUMBER, number):
        raise InvalidStateError(f"Expected a number of shots, but found {quoted(cell)}.")
    return float(number)


def _columns(names: list[str]) -> tuple[int | None, int | None, int | None]:
    """Which of these columns or fields alone is named as the setting, the outcome, the shots."""
    roles = [role_of(name, _COUNT_ROLES) for name in names]
    only = {role: index for index, role in enumerate(roles) if roles.count(role) == 1}
    shots = only.get("counts" if "counts" in roles else "shots")
    return only.get("setting"), only.get("outcome"), shots


def _binary_order(place: str, size: int) -> list[str]:
    """The outcomes of a list of 2^N shots that has no labels."""
    if size < 2 or size.bit_count() > 1:
        raise InvalidStateError(
            f"{place}: Without outcomes above them, N qubits need 2^N counts, but there are {size}."
        )
    return [f"{index:0{size.bit_length() - 1}b}" for index in range(size)]


# JSON, and dicts as Python prints them


def _parsed(text: str) -> Any:
    """JSON, or a dict in single quotes, whose keys may be tuples such as ('X', 'Z')."""
    if '"' not in text:
        text = re.sub(r"\((?:'[XYZ]', ?)+'[XYZ]'\)", lambda key: key[0].replace("'", ""), text)
        text = re.sub(r"(\([XYZ, ]+\))", r"'\1'", text).replace("'", '"')
    return parse_json(text)


def _nested_entries(value: Any, variable: str | None) -> list[Entry]:
    """From a mapping of settings, a list of records, or a field that holds one of those."""
    if isinstance(value, list) and variable is None:
        return _record_entries(value)
    if not isinstance(value, dict):
        raise InvalidStateError(f"{_EXPECTED}, but found {quoted(value)}.")
    names = list(value)
    fields = [name for name in names if isinstance(value[name], dict | list)]
    if variable is None and any(map(_is_setting, names)):
        keys = [name for name in names if name in fields or _is_setting(name)]
        return [entry for key in keys for entry in _entries(f"key {quoted(key)}", key, value[key])]
    settings, _, counts = _columns(fields)
    if variable is None and settings is not None and counts is not None:
        listed, tables = value[fields[settings]], value[fields[counts]]
        if isinstance(listed, list) and isinstance(tables, list) and len(listed) == len(tables):
            records = [{"setting": s, "counts": t} for s, t in zip(listed, tables, strict=True)]
            return _record_entries(records)
    if not fields:
        raise InvalidStateError(
            f"{_EXPECTED}, but found {quoted(value)}. Outcomes need the setting that gave them."
        )
    if variable is None and counts is not None:
        variable = fields[counts]
    return _nested_entries(choose(fields, variable, value.get), None)


def _record_entries(records: list[Any]) -> list[Entry]:
    """From records of a setting and its counts, or of a setting, an outcome and its shots."""
    names = list(records[0]) if records and isinstance(records[0], dict) else []
    setting, outcome, shots = _columns(names)
    if setting is None or shots is None:
        raise InvalidStateError(
            f'Expected records with the fields "setting" and "counts", but found {quoted(records)}.'
        )
    rows = []
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InvalidStateError(f"entry {number}: Expected a record, not {quoted(record)}.")
        rows.append((f"entry {number}", [record.get(name, "") for name in names]))
    if outcome is not None:
        return _long_entries(names, [(place, list(map(str, row))) for place, row in rows])
    return [
        entry for place, row in rows for entry in _entries(place, str(row[setting]), row[shots])
    ]


def _entries(place: str, setting: str, table: Any) -> list[Entry]:
    if isinstance(table, list):
        table = dict(zip(_binary_order(place, len(table)), table, strict=True))
    if not isinstance(table, dict) or not table:
        raise InvalidStateError(
            f'{place}: Expected counts such as {{"010": 25}}, but found {quoted(table)}.'
        )
    return [(place, setting, outcome, shots) for outcome, shots in table.items()]


# Tables and grids


def _table_entries(text: str) -> list[Entry]:
    names, rows = _split_table(text)
    place, first = rows[0]
    if {"x", "y", "z"} <= set(map(coordinate_of, names)):
        return _long_entries(*_with_direction_cells(names, rows))
    if _is_grid_header(first):
        return _grid_entries(first, rows[1:])
    if sum(map(_is_setting, names)) > 1 and not any(map(_is_setting, first)):
        return [  # A column for each setting.
            (place, setting, cells[0], shots)
            for place, cells in _equally_long(rows, len(names))
            for setting, shots in zip(names[1:], cells[1:], strict=True)
        ]
    if not names and _is_setting(first[0]) and len(first) > 4:
        return _grid_entries(["", *_binary_order(place, len(first) - 1)], rows)
    return _long_entries(names, rows)


def _is_grid_header(cells: list[str]) -> bool:
    """Whether a line lists outcomes, as opposed to the shots of a setting with a typing error."""
    outcomes = [cell for cell in cells if _OUTCOME.fullmatch(cell) or cell.isdecimal()]
    if any(map(_is_setting, cells)) or (len(outcomes) < 4 and outcomes != ["0", "1"]):
        return False
    if len(set(outcomes)) < len(outcomes):
        return False
    is_rising = outcomes == sorted(outcomes, key=lambda cell: (len(cell), cell))
    return is_rising or len(set(map(len, outcomes))) == 1


def _has_values(cells: list[str]) -> bool:
    """Whether a line is a row or a grid's header, as opposed to a title or to names."""
    values = [cell for cell in cells if re.fullmatch(_NUMBER, cell) or _OUTCOME.fullmatch(cell)]
    is_row = len(cells) > 2 and bool(values) and any(len(c) > 1 and _is_setting(c) for c in cells)
    return is_row or len(values) > 1


def _split_table(text: str) -> tuple[list[str], list[Row]]:
    """The names of the columns if there are any, and all lines from the first that has values."""
    lines = [line for line in split_lines(text) if not line.is_blank]
    sample = lines[-20:]
    delimiter = max("\t;, ", key=lambda d: sum(_has_values(split_cells(s.text, d)) for s in sample))
    rows = [(f"line {line.number}", split_cells(line.text, delimiter)) for line in lines]
    start = next((index for index, (_, cells) in enumerate(rows) if _has_values(cells)), None)
    if start is None:
        raise InvalidStateError(f"{_EXPECTED}, but found no such rows.")
    width = len(rows[start][1])
    headers = [cells for _, cells in rows[:start] if sum(map(bool, cells)) > 1]
    return next((cells for cells in reversed(headers) if len(cells) == width), []), rows[start:]


def _equally_long(rows: list[Row], width: int) -> list[Row]:
    for place, cells in rows:
        if any(cells[width:]):
            raise InvalidStateError(
                f"{place}: Expected {width} cells like the first row, but found {len(cells)}. "
                "Write counts with no thousands separators, and start a comment with #."
            )
    return [(place, (cells + [""] * width)[:width]) for place, cells in rows]


def _with_direction_cells(names: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The table with one column of settings in place of the columns x, y and z."""
    columns = [list(map(coordinate_of, names)).index(axis) for axis in "xyz"]
    others = [column for column in range(len(names)) if column not in columns]
    joined = []
    for place, cells in _equally_long(rows, len(names)):
        direction = " ".join(cells[column].replace(",", ".") for column in columns)
        joined.append((place, [direction, *(cells[column] for column in others)]))
    return ["setting", *(names[column] for column in others)], joined


def _long_entries(names: list[str], rows: list[Row]) -> list[Entry]:
    """A row for each outcome. Columns without known names are setting, outcome and shots."""
    place, first = rows[0]
    setting, outcome, shots = _columns(names)
    if setting is None or outcome is None or shots is None:
        filled = [column for column, cell in enumerate(first) if cell]
        if len(filled) == 4 and first[filled[0]] in ("0", "1"):  # Row numbers.
            del filled[0]
        if len(filled) != 3:
            raise InvalidStateError(
                f"{place}: {_EXPECTED}, but found {len(filled)} cells. Name the columns setting, "
                "outcome and shots, or name each by its outcome, such as 010."
            )
        setting, outcome, shots = filled
    rows = _equally_long(rows, len(first))
    entries = [(place, cells[setting], cells[outcome], cells[shots]) for place, cells in rows]
    could_be_totals = len(names) > 3 and role_of(names[shots], _COUNT_ROLES) == "shots"
    if could_be_totals and len({(e[1], e[3]) for e in entries}) == len({e[1] for e in entries}):
        raise InvalidStateError(
            f"The column {quoted(names[shots])} is the same for all outcomes of a setting, so it "
            'looks like their total. Give the shots of each outcome in a column "counts"; '
            "multiply probabilities by the total first."
        )
    return entries


def _grid_entries(header: list[str], rows: list[Row]) -> list[Entry]:
    """A row for each setting, under a header of outcomes, or of their numbers 0 … 2^N − 1."""
    if not rows:
        return []
    place, first = rows[0]
    if len(header) == len(first) - 1 and _OUTCOME.fullmatch(header[0]):
        header = ["", *header]  # There is no name above the settings.
    setting = next((column for column, cell in enumerate(first) if _is_setting(cell)), None)
    if setting is None:
        raise InvalidStateError(f"{place}: Expected the row to start with a setting, such as XYZ.")
    labels = {
        column: name
        for column, name in enumerate(header)
        if column > setting and any([name, *first[column : column + 1]]) and not _REMARK.match(name)
    }
    if len(labels) > 2 and list(labels.values()) == list(map(str, range(len(labels)))):
        labels = dict(zip(labels, _binary_order(place, len(labels)), strict=True))
    return [
        (place, cells[setting], outcome, cells[column])
        for place, cells in _equally_long(rows, len(header))
        for column, outcome in labels.items()
    ]


def _with_leading_zeros(entries: list[Entry]) -> list[Entry]:
    """Restore the zeros that a spreadsheet dropped, as it did if no outcome has kept one."""
    outcomes = [re.sub(r"[.,]0+$", "", outcome) for _, _, outcome, _ in entries]
    lengths = set(map(len, outcomes))
    if len(lengths) < 2 or not all(re.fullmatch("0|1[01]*", outcome) for outcome in outcomes):
        return entries
    if max(lengths) > _SPREADSHEET_DIGITS:
        raise InvalidStateError(
            "The outcomes have lost their leading zeros, and a spreadsheet also rounds numbers of "
            "this length. Export them again, with their column formatted as text."
        )
    return [
        (place, setting, outcome.zfill(max(lengths)), shots)
        for (place, setting, _, shots), outcome in zip(entries, outcomes, strict=True)
    ]
