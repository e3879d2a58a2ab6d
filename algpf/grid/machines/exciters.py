"""The excitation systems of the PSS/E library, after the diagrams of IEEE Std 421.5.

Each regulator gives `Eref` when the voltage is `Vref`, so a change of its gain does not move the
equilibrium. `Vs` is the stabiliser's signal. There are no under- or overexcitation limiters.
"""

import cmath
import math
from functools import partial

from algpf.grid.machines.diagrams import Diagram, constant, model
from algpf.grid.machines.limiters import above, limit, limited_lag, piece
from algpf.grid.machines.saturation import quadratic


def _take_field(d: Diagram) -> float:
    """Put the field voltage under a regulator, and return what it is at rest."""
    d.definitions["Vt"], d.targets["Vref"] = "sqrt(Vd^2 + Vq^2)", "Vref - Vt"
    d.rest["Vref"], d.controls = abs(d.voltage), ("Pg", "Eref")
    d.signal("Vs", "0", 0)
    return d.rest.pop("Efd")


def _error(d: Diagram, fed_back: str | None = None, rest: float = 0, stabiliser: str = "Vs") -> str:
    """Return the voltage error, less the rate feedback s KF / (1 + s TF) of a signal."""
    d.lag("Vm", "Vt", "TR", abs(d.voltage))
    if fed_back and (d.data["KF"] or d.data["TF"]):
        d.positive("TF")
        d.lag("Vf", fed_back, "TF", rest)
        return f"(Vref - Vm + {stabiliser} - KF/TF*({fed_back} - Vf))"
    return f"(Vref - Vm + {stabiliser})"


def _limited_error(d: Diagram, error: str, output: float) -> tuple[str, float]:
    """Return the whole input of a static regulator after its lead-lag, and its value at rest."""
    d.positive("KA")
    d.rest["Eref"], rest = output, output / d.data["KA"]
    limited = limit(d, "VI", f"{error} + Eref/KA", ("VIMIN", "VIMAX"), rest)
    return d.lead_lag("Vll", limited, "TC", "TB", rest), rest


def _saturated(d: Diagram, voltage: float) -> float:
    points = [(d.data[f"E{k}"], d.data[f"SE{k}"]) for k in (1, 2)]
    return quadratic(d, "Vsat", "VE", *points)(voltage)


def _rectified(d: Diagram) -> str:
    """Return what is left of VE by commutation, in the rectifier's mode at rest."""
    d.definitions["VC"] = "KC*Ifd"
    mode = piece(d, "VC", "0.433*VE", "0.75*VE", "VE")
    d.require(mode < 3, "KC is so large that the rectifier gives no voltage")
    return ("VE - 0.577*VC", "sqrt(0.75*VE^2 - VC^2)", "1.732*(VE - VC)")[mode]


def _sexs(d: Diagram) -> None:
    d.rest["Eref"] = field = _take_field(d)
    error = "(Vref - Vt + Vs)"
    d.lag("Vll", error, "TB", 0)
    if d.data["TB"]:
        error = f"(Vll + TATB*({error} - Vll))"
    limited_lag(d, "Efd", f"Eref + K*{error}", "TE", ("EMIN", "EMAX"), field)


def _direct_current(d: Diagram, supply: str = "", speed: str = "") -> None:
    """A DC exciter with rate feedback. `supply` scales its limits, and `speed` its output."""
    d.positive("TE")
    field = _take_field(d)
    lost, gain = _saturated(d, field), "KE"
    d.rest["Eref"] = output = d.data["KE"] * field + lost
    if not d.data["KE"]:
        d.rest["Eref"], output, gain = 0, 0, f"(KE - {constant(lost / field)})"
        d.remarks.append("KE is 0, so the exciter is self-excited, with VR = 0 at the power flow")
    d.state("VE", f"(VR - {gain}*VE - Vsat)/TE", field)
    d.definitions["Efd"] = f"VE{speed}"
    d.feels_speed |= bool(speed)
    error = _error(d, "VE", field)
    if "TB" in d.data:
        error = d.lead_lag("Vll", error, "TC", "TB", 0)
    if d.data["VRMAX"]:
        ends = f"VRMIN{supply}", f"VRMAX{supply}"
        regulator = limited_lag(d, "VR", f"Eref + KA*{error}", "TA", ends, output)
        if supply:
            d.derivatives["VE"] = f"({regulator} - {gain}*VE - Vsat)/TE"
    else:
        d.lag("VR", f"Eref + KA*{error}", "TA", output)
        d.remarks.append("VRMAX is 0, so the regulator's limits are not checked")


def _alternator(d: Diagram) -> None:
    """An AC exciter with a diode rectifier. VFE is its own field current."""
    d.positive("TE")
    field = _take_field(d)
    drop = d.data["KC"] * field
    voltage = field + 0.577 * drop
    if drop > 0.433 * voltage:
        voltage = math.sqrt((field**2 + drop**2) / 0.75)
    if drop > 0.75 * voltage:
        voltage = field / 1.732 + drop
    output = d.data["KE"] * voltage + _saturated(d, voltage) + d.data["KD"] * field
    d.rest["Eref"] = output
    d.state("VE", "(VR - VFE)/TE", voltage)
    d.definitions |= {"VFE": "KE*VE + Vsat + KD*Ifd", "Efd": _rectified(d)}
    amplified = "Eref + KA*" + d.lead_lag("Vll", _error(d, "VFE", output), "TC", "TB", 0)
    if "VAMAX" in d.data:
        limited_lag(d, "VA", amplified, "TA", ("VAMIN", "VAMAX"), output)
        d.signal("VR", limit(d, "VR", "VA", ("VRMIN", "VRMAX"), output), output)
    else:
        limited_lag(d, "VR", amplified, "TA", ("VRMIN", "VRMAX"), output)


def _exst1(d: Diagram) -> None:
    field = _take_field(d)
    error, _ = _limited_error(d, _error(d, "VR", field), field)
    d.lag("VR", f"KA*{error}", "TA", field)
    ends = "Vt*VRMIN - KC*Ifd", "Vt*VRMAX - KC*Ifd"
    d.signal("Efd", limit(d, "Efd", "VR", ends, field), field)


def _esst1a(d: Diagram) -> None:
    """VOS 2 adds the stabiliser's signal after the regulator. KLR limits the field current."""
    field, is_after = _take_field(d), d.choice("VOS", 0, 2) == 2
    relief = f"KLR*{above(d, 'Ifd', 'Ifd', 'ILR')}" if d.data["KLR"] else "0"
    output = field + d.value(relief)
    d.signal("VR", f"VA - {relief}" + (" + Vs" if is_after else ""), field)
    error, rest = _limited_error(d, _error(d, "VR", field, "0" if is_after else "Vs"), output)
    error = d.lead_lag("Vllb", error, "TCb", "TBb", rest)
    limited_lag(d, "VA", f"KA*{error}", "TA", ("VAMIN", "VAMAX"), output)
    d.signal("Efd", limit(d, "Efd", "VR", ("Vt*VRMIN", "Vt*VRMAX - KC*Ifd"), field), field)


def _esst3a(d: Diagram) -> None:
    """A compound source VE feeds the bridge, and an inner loop regulates the field voltage."""
    d.positive("KM")
    d.require(
        bool(d.data["KP"] or d.data["KI"]), "KP and KI are both 0, so nothing feeds the field"
    )
    field = _take_field(d)
    turn = cmath.rect(1, math.radians(d.data["THETAP"]))
    cosine, sine = constant(turn.real), constant(turn.imag)
    d.definitions |= {
        "VEd": f"KP*({cosine}*(vd - XL*iq) - {sine}*(vq + XL*id)) - KI*iq",
        "VEq": f"KP*({sine}*(vd - XL*iq) + {cosine}*(vq + XL*id)) + KI*id",
        "VE": "sqrt(VEd^2 + VEq^2)",
    }
    _capped(d, "VB", _rectified(d), "VBMAX")
    d.require(d.known["VB"] > 0, "VBMAX must be positive")
    d.signal("Efd", "VB*VM", field)
    _capped(d, "VG", "KG*Efd", "VGMAX")
    firing = field / d.known["VB"]
    output = firing / d.data["KM"] + d.known["VG"]
    error, _ = _limited_error(d, _error(d), output)
    limited_lag(d, "VR", f"KA*{error}", "TA", ("VRMIN", "VRMAX"), output)
    limited_lag(d, "VM", "KM*(VR - VG)", "TM", ("VMMIN", "VMMAX"), firing)


def _capped(d: Diagram, name: str, signal: str, ceiling: str) -> None:
    """Cap a signal whose value at rest is free, so that the cap never has to be moved."""
    d.definitions[f"{name}In"] = signal
    capped = f"{name}In - {above(d, name, f'{name}In', ceiling)}"
    d.signal(name, capped, d.value(capped))


_NO_SATURATION = "E1=0 SE1=0 E2=0 SE2=0"
_DC = f"VRMAX=5 VRMIN=-5 KE=1 TE=0.4 KF=0.06 TF=1 SWITCH=0 {_NO_SATURATION}"
_LEAD_LAG_DC = f"TR=0 KA=20 TA=0.05 TB=0 TC=0 {_DC}"
_AMPLIFIER = "TR=0 TB=0 TC=0 KA=200 TA=0.02"
_AC = f"TE=0.8 KF=0.03 TF=1 KC=0.2 KD=0.4 KE=1 {_NO_SATURATION}"
_STATIC = "TR=0.02 VIMAX=99 VIMIN=-99"

MODELS = {
    "SEXS": model("exciter", _sexs, "TATB=0.1 TB=10 K=100 TE=0.1 EMIN=0 EMAX=5"),
    "IEEET1": model("exciter", _direct_current, f"TR=0 KA=20 TA=0.05 {_DC}"),
    "IEEEX1": model("exciter", _direct_current, _LEAD_LAG_DC),
    "EXDC2": model(
        "exciter", partial(_direct_current, supply="*Vt", speed="*(1 + slip)"), _LEAD_LAG_DC
    ),
    "ESDC1A": model("exciter", _direct_current, _LEAD_LAG_DC),
    "ESDC2A": model("exciter", partial(_direct_current, supply="*Vt"), _LEAD_LAG_DC),
    "EXAC1": model("exciter", _alternator, f"{_AMPLIFIER} VRMAX=7 VRMIN=-7 {_AC}"),
    "ESAC1A": model(
        "exciter", _alternator, f"{_AMPLIFIER} VAMAX=14 VAMIN=-14 {_AC} VRMAX=7 VRMIN=-7"
    ),
    "EXST1": model(
        "exciter", _exst1, f"{_STATIC} TC=1 TB=10 KA=200 TA=0.02 VRMAX=7 VRMIN=-6 KC=0 KF=0 TF=1"
    ),
    "ESST1A": model(
        "exciter",
        _esst1a,
        f"UEL=1 VOS=1 {_STATIC} TC=1 TB=10 TCb=0 TBb=0 KA=200 TA=0.02 VAMAX=99 VAMIN=-99 VRMAX=7 "
        "VRMIN=-6 KC=0 KF=0 TF=1 KLR=0 ILR=0",
    ),
    "ESST3A": model(
        "exciter",
        _esst3a,
        f"{_STATIC} KM=8 TC=1 TB=10 KA=200 TA=0 VRMAX=10 VRMIN=-10 KG=1 KP=6 KI=0 VBMAX=7 KC=0.2 "
        "XL=0.08 VGMAX=6 THETAP=0 TM=0.4 VMMAX=1 VMMIN=0",
    ),
}
