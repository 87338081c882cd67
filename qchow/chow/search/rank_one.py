"""The best rank-one approximation, which is the product state closest to a tensor.

It maximises |⟨aᴺ|T⟩| over unit a: for a symmetric tensor no product of different vectors does
better (Banach's theorem). Many starts go through the shifted higher-order power iteration of Kolda
and Mayo (arXiv:1007.1267), and the best few are finished by L-BFGS.
"""

from __future__ import annotations

import numpy as np

from qchow.chow.search.tuning import TUNING
from qchow.tensor import products
from qchow.tensor.basis import Array
from qchow.tensor.fit import Fit, Tensor
from qchow.tensor.lbfgs import LBFGS
from qchow.tensor.linalg import gaussian, lengths, unit
from qchow.tensor.tolerances import EPSILON, TINY


def largest_overlap(tensor: Tensor, rng: np.random.Generator) -> float:
    """The largest |⟨a ⊗ … ⊗ a|tensor⟩| over unit a that `closest_rank_one` finds."""
    if tensor.order <= 2:
        return float(tensor.spectrum().values[0])
    return float(abs(closest_rank_one(tensor, rng).weights[0]))


def closest_rank_one(tensor: Tensor, rng: np.random.Generator) -> Fit:
    """The closest term w · aᴺ that the local search finds, from order 3 on."""
    flat, order, levels = tensor.flattening(), tensor.order, tensor.levels

    def evaluate(points: Array) -> tuple[Array, Array]:
        gradients = overlap_gradients(flat, order, points)
        return np.vecdot(points, gradients), gradients

    samples = int(np.clip(TUNING.sampled_entries // flat.shape[1], *TUNING.samples))
    points = unit(gaussian(rng, (samples, levels), False))
    points = points[np.argsort(-abs(evaluate(points)[0]))[: TUNING.samples[0]]]
    points = np.concatenate([points, np.eye(levels), tensor.spectrum().span.T])
    for kept in TUNING.survivors:
        points = points[:kept]
        for _ in range(TUNING.power_steps):
            points = power_step(points, evaluate(points)[1])
        points = points[np.argsort(-abs(evaluate(points)[0]))]

    def loss(coordinates: Array) -> tuple[Array, Array]:
        """−log |overlap|, and its gradient."""
        points, sizes = unit(coordinates.view(complex)), lengths(coordinates)[:, None]
        overlaps, slopes = evaluate(points)
        gradients = order / sizes * (points - slopes / (overlaps[:, None] + TINY))
        return -np.log(abs(overlaps) + TINY), gradients.view(float)

    lbfgs = LBFGS(len(points), 2 * levels)
    points, steps = points.view(float), TUNING.finishing_steps
    points, losses = lbfgs.run(loss, lambda g: g / order, points, steps, EPSILON)
    closest = points[losses.argmin()].view(complex)
    return tensor.weighted(Fit.of(closest[None, None], (order,)))


def overlap_gradients(flat: Array, order: int, points: Array) -> Array:
    """For each of the `points` a, the tensor of this flattening contracted with āᴺ⁻¹."""
    return products.powers(points.conj(), order - 1) @ flat.T


def power_step(points: Array, slopes: Array) -> Array:
    """One step towards a peak, from unit points and their `overlap_gradients`."""
    phases = np.sign(np.vecdot(slopes, points) + TINY)
    return unit(unit(slopes) * phases[:, None] + TUNING.shift * points)
