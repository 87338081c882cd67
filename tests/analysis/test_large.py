"""Three parties of many levels, against numpy on all their amplitudes."""

import itertools

import dask.array as da
import numpy as np
import pytest

import qchow
from qchow.tensor.storage import Dense
from tests.planted import gaussian, normalised

BINS = 104


def spectrum(bins=BINS, shifts=(0, 0, 0)):
    a, b, c = np.ix_(*[np.linspace(-3, 3, bins) + shift for shift in shifts])
    return normalised(np.exp(-4 * (a + b + c) ** 2 / 6 - (a * a + b * b + c * c) / 4))


def assert_figures_of(state, report, within=1e-6):
    rows = [np.moveaxis(state, party, 0).reshape(len(state), -1) for party in range(3)]
    weights = np.linalg.eigvalsh([each @ each.conj().T for each in rows]).clip(1e-300)
    assert report.entropies == pytest.approx(-np.vecdot(weights, np.log2(weights)), abs=within)
    assert report.threshold == pytest.approx(weights.max(), abs=within)
    a = b = c = abs(state).sum(axis=(0, 1))
    for _ in range(20):
        a = normalised(state @ c.conj() @ b.conj())
        b = normalised(a.conj() @ (state @ c.conj()))
        c = normalised(b.conj() @ np.tensordot(a.conj(), state, 1))
    overlap = abs(state @ c.conj() @ b.conj() @ a.conj())
    assert report.geometric_measure == pytest.approx(1 - overlap**2, abs=max(within, 1e-4))
    assert report.certified == "genuine"


@pytest.fixture(autouse=True)
def never_packed(monkeypatch):
    pack = Dense.pack

    def pack_if_small(source):
        assert source.levels < BINS
        return pack(source)

    monkeypatch.setattr(Dense, "pack", pack_if_small)


def test_the_known_values_of_a_spectrum():
    report = qchow.analyze(spectrum(201), tol=0.1)
    figures = report.entropy, report.geometric_measure, report.threshold
    assert figures == pytest.approx((1.016183, 0.313581, 0.767891), abs=1e-6)
    assert str(report).startswith("Proved")


@pytest.mark.parametrize("storage", ["memory", "file", "dask"])
def test_noise_counts_as_part_of_the_state(storage, tmp_path):
    noise = gaussian(np.random.default_rng(0), BINS, BINS, BINS)
    if storage != "memory":
        noise = sum(noise.transpose(order) for order in itertools.permutations(range(3)))
    chirp = np.exp(1j * np.linspace(-1, 1, BINS) ** 2)
    state = spectrum() * np.einsum("i,j,k", chirp, chirp, chirp)
    given = state = normalised(state + 0.05 * normalised(noise))
    if storage == "file":
        np.save(tmp_path / "state.npy", 3 * state)
        given = np.load(tmp_path / "state.npy", mmap_mode="r")
    elif storage == "dask":
        given = da.from_array(state, chunks=60)
    report = qchow.analyze(given, tol=0.12)
    assert_figures_of(state, report, 1e-3 if storage == "memory" else 1e-6)
    if storage != "memory":
        assert qchow.geometric_measure(given) == pytest.approx(report.geometric_measure)


def test_an_asymmetric_spectrum_has_figures_but_no_terms(tmp_path):
    state = spectrum(shifts=(0, 0.7, 2))
    np.save(tmp_path / "state.npy", state.T.copy().T)
    report = qchow.analyze(np.load(tmp_path / "state.npy", mmap_mode="r"))
    assert_figures_of(state, report)
    assert report.decomposition is None


def test_a_product_and_a_state_that_does_not_compress(monkeypatch):
    mode = np.exp(-(np.linspace(-3, 3, BINS) ** 2))
    assert qchow.analyze(np.einsum("i,j,k", mode, mode, mode)).unentangled == (0, 1, 2)
    flat = np.zeros((BINS,) * 3)
    flat[np.diag_indices(BINS, 3)] = 1
    monkeypatch.setattr("qchow.analysis.pure._LARGEST_PACKED", 10**5)
    report = qchow.analyze(da.from_array(flat))
    assert (report.entropy, report.threshold) == pytest.approx((np.log2(BINS), 1 / BINS))
    assert report.geometric_measure is None


def test_a_sum_of_terms_is_measured_on_its_span():
    factors = np.linalg.qr(gaussian(np.random.default_rng(1), 60, 2)).Q.T
    report = qchow.analyze(qchow.states.symmetrized(factors[[0] * 5 + [1]]))
    assert (report.margin, report.geometric_measure) == pytest.approx((1 / 6, 1 - (5 / 6) ** 5))
    assert report.decomposition.levels == 60
