"""The state that a circuit must prepare, in each of the forms that the constructions read.

A `Target` has norm 1. It is given by its `Amplitudes` on the occupation basis, or as a `TermSum`
whose amplitudes need never be formed. Any other state is an
`AsymmetricState`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csgraph

from qchow.errors import InvalidStateError, TooLargeError
from qchow.local.tensors import mapped
from qchow.results.decomposition import Decomposition, Term
from qchow.results.exportable import party_width
from qchow.tensor import basis, products
from qchow.tensor.basis import Array
from qchow.tensor.linalg import rank_within, tails
from qchow.tensor.sums import unit_columns

# How far, in norm, a local basis and a construction may each move the state to expose its
# structure. Together they stay below the 1e-8 that exact circuits promise.
STRUCTURE_TOL = 3e-9

_LONGEST_PACKED = 2**16  # Of the vectors that are formed just to look for structure.
_MOST_CANCELLATION = 1e7  # Terms that cancel by more leave fewer than eight correct digits.
_LARGEST_LADDER = 2**25  # Entries in the occupation tables of one term's own levels.
# The weights that a truncation may leave out: 0.5, 0.2, 0.1, 0.05, …
_TRUNCATION_LOSSES = np.outer(0.1 ** np.arange(1, 13), [5, 2, 1]).ravel()
_LONGEST_TRUNCATION = 1024  # More amplitudes than this have no pattern that a circuit could use.

TermIndices: TypeAlias = Array | list[int] | slice
_ALL_TERMS = slice(None)


def inexact(fidelity: float) -> float:
    """The fidelity of an approximation: below 1, even if the loss is too small for a float."""
    return float(min(fidelity, np.nextafter(1, 0)))


class Summand(NamedTuple):
    """Part of a state, `packed` on the occupation basis of the orthonormal columns of `span`."""

    span: Array
    packed: Array


@dataclass(frozen=True)
class Amplitudes:
    """A `vector` on the occupation basis of `parties` parties on the ascending levels `used`."""

    vector: Array
    used: Array
    parties: int

    @property
    def levels(self) -> int:
        return int(self.used[-1]) + 1

    @property
    def summands(self) -> list[Summand]:
        """Small tensors that add up to the state."""
        return [Summand(unit_columns(self.levels, self.used), self.vector)]

    @cached_property
    def truncations(self) -> list[SparseState]:
        """Ever more of the amplitudes, the largest first. The last entry is exact."""
        index = np.flatnonzero(self.vector)
        return _truncations(self._multisets(index), self.vector[index], party_width(self.levels))

    def packed(self, span: Array) -> Array:
        """The state projected on the occupation basis of orthonormal columns."""
        return basis.transform(self.vector, span[self.used].conj().T, self.parties)

    def rephased(self, phases: Array) -> Amplitudes:
        """The state after a phase on each level of every party."""
        multisets = self._multisets(np.arange(len(self.vector)))
        return replace(self, vector=self.vector * phases[multisets].prod(axis=1))

    def _multisets(self, index: Array) -> Array:
        return self.used[basis.multisets_at(index, len(self.used), self.parties)]


@dataclass(frozen=True)
class TermSum:
    """The sum of `amplitudes[t]` times the normalised symmetrized product of `factors[t]`.

    `summands`, `truncations`, `packed` and `rephased` are those of `Amplitudes`.
    """

    factors: Array
    amplitudes: Array

    @classmethod
    def of(cls, result: Decomposition) -> TermSum:
        """A decomposition's normalised sum of terms."""
        terms = [part for term in result.terms for part in _branches(term) if part.amplitude]
        factors = np.array([term.factors for term in terms], complex)
        amplitudes = np.array([term.amplitude for term in terms], complex)
        if terms and np.isfinite(amplitudes).all() and np.isfinite(factors).all():
            sizes = abs(amplitudes)  # Complex division would overflow on subnormal amplitudes.
            amplitudes = sizes / sizes.max() * np.exp(1j * np.angle(amplitudes))
            norm = cls(factors, amplitudes).norm
            if norm * _MOST_CANCELLATION > 1:
                return cls(factors, amplitudes / norm)
        raise InvalidStateError(
            "A circuit needs finite terms whose sum is at least "
            f"{1 / _MOST_CANCELLATION:g} of the largest, and these terms have no such sum. "
            "Decompose the state again with the default options."
        )

    @property
    def parties(self) -> int:
        return self.factors.shape[1]

    @property
    def levels(self) -> int:
        return self.factors.shape[2]

    @cached_property
    def summands(self) -> list[Summand]:
        """The whole state if that is small, and otherwise one summand for each term."""
        span = self.span()
        whole, *each = (basis.dimension(s.shape[1], self.parties) for s in [span, *self.spans])
        if whole <= max(_LONGEST_PACKED, sum(each)):
            return [Summand(span, self.packed(span))]
        return [Summand(span, self.packed(span, [term])) for term, span in enumerate(self.spans)]

    @cached_property
    def truncations(self) -> list[SparseState]:
        """None if there are too many amplitudes to list."""
        multisets, amplitudes = [], []
        for levels, terms in self.blocks():
            if basis.dimension(len(levels), self.parties) > _LONGEST_PACKED:
                return []
            multisets.append(levels[basis.multisets(len(levels), self.parties)])
            amplitudes.append(self.packed(unit_columns(self.levels, levels), terms))
        width = party_width(self.levels)
        return _truncations(np.concatenate(multisets), np.concatenate(amplitudes), width)

    def packed(self, span: Array, terms: TermIndices = _ALL_TERMS) -> Array:
        return products.packed_sum(self.factors[terms] @ span.conj(), self._weights[terms])

    def rephased(self, phases: Array) -> TermSum:
        return TermSum(self.factors * phases, self.amplitudes)

    def span(self, terms: TermIndices = _ALL_TERMS) -> Array:
        """Orthonormal columns that span the factors of some terms, to rounding error."""
        rows = self.factors[terms].reshape(-1, self.levels)
        vectors, values, _ = np.linalg.svd(rows.T, full_matrices=False)
        return vectors[:, values > 4e-15 * values[0]]

    @cached_property
    def spans(self) -> list[Array]:
        """The span of each term."""
        return [self.span([term]) for term in range(len(self.factors))]

    @cached_property
    def norm(self) -> float:
        return float(np.sqrt(abs(self.overlap(self))))

    def overlap(self, other: TermSum) -> complex:
        """⟨self|other⟩, from the overlap with each summand on that summand's own span."""
        return complex(sum(np.vdot(packed, other.packed(span)) for span, packed in self.summands))

    def blocks(self) -> list[tuple[Array, Array]]:
        """The smallest groups of terms that share no level, as their levels and their terms."""
        used = np.flatnonzero(self.factors.any(axis=(0, 1)))
        uses = self.factors[..., used].any(axis=1)
        _, label = csgraph.connected_components(uses.T @ uses.astype(float), directed=False)
        owner = label[uses.argmax(axis=1)]
        return [(used[label == k], np.flatnonzero(owner == k)) for k in np.unique(owner)]

    @cached_property
    def _weights(self) -> Array:
        """The coefficients of the products before they are normalised."""
        size = max(span.shape[1] for span in self.spans)
        if size * basis.dimension(size + 1, self.parties) > _LARGEST_LADDER:
            raise TooLargeError(
                f"A term of {self.parties} parties whose factors span {size} levels is too large "
                "to turn into a circuit. Use fewer parties or levels."
            )
        own = (rows @ span.conj() for rows, span in zip(self.factors, self.spans, strict=True))
        norms = np.array([products.norms(rows[None])[0] for rows in own])
        if norms.min() < 1e-150:
            raise TooLargeError(
                f"A term of {self.parties} parties cannot be normalised in double precision. "
                "Use fewer parties."
            )
        return self.amplitudes / norms


@dataclass(frozen=True)
class AsymmetricState:
    """Any state, as a dense `tensor` with party p on axis p."""

    tensor: Array

    @property
    def parties(self) -> int:
        return self.tensor.ndim

    @property
    def levels(self) -> int:
        return len(self.tensor)

    def rephased(self, phases: Array) -> AsymmetricState:
        return AsymmetricState(mapped(self.tensor, [np.diag(phases)] * self.parties))


SymmetricTarget: TypeAlias = Amplitudes | TermSum
Target: TypeAlias = SymmetricTarget | AsymmetricState


def width_of(target: Target) -> int:
    """The qubits of one party."""
    return party_width(target.levels)


def state_vector(target: Target) -> Array:
    """All amplitudes on the parties' qubits, little-endian."""
    parties, levels = target.parties, target.levels
    if isinstance(target, AsymmetricState):
        tensor = target.tensor.T
    else:
        tensor = basis.unpack(target.packed(np.eye(levels)), levels, parties)
    return np.pad(tensor.reshape((levels,) * parties), (0, 2 ** width_of(target) - levels)).ravel()


@dataclass(frozen=True)
class SparseState:
    """A symmetric state on parties of `width` qubits, as a list of its non-zero amplitudes.

    Attributes:
        multisets: (count, parties). The levels of each occupied basis state, ascending.
        amplitudes: (count,). Their amplitudes, of norm 1.
        fidelity: With the state that these amplitudes were taken from.
    """

    multisets: Array
    amplitudes: Array
    width: int
    fidelity: float = 1.0

    @property
    def parties(self) -> int:
        return self.multisets.shape[1]

    @property
    def qubits(self) -> int:
        return self.parties * self.width

    @cached_property
    def dicke_amplitudes(self) -> Array:
        """For parties of one qubit: the amplitude of each number of ones, from 0 to N."""
        amplitudes = np.zeros(self.parties + 1, complex)
        amplitudes[self.multisets.sum(axis=1)] = self.amplitudes
        return amplitudes

    @cached_property
    def _arrangements(self) -> Array:
        """The number of distinct orders of each multiset, as a float."""
        total, repeats = np.ones(len(self.multisets)), np.ones(len(self.multisets))
        for party in range(1, self.parties):
            same = self.multisets[:, party] == self.multisets[:, party - 1]
            repeats = np.where(same, repeats + 1, 1)
            total *= (party + 1) / repeats
        return np.round(total)

    @property
    def string_count(self) -> float:
        """The number of non-zero amplitudes in the computational basis."""
        return float(self._arrangements.sum())

    def strings(self) -> tuple[Array, Array]:
        """Those (count, qubits) bit strings, and their amplitudes."""
        used, index = np.unique(self.multisets, return_inverse=True)
        source = np.arange(len(self.multisets))
        unplaced = np.zeros((len(source), len(used)), np.int16)
        np.add.at(unplaced, (source[:, None], index.reshape(self.multisets.shape)), 1)
        bits_of = (used[:, None] >> np.arange(self.width) & 1).astype(np.uint8)
        bits = np.empty((len(source), 0), np.uint8)
        for _ in range(self.parties):
            row, level = unplaced.nonzero()
            bits = np.hstack([bits[row], bits_of[level]])
            source, unplaced = source[row], unplaced[row]
            unplaced[np.arange(len(row)), level] -= 1
        return bits, (self.amplitudes / np.sqrt(self._arrangements))[source]


def _truncations(multisets: Array, amplitudes: Array, width: int) -> list[SparseState]:
    order = np.argsort(-abs(amplitudes), kind="stable")
    multisets, amplitudes = multisets[order], amplitudes[order]
    lost = tails(abs(amplitudes)) ** 2  # The weight from each amplitude on.
    exact = rank_within(abs(amplitudes), STRUCTURE_TOL)
    counts = {1, *(int(np.count_nonzero(lost > loss)) for loss in _TRUNCATION_LOSSES)}
    states = []
    for count in sorted(count for count in counts if count < min(exact, _LONGEST_TRUNCATION)):
        kept = amplitudes[:count] / np.linalg.norm(amplitudes[:count])
        states.append(SparseState(multisets[:count], kept, width, inexact(1 - lost[count])))
    return [*states, SparseState(multisets[:exact], amplitudes[:exact], width)]


def _branches(term: Term) -> tuple[Term, ...]:
    """A GHZ term's branches, which show more structure, unless they cancel and so lose digits."""
    if term.branches and abs(term.branches[0].amplitude) <= 100 * abs(term.amplitude):
        return term.branches
    return (term,)
