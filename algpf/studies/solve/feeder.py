"""The operating solution of a three-phase feeder, or all those of a small one."""

from collections.abc import Sequence
from math import comb
from typing import Any, cast

import numpy as np

from algpf.grid.feeder import Feeder
from algpf.grid.model.devices.banded import BandedLoad
from algpf.grid.model.devices.motors import FeederMotor
from algpf.grid.model.snapshot import from_current_sources
from algpf.grid.network import Network
from algpf.grid.operating.agreement import disagreement
from algpf.grid.operating.model import FlowModel
from algpf.grid.operating.solution import Operating, operating_point
from algpf.numerics.terms import Floats
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run
from algpf.runtime.text import some
from algpf.studies.solve.census import Status
from algpf.studies.solve.result import Solution, Solutions

_USUAL_LOADS, _MOST_LOADS = 6, 9  # n loads of constant power have C(2n, n) complex solutions
_USUAL_NODES = 100
_SAME = 1e-6


def solve(feeder: Network, run: Run, method: str | None, extras: dict[str, Any]) -> Solutions:
    """By default Newton's method, unless the feeder is small and one system of polynomials."""
    assert isinstance(feeder, Feeder)
    if method not in (None, "newton", "homotopy") or "switch_pv" in extras:
        raise feeder.refusal("--switch-pv" if "switch_pv" in extras else f"--method {method}")
    feeder = feeder.choosing(None, None, "keep" if method == "homotopy" else "opendss")
    outcome = operating_point(feeder, run)
    model, z = outcome.solver.model, outcome.state.z if outcome.converged else None
    is_small = len(model.load_currents) <= _USUAL_LOADS and model.nodes < _USUAL_NODES
    if method == "homotopy" or (method is None and is_small and not model.circuit.devices):
        return _all(model, z, run, extras.get("start"))
    notes = (
        [] if method else ["Chose newton: it finds the operating solution of a feeder of any size."]
    )
    if z is None:
        notes.append(f"{outcome.solver.why_unsolved()} `margin` finds how much load it can carry.")
    else:
        notes += _jump_notes(model, z)
    choices = feeder.phases.controls, feeder.phases.load_law
    if feeder.snapshot is not None and choices == ("hold", "opendss"):
        notes += disagreement(feeder, feeder.snapshot, outcome)
    return _result(
        model,
        [] if z is None else [(z, 1)],
        seed=run.seed,
        method="newton",
        assurance=Assurance.PARTIAL if z is None else Assurance.NUMERICAL,
        complete=False,
        complex=None,
        status=Status.NONE_FOUND if z is None else Status.SOLVED,
        details={} if z is None else _details(feeder, outcome),
        notes=notes,
    )


def _all(model: FlowModel, operating: Floats | None, run: Run, start: str | None) -> Solutions:
    from algpf.grid.formulations.phase_exact import ROUNDED, ExactPhases
    from algpf.studies.solve.homotopy import conjugate_roots

    flow = ExactPhases(model.circuit, "conjugate", reduced=True)
    if (count := len(flow.circuit.loads)) > _MOST_LOADS and not run.force:
        raise LimitError(
            f"{model.network.name} has {count} loads between nodes, which need about "
            f"{comb(2 * count, count):.2g} paths. Use --method newton, or --force to try anyway."
        )
    if not count:
        return solve(model.network, run, "newton", {})  # the equations are linear
    roots, report = conjugate_roots(flow.system(), len(flow.magnitudes), run, start)
    states = []
    for point, _, multiplicity in roots:
        currents = point[2 * len(flow.free) :: 2].tolist()
        voltages = np.array(flow.voltages(point.tolist()))
        with np.errstate(all="ignore"):
            z = model.state(voltages)
        for span, current in zip(flow.circuit.loads, currents, strict=False):
            if not np.isfinite(z[k := model.load_currents[span]]):  # a short circuit has no law
                z[[k, model.phasors + k]] = current.real, current.imag
        states.append((model.with_stiff_currents(z), multiplicity))

    def order(entry: tuple[Floats, int | None]) -> tuple[bool, float]:
        voltages = model.voltages(entry[0])
        is_other = operating is None or abs(voltages - model.voltages(operating)).max() > _SAME
        return is_other, -round(float(np.delete(abs(voltages), model.unwatched).min()), 7)

    states.sort(key=order)
    notes = [*report.pop("notes"), ROUNDED]
    if states and order(states[0])[0]:
        notes.append("The operating solution is not among these.")
    return _result(model, states, seed=run.seed, notes=notes, **report)


def _jump_notes(model: FlowModel, z: Floats) -> list[str]:
    """Say how far the solution may depend on the way to it."""
    loads = [each for each in model.circuit.devices if isinstance(each.device, BandedLoad)]
    sizes = abs(model.across((each.span for each in loads), model.voltages(z))).tolist()
    jumps = [cast(BandedLoad, e.device).jump_near(v) for e, v in zip(loads, sizes, strict=True)]
    if not (near := [each.device.name for each, jump in zip(loads, jumps, strict=True) if jump]):
        return []
    return [
        f"Some loads are near an edge at which their power jumps, by {1e3 * sum(jumps):.3g} kVA in "
        f"all: {some(dict.fromkeys(near), 3)}. So, as in OpenDSS, another way to this case may "
        "leave them on its other side."
    ]


def _details(feeder: Feeder, outcome: Operating) -> dict[str, Any]:
    p, q = outcome.solver.model.phase_powers(outcome.state.z).reshape(-1, 2).T.tolist()
    held: dict[str, float | str] = {r.name: round(r.tap, 9) for r in feeder.phases.regulators}
    held |= {bank.name: bank.share for bank in feeder.phases.banks}
    controls = held | outcome.solver.positions(outcome.state.modes)
    return {"p_by_phase": p, "q_by_phase": q, "controls": controls}


def _drawn_by_motors(model: FlowModel, z: Floats) -> float:
    """Motors draw through links of their own, whose power is no loss."""
    motors = (e.device for e in model.circuit.devices if isinstance(e.device, FeederMotor))
    if not (links := [link for motor in motors for link in motor.links]):
        return 0.0
    parts = model.links.into((link.name, k) for link in links for k in range(len(link.nodes)))(z)
    voltages = model.voltages(z)[[node for link in links for node in link.nodes]]
    return float(np.vdot(parts[::2] + 1j * parts[1::2], voltages).real)


def _result(
    model: FlowModel, states: Sequence[tuple[Floats, int | None]], notes: list[str], **fields: Any
) -> Solutions:
    assert model.network.phases is not None
    nodes = [node for node in model.network.phases.nodes if node.kind != "source"]
    loads, solutions = np.array(list(model.load_currents.values()), np.intp), []
    for z, multiplicity in states:
        voltages, (p, q) = model.voltages(z), model.supply(z).tolist()
        currents = z[loads] + 1j * z[model.phasors + loads]
        drawn = float(np.vdot(currents, model.across(model.load_currents, voltages)).real)
        losses = p - drawn - _drawn_by_motors(model, z)
        total = complex(p, q) + from_current_sources(model.network.phases, voltages)
        sizes, angles = abs(voltages[: len(nodes)]), np.degrees(np.angle(voltages[: len(nodes)]))
        solutions.append(
            Solution(
                tuple(sizes.tolist()),
                tuple(angles.tolist()),
                total.real,
                total.imag,
                losses,
                None,
                multiplicity,
            )
        )
    return Solutions(
        case=model.network.name,
        buses=tuple(node.name for node in nodes),
        neutrals=tuple(node.name for node in nodes if node.kind == "neutral"),
        solutions=tuple(solutions),
        notes=(*notes, *model.network.notes),
        **fields,
    )
