"""Find what changes along a line of parameters, by counting eigenvalues at steps along it.

A change between two steps is narrowed by bisection, and then solved for with its `Condition`. One
that is undone within a single step is missed. Where a limiter changes its mode the eigenvalues
jump, so stability can change there without any of them on the axis.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from algpf.dynamics.conditions import Condition, branching, level, mode_change, pair, singularity
from algpf.dynamics.description import Bound
from algpf.dynamics.findings import Crossing, Kind
from algpf.dynamics.floating import Corner, FloatDynamics, Line, State
from algpf.dynamics.modes import Eigenvalues, excess, not_stable
from algpf.numerics.paths import TOLERANCE
from algpf.numerics.terms import Floats, Terms
from algpf.runtime.run import Run

_LARGE = 100  # states from which eigenvalues take most of the time, so that steps are longer
_STEPS, _LARGE_STEPS = 100, 20
_FEWEST_STEPS = 8  # on a line that ends early
_NEAR_END = (1 / 4, 1 / 32, 1 / 1024)  # of a step; before a fold, eigenvalues move as a square root
_TRIES = (3, 7, 14)  # bisections after which Newton's method is tried
_BISECTIONS = 45
_INFINITE = 1e5  # times its size a step away, at which an eigenvalue is passing through infinity
_ESCAPING = 1e4  # times its first size, at which a branch that levels off is running to infinity
_AT_END = 1e-4  # of a line, within which a solved fold is the one at which the line ended
_TOGETHER = 1e-8  # of a line
_LEAST_FREQUENCY = 1e-5  # of the largest eigenvalue; rounding splits a double zero by less


class Probe(NamedTuple):
    """The branch at a share of a line. Counts are -1 where the model is singular."""

    share: float
    state: State
    eigenvalues: Eigenvalues
    unstable: int
    underdamped: int
    signs: tuple[float, ...]  # of the divisors
    passed: frozenset[int]  # the limits that are passed here, and were not at the start


class Event(NamedTuple):
    """A crossing on a line. Without a `condition`, its equations could not be solved."""

    kind: Kind
    state: State
    frequency: float | None
    condition: Condition | None
    cause: str = ""
    switch: int = -1  # of the limiter that changes its mode


class Scanner:
    """Watches a branch for changes of stability, of a `damping` ratio, and of its bounds."""

    def __init__(
        self,
        model: FloatDynamics,
        names: Sequence[str],
        start: State,
        damping: float | None,
        bounds: Sequence[Bound],
        run: Run,
    ) -> None:
        self.model, self.names, self.damping, self.run = model, names, damping, run
        self.steps = _STEPS if model.order < _LARGE else _LARGE_STEPS
        gauges = model.dynamics.gauges
        value, low, high = (gauges.select(range(k, gauges.height, 3)) for k in range(3))
        self._slacks = value.plus(-low).over(high.plus(-value))
        self._labels = [bound.at(end) for end in (1, 2) for bound in bounds]
        self._watched = self._slacks(model.generators(start)) >= -TOLERANCE
        self.start = self.probe(0.0, start)

    def probe(self, share: float, state: State) -> Probe:
        self.run.check()
        values, z = self.model.eigenvalues(state), self.model.generators(state)
        unstable, underdamped = (
            int(not_stable(values, ratio).sum()) if len(values) else -1
            for ratio in (0, self.damping or 0)
        )
        signs = tuple(np.sign(self.model.dynamics.divisors(z)).tolist())
        passed = np.flatnonzero(self._watched & (self._slacks(z) < -TOLERANCE))
        return Probe(share, state, values, unstable, underdamped, signs, frozenset(passed.tolist()))

    def probes(self, line: Line, step: float) -> Iterator[Probe]:
        """Yield probes after a line's start, at most `step` apart, and closer before an end."""
        count = max(math.ceil(line.done / step), _FEWEST_STEPS)
        places = [*range(1, count)]
        last = [count] if line.ending == "reach" else [count - near for near in _NEAR_END]
        for place in (*places, *last) if line.done > 0 else ():
            yield self.probe(share := line.done * (place / count), line.at(share))

    def changes(
        self, line: Line, before: Probe, after: Probe, deepest: int, ratio: float = 0
    ) -> Iterator[tuple[Event, Probe]]:
        """Yield each crossing of a damping ratio's line between two probes, with a probe past it.

        Those with more than `deepest` eigenvalues beyond that line on both sides are passed over.
        """

        def mark(probe: Probe) -> tuple[int, tuple[float, ...]]:
            return probe.underdamped if ratio else probe.unstable, probe.signs

        for _ in range(self.model.order + 1):
            is_deep = min(mark(before)[0], mark(after)[0]) > deepest
            if mark(before) == mark(after) or (is_deep and before.signs == after.signs):
                return
            event, before = self._located(line, before, after, mark, ratio)
            if not ratio or event.kind in ("damping", "limit"):
                yield event, before

    def limit(self, line: Line, before: Probe, after: Probe) -> Event:
        """Return the first limit that is reached between two probes."""
        low, high, watched = before.share, after.share, sorted(after.passed)
        slacks = self._slacks.select(watched)
        for _ in range(_BISECTIONS // 2):
            middle = (low + high) / 2
            is_within = slacks(self.model.generators(line.at(middle))).min() >= 0
            low, high = (middle, high) if is_within else (low, middle)
        state = line.at(high)
        first = watched[int(slacks(self.model.generators(state)).argmin())]
        condition = level(self.model, state, "limit", self._slacks.select([first]))
        event = self._solved(line, condition, before.share, after.share)
        return (event or Event("limit", state, None, None))._replace(cause=self._labels[first])

    def switching(self, line: Line, corner: Corner) -> Event:
        """Return the event of a limiter that changes its mode."""
        condition = mode_change(self.model, corner.before, corner.switch)
        solved = self._solved(line, condition, corner.share - _AT_END, corner.share + _AT_END)
        event = solved or Event("limit", corner.before, None, None)
        return event._replace(cause=self.model.limiters[corner.switch].cause, switch=corner.switch)

    def end(self, line: Line) -> Event | None:
        """Return where the branch ends on a line, unless it goes on or was merely lost."""
        state = line.at(line.done)
        if line.ending in ("reach", "lost"):
            return None
        if line.ending == "limit":
            return self.switching(line, Corner(line.done, line.switch, state, state))
        kind: Kind = "loadability" if self.model.is_dispatched else "real"
        near, span = (
            line.at(line.done * (1 - _AT_END**2)),
            (line.done - _AT_END, line.done + _AT_END),
        )
        if line.ending == "fold":
            event = self._solved(line, singularity(self.model, near, kind), *span)
            if kind == "real":
                event = event or self._solved(line, branching(self.model, state), *span)
            if event or (abs(state.point) < _ESCAPING * (1 + abs(self.start.state.point))).all():
                return event or Event(kind, state, None, None)
        return Event("degenerate", state, None, None)

    def crossing(self, line: Line, event: Event) -> Crossing:
        """Return the record of an event, enclosed if the interval test succeeds."""
        at = dict(zip(self.names, event.state.parameters.tolist(), strict=True))
        values = self.model.named(event.state.point)
        crossing = Crossing(event.kind, at, values, event.frequency, True, cause=event.cause)
        box = event.condition and event.condition.enclosed(self._pins(line), self.run)
        if not box:
            return crossing
        ends = zip(*(end[self.model.count :].tolist() for end in box), strict=True)
        return replace(crossing, enclosure=dict(zip(self.names, ends, strict=False)))

    def _located(
        self, line: Line, before: Probe, after: Probe, mark: Callable[[Probe], object], ratio: float
    ) -> tuple[Event, Probe]:
        usual = abs(before.eigenvalues).max(initial=0)
        while corners := [c for c in line.corners if before.share < c.share < after.share]:
            corner = corners[len(corners) // 2]
            # Twin units reach their limits together.
            last = [c for c in corners if c.share <= corner.share + _TOGETHER][-1]
            corner = next(c for c in corners if c.share >= corner.share - _TOGETHER)
            if mark(near := self.probe(corner.share, corner.before)) != mark(before):
                after = near
            elif mark(far := self.probe(last.share, last.after)) != mark(before):
                return self.switching(line, corner), far
            else:
                before = far
        for count in range(1, _BISECTIONS + 1):
            share = (before.share + after.share) / 2
            middle = self.probe(share, line.at(share))
            before, after = (middle, after) if mark(middle) == mark(before) else (before, middle)
            for condition in self._suspects(before, after, ratio) if count in _TRIES else ():
                if event := self._solved(line, condition, before.share, after.share):
                    return event, after
        values, largest = before.eigenvalues, abs(before.eigenvalues).max(initial=0)
        if before.signs != after.signs:
            return Event("degenerate", before.state, None, None), after
        if not len(values) or largest > _INFINITE * usual:
            return Event("singular", before.state, None, None), after
        frequency = _crossing_value(before, after, ratio).imag
        if frequency <= _LEAST_FREQUENCY * largest:
            return Event("real", before.state, None, None), after
        return Event("damping" if ratio else "hopf", before.state, frequency, None), after

    def _suspects(self, before: Probe, after: Probe, ratio: float) -> Iterator[Condition | None]:
        """Yield the conditions that could explain a change, if it is a single one."""
        model, state = self.model, before.state
        change = abs(
            after.underdamped - before.underdamped if ratio else after.unstable - before.unstable
        )
        if before.signs != after.signs:
            first = int(np.argmax(np.not_equal(before.signs, after.signs)))
            yield level(model, state, "degenerate", model.dynamics.divisors.select([first]))
        elif min(before.unstable, after.unstable) < 0 or change == 1:
            real = before.eigenvalues[before.eigenvalues.imag == 0].real
            nearest = min(real, key=abs, default=0)
            if len(self.names) == 2 and not (model.is_dispatched or model.dynamics.at_origin):
                yield branching(model, state, nearest)  # The branch goes on, so this is no fold.
            yield singularity(model, state, "real", nearest)
            yield singularity(model, state, "singular")
        elif change == 2 and (value := _crossing_value(before, after, ratio)).imag:
            yield pair(model, state, min(before.eigenvalues, key=lambda v: abs(v - value)), ratio)

    def _solved(
        self, line: Line, condition: Condition | None, low: float, high: float
    ) -> Event | None:
        """Return the event of a condition, if it holds on the line between two shares."""
        if (condition := condition and condition.solved(self._pins(line))) is None:
            return None
        state, direction = self.model.state(condition.z), line.target - line.origin
        share = (state.parameters - line.origin) @ direction / (direction @ direction)
        if not low - TOLERANCE <= share <= high + TOLERANCE:
            return None
        return Event(condition.kind, state, condition.frequency, condition)

    def _pins(self, line: Line) -> Terms:
        """Return the equation of a line in a plane. A single parameter needs none."""
        if len(self.names) == 1:
            return Terms.of([])
        normal: Floats = (line.target - line.origin)[::-1] * [1, -1]
        terms = [(float(weight), (self.model.count + k,)) for k, weight in enumerate(normal)]
        return Terms.of([[*terms, (-float(normal @ line.origin), ())]])


def _crossing_value(before: Probe, after: Probe, ratio: float) -> complex:
    """Return the eigenvalue that is beyond the line on one side, and has no such twin across."""
    sides = (p.eigenvalues[not_stable(p.eigenvalues, ratio)] for p in (before, after))
    fewer, more = sorted(sides, key=len)
    if len(fewer):
        value = more[abs(more[:, None] - fewer).min(axis=1).argmax()]
    else:
        value = more[excess(more, ratio).argmin()]
    return complex(value.real, abs(value.imag))
