"""The input of `prepare`, as a symmetric state under a local map on each party."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qchow.analysis.pure import Pure
from qchow.chow.compression import leading_core
from qchow.circuits.fitting import suits_parties
from qchow.circuits.local_basis import LocalBasis
from qchow.circuits.target import STRUCTURE_TOL, Amplitudes, AsymmetricState, inexact
from qchow.errors import AsymmetryError
from qchow.local.symmetric_form import Schmidt, find_form
from qchow.local.tensors import mapped, symmetric_part
from qchow.messages import Message, Option, joined
from qchow.results.exportable import party_width
from qchow.tensor import sums
from qchow.tensor.basis import Array
from qchow.tensor.linalg import lengths
from qchow.tensor.storage import Packed

CONTRACT_TOL = 1e-8  # A state this close to the input counts as the input.
# The distances within which a noisy state is looked for, the nearest first. The list is fixed, so
# that what is found does not depend on the fidelity that is asked for.
_NOISE_LEVELS = (1e-6, 1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1.0)
_GENERAL_NOISE_LEVELS = (1e-6, 1e-4, 1e-2)  # With any maps, which can fit more noise by chance.
_NOISY_FIDELITY = 0.9  # With less fidelity than this, a symmetric state is no sign of mere noise.


def input_forms(pure: Pure, fidelity: float) -> list[LocalBasis]:
    """The ways to write a state with at least `fidelity`, from which circuits can be made.

    Raises:
        AsymmetryError: There is none.
    """
    width, forms = party_width(pure.levels), []
    if core := _exact_core(pure):
        state = Amplitudes(core.tensor.packed, np.arange(core.tensor.levels), pure.parties)
        forms.append(LocalBasis(state, width, core.span))
        if _is_smooth(core):
            return forms
    if pure.asymmetry <= CONTRACT_TOL:
        used, part = sums.on_used_levels(pure.part, pure.reading.span)
        return [LocalBasis(Amplitudes(part.packed, used, pure.parties), width), *forms]
    tensor = pure.tensor
    nearest = _nearest_unitary_form(tensor)
    forms = [nearest] if nearest is not None and nearest.fidelity >= fidelity else []
    if nearest is not None and nearest.fidelity == 1:
        return forms
    # Maps that are not unitary are no gates, but they keep the Schmidt ranks low.
    reached = _fidelity_of_any_form(tensor, exact_only=bool(forms))
    if reached >= fidelity:
        forms.append(_in_schmidt_bases(tensor))
    if forms:
        return forms
    reached = max(reached, 0.0 if nearest is None else nearest.fidelity)
    if reached < _NOISY_FIDELITY:
        parties = Option("parties", literal="")
        remedy = "Check ", parties, ", or use Qiskit's StatePreparation, which takes any state."
    else:
        enough = Option("fidelity", literal=f"{np.floor(reached * 1e9) / 1e9:.9g}")
        remedy = "If a state nearby will do, pass ", enough, " or less."
    cause = (
        "The state is not symmetric under exchange of its parties: its asymmetry is "
        f"{pure.asymmetry:.2g}, and no local unitaries or other maps were found that remove it."
    )
    raise AsymmetryError(joined([cause, Message(*remedy), pure.reading.advice]))


def _exact_core(pure: Pure) -> Packed | None:
    """That of a symmetric state with too many levels for a fit, unless it is packed and sparse."""
    source = pure.reading.source
    if pure.reading.span is not None or suits_parties(source.levels, source.order):
        return None
    if isinstance(source, Packed) and not source.tensor.packed.all():
        return None
    core = leading_core(source, STRUCTURE_TOL)
    return core if core and core.asymmetry <= CONTRACT_TOL else None


def _is_smooth(core: Packed) -> bool:
    """Whether the spectrum fades out on widely spread directions, as that of no pattern does."""
    assert core.span is not None
    is_spread = np.count_nonzero(lengths(core.span) > STRUCTURE_TOL) > 2 * core.tensor.levels
    return bool(is_spread and core.tensor.spectrum().values[-1] < CONTRACT_TOL)


def _fidelity_of_any_form(tensor: Array, exact_only: bool) -> float:
    """That of the nearest state with a symmetric form that is found, or 0."""
    if tensor.shape == (2, 2, 2):  # Only biseparable states have none, and they are easy.
        return 1.0
    for tol in [CONTRACT_TOL] if exact_only else [CONTRACT_TOL, *_GENERAL_NOISE_LEVELS]:
        form = find_form(tensor, tol)
        if form is not None:
            return 1.0 if tol == CONTRACT_TOL else inexact(1 - form.residual**2)
    return 0.0


def _in_schmidt_bases(tensor: Array) -> LocalBasis:
    """The state itself, on each party's Schmidt vectors if those fit in fewer qubits."""
    schmidt, width = Schmidt.of(tensor), party_width(len(tensor))
    rank = schmidt.rank(STRUCTURE_TOL / np.sqrt(tensor.ndim))
    if party_width(rank) == width:
        return LocalBasis(AsymmetricState(tensor), width)
    core = mapped(tensor, schmidt.bases[:, :, :rank].conj().mT)
    return LocalBasis(AsymmetricState(core), width, operators=schmidt.bases)


def _nearest_unitary_form(tensor: Array) -> LocalBasis | None:
    """The nearest symmetric state that is found, under any local unitaries."""
    levels, parties = len(tensor), tensor.ndim
    for tol in (CONTRACT_TOL, *_NOISE_LEVELS):
        form = find_form(tensor, tol, unitary_only=True)
        if form is None:
            continue
        undone = mapped(tensor, form.maps.conj().mT)
        packed = symmetric_part(undone).astype(complex)
        norm = float(np.linalg.norm(packed))
        operators = None if (form.maps == np.eye(levels)).all() else form.maps
        state = Amplitudes(packed / norm, np.arange(levels), parties)
        found = LocalBasis(state, party_width(levels), operators=operators)
        if tol == CONTRACT_TOL:
            return found
        return replace(found, fidelity=inexact(norm**2), noisy_input=undone)
    return None
