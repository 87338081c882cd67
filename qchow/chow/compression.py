"""A large three-party state as a *span* of few levels and a *core* on it, in a few passes.

A smooth state on hundreds of levels lives on a few dozen. Its terms' factors may be projected on
their span, so the solver can work on the core alone, and residual² = lost² + (the core's)². The
projection of a sum of r terms is such a sum too, so a lower bound for the core holds for the state.

1. The sketch's random slices show the leading directions of one party.
2. A second pass slices along those, and the random slices stand in for all the others. As in
   Hutch++ (arXiv:2010.09649), this takes the largest part of the chance out of the spectrum.
3. The spectrum is cut where it has faded, or where it runs flat, which is noise.
4. A third pass forms the core. What it has lost follows from its norm.

The first core does not depend on the tolerance, so every call that it suffices for searches the
same tensor. Wider ones follow for as long as they need at most half of the levels.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qchow.chow.goal import Goal
from qchow.chow.sketch import NOISE_GAP, ROUGH, Sketch
from qchow.tensor.basis import Array
from qchow.tensor.linalg import Spectrum, column_space, gram_spectrum, rank_within, tails
from qchow.tensor.storage import Dense, Packed, Source
from qchow.tensor.tolerances import ROUNDOFF, TIGHT

_LEADING = 8  # The directions along which the second pass slices.
_FIRST_WIDTH = 64  # The most levels of the first core. They make a small tensor.
_CONCENTRATED = 8  # A direct sum spreads over more than one in so many levels.
_FLAT = 1.4  # The singular values of white noise's slices are within this factor of their median.
_CUT = 0.05  # The spectrum is cut where its tail is this share of an error.
_HARMLESS = 0.25  # A loss of this share of an error adds at most 3 % to it.
_MOST_LOST = 0.5  # A state that loses more has no leading directions to speak of.
_RESOLVED = 1e-6  # Found as a difference of norms, or from a Gram matrix, less has under 3 digits.


class LeadingCore(NamedTuple):
    """A state on its leading directions.

    Attributes:
        width: The most levels that it might have had.
        least_error: Its spectrum was cut for errors of at least this.
    """

    source: Packed
    width: int
    least_error: float

    def suffices_for(self, error: float) -> bool:
        """Whether terms with this residual would gain little from further levels.

        They would not if the core has lost little, or if they leave most of its width unused: a
        few terms cannot fit what is spread thinly over many levels.
        """
        lost = self.source.lost
        if error < self.least_error or error <= lost:
            return False
        used = rank_within(self.source.tensor.spectrum().values, math.sqrt(error**2 - lost**2))
        return lost <= _HARMLESS * error or 2 * used <= self.width


class Compressor:
    """The cores of a sketched source. No pass is made before it is needed.

    Args:
        symmetrize: Whether only the source's symmetric part is wanted.
    """

    def __init__(self, sketch: Sketch, symmetrize: bool) -> None:
        self.sketch, self.symmetrize = sketch, symmetrize
        self.source, self.norm = sketch.source, sketch.norm
        self._progress = partial(sketch.goal.report, "compressing")

    @property
    def fades(self) -> bool:
        """Whether the spectrum falls steeply but with no gap, unlike that of a direct sum."""
        if self.sketch.small:
            return False
        gram = self.sketch.gram
        occupied = gram.trace().real ** 2 / np.vdot(gram, gram).real
        if _CONCENTRATED * occupied > len(gram):
            return False
        values = self._rough.values
        resolved = values[:-1] > _RESOLVED * values[0]
        return not (resolved & (values[:-1] > NOISE_GAP * values[1:])).any()

    def cores(self, most_lost: float = _MOST_LOST) -> Iterator[LeadingCore]:
        """Ever wider cores, but for those that lose too much."""
        if self.sketch.small:
            return
        room = min(most_lost, _MOST_LOST)
        dropped = self.asymmetry if self.symmetrize else 0.0
        cores: dict[int, Packed] = {}
        for width, least_error in self._widths():
            span, values = self._spectrum if least_error >= TIGHT else self._exact_spectrum
            levels = _levels_above_noise(values, width, least_error)
            if tails(values)[levels] > math.hypot(room, dropped):
                continue
            if levels not in cores:
                cores[levels] = self._projected(span[:, :levels])
            if cores[levels].lost < room:
                yield LeadingCore(cores[levels], width, least_error)

    def _widths(self) -> Iterator[tuple[int, float]]:
        """The width of each core, and the least error that it is for."""
        widest, tol = self.source.levels // 2, self.sketch.tol
        width = min(_FIRST_WIDTH, widest)
        yield width, TIGHT
        while True:
            yield width, min(tol, TIGHT)
            if width == widest:
                return
            width = min(2 * width, widest)

    @cached_property
    def _rough(self) -> Spectrum:
        return gram_spectrum(self.sketch.gram)

    @cached_property
    def _columns(self) -> Array:
        """A matrix with nearly the spectrum of the whole flattening, but far fewer columns."""
        sketch, levels = self.sketch, self.source.levels
        leading = self._rough.span[:, :_LEADING]
        along = sketch.sliced(leading.conj().T, "compressing")
        others = sketch.slices - np.tensordot(sketch.probes @ leading, along, 1)
        others *= math.sqrt(levels / len(others))
        return np.concatenate([along, others]).reshape(-1, levels).T

    @cached_property
    def _spectrum(self) -> Spectrum:
        return gram_spectrum(self._columns @ self._columns.conj().T)

    @cached_property
    def _exact_spectrum(self) -> Spectrum:
        return column_space(self._columns)

    @cached_property
    def asymmetry(self) -> float:
        """That of the source, from a slow pass; or 0 if the slices put it far below `tol`."""
        if isinstance(self.source, Packed):
            return self.source.asymmetry
        if self.sketch.asymmetry() <= max(self.sketch.tol / ROUGH.margin, ROUNDOFF):
            return 0.0
        return self.source.asymmetry(self.norm)

    def _projected(self, span: Array) -> Packed:
        """The source on orthonormal columns, with its distance from them."""
        dense = self.source.projected(span, self.norm, self._progress)
        core = Dense(dense).pack()
        outside = math.sqrt(max(0.0, 1 - core.norm**2))
        if outside < _RESOLVED:
            outside = self.source.distance_from(dense, span, self.norm, self._progress)
        asymmetry = core.asymmetry * core.norm
        unfitted = math.hypot(asymmetry, outside)
        if self.symmetrize or unfitted > self.sketch.tol:  # Otherwise it is symmetric enough.
            asymmetry = max(asymmetry, self.asymmetry)
        lost = math.sqrt(max(0.0, unfitted**2 - asymmetry**2))
        return Packed(core.tensor.scaled(core.norm), asymmetry, self.norm, span, lost)


def _levels_above_noise(values: Array, width: int, least_error: float) -> int:
    """How many leading directions matter, of those that stand out from the ones beyond `width`."""
    signal = np.sqrt(np.maximum(values**2 - (_FLAT * values[width]) ** 2, 0))
    return rank_within(signal, _CUT * max(least_error, tails(values)[width]))


def leading_core(source: Source, tol: float | None = None) -> Packed | None:
    """A core of a large three-party source, with its asymmetry measured, if it has one.

    It is the narrowest; or with `tol`, the narrowest that loses less than that.
    """
    if source.order != 3:
        return None
    sketch = Sketch(source, Goal(np.random.default_rng(0)), tol or TIGHT)
    cores = Compressor(sketch, symmetrize=True).cores(tol or _MOST_LOST)
    return next((core.source for core in cores), None)
