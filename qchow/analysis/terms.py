"""The terms of a pure state that need not be symmetric."""

from __future__ import annotations

from dataclasses import dataclass, replace

from qchow import checks
from qchow.analysis.caveats import Routine
from qchow.analysis.large import Large
from qchow.analysis.mixed import LOOSEST_FIT, Mixed, fitted_within
from qchow.analysis.pure import Pure
from qchow.analysis.report import SymmetricForm
from qchow.analysis.separability import Cut
from qchow.analysis.symmetric_form import form_of, unitary_form
from qchow.chow.goal import Goal
from qchow.decomposing.api import decompose_reading
from qchow.decomposing.progress import Report, reporter
from qchow.errors import DecompositionError, TooLargeError
from qchow.messages import Message, Option, message_of
from qchow.reading import inputs
from qchow.reading.rounding import tol_for
from qchow.results.decomposition import KIND_NAMES, Decomposition, Term, census
from qchow.tensor.basis import Array
from qchow.tensor.bloch import bloch_vectors
from qchow.tensor.tolerances import ROUNDOFF

_NO_TERMS = "There are no terms to show. "
_MAGNIFIED = Routine(_NO_TERMS, "Maps cannot entangle a party, but only magnify its noise.")
_OF_UNITARY_FORM = Routine(
    "The terms and their residual are those of a symmetric form, which differs from the state "
    "by a unitary on each party."
)
_OF_GENERAL_FORM = Routine(
    "The terms and their residual are those of a symmetric form, which differs from the state "
    "by an invertible map on each party. It has the same class, but other measures."
)


@dataclass(frozen=True)
class Terms:
    """A decomposition, the symmetric form that it is of if the state needs one, and all notes.

    Both are None if the state needs a symmetric form, and none was found.
    """

    result: Decomposition | None
    form: SymmetricForm | None
    notes: tuple[str, ...]

    @staticmethod
    def of(pure: Pure, cuts: list[Cut], symmetrize: bool, progress: bool | Report) -> Terms:
        """If noise could split the state at some `cuts`, only unitary maps may lead to its terms.

        Other maps would blow that noise up into a W or GHZ term.
        """
        form, reading, notes = None, pure.reading, pure.notes
        try:
            if not symmetrize and pure.asymmetry > max(pure.tol, ROUNDOFF):
                if isinstance(pure, Large):
                    noisy = f"The asymmetry is {pure.asymmetry:.2g}. If that is noise, pass "
                    remedy = Option("tol", tol_for(2 * pure.asymmetry))
                    return Terms(None, None, (*notes, Message(_NO_TERMS, noisy, remedy, ".")))
                form = unitary_form(pure, pure.tol) if cuts else form_of(pure)
                if form is None:
                    return Terms(None, None, (*notes, _MAGNIFIED))
                reading = inputs.read(form.state, None, pure.tol)
                notes += (_OF_UNITARY_FORM if form.unitary else _OF_GENERAL_FORM,)
            with reporter(progress) as report:
                goal = Goal(checks.generator(0), report=report)
                result = decompose_reading(reading, goal, symmetrize)
        except (DecompositionError, TooLargeError) as error:  # The figures need no terms.
            return Terms(None, None, (*pure.notes, Message(_NO_TERMS, message_of(error))))
        return Terms(result, form, ()).with_notes(*notes, *result.notes)

    @staticmethod
    def of_leading(
        mixed: Mixed, leading: Pure, cuts: list[Cut], symmetrize: bool, progress: bool | Report
    ) -> Terms:
        """Those of the leading eigenvector, with a note if simpler ones are within the impurity."""
        if mixed.precision < mixed.gap <= mixed.noise:
            note = "Within the noise, no one pure state dominates the mixture."
            return Terms(None, None, (*leading.notes, _NO_TERMS + note))

        def fit(vector: Pure) -> Terms:
            """The solver's own notes concern the fit, and say nothing about the mixture."""
            terms = Terms.of(vector, cuts, symmetrize, progress)
            return replace(terms, notes=vector.notes).with_notes(*map(Routine, terms.notes))

        terms = fit(leading)
        if mixed.asked:
            return terms
        # Maps that are not unitary can fit any noise, which turns W into GHZ. White noise is none.
        noise = min(LOOSEST_FIT, mixed.vector_noise)
        is_overfitted = terms.result is None or (terms.form and not terms.form.unitary)
        if is_overfitted and noise > leading.tol and mixed.part.uncertainty > mixed.precision:
            return fit(fitted_within(mixed.leading(mixed.tol), noise))
        # A tol that reaches the impurity would be taken to do no more than admit it.
        tol = float(f"{min(LOOSEST_FIT, 0.9 * mixed.part.mixedness):.2g}")
        loose = fit(leading.within(tol)).result if tol > leading.tol else None
        if loose is None or (terms.result and _complexity(terms.result) <= _complexity(loose)):
            return terms
        kinds = [term.kind for term in loose]
        claim = f"One {KIND_NAMES[kinds[0]]} term fits"
        if len(kinds) > 1:
            claim = f"{len(kinds)} terms ({census(kinds)}) fit"
        within = f" the eigenvector within the matrix's impurity, {mixed.part.mixedness:.2g}. Pass "
        hint = Message(claim, within, Option("tol", tol), " to get it.")
        return terms.with_notes(hint if set(kinds) <= {"product", "w", "ghz"} else Routine(hint))

    def with_notes(self, *further: str) -> Terms:
        notes = tuple(dict.fromkeys(self.notes + further))
        return Terms(self.result and replace(self.result, notes=notes), self.form, notes)

    @property
    def _qubit_term(self) -> Term | None:
        if self.result is None or self.result.levels != 2 or len(self.result) != 1:
            return None
        return self.result.terms[0]

    def slocc_family(self) -> tuple[int, ...] | None:
        return self._qubit_term.multiplicities if self._qubit_term else None

    def majorana_points(self) -> Array | None:
        """None also behind maps that are not unitary, which could put the points anywhere."""
        if self._qubit_term is None or (self.form and not self.form.unitary):
            return None
        return bloch_vectors(self._qubit_term.factors)


def _complexity(result: Decomposition) -> tuple[int, int]:
    """Fewer terms are simpler, and then earlier kinds."""
    return len(result), sum(list(KIND_NAMES).index(term.kind) for term in result)
