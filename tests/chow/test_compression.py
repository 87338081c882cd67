"""Finely sampled spectra, which the solver works on as a span and a core."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest

import qchow
from benchmarks.physical import down_conversion, waveguide
from qchow.chow.candidates import Candidates, Method
from qchow.chow.goal import Goal
from qchow.tensor.chunked import Chunked
from qchow.tensor.fit import Fit, Tensor
from qchow.tensor.storage import Dense
from tests.planted import gaussian, normalised, outer, random_state, symmetrized

BINS = 72
SMOOTH = down_conversion(BINS)
RAW_NOISE = 0.05 * normalised(gaussian(np.random.default_rng(0), BINS, BINS, BINS, real=True))
NOISE = 0.05 * normalised(symmetrized(RAW_NOISE))


def true_residual(result, state):
    return np.linalg.norm(result.to_numpy() - np.ravel(state) / result.norm)


def lazy(state):
    """A Dask array is never packed whole, so only a core can answer for it."""
    return da.from_array(state, chunks=(40, 25, 50))


def packed(state):
    tensor = Dense(state).pack().tensor
    return qchow.SymmetricState(tensor.packed, 3, tensor.levels)


@pytest.mark.parametrize(
    ("state", "options", "most"),
    [
        (SMOOTH, {"tol": 0.01}, 4),
        (SMOOTH * 1e-200, {"tol": 0.1}, 2),
        (SMOOTH * np.exp(0.3j), {"tol": 0.1, "field": "real"}, 2),
        (SMOOTH, {"tol": 0.1, "into": "product"}, 4),
        (down_conversion(BINS, chirp=6), {"tol": 0.15}, 4),
        (SMOOTH + NOISE, {"tol": 0.06}, 3),
        (SMOOTH + RAW_NOISE, {"tol": 0.06}, 3),
        (SMOOTH + 0.05 * normalised(SMOOTH * NOISE), {"tol": 0.1}, 2),
    ],
    ids=["plain", "tiny", "real", "products", "complex", "noisy", "asymmetric", "shot noise"],
)
def test_the_residual_is_that_of_the_whole_state(state, options, most):
    result = qchow.decompose(lazy(state), **options)
    assert result.lower_bound <= len(result) <= most
    assert result.residual <= options["tol"]
    assert result.residual == pytest.approx(true_residual(result, state), rel=1e-8)
    assert result.fidelity == pytest.approx(1 - result.residual**2)
    if "field" in options:
        assert not any(np.iscomplexobj(term.factors) for term in result)


def test_every_storage_gives_as_many_terms(tmp_path):
    np.save(tmp_path / "state.npy", SMOOTH)
    mapped = np.load(tmp_path / "state.npy", mmap_mode="r")
    for state in (np.asfortranarray(SMOOTH), SMOOTH.astype("f4"), mapped, packed(SMOOTH)):
        result = qchow.decompose(state, tol=0.1)
        assert (len(result), result.minimal) == (2, True)
        assert result.residual == pytest.approx(true_residual(result, SMOOTH), rel=1e-5)


def test_a_spectrum_is_never_copied():
    state = down_conversion(240)
    tracemalloc.start()
    qchow.decompose(state, tol=0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 0.25 * state.nbytes


@pytest.mark.parametrize("stored", [lazy, packed])
def test_a_tight_residual_is_measured_and_no_term_is_empty(stored):
    """A difference of norms would be off by 1e-8."""
    result = qchow.decompose(stored(SMOOTH), tol=1e-9, effort=0)
    assert result.residual <= 1e-9
    assert result.residual == pytest.approx(true_residual(result, SMOOTH), rel=1e-3)
    assert min(abs(term.amplitude) for term in result) > 1e-14


def test_powers_without_weight_are_dropped_before_they_pair_up():
    fit = Fit.of(np.eye(3)[:, None], (3,), np.array([1.0, 0.0, 1e-200]))
    found = Candidates(Tensor(fit.packed(), 3, 3), Goal(np.random.default_rng(0)), 1e-8)
    assert found.offer(fit, Method.CONSTRUCTION)
    assert len(found.best.fit) == 1


@pytest.mark.parametrize("seed", range(4))
def test_planted_terms_under_noise_just_inside_tol_bound_the_bound(seed):
    rng = np.random.default_rng(seed)
    factors = gaussian(rng, 2, 3, BINS)
    state = normalised(symmetrized(outer(factors[0]) + 0.3 * outer(factors[1])))
    state = state + 0.049 * random_state(rng, BINS)
    result = qchow.decompose(lazy(state), tol=0.05)
    assert (len(result), result.lower_bound) == (2, 2)


def test_a_faint_remainder_widens_the_core():
    """The first core cuts it off, and an approximation that needs it must notice."""
    a, b, c = np.linalg.qr(gaussian(np.random.default_rng(1), BINS, 3, real=True)).Q.T
    state = symmetrized(outer([a, a, b]) + 1e-6 * outer([a, c, c]))
    assert qchow.approximate(lazy(state), 1, into="w").residual == pytest.approx(1e-6, rel=0.01)
    assert qchow.approximate(lazy(state), 2, into="w").residual < 1e-8


def test_the_three_calls_agree_and_a_sweep_follows():
    sums = qchow.approximations(SMOOTH, 3)
    assert qchow.approximate(SMOOTH, 2).residual == sums[1].residual
    assert len(qchow.decompose(SMOOTH, tol=1.01 * sums[2].residual)) == 3
    nearby = down_conversion(BINS, pump=4.3)
    result = qchow.approximate(lazy(nearby), 3, start=sums[2])
    assert result.residual == pytest.approx(true_residual(result, nearby), rel=1e-8)
    assert result.residual < 1.5 * sums[2].residual


@pytest.mark.parametrize("stored", [np.asarray, lazy])
def test_asymmetry_outside_the_core_is_measured(stored):
    state = SMOOTH + RAW_NOISE
    part = symmetrized(state)
    asymmetry = np.linalg.norm(state - part) / np.linalg.norm(state)
    with pytest.raises(qchow.InvalidStateError, match=f"is {asymmetry:.2g}, above"):
        qchow.approximate(stored(state), 1)
    result = qchow.approximate(stored(state), 1, symmetrize=True)
    assert result.norm == pytest.approx(np.linalg.norm(part), rel=1e-12)
    assert result.residual == pytest.approx(true_residual(result, part), rel=1e-8)


def test_a_tolerance_below_the_noise_is_refused_out_of_memory():
    with pytest.raises(qchow.DecompositionError, match="If it is noisy, raise tol"):
        qchow.decompose(lazy(SMOOTH + NOISE), tol=0.03)


@pytest.mark.parametrize("source", [Dense, lambda state: Chunked(lazy(state))])
def test_one_party_of_a_large_state(source):
    state = waveguide(BINS) * np.exp(1j * down_conversion(BINS) * 100)
    rows = state.reshape(BINS, -1)
    for symmetric in (False, True):
        assert np.allclose(source(2 * state).reduced_state(2, symmetric), rows @ rows.conj().T)
