import numpy as np
import pytest
from hypothesis import example, given, strategies

from algpf.numerics.linear import System
from algpf.numerics.newton import Ending, newton
from algpf.numerics.paths import REACH, RISING, End, follow, ray
from algpf.numerics.series import Curve, Point
from algpf.numerics.terms import Terms

CIRCLE = Terms.of([[(1, (0, 0)), (1, (1, 1)), (-1, ())]])


def unguarded(points, tangents):
    return np.ones((len(points), 1))


def test_a_circle_closes_through_its_turning_points(run):
    curve = Curve(CIRCLE, np.ones(2))
    start = curve.start(np.array([0.6, 0.8]), [0])
    path = follow(curve, start, unguarded, run, home=start.z)
    places = np.array([complex(*arc.at(s * arc.length)) for arc in path.arcs for s in (0, 1)])
    assert path.end is End.CLOSED
    assert abs(places) == pytest.approx(1, abs=1e-9)
    assert abs(np.angle(places[1:] / places[:-1]).sum()) == pytest.approx(2 * np.pi)


def test_the_earlier_of_two_guards_in_one_step_is_found(run):
    start = Point(np.array([1.0, 0.0]), np.array([0.0, 1.0]))
    path = follow(Curve(CIRCLE, np.ones(2)), start, lambda z, _: [0.5001, 0.5] - z[:, 1:], run)
    assert path.guard == 1
    assert path.last.z == pytest.approx([0.75**0.5, 0.5], abs=1e-13)


@pytest.mark.parametrize(
    ("gap", "end"), [(0, End.BRANCH_POINT), (1e-6, End.GUARD), (1e-9, End.GUARD)]
)
def test_a_crossing_is_told_from_a_near_miss(run, gap, end):
    curve = Curve(Terms.of([[(1, (0, 1)), (-gap, ())]]), np.ones(2))
    start = Point(np.array([1.03, gap]), np.array([-1.0, 0.0]))
    path = follow(curve, start, lambda z, _: 1 - z[:, 1:], run)
    assert path.end is end
    assert path.last.z == pytest.approx([gap, 1] if gap else [0, 0], abs=1e-8)


@pytest.mark.parametrize("size", [3, 400])
def test_a_double_branch_point_is_not_passed(run, size):
    # Two unknowns obey x (1 - t) = 0, so the determinant keeps its sign at t = 1.
    twins = [[(1, (k,)), (-1, (k, size))] for k in (0, 1)]
    others = [[(1, (k,)), (-1, (size,))] for k in range(2, size)]
    path = ray(Terms.of(twins + others), np.zeros(size + 1), size, 5.0, run)
    assert (path.end, path.last.z[-1]) == (End.BRANCH_POINT, pytest.approx(1, abs=1e-10))


@pytest.mark.parametrize("size", [1, 400])
@pytest.mark.parametrize("half", [0.1, 1e-3, 1e-4])
def test_two_folds_close_together_are_not_passed(run, half, size):
    # t = x^3 - 3 half^2 x turns at x = -half, and back at x = half.
    cubic = [(1, (0, 0, 0)), (-3 * half**2, (0,)), (-1, (size,))]
    terms = Terms.of([cubic, *([(1, (k,))] for k in range(1, size))])
    path = ray(terms, np.array([-1, *[0] * (size - 1), 3 * half**2 - 1.0]), size, 5.0, run)
    assert path.guard == RISING
    assert path.last.z[[0, -1]] == pytest.approx([-half, 2 * half**3], rel=1e-3, abs=1e-13)


def test_a_ray_gives_its_points_to_full_precision(run):
    path = ray(Terms.of([[(1, (0, 0, 0, 0, 0)), (-1, (1,))]]), np.ones(2), 1, 32.0, run)
    assert (path.guard, path.last.z[0]) == (REACH, pytest.approx(2, abs=1e-14))
    assert path.at(7.0) == pytest.approx([7**0.2, 7], abs=1e-13)


@given(strategies.integers(0, 999), strategies.sampled_from([1, 5, 97]))
@example(139, 97)  # several pivots shrink at once
def test_the_factors_agree_with_numpy_when_their_pivots_are_reused(seed, size):
    rng = np.random.default_rng(seed)
    places = (rng.random((size, size)) < 0.05) + np.eye(size)[rng.permutation(size)]
    fixed, moving = (rng.normal(size=(size, size)) * (places > 0) for _ in range(2))
    terms = Terms.of(
        [*((v, (k,)) for k, v in enumerate(a)), *((v, (k, size)) for k, v in enumerate(b))]
        for a, b in zip(fixed, moving, strict=True)
    )
    system, right = System(terms, size + 1), rng.normal(size=size)
    for t in (0.0, 0.3, -5.0):
        matrix, factors = fixed + t * moving, system.factor(np.append(np.zeros(size), t))
        assert factors.sign == np.linalg.slogdet(matrix)[0]
        for side, solve in (
            (matrix, factors.solve),
            (matrix.T, lambda right, at=factors: at.solve_transposed(np.append(right, 0))),
        ):
            x = solve(right)[:size]
            assert side @ x == pytest.approx(right, abs=1e-4 * abs(x).max())
            x += solve(right - side @ x)[:size]  # Newton's step wins back what old pivots cost
            assert side @ x == pytest.approx(right, abs=1e-9 * abs(x).max())


@pytest.mark.parametrize(
    ("constant", "guess", "ending"),
    [(-2, 1, Ending.CONVERGED), (-2, 0, Ending.SINGULAR), (1, 0.7, Ending.STALLED)],
)
def test_newton_says_why_it_stopped(constant, guess, ending):
    system = System(Terms.of([[(1, (0, 0)), (constant, ())]]), 1)
    found = newton(system, np.array([float(guess)]), 200, damped=True)
    assert found.ending is ending
    assert found.zero == (pytest.approx([2**0.5]) if ending is Ending.CONVERGED else None)
