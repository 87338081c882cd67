"""Dask arrays, reduced where their chunks are, on the scheduler that the user has set."""

from __future__ import annotations

import itertools
import math
from typing import Any

import dask
import dask.array as da
import numpy as np

from qchow.tensor import storage
from qchow.tensor.basis import Array
from qchow.tensor.linalg import as_double, divided
from qchow.tensor.storage import Dense, Measure, Progress, Sums, Window

_CUBE = 128  # The edge of chunks that are transposed onto each other.


class Chunked(Dense):
    """An N-way Dask array, as a `Source`. Only reductions of it ever reach this process."""

    def _stored(self, array: Any) -> tuple[Any, bool]:
        return array, False

    def contract(self, probes: Array, progress: Progress) -> tuple[Array, float]:
        # One task per chunk gives its share of both, so that a chunk is made once and let go.
        shares: dict[tuple[int, int], list[Any]] = {}
        for chunk, window in self._chunks():
            share = dask.delayed(_contract, pure=True)(chunk, probes[:, window[2]])
            shares.setdefault((window[0].start, window[1].start), []).append(share)
        tiles = dask.compute(*map(_tree, shares.values()))
        slices = np.empty((len(probes), self.levels, self.levels), tiles[0][0].dtype)
        for (row, column), (tile, _) in zip(shares, tiles, strict=True):
            slices[:, row : row + tile.shape[1], column : column + tile.shape[2]] = tile
        norm = storage.checked_norm(math.hypot(*(size for _, size in tiles)))
        return divided(slices, norm), norm

    def asymmetry(self, norm: float) -> float:
        cubes = (self.array.astype(float if self.real else complex) / norm).rechunk(_CUBE)
        orders = list(itertools.permutations(range(3)))
        rest = cubes - sum(map(cubes.transpose, orders)) / len(orders)
        return math.sqrt((abs(rest) ** 2).sum().compute())

    def reduced_state(self, norm: float, symmetric: bool) -> Array:
        return Dense.reduced_state(Chunked(self.array.rechunk({2: -1})), norm, symmetric)

    def total(self, measure: Measure, progress: Progress = lambda done: None) -> Sums:
        task = dask.delayed(measure)
        return _tree([task(chunk, window) for chunk, window in self._chunks()]).compute()

    def _chunks(self) -> list[tuple[Any, Window]]:
        windows = da.core.slices_from_chunks(self.array.chunks)
        chunks = zip(self.array.to_delayed().ravel(), windows, strict=True)
        return [(chunk, at) for chunk, at in chunks if all(axis.stop > axis.start for axis in at)]


def _contract(chunk: Array, probes: Array) -> Sums:
    block = as_double(chunk).reshape(-1, chunk.shape[2])
    product, norm = storage.product_and_norm(block, probes)
    return product.T.reshape(-1, *chunk.shape[:2]), norm


def _tree(parts: list[Any]) -> Any:
    """Combine delayed results two by two."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return dask.delayed(storage.combined, pure=True)(_tree(parts[:half]), _tree(parts[half:]))
