"""`verify`: the fidelity of counts or of a state with a target, and what it certifies."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qchow import checks
from qchow.analysis.certification import looks_like_counts
from qchow.analysis.mixed import Mixed
from qchow.analysis.pure import Pure, read_pure
from qchow.analysis.report import UNKNOWN_ERROR
from qchow.errors import InvalidStateError
from qchow.measurement.estimation import estimate_fidelity
from qchow.measurement.targets import PureTarget, stated_parties
from qchow.messages import Advice, Message
from qchow.reading.inputs import parse_input
from qchow.reading.kets import Kets
from qchow.reading.parsed import ParsedInput
from qchow.results.collective import CollectiveState
from qchow.results.counts import Counts
from qchow.tensor import basis, spin
from qchow.tensor.basis import Array
from qchow.tensor.tolerances import ROUNDOFF

_PASS_COUNTS = Advice("as qchow.Counts", "with --form counts")
_WRONG_ORDER = 0.1  # A fidelity this much higher with the qubits reversed is worth a note.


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
        verdict: That as a sentence.
        settings: How many were measured, or None for a state or a matrix.
        shots: How many were taken in all, or None for a state or a matrix.
        notes: Caveats.

    Example:
        >>> verify("|000> + |111> + 0.5|001>", "|000> + |111>")
        Fidelity 0.8889. Proved: entanglement of the GHZ class.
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

    def __repr__(self) -> str:
        from qchow.display.verification import verification_text

        return verification_text(self)


def verify(data: Any, target: Any, *, confidence: float = 0.95) -> Verification:
    """Compare counts, or a state, with a pure target.

    From counts, the estimate assumes nothing about the measured state, except that it is the same
    in every setting. It takes the measurements for perfect, so readout errors count against it.

    Args:
        data: `Counts`, a `CollectiveState`, or any state or density matrix, of qudits too. A
            square array is a density matrix, unless it has the shape of a two-party target.
        target: A pure state, as `decompose` takes it, which need not be symmetric. A bare vector
            has the parties of the data, or else is qubits if its length allows.
        confidence: The level of the interval.

    Returns:
        The fidelity, its error and interval, and the entanglement that they certify.

    Raises:
        InvalidStateError: The data and the target differ in size, the target is mixed, or the
            settings do not determine the fidelity.

    Example:
        >>> same, other = {"00": 470, "11": 480, "01": 50}, {"01": 480, "10": 460, "00": 60}
        >>> result = verify(Counts(["ZZ", "XX", "YY"], [same, same, other]), "|00> + |11>")
        >>> round(result.fidelity, 3), round(result.error, 3), result.certified
        (0.92, 0.006, 'genuine')
    """
    confidence = checks.confidence(confidence)
    given = ParsedInput(data) if isinstance(data, Counts) else parse_input(data)
    if not isinstance(given.data, Counts | CollectiveState):
        return _from_overlap(*_state_overlap(given, target), float(confidence))
    wanted = PureTarget.read(target)
    wanted.require_qubits()
    _require_alike((given.data.parties, 2), wanted)
    if isinstance(given.data, Counts):
        return _from_counts(given.data, wanted, float(confidence))
    return _from_overlap(wanted, _collective_overlap(given.data, wanted.pure), float(confidence))


def _require_alike(size: tuple[int, int], target: PureTarget) -> None:
    if size != (target.pure.parties, target.pure.levels):
        raise InvalidStateError(
            f"The data are of {size[0]} parties with {size[1]} levels, but the target has "
            f"{target.pure.parties} parties with {target.pure.levels} levels. Check both."
        )


def _entanglement(certificate: str, target: PureTarget) -> str:
    if certificate == "ghz":
        return "entanglement of the GHZ class"
    parties = target.pure.parties
    return f"genuine {parties}-party entanglement" if parties > 2 else "entanglement"


def _nothing_certified(target: PureTarget) -> str:
    if target.thresholds.genuine >= 1 - ROUNDOFF:
        return "No fidelity with this target can certify entanglement."
    return "That is too low to certify genuine entanglement."


def _from_counts(counts: Counts, target: PureTarget, confidence: float) -> Verification:
    estimate, thresholds = estimate_fidelity(counts, target, confidence), target.thresholds
    low, high = estimate.interval
    certified = thresholds.certificate(low)
    if certified:
        level = f"{100 * confidence:.10g} %"
        verdict = f"Certified at {level} confidence: {_entanglement(certified, target)}."
    elif thresholds.certificate(min(high, 1)):
        verdict = "Inconclusive: the interval includes the biseparable threshold."
    else:
        verdict = _nothing_certified(target)
    notes = (*target.pure.notes, *estimate.notes, *_order_notes(counts, target, high))
    return Verification(
        estimate.fidelity,
        estimate.error,
        estimate.interval,
        confidence,
        thresholds.genuine,
        certified,
        verdict,
        len(counts),
        int(counts.shots.sum()),
        notes,
    )


def _order_notes(counts: Counts, target: PureTarget, high: float) -> tuple[str, ...]:
    """Qiskit writes party 0 last. Say so if Pauli counts fit far better in that order."""
    pure = target.pure
    if pure.asymmetry < _WRONG_ORDER or high > 1 - _WRONG_ORDER or not all(counts.pauli_strings):
        return ()
    try:
        mirrored = estimate_fidelity(counts, PureTarget.read(pure.tensor.T), 0.95)
    except InvalidStateError:  # The settings do not determine that fidelity.
        return ()
    if mirrored.interval[0] < high + _WRONG_ORDER:
        return ()
    return (
        f"With the qubits in reverse order, the fidelity would be {mirrored.fidelity:.3f}. Party 0 "
        "is the first letter and character, but Qiskit writes qubit 0 last. Check the order.",
    )


@dataclass(frozen=True)
class _Overlap:
    """The fidelity of a state or a matrix.

    Attributes:
        noise: The error that the numbers themselves show, by rounding or negative eigenvalues.
        is_exact: Whether it is given as amplitudes. A matrix may have unknown errors.
    """

    fidelity: float
    noise: float
    is_exact: bool
    notes: tuple[str, ...] = ()


def _from_overlap(target: PureTarget, overlap: _Overlap, confidence: float) -> Verification:
    """The report's rule: for a matrix, only a GHZ or W target certifies by a small margin."""
    fidelity, thresholds = overlap.fidelity, target.thresholds
    margin = max(overlap.noise, 0 if overlap.is_exact else UNKNOWN_ERROR)
    proved = certified = thresholds.certificate(fidelity - margin)
    if margin > overlap.noise and target.basis and target.basis.is_ghz_or_w:
        certified = thresholds.certificate(fidelity - overlap.noise)
    notes = [*overlap.notes, *target.pure.notes]
    if proved:
        verdict = f"Proved: {_entanglement(proved, target)}."
    elif thresholds.certificate(min(fidelity, 1)):
        verdict = "Inconclusive: it passes the biseparable threshold by too little."
    else:
        verdict = _nothing_certified(target)
    if not overlap.is_exact and proved != thresholds.certificate(min(fidelity, 1)):
        notes.append(
            Message(
                f"The errors of the matrix are unknown, so a margin under {margin:.2g} is "
                "inconclusive. For an error bar, pass the measured counts ",
                _PASS_COUNTS,
                ".",
            )
        )
    interval = (fidelity, fidelity)
    return Verification(
        fidelity, 0.0, interval, confidence, thresholds.genuine, certified, verdict, notes=(*notes,)
    )


def _collective_overlap(state: CollectiveState, target: Pure) -> _Overlap:
    """Σ_j Tr(ρ_j ψ_j ψ_jᴴ) / d_j, where ψ_j has a column for each of the d_j copies of spin j."""
    if target.asymmetry <= ROUNDOFF or len(state.blocks) == 1:
        parts = [_symmetric_part(target)[:, None]]
    else:
        parts = spin.total_spin_parts(target.tensor)
    pairs = zip(state.blocks, parts, strict=False)
    fidelity = sum(np.vdot(part, block @ part).real / part.shape[1] for block, part in pairs)
    least = min(np.linalg.eigvalsh(block)[0] for block in state.blocks)
    return _Overlap(float(fidelity), max(0.0, -float(least)), False)


def _symmetric_part(pure: Pure) -> Array:
    """The projection of the unit state on the occupation basis, not renormalised."""
    if pure.asymmetry >= 1 - ROUNDOFF:
        return np.zeros(basis.dimension(pure.levels, pure.parties))
    return pure.symmetric_state().amplitudes * np.sqrt(1 - pure.asymmetry**2)


def _padded(pure: Pure, levels: int) -> Pure:
    """A ket expression on more levels than it names. Any other state is left as it is."""
    if pure.levels >= levels or not isinstance(pure.given.data, Kets):
        return pure
    basis.require_dense(levels, pure.parties)
    return read_pure(np.pad(pure.tensor, (0, levels - pure.levels)), None, None)


def _state_overlap(given: ParsedInput, target: Any) -> tuple[PureTarget, _Overlap]:
    """Read a state and a target. Bare numbers take their parties from the other one."""
    wanted = PureTarget.read(target, None if _is_matrix(given) else stated_parties(given))
    parties, levels = wanted.pure.parties, wanted.pure.levels
    if _is_matrix(given) and (parties, levels) != (2, len(given.data)):
        given = replace(given, is_density=True)
    fits = stated_parties(given) is None and len(given.data) == levels**parties
    if given.is_density:
        mixed = Mixed.of(given, parties if fits else None, None)
        wanted = PureTarget(_padded(wanted.pure, mixed.levels))
        _require_alike((mixed.parties, mixed.levels), wanted)
        shares = abs(wanted.pure.tensor.ravel().conj() @ mixed.vectors) ** 2
        fidelity, noise = float(shares @ mixed.eigenvalues), mixed.negativity + mixed.precision
        return wanted, _Overlap(fidelity, noise, False, mixed.given.notes)

    if looks_like_counts(given):
        raise InvalidStateError(
            Message(
                "The data look like the counts or probabilities of one setting, which do not "
                "determine a fidelity. Pass the shots of all settings ",
                _PASS_COUNTS,
                ". If these are amplitudes, normalise them or write them as kets.",
            )
        )
    state = _padded(read_pure(given, parties if fits else None, None), levels)
    wanted = PureTarget(_padded(wanted.pure, state.levels))
    _require_alike((state.parties, state.levels), wanted)
    if min(state.asymmetry, wanted.pure.asymmetry) <= ROUNDOFF:
        amplitude = np.vdot(_symmetric_part(wanted.pure), _symmetric_part(state))
    else:
        amplitude = np.vdot(wanted.pure.tensor, state.tensor)
    fidelity, noise = min(1.0, float(abs(amplitude)) ** 2), max(state.tol, given.rounding)
    return wanted, _Overlap(fidelity, noise, True, state.notes)


def _is_matrix(given: ParsedInput) -> bool:
    """Whether it is a bare square array, which may be two parties or a density matrix."""
    data = given.data
    return given.dims is None and isinstance(data, np.ndarray) and data.shape == data.shape[:1] * 2
