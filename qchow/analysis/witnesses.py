"""Fidelity witnesses of genuine multipartite entanglement.

A state is biseparable if it is a mixture of states that each split into two unentangled groups.
Its fidelity with a pure target is then at most the target's largest squared Schmidt coefficient
over all cuts: 1/2 for GHZ, and (N − 1)/N for W. No mixture of W-class states of three qubits has a
fidelity above 3/4 with GHZ (Acín, Bruß, Lewenstein and Sanpera, 2001). Local unitaries change none
of these thresholds, so each named target is turned towards the state. The state's own leading
eigenvector is a target too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from qchow import states
from qchow.analysis.collective_spin import SpinMoments, dicke_populations
from qchow.local.overlaps import aligned, rotated_fidelity
from qchow.local.slocc import tangle
from qchow.local.tensors import flattening, norm, unpacked
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor import basis
from qchow.tensor.basis import Array
from qchow.tensor.fit import Tensor
from qchow.tensor.linalg import lengths, unit
from qchow.tensor.tolerances import EPSILON, ROUNDOFF, TIGHT

OWN_TARGET = "state itself"  # The name of the witness whose target is the pure state at hand.

_MOST_CUT_WORK = 2**34  # Multiplications for the cuts of a dense state: all those of 14 qubits.
_MOST_CUT_ENTRIES = 2**24  # Of the matrix of one cut through a symmetric state.
_MOST_NAMED_LEVELS, _MOST_NAMED_AMPLITUDES = 4, 1024  # Of qudits that meet named targets.


@dataclass(frozen=True)
class Thresholds:
    """The fidelities with one pure target above which a state is certified.

    Attributes:
        genuine: The most that a mixture of biseparable states can have.
        ghz_class: The most that a mixture of W-class states can have, if the target is a GHZ
            state of three qubits in any local basis. Otherwise it is infinite.

    >>> ghz = Thresholds.of(Tensor(np.array([1, 0, 0, 1]) / 2**0.5, 2, 3))
    >>> [ghz.certificate(fidelity) for fidelity in (0.5, 0.6, 0.8)]
    [None, 'genuine', 'ghz']
    """

    genuine: float
    ghz_class: float = math.inf

    @staticmethod
    def of(target: Tensor | Array) -> Thresholds:
        """For a unit target that is packed and symmetric, or has the shape (n,) * N."""
        genuine = biseparable_threshold(target)
        if isinstance(target, Tensor):
            if (target.order, target.levels) != (3, 2):
                return Thresholds(genuine)
            target = unpacked(target.packed, 2, 3)
        # Only GHZ states have tangle 1, and √(1 − tangle) exceeds a nearby state's distance.
        distance = math.sqrt(abs(1 - tangle(target))) if target.shape == (2, 2, 2) else math.inf
        return Thresholds(genuine, 3 / 4 + distance if distance < TIGHT else math.inf)

    def certificate(self, lower_end: float) -> str | None:
        """What is certified if the true fidelity is at least `lower_end`."""
        if lower_end > self.ghz_class + ROUNDOFF:
            return "ghz"
        return "genuine" if lower_end > self.genuine + ROUNDOFF else None


def biseparable_threshold(target: Tensor | Array) -> float:
    """The most fidelity that a mixture of biseparable states can have with a pure unit target.

    That is the target's largest squared Schmidt coefficient over all cuts. Where the cuts are too
    many or too large to compute, the result is an upper bound, at worst 1.

    Args:
        target: A packed symmetric state, or an array of shape (n,) * N.

    >>> round(biseparable_threshold(Tensor(np.eye(101)[1], 2, 100)), 9)  # W: (N − 1) / N
    0.99
    """
    if isinstance(target, Tensor):
        return _symmetric_threshold(target)
    return _dense_threshold(target)


def _symmetric_threshold(target: Tensor) -> float:
    """Only the size of a cut matters, and both its sides are symmetric."""
    levels, parties = target.levels, target.order
    largest = 0.0 if parties > 1 else 1.0
    for size in range(1, parties // 2 + 1):
        rest = parties - size
        if basis.dimension(levels, size) * basis.dimension(levels, rest) > _MOST_CUT_ENTRIES:
            return 1.0
        matrix = _qubit_cut(target.packed, size) if levels == 2 else target.flattening(size)
        largest = max(largest, _schmidt_bound(matrix, largest))
    return min(1.0, largest)


def _qubit_cut(amplitudes: Array, size: int) -> Array:
    """`Tensor.flattening` in closed form, less the empty rows and columns that most states have."""
    from scipy.special import binom

    parties = len(amplitudes) - 1
    left, right, both = (
        np.sqrt(binom(count, np.arange(count + 1))) for count in (size, parties - size, parties)
    )
    hankel = np.lib.stride_tricks.sliding_window_view(amplitudes / both, len(right))
    cut = left[:, None] * hankel * right
    return cut[lengths(cut) > EPSILON][:, lengths(cut.T) > EPSILON]


def _dense_threshold(target: Array) -> float:
    """Branch and bound: moving a party across a cut changes its value by at most a factor n."""
    levels, parties = max(target.shape), target.ndim
    cuts = np.random.default_rng(0).permutation(np.arange(1, 2 ** (parties - 1)))  # Bit masks.
    sizes = np.minimum(np.bitwise_count(cuts), parties - np.bitwise_count(cuts))
    # Single parties are likely to have the largest value, and even cuts to rule out most others.
    cuts = cuts[np.lexsort((parties - sizes, sizes > 1))]
    bounds, largest, work = np.ones(len(cuts)), 0.0 if parties > 1 else 1.0, 0
    while len(cuts) and work < _MOST_CUT_WORK:
        inside = [party for party in range(parties) if cuts[0] >> party & 1]
        matrix = flattening(target, *inside)
        value = _schmidt_bound(matrix, largest)
        largest, work = max(largest, value), work + matrix.size * min(matrix.shape)
        moved = np.bitwise_count(cuts ^ cuts[0])
        bounds = np.minimum(bounds, value * float(levels) ** np.minimum(moved, parties - moved))
        cuts, bounds = cuts[bounds > largest], bounds[bounds > largest]
    return min(1.0, float(bounds.max(initial=largest)))


def _schmidt_bound(matrix: Array, floor: float) -> float:
    """The largest squared singular value, or a quicker upper bound if that is below `floor`."""
    wide = matrix if len(matrix) <= matrix.shape[1] else matrix.T
    density = wide @ wide.conj().T
    density = density / np.trace(density).real  # So that rounding leaves a product state at 1.
    bound = float(np.linalg.norm(density))
    return bound if bound <= floor else float(np.linalg.eigvalsh(density)[-1])


@dataclass(frozen=True)
class Witness:
    """The fidelity of a state with one pure target.

    Attributes:
        kind: "ghz" and "w" are those states of qubits, "named" is any other named state that is
            entangled, and "own" is the state's leading eigenvector.
        name: The target, in words.
        named: The named state before it is turned.
        target: The turned state as a flat vector, unless it was sought on the Dicke basis.
        allowance: By how much known errors may have raised the fidelity.
        error: The standard error of the fidelity, if it has one.
    """

    kind: Literal["ghz", "w", "named", "product", "own"]
    name: str
    fidelity: float
    thresholds: Thresholds
    named: SymmetricState | None = None
    target: Array | None = None
    allowance: float = 0.0
    error: float | None = None

    @property
    def margin(self) -> float:
        return self.fidelity - self.thresholds.genuine


def has_named_targets(parties: int, levels: int, most_qubits: float) -> bool:
    """Whether a state is small enough for `named_witnesses`."""
    if levels == 2:
        return parties <= most_qubits
    return 2 < levels <= _MOST_NAMED_LEVELS and levels**parties <= _MOST_NAMED_AMPLITUDES


def named_witnesses(root: Array, dims: tuple[int, ...]) -> list[Witness]:
    """Each named state, under a unitary on each party, for ρ = root · rootᴴ on all basis states."""
    parties, levels, witnesses = len(dims), max(dims), []
    if min(dims) < levels:  # The smaller parties get empty levels.
        padding = [(0, levels - size) for size in dims]
        root = np.pad(root.reshape(*dims, -1), [*padding, (0, 0)]).reshape(levels**parties, -1)
    for witness in _named_targets(parties, levels):
        assert witness.named is not None
        tensor = witness.named.to_numpy().reshape((levels,) * parties)
        if witness.kind in ("ghz", "w"):  # These fidelities are figures of the report.
            target = aligned(tensor, root)
        else:  # These matter only where the leading eigenvector is near them.
            target = aligned(tensor, root[:, :1], quick=True)
        witnesses.append(replace(witness, fidelity=norm(target.conj() @ root) ** 2, target=target))
    return witnesses


def collective_witnesses(root: Array) -> list[Witness]:
    """Named states under one rotation of all qubits, for ρ = root · rootᴴ on the Dicke basis.

    Dicke states are tried only along the principal axes of the spin, where theirs would lie.
    """
    parties = len(root) - 1
    axes = SpinMoments.of_blocks([root], parties).principal_axes()
    ghz, w, product = _named_targets(parties, 2, with_dicke=False)
    witnesses = [
        replace(ghz, fidelity=rotated_fidelity("ghz", root, axes)),
        replace(w, fidelity=rotated_fidelity("w", root, axes)),
        replace(product, fidelity=rotated_fidelity("product", root, axes)),
    ]
    if parties >= 4:
        populations = np.max([dicke_populations(root, axis) for axis in axes], axis=0)
        ones = 2 + int(populations[2:-2].argmax())
        dicke = _dicke_target(parties, min(ones, parties - ones))
        witnesses.append(replace(dicke, fidelity=float(populations[ones])))
    return witnesses


def own_witness(target: Tensor | Array, fidelity: float, name: str) -> Witness:
    """The witness whose unit target comes from the state itself."""
    flat = None if isinstance(target, Tensor) else target.ravel()
    return Witness("own", name, fidelity, Thresholds(biseparable_threshold(target)), target=flat)


def chosen_anew(witness: Witness, root: Array, parties: int) -> Witness:
    """The same kind of witness for qubits, with a target that only ρ = root · rootᴴ has chosen."""
    shape = (2,) * parties
    if witness.named is None:
        return own_witness(unit(root[:, 0]).reshape(shape), 0.0, witness.name)
    tensor = witness.named.to_numpy().reshape(shape)
    return replace(witness, target=aligned(tensor, root, quick=True))


def _named_targets(parties: int, levels: int, with_dicke: bool = True) -> list[Witness]:
    """Witnesses that have yet to be turned and evaluated."""
    product = Witness(
        "product", "product state", 0, Thresholds(1), states.dicke(parties, 0, levels)
    )
    ghz_name, w_name = ("GHZ state", "W state") if parties > 2 else ("Bell state",) * 2
    w = Witness("w", w_name, 0, Thresholds(1 - 1 / parties), states.w(parties, levels))
    if levels > 2:
        witnesses = [replace(w, kind="named"), product]
        for count in range(2, levels + 1):
            branches = (tuple(row) for row in (parties * np.eye(count, levels, dtype=int)).tolist())
            state = SymmetricState.from_occupations(dict.fromkeys(branches, count**-0.5))
            name = f"{ghz_name} of {count} levels"
            witnesses.append(Witness("named", name, 0, Thresholds(1 / count), state))
        return witnesses
    thresholds = Thresholds(1 / 2, 3 / 4 if parties == 3 else math.inf)
    ghz = Witness("ghz", ghz_name, 0, thresholds, states.ghz(parties))
    ones = range(2, parties // 2 + 1) if with_dicke else ()
    return [ghz, w, product, *(_dicke_target(parties, count) for count in ones)]


def _dicke_target(parties: int, ones: int) -> Witness:
    """Across a cut, the squared Schmidt coefficients of a Dicke state are hypergeometric."""
    state = states.dicke(parties, ones)
    cuts = (_qubit_cut(state.amplitudes, size) for size in range(1, parties // 2 + 1))
    threshold = max(float(cut.max()) ** 2 for cut in cuts)
    return Witness("named", f"Dicke state D({parties}, {ones})", 0, Thresholds(threshold), state)
