"""Orders in which to eliminate the nodes of a graph, and the tree decompositions that they give.

Eliminating a node makes its neighbours a clique, and the edges that this adds are its fill. The
graph with all the fill is chordal, and its maximal cliques are the bags of a tree decomposition.
The best order is NP-hard to find, so the node of least fill goes next. See Bodlaender and Koster,
"Treewidth computations I. Upper bounds" (2010).
"""

import heapq
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Generic

from algpf.graphs.connectivity import Adjacency, Node


def least_fill(
    graph: Adjacency[Node],
    kept: Collection[Node] = (),
    cost: Callable[[int, int], tuple[float, ...]] = lambda fill, degree: (fill, degree),
    along_front: bool = False,
) -> Iterator[tuple[Node, set[Node]]]:
    """Yield each node that is not `kept`, with its neighbours by then, the least `cost` first.

    The kept nodes count as a clique. A tie goes to the node that is earlier in the graph. With
    `along_front`, a fall in cost counts only beside the node that went, which keeps the work local.
    """
    nodes, kept = list(graph), set(kept)
    place = {node: position for position, node in enumerate(nodes)}
    left = {node: set(graph[node]) | (kept - {node} if node in kept else set()) for node in nodes}
    fill = {
        node: sum(len(near) - 1 - len(near & left[other]) for other in near) // 2
        for node, near in left.items()
    }
    costs = {node: cost(fill[node], len(left[node])) for node in nodes if node not in kept}
    queue = sorted((value, place[node]) for node, value in costs.items())
    while costs:
        value, position = heapq.heappop(queue)
        if costs.get(node := nodes[position]) != value:
            continue
        del costs[node]
        near = left.pop(node)
        yield node, near
        # Each change to the fill is counted as it happens, which is cheaper than a recount.
        changed = set(near)
        for a in near:
            left[a].remove(node)
            fill[a] -= len(left[a]) - len(left[a] & near)
        for a in near:
            for b in near - left[a] - {a}:
                common = left[a] & left[b]
                changed |= common
                for other in common:
                    fill[other] -= 1
                for end, far in ((a, b), (b, a)):
                    fill[end] += len(left[end]) - len(common)
                    left[end].add(far)
        for other in sorted((near if along_front else changed) - kept, key=place.__getitem__):
            costs[other] = cost(fill[other], len(left[other]))
            heapq.heappush(queue, (costs[other], place[other]))


@dataclass(frozen=True)
class Bag(Generic[Node]):
    """A clique of the chordal completion: its `own` nodes occur in no later bag.

    `parent` is the position of a later bag that holds all the `shared` ones.
    """

    own: tuple[Node, ...]
    shared: tuple[Node, ...]
    parent: int | None


@dataclass(frozen=True)
class TreeDecomposition(Generic[Node]):
    """Bags from the leaves to the root. The root is last, and owns just the nodes that are kept."""

    bags: tuple[Bag[Node], ...]

    @property
    def order(self) -> tuple[Node, ...]:
        """Every node, the first to be eliminated first."""
        return tuple(node for bag in self.bags for node in bag.own)

    @property
    def width(self) -> int:
        """One less than the size of the largest bag: an upper bound on the treewidth."""
        return max(0, *(len(bag.own) + len(bag.shared) - 1 for bag in self.bags))


def decompose(graph: Adjacency[Node], kept: Collection[Node] = ()) -> TreeDecomposition[Node]:
    """Return the maximal cliques that `least_fill` leaves, as a tree."""
    # The tree grows from the root, so a node's parent is the newest bag that owns a neighbour.
    grown: list[tuple[set[Node], set[Node], int]] = [(set(kept), set(), 0)]
    home = dict.fromkeys(kept, 0)
    for node, near in reversed(list(least_fill(graph, kept))):
        parent = max(map(home.__getitem__, near), default=0)
        own, shared, _ = grown[parent]
        if parent and len(near) == len(own) + len(shared):
            own.add(node)
            home[node] = parent
        else:
            home[node] = len(grown)
            grown.append(({node}, near, parent))
    place = {node: position for position, node in enumerate(graph)}.__getitem__
    root = len(grown) - 1
    return TreeDecomposition(
        tuple(
            Bag(
                tuple(sorted(own, key=place)),
                tuple(sorted(shared, key=place)),
                None if position == root else root - parent,
            )
            for position, (own, shared, parent) in enumerate(reversed(grown))
        )
    )
