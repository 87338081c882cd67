"""The circuits measure what they say, on simulators and on a device snapshot."""

import io
import json

import pytest
from qiskit import ClassicalRegister, QuantumCircuit, qpy, transpile
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.quantum_info import Statevector, random_statevector
from qiskit.transpiler import CouplingMap, InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qchow
from benchmarks.verification import rotated
from qchow import Counts, InvalidStateError, measurement_circuits, states, verify

TARGET = rotated(states.w(3))  # No two of its qubits can be exchanged.


def ideal(circuits, target, shots=400):
    result = AerSimulator().run(circuits, shots=shots, seed_simulator=1).result()
    return verify(Counts(circuits, result), target)


def measured_qubits(circuit):
    return [circuit.find_bit(step.qubits[0]).index for step in circuit if step.name == "measure"]


def assert_native(circuits, device):
    for circuit in circuits:
        for step in circuit:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            assert step.name == "barrier" or device.instruction_supported(step.name, qubits)


def test_every_kind_of_result_after_transpiling_and_qpy():
    planned = measurement_circuits(TARGET)
    file = io.BytesIO()
    qpy.dump(transpile(planned, basis_gates=["rz", "sx", "cz"], optimization_level=3), file)
    circuits = qpy.load(io.BytesIO(file.getvalue()))
    assert [c.metadata for c in circuits] == json.loads(json.dumps([c.metadata for c in planned]))
    result = AerSimulator().run(circuits, shots=300, seed_simulator=1).result()
    sampled = StatevectorSampler(seed=1).run(circuits, shots=300).result()
    assert Counts(circuits, result) == Counts(planned, result.get_counts())
    assert Counts(circuits, sampled) == Counts(circuits, [pub.data.outcome for pub in sampled])
    for each in (result, sampled):
        assert verify(Counts(circuits, each), TARGET).fidelity == pytest.approx(1, abs=0.06)
        with pytest.raises(InvalidStateError, match="same order"):
            Counts(circuits[::-1], each)


def test_the_loop_on_a_device_snapshot():
    backend = FakeManilaV2()
    circuits = measurement_circuits(TARGET, backend=backend, readout=True)
    assert_native(circuits, backend.target)
    assert all(measured_qubits(c) == circuits[0].layout.final_index_layout() for c in circuits)
    sampler = BackendSamplerV2(backend=backend, options={"seed_simulator": 1})
    result = verify(Counts(circuits, sampler.run(circuits, shots=1000).result()), TARGET)
    assert (result.certified, result.settings) == ("genuine", len(circuits) - 2)
    assert result.raw_fidelity + 0.04 < result.fidelity < 1.03  # Most of the loss is the readout's.


def ghz_circuit(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.h(0)
    circuit.cx(range(qubits - 1), range(1, qubits))
    return circuit


@pytest.mark.parametrize("bad", [0, 1, 4])
def test_a_poor_readout_is_avoided_or_warned_of(bad):
    device, target = FakeManilaV2().target, states.ghz(3)
    device.update_instruction_properties("measure", (bad,), InstructionProperties(1e-6, 0.5))
    for preparation in (None, ghz_circuit(3)):
        assert bad not in measured_qubits(
            measurement_circuits(target, preparation, backend=device)[0]
        )
    layout = [0, 1, 2] if bad < 3 else [2, 3, 4]
    laid_out = transpile(ghz_circuit(3), target=device, initial_layout=layout)
    with pytest.warns(UserWarning, match=f"50 % on qubit {bad}"):
        measurement_circuits(target, laid_out, backend=device)


def test_preparations_that_are_more_than_gates():
    backend, target = FakeManilaV2(), states.ghz(3)
    initialized, waiting, branching = QuantumCircuit(3), QuantumCircuit(3), QuantumCircuit(4, 1)
    initialized.initialize(target.to_qiskit())
    waiting.x(0)
    waiting.reset(0)
    waiting.compose(ghz_circuit(3), inplace=True)
    waiting.delay(160, 1)
    branching.x(3)
    branching.measure(3, 0)
    with branching.if_test((0, 1)):
        branching.compose(ghz_circuit(3), [0, 1, 2], inplace=True)
    scheduled = transpile(ghz_circuit(3), backend, scheduling_method="alap", seed_transpiler=0)
    for preparation in (initialized, waiting, branching, scheduled):
        circuits = measurement_circuits(target, preparation, backend=backend, readout=True)
        assert_native(circuits, backend.target)
        assert ideal(circuits, target, 40).fidelity == pytest.approx(1)


def preparation_with_ancilla():
    """|010> + i|101>, by way of a fourth qubit that is measured."""
    circuit = QuantumCircuit(4)
    circuit.add_register(ClassicalRegister(2, "flags"))
    circuit.h(3)
    circuit.cx(3, [0, 1, 2])
    circuit.cx(0, 3)
    circuit.x([1, 3])
    circuit.s(2)
    circuit.measure(3, 0)
    circuit.metadata = {"not JSON": object()}
    return circuit


@pytest.mark.parametrize("gates", [["rz", "sx", "cz"], ["rx", "ry", "rxx"]])
@pytest.mark.parametrize("laid_out", [False, True])
def test_an_own_preparation(laid_out, gates):
    line = Target.from_configuration([*gates, "measure"], 6, CouplingMap.from_line(6))
    preparation, target = preparation_with_ancilla(), "|010> + i|101>"
    if laid_out:
        preparation = transpile(
            preparation, target=line, initial_layout=[5, 0, 3, 1], seed_transpiler=0
        )
    before = preparation.copy()
    fitted = measurement_circuits(target, preparation, backend=line)
    assert_native(fitted, line)
    for circuits in (fitted, measurement_circuits(target, preparation)):
        assert len(measured_qubits(circuits[0])) == 1 + 3
        assert ideal(circuits, target, 50).fidelity == pytest.approx(1)
    sampled = BackendSamplerV2(backend=AerSimulator()).run(fitted, shots=50).result()
    assert verify(Counts(fitted, sampled), target).fidelity == pytest.approx(1)
    assert preparation == before


def test_ghz_with_flipped_qubits_needs_no_dense_state():
    target = f"|{'011' * 9}> - |{'100' * 9}>"
    circuits = measurement_circuits(target)
    simulator = AerSimulator(method="matrix_product_state")
    result = verify(Counts(circuits, simulator.run(circuits, shots=5).result()), target)
    assert (len(circuits), result.fidelity, result.threshold) == pytest.approx((28, 1, 0.5))


def test_bare_amplitudes_are_qubits_and_typed_digits_will_do():
    assert len(measurement_circuits(states.ghz(6).to_numpy())) == 7
    typed = "0.5774|001> + 0.5773|010> - 0.5774|100>"
    assert ideal(measurement_circuits(typed), typed).fidelity == pytest.approx(1, abs=0.05)


def test_refusals():
    measuring, routed = qchow.prepare(TARGET), QuantumCircuit(3)
    measuring.measure_all()
    routed.cz(0, 2)
    routed = transpile(routed, coupling_map=CouplingMap.from_full(3), optimization_level=0)
    for arguments, options, cause in [
        ([states.ghz(3, 3)], {}, "for qubits"),
        ([random_statevector(16, seed=0)], {}, "not symmetric"),
        ([TARGET, QuantumCircuit(2)], {}, "only 2"),
        ([TARGET, Statevector(TARGET)], {}, "QuantumCircuit"),
        ([TARGET, measuring], {}, "Remove those measurements"),
        ([TARGET], {"settings": 1}, "no lower bound"),
        ([TARGET], {"settings": 2.5}, "whole number"),
        ([TARGET], {"readout": "yes"}, "readout"),
        ([TARGET], {"backend": "manila"}, "BackendV2"),
        ([TARGET, QuantumCircuit(6)], {"backend": FakeManilaV2()}, "cannot fit"),
        ([TARGET, routed], {"backend": FakeManilaV2()}, "laid out"),
    ]:
        with pytest.raises(InvalidStateError, match=cause):
            measurement_circuits(*arguments, **options)
    with pytest.raises(InvalidStateError, match="does not say what it measures"):
        Counts([measuring], [{"000": 1}])
