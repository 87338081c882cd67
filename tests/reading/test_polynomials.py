"""A SymPy polynomial stands for the symmetric tensor T with T(x, …, x) equal to it."""

import numpy as np
import pytest
import sympy
from sympy.abc import x, y, z

import qchow
from qchow.reading.inputs import read_dense

A = sympy.IndexedBase("a")


@pytest.mark.parametrize(
    ("polynomial", "variables"),
    [
        (z**2 * x - sympy.sqrt(2) * x * y * z + (x + 2 * sympy.I * y) ** 3, (x, y, z)),
        (sympy.Poly(z**2 * x, z, y, x), (x, y, z)),
        (A[10] ** 2 * A[2] / 3, (A[2], A[10])),
    ],
)
def test_the_tensor_takes_the_polynomial_s_values(polynomial, variables):
    tensor = read_dense(polynomial, None, None).data
    for point in np.random.default_rng(0).normal(size=(3, len(variables))):
        expected = complex(polynomial.as_expr().subs(dict(zip(variables, point, strict=True))))
        assert tensor @ point @ point @ point == pytest.approx(expected)


def test_monomials_are_terms():
    results = map(qchow.decompose, [x**3, x**2 * y, x**3 + y**3, x * y * z])
    assert [result.terms[0].kind for result in results] == ["product", "w", "ghz", "symmetrized"]


@pytest.mark.parametrize("other", [x**2 + y, x / y, sympy.sin(x), x - x, sympy.Poly(z * x, x)])
def test_other_expressions_are_refused(other):
    with pytest.raises(qchow.InvalidStateError, match="one degree"):
        qchow.decompose(other)
