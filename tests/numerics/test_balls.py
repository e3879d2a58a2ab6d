"""Krawczyk's test in balls can fail, and floats are rounded outwards."""

import math
import sys
from fractions import Fraction

import pytest
from flint import acb, arb, fmpq, fmpq_mpoly_ctx
from hypothesis import given, strategies

from algpf.numerics.balls import BallSystem, above, below, evaluate
from algpf.runtime.precision import precision

X, Y = fmpq_mpoly_ctx.get(("x", "y")).gens()
CIRCLE_AND_LINE = X**2 + Y**2 - 4, X - Y


def holds(equations, centre, radius):
    system = BallSystem(equation.terms() for equation in equations)
    return system.holds_one_root([centre] * 2, [arb(radius)] * 2)


@precision(100)
def test_krawczyks_test():
    root = arb(2).sqrt().mid()
    assert holds(CIRCLE_AND_LINE, root, 1e-9)
    assert not holds(CIRCLE_AND_LINE, (root + 1e-8).mid(), 1e-9)
    assert not holds(CIRCLE_AND_LINE, arb(0.125), 2)
    assert not holds((X**2, Y), arb(0), 1e-9)
    assert holds((X**3 + X, Y), arb(0), 1e-9)
    for spoilt in (math.nan, math.inf):
        assert not holds(CIRCLE_AND_LINE, arb(spoilt), 1e-9)
        assert not holds(CIRCLE_AND_LINE, root, spoilt)


@precision(100)
def test_a_complex_root_is_not_found_from_the_real_axis():
    pair = (X - 1) ** 2 + fmpq(1, 2**40), X - Y
    assert holds(pair, acb(1, 2.0**-20), 2.0**-30)
    assert not any(holds(pair, arb(1 + 2.0**-k), 2.0**-j) for k in (10, 25) for j in (5, 19, 30))


def test_a_root_on_the_rim_is_not_inside():
    assert not holds((X - 1, Y - 1), arb(0), 1)


def test_powers_of_a_ball_around_zero():
    assert 0.5 < above(evaluate(X**2 * Y, [arb(0, 0.5), arb(3)])) < 1


@given(
    strategies.fractions(), strategies.integers(-1200, 900), strategies.sampled_from([2, 53, 300])
)
def test_floats_lie_on_either_side_of_a_ball(value, exponent, bits):
    value *= Fraction(2) ** exponent
    exact = fmpq(value.numerator, value.denominator)
    with precision(300):
        ball = arb(exact)
    with precision(bits):
        low, high = below(ball), above(ball)
    assert low <= value <= high
    assert bits < 53 or high <= math.nextafter(low, math.inf)
    assert float(exact) == float(value)  # the proofs count on FLINT's rounding being Python's


@pytest.mark.parametrize(
    ("ball", "bounds"),
    [(arb(2**2000), (sys.float_info.max, math.inf)), (arb(math.nan), (-math.inf, math.inf))],
)
def test_balls_beyond_the_floats(ball, bounds):
    assert (below(ball), above(ball)) == bounds
