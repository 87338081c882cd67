"""`ParsedInput`: a state's numbers, with what its source says about them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qchow import checks
from qchow.messages import Message, Option
from qchow.tensor.basis import Array
from qchow.tensor.storage import Source


@dataclass(frozen=True, eq=False, repr=False)
class ParsedInput:
    """A state as it was given, before its parties are settled.

    Attributes:
        data: An array, a Dask array, `Kets`, or one of qchow's own states.
        dims: The subsystems of a flat vector or of a density matrix, the leading digit first,
            if the source names them.
        is_density: Whether `data` is a density matrix.
        little_endian: Whether party 0 is the last digit of the flat index, as in Qiskit.
        tol: The default tol, if the precision of `data` is not that of its source.
        rounding: The relative error that the digits of the source allow, if they look rounded.
        notes: What was assumed or left out in reading it.
    """

    data: Any
    dims: tuple[int, ...] | None = None
    is_density: bool = False
    little_endian: bool = False
    tol: float | None = None
    rounding: float = 0.0
    notes: tuple[str, ...] = ()

    @property
    def parties(self) -> int | None:
        """The parties that the state says it has. A bare vector or density matrix says nothing."""
        if hasattr(self.data, "parties"):
            return self.data.parties
        axes = sum(
            length > 1 for length in self.dims or (() if self.is_density else self.data.shape)
        )
        return axes if axes > 1 else None

    def tolerance(self, asked: Any) -> float:
        """Check the tol that was `asked` for, or choose one from the precision of the numbers."""
        dtype = getattr(getattr(self.data, "amplitudes", self.data), "dtype", complex)
        return checks.tolerance(self.tol if asked is None else asked, dtype)

    def admitted_mixedness(self, asked: Any) -> float:
        """How far from pure a density matrix may be: by default, as far as its digits allow."""
        return max(self.tolerance(asked), self.rounding if asked is None else 0)

    def is_asymmetric_by_rounding(self, source: Source, tol: float) -> bool:
        """Whether only its rounded digits keep the state from being symmetric within `tol`."""
        return tol < self.rounding and tol < source.pack().asymmetry <= self.rounding

    @property
    def rounding_note(self) -> str:
        """Why the default tol gave way to `rounding`."""
        used = Message(Option("tol", self.rounding), " was used, which is what their digits need.")
        return Message("The numbers of the input are rounded, so ", used)

    def to_numpy(self) -> Array:
        """The amplitudes, or the density matrix."""
        return np.asarray(self.data)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.data, dtype, copy=copy)

    def __repr__(self) -> str:
        kind = "Density matrix" if self.is_density else "State"
        dims = f" with dims {self.dims}" if self.dims else ""
        return "\n".join([f"{kind}{dims}:", repr(self.data), *self.notes])
