"""Every kind of input, and the errors for those that cannot be used."""

import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import DensityMatrix, Statevector
from qutip import piqs
from threadpoolctl import threadpool_info

import qchow
from qchow import InvalidStateError, SymmetricState
from tests.planted import gaussian, kinds_of, normalised, plant, symmetrized, true_residual

STATE = plant(np.random.default_rng(0), ["w", "product"], 3).tensor
KET = qutip.Qobj(STATE.reshape(-1, 1), dims=[[3, 3, 3], [1, 1, 1]])
W = qchow.states.w().to_numpy()


def ghz_circuit(qubits=3):
    circuit = QuantumCircuit(qubits)
    circuit.h(0)
    circuit.cx(0, range(1, qubits))
    return circuit


@pytest.mark.parametrize(
    "state",
    [
        STATE,
        STATE.tolist(),
        STATE.ravel(),
        STATE.reshape(1, -1),
        STATE.reshape(-1, 1),
        STATE.astype(object),
        STATE.astype(np.clongdouble),
        KET,
        KET.dag(),
        qutip.Qobj(STATE.ravel()),
        Statevector(STATE.ravel()),
        Statevector(STATE.ravel(), dims=(3, 3, 3)),
        " + ".join(f"({z.real}+{z.imag}i)|{i}{j}{k}>" for (i, j, k), z in np.ndenumerate(STATE)),
    ],
    ids=lambda state: type(state).__name__,
)
def test_all_forms_give_the_same_terms(state):
    result = qchow.decompose(state)
    assert (result.parties, result.levels, kinds_of(result)) == (3, 3, {"w": 1, "product": 1})
    assert true_residual(STATE, result) < 1e-12


@pytest.mark.parametrize(
    "state", [KET.proj(), DensityMatrix(Statevector(normalised(STATE).ravel(), (3, 3, 3)))]
)
def test_a_pure_density_matrix(state):
    overlap = np.vdot(qchow.decompose(state).to_numpy(), normalised(STATE))
    assert abs(overlap) == pytest.approx(1, abs=1e-12)


def test_an_array_that_looks_like_a_density_matrix_gets_a_note():
    assert "density matrix" in qchow.decompose(np.outer(W, W)).notes[0]


def test_circuits():
    assert kinds_of(qchow.decompose(ghz_circuit(5))) == {"ghz": 1}
    circuit = QuantumCircuit(3)
    circuit.initialize(W)
    assert kinds_of(qchow.decompose(circuit)) == {"w": 1}


def test_a_path(tmp_path):
    np.save(tmp_path / "w.npy", W)
    assert kinds_of(qchow.decompose(tmp_path / "w.npy")) == {"w": 1}


def test_regrouping_qubits_into_parties():
    state = plant(np.random.default_rng(1), ["w", "w"], 4).tensor
    for given in (Statevector(state.ravel()), state.reshape((2,) * 6)):
        assert true_residual(state, qchow.decompose(given, parties=3)) < 1e-12
    assert qchow.decompose(state.ravel()).levels == 4
    (term,) = qchow.decompose("|101010>", parties=3).terms
    assert np.allclose(term.factors, [0, 0, 1, 0])


@pytest.mark.parametrize("parties", [3, 6])
def test_regrouping_a_dask_array(parties):
    assert qchow.decompose(da.ones((8, 8), chunks=3), parties=parties).parties == parties


def test_long_sums_of_kets_keep_their_digits():
    result = qchow.decompose("|+>^19", tol=1e-12)
    assert max(result.residual, np.linalg.norm(result.to_numpy() - 2**-9.5)) < 1e-14


def test_kets_stay_sparse():
    assert kinds_of(qchow.decompose(f"|{'0' * 60}> + |{'1' * 60}>")) == {"ghz": 1}
    (term,) = qchow.decompose("|5,5,4000> + |5,4000,5> + |4000,5,5>").terms
    assert term.factors.argmax(axis=1).tolist() == [5, 5, 4000]


def test_nothing_outside_is_changed():
    pools = threadpool_info()
    state = STATE.copy()
    state.setflags(write=False)
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert qchow.decompose(state) == qchow.decompose(state)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
    assert threadpool_info() == pools


@pytest.mark.parametrize("shape", [(3, 3), (2, 2, 2), (3, 3, 3), (2,) * 5])
def test_symmetrize_says_what_it_dropped(shape):
    state = gaussian(np.random.default_rng(2), *shape)
    part = symmetrized(state)
    result = qchow.decompose(state, symmetrize=True)
    assert true_residual(part, result) < 1e-10
    assert f"{1 - (np.linalg.norm(part) / np.linalg.norm(state)) ** 2:.3g}" in result.notes[0]


def test_slight_asymmetry_counts_in_the_residual():
    state = W + 1e-4 * np.eye(8)[1]
    result = qchow.decompose(state, tol=1e-3)
    assert 5e-5 < result.residual == pytest.approx(true_residual(state, result))


def measured():
    circuit = ghz_circuit()
    circuit.measure_all()
    return circuit


def with_step(name, *arguments):
    circuit = ghz_circuit()
    getattr(circuit, name)(*arguments)
    return circuit


@pytest.mark.parametrize(
    ("state", "options", "message"),
    [
        (np.zeros(8), {}, "zero"),
        (np.zeros((2,) * 4), {}, "zero"),
        ("|000> - |000>", {}, "zero"),
        ([np.nan] * 8, {}, "NaN"),
        ([np.inf] * 16, {}, "infinite"),
        (np.ones(10), {}, "power.*SymmetricState"),
        ([], {}, "shape"),
        (None, {}, "Expected numbers"),
        ([[1, 2], [3]], {}, "equal length"),
        (["a"] * 8, {}, "Expected numbers"),
        (np.ones((2, 3, 2)), {}, r"unequal dims \(2, 3, 2\)"),
        (qutip.basis([2, 3], [0, 0]), {}, "unequal dims"),
        ("|001>", {}, "asymmetry.* 0.82.*symmetrize=True"),
        (np.eye(8)[1], {}, "asymmetry.* 0.82"),
        (Statevector.from_label("101010"), {}, "symmetric with .*parties=3"),
        (np.ones(64), {}, "ambiguous.*parties=3.*parties=6"),
        (np.eye(64)[1], {}, "not symmetric.*parties=3.*parties=6"),
        ("|01> - |10>", {"symmetrize": True}, "no symmetric part"),
        (DensityMatrix(np.eye(8) / 8), {}, "mixed.*purity is 0.125"),
        (qutip.tensor([qutip.sigmam()] * 3), {}, "density matrix"),
        (qutip.spin_coherent(2, 1, 1), {}, "from_spin"),
        (qutip.spin_coherent(4, 1, 1), {}, "from_spin"),
        (measured().compose(ghz_circuit()), {}, "measurement"),
        (with_step("reset", 0), {}, "reset"),
        (with_step("rx", Parameter("angle"), 0), {}, "unbound.*angle"),
        (ghz_circuit(60), {}, "memory"),
        (STATE, {"field": "real"}, "imaginary part"),
        (W, {"parties": 4}, "parties=3"),
        (W, {"parties": 10**20}, "parties=3"),
        ("|999999,>^720", {"parties": 7}, "cannot be shared"),
        (qutip.enr_fock([2, 2, 2], 1, [0, 0, 0]), {}, "restricted.*from_occupations"),
        (da.from_array(np.ma.masked_equal(W, 0), chunks=3), {}, "masked"),
        ("state.npy", {}, "pathlib.Path"),
        ([0, 1, 0, 0, 0, 0, 0, 0, 1], {}, "header that pandas writes"),
        (W, {"parties": 2.5}, "whole number"),
        (W, {"into": "ghz"}, "into must be"),
        (W, {"field": "quaternion"}, "field must be"),
        (W, {"tol": -1}, "tol"),
        (W, {"tol": float("nan")}, "tol"),
        (W, {"tol": "small"}, "tol"),
        (W, {"max_terms": 0}, "max_terms"),
        (W, {"symmetrize": "yes"}, "symmetrize"),
        (W, {"rng": "seed"}, "rng"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_input_gets_its_cause_and_remedy(state, options, message):
    with pytest.raises(InvalidStateError, match=message):
        qchow.decompose(state, **options)


def test_from_occupations():
    state = SymmetricState.from_occupations({(2, 1, 0): 1, (0, 0, 3): 2j})
    assert np.allclose(state.to_numpy()[[1, 3, 9, 26]], [3**-0.5] * 3 + [2j])
    assert state.to_qutip().dims[0] == list(state.to_qiskit().dims()) == [3, 3, 3]
    assert kinds_of(qchow.decompose(state)) == {"w": 1, "product": 1}


@pytest.mark.filterwarnings("ignore:This density matrix")
@pytest.mark.parametrize("qubits", [2, 3, 4, 7])
def test_from_spin_reads_piqs_states(qubits):
    excited = SymmetricState.from_spin(piqs.dicke(qubits, qubits / 2, qubits / 2 - 1))
    assert np.allclose(excited.amplitudes, qchow.states.w(qubits).amplitudes)
    assert kinds_of(qchow.decompose(SymmetricState.from_spin(piqs.ghz(qubits)))) == {"ghz": 1}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SymmetricState([1, 0], 3), "4 amplitudes"),
        (lambda: SymmetricState([0, 0, 0], 2), "zero"),
        (lambda: SymmetricState.from_occupations({(1, 1): 1, (3, 0): 1}), "same total"),
        (lambda: SymmetricState.from_occupations({(3, -1): 1}), "occupation"),
        (lambda: SymmetricState.from_occupations({(30,) * 30: 1}), "memory"),
        (lambda: SymmetricState.from_spin(KET), "one spin"),
        (lambda: SymmetricState.from_spin(piqs.dicke(4, 1, 0)), "symmetric block"),
        (lambda: SymmetricState([1, 0], 10**20, 10**20), "memory"),
        (lambda: SymmetricState.from_majorana([[0, 0, np.nan]]), "NaN"),
        (lambda: qchow.states.w(3, 3).to_spin(), "qubits"),
        (lambda: qchow.states.ghz(10**20), "memory"),
        (lambda: qchow.states.dicke(3, 4), "excitations"),
        (lambda: qchow.states.random_superposition(["dicke"], 4), "kind must be"),
    ],
)
def test_bad_symmetric_states(build, message):
    with pytest.raises(InvalidStateError, match=message):
        build()


def test_the_heavy_libraries_are_not_imported():
    code = "import sys, qchow; print(qchow.decompose('|000> + |111>')); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"qutip", "qiskit", "matplotlib", "dask", "scipy"} & set(run.stdout.split())
