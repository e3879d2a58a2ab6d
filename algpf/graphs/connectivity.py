"""Graphs as mappings from each node to its neighbours, and what reaches what in them."""

from collections.abc import Container, Hashable, Iterable, Mapping
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)
Adjacency = Mapping[Node, Iterable[Node]]


def joined(nodes: Iterable[Node], groups: Iterable[Iterable[Node]]) -> dict[Node, set[Node]]:
    """Return the graph in which the members of each group, such as an edge, are neighbours."""
    graph: dict[Node, set[Node]] = {node: set() for node in nodes}
    for group in map(set, groups):
        for node in group:
            graph[node] |= group
    for node, near in graph.items():
        near.discard(node)
    return graph


def distances(
    graph: Adjacency[Node], sources: Iterable[Node], within: Container[Node] | None = None
) -> dict[Node, int]:
    """Return how many steps lead to each node that `sources` reach, staying `within` some nodes."""
    within = graph if within is None else within
    steps = {node: 0 for node in sources if node in within}
    queue = list(steps)
    for node in queue:
        for near in graph[node]:
            if near not in steps and near in within:
                steps[near] = steps[node] + 1
                queue.append(near)
    return steps


def components(graph: Adjacency[Node], nodes: Iterable[Node]) -> list[tuple[Node, ...]]:
    """Return the connected parts of the subgraph on `nodes`, keeping the order of the nodes."""
    place = {node: position for position, node in enumerate(nodes)}
    seen: set[Node] = set()
    parts = []
    for start in place:
        if start not in seen:
            parts.append(tuple(sorted(distances(graph, [start], place), key=place.__getitem__)))
            seen.update(parts[-1])
    return parts


def behind(graph: Adjacency[Node], sources: Iterable[Node], cut: Node) -> set[Node]:
    """Return the other nodes that no source reaches without passing `cut`."""
    others = graph.keys() - {cut}
    return others.difference(distances(graph, sources, others))
