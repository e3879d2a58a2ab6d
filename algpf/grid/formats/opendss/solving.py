"""Have OpenDSS run a script, and then settle its circuit as a snapshot or at an hour."""

import re
from pathlib import Path
from typing import Any

from algpf.grid.formats.opendss.library import EngineError, Library

_ITERATIONS = 200  # the engine's own 15, and 10 for controls, do not settle a long feeder
_SLOW_ITERATIONS = 5000  # a generator that holds its voltage gains a few percent in each
_STEADY = 1e-6
_MOST_REPAIRS = 40
_CONTROLS_OFF, _STATIC, _ADMITTANCE = -1, 0, 2  # the engine's numbers for those settings
_OUT_OF_ITERATIONS = 485
_PLACE = re.compile(r'\[file: "(.*)", line: (\d+)\]')
_SOLVE = re.compile(r"(?i)^\s*solve\b")
_MORE_ITERATIONS = f"solve maxcontroliter={_ITERATIONS}"
_SHAPES = ("daily", "yearly", "duty")
_SHAPED = ("load", "generator", "pvsystem", "storage", "vsource", "isource")


def compile_script(dss: Library, script: str, folder: Path) -> list[str]:
    """Run a script. If a line fails that does not define the circuit, mend it and begin again.

    Return what was mended, for the user to read.
    """
    repairs: list[str] = []
    while True:
        try:
            dss.run(f'compile "{script}"')
            return repairs
        except EngineError as error:
            if len(repairs) == _MOST_REPAIRS or (repair := _repaired(error, folder)) is None:
                raise
            repairs.append(repair)
            dss.run("clear")


def _repaired(error: EngineError, folder: Path) -> str | None:
    """Edit the copy of the line that has failed, if the circuit does not depend on it."""
    number, message = error.args
    if (place := _PLACE.search(message)) is None:
        return None
    file, row = Path(place[1]).resolve(), int(place[2]) - 1
    if not (file.is_relative_to(folder) and file.is_file()):
        return None
    lines = file.read_text(encoding="utf-8", errors="replace").split("\n")
    line = lines[row] if row < len(lines) else ""
    if number == _OUT_OF_ITERATIONS and line.startswith(_MORE_ITERATIONS):
        lines[row], repair = _SOLVE.sub("set", line), "was passed over, as its controls hunt"
    elif number == _OUT_OF_ITERATIONS and _SOLVE.match(line):
        lines[row] = _SOLVE.sub(_MORE_ITERATIONS, line)
        repair = f"ran out of control iterations, and was given {_ITERATIONS}"
    elif line.lower().split()[:1] == ["export"] and "denied" not in message:
        lines[row], repair = "", "is an export that failed, and was passed over"
    else:
        return None
    file.write_text("\n".join(lines), encoding="utf-8")
    return f"Line {row + 1} of {file.name} {repair}."


def settle(dss: Library, hour: float | None) -> dict[str, Any]:
    """Let the controls act at the loads as given, and then solve closely with them held."""
    mode = dss.text(dss.Solution_Get_ModeID()).lower()
    found: dict[str, Any] = {"mode": mode, "last_hour": dss.Solution_Get_dblHour(), "hour": hour}
    if hour is not None:
        found["shapes"] = shapes = _shapes_for(dss, mode, hour)
        _go_to(dss, hour, None if shapes == mode else shapes)
    elif mode != "snap":
        dss.run("set mode=snap")
    _clear_open_loads(dss)
    frozen = dss.Solution_Get_ControlMode() == _CONTROLS_OFF
    is_slow = any(dss.Generators_Get_Model() == 3 for _ in dss.each("Generators"))
    iterations = _SLOW_ITERATIONS if is_slow else _ITERATIONS
    dss.Solution_Set_MaxIterations(max(dss.Solution_Get_MaxIterations(), iterations))
    dss.Solution_Set_MaxControlIterations(max(dss.Solution_Get_MaxControlIterations(), _ITERATIONS))
    dss.Solution_Solve()
    hunts = bool(dss.Error_Get_Number())
    settled = not hunts and bool(dss.Solution_Get_Converged())
    dss.run("set controlmode=off")

    year, as_admittances = dss.Solution_Get_Year(), dss.Solution_Get_LoadModel() == _ADMITTANCE
    by_admittance = hour is not None or year != 0 or as_admittances or not settled
    if by_admittance:
        _refresh_admittances(dss)
    dss.run("set tolerance=1e-8")
    dss.Solution_SolveSnap()
    dss.check()
    converged = as_admittances or bool(dss.Solution_Get_Converged()) or _is_steady(dss)
    if not (converged or by_admittance):
        _refresh_admittances(dss)
    dss.run("get seasonrating")
    return found | {
        "seasonal": dss.text(dss.Text_Get_Result()).lower().startswith(("y", "t")),
        "frozen": frozen,
        "settled": settled or (as_admittances and not hunts),
        "converged": converged,
        "by_admittance": by_admittance or not converged,
        "as_admittances": as_admittances,
        "positive_sequence": dss.Settings_Get_CktModel() == 1,
        "frequency": dss.Solution_Get_Frequency(),
        "loadmult": dss.Solution_Get_LoadMult(),
        "genmult": dss.Solution_Get_GenMult(),
        "year": year,
        "growth": (1 + dss.Solution_Get_pctGrowth() / 100) ** (year - 1) if year else 1.0,
        "band": [dss.Settings_Get_NormVminpu(), dss.Settings_Get_NormVmaxpu()],
    }


def _is_steady(dss: Library) -> bool:
    """Tell whether one more iteration leaves the power as it is.

    In an ungrounded part, rounding alone may keep the engine's test of the voltages from passing.
    """
    before = complex(*dss.doubles(dss.Circuit_Get_TotalPower))
    dss.run("set miniterations=1 maxiterations=1")
    dss.Solution_SolveSnap()
    dss.check()
    return abs(complex(*dss.doubles(dss.Circuit_Get_TotalPower)) - before) <= _STEADY * abs(before)


def _shapes_for(dss: Library, mode: str, hour: float) -> str:
    """Choose the script's own kind of shape, or else the first that it has and that suits."""
    if mode in ("daily", "yearly", "dutycycle", "time"):
        return mode
    if mode == "peakday":  # which always runs a whole day
        return "daily"
    used = set[str]()
    for name in dss.names(dss.Circuit_Get_AllElementNames):
        if name.lower().partition(".")[0] in _SHAPED:
            dss.Circuit_SetActiveElement(name.encode())
            used.update(kind for kind in _SHAPES if dss.property(kind))
    if not used:
        raise EngineError(0, "--hour needs a daily, yearly or duty shape, and no element has one")
    order = _SHAPES if hour <= 24 else ("yearly", "daily", "duty")
    return next(kind for kind in order if kind in used)


def _go_to(dss: Library, hour: float, mode: str | None) -> None:
    """Make the next solution one time step, of a second, which ends at this hour."""
    if mode is not None:
        dss.run(f"set mode={mode}")
    if dss.Solution_Get_ControlMode() != _CONTROLS_OFF:
        dss.Solution_Set_ControlMode(_STATIC)
    dss.run("set number=1 stepsize=1")
    dss.Solution_Set_dblHour(hour - 1 / 3600)


def _clear_open_loads(dss: Library) -> None:
    """A load with an open conductor is the engine's admittance, plus whatever current it last had.

    One solution as a closed impedance makes that current zero, as it is meant to be.
    """
    opened = {}
    for _ in dss.each("Loads"):
        if dss.CktElement_IsOpen(1, 0):
            conductors = range(1, dss.CktElement_Get_NumConductors() + 1)
            name = dss.text(dss.CktElement_Get_Name()).encode()
            opened[name] = [k for k in conductors if dss.CktElement_IsOpen(1, k)]
            for conductor in opened[name]:
                dss.CktElement_Close(1, conductor)
            dss.Loads_Set_Model(2)
    if not opened:
        return
    _refresh_admittances(dss)
    dss.Solution_SolveNoControl()
    for name in opened:
        dss.Circuit_SetActiveElement(name)
        for conductor in opened[name]:
            dss.CktElement_Open(1, conductor)


def _refresh_admittances(dss: Library) -> None:
    """Make each load's admittance that of its present power, which no function reports.

    The engine rebuilds them all only when the frequency has changed.
    """
    frequency = dss.Solution_Get_Frequency()
    dss.Solution_Set_Frequency(frequency + 1)
    dss.Solution_Set_Frequency(frequency)
    dss.Solution_BuildYMatrix(2, 0)
    dss.check()
