"""What `compile` compares: a plan for a core, and the change of local basis that follows it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qchow.circuits import gates
from qchow.circuits.constructions.plan import CircuitPlan
from qchow.circuits.local_basis import LocalBasis
from qchow.circuits.target import width_of
from qchow.errors import require_memory
from qchow.local.tensors import mapped

SHORTER_REMEDY = "Use fewer parties or levels, or accept a lower fidelity."
_BYTES_PER_CNOT = 2000


@dataclass(frozen=True)
class CircuitCandidate:
    """A `plan` that prepares `basis.core`, followed by the gates of `basis`."""

    plan: CircuitPlan
    basis: LocalBasis

    @property
    def cnots(self) -> int:
        return self.plan.cnots + self.basis.cnots

    @property
    def qubits(self) -> int:
        return self.basis.state.parties * self.basis.party_qubits + self.plan.ancillas

    @property
    def fidelity(self) -> float:
        """With the input. If `needs_simulation`, `true_fidelity` differs a little."""
        return self.plan.fidelity * self.basis.fidelity

    @property
    def loss(self) -> float:
        """1 − fidelity, to the two digits that are worth breaking a tie by."""
        return float(f"{1 - self.fidelity:.1e}")

    @property
    def needs_simulation(self) -> bool:
        """Whether both the input and the plan's state have an asymmetric part."""
        return self.basis.noisy_input is not None and not self.plan.symmetric

    @cached_property
    def true_fidelity(self) -> float:
        noisy = self.basis.noisy_input
        if noisy is None or self.plan.symmetric:
            return self.fidelity
        core, isometry = self.basis.core, self.basis.isometry
        size = 2 ** width_of(core)
        vector = gates.applied(self.plan.build(), np.eye(1, size**core.parties)[0])
        padded = np.pad(isometry, ((0, len(noisy) - len(isometry)), (0, size - core.levels)))
        prepared = mapped(vector.reshape((size,) * core.parties).T, [padded] * core.parties)
        return float(abs(np.vdot(noisy, prepared)) ** 2)

    def is_outdone_by(self, other: CircuitCandidate) -> bool:
        """Whether that is the same kind of circuit, and neither longer nor less faithful.

        Equals in one basis differ in their shape, so both are worth building.
        """
        if self.basis is other.basis and (self.cnots, self.loss) == (other.cnots, other.loss):
            return False
        same_kind = self.plan.method == other.plan.method
        return same_kind and other.cnots <= self.cnots and other.loss <= self.loss

    def build(self) -> gates.Gates:
        """All gates. The core is prepared on the low qubits of each party."""
        size = _BYTES_PER_CNOT * self.cnots
        require_memory(size, f"A circuit of {self.cnots} CNOTs", SHORTER_REMEDY)
        width, ancillas = self.basis.width, self.plan.ancillas
        system = self.basis.state.parties * width
        layout = [qubit for qubit in range(system) if qubit % width < width_of(self.basis.core)]
        layout += range(system, system + ancillas)
        active = gates.moved(self.plan.build(), layout) + self.basis.build()
        return self.basis.with_spectators(active, ancillas)

    @property
    def metadata(self) -> dict[str, str | float]:
        return {
            "method": self.plan.method + (" + basis change" if self.basis.changes else ""),
            "success_probability": self.plan.success_probability,
            "fidelity": self.true_fidelity,
        }
