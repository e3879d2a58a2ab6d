"""How a network comes apart: at its slack buses, and then at its other cut vertices."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from algpf.grid.model.data import NetworkData

Neighbours = Mapping[int, Collection[int]]


@dataclass(frozen=True)
class Piece:
    """Connected buses that reach the slacks only through `anchor`, or directly if it is None."""

    anchor: int | None
    buses: tuple[int, ...]


def neighbours(network: NetworkData) -> dict[int, set[int]]:
    """Return the buses that a branch joins to each bus."""
    joined: dict[int, set[int]] = {bus.id: set() for bus in network.buses}
    for branch in network.branches:
        joined[branch.from_bus].add(branch.to_bus)
        joined[branch.to_bus].add(branch.from_bus)
    return joined


def independent_parts(network: NetworkData) -> list[tuple[int, ...]]:
    """Return the groups of non-slack buses that share no equation: islands and separate feeders."""
    return _components(neighbours(network), [b.id for b in network.buses if b.type != "slack"])


def pieces(network: NetworkData, buses: Collection[int], may_cut: Collection[int]) -> list[Piece]:
    """Cut whole parts at those of their cut vertices that are in `may_cut`.

    Each piece comes after the one that holds its anchor.
    """
    joined = neighbours(network)
    fed = {number for slack in network.slacks for number in joined[slack]}
    behind = {
        cut: [
            number
            for group in _components(joined, [other for other in buses if other != cut])
            if fed.isdisjoint(group)
            for number in group
        ]
        for cut in buses
        if cut in may_cut
    }
    outermost_first = sorted(behind, key=lambda cut: -len(behind[cut]))
    anchor = {number: cut for cut in outermost_first for number in behind[cut]}
    return [
        Piece(cut, group)
        for cut in (None, *outermost_first)
        for group in _components(joined, [n for n in buses if anchor.get(n) == cut])
    ]


def _components(joined: Neighbours, buses: Iterable[int]) -> list[tuple[int, ...]]:
    place = {number: position for position, number in enumerate(buses)}
    unseen = set(place)
    groups = []
    for start in place:
        if start in unseen:
            unseen.remove(start)
            group = [start]
            for number in group:
                reached = unseen.intersection(joined[number])
                unseen -= reached
                group += reached
            groups.append(tuple(sorted(group, key=place.__getitem__)))
    return groups
