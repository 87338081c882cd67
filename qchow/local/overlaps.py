"""The largest overlaps with product states and with named states, over a unitary on each party.

Each is a local search from many starts, so its value is attained but may not be the largest.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np

from qchow.local.symmetric_form import Schmidt
from qchow.local.tensors import flattening
from qchow.tensor import basis, products
from qchow.tensor.basis import Array
from qchow.tensor.bloch import GOLDEN_ANGLE, spherical_angles
from qchow.tensor.linalg import column_space, gaussian, lengths, nearest_unitary, unit
from qchow.tensor.tolerances import ROUNDOFF

_ROUND_SWEEPS = (15, 40, 400)  # After each round, the best eighth of the points go on.
_FEWEST_STARTS = 8
_MOST_PRODUCT_STARTS, _MOST_UNITARY_STARTS = 256, 64
_PRODUCT_ENTRIES, _UNITARY_ENTRIES = 2**25, 2**17  # Starts times amplitudes, within those limits.
_QUICK_GAIN = 1e-5  # A quick search stops once a sweep gains less.
_SAMPLES_PER_QUBIT, _MOST_SAMPLES = 100, 4000  # Of the sphere, whose peaks narrow like 1 / √N.
_SPHERE_STARTS = 3


def product_overlap(tensor: Array) -> float:
    """The largest |⟨a₀ ⊗ … ⊗ a_{N−1}|tensor⟩| found over unit vectors, for parties of any sizes.

    This is the higher-order power method: each party's vector in turn becomes the normalised
    contraction of the tensor with all the others. A point is those vectors, end to end.
    """
    shape, rng = tensor.shape, np.random.default_rng(0)

    def sweep(points: Array) -> tuple[Array, Array]:
        count = len(points)
        later = [np.ones((count, 1))]  # The products of the last 0, 1, … vectors, conjugated.
        for vectors in np.split(points, np.cumsum(shape[:-1]), axis=1)[:0:-1]:
            later.append((vectors[:, :, None].conj() * later[-1][:, None]).reshape(count, -1))
        rows = tensor.reshape(shape[0], -1)
        first = unit(later.pop() @ rows.T)
        improved, rest = [first], first.conj() @ rows
        for levels in shape[1:]:
            rest = rest.reshape(count, levels, -1)
            improved.append(unit((rest @ later.pop()[..., None])[..., 0]))
            rest = improved[-1][:, None].conj() @ rest
        return np.hstack(improved), abs(rest.ravel())

    count = int(np.clip(_PRODUCT_ENTRIES // tensor.size, _FEWEST_STARTS, _MOST_PRODUCT_STARTS))
    starts = []
    for party, largest in enumerate(np.unravel_index(abs(tensor).argmax(), shape)):
        leading = column_space(flattening(tensor, party)).span[:, 0]
        random = unit(gaussian(rng, (count, shape[party]), False))
        starts.append(np.vstack([leading, np.arange(shape[party]) == largest, random]))
    return _ascend(np.hstack(starts), sweep, ROUNDOFF)[1]


def aligned(target: Array, root: Array, quick: bool = False) -> Array:
    """The φ = (U₀ ⊗ … ⊗ U_{N−1}) target with the largest ⟨φ|ρ|φ⟩ found, as a flat vector.

    This is alternating maximisation. The fidelity is convex in φ, so it never falls when one
    unitary is replaced by the polar factor that turns φ furthest towards ρφ.

    Args:
        target: A unit state of shape (n,) * N.
        root: (n^N, rank), with ρ = root · rootᴴ and the largest column first.
        quick: Take few starts, and settle for about four digits.
    """
    levels, order, bras = len(target), target.ndim, root.conj()

    def next_party(states: Array) -> Array:
        """For (count, n, rest) states, move the first party to the end."""
        return states.mT.reshape(states.shape)

    def sweep(states: Array) -> tuple[Array, Array]:
        goals = ((states @ bras) @ root.T).reshape(len(states), levels, -1)
        states = states.reshape(goals.shape)
        for _ in range(order):
            states = nearest_unitary(goals @ states.conj().mT) @ states
            goals, states = next_party(goals), next_party(states)
        states = unit(states.reshape(len(states), -1))
        return states, lengths(states @ bras) ** 2

    most = _FEWEST_STARTS if quick else _MOST_UNITARY_STARTS
    count = int(np.clip(_UNITARY_ENTRIES // target.size, _FEWEST_STARTS, most))
    rng = np.random.default_rng(0)
    turns = nearest_unitary(gaussian(rng, (order, count, levels, levels), False))
    turns[:, 0] = Schmidt.of(root[:, 0].reshape(target.shape)).bases
    states = target.reshape(1, levels, -1)
    for turn in turns:
        states = next_party(turn @ states)
    return _ascend(states.reshape(count, -1), sweep, _QUICK_GAIN if quick else ROUNDOFF)[0]


def rotated_fidelity(kind: Literal["ghz", "w", "product"], root: Array, axes: Array) -> float:
    """The largest fidelity found with a state of N qubits, under one rotation of all of them.

    If that takes |0⟩ and |1⟩ to a and b, the product state is a^N, W is √N times the symmetrized
    b ⊗ a^(N−1), and GHZ is a^N + b^N at the best relative phase. The axis of a is sampled along a
    Fibonacci spiral, and refined by Nelder–Mead.

    Args:
        kind: Which state.
        root: (N + 1, rank), where root · rootᴴ is the state's block on the Dicke basis.
        axes: (count, 3) unit vectors that are likely to be good axes, either way round.
    """
    from scipy.optimize import minimize

    order, bras = len(root) - 1, root.conj()

    def loss(angles: Array) -> Array:
        cosine, sine = np.cos(angles[0] / 2), np.sin(angles[0] / 2) * np.exp(1j * angles[1])
        a, b = np.stack([cosine, sine], axis=-1), np.stack([-sine.conj(), cosine], axis=-1)
        if kind == "w":
            state = basis.multiply(products.powers(a, order - 1), b, order - 1)
            return -order * lengths(state @ bras) ** 2
        up = products.powers(a, order) @ bras
        if kind == "product":
            return -(lengths(up) ** 2)
        down = products.powers(b, order) @ bras
        return -(lengths(up) ** 2 + lengths(down) ** 2) / 2 - abs(np.vecdot(up, down))

    heights = np.linspace(-1, 1, min(_MOST_SAMPLES, _SAMPLES_PER_QUBIT * order))
    spiral = [np.arccos(heights), GOLDEN_ANGLE * np.arange(len(heights)) % (2 * np.pi)]
    samples = np.hstack([spherical_angles(np.concatenate([axes, -axes])), spiral])
    starts = samples.T[np.argsort(loss(samples))[:_SPHERE_STARTS]]
    options = {"fatol": ROUNDOFF}
    return -float(min(minimize(loss, x, method="Nelder-Mead", options=options).fun for x in starts))


def _ascend(
    points: Array, sweep: Callable[[Array], tuple[Array, Array]], least_gain: float
) -> tuple[Array, float]:
    """The best point that sweeps reach, on ever fewer of the best points, and its value."""
    for sweeps in _ROUND_SWEEPS:
        values = np.zeros(len(points))
        for _ in range(sweeps):
            before = values
            points, values = sweep(points)
            if (values - before).max() < least_gain:
                break
        points = points[np.argsort(-values)[: 1 + len(points) // 8]]
    return points[0], float(values.max())
