"""From a state to its witnesses, each with the error of its fidelity, and on to the verdict.

Product states sit exactly on the GHZ threshold, so a target that is fitted to noisy data passes on
those data almost always. Where the statistics are known, each target is therefore chosen on one
half of the shots and evaluated on the other, which is cross-fitting.
"""

from __future__ import annotations

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from qchow.analysis.caveats import Routine
from qchow.analysis.collective_spin import SpinMoments, depth_proved_by, fisher_observable
from qchow.analysis.large import Large
from qchow.analysis.measures import symmetric_equivalent
from qchow.analysis.mixed import Mixed, MixedByBlocks, physical_root
from qchow.analysis.pure import NEGLIGIBLE, Pure
from qchow.analysis.report import Analysis, verdict_of
from qchow.analysis.tomography import MOST_TOMOGRAPHY_QUBITS, Tomography
from qchow.analysis.verdict import UNKNOWN_ERROR, Verdict
from qchow.analysis.witnesses import (
    OWN_TARGET,
    Thresholds,
    Witness,
    chosen_anew,
    collective_witnesses,
    has_named_targets,
    named_witnesses,
    own_witness,
)
from qchow.messages import Advice, Message, Option
from qchow.reading import ambiguity
from qchow.reading.appearance import looks_like_counts
from qchow.tensor.basis import Array
from qchow.tensor.fit import Tensor
from qchow.tensor.tolerances import ROUNDOFF, TIGHT

_MOST_TURNED_QUBITS = 12  # For a pure state. Beyond, all qubits are turned by one rotation.
_DIGITS = 9  # Of witnesses that agree to so many digits, the first is named.
_MOST_FAKED = 0.2  # About the most margin that a fit to 20 shots a setting gives a product state.
# An amplitude error ε moves the Fisher information of a product state, or of a GHZ state beside
# one qubit, by up to about this many times N · ε. Both lie exactly on a bound for the depth.
_FISHER_PER_ERROR = 4

_AS_COUNTS = Advice("qchow.Counts", "Counts, with --form counts")


def certify_amplitudes(report: Analysis, pure: Pure) -> Analysis:
    """Add what holds for every state within `tol`."""
    if looks_like_counts(pure.given):
        return _advised(
            report,
            "The input looks like the counts or probabilities of one setting, which a coin toss "
            "can give too. Pass those of all Pauli settings as ",
            _AS_COUNTS,
            ". The figures below take the numbers for amplitudes. If they are, normalise them or "
            "write them as kets.",
        )
    if pure.parties < 2:
        return report
    radius, is_large = pure.tol, isinstance(pure, Large)
    packed = None if is_large else symmetric_equivalent(pure, report.symmetric_form)
    witnesses = [replace(each, allowance=radius) for each in _pure_witnesses(pure, packed)]
    # The fidelity with the state itself falls only to second order, in the radius and in the
    # offset between the state and the symmetric one that stands for it.
    is_replaced = packed or pure.is_measured_on_part
    offset = min(pure.asymmetry, max(pure.tol, NEGLIGIBLE)) if is_replaced else 0.0
    if is_large:  # Every cut has one party on one side.
        threshold = 1 - float(min(weights[1:].sum() for weights in pure.spectra))
        own = Witness("own", OWN_TARGET, 1.0, Thresholds(threshold))
    else:
        own = own_witness(packed or pure.tensor, 1.0, OWN_TARGET)
    witnesses.append(replace(own, allowance=(radius + offset) ** 2))
    report = _with_verdict(_with_fidelities(report, witnesses), witnesses)
    if radius > TIGHT:
        assumption = f"This allows for an error of {radius:.2g} in the amplitudes."
        report = replace(report, assumption=assumption)
    elif report.is_conclusive and (report.margin or 0) < UNKNOWN_ERROR:
        assumption = "This takes the amplitudes to be exact: noise could give such a margin."
        report = replace(report, assumption=assumption)
    if pure.levels != 2:
        return report
    if pure.is_measured_on_part:
        spin = SpinMoments.of_blocks([pure.symmetric_state().amplitudes[:, None]], pure.parties)
    else:
        spin = SpinMoments.of_qubits(pure.tensor.reshape(-1, 1))
    return _with_spin(report, spin, radius + offset, radius)


def certify_matrix(report: Analysis, mixed: Mixed, confidence: float) -> Analysis:
    """Add what holds for a density matrix, by its statistics if they are known."""
    witnesses = _mixed_witnesses(mixed)
    if mixed.piqs_qubits:  # The verdict on one reading of the rows could be false for the other.
        return _advised(_with_fidelities(report, witnesses), _both_readings(mixed))
    if mixed.tomography and (doubt := mixed.tomography.doubt):
        return replace(_with_fidelities(_advised(report, doubt), witnesses), doubt=doubt)
    if mixed.tomography:
        return _certify_tomography(report, mixed, mixed.tomography, witnesses, confidence)
    return _certify_without_errors(report, mixed, witnesses)


def _pure_witnesses(pure: Pure, packed: Tensor | None) -> list[Witness]:
    """Those of named states. `packed` is a symmetric state with the same entanglement."""
    if has_named_targets(pure.parties, pure.levels, _MOST_TURNED_QUBITS):
        return named_witnesses(pure.tensor.reshape(-1, 1), pure.dims)
    if packed is None or pure.levels != 2:
        return []
    qubits = packed if packed.levels == 2 else packed.mapped(np.eye(2, 1))  # It spans one level.
    return collective_witnesses(qubits.packed[:, None])


def _mixed_witnesses(mixed: Mixed) -> list[Witness]:
    """Those of named states, and that of the leading eigenvector."""
    vector, weight = mixed.vectors[:, 0], float(mixed.weights[0])
    if isinstance(mixed, MixedByBlocks):
        own = own_witness(Tensor(vector, 2, mixed.parties), weight, "leading eigenvector")
        return [*collective_witnesses(mixed.root()), own]
    own = own_witness(vector.reshape(mixed.dims), weight, "leading eigenvector")
    if not has_named_targets(mixed.parties, mixed.levels, math.inf):
        return [own]
    floor = float(mixed.weights[-1])  # White noise adds the same to all, and slows the search.
    floor *= min(mixed.dims) == mixed.levels  # But not to targets that reach into empty levels.
    named = named_witnesses(mixed.root(floor), mixed.dims)
    return [*(replace(each, fidelity=floor + each.fidelity) for each in named), own]


def _certify_without_errors(report: Analysis, mixed: Mixed, witnesses: list[Witness]) -> Analysis:
    visible = mixed.negativity + max(mixed.precision, mixed.tol if mixed.is_pure else 0)
    assumed = max(visible, UNKNOWN_ERROR)
    witnesses = [replace(each, allowance=visible) for each in witnesses]
    report = replace(_with_fidelities(report, witnesses), has_unknown_errors=True)
    report = _with_verdict(report, witnesses)
    unknown = "The errors of the matrix are unknown"
    if ROUNDOFF < (report.margin or 0) < _MOST_FAKED:
        unknown += ", and shot noise can fake such a margin"
    caveat = Message(unknown, ". ", _how_to_give_errors(mixed))
    report = replace(report, assumption=caveat)
    if not report.is_conclusive and verdict_of(report).is_close:
        report = _advised(report, caveat)
    if mixed.levels != 2:
        return report
    report = _with_spin(report, mixed.spin, mixed.precision, visible)
    least = mixed.spin.fisher_information() - _FISHER_PER_ERROR * mixed.parties * assumed
    return _with_depth_of(report, least) if _depth_is_open(report) else report


def _certify_tomography(
    report: Analysis,
    mixed: Mixed,
    tomography: Tomography,
    witnesses: list[Witness],
    confidence: float,
) -> Analysis:
    # A mean over halves varies at most as much as one half does, whose error is √2 times that of
    # all shots. It varies least where the target hardly depends on the half.
    reach = math.sqrt(2) * NormalDist().inv_cdf((1 + confidence) / 2)
    choosers = [physical_root(half) for half, _ in tomography.halves]
    fitted = [
        replace(each, fidelity=_mean(_projector(each), tomography.estimate)) for each in witnesses
    ]
    hopeful = sorted((each for each in fitted if each.kind != "product"), key=lambda w: -w.margin)
    tested: list[Witness] = []
    for witness in hopeful:
        if tested and witness.margin <= 0:  # It fails even on the shots that chose it.
            break
        chosen = [chosen_anew(witness, root, mixed.parties) for root in choosers]
        fidelity, error, bias = _held_out(list(map(_projector, chosen)), tomography)
        threshold = float(np.mean([each.thresholds.genuine for each in chosen]))
        thresholds = replace(witness.thresholds, genuine=threshold)
        witness = replace(witness, fidelity=min(1.0, fidelity), thresholds=thresholds)
        tested.append(replace(witness, allowance=reach * error + bias, error=error))
    notes = (*report.notes, *tomography.notes, _method(tomography))
    assumption = tomography.assumption or None
    report = replace(report, confidence=confidence, assumption=assumption, notes=notes)
    report = _with_verdict(_with_fidelities(report, fitted), tested)
    report = _with_spin(report, mixed.spin, mixed.precision, tomography.noise)
    if not _depth_is_open(report):
        return report
    fisher, error, bias = _held_out(list(map(fisher_observable, choosers)), tomography)
    return _with_depth_of(report, fisher - reach * error - bias)


def _held_out(observables: list[Array], tomography: Tomography) -> tuple[float, float, float]:
    """The mean of observables, each on the half that did not choose it; its error; and its bias."""
    pairs = zip(observables, tomography.halves, strict=True)
    means = [_mean(observable, other) for observable, (_, other) in pairs]
    variances = [tomography.standard_error(observable) ** 2 for observable in observables]
    bias = tomography.bias_allowance(np.mean(observables, axis=0))
    return float(np.mean(means)), math.sqrt(np.mean(variances)), bias


def _projector(witness: Witness) -> Array:
    assert witness.target is not None
    return np.outer(witness.target, witness.target.conj())


def _mean(observable: Array, matrix: Array) -> float:
    return float(np.vdot(observable, matrix).real)


def _with_fidelities(report: Analysis, witnesses: list[Witness]) -> Analysis:
    named = [each for each in witnesses if each.kind != "own"]
    fidelities = {each.kind: min(1.0, each.fidelity) for each in named}
    report = replace(report, ghz_fidelity=fidelities.get("ghz"), w_fidelity=fidelities.get("w"))
    nearest = max(named, key=lambda each: round(each.fidelity, _DIGITS), default=None)
    if nearest is None or nearest.fidelity < NEGLIGIBLE:
        return report
    return replace(report, nearest_state=nearest.name, nearest_fidelity=min(1.0, nearest.fidelity))


def _with_verdict(report: Analysis, witnesses: list[Witness]) -> Analysis:
    """The best witness has the largest margin among those that are conclusive, if any is."""

    def judged(witness: Witness) -> Verdict:
        return Verdict.of(
            len(report.entropies),
            witness.thresholds,
            witness.fidelity,
            witness.allowance,
            has_unknown_errors=report.has_unknown_errors,
            is_ghz_or_w=witness.kind in ("ghz", "w"),
        )

    def merit(witness: Witness) -> tuple[bool, float]:
        return bool(judged(witness).conclusive), round(witness.margin, _DIGITS)

    best = max((each for each in witnesses if each.kind != "product"), key=merit)
    certificates = {judged(each).certified for each in witnesses}
    return replace(
        report,
        certified=next((name for name in ("ghz", "genuine") if name in certificates), None),
        witness=best.name,
        threshold=best.thresholds.genuine,
        margin=judged(best).margin,
        margin_error=best.error,
        required_margin=judged(best).required,
    )


def _with_spin(report: Analysis, spin: SpinMoments, rounding: float, noise: float) -> Analysis:
    """`rounding` moves the Fisher information by at most 2N² times as much."""
    fisher, parties = spin.fisher_information(), spin.parties
    # A depth of N is genuine entanglement, which only the verdict may claim.
    depth = min(depth_proved_by(fisher - 2 * parties**2 * rounding, parties), parties - 1)
    return replace(
        report,
        squeezing=spin.squeezing(max(noise, NEGLIGIBLE)),
        fisher_information=fisher,
        entanglement_depth=parties if report.is_conclusive else depth,
    )


def _depth_is_open(report: Analysis) -> bool:
    """Whether noise could have faked the depth."""
    return report.entanglement_depth != 1 and not report.is_conclusive


def _with_depth_of(report: Analysis, least_fisher: float) -> Analysis:
    """Lower the depth to what a lower bound on the Fisher information proves."""
    as_given = report.entanglement_depth
    depth = depth_proved_by(least_fisher, len(report.entropies))
    if as_given is None or depth >= as_given:
        return report
    note = Routine(
        f"With no allowance for errors, the Fisher information gives a depth of {as_given}."
    )
    return replace(report, entanglement_depth=depth, notes=(*report.notes, note))


def _advised(report: Analysis, *parts: str | Advice) -> Analysis:
    advice = Routine(*parts)
    return replace(report, advice=advice, notes=(*report.notes, advice))


def _both_readings(mixed: Mixed) -> Message:
    assert mixed.piqs_qubits is not None
    confirm: str = Message("pass ", Option("parties", mixed.parties))
    if mixed.piqs_qubits == 2:
        confirm = "give the operator the dims [[2, 2], [2, 2]]"
    return Message(
        f"This matrix has the blocks of a piqs state of {mixed.piqs_qubits} qubits. If it is one, ",
        ambiguity.as_collective(mixed.piqs_qubits),
        f". If it is {mixed.parties} parties of {mixed.levels} levels, as it was read, ",
        confirm,
        ".",
    )


def _how_to_give_errors(mixed: Mixed) -> str:
    if mixed.levels != 2:
        return "Compare the margin with your own error bar."
    if isinstance(mixed, MixedByBlocks) or mixed.parties > MOST_TOMOGRAPHY_QUBITS:
        return Message(
            "For an error bar, pass the measured shots to qchow's verify, as ", _AS_COUNTS, "."
        )
    return Message(
        "For an error bar, pass ",
        Option("shots", literal="K"),
        " (per Pauli setting), or the data as ",
        _AS_COUNTS,
        ".",
    )


def _method(tomography: Tomography) -> str:
    if tomography.is_counted:
        return Routine(
            "The margin comes from other shots than those that chose the witness. The fidelities "
            "are fitted to all shots, so they run a little high. The other figures are those of "
            "the most likely state, with no error bars."
        )
    return Routine(
        "The margin is corrected for choosing the witness on the same data. The fidelities are "
        "not, so they may run a little high. The other figures have no error bars."
    )
