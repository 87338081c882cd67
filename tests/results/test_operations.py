"""Building and using states, against dense tensor algebra and QuTiP's operators."""

import itertools
from functools import reduce

import numpy as np
import pytest
import qutip
from qiskit.quantum_info import DensityMatrix, Statevector, partial_trace, random_statevector
from scipy.linalg import expm

import qchow
from qchow import (
    Decomposition,
    InvalidStateError,
    SymmetricState,
    overlap,
    reduced_state,
    states,
    superpose,
    transform,
)
from qchow.tensor import sums


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def unit(vector):
    return vector / np.linalg.norm(vector)


def dense_product(factors):
    return unit(sum(reduce(np.kron, order) for order in itertools.permutations(factors)))


def random_sum(seed, terms, parties, levels):
    factors = gaussian(seed, terms, parties, levels)
    return superpose(map(states.symmetrized, factors), gaussian(seed + 1, terms))


FORMS = {
    "terms": lambda state: state,
    "packed": lambda state: state.to_symmetric(),
    "array": lambda state: 3 * state.to_numpy().reshape([state.levels] * state.parties),
    "qutip": lambda state: state.to_qutip(),
}


@pytest.fixture(params=["core", "permanents"])
def route(request, monkeypatch):
    if request.param == "permanents":
        monkeypatch.setattr(sums, "is_worth_packing", lambda fit, span: False)


@pytest.mark.parametrize(
    ("picks", "kind"),
    [
        ([0, 0, 0], "product"),
        ([0, 1, 1], "w"),
        ([0, 1, 2], "symmetrized"),
        ([0, 1, 3], "ghz"),
        ([0, 1, 1, 0], "dicke"),
        ([0, 1, 3, 3], "symmetrized"),
    ],
)
def test_symmetrized(picks, kind, tmp_path):
    vectors = gaussian(0, 3, 4)
    vectors = np.vstack([vectors, vectors[0] + vectors[1]])
    factors = vectors[picks] * gaussian(1, len(picks), 1)
    state = states.symmetrized(factors)
    assert state.to_numpy() == pytest.approx(dense_product(factors))
    assert [term.kind for term in state] == [kind]
    for parts in filter(None, [state.terms[0].branches]):
        assert sum(t.amplitude * t.to_numpy() for t in parts) == pytest.approx(state.to_numpy())
    state.save(tmp_path / "state.json")
    assert qchow.load(tmp_path / "state.json") == state


def test_squeezed():
    plus = qutip.spin_coherent(5, np.pi / 2, 0)
    expected = (-0.2j * qutip.jmat(5, "z") ** 2).expm() * plus
    assert states.squeezed(10, 0.2).amplitudes == pytest.approx(expected.full().ravel())


@pytest.mark.parametrize("form", FORMS)
def test_operations_agree_with_dense_algebra(form, route):
    first, second, matrix = random_sum(0, 2, 3, 7), random_sum(2, 1, 3, 7), gaussian(4, 5, 7)
    a, b, given = first.to_numpy(), second.to_numpy(), FORMS[form](first)
    assert np.linalg.norm(a) == pytest.approx(1)
    for other in FORMS.values():
        assert overlap(given, other(second)) == pytest.approx(np.vdot(a, b))
    assert overlap("|000> + i|111>", given) == pytest.approx((a[0] - 1j * a[57]) / np.sqrt(2))
    assert overlap(given, "|012>") == pytest.approx(a[9].conjugate())
    for keep in (1, 2, 3):
        rows = a.reshape(7**keep, -1)
        np.testing.assert_allclose(reduced_state(given, keep), rows @ rows.conj().T, atol=1e-13)
    image = transform(given, matrix)
    assert type(image) is (Decomposition if form == "terms" else SymmetricState)
    assert image.to_numpy() == pytest.approx(unit(reduce(np.kron, [matrix] * 3) @ a))
    total = superpose([given, second.to_symmetric()], [2, 1j])
    assert type(total) is type(image)
    assert total.to_numpy() == pytest.approx(unit(2 * a + 1j * b))


def test_photons_agree_with_qutip():
    state, hopping = random_sum(0, 2, 3, 4), gaussian(2, 4, 4)
    hopping += hopping.conj().T
    ket, modes = state.to_fock(), qutip.enr_destroy([4] * 4, 3)
    pairs = list(itertools.product(range(4), repeat=2))
    energy = sum(hopping[i, j] * modes[i].dag() * modes[j] for i, j in pairs)
    moved = transform(state, expm(-1j * hopping))
    assert (moved.to_fock() - (-1j * energy).expm() * ket).norm() < 1e-10
    assert overlap(state, moved) == pytest.approx(ket.overlap(moved.to_fock()))
    density = reduced_state(state)
    for i, j in pairs:
        assert 3 * density[i, j] == pytest.approx(qutip.expect(modes[j].dag() * modes[i], ket))


@pytest.mark.parametrize("cls", [Decomposition, SymmetricState])
def test_round_trips_through_modes(cls):
    result = qchow.decompose("|001> + |010> + |100> + 2i|222> - |333>")
    for state in (result, *result, result.to_symmetric(), random_sum(0, 2, 4, 3)):
        for modes in (state.to_fock(), state.to_occupations()):
            assert cls.from_occupations(modes).to_numpy() == pytest.approx(state.to_numpy())
    assert set(result.to_occupations()) == {(2, 1, 0, 0), (0, 0, 3, 0), (0, 0, 0, 3)}


def test_six_photons_in_sixty_modes():
    state, unitary = random_sum(0, 2, 6, 60), np.linalg.qr(gaussian(2, 60, 60)).Q
    moved = transform(state, unitary)
    assert overlap(state, transform(moved, unitary.conj().T)) == pytest.approx(1)
    expected = unitary @ reduced_state(state) @ unitary.conj().T
    np.testing.assert_allclose(reduced_state(moved), expected, atol=1e-13)


def test_four_bosons_on_300_modes():
    low, high = (2, 2) + (0,) * 298, (0,) * 296 + (1, 1, 1, 1)
    with pytest.raises(MemoryError, match=r"Decomposition\.from_occupations"):
        SymmetricState.from_occupations({low: 3, high: 4j})
    state = Decomposition.from_occupations({low: 3, high: 4j})
    assert state.to_occupations() == pytest.approx({low: 0.6, high: 0.8j})
    assert reduced_state(state).diagonal()[[0, 2, -1]] == pytest.approx([0.18, 0, 0.16])
    assert qchow.decompose(state).to_occupations() == pytest.approx(state.to_occupations())


def test_only_the_sum_has_to_be_symmetric():
    assert superpose(["|001>", "|010>", "|100>"]).amplitudes == pytest.approx([0, 1, 0, 0])
    with pytest.raises(InvalidStateError, match="symmetric"):
        superpose(["|001>", "|010>"])


def test_a_built_sum_claims_nothing():
    state = superpose([states.symmetrized([[1, 0]] * 3), "|111>"])
    assert (len(state), state.lower_bound, state.minimal, state.unique) == (2, 1, False, False)
    assert "minimal" not in repr(state)
    assert not transform(qchow.decompose(states.w()), np.eye(2)).unique
    assert [term.kind for term in qchow.decompose(state)] == ["ghz"]


def test_a_sum_owns_up_to_the_error_of_what_it_decomposed():
    rough = (states.w(3, 3).to_numpy() + 1e-6).astype(np.float32)
    total = superpose([states.symmetrized([[0, 0, 1]] * 3), rough])
    expected = unit(np.eye(27)[-1] + unit(rough.astype(float)))
    assert 1e-7 < np.linalg.norm(total.to_numpy() - expected) <= 1.01 * total.residual


def test_filters_change_kinds_and_drop_terms():
    state = qchow.decompose("|000> + 2|111> + |223> + |232> + |322>")
    assert [term.kind for term in transform(state, np.diag([1, 0, 1, 0]))] == ["product"]
    merged = transform(state, [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1]])
    assert [term.kind for term in merged] == ["product", "ghz"]
    assert merged.to_occupations() == pytest.approx(
        {(3, 0, 0): 14**-0.5, (0, 3, 0): 2 * 14**-0.5, (0, 0, 3): 3 * 14**-0.5}
    )


def test_a_filter_on_many_parties_may_leave_very_little():
    for state in (states.dicke(200, 150), qchow.decompose(states.dicke(200, 150))):
        assert overlap(transform(state, np.diag([1, 0.5])), state) == pytest.approx(1)
    cat = transform(qchow.decompose(states.ghz(60)), [[1, 1], [1j, -1j]])
    assert overlap(cat, transform(states.ghz(60), [[1, 1], [1j, -1j]])) == pytest.approx(1)


def test_asymmetric_and_mixed_states_are_reduced_and_overlapped():
    first, second = random_statevector(8, seed=0), random_statevector(8, seed=1)
    assert overlap(first, second) == pytest.approx(first.inner(second))
    mixed = (DensityMatrix(first) + DensityMatrix(second)) / 2
    for state in (first, mixed):
        expected = partial_trace(state, [2]).reverse_qargs().data
        assert reduced_state(state, 2) == pytest.approx(expected)
    assert overlap(Statevector.from_label("100"), "|001>") == pytest.approx(1)


W = qchow.decompose(states.w())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: overlap(W, states.w(4)), "same number of parties.*3 and 4"),
        (lambda: superpose([W, states.w(3, 3)]), "2 levels and 3 parties of 3"),
        (lambda: superpose([W, W], [1, -1]), "cancel to nothing"),
        (lambda: superpose([W, states.w()], [1, -1]), "cancel to nothing"),
        (lambda: superpose([states.w()] * 2, [1, -1]), "cancel to nothing"),
        (lambda: superpose([W, W], [1]), "one number for each"),
        (lambda: superpose([W], [np.nan]), "finite"),
        (lambda: superpose([]), "list of one or more"),
        (lambda: superpose(states.w()), "list of one or more"),
        (lambda: superpose([W, "|001>"]), "symmetric"),
        (lambda: transform(W, np.eye(3)), r"shape \(m, 2\).*\(3, 3\)"),
        (lambda: transform(W, [1, 0]), r"shape \(m, 2\)"),
        (lambda: transform(W, "x"), "finite numbers"),
        (lambda: transform(W, np.diag([1, 0])), "annihilates"),
        (lambda: transform(states.w(), np.diag([1, 0])), "annihilates"),
        (lambda: transform(states.product([0.3, 0.7]), [[0.7, -0.3]]), "annihilates"),
        (lambda: transform(qchow.decompose("|000> - |111>", into="product"), [[1, 1]]), "annihil"),
        (lambda: transform("|001>", np.eye(2)), "symmetric"),
        (lambda: reduced_state(W, 4), "at most the 3"),
        (lambda: reduced_state(W, 0), "keep"),
        (lambda: reduced_state(states.ghz(100), 40), "memory"),
        (lambda: states.symmetrized([[1, 0], [0, 0]]), "zero"),
        (lambda: states.symmetrized([1, 0]), "a row"),
        (lambda: states.squeezed(4, 1j), "twist"),
        (lambda: Decomposition.from_occupations({(1, 1): 1, (1, 0): 1}), "same total"),
    ],
)
def test_errors(call, message):
    with pytest.raises(InvalidStateError, match=message):
        call()
