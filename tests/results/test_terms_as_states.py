"""A `Decomposition` or a `Term` is a state wherever qchow takes one."""

import inspect
import itertools
import math
import pickle

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import qchow
from qchow import Decomposition, Term
from qchow.decomposing import api


def random_terms(count, parties, levels, seed=0, real=False):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(count, parties, levels, 2)) @ [1, 0 if real else 1j]
    factors /= np.linalg.norm(factors, axis=-1, keepdims=True)
    terms = tuple(Term(rows, 1 / (1 + k), "symmetrized") for k, rows in enumerate(factors))
    return Decomposition(terms, 1.0, 0.0, 1, False, "by hand")


def permanent(matrix):
    orders = np.array(list(itertools.permutations(range(len(matrix)))))
    return matrix[np.arange(len(matrix)), orders].prod(axis=1).sum()


def test_overlaps_of_six_photons_in_sixty_modes():
    result = random_terms(2, 6, 60)
    gram = np.array([[permanent(a.factors.conj() @ b.factors.T) for b in result] for a in result])
    assert result.overlaps()[0, 1] == pytest.approx(gram[0, 1] / np.sqrt(gram[0, 0] * gram[1, 1]))


def test_overlaps_of_many_parties_on_many_levels():
    result = qchow.decompose("|0>^40 + |1>^40 + 2|9>^40")
    assert result.overlaps() == pytest.approx(np.eye(2))


@pytest.mark.parametrize(("parties", "levels"), [(3, 9), (4, 10)])
def test_a_long_sum_is_shortened_on_its_span(parties, levels):
    """Terms that share all factors but one are a single term."""
    first, second = random_terms(2, parties, levels)
    shared = Term(np.vstack([first.factors[:-1], second.factors[:1]]), 0.5j, "symmetrized")
    long = Decomposition((first, shared), 1.0, 0.0, 1, False, "by hand")
    for result in (qchow.decompose(long), qchow.approximate(long, 2)):
        assert len(result) == 1
        assert result.to_numpy() * result.norm == pytest.approx(long.to_numpy())
        largest = result.terms[0].factors[range(parties), abs(result.terms[0].factors).argmax(1)]
        assert (largest.real > 0).all()
        assert not largest.imag.any()


def test_no_answer_is_longer_than_the_given_sum(monkeypatch):
    given = random_terms(2, 4, 3)
    solve = api.solver.solve

    def one_term_only(source, goal, *rest):
        return solve(source, api.replace(goal, max_terms=1), *rest)

    monkeypatch.setattr(api.solver, "solve", one_term_only)
    result = qchow.decompose(given)
    assert (len(result), result.unique, result.method) == (2, False, "given")
    assert result.to_numpy() * result.norm == pytest.approx(given.to_numpy())


def test_real_terms_of_a_sum_with_complex_factors():
    a, b = np.linalg.qr(np.random.default_rng(0).normal(size=(7, 2))).Q.T
    z = (a + 1j * b) / math.sqrt(2)
    terms = tuple(Term([each] * 3, 1j, "product") for each in (z, z.conj()))
    given = Decomposition(terms, 1.0, 0.0, 1, False, "by hand")
    result = qchow.decompose(given, field="real")
    assert result.terms[0].factors.dtype == float
    assert result.to_numpy() * result.norm == pytest.approx(given.to_numpy())
    with pytest.raises(qchow.InvalidStateError, match="real up to a global phase"):
        qchow.decompose(terms[0], field="real")


def test_a_term_is_its_unit_state():
    for term in qchow.decompose("|001> + |010> + |100> + 2i|222> - 3|333>"):
        again = qchow.decompose(term)
        assert (again.norm, again.terms[0].kind) == (pytest.approx(1), term.kind)
        assert again.to_numpy() == pytest.approx(term.to_numpy())


def test_analyze_prepare_and_verify_take_terms():
    result = random_terms(1, 3, 4)
    vector = result.to_numpy()
    ours, dense = qchow.analyze(result), qchow.analyze(vector, parties=3)
    assert ours.entropy == pytest.approx(dense.entropy)
    assert ours.geometric_measure == pytest.approx(dense.geometric_measure)
    circuit = qchow.prepare(result, ancillas=False, effort=0)
    assert Statevector(circuit).data == pytest.approx(vector, abs=1e-8)
    assert qchow.verify(result.to_qutip().proj(), result).fidelity == pytest.approx(1)
    assert qchow.slocc_class(qchow.decompose(qchow.states.w(3, 3)).terms[0]) == "w"


def test_parties_regroups_terms():
    result = qchow.decompose(qchow.decompose(qchow.states.ghz(6)), parties=3)
    assert (result.parties, result.levels) == (3, 4)


def test_terms_that_cancel_or_span_too_much():
    [term] = random_terms(1, 3, 4)
    opposite = Term(term.factors, -term.amplitude, term.kind)
    with pytest.raises(qchow.InvalidStateError, match="cancel to nothing"):
        qchow.analyze(Decomposition((term, opposite), 1.0, 0.0, 1, False, "by hand"))
    with pytest.raises(MemoryError, match="span 200 levels"):
        qchow.decompose(random_terms(25, 8, 300))


@pytest.mark.parametrize("name", [name for name in qchow.__all__ if name[0].isupper()])
def test_public_classes_show_their_source(name):
    cls = getattr(qchow, name)
    assert f"class {name}" in inspect.getsource(cls)
    assert pickle.loads(pickle.dumps(cls)) is cls
