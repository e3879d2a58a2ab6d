"""Cut off the part of a network behind a bus, and put a load in its place."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from algpf.graphs import connectivity
from algpf.grid.model.data import AnyNetwork, NetworkData
from algpf.grid.model.elements import CONSTANT_POWER, Bus, Generator, ZipShares
from algpf.grid.model.structure import neighbours
from algpf.runtime.errors import InputError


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
    behind = buses_behind(network, number)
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
    )


def without_part(network: AnyNetwork, number: int) -> AnyNetwork:
    """Return the network with everything behind a bus taken away."""
    leaders = buses_behind(network, number)
    behind = {bus.id for bus in network.all_buses if network.leader(bus.id) in leaders}
    return network.replace(
        buses=[bus for bus in network.all_buses if bus.id not in behind],
        branches=[b for b in network.all_branches if not {b.from_bus, b.to_bus} & behind],
        generators=[
            generator for generator in network.all_generators if generator.bus not in behind
        ],
    )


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
