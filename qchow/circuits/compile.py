"""From a state to its best circuit. `compile_circuit` is the whole decision."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias, TypeVar

from qiskit import QuantumCircuit

from qchow.circuits import fitting
from qchow.circuits.candidate import SHORTER_REMEDY, CircuitCandidate
from qchow.circuits.constructions import CONSTRUCTIONS
from qchow.circuits.constructions.plan import Budget
from qchow.circuits.gates import CZ, to_circuit
from qchow.circuits.local_basis import LocalBasis, decomposed_bases, given_bases, principal_bases
from qchow.circuits.options import CircuitOptions
from qchow.circuits.routing import Pairs, depth_of, pairs_of
from qchow.circuits.spectators import coarser_forms
from qchow.errors import TooLargeError

MAX_CNOTS = 2**21  # A few minutes of work.
_ROUTING_SPREAD = 1.3  # The ratio by which two routings of one circuit hardly ever differ.

T = TypeVar("T")
Cost: TypeAlias = tuple[float, float, float]


def compile_circuit(forms: list[LocalBasis], options: CircuitOptions) -> QuantumCircuit:
    """The best circuit for a state, which is given on its own levels in one or more `forms`."""
    device, qubits = options.device, forms[0].state.parties * forms[0].party_qubits
    options.require_device_for(qubits)
    coarser = [
        each for form in forms for each in _if_it_fits(coarser_forms(form, options.fidelity))
    ]
    forms = coarser[::-1] + forms  # The coarsest is quickest, and sets the mark for the others.

    # 1. Count the CNOTs of each construction in each local basis, and build nothing. The dearer
    #    bases are worked out only if they could beat the shortest circuit so far.
    bases: list[LocalBasis] = []
    constructed: list[CircuitCandidate] = []
    for bases_of in (given_bases, principal_bases, decomposed_bases):
        limit = min([MAX_CNOTS, *(each.cnots for each in constructed if not each.needs_simulation)])
        reach = MAX_CNOTS if options.trades_fidelity else limit
        found = [b for form in forms for b in _if_it_fits(bases_of(form, options.fidelity, reach))]
        constructed += _constructed(found, options, limit, tighten=True)
        bases += found
    constructed.sort(key=_length)

    # 2. Build the shortest, and route it on the device.
    shortest = next((each for each in constructed if each.true_fidelity >= options.fidelity), None)
    if shortest is None:
        raise TooLargeError(
            f"Every construction for this state needs more than {MAX_CNOTS} CNOTs, which is the "
            f"limit. {SHORTER_REMEDY}"
        )
    best = BestCircuit(shortest, options)

    # 3. In depth, or after routing, a longer one may still win.
    if not options.counts_decide:
        constructed = sorted(_constructed(bases, options, best.most_cnots), key=_length)
        best.challenge(constructed)

    # 4. Fit shorter circuits numerically.
    if options.effort > 0:
        on_line = device is not None and not device.all_to_all
        for form in forms:
            with suppress(MemoryError):
                best.challenge(_fitted(form, best, on_line))

    if options.minimize == "error" and options.calibration is not None:
        surviving = options.calibration.expected_fidelity(best.circuit)
        best.circuit.metadata["expected_fidelity"] = best.candidate.true_fidelity * surviving
    return best.circuit


def _constructed(
    bases: list[LocalBasis], options: CircuitOptions, limit: int, *, tighten: bool = False
) -> Iterator[CircuitCandidate]:
    """Those within the options and `limit` CNOTs. With `tighten`, each becomes the new limit."""
    shapes, room = options.shapes, math.inf if options.device is None else options.device.qubits
    for basis in bases:
        if basis.cnots > limit or basis.fidelity < options.fidelity:
            continue
        needed = options.fidelity / basis.fidelity if basis.projected else 1.0
        budget = Budget(limit - basis.cnots, needed, shapes, options.ancillas, options.heralded)
        for construction in CONSTRUCTIONS:
            for plan in _if_it_fits(construction(basis.core, budget)):
                candidate = CircuitCandidate(plan, basis)
                fits = candidate.cnots <= limit and candidate.qubits <= room
                if fits and plan.fidelity >= needed and candidate.fidelity >= options.fidelity:
                    yield candidate
                    if tighten and not candidate.needs_simulation:
                        limit, budget.cnots = candidate.cnots, plan.cnots


def _fitted(form: LocalBasis, best: BestCircuit, on_line: bool) -> list[CircuitCandidate]:
    """Candidates that are fitted within the effort, and could beat the `best`.

    What is fitted must not depend on the fidelity, so it follows from the exact constructions.
    """
    options, qubits = best.options, form.state.parties * form.width
    pairwise_cnots = 2 * qubits - 3  # As for a W state. No fit improves on so few.
    if best.candidate.cnots <= pairwise_cnots and best.candidate.fidelity >= form.fidelity:
        return []
    if form.cnots > best.most_cnots or not fitting.suits(
        form.state, options.fidelity / form.fidelity
    ):
        return []
    # Qubits change their basis for free. For blocks, the best construction's shows the symmetries.
    in_blocks = form.width == 1 and qubits <= fitting.LARGEST_IN_BLOCKS
    limit = MAX_CNOTS if in_blocks else pairwise_cnots
    bases = [*given_bases(form, form.fidelity, limit), *principal_bases(form, form.fidelity, limit)]
    exact_options = replace(options, fidelity=form.fidelity, heralded=False)
    exact = min(_constructed(bases, exact_options, limit, tighten=True), key=_length, default=None)
    if exact is not None and exact.cnots <= pairwise_cnots:
        return []

    basis = form if exact is None else exact.basis
    budget = Budget(best.most_cnots - basis.cnots, options.fidelity / basis.fidelity)
    tighten = options.counts_decide and basis.noisy_input is None
    plans = fitting.plans(basis.core, budget, options.effort, on_line, tighten)
    return [CircuitCandidate(plan, basis) for plan in plans]


def _if_it_fits(step: Iterable[T]) -> Iterator[T]:
    """What an optional step yields before it runs out of memory."""
    with suppress(MemoryError):
        yield from step


def _length(candidate: CircuitCandidate) -> tuple[int, float]:
    return candidate.cnots, candidate.loss


class BestCircuit:
    """The `circuit` of least `cost` so far, and the `candidate` that it was built from.

    Depth, swaps and errors show only once a circuit is built and routed. None can be below what its
    CNOTs and their layers allow, which rules most candidates out unbuilt or unrouted.
    """

    candidate: CircuitCandidate
    circuit: QuantumCircuit

    def __init__(self, first: CircuitCandidate, options: CircuitOptions) -> None:
        self.options = options
        self.cost: Cost = (math.inf, math.inf, math.inf)
        self._calibration = options.calibration
        self._tried = [first]
        self._routed: set[Pairs] = set()
        self._route(first)

    @property
    def most_cnots(self) -> int:
        """The most CNOTs of a circuit that costs no more."""
        cnots_per_cost = 1.0
        if self.options.minimize == "depth":
            cnots_per_cost = self.candidate.qubits // 2
        elif self.options.minimize == "error" and self._calibration is not None:
            cnots_per_cost = 1 / self._calibration.cnot_cost(self.candidate.qubits)
        return int(min(MAX_CNOTS, self.cost[0] * cnots_per_cost))

    def challenge(self, candidates: Iterable[CircuitCandidate]) -> None:
        """Build and route those candidates that can still win."""
        for rival in sorted(candidates, key=_length):
            if rival.cnots > self.most_cnots:
                return
            outdone = any(rival.is_outdone_by(earlier) for earlier in self._tried)
            if not outdone and rival.true_fidelity >= self.options.fidelity:
                self._tried.append(rival)
                self._route(rival)

    def _route(self, candidate: CircuitCandidate) -> None:
        """Try a circuit's routings, for as long as they come close to the best."""
        device, gates = self.options.device, candidate.build()
        pairs = tuple(gate for gate in gates if isinstance(gate, CZ))
        least_noise = 0.0 if self._calibration is None else self._calibration.least_cost(pairs)
        if pairs in self._routed or self._cost_of(candidate, pairs, least_noise) >= self.cost:
            return
        self._routed.add(pairs)
        unrouted = to_circuit(gates, candidate.qubits)
        unrouted.metadata = candidate.metadata
        for routed in [unrouted] if device is None else device.routings(unrouted, candidate.basis):
            noise = 0.0 if self._calibration is None else self._calibration.cost(routed)
            cost = self._cost_of(candidate, pairs_of(routed), noise)
            if cost < self.cost:
                self.cost, self.candidate, self.circuit = cost, candidate, routed
            elif cost[0] > _ROUTING_SPREAD * self.cost[0]:
                return

    def _cost_of(self, candidate: CircuitCandidate, pairs: Pairs, noise: float) -> Cost:
        """What is to be least, and then what breaks ties. `noise` is the device's part."""
        error = candidate.loss
        if self._calibration is not None:
            error = noise - math.log(candidate.true_fidelity)
        if self.options.minimize == "error":
            return error, len(pairs), depth_of(pairs)
        if self.options.minimize == "depth":
            return depth_of(pairs), len(pairs), error
        return len(pairs), error, depth_of(pairs)
