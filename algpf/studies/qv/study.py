"""The QV curve of each bus, or its worst under outages."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from algpf.grid.cases import Case, Settings, as_grid
from algpf.grid.model.outages import DarkError, Outage, OutageList, parse_outages
from algpf.grid.model.parameters import Definitions, parse_parameter
from algpf.grid.network import Network
from algpf.grid.operating.aside import absent_notes
from algpf.grid.operating.gauges import squared_voltages
from algpf.grid.operating.grids import solver_for
from algpf.grid.operating.limits import Limits
from algpf.grid.operating.section import Window
from algpf.runtime.assurance import WARNING, Assurance
from algpf.runtime.errors import InputError
from algpf.runtime.interface import study
from algpf.runtime.run import Run, RunOptions
from algpf.runtime.text import some
from algpf.studies.common.choices import Ranges, parse_ranges
from algpf.studies.common.pieces import key_of
from algpf.studies.qv.curve import Bus, CurveJob, Row
from algpf.studies.qv.result import QVCurve, QVCurves

_WINDOW = (0.3, 1.1)  # a bottom lies near half the voltage of the sources, or above


@study("trace")
def qv(
    case: Case,
    buses: Sequence[int | str] = (),
    *,
    switch_pv: bool = False,
    outages: OutageList = None,
    ranges: Ranges = None,
    method: str | None = None,
    set: Settings = None,
    define: Definitions = None,
    controls: str | None = None,
    load_law: str | None = None,
    hour: float | None = None,
    **options: Unpack[RunOptions],
) -> QVCurves:
    """Return the QV curve and the reactive margin of each bus, the weakest first.

    buses: PQ buses. By default all of them. On a feeder each phase has a curve of its own.
    switch_pv: Turn a PV bus into PQ at a reactive limit, and go on.
    outages: Give each bus its worst curve, of the intact network and after each of these.
    ranges: The voltages to cover, as in {"V": (0.5, 1.1)}. They always include the bus's own.

    >>> algpf.qv("case9", [5]).curves[0].margin_mvar
    266.719
    """
    run = Run(**options)
    network = as_grid(case, set, define, controls, load_law, hour=hour)
    window = parse_ranges(ranges, [parse_parameter(network, "V")]).get("V", _WINDOW)
    if not (chosen := list(network.load_points(buses))):
        raise InputError(f"{network.name} has no PQ bus, and so no QV curve.")
    events = parse_outages(network, outages)
    job, notes = _job(network, chosen, switch_pv, window, run)
    key = key_of(run, "qv", network, switch_pv, window, chosen)
    found = dict(zip(chosen, list(run.map(job, chosen, label="Buses", key=key)), strict=True))
    curves = {bus: QVCurve(**row) for bus, row in found.items() if row}
    lost = [str(bus) for bus, row in found.items() if not row]
    if not curves:
        raise InputError(
            f"{network.name}: no solution was found with any voltage held at bus {some(lost)}. "
            "Lighten the case with --set."
        )
    if events:
        key = key_of(run, "qv outages", network, switch_pv, window, chosen, events)
        after = partial(_after_outage, network, list(curves), switch_pv, window)
        screened = zip(events, run.map(after, events, label="Outages", key=key), strict=True)
        lost += _keep_worst(curves, list(screened), notes)
    if lost:
        notes.append(f"{WARNING}No curve could be followed at bus {some(lost)}.")
    ranked = sorted(curves.values(), key=lambda curve: -curve.margin_mvar)
    if job.voltages or events:
        ranked.reverse()  # otherwise the bus that needs least comes first
    return QVCurves(
        method="trace",
        seed=run.seed,
        assurance=Assurance.PARTIAL if lost else Assurance.NUMERICAL,
        notes=(*notes, *network.notes),
        case=network.name,
        curves=tuple(ranked),
    )


def _job(
    network: Network, buses: Sequence[Bus], switching: bool, window: Window, run: Run
) -> tuple[CurveJob, list[str]]:
    """Solve the case as given, from which each curve starts."""
    gauges, solver = network.load_points(buses), solver_for(network, (), run, switching)
    notes, voltages = absent_notes(solver, Limits(solver.model, ())), {}
    if (state := solver.first_solution([()])) is None:
        notes.append(f"{WARNING}The case has no operating solution. A negative margin is a need.")
    else:
        squares = squared_voltages(solver.model, list(gauges.values()))(state.z)
        voltages = dict(zip(gauges, np.sqrt(squares).tolist(), strict=True))
        notes += state.notes
    return CurveJob(network, switching, window, gauges, voltages), notes


def _after_outage(
    network: Network,
    buses: Sequence[Bus],
    switching: bool,
    window: Window,
    outage: Outage,
    run: Run,
) -> list[tuple[Bus, Row]]:
    """Return the curves of those buses that an outage leaves supplied."""
    try:
        left = network.without(outage)
    except DarkError:
        return []
    supplied = left.load_points([])
    if not (kept := [bus for bus in buses if bus in supplied]):
        return []
    job, _ = _job(left, kept, switching, window, run)
    return [(bus, job(bus, run)) for bus in kept]


def _keep_worst(
    curves: dict[Bus, QVCurve],
    screened: Sequence[tuple[Outage, list[tuple[Bus, Row]]]],
    notes: list[str],
) -> list[str]:
    """Replace each curve by any of less margin. Return the curves that could not be followed."""
    lost = []
    for outage, rows in screened:
        for bus, row in rows:
            if row is None:
                lost.append(f"{bus} with {outage.name} out")
            elif row["margin_mvar"] < curves[bus].margin_mvar:
                curves[bus] = replace(QVCurve(**row), outage=outage.name)
    notes.append(f"Each curve is the worst of the intact network and {len(screened)} outage(s).")
    if cutting := [outage.name for outage, rows in screened if len(rows) < len(curves)]:
        notes.append(f"An outage does not count for a bus that it cuts off: {some(cutting)}.")
    return lost
