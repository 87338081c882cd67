"""Tensors that are not in memory: a memory map, and Dask on a cluster too small to hold it."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import qchow
from benchmarks import physical
from benchmarks.common import allocated, direct_sum, slab, table, timed
from qchow.tensor.basis import Array

ROWS, WORKER_MEMORY = 10, "600 MB"


class Large(NamedTuple):
    """A state that is made ten rows at a time."""

    name: str
    levels: int
    rows: Callable[[slice], Array]
    tol: float | None = None

    def windows(self) -> list[slice]:
        return [slice(start, start + ROWS) for start in range(0, self.levels, ROWS)]


def planted(orbit: str, levels: int) -> Large:
    factors = direct_sum(orbit, levels, True, 0)
    return Large(f"{orbit} of {len(factors)}", levels, partial(slab, factors))


def spectrum(bins: int) -> Large:
    return Large("waveguide, `tol=0.03`", bins, partial(physical.waveguide, bins), 0.03)


def measured(storage: str, array: object, state: Large) -> list[object]:
    results = []
    peak = allocated(lambda: results.append(timed(lambda: qchow.decompose(array, tol=state.tol))))
    ((result, seconds),) = results
    sizes = f"{8 * state.levels**3 / 1e9:.1f} GB", f"{peak / 1e9:.2f} GB"
    fit = len(result), f"{result.residual:.1e}"
    return [storage, state.name, state.levels, *sizes, f"{seconds:.1f} s", *fit]


def memory_map(state: Large) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "state.npy")
        file = np.lib.format.open_memmap(path, "w+", float, (state.levels,) * 3)
        for window in state.windows():
            file[window] = state.rows(window)
        del file
        return measured("memory map", np.load(path, mmap_mode="r"), state)


def cluster(state: Large) -> list[object]:
    make, shape = dask.delayed(state.rows), (ROWS, state.levels, state.levels)
    chunks = [da.from_delayed(make(window), shape, float) for window in state.windows()]
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": WORKER_MEMORY}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address=None, **options) as workers,
        Client(workers),
    ):
        return measured(f"Dask, 2 workers of {WORKER_MEMORY}", da.concatenate(chunks), state)


def run(quick: bool, out: Path) -> str:
    on_disk, on_workers = (70, 70) if quick else (1000, 640)
    rows = [memory_map(planted("abc sum", on_disk)), cluster(planted("W sum", on_workers))]
    if not quick:
        rows += [memory_map(spectrum(on_disk)), cluster(spectrum(on_workers))]
    header = ["storage", "state", "n", "tensor", "allocated", "time", "terms", "residual"]
    return table("Beyond memory", header, rows)
