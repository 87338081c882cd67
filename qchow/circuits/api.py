"""The entry points. They import the rest, and with it Qiskit, only when they are called."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from qchow import checks
from qchow.analysis.caveats import warn
from qchow.analysis.pure import read_pure
from qchow.reading.inputs import parse_input
from qchow.results.decomposition import Decomposition
from qchow.results.exportable import party_width

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qchow.circuits.options import CircuitOptions


def prepare(
    state: Any,
    *,
    parties: int | None = None,
    tol: float | None = None,
    symmetrize: bool = False,
    heralded: bool = False,
    ancillas: bool = True,
    fidelity: float = 1.0,
    minimize: Literal["cnots", "depth", "error"] = "cnots",
    backend: Any = None,
    effort: float = 1.0,
) -> QuantumCircuit:
    """A Qiskit circuit that prepares the normalised state from |0…0⟩.

    The state must have a symmetric form: be symmetric, or become so under an invertible map on
    each party. Any three qubits will do too. Party p is qubit p of a Qiskit state, and otherwise
    axis p, tensor factor p, or the p-th label from the left. With m = ceil(log2 levels), the
    circuit has it on qubits p·m … p·m + m − 1, its level in little-endian binary. Ancillas come
    last, and return to |0⟩. An exact circuit is right to 1e-8, with the global phase.

    Args:
        state: A pure state of any norm: an array, kets, a file, a sum or a library's object.
        parties: N, if the state does not say it or is to be regrouped.
        tol: The relative error of the state: by default 1e-8, or more in lower precision. If it is
            above 1e-8, a circuit within that distance counts as exact.
        symmetrize: Prepare the state's symmetric part, and measure the fidelity with that.
        heralded: Allow a cheaper circuit that gives the state when all ancillas read 0.
        ancillas: If False, use no ancillas.
        fidelity: The least acceptable fidelity with the input, without the device's noise.
        minimize: The number of two-qubit gates ("cnots") or of their layers ("depth"). Or, with a
            calibrated `backend`, the "error" to expect there, from gates, waiting and the
            fidelity that is given up.
        backend: A Qiskit `BackendV2` or `Target`. The circuit is then in its gates, on its working
            qubits and couplers, and `circuit.layout` says where each qubit ends up.
        effort: Scales the work spent on fitting a shorter circuit. At 0 there is none.

    Returns:
        The circuit. Its `metadata` holds the "method", the true "fidelity" and the
        "success_probability"; and with `minimize="error"`, the "expected_fidelity" on the device.
        The "method" is a description for people, and may change.

    Raises:
        InvalidStateError: The state or an option cannot be used, the circuit would be too long,
            or the backend has too few working qubits that are connected.

    Example:
        >>> circuit = prepare("|001> + 2i|010> - 3|100>")
        >>> circuit.count_ops()["cx"], circuit.metadata["fidelity"]
        (3, 1.0)
    """
    from qchow.circuits.compile import compile_circuit
    from qchow.circuits.input_forms import input_forms
    from qchow.circuits.options import CircuitOptions

    options = CircuitOptions.checked(heralded, ancillas, fidelity, minimize, backend, effort)
    given = parse_input(state)
    if isinstance(given.data, Decomposition) and parties in (None, given.data.parties):
        checks.one_of(symmetrize, "symmetrize", (True, False))
        options = _allowing(options, given.tolerance(tol))
        return _circuit_of_terms(given.data, options)
    pure = read_pure(given, parties, tol, symmetrize)
    warn(pure.notes)
    options = _allowing(options, pure.tol)
    return compile_circuit(input_forms(pure, options.fidelity), options)


def _allowing(options: CircuitOptions, tol: float) -> CircuitOptions:
    """The options under which a circuit within the input's precision counts as exact."""
    from qchow.circuits.input_forms import CONTRACT_TOL

    if tol <= CONTRACT_TOL:
        return options
    return replace(options, fidelity=min(options.fidelity, 1 - tol**2))


def _circuit_of_terms(result: Decomposition, options: CircuitOptions) -> QuantumCircuit:
    from qchow.circuits.compile import compile_circuit
    from qchow.circuits.local_basis import LocalBasis
    from qchow.circuits.target import TermSum

    return compile_circuit([LocalBasis(TermSum.of(result), party_width(result.levels))], options)


def build_circuit(
    result: Decomposition,
    *,
    heralded: bool = False,
    ancillas: bool = True,
    fidelity: float = 1.0,
    minimize: Literal["cnots", "depth", "error"] = "cnots",
    backend: Any = None,
    effort: float = 1.0,
) -> QuantumCircuit:
    """The circuit of `Decomposition.to_circuit`, which forms all amplitudes only if it must.

    Args:
        result: The decomposition whose normalised sum of terms is to be prepared.
        heralded: Allow a cheaper circuit that gives the state when all ancillas read 0.
        ancillas: If False, use no ancillas.
        fidelity: The least acceptable fidelity with that sum.
        minimize: Two-qubit gates ("cnots"), their layers ("depth"), or the "error" on `backend`.
        backend: The device whose gates, working qubits and couplers the circuit is to use.
        effort: Scales the work spent on fitting a shorter circuit. At 0 there is none.

    Returns:
        The circuit. `prepare` describes its order of qubits and its `metadata`.

    Raises:
        InvalidStateError: The terms cancel, an option cannot be used, the circuit would be too
            long, or the backend has too few working qubits that are connected.

    Example:
        >>> import qchow
        >>> circuit = build_circuit(qchow.decompose(qchow.states.w(10)))
        >>> circuit.count_ops()["cx"], circuit.metadata
        (17, {'method': 'chain', 'success_probability': 1.0, 'fidelity': 1.0})
    """
    from qchow.circuits.options import CircuitOptions

    options = CircuitOptions.checked(heralded, ancillas, fidelity, minimize, backend, effort)
    return _circuit_of_terms(result, options)


def generic_cnot_count(result: Decomposition) -> int:
    """The CNOTs that Qiskit's `StatePreparation` spends on a generic state of the same size.

    Args:
        result: A decomposition, whose parties take q qubits in all.

    Returns:
        2^q − q − 1.

    Example:
        >>> import qchow
        >>> generic_cnot_count(qchow.decompose(qchow.states.w(10)))
        1013
    """
    qubits = result.parties * party_width(result.levels)
    return 2**qubits - qubits - 1
