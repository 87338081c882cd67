"""`Counts` reads every kind of setting and result, and names what is wrong with bad ones."""

import copy
import pickle

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator

from qchow import Counts, InvalidStateError, read_state
from qchow.results.counts import AXES_KEY, OUTCOME_REGISTER, READOUT_KEY


def test_letter_k_goes_with_character_k():
    counts = Counts(["xyz", (0, 0, -2)], [{"011": 3, "0 01": 2.0, "000": 0}, {(1, 0, 0): 4}])
    assert counts.axes.tolist() == [np.eye(3).tolist(), [[0, 0, -1]] * 3]
    assert counts.pauli_strings == ("XYZ", None)
    assert counts.histogram(0).tolist() == [0, 2, 0, 3, 0, 0, 0, 0]
    assert counts.histogram(1).tolist() == [0, 0, 0, 0, 4, 0, 0, 0]
    assert (len(counts), counts.parties, counts.shots.tolist()) == (2, 3, [5, 4])


def test_counts_may_be_keyed_by_their_settings():
    tables = {"XX": {"00": 1}, "ZZ": {"11": 2}}
    assert Counts(["ZZ", "XX"], tables) == Counts(["ZZ", "XX"], [{"11": 2}, {"00": 1}])
    assert Counts("ZZ", {"11": 2}) == Counts([(0, 0, 1)], [{"11": 2}])


@pytest.mark.parametrize(
    "table",
    [
        {1: 2, np.int64(6): 1},
        {"1": 2, "6": 1},
        {"0x1": 2, "0x6": 1},
        {"0b1": 2, "0b110": 1},
        ["001", "110", "001"],
        [1, 6, 1],
        np.array([[0, 0, 1], [1, 1, 0], [0, 0, 1]], bool),
        [(1, 1, -1), (-1, -1, 1), (1, 1, -1)],
    ],
    ids=repr,
)
def test_ways_to_write_outcomes(table):
    assert Counts(["XYZ"], [table]) == Counts("XYZ", {"001": 2, "110": 1})
    assert Counts(["XYZ"], [table], reverse=True) == Counts("XYZ", {"100": 2, "011": 1})


def test_all_settings_are_spelled_alike():
    decimal = Counts(["ZZZZ", "XXXX"], [{"10": 1}, {"15": 1}])
    assert decimal == Counts(["ZZZZ", "XXXX"], [["1010"], ["1111"]])
    assert Counts(["ZZ", "XX"], [[(1, 1)], [(1, -1)]]) == Counts(["ZZ", "XX"], [["00"], ["01"]])


def test_probabilities_of_given_shots():
    rounded = {"00": 0.333, "01": 0.333, "11": 0.333}
    assert Counts("ZZ", rounded, shots=300).histogram(0).tolist() == [100, 100, 0, 100]
    assert Counts("ZZ", rounded, shots=100).shots == [100]
    assert Counts("ZZ", {"00": 1}, shots=9) == Counts("ZZ", {"00": 9}, shots=9)
    with pytest.raises(InvalidStateError, match="add up to 100"):
        Counts("ZZ", {"00": 40, "11": 60}, shots=1000)
    with pytest.raises(InvalidStateError, match="far from any frequencies"):
        Counts("X" * 8, dict.fromkeys(range(256), 1 / 256), shots=100)


def test_each_set_of_parameters_is_a_setting():
    circuit = QuantumCircuit(2)
    circuit.rx(Parameter("angle"), 0)
    circuit.measure_all()
    result = StatevectorSampler().run([(circuit, [[0], [np.pi]])], shots=4).result()
    for given in (result, result[0], result[0].data.meas):
        counts = Counts(["ZZ", "XX"], given, reverse=True)
        assert counts == Counts(["ZZ", "XX"], [{"00": 4}, {"10": 4}])
    with pytest.raises(InvalidStateError, match="each set of parameters"):
        Counts(["ZZ"], result)


def flipping(qubits, **metadata):
    """A circuit of two qubits, with a register on either side of the outcome's."""
    circuit = QuantumCircuit(2, 1, metadata=metadata)
    circuit.add_register(outcome := ClassicalRegister(2, OUTCOME_REGISTER))
    circuit.add_register(ClassicalRegister(2, "added"))
    for qubit in qubits:
        circuit.x(qubit)
    circuit.measure([0, 1], outcome)
    return circuit


def test_calibration_circuits_are_no_settings():
    setting = flipping([0], **{AXES_KEY: [[0, 0, 1]] * 2})
    zeros, ones = (flipping(range(2 * bit), **{READOUT_KEY: bit}) for bit in (0, 1))
    circuits = [zeros, setting, ones, zeros, zeros, flipping([1], **{READOUT_KEY: 0})]
    for runner in (BasicSimulator(), StatevectorSampler()):
        result = runner.run(circuits, shots=5).result()
        counts = Counts(circuits, result)
        assert (len(counts), counts.histogram(0).tolist()) == (1, [0, 0, 5, 0])
        assert (counts.readout.tolist(), counts.readout_shots) == ([[0, 0], [0.25, 0]], (20, 5))
        with pytest.raises(InvalidStateError, match="same order"):
            Counts(circuits[::-1], result)
    with pytest.raises(InvalidStateError, match="know the order"):
        Counts(circuits, result, reverse=True)
    with pytest.raises(InvalidStateError, match="all 1s"):
        Counts(circuits[:2], [{"00": 1}] * 2)


def test_readout_is_kept(tmp_path):
    pair = {"00": 90, "01": 10}, {"11": 40, "01": 10}
    measured = Counts("ZZ", {"01": 3}, readout=pair)
    exact = Counts("ZZ", {"01": 3}, readout=[[0, 0.2], [0.1, 0]])
    assert measured.readout.tolist() == exact.readout.tolist() == [[0, 0.2], [0.1, 0]]
    assert (measured.readout_shots, exact.readout_shots) == ((100, 50), None)
    assert measured != exact != Counts("ZZ", {"01": 3})
    reverse = Counts("ZZ", {"01": 3}, readout=pair, reverse=True)
    assert reverse.readout.tolist() == [[0.1, 0], [0, 0.2]]
    for counts in (measured, exact):
        (tmp_path / "counts").write_text(counts.to_json())
        assert read_state(tmp_path / "counts", form="counts") == counts
        assert pickle.loads(pickle.dumps(counts)) == counts
    for readout, cause in [(pair[::-1], "coin toss"), ([[0.1, 0.1]], "2 rows"), (0.1, "2 rows")]:
        with pytest.raises(InvalidStateError, match=cause):
            Counts("ZZ", {"01": 3}, readout=readout)


def test_copies_are_equal_and_read_only():
    counts = Counts(["XY", (1, 2, 3)], [{"01": 3}, {"10": 1, "00": 8}])
    for twin in (counts, pickle.loads(pickle.dumps(counts)), copy.deepcopy(counts)):
        assert twin == counts
        assert hash(twin) == hash(counts)
        assert not any(a.flags.writeable for a in (twin.axes, *twin.outcomes, *twin.tallies))
        with pytest.raises(AttributeError):
            twin.axes = None
    assert counts != Counts(["XY", (1, 2, 3)], [{"10": 3}, {"10": 1, "00": 8}])


@pytest.mark.parametrize(
    ("settings", "counts", "cause"),
    [
        ([], [], "one or more settings"),
        (["ZZ", "XX"], [{"00": 1}], "2 settings, but counts for 1"),
        (["ZZ"], 5, "list of dicts"),
        (["ZZ"], [[1, 2, 3, 4]], "Expected a dict"),
        (["ZI"], [{"00": 1}], "X, Y and Z"),
        ([(0, 0, 0)], [{"00": 1}], "not zero"),
        ([(0, np.nan, 1)], [{"00": 1}], "finite"),
        ([(0, 1)], [{"00": 1}], "direction"),
        ([(0, 1j, 0)], [{"00": 1}], "real direction"),
        (["ZZZ"], [{"00": 1}], "has length 2"),
        (["ZZ"], [{"00": 1, "1": 1}], "differ in length"),
        (["ZZ", (1, 0, 0)], [{"00": 1}, {"000": 1}], "Setting 2 of 2: .* one length"),
        (["ZZ"], [{"02": 1}], "0 and 1"),
        (["ZZ"], [{4: 1}], "below 2"),
        (["ZZ"], [{"0x4": 1}], "below 2"),
        ([(0, 0, 1)], [{3: 1}], "how many qubits"),
        (["ZZ"], [[(0, 1), (1, -1)]], "0 and 1"),
        ({"ZZ": {"00": 1}}, None, r"data.keys\(\), data.values"),
        (["ZZ"], [{"00": 5, "11": -1}], "'11' has a negative count"),
        (["ZZ"], [{"00": 5, "11": 2.5}], "'11' has a fractional count"),
        (["ZZ"], [{"00": 0.25, "11": 0.75}], "probabilities.*shots"),
        (["ZZ"], [{"00": np.nan}], "NaN"),
        (["ZZ"], [{"00": 10**400}], "too large"),
        (["ZZ"], [{"00": "5"}], "type str"),
        (["ZZ"], [{"00": 0}], "no shots"),
        (["ZZ"], [{}], "no shots"),
        (["\x1b[2J" * 999], [{"00": 1}], "X, Y and Z"),
        (["ZZ"], [{"\x1b[2J" * 999: 1}], "0 and 1"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause(settings, counts, cause):
    with pytest.raises(InvalidStateError, match=cause) as refusal:
        Counts(settings, counts)
    assert str(refusal.value).isprintable()
    assert len(str(refusal.value)) < 300
