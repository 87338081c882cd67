"""`equivalence`: rule it out by an invariant, or else search for the maps and check them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qchow import checks
from qchow.analysis.pure import Pure, read_pure
from qchow.comparing import invariants, terms
from qchow.comparing.invariants import MILD, Difference
from qchow.errors import require_memory
from qchow.local import maps
from qchow.local.maps import Maps, Match, State
from qchow.local.tensors import unpacked
from qchow.messages import Message, Option
from qchow.reading.inputs import parse_together, require_same_parties
from qchow.reading.rounding import tol_for
from qchow.tensor.basis import Array
from qchow.tensor.fit import Tensor
from qchow.tensor.linalg import rank_within, tails
from qchow.tensor.threads import one_thread
from qchow.tensor.tolerances import ROUNDOFF, TIGHT

_LARGEST_DENSE = 2**16  # Amplitudes. Larger symmetric states of four or more parties stay packed.
_NOISE_SHARE, _NEGLIGIBLE_SHARE = 0.55, 0.1  # Of tol: the weight of the levels that are left out.
_FARTHEST_RETURN = 0.1  # Inverse maps that miss by more lead to another class.


@dataclass(frozen=True, eq=False, repr=False)
class Equivalence:
    """Whether local maps take one state to another. If they do,

        second / ‖second‖  ≈  (operators[0] ⊗ … ⊗ operators[N−1]) · first / ‖first‖

    It is true in an `if` only where `equivalent` is True.

    Attributes:
        equivalent: True if maps were found and checked, False if an invariant rules them out, and
            None if neither was achieved.
        reason: The verdict in words, with any invariant and its two values.
        operators: A read-only matrix for each party, invertible or unitary, or None. Where the
            states differ in a party's levels, its matrix is rectangular and of full rank.
        residual: The norm of the difference between the two sides, as measured, or None.
        probability: The chance that these maps succeed as local filters, 1 / Π ‖operator‖₂², or
            None. Other maps may have a better chance.
        notes: Sentences that you should read.

    Example:
        >>> import qchow
        >>> result = qchow.equivalence("|000> + |111>", "|000> + 2|111>")
        >>> result.equivalent, round(result.probability, 3)
        (True, 0.625)
    """

    equivalent: bool | None
    reason: str
    operators: tuple[Array, ...] | None = None
    residual: float | None = None
    probability: float | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for operator in self.operators or ():
            operator.setflags(write=False)

    def __setstate__(self, fields: dict[str, Any]) -> None:  # Copies and pickles stay read-only.
        Equivalence.__init__(self, **fields)

    def __bool__(self) -> bool:
        return bool(self.equivalent)

    def __repr__(self) -> str:
        from qchow.display.equivalence import equivalence_text

        return equivalence_text(self)


def equivalence(
    first: Any,
    second: Any,
    *,
    unitary: bool = False,
    tol: float | None = None,
    parties: int | None = None,
) -> Equivalence:
    """Find a map on each party that takes one pure state to another, or prove that there is none.

    The search covers three parties of up to three levels, generic states of three larger parties,
    direct sums of any size, and symmetric states of qubits. Other states may get None.

    Args:
        first: A pure state, in any form that `decompose` takes. It need not be symmetric, and its
            parties may differ in size.
        second: The state to reach, with as many parties.
        unitary: Allow only unitaries. Otherwise any invertible maps will do (SLOCC).
        tol: The relative error of each state, and the largest acceptable residual. The default is
            1e-8, or 1e-5 for single precision. For noisy data, use about twice the noise.
        parties: N, the number of parties, if neither state shows it, or to regroup both.

    Returns:
        The verdict, with the maps or the reason.

    Raises:
        InvalidStateError: A state is mixed or cannot be read, or their parties differ in number.

    Example:
        >>> print(equivalence("|001> + |010> + |100>", "|000> + |111>").reason)
        Not equivalent under invertible maps: the class is W for the first state and GHZ for the
        second.
    """
    checks.one_of(unitary, "unitary", (True, False))
    parsed = parse_together([first, second], parties)
    source, target = (read_pure(given, count, tol, any_dims=True) for given, count in parsed)
    require_same_parties([source.parties, target.parties])
    notes = tuple(dict.fromkeys(source.notes + target.notes))
    with one_thread():
        sides = _sides(source, target)
        pair = _Pair(*sides, unitary=True)  # Unitaries are the best maps, if there are any.
        found = pair.decided()
        if not unitary and not isinstance(found, Match):
            pair = _Pair(*sides, unitary=False)
            found = pair.decided()
    kind = "unitaries" if pair.unitary else "invertible maps"
    rounding = max(source.rounding, target.rounding)
    if not isinstance(found, Match) and rounding > pair.tol:
        remedy = Option("tol", tol_for(rounding))
        notes += (
            Message("The amplitudes were taken as exact. If they are rounded, pass ", remedy, "."),
        )
    if isinstance(found, Difference):
        return Equivalence(False, f"Not equivalent under {kind}: {found.words}.", notes=notes)
    if found is None:
        reason = f"Undecided: no {kind} were found, and no invariant rules them out."
        return Equivalence(None, reason, notes=(*notes, *pair.doubts[:1]))
    operators = pair.operators(found.maps)
    norms = [math.log(np.linalg.norm(operator, 2)) for operator in operators]
    probability = 1.0 if pair.unitary else min(1.0, math.exp(-2 * sum(norms)))
    reason = f"Equivalent under {kind}."
    return Equivalence(True, reason, operators, found.residual, probability, notes)


class _Side:
    """A unit state on the `span` of its reading, and the Schmidt decomposition for each map."""

    def __init__(self, pure: Pure, is_packed: bool) -> None:
        self.dims, self.tol = pure.dims, pure.tol
        self.state: State
        if is_packed or (pure.reading.span is not None and pure.asymmetry <= ROUNDOFF):
            self.span, part = pure.reading.span, pure.packed.tensor
            self.state = part if is_packed else unpacked(part.packed, part.levels, part.order)
        else:
            self.span, self.state = None, pure.tensor
        self.spectra = maps.schmidt(self.state)

    def bases(self, ranks: list[int]) -> Maps:
        """Columns for each party's strongest levels. Where all are kept, they stay as they are."""
        spans = zip((spectrum.span for spectrum in self.spectra), ranks, strict=True)
        return [np.eye(rank) if rank == len(span) else span[:, :rank] for span, rank in spans]


def _sides(first: Pure, second: Pure) -> tuple[_Side, _Side]:
    """Symmetric states that are equivalent are so under one map for all, and may stay packed."""
    levels, parties = max(first.reading.source.levels, second.reading.source.levels), first.parties
    is_packed = parties > 3 and (levels <= 2 or levels**parties > _LARGEST_DENSE)
    is_packed = is_packed and max(first.asymmetry, second.asymmetry) <= ROUNDOFF
    return _Side(first, is_packed), _Side(second, is_packed)


class _Pair:
    """Two states, and their cores: both on as many levels as either needs."""

    def __init__(self, first: _Side, second: _Side, unitary: bool) -> None:
        self.first, self.second = first, second
        self.parties, self.unitary = len(first.dims), unitary
        self.tol = max(first.tol, second.tol, ROUNDOFF)
        self.doubts: list[str] = []
        self.spectra = list(zip(self.first.spectra, self.second.spectra, strict=True))
        cut = self.tol * (_NEGLIGIBLE_SHARE if unitary else _NOISE_SHARE)
        ranks = [
            min(max(rank_within(s.values, cut) for s in both), *(len(s.values) for s in both))
            for both in self.spectra
        ]
        cuts = zip(self.spectra, ranks, strict=True)
        self.lost = float(sum(tails(each.values)[rank] for both, rank in cuts for each in both))
        self.bases = self.first.bases(ranks), self.second.bases(ranks)
        self.source, self.target = map(_core, (self.first, self.second), self.bases)
        self.dims = list(zip(first.dims, second.dims, strict=True))

    def decided(self) -> Match | Difference | None:
        """Checked maps, a decisive difference, or neither."""
        for finding in self._findings():
            if isinstance(finding, Difference) and not finding.is_decisive:
                self.doubts.append(
                    f"Within tol, {finding.words}. But errors that large leave it open whether "
                    "strong maps account for that."
                )
            elif finding is not None:
                return finding
        return None

    def _findings(self) -> Iterator[Match | Difference | None]:
        """The outcome of each invariant and each guess, the cheapest first."""
        source, target, tol, unitary = self.source, self.target, self.tol, self.unitary
        for party, (first, second) in enumerate(self.spectra):
            names = f"the local rank of party {party}", f"a Schmidt coefficient of party {party}"
            values = first.values, second.values
            yield from invariants.compared(names, *values, tol, self.parties, unitary)
        yield from invariants.of_cores(source, target, tol + self.lost, unitary)
        if self.doubts and tol > TIGHT:
            return  # At such a tol, even mild maps bring GHZ to a noisy W.
        if isinstance(source, np.ndarray) and maps.has_small_tangents(source):
            yield self._checked(list(map(np.eye, source.shape)))  # Plain states get plain maps.
        if unitary:
            yield self._checked(maps.schmidt_guess(source, target))
        if isinstance(source, Tensor) or isinstance(target, Tensor):
            yield from self._through_terms()
            return
        # For three qutrits, random starts are quicker and surer than any structure.
        if source.ndim != 3 or max(source.shape) != 3:
            yield from self._through_terms()
            yield self._checked(maps.normal_form_guess(source, target))
        yield from map(self._checked, maps.random_guesses(source, target, unitary))

    def _through_terms(self) -> Iterator[Match | Difference | None]:
        for finding in terms.findings(self.source, self.target, self.tol, self.lost):
            yield finding if isinstance(finding, Difference) else self._checked(finding, True)

    def _checked(self, guess: Maps, is_of_terms: bool = False) -> Match | None:
        """A guess for the cores, if it can be refined to maps between the states."""
        if not all(np.isfinite(each).all() and each.any() for each in guess):
            return None
        matches = [maps.polished(self.source, self.target, guess, self.unitary)]
        is_found = matches[0].residual <= self.tol
        if not self.unitary and (is_found or is_of_terms) and maps.has_small_tangents(self.target):
            milder = maps.tamed(matches[0].maps if is_found else guess, self.target, self.tol)
            matches.insert(0, maps.polished(self.source, self.target, milder, False))
        for match in matches:
            # Terms that match in kind need no further test, and their maps may have to be strong.
            is_structural = is_of_terms and len(match.maps[0]) > 2
            if match.residual <= self.tol and (is_structural or self._is_sound(match)):
                extended = list(map(_extended, match.maps, *self.bases))
                whole = maps.matched(self.first.state, self.second.state, extended)
                if whole.residual <= self.tol:
                    return whole
        return None

    def _is_sound(self, match: Match) -> bool:
        """Whether the maps neither fit what `tol` counts as noise, nor only approach the state."""
        if max(map(np.linalg.cond, match.maps)) <= 2 * MILD:
            return True
        back = maps.matched(self.target, self.source, list(map(np.linalg.pinv, match.maps)))
        return not self.doubts and back.residual <= min(_FARTHEST_RETURN, MILD**3 * self.tol)

    def operators(self, found: Maps) -> tuple[Array, ...]:
        """Maps between the states' spans, as one for each party on all its levels."""
        operators = []
        for matrix, (before, after) in zip(found, self.dims, strict=False):
            require_memory(80 * before * after, f"A map on {before} levels", "Use fewer levels.")
            old = np.eye(before) if self.first.span is None else self.first.span
            new = np.eye(after) if self.second.span is None else self.second.span
            operators.append(_extended(matrix, old, new))
        return tuple(operators * (self.parties // len(operators)))


def _core(side: _Side, bases: Maps) -> State:
    is_whole = all(len(each) == each.shape[1] for each in bases)
    return side.state if is_whole else maps.image(side.state, [each.conj().T for each in bases])


def _extended(matrix: Array, before: Array, after: Array) -> Array:
    """A map between two spans, as one of full rank that is no stronger on the other levels."""
    whole, rank = after @ matrix @ before.conj().T, min(matrix.shape)
    if rank == min(whole.shape):
        return whole
    left, values, right = np.linalg.svd(whole, full_matrices=False)
    return whole + values[rank - 1] * left[:, rank:] @ right[rank:]
