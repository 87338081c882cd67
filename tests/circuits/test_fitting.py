"""Fitted circuits, checked with Aer. Most tests use a small effort, to be quick."""

import numpy as np
import pytest

import qchow
from benchmarks.circuits_noise import line
from benchmarks.physical import bose_hubbard, down_conversion, lmg, twisted
from qchow import SymmetricState
from qchow.circuits import fitting
from qchow.local.tensors import mapped
from qchow.tensor.basis import dimension
from tests.circuits.planted import assert_prepares, cnots, depth, gaussian, overlap, unitary


def random_state(parties, levels=2):
    amplitudes = gaussian(np.random.default_rng(parties), dimension(levels, parties))
    return SymmetricState(amplitudes, parties, levels)


def squeezed(qubits):
    return SymmetricState(twisted(qubits, qubits ** (-2 / 3)), qubits)


def tensor_of(state):
    return state.to_numpy().reshape((state.levels,) * state.parties)


def two_of_sixteen_levels():
    columns = unitary(np.random.default_rng(0), 16)[:, :2]
    return mapped(tensor_of(random_state(3)), [columns] * 3)


@pytest.mark.parametrize(
    ("state", "options", "most"),
    [
        (lambda: random_state(4), {}, 6),
        (lambda: random_state(5), {}, 11),
        (lambda: random_state(3, 3), {"effort": 0.4}, 34),
        (lambda: random_state(5), {"backend": line(5)}, 15),
        (lambda: qchow.states.dicke(8, 4), {}, 20),
        (two_of_sixteen_levels, {}, 51),
    ],
    ids=["4 qubits", "5 qubits", "qutrits", "on a line", "tapered", "basis change"],
)
def test_exact_fits_keep_the_contract(state, options, most):
    circuit = qchow.prepare(state(), **options)
    assert circuit.metadata["method"].startswith("fitted")
    assert circuit.metadata["fidelity"] == 1
    assert cnots(circuit) <= most
    assert_prepares(circuit, state())


@pytest.mark.parametrize(
    ("state", "fidelity", "effort", "most"),
    [
        (lambda: squeezed(15), 0.98, 0.4, 90),
        (lambda: SymmetricState(lmg(18, 1), 18), 0.997, 0.5, 80),
        (lambda: qchow.states.dicke(12, 6), 0.99, 0.2, 60),
        (lambda: down_conversion(8), 0.99, 0.3, 52),
        (lambda: down_conversion(32), 0.96, 0.3, 100),
        (lambda: SymmetricState(bose_hubbard(3, 8, 2), 3, 8), 0.99, 0.4, 63),
        (lambda: SymmetricState(bose_hubbard(5, 3, 2), 5, 3), 0.97, 0.7, 45),
    ],
    ids=["chains", "leaves", "blocks", "photons", "wide parties", "bosons", "qutrit chains"],
)
def test_approximate_fits_are_short_and_report_their_true_fidelity(state, fidelity, effort, most):
    circuit = qchow.prepare(state(), fidelity=fidelity, effort=effort)
    assert circuit.metadata["method"].startswith("fitted")
    assert cnots(circuit) <= most
    assert circuit.metadata["fidelity"] >= fidelity
    assert overlap(circuit, state()) == pytest.approx(circuit.metadata["fidelity"], abs=1e-9)


def test_chains_need_no_swaps_on_a_line():
    state = squeezed(11)
    circuit = qchow.prepare(state, fidelity=0.98, backend=line(11), effort=0.5)
    assert cnots(circuit) <= 55
    assert overlap(circuit, state) == pytest.approx(circuit.metadata["fidelity"], abs=1e-9)


def test_a_noisy_state_in_local_bases():
    rng = np.random.default_rng(0)
    tensor = mapped(tensor_of(random_state(7)), [unitary(rng, 2) for _ in range(7)])
    tensor = tensor + 1e-3 * gaussian(rng, *tensor.shape)
    circuit = qchow.prepare(tensor, fidelity=0.99, effort=0.1)
    assert circuit.metadata["method"].startswith("fitted")
    assert overlap(circuit, tensor) == pytest.approx(circuit.metadata["fidelity"], abs=1e-9)


def test_a_decomposition_is_fitted_too():
    result = qchow.decompose(random_state(5))
    circuit = result.to_circuit()
    assert cnots(circuit) == 11
    assert_prepares(circuit, random_state(5))


@pytest.mark.parametrize("state", [squeezed(7), random_state(3, 3)], ids=["qubits", "qutrits"])
def test_a_lower_fidelity_never_costs_more(state):
    fidelities = (0.9, 0.99, 1)
    counts = [cnots(qchow.prepare(state, fidelity=least, effort=0.1)) for least in fidelities]
    assert counts == sorted(counts)
    assert counts[1] < cnots(qchow.prepare(state, fidelity=0.99, effort=0))


def test_a_fit_repeats_exactly():
    first, second = (qchow.prepare(squeezed(7), fidelity=0.99, effort=0.1) for _ in range(2))
    assert first.metadata["method"].startswith("fitted")
    assert first.data == second.data


def test_fits_never_make_a_circuit_deeper():
    options = {"fidelity": 0.99, "minimize": "depth"}
    constructed = qchow.prepare(squeezed(6), effort=0, **options)
    assert depth(qchow.prepare(squeezed(6), effort=0.1, **options)) <= depth(constructed)


@pytest.mark.parametrize("fidelity", [0.9, 1])
@pytest.mark.parametrize(
    "state", [qchow.states.ghz(9), qchow.states.ghz(3, 4), qchow.states.w(12), random_state(3)]
)
def test_nothing_is_fitted_where_constructions_are_best(state, fidelity, monkeypatch):
    calls = []
    monkeypatch.setattr(fitting, "plans", lambda *arguments: calls.append(arguments) or [])
    qchow.prepare(state, fidelity=fidelity)
    assert calls == []


@pytest.mark.parametrize("state", [squeezed(9), down_conversion(8)], ids=["qubits", "photons"])
def test_a_tiny_effort_still_gives_a_true_circuit(state):
    circuit = qchow.prepare(state, fidelity=0.5, effort=1e-9)
    assert overlap(circuit, state) == pytest.approx(circuit.metadata["fidelity"], abs=1e-9)
