"""A few random slices T(f, ·, ·) of a three-party tensor: some to fit, and others to check the fit.

One pass over the entries gives the slices. They are random rows of the tensor's flattening, so they
also show the subspace that it uses, as in a randomised range finder.
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qchow.chow.blocks import congruent
from qchow.chow.goal import Goal
from qchow.tensor import products
from qchow.tensor.basis import Array
from qchow.tensor.fit import Fit
from qchow.tensor.linalg import Spectrum, column_space, gaussian, random_isometry, rank_within
from qchow.tensor.storage import SMALL_TENSOR, Packed, Source
from qchow.tensor.symmetry import real_phase
from qchow.tensor.tolerances import NEAR, ROUNDOFF

# They determine a block of up to four levels, with one to spare for Newton's method.
FITTED_SLICES = 5

# A residual below this is not worth polishing. Up to a few levels, the bar is lower.
NEGLIGIBLE_RESIDUAL = 1e-10
_ACCURATE_LEVELS, _ACCURATE_RESIDUAL = 24, 1e-12
_ROUNDING_PER_ENTRY = 4e-17  # Rounding leaves the terms of an exact sum less than this times n³.

NOISE_GAP = 100  # Between two singular values, the least ratio that parts the terms from noise.
_NEARBY_RANK = 30  # A lower rank within this many tolerances is worth a look, where that is quick.
# A pencil's errors grow like the cube of the basis's condition number, but only like the square
# after whitening. That pays once a singular value is this far below their root mean square.
_WHITENING_CONDITION = 1000
_NEARLY_DEPENDENT = 2000  # From here on, even the square turns rounding into nearly 1e-10.


class _Estimator(NamedTuple):
    """The size of a residual's estimate, and the `margin` by which it must clear a tolerance.

    The residual is contracted with so many `probes` on one index and `columns` on another. An
    error along one direction is the hardest to see: its estimate is off by the root of a product
    of two χ² variables. That is below 1 / `margin` with a chance under 1e-5.
    """

    probes: int
    columns: int
    margin: float


ROUGH = _Estimator(probes=3, columns=12, margin=100)  # Read in the same pass as the fitted slices.
_SHARP = _Estimator(probes=32, columns=96, margin=3)  # Off by a factor 2 with a chance under 1e-4.


class Sketch:
    """One pass over a source that is to be fitted to a relative residual of `tol`.

    Attributes:
        norm: Of the source.
        phase: The global phase that is taken out of the source for real terms.
        probes: (m, n) orthonormal rows.
        slices: The (m, n, n) contractions with them of the source over its norm and phase.
        small: Whether there are so few levels that every method is quick.
        rounding: The residual that an exact sum may have.
        exact: The same, but at most `tol`.
    """

    def __init__(self, source: Source, goal: Goal, tol: float) -> None:
        self.source, self.goal, self.tol, levels = source, goal, tol, source.levels
        self.small = levels**3 <= SMALL_TENSOR
        self.rounding = _ACCURATE_RESIDUAL if levels <= _ACCURATE_LEVELS else NEGLIGIBLE_RESIDUAL
        self.exact = min(tol, self.rounding)
        self._estimates = not self.small and not isinstance(source, Packed)
        count = min(levels, FITTED_SLICES)
        probes = self._probes(count + ROUGH.probes if self._estimates else count)
        slices, self.norm = source.contract(probes, partial(goal.report, "contracting"))
        self.probes, self.slices = probes[:count], slices[:count]
        self._spare_probes, self._spare_slices = probes[count:], slices[count:]
        self.phase: complex = 1.0
        if goal.real and not source.real:
            self.phase = real_phase(self.slices)
            self.slices = (self.slices / self.phase).real.copy()

    @cached_property
    def gram(self) -> Array:
        """One party's density matrix in the `slices`."""
        stacked = self.slices.reshape(-1, self.source.levels)
        return stacked.T @ stacked.conj()

    @cached_property
    def space(self) -> ConciseSpace:
        """The subspace that the slices use."""
        return ConciseSpace.of(self.slices, self.gram, self.tol, self.small)

    def sliced(self, probes: Array, stage: str) -> Array:
        """Like `slices`, along other probes. It takes another pass."""
        slices, _ = self.source.contract(probes, partial(self.goal.report, stage))
        return (slices / self.phase).real if self.goal.real and not self.source.real else slices

    def _probes(self, count: int) -> Array:
        if self.source.levels == 2:  # No pencil is needed, so exact entries may stay exact.
            return np.eye(2)
        real = self.source.real or self.goal.real
        return random_isometry(self.goal.rng, (self.source.levels, count), real).T

    def rough_residual(self, fit: Fit) -> float:
        """‖source / norm − fit‖, from the spare slices unless it is cheap to measure."""
        if not self._estimates:
            return self._measured(fit)
        return self._estimated(fit, self._spare_probes, self._spare_slices, ROUGH)

    def reliable_residual(self, fit: Fit, rough: float) -> float:
        """The residual, known well enough to report it and to compare it with `tol`."""
        rounding = min(_ROUNDING_PER_ENTRY * self.source.levels**3, NEGLIGIBLE_RESIDUAL)
        if not self._estimates or rough <= min(rounding, self.tol / ROUGH.margin):
            return rough
        probes = self._probes(_SHARP.probes)
        slices, _ = self.source.contract(probes, partial(self.goal.report, "checking"))
        sharp = self._estimated(fit, probes, slices, _SHARP)
        undecided = self.tol / _SHARP.margin < sharp < self.tol * _SHARP.margin
        return self._measured(fit) if undecided else sharp

    def _measured(self, fit: Fit) -> float:
        return self.source.distance(fit, self.norm, partial(self.goal.report, "checking"))

    def _estimated(self, fit: Fit, probes: Array, slices: Array, size: _Estimator) -> float:
        levels = self.source.levels
        columns = gaussian(self.goal.rng, (size.columns, levels), real=True)
        misfit = products.sampled(fit.factors, fit.weights, probes, columns) - columns @ slices
        return float(np.linalg.norm(misfit)) * math.sqrt(levels / size.probes / size.columns)

    def asymmetry(self) -> float:
        """An estimate, from below, of the relative distance to the symmetric tensors."""
        if isinstance(self.source, Packed):
            return self.source.asymmetry
        share = self.source.levels / len(self.probes)
        across = self.probes @ self.slices
        within = np.linalg.norm(self.slices - self.slices.mT) * math.sqrt(share)
        return float(max(within, np.linalg.norm(across - across.swapaxes(0, 1)) * share) / 2)


class ConciseSpace(NamedTuple):
    """The smallest subspace that holds the terms.

    Attributes:
        levels: Its dimension.
        rank: A proved bound on the flattening rank of everything within the tolerance.
        rank_is_clear: Whether no tensor of a lower rank is near.
        metric_root: As `pencil.split` takes it, for the `whitened` slices.
        spectrum: That of the slices on this space. It is None if the space is all n levels, and
            the slices are well conditioned.
    """

    levels: int
    rank: int
    rank_is_clear: bool
    metric_root: Array
    spectrum: Spectrum | None = None

    @staticmethod
    def of(slices: Array, gram: Array, tol: float, small: bool) -> ConciseSpace:
        """From (m, n, n) slices, whose singular values bound the flattening's own from below."""
        count, levels, _ = slices.shape
        clearance = _NEARBY_RANK * tol if small else tol
        if levels == 2:
            clearance = max(clearance, NEAR)
        least_square = clearance**2 + gram.trace().real / levels / _WHITENING_CONDITION**2
        with suppress(np.linalg.LinAlgError):  # Cholesky's method is the cheapest test of rank.
            root = np.linalg.cholesky(gram - least_square * np.eye(levels))
            return ConciseSpace(levels, levels, True, root)

        span, values = column_space(slices.reshape(-1, levels).T, gram)
        likely = values * np.sqrt(levels / count)  # Those of the whole flattening.
        needed = rank_within(likely, tol)
        gaps = np.flatnonzero(values[needed - 1 : -1] > NOISE_GAP * values[needed:])
        used = needed + int(gaps[0]) if len(gaps) else levels
        is_clear = bool(likely[used - 1] > clearance)
        spectrum = Spectrum(span[:, :used], np.maximum(values[:used], ROUNDOFF))
        return ConciseSpace(used, rank_within(values, tol), is_clear, np.eye(used), spectrum)

    @property
    def is_nearly_dependent(self) -> bool:
        if self.spectrum is None:
            return False
        values = self.spectrum.values
        return bool((_NEARLY_DEPENDENT * values[-1]) ** 2 < values @ values / len(values))

    def whitened(self, slices: Array) -> Array:
        """The slices on this space, in a basis that makes them well conditioned."""
        if self.spectrum is None:
            return slices
        return congruent(slices, self.spectrum.span.conj() / self.spectrum.values)

    def primal(self, dual: Array) -> Array:
        """The rows, on the tensor's own levels, that invert columns on the whitened levels."""
        if self.spectrum is None:
            return np.linalg.inv(dual)
        return np.linalg.solve(dual, (self.spectrum.span * self.spectrum.values).T)
