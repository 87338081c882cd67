"""What is certified, and how the report says it, for amplitudes and matrices of unknown errors."""

import json
from pathlib import Path

import numpy as np
import pytest
import qutip
from qiskit.quantum_info import DensityMatrix, random_density_matrix

import qchow
from qchow.cli import main
from tests.analysis.scrambling import dicke, ghz, local_unitary, scrambled
from tests.planted import gaussian, outer

INPUTS = Path(__file__).parent / "inputs"


def density(name):
    return qchow.read_state(INPUTS / name, form="density")


def whitened(state, share):
    vector, dims = state.ravel(), [list(state.shape)] * 2
    noise = (1 - share) * np.eye(state.size) / state.size
    return qutip.Qobj(share * np.outer(vector, vector.conj()) + noise, dims=dims)


@pytest.mark.parametrize(
    ("state", "margin", "nearest"),
    [
        (dicke(4, 2), 1 / 3, "Dicke state D(4, 2)"),
        (dicke(7, 3), 3 / 7, "Dicke state D(7, 3)"),
        (dicke(5, 1), 1 / 5, "W state"),
        (ghz(2), 1 / 2, "Bell state"),
        (qchow.states.ghz(3, 3).to_numpy().reshape(3, 3, 3), 2 / 3, "GHZ state of 3 levels"),
        (np.pad(ghz(3), (0, 1)), 1 / 2, "GHZ state of 2 levels"),
    ],
)
def test_named_states_in_any_local_basis(state, margin, nearest):
    report = qchow.analyze(scrambled(state, np.random.default_rng(0), condition=1))
    assert (report.certified, report.nearest_state) == ("genuine", nearest)
    assert (report.margin, report.nearest_fidelity) == pytest.approx((margin, 1), abs=1e-4)
    assert report.margin_error is None
    first, second = str(report).splitlines()[:2]
    assert first.startswith("Proved")
    assert f"{margin:.3f}" in first
    assert nearest in second


@pytest.mark.parametrize("shape", [(2,) * 5, (3,) * 4, (5, 5)])
def test_a_pure_state_is_certified_unless_a_cut_splits_it(shape):
    rng = np.random.default_rng(1)
    half = len(shape) // 2
    split = outer([gaussian(rng, *shape[:half]), gaussian(rng, *shape[half:])])
    split = split.transpose(rng.permutation(len(shape))) / np.linalg.norm(split)
    nearby = split + 1e-5 * gaussian(rng, *shape)
    assert qchow.analyze(nearby).certified == "genuine"
    assert "exact" in str(qchow.analyze(nearby))
    for report in (qchow.analyze(split), qchow.analyze(nearby, tol=1e-3)):
        assert report.certified is None
        assert str(report).startswith("Biseparable" if len(shape) > 2 else "Separable")


def test_rounding_does_not_entangle_a_product_state(tmp_path):
    assert qchow.analyze(qchow.states.product([1, 0.7j], 200)).certified is None
    np.savetxt(tmp_path / "state.txt", qchow.states.product([2, 1]).to_numpy(), fmt="%.4f")
    report = qchow.analyze(tmp_path / "state.txt")
    assert (report.certified, report.entanglement_depth) == (None, 1)


@pytest.mark.parametrize(
    ("state", "threshold"),
    [(dicke(6, 3), 3 / 5), (qchow.states.ghz(3, 3).to_numpy().reshape(3, 3, 3), 1 / 3)],
)
def test_other_witnesses_of_a_matrix_need_their_margin(state, threshold):
    for margin, certified in ((0.029, None), (0.031, "genuine")):
        share = (threshold + margin - 1 / state.size) / (1 - 1 / state.size)
        report = qchow.analyze(whitened(state, share))
        assert (report.margin, report.certified) == (pytest.approx(margin, abs=1e-5), certified)
        assert (
            report.is_conclusive == ("inconclusive" not in str(report).lower()) == bool(certified)
        )


def test_a_fidelity_far_below_its_threshold_is_not_called_inconclusive():
    noisy = whitened(ghz(3), 0.2)
    report = qchow.analyze(noisy)
    assert str(report).startswith("Not certified: margin -0.200")
    assert report.advice is None
    assert str(qchow.analyze(noisy, shots=1000)).startswith("Not certified at 95 % confidence")


def test_a_dict_of_counts_is_told_how_to_become_counts():
    data = {"ZZ": {"00": 50, "11": 50}, "XX": {"00": 50, "11": 50}, "YY": {"01": 50, "10": 50}}
    with pytest.raises(qchow.InvalidStateError, match=r"Counts\(data.keys\(\), data.values\(\)\)"):
        qchow.verify(data, "|00> + |11>")
    counts = qchow.Counts(data.keys(), data.values())
    assert qchow.verify(counts, "|00> + |11>").fidelity == pytest.approx(1)


def test_the_ghz_class_needs_the_margin_too():
    report = qchow.analyze(whitened(ghz(3), 0.73))
    assert (report.certified, report.is_conclusive) == ("ghz", True)
    assert "GHZ class" not in str(report).splitlines()[0]
    assert "GHZ class" in str(qchow.analyze(whitened(ghz(3), 0.76))).splitlines()[0]


def test_tomography_of_a_product_state_is_inconclusive(capsys):
    report = qchow.analyze(density("product-tomography.csv"))
    assert (report.is_conclusive, report.entanglement_depth) == (False, 1)
    assert report.nearest_state == "product state"
    for text in (str(report), report._repr_markdown_()):
        assert "inconclusive" in text.lower()
        assert "Proved" not in text
        assert "shots=K" in text
    command = ["analyze", str(INPUTS / "product-tomography.csv"), "--form", "density"]
    assert main(command) == 0
    assert "--shots K" in capsys.readouterr().out
    assert main([*command, "--shots", "200", "--confidence", "0.9", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["certified"], printed["confidence"], printed["version"]) == (None, 0.9, 1)
    assert printed["margin_error"] > 0
    assert printed["decomposition"]["terms"][0]["kind"] == "product"


def test_simpler_terms_within_the_impurity_are_named():
    report = qchow.analyze(density("measured-w.csv"))
    assert (report.nearest_state, report.certified) == ("W state", "genuine")
    (note,) = (note for note in report.notes if "One W term fits" in note)
    tol = float(note.partition("tol=")[2].split()[0])
    assert qchow.analyze(density("measured-w.csv"), tol=tol).decomposition.terms[0].kind == "w"


def test_a_measured_matrix_of_64_rows_is_six_qubits(tmp_path):
    w = local_unitary(np.random.default_rng(2), 6) @ dicke(6, 1).ravel()
    matrix = 0.87 * np.outer(w, w.conj()) + 0.13 * random_density_matrix(64, seed=2).data
    np.save(tmp_path / "rho.npy", matrix)
    report = qchow.analyze(qchow.read_state(tmp_path / "rho.npy", form="density"))
    assert (len(report.entropies), report.certified, report.is_conclusive) == (6, "genuine", True)
    assert report.w_fidelity == pytest.approx(np.vdot(w, matrix @ w).real, abs=1e-5)


def test_a_piqs_file_gets_a_verdict_only_as_what_it_is():
    report = qchow.analyze(density("piqs-ghz6.npy"), parties=6)
    assert (round(report.ghz_fidelity, 4), report.certified) == (0.9356, "genuine")
    unsure = qchow.analyze(density("piqs-ghz6.npy"))
    assert unsure.certified is None
    assert "CollectiveState(matrix, 6)" in unsure.advice


def test_a_coherent_piqs_state_of_two_qubits_is_not_certified():
    coherent = qutip.piqs.css(2)
    assert qchow.analyze(coherent, parties=2).certified is None
    assert qchow.analyze(qchow.CollectiveState(coherent, 2)).certified is None
    assert qchow.analyze(DensityMatrix(coherent.full())).certified == "genuine"


def test_a_noisy_coherent_spin():
    report = qchow.analyze(qchow.CollectiveState(np.load(INPUTS / "spin-7-2.npy"), 7))
    assert (report.certified, round(report.fisher_information, 4)) == (None, 6.5636)


@pytest.mark.parametrize(
    "state",
    [
        {"000": 480, "111": 470},
        {"000": 12, "111": 12},
        {"000": 0.51, "111": 0.49},
        [480, 3, 0, 1, 0, 0, 2, 470],
        np.array([480.0, 0, 0, 0, 0, 0, 0, 470]).reshape(2, 2, 2),
        "000,480\n111,470\n",
        "480\n0\n0\n470\n",
        '{"000": 480, "111": 470}',
    ],
)
def test_the_counts_of_one_setting_certify_nothing(state, tmp_path):
    if isinstance(state, str):
        (tmp_path / "state.txt").write_text(state)
        state = tmp_path / "state.txt"
    report = qchow.analyze(state)
    assert (report.certified, report.margin, report.entanglement_depth) == (None, None, None)
    assert "qchow.Counts" in str(report).partition("\n\n")[0]
    assert report.advice in report.notes


@pytest.mark.parametrize(
    "state",
    [
        {"000": 1, "111": 1},
        [3, 0, 0, 0, 0, 0, 0, 4],
        "480|000> + 470|111>",
        {"000": 48, "111": -47},
    ],
)
def test_whole_amplitudes_stay_states(state):
    assert qchow.analyze(state).certified == "ghz"
