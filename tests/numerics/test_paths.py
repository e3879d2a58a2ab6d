from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, strategies

from algpf.numerics.enclosure import enclose
from algpf.numerics.linear import DENSE_LIMIT, Jacobian
from algpf.numerics.paths import Curve, End, follow
from algpf.numerics.terms import Terms

CIRCLE = Terms.of([[(1, (0, 0)), (1, (1, 1)), (-1, ())]])


def unguarded(point):
    return np.ones(1)


def test_a_circle_closes_through_its_turning_points(run):
    curve = Curve(CIRCLE, np.ones(2))
    start = curve.start(np.array([0.6, 0.8]), [0])
    path = follow(curve, start, unguarded, run, home=start.z)
    places = np.array([complex(*point.z) for point in path.points])
    assert path.end is End.CLOSED
    assert abs(places) == pytest.approx(1, abs=1e-10)
    assert abs(np.angle(places[1:] / places[:-1]).sum()) == pytest.approx(2 * np.pi)


def test_the_earlier_of_two_guards_in_one_step_is_found(run):
    curve = Curve(CIRCLE, np.ones(2))
    start = curve.correct(np.array([1.0, 0.0]), np.array([0.0, 1.0]))
    path = follow(curve, start, lambda point: np.array([0.5001, 0.5]) - point.z[1], run)
    assert path.guard == 1
    assert path.points[-1].z == pytest.approx([0.75**0.5, 0.5], abs=1e-9)


@pytest.mark.parametrize(("gap", "end"), [(0, End.BRANCH_POINT), (1e-6, End.GUARD)])
def test_a_crossing_is_told_from_a_near_miss(run, gap, end):
    curve = Curve(Terms.of([[(1, (0, 1)), (-gap, ())]]), np.ones(2))
    start = curve.correct(np.array([1.03, gap]), np.array([-1.0, 0.0]))
    path = follow(curve, start, lambda point: 1 - point.z[1:], run)
    assert path.end is end
    assert path.points[-1].z == pytest.approx([gap, 1] if gap else [0, 0], abs=1e-8)


@given(strategies.integers(0, 999), strategies.sampled_from([5, DENSE_LIMIT + 7]))
def test_determinants_agree_with_numpy(seed, size):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.05)
    matrix += np.eye(size)[rng.permutation(size)]
    terms = Terms.of([(value, (k,)) for k, value in enumerate(row)] for row in matrix)
    found = Jacobian(terms, size).factor(np.zeros(size)).determinant()
    assert found == pytest.approx(tuple(np.linalg.slogdet(matrix)), abs=1e-7)


@given(strategies.fractions(Fraction(1, 100), 100), strategies.sampled_from([0, 1e-12, 1e-5]))
def test_an_enclosure_holds_the_exact_cube_root(cube, offset):
    centre = float(cube) ** (1 / 3) + offset
    (radius,) = enclose(Terms.of([[(1, (0, 0, 0)), (-cube, ())]]), np.array([centre]))
    low, high = Fraction(centre) - Fraction(radius), Fraction(centre) + Fraction(radius)
    assert low**3 < cube < high**3
    assert radius < 2 * offset + 1e-12


@pytest.mark.parametrize("constant", [0, 1e-20, 1])
@pytest.mark.parametrize("centre", [0.0, 1e-9, 0.3])
def test_no_enclosure_is_given_of_a_double_or_missing_root(constant, centre):
    assert enclose(Terms.of([[(1, (0, 0)), (constant, ())]]), np.array([centre])) is None
