"""States outside the theorem, `into=` and `max_terms=`."""

import itertools
import math

import numpy as np
import pytest

import qchow
from tests.planted import (
    gaussian,
    kinds_of,
    matrix,
    noisy,
    outer,
    plant,
    polynomial,
    random_state,
    rotated,
    symmetrized,
    true_residual,
)


def checked(state, **options):
    result = qchow.decompose(state, **options)
    assert true_residual(state, result) <= options.get("tol", 1e-8)
    assert abs(result.terms[0].amplitude) < 30
    return result


@pytest.mark.parametrize(
    "form", [{"yyz": 1, "xxx": -1, "xzz": -1}, {"xxx": 1, "xyz": 1}, {"xxy": 1, "yyz": 1}], ids=str
)
@pytest.mark.parametrize("field", ["complex", "real"])
def test_plane_cubics_that_are_no_direct_sum(form, field):
    result = checked(polynomial(3, form), field=field)
    assert (len(result), result.minimal, result.unique) == (2, True, False)


@pytest.mark.parametrize("levels", [3, 4, 5, 8])
def test_random_cubics_have_the_generic_rank(levels):
    # Torrance and Vannieuwenhoven, arXiv:2005.12436.
    result = checked(random_state(np.random.default_rng(levels), levels))
    assert len(result) == math.ceil(math.comb(levels + 2, 3) / (3 * levels - 2))
    assert result.minimal == (levels <= 5)


def test_the_permanent():
    # Ilten and Teitler, arXiv:1503.00822.
    terms = {(a, 3 + b, 6 + c): 1 for a, b, c in itertools.permutations(range(3))}
    assert len(checked(polynomial(9, terms))) == 4


def test_a_cubic_with_only_singular_slices():
    assert len(checked(polynomial(5, {"xuu": 1, "yuv": 1, "zvv": 1}))) <= 3


@pytest.mark.parametrize(
    ("parties", "levels", "count"), [(3, 5, 2), (3, 6, 3), (3, 7, 3), (3, 9, 4), (4, 6, 2)]
)
def test_planted_ranks_above_the_theorem(parties, levels, count):
    planted = plant(np.random.default_rng(1), ["symmetrized"] * count, levels, parties)
    result = checked(planted.tensor)
    assert len(result) == count
    assert planted.worst_factor(result) < 1e-6


@pytest.mark.parametrize(
    ("kind", "levels", "count", "real"),
    [("symmetrized", 16, 8, False), ("symmetrized", 27, 10, True), ("w", 12, 8, False)],
)
def test_planted_ranks_far_above_the_theorem(kind, levels, count, real):
    planted = plant(np.random.default_rng(1), [kind] * count, levels, real=real)
    result = checked(planted.tensor)
    assert kinds_of(result) == {kind: count}
    assert result.residual <= 1e-10
    assert planted.worst_factor(result) < 1e-6


def test_a_direct_sum_of_random_qutrit_states():
    rng, state = np.random.default_rng(2), np.zeros((18,) * 3, complex)
    for k in range(0, 18, 3):
        state[k : k + 3, k : k + 3, k : k + 3] = random_state(rng, 3)
    assert len(checked(rotated(state, matrix(rng, 18)))) == 9


def test_a_random_state_of_20_levels_is_near_the_generic_rank():
    assert 27 <= len(checked(random_state(np.random.default_rng(3), 20))) <= 30


def test_a_state_beyond_the_search_gets_an_exact_answer():
    state = random_state(np.random.default_rng(3), 40)
    result = qchow.decompose(state, effort=0)
    assert np.linalg.norm(result.to_numpy() - state.ravel()) < 1e-12
    assert (result.minimal, result.method) == (False, "construction")
    assert len(result) <= 40 * 42 / 4


@pytest.mark.parametrize("field", ["complex", "real"])
@pytest.mark.parametrize("parties", [3, 4, 7, 12])
def test_w_and_ghz_into_products(parties, field):
    for state, count in ((qchow.states.w(parties), parties), (qchow.states.ghz(parties), 2)):
        assert kinds_of(
            checked(state.to_numpy().reshape((2,) * parties), into="product", field=field)
        ) == {"product": count}


@pytest.mark.parametrize("field", ["complex", "real"])
def test_xyz_into_products_and_w_terms(field):
    state = rotated(polynomial(3, {"xyz": 1}), matrix(np.random.default_rng(4), 3, 3, real=True))
    assert kinds_of(checked(state, into="product", field=field)) == {"product": 4}
    assert kinds_of(checked(state, into="w", field=field)) == {"w": 2}


@pytest.mark.parametrize(("kind", "count"), [("product", 7), ("product", 10), ("w", 5)])
def test_planted_terms_are_kept(kind, count):
    planted = plant(np.random.default_rng(5), [kind] * count, 10)
    result = checked(planted.tensor, into=kind)
    assert (kinds_of(result), result.minimal, result.unique) == ({kind: count}, True, True)
    assert planted.worst_factor(result) < 1e-6


def test_a_w_state_is_not_passed_off_as_two_cancelling_products():
    state = rotated(polynomial(2, {"xxy": 1}), matrix(np.random.default_rng(6), 2, 1))
    assert len(checked(state, into="product", tol=1e-3)) == 3


@pytest.mark.parametrize("parties", [6, 15, 40])
def test_a_generic_qubit_state_into_products(parties):
    state = qchow.SymmetricState(gaussian(np.random.default_rng(7), parties + 1), parties)
    assert kinds_of(qchow.decompose(state, into="product")) == {"product": parties // 2 + 1}


@pytest.mark.parametrize(
    "state", [random_state(np.random.default_rng(8), 4), np.eye(4)], ids=["three", "two"]
)
def test_max_terms_raises_with_the_closest_fit(state):
    assert len(checked(state, max_terms=2)) == 2
    with pytest.raises(qchow.DecompositionError, match="at least 2 terms") as caught:
        qchow.decompose(state, max_terms=1)
    best = caught.value.best
    assert len(best) == 1
    assert 0.01 < best.residual == pytest.approx(true_residual(state, best))


def test_progress_is_reported():
    calls = []
    qchow.decompose(
        random_state(np.random.default_rng(9), 3), progress=lambda *call: calls.append(call)
    )
    assert "searching" in {stage for stage, _ in calls}
    assert all(0 <= done <= 1 for _, done in calls)


@pytest.mark.parametrize("seed", range(48))
def test_every_claim_holds_for_arbitrary_sums(seed):
    rng = np.random.default_rng(seed)
    parties, levels = [(2, 5), (3, 2), (3, 3), (3, 5), (4, 3), (5, 2), (5, 3), (6, 2)][seed % 8]
    real, count, noise = rng.random() < 0.5, rng.integers(1, 4), rng.choice([0, 0, 1e-6, 1e-3])
    state = 0
    for _ in range(count):
        rows = gaussian(rng, parties, levels, real=real)[
            np.sort(rng.integers(parties, size=parties))
        ]
        state = state + symmetrized(outer(rows.round() + 0.5 if seed % 3 else rows))
    state, tol = noisy(state, noise, rng), max(2 * noise, 1e-8)
    into, field = rng.choice(["chow", "chow", "w", "product"]), "real" if real else "complex"
    # The claims must hold however little the search does, and that keeps these tests quick.
    result = qchow.decompose(state, into=into, field=field, tol=tol, effort=0.03)

    assert result.residual == pytest.approx(true_residual(state, result), abs=1e-12)
    assert result.residual <= tol
    assert result.lower_bound <= (min(count, len(result)) if into == "chow" else len(result))
    assert into == "chow" or set(kinds_of(result)) <= {"product", into}
    for term in result.terms:
        assert np.isrealobj(term.factors) == real
        assert term.amplitude != 0
        assert np.allclose(np.linalg.norm(term.factors, axis=1), 1)
        assert list(term.multiplicities) == sorted(term.multiplicities, reverse=True)
        assert len(term.branches) == 2 * (term.kind == "ghz")
        if term.branches:
            total = sum(branch.amplitude * branch.to_numpy() for branch in term.branches)
            assert np.allclose(total, term.amplitude * term.to_numpy())
