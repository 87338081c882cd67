"""What the solver's functions return: `Term`, `Decomposition` and `Approximations`.

Printing, drawing, saving and circuits are imported when a method needs them, since they are built
on these classes.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from qchow.checks import real_if_possible
from qchow.chow.canonical import CanonicalTerms, Kind
from qchow.errors import require_memory
from qchow.results.exportable import Exportable
from qchow.results.symmetric_state import SymmetricState
from qchow.tensor import basis, products, sums
from qchow.tensor.basis import Array
from qchow.tensor.fit import Fit
from qchow.tensor.linalg import divided, phases, safe_norm
from qchow.tensor.tolerances import EPSILON, MOST_AMPLITUDE

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit import QuantumCircuit
    from qutip import Qobj

KIND_NAMES = {
    "product": "product",
    "w": "W",
    "ghz": "GHZ",
    "dicke": "Dicke",
    "symmetrized": "symmetrized",
}


@dataclass(frozen=True, eq=False, repr=False)
class Term(Exportable):
    """One term, `amplitude` times the normalised symmetrized product of `factors`. Immutable.

    Attributes:
        factors: A read-only (parties, levels) array of unit rows. A repeated factor is repeated
            exactly, and the most repeated comes first. In each row, the first entry of the
            largest magnitude is real and positive.
        amplitude: The complex weight of the term's unit state. Terms need not be orthogonal.
        kind: "product" for a^N, "w" for a^(N-1) b, "ghz" for a^N + b^N, "dicke" for
            a^k b^(N-k) with both powers at least 2, and "symmetrized" for anything else.
        branches: For "ghz", the two product terms whose sum, with their amplitudes, is this
            term with its amplitude. Otherwise empty.

    Example:
        >>> import qchow
        >>> [term] = qchow.decompose("|001> + |010> + |100>")
        >>> term.kind, term.multiplicities, term.factors.shape
        ('w', (2, 1), (3, 2))
    """

    factors: Array
    amplitude: complex
    kind: Kind
    branches: tuple[Term, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "factors", np.array(self.factors))
        self.factors.setflags(write=False)

    @property
    def multiplicities(self) -> tuple[int, ...]:
        """How often each distinct factor is repeated, such as (2, 1) for a three-party W term."""
        return tuple(len(list(run)) for _, run in itertools.groupby(self.factors.tolist()))

    def to_numpy(self) -> Array:
        """Multiply the term out, without its amplitude.

        Returns:
            The term's unit state, as a vector of length levels ** parties.

        Raises:
            MemoryError: It would not fit in memory. It is also an `InvalidStateError`.

        Example:
            >>> Term(np.eye(2), 0.5, "w").to_numpy().round(3)
            array([0.   , 0.707, 0.707, 0.   ])
        """
        return products.dense_sum(self.factors[None], 1 / sums.norms(self.factors[None]))

    @property
    def _shape(self) -> tuple[int, int]:
        return self.factors.shape

    def _entries(self) -> tuple[Array, Array]:
        return sums.entries(fit_of([self._unit()]))

    def _scaled(self, scale: complex) -> Term:
        branches = tuple(branch._scaled(scale) for branch in self.branches)
        return Term(self.factors, complex(self.amplitude * scale), self.kind, branches)

    def _unit(self) -> Term:
        """With amplitude 1."""
        branches = self._scaled(1 / self.amplitude).branches if self.amplitude else ()
        return Term(self.factors, 1 + 0j, self.kind, branches)

    def _key(self) -> tuple[Any, ...]:
        return tuple(map(tuple, self.factors.tolist())), self.amplitude, self.kind, self.branches

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:  # Copies go through __init__, and stay read-only.
        return Term, (self.factors, self.amplitude, self.kind, self.branches)

    def __repr__(self) -> str:
        from qchow.display.text import term_text

        return term_text(self)


@dataclass(frozen=True, repr=False)
class Decomposition(Exportable):
    """A state as a sum of terms.

    With the global phase included,

        input / norm  ≈  sum(term.amplitude * term.to_numpy() for term in terms)

    It is immutable, has the length of its `terms`, and iterates over them. It prints as a table,
    and is typeset in Jupyter. Wherever qchow takes a state, it stands for its `to_numpy()`. A sum
    that you build is its own input, and has the lower bound 1.

    Attributes:
        terms: The terms, by falling |amplitude|, or in the order of the `start` of `approximate`.
        norm: The norm of the input.
        residual: ‖input − sum of terms‖ / ‖input‖, measured against the input. It is exact up to
            2^18 amplitudes; above that, one well below `tol` may be estimated from contractions
            that the fit did not use: within a factor 2, or roughly if it is only rounding.
        lower_bound: No sum of fewer terms, of the kinds asked for, comes within `tol`.
        unique: True only where theory proves these the only terms on independent subspaces.
        method: How the terms were found. It is a description for people, and may change.
        notes: Sentences that you should read.
        uncertainty: Empty, unless the input leaves some Majorana points of a qubit state
            undetermined. Then, for each factor, roughly how far its Bloch vector could move,
            with 0 for those that are determined.

    Example:
        >>> import qchow
        >>> result = qchow.decompose("3|000> + 4|111>", into="product")
        >>> [round(abs(term.amplitude), 6) for term in result], result.norm, result.minimal
        ([0.8, 0.6], 5.0, True)
    """

    terms: tuple[Term, ...]
    norm: float
    residual: float
    lower_bound: int
    unique: bool
    method: str
    notes: tuple[str, ...] = ()
    uncertainty: tuple[float, ...] = ()

    @classmethod
    def from_occupations(
        cls, amplitudes: Mapping[tuple[int, ...], complex] | str | Qobj
    ) -> Decomposition:
        """Build a sum of Fock states of one particle number, on any number of modes.

        Args:
            amplitudes: A dict from occupations to amplitudes; a ket expression whose labels are
                occupations; or a QuTiP ket of several modes, in an `enr_fock` space or not.

        Returns:
            One term for each amplitude that is not zero. The parties are the particles, the levels
            are the modes, and `norm` is that of the amplitudes.

        Raises:
            InvalidStateError: The number of particles is not definite, or is zero.

        Example:
            >>> state = Decomposition.from_occupations({(2, 1, 0): 3, (0, 0, 3): 4})
            >>> [term.kind for term in state], state.norm
            (['product', 'w'], 5.0)
        """
        from qchow.reading.fock import fock_kets
        from qchow.results.building import fock_term

        fock = fock_kets(amplitudes)
        size = 16 * fock.labels.size * int(fock.labels[0].sum())
        require_memory(size, "The factors of these terms", "Use SymmetricState.from_occupations.")
        values = fock.amplitudes.astype(complex)
        norm, kept = safe_norm(values), values != 0
        return built(map(fock_term, fock.labels[kept], divided(values[kept], norm).tolist()), norm)

    @property
    def parties(self) -> int:
        """The number of parties, N."""
        return self._shape[0]

    @property
    def levels(self) -> int:
        """The number of levels of each party, n."""
        return self._shape[1]

    @property
    def minimal(self) -> bool:
        """Whether it is proved that no fewer terms will do."""
        return len(self) == self.lower_bound

    @property
    def fidelity(self) -> float:
        """The squared overlap of the normalised sum with the normalised input.

        The sum is scaled to be closest to the input, so this is 1 − residual².
        """
        return max(0.0, 1 - self.residual**2)

    def overlaps(self) -> Array:
        """How far the terms are from orthogonal, computed from their factors alone.

        Returns:
            The Gram matrix ⟨term i|term j⟩ of the terms' unit states.

        Example:
            >>> import qchow
            >>> abs(qchow.decompose("|000> + |+++>", into="product").overlaps()).round(3)
            array([[1.   , 0.354],
                   [0.354, 1.   ]])
        """
        factors = np.array([term.factors for term in self])
        gram = sums.overlaps(factors, factors)
        norms = np.sqrt(gram.diagonal().real)
        return gram / np.outer(norms, norms)

    def to_numpy(self) -> Array:
        """Add the terms up, on the full basis.

        Returns:
            About the input over its `norm`, as a vector of length levels ** parties.

        Raises:
            MemoryError: It would not fit in memory. It is also an `InvalidStateError`.

        Example:
            >>> import qchow
            >>> abs(qchow.decompose("3|00> + 4|11>").to_numpy()).round(6)
            array([0.6, 0. , 0. , 0.8])
        """
        return products.dense_sum(*self._weighted_products())

    def to_symmetric(self) -> SymmetricState:
        """Add the terms up, on the occupation basis.

        Returns:
            The same state as `to_numpy`, without levels ** parties amplitudes.

        Raises:
            MemoryError: It would not fit in memory. It is also an `InvalidStateError`.

        Example:
            >>> import qchow
            >>> qchow.decompose("|0>^100 + |1>^100").to_symmetric().amplitudes.shape
            (101,)
        """
        basis.require_ladder(self.levels, self.parties - 1)
        fit = fit_of(self)
        span = sums.unit_columns(self.levels, np.flatnonzero(fit.factors.any(axis=(0, 1))))
        amplitudes = sums.on_all_levels(sums.core(fit, span), span)
        return SymmetricState(amplitudes.astype(complex), *self._shape)

    def to_circuit(
        self,
        *,
        heralded: bool = False,
        ancillas: bool = True,
        fidelity: float = 1.0,
        minimize: Literal["cnots", "depth", "error"] = "cnots",
        backend: Any = None,
        effort: float = 1.0,
    ) -> QuantumCircuit:
        """A Qiskit circuit that prepares the normalised sum of terms, global phase included.

        With m = ceil(log2 levels), party p is on qubits p·m … p·m + m − 1, its level in
        little-endian binary. Ancillas come last, and return to |0⟩.

        Args:
            heralded: Allow a cheaper circuit that gives the state when all ancillas read 0.
            ancillas: If False, use no ancillas.
            fidelity: The least acceptable fidelity with the sum. A lower one can save gates.
            minimize: The number of two-qubit gates ("cnots"), or of their layers ("depth"); or
                the "error" to expect on a calibrated `backend`.
            backend: A Qiskit `BackendV2` or `Target`. The circuit is then in its gates and on its
                couplings, and `circuit.layout` says where each qubit ends up.
            effort: Scales the work spent on fitting a shorter circuit. At 0 there is none.

        Returns:
            The circuit. `prepare` describes its `metadata`.

        Raises:
            InvalidStateError: The terms cancel, an option cannot be used, the circuit would be too
                long, or the backend has too few working qubits that are connected.

        Example:
            >>> import qchow
            >>> qchow.decompose("|000> + |111>").to_circuit().count_ops()["cx"]
            2
        """
        from qchow.circuits import build_circuit

        return build_circuit(
            self,
            heralded=heralded,
            ancillas=ancillas,
            fidelity=fidelity,
            minimize=minimize,
            backend=backend,
            effort=effort,
        )

    def plot(self) -> Figure:
        """Draw the Majorana points of a qubit state, or the weights and factors of qudit terms.

        Returns:
            A matplotlib figure. It shows by itself in a notebook, and is pyplot's current figure
            in a script.

        Example:
            >>> import qchow
            >>> qchow.decompose(qchow.states.w(4)).plot().savefig("w.pdf")  # doctest: +SKIP
        """
        from qchow.display.plots import plot

        return plot(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result as versioned JSON, which `qchow.load` reads back exactly.

        Args:
            path: The file. If writing fails, a file that is already there is left as it was.

        Raises:
            OSError: The file cannot be written, or is read-only.

        Example:
            >>> import qchow
            >>> qchow.decompose(qchow.states.w(4)).save("w.json")  # doctest: +SKIP
        """
        from qchow.results.saved import save

        save(self, path)

    @property
    def _shape(self) -> tuple[int, int]:
        return self.terms[0].factors.shape

    def _entries(self) -> tuple[Array, Array]:
        return sums.entries(fit_of(self))

    def _weighted_products(self) -> tuple[Array, Array]:
        """The (terms, N, n) factors, and the weights of their products before normalising."""
        factors = np.array([term.factors for term in self])
        return factors, np.array([term.amplitude for term in self]) / sums.norms(factors)

    def __len__(self) -> int:
        return len(self.terms)

    def __iter__(self) -> Iterator[Term]:
        return iter(self.terms)

    def __repr__(self) -> str:
        from qchow.display.text import decomposition_text

        return decomposition_text(self)

    def _repr_latex_(self) -> str:
        from qchow.display.text import decomposition_latex

        return decomposition_latex(self)


@dataclass(frozen=True, repr=False)
class Approximations(Sequence[Decomposition]):
    """The closest sums that were found, as a sequence. Entry k − 1 has at most k terms.

    Attributes:
        results: The `Decomposition`s. Their residuals never rise from one to the next. A slice of
            the sequence is a slice of this tuple.

    Example:
        >>> import qchow
        >>> sums = qchow.approximations("3|000> + 4|111>", 2, into="product")
        >>> [round(result.fidelity, 6) for result in sums]
        [0.64, 1.0]
    """

    results: tuple[Decomposition, ...]

    def plot(self) -> Figure:
        """Draw the residual against the number of terms, on a log scale.

        Returns:
            A matplotlib figure, which shows as that of `Decomposition.plot` does.

        Example:
            >>> import qchow
            >>> qchow.approximations("|000> + |111>", 2).plot().savefig("a.pdf")  # doctest: +SKIP
        """
        from qchow.display.plots import plot_errors

        return plot_errors(range(1, len(self) + 1), [result.residual for result in self])

    def __len__(self) -> int:
        return len(self.results)

    @overload
    def __getitem__(self, index: int) -> Decomposition: ...

    @overload
    def __getitem__(self, index: slice) -> tuple[Decomposition, ...]: ...

    def __getitem__(self, index: int | slice) -> Decomposition | tuple[Decomposition, ...]:
        return self.results[index]

    def __repr__(self) -> str:
        from qchow.display.text import approximations_text

        return approximations_text(self)


def census(kinds: Iterable[str]) -> str:
    """How many terms there are of each kind: "3 W, 1 GHZ"."""
    return ", ".join(f"{count} {KIND_NAMES[kind]}" for kind, count in Counter(kinds).most_common())


def built(terms: Iterable[Term], norm: float = 1.0) -> Decomposition:
    """Terms that are a state by definition. Nothing is proved of them, but that one is needed."""
    falling = sorted(terms, key=lambda term: -abs(term.amplitude))
    return Decomposition(tuple(falling), norm, 0.0, 1, False, "given")


def fit_of(terms: Iterable[Term]) -> Fit:
    """The terms as weighted products, with GHZ terms as their branches unless those cancel."""
    parts: list[Term] = []
    for term in terms:
        limit = MOST_AMPLITUDE * abs(term.amplitude)
        is_tame = term.branches and all(abs(each.amplitude) <= limit for each in term.branches)
        parts += term.branches if is_tame else [term]
    factors, amplitudes = (
        np.array([t.factors for t in parts]),
        np.array([t.amplitude for t in parts]),
    )
    weights = real_if_possible(amplitudes) / sums.norms(factors)
    return Fit(real_if_possible(factors), weights, tuple(term.multiplicities for term in parts))


def public_terms(terms: CanonicalTerms, real: bool, span: Array | None = None) -> tuple[Term, ...]:
    """The solver's terms as `Term`s, on all levels if they were found on a `span`."""

    def public(factors: Array, amplitude: complex, kind: Kind, two: Fit | None = None) -> Term:
        powers = () if two is None else zip(two.factors, two.weights.tolist(), strict=True)
        branches = tuple(public(rows, complex(weight), "product") for rows, weight in powers)
        factors = factors.real if real and not factors.imag.any() else np.asarray(factors, complex)
        term = Term(factors, amplitude, kind, branches)
        if span is None:
            return term
        repeats = np.array(term.multiplicities)
        rows, phase = rephased(factors[repeats.cumsum() - 1] @ span.T, repeats)
        return Term(rows, amplitude * phase, kind, branches)

    return tuple(
        map(public, terms.fit.factors, terms.amplitudes.tolist(), terms.kinds, terms.branches)
    )


def rephased(vectors: Array, repeats: Array) -> tuple[Array, complex]:
    """The factors of a `Term` from distinct unit vectors, and the phase that they give up."""
    phase = phases(vectors)
    rows = vectors * phase.conj()[:, None]
    rows = np.where(abs(rows.imag) < EPSILON, rows.real, rows)
    return rows.repeat(repeats, axis=0), complex((phase**repeats).prod())
