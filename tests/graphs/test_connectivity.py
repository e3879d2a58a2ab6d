import networkx as nx
from hypothesis import given
from hypothesis import strategies as st

from algpf.graphs.connectivity import behind, components, distances, joined


@given(st.integers(3, 20), st.floats(0, 0.3), st.integers(0, 999), st.integers(0, 2))
def test_reach_agrees_with_networkx(size, density, seed, cut):
    expected = nx.gnp_random_graph(size, density, seed)
    graph = joined(expected, [*expected.edges, (0, 0)])
    assert graph == {node: set(expected[node]) for node in expected}
    assert distances(graph, [0, 1]) == nx.multi_source_dijkstra_path_length(expected, {0, 1})

    expected.remove_node(cut)
    parts = list(nx.connected_components(expected))
    assert components(graph, expected) == sorted(tuple(sorted(part)) for part in parts)
    assert behind(graph, [0, 1], cut) == {n for part in parts if not part & {0, 1} for n in part}
