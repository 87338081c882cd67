"""Pictures of terms on three or more levels: weights or marginals, and the factors."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qchow.display import notation
from qchow.display.figures import KIND_COLOURS, draw_weights, term_title, whole_numbers
from qchow.results.decomposition import Decomposition, Term, fit_of
from qchow.tensor import products
from qchow.tensor.basis import Array
from qchow.tensor.fit import Fit

CURVE_LEVELS = 16  # From here on, levels are usually sites or frequency bins.
MOST_CURVE_TERMS = 24  # More terms have no room for a panel each.
MOST_MARGINAL_LEVELS = 2000  # More have no pixel each.
MOST_NAMES = 24  # More factors are not named.

_CURVE_COLOURS = [KIND_COLOURS[kind] for kind in ("w", "ghz", "product", "dicke", "symmetrized")]
# A cyclic map with no white in it, so that white can mean "no entry".
_PHASE_CYCLE = ["#D55E00", "#7B3294", "#0072B2", "#5AB45A", "#D55E00"]
_INVISIBLE = 2e-3  # Imaginary parts and phases below this share of the peak are left out.


def draw(result: Decomposition, figure: Figure) -> None:
    """Fill an empty figure, and set its size."""
    if result.levels < CURVE_LEVELS or len(result) > MOST_CURVE_TERMS:
        _draw_maps(result, figure)
        return
    if result.parties == 3 and result.levels <= MOST_MARGINAL_LEVELS:
        _draw_marginals(result, figure)
    else:
        _draw_curves(result, figure)
    if any(line.get_linestyle() == "--" for line in figure.findobj(Line2D)):
        styles = [Line2D([], [], color="0.15", linestyle=style) for style in ("-", "--")]
        names = ["real part", "imaginary part"]
        figure.legend(styles, names, loc="outside lower center", ncols=2, frameon=False, fontsize=8)


def _draw_marginals(result: Decomposition, figure: Figure) -> None:
    """The state beside its terms: where two of three parties are found, above what one does."""
    rows = math.ceil((1 + len(result)) / 5)
    columns = math.ceil((1 + len(result)) / rows)
    figure.set_size_inches(0.4 + 2.6 * columns, 0.5 + 4.3 * rows)
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[1.6, 1] * rows)
    for place in range(1 + len(result)):
        row, column = divmod(place, columns)
        above, below = (figure.add_subplot(grid[2 * row + step, column]) for step in (0, 1))
        pairs = two_party_marginal(fit_of([result.terms[place - 1]] if place else result))
        above.imshow(pairs, origin="lower", cmap="magma", vmin=0, aspect="auto")
        above.set(xlabel="mode of particle 1", ylabel="mode of particle 2")
        for axis in (above.xaxis, above.yaxis):
            axis.set_major_locator(whole_numbers(5))
        above.tick_params(labelsize=8)
        if place:
            above.set_title(term_title(place, result.terms[place - 1]), fontsize=9, loc="left")
            _draw_factors(result.terms[place - 1], below, place, len(result))
        else:
            above.set_title(
                "the state (sum of the terms)\njoint probability", fontsize=9, loc="left"
            )
            below.fill_between(range(result.levels), pairs.sum(axis=0), color="0.6", linewidth=0)
            _tidy(below)
        below.set(xlabel="mode", ylabel="wavefunction" if place else "probability")


def two_party_marginal(fit: Fit) -> Array:
    """The chance of each pair of levels on two parties, in a normalised sum of three factors."""
    third = np.linalg.qr(fit.distinct_factors().T).Q.conj().T  # All that the third party can be in.
    slices = (products.slices(fit.factors, fit.weights, row[None])[0] for row in third)
    chances = sum((abs(each) ** 2 for each in slices), np.zeros(()))
    return chances / (chances.sum() or 1)


def _draw_curves(result: Decomposition, figure: Figure) -> None:
    """The weights, above a panel for each term with its factors' entries against the level."""
    rows = math.ceil(len(result) / (3 if len(result) <= 9 else 4))
    columns = math.ceil(len(result) / rows)
    figure.set_size_inches(max(5.5, 2.7 * columns), 2.3 + 2.1 * rows)
    grid = figure.add_gridspec(1 + rows, columns, height_ratios=[0.7] + [1] * rows)
    weights = figure.add_subplot(grid[0, :])
    draw_weights(result, weights)
    weights.set_xlabel("term")
    for index, term in enumerate(result):
        row, column = divmod(index, columns)
        axes = figure.add_subplot(grid[1 + row, column])
        _draw_factors(term, axes, index + 1, len(result))
        axes.set_title(term_title(index + 1, term), fontsize=9, loc="left")
        if index + columns >= len(result):
            axes.set_xlabel("mode")
        if column == 0:
            axes.set_ylabel("wavefunction")


def _draw_factors(term: Term, axes: Axes, number: int, terms: int) -> None:
    axes.set_prop_cycle(color=_CURVE_COLOURS)
    axes.axhline(0, color="0.85", linewidth=0.6)
    for factor in notation.named_factors(term):
        entries = factor.vector
        [curve] = axes.plot(entries.real, linewidth=1.4, label=_label(factor, number, terms))
        if abs(entries.imag).max() > _INVISIBLE * abs(entries).max():
            axes.plot(entries.imag, "--", linewidth=1, color=curve.get_color())
    _tidy(axes)
    low, high = axes.get_ylim()
    names = len(axes.get_legend_handles_labels()[1])
    axes.set_ylim(low, high + 0.22 * (high - low) * math.ceil(names / 5))  # Room for the legend.
    spacing = {"handlelength": 1, "handletextpad": 0.4, "columnspacing": 0.6, "borderaxespad": 0}
    axes.legend(loc="upper center", ncols=5, frameon=False, fontsize=9, **spacing)


def _tidy(axes: Axes) -> None:
    axes.margins(x=0)
    axes.xaxis.set_major_locator(whole_numbers(5))
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_maps(result: Decomposition, figure: Figure) -> None:
    """Weights, magnitudes and any phases, with a column for each term that its factors share."""
    groups = [notation.named_factors(term) for term in result]
    factors = [factor for group in groups for factor in group]
    starts = [k + 0.5 + np.arange(len(group)) / len(group) for k, group in enumerate(groups)]
    edges = np.append(np.concatenate(starts), len(result) + 0.5)
    entries = np.array([factor.vector for factor in factors]).T
    has_phases = abs(entries - abs(entries)).max() > _INVISIBLE * abs(entries).max()
    heights = [2, 3, 3] if has_phases else [2, 3]
    figure.set_size_inches(7, 1 + 0.7 * sum(heights))
    rows = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    weights, sizes = rows[:2]
    draw_weights(result, weights)

    def panel(axes: Axes, values: Any, label: str, **style: Any) -> Any:
        mesh = axes.pcolormesh(
            edges, np.arange(result.levels + 1) - 0.5, values, rasterized=True, **style
        )
        axes.set(ylabel="level", ylim=(result.levels - 0.5, -0.5))
        axes.yaxis.set_major_locator(whole_numbers())
        if len(factors) <= 4 * MOST_NAMES:
            axes.vlines(edges[1:-1], -0.5, result.levels - 0.5, color="white", linewidth=0.6)
            borders = np.arange(1, len(result)) + 0.5
            axes.vlines(borders, -0.5, result.levels - 0.5, color="black", linewidth=0.8)
        return figure.colorbar(mesh, ax=axes, label=label, aspect=12, pad=0.02)

    panel(sizes, abs(entries), "magnitude", cmap="Blues", vmin=0)
    if has_phases:
        # Small entries fade to white: their phases would be noise.
        fade = np.minimum(1, 5 * abs(entries) / abs(entries).max(axis=0))
        colours = LinearSegmentedColormap.from_list("phase", _PHASE_CYCLE)
        style = {"cmap": colours, "clim": (-np.pi, np.pi), "alpha": fade}
        bar = panel(rows[2], np.angle(entries), "phase", **style)
        bar.set_ticks(np.pi * np.linspace(-1, 1, 5), labels=["−π", "−π/2", "0", "π/2", "π"])
    rows[-1].set_xlabel("term, with a column for each of its factors")
    if len(factors) <= MOST_NAMES:
        names = sizes.secondary_xaxis("top")
        labels = [_label(f, k, len(result)) for k, group in enumerate(groups, 1) for f in group]
        names.set_ticks((edges[:-1] + edges[1:]) / 2, labels)
        names.tick_params(length=0, labelsize=10 if len(factors) <= 12 else 8)


def _label(factor: notation.Factor, number: int, terms: int) -> str:
    """A factor's name. Each term has its own a, b, …, so among several it has the term's number."""
    indices = [str(number) if terms > 1 else "", factor.name[1:]]
    power = f"^{{\\otimes {factor.power}}}" if factor.power > 1 else ""
    subscript = f"_{{{','.join(filter(None, indices))}}}" if any(indices) else ""
    return f"${factor.name[0]}{subscript}{power}$"
