"""A pure state as the analysis sees it: on the occupation basis if it can, in full if it must."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qchow import checks
from qchow.errors import require_memory
from qchow.messages import Message, Option
from qchow.reading import inputs
from qchow.reading.inputs import parse_input, read_dense
from qchow.reading.parsed import ParsedInput
from qchow.reading.rounding import of_entries
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor import basis, sums
from qchow.tensor.basis import Array
from qchow.tensor.fit import Tensor
from qchow.tensor.linalg import as_double
from qchow.tensor.storage import Packed
from qchow.tensor.symmetry import prepared

NEGLIGIBLE = 1e-6  # A state this close to another has the same measures, as they are printed.
_PEAK_TENSORS = 10  # Copies of all amplitudes that a search holds at one time.
_LARGEST_PACKED = 10**6  # Occupation amplitudes.
_LARGEST_DENSE = 2**20  # Amplitudes. A larger state that is symmetric within tol stays packed.


@dataclass(frozen=True)
class Pure:
    """A pure state that has been read. Each of its forms is worked out when first needed.

    Attributes:
        given, asked: The input, and the `tol` that was passed with it, to read it again in full.
    """

    given: ParsedInput
    asked: float | None
    reading: inputs.Reading

    @property
    def parties(self) -> int:
        return self.reading.source.order

    @property
    def levels(self) -> int:
        return self.reading.levels

    @property
    def tol(self) -> float:
        return self.reading.tol

    @property
    def notes(self) -> tuple[str, ...]:
        return self.reading.notes

    @property
    def rounding(self) -> float:
        """The error that the digits of the input allow, unless `tol` says what the error is."""
        amplitudes = getattr(self.given.data, "amplitudes", self.given.data)
        if self.asked is not None or not isinstance(amplitudes, np.ndarray):
            return 0.0
        return self.given.rounding or of_entries(as_double(amplitudes))

    @property
    def is_small(self) -> bool:
        """Whether a search can afford to work on its symmetric part."""
        return basis.dimension(self.reading.source.levels, self.parties) <= _LARGEST_PACKED

    @property
    def is_measurable(self) -> bool:
        """Whether `analyze` works on its amplitudes, and not on its terms alone."""
        return self.reading.source.resident and self.is_small

    @cached_property
    def _packed(self) -> Packed:
        return self.reading.source.pack()

    @property
    def asymmetry(self) -> float:
        """The relative distance to the symmetric subspace."""
        return self._packed.asymmetry

    @property
    def is_measured_on_part(self) -> bool:
        """Whether its measures are taken on its symmetric part."""
        large = self.levels**self.parties > _LARGEST_DENSE
        return self.asymmetry <= (max(self.tol, NEGLIGIBLE) if large else NEGLIGIBLE)

    @property
    def distance_to_part(self) -> float:
        """The distance between the state and its symmetric part, both normalised."""
        return 2 * math.sin(math.asin(min(1.0, self.asymmetry)) / 2)

    @cached_property
    def part(self) -> Tensor:
        """The symmetric part, normalised, as a core on the reading's span."""
        return prepared(self._packed, False, self.tol, True)[1]

    def symmetric_state(self) -> SymmetricState:
        """The symmetric part, normalised, on all levels."""
        part = self._packed.tensor
        amplitudes = sums.on_all_levels(part, self.reading.span) / part.norm
        return SymmetricState(amplitudes, part.order, self.levels)

    @cached_property
    def tensor(self) -> Array:
        """All amplitudes, normalised, in the shape (n,) * N with party p on axis p."""
        shape = (self.levels,) * self.parties
        if self.asymmetry == 0:
            return self.symmetric_state().to_numpy().reshape(shape)
        require_memory(
            _PEAK_TENSORS * 16 * math.prod(shape),
            f"A state that is not symmetric is analysed on all its {self.levels}^{self.parties} "
            "amplitudes, which",
            Message(
                "Use fewer parties or levels, or pass ",
                Option("symmetrize", True),
                " for its symmetric part.",
            ),
        )
        return read_dense(self.given, self.parties, self.asked).unit_tensor()

    def symmetrized(self) -> Pure:
        """The symmetric part in the state's place, with a note if that changes anything."""
        notes = self.notes
        if self.asymmetry > NEGLIGIBLE:
            notes += (
                f"Symmetrizing dropped {100 * self.asymmetry**2:.3g} % of the weight, so the "
                "result is that of the symmetric part and not of the state.",
            )
        source = Packed(self.part, 0.0, 1.0)
        return replace(self, reading=replace(self.reading, source=source, notes=notes))


def read_pure(state: Any, parties: Any, tol: Any, symmetrize: bool = False) -> Pure:
    """Read a state as `decompose` does, but with no demand that it be symmetric."""
    checks.one_of(symmetrize, "symmetrize", (True, False))
    given = parse_input(state)
    pure = Pure(given, tol, inputs.read(given, parties, tol))
    return pure.symmetrized() if symmetrize else pure
