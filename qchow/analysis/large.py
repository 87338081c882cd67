"""Three parties of many levels, measured in a few passes over an array that is never held whole.

The product overlap is sought on the state's core. So is a party's spectrum if the core has lost
nothing but white noise. Otherwise that comes from a pass of O(n⁴) work.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qchow import checks
from qchow.analysis.pure import LARGEST_DENSE, NEGLIGIBLE, Pure
from qchow.chow.compression import leading_core
from qchow.chow.search.rank_one import largest_overlap
from qchow.local.overlaps import product_overlap
from qchow.reading import shapes
from qchow.tensor.basis import Array
from qchow.tensor.linalg import as_double, divided
from qchow.tensor.storage import Packed
from qchow.tensor.threads import one_thread

_HARMLESS_LOSS = 1e-4  # It moves an entropy by under 1e-6 bits.
_NEARLY_WHITE = 0.01  # Of the noise's weight, which moves it by about 0.001 bits at 5 % noise.
_WIDTH, _LEAST_KEPT = 64, 0.75  # The core of an asymmetric state: its levels, and its least weight.
_BLOCK_ENTRIES = 2**22


class Large(Pure):
    """A three-party state that is neither packed nor copied."""

    @staticmethod
    def of(pure: Pure) -> Pure:
        """The state as `Large`, if it is. Up to a size, an asymmetric one is worked on in full."""
        source = pure.reading.source
        if source.order != 3 or source.levels**3 <= LARGEST_DENSE:
            return pure
        large = Large(pure.given, pure.asked, pure.reading)
        fits = isinstance(source, Packed) or (source.resident and pure.is_small)
        return pure if fits and not large.is_measured_on_part else large

    @cached_property
    def _core(self) -> Packed | None:
        return leading_core(self.reading.source)

    @cached_property
    def _norm(self) -> float:
        if self._core:
            return self._core.norm
        probe = np.ones((1, self.reading.source.levels))
        return self.reading.source.contract(probe, lambda done: None)[1]

    @cached_property
    def asymmetry(self) -> float:
        source = self._core or self.reading.source
        return source.asymmetry if isinstance(source, Packed) else source.asymmetry(self._norm)

    @cached_property
    def _densities(self) -> list[Array]:
        """That of one party, if all are alike within `tol`, and otherwise of each."""
        source, core = self.reading.source, self._core
        if not self.is_measured_on_part:
            array = shapes.tensor_of(self.given, 3, self.tol)
            array = array.T if self.given.little_endian else array
            return [_density(np.moveaxis(array, party, 0), self._norm) for party in range(3)]
        if core and _has_lost_only_noise(core):
            rows, levels = core.tensor.flattening(), source.levels
            inside = np.pad(rows @ rows.conj().T, (0, levels - len(rows)))
            return [inside + np.eye(levels) * (core.lost**2 + core.asymmetry**2) / levels]
        if not isinstance(source, Packed):
            return [source.reduced_state(self._norm, self.asymmetry <= NEGLIGIBLE)]
        rows = source.tensor.flattening()
        return [rows @ rows.conj().T]

    @cached_property
    def spectra(self) -> list[Array]:
        spectra = [np.linalg.eigvalsh(density)[::-1].clip(0) for density in self._densities]
        return spectra * (3 // len(spectra))

    def product_overlap(self) -> float | None:
        """The largest that is found, or None if the state does not compress."""
        if self.is_measured_on_part:
            core = self._core
            with one_thread():
                return largest_overlap(core.tensor, checks.generator(0)) if core else None
        span = np.linalg.eigh(sum(self._densities)).eigenvectors[:, -_WIDTH:]
        dense = self.reading.source.projected(span, self._norm, lambda done: None)
        return product_overlap(dense) if np.linalg.norm(dense) ** 2 >= _LEAST_KEPT else None


def _has_lost_only_noise(core: Packed) -> bool:
    """White noise has a sixth of its weight in the symmetric subspace."""
    excess = abs(core.lost**2 - core.asymmetry**2 / 5)
    return excess <= _HARMLESS_LOSS**2 + _NEARLY_WHITE * core.asymmetry**2


def _density(array: Array, norm: float) -> Array:
    """That of the party on the first axis."""
    levels = len(array)
    step, density = max(1, _BLOCK_ENTRIES // levels**2), np.zeros(())
    for start in range(0, levels, step):
        rows = divided(as_double(np.asarray(array[:, start : start + step])), norm)
        rows = rows.reshape(levels, -1)
        density = density + rows @ rows.conj().T
    return density
