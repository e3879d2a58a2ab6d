from math import comb, factorial, sqrt

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, strategies
from scipy.spatial import ConvexHull

from algpf.graphs.cliques import edge_glued_cliques
from algpf.graphs.families import parse_graph
from algpf.graphs.masks import edges_of, from_edges, induced, rooted_blocks
from algpf.polytopes import adjacency, root_cones, symmetric_edge
from algpf.runtime.run import Run
from tests.polytopes.graphs import connected_graphs


def all_pq(graph):
    return adjacency.by_elimination(graph, Run(jobs=1)).compute()


def all_pv(graph):
    return symmetric_edge.by_elimination(graph, Run(jobs=1)).compute()


def k(n):
    return comb(2 * n - 2, n - 1)


def glued_cliques(a, b, shared):
    second = range(a - shared, a + b - shared)
    return from_edges(
        a + b - shared, [*nx.complete_graph(a).edges, *nx.complete_graph(second).edges]
    )


@pytest.mark.parametrize("n", [3, 4, 5, 6])
def test_complete_graphs(n):
    assert all_pq(parse_graph(f"complete:{n}")) == all_pv(parse_graph(f"complete:{n}")) == k(n)


@given(connected_graphs(2, 30, 0))
def test_trees(tree):
    assert all_pq(tree) == all_pv(tree) == 2 ** (len(tree) - 1)


@pytest.mark.parametrize("n", [3, 4, 7, 10, 41])
def test_cycles(n, isa):
    assert all_pq(parse_graph(f"cycle:{n}")) == n * 2 ** (n - 2)
    assert all_pv(parse_graph(f"cycle:{n}")) == n * comb(n - 1, (n - 1) // 2)


@pytest.mark.parametrize("m", [3, 4, 5, 6, 13, 20])
def test_wheels(m):
    wheel = parse_graph(f"wheel:{m + 1}")
    assert all_pq(wheel) == 3**m - 2**m + 1
    assert all_pv(wheel) == round((1 - sqrt(3)) ** m + (1 + sqrt(3)) ** m) - 2 * (m % 2 == 0)


@pytest.mark.parametrize(("a", "b"), [(3, 3), (3, 5), (4, 5)])
def test_glued_cliques(a, b):
    assert all_pq(glued_cliques(a, b, 1)) == k(a) * k(b)
    assert all_pq(glued_cliques(a, b, 2)) == k(a) * k(b) // 2


@given(connected_graphs(2, 9, 9))
def test_elimination_agrees_with_draconian_sequences(graph):
    expected = adjacency.by_sequences(graph, Run()).compute()
    assert all_pq(graph) == adjacency.adjacency_volume(graph, Run()).compute() == expected


@given(connected_graphs(3, 6, 6))
def test_symmetric_edge_volume_agrees_with_qhull(graph):
    axes = np.eye(len(graph))[:, 1:]
    points = [sign * (axes[a] - axes[b]) for a, b in edges_of(graph) for sign in (1, -1)]
    expected = round(ConvexHull(points).volume * factorial(len(graph) - 1))
    assert all_pv(graph) == symmetric_edge.symmetric_edge_volume(graph, Run()).compute() == expected


@given(strategies.lists(strategies.tuples(*[strategies.integers(1, 23)] * 2), max_size=4))
def test_davis_chen_recurrence_for_subdividing_an_edge_at_a_node_of_degree_two(chords):
    rest = [(node, (node + 1) % 24) for node in range(1, 24)] + chords
    subdivided = all_pq(from_edges(25, [*rest, (0, 24), (24, 1)]))
    assert subdivided == 2 * all_pq(from_edges(24, [*rest, (0, 1)])) + all_pq(from_edges(24, rest))


def test_a_wrong_residue_is_caught_by_the_spare_prime(monkeypatch):
    honest = root_cones.kernel.cone_transforms

    def faulty(*arguments):
        first, *rest = honest(*arguments)
        return [first + 1, *rest]

    monkeypatch.setattr(root_cones.kernel, "cone_transforms", faulty)
    with pytest.raises(ArithmeticError):
        all_pq(parse_graph("cycle:9"))


@given(connected_graphs(2, 14, 6))
def test_blocks_agree_with_networkx_and_come_leaves_first(graph):
    blocks = rooted_blocks(graph)
    expected = nx.biconnected_components(nx.Graph(edges_of(graph)))
    assert sorted(map(sorted, blocks)) == sorted(map(sorted, expected))
    for position, (root, *_) in enumerate(blocks):
        assert root == 0 or any(root in later[1:] for later in blocks[position + 1 :])


def test_cliques_agree_with_networkx_on_all_blocks_of_up_to_seven_nodes():
    for graph in filter(nx.is_biconnected, nx.graph_atlas_g()[2:]):
        cliques = [set(clique) for clique in nx.find_cliques(graph)]
        shares = {
            (i, j): len(a & b) for i, a in enumerate(cliques) for j, b in enumerate(cliques[:i])
        }
        pattern = nx.empty_graph(len(cliques))
        pattern.add_edges_from(pair for pair, size in shares.items() if size >= 2)
        fits = nx.is_chordal(graph) and nx.is_tree(pattern) and max(shares.values(), default=0) <= 2
        expected = sorted(map(len, cliques)) if fits else None
        assert edge_glued_cliques(from_edges(len(graph), graph.edges)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("path:4", nx.path_graph(4)),
        ("Cycle:5", nx.cycle_graph(5)),
        ("star:5", nx.star_graph(4)),
        ("wheel:6", nx.wheel_graph(6)),
        ("ladder:4", nx.ladder_graph(4)),
        ("grid:3", nx.grid_2d_graph(3, 3)),
        ("grid:2x5", nx.grid_2d_graph(2, 5)),
        (">>graph6<<D~{\n", nx.complete_graph(5)),
        (nx.to_graph6_bytes(nx.cycle_graph(70)).decode(), nx.cycle_graph(70)),
    ],
    ids=lambda value: str(value)[:12],
)
def test_graphs_by_name(text, expected):
    assert nx.is_isomorphic(nx.Graph(edges_of(parse_graph(text))), expected)


def test_induced_subgraph_is_renumbered():
    assert edges_of(induced(parse_graph("path:5"), [3, 0, 2])) == [(0, 2)]
