"""What to measure for a target, and the circuits that do it. Qiskit is imported only for those."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from qchow.analysis.caveats import warn
from qchow.circuits.api import prepare
from qchow.errors import AsymmetryError, InvalidStateError, require_memory
from qchow.measurement.targets import MOST_DENSE_QUBITS, PureTarget, SymmetricBasis
from qchow.results.counts import AXES_KEY, OUTCOME_REGISTER
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor.basis import Array
from qchow.tensor.bloch import GOLDEN_ANGLE, spherical_angles, unit_vectors
from qchow.tensor.linalg import unit
from qchow.tensor.tolerances import ROUNDOFF

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_DESCENT_STEPS = 20
_BYTES_PER_GATE = 100


def measurement_circuits(
    target: Any, preparation: QuantumCircuit | None = None, *, backend: Any = None
) -> list[QuantumCircuit]:
    """The circuits whose counts give the fidelity with a target of N qubits.

    A GHZ state in any local basis takes N + 1 circuits, a product state one, and any other state
    1.3 (N + 1)(N + 2) / 2, rounded up. Run them, and pass `Counts(circuits, result)` to `verify`.

    Args:
        target: A pure state of qubits that is symmetric, or that local unitaries make so.
        preparation: The circuit to be tested, by default `prepare(target, backend=backend)`. Party
            p is its qubit p, which is found through its layout if it has one. Further qubits are
            ancillas, and are not measured.
        backend: A Qiskit `BackendV2` or `Target`. The circuits are then in its gates and ready to
            run. A preparation that has no layout is transpiled for it, once for all settings.

    Returns:
        For each setting, the preparation, a barrier, a rotation of each qubit, and the measurement
        of party p into bit p of the register "outcome". `metadata["measurement_axes"]` lists the
        axis (x, y, z) of each party, and survives transpiling and QPY.

    Raises:
        InvalidStateError: The target is not such a state, or the preparation has too few qubits,
            measures them itself, or is laid out for another device.

    Example:
        >>> circuits = measurement_circuits("|000> + |111>")
        >>> len(circuits), circuits[0].metadata["measurement_axes"][0]
        (4, [0.0, 0.0, 1.0])
    """
    from qiskit import ClassicalRegister

    from qchow.circuits.routing import Device

    wanted = PureTarget.read(target)
    wanted.require_qubits()
    warn(wanted.pure.notes)
    basis, parties = wanted.basis, wanted.pure.parties
    if basis is None:
        raise AsymmetryError(
            "The target is not symmetric under exchange of its qubits, and no local unitaries were "
            "found that make it so. For any other target, verify takes Pauli settings."
        )
    device = None if backend is None else Device.of(backend).target
    if preparation is None:
        preparation = _default_preparation(wanted, basis, device)
    prepared, qubits = _placed(preparation, parties, device)
    directions = directions_for(basis)
    require_memory(
        _BYTES_PER_GATE * len(directions) * (len(prepared) + 8 * parties),
        f"{len(directions)} circuits of {parties} qubits",
        "Use fewer qubits.",
    )
    prepared.add_register(register := ClassicalRegister(parties, OUTCOME_REGISTER))
    prepared.barrier(qubits)  # A transpiler must not prepare another state for each setting.

    all_axes = np.einsum("pab,sb->spa", basis.rotations, directions)
    circuits = []
    for index, (axes, layer) in enumerate(
        zip(all_axes, _rotation_layers(all_axes, qubits, prepared, device), strict=True)
    ):
        circuit = prepared.compose(layer)
        circuit.measure(qubits, register)
        circuit.name, circuit.metadata = f"setting_{index}", {AXES_KEY: axes.tolist()}
        circuits.append(circuit)
    return circuits


def directions_for(basis: SymmetricBasis) -> Array:
    """The (settings, 3) directions along which to measure all qubits of the symmetric state.

    A cat state a|0…0⟩ + b|1…1⟩ needs its axis, and the N azimuths on its equator at which the
    parity is extreme. For any other state, (N + 1)(N + 2) / 2 directions determine every
    permutation-invariant operator, and 30 % more lower the variance.
    """
    parties, cat = len(basis.state) - 1, basis.cat
    if cat is None:
        return _even_directions(math.ceil(13 * math.comb(parties + 2, 2) / 10))
    coherence = cat.amplitudes[1] * cat.amplitudes[0].conjugate()
    if abs(coherence) <= ROUNDOFF:
        return cat.frame[2:]
    azimuths = (np.angle(coherence) + np.pi * np.arange(parties)) / parties
    return np.vstack([cat.frame[2], unit_vectors(np.pi / 2, azimuths) @ cat.frame])


def _even_directions(count: int) -> Array:
    """A Fibonacci spiral over one hemisphere, since opposite directions are one measurement.

    Near its rim, some are nearly opposite. Gradient descent on the energy Σ 1 / sin² of the angles
    between all pairs spreads those, which lowers the worst standard errors by about a tenth.
    """
    require_memory(32 * count**2, f"Choosing {count} settings", "Use fewer qubits.")
    steps = np.arange(count)
    directions = unit_vectors(np.arccos(1 - (steps + 0.5) / count), GOLDEN_ANGLE * steps)
    for _ in range(_DESCENT_STEPS):
        cosines = directions @ directions.T
        np.fill_diagonal(cosines, 0)
        gradient = cosines / (1 - cosines**2) ** 2 @ directions
        gradient -= np.vecdot(gradient, directions)[:, None] * directions
        directions = unit(directions - 2 / count**2 * gradient)
    return directions


def _default_preparation(wanted: PureTarget, basis: SymmetricBasis, device: Any) -> QuantumCircuit:
    """`prepare` forms all amplitudes of an asymmetric state, so a large one is turned here."""
    pure = wanted.pure
    if pure.asymmetry == 0 or pure.parties <= MOST_DENSE_QUBITS:
        fidelity = 1 - 4 * basis.distance**2 if basis.distance > pure.tol else 1.0
        return prepare(pure.given, parties=pure.parties, fidelity=fidelity, backend=device)
    circuit = prepare(SymmetricState(basis.state, pure.parties), backend=device)
    layer = circuit.copy_empty_like()
    for qubit, unitary in zip(_state_qubits(circuit), basis.unitaries, strict=False):
        layer.unitary(unitary, qubit)
    return circuit.compose(_native([layer], circuit, device)[0])


def _placed(preparation: Any, parties: int, device: Any) -> tuple[QuantumCircuit, list[int]]:
    """A copy of the preparation that fits the device, and the qubit on which each party ends."""
    from qiskit import QuantumCircuit, transpile
    from qiskit.converters import circuit_to_dag
    from qiskit.transpiler import TranspilerError
    from qiskit.transpiler.passes import GatesInBasis

    if not isinstance(preparation, QuantumCircuit):
        raise InvalidStateError(
            f"preparation must be a QuantumCircuit, but it is a {type(preparation).__name__}."
        )
    qubits = _state_qubits(preparation)
    if len(qubits) < parties:
        raise InvalidStateError(
            f"The target has {parties} qubits, but the preparation has only {len(qubits)}."
        )
    if any(r.name == OUTCOME_REGISTER for r in (*preparation.cregs, *preparation.qregs)):
        raise InvalidStateError(
            f'The preparation has a register "{OUTCOME_REGISTER}". Give it another name.'
        )
    last = {bit: step.name for step in preparation if step.name != "barrier" for bit in step.qubits}
    if any(last.get(preparation.qubits[qubit]) == "measure" for qubit in qubits[:parties]):
        raise InvalidStateError(
            "The preparation ends by measuring the state's qubits. Remove those measurements."
        )
    if device is None:
        return preparation.copy(), qubits[:parties]
    if preparation.layout is None:
        try:
            preparation = transpile(preparation, target=device, seed_transpiler=0)
        except TranspilerError as error:
            raise InvalidStateError(
                f"Qiskit cannot fit the preparation to this backend ({error.message})."
            ) from None
    check = GatesInBasis(target=device)
    check.run(circuit_to_dag(preparation))
    if not check.property_set["all_gates_in_basis"]:
        raise InvalidStateError(
            "The preparation is laid out, but not in the gates and couplings of this backend. Pass "
            "it as it was before transpiling."
        )
    return preparation.copy(), _state_qubits(preparation)[:parties]


def _state_qubits(circuit: QuantumCircuit) -> list[int]:
    """Where the qubits that a circuit had before any transpiling end."""
    if circuit.layout is None:
        return list(range(circuit.num_qubits))
    return circuit.layout.final_index_layout(filter_ancillas=True)


def _rotation_layers(
    axes: Array, qubits: list[int], prepared: QuantumCircuit, device: Any
) -> list[QuantumCircuit]:
    """For each setting, the gates Ry(−θ) Rz(−φ) that turn each party's axis to +z."""
    from qiskit import QuantumCircuit

    layers = []
    for polars, azimuths in zip(*spherical_angles(axes), strict=True):
        layers.append(layer := QuantumCircuit(prepared.num_qubits))
        for qubit, polar, azimuth in zip(qubits, polars, azimuths, strict=True):
            if polar > ROUNDOFF:
                layer.u(-polar, 0, -azimuth, qubit)
    return _native(layers, prepared, device)


def _native(layers: list[QuantumCircuit], prepared: QuantumCircuit, device: Any) -> list[Any]:
    """One-qubit gates in those of the device; as rz and sx, if only a layout shows there is one."""
    from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
    from qiskit.transpiler import PassManager
    from qiskit.transpiler.passes import BasisTranslator, Optimize1qGatesDecomposition

    if device is not None:
        translator = BasisTranslator(SessionEquivalenceLibrary, None, device)
        passes = PassManager([Optimize1qGatesDecomposition(target=device), translator])
    else:
        gates = ["u"] if prepared.layout is None else ["rz", "sx"]
        passes = PassManager([Optimize1qGatesDecomposition(gates)])
    return [passes.run(layer) for layer in layers]
