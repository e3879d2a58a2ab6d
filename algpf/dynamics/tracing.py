"""Trace the curve of a `Condition` through a rectangle of two parameters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from algpf.dynamics.conditions import NEGLIGIBLE, Condition
from algpf.dynamics.floating import FloatDynamics, State
from algpf.numerics.paths import TOLERANCE, End
from algpf.numerics.plane import PlaneTracer
from algpf.numerics.series import Arc, Point
from algpf.numerics.terms import Floats, Indices, scattered
from algpf.runtime.run import Run

_CHORD = 0.005  # of the rectangle: the longest between two points of a curve
_VANISHED = 1e-4  # of its first size, at which a divisor or a frequency has reached zero
_ESCAPE = 1e6  # times its first size, at which the curve has run off to infinity
_MOST_STEPS = 400
_ON_LIMIT = 1e-8
# Shares of the rectangle between two points of a limiter's curve:
_SAME, _JOINED, _NEARBY = 1e-6, 1e-3, 0.3
_CUSP = End.BRANCH_POINT  # which these paths, as they run on through crossings, never end at


class Jump(NamedTuple):
    """A point at which a curve is broken, because the limiter `switch` changes its mode."""

    state: State
    switch: int


class Trace(NamedTuple):
    """Rows of parameters along each piece of a curve, and the ends that are lost or special."""

    pieces: Sequence[Floats]
    lost: Sequence[Floats] = ()
    cusps: Sequence[Floats] = ()
    jumps: Sequence[Jump] = ()


class _Way(NamedTuple):
    """A curve from a point on. It stops at `z`, at the limiter `switch` unless that is -1."""

    points: Floats
    end: End
    z: Floats
    switch: int = -1


class Tracer:
    """Curves on the sheet of equilibria through `start`. `box` has a row for each parameter.

    Eigenvalues jump where a limiter changes its mode, so a curve that depends on them breaks off
    there, and goes on from another point of that limiter's own curve.
    """

    def __init__(self, model: FloatDynamics, start: State, box: Floats, run: Run) -> None:
        self._model, self._box, self._run = model, box, run
        self._sizes, self._plane = box[:, 1] - box[:, 0], slice(model.count, model.width)
        self._home = model.generators(start)
        self._usual = self._regularity(self._home) or 1.0

    def trace(self, condition: Condition) -> Trace:
        """Follow a solved condition both ways, until it leaves the rectangle, ends or closes."""
        model, z = self._model, condition.z
        limiters = np.array([*model.limiters], np.intp)
        breaks, rounded = limiters, np.ones(len(model.switches), bool)
        if condition.kind in ("limit", "loadability", "degenerate"):
            # These go round corners, but for those that they run along.
            breaks = limiters[:0]
            rounded[limiters] = abs(model.dynamics.switches(z)[limiters]) > _ON_LIMIT
        rounded[breaks] = False
        switches = model.switches.only(rounded)
        curve = PlaneTracer(condition.terms, model.count, self._sizes, switches=switches)
        if (start := curve.start(z)) is None:
            return Trace([z[None, self._plane]], [z[self._plane]])
        ahead, jumps = self._onwards(curve, condition, start, breaks)
        behind = [ahead[-1]._replace(points=ahead[0].points[:1])]
        if ahead[-1].end is not End.CLOSED:
            behind, more = self._onwards(curve, condition, start.reversed(), breaks)
            jumps += more
        middle = np.vstack([behind[0].points[:0:-1], ahead[0].points])
        pieces = [*(way.points[::-1] for way in behind[:0:-1]), middle]
        pieces += [way.points for way in ahead[1:]]
        ends = behind[-1], ahead[-1]
        lost = [way.points[-1] for way in ends if way.end in (End.STALLED, End.UNFINISHED)]
        return Trace(pieces, lost, [way.points[-1] for way in ends if way.end is _CUSP], jumps)

    def _onwards(
        self, curve: PlaneTracer, condition: Condition, here: Point | None, breaks: Indices
    ) -> tuple[list[_Way], list[Jump]]:
        """Return the pieces of a curve in one direction. Those that nearly meet are joined."""
        ways, jumps, is_joined = list[_Way](), list[Jump](), False
        stops: list[tuple[int, Floats]] = []
        while here is not None:
            way = self._one_way(curve, condition, here, breaks)
            if is_joined:
                way = way._replace(points=np.vstack([ways.pop().points, way.points]))
            ways.append(way)
            if way.switch < 0:
                break
            if any(k == way.switch and self._gap(z, way.z) < _SAME for k, z in stops):
                ways[-1] = way._replace(end=End.CLOSED)
                break
            stops.append((way.switch, way.z))
            here = self._resumed(curve, condition, way)
            is_joined = here is not None and self._gap(here.z, way.z) < _JOINED
            if not is_joined:
                jumps.append(Jump(self._model.state(way.z), way.switch))
        return ways, jumps

    def _gap(self, first: Floats, second: Floats) -> float:
        return float(abs((first - second)[self._plane] / self._sizes).max())

    def _resumed(self, curve: PlaneTracer, condition: Condition, way: _Way) -> Point | None:
        """Return where a curve leaves a limiter's own in the other mode, if that is nearby."""
        model, modes = self._model, self._model.switches.modes_in(way.z)
        guard, values = model.dynamics.switches.select([way.switch]), model.dynamics.switches(way.z)
        for twin in (k for k in model.limiters if k == way.switch or abs(values[k]) < _ON_LIMIT):
            modes[twin] = 1 - modes[twin]
        found = replace(condition, z=model.switches.flagged(way.z, modes)).solved(guard)
        if found is None or (model.switches.slacks(found.z, modes) < -_ON_LIMIT).any():
            return None
        shares = (found.z[self._plane] - self._box[:, 0]) / self._sizes
        if (abs(shares - 0.5) > 0.5).any() or self._gap(found.z, way.z) > _NEARBY:
            return None
        if (point := curve.start(found.z)) is None:
            return None
        is_rising = guard.rate(point.z, point.tangent)[0] > 0
        return point if is_rising == bool(modes[way.switch]) else point.reversed()

    def _one_way(
        self, curve: PlaneTracer, condition: Condition, here: Point, breaks: Indices
    ) -> _Way:
        model = self._model
        is_fold = condition.kind == ("loadability" if model.is_dispatched else "real")
        slacks = model.switches.guards.at(model.switches.modes_in(here.z)).select(breaks)

        def guards(points: Floats, _: Floats) -> Floats:
            return np.hstack([slacks(points), self._guards(condition, points)])

        outline = curve.trace(
            here,
            guards,
            self._run,
            check=None if is_fold else lambda z: self._regularity(z) / self._usual,
            home=here.z[: model.width],
            crossings=False,
            most_steps=_MOST_STEPS,
        )
        points = np.vstack([here.z[None, self._plane], outline.points(self._chords)])
        z, guard = outline.course.z, outline.course.guard
        if is_fold and (cusp := self._cusp(points)):
            return _Way(points[:cusp], _CUSP, z)
        if condition.unfolded and abs(z[-1]) > NEGLIGIBLE / 2:
            return _Way(points, End.STALLED, z)
        return _Way(points, outline.end, z, int(breaks[guard]) if 0 <= guard < len(breaks) else -1)

    def _cusp(self, points: Floats) -> int:
        """Count the points before a curve of folds turns back on to another sheet, if it does."""
        chords = np.diff(points / self._sizes, axis=0)
        moving = np.flatnonzero(abs(chords).max(axis=1) > TOLERANCE)
        turns = np.flatnonzero((chords[moving[1:]] * chords[moving[:-1]]).sum(axis=1) < 0)
        return int(moving[turns[0] + 1]) + 1 if len(turns) else 0

    def _chords(self, arc: Arc) -> int:
        if not arc.length > 0:
            return 0
        coarse = arc.at(np.linspace(0, arc.length, 5), self._plane) / self._sizes
        return 2 + int(abs(np.diff(coarse, axis=0)).max(axis=1).sum() / _CHORD)

    def _guards(self, condition: Condition, points: Floats) -> Floats:
        model, divisors = self._model, self._model.dynamics.divisors
        shares = (points[:, self._plane] - self._box[:, 0]) / self._sizes
        farthest = _ESCAPE * (1 + abs(condition.z).max())
        guards = [shares, 1 - shares, points[:, model.positive]]
        guards.append(1 - ((points / farthest) ** 2).sum(axis=1, keepdims=True))
        if condition.kind != "degenerate":
            guards.append(divisors(points) / divisors(condition.z) - _VANISHED)
        if condition.frequency:
            guards.append(points[:, -1:] / condition.z[-1] - _VANISHED)
        if condition.unfolded:
            guards.append(1 - (points[:, -1:] / NEGLIGIBLE) ** 2)
        return np.hstack(guards)

    def _regularity(self, z: Floats) -> float:
        """Return a number that changes its sign at a fold of the equilibria, and only there."""
        if (factors := self._model.system.factor(z[: self._model.width])) is None:
            return 0.0
        thrown = np.sign(2 * z[self._model.switches.flags] - 1).prod()  # in the determinant
        return float(factors.sign * thrown) / float(
            abs(factors.solve(scattered(self._model.count))).max()
        )
