"""States in text and CSV tables: columns of amplitudes, a density matrix, or Majorana points.

`read_table` finds where the data start, splits them into `cells`, and looks above them for a
header. The form that the user asked for then says what the columns mean.
"""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from qchow.checks import real_if_possible
from qchow.decoding import located
from qchow.errors import InvalidStateError
from qchow.messages import Message, excerpt, quoted
from qchow.reading import ambiguity, cells
from qchow.reading.cells import Line, Table, is_data, is_labels, key_role, role_of, split_cells
from qchow.reading.kets import Kets, add_kets, finished, plain, read_label, require_size
from qchow.reading.parsed import ParsedInput
from qchow.reading.shapes import divisions
from qchow.tensor.basis import Array

_Rows: TypeAlias = dict[str, list[str]]  # From each row's place, such as "line 3", to its cells.

MATRIX_FORMS = ("density", "spin")
_HEADER_LINES = 3  # How far above the data its header may be, with units or a ruler between.
_MIRROR_MISMATCH = 0.1  # How unequal mirrored entries may be in a grid of amplitudes.
_LARGEST_RADIANS = 6.3  # A larger angle, with no unit, may be in degrees.
_EMPTY_CELL = '""'  # Alone on a line. Among spin amplitudes, skipping it would drop a qubit.
_BRA = re.compile(r"[<⟨]([^|<\n]*)\|")
_ROW_OF_KETS = re.compile(rf'{cells.KET}[",;\s]+{cells.KET}.*\n')
_DROPPED_ZEROS = "If a spreadsheet dropped leading zeros, write the labels as kets, such as |001>."


def has_row_of_kets(text: str) -> bool:
    """Whether kets or bras stand side by side, as they do above the columns of a matrix."""
    return bool(_ROW_OF_KETS.search(_BRA.sub(r"|\1>", plain(text))))


def read_table(text: str, form: str) -> Array | Kets | ParsedInput:
    """The state in a table, whatever its delimiter, decimal mark, titles and comments."""
    if form in MATRIX_FORMS:
        text = _BRA.sub(r"|\1>", plain(text))
    lines = [line for line in cells.split_lines(text) if line.comment or not line.is_blank]
    start = _start_of_data(lines)
    above, body = lines[:start], [line for line in lines[start:] if not line.is_blank]
    titles = max((line.number for line in above if not line.is_blank), default=0)
    if form == "spin" and _EMPTY_CELL in (rest := text.split("\n")[titles:]):
        raise InvalidStateError(f"line {titles + rest.index(_EMPTY_CELL) + 1}: {cells.MISSING}")
    if form in MATRIX_FORMS:  # Titles may stand between the two parts of a matrix.
        delimiter = cells.find_delimiter(list(filter(_is_row, body)) or body, above)
        rows = _split(above + body, delimiter)
        if form == "density" or _is_matrix(list(rows.values())):
            return _read_matrix(rows)
    table, notes = _with_header(above, body, form)
    state = _read_points(table) if form == "majorana" else read_columns(table)
    return ParsedInput(state, notes=notes) if notes else state


# Titles, the header and the data.


def _with_header(above: list[Line], body: list[Line], form: str) -> tuple[Table, tuple[str, ...]]:
    """The cells of the body under the names of their columns, and a note if those are a guess."""
    delimiter = cells.find_delimiter(body, above)
    rows = _split(body, delimiter)
    width = max(map(len, rows.values()))
    header, first = _find_header(above, delimiter, width), next(iter(rows))
    if not header and all(re.fullmatch("[^,;]+,-?0,[0-9]{2,}", line.text) for line in body):
        raise InvalidStateError(
            f"{first}: {quoted(body[0].text)} could have a decimal comma, or a real and an "
            "imaginary part. Separate the columns with ';', or add the header 'label,real,imag'."
        )
    notes: tuple[str, ...] = ()
    if not header and _numbers_the_later_columns(rows, width):
        del rows[first]
        header = ["index", *[""] * (width - 1)]
    elif not header and _numbers_every_column(rows, width, form):
        del rows[first]
        notes = (f"The first row, on {first}, was taken for the header that pandas writes.",)
    return _by_column(rows, header or [""] * width), notes


def _start_of_data(lines: list[Line]) -> int:
    for index, line in enumerate(lines):
        above = lines[max(0, index - _HEADER_LINES) : index]
        if _is_row(line) or any(_fits(line, header) for header in above):
            return index
    found = f"only text, such as {quoted(lines[0].text or 'comments')}" if lines else "nothing"
    raise InvalidStateError(
        f"Expected amplitudes or a ket expression, but found {found}. Write one amplitude a "
        "line, or a label and an amplitude, as in 001,0.5."
    )


def _is_row(line: Line) -> bool:
    """Whether a line is a row of numbers, perhaps with a remark in a later cell."""
    first = re.split(r"[;\t]|,(?! )", line.text, maxsplit=1)[0]
    return is_data(line.text) or (is_data(first) and bool(re.search("[0-9>]", first)))


def _split(lines: list[Line], delimiter: str) -> _Rows:
    return {f"line {line.number}": split_cells(line.text, delimiter) for line in lines}


def _fits(line: Line, header: Line) -> bool:
    """Whether a line has a number where a line above it names the amplitudes."""
    for delimiter in ";\t, ":
        names, row = split_cells(header.text, delimiter), split_cells(line.text, delimiter)
        if 1 < len(names) == len(row):
            return cells.names_amplitudes(list(itertools.compress(names, map(is_data, row))))
    return False


def _find_header(above: list[Line], delimiter: str, width: int) -> list[str]:
    """The names of the columns, if any. A title is skipped only where it cannot be a faulty row."""
    header: list[str] = []
    for line in above:
        row = [cell for cell in split_cells(line.text, delimiter) if cell]
        if names := _names(line, delimiter, width):
            header = names
        elif delimiter != " " and 1 < len(row) < width and all(map(role_of, row)):
            raise InvalidStateError(
                f"line {line.number}: The header names {len(row)} columns, but a row has "
                f"{width}. Name every column; with decimal commas, separate them with ';'."
            )
        elif row and _may_be_row(row, width, below_header=bool(header)):
            raise InvalidStateError(
                f"line {line.number}: {quoted(line.text.strip())} could be a title or a row with "
                "a mistake. Correct its numbers, or start the line with # to skip it."
            )
    return header


def _names(line: Line, delimiter: str, width: int) -> list[str]:
    """The line's names for `width` columns, or none if it is prose such as "W state"."""
    text = re.sub(r"(?i) part\b", "", line.comment if line.is_blank else line.text)
    for mark in dict.fromkeys([delimiter, ";", ",", "\t", " "]):
        names = split_cells(text, mark)
        names = names if any(names[width:]) else names[:width]
        if mark == " " and line.text[:1] == " " and len(names) == width - 1:
            names = ["index", *names]  # pandas prints no name above the row numbers.
        if len(names) != width or (width == 1 and len(text.split()) > 2):
            continue
        unknown = [name for name in names if not role_of(name)]
        are_coordinates = width > 1 and all(map(cells.coordinate_of, names))
        if not unknown or are_coordinates or _point_columns(names):
            return names
        if mark != delimiter or len(unknown) == width:
            continue
        # Between blanks, or in a comment, only "i j k amplitude" and the like differ from prose.
        terse = max(map(len, unknown)) <= 2 and "label" not in map(role_of, names)
        if terse or not (mark == " " or line.is_blank):
            return names
    return []


def _may_be_row(row: list[str], width: int, below_header: bool) -> bool:
    first, *rest = row
    if cells.DATE.match(first) and not below_header:
        return False
    if below_header and all(re.fullmatch(r"[\W_]+|[(\[]\D*[)\]]", cell) for cell in row):
        return False  # A ruler or a row of units.
    if len(row) != width:
        lacks_a_cell, has_a_spare = len(row) < width, (width, len(row)) == (1, 2)
        return below_header and (lacks_a_cell or has_a_spare) and any(map(is_data, rest))
    if below_header or re.match(r"[-+(]?\.?[0-9]\S*$|\||#|(?i:n/?a)$", first):
        return True
    return bool(rest) and all(map(is_data, rest)) and bool(re.search("[0-9]", first))


def _numbers_the_later_columns(rows: _Rows, width: int) -> bool:
    """Whether the first row is 0, 1, … above all but the row numbers, as pandas writes it."""
    numbers = list(map(str, range(width - 1)))
    first, *rest = rows.values()
    return first in (numbers, ["", *numbers]) and bool(rest and key_role([row[0] for row in rest]))


def _numbers_every_column(rows: _Rows, width: int, form: str) -> bool:
    """Whether the first row is the header 0, 1, … that pandas writes without row numbers.

    It could be data as well. So only this row may lack decimal points, and the rest must have the
    size of a state.
    """
    (place, first), *rest = rows.items()
    if first != list(map(str, range(width))) or not rest:
        return False
    if not all(re.search("[.ej]", cell) for _, row in rest for cell in row):
        return False
    if form == "spin":
        raise InvalidStateError(
            f"{place}: This could be an amplitude, or the header that pandas writes. Delete the "
            "header, or write the number with a decimal point."
        )
    return form == "majorana" or len(rest) == width > 2 or bool(divisions(len(rest)))


def _by_column(rows: _Rows, names: list[str]) -> Table:
    """The cells by column, without the columns that are blank or hold only remarks."""
    padded = [row + [""] * (len(names) - len(row)) for row in rows.values()]
    columns = list(zip(*padded, strict=True))
    filled = [index for index, column in enumerate(columns) if any(column)] or [0]
    named = any(map(role_of, names))
    used = [
        index
        for index, column in enumerate(columns)
        if role_of(names[index])
        or (index == filled[0] and not (named and names[index]))
        or any(map(is_data, column))
        or (not any(names) and filled[0] < index <= filled[-1] and (any(column) or len(rows) == 1))
    ]
    lengths = {place: sum(index < len(row) for index in used) for place, row in rows.items()}
    usual = len(used) if named else Counter(lengths.values()).most_common(1)[0][0]
    for place, length in lengths.items():
        if length != usual:
            advice = cells.MISSING if length < usual else "Start a remark with #."
            raise InvalidStateError(
                f"{place}: Expected as many values as in the other rows, {usual}, but found "
                f"{length}. {advice}"
            )
    return Table(list(rows), [names[index] for index in used], [columns[index] for index in used])


# Columns of amplitudes.


def read_columns(table: Table) -> Array | Kets:
    """The state in a table: `Kets` if the rows have labels, and otherwise an array."""
    roles = _roles(table)
    if roles is None:
        return _read_grid(table)
    column = dict(zip(roles, table.columns, strict=True))
    amplitudes = real_if_possible(_amplitudes(table, roles))
    if "label" in column:
        if numbers := _numbered_kets(column["label"]):
            return amplitudes[_row_order(table.places, numbers)]
        return labelled(table.places, column["label"], amplitudes)
    if "level" in column:
        levels = itertools.compress(table.columns, (role == "level" for role in roles))
        labels = [",".join(map(cells.as_whole, row)) for row in zip(*levels, strict=True)]
        return labelled(table.places, labels, amplitudes)
    if "index" in column:
        return amplitudes[_row_order(table.places, column["index"])]
    return amplitudes


def _roles(table: Table) -> list[str | None] | None:
    """The role of each column, from its name or else its cells; None for a grid of amplitudes."""
    roles = [role_of(name) for name in table.names]
    if roles == ["label"]:  # A lone column named "state".
        return ["amplitude"]
    if roles[0] == "index" and "label" not in roles and is_labels(table.columns[0]):
        roles[0] = "label"
    levels = [
        index
        for index, (name, column) in enumerate(zip(table.names, table.columns, strict=True))
        if name and not roles[index] and all(cells.as_whole(cell).isdecimal() for cell in column)
    ]
    if cells.names_amplitudes(table.names) and len(levels) > 1 and "label" not in roles:
        roles = ["level" if index in levels else role for index, role in enumerate(roles)]
    if len(roles) > 1 and roles[0] is None:
        roles[0] = key_role(table.columns[0])
    unknown = [index for index, role in enumerate(roles) if role is None]
    if len(unknown) > 2 and not any(table.names):
        return None
    if set(roles) <= {None, "label", "index"}:
        guess = ["real", "imag"] if len(unknown) == 2 else ["amplitude"]
        for index, role in zip(unknown, guess, strict=False):
            roles[index] = role
    used = [role for role in roles if role not in ("probability", "error", "level")]
    parts = set(used) - {"label", "index"}
    alone = parts in ({"amplitude"}, {"real"}, {"amplitude", "phase"})
    if None in used or not (alone or parts >= {"real", "imag"}) or len(set(used)) < len(used):
        reason = ""
        if "probability" in roles:
            reason = " Probabilities of one setting do not fix a state; Counts of all settings do."
        raise _unclear(table, f"the amplitudes from the columns {_listed(table.names)}.{reason}")
    return roles


def _amplitudes(table: Table, roles: list[str | None]) -> Array:
    parts = [role for role in ("amplitude", "phase", "real", "imag") if role in roles]
    numbers = cells.read_numbers(table, list(map(roles.index, parts)), real=len(parts) > 1)
    values = dict(zip(parts, numbers, strict=True))
    if "real" in values and ("imag" in values or len(values) == 1):
        return values["real"] + 1j * values.get("imag", 0)
    if "phase" in values:
        angles = _radians(values["phase"], table, roles.index("phase"))
        return values["amplitude"] * np.exp(1j * angles)
    return values["amplitude"]


def _radians(angles: Array, table: Table, index: int) -> Array:
    """The angles in a column, which are in the unit that its name gives."""
    name, row = table.names[index].lower(), int(abs(angles).argmax())
    if re.search("deg|°", name):
        return np.radians(angles)
    if re.search(r"\bpi\b|π", name.replace("_", " ")):
        return np.pi * angles
    if "rad" not in name and abs(angles[row]) > _LARGEST_RADIANS:
        name = excerpt(table.names[index] or "angle")
        raise InvalidStateError(
            f"{table.places[row]}: The angle {angles[row]:g} could be in degrees or radians. Name "
            f"the column {name}_deg or {name}_rad."
        )
    return angles


def _read_grid(table: Table) -> Array:
    """One row of amplitudes, or a square matrix of them."""
    count, width = len(table.places), len(table.columns)
    if count in (1, width):
        grid = real_if_possible(cells.read_numbers(table, range(width)).T)
        if count == 1:
            return grid[0]
        if abs(abs(grid) - abs(grid.T)).max() <= _MIRROR_MISMATCH * abs(grid).max():
            return grid
    raise _unclear(table, f"what {count} rows of {width} columns mean.")


def _unclear(table: Table, what: str) -> InvalidStateError:
    message = (
        f"{table.places[0]}: Cannot tell {what} Name the columns in a header line: 'amplitude', "
        "'real,imag' or 'magnitude,phase', after 'label', 'index' or one column of levels for "
        "each party."
    )
    if len(table.columns) <= 3:
        message = Message(message, " For a point in each row, ", ambiguity.AS_POINTS, ".")
    return InvalidStateError(message)


def _listed(names: Sequence[str]) -> str:
    return excerpt(", ".join(name or "''" for name in names), 120)


def labelled(places: Sequence[str], labels: Sequence[str], amplitudes: Array) -> Kets:
    """The state with these amplitudes on these labels, each of which may appear once."""
    parts: list[Kets] = []
    seen: dict[bytes, str] = {}
    size = 0
    for place, label, amplitude in zip(places, labels, amplitudes, strict=True):
        with located(place):
            ket = read_label(_inside(label))
            size += len(ket.labels)
            require_size(size, ket.parties)
            if parts and ket.parties != parts[0].parties:
                raise InvalidStateError(
                    f"The label {quoted(label)} has {ket.parties} parties, but {quoted(labels[0])} "
                    f"has {parts[0].parties}. {_DROPPED_ZEROS} For levels above 9, write |0,11,3>."
                )
            key = ket.labels.tobytes() + ket.amplitudes.tobytes()
            if key in seen:
                raise InvalidStateError(f"{quoted(label)} was already given on {seen[key]}.")
        seen[key] = place
        parts.append(Kets(ket.labels, amplitude * ket.amplitudes, names=ket.names))
    return replace(finished(add_kets(parts), separated="," in labels[0]), is_listed=True)


def _inside(label: str) -> str:
    return label.removeprefix("|").removesuffix(">")


def _numbered_kets(labels: Sequence[str]) -> list[str] | None:
    """The numbers in kets |0>, |1>, |2>, … that count every row, as Q# prints them."""
    numbers = list(map(_inside, labels))
    complete = len(numbers) > 2 and set(numbers) == set(map(str, range(len(numbers))))
    return numbers if complete else None


def _row_order(places: Sequence[str], numbers: Sequence[str]) -> Array:
    """The order of rows that are numbered from 0 or from 1, with none left out."""
    numbers = list(map(cells.as_whole, numbers))
    start = 0 if "0" in numbers else 1
    missing = {str(start + offset) for offset in range(len(numbers))}
    for place, number in zip(places, numbers, strict=True):
        if number not in missing:
            raise InvalidStateError(
                f"{place}: {quoted(number)} is neither a label as long as the others nor one of "
                f"the row numbers {start} to {start + len(numbers) - 1}. {_DROPPED_ZEROS} For real "
                "and imaginary parts, add the header 'real,imag'."
            )
        missing.remove(number)
    return np.argsort(list(map(int, numbers)))


# Density matrices.


def _is_matrix(rows: list[list[str]]) -> bool:
    """Whether the rows are too wide for a key and the two parts of an amplitude, and unnamed."""
    data = [values for row in rows if (values := list(filter(is_data, row)))]
    width = max(map(len, data), default=0)
    headers = [row for row in rows if sum(map(bool, row)) >= width and not any(map(is_data, row))]
    if len(data) < 3 or any(map(cells.names_amplitudes, headers)):
        return False
    return width - bool(key_role([row[0] for row in data if len(row) == width])) > 2


def _read_matrix(lines: _Rows) -> ParsedInput:
    """A matrix, whole or in two parts, in the order of any labels of its rows and columns."""
    data = {place: list(filter(is_data, row)) for place, row in lines.items()}
    widest = max(map(len, data.values()))
    # A title has words, and at most half as many numbers as a row.
    places = [
        place
        for place, row in lines.items()
        if 2 * len(data[place]) > widest or 0 < len(data[place]) == sum(map(bool, row))
    ] or list(lines)
    heading, below = data[places[0]], places[1:]
    if len(below) == 2 * len(heading) + 1 and data[below[len(heading)]] == heading:
        del below[len(heading)]  # It stands above the second part too.
    if not _are_keys(heading, len(below), len(heading)):
        heading, below = [], places
    rows = {place: lines[place] for place in below}
    table = _by_column(rows, [""] * max(map(len, rows.values())))
    width, keys = len(table.columns), list(dict.fromkeys(table.columns[0]))
    if not _are_keys(keys, len(rows), width - 1):
        keys = []
    matrix = _joined_parts(cells.read_numbers(table, range(bool(keys), width)).T)
    labels = [names for names in (keys, heading) if is_labels(names)]
    if not labels:
        return ParsedInput(matrix)
    (down, dims), (across, _) = (_basis_order(labels[k], len(matrix)) for k in (0, -1))
    return ParsedInput(matrix[np.ix_(down, across)], dims)


def _are_keys(keys: list[str], rows: int, columns: int) -> bool:
    """Whether cells head a grid. Plain numbers do only if the rest has the shape of a matrix."""
    if all(re.fullmatch("0|[1-9][0-9]*", cells.as_whole(key)) for key in keys):
        return (cells.is_counting(keys) or is_labels(keys)) and _could_be_matrix(rows, columns)
    return rows > 0 and all(is_labels([key]) for key in keys)


def _could_be_matrix(rows: int, columns: int) -> bool:
    """Whether a grid is square, or is two squares."""
    return min(rows, columns) > 1 and max(rows, columns) / min(rows, columns) in (1, 2)


def _joined_parts(grid: Array) -> Array:
    """A square grid as it is, or the Hermitian matrix whose two parts a real grid holds.

    The real part is symmetric and the imaginary part antisymmetric, so the numbers themselves say
    which is which, and whether they are in two blocks or alternate.
    """
    grid, (count, width) = real_if_possible(grid), grid.shape
    if count == width:
        return grid
    found: list[Array] = []
    if np.isrealobj(grid) and _could_be_matrix(count, width):
        axis = int(width > count)
        alternating = [grid.take(range(start, max(count, width), 2), axis) for start in (0, 1)]
        for first, second in (np.split(grid, 2, axis), alternating):
            found += filter(ambiguity.is_hermitian, (first + 1j * second, second + 1j * first))
    if not found or not all(np.array_equal(matrix, found[0]) for matrix in found):
        raise InvalidStateError(
            f"Expected a density matrix, but found {count} rows of {width} columns. Write a square "
            "grid of numbers such as 0.5-0.1i; or the symmetric real part, and below it the "
            "antisymmetric imaginary part."
        )
    return real_if_possible(found[0])


def _basis_order(labels: list[str], size: int) -> tuple[Array, tuple[int, ...] | None]:
    """The order that sorts the `size` basis states, and the dims of their parties."""
    labels = list(dict.fromkeys(labels))  # A matrix in two parts repeats them.
    if len(labels) == size and (numbers := _numbered_kets(labels)):
        return np.argsort(list(map(int, numbers))), None
    kets = labelled(["the labels"] * len(labels), labels, np.arange(len(labels)) + 1.0)
    order = kets.amplitudes - 1  # The kets are sorted, and each has its place as its amplitude.
    dims = (len(np.unique(kets.labels)),) * kets.parties  # Levels may count from 1.
    if sorted(order) != list(range(size)) or math.prod(dims) != size:
        raise InvalidStateError(
            f"Expected each of {size} basis states once, as in the ascending 00, 01, 10, 11, but "
            f"found {_listed(labels)}. Give the whole matrix, zeros included."
        )
    return order.astype(int), dims


# Majorana points.


def _read_points(table: Table) -> Array:
    """Rows of x, y, z, or of the polar and the azimuthal angle in radians."""
    width = len(table.columns)
    numbered = role_of(table.names[0]) == "index" or (width == 4 and key_role(table.columns[0]))
    unnamed = [] if any(table.names[bool(numbered) :]) else list(range(bool(numbered), width))
    columns = _point_columns(table.names) or unnamed
    if not columns:
        raise InvalidStateError(
            f"Expected a point in each row, but found the columns {_listed(table.names)}. Give "
            "the columns x,y,z, or the polar and the azimuthal angle as theta,phi."
        )
    values = list(cells.read_numbers(table, columns, real=True))
    if len(columns) == 2:
        values = [_radians(angles, table, k) for angles, k in zip(values, columns, strict=True)]
    return np.stack(values, axis=1)


def _point_columns(names: Sequence[str]) -> list[int] | None:
    """Where x, y and z stand among the names, or else the polar and the azimuthal angle."""
    coordinates = list(map(cells.coordinate_of, names))
    for wanted in (["x", "y", "z"], ["polar", "azimuth"]):
        if set(wanted) <= set(coordinates):
            return list(map(coordinates.index, wanted))
    return None
