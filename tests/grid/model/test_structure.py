import pytest

from algpf.grid.model.structure import Piece, independent_parts, pieces
from algpf.grid.network import Network


def graph(*edges, slacks=(1,)):
    numbers = sorted({number for edge in edges for number in edge})
    buses = [{"id": n, "type": "slack" if n in slacks else "pq"} for n in numbers]
    return Network(buses, [{"from_bus": a, "to_bus": b, "x": 0.1} for a, b in edges])


def test_feeders_and_islands_are_independent():
    network = graph((1, 2), (2, 3), (1, 4), (1, 5), (4, 5), (6, 7), slacks=(1, 6))
    assert independent_parts(network) == [(2, 3), (4, 5), (7,)]


@pytest.mark.parametrize(
    ("may_cut", "expected"),
    [
        ((), [(None, (2, 3, 4, 5, 6))]),
        ((2, 3, 4, 5, 6), [(None, (2,)), (2, (3, 4)), (4, (5,)), (5, (6,))]),
        ((2, 5), [(None, (2,)), (2, (3, 4, 5)), (5, (6,))]),
    ],
)
def test_a_stem_a_triangle_and_a_tail(may_cut, expected):
    network = graph((1, 2), (2, 3), (2, 4), (3, 4), (4, 5), (5, 6))
    assert pieces(network, (2, 3, 4, 5, 6), may_cut) == [Piece(*piece) for piece in expected]


def test_a_line_between_two_slacks_has_no_cut_vertex():
    network = graph((1, 2), (2, 3), (3, 4), slacks=(1, 4))
    assert pieces(network, (2, 3), (2, 3)) == [Piece(None, (2, 3))]
