"""Ready dynamic models of machines, loads and inverters.

Each is written for one bus, whose number is added to every name. `Vd + j Vq` is the bus voltage,
and `current` is what the device injects, in the same axes. All data are in per unit on the
network's base, with time in seconds and speeds in radians a second.
"""

import cmath
from collections.abc import Callable, Mapping
from dataclasses import dataclass

Settle = Callable[[complex, complex, Mapping[str, float]], dict[str, float]]
"""Gives the states and set-points at which a device injects a power at a voltage."""


@dataclass(frozen=True)
class Device:
    """One kind of device. A source has an angle `delta`, and replaces the generators."""

    definitions: Mapping[str, str]
    derivatives: Mapping[str, str]
    current: tuple[str, str]
    defaults: Mapping[str, str]
    settle: Settle

    @property
    def is_source(self) -> bool:
        return "delta" in self.derivatives


def _behind(emf: str, direct: str, quadrature: str) -> dict[str, str]:
    """A voltage on the q axis, at angle delta, behind a reactance on each axis."""
    return {
        "vd": "Vd*sin(delta) - Vq*cos(delta)",
        "vq": "Vd*cos(delta) + Vq*sin(delta)",
        "id": f"({emf} - vq)/{direct}",
        "iq": f"vd/{quadrature}",
        "Pe": "vd*id + vq*iq",
        "Qe": "vq*id - vd*iq",
    }


_STATOR = "id*sin(delta) + iq*cos(delta)", "iq*sin(delta) - id*cos(delta)"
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
        _STATOR,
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
        _STATOR,
        {"M": "0.025", "D": "0.01", "Xp": "0.2", "Xd": "1", "Xq": "0.6"}
        | {"Td": "6", "Ta": "0.05", "Ka": "20"},
        _settle_exciter,
    ),
    "droop": Device(
        _behind("E - Kq*(Qf - Qref)", "Xc", "Xc"),
        {"delta": "Kp*(Pg - Pf)", "Pf": "(Pe - Pf)/Tf", "Qf": "(Qe - Qf)/Tf"},
        _STATOR,
        {"Kp": "4", "Kq": "0.05", "Tf": "0.1", "Xc": "0.1"},
        _settle_droop,
    ),
    # An admittance G - jB, which drifts until it draws the bus's load PL + j QL.
    "recovering_load": Device(
        {},
        {"G": "(PL - G*(Vd^2 + Vq^2))/Tp", "B": "(QL - B*(Vd^2 + Vq^2))/Tq"},
        ("-G*Vd - B*Vq", "B*Vd - G*Vq"),
        {"Tp": "1", "Tq": "1"},
        _settle_load,
    ),
}
