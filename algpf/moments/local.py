"""A local minimum near a given point, by a primal-dual interior-point method.

Each step is Newton's on the optimality conditions, in which every slack times its multiplier is
held at a barrier that falls to zero (Nocedal and Wright, Numerical Optimization, chapter 19).
There is no line search: the start comes from a relaxation, and no proof rests on the result.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from algpf.moments.polynomial import CONJUGATE, REAL, Point, Poly
from algpf.moments.problem import Problem
from algpf.numerics.terms import Floats, Indices, Terms, sums
from algpf.runtime.run import Run

if TYPE_CHECKING:
    from scipy.sparse import csr_array, sparray

_ITERATIONS = 120
_FEASIBLE = 1e-9  # a hundredth of what `opf` accepts
_GAP = 1e-10  # relative to the objective: far below any gap that a relaxation can prove
_STATIONARY = 1e-7  # relative to the largest multiplier
_WARM_BARRIER, _COLD_BARRIER = 1e-8, 1e-2
_DIVERGED = 1e10  # multipliers grow without bound where no feasible point is near
_PRIMAL_SHIFT = 1e-9  # against directions without curvature
_DUAL_SHIFT, _FIT_SHIFT = 1e-13, 1e-12  # against dependent constraints
_TO_BOUNDARY = 0.9995  # the share of the way to zero that a slack or a multiplier may go


class _Functions:
    """The objective, the equalities and the inequalities, in that order.

    Their unknowns are the real parts of all variables, and then the imaginary parts of `turning`.
    A square bound is formed from the values of its parts, since its expansion would cancel badly.
    """

    def __init__(self, problem: Problem) -> None:
        self.turning = [v for v, each in enumerate(problem.variables) if each.kind == "complex"]
        bounds = problem.square_bounds
        plain = [problem.objective, *problem.equalities, *problem.inequalities]
        rows = [(1 + 0j, p) for p in (*plain, *(bound.upper for bound in bounds))]
        self._height = len(rows)
        rows += [(turn, bound.value) for bound in bounds for turn in (1, -1j)]
        imaginary = np.zeros(len(problem.variables), np.intp)
        imaginary[self.turning] = len(imaginary) + np.arange(len(self.turning))
        self._parts = _real_parts(rows, imaginary)
        _, _, coefficients, others = self._parts.partials  # each is a row of `_rises`
        self._rises = Terms(len(coefficients), np.arange(len(coefficients)), coefficients, others)
        self._owners = np.r_[: self._height, np.arange(len(plain), self._height).repeat(2)]
        self._squared = np.arange(len(rows)) >= self._height

    def linearise(self, x: Floats) -> tuple[Floats, csr_array]:
        from scipy.sparse import csr_array

        parts, places = self._parts(x), self._parts.partials[:2]
        self._slopes = csr_array((self._parts.slopes(x), places), (len(parts), len(x)))
        self._rates = np.where(self._squared, -2 * parts, 1.0)  # of its owner, by each part
        chain = csr_array((self._rates, (self._owners, np.arange(len(parts)))))
        values = sums(self._owners, np.where(self._squared, -parts * parts, parts), self._height)
        return values, chain @ self._slopes

    def hessian(self, x: Floats, weights: Floats) -> csr_array:
        """Return the Hessian of the weighted sum, at the point last linearised."""
        from scipy.sparse import csr_array, diags_array

        (rows, first), (rises, second) = self._parts.partials[:2], self._rises.partials[:2]
        shares, inner = weights[self._owners], self._slopes[self._height :]
        bends = self._rises.slopes(x) * (shares * self._rates)[rows[rises]]
        outer = inner.T @ (diags_array(2 * shares[self._height :]) @ inner)
        return csr_array(csr_array((bends, (first[rises], second)), outer.shape) - outer)


def _real_parts(rows: list[tuple[complex, Poly]], imaginary: Indices) -> Terms:
    """Expand the real part of each multiple of a polynomial, in the parts of the variables."""
    terms = [(row, m, turn * c) for row, (turn, p) in enumerate(rows) for m, c in p.rounded()]
    degree = max(len(m) for _, m, _ in terms)
    # The symbol -1 pads a monomial: it reads as real, and as the unknown `ONE`.
    table = np.array([(row, *m, *[-1] * (degree - len(m))) for row, m, _ in terms])
    values = np.array([c for _, _, c in terms])
    for slot in range(1, degree + 1):
        split = table[:, slot] & REAL == 0
        copies = table[split]
        values = np.r_[values, values[split] * np.where(copies[:, slot] & CONJUGATE, -1j, 1j)]
        table[:, slot] >>= 2
        copies[:, slot] = imaginary[copies[:, slot] >> 2]
        table = np.r_[table, copies]
    table[:, 1:].sort()
    order = np.lexsort(table.T[::-1])  # to merge like terms, as conjugate monomials give
    firsts = np.flatnonzero(np.diff(table[order], axis=0, prepend=-1).any(axis=1))
    merged, totals = table[order[firsts]].T, np.add.reduceat(values.real[order], firsts)
    return Terms.products(len(rows), merged[0], totals, *merged[1:])


def local_minimum(problem: Problem, start: Point, run: Run, warm: bool = False) -> Point:
    """Return the best point reached from `start`. The caller must check that it is feasible.

    A `warm` start is taken to be nearly optimal, and the search stays close to it.
    """
    from scipy.sparse import diags_array, eye_array

    functions = _Functions(problem)
    x = np.r_[start.real, start.imag[functions.turning]]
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
        # Fit the constraints' gradients to the objective's, sparing those that have room left.
        jacobian, room = diags_array(scale) @ jacobian, np.r_[free, (scale * values)[unequal]]
        reluctance = _FIT_SHIFT + np.maximum(room, 0) ** 2
        right = np.r_[jacobian[[0]].toarray()[0], 0 * room]
        estimate = _saddle(eye_array(len(x)), jacobian[1:], reluctance, right)[len(x) :]
        free, dual = estimate[: len(free)], np.maximum(dual, estimate[len(free) :])
        slack = np.maximum((scale * values)[unequal], barrier / dual)
    best, least = x, (np.inf, np.inf)
    for _ in range(_ITERATIONS):
        run.check()
        values, jacobian = functions.linearise(x)
        violation = max(np.abs(values[equal]).max(initial=0), -values[unequal].min(initial=0))
        values, jacobian = scale * values, diags_array(scale) @ jacobian
        if (merit := (max(violation, _FEASIBLE), values[0])) < least:
            best, least = x, merit
        weights = np.r_[1.0, -free, -dual]
        gradient = weights @ jacobian
        floor = _GAP * max(abs(values[0]), 1e-3) / max(len(slack), 1)
        stationary = np.abs(gradient).max() < _STATIONARY * np.abs(weights).max()
        if violation < _FEASIBLE and stationary and slack @ dual <= 2 * floor * len(slack):
            break
        if np.abs(weights).max() > _DIVERGED:
            break
        if len(slack):
            barrier = max(0.1 * slack @ dual / len(slack), floor)
        curvature = functions.hessian(x, scale * weights) + _PRIMAL_SHIFT * eye_array(len(x))
        softness = np.r_[np.full(len(free), _DUAL_SHIFT), slack / dual]
        right = np.r_[-gradient, -values[equal], barrier / dual - values[unequal]]
        try:
            step = _saddle(curvature, jacobian[1:], softness, right)
        except RuntimeError:  # exactly singular
            break
        if not np.all(np.abs(step) < 1e30):
            break
        dx, d_free, d_dual = np.split(step, [len(x), len(x) + len(free)])
        d_slack = (values + jacobian @ dx)[unequal] - slack
        primal, reach = _step_length(slack, d_slack), _step_length(dual, -d_dual)
        x, slack = x + primal * dx, slack + primal * d_slack
        free, dual = free - reach * d_free, dual - reach * d_dual
    point: Point = best[: len(start)].astype(complex)
    point.imag[functions.turning] = best[len(start) :]
    return point


def _saddle(top: sparray, rows: csr_array, diagonal: Floats, right: Floats) -> Floats:
    """Solve a system with the matrix `[[top, rows'], [rows, -diagonal]]`."""
    from scipy.sparse import block_array, diags_array
    from scipy.sparse.linalg import splu

    matrix = block_array([[top, rows.T], [rows, diags_array(-diagonal)]], format="csc")
    return np.asarray(splu(matrix).solve(right))


def _step_length(positive: Floats, change: Floats) -> float:
    return float(_TO_BOUNDARY / max(_TO_BOUNDARY, (-change / positive).max(initial=0)))
