"""Guess the 2 × 2 map that takes one symmetric state of qubits to another, without their roots.

Such a map moves the Majorana points by a Möbius transformation, but many states hardly determine
those points. So the states are compared locally. In a basis (v, w), the amplitudes of v^(N−j) w^j
over that of v^N are like moments. Maps that keep v only shift and scale them, so their skewness at
v is an invariant. One point of the second state is chosen, and Newton's method finds where the
first has the same skewness. Each such point gives a map, which a few other points then test.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qchow.tensor import basis, products
from qchow.tensor.basis import Array
from qchow.tensor.fit import Tensor
from qchow.tensor.linalg import gaussian, lengths, unit

_POINTS_PER_QUBIT, _FEWEST_POINTS = 20, 300  # N qubits have up to 6N points of one skewness.
_NEWTON_STEPS, _DIFFERENCE, _LONGEST_STEP = 14, 1e-7, 0.3
_TEST_POINTS, _GUESSES = 16, 4


def _across(points: Array) -> Array:
    return points[:, ::-1].conj() * [-1, 1]


def _moments(state: Tensor, points: Array) -> tuple[Array, ...]:
    """At each unit point: the amplitude, the mean, and the second and third central moments."""
    cubics = products.powers(points, state.order - 3) @ state.flattening(3).T
    rows = np.stack([points, _across(points)], axis=1)
    raw = (basis.transform(cubics, rows, 3) * basis.entry_scales(2, 3)).T
    mean, second, third = raw[1:] / raw[0]
    return raw[0], mean, second - mean**2, third - 3 * mean * second + 2 * mean**3


def _skewness(state: Tensor, points: Array) -> Array:
    """Its square, which needs no choice of a root."""
    *_, second, third = _moments(state, unit(points))
    return third**2 / second**3


def _frames(state: Tensor, points: Array) -> Array:
    """The rows v and w in which the mean is 0, and the second and third moments are equal."""
    _, mean, second, third = _moments(state, points)
    centred = _across(points) - mean[:, None] * points
    return np.stack([points, centred * (second / third)[:, None]], axis=1)


@np.errstate(all="ignore")  # Points that meet a zero of the state are dropped at the end.
def _ranked_maps(first: Tensor, second: Tensor) -> Array:
    order, rng = first.order, np.random.default_rng(0)
    points = unit(gaussian(rng, (_FEWEST_POINTS + _POINTS_PER_QUBIT * order, 2), False))
    values, _, spreads, _ = _moments(second, points)
    chosen = points[[np.nan_to_num(abs(values**2 * spreads)).argmax()]]  # It is best determined.
    tests = rng.choice(len(points), _TEST_POINTS, p=abs(unit(values)) ** 2)
    probes, wanted, skewness = points[tests], unit(values[tests]), _skewness(second, chosen)
    for _ in range(_NEWTON_STEPS):
        here, across = _skewness(first, points), _across(points)
        slope = np.log(_skewness(first, points + _DIFFERENCE * across) / here) / _DIFFERENCE
        step = np.nan_to_num(np.log(skewness / here) / slope)
        points = unit(points + (step / np.maximum(1, abs(step) / _LONGEST_STEP))[:, None] * across)
    maps = np.linalg.pinv(np.nan_to_num(_frames(second, chosen))) @ _frames(first, points)
    found = unit(np.array([products.powers(u @ maps, order) @ first.packed for u in probes]).T)
    misfits = lengths(found - (found @ wanted.conj())[:, None] * wanted)
    is_sound = np.isfinite(misfits) & found.any(axis=1)
    return maps[is_sound][np.argsort(misfits[is_sound])]


def mobius_guesses(first: Tensor, second: Tensor) -> Iterator[Array]:
    """A few distinct maps, the likeliest first. Either state may be the easier one to search."""
    for backwards in (False, True):
        maps = _ranked_maps(second, first) if backwards else _ranked_maps(first, second)
        for _ in range(_GUESSES):
            if len(maps):
                yield np.linalg.pinv(maps[0]) if backwards else maps[0]
                flat = unit(maps.reshape(-1, 4))
                maps = maps[abs(flat @ flat[0].conj()) < 1 - _DIFFERENCE]
