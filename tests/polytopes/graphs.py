"""Seeded random graphs."""

import random

from hypothesis import strategies

from algpf.graphs.masks import from_edges


def random_graph(seed, size, extra_edges):
    rng = random.Random(seed)
    tree = [(rng.randrange(node), node) for node in range(1, size)]
    extra = [(rng.randrange(size), rng.randrange(size)) for _ in range(extra_edges)]
    return from_edges(size, tree + extra)


def connected_graphs(least, most, extra_edges):
    integers = strategies.integers
    return strategies.builds(
        random_graph, integers(0, 10**6), integers(least, most), integers(0, extra_edges)
    )
