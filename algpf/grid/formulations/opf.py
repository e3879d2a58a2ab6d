"""The optimal power flow of a network as a polynomial problem."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np

from algpf.grid.formulations.dispatch import Dispatch, with_default_costs
from algpf.grid.formulations.phasors import Phasors, constant, drawn, largest_modulus
from algpf.grid.model.admittance import rotation
from algpf.grid.model.circuit import circuit_of
from algpf.grid.model.elements import ZERO, Branch, Bus
from algpf.grid.network import Network
from algpf.moments.polynomial import REAL, Point, Poly
from algpf.moments.problem import Problem, SquareBound
from algpf.moments.relaxation import Relaxation
from algpf.numerics.terms import Floats
from algpf.runtime.errors import InputError

# Angle limits are widened by more than `rotation` can err, so that no feasible point is cut off.
_ANGLE_SLACK = Fraction(1, 10**9)
_NARROW = 60  # degrees; cuts from a wider range cost as much and add next to nothing


class OpfModel:
    """The problem and how to read it. Its first variables are the voltages of `network.buses`."""

    def __init__(self, network: Network) -> None:
        _check_limits(network)
        self.network, self.notes = with_default_costs(network)
        self.problem = problem = Problem()
        self._circuit = circuit_of(network)
        self.phasors = Phasors(self._circuit, problem, {bus.id: bus.vmax for bus in network.buses})
        self._restrictions: list[Poly] = []
        self.dispatch = Dispatch(self.network, problem)
        self.supply: dict[int, Poly] = {}
        for bus in network.buses:
            self._limit_voltage(bus)
            self.supply[bus.id] = self.phasors.injection[bus.id] + self._load(bus)
            self.dispatch.balance(bus.id, self.supply[bus.id])
        problem.objective = Poly.sum(self.dispatch.costs)
        for branch, flows in zip(network.branches, self.phasors.flows, strict=True):
            self._limit_flows(branch, flows)
            self._limit_angle(branch)
        self.notes += self.dispatch.notes
        if self._restrictions:
            self.notes.append("The lower bound ignores angle limits that span over 180 degrees.")

    def neighbourhood(self, number: int) -> frozenset[int]:
        """Return the variables that must share a clique for a bus to have a higher order."""
        own = {self.network.index[number], *self.dispatch.lifted.get(number, ())}
        return self.supply[number].variables() | own

    def mismatch(self, number: int, relaxation: Relaxation, moments: Floats, point: Point) -> float:
        """Return how far a bus's power in the relaxation is from its power at a point."""
        outputs = [Poly.symbol(v, REAL) ** 2 for v in self.dispatch.lifted.get(number, ())]
        powers = self.supply[number], *outputs
        return sum(abs(relaxation.mean(moments, power) - power.at(point)) for power in powers)

    def local_problem(self) -> Problem:
        """Return the problem with the phase of each island fixed, as a local method needs it."""
        network = self.network
        references = [network.reference(island[0]).id for island in network.islands]
        gauges = [self.phasors.voltage[number].parts()[1] for number in references]
        return replace(
            self.problem,
            equalities=self.problem.equalities + gauges,
            inequalities=self.problem.inequalities + self._restrictions,
        )

    def aligned(self, point: Point) -> Point:
        """Turn each island so that its first slack is at angle zero."""
        network, point = self.network, point.copy()
        for island in network.islands:
            reference = point[network.index[network.reference(island[0]).id]]
            point[[network.index[number] for number in island]] *= np.exp(-1j * np.angle(reference))
        return point

    def _limit_voltage(self, bus: Bus) -> None:
        low = bus.vmin if bus.vmin is not None and bus.vmin > 0 else None
        squares = (None if limit is None else limit**2 for limit in (low, bus.vmax))
        self.problem.add_range(self.phasors.square[bus.id], *squares)

    def _load(self, bus: Bus) -> Poly:
        square, size = self.phasors.square[bus.id], Poly({})
        load = self._circuit.load(bus.id)
        if load.root:
            size = self.problem.add_variable("real", bus.vmax, nonnegative=True)
            self.problem.equalities.append(size * size - square)
            self.problem.inequalities.append(size)
            if bus.vmax is not None:
                self.problem.cuts.append((size - (bus.vmin or 0)) * (-size + bus.vmax))
        return drawn(load, {2: square, 1: size, 0: Poly.constant(1)})

    def _limit_flows(self, branch: Branch, flows: tuple[Poly, Poly]) -> None:
        for flow in flows if branch.rate_a else ():
            assert branch.rate_a is not None
            reach = largest_modulus(self.problem, flow)
            if reach is None or reach > branch.rate_a:
                bound = SquareBound(Poly.constant(1), flow * (1 / branch.rate_a))
                self.problem.square_bounds.append(bound)

    def _limit_angle(self, branch: Branch) -> None:
        low, high = angle_range(branch)
        if high - low >= 360:
            return
        product = self.phasors.product(branch.from_bus, branch.to_bus)
        low, high = low - _ANGLE_SLACK, high + _ANGLE_SLACK
        if high - low > 180:
            # Such an arc is not convex. The local search keeps to the half turn nearest zero.
            start = min(max(low, Fraction(-90)), high - 180)
            self._restrictions.append(_along(product, start + 90))
            return
        self.problem.inequalities += [_along(product, low + 90), _along(product, high - 90)]
        if high - low < _NARROW:
            self._add_angle_cuts(branch, _along(product, (low + high) / 2), (high - low) / 2)

    def _add_angle_cuts(self, branch: Branch, central: Poly, half_width: Fraction) -> None:
        """Add the lifted nonlinear cuts: `central >= cos(half_width) |Vf| |Vt|`, made linear.

        The product of the magnitudes is bounded by McCormick's inequalities, and each magnitude by
        the chord of the square root.
        """
        limits, chords = [], []
        for number in (branch.from_bus, branch.to_bus):
            bus = self.network.bus(number)
            low, high = max(bus.vmin or ZERO, ZERO), bus.vmax
            if high is None:
                return
            limits.append((low, high))
            chords.append((self.phasors.square[number] + low * high) * (1 / (low + high)))
        cosine = Fraction(max(math.floor(math.cos(math.radians(half_width)) * 2**40) - 1, 0), 2**40)
        for at_from, at_to in zip(*limits, strict=True):
            below = chords[0] * at_to + chords[1] * at_from - at_from * at_to
            self.problem.cuts.append(central - below * cosine)


def angle_range(branch: Branch) -> tuple[Fraction, Fraction]:
    """Return the limits on the angle difference, which is taken between -180 and 180 degrees."""
    low, high, half_turn = branch.angle_min_deg, branch.angle_max_deg, Fraction(180)
    return (
        -half_turn if low is None else max(low, -half_turn),
        half_turn if high is None else min(high, half_turn),
    )


@cache
def _direction(degrees: Fraction) -> Poly:
    return constant(rotation(-degrees))


def _along(product: Poly, degrees: Fraction) -> Poly:
    """Return the component of a complex quantity in the given direction."""
    return (product * _direction(degrees)).parts()[0]


def _check_limits(network: Network) -> None:
    def require(place: str, name: str, low: Fraction | None, high: Fraction | None) -> None:
        if low is not None and high is not None and low > high:
            raise InputError(f"{network.name}: {place} has its lower {name} limit above the upper.")

    for bus in network.buses:
        require(f"bus {bus.id}", "voltage", bus.vmin, bus.vmax)
        if bus.vmax is not None and bus.vmax <= 0:
            raise InputError(f"{network.name}: the voltage limit of bus {bus.id} is not positive.")
    for unit in network.generators:
        require(f"a generator at bus {unit.bus}", "active power", unit.pmin, unit.pmax)
        require(f"a generator at bus {unit.bus}", "reactive power", unit.qmin, unit.qmax)
        for points in (cost.points for cost in (unit.cost, unit.reactive_cost) if cost):
            if len(points) == 1 or any(a[0] >= b[0] for a, b in pairwise(points)):
                raise InputError(
                    f"{network.name}: the piecewise-linear cost of a generator at bus {unit.bus} "
                    "needs two or more points of increasing output."
                )
    for branch in network.branches:
        require(branch.label, "angle", *angle_range(branch))
        if branch.rate_a is not None and branch.rate_a < 0:
            raise InputError(f"{network.name}: {branch.label} has a negative rating.")
