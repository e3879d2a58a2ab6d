from itertools import combinations

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algpf.algebra.elimination.chordal import variable_graph
from algpf.algebra.polynomials.system import ring
from algpf.graphs.orderings import decompose, least_fill


def named(graph):
    return {str(node): {str(other) for other in graph[node]} for node in graph}


@pytest.mark.parametrize(
    ("graph", "width"),
    [
        (nx.path_graph(9), 1),
        (nx.balanced_tree(3, 3), 1),
        (nx.cycle_graph(9), 2),
        (nx.ladder_graph(7), 2),
        (nx.wheel_graph(8), 3),
        (nx.complete_graph(6), 5),
        (nx.empty_graph(3), 0),
    ],
)
def test_known_treewidths(graph, width):
    assert decompose(named(graph)).width == width


@given(st.integers(1, 14), st.floats(0, 0.6), st.integers(0, 999), st.integers(0, 3))
def test_the_bags_form_a_tree_decomposition(size, density, seed, keep):
    graph = named(nx.gnp_random_graph(size, density, seed))
    kept = list(graph)[:keep]
    tree = decompose(graph, kept)
    bags = [{*bag.own, *bag.shared} for bag in tree.bags]
    assert sorted(tree.order) == sorted(graph)
    assert list(tree.bags[-1].own) == kept
    assert all(any({a, b} <= bag for bag in bags) for a in graph for b in graph[a])
    for position, bag in enumerate(tree.bags[:-1]):
        assert bag.parent > position
        assert set(bag.shared) <= bags[bag.parent]
        assert all(later.isdisjoint(bag.own) for later in bags[position + 1 :])


@given(st.integers(1, 20), st.floats(0, 0.6), st.integers(0, 999))
def test_each_step_takes_the_least_fill_and_the_bags_are_the_maximal_cliques(size, density, seed):
    graph = nx.gnp_random_graph(size, density, seed)
    left, filled = graph.copy(), graph.copy()

    def cost(node):
        return len(nx.complement(left.subgraph(left[node])).edges), left.degree(node), node

    for node, near in least_fill(graph.adj):
        assert (node, near) == (min(left, key=cost), set(left[node]))
        left.remove_node(node)
        for one in (left, filled):
            one.add_edges_from(combinations(near, 2))
    bags = [sorted(bag.own + bag.shared) for bag in decompose(graph.adj).bags[:-1]]
    assert sorted(bags) == sorted(map(sorted, nx.find_cliques(filled)))


def test_variables_of_one_polynomial_form_a_clique():
    a, b, c, d, _ = ring("abcde").gens()
    graph = variable_graph([a * b + c, c - d**2])
    edges = {x + y for x, y in combinations(graph, 2) if y in graph[x]}
    assert edges == {"ab", "ac", "bc", "cd"}
