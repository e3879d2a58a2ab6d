"""The event loop: follow a curve to the first guard that runs out, change mode, and go on.

Where the state does not jump, the curve has a corner, and leaves it on the side where the new
mode's guard is positive. If a ray's parameter falls on that side, the corner is its end: a
limit-induced bifurcation (Dobson and Lu). Where the state jumps, it settles at the same parameters.

Guards of passable or reversible devices may come in thousands. A ray then strides past many at
once: it takes the series as a guess, and solves for the point and its modes together. The sign of
the Jacobian there shows a fold or a limit-induced bifurcation that it has passed. It shortens its
strides near any such event, so that each is still found on a series.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from algpf.numerics.linear import Factors
from algpf.numerics.modes import Modes, Piecewise
from algpf.numerics.paths import (
    LAST,
    REACH,
    TOLERANCE,
    End,
    Path,
    first_event,
    ray,
    rising,
    rising_curve,
)
from algpf.numerics.series import Arc, Curve, Expansion, Point
from algpf.numerics.settling import Outcome, Settled, settle, solve_near
from algpf.numerics.terms import Floats, Terms
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run

Slacks = Callable[[Floats], Floats]
"""Takes rows of points, and gives a row of guards for each."""

_FEW = 2  # passable guards ahead, up to which each is located
_CROWD = 24  # guards of reversible devices, up to which striding saves nothing
_LONGEST_STRIDE = 0.5
_GROWTH = 2.0
_MISS = 0.02  # how far a landmark may be from where the series put it
_SHORT_OF = 0.8  # of the way to another event, which the series places only roughly


@dataclass(frozen=True, eq=False)
class Course:
    """A curve through changes of mode, up to the solution `z` in these `modes`.

    `guard` is the caller's that ended it, numbered as if the modes had none, or else -1. If one of
    those ended it instead, that is `switch`, with the `outcome` of changing its mode.
    """

    legs: list[Path]
    z: Floats
    modes: Modes
    guard: int = -1
    switch: int = -1
    outcome: Outcome = Outcome.SETTLED


def follow_modes(
    equations: Piecewise,
    start: Point,
    modes: Modes,
    advance: Callable[[Point, Modes], tuple[list[Path], Modes]],
    run: Run,
    is_ray: bool = False,
) -> Course:
    """Join the legs that `advance` follows from a point. It also returns the modes at their end.

    The guards of the modes come first on each leg, but after a ray's own two.
    """
    switches, first = equations.switches, REACH + 1 if is_ray else 0
    legs: list[Path] = []
    for _ in range(20 + 10 * (len(switches) + len(switches.transitions))):
        paths, modes = advance(start, modes)
        legs += paths
        end, switch = legs[-1].last, legs[-1].guard - first
        if not 0 <= switch < len(switches):
            guard = legs[-1].guard if switch < 0 else legs[-1].guard - len(switches)
            return Course(legs, end.z, modes, guard)
        if switches.following(np.array([switch]), modes)["jumps"][0]:
            due = switches.due_with(switch, end.z, end.tangent, modes)
            settled = settle(equations, end.z, modes, run, due)
            if not settled.succeeded or np.array_equal(settled.modes, modes):
                outcome = Outcome.HUNTS if settled.succeeded else settled.outcome
                return Course(legs, end.z, modes, switch=switch, outcome=outcome)
            start, modes = Point(settled.z, end.tangent), settled.modes
            continue
        new = switches.after(np.array([switch]), modes)
        turned = _round_corner(equations, legs[-1], switch, modes, new)
        if turned is None or (is_ray and turned.tangent[-1] < 0):
            outcome = Outcome.LOST if turned is None else Outcome.FOLD
            return Course(legs, end.z, modes, switch=switch, outcome=outcome)
        start, modes = turned, new
    return Course(legs, end.z, modes, switch=switch, outcome=Outcome.HUNTS)


def piecewise_ray(
    equations: Piecewise,
    z: Floats,
    modes: Modes,
    reach: float,
    run: Run,
    slacks: Slacks | None = None,
    crossings: bool = True,
    locate: bool = False,
) -> Course:
    """Raise the last unknown as `ray` does, through every change of mode.

    With `locate`, each change of a reversible device ends a leg.
    """
    switches, strider = equations.switches, None
    passing = switches.passable
    if not locate and switches.reversible[switches.owners].sum() > _CROWD:
        passing = passing | switches.reversible
    if passing.any():
        strider = _Strider(equations, passing, reach, slacks, run)

    def advance(start: Point, modes: Modes) -> tuple[list[Path], Modes]:
        z, strides = start.z, list[Path]()
        if strider is not None:
            strides, z, modes = strider.strides(z, modes)
        watched = slacks
        if len(switches):
            watched = _beside(switches.guards.at(modes), slacks)
        system = equations.system(modes)
        last = ray(system, z, equations.states, reach, run, watched, crossings)
        return [*strides, last], modes

    return follow_modes(equations, Point(z, np.zeros(len(z))), modes, advance, run, is_ray=True)


def _beside(guards: Terms, slacks: Slacks | None) -> Slacks:
    if slacks is None:
        return guards
    return lambda points: np.hstack([guards(points), slacks(points)])


def _round_corner(
    equations: Piecewise, leg: Path, switch: int, old: Modes, new: Modes
) -> Point | None:
    """Return the end of a leg in new modes, facing away from the guard that leads back."""
    switches, device = equations.switches, equations.switches.owners[switch]
    curve = leg.curve.with_system(equations.system(new))
    z, point = switches.flagged(leg.last.z, new), None
    if (found := curve.expand(Point(z, leg.last.tangent), 1)) is not None:
        point = Point(*found.coefficients)
    elif len(switches.flags):  # A limiter may stop the very unknown that moved most.
        point = curve.start(z, [equations.states, equations.states + 1])
    if point is None:
        return None
    own = np.flatnonzero(switches.owners == device)
    back = own[switches.following(own, new)["to"] == old[device]]
    guards = switches.guards.at(new).select(back)
    values = guards(point.z)
    if not len(back) or values.min() > math.sqrt(TOLERANCE):  # nothing sends it back from here
        return point
    return point if guards.rate(point.z, point.tangent)[values.argmin()] >= 0 else point.reversed()


class _Strider:
    """Takes a ray past crowds of guards of the `passing` devices."""

    def __init__(
        self,
        equations: Piecewise,
        passing: NDArray[np.bool_],
        reach: float,
        slacks: Slacks | None,
        run: Run,
    ) -> None:
        self._equations, self._reach, self._slacks, self._run = equations, reach, slacks, run
        self._passing, self._located = equations.only(passing), equations.switches.only(~passing)
        self._latest: Factors | None = None
        self._longest = _LONGEST_STRIDE

    def strides(self, z: Floats, modes: Modes) -> tuple[list[Path], Floats, Modes]:
        """Return the strides from z until few passable guards are ahead, and where they end."""
        equations, paths = self._equations, list[Path]()
        curve, start = rising_curve(equations.system(modes), z, equations.states, self._reach)
        here, growth = curve.expand(start), _GROWTH
        longest = min(_GROWTH * self._longest, _LONGEST_STRIDE)
        while here is not None:
            self._run.check()
            arc = self._ahead(Arc(here.coefficients, min(here.accurate, longest)), modes)
            guess = arc.point(arc.length)
            passed = self._passing.switches.slacks(guess.z, modes) < -TOLERANCE
            if passed.sum() <= _FEW or arc.length < TOLERANCE:
                break
            landing = self._land(curve, guess, modes, here.orientation)
            if landing is None:
                longest, growth = arc.length / 3, 1.0
                continue
            settled, there = landing
            bent = arc.coefficients.copy()
            bent[1] += (settled.z - guess.z) / arc.length
            last = Point(settled.z, there.coefficients[1])
            stride = Stride(curve, self, modes)
            paths.append(Path(stride, [Arc(bent, arc.length)], last, End.GUARD, regular=False))
            z, modes, here = settled.z, settled.modes, there
            longest, growth = min(growth * longest, _LONGEST_STRIDE), _GROWTH
        self._longest = longest  # what failed before an event would mostly fail after it too
        return paths, z, modes

    def solution(self, start: Floats, guess: Floats, modes: Modes) -> Floats:
        """Return the solution at the parameters of a point within a stride from `start`."""
        for nearby in (
            (None,) if self._equations.switches.reversible.any() else (self._latest, None)
        ):
            found = solve_near(self._passing, guess, modes, self._run, nearby)
            if found.succeeded and self._miss(found.z, guess) < 3 * _MISS:
                self._latest = found.factors
                return found.z
        equations, reach = self._equations, float(guess[-1])

        def locate_each(point: Point, modes: Modes) -> tuple[list[Path], Modes]:
            system, guards = equations.system(modes), equations.switches.guards.at(modes)
            return [ray(system, point.z, equations.states, reach, self._run, guards, False)], modes

        first = Point(start, np.zeros(len(start)))
        course = follow_modes(equations, first, modes, locate_each, self._run, is_ray=True)
        if course.guard != REACH:
            raise LimitError("a solution could not be found between two others on its curve.")
        return course.z

    def _ahead(self, arc: Arc, modes: Modes) -> Arc:
        """Shorten an arc to the ray's reach, and to well before any event that is located."""
        others = _beside(self._located.guards.at(modes), self._slacks)
        place, guard = first_event(
            arc, lambda z, rates: np.hstack([rising(rates), others(z)]), rates=LAST
        )
        arc = replace(arc, length=place if guard < 0 else _SHORT_OF * place)
        if arc.at(arc.length, -1) > self._reach:
            return replace(arc, length=arc.where(-1, self._reach))
        return arc

    def _land(
        self, curve: Curve, guess: Point, modes: Modes, orientation: int
    ) -> tuple[Settled, Expansion] | None:
        """Return the solution at a guess and its series, unless something was missed on the way."""
        found = solve_near(self._passing, guess.z, modes, self._run, radius=3 * _MISS)
        if not found.succeeded or not self._miss(found.z, guess.z) < _MISS:
            return None
        others = _beside(self._located.guards.at(found.modes), self._slacks)
        if (others(found.z[None]) < -TOLERANCE).any():
            return None
        upwards = Point(found.z, np.eye(1, len(found.z), len(found.z) - 1)[0])
        there = curve.with_system(self._equations.system(found.modes)).expand(upwards)
        if there is None or there.orientation != orientation:  # beyond a fold it has the other
            return None
        return found, there

    def _miss(self, z: Floats, guess: Floats) -> float:
        return float(abs(z - guess)[self._equations.landmarks].max())


class Stride(Curve):
    """The curve of a stride. Its arc only comes near it, and the `modes` change on the way."""

    is_smooth = False

    def __init__(self, curve: Curve, strider: _Strider, modes: Modes) -> None:
        super().__init__(curve.system, curve.weights)
        self._strider, self.modes = strider, modes

    def polished(self, arc: Arc, place: float) -> Floats:
        return self._strider.solution(arc.coefficients[0], arc.at(place), self.modes)
