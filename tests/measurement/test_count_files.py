"""Files of counts, as programs, people and spreadsheets write them."""

import base64
import io
import json
import zlib

import numpy as np
import pytest

from qchow import Counts, InvalidStateError, read_state
from qchow.results.counts import AXES_KEY, READOUT_KEY

PAULI = Counts(["XZ", "ZY"], [{"00": 10, "01": 11, "11": 1234}, {"00": 1, "10": 7}])
TURNED = Counts([(0, 0, 1), (0.6, 0, -0.8)], [{"001": 5, "110": 1}, {"000": 10}])
GRID = "XZ,10,11,0,1234\nZY,1,0,7,0"
ROWS = "XZ,00,10\nXZ,01,11\nXZ,11,1234\nZY,00,1\nZY,10,7"
TABLES = '{"00": 10, "01": 11, "11": 1234}', '{"00": 1, "10": 7}'
DICTS = dict(zip(["XZ", "ZY"], map(json.loads, TABLES), strict=True))
COLUMNS = "00,10,1\n01,11,0\n10,0,7\n11,1234,0"


def spelled(outcome):
    return {name: {outcome(int(k, 2)): n for k, n in DICTS[name].items()} for name in DICTS}


def shots_of(table):
    return [outcome for outcome, shots in table.items() for _ in range(shots)]


def lines(layout, tables=DICTS):
    return "\n".join(layout.format(name, t, json.dumps(t)) for name, t in tables.items())


def dumped(record, tables=DICTS):
    return json.dumps([record(name, table) for name, table in tables.items()])


@pytest.fixture
def read(tmp_path):
    def counts_in(text, encoding="utf-8", **options):
        (tmp_path / "counts").write_text(text, encoding=encoding)
        return read_state(tmp_path / "counts", form="counts", **options)

    return counts_in


@pytest.mark.parametrize(
    "text",
    [
        PAULI.to_json(),
        PAULI.to_json().replace('"', "'"),
        "{('X', 'Z'): {'00': 10, '01': 11, '11': 1234}, ('Z', 'Y'): {'00': 1, '10': 7}}",
        '{"X Z": [10, 11, 0, 1234], "z,y": [1, 0, 7, 0]}',
        f'{{"shots": 9, "qubits": [4, 5], "counts": {PAULI.to_json()}}}',
        f'{{"settings": ["XZ", "ZY"], "counts": [{TABLES[0]}, {TABLES[1]}]}}',
        f'[{{"basis": "XZ", "shots": 1255, "counts": {TABLES[0]}}},\n'
        f' {{"basis": ["Z", "Y"], "counts": {TABLES[1]}}}]',
        json.dumps(
            [dict(zip(["basis", "bits", "n"], row.split(","), strict=True)) for row in ROWS.split()]
        ),
        ROWS,
        ROWS.replace(",", "  "),
        f"Run 3 of 12, 2024\n# a comment\nsetting;outcome;shots\n{ROWS.replace(',', ';')}\n;;",
        "XZ,0,10\nXZ,1,11\nXZ,11,1234\nZY,0,1\nZY,10,7",
        "XZ\t|00>\t10\nXZ\t|01>\t11\nXZ\t|11>\t1 234\nZY\t|00>\t1.0\nZY\t|10>\t7",
        "XZ,++,10\nXZ,+-,11\nXZ,--,1234\nZY,++,1\nZY,-+,7",
        "".join(f"{k},{row}\n" for k, row in enumerate(ROWS.split())),
        "count,outcome,shots,basis\n10,00,9,XZ\n11,01,9,XZ\n1234,11,9,XZ\n1,00,8,ZY\n7,10,8,ZY",
        GRID,
        f"setting,00,01,10,11\n{GRID}",
        f",0,1,10,11\n{GRID}",
        f",0,1,2,3\n{GRID}",
        f"basis,n_00,n_01,n_10,n_11\n{GRID}",
        f"00 01 10 11\n{GRID.replace(',', ' ')}",
        "basis,11,10,01,00,total\nXZ,1234,0,11,10,1255\nZY,0,7,0,1,8",
        f",XZ,ZY\n{COLUMNS}",
        f"outcome,counts_XZ,counts_ZY,\n{COLUMNS},",
        "outcome;XZ;ZY;Remarks\n00;10;1;\n01;11;0;drift\n10;0;7\n11;1234;0;ok;",
        ",XZ,ZY,bits\n0,1234,0,11\n1,11,0,01\n2,0,7,10\n3,10,1,00",
        GRID.replace("\n", ",\n"),
        ROWS.replace("XZ,01", "xz,01").replace("\n", ",\n", 1),
        "basis,outcome,count\nXZ,0,10\nXZ,1,11\nXZ,3,1234\nZY,0,1\nZY,2,7",
        f"setting,0x0,0x1,0x2,0x3\n{GRID}",
        "basis_a,basis_b,state,count\nX,Z,00,10\nX,Z,01,11\nX,Z,11,1234\nZ,Y,00,1\nZ,Y,10,7",
        "basis,outcome\n" + "\n".join(f"{s},{k}" for s in DICTS for k in shots_of(DICTS[s])),
        json.dumps(spelled(hex)),
        json.dumps(spelled(str)),
        str(spelled(int)),
        str(spelled(lambda k: (k // 2, k % 2))),
        str(spelled(lambda k: (1 - k // 2 * 2, 1 - k % 2 * 2))),
        json.dumps({"runs": {name: {"c": shots_of(DICTS[name])} for name in DICTS}}),
        json.dumps({name: shots_of(table) for name, table in spelled(int).items()}),
        json.dumps({f"counts_{name}": table for name, table in DICTS.items()}),
        json.dumps({f"job{k}": {"basis": s, "counts": DICTS[s]} for k, s in enumerate(DICTS)}),
        json.dumps({"a": {"b": {"c": DICTS}}, "expected": {"XZ": 0.98}, "qubits": [0, 1]}),
        '{"bases": ["XZ", "ZY"], "outcomes": ["11", "10", "01", "00"],\n'
        ' "counts": [[1234, 0, 11, 10], [0, 7, 0, 1]]}',
        dumped(lambda name, t: {"name": f"bell_{name}", "qubits": [3, 4, 5, 6], "result": t}),
        dumped(lambda name, t: {"basis": name, "outcomes": list(t), "values": [*t.values()]}),
        dumped(lambda s, t: {"basis": s, "data": [{"bits": k, "count": t[k]} for k in t]}),
        dumped(lambda s, t: {"basis": s, "measurements": [[*map(int, k)] for k in shots_of(t)]}),
        dumped(
            lambda name, t: {
                "header": {"name": name},
                "data": {"counts": t, "memory": shots_of(t)},
            },
            spelled(hex),
        ),
        dumped(
            lambda name, t: {
                "basis": name,
                "n_qubits": 2,
                "shots": (total := sum(t.values())),
                "probabilities": {k: round(n / total, 5) for k, n in t.items()},
            }
        ),
        lines('{{"basis": "{0}", "counts": {2}}}'),
        lines('{{"{0}": {2}}}'),
        lines("{0}: Counter({1})"),
        "XZ: [10, 11, 0, 1234]\nZY: [1, 0, 7, 0]",
        f"outcome,XZ,ZY\n{COLUMNS}\nTotal,1255,8",
        lines("Basis {0} (raw)\nshots: 9\ndefaultdict(<class 'int'>, {1})\n"),
        "basis,counts\n" + lines('{0},"{1}"'),
        "counts,basis\n"
        + lines('"{2}",{0}').replace('{"', '{""').replace('":', '"":').replace(' "', ' ""'),
        "data = {" + lines("'{0}': Counter({1}),").replace("1234", "np.int64(1234)") + "}",
        str(list(DICTS.items())),
        "Run 1\n('X', 'Z'):\n\t00: 10\n\t01: 11\n\t11: 1234\n('Z', 'Y'):\n\t00: 1\n\t10: 7 (88 %)",
    ],
    ids=lambda text: repr(text[:30]),
)
def test_pauli_counts(read, text):
    assert read(text) == PAULI
    assert read(text.replace("\n", "\r\n"), "utf-16") == PAULI


@pytest.mark.parametrize(
    "text",
    [
        TURNED.to_json(),
        "x,y,z,outcome,shots\n0,0,1,001,5\n0,0,1,110,1\n0.6,0,-0.8,000,10",
        "x;y;z;outcome;shots\n0;0;1;1;5\n0;0;1;110;1\n0,6;0;-0,8;0;10",
        'setting,outcome,shots\nZZZ,001,5\nZZZ,110,1\n"(3, 0, -4)",000,10',
        "direction,000,001,110,111\n0 0 1,0,5,1,0\n0.6 0 -0.8,10,0,0,0",
    ],
)
def test_directions(read, text):
    assert read(text) == TURNED


def test_an_axis_for_each_qubit_survives_the_file(read):
    counts = Counts(np.random.default_rng(0).normal(size=(2, 3, 3)), [{"001": 5}, {"011": 2}])
    assert read(counts.to_json()) == counts


def test_one_letter_serves_all_qubits(read):
    expected = Counts(["ZZZ", "XXX"], [{"000": 4, "111": 5}, {"011": 9}])
    assert read('{"Z": {"000": 4, "111": 5}, "X": {"011": 9}}') == expected
    assert read("outcome,Z,X\n000,4,0\n011,0,9\n111,5,0") == expected


def test_order_and_probabilities(read):
    counts = read("XZ,01,0.25\nXZ,11,0.75", reverse=True, shots=8)
    assert counts == Counts("XZ", {"10": 2, "11": 6})
    calibrated = Counts("XZ", {"01": 1}, readout=[[0, 0], [0.1, 0.2]])
    assert read(calibrated.to_json(), reverse=True).readout.tolist() == [[0.1, 0.2], [0, 0]]


def pub(shots, **metadata):
    """One circuit's result, as Qiskit Runtime's encoder writes it."""
    np.save(stream := io.BytesIO(), np.array(shots, np.uint8)[..., None])
    packed = base64.b64encode(zlib.compress(stream.getvalue())).decode()
    array = {"array": {"__type__": "ndarray", "__value__": packed}, "num_bits": 2}
    fields = {"outcome": {"__type__": "BitArray", "__value__": array}}
    data = {"__type__": "DataBin", "__value__": {"shape": [], "fields": fields}}
    value = {"data": data, "metadata": {"shots": len(shots), "circuit_metadata": metadata}}
    return {"__type__": "SamplerPubResult", "__value__": value}


def runtime(*pubs):
    return json.dumps({"__type__": "PrimitiveResult", "__value__": {"pub_results": pubs}})


def test_results_of_qiskit_runtime(read):
    assert read(runtime(pub([1, 1, 3], basis="XZ"))) == Counts("XZ", {"01": 2, "11": 1})
    setting = pub([1, 1, 3], **{AXES_KEY: [[1.0, 0, 0], [0, 0, 1.0]]})
    zeros, ones = pub([0, 0, 0, 1], **{READOUT_KEY: 0}), pub([3, 1], **{READOUT_KEY: 1})
    counts = read(text := runtime(setting, zeros, setting, ones, ones))
    readout = {"00": 3, "10": 1}, {"11": 2, "10": 2}
    assert counts == Counts("XZ", {"10": 4, "11": 2}, readout=readout)
    with pytest.raises(InvalidStateError, match="know the order"):
        read(text, reverse=True)


@pytest.mark.parametrize(
    ("text", "variable"),
    [
        (json.dumps({"a": {"raw": {"x1": DICTS, "x2": spelled(lambda k: 3 - k)}}}), "a.raw.x1"),
        (dumped(lambda s, t: {"basis": s, "ideal": {"00": 5}, "p=0.1": t}), "p=0.1"),
        (json.dumps([{"state": "a", "counts": DICTS}, {"state": "b", "counts": DICTS}]), "b"),
        ("state,basis,bits,count\nw,XZ,00,3\nghz," + ROWS.replace("\n", "\nghz,"), "ghz"),
        (lines('{0},"{{\'00\': 1}}","{1}"'), "column_2"),
    ],
    ids=range(5),
)
def test_several_experiments_need_a_variable(read, text, variable):
    assert read(text, variable=variable) == PAULI
    with pytest.raises(InvalidStateError, match=f"several.*'{variable}"):
        read(text)


@pytest.mark.parametrize("name", ["ZI", "calibration", "QZ"])
def test_counts_that_are_left_out_are_named(read, name):
    with pytest.warns(UserWarning, match=f"left out.*'{name}'"):
        assert read(json.dumps(DICTS | {name: {"00": 5, "11": 4}})) == PAULI


def test_corrected_counts_beside_whole_ones_are_named(read):
    with pytest.warns(UserWarning, match="left out.*'mitigated'"):
        assert read(json.dumps({"raw": DICTS, "mitigated": {"XZ": {"00": 9.7}}})) == PAULI


def test_one_of_several_states(read):
    text = f'{{"ghz": {PAULI.to_json()}, "w": {TURNED.to_json()}}}'
    assert read(text, variable="w") == TURNED
    with pytest.raises(InvalidStateError, match="'ghz', 'w'"):
        read(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no such rows"),
        ('{"000": 480, "111": 470}', "need the setting"),
        ('{"XZ": {"00": 0.5, "11": 0.5}}', "probabilities"),
        ('{"XZ": {"00": 5}, "ZZ": null}', "key 'ZZ'"),
        ('{"XZ": {"0": 5, "11": 5}}', "differ in length"),
        ('{"XZ": {"00": 5}', "not valid JSON"),
        ("XZZ,00,5\nXZZ,11,5", "has length 2"),
        ("XZZ,0,5\nXZZ,11,5", "has length 2"),
        ("XZZ,01,5\nXZZ,111,5", "differ in length"),
        (f"QZ,00,10\n{ROWS}", "line 1: Expected a setting"),
        (f"QZ,1,1,0,1\n{GRID}", "line 1: Expected"),
        (f"ZZ,00,l0\n{ROWS}", "line 1: Expected a number"),
        (f"{ROWS}\nZY,10,7", "line 6: .* twice"),
        (f"{ROWS}\nZY,11", "line 6: A count is missing"),
        (f"{ROWS}\nZY,11,-3", "negative"),
        (f"{ROWS}\nZY,11,1.000", "thousands"),
        (f"{ROWS}\nZY,11,1,000", "line 6: Expected 3 cells"),
        (f"{ROWS}\nZY,1.1E+11,3", "as text"),
        (f"{'Z' * 16},0,5\n{'Z' * 16},{'1' * 15}0,5", "rounds numbers"),
        ("setting,outcome,p,shots\nZZ,00,0.9,200\nZZ,11,0.1,200", "their total"),
        ('[{"setting": "ZZ", "outcome": "00", "p": 0.9, "shots": 200}]', "their total"),
        ("x,y,z,outcome,shots\n0.6,0,(0.8),00,5", "Expected a setting"),
        ("0,6 0,0 0,8;00;5", "Expected a setting"),
        (f"setting,00,01,10,11,\n{GRID.replace('1234', '1,234')}", "Expected an outcome"),
        (f"setting,VV,VH,HV,HH\n{GRID}", "name each by its outcome"),
        ("setting,outcome,ghz counts,w counts\nZZ,00,5,7", "Name the columns"),
        ('{"ghz_counts": {"ZZ": {"00": 5}}, "w_counts": {"ZZ": {"01": 5}}}', "several"),
        ('[{"setting": "ZZ", "counts": {"00": 5}}, {"setting": "XX"}]', "entry 2"),
        ("setting,expectation,error,shots\nX0X1,0.82,0.01,4000", "expectation values"),
        ('{"XX": 0.82, "ZZ": -0.8}', "expectation values"),
        ('{"ZI": {"00": 5}}', "found 'ZI'"),
        ('{"ZZZ": {"0": 9, "1": 1, "2": 1, "3": 9}, "XXX": {"0": 5, "2": 9}}', "numbers of ones"),
        ('{"0 0 1": {"0x3": 5}}', "how many qubits"),
        ('{"shots": 90, "XZ": {"00": 0.5, "11": 0.5}}', "probabilities"),
        ('[{"basis": "ZZ", "counts": {"00": 5}}, {"basis": "ZZ", "counts": {"01": 5}}]', "twice"),
        ('[{"basis": "ZZ", "outcome": "00", "hits": 5}]', "Name the columns"),
        ('{"basis": "XZ", "pauli": "ZX", "counts": {"00": 5}}', "XZ or ZX"),
        ("Counter({'00': 5})\nCounter({'11': 5})", "need the setting"),
        ("XZ\n00: 5\n01: 5 7", "line 3"),
        ("basis,state,count\nXZ,00,5\nXZ,0l,5", "line 3"),
        ("XZ\n00: 5\nHV\n01: 5", "line 4: Expected a setting"),
        ("XZ: {'00': 5}\nZZ: {'00' 5}", "line 2"),
        (f"outcome,XZ,ZY,\n{COLUMNS.replace('1234', '1,234')}", "thousands"),
        (runtime(pub([[1], [2]], basis="XZ")), "sweep"),
        (runtime(pub([1], basis="XZ")).replace("eJ", "eA"), "Qiskit Runtime"),
        (f"XZ,00,{'1' * 9000}x\n{ROWS}", "Expected a number"),
        ("XZ,1,2,3,4,5", "2\\^N counts"),
        ("10,11,0,1234\n1,0,7,0", "setting"),
        (f"{ROWS}\n" + "\x1b[2J" * 999 + ",00,1", "Expected a setting"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_refusals_name_the_cause(read, text, cause):
    with pytest.raises(InvalidStateError, match=cause) as refusal:
        read(text)
    assert str(refusal.value).isprintable()
    assert len(str(refusal.value)) < 400
