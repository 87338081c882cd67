"""Local bases in which a state may be cheaper to prepare, and the gates that change to them.

A symmetric state is (A ⊗ … ⊗ A) · core for any isometry A whose columns span its factors. The core
has fewer levels if the factors span few, and it is sparse if the terms are orthogonal. Leaving out
the weakest columns gives an approximation.

`given_bases`, `principal_bases` and `decomposed_bases` take ever more work. Each is given the state
on its own levels, the least fidelity with the input, and the CNOTs of the shortest circuit so far.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import scipy.linalg

from qchow.chow.goal import Goal
from qchow.chow.splitting import Splitter, splittings
from qchow.chow.subspace import likely_ranks, restricted
from qchow.circuits import synthesis
from qchow.circuits.gates import Gates, Local, X, Z, moved, qubits_for, starting_with
from qchow.circuits.target import (
    STRUCTURE_TOL,
    Amplitudes,
    AsymmetricState,
    Summand,
    Target,
    TermSum,
    inexact,
)
from qchow.decomposing.api import decompose_reading
from qchow.errors import DecompositionError, require_memory
from qchow.reading.inputs import Reading
from qchow.tensor import basis
from qchow.tensor.basis import Array
from qchow.tensor.fit import Tensor
from qchow.tensor.linalg import column_space, rank_within, triangle
from qchow.tensor.storage import Packed
from qchow.tensor.sums import unit_columns

_LARGEST_TRANSFORM = 2**25  # Entries of the arrays that a change of basis forms.
_BYTES_PER_ENTRY = 80  # A few complex copies of those are held at one time.
_BASIS_REFINEMENTS = 4
_SPIN_MATRICES = np.array([X, 1j * X @ Z, Z])

_EXACT_TERMS_TOL = STRUCTURE_TOL / 3  # Terms this close to the state count as the state.
_LOOSEST_TERMS_TOL = 0.03
_NO_NOISE = 1e-6  # Estimates of the noise keep half the digits, so below this there may be none.
_MOST_NOISE = 0.15  # Skew factors inflate the estimate. Beyond this, blocks arise by chance.
_NOISE_MARGIN = 3  # From an estimate of the noise to a tolerance, and on to the factors' error.
_POLISHING_EFFORT = 0.05  # Of the full search budget: enough to polish terms, and little more.


@dataclass(frozen=True)
class LocalBasis:
    """The input as (operators[0] · matrix ⊗ … ⊗ operators[N−1] · matrix) · state.

    Synthesis leaves out a phase on each level. Party 0's go into the `core`. Other parties share
    them, unless they have operators of their own: then a diagonal gate makes up the difference.

    Attributes:
        width: The qubits of one party of the input, but for its `spectators`.
        matrix: An isometry, or None for no change.
        operators: A unitary for each party, or None for identities.
        fidelity: Of that product with the input.
        projected: Whether `state` is the input's projection on the columns of `matrix`. Only
            then does an approximation of it multiply the fidelity by its own.
        noisy_input: If the input has an asymmetric part that `state` leaves out: the input, of
            norm 1, after undoing the operators.
        spectators: The qubits of a party that are left unentangled, and the state of each.
    """

    state: Target
    width: int
    matrix: Array | None = None
    operators: Array | None = None
    fidelity: float = 1.0
    projected: bool = True
    noisy_input: Array | None = None
    spectators: tuple[tuple[int, Array], ...] = ()

    @property
    def party_qubits(self) -> int:
        return self.width + len(self.spectators)

    def on_columns(self, columns: Array, state: Target) -> LocalBasis:
        """With `state` in the place of this one, on these orthonormal columns of its levels."""
        matrix = columns if self.matrix is None else self.matrix[:, : len(columns)] @ columns
        return replace(self, state=state, matrix=matrix)

    def with_spectators(self, gates: Gates, ancillas: int) -> Gates:
        """The gates, moved apart to make room for the spectators; and those that prepare these."""
        if not self.spectators:
            return gates
        system, idle = self.state.parties * self.party_qubits, dict(self.spectators)
        active = [qubit for qubit in range(system) if qubit % self.party_qubits not in idle]
        return moved(gates, [*active, *range(system, system + ancillas)]) + [
            Local(first + qubit, starting_with(vector))
            for first in range(0, system, self.party_qubits)
            for qubit, vector in self.spectators
        ]

    @property
    def changes(self) -> bool:
        """Whether any gates follow the core."""
        return self.matrix is not None or self.operators is not None

    @property
    def symmetric(self) -> bool:
        """Whether the input is, so that any order of the parties will do."""
        plain = self.operators is None and self.noisy_input is None
        return plain and not isinstance(self.state, AsymmetricState)

    @property
    def cnots(self) -> int:
        if not self.changes:
            return 0
        parties, inputs = self.state.parties, qubits_for(self.state.levels)
        cnots = parties * synthesis.isometry_cost(inputs, self.width)
        if self.operators is not None:
            cnots += (parties - 1) * synthesis.diagonal_cost(inputs)
        return cnots

    @cached_property
    def core(self) -> Target:
        """The state to prepare before the gates of `build`."""
        return self.state.rephased(self._first[1]) if self.changes else self.state

    @property
    def isometry(self) -> Array:
        """What those gates do to each party of `core`, apart from the operators."""
        return self._matrix / self._first[1] if self.changes else self._matrix

    def build(self) -> Gates:
        if not self.changes:
            return []
        first, first_phases = self._first
        gates = list(first)
        for party in range(1, self.state.parties):
            own = first
            if self.operators is not None:
                own, phases = self._synthesised(party)
                own = synthesis.diagonal(phases / first_phases) + own
            gates += moved(own, range(party * self.width, (party + 1) * self.width))
        return gates

    @property
    def _matrix(self) -> Array:
        return np.eye(self.state.levels) if self.matrix is None else self.matrix

    @cached_property
    def _first(self) -> tuple[Gates, Array]:
        return self._synthesised(0)

    def _synthesised(self, party: int) -> tuple[Gates, Array]:
        """One party's gates, and the phases that they leave out."""
        matrix = self._matrix
        if self.operators is not None:
            matrix = self.operators[party][:, : len(matrix)] @ matrix
        gates, phases = synthesis.isometry(matrix[None], range(self.width))
        return gates, phases[0]


# Bases from the factors of terms.


def given_bases(own: LocalBasis, fidelity: float, limit: int) -> Iterator[LocalBasis]:
    """The state's own levels, and for a sum of terms an orthonormal basis of their factors."""
    if not isinstance(own.state, TermSum):
        yield own
        return
    terms = _pruned(own.state, None, STRUCTURE_TOL)
    used = terms.factors.nonzero()[2].max() + 1  # Qubits that only higher levels need stay in |0⟩.
    matrix = None if own.matrix is None else own.matrix[:, :used]
    yield replace(own, state=TermSum(terms.factors[..., :used], terms.amplitudes), matrix=matrix)
    core, matrix = _in_factor_basis(own.state, STRUCTURE_TOL)
    yield own.on_columns(matrix, core)


def _in_factor_basis(terms: TermSum, tol: float) -> tuple[TermSum, Array]:
    """The terms, within `tol`, in an orthonormal basis of their factors; and that basis."""
    rows, _, weights = _distinct_factors(terms)
    # Pivoting takes the best determined directions first, so the weak ones cannot blur them.
    matrix = scipy.linalg.qr((rows * weights).T, mode="economic", pivoting=True)[0]
    core = _pruned(terms, matrix, tol)
    # A block of 2^k levels that starts at a multiple of 2^k differs from the others in high bits.
    blocks = sorted((levels for levels, _ in core.blocks()), key=lambda b: -(len(b) & -len(b)))
    order = np.concatenate(blocks)
    return TermSum(core.factors[..., order], core.amplitudes), matrix[:, order]


def _distinct_factors(terms: TermSum) -> tuple[Array, Array, Array]:
    """The factors without repeats, the (terms, parties) index into those, and their weights.

    Moving a factor that is repeated k times by δ moves its term by at most |amplitude| √(kN) δ.
    The weight is that coefficient of δ.
    """
    new = np.ones(terms.factors.shape[:2], bool)
    new[:, 1:] = (terms.factors[:, 1:] != terms.factors[:, :-1]).any(axis=2)
    index = np.cumsum(new) - 1
    weights = abs(terms.amplitudes[new.nonzero()[0]]) * np.sqrt(np.bincount(index) * terms.parties)
    return terms.factors[new], index.reshape(new.shape), weights[:, None]


def _pruned(terms: TermSum, matrix: Array | None, tol: float) -> TermSum:
    """The terms on the columns of `matrix`, less the entries and terms too small to matter."""
    rows, index, weights = _distinct_factors(terms)
    rows = rows if matrix is None else rows @ matrix.conj()
    sizes = abs(rows * weights).ravel()
    order = np.argsort(-sizes)
    rows.flat[order[rank_within(sizes[order], tol / np.sqrt(len(rows))) :]] = 0
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    alive = norms[index].all(axis=(1, 2))
    return TermSum(rows[index[alive]] / norms[index[alive]], terms.amplitudes[alive])


# Bases from one party's Schmidt vectors.


def principal_bases(own: LocalBasis, fidelity: float, limit: int) -> Iterator[LocalBasis]:
    """The heaviest 1, 2, 4, … Schmidt vectors of a party, and all that the state uses."""
    target = own.state
    if isinstance(target, AsymmetricState) or synthesis.isometry_cost(0, own.width) > limit:
        return
    summand = on_own_span(target)
    if summand is None:
        return
    (span, packed), parties, levels = summand, target.parties, summand.span.shape[1]
    values, vectors = _schmidt_basis(basis.unfold(packed, levels, parties))
    rank = rank_within(values, STRUCTURE_TOL / np.sqrt(parties))
    for size in [*(2**bits for bits in range(qubits_for(rank))), rank]:
        if size == rank:
            if _is_ghz_or_dicke(target):
                return
            matrix = span @ vectors[:, :rank]
        elif inexact(np.sum(values[:size] ** 2)) * own.fidelity >= fidelity:  # An upper bound.
            matrix = span @ _refined(packed, vectors[:, :size], parties)
        else:
            continue
        core = target.packed(matrix)
        found = _projection(own, matrix, core)
        if size == rank:
            found = replace(found, fidelity=own.fidelity)
        if found.fidelity >= fidelity:
            yield found
            for turn in _revealing_turns(core, size, parties):
                turned = _projection(own, matrix @ turn, target.packed(matrix @ turn))
                yield replace(turned, fidelity=found.fidelity)


def on_own_span(target: Amplitudes | TermSum) -> Summand | None:
    """The whole state on the levels that it uses, unless a change of basis would be too large."""
    span = target.span() if isinstance(target, TermSum) else target.summands[0].span
    parties, levels = target.parties, span.shape[1]
    widest = basis.dimension(levels, parties // 2) * basis.dimension(levels, (parties - 1) // 2)
    if levels * widest > _LARGEST_TRANSFORM:
        return None
    require_memory(_BYTES_PER_ENTRY * levels * widest, "A change of basis", "Use fewer levels.")
    return Summand(span, target.packed(span) if isinstance(target, TermSum) else target.vector)


def _is_ghz_or_dicke(target: Amplitudes | TermSum) -> bool:
    """Whether qubits are in such a state on their own levels, where no other basis does better."""
    if target.levels != 2 or not target.truncations:
        return False
    ones = np.flatnonzero(target.truncations[-1].dicke_amplitudes).tolist()
    return len(ones) == 1 or ones == [0, target.parties]


def _projection(own: LocalBasis, matrix: Array, packed: Array) -> LocalBasis:
    """The basis that keeps what the state has `packed` on the orthonormal columns of `matrix`."""
    norm = np.linalg.norm(packed)
    core = Amplitudes(packed / (norm or 1), np.arange(matrix.shape[1]), own.state.parties)
    return replace(own.on_columns(matrix, core), fidelity=own.fidelity * inexact(norm**2))


def _schmidt_basis(unfolded: Array) -> tuple[Array, Array]:
    """The Schmidt values and vectors of the party on the last axis of a matrix."""
    _, values, rows = np.linalg.svd(triangle(unfolded))
    return np.pad(values, (0, len(rows) - len(values))), rows.T


def _refined(packed: Array, columns: Array, parties: int) -> Array:
    """Columns that keep at least as much of a state, by higher-order orthogonal iteration.

    Each round takes the best columns for one party, given the last round's on all others.
    """
    one_apart = basis.unfold(packed, len(columns), parties).T
    best, most = columns, 0.0
    for _ in range(_BASIS_REFINEMENTS):
        others = basis.transform(one_apart, columns.conj().T, parties - 1)
        kept = float(np.linalg.norm(columns.conj().T @ others))
        if kept <= most:
            break
        best, most = columns, kept
        columns = _schmidt_basis(others.T)[1][:, : columns.shape[1]]
    return best


def _revealing_turns(packed: Array, levels: int, parties: int) -> Iterator[Array]:
    """Unitaries that undo the local basis of a GHZ state, and for qubits of a Dicke state.

    The Schmidt vectors cannot, where the state's weights are equal.
    """
    if levels == 1 or parties < 3:
        return
    packed = packed / np.linalg.norm(packed)
    # Projecting one party on a vector with no pattern makes the branches' weights differ.
    probe = np.linspace(1, 0.3, levels) * np.exp(1j * np.arange(levels))
    others = basis.contract(packed, probe, parties)
    yield _schmidt_basis(basis.unfold(others, levels, parties - 1))[1]
    if levels == 2:
        # A Dicke state's axis is that along which its total spin does not fluctuate.
        spins = basis.fold(basis.unfold(packed, 2, parties) @ _SPIN_MATRICES.mT, parties)
        spread = spins - np.outer(spins @ packed.conj(), packed)
        axis = np.linalg.svd(np.hstack([spread.real, spread.imag]), full_matrices=False)[0][:, -1]
        yield np.linalg.eigh(np.tensordot(axis, _SPIN_MATRICES, 1))[1]


# Bases from a Chow decomposition of the amplitudes.


def decomposed_bases(own: LocalBasis, fidelity: float, limit: int) -> Iterator[LocalBasis]:
    """The bases of the state's terms, which are worked out only where they can shorten a circuit.

    Terms help if they lie on independent levels, so that the state splits into blocks, or if there
    is just one. A sum that takes a search to find is too long to beat the amplitudes. For qubits
    and for two parties, the Schmidt vectors show all the structure.
    """
    target, parties = own.state, own.state.parties
    if not isinstance(target, Amplitudes) or len(target.used) < 3 or parties < 3:
        return
    # Whatever the terms, every party has to be taken to the three or more levels that they span.
    costs = [parties * synthesis.isometry_cost(bits, own.width) for bits in range(2, own.width + 1)]
    if costs[0] >= limit:
        return
    source = Packed.of(target.vector, len(target.used), parties)
    for tol in _noise_tolerances(source.tensor, 2 * 2 ** sum(cost < limit for cost in costs)):
        if tol > _EXACT_TERMS_TOL and fidelity >= own.fidelity:
            return
        goal = Goal(np.random.default_rng(0), max_terms=2 * source.levels, effort=_POLISHING_EFFORT)
        try:
            reading = Reading(source, tol, target.levels, unit_columns(target.levels, target.used))
            result = decompose_reading(reading, goal, symmetrize=False)
        except DecompositionError:
            continue
        terms = TermSum.of(result)
        if result.residual <= _EXACT_TERMS_TOL:
            yield from given_bases(replace(own, state=terms), fidelity, limit)
            return
        reached = own.fidelity * inexact(result.fidelity)
        near = replace(own, state=terms, fidelity=reached, projected=False)
        yield from given_bases(near, fidelity, limit)
        # Factors that are orthogonal but for the noise make the amplitudes nearly sparse.
        matrix = _in_factor_basis(terms, _NOISE_MARGIN * tol)[1]
        yield _projection(own, matrix, target.packed(matrix))


def _noise_tolerances(tensor: Tensor, most_levels: int) -> list[float]:
    """The rising tolerances within which a unit tensor looks like one term, or like blocks.

    Decomposing at fixed tolerances instead makes `prepare` 10 to 30 times slower on other states.
    """
    goal, found = Goal(np.random.default_rng(0)), set()
    span, values = column_space(tensor.flattening(1))
    for levels in likely_ranks(values, _LOOSEST_TERMS_TOL):
        if not 3 <= levels <= most_levels:
            continue
        core = restricted(tensor, span[:, :levels]).tensor
        lost = math.sqrt(max(0.0, 1 - core.norm**2))
        noise = max(lost, 0.0 if levels <= tensor.order else _off_block_norm(core, goal))
        if noise < _NO_NOISE:
            found |= {_EXACT_TERMS_TOL, _NOISE_MARGIN * _NO_NOISE}
        elif noise < _MOST_NOISE:
            found.add(min(_NOISE_MARGIN * noise, _LOOSEST_TERMS_TOL))
    return sorted(found)


def _off_block_norm(tensor: Tensor, goal: Goal) -> float:
    """The least share of a tensor that is found to lie outside its blocks."""
    least = math.inf
    for splitter in Splitter:
        attempts = splittings(tensor, goal, _LOOSEST_TERMS_TOL, splitter)
        for splitting in chain.from_iterable(attempts):
            least = min(least, splitting.off_block)
            if least < _NO_NOISE:
                return least
    return least
