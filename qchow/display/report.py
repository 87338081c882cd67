"""The report of `qchow.analyze`, and a symmetric form, as text and for Jupyter."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qchow.analysis.report import Analysis, SymmetricForm, verdict_of
from qchow.analysis.separability import in_words
from qchow.analysis.witnesses import OWN_TARGET
from qchow.display import notation
from qchow.display.text import (
    decomposition_latex,
    decomposition_text,
    markdown_text,
    printable,
    wrapped,
)
from qchow.results.decomposition import Decomposition
from qchow.tensor.basis import Array
from qchow.tensor.bloch import spherical_angles
from qchow.tensor.tolerances import ROUNDOFF

_MOST_POINTS = 6  # More Majorana points are left to the attribute, and to the factors.
_MOST_NOTES = 2
_MOST_SHOWN = 8  # Of more terms, or more factors in all, none is printed.
_LEAST_NEAREST = 1 / 4  # A named state of less fidelity is not worth naming.
_LEAST_CONCURRENCE = 0.1  # Of a mixed state. Less is no more than noise gives.
_NEARLY_SYMMETRIC = 0.9  # Of a mixed state, a greater weight says no more than the purity.
_MOST_ENTROPIES = 6  # Of more, only the range is given.
_MOST_ENTRIES = 64  # Of a symmetric form's operators. With more, they are not printed.
_CLASSES = {"product": "separable", "w": "W class", "ghz": "GHZ class", "dicke": "Dicke class"}


def analysis_text(report: Analysis) -> str:
    """The verdict, then the figures, the terms and the caveats."""
    rows = _rows(report)
    width = max((len(name) for name, _ in rows), default=0)
    first, *rest = _verdict(report)
    parts = [
        "\n".join([first, *map(wrapped, rest)]),
        "\n".join(f"{name:{width}}  {value}" for name, value in rows),
        _terms(report, decomposition_text),
        "\n".join(map(wrapped, _caveats(report))),
    ]
    return printable("\n\n".join(filter(None, parts)))


def analysis_markdown(report: Analysis) -> str:
    """The same for Jupyter."""
    first, *rest = map(markdown_text, _verdict(report))
    table = "".join(f"\n| {name} | {value} |" for name, value in _rows(report))
    parts = [f"**{first}**", *rest, table and f"| quantity | value |\n|:--|:--|{table}"]
    parts += [_terms(report, decomposition_latex), *map(markdown_text, _caveats(report))]
    return "\n\n".join(filter(None, parts))


def form_text(form: SymmetricForm) -> str:
    lines = [f"Symmetric form: {_maps(form)}", f"state: {form.state!r}"]
    if form.operators.size <= _MOST_ENTRIES:
        for party, operator in enumerate(form.operators):
            rows = (", ".join(map(notation.number, row.round(9))) for row in operator)
            lines.append(f"operators[{party}]: [[{'], ['.join(rows)}]]")
    else:
        lines.append(f"operators: an array of shape {form.operators.shape}")
    lines += [wrapped(f"Note: {note}") for note in form.notes]
    return printable("\n".join(lines))


def _terms(report: Analysis, shown: Callable[[Decomposition, int], str]) -> str:
    """The terms without their notes, under what they are terms of if that is not the state."""
    if report.decomposition is None or report.doubt:
        return ""
    form, heading = report.symmetric_form, ""
    maps = (
        f" after {'a unitary' if form.unitary else 'an invertible map'} on each party"
        if form
        else ""
    )
    if report.is_mixed:
        weight = f" (weight {report.leading_weight:.3f})" if report.leading_weight else ""
        warning = "" if report.is_conclusive or report.unentangled else ", which proves nothing"
        heading = f"A fit to the leading eigenvector{weight}{maps}{warning}:\n"
    elif form:
        heading = f"The terms of the state{maps}:\n"
    if len(report.decomposition) > _MOST_SHOWN:
        return f"{heading}{notation.headline(report.decomposition)}. See .decomposition, or --json."
    norm = 1.0 if report.is_mixed else report.decomposition.norm
    return heading + shown(replace(report.decomposition, notes=(), norm=norm), _MOST_SHOWN)


def _maps(form: SymmetricForm) -> str:
    residual = f"residual {form.residual:.1e}"
    if not form.unitary:
        condition = np.linalg.cond(form.operators).max()
        # Rounded to 1, it would say that the maps are unitary.
        shown = f"{condition:.3g}" if condition >= 1.01 else f"1 + {condition - 1:.2g}"
        return f"invertible maps of condition number up to {shown}, {residual}"
    return f"unitary maps, {residual}"


def _caveats(report: Analysis) -> list[str]:
    """The first notes that are about these data."""
    notes = (*report.notes, *(report.decomposition.notes if report.decomposition else ()))
    unsaid = [
        note for note in dict.fromkeys(notes) if note not in (*report.routine_notes, report.advice)
    ]
    lines = [f"Note: {note}" for note in unsaid[:_MOST_NOTES]]
    if len(unsaid) > _MOST_NOTES:
        lines[-1] += f" ({len(unsaid) - _MOST_NOTES} more in .notes, or with --json.)"
    return lines


def _verdict(report: Analysis) -> list[str]:
    """What was found, the nearest named state, the evidence, and what that rests on."""
    if report.doubt:
        return [report.doubt, "Nothing is certified, and the figures are not shown."]
    headlines, closing = _headlines(report), report.advice or report.assumption
    lines = list(headlines)
    is_entangled = report.is_conclusive or (report.entanglement_depth or 1) > 1
    misleads = report.unentangled or (is_entangled and report.nearest_state == "product state")
    if _nearest_fidelity(report) >= _LEAST_NEAREST and not misleads:
        fidelity = f"fidelity {_nearest_fidelity(report):.{_digits(report)}f} after local unitaries"
        lines.append(f"Nearest named state: the {report.nearest_state}, with {fidelity}.")
    if report.witness is not None and len(headlines) == 1 and not report.unentangled:
        # Another state's fidelity must not come between the margin and its explanation.
        is_same = round(_witness_fidelity(report) - _nearest_fidelity(report), 3) == 0
        lines.insert(len(lines) if is_same else 1, _evidence(report))
    return [*lines, closing] if closing else lines


def _headlines(report: Analysis) -> list[str]:
    """The strongest finding. If that is not the verdict on genuine entanglement, that follows."""
    parties, depth = len(report.entropies), report.entanglement_depth or 1
    if report.margin is None:
        if report.certified:  # A pickled report may have no margin.
            return ["Certified by the GHZ or W fidelity, for the input as given: entanglement."]
        return ["Nothing is certified: no witness applies to the input as it was given."]
    verdict, digits = verdict_of(report), _digits(report)
    margin, required = f"margin {verdict.margin:z.{digits}f}", f"{verdict.required:.{digits}f}"
    if report.margin_error is not None:
        margin += f" ± {report.margin_error:.{digits}f}"
    if verdict.conclusive:
        return [f"{verdict.label}: {verdict.claim}, {margin}."]
    outcome = "inconclusive" if verdict.is_close else "not certified"
    second = f"{verdict.claim.capitalize()} is {outcome}: {margin}, and it needs {required}."
    if report.unentangled:
        return [_separability(report), second] if report.certified else [_separability(report)]
    if depth > 1:
        finding = f"an entanglement depth of at least {depth}, of {parties} qubits"
        return [f"{verdict.assurance}: {finding}.", second]
    if float(required) == 0:
        return [f"Not certified: no witness of {verdict.claim} passes its threshold."]
    return [f"{verdict.label}: {margin}; {verdict.claim} needs {required}."]


def _separability(report: Analysis) -> str:
    """In a W state of many parties, each is nearly unentangled, but the whole is no product."""
    parties = len(report.entropies)
    within = (
        " within the noise" if report.is_mixed or report.assumption or report.confidence else ""
    )
    if len(report.unentangled) < parties:
        return f"Biseparable{within}: {in_words(report.unentangled, parties)}."
    if (report.geometric_measure or 0) < 1 / 2:
        return f"Separable{within}: {in_words(report.unentangled, parties)}."
    return f"Biseparable{within}: any one party can be split off from the rest."


def _digits(report: Analysis) -> int:
    """Three decimals, or as many as the first digit of the margin or of its error takes."""
    least = report.margin_error or abs(report.margin or 0)
    return max(3, -math.floor(math.log10(least))) if least > ROUNDOFF else 3


def _witness_fidelity(report: Analysis) -> float:
    return (report.threshold or 0) + (report.margin or 0)


def _nearest_fidelity(report: Analysis) -> float:
    """A witness's fidelity is free of the bias of a fit, so it stands for the fitted one."""
    is_witness = report.witness and report.nearest_state == report.witness
    return _witness_fidelity(report) if is_witness else report.nearest_fidelity or 0


def _evidence(report: Analysis) -> str:
    digits, verdict = _digits(report), verdict_of(report)
    states = "separable" if len(report.entropies) == 2 else "biseparable"
    fidelity = f"the fidelity with the {report.witness}, {_witness_fidelity(report):.{digits}f},"
    if report.witness == report.nearest_state and _witness_fidelity(report) >= _LEAST_NEAREST:
        fidelity = "that fidelity"
    most = f"{report.threshold:.{digits}f}, the most that a {states} state can have"
    text = f"The margin is {fidelity} less {most}."
    if report.witness == OWN_TARGET:
        least = f"{report.threshold:.{digits}f}"
        text = f"No {states} state has a fidelity above {least} with it. The margin is 1 less that."
    if verdict.conclusive == "ghz":
        return f"{text} A GHZ fidelity above 3/4 rules out the W class too."
    if verdict.conclusive:
        return text
    if verdict.is_close and verdict.confidence:
        return f"{text} More shots may decide it."
    return f"{text} The state may be entangled all the same."


def _rows(report: Analysis) -> list[tuple[str, str]]:
    """The figures that say something about this state."""
    if report.doubt:
        return []
    parties, digits = len(report.entropies), 3 if report.is_mixed else 6
    rows = [] if report.is_mixed else [_entropy_row(report)]

    def add(name: str, value: float | None, remark: str = "") -> None:
        if value is not None:
            rows.append((name, f"{value:.{digits}f} {remark}".rstrip()))

    if report.is_mixed:
        add("purity", report.purity)
    weight = round(report.symmetric_weight or 1, digits)
    is_fitted = report.decomposition is not None and report.symmetric_form is None
    if is_fitted and weight < (_NEARLY_SYMMETRIC if report.is_mixed else 1):
        add("symmetric weight", weight)
    add("geometric measure", report.geometric_measure, "(from a local search)")
    if not report.unentangled:
        add("three-tangle", report.three_tangle)
    if report.margin is None and report.nearest_state is None:  # As in an old pickle.
        add("GHZ fidelity", report.ghz_fidelity, "(after local unitaries)")
        add("W fidelity", report.w_fidelity, "(after local unitaries)")
    least = _LEAST_CONCURRENCE if report.is_mixed else 0
    if report.concurrences and max(report.concurrences) >= least and len(report.unentangled) < 3:
        values = ", ".join(f"{value:.{digits}f}" for value in report.concurrences)
        rows.append(("concurrences", f"{values} (of parties 0-1, 0-2, 1-2)"))
    depth = report.entanglement_depth or 1
    if round(report.squeezing or 1, 3) < 1 and not report.unentangled:
        add("squeezing", report.squeezing, "(Wineland's; 1 for a coherent state)")
    if depth > 1 and round(report.fisher_information or 0, 3) > parties:
        add("Fisher information", report.fisher_information, f"(at most {parties} if separable)")
    if depth > 1 or (report.is_conclusive and report.entanglement_depth):
        shown = f"{parties}" if report.is_conclusive else f"at least {depth}"
        proviso = " (if the matrix is exact)" if report.has_unknown_errors else ""
        rows.append(("entanglement depth", shown + proviso))
    if report.symmetric_form is not None and not report.symmetric_form.unitary:
        rows.append(("symmetric form", _maps(report.symmetric_form)))
    if report.slocc_class is not None:
        rows.append(("SLOCC class", f"{report.slocc_class} (the simplest that fits within tol)"))
    if report.j_invariant is not None:
        rows.append(("j-invariant", notation.number(np.round(report.j_invariant, 6))))
    return rows + _qubit_rows(report)


def _entropy_row(report: Analysis) -> tuple[str, str]:
    values = [f"{entropy:.6f}" for entropy in report.entropies]
    if len(set(values)) <= 1:
        return "entropy of one party", f"{report.entropy:.6f} bits"
    if len(values) <= _MOST_ENTROPIES:
        return "entropy of each party", f"{', '.join(values)} bits"
    return "entropy of one party", f"{min(values, key=float)} to {max(values, key=float)} bits"


def _qubit_rows(report: Analysis) -> list[tuple[str, str]]:
    """The multiplicities of a few Majorana points, and where they lie."""
    family = report.slocc_family
    if not family or report.decomposition is None or len(family) > _MOST_POINTS:
        return []
    name = _CLASSES.get(report.decomposition.terms[0].kind)
    shown = f"{family}, {name}" if name else str(family)
    rows = [] if report.slocc_class else [("SLOCC family", shown)]
    if report.majorana_points is not None and report.symmetric_form is None:
        first, *others = map(_point, report.majorana_points[np.cumsum(family) - 1], family)
        rows += [("Majorana points", first), *(("", line) for line in others)]
    return rows


def _point(vector: Array, multiplicity: int) -> str:
    polar, azimuth = np.degrees(spherical_angles(vector.round(9) + 0.0))
    times = f" ({multiplicity} times)" if multiplicity > 1 else ""
    return f"polar {polar:7.3f}, azimuth {round(azimuth, 3) % 360:7.3f} degrees{times}"
