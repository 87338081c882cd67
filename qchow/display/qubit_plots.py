"""Pictures of qubit terms: their factors on the Bloch sphere, shaded by the Husimi function."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke

from qchow.display.figures import KIND_COLOURS, draw_weights, term_title, whole_numbers
from qchow.results.decomposition import Decomposition, Term
from qchow.tensor import products
from qchow.tensor.basis import Array
from qchow.tensor.bloch import bloch_vectors

LARGE_SPIN = 10  # From this many qubits on, the Husimi function is narrow enough to tell a shape.
MOST_SPHERES = 8  # More terms share one sphere.
MOST_NUMBERS = 24  # More product terms are not numbered.

_ON_SHADING = "#08306B"  # A colour that stands out at every level of the Husimi function.


def draw(result: Decomposition, figure: Figure) -> None:
    """Fill an empty figure, and set its size."""
    if len(result) == 1:
        _draw_majorana(result, figure)
    elif all(term.kind == "product" for term in result):
        _draw_coherent_states(result, figure)
    elif len(result) <= MOST_SPHERES:
        _draw_sphere_for_each(result, figure)
    else:
        _draw_shared_sphere(result, figure)


def _draw_majorana(result: Decomposition, figure: Figure) -> None:
    """The points of one term. A large spin is shaded, and so is shown from both sides."""
    [term] = result.terms
    if result.parties < LARGE_SPIN:
        figure.set_size_inches(4.6, 4.9)
        spheres, colour = [Sphere(figure.subplots())], KIND_COLOURS[term.kind]
    else:
        figure.set_size_inches(8.4, 4.6)
        front, back = figure.subplots(1, 2)
        front.set_title("front", fontsize=9)
        back.set_title("back", fontsize=9)
        spheres = [Sphere(front, FRONT, opaque=True), Sphere(back, BACK, opaque=True)]
        colour = _ON_SHADING
        shade(result, spheres, figure)
    for sphere in spheres:
        sphere.draw_term(term, colour, result.uncertainty)
    add_legend(figure, "Majorana point", max(result.uncertainty, default=0))


def _draw_coherent_states(result: Decomposition, figure: Figure) -> None:
    """The weights, beside a dot for each product term, seen from the side with more weight."""
    figure.set_size_inches(8.4, 4.5)
    weights, axes = figure.subplots(1, 2, width_ratios=[2, 3])
    draw_weights(result, weights)
    weights.set(xlabel="term", box_aspect=1)
    factors = np.array([term.factors[0] for term in result])
    sizes = np.array([abs(term.amplitude) for term in result])
    depth = sizes**2 @ bloch_vectors(factors) @ FRONT[2]
    sphere, colour = Sphere(axes, FRONT if depth >= 0 else BACK), KIND_COLOURS["product"]
    if result.parties >= LARGE_SPIN:
        colour = _ON_SHADING
        shade(result, [sphere], figure)
    sphere.draw_dots(factors, np.maximum(90 * sizes / sizes.max(), 8), colour)
    if len(result) <= MOST_NUMBERS:
        for number, factor in enumerate(factors, 1):
            sphere.label(factor, str(number), fontsize=12 if len(result) <= MOST_SPOKES else 9)
    add_legend(figure, "product term, with area by |amplitude|")


def _draw_sphere_for_each(result: Decomposition, figure: Figure) -> None:
    rows = math.ceil(len(result) / 4)
    columns = math.ceil(len(result) / rows)
    figure.set_size_inches(2.6 * columns, 2.95 * rows + 0.7)
    for index, term in enumerate(result, 1):
        axes = figure.add_subplot(rows, columns, index, anchor="S")
        Sphere(axes).draw_term(term, KIND_COLOURS[term.kind])
        axes.set_title(term_title(index, term), fontsize=9)
    add_legend(figure, "factor of the term")


def _draw_shared_sphere(result: Decomposition, figure: Figure) -> None:
    figure.set_size_inches(8, 4.4)
    weights, axes = figure.subplots(1, 2)
    draw_weights(result, weights)
    weights.set(xlabel="term", box_aspect=0.8)
    sphere, shades = Sphere(axes), ScalarMappable(Normalize(1, len(result)), "viridis")
    for term, colour in zip(result, shades.to_rgba(np.arange(len(result)) + 1), strict=True):
        factors = np.unique(term.factors, axis=0)
        sphere.draw_dots(factors, np.full(len(factors), 24), colour)
    figure.colorbar(shades, ax=axes, label="term", shrink=0.6, ticks=whole_numbers())
    add_legend(figure, "factor of a term")


# The Bloch sphere, as a flat vector drawing.

_AZIMUTH, _ELEVATION = np.radians([24, 17])
_RIGHT = np.array([-np.sin(_AZIMUTH), np.cos(_AZIMUTH), 0])
_TOWARD = np.append(np.cos(_ELEVATION) * np.array([_RIGHT[1], -_RIGHT[0]]), np.sin(_ELEVATION))
# A view maps a Bloch vector to (right, up, toward the reader).
FRONT = np.array([_RIGHT, np.cross(_TOWARD, _RIGHT), _TOWARD])
BACK = FRONT * [[-1], [1], [-1]]

FACE = "#F4F6F9"
MOST_SPOKES = 12

# A label takes the first of these places around its dot that is clear of the other labels.
_BESIDE, _CLEAR = np.array([1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j]) * 0.09, 0.15
_GREY, _RED = "0.62", "#C2185B"
_FAR_SIDE, _BRANCH = "on the far side", "GHZ branch"


class Sphere:
    """A globe on some axes. An `opaque` one hides whatever is on its far side."""

    def __init__(self, axes: Axes, view: Array = FRONT, opaque: bool = False) -> None:
        self.axes, self.view, self.opaque = axes, view, opaque
        self.disc = Circle((0, 0), 1, facecolor=FACE)
        self._written: list[complex] = []  # The places of the labels so far.
        self._draw_globe()

    def draw_term(self, term: Term, colour: Any, uncertainty: Sequence[float] = ()) -> None:
        """A term's distinct factors with their multiplicities, and any GHZ branches.

        Factors with an `uncertainty` are crosses.
        """
        powers = np.array(term.multiplicities)
        rows = powers.cumsum() - 1
        factors = term.factors[rows]
        loose = np.array(uncertainty)[rows] > 0 if uncertainty else np.zeros(len(rows), bool)
        if len(factors) <= MOST_SPOKES and not self.opaque:
            for x, y, _ in self._project(factors).T:
                self.axes.plot([0, x], [0, y], color=colour, linewidth=0.8, alpha=0.5)
        area = np.clip(900 / len(factors), 10 if self.opaque else 16, 70)
        areas = np.where(powers > 1, 90, area)
        self.draw_dots(factors[~loose], areas[~loose], colour)
        self.draw_dots(factors[loose], 1.3 * areas[loose], _RED, marker="X")
        self._label_multiplicities(factors, powers)
        for branch in term.branches:
            self._draw_arrow(branch.factors[0])

    def draw_dots(self, factors: Array, areas: Array, colour: Any, marker: str = "o") -> None:
        """A mark for each of (k, 2) unit factors, hollow on the far side."""
        x, y, depth = self._project(factors)
        near = depth >= 0
        if near.any():
            style: dict[str, Any] = {"color": colour, "linewidths": 0, "zorder": 4}
            self.axes.scatter(x[near], y[near], areas[near], marker=marker, **style)
        if not self.opaque and not near.all():
            style = {"color": "white", "edgecolors": [colour], "zorder": 3, "gid": _FAR_SIDE}
            self.axes.scatter(x[~near], y[~near], areas[~near], marker=marker, **style)

    def label(self, factor: Array, text: str, **style: Any) -> None:
        """Write beside a factor, unless it is hidden."""
        [(x, y, depth)] = self._project(factor[None]).T
        if depth >= 0 or not self.opaque:
            style |= {"path_effects": [withStroke(linewidth=2.5, foreground="white")], "zorder": 5}
            corners = x + 1j * y + _BESIDE
            place = corners[
                abs(corners[:, None] - self._written).min(axis=1).clip(max=_CLEAR).argmax()
            ]
            self._written.append(place)
            at = place.real, place.imag
            self.axes.annotate(text, (x, y), at, ha="center", va="center", **style)

    def _project(self, factors: Array) -> Array:
        return self.view @ bloch_vectors(factors).T

    def _draw_arrow(self, factor: Array) -> None:
        [(x, y, depth)] = self._project(factor[None]).T
        if depth >= 0 or not self.opaque:
            arrow = {"arrowstyle": "-|>", "color": "0.15", "shrinkA": 0, "shrinkB": 0}
            self.axes.annotate("", (x, y), (0, 0), arrowprops=arrow, gid=_BRANCH)

    def _label_multiplicities(self, factors: Array, powers: Array) -> None:
        """Mark repeated factors, and count together those that the picture cannot tell apart."""
        x, y, depth = self._project(factors)
        places = x + 1j * y
        unlabelled = depth >= 0 if self.opaque else np.ones(len(x), bool)
        # Among many points, some meet by chance.
        least = 2 if len(x) <= MOST_SPOKES else max(4, len(x) // 8)
        for index in np.argsort(-powers, kind="stable"):
            together = unlabelled & (abs(places - places[index]) < 0.012)
            if unlabelled[index] and (powers[index] > 1 or together.sum() >= least):
                alone = together.sum() == 1
                text = f"×{powers[index]}" if alone else f"{powers[together].sum()} close"
                self.label(factors[index], text)
                unlabelled &= ~together

    def _draw_globe(self) -> None:
        axes = self.axes
        axes.add_patch(self.disc)
        axes.add_patch(Circle((0, 0), 1, fill=False, edgecolor="0.35", linewidth=0.9, zorder=2))
        angle = np.linspace(0, 2 * np.pi, 361)
        equator = np.array([np.cos(angle), np.sin(angle), 0 * angle])
        for shift in range(3):
            x, y, depth = self.view @ np.roll(equator, shift, axis=0)
            axes.plot(x, np.where(depth >= 0, y, np.nan), color=_GREY, linewidth=0.7)
            if not self.opaque:
                axes.plot(x, np.where(depth <= 0, y, np.nan), ":", color=_GREY, linewidth=0.6)
        if not self.opaque:
            for x, y in self.view[:2].T:
                axes.plot([-x, x], [-y, y], color=_GREY, linewidth=0.5)
        side, sign = (1, "") if self.view[2, 0] > 0 else (-1, "-")  # Name the ends that are near.
        labels = {
            f"${sign}x$": (1.35 * side, 0, 0),
            f"${sign}y$": (0, 1.22 * side, 0),
            r"$|0\rangle$": (0, 0, 1.18),
            r"$|1\rangle$": (0, 0, -1.2),
        }
        for label, place in labels.items():
            x, y, _ = self.view @ place
            axes.text(x, y, label, ha="center", va="center", color="0.25")
            self._written.append(x + 1j * y)
        axes.set(xlim=(-1.22, 1.22), ylim=(-1.24, 1.22), aspect="equal")
        axes.set_axis_off()


def add_legend(figure: Figure, meaning: str, uncertainty: float = 0) -> None:
    """Explain the marks that occur in the figure; a dot is a `meaning`."""

    def mark(marker: str, colour: str = "0.15", **style: Any) -> Line2D:
        return Line2D([], [], marker=marker, color=colour, linestyle="", **style)

    marks = {meaning: mark("o")}
    drawn = {artist.get_gid() for artist in figure.findobj()}
    if _FAR_SIDE in drawn:
        marks[_FAR_SIDE] = mark("o", markerfacecolor="white")
    if _BRANCH in drawn:
        marks[_BRANCH] = mark("$\u2192$", markersize=12)
    if uncertainty:
        text = f"not determined: could move by up to about {uncertainty:.1g}"
        marks[text] = mark("X", _RED, markeredgewidth=0, markersize=8)
    columns = 2 if uncertainty and len(marks) > 2 else 3
    style: dict[str, Any] = {"frameon": False, "fontsize": 8, "handletextpad": 0.3}
    figure.legend([*marks.values()], [*marks], loc="outside lower center", ncols=columns, **style)


# The Husimi function Q(n) = |⟨n|ψ⟩|², where |n⟩ has every qubit along n, as shading.

_PIXELS = 201  # Across a sphere: three for the width of a coherent state of 1000 qubits.
_SHADES = LinearSegmentedColormap.from_list("husimi", [FACE, "#FDE3A7", "#F9B04E", "#EF7A2F"])


def husimi(result: Decomposition, directions: Array) -> Array:
    """Q of the sum of terms, for (..., 3) unit Bloch vectors."""
    x, y, z = np.moveaxis(directions, -1, 0)
    polar = np.arccos(z.clip(-1, 1))
    up, down = np.cos(polar / 2), np.sin(polar / 2) * np.exp(-1j * np.arctan2(y, x))
    overlap = np.zeros(z.shape, complex)
    for term in result:
        # The overlap with a symmetrized product is the product of the overlaps with its factors.
        product = term.amplitude / products.norms(term.factors[None])[0]
        for (u, v), power in zip(*np.unique(term.factors, axis=0, return_counts=True), strict=True):
            product = product * (up * u + down * v) ** power
        overlap += product
    return abs(overlap) ** 2


def shade(result: Decomposition, spheres: Sequence[Sphere], figure: Figure) -> None:
    """Shade the near side of each sphere, all on one scale, and add its colour bar."""
    right, up = np.meshgrid(*[np.linspace(-1, 1, _PIXELS)] * 2)
    near = np.sqrt(np.maximum(1 - right**2 - up**2, 0))
    seen = np.stack([right, up, near], axis=-1)
    seen /= np.linalg.norm(seen, axis=-1, keepdims=True)  # Pixels past the rim take its values.
    values = husimi(result, np.array([seen @ sphere.view for sphere in spheres]))
    for sphere, side in zip(spheres, values, strict=True):
        image = sphere.axes.imshow(
            side,
            _SHADES,
            vmin=0,
            vmax=values.max(),
            origin="lower",
            extent=(-1, 1, -1, 1),
            interpolation="bilinear",
            zorder=1.5,
        )
        image.set_clip_path(sphere.disc)
    axes = [sphere.axes for sphere in spheres]
    figure.colorbar(image, ax=axes, label="Husimi function", shrink=0.6, aspect=16, pad=0.02)
