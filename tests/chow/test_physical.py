"""Short sums for states that nobody planted, and the agreement of all the ways to ask for them."""

import functools
import math
import re

import numpy as np
import pytest
import qutip

import qchow
from benchmarks import physical
from qchow import SymmetricState
from tests.planted import kinds_of, noisy, plant, random_state, true_residual

DISORDER = np.random.default_rng(0).uniform(-1, 1, 10)
STATES = {
    "spectrum": (lambda: physical.down_conversion(32), {}),
    "ring": (lambda: SymmetricState(physical.bose_hubbard(3, 16, 4), 3, 16), {}),
    "bound": (lambda: SymmetricState(physical.bose_hubbard(3, 32, -3), 3, 32), {}),
    "five": (lambda: SymmetricState(physical.bose_hubbard(5, 6, 20), 5, 6), {}),
    "squeezed": (
        lambda: SymmetricState(physical.twisted(40, 40 ** (-2 / 3)), 40),
        {"into": "product"},
    ),
    "disorder": (
        lambda: SymmetricState(physical.bose_hubbard(3, 10, 5, DISORDER), 3, 10),
        {"field": "real"},
    ),
    "top": (lambda: SymmetricState(physical.kicked_top(20, 3, 2), 20), {"into": "w"}),
    "condensate": (lambda: SymmetricState(physical.spin_mixing(8, 1), 8, 3), {"into": "product"}),
}

BRIEF = {"effort": 0.2}  # The calls must agree at any effort.


@functools.cache
def example(name):
    make, options = STATES[name]
    return make(), options


@pytest.mark.parametrize(
    ("name", "tol", "most"),
    [
        ("spectrum", 0.1, 2),
        ("spectrum", 0.003, 5),
        ("ring", 0.003, 12),
        ("bound", 0.03, 16),
        ("squeezed", 0.003, 11),
    ],
)
def test_few_terms_suffice(name, tol, most):
    # The counts are those of a plain greedy fit by L-BFGS.
    state, options = example(name)
    result = qchow.decompose(state, tol=tol, **options)
    assert result.lower_bound <= len(result) <= most
    assert result.residual <= tol
    assert abs(result.terms[0].amplitude) < 10
    if result.parties <= 5:
        assert true_residual(np.asarray(state), result) == pytest.approx(result.residual)


def test_two_nearby_terms_are_found_with_any_rng():
    # Adding a term to the best one mostly ends at 0.25. Splitting it leads to 0.007.
    state = example("five")[0]
    counts = [len(qchow.decompose(state, tol=0.011, rng=rng)) for rng in range(8)]
    assert counts == [2] * 8


@pytest.mark.parametrize("name", ["squeezed", "disorder", "top", "condensate"])
def test_every_way_to_ask_agrees(name):
    state, options = example(name)
    options = options | BRIEF
    sums = qchow.approximations(state, 3, **options)
    residuals = [result.residual for result in sums]
    assert residuals == sorted(residuals, reverse=True)
    for count, result in enumerate(sums, 1):
        assert result.lower_bound <= len(result) <= count
        assert len(qchow.decompose(state, tol=1.01 * result.residual, **options)) <= count
    assert qchow.approximate(state, 2, **options).residual == pytest.approx(residuals[1])
    with pytest.raises(qchow.DecompositionError, match=r"approximate\(state, 2, ") as caught:
        qchow.decompose(state, max_terms=2, **options)
    assert caught.value.best.residual == pytest.approx(residuals[1])


def test_a_larger_tol_never_gives_more_terms():
    state, options = example("squeezed")
    tols = np.geomspace(0.5, 1e-2, 7)
    counts = [len(qchow.decompose(state, tol=tol, **options, **BRIEF)) for tol in tols]
    assert counts == sorted(counts)


@pytest.mark.parametrize("name", ["ring", "squeezed", "top", "condensate"])
def test_one_product_term_is_the_geometric_measure(name):
    state = example(name)[0]
    closest = qchow.approximate(state, 1, into="product")
    assert 1 - closest.fidelity == pytest.approx(qchow.geometric_measure(state), abs=1e-9)
    assert not closest.unique


@pytest.mark.parametrize("field", ["complex", "real"])
@pytest.mark.parametrize("parties", [2, 3, 4])
def test_fidelity_is_the_squared_overlap(parties, field):
    state = 3j * random_state(np.random.default_rng(parties), 5, parties, real=field == "real")
    result = qchow.approximate(state, 1, field=field)
    overlap = qutip.Qobj(state.ravel()).unit().overlap(qutip.Qobj(result.to_numpy()).unit())
    assert result.fidelity == pytest.approx(abs(overlap) ** 2)
    assert np.allclose(result.to_symmetric().to_numpy(), result.to_numpy())


def test_two_parties_follow_eckart_and_young():
    state = random_state(np.random.default_rng(1), 6, 2)
    weights = np.cumsum(np.linalg.svd(state, compute_uv=False) ** 2)
    sums = qchow.approximations(state, 9, into="product")
    assert [result.fidelity for result in sums] == pytest.approx(weights)
    assert all(result.minimal for result in sums)
    assert [result.fidelity for result in qchow.approximations(state, 9)] == pytest.approx(
        weights[1::2]
    )


def test_approximations_stop_at_an_exact_sum():
    state = plant(np.random.default_rng(2), ["w", "symmetrized", "w"], 8).tensor
    sums = qchow.approximations(state, 10)
    assert [len(result) for result in sums] == [1, 2, 3]
    assert kinds_of(sums[-1]) == {"w": 2, "symmetrized": 1}
    assert sums[-1].residual < 1e-12
    assert qchow.approximate(state, 10) == sums[-1]
    assert str(sums).splitlines()[-1].split()[2:] == ["1.000000", "2", "W,", "1", "symmetrized"]
    (line, *_) = sums.plot().axes[0].lines
    assert list(line.get_xdata()) == [1, 2, 3]


@pytest.mark.parametrize("ket", ["|001> + |010> + |100>", "|012>+|021>+|102>+|120>+|201>+|210>"])
def test_textbook_states_agree_at_any_tolerance(ket):
    options = BRIEF | {"into": "product"}
    for count, result in enumerate(qchow.approximations(ket, 3, **options), 1):
        assert len(qchow.decompose(ket, tol=1.01 * result.residual, **options)) <= count


def test_a_large_direct_sum_is_cut_short():
    state = plant(np.random.default_rng(4), ["symmetrized"] * 14, 42, condition=1, decades=2).tensor
    weights = np.cumsum([abs(term.amplitude) ** 2 for term in qchow.decompose(state)])
    fidelities = [result.fidelity for result in qchow.approximations(state, 3)]
    assert all(fidelities >= weights[:3] - 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_hidden_sum_is_found_under_noise(seed):
    # Greedy updates alone take a term more in a third of the runs.
    rng = np.random.default_rng(2)
    state = noisy(plant(rng, ["symmetrized"] * 5, 12).tensor, 1e-4, rng)
    assert len(qchow.decompose(state, tol=2e-4, rng=seed)) == 5


def test_terms_that_grow_and_cancel_are_tamed_and_not_crushed():
    # The two terms head for a border rank. One term alone leaves 0.77.
    for rng in range(3):
        result = qchow.approximate(qchow.states.dicke(6, 3), 2, field="real", into="w", rng=rng)
        assert result.residual < 0.3
        assert abs(result.terms[0].amplitude) < 10


def test_a_sum_of_many_qubits_stays_on_the_occupation_basis():
    state = SymmetricState(physical.twisted(100, np.pi / 3), 100)
    again = qchow.decompose(state, into="product").to_symmetric()
    assert np.allclose(again.amplitudes, state.amplitudes)


def test_a_long_result_says_how_few_terms_reach_one_per_cent():
    state = SymmetricState(physical.bose_hubbard(3, 6, 1), 3, 6)
    exact = qchow.decompose(state, **BRIEF)
    count, tol = re.search(r"(\d+) terms reach 1 %.*tol=(\S+)", exact.notes[-1]).groups()
    assert len(qchow.decompose(state, tol=float(tol), **BRIEF)) <= int(count) < len(exact)


@pytest.mark.parametrize("parts", [3, 5])
def test_a_cat_is_named(parts):
    cat = SymmetricState(physical.twisted(24, np.pi / parts), 24)
    assert f'{parts} spin coherent states. into="product"' in qchow.decompose(cat).notes[-1]
    assert len(qchow.decompose(cat, into="product")) == parts


def test_a_dicke_like_state_is_no_cat():
    assert "coherent" not in str(qchow.decompose(SymmetricState([1, 1, 1, 1] + [0] * 17, 20)))


def test_paired_product_terms_are_named():
    assert "4-level GHZ state" in qchow.decompose(qchow.states.ghz(3, 4)).notes[-1]
    assert "Schmidt decomposition of rank 3" in qchow.decompose(np.diag([3, 2, 1])).notes[-1]


@pytest.mark.parametrize("parties", [2, 3, 4])
def test_a_fit_just_within_tol_is_taken(parties):
    ket = f"|{'0' * parties}> + 0.001|{'1' * parties}>"
    result = qchow.decompose(ket, into="product", tol=1e-3)
    assert (len(result), result.minimal) == (1, True)


@pytest.mark.parametrize("terms", [0, 2.5, None, True])
def test_terms_must_be_a_whole_number(terms):
    with pytest.raises(qchow.InvalidStateError, match="terms must be a whole number"):
        qchow.approximate("|000> + |111>", terms)


def test_a_refusal_says_where_tol_can_be_given():
    with pytest.raises(qchow.InvalidStateError, match=r"symmetrize=True.*Only qchow\.decompose"):
        qchow.approximate("|001> + |010>", 1)


def test_an_interruption_passes_through_the_search():
    def interrupt(stage, done):
        if stage == "searching":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        qchow.approximate(example("ring")[0], 5, progress=interrupt)


def decaying(seed, parties, levels):
    rng, size = np.random.default_rng(seed), math.comb(levels + parties - 1, parties)
    amplitudes = rng.normal(size=size) * np.exp(-rng.random() * np.arange(size) / 4)
    return SymmetricState(amplitudes, parties, levels)


@pytest.mark.parametrize(
    ("state", "terms", "options"),
    [
        (decaying(35, 3, 5), 1, {"field": "real"}),
        (qchow.states.ghz(3, 3), 2, {"field": "real"}),
        *(
            (qchow.states.dicke(6, 3), 2, {"field": "real", "into": "w", "rng": k})
            for k in range(3)
        ),
        *((decaying(seed, 3 + seed % 2, 4), 1 + seed % 2, {}) for seed in range(4)),
    ],
)
def test_a_structure_does_not_hide_a_shorter_sum(state, terms, options):
    tol = max(1e-8, 1.01 * qchow.approximate(state, terms, **options).residual)
    assert len(qchow.decompose(state, tol=tol, **options)) <= terms


def test_one_permanent_for_nine_bosons():
    state = SymmetricState(physical.bose_hubbard(9, 9, 4), 9, 9)
    assert qchow.approximate(state, 1).residual == pytest.approx(0.14258, abs=1e-5)
