"""How much of a margin is proved."""

from dataclasses import replace

import numpy as np

from algpf.grid.operating.limits import Limits
from algpf.grid.operating.rays import FOLD, State, Stop
from algpf.grid.operating.section import Section
from algpf.runtime.assurance import Assurance
from algpf.studies.margin.result import Margin

# Each step of a proof takes time in the square of the buses.
USUALLY_PROVED_BUSES = 300
USUALLY_ENCLOSED_BUSES = 600
MOST_PROVED_BUSES = 3000
_TOGETHER = 1e-10  # of lam


def wants_proof(buses: int, prove: bool | None) -> bool:
    return buses <= USUALLY_PROVED_BUSES if prove is None else prove


def with_standing(
    result: Margin, section: Section, limits: Limits, start: State, stop: Stop, prove: bool | None
) -> Margin:
    """Prove the whole branch if that is wanted and possible, and otherwise say why not."""
    buses, force = len(result.buses), section.solver.run.force
    wanted = wants_proof(buses, prove)
    if prove is False or stop.cause == "reach":
        return result
    model = section.model
    if model.circuit.wiring is not None:
        note = "Nothing is proved: a feeder's admittances are known only in floating point."
        return _noted(result, note) if prove else result
    if model.network.has_models or model.network.zip_ranges:
        note = (
            "Nothing is proved: a proof would be about the fitted loads, not about their feeders."
        )
        return _noted(result, note)
    if buses > (MOST_PROVED_BUSES if wanted else USUALLY_ENCLOSED_BUSES) and not force:
        return _noted(result, _left_out(buses, prove, force))
    if stop.cause not in (FOLD, "limit", "switch") or not stop.legs[-1].regular:
        return _noted(result, "Nothing is proved, because the branch is not regular at its end.")
    if not model.is_rounded_once:
        note = "Nothing is proved: a loop of stiff links, or a device, has rounded coefficients."
        return _noted(result, note)

    from algpf.grid.operating.proof import BranchProver

    prover = BranchProver(section, limits)
    if not wanted:
        note = _left_out(buses, prove, force)
    elif obstacle := _obstacle(section, start, stop):
        note = f"The branch is not proved, because {obstacle}."
    elif start.ramp is None:
        note = "The branch is not proved: it starts from no operating solution within the limits."
    else:
        verdict = prover.prove(start, stop)
        if verdict.enclosure is not None:
            return replace(result, assurance=Assurance.PROVED, enclosure=verdict.enclosure)
        note = "The proof failed on the way from no load to the operating solution."
        if verdict.reached is not None:
            note = f"The proof of the branch got only as far as lam = {verdict.reached:.9g}."
    return _noted(replace(result, enclosure=prover.enclose(stop)), note)


def _obstacle(section: Section, start: State, stop: Stop) -> str | None:
    """Name a change of mode that no proof can pass."""
    solver, modes, before = section.solver, start.modes, None
    if start.ramp is not None and len(start.ramp.course.legs) > 1:
        return "controls must act on the way from no load"
    for leg, switch in zip(stop.legs, stop.switches, strict=False):
        event = solver.event(switch, modes)
        if solver.switches.following(np.array([switch]), modes)["jumps"][0]:
            return f"it jumps at {event}"
        if before is not None and leg.last.z[-1] - before[1] < _TOGETHER:
            return f"{before[0]} and {event} come too close together to be put in order"
        modes, before = solver.switches.after(np.array([switch]), modes), (event, leg.last.z[-1])
    return None


def _left_out(buses: int, prove: bool | None, force: bool) -> str:
    if buses > MOST_PROVED_BUSES:
        needs = "--force" if prove else "--prove" if force else "--prove and --force"
        return f"The proof is left out above {MOST_PROVED_BUSES} buses; it needs {needs}."
    return f"The proof is left out above {USUALLY_PROVED_BUSES} buses; --prove runs it."


def _noted(result: Margin, note: str) -> Margin:
    return replace(result, notes=(note, *result.notes))
