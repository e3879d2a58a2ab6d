"""WECC's generic models of a solar or wind plant: its converter, and two levels of control.

The converter injects the currents `Ip` in phase with its voltage and `Iq` in quadrature, and a
positive `Iq` supplies reactive power. Each control takes over the set-points of the level below.
"""

from algpf.grid.machines.diagrams import Diagram, model
from algpf.grid.machines.limiters import (
    dead_band,
    ignore_rate_limits,
    limit,
    limit_on_circle,
    limited_lag,
    pi_control,
    piece,
)
from algpf.runtime.errors import InputError


def _regca1(d: Diagram) -> None:
    d.definitions["Vt"] = "sqrt(Vd^2 + Vq^2)"
    power, size = d.voltage * d.current.conjugate(), abs(d.voltage)
    ignore_rate_limits(d, "Rrpwr", "Iqrmax", "Iqrmin")
    d.require(d.data["Lvpnt0"] <= d.data["Lvpnt1"], "Lvpnt0 must not exceed Lvpnt1")
    low_voltage = piece(d, "Vt", "Lvpnt0", "Lvpnt1")
    d.require(low_voltage > 0, "the voltage is below Lvpnt0, where there is no active current")
    gain = "1" if low_voltage == 2 else "(Vt - Lvpnt0)/(Lvpnt1 - Lvpnt0)"
    relief = "Khv*(Vt - Volim)" if d.data["Khv"] and piece(d, "Vt", "Volim") else "0"
    d.rest["Ipcmd"] = active = power.real / size / d.value(gain)
    d.rest["Iqcmd"] = reactive = power.imag / size + d.value(relief)
    d.controls = "Ipcmd", "Iqcmd"
    command = "Ipcmd"
    if d.choice("Lvplsw", 0, 1) and not piece(d, "Vt", "Brkpt"):
        d.require(
            d.data["Zerox"] < size, "the voltage is below Zerox, where LVPL allows no current"
        )
        d.lag("Vlvpl", "Vt", "Tfltr", size)
        ceiling = "Lvpl1*(Vlvpl - Zerox)/(Brkpt - Zerox)"
        command = limit(d, "Ip", command, (None, ceiling), active, path="active")
    d.lag("Ip", command, "Tg", active)
    d.lag("Iq", "Iqcmd", "Tg", reactive)
    d.definitions |= {"Ipout": f"Ip*{gain}", "Iqout": f"Iq - {relief}"}
    d.definitions |= {"Pe": "Sn*Vt*Ipout", "Qe": "Sn*Vt*Iqout"}
    d.definitions |= {"Ire": "(Ipout*Vd + Iqout*Vq)/Vt", "Iim": "(Ipout*Vq - Iqout*Vd)/Vt"}
    d.known |= {"Pe": power.real * d.data["Sn"], "Qe": power.imag * d.data["Sn"]}
    d.injection = "Ire", "Iim"


def _reecb1(d: Diagram) -> None:
    """Its inputs are `Pin`, and `Qin` unless it holds a power factor."""
    active, reactive = d.rest.pop("Ipcmd"), d.rest.pop("Iqcmd")
    d.known |= {"Ipcmd": active, "Iqcmd": reactive}
    ignore_rate_limits(d, "dPmax", "dPmin")
    d.definitions["Vreg"] = "sqrt({}^2 + {}^2)".format(*d.bus("BUSR"))
    size = d.value("Vreg")
    is_normal = piece(d, "Vt", "Vdip", "Vup") == 1
    d.require(is_normal, "the voltage is outside Vdip to Vup, where the controls are frozen")
    d.lag("Vm", "Vreg", "Trv", size)
    injected = _voltage_support(d, size)
    d.definitions |= {"Iporder": "Pord/Vm", "Iqorder": f"Iqctl + {injected}"}
    _current_limits(d, active, reactive)
    limited_lag(d, "Pord", "Pin", "Tpord", ("Pmin", "Pmax"), active * size, "active")
    d.rest["Pg"], d.definitions["Pin"] = active * size * d.data["Sn"], "Pg/Sn"
    order = _reactive_control(d, reactive - d.value(injected), size)
    if d.choice("PFFLAG", 0, 1):
        d.require(abs(active) > 1e-6, "PFFLAG is 1, but without active power there is no factor")
        d.lag("Pmeas", "Pe/Sn", "Tpe", d.value("Pe/Sn"))
        d.rest["tanphi"], d.controls = order / d.value("Pe/Sn"), ("Pg", "tanphi")
        d.signal("Qin", "tanphi*Pmeas", order)
    else:
        d.rest["Qext"], d.controls = order, ("Pg", "Qext")
        d.signal("Qin", "Qext", order)


def _voltage_support(d: Diagram, size: float) -> str:
    """Return the current that is injected in proportion to the voltage error."""
    if not d.data["Kqv"]:
        return "0"
    reference = "Vref0"
    if not d.data["Vref0"]:
        d.rest["Vref"], d.targets["Vref"], reference = size, "Vref - Vreg", "Vref"
    error = dead_band(d, "Verr", f"{reference} - Vm", ("dbd1", "dbd2"))
    wanted = d.value(f"Kqv*{error}")
    is_inside = d.data["Iql1"] < wanted < d.data["Iqh1"]
    if not is_inside and d.data["Vref0"]:  # Nothing fixes this current, so its limit stays put.
        d.signal("Iqinj", f"Kqv*{error}", wanted)
        return ("Iql1", "Iqinj", "Iqh1")[piece(d, "Iqinj", "Iql1", "Iqh1")]
    d.signal("Iqinj", limit(d, "Iqinj", f"Kqv*{error}", ("Iql1", "Iqh1"), wanted), wanted)
    return "Iqinj"


def _current_limits(d: Diagram, active: float, reactive: float) -> None:
    """The current with priority may take all of Imax, and the other has what is left."""
    d.positive("Imax")
    if d.choice("PQFLAG", 0, 1):
        limited = limit(d, "Ipcmd", "Iporder", (None, "Imax"), active, path="active")
        d.signal("Ipcmd", limited, active)
        limit_on_circle(d, "Iqcmd", "Iqorder", "Ipcmd", "Imax", reactive, "reactive")
    else:
        limited = limit(d, "Iqcmd", "Iqorder", ("-Imax", "Imax"), reactive, path="reactive")
        d.signal("Iqcmd", limited, reactive)
        limit_on_circle(d, "Ipcmd", "Iporder", "Iqcmd", "Imax", active, "active")


def _reactive_control(d: Diagram, current: float, size: float) -> float:
    """Write the way from `Qin` to the current `Iqctl`, and return what `Qin` is at rest."""
    if not d.choice("QFLAG", 0, 1):
        d.definitions["Iqopen"] = "Qin/Vm"
        d.lag("Iqctl", "Iqopen", "Tiq", current)
        return current * size
    d.rest["Iqref"], d.targets["Iqref"] = current, "Vord - Vm + xV"
    inner = pi_control(d, "xV", "(Vord - Vm)", ("Kvp", "Kvi"), "Iqref", (None, None), "reactive")
    d.signal("Iqctl", inner, current)
    if not d.choice("VFLAG", 0, 1):
        d.signal("Vord", limit(d, "Vord", "Qin", ("Vmin", "Vmax"), size, path="reactive"), size)
        return size
    power = d.value("Qe/Sn")
    d.rest["Vbias"], d.targets["Vbias"] = size, "Qord - Qe/Sn + xQ"
    gains, ends = ("Kqp", "Kqi"), ("Vmin", "Vmax")
    d.signal("Vord", pi_control(d, "xQ", "(Qord - Qe/Sn)", gains, "Vbias", ends, "reactive"), size)
    d.signal("Qord", limit(d, "Qord", "Qin", ("Qmin", "Qmax"), power, path="reactive"), power)
    return power


def _repca1(d: Diagram) -> None:
    """It controls a bus's voltage or a branch's reactive power, and if asked the active power."""
    bus, (real, imaginary) = _monitored(d)
    d.definitions["Pline"] = f"{bus[0]}*{real} + {bus[1]}*{imaginary}"
    d.definitions["Qline"] = f"{bus[1]}*{real} - {bus[0]}*{imaginary}"
    remote = d.bus("BUSRp")
    if "Qext" in d.rest:
        _plant_reactive(d, remote, (real, imaginary))
    if d.choice("FFLAG", 0, 1):
        _plant_active(d, remote)


def _monitored(d: Diagram) -> tuple[tuple[str, str], tuple[str, str]]:
    """Return the voltage and the current of the monitored branch, or else of the converter."""
    ends = int(d.data["FROM"]), int(d.data["TO"])
    if not all(ends):
        return ("Vd", "Vq"), d.injection
    try:
        current = d.site.flow(*ends)
    except InputError as error:
        raise InputError(f"{d.place}: {error}") from None
    d.monitored = ends
    d.known |= {"Ibd": current.real, "Ibq": current.imag}
    return d.voltage_of(ends[0]), ("Ibd/Sn", "Ibq/Sn")


def _plant_reactive(d: Diagram, voltage: tuple[str, str], current: tuple[str, str]) -> None:
    (vd, vq), (real, imaginary) = voltage, current
    if not d.choice("REFFLAG", 0, 1):
        measured = "Qline"
    elif d.choice("VCFLAG", 0, 1):  # line drop compensation
        d.definitions["Vcd"] = f"{vd} - Rc*{real} + Xc*{imaginary}"
        d.definitions["Vcq"] = f"{vq} - Rc*{imaginary} - Xc*{real}"
        measured = "sqrt(Vcd^2 + Vcq^2)"
    else:
        measured = f"sqrt({vd}^2 + {vq}^2) + Kc*Qline"
    d.rest["Qplant"] = rest = d.value(measured)
    d.lag("Qsensed", measured, "Tfltrp", rest)
    d.targets["Qplant"] = "Qplant - Qsensed + xq"
    d.definitions["Vplant"] = f"sqrt({vd}^2 + {vq}^2)"
    d.require(piece(d, "Vplant", "Vfrz") == 1, "the voltage is below Vfrz, where control is frozen")
    integrator = "xq" if d.data["Ki"] else None
    error = dead_band(d, "Qerr", "Qplant - Qsensed", ("dbd1p", "dbd2p"), integrator=integrator)
    error = limit(d, "Qerror", error, ("emin", "emax"), 0, is_followed=False)
    # Where the output is a voltage, its limits bound the change from the power flow.
    is_voltage = d.data["QFLAG"] and not d.data["VFLAG"]
    ends = ("Qext + Qminp", "Qext + Qmaxp") if is_voltage else ("Qminp", "Qmaxp")
    order = pi_control(d, "xq", error, ("Kp", "Ki"), "Qext", ends, "reactive")
    if integrator and "QerrLow" in d.known:
        d.derivatives["xq"] += " - (1 - QerrLow - QerrHigh)*xq"
    d.definitions["Qin"] = d.lead_lag("Qlead", order, "Tft", "Tfv", d.rest["Qext"])


def _plant_active(d: Diagram, voltage: tuple[str, str]) -> None:
    d.rest["Pplant"] = rest = d.value("Pline")
    d.lag("Psensed", "Pline", "Tpp", rest)
    d.targets["Pplant"], droop = "Pplant - Psensed + xp", "0"
    if d.data["Ddn"] or d.data["Dup"]:
        error = "-" + d.frequency("plant", voltage)
        droop = dead_band(d, "ferr", error, ("fdbd1", "fdbd2"), ("Ddn", "Dup"))
        if "ferrLow" in d.known:
            d.governing += ["ferrLow", "ferrHigh"]
        else:
            d.feels_speed = True
    error = f"Pplant - Psensed + {droop}"
    error = limit(d, "Perror", error, ("femin", "femax"), 0, is_followed=False)
    order = pi_control(d, "xp", error, ("Kpg", "Kig"), "Pg/Sn", ("Pminp", "Pmaxp"), "active")
    del d.definitions["Pin"]
    d.lag("Pin", order, "Tlag", d.value("Pg/Sn"))


MODELS = {
    "REGCA1": model(
        "converter",
        _regca1,
        "Lvplsw=0 Tg=0.02 Rrpwr=10 Brkpt=0.9 Zerox=0.4 Lvpl1=1.2 Volim=1.2 Lvpnt1=0.8 Lvpnt0=0.4 "
        "Iolim=-1.3 Tfltr=0.02 Khv=0.7 Iqrmax=99 Iqrmin=-99 Accel=0.7",
    ),
    "REECB1": model(
        "electrical control",
        _reecb1,
        "BUSR=0 PFFLAG=0 VFLAG=1 QFLAG=0 PQFLAG=0 Vdip=-99 Vup=99 Trv=0.02 dbd1=0 dbd2=0 Kqv=0 "
        "Iqh1=1.1 Iql1=-1.1 Vref0=0 Tpe=0.05 Qmax=0.6 Qmin=-0.6 Vmax=1.1 Vmin=0.9 Kqp=0 Kqi=0.1 "
        "Kvp=1 Kvi=40 Tiq=0.02 dPmax=99 dPmin=-99 Pmax=1 Pmin=0 Imax=1.3 Tpord=0.02",
    ),
    "REPCA1": model(
        "plant control",
        _repca1,
        "BUSRp=0 FROM=0 TO=0 CKT=0 VCFLAG=0 REFFLAG=1 FFLAG=0 Tfltrp=0.02 Kp=1 Ki=5 Tft=0 Tfv=0.1 "
        "Vfrz=0 Rc=0 Xc=0 Kc=0.02 emax=0.1 emin=-0.1 dbd1p=0 dbd2p=0 Qmaxp=0.6 Qminp=-0.6 Kpg=0.1 "
        "Kig=0.05 Tpp=0.25 fdbd1=0 fdbd2=0 femax=99 femin=-99 Pmaxp=1 Pminp=0 Tlag=0.1 "
        "Ddn=20 Dup=20",
    ),
}
