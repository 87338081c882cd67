"""Concurrences against QuTiP, and the canonical form against the state that it stands for."""

import itertools

import numpy as np
import pytest
import qutip
from qutip import piqs

import qchow
from qchow.analysis.three_qubits import canonical_form
from tests.analysis.scrambling import dicke, ghz, scrambled
from tests.planted import normalised, outer


def by_qutip(state):
    return [qutip.concurrence(state.ptrace(pair)) for pair in itertools.combinations(range(3), 2)]


def state_of(form):
    state = np.zeros(8, complex)
    state[[0, 4, 5, 6, 7]] = np.array(form[:5]) * [1, np.exp(1j * form[5]), 1, 1, 1]
    return state.reshape(2, 2, 2)


def test_concurrences_of_pure_and_mixed_states():
    ket, other = (qutip.rand_ket([2] * 3, seed=seed) for seed in (0, 1))
    for state in (ket, 0.9 * ket.proj() + 0.1 * other.proj()):
        report = qchow.analyze(state)
        assert report.concurrences == pytest.approx(by_qutip(state), abs=1e-6)
        assert (report.canonical_form is None) == state.isoper
    assert qchow.analyze(dicke(3, 1)).concurrences == pytest.approx([2 / 3] * 3)
    assert qchow.analyze(ghz(4)).concurrences is None


def test_concurrences_of_a_collective_state():
    rates, times = {"dephasing": 0.3, "emission": 0.1}, [0, 0.5]
    bath = piqs.Dicke(3, hamiltonian=piqs.jspin(3, "x"), **rates).liouvillian()
    collective = qutip.mesolve(bath, piqs.dicke(3, 1.5, 0.5), times).states[-1]
    x, jumps = piqs.jspin(3, "x", basis="uncoupled"), piqs.collapse_uncoupled(3, **rates)
    dense = qutip.mesolve(x, qutip.w_state(3), times, jumps).states[-1]
    report = qchow.analyze(collective, parties=3)
    assert report.concurrences == pytest.approx(by_qutip(dense), abs=1e-4)
    assert report.concurrences[0] > 0.1


def test_a_planted_canonical_form_is_found_under_local_unitaries():
    rng = np.random.default_rng(2)
    for _ in range(100):
        form = (*normalised(rng.uniform(0.1, 1, 5)), rng.uniform(0.01, 3.13))
        assert canonical_form(scrambled(state_of(form), rng, 1)) == pytest.approx(form, abs=1e-7)


@pytest.mark.parametrize(
    ("state", "squares"),
    [
        (ghz(3), [1 / 2, 0, 0, 0, 1 / 2]),
        (dicke(3, 1), [1 / 3, 0, 1 / 3, 1 / 3, 0]),
        (dicke(3, 0), [1, 0, 0, 0, 0]),
        (outer([[1, 0], ghz(2)]), [0, 1 / 2, 0, 0, 1 / 2]),
        (outer([ghz(2), [1, 0]]), [1 / 2, 0, 0, 1 / 2, 0]),
    ],
)
def test_the_canonical_forms_of_degenerate_states(state, squares):
    rng, expected = np.random.default_rng(3), pytest.approx([*np.sqrt(squares), 0], abs=1e-6)
    assert qchow.analyze(state).canonical_form == expected
    for _ in range(50):
        assert canonical_form(scrambled(state, rng, condition=1)) == expected
