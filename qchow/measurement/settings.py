"""The circuits that measure a target. Qiskit is imported only when they are asked for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qchow import checks
from qchow.analysis.caveats import warn
from qchow.analysis.fidelity import MOST_DENSE_QUBITS, read_qubit_target
from qchow.analysis.pure import Pure
from qchow.circuits.api import prepare
from qchow.errors import AsymmetryError, InvalidStateError, require_memory
from qchow.measurement.directions import directions_for
from qchow.measurement.targets import SymmetricBasis
from qchow.results.counts import AXES_KEY, OUTCOME_REGISTER, READOUT_KEY
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor.basis import Array
from qchow.tensor.bloch import spherical_angles
from qchow.tensor.tolerances import ROUNDOFF

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qchow.circuits.routing import Device

_BYTES_PER_GATE = 100
_POOR_READOUT = 0.1  # Correcting such a qubit alone takes half as many shots again.


def measurement_circuits(
    target: Any,
    preparation: QuantumCircuit | None = None,
    *,
    backend: Any = None,
    settings: int | None = None,
    readout: bool = False,
) -> list[QuantumCircuit]:
    """The circuits whose counts give the fidelity with a target of N qubits.

    A GHZ state in any local basis takes N + 1 circuits, a product state one, and any other state
    1.3 (N + 1)(N + 2) / 2, rounded up. Run them, and pass `Counts(circuits, result)` to `verify`.

    Args:
        target: A pure state of qubits that is symmetric, or that local unitaries make so.
        preparation: The circuit to be tested, by default that of `prepare`. Party p is its qubit p,
            which is found through its layout if it has one. Further qubits are ancillas, and are
            not measured.
        backend: A Qiskit `BackendV2` or `Target`. The circuits are then in its gates and ready to
            run. A preparation that has no layout is transpiled once for all settings, on qubits
            that are chosen by their readout too. A poor readout gets a warning.
        settings: The most settings to use. If that is too few for the fidelity, they are chosen
            for a high lower bound on it.
        readout: Append two circuits that prepare all zeros and all ones on the same qubits.
            `Counts` takes them for a calibration, which `verify` then corrects by.

    Returns:
        For each setting, the preparation, a barrier, a rotation of each qubit, and the measurement
        of party p into bit p of the register "outcome". `metadata["measurement_axes"]` lists the
        axis (x, y, z) of each party, and survives transpiling and QPY.

    Raises:
        InvalidStateError: The target is not such a state, the settings are too few for any bound,
            or the preparation has too few qubits, measures them itself, or is laid out for
            another device.

    Example:
        >>> circuits = measurement_circuits("|000> + |111>")
        >>> len(circuits), circuits[0].metadata["measurement_axes"][0]
        (4, [0.0, 0.0, 1.0])
    """
    from qiskit import ClassicalRegister

    from qchow.circuits.routing import Device

    checks.one_of(readout, "readout", (True, False))
    most = None if settings is None else checks.whole_number(settings, "settings", 1)
    wanted = read_qubit_target(target)
    warn(wanted.notes)
    basis, parties = SymmetricBasis.of(wanted), wanted.parties
    if basis is None:
        raise AsymmetryError(
            "The target is not symmetric under exchange of its qubits, and no local unitaries were "
            "found that make it so. For any other target, verify takes Pauli settings."
        )
    directions = directions_for(basis, most)
    device = None if backend is None else Device.of(backend, measured=True)
    if preparation is None:
        preparation = _default_preparation(wanted, basis, device)
    prepared, qubits = _placed(preparation, parties, device)
    require_memory(
        _BYTES_PER_GATE * len(directions) * (len(prepared) + 8 * parties),
        f"{len(directions)} circuits of {parties} qubits",
        "Use fewer qubits.",
    )
    prepared.add_register(register := ClassicalRegister(parties, OUTCOME_REGISTER))
    empty = prepared.copy_empty_like()
    prepared.barrier(qubits)  # A transpiler must not prepare another state for each setting.

    def measured(start: QuantumCircuit, layer: Any, name: str, metadata: Any) -> QuantumCircuit:
        circuit = start.compose(layer)
        circuit.measure(qubits, register)
        circuit.name, circuit.metadata = name, metadata
        return circuit

    axes = np.einsum("pab,sb->spa", basis.rotations, directions)
    circuits = [
        measured(prepared, layer, f"setting_{index}", {AXES_KEY: axes[index].tolist()})
        for index, layer in enumerate(_rotation_layers(axes, qubits, prepared, device))
    ]
    if readout:
        poles = np.multiply.outer([1, -1], [[0, 0, 1]] * parties)
        for bit, layer in enumerate(_rotation_layers(poles, qubits, prepared, device)):
            circuits.append(measured(empty, layer, f"readout_{bit}", {READOUT_KEY: bit}))
    return circuits


def _default_preparation(
    pure: Pure, basis: SymmetricBasis, device: Device | None
) -> QuantumCircuit:
    """`prepare` forms all amplitudes of an asymmetric state, so a large one is turned here."""
    from qchow.circuits.calibration import state_qubits

    if pure.asymmetry == 0 or pure.parties <= MOST_DENSE_QUBITS:
        fidelity = 1 - 4 * basis.distance**2 if basis.distance > pure.tol else 1.0
        return prepare(pure.given, parties=pure.parties, fidelity=fidelity, backend=device)
    circuit = prepare(SymmetricState(basis.state, pure.parties), backend=device)
    layer = circuit.copy_empty_like()
    for qubit, unitary in zip(state_qubits(circuit), basis.unitaries, strict=False):
        layer.unitary(unitary, qubit)
    return circuit.compose(_native([layer], circuit, device)[0])


def _placed(
    preparation: Any, parties: int, device: Device | None
) -> tuple[QuantumCircuit, list[int]]:
    """A copy of the preparation that fits the device, and the qubit on which each party ends."""
    from qiskit import QuantumCircuit

    from qchow.circuits.calibration import state_qubits

    if not isinstance(preparation, QuantumCircuit):
        raise InvalidStateError(
            f"preparation must be a QuantumCircuit, but it is a {type(preparation).__name__}."
        )
    qubits = state_qubits(preparation)
    if len(qubits) < parties:
        raise InvalidStateError(
            f"The target has {parties} qubits, but the preparation has only {len(qubits)}."
        )
    if any(r.name == OUTCOME_REGISTER for r in (*preparation.cregs, *preparation.qregs)):
        raise InvalidStateError(
            f'The preparation has a register "{OUTCOME_REGISTER}". Give it another name.'
        )
    steps = (step for step in preparation if step.name not in ("barrier", "delay"))
    last = {bit: step.name for step in steps for bit in step.qubits}
    if any(last.get(preparation.qubits[qubit]) == "measure" for qubit in qubits[:parties]):
        raise InvalidStateError(
            "The preparation ends by measuring the state's qubits. Remove those measurements."
        )
    if device is not None:
        preparation = device.fitted(preparation)
        qubits = state_qubits(preparation)
        warn(_readout_caveats(device, qubits[:parties]))
    return preparation.copy(), qubits[:parties]


def _readout_caveats(device: Device, qubits: list[int]) -> list[str]:
    from qchow.circuits.calibration import readout_errors

    errors = readout_errors(device.target)
    poor = [q for q in qubits if q < len(errors) and errors[q] > _POOR_READOUT]
    if not poor:
        return []
    listed = ", ".join(f"{100 * errors[qubit]:.0f} % on qubit {qubit}" for qubit in poor)
    return [
        f"The backend's readout error is {listed}. That lowers the fidelity, or widens its error "
        "bar once it is corrected. Use other qubits if you can."
    ]


def _rotation_layers(
    axes: Array, qubits: list[int], prepared: QuantumCircuit, device: Device | None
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


def _native(
    layers: list[QuantumCircuit], prepared: QuantumCircuit, device: Device | None
) -> list[Any]:
    """One-qubit gates in those of the device; as rz and sx, if only a layout shows there is one."""
    from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
    from qiskit.transpiler import PassManager
    from qiskit.transpiler.passes import BasisTranslator, Optimize1qGatesDecomposition

    if device is not None:
        translator = BasisTranslator(SessionEquivalenceLibrary, None, device.target)
        passes = PassManager([Optimize1qGatesDecomposition(target=device.target), translator])
    else:
        gates = ["u"] if prepared.layout is None else ["rz", "sx"]
        passes = PassManager([Optimize1qGatesDecomposition(gates)])
    return [passes.run(layer) for layer in layers]
