"""Many parties on three or more levels are answered or refused at once."""

import numpy as np
import pytest

import qchow
from qchow import InvalidStateError, SymmetricState
from tests.planted import kinds_of


def test_three_branches_of_hundreds_of_parties():
    result = qchow.decompose("|0>^220 + 2i|1>^220 + 3|2>^220", into="product")
    assert [term.factors[0].argmax() for term in result] == [2, 1, 0]
    assert np.allclose([term.amplitude * result.norm for term in result], [3, 2j, 1])


@pytest.mark.parametrize(("tol", "kinds"), [(None, {"w": 1, "product": 1}), (1e-3, {"w": 1})])
def test_basis_states_on_separate_levels(tol, kinds):
    state = SymmetricState.from_occupations({(1, 79, 0): 1, (0, 0, 80): 1e-4})
    assert kinds_of(qchow.decompose(state, tol=tol)) == kinds


def test_what_would_take_too_long_is_refused():
    state = SymmetricState.from_occupations({(299, 1, 0): 1, (1, 0, 299): 2})
    with pytest.raises(InvalidStateError, match="fewer parties"):
        qchow.decompose(state)
