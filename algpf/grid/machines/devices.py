"""Ready dynamic models of machines, loads and inverters.

Each is written for one bus, whose number is added to every name. `Vd + j Vq` is the bus voltage,
and `current` is what the device injects, in the same axes. All data are in per unit on the
network's base, with time in seconds and speeds in radians a second.
"""

import cmath
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from algpf.dynamics.description import Hold

Settle = Callable[[complex, complex, Mapping[str, float]], dict[str, float]]
"""Gives the states and set-points at which a device injects a power at a voltage."""


class Threshold(NamedTuple):
    """A `Limiter` as text. `words` name its signal and its limit, as a user knows them."""

    flag: str
    words: tuple[str, str]
    compared: tuple[str, str]
    sign: int
    is_on: bool
    is_followed: bool


@dataclass(frozen=True)
class Device:
    """One kind of device. A source has the outputs `Pe` and `Qe`, and replaces generators.

    When the power flow is dispatched again, the two set-points in `controls` give it its power and
    its voltage, and each in `targets` makes an expression zero. `constraints` are zero, and each
    has an algebraic unknown. `bounds` are signals with the least and greatest values at which the
    equations hold, and the definitions in `clipped` are never negative.

    A device `feels_speed` if a steady change of speed changes its output, besides by damping.
    It `needs_frequency` if it has a use for that even so. `governing` are the flags of the limiters
    that decide whether it feels the speed.
    """

    definitions: Mapping[str, str]
    derivatives: Mapping[str, str]
    current: tuple[str, str]
    defaults: Mapping[str, str]
    settle: Settle
    controls: tuple[str, str] = ("Pg", "E")
    targets: Mapping[str, str] = field(default_factory=dict)
    constraints: Mapping[str, str] = field(default_factory=dict)
    bounds: tuple[tuple[str, str, str], ...] = ()
    thresholds: tuple[Threshold, ...] = ()
    holds: tuple[Hold, ...] = ()
    clipped: tuple[str, ...] = ()
    feels_speed: bool = False
    needs_frequency: bool = False
    governing: tuple[str, ...] = ()
    decimals: int = 4  # of its set-points; few keep exact work small

    @property
    def is_source(self) -> bool:
        return "Pe" in self.definitions


TERMINAL = {"vd": "Vd*sin(delta) - Vq*cos(delta)", "vq": "Vd*cos(delta) + Vq*sin(delta)"}


def _behind(emf: str, direct: str, quadrature: str) -> dict[str, str]:
    """A voltage on the q axis, at angle delta, behind a reactance on each axis."""
    return TERMINAL | {
        "id": f"({emf} - vq)/{direct}",
        "iq": f"vd/{quadrature}",
        "Pe": "vd*id + vq*iq",
        "Qe": "vq*id - vd*iq",
    }


STATOR = "id*sin(delta) + iq*cos(delta)", "iq*sin(delta) - id*cos(delta)"
_SWING = {"delta": "omega", "omega": "(Pg - Pe - D*omega)/M"}


def _emf(voltage: complex, power: complex, reactance: float) -> complex:
    return voltage + 1j * reactance * (power / voltage).conjugate()


def _settle_swing(voltage: complex, power: complex, data: Mapping[str, float]) -> dict[str, float]:
    size, angle = cmath.polar(_emf(voltage, power, data["Xp"]))
    return {"delta": angle, "omega": 0.0, "E": size}


def _settle_exciter(
    voltage: complex, power: complex, data: Mapping[str, float]
) -> dict[str, float]:
    size, angle = cmath.polar(_emf(voltage, power, data["Xq"]))
    direct_current = -((power / voltage).conjugate() * cmath.rect(1, -angle)).imag
    field = size + (data["Xd"] - data["Xq"]) * direct_current
    transient = size + (data["Xp"] - data["Xq"]) * direct_current
    states = {"delta": angle, "omega": 0.0, "Eq": transient, "Ef": field}
    return states | {"Eref": field, "Vref": abs(voltage)}


def _settle_droop(voltage: complex, power: complex, data: Mapping[str, float]) -> dict[str, float]:
    size, angle = cmath.polar(_emf(voltage, power, data["Xc"]))
    return {"delta": angle, "Pf": power.real, "Qf": power.imag, "E": size, "Qref": power.imag}


def _settle_load(voltage: complex, power: complex, data: Mapping[str, float]) -> dict[str, float]:
    return {"G": -power.real / abs(voltage) ** 2, "B": -power.imag / abs(voltage) ** 2}


DEVICES = {
    "swing": Device(
        _behind("E", "Xp", "Xp"),
        _SWING,
        STATOR,
        {"M": "0.025", "D": "0.01", "Xp": "0.2"},
        _settle_swing,
    ),
    "exciter": Device(
        _behind("Eq", "Xp", "Xq"),
        _SWING
        | {
            "Eq": "(Ef - Eq - (Xd - Xp)*id)/Td",
            "Ef": "(Eref - Ef + Ka*(Vref - sqrt(Vd^2 + Vq^2)))/Ta",
        },
        STATOR,
        {"M": "0.025", "D": "0.01", "Xp": "0.2", "Xd": "1", "Xq": "0.6"}
        | {"Td": "6", "Ta": "0.05", "Ka": "20"},
        _settle_exciter,
        ("Pg", "Eref"),
        {"Vref": "Vref^2 - Vd^2 - Vq^2"},
    ),
    "droop": Device(
        _behind("E - Kq*(Qf - Qref)", "Xc", "Xc"),
        {"delta": "Kp*(Pg - Pf)", "Pf": "(Pe - Pf)/Tf", "Qf": "(Qe - Qf)/Tf"},
        STATOR,
        {"Kp": "4", "Kq": "0.05", "Tf": "0.1", "Xc": "0.1"},
        _settle_droop,
        targets={"Qref": "Qref - Qe"},
    ),
    # An admittance G - jB, which drifts until it draws the bus's load PL + j QL.
    "recovering_load": Device(
        {},
        {"G": "(PL - G*(Vd^2 + Vq^2))/Tp", "B": "(QL - B*(Vd^2 + Vq^2))/Tq"},
        ("-G*Vd - B*Vq", "B*Vd - G*Vq"),
        {"Tp": "1", "Tq": "1"},
        _settle_load,
    ),
    # Karlsson and Hill's load, with transient and steady exponents about the voltage Vn. Each
    # (V/Vn)^N is written 1 + N rise, which has its slope there and leaves N free to be a parameter.
    "exponential_load": Device(
        {
            "rise": "((Vd^2 + Vq^2)/Vn^2 - 1)/2",
            "Pt": "Zp*(1 + Npt*rise)",
            "Qt": "Zq*(1 + Nqt*rise)",
        },
        {"Zp": "(PL*(1 + Nps*rise) - Pt)/Tp", "Zq": "(QL*(1 + Nqs*rise) - Qt)/Tq"},
        ("-(Pt*Vd + Qt*Vq)/(Vd^2 + Vq^2)", "(Qt*Vd - Pt*Vq)/(Vd^2 + Vq^2)"),
        {"Tp": "1", "Tq": "1", "Npt": "2", "Nps": "0", "Nqt": "2", "Nqs": "0", "Vn": "1"},
        lambda voltage, power, data: {"Zp": -power.real, "Zq": -power.imag},
    ),
}
