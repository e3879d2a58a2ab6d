"""Blocks that are made of cliques glued along single edges."""

from collections import Counter
from itertools import combinations

from algpf.graphs.masks import Graph, members


def edge_glued_cliques(block: Graph) -> list[int] | None:
    """Return the sizes of a block's maximal cliques, if they share single edges in a tree pattern.

    That is: the block is chordal, and any two cliques share at most an edge, which no third has.
    """
    left = dict(enumerate(block))
    cliques: list[int] = []
    while left:
        # Peel off the nodes that lie in just one clique; a chordal graph always has some.
        closed = {node: near | 1 << node for node, near in left.items()}
        outer = {
            clique
            for clique in closed.values()
            if all(closed[node] & clique == clique for node in members(clique))
        }
        if not outer:
            return None
        gone = sum(1 << node for node, clique in closed.items() if clique in outer)
        left = {node: near & ~gone for node, near in left.items() if not gone >> node & 1}
        cliques += [new for new in outer if not any(old & new == new for old in cliques)]
    sizes = [clique.bit_count() for clique in cliques]
    if sum(sizes) - 2 * (len(sizes) - 1) != len(block):
        return None
    uses = Counter(edge for clique in cliques for edge in combinations(members(clique), 2))
    return sorted(sizes) if max(uses.values()) <= 2 else None
