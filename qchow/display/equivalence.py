"""An `Equivalence` as text."""

from __future__ import annotations

from qchow.comparing.api import Equivalence
from qchow.display import notation
from qchow.display.text import printable, wrapped

_MOST_ENTRIES = 48


def equivalence_text(result: Equivalence) -> str:
    """The verdict, small maps in full, and the notes."""
    lines, operators = [wrapped(result.reason)], result.operators or ()
    if operators:
        lines.append(
            f"Residual {result.residual:.2g}, success probability {result.probability:.4g}"
        )
    if sum(operator.size for operator in operators) > _MOST_ENTRIES:
        lines.append("The maps are in result.operators, or --json.")
        operators = ()
    for party, operator in enumerate(operators):
        rows = (", ".join(map(notation.number, row.round(9))) for row in operator)
        lines.append(f"operators[{party}]: [[{'], ['.join(rows)}]]")
    return printable("\n".join([*lines, *(wrapped(f"Note: {note}") for note in result.notes)]))
