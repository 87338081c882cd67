"""`start=` along a sweep, and `effort=`."""

import functools

import numpy as np
import pytest

import qchow
from benchmarks import physical
from qchow import InvalidStateError, SymmetricState
from qchow.chow.search.tuning import TimeBudget
from qchow.cli import main
from tests.planted import plant, true_residual

DISORDER = np.random.default_rng(0).uniform(-1, 1, 8)


def ring(interaction):
    return SymmetricState(physical.bose_hubbard(3, 8, interaction, DISORDER), 3, 8)


@functools.cache
def fresh(interaction, terms=3, **options):
    return qchow.approximate(ring(interaction), terms, **options)


def overlaps(first, second):
    """The magnitudes of the overlaps between the terms of two results."""
    rows, columns = ([term.to_numpy() for term in each] for each in (first, second))
    return abs(np.conj(rows) @ np.transpose(columns))


@pytest.mark.parametrize("options", [{}, {"field": "real"}, {"into": "product"}], ids=str)
def test_terms_keep_their_places_along_a_sweep(options):
    result = fresh(4, **options)
    for step, interaction in enumerate(np.linspace(4.4, 6, 5)):
        # An eigensolver gives each ground state any sign.
        state = (-1) ** step * ring(interaction).to_numpy()
        last, result = result, qchow.approximate(state, 3, start=result, **options)
        assert list(overlaps(last, result).argmax(axis=1)) == [0, 1, 2]
        assert true_residual(state, result) == pytest.approx(result.residual)
    assert result.residual <= 1.15 * fresh(6, **options).residual


def test_places_do_not_follow_the_amplitudes(tmp_path):
    before = qchow.approximate("3|000> + 2.9|111> + 0.1|222>", 2, into="product")
    after = qchow.approximate("2.9|000> + 3|111> + 0.1|222>", 2, into="product", start=before)
    assert [abs(term.factors[0]).argmax() for term in after] == [0, 1]
    assert abs(after.terms[0].amplitude) < abs(after.terms[1].amplitude)
    after.save(tmp_path / "after.json")
    assert qchow.load(tmp_path / "after.json") == after


@pytest.mark.parametrize(("before", "terms"), [(3, 1), (3, 2), (2, 3)])
def test_terms_are_added_or_dropped(before, terms):
    result = qchow.approximate(ring(4), terms, start=fresh(4, before))
    assert len(result) == terms
    assert result.residual <= 1.15 * fresh(4, terms).residual


def test_a_sum_recovers_across_a_transition():
    result = qchow.approximate(ring(4), 3, start=fresh(-6))
    assert result.residual <= 1.15 * fresh(4).residual


def test_a_restart_is_named():
    # The start is a local minimum for the new state, but not its closest term.
    start = qchow.approximate("2|000> + |111>", 1, into="product")
    result = qchow.approximate("|000> + 2|111>", 1, into="product", start=start)
    assert result.fidelity == pytest.approx(0.8)
    assert "come from a fresh search" in result.notes[-1]


@pytest.mark.parametrize(("parties", "levels"), [(2, 4), (3, 2), (3, 5), (5, 2)])
def test_an_exact_sum_stays_exact(parties, levels):
    rng, kinds = np.random.default_rng(0), ["w"] * (levels // 2)
    first, second = (plant(rng, kinds, levels, parties).tensor for _ in range(2))
    result = qchow.approximate(second, 2, start=qchow.approximate(first, 2))
    assert true_residual(second, result) <= 1e-8


def test_a_start_on_levels_that_the_state_leaves_empty():
    start = qchow.approximate("|000> + |111> + |555>", 2, into="product")
    result = qchow.approximate("2|333> + |444> + 0.1|555>", 2, into="product", start=start)
    assert result.fidelity == pytest.approx(5 / 5.01)


@pytest.mark.parametrize("parties", [2, 3, 4])
@pytest.mark.parametrize("field", ["complex", "real"])
def test_a_start_that_vanishes_on_the_state_leaves_no_empty_term(parties, field):
    first = " + ".join(f"{0.5**level}|{level}>^{parties}" for level in range(6))
    start = qchow.approximate(first, 2, field=field, effort=0)
    result = qchow.approximate(f"|5>^{parties}", 2, field=field, start=start)
    assert [abs(term.amplitude) for term in result] == pytest.approx([1])


@pytest.mark.parametrize(
    ("state", "options", "cause"),
    [
        (qchow.states.w(4, 8), {}, "3 parties of 8 levels, but the state has 4 of 8"),
        (qchow.states.w(3, 7), {}, "3 parties of 8 levels, but the state has 3 of 7"),
        (qchow.states.w(3, 8), {"into": "w"}, 'kind "symmetrized", which into="w"'),
        (qchow.states.w(3, 8), {"field": "real"}, 'complex factors, which field="real"'),
        (qchow.states.w(3, 8), {"start": "|000>"}, "start must be an earlier Decomposition"),
    ],
)
def test_a_start_that_does_not_suit_is_refused(state, options, cause):
    start = qchow.decompose(plant(np.random.default_rng(0), ["symmetrized"] * 2, 8).tensor)
    with pytest.raises(InvalidStateError, match=cause):
        qchow.approximate(state, 2, **{"start": start} | options)


def test_effort_scales_the_work(monkeypatch):
    spend = TimeBudget.spend

    def seconds(effort):
        spent = []
        monkeypatch.setattr(
            TimeBudget, "spend", lambda *call: (spent.append(call[1]), spend(*call))
        )
        qchow.approximate(ring(4), 4, effort=effort)
        return sum(spent)

    assert 0 < 2 * seconds(0) < seconds(2)


@pytest.mark.parametrize("effort", [-1, np.inf, np.nan, "1", None, True])
def test_effort_must_be_a_number(effort):
    with pytest.raises(InvalidStateError, match="effort must be a finite number"):
        qchow.decompose("|000> + |111>", effort=effort)


def test_effort_on_the_command_line(capsys):
    assert main(["approximate", "|000> + |111> + |222>", "--terms", "1", "--effort", "0.1"]) == 0
    assert main(["decompose", "|000>", "--effort", "-1"]) == 2
    assert "--effort must be" in capsys.readouterr().err
