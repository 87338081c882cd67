"""The contract of `to_circuit` and its CNOT counts, on planted terms."""

import tracemalloc

import numpy as np
import pytest
from qiskit_aer import AerSimulator

from qchow import InvalidStateError, Term, decompose
from qchow.circuits import cnot_count, generic_cnot_count
from qchow.tensor import products
from tests.circuits.planted import (
    checked_cnots,
    direct_sum,
    gaussian,
    random_terms,
    summed,
    term,
    unitary,
)

PRODUCT, W, ABC = (0, 0, 0), (0, 0, 1), (0, 1, 2)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def ghz_factors(a, b, parties):
    """The factors of a^N − b^N."""
    return a - np.exp(2j * np.pi * np.arange(parties) / parties)[:, None] * b


@pytest.mark.parametrize("parties", [2, 3, 4, 9])
def test_qubit_counts(rng, parties):
    power, w = (0,) * parties, (0,) * (parties - 1) + (1,)
    assert checked_cnots(direct_sum(rng, 2, [power])) == 0
    assert checked_cnots(direct_sum(rng, 2, [power] * 2, orthogonal=True)) == parties - 1
    assert checked_cnots(summed(term(ghz_factors(*unitary(rng, 2), parties)))) == parties - 1
    assert checked_cnots(direct_sum(rng, 2, [power] * 2)) <= 2 * parties - 3
    assert checked_cnots(direct_sum(rng, 2, [w])) <= 2 * parties - 3
    assert checked_cnots(random_terms(rng, parties, 2, 1)) <= 2.5 * parties**2 - 4 * parties


@pytest.mark.parametrize(
    ("levels", "patterns", "most"),
    [
        (16, [ABC], 186),
        (16, [W] * 8, 378),
        (32, [W, ABC, PRODUCT] * 5 + [PRODUCT] * 2, 2400),
    ],
)
def test_orthogonal_terms_need_no_ancilla(rng, levels, patterns, most):
    result = direct_sum(rng, levels, patterns, orthogonal=True)
    assert checked_cnots(result, ancillas=False) <= most


def test_gaussian_w_terms(rng):
    result, small = direct_sum(rng, 32, [W] * 16), direct_sum(rng, 16, [W] * 8)
    assert checked_cnots(small, heralded=True) < checked_cnots(small)
    circuit = result.to_circuit(heralded=True, effort=0)
    assert cnot_count(circuit) <= 3015
    assert circuit.metadata["success_probability"] > 0.3
    assert cnot_count(result.to_circuit(effort=0)) <= 8200


@pytest.mark.parametrize("seed", range(30))
def test_any_sum_of_terms(seed):
    """Factors are drawn with repeats from a few sparse, real or nearly parallel vectors."""
    rng = np.random.default_rng(seed)
    shapes = [(1, 5), (2, 1), (2, 13), (3, 2), (3, 3), (3, 6), (3, 9), (4, 4), (5, 3), (9, 2)]
    parties, levels = shapes[seed % len(shapes)]
    pool = gaussian(rng, rng.integers(1, levels + 3), levels)
    pool = [
        pool,
        pool.real,
        pool[0] + 10.0 ** rng.uniform(-12, -1) * pool,
        np.eye(levels) + rng.choice([0, 1e-300, 1e-9, 1e-7]) * gaussian(rng, levels, levels),
    ][rng.integers(4)]
    terms = [
        term(pool[np.sort(rng.integers(len(pool), size=parties))], gaussian(rng) * 0.01**k)
        for k in range(rng.integers(1, 7))
    ]
    result = summed(*terms)
    assert checked_cnots(result, heralded=seed % 3 == 0) <= generic_cnot_count(result)


@pytest.mark.parametrize("angle", [0.05, 1e-3, 1e-5, 1e-8, 1e-150])
def test_nearly_parallel_branches(angle):
    a, b = np.array([[np.cos(angle), np.sin(angle)], [np.cos(angle), -np.sin(angle)]])
    assert checked_cnots(summed(term([a] * 9), term([b] * 9))) <= 15


@pytest.mark.parametrize("distance", [1e-2, 1e-6, 1e-10])
def test_ghz_term_whose_branches_cancel(rng, distance):
    a, step = gaussian(rng, 2, 2)
    b = a + distance * step
    factors = ghz_factors(a, b, 7)
    factors[0] = -distance * step
    norm = products.norms(factors[None])[0]
    branches = tuple(
        term([v] * 7, sign * np.linalg.norm(v) ** 7 / norm) for sign, v in ((1, a), (-1, b))
    )
    assert checked_cnots(summed(Term(term(factors).factors, 1, "ghz", branches))) <= 11


@pytest.mark.parametrize("small", [1e-7, 1e-9, 1e-160, 1e-300])
def test_tiny_amplitudes(rng, small):
    first, second = direct_sum(rng, 5, [W, ABC])
    checked_cnots(summed(first, term(second.factors, small)))
    checked_cnots(summed(term(first.factors, small), term(second.factors, 1j * small)))


@pytest.mark.parametrize("overlap", [1e-12, 1e-9, 1e-7])
def test_nearly_orthogonal_terms_are_not_rounded(rng, overlap):
    exact = direct_sum(rng, 16, [W] * 8, orthogonal=True)
    skew = np.eye(16) + overlap * gaussian(rng, 16, 16)
    cnots = checked_cnots(summed(*(term(old.factors @ skew, old.amplitude) for old in exact)))
    assert overlap > 1e-12 or cnots <= 378


def test_textbook_kets_need_no_change_of_basis():
    result = summed(*(term(np.eye(16)[[k] * 3]) for k in range(16)))
    assert checked_cnots(result) == 8
    assert result.to_circuit().metadata["method"] == "affine chain"


def test_huge_labels_are_never_expanded():
    circuit = decompose("|999999,999999,999999>+|0,0,0>").to_circuit(effort=0)
    circuit.measure_all()
    counts = AerSimulator(method="matrix_product_state").run(circuit, shots=20, seed_simulator=0)
    assert set(counts.result().get_counts()) == {"0" * 60, f"{999999:020b}" * 3}
    assert circuit.count_ops()["cx"] == 35


def test_unused_high_levels_cost_nothing():
    assert checked_cnots(summed(term(np.eye(3)[[0, 0, 0, 0, 1]]))) == 7


def test_large_states_are_never_expanded(rng):
    assert cnot_count(random_terms(rng, 25, 2, 1).to_circuit(effort=0)) <= 1451
    assert cnot_count(direct_sum(rng, 2, [(0,) * 99 + (1,)]).to_circuit()) == 197
    result = direct_sum(rng, 256, [(0,) * 12] * 2, orthogonal=True)
    tracemalloc.start()
    circuit = result.to_circuit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert circuit.num_qubits == 96
    assert peak < 20e6


@pytest.mark.parametrize(
    ("shape", "message"),
    [((20, 20, 1), "span 20 levels"), ((60, 3, 1), "CNOTs"), ((1100, 2, 1), "double precision")],
)
def test_too_large_is_refused(rng, shape, message):
    with pytest.raises(InvalidStateError, match=message):
        random_terms(rng, *shape).to_circuit()


@pytest.mark.parametrize("amplitudes", [(0, 0), (1, -1), (1, np.nan)])
def test_terms_without_a_sum_are_refused(amplitudes):
    with pytest.raises(InvalidStateError, match="no such sum"):
        summed(*(term(np.eye(3), amplitude) for amplitude in amplitudes)).to_circuit()
