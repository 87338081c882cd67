"""Write a symmetric quantum state as a short sum of W, GHZ and symmetrized product states.

>>> import qchow
>>> qchow.decompose("|001> + |010> + |100>").terms[0].kind
'w'
"""

from qchow import pickles, states
from qchow.analysis.api import analyze
from qchow.analysis.measures import geometric_measure, three_tangle
from qchow.analysis.report import Analysis, SymmetricForm
from qchow.analysis.slocc import majorana_points, slocc_class, slocc_family
from qchow.analysis.symmetric_form import symmetric_form
from qchow.circuits.api import prepare
from qchow.comparing.api import Equivalence, equivalence
from qchow.decomposing.api import approximate, approximations, decompose
from qchow.errors import DecompositionError, InvalidStateError
from qchow.measurement.settings import measurement_circuits
from qchow.measurement.verification import Verification, verify
from qchow.operations import overlap, reduced_state, superpose, transform
from qchow.reading.files import read_state
from qchow.results.collective import CollectiveState
from qchow.results.counts import Counts
from qchow.results.decomposition import Approximations, Decomposition, Term
from qchow.results.saved import load
from qchow.results.symmetric_state import SymmetricState

__version__ = "0.3.0"

__all__ = [
    "Analysis",
    "Approximations",
    "CollectiveState",
    "Counts",
    "Decomposition",
    "DecompositionError",
    "Equivalence",
    "InvalidStateError",
    "SymmetricForm",
    "SymmetricState",
    "Term",
    "Verification",
    "analyze",
    "approximate",
    "approximations",
    "decompose",
    "equivalence",
    "geometric_measure",
    "load",
    "majorana_points",
    "measurement_circuits",
    "overlap",
    "prepare",
    "read_state",
    "reduced_state",
    "slocc_class",
    "slocc_family",
    "states",
    "superpose",
    "symmetric_form",
    "three_tangle",
    "transform",
    "verify",
]

pickles.register({name: globals()[name] for name in __all__})
