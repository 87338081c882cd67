"""`symmetric_form`: the local maps that make a state symmetric."""

from __future__ import annotations

from typing import Any

import numpy as np

from qchow.analysis.pure import Pure, Unequal, read_pure
from qchow.analysis.report import SymmetricForm
from qchow.errors import DecompositionError, InvalidStateError
from qchow.local.symmetric_form import LARGEST_QUICK, Form, Schmidt, find_form
from qchow.messages import Message, Option, joined
from qchow.reading import ambiguity
from qchow.reading.rounding import rounded_up
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor.basis import Array
from qchow.tensor.threads import one_thread
from qchow.tensor.tolerances import ROUNDOFF

_LOOSER = (1e-5, 1e-3, 1e-2, 0.05)  # If there is no form within tol, one within these is named.


def symmetric_form(
    state: Any, *, parties: int | None = None, tol: float | None = None
) -> SymmetricForm:
    """Find a symmetric state, and a map for each party that takes it to the given state.

    The maps are identities if the state is symmetric within `tol`, unitary if unitaries will do,
    and otherwise as well conditioned as was found.

    Args:
        state: A pure state whose parties have one size. It need not be symmetric.
        parties: N, if the state does not say it or is to be regrouped.
        tol: The relative error of the state: by default 1e-8, or more in lower precision.

    Returns:
        The symmetric state, the maps, and the residual of their product.

    Raises:
        InvalidStateError: The state is mixed, or cannot be read.
        DecompositionError: No such maps were found within `tol`.

    Example:
        >>> form = symmetric_form("|001> + i|010> - |100>")
        >>> form.unitary, abs(form.state.amplitudes).round(9)
        (True, array([0., 1., 0., 0.]))
    """
    return form_of(read_pure(state, parties, tol))


def form_of(pure: Pure) -> SymmetricForm:
    """The symmetric form of a state that has been read."""
    if isinstance(pure, Unequal):
        raise DecompositionError("The parties differ in size, so there is no symmetric form.")
    if pure.asymmetry <= max(pure.tol, ROUNDOFF):
        state = pure.symmetric_state()
        identities = np.broadcast_to(np.eye(pure.levels), (pure.parties, pure.levels, pure.levels))
        return SymmetricForm(state, identities, True, pure.distance_to_part, pure.notes)
    # Any matrix has a form as a state of two parties, and it would hide the likely mistake.
    if not pure.given.is_density and ambiguity.density_matrix(pure.given.data):
        raise InvalidStateError(
            Message(
                "As the amplitudes of two parties this matrix is not symmetric, and it looks like "
                "a density matrix. If it is one, ",
                ambiguity.AS_DENSITY,
                ". If not, pass it as a flat vector with ",
                Option("parties", 2),
                ".",
            )
        )
    with one_thread():
        form = find_form(pure.tensor, pure.tol)
        if form is None:
            raise DecompositionError(_failure(pure))
    return _public(form, pure)


def unitary_form(pure: Pure, tol: float) -> SymmetricForm | None:
    """A symmetric form with unitary maps within `tol`, if one is found."""
    form = None if isinstance(pure, Unequal) else find_form(pure.tensor, tol, unitary_only=True)
    return _public(form, pure) if form else None


def _public(form: Form, pure: Pure) -> SymmetricForm:
    state = SymmetricState(form.state, pure.parties, pure.levels)
    return SymmetricForm(state, form.maps, form.unitary, form.residual, pure.notes)


def _failure(pure: Pure) -> str:
    failure = Message(
        "Within ",
        Option("tol", pure.tol),
        ", no symmetric form was found: no invertible map on each party that makes this state "
        "symmetric.",
    )
    return joined([failure, _outlook(pure.tensor, pure.tol), pure.reading.other_reading])


def _outlook(tensor: Array, tol: float) -> str:
    """Whether a larger tol would give a form."""
    if Schmidt.of(tensor).has_lone_party(tol):
        return "There is none, since one party is unentangled and others are entangled."
    for looser in _LOOSER:
        near = find_form(tensor, looser) if tol < looser and tensor.size <= LARGEST_QUICK else None
        if near is not None:
            return Message(
                f"One fits with residual {near.residual:.2g}. If the data is that noisy, pass ",
                Option("tol", min(looser, rounded_up(2 * near.residual))),
                ".",
            )
    return Message(
        "Most states beyond three qubits have none. For noisy data, raise ", Option("tol"), "."
    )
