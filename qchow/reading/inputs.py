"""The way in for every state.

`parse_input` finds the numbers in any object that a user calls a state. From there, `read` makes
what the solver takes, without copying a large array. `read_dense` makes one array of all the
numbers, which need not be symmetric or pure.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qchow import checks
from qchow.errors import InvalidStateError, require_memory
from qchow.messages import Call, Message, Option, joined, quoted
from qchow.reading import adapters, ambiguity, density, files, shapes
from qchow.reading.kets import Kets
from qchow.reading.nested import read_mapping
from qchow.reading.parsed import ParsedInput
from qchow.results.collective import CollectiveState
from qchow.results.counts import PAULI_AXES, Counts
from qchow.results.decomposition import Decomposition, Term, built, fit_of
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor import basis, sums
from qchow.tensor.basis import Array
from qchow.tensor.fit import Fit
from qchow.tensor.linalg import as_double, divided, safe_norm
from qchow.tensor.storage import Packed, Source, checked_norm
from qchow.tensor.tolerances import ROUNDOFF

MOST_PARTIES = 1000  # Beyond, the norm of a product of unit factors can underflow.


def _refuse_pauli_counts(mapping: Mapping[Any, Any]) -> None:
    """A dict such as {"XZ": {"00": 48}} holds no amplitudes, and has to be made `Counts`."""
    key, value = next(iter(mapping.items()), ("", None))
    if isinstance(value, Mapping) and set(str(key)) <= PAULI_AXES.keys():
        raise InvalidStateError(
            "Expected a state, but found a dict from settings to counts. Give verify or analyze "
            "qchow.Counts(data.keys(), data.values())."
        )


def parse_input(state: Any) -> ParsedInput:
    """The numbers of a state, from its file, text or library."""
    if isinstance(state, os.PathLike):
        state = files.read_state(state)
    elif isinstance(state, str):
        state = files.read_pasted(state)
    elif isinstance(state, Counts):
        raise InvalidStateError(
            "Expected a state, but found measured counts. Only verify and analyze take those."
        )
    elif checks.is_instance(state, "qiskit.result", "Counts"):
        raise InvalidStateError(
            "The counts of one setting do not fix a state. Pass amplitudes or a density matrix, or "
            "give analyze those of all Pauli settings as qchow.Counts."
        )
    elif isinstance(state, Mapping):
        _refuse_pauli_counts(state)
        state = read_mapping(state)
    elif checks.is_instance(state, "pandas", "Series") and state.index.dtype.kind == "O":
        state = read_mapping(state.to_dict())
    elif isinstance(state, Term):  # It stands for its unit state.
        state = built([state._unit()])
    if isinstance(state, SymmetricState | CollectiveState | Decomposition | Kets):
        return ParsedInput(state)
    if checks.is_instance(state, "dask.array", "Array"):
        return ParsedInput(_checked_dask(state))
    parsed = state if isinstance(state, ParsedInput) else adapters.foreign_state(state)
    if parsed is None:
        return ParsedInput(checks.number_array(state))
    if parsed.dims and math.prod(parsed.dims) != len(parsed.data):  # As in QuTiP's `enr_fock`.
        problem = (
            f"This state has {len(parsed.data)} basis states for the dims {quoted(parsed.dims)}, "
            "so it lies in a space of modes with restricted excitations. To read it, "
        )
        raise InvalidStateError(Message(problem, ambiguity.AS_FOCK, "."))
    return parsed


def parse_together(states: Iterable[Any], parties: Any) -> list[tuple[ParsedInput, Any]]:
    """Several states, each with its `parties`. By default a bare vector has those of the others."""
    parsed = [parse_input(state) for state in states]
    if parties is not None:
        return [(each, parties) for each in parsed]
    stated = require_same_parties(each.parties for each in parsed if each.parties)
    return [(each, None if each.parties else stated) for each in parsed]


def require_same_parties(counts: Iterable[int]) -> int | None:
    """The number of parties on which several states agree."""
    first, *others = dict.fromkeys(counts) or [None]
    if others:
        raise InvalidStateError(
            f"Expected states with the same number of parties, but found {first} and {others[0]}."
        )
    return first


def _checked_dask(array: Any) -> Any:
    if array.dtype.kind not in checks.NUMERIC_KINDS or math.isnan(array.size):
        raise InvalidStateError(
            f"Expected a Dask array of numbers with known chunks, but found {array.dtype} with "
            f"shape {array.shape}. Use astype() or compute_chunk_sizes()."
        )
    # A chunk shows a mask only once it is computed, so that is when it is checked.
    return array.map_blocks(checks.number_array, meta=np.empty((0,) * array.ndim, array.dtype))


@dataclass(frozen=True)
class Reading:
    """A pure state, ready for the solver.

    Attributes:
        source: Its amplitudes.
        tol: The tolerance of the fit.
        levels: The levels of each party.
        span: (levels, levels of `source`) orthonormal columns, if `source` is a core on fewer
            levels: those that kets use, or the span of a sum's factors.
        notes: For the result.
        other_reading: What else the input may have been meant as, should it turn out asymmetric.
        terms: If the input is a sum of terms, those, on the levels of `source` and with norm 1.
    """

    source: Source
    tol: float
    levels: int
    span: Array | None = None
    notes: tuple[str, ...] = ()
    other_reading: str = ""
    terms: Fit | None = None

    @property
    def advice(self) -> Message:
        """What to add to the refusal of an asymmetric state."""
        return joined([*self.notes, self.other_reading])


def read(state: Any, parties: Any, tol: Any, real: bool = False) -> Reading:
    """Check `parties` and `tol`, and read a pure state. It may yet turn out asymmetric.

    With `real`, any span is real, so that real terms of the core are real terms of the state.
    """
    parties = None if parties is None else checks.whole_number(parties, "parties", 1)
    parsed = parse_input(state)
    within = parsed.tolerance(tol)
    if parsed.is_density or isinstance(parsed.data, CollectiveState):
        reading = _read_eigenvector(parsed, parties, tol)
    else:
        reading = _read_amplitudes(parsed, parties, within, real)
        if tol is None and parsed.is_asymmetric_by_rounding(reading.source, within):
            reading = replace(reading, tol=parsed.rounding, notes=(parsed.rounding_note,))
    notes = _ambiguities(parsed, parties, reading.source.order)
    other = "" if notes else reading.other_reading
    return replace(reading, notes=parsed.notes + notes + reading.notes, other_reading=other)


def _ambiguities(parsed: ParsedInput, parties: int | None, order: int) -> tuple[str, ...]:
    if isinstance(parsed.data, SymmetricState | CollectiveState | Decomposition):
        return ()
    if isinstance(parsed.data, Kets):
        return parsed.data.notes
    return shapes.other_readings(parsed, parties, order)


def _read_terms(terms: Decomposition, tol: float, real: bool) -> Reading:
    fit = fit_of(terms)
    span = sums.span_of(fit.factors, real)
    core = sums.core(fit, span)
    if core.norm <= ROUNDOFF * sum(abs(term.amplitude) for term in terms):
        raise sums.CancellationError
    source = Packed.of(core.packed, core.levels, core.order)
    given = fit.mapped(span.conj().T).scaled(1 / source.norm)
    return Reading(source, tol, terms.levels, _if_narrow(span), terms=given)


def _if_narrow(span: Array) -> Array | None:
    return span if span.shape[1] < len(span) else None


def _read_amplitudes(
    parsed: ParsedInput, parties: int | None, tol: float, real: bool = False
) -> Reading:
    state = parsed.data
    if isinstance(state, SymmetricState | Decomposition) and parties not in (None, state.parties):
        return _read_amplitudes(ParsedInput(state.to_numpy()), parties, tol)
    if not isinstance(state, Kets | SymmetricState | Decomposition):
        tensor = shapes.tensor_of(parsed, parties, tol)
        other = shapes.vector_advice(parsed)
        return Reading(shapes.source(tensor), tol, len(tensor), other_reading=other)
    if state.parties > MOST_PARTIES:
        raise InvalidStateError(
            f"Expected at most {MOST_PARTIES} parties, but found {state.parties}. Use fewer."
        )
    if isinstance(state, Decomposition):
        return _read_terms(state, tol, real)
    if isinstance(state, SymmetricState):
        return Reading(Packed.of(state.amplitudes, state.levels, state.parties), tol, state.levels)
    # Kets go straight to the occupation basis of the levels that they use.
    labels, levels = shapes.labels_of(state, parties)
    used, digits = np.unique(labels, return_inverse=True)
    order = labels.shape[1]
    size = 16 * order * levels * len(used)
    require_memory(size, f"Terms on {levels} levels", "Use smaller labels.")
    basis.ladder(len(used), order - 1)  # Refuses what is too large before anything is allocated.
    source = Packed.of_entries(digits.reshape(labels.shape), state.amplitudes, len(used))
    other = joined(ambiguity.fock(labels, separated=True))
    span = _if_narrow(sums.unit_columns(levels, used))
    return Reading(source, tol, levels, span, other_reading=other)


def _read_eigenvector(parsed: ParsedInput, parties: int | None, asked: float | None) -> Reading:
    """The leading eigenvector, with a tolerance that is not inflated by the mixedness."""
    tol, admitted = parsed.tolerance(asked), parsed.admitted_mixedness(asked)
    part, vector = _leading_eigenvector(parsed.data, admitted)
    reading = _read_amplitudes(replace(parsed, data=vector), parties, admitted)
    if part.mixedness <= density.PURE:
        return replace(reading, tol=tol)
    note = (
        f"The density matrix is {part.mixedness:.2g} from a pure state, and the result is that of "
        "its leading eigenvector."
    )
    if admitted > tol or part.explains(tol):
        noise = part.noise(reading.source.pack().asymmetry)
        tol = min(admitted, max(noise, parsed.tolerance(None)))
    if tol < admitted:
        note += (
            f" The matrix determines that vector to {tol:g}, so it is fitted within {tol:g}, and "
            f"not within {admitted:g}. To choose the tolerance of the fit, use "
        )
        note = Message(note, Call("analyze", (Option("tol", literal="X"),)), ".")
    return replace(reading, tol=tol, notes=(note,))


def _leading_eigenvector(state: Any, tol: float) -> tuple[density.PurePart, Any]:
    """That of a density matrix as an array, or of a `CollectiveState` as a `SymmetricState`."""
    if not isinstance(state, CollectiveState):
        part = density.pure_part(state, tol)
        return part, part.vector
    part = density.symmetric_pure_part(state.blocks, tol)
    return part, SymmetricState(part.vector, state.parties)


@dataclass(frozen=True, eq=False)
class DenseState:
    """All the numbers of a state of N parties with n levels.

    Party p is qubit p of a Qiskit state, and otherwise axis p, tensor factor p, or the p-th label
    from the left.

    Attributes:
        data: For a pure state, shape (n,) * N with party p on axis p. For a density matrix, shape
            (n**N, n**N) with party 0 as the leading digit; it is Hermitian with positive trace,
            but may be mixed and have negative eigenvalues. It is finite, non-zero, in double
            precision and not normalised, and may share memory with the input.
        tol: The one that was asked for, or else the default for the input's precision.
        notes: For the result.
    """

    data: Array
    parties: int
    levels: int
    is_density: bool
    tol: float
    notes: tuple[str, ...] = ()

    def unit_tensor(self) -> Array:
        """The normalised amplitudes, in the shape (n,) * N, of a state that is pure within tol."""
        data = density.pure_part(self.data, self.tol).vector if self.is_density else self.data
        return divided(data, safe_norm(data)).reshape((self.levels,) * self.parties)


def read_dense(state: Any, parties: Any, tol: Any) -> DenseState:
    """Read anything that `decompose` takes, and mixed density matrices too.

    >>> read_dense("|001> + 2|011>", None, None).data[0]
    array([[0., 1.],
           [0., 2.]])
    """
    parsed = parse_input(state)
    if parsed.is_density:
        return _read_matrix(parsed, parties, tol)
    reading, data = read(parsed, parties, tol), parsed.data
    levels, order = reading.levels, reading.source.order
    basis.require_dense(levels, order)
    if isinstance(data, CollectiveState):
        _, data = _leading_eigenvector(data, parsed.tolerance(tol))
    flat = data.to_numpy() if hasattr(data, "to_numpy") else np.asarray(data)
    tensor = as_double(flat).reshape((levels,) * order)
    checked_norm(safe_norm(tensor))
    tensor = tensor.T if parsed.little_endian else tensor
    return DenseState(tensor, order, levels, False, reading.tol, reading.notes)


def _read_matrix(parsed: ParsedInput, parties: Any, asked: Any) -> DenseState:
    parties = None if parties is None else checks.whole_number(parties, "parties", 1)
    tol = parsed.admitted_mixedness(asked)
    matrix = density.hermitian(as_double(parsed.data), tol)
    # The diagonal of a symmetric state's density matrix is symmetric too.
    shape = shapes.tensor_of(replace(parsed, data=matrix.diagonal()), parties, tol).shape
    if parsed.little_endian:
        matrix = shapes.with_parties_reversed(matrix, shape)
    notes = parsed.notes + _ambiguities(parsed, parties, len(shape))
    if tol > parsed.tolerance(asked):
        notes += (parsed.rounding_note,)
    return DenseState(matrix, len(shape), shape[0], True, tol, notes)
