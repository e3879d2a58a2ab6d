"""The curves that an InvControl gives its PV systems, as far as they can be followed."""

import math
from collections.abc import Mapping

import numpy as np

from algpf.grid.formats.opendss.controls import UnfollowedError, require
from algpf.grid.formats.opendss.engine import Record
from algpf.grid.model.phases import Curve, Inverter

_FAR = 0.0, 3.0  # per unit; OpenDSS continues the two ends of a curve as straight lines


def inverters(control: Record, systems: Mapping[str, Record]) -> dict[str, Inverter]:
    """Return what a control makes of each of its PV systems."""
    mode = control["combimode"] or control["mode"]
    if mode not in ("voltvar", "voltwatt", "vv_vw"):
        raise UnfollowedError(f"which has mode={mode}")
    require(control, hysteresis_offset="0", voltage_curvex_ref="rated", monvoltagecalc="avg")
    require(control, monbus="", rateofchangemode="inactive", controlmodel="0")
    names = control["derlist"].strip("[]").replace(",", " ").split()
    for name in (name for name in names if name not in systems):
        raise UnfollowedError(f"which controls {name}")
    return {name: _inverter(control, mode, systems[name]) for name in names}


def _inverter(control: Record, mode: str, system: Record) -> Inverter:
    defaults = {"model": "1", "pfpriority": "no", "%pminnovars": "0", "%pminkvarmax": "0"}
    defaults |= {"balanced": "no", "limitcurrent": "no"}
    for key in (key for key in defaults if system[key] != defaults[key]):
        raise UnfollowedError(f"whose {system['name']} has {key}={system[key]}")
    if system["open"]:
        raise UnfollowedError(f"whose {system['name']} has an open conductor")
    if system["conn"] == "delta" or system["nodes"][-1] >= 0:
        raise UnfollowedError(f"whose {system['name']} does not lie between phases and the ground")
    kva, pmpp, most, absorbed = (float(system[k]) for k in ("kva", "pmpp", "kvarmax", "kvarmaxabs"))
    state, capped = system["variables"], pmpp * float(system["%pmpp"]) / 100
    kw, is_off = state["kW_out_desired"], state["PanelkW"] < kva * float(system["%cutout"]) / 100
    if is_off and system["varfollowinverter"] == "yes":
        most = absorbed = 0.0
    volt_var: Curve = ()
    volt_watt: Curve = ()
    if mode != "voltwatt":
        bases = most, absorbed
        if control["refreactivepower"] == "varaval":
            if mode == "vv_vw":
                raise UnfollowedError("which has combimode=vv_vw with refreactivepower=varaval")
            spare = math.sqrt(max(kva**2 - kw**2, 0))
            bases = spare or most, spare or absorbed
        volt_var = tuple((v, y * bases[y < 0]) for v, y in _curve(control, "vvc_curve1"))
    elif float(system["pf"]) != 1 or float(system["kvar"]):
        raise UnfollowedError(f"whose {system['name']} has a power factor other than 1")
    if mode != "voltvar":
        available = state["PanelkW"] * state["Efficiency"]
        sizes = {"pmpppu": pmpp, "pctpmpppu": capped, "kvaratingpu": kva, "pavailablepu": available}
        size = sizes[control["voltwattyaxis"]]
        volt_watt = tuple((v, y * size) for v, y in _curve(control, "voltwatt_curve"))
    priority = system["wattpriority"] == "yes"
    return Inverter(kw, kva, most, absorbed, priority, volt_var, volt_watt)


def _curve(control: Record, key: str) -> Curve:
    """Return a curve with far ends, and a knot wherever it changes its sign."""
    v, y = map(np.array, control["curves"].get(key, ((), ())))
    if len(v) < 2 or (np.diff(v) <= 0).any():
        raise UnfollowedError(f"whose {key} does not have rising voltages")
    slopes = np.diff(y) / np.diff(v)
    y = np.r_[y[0] + slopes[0] * (_FAR[0] - v[0]), y, y[-1] + slopes[-1] * (_FAR[1] - v[-1])]
    v = np.r_[_FAR[0], v, _FAR[1]]
    crossings = np.flatnonzero(y[:-1] * y[1:] < 0)
    zeros = v[crossings] - y[crossings] * np.diff(v)[crossings] / np.diff(y)[crossings]
    knots = dict(zip(v.tolist(), y.tolist(), strict=True)) | dict.fromkeys(zeros.tolist(), 0.0)
    return tuple(sorted(knots.items()))
