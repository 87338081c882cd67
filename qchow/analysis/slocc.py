"""Which states can be made from which by invertible local operations (SLOCC).

Three qubits or qutrits have classes with names. Symmetric states of any number of qubits fall into
families, by the multiplicities of their Majorana points.
"""

from __future__ import annotations

from typing import Any

from qchow import checks
from qchow.analysis import caveats
from qchow.analysis.pure import Pure, read_pure
from qchow.analysis.report import SymmetricForm
from qchow.analysis.symmetric_form import form_of
from qchow.chow.goal import Goal
from qchow.decomposing.api import decompose_reading
from qchow.decomposing.notes import undetermined
from qchow.errors import InvalidStateError
from qchow.local.slocc import j_invariant, qubit_distances, qutrit_distances
from qchow.messages import Message, Option
from qchow.reading.rounding import tol_for
from qchow.results.decomposition import Term
from qchow.tensor.basis import Array
from qchow.tensor.bloch import bloch_vectors
from qchow.tensor.tolerances import ROUNDOFF

_NEAR_CLASS = 1e-3  # A simpler class within this distance, or within twice tol, is worth a note.


def slocc_class(state: Any, *, parties: int | None = None, tol: float | None = None) -> str:
    """The simplest class, under an invertible map on each party, that is found within `tol`.

    A `UserWarning` says if a simpler class is near.

    Args:
        state: Three qubits or qutrits, in any form that `decompose` takes. They need not be
            symmetric, but qutrits need a symmetric form, which is a cubic curve.
        parties: N, if the state does not say it or is to be regrouped.
        tol: The relative error of the state: by default 1e-8, or more in lower precision.

    Returns:
        For qubits "product", "biseparable", "w" or "ghz". For qutrits "product", "w", "ghz",
        "symmetrized", "conic and tangent", "conic and secant", "cusp", "node" or "smooth". Both
        lists begin with the simplest.

    Raises:
        InvalidStateError: The state is mixed, is of another size, or cannot be read.
        DecompositionError: No symmetric form was found for three qutrits.

    Example:
        >>> slocc_class("3|001> + 2|010> + i|100>"), slocc_class("|000> + |011>")
        ('w', 'biseparable')
    """
    pure = read_pure(state, parties, tol)
    if pure.parties != 3 or pure.levels not in (2, 3):
        raise InvalidStateError(
            f"slocc_class is defined for three qubits or three qutrits, but this state has "
            f"{pure.parties} parties of {pure.levels} levels. analyze works for any state."
        )
    name, _, notes = classify(pure, None)
    caveats.warn(pure.notes + notes)
    return name


def classify(pure: Pure, form: SymmetricForm | None) -> tuple[str, complex | None, tuple[str, ...]]:
    """The class of three qubits or qutrits, its j-invariant if it is "smooth", and any caveat.

    `form` is their symmetric form, if that is known already.
    """
    tensor, tol = pure.tensor, pure.tol
    if pure.levels == 2:
        distances = qubit_distances(tensor)
    else:
        form = form or form_of(pure)
        cubic = form.state.to_numpy().reshape(tensor.shape)
        distances = qutrit_distances(tensor, cubic, form.operators)
    near_misses = []
    for name, distance in distances:  # The last class is at distance 0.
        if distance <= max(tol, ROUNDOFF):
            break
        if distance <= max(_NEAR_CLASS, 2 * tol):
            claim = f'The state is {distance:.1e} from the simpler class "{name}".'
            remedy = Option("tol", tol_for(distance))
            near_misses.append(Message(claim, " If the data is that noisy, pass ", remedy, "."))
    return name, j_invariant(cubic) if name == "smooth" else None, tuple(near_misses[:1])


def majorana_points(
    state: Any, *, parties: int | None = None, tol: float | None = None, symmetrize: bool = False
) -> Array:
    """The Bloch vectors of the N factors of a symmetric qubit state.

    If the state leaves some points undetermined, a `UserWarning` says how far they could move. So
    does one for each caveat on how the state was read or symmetrized.

    Args:
        state: A symmetric state of qubits, in any form that `decompose` takes.
        parties: N, if the state does not say it or is to be regrouped.
        tol: The relative error of the state: by default 1e-8, or more in lower precision.
        symmetrize: Take the state's symmetric part, however much that drops.

    Returns:
        An (N, 3) array of unit vectors, with |0⟩ at +z. Points that coincide within `tol` are
        repeated exactly, the most repeated first, where the state determines them.

    Raises:
        InvalidStateError: The state is not a pure symmetric state of qubits, or cannot be read.

    Example:
        >>> majorana_points("|001> + |010> + |100>")[:, 2]
        array([ 1.,  1., -1.])
    """
    pure = read_pure(state, parties, tol, symmetrize)
    return bloch_vectors(_qubit_term(pure, "majorana_points").factors)


def slocc_family(
    state: Any, *, parties: int | None = None, tol: float | None = None, symmetrize: bool = False
) -> tuple[int, ...]:
    """The multiplicities of a symmetric qubit state's Majorana points.

    Invertible local operations cannot change them. It warns as `majorana_points` does.

    Args:
        state: A symmetric state of qubits, in any form that `decompose` takes.
        parties: N, if the state does not say it or is to be regrouped.
        tol: The relative error of the state: by default 1e-8, or more in lower precision.
        symmetrize: Take the state's symmetric part, however much that drops.

    Returns:
        The multiplicities, falling. For three qubits they name the class. (3,) is separable,
        (2, 1) is W and (1, 1, 1) is GHZ.

    Raises:
        InvalidStateError: The state is not a pure symmetric state of qubits, or cannot be read.

    Example:
        >>> slocc_family("|001> + |010> + |100>")
        (2, 1)
    """
    return _qubit_term(read_pure(state, parties, tol, symmetrize), "slocc_family").multiplicities


def _qubit_term(pure: Pure, name: str) -> Term:
    if pure.levels != 2:
        raise InvalidStateError(
            f"{name} is defined for qubits, but each party has {pure.levels} levels. Use "
            "decompose for its factors, or SymmetricState.from_spin for a single spin."
        )
    result = decompose_reading(pure.reading, Goal(checks.generator(0), max_terms=1), False)
    caveats.warn(pure.notes)
    if result.uncertainty:
        caveats.warn([undetermined(result.uncertainty)])
    return result.terms[0]
