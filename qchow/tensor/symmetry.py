"""Whether a tensor is as symmetric, and as real, as it has to be."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qchow.errors import AsymmetryError, InvalidStateError
from qchow.messages import Advice, Message, Option
from qchow.tensor.basis import Array
from qchow.tensor.fit import Tensor
from qchow.tensor.storage import Packed
from qchow.tensor.tolerances import ROUNDOFF

_LEAST_SYMMETRIC_PART = 1e3 * ROUNDOFF  # A smaller one would keep fewer than three digits.
_SYMMETRIZE, _TOL = Option("symmetrize", True), Option("tol")
_CHECK_PARTIES = Advice("Check parties=", "Check --parties")


def real_phase(array: Array) -> complex:
    """The global phase that, divided out, leaves an array as nearly real as it can be."""
    square = complex((array * array).sum())
    return complex(np.exp(0.5j * np.angle(square))) if square.imag or square.real < 0 else 1.0


def asymmetry_error(size: str, tol: float, remedy: str) -> AsymmetryError:
    """The error for a tensor whose asymmetry has this `size`."""
    cause = (
        "The state is not symmetric under exchange of its parties: its asymmetry, the relative "
        f"distance to the symmetric subspace, is {size}, above "
    )
    advice = _CHECK_PARTIES, ", raise ", _TOL, " above that, or ", remedy
    limit, purpose = Option("tol", float(tol)), " to decompose its symmetric part."
    return AsymmetryError(Message(cause, limit, ". ", *advice, purpose))


def prepared(
    packed: Packed, real: bool, tol: float, symmetrize: bool
) -> tuple[Packed, Tensor, complex]:
    """Check or enforce symmetry and reality.

    Returns:
        What residuals are measured against; the tensor to fit; and the phase taken out of it.
    """
    tensor, phase = packed.tensor, 1.0 + 0j
    if symmetrize:
        size = math.hypot(tensor.norm, packed.lost)
        if size < _LEAST_SYMMETRIC_PART:
            empty = "The state has no symmetric part, so ", _SYMMETRIZE, " leaves nothing"
            raise InvalidStateError(Message(*empty, " to decompose. ", _CHECK_PARTIES, "."))
        tensor = replace(tensor, packed=tensor.packed / size)
        packed = Packed(tensor, 0.0, packed.norm * size, packed.span, packed.lost / size)
    elif packed.asymmetry > max(tol, ROUNDOFF):
        raise asymmetry_error(f"{packed.asymmetry:.2g}", tol, Message("pass ", _SYMMETRIZE))
    if not real:
        return packed, replace(tensor, packed=tensor.packed.astype(complex)), phase
    phase = real_phase(tensor.packed)
    turned = tensor.packed / phase
    imaginary = float(np.linalg.norm(turned.imag))
    if imaginary > max(tol, ROUNDOFF):
        cause = (
            " needs a state that is real up to a global phase, but an imaginary part of relative "
            f"size {imaginary:.2g} remains, above "
        )
        advice = Advice('Use field="complex"', "Leave --real out"), ", or raise ", _TOL, "."
        limit = Option("tol", float(tol))
        raise InvalidStateError(Message(Option("field", "real"), cause, limit, ". ", *advice))
    return packed, replace(tensor, packed=turned.real.copy()), phase
