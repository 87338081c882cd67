"""No certificate for a state that could be biseparable, and error bars of the stated width."""

import itertools
import math
from functools import reduce

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix
from scipy.stats import binomtest, norm

import qchow
from tests.planted import gaussian, matrix, normalised, outer, random_state

JUST = 1 + 1e-3
BRAS = {"X": [[1, 1], [1, -1]], "Y": [[1, -1j], [1, 1j]], "Z": np.eye(2)}


def ket(*labels):
    return normalised(sum(outer(np.eye(2)[list(map(int, label))]) for label in labels))


def projector(state):
    return np.outer(state, state.conj())


def turned(state, rng):
    for _ in range(state.ndim):
        state = np.tensordot(state, matrix(rng, len(state), condition=1), (0, 1))
    return state


def closest_biseparable(target):
    """By the Schmidt decomposition of every cut."""
    states, parties = [], range(target.ndim)
    for size in range(1, target.ndim // 2 + 1):
        for inside in itertools.combinations(parties, size):
            moved = np.moveaxis(target, inside, range(size))
            left, _, right = np.linalg.svd(moved.reshape(len(target) ** size, -1))
            product = np.outer(left[:, 0], right[0]).reshape(target.shape)
            states.append(np.moveaxis(product, range(size), inside))
    return max(states, key=lambda state: abs(np.vdot(state, target)))


def counts_of(density, settings, shots, rng=None, **options):
    """Simulated counts; or without `rng`, the expected ones."""
    tables = []
    for setting in settings:
        bras = reduce(np.kron, [BRAS[axis] for axis in setting])
        chances = (bras @ density @ bras.conj().T).diagonal().real.clip(0)
        chances /= chances.sum()
        tallies = (shots * chances).round() if rng is None else rng.multinomial(shots, chances)
        tables.append(
            {f"{k:0{len(setting)}b}": int(each) for k, each in enumerate(tallies) if each}
        )
    return qchow.Counts(settings, tables, **options)


def all_settings(qubits):
    return ["".join(axes) for axes in itertools.product("XYZ", repeat=qubits)]


def whitened(state, fidelity):
    rest = (np.eye(state.size) - projector(state)) / (state.size - 1)
    return fidelity * projector(state) + (1 - fidelity) * rest


TARGETS = {
    "asymmetric": lambda rng: normalised(gaussian(rng, *[2] * 5)),
    "symmetric": lambda rng: random_state(rng, 2, 6),
    "qutrits": lambda rng: random_state(rng, 3, 4),
    "Dicke": lambda rng: qchow.states.dicke(6, 3).to_numpy().reshape([2] * 6),
    # One qubit's largest weight is 1/2, and that of two qubits is 2/3.
    "pairs": lambda rng: normalised(qchow.states.dicke(4, 2).to_numpy().reshape([2] * 4)),
}


@pytest.mark.parametrize("name", TARGETS)
def test_the_closest_biseparable_state_sits_on_the_threshold(name):
    target = TARGETS[name](np.random.default_rng(0))
    closest = closest_biseparable(target)
    on, above = (qchow.verify(closest + share * target, target) for share in (0, 1e-3))
    assert on.threshold == pytest.approx(abs(np.vdot(closest, target)) ** 2)
    assert (on.certified, above.certified) == (None, "genuine")


def test_no_cut_is_ruled_out_by_its_neighbours():
    # The cut between the clusters has weight 1. Some next to it have 1/2, and single qubits 0.9.
    clusters = np.multiply.outer(normalised(3 * ket("00") + ket("11")), ket("0000", "1111"))
    for places in itertools.combinations(range(6), 2):
        target = np.moveaxis(clusters, (0, 1), places)
        assert qchow.verify(target, target).threshold == pytest.approx(1)


def test_the_closest_w_state_sits_on_the_threshold_of_the_ghz_class():
    w, ghz = ket("001", "010", "100"), ket("001", "010", "100", "111")
    on, above = (qchow.verify(w + share * ghz, ghz) for share in (0, 1e-3))
    assert (on.fidelity, on.certified, above.certified) == (pytest.approx(0.75), "genuine", "ghz")
    # The threshold is known for no other target, and this one has more fidelity with W.
    nearby = normalised(ghz + 0.05 * w)
    assert qchow.verify(w, nearby).certified == "genuine"


@pytest.mark.parametrize("size", [1e-6, 0.05])
@pytest.mark.parametrize(
    ("state", "noise", "inside", "outside"),
    [
        (ket("000"), ket("111"), None, "genuine"),
        (ket("0000"), ket("1111"), None, "genuine"),
        (ket("000", "011"), ket("101", "110"), None, "genuine"),
        (ket("001", "010", "100"), ket("111"), "genuine", "ghz"),
    ],
    ids=["product", "four", "pair", "W"],
)
def test_amplitudes_just_within_tol_of_a_weaker_class(state, noise, inside, outside, size):
    # The noise points straight at a GHZ state.
    given = turned(math.sqrt(1 - size**2) * state + size * noise, np.random.default_rng(0))
    assert qchow.analyze(given, tol=JUST * size).certified == inside
    assert qchow.analyze(given, tol=size / 2).certified == outside


@pytest.mark.parametrize("size", [1e-5, 1e-2])
def test_amplitudes_within_tol_of_a_product_state_prove_no_depth(size):
    # Pairs of ones squeeze the spin, which raises the Fisher information most.
    given = qchow.SymmetricState([math.sqrt(1 - size**2), 0, size, 0, 0, 0, 0], 6)
    report = qchow.analyze(given, tol=JUST * size)
    assert report.fisher_information > 6 * (1 + 2 * size)
    assert report.entanglement_depth == 1


@pytest.mark.parametrize(("fidelity", "conclusive"), [(0.525, False), (0.535, True)])
def test_a_matrix_with_unknown_errors_needs_a_margin(fidelity, conclusive):
    density = whitened(ket("000", "111"), fidelity)
    assert qchow.analyze(DensityMatrix(density)).is_conclusive == conclusive


def test_a_matrix_that_is_not_positive_allows_for_the_noise_that_this_shows():
    # A classical mixture, with a coherence that has leaked in from an error of the same size.
    density = (projector(ket("000")) + projector(ket("111"))) / 2
    density[0, 7] = density[7, 0] = density[1, 6] = density[6, 1] = 0.02
    assert qchow.analyze(DensityMatrix(density)).certified is None


@pytest.mark.parametrize("confidence", [0.68, 0.99])
def test_a_cross_fitted_margin_must_pass_the_reach_of_one_half_of_the_shots(confidence):
    counts = counts_of(whitened(ket("000", "111"), 0.8), all_settings(3), 400)
    report = qchow.analyze(counts, confidence=confidence)
    half_error = math.sqrt(2) * report.margin_error
    assert report.required_margin == pytest.approx(norm.interval(confidence)[1] * half_error)
    direct = qchow.verify(counts, ket("000", "111"))
    assert report.margin_error == pytest.approx(direct.error, rel=0.15)


def test_a_witness_is_never_judged_on_the_shots_that_chose_it():
    # Fitted to all shots, a target gains fidelity from the noise of this separable state.
    rng, mixture = np.random.default_rng(0), (projector(ket("00")) + projector(ket("11"))) / 2
    runs = [qchow.analyze(counts_of(mixture, all_settings(2), 60, rng)) for _ in range(6)]
    gains = [each.ghz_fidelity - 0.5 - each.margin for each in runs]
    assert np.mean(gains) > 0.01


@pytest.mark.parametrize("confidence", [0.68, 0.95, 0.999])
@pytest.mark.parametrize("hits", [300, 1000, 1900])
def test_the_interval_of_a_proportion_is_wilsons(hits, confidence):
    counts = qchow.Counts(["ZZ"], [{"00": hits, "11": 2000 - hits}])
    result = qchow.verify(counts, "|00>", confidence=confidence)
    wilson = binomtest(hits, 2000).proportion_ci(confidence, "wilson")
    assert result.interval == pytest.approx(tuple(wilson), abs=3e-4)


@pytest.mark.parametrize(("outcome", "end"), [("00", 0), ("11", 1)])
def test_the_interval_allows_for_outcomes_that_did_not_occur(outcome, end):
    result = qchow.verify(qchow.Counts(["ZZ"], [{outcome: 100}]), "|00>")
    assert abs(result.interval[end] - result.fidelity) >= 1 - 0.025 ** (1 / 100)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_allows_for_a_rounded_axis(sign):
    # The axes are tilted by 2e-4, so the fidelity of |+0> with |00> is off by half of that.
    axes, shots = [[[sign * 2e-4, 0, 1]] * 2], 10**12
    ones = round(shots * (1 - sign * 2e-4) / 2)
    counts = qchow.Counts(axes, [{"00": shots - ones, "10": ones}])
    low, high = qchow.verify(counts, "|00>").interval
    assert low < 0.5 < high < low + 1e-3


def test_verify_certifies_just_when_the_interval_is_above_the_threshold():
    bell = ket("00", "11")
    results = [
        qchow.verify(counts_of(whitened(bell, fidelity), ["XX", "YY", "ZZ"], 1000), bell)
        for fidelity in np.linspace(0.5, 0.55, 11)
    ]
    certified = [each.certified is not None for each in results]
    assert certified == [each.interval[0] > 0.5 for each in results]
    assert 3 < sum(certified) < 8


def test_the_error_of_a_calibration_is_in_the_error_bar():
    # With a billion shots of the state, the fidelity is as uncertain as the readout is known.
    calibration = {"00": 900, "01": 100}, {"11": 1000}
    counts = qchow.Counts(["ZZ"], [{"00": 81 * 10**6, "01": 19 * 10**6}], readout=calibration)
    result = qchow.verify(counts, "|00>")
    assert result.fidelity == pytest.approx(0.9, abs=2e-3)
    assert result.error == pytest.approx(math.sqrt(0.1 * 0.9 / 1000), rel=0.1)


def test_the_error_of_a_calibration_is_in_the_error_of_a_margin():
    calibration = {"00": 900, "01": 100}, {"11": 900, "10": 100}
    counts = counts_of(whitened(ket("00", "11"), 0.6), all_settings(2), 10**7, readout=calibration)
    direct = qchow.verify(counts, ket("00", "11"))
    assert direct.error > 0.005
    assert qchow.analyze(counts).margin_error == pytest.approx(direct.error, rel=0.15)


@pytest.mark.parametrize("sizes", [(2, 1), (3, 2), (2, 2, 2), (4, 3)], ids=str)
def test_ghz_states_side_by_side_sit_on_a_bound_for_the_depth(sizes):
    state = reduce(np.multiply.outer, [ket("0" * size, "1" * size) for size in sizes])
    report = qchow.analyze(state)
    assert report.fisher_information == pytest.approx(sum(size**2 for size in sizes))
    assert report.entanglement_depth == sizes[0]


def weak_pair(amplitude):
    """It has a Fisher information of about 3 + 4 · amplitude, and no genuine entanglement."""
    return projector(normalised(ket("000") + amplitude * ket("011")))


def test_a_depth_allows_for_the_errors_of_a_matrix():
    reports = [qchow.analyze(DensityMatrix(weak_pair(amplitude))) for amplitude in (0.05, 0.2)]
    assert [report.entanglement_depth for report in reports] == [1, 2]


def test_a_depth_allows_for_the_errors_of_counts():
    density = 0.99 * weak_pair(0.1) + 0.01 * np.eye(8) / 8
    reports = [qchow.analyze(counts_of(density, all_settings(3), shots)) for shots in (2000, 10**6)]
    assert [report.entanglement_depth for report in reports] == [1, 2]
    assert min(report.fisher_information for report in reports) > 3.2
