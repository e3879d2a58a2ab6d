"""Fit a closed form in pieces to a feeder whose controls act.

The feeder is nearly flat in V until its taps are spent, and then follows V as a frozen one does.
Each such bend is a corner of the formula. What remains is dead band, which no function of the
parameters can remove. It grows with the load, so the fit is closest in the regulating range.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from algpf.grid.model.closed_form import Formula, InnerKind, Piece, Range
from algpf.numerics.corner_fit import MOST_CORNERS, CornerFit, Weights, find_corners
from algpf.numerics.sparse_fit import Monomials, SparseFit, corners, rounded_up, spread
from algpf.numerics.terms import Floats, Indices
from algpf.runtime.assurance import WARNING
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run
from algpf.studies.equivalent.closed import ClosedForm, Regulation
from algpf.studies.equivalent.driver import Search, drive, stated, verdict
from algpf.studies.equivalent.fitting import critical
from algpf.studies.equivalent.samples import Sampler, base_load, formula_of
from algpf.studies.equivalent.walks import Track, Walker

_USUAL = {"V": (0.9, 1.1), "lam": (0.0, 1.3)}
NEAR_NOSE = 0.98  # dead bands move the limit too, and the root magnifies that
_FARTHEST = 50.0  # in lam
_FINEST = 5e-3  # the default tolerance where there is little dead band
_BANDS = 2.5  # the default tolerance, in dead bands
_USELESS = 0.05  # of the base load, beyond a default tolerance
_NEIGHBOURS = 0.02  # of each range; samples this close differ by their dead band, and not by a bend
_SHORT = (30, 12)  # counts of terms to try, where the formula is not printed
_MEASURED: tuple[InnerKind, ...] = ("voltage", "line")
_FEW = (8,)
_INNER_AIM = 2e-3
_BEND = 0.015  # of V, each way; about a dead band
_STIFFNESS = 1.5  # the weight of such a second difference, which hardly rounds a true corner
_VALUES_A_BEND = 4
_CLEAR_OF_NOSE = 0.85
_EFFORTS = (
    (500, 16),
    (5000, 8),
    (math.inf, 3),
)  # below so many unknowns, the walks for each parameter


def regulated_form(
    sampler: Sampler, given: Collection[str], tolerance: float | None, run: Run
) -> tuple[ClosedForm, list[str]]:
    """Return a model that holds in all its ranges, and meets a tolerance in the regulating range.

    That is the whole of each range that was `given`.
    """
    network, ranges = sampler.network, sampler.ranges
    usual = [each if each.name in given else _usual(each) for each in ranges]
    job = _Job(sampler, usual, run)
    job.survey()
    band = job.dead_band()
    job.tolerance = tolerance or rounded_up(
        max(_FINEST, _BANDS * band.max()) + 1.5 * job.largest_steps().max(), 2
    )
    search = Search(job.effort * len(ranges) * 2 // 3, ())
    formula = drive(job, job.units, search, job.tolerance, run, "regulated form")[0]
    form, place = job.measured(formula, band)
    assert form.regulation is not None
    error = max(form.regulation.p_error, form.regulation.q_error)
    reason = f"The controls' dead bands alone leave {band.max():.2g}."
    if not band.any():
        reason = "The feeder bends more than a short formula follows."
    useless = {} if tolerance else {"useless": max(_USELESS, 2 * job.tolerance)}
    return form, [
        *verdict(network.name, error, job.tolerance, place, reason, **useless),
        *job.notes,
    ]


class _Job:
    """A unit is a point of the regulating range, to which the feeder walks from the last."""

    def __init__(self, sampler: Sampler, usual: Sequence[Range], run: Run) -> None:
        self.walker, self.ranges, self.usual = Walker(sampler), tuple(sampler.ranges), tuple(usual)
        self.tolerance, self.notes = _FINEST, list[str]()
        count = len(usual)
        self.effort = next(effort for most, effort in _EFFORTS if sampler.model.size < most)
        self._is_large = self.effort == _EFFORTS[-1][1]
        rim = [k ^ k >> 1 for k in (*range(2**count), 0)]  # Gray's order walks along the edges
        self.units = np.vstack(
            [corners(count)[rim], spread(self.effort * count, count)[2**count :]]
        )
        self._network, self._base = sampler.network, base_load(sampler.network)
        self._random = run.random("walks")
        self._noses: list[Floats] = []
        self._limit: Monomials | None = None
        self._phases: list[Piece] = []
        self._lost: list[str] = []
        self._collapsed = False

    def survey(self) -> None:
        """Walk through the regulating range, and then to the collapse if that is in the ranges."""
        for k, unit in enumerate(self.units):
            if k > 2 ** len(unit) and k % 3:  # as most changes begin at the case as given
                self.walker.state = self.walker.home
            self._visit(_within(self.usual, unit))
        if self.ranges[1].high is None or self._collapsed:
            self._find_limit()
        if self.ranges != self.usual:
            self._roam(self.effort * len(self.ranges) // 2)

    def dead_band(self) -> Floats:
        """Return half the largest gap in P and in Q between ways to nearly the same point."""
        track = Track.joined(self.walker.tracks)
        kept = self._is_usual(track.at) & self._is_held(track.at)
        at, powers = track.at[kept], track.powers[kept, :2] / self._base
        at = at / [(r.high or 0) - r.low for r in self.usual]
        band = np.zeros(2)
        if not self.walker.has_steps:
            return band
        for centre in at[:: 1 + len(at) // 400]:
            near = abs(at - centre).max(axis=1) < _NEIGHBOURS * (len(centre) - 1)
            plane = np.column_stack([np.ones(near.sum()), at[near] - centre])
            left = powers[near] - plane @ np.linalg.lstsq(plane, powers[near], rcond=1e-6)[0]
            band = np.maximum(band, np.ptp(left, axis=0) / 2)
        return band

    def fit(self, units: Floats, aim: float) -> tuple[Formula, bool]:
        """Fit all that the walk has passed, which the `units` are among."""
        track = Track.joined(self.walker.tracks)
        track = Track(*(rows[self._is_within(track.at)] for rows in track))
        at, weights = self._with_bends(track.at)
        v, lam, *others = at.T
        piece = Piece(False, self._limit, (), (), (), corners=())
        used = [True] * len(self.ranges) + [self._limit is not None]
        points = np.column_stack(piece.point(v, lam, others, self.ranges))
        across = np.column_stack([lam, points[:, 1:-1]])
        # A capacitor's steps in Q must not hide the bends in P.
        target, steps = min(aim, _FINEST / 2), self.largest_steps()
        scales = 1 / np.maximum(self.dead_band() + steps * (0, 2), target)
        values = track.powers[:, :2] * scales / self._base
        powers = np.eye(across.shape[1], dtype=int)
        if not self.walker.has_steps:  # without a dead band, it shows that a corner is curved
            powers = np.vstack([powers, powers[0] * 2, powers[0] + powers[1]])
        columns, curved = np.prod(across[:, None] ** powers, axis=2), len(powers) - across.shape[1]
        known = self._known_corners(powers)
        planes = find_corners(points[:, used], columns, values, weights, 0.5, curved, known)
        found = (self._corner(plane, columns, powers) for plane in planes)
        piece = replace(piece, corners=tuple(found))
        points = np.column_stack(piece.point(v, lam, others, self.ranges))
        weighted = partial(CornerFit, points, used=used, corners=len(planes), rooted=used[-1])
        fit, target = weighted(weights), target * self._base
        p, q = fit(track.powers[:, 0], target), fit(track.powers[:, 1], target)
        if steps[1] > _FINEST:  # more terms would follow the ways that the walk happened to take
            q = fit(track.powers[:, 1], target, _FEW if self._limit is None else _SHORT)
        phases = [fit(column, target, _SHORT) for column in track.powers.T[2:]]
        pairs = zip(phases[::2], phases[1::2], strict=True)
        self._phases = [replace(piece, p=active, q=reactive) for active, reactive in pairs]
        inner, every = [], self.walker.inner
        is_grouped = self.walker.is_grouped
        for k in (
            range(len(every)) if is_grouped else critical(every, [track.extremes], _INNER_AIM / 4)
        ):
            each, squares = every[k], track.extremes[:, k]
            slopes = 0.5 / np.sqrt(np.maximum(abs(squares), 0.04))  # of the root that users see
            own = Weights(weights.values * slopes, weights.bends * np.median(slopes))
            inner.append(replace(each, terms=weighted(own)(squares, _INNER_AIM, _SHORT)))
        piece = replace(piece, p=p, q=q, inner=tuple(inner))
        formula = formula_of(self.walker.sampler, self.ranges, [piece])
        return formula, self._usual_error(formula, track) <= aim

    def errors(self, model: Formula, unit: Floats, closely: bool) -> Floats:
        count = len(self.walker.tracks)
        if self._random.random() < 0.5:
            self.walker.state = self.walker.home
        self._visit(_within(self.usual, unit))
        fresh = self.walker.tracks[count:]
        return np.array([max((self._usual_error(model, each) for each in fresh), default=0.0)])

    def measured(self, formula: Formula, band: Floats) -> tuple[ClosedForm, str]:
        """Return the formula with its errors on every walk, and the place of the largest."""
        if self._limit is not None:
            for _ in range(len(self.ranges) + self.effort // 3):
                self._rise(self._drawn())
        if self.ranges != self.usual:
            self._roam(self.effort * len(self.ranges) // 4)
        walker, track = self.walker, Track.joined(self.walker.tracks)
        track = Track(*(rows[self._is_within(track.at)] for rows in track))
        (v, lam, *others), held = track.at.T, self._is_held(track.at)
        usual, gaps = held & self._is_usual(track.at), self._gaps(formula, track)
        self._require_coverage(usual)
        phases = [
            self._gaps(replace(formula, pieces=(piece,)), track, 2 * k)[held].max()
            for k, piece in enumerate(self._phases, 1)
        ]
        kinds, misses = np.array([each.kind for each in walker.inner]), {}
        for kind in (kind for kind in _MEASURED if kind in kinds):
            true = np.sqrt(np.maximum(track.extremes[:, kinds == kind], 0)).T
            fitted = formula.inner(kind, v, lam, others)
            if not walker.is_grouped:
                extremes = (np.min, np.max) if kind == "voltage" else (np.max,)
                true, fitted = (np.array([f(rows, 0) for f in extremes]) for rows in (true, fitted))
            misses[kind] = abs(fitted - true).max(axis=0)
        limits = [abs(float(self._limit_at(at)) / at[1] - 1) for at in self._noses]
        gaps += self.largest_steps()  # on another way, one more bank may have switched
        p_error, q_error = map(stated, gaps[usual].max(axis=0))
        steps = {name: rounded_up(step[1]) for name, step in sorted(walker.steps.items())}
        form = ClosedForm(
            **vars(formula),
            base_mva=float(self._network.base_mva),
            base_load=self._base,
            terms=len(formula.pieces[0].p),
            tolerance=self.tolerance,
            error=stated(gaps[held].max()),
            limit_error=stated(2 * max(limits, default=0.0)),  # few noses, and steps move each
            nose_error=stated(gaps.max()),
            voltage_error=stated(misses["voltage"][held].max()),
            loading_error=stated(misses["line"][held].max()) if "line" in misses else None,
            phases=dict(zip(walker.model.phases, self._phases, strict=True)) or None,
            phase_error=stated(max(phases) + self.largest_steps().max()) if phases else None,
            near_nose=NEAR_NOSE,
            regulation=Regulation(
                self.usual,
                p_error,
                q_error,
                stated(misses["voltage"][usual].max()),
                rounded_up(band.max(), 2) if band.any() else 0.0,
                steps,
            ),
        )
        return form, walker.name(track.at[usual][gaps[usual].max(axis=1).argmax()])

    def largest_steps(self) -> Floats:
        """Return the largest jump of any capacitor in P and in Q, as shares of the base load."""
        return np.asarray(np.max([np.zeros(2), *self.walker.steps.values()], axis=0) / self._base)

    def _visit(self, target: Floats) -> bool:
        """Walk to a point, or to just short of the limit there."""
        walker, short = self.walker, NEAR_NOSE * float(self._limit_at(target))
        target[1] = min(target[1], max(short, self.ranges[1].low))
        try:
            reached = walker.go(target)
        except LimitError as error:
            self._lose(error)
            return False
        self._collapsed |= not reached
        return reached

    def _lose(self, error: LimitError) -> None:
        """Give up one walk, or the whole fit if much of the ranges has no steady state."""
        self.walker.solver.run.check()
        self._lost.append(str(error))
        if len(self._lost) > 2 + len(self.units) // 4:
            raise error

    def _require_coverage(self, usual: NDArray[np.bool_]) -> None:
        walker, causes = self.walker, [*self._lost, *(cause for cause, _ in self.walker.hunts)]
        is_grave = self._lost or any(self._is_usual(at[None])[0] for _, at in walker.hunts)
        if causes and (walker.unsettled > walker.strides / 3 or not usual.any()):
            raise LimitError(causes[0])
        if not usual.any():
            raise LimitError(
                f"{self._network.name} collapses in the whole regulating range. Give a --range."
            )
        if causes:
            self.notes.append(
                f"{WARNING if is_grave else ''}The walks found no steady state at {len(causes)} "
                f"place(s), which the errors leave out. {causes[0]}"
            )

    def _roam(self, count: int) -> None:
        for _ in range(count):
            target = self._drawn()
            high = min(self.ranges[1].high or math.inf, float(self._limit_at(target)))
            target[1] = self._random.uniform(self.ranges[1].low, high)
            self._visit(target)

    def _drawn(self) -> Floats:
        return _within(self.ranges, np.array([self._random.random() for _ in self.ranges]))

    def _rise(self, site: Floats) -> bool:
        """Raise lam to the collapse, and tell whether there is one."""
        site[1] = self.ranges[1].low
        if self._is_large and (self._limit or (self._noses and len(site) == 2)):  # V only rises
            site[1] = max(
                site[1], 0.7 * (float(self._limit_at(site)) if self._limit else self._noses[-1][1])
            )
        if not self._visit(site):
            return False
        try:
            end = self.walker.nose(_FARTHEST)
        except LimitError as error:
            self._lose(error)
            return False
        if end is not None:
            self._noses.append(np.array([site[0], end, *site[2:]]))
        return end is not None

    def _find_limit(self) -> None:
        free = len(self.ranges) - 1
        units = (
            np.linspace(0, 1, 6 + self.effort // 3)[:, None]
            if free == 1
            else spread(8 * free, free)
        )
        if not all(self._rise(_within(self.ranges, np.insert(unit, 1, 0))) for unit in units):
            cause = self._lost[-1] if self._lost else ""
            if self._collapsed:
                raise LimitError(
                    f"{self._network.name} collapses in these ranges, but its limit was not found "
                    f"in all of them. Narrow a --range. {cause}".strip()
                )
            self.ranges, self._noses = (self.ranges[0], self.usual[1], *self.ranges[2:]), []
            self.notes.append(
                f"The model ends at lam = {self.usual[1].high:g} and has no root t, as no collapse "
                f"was reached. {cause}".strip()
            )
            for unit in corners(len(self.ranges)):
                self._visit(_within(self.ranges, unit))
            return
        v, ends, *others = np.array(self._noses).T
        rest = Piece(False, None, (), (), ()).variables(v, others, self.ranges)
        points = np.column_stack([0 * v, *rest, 0 * v])
        fit = SparseFit(
            points, 1 / ends, len(ends) // 2 + 1 if free == 1 else 3, [False, *[True] * free, False]
        )
        self._limit = tuple((c, k[:-1]) for c, k in fit(np.ones(len(ends)), 2e-4)[0])

    def _limit_at(self, at: Floats) -> Floats:
        piece, (v, _, *others) = Piece(False, self._limit, (), (), ()), at.T
        return np.asarray(piece.loadability(v, piece.variables(v, others, self.ranges)))

    def _is_held(self, at: Floats) -> NDArray[np.bool_]:
        return np.asarray(at[:, 1] <= NEAR_NOSE * self._limit_at(at) * (1 + 1e-9))

    def _is_usual(self, at: Floats) -> NDArray[np.bool_]:
        return np.asarray(_beyond(self.usual, at) < 1e-9)

    def _is_within(self, at: Floats) -> NDArray[np.bool_]:
        return np.asarray(_beyond(self.ranges, at) < 1e-9)

    def _weights(self, at: Floats) -> Floats:
        """Let errors grow outside the regulating range, and next to the nose."""
        weights: Floats = 1 / (1 + 12 * np.minimum(_beyond(self.usual, at), 0.5))
        return np.asarray(np.where(self._is_held(at), weights, weights / 4))

    def _with_bends(self, at: Floats) -> tuple[Floats, Weights]:
        """Add second differences in V where steps make noise. The nose itself is a true bend."""
        step = _BEND * np.eye(at.shape[1])[0]
        middles = at[:: _VALUES_A_BEND if self.walker.has_steps else len(at) + 1][1:]
        is_clear = middles[:, 1] < _CLEAR_OF_NOSE * self._limit_at(middles - step)
        middles = middles[is_clear]
        weights = Weights(self._weights(at), _STIFFNESS * self._weights(middles))
        return np.vstack([at, middles - step, middles, middles + step]), weights

    def _known_corners(self, powers: Indices) -> list[Floats]:
        """Return a plane through the places of each change of mode, if there are few kinds."""
        planes = []
        for places in self.walker.bends.values() if len(self.walker.bends) <= MOST_CORNERS else ():
            at = np.array(places)
            v, lam, *others = at.T
            rest = Piece(False, None, (), (), ()).variables(v, others, self.ranges)
            columns = np.prod(np.column_stack([lam, *rest])[:, None] ** powers, axis=2)
            columns = np.column_stack([np.ones(len(at)), columns]) * self._weights(at)[:, None]
            if len(at) > columns.shape[1]:  # V - 1 is the third, and is fitted by the others
                rates = np.linalg.lstsq(np.delete(columns, 2, axis=1), -columns[:, 2], rcond=None)[
                    0
                ]
                planes.append(np.insert(rates, 2, 1.0))
        return planes

    def _corner(self, plane: Floats, across: Floats, powers: Indices) -> Monomials:
        """Write a plane in lam, V - 1 and the rest, so that its corner is 0 in the case."""
        v, lam, *others = self.walker.place(self.walker.home)
        rest = Piece(False, None, (), (), ()).variables(v, others, self.ranges)
        effects = abs(plane[1:]) * np.ptp(across, axis=0)
        plane = plane / abs(
            plane[2] if effects[1] > effects.max() / 20 else plane[1 + effects.argmax()]
        )
        powers = np.vstack([0 * powers[0], powers])
        if plane @ np.prod(np.array([lam, *rest]) ** powers, axis=1) > 0:
            plane = -plane
        terms = zip(plane.tolist(), map(tuple, powers.tolist()), strict=True)
        return tuple((round(c, 5), k) for c, k in terms if round(c, 5))

    def _gaps(self, formula: Formula, track: Track, first: int = 0) -> Floats:
        v, lam, *others = track.at.T
        fitted = np.column_stack(formula.powers(v, lam, others))
        return np.asarray(abs(fitted - track.powers[:, first : first + 2]) / self._base)

    def _usual_error(self, formula: Formula, track: Track) -> float:
        kept = self._is_usual(track.at) & self._is_held(track.at)
        return float(self._gaps(formula, track)[kept].max(initial=0))


def _usual(each: Range) -> Range:
    if each.name not in _USUAL:
        return each
    low, high = _USUAL[each.name]
    return replace(each, low=min(low, each.value), high=max(high, each.value))


def _within(ranges: Sequence[Range], unit: Floats) -> Floats:
    low, high = np.array([(r.low, r.low if r.high is None else r.high) for r in ranges]).T
    return np.asarray(low + unit * (high - low))


def _beyond(ranges: Sequence[Range], at: Floats) -> Floats:
    """Return how far each point is outside some ranges, in their widths."""
    low, high = np.array([(r.low, _FARTHEST if r.high is None else r.high) for r in ranges]).T
    return np.asarray((np.maximum(low - at, at - high) / (high - low)).max(axis=1).clip(0))
