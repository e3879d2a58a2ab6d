"""The solutions over one line of parameter values: the operating branch, and the others."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

import numpy as np
from numpy.typing import NDArray

from algpf.grid.operating.limits import Limits
from algpf.grid.operating.rays import FOLD, Leg, Solver, State, Stop
from algpf.numerics.paths import TOLERANCE, Curve, End, Path, Point, follow, locate
from algpf.numerics.terms import Floats, Terms

_LARGE = 120  # unknowns beyond which curves are drawn from fewer solved points
_REACH = 1e6


class Section:
    """The line p = origin + t direction. Places on it are given by t."""

    def __init__(self, solver: Solver, origin: Floats, direction: Floats) -> None:
        self.solver, self.model = solver, solver.model
        self.origin, self.direction = origin, direction
        self.is_large = self.model.size > _LARGE

    def values(self, t: float) -> Floats:
        """Return the parameter values at t."""
        return self.origin + t * self.direction

    def place(self, z: Floats) -> float:
        """Return the t of a solution."""
        offset = z[self.model.size : self.model.width] - self.origin
        return float(offset @ self.direction / (self.direction @ self.direction))

    def equations(self, on: frozenset[int] = frozenset()) -> Terms:
        """Return the equations on the line, whose last unknown is t."""
        return self.solver.line(on, self.origin, self.direction)

    def towards(self, state: State, t: float, limits: Limits | None = None) -> Stop:
        """Follow the operating solution towards t, which may be infinite."""
        gap = t - self.place(state.z)
        slacks = limits.slacks if limits is not None and limits.items else None
        stride = 0.25 if slacks is None and not len(self.solver.switches) else 0.1
        direction = self.direction if gap >= 0 else -self.direction
        return self.solver.shoot(state, direction, slacks, min(abs(gap), _REACH), stride)

    def within(self, state: State, limits: Limits, lowest: float) -> State | None:
        """Return the nearest solution that meets the limits, looking below `state` first."""
        if not limits.items or limits.slacks(state.z).min() >= -TOLERANCE:
            return state
        below = min(self.place(state.z) - lowest, _REACH)
        for sign, reach in ((-1, below), (1, _REACH)):
            stop = self.solver.enter(state, sign * self.direction, limits, reach)
            if stop is not None:
                return stop.state
        return None

    def solution_at(self, stop: Stop, t: float) -> Floats:
        """Return the solution at a t that a ray without switches has passed."""
        curve, points = stop.legs[0]
        distance = abs(t - self.place(points[0].z))
        after = int(np.searchsorted([point.z[-1] for point in points], distance))
        if after == 0 or after == len(points):
            return points[min(after, len(points) - 1)].z
        a, b = points[after - 1 : after + 1]
        ends = distance - a.z[-1], distance - b.z[-1]
        if not (stop.cause == FOLD and b is points[-1]):
            guess = curve.interpolate(a, b, ends[0] / (ends[0] - ends[1]))
            guess[-1] = distance
            point = curve.correct(guess, b.z - a.z, len(guess) - 1)
            if point is not None and point.orientation * a.orientation > 0:
                return point.z
        # Newton's method at a fixed t is unreliable near a fold; along the curve it is not.
        return self.between(curve, a, b, t)

    def between(self, curve: Curve, a: Point, b: Point, t: float) -> Floats:
        """Return the solution at t between two neighbours that lie either side of it."""

        def gap(point: Point) -> Floats:
            return np.array([100 * (t - self.place(point.z))])

        ends = gap(a)[0], gap(b)[0]
        if ends[0] * ends[1] >= 0:
            return a.z if abs(ends[0]) <= abs(ends[1]) else b.z
        found = locate(curve, a, b, gap, 0, ends)
        if found is None:
            raise self.solver.lost(a.z)
        return found[0].z

    def beyond(
        self, stop: Stop, window: tuple[float, float], whole: bool, home: Floats | None
    ) -> Path:
        """Continue round the fold at which a ray ended: the `whole` way, or to the next fold.

        It also stops at the solution `home`.
        """
        curve, points = stop.legs[-1]

        def guards(point: Point) -> Floats:
            switches = self.solver.switches.slacks(point.z, stop.state.on)
            returning = 1.0 if whole else 1e-3 - point.tangent[-1] * curve.weights[-1]
            return np.concatenate([self._window(point, window), switches, [returning]])

        steps = 1000 if whole else 8 if self.is_large else 25
        return follow(curve, points[-1], guards, self.solver.run, home=home, most_steps=steps)

    def branch(
        self,
        t: float,
        voltages: NDArray[np.complex128],
        window: tuple[float, float],
        known: list[Leg],
    ) -> Leg | None:
        """Return the branch through a solution, unless it is a known one or singular there."""
        z = self.model.state(voltages, self.values(t))
        for curve, points in known:
            for a, b in pairwise(points):
                before, after = self.place(a.z) - t, self.place(b.z) - t
                near = min(abs(before), abs(after)) * curve.weights[-1] < 0.02
                if (before * after <= 0 or near) and self._meets(curve, a, b, z):
                    return None
        weights = np.zeros(self.model.width + 1)
        weights[: self.model.size], weights[-1] = 1.0, 1 / (window[1] - window[0])
        curve = Curve(self.equations(), weights)
        start = curve.start(np.append(z, t), [self.model.width])
        if start is None:
            return None

        def guards(point: Point) -> Floats:
            return self._window(point, window)

        ahead = follow(curve, start, guards, self.solver.run, home=start.z)
        if ahead.end is End.CLOSED:
            return curve, ahead.points
        behind = follow(curve, start.reversed(), guards, self.solver.run).points
        return curve, [point.reversed() for point in behind[:0:-1]] + ahead.points

    def smooth(self, legs: Iterable[Leg]) -> Iterator[Floats]:
        """Yield solutions along legs, close enough together to draw."""
        for curve, points in legs:
            steps = list(pairwise(points))
            counts = [1 + int(16 * curve.length(b.tangent - a.tangent)) for a, b in steps]
            places = [
                (*step, k / n) for step, n in zip(steps, counts, strict=True) for k in range(1, n)
            ]
            inner: Iterator[Floats] = (curve.interpolate(*place) for place in places)
            if not self.is_large:
                inner = iter(curve.sample(places, self.solver.run))
            yield points[0].z
            for point, count in zip(points[1:], counts, strict=True):
                yield from islice(inner, count - 1)
                yield point.z

    def _meets(self, curve: Curve, a: Point, b: Point, z: Floats) -> bool:
        close = np.abs(a.z[: len(z)] - z).max() < 1e-6
        return bool(close) or curve.through(a, b, z) is not None

    def _window(self, point: Point, window: tuple[float, float]) -> Floats:
        t = self.place(point.z)
        return np.append(point.z[list(self.model.roots.values())], [t - window[0], window[1] - t])
