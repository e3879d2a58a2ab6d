"""A load with OpenDSS's voltage bands, each of which is a mode.

Two things there are no polynomials. The logistic of a cutoff becomes some twenty quartics, which
are within a millionth of the load. And where the power jumps at an edge, neither side may have a
solution. The load then slides: it stays on the edge, and draws something between the two powers.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from algpf.grid.model.amounts import Amount
from algpf.grid.model.devices.base import Device, Guard, Mode
from algpf.grid.model.devices.expressions import Expression, Operand
from algpf.grid.model.devices.unknowns import Terminal, Unknowns
from algpf.grid.model.laws import Exponent
from algpf.grid.model.load_curves import CUTOFF_RATE, Band, LoadCurve

_KNOTS = (0, 0.5, 1, 1.6, 2.3, 3.1, 4, 5.1, 6.5, 8.2, 10.5, 13.5, 17)  # of the logistic's argument
_NODES = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2  # with both ends, so that the quartics join
_EDGE_WIDTH = 1e-5  # of the nominal voltage
_NEAR = 0.003  # about as far as the jumps of its neighbours move a load's voltage
_JUMP = 1e-7  # of the nominal power


class Stretch(NamedTuple):
    """The voltages from `low` to `high`, over which one polynomial of a band holds."""

    low: float
    high: float
    band: int


class Edge(NamedTuple):
    """The mode between two stretches."""

    below: Stretch
    above: Stretch


@dataclass(frozen=True, eq=False)
class BandedLoad(Device):
    """One leg of a load. Its unknowns are the shares of its `power` that it draws.

    `voltage` is its nominal one, in per unit.
    """

    element: str
    between: tuple[int, int]
    curve: LoadCurve
    voltage: float
    power: tuple[Amount, Amount]

    unknowns = MappingProxyType({"p": 1.0, "q": 1.0})
    is_load = True
    is_passable = True

    @property
    def modes(self) -> Sequence[Mode]:  # type: ignore[override]
        return *_stretches(self.curve), *_edges(self.curve)

    @property
    def terminals(self) -> Sequence[Terminal]:
        return self.between

    @property
    def name(self) -> str:
        return self.element

    @property
    def nominal(self) -> tuple[Amount, Amount]:
        return self.power

    @property
    def design(self) -> Hashable:
        return self.curve, self.voltage

    def draws(self, x: Unknowns) -> tuple[Operand, Operand]:
        return x.own("p"), x.own("q")

    def equations(self, mode: Any, x: Unknowns) -> Sequence[Operand]:
        p, q = self._on_edge(mode, x) if isinstance(mode, Edge) else self._on_stretch(mode, x)
        return [x.own("p") - p, x.own("q") - q]

    def guards(self, mode: Any, x: Unknowns) -> Sequence[Guard]:
        v, stretches = self._magnitude(x, 1) / self.voltage, _stretches(self.curve)
        if isinstance(mode, Edge):
            short = mode.above.low - v
            return [
                Guard(_EDGE_WIDTH - short, mode.below, jumps=True),
                Guard(short, mode.above, jumps=True),
            ]
        guards, k = [], stretches.index(mode)
        if mode.low > 0:
            guards.append(self._crossing(v - mode.low, stretches[k - 1], stretches[k - 1], mode))
        if mode.high < math.inf:
            guards.append(self._crossing(mode.high - v, stretches[k + 1], mode, stretches[k + 1]))
        return guards

    def start(self, voltage: float, values: Mapping[str, float]) -> Sequence[float]:
        first = self.curve.bands[_stretches(self.curve)[0].band]
        return self.curve.shares(voltage / self.voltage, first)

    def event(self, mode: Mode, to: Mode) -> str:
        return f"an edge of the law of {self.name}"

    def position(self, mode: Any) -> str:
        return "on an edge" if isinstance(mode, Edge) else self.curve.bands[mode.band].name

    def jump_near(self, voltage: float) -> float:
        """Return by how much its power jumps at an edge that is close to a voltage, or else 0."""
        for edge in _edges(self.curve):
            if abs(voltage / self.voltage - edge.above.low) < _NEAR:
                sides = zip(self.power, _sides(self.curve, edge), strict=True)
                return math.hypot(*(float(size.value) * (a - b) for size, (a, b) in sides))
        return 0.0

    def _magnitude(self, x: Unknowns, exponent: Exponent) -> Expression:
        """Return a power of the voltage that it responds to."""
        return x.magnitude(exponent)

    def _crossing(self, slack: Expression, to: Stretch, below: Stretch, above: Stretch) -> Guard:
        if (edge := Edge(below, above)) in _edges(self.curve):
            return Guard(slack, to, jumps=True, sliding=edge)
        return Guard(slack, to)

    def _on_stretch(self, stretch: Stretch, x: Unknowns) -> Sequence[Operand]:
        curve, band = self.curve, self.curve.bands[stretch.band]
        reach = _KNOTS[-1] / CUTOFF_RATE
        if band.fades and stretch.high <= curve.cutoff - reach:
            return 0, 0
        if band.fades and stretch.low < curve.cutoff + reach:
            return self._fading(stretch, band, x)
        return [
            sum(c / self.voltage ** float(e) * self._magnitude(x, e) for c, e in powers)
            for powers in band.sums
        ]

    def _fading(self, stretch: Stretch, band: Band, x: Unknowns) -> Sequence[Operand]:
        """Interpolate in the distance from the cutoff, in which a steep quartic rounds well."""
        places = stretch.low + (stretch.high - stretch.low) * _NODES
        shares = [self.curve.shares(v, band) for v in places.tolist()]
        powers = np.vander(places - self.curve.cutoff, increasing=True)
        gap = x.shorthand(self._magnitude(x, 1) / self.voltage - self.curve.cutoff)
        return [
            sum(c * gap**k for k, c in enumerate(column))
            for column in np.linalg.solve(powers, shares).T.tolist()
        ]

    def _on_edge(self, edge: Edge, x: Unknowns) -> Sequence[Operand]:
        short = (edge.above.low - self._magnitude(x, 1) / self.voltage) / _EDGE_WIDTH
        return [above + (below - above) * short for below, above in _sides(self.curve, edge)]


@lru_cache(maxsize=1024)
def _stretches(curve: LoadCurve) -> list[Stretch]:
    if not curve.leaves_its_law:
        return [Stretch(0.0, math.inf, len(curve.bands) - 1)]
    knots = sorted({curve.cutoff + s * knot / CUTOFF_RATE for knot in _KNOTS for s in (-1, 1)})
    stretches, low = [], 0.0
    for number, band in enumerate(curve.bands):
        inner = [v for v in knots if band.fades and low + _EDGE_WIDTH < v < band.high - _EDGE_WIDTH]
        stretches += [Stretch(a, b, number) for a, b in pairwise([low, *inner, band.high])]
        low = band.high
    return stretches


@lru_cache(maxsize=1024)
def _edges(curve: LoadCurve) -> list[Edge]:
    """Return the edges at which the power jumps."""
    edges = (Edge(*pair) for pair in pairwise(_stretches(curve)) if pair[1].low > 0)
    return [edge for edge in edges if any(abs(a - b) > _JUMP for a, b in _sides(curve, edge))]


def _sides(curve: LoadCurve, edge: Edge) -> list[tuple[float, float]]:
    """Return the share of P on both sides of an edge, and then that of Q."""
    below, above = (curve.shares(edge.above.low, curve.bands[side.band]) for side in edge)
    return list(zip(below, above, strict=True))
