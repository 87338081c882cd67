"""Choosing a device's qubits: trees of them to spread a state along, and places for any circuit.

Costs are those of `calibration`, estimated here before a circuit is in the device's gates.
"""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from qchow.circuits.calibration import Calibration, waiting_rounds
from qchow.circuits.shapes import Steps

Graph: TypeAlias = Sequence[Sequence[int]]  # The neighbours of each qubit.

_WAITING_WEIGHTS = (0, 1)  # Of a qubit's distance from the root, while a tree grows.
_TREES_IMPROVED = 6  # The trees that are improved by local search.
_TREES_KEPT = 5  # The estimate leaves the order of the best few open, so all of those are built.
_LEAF_MOVES = 4  # The dearest leaves, and the cheapest couplers out of a tree, that are exchanged.
_BEST_COUPLERS = 5  # Of each qubit. A search uses no others.
_MOST_RATED_STEPS = 10**5  # In the local search from one tree: about 0.2 s.
_BEAM_WIDTH = 1000


def shallowest_trees(graph: Graph, size: int) -> list[Steps]:
    """Trees of `size` qubits in the fewest rounds, in each of which every holder passes it on."""
    floods = [rounds for root in range(len(graph)) if (rounds := _flood(graph, root, size))]
    fewest = min(map(len, floods), default=0)
    return [list(chain(*rounds))[: size - 1] for rounds in floods if len(rounds) == fewest]


def _flood(graph: Graph, root: int, size: int) -> list[Steps]:
    """The steps of each round, or none if fewer than `size` qubits can be reached."""
    reached, rounds = {root}, []
    while len(reached) < size:
        steps = []
        for holder in sorted(reached):
            free = [qubit for qubit in graph[holder] if qubit not in reached]
            if free:
                best_connected = max(free, key=lambda qubit: len(graph[qubit]))
                reached.add(best_connected)
                steps.append((holder, best_connected))
        if not steps:
            return []
        rounds.append(steps)
    return rounds


class _RatedTree(NamedTuple):
    rounds: float
    cost: float
    steps: Steps


def cheapest_trees(calibration: Calibration, graph: Graph, size: int, shallow: bool) -> list[Steps]:
    """A few trees of `size` working qubits. With `shallow`, the fewest rounds come first."""
    # A native CNOT copies a bit with no pulse. Any other step takes about two on the receiver.
    models = (0, 2) if "cx" in calibration.target else (2,)
    searches = (TreeSearch(calibration, graph, size, pulses, shallow) for pulses in models)
    return [steps for search in searches for steps in search.best()] if size > 1 else []


class TreeSearch:
    """A search for trees with a low cost of gates and of waiting.

    Prim's algorithm grows a tree from every qubit, once by the couplers' cost alone and once with
    a cost for distance from the root. Local search then improves the best few: it moves the root,
    hangs a qubit on another coupler, exchanges a leaf, or swaps two steps of one holder. With
    `shallow` it starts from the `shallowest_trees`, and all steps take equally long.
    """

    def __init__(
        self, calibration: Calibration, graph: Graph, size: int, pulses: int, shallow: bool
    ) -> None:
        self.graph, self.size, self.shallow = graph, size, shallow
        decay, duration = calibration.decay, calibration.duration
        self.delay = calibration.pulse_duration * pulses / 2  # Until a receiver can pass it on.
        if shallow:
            self.delay, duration = 0.0, np.full_like(duration, calibration.typical_duration)
        gates = (
            calibration.coupler_cost + pulses * calibration.pulse_cost + calibration.readout_cost
        )
        self.typical_decay = float(np.median(decay))
        # Moves are chosen by the gates, and the waiting of one other qubit for as long.
        self.price = (gates + duration * self.typical_decay).tolist()
        self.near = [
            sorted(own, key=prices.__getitem__)[:_BEST_COUPLERS]
            for own, prices in zip(graph, self.price, strict=True)
        ]
        # Trees are rated as if all qubits waited, less the time for which a step keeps two busy.
        self.cost = (gates - duration * np.add.outer(decay, decay) - self.delay * decay).tolist()
        self.gate_cost = gates.tolist()
        self.root_cost = (calibration.pulse_cost + calibration.readout_cost).tolist()
        self.decay, self.duration = decay.tolist(), duration.tolist()

    def best(self) -> list[Steps]:
        """A few trees, the best first."""
        if self.shallow:
            starts = shallowest_trees(self.graph, self.size)
        else:
            roots = range(len(self.graph))
            starts = [self._grown(root, weight) for root in roots for weight in _WAITING_WEIGHTS]
        found = [
            self._rated(steps[0][0], steps, reorder)
            for steps in starts
            for reorder in (True, False)
            if len(steps) == self.size - 1
        ]
        for tree in _distinct(found, _TREES_IMPROVED):
            rated = 0
            while rated < _MOST_RATED_STEPS:
                neighbours = list(self._neighbours(tree))
                rated += len(neighbours) * self.size
                better = min(neighbours, default=tree)
                if better[:2] >= tree[:2]:
                    break
                found.append(better)
                tree = better
        return [tree.steps for tree in _distinct(found, _TREES_KEPT)]

    def _grown(self, root: int, waiting_weight: float) -> Steps:
        steps: Steps = []
        arrival: dict[int, float] = {}
        frontier = [(0.0, 0.0, root, root)]
        while frontier and len(arrival) < self.size:
            _, time, holder, qubit = heapq.heappop(frontier)
            if qubit in arrival:
                continue
            arrival[qubit] = time
            steps.append((holder, qubit))
            for other in self.near[qubit]:
                later = time + self.duration[qubit][other]
                cost = self.gate_cost[qubit][other] + waiting_weight * self.typical_decay * later
                heapq.heappush(frontier, (cost, later, qubit, other))
        return steps[1:]

    def _rated(self, root: int, couplers: Steps, reorder: bool = True) -> _RatedTree:
        """A tree's steps and cost. With `reorder`, each holder serves its slowest branch first."""
        branches = defaultdict(list)
        for first, second in couplers:
            branches[first].append(second)
            branches[second].append(first)
        outwards = [root]
        for holder in outwards:
            for receiver in branches[holder]:
                branches[receiver].remove(holder)
                outwards.append(receiver)
        left = dict.fromkeys(outwards, 0.0)  # The time from a qubit's first step as holder on.
        timed, cost = [], self.root_cost[root]
        for holder in reversed(outwards):
            own = branches[holder]
            for receiver in sorted(own, key=left.__getitem__) if reorder else reversed(own):
                end = max(left[holder], left[receiver] + self.delay)
                left[holder] = end + self.duration[holder][receiver]
                cost += self.cost[holder][receiver] + self.decay[receiver] * left[holder]
                timed.append((-left[holder], holder, receiver))
        steps = [(holder, receiver) for _, holder, receiver in sorted(timed)]
        return _RatedTree(left[root] * self.shallow, cost + self.decay[root] * left[root], steps)

    def _neighbours(self, tree: _RatedTree) -> Iterator[_RatedTree]:
        steps, root = tree.steps, tree.steps[0][0]
        holder_of = {receiver: holder for holder, receiver in steps}
        inside = {root, *holder_of}
        outside = []
        for qubit in sorted(inside):
            for other in self.near[qubit]:
                if other not in inside:
                    outside.append((self.price[qubit][other], qubit, other))
                elif holder_of.get(other) == qubit:
                    if qubit == root:
                        yield self._rated(other, steps)
                elif other != root and other not in _path_to_root(qubit, holder_of):
                    rest = [step for step in steps if step[1] != other]
                    yield self._rated(root, [*rest, (qubit, other)])
        latest: dict[int, int] = {}
        for place, (holder, _) in enumerate(steps):
            if holder in latest:
                swapped = list(steps)
                swapped[place], swapped[latest[holder]] = steps[latest[holder]], steps[place]
                yield self._rated(root, swapped, reorder=False)
            latest[holder] = place
        leaves = inside - set(holder_of.values())
        by_cost = sorted(leaves, key=lambda leaf: (-self.price[holder_of[leaf]][leaf], leaf))
        for leaf in by_cost[:_LEAF_MOVES]:
            rest = [step for step in steps if step[1] != leaf]
            for _, qubit, other in heapq.nsmallest(_LEAF_MOVES, outside):
                if qubit != leaf:
                    yield self._rated(root, [*rest, (qubit, other)])


def _path_to_root(qubit: int, holder_of: dict[int, int]) -> Iterator[int]:
    while qubit in holder_of:
        qubit = holder_of[qubit]
        yield qubit


def _distinct(trees: list[_RatedTree], count: int) -> list[_RatedTree]:
    """The best `count` trees that differ in more than the order of their steps."""
    best = {frozenset(tree.steps): tree for tree in sorted(trees, reverse=True)}
    return sorted(best.values())[:count]


def cheapest_places(
    calibration: Calibration, gates: Sequence[tuple[int, ...]], places: list[int]
) -> dict[int, int]:
    """New places for a routed circuit's qubits, on which its gates still need no swap.

    A beam search places the qubits one by one, each next to one that is placed already.

    Args:
        gates: The qubits of each gate, in time order.
        places: The qubits that it uses. Those with no two-qubit gate may be dead ones.
    """
    pulses = Counter(gate[0] for gate in gates if len(gate) == 1)
    pairs = [(gate[0], gate[1]) for gate in gates if len(gate) == 2]
    waiting = waiting_rounds(pairs)
    links: dict[int, Counter[int]] = {qubit: Counter() for qubit in places}
    for first, second in pairs:
        links[first][second] += 1
        links[second][first] += 1

    def urgency(qubit: int) -> tuple[int, int]:
        to_placed = sum(count for other, count in links[qubit].items() if other in columns)
        return to_placed, links[qubit].total()

    columns: dict[int, int] = {}  # Of the beam, for the qubits that are placed.
    beam, costs = np.zeros((1, 0), int), np.zeros(1)
    while len(columns) < len(places):
        qubit = max((qubit for qubit in places if qubit not in columns), key=urgency)
        own = (1 + 2 * pulses[qubit]) * calibration.pulse_cost + calibration.readout_cost
        own += waiting[qubit] * calibration.typical_duration * calibration.decay
        own[list(calibration.dead_qubits)] = np.inf
        table = costs[:, None] + own
        for other, count in links[qubit].items():
            if other in columns:
                table += count * calibration.coupler_cost[beam[:, columns[other]]]
        np.put_along_axis(table, beam, np.inf, axis=1)
        possible = np.flatnonzero(np.isfinite(table))
        # The present places stay in the first row, for as long as they are possible.
        ranking = np.where(possible == qubit, -1, table.flat[possible])
        kept = possible[np.argsort(ranking, kind="stable")[:_BEAM_WIDTH]]
        rows, chosen = np.divmod(kept, table.shape[1])
        beam, costs = np.column_stack([beam[rows], chosen]), table.flat[kept]
        columns[qubit] = len(columns)
    return dict(zip(columns, beam[costs.argmin()].tolist(), strict=True))
