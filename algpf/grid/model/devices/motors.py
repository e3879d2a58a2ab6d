"""Induction motors. The slip is an unknown, so that stalling is a fold.

The equivalent circuit is rs + j xs, and then j xm beside rr / s + j xr. Multiplied by the slip s,
its admittance is a ratio of two linear polynomials.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from fractions import Fraction

import numpy as np

from algpf.grid.model.devices.base import Device, Mode, Scaling
from algpf.grid.model.devices.expressions import Expression, Operand
from algpf.grid.model.devices.unknowns import Terminal, Unknowns
from algpf.grid.model.phases import Link, Motor, Node, node_number
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import Number, exact

_TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))  # the positive sequence
_PARTS = {
    "g1": (_TURNS, 1),
    "b1": (_TURNS, 1j),
    "g2": (_TURNS.conj(), 1),
    "b2": (_TURNS.conj(), 1j),
}


def _admittance_equations(
    circuit: Sequence[Fraction | float], slip: Operand, g: Expression, b: Expression
) -> list[Operand]:
    """Return two polynomials that vanish where g + jb is the admittance at a slip."""
    rs, xs, rr, xr, xm = circuit
    real = rs * rr - (xs * (xr + xm) + xm * xr) * slip
    imaginary = (xs + xm) * rr + rs * (xr + xm) * slip
    return [g * real - b * imaginary - rr, g * imaginary + b * real - (xr + xm) * slip]


def admittance(circuit: Sequence[Fraction | float], slip: float) -> complex:
    """Return the admittance of the equivalent circuit at a slip."""
    rs, xs, rr, xr, xm = map(float, circuit)
    return 1 / (complex(rs, xs) + 1 / (1 / (1j * xm) + slip / complex(rr, xr * slip)))


@dataclass(frozen=True)
class InductionMotor(Device):
    """A motor at a bus of a balanced network, which drives a constant torque.

    `torque` is the power across its air gap, and `rating` the base of its impedances, both in per
    unit of the network. Give it a `parameter` to move the torque by that name.
    """

    bus: int
    torque: Number
    rating: Number
    rs: Number = 0.02
    xs: Number = 0.08
    rr: Number = 0.018
    xr: Number = 0.1
    xm: Number = 3.5
    parameter: str | None = None

    is_load = True

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)[1:-1]):
            value = exact(getattr(self, name), f"{self.name}, {name}")
            if value < 0 or (not value and name in ("rating", "rr", "xm")):
                raise InputError(f"{self.name}: {name} must be positive.")

    @property
    def terminals(self) -> Sequence[Terminal]:
        return (self.bus,)

    @property
    def unknowns(self) -> Mapping[str, float]:  # type: ignore[override]
        idle = admittance(self.circuit, 0)
        return {"slip": 0.0, "g": idle.real, "b": idle.imag}

    @property
    def parameters(self) -> Mapping[str, Number]:  # type: ignore[override]
        return {} if self.parameter is None else {self.parameter: self.torque}

    def draws(self, x: Unknowns) -> tuple[Operand, Operand]:
        size = exact(self.rating, "rating") * x.magnitude_squared()
        return size * x.own("g"), -size * x.own("b")

    def equations(self, mode: Mode, x: Unknowns) -> Sequence[Operand]:
        g, b = x.own("g"), x.own("b")
        gap = (g - self.circuit[0] * (g**2 + b**2)) * x.magnitude_squared()
        torque = x.parameter(self.parameter) if self.parameter else exact(self.torque, "torque")
        balance = exact(self.rating, "rating") * gap - torque
        return [balance, *_admittance_equations(self.circuit, x.own("slip"), g, b)]

    @property
    def circuit(self) -> list[Fraction]:
        """Its rs, xs, rr, xr and xm."""
        return [exact(x, self.name) for x in (self.rs, self.xs, self.rr, self.xr, self.xm)]


class FeederMotor(Device):
    """A three-phase motor as OpenDSS has it, whose positive sequence draws a constant power.

    The negative sequence meets the slip 2 - s. The conductance and the susceptance of each sequence
    are unknowns, and each multiplies one of the `links`.
    """

    def __init__(self, motor: Motor, nodes: Sequence[Node]) -> None:
        self._motor, self._kv = motor, nodes[motor.nodes[0]].kv
        slip = motor.fixed_slip or 0.0
        first, second = (admittance(motor.circuit, s) for s in (slip, 2 - slip))
        parts = first.real, first.imag, second.real, second.imag
        self.unknowns = {"slip": slip} | dict(zip(_PARTS, parts, strict=True))

    @property
    def terminals(self) -> Sequence[Terminal]:
        return (node_number(self._motor.nodes[0]),)

    @property
    def name(self) -> str:
        return self._motor.name

    @property
    def links(self) -> list[Link]:
        motor = self._motor
        siemens = motor.kva / (1e3 * motor.kv**2)
        return [
            Link(
                f"{self.name}.{name}", motor.nodes, unit * siemens * np.outer(v, v.conj()) / 3, 3, 3
            )
            for name, (v, unit) in _PARTS.items()
        ]

    def scalings(self) -> Sequence[Scaling]:
        return [Scaling(name, f"{self.name}.{name}", range(3), False) for name in _PARTS]

    def equations(self, mode: Mode, x: Unknowns) -> Sequence[Operand]:
        motor, slip = self._motor, x.own("slip")
        if motor.fixed_slip is None:
            balance = x.own("g1") * self._positive_squared(x) - motor.kw / motor.kva
        else:
            balance = slip - motor.fixed_slip
        return [
            balance,
            *_admittance_equations(motor.circuit, slip, x.own("g1"), x.own("b1")),
            *_admittance_equations(motor.circuit, 2 - slip, x.own("g2"), x.own("b2")),
        ]

    def _positive_squared(self, x: Unknowns) -> Expression:
        """Return the squared positive sequence of its voltage, in per unit of its own rating."""
        real, imaginary = Expression(), Expression()
        turns = _TURNS.conj() * self._kv / (3**0.5 * self._motor.kv)
        for node, turn in zip(self._motor.nodes, turns.tolist(), strict=True):
            e, f = x.voltage(node_number(node))
            real += turn.real * e - turn.imag * f
            imaginary += turn.imag * e + turn.real * f
        return real**2 + imaginary**2
