"""A pure state as the analysis sees it: on the occupation basis if it can, in full if it must."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qchow import checks
from qchow.errors import require_memory
from qchow.local.tensors import flattening
from qchow.messages import Message, Option
from qchow.reading import appearance, density, inputs
from qchow.reading.inputs import parse_input, read_dense
from qchow.reading.kets import Kets
from qchow.reading.parsed import ParsedInput
from qchow.reading.unequal import read_unequal, unequal_dims
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor import basis, sums
from qchow.tensor.basis import Array
from qchow.tensor.fit import Tensor
from qchow.tensor.linalg import column_space
from qchow.tensor.storage import Packed
from qchow.tensor.symmetry import prepared

NEGLIGIBLE = 1e-6  # A state this close to another has the same measures, as they are printed.
_PEAK_TENSORS = 10  # Copies of all amplitudes that a search holds at one time.
_LARGEST_PACKED = 10**6  # Occupation amplitudes.
LARGEST_DENSE = 2**20  # Amplitudes. A larger state that is symmetric within tol stays packed.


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
        return len(self.dims)

    @property
    def levels(self) -> int:
        return max(self.dims)

    @property
    def dims(self) -> tuple[int, ...]:
        return (self.reading.levels,) * self.reading.source.order

    @property
    def tol(self) -> float:
        return self.reading.tol

    @property
    def notes(self) -> tuple[str, ...]:
        return self.reading.notes

    @cached_property
    def rounding(self) -> float:
        """The error that the digits of the input allow, unless `tol` says what the error is."""
        return appearance.rounding_error(self.given) if self.asked is None else 0.0

    def within(self, tol: float, *notes: str) -> Pure:
        """The same state with another tolerance, and further notes."""
        return replace(self, reading=replace(self.reading, tol=tol, notes=self.notes + notes))

    def widened(self, levels: int) -> Pure:
        """Kets, which do not name the levels that they leave empty, on at least so many."""
        kets = self.given.data
        if not isinstance(kets, Kets) or kets.parties != self.parties or kets.levels >= levels:
            return self
        labels = np.vstack([kets.labels, [levels - 1] * kets.parties])
        wide = replace(kets, labels=labels, amplitudes=np.pad(kets.amplitudes, (0, 1)))
        return read_pure(replace(self.given, data=wide), self.parties, self.asked)

    @property
    def is_small(self) -> bool:
        """Whether a search can afford to work on its symmetric part."""
        source = self.reading.source
        return basis.dimension(source.levels, source.order) <= _LARGEST_PACKED

    @cached_property
    def packed(self) -> Packed:
        """The symmetric part on the reading's span, and the distance to it."""
        return self.reading.source.pack()

    @property
    def asymmetry(self) -> float:
        """The relative distance to the symmetric subspace."""
        return self.packed.asymmetry

    @property
    def is_measured_on_part(self) -> bool:
        """Whether its measures are taken on its symmetric part."""
        large = self.levels**self.parties > LARGEST_DENSE
        return self.asymmetry <= (max(self.tol, NEGLIGIBLE) if large else NEGLIGIBLE)

    @property
    def distance_to_part(self) -> float:
        """The distance between the state and its symmetric part, both normalised."""
        return 2 * math.sin(math.asin(min(1.0, self.asymmetry)) / 2)

    @cached_property
    def part(self) -> Tensor:
        """The symmetric part, normalised, as a core on the reading's span."""
        return prepared(self.packed, False, self.tol, True)[1]

    @cached_property
    def spectra(self) -> list[Array]:
        """The falling eigenvalues of each party's density matrix."""
        if self.is_measured_on_part:
            return [self.part.spectrum().values ** 2] * self.parties
        rows = (flattening(self.tensor, party) for party in range(self.parties))
        return [column_space(each).values ** 2 for each in rows]

    def symmetric_state(self) -> SymmetricState:
        """The symmetric part, normalised, on all levels."""
        part = self.packed.tensor
        amplitudes = sums.on_all_levels(part, self.reading.span) / part.norm
        return SymmetricState(amplitudes, part.order, self.levels)

    @cached_property
    def tensor(self) -> Array:
        """All amplitudes, normalised, in the shape (n,) * N with party p on axis p."""
        shape = self.dims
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
        return Pure(self.given, self.asked, replace(self.reading, source=source, notes=notes))


class Unequal(Pure):
    """A pure state whose parties differ in size. Its reading is that of one flat vector."""

    asymmetry = math.inf

    @property
    def dims(self) -> tuple[int, ...]:
        return self.given.dims or ()

    @cached_property
    def tensor(self) -> Array:
        return self.packed.tensor.packed.reshape(self.dims)


def read_pure(
    state: Any, parties: Any, tol: Any, symmetrize: bool = False, *, any_dims: bool = False
) -> Pure:
    """Read a state as `decompose` does, but with no demand that it be symmetric.

    With `any_dims`, its parties need not be of one size either.
    """
    checks.one_of(symmetrize, "symmetrize", (True, False))
    parties = None if parties is None else checks.whole_number(parties, "parties", 1)
    given = parse_input(state)
    if any_dims and not symmetrize and (dims := unequal_dims(given, parties)):
        within, admitted = given.tolerance(tol), given.admitted_mixedness(tol)
        given = read_unequal(given, dims, admitted)
        vector = density.pure_part(given.data, admitted).vector if given.is_density else given.data
        source = Packed.of(vector, len(vector), 1)
        return Unequal(given, tol, inputs.Reading(source, within, len(vector), notes=given.notes))
    pure = Pure(given, tol, inputs.read(given, parties, tol))
    return pure.symmetrized() if symmetrize else pure
