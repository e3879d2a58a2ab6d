"""Whatever a solver returns, no false bound comes of it."""

import math
from fractions import Fraction

import clarabel
import numpy as np
import pytest
from hypothesis import given, strategies

from algpf.moments import certify, clarabel_solver, schur_solver
from algpf.moments.conic import ConicSolution
from algpf.moments.polynomial import Poly
from algpf.moments.problem import Problem, SquareBound
from algpf.moments.relaxation import relax
from algpf.moments.solving import minimise
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run


def disc(radius=1, known=True):
    """Minimise (3x + 4y) / 15 on a disc; at radius 1 the minimum is -1/3, which no float is."""
    problem = Problem()
    x, y = (problem.add_variable("real", 1 if known else None) for _ in range(2))
    problem.inequalities.append(radius - x * x - y * y)
    problem.objective = (x * 3 + y * 4) * Fraction(1, 15)
    return problem


@given(strategies.integers(0, 10**6), strategies.integers(-16, 1), strategies.booleans())
def test_spoilt_multipliers_weaken_the_bound_but_never_falsify_it(seed, exponent, known):
    relaxation = relax(disc(known=known), 2, Run())
    good = clarabel_solver.solve(relaxation.program, Run()).multipliers
    spoilt = good + 10.0**exponent * np.random.default_rng(seed).normal(size=len(good))
    bound = certify.lower_bound(relaxation, spoilt)
    assert bound <= Fraction(-1, 3)
    if known:
        assert bound > -1 / 3 - 1e-6 - 200 * 10.0**exponent
    assert not certify.proves_infeasible(relaxation, spoilt)


@given(strategies.integers(1, 10**9), strategies.integers(1, 10**9))
def test_rounding_of_the_data_is_accounted_for(numerator, denominator):
    # The multiplier is exact here, so only the rounding of the limit could spoil the bound.
    limit, problem = Fraction(numerator, denominator), Problem()
    x = problem.add_variable("linear", limit)
    problem.inequalities.append(x - limit)
    problem.objective = x
    relaxation = relax(problem, 1, Run())
    bound = certify.lower_bound(relaxation, 1 / relaxation.program.matrix[:, [1]].toarray()[0])
    assert limit * (1 - Fraction(1, 10**12)) < bound <= limit


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e200])
def test_multipliers_that_overflow_prove_nothing(value, run):
    relaxation = relax(disc(), 1, run)
    multipliers = np.full(relaxation.program.matrix.shape[0], value)
    assert certify.lower_bound(relaxation, multipliers) == -math.inf


@pytest.mark.parametrize("solver", ["clarabel", "schur"])
@pytest.mark.parametrize("known", [True, False])
def test_infeasibility_is_proved_with_or_without_bounds(solver, known, run):
    outcome = minimise(relax(disc(Fraction(-1, 1000), known), 1, run), run, solver)
    assert (outcome.status, outcome.bound) == ("infeasible", math.inf)


def test_a_false_claim_of_infeasibility_is_not_believed(monkeypatch, run):
    relaxation = relax(disc(), 1, run)
    ray = ConicSolution("infeasible", "schur", None, -np.ones(relaxation.program.matrix.shape[0]))
    monkeypatch.setattr(schur_solver, "solve", lambda *_: ray)
    outcome = minimise(relaxation, run, "schur")
    assert (outcome.status, outcome.bound) == ("uncertified", None)


def test_a_panic_is_a_status_and_the_other_solver_takes_over(monkeypatch, run):
    def panic(*_):
        raise type("PanicException", (BaseException,), {})("eigenvalues failed")

    monkeypatch.setattr(clarabel, "DefaultSolver", panic)
    relaxation = relax(disc(), 1, run)
    outcome = minimise(relaxation, run, "clarabel")
    assert (outcome.status, outcome.bound) == ("failed", None)
    assert minimise(relaxation, run).bound == pytest.approx(-1 / 3)


def test_a_stall_is_a_status(monkeypatch, run):
    monkeypatch.setattr(schur_solver, "_ITERATIONS", 2)
    outcome = minimise(relax(disc(), 2, run), run, "schur")
    assert (outcome.status, outcome.bound) == ("stalled", None)


@pytest.mark.parametrize("solver", ["clarabel", "schur"])
def test_a_time_limit_stops_either_solver(solver, run):
    with pytest.raises(LimitError, match="time limit"):
        minimise(relax(disc(), 2, run), Run(timeout=1e-9), solver)


def test_contradictory_constant_is_infeasible(run):
    problem = disc()
    problem.equalities.append(Poly.constant(1))
    for solver in ("clarabel", "schur"):
        assert minimise(relax(problem, 1, run), run, solver).status == "infeasible"


def far_away(digits):
    """Return a problem whose feasible points are all beyond 10^digits."""
    problem = Problem()
    x = problem.add_variable("linear", nonnegative=True)
    problem.equalities.append(x * Fraction(1, 10**digits) - 1)
    problem.inequalities.append(Poly.constant(1))
    return problem


@pytest.mark.parametrize("digits", [320, 400])
def test_a_coefficient_that_underflows_is_refused(digits, run):
    with pytest.raises(LimitError, match="coefficient"):
        minimise(relax(far_away(digits), 1, run), run)


def test_a_coefficient_that_overflows_is_refused(run):
    with pytest.raises(LimitError, match="coefficient"):
        relax(disc(10**400), 1, run)


def test_a_product_that_underflows_proves_nothing(run):
    assert not certify.proves_infeasible(relax(far_away(200), 1, run), np.array([1e-200, 0]))


def test_scaling_a_constraint_loses_no_term(run):
    problem = Problem()
    x = problem.add_variable("linear", nonnegative=True)
    problem.inequalities.append(x * Fraction(1, 10**200) - 10**200)
    assert not certify.proves_infeasible(relax(problem, 1, run), np.ones(1))


def test_a_residual_that_overflows_proves_nothing(run):
    problem = Problem()
    x, y = (problem.add_variable("linear", nonnegative=True) for _ in range(2))
    problem.objective = -x  # which has no least value where x = y
    problem.square_bounds += [SquareBound((x - y) * k, Poly({})) for k in (10**230, -(10**230))]
    multipliers = np.array([1e99, 0, 0] * 2)
    assert certify.lower_bound(relax(problem, 1, run), multipliers) == -math.inf
