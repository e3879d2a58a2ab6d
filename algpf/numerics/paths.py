"""Arclength continuation of a curve of n equations in n + 1 unknowns, up to the first event.

The corrector holds fixed the coordinate that moves fastest. That passes turning points as
a pseudo-arclength row would, and adds no dense row to the matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from algpf.numerics.linear import Jacobian, project
from algpf.numerics.terms import Floats, Terms
from algpf.runtime.run import Run

TOLERANCE = 1e-9
"""A guard within this of zero counts as zero."""
_TURN = 0.2  # radians between successive tangents that the step size aims at
_SETTLED = 1e-4  # after a Newton step this small, the last factors serve again
_BATCHED = 40  # equations up to which many points are solved at once
_BATCH = 256
_SHORTEST = 1e-9
_CROSSING = 1e-5  # a change of orientation within so short a step is a true branch point


@dataclass(frozen=True, eq=False)
class Point:
    """A point of a curve, with its unit tangent in the direction of travel."""

    z: Floats
    tangent: Floats
    orientation: float = 0.0  # sign of det [J; tangent], or 0 where that is not known
    volume: float = 0.0  # logarithm of the size of that determinant

    def reversed(self) -> Point:
        """Return the same point, facing the other way."""
        return replace(self, tangent=-self.tangent, orientation=-self.orientation)


class End(Enum):
    """Why a path stopped."""

    GUARD = "a guard reached zero"
    BRANCH_POINT = "another curve crosses"
    CLOSED = "it came back to a known point"
    STALLED = "no step could be taken"


@dataclass(frozen=True)
class Path:
    """The points visited, and the reason for stopping at the last."""

    points: list[Point]
    end: End
    guard: int = -1


Guards = Callable[[Point], Floats]


class Curve:
    """The zeros of `terms`. Lengths are measured after multiplying coordinates by `weights`."""

    def __init__(self, terms: Terms, weights: Floats) -> None:
        self.terms = terms
        self.weights = weights
        self._jacobian = Jacobian(terms, terms.height + 1)

    def length(self, vector: Floats) -> float:
        """Return the weighted length of a vector."""
        scaled = vector * self.weights
        return float(np.sqrt(scaled @ scaled))

    def correct(self, guess: Floats, heading: Floats, fixed: int | None = None) -> Point | None:
        """Return the point near `guess`, facing along `heading`, if Newton finds one."""
        if fixed is None:
            fixed = int(np.abs(heading * self.weights).argmax())
        free = np.arange(len(guess)) != fixed
        weights = self.weights[free]
        z, tangent = guess.copy(), np.ones(len(guess))
        previous = 1e3
        try:
            for _ in range(10):
                if previous > _SETTLED:
                    factors, column = self._jacobian.factor_without(z, fixed)
                    step, tangent[free] = factors.solve(np.array([self.terms(z), -column]).T).T
                else:
                    errors = np.array([self.terms(z), self.terms.rate(z, tangent)])
                    step, drift = factors.solve(errors.T).T
                    tangent[free] -= drift
                size = np.abs(step * weights).max()
                if not size < 0.6 * previous:
                    return None
                z[free] -= step
                if size < 1e-7:
                    break
                previous = size
            else:
                return None
        except np.linalg.LinAlgError:
            return None
        length = self.length(tangent)
        sign, volume = factors.determinant()
        point = Point(z, tangent / length, sign * (-1) ** fixed, volume + np.log(length))
        return point if (tangent * self.weights**2) @ heading >= 0 else point.reversed()

    def start(self, z: Floats, columns: Iterable[int]) -> Point | None:
        """Return the point at z, facing either way. One of `columns` must move along the curve."""
        for column in columns:
            try:
                factors, taken = self._jacobian.factor_without(z, column)
                heading = np.insert(-factors.solve(taken), column, 1.0)
            except np.linalg.LinAlgError:
                continue
            point = self.correct(z, heading) if np.isfinite(heading).all() else None
            if point is not None:
                return point
        return None

    def interpolate(self, a: Point, b: Point, share: float) -> Floats:
        """Return the cubic through two neighbouring points, at `share` of the way."""
        chord = b.z - a.z
        length = self.length(chord)
        bend = (1 - share) * (length * a.tangent - chord) - share * (length * b.tangent - chord)
        return a.z + share * chord + share * (1 - share) * bend

    def between(self, a: Point, b: Point, share: float) -> Point | None:
        """Return the point of the curve at `share` of the way between two neighbours."""
        return self.correct(self.interpolate(a, b, share), b.z - a.z)

    def sample(self, places: Sequence[tuple[Point, Point, float]], run: Run) -> Floats:
        """Return the coordinates of `between` at many places, or of the first neighbour."""
        found = np.full((len(places), len(self.weights)), np.nan)
        for first in range(0, len(places) if self.terms.height <= _BATCHED else 0, _BATCH):
            run.check()
            batch = places[first : first + _BATCH]
            guesses = np.array([self.interpolate(*place) for place in batch])
            normals = np.array([b.z - a.z for a, b, _ in batch]) * self.weights**2
            with suppress(np.linalg.LinAlgError):
                found[first : first + _BATCH] = project(self.terms, guesses, normals)
        for k in np.flatnonzero(np.isnan(found).any(axis=1)).tolist():
            run.check()
            found[k] = (self.between(*places[k]) or places[k][0]).z
        return found

    def through(self, a: Point, b: Point, target: Floats) -> Point | None:
        """Return the point between a and b whose leading coordinates are `target`, if any."""
        count = len(target)
        weights = self.weights[:count]
        chord, offset = (b.z - a.z)[:count] * weights, (target - a.z[:count]) * weights
        square = chord @ chord
        if not 1e-6 * square < offset @ chord <= (1 + 1e-6) * square:
            return None
        if np.linalg.norm(offset - (offset @ chord) / square * chord) > 0.2 * np.sqrt(square):
            return None
        fixed = int(np.abs(chord).argmax())
        guess = self.interpolate(a, b, float(offset @ chord / square))
        guess[fixed] = target[fixed]
        point = self.correct(guess, b.z - a.z, fixed)
        if point is None or np.abs((point.z[:count] - target) * weights).max() > 1e-5:
            return None
        return point


def follow(
    curve: Curve,
    start: Point,
    guards: Guards,
    run: Run,
    *,
    stride: float = 0.25,
    home: Floats | None = None,
    most_steps: int = 1000,
) -> Path:
    """Follow a curve until a guard turns negative, another curve crosses, or it reaches `home`.

    No weighted coordinate changes by more than `stride` in a step, unless it is itself large.
    """
    points, values = [start], guards(start)
    step = 0.2 * stride / np.abs(start.tangent * curve.weights).max()
    while step > _SHORTEST and len(points) < most_steps:
        run.check()
        here = points[-1]
        size = np.maximum(1.0, 0.5 * np.abs(here.z * curve.weights))
        step = min(step, stride / np.abs(here.tangent * curve.weights / size).max())
        there, turn = _advance(curve, here, step)
        if there is None:
            step /= 2
            continue
        if here.orientation * there.orientation < 0:
            # Either a jump to a neighbouring curve, which a shorter step avoids, or a crossing.
            if step < _CROSSING:
                return Path([*points, _crossing(curve, here, there)], End.BRANCH_POINT)
            step /= 2
            continue
        if home is not None and (end := curve.through(here, there, home)) is not None:
            return Path([*points, end], End.CLOSED)
        ahead = guards(there)
        crossed = ahead < -TOLERANCE
        if crossed.any():
            at_once = crossed & (values <= TOLERANCE)
            if at_once.any() and step < 1e-6:
                return Path(points, End.GUARD, int(np.where(at_once, ahead, 0).argmin()))
            event = None if at_once.any() else _first_event(curve, here, there, guards)
            if event is not None:
                return Path([*points, event[0]], End.GUARD, event[1])
            step /= 4
            continue
        points.append(there)
        values = ahead
        step *= min(2.0, max(0.5, _TURN / max(turn, 1e-3)))
    return Path(points, End.STALLED)


def _advance(curve: Curve, here: Point, step: float) -> tuple[Point | None, float]:
    guess = here.z + step * here.tangent
    there = curve.correct(guess, here.tangent)
    if there is None or curve.length(there.z - guess) > 0.3 * step:
        return None, 0.0
    turn = curve.length(there.tangent - here.tangent)
    return (there if turn < 2 * _TURN else None), turn


def _crossing(curve: Curve, a: Point, b: Point) -> Point:
    """Interpolate to where the determinant vanishes; Newton's method is singular there."""
    share = 1 / (1 + float(np.exp(np.clip(b.volume - a.volume, -50, 50))))
    return Point(a.z + share * (b.z - a.z), a.tangent)


def _first_event(curve: Curve, a: Point, b: Point, guards: Guards) -> tuple[Point, int] | None:
    before, after = guards(a), guards(b)
    for _ in range(20):
        crossed = np.flatnonzero(after < -TOLERANCE)
        shares = before[crossed] / (before[crossed] - after[crossed])
        guard = int(crossed[shares.argmin()])
        found = locate(curve, a, b, guards, guard, (before[guard], after[guard]))
        if found is None:
            return None
        b, after = found
        after[guard] = 0.0
        if after.min() >= -TOLERANCE:
            return b, guard
    return None


def locate(
    curve: Curve, a: Point, b: Point, guards: Guards, guard: int, ends: tuple[float, float]
) -> tuple[Point, Floats] | None:
    """Find where one guard vanishes between two points, by the Anderson-Björck method."""
    old, new = 0.0, 1.0
    at_old, at_new = ends
    for _ in range(60):
        share = (old * at_new - new * at_old) / (at_new - at_old)
        point = curve.between(a, b, share)
        if point is None:
            return None
        values = guards(point)
        value = values[guard]
        if abs(value) < 0.01 * TOLERANCE or abs(share - new) < 1e-11:
            return point, values
        if value * at_new < 0:
            old, at_old = new, at_new
        else:
            at_old *= 1 - value / at_new if abs(value) < abs(at_new) else 0.5
        new, at_new = share, value
    return None
