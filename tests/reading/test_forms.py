"""Saying what the numbers mean, and the notes that name another meaning."""

import copy
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import qutip
from qutip import piqs

import qchow
from qchow import InvalidStateError, SymmetricState
from qchow.reading.inputs import read_dense
from tests.planted import gaussian, kinds_of, normalised, outer, symmetrized

RNG = np.random.default_rng(0)
POLAR, AZIMUTH = RNG.uniform(0, np.pi, 5), RNG.uniform(-np.pi, np.pi, 5)
ANGLES = np.c_[POLAR, AZIMUTH]
POINTS = np.c_[np.sin(POLAR) * np.cos(AZIMUTH), np.sin(POLAR) * np.sin(AZIMUTH), np.cos(POLAR)]
SPINORS = [qutip.spin_coherent(0.5, *angles).full().ravel() for angles in ANGLES]
CONSTELLATION = normalised(symmetrized(outer(SPINORS))).ravel()
VECTOR = normalised(symmetrized(gaussian(RNG, 2, 2, 2))).ravel()
MATRIX = np.outer(VECTOR, VECTOR.conj())
BITS = [f"{index:03b}" for index in range(8)]


def overlap(state, vector):
    return abs(np.vdot(state.to_numpy(), vector))


@pytest.mark.parametrize("points", [POINTS, 3 * POINTS, ANGLES.tolist()])
def test_from_majorana(points):
    assert overlap(SymmetricState.from_majorana(points), CONSTELLATION) == pytest.approx(1)


@pytest.mark.parametrize("parties", [2, 7, 60])
def test_from_majorana_inverts_majorana_points(parties):
    state = SymmetricState(normalised(gaussian(RNG, parties + 1)), parties)
    back = SymmetricState.from_majorana(qchow.majorana_points(state))
    assert abs(np.vdot(back.amplitudes, state.amplitudes)) == pytest.approx(1, abs=1e-12)


def test_a_thousand_points_on_the_equator_are_ghz():
    angles = np.c_[np.full(1000, np.pi / 2), np.linspace(0, 2 * np.pi, 1000, endpoint=False)]
    assert np.allclose(abs(SymmetricState.from_majorana(angles).amplitudes[[0, -1]]), 0.5**0.5)


@pytest.mark.parametrize(
    "text",
    [
        pd.DataFrame(POINTS).to_csv(),
        pd.DataFrame(POINTS).to_csv(index=False),
        pd.DataFrame(POINTS).to_csv(index=False, header=False, sep=";", decimal=","),
        pd.DataFrame(POINTS[:, ::-1], columns=list("zyx")).to_csv(),
        pd.DataFrame(ANGLES).to_csv(),
        pd.DataFrame(ANGLES).to_csv(index=False, header=False),
        pd.DataFrame(ANGLES[:, ::-1], columns=["phi", "theta"]).to_csv(index=False),
        pd.DataFrame(np.degrees(ANGLES), columns=["polar (deg)", "azimuth (deg)"]).to_csv(),
        str(pd.DataFrame(ANGLES[:, ::-1], columns=["phi", "theta"])),
        json.dumps(ANGLES.tolist()),
        json.dumps({"points": POINTS.tolist()}),
        repr(POINTS),
        str(ANGLES),
    ],
    ids=lambda text: text[:12],
)
def test_files_of_points(from_text, text):
    assert overlap(from_text(text, form="majorana"), CONSTELLATION) == pytest.approx(1)


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(" ".join(map(str, row)) for row in MATRIX),
        pd.DataFrame(MATRIX).to_csv(),
        pd.DataFrame(MATRIX).to_csv(index=False),
        pd.DataFrame(MATRIX, BITS, BITS).to_csv(),
        pd.DataFrame(MATRIX, BITS, BITS).to_csv(index=False),
        json.dumps({"re": MATRIX.real.tolist(), "im": MATRIX.imag.tolist()}),
        json.dumps(np.stack([MATRIX.real, MATRIX.imag], axis=-1).tolist()),
        repr(MATRIX),
        repr(MATRIX.round(4)),
        repr(MATRIX.reshape((2,) * 6)),
    ],
    ids=lambda text: text[:12],
)
def test_files_of_density_matrices(from_text, text):
    state = from_text(text, form="density")
    assert np.allclose(read_dense(state, None, None).data, MATRIX, atol=1e-4)
    assert overlap(qchow.decompose(state), VECTOR) == pytest.approx(1, abs=1e-6)


def test_forms_of_binary_files(tmp_path):
    def read(array, form):
        np.save(tmp_path / "state.npy", array)
        return qchow.read_state(tmp_path / "state.npy", form=form)

    assert read([[1], [0], [0], [2j]], "spin") == SymmetricState([1, 0, 0, 2j], 3)
    assert read(np.fliplr(np.diag([1, 2, 3])), "fock") == SymmetricState([3, 2, 1], 2)
    assert overlap(read(ANGLES, "majorana"), CONSTELLATION) == pytest.approx(1)
    single = read(MATRIX.astype(np.complex64), "density")
    assert overlap(qchow.decompose(single), VECTOR) == pytest.approx(1)


@pytest.mark.parametrize(
    "text",
    [
        "|3,0> + 2|0,3>",
        "30,1\n03,2",
        "n1,n2,amplitude\n3,0,1\n0,3,2\n1,1,0",
        '{"3,0": 1, "0,3": 2}',
    ],
)
def test_files_of_occupations(from_text, text):
    assert from_text(text, form="fock") == SymmetricState([1, 0, 0, 2], 3)


@pytest.mark.parametrize(
    "fock",
    [
        lambda counts: qutip.fock([4, 2, 5], counts),
        lambda counts: qutip.enr_fock([4, 2, 5], 4, counts),
    ],
)
def test_from_occupations_reads_qutip(from_text, fock):
    amplitudes = {(2, 1, 0): 0.5, (0, 0, 3): 2j, (1, 1, 1): -1}
    state = sum(value * fock(list(counts)) for counts, value in amplitudes.items())
    expected = SymmetricState.from_occupations(amplitudes)
    assert SymmetricState.from_occupations(state) == from_text(str(state), form="fock") == expected


def test_an_empty_row_above_the_header_is_no_missing_value(from_text):
    assert from_text('Run 3 of May\n""\namplitude\n1\n0\n2', form="spin").parties == 2


def test_to_spin_inverts_from_spin():
    spin = qutip.spin_coherent(3.5, 1, 2)
    state = SymmetricState.from_spin(spin)
    assert state.to_spin() == spin
    assert qutip.expect(qutip.jmat(2.5, "z"), qchow.states.w(5).to_spin()) == pytest.approx(1.5)


def test_symmetric_states_are_values():
    state = SymmetricState([1, 0, 2], 2)
    for same in (copy.copy(state), copy.deepcopy(state), pickle.loads(pickle.dumps(state))):
        assert {same} == {state} == {SymmetricState([1, -0.0, 2 + 0j], 2)}
        assert not same.amplitudes.flags.writeable
    assert state != SymmetricState([1, 0, 2], 1, 3)
    assert state != SymmetricState([1, 0, 3], 2)


@pytest.mark.parametrize(
    ("text", "form", "message"),
    [
        ("|000> + |111>", "spin", "list of N . 1"),
        ("[[1, 0], [0, 1]]", "spin", "one spin"),
        ("0\n0.5\n0.0\n0.5", "spin", "header that pandas writes"),
        ("|3,0> + |0,2>", "fock", "definite particle number"),
        ("|0,0>", "fock", "vacuum"),
        ("1\n0\n0\n1", "fock", "which occupations"),
        ("1,0.5,0.3\n2,1.5,0.1", "majorana", "on a sphere"),
        ("x,y\n0.6,0.8\n0.0,1.0", "majorana", "found the columns x, y"),
        ("lat,lon\n0.6,0.8\n0.0,1.0", "majorana", "theta,phi"),
        ('amplitude\n""\n0.5\n0.1\n0.5', "spin", "missing"),
        ("0,0,0", "majorana", "no direction"),
        ("90 0\n45 10", "majorana", "degrees or radians"),
        ("5 1\n1 1", "majorana", "polar angle first"),
        ("1\n0\n0\n1", "majorana", "a point in each row"),
        ("1\n0\n0\n1", "density", "4 rows of 1 columns"),
        ("[1, 0, 0, 1]", "density", "square matrix"),
        (",01,00\n01,1,0\n00,0,0", "density", "ascending"),
        ("[1, 0, 0, 1]", "dicke", "form must be"),
    ],
)
def test_numbers_that_do_not_have_the_form(from_text, text, form, message):
    with pytest.raises(InvalidStateError, match=message):
        from_text(text, form=form)


@pytest.mark.parametrize(
    ("state", "sizes", "other"),
    [
        (qutip.spin_state(4, 0), (2, 3), "one spin 4, or 8 qubits.*from_spin"),
        (qutip.spin_state(3.5, 3.5), (3, 2), "one spin 3.5"),
        (piqs.ghz(4), (2, 3), "piqs state of 4 qubits.*from_spin"),
        (np.eye(3).ravel(), (2, 3), 'form="spin"'),
        ("|3,0> + |0,3>", (2, 4), "3 particles in 2 modes.*from_occupations"),
        ("|2,0,0> + |0,2,0> + |0,0,2>", (3, 3), 'form="fock"'),
        (qutip.fock([3, 3], [2, 0]) + qutip.fock([3, 3], [0, 2]), (2, 3), "from_occupations"),
        (np.full((4, 4), 0.25), (2, 4), 'form="density"'),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_likely_other_reading_is_named(state, sizes, other):
    result = qchow.decompose(state, symmetrize=True)
    assert (result.parties, result.levels) == sizes
    assert re.search(other, result.notes[0])


@pytest.mark.parametrize(
    ("state", "parties"),
    [
        (np.eye(3).ravel(), 2),
        (np.eye(3), None),
        (VECTOR, None),
        ("|0,0,1> + |0,1,0> + |1,0,0>", None),
        ("|002> + |020> + |200>", None),
        ("|00> + |33>", None),
    ],
)
def test_plain_input_gets_no_such_note(state, parties):
    assert read_dense(state, parties, None).notes == ()


def test_from_spin_says_when_it_guesses():
    with pytest.warns(UserWarning, match="piqs state of 4 qubits.*one spin 4") as caught:
        assert kinds_of(qchow.decompose(SymmetricState.from_spin(piqs.ghz(4)))) == {"ghz": 1}
    assert caught[0].filename == __file__


def test_occupations_without_their_form_get_a_note():
    tritter = np.full((4, 4, 4), 1e-17)
    tritter[3, 0, 0] = tritter[0, 3, 0] = tritter[0, 0, 3] = np.sqrt(2 / 9)
    tritter[1, 1, 1] = -np.sqrt(1 / 3)
    pairs = {(1, 1, 0): 1, (1, 0, 1): 1, (0, 1, 1): 1}
    assert "3 particles in 3 modes" in qchow.decompose(tritter).notes[0]
    assert "2 particles in 3 modes" in qchow.decompose(pairs).notes[0]
    assert qchow.decompose({"110": 1, "101": 1, "011": 1}).notes == ()


def test_a_state_of_perceval_names_the_way_in():
    state = type("StateVector", (list,), {"__module__": "exqalibur.exqalibur"})([((1, 1), 1.0)])
    with pytest.raises(InvalidStateError, match="from_occupations"):
        qchow.decompose(state)


def test_a_ket_may_open_with_mid(from_text):
    kets = from_text(r"\mid 01 \rangle - \left\mid10\right\rangle")
    assert kets.to_numpy().tolist() == [0, 1, -1, 0]


def test_a_variable_reaches_into_nested_json(from_text):
    text = '{"a": {"b": [1, 0, 0, 2], "c": [0, 1, 1, 0]}, "d": [1, 1, 1, 1]}'
    assert from_text(text, variable="a.b").tolist() == [1, 0, 0, 2]
