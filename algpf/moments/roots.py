"""All real solutions of a polynomial system by flat extension (Lasserre, Laurent and Rostalski)."""

import math
from dataclasses import dataclass, replace
from itertools import combinations, count

import numpy as np

from algpf.moments.extraction import flat_atoms
from algpf.moments.polynomial import REAL, Poly
from algpf.moments.problem import Problem
from algpf.moments.relaxation import relax
from algpf.moments.solving import minimise
from algpf.numerics.terms import Floats, Terms
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run

MAX_MOMENTS = 4000
MAX_ORDER = 8
_ROUNDING = 1e-14  # a residual this small, relative to the terms, is as good as zero
_SAME = 1e-6  # points this close are one: about how well doubles place a double root
_ATOM_ERROR = 1e-5  # how far the solver's error can move the atom of a simple solution
_STRAYED = 1e-3  # Newton's method has left the atom
_SINGULAR = 1e6  # the condition number from which a solution may be multiple


@dataclass(frozen=True)
class RealRoots:
    """The solutions, and the order that gave them. If there are none, that is proved."""

    points: list[Floats]
    regular: list[bool]
    order: int
    complete: bool = True  # False if solutions far from the origin could have been overlooked


def real_roots(problem: Problem, run: Run) -> RealRoots:
    """Raise the order until the moments are those of finitely many solutions, or cannot exist.

    With no objective an interior-point method ends at moments of the highest rank, to which every
    real solution contributes.
    """
    size = len(problem.variables)
    scales, bounded = _scales(problem, run)
    problem = Problem(
        problem.variables,
        equalities=[_stretched(h, scales) for h in problem.equalities],
        inequalities=[_stretched(g, scales) for g in problem.inequalities],
    )
    equations = Terms.of(
        [(c.real, tuple(s >> 2 for s in m)) for m, c in h.rounded()] for h in problem.equalities
    )
    least = max([1, *((g.degree() + 1) // 2 for g in problem.polynomials())])
    for order in count(least):
        moments = math.comb(size + 2 * order, size)
        if order > MAX_ORDER or (moments > MAX_MOMENTS and not run.force):
            advice = "" if order > MAX_ORDER else f" Order {order} has {moments}; --force tries it."
            raise LimitError(
                f"The moments have no flat extension up to order {order - 1}.{advice} "
                "--method homotopy is faster, and tells if the solutions are infinitely many."
            )
        relaxation = relax(problem, order, run, sparse=False, symmetry=False)
        outcome = minimise(relaxation, run)
        if outcome.status == "uncertified" and outcome.moments is None:
            # Without bounds on the variables, the proof needs the rows that were left out.
            whole = relax(problem, order, run, sparse=False, symmetry=False, reduce=False)
            outcome = minimise(whole, run)
            if outcome.status != "infeasible":
                continue
        if outcome.status == "infeasible":
            return RealRoots([], [], order)
        atoms = (
            None if outcome.moments is None else flat_atoms(relaxation, outcome.moments, run.seed)
        )
        if atoms is None:
            continue
        points = [point for atom in atoms if (point := _refine(equations, atom)) is not None]
        distinct = all(np.abs(a - b).max() > _SAME for a, b in combinations(points, 2))
        if len(points) == len(atoms) and distinct:
            return RealRoots(
                [x * scales for x in points],
                [_is_regular(equations, x) for x in points],
                order,
                bounded,
            )
    raise AssertionError


def _scales(problem: Problem, run: Run) -> tuple[list[int], bool]:
    """Return about how large each variable can be, and whether all of them are proved bounded.

    Unscaled, a distant solution has so little weight in the moments that it passes for noise.
    """
    scales, bounded = [], True
    for v in range(len(problem.variables)):
        largest = replace(problem, objective=-(Poly.symbol(v, REAL) ** 2))
        bound = minimise(relax(largest, 1, run, sparse=False), run).bound
        bounded &= bound is not None
        scales.append(1 if bound is None else round(math.sqrt(max(-bound, 1))))
    return scales, bounded


def _stretched(polynomial: Poly, scales: list[int]) -> Poly:
    return Poly.sum(
        Poly({monomial: value}) * math.prod(scales[s >> 2] for s in monomial)
        for monomial, value in polynomial.terms.items()
    )


def _refine(equations: Terms, start: Floats) -> Floats | None:
    """Return the solution that Newton's method finds right next to `start`, if there is one."""
    x = start
    for _ in range(60):
        values, jacobian = equations(x), equations.jacobian(x)
        if np.abs(values).max() <= _ROUNDING * (1 + np.abs(jacobian).max() * np.abs(x).max()):
            # An atom that is only near a simple solution may be the mean of several.
            return (
                None if _is_regular(equations, x) and np.abs(x - start).max() > _ATOM_ERROR else x
            )
        x = x - np.linalg.lstsq(jacobian, values)[0]
        if not np.abs(x - start).max() < _STRAYED * (1 + np.abs(start).max()):
            break
    return None


def _is_regular(equations: Terms, x: Floats) -> bool:
    return bool(np.linalg.cond(equations.jacobian(x)) < _SINGULAR)
