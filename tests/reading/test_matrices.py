"""Density matrices as laboratories and simulations save them."""

import itertools
import json
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
import qutip
import scipy.io
from qutip import piqs

import qchow
from qchow import CollectiveState, InvalidStateError, SymmetricState
from qchow.cli import main
from qchow.reading.inputs import read_dense
from tests.planted import gaussian, kinds_of, normalised


def random_density(rows, seed=0):
    root = normalised(gaussian(np.random.default_rng(seed), rows, rows))
    matrix = (root @ root.conj().T).round(6)
    return (matrix + matrix.conj().T) / 2


RHO = random_density(8)
BITS = [f"{index:03b}" for index in range(8)]
KETS, BRAS = [f"|{bits}>" for bits in BITS], [f"⟨{bits}|" for bits in BITS]


def grid(matrix, rows=None, columns=None, sep=",", **options):
    frame = pd.DataFrame(matrix, rows, columns)
    return frame.to_csv(sep=sep, index=rows is not None, header=columns is not None, **options)


@pytest.mark.parametrize(
    "names", ["rho_re rho_im", "ReRho ImRho", "rhoReal rhoImag", "real_part imaginary_part"]
)
def test_named_parts_are_joined(tmp_path, names):
    parts = dict(zip(names.split(), (RHO.real, RHO.imag), strict=True))
    scipy.io.savemat(tmp_path / "r.mat", parts)
    np.savez(tmp_path / "r.npz", **parts)
    (tmp_path / "r.json").write_text(json.dumps({name: parts[name].tolist() for name in parts}))
    for path in tmp_path.iterdir():
        assert np.array_equal(qchow.read_state(path, form="density"), RHO)


def test_a_pair_is_one_choice_among_others(tmp_path):
    scipy.io.savemat(path := tmp_path / "r.mat", {"rho_re": RHO.real, "rho_im": RHO.imag, "t": RHO})
    with pytest.raises(InvalidStateError, match="one of 'rho', 't' with"):
        qchow.read_state(path)
    assert np.array_equal(qchow.read_state(path, variable="rho"), RHO)
    with pytest.warns(UserWarning, match="only one part of the complex array 'rho'"):
        assert np.array_equal(qchow.read_state(path, variable="rho_re"), RHO.real)


@pytest.mark.parametrize(
    "titles",
    [
        ("Real part\n", "\nImaginary part\n"),
        ("Re(rho),,,\n", "Im(rho) (run 2),,,\n"),
        ("# real\n", "# imag\n"),
        ("re =\n", "im =\n"),
        ("", ""),
    ],
)
@pytest.mark.parametrize("sep", [" ", ",", ";", "\t"])
@pytest.mark.parametrize("labels", [None, BITS, KETS, range(8), range(1, 9)], ids=str)
def test_two_blocks(from_text, titles, sep, labels):
    options = {"sep": sep, "decimal": "," if sep == ";" else "."}
    parts = (grid(part, labels, labels, **options) for part in (RHO.real, RHO.imag))
    blocks = [title + part for title, part in zip(titles, parts, strict=True)]
    for text in ("".join(blocks), "".join(blocks[::-1])):
        assert np.array_equal(from_text(text, form="density"), RHO), text


@pytest.mark.parametrize("parts", [np.c_[RHO.real, RHO.imag], RHO.view(float)])
def test_parts_side_by_side_or_alternating(from_text, parts):
    for text in (grid(parts), pd.DataFrame(parts).to_csv()):
        assert np.array_equal(from_text(text, form="density"), RHO)


def test_blocks_that_are_no_two_parts_are_refused(from_text):
    with pytest.raises(InvalidStateError, match="16 rows of 8 columns"):
        from_text(grid(RHO.real) + grid(random_density(8, 1).real), form="density")


@pytest.mark.parametrize("sep", [",", "\t", " "])
@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (KETS, KETS),
        (BRAS, KETS),
        (KETS, None),
        (None, KETS),
        *(
            [list(map("".join, itertools.product(levels, repeat=3)))] * 2
            for levels in ("HV", "ge", "↑↓", "12")
        ),
    ],
    ids=lambda labels: labels and labels[1],
)
def test_labels_give_the_order(from_text, rows, columns, sep):
    for order in (np.arange(8), np.random.default_rng(0).permutation(8)):
        labels = [names and [names[k] for k in order] for names in (rows, columns)]
        text = grid(RHO[np.ix_(order, order)], *labels, sep=sep, index_label="rho")
        assert np.array_equal(from_text(text, form="density"), RHO), text


@pytest.mark.parametrize("text", ["1 2 4\n2 4 6 8\n3 6 9 12\n4 8 12 16", "0.5;0\n1j\n0;0.5"])
def test_a_short_row_is_neither_a_title_nor_a_header(from_text, text):
    with pytest.raises(InvalidStateError):
        from_text(text, form="density")


def test_a_missing_column_is_counted(from_text):
    with pytest.raises(InvalidStateError, match="8 rows of 7 columns"):
        from_text(grid(RHO[:, :7], KETS, KETS[:7]), form="density")


def test_labels_of_a_subspace_do_not_pass_for_two_qubits(from_text):
    labels = ["001", "010", "100", "111"]
    with pytest.raises(InvalidStateError, match="whole matrix"):
        from_text(grid(random_density(4), labels, labels), form="density")


@pytest.mark.parametrize("text", [grid(RHO, KETS, KETS), f"{grid(RHO.real)}Im\n{grid(RHO.imag)}"])
def test_a_matrix_without_its_form_is_recognised(from_text, text):
    with pytest.raises(InvalidStateError, match=r'looks like a density matrix.*form="density"'):
        from_text(text)


def saved(tmp_path, matrix):
    np.save(tmp_path / "rho.npy", matrix)
    return tmp_path / "rho.npy"


def test_a_measured_matrix_has_the_most_parties(tmp_path):
    w = qchow.states.w(6).to_numpy()
    path = saved(tmp_path, 0.9 * np.outer(w, w) + 0.1 * random_density(64))
    state = read_dense(qchow.read_state(path, form="density"), None, None)
    assert (state.parties, state.levels) == (6, 2)
    assert "parties=3 (4 levels each)" in state.notes[0]
    assert read_dense(qchow.read_state(path, form="density"), 3, None).notes == ()


def test_a_matrix_that_is_symmetric_in_one_way_is_read_so(tmp_path):
    ghz = qchow.states.ghz(3, 4).to_numpy()
    state = qchow.read_state(saved(tmp_path, np.outer(ghz, ghz)), form="density")
    assert read_dense(state, None, None).parties == qchow.decompose(state).parties == 3


NOISY_GHZ = 0.9 * piqs.ghz(6) + 0.1 * piqs.dicke(6, 2, 1)


def test_piqs_blocks_under_density_name_the_spin_form(tmp_path, capsys):
    assert main(["analyze", str(saved(tmp_path, NOISY_GHZ.full())), "--form", "density"]) == 0
    assert "--form spin --parties 6" in " ".join(capsys.readouterr().out.split())
    plain = qchow.read_state(saved(tmp_path, random_density(16)), form="density")
    assert read_dense(plain, None, None).notes == ()


def test_a_square_matrix_of_a_spin_is_collective(tmp_path, from_text):
    path = saved(tmp_path, NOISY_GHZ.full())
    with pytest.warns(UserWarning, match="piqs state of 6 qubits.*15 qubits"):
        guessed = qchow.read_state(path, form="spin")
    texts = (grid(NOISY_GHZ.full()), str(NOISY_GHZ))
    printed = [from_text(text, form="spin", parties=6) for text in texts]
    for state in (guessed, qchow.read_state(path, form="spin", parties=6), *printed):
        assert state.parties == 6
        assert state.symmetric_block()[0, -1] == pytest.approx(0.45)
    assert qchow.read_state(path, form="spin", parties=15).parties == 15
    with pytest.raises(InvalidStateError, match="5 qubits"):
        qchow.read_state(path, form="spin", parties=5)
    with pytest.raises(InvalidStateError, match="parties must be left out"):
        qchow.read_state(path, form="density", parties=4)


@pytest.mark.parametrize("rows", [3, 4, 8, 9])
def test_a_full_matrix_is_one_spin(from_text, rows):
    matrix = random_density(rows)
    for text in (
        grid(matrix),
        pd.DataFrame(matrix).to_csv(),
        grid(matrix.real) + grid(matrix.imag),
    ):
        state = from_text(text, form="spin")
        assert state.parties == rows - 1
        assert np.allclose(state.symmetric_block(), matrix, atol=1e-5)


@pytest.mark.parametrize("text", ["0,1,0\n1,0,2\n2,3,0", "re,im,prob\n1,0,1\n0,2,4\n3,0,9"])
def test_three_rows_of_three_columns_may_be_amplitudes(from_text, text):
    assert from_text(text, form="spin") == SymmetricState([1, 2j, 3], 2)


@pytest.mark.parametrize("matrix", [piqs.ghz(5), qutip.Qobj([1, 0, 0, 0, 0, 1]).proj()])
def test_a_pure_collective_state_is_a_state(matrix):
    state = CollectiveState(matrix, 5)
    assert kinds_of(qchow.decompose(state)) == {"ghz": 1}
    assert qchow.approximate(state, 1, into="product").fidelity == pytest.approx(0.5)
    assert qchow.geometric_measure(state) == pytest.approx(0.5)
    assert len(qchow.majorana_points(state)) == 5
    assert qchow.prepare(state).num_qubits == 5


@pytest.mark.parametrize("state", [NOISY_GHZ, 0.9 * piqs.ghz(6) + 0.1 * piqs.dicke(6, 3, 1)])
def test_each_refusal_of_a_mixed_spin_names_a_way_in(state):
    with pytest.raises(InvalidStateError, match=r"mixed.*CollectiveState\(state, 6\)"):
        SymmetricState.from_spin(state)
    with pytest.raises(InvalidStateError, match=r"mixed.*qchow.analyze\(state\)"):
        qchow.decompose(CollectiveState(state, 6))
    result = qchow.decompose(CollectiveState(state, 6), tol=0.2)
    assert kinds_of(result) == {"ghz": 1}
    assert "leading eigenvector" in result.notes[0]


def test_a_piqs_state_that_fits_no_parties_names_its_class():
    with pytest.raises(InvalidStateError, match=r"CollectiveState\(matrix, 5\)"):
        read_dense(0.5 * piqs.ghz(5) + 0.5 * piqs.dicke(5, 1.5, 0.5), None, None)


def test_pickles_of_what_is_read_name_no_inner_module(from_text):
    states = [from_text(grid(RHO), form=form) for form in ("density", "spin")]
    for state in [*states, from_text("|3,0> + |0,3>"), from_text("[1, 0, 1]", form="spin")]:
        data = pickle.dumps(state)
        names = {text for _, text, _ in pickletools.genops(data) if str(text).startswith("qchow")}
        assert not any(name.startswith("qchow.reading") for name in names)
        assert repr(pickle.loads(data)) == repr(state)
