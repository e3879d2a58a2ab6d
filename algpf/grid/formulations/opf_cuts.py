"""Cuts that turn bounds on the voltages into a tighter first-order relaxation.

The relaxation can lose more power in a branch than any voltages would, since it only knows that
`|Vf|^2 |Vt|^2 >= |Vt Vf*|^2`. The opposite inequality is not convex, but on a small range of the
voltages it is nearly linear. As in Gopinath and others (2020), its envelopes on that range are
added as cuts. The range here is a polygon round the ratio `Vt / Vf`, with an interval for each
magnitude, and all arithmetic on it is exact.
"""

import math
from fractions import Fraction
from functools import cached_property

from algpf.grid.formulations.opf import OpfModel
from algpf.grid.formulations.phasors import constant
from algpf.grid.model.admittance import branch_admittances
from algpf.moments.extremes import Quantity
from algpf.moments.polygons import Polygon, clipped, planes_below, rectangle, rounded_down
from algpf.moments.polynomial import Monomial, Poly

Pair = tuple[int, int]  # buses that a branch joins
Interval = tuple[Fraction, Fraction]
# Room for the squared voltage across a branch. On a very short line a cut could otherwise leave
# a set so thin that an interior-point method cannot find its inside.
_ROOM = Fraction(1, 2**23)


class VoltageRanges:
    """What is known of the voltages at the points of interest, for buses with both limits."""

    def __init__(self, model: OpfModel) -> None:
        self.model = model
        self.magnitudes: dict[int, Interval] = {
            bus.id: (bus.vmin, bus.vmax)
            for bus in model.network.buses
            if bus.vmin is not None and bus.vmin > 0 and bus.vmax is not None
        }
        self.ratios: dict[Pair, Polygon] = {}
        self._known: dict[Pair, tuple[object, list[Poly]]] = {}

    @cached_property
    def _currents(self) -> list[tuple[int, Poly]]:
        """Each end of a rated branch, with its squared current over the squared rating."""
        voltage, currents = self.model.phasors.voltage, []
        for branch in self.model.network.branches:
            f, t = branch.from_bus, branch.to_bus
            ff, ft, tf, tt = map(constant, branch_admittances(branch))
            for bus, own, other, across in ((f, ff, t, ft), (t, tt, f, tf)):
                if branch.rate_a and bus in self.magnitudes:
                    current = voltage[bus] * own + voltage[other] * across
                    square = current.abs2() - own.abs2() * _ROOM
                    currents.append((bus, square * branch.rate_a**-2))
        return currents

    def monomial(self, first: int, second: int) -> Monomial:
        """Return the first voltage times the conjugate of the second."""
        return next(iter(self.model.phasors.product(first, second).terms))

    def squared_magnitude(self, bus: int, sign: int) -> Quantity:
        return Quantity(self.monomial(bus, bus), sign)

    def ratio_along(self, pair: Pair, direction: complex) -> Quantity:
        f, t = pair
        low, high = self.magnitudes[f]
        weight = direction.conjugate()
        return Quantity(self.monomial(t, f), weight, self.monomial(f, f), (low**2, high**2))

    def narrow_magnitude(self, bus: int, sign: int, least: float) -> None:
        """Take in a lower bound on `squared_magnitude(bus, sign)`."""
        low, high = self.magnitudes[bus]
        if sign > 0:
            low = min(max(low, _root_below(Fraction(least))), high)
        else:
            high = max(min(high, _root_above(Fraction(-least))), low)
        self.magnitudes[bus] = low, high

    def narrow_ratio(self, pair: Pair, direction: complex, least: float) -> None:
        """Take in a lower bound on `ratio_along(pair, direction)`."""
        reach = self.magnitudes[pair[1]][1] / self.magnitudes[pair[0]][0]
        polygon = self.ratios.get(pair) or rectangle((-reach, reach), (-reach, reach))
        plane = Fraction(direction.real), Fraction(direction.imag), -Fraction(least)
        self.ratios[pair] = clipped(polygon, plane) or polygon  # any range holds all of no points

    def cuts(self) -> list[Poly]:
        """Return polynomials that are not negative at any feasible point within these ranges."""
        cuts = []
        for bus, current in self._currents:
            # A rating bounds the current by 1 / |V|^2, which lies below its chord.
            low, high = (limit**2 for limit in self.magnitudes[bus])
            chord = (low + high - self.model.phasors.square[bus]) * (1 / (low * high))
            cuts.append(chord - current)
        for pair, polygon in self.ratios.items():
            state = polygon, self.magnitudes[pair[0]], self.magnitudes[pair[1]]
            if pair not in self._known or self._known[pair][0] != state:
                found = self._discs(pair) + self._sectors(pair)
                self._known[pair] = state, [cut + _ROOM for cut in found]
            cuts += self._known[pair][1]
        return cuts

    def _discs(self, pair: Pair) -> list[Poly]:
        """Bound the squared modulus of the ratio by planes, and multiply by `|Vf|^2`."""
        (f, t), polygon, phasors = pair, self.ratios[pair], self.model.phasors
        real, imag = phasors.product(t, f).parts()
        return [
            -(phasors.square[t] + real * a + imag * b + phasors.square[f] * c)
            for a, b, c in planes_below(polygon, [-x * x - y * y for x, y in polygon])
        ]

    def _sectors(self, pair: Pair) -> list[Poly]:
        """Bound `|Vf| |Vt|` by planes in the squares, and that by the range of the angle."""
        (f, t), polygon, phasors = pair, self.ratios[pair], self.model.phasors
        angles = [math.atan2(y, x) for x, y in polygon]
        middle = (min(angles) + max(angles)) / 2
        cosine, sine = Fraction(math.cos(middle)), Fraction(math.sin(middle))
        along = [cosine * x + sine * y for x, y in polygon]
        if min(along) <= 0:
            return []
        sizes = [_root_above(x * x + y * y) for x, y in polygon]
        narrowness = rounded_down(min(a / size for a, size in zip(along, sizes, strict=True)))
        least = rounded_down(min(along) / _root_above(cosine**2 + sine**2))
        region = rectangle(self.magnitudes[f], self.magnitudes[t])
        for plane in (-least, Fraction(1), Fraction(0)), (max(sizes), Fraction(-1), Fraction(0)):
            region = clipped(region, plane)
        # Its sides lie along the axes or point to the origin, so they stay straight when squared.
        squares = tuple((a * a, b * b) for a, b in region)
        real, imag = phasors.product(t, f).parts()
        central = real * cosine + imag * sine
        return [
            central - (phasors.square[f] * a + phasors.square[t] * b + c) * narrowness
            for a, b, c in planes_below(squares, [a * b for a, b in region])
        ]


def _root_below(square: Fraction) -> Fraction:
    return Fraction(math.isqrt(max(math.floor(square * 4**48), 0)), 2**48)


def _root_above(square: Fraction) -> Fraction:
    return _root_below(square) + Fraction(1, 2**48)
