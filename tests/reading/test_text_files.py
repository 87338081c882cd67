import itertools
import json

import numpy as np
import pytest

from qchow.errors import InvalidStateError
from qchow.reading.files import read_state

A, B = 0.5 + 0.25j, -1.5
STATE = np.array([0, A, A, 0, A, 0, 0, B])
LABELS = ["".join(bits) for bits in itertools.product("01", repeat=3)]


@pytest.fixture
def read(from_text):
    return lambda *text, **options: np.asarray(from_text(*text, **options))


LAYOUTS = {
    "amplitude": lambda k, z: [f"{z.real}{z.imag:+}i"],
    "real imag": lambda k, z: [f"{z.real}", f"{z.imag}"],
    "label amplitude": lambda k, z: [LABELS[k], f"{z.real}{z.imag:+}*I"],
    "basis Re Im": lambda k, z: [LABELS[k], f"{z.real}", f"{z.imag}"],
    "ket re im": lambda k, z: [f"|{LABELS[k]}>", f"{z.real}", f"{z.imag}"],
    "index re im": lambda k, z: [f"{k + 1}", f"{z.real}", f"{z.imag}"],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_way_to_save_a_table_reads_the_same(read, layout):
    rng = np.random.default_rng(0)
    for _ in range(120):
        delimiter = rng.choice([",", ", ", ";", "; ", "\t", " ", "   "])
        mark = "." if "," in delimiter or rng.random() < 0.5 else ","
        quote = '"' * (rng.random() < 0.2)
        rows = [LAYOUTS[layout](k, z) for k, z in enumerate(STATE)]
        rows = [layout.split()] * rng.integers(2) + rows
        lines = [delimiter.join(quote + c.replace(".", mark) + quote for c in row) for row in rows]
        for extra in ("", "# a remark, with 1 comma", "  "):
            lines.insert(rng.integers(len(lines) + 1), extra)
        titles = ["W state", "Mesuré le 3 mai 2024", "sep=;", "The state |W> of three qubits"]
        text = rng.choice(["\n", "\r\n", "\r"]).join([*rng.choice(titles, rng.integers(2)), *lines])
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
        assert np.array_equal(read(text, encoding), STATE), text


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize(
    ("array", "header"),
    [
        (STATE, ""),
        (STATE[None], ""),
        (np.c_[STATE.real, STATE.imag], ""),
        (np.c_[STATE.imag, STATE.real], "imag real"),
        (np.c_[np.arange(8), STATE.real, STATE.imag], "My state"),
        (np.c_[abs(STATE), np.angle(STATE)], "amplitude phase"),
    ],
)
def test_savetxt(tmp_path, array, header, delimiter):
    np.savetxt(tmp_path / "s.dat", array, delimiter=delimiter, header=header)
    assert np.allclose(read_state(tmp_path / "s.dat"), STATE, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("000,1\n111,1", [1, 0, 0, 0, 0, 0, 0, 1]),
        ("11 1\n22 -1", [0, 0, 0, 0, 1, 0, 0, 0, -1]),
        ("|01> 1/sqrt(4)\n|10> -0.5", [0, 0.5, -0.5, 0]),
        ("|0,1⟩,1\n|1,0⟩,2", [0, 1, 2, 0]),
        ("HV: 1\nVH: i", [0, 1, 1j, 0]),
        ("++,1\n--,1", [1, 0, 0, 1]),
        ('="01";1\n\'10;1\n;\n', [0, 1, 1, 0]),
        ("a,b,amplitude\n0,1,3\n1,0,3", [0, 3, 3, 0]),
        ("amp,prob,label,note\n2,4,11,good\n3,9,00,", [3, 0, 0, 2]),
        ("label,amp,note\n11,2,good", [0, 0, 0, 2]),
        ("label,magnitude,phase (deg)\n00,1,0\n11,2,90", [1, 0, 0, 2j]),
        ("note,label,amplitude\nfirst,00,1\nsecond,11,2", [1, 0, 0, 2]),
        ("label, amplitude, note\n00, 1, first run 2\n11, 2, second", [1, 0, 0, 2]),
        ("run\tre\tim\nfirst\t1\t2\nb\t0\t0\nb\t0\t0\nlast\t3\t0", [1 + 2j, 0, 0, 3]),
        ("note,label,amp\n-,-,-\na;b,00,１\nc,11,2", [1, 0, 0, 2]),
        ("2×2 state in full:\n# re im, shape=(4,)\n1 2\n0 0\n0 0\n1 0", [1 + 2j, 0, 0, 1]),
        ("eg,1\nge,2", [0, 2, 1, 0]),
        ("|eg> + 2|ge>", [0, 2, 1, 0]),
        ("0\n0.5\n0.0\n0.0\n1e-17", [0.5, 0, 0, 1e-17]),
        ("0\n0.5\n0.5\n0.1", [0, 0.5, 0.5, 0.1]),
        (",0\n0,(1+0j)\n1,0j\n2,0j\n3,1j", [1, 0, 0, 1j]),
        ("re,im\n-,-\n1,2\n0,0\n0,0\n3,4", [1 + 2j, 0, 0, 3 + 4j]),
        ("1,0\n0,0\n0,0\n1,0", [1, 0, 0, 1]),
        ("0,5\n0\n0\n0,25", [0.5, 0, 0, 0.25]),
        ("amplitude\n0,5\n0,1\n0,1\n0,5", [0.5, 0.1, 0.1, 0.5]),
        ("1 + 2i\n0.5 I\n(0.5,-1.0D+00)\n1.0 - 2.0im", [1 + 2j, 0.5j, 0.5 - 1j, 1 - 2j]),
        ("2024-05-03\n1\n0\n0\n1", [1, 0, 0, 1]),
        ("amplitude,ket\n1,|00>\n2,|11>", [1, 0, 0, 2]),
        ("index,amplitude\n00,1\n11,2", [1, 0, 0, 2]),
        ("|00> /2", [0.5, 0, 0, 0]),
        ("|0>_Alice|1>_Bob\n", [0, 1, 0, 0]),
        ('"|00> + |11>"\n', [1, 0, 0, 1]),
        ("[0.5+0.j  0. +0.j  0. -0.5j 0.5-1.j ]", [0.5, 0, -0.5j, 0.5 - 1j]),
        ("[0.5 -0.5i 0.5 -0.5i]", [0.5, -0.5j, 0.5, -0.5j]),
        ("Imaginary time\n1 2\n0 0\n0 0\n1 0", [1 + 2j, 0, 0, 1]),
        ("Phase scan\n1 2\n0 0\n0 0\n1 0", [1 + 2j, 0, 0, 1]),
        ("i j amplitude\n0\t1\t3\n1 0 3", [0, 3, 3, 0]),
        ("label,probability amplitude\n11,2", [0, 0, 0, 2]),
        ("1 0 0 -1", [1, 0, 0, -1]),
        ("0.5 2 0\n2 0 0\n0 0 3", [[0.5, 2, 0], [2, 0, 0], [0, 0, 3]]),
        ("Bell state (measured)\n% a remark\n|psi> =\n  |00>\n- |11>\n", [1, 0, 0, -1]),
        ("-\n|00> + |11>", [-1, 0, 0, 1]),
        ("[|00> + |11>]/2", [0.5, 0, 0, 0.5]),
        ("```text\n2|00>\n```", [2, 0, 0, 0]),
        ("[1. 0.\n 0. 1j]", [1, 0, 0, 1j]),
        ("{1/Sqrt[4], 0, 0, I/2}", [0.5, 0, 0, 0.5j]),
        ("[1; 0; 0; 1+2i];", [1, 0, 0, 1 + 2j]),
    ],
)
def test_layouts(read, text, expected):
    assert np.allclose(read(text), expected, atol=1e-15)


PAIRS = [[z.real, z.imag] for z in STATE]


@pytest.mark.parametrize(
    "value",
    [
        PAIRS,
        [str(z) for z in STATE],
        [{"re": x, "im": y} for x, y in PAIRS],
        {"real": STATE.real.tolist(), "imag": STATE.imag.tolist()},
        {"name": "W", "dims": [2, 2, 2], "amplitudes": PAIRS},
        dict(zip(LABELS, PAIRS, strict=True)),
        [[label, *pair] for label, pair in zip(LABELS, PAIRS, strict=True)],
        [{"label": k, "amplitude": pair} for k, pair in zip(LABELS, PAIRS, strict=True)],
        {"labels": LABELS, "amplitudes": PAIRS},
        {"state": "(0.5+0.25i)(|001> + |010> + |100>) - 1.5|111>"},
    ],
)
def test_json(read, value):
    assert np.array_equal(read(json.dumps(value, indent=1), "utf-16"), STATE)


def test_json_keeps_the_shape_of_a_tensor(read):
    assert read(json.dumps(np.ones((2, 2, 2)).tolist())).shape == (2, 2, 2)
    assert np.array_equal(read(json.dumps(np.ones((3, 3, 2)).tolist())), np.full((3, 3), 1 + 1j))
    assert read('{"a": [1, 2], "b": [3, 4]}', variable="b").tolist() == [3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found nothing"),
        ("real,imag\n", "only text"),
        ("0,5\n0,1\n0,1\n0,5", "line 1: '0,5' could be one number with a decimal comma"),
        ("1,0.5\n10,0.5\n100,0.5", "line 2: .*leading zeros"),
        ("label,amp\n1,0.5\n10,0.5", "line 3: .*leading zeros"),
        ("001,1\n010,1\n001,2", "line 3: .*already given on line 1"),
        ("label,amp\n00,0,5\n11,0,25", "line 1: The header names 2 columns"),
        ("00,0,707\n11,0,707", "line 1: .*decimal comma"),
        ("Phase 2, run A\n1.0,2\n0,0\n0,0\n1,0", "Cannot tell the amplitudes"),
        ("0.5 001\n0.5 010", "line 1: .*could be a label"),
        ("000,0.5x\n111,1", "line 1: .*0.5x"),
        ("O00,0.5\n111,1", "line 1: .*row with a mistake"),
        ("amplitude\nn/a\n1\n1\n0", "line 2: .*row with a mistake"),
        ("#DIV/0!\n1\n1\n0", "line 1: .*row with a mistake"),
        ("1\n0\nnan\n1", "line 3: .*finite"),
        ("1\n0\n0\n(0.5)", "line 4: .*could be negative"),
        ("1\n0\n0\n1\nthe end", "line 5"),
        ("re,im\n,0\n1,0", "line 2: A value is missing"),
        ("re,im\n1,\n0,", "line 2: A value is missing"),
        ("1,0,,1", "line 1: A value is missing"),
        ('label,amplitude\n"|2,1,0>",\n"|0,0,3>",0.5', "line 2: A value is missing"),
        ("label;amplitude\n|210>;\n|003>;0,5", "line 2: .*A value is missing"),
        ("|210>\n|003> 0.5\n|030> 0.5", "line 1: .*A value is missing"),
        ("00,about 1\n01,1\n10,1", "line 1: .*'about 1'"),
        ("00,1\n11,1/2i", "line 2: .*Add brackets"),
        ("0.5 0\n0.5 0 1\n0.5 0", "line 2: Expected as many values"),
        ("1.234;0\n0,5;0", "line 2: .*decimal mark"),
        ("0.5 1i\n0.5 0", "line 1: Expected a real number"),
        ("label,counts\n000,512\n111,512", "do not fix a state"),
        ("label,|amp|^2\n000,0.5\n111,0.5", "do not fix a state"),
        ("label,amp,twist\n000,1,0.5\n111,1,0.2", "Cannot tell the amplitudes"),
        ("abs,phase\n1,0\n1,90", "line 3: .*degrees or radians"),
        ("0 0 0 1\n1 1 1 1", "header"),
        ("Title\n|00> +\n  y|11>", "line 3, column 3"),
        ("a|00> + b|11>\n+ |22>", "found 'a'"),
        ("[[1, 0], [0", "not valid JSON"),
        ("[[1, 0], [0]]", "equal length"),
        ("[1, null, true]", "entry 2"),
        ("[1, NaN]", "finite"),
        ("[1, 0, 0, 1}", "not valid JSON"),
        ('{re": [1, 0, 0, 1], "im": [0, 1, 1, 0]}', "not valid JSON"),
        ("note,label,amp\nfirst,00,\nsecond,11,1", "line 2: .*row with a mistake"),
        ("[]", "empty"),
        ('{"00": 1, "00": 2}', "given twice"),
        ('{"0": 1, "1": 0, "2": 0, "3": 1}', "indices"),
        ('{"a": [1, 2], "b": [3, 4]}', "--variable"),
        ('{"format": "qchow-decomposition"}', "saved result is damaged"),
    ],
)
def test_refusals_name_the_place_and_cause(read, text, message):
    with pytest.raises(InvalidStateError, match=rf"(?s)state\.txt: .*{message}"):
        read(text)


def test_deep_json(read):
    with pytest.raises(InvalidStateError, match="nested"):
        read("[" * 100_000 + "]" * 100_000)


def test_damaged_text_is_read_or_refused(read, damaged):
    samples = [
        "label;re;im\n001;0,5;1\n010;0,5;1\n",
        "1,0\n0,5\n",
        "# re im\n1.0 2.0\n(1,2) 3\n",
        'a,b,abs,phase\n0,1,"2",3\n',
        '{"re": [[1, 2], [2, 1]], "im": [[1, 2], [2, 1]]}',
        '[{"label": [0, 1], "amp": {"re": 1, "im": 0}}, {"label": "10", "amp": 1}]',
        '[["01", 1], ["10", [1, 2]]]',
    ]
    refused = 0
    for text in damaged(samples, '01,;. \n\t"[]{}|>#-e', 2500):
        try:
            assert np.isfinite(read(text)).all()
        except InvalidStateError:
            refused += 1
    assert 500 < refused < 2400
