"""How a network comes apart: at its slack buses, and then at its other cut vertices."""

from collections.abc import Collection
from dataclasses import dataclass

from algpf.graphs.connectivity import behind, components, joined
from algpf.grid.model.data import NetworkData


@dataclass(frozen=True)
class Piece:
    """Connected buses that reach the slacks only through `anchor`, or directly if it is None."""

    anchor: int | None
    buses: tuple[int, ...]


def neighbours(network: NetworkData) -> dict[int, set[int]]:
    """Return the buses that a branch joins to each bus."""
    return joined(network.index, ((b.from_bus, b.to_bus) for b in network.branches))


def independent_parts(network: NetworkData) -> list[tuple[int, ...]]:
    """Return the groups of non-slack buses that share no equation: islands and separate feeders."""
    return components(neighbours(network), [b.id for b in network.buses if b.type != "slack"])


def pieces(network: NetworkData, buses: Collection[int], may_cut: Collection[int]) -> list[Piece]:
    """Cut whole parts at those of their cut vertices that are in `may_cut`.

    Each piece comes after the one that holds its anchor.
    """
    graph = neighbours(network)
    beyond = {cut: behind(graph, network.slacks, cut) for cut in buses if cut in may_cut}
    outermost_first = sorted(beyond, key=lambda cut: -len(beyond[cut]))
    anchor = {number: cut for cut in outermost_first for number in beyond[cut]}
    return [
        Piece(cut, group)
        for cut in (None, *outermost_first)
        for group in components(graph, [n for n in buses if anchor.get(n) == cut])
    ]
