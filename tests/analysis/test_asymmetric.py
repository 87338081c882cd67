"""Measures and reports of pure states that are not symmetric."""

import json

import numpy as np
import pytest
import qutip

import qchow
from qchow.cli import main
from tests.analysis.scrambling import antisymmetric, applied, dicke, ghz, scrambled
from tests.planted import fill, gaussian, outer, plant


@pytest.mark.filterwarnings("ignore:The state is .* from the simpler class")
def test_random_states_are_ghz_with_the_tangle_of_coffman_kundu_and_wootters():
    for state in gaussian(np.random.default_rng(0), 30, 8):
        ket = qutip.Qobj(state, dims=[[2] * 3, [1] * 3]).unit()
        pairs = sum(qutip.concurrence(ket.ptrace([0, other])) ** 2 for other in (1, 2))
        expected = 4 * np.linalg.det(ket.ptrace(0).full()).real - pairs
        assert qchow.three_tangle(ket) == pytest.approx(expected, abs=1e-6)
        assert qchow.slocc_class(ket) == "ghz"


@pytest.mark.parametrize(
    "state",
    [ghz(3), dicke(9, 4), plant(np.random.default_rng(1), fill(["w", "product"], 9), 9).tensor],
)
def test_unitaries_keep_the_geometric_measure(state):
    turned = scrambled(state, np.random.default_rng(2), condition=1)
    assert qchow.geometric_measure(turned) == pytest.approx(qchow.geometric_measure(state))


@pytest.mark.parametrize(
    ("state", "overlap"),
    [
        (antisymmetric(), 1 / 6),
        (outer([dicke(3, 1), ghz(4)]), 4 / 9 / 2),
        (applied(dicke(3, 1), [np.diag([1, 3]), np.eye(2), np.eye(2)]), 9 / 11),
        (np.diag([1.0, 2, 2]), 4 / 9),
    ],
)
def test_known_overlaps_with_product_states(state, overlap):
    turned = scrambled(state, np.random.default_rng(3), condition=1)
    assert qchow.geometric_measure(turned) == pytest.approx(1 - overlap, abs=1e-9)


def test_the_report_measures_the_state_and_not_its_form():
    state = scrambled(dicke(4, 2), np.random.default_rng(4))
    ket, report = qutip.Qobj(state.ravel(), dims=[[2] * 4, [1] * 4]), qchow.analyze(state)
    entropies = [qutip.entropy_vn(ket.ptrace(party), base=2) for party in range(4)]
    assert report.entropies == pytest.approx(entropies)
    assert report.entropy == report.entropies[0]
    weight = sum(abs(np.vdot(dicke(4, ones), state)) ** 2 for ones in range(5))
    assert (report.purity, report.symmetric_weight) == pytest.approx((1, weight))
    assert report.geometric_measure == pytest.approx(qchow.geometric_measure(state))
    assert report.decomposition.to_numpy() == pytest.approx(report.symmetric_form.state.to_numpy())
    assert (report.slocc_family, report.majorana_points, report.slocc_class) == ((2, 2), None, None)
    assert "symmetric form" in report.decomposition.notes[0]
    assert "invertible maps" in report._repr_markdown_()


@pytest.mark.parametrize("parties", [3, 8, 14])
def test_fidelities_of_rotated_states(parties):
    rng = np.random.default_rng(parties)
    of_ghz, of_w = (qchow.analyze(scrambled(s, rng, 1)) for s in (ghz(parties), dicke(parties, 1)))
    assert (of_ghz.ghz_fidelity, of_w.w_fidelity) == pytest.approx((1, 1))
    assert (of_ghz.certified, of_w.certified) == ("ghz" if parties == 3 else "genuine", "genuine")


def test_a_rounded_w_state_is_not_certified_as_ghz():
    for seed in range(3):
        state = scrambled(dicke(3, 1), np.random.default_rng(seed), condition=1)
        for report in (qchow.analyze(state.astype("c8")), qchow.analyze(state.round(4), tol=1e-3)):
            assert report.ghz_fidelity == pytest.approx(3 / 4, abs=1e-3)
            assert (report.slocc_class, report.certified) == ("w", "genuine")


def test_symmetrizing_certifies_nothing():
    report = qchow.analyze("|001>", symmetrize=True)
    assert (report.slocc_class, report.certified, report.w_fidelity) == ("w", None, None)
    assert any("not of the state" in note for note in report.notes)


def test_the_command_prints_json(capsys):
    assert main(["analyze", "|001> + 2|010> + 2i|100>", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["slocc_class"], report["j_invariant"]) == ("w", None)
    assert report["w_fidelity"] == pytest.approx(25 / 27)
    assert report["decomposition"]["terms"][0]["kind"] == "w"
    form = report["symmetric_form"]
    amplitudes, operators = (
        np.array(parts["real"]) + 1j * np.array(parts["imag"])
        for parts in (form["state"]["amplitudes"], form["operators"])
    )
    state = qchow.SymmetricState(amplitudes, 3).to_numpy().reshape(2, 2, 2)
    assert applied(state, operators).ravel() * 3 == pytest.approx([0, 1, 2, 0, 2j, 0, 0, 0])


def test_the_command_reports_a_state_without_terms(capsys):
    assert main(["analyze", "|000> + |011>"]) == 0
    assert "biseparable" in capsys.readouterr().out
    assert main(["analyze", "|000> + |011>", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["decomposition"] is None


def test_nearly_unitary_maps_are_not_printed_as_unitary():
    form = qchow.symmetric_form("|001> + |010> + 1.001|100>")
    excess = np.linalg.cond(form.operators).max() - 1
    assert 1e-4 < excess < 2e-3
    assert f"condition number up to 1 + {excess:.2g}," in repr(form)
