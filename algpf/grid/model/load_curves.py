"""The power of loads that leave their laws at low and high voltage, as OpenDSS's do.

With v the voltage over the nominal one, a part v^e of a law holds from vmin to vmax. Above, it is
the impedance that draws the same at vmax. Below vlow it is the nominal impedance, and between vlow
and vmin its current is a straight line. A load that is `nominal_at_edges` takes e as 0 in those
formulas, so it jumps at vmin and at vmax. A ZIP load with a cutoff fades out there, as a logistic.

One with `fixed_kvar` (models 6 and 7) has no straight line: its P is the impedance of the nearer
edge, and its Q the nominal impedance. A generator that `limits_current` has the current of vmin at
every lower voltage. `outside` multiplies P and Q beyond the edges, where OpenDSS departs from these
rules: it reverses the Q of a generator of model 7, and gives a third for one phase in delta.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from algpf.grid.model.laws import Exponent, Law
from algpf.grid.model.phases import IDLE_SHARE, Injection

Phasors = NDArray[np.complex128]
Powers = list[tuple[float, Exponent]]
"""A sum of coefficients times powers of v."""

CUTOFF_RATE = 1000.0
"""How steep OpenDSS makes the logistic."""

TURN = cmath.rect(1, math.tau / 3)
"""What brings the next phase of a positive sequence to the angle of this one."""


class Band(NamedTuple):
    """Up to `high`, the shares of the nominal P and Q are these `sums`, before any cutoff."""

    name: str
    high: float
    sums: tuple[Powers, Powers]
    fades: bool


@dataclass(frozen=True, eq=False)
class LoadCurve:
    """The share of its nominal power that a load draws at each voltage. See `curve_of`."""

    laws: tuple[Law, Law]
    vlow: float
    vmin: float
    vmax: float
    cutoff: float
    nominal_at_edges: bool
    fixed_kvar: bool = False
    limits_current: bool = False
    outside: tuple[float, float] = (1.0, 1.0)

    @cached_property
    def bands(self) -> list[Band]:
        """The bands in order. The first may be empty."""
        low, fades = self.vlow, self.cutoff > 0
        bands = [Band("below vlowpu", low, self._sums(lambda _: [(1.0, 2)]), False)]
        if self.vmin > low:
            bands.append(Band("below vminpu", self.vmin, self._beyond(self.vmin), fades))
        if self.vmax > bands[-1].high:
            bands.append(Band("within its law", self.vmax, self._sums(lambda e: [(1.0, e)]), fades))
        if self.vmax < math.inf:
            bands.append(Band("above vmaxpu", math.inf, self._beyond(self.vmax), fades))
        return bands

    @cached_property
    def leaves_its_law(self) -> bool:
        is_impedance = all(e == 2 for law in self.laws for share, e in law if share)
        if is_impedance and not self.nominal_at_edges and self.outside == (1, 1):
            return self.cutoff > 0
        return max(self.vlow, self.vmin, self.cutoff) > 0 or self.vmax < math.inf

    def shares(self, v: float, band: Band | None = None) -> tuple[float, float]:
        """Return the shares of P and Q at v, by the formulas of its own band or of another."""
        band = band or next(band for band in self.bands if v <= band.high)
        left = (1 + math.tanh(CUTOFF_RATE / 2 * (v - self.cutoff))) / 2 if band.fades else 1.0
        p, q = (left * sum(c * v ** float(e) for c, e in powers) for powers in band.sums)
        return p, q

    def _sums(self, formula: Callable[[Exponent], Powers]) -> tuple[Powers, Powers]:
        p, q = (
            [(float(share) * c, power) for share, e in law if share for c, power in formula(e)]
            for law in self.laws
        )
        return p, q

    def _beyond(self, edge: float) -> tuple[Powers, Powers]:
        """Return the sums below vmin, or above vmax."""
        p: Powers
        q: Powers
        if self.fixed_kvar:
            p, q = [(edge**-2 if edge else 1.0, 2)], [(1.0, 2)]
        elif edge == self.vmax:
            p, q = self._sums(self._as_at_vmax)
        elif self.limits_current:
            p = q = [(1 / edge, 1)]
        else:
            p, q = self._sums(self._straight_current)
        on_p, on_q = self.outside
        return [(on_p * c, e) for c, e in p], [(on_q * c, e) for c, e in q]

    def _straight_current(self, exponent: Exponent) -> Powers:
        at_vmin = self.vmin ** (self._at_edges(exponent) - 1)
        slope = (at_vmin - self.vlow) / (self.vmin - self.vlow)
        return [(self.vlow * (1 - slope), 1), (slope, 2)]

    def _as_at_vmax(self, exponent: Exponent) -> Powers:
        return [(self.vmax ** (self._at_edges(exponent) - 2) if self.vmax > 0 else 1.0, 2)]

    def _at_edges(self, exponent: Exponent) -> float:
        return 0.0 if self.nominal_at_edges else float(exponent)


_shared_curve = lru_cache(maxsize=1024)(LoadCurve)


def curve_of(each: Injection) -> LoadCurve:
    """Return the curve of an injection, as one object for all that are alike."""
    edges = each.vlow, each.vmin, each.vmax, each.cutoff
    rules = each.nominal_at_edges, each.fixed_kvar, each.limits_current, each.outside
    return _shared_curve(each.laws, *edges, *rules)


def kept_curve_of(each: Injection) -> LoadCurve:
    """Return the curve of an injection that keeps its law. A limit of its current is part of it."""
    vmin = each.vmin if each.limits_current else 0.0
    return _shared_curve(each.laws, 0.0, vmin, math.inf, 0.0, False, False, each.limits_current)


def leg_voltages(each: Injection, volts: Sequence[complex]) -> list[complex]:
    """Return the volts that each leg responds to. The last of the nodes' is the ground's."""
    across = [volts[start] - volts[end] for start, end in each.legs]
    if not each.balanced:
        return across
    positive = sum(u * TURN**k for k, u in enumerate(across)) / 3
    return [positive / TURN**k for k in range(3)]


def leg_currents(each: Injection, volts: Sequence[complex]) -> list[complex]:
    """Return the amperes in each leg of an injection, at these voltages of the nodes."""
    kw, kvar = each.kw / len(each.legs), each.kvar / len(each.legs)
    if each.angles:
        return [cmath.rect(kw / each.kv, math.radians(angle)) for angle in each.angles]
    if not each.runs:
        kw, kvar = IDLE_SHARE * kw, 0.0
    curve, currents = curve_of(each), []
    for across in leg_voltages(each, volts):
        p, q = curve.shares(abs(across) / (1e3 * each.kv))
        currents.append((1e3 * complex(p * kw, q * kvar) / across).conjugate() if across else 0j)
    return currents


def drawn_kva(each: Injection, volts: Sequence[complex]) -> complex:
    """Return the power that an injection draws at these voltages of the nodes."""
    legs = zip(each.legs, leg_currents(each, volts), strict=True)
    return sum((volts[a] - volts[b]) * amperes.conjugate() for (a, b), amperes in legs) / 1e3
