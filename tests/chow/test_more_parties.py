"""Two, four and more parties, and many qubits."""

import math
from collections import Counter

import numpy as np
import pytest
import qutip

import qchow
from qchow import SymmetricState
from qchow.tensor import products
from tests.planted import (
    Planted,
    gaussian,
    kinds_of,
    matrix,
    occupation_amplitudes,
    plant,
    true_residual,
)


@pytest.mark.parametrize(
    ("parties", "levels", "count"),
    [
        (5, 6, 2),
        (5, 8, 3),
        (5, 12, 7),
        (5, 15, 12),
        (7, 8, 3),
        (4, 24, 6),
        (6, 10, 3),
        (9, 9, 1),
        (5, 3, 1),
    ],
)
def test_generic_terms(parties, levels, count):
    factors = gaussian(np.random.default_rng(levels), count, parties, levels)
    state = SymmetricState(products.packed_sum(factors), parties, levels)
    result = qchow.decompose(state)
    assert kinds_of(result) == {"symmetrized": count}
    assert result.minimal
    assert result.method == ("pencil" if count > 1 else "factorisation")
    assert result.residual <= 1e-9
    assert Planted(None, ["symmetrized"] * count, factors).worst_factor(result) < 1e-6


@pytest.mark.parametrize(
    ("parties", "levels", "kinds"),
    [
        (5, 8, ["w"] * 4),
        (5, 8, ["ghz"] * 4),
        (5, 8, ["dicke"] * 4),
        (5, 8, ["product"] * 7),
        (5, 8, [(3, 1, 1), "symmetrized"]),
        (5, 6, [(3, 1, 1), "symmetrized", "w"]),
        (5, 5, ["w"] * 5),
        (4, 8, ["dicke", "w", (2, 1, 1), "product"]),
        (6, 6, [(4, 1, 1), "ghz", "product"]),
        (7, 3, [(3, 2, 1, 1)]),
    ],
    ids=str,
)
@pytest.mark.parametrize("field", ["complex", "real"])
def test_repeated_factors(parties, levels, kinds, field):
    planted = plant(np.random.default_rng(1), kinds, levels, parties, real=field == "real")
    result = qchow.decompose(planted.tensor, field=field)
    assert kinds_of(result) == planted.expected_kinds(field)
    assert {kind for kind in kinds if isinstance(kind, tuple)} <= {t.multiplicities for t in result}
    assert true_residual(planted.tensor, result) <= 1e-9


@pytest.mark.parametrize("rank", [1, 2, 5, 6])
def test_two_parties_give_the_schmidt_decomposition(rank):
    rows = gaussian(np.random.default_rng(rank), rank, 6)
    state = rows.T @ rows
    schmidt = np.linalg.svd(state / np.linalg.norm(state), compute_uv=False)[:rank]
    powers = qchow.decompose(state, into="product")
    assert np.allclose([abs(term.amplitude) for term in powers], schmidt)
    for into in ("chow", "w"):
        result = qchow.decompose(state, into=into)
        assert (len(result), result.minimal) == (math.ceil(rank / 2), True)
        assert true_residual(state, result) < 1e-13


def test_two_real_parties_pair_opposite_signs():
    state = np.diag([3.0, 2, 1, -1])
    result = qchow.decompose(state, field="real")
    assert (kinds_of(result), result.minimal) == ({"ghz": 1, "product": 2}, True)
    assert true_residual(state, result) < 1e-14


@pytest.mark.parametrize(
    ("condition", "parties"),
    [(1, N) for N in (*range(3, 11), 16, 25)] + [(5, N) for N in range(3, 10)],
)
def test_qubit_kinds_in_any_basis(condition, parties):
    rng = np.random.default_rng(parties)
    for ones in range(parties + 1):
        rows = matrix(rng, 2, condition).repeat([parties - ones, ones], axis=0)
        (term,) = qchow.decompose(SymmetricState(occupation_amplitudes(rows), parties)).terms
        fewer = min(ones, parties - ones)
        assert term.kind == {0: "product", 1: "w"}.get(fewer, "dicke")
        assert term.multiplicities == (parties - fewer, fewer)[: 1 + (fewer > 0)]
    branches = [occupation_amplitudes([row] * parties) for row in matrix(rng, 2, condition)]
    (term,) = qchow.decompose(SymmetricState(sum(branches), parties)).terms
    assert (term.kind, term.multiplicities) == ("ghz", (1,) * parties)


@pytest.mark.parametrize(
    "pattern", [(2, 1, 1), (3, 2, 1), (2, 2, 2, 2), (10, 5, 3, 1, 1), (40, 30, 30)], ids=str
)
def test_any_multiplicities(pattern):
    rows = gaussian(np.random.default_rng(8), len(pattern), 2).repeat(pattern, axis=0)
    assert qchow.slocc_family(SymmetricState(products.packed(rows), len(rows))) == pattern


def test_a_random_state_of_100_qubits():
    amplitudes = gaussian(np.random.default_rng(9), 101)
    result = qchow.decompose(SymmetricState(amplitudes, 100))
    assert len(result) == 1
    assert result.residual <= 1e-9
    # The state is orthogonal to the coherent state opposite each of its Majorana points.
    for x, y, z in qchow.majorana_points(SymmetricState(amplitudes, 100))[::10]:
        opposite = qutip.spin_coherent(50, np.arccos(-z), np.arctan2(-y, -x))
        assert abs(np.vdot(opposite.full(), amplitudes)) < 1e-8


@pytest.mark.parametrize("spin", [0.5, 1, 1.5, 10, 50])
def test_a_spin_coherent_state_points_the_right_way(spin):
    ket = qutip.spin_coherent(spin, 1.1, 2.3)
    state = SymmetricState.from_spin(ket)
    assert kinds_of(qchow.decompose(state)) == Counter(["product"])
    direction = [qutip.expect(qutip.jmat(spin, axis), ket) / spin for axis in "xyz"]
    assert np.allclose(qchow.majorana_points(state), direction)


def test_what_would_not_fit_in_memory_is_refused():
    state = qchow.states.w(100)
    result = qchow.decompose(state)
    for request in (state.to_numpy, result.to_numpy, result.to_qutip, result.terms[0].to_qiskit):
        with pytest.raises(MemoryError, match=r"3\.04e\+31 bytes"):
            request()
    assert np.allclose(result.overlaps(), 1)
