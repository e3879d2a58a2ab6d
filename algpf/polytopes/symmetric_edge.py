"""The normalised volume of a graph's symmetric edge polytope, the hull of all `±(e_i - e_j)`.

A facet belongs to a way of giving the nodes integer levels that differ by at most 1 along each
edge. It is the root polytope of the edges that join different levels, if those connect the graph.
So the volume is a sum of root cone transforms, and elimination carries levels as well as orders.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from math import factorial, inf, prod

from algpf._kernels._core import polytopes as kernel
from algpf.graphs import connectivity
from algpf.graphs.masks import (
    Graph,
    adjacency,
    edges_of,
    induced,
    is_complete,
    rooted_blocks,
)
from algpf.graphs.plans import MAX_NODES, Elimination, plan_elimination
from algpf.polytopes import root_cones
from algpf.polytopes.methods import Method, central_binomial, impossible, known, product
from algpf.runtime.run import Run

Distances = Callable[[int], dict[int, int]]

_TERMS_PER_BAG = 60  # what setting up one bag costs


def symmetric_edge_volume(graph: Graph, run: Run, patience: float = inf) -> Method:
    """Return the best method for a connected graph. Plans over `patience` seconds stay rough."""
    blocks = [induced(graph, block) for block in rooted_blocks(graph)]
    return product(
        [
            known(central_binomial(len(block)))
            if is_complete(block)
            else by_elimination(block, run, patience)
            for block in blocks
        ]
    )


def by_elimination(graph: Graph, run: Run, patience: float = inf) -> Method:
    """Eliminate the nodes one by one, which suits graphs of low treewidth."""
    n, edges = len(graph), edges_of(graph)
    if n > MAX_NODES:
        return impossible(f"A block has {n} nodes, and the limit is {MAX_NODES}.")
    neighbours = adjacency(graph)
    distances = cache(lambda source: connectivity.distances(neighbours, [source]))
    degree, bound = 2 * len(edges) - n + 1, central_binomial(n)

    @cache
    def terms(nodes: tuple[int, ...]) -> float:
        if len(nodes) > kernel.MAX_BAG:
            return inf
        nearest = (min(distances(a)[b] for b in nodes[:k]) for k, a in enumerate(nodes) if k)
        levellings = prod(2.0 * distance + 1 for distance in nearest)
        arcs = len(edges_of(induced(graph, nodes)))
        return levellings * (_TERMS_PER_BAG + factorial(len(nodes))) * 0.7 ** min(arcs, len(nodes))

    pace = root_cones.estimate_seconds(1, degree, bound)
    plan = plan_elimination(graph, terms, pace, patience, run)
    if plan.work == inf:
        return impossible("The treewidth of a block is too large.")

    def compute() -> int:
        # Negating all levels changes the sign of t, so the numerator is even.
        slopes = root_cones.distinct_slopes(plan, n)
        poles = [sign * (slopes[a] - slopes[b]) for a, b in edges for sign in (1, -1)]
        bags = list(_bags(graph, plan, distances, run))
        return root_cones.value_at_origin(
            bags, slopes, height=n, poles=poles, degree=degree, bound=bound, run=run
        )

    return Method(compute, plan.work * pace, root_cones.estimate_gigabytes(plan.work))


def _bags(graph: Graph, plan: Elimination, distances: Distances, run: Run) -> Iterator[kernel.Bag]:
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
