"""Errors of the readout, as one 2 × 2 confusion matrix for each qubit, and how to undo them.

A qubit reads 1 for 0 with the chance e₀, and 0 for 1 with the chance e₁. The mean of its eigenvalue
σ = ±1 then becomes a σ + b, with the gain a = 1 − e₀ − e₁ and the offset b = e₁ − e₀. Without an
offset, that is a depolarizing channel on the state, which cannot make entanglement. With one it is
no channel at all, and can raise a witness.

A weight w(y) of the true outcomes y becomes Σ_y w(y) Π_q B_q[y_q, x_q] for the outcome x that was
read, with B_q the inverse matrices. That has the same mean, so the correction has no bias.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qchow.local.tensors import flattening, mapped
from qchow.results.counts import Counts
from qchow.tensor.basis import Array


@dataclass(frozen=True)
class Confusion:
    """The readout errors of N qubits.

    Attributes:
        errors: (N, 2). Each qubit's e₀ and e₁.
        variances: (N, 2). Those of the errors, from the shots that calibrated them.
    """

    errors: Array
    variances: Array

    @staticmethod
    def of(counts: Counts) -> Confusion:
        """The calibration of these counts. Without one, the readout is taken for perfect."""
        if (errors := counts.readout) is None:
            return Confusion.perfect(counts.parties)
        if counts.readout_shots is None:
            return Confusion(errors, np.zeros(errors.shape))
        shots = np.array(counts.readout_shots, float)
        smoothed = (errors * shots + 0.5) / (shots + 1)  # An error that did not occur still may.
        return Confusion(errors, smoothed * (1 - smoothed) / shots)

    @staticmethod
    def perfect(parties: int) -> Confusion:
        return Confusion(np.zeros((parties, 2)), np.zeros((parties, 2)))

    @property
    def is_perfect(self) -> bool:
        """Whether there is nothing to correct, and no slope matters."""
        return not (self.errors.any() or self.variances.any())

    @property
    def gains(self) -> Array:
        return 1 - self.errors.sum(axis=1)

    @property
    def offsets(self) -> Array:
        return self.errors[:, 1] - self.errors[:, 0]

    def with_offsets(self, offsets: Array) -> Confusion:
        """After a further error of each qubit in one direction alone, which has this offset."""
        further = np.maximum(np.outer(offsets, [-1, 1]), 0)
        return Confusion(self.errors + self.gains[:, None] * further, self.variances)

    def eigenvalues(self, bits: Array) -> Array:
        """For (..., N) bits as they were read, unbiased estimates of each true σ = ±1."""
        return (1 - 2.0 * bits - self.offsets) / self.gains

    def variance(self, slopes: Array) -> float:
        """What the calibration adds to a figure that has these (N, 2) derivatives by the errors."""
        return float(np.sum(slopes**2 * self.variances))

    def corrected(self, weights: Array, bits: Array, shares: Array) -> tuple[Array, Array]:
        """The corrected weights of some outcomes, and the slopes of their mean.

        Args:
            weights: One for each of the 2^N true outcomes, with party 0 as the leading digit.
            bits: (outcomes, N), as they were read.
            shares: The frequency of each.
        """
        parties = len(self.errors)
        if self.is_perfect:
            return weights[bits @ 2 ** np.arange(parties)[::-1]], np.zeros(self.errors.shape)
        read = self.eigenvalues(np.arange(2)[:, None]).T
        inverses = np.stack([1 + read, 1 - read], axis=1) / 2
        table, frequencies = weights.reshape((2,) * parties), np.zeros((2,) * parties)
        np.add.at(frequencies, tuple(bits.T), shares)
        true = mapped(frequencies, inverses)
        steps = [flattening(true, q) @ ([1, -1] @ flattening(table, q)) for q in range(parties)]
        slopes = np.array(steps) * [1, -1] / self.gains[:, None]
        return mapped(table, inverses.mT)[tuple(bits.T)], slopes

    def corrected_by_ones(
        self, weights: Array, flips: Array, bits: Array, shares: Array
    ) -> tuple[Array, Array]:
        """`corrected`, for N + 1 weights of the number of ones, in O(N²) for each outcome.

        The weights are a sum of waves z^k with |z| = 1, and each wave is a product over the qubits.
        Its factor 1 or z becomes 1 + β (z − 1), with β the estimate of the true bit. Since β is
        not between 0 and 1, no factor vanishes, and their logarithms add up as a matrix product.

        Args:
            flips: (N,). The qubits on which a zero counts as a one.
        """
        if self.is_perfect:
            return weights[(bits ^ flips).sum(axis=1)], np.zeros(self.errors.shape)
        spectrum = np.fft.rfft(weights) / len(weights)
        spectrum[1 : (len(weights) + 1) // 2] *= 2  # For the conjugate waves.
        changes = np.exp(2j * np.pi * np.arange(len(spectrum)) / len(weights)) - 1
        signs, read = 1 - 2.0 * flips, self.eigenvalues(np.arange(2)[:, None])
        factors = 1 + (1 - signs * read)[..., None] / 2 * changes  # By bit, qubit and wave.
        zero, one = np.log(factors)
        waves = np.exp(zero.sum(axis=0) + bits @ (one - zero)) * spectrum
        with_one = (shares * bits.T) @ waves
        by_bit = (np.array([shares @ waves - with_one, with_one]) / factors @ changes).real * signs
        slopes = np.array([by_bit * (-1 - read), by_bit * (1 - read)]).sum(axis=1) / 2
        return waves.real.sum(axis=1), (slopes / self.gains).T
