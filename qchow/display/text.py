"""Results as short tables of plain text, and typeset for Jupyter.

A note may come from a file. So whatever is printed passes through `printable`, and a note enters
LaTeX or Markdown only through `latex_text` or `markdown_text`.
"""

from __future__ import annotations

import re
import sys
import textwrap
import unicodedata
from collections.abc import Sequence

from qchow.display import notation
from qchow.messages import escaped
from qchow.results.decomposition import KIND_NAMES, Approximations, Decomposition, Term, census

WIDTH = 100
MOST_TERMS = 30  # Further terms are summed up in one line.
MOST_FACTORS = 9  # Of one term.
MOST_FACTOR_LINES = 36  # With more, no factors are given.

_ASCII = str.maketrans(
    {"⟩": ">", "⟨": "<", "−": "-", "–": "-", "—": "-", "≈": "~", "≤": "<=", "≥": ">=", "×": "x"}
    | {"·": "*", "‖": "||", "√": "sqrt", "π": "pi", "⊗": "(x)", "²": "^2", "³": "^3", "±": "+/-"}
)


def printable(text: str) -> str:
    """The lines of a text with no live control character, in ASCII if standard output needs it."""
    text = "\n".join(map(escaped, text.split("\n")))
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        text = unicodedata.normalize("NFKC", text.translate(_ASCII))
        return text.encode("ascii", "replace").decode()
    return text


def factor_lines(term: Term) -> list[str]:
    """What the letters in a term's formula stand for, one a line."""
    factors = notation.named_factors(term)
    shown = factors if len(factors) <= MOST_FACTORS else factors[: MOST_FACTORS - 1]
    lines = [f"{factor.name} = {notation.ket(factor.vector)}" for factor in shown]
    return lines + [f"... ({len(factors) - len(shown)} more)"] * (len(shown) < len(factors))


def outline(
    result: Decomposition, most_lines: int = MOST_FACTOR_LINES
) -> tuple[list[tuple[Term, list[str]]], list[str]]:
    """The terms to show, each with its factor lines, and the sentences that follow them."""
    terms, rest = result.terms[:MOST_TERMS], result.terms[MOST_TERMS:]
    factors, remarks = [factor_lines(term) for term in terms], []
    if rest:
        largest = notation.number(max(abs(term.amplitude) for term in rest))
        kinds = census(term.kind for term in rest)
        remarks.append(
            f"... and {notation.counted(len(rest), 'more term')} ({kinds}) with "
            f"|amplitude| at most {largest}."
        )
    if sum(map(len, factors)) > most_lines:
        factors = [[] for _ in terms]
        remarks.append("Each term has its own factors: see result.terms, or --json.")
    remarks += [f"Note: {escaped(note)}" for note in result.notes]
    return list(zip(terms, factors, strict=True)), remarks


def term_text(term: Term) -> str:
    """One term: its kind, amplitude and formula, and then its factors."""
    kind, amplitude = KIND_NAMES[term.kind], notation.number(term.amplitude)
    title = f"{kind} term, amplitude {amplitude}: {notation.formula(term)}"
    return "\n  ".join([title, *factor_lines(term)])


def decomposition_text(result: Decomposition, most_lines: int = MOST_FACTOR_LINES) -> str:
    """A headline, a row for each term with its factors below it, and the notes."""
    terms, remarks = outline(result, most_lines)
    rows = [("#", "kind", "amplitude", "state")]
    for index, (term, _) in enumerate(terms, 1):
        kind, amplitude = KIND_NAMES[term.kind], notation.number(term.amplitude)
        rows.append((str(index), kind, amplitude, notation.formula(term)))
    header, *body = _aligned(rows)
    lines = [notation.headline(result), header]
    for row, (_, factors) in zip(body, terms, strict=True):
        lines += [row, *(f"      {line}" for line in factors)]
    return printable("\n".join([*lines, *map(wrapped, remarks)]))


def approximations_text(sums: Approximations) -> str:
    """A row for each number of terms, and the notes that concern the whole sequence."""
    rows = [("terms", "residual", "fidelity", "kinds")]
    for count, result in enumerate(sums, 1):
        kinds = census(term.kind for term in result)
        rows.append((str(count), f"{result.residual:.2g}", f"{result.fidelity:.6f}", kinds))
    lines = [f"{notation.system(sums[0])}: the closest sums found", *_aligned(rows)]
    lines += [wrapped(f"Note: {note}") for note in sums[0].notes if note in sums[-1].notes]
    return printable("\n".join(lines))


def wrapped(remark: str) -> str:
    """A remark as a paragraph, whose later lines are indented."""
    return textwrap.fill(escaped(remark), WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


# For Jupyter. The LaTeX is what MathJax, KaTeX and amsmath all accept.

# Only in math mode do all renderers agree on how to write these. The braces also keep a Markdown
# renderer, which sees the formula first, from finding a tag or a link in it.
_SPECIAL = {symbol: f"\\{symbol}" for symbol in "_%&#${}"} | {
    "\\": r"\backslash",
    "^": r"\hat{\ }",
    "`": r"\grave{\ }",
    "~": r"{\sim}",
    **{symbol: f"{{{symbol}}}" for symbol in "<>|]"},
}


def decomposition_latex(result: Decomposition, most_lines: int = MOST_FACTOR_LINES) -> str:
    """The same content as the printed table, as one displayed formula."""
    terms, remarks = outline(result, most_lines)
    rows: list[str] = []
    for term, factors in terms:
        state = f"[{notation.formula(term)}]" if term.branches else notation.formula(term)
        summand = notation.combination([(term.amplitude, state)], gap=" ")
        if rows and not summand.startswith("-"):
            summand = f"+{summand}"
        first, *others = map(notation.to_latex, factors or [""])
        left = "" if rows else r"|\psi\rangle \approx"
        kind = latex_text(KIND_NAMES[term.kind])
        rows.append(f"{left} & {notation.to_latex(summand)} & {kind} & {first}")
        rows += [f"& & & {line}" for line in others]
    lines = [latex_text(notation.headline(result)), _array("rlll", rows)]
    lines += [latex_text(line) for remark in remarks for line in textwrap.wrap(remark, WIDTH)]
    return f"$${_array('l', lines)}$$"


def _array(columns: str, rows: list[str]) -> str:
    return f"\\begin{{array}}{{{columns}}}\n" + " \\\\\n".join(rows) + "\n\\end{array}"


def latex_text(sentence: str) -> str:
    """A sentence for math mode, in which nothing is a command."""
    pieces = re.split(f"([{re.escape(''.join(_SPECIAL))}])", escaped(sentence))
    return "".join(_SPECIAL.get(piece) or f"\\text{{{piece}}}" for piece in pieces if piece)


def markdown_text(sentence: str) -> str:
    r"""A sentence in which nothing is Markdown, HTML, a link or a formula.

    >>> print(markdown_text("<b>$x$"))
    \<b\><span>\$</span>x<span>\$</span>
    """
    text = re.sub(r"[][\\`*_<>&|#~@$]|:(?=//)|(?<=www)\.", r"\\\g<0>", escaped(sentence))
    # MathJax looks for its delimiters in the rendered page, but not across tags.
    return re.sub(r"\\[\\$]", r"<span>\g<0></span>", text)
