import pytest
from flint import fmpq_poly, fmpz_poly

from algpf.algebra.groebner.rur import rational_univariate
from algpf.algebra.polynomials.conjugates import in_conjugates
from algpf.algebra.polynomials.system import PolynomialSystem, ring

X, Y = ring("xy").gens()


def system(*equations):
    return PolynomialSystem(("x", "y"), equations)


def rational_points(found):
    """Return each rational solution with its multiplicity."""
    slope = found.polynomial.derivative()
    return {
        tuple(numerator(t) / slope(t) for numerator in found.numerators): multiplicity
        for factor, multiplicity in found.factors
        for t, _ in fmpq_poly(factor).roots()
    }


def test_a_grid_that_no_variable_separates(run):
    found = rational_univariate(system(X * (X - 1) ** 2, Y * (Y - 3) ** 3), run)
    assert rational_points(found) == {(0, 0): 1, (1, 0): 2, (0, 3): 3, (1, 3): 6}
    assert found.count == 12
    assert all(found.form)


def test_no_solution_and_infinitely_many(run):
    assert rational_univariate(system(X * Y - 1, X), run).count == 0
    assert rational_univariate(system(X * Y, X), run) is None


def test_other_coordinates_of_a_system_with_the_imaginary_unit(run):
    conjugate, (x, y) = in_conjugates(system(X**2 + Y**2 - 5 * X, X - 2 * Y), [("x", "y")])
    found = rational_univariate(conjugate, run, [x, y, conjugate.adopt(x**2 + y**2)])
    assert (found.form, found.polynomial) == ((0, 0, 1), fmpz_poly([0, -20, 1]))
    assert rational_points(found) == {(0, 0, 0): 1, (4, 2, 20): 1}
    with pytest.raises(ValueError, match="rational coefficients"):
        rational_univariate(conjugate, run)
