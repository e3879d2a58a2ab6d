"""The end of a ray as the regular zero of a square system: its value, proof and sensitivities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from algpf.grid.operating.limits import Limits
from algpf.grid.operating.rays import FOLD, Solver, Stop
from algpf.numerics.enclosure import enclose
from algpf.numerics.linear import Jacobian
from algpf.numerics.newton import newton
from algpf.numerics.terms import Floats, Terms

_WORST_CONDITION = 1e9


@dataclass(frozen=True, eq=False)
class Terminal:
    """A zero `z` of `system`, whose unknown number `column` is the position on the ray."""

    system: Terms
    z: Floats
    column: int

    @property
    def value(self) -> float:
        return float(self.z[self.column])

    def radius(self) -> float | None:
        """Return a distance within which the exact value is proved to lie, if the test succeeds."""
        radii = enclose(self.system, self.z)
        return None if radii is None else float(radii[self.column])

    def multipliers(self) -> Floats:
        """Return how the value moves as a constant is added to each equation."""
        factors = Jacobian(self.system, len(self.z)).factor(self.z)
        return -factors.solve(np.eye(1, len(self.z), self.column)[0], transposed=True)


def terminal(
    solver: Solver, limits: Limits, stop: Stop, line: Terms, value: float
) -> Terminal | None:
    """Solve for the end of a ray directly, or return None if it is not a regular one.

    `line` holds the equations on the ray, whose last unknown is near `value` at the stop.
    """
    z = np.append(stop.state.z, value)
    column = len(z) - 1
    if stop.cause == FOLD:
        # The point-of-collapse equations. Fixing one entry of the null vector keeps them sparse.
        size = solver.model.size
        null = stop.legs[-1][1][-1].tangent[:size]
        pivot = int(np.abs(null).argmax())
        condition = solver.equations(stop.state.on).derivative_along(size, len(z))
        condition = condition.over(Terms.of([[(1.0, (len(z) + pivot,)), (-1.0, ())]]))
        z = np.concatenate([z, null / null[pivot]])
    elif stop.cause == "limit":
        condition, z = limits.binding(stop.index, z)
    elif stop.cause == "switch":
        condition = solver.switches.condition(stop.index, stop.state.on)
    else:
        return None
    system = line.over(condition)
    jacobian = Jacobian(system, len(z))
    zero = newton(jacobian, z, iterations=4).zero
    if zero is None or abs(zero[column] - value) > 1e-6 * (1 + abs(value)):
        return None
    try:
        response = jacobian.factor(zero).solve(np.sin(np.arange(1.0, len(z) + 1) ** 2))
    except np.linalg.LinAlgError:
        return None
    regular = np.abs(response / (1 + np.abs(zero))).max() < _WORST_CONDITION
    return Terminal(system, zero, column) if regular else None


def sensitivities(
    solver: Solver, limits: Limits, stop: Stop, end: Terminal
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return how the end of a ray moves with the active and the reactive load of each bus."""
    model, multipliers = solver.model, end.multipliers()
    rows, rates = model.balances(solver.switches.held(stop.state.on)), np.zeros(2 * model.nodes)
    rates[rows] = multipliers[: len(rows)]
    by_p, by_q = rates.reshape(2, -1)
    # The load at a generator's own bus also enters the limit on its output, the last equation.
    if stop.cause == "limit" and (limit := limits.items[stop.index]).kind in ("active", "reactive"):
        own = by_p if limit.kind == "active" else by_q
        own[model.network.index[limit.target]] += multipliers[-1] * (-1 if limit.end else 1)
    elif stop.cause == "switch" and stop.index not in stop.state.on:
        by_q[solver.switches.position(stop.index)] += multipliers[-1]
    rates *= model.load_rates(end.z).ravel()
    return tuple(by_p.tolist()), tuple(by_q.tolist())
