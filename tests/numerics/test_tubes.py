from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, strategies

from algpf.numerics.bands import Band
from algpf.numerics.linear import System
from algpf.numerics.series import Arc, Point
from algpf.numerics.terms import Terms
from algpf.numerics.tubes import Prover

UP = np.array([0.0, 1.0])


def prover(polynomial, run, *slacks):
    """The curve of one polynomial in (x, t)."""
    guards = Terms.of(slacks)
    return Prover(Terms.of([polynomial]), np.ones(2), lambda band: band.through(guards), run)


def exactly(*point):
    return np.array(point, dtype=float), np.array(point, dtype=float)


@given(strategies.fractions(Fraction(1, 100), 100), strategies.sampled_from([0, 1e-5]))
def test_an_enclosure_holds_the_exact_cube_root(run, cube, offset):
    near = Point(np.array([float(cube) ** (1 / 3) + offset, 0]), UP)
    low, high = prover([(1, (0, 0, 0)), (-cube, ()), (-1, (1,))], run).crossing(near, 0.0)
    assert Fraction(low[0]) ** 3 < cube < Fraction(high[0]) ** 3
    assert high[0] - low[0] < 1e-11


@pytest.mark.parametrize("constant", [0, 1e-20, 1])
@pytest.mark.parametrize("centre", [0.0, 1e-9, 0.3])
def test_no_enclosure_is_given_of_a_double_or_missing_root(run, constant, centre):
    near = Point(np.array([centre, 0]), UP)
    assert prover([(1, (0, 0)), (constant, ())], run).crossing(near, 0.0) is None


@given(strategies.fractions(Fraction(1, 50), 30))
def test_the_fold_of_a_parabola_is_enclosed(run, top):
    parabola = [(top, (0, 0)), (1, (1,)), (-top, ())]
    low, high = prover(parabola, run).prove(exactly(1, 0), 0).box
    assert Fraction(low[1]) < top < Fraction(high[1])
    assert high[1] - low[1] < 1e-10


def test_the_proof_stops_at_a_branch_point_that_a_path_could_pass(run):
    proof = prover([(1, (0,)), (-1, (0, 1))], run, [(2, ()), (-1, (1,))]).prove(exactly(0, 0), 1)
    assert proof.box is None
    assert 0.99 < proof.reached < 1


def test_the_proof_stops_at_the_first_of_two_folds(run):
    cubic = [(1, (0, 0, 0)), (Fraction(-3, 10**4), (0,)), (-1, (1,)), (Fraction(9997, 10**4), ())]
    proof = prover(cubic, run, [(2, ()), (-1, (1,))]).prove(exactly(-1, 0), 1)
    assert proof.box is None
    assert proof.reached == pytest.approx(0.9997, abs=1e-5)


def test_another_guard_that_dips_below_zero_stops_the_proof(run):
    line, end = [(1, (0,)), (-1, (1,))], [(2, ()), (-1, (1,))]
    for depth, holds in ((-1e-5, True), (1e-9, False)):
        dip = [(1, (0, 0)), (-2, (0,)), (1 - depth, ())]
        assert (prover(line, run, end, dip).prove(exactly(0, 0), 1).box is not None) == holds


def test_a_tube_takes_over_only_from_its_own_curve(run):
    # The lines x = 0 and x = 1/100.
    lines = prover([(1, (0, 0)), (Fraction(-1, 100), (0,))], run)
    tube, _ = lines._tube(lines._series(Point(np.zeros(2), UP)), 0.5)
    assert tube.entry(exactly(0, -0.25)) == pytest.approx((-0.5, -0.5))
    assert tube.entry(exactly(0.01, -0.25)) is None
    assert tube.entry(exactly(0, 0.6)) is None


def test_a_tube_about_a_wrong_centre_fails_or_still_holds_the_curve(run):
    circle = prover([(1, (0, 0)), (1, (1, 1)), (-1, ())], run)
    arc = circle._series(Point(np.array([1.0, 0.0]), UP))
    outcomes = []
    for error in 10.0 ** np.arange(-6, 4):
        wrong = arc.coefficients.copy()
        wrong[3, 0] += error
        tube, _ = circle._tube(Arc(wrong, 0.0), 0.2)
        outcomes.append(tube is not None)
        if tube is not None:
            low, high = tube.band.range(1, 1)
            assert low[0] < 0.96**0.5 < high[0]
    assert outcomes[0] and not outcomes[-1]


@given(strategies.integers(0, 10**6))
def test_a_band_holds_the_exact_values(seed):
    rng = np.random.default_rng(seed)
    exact = [
        [
            (Fraction(int(c), 7), tuple(rng.integers(0, 3, k)))
            for k, c in enumerate(rng.integers(-99, 99, 4))
        ]
    ]
    band = Band(rng.normal(size=(5, 3)), rng.choice([0, 1e-3], 3))
    start, end = sorted(rng.uniform(-1, 1, 2))
    (low,), (high,) = band.through(Terms.of(exact)).range(
        *rng.choice([(start, end), (start, start)])
    )
    point = [
        sum(Fraction(c) * Fraction(start) ** k for k, c in enumerate(column))
        + Fraction(radius) * int(rng.choice([-1, 1]))
        for column, radius in zip(band.centre.T, band.radius, strict=True)
    ]
    assert (
        low < sum(c * np.prod([point[k] for k in factors] or [1]) for c, factors in exact[0]) < high
    )


@pytest.mark.parametrize("size", [1, 7, 37])
def test_the_bounds_on_the_inverse_are_those_of_the_dense_matrices(run, isa, size):
    draw = np.random.default_rng(size)
    linear = draw.normal(size=(size, size)) * (draw.random((size, size)) < 0.2) + 9 * np.eye(size)
    rows = [
        [(1.0, (i, i)), (1.0, (size,)), *((a, (j,)) for j, a in enumerate(row) if a)]
        for i, row in enumerate(linear)
    ]
    z, direction, weights = draw.random((3, size + 1))
    vector = draw.random(size)
    kernel = System(Terms.of(rows), size + 1).factor(z).kernel
    bounds = run.kernel(lambda c: kernel.inverse_bounds(direction[None], weights, vector[None], c))
    inverse = abs(np.linalg.inv(linear + np.diag(2 * z[:size])))
    assert 0 <= bounds[0].max() < 1e-13
    assert bounds[1, :size] == pytest.approx(inverse @ (2 * direction * weights)[:size], rel=1e-12)
    assert bounds[2, :size] == pytest.approx(inverse @ vector, rel=1e-12)
