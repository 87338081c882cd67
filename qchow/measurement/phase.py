"""The relative phase of a GHZ-like state, from the parity of all qubits in each setting.

Along the axes n, the coherence c = ⟨1…1|ρ|0…0⟩ adds 2 Re c · Π (n_x − i n_y) to that parity, and
the populations add a multiple of Π n_z. So c follows by least squares, for any settings. It only
chooses the phase: the fidelity there is estimated as for any other target.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from qchow.analysis.readout import Confusion
from qchow.measurement.estimation import FidelityEstimate
from qchow.measurement.targets import SymmetricBasis
from qchow.messages import Message, Option
from qchow.results.counts import Counts
from qchow.tensor.tolerances import NEAR

_UNSEEN = 0.03  # A part of c that the settings show this faintly is left at 0.
_CLEAR = 4  # Standard errors.
_WORTH_FITTING = 0.25  # A state with less fidelity at its best phase has another fault.


@dataclass(frozen=True)
class PhaseFit:
    """What the parities say of the phase.

    Attributes:
        coherence: Scaled and turned so that it adds Re(coherence · exp(−iφ)) to the fidelity at φ.
        error: Its standard error, in the direction in which that is largest.
        is_complete: Whether the settings show both its real and its imaginary part.
    """

    coherence: complex
    error: float
    is_complete: bool

    @staticmethod
    def of(counts: Counts, basis: SymmetricBasis | None) -> PhaseFit | None:
        """None unless the target is a|0…0⟩ + b|1…1⟩ in this basis, and neither a nor b is 0."""
        if basis is None or basis.cat is None or abs(basis.cat.coherence) < NEAR**2:
            return None
        x, y, z = np.einsum("cb,pab,spa->csp", basis.cat.frame, basis.rotations, counts.axes)
        size, confusion = abs(basis.cat.coherence), Confusion.of(counts)
        waves = np.prod(x - 1j * y, axis=1) * basis.cat.coherence / size
        scales = np.sqrt(counts.shots)
        design = scales[:, None] * np.column_stack([waves.real, -waves.imag, z.prod(axis=1)])
        parities = (confusion.eigenvalues(bits).prod(axis=1) for bits in counts.outcomes)
        totals = np.array(list(map(np.dot, counts.tallies, parities)))

        left, values, right = np.linalg.svd(design, full_matrices=False)
        seen = values > _UNSEEN * scales.min()
        inverse = size * right[seen, :2].T / values[seen]
        real, imaginary = inverse @ left[:, seen].T @ (totals / scales)
        error = np.linalg.norm(inverse, 2) / confusion.gains.prod() if seen.any() else 0.0
        is_complete = np.sum(right[seen, :2] ** 2) > 2 - NEAR
        return PhaseFit(complex(real, imaginary), float(error), bool(is_complete))

    @property
    def phase(self) -> float:
        return math.atan2(round(self.coherence.imag, 12) + 0.0, self.coherence.real)

    def debiased(self, estimate: FidelityEstimate, confidence: float) -> FidelityEstimate:
        """An estimate at the phase that the same shots chose, less what that choice gained.

        Noise across the coherence adds a variance to its square. Where the true one is 0, that
        square is a χ² of two degrees of freedom, so the lower end takes that quantile for z².
        """
        tail, size = (1 - confidence) / 2, abs(self.coherence)
        further = -2 * math.log(tail) - NormalDist().inv_cdf(tail) ** 2
        mean, most = size - np.sqrt(np.maximum(size**2 - np.array([1, further]) * self.error**2, 0))
        fidelity, (low, high) = estimate.fidelity - float(mean), estimate.interval
        interval = min(max(low - float(most), 0.0), fidelity), high if self.is_complete else 1.0
        error = math.hypot(estimate.error, mean)
        return replace(estimate, fidelity=fidelity, error=error, interval=interval)

    def notes(self, fidelity: float) -> tuple[str, ...]:
        """A note, if another phase fits clearly better than the one that has this fidelity."""
        gain = abs(self.coherence) - self.coherence.real
        is_clear = abs(self.coherence - abs(self.coherence)) > _CLEAR * self.error
        if not is_clear or gain < NEAR or fidelity + gain < _WORTH_FITTING:
            return ()
        found = f"A relative phase of {self.phase:.2f} fits better than the target's, and would "
        found += f"raise the fidelity to about {min(1, fidelity + gain):.2f}. To fit it, pass "
        return (Message(found, Option("fit_phase", True), "."),)
