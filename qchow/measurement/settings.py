"""What to measure for a target, and the circuits that do it. Qiskit is imported only for those."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from qchow import checks
from qchow.analysis.caveats import warn
from qchow.analysis.collective_spin import SpinMoments
from qchow.analysis.fidelity import MOST_DENSE_QUBITS, read_qubit_target
from qchow.analysis.pure import Pure
from qchow.circuits.api import prepare
from qchow.errors import AsymmetryError, InvalidStateError, require_memory
from qchow.measurement.bounds import collective_chances, lower_end
from qchow.measurement.estimation import collective_weights
from qchow.measurement.targets import SymmetricBasis
from qchow.results.counts import AXES_KEY, OUTCOME_REGISTER, READOUT_KEY
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor.basis import Array
from qchow.tensor.bloch import GOLDEN_ANGLE, spherical_angles, unit_vectors
from qchow.tensor.linalg import unit
from qchow.tensor.tolerances import ROUNDOFF

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qchow.circuits.routing import Device

_DESCENT_STEPS = 20
_PLANNED_SHOTS = 100_000  # In all settings. Plans are compared for so many.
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


def directions_for(basis: SymmetricBasis, most: int | None) -> Array:
    """The (settings, 3) directions for the fidelity, or the `most` that give a high lower bound.

    A cat state a|0…0⟩ + b|1…1⟩ needs its axis, and the N azimuths on its equator at which the
    parity is extreme. For any other state, (N + 1)(N + 2) / 2 directions determine every
    permutation-invariant operator, and 30 % more lower the variance.
    """
    parties, cat = len(basis.state) - 1, basis.cat
    enough = parties + 1 if cat else math.ceil(13 * math.comb(parties + 2, 2) / 10)
    count = min(enough, most or enough)
    if cat and abs(cat.coherence) <= ROUNDOFF:
        return cat.frame[2:]
    if cat and count > 1:
        steps = np.arange(count - 1) * parties // (count - 1)
        azimuths = (np.angle(cat.coherence) + np.pi * steps) / parties
        return np.vstack([cat.frame[2], unit_vectors(np.pi / 2, azimuths) @ cat.frame])
    return _even_directions(count) if count == enough else _best_directions(basis, count)


def _best_directions(basis: SymmetricBasis, count: int) -> Array:
    """Of a few patterns about the principal axes of the spin, the one with the highest bound.

    A Dicke state does best with its own axis and a fan around it, and a generic one with a spiral.
    """
    parties, shots = len(basis.state) - 1, np.full(count, _PLANNED_SHOTS / count)
    frame = SpinMoments.of_blocks([basis.state[:, None]], parties).principal_axes()[::-1]
    frame = frame * np.sign(frame[range(3), abs(frame).argmax(axis=1)])[:, None]  # X, and not −X.
    fan = unit_vectors(np.pi / 2, np.linspace(0, np.pi, count - 1, endpoint=False))
    rated = []
    for others, axes in [
        (fan, frame),
        (fan, frame[[0, 2, 1]]),
        (_even_directions(count)[1:], frame),
    ]:
        directions = np.vstack([[0, 0, 1], others]) @ axes
        if weights := collective_weights(basis, directions, shots):
            noisy = collective_chances(basis.state, directions)[1]
            rated.append((lower_end(weights.values, noisy, shots)[0], directions))
    if not rated:
        raise InvalidStateError(
            f"With settings={count}, no lower bound on the fidelity with this target was found. "
            "Allow more."
        )
    return max(rated, key=lambda pair: pair[0])[1]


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

    from qchow.circuits.calibration import readout_errors, state_qubits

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
    if device is None:
        return preparation.copy(), qubits[:parties]
    preparation, errors = device.fitted(preparation), readout_errors(device.target)
    qubits = state_qubits(preparation)[:parties]
    poor = [q for q in qubits if q < len(errors) and errors[q] > _POOR_READOUT]
    if listed := ", ".join(f"{100 * errors[qubit]:.0f} % on qubit {qubit}" for qubit in poor):
        effect = "That lowers the fidelity, or widens its error bar once it is corrected."
        warn([f"The backend's readout error is {listed}. {effect} Use other qubits if you can."])
    return preparation.copy(), qubits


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
