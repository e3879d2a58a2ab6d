"""The synchronous machines of the PSS/E library.

As usual in small-signal work, the stator and the network are at nominal speed. Each machine gives
its controllers the speed deviation `slip`, its rate `accel`, and the field current `Ifd`.
"""

import cmath
from collections.abc import Callable
from functools import partial

from algpf.grid.machines.devices import STATOR, TERMINAL
from algpf.grid.machines.diagrams import NOMINAL, Diagram, model
from algpf.grid.machines.saturation import Curve, exponential, quadratic


def _stator(d: Diagram, reactance: str) -> None:
    """The voltage (Edd, Eqq) behind Ra and one reactance."""
    d.require(d.data[reactance] > 0, f"the reactance {reactance} must be positive")
    size = f"({reactance}^2 + Ra^2)"
    d.definitions |= TERMINAL | {
        "id": f"({reactance}*(Eqq - vq) + Ra*(Edd - vd))/{size}",
        "iq": f"(Ra*(Eqq - vq) - {reactance}*(Edd - vd))/{size}",
        "Pe": "Sn*(vd*id + vq*iq)",
        "Qe": "Sn*(vq*id - vd*iq)",
    }
    d.injection = STATOR


def _rotor(d: Diagram, angle: float, torque: float) -> None:
    d.positive("H")
    drive = "Pm - D*slip"
    if d.site.shaft == "power":
        d.definitions["drive"], drive, d.feels_speed = f"({drive})/(1 + slip)", "drive", True
    acceleration = f"({drive} - Edd*id - Eqq*iq)/(2*H)"
    d.definitions |= {"slip": f"omega/{NOMINAL}", "accel": acceleration, "Pm": "Pg/Sn"}
    d.state("delta", "omega", angle)
    d.state("omega", f"{NOMINAL}*{acceleration}", 0)
    d.rest["Pg"] = torque * d.data["Sn"]


def _gencls(d: Diagram) -> None:
    emf = d.voltage + complex(d.data["Ra"], d.data["Xp"]) * d.current
    if d.data["H"]:
        d.definitions |= {"Edd": "0", "Eqq": "Ep"}
        _rotor(d, cmath.phase(emf), (emf * d.current.conjugate()).real)
        d.rest["Ep"], d.controls = abs(emf), ("Pg", "Ep")
    else:  # No inertia is the library's mark of an infinite bus.
        d.definitions |= {"delta": "0", "Edd": "-Ey", "Eqq": "Ex"}
        d.rest |= {"Ex": emf.real, "Ey": emf.imag}
        d.controls = "Ey", "Ex"
    _stator(d, "Xp")


def _subtransient_emf(d: Diagram) -> complex:
    return d.voltage + complex(d.data["Ra"], d.data["Xpp"]) * d.current


def _direct_axis(d: Diagram, angle: float, lost: str) -> tuple[complex, complex]:
    """Write the rotor, the stator and the field winding. Return the emf and current as d + j q."""
    d.positive("Tdp", "Tdpp", "Tqpp")
    d.definitions |= {
        "Eqq": "(Eq*(Xpp - Xl) + psid*(Xdp - Xpp))/(Xdp - Xl)",
        "ikd": "Eq - psid - (Xdp - Xl)*id",
        "Ifd": f"Eq + (Xd - Xdp)*(id + (Xdp - Xpp)/(Xdp - Xl)^2*ikd) + {lost}",
    }
    _stator(d, "Xpp")
    e, i = (phasor * cmath.rect(1, -angle) * 1j for phasor in (_subtransient_emf(d), d.current))
    _rotor(d, angle, (e * i.conjugate()).real)
    d.state("Eq", "(Efd - Ifd)/Tdp", e.imag + (d.data["Xdp"] - d.data["Xpp"]) * i.real)
    return e, i


def _damper(d: Diagram, current: complex) -> None:
    d.state("psid", "ikd/Tdpp", d.rest["Eq"] - (d.data["Xdp"] - d.data["Xl"]) * current.real)


def _round_rotor(d: Diagram, saturation: Callable[..., Curve]) -> None:
    """Both axes saturate with the subtransient flux."""
    d.positive("Tqp")
    xd, xq, xdp, xqp, xpp, xl = (d.data[name] for name in ("Xd", "Xq", "Xdp", "Xqp", "Xpp", "Xl"))
    d.require(xl < min(xd, xdp, xqp), "the leakage Xl must be less than Xd, Xdp and Xqp")
    curve = saturation(d, "lost", "flux", (1, d.data["S10"]), (1.2, d.data["S12"]))
    if d.data["S10"]:
        d.definitions["flux"] = "sqrt(Edd^2 + Eqq^2)"
    d.definitions |= {
        "S": "lost/flux" if d.data["S10"] else "0",
        "Edd": "(Ed*(Xpp - Xl) + psiq*(Xqp - Xpp))/(Xqp - Xl)",
        "ikq": "Ed - psiq + (Xqp - Xl)*iq",
        "Ifq": "Ed - (Xq - Xqp)*(iq - (Xqp - Xpp)/(Xqp - Xl)^2*ikq) + S*Edd*(Xq - Xl)/(Xd - Xl)",
    }
    emf = _subtransient_emf(d)
    share = curve(abs(emf)) / abs(emf)
    angle = cmath.phase(emf * (1 + share * (xq - xl) / (xd - xl)) + 1j * (xq - xpp) * d.current)
    e, i = _direct_axis(d, angle, "S*Eqq")
    transient = e.real - (xqp - xpp) * i.imag
    d.state("Ed", "-Ifq/Tqp", transient)
    _damper(d, i)
    d.state("psiq", "ikq/Tqpp", transient + (xqp - xl) * i.imag)
    d.rest["Efd"] = d.known["Ifd"] = d.rest["Eq"] + (xd - xdp) * i.real + share * e.imag


def _gensal(d: Diagram) -> None:
    """A salient pole has one winding on the q axis, and only the field saturates."""
    xd, xq, xdp, xpp, xl = (d.data[name] for name in ("Xd", "Xq", "Xdp", "Xpp", "Xl"))
    d.require(xl < min(xd, xdp), "the leakage Xl must be less than Xd and Xdp")
    curve = quadratic(d, "lost", "Eq", (1, d.data["S10"]), (1.2, d.data["S12"]))
    angle = cmath.phase(_subtransient_emf(d) + 1j * (xq - xpp) * d.current)
    e, i = _direct_axis(d, angle, "lost")
    d.definitions["Edd"] = "psiq"
    _damper(d, i)
    d.state("psiq", "((Xq - Xpp)*iq - psiq)/Tqpp", e.real)
    d.rest["Efd"] = d.known["Ifd"] = d.rest["Eq"] + (xd - xdp) * i.real + curve(d.rest["Eq"])


_ROUND = (
    "Tdp=8 Tdpp=0.03 Tqp=0.4 Tqpp=0.05 H=5 D=0 Xd=1.8 Xq=1.7 Xdp=0.3 Xqp=0.55 Xpp=0.25 Xl=0.2 "
    "S10=0 S12=0"
)
_SALIENT = "Tdp=6 Tdpp=0.05 Tqpp=0.1 H=4 D=0 Xd=1 Xq=0.65 Xdp=0.3 Xpp=0.22 Xl=0.15 S10=0 S12=0"

MODELS = {
    "GENCLS": model("machine", _gencls, "H=5 D=0"),
    "GENROU": model("machine", partial(_round_rotor, saturation=quadratic), _ROUND),
    "GENROE": model("machine", partial(_round_rotor, saturation=exponential), _ROUND),
    "GENSAL": model("machine", _gensal, _SALIENT),
}
