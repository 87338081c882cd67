"""Pauli tomography of a few qubits: estimates, their standard errors, and independent halves.

Linear inversion takes the mean of each Pauli operator P over all shots that measure it, and gives
ρ = Σ ⟨P⟩ P / 2^N. It is unbiased but seldom positive. So it evaluates witnesses, while the
maximum-likelihood estimate, which is positive but biased, describes the state.

Counts are held as a (3^N, 2^N) table of settings and outcomes. Every map between such a table, the
4^N Pauli operators and a matrix is a tensor power of a small matrix, applied qubit by qubit. So is
the correction of the readout, which only changes the value that each outcome gives an operator.
"""

from __future__ import annotations

import itertools
import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qchow.analysis.consistency import BIAS_NOTE, FAULT_ALLOWANCE, Consistency, readout_assumption
from qchow.analysis.readout import Confusion
from qchow.errors import InvalidStateError
from qchow.local.tensors import mapped, norm
from qchow.results.counts import Counts
from qchow.tensor.basis import Array
from qchow.tensor.tolerances import TINY

MOST_TOMOGRAPHY_QUBITS = 8  # The table then has 1.7 million entries.
MOST_SETTING_SHOTS = 10**9 - 1  # What numpy's hypergeometric sampler takes.
_RANDOM_SPLITS = 4  # Each is used both ways round, which cancels its noise to first order.
# Shots spread evenly over each setting's outcomes when a variance is estimated. Otherwise a rare
# outcome that happens not to occur would give an error of 0.
_PSEUDO_SHOTS = 1
_LIKELIHOOD_STEPS, _LIKELIHOOD_CHANGE = 300, 1e-5  # At most, or until one changes so little.

# One qubit's I, X, Y and Z: as flat matrices, and by their value in each outcome of X, Y and Z.
_PAULI_ENTRIES = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, -1j, 1j, 0], [1, 0, 0, -1]])
_PAULI_VALUES = np.array(
    [[1, 1, 1, 1, 1, 1], [1, -1, 0, 0, 0, 0], [0, 0, 1, -1, 0, 0], [0, 0, 0, 0, 1, -1]], float
)


@dataclass(frozen=True)
class Tomography:
    """An estimate of a density matrix, with the statistics behind it.

    Attributes:
        table: The shots of each setting and outcome: as they were counted, or as they are expected
            if only the estimate is known.
        is_counted: Which of the two.
        estimate: The linear inversion of the counts, or the matrix that was given.
        confusion: The errors of the readout, which the estimate is corrected for.
        assumption: What a certificate from counts takes for granted.
    """

    parties: int
    table: Array
    is_counted: bool
    estimate: Array
    confusion: Confusion
    consistency: Consistency = field(default_factory=Consistency)
    assumption: str = ""

    @staticmethod
    def of_counts(counts: Counts) -> Tomography:
        """From all 3^N Pauli settings, each of which may occur several times."""
        table, confusion = _table_of(counts), Confusion.of(counts)
        estimate = _inverted(table, _shots_by_pauli(table), confusion)
        caveats = Consistency.of(counts), readout_assumption(counts)
        return Tomography(counts.parties, table, True, estimate, confusion, *caveats)

    @staticmethod
    def of_estimate(estimate: Array, physical: Array, shots: int) -> Tomography:
        """From a matrix of trace 1, and the `physical` density matrix that is nearest to it."""
        parties = len(estimate).bit_length() - 1
        table = shots * _probabilities(physical, [_PAULI_VALUES] * parties)
        return Tomography(parties, table, False, estimate, Confusion.perfect(parties))

    @property
    def doubt(self) -> str | None:
        """Why these counts can certify nothing, if so."""
        return self.consistency.doubt

    @property
    def notes(self) -> tuple[str, ...]:
        """Caveats about these counts."""
        bias = (BIAS_NOTE,) if self.consistency.biased else ()
        return (*bias, *self.consistency.notes)

    def bias_allowance(self, observable: Array) -> float:
        """How much of Tr(observable · ρ) may be owed to a bias that shows in the counts."""
        if self.consistency.biased is None:
            return 0.0
        change = self.estimate - _inverted(self.table, self._pauli_shots, self.consistency.biased)
        return FAULT_ALLOWANCE * max(0.0, float(np.vdot(observable, change).real))

    @cached_property
    def shots(self) -> Array:
        """Those of each setting."""
        return self.table.sum(axis=1).round().astype(np.int64)

    @cached_property
    def _pauli_shots(self) -> Array:
        return _shots_by_pauli(self.table)

    @cached_property
    def _slopes(self) -> Array:
        """The derivatives of the Pauli means by each error of the readout: (N, 2, 4^N)."""
        means, slopes = (
            _pauli_means(self.estimate),
            np.zeros((self.parties, 2, *[4] * self.parties)),
        )
        for party, gain in enumerate(self.confusion.gains):
            own = np.moveaxis(means, party, 0) / gain
            np.moveaxis(slopes[party], party + 1, 1)[:, 1:] = own[1:] + own[0], own[1:] - own[0]
        return slopes.reshape(self.parties, 2, -1)

    @property
    def noise(self) -> float:
        """About the operator norm of the estimate's error.

        Its squared Frobenius norm is about (5/3)^N / shots, and a random Hermitian matrix of d
        rows has 2 / √d times its Frobenius norm as its operator norm. Correcting the readout
        divides each X, Y and Z by its gain, and adds the calibration's errors, which have low rank.
        """
        growth = np.prod(1 / 12 + 3 / 4 / self.confusion.gains**2)
        calibration = self.confusion.variance(np.linalg.norm(self._slopes, axis=2))
        return math.sqrt(4 * growth * np.mean(1 / self.shots) + calibration / 2**self.parties)

    def standard_error(self, observable: Array) -> float:
        """That of Tr(observable · ρ) by linear inversion, which is a sum of weights over shots."""
        coefficients = _pauli_means(observable) / len(observable)
        weights = _from_paulis(coefficients / self._pauli_shots, _corrected_values(self.confusion))
        smoothed = self.table + _PSEUDO_SHOTS / self.table.shape[1]
        means = np.average(weights, axis=1, weights=smoothed, keepdims=True)
        variance = self.shots @ np.average((weights - means) ** 2, axis=1, weights=smoothed)
        return math.sqrt(variance + self.confusion.variance(self._slopes @ coefficients.ravel()))

    @cached_property
    def halves(self) -> list[tuple[Array, Array]]:
        """Pairs of estimates with independent errors, each as noisy as half of the shots make it.

        Counts are split at random. A matrix has no shots to split, but if Z is distributed as its
        error, then estimate + Z and estimate − Z are uncorrelated, as two halves would be. Z is
        drawn as the error of a simulated experiment. The shots of a calibration are split that way.
        """
        # One seed for all data would give every experiment on a state nearly the same changes.
        rng = np.random.default_rng(zlib.crc32(self.table.round().astype("<i8").tobytes()))
        pairs = []
        for change in list(itertools.islice(self._table_changes(rng), _RANDOM_SPLITS)):
            means = np.tensordot(rng.normal(0, np.sqrt(self.confusion.variances)), self._slopes)
            noise = _inverted(change, self._pauli_shots, self.confusion)
            noise += _matrix_of(means.reshape((4,) * self.parties))
            first, second = self.estimate + noise, self.estimate - noise
            pairs += [(first, second), (second, first)]
        return pairs

    def _table_changes(self, rng: np.random.Generator) -> Iterator[Array]:
        while True:
            if self.is_counted:
                sizes = (self.shots + rng.integers(2, size=len(self.shots))) // 2
                half = list(map(rng.multivariate_hypergeometric, self.table, sizes))
                yield 2 * np.array(half) - self.table
            else:
                probabilities = self.table / self.table.sum(axis=1, keepdims=True)
                yield rng.multinomial(self.shots, probabilities) - self.table

    def most_likely(self) -> Array:
        """The maximum-likelihood density matrix, by the RρR iteration.

        R sums the projector of each outcome, weighted by its shots over its probability in ρ. The
        projectors are blurred by the errors of the readout.
        """
        values, vectors = np.linalg.eigh(self.estimate)
        weights = abs(values) + self.noise / len(values)  # A weight of zero would stay zero.
        state = vectors * (weights / weights.sum()) @ vectors.conj().T
        blurred = self.confusion.gains[:, None, None] * _PAULI_VALUES
        blurred[:, 0] = 1 + np.outer(self.confusion.offsets, _PAULI_VALUES[1:].sum(axis=0))
        for _ in range(_LIKELIHOOD_STEPS):
            ratios = self.table / (_probabilities(state, blurred) + TINY)
            step = _matrix_of(_to_paulis(ratios, blurred))
            before, state = state, step @ state @ step
            state /= np.trace(state).real
            if norm(state - before) < _LIKELIHOOD_CHANGE:
                break
        return state


def _table_of(counts: Counts) -> Array:
    """The table of shots, for counts that determine a density matrix."""
    parties, strings = counts.parties, counts.pauli_strings
    remedy = "For the fidelity with one target, which needs fewer settings, use verify."
    if not 2 <= parties <= MOST_TOMOGRAPHY_QUBITS:
        raise InvalidStateError(
            f"analyze takes counts of 2 to {MOST_TOMOGRAPHY_QUBITS} qubits, but these are of "
            f"{parties}. {remedy}"
        )
    if None in strings:
        raise InvalidStateError(
            f"analyze needs Pauli settings, but setting {strings.index(None) + 1} measures along "
            f"other axes. {remedy}"
        )
    rows = {"".join(axes): row for row, axes in enumerate(itertools.product("XYZ", repeat=parties))}
    missing = sorted(set(rows) - set(strings))
    if missing:
        raise InvalidStateError(
            f"These counts do not determine a state: analyze needs all {len(rows)} Pauli settings, "
            f"but {len(missing)} of them, such as {missing[0]}, have no shots. {remedy}"
        )
    table = np.zeros((len(rows), 2**parties), np.int64)
    for index, string in enumerate(strings):
        table[rows[str(string)]] += counts.histogram(index)
    if table.sum(axis=1).max() > MOST_SETTING_SHOTS:
        raise InvalidStateError(
            "A setting has a billion shots or more. Pass the counts as they were measured: scaled "
            "ones would give a wrong error bar."
        )
    return table


def _shots_by_pauli(table: Array) -> Array:
    """How many shots measure each Pauli operator."""
    return _to_paulis(table, [abs(_PAULI_VALUES)] * (table.shape[1].bit_length() - 1))


def _corrected_values(confusion: Confusion) -> Array:
    """`_PAULI_VALUES` for each qubit, with unbiased estimates in place of the eigenvalues."""
    eigenvalues = confusion.eigenvalues(np.arange(6)[:, None] % 2).T
    values = eigenvalues[:, None] * abs(_PAULI_VALUES)
    values[:, 0] = 1
    return values


def _inverted(table: Array, pauli_shots: Array, confusion: Confusion) -> Array:
    return _matrix_of(_to_paulis(table, _corrected_values(confusion)) / pauli_shots)


def _probabilities(state: Array, values: Array | Sequence[Array]) -> Array:
    """The (3^N, 2^N) probabilities of a density matrix."""
    return np.maximum(_from_paulis(_pauli_means(state), values) / len(state), 0)


def _to_paulis(table: Array, values: Array | Sequence[Array]) -> Array:
    """For each Pauli operator, the qubits' `values` summed over a table, in the shape (4,) * N."""
    return mapped(_by_qubit(table, len(values), 3), values)


def _from_paulis(coefficients: Array, values: Array | Sequence[Array]) -> Array:
    """The adjoint of `_to_paulis`: for each outcome, the value of Σ coefficient · P in it."""
    return _as_rows(mapped(coefficients, [own.T for own in values]), 3)


def _pauli_means(matrix: Array) -> Array:
    """Tr(P · matrix) for each Pauli operator, in the shape (4,) * N."""
    parties = len(matrix).bit_length() - 1
    return mapped(_by_qubit(matrix, parties, 2), [_PAULI_ENTRIES.conj()] * parties).real


def _matrix_of(means: Array) -> Array:
    """The inverse of `_pauli_means`."""
    return _as_rows(mapped(means, [_PAULI_ENTRIES.T / 2] * means.ndim), 2)


def _by_qubit(array: Array, parties: int, choices: int) -> Array:
    """From the shape (choices^N, 2^N) to (2 · choices,) * N, with an axis for each qubit."""
    order = np.arange(2 * parties).reshape(2, parties).T.ravel()
    digits = array.reshape((choices,) * parties + (2,) * parties)
    return digits.transpose(order).reshape((2 * choices,) * parties)


def _as_rows(tensor: Array, choices: int) -> Array:
    """The inverse of `_by_qubit`."""
    parties = tensor.ndim
    order = np.arange(2 * parties).reshape(parties, 2).T.ravel()
    return tensor.reshape((choices, 2) * parties).transpose(order).reshape(choices**parties, -1)
