"""What the analysis returns: a `SymmetricForm`, and the report `Analysis` with its JSON."""

from __future__ import annotations

import json
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from qchow.analysis.verdict import Verdict
from qchow.results import saved
from qchow.results.decomposition import Decomposition
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor.basis import Array

_JSON_HEADER = {"format": "qchow-analysis", "version": 1}


@dataclass(frozen=True, eq=False, repr=False)
class SymmetricForm:
    """A state as local maps on a symmetric one.

    With the global phase included,

        input / ‖input‖  ≈  (operators[0] ⊗ … ⊗ operators[N−1]) · state

    Party p is qubit p of a Qiskit state, and otherwise axis p, tensor factor p, or the p-th label
    from the left.

    Attributes:
        state: The symmetric state, with norm 1.
        operators: A read-only (N, n, n) array of invertible matrices.
        unitary: Whether they are unitary. If so, operators[0] is the identity.
        residual: The norm of the difference between the two sides, as measured.
        notes: Sentences that you should read.

    Example:
        >>> import qchow
        >>> form = qchow.symmetric_form("|001> + 2|010> + 2|100>")
        >>> form.unitary, form.operators.shape
        (False, (3, 2, 2))
    """

    state: SymmetricState
    operators: Array
    unitary: bool
    residual: float
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.operators.setflags(write=False)

    def __setstate__(self, fields: dict[str, Any]) -> None:  # Copies and pickles stay read-only.
        SymmetricForm.__init__(self, **fields)

    def __repr__(self) -> str:
        from qchow.display.report import form_text

        return form_text(self)


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The report of `analyze`. Whatever does not apply to the state is None.

    Attributes:
        certified: "genuine" for genuine multipartite entanglement, "ghz" for the GHZ class of
            three qubits besides, or None if no witness passes. For a matrix with unknown errors,
            look at `is_conclusive` too.
        margin: By how much the fidelity of the best witness passes its threshold.
        margin_error: Its standard error, from `Counts` or `shots`.
        required_margin: The margin that the errors of the input could account for.
        confidence: That of `certified`, if there is a `margin_error`.
        witness: The target of the best witness, in words.
        threshold: The most fidelity that a biseparable state can have with that target.
        has_unknown_errors: Whether the input is a matrix without its shots, so that the verdict
            holds only if that is exact.
        assumption: What else the verdict assumes or allows for, in a sentence.
        doubt: Why the data cannot be right as they are labelled. Nothing is then certified.
        unentangled: The parties that are unentangled from the rest within the noise, if any are
            found. For a mixed state this is a fit, and no proof.
        advice: How to get a verdict, if the input allows none. It is one of the `notes`.
        nearest_state: The product, GHZ, W or Dicke state that local unitaries bring nearest.
        nearest_fidelity: The fidelity with that state.
        ghz_fidelity: For qubits, the largest fidelity with GHZ that was found over local unitaries.
        w_fidelity: For qubits, the largest fidelity with W that was found over local unitaries.
        squeezing: Wineland's ξ², for qubits with a mean spin.
        fisher_information: For qubits, the largest quantum Fisher information of a collective
            rotation.
        entanglement_depth: The size of entangled group that it proves, allowing for the errors.
            It is N if `is_conclusive`.
        decomposition: The terms of the state; of its `symmetric_form` if it is not symmetric; and
            of its leading eigenvector if it is mixed. None if no symmetric form was found, or only
            one that magnifies the noise.
        leading_weight: For a mixed state, the eigenvalue of that eigenvector.
        symmetric_form: The local maps that lead to `decomposition`, if the state needs any.
        entropy: The von Neumann entropy of party 0, in bits.
        entropies: That of each party.
        geometric_measure: For a pure state. It comes from a local search, so it is an upper bound.
        three_tangle: For a pure state of three qubits.
        concurrences: For three qubits, Wootters' concurrence of the pairs (0, 1), (0, 2), (1, 2).
        canonical_form: For three pure qubits, (λ0, λ1, λ2, λ3, λ4, φ) such that local unitaries
            give λ0|000⟩ + λ1 e^(iφ)|100⟩ + λ2|101⟩ + λ3|110⟩ + λ4|111⟩, with 0 ≤ φ ≤ π.
        slocc_class: For three pure qubits or qutrits, the simplest class found within `tol`.
        j_invariant: For the class "smooth", the number that tells its members apart.
        slocc_family: For pure qubits, the multiplicities of the Majorana points.
        majorana_points: Those of `decomposition`, unless maps that are not unitary lead to it.
        purity: Tr ρ².
        symmetric_weight: The weight in the symmetric subspace.
        notes: All caveats, those of `decomposition` included. At most two are printed.
        routine_notes: Those of them that say nothing new about these data, and are not printed.

    Example:
        >>> import qchow
        >>> report = qchow.analyze(qchow.states.dicke(4, 2))
        >>> report.certified, round(report.threshold, 4), report.entanglement_depth
        ('genuine', 0.6667, 4)
    """

    # A pickle that lacks a field falls back on its default.
    decomposition: Decomposition | None
    entropy: float
    geometric_measure: float | None = None
    three_tangle: float | None = None
    slocc_family: tuple[int, ...] | None = None
    majorana_points: Array | None = None
    slocc_class: str | None = None
    j_invariant: complex | None = None
    symmetric_form: SymmetricForm | None = None
    purity: float | None = None
    symmetric_weight: float | None = None
    ghz_fidelity: float | None = None
    w_fidelity: float | None = None
    certified: str | None = None
    entropies: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()
    margin: float | None = None
    margin_error: float | None = None
    required_margin: float | None = None
    confidence: float | None = None
    witness: str | None = None
    threshold: float | None = None
    advice: str | None = None
    nearest_state: str | None = None
    nearest_fidelity: float | None = None
    squeezing: float | None = None
    fisher_information: float | None = None
    entanglement_depth: int | None = None
    concurrences: tuple[float, ...] | None = None
    canonical_form: tuple[float, ...] | None = None
    unentangled: tuple[int, ...] = ()
    leading_weight: float | None = None
    has_unknown_errors: bool = False
    assumption: str | None = None
    doubt: str | None = None
    routine_notes: tuple[str, ...] = ()

    @property
    def is_conclusive(self) -> bool:
        """Whether something is `certified`, and by more than the `required_margin`."""
        if self.margin is None or self.required_margin is None:
            return False
        return self.certified is not None and self.margin > self.required_margin

    @property
    def is_mixed(self) -> bool:
        """Whether the `purity` is below 1."""
        return self.purity is not None and self.purity < 1

    def __repr__(self) -> str:
        from qchow.display.report import analysis_text

        return analysis_text(self)

    def _repr_markdown_(self) -> str:
        from qchow.display.report import analysis_markdown

        return analysis_markdown(self)


def verdict_of(report: Analysis) -> Verdict:
    """That of a report with a margin."""
    assert report.margin is not None
    required = report.required_margin or 0.0
    # An old pickle does not say whether it is of a matrix.
    is_matrix = report.has_unknown_errors or (report.confidence is None and report.is_mixed)
    conclusive = report.certified if report.is_conclusive else None
    if conclusive == "ghz" and is_matrix and (report.ghz_fidelity or 0) <= 3 / 4 + required:
        conclusive = "genuine"
    parties, certified = len(report.entropies), report.certified
    return Verdict(
        parties, report.margin, required, conclusive, certified, report.confidence, is_matrix
    )


def to_json(report: Analysis) -> str:
    """One object, in ASCII, with a line for each attribute of the report."""
    values = _JSON_HEADER | _plain(report) | {"is_conclusive": report.is_conclusive}
    lines = (f'  "{name}": {json.dumps(value, allow_nan=False)}' for name, value in values.items())
    return "{\n" + ",\n".join(lines) + "\n}"


def _plain(value: Any) -> Any:
    if isinstance(value, Decomposition):
        return json.loads(saved.to_json(value))
    if is_dataclass(value):
        return {field.name: _attribute(value, field.name) for field in fields(value)}
    return value.tolist() if isinstance(value, np.ndarray) else value


def _attribute(owner: Any, name: str) -> Any:
    """Attributes that can be complex have both parts always, so that scripts meet one shape."""
    value = getattr(owner, name)
    if name in ("amplitudes", "operators", "j_invariant") and value is not None:
        numbers = np.asarray(value)
        return {"real": numbers.real.tolist(), "imag": numbers.imag.tolist()}
    return _plain(value)
