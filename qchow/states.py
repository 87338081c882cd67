"""Ready-made states. Each is normalised and held compactly, so 100 qubits are no trouble."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qchow import checks
from qchow.chow.canonical import canonical_terms
from qchow.chow.goal import Goal
from qchow.errors import InvalidStateError, TooLargeError
from qchow.results.building import product_term
from qchow.results.decomposition import Decomposition, Term, built, public_terms
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor import basis, products
from qchow.tensor.fit import Fit
from qchow.tensor.linalg import as_double, divided, gaussian, safe_norm, unit
from qchow.tensor.storage import Packed

__all__ = ["dicke", "ghz", "product", "random_superposition", "squeezed", "symmetrized", "w"]


def dicke(parties: int, excitations: int, levels: int = 2) -> SymmetricState:
    """The equal superposition of all ways to have `excitations` parties in |1⟩, the rest in |0⟩.

    Args:
        parties: N, at least 2.
        excitations: From 0 to N.
        levels: Of each party. Those above |1⟩ stay empty.

    Returns:
        The normalised Dicke state D(N, k).

    Raises:
        InvalidStateError: A number is out of its range, or the state would not fit in memory.

    Example:
        >>> dicke(4, 2).amplitudes
        array([0., 0., 1., 0., 0.])
    """
    parties, levels = _sizes(parties, levels)
    if checks.whole_number(excitations, "excitations", 0) > parties:
        raise InvalidStateError(
            f"excitations must be from 0 to {parties}, but it is {excitations}."
        )
    key = (parties - excitations, excitations) + (0,) * (levels - 2)
    return SymmetricState.from_occupations({key: 1.0})


def w(parties: int = 3, levels: int = 2) -> SymmetricState:
    """(|0…01⟩ + |0…10⟩ + … + |1…00⟩) / √parties.

    Args:
        parties: N, at least 2.
        levels: Of each party. Those above |1⟩ stay empty.

    Returns:
        The W state, which is `dicke(parties, 1, levels)`.

    Raises:
        InvalidStateError: A number is below 2, or the state would not fit in memory.

    Example:
        >>> w(3).to_numpy().round(3)
        array([0.   , 0.577, 0.577, 0.   , 0.577, 0.   , 0.   , 0.   ])
    """
    return dicke(parties, 1, levels)


def ghz(parties: int = 3, levels: int = 2) -> SymmetricState:
    """(|0…0⟩ + |1…1⟩ + …) / √levels, with one branch for every level.

    Args:
        parties: N, at least 2.
        levels: Of each party, at least 2.

    Returns:
        The GHZ state.

    Raises:
        InvalidStateError: A number is below 2, or the state would not fit in memory.

    Example:
        >>> ghz(3).amplitudes.round(3)
        array([0.707, 0.   , 0.   , 0.707])
    """
    parties, levels = _sizes(parties, levels)
    amplitudes = np.zeros(basis.dimension(levels, parties))
    # |k…k⟩ is the first of the basis states on the levels from k on, which come last.
    amplitudes[[-basis.dimension(levels - k, parties) for k in range(levels)]] = levels**-0.5
    return SymmetricState(amplitudes, parties, levels)


def product(vector: ArrayLike, parties: int = 3) -> SymmetricState:
    """Every party in the same state.

    Args:
        vector: One party's two or more amplitudes, of any non-zero norm.
        parties: N, at least 2. Double precision allows about 2,000 qubits.

    Returns:
        The normalised product state, which for qubits is a spin coherent state.

    Raises:
        InvalidStateError: The vector is no state, or there are too few or too many parties.

    Example:
        >>> product([1, 1], parties=2).to_numpy()
        array([0.5, 0.5, 0.5, 0.5])
    """
    values = checks.number_array(vector)
    if values.ndim != 1 or len(values) < 2:
        raise InvalidStateError(
            f"Expected one party's two or more amplitudes, but found shape {values.shape}."
        )
    parties, levels = _sizes(parties, len(values))
    most_arrangements = math.lgamma(parties + 1) - levels * math.lgamma(parties / levels + 1)
    if most_arrangements / 2 > math.log(sys.float_info.max):  # Amplitudes grow by their root.
        raise TooLargeError(
            f"A product state of {parties} parties overflows double precision. Use fewer."
        )
    normalised = Packed.of(values, levels, 1).tensor.packed
    return SymmetricState(products.powers(normalised, parties), parties, levels)


def squeezed(parties: int, twist: float) -> SymmetricState:
    """exp(−i twist Jz²) |+⟩^N: a coherent state of qubits after one-axis twisting.

    Args:
        parties: N, at least 2.
        twist: In radians. Squeezing is best near N^(−2/3), and π / 2 gives a GHZ state.

    Returns:
        The twisted state.

    Raises:
        InvalidStateError: The twist is no finite real number, or the parties are out of range.

    Example:
        >>> squeezed(2, np.pi).amplitudes.real.round(3)
        array([-0.5  ,  0.707, -0.5  ])
    """
    if not isinstance(twist, numbers.Real) or not math.isfinite(twist):
        raise checks.invalid_option("twist", "a finite real number", twist)
    coherent = product([1, 1], parties).amplitudes
    projections = parties / 2 - np.arange(parties + 1)
    return SymmetricState(coherent * np.exp(-1j * float(twist) * projections**2), parties)


def symmetrized(factors: ArrayLike) -> Decomposition:
    """The product of N one-party vectors, summed over all orders: N bosons in N wave packets.

    Args:
        factors: A row for each party, of any non-zero norm; or a list of QuTiP kets. They need not
            be orthogonal, or distinct.

    Returns:
        The normalised state as one term, which is not multiplied out.

    Raises:
        InvalidStateError: The rows are not two or more finite, non-zero vectors of one length.

    Example:
        >>> [term.kind for term in symmetrized([[1, 0], [1, 0], [1, 1]])]
        ['w']
    """
    if isinstance(factors, list | tuple):
        factors = [
            f.full().ravel() if checks.is_instance(f, "qutip", "Qobj") else f for f in factors
        ]
    rows = as_double(checks.number_array(factors))
    if rows.ndim != 2 or min(rows.shape) < 2:
        raise InvalidStateError(
            "Expected a row of two or more amplitudes for each of two or more parties, but found "
            f"shape {rows.shape}."
        )
    if not (np.isfinite(rows).all() and rows.any(axis=1).all()):
        raise InvalidStateError("A factor is zero, NaN or infinite. Pass vectors of finite norm.")
    return built([product_term(np.array([divided(row, safe_norm(row)) for row in rows]), 1)])


def random_superposition(
    kinds: Sequence[str], levels: int, parties: int = 3, *, rng: Any = 0
) -> tuple[SymmetricState, tuple[Term, ...]]:
    """A sum of random terms of the given `kinds`, and those terms.

    Factors are complex Gaussian, and amplitudes have random phases and sizes within a factor 2.
    `decompose` recovers the terms when their distinct factors number at most `levels`, except
    that it pairs product states and GHZ branches by its own rule.

    Args:
        kinds: One for each term: "product", "w", "ghz", "symmetrized" (not for three qubits), or
            "dicke" (from four parties on).
        levels: Of each party, at least 2.
        parties: N, at least 3.
        rng: The seed or generator of the random numbers.

    Returns:
        The normalised state, and the terms that add up to it, the largest first.

    Raises:
        InvalidStateError: A kind or a number cannot be used, or the state would not fit in memory.

    Example:
        >>> state, terms = random_superposition(["w", "w", "symmetrized"], levels=7, rng=1)
        >>> np.allclose(state.to_numpy(), sum(term.amplitude * term.to_numpy() for term in terms))
        True
    """
    parties, levels = _sizes(parties, levels, least_parties=3)
    patterns = {"product": (parties,), "w": (parties - 1, 1), "ghz": (parties,)}
    if parties > 3:
        patterns["dicke"] = (parties - parties // 2, parties // 2)
    if parties > 3 or levels > 2:
        patterns["symmetrized"] = (1,) * parties
    if isinstance(kinds, str) or not isinstance(kinds, Sequence) or not kinds:
        raise InvalidStateError(f'kinds must be a list such as ["w", "ghz"], but it is {kinds!r}.')
    # With a seed of its own the goal draws nothing, so `rng` alone decides the state.
    goal, parts = Goal(checks.generator(rng), seed=0), []
    for kind in kinds:
        checks.one_of(
            kind, f"With {parties} parties of {levels} levels, each kind", tuple(patterns)
        )
        count, pattern = 1 + (kind == "ghz"), patterns[kind]
        fit = Fit.of(unit(gaussian(goal.rng, (count, len(pattern), levels), False)), pattern)
        amplitudes = goal.rng.uniform(1, 2, count) * np.exp(2j * np.pi * goal.rng.random(count))
        parts.append(fit.scaled(amplitudes / fit.amplitudes / np.sqrt(count)))
    packed = Fit.join(parts).packed()
    norm = float(np.linalg.norm(packed))
    terms = [public_terms(canonical_terms(part.scaled(1 / norm), goal), False)[0] for part in parts]
    terms.sort(key=lambda term: -abs(term.amplitude))
    return SymmetricState(packed / norm, parties, levels), tuple(terms)


def _sizes(parties: Any, levels: Any, least_parties: int = 2) -> tuple[int, int]:
    """Check both, and refuse what is too large before anything is allocated."""
    parties = checks.whole_number(parties, "parties", least_parties)
    levels = checks.whole_number(levels, "levels", 2)
    checks.basis_size(parties, levels)
    basis.require_ladder(levels, parties - 1)
    return parties, levels
