"""A density matrix as the analysis sees it: by its spectrum, and made physical if it is not."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qchow import checks
from qchow.analysis.caveats import Routine
from qchow.analysis.collective_spin import SpinMoments
from qchow.analysis.measures import entropy_of
from qchow.analysis.pure import Pure, read_pure
from qchow.analysis.separability import Cut, is_positive_across
from qchow.analysis.three_qubits import SPIN_HALF_COPIES, concurrences
from qchow.analysis.tomography import MOST_SETTING_SHOTS, MOST_TOMOGRAPHY_QUBITS, Tomography
from qchow.analysis.verdict import UNKNOWN_ERROR
from qchow.errors import InvalidStateError
from qchow.local.tensors import flattening
from qchow.messages import Advice, Message, Option
from qchow.reading import ambiguity
from qchow.reading.density import PurePart
from qchow.reading.inputs import MOST_PARTIES, parse_input, read_dense
from qchow.reading.parsed import ParsedInput
from qchow.reading.rounding import rounded_up
from qchow.reading.unequal import read_unequal, unequal_dims
from qchow.results.collective import (
    CollectiveState,
    collective_rows,
    multiplicity,
    require_nearly_positive,
)
from qchow.results.counts import Counts
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor import basis
from qchow.tensor.basis import Array
from qchow.tensor.linalg import lengths, phases
from qchow.tensor.tolerances import NEAR, ROUNDOFF, TIGHT

# Noise turns the leading eigenvector by about half of noise / gap. Its fit gets thrice that as tol.
_TOL_PER_TURN, LOOSEST_FIT = 1.5, 0.2
# It entangles a party of that vector by about a third of noise / gap. Up to this share is put down
# to noise, but never as much as a W state has.
_NOISE_PER_TURN, _MOST_NOISE = 0.8, 0.3
_LIKELY_NOISE = 0.15  # If the shots are unknown: that of three qubits from 100 in each setting.


@dataclass(frozen=True)
class Mixed:
    """A density matrix that has been read.

    Attributes:
        dims: The levels of each party.
        eigenvalues: Those of the matrix as given, falling, with sum 1. Some may be negative.
        vectors: Its eigenvectors, as columns.
        trace: That of the input.
        tol, asked: The tolerance, and the `tol` that was passed.
        given: The input, with all notes on how it was read.
        piqs_qubits: How many qubits it has, if it could as well be meant as a `piqs` state.
        tomography: The statistics behind the matrix, if they are known.
    """

    dims: tuple[int, ...]
    eigenvalues: Array
    vectors: Array
    trace: float
    tol: float
    asked: float | None
    given: ParsedInput
    piqs_qubits: int | None = None
    tomography: Tomography | None = None

    @staticmethod
    def of(
        given: ParsedInput, parties: int | None, tol: float | None, any_dims: bool = False
    ) -> Mixed:
        """From a matrix on all basis states. With `any_dims`, the parties may differ in size."""
        if any_dims and (dims := unequal_dims(given, parties)):
            within, piqs = given.admitted_mixedness(tol), None
            given = read_unequal(given, dims, within)
            matrix = given.data
        else:
            dense = read_dense(given, parties, tol)
            matrix, dims, within = dense.data, (dense.levels,) * dense.parties, dense.tol
            given, piqs = replace(given, notes=dense.notes), _piqs_reading(given, parties)
        trace = np.trace(matrix).real
        values, vectors = _falling_spectrum(matrix / trace)
        require_nearly_positive(values[-1])
        return Mixed(dims, values, vectors, trace, within, tol, given, piqs)

    @staticmethod
    def of_counts(counts: Counts, tol: float | None) -> Mixed:
        """The most likely state, for counts of all Pauli settings."""
        tomography = Tomography.of_counts(counts)
        given = ParsedInput(tomography.most_likely(), (2,) * counts.parties, is_density=True)
        return replace(Mixed.of(given, counts.parties, tol), tomography=tomography)

    def with_shots(self, shots: int) -> Mixed:
        """This matrix as the estimate from so many shots in each Pauli setting."""
        if self.levels != 2 or self.parties > MOST_TOMOGRAPHY_QUBITS or shots > MOST_SETTING_SHOTS:
            raise InvalidStateError(
                Message(
                    Option("shots"),
                    f" is for Pauli tomography of up to {MOST_TOMOGRAPHY_QUBITS} qubits with fewer "
                    f"than a billion shots in each setting, but this is {self.parties} parties of "
                    f"up to {self.levels} levels with {shots}. Leave it out.",
                )
            )
        estimate, root = self.vectors * self.eigenvalues @ self.vectors.conj().T, self.root()
        tomography = Tomography.of_estimate(estimate, root @ root.conj().T, shots)
        return replace(self, tomography=tomography)

    @property
    def parties(self) -> int:
        return len(self.dims)

    @property
    def levels(self) -> int:
        return max(self.dims)

    @property
    def precision(self) -> float:
        """The error that its numbers may have from rounding. A loose tol excuses no impurity."""
        return max(min(self.tol, TIGHT), self.given.rounding, ROUNDOFF)

    @property
    def is_pure(self) -> bool:
        rest = self.eigenvalues[1:]
        return bool(max(np.linalg.norm(rest), abs(rest.sum())) <= self.precision)

    @property
    def negativity(self) -> float:
        """How far the least eigenvalue is below zero, beyond rounding."""
        least = float(self.eigenvalues.min())
        return -least if least < -self.precision else 0.0

    @property
    def noise(self) -> float:
        """The error of the matrix in operator norm: from its shots, or else the least possible."""
        return self.tomography.noise if self.tomography else self.negativity

    @property
    def vector_noise(self) -> float:
        """How entangled the noise, or what made the state impure, may make its eigenvector."""
        noise = self.noise if self.tomography else max(2 * self.negativity, _LIKELY_NOISE)
        turn, impurity = noise / max(self.gap, noise), min(LOOSEST_FIT, self.part.mixedness)
        return rounded_up(min(_MOST_NOISE, max(_NOISE_PER_TURN * turn, impurity)))

    def is_separable_across(self, cuts: list[Cut]) -> bool:
        """Whether the mixture shows no entanglement across these cuts, beyond its noise."""
        noise = self.noise if self.tomography else max(2 * self.negativity, 2 * UNKNOWN_ERROR)
        matrix = self.vectors * self.weights @ self.vectors.conj().T
        return all(is_positive_across(cut, matrix, self.dims, noise) for cut in cuts)

    @property
    def gap(self) -> float:
        return float(self.eigenvalues[0] - self.eigenvalues[1])

    @property
    def part(self) -> PurePart:
        return PurePart.of(self.eigenvalues, self.vectors)

    @cached_property
    def weights(self) -> Array:
        """The eigenvalues of the nearest density matrix."""
        return _nearest_weights(self.eigenvalues)

    def root(self, floor: float = 0.0) -> Array:
        """R with ρ = floor · 1 + R Rᴴ. Of its columns, the largest is first and few are zero."""
        return _root(self.weights[: len(self.vectors)] - floor, self.vectors)

    def purity(self) -> float:
        return float(self.weights @ self.weights)

    def symmetric_weight(self) -> float | None:
        """Tr ρP, for the projector P on the symmetric subspace."""
        if min(self.dims) < self.levels:
            return None
        size = basis.dimension(self.levels, self.parties)
        states = basis.unpack(np.eye(size), self.levels, self.parties)
        return min(1.0, float((abs(states @ self.vectors) ** 2).sum(axis=0) @ self.weights))

    def entropies(self) -> tuple[float, ...]:
        """That of each party, from a purification of ρ."""
        purified = self.root().reshape(*self.dims, -1)
        rows = (flattening(purified, party) for party in range(self.parties))
        return tuple(entropy_of(np.linalg.eigvalsh(each @ each.conj().T)) for each in rows)

    def concurrences(self) -> tuple[float, ...]:
        """For three qubits."""
        return concurrences(self.root())

    @cached_property
    def spin(self) -> SpinMoments:
        """For qubits."""
        return SpinMoments.of_qubits(self.root())

    def leading(self, tol: float | None = None) -> Pure:
        """The leading eigenvector with this matrix's notes, by default to fit as noise allows."""
        vector = self.vectors[:, 0]
        given = self._as_input(vector / phases(vector) * np.sqrt(self.eigenvalues[0] * self.trace))
        parties = self.parties if min(self.dims) == self.levels else None
        pure = read_pure(
            replace(given, notes=self.notes()), parties, tol or self.tol, any_dims=True
        )
        tol = tol or self._tol_of_fit(pure.asymmetry)
        return pure if tol == pure.tol else fitted_within(pure, tol)

    def _as_input(self, amplitudes: Array) -> ParsedInput:
        return ParsedInput(amplitudes, self.dims)

    def _tol_of_fit(self, asymmetry: float) -> float:
        """The default rises to suit the noise. A tol given only to accept a mixed state falls."""
        if self.asked is None and self.noise:
            turn = self.noise / max(self.gap, self.noise)
            return max(self.tol, rounded_up(min(LOOSEST_FIT, _TOL_PER_TURN * turn)))
        if self.tol > NEAR and self.part.explains(self.tol):  # Up to NEAR, a note may suggest it.
            return min(self.tol, max(self.part.noise(asymmetry), self.given.tolerance(None)))
        return self.tol

    def notes(self) -> tuple[str, ...]:
        """What a report on this matrix has to say first."""
        notes = list(self.given.notes)
        if self.is_pure:
            return tuple(notes)
        if self.negativity:
            note = (
                f"The matrix has negative eigenvalues, down to {-self.negativity:.2g}. The figures "
                "are those of the nearest physical one."
            )
            notes.append(Routine(note) if self.tomography else note)
        note = (
            "The state is mixed. Terms and local maps are only a fit to its leading eigenvector, "
            f"which has weight {self.weights[0]:.4g}, and prove nothing about the mixture."
        )
        notes.append(Routine(note))
        if self.asked and self.asked >= self.part.mixedness:
            note = (
                "Measures that are defined for pure states only are left out, whatever the "
                "tolerance. For those of the eigenvector, pass it as the state."
            )
            notes.append(Routine(note))
        if self.gap <= self.precision:
            notes.append("The leading eigenvalue is degenerate, so its eigenvector is one of many.")
        return tuple(notes)


@dataclass(frozen=True)
class MixedByBlocks(Mixed):
    """A `CollectiveState` that has been read.

    Its `eigenvalues` are those of one block after another, and its `vectors` those of the
    symmetric block alone. So the leading eigenvector is the leading symmetric one.

    Attributes:
        block_vectors: The eigenvectors of each block.
    """

    block_vectors: tuple[Array, ...] = ()

    @staticmethod
    def of_state(state: CollectiveState, given: ParsedInput, tol: float | None) -> MixedByBlocks:
        values, vectors = zip(*map(_falling_spectrum, state.blocks), strict=True)
        given = replace(given, data=state.symmetric_block())
        return MixedByBlocks(
            dims=(2,) * state.parties,
            eigenvalues=np.concatenate(values),
            vectors=vectors[0],
            trace=1.0,
            tol=given.tolerance(tol),
            asked=tol,
            given=given,
            block_vectors=vectors,
        )

    @property
    def _block_weights(self) -> list[Array]:
        return np.split(self.weights, np.cumsum(list(map(len, self.block_vectors)))[:-1])

    def purity(self) -> float:
        squares = (float(weights @ weights) for weights in self._block_weights)
        return sum(each * (1 / multiplicity(self.parties, k)) for k, each in enumerate(squares))

    def is_separable_across(self, cuts: list[Cut]) -> bool:
        """Never: a slight entanglement of each qubit can add up to the squeezing of many."""
        return False

    def symmetric_weight(self) -> float:
        return min(1.0, float(self._block_weights[0].sum()))

    def entropies(self) -> tuple[float, ...]:
        """Each qubit has the Bloch vector 2⟨J⟩ / N."""
        radius = 2 * lengths(self.spin.mean) / self.parties
        return (entropy_of(np.array([1 + radius, 1 - radius]) / 2),) * self.parties

    def concurrences(self) -> tuple[float, ...]:
        """The block of spin 1/2 is spread evenly over its two copies."""
        symmetric, *others = map(_root, self._block_weights, self.block_vectors)
        columns = [basis.unpack(symmetric.T, 2, 3).T]
        columns += [copy @ root / math.sqrt(2) for root in others for copy in SPIN_HALF_COPIES]
        return concurrences(np.hstack(columns))

    @cached_property
    def spin(self) -> SpinMoments:
        roots = map(_root, self._block_weights, self.block_vectors)
        return SpinMoments.of_blocks(roots, self.parties)

    def _as_input(self, amplitudes: Array) -> ParsedInput:
        return ParsedInput(SymmetricState(amplitudes, self.parties))


def read_mixed(state: Any, parties: Any, tol: Any, shots: int | None) -> Mixed | ParsedInput:
    """Counts, a collective state or a density matrix as `Mixed`, and amplitudes as parsed."""
    parties = None if parties is None else checks.whole_number(parties, "parties", 1)
    if isinstance(state, Counts):
        _check_own_options("counts", state.parties, parties, shots)
        return Mixed.of_counts(state, tol)
    if checks.is_instance(state, "qutip", "Qobj") and state.isoper:  # This keeps it sparse.
        state = _as_collective(state, parties) or state
    given = parse_input(state)
    if given.is_density:
        given = replace(given, data=_as_collective(given.data, parties) or given.data)
    if isinstance(given.data, CollectiveState):
        _check_own_options("a collective state", given.data.parties, parties, shots)
        return MixedByBlocks.of_state(given.data, given, tol)
    if not given.is_density:
        _refuse_shots("amplitudes", shots, ". Or, if this is such a matrix, ", ambiguity.AS_DENSITY)
        return given
    mixed = Mixed.of(given, parties, tol, any_dims=True)
    return mixed if shots is None else mixed.with_shots(shots)


def fitted_within(leading: Pure, tol: float) -> Pure:
    """A leading eigenvector with the tolerance that its noise asks for."""
    fitted = "The eigenvector is fitted within ", Option("tol", tol)
    return leading.within(tol, Routine(*fitted, ", as far as the data determine it."))


def physical_root(matrix: Array) -> Array:
    """`Mixed.root` for any Hermitian matrix."""
    values, vectors = _falling_spectrum(matrix)
    return _root(_nearest_weights(values), vectors)


def _as_collective(matrix: Any, parties: int | None) -> CollectiveState | None:
    """A density matrix as a collective state, if no other state of N parties has its size."""
    rows = matrix.shape[0]
    if parties is None or rows not in collective_rows(parties) or rows == 2**parties:
        return None
    return CollectiveState(matrix, parties)


def _piqs_reading(given: ParsedInput, parties: int | None) -> int | None:
    """The qubits of the `piqs` state that a matrix could be, if its source leaves that open.

    Two qubits have four rows on either basis, and many of their states have the blocks of `piqs`
    by chance. So those count only as a QuTiP operator with `parties`, as `piqs` states are passed.
    """
    rows = len(given.data)
    if rows == 4:
        is_open = parties == 2 and given.dims == (4,)
    else:
        is_open = parties is None and given.dims in (None, (rows,)) and not given.little_endian
    return ambiguity.piqs_qubits(rows) if is_open and ambiguity.is_piqs(given.data) else None


def _check_own_options(found: str, qubits: int, parties: int | None, shots: int | None) -> None:
    """For an input that fixes its qubits."""
    _refuse_shots(found, shots)
    if qubits < 2:
        raise InvalidStateError("Entanglement takes two or more qubits, but this input has one.")
    if qubits > MOST_PARTIES:
        raise InvalidStateError(f"Expected at most {MOST_PARTIES} parties, but found {qubits}.")
    if parties not in (None, qubits):
        problem = f" cannot regroup {found} of {qubits} qubits. Leave it out."
        raise InvalidStateError(Message(Option("parties", parties), problem))


def _refuse_shots(found: str, shots: int | None, *remedy: str | Advice) -> None:
    if shots is not None:
        problem = f" is for a density matrix from Pauli tomography, not for {found}. Leave it out"
        raise InvalidStateError(Message(Option("shots"), problem, *remedy, "."))


def _falling_spectrum(matrix: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], vectors[:, ::-1]


def _nearest_weights(eigenvalues: Array) -> Array:
    """The projection on the probability simplex: all are lowered alike, and cut off at 0."""
    falling = np.sort(eigenvalues)[::-1]
    shifts = (np.cumsum(falling) - 1) / np.arange(1, len(falling) + 1)
    return np.maximum(eigenvalues - shifts.max(), 0)


def _root(weights: Array, vectors: Array) -> Array:
    rank = max(1, np.count_nonzero(weights > ROUNDOFF / len(weights)))
    return vectors[:, :rank] * np.sqrt(weights[:rank])
