"""Full power flows of a feeder along rays in lam, to which a formula is fitted and compared."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from algpf.grid.model.closed_form import Formula, Inner, Piece, Range
from algpf.grid.model.controls import controls_of
from algpf.grid.model.elements import ONE
from algpf.grid.model.gauges import VoltageGauge
from algpf.grid.model.parameters import has_parameter, parse_parameter
from algpf.grid.network import Network
from algpf.grid.operating import gauges
from algpf.grid.operating.grids import solver_for
from algpf.grid.operating.limits import Limits
from algpf.grid.operating.rays import FARTHEST, FOLD, State, Stop
from algpf.numerics.modes import Piecewise
from algpf.numerics.newton import newton
from algpf.numerics.paths import Path
from algpf.numerics.terms import Floats, Terms, floats
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.run import Run
from algpf.studies.equivalent.nested import nested_quantities

_PLACES = np.linspace(0, 1, 24)  # along an arc, to find where t is near a wanted value
_LARGE = 400  # unknowns, beyond which a factorisation for each point would take most of the time
_KEPT_UNKNOWNS = 40_000  # summed over the rays that are kept; each holds its factorisations
_NEAR = 0.05  # of V; Newton's method stays on the branch over a correction this small


class Ray(NamedTuple):
    """Solutions at one `site`, which has V and the other parameters. Each has a row in the rest.

    `powers` has P and Q, `inner` the feeder's quantities, and `phases` each phase's P and Q.
    """

    site: Floats
    end: float
    lam: Floats
    powers: Floats
    inner: Floats  # in single precision if the feeder is large
    sags: Floats  # how fast each bus's voltage moves at the end, the fastest as 1
    phases: Floats


class _Ending(NamedTuple):
    """What is kept of a ray whose series are dropped."""

    cause: str
    distance: float
    sags: Floats


class NoSolutionError(InputError):
    """The ranges hold a point without an operating solution."""


class Observed(NamedTuple):
    """The `inner` quantities: some that are polynomials, and then the loadings.

    Loadings without a bound come last, and are the flows of all branches.

    `flows` has the real and the imaginary part of each thing that is rated, in turn.
    """

    inner: list[Inner]
    polynomials: Terms
    flows: Terms
    ratings: Floats


class Sampler:
    """A network with V, lam and other parameters free, of which it need not have all."""

    def __init__(
        self, network: Network, ranges: Sequence[Range], run: Run, switching: bool = False
    ) -> None:
        self.network, self.ranges = network, ranges
        self._own = [k for k, each in enumerate(ranges) if has_parameter(network, each.name)]
        parameters = [parse_parameter(network, ranges[k].name) for k in self._own]
        self.solver = solver_for(network, parameters, run, switching)
        self.model = self.solver.model
        self.is_large = self.model.size > _LARGE
        self._start: State | None = None
        self._stops: dict[tuple[float, ...], Stop] = {}
        self._endings: dict[tuple[float, ...], _Ending] = {}

    def restrict(self, ranges: Sequence[Range]) -> None:
        """Change the range of V. The rays that are known stay."""
        self.ranges = ranges

    @cached_property
    def observed(self) -> Observed:
        network, model = self.network, self.model
        held = [] if model.switching else network.pv
        voltages = [g for g in network.voltage_gauges() if g.span[0] not in network.slacks]
        inner = [
            Inner("voltage", g.place, *_floats(g.low or None, g.high), ())
            if g.span[0] not in model.circuit.magnitudes or self._is_released(g)
            else Inner("voltage", g.place, None, None, ())
            for g in voltages
        ]
        inner += [
            Inner("reactive", f"bus {number}", *_floats(*network.output_range(number, "q")), ())
            for number in held
        ]
        rated, flows = gauges.ratings(model)
        inner += [Inner("line", each.element, None, 1.0, (), each.of_current) for each in rated]
        ratings, branches = [each.value for each in rated], model.circuit.branches
        has_flows = all(piece.flows for load in network.models for piece in load.formula.pieces)
        if branches and has_flows and not any(branch.ampacity for branch in branches):
            ends = [(k, end) for k in range(len(branches)) for end in (0, 1)]
            rows = [row for k, end in ends for row in model.branch_flows.rated_rows(k, end)]
            flows, ratings = (
                flows.over(model.branch_flows.rated.select(rows)),
                [*ratings, *[ONE] * len(ends)],
            )
            inner += [Inner("line", branches[k].label, None, None, ()) for k, _ in ends]
        polynomials = gauges.squared_voltages(model, voltages)
        if held:
            outputs = model.outputs.select(model.phasors + model.positions(held))
            polynomials = polynomials.over(outputs)
        return Observed(inner, polynomials, flows, floats(ratings))

    @cached_property
    def inner(self) -> list[Inner]:
        """The `observed` quantities, and then those inside any closed-form loads."""
        nested = self._nested(self.first().z[None]) if self.network.models else []
        return [*self.observed.inner, *(each for each, _ in nested)]

    @cached_property
    def roles(self) -> NDArray[np.str_]:
        return np.array([each.role for each in self.inner])

    def _nested(self, z: Floats) -> list[tuple[Inner, Floats]]:
        if not self.network.models:
            return []
        has_flows = self.observed.inner[-1].role == "flow"
        return [
            pair for pair in nested_quantities(self.model, z) if has_flows or pair[0].role != "flow"
        ]

    def _is_released(self, gauge: VoltageGauge) -> bool:
        """Tell whether a PV bus has voltage limits, as it has if it switches from within them."""
        setpoint = self.model.circuit.magnitudes[gauge.span[0]].value
        return self.model.switching and (gauge.low or 0) <= setpoint <= (gauge.high or math.inf)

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
        held = (size for node, size in circuit.magnitudes.items() if node != circuit.ground)
        return (
            not (circuit.impedances or circuit.devices)
            and all((size.parameter, size.others) == ("V", ()) for size in held)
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
            if len(self._stops) >= max(_KEPT_UNKNOWNS // self.model.size, 1) and self.is_large:
                del self._stops[next(iter(self._stops))]
            self._stops[key] = self._raised(site)
        return self._stops[key]

    def _raised(self, site: Floats) -> Stop:
        """What goes wrong beyond the range of lam is no reason to fail."""
        solver, lam = self.solver, self.ranges[1]
        first = self._start = self._start or solver.lightened(self.first())
        values, upwards = np.insert(site, 1, lam.low)[self._own], np.eye(len(self._own))[1]
        equations = solver.along(values, upwards)
        start = self._scaled(first, values, equations) or self._moved(first, values, site)
        try:
            return solver.shoot(start, upwards, reach=FARTHEST, equations=equations)
        except LimitError:
            solver.run.check()
            if lam.high is None:
                raise
        return solver.shoot(start, upwards, reach=(lam.high - lam.low) * (1 + 1e-6))

    def _moved(self, start: State, values: Floats, site: Floats) -> State:
        if not (gap := values - start.z[self.model.size :]).any():
            return start
        moved = self.solver.shoot(start, gap, reach=1.0)
        if moved.cause == "limit":
            end = self.solver.cause(moved, Limits(self.model, ()))
            raise NoSolutionError(
                f"{self.network.name} passes {end}, on the way to {self.place(site)}. "
                "Leave that point out with --range."
            )
        if moved.cause != "reach":
            raise self._unsolved(site)
        return moved.state

    def ending(self, site: Floats) -> _Ending:
        if (key := tuple(site.tolist())) not in self._endings:
            stop = self.stop(site)
            sags = abs(self.model.voltages(stop.legs[-1].last.tangent))
            sags[self.model.unwatched] = 0
            self._endings[key] = _Ending(stop.cause, stop.distance, sags / (sags.max() or 1))
        return self._endings[key]

    def end(self, site: Floats) -> float:
        return self.ranges[1].low + self.ending(site).distance

    def folds(self, site: Floats) -> bool:
        return self.ending(site).cause == FOLD

    def sags(self, site: Floats) -> Floats:
        """Return how fast each voltage moves at the end of a ray, the fastest as 1."""
        return self.ending(site).sags

    def ray(self, site: Floats, shares: Floats, highest: float, rooted: bool) -> Ray:
        """Return solutions from the `highest` lam to the least, at about these shares of the way.

        The way is measured in t if the ray is `rooted`.
        """
        stop, low, end = self.stop(site), self.ranges[1].low, self.end(site)
        arcs = [(leg, k) for leg in stop.legs for k in range(len(leg.arcs))]
        lam = self.model.size + 1

        def measure(values: Floats) -> Floats:
            return np.sqrt(np.maximum(end - values, 0)) if rooted else -values

        first, last = measure(np.array([min(highest, end), low]))
        every = (arc for leg in stop.legs for arc in leg.arcs)
        along = np.concatenate([arc.at(arc.length * _PLACES, lam) for arc in every])
        places = (np.arange(len(arcs))[:, None] + _PLACES * (1 - 1e-12)).ravel()
        wanted = np.interp(first + shares * (last - first), measure(along)[::-1], places[::-1])
        points = []
        for share, place in zip(shares, wanted.tolist(), strict=True):
            self.solver.run.check()
            leg, k = arcs[int(place)]
            arc = leg.arcs[k]
            if share == 0:
                points.append(stop.at(highest - low))
            elif self.is_large and leg.curve.is_smooth:
                points.append(_corrected(leg, k, place % 1))
            else:
                points.append(leg.curve.polished(arc, arc.length * (place % 1)))
        z = np.array(points)
        values, phases = self.values(z), self.model.phase_powers(z)
        inner: Any = values[:, 2:].astype(np.float32 if self.is_large else np.float64)
        return Ray(
            site, end, z[:, lam].copy(), values[:, :2].copy(), inner, self.sags(site), phases
        )

    def values(self, z: Floats) -> Floats:
        """Return P, Q and the `inner` quantities, for each row of solutions."""
        observed = self.observed
        flows = observed.flows(z)
        values = (
            self.model.supplies(z),
            observed.polynomials(z),
            (flows[:, ::2] ** 2 + flows[:, 1::2] ** 2) / observed.ratings**2,
            *(column[:, None] for _, column in self._nested(z)),
        )
        return np.hstack(values)

    def place(self, site: Floats, lam: float | None = None) -> str:
        """Name a site, or a point at it."""
        names = (each.name for each in self.ranges if each.name != "lam")
        parts = [f"{name} = {value:.4g}" for name, value in zip(names, site, strict=True)]
        return ", ".join(parts if lam is None else [*parts, f"lam = {round(lam, 12):z.4g}"])

    def first(self) -> State:
        """Return the solution at the least lam, and as near the case as the ranges allow."""
        values = np.array([np.clip(each.value, each.low, each.high) for each in self.ranges])
        values[1] = self.ranges[1].low
        state = self.solver.first_solution([values[self._own]])
        if state is None or state.ramp is None:
            raise self._unsolved(np.delete(values, 1))
        self.model.require_within_models(state.z)
        return state

    def _scaled(self, start: State, values: Floats, equations: Piecewise) -> State | None:
        """Go to other values by scaling a lightly loaded solution with V. That saves a ray."""
        model, z = self.model, start.z
        if not (self.is_large and self.solver.is_smooth) or self.network.models:
            return None
        scale = values[0] / z[model.size]
        guess = np.append(model.state(scale * model.voltages(z), values, z), 0.0)
        found = newton(equations.system(start.modes), guess, run=self.solver.run).zero
        if found is None or abs(model.voltages(found - guess)).max() > _NEAR * values[0]:
            return None
        return State(found[:-1], start.modes)

    def _unsolved(self, site: Floats) -> NoSolutionError:
        return NoSolutionError(
            f"{self.network.name} has no operating solution at "
            f"{self.place(site, self.ranges[1].low)}. Leave that point out with --range."
        )


def formula_of(sampler: Sampler, ranges: Sequence[Range], pieces: Iterable[Piece]) -> Formula:
    """Return some pieces with what a parent network must know of the feeder in them."""
    network = sampler.network
    inner = [load.formula for load in network.models]
    controls = {each.controls for each in inner} | {controls_in(network)}
    return Formula(
        network.name,
        tuple(ranges),
        tuple(pieces),
        tuple(sampler.demand()),
        network.generates or any(each.generates for each in inner),
        switches_pv=bool(sampler.model.circuit.governed and sampler.model.switching)
        or any(each.switches_pv for each in inner),
        controls="hold" if "hold" in controls else "follow" if "follow" in controls else None,
        outage_ratings=any(each.outage_ratings for each in inner)
        or any(
            {b.rate_b or b.rate_a, b.rate_c or b.rate_a} != {b.rate_a} for b in network.branches
        ),
    )


def controls_in(network: Network) -> str | None:
    """Tell whether a network's controls are on "hold" or "follow", if it has any."""
    if network.phases is not None:
        return network.phases.controls if network.phases.has_controls else None
    if not any(controls_of(network)[:2]):
        return None
    return "follow" if network.follows_controls else "hold"


def base_load(network: Network) -> float:
    """Return the active power of the loads, or the apparent one where that is mostly reactive."""
    loads = np.array([*network.nominal_loads(), 0j])
    p, q = float(abs(loads.real).sum()), float(abs(loads.imag).sum())
    for load in network.models:
        p += float(load.size) * abs(np.dot(load.formula.demand, [1, *map(float, load.values)]))
    return float(f"{(p if p > q / 4 else math.hypot(p, q)) or 1.0:.15g}")


def _corrected(leg: Path, k: int, share: float) -> Floats:
    """Return a point of an arc, without a factorisation and nearly as if by Newton's method.

    The series' error grows as its first missing power, and the next arc's start shows its size.
    """
    arc = leg.arcs[k]
    end = leg.arcs[k + 1].coefficients[0] if k + 1 < len(leg.arcs) else leg.last.z
    missing = (end - arc.at(arc.length)) * share ** len(arc.coefficients)
    return np.asarray(arc.at(share * arc.length) + missing)


def _floats(*bounds: Fraction | None) -> tuple[float | None, float | None]:
    low, high = (None if bound is None else float(bound) for bound in bounds)
    return low, high
