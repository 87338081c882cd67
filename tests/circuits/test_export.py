"""What Qiskit users do with a circuit next."""

import io

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector, hellinger_fidelity
from qiskit.transpiler import CouplingMap

from qchow import InvalidStateError, prepare
from qchow.circuits import cnot_count, serialize
from qchow.cli import main
from qchow.reading.inputs import read_dense
from tests.circuits.planted import checked_cnots, direct_sum, random_terms


@pytest.fixture(params=["product", "qubits", "qutrits", "heralded"])
def prepared(request):
    rng = np.random.default_rng(0)
    result = {
        "product": direct_sum(rng, 2, [(0, 0, 0)]),
        "qubits": random_terms(rng, 5, 2, 1),
        "qutrits": random_terms(rng, 2, 3, 2),
        "heralded": direct_sum(rng, 4, [(0, 0, 0, 0)] * 4),
    }[request.param]
    circuit = result.to_circuit(heralded=True, effort=0)
    assert (circuit.metadata["method"] == "heralded") == (request.param == "heralded")
    return result, circuit


def test_qpy_round_trip(prepared):
    result, circuit = prepared
    (loaded,) = qpy.load(io.BytesIO(serialize(circuit, ".qpy")))
    assert loaded == circuit
    assert checked_cnots(result, loaded, heralded=True) == cnot_count(circuit)


def test_openqasm_round_trip_keeps_the_global_phase(prepared):
    _, circuit = prepared
    for text in {serialize(circuit, ".qasm").decode(), qasm3.dumps(circuit)}:  # Often one text.
        np.testing.assert_allclose(Statevector(qasm3.loads(text)), Statevector(circuit), atol=1e-9)


def test_openqasm_keeps_the_phase_of_other_circuits():
    circuit = QuantumCircuit(1, global_phase=0.7)
    assert qasm3.loads(serialize(circuit, ".qasm").decode()).global_phase == 0.7


def test_unknown_format():
    with pytest.raises(InvalidStateError, match=r"\.qasm"):
        serialize(QuantumCircuit(1), ".txt")


def test_inverse_and_control(prepared):
    _, circuit = prepared
    state = Statevector(circuit)
    assert state.evolve(circuit.inverse()).data[0] == pytest.approx(1, abs=1e-10)

    both = Statevector.from_label("0" * circuit.num_qubits + "+").evolve(
        circuit.control(annotated=False)
    )
    off, on = np.sqrt(2) * both.data.reshape(-1, 2).T
    assert off[0] == pytest.approx(1, abs=1e-8)
    np.testing.assert_allclose(on, state, atol=1e-8)


@pytest.mark.filterwarnings("ignore:Qiskit backend")  # Aer remarks that it has no noise.
def test_runs_on_a_backend(prepared):
    _, circuit = prepared
    backend = GenericBackendV2(circuit.num_qubits, noise_info=False, seed=0)
    compiled = transpile(circuit.measure_all(inplace=False), backend, seed_transpiler=0)
    counts = backend.run(compiled, shots=20000, seed_simulator=0).result().get_counts()
    assert hellinger_fidelity(counts, Statevector(circuit).probabilities_dict()) > 0.98


def test_openqasm_2_has_only_the_standard_gates(prepared):
    _, circuit = prepared
    loaded = qasm2.loads(serialize(circuit, ".qasm", qasm=2).decode(), strict=True)
    assert Statevector(loaded).equiv(Statevector(circuit), atol=1e-10)


def test_the_command_writes_openqasm_2(tmp_path, capsys):
    command = ["prepare", "|001> + 2|010> + 3|100>", "--qasm", "2", "-o"]
    assert main([*command, str(tmp_path / "w.qasm")]) == 0
    found = Statevector(qasm2.load(tmp_path / "w.qasm", strict=True))
    assert found.equiv(np.array([0, 3, 2, 0, 1, 0, 0, 0]) / np.sqrt(14))
    assert main([*command, str(tmp_path / "w.qpy")]) == 2
    assert "Use .qasm with --qasm 2" in capsys.readouterr().err


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("ket", ["|000>", "|100>", "|001> + 2i|010> + 3|100>", "|00> + |22>"])
def test_a_file_for_a_backend_reads_back(ket, version, tmp_path):
    line = CouplingMap.from_line(40, bidirectional=False)
    backend = GenericBackendV2(40, ["ecr", "rz", "sx", "x"], coupling_map=line, seed=0)
    path, plain = tmp_path / "state.qasm", prepare(ket, effort=0)
    path.write_bytes(serialize(prepare(ket, backend=backend, effort=0), ".qasm", qasm=version))
    overlap = np.vdot(*(read_dense(own, plain.num_qubits, None).data for own in (path, plain)))
    assert (overlap if version == 3 else abs(overlap)) == pytest.approx(1)
