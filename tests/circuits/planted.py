"""Decompositions with known factors, and a check of their circuits against Aer."""

import numpy as np
from qiskit import transpile
from qiskit_aer import AerSimulator
from scipy.stats import unitary_group

from qchow import Decomposition, SymmetricState, Term

SIMULATOR = AerSimulator(method="statevector", fusion_threshold=17)  # Below, it costs more.


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def unitary(rng, levels):
    return unitary_group.rvs(levels, random_state=rng)


def term(factors, amplitude=1.0):
    """A term from factors of any length. Circuits do not read the kind."""
    factors = np.asarray(factors)
    return Term(factors / np.linalg.norm(factors, axis=1, keepdims=True), amplitude, "symmetrized")


def summed(*terms):
    return Decomposition(terms, 1.0, 0.0, 1, False, "planted")


def direct_sum(rng, levels, patterns, orthogonal=False):
    """Terms of random weights on independent subspaces. A pattern says which factors repeat."""
    rows, terms = unitary(rng, levels) if orthogonal else gaussian(rng, levels, levels), []
    for pattern in patterns:
        size = max(pattern) + 1
        own, rows = gaussian(rng, size, size) @ rows[:size], rows[size:]
        terms.append(term(own[list(pattern)], complex(gaussian(rng))))
    return summed(*terms)


def random_terms(rng, parties, levels, count):
    factors = gaussian(rng, count, parties, levels)
    return summed(*(term(rows, complex(gaussian(rng))) for rows in factors))


def simulate(circuit):
    circuit = circuit.copy()
    circuit.save_statevector()
    return SIMULATOR.run(circuit).result().get_statevector().data


def checked_cnots(result, circuit=None, **options):
    """Check the whole contract on the transpiled circuit, and return its CNOT count."""
    circuit = result.to_circuit(effort=0, **options) if circuit is None else circuit
    compiled = transpile(circuit, basis_gates=["u", "cx"], optimization_level=1)
    expected = result.to_qiskit(qubits=True).data
    expected = expected / abs(expected).max()
    found = simulate(compiled)[: len(expected)]
    success = circuit.metadata["success_probability"]
    assert np.linalg.norm(found / np.sqrt(success) - expected / np.linalg.norm(expected)) < 1e-8
    qubits, cnots = len(expected).bit_length() - 1, compiled.count_ops().get("cx", 0)
    assert cnots <= 2**qubits - qubits - 1
    assert options.get("heralded") or success == 1
    assert options.get("ancillas", True) or circuit.num_qubits == qubits
    return cnots


def cnots(circuit):
    return circuit.num_nonlocal_gates()


def depth(circuit):
    return circuit.depth(lambda step: len(step.qubits) == 2)


def dense(state):
    """The unit vector on qubits of a `SymmetricState`, or of a tensor with party p on axis p."""
    if isinstance(state, SymmetricState):
        state = state.to_numpy().reshape((state.levels,) * state.parties)
    padded = np.pad(state, (0, 2 ** (len(state) - 1).bit_length() - len(state)))
    return padded.T.ravel() / np.linalg.norm(state)


def output(circuit, size):
    """The first `size` amplitudes of a circuit's own qubits, wherever its layout has put them."""
    vector, total = simulate(circuit), circuit.num_qubits
    if circuit.layout is not None:
        ends = circuit.layout.final_index_layout(filter_ancillas=False)
        vector = vector.reshape((2,) * total).T.transpose(ends).T.ravel()
    return vector[:size] / np.sqrt(circuit.metadata.get("success_probability", 1))


def overlap(circuit, state):
    wanted = dense(state)
    return abs(np.vdot(wanted, output(circuit, len(wanted)))) ** 2


def assert_prepares(circuit, state):
    wanted = dense(state)
    assert np.linalg.norm(output(circuit, len(wanted)) - wanted) < 1e-8
