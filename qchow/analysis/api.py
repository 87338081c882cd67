"""`analyze`: from a user's state, symmetric or not and pure or not, to an `Analysis`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qchow import checks
from qchow.analysis import measures
from qchow.analysis.caveats import Routine
from qchow.analysis.certification import certify_amplitudes, certify_matrix
from qchow.analysis.large import Large
from qchow.analysis.mixed import Mixed, fitted_within, read_mixed
from qchow.analysis.pure import Pure, read_pure
from qchow.analysis.report import Analysis
from qchow.analysis.separability import Cut, in_words, unentangled_cuts
from qchow.analysis.slocc import classify
from qchow.analysis.terms import Terms
from qchow.analysis.three_qubits import canonical_form, concurrences
from qchow.decomposing.api import check_options
from qchow.decomposing.progress import Report
from qchow.local.slocc import tangle
from qchow.messages import Message, Option
from qchow.tensor.threads import one_thread
from qchow.tensor.tolerances import ROUNDOFF

_DEFAULT_TOL = Option("tol", 1e-8)


def analyze(
    state: Any,
    *,
    parties: int | None = None,
    tol: float | None = None,
    symmetrize: bool = False,
    progress: bool | Report = False,
    shots: int | None = None,
    confidence: float = 0.95,
) -> Analysis:
    """Report what entanglement is certified, and the terms, class and measures that apply.

    Args:
        state: Any pure state, symmetric or not; a density matrix; a `CollectiveState`; or `Counts`
            of all 3^N Pauli settings. Its parties may differ in size.
        parties: N, if the state does not say it or is to be regrouped. With it, a `qutip.piqs`
            state or the density matrix of a spin N / 2 is read as a `CollectiveState`.
        tol: The error of a pure state, which by default allows for amplitudes that look rounded.
            For a mixed one it concerns only the fit to its leading eigenvector, and by default
            comes from the data.
        symmetrize: Analyse the symmetric part of a pure state. If that changes the state, nothing
            is certified. For a mixed one it concerns only the fit.
        progress: Show a bar during long work, or call this function with a stage and its fraction.
        shots: For a density matrix of qubits, the shots in each Pauli setting that it was
            estimated from. The margin then has an error bar.
        confidence: With `Counts` or `shots`, a biseparable state is certified with a probability
            of at most 1 − `confidence`.

    Returns:
        The report, which prints its verdict first.

    Raises:
        InvalidStateError: The state or an option cannot be used, or the counts lack a setting.

    Example:
        >>> report = analyze("|001> + i|010> - |100>")
        >>> report.certified, round(report.margin, 4), report.nearest_state, report.slocc_class
        ('genuine', 0.3333, 'W state', 'w')
    """
    check_options("chow", "complex", symmetrize, progress)
    if shots is not None:
        shots = checks.whole_number(shots, "shots", 1)
    confidence = checks.confidence(confidence)

    with one_thread():
        source = read_mixed(state, parties, tol, shots)
    if not isinstance(source, Mixed):
        pure = read_pure(source, parties, tol, any_dims=not symmetrize)
        report = _of_pure(_within_rounding(pure), None, symmetrize, progress, confidence)
    elif source.is_pure:
        report = _of_pure(source.leading(), source, symmetrize, progress, confidence)
    else:
        report = _of_mixed(source, symmetrize, progress, confidence)
    routine = tuple(note for note in report.notes if isinstance(note, Routine))
    return replace(report, routine_notes=routine)


def _within_rounding(pure: Pure) -> Pure:
    if pure.rounding <= pure.tol:
        return pure
    used = "The amplitudes look rounded, so ", Option("tol", pure.rounding), " was used. "
    return pure.within(pure.rounding, Message(*used, "If they are exact, pass ", _DEFAULT_TOL, "."))


def _of_pure(
    pure: Pure, matrix: Mixed | None, symmetrize: bool, progress: bool | Report, confidence: float
) -> Analysis:
    """The report on amplitudes, or on the eigenvector of a `matrix` that is pure."""
    pure = Large.of(pure)
    is_changed = symmetrize and pure.asymmetry > ROUNDOFF
    measured = Large.of(pure.symmetrized()) if is_changed else pure
    cuts = unentangled_cuts(measured, pure.tol)
    terms = Terms.of(pure, cuts, symmetrize, progress)
    with one_thread():
        report = _pure_figures(measured, terms, pure.asymmetry)
        if is_changed and pure.asymmetry > pure.tol:
            return report  # Symmetrizing can make entanglement, so its result proves nothing.
        if matrix is None:
            return _with_unentangled(certify_amplitudes(report, pure), cuts)
        return _with_unentangled(certify_matrix(report, matrix, confidence), cuts)


def _of_mixed(
    mixed: Mixed, symmetrize: bool, progress: bool | Report, confidence: float
) -> Analysis:
    with one_thread():
        report = certify_matrix(_mixed_figures(mixed), mixed, confidence)
    if mixed.weights[0] <= mixed.precision:
        note = "There are no terms to show, since nothing is in the symmetric subspace."
        return replace(report, notes=(*mixed.given.notes, note, *report.notes))
    leading = mixed.leading()
    noise = max(leading.tol, mixed.vector_noise)
    cuts = unentangled_cuts(leading, noise)
    if cuts and mixed.is_separable_across(cuts):
        report = _with_unentangled(report, cuts)
    if len(report.unentangled) == mixed.parties and mixed.asked is None:
        leading = fitted_within(mixed.leading(mixed.tol), noise)  # The rest of it is noise.
    terms = Terms.of_leading(mixed, leading, cuts, symmetrize, progress)
    notes = terms.notes + report.notes
    is_settled = report.unentangled or (report.is_conclusive and report.confidence)
    if cuts and terms.result is None and not is_settled:
        which = in_words(sum(cuts, ()), mixed.parties)
        notes += (f"Within the noise, the leading eigenvector is biseparable: {which}.",)
    return replace(report, decomposition=terms.result, symmetric_form=terms.form, notes=notes)


def _with_unentangled(report: Analysis, cuts: list[Cut]) -> Analysis:
    """Name the parties that these cuts split off, unless more entanglement has been shown."""
    is_deeper = (report.entanglement_depth or 1) > max(1, len(report.entropies) - len(cuts))
    if report.margin is None or report.is_conclusive or is_deeper:
        return report
    return replace(report, unentangled=sum(cuts, ()))


def _pure_figures(pure: Pure, terms: Terms, asymmetry: float) -> Analysis:
    """`asymmetry` is that of the input, before any symmetrizing."""
    entropies = tuple(map(measures.entropy_of, pure.spectra))
    is_three_qubits = pure.dims == (2, 2, 2)
    has_class = is_three_qubits or (pure.dims == (3, 3, 3) and terms.result)
    name, invariant, doubts = classify(pure, terms.form) if has_class else (None, None, ())
    return Analysis(
        decomposition=terms.result,
        entropy=entropies[0],
        geometric_measure=measures.geometric_measure_of(pure, terms.form, pure.is_small),
        three_tangle=tangle(pure.tensor) if is_three_qubits else None,
        concurrences=concurrences(pure.tensor) if is_three_qubits else None,
        canonical_form=canonical_form(pure.tensor) if is_three_qubits else None,
        slocc_family=terms.slocc_family(),
        majorana_points=terms.majorana_points(),
        slocc_class=name,
        j_invariant=invariant,
        symmetric_form=terms.form,
        purity=1.0,
        symmetric_weight=max(0.0, 1 - asymmetry**2) if len(set(pure.dims)) == 1 else None,
        entropies=entropies,
        notes=tuple(dict.fromkeys(terms.notes + pure.notes + measures.part_notes(pure) + doubts)),
    )


def _mixed_figures(mixed: Mixed) -> Analysis:
    entropies = mixed.entropies()
    return Analysis(
        decomposition=None,
        entropy=entropies[0],
        purity=mixed.purity(),
        leading_weight=float(mixed.weights[0]),
        symmetric_weight=mixed.symmetric_weight(),
        entropies=entropies,
        concurrences=mixed.concurrences() if mixed.dims == (2, 2, 2) else None,
    )
