import pickle
from fractions import Fraction

import networkx as nx
import pytest

from algpf.grid.cases import load
from algpf.grid.network import Network
from algpf.runtime.errors import InputError

SLACK = {"id": 1, "type": "slack"}


def line(start, end, **fields):
    return {"from_bus": start, "to_bus": end, "r": 0.01, "x": 0.1} | fields


def test_a_float_counts_as_its_shortest_decimal():
    network = Network([SLACK, {"id": 2, "pd": 0.1, "qd": "1/3"}], [line(1, 2)])
    assert (network.bus(2).pd, network.bus(2).qd) == (Fraction(1, 10), Fraction(1, 3))


def test_a_network_is_immutable_hashable_and_picklable():
    network = load("ring5")
    copy = pickle.loads(pickle.dumps(network))
    assert (copy, hash(copy), copy.index) == (network, hash(network), network.index)
    assert network != network.with_values({"Pg2": 1})
    with pytest.raises(AttributeError):
        network.name = "other"
    with pytest.raises(TypeError):
        copy.index[9] = 0


def test_types_and_setpoints_follow_matpower():
    network = Network(
        [
            SLACK,
            {"id": 2, "type": "pv"},
            {"id": 3, "type": "pv"},
            {"id": 4},
            {"id": 5, "type": "isolated"},
        ],
        [line(1, 2), line(2, 3), line(3, 4), line(4, 5), line(1, 4, r=0, x=0, in_service=False)],
        [
            {"bus": 1, "in_service": False},
            {"bus": 2, "pg": 0.25, "vg": 1.01},
            {"bus": 2, "pg": 0.5, "vg": 1.02},
            {"bus": 2, "pg": 9, "vg": 1.5, "in_service": False},
            {"bus": 3, "in_service": False},
            {"bus": 4, "pg": 0.5, "qg": 0.25},
            {"bus": 5},
        ],
    )
    assert (network.slacks, network.pv, network.pq) == ((2,), (), (1, 3, 4))
    assert (network.setpoint(2), network.generation(2)[0]) == (Fraction("1.02"), 0.75)
    assert network.generation(4) == (0.5, 0.25)
    assert (len(network.branches), len(network.generators), len(network.notes)) == (3, 3, 3)
    assert network.replace() == network


def test_islands_parallel_branches_and_radial_networks():
    buses = [{"id": 10**9, "type": "slack"}, {"id": 0}, SLACK, {"id": 7}]
    branches = [line(0, 10**9), line(10**9, 0), line(1, 7)]
    network = Network(buses, branches)
    assert network.islands == ((10**9, 0), (1, 7))
    assert network.is_radial
    assert not Network(buses, [*branches, line(0, 7)]).is_radial
    assert not load("mesh3").is_radial


def test_from_networkx():
    graph = nx.MultiGraph(name="pair")
    graph.add_node("farm", pd=0.25, qd=0.25, colour="red")
    graph.add_node("grid", type="slack")
    graph.add_edges_from([("grid", "farm")] * 2, r=0.5, x=0.5)
    network = load(graph)
    assert [(bus.id, bus.name, bus.type) for bus in network.buses] == [
        (1, "farm", "pq"),
        (2, "grid", "slack"),
    ]
    assert len(network.branches) == 2
    assert "colour" in network.notes[0]
    ring = nx.cycle_graph(4)
    nx.set_edge_attributes(ring, 1, "x")
    assert Network.from_networkx(ring).slacks == (0,)


@pytest.mark.parametrize(
    ("buses", "branches", "message"),
    [
        ([], [], "no bus in service"),
        ([SLACK, {"id": 2, "Pd": 1}], [line(1, 2)], "bus entry 2: unknown field 'Pd'"),
        ([SLACK, {"pd": 1}], [], "'id' is missing"),
        ([SLACK, {"id": 2.5}], [], "whole number"),
        ([SLACK, {"id": 2, "pd": float("nan")}], [line(1, 2)], "pd: 'nan' is not"),
        ([SLACK, {"id": 2, "type": "load"}], [], "not one of"),
        ([SLACK, {"id": 2, "zip_p": (1, 1, 1)}], [], "add up to 1"),
        ([SLACK | {"vg": 0}], [], "must be positive"),
        ([SLACK], [line(1, 1)], "joins a bus to itself"),
        ([SLACK], [(1, 2)], "branch entry 1: expected a dictionary"),
        ([{"id": 1}, {"id": 2}], [line(1, 2)], "has no slack bus"),
    ],
)
def test_bad_networks(buses, branches, message):
    with pytest.raises(InputError, match=message):
        Network(buses, branches)


def test_what_no_slack_supplies_is_left_out_with_its_load():
    buses = [SLACK, {"id": 2, "pd": 0.5}, {"id": 3, "pd": 0.25, "qd": 0.1}, {"id": 4, "pg": 0.125}]
    network = Network(buses, [line(3, 4), line(2, 3, in_service=False), line(1, 2)])
    assert (network.unsupplied, network.islands, network.generators[1:]) == ((3, 4), ((1, 2),), ())
    assert "25 MW and 10 MVAr of load, and 12.5 MW of generation" in network.notes[0]
    heavier = network.with_values({"lam": 2, "x1_2": 1})
    assert len(heavier.notes) == 1 and "50 MW" in heavier.notes[0]
    assert heavier.branches[0].x == 1
    assert network.replace(branches=[line(1, 2), line(2, 3), line(3, 4)]).notes == ()
    with pytest.raises(InputError, match="bus 3 is left out, as no slack supplies it"):
        network.with_values({"Pd3": 1})
