"""Exact three-party states: time against the floor, scaling, memory, threads and start-up."""

import importlib.util
import os
import statistics
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qchow
from benchmarks.common import ORBITS, allocated, direct_sum, medians, slab, table, timed
from qchow.tensor.basis import Array
from qchow.tensor.linalg import gaussian

FIELDS = {"float64": True, "complex128": False}


def floor(tensor: Array) -> Callable[[], object]:
    """Three contractions in one matrix product, one `solve` and one `eig`."""
    levels = len(tensor)
    probes = gaussian(np.random.default_rng(0), (3, levels), np.isrealobj(tensor))

    def work() -> object:
        first, second, _ = (probes @ tensor.reshape(levels, -1)).reshape(3, levels, levels)
        return np.linalg.eig(np.linalg.solve(first, second))

    return work


def seconds(orbit: str, levels: int, real: bool, seed: int, repeats: int) -> list[float]:
    """The time of `decompose` and of the floor, on one planted state."""
    tensor = slab(direct_sum(orbit, levels, real, seed))
    return medians([partial(qchow.decompose, tensor), floor(tensor)], repeats)


def ratios(sizes: list[int], seeds: int) -> str:
    rows = []
    for levels in sizes:
        for dtype, real in FIELDS.items():
            cells = []
            for orbit in ORBITS:
                times = [
                    seconds(orbit, levels, real, seed, 5 if levels < 200 else 1)
                    for seed in range(seeds)
                ]
                each = [ours / least for ours, least in times]
                cells.append(f"{statistics.median(each):.1f} ({max(each):.1f})")
            rows.append(
                [levels, dtype, *cells, f"{1e3 * statistics.median(t[0] for t in times):.0f} ms"]
            )
    title = f"Time over the floor: median (worst) of {seeds} states"
    return table(title, ["n", "input", *ORBITS, "time, mixture"], rows)


def scaling(sizes: list[int], out: Path) -> str:
    figure, rows = Figure(figsize=(5.5, 3.8), layout="constrained"), []
    axes = figure.subplots()
    for orbit in ORBITS:
        ours, least = np.transpose([seconds(orbit, levels, False, 0, 1) for levels in sizes])
        axes.loglog(sizes, ours, "o-", label=f"qchow, {orbit}")
        rows.append(
            [orbit, f"{ours[-1]:.2f} s", f"{np.polyfit(np.log(sizes), np.log(ours), 1)[0]:.2f}"]
        )
    axes.loglog(sizes, least, "s-", color="0.4", label="the floor")
    axes.loglog(
        sizes, ours[-1] * (np.array(sizes) / sizes[-1]) ** 3, ":", color="0.4", label="$n^3$"
    )
    axes.set_xticks(sizes, list(map(str, sizes)))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="levels $n$", ylabel="seconds", title="Three parties, complex amplitudes")
    axes.legend(frameon=False)
    figure.savefig(out / "scaling.png", dpi=130)
    return table(
        f"Scaling from n = {sizes[0]}", ["state", f"n = {sizes[-1]}", "fitted exponent"], rows
    )


def memory(levels: int) -> str:
    rows = []
    for dtype, real in FIELDS.items():
        tensors = (slab(direct_sum(orbit, levels, real, 0)) for orbit in ORBITS)
        shares = [
            [
                allocated(partial(qchow.decompose, array)) / array.nbytes
                for array in (tensor, tensor.T)
            ]
            for tensor in tensors
        ]
        rows.append([dtype, *(f"{share:.0%}" for share in np.max(shares, axis=0))])
    return table(
        f"Peak allocation over the input's size, n = {levels}",
        ["input", "C order", "Fortran order"],
        rows,
    )


def parafac(levels: int, iterations: int) -> str:
    if not importlib.util.find_spec("tensorly"):
        return "TensorLy is not installed, so `parafac` was left out."
    import tensorly

    factors = direct_sum("abc sum", levels, True, 0)
    tensor, rank = slab(factors), 4 * len(factors)  # The tensor rank of xyz is 4.
    options = {"n_iter_max": iterations, "tol": 0, "init": "random", "random_state": 0}
    fit, theirs = timed(lambda: tensorly.decomposition.parafac(tensor, rank, **options))
    error = np.linalg.norm(tensorly.cp_to_tensor(fit) - tensor) / np.linalg.norm(tensor)
    (ours,) = medians([partial(qchow.decompose, tensor)], 9)
    rows = [
        [f"`parafac`, rank {rank}, {iterations} iterations", f"{theirs:.2f} s", f"{error:.0e}", 1],
        [
            "qchow",
            f"{1e3 * ours:.1f} ms",
            f"{qchow.decompose(tensor).residual:.0e}",
            f"{theirs / ours:.0f}",
        ],
    ]
    return table(
        f"Against TensorLy, n = {levels}", ["", "time", "relative error", "times as quick"], rows
    )


def python(code: str, **environment: str) -> str:
    """The output of a fresh interpreter, with default threads unless told otherwise."""
    inherited = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    return subprocess.check_output(
        [sys.executable, "-c", code], env=inherited | environment, text=True
    )


def threads(sizes: list[int], rounds: int) -> str:
    code = (
        "from benchmarks.speed import seconds;"
        f"print(*(seconds('mixture', n, real, 0, 7)[0] for real in (True, False) for n in {sizes}))"
    )
    runs = [
        [python(code).split(), python(code, OPENBLAS_NUM_THREADS="1").split()]
        for _ in range(rounds)
    ]
    default, single = np.median(np.array(runs, float), axis=0)
    rows = [
        [dtype, *(f"{r:.2f}" for r in row)]
        for dtype, row in zip(FIELDS, (default / single).reshape(2, -1), strict=True)
    ]
    return table(
        "Time with default threads over time with one",
        ["input", *(f"n = {n}" for n in sizes)],
        rows,
    )


def small_things(repeats: int) -> str:
    w, ghz = qchow.states.w().to_numpy(), qchow.states.ghz().to_numpy()
    sweep = [np.cos(angle) * w + np.sin(angle) * ghz for angle in np.linspace(0, np.pi, 200)]
    (total,) = medians([lambda: [qchow.decompose(state) for state in sweep]], repeats)
    ours, scipy = medians(
        [partial(python, f"import {name}") for name in ("qchow", "scipy.linalg")], repeats
    )
    rows = [
        ["three qubits, mean over a sweep from W to GHZ", f"{1e3 * total / len(sweep):.2f} ms"],
        ["`import qchow` over `import scipy.linalg`", f"{ours / scipy:.2f}"],
    ]
    return table("Small things", ["", "measured"], rows)


def run(quick: bool, out: Path) -> str:
    parts = [
        ratios([24] if quick else [24, 48, 120, 300], 1 if quick else 20),
        scaling([12, 24] if quick else [60, 120, 200, 300, 600], out),
        memory(66 if quick else 300),
        parafac(*(12, 10) if quick else (48, 1000)),
        threads([12] if quick else [12, 48, 120], 1 if quick else 3),
        small_things(1 if quick else 7),
    ]
    return "\n\n".join(parts)
