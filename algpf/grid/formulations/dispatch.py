"""Generator outputs and their costs in an optimal power flow."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from algpf.grid.formulations.phasors import largest_modulus
from algpf.grid.model.elements import ONE, ZERO, Cost, Generator
from algpf.grid.network import Network
from algpf.moments.polynomial import Point, Poly
from algpf.moments.problem import Problem, SquareBound
from algpf.numerics.terms import Floats

Limit = Fraction | None


def with_default_costs(network: Network) -> tuple[Network, list[str]]:
    """Price every MW at 1 if no generator has a cost."""
    if any(unit.cost or unit.reactive_cost for unit in network.generators):
        return network, []
    cost = Cost((ZERO, network.base_mva))
    priced = network.replace(generators=[replace(g, cost=cost) for g in network.all_generators])
    return priced, ["The case has no costs, so the total generation in MW is minimised."]


def segments(cost: Cost) -> list[tuple[Fraction, Fraction]]:
    """Return the intercept and slope of each piece. As in MATPOWER, the highest line counts."""
    slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(cost.points)]
    return [(y - slope * x, slope) for (x, y), slope in zip(cost.points, slopes, strict=False)]


def cost_at(cost: Cost | None, output: Fraction) -> Fraction:
    if cost is None:
        return ZERO
    if cost.points:
        return max(intercept + slope * output for intercept, slope in segments(cost))
    return sum((c * output**k for k, c in enumerate(cost.coefficients)), ZERO)


@dataclass(frozen=True)
class _Source:
    """The active or the reactive output of one generator."""

    slot: tuple[int, int]  # the generator's position, and 0 for active or 1 for reactive
    low: Limit
    high: Limit
    cost: Cost | None

    @property
    def degree(self) -> int:
        coefficients = self.cost.coefficients if self.cost else ()
        return max((k for k, c in enumerate(coefficients) if c), default=0)

    @property
    def is_free(self) -> bool:
        """Whether the output does not change the cost."""
        return self.cost is None or not (self.cost.points or self.degree)

    @property
    def is_convex(self) -> bool:
        """Whether the cost is piecewise linear, linear or a convex quadratic."""
        return self.degree < 2 or (self.degree == 2 and self.cost.coefficients[2] > 0)  # type: ignore[union-attr]


def _total(limits: list[Limit]) -> Limit:
    known = [limit for limit in limits if limit is not None]
    return sum(known, ZERO) if len(known) == len(limits) else None


class Dispatch:
    """Adds the generators of each bus to a problem, with as few new variables as possible.

    Outputs that cost nothing are pooled, and a bus's only output is the polynomial it supplies.
    """

    def __init__(self, network: Network, problem: Problem) -> None:
        self.network, self.problem = network, problem
        self.costs: list[Poly] = []
        self.notes: list[str] = []
        self.lifted: dict[int, list[int]] = {}  # outputs of a bus that join moment matrices
        self.least_orders: dict[frozenset[int], int] = {}  # what costs of high degree need
        self._pools: list[tuple[Poly, list[_Source]]] = []
        self._units: dict[int, list[tuple[int, Generator]]] = {}
        for position, unit in enumerate(network.generators):
            self._units.setdefault(unit.bus, []).append((position, unit))

    def balance(self, number: int, supply: Poly) -> None:
        units = self._units.get(number, [])
        active, reactive = supply.parts()
        self._share(number, active, [_Source((k, 0), g.pmin, g.pmax, g.cost) for k, g in units])
        sources = [_Source((k, 1), g.qmin, g.qmax, g.reactive_cost) for k, g in units]
        self._share(number, reactive, sources)

    def _share(self, number: int, supply: Poly, sources: list[_Source]) -> None:
        pools: list[list[_Source]] = [[]]
        for source in sources:
            if source.low is not None and source.low == source.high:
                supply -= source.low
                self.costs.append(Poly.constant(cost_at(source.cost, source.low)))
                self._pools.append((Poly.constant(source.low), [source]))
            elif source.is_free:
                self.costs.append(Poly.constant(cost_at(source.cost, ZERO)))
                pools[0].append(source)
            else:
                pools.append([source])
        pools = [pool for pool in pools if pool]
        if not pools:
            self.problem.add_range(supply, 0, 0)
            return
        lows = [_total([source.low for source in pool]) for pool in pools]
        highs = [_total([source.high for source in pool]) for pool in pools]
        reach = largest_modulus(self.problem, supply)
        low, high = _total(lows), _total(highs)
        # Limits that the voltages cannot reach would only spoil the scaling.
        self.problem.add_range(
            supply,
            None if reach is not None and low is not None and low < -reach else low,
            None if reach is not None and high is not None and high > reach else high,
        )
        radii = [_radius(k, lows, highs, reach) for k in range(len(pools))]
        # Outputs join the moment matrices, all or none, if their means alone cannot bound the cost.
        lifted = not all(pool[0].is_convex for pool in pools) or (len(pools) > 1 and None in radii)
        outputs = []
        for k, (pool, radius) in enumerate(zip(pools, radii, strict=True)):
            output = supply
            if len(pools) > 1 or lifted:
                output = self._new_output(number, pool[0], lows[k], highs[k], radius, lifted)
                outputs.append(output)
            self._pools.append((output, pool))
            if not pool[0].is_free:
                self.costs.append(self._cost(number, pool[0], output, radius, lifted))
        if outputs:
            self.problem.equalities.append(supply - Poly.sum(outputs))

    def _new_output(
        self, number: int, source: _Source, low: Limit, high: Limit, radius: Limit, lifted: bool
    ) -> Poly:
        output = self.problem.add_variable("real" if lifted else "linear", radius)
        self.problem.add_range(output, low, high)
        if lifted:
            self.lifted.setdefault(number, []).extend(output.variables())
            if source.degree > 2:
                self.least_orders[output.variables()] = (source.degree + 1) // 2
            if radius is not None:
                ends = -radius if low is None else low, radius if high is None else high
                self.problem.inequalities.append((output - ends[0]) * (-output + ends[1]))
        return output

    def _cost(
        self, number: int, source: _Source, output: Poly, radius: Limit, lifted: bool
    ) -> Poly:
        """Return the cost, through a new variable of size at most 1 that lies above it."""
        assert source.cost is not None
        if source.cost.points:
            return self._piecewise_cost(number, source.cost, output, radius)
        coefficients = source.cost.coefficients[: source.degree + 1]
        if source.degree == 1 or lifted:
            return Poly.sum(output**k * c for k, c in enumerate(coefficients))
        scale = min(radius or ONE, Fraction(10))
        limit = None if radius is None else (radius / scale) ** 2
        square = self.problem.add_variable("linear", limit, nonnegative=True)
        self.problem.square_bounds.append(SquareBound(square, output * (1 / scale)))
        return square * (coefficients[2] * scale**2) + output * coefficients[1] + coefficients[0]

    def _piecewise_cost(self, number: int, cost: Cost, output: Poly, radius: Limit) -> Poly:
        lines = segments(cost)
        if any(a[1] > b[1] for a, b in pairwise(lines)):
            self.notes.append(
                f"A piecewise-linear cost at bus {number} is not convex; its highest line counts."
            )
        scale = max(abs(slope) for _, slope in lines) or ONE
        limit = None if radius is None else max(abs(a) + abs(b) * radius for a, b in lines) / scale
        height = self.problem.add_variable("linear", limit) * scale
        self.problem.inequalities += [height - output * b - a for a, b in lines]
        return height

    def outputs(self, point: Point) -> Floats:
        """Return the active and reactive output of every generator, as two columns."""
        outputs = np.zeros((len(self.network.generators), 2))
        for polynomial, pool in self._pools:
            for source, share in zip(pool, _split(polynomial.at(point).real, pool), strict=True):
                outputs[source.slot] = share
        return outputs


def _radius(k: int, lows: list[Limit], highs: list[Limit], reach: Limit) -> Limit:
    """Bound output `k` by its own limits, or by what the bus can take less the other outputs."""
    ends = []
    for own, opposite, sign in ((lows[k], highs, -1), (highs[k], lows, 1)):
        others = _total(opposite[:k] + opposite[k + 1 :])
        implied = None if reach is None or others is None else sign * reach - others
        known = [sign * end for end in (own, implied) if end is not None]
        if not known:
            return None
        ends.append(abs(min(known)))
    return max(ends)


def _split(total: float, pool: list[_Source]) -> Floats:
    """Share an output among generators that cost nothing, in proportion to their room."""
    lows = np.array([-np.inf if s.low is None else float(s.low) for s in pool])
    highs = np.array([np.inf if s.high is None else float(s.high) for s in pool])
    start = np.clip(0, lows, highs)
    room = highs - start if total > start.sum() else start - lows
    weights = np.isinf(room) if np.isinf(room).any() else room if room.any() else room + 1
    return np.asarray(start + (total - start.sum()) * weights / weights.sum())
