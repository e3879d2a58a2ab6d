"""Block diagrams written out as equations, together with their values at rest."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from algpf.algebra.polynomials import parsing
from algpf.dynamics.description import Hold
from algpf.grid.machines.devices import Threshold
from algpf.runtime.errors import InputError

DECIMALS = 12
"""Of set-points and fitted curves, which leaves an equilibrium exact to about its rounding."""

NOMINAL = "(6.283185307179586*fn)"
"""The nominal speed, in radians a second."""

FREQUENCY_FILTER = "0.04"
"""The time constant in seconds through which the rate of a bus's angle or voltage is measured."""

_FUNCTIONS = {"sqrt": math.sqrt, "sin": math.sin, "cos": math.cos}


class Site(NamedTuple):
    """A unit at the power flow, on the network's base, and how the study treats it.

    `remote` gives a bus's number in the model and its voltage. `flow` gives the voltage at the
    first of two buses, and the current from there into the branch between them.
    """

    voltage: complex
    current: complex
    remote: Callable[[int], tuple[int, complex]]
    flow: Callable[[int, int], complex]
    is_dispatched: bool = False
    shaft: str = "torque"


@dataclass
class Diagram:
    """The equations of one unit, in names without a bus number and on the unit's own base.

    `rest` has the states and set-points at the power flow, and `known` some other signals there.
    `targets` has, for a set-point, what it makes zero there. `place` says where the data of the
    part that is being written come from. `overruns` are the signals beyond their limits, each with
    its value, its limit and the value of that. `excess` has, for the limiters on a path, what each
    cuts off and its flags. The other fields are those of a `Device`.
    """

    data: Mapping[str, float]
    site: Site
    place: str = ""
    definitions: dict[str, str] = field(default_factory=dict)
    derivatives: dict[str, str] = field(default_factory=dict)
    constraints: dict[str, str] = field(default_factory=dict)
    injection: tuple[str, str] = ("0", "0")
    rest: dict[str, float] = field(default_factory=dict)
    known: dict[str, float] = field(default_factory=dict)
    targets: dict[str, str] = field(default_factory=dict)
    controls: tuple[str, str] = ("Pg", "Efd")
    bounds: list[tuple[str, str, str]] = field(default_factory=list)
    thresholds: list[Threshold] = field(default_factory=list)
    holds: list[Hold] = field(default_factory=list)
    clipped: list[str] = field(default_factory=list)
    monitored: tuple[int, int] | None = None
    feels_speed: bool = False
    needs_frequency: bool = False
    governing: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    overruns: list[tuple[str, float, str, float]] = field(default_factory=list)
    excess: dict[str, list[tuple[str, list[str]]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.known |= {"Vd": self.site.voltage.real, "Vq": self.site.voltage.imag}

    @property
    def voltage(self) -> complex:
        return self.site.voltage

    @property
    def current(self) -> complex:
        return self.site.current / self.data["Sn"]

    def require(self, holds: bool, cause: str) -> None:
        if not holds:
            raise InputError(f"{self.place}: {cause}.")

    def positive(self, *names: str) -> None:
        for name in names:
            self.require(
                self.data[name] > 0, f"{name} is {self.data[name]:g}, and must be positive"
            )

    def choice(self, name: str, least: int, most: int) -> int:
        """Return a datum that selects a part of the diagram."""
        value = self.data[name]
        is_allowed = value in range(least, most + 1)
        self.require(is_allowed, f"{name} is {value:g}, and must be {least} to {most}")
        return int(value)

    def state(self, name: str, rate: str, rest: float) -> None:
        self.derivatives[name], self.rest[name] = rate, rest

    def signal(self, name: str, expression: str, rest: float) -> None:
        self.definitions[name], self.known[name] = expression, rest

    def lag(self, name: str, signal: str, time: str, rest: float) -> None:
        """1 / (1 + s time). Without a time constant, the signal passes straight through."""
        self.require(self.data[time] >= 0, f"the time constant {time} must not be negative")
        if self.data[time]:
            self.state(name, f"({signal} - {name})/{time}", rest)
        else:
            self.signal(name, signal, rest)

    def lead_lag(self, name: str, signal: str, lead: str, time: str, rest: float) -> str:
        """Return the output of (1 + s lead) / (1 + s time), whose state is `name`."""
        self.lag(name, signal, time, rest)
        if self.data[time]:
            return f"({name} + {lead}/{time}*({signal} - {name}))"
        if self.data[lead]:
            self.remarks.append(f"{time} is 0, so {lead} is not used")
        return name

    def bus(self, datum: str) -> tuple[str, str]:
        """Return the voltage of the bus whose number is a datum. 0 means the unit's own."""
        if not self.data[datum]:
            return "Vd", "Vq"
        self.require(self.data[datum] % 1 == 0, f"{datum} must be the number of a bus")
        return self.voltage_of(int(self.data[datum]))

    def voltage_of(self, bus: int) -> tuple[str, str]:
        try:
            number, voltage = self.site.remote(bus)
        except InputError as error:
            raise InputError(f"{self.place}: {error}") from None
        self.known |= {f"Vd_{number}": voltage.real, f"Vq_{number}": voltage.imag}
        return f"Vd_{number}", f"Vq_{number}"

    def frequency(self, name: str, voltage: tuple[str, str]) -> str:
        """Return a bus's deviation from nominal frequency, as the rate of its filtered angle."""
        (real, imaginary), angle = voltage, f"delta{name}"
        across = f"{imaginary}*cos({angle}) - {real}*sin({angle})"
        along = f"{real}*cos({angle}) + {imaginary}*sin({angle})"
        self.signal(f"gap{name}", f"({across})/({along})", 0)
        rest = math.atan2(self.known[imaginary], self.known[real])
        self.state(angle, f"gap{name}/{FREQUENCY_FILTER}", rest)
        return f"gap{name}/({FREQUENCY_FILTER}*{NOMINAL})"

    def value(self, expression: str) -> float:
        """Return what an expression is at rest."""
        return self._value(parsing.parse(expression, self.place).root)

    def _value(self, node: parsing.Node) -> float:
        match node:
            case parsing.Number(number):
                return int(number.p) / int(number.q)
            case parsing.Name(name):
                for values in self.rest, self.known, self.data:
                    if name in values:
                        return values[name]
                return self.value(self.definitions[name])
            case parsing.Sum(added, subtracted):
                return sum(map(self._value, added)) - sum(map(self._value, subtracted))
            case parsing.Product(above, below):
                return math.prod(map(self._value, above)) / math.prod(map(self._value, below))
            case parsing.Power(base, exponent):
                return math.pow(self._value(base), self._value(exponent))
            case parsing.Call(function, argument):
                return _FUNCTIONS[function](self._value(argument))

    def put_in_order(self) -> None:
        """Put each definition after those it uses. A loop without a lag gets an unknown."""
        while True:
            uses = {n: re.findall(parsing.NAME, text) for n, text in self.definitions.items()}
            try:
                order = [name for name in TopologicalSorter(uses).static_order() if name in uses]
            except CycleError as cycle:
                name = next(name for name in cycle.args[1] if name in self.known)
                self.constraints[name] = f"{name} - ({self.definitions.pop(name)})"
                self.rest[name] = self.known[name]
            else:
                self.definitions = {name: self.definitions[name] for name in order}
                return


class Model(NamedTuple):
    """`examples` has a value of each datum, in the order of a DYR record."""

    role: str
    examples: dict[str, Fraction]
    write: Callable[[Diagram], None]


def model(role: str, write: Callable[[Diagram], None], examples: str) -> Model:
    pairs = (word.split("=") for word in examples.split())
    return Model(role, {name: Fraction(value) for name, value in pairs}, write)


def constant(value: float) -> str:
    return f"({round(Fraction(value), DECIMALS)})"
