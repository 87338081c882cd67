"""Majorana points against planted constellations: accuracy, merging, and honest doubt."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import qutip
from scipy.optimize import linear_sum_assignment

import qchow
from benchmarks.majorana import turned
from benchmarks.physical import kicked_top, lmg, twisted
from qchow import SymmetricState
from tests.planted import gaussian, normalised

pytestmark = pytest.mark.filterwarnings("error")


def state(amplitudes):
    return SymmetricState(amplitudes, len(amplitudes) - 1)


def planted(slopes):
    """The state with the factors |0⟩ + z|1⟩, multiplied out in exact arithmetic."""
    real, imag = np.array([Fraction(1)]), np.array([Fraction(0)])
    for z in np.asarray(slopes, complex):
        x, y = Fraction(z.real), Fraction(z.imag)
        real, imag = (
            np.append(real, 0) + np.append(0, x * real - y * imag),
            np.append(imag, 0) + np.append(0, x * imag + y * real),
        )
    largest = max(*abs(real), *abs(imag))
    coefficients = (real / largest).astype(float) + 1j * (imag / largest).astype(float)
    return coefficients / [math.sqrt(math.comb(len(slopes), k)) for k in range(len(real))]


def on_sphere(slopes):
    z = np.asarray(slopes, complex)
    return np.transpose([2 * z.real, 2 * z.imag, 1 - abs(z) ** 2] / (1 + abs(z) ** 2))


def points_of(result):
    up, down = result.terms[0].factors.T
    coherence = 2 * up.conj() * down
    return np.transpose([coherence.real, coherence.imag, abs(up) ** 2 - abs(down) ** 2])


def largest_move(points, others):
    distances = np.linalg.norm(points[:, None] - others, axis=-1)
    return distances[linear_sum_assignment(distances)].max()


def rotation(qubits, angle):
    """About y. Every entry has an error near 1e-16, whereas `expm` spares the small ones."""
    spins, axes = np.linalg.eigh(qutip.jmat(qubits / 2, "y").full())
    return axes * np.exp(-1j * angle * spins) @ axes.conj().T


def lmg_from_eigh(qubits):
    jx, _, jz = qutip.jmat(qubits / 2)
    return np.linalg.eigh((-jx * jx / qubits - 2 * jz).full().real)[1][:, 0]


@pytest.mark.parametrize(
    ("qubits", "field"), [*itertools.product([4, 6, 26], [1, 2, 50, 1000]), (60, 1), (60, 1000)]
)
def test_a_squeezed_spin_has_distinct_points_in_a_plane(qubits, field):
    squeezed = state(lmg(qubits, field))
    assert abs(qchow.majorana_points(squeezed)[:, 0]).max() < 1e-9
    assert qchow.slocc_family(squeezed) == (1,) * qubits


def test_the_polar_angles_of_a_squeezed_spin():
    result = qchow.decompose(state(lmg(50, 2)))
    polar = np.degrees(np.arccos(points_of(result)[:, 2]))
    assert [polar.min(), polar.max()] == pytest.approx([1.2647, 80.7905], abs=1e-4)
    assert (result.unique, result.uncertainty) == (True, ())


@pytest.mark.parametrize("qubits", [6, 12, 40])
@pytest.mark.parametrize(
    "decades", [(-4, 0), (-3, -2), (1, 2), (-3, 3), (-6, 6), (-12, -1)], ids=str
)
def test_falling_rising_and_peaked_amplitudes(qubits, decades):
    phases = np.exp(2j * np.pi * np.random.default_rng(qubits).random(qubits))
    slopes = np.logspace(*decades, qubits) * phases
    points = qchow.majorana_points(state(planted(slopes)))
    assert largest_move(points, on_sphere(slopes)) < 1e-6


def test_a_repeated_point_that_only_the_small_amplitudes_show():
    slopes = np.logspace(-2, -1, 30) * np.exp(1j * np.arange(30) ** 2)
    slopes = np.append(slopes, [slopes[3]] * 2)
    result = qchow.decompose(state(planted(slopes)))
    assert result.terms[0].multiplicities == (3, *[1] * 29)
    assert largest_move(points_of(result), on_sphere(slopes)) < 1e-10


@pytest.mark.parametrize(("repeats", "simple"), [(3, 80), (20, 20)])
@pytest.mark.parametrize("seed", range(2))
def test_a_repeated_point_among_many_simple_ones(repeats, simple, seed):
    up, down = gaussian(np.random.default_rng(seed), 2, 1 + simple)
    slopes = (down / up).round(3).repeat([repeats, *[1] * simple])
    result = qchow.decompose(state(planted(slopes)))
    assert result.terms[0].multiplicities == (repeats, *[1] * simple)
    assert largest_move(points_of(result), on_sphere(slopes)) < 1e-6


@pytest.mark.parametrize("qubits", [5, 10, 200])
@pytest.mark.parametrize("angle", [1e-3, 1.0, np.pi])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rotated_w_dicke_and_ghz_states_keep_their_kind(qubits, angle, dtype):
    dicke = np.eye(qubits + 1)
    for ones in (1, qubits // 2):
        family = qchow.slocc_family(state(turned(dicke[ones], angle).astype(dtype)))
        assert family == (qubits - ones, ones)
    result = qchow.decompose(state(turned(dicke[0] + dicke[-1], angle).astype(dtype)))
    assert (result.terms[0].kind, result.unique) == ("ghz", True)


@pytest.mark.parametrize("angle", [0.3, 2.0])
def test_the_uncertainty_of_a_rotated_squeezed_spin_is_about_its_error(angle):
    cos, sin = np.cos(angle), np.sin(angle)
    true = qchow.majorana_points(state(lmg(50, 2))) @ [[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]]
    result = qchow.decompose(state(rotation(50, angle) @ lmg(50, 2)))
    assert 0.3 < max(result.uncertainty) / largest_move(points_of(result), true) < 30
    assert result.terms[0].multiplicities == (1,) * 50


@pytest.mark.parametrize(
    ("qubits", "field", "angle"),
    [(20, 4, 0.03), (20, 4, 0.5), (36, 1, 0.3), (36, 2, 0.5), (44, 1.5, 0.03)],
)
def test_a_slight_rotation_hides_its_noise_in_a_smooth_tail(qubits, field, angle):
    cos, sin = np.cos(angle), np.sin(angle)
    upright = lmg(qubits, field)
    true = qchow.majorana_points(state(upright)) @ [[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]]
    result = qchow.decompose(state(rotation(qubits, angle) @ upright))
    assert max(result.uncertainty) > largest_move(points_of(result), true) / 10


def test_a_tail_that_no_rotation_explains_is_trusted():
    slopes = 0.3 * np.exp(2j * np.pi * np.random.default_rng(0).random(30))
    assert largest_move(qchow.majorana_points(state(planted(slopes))), on_sphere(slopes)) < 1e-9


@pytest.mark.parametrize("seed", range(10))
def test_noisy_double_points_are_merged_or_else_marked(seed):
    rng = np.random.default_rng(seed)
    up, down = gaussian(rng, 2, 4)
    noisy = normalised(planted((down / up).repeat(2))) + 1e-3 * normalised(gaussian(rng, 9))
    result = qchow.decompose(state(noisy), tol=2e-3)
    assert result.terms[0].multiplicities == (2, 2, 2, 2) or result.uncertainty


@pytest.mark.parametrize(
    ("amplitudes", "tol"),
    [
        (lmg(80, 2), None),
        (lmg_from_eigh(200), None),
        (lmg(50, 2).astype(np.float32), None),
        (turned(lmg(60, 50)), None),
        (turned(lmg(50, 2)), 0.05),
        (lmg(50, 2), 0.15),
        (lmg(40, 2) + 1e-12 * gaussian(np.random.default_rng(0), 41), None),
        (lmg(12, 2) + 1e-4 * gaussian(np.random.default_rng(0), 13), 1e-3),
    ],
    ids=["80", "eigh", "single", "rotated", "loose", "coherent", "solver", "measured"],
)
def test_undetermined_points_are_never_passed_off(amplitudes, tol):
    result = qchow.decompose(state(amplitudes), tol=tol)
    assert not result.unique
    assert len(result.uncertainty) == result.parties
    assert any("does not determine" in note for note in result.notes)


@pytest.mark.parametrize(
    "amplitudes",
    [twisted(200, np.pi / 2), twisted(400, np.pi / 2), kicked_top(200, 0.5, 3), lmg(400, 20)],
    ids=["cat", "larger cat", "top", "underflow"],
)
def test_the_term_fits_however_loose_its_points(amplitudes):
    [term] = qchow.decompose(state(amplitudes)).terms
    # A product's overlap with a coherent state is the product of its factors' overlaps.
    qubits = len(amplitudes) - 1
    angles = np.linspace(0.01, np.pi / 2 - 0.01, 60)
    coherent = np.array([np.cos(angles), np.sin(angles) * np.exp(0.05j)])
    ones = np.arange(qubits + 1)[:, None]
    scales = [math.sqrt(math.comb(qubits, k)) for k in range(qubits + 1)]
    expected = (amplitudes * scales) @ (coherent[0] ** (qubits - ones) * coherent[1] ** ones)
    found = normalised((term.factors @ coherent).prod(axis=0) * 2.0 ** (qubits / 2))
    assert np.allclose(found * np.vdot(found, expected), expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("tol", [None, 0.1])
def test_amplitudes_of_any_size_give_one_term(tol):
    rng = np.random.default_rng(0)
    for qubits in rng.integers(4, 10, 30):
        sizes = 10.0 ** -(rng.integers(0, 300, qubits + 1) ** rng.integers(0, 2, qubits + 1))
        result = qchow.decompose(state(gaussian(rng, qubits + 1) * sizes), tol=tol)
        assert len(result) == 1
        assert result.residual <= (tol or 1e-8)


def test_real_points_are_one_real_term():
    slopes = np.logspace(-3, 0, 20) * (-1) ** np.arange(20)
    result = qchow.decompose(state(planted(slopes).real), field="real")
    assert result.terms[0].factors.dtype == float
    assert largest_move(points_of(result), on_sphere(slopes)) < 1e-12
