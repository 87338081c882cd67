import pickle

import matplotlib
import numpy as np
import pytest
import qutip
from matplotlib import pyplot
from matplotlib.text import Text

import qchow
from benchmarks.physical import lmg, twisted
from qchow import Decomposition, SymmetricState, Term
from qchow.display.plots import plot_errors, render
from qchow.display.qubit_plots import husimi

E = np.eye(2)


@pytest.fixture(autouse=True)
def _headless():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def result_of(*terms):
    return Decomposition(terms, 1e150, 1e-16, 1, False, "test")


def random_terms(count, kind, powers, levels):
    rows = np.random.default_rng(0).normal(size=(count, len(powers), levels, 2)) @ [1, 1j]
    rows /= np.linalg.norm(rows, axis=-1, keepdims=True)
    return [Term(part.repeat(powers, 0), 0.9**k * 1j, kind) for k, part in enumerate(rows)]


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def points(figure):
    spheres = [axes for axes in figure.axes if not axes.axison]
    return np.concatenate([dots.get_offsets() for axes in spheres for dots in axes.collections])


def test_majorana_points_and_multiplicities():
    figure = result_of(Term(E[[0, 0, 0, 1, 1]], 1, "dicke")).plot()
    labels = {text.get_text(): text.xy for text in figure.axes[0].texts if "×" in text.get_text()}
    assert labels.keys() == {"×3", "×2"}
    assert labels["×3"][1] > 0.9 > -0.9 > labels["×2"][1]
    assert len(points(figure)) == 2
    assert "Majorana point" in texts(figure)


def test_nearly_equal_points_are_not_called_repeated():
    near = np.array([[1, 1e-4], [1, -1e-4], [0, 1]])
    labels = texts(result_of(Term(near, 1, "symmetrized")).plot())
    assert "2 close" in labels
    assert "×2" not in labels


@pytest.mark.parametrize("count", [2, 8, 30])
def test_several_qubit_terms_are_all_drawn_and_not_as_majorana_points(count):
    figure = result_of(*random_terms(count, "w", [4, 1], 2)).plot()
    assert len(points(figure)) == 2 * count
    assert "Majorana point" not in texts(figure)


@pytest.mark.parametrize(("count", "levels"), [(1, 3), (120, 300)])
def test_qudit_panels_hold_the_weights_and_factors(count, levels):
    result = result_of(*random_terms(count, "w", [2, 1], levels))
    weights, sizes, phases = result.plot().axes[:3]
    entries = np.concatenate([term.factors[1:] for term in result]).T
    assert np.allclose([bar.get_height() for bar in weights.patches], 0.9 ** np.arange(count))
    drawn = sizes.collections[0].get_array() * np.exp(1j * phases.collections[0].get_array())
    assert np.allclose(drawn, entries)


@pytest.mark.parametrize(("entry", "shown"), [(0.6, False), (-0.6, True), (0.6j, True)])
def test_phases_are_drawn_only_if_there_are_any(entry, shown):
    figure = result_of(Term(np.tile([0.8, entry, 0], (3, 1)), 1j, "product")).plot()
    assert "magnitude" in texts(figure)
    assert ("phase" in texts(figure)) == shown


@pytest.mark.parametrize(
    ("levels", "suffix", "start"),
    [(2, ".png", b"\x89PNG"), (2, ".svg", b"<?xml"), (4, ".pdf", b"%PDF")],
)
def test_files_are_drawn_without_pyplot(levels, suffix, start):
    result = result_of(*random_terms(1, "symmetrized", [1] * 12, levels))
    assert render(result, suffix).startswith(start)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("residuals", [[0.3], [0.5, 0.4, 0.35], [0.3, 1e-3, 0.0]])
def test_errors_are_all_in_view_on_a_log_scale(residuals):
    [axes] = plot_errors(range(1, len(residuals) + 1), residuals).axes
    heights = axes.lines[0].get_ydata()
    assert axes.get_yscale() == "log"
    assert np.allclose(heights, residuals)
    assert axes.get_ylim()[0] < min(heights) <= max(heights) < axes.get_ylim()[1]
    assert all(tick == round(tick) for tick in axes.get_xticks())
    assert ("exact" in texts(axes)) == (residuals[-1] == 0)


def test_the_husimi_function_is_qutips():
    amplitudes = twisted(12, 0.3) * np.exp(0.2 * np.arange(13))
    ket = qutip.Qobj(amplitudes).unit()
    polar, azimuth = np.random.default_rng(0).uniform(0, [np.pi, 2 * np.pi], (20, 2)).T
    directions = [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
    expected = [
        abs(qutip.spin_coherent(6, *angles).overlap(ket)) ** 2
        for angles in zip(polar, azimuth, strict=True)
    ]
    for into in ("chow", "product"):
        result = qchow.decompose(SymmetricState(amplitudes, 12), into=into)
        assert np.allclose(husimi(result, np.transpose(directions)), expected, atol=1e-7)


@pytest.mark.parametrize("vector", [[0.8, 0.6j], [0.6, -0.8]])
def test_a_large_spin_is_shaded_around_its_point_on_either_side(vector):
    figure = result_of(Term(np.tile(vector, (40, 1)), 1, "product")).plot()
    [axes] = [axes for axes in figure.axes[:2] if axes.collections]
    shades = axes.images[0].get_array()
    row, column = np.unravel_index(shades.argmax(), shades.shape)
    assert shades.max() == pytest.approx(1, abs=0.01)
    assert np.allclose(np.linspace(-1, 1, len(shades))[[column, row]], points(figure), atol=0.02)


@pytest.mark.parametrize("parties", [4, 30])
def test_product_terms_share_one_sphere(parties):
    figure = result_of(*random_terms(3, "product", [parties], 2)).plot()
    [sphere] = [axes for axes in figure.axes if not axes.axison]
    assert len(points(figure)) == 3
    assert {"1", "2", "3"} <= set(texts(sphere))


def test_undetermined_points_are_marked_even_in_a_copy(tmp_path):
    def is_marked(result):
        return any("not determined" in text for text in texts(result.plot()))

    result = qchow.decompose(SymmetricState(lmg(100, 2), 100))
    result.save(tmp_path / "result.json")
    assert len(points(result.plot())) == 100
    assert is_marked(qchow.load(tmp_path / "result.json"))
    assert is_marked(pickle.loads(pickle.dumps(result)))
    assert not is_marked(qchow.decompose(SymmetricState(lmg(30, 2), 30)))


@pytest.mark.parametrize("levels", [5, 40])
def test_different_factors_have_different_labels(levels):
    labels = texts(result_of(*random_terms(5, "product", [5], levels)).plot())
    assert {rf"$a_{{{k}}}^{{\otimes 5}}$" for k in range(1, 6)} <= set(labels)


def test_factors_with_many_levels_are_curves():
    result = result_of(*random_terms(5, "w", [3, 1], 40))
    for term, axes in zip(result, result.plot().axes[1:], strict=True):
        curves = np.array([line.get_ydata() for line in axes.lines[1:]])
        assert np.allclose(curves[::2] + 1j * curves[1::2], term.factors[2:])
