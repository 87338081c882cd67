"""Which circuits are fitted for a state, and how the work is shared among them.

Every fitted circuit prepares a core of few qubits, which other gates then expand to the state. The
cores come from the whole state, from blocks of three qubits, from a compression of each party, or
from chains that compress two to four groups of parties.

The work is counted by a cost model, in seconds, and never read from a clock. It is split among
searches whose shares and random numbers do not depend on the fidelity that is asked for. A search
is cut short only where it could not offer a circuit that is both short and faithful enough. So a
lower fidelity never costs more CNOTs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import cycle, islice

import numpy as np

from qchow.circuits.constructions.dense import block_gates, taper
from qchow.circuits.constructions.plan import Budget, CircuitPlan
from qchow.circuits.fitting import chains, compression
from qchow.circuits.fitting.ansatz import Ansatz
from qchow.circuits.fitting.compression import Compression, Core, Pools, compressed
from qchow.circuits.fitting.structure import StructureSearch, generic_cnots
from qchow.circuits.gates import Gates, applied, count, global_phase, inverse, moved, qubits_for
from qchow.circuits.target import AsymmetricState, Target, inexact, state_vector, width_of
from qchow.tensor import basis
from qchow.tensor.threads import one_thread

# The seconds that each part may take at effort 1.
_EXACT_CIRCUIT_SECONDS = 0.8
_APPROXIMATE_SECONDS = 3.0  # For the next two, and what they leave for growing the cores.
_CHAIN_SECONDS = 2.0
_PARTY_SECONDS = 0.7
_WIDE_PARTY_SECONDS = 1.3  # On top of all that, for a party with more qubits than `_NARROW_PARTY`.
_SIX_QUBIT_SECONDS = 0.25  # What growing needs on six qubits. Each further one triples it.

# Sizes in qubits.
_LARGEST_CORE = 12
_LARGEST_EXACT_CORE = 8
_LARGEST_WHOLE = 10  # Beyond, symmetric qubits are only fitted in blocks or in chains.
LARGEST_IN_BLOCKS = 14
_FULL_CHAIN_TIME_FROM = 25
_MORE_CHAINS_FROM = {3: 8, 4: LARGEST_IN_BLOCKS + 1}  # For three chains and for four.
_NARROW_PARTY, _WIDEST_PARTY = 5, 7

# Amplitudes on the occupation basis: for compressing parties, and for chains.
_LONGEST_COMPRESSED, _LONGEST_CHAINED = 2**19, 2**12
_MOST_CHAINED = 200  # Parties.
_LEAST_LOSS = 2e-5  # Approximations are not refined beyond this.
_HIGHEST_FIDELITY = 1 - _LEAST_LOSS / 20  # For more, only exact circuits are fitted.
# The loss that one CNOT is worth, for each search in turn. It picks one of many compressions.
_PRICES = (1e-4, 3e-4, 2e-3, 6e-4, 3e-5, 1e-3, 2e-4, 1e-5)


def suits(target: Target, fidelity: float) -> bool:
    """Whether a state is small enough for a fit. For three qubits, constructions are optimal."""
    qubits = target.parties * width_of(target)
    if qubits <= 3 or target.parties == 1:
        return False
    if qubits <= LARGEST_IN_BLOCKS or _party_widths(target):
        return True
    return fidelity <= _HIGHEST_FIDELITY and _suits_chains(target)


def plans(
    target: Target, budget: Budget, effort: float, on_line: bool, tighten: bool
) -> list[CircuitPlan]:
    """Fitted plans within the `budget`, for a target that `suits`.

    Args:
        effort: The factor on the work.
        on_line: Whether to use only gates between neighbours on a line.
        tighten: Whether a plan makes all longer ones useless.
    """
    schedule = _Schedule(target, budget, effort, on_line, tighten)
    with one_thread():
        schedule.fit_exactly()
        if budget.fidelity <= _HIGHEST_FIDELITY:
            schedule.fit_approximately()
    return schedule.found


def _suits_chains(target: Target) -> bool:
    if isinstance(target, AsymmetricState) or width_of(target) > chains.HELD_QUBITS:
        return False
    dimension = basis.dimension(target.levels, target.parties)
    return target.parties <= _MOST_CHAINED and dimension <= _LONGEST_CHAINED


def suits_parties(levels: int, parties: int) -> bool:
    """Whether qudits are few and small enough to be compressed one by one."""
    return (
        2 < levels <= 2**_WIDEST_PARTY and basis.dimension(levels, parties) <= _LONGEST_COMPRESSED
    )


def _party_widths(target: Target) -> range:
    """The numbers of qubits that each qudit might keep in a core."""
    width = width_of(target)
    if isinstance(target, AsymmetricState) or not suits_parties(target.levels, target.parties):
        return range(0)
    return range(1, min(width, _LARGEST_CORE // target.parties) + 1)


@dataclass
class _Schedule:
    """The searches for one target, and the plans that they have `found`."""

    target: Target
    budget: Budget
    effort: float
    on_line: bool
    tighten: bool
    found: list[CircuitPlan] = field(default_factory=list)

    def fit_exactly(self) -> None:
        """Fit the smallest core that loses nothing, unless the constructions are shorter."""
        seconds = _EXACT_CIRCUIT_SECONDS * self.effort
        cores = self._lossless_cores + self._lossless_parties(self._search(seconds / 3, 0, 1))
        small = [core for core in cores if len(core.qubits) <= _LARGEST_EXACT_CORE]
        core = min(small, key=_generic_total, default=None)
        if core is not None and _generic_total(core) < self.budget.cnots:
            circuit = self._search(seconds, 0).exact(core.vector[:, None], ())
            if circuit is not None:
                self._offer(core, circuit, 1.0)

    def fit_approximately(self) -> None:
        """Compress in each way that suits the target, and grow circuits for the cores."""
        search = self._search(_APPROXIMATE_SECONDS * self.effort, 1)
        if any(len(core.qubits) <= _LARGEST_EXACT_CORE for core in self._lossless_cores):
            search.seconds -= _EXACT_CIRCUIT_SECONDS * self.effort / 2
        families = self._party_families(search) or [[core] for core in self._lossless_cores]
        families += self._chain_families(search)

        # Small cores need little, and what they leave goes to the larger ones.
        families.sort(key=lambda cores: len(cores[0].qubits))
        for place, cores in enumerate(families):
            need = _SIX_QUBIT_SECONDS * 3.0 ** (len(cores[0].qubits) - 6) * math.sqrt(self.effort)
            most = need * min(len(cores) + 1, 4) * math.sqrt(self.effort)
            share = min(most, search.seconds / (3 * (len(families) - place) - 2))
            search.seconds -= share
            turns = max(1, round(share / need))
            for turn in range(turns):
                self._grow(cores[turn % len(cores)], self._search(share / turns, 2, place, turn))

    @cached_property
    def _whole(self) -> Compression:
        assert not isinstance(self.target, AsymmetricState)
        return Compression.empty(self.target)

    @cached_property
    def _lossless_cores(self) -> list[Core]:
        """The state itself, and symmetric qubits in blocks of three; if they are small enough."""
        parties, width = self.target.parties, width_of(self.target)
        qubits = list(range(parties * width))
        in_blocks = width == 1 and not (self.on_line or isinstance(self.target, AsymmetricState))
        if len(qubits) > (LARGEST_IN_BLOCKS if in_blocks else _LARGEST_WHOLE):
            return []
        vector = state_vector(self.target).astype(complex)
        cores = [Core("fitted", vector, qubits, [])]
        if in_blocks and parties > 4:
            blocks = block_gates(parties // 3)
            tapered = taper(applied(inverse(blocks), vector), qubits, blocks, _LARGEST_WHOLE)
            cores.append(Core("fitted blocks", *tapered))
        return [core for core in cores if 1 < len(core.qubits) <= _LARGEST_WHOLE]

    def _lossless_parties(self, search: StructureSearch) -> list[Core]:
        """The core after an exact fit that takes each qudit to the levels that it uses, if any."""
        if not _party_widths(self.target):
            return []
        party, parties = self._whole.joined(), self.target.parties
        columns = party.support()
        rank, kept = columns.shape[1], max(1, qubits_for(columns.shape[1]))
        if kept == party.width or kept * parties > _LARGEST_EXACT_CORE:
            return []
        least = parties * generic_cnots(party.width, kept, rank) + generic_cnots(kept * parties)
        if least >= self.budget.cnots:
            return []
        link = search.exact(columns, tuple(range(party.width - kept, party.width)))
        if link is None:
            return []
        return [compressed("fitted parties", self._whole, [party.peeled(link)] * parties)]

    def _party_families(self, search: StructureSearch) -> list[list[Core]]:
        """For qudits, the cores in which each keeps 1, 2, … qubits, until little is lost."""
        families: list[list[Core]] = []
        if widths := _party_widths(self.target):
            prices = list(islice(cycle(_PRICES), math.ceil(3 * self.effort**0.75)))
            extra = _WIDE_PARTY_SECONDS * self.effort if self._whole.width > _NARROW_PARTY else 0.0
            search.seconds += extra
            with search.limited(_PARTY_SECONDS * self.effort + extra):
                pools = compression.party_pools(self._whole, prices, search)
            values = self._whole.joined().schmidt[1]
            for kept in widths:
                method = "fitted" if kept == self._whole.width else "fitted parties"
                families.append(self._grouped(method, {1: pools[kept]}, self.target.parties))
                if np.sum(values[2**kept :] ** 2) < 5 * _LEAST_LOSS:
                    break
        return families

    def _chain_families(self, search: StructureSearch) -> list[list[Core]]:
        """Offer the circuits of two chains, and return the cores of three and of four."""
        if not _suits_chains(self.target):
            return []
        parties, qubits = self.target.parties, self.target.parties * self._whole.width
        # A small state gains nothing from all the time that a large one needs.
        with search.limited(_CHAIN_SECONDS * self.effort * min(1, qubits / _FULL_CHAIN_TIME_FROM)):
            pools, halves = chains.chains(self._whole, search)
        for core, circuit in halves:
            self._offer(core, circuit, _fidelity(core, circuit))
        return [
            self._grouped(chains.METHOD, pools, groups)
            for groups, fewest in _MORE_CHAINS_FROM.items()
            if qubits >= fewest and not self.on_line and {*_sizes(parties, groups)} <= {*pools}
        ]

    def _grouped(self, method: str, pools: Pools, groups: int) -> list[Core]:
        """The cores of so many nearly equal groups, with the compressions that suit each price."""
        sizes = _sizes(self.target.parties, groups)
        choices = [
            tuple(min(pools[size], key=partial(_priced, price)) for size in sizes)
            for price in _PRICES
        ]
        return [compressed(method, self._whole, choice) for choice in dict.fromkeys(choices)]

    def _grow(self, core: Core, search: StructureSearch) -> None:
        reachable, spent = float(np.vdot(core.vector, core.vector).real), count(core.then)
        if reachable < self.budget.fidelity or spent > self.budget.cnots:
            return
        goal = max(_LEAST_LOSS, (1 - reachable) / 20)
        state = core.vector[:, None]
        for circuit in search.grown(state, (), goal, lambda: self.budget.cnots - spent):
            self._offer(core, circuit, _fidelity(core, circuit))

    def _search(self, seconds: float, *seed: int) -> StructureSearch:
        return StructureSearch(np.random.default_rng(seed), seconds, self.on_line)

    def _offer(self, core: Core, circuit: Ansatz, fidelity: float) -> None:
        cnots = count(core.then) + circuit.cnots
        if cnots <= self.budget.cnots and fidelity >= self.budget.fidelity:
            build = partial(_gates, core, circuit)
            self.found.append(
                CircuitPlan(core.method, cnots, build, fidelity, symmetric=fidelity == 1)
            )
            if self.tighten:
                self.budget.cnots = cnots


def _sizes(parties: int, groups: int) -> list[int]:
    return [(parties + group) // groups for group in range(groups)]


def _generic_total(core: Core) -> int:
    return count(core.then) + generic_cnots(len(core.qubits))


def _priced(price: float, group: Compression) -> float:
    return group.loss + price * group.cnots


def _fidelity(core: Core, circuit: Ansatz) -> float:
    return inexact(np.vdot(core.vector, core.vector).real - circuit.loss)


def _gates(core: Core, circuit: Ansatz) -> Gates:
    phase = np.exp(1j * np.angle(circuit.amplitude()))
    return global_phase(phase) + moved(inverse(circuit.gates()), core.qubits) + core.then
