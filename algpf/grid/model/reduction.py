"""Cut off the part of a network behind a bus, and put a load in its place."""

from __future__ import annotations

import cmath
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from numbers import Integral
from typing import TYPE_CHECKING, Any

from algpf.graphs import connectivity
from algpf.grid.model.data import AnyNetwork, NetworkData
from algpf.grid.model.elements import CONSTANT_POWER, Bus, Definition, Generator, ZipShares
from algpf.grid.model.parameters import parse_parameter
from algpf.grid.model.structure import neighbours
from algpf.grid.model.ties import Joint
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable, some

if TYPE_CHECKING:
    from algpf.grid.model.areas import AreaLoad


def whole_numbers(given: Iterable[Any], flag: str) -> list[int]:
    """Return the bus numbers that a user gave to an option."""
    listed = list(given)
    for number in listed:
        if not isinstance(number, Integral | float) or number % 1:
            raise InputError(
                f"{flag} takes bus numbers, and {printable(repr(number), 40)} is none."
            )
    return [int(number) for number in listed]


def buses_behind(network: NetworkData, number: int) -> frozenset[int]:
    """Return the buses that reach a slack only through this one."""
    network.bus(number)
    buses = frozenset(connectivity.behind(neighbours(network), network.slacks, number))
    if not buses:
        raise InputError(
            f"bus {number} does not cut {network.name}: every other bus reaches a slack without "
            f"it, so nothing lies behind it. {_advice(network)}"
        )
    return buses


def _advice(network: NetworkData) -> str:
    import networkx as nx

    graph = network.graph()
    graph.add_edges_from((-1, number) for number in network.slacks)
    cuts = sorted(set(nx.articulation_points(graph)) - {-1, *network.slacks})
    if not cuts:
        return "Leave out --at to reduce the whole network."
    shown = ", ".join(map(str, cuts[:8])) + (f" and {len(cuts) - 8} more" if cuts[8:] else "")
    return f"These buses do: {shown}."


def part_behind(network: AnyNetwork, number: int, voltage: Fraction) -> AnyNetwork:
    """Return what lies behind a bus, fed by that bus as a slack without its load or shunt."""
    return part_of(network, number, buses_behind(network, number), voltage)


def part_of(
    network: AnyNetwork, number: int, behind: Collection[int], voltage: Fraction
) -> AnyNetwork:
    """Return some of the buses behind a bus, as `part_behind` does all of them."""
    old = network.bus(number)
    terminal = Bus(number, "slack", vm=voltage, va_deg=old.va_deg, base_kv=old.base_kv)
    return network.replace(
        buses=[terminal, *(bus for bus in network.buses if bus.id in behind)],
        branches=[b for b in network.branches if b.from_bus in behind or b.to_bus in behind],
        generators=[
            Generator(number, vg=voltage),
            *(generator for generator in network.generators if generator.bus in behind),
        ],
        name=f"{network.name} behind bus {number}",
        definitions=_definitions(network, behind, inside=True),
        models=[load for load in network.models if load.bus in behind],
        zip_ranges=[fit for fit in network.zip_ranges if fit.bus in behind],
    )


def area_behind(network: AnyNetwork, ties: Sequence[int]) -> AnyNetwork:
    """Return the buses that reach a slack only through these, which come first and are slacks."""
    for number in ties:
        network.bus(number)
    others = network.index.keys() - ties
    sources = (number for number in network.slacks if number in others)
    inside = others.difference(connectivity.distances(neighbours(network), sources, others))
    branches = [b for b in network.branches if b.from_bus in inside or b.to_bus in inside]
    for number in (n for n in ties if not any(n in (b.from_bus, b.to_bus) for b in branches)):
        raise InputError(
            f"bus {number} is no tie of {network.name}: all its neighbours reach a slack without "
            f"passing bus {some(ties)}."
        )
    return network.replace(
        buses=[*(Bus(n, "slack") for n in ties), *(b for b in network.buses if b.id in inside)],
        branches=branches,
        generators=[*map(Generator, ties), *(g for g in network.generators if g.bus in inside)],
        name=f"{network.name} behind buses {some(ties)}",
        definitions=_definitions(network, inside, inside=True),
        models=[load for load in network.models if load.bus in inside],
        zip_ranges=(),
    )


def without_parts(
    network: AnyNetwork, numbers: Iterable[int], modelled: Collection[str] = ()
) -> AnyNetwork:
    """Return the network with everything behind some buses taken away."""
    leaders = {bus for number in numbers for bus in buses_behind(network, number)}
    return without_buses(network, leaders, modelled)


def without_buses(
    network: AnyNetwork,
    leaders: Collection[int],
    modelled: Collection[str],
    areas: Sequence[AreaLoad] = (),
) -> AnyNetwork:
    """Take buses away, and put the models of some `areas` in their place.

    A defined parameter that reached the buses goes too, unless it is `modelled`.
    """
    lost = {each.name for each in _definitions(network, leaders, inside=True) if each.rates}
    lost |= {name for load in network.models if load.bus in leaders for name in load.formula.params}
    behind = {bus.id for bus in network.all_buses if network.leader(bus.id) in leaders}
    return network.replace(
        buses=[bus for bus in network.all_buses if bus.id not in behind],
        branches=[
            *(b for b in network.all_branches if not {b.from_bus, b.to_bus} & behind),
            *(link for area in areas for link in area.links),
        ],
        areas=[*network.areas, *areas],
        generators=[
            generator for generator in network.all_generators if generator.bus not in behind
        ],
        definitions=[
            each
            for each in _definitions(network, leaders, inside=False)
            if each.name in modelled or each.name not in lost
        ],
        models=[load for load in network.models if load.bus not in behind],
        zip_ranges=[fit for fit in network.zip_ranges if fit.bus not in behind],
    )


def _definitions(network: NetworkData, behind: Collection[int], inside: bool) -> list[Definition]:
    """Return the defined parameters, with only what they move among these buses, or elsewhere."""

    def is_inside(name: str) -> bool:
        moved = parse_parameter(network, name)
        if moved.kind in ("r", "x"):
            return any(end in behind for end in network.branches[moved.target].places[1])
        return moved.target in behind

    return [
        replace(each, rates=tuple(rate for rate in each.rates if is_inside(rate[0]) == inside))
        for each in network.definitions
    ]


def roots_below(network: NetworkData, kv: Fraction) -> list[int]:
    """Return the buses of at least this voltage level that have only lower ones behind them."""
    joins = neighbours(network)
    low = {bus.id for bus in network.buses if 0 < bus.base_kv < kv}
    edge = (number for number in network.index if number not in low and low & {*joins[number]})
    behind = {number: {*connectivity.behind(joins, network.slacks, number)} for number in edge}
    return [number for number, buses in behind.items() if buses and buses <= low]


def with_voltages(network: AnyNetwork, sizes: Mapping[int, float]) -> AnyNetwork:
    """Store the voltages at which a case file is to give the models' loads."""
    return network.replace(
        buses=[
            replace(bus, vm=Fraction(f"{sizes[bus.id]:.9g}")) if bus.id in sizes else bus
            for bus in network.all_buses
        ]
    )


def with_phasors(network: AnyNetwork, voltages: Mapping[int, complex]) -> AnyNetwork:
    """Store a solution, in which the first slack of each island is at angle zero."""
    buses = []
    for bus in network.all_buses:
        leader, ratio, shift = network.joined.get(bus.id, Joint(bus.id))
        if leader in voltages and bus.id not in network.slacks:
            size, angle = cmath.polar(voltages[leader])
            degrees = math.degrees(angle) + float(network.reference(leader).va_deg + shift)
            vm, va_deg = (Fraction(f"{x:.9g}") for x in (size * float(ratio), degrees))
            bus = replace(bus, vm=vm, va_deg=va_deg)
        buses.append(bus)
    return network.replace(buses=buses)


def with_load(
    network: AnyNetwork, number: int, active: Sequence[Fraction], reactive: Sequence[Fraction]
) -> AnyNetwork:
    """Add to a bus's load one whose coefficients of |V|^2, |V| and 1 are given."""
    old = network.bus(number)
    if old.law_p or old.law_q:
        raise InputError(f"the load at bus {number} is not a ZIP load, so none can be added to it.")
    old = next(bus for bus in network.all_buses if bus.id == number)  # without merged ones
    pd, zip_p = _merged(old.pd, old.zip_p, active)
    qd, zip_q = _merged(old.qd, old.zip_q, reactive)
    return network.replace(
        buses=[
            replace(bus, pd=pd, qd=qd, zip_p=zip_p, zip_q=zip_q) if bus.id == number else bus
            for bus in network.all_buses
        ]
    )


def _merged(
    size: Fraction, shares: ZipShares, added: Sequence[Fraction]
) -> tuple[Fraction, ZipShares]:
    z, i, p = (size * share + extra for share, extra in zip(shares, added, strict=True))
    if not (z or i):
        return p, CONSTANT_POWER
    total = z + i + p or Fraction(1, 10**12)  # shares of a load of exactly zero would be infinite
    return total, (z / total, i / total, 1 - (z + i) / total)
