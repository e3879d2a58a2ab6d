"""Each proof behind the exact method can fail."""

from dataclasses import replace

import pytest
from flint import fmpq_poly, fmpz_poly

from algpf.algebra.groebner.rur import Univariate, rational_univariate
from algpf.algebra.polynomials.system import PolynomialSystem, ring
from algpf.algebra.real import zeros
from algpf.algebra.real.enclosures import WrongSolutionError, enclose
from algpf.algebra.real.roots import real_roots
from algpf.algebra.real.substitution import Parametrisation

X, Y = ring("xy").gens()
T = fmpz_poly([0, 1])


def system(*equations):
    return PolynomialSystem(("x", "y"), equations)


def diagonal(polynomial, form=(0, 1)):
    """The points x = y = t."""
    numerator = fmpq_poly(T * polynomial.derivative()) % polynomial
    return Parametrisation(polynomial, (numerator, numerator), form)


CIRCLE_AND_LINE = system(X**2 + Y**2 - 4, X - Y)


def test_substitution(run):
    assert diagonal(T**2 - 2).solves(CIRCLE_AND_LINE, run)
    assert not diagonal(10**40 * (T**2 - 2) + 1).solves(CIRCLE_AND_LINE, run)
    assert not diagonal(T**2 - 2, form=(1, 1)).solves(CIRCLE_AND_LINE, run)


def test_points_on_a_curve_are_not_regular(run):
    assert diagonal(T**2 - 2).is_regular(CIRCLE_AND_LINE, run)
    curve = system((X - Y) * X, (X - Y) * (Y + 1))
    assert diagonal(T**4 - 2).solves(curve, run)
    assert not diagonal(T**4 - 2).is_regular(curve, run)


def test_a_wrong_point_is_refused(run):
    with pytest.raises(WrongSolutionError):
        enclose(real_roots(T**2 - 3)[0], lambda t: [t, t], CIRCLE_AND_LINE, run)


@pytest.mark.parametrize(
    "corrupt",
    [
        lambda right: None,
        lambda right: Univariate((), fmpz_poly([1]), (), (), 0),
        lambda right: replace(right, numerators=tuple(each / 7 for each in right.numerators)),
        lambda right: replace(right, factors=((T, 1), (T - 1, 2))),
        lambda right: Univariate((0, 1), T, ((T, 2),), (fmpq_poly(0), fmpq_poly(0)), 2),
    ],
    ids=["infinite", "none", "coordinates", "multiplicities", "a lost root"],
)
def test_a_wrong_modular_answer_is_refused(corrupt, monkeypatch, run):
    equations = system(X - Y, Y**2 * (Y - 1))
    assert zeros.find_zeros(equations, run, 3).assurance == "proved"
    wrong = corrupt(rational_univariate(equations, run))
    monkeypatch.setattr(zeros, "rational_univariate", lambda *_: wrong)
    with pytest.raises(WrongSolutionError):
        zeros.find_zeros(equations, run, 3)


def test_a_large_count_is_proved_only_if_it_fills_the_bound(run):
    equations = system(X**9 - Y - 1, Y**9 - X - 3)
    assert zeros.find_zeros(equations, run, 81).assurance == "proved"
    assert zeros.find_zeros(equations, run, 82).assurance == "probabilistic"
