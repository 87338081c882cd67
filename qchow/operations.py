"""`superpose`, `overlap`, `reduced_state` and `transform`: what is done with states.

Each keeps a state in the form in which it came: as terms, on the occupation basis, or as an array.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qchow import checks
from qchow.analysis.caveats import warn
from qchow.analysis.pure import Pure, read_pure
from qchow.decomposing.api import decompose
from qchow.errors import AsymmetryError, InvalidStateError, require_memory
from qchow.local.tensors import mapped
from qchow.messages import Call, Message, Option
from qchow.reading.inputs import DenseState, parse_input, parse_together, read_dense
from qchow.reading.parsed import ParsedInput
from qchow.results import building
from qchow.results.decomposition import Decomposition, fit_of
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor import basis, sums
from qchow.tensor.basis import Array
from qchow.tensor.fit import Fit, Tensor
from qchow.tensor.linalg import as_double, divided, safe_norm
from qchow.tensor.storage import Packed
from qchow.tensor.tolerances import ROUNDOFF

_ANNIHILATED = "The matrix annihilates this state: it leaves nothing but rounding."


def superpose(
    states: Iterable[Any], amplitudes: ArrayLike | None = None, *, parties: int | None = None
) -> Decomposition | SymmetricState:
    """The normalised sum of states, each of which is normalised first.

    Args:
        states: Pure states of one size, in any forms that `decompose` takes. Their sum must be
            symmetric, and so must each of them if any is a `Decomposition` or `Term`.
        amplitudes: A complex weight for each. By default they are equal.
        parties: N, the number of parties, if the states do not show it.

    Returns:
        A `Decomposition` if any state is one, or is a `Term`. It keeps their terms, and has those
        that `decompose` finds for the others, whose errors add up to its `residual`. Otherwise a
        `SymmetricState`.

    Raises:
        InvalidStateError: The states differ in size, are not symmetric, or cancel.

    Example:
        >>> superpose(["|000>", "|111>"], [3, 4]).amplitudes
        array([0.6, 0. , 0. , 0.8])
    """
    is_list = isinstance(states, Iterable) and not isinstance(states, str | Mapping)
    listed = list(states) if is_list else []
    if not listed:
        raise checks.invalid_option("states", "a list of one or more states", states)
    weights = _numbers(np.ones(len(listed)) if amplitudes is None else amplitudes, "amplitudes")
    if weights.shape != (len(listed),) or not weights.any():
        expected = f"one number for each of the {len(listed)} states, and not all zero"
        raise checks.invalid_option("amplitudes", expected, amplitudes)
    parts, weights = _read_alike(listed, parties), divided(weights, safe_norm(weights))
    pure = [each for each in parts if isinstance(each, Pure)]
    if len(pure) == len(parts):
        return _added(pure, weights)
    terms, error = [], 0.0
    for weight, part in zip(weights.tolist(), parts, strict=True):
        if isinstance(part, Pure):
            _symmetric(part)
            part = decompose(part.given, parties=part.parties)
            error += abs(weight) * part.residual
        terms += [term._scaled(weight) for term in building.normalised(part)]
    result = building.normalised(terms)
    growth = abs(result.terms[0].amplitude) / max(abs(term.amplitude) for term in terms)
    return replace(result, residual=error * growth)


def _added(parts: list[Pure], weights: Array) -> SymmetricState:
    """Asymmetric parts are added on all amplitudes, and only their sum has to be symmetric."""
    is_dense = any(each.asymmetry > each.tol for each in parts)
    vectors = (_dense(each) if is_dense else each.symmetric_state().amplitudes for each in parts)
    total: Any = sum(weight * vector for weight, vector in zip(weights, vectors, strict=True))
    if safe_norm(total) <= ROUNDOFF:
        raise sums.CancellationError
    if is_dense:
        total = _symmetric(read_pure(total, total.ndim, None)).packed
    return SymmetricState(total / safe_norm(total), parts[0].parties, parts[0].levels)


def overlap(first: Any, second: Any, *, parties: int | None = None) -> complex:
    """⟨first|second⟩ of two pure states, each normalised.

    Args:
        first: The bra, in any form that `decompose` takes. It need not be symmetric.
        second: The ket, with the same parties and levels.
        parties: N, the number of parties, if neither state shows it.

    Returns:
        The overlap, whose squared magnitude is the fidelity.

    Raises:
        InvalidStateError: The states differ in size, or one is mixed or cannot be read.

    Example:
        >>> round(abs(overlap("|000> + |111>", "|+++>")) ** 2, 6)
        0.25
    """
    return _overlap(*_read_alike([first, second], parties))


def _overlap(bra: Decomposition | Pure, ket: Decomposition | Pure) -> complex:
    if isinstance(bra, Decomposition):
        if isinstance(ket, Decomposition):
            return sums.overlap(_unit_fit(bra), _unit_fit(ket))
        return _overlap(ket, bra).conjugate()
    if isinstance(ket, Pure) and not _is_packed(bra) and not _is_packed(ket):
        return complex(np.vdot(_dense(bra), _dense(ket)))
    if isinstance(ket, Pure) and ket.reading.source.levels < bra.reading.source.levels:
        return _overlap(ket, bra).conjugate()
    # One state is symmetric, so only the symmetric parts count, and only on the bra's span.
    span = np.eye(bra.levels) if bra.reading.span is None else bra.reading.span
    if isinstance(ket, Decomposition):
        part = sums.core(_unit_fit(ket), span)
    else:
        part = ket.packed.tensor
        if bra.reading.span is not None:
            part = part.mapped(_on_span(span.conj().T, ket))
    return complex(np.vdot(bra.packed.tensor.packed, part.packed))


def reduced_state(state: Any, keep: int = 1, *, parties: int | None = None) -> Array:
    """The density matrix of the first `keep` parties. For a symmetric state, any others agree.

    For bosons, N times that of one party holds ⟨a_j† a_i⟩ in row i and column j.

    Args:
        state: In any form that `decompose` takes. It may be asymmetric, or a mixed density matrix.
        keep: How many parties to keep, from 1 to N.
        parties: N, the number of parties, if the state does not show it.

    Returns:
        An (n^keep, n^keep) array of trace 1, with party 0 as the leading digit of its indices.

    Raises:
        InvalidStateError: `keep` is out of range, or the matrix would not fit in memory.

    Example:
        >>> reduced_state("|001> + |010> + |100>").round(3)
        array([[0.667, 0.   ],
               [0.   , 0.333]])
    """
    parsed = parse_input(state)
    given: Decomposition | Pure | DenseState
    if parsed.is_density:
        given = read_dense(parsed, parties, None)
        warn(given.notes)
    else:
        [given] = _read_alike([parsed], parties)
    if checks.whole_number(keep, "keep", 1) > given.parties:
        raise checks.invalid_option("keep", f"at most the {given.parties} parties", keep)
    size = given.levels ** int(keep)
    require_memory(48 * size**2, f"The density matrix of {keep} parties", "Keep fewer.")
    if isinstance(given, DenseState):
        rest = len(given.data) // size
        density = given.data.reshape(size, rest, size, rest).trace(axis1=1, axis2=3)
    elif isinstance(given, Decomposition):
        fit = _unit_fit(given)
        span = sums.span_of(fit.factors)
        if sums.is_worth_packing(fit, span):
            density = _reduced_core(sums.core(fit, span), span, keep)
        else:
            density = sums.reduced_state(fit, keep)
    elif _is_packed(given):
        density = _reduced_core(given.packed.tensor, given.reading.span, keep)
    else:
        rows = _dense(given).reshape(size, -1)
        density = rows @ rows.conj().T
    return density / density.trace().real


def _reduced_core(core: Tensor, span: Array | None, keep: int) -> Array:
    rows = core.flattening(keep) * basis.entry_scales(core.levels, keep)[:, None]
    index = basis.dense_index(core.levels, [slice(None)] * keep)
    density = (rows @ rows.conj().T)[np.ix_(index, index)]
    if span is None:
        return density
    axes = density.reshape((core.levels,) * 2 * keep)
    return mapped(axes, [span] * keep + [span.conj()] * keep).reshape(len(span) ** keep, -1)


def transform(
    state: Any, matrix: Any, *, parties: int | None = None
) -> Decomposition | SymmetricState:
    """Apply one matrix to every party: an interferometer, a rotation or a filter.

    Args:
        state: A pure symmetric state of n levels, in any form that `decompose` takes.
        matrix: An (m, n) array, or a QuTiP or Qiskit operator. Its column j is the image of level
            j. It need not be unitary or square.
        parties: N, the number of parties, if the state does not show it.

    Returns:
        The normalised state of m levels. A `Decomposition` or `Term` gives a `Decomposition`, with
        the same terms but for those that are annihilated. Any other gives a `SymmetricState`.

    Raises:
        InvalidStateError: The state is not symmetric, or the matrix has the wrong shape or
            annihilates it.

    Example:
        >>> pair = Decomposition.from_occupations({(1, 1): 1})
        >>> sorted(transform(pair, [[1, 1], [1, -1]]).to_occupations())  # Hong, Ou and Mandel
        [(0, 2), (2, 0)]
    """
    is_qobj = checks.is_instance(matrix, "qutip", "Qobj")
    array = _numbers(matrix.full() if is_qobj else matrix, "matrix")
    [given] = _read_alike([state], parties, array.shape[-1] if array.ndim == 2 else 0)
    if array.ndim != 2 or array.shape[1] != given.levels or not len(array):
        raise InvalidStateError(
            f"Expected a matrix of shape (m, {given.levels}), with a column for each level of a "
            f"party, but found shape {array.shape}."
        )
    if not array.any():
        raise InvalidStateError(_ANNIHILATED)
    array = divided(array, float(np.linalg.norm(array, 2)))
    if isinstance(given, Pure):
        return _mapped_core(_symmetric(given), _on_span(array, given))
    terms = building.mapped_terms(given, array)
    try:
        return building.normalised(terms)
    except sums.CancellationError:
        raise InvalidStateError(_ANNIHILATED) from None


def _mapped_core(core: Tensor, matrix: Array) -> SymmetricState:
    (levels, used), order = matrix.shape, core.order
    largest = max(
        basis.dimension(levels, k) * basis.dimension(used, order - 1 - k) for k in range(order)
    )
    remedy = "Transform a Decomposition, whose terms are not multiplied out."
    require_memory(64 * largest * max(levels, used), "Transforming these amplitudes", remedy)
    image = basis.transform(core.packed, matrix, order)
    norm = safe_norm(image)
    # A filter may rightly leave very little. It is nothing only if rounding could account for it.
    if norm <= ROUNDOFF:
        uncancelled = basis.transform(abs(core.packed), abs(matrix), order)
        if norm <= ROUNDOFF * safe_norm(uncancelled):
            raise InvalidStateError(_ANNIHILATED)
    return SymmetricState(divided(image, norm), order, levels)


def _read_alike(states: list[Any], parties: Any, levels: int = 0) -> list[Decomposition | Pure]:
    """States of one size. Kets are widened to the others' levels, and to at least `levels`."""

    def read(given: ParsedInput, count: int | None) -> Decomposition | Pure:
        if isinstance(given.data, Decomposition) and count in (None, given.parties):
            return given.data
        return read_pure(given, count, None)

    alike = [read(given, count) for given, count in parse_together(states, parties)]
    levels = max(levels, *(each.levels for each in alike))
    alike = [each.widened(levels) if isinstance(each, Pure) else each for each in alike]
    sizes = list(dict.fromkeys(f"{each.parties} parties of {each.levels} levels" for each in alike))
    if len(sizes) > 1:
        raise InvalidStateError(
            f"Expected states of one size, but found {sizes[0]} and {sizes[1]}. To move a state "
            "from n to m levels, transform it by numpy.eye(m, n)."
        )
    warn(note for each in alike if isinstance(each, Pure) for note in each.notes)
    return alike


def _is_packed(state: Pure) -> bool:
    """Whether it came on the occupation basis, or as symmetric kets."""
    source = state.reading.source
    return isinstance(source, Packed) and source.asymmetry <= ROUNDOFF


def _on_span(matrix: Array, state: Pure) -> Array:
    return matrix if state.reading.span is None else matrix @ state.reading.span


def _dense(state: Pure) -> Array:
    return read_dense(state.given, state.parties, None).unit_tensor()


def _symmetric(state: Pure) -> Tensor:
    packed = state.packed
    if packed.asymmetry > state.tol:
        cause = (
            "Expected a state that is symmetric under exchange of its parties, but its asymmetry "
            f"is {packed.asymmetry:.2g}. For its symmetric part, pass the result of "
        )
        raise AsymmetryError(Message(cause, Call("decompose", (Option("symmetrize", True),)), "."))
    return packed.tensor.scaled(1 / packed.tensor.norm)


def _unit_fit(terms: Decomposition) -> Fit:
    fit = fit_of(terms)
    return fit.scaled(1 / building.norm_of(fit, terms))


def _numbers(values: Any, name: str) -> Array:
    try:
        array = as_double(checks.number_array(values))
        if np.isfinite(array).all():
            return array
    except InvalidStateError:
        pass
    raise checks.invalid_option(name, "an array of finite numbers", values)
