"""Joining the buses at the ends of lines of very low impedance."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

from algpf.grid.model.admittance import Complex, branch_admittances
from algpf.grid.model.data import AnyNetwork
from algpf.grid.model.elements import BUS_TYPES, CONSTANT_POWER, ZERO, Bus


def merge_short_lines(
    network: AnyNetwork, threshold: Fraction
) -> tuple[AnyNetwork, dict[int, int]]:
    """Return the merged network, and for each bus of the old one the bus that now stands for it.

    Transformers stay, and so do lines at a load that depends on the voltage.
    """
    import networkx as nx

    short = nx.empty_graph(network.index)
    for branch in network.branches:
        ends = branch.from_bus, branch.to_bus
        plain = branch.tap == 1 and not branch.shift_deg
        steady = all(network.bus(number).is_constant_power for number in ends)
        if plain and steady and branch.r**2 + branch.x**2 < threshold**2:
            short.add_edge(*ends)
    groups: dict[int, list[Bus]] = {}
    for numbers in nx.connected_components(short):
        buses = [network.bus(number) for number in sorted(numbers, key=network.index.__getitem__)]
        groups[max(buses, key=lambda bus: BUS_TYPES.index(bus.type)).id] = buses
    home = {bus.id: number for number, buses in groups.items() for bus in buses}

    shunts = dict.fromkeys(groups, Complex())
    branches = []
    for branch in network.branches:
        start, end = home[branch.from_bus], home[branch.to_bus]
        if start == end:
            shunts[start] = sum(branch_admittances(branch), shunts[start])
        else:
            branches.append(replace(branch, from_bus=start, to_bus=end))
    merged = network.replace(
        buses=[_joined(b, groups[b.id], shunts[b.id]) for b in network.buses if b.id in groups],
        branches=branches,
        generators=[replace(unit, bus=home[unit.bus]) for unit in network.generators],
    )
    return merged, home


def _joined(leader: Bus, buses: list[Bus], shunt: Complex) -> Bus:
    return replace(
        leader,
        pd=sum((bus.pd for bus in buses), ZERO),
        qd=sum((bus.qd for bus in buses), ZERO),
        gs=sum((bus.gs for bus in buses), shunt.real),
        bs=sum((bus.bs for bus in buses), shunt.imag),
        vmin=max((bus.vmin for bus in buses if bus.vmin is not None), default=None),
        vmax=min((bus.vmax for bus in buses if bus.vmax is not None), default=None),
        zip_p=leader.zip_p if len(buses) == 1 else CONSTANT_POWER,
        zip_q=leader.zip_q if len(buses) == 1 else CONSTANT_POWER,
        law_p=leader.law_p if len(buses) == 1 else None,
        law_q=leader.law_q if len(buses) == 1 else None,
    )
