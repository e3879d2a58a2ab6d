"""The normalised volume of a graph's symmetric edge polytope, the hull of all `±(e_i - e_j)`.

A facet belongs to a way of giving the nodes integer levels that differ by at most 1 along each
edge. It is the root polytope of the edges that join different levels, if those connect the graph
(Higashitani, Jochemko and Michałek, 2019). So the volume is a sum of root cone transforms, and
elimination carries levels as well as orders.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from math import factorial, inf, prod

from algpf._kernels._core import polytopes as kernel
from algpf.graphs import connectivity
from algpf.graphs.masks import Graph, adjacency, edges_of, induced
from algpf.graphs.plans import Elimination
from algpf.polytopes import root_cones
from algpf.polytopes.methods import Method
from algpf.runtime.run import Run

Distances = Callable[[int], dict[int, int]]

_TERMS_PER_BAG = 60  # what setting up one bag costs
_KEPT_PER_ARC = 0.7  # roughly the share of a bag's orders that an edge inside it allows


def symmetric_edge_volume(graph: Graph, run: Run, patience: float = inf) -> Method:
    """Return the best method for a connected graph. Plans over `patience` seconds stay rough."""
    return root_cones.over_blocks(graph, lambda block: by_elimination(block, run, patience))


def by_elimination(graph: Graph, run: Run, patience: float = inf) -> Method:
    """Eliminate the nodes one by one, which suits graphs of low treewidth."""
    neighbours = adjacency(graph)
    distances = cache(lambda source: connectivity.distances(neighbours, [source]))

    def terms(nodes: tuple[int, ...]) -> float:
        nearest = (min(distances(a)[b] for b in nodes[:k]) for k, a in enumerate(nodes) if k)
        levellings = prod(2.0 * distance + 1 for distance in nearest)
        arcs = min(len(edges_of(induced(graph, nodes))), len(nodes))
        return levellings * (_TERMS_PER_BAG + factorial(len(nodes))) * _KEPT_PER_ARC**arcs

    # Negating all levels changes the sign of t, so the numerator is even.
    bags = partial(_bags, graph, distances, run)
    return root_cones.by_plan(graph, graph, terms, bags, len(graph), run, patience)


def _bags(graph: Graph, distances: Distances, run: Run, plan: Elimination) -> Iterator[kernel.Bag]:
    tables: dict[tuple[int, ...], int] = {}
    for step, children in enumerate(plan.children()):
        nodes = plan.bags[step]
        neighbours = adjacency(induced(graph, nodes)).values()
        places = {child: list(map(nodes.index, plan.bags[child][:-1])) for child in children}
        for levels in _levellings(nodes, distances):
            run.check()
            tails = [
                sum(1 << other for other in near if levels[other] > level)
                for near, level in zip(neighbours, levels, strict=True)
            ]
            inputs = [
                tables[child, *(levels[place] - levels[shared[0]] for place in shared)]
                for child, shared in places.items()
            ]
            table = tables.setdefault((step, *levels[:-1]), len(tables))
            yield kernel.Bag(nodes, levels, tails, inputs, table)


def _levellings(nodes: Sequence[int], distances: Distances) -> Iterator[tuple[int, ...]]:
    """Yield the levels of `nodes`, the first at zero, that extend to the whole graph."""
    if len(nodes) == 1:
        yield (0,)
        return
    apart = [distances(nodes[-1])[node] for node in nodes[:-1]]
    for levels in _levellings(nodes[:-1], distances):
        low = max(level - distance for level, distance in zip(levels, apart, strict=True))
        high = min(level + distance for level, distance in zip(levels, apart, strict=True))
        yield from ((*levels, last) for last in range(low, high + 1))
