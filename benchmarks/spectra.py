"""Spectra of hundreds of bins, against the baseline of compressing them by hand first."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qchow
from benchmarks import physical
from benchmarks.common import allocated, table, timed
from qchow.tensor.basis import Array
from qchow.tensor.linalg import gaussian

TOLS, NOISY_TOLS, NOISE = (0.1, 0.03, 0.01), (0.1, 0.06, 0.055), 0.05
SPECTRA: dict[str, Callable[[int], Array]] = {
    "down-conversion": physical.down_conversion,
    "waveguide": physical.waveguide,
    "chirped pump": partial(physical.down_conversion, chirp=6),
}


def by_hand(state: Array, tol: float) -> int:
    """The terms that `decompose` needs for a core that numpy has formed from 16 random slices.

    The core keeps what stands out from the noise, down to a tenth of `tol`, and two levels more.
    Nothing is checked, and the terms stay in the core's basis.
    """
    bins = len(state)
    rows = state.reshape(bins, -1)
    sample = (np.random.default_rng(0).standard_normal((16, bins)) @ rows).reshape(-1, bins)
    _, values, vectors = np.linalg.svd(sample, full_matrices=False)
    weights = values**2 / (values @ values)
    signal = np.clip(weights - 1.5 * np.median(weights), 0, None)
    onto = vectors[: 2 + np.sum(np.cumsum(signal[::-1]) > (tol / 10) ** 2)].conj()
    core = onto @ (onto @ rows).reshape(-1, bins, bins) @ onto.T
    kept = min(1.0, float(np.vdot(core, core).real / np.vdot(state, state).real))
    return len(qchow.decompose(core, tol=np.sqrt(1 - (1 - tol**2) / kept)))


def noisy(state: Array) -> Array:
    noise = gaussian(np.random.default_rng(1), state.shape, np.isrealobj(state))
    noise += noise.transpose(1, 2, 0) + noise.transpose(2, 0, 1)
    noise += noise.transpose(1, 0, 2).copy()
    noise *= NOISE / np.linalg.norm(noise)
    return np.add(noise, state, out=noise)


def spread(values: list[float], digits: int) -> str:
    return f"{min(values):.{digits}f} to {max(values):.{digits}f}"


def terms_row(name: str, state: Array, tols: tuple[float, ...]) -> list[Any]:
    ours = [timed(partial(qchow.decompose, state, tol=tol)) for tol in tols]
    theirs = [timed(partial(by_hand, state, tol)) for tol in tols]
    seconds = [each for _, each in ours]
    analysis = timed(partial(qchow.analyze, state, tol=tols[0]))[1] - seconds[0]
    return [
        name,
        len(state),
        ", ".join(str(len(result)) for result, _ in ours),
        ", ".join(str(count) for count, _ in theirs),
        f"{spread(seconds, 1)} s",
        spread([own / rival for own, (_, rival) in zip(seconds, theirs, strict=True)], 1),
        f"{allocated(partial(qchow.decompose, state, tol=tols[0])) / state.nbytes:.0%}",
        f"{analysis:.1f} s",
    ]


def circuit_row(bins: int) -> list[Any]:
    state, start = physical.down_conversion(bins), time.perf_counter()
    circuit = qchow.prepare(state, fidelity=0.99)
    return [
        bins,
        circuit.num_qubits,
        circuit.count_ops()["cx"],
        f"{time.perf_counter() - start:.0f} s",
    ]


def run(quick: bool, out: Path) -> str:
    rows = []
    for name, spectrum in list(SPECTRA.items())[: 1 if quick else None]:
        for bins in [70] if quick else [201, 401, 601]:
            state = spectrum(bins)
            rows.append(terms_row(name, state, TOLS[:1] if quick else TOLS))
            if not quick:
                rows.append(terms_row(f"{name}, noisy", noisy(state), NOISY_TOLS))
    header = [
        "state",
        "bins",
        "terms",
        "by hand",
        "time",
        "over by hand",
        "memory",
        "`analyze` adds",
    ]
    circuits = [circuit_row(bins) for bins in ([2] if quick else [64, 128, 201, 256, 512])]
    return "\n\n".join(
        [
            table("Spectra", header, sorted(rows, key=lambda row: row[0])),
            table(
                "Down-conversion at a fidelity of 0.99",
                ["bins", "qubits", "CNOTs", "time"],
                circuits,
            ),
        ]
    )
