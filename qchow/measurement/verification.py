"""`verify`: the fidelity of counts or of a state with a target, and what it certifies."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qchow import checks
from qchow.analysis.consistency import BIAS_NOTE, FAULT_ALLOWANCE, Consistency, readout_assumption
from qchow.analysis.fidelity import PASS_COUNTS, StateFidelity, read_qubit_target, read_target
from qchow.analysis.pure import Pure
from qchow.analysis.readout import Confusion
from qchow.analysis.verdict import Verdict
from qchow.analysis.witnesses import Thresholds
from qchow.errors import InvalidStateError
from qchow.measurement.estimation import Estimator, enough_settings
from qchow.measurement.phase import PhaseFit
from qchow.measurement.targets import SymmetricBasis, thresholds_of
from qchow.messages import Message, Option
from qchow.results.counts import Counts
from qchow.tensor.tolerances import NEAR, ROUNDOFF

_WRONG_ORDER = 0.1  # A fidelity this much higher with the qubits reversed is worth a note.
# An estimate beyond what any state gives shows only a part of the fault behind it. So the interval
# must pass the threshold by this many times the excess.
_EXCESS_ALLOWANCE = 4
_NO_PHASE = Message(Option("fit_phase", True), " is for counts, and a target a|0…0⟩ + b|1…1⟩.")
_ONE_PHASE = (
    "These settings show the coherence at only one phase and its opposite, so a better phase may "
    "exist. To find it, scan the parity at N + 1 or more angles that span π."
)


@dataclass(frozen=True, repr=False)
class Verification:
    """How close measured data are to a target. Printed, its first line is the verdict.

    Attributes:
        fidelity: ⟨ψ|ρ|ψ⟩. From counts it is an unbiased estimate, which chance can put above 1.
        error: Its standard error, which is 0 for a state or a matrix.
        interval: The two-sided confidence interval.
        confidence: The level of that interval.
        threshold: The most fidelity that a biseparable state can have with the target.
        certified: From the interval's lower end: "genuine" for genuine multipartite entanglement,
            "ghz" for the GHZ class of three qubits, or None.
        verdict: That in words. A second line says what a certificate from counts assumes.
        settings: How many were measured, or None for a state or a matrix.
        shots: How many were taken in those, or None for a state or a matrix.
        notes: Caveats about these data, the weightiest first. The first two are printed.
        is_lower_bound: Whether the settings only bound the fidelity. `fidelity` then estimates that
            bound, and `interval` ends at 1.
        raw_fidelity: The estimate before the readout was corrected, or None without a calibration.
        phase: With `fit_phase`, the φ of a|0…0⟩ + exp(iφ) b|1…1⟩, relative to the target's.

    Example:
        >>> verify("|000> + |111> + 0.5|001>", "|000> + |111>")
        Fidelity 0.8889. Proved: genuine 3-party entanglement of the GHZ class.
        biseparable threshold  0.5000
    """

    fidelity: float
    error: float
    interval: tuple[float, float]
    confidence: float
    threshold: float
    certified: str | None
    verdict: str
    settings: int | None = None
    shots: int | None = None
    notes: tuple[str, ...] = ()
    is_lower_bound: bool = False
    raw_fidelity: float | None = None
    phase: float | None = None

    def __repr__(self) -> str:
        from qchow.display.verification import verification_text

        return verification_text(self)


def verify(
    data: Any, target: Any, *, confidence: float = 0.95, fit_phase: bool = False
) -> Verification:
    """Compare counts, or a state, with a pure target.

    From counts, the estimate assumes nothing about the measured state, except that it is the same
    in every setting. It is corrected for the readout if the counts have a calibration. Settings
    that do not determine the fidelity give a lower bound.

    Args:
        data: `Counts`, a `CollectiveState`, or any state or density matrix, of qudits too. A
            square array is a density matrix, unless it has the shape of a two-party target.
        target: A pure state, as `decompose` takes it, which need not be symmetric. A bare vector
            has the parties of the data, or else is qubits if its length allows.
        confidence: The level of the interval.
        fit_phase: For counts and a target a|0…0⟩ + b|1…1⟩ in any local basis, give the fidelity at
            the relative phase that fits best. The interval allows for the fit.

    Returns:
        The fidelity, its error and interval, and the entanglement that they certify.

    Raises:
        InvalidStateError: The data and the target differ in size, the target is mixed, or the
            settings give not even a lower bound on the fidelity.

    Example:
        >>> same, other = {"00": 470, "11": 480, "01": 50}, {"01": 480, "10": 460, "00": 60}
        >>> result = verify(Counts(["ZZ", "XX", "YY"], [same, same, other]), "|00> + |11>")
        >>> round(result.fidelity, 3), round(result.error, 3), result.certified
        (0.92, 0.006, 'genuine')
    """
    confidence = float(checks.confidence(confidence))
    checks.one_of(fit_phase, "fit_phase", (True, False))
    if isinstance(data, Counts):
        return _from_counts(data, read_qubit_target(target, data.parties), confidence, fit_phase)
    if fit_phase:
        raise InvalidStateError(_NO_PHASE)
    return _from_state(StateFidelity.of(data, target), confidence)


def _from_counts(counts: Counts, target: Pure, confidence: float, fit_phase: bool) -> Verification:
    # 1. The weights, for the target as it is or at the phase that fits.
    basis = (fit_phase and SymmetricBasis.by_flips(target)) or SymmetricBasis.of(target)
    fit = PhaseFit.of(counts, basis)
    turned = basis.with_phase(fit.phase) if fit_phase and basis and fit else None
    if fit_phase and not turned:
        raise InvalidStateError(_NO_PHASE)
    estimator = Estimator.of(counts, turned or target, turned or basis)

    # 2. Their mean, and how much of it a fault that shows in the counts could explain.
    estimate = estimator.estimate(counts, Confusion.of(counts), confidence)
    consistency, raw = Consistency.of(counts, estimator.collective), None
    if counts.readout is not None:
        raw = estimator.estimate(counts, Confusion.perfect(counts.parties), confidence).fidelity
    fault = _EXCESS_ALLOWANCE * estimate.excess
    if consistency.biased:
        unbiased = estimator.estimate(counts, consistency.biased, confidence).fidelity
        fault = max(fault, FAULT_ALLOWANCE * (estimate.fidelity - unbiased))

    is_bound = estimator.weights.is_bound
    notes = [_bound_note(estimator, basis)] if is_bound else []
    if fit and fit_phase:
        estimate = fit.debiased(estimate, confidence)
        if not (fit.is_complete or is_bound):
            is_bound, notes = True, [_ONE_PHASE]
    elif fit:
        notes[:0] = fit.notes(estimate.fidelity)

    # 3. The verdict, as it would be and as it is in spite of such a fault.
    thresholds, (low, high) = thresholds_of(target, basis), estimate.interval
    fidelity = estimate.fidelity
    judged = partial(Verdict.of, counts.parties, thresholds, fidelity, confidence=confidence)
    naive, verdict = judged(fidelity - low), judged(fidelity - low + fault)
    certified, sentence = verdict.certified, _sentence(verdict, thresholds, is_bound)
    if consistency.biased and certified != naive.certified:
        notes.insert(0, BIAS_NOTE)
    if consistency.doubt:
        certified, sentence, notes = None, Message("Not certified. ", consistency.doubt), []
    elif certified:
        sentence = f"{sentence}\n{readout_assumption(counts)}"
    elif naive.certified:
        sentence = "Not certified. No state could give these counts, which may explain the margin."
    mirrored = () if consistency.doubt or fit_phase else _mirror_notes(counts, target, high)
    return Verification(
        fidelity,
        estimate.error,
        estimate.interval,
        confidence,
        thresholds.genuine,
        certified,
        sentence,
        len(counts),
        int(counts.shots.sum()),
        (*mirrored, *notes, *consistency.notes, *estimate.notes, *target.notes),
        is_bound,
        raw,
        fit.phase if fit and fit_phase else None,
    )


def _sentence(verdict: Verdict, thresholds: Thresholds, is_bound: bool = False) -> str:
    if thresholds.genuine >= 1 - ROUNDOFF:
        return "No fidelity with this target can certify entanglement."
    if is_bound and not verdict.conclusive:
        return f"{verdict.label}: this lower bound is not enough to show {verdict.claim}."
    return verdict.sentence()


def _bound_note(estimator: Estimator, basis: SymmetricBasis | None) -> str:
    """Why the fidelity is only bounded. Three or more directions on the equator are a scan."""
    note = "These settings give only a lower bound. For the fidelity itself, "
    if basis and basis.cat and estimator.collective:
        heights = abs(estimator.collective[0] @ basis.cat.frame[2])
        if np.count_nonzero(heights < NEAR) > 2 and heights.max() > 1 - NEAR:
            steps = f"in at least {basis.cat.parties} steps"
            return f"{note}the angles of the parity scan must span π, {steps}."
    return Message(note, "measure ", enough_settings(basis), ".")


def _mirror_notes(counts: Counts, target: Pure, high: float) -> tuple[str, ...]:
    """Labels and bits may both be in Qiskit's order. Say so if the target fits far better then."""
    if target.asymmetry < _WRONG_ORDER or high > 1 - _WRONG_ORDER or not all(counts.pauli_strings):
        return ()
    mirror = read_target(target.tensor.T)
    try:
        estimator = Estimator.of(counts, mirror, SymmetricBasis.of(mirror))
    except InvalidStateError:  # The settings say nothing of that fidelity.
        return ()
    mirrored = estimator.estimate(counts, Confusion.of(counts), 0.95)
    if mirrored.interval[0] < high + _WRONG_ORDER:
        return ()
    return (
        f"With the qubits in reverse order, the fidelity would be {mirrored.fidelity:.3f}. Party 0 "
        "is the first letter and character, but Qiskit writes qubit 0 last. Check the order.",
    )


def _from_state(found: StateFidelity, confidence: float) -> Verification:
    target, fidelity = found.target, found.value
    basis = SymmetricBasis.of(target)
    thresholds = thresholds_of(target, basis)
    verdict = Verdict.of(
        target.parties,
        thresholds,
        fidelity,
        found.noise,
        has_unknown_errors=found.is_matrix,
        is_ghz_or_w=basis is not None and basis.is_ghz_or_w,
    )
    notes = (*found.notes, *target.notes)
    if found.is_matrix and verdict.is_close and thresholds.genuine < 1 - ROUNDOFF:
        unknown = "The errors of the matrix are unknown. For an error bar, pass the measured shots "
        notes += (Message(unknown, PASS_COUNTS, "."),)
    return Verification(
        fidelity,
        0.0,
        (fidelity, fidelity),
        confidence,
        thresholds.genuine,
        verdict.certified,
        _sentence(verdict, thresholds),
        notes=notes,
    )
