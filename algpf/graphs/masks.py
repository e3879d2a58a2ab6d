"""Simple graphs as lists of neighbour masks, and their blocks."""

from collections.abc import Iterable, Iterator, Sequence

Graph = Sequence[int]
"""Bit `j` of `graph[i]` is set when nodes `i` and `j` are neighbours."""


def members(mask: int) -> Iterator[int]:
    """Yield the positions of the set bits, in rising order."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def from_edges(size: int, edges: Iterable[tuple[int, int]]) -> Graph:
    """Return the graph on `range(size)`. Loops and repeated edges are dropped."""
    graph = [0] * size
    for a, b in edges:
        if a != b:
            graph[a] |= 1 << b
            graph[b] |= 1 << a
    return tuple(graph)


def adjacency(graph: Graph) -> dict[int, list[int]]:
    """Return the graph as a mapping from each node to its neighbours."""
    return {node: list(members(near)) for node, near in enumerate(graph)}


def edges_of(graph: Graph) -> list[tuple[int, int]]:
    """Return each edge once, with its smaller end first."""
    return [(a, b) for a, near in enumerate(graph) for b in members(near) if a < b]


def induced(graph: Graph, nodes: Sequence[int]) -> Graph:
    """Return the subgraph on `nodes`, renumbered in their order."""
    place = {node: position for position, node in enumerate(nodes)}
    return tuple(sum(1 << place[b] for b in members(graph[a]) if b in place) for a in nodes)


def is_complete(graph: Graph) -> bool:
    """Return whether all nodes are neighbours."""
    return all(near.bit_count() == len(graph) - 1 for near in graph)


def is_connected(graph: Graph) -> bool:
    """Return whether node 0 reaches all the others."""
    return sum(len(block) - 1 for block in rooted_blocks(graph)) == len(graph) - 1


def rooted_blocks(graph: Graph) -> list[list[int]]:
    """Return the blocks that node 0 reaches, each after all that hang behind it.

    A block's first node is the one nearest to node 0. This is Hopcroft and Tarjan's search.
    """
    depth, low = {0: 0}, {0: 0}
    path = [(0, members(graph[0]), 0)]
    unplaced: list[int] = []
    blocks: list[list[int]] = []
    while True:
        node, neighbours, first = path[-1]
        for near in neighbours:
            if near not in depth:
                depth[near] = low[near] = len(path)
                path.append((near, members(graph[near]), len(unplaced)))
                unplaced.append(near)
                break
            low[node] = min(low[node], depth[near])
        else:
            path.pop()
            if not path:
                return blocks
            parent = path[-1][0]
            low[parent] = min(low[parent], low[node])
            if low[node] >= depth[parent]:
                blocks.append([parent, *unplaced[first:]])
                del unplaced[first:]
