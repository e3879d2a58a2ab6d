"""Fit a closed form to a feeder, and measure its errors where it was not fitted.

P and Q are fitted in the true t of each sample, so that they are smooth whatever the error of the
limit. That error counts when they are measured: a share d in L moves t by d / 2t.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from algpf.grid.model.closed_form import OVERLAP, Formula, Inner, Piece, Range, Segment
from algpf.grid.network import Network
from algpf.numerics.sparse_fit import Monomials, SparseFit, corners, polynomial, spread
from algpf.numerics.terms import Floats
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run
from algpf.runtime.text import some
from algpf.studies.equivalent.closed import NEAR_NOSE, ClosedForm
from algpf.studies.equivalent.driver import AIM, Search, drive, stated
from algpf.studies.equivalent.samples import Ray, Sampler, base_load, formula_of

# By the number of variables beside t: the rays, the points on each, and the highest degree.
_PLANS = ((1, 90, 20), (48, 22, 16), (220, 14, 12), (400, 10, 8), (700, 9, 7))
_SEGMENT_PLANS = ((28, 36, 22), (200, 20, 14))
LARGE = 5000  # unknowns, beyond which a ray takes tenths of a second
_LARGE_PLANS = ((10, 30, 12), (120, 18, 12))
_LONE_RAY = 400  # points at which to measure, where one ray stands for all
_VOLTAGE_AIM = 0.2  # of the tolerance, in |V|^2; a voltage limit of 0.9 is then met within 0.01%
_AT_THE_NOSE = 1e-4  # the weight of a segment's samples beyond NEAR_NOSE
BYSTANDER = 0.5  # of the fastest sag


@dataclass
class _Errors:
    """The largest of each error so far, with its place."""

    power: float = 0.0
    limit: float = 0.0
    nose: float = 0.0
    voltage: float = 0.0
    loading: float = 0.0
    phase: float = 0.0
    place: str = ""


def site_in(ranges: Sequence[Range], unit: Floats) -> Floats:
    low, high = np.array([(each.low, each.high) for each in ranges if each.name != "lam"]).T
    return np.asarray(low + unit * (high - low))


def extent(ranges: Sequence[Range], scaled: bool, axis: int) -> Segment:
    """Return the whole range of one variable of a piece."""
    v, *others = np.array([site_in(ranges, unit) for unit in corners(len(ranges) - 1)]).T
    places = Piece(scaled, None, (), (), ()).variables(v, others, ranges)[axis]
    return Segment(axis, float(places.min()), float(places.max()))


class Job:
    """The fit of some pieces, which are compared with the `whole`."""

    def __init__(
        self,
        whole: Sampler,
        feeders: Sequence[Sampler],
        ranges: Sequence[Range],
        tolerance: float,
        run: Run,
        rooted: bool = True,
        segment: Segment | None = None,
    ) -> None:
        self.segment = segment
        self.whole, self.feeders, self.ranges = whole, feeders, tuple(ranges)
        self.tolerance, self.run, self.rooted = tolerance, run, rooted
        self.largest, self._random = _Errors(), run.random("places along rays")
        self._scaled = rooted and whole.scales
        self._free = len(ranges) - 1 - self._scaled
        self.is_large = self._free in (1, 2) and whole.model.size > LARGE
        self._plan = _LARGE_PLANS[self._free - 1] if self.is_large else _PLANS[self._free]
        if segment is not None and not self.is_large:
            self._plan = _SEGMENT_PLANS[self._free - 1]
        self._phases: tuple[Piece, ...] = ()
        self._highest = math.inf if ranges[1].high is None else ranges[1].high
        if segment is not None:
            self._highest = math.inf
        if not self._free:  # one ray, at the highest voltage, stands for all
            self._highest *= (site_in(ranges, np.ones(1))[0] / ranges[0].low) ** 2
        self._base = base_load(whole.network)
        self.rivals: dict[int, None] = {}
        self._is_met, self._miss = True, (0.0, np.zeros(0))

    def fitted(self) -> ClosedForm:
        network, search = self.whole.network, None
        if self.is_large:
            search = Search(min(self._plan[0] // 2, 30), (), corners=False)
        elif self._free:
            search = Search(30 + self._plan[0] // 2, (2, 1, 1))
        formula = drive(self, self._units(), search, self.tolerance, self.run, "closed form")[0]
        errors, phases = self.largest, self.whole.model.phases
        rated = any(inner.role == "line" for inner in self.whole.inner)
        return ClosedForm(
            **vars(formula),
            base_mva=float(network.base_mva),
            base_load=self._base,
            terms=sum(len(piece.p) for piece in formula.pieces),
            tolerance=self.tolerance,
            error=stated(errors.power),
            limit_error=stated(errors.limit),
            nose_error=stated(max(errors.nose, errors.power)),
            voltage_error=stated(errors.voltage),
            loading_error=stated(errors.loading) if rated else None,
            phases=dict(zip(phases, self._phases, strict=True)) or None,
            phase_error=stated(errors.phase) if phases else None,
        )

    def trial(self) -> tuple[float, Floats]:
        """Return how many times a first fit misses its aim, and the site at which it does most."""
        rays = self._rays(self.whole, self._units())
        self._miss = 0.0, rays[0].site
        self._piece(self.whole, rays, AIM * self.tolerance, powers_only=True)
        return self._miss

    def fit(self, units: Floats, aim: float) -> tuple[Formula, bool]:
        self._is_met, self.largest = True, _Errors()
        pieces = []
        for feeder in self.feeders:
            rays = self._rays(feeder, units)
            pieces.append(self._piece(feeder, rays, aim))
        formula = formula_of(self.whole, self.ranges, pieces)
        if self.is_large:  # fresh rays are few, so the fitted ones count too
            whole = rays if self.feeders == [self.whole] else self._rays(self.whole, units)
            for ray in whole:
                self._compare(formula, ray)
        return formula, self._is_met

    def errors(self, model: Formula, unit: Floats, closely: bool) -> Floats:
        """Compare a formula along the ray at a site. The `largest` errors are kept."""
        count = self._plan[1] * (2 if closely else 1) if self._free else _LONE_RAY
        shares = np.r_[0, (np.arange(count) + self._random.random()) / count, 1]
        return self._compare(model, self._ray(self.whole, unit, shares))

    def reason(self) -> str:
        if len(self.rivals) > 1:
            names = map(self.whole.network.label, self.rivals)
            return (
                f"The laterals to buses {some(names, 4)} take turns to collapse first, "
                "which puts a sharp bend in the limit."
            )
        if self.largest.limit > self.tolerance * math.sqrt(1 - NEAR_NOSE) / 10:
            return (
                f"A polynomial follows the limit only to {self.largest.limit:.0e}, which the root "
                "magnifies near the nose."
            )
        return "No polynomial of a workable size follows the feeder over ranges this wide."

    def _units(self) -> Floats:
        if not self._free:
            return np.ones((1, 1))
        if self.is_large and len(self.ranges) == 2:
            return np.sin(np.linspace(0, math.pi / 2, self._plan[0]))[:, None] ** 2
        units = spread(self._plan[0], len(self.ranges) - 1)
        if self.segment is not None and self._free == 1:  # Chebyshev's points, at the highest V
            units = np.ones((self._plan[0], units.shape[1]))
            units[:, self.segment.axis] = np.sin(np.linspace(0, math.pi / 2, len(units))) ** 2
            return units
        if self._scaled:  # the lowest voltage reaches furthest, and the highest weighs most
            inside = units[2 ** units.shape[1] :]
            inside[::2, 0], inside[1::4, 0] = 0, 1
        return units

    def _site(self, unit: Floats) -> Floats:
        """Return the V and the other parameters of a point in the unit cube."""
        site, segment = site_in(self.ranges, unit), self.segment
        if segment is None:
            return site
        axis, span = segment.axis, extent(self.ranges, self._scaled, segment.axis)
        low = max(segment.middle - OVERLAP * segment.half, span.low)
        high = min(segment.middle + OVERLAP * segment.half, span.high)
        place = low + unit[axis] * (high - low)
        if not self._scaled:
            site[axis] = place + (self.ranges[1 + axis].value if axis else 1)
            return site
        # The variable is a parameter over V^2, which only some V give within its range.
        v, own = self.ranges[0], self.ranges[1 + axis]
        squares = np.array([v.low, v.high]) ** 2
        if place:
            squares = np.clip(np.sort(np.array([own.low, own.high]) / place), *squares)
        site[0] = np.interp(unit[0], (0, 1), np.sqrt(squares))
        site[axis] = place * site[0] ** 2
        return site

    def _ray(self, feeder: Sampler, unit: Floats, shares: Floats) -> Ray:
        site = self._site(unit)
        regular = feeder.folds(site) if self.rooted else feeder.end(site) > self._highest
        if not regular and feeder in self.feeders:  # twin pieces make the whole's end irregular
            raise LimitError(
                f"{feeder.network.name} ends in another way at {feeder.place(site)} than at the "
                f"corners of the ranges ({feeder.ending(site).cause}). Narrow a --range."
            )
        if self.is_large:  # the error of t is largest at the edge of what `error` covers
            shares = np.append(shares, 1.01 * math.sqrt(1 - NEAR_NOSE))
        return feeder.ray(site, shares, self._highest, self.rooted)

    def _rays(self, feeder: Sampler, units: Floats) -> list[Ray]:
        count, rays = self._plan[1], []
        for k, unit in enumerate(units):  # each ray has its own places between the two ends
            steps = (np.arange(count - 2) + 0.1 + 0.8 * (k * math.tau % 1)) / (count - 2)
            rays.append(self._ray(feeder, unit, (1 - np.cos(math.pi * np.r_[0, steps, 1])) / 2))
        return rays

    def _piece(
        self, feeder: Sampler, rays: Sequence[Ray], aim: float, powers_only: bool = False
    ) -> Piece:
        count, degree = len(rays[0].lam), self._plan[2]
        values, lam = np.vstack([r.powers for r in rays]), np.concatenate([r.lam for r in rays])
        sites, ends = np.array([r.site for r in rays]), np.array([r.end for r in rays])
        piece = Piece(self._scaled, None, (), (), (), segment=self.segment)
        rest = np.array(piece.variables(sites[:, 0], list(sites.T[1:]), self.ranges)).T
        weights = sites[:, 0] ** (2 * self._scaled)
        used = [True, not self._scaled, *[True] * (len(self.ranges) - 2)]
        target, t = aim * self._base / len(self.feeders), lam
        if self.rooted:
            t = piece.first(np.sqrt(np.maximum(1 - lam / np.repeat(ends, count), 0)))
            points = np.column_stack([0 * ends, rest])
            highest = min(degree + 2, len(rays) - 2) if self.is_large else degree + 2
            fit = SparseFit(points, weights / ends, highest, [False, *used[1:]])
            # P moves with t about as fast as it is large.
            wanted = target * math.sqrt(1 - NEAR_NOSE) / (2 * abs(values).max())
            # Next to a second fold it moves much faster.
            limit, error = fit(np.ones(len(ends)), wanted / (1 if self.segment is None else 20))
            piece = replace(piece, limit=limit)
            self._note_miss(sites, weights * polynomial(limit, [*points.T]) / ends - 1, 2 * wanted)
            if error > 10 * wanted:
                self._is_met = False
                self.rivals |= dict.fromkeys(_rivals(feeder.network, rays))
        points, weights = np.column_stack([t, rest.repeat(count, 0)]), weights.repeat(count)
        emphasis = np.ones(len(t))
        if self.segment is not None:  # a second fold may be too near to follow at the very nose
            emphasis[t < piece.first(0.6 * math.sqrt(1 - NEAR_NOSE))] = _AT_THE_NOSE
        fits = cache(lambda power: SparseFit(points, emphasis * weights**power, degree, used))

        def fitted(column: Floats, within: float, power: int = 1) -> tuple[Monomials, float]:
            return fits(power)(emphasis * column, within)

        (p, p_error), (q, q_error) = (fitted(values[:, k], target) for k in (0, 1))
        self._is_met &= max(p_error, q_error) <= 1.1 * target
        for terms, true in zip((p, q), values.T, strict=False):
            gaps = emphasis * (weights * polynomial(terms, [*points.T]) - true)
            self._note_miss(sites.repeat(count, 0), gaps, 1.1 * target)
        if powers_only:
            return replace(piece, p=p, q=q)
        by_phase = [fitted(column, target)[0] for column in np.vstack([r.phases for r in rays]).T]
        pairs = zip(by_phase[::2], by_phase[1::2], strict=True)
        self._phases = tuple(replace(piece, p=active, q=reactive) for active, reactive in pairs)
        inner = []
        for k in critical(feeder.inner, [r.inner for r in rays], self.tolerance / 20):
            self.run.check()
            each, column = (
                feeder.inner[k],
                np.concatenate([r.inner[:, k] for r in rays], dtype=float),
            )
            weight = each.weight if self._scaled else 1
            size = _VOLTAGE_AIM if each.kind == "voltage" else max(abs(column).max() / 10, 0.2)
            if each.role == "flow":
                size = self._base**2
            inner.append(replace(each, terms=fitted(column, size * self.tolerance, weight)[0]))
        flows = tuple(each for each in inner if each.role == "flow")
        return replace(
            piece, p=p, q=q, inner=tuple(e for e in inner if e not in flows), flows=flows
        )

    def _note_miss(self, sites: Floats, gaps: Floats, allowed: float) -> None:
        if (times := float(abs(gaps).max() / allowed)) > self._miss[0]:
            self._miss = times, sites[abs(gaps).argmax()]

    def _compare(self, formula: Formula, ray: Ray) -> Floats:
        """Record a ray's errors. Return those of the powers, the limit and the voltages."""
        errors, (v, *others) = self.largest, ray.site.tolist()
        lam, values, inner, phases, limit = ray.lam, ray.powers, ray.inner, ray.phases, 0.0
        if self.rooted:
            limit = abs(float(formula.loadability(v, others)) / ray.end - 1)
            # The error of t is largest at the very edge.
            if ray.lam.max() > NEAR_NOSE * ray.end and not self.is_large:
                edge = self.whole.ray(ray.site, np.zeros(1), NEAR_NOSE * ray.end, True)
                lam, values = np.append(lam, edge.lam), np.vstack([values, edge.powers])
                inner, phases = np.vstack([inner, edge.inner]), np.vstack([phases, edge.phases])
        v, held = np.full(len(lam), v), lam <= ray.end * NEAR_NOSE * (1 + 1e-9)
        powers = np.array(formula.powers(v, lam, others))
        gaps = abs(powers - values.T).max(axis=0) / self._base
        if (power := gaps[held].max(initial=0)) > errors.power:
            errors.power, errors.place = (
                power,
                self.whole.place(ray.site, lam[held][gaps[held].argmax()]),
            )
        for k, piece in enumerate(self._phases):
            own = np.array(replace(formula, pieces=(piece,)).powers(v, lam, others))
            gap = abs(own - phases[:, 2 * k : 2 * k + 2].T)[:, held].max(initial=0)
            errors.phase = max(errors.phase, gap / self._base)
        if not held.all():  # a limit that is too low hides its error by clipping t
            nose = formula.loadability(v[0], others) * np.array([1, 1 - limit])
            swing = 0.0
            if np.isfinite(nose).all():  # a formula without a root has no nose
                swing = abs(np.diff(formula.powers(v[:2], nose, others))).max() / self._base
            errors.nose = max(errors.nose, gaps.max(), gaps[0] + swing)
        found = []
        for kind, extremes in (("voltage", (np.min, np.max)), ("line", (np.max,))):
            true = np.sqrt(np.maximum(inner[:, self.whole.roles == kind], 0)).T
            fitted = formula.inner(kind, v, lam, others)  # type: ignore[arg-type]
            misses = [abs(f(true, 0) - f(fitted, 0))[held] for f in extremes if len(true)]
            found.append(float(np.max(misses, initial=0)))
        errors.limit, errors.voltage = max(errors.limit, limit), max(errors.voltage, found[0])
        errors.loading = max(errors.loading, found[1])
        return np.array([power, limit, found[0]])


def _rivals(network: Network, rays: Sequence[Ray]) -> list[int]:
    """Return the buses that sag most in one collapse, and take little part in another."""
    sags = np.array([ray.sags for ray in rays])
    weakest = np.unique(sags.argmax(axis=1)).tolist()
    return [network.buses[k].id for k in weakest if sags[:, k].min() < BYSTANDER]


def critical(inner: Sequence[Inner], blocks: Sequence[Floats], gap: float) -> list[int]:
    """Return few quantities that hold the extreme and the tightest one of each block's rows."""
    kinds = np.array([each.role for each in inner])
    low, high = (np.array([getattr(e, side) or np.nan for e in inner]) for side in ("low", "high"))
    kept = {k for k, each in enumerate(inner) if each.kind == "reactive"}
    for kind, factors in (
        *(("voltage", factors) for factors in (-1.0, 1.0, -(low**-2), high**-2)),
        ("line", 1.0),
        ("flow", 1.0),
    ):
        columns = np.flatnonzero((kinds == kind) & np.isfinite(factors))
        if not len(columns):
            continue
        own, least = np.broadcast_to(factors, len(inner))[columns], None
        if kind == "flow":  # which have no unit of their own
            least = gap * max(float(block[:, columns].max()) for block in blocks) + 1e-300
        near = np.vstack([_near_the_top(block[:, columns] * own, gap, least) for block in blocks])
        near = near[~near[:, np.isin(columns, list(kept))].any(axis=1)]
        while len(near):
            best = near.sum(axis=0).argmax()
            kept.add(int(columns[best]))
            near = near[~near[:, best]]
    return sorted(kept)


def _near_the_top(scores: Floats, gap: float, least: float | None) -> NDArray[np.bool_]:
    """Tell which scores are within a gap of their row's best, or with a `least` unit a share."""
    top = scores.max(axis=1, keepdims=True)
    return np.asarray(scores >= top - gap * (1 if least is None else np.maximum(top, least)))
