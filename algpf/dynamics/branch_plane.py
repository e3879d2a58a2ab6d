"""One branch over a rectangle of two parameters: its curves, and the regions between them.

Rays from the given values find crossings, and each one that lies on no known curve is traced. The
curves cut the rectangle into parts. The rim of each is then tested too, and a point that disagrees
gets a ray of its own. So only an island, or a sliver between two tested points, can be missed.
"""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from algpf.dynamics.conditions import mode_change
from algpf.dynamics.findings import Cell, Crossing, Region, Survey, Verdict
from algpf.dynamics.floating import Line
from algpf.dynamics.raster import PIXELS, Raster, densely, outlines, pieces
from algpf.dynamics.scanning import Event, Probe, Scanner
from algpf.dynamics.tracing import Jump, Trace, Tracer
from algpf.numerics.terms import Floats
from algpf.runtime.assurance import WARNING
from algpf.runtime.text import some

_INSET = 1e-3  # Rays stop short of the edge, where a time constant or an impedance may be zero.
_BEYOND = 2  # Curves are traced up to this many more unstable eigenvalues than the start has.
_ON_CURVE = 0.5 / PIXELS
_PAST_END = 4 / PIXELS  # clear of the wall at which a branch ends
_BESIDE = 3 / PIXELS  # just clear of a wall
_LEAST_RUN = 8  # points of a curve, half a pixel apart
_RIM_STEPS = 4  # of a ray, between the tested points of a rim
_EIGENVALUES = {"hopf": 2, "damping": 2, "real": 1, "singular": 1}  # that cross at each kind


class Standing(NamedTuple):
    """What a region's points have in common."""

    verdict: Verdict
    damped: bool | None = None


_ABSENT = Standing("absent")


class _Curve(NamedTuple):
    crossing: Crossing
    points: Floats  # dense, in the unit square
    is_wall: bool = True  # Else it is a limit at which no verdict is known to change.


def survey_sheet(scanner: Scanner, box: Floats) -> Survey:
    """Trace the curves in a rectangle, which has a row for each parameter, and judge its parts."""
    plane = _Plane(scanner, box)
    count = max(2, scanner.steps // 25)
    edge = np.linspace(_INSET, 1 - _INSET, count + 1)
    targets = [(x, y) for x in edge for y in edge if {x, y} & {edge[0], edge[-1]}]
    stage = scanner.run.stage("Rays and curves", len(targets))
    for target in targets:
        plane.scan(plane.line(np.array(target)))
        stage.advance()
    while not plane.confirms(raster := plane.raster()):
        pass
    return plane.survey(raster)


class _Plane:
    """Points are in the unit square, unless they are called parameters."""

    def __init__(self, scanner: Scanner, box: Floats) -> None:
        self.scanner, self.low, self.sizes = scanner, box[:, 0], box[:, 1] - box[:, 0]
        self.tracer = Tracer(scanner.model, scanner.start.state, box, scanner.run)
        self.step = 2 / scanner.steps
        self.curves: list[_Curve] = []
        self.seen: list[tuple[Floats, Standing]] = []
        self.rim: list[Floats] = []
        self.shadowed: list[Floats] = []  # points that no straight line reaches
        self.shadows: list[Floats] = []  # Behind a cusp, straight lines reach different sheets.
        self.lost: list[str] = []
        self.see(scanner.start)

    @property
    def walls(self) -> list[_Curve]:
        return [curve for curve in self.curves if curve.is_wall]

    def point(self, parameters: Floats) -> Floats:
        return (parameters - self.low) / self.sizes

    def line(self, point: Floats) -> Line:
        scanner = self.scanner
        return scanner.model.line(scanner.start.state, self.low + point * self.sizes, scanner.run)

    def see(self, probe: Probe) -> Standing:
        is_stable, is_asked = probe.unstable == 0, self.scanner.damping is not None
        damped = probe.underdamped == 0 if is_stable and is_asked else None
        standing = Standing("stable" if is_stable else "unstable", damped)
        self.seen.append((self.point(probe.state.parameters), standing))
        return standing

    def scan(self, line: Line) -> None:
        scanner, start = self.scanner, self.scanner.start
        direction = (line.target - line.origin) / self.sizes
        length, last, is_limited = float(np.hypot(*direction)), start, False
        if length < _PAST_END:
            return
        if line.corners:
            self.trace(line, scanner.switching(line, line.corners[0]), is_wall=False)
        for probe in scanner.probes(line, self.step / length):
            self.see(probe)
            met = self._met(last.state.parameters, probe.state.parameters)
            kinds = [curve.crossing.kind for curve in met]
            told = sum(_EIGENVALUES.get(kind, 0) for kind in kinds if kind != "damping")
            events: list[tuple[Event, Probe]] = []
            is_new = told < abs(probe.unstable - last.unstable) or probe.signs != last.signs
            if is_new and "degenerate" not in kinds:
                events += scanner.changes(line, last, probe, start.unstable + _BEYOND)
            told = sum(_EIGENVALUES.get(kind, 0) for kind in kinds if kind != "hopf")
            matters = min(last.unstable, probe.unstable) <= start.unstable
            if matters and scanner.damping and told < abs(probe.underdamped - last.underdamped):
                events += scanner.changes(line, last, probe, start.underdamped, scanner.damping)
            for event, _ in events:
                self.trace(line, event)
            if probe.passed and not is_limited:
                self.trace(line, scanner.limit(line, last, probe), is_wall=False)
            last, is_limited = probe, is_limited or bool(probe.passed)
        self.finish(line)

    def finish(self, line: Line) -> None:
        """Trace the curve at which the branch ends on a line, if it does."""
        if line.ending == "reach":
            return
        end, direction = line.at(line.done).parameters, (line.target - line.origin) / self.sizes
        if not any(c.crossing.kind in ("real", "loadability") for c in self._met(end, end)):
            if event := self.scanner.end(line):
                self.trace(line, event)
            else:
                self._lose("the branch", end)
        past = self.point(end) + _PAST_END * direction / np.hypot(*direction)
        if ((past > 0) & (past < 1)).all():
            self.seen.append((past, _ABSENT))

    def trace(self, line: Line, event: Event, is_wall: bool = True) -> None:
        if not self._is_known(event, is_wall):
            self._add(line, event, self.scanner.crossing(line, event), is_wall)

    def _is_known(self, event: Event, is_wall: bool) -> bool:
        """Tell whether an event lies on a traced curve, which then becomes a wall if it must."""
        at = event.state.parameters
        for known in self._met(at, at):
            if (known.crossing.kind, known.crossing.cause) == (event.kind, event.cause):
                changed = known._replace(is_wall=is_wall or known.is_wall)
                self.curves = [changed if each is known else each for each in self.curves]
                return True
        return False

    def _add_jump(self, line: Line, jump: Jump) -> None:
        model = self.scanner.model
        condition, cause = mode_change(model, *jump), model.limiters[jump.switch].cause
        event = Event("limit", jump.state, None, condition, cause, jump.switch)
        if not self._is_known(event, is_wall=True):
            self._add(
                line, event, self.scanner.crossing(line, event._replace(condition=None)), True
            )

    def _add(self, line: Line, event: Event, crossing: Crossing, is_wall: bool) -> None:
        at = event.state.parameters
        found = self.tracer.trace(event.condition) if event.condition else Trace([at[None]], [at])
        points = np.vstack([densely(self.point(piece)) for piece in found.pieces])
        self.curves.append(_Curve(replace(crossing, pieces=tuple(found.pieces)), points, is_wall))
        for jump in found.jumps:
            self._add_jump(line, jump)
        for place in found.lost:
            self._lose(f"a {event.kind} curve", place)
        for cusp in map(self.point, found.cusps):
            away = cusp - self.point(line.origin)
            shadow = densely(np.array([cusp, cusp + away / abs(away).max()]))
            self.shadows.append(shadow[(abs(shadow - 0.5) <= 0.5).all(axis=1)])

    def raster(self) -> Raster:
        return Raster([curve.points for curve in self.walls] + self.shadows)

    def confirms(self, raster: Raster) -> bool:
        """Test the centre of each untested part, and each rim, until a new curve turns up."""
        known = len(self.walls)
        for part, standings in self._standings(raster).items():
            if not standings:
                standings = self._test(centre := raster.centre(part), None)
                self.shadowed += [centre] * (standings == {_ABSENT})
            rim = raster.rim(part, _RIM_STEPS * self.step, self.rim)
            for point in rim if standings != {_ABSENT} else ():
                if len(self.walls) > known:
                    return False
                self.rim.append(point)
                self._test(point, standings)
        return len(self.walls) == known

    def _test(self, point: Floats, expected: set[Standing] | None) -> set[Standing]:
        """Return how the branch stands at a point, and look along the way if that is unexpected."""
        if (line := self.line(point)).ending != "reach":
            self.finish(line)
            return {_ABSENT}
        found = {self.see(self.scanner.probe(1.0, line.at(1.0)))}
        if expected not in (None, found):
            self.scan(line)
        return found

    def survey(self, raster: Raster) -> Survey:
        standings, names = self._standings(raster), self.scanner.names
        agreed = {part: min(found) for part, found in standings.items() if len(found) == 1}
        found = []
        for standing in dict.fromkeys(agreed.values()):
            parts = [part for part in agreed if agreed[part] == standing]
            found += [(mask, standing) for mask in pieces(np.isin(raster.labels, parts))]
        regions, cells = list[Region](), list[Cell]()
        for mask, (verdict, damped) in sorted(found, key=lambda each: -each[0].sum()):
            own = [self.low + outline * self.sizes for outline in outlines(mask)]
            cells += [Cell(len(regions), outline) for outline in own]
            spans = [(float(each.min()), float(each.max())) for each in np.concatenate(own).T]
            largest = int(np.bincount(raster.labels[mask]).argmax())
            centre = self.low + raster.centre(largest) * self.sizes
            sample = {n: Fraction(f"{x:.12g}") for n, x in zip(names, centre, strict=True)}
            bounds = dict(zip(names, spans, strict=True))
            is_stable = verdict == "stable"
            regions.append(Region(sample, bounds, is_stable, None, None, verdict, damped=damped))
        notes = [f"{WARNING}Tracing could not go on for {some(self.lost, 3)}."] * bool(self.lost)
        if unjudged := len(standings) - len(agreed):
            notes.append(
                f"{WARNING}{unjudged} part(s) of the rectangle are left without a verdict, since "
                "a boundary there could not be traced, or two sheets of the branch overlap."
            )
        crossings, limits = list[Crossing](), list[Crossing]()
        for crossing, points, is_wall in self.curves:
            if crossing.kind != "limit":
                crossings.append(crossing)
                continue
            limits.append(crossing)
            if is_wall and (stretches := self._dividing(points, raster, agreed)):
                at = dict(zip(names, stretches[0][len(stretches[0]) // 2].tolist(), strict=True))
                crossings.append(
                    Crossing("limit", at, None, None, True, stretches, cause=crossing.cause)
                )
        return Survey(regions, crossings, cells, not notes, limits, (), notes)

    def _dividing(
        self, points: Floats, raster: Raster, standings: dict[int, Standing]
    ) -> tuple[Floats, ...]:
        """Return the stretches of a limiter's curve that have unlike standings on their sides."""
        along = np.gradient(points, axis=0)
        across = _BESIDE * along[:, ::-1] * [1, -1] / (np.hypot(*along.T)[:, None] + 1e-300)
        left, right = (raster.parts_at([*(points + side)]) for side in (across, -across))
        divides = [
            a in standings and b in standings and standings[a] != standings[b]
            for a, b in zip(left, right, strict=True)
        ]
        runs = np.flatnonzero(np.diff([False, *divides, False])).reshape(-1, 2)
        return tuple(self.low + points[a:b] * self.sizes for a, b in runs if b - a > _LEAST_RUN)

    def _standings(self, raster: Raster) -> dict[int, set[Standing]]:
        found: dict[int, set[Standing]] = {part: set() for part in range(raster.count + 1)}
        parts = raster.parts_at([point for point, _ in self.seen])
        for part, (_, standing) in zip(parts, self.seen, strict=True):
            found[part].add(standing)
        for part in raster.parts_at(self.shadowed):
            found[part] = found[part] or {_ABSENT}
        del found[0]
        return found

    def _met(self, first: Floats, second: Floats) -> list[_Curve]:
        """Return the curves that the segment between two rows of parameters meets."""
        start, chord = self.point(first), (second - first) / self.sizes
        met = []
        for curve in self.curves:
            shares = np.clip((curve.points - start) @ chord / (chord @ chord or 1), 0, 1)
            if np.hypot(*(curve.points - start - shares[:, None] * chord).T).min() < _ON_CURVE:
                met.append(curve)
        return met

    def _lose(self, what: str, parameters: Floats) -> None:
        pairs = zip(self.scanner.names, parameters, strict=True)
        self.lost.append(f"{what} at ({', '.join(f'{name} = {x:.6g}' for name, x in pairs)})")
