"""Limits that a case lacks or cannot meet, and what a report must say of them."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from algpf.grid.model.set_limits import limit_kind
from algpf.grid.operating.limits import Limit, Limits
from algpf.grid.operating.rays import Solver, State
from algpf.numerics.terms import Floats
from algpf.runtime.assurance import WARNING
from algpf.runtime.errors import LimitError
from algpf.runtime.text import some

_SAMPLES = np.linspace(0, 1, 9)  # of each arc
_ABSENT = {
    "voltage": "voltage limits",
    "reactive": "limits on reactive output",
    "active": "limits on active output",
    "line": "branch ratings",
}
_REMEDIES = {"voltage": "--set Vmin=0.95 --set Vmax=1.05", "line": "--set rating=20MVA"}


def fewest_broken(
    solver: Solver, limits: Limits, state: State, direction: Floats, reach: float
) -> list[Limit]:
    """Return the fewest limits that are broken anywhere on a ray, before it breaks a new one."""
    fewest = limits.broken(state.z)
    try:
        stop = solver.shoot(state, direction, limits.without(fewest).slacks, reach, locate=True)
    except LimitError:
        solver.run.check()
        return fewest
    arcs = (arc for leg in stop.legs for arc in leg.arcs)
    for z in [*(z[:-1] for arc in arcs for z in arc.at(arc.length * _SAMPLES)), stop.state.z]:
        fewest = min(fewest, limits.broken(z), key=gravity)
    return fewest


def gravity(broken: Sequence[Limit]) -> tuple[int, int]:
    """Order lists of broken limits. The end of a range or of a model cannot be set aside."""
    return sum(limit.is_firm for limit in broken), len(broken)


def names_of(limits: Iterable[Limit]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(limit.name for limit in limits))


def aside_notes(names: Sequence[str], why: str = "they cannot be met with the others") -> list[str]:
    """Warn of the limits that were set aside."""
    if not names:
        return []
    return [f"{WARNING}Set aside, as {why}: {some(names)}. The answer is for the other limits."]


def absent_notes(solver: Solver, limits: Limits, settings: Collection[str] = ()) -> list[str]:
    """Warn of limits that were asked for and are not in the case, or were set and not asked for."""
    everything = [*limits.items, *limits.aside]
    present = {limit.kind for limit in everything}
    model, switches = solver.model, bool(solver.model.circuit.governed)
    pieces = [piece for load in model.network.models for piece in load.formula.pieces]
    present |= {inner.kind for piece in pieces for inner in piece.inner}
    switching_inside = [load.bus for load in model.network.models if load.formula.switches_pv]
    if switches or switching_inside:
        present.add("reactive")
    given = {kind: name for name in settings if (kind := limit_kind(name))}
    given |= {name: name for name in settings if name == "unbalance"}
    missing = []
    for kind in (kind for kind in limits.kinds if kind not in present):
        missing.append(_ABSENT.get(kind, f"{kind} limits"))
        if kind in _REMEDIES and kind not in given and model.circuit.branches:
            missing[-1] += f" ({_REMEDIES[kind]} adds them)"
    sides = {limit.end for limit in everything if limit.kind == "voltage"}
    if len(sides) == 1 and not pieces:
        missing.insert(0, f"{'lower' if 1 in sides else 'upper'} voltage limits")
    if model.switching and not (switches or switching_inside):
        missing.append("reactive limits at which a PV bus could switch")
    notes = [f"Not applied, as the case has none: {'; '.join(missing)}."] if missing else []
    notes += [
        f"--set {given[kind]} has no effect without --limit {kind}."
        for kind in given
        if kind not in limits.kinds
    ]
    if limits.kinds:
        notes += [f"No limit is watched inside {area.name}." for area in model.network.areas]
    if switching_inside and not model.switching:
        notes.append(
            f"The generators inside the model at bus {some(switching_inside)} switch to PQ even "
            "without --switch-pv, as they did when it was fitted."
        )
    return [WARNING + note for note in notes]
