"""Noisy and rounded states, and what the tolerance buys."""

import re

import numpy as np
import pytest

import qchow
from benchmarks.physical import bose_hubbard
from qchow.chow import structure
from qchow.chow.candidates import Candidates
from qchow.chow.goal import Goal
from qchow.tensor.fit import Tensor
from tests.planted import (
    fill,
    kinds_of,
    matrix,
    noisy,
    normalised,
    plant,
    polynomial,
    rotated,
    true_residual,
)

MIXTURE = ["w", "symmetrized", "product", "ghz"]


def successes(kinds, levels, parties, noise, tries):
    count = 0
    for seed in range(tries):
        rng = np.random.default_rng(seed)
        planted = plant(rng, kinds, levels, parties, condition=10)
        result = qchow.decompose(noisy(planted.tensor, noise, rng), tol=2 * noise)
        assert result.lower_bound <= len(kinds)
        count += kinds_of(result) == planted.expected_kinds() and result.residual <= 1.1 * noise
    return count


@pytest.mark.parametrize(
    ("orbits", "noise"),
    [(orbits, noise) for orbits in (["symmetrized"], ["w"]) for noise in (1e-8, 1e-4, 1e-2)]
    + [(MIXTURE, noise) for noise in (1e-8, 1e-5, 1e-3)],
    ids=str,
)
def test_three_parties(orbits, noise):
    assert successes(fill(orbits, 12), 12, 3, noise, 10) >= 9
    assert successes(fill(orbits, 24), 24, 3, noise, 2) == 2


@pytest.mark.parametrize("noise", [1e-8, 1e-4])
def test_five_parties(noise):
    assert successes(["symmetrized"] * 2, 8, 5, noise, 6) == 6


def test_few_noisy_terms_among_many_levels():
    assert successes(["w", "symmetrized"], 20, 3, 1e-3, 3) == 3


@pytest.mark.parametrize("levels", [2, 12, 72])
def test_single_precision_needs_no_options(levels):
    planted = plant(np.random.default_rng(1), fill(MIXTURE, levels), levels)
    result = qchow.decompose(planted.tensor.astype(np.complex64))
    assert kinds_of(result) == planted.expected_kinds()
    assert result.residual < 1e-7


@pytest.mark.parametrize(("real", "field"), [(False, "complex"), (True, "complex"), (True, "real")])
def test_large_single_precision_is_polished_without_packing(real, field, monkeypatch):
    monkeypatch.delattr("qchow.chow.solver._all_stages")
    planted = plant(np.random.default_rng(5), fill(MIXTURE, 90), 90, real=real)
    state, stages = planted.tensor.astype(np.float32 if real else np.complex64), set()
    result = qchow.decompose(state, field=field, progress=lambda stage, _: stages.add(stage))
    assert kinds_of(result) == planted.expected_kinds(field)
    assert np.linalg.norm(result.to_numpy() * result.norm - state.ravel()) < 3e-8 * result.norm
    assert "polishing" in stages


@pytest.mark.parametrize("seed", range(2))
def test_noisy_gaussian_terms_are_settled_without_a_search(seed):
    """Real Gaussian factors are nearly dependent, so the noise drowns their weakest entries."""
    rng = np.random.default_rng(seed)
    planted, stages = plant(rng, fill(MIXTURE, 48), 48, real=True), set()
    state = noisy(planted.tensor, 1e-4, rng)
    result = qchow.decompose(state, tol=2e-4, progress=lambda stage, _: stages.add(stage))
    assert kinds_of(result) == planted.expected_kinds()
    assert result.residual <= 1e-4
    assert stages <= {"contracting", "splitting", "polishing", "checking"}


@pytest.mark.parametrize("size", [1.2e-10, 1e-8])
def test_a_faint_term_beyond_a_direct_sum_is_added(size):
    state = normalised(plant(np.random.default_rng(7), ["w"] * 33, 66, real=True).tensor)
    state[5, 5, 5] += size
    result = qchow.decompose(state, tol=1e-10)
    assert kinds_of(result) == {"w": 33, "product": 1}
    assert np.linalg.norm(result.to_numpy() - state.ravel() / result.norm) <= 1e-10


def test_a_faint_term_is_dropped_from_a_large_state():
    planted = plant(np.random.default_rng(6), ["w"] * 5, 66)
    faint = plant(np.random.default_rng(7), ["product"], 66).tensor
    assert kinds_of(qchow.decompose(planted.tensor + 1e-6 * faint, tol=1e-5)) == {"w": 5}


@pytest.mark.parametrize(("bosons", "sites"), [(3, 16), (5, 8)])
@pytest.mark.parametrize("tol", [0.003, 0.1])
def test_a_condensate_has_no_structure_to_polish(bosons, sites, tol):
    tensor = Tensor(bose_hubbard(bosons, sites, 2) + 0j, sites, bosons)
    found = Candidates(tensor, Goal(np.random.default_rng(0)), tol)
    structure.find_terms(found, start=None, split=True)
    assert found.tried == []


def suggested_tol(result):
    return float(re.search(r"tol=(\S+)", result.notes[-1]).group(1))


@pytest.mark.parametrize("seed", range(10))
def test_a_rounded_w_state(seed):
    unitary = matrix(np.random.default_rng(seed), 2, condition=1)
    state = rotated(polynomial(2, {"xxy": 3**0.5}), unitary).round(4)
    assert kinds_of(qchow.decompose(state, tol=1e-3)) == {"w": 1}
    strict = qchow.decompose(state)
    assert kinds_of(strict) == {"ghz": 1}
    assert "nearly W" in strict.notes[-1]
    assert true_residual(state, strict) < 1e-11
    assert kinds_of(qchow.decompose(state, tol=suggested_tol(strict))) == {"w": 1}


@pytest.mark.parametrize("condition", [1, 10, 100])
def test_three_noisy_qubits_keep_their_class(condition):
    rng = np.random.default_rng(condition)
    for noise in 10 ** rng.uniform(-12, -5, 100):
        state = noisy(rotated(polynomial(2, {"xxy": 1}), matrix(rng, 2, condition)), noise, rng)
        result = qchow.decompose(state, tol=2 * noise)
        assert kinds_of(result) == {"w": 1}
        assert true_residual(state, result) <= 1.1 * noise


def test_a_note_gives_the_tol_of_a_much_shorter_answer():
    rng = np.random.default_rng(2)
    state = noisy(plant(rng, ["symmetrized"] * 2, 6).tensor, 1e-4, rng)
    strict = qchow.decompose(state, effort=0.3)
    assert len(strict) > 2
    assert strict.residual <= 1e-8
    assert len(qchow.decompose(state, tol=suggested_tol(strict))) == 2


@pytest.mark.parametrize("parties", [2, 3, 4])
def test_terms_below_the_tolerance_are_dropped(parties):
    state = polynomial(4, {(k,) * parties: size for k, size in enumerate([1, 0.5, 1e-3, 1e-6])})
    counts = [
        len(qchow.decompose(state, into="product", tol=tol)) for tol in (1e-8, 1e-4, 0.1, 0.6)
    ]
    assert counts == [4, 3, 2, 1]


def test_a_faint_term_with_orthogonal_factors_survives():
    state = polynomial(5, {"xyzu": 1e-7, "vvvv": 1})
    assert kinds_of(qchow.decompose(state)) == {"product": 1, "symmetrized": 1}


def test_the_fit_is_polished_whatever_the_tolerance():
    planted = plant(np.random.default_rng(3), fill(MIXTURE, 8), 8)
    assert qchow.decompose(planted.tensor, tol=1e-2).residual < 1e-12


def test_an_unreachable_tolerance_is_an_error_with_the_best_fit():
    state = plant(np.random.default_rng(4), ["w", "w"], 4).tensor
    with pytest.raises(qchow.DecompositionError, match="tol=1e-20") as caught:
        qchow.decompose(state, tol=1e-20)
    assert kinds_of(caught.value.best) == {"w": 2}


@pytest.mark.parametrize("seed", range(4))
def test_a_note_names_the_kind_that_its_tol_gives(seed):
    unitary = matrix(np.random.default_rng(seed), 3, condition=1)
    state = rotated(polynomial(3, {"xxy": 3**0.5}), unitary).round(3)
    strict = qchow.decompose(state)
    (term,) = qchow.decompose(state, tol=suggested_tol(strict))
    assert f"nearly {term.kind.upper()}:" in strict.notes[-1]
