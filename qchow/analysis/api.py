"""`analyze`: from a user's state, symmetric or not and pure or not, to an `Analysis`."""

from __future__ import annotations

from typing import Any

from qchow import checks
from qchow.analysis import measures
from qchow.analysis.certification import certify_amplitudes, certify_matrix
from qchow.analysis.mixed import Mixed, read_mixed
from qchow.analysis.pure import Pure, read_pure
from qchow.analysis.report import Analysis
from qchow.analysis.slocc import classify
from qchow.analysis.terms import Terms
from qchow.decomposing.api import check_options
from qchow.decomposing.progress import Report
from qchow.local.slocc import tangle
from qchow.tensor.threads import one_thread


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
        state: Anything that `decompose` takes, but it may be asymmetric; a mixed density matrix;
            a `CollectiveState`; or `Counts` of all 3^N Pauli settings. A state that is not in
            memory, or has over a million occupation amplitudes, must be symmetric, and gets no
            measure but the entropy.
        parties: N, as for `decompose`. With it, a `qutip.piqs` state or the density matrix of a
            spin N / 2 is read as a `CollectiveState`.
        tol: The error of a pure state. For a mixed one it concerns only the fit to its leading
            eigenvector, and by default comes from the data.
        symmetrize: Analyse the symmetric part of a pure state. If that changes the state, nothing
            is certified. For a mixed one it concerns only the fit.
        progress: As for `decompose`.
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
    if isinstance(source, Mixed) and not source.is_pure:
        terms = Terms.of_leading(source, symmetrize, progress)
        with one_thread():
            return certify_matrix(_mixed_figures(source, terms), source, confidence)

    pure = source.leading() if isinstance(source, Mixed) else read_pure(source, parties, tol)
    terms = Terms.of(pure, symmetrize, progress)
    if not pure.is_measurable:
        return _figures_of_terms(pure, terms)
    with one_thread():
        measured = pure.symmetrized() if symmetrize else pure
        report = _pure_figures(measured, terms, pure.asymmetry)
        if symmetrize and pure.asymmetry > pure.tol:
            return report  # Symmetrizing can make entanglement, so its result proves nothing.
        if isinstance(source, Mixed):
            return certify_matrix(report, source, confidence)
        return certify_amplitudes(report, pure)


def _figures_of_terms(pure: Pure, terms: Terms) -> Analysis:
    entropy = measures.entropy_of(terms.reduced_density())
    return Analysis(
        decomposition=terms.result,
        entropy=entropy,
        slocc_family=terms.slocc_family(),
        majorana_points=terms.majorana_points(),
        purity=1.0,
        entropies=(entropy,) * pure.parties,
        notes=terms.notes,
    )


def _pure_figures(pure: Pure, terms: Terms, asymmetry: float) -> Analysis:
    """`asymmetry` is that of the input, before any symmetrizing."""
    state = measures.symmetric_equivalent(pure, terms.form) or pure.tensor
    entropies = measures.entropies_of(state, pure.parties)
    has_class = pure.parties == 3 and (pure.levels == 2 or (pure.levels == 3 and terms.result))
    name, invariant, doubts = classify(pure, terms.form) if has_class else (None, None, ())
    return Analysis(
        decomposition=terms.result,
        entropy=entropies[0],
        geometric_measure=measures.geometric_measure_of(state),
        three_tangle=tangle(pure.tensor) if (pure.parties, pure.levels) == (3, 2) else None,
        slocc_family=terms.slocc_family(),
        majorana_points=terms.majorana_points(),
        slocc_class=name,
        j_invariant=invariant,
        symmetric_form=terms.form,
        purity=1.0,
        symmetric_weight=max(0.0, 1 - asymmetry**2),
        entropies=entropies,
        notes=tuple(dict.fromkeys(terms.notes + pure.notes + measures.part_notes(pure) + doubts)),
    )


def _mixed_figures(mixed: Mixed, terms: Terms) -> Analysis:
    entropies = mixed.entropies()
    return Analysis(
        decomposition=terms.result,
        entropy=entropies[0],
        symmetric_form=terms.form,
        purity=mixed.purity(),
        symmetric_weight=mixed.symmetric_weight(),
        entropies=entropies,
        notes=terms.notes,
    )
