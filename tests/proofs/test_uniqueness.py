"""`unique` is claimed only where no other terms on independent subspaces do as well."""

import numpy as np
import pytest

import qchow
from qchow.chow import direct_sum
from qchow.chow.bounds import is_unique
from qchow.chow.goal import Goal
from qchow.chow.sketch import Sketch
from qchow.tensor.fit import Fit
from qchow.tensor.storage import Dense
from tests.planted import matrix, noisy, plant, polynomial, rotated


@pytest.mark.parametrize(
    ("kinds", "parties", "options", "unique"),
    [
        (["w", "symmetrized"], 3, {}, True),
        (["w", "product", "product"], 3, {}, True),
        (["w", "dicke"], 4, {}, True),
        # Three powers pair up in three ways, but not over ℝ, and not if they stay apart.
        (["w", "product", "product", "product"], 3, {}, False),
        (["ghz", "product"], 4, {}, False),
        (["product"] * 3, 4, {"field": "real"}, True),
        (["product"] * 3, 3, {"into": "product"}, True),
        # A matrix is a sum of squares in infinitely many ways.
        (["product"] * 2, 2, {"into": "product"}, False),
        (["product"] * 4, 2, {}, False),
        (["product"] * 2, 2, {}, True),
    ],
    ids=str,
)
@pytest.mark.parametrize("noise", [0, 1e-6])
def test_planted_terms_under_noise_just_inside_tol(kinds, parties, options, unique, noise):
    rng = np.random.default_rng(0)
    state = plant(rng, kinds, 5, parties, real="field" in options, condition=3).tensor
    result = qchow.decompose(noisy(state, noise, rng), tol=1.001 * noise or None, **options)
    assert result.unique == unique


@pytest.mark.parametrize(("parties", "levels"), [(3, 4), (3, 66), (4, 4)])
def test_terms_that_are_dependent_within_tol_are_not_unique(parties, levels):
    # x^(N − 1) y + z^(N − 1) (x + εu) has independent factors, but none to speak of along u.
    x, y, z, u = ((level,) for level in range(4))
    rest = parties - 1
    state = polynomial(levels, {x * rest + y: 1, z * rest + x: 1, z * rest + u: 1e-3})
    state = rotated(state, matrix(np.random.default_rng(0), levels, condition=1, real=True))
    exact, loose = (qchow.decompose(state, tol=tol, effort=0) for tol in (1e-8, 1e-3))
    assert (len(exact), exact.unique) == (2, True)
    assert not loose.unique


def test_a_term_counts_the_levels_that_its_factors_span():
    # Four factors in one plane, beside a power, need three levels.
    x, y, z = np.eye(3)
    fit = Fit.join(
        [Fit.of(np.array([[x, y, x + y, x + 3 * y]]), (1,) * 4), Fit.of(z[None, None], (4,))]
    )
    goal = Goal(np.random.default_rng(0))
    assert [is_unique(fit, goal, rank) for rank in (2, 3)] == [False, True]


def test_an_approximation_is_never_unique():
    # By symmetry, a circle of product states is as close to W.
    w = qchow.states.w(3)
    assert not qchow.approximate(w, 1, into="product").unique
    assert not qchow.decompose(w, into="product", tol=0.75).unique
    assert not qchow.approximate("|00> + |11>", 1, into="product").unique


def test_the_pencil_claims_no_uniqueness_beyond_tol():
    sketch = Sketch(
        Dense(polynomial(2, {"xxx": 1, "yyy": 0.1})), Goal(np.random.default_rng(0)), 0.01
    )
    fit = Fit.of(np.eye(2)[None, :1], (3,))
    assert not direct_sum._certified(sketch, direct_sum._SliceFit.of(sketch, fit, False)).unique


def test_a_fit_that_misses_tol_is_not_unique():
    state = plant(np.random.default_rng(0), ["w", "w"], 4).tensor
    with pytest.raises(qchow.DecompositionError) as caught:
        qchow.decompose(state, tol=1e-20)
    assert not caught.value.best.unique
