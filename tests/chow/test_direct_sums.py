"""Exact three-party states with terms on independent subspaces."""

import numpy as np
import pytest

import qchow
from tests.planted import fill, kinds_of, matrix, plant, polynomial, rotated, true_residual

ORBITS = [["symmetrized"], ["w"], ["ghz"], ["product"], ["w", "symmetrized", "product", "ghz"]]
FIELDS = [(False, "complex"), (True, "complex"), (True, "real")]


def assert_recovered(planted, field="complex", scale=1.0):
    result = qchow.decompose(planted.tensor * scale, field=field)
    assert kinds_of(result) == planted.expected_kinds(field)
    assert result.residual <= 1e-10
    assert planted.worst_factor(result) < 1e-6
    assert result.lower_bound <= len(result)
    return result


@pytest.mark.parametrize("orbits", ORBITS, ids="+".join)
def test_every_try_succeeds_at_twelve_levels(orbits):
    for seed in range(120):
        real, field = FIELDS[seed % 3]
        assert_recovered(plant(np.random.default_rng(seed), fill(orbits, 12), 12, real=real), field)


@pytest.mark.parametrize("orbits", ORBITS, ids="+".join)
@pytest.mark.parametrize(("real", "field"), FIELDS)
@pytest.mark.parametrize("levels", [2, 3, 4, 5, 7, 33, 70])
def test_other_sizes(orbits, real, field, levels):
    rng = np.random.default_rng(levels)
    for _ in range(3 if levels < 10 else 1):
        planted = plant(rng, fill(orbits, levels) or ["w"], levels, real=real)
        if field == "real" and orbits == ["product"] and 3 <= levels <= 7:
            # x³ + y³ + z³ = (x + y + z)³ − 3 (x + y)(y + z)(z + x) is shorter.
            result = qchow.decompose(planted.tensor, field=field, effort=0.5)
            assert len(result) <= levels // 2 + 1
            assert true_residual(planted.tensor, result) <= 1e-8
        else:
            assert_recovered(planted, field)


@pytest.mark.parametrize(("orbits", "real"), [(ORBITS[1], True), (ORBITS[4], False)])
def test_150_levels(orbits, real):
    assert_recovered(plant(np.random.default_rng(1), fill(orbits, 150), 150, real=real))


@pytest.mark.parametrize("orbits", ORBITS, ids="+".join)
@pytest.mark.parametrize("hardship", [{"condition": 100}, {"decades": 4}], ids=str)
def test_skew_factors_and_spread_amplitudes(orbits, hardship):
    for seed in range(9):
        real, field = FIELDS[seed % 3]
        rng = np.random.default_rng(seed)
        assert_recovered(plant(rng, fill(orbits, 24), 24, real=real, **hardship), field)


@pytest.mark.parametrize("orbits", ORBITS[:2], ids="+".join)
def test_nearly_dependent_terms_stay_on_the_exact_path(orbits, monkeypatch):
    monkeypatch.delattr("qchow.chow.solver._all_stages")
    monkeypatch.delattr("qchow.chow.direct_sum.step_on_source")
    rng = np.random.default_rng(8)
    direction = np.linalg.qr(rng.normal(size=(72, 1)))[0]
    state = plant(rng, fill(orbits, 72), 72, real=True, condition=2).tensor
    result = qchow.decompose(rotated(state, np.eye(72) - (1 - 2e-5) * direction @ direction.T))
    assert kinds_of(result) == {orbits[0]: len(fill(orbits, 72))}
    assert result.residual <= 1e-10


@pytest.mark.parametrize("levels", [40, 80])
@pytest.mark.parametrize(("real", "field"), FIELDS)
def test_few_terms_among_many_levels(levels, real, field):
    kinds = ["w", "symmetrized", "ghz"]
    assert_recovered(plant(np.random.default_rng(2), kinds, levels, real=real), field)


@pytest.mark.parametrize("scale", [1e-300, 1e-150, 1e150, 1e300])
@pytest.mark.parametrize("levels", [2, 24, 66])
def test_any_scale(scale, levels):
    planted = plant(np.random.default_rng(3), fill(ORBITS[4], levels), levels)
    result = assert_recovered(planted, scale=scale)
    assert result.norm == pytest.approx(np.linalg.norm(planted.tensor) * scale, rel=1e-12, abs=0)


@pytest.mark.parametrize("orbits", ORBITS, ids="+".join)
@pytest.mark.parametrize("field", ["complex", "real"])
def test_basis_vectors_with_equal_weights(orbits, field):
    shapes = {"product": [(0, 0, 0)], "w": [(0, 0, 1)], "symmetrized": [(0, 1, 2)]}
    shapes["ghz"] = [(0, 0, 1), (0, 1, 1)]
    kinds, monomials, level = fill(orbits, 16), {}, 0
    for kind in kinds:
        monomials |= {tuple(level + k for k in key): 1 for key in shapes[kind]}
        level += np.max(shapes[kind]) + 1
    expected = plant(np.random.default_rng(0), kinds, 16).expected_kinds(field)
    for seed in range(10):
        result = qchow.decompose(polynomial(18, monomials), field=field, rng=seed)
        assert kinds_of(result) == expected
        assert result.residual < 1e-12


@pytest.mark.parametrize(
    ("form", "field", "kinds", "unique"),
    [
        ({"xxx": 1}, "complex", ["product"], True),
        ({"xxy": 1}, "complex", ["w"], True),
        ({"xxx": 1, "yyy": 1}, "complex", ["ghz"], True),
        ({"xxy": 1, "xyy": 1}, "complex", ["ghz"], True),
        ({"xyz": 1}, "complex", ["symmetrized"], True),
        ({"xxx": 1, "yyy": 1, "zzz": 1, "xyz": -3}, "complex", ["symmetrized"], True),
        ({"xxx": 1, "yyy": 1, "zzz": 1}, "complex", ["ghz", "product"], False),
        ({"yyz": 1, "xxx": -1}, "complex", ["product", "w"], True),
        ({"xxx": 1, "yyy": 1, "zzz": 1, "uuu": 1}, "complex", ["ghz", "ghz"], False),
        ({"xxx": 1, "yyy": 1}, "real", ["product", "product"], True),
        ({"xxy": 1, "xyy": 1}, "real", ["ghz"], True),
    ],
    ids=str,
)
def test_textbook_cubics(form, field, kinds, unique):
    state = polynomial(4, form)
    result = qchow.decompose(state, field=field)
    assert [term.kind for term in result.terms] == kinds
    assert (result.minimal, result.unique) == (True, unique)
    assert true_residual(state, result) < 1e-13


def test_conjugate_terms_of_a_real_state_are_parted():
    planted = plant(np.random.default_rng(4), ["w", "symmetrized"], 10)
    result = qchow.decompose(planted.tensor.real)
    assert kinds_of(result) == {"w": 2, "symmetrized": 2}
    assert planted.worst_factor(result) < 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_kinds_survive_a_change_of_basis(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(["product", "w", "ghz", "symmetrized"], 4).tolist()
    state = plant(rng, kinds, 12).tensor
    moved = rotated(state, matrix(rng, 12, condition=20))
    assert kinds_of(qchow.decompose(moved)) == kinds_of(qchow.decompose(state))


@pytest.mark.parametrize("equal_weights", [False, True])
def test_the_result_does_not_depend_on_rng(equal_weights):
    state = plant(np.random.default_rng(5), fill(ORBITS[4], 16), 16).tensor
    if equal_weights:
        state = polynomial(7, {(0, 0, 1): 1, (2, 2, 3): 1} | {(k, k, k): 1 for k in (4, 5, 6)})
    first = qchow.decompose(state)
    for seed in range(1, 10):
        terms = qchow.decompose(state, rng=seed).terms
        sizes = [abs(term.amplitude) for term in terms]
        assert sizes == sorted(sizes, reverse=True)
        for expected, term in zip(first.terms, terms, strict=True):
            assert np.allclose(term.factors, expected.factors, atol=1e-8)
            assert term.amplitude == pytest.approx(expected.amplitude, abs=1e-8)


def test_real_terms_carry_a_global_phase():
    state = plant(np.random.default_rng(6), fill(ORBITS[4], 8), 8, real=True).tensor * np.exp(0.7j)
    result = qchow.decompose(state, field="real")
    assert all(np.isrealobj(term.factors) for term in result.terms)
    assert all(abs((term.amplitude * np.exp(-0.7j)).imag) < 1e-12 for term in result.terms)
    assert true_residual(state, result) < 1e-11


def test_a_sum_of_many_powers_is_proved_minimal():
    state = plant(np.random.default_rng(7), ["product"] * 12, 12, condition=3).tensor
    result = qchow.decompose(state)
    assert (len(result), result.minimal, result.unique) == (6, True, False)


@pytest.mark.parametrize("ket", ["|000>", "-2i|222>"])
def test_a_ket_on_one_level_is_a_product(ket):
    result = qchow.decompose(ket)
    assert ([term.kind for term in result], result.residual < 1e-15) == (["product"], True)
