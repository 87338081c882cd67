"""How often `equivalence` finds the maps that were planted, and how often noise makes it wrong."""

import itertools
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qchow
from benchmarks.common import table
from qchow.local.tensors import mapped
from qchow.tensor.basis import Array
from qchow.tensor.linalg import gaussian, random_isometry

NOISY_TOLS = 1e-6, 1e-4, 1e-2
CUBICS = {
    "product": "000",
    "W": "001",
    "GHZ": "000 111",
    "symmetrized": "012",
    "conic and tangent": "001 112",
    "conic and secant": "000 012",
    "cusp": "000 112",
    "node": "000 111 012",
    "three products": "000 111 222",
}
Family = Callable[[np.random.Generator], Any]


def cubic(monomials: str, rng: np.random.Generator) -> Array:
    tensor = np.zeros((3, 3, 3))
    for monomial in monomials.split():
        tensor[tuple(np.transpose(list(itertools.permutations(map(int, monomial)))))] = 1
    return tensor


def sparse(rng: np.random.Generator) -> Array:
    """Two to eight amplitudes of three qutrits, which reach most degenerate classes."""
    return rng.permutation(np.arange(27) < rng.integers(2, 9)).reshape(3, 3, 3) * 1.0


def antisymmetric(rng: np.random.Generator) -> Array:
    return np.cross(np.eye(3)[:, None], np.eye(3))


def generic(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    return gaussian(rng, shape, False)


def direct_sum(levels: int, rng: np.random.Generator) -> Array:
    kinds = ["w", "ghz", "symmetrized", "product"] * (levels // 8)
    state, _ = qchow.states.random_superposition(kinds, levels, rng=rng)
    return state.to_numpy().reshape((levels,) * 3)


def qubits(parties: int, rng: np.random.Generator) -> qchow.SymmetricState:
    """By turns a random state, a squeezed one, a Dicke state, and one with repeated points."""
    match rng.integers(4):
        case 0:
            return qchow.SymmetricState(gaussian(rng, (parties + 1,), False), parties)
        case 1:
            return qchow.states.squeezed(parties, rng.uniform(0.3, 1) * parties ** (-2 / 3))
        case 2:
            return qchow.states.dicke(parties, int(rng.integers(1, parties)))
    points = rng.normal(size=(4, 3))
    return qchow.SymmetricState.from_majorana(points[rng.integers(4, size=parties)])


FAMILIES: dict[str, tuple[Family, ...]] = {
    "3 qubits: W": (lambda rng: cubic("001", rng)[:2, :2, :2],),
    "3 qubits: generic": (partial(generic, (2, 2, 2)),),
    "3 qutrits: degenerate cubics": tuple(partial(cubic, each) for each in CUBICS.values()),
    "3 qutrits: sparse or antisymmetric": (sparse, sparse, sparse, antisymmetric),
    "3 qutrits: generic": (partial(generic, (3, 3, 3)),),
    "(3, 3, 2) and (2, 2, 3)": (partial(generic, (3, 3, 2)), partial(generic, (2, 2, 3))),
    "generic, 4 to 8 levels": tuple(partial(generic, (n, n, n)) for n in (4, 5, 8)),
    "generic, unequal": tuple(
        partial(generic, s) for s in [(3, 4, 5), (4, 4, 3), (2, 4, 4), (4, 6, 5)]
    ),
    "generic, 24 levels": (partial(generic, (24, 24, 24)),),
    "direct sums, 8 and 16 levels": (partial(direct_sum, 8), partial(direct_sum, 16)),
    "direct sums, 48 levels": (partial(direct_sum, 48),),
    "4 to 10 symmetric qubits": tuple(partial(qubits, n) for n in (4, 5, 6, 10)),
    "20 to 100 symmetric qubits": tuple(partial(qubits, n) for n in (20, 50, 100)),
}
SLOW = "generic, 24 levels", "direct sums, 48 levels", "20 to 100 symmetric qubits"


def local_map(levels: int, condition: float, rng: np.random.Generator) -> Array:
    left, right = random_isometry(rng, (2, levels, levels), False)
    return left * np.geomspace(1, 1 / condition, levels) @ right


def moved(state: Any, condition: float, rng: np.random.Generator) -> Any:
    """The state after random maps of this condition number: one for all parties if it is packed."""
    if isinstance(state, qchow.SymmetricState):
        # Beyond condition^N = 1e10, rounding can erase a part of the state.
        condition = min(condition, 10 ** (10 / state.parties))
        return qchow.transform(state, local_map(2, condition, rng))
    return mapped(state, [local_map(levels, condition, rng) for levels in state.shape])


def noisy(state: Any, size: float, rng: np.random.Generator) -> Any:
    if isinstance(state, qchow.SymmetricState):
        return qchow.SymmetricState(noisy(state.amplitudes, size, rng), state.parties)
    noise = gaussian(rng, state.shape, False)
    return state / np.linalg.norm(state) + size * noise / np.linalg.norm(noise)


def row(name: str, tries: int) -> list[str]:
    found, verdicts, slowest = {1: 0, 10: 0}, [], 0.0
    for seed, condition in itertools.product(range(tries), found):
        rng = np.random.default_rng([seed, condition])
        first = FAMILIES[name][seed % len(FAMILIES[name])](rng)
        second, start = moved(first, condition, rng), time.process_time()
        result = qchow.equivalence(first, second, unitary=condition == 1)
        slowest = max(slowest, time.process_time() - start)
        found[condition] += bool(result)
        verdicts.append(result.equivalent)
        if seed < 0.3 * tries:
            tol = NOISY_TOLS[seed % len(NOISY_TOLS)]
            pair = noisy(first, tol / 2, rng), noisy(second, tol / 2, rng)
            verdicts.append(qchow.equivalence(*pair, unitary=condition == 1, tol=tol).equivalent)
    wrong = f"{verdicts.count(False)} of {len(verdicts)}"
    return [name, *(f"{count} of {tries}" for count in found.values()), wrong, f"{slowest:.2f} s"]


def run(quick: bool, out: Path) -> str:
    tries = {name: 1 if quick else 20 if name in SLOW else 100 for name in FAMILIES}
    rows = [row(name, tries[name]) for name in list(FAMILIES)[: 2 if quick else None]]
    header = ["states", "unitaries found", "maps found", "wrongly False", "slowest"]
    return table("Equivalence", header, rows)
