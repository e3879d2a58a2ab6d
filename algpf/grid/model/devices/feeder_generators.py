"""A feeder's generators that hold a voltage, are balanced or dispatched, and current sources."""

import cmath
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from types import MappingProxyType
from typing import Any

import numpy as np

from algpf.grid.model.amounts import Amount
from algpf.grid.model.devices.banded import BandedLoad
from algpf.grid.model.devices.base import Device, Guard, Mode, Scaling
from algpf.grid.model.devices.expressions import Expression, Operand
from algpf.grid.model.devices.generators import AT_QMAX, AT_QMIN, REGULATING
from algpf.grid.model.devices.unknowns import Terminal, Unknowns
from algpf.grid.model.elements import ONE
from algpf.grid.model.laws import Exponent
from algpf.grid.model.load_curves import TURN
from algpf.grid.model.phases import (
    BASE_KW,
    DISPATCH_ROUNDING,
    IDLE_SHARE,
    Injection,
    Link,
    VoltageHold,
    node_number,
)

Between = tuple[int, int]
Phasor = tuple[Expression, Expression]

_REACHED = 0.85, 1.15  # per unit
_DROOP = 1e-8  # per unit of voltage, by which generators at one bus share their reactive power


class VoltageHolder(Device):
    """The reactive power of a generator that holds the mean voltage of its legs, within limits.

    Each leg supplies the same `q`, by a susceptance `b` of its own that multiplies one of the
    `links`. `voltage` is the nominal one, in per unit.
    """

    is_reversible = True

    def __init__(
        self, generator: Injection, holds: VoltageHold, voltage: float, is_between_phases: bool
    ) -> None:
        self._generator, self._setpoint, self._voltage = generator, holds.setpoint, voltage
        self._kvar = min(holds.kvar_max - holds.kvar_min, BASE_KW)  # the unit of q
        self._limits: dict[Mode, float] = {
            AT_QMIN: holds.kvar_min / self._kvar,
            AT_QMAX: holds.kvar_max / self._kvar,
        }
        # It begins by regulating, unless that would ask for a voltage that no feeder reaches.
        aim = holds.setpoint * voltage / (math.sqrt(3) if is_between_phases else 1)
        first = AT_QMIN if aim < _REACHED[0] else AT_QMAX if aim > _REACHED[1] else REGULATING
        self.modes = tuple(dict.fromkeys([first, REGULATING, AT_QMIN, AT_QMAX]))
        self._legs = range(len(generator.legs))
        guesses = (each for k in self._legs for each in ((f"v{k}", 1.0), (f"b{k}", 0.0)))
        self.unknowns = {"q": 0.0, **dict(guesses)}

    @property
    def terminals(self) -> Sequence[Terminal]:
        return tuple(map(node_number, self._generator.legs[0]))

    @property
    def name(self) -> str:
        return self._generator.name

    @property
    def links(self) -> list[Link]:
        legs, kv = self._generator.legs, self._generator.kv
        admittance = 1j * self._kvar / (len(legs) * 1e3 * kv**2) * np.array([[1, -1], [-1, 1]])
        return [Link(f"{self.name}.b{k}", legs[k], admittance, 2, 1) for k in self._legs]

    def scalings(self) -> Sequence[Scaling]:
        return [Scaling(f"b{k}", f"{self.name}.b{k}", range(2), False) for k in self._legs]

    def equations(self, mode: Mode, x: Unknowns) -> Sequence[Operand]:
        q = x.own("q")
        equations = [self._excess(x) if mode == REGULATING else q - self._limits[mode]]
        for k, leg in enumerate(self._generator.legs):
            squared = x.magnitude_squared(*map(node_number, leg)) / self._voltage**2
            equations += [x.own(f"v{k}") ** 2 - squared, x.own(f"b{k}") * squared - q]
        return equations

    def guards(self, mode: Mode, x: Unknowns) -> Sequence[Guard]:
        if mode == AT_QMIN:
            return [Guard(self._excess(x), REGULATING)]
        if mode == AT_QMAX:
            return [Guard(-self._excess(x), REGULATING)]
        q, limits = x.own("q"), self._limits
        return [Guard(q - limits[AT_QMIN], AT_QMIN), Guard(limits[AT_QMAX] - q, AT_QMAX)]

    def event(self, mode: Mode, to: Mode) -> str:
        return f"{to if mode == REGULATING else mode} of {self.name}"

    def _excess(self, x: Unknowns) -> Expression:
        mean = sum(x.own(f"v{k}") / len(self._legs) for k in self._legs)
        return _DROOP * x.own("q") + mean - self._setpoint


@dataclass(frozen=True, eq=False)
class BalancedLeg(BandedLoad):
    """The first of three `legs` whose currents are a positive sequence.

    With U1 that sequence of their voltages, and v its size, this leg's current is conj(S(v) / U1).
    So it draws S(v) times the ratio U / U1, whose parts are the unknowns `re` and `im`.
    """

    legs: tuple[Between, ...]

    unknowns = MappingProxyType({"p": 1.0, "q": 1.0, "v": 1.0, "re": 1.0, "im": 0.0})

    @property
    def nominal(self) -> tuple[Amount, Amount]:
        return Amount(ONE), Amount(ONE)

    @property
    def design(self) -> Hashable:
        return None

    def draws(self, x: Unknowns) -> tuple[Operand, Operand]:
        p, q = x.amount(self.power[0]) * x.own("p"), x.amount(self.power[1]) * x.own("q")
        return p * x.own("re") - q * x.own("im"), p * x.own("im") + q * x.own("re")

    def equations(self, mode: Any, x: Unknowns) -> Sequence[Operand]:
        across = [_across(x, leg) for leg in self.legs]
        turned = [_times(u, TURN**k / 3) for k, u in enumerate(across)]
        e, f = (sum((u[part] for u in turned), Expression()) for part in (0, 1))
        return [
            *super().equations(mode, x),
            x.own("v") ** 2 - e**2 - f**2,
            x.own("re") * e - x.own("im") * f - across[0][0],
            x.own("re") * f + x.own("im") * e - across[0][1],
        ]

    def start(self, voltage: float, values: Mapping[str, float]) -> Sequence[float]:
        return *super().start(voltage, values), voltage

    def _magnitude(self, x: Unknowns, exponent: Exponent) -> Expression:
        return x.own("v") ** int(exponent)


@dataclass(frozen=True, eq=False)
class Dispatched(Device):
    """A `leg` of a generator that runs from a `level` of `lam`.

    A mode is one of the leg's, and whether it runs.
    """

    leg: BandedLoad
    level: float
    lam: Amount

    is_load = True
    is_passable = True

    @property
    def modes(self) -> Sequence[Mode]:  # type: ignore[override]
        return list(product(self.leg.modes, (self.level <= 1, self.level > 1)))

    @property
    def unknowns(self) -> Mapping[str, float]:  # type: ignore[override]
        return {**self.leg.unknowns, "runs": float(self.level <= 1)}

    @property
    def terminals(self) -> Sequence[Terminal]:
        return self.leg.terminals

    @property
    def name(self) -> str:
        return self.leg.name

    @property
    def nominal(self) -> tuple[Amount, Amount]:
        return self.leg.nominal

    def draws(self, x: Unknowns) -> tuple[Operand, Operand]:
        (p, q), runs = self.leg.draws(x), x.own("runs")
        return (runs + IDLE_SHARE * (1 - runs)) * p, runs * q

    def equations(self, mode: Any, x: Unknowns) -> Sequence[Operand]:
        return [*self.leg.equations(mode[0], x), x.own("runs") - int(mode[1])]

    def guards(self, mode: Any, x: Unknowns) -> Sequence[Guard]:
        band, runs = mode
        guards = [
            replace(guard, to=(guard.to, runs), sliding=guard.sliding and (guard.sliding, runs))
            for guard in self.leg.guards(band, x)
        ]
        above = x.amount(self.lam) - self.level * (1 - DISPATCH_ROUNDING)
        return [*guards, Guard(above if runs else -above, (band, not runs), jumps=True)]

    def start(self, voltage: float, values: Mapping[str, float]) -> Sequence[float]:
        return self.leg.start(voltage, values)

    def event(self, mode: Any, to: Any) -> str:
        if mode[1] == to[1]:
            return self.leg.event(mode[0], to[0])
        return f"the dispatch level of {self.name}"

    def position(self, mode: Any) -> str:
        return "running" if mode[1] else "idle"


@dataclass(frozen=True, eq=False)
class CurrentSource(Device):
    """One leg, whose current has an `angle` in degrees, and draws `power` in phase at `voltage`."""

    element: str
    between: Between
    angle: float
    voltage: float
    power: Amount

    is_load = True

    @property
    def terminals(self) -> Sequence[Terminal]:
        return self.between

    @property
    def name(self) -> str:
        return self.element

    @property
    def nominal(self) -> tuple[Amount, Amount]:
        return self.power, self.power

    def draws(self, x: Unknowns) -> tuple[Operand, Operand]:
        conjugate = cmath.rect(1 / self.voltage, -math.radians(self.angle))
        return _times(_across(x, self.between), conjugate)


def _across(x: Unknowns, between: Between) -> Phasor:
    (e, f), (g, h) = map(x.voltage, between)
    return e - g, f - h


def _times(phasor: Phasor, factor: complex) -> Phasor:
    e, f = phasor
    return factor.real * e - factor.imag * f, factor.imag * e + factor.real * f
