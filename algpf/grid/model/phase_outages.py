"""The outages of a three-phase feeder, and what each leaves of it."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from algpf.graphs.connectivity import distances
from algpf.grid.model.grounding import floating_nodes
from algpf.grid.model.outages import DarkError, Elements, Losses, Outage, Place
from algpf.grid.model.phase_parameters import with_known_definitions
from algpf.grid.model.phases import BASE_KW, GROUND, SOURCE, FeederData, Link
from algpf.runtime.errors import InputError


def elements_of(feeder: FeederData) -> Elements:
    generators = {k: each.name for k, each in enumerate(feeder.injections) if each.generates}
    return Elements(_branches(feeder), generators, partial(_find, feeder))


def place_of(feeder: FeederData, outage: Outage) -> Place:
    ends: list[str | None] = [None, None]
    for k in outage.branches[:1]:
        ends[:0] = feeder.buses_of(feeder.links[k])
    units = [feeder.nodes[max(feeder.injections[k].legs[0])].bus for k in outage.generators]
    return Place(ends[0], ends[1], units[0] if units else None)


def losses_of(feeder: FeederData, left: FeederData) -> Losses:
    """Compare a feeder with what is left of it. A bus counts if any of its phases is cut off."""

    def megawatts(generates: bool) -> float:
        before, after = (
            sum(each.kw for each in data.injections if each.generates == generates)
            for data in (feeder, left)
        )
        return round((after - before if generates else before - after) / BASE_KW, 12) + 0.0

    kept = set(left.nodes)
    lost = (node.bus for node in feeder.nodes if node.kind == "phase" and node not in kept)
    return Losses(tuple(dict.fromkeys(lost)), megawatts(False), megawatts(True))


def _branches(feeder: FeederData) -> dict[int, str]:
    """Name each link that joins buses, by its position."""
    links = enumerate(feeder.links)
    return {k: e.name for k, e in links if e.kind != "vsource" and len(feeder.buses_of(e)) > 1}


def _find(feeder: FeederData, word: str) -> tuple[bool, int, str]:
    """Find an element by its name, or a branch by its buses."""
    wanted = word.lower()
    for k, each in enumerate(feeder.injections):
        if each.generates and each.name == wanted:
            return True, k, each.name
    for k, link in enumerate(feeder.links):
        if link.name == wanted != SOURCE:
            return False, k, link.name
    found = {}
    for k, name in _branches(feeder).items():
        first, second, *_ = feeder.buses_of(feeder.links[k])
        if wanted in (f"{first}-{second}", f"{second}-{first}"):
            found[k] = name
    if len(found) > 1:
        raise InputError(f"{word} is ambiguous. Name {' or '.join(found.values())}.")
    if not found:
        example = next(iter(_branches(feeder).values()), "line.name")
        raise InputError(
            f"{feeder.name} has no such element in service. Name one in full, such as {example}, "
            "or a branch by its two buses."
        )
    return False, *found.popitem()


def without(feeder: FeederData, outage: Outage) -> FeederData:
    """Return what is still supplied after an outage."""
    left = [link for k, link in enumerate(feeder.links) if k not in outage.branches]
    live = _supplied(feeder, left)
    live |= {star for star, ends in floating_nodes(feeder).items() if len(live & {*ends}) > 1}
    injections = []
    for k, each in enumerate(feeder.injections):
        legs = tuple(leg for leg in each.legs if live.issuperset(leg))
        if legs and k not in outage.generators:
            injections.append(each.with_legs(legs))
    live.remove(GROUND)
    kept = [_with_dead_ends(link, live) for link in left if live.intersection(link.nodes)]
    if not kept:
        raise DarkError("nothing is left")
    rest = replace(feeder, injections=tuple(injections)).restricted(live, kept)
    return with_known_definitions(rest)


def _supplied(feeder: FeederData, links: Iterable[Link]) -> set[int]:
    """Return the ground, and the nodes that conductors and windings join to the source.

    The phases of a line are coupled too, but that supplies nothing.
    """
    graph: dict[int, set[int]] = {k: set() for k in range(GROUND, len(feeder.nodes))}
    for link in links:
        for row, column in zip(*link.admittance.nonzero(), strict=True):
            if link.kind != "line" or abs(row - column) == link.width:
                graph[link.nodes[row]].add(link.nodes[column])
    neutrals = {k for k, node in enumerate(feeder.nodes) if node.kind == "neutral"}
    phases = {*distances(graph, feeder.supply.nodes, graph.keys() - neutrals - {GROUND})}
    buses = {feeder.nodes[k].bus for k in phases}
    return phases | {k for k in neutrals if feeder.nodes[k].bus in buses and graph[k]} | {GROUND}


def _with_dead_ends(link: Link, live: Collection[int]) -> Link:
    """Return a link in which the conductors at other nodes carry nothing (Kron's reduction)."""
    dead = np.array([node != GROUND and node not in live for node in link.nodes])
    if not dead.any():
        return link
    y = link.admittance
    reduced = y - y[:, dead] @ np.linalg.pinv(y[dead][:, dead], rcond=1e-6) @ y[dead]
    return replace(link, admittance=reduced * np.outer(~dead, ~dead))
