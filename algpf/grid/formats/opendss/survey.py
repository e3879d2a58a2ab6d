"""Ask OpenDSS for the elements, voltages and base voltages of the circuit that it has solved."""

import math
from typing import Any

from algpf.grid.formats.opendss.library import Library

_LINKS = (
    *("line", "transformer", "autotrans", "capacitor", "reactor", "fault", "vsource"),
    *("gictransformer", "gicline", "gicsource"),
)
_INVERTER = "model vminpu vmaxpu kv conn balanced limitcurrent controlmode"
_PROPERTIES = {
    "vsource": "basekv pu angle frequency sequence daily yearly duty",
    "isource": "amps angle frequency sequence",
    "gicline": "frequency",
    "gicsource": "frequency",
    "vccs": "vrated prated ppct",
    "load": "kw kvar kv conn model status vminpu vmaxpu vlowpu rneut class",
    "generator": "model vminpu vmaxpu kv conn balanced kw kvar status vpu minkvar maxkvar "
    "dispmode dispvalue forceon",
    "pvsystem": f"{_INVERTER} kva pmpp %pmpp pf kvar kvarmax kvarmaxabs wattpriority pfpriority "
    "%cutout varfollowinverter %pminnovars %pminkvarmax",
    "indmach012": "kv kw kva conn purs puxs purr puxr puxm slip maxslip slipoption "
    "daily yearly duty",
    "invcontrol": "derlist mode combimode vvc_curve1 voltwatt_curve hysteresis_offset monbus "
    "voltage_curvex_ref voltwattyaxis rateofchangemode refreactivepower monvoltagecalc "
    "controlmodel",
    "storage": _INVERTER,
    "regcontrol": "transformer winding tapwinding vreg band ptratio remoteptratio ctprim r x bus "
    "delay reversible cogen vlimit ptphase ldc_z maxtapchange revvreg revband revr revx rev_z "
    "revthreshold revneutral",
    "capcontrol": "capacitor element terminal type ptratio ctratio onsetting offsetting delay "
    "delayoff voltoverride vmin vmax ptphase ctphase vbus",
}
_OF_LOAD_MODELS = {"4": ("cvrwatts", "cvrvars"), "8": ("zipv",)}
_USUAL = 0.89, 1.12  # per unit; outside, the base of a bus may be wrong
_DEAD = 1e-4


def survey(dss: Library, by_admittance: bool) -> dict[str, Any]:
    """Loads and generators come with their admittances if their powers are known only by those."""
    elements, seen = [], dict[str, int]()
    for position, name in enumerate(map(str.lower, dss.names(dss.Circuit_Get_AllElementNames))):
        dss.Circuit_SetCktElementIndex(position)
        if dss.CktElement_Get_Enabled():
            count = seen[name] = seen.get(name, 0) + 1  # a script may allow duplicates
            elements.append(_element(dss, name if count == 1 else f"{name}#{count}", by_admittance))
    dss.check()
    found: dict[str, Any] = {
        "elements": elements,
        "bases": _bases(dss),
        "voltages": dss.stored(dss.Circuit_Get_YNodeVarray),
        "nodes": [name.lower() for name in dss.names(dss.Circuit_Get_YNodeOrder)],
    }
    dss.Solution_SolveDirect()  # with loads as impedances, which always has an answer
    found["direct"] = dss.stored(dss.Circuit_Get_YNodeVarray)
    sizes = dss.doubles(dss.Circuit_Get_AllBusVmagPu)
    for control in (each for each in elements if "control." in each["name"]):
        _add_controlled(dss, control)
    if any(_DEAD < v < _USUAL[0] or v > _USUAL[1] for v in sizes) or 0 in found["bases"].values():
        found["nearest"] = _nearest_bases(dss)
        found["unloaded"] = dss.stored(dss.Circuit_Get_YNodeVarray)
    dss.check()
    return found


def _element(dss: Library, name: str, by_admittance: bool) -> dict[str, Any]:
    kind = name.partition(".")[0]
    found: dict[str, Any] = {key: dss.property(key) for key in _PROPERTIES.get(kind, "").split()}
    found["name"] = name
    if kind.endswith("control") or not (kind in _LINKS or kind in _PROPERTIES):
        return found
    found["phases"] = dss.CktElement_Get_NumPhases()
    found["width"] = dss.CktElement_Get_NumConductors()
    found["nodes"] = dss.integers(dss.CktElement_Get_NodeRef)
    if kind in _LINKS:
        found["admittance"] = dss.stored(dss.CktElement_Get_Yprim)
        found["rating"] = dss.CktElement_Get_NormalAmps()
        if kind != "vsource":
            return found
    found["currents"] = dss.stored(dss.CktElement_Get_Currents)
    conductors = range(found["width"]) if dss.CktElement_IsOpen(1, 0) else ()
    found["open"] = [k for k in conductors if dss.CktElement_IsOpen(1, k + 1)]
    if found["open"] or by_admittance:
        found["own_admittance"] = dss.stored(dss.CktElement_Get_Yprim)
    if kind == "load":
        found |= {key: dss.property(key) for key in _OF_LOAD_MODELS.get(found["model"], ())}
        if not found["rneut"].startswith("-"):
            found["xneut"] = dss.property("xneut")
    elif kind == "pvsystem":
        names = dss.names(dss.CktElement_Get_AllVariableNames)
        values = dss.doubles(dss.CktElement_Get_AllVariableValues)
        found["variables"] = dict(zip(names, values, strict=True))
    return found


def _add_controlled(dss: Library, control: dict[str, Any]) -> None:
    """Add the state of what a control acts on."""
    if "transformer" in control:
        _add_taps(dss, control)
    elif "capacitor" in control:
        _add_steps(dss, control)
    elif "vvc_curve1" in control:
        control["curves"] = {}
        for key in (key for key in ("vvc_curve1", "voltwatt_curve") if control[key]):
            dss.XYCurves_Set_Name(control[key].encode())
            axes = dss.XYCurves_Get_Xarray, dss.XYCurves_Get_Yarray
            control["curves"][key] = [dss.doubles(axis) for axis in axes]


def _add_taps(dss: Library, control: dict[str, Any]) -> None:
    dss.Transformers_Set_Name(control["transformer"].encode())
    if dss.Error_Get_Number():  # it is an autotransformer
        return
    dss.Transformers_Set_Wdg(int(control["winding"]))
    control["delta"] = bool(dss.Transformers_Get_IsDelta())
    dss.Transformers_Set_Wdg(int(control["tapwinding"]))
    parts = "Tap", "MinTap", "MaxTap", "NumTaps"
    control["taps"] = [getattr(dss, f"Transformers_Get_{part}")() for part in parts]


def _add_steps(dss: Library, control: dict[str, Any]) -> None:
    """The bank is left closed, to read its admittance."""
    dss.Capacitors_Set_Name(control["capacitor"].encode())
    control["delta"] = bool(dss.Capacitors_Get_IsDelta())
    control["steps"] = dss.Capacitors_Get_NumSteps()
    opened = [dss.CktElement_IsOpen(1, k + 1) for k in range(dss.CktElement_Get_NumPhases())]
    control["partly_open"] = any(opened) and not all(opened)
    control["closed"] = 0 if all(opened) else sum(dss.integers(dss.Capacitors_Get_States))
    sizes = (dss.property(key).strip("[] ").split() for key in ("kvar", "r", "xl"))
    control["even"] = all(len({*each}) <= 1 for each in sizes)
    if control["closed"] < control["steps"] and control["even"] and dss.CktElement_Get_Enabled():
        dss.Capacitors_Close()
        dss.CktElement_Close(1, 0)
        dss.Solution_BuildYMatrix(2, 0)
        dss.Circuit_SetActiveElement(f"capacitor.{control['capacitor']}".encode())
        control["closed_admittance"] = dss.stored(dss.CktElement_Get_Yprim)


def _bases(dss: Library) -> dict[str, float]:
    bases = {}
    for position, name in enumerate(dss.names(dss.Circuit_Get_AllBusNames)):
        dss.Circuit_SetActiveBusi(position)
        bases[name.lower()] = dss.Bus_Get_kVBase()
    return bases


def _nearest_bases(dss: Library) -> dict[str, float]:
    """Give each bus the rating, of a source or a winding, nearest to its voltage at no load."""
    levels = set[float]()
    for _ in dss.each("Vsources"):
        is_single = dss.Vsources_Get_Phases() == 1
        levels.add(dss.Vsources_Get_BasekV() * (math.sqrt(3) if is_single else 1))
    for _ in dss.each("Transformers"):
        is_single = dss.CktElement_Get_NumPhases() == 1
        for winding in range(dss.Transformers_Get_NumWindings()):
            dss.Transformers_Set_Wdg(winding + 1)
            to_neutral = is_single and not dss.Transformers_Get_IsDelta()
            levels.add(dss.Transformers_Get_kV() * (math.sqrt(3) if to_neutral else 1))
    listed = sorted(level for level in levels if level > 0)[:99]
    dss.Settings_Set_VoltageBases(listed, len(listed))
    dss.run("calcvoltagebases")
    return _bases(dss)
