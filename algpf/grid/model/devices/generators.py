"""Generators that hold a voltage: within reactive limits, or as the condenser of a QV curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from algpf.grid.model.amounts import Amount
from algpf.grid.model.devices.base import Device, Guard, Mode
from algpf.grid.model.devices.expressions import Expression, Operand
from algpf.grid.model.devices.unknowns import Terminal, Unknowns

REGULATING, AT_QMIN, AT_QMAX = "regulating", "Qmin", "Qmax"


@dataclass(frozen=True)
class LimitedGenerator(Device):
    """A PV bus that becomes PQ at a reactive limit, and PV again when its voltage recovers."""

    bus: int
    setpoint: Amount
    qmin: Fraction | None
    qmax: Fraction | None

    is_reversible = True

    @property
    def governs(self) -> Sequence[int]:  # type: ignore[override]
        return (self.bus,)

    @property
    def modes(self) -> Sequence[Mode]:  # type: ignore[override]
        return REGULATING, *self._limits

    @property
    def terminals(self) -> Sequence[Terminal]:
        return (self.bus,)

    @property
    def name(self) -> str:
        return f"the generator at bus {self.bus}"

    def equations(self, mode: Mode, x: Unknowns) -> Sequence[Operand]:
        if mode == REGULATING:
            return [self._voltage_error(x)]
        return [x.reactive_output() - self._limits[mode]]

    def guards(self, mode: Mode, x: Unknowns) -> Sequence[Guard]:
        if mode == AT_QMIN:
            return [Guard(self._voltage_error(x), REGULATING)]
        if mode == AT_QMAX:
            return [Guard(-self._voltage_error(x), REGULATING)]
        guards = []
        if self.qmin is not None:
            guards.append(Guard(x.reactive_output() - self.qmin, AT_QMIN))
        if self.qmax is not None:
            guards.append(Guard(self.qmax - x.reactive_output(), AT_QMAX))
        return guards

    def event(self, mode: Mode, to: Mode) -> str:
        return f"{to if mode == REGULATING else mode} at bus {self.bus}"

    def limits_held(self, mode: Mode) -> Sequence[str]:
        return [] if mode == REGULATING else [self.event(REGULATING, mode)]

    @cached_property
    def _limits(self) -> dict[Mode, Fraction]:
        limits = (AT_QMIN, self.qmin), (AT_QMAX, self.qmax)
        return {mode: limit for mode, limit in limits if limit is not None}

    def _voltage_error(self, x: Unknowns) -> Expression:
        if self._squared_setpoint is not None:
            return x.magnitude_squared() - self._squared_setpoint
        return x.magnitude_squared() - x.amount(self.setpoint) ** 2

    @cached_property
    def _squared_setpoint(self) -> Fraction | None:
        """It is a number unless a parameter moves it. Each mode asks, and fractions are slow."""
        return None if self.setpoint.moves else self.setpoint.value**2


@dataclass(frozen=True)
class Condenser(Device):
    """Supplies the reactive power `q` that holds its voltage at the parameter `held`.

    That is in per unit of a base whose square is `base_squared`.
    """

    between: tuple[int, ...]
    base_squared: int
    held: str

    @property
    def unknowns(self) -> Mapping[str, float]:  # type: ignore[override]
        return {"q": 0.0}

    @property
    def parameters(self) -> Mapping[str, int]:  # type: ignore[override]
        return {self.held: 1}

    @property
    def terminals(self) -> Sequence[Terminal]:
        return self.between

    @property
    def name(self) -> str:
        return "the condenser"

    def draws(self, x: Unknowns) -> tuple[Operand, Operand]:
        return 0, -x.own("q")

    def equations(self, mode: Mode, x: Unknowns) -> Sequence[Operand]:
        return [x.magnitude_squared() - self.base_squared * x.parameter(self.held) ** 2]
