"""Find local maps that make a tensor symmetric: T = (A₀ ⊗ … ⊗ A_{N−1}) S with S symmetric.

"X on party p makes the tensor symmetric under swapping parties 0 and p" is linear in X, and maps
on other parties do not disturb it. These swaps generate all permutations, so N − 1 linear systems
give the maps (`swap`). They are solved on the tensor's truncated higher-order SVD, which leaves
out the levels that hold only noise. Alternating least squares then refines the maps and S.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from qchow.local.swap import swap_system
from qchow.local.tensors import (
    flattening,
    least_squares,
    mapped,
    norm,
    refitted_maps,
    symmetric_part,
    unpacked,
)
from qchow.tensor.basis import Array
from qchow.tensor.linalg import column_space, descend, nearest_unitary, phases, rank_within
from qchow.tensor.tolerances import ROUNDOFF

LARGEST_QUICK = 2**13  # Amplitudes. Up to here a search is quick enough to be made on a chance.
# What is weaker than a cut is taken for noise. The cuts, as shares of tol: the first leaves the
# most freedom to choose good maps, and the others serve states with real structure that weak.
_CUTS = (1.0, 0.2, 0.01)
_NOT_WORTH_REFINING = 0.01  # A residual below this share of tol.
_HARMLESS_CONDITION = 100.0  # Above this and 1 / tol, a map would make a state out of noise.
_SWEEPS, _SWEEP_STALLED = 40, 0.99  # A sweep that leaves this share is the last.
_STATE_STEPS, _STATE_FLAT = 20, 1e-3  # For `least_squares`. The next sweep goes on from there.


@dataclass(frozen=True)
class Schmidt:
    """Each party against all others: (N, n, n) bases as columns, and (N, n) falling values."""

    bases: Array
    values: Array

    @staticmethod
    def of(tensor: Array) -> Schmidt:
        spectra = [column_space(flattening(tensor, party)) for party in range(tensor.ndim)]
        return Schmidt(*map(np.array, zip(*spectra, strict=True)))

    def rank(self, cut: float) -> int:
        """The fewest levels that hold every party, but for a part of norm `cut`."""
        return max(rank_within(values, cut) for values in self.values)

    def has_lone_party(self, tol: float) -> bool:
        """Whether one party is unentangled within `tol`, while another is far from that.

        Maps could then make the state symmetric only by magnifying its noise.
        """
        entangled = np.linalg.norm(self.values[:, 1:], axis=1)
        return bool(entangled.min() <= tol and entangled.max() > 10 * tol)


@dataclass(frozen=True)
class Form:
    """tensor ≈ (maps[0] ⊗ … ⊗ maps[N−1]) · state.

    Attributes:
        state: A symmetric tensor, on the occupation basis.
        maps: (N, n, n).
        residual: The norm of the difference between the two sides.
    """

    state: Array
    maps: Array
    unitary: bool
    residual: float

    @property
    def condition(self) -> float:
        """The largest condition number of a map."""
        return float(np.linalg.cond(self.maps).max())

    @staticmethod
    def measured(tensor: Array, state: Array, maps: Array, unitary: bool) -> Form:
        return Form(state, maps, unitary, norm(tensor - _image(state, maps)))


def find_form(tensor: Array, tol: float, *, unitary_only: bool = False) -> Form | None:
    """A form within `tol` of a unit tensor of shape (n,) * N, or None if none is found.

    Its state has norm 1. Its maps are identities if those will do, and otherwise unitary if
    those will do, with the identity on party 0.
    """
    tol = max(tol, ROUNDOFF)
    levels, order = len(tensor), tensor.ndim
    part = symmetric_part(tensor)
    if norm(part) > ROUNDOFF:
        form = Form.measured(tensor, part / norm(part), np.array([np.eye(levels)] * order), True)
        if form.residual <= tol:
            return form
    schmidt = Schmidt.of(tensor)
    # Unitaries keep Schmidt coefficients, and an error moves them by at most its norm.
    alike = np.linalg.norm(schmidt.values - schmidt.values[0], axis=1).max() <= 2 * tol
    found = _best_truncation(tensor, schmidt, tol, unitary=True) if alike else None
    if found is None and not unitary_only and not schmidt.has_lone_party(tol):
        return _best_truncation(tensor, schmidt, tol, unitary=False)
    return found


def _best_truncation(tensor: Array, schmidt: Schmidt, tol: float, *, unitary: bool) -> Form | None:
    """The form of the first cut that gives one, or of a later cut if that fits far better.

    Once there is a form, no cut is tried that would take in further levels, which hold noise.
    """
    best, best_rank = None, 0
    for share in _CUTS:
        cut = max(share * tol, ROUNDOFF)
        rank = schmidt.rank(cut / 2)  # The parties' losses add up.
        if best and rank > best_rank:
            break
        found = _form_of_truncation(tensor, schmidt, rank, cut, tol, unitary)
        if found and found.residual <= tol and (best is None or _far_better(found, best)):
            best, best_rank = found, rank
        if best and (best.residual <= _NOT_WORTH_REFINING * tol or tensor.size > LARGEST_QUICK):
            break
    return best


def _far_better(form: Form, other: Form) -> bool:
    """A closer fit that needs much worse maps is a fit to the noise."""
    return form.residual <= other.residual / 2 and form.condition <= 1.5 * other.condition


def _form_of_truncation(
    tensor: Array, schmidt: Schmidt, rank: int, cut: float, tol: float, unitary: bool
) -> Form | None:
    """Solve on each party's leading `rank` levels, and place the answer among all levels."""
    spans = schmidt.bases[:, :, :rank]
    core = mapped(tensor, spans.conj().mT)
    maps = _solve_swaps(core, schmidt, unitary, cut)
    if maps is None:
        return None
    state = symmetric_part(mapped(core, np.linalg.inv(maps)))
    start, sweep = Form.measured(core, state, maps, unitary), partial(_sweep, core)
    form = descend(start, sweep, _SWEEPS, _SWEEP_STALLED, enough=_NOT_WORTH_REFINING * tol)
    if form.residual > tol or form.condition > max(_HARMLESS_CONDITION, 1 / tol):
        return None
    return _on_all_levels(tensor, form, schmidt.bases)


def _solve_swaps(core: Array, schmidt: Schmidt, unitary: bool, cut: float) -> Array | None:
    """Maps that take some symmetric tensor to `core`, which is in the leading Schmidt bases."""
    rng, rank = np.random.default_rng(0), len(core)
    if core.ndim == 2:  # The Schmidt decomposition is a symmetric form.
        left, _, right = np.linalg.svd(core)
        return np.array([left, right.T])
    spans, values = schmidt.bases[:, :, :rank], schmidt.values[:, :rank] + ROUNDOFF
    maps = [np.eye(rank)]
    for party in range(1, core.ndim):
        # Positive in the user's basis, so that no needless phases enter a sparse state.
        start = spans[0].conj().T @ rng.random(schmidt.bases[0].shape) @ spans[party]
        swap = swap_system(core, party, values, unitary, cut, rng)
        solution = swap.unitary_solution(start) if unitary else swap.invertible_solution(start)
        if solution is None:
            return None
        maps.append(np.linalg.inv(solution))
    return np.array(maps) if unitary else _balanced(np.array(maps))


def _balanced(maps: Array) -> Array:
    """Share the distortion: the A_p G of equal |det| for which the mean of their AᴴA is 1.

    Any G gives a symmetric form. With this one, distances from the symmetric state are most
    nearly those from the input, so that a tolerance means the same for both.
    """
    levels = maps.shape[-1]
    maps = maps / np.exp(np.linalg.slogdet(maps).logabsdet / levels)[:, None, None]
    _, sizes, axes = np.linalg.svd(maps.reshape(-1, levels), full_matrices=False)
    return maps @ (axes.conj().T / sizes @ axes) * np.sqrt(len(maps))


def _on_all_levels(tensor: Array, form: Form, bases: Array) -> Form:
    """A form of the core as one of the tensor, with a unit state in the basis of party 0."""
    order, rank = form.maps.shape[:2]
    used, unused = bases[:, :, :rank], bases[:, :, rank:]
    # Up to a unitary the state's basis is free. Take the one that party 0's map does not rotate.
    basis = used[0] @ nearest_unitary(form.maps[0])
    state = symmetric_part(mapped(unpacked(form.state, rank, order), [basis] * order))
    maps = used @ form.maps @ basis.conj().T
    maps += unused @ nearest_unitary(unused.conj().mT @ unused[0]) @ unused[0].conj().T
    pivots = phases(maps.reshape(order, -1))  # The state takes the phase of each largest entry.
    maps, state = maps / pivots[:, None, None], state * pivots.prod()
    if not form.unitary:
        maps *= norm(state) ** (1 / order)
    return Form.measured(tensor, state / norm(state), maps, form.unitary)


def _image(state: Array, maps: Array) -> Array:
    return mapped(unpacked(state, maps.shape[-1], len(maps)), maps)


def _sweep(tensor: Array, form: Form) -> Form:
    """One sweep of alternating least squares: the state, and then each party's map."""

    def adjoint(dense: Array) -> Array:
        return symmetric_part(mapped(dense, form.maps.conj().mT))

    if form.unitary:
        state = adjoint(tensor)
    else:
        forward = partial(_image, maps=form.maps)
        state = least_squares(forward, adjoint, tensor, form.state, _STATE_FLAT, _STATE_STEPS)
    maps = refitted_maps(
        tensor, _image(state, form.maps), list(form.maps), form.unitary, form.residual
    )
    return Form.measured(tensor, state, np.array(maps), form.unitary)
