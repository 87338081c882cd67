"""The two ways to hold an input tensor: `Packed` amplitudes, and a `Dense` array.

Either is a `Source`, with `order` indices of `levels` values each, and need not be symmetric. The
algorithms use only the operations that both have, so that an array on disk is never loaded whole.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, TypeAlias

import numpy as np

from qchow.errors import InvalidStateError
from qchow.messages import Advice
from qchow.tensor import basis, products
from qchow.tensor.basis import Array
from qchow.tensor.fit import Fit, Tensor
from qchow.tensor.linalg import as_double, divided, safe_norm

SMALL_TENSOR = 2**18  # Up to this many entries, residuals are computed and not estimated.

LOAD_IT = Advice(
    "load it (numpy.array for a memory map, .compute() for Dask)",
    "load it through standard input, with - < FILE in place of FILE,",
)

_LARGEST_NORM = 1e305  # Its contractions with unit vectors are still finite.
_BLOCK_ENTRIES = 2**20  # Read at a time. Only blocks are ever cast or copied.
_CACHED_ENTRIES = 2**15  # So many stay in the processor's cache,
_TILE = 32  # and so does a cube with this edge.
_ORDERS = list(itertools.permutations(range(3)))

Progress: TypeAlias = Callable[[float], None]  # Called with the fraction of a pass that is done.
Window: TypeAlias = tuple[slice, ...]
Sums: TypeAlias = tuple[Array, float]  # Of a block: an array that adds up, and a norm.
Measure: TypeAlias = Callable[[Array, Window], Sums]


@dataclass(frozen=True)
class Packed:
    """The symmetric part of a tensor, and the distance to it, both divided by its `norm`.

    Attributes:
        span: For the core of a larger tensor, the orthonormal columns that place its levels.
        lost: The relative size of what lies outside them, but for any that `asymmetry` counts.
    """

    tensor: Tensor
    asymmetry: float
    norm: float
    span: Array | None = None
    lost: float = 0.0

    @staticmethod
    def of(amplitudes: Array, levels: int, order: int) -> Packed:
        """From amplitudes on the occupation basis."""
        amplitudes = as_double(amplitudes)
        norm = checked_norm(safe_norm(amplitudes))
        return Packed(Tensor(divided(amplitudes, norm), levels, order), 0.0, norm)

    @staticmethod
    def of_entries(digits: Array, values: Array, levels: int) -> Packed:
        """From the non-zero entries of a tensor: distinct (count, N) indices, and their values."""
        order, values = digits.shape[1], as_double(values)
        norm = checked_norm(safe_norm(values))
        values, state = divided(values, norm), basis.index_of(digits, levels)
        scales = basis.entry_scales(levels, order)
        absent = np.round(scales**-2) - np.bincount(state, minlength=len(scales))
        packed = np.zeros(len(scales), values.dtype)
        for _ in range(2):  # Long sums lose digits, which summing what they leave restores.
            means = packed * scales
            left = -absent * means
            np.add.at(left, state, values - means[state])
            packed += left * scales
        means = packed * scales
        misfit = np.concatenate([values - means[state], means * np.sqrt(absent)])
        return Packed(Tensor(packed, levels, order), float(np.linalg.norm(misfit)), norm)

    @property
    def levels(self) -> int:
        return self.tensor.levels

    @property
    def order(self) -> int:
        return self.tensor.order

    @property
    def real(self) -> bool:
        return self.tensor.real

    resident = True

    def contract(self, probes: Array, progress: Progress) -> tuple[Array, float]:
        return basis.unfold(probes @ self.tensor.flattening(), self.levels, 2), self.norm

    def pack(self) -> Packed:
        return self

    def contract_pairs(self, pairs: Array, norm: float, progress: Progress) -> Array:
        return products.packed(pairs) @ self.tensor.flattening().T

    def distance(self, fit: Fit, norm: float, progress: Progress) -> float:
        return math.hypot(self.tensor.distance(fit), self.asymmetry)

    def projected(self, span: Array, norm: float, progress: Progress) -> Array:
        slices, _ = self.contract(span.conj().T, progress)
        return span.conj().T @ slices @ span.conj()

    def distance_from(self, core: Array, span: Array, norm: float, progress: Progress) -> float:
        part = Dense(core).pack()
        placed = part.tensor.mapped(span).packed * part.norm
        return math.hypot(safe_norm(self.tensor.packed - placed), self.asymmetry)

    def inward(self, fit: Fit) -> Fit:
        """Terms on all levels, projected on the span."""
        return fit if self.span is None else fit.mapped(self.span.conj().T)

    def outward(self, fit: Fit) -> Fit:
        """Terms of the core, on all levels."""
        return fit if self.span is None else fit.mapped(self.span)


def checked_norm(norm: float) -> float:
    """The norm of an input, if the input can be used."""
    if norm == 0:
        raise InvalidStateError("Every amplitude is zero. Pass a state of non-zero norm.")
    if not norm < _LARGEST_NORM:
        raise InvalidStateError(
            "Expected finite amplitudes, but some are NaN or infinite, or the norm is above "
            "1e305. Check the step that made them, or rescale the state."
        )
    return norm


class Dense:
    """An N-way numpy array or memory map, read block by block and in storage order.

    Attributes:
        resident: Whether it is in memory, or small enough to be loaded.
    """

    def __init__(self, array: Any) -> None:
        self.levels, self.order = array.shape[0], array.ndim
        self.real = array.dtype.kind != "c"
        self.array, self.resident = self._stored(array)

    def _stored(self, array: Any) -> tuple[Any, bool]:
        """The array to read, and whether it is resident."""
        # Reversing the indices changes neither the symmetric part nor the distance to it.
        forward = array.T if array.flags.f_contiguous else array
        owner, mapped = array, False
        while isinstance(owner, np.ndarray):
            mapped, owner = mapped or getattr(owner, "filename", None) is not None, owner.base
        return np.asarray(forward), not mapped or array.size <= SMALL_TENSOR

    def contract(self, probes: Array, progress: Progress) -> tuple[Array, float]:
        """For order 3, in one pass: the slices of tensor / norm along `probes`, and the norm."""
        levels, rows, norm = self.levels, max(1, _BLOCK_ENTRIES // self.levels**2), 0.0
        slices = np.empty((len(probes), levels**2), probes.dtype if self.real else complex)
        for start in range(0, levels, rows):
            progress(start / levels)
            block = as_double(self.array[start : start + rows]).reshape(-1, levels)
            product, size = product_and_norm(block, probes)
            slices[:, start * levels : (start + rows) * levels] = product.T
            norm = math.hypot(norm, size)
            if norm:  # A NaN is reported without reading on.
                checked_norm(norm)
        divided(slices, checked_norm(norm), out=slices)
        return slices.reshape(-1, levels, levels), norm

    def contract_pairs(self, pairs: Array, norm: float, progress: Progress) -> Array:
        """For order 3, in one pass: tensor / norm contracted with each of (count, 2, n) `pairs`."""
        return self.total(partial(_pair_contractions, pairs=pairs, norm=norm), progress)[0]

    def pack(self) -> Packed:
        """The symmetric part, in two passes."""
        levels, order = self.levels, self.order
        scales = basis.entry_scales(levels, order)
        with np.errstate(all="ignore"):
            sums, norm = self.total(partial(_sums, levels=levels, means=None, norm=1.0))
        means = divided(sums * scales**2, checked_norm(norm))
        # Summing what the means leave both measures the asymmetry and repairs long sums.
        sums, misfit = self.total(partial(_sums, levels=levels, means=means, norm=norm))
        asymmetry = math.sqrt(max(0.0, misfit**2 - safe_norm(sums * scales) ** 2))
        return Packed(Tensor(means / scales + sums * scales, levels, order), asymmetry, norm)

    def distance(self, fit: Fit, norm: float, progress: Progress) -> float:
        """For order 3, in one pass: ‖tensor / norm − fit‖."""
        if not self.resident or self.array.size > SMALL_TENSOR:
            return self.total(partial(_misfit, fit=fit, norm=norm), progress)[1]
        rows, sizes = max(1, _CACHED_ENTRIES // 2 // self.levels**2), []
        for done, model in enumerate(products.slabs(fit.factors, fit.weights, rows)):
            block = as_double(self.array[done * rows : (done + 1) * rows])
            sizes.append(safe_norm(divided(block, norm) - model))
        return math.hypot(*sizes)

    def projected(self, span: Array, norm: float, progress: Progress) -> Array:
        """For order 3, in one pass: tensor / norm on the orthonormal columns `span`, dense."""
        return self.total(partial(_projection, span=span.conj(), norm=norm), progress)[0]

    def distance_from(self, core: Array, span: Array, norm: float, progress: Progress) -> float:
        """For order 3, in one pass: the distance of tensor / norm from what is `projected`."""
        return self.total(partial(_outside, core=core, span=span, norm=norm), progress)[1]

    def asymmetry(self, norm: float) -> float:
        """For order 3: the relative distance to the symmetric part, which is never held whole."""
        tiles = [slice(start, start + _TILE) for start in range(0, self.levels, _TILE)]
        sizes = []
        for window in itertools.combinations_with_replacement(tiles, 3):
            images = np.array([self._transposed(window, order) for order in _ORDERS])
            images = divided(images, norm, out=images)
            images -= images.mean(axis=0)
            distinct = len({tuple(window[axis].start for axis in order) for order in _ORDERS})
            sizes.append(safe_norm(images) * math.sqrt(distinct / len(_ORDERS)))
        return math.hypot(*sizes)

    def _transposed(self, window: Window, order: tuple[int, ...]) -> Array:
        return as_double(self.array.transpose(order)[window])

    def reduced_state(self, norm: float, symmetric: bool) -> Array:
        """For order 3, in O(n⁴) time: a party's density matrix. Being `symmetric` halves that."""
        return self.total(partial(_gram, norm=norm, symmetric=symmetric))[0]

    def total(self, measure: Measure, progress: Progress = lambda done: None) -> Sums:
        """Measure every block, and combine the results."""
        if self.array.size <= _BLOCK_ENTRIES:
            progress(0.0)
            return measure(self.array, (slice(None),) * self.order)
        windows, sums = list(self._windows()), (np.zeros(()), 0.0)
        for done, window in enumerate(windows):
            progress(done / len(windows))
            sums = combined(sums, measure(self.array[window], window))
        return sums

    def _windows(self) -> Iterator[Window]:
        levels, whole = self.levels, self.order - 1
        while levels**whole > _BLOCK_ENTRIES:
            whole -= 1
        rows = _BLOCK_ENTRIES // levels**whole
        for head in itertools.product(range(levels), repeat=self.order - 1 - whole):
            for start in range(0, levels, rows):
                fixed = (slice(level, level + 1) for level in head)
                yield (*fixed, slice(start, start + rows), *[slice(None)] * whole)


Source: TypeAlias = Packed | Dense


def combined(first: Sums, second: Sums) -> Sums:
    """Add the arrays, and add the norms in quadrature."""
    return first[0] + second[0], math.hypot(first[1], second[1])


def product_and_norm(block: Array, probes: Array) -> Sums:
    """block @ probesᵀ and the block's norm, in parts so small that memory is read just once."""
    columns = np.array(probes.T, np.result_type(block, probes), order="C")
    product, sizes = np.empty((len(block), len(probes)), columns.dtype), []
    rows = max(1, _CACHED_ENTRIES // block.shape[1])
    with np.errstate(all="ignore"):
        for start in range(0, len(block), rows):
            part = block[start : start + rows]
            sizes.append(safe_norm(part))
            np.matmul(part, columns, out=product[start : start + rows])
    return product, math.hypot(*sizes)


def _sums(block: Array, window: Window, levels: int, means: Array | None, norm: float) -> Sums:
    """A block's entries, less their `means`, summed by basis state; and their norm."""
    whole = block.size == levels**block.ndim <= _CACHED_ENTRIES
    state = _whole_index(levels, block.ndim) if whole else basis.dense_index(levels, window)
    values = as_double(block).ravel()
    if means is not None:
        values = divided(values, norm) - means[state]
    sums = np.zeros(basis.dimension(levels, len(window)), values.dtype)
    np.add.at(sums, state, values)
    return sums, safe_norm(values)


@lru_cache(maxsize=8)
def _whole_index(levels: int, order: int) -> Array:
    return basis.dense_index(levels, [slice(None)] * order)


def _misfit(block: Array, window: Window, fit: Fit, norm: float) -> Sums:
    """The distance of a block from the same entries of a three-party fit."""
    model = products.entries(fit.weights, *(fit.factors[..., part] for part in window))
    return np.zeros(0), safe_norm(divided(as_double(block), norm) - model)


def _projection(block: Array, window: Window, span: Array, norm: float) -> Sums:
    """A block's share of `Dense.projected`."""
    first, second, third = (span[part] for part in window)
    once = divided(as_double(block).reshape(-1, len(third)) @ third, norm)
    return np.tensordot(first.T, second.T @ once.reshape(len(first), len(second), -1), 1), 0.0


def _outside(block: Array, window: Window, core: Array, span: Array, norm: float) -> Sums:
    """The distance of a block from the same entries of a core that is placed on its span."""
    first, second, third = (span[part] for part in window)
    model = second @ np.tensordot(first, core, 1) @ third.T
    return np.zeros(0), safe_norm(divided(as_double(block), norm) - model)


def _gram(block: Array, window: Window, norm: float, symmetric: bool) -> Sums:
    """A block's share of `Dense.reduced_state`. Its last axis must be whole."""
    first, second = (np.arange(block.shape[2])[part] for part in window[:2])
    repeats = 1 + symmetric * np.sign(second - first[:, None])
    rows = divided(as_double(block[repeats > 0]), norm) * np.sqrt(repeats[repeats > 0, None])
    if np.isrealobj(rows):
        return rows.T @ rows, 0.0
    parts = rows.view(float).T @ rows.view(float)  # numpy halves the work only for a real square.
    return parts[::2, ::2] + parts[1::2, 1::2] + 1j * (parts[1::2, ::2] - parts[::2, 1::2]), 0.0


def _pair_contractions(block: Array, window: Window, pairs: Array, norm: float) -> Sums:
    """A block's share of `Dense.contract_pairs`."""
    rows, columns, depth = block.shape
    once = pairs[:, 0, window[2]] @ divided(as_double(block), norm).reshape(-1, depth).T
    twice = np.zeros((len(pairs), pairs.shape[-1], 1), once.dtype)
    twice[:, window[0]] = once.reshape(-1, rows, columns) @ pairs[:, 1, window[1], None]
    return twice[..., 0], 0.0
