"""A `Verification` as text."""

from __future__ import annotations

import math

from qchow.display.text import printable, wrapped
from qchow.measurement.verification import Verification

_PRINTED_NOTES = 2


def verification_text(result: Verification) -> str:
    """The fidelity and the verdict, then the figures behind them, then the notes."""
    # Two digits of the error are shown, and the interval is rounded outwards.
    digits = max(2, 1 - math.floor(math.log10(result.error))) if result.error else 4
    fidelity, figures = f"{result.fidelity:z.{digits}f}", {}
    if result.shots is not None:
        fidelity += f" ± {result.error:.{digits}f}"
        low, high = (round(end * 10**digits, 6) for end in result.interval)
        ends = (f"{end / 10**digits:.{digits}f}" for end in (math.floor(low), math.ceil(high)))
        figures[f"{100 * result.confidence:.10g} % interval"] = " to ".join(ends)
    figures["biseparable threshold"] = f"{result.threshold:.{digits}f}"
    if result.raw_fidelity is not None:
        figures["uncorrected fidelity"] = f"{result.raw_fidelity:z.{digits}f}"
    if result.phase is not None:
        figures["fitted phase"] = f"{result.phase:z.3f}"
    if result.shots is not None:
        figures |= {"settings": str(result.settings), "shots in all": str(result.shots)}
    lines = [f"Fidelity {'at least ' * result.is_lower_bound}{fidelity}. {result.verdict}"]
    lines += [f"{name:<21}  {value}" for name, value in figures.items()]
    lines += [wrapped(f"Note: {note}") for note in result.notes[:_PRINTED_NOTES]]
    return printable("\n".join(lines))
