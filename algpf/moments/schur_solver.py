"""A homogeneous self-dual interior-point method that works on the sparse Schur complement.

The embedding is that of Ye, Todd and Mizuno (1994), with Nesterov-Todd scaling and Mehrotra's
corrector. Its unknowns are the moments themselves and it treats Hermitian blocks as such, so its
largest dense matrix is far smaller than Clarabel's. The steps are in `_kernels/moments/`.
"""

import numpy as np

from algpf._kernels import _core
from algpf.moments.conic import ConicProgram, ConicSolution, Status
from algpf.moments.schur_system import SchurSystem
from algpf.runtime.run import Run

NAME = "schur"
_ITERATIONS = 150
_PATIENCE = 5  # iterations without progress, once rounding has begun to matter
_INACCURATE = 1e-4  # an iterate or a ray with this error is still worth a try at a certificate
_SURE_RAY = 1e-9  # the residual, for each unit of objective, at which a ray ends the search
_STALLED_STEP = 1e-4


def solve(program: ConicProgram, run: Run) -> ConicSolution:
    system = SchurSystem(program, run)
    point, cost = system.start(program.cost), program.cost[system.used]
    stage = run.stage("Solving the relaxation")

    def solution(status: Status, divisor: float) -> ConicSolution:
        return ConicSolution(
            status, NAME, system.moments(point), point.z * system.row_scale / divisor
        )

    best, least, since = ConicSolution("stalled", NAME), np.inf, 0
    least_ray = np.inf
    while stage.done < _ITERATIONS and since < _PATIENCE:
        size = max(abs(point.lower + program.cost[0] * point.tau), 1e-2 * point.tau)
        error = max(
            np.abs(point.primal_residual).max() / point.tau,
            np.abs(point.dual_residual).sum() / size,
            point.mu * system.degree / point.tau / size,
        )
        left = np.abs(point.dual_residual + cost * point.tau).sum()
        ray = left / point.lower if point.lower > 0 else np.inf
        if ray < _SURE_RAY:
            return solution("infeasible", point.lower)
        drift = np.abs(point.primal_residual - system.constant * point.tau).max()
        if drift < -0.1 * _SURE_RAY * point.upper:
            return ConicSolution("unbounded", NAME)
        since = 0 if error < 0.9 * least or ray < 0.9 * least_ray or least > 1e-3 else since + 1
        if ray < least_ray:
            least_ray = ray
            if ray < _INACCURATE and least > _INACCURATE:
                best = solution("infeasible", point.lower)
        if error < least and (best.status != "infeasible" or error < _INACCURATE):
            least = error
            best = solution("inaccurate" if error < _INACCURATE else "stalled", point.tau)
        if error < program.tolerance:
            return solution("solved", point.tau)
        try:
            if run.kernel(point.advance) < _STALLED_STEP:
                break
        except _core.moments.NotDefinite:
            break
        stage.advance()
    return best
