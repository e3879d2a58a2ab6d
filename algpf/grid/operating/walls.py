"""Walk round the operating region of two parameters, along each wall that bounds it.

The solutions form a surface over the plane of the parameters. A wall is a curve on it where the
Jacobian is singular or a limit binds. The walk follows one wall until it meets another, and
turns on to that one in the direction that keeps to the inside of the first.

Where two distant parts of a network collapse together, the curve of folds can run on to a sheet
on which one of them has already collapsed. A second eigenvalue of the Jacobian then changes sign.
The walk stops there, and finds the wall again with a ray just beyond the corner.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from algpf.grid.operating.limits import Limits
from algpf.grid.operating.rays import FOLD, Solver, State, Stop, singular
from algpf.numerics.linear import Factors, Jacobian
from algpf.numerics.paths import Curve, End, Point, follow
from algpf.numerics.terms import Floats
from algpf.runtime.run import Run

SINGULAR = -1
"""The wall of folds. Other walls are numbered as the limits are, and it guards after them."""
_NULL_WEIGHT = 0.25
_HOPS = (0.002, 0.008, 0.03)  # radians beyond a corner at which to look for the wall


@dataclass(frozen=True, eq=False)
class Stretch:
    """A piece of one wall, from corner to corner."""

    wall: int
    curve: Curve
    points: list[Point]


class Walk:
    """The walls round a solution, for parameters whose interesting changes are of size `scales`.

    `shoot` returns the end of the ray from that solution at an angle in the scaled plane.
    """

    def __init__(
        self,
        solver: Solver,
        limits: Limits,
        inside: State,
        scales: Floats,
        shoot: Callable[[float], Stop],
    ) -> None:
        self._solver, self._limits, self._shoot = solver, limits, shoot
        self._inside, self._scales = inside.z, scales
        self._size, self._width = solver.model.size, solver.model.width
        self._equations = solver.equations()
        self._jacobian = Jacobian(self._equations, self._size)
        self._weights = np.concatenate([np.ones(self._size), 1 / scales])
        self._probe = np.sin(np.arange(1.0, self._size + 1) ** 2)  # any vector with no pattern
        self._sign = self._jacobian.factor(inside.z).determinant()[0]

    def round_from(self, stop: Stop) -> list[Stretch] | None:
        """Return the closed border through the end of a ray, or None if the walk loses it."""
        start = self._land(stop)
        home, first = stop.state.z, None if start is None else start.wall
        stretches: list[Stretch] = []
        winding = 0.0
        for _ in range(100):
            if start is None:
                break
            wall, point = start.wall, start.points[0]
            sheet = math.copysign(1.0, self._second_mode(point.z)) if wall == SINGULAR else 1.0
            guards = partial(self._guards_at, wall, sheet)
            target = home if wall == first else None
            path = follow(start.curve, point, guards, self._solver.run, stride=0.5, home=target)
            if len(path.points) > 1:
                stretches.append(Stretch(wall, start.curve, path.points))
            offsets = np.array([self._offset(point.z) for point in path.points])
            winding += float(np.angle(offsets[1:] * offsets[:-1].conj()).sum())
            if path.end is End.CLOSED:
                return stretches
            if abs(winding) > 1.5 * math.tau:
                return None
            corner = path.points[-1].z[: self._width]
            following = SINGULAR if path.guard == len(self._limits.items) else path.guard
            turns = path.end is End.GUARD and following != wall
            start = (self._turn(wall, following, corner) if turns else None) or self._hop(corner)
        return None

    def _offset(self, z: Floats) -> complex:
        x, y = (z[self._size : self._width] - self._inside[self._size :]) / self._scales
        return complex(x, y)

    def _land(self, stop: Stop) -> Stretch | None:
        """Start anticlockwise along the wall that a ray has hit."""
        if stop.cause not in (FOLD, "limit"):
            return None
        wall = SINGULAR if stop.cause == FOLD else stop.index
        back = self._offset(stop.state.z).conjugate()
        return self._mount(wall, stop.state.z, lambda z: (self._offset(z) * back).imag)

    def _hop(self, corner: Floats) -> Stretch | None:
        angle, start = float(np.angle(self._offset(corner))), None
        for hop in _HOPS:
            start = self._land(self._shoot(angle + hop))
            if start and (start.wall != SINGULAR or self._second_mode(start.points[0].z) > 0):
                break
        return start

    def _turn(self, wall: int, following: int, corner: Floats) -> Stretch | None:
        if wall == SINGULAR:
            return self._mount(following, corner, self._regularity)
        return self._mount(following, corner, lambda z: self._limits.slacks(z)[wall])

    def _mount(self, wall: int, z: Floats, rising: Callable[[Floats], float]) -> Stretch | None:
        """Start along a wall from z, in the direction in which `rising` grows."""
        try:
            null = self._off_fold(z).solve(self._probe)
        except np.linalg.LinAlgError:
            return None
        if wall == SINGULAR:
            system, extended = singular(self._equations, z, null)
            weight = _NULL_WEIGHT
        else:
            condition, extended = self._limits.binding(wall, z)
            system, weight = self._equations.over(condition), 0.0
        curve = Curve(system, np.append(self._weights, np.full(len(extended) - len(z), weight)))
        point = curve.start(extended, [self._size, self._size + 1, int(np.abs(null).argmax())])
        if point is None:
            return None
        ahead, behind = (rising(point.z + step * point.tangent) for step in (1e-5, -1e-5))
        return Stretch(wall, curve, [point if ahead > behind else point.reversed()])

    def _guards_at(self, wall: int, sheet: float, point: Point) -> Floats:
        z = point.z
        if wall == SINGULAR:
            return np.append(self._limits.slacks(z), sheet * self._second_mode(z))
        guards = np.append(self._limits.slacks(z), self._regularity(z))
        guards[wall] = 1.0
        return guards

    def _off_fold(self, z: Floats) -> Factors:
        """Factor the Jacobian a hair away from z, since at z it may be exactly singular."""
        return self._jacobian.factor(z * (1 + 1e-13 * np.resize(self._probe, len(z))))

    def _regularity(self, z: Floats) -> float:
        """Return about the least singular value, negated beyond a fold."""
        try:
            factors = self._jacobian.factor(z)
            size = float(np.abs(factors.solve(self._probe)).max())
        except np.linalg.LinAlgError:
            return 0.0
        return self._sign * factors.determinant()[0] / size

    def _second_mode(self, z: Floats) -> float:
        """Return, on a fold, a number with the sign of the product of the other eigenvalues.

        They are taken relative to the Jacobian inside the region, where all of them are 1.
        """
        model, null = self._solver.model, z[self._width :]
        turn = np.exp(1j * np.angle(model.voltages(self._inside) * model.voltages(z).conj()))
        turned = model.voltages(null) * turn
        direction = np.concatenate([turned.real, turned.imag, null[2 * model.nodes :], [0, 0]])
        image = self._equations.rate(self._inside, direction)
        try:
            factors = self._off_fold(z)
            left = factors.solve(null, transposed=True)
        except np.linalg.LinAlgError:
            return 0.0
        cosine = float(left @ image / (np.linalg.norm(left) * np.linalg.norm(image)))
        return self._sign * factors.determinant()[0] * cosine


def resample(
    stretches: list[Stretch], size: int, scales: Floats, count: int, run: Run
) -> list[Floats]:
    """Return about `count` points of the plane on the stretches, closer where they bend."""
    plane = slice(size, size + 2)
    efforts = [_efforts(np.array([p.z[plane] for p in s.points]) / scales) for s in stretches]
    total = sum(effort[-1] for effort in efforts) or 1.0
    sampled = []
    for stretch, effort in zip(stretches, efforts, strict=True):
        places = np.linspace(0, effort[-1], max(2, int(np.ceil(count * effort[-1] / total)) + 1))
        steps = list(pairwise(stretch.points))
        positions = np.interp(places[1:-1], effort, np.arange(len(effort)))
        inner = [(*steps[min(int(at), len(steps) - 1)], at % 1) for at in positions]
        points = [stretch.points[0].z, *stretch.curve.sample(inner, run), stretch.points[-1].z]
        sampled.append(np.array(points)[:, plane])
    return sampled


def _efforts(line: Floats) -> Floats:
    """Return the running total of length and of bending along a polygonal line."""
    chords = np.diff(line[:, 0] + 1j * line[:, 1])
    bends = np.zeros(len(chords) + 1)
    bends[1:-1] = np.abs(np.angle(chords[1:] * chords[:-1].conj()))
    return np.concatenate([[0.0], np.cumsum(np.abs(chords) + 0.15 * (bends[1:] + bends[:-1]))])
