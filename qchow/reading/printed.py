"""What programs print for a state: Python's libraries, MATLAB, Octave, Julia and Mathematica.

A print has headings, which may give its type, shape and dims, and a body. The body is a line for
each entry of a sparse array, a literal in brackets, or a display: a grid without brackets.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from qchow.checks import UNMASK, real_if_possible
from qchow.decoding import located, without_repeats
from qchow.errors import InvalidStateError, require_memory
from qchow.messages import quoted
from qchow.reading import adapters, ambiguity, nested, shapes
from qchow.reading.cells import Line, is_data, is_labels, read_number, split_cells, split_lines
from qchow.reading.kets import Kets, has_ket, parse_kets
from qchow.reading.parsed import ParsedInput
from qchow.reading.tables import read_table
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor.basis import Array

_PROMPT = re.compile(r"^(?:>>>? |julia> |octave:[0-9]+> |In ?\[[0-9]+\]:=? ?)(.*)", re.MULTILINE)
_OUTPUT = re.compile(r"^Out\[[0-9]+\](//\w+)?[:=]", re.MULTILINE)
_UNREADABLE = {
    r"\.\.\.|[…⋮⋯⋱]|\\[lcvd]?dots|<<\s*[0-9]+\s*>>|(?m:^\s*(\.\.|:\s+:)(\s|$))": (
        "This print is truncated: it leaves amplitudes out. Save the state to a file, or print all "
        "of it: in NumPy, QuTiP and Qiskit through numpy.set_printoptions(threshold=10**9), in "
        "pandas with to_csv, in Julia with print."
    ),
    r"SparseArray\[|\}\s*->": "This is a sparse array. Print it with InputForm[Normal[state]].",
    r"[┤├]|q(_[0-9]+)?: [─-]": "This is the drawing of a circuit. Save it as OpenQASM or QPY.",
    r"[⎡⎢⎣╲╱]|──|\\/ ": (
        "This is a formula drawn on several lines. Print it on one: with print(state) in SymPy, "
        "or InputForm[state] in Mathematica."
    ),
    r"\b(kron|KroneckerProduct)[(\[]": "This is a program. Paste the value that it prints.",
    r"[\[\s]--[\s,\]]": UNMASK,
}


def read_printed(
    text: str, variable: str | None, form: str
) -> Array | Kets | ParsedInput | SymmetricState | None:
    """The state that a program printed, or None if the text is no such print."""
    headings = _Headings()
    body = _HEADING.sub(headings.cut_out, re.sub(r"(?m)^ *[#%].*", "", text))
    if variable is not None:
        return _read_literal(body, variable)
    if headings.say(r"dtype: |rows x"):  # pandas prints a table.
        return read_table(body, form)
    content = _read_sparse(body, headings.shape, form)
    if content is None:
        content = _read_literal(body, None)
    if content is None:
        content = _read_display(body, announced=headings.say(r"-element|×|\(dim="))
    return headings.describe(content) if isinstance(content, np.ndarray) else content


def without_prompts(text: str) -> str:
    """What a pasted session printed; or what was typed, if it printed nothing."""
    printed = _OUTPUT.sub("", _PROMPT.sub("", text))
    return printed if printed.strip() else _PROMPT.sub(r"\1", text)


@contextmanager
def explained(text: str) -> Iterator[None]:
    """If reading `text` fails, and it is a print that cannot be read, give that as the cause."""
    try:
        yield
    except InvalidStateError:
        data = re.sub(r"(?m)#.*|^\s*%.*|^\s*([^\W\d]{2,}[ .,:…]+){2,}$", "", text)  # No prose.
        for sign, cause in _UNREADABLE.items():
            if re.search(sign, data):
                raise InvalidStateError(cause) from None
        raise


# Headings: the words around the numbers.

_HEADING = re.compile(
    r"""
    (?:^|(?![-+.0-9])) (?:                                       # For speed: not inside a number
      (?i:Quantum\ object:) [^$\n]* | Qobj\ data\ =              # QuTiP and QuantumToolbox.jl
    | ^\ * (Ket|Bra|\w*Operator) \(dim=.* \n \ *basis:.*         # QuantumOptics.jl
    | ^\ * ([0-9]+-element|[0-9]+(×[0-9]+)+) \ .*[{(].*:$       # Julia
    | ((?<==)|^(?=.*[a-z]))\ * [0-9]+(×[0-9]+)+
        (\ (sparse|complex|single|double|row|column|vector|matrix|array|\(.*\)))* \ *$  # MATLAB
    | ^\ * Compressed\ Column\ Sparse .*                         # Octave
    | ^<[\w\ ]+\ sparse\ [^>]*> | ^\ *Coords\s+Values            # SciPy
    | ^((Name|Length):.*,\ )? dtype:\ \w+$ | ^\[[0-9]+\ rows\ x\ [0-9]+\ columns\]   # pandas
    | ,\s* (dtype|shape|\w*dims|parties|levels|device|requires_grad) \ ?=\ ?
        (\([^()]*\) | \[[][0-9,\ ]*\] | [\w.:'"]+)               # Keywords in a Python repr
    | (?<![\w.]) ([\w.]+\.)? (Statevector|DensityMatrix|Operator|SymmetricState|Qobj
        | [aA]rray|tensor|(Immutable|Mutable)?(Dense|Sparse)?(NDimArray|[mM]atrix)|Counter) (?=\()
    | (?<![\w.]) (Complex[F{]|Float|Int|Rational\{|Vector\{|Any|Real|Number) [\w{}]* (?=\[)
    )""",
    re.VERBOSE | re.MULTILINE,
)
_SHAPES = (
    r"([0-9]+)-element",
    r"([0-9]+(?:×[0-9]+)+)",
    r"(rows = [0-9]+, cols = [0-9]+)",
    r"(?:shape|size) ?=? ?\(([0-9, ]+)\)",
    r"\(dim=([0-9x]+)",
)


class _Headings:
    """All the words that were cut out of a print, and the facts in them."""

    text = ""

    def cut_out(self, heading: re.Match[str]) -> str:
        """Keep a heading, and give what takes its place, so that lines stay where they were."""
        self.text += f"{heading[0]}\n"
        return "\n" * heading[0].count("\n")

    def say(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.text))

    def numbers(self, pattern: str) -> tuple[int, ...]:
        """The whole numbers in the first group of `pattern`, or none."""
        found = re.search(pattern, self.text)
        numbers = re.findall("[0-9]{1,18}", found[1]) if found else []
        return tuple(map(int, numbers[: 2 * nested.MAX_AXES]))

    @property
    def shape(self) -> tuple[int, ...]:
        return next(filter(None, map(self.numbers, _SHAPES)), ())

    @np.errstate(over="ignore")  # What overflows in single precision is refused later.
    def describe(self, array: Array) -> Array | ParsedInput | SymmetricState:
        """The array as the object that the headings name, in its precision."""
        if self.shape and math.prod(self.shape) != array.size:
            raise InvalidStateError(
                f"The heading announces {quoted(math.prod(self.shape))} numbers, but {array.size} "
                "follow. Paste the whole print, and only one."
            )
        if self.say(r"(?m)type ?= ?'?([sS]uper|operator-|Operator[KB])|^(\S*\.)?Operator$"):
            raise InvalidStateError("This is the print of an operator. Print the state itself.")
        if self.say("(?i)float16") and np.isrealobj(array):
            array = array.astype(np.float16)
        elif self.say("(?i)float32|complex64|ComplexF32|single"):
            array = array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)
        if self.say("SymmetricState"):
            parties = self.numbers("parties ?= ?([0-9]+)") or (0,)
            return SymmetricState(array, *parties, *self.numbers("levels ?= ?([0-9]+)"))
        if not self.say(r"(?i)quantum object|Qobj|\(dim=|Statevector|DensityMatrix"):
            return array
        dims = self.numbers(r"dims ?= ?[(\[]+([0-9, ]+)")
        if self.say(r"type ?= ?'?[bB]ra|Bra\("):
            array = array.conj()
            dims = self.numbers(r"dims ?= ?[(\[]\[[0-9, ]+\], *\[([0-9, ]+)") or dims
        array = np.squeeze(array)
        if array.shape not in ((array.size,), (math.isqrt(array.size),) * 2):
            raise InvalidStateError(f"Expected a ket or a density matrix, not shape {array.shape}.")
        if self.say("Statevector|DensityMatrix"):
            return adapters.from_qiskit(array, dims)
        little_endian = self.say(r"\(dim=")  # As QuantumOptics.jl counts.
        return ParsedInput(array, dims or None, array.ndim == 2, little_endian)


# Literals: lists and mappings in brackets, whichever language wrote them.

_QUOTED = r""""[^"\n]*"|(?<![\w)\]}.])'[^'\n]*'"""  # After a bracket, ' is MATLAB's adjoint.
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_KEY = re.compile(rf"{_QUOTED}|\w+|\([0-9, ]+\)")
_MARK = re.compile(rf"{_QUOTED}|[][(){{}},;:]")
_OPENING = re.compile(r"(?<![^\W\d])\[|(?<![\w}^])\{")  # Others belong to Sqrt[2] or \frac{1}{2}.
_TUPLE = re.compile(r"\A\s*\((?=[^()]*[,\n]|\()")
_NUMPY_SCALAR = re.compile(r"\b(?:np|numpy)\.(?:[a-z]+[0-9]+|str_|c?longdouble)\(([^()]*)\)")
_LATEX_MATRIX = re.compile(
    r"(?:\\left.\s*)?\\begin\{(?:[pbB]?matrix\}|array\}\{\S*?\}+)(.*?)\\end\{\w+\}(?:\s*\\right.)?",
    re.DOTALL,
)


def _read_literal(text: str, variable: str | None) -> Array | Kets | ParsedInput | None:
    """The state in a text that ends with one list or mapping, and None for any other text.

    Titles and a name may stand before it, and a list may be scaled or transposed, as in
    `psi = [1 0 0 1i]' / sqrt(2);`.
    """
    found = _find_literal(_respelled(text)) if re.search(r"[\[{]|\A\s*\(", text) else None
    if found is None:
        return None
    before, literal, after = found
    state = nested.read_value(_parse(literal, outermost=True), variable)
    if isinstance(state, np.ndarray):
        return _scaled(state, before.strip(), after.strip())
    if (before + after).strip("();$ \n"):
        raise InvalidStateError("Only a list of numbers can be scaled. Leave the factor out.")
    return state


def _respelled(text: str) -> str:
    """The text without comments, and with plain brackets and numbers."""

    def as_list(matrix: re.Match[str]) -> str:
        rows = [row.replace("&", ",") for row in matrix[1].split("\\\\") if row.strip()]
        return "[" + ",".join(f"[{row},]" for row in rows) + "]"

    text = _LATEX_MATRIX.sub(as_list, re.sub(r"\\(begin|end)\{equation\*?\}", "", text))
    text = _NUMPY_SCALAR.sub(r"\1", text.replace("\\\n", ""))  # Mathematica breaks lines with \.
    return "\n".join(line.text for line in split_lines(text))


def _find_literal(text: str) -> tuple[str, str, str] | None:
    """The first brackets and what stands around them, unless these are kets, cells or bad JSON."""
    opening = _OPENING.search(text) or _TUPLE.match(text)
    if opening is None or has_ket(re.sub(_QUOTED, "", text)):
        return None
    start = opening.end() - 1
    *titles, head = text[:start].split("\n")
    if any(map(is_data, titles)):
        return None
    end = _closing(text, start)
    if end is None and text[:start].strip() and is_data(text[start:].partition("\n")[0]):
        raise InvalidStateError("The bracket around the numbers is not closed. Paste all of them.")
    if end is None or text[start:end].count('"') % 2:
        return None
    before, after = re.split("[=:]", head)[-1], text[end:]
    among_cells = re.search("[,;]", before) or re.search(r",|\n\s*[^\s);$]", after)
    return None if among_cells else (before, text[start:end], after)


def _scaled(array: Array, before: str, after: str) -> Array:
    """The array with the factors around it, and MATLAB's ' or .' after it."""
    if after.startswith(("'", ".'")):
        array = array.T.conj() if after[0] == "'" else array.T
        after = after.partition("'")[2]
    expression = re.sub(r"\.(?=[*/])", "", f"{before} |0> {after}".replace("\n", " "))
    try:
        return array * parse_kets(expression).amplitudes.item()
    except ValueError:
        raise InvalidStateError(
            f"Expected only factors around the list, but found {quoted(before)} before and "
            f"{quoted(after)} after it. Paste the value itself, or a list times a number."
        ) from None


def _parse(text: str, outermost: bool = False) -> Any:
    """A list, a dict, a number; or a string for anything quoted, or not understood."""
    text = text.strip()
    if re.fullmatch(_QUOTED, text):
        return text[1:-1]
    if text[:1] not in _BRACKETS or _closing(text, 0) != len(text):
        return _parse_number(text)
    inner = text[1:-1]
    rows, items = _split(inner, ";"), _split(inner, ",")
    if len(rows) > 1:  # The rows of a matrix, or the values of a column.
        matrix = list(map(_parse_row, _without_blank_end(rows)))
        is_column = any(len(row) == 1 for row in matrix)
        return list(map(_parse, _without_blank_end(rows))) if is_column else matrix
    if text[0] == "{" and len(_split(items[0], ":")) == 2:
        return without_repeats(list(map(_parse_item, _without_blank_end(items))))
    if len(items) == 1 and not outermost and text[0] != "[":
        # {0.5 I} is a list of one value, and (0.5 + 2j) is that value.
        return [_parse(inner)] if text[0] == "{" else _parse(inner)
    return _parse_row(inner)


def _parse_row(text: str) -> list[Any]:
    """Values between commas, or else between blanks."""
    items = _split(text, ",")
    if len(items) == 1 and text.lstrip().startswith(("[", "{")):
        items = _split(re.sub(r"\](?=\s+\[)", "],", text), ",")
    elif len(items) == 1:
        items = split_cells(text, " ")
    return list(map(_parse, _without_blank_end(items)))


def _parse_item(item: str) -> tuple[str, Any]:
    key, *values = _split(item, ":")
    if len(values) != 1 or not _KEY.fullmatch(key.strip()):
        raise InvalidStateError(f"Expected a key and its value, but found {quoted(item)}.")
    return key.strip().strip("'\"()").strip(), _parse(values[0])


def _parse_number(text: str) -> float | complex | str:
    text = re.sub(r"\bim\b", "i", " ".join(text.split()))
    if re.fullmatch(r"[-+]?[0-9.]+ [-+][0-9.]+", text):
        raise InvalidStateError(f"{quoted(text)} could be one number or two. Use commas.")
    try:
        number = read_number(text)
    except InvalidStateError:
        return text  # If it is part of the state, that is reported with its place.
    return number if number.imag else number.real


def _closing(text: str, start: int) -> int | None:
    """The position after the bracket that closes the one at `start`, if all between match."""
    expected = []
    for mark in _MARK.finditer(text, start):
        if mark[0] in _BRACKETS:
            expected.append(_BRACKETS[mark[0]])
        elif mark[0] in _BRACKETS.values() and mark[0] != expected.pop():
            return None
        if not expected:
            return mark.end()
        if len(expected) > nested.MAX_AXES:
            raise InvalidStateError("The brackets are nested too deeply. Write a flat list.")
    return None


def _split(text: str, separator: str) -> list[str]:
    """The parts between the separators that are in no bracket or quote."""
    parts, start, depth = [], 0, 0
    for mark in _MARK.finditer(text):
        depth += (mark[0] in _BRACKETS) - (mark[0] in _BRACKETS.values())
        if depth == 0 and mark[0] == separator:
            parts.append(text[start : mark.start()])
            start = mark.end()
    return [*parts, text[start:]]


def _without_blank_end(parts: list[str]) -> list[str]:
    return parts[:-1] if parts and not parts[-1].strip() else parts


# Displays: rows of numbers with no brackets, as MATLAB, Octave and Julia show them.

_ASSIGNMENT = re.compile(r"\w+ *=")
_SCALE = re.compile(r"(1\.0+e[-+][0-9]{1,3}) +\*")  # A factor that all the entries have in common.
_PAGE = re.compile(r"(?:\w+\(|\[):, ?:((?:, ?[0-9]{1,9})+)[)\]] *=")
_COLUMNS = re.compile(r"Columns? ([0-9]{1,9})(?: (?:through|and) [0-9]+)?:?")
_INCOMPLETE = "Some rows, columns or pages of this display are missing. Paste all of it."


def _read_display(text: str, announced: bool) -> Array | None:
    """The array in a display, which a heading may have `announced`; None for any other text."""
    lines = _filled_lines(text) if announced or re.search(r"[=*]|Column", text) else []
    if not lines or not (announced or any(map(_is_marker, lines)) or _is_named_square(lines)):
        return None
    pages: dict[tuple[int, ...], list[Line]] = {}
    index: tuple[int, ...] = ()
    for line in itertools.dropwhile(_is_caption, lines):
        if heading := _PAGE.fullmatch(line.text):
            index = tuple(int(number) - 1 for number in re.findall("[0-9]+", heading[1]))
        else:
            pages.setdefault(index, []).append(line)
    matrices = [_read_page(pages[index]) for index in sorted(pages)]
    if len(set(map(len, pages))) != 1 or len(set(map(np.shape, matrices))) != 1:
        raise InvalidStateError(_INCOMPLETE)
    later_axes = tuple(max(numbers) + 1 for numbers in zip(*pages, strict=True))
    if len(pages) != math.prod(later_axes):
        raise InvalidStateError(_INCOMPLETE)
    array = real_if_possible(np.stack(matrices, axis=-1).reshape(matrices[0].shape + later_axes))
    return array.ravel() if array.size in array.shape and array.size > 3 else array


def _filled_lines(text: str) -> list[Line]:
    """The lines that hold anything, without their margins, and with Julia's dots as zeros."""
    lines = split_lines(re.sub(r"(?<!\S)⋅(?!\S)", "0", text) if "\n" in text else text)
    return [line._replace(text=line.text.strip()) for line in lines if not line.is_blank]


def _is_marker(line: Line) -> bool:
    return any(marker.fullmatch(line.text) for marker in (_SCALE, _PAGE, _COLUMNS))


def _is_caption(line: Line) -> bool:
    return bool(_ASSIGNMENT.fullmatch(line.text)) or not (is_data(line.text) or _is_marker(line))


def _is_named_square(lines: list[Line]) -> bool:
    """Other shapes below a name, such as "psi =", may be tables with labels or imaginary parts."""
    name, *body = (line.text for line in lines)
    if not _ASSIGNMENT.fullmatch(name) or not all(map(is_data, body)):
        return False
    rows = [split_cells(line, " ") for line in body]
    square = len(rows) > 1 and all(len(row) == len(rows) for row in rows)
    return square and not is_labels([row[0] for row in rows])


def _read_page(lines: list[Line]) -> Array:
    """A matrix, from blocks of columns that are displayed one below the other."""
    scale, blocks = 1.0, [list[list[complex]]()]
    for line in lines:
        with located(f"line {line.number}"):
            if factor := _SCALE.fullmatch(line.text):
                scale = read_number(factor[1]).real
            elif columns := _COLUMNS.fullmatch(line.text):
                if int(columns[1]) != 1 + sum(len(block[0]) for block in blocks if block):
                    raise InvalidStateError(_INCOMPLETE)
                blocks.append([])
            else:
                blocks[-1].append([read_number(cell) for cell in split_cells(line.text, " ")])
    try:
        return scale * np.hstack([np.array(block) for block in blocks if block])
    except ValueError:
        raise InvalidStateError(_INCOMPLETE) from None


# Sparse arrays: a line for each entry, as MATLAB, Octave, Julia and SciPy print them.

_SPARSE_ENTRY = re.compile(
    r"[(\[] *(?P<index>[0-9]{1,18}(, *[0-9]{1,18})?) *[)\]]\s+(?P<arrow>(->|=)\s+)?(?P<value>[^,]+)"
)


def _read_sparse(text: str, shape: tuple[int, ...], form: str) -> Any:
    """The array whose entries are listed, in the `shape` of any heading; None for other text."""
    if not _SPARSE_ENTRY.search(text):
        return None
    lines = [line for line in _filled_lines(text) if not _ASSIGNMENT.fullmatch(line.text)]
    factor = _SCALE.fullmatch(lines[0].text) if lines else None
    entries, values = [], []
    for line in lines[bool(factor) :]:
        if not (entry := _SPARSE_ENTRY.fullmatch(line.text)):
            return None
        with located(f"line {line.number}"):
            values.append(read_number(entry["value"]) * read_number(factor[1] if factor else "1"))
        entries.append(entry)
    if not entries:
        return None
    indices, numbers = _indices(entries), real_if_possible(np.array(values))
    if shape:
        return np.squeeze(_filled(indices, numbers, shape))
    return _of_unknown_size(indices, numbers, form)


def _indices(entries: list[re.Match[str]]) -> Array:
    """Counted from 0. SciPy prints them so, and is alone in having ", " with no arrow."""
    rows = [tuple(map(int, entry["index"].split(","))) for entry in entries]
    if len(set(rows)) < len(rows) or len(set(map(len, rows))) > 1:
        raise InvalidStateError("Expected each entry of one array once. Paste only one print.")
    indices = np.array(rows)
    from_zero = indices.min() == 0 or (", " in entries[0]["index"] and not entries[0]["arrow"])
    return indices if from_zero else indices - 1


def _filled(indices: Array, values: Array, shape: tuple[int, ...]) -> Array:
    if len(shape) != indices.shape[1] or (indices >= shape).any():
        raise InvalidStateError(f"Some entries lie outside the shape {quoted(shape)}.")
    require_memory(16 * math.prod(shape), f"The shape {quoted(shape)}", "Write it as kets.")
    array = np.zeros(shape, values.dtype)
    array[tuple(indices.T)] = values
    return array


def _of_unknown_size(indices: Array, values: Array, form: str) -> ParsedInput:
    """Zeros after the last entry do not show, so take the least size that is symmetric."""
    varying, least = indices[:, indices.any(axis=0)], int(indices.max()) + 1
    padded = {levels ** max(2, math.ceil(math.log(least - 0.5, levels))) for levels in (2, 3)}
    for size in sorted({least, *padded}) if form in ("amplitudes", "density") and least > 1 else ():
        array = _filled(varying, values, (size,) * varying.shape[1])
        vector = array if array.ndim == 1 else abs(array.diagonal())
        asymmetries = (shapes.asymmetry(vector, parties) for parties in shapes.divisions(size))
        if vector.any() and min(asymmetries, default=1) < ambiguity.FEW_DIGITS:
            note = f"A sparse print does not give its size, which was taken to be {size}."
            return ParsedInput(array, notes=(note,))
    raise InvalidStateError(
        "This sparse print does not give the size of its array. Print the full array, as with "
        "full(psi) in MATLAB."
    )
