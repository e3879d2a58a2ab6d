"""A feeder from what OpenDSS has compiled: each element's nodes and primitive admittance."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from algpf.graphs.connectivity import distances
from algpf.grid.formats.opendss import controls, injections, inverters, positive_sequence, sources
from algpf.grid.formats.opendss.balance import snapshot_of
from algpf.grid.formats.opendss.engine import Record, compiled
from algpf.grid.formats.opendss.notes import DISPATCHING, METERS, SWITCHING, notes_on
from algpf.grid.model.grounding import floating_nodes
from algpf.grid.model.load_curves import Phasors
from algpf.grid.model.phases import GROUND, Bank, FeederData, Inverter, Link, Node, Regulator
from algpf.grid.model.snapshot import Snapshot
from algpf.runtime.assurance import WARNING
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable, some

_ACTING = ("regcontrol", "capcontrol", "invcontrol", "indmach012", "isource", "vccs")
_KNOWN = {*injections.KINDS, *_ACTING, *METERS, *SWITCHING, *DISPATCHING}
_RATED = ("line.", "transformer.", "autotrans.")
_DEAD = 0.01  # of the nominal voltage, with the loads as impedances


def read(path: Path, hour: float | None = None) -> tuple[FeederData, Snapshot | None]:
    """Return a feeder, and OpenDSS's solution of it if that has converged."""
    found = compiled(path, hour)
    try:
        return _feeder(found, path.absolute())
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {printable(str(error))}") from None


def _feeder(found: Record, path: Path) -> tuple[FeederData, Snapshot | None]:
    groups = _by_kind(found)
    if not np.isfinite(found["direct"]).all():
        raise InputError("OpenDSS finds its admittance matrix singular. Look for a zero impedance.")
    found["converged"] &= bool(np.isfinite(found["voltages"]).all())
    nodes = _nodes(found)
    supply, impedances = sources.voltage_sources(groups["vsource"], nodes, found)
    passive = (r for r in found["elements"] if "admittance" in r and "currents" not in r)
    links = {link.name: link for link in (*impedances, *map(_link, passive))}
    _require_finite(links)
    wired = set[int]().union(*(link.nodes for link in links.values()))
    links |= {e.name: e for e in injections.earthings(groups.get("load", []), wired, found)}
    motors = [each for each in groups.get("indmach012", ()) if len(each["open"]) < each["phases"]]
    records = [record for kind in injections.KINDS for record in groups.get(kind, ())]
    feeder = FeederData(
        name=path.parent.name if path.stem.lower() == "master" else path.stem,
        nodes=tuple(nodes),
        links=(),
        injections=(
            *injections.injections(records, found, [*found["voltages"].tolist(), 0j]),
            *sources.current_sources(groups.get("isource", []), nodes, found),
            *(each for r in groups.get("vccs", ()) for each in sources.controlled_source(r)),
        ),
        supply=supply,
        vmin=found["band"][0],
        vmax=found["band"][1],
        notes=tuple(notes_on(found, groups, nodes, links)),
        motors=tuple(injections.motor(record, found) for record in motors),
    )
    feeder, copies = _with_controls(feeder, groups, links), 1
    if found["positive_sequence"] and len(supply.terminals) == 1:
        feeder, copies = positive_sequence.with_all_phases(feeder), positive_sequence.PHASES
    _refuse_current_islands(feeder)
    feeder = _with_floating_neutrals(_supplied(feeder, np.append(found["direct"], 0)))
    return feeder, snapshot_of(feeder, found, nodes, copies) if found["converged"] else None


def _by_kind(found: Record) -> dict[str, list[Record]]:
    """Group the elements, and refuse any that is not modelled."""
    groups: dict[str, list[Record]] = {}
    for record in found["elements"]:
        kind = record["name"].partition(".")[0]
        is_passive = "admittance" in record
        if kind in ("gicline", "gicsource"):  # whose voltage is at a frequency of their own
            is_passive = float(record["frequency"]) != found["frequency"]
        if not (is_passive or kind in _KNOWN):
            raise InputError(
                f"{record['name']} is not supported, and leaving it out would change the answer. "
                "Disable it in the script if that is meant."
            )
        groups.setdefault(kind, []).append(record)
    if "vsource" not in groups:
        raise InputError("its source is disabled.")
    return groups


def _nodes(found: Record) -> list[Node]:
    nodes, bases, nearest = [], found["bases"], found.get("nearest", {})
    for name, size in zip(found["nodes"], abs(found["direct"]).tolist(), strict=True):
        bus, _, digits = name.rpartition(".")
        number, kv = int(digits), bases[bus] or nearest[bus] or 1.0
        # By custom 1 to 3 are phases, but only the voltage tells what any other number is.
        is_phase = size > 1e3 * (nearest.get(bus) or kv) * (_DEAD if number <= 3 else 0.5)
        kind: Literal["phase", "neutral"] = "phase" if is_phase else "neutral"
        nodes.append(Node(printable(bus), number, kv, kind))
    return nodes


def _link(record: Record) -> Link:
    name, nodes = record["name"], record["nodes"]
    admittance = record["admittance"].reshape(len(nodes), -1).T
    amps = record["rating"] if name.startswith(_RATED) else 0.0
    return Link(printable(name), nodes, admittance, record["width"], record["phases"], amps)


def _require_finite(links: dict[str, Link]) -> None:
    if np.isfinite(np.concatenate([e.admittance.T.ravel() for e in links.values()])).all():
        return
    name = next(name for name, link in links.items() if not np.isfinite(link.admittance).all())
    raise InputError(f"{name} has an admittance that is not finite.")


def _with_controls(
    feeder: FeederData, groups: dict[str, list[Record]], links: dict[str, Link]
) -> FeederData:
    regulators: list[Regulator] = []
    banks: list[Bank] = []
    unfollowed = [record["name"] for kind in DISPATCHING for record in groups.get(kind, ())]
    places = {node.name: k for k, node in enumerate(feeder.nodes) if node.kind != "source"}
    for control in (*groups.get("regcontrol", ()), *groups.get("capcontrol", ())):
        try:
            if "transformer" in control:
                regulators.append(controls.regulator(control, links, places))
                continue
            if any(bank.link == f"capacitor.{control['capacitor']}" for bank in banks):
                raise controls.UnfollowedError("whose capacitor has another control")
            banks.append(bank := controls.bank(control, links))
            if "closed_admittance" in control:
                link = links[bank.link]
                closed = control["closed_admittance"].reshape(link.admittance.shape).T
                links[bank.link] = replace(link, admittance=closed)
        except controls.UnfollowedError as reason:
            unfollowed.append(printable(f"{control['name']}, {reason}"))
    systems = {record["name"]: record for record in groups.get("pvsystem", ())}
    controlled: dict[str, Inverter] = {}
    for control in groups.get("invcontrol", ()):
        try:
            own = inverters.inverters(control, systems)
            for name in own.keys() & controlled.keys():
                raise controls.UnfollowedError(f"whose {name} has another control")
            controlled |= own
        except controls.UnfollowedError as reason:
            unfollowed.append(printable(f"{control['name']}, {reason}"))
    return replace(
        feeder,
        links=tuple(links.values()),
        injections=tuple(
            replace(each, inverter=controlled[each.name]) if each.name in controlled else each
            for each in feeder.injections
        ),
        regulators=tuple(regulators),
        banks=tuple(banks),
        unfollowed=tuple(unfollowed),
    )


def _refuse_current_islands(feeder: FeederData) -> None:
    if currents := [each for each in feeder.injections if each.angles]:
        reached = distances(feeder.graph(), feeder.supply.nodes)
        for each in currents:
            if any(start not in reached and end not in reached for start, end in each.legs):
                raise InputError(f"{each.name} feeds a part that no voltage source reaches.")


def _supplied(feeder: FeederData, direct: Phasors) -> FeederData:
    """Leave out what the source does not reach, and each leg of a load with no voltage across."""
    live, cut, volts = [], [], direct.tolist()
    for each in feeder.injections:
        least = _DEAD * 1e3 * min(each.kv, feeder.nodes[max(each.legs[0])].kv)
        legs = tuple(leg for leg in each.legs if abs(volts[leg[0]] - volts[leg[1]]) > least)
        if legs:
            live.append(each.with_legs(legs))
        if legs != each.legs:
            cut.append(each)
    if direct[:-1].all() and not cut:  # a node that nothing reaches has exactly no voltage
        return feeder
    graph = feeder.graph()
    loaded = {node for each in live for leg in each.legs for node in leg} - {GROUND}
    reached = {*distances(graph, [*feeder.supply.nodes, *loaded])}
    lost = {node for node, near in graph.items() if near} - reached
    lost |= {node for each in cut for leg in each.legs for node in leg} - {*loaded, GROUND}
    note = "Left out, as the source does not supply them: node "
    note += some(feeder.nodes[node].name for node in sorted(lost))
    if not lost:
        note = "Left out: legs that have no voltage across them"
    if cut:
        before, after = (sum(e.kw for e in g if not e.generates) for g in (feeder.injections, live))
        note = (
            f"{WARNING}{note}, with {before - after:.6g} kW of load ({some(e.name for e in cut)})"
        )
    notes = (*feeder.notes, f"{note}.") if lost or cut else feeder.notes
    links = (link for link in feeder.links if reached & {*link.nodes})
    return replace(feeder, injections=tuple(live), notes=notes).restricted(reached, links)


def _with_floating_neutrals(feeder: FeederData) -> FeederData:
    """A node that only loads touch is no phase, whatever its number, so no limit applies to it."""
    if not (floating := floating_nodes(feeder)):
        return feeder
    nodes = (replace(n, kind="neutral") if k in floating else n for k, n in enumerate(feeder.nodes))
    return replace(feeder, nodes=tuple(nodes))
