"""A local minimum near a given point, by a primal-dual interior-point method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from algpf.moments.conic import Floats
from algpf.moments.polynomial import Point, Poly
from algpf.moments.problem import Problem
from algpf.runtime.run import Run

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ITERATIONS = 120
_TOLERANCE = 1e-10
_WARM_BARRIER, _COLD_BARRIER = 1e-8, 1e-2
_DIVERGED = 1e10  # multipliers grow without bound where no feasible point is near


class Evaluator:
    """Values and derivatives of many polynomials, in the real coordinates of the variables."""

    def __init__(self, problem: Problem, polynomials: Sequence[Poly]) -> None:
        from scipy.sparse import csr_array

        kinds = np.array([variable.kind == "complex" for variable in problem.variables])
        (self._complex,) = np.nonzero(kinds)
        self._count = len(kinds)
        self.size = self._count + len(self._complex)
        terms = [(k, m, c) for k, p in enumerate(polynomials) for m, c in p.rounded()]
        width = max([2, *(len(m) for _, m, _ in terms)])
        self._one = 4 * self._count  # a symbol with the value 1 pads short monomials
        padded = [m + (self._one,) * (width - len(m)) for _, m, _ in terms]
        self._symbols = np.array(padded, np.intp).reshape(-1, width)
        self._rows = np.array([k for k, _, _ in terms], np.intp)
        self._coefficients = np.array([c for _, _, c in terms], complex)
        self._height = len(polynomials)
        every, extra = np.arange(self._count), np.arange(self._count, self.size)
        rows = np.r_[
            4 * every, 4 * every + 1, 4 * every + 2, 4 * self._complex, 4 * self._complex + 1
        ]
        values = np.repeat([1, 1j, -1j], [3 * self._count, len(extra), len(extra)])
        columns = np.r_[every, every, every, extra, extra]
        self._to_symbols = csr_array((values, (rows, columns)), (self._one + 1, self.size))

    def coordinates(self, point: Point) -> Floats:
        return np.concatenate([point.real, point.imag[self._complex]])

    def point(self, x: Floats) -> Point:
        point = x[: self._count].astype(complex)
        point.imag[self._complex] = x[self._count :]
        return point

    def _products(self, x: Floats, *without: int) -> Any:
        symbols = self._to_symbols @ x
        symbols[self._one] = 1
        return self._coefficients * symbols[np.delete(self._symbols, without, 1)].prod(1)

    def values(self, x: Floats) -> Any:
        products = self._products(x)
        real, imag = (
            np.bincount(self._rows, p, self._height) for p in (products.real, products.imag)
        )
        return real + 1j * imag

    def jacobian(self, x: Floats) -> csr_array:
        from scipy.sparse import csr_array

        width = self._symbols.shape[1]
        values = np.concatenate([self._products(x, k) for k in range(width)])
        places = np.tile(self._rows, width), self._symbols.T.ravel()
        by_symbol = csr_array((values, places), (self._height, self._one + 1))
        return csr_array(by_symbol @ self._to_symbols)

    def hessian(self, x: Floats, weights: Any) -> csr_array:
        """Return the Hessian of the real part of the weighted sum of the polynomials."""
        from scipy.sparse import csr_array

        first, second = np.triu_indices(self._symbols.shape[1], 1)
        pairs = zip(first.tolist(), second.tolist(), strict=True)
        values = np.concatenate([weights[self._rows] * self._products(x, *pair) for pair in pairs])
        places = self._symbols.T[first].ravel(), self._symbols.T[second].ravel()
        half = csr_array((values, places), (self._one + 1,) * 2)
        half = (self._to_symbols.T @ half @ self._to_symbols).real
        return csr_array(half + half.T)


class _Functions:
    """The objective, the equalities and the inequalities, in that order."""

    def __init__(self, problem: Problem) -> None:
        bounds = problem.square_bounds
        plain = [problem.objective, *problem.equalities, *problem.inequalities]
        self.first_bound = len(plain)
        self.plain = Evaluator(problem, plain + [bound.upper for bound in bounds])
        self.squared = Evaluator(problem, [Poly({})] * len(plain) + [b.value for b in bounds])

    def linearise(self, x: Floats) -> tuple[Floats, csr_array]:
        from scipy.sparse import csr_array, diags_array

        self._inner, self._slope = self.squared.values(x), self.squared.jacobian(x)
        jacobian = self.plain.jacobian(x) - diags_array(2 * self._inner.conj()) @ self._slope
        return self.plain.values(x).real - np.abs(self._inner) ** 2, csr_array(jacobian.real)

    def hessian(self, x: Floats, weights: Floats) -> Any:
        """Return the Hessian of the weighted sum, at the point last linearised."""
        from scipy.sparse import diags_array

        outer = (self._slope.conj().T @ diags_array(weights) @ self._slope).real
        inner = self.squared.hessian(x, weights * self._inner.conj())
        return self.plain.hessian(x, weights) - 2 * (outer + inner)


def local_minimum(problem: Problem, start: Point, run: Run, warm: bool = False) -> Point:
    """Return the best point reached from `start`. The caller must check that it is feasible.

    A `warm` start is taken to be nearly optimal, and the search stays close to it.
    """
    from scipy.sparse import block_array, diags_array, eye_array
    from scipy.sparse.linalg import splu

    functions = _Functions(problem)
    x = functions.plain.coordinates(start)
    equal = slice(1, 1 + len(problem.equalities))
    unequal = slice(equal.stop, None)
    values, jacobian = functions.linearise(x)
    steepest = np.maximum(abs(jacobian).max(axis=1).toarray().ravel(), 1e-12)
    scale = np.minimum(1, 10 / steepest)
    scale[0] = 1 / steepest[0]
    barrier = _WARM_BARRIER if warm else _COLD_BARRIER
    slack = np.maximum((scale * values)[unequal], np.sqrt(barrier))
    dual, free = barrier / slack, np.zeros(len(problem.equalities))
    if warm:
        estimate = _multipliers(
            diags_array(scale) @ jacobian, np.r_[free, (scale * values)[unequal]]
        )
        free, dual = estimate[: len(free)], np.maximum(dual, estimate[len(free) :])
        slack = np.maximum((scale * values)[unequal], barrier / dual)
    best, least = x, (np.inf, np.inf)
    for _ in range(_ITERATIONS):
        run.check()
        values, jacobian = functions.linearise(x)
        violation = max(np.abs(values[equal]).max(initial=0), -values[unequal].min(initial=0))
        values, jacobian = scale * values, diags_array(scale) @ jacobian
        if (merit := (max(violation, 10 * _TOLERANCE), values[0])) < least:
            best, least = x, merit
        weights = np.r_[1.0, -free, -dual]
        gradient = weights @ jacobian
        floor = _TOLERANCE * max(abs(values[0]), 1e-3) / max(len(slack), 1)
        stationary = np.abs(gradient).max() < 1e-7 * np.abs(weights).max()
        if violation < 10 * _TOLERANCE and stationary and slack @ dual <= 2 * floor * len(slack):
            break
        if np.abs(weights).max() > _DIVERGED:
            break
        if len(slack):
            barrier = max(0.1 * slack @ dual / len(slack), floor)
        on_equal, on_unequal = jacobian[equal], jacobian[unequal]
        curvature = functions.hessian(x, scale * weights) + 1e-9 * eye_array(len(x))
        system = block_array(
            [
                [curvature, on_equal.T, on_unequal.T],
                [on_equal, -1e-13 * eye_array(len(free)), None],
                [on_unequal, None, diags_array(-slack / dual)],
            ],
            format="csc",
        )
        right = np.r_[-gradient, -values[equal], barrier / dual - values[unequal]]
        try:
            step = splu(system).solve(right)
        except RuntimeError:  # exactly singular
            break
        if not np.all(np.abs(step) < 1e30):
            break
        dx, d_free, d_dual = np.split(step, [len(x), len(x) + len(free)])
        d_slack = values[unequal] + on_unequal @ dx - slack
        primal, reach = _step_length(slack, d_slack), _step_length(dual, -d_dual)
        x, slack = x + primal * dx, slack + primal * d_slack
        free, dual = free - reach * d_free, dual - reach * d_dual
    return functions.plain.point(best)


def _multipliers(jacobian: Any, room: Floats) -> Floats:
    """Fit the constraints' gradients to the objective's, sparing those that have room left."""
    from scipy.sparse import block_array, diags_array, eye_array
    from scipy.sparse.linalg import splu

    gradient, rows = jacobian[[0]].toarray()[0], jacobian[1:]
    reluctance = diags_array(1e-12 + np.maximum(room, 0) ** 2)
    system = block_array([[eye_array(len(gradient)), rows.T], [rows, -reluctance]], format="csc")
    return np.asarray(splu(system).solve(np.r_[gradient, np.zeros(len(room))])[len(gradient) :])


def _step_length(positive: Floats, change: Floats) -> float:
    return float(0.9995 / max(0.9995, (-change / positive).max(initial=0)))
