"""What the user asks of a circuit."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

from qchow import checks
from qchow.circuits.calibration import Calibration
from qchow.circuits.routing import Device
from qchow.circuits.shapes import Steps, basic_shapes
from qchow.errors import InvalidStateError
from qchow.messages import Message, Option, quoted


@dataclass(frozen=True)
class CircuitOptions:
    """The options of `qchow.prepare`, with the backend as a `Device`."""

    heralded: bool
    ancillas: bool
    fidelity: float
    minimize: str
    device: Device | None
    effort: float

    @classmethod
    def checked(
        cls, heralded: bool, ancillas: bool, fidelity: Any, minimize: Any, backend: Any, effort: Any
    ) -> CircuitOptions:
        if not _is_number(fidelity) or not 0 < fidelity <= 1:
            raise InvalidStateError(
                Message(
                    Option("fidelity"),
                    f" must be a number above 0 and at most 1, but it is {quoted(fidelity)}. "
                    "Try 0.99, or leave it out for an exact circuit.",
                )
            )
        checks.one_of(minimize, "minimize", ("error", "cnots", "depth"))
        device = None if backend is None else Device.of(backend)
        return cls(heralded, ancillas, float(fidelity), minimize, device, checks.effort(effort))

    @property
    def counts_decide(self) -> bool:
        """Whether circuits can be compared by their CNOTs, before they are built."""
        return self.minimize == "cnots" and self.device is None

    @property
    def trades_fidelity(self) -> bool:
        """Whether a longer circuit may win by being more faithful."""
        return self.minimize == "error" and self.fidelity < 1

    @property
    def calibration(self) -> Calibration | None:
        return None if self.device is None else self.device.calibration

    def shapes(self, places: int) -> list[tuple[str, Steps]]:
        """The shapes that are worth trying."""
        if self.device is None:
            return basic_shapes(places)
        return self.device.shapes(places, shallow=self.minimize == "depth")

    def require_device_for(self, qubits: int) -> None:
        """Refuse a device that is too small, or that cannot say which circuit has less error."""
        if self.device is not None:
            self.device.require_qubits(qubits)
        if self.minimize == "error" and not (self.calibration and self.calibration.cnot_cost(2)):
            found = "none was given" if self.device is None else "this one has none"
            raise InvalidStateError(
                Message(
                    Option("minimize", "error"),
                    f" needs a backend with the error rates of its two-qubit gates, but {found}. "
                    "Pass a calibrated backend, or use ",
                    Option("minimize", "cnots"),
                    ".",
                )
            )


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
