"""A homogeneous self-dual interior-point method that works on the sparse Schur complement.

The embedding is that of Ye, Todd and Mizuno (1994), with Nesterov-Todd scaling and Mehrotra's
corrector. Its unknowns are the moments themselves and it treats Hermitian blocks as such, so its
largest dense matrix is far smaller than Clarabel's.
"""

from dataclasses import dataclass

import numpy as np

from algpf.moments.conic import ConicProgram, ConicSolution, Floats, Status
from algpf.moments.memory import require_memory
from algpf.moments.scaling import Scaling
from algpf.moments.schur_system import SchurSystem
from algpf.runtime.run import Run

NAME = "schur"
_ITERATIONS = 150
_PATIENCE = 5  # iterations without progress, once rounding has begun to matter
_INACCURATE = 1e-4  # an iterate or a ray with this error is still worth a try at a certificate
_SURE_RAY = 1e-9  # the residual, for each unit of objective, at which a ray ends the search
_STALLED_STEP = 1e-4


@dataclass(frozen=True)
class _Step:
    x: Floats
    slack: Floats  # scaled, cones only
    multipliers: Floats  # scaled, all rows
    tau: float
    kappa: float


class _Iterate:
    """A point of `A'z = c tau`, `A x + b tau = s`, `kappa + c x + b z = 0`, with its residuals."""

    def __init__(self, system: SchurSystem, cost: Floats) -> None:
        self.system, self.cost, self.cut = system, cost, system.equalities
        self.scaling = Scaling(system.cones)
        self.x = np.zeros(len(cost))
        self.s = np.r_[np.zeros(self.cut), self.scaling.point()]
        self.z = self.s.copy()
        self.tau = self.kappa = 1.0
        self._measure()

    def _measure(self) -> None:
        system = self.system
        self.centre = self.scaling.point()
        self.dual_residual = system.columns @ self.z - self.cost * self.tau
        self.primal_residual = system.rows @ self.x + system.constant * self.tau - self.s
        self.upper, self.lower = float(self.cost @ self.x), -float(system.constant @ self.z)
        products = float(self.centre @ self.centre) + self.tau * self.kappa
        self.mu = products / (system.cones.degree + 1)

    def advance(self, run: Run) -> float:
        """Take one predictor-corrector step, and return its length."""
        system, scaling, cut = self.system, self.scaling, self.cut
        system.factor(scaling, run)
        residual = system.scale(self.primal_residual)
        tolerance = 1e-3 * min(np.abs(self.dual_residual).max(), np.abs(self.primal_residual).max())
        # The ray through the iterate nearly solves the system for tau; solve only for the rest.
        constant = system.scale(system.constant)
        centre = np.r_[np.zeros(cut), self.centre]
        rest_x, rest_z = system.solve(-self.dual_residual, -residual - 2 * centre, tolerance)
        unit_x = (self.x + rest_x) / self.tau
        unit_z = (np.r_[self.z[:cut], self.centre] + rest_z) / self.tau
        slope = -(unit_z[cut:] @ unit_z[cut:]) - self.kappa / self.tau

        def direction(share: float, target: Floats, product: float) -> _Step:
            primal = np.r_[np.zeros(cut), target] - share * residual
            x, z = system.solve(-share * self.dual_residual, primal, tolerance)
            gap = share * (self.kappa + self.upper - self.lower) + product / self.tau
            tau = -(gap + self.cost @ x + constant @ z) / slope
            x, z = x + tau * unit_x, z + tau * unit_z
            return _Step(x, target - z[cut:], z, tau, (product - self.kappa * tau) / self.tau)

        guess = direction(1.0, -self.centre, -self.tau * self.kappa)
        sigma = (1 - min(1.0, self._reach(guess))) ** 2
        target = scaling.centring(sigma * self.mu, guess.slack, guess.multipliers[cut:])
        product = sigma * self.mu - self.tau * self.kappa - guess.tau * guess.kappa
        step = direction(1 - sigma, target, product)
        reach = self._reach(step)
        length = min(1.0, (0.8 + 0.18 * min(reach, 1.0)) * reach)

        slack = (
            system.rows @ step.x + system.constant * step.tau + (1 - sigma) * self.primal_residual
        )
        self.s[cut:] += length * slack[cut:]
        self.x = self.x + length * step.x
        self.z = self.z + length * system.unscale(step.multipliers)
        self.tau += length * step.tau
        self.kappa += length * step.kappa
        scaling.move(
            self.centre + length * step.slack, self.centre + length * step.multipliers[cut:]
        )
        self._measure()
        return length

    def _reach(self, step: _Step) -> float:
        shrinkages = (
            self.scaling.shrinkage(step.slack),
            self.scaling.shrinkage(step.multipliers[self.cut :]),
            -step.tau / self.tau,
            -step.kappa / self.kappa,
        )
        return 1 / max(1e-3, *shrinkages)


def solve(program: ConicProgram, run: Run) -> ConicSolution:
    system = SchurSystem(program)
    require_memory(system.memory(), f"{len(system.used)} moments", run)
    point = _Iterate(system, program.cost[1:][system.used - 1])
    stage = run.stage("Solving the relaxation")

    def solution(status: Status, divisor: float) -> ConicSolution:
        moments = np.zeros(len(program.cost))
        moments[0], moments[system.used] = 1, point.x / point.tau
        return ConicSolution(status, NAME, moments, point.z * system.row_scale / divisor)

    best, least, since = ConicSolution("stalled", NAME), np.inf, 0
    least_ray = np.inf
    while stage.done < _ITERATIONS and since < _PATIENCE:
        size = max(abs(point.lower + program.cost[0] * point.tau), 1e-2 * point.tau)
        error = max(
            np.abs(point.primal_residual).max() / point.tau,
            np.abs(point.dual_residual).sum() / size,
            point.mu * system.cones.degree / point.tau / size,
        )
        ray = np.abs(system.columns @ point.z).sum() / point.lower if point.lower > 0 else np.inf
        if ray < _SURE_RAY:
            return solution("infeasible", point.lower)
        if np.abs(system.rows @ point.x - point.s).max() < -0.1 * _SURE_RAY * point.upper:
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
            if point.advance(run) < _STALLED_STEP:
                break
        except np.linalg.LinAlgError:
            break
        stage.advance()
    return best
