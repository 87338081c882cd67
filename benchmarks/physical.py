"""States that physicists bring, none of them planted. Each has norm 1.

Spectra are (n, n, n) arrays. The others are amplitudes on the occupation basis, as
`qchow.SymmetricState` takes them.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal, expm
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import eigsh
from scipy.stats import binom

from qchow.tensor import basis
from qchow.tensor.basis import Array


def _normalised(state: Array) -> Array:
    return state / np.linalg.norm(state)


def down_conversion(bins: int, pump: float = 4.0, chirp: float = 0.0) -> Array:
    """Three photons from one pump photon, with a Gaussian joint spectrum and a chirped pump."""
    a, b, c = np.ix_(*[np.linspace(-3, 3, bins)] * 3)
    width = pump + 1j * chirp if chirp else pump
    return _normalised(np.exp(-width * (a + b + c) ** 2 / 6 - (a**2 + b**2 + c**2) / 4))


def phase_matched(bins: int) -> Array:
    """Three photons from a crystal whose phase matching gives the spectrum sinc side lobes."""
    a, b, c = np.ix_(*[np.linspace(-3, 3, bins)] * 3)
    return _normalised(np.exp(-((a + b + c) ** 2) / 2) * np.sinc((a**2 + b**2 + c**2) / 6))


def waveguide(bins: int, rows: slice = slice(None)) -> Array:
    """Three photons from a waveguide, whose phase matching gives many ripples.

    Only the whole is normalised, and not some `rows` of it.
    """
    grid = np.linspace(-6, 6, bins)
    a, b, c = np.ix_(grid[rows], grid, grid)
    state = np.exp(-((a + b + c) ** 2) / 2) * np.sinc(a**2 + b**2 + c**2)
    return _normalised(state) if len(state) == bins else state


def bose_hubbard(
    bosons: int, sites: int, interaction: float, potential: Sequence[float] | None = None
) -> Array:
    """The ground state of H = −Σ (b†ᵢ bᵢ₊₁ + h.c.) + U/2 Σ nᵢ(nᵢ − 1) + Σ Vᵢ nᵢ on a ring."""
    counts, step = basis.occupations(sites, bosons), basis.ladder(sites, bosons - 1)
    diagonal = interaction / 2 * (counts * (counts - 1)).sum(axis=1)
    if potential is not None:
        diagonal = diagonal + counts @ np.asarray(potential)
    # b†ᵢ₊₁ bᵢ joins the two states that add a boson to sites i and i + 1 of the same N − 1 others.
    created = np.sqrt(step.counts + 1.0)
    values = -(created * np.roll(created, 1, axis=1)).ravel()
    places = step.target.ravel(), np.roll(step.target, 1, axis=1).ravel()
    hops = coo_array((values, places), shape=(len(counts),) * 2).tocsr()
    energy = hops + hops.T + diags_array(diagonal)
    return eigsh(energy, 1, which="SA", v0=np.ones(len(counts)))[1][:, 0]


def _spin(qubits: int) -> tuple[Array, Array]:
    """Jx, and the diagonal of Jz, from m = +j down."""
    ones = np.arange(1, qubits + 1)
    raising = np.diag(np.sqrt(ones * (qubits + 1 - ones)), 1)
    return (raising + raising.T) / 2, qubits / 2 - np.arange(qubits + 1)


def lmg(qubits: int, field: float) -> Array:
    """The ground state of H = −Jx² / N − field · Jz, for even N and field ≥ 1.

    Its amplitudes fall over many decades. A continued fraction, run from the smallest, gives
    each its full relative precision.
    """
    jx, jz = _spin(qubits)
    even = (-jx @ jx / qubits - field * np.diag(jz))[::2, ::2]
    levels, couplings = even.diagonal(), np.append(even.diagonal(1), 0)
    ground = eigvalsh_tridiagonal(levels, couplings[:-1])[0]
    ratios = np.zeros(len(levels) + 1)  # Each amplitude over the one before it.
    for k in reversed(range(1, len(levels))):
        ratios[k] = -couplings[k - 1] / (levels[k] - ground + couplings[k] * ratios[k + 1])
    ratios[0] = 1
    state = np.zeros(qubits + 1)
    state[::2] = np.cumprod(ratios[:-1])
    return _normalised(state)


def twisted(qubits: int, time: float) -> Array:
    """|+⟩^N after exp(−i time Jz²): squeezed near N^(−2/3), and a cat of q parts at π / q."""
    plus = np.sqrt(binom.pmf(np.arange(qubits + 1), qubits, 0.5))
    return plus * np.exp(-1j * time * _spin(qubits)[1] ** 2)


def kicked_top(qubits: int, strength: float, kicks: int) -> Array:
    """|+⟩^N after some periods of a twist about z and a turn by one radian about x."""
    jx, jz = _spin(qubits)
    period = expm(-1j * jx) * np.exp(-1j * strength * jz**2 / qubits)
    return np.linalg.matrix_power(period, kicks) @ twisted(qubits, 0)


def spin_mixing(atoms: int, time: float) -> Array:
    """A spin-1 condensate that starts in m = 0, after collisions have made pairs in m = ±1."""
    pairs = np.arange(atoms // 2 + 1)
    left = atoms - 2 * pairs
    creation = np.diag(pairs[1:] * np.sqrt(left[:-1] * (left[:-1] - 1.0)), -1)
    by_pairs = expm(-1j * time / atoms * (creation + creation.T))[:, 0]
    places = itertools.combinations_with_replacement(range(3), atoms)
    return np.array([by_pairs[p.count(0)] if p.count(0) == p.count(2) else 0 for p in places])
