"""Full power flows of a feeder along rays in lam, to which a formula is fitted and compared."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from algpf.grid.model.closed_form import Inner, Range
from algpf.grid.model.parameters import has_parameter, parse_parameter
from algpf.grid.network import Network
from algpf.grid.operating.limits import output_range
from algpf.grid.operating.model import FlowModel
from algpf.grid.operating.rays import FARTHEST, FOLD, Solver, State, Stop
from algpf.numerics.terms import Floats
from algpf.runtime.errors import InputError
from algpf.runtime.run import Run

_PLACES = np.linspace(0, 1, 24)  # along an arc, to find where t is near a wanted value


class Ray(NamedTuple):
    """Solutions at one `site`, which has V and the other parameters. Each has a row of `values`.

    The columns are P, Q, and then the feeder's `inner` quantities.
    """

    site: Floats
    end: float
    lam: Floats
    values: Floats
    sags: Floats  # how fast each bus's voltage moves at the end, the fastest as 1


class NoSolutionError(InputError):
    """The ranges hold a point without an operating solution."""


class Feeder:
    """A network with V, lam and other parameters free, of which it need not have all."""

    def __init__(self, network: Network, ranges: Sequence[Range], run: Run) -> None:
        self.network, self.ranges = network, ranges
        self._own = [k for k, each in enumerate(ranges) if has_parameter(network, each.name)]
        parameters = [parse_parameter(network, ranges[k].name) for k in self._own]
        self.model = model = FlowModel(network, parameters)
        self._solver = Solver(model, run)
        self._start: State | None = None
        self._stops: dict[tuple[float, ...], Stop] = {}

        buses = [(k, bus) for k, bus in enumerate(network.buses) if bus.type != "slack"]
        rated = [(k, line) for k, line in enumerate(network.branches) if line.rate_a]
        units = [(k, bus, output_range(model, bus, "q")) for k, bus in buses if bus.type == "pv"]
        self.inner = [
            Inner("voltage", f"bus {b.id}", *_floats(b.vmin or None, b.vmax, b.type == "pq"), ())
            for _, b in buses
        ]
        self.inner += [
            Inner("reactive", f"bus {b.id}", *_floats(q[0], q[1]), ()) for _, b, q in units
        ]
        self.inner += [Inner("line", line.label, None, 1.0, ()) for _, line in rated * 2]
        count = len(network.branches)
        self._ratings = np.array([float(line.rate_a or 1) for _, line in rated * 2])
        self._quantities = model.supplies.over(
            model.squares([k for k, _ in buses]),
            model.outputs.select([model.phasors + k for k, _, _ in units]),
        )
        if rated:
            flows = model.flows.select([j * count + k for j in range(4) for k, _ in rated])
            self._quantities = self._quantities.over(flows)

    @property
    def scales(self) -> bool:
        """Whether the solutions at any V are those at another, with the powers scaled by V^2."""
        circuit = self.model.circuit
        loads = (part for load in circuit.loads.values() for parts in load for part in parts)
        generation = (
            term
            for node, amounts in circuit.generation.items()
            for amount in amounts
            for term in amount.terms
            if node not in circuit.directions
        )
        return (
            not circuit.impedances
            and all(
                (size.parameter, size.others) == ("V", ()) for size in circuit.magnitudes.values()
            )
            and all(exponent == (0 if size.parameter else 2) for size, exponent in loads)
            and all(name or not value for value, name in generation)
        )

    def demand(self) -> list[float]:
        """Return the nominal active load that is fixed, and that of a unit of each input."""
        units = np.eye(len(self.ranges))[:, self._own]
        fixed = self.model.total_load(0 * units[0])
        return [fixed, *(self.model.total_load(unit) - fixed for unit in units[1:])]

    def stop(self, site: Floats) -> Stop:
        """Return the ray that raises lam from its least value, as far as it goes."""
        if (key := tuple(site.tolist())) not in self._stops:
            solver, size = self._solver, self.model.size
            start = self._start = self._start or self._first()
            gap = np.insert(site, 1, self.ranges[1].low)[self._own] - start.z[size:]
            if gap.any():
                moved = solver.shoot(start, gap, reach=1.0)
                if moved.cause != "reach":
                    raise self._unsolved(site)
                start = moved.state
            self._stops[key] = solver.shoot(start, np.eye(len(gap))[1], reach=FARTHEST)
        return self._stops[key]

    def end(self, site: Floats) -> float:
        return self.ranges[1].low + self.stop(site).distance

    def folds(self, site: Floats) -> bool:
        return self.stop(site).cause == FOLD

    def ray(self, site: Floats, shares: Floats, highest: float, rooted: bool) -> Ray:
        """Return solutions from the `highest` lam to the least, at about these shares of the way.

        The way is measured in t if the ray is `rooted`.
        """
        stop, low, end = self.stop(site), self.ranges[1].low, self.end(site)
        path, lam = stop.legs[0], self.model.size + 1

        def measure(values: Floats) -> Floats:
            return np.sqrt(np.maximum(end - values, 0)) if rooted else -values

        first, last = measure(np.array([min(highest, end), low]))
        along = np.concatenate([arc.at(arc.length * _PLACES, lam) for arc in path.arcs])
        places = (np.arange(len(path.arcs))[:, None] + _PLACES * (1 - 1e-12)).ravel()
        wanted = np.interp(first + shares * (last - first), measure(along)[::-1], places[::-1])
        points = []
        for share, place in zip(shares, wanted.tolist(), strict=True):
            self._solver.run.check()
            arc = path.arcs[int(place)]
            if share == 0:
                points.append(path.at(highest - low))
            else:
                points.append(path.curve.polished(arc, arc.length * (place % 1)))
        z = np.array(points)
        values, rated = self._quantities(z), len(self._ratings)
        if rated:
            p, q = np.split(values[:, -2 * rated :], 2, axis=1)
            values = np.hstack([values[:, : -2 * rated], (p**2 + q**2) / self._ratings**2])
        sags = abs(self.model.voltages(path.last.tangent))
        return Ray(site, end, z[:, lam], values, sags / (sags.max() or 1))

    def place(self, site: Floats, lam: float | None = None) -> str:
        """Name a site, or a point at it."""
        names = (each.name for each in self.ranges if each.name != "lam")
        parts = [f"{name} = {value:.4g}" for name, value in zip(names, site, strict=True)]
        return ", ".join(parts if lam is None else [*parts, f"lam = {lam:.4g}"])

    def _first(self) -> State:
        values = np.array([np.clip(each.value, each.low, each.high) for each in self.ranges])
        values[1] = self.ranges[1].low
        state = self._solver.first_solution([values[self._own]])
        if state is None or state.ramp is None:
            raise self._unsolved(np.delete(values, 1))
        return state

    def _unsolved(self, site: Floats) -> NoSolutionError:
        return NoSolutionError(
            f"{self.network.name} has no operating solution at "
            f"{self.place(site, self.ranges[1].low)}. Leave that point out with --range."
        )


def _floats(
    low: Fraction | None, high: Fraction | None, applies: bool = True
) -> tuple[float | None, float | None]:
    first, second = (float(x) if applies and x is not None else None for x in (low, high))
    return first, second
