"""Reports that do not mislead: noise is no entanglement, and no two lines disagree."""

import json
from functools import reduce

import numpy as np
import pytest
import qutip
from qiskit.quantum_info import DensityMatrix

import qchow
from qchow.analysis.report import to_json
from qchow.analysis.tomography import Tomography
from tests.analysis.scrambling import dicke, ghz, scrambled
from tests.analysis.test_collective_spin import twisted
from tests.analysis.test_tomography import experiment, turned, whitened
from tests.planted import gaussian, normalised, outer


def first_line(report):
    return str(report).splitlines()[0]


def kinds(report):
    return [term.kind for term in report.decomposition or ()]


def reconstructed(counts):
    matrix = Tomography.of_counts(counts).most_likely()
    return qutip.Qobj(matrix, dims=[[2] * counts.parties] * 2)


@pytest.mark.parametrize(("party", "share", "shots"), [(0, 1, 200), (1, 0.9, 50), (2, 0.8, 3000)])
def test_an_unentangled_party_is_named_and_gives_no_term(party, share, shots):
    rng = np.random.default_rng(party)
    state = np.moveaxis(outer([[1, 0], ghz(2)]), 0, party)
    counts = experiment(turned(whitened(state, share), rng), shots, rng)
    report = qchow.analyze(counts)
    assert (report.unentangled, report.decomposition, report.certified) == ((party,), None, None)
    assert first_line(report).startswith(f"Biseparable within the noise: party {party} is")
    assert "W state" not in str(report) + report._repr_markdown_()
    assert json.loads(to_json(report))["unentangled"] == [party]
    bare = qchow.analyze(reconstructed(counts))
    assert bare.decomposition is None
    assert f"party {party} is unentangled" in str(bare)


@pytest.mark.parametrize(
    ("state", "kind", "unentangled"),
    [(dicke(3, 1), "w", ()), (ghz(3), "ghz", ()), (dicke(3, 0), "product", (0, 1, 2))],
)
def test_a_noisy_state_keeps_its_term(state, kind, unentangled):
    rng = np.random.default_rng(3)
    counts = experiment(turned(whitened(state, 0.75), rng), 400, rng)
    for report in (qchow.analyze(counts), qchow.analyze(reconstructed(counts))):
        assert (kinds(report), report.unentangled) == ([kind], unentangled)
        assert "Note:" not in str(report)
        assert report.notes


def test_a_product_eigenvector_does_not_make_a_mixture_separable():
    pair = outer([[0, 1], ghz(2)]).transpose(1, 0, 2)
    report = qchow.analyze(DensityMatrix(0.55 * whitened(dicke(3, 0)) + 0.45 * whitened(pair)))
    assert (kinds(report), report.unentangled) == (["product"], ())


def test_amplitudes_are_biseparable_within_tol():
    state = scrambled(outer([ghz(2), [1, 0]]), np.random.default_rng(4), 1, noise=0.05)
    report = qchow.analyze(state, tol=0.1)
    assert (report.unentangled, report.slocc_class, kinds(report)) == ((2,), "biseparable", [])
    assert qchow.analyze(outer([ghz(2), ghz(2)]).swapaxes(1, 2)).unentangled == (0, 2)


@pytest.mark.parametrize("decimals", [2, 3, 5])
def test_rounded_amplitudes_allow_for_their_rounding(decimals):
    rng = np.random.default_rng(decimals)
    for parties, dtype in ((2, "f8"), (3, "c16"), (3, "c8"), (3, "f8"), (5, "c16")):
        vectors = gaussian(rng, parties, 2, real=dtype == "f8")
        state = normalised(reduce(np.kron, vectors)).round(decimals).astype(dtype)
        report = qchow.analyze(state.reshape((2,) * parties))
        assert (report.certified, kinds(report)) == (None, ["product"])
        assert first_line(report).startswith("Separable")
    w = qchow.analyze(scrambled(dicke(3, 1), rng, condition=1).round(decimals))
    assert (w.certified, w.slocc_class, kinds(w)) == ("genuine", "w", ["w"])


@pytest.mark.parametrize(
    ("state", "tol"),
    [
        ("|000> + 0.001|111>", None),
        ("0.96|000> + 0.28|111>", None),
        ("0.999|000> + 0.001|111>", 1e-8),
    ],
)
def test_short_numbers_may_be_exact(state, tol):
    report = qchow.analyze(state, tol=tol)
    assert (first_line(report)[:6], kinds(report)) == ("Proved", ["ghz"])
    assert "rounded" not in str(report)


def test_a_matrix_with_unknown_errors_is_never_proved():
    for state, options in (
        (qutip.ghz_state(3).proj(), {}),
        (DensityMatrix(whitened(ghz(3), 0.6)), {}),
        (qchow.states.ghz(8).to_spin().proj(), {"parties": 8}),
    ):
        report = qchow.analyze(state, **options)
        assert report.is_conclusive
        assert first_line(report).startswith("If the matrix is exact: genuine")
        assert "Proved" not in str(report) + report._repr_markdown_() + to_json(report)
        assert "For an error bar" in str(report)
    assert first_line(qchow.analyze(ghz(3), tol=0.1)).startswith("Proved")


def test_the_depth_agrees_with_the_first_line():
    w = qchow.analyze(scrambled(dicke(5, 1), np.random.default_rng(5), condition=1))
    assert w.entanglement_depth == 5
    assert "squeezing" not in str(w)
    matrix = sum(twisted(20, time).to_spin().proj() for time in (0.04, 0.09)) / 2
    squeezed = qchow.analyze(matrix, parties=20)
    assert (squeezed.certified, squeezed.entanglement_depth) == (None, 4)
    assert "depth of at least 4" in first_line(squeezed)
    assert "squeezing" in str(squeezed)


def test_a_margin_well_below_zero_is_not_inconclusive_however_noisy_the_matrix():
    matrix = whitened(ghz(3), 0.3) + np.diag([0, 0.3, -0.3, 0, 0, 0, 0, 0])
    report = qchow.analyze(DensityMatrix(matrix))
    assert -report.required_margin < report.margin < -0.1
    assert "nconclusive" not in str(report)


def test_the_margin_is_explained_before_another_state_is_named():
    _, second, *rest = str(qchow.analyze(dicke(3, 1) + dicke(3, 2))).splitlines()
    assert second.startswith("The margin is the fidelity with the GHZ state")
    assert any(line.startswith("Nearest named state: the W state") for line in rest)


def test_counts_in_the_wrong_order_are_doubted_first():
    rng = np.random.default_rng(6)
    data = json.loads(experiment(whitened(dicke(3, 1)), 1000, rng).to_json())
    flipped = [{bits[::-1]: count for bits, count in each.items()} for each in data.values()]
    report = qchow.analyze(qchow.Counts(list(data), flipped))
    assert (report.certified, report.entanglement_depth) == (None, None)
    assert "order" in first_line(report)
    assert "GHZ" not in str(report)
