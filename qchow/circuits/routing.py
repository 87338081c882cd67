"""Routing a circuit on a device with Qiskit's transpiler, without rounding any angle."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Qubit
from qiskit.circuit.library import CXGate
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.providers import BackendV2
from qiskit.synthesis import TwoQubitBasisDecomposer
from qiskit.transpiler import (
    AnalysisPass,
    CouplingMap,
    Layout,
    PassManager,
    StagedPassManager,
    Target,
    TransformationPass,
    TranspilerError,
    generate_preset_pass_manager,
)
from qiskit.transpiler.passes import ApplyLayout, GatesInBasis

from qchow.circuits.calibration import Calibration
from qchow.circuits.local_basis import LocalBasis
from qchow.circuits.placement import Graph, cheapest_places, cheapest_trees, shallowest_trees
from qchow.circuits.shapes import Steps, basic_shapes, numbered
from qchow.errors import InvalidStateError
from qchow.tensor.basis import Array

# Routing is a random search. It is repeated until about this many CNOTs have been routed.
_ROUTED_CNOTS = 1500
_MOST_ROUTINGS = 6
_SAME_MATRIX = 1e-12  # The largest change of a matrix entry that counts as none.
_CNOTS_IN = {"cx": 1, "swap": 3}
_NEEDED_GATES = "Pass one with a two-qubit gate and with gates for every one-qubit rotation."
_EXCHANGED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])

Pairs: TypeAlias = tuple[tuple[int, int], ...]


def pairs_of(circuit: QuantumCircuit) -> Pairs:
    """The qubits of each two-qubit gate."""
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    places = (step.qubits for step in circuit.data)
    return tuple((index[pair[0]], index[pair[1]]) for pair in places if len(pair) == 2)


def depth_of(pairs: Pairs) -> int:
    """The number of layers of two-qubit gates."""
    layers: dict[int, int] = defaultdict(int)
    for first, second in pairs:
        layers[first] = layers[second] = max(layers[first], layers[second]) + 1
    return max(layers.values(), default=0)


class Device:
    """The gates and working couplers that a circuit has to fit.

    Args:
        measured: Whether the circuit's qubits will be measured, so that their readout counts.

    Attributes:
        calibration: None if the backend has none.
        qubits: The most qubits that are connected to each other.
        all_to_all: Whether any two of those can interact.
    """

    calibration: Calibration | None = None
    qubits: float = math.inf
    all_to_all = False
    _graph: Graph | None = None

    def __init__(self, target: Target, measured: bool = False) -> None:
        self.calibration = Calibration.of(target, measured)
        self.target = target if self.calibration is None else self.calibration.target
        self.qubits = target.num_qubits or math.inf
        couplings = self.target.build_coupling_map()
        if couplings is not None:
            graph = couplings.graph
            self._graph = [sorted(graph.neighbors_undirected(q)) for q in graph.node_indices()]
            self.qubits = max((part.size() for part in couplings.connected_components()), default=1)
        self.all_to_all = all(len(own) in (0, self.qubits - 1) for own in self._graph or [])
        self._trees: dict[tuple[int, bool], list[tuple[str, Steps]]] = {}
        self._layouts: dict[frozenset[frozenset[int]], list[list[int]]] = defaultdict(list)

    @staticmethod
    def of(backend: Any, measured: bool = False) -> Device:
        """The device for the option `backend`."""
        if isinstance(backend, Device):
            return backend
        target = backend.target if isinstance(backend, BackendV2) else backend
        if not isinstance(target, Target):
            raise InvalidStateError(
                f"backend must be a Qiskit BackendV2 or Target, but it is a "
                f"{type(backend).__name__}. For bare couplings, pass "
                'Target.from_configuration(["u", "cx"], coupling_map=CouplingMap(pairs)).'
            )
        return Device(target, measured)

    def require_qubits(self, qubits: int) -> None:
        """Refuse a state that does not fit."""
        if qubits <= self.qubits:
            return
        calibration, remedy = self.calibration, "Use a larger backend."
        if calibration is not None and (calibration.dead_couplers or calibration.dead_qubits):
            remedy = (
                f"Its calibration marks {len(calibration.dead_couplers)} of its couplers and "
                f"{len(calibration.dead_qubits)} of its qubits as dead. Use another backend."
            )
        raise InvalidStateError(
            f"The state needs {qubits} qubits, but the backend has only {self.qubits} that are "
            f"connected to each other. {remedy}"
        )

    def shapes(self, places: int, shallow: bool = False) -> list[tuple[str, Steps]]:
        """The basic shapes and trees of the device's couplers: `shallow` ones, or of low error."""
        if (places, shallow) not in self._trees:
            shapes = basic_shapes(places)
            if self._graph is not None and self.calibration is None:
                shapes += self._laid_out(shallowest_trees(self._graph, places)[:1])
            elif self._graph is not None and self.calibration is not None:
                trees = cheapest_trees(self.calibration, self._graph, places, shallow)
                shapes = self._laid_out(trees) + shapes
            self._trees[places, shallow] = shapes
        return self._trees[places, shallow]

    def _laid_out(self, trees: list[Steps]) -> list[tuple[str, Steps]]:
        """Trees of the device's qubits as shapes. Their layouts are kept for `routings`."""
        shapes = []
        for steps, layout in map(numbered, trees):
            shapes.append(("device tree", steps))
            if layout not in self._layouts[_links(steps)]:
                self._layouts[_links(steps)].append(layout)
        return shapes

    def routings(self, circuit: QuantumCircuit, basis: LocalBasis) -> Iterator[QuantumCircuit]:
        """A circuit that ends in `basis`, in the device's gates and on its couplers."""
        pairs = pairs_of(circuit)
        layouts = [own for own in self._layouts[_links(pairs)] if len(own) == circuit.num_qubits]
        for layout in layouts:
            yield _transpiled(circuit, self._preset(1, initial_layout=layout))
        if layouts and len(pairs) < 2 * circuit.num_qubits:  # Those suit one or two CNOTs a step.
            return
        for seed in range(min(_MOST_ROUTINGS, 1 + _ROUTED_CNOTS // (len(pairs) + 1))):
            routed = _transpiled(circuit, self._routing_passes(seed))
            yield routed
            if len(pairs_of(routed)) <= len(pairs):  # It needed no swap.
                return

    def fitted(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A user's circuit on the qubits that cost least, unless it is laid out already."""
        if circuit.layout is not None:
            check = GatesInBasis(target=self.target)
            check.run(circuit_to_dag(circuit))
            if check.property_set["all_gates_in_basis"]:
                return circuit
            raise InvalidStateError(
                "The preparation is laid out, but not in the gates and working couplers of this "
                "backend. Pass it as it was before transpiling."
            )
        start = None
        if circuit.has_control_flow_op() and self._graph is not None:
            # Qiskit's layout overlooks the gates within control flow, and scatters their qubits.
            outline = QuantumCircuit(circuit.num_qubits)
            for qubits in _gate_qubits(circuit_to_dag(circuit), range(circuit.num_qubits)):
                for pair in pairwise(qubits):
                    outline.cx(*pair)
            start = self.fitted(outline).layout.initial_index_layout(filter_ancillas=True)
        passes = self._preset(2, initial_layout=start)
        if self.calibration is not None and self._graph is not None:
            passes.post_routing = PassManager([Relocate(self.calibration), ApplyLayout()])
        return _transpiled(circuit, passes, "The preparation must suit its size and instructions.")

    def _preset(self, level: int, seed: int = 0, **options: Any) -> StagedPassManager:
        return generate_preset_pass_manager(
            level, target=self.target, seed_transpiler=seed, **options
        )

    def _routing_passes(self, seed: int) -> StagedPassManager:
        """The layout and routing of optimization level 2, and otherwise level 1, which is exact."""
        # The slow search for a layout without swaps is not worth repeating once it has failed.
        thorough = self._preset(2, seed, layout_method="sabre" if seed else None)
        passes = self._preset(1, seed)
        passes.layout, passes.routing = thorough.layout, thorough.routing
        passes.post_routing = PassManager([MergePairs()])
        if self.calibration is not None:
            passes.post_routing.append([Relocate(self.calibration), ApplyLayout()])
        return passes


def _links(pairs: Iterable[tuple[int, int]]) -> frozenset[frozenset[int]]:
    return frozenset(map(frozenset, pairs))


def _transpiled(
    circuit: QuantumCircuit, passes: StagedPassManager, remedy: str = _NEEDED_GATES
) -> QuantumCircuit:
    try:
        return passes.run(circuit)
    except TranspilerError as error:
        problem = f"Qiskit cannot fit a circuit to this backend ({error.message})."
        raise InvalidStateError(f"{problem} {remedy}") from None


class QubitLine(Device):
    """As many qubits as a circuit needs, with `u` gates and `cx` gates between neighbours.

    It is for files. OpenQASM cannot record a layout, so the qubits end in their own order.
    """

    def __init__(self) -> None:
        self._trees = {}

    def routings(self, circuit: QuantumCircuit, basis: LocalBasis) -> Iterator[QuantumCircuit]:
        size = circuit.num_qubits
        line = Device(Target.from_configuration(["u", "cx"], size, CouplingMap.from_line(size)))
        for routed in line.routings(circuit, basis):
            ends, both_ways = routed.layout.final_index_layout(), []
            for places in (np.arange(size), np.arange(size)[::-1]):  # A line can be mirrored.
                both_ways.append(QuantumCircuit(size, name=routed.name, metadata=routed.metadata))
                both_ways[-1].compose(routed, places.tolist(), inplace=True)
                _sort_qubits(both_ways[-1], places[ends], basis)
            yield min(both_ways, key=QuantumCircuit.num_nonlocal_gates)


def _sort_qubits(circuit: QuantumCircuit, ends: Array, basis: LocalBasis) -> None:
    """Append an odd-even transposition sort, given the place at which each qubit `ends`."""
    parties, width, homes = basis.state.parties, basis.party_qubits, np.arange(len(ends))
    if basis.symmetric:
        centres = ends[: parties * width].reshape(parties, width).mean(axis=1)
        rank = np.argsort(np.argsort(centres))
        homes[: parties * width] = (rank[:, None] * width + np.arange(width)).ravel()
    homes = homes[np.argsort(ends)]
    for layer in range(len(homes)):
        for place in range(layer % 2, len(homes) - 1, 2):
            if homes[place] > homes[place + 1]:
                homes[[place, place + 1]] = homes[[place + 1, place]]
                circuit.cx([place, place + 1, place], [place + 1, place, place + 1])


class Relocate(AnalysisPass):
    """Moves a routed circuit to the qubits on which it costs least, for `ApplyLayout` to apply."""

    def __init__(self, calibration: Calibration) -> None:
        super().__init__()
        self.calibration = calibration

    def run(self, dag: DAGCircuit) -> None:
        gates = list(_gate_qubits(dag, range(dag.num_qubits())))
        inputs = list(self.property_set["original_qubit_indices"])
        own = inputs[: self.property_set["num_input_qubits"]]
        used = {self.property_set["layout"][qubit] for qubit in own}.union(*gates)
        places = cheapest_places(self.calibration, gates, sorted(used))
        spare = iter(sorted(set(range(dag.num_qubits())) - set(places.values())))
        moved = [places[k] if k in places else next(spare) for k in range(dag.num_qubits())]
        self.property_set["post_layout"] = Layout(dict(zip(dag.qubits, moved, strict=True)))


def _gate_qubits(dag: DAGCircuit, places: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """The places of each gate's qubits, within control flow too. A swap counts as three gates."""
    for node in dag.topological_op_nodes():
        qubits = tuple(places[dag.find_bit(qubit).index] for qubit in node.qargs)
        if node.is_control_flow():
            for block in node.op.blocks:
                yield from _gate_qubits(circuit_to_dag(block), qubits)
        elif not node.is_directive():
            yield from [qubits] * _CNOTS_IN.get(node.name, 1)


class MergePairs(TransformationPass):
    """Shortens consecutive `u`, `cx` and `swap` gates on one pair of qubits.

    Qiskit's own passes do so too, but treat gates that are within about 1e-5 of a simpler one as
    equal to it. This one checks every replacement.
    """

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        decompose = TwoQubitBasisDecomposer(CXGate(), euler_basis="U")
        for block in dag.collect_2q_runs():
            pairs = [node for node in block if node.name in _CNOTS_IN]
            if len(pairs) < 2:
                continue
            qubits = pairs[0].qargs
            matrix = _matrix(block, qubits)
            if decompose.num_basis_gates(matrix) >= sum(_CNOTS_IN[node.name] for node in pairs):
                continue
            shorter = decompose(matrix, approximate=False, use_dag=True)
            found = _matrix(shorter.topological_op_nodes(), shorter.qubits)
            if abs(found * np.exp(1j * shorter.global_phase) - matrix).max() < _SAME_MATRIX:
                places = {qubit: place for place, qubit in enumerate(qubits)}
                node = dag.replace_block_with_op(
                    block, Gate("pair", 2, []), places, cycle_check=False
                )
                dag.substitute_node_with_dag(node, shorter)
        return dag


def _matrix(nodes: Iterable[DAGOpNode], qubits: Sequence[Qubit]) -> Array:
    """The little-endian matrix of gates on two `qubits`."""
    product = np.eye(4)
    for node in nodes:
        on_first = node.qargs[0] == qubits[0]
        if len(node.qargs) == 2:
            product = (node.matrix if on_first else node.matrix[_EXCHANGED]) @ product
        else:
            shape = (2, 2, 4) if on_first else (2, 8)
            product = (node.matrix @ product.reshape(shape)).reshape(4, 4)
    return product
