"""The local solver's derivatives and minima, against differences and closed forms."""

import numpy as np
import pytest

from algpf.moments.local import _Functions, local_minimum
from algpf.moments.polynomial import Poly
from algpf.moments.problem import Problem, SquareBound


def test_values_and_derivatives_in_real_coordinates():
    problem = Problem()
    z, t, w = (problem.add_variable(kind) for kind in ("complex", "real", "complex"))
    problem.objective = z.abs2() * t**3 + (z * w * Poly.constant(2, 3)).parts()[1]
    problem.square_bounds.append(SquareBound(t + 2, z * w.conjugate() + t))

    def direct(x):
        z, t, w = x[0] + 1j * x[3], x[1], x[2] + 1j * x[4]
        objective = abs(z) ** 2 * t**3 + (z * w * (2 + 3j)).imag
        return np.array([objective, t + 2 - abs(z * w.conjugate() + t) ** 2])

    functions, weights = _Functions(problem), np.array([0.7, -1.3])
    x, steps = np.array([0.3, -1.1, 0.8, 0.5, -0.6]), 1e-6 * np.eye(5)
    rises = [(direct(x + h) - direct(x - h)) / 2e-6 for h in steps]
    bends = [
        weights @ (functions.linearise(x + h)[1] - functions.linearise(x - h)[1]) for h in steps
    ]
    values, jacobian = functions.linearise(x)
    assert values == pytest.approx(direct(x))
    assert np.allclose(jacobian.toarray().T, rises)
    assert np.allclose(functions.hessian(x, weights).toarray(), np.array(bends) / 2e-6)


@pytest.mark.parametrize("warm", [False, True])
def test_the_lowest_point_of_a_disc(warm, run):
    problem = Problem()
    z = problem.add_variable("complex")
    problem.objective = (z * Poly.constant(3, -4)).parts()[0]
    problem.square_bounds.append(SquareBound(Poly.constant(1), z))
    start = np.array([-0.59 - 0.8j if warm else 0.1])
    assert local_minimum(problem, start.astype(complex), run, warm) == pytest.approx([-0.6 - 0.8j])
