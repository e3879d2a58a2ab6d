"""Proofs that a curve is regular from a known point to its first event.

A tube is a parametric Krawczyk test. Its centre is a Taylor polynomial x(s), for s from -1 to 1, in
which one held coordinate is linear. With C the computed inverse of the Jacobian J at x(0), the map
y -> y - C F(x(s) + y) moves the other coordinates. F is quadratic, so J is affine:

    I - C J(x(s) + y) = I - C J(x_0) - sum s^j C B(x_j) - C B(y).

In a weighted maximum norm that is at most kappa + L |y|, and C F(x(s)) is at most eta. The map thus
contracts by q = (1 + kappa) / 2 within R = (1 - kappa) / 2L. If r = eta / (1 - q) is below R, then
for every s the exact equations have one zero within R, which lies within r and is regular.

A zero that is known to lie within R of a tube's centre is on that tube's curve. So each tube hands
its end to the next, and together they hold one curve. Its tangent obeys J z' = 0, which bounds
z' - x' in the same norm, and so proves that the last unknown rises until it turns. It also gives
the slope of a guard, which is all that tells its sign at a corner, where it is exactly zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from algpf.numerics.bands import SAFETY, UNDERFLOW, UNIT, Band
from algpf.numerics.linear import System
from algpf.numerics.series import Arc, Point, root
from algpf.numerics.terms import ONE, Floats, Terms
from algpf.runtime.run import Run

Box = tuple[Floats, Floats]
"""Lower and upper bounds of a point."""

Slacks = Callable[[Band], Band]

_ORDER = 16
_AIM = 0.7  # for kappa; nearer to 1, longer tubes no longer make up for the failed ones
_EDGE = 0.95  # of a tube, where it meets the next
_TRUNCATION = 1e-13  # of a centre, at which it adds little to the rounding
_ROUGH = 1e-11  # the same, where a short tube refines the event and no corner needs a narrow box
_OVERSHOOT = 0.7  # of its length; a tube that should be shorter than this is not worth testing
_CRUDE_SHARE = 0.03  # of kappa, for the high orders that are bounded without cancellation
_LEAST_WEIGHT = 0.03
_NARROW = 1e-11  # relative width at which an event's box is not worth refining
_SHORT = 0.1  # of a tube, for the one that refines it
_FIRST_LENGTH = 0.03
_LOCAL_LENGTHS = 1e-3, 1e-4, 1e-6
_SHORTEST = 1e-9
_MOST_TUBES = 3000


@dataclass(frozen=True, eq=False)
class Tube:
    """The curve lies in `band`, and is the only one within `sole` of its centre."""

    band: Band
    sole: Floats
    held: int
    rates: Band  # the derivative of each unknown
    raised: int  # the unknown that a ray raises

    @property
    def rising(self) -> Band:
        return self.rates.select([self.raised])

    def slope(self, polynomial: Terms) -> Band:
        """Enclose the derivative of a polynomial along the curve."""
        width = len(self.sole)
        return self.band.beside(self.rates).through(polynomial.derivative_along(width, width))

    def entry(self, box: Box) -> tuple[float, float] | None:
        """Prove that a zero in a box is on the curve. Return two places that it is between."""
        first, slope = self.band.centre[:2, self.held]
        places = [(end[self.held] - first) / slope for end in box]
        slack = 8 * UNIT * max(map(abs, places)) + UNDERFLOW
        start, end = min(places) - slack, max(places) + slack
        if not -1 <= start <= end <= 1:
            return None
        low, high = Band(self.band.centre, 0 * self.sole).range(start, end)
        inside = np.maximum(box[1] - low, high - box[0]) * SAFETY < self.sole
        inside[self.held] = True
        return (float(start), float(end)) if inside.all() else None


@dataclass(frozen=True)
class Proof:
    """The event lies in `box`. If there is none, the proof got as far as the value `reached`."""

    box: Box | None
    reached: float


class Corner(NamedTuple):
    """A guard that is zero where a curve meets another, by its number and as a polynomial."""

    number: int
    polynomial: Terms


class Prover:
    """Tubes on the curve of a ray's `terms`, whose coefficients are the exact ones rounded once.

    The guards are numbered with 0 for the rise of the last unknown, and the `slacks` from 1.
    """

    def __init__(self, terms: Terms, weights: Floats, slacks: Slacks, run: Run) -> None:
        self._outer = System(terms, len(weights), keeps_terms=True)
        self._terms = quadratic = self._outer.quadratic
        self._system = System(quadratic, quadratic.height + 1)
        self._weights = np.pad(weights, (0, self._system.width - len(weights)))
        self._last, self._slacks, self._run = len(weights) - 1, slacks, run
        self._sizes = abs(quadratic)
        curved = (quadratic.factors != ONE).all(axis=0)
        self._bends = Terms(
            quadratic.height, quadratic.rows, self._sizes.coefficients * curved, quadratic.factors
        )
        self._norm: Floats | None = None
        self._lipschitz, self._normed = 1e6, -1

    def prove(
        self,
        start: Box,
        target: int,
        left: Corner | None = None,
        met: Corner | None = None,
        narrow: bool = True,
    ) -> Proof:
        """Prove that from the zero in `start` all guards are positive, until `target` vanishes.

        That of the corner just `left` is zero at the start, and must rise. If the target is a
        corner too, it is `met` with a negative slope. A `narrow` box takes one more tube.
        """
        box, length = self._lifted(start), _FIRST_LENGTH
        found: Box | None = None
        truncation = _ROUGH if narrow and left is None and met is None else _TRUNCATION
        arc = Arc(np.array([(box[0] + box[1]) / 2, self._weights * 0]), 0.0)
        heading = np.eye(1, self._system.width, self._last)[0]
        arc = self._series(Point(arc.at(0.0), heading)) or arc
        stage = self._run.stage("Proving the branch")
        while length > _SHORTEST and stage.done < _MOST_TUBES and arc.coefficients[1].any():
            stage.advance()
            ahead = self._series(self._ahead(arc, _EDGE * length))
            tube, growth = (None, 0.5) if ahead is None else self._tube(ahead, length, truncation)
            entry = None if tube is None else tube.entry(box)
            if ahead is None or tube is None or entry is None:
                length *= min(growth, 0.7)
                continue
            guards, leave = tube.rising.beside(self._slacks(tube.band)), _EDGE
            numbers = np.arange(len(guards.radius))
            if left is not None and guards.select([left.number]).is_positive(*entry):
                left = None
            ends = _sign_change(guards.select([target]), entry[1])
            others = guards.select(numbers != target)
            if left is not None:  # its slope stands in for it
                ends = None if left.number == target else ends
                kept, slope = numbers != left.number, tube.slope(left.polynomial)
                others = guards.select(kept & (numbers != target)).beside(slope)
                guards = guards.select(kept).beside(slope)
            if (
                ends
                and guards.is_positive(entry[0], ends[0])
                and others.is_positive(entry[0], ends[1])
                and (met is None or tube.slope(-met.polynomial).is_positive(*ends))
            ):
                low, high = (bound[: self._last + 1] for bound in tube.band.range(*ends))
                is_narrow = high[-1] - low[-1] < _NARROW * max(abs(low[-1]), 1)
                if is_narrow or found is not None or not narrow:
                    return Proof((low, high), float(low[-1]))
                # A short tube has a smaller residual, so step up to the event and try one.
                found, leave, growth = (low, high), max(entry[1], ends[0] - _SHORT), _SHORT
            elif entry[1] >= leave or not guards.is_positive(entry[0], leave):
                length /= 4
                continue
            box, arc = tube.band.range(leave, leave), Arc(ahead.coefficients, leave * length)
            length *= growth
        return Proof(found, float(box[0][self._last]))

    def turns_back(self, corner: Box, guard: Terms) -> bool:
        """Prove that, at the zero in a box, a guard rises only where the last unknown falls."""
        box, heading = self._lifted(corner), np.eye(1, self._system.width, self._last)[0]
        arc = self._series(Point((box[0] + box[1]) / 2, heading))
        for length in _LOCAL_LENGTHS:
            tube = None if arc is None else self._tube(arc, length)[0]
            if tube is not None and (entry := tube.entry(box)) is not None:
                return tube.rising.beside(tube.slope(-guard)).is_positive(*entry)
        return False

    def enclose(self, near: Point, target: int) -> Box | None:
        """Prove only that a guard vanishes near a point, on some curve."""
        return self._local(near, lambda t: t.rising.beside(self._slacks(t.band)).select([target]))

    def crossing(self, near: Point, value: float) -> Box | None:
        """Enclose a zero near a point, at which the last unknown has this value."""
        gap = Terms.of([[(1.0, (self._last,)), (-value, ())]])
        return self._local(near, lambda tube: tube.band.through(gap))

    def _local(self, near: Point, guard: Callable[[Tube], Band]) -> Box | None:
        heading = np.pad(near.tangent, (0, self._system.width - len(near.z)))
        arc = self._series(Point(self._outer.lift(near.z), heading))
        for length in _LOCAL_LENGTHS:
            tube = None if arc is None else self._tube(arc, length)[0]
            if tube is not None and (ends := _sign_change(guard(tube), -1.0)) is not None:
                low, high = tube.band.range(*ends)
                return low[: self._last + 1], high[: self._last + 1]
        return None

    def _lifted(self, box: Box) -> Box:
        centre = (box[0] + box[1]) / 2
        radius = np.maximum(box[1] - centre, centre - box[0])
        outer = self._outer.lift(np.abs(centre) + radius)
        radius = outer - self._outer.lift(np.abs(centre)) + 8 * self._outer.degree * UNIT * outer
        centre = self._outer.lift(centre)
        return centre - radius, centre + radius

    def _ahead(self, arc: Arc, distance: float) -> Point:
        """Guess the point at which the fastest coordinate has moved this far beyond an arc."""
        end = arc.point(arc.length)
        held = self._fastest(end)
        step = distance / abs(end.tangent[held] * self._weights[held])
        z = arc.at(arc.length + step)
        z[held] = end.z[held] + step * end.tangent[held]
        return Point(z, end.tangent)

    def _fastest(self, at: Point) -> int:
        return int(np.abs(at.tangent * self._weights).argmax())

    def _series(self, near: Point) -> Arc | None:
        """Return the series in the fastest coordinate, as far as it is accurate."""
        held = self._fastest(near)
        scales = self._weights * (np.arange(len(near.z)) == held)
        found = self._system.kernel.expand(near.z, near.tangent, scales, held, _ORDER)
        factors = None if found is None else self._system.factor(found[0][0], [held])
        if found is None or factors is None:
            return None
        found[0][2:, held] = 0
        self._held, self._factors = held, factors
        return Arc(found[0], 0.0)

    def _tube(
        self, arc: Arc, length: float, truncation: float = _TRUNCATION
    ) -> tuple[Tube | None, float]:
        """Test the latest series this far on both sides. Also return a factor for the length."""
        held, orders = self._held, np.arange(_ORDER + 1.0)[:, None]
        centre = arc.coefficients * length**orders
        exact = Band(centre, np.zeros(centre.shape[1]))
        natural = np.maximum(np.abs(arc.coefficients[:2]).max(axis=0), 1.0)
        np.divide(1, self._weights, out=natural, where=self._weights > 0)
        norm = natural if self._norm is None else self._norm
        if held != self._normed:  # Rows that hardly moved while another was held may do so now.
            norm = norm + natural
        # The low orders of C B(x_j) are multiplied out, since their entries cancel.
        tails = np.cumsum(np.abs(centre[::-1]), axis=0)[::-1] * SAFETY
        allowed = (truncation / ((tails[-2] / natural).max() + UNDERFLOW)) ** (1 / _ORDER)
        if not allowed > _OVERSHOOT:
            return None, allowed if allowed > _SHORT else _SHORT
        sharp = int(((tails[1:-1] / norm).max(axis=1) * self._lipschitz > _CRUDE_SHARE).sum())
        residual = exact.through(self._terms)
        # An entry of a Jacobian, and then of its product with C, sums no more than all the terms.
        rounding = 2 * UNIT * (len(self._terms.rows) + 8) * self._sizes.rate(exact.size, norm)
        vectors = np.array(
            [
                self._bends.rate(tails[sharp + 1], norm) + rounding,
                self._bends.rate(norm, norm),
                residual.size + residual.radius,
            ]
        )
        kernel, directions = self._factors.kernel, centre[1 : sharp + 1]
        bounds = self._run.kernel(lambda c: kernel.inverse_bounds(directions, norm, vectors, c))
        bounds = bounds * SAFETY + UNDERFLOW
        drift, bend, shift = bounds[:-2].sum(axis=0) * SAFETY, bounds[-2], bounds[-1]
        kappa, lipschitz, eta = ((row / norm).max() * SAFETY for row in (drift, bend, shift))
        if not np.isfinite([kappa, lipschitz, eta]).all():
            return None, _SHORT
        # A step of the power method, towards the weights in which kappa is least.
        self._norm = drift / (drift / natural).max() + _LEAST_WEIGHT * natural
        self._norm[held], self._lipschitz, self._normed = natural[held], lipschitz, held
        growth = min(2, max(_AIM / kappa, _SHORT), allowed)
        room = (1 - kappa) / 2 / SAFETY  # at most 1 - q
        sole, radius = room / lipschitz / SAFETY, eta / room * SAFETY
        if not (room > 0 and radius < sole):
            return None, growth
        radii = (shift + radius * (drift + radius * bend)) * SAFETY
        radii[held] = 0
        # J(z) x' is the residual's derivative plus B(x') y, and deriving multiplies by the degree.
        doubts = _ORDER * (2 * eta + kappa * radius) / room * norm
        doubts[held] = 0
        slopes = (orders * centre)[1:]
        rates = Band(slopes, (doubts + UNIT * abs(slopes).sum(axis=0)) * SAFETY)
        return Tube(Band(centre, radii), sole * norm / SAFETY, held, rates, self._last), growth


def _sign_change(guard: Band, start: float) -> tuple[float, float] | None:
    """Return two close places at which one function is proved to have opposite signs."""
    coefficients = guard.centre[:, 0]
    grid = np.linspace(start, 1, 65)
    signs = np.sign(polynomial.polyval(grid, coefficients))
    if (signs == signs[0]).all():
        return None
    after = int((signs != signs[0]).argmax())
    place = root(lambda s: float(polynomial.polyval(s, coefficients)), grid[after - 1], grid[after])
    slope = abs(polynomial.polyval(place, polynomial.polyder(coefficients))) + UNDERFLOW
    low, high = guard.range(place, place)
    for spread in float(high[0] - low[0]) / slope * 4.0 ** np.arange(4):
        ends = place - spread, place + spread
        if start <= ends[0] and ends[1] <= 1:
            before, behind = (np.concatenate(guard.range(end, end)) * signs[0] for end in ends)
            if (before > 0).all() and (behind < 0).all():
                return ends
    return None
