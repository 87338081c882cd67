"""`equivalence` finds planted maps, says no only with a proof, and is never misled by a limit."""

import itertools
import json
import pickle
from functools import reduce

import numpy as np
import pytest
import qutip

import qchow
from benchmarks.equivalence import CUBICS, FAMILIES, SLOW, cubic, generic, local_map, moved, noisy
from qchow import InvalidStateError, SymmetricState, equivalence, states
from qchow.cli import main
from qchow.reading.kets import parse_kets

W, GHZ = "|001> + |010> + |100>", "|000> + |111>"
FERMAT, XYZ = "|000> + |111> + |222>", "|012> + |021> + |102> + |120> + |201> + |210>"


def vector(state):
    if isinstance(state, str):
        state = parse_kets(state)
    flat = state.ravel() if isinstance(state, np.ndarray) else state.to_numpy()
    return flat / np.linalg.norm(flat)


def assert_joined(first, second, unitary=False, tol=1e-8):
    result = equivalence(first, second, unitary=unitary, tol=tol)
    assert result.equivalent is True, result.reason
    image = vector(first).reshape([operator.shape[1] for operator in result.operators])
    for operator in result.operators:
        image = np.tensordot(image, operator, (0, 1))
        sizes = np.linalg.svdvals(operator)
        assert sizes == pytest.approx(1, abs=tol) if unitary else sizes[-1] > 1e-7 * sizes[0]
    error = np.linalg.norm(image.ravel() - vector(second))
    assert error <= tol
    assert result.residual == pytest.approx(error, abs=1e-10)
    norms = [np.linalg.norm(operator, 2) for operator in result.operators]
    assert result.probability == pytest.approx(np.prod(norms) ** -2, rel=10 * tol + 1e-6)
    return result


@pytest.mark.parametrize(
    ("first", "second", "by_maps", "by_unitaries"),
    [
        (W, GHZ, False, False),
        (GHZ, "|000> + |011> + |101> + |110>", True, True),
        (GHZ, "|000> + 2|111>", True, False),
        (f"{FERMAT} - ({XYZ}) / 2", XYZ, True, True),
        (FERMAT, XYZ, False, False),
        ("|000> + |011>", "|000> + |110>", False, False),
        ("|00> + |11> + |22>", "|01> + 2|10> + 3|22>", True, False),
        (GHZ, "|111> + |222>", True, True),
        (states.w(30), states.ghz(30), False, False),
        (states.dicke(12, 3), states.dicke(12, 4), False, False),
        (states.dicke(12, 3), states.dicke(12, 9), True, True),
    ],
    ids=lambda value: "state" if isinstance(value, SymmetricState) else None,
)
def test_known_answers(first, second, by_maps, by_unitaries):
    for pair in ((first, second), (second, first)):
        for unitary, expected in ((False, by_maps), (True, by_unitaries)):
            if expected:
                assert_joined(*pair, unitary)
            else:
                result = equivalence(*pair, unitary=unitary)
                assert (result.equivalent, result.operators, bool(result)) == (False, None, False)


@pytest.mark.parametrize("condition", [1, 10])
@pytest.mark.parametrize("name", [name for name in FAMILIES if name not in SLOW])
def test_planted_maps_are_found(name, condition):
    rng = np.random.default_rng(len(name))
    first = FAMILIES[name][0](rng)
    assert_joined(first, moved(first, condition, rng), condition == 1)


@pytest.mark.parametrize("condition", [1, 10])
def test_symmetric_qubits_under_a_map_for_each(condition):
    rng = np.random.default_rng(0)
    first = SymmetricState(generic((8,), rng), 7).to_numpy().reshape((2,) * 7)
    assert_joined(first, moved(first, condition, rng), condition == 1)


@pytest.mark.parametrize("twist", [0.05, np.pi / 3])
def test_many_qubits_whose_points_are_undetermined(twist):
    first = states.squeezed(50, twist)
    second = moved(first, 1, np.random.default_rng(0))
    result = equivalence(first, second, unitary=True)
    assert qchow.overlap(qchow.transform(first, result.operators[0]), second) == pytest.approx(1)
    assert len(result.operators) == 50


def test_terms_on_many_levels_are_compared_on_their_spans():
    rng = np.random.default_rng(0)
    first = qchow.superpose(map(states.symmetrized, generic((2, 4, 60), rng)))
    for condition in (1, 10):
        second = qchow.transform(first, local_map(60, condition, rng))
        result = equivalence(first, second, unitary=condition == 1)
        assert result.residual < 1e-8
        assert [operator.shape for operator in result.operators] == [(60, 60)] * 4
        if condition == 1:
            operator, (before, after) = (
                result.operators[0],
                map(qchow.reduced_state, (first, second)),
            )
            np.testing.assert_allclose(operator @ before @ operator.conj().T, after, atol=1e-8)


def test_unequal_parties_keep_their_shape():
    rng = np.random.default_rng(0)
    first = generic((2, 4, 8), rng)
    ket = qutip.Qobj(moved(first, 3, rng).ravel(), dims=[[2, 4, 8], [1, 1, 1]])
    assert [len(operator) for operator in equivalence(first, ket).operators] == [2, 4, 8]


def test_the_classes_of_cubics_are_told_apart():
    rng = np.random.default_rng(0)
    members = [moved(cubic(each, rng), 3, rng) for each in CUBICS.values()]
    members.append(cubic("000 111 222", rng) + 2 * cubic("012", rng))
    for first, second in itertools.combinations(members, 2):
        assert equivalence(first, second).equivalent is False


def test_kinds_and_multiplicities_are_invariants():
    first, _ = states.random_superposition(["w"] * 6, 12, rng=0)
    second, _ = states.random_superposition(["w"] * 5 + ["ghz"], 12, rng=1)
    assert "is 6 W and the second is 5 W + 2 product" in equivalence(first, second).reason
    points = np.random.default_rng(0).normal(size=(5, 3))
    first, second = (SymmetricState.from_majorana(points[[0, k, 2, 3, 4]]) for k in (0, 1))
    result = equivalence(first, second)
    assert result.equivalent is False
    assert "(2, 1, 1, 1) for the first" in result.reason


def test_other_generic_states_are_undecided():
    rng = np.random.default_rng(0)
    result = equivalence(generic((4, 4, 4), rng), generic((4, 4, 4), rng))
    assert (result.equivalent, result.residual, result.probability) == (None, None, None)


@pytest.mark.parametrize("tol", [1e-8, 1e-4, 1e-2])
def test_noise_never_makes_an_equivalent_pair_false(tol):
    rng = np.random.default_rng(0)
    for monomials, condition in itertools.product(["001", "000 111", "000 112"], [1, 10]):
        first = cubic(monomials, rng)[: 2 + ("2" in monomials)]
        pair = noisy(first, tol / 2, rng), noisy(moved(first, condition, rng), tol / 2, rng)
        assert equivalence(*pair, unitary=condition == 1, tol=tol).equivalent is not False
    filtered = noisy(vector("|000> + 0.001|111>"), tol / 2, rng)  # By diag(1, 0.1) on each.
    assert equivalence(GHZ, filtered, tol=tol).equivalent is not False


@pytest.mark.parametrize(
    ("tol", "verdict"), [(1e-8, False), (1e-4, False), (1e-3, None), (1e-2, None)]
)
def test_a_noisy_w_state_is_not_taken_for_ghz(tol, verdict):
    near = noisy(vector(W), tol / 2, np.random.default_rng(0))
    for pair in ((near, GHZ), (GHZ, near)):
        result = equivalence(*pair, tol=tol)
        assert result.equivalent is verdict
        assert "the class is" in repr(result)
    assert equivalence(W, GHZ, tol=0.1).equivalent is False
    assert_joined(W, near, tol=tol)


def test_symmetric_qubits_get_one_map_for_all():
    result = assert_joined(GHZ, f"{W} + |110> + |101> + |011>")
    assert result.operators[1:] == (pytest.approx(result.operators[0]),) * 2
    assert equivalence(W, "|110> + |101> + |011>").reason == "Equivalent under unitaries."


def test_the_result_is_immutable_and_pickles():
    result = pickle.loads(pickle.dumps(equivalence(W, W)))
    assert reduce(np.kron, result.operators) == pytest.approx(np.eye(8))
    assert not result.operators[0].flags.writeable


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ("|0000> + |1111>", {}, "same number of parties.*3 and 4"),
        (qutip.maximally_mixed_dm([2, 2, 2]), {}, "mixed"),
        (GHZ, {"unitary": "yes"}, "unitary"),
        (GHZ, {"tol": 2}, "tol"),
    ],
    ids=["parties", "mixed", "unitary", "tol"],
)
def test_errors(second, options, message):
    with pytest.raises(InvalidStateError, match=message):
        equivalence(W, second, **options)


def test_the_command(capsys):
    assert main(["compare", W, GHZ]) == 0
    assert "the class is W" in capsys.readouterr().out
    assert main(["compare", GHZ, "-|000> + 2|111>", "--json"]) == 0
    fields = json.loads(capsys.readouterr().out)
    operators = [
        np.add(each["real"], np.multiply(1j, each["imag"])) for each in fields["operators"]
    ]
    assert reduce(np.kron, operators) @ vector(GHZ) == pytest.approx(vector("-|000> + 2|111>"))
    assert main(["compare", W, "|001>", "--symmetrize", "--unitary"]) == 0
    assert "Equivalent under unitaries" in capsys.readouterr().out
    assert main(["compare", W, "|00>"]) == 2
