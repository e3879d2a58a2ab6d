"""The integer polynomials of results."""

import pickle
from fractions import Fraction

import pytest
import sympy

from algpf.algebra.polynomials.polynomial import Polynomial, irreducible_factors
from algpf.algebra.polynomials.system import ring
from algpf.runtime.errors import InputError

x, y = ring("xy").gens()


def test_the_form_is_primitive_with_a_positive_leading_coefficient():
    polynomial = Polynomial(-2 * x * y / 3 + y / 2)
    assert polynomial.to_dict() == {
        "variables": ["x", "y"],
        "terms": [[[1, 1], "4"], [[0, 1], "-3"]],
    }
    assert polynomial(x=0.1, y=1) == Fraction(-26, 10)
    assert polynomial.to_sympy() == sympy.Symbol("y") * 4 * sympy.Symbol("x") - 3 * sympy.Symbol(
        "y"
    )
    with pytest.raises(InputError, match="each of x, y"):
        polynomial(x=1)


def test_coefficients_too_long_for_python_to_print_survive():
    polynomial = Polynomial(x * 10**5000 + 1)
    assert pickle.loads(pickle.dumps(polynomial)) == polynomial
    assert str(polynomial) == "1" + "0" * 5000 + "*x + 1"


def test_factors_that_differ_only_in_long_coefficients():
    first, second = x + 10**30 * y, x + 10**31 * y
    found = irreducible_factors(Polynomial(first * second**2).to_flint())
    assert set(map(Polynomial, found)) == {Polynomial(first), Polynomial(second)}
