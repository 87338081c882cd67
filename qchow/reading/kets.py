"""Ket expressions, in plain, Unicode and LaTeX spellings, and the sparse states that they give.

A recursive descent computes as it reads, and never evaluates Python. The grammar is

    sum      = tensor {("+" | "-") tensor}
    tensor   = product {"⊗" product}
    product  = signed {("*" | "/") signed | power}
    signed   = {"+" | "-"} power
    power    = atom ["^" signed | ["^"] "⊗" number]
    atom     = number | constant | ket | (function | root) atom | "frac" atom atom | "(" sum ")"

Where physicists and computers would group the same text differently, as in 1/2√2, it is refused.
What should be zero, such as cos(π/2) or 1 + ω + ω², is exactly zero.
"""

from __future__ import annotations

import cmath
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qchow.checks import MAX_PARTIES, real_if_possible
from qchow.errors import InvalidStateError, require_memory
from qchow.messages import Message, message_of, quoted
from qchow.reading import ambiguity
from qchow.tensor.basis import Array

MAX_LENGTH = 1_000_000
MAX_DEPTH = 50
MAX_LEVEL = 999_999
MAX_ENTRIES = 2**24  # Kets times parties.
_ROUNDING_ERROR = 2**-51  # Of one operation, relative to its operands.


class GroupingError(InvalidStateError):
    """An expression, such as 1/2i, that needs brackets to have one meaning."""


@dataclass(frozen=True, eq=False, repr=False)
class Kets:
    """The state sum(amplitudes[k] * |labels[k]⟩), which need not be symmetric or normalised.

    Attributes:
        labels: A (count, parties) array of levels, with distinct rows.
        amplitudes: A (count,) array, real or complex.
        notes: What else the text that they come from may have meant.
        is_listed: Whether they come from a table or a dict, which could hold counts instead.
        names: The subscripts that name the parties, as in |0⟩_A |1⟩_B, if there are any.
    """

    labels: Array
    amplitudes: Array
    notes: tuple[str, ...] = ()
    is_listed: bool = False
    names: tuple[str, ...] = ()

    @property
    def parties(self) -> int:
        """The number of parties."""
        return self.labels.shape[1]

    @property
    def levels(self) -> int:
        """The largest label plus one, and at least 2."""
        return max(2, int(self.labels.max()) + 1)

    def to_numpy(self) -> Array:
        """All levels ** parties amplitudes, flat, with the first party as the leading digit."""
        size = self.levels**self.parties
        request = f"A vector of {self.levels}^{self.parties} amplitudes"
        require_memory(self.amplitudes.itemsize * size, request, "Use .labels and .amplitudes.")
        vector = np.zeros(size, self.amplitudes.dtype)
        vector[self.labels @ self.levels ** np.arange(self.parties)[::-1]] = self.amplitudes
        return vector

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.to_numpy(), dtype)

    def __repr__(self) -> str:
        return f"<Kets: {len(self.labels)} of {self.parties} parties with {self.levels} levels>"


def parse_kets(text: str) -> Kets:
    """Read a ket expression, without normalising it.

    >>> kets = parse_kets("|psi> = (|001> - 2i|0,11,3>)/2")
    >>> kets.labels.tolist(), kets.amplitudes.tolist(), kets.levels
    ([[0, 0, 1], [0, 11, 3]], [(0.5+0j), -1j], 12)

    Raises:
        InvalidStateError: The text is no state, could be read in two ways, or is too large.
    """
    value = _Parser(text).parse()
    if not isinstance(value, Kets):
        raise InvalidStateError("This is a number with no ket. Write kets, as in |000> + |111>.")
    return finished(value, separated="," in text.rstrip(",$ \n"))


def parse_number(text: str) -> complex:
    """Read an expression with no kets, such as "1+2*I" or "exp(i pi/3)/sqrt(2)"."""
    value = _Parser(text).parse()
    if isinstance(value, Kets):
        raise InvalidStateError("Expected a number, but found a ket.")
    return value


# Sums and products of kets.


def finished(kets: Kets, separated: bool) -> Kets:
    """Kets as they were read from a text, whose labels may have been `separated` by commas."""
    amplitudes = real_if_possible(kets.amplitudes)
    return Kets(kets.labels, amplitudes, ambiguity.fock(kets.labels[amplitudes != 0], separated))


def require_size(count: int, parties: int) -> None:
    """Refuse `count` kets of `parties` parties, before they are built, if that is too much."""
    if parties > MAX_PARTIES:
        raise InvalidStateError(f"Expected at most {MAX_PARTIES:,} parties, but found {parties:,}.")
    if count * parties > MAX_ENTRIES:
        problem = f"The kets are too large to expand, to over {MAX_ENTRIES:,} kets times parties. "
        raise InvalidStateError(Message(problem, ambiguity.SPIN))


def add_kets(parts: Sequence[Kets]) -> Kets:
    """The sum of states of equally many parties. What cancels to rounding error becomes 0."""
    names = parts[0].names
    labels = np.concatenate([_labels_in_order(part, names) for part in parts])
    values = np.concatenate([part.amplitudes for part in parts])
    rows = labels.astype(">u4", order="C").view(f"V{4 * labels.shape[1]}").ravel()
    _, first, group = np.unique(rows, return_index=True, return_inverse=True)
    sums = np.zeros(len(first), values.dtype)
    np.add.at(sums, group, values)
    sums[abs(sums) < np.bincount(group, abs(values) * _ROUNDING_ERROR)] = 0
    return Kets(labels[first], sums, names=names)


def tensor_product(parts: Sequence[Kets]) -> Kets:
    """The tensor product of states."""
    count = math.prod(len(part.labels) for part in parts)
    parties = sum(part.parties for part in parts)
    require_size(count, parties)
    labels, amplitudes, start = np.empty((parties, count), np.intp), np.ones(1), 0
    for part in parts:
        shape = part.parties, len(amplitudes), len(part.labels), -1
        labels[start : start + part.parties].reshape(shape)[...] = part.labels.T[:, None, :, None]
        amplitudes, start = np.outer(amplitudes, part.amplitudes).ravel(), start + part.parties
    return _with_names(Kets(labels.T, amplitudes), [name for part in parts for name in part.names])


def _with_names(kets: Kets, names: list[str]) -> Kets:
    """A subscript that is no party's name, such as the x of |↑⟩_x |↑⟩_x, could mean a basis."""
    if names and not len(set(names)) == len(names) == kets.parties:
        raise InvalidStateError(_SUBSCRIPTS)
    return replace(kets, names=tuple(names)) if names else kets


def _labels_in_order(kets: Kets, names: tuple[str, ...]) -> Array:
    if kets.names == names:
        return kets.labels
    if sorted(kets.names) != sorted(names):
        raise InvalidStateError(_SUBSCRIPTS)
    return kets.labels[:, np.argsort(kets.names)[np.argsort(np.argsort(names))]]


# The label inside a ket.

_LEVELS = {"↑": 0, "↓": 1, "H": 0, "V": 1, "u": 0, "d": 1, "g": 0, "e": 1, "f": 2}
_PHASES = {"+": 1, "-": -1, "+i": 1j, "-i": -1j}  # (|0> + phase |1>) / √2
_SUBSCRIPTS = (
    "Subscripts name the parties, so every term needs each of them once, as in |0>_A|1>_B. Correct "
    "them, or leave them all out."
)
_BRACED = r"\{(?:[^{}]|\{[^{}]*\})*\}"
SUBSCRIPT = rf"_(?:\\[a-z]+)?{_BRACED}|_[^\W_]+'*|[₀-₉ₐ-ₜ]+"  # After a ket.
_INNER_SUBSCRIPT = re.compile(rf"(_{_BRACED}|_\w|[₀-₉ₐ-ₜ]+)")
_LATEX_IN_LABEL = {
    r"\\[uU]parrow\s*": "↑",
    r"\\[dD]ownarrow\s*": "↓",
    r"\\(math|text)[a-z]*|\\(rm|!)|[{}]": "",
    r"\\[,;: ]|~": " ",
    r"(?<=[↑↓])\s+(?=[↑↓])": "",
}


def read_label(label: str, subscript: str = "") -> Kets:
    """The state that stands inside a ket: "012", "0,11,3", "0 1 1", "↑↓↓", "+-+" or "H_A V_B"."""
    names = []
    if not label.isdigit() or not label.isascii():
        pieces = _INNER_SUBSCRIPT.split(label)
        label, names = _without_latex("".join(pieces[::2])), list(map(_without_latex, pieces[1::2]))
    if re.search(r"[,;\s]", label):
        symbols = re.split(r"\s*[,;]\s*|\s+", label.removesuffix(",").rstrip())
    else:
        symbols = re.findall(r"[+-]i|.", label) or [""]
    require_size(1, len(symbols))
    if subscript:  # One name for one party; or else a list, such as ABC, 123 or A_1 A_2.
        each = r"[^\W\d_]_?[0-9]*'*|" + ("[0-9]+" if "," in subscript else "[0-9]")
        names += re.findall(each if len(symbols) > 1 else ".+", _without_latex(subscript))
    if _PHASES.keys().isdisjoint(symbols):
        kets = Kets(np.array([[_level(symbol) for symbol in symbols]]), np.ones(1))
    else:
        kets = tensor_product([_party(symbol) for symbol in symbols])
    return _with_names(kets, [name.replace("_", "") for name in names])


def _without_latex(text: str) -> str:
    for command, meaning in _LATEX_IN_LABEL.items():
        text = re.sub(command, meaning, text)
    return re.sub("[₀-₉ₐ-ₜ]", lambda low: unicodedata.normalize("NFKC", low[0]), text).strip()


def _party(symbol: str) -> Kets:
    if symbol in _PHASES:
        return Kets(np.array([[0], [1]]), np.array([1, _PHASES[symbol]]) * math.sqrt(0.5))
    return Kets(np.array([[_level(symbol)]]), np.ones(1))


def _level(symbol: str) -> int:
    if symbol in _LEVELS:
        return _LEVELS[symbol]
    if not (symbol.isascii() and symbol.isdigit() and len(symbol) <= len(str(MAX_LEVEL))):
        raise InvalidStateError(
            f"Expected a level of at most {MAX_LEVEL:,}, or one of + - H V g e f u d or an up or "
            f"down arrow, in the label, but found {quoted(symbol)}. Number the levels from 0, as "
            "in |012> or |0,11,3>."
        )
    if symbol != str(int(symbol)):
        raise InvalidStateError(
            f"{quoted(symbol)} could be one level or several parties. Separate all parties or "
            "none, as in |0,11,3> or |0011>."
        )
    return int(symbol)


# Tokens.

_CONSTANTS: dict[str, complex] = {"i": 1j, "j": 1j, "pi": cmath.pi, "e": cmath.e}
_FUNCTIONS = ("sqrt", "exp", "cos", "sin", "tan")
_NAME = re.compile("|".join([*_FUNCTIONS, *_CONSTANTS]), re.IGNORECASE | re.ASCII)
_SYNONYMS = {"**": "^", "otimes": "⊗", "cdot": "*", "times": "*", "π": "pi", "√": "sqrt"}
# Each maps one character to one, so that positions in messages stay true.
_LOOKALIKES = {
    "-": "−–—‐‑‒﹣－",
    "+": "＋",
    "*": "×·⋅∗∙",
    "/": "÷∕⁄",
    "|": "∣│｜❘",
    ">": "⟩\u232a\u3009›❭＞",
    "⊗": "⨂",
    "i": "ⅈ𝑖",
    "π": "𝜋",
    " ": "\u00a0\u2009\u202f\u200b\u2060\ufeff",
    **dict(zip("0123456789.", "０１２３４５６７８９．", strict=True)),
}
_PLAIN = str.maketrans({odd: plain for plain, odds in _LOOKALIKES.items() for odd in odds})
_TOKEN = re.compile(
    rf"""
    (?P<space> \s+ | \#.* | [$&] | \\[,;:!\ \\] | [.,;](?=[\s$]*\Z) | (?:np|numpy|c?math)\.
        | \\(?:left|right(?!\\rangle)|[bB]igg?[lr]?|q?quad|mathrm)(?![a-zA-Z]) )
    | (?P<ket>
        (?: (?:\||\\l?vert|\\mid) (?P<label> [^|>\n]*? ) (?:\\right|\\[bB]igg?r?)? (?:>|\\rangle)
          | \\[kK]et \s* (?P<braced> {_BRACED} ) )
        (?P<subscript> {SUBSCRIPT} )? )
    | (?P<number> (?:[0-9]+\.?[0-9]*|\.[0-9]+) (?:(?:[eE]|\*\^)[+-]?[0-9]+)? | [¼-¾⅐-⅞] )
    | (?P<raised> ⁻?[⁰¹²³⁴-⁹]+ )
    | \\sqrt \s* \[ (?P<root> [^]]* ) \]
    | \\(?P<command> otimes|cdot|times|[dt]?frac )
    | \\?(?P<word> [a-zA-Z_]+ )
    | (?P<symbol> \*\* | [-+*/^⊗√π()\[\]{{}}] )
    | (?P<stray> . )
    """,
    re.VERBOSE,
)
# The "|psi> =", "|psi>_{ABC} =" or "W_3 =" before an expression.
_NAMING = re.compile(
    rf"[\s$]*+\|?(?![0-9])[\w\\][\w\\{{}}()^ ,']{{0,40}}[+-]?>?(?:{SUBSCRIPT})?\s*+:?="
)
_STRAY_ADVICE = {
    "|": "Close the ket with >, as in |001>, and write only levels inside it.",
    ">": "Open the ket with |, as in |001>.",
    ",": "Write decimals with a point, as in 0.5, and join terms with + or -.",
    **dict.fromkeys("<⟨", "Write the state with kets, such as |001>, and no bras."),
}
_NAME_ADVICE = f"Write the value of any name other than {', '.join([*_CONSTANTS, *_FUNCTIONS])}."


class _Token(NamedTuple):
    """`kind` is "ket", "number", "constant", "function", "frac", "root", "end" or a symbol."""

    kind: str
    text: str
    start: int
    end: int
    subscript: str = ""


def plain(text: str) -> str:
    """The text with typographic minus signs, bars and brackets replaced by those of a keyboard."""
    return text if text.isascii() else text.translate(_PLAIN)


def has_ket(text: str) -> bool:
    """Whether there is a ket anywhere in a text."""
    return bool(re.search(r"\|[^|\n]*>|\\rangle|\\[kK]et\b", plain(text)))


def is_known(word: str) -> bool:
    """Whether a run of letters is made of constants and functions, as "pi" and "ipi" are."""
    return not _NAME.sub("", word)


def _tokenize(source: str) -> Iterator[_Token]:
    """The tokens of an expression, after any leading name, and then one of kind "end"."""
    text = plain(source)
    naming = _NAMING.match(text)
    for match in _TOKEN.finditer(text, naming.end() if naming else 0):
        group, span = str(match.lastgroup), match.span()
        value = match[group]
        if group == "ket":
            label = match["braced"] or match["label"]
            yield _Token("ket", label, *span, match["subscript"] or "")
        elif group == "root":
            yield _Token("root", value, *span)
        elif group == "number":
            digits = value.replace("*^", "e") if value.isascii() else unicodedata.numeric(value)
            yield _Token("number", str(digits), *span)
        elif group == "raised":
            yield _Token("^", "^", *span)
            yield _Token("number", plain(unicodedata.normalize("NFKC", value)), *span)
        elif group == "word" and is_known(value):
            for name in _NAME.finditer(text, *match.span(group)):
                yield _named(name[0].lower(), *name.span())
        elif group in ("command", "symbol"):
            yield _named("frac" if "frac" in value else _SYNONYMS.get(value, value), *span)
        elif group != "space":
            problem = f"Expected a number, a ket or an operator, but found {quoted(value)}."
            advice = _STRAY_ADVICE.get(value, _NAME_ADVICE)
            raise InvalidStateError(f"{problem} {advice}{_pointer(source, span[0])}")
    yield _Token("end", "", len(text.rstrip()), len(text))


def _named(name: str, start: int, end: int) -> _Token:
    kind = "constant" if name in _CONSTANTS else "function" if name in _FUNCTIONS else name
    return _Token(kind, name, start, end)


def _pointer(text: str, position: int) -> str:
    """The end of an error's message, which says where in `text` it lies and points at the place."""
    column = position - text.rfind("\n", 0, position) - 1
    line = text.count("\n", 0, position) + 1
    place = f"line {line}, column {column + 1}" if "\n" in text else f"character {column + 1}"
    before = text[position - min(column, 40) : position]
    shown = before + text[position : position + 30].partition("\n")[0]
    # Blanks, unlike escapes, keep the mark below its character.
    shown = "".join(letter if letter.isprintable() else " " for letter in shown)
    return f"\nAt {place}:\n  {shown}\n  {' ' * len(before)}^"


# The parser.

_Value: TypeAlias = complex | Kets
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_NUMERIC = {"number", "constant", "function", "frac", "root"}
_OPERAND = {*_NUMERIC, *_CLOSING, "ket"}


class _Parser:
    """A recursive descent with one method for each rule of the grammar."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InvalidStateError(
                f"The expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
                "Pass an array, or a file with a table of labels and amplitudes."
            )
        self.text, self.tokens = text, _tokenize(text)
        self.ahead: list[_Token] = []
        self.last = _Token("start", "", 0, 0)
        self.depth = self.work = 0

    def parse(self) -> _Value:
        with np.errstate(over="raise", invalid="raise", under="ignore"):
            value = self.sum()
        self.expect("an operator or the end", "end")
        return value

    def sum(self) -> _Value:
        terms = [self.tensor()]
        while self.peek().kind in ("+", "-"):
            sign = self.peek()
            terms.append(self.tensor())  # It reads the sign.
            first, new = (getattr(term, "parties", 0) for term in (terms[0], terms[-1]))
            if first != new:
                raise self.error(
                    sign,
                    f"Expected {first} parties in every term, but this one has {new}. A digit is "
                    "one party; for levels above 9 use commas, as in |0,11,3>."
                    if first and new
                    else "A number cannot be added to a ket. Give every term a ket, and put "
                    "complex amplitudes in brackets, as in (1+2i)|000>.",
                )
        if len(terms) == 1:
            return terms[0]
        return self.compute(sign, add_kets if isinstance(terms[0], Kets) else _add, terms)

    def tensor(self) -> _Value:
        value = self.product()
        while token := self.accept("⊗"):
            parts = [value, self.product()]
            if not all(isinstance(part, Kets) for part in parts):
                raise self.error(token, "Expected a state on both sides. Write a power as |0>^3.")
            value = self.compute(token, tensor_product, parts)
        return value

    def product(self) -> _Value:
        value = self.signed()
        while True:
            token, before = self.peek(), self.last
            if self.accept("*"):
                value = self.compute(token, _multiply, value, self.signed())
            elif self.accept("/"):
                value = self.compute(token, _divide, value, self.number(self.signed, "a divisor"))
                self.require_brackets("above or below the fraction bar", "1/(2i) or (1/2)i")
            elif token.kind in _OPERAND:
                factor = self.power()
                continues = isinstance(factor, Kets) and "\n" not in self.gap(before, token)
                if token.kind == before.kind == "number" or (
                    isinstance(value, Kets) and not continues
                ):
                    raise self.error(token, "Expected an operator before this. Add +, - or *.")
                value = self.compute(token, _multiply, value, factor)
            else:
                return value

    def signed(self) -> _Value:
        sign = 1
        while self.accept("+", "-"):
            sign *= -1 if self.last.kind == "-" else 1
        token, value = self.peek(), self.power()
        return value if sign == 1 else self.compute(token, _multiply, -1 + 0j, value)

    def power(self) -> _Value:
        first, base = self.peek(), self.atom()
        if isinstance(base, Kets):
            return self.tensor_power(base)
        token = self.accept("^")
        if token is None:
            return base
        with self.nested():
            exponent = self.number(self.signed, "an exponent")
        self.require_brackets("inside or outside the exponent", "e^(i pi/4)", first.text == "e")
        return self.compute(token, _power, base, exponent)

    def tensor_power(self, base: Kets) -> _Value:
        """Read any of ^3, ^⊗3, ^(⊗3), ⊗3 and ⊗³ after a state."""
        token = self.peek()
        if token.kind == "⊗" and self.peek(1).kind == "number":
            if self.peek(1).text.isdigit() and self.peek(2).kind in _OPERAND:
                advice = "Write |0>^2|1> or 2|0>|1>."
                raise self.error(self.peek(1), f"This could be a power or a factor. {advice}")
            if self.peek(2).kind in {"/", "*", "^", *_OPERAND}:
                return base
        elif token.kind != "^" and not (token.kind == "⊗" and self.peek(1).kind == "^"):
            return base
        self.accept("⊗")
        self.accept("^")
        opening = self.accept(*_CLOSING) if self.peek(1).kind == "⊗" else None
        self.accept("⊗")
        count = self.number(self.atom, "a power")
        if opening:
            self.close(opening)
        return self.compute(token, _tensor_power, base, count)

    def atom(self) -> _Value:
        token = self.expect("a number or a ket", *_OPERAND, advice="Write terms such as 0.5|001>.")
        if token.kind == "number":
            return self.compute(token, complex, token.text)
        if token.kind == "constant":
            return complex(_CONSTANTS[token.text])
        if token.kind == "ket":
            return self.compute(token, read_label, token.text, token.subscript)
        with self.nested():
            if token.kind in _CLOSING:
                value = self.sum()
                self.close(token)
                return value
            name = token.text if token.kind != "root" else "a root"
            if name != "sqrt" and self.peek().kind not in _CLOSING:
                raise self.error(self.peek(), f"Expected a bracket after {name}. Add brackets.")
            if token.kind == "frac":
                above = self.atom()
                return self.compute(token, _divide, above, self.number(self.atom, "a divisor"))
            argument = self.number(self.atom, f"the argument of {name}")
            function = _root if token.kind == "root" else _apply
            return self.compute(token, function, token.text, argument)

    def number(self, rule: Callable[[], _Value], role: str) -> complex:
        """Read by a `rule` what must be a number."""
        token, value = self.peek(), rule()
        if isinstance(value, Kets):
            raise self.error(token, f"Expected a number as {role}, but found a state.")
        return value

    def compute(self, token: _Token, function: Callable[..., Any], *arguments: Any) -> _Value:
        """Call `function` within the limits on size, and blame `token` if it fails."""
        try:
            value = function(*arguments)
            if isinstance(value, Kets):
                self.work += value.labels.size
                require_size(self.work // 4, 1)  # All steps together are bounded too.
            elif not cmath.isfinite(value):
                raise OverflowError
        except InvalidStateError as error:
            raise self.error(token, message_of(error)) from None
        except ZeroDivisionError:
            raise self.error(token, "This divides by zero. Check the divisor.") from None
        except (ArithmeticError, ValueError):
            raise self.error(token, "This is too large: the limit is 1e308. Rescale it.") from None
        return value

    def require_brackets(self, where: str, example: str, even_apart: bool = False) -> None:
        """Refuse a number that follows an unbracketed divisor or exponent with no gap."""
        token, bracketed = self.peek(), self.last.kind in _CLOSING.values()
        touches = even_apart or not self.gap(self.last, token)
        if token.kind in _NUMERIC and touches and not bracketed:
            advice = f"This could be {where}. Add brackets, as in {example}."
            raise GroupingError(advice + _pointer(self.text, token.start))

    # Moving through the tokens.

    def peek(self, offset: int = 0) -> _Token:
        while len(self.ahead) <= offset:
            self.ahead.append(next(self.tokens, None) or self.ahead[-1])
        return self.ahead[offset]

    def accept(self, *kinds: str) -> _Token | None:
        if self.peek().kind not in kinds:
            return None
        self.last = self.ahead.pop(0)
        return self.last

    def expect(
        self, expected: str, *kinds: str, advice: str = "Check that the brackets match."
    ) -> _Token:
        token = self.peek()
        if self.accept(*kinds):
            return token
        found = "the end" if token.kind == "end" else quoted(self.text[token.start : token.end])
        raise self.error(token, f"Expected {expected}, but found {found}. {advice}")

    def close(self, opening: _Token) -> None:
        self.expect(repr(_CLOSING[opening.kind]), _CLOSING[opening.kind])

    def gap(self, first: _Token, second: _Token) -> str:
        return self.text[first.end : second.start]

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(self.last, f"This is nested more than {MAX_DEPTH} deep. Flatten it.")
        yield
        self.depth -= 1

    def error(self, token: _Token, message: str) -> InvalidStateError:
        return InvalidStateError(Message(message, _pointer(self.text, token.start)))


# Arithmetic.


def _add(values: list[complex]) -> complex:
    total = sum(values, 0j)
    return total if abs(total) >= sum(_ROUNDING_ERROR * abs(value) for value in values) else 0j


def _multiply(left: _Value, right: _Value) -> _Value:
    if isinstance(left, Kets) and isinstance(right, Kets):
        return tensor_product([left, right])
    state, factor = (left, right) if isinstance(left, Kets) else (right, left)
    if isinstance(state, Kets):
        return Kets(state.labels, state.amplitudes * factor, names=state.names)
    return operator.mul(left, right)


def _divide(value: _Value, divisor: complex) -> _Value:
    if not isinstance(value, Kets):
        return value / divisor
    if not cmath.isfinite(1 / divisor):
        raise OverflowError
    return _multiply(value, 1 / divisor)


def _tensor_power(base: Kets, count: complex) -> Kets:
    if count.imag or count.real % 1 or not 1 <= count.real <= MAX_PARTIES:
        raise InvalidStateError(f"A state's power is a whole number from 1 to {MAX_PARTIES:,}.")
    return tensor_product([base] * int(count.real))


def _power(base: complex, exponent: complex) -> complex:
    """The principal value. Adding zero turns -0j, below the branch cut, to 0j."""
    value = (base + 0j) ** exponent
    angle = (exponent * cmath.log(base)).imag if base else 0
    return _without_rounding(value, abs(angle), abs(value))


def _root(degree: str, value: complex) -> complex:
    """LaTeX's \\sqrt[degree]{value}, which is the principal root, as SymPy means it."""
    if not degree.strip().isdecimal():
        raise InvalidStateError("Expected a whole number as the degree of a root. Use a power.")
    return _power(value, 1 / int(degree))


def _apply(name: str, argument: complex) -> complex:
    value = getattr(cmath, name)(argument + 0j)
    if name == "sqrt":
        return value
    if name == "tan" and not _apply("cos", argument):
        raise ZeroDivisionError
    return _without_rounding(value, abs(argument), abs(value) if name == "exp" else 1)


def _without_rounding(value: complex, angle: float, slope: float) -> complex:
    """The value without parts that the rounding of an `angle`, of up to 100, could account for."""
    error = _ROUNDING_ERROR * min(angle, 100) * slope
    return complex(*(part if abs(part) > error else 0 for part in (value.real, value.imag)))
