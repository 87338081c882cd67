"""Counts in a text file: JSON, what Python prints, or a table. Each becomes a list of entries."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qchow.decoding import parse_json, without_repeats
from qchow.errors import InvalidStateError
from qchow.messages import Message, Option, message_of, names_option
from qchow.reading import count_records as records
from qchow.reading.cells import split_cells, split_lines
from qchow.reading.count_records import OUTCOME, Entry, is_outcome, is_setting, role, setting_in
from qchow.results.counts import Counts

Row = tuple[str, list[str]]  # Its place, and its cells.

_SETTING_IN_TEXT = re.compile(
    r"""(?m)^"?[XYZ]{2,}"?[,;\s]+\S{0,2}[01]|[,;][XYZ]{2,}[,;]|"BitArray"|"[XYZ]{2,}"[,}]"""
    r"""|['"]([XYZ]{2,}|[-+.0-9e;]+( [-+.0-9e;]+){2,})['"]: *(Counter\()?[{[]"""
)
_EXPECTATION = re.compile(r"""\b([IXYZ][0-9]? ?){2,}+["']?[\s,;:]++[-+]?[01]?\.[0-9]|[Ee]xpect""")
_ANY_OUTCOME = re.compile(r"(?<![-:/.0-9])0[01x]++(?![-/.]|:[0-9])|\[\s*[0-9]+,")
_OPENING = re.compile(r"""\{(?=\s*+(["'(]|[0-9]++ ?:))|(?<=: )\[|\[(?=\s*+(\w+\()?\{)""")
_BRACKET = re.compile(r'[][{}]|"(?:[^"\\\n]|\\.)*+"')  # Or a string, whose brackets are none.
_OUTCOME_LINE = re.compile(
    r"""['"|]?([01]{2,}+)['">⟩]?(?: *[\t,;:=])?\s*+([^\s,;]+),?(\s++([(a-z]|\S+ ?%$).*)?"""
)
_PYTHON = re.compile(
    r"""(?P<json>"(?:[^"\\\n]|\\.)*+") | (?P<null>\b(None|True|False|nan)\b)
    | (?P<string>'[^'\n]*' | (?<!\w)\([^(){}]*\) | \b[0-9]++(?=\s*:))  # Or a tuple, or a key.
    | \b\w++\((<[^<>]*>,)? | \) | ,(?=\s*[]}])  # Counter(…) stands for what it holds.""",
    re.VERBOSE,
)
_SAMPLE = 20_000  # Characters, in which a file of counts shows its first setting.
_SPREADSHEET_DIGITS = 15  # A longer number loses its last digits in a spreadsheet.


def read_counts(
    text: str, variable: str | None = None, reverse: bool = False, shots: int | None = None
) -> Counts:
    """The counts in a text. The options are those of `read_state`.

    >>> read_counts("setting,00,01,10,11\\nZZ,48,1,2,49\\nXX,51,0,3,46")
    <Counts of 2 qubits: 2 settings, 200 shots>
    """
    try:
        entries = _printed_entries(re.sub(r"(?m)^[ \t]*(#|//).*", "", text))
        entries = _with_leading_zeros(_table_entries(text)) if entries is None else entries
        return records.counts_of(entries, variable, reverse, shots)
    except InvalidStateError as error:
        is_explained = names_option(message_of(error), "shots") or _ANY_OUTCOME.search(text)
        if is_explained or not _EXPECTATION.search(text[:_SAMPLE]):
            raise
    raise InvalidStateError(
        "These look like expectation values. An error bar needs counts: how often each outcome "
        "occurred in each setting, as in XYZ,010,25."
    )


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


# JSON, and what Python prints.


def _printed_entries(text: str) -> list[Entry] | None:
    """From dicts, and from lines such as "010: 25", each beside or under its setting if any."""
    prose, values = _cut_out_literals(text)
    if re.fullmatch(r"[^\0]*\0[^\0]*", prose) and not setting_in(prose)[0]:
        return records.walk(next(values), Entry())
    entries: list[Entry] = []
    heading, is_used = None, False
    for number, line in enumerate(map(str.strip, prose.split("\n")), 1):
        place, parts = f"line {number}", [part.strip(":= ") for part in line.split("\0")]
        own = [setting_in(part)[0] for part in parts]
        if len(parts) == 1 and re.fullmatch(r"""['"|]?[01].*[^:]""", line):
            row, is_used = _OUTCOME_LINE.fullmatch(line), True
            if row or heading:
                entries.append(Entry(place, heading or "", row and {row[1]: row[2]}))
        elif line:
            heading, is_used = own[0] or own[-1] or (None if is_used else heading), len(parts) > 1
        are_columns = len(parts) > 2 and not all(own[:-1])
        for column, (part, setting) in enumerate(zip(parts[:-1], own, strict=False), 1):
            at = Entry(place, setting or heading, path=(f"column_{column}",) if are_columns else ())
            value = {part: next(values)} if part == setting else next(values)
            entries += records.walk_rows([(place, value)], at, len(entries))
    has_blocks = any(entry.setting and entry.table for entry in entries)
    is_table = re.search(r"(?m)^[XYZ]++[,;\t ]++[01]++[,;\t ]++[0-9]+$", prose)
    return entries if "\0" in prose or (has_blocks and not is_table) else None


def _cut_out_literals(text: str) -> tuple[str, Iterator[Any]]:
    """The text with a NUL in place of each outermost dict or list, and their values."""
    prose, values, end, lines = [], [], 0, 0
    while opening := _OPENING.search(text, end):
        before, depth, end = text[end : opening.start()], 0, len(text)
        for mark in _BRACKET.finditer(text, opening.start()):
            depth += (mark[0] in "[{") - (mark[0] in "]}")
            if depth == 0:
                end = mark.end()
                break
        literal, lines = text[opening.start() : end], lines + before.count("\n")
        try:
            values.append(parse_json(literal))
        except InvalidStateError:
            values.append(parse_json("\n" * lines + _as_json(literal)))
        prose.append(before + "\0" + "\n" * literal.count("\n"))
        lines += literal.count("\n")
    return "".join([*prose, text[end:]]), iter(values)


def _as_json(literal: str) -> str:
    """What Python printed, or JSON with its quotes doubled in a CSV file. Nothing is evaluated."""

    def respelled(token: re.Match[str]) -> str:
        if token["string"]:
            return '"' + re.sub(r"""['"\\]""", "", token["string"]) + '"'
        return "null" if token["null"] else token["json"] or ""

    literal = literal.replace('""', '"') if literal.startswith('{""') else literal
    return _PYTHON.sub(respelled, re.sub(r"np\.\w++\(([^()]*)\)", r"\1", literal))


# Tables and grids.


def _table_entries(text: str) -> list[Entry]:
    names, rows = _split_table(text)
    first, roles = rows[0][1], set(map(role, names))
    has_values = roles & {"counts", "probability", "shots"} or ("x" in names and len(names) > 4)
    if {"x", "y", "z"} <= roles and has_values:
        return _long_entries(names, rows)
    if _is_grid_header(first):
        return _grid_entries(first, rows[1:])
    if sum(bool(setting_in(name)[0]) for name in names) > 1 and not any(map(is_setting, first)):
        return _column_entries(names, _equally_long(rows, len(names)))
    if not names and is_setting(first[0]) and len(first) > 4:
        return _grid_entries(["", *map(str, range(len(first) - 1))], rows)
    return _long_entries(names, rows)


def _is_grid_header(cells: list[str]) -> bool:
    """Whether a line lists outcomes, as opposed to the shots of a setting with a typing error."""
    outcomes = [cell for cell in cells if is_outcome(cell)]
    if any(map(is_setting, cells)) or (len(outcomes) < 4 and outcomes != ["0", "1"]):
        return False
    if len(set(outcomes)) < len(outcomes):
        return False
    is_rising = outcomes == sorted(outcomes, key=lambda cell: (len(cell), cell))
    return is_rising or len(set(map(len, outcomes))) == 1


def _has_values(cells: list[str]) -> bool:
    """Whether a line is a row or a grid's header, as opposed to a title or to names."""
    values = [cell for cell in cells if re.fullmatch(records.NUMBER, cell) or is_outcome(cell)]
    is_row = bool(values) and any(len(cell) > 1 and is_setting(cell) for cell in cells)
    is_row = is_row and (len(cells) > 2 or len(cells[0]) == len(cells[-1]))
    return is_row or len(values) > 1


def _split_table(text: str) -> tuple[list[str], list[Row]]:
    """The names of the columns if there are any, and all lines from the first that has values."""
    lines = [line for line in split_lines(text) if not line.is_blank]
    sample = lines[-20:]
    delimiter = max("\t;, ", key=lambda d: sum(_has_values(split_cells(s.text, d)) for s in sample))
    rows = [(f"line {line.number}", split_cells(line.text, delimiter)) for line in lines]
    rows = [row for row in rows if not re.fullmatch("(?i)totals?|sum", "".join(row[1][:1]))]
    start = next((index for index, (_, cells) in enumerate(rows) if _has_values(cells)), None)
    if start is None:
        raise InvalidStateError(f"{records.EXPECTED}, but found no such rows.")
    (place, first), width = rows[start], len(_trimmed(rows[start][1]))
    headers = [_trimmed(cells) for _, cells in rows[:start] if sum(map(bool, cells)) > 1]
    names = next((cells for cells in reversed(headers) if len(cells) >= width), [])
    return names, [(place, first if _is_grid_header(first) else first[:width]), *rows[start + 1 :]]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((column + 1 for column, cell in enumerate(cells) if cell), default=0)]


def _equally_long(rows: list[Row], width: int) -> list[Row]:
    for place, cells in rows:
        if any(cells[width:]):
            raise InvalidStateError(
                f"{place}: Expected {width} cells like the first row, but found {len(cells)}. "
                "Write counts with no thousands separators, and start a comment with #."
            )
    return [(place, (cells + [""] * width)[:width]) for place, cells in rows]


def _column_entries(names: list[str], rows: list[Row]) -> list[Entry]:
    """A column for each setting, and one of outcomes."""
    others = [column for column, name in enumerate(names) if not setting_in(name)[0]]
    named = [column for column in others if role(names[column]) == "outcome"]
    in_bits = [column for column in others if all(OUTCOME.fullmatch(c[column]) for _, c in rows)]
    if not others:
        raise InvalidStateError("Expected a column of outcomes, such as 010, beside the settings.")
    outcome = [*named, *in_bits, *others][0]
    return [
        Entry(place, setting_in(name)[0], {cells[outcome]: cells[column]}, (name,))
        for place, cells in rows
        for column, name in enumerate(names)
        if column != outcome and name and not records.REMARK.match(name)
    ]


def _long_entries(names: list[str], rows: list[Row]) -> list[Entry]:
    """A row for each outcome or shot. Three unknown columns are setting, outcome and shots."""
    place, first = rows[0]
    filled = [column for column, cell in enumerate(first) if cell]
    if len(filled) == 4 and first[filled[0]] in ("0", "1"):  # Row numbers.
        del filled[0]
    roles = [role(names[column]) if names else None for column in filled]
    usual = ["x", "y", "z"] if roles[:3] == ["x", "y", "z"] else ["setting"]
    if len(filled) == len(usual) + 2 and (None in roles or roles[-1] == "index"):
        columns = dict(zip([*usual, "outcome", "counts"], filled, strict=True))
    elif {"setting", "label", "x"} & set(map(role, names)) and set(roles) & records.DATA:
        columns = without_repeats([(name, column) for column, name in enumerate(names) if name])
    else:
        raise InvalidStateError(
            f"{place}: {records.EXPECTED}, but found {len(filled)} cells. Name the columns "
            "setting, outcome and shots, or name each by its outcome, such as 010."
        )
    rows = _equally_long(rows, max(len(first), len(names)))
    named = [(place, {name: cells[k] for name, k in columns.items()}) for place, cells in rows]
    return records.walk_rows(named, Entry())


def _grid_entries(header: list[str], rows: list[Row]) -> list[Entry]:
    """A row for each setting, under a header of outcomes, or of their numbers 0 … 2^N − 1."""
    if not rows:
        return []
    place, first = rows[0]
    if len(header) == len(first) - 1 and OUTCOME.fullmatch(header[0]):
        header = ["", *header]  # There is no name above the settings.
    setting = next((column for column, cell in enumerate(first) if is_setting(cell)), None)
    if setting is None:
        raise InvalidStateError(f"{place}: Expected the row to start with a setting, such as XYZ.")
    labels = {
        column: name
        for column, name in enumerate(header)
        if column > setting
        and any([name, *first[column : column + 1]])
        and not records.REMARK.match(name)
    }
    if len(labels) > 2 and list(labels.values()) == list(map(str, range(len(labels)))):
        if len(labels).bit_count() > 1:
            raise InvalidStateError(f"{place}: N qubits need 2^N counts, not {len(labels)}.")
        labels = {k: f"{int(n):0{len(labels).bit_length() - 1}b}" for k, n in labels.items()}
    return [
        Entry(place, cells[setting], {outcome: cells[column]})
        for place, cells in _equally_long(rows, len(header))
        for column, outcome in labels.items()
    ]


def _with_leading_zeros(entries: list[Entry]) -> list[Entry]:
    """Restore the zeros that a spreadsheet dropped, as it did if no outcome has kept one."""
    bare = {cell: re.sub(r"[.,]0+$", "", cell) for entry in entries for cell in entry.table or ()}
    outcomes = bare.values()
    lengths = set(map(len, outcomes))
    if len(lengths) < 2 or not all(re.fullmatch("0|1[01]*", outcome) for outcome in outcomes):
        return entries
    if max(lengths) > _SPREADSHEET_DIGITS:
        raise InvalidStateError(
            "The outcomes have lost their leading zeros, and a spreadsheet also rounds numbers of "
            "this length. Export them again, with their column formatted as text."
        )
    return [
        entry._replace(
            table={bare[k].zfill(max(lengths)): v for k, v in (entry.table or {}).items()}
        )
        for entry in entries
    ]
