"""`lower_bound` holds for every state within `tol`, even under the noise that moves it most."""

import numpy as np
import pytest

import qchow
from qchow.chow import bounds, direct_sum
from qchow.chow.candidates import Method
from qchow.chow.goal import Goal
from qchow.chow.selection import Selection
from qchow.chow.sketch import Sketch
from qchow.tensor.fit import Fit, Tensor
from qchow.tensor.storage import Dense, Packed
from tests.planted import (
    gaussian,
    matrix,
    normalised,
    occupation_amplitudes,
    polynomial,
    rotated,
)

JUST = 1 + 1e-6


def goal(into="chow", real=False):
    return Goal(np.random.default_rng(0), into, real)


def planted_sum(rng, into, parties, levels, count, real=False):
    """Random terms of the widest kind that is allowed, on the occupation basis."""
    pattern = goal(into).widest_pattern(parties)
    terms = gaussian(rng, count, len(pattern), levels, real=real).repeat(pattern, axis=1)
    return normalised(sum(map(occupation_amplitudes, terms)))


def proved_distance(tensor, aim, count):
    """The largest `tol` at which more than `count` terms are proved necessary."""
    proofs, low, high = bounds.Bounds(tensor, aim), 1e-7, 1.0
    while high > 1.002 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if proofs.at(middle, count + 1) > count else (low, middle)
    return low


def worst_noise(rng, claim, size, steps=2):
    """The unit direction along which a `claim` grows most, by gradient ascent on the sphere."""
    noise = normalised(rng.normal(size=size))
    for _ in range(steps):
        value = claim(noise)
        noise = normalised(np.array([claim(noise + 0.2 * axis) - value for axis in np.eye(size)]))
    return noise


# Each case rests on one proof. The last figure is a share of the noise that it must still prove.
@pytest.mark.parametrize(
    ("into", "parties", "levels", "count", "sharpness"),
    [
        pytest.param("product", 3, 3, 2, 0.9, id="first flattening"),
        pytest.param("product", 4, 3, 4, 0.9, id="catalecticant"),
        pytest.param("w", 6, 2, 1, 0.9, id="catalecticant of W terms"),
        pytest.param("product", 3, 3, 3, 0.5, id="Koszul"),
        pytest.param("product", 3, 5, 5, 0.3, id="second Koszul"),
        pytest.param("chow", 3, 3, 1, 0.15, id="Ruppert"),
        pytest.param("chow", 4, 3, 1, 0.1, id="Ruppert for four"),
    ],
)
def test_the_worst_noise_proves_no_more_than_its_size(into, parties, levels, count, sharpness):
    rng, size = np.random.default_rng(0), 1e-3
    state = planted_sum(rng, into, parties, levels, count, real=True)

    def share(noise):
        tensor = Tensor(state + size * noise, levels, parties)
        return proved_distance(tensor, goal(into), count) / size

    worst = share(worst_noise(rng, share, len(state)))
    assert sharpness < worst <= 1


@pytest.mark.parametrize("parties", [3, 4, 5])
def test_a_double_root_that_noise_makes_complex(parties):
    # x^(N − 2) (x² + εy²) is no real product, and the real products are at most ε away.
    size, power, noise = 1e-3, *np.eye(parties + 1)[[0, 2]]
    tensor = Tensor(power + size * noise, 2, parties)
    worst = proved_distance(tensor, goal(real=True), 1) / size
    assert 0.1 < worst <= 1


@pytest.mark.parametrize("into", ["chow", "w", "product"])
@pytest.mark.parametrize("real", [False, True])
def test_random_noise_just_inside_tol_never_raises_the_bound(into, real):
    rng = np.random.default_rng(1)
    shapes = [(3, 2), (3, 3), (3, 4), (3, 7), (4, 2), (4, 3), (4, 4), (5, 3), (9, 2)]
    for parties, levels in shapes:
        for count, size in [(1, 1e-9), (1, 0.03), (1, 0.3), (2, 1e-9), (2, 0.03), (3, 1e-4)]:
            state = planted_sum(rng, into, parties, levels, count, real)
            noise = size * normalised(gaussian(rng, len(state), real=real))
            proofs = bounds.Bounds(Tensor(state + noise, levels, parties), goal(into, real))
            assert proofs.at(JUST * size) <= count


@pytest.mark.parametrize(
    ("into", "parties", "levels", "count"),
    [
        ("chow", 3, 9, 3),
        ("chow", 3, 9, 4),
        ("chow", 4, 5, 2),
        ("w", 3, 7, 4),
        ("w", 6, 3, 4),
        ("product", 3, 5, 7),
        ("product", 4, 3, 5),
    ],
)
def test_the_bound_of_an_exact_sum_is_its_length(into, parties, levels, count):
    state = planted_sum(np.random.default_rng(2), into, parties, levels, count)
    assert bounds.Bounds(Tensor(state, levels, parties), goal(into)).at(1e-10) == count


def powers(weights, parties=3):
    return Fit.of(np.eye(len(weights))[:, None], (parties,), np.array(weights, float))


@pytest.mark.parametrize("parties", [3, 4, 6])
@pytest.mark.parametrize("count", [3, 6, 7])
def test_smoothness_proves_nothing_once_a_singular_form_is_in_reach(parties, count):
    # Less this multiple of the power of their mean direction, the powers are singular along it.
    reach, fit = count ** (1 - parties / 2), powers([1] * count, parties)
    mean = normalised(np.ones(count))
    assert np.allclose(mean ** (parties - 1), reach * mean)
    assert bounds.smoothness_bound(fit, reach / JUST, 1) == 1  # Rounding may not decide it.
    assert bounds.smoothness_bound(fit, 0.9 * reach, 1) == (count + 1) // 2


@pytest.mark.parametrize("seed", range(20))
def test_smoothness_allows_for_a_term_that_tol_can_drop(seed):
    rng, parties = np.random.default_rng(seed), 3 + seed % 2
    kinds = [(parties,), (parties - 1, 1), (1,) * parties]
    patterns = [kinds[k] for k in rng.integers(3, size=4)]
    widths = np.cumsum([len(pattern) for pattern in patterns])
    rows = np.split(matrix(rng, widths[-1], condition=3), widths[:-1])
    fit = Fit.join(Fit.of(own[None], pattern) for own, pattern in zip(rows, patterns, strict=True))
    fit = fit.scaled(np.array([1, 1, 1, 1e-3]) / fit.amplitudes)
    assert bounds.smoothness_bound(fit, 1e-12, 1) <= goal().count(fit)
    assert bounds.smoothness_bound(fit, JUST * 1e-3, 1) <= goal().count(fit[range(3)])


def test_smoothness_needs_independent_factors():
    # These three cubes of two variables are one term.
    fit = Fit.of(np.array([[[1.0, 0, 0]], [[0, 1, 0]], [[1, 1, 0]]]), (3,))
    assert bounds.smoothness_bound(fit, 1e-12, 1) == 1
    assert bounds.smoothness_bound(fit.mapped(np.eye(2, 3)), 1e-12, 1) == 1


def test_a_bound_from_a_fit_allows_for_the_distance_to_the_fit():
    # A GHZ state is within tol on one side of the state, and the fit on the other.
    state, tol = polynomial(3, {"xxx": 0.5**0.5, "yyy": 0.5**0.5, "zzz": 1e-3}), 1.01e-3
    selection = Selection.of(Dense(state), goal(), tol, symmetrize=False)
    assert selection.found.offer(powers([0.5**0.5, 0.5**0.5, 2e-3]), Method.PENCIL)
    solution = selection.within(tol, most=2)
    assert (len(solution.terms.kinds), solution.lower_bound) == (2, 1)


def test_the_rank_near_a_fit_is_that_of_eckart_and_young():
    fit = powers(normalised([1, 1, 1, 3e-3, 4e-3]))
    reach = 5e-3 / np.linalg.norm([1, 1, 1, 5e-3])
    assert [bounds.rank_near(fit, share * reach) for share in (0.5, 0.7, 0.9, 1.001)] == [
        5,
        4,
        4,
        3,
    ]


@pytest.mark.parametrize(("parties", "levels"), [(2, 6), (3, 6), (4, 6), (3, 66)])
@pytest.mark.parametrize("seed", range(3))
def test_faint_terms_just_inside_and_outside_tol(parties, levels, seed):
    weights = normalised([1, 0.9, 0.8, 3e-3, 4e-3])
    state = polynomial(levels, {(k,) * parties: size for k, size in enumerate(weights)})
    state = rotated(state, matrix(np.random.default_rng(seed), levels, condition=1, real=True))
    reach = np.linalg.norm(weights[3:])
    inside, outside = (
        qchow.decompose(state, into="product", tol=tol, effort=0, rng=seed)
        for tol in (JUST * reach, reach / JUST)
    )
    assert inside.lower_bound == 3
    assert len(outside) == 4
    assert outside.lower_bound == 4 or levels > 64  # Slices of a large state give less.


@pytest.mark.parametrize("field", ["complex", "real"])
def test_what_no_term_can_fit_uses_up_tol_in_quadrature(field):
    """An asymmetric or imaginary part is orthogonal to all terms."""
    state = polynomial(4, {"xxxx": 0.6, "yyyy": 0.8, "zzzz": 3e-3}).astype(complex)
    if field == "real":
        state[3, 3, 3, 3] = 4e-3j
    else:
        state[0, 0, 0, 1], state[0, 0, 1, 0] = np.array([4e-3, -4e-3]) / 2**0.5
    results = [
        qchow.decompose(state, into="product", field=field, tol=tol, effort=0)
        for tol in (5.001e-3, 4.999e-3)
    ]
    assert [(len(result), result.lower_bound) for result in results] == [(2, 2), (3, 3)]


def test_two_real_parties_pair_squares_of_opposite_sign_only():
    state = np.diag([4, 3, 0.2, -2, -0.1])
    reach = 0.2 / np.linalg.norm(state)
    for tol, count in [(reach / JUST, 3), (JUST * reach, 2)]:
        result = qchow.decompose(state, field="real", tol=tol)
        assert (len(result), result.lower_bound) == (count, count)


def test_a_bound_for_a_core_takes_the_whole_of_tol():
    # Two powers, which may reach beyond the core and so fit what it has lost, leave only 3e-3.
    fit, tol = powers([0.6, 0.8, 3e-3]), JUST * 3e-3
    core = Packed(Tensor(fit.packed(), 3, 3), 0.0, 1.0, span=np.eye(5, 3), lost=2e-3)
    selection = Selection.of(core, goal("product"), tol, symmetrize=False)
    selection.found.offer(fit, Method.SEARCH)
    assert selection.within(tol, most=3).lower_bound == 2


@pytest.mark.parametrize("levels", [3, 66])
@pytest.mark.parametrize(("into", "bound"), [("chow", 1), ("product", 2)])
def test_the_pencil_claims_nothing_for_a_term_that_tol_can_drop(levels, into, bound):
    """The claims may not rely on the solver's having found the shorter sum."""
    state = polynomial(levels, {"xxx": 0.6, "yyy": 0.8, "zzz": 1e-2})
    sketch = Sketch(Dense(state), goal(into), 1.01e-2)
    fit = powers([0.6, 0.8, 2e-2]).mapped(np.eye(levels, 3))
    solution = direct_sum._certified(sketch, direct_sum._SliceFit.of(sketch, fit, searched=False))
    assert solution.residual <= sketch.tol
    assert (solution.lower_bound, solution.unique) == (bound, False)


def test_slices_prove_no_rank_that_tol_can_lower():
    weights = normalised(0.3 ** np.arange(8))
    state = polynomial(8, {(k,) * 3: size for k, size in enumerate(weights)})
    for rank in range(1, 8):
        sketch = Sketch(Dense(state), goal(), JUST * np.linalg.norm(weights[rank:]))
        assert sketch.space.rank <= rank


def test_only_real_terms_are_bound_by_log_concavity():
    # x³ + y³ + z³ − 3xyz is one product, with two complex factors.
    tensor = Dense(polynomial(3, {"xxx": 1, "yyy": 1, "zzz": 1, "xyz": -3})).pack().tensor
    assert [bounds.Bounds(tensor, goal(real=real)).at(1e-8) for real in (False, True)] == [1, 2]
