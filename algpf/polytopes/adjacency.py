"""The normalised volume of a graph's adjacency polytope.

The polytope is the hull of the points `(e_i, e_j)` with `i = j` or `i` next to `j`. These are the
arcs of the bipartite double of the graph, and the volume multiplies over the graph's blocks.
"""

from collections.abc import Sequence
from functools import cache
from math import inf

import numpy as np

from algpf._kernels._core import polytopes as kernel
from algpf.graphs.masks import Graph, edges_of, induced, is_complete, members, rooted_blocks
from algpf.graphs.plans import MAX_NODES, Elimination, plan_elimination
from algpf.polytopes import root_cones
from algpf.polytopes.methods import Method, central_binomial, cheapest, impossible, known, product
from algpf.runtime.run import Run

_MAX_SEQUENCE_NODES = 22


def adjacency_volume(graph: Graph, run: Run, patience: float = inf) -> Method:
    """Return the best method for a connected graph. Plans over `patience` seconds stay rough."""
    return product([_block(induced(graph, block), run, patience) for block in rooted_blocks(graph)])


def _block(graph: Graph, run: Run, patience: float) -> Method:
    if is_complete(graph):
        return known(central_binomial(len(graph)))
    return cheapest(by_elimination(graph, run, patience), by_sequences(graph, run))


def by_elimination(graph: Graph, run: Run, patience: float = inf) -> Method:
    """Eliminate the nodes of the double one by one, which suits graphs of low treewidth."""
    n = len(graph)
    if n > MAX_NODES:
        return impossible(f"A block has {n} nodes, and the limit is {MAX_NODES}.")
    closed = [near | 1 << node for node, near in enumerate(graph)]
    double = [near << n for near in closed] + closed
    degree, bound = 2 * len(edges_of(graph)) - n + 1, central_binomial(n)

    @cache
    def orders(bag: tuple[int, ...]) -> float:
        if len(bag) > kernel.MAX_BAG:
            return inf
        return kernel.count_orders(_tails(double, bag))

    pace = root_cones.estimate_seconds(1, degree, bound)
    plan = plan_elimination(double, orders, pace, patience, run)
    if plan.work == inf:
        return impossible("The treewidth of a block is too large.")

    def compute() -> int:
        # Exchanging the two sides of the double changes the sign of t, so the numerator is even.
        slopes = root_cones.distinct_slopes(plan, n)
        poles = [slopes[a] - slopes[b] for a, near in enumerate(graph) for b in members(near)]
        return root_cones.value_at_origin(
            _bags(double, plan), slopes * 2, height=1, poles=poles, degree=degree, bound=bound,
            run=run,
        )  # fmt: skip

    return Method(compute, plan.work * pace, root_cones.estimate_gigabytes(plan.work))


def _bags(double: Graph, plan: Elimination) -> list[kernel.Bag]:
    bags = []
    for step, children in enumerate(plan.children()):
        nodes = plan.bags[step]
        levels = [int(node < len(double) // 2) for node in nodes]
        bags.append(kernel.Bag(nodes, levels, _tails(double, nodes), children, step))
    return bags


def _tails(double: Graph, nodes: Sequence[int]) -> list[int]:
    """Return who has an arc into each node. Arcs run from the first half of the double."""
    pairs = zip(nodes, induced(double, nodes), strict=True)
    return [near if node >= len(double) // 2 else 0 for node, near in pairs]


def by_sequences(graph: Graph, run: Run) -> Method:
    """Count draconian sequences, which suits small dense graphs.

    These are the vectors `a >= 0` of sum `n - 1` whose sum over each non-empty set of nodes is less
    than the size of the set's closed neighbourhood.
    """
    n = len(graph)
    if n > _MAX_SEQUENCE_NODES:
        return impossible(f"A block of {n} nodes is too large to count sequences on.")

    def compute() -> int:
        reach = np.zeros(1, np.int64)
        for node, near in enumerate(graph):
            reach = np.concatenate([reach, reach | near | 1 << node])
        sizes = sum((reach >> node & 1 for node in range(n)), np.zeros_like(reach))
        # A state is the sum still to give out, and the most that each set of open nodes may get.
        states = {(n - 1, (sizes - 1).astype(np.int8).tobytes()): 1}
        for _ in range(n):
            following: dict[tuple[int, bytes], int] = {}
            for (left, packed), ways in states.items():
                run.check()
                without, with_node = np.frombuffer(packed, np.int8).reshape(2, -1)
                for share in range(min(left, int(with_node[0])) + 1):
                    room = np.minimum(np.minimum(without, with_node - share), left - share)
                    room[0] = 0
                    if room[-1] == left - share:
                        state = left - share, room.tobytes()
                        following[state] = following.get(state, 0) + ways
            states = following
        return sum(states.values())

    return Method(compute, 1e-3 + 1e-6 * 2.6**n, 1e-9 * 2.8**n)
