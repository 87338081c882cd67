"""A density matrix as the analysis sees it: by its spectrum, and made physical if it is not."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qchow import checks
from qchow.analysis.collective_spin import SpinMoments
from qchow.analysis.measures import entropies_of, entropy_of
from qchow.analysis.pure import Pure, read_pure
from qchow.analysis.tomography import MOST_SETTING_SHOTS, MOST_TOMOGRAPHY_QUBITS, Tomography
from qchow.errors import InvalidStateError
from qchow.messages import Advice, Message, Option
from qchow.reading import ambiguity
from qchow.reading.density import PurePart
from qchow.reading.inputs import parse_input, read_dense
from qchow.reading.parsed import ParsedInput
from qchow.reading.rounding import rounded_up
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


@dataclass(frozen=True)
class Mixed:
    """A density matrix that has been read.

    Attributes:
        eigenvalues: Those of the matrix as given, falling, with sum 1. Some may be negative.
        vectors: Its eigenvectors, as columns.
        trace: That of the input.
        tol, asked: The tolerance, and the `tol` that was passed.
        given: The input, with all notes on how it was read.
        piqs_qubits: How many qubits it has, if it could as well be meant as a `piqs` state.
        tomography: The statistics behind the matrix, if they are known.
    """

    parties: int
    levels: int
    eigenvalues: Array
    vectors: Array
    trace: float
    tol: float
    asked: float | None
    given: ParsedInput
    piqs_qubits: int | None = None
    tomography: Tomography | None = None

    @staticmethod
    def of(given: ParsedInput, parties: int | None, tol: float | None) -> Mixed:
        """From a matrix on all n^N basis states."""
        dense = read_dense(given, parties, tol)
        trace = np.trace(dense.data).real
        values, vectors = _falling_spectrum(dense.data / trace)
        require_nearly_positive(values[-1])
        given = replace(given, notes=dense.notes)
        piqs = _piqs_reading(given, parties)
        return Mixed(
            dense.parties, dense.levels, values, vectors, trace, dense.tol, tol, given, piqs
        )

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
                    f"{self.levels} levels with {shots}. Leave it out.",
                )
            )
        estimate, root = self.vectors * self.eigenvalues @ self.vectors.conj().T, self.root()
        tomography = Tomography.of_estimate(estimate, root @ root.conj().T, shots)
        return replace(self, tomography=tomography)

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

    def symmetric_weight(self) -> float:
        """Tr ρP, for the projector P on the symmetric subspace."""
        size = basis.dimension(self.levels, self.parties)
        states = basis.unpack(np.eye(size), self.levels, self.parties)
        return min(1.0, float((abs(states @ self.vectors) ** 2).sum(axis=0) @ self.weights))

    def entropies(self) -> tuple[float, ...]:
        """That of each party, from a purification of ρ."""
        return entropies_of(self.root().reshape(*[self.levels] * self.parties, -1), self.parties)

    @cached_property
    def spin(self) -> SpinMoments:
        """For qubits."""
        return SpinMoments.of_qubits(self.root())

    def leading(self, tol: float | None = None) -> Pure:
        """The leading eigenvector with this matrix's notes, by default to fit as noise allows."""
        vector = self.vectors[:, 0]
        given = self._as_input(vector / phases(vector) * np.sqrt(self.eigenvalues[0] * self.trace))
        given = replace(given, notes=self.notes())
        pure = read_pure(given, self.parties, tol or self.tol)
        tol = tol or self._tol_of_fit(pure.asymmetry)
        if tol == pure.tol:
            return pure
        note = Message(
            "The eigenvector is fitted within ",
            Option("tol", tol),
            ", as far as the data determine it.",
        )
        return read_pure(replace(given, notes=(*given.notes, note)), self.parties, tol)

    def _as_input(self, amplitudes: Array) -> ParsedInput:
        return ParsedInput(amplitudes, (self.levels,) * self.parties)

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
            notes.append(
                f"The density matrix has negative eigenvalues, down to {-self.negativity:.2g}, as "
                "finite statistics or numerical error can give. The figures are those of the "
                "nearest physical one."
            )
        notes.append(
            "The state is mixed. Terms and local maps are only a fit to its leading eigenvector, "
            f"which has weight {self.weights[0]:.4g}, and prove nothing about the mixture."
        )
        if self.asked and self.asked >= self.part.mixedness:
            notes.append(
                "Measures that are defined for pure states only are left out, whatever the "
                "tolerance. For those of the eigenvector, pass it as the state."
            )
        if self.gap <= max(self.precision, self.noise):
            notes.append(
                "The leading eigenvalue is degenerate within the errors, so its eigenvector is one "
                "of many."
            )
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
            parties=state.parties,
            levels=2,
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

    def symmetric_weight(self) -> float:
        return min(1.0, float(self._block_weights[0].sum()))

    def entropies(self) -> tuple[float, ...]:
        """Each qubit has the Bloch vector 2⟨J⟩ / N."""
        radius = 2 * lengths(self.spin.mean) / self.parties
        return (entropy_of(np.diag([1 + radius, 1 - radius])),) * self.parties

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
    mixed = Mixed.of(given, parties, tol)
    return mixed if shots is None else mixed.with_shots(shots)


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
