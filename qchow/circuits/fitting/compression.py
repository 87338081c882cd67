"""Shrinking a symmetric state to a core of few qubits, by compressing groups of parties.

A group of parties is entangled with the others through few Schmidt vectors, so a circuit can move
it into two or three qubits and return the rest to |0⟩. That circuit is fitted on the group's state
with its Schmidt weights, and by symmetry it serves for every group of that size.
The other parties stay on the occupation basis, so no vector of 2^N amplitudes is formed.

This file compresses single qudits, and `chains` compresses groups of many parties.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from qchow.circuits.fitting.ansatz import Ansatz
from qchow.circuits.fitting.structure import StructureSearch
from qchow.circuits.gates import Gates, inverse, moved, qubits_for
from qchow.circuits.target import STRUCTURE_TOL, SymmetricTarget
from qchow.tensor import basis
from qchow.tensor.basis import Array
from qchow.tensor.linalg import column_space

_NEGLIGIBLE_VALUE = 3e-4  # A Schmidt value that fits may ignore. Fidelities still count it.
_MOST_COLUMNS = 16


class Core(NamedTuple):
    """What is left to prepare: a little-endian `vector` on `qubits`, before the gates `then`.

    The vector's squared norm is the highest fidelity that can be reached.
    """

    method: str
    vector: Array
    qubits: list[int]
    then: Gates


@dataclass(frozen=True, eq=False)
class Compression:
    """A circuit that moves the first parties of a state into few qubits.

    Attributes:
        rest: (2^held, dimension). What survives, with the `others` on the occupation basis.
        held: The qubits that hold the group.
        links: Each fitted circuit, and the qubits on which it acts.
        maps: For each party, what the links do to it and to the qubits that were held before.
    """

    rest: Array
    levels: int
    others: int
    held: tuple[int, ...] = ()
    links: tuple[tuple[Ansatz, tuple[int, ...]], ...] = ()
    maps: tuple[Array, ...] = ()
    cnots: int = 0

    @classmethod
    def empty(cls, target: SymmetricTarget) -> Compression:
        return cls(target.packed(np.eye(target.levels))[None], target.levels, target.parties)

    @property
    def width(self) -> int:
        """The qubits of one party."""
        return max(1, qubits_for(self.levels))

    @cached_property
    def loss(self) -> float:
        return 1 - float(np.vdot(self.rest, self.rest).real)

    @cached_property
    def schmidt(self) -> tuple[Array, Array]:
        """The Schmidt vectors of the held qubits, as columns, and their Schmidt values."""
        return column_space(self.rest)

    def weighted(self, columns: int | None = None) -> Array:
        """The leading Schmidt vectors times their values; by default those that matter."""
        vectors, values = self.schmidt
        significant = int(np.clip(np.sum(values > _NEGLIGIBLE_VALUE), 1, _MOST_COLUMNS))
        return (vectors * values)[:, : columns or significant]

    def support(self) -> Array:
        """The Schmidt vectors that an exact circuit must keep."""
        vectors, values = self.schmidt
        return vectors[:, values > STRUCTURE_TOL / np.sqrt((self.others + 1) * len(values))]

    def joined(self) -> Compression:
        """With the qubits of the next party above those that are held."""
        rest, first = _joined(self.rest, self.levels, self.others), len(self.maps) * self.width
        held, maps = (
            (*self.held, *range(first, first + self.width)),
            (*self.maps, np.eye(len(rest))),
        )
        return replace(self, rest=rest, others=self.others - 1, held=held, maps=maps)

    def peeled(self, link: Ansatz) -> Compression:
        """After a circuit on the highest of the held qubits, of which it keeps fewer."""
        below, qubits = self.held[: -link.qubits], self.held[-link.qubits :]
        matrix = np.kron(link.matrix, np.eye(2 ** len(below)))
        return replace(
            self,
            rest=matrix @ self.rest,
            held=(*below, *(qubits[qubit] for qubit in link.kept)),
            links=(*self.links, (link, qubits)),
            maps=(*self.maps[:-1], matrix @ self.maps[-1]),
            cnots=self.cnots + link.cnots,
        )

    def gates(self) -> Gates:
        return [gate for link, qubits in self.links for gate in moved(link.gates(), qubits)]


# Compressions of many lengths, by the number of their parties or of the qubits that they hold.
Pools: TypeAlias = dict[int, list[Compression]]


def _joined(rest: Array, levels: int, others: int) -> Array:
    """(..., rows, dimension) to (..., 2^width · rows, smaller dimension), by unfolding a party."""
    unfolded = basis.unfold(rest, levels, others)
    *batch, rows, dimension, _ = unfolded.shape
    padded = np.zeros((*batch, 2 ** max(1, qubits_for(levels)), rows, dimension), complex)
    padded[..., :levels, :, :] = np.moveaxis(unfolded, -1, -3)
    return padded.reshape(*batch, -1, dimension)


def compressed(method: str, whole: Compression, groups: Sequence[Compression]) -> Core:
    """The core of a `whole` state after compressing `groups`, which hold all of its parties.

    The last group is mirrored, so that on a line two chains end next to each other.
    """
    rest, others, width = whole.rest, whole.others, whole.width
    qubits: list[int] = []
    gates: Gates = []
    for place, group in enumerate(groups, 1):
        parties = range(whole.others - others, whole.others - others + len(group.maps))
        rest = rest[:, None]
        for matrix in group.maps:
            rest, others = matrix @ _joined(rest, whole.levels, others), others - 1
        rest = rest.swapaxes(0, 1)
        order = list(range(len(group.held)))
        if place == len(groups):
            parties, order = parties[::-1], order[::-1]
            rest = rest.reshape((2,) * len(order) + (-1,)).transpose(*order, -1)
        rest = rest.reshape(-1, basis.dimension(whole.levels, others))
        own = [party * width + bit for party in parties for bit in range(width)]
        qubits += [own[group.held[k]] for k in order]
        gates += moved(group.gates(), own)
    return Core(method, rest.ravel(), qubits, inverse(gates))


def best_buys(cnots: Sequence[int], losses: Sequence[float], prices: Iterable[float]) -> list[int]:
    """For each price of a CNOT, the index of least loss + price · CNOTs that is not yet taken."""
    remaining, taken = np.array(losses), []
    for price in islice(prices, len(cnots)):
        taken.append(int(np.argmin(remaining + price * np.array(cnots))))
        remaining[taken[-1]] = np.inf
    return taken


def best_of(pool: list[Compression], prices: Iterable[float]) -> list[Compression]:
    cnots, losses = [each.cnots for each in pool], [each.loss for each in pool]
    return [pool[index] for index in best_buys(cnots, losses, prices)]


def party_pools(whole: Compression, prices: Sequence[float], search: StructureSearch) -> Pools:
    """For each smaller number of qubits, circuits that compress one party into so many.

    The lowest qubit leaves first. In a smooth function of the level, it is nearly free already.
    """
    pools = {whole.width: [whole.joined()] * len(prices)}
    for qubits in range(whole.width, 1, -1):
        pools[qubits - 1] = []
        parents = best_of(pools[qubits], prices)
        for turn, (parent, price) in enumerate(zip(parents, prices, strict=False)):
            searches_left = len(parents) * (qubits - 1) - turn
            state, kept = parent.weighted(), tuple(range(1, qubits))
            unavoidable = np.sum(parent.schmidt[1][2 ** len(kept) : state.shape[1]] ** 2)
            with search.limited(search.seconds / searches_left):
                links = search.grown(state, kept, unavoidable + price / 2, lambda: np.inf)
                pools[qubits - 1] += map(parent.peeled, links)
    return pools
