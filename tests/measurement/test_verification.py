"""`verify` for states and matrices, what it prints, and its command."""

import itertools
import json
import pickle

import numpy as np
import pytest
import qutip
from qiskit.quantum_info import (
    DensityMatrix,
    random_density_matrix,
    random_statevector,
    state_fidelity,
)
from qutip import piqs

from benchmarks.verification import rotated
from qchow import CollectiveState, Counts, InvalidStateError, states, verify
from qchow.cli import main


def with_fidelity(target, fidelity):
    """The target with white noise."""
    vector = np.asarray(target)
    share = (fidelity - 1 / len(vector)) / (1 - 1 / len(vector))
    return share * np.outer(vector, vector.conj()) + (1 - share) * np.eye(len(vector)) / len(vector)


@pytest.mark.parametrize("dims", [(2, 2, 2, 2), (3, 3, 3), (4, 4, 4)])
def test_any_matrix_or_state_against_any_target(dims):
    target, pure = (random_statevector(dims, seed=seed) for seed in (0, 1))
    mixed = random_density_matrix(dims, seed=2)
    for state in (pure, mixed):
        result = verify(state, target)
        assert result.fidelity == pytest.approx(state_fidelity(state, target))
        assert (result.error, result.interval) == (0, (result.fidelity, result.fidelity))
    # Bare numbers take their parties from the other side, with party 0 as the leading digit.
    truth = pytest.approx(state_fidelity(mixed, target))
    assert verify(mixed.data, target.data.reshape(dims)).fidelity == truth
    assert verify(qutip.Qobj(mixed.data, dims=[list(dims)] * 2), target.data).fidelity == truth


@pytest.mark.parametrize(
    ("target", "threshold"),
    [
        (states.ghz(5), 1 / 2),
        (states.w(100), 99 / 100),
        (states.dicke(6, 3), 6 / 10),
        (states.ghz(3, 3), 1 / 3),
        (rotated(states.w(12)), 11 / 12),
    ],
)
def test_thresholds(target, threshold):
    result = verify(target, target)
    assert (result.fidelity, result.threshold) == pytest.approx((1, threshold))
    assert result.certified == "genuine"


def test_states_on_a_threshold_certify_nothing():
    assert verify("|000>", states.ghz(3)).certified is None
    assert verify("|001> + |010>", states.w(3)).certified is None
    assert verify("|000>", "|000>").certified is None
    assert verify("|0000> + |0011> + |1100> + |1111>", states.ghz(4)).certified is None


def test_kets_take_the_levels_of_the_other_side():
    assert verify("|000> + |111>", states.ghz(3, 3)).fidelity == pytest.approx(2 / 3)
    qutrits = DensityMatrix(states.ghz(3, 3).to_qiskit())
    assert verify(qutrits, "|000> + |111>").fidelity == pytest.approx(2 / 3)
    assert verify("|01> - |10>", "|00> + |11>").fidelity == 0


@pytest.mark.parametrize(
    ("target", "fidelity", "certified", "verdict"),
    [
        (states.ghz(3), 0.45, None, "too low"),
        (states.ghz(3), 0.51, "genuine", "Inconclusive"),
        (states.ghz(3), 0.76, "ghz", "If the matrix is exact: genuine 3-party entanglement."),
        (states.ghz(3), 0.79, "ghz", "exact: genuine 3-party entanglement of the GHZ class"),
        (states.w(4), 0.76, "genuine", "Inconclusive"),
        (states.dicke(4, 2), 0.68, None, "Inconclusive"),
        (states.dicke(4, 2), 0.70, "genuine", "If the matrix is exact: genuine 4-party"),
    ],
)
def test_a_matrix_follows_the_rule_of_the_report(target, fidelity, certified, verdict):
    result = verify(with_fidelity(target, fidelity), target)
    assert result.certified == certified
    assert verdict in str(result).splitlines()[0]
    assert "Proved" not in str(result)
    assert any("qchow.Counts" in note for note in result.notes) == (verdict != "too low")


def test_a_collective_state_against_any_target():
    assert verify(CollectiveState(piqs.ghz(40), 40), states.ghz(40)).fidelity == pytest.approx(1)
    # Four qubits in one mixed state have the blocks det^(N/2 − j) · Sym^(2j), d_j times over.
    one = np.diag([0.8, 0.2])
    blocks = [
        copies * 0.8 ** (4 - k) * 0.2**k
        for j, copies in enumerate([1, 3, 2])
        for k in range(j, 5 - j)
    ]
    target, dense = random_statevector(16, seed=0), np.kron(np.kron(one, one), np.kron(one, one))
    result = verify(CollectiveState(np.diag(blocks), 4), target)
    assert result.fidelity == pytest.approx(state_fidelity(dense, target))


def test_a_collective_state_keeps_the_phases_within_a_lower_spin():
    plus, block = np.ones(2) / 2**0.5, np.zeros((6, 6))
    block[4:, 4:] = np.outer(plus, plus)  # A singlet beside |+>, in any order.
    singlet = np.kron([0, 1, -1, 0], plus).reshape(2, 2, 2) / 2**0.5
    orders = [singlet.transpose(order).ravel() for order in itertools.permutations(range(3))]
    dense, target = sum(np.outer(v, v) for v in orders) / 6, random_statevector(8, seed=1)
    result = verify(CollectiveState(block, 3), target)
    assert result.fidelity == pytest.approx(state_fidelity(dense, target))


@pytest.mark.parametrize(
    ("data", "target", "cause"),
    [
        (states.ghz(4), states.ghz(3), "4 parties .* 3 parties"),
        (Counts(["ZZ"], [{"00": 1}]), states.ghz(3), "2 parties .* 3 parties"),
        (Counts(["ZZ"], [{"00": 1}]), states.ghz(2, 3), "for qubits"),
        (states.ghz(2), DensityMatrix(np.eye(4) / 4), "target.*mixed"),
        (states.ghz(2), Counts(["ZZ"], [{"00": 1}]), "target.*[Cc]ounts"),
        (5, states.ghz(3), "single number"),
        ({"000": 480, "111": 470}, states.ghz(3), "Counts"),
        ({"000": 0.5, "111": 0.5}, states.ghz(3), "Counts"),
    ],
)
def test_refusals(data, target, cause):
    with pytest.raises(InvalidStateError, match=cause):
        verify(data, target)


def bell_counts(wrong):
    tallies = [500 - wrong // 2] * 2 + [wrong // 2] * 2
    orders = ["00", "11", "01", "10"], ["01", "10", "00", "11"]
    same, other = (dict(zip(order, tallies, strict=True)) for order in orders)
    return Counts(["ZZ", "XX", "YY"], [same, same, other])


@pytest.mark.parametrize(
    ("wrong", "line"),
    [
        (100, "Fidelity 0.8500 ± 0.0082. Certified at 95 % confidence: entanglement."),
        (330, "Fidelity 0.505 ± 0.013. Inconclusive at 95 % confidence"),
        (500, "Fidelity 0.250 ± 0.014. Not certified at 95 % confidence: the fidelity is too low"),
    ],
)
def test_the_first_line_answers(wrong, line):
    result = verify(bell_counts(wrong), "|00> + |11>")
    assert str(result).startswith(line)
    assert (result.certified is None) == (result.interval[0] <= result.threshold)
    assert pickle.loads(pickle.dumps(result)) == result


def test_the_command(tmp_path, capsys):
    file, counts = tmp_path / "bell.json", bell_counts(100)
    file.write_text(counts.to_json())
    command = ["verify", str(file), "--form", "counts", "--target"]
    expected = verify(counts, "|00> + |11>", confidence=0.99)
    assert main([*command, "|00> + |11>", "--confidence", "0.99"]) == 0
    assert capsys.readouterr().out == f"{expected}\n"
    assert main([*command, "[1, 0, 1]", "--target-form", "spin", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["fidelity"], printed["certified"]) == (pytest.approx(0.85), "genuine")
    for words, cause in [
        (["|00> + |11>", "--confidence", "95"], "--confidence must be"),
        (["|00> + |01> + |10> - |11>"], "not determine"),
        (["missing.npy"], "--target: There is no file"),
    ]:
        assert main([*command, *words]) == 2
        assert cause in capsys.readouterr().err
    assert main(["verify", str(file), "--target", "|00> + |11>"]) == 2
    assert "--form counts" in capsys.readouterr().err
