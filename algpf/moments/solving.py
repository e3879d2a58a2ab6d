"""Solving a relaxation, and keeping of the answer only what can be proved."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from algpf.moments import certify, clarabel_solver, schur_solver
from algpf.moments.conic import ConicProgram, ConicSolution, Floats
from algpf.moments.relaxation import Relaxation
from algpf.runtime.resources import allowed_memory
from algpf.runtime.run import Run

SOLVERS = {module.NAME: module for module in (clarabel_solver, schur_solver)}

# Measured on the PGLib cases: beyond these sizes Clarabel is the slower or ends short of accuracy.
_CLARABEL_SIDE = 14
_CLARABEL_ROWS = 600
_CLARABEL_RESCUE_SIDE = 44
_TIGHT = 3e-7  # relative loss to the certificate at which a second solver is not worth trying
_TILTS = (1e-7, 1e-5, 1e-3)  # see `unbounded_squares`; the least that works loses the least


@dataclass(frozen=True)
class Outcome:
    """What became of a relaxation.

    `bound` is a proved lower bound on the problem, infinite if it is proved infeasible, and None
    if nothing was proved. `status` is "infeasible" only with a proof. `moments` is numerical.
    """

    status: str
    solver: str
    bound: float | None = None
    moments: Floats | None = None
    is_final: bool = False


def minimise(relaxation: Relaxation, run: Run, solver: str | None = None) -> Outcome:
    """Return the best that the named solver, or the suitable ones in turn, can prove."""
    if _has_false_equality(relaxation):
        return Outcome("infeasible", "none", math.inf)
    outcomes = []
    for name in [solver] if solver else _suitable(relaxation.program, run):
        outcomes.append(_attempt(relaxation, SOLVERS[name].solve, run))
        if outcomes[-1].is_final:
            break
    return max(
        outcomes, key=lambda o: (-math.inf if o.bound is None else o.bound, o.moments is not None)
    )


def _has_false_equality(relaxation: Relaxation) -> bool:
    """Tell whether an equality is a constant, which an interior-point method cannot move."""
    return any(list(h.terms) == [()] for h in relaxation.problem.equalities)


def _suitable(program: ConicProgram, run: Run) -> Iterator[str]:
    if program.largest_side <= _CLARABEL_SIDE and program.matrix.shape[0] <= _CLARABEL_ROWS:
        yield from (clarabel_solver.NAME, schur_solver.NAME)
        return
    yield schur_solver.NAME
    affordable = clarabel_solver.memory(program) < allowed_memory(run.max_memory).bytes
    if affordable and program.largest_side <= _CLARABEL_RESCUE_SIDE:
        yield clarabel_solver.NAME


def _attempt(
    relaxation: Relaxation, solve: Callable[[ConicProgram, Run], ConicSolution], run: Run
) -> Outcome:
    program = relaxation.program
    scale = np.abs(program.cost[1:]).max(initial=0) or 1.0
    squares = certify.unbounded_squares(relaxation) * program.cost[1:].any()
    for tilt in _TILTS if squares.any() else (0.0,):
        found = solve(replace(program, cost=program.cost / scale - tilt * squares), run)
        if found.status == "infeasible" and found.multipliers is not None:
            if certify.proves_infeasible(relaxation, found.multipliers):
                return Outcome("infeasible", found.solver, math.inf, is_final=True)
            return Outcome("uncertified", found.solver)
        if found.status not in ("solved", "inaccurate"):
            return Outcome(found.status, found.solver)
        assert found.moments is not None and found.multipliers is not None
        bound = certify.lower_bound(relaxation, scale * found.multipliers)
        if bound > -math.inf:
            # Clarabel is the less accurate of the two, so it is no help to the other here.
            loss = abs(program.cost @ found.moments - bound) / max(abs(bound), 1e-2 * scale)
            tight = found.solver == schur_solver.NAME or loss < _TIGHT + 100 * tilt
            return Outcome(found.status, found.solver, bound, found.moments, bool(tight))
    return Outcome("uncertified", found.solver, moments=found.moments)
