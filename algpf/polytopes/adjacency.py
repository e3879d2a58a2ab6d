"""The normalised volume of a graph's adjacency polytope.

The polytope is the hull of the points `(e_i, e_j)` with `i = j` or `i` next to `j`. These are the
arcs of the bipartite double of the graph, and the volume multiplies over the graph's blocks.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from math import inf

import numpy as np

from algpf._kernels._core import polytopes as kernel
from algpf.graphs.masks import Graph, induced
from algpf.graphs.plans import Elimination
from algpf.polytopes import root_cones
from algpf.polytopes.methods import Method, cheapest, impossible
from algpf.runtime.run import Run

_MAX_SEQUENCE_NODES = 22  # A state has a byte for each set of nodes.


def adjacency_volume(graph: Graph, run: Run, patience: float = inf) -> Method:
    """Return the best method for a connected graph. Plans over `patience` seconds stay rough."""
    return root_cones.over_blocks(
        graph, lambda one: cheapest(by_elimination(one, run, patience), by_sequences(one, run))
    )


def by_elimination(graph: Graph, run: Run, patience: float = inf) -> Method:
    """Eliminate the nodes of the double one by one, which suits graphs of low treewidth."""
    n = len(graph)
    closed = [near | 1 << node for node, near in enumerate(graph)]
    double = [near << n for near in closed] + closed

    def orders(bag: tuple[int, ...]) -> float:
        return kernel.count_orders(_tails(double, bag))

    # Exchanging the two sides of the double changes the sign of t, so the numerator is even.
    return root_cones.by_plan(graph, double, orders, partial(_bags, double), 1, run, patience)


def _bags(double: Graph, plan: Elimination) -> Iterator[kernel.Bag]:
    for step, (nodes, children) in enumerate(zip(plan.bags, plan.children(), strict=True)):
        levels = [int(node < len(double) // 2) for node in nodes]
        yield kernel.Bag(nodes, levels, _tails(double, nodes), children, step)


def _tails(double: Graph, nodes: Sequence[int]) -> list[int]:
    """Return who has an arc into each node. Arcs run from the first half of the double."""
    pairs = zip(nodes, induced(double, nodes), strict=True)
    return [near if node >= len(double) // 2 else 0 for node, near in pairs]


def by_sequences(graph: Graph, run: Run) -> Method:
    """Count draconian sequences, which suits small dense graphs.

    These are the vectors `a >= 0` of sum `n - 1` whose sum over each non-empty set of nodes is less
    than the size of the set's closed neighbourhood (Postnikov, "Permutohedra, associahedra, and
    beyond", 2009).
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
