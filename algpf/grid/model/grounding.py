"""The parts of a three-phase feeder that no source or winding holds to the ground."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from algpf.graphs.connectivity import components, joined
from algpf.grid.model.phases import GROUND, FeederData, Injection, Link

_GROUNDING = 1e-3  # of a winding's admittance; OpenDSS's own leak to the ground is 1e-6
_ROUNDING = 1e-14  # of a link's admittance
_SERIES = ("line", "reactor", "capacitor")
_FIRM = 1e4  # times the loads' own admittance, to hold their star point
_FAINT = 1e-7  # likewise, only to give it a voltage at no load


class Zone(NamedTuple):
    """The nodes of some buses that lines join, which `leak` so many siemens to the ground."""

    nodes: tuple[int, ...]
    leak: float


def ungrounded_zones(feeder: FeederData) -> list[Zone]:
    bus_of = [node.bus for node in feeder.nodes]
    names = [*dict.fromkeys(bus_of)]
    series = (link.nodes for link in feeder.links if link.kind in _SERIES)
    ends = ([bus_of[k] for k in nodes if k != GROUND] for nodes in series)
    zone_of = {
        bus: k for k, own in enumerate(components(joined(names, ends), names)) for bus in own
    }
    of_node = [*(zone_of[bus] for bus in bus_of), GROUND]
    grounded = {GROUND, *(of_node[k] for k in feeder.supply.terminals if feeder.supply.grounded)}
    leaks = dict.fromkeys(of_node, 0j)
    # Windings come first, so that the many lines of a grounded zone are passed over.
    for link in sorted(feeder.links, key=lambda link: link.kind in ("line", "capacitor")):
        own = [of_node[k] for k in link.nodes]
        for zone in {*own} - grounded:
            inside = np.equal(own, zone)
            block = link.admittance[inside][:, inside]
            leak, largest = complex(block.sum()), abs(block).max()
            if abs(leak) > _GROUNDING * largest and link.kind not in ("line", "capacitor"):
                grounded.add(zone)
            elif abs(leak) > _ROUNDING * largest:
                leaks[zone] += leak
    nodes: dict[int, list[int]] = {}
    for k, zone in enumerate(of_node):
        if zone not in grounded:
            nodes.setdefault(zone, []).append(k)
    return [Zone(tuple(own), abs(leaks[zone])) for zone, own in nodes.items()]


def held_star_points(feeder: FeederData, zones: Sequence[Zone]) -> list[tuple[Link, list[str]]]:
    """Return a grounding bank for each zone whose wye loads need one, with their names.

    Only the currents of those loads fix the zone's voltage to the ground. At constant power they
    push it away from any balance, so no solution is stable, and OpenDSS finds none.
    """
    zone_of = {node: k for k, zone in enumerate(zones) for node in zone.nodes}
    loads: dict[int, list[Injection]] = {}
    for each in feeder.injections:
        if GROUND in each.legs[0] and max(each.legs[0]) in zone_of:
            loads.setdefault(zone_of[max(each.legs[0])], []).append(each)
    banks = []
    for k, wye in loads.items():
        steady = _of_constant_power(wye)
        if 2 * _siemens(steady) <= _siemens(wye) + zones[k].leak:
            continue
        here = feeder.nodes[max(max(steady, key=lambda each: _siemens([each])).legs[0])]
        nodes = ((j, feeder.nodes[j]) for j in zones[k].nodes)
        phases = tuple(j for j, node in nodes if (node.bus, node.kind) == (here.bus, "phase"))
        if (count := len(phases)) > 1:
            admittance = np.full((count, count), -1j * _FIRM * _siemens(steady))
            bank = Link(f"ground.{here.bus}", phases, admittance, count, count)
            banks.append((bank, [each.name for each in steady]))
    return banks


def floating_nodes(feeder: FeederData) -> dict[int, list[int]]:
    """Return each node that only loads touch, with the nodes at the other ends of those legs."""
    wired = {GROUND, *feeder.supply.nodes}.union(*(link.nodes for link in feeder.links))
    found: dict[int, dict[int, None]] = {}
    for each in feeder.injections:
        for start, end in (leg for leg in each.legs if not wired.issuperset(leg)):
            for node, other in (start, end), (end, start):
                if node not in wired:
                    found.setdefault(node, {})[other] = None
    return {node: list(others) for node, others in found.items()}


def floating_star_points(feeder: FeederData) -> list[tuple[Link, list[str]]]:
    """Return a link that draws each floating node to the mean of its neighbours.

    The link is firm where loads of constant power keep their law, which are then named, and for the
    reason that `held_star_points` gives. Elsewhere it is too faint to matter.
    """
    links = []
    for star, ends in floating_nodes(feeder).items():
        loads = [each for each in feeder.injections if any(star in leg for leg in each.legs)]
        steady = _of_constant_power(loads) if feeder.load_law == "keep" else []
        is_held = 2 * _siemens(steady) > _siemens(loads)
        weights = np.array([1, *[-1 / len(ends)] * len(ends)], complex)
        siemens = (_siemens(loads) or 1.0) * (-1j * _FIRM if is_held else _FAINT)
        name, count = f"star.{feeder.nodes[star].name}", len(weights)
        link = Link(name, (star, *ends), siemens * np.outer(weights, weights), count, count)
        links.append((link, [each.name for each in steady] if is_held else []))
    return links


def _of_constant_power(loads: Iterable[Injection]) -> list[Injection]:
    return [each for each in loads if any(s and e < 1 for law in each.laws for s, e in law)]


def _siemens(loads: Iterable[Injection]) -> float:
    return sum(abs(complex(each.kw, each.kvar)) / (1e3 * each.kv**2) for each in loads)
