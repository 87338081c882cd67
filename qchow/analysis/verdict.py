"""The one rule for a verdict, which `analyze` and `verify` share, and its words.

Amplitudes are "Proved" beyond their error, and counts "Certified" beyond their confidence interval.
A matrix with unknown errors has to pass by 0.03, and its verdict holds only if it is exact.
"""

from __future__ import annotations

from dataclasses import dataclass

from qchow.analysis.witnesses import Thresholds
from qchow.tensor.tolerances import ROUNDOFF

UNKNOWN_ERROR = 0.03  # What a fidelity may be wrong by, for a matrix whose errors are not given.


@dataclass(frozen=True)
class Verdict:
    """What a fidelity with one target shows.

    Attributes:
        margin: The fidelity less the biseparable threshold.
        required: The margin that errors could account for.
        conclusive: What holds in spite of them: "ghz", "genuine" or None.
        certified: The same, but for a matrix that passes a GHZ or W threshold by little.
        confidence: That of `conclusive`, if the errors are statistical.
        has_unknown_errors: Whether the input is a matrix that came without its shots.

    >>> Verdict.of(3, Thresholds(0.5, 0.75), 0.6, 0.02, confidence=0.95).sentence()
    'Certified at 95 % confidence: genuine 3-party entanglement.'
    """

    parties: int
    margin: float
    required: float
    conclusive: str | None
    certified: str | None
    confidence: float | None = None
    has_unknown_errors: bool = False

    @staticmethod
    def of(
        parties: int,
        thresholds: Thresholds,
        fidelity: float,
        allowance: float,
        *,
        confidence: float | None = None,
        has_unknown_errors: bool = False,
        is_ghz_or_w: bool = False,
    ) -> Verdict:
        """Judge a fidelity that known errors may have raised by `allowance`."""
        required = max(allowance, UNKNOWN_ERROR) if has_unknown_errors else allowance
        conclusive = thresholds.certificate(fidelity - required)
        certified = thresholds.certificate(fidelity - allowance) if is_ghz_or_w else conclusive
        margin = min(1.0, fidelity) - thresholds.genuine
        return Verdict(
            parties, margin, required, conclusive, certified, confidence, has_unknown_errors
        )

    @property
    def is_close(self) -> bool:
        """Whether the fidelity is above its threshold, or so near that better data could pass."""
        if self.confidence is None and not self.has_unknown_errors:
            return self.margin > ROUNDOFF
        return self.margin >= -min(self.required / 2, UNKNOWN_ERROR)

    @property
    def claim(self) -> str:
        """The entanglement that is shown, or else the least that was tested for."""
        if self.parties == 2:
            return "entanglement"
        in_class = " of the GHZ class" if self.conclusive == "ghz" else ""
        return f"genuine {self.parties}-party entanglement{in_class}"

    @property
    def assurance(self) -> str:
        """The words that a finding begins with, if it allows for the errors of the input."""
        if self.has_unknown_errors:
            return "If the matrix is exact"
        return f"Certified{self._level}" if self.confidence else "Proved"

    @property
    def label(self) -> str:
        """The words that this verdict begins with."""
        if self.conclusive:
            return self.assurance
        return ("Inconclusive" if self.is_close else "Not certified") + self._level

    @property
    def _level(self) -> str:
        return f" at {100 * self.confidence:.10g} % confidence" if self.confidence else ""

    def sentence(self) -> str:
        """The verdict, for a reader who has the fidelity and its threshold beside it."""
        if self.conclusive:
            return f"{self.label}: {self.claim}."
        if self.is_close:
            return f"{self.label}: within its errors, the fidelity is at the biseparable threshold."
        return f"{self.label}: the fidelity is too low to show {self.claim}."
