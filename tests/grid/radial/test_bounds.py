from fractions import Fraction

import pytest

import algpf
from algpf.grid.radial import bounds, curves
from algpf.grid.radial.feeder import slack_trees
from tests.grid.radial.trees import stressed_tree, tree
from tests.networks import FEATURES


@pytest.mark.parametrize("seed", range(30))
def test_a_far_wider_search_finds_nothing_beyond_either_bound(seed, run, monkeypatch):
    network = stressed_tree(seed, 6, FEATURES[:2] + FEATURES[3:], awkward=seed % 2)
    monkeypatch.setattr(curves, "highest_voltages", lambda nodes, *_: dict.fromkeys(nodes, 300.0))
    monkeypatch.setattr(curves, "lowest_square", lambda *_: 1e-20)
    solutions = algpf.solve(network, method="radial").solutions
    (slack,) = slack_trees(network)
    terminal = float(slack.setpoint)
    for top in slack.children:
        nodes = top.subtree()
        found = [bounds._by_losses(nodes, terminal), bounds._by_ladders(nodes, terminal, run)]
        assert any(found)
        for highest in filter(None, found):
            for node in nodes:
                lowest = bounds.lowest_square(node, highest | {slack: terminal}) ** 0.5
                for solution in solutions:
                    assert lowest <= solution.vm[network.index[node.bus]] <= highest[node] + 1e-12


def test_a_series_capacitor_in_a_long_feeder():
    result = algpf.solve("case33bw", method="radial", set={"x5_6": -0.05})
    assert result.assurance == "proved"
    operating = algpf.solve("case33bw", method="newton", set={"x5_6": -0.05}).solutions[0]
    assert result.solutions[0].vm == pytest.approx(operating.vm)


@pytest.mark.parametrize("load", ["1e-45", "1e-100", "1e-155"])
def test_a_minute_load_does_not_hide_the_operating_solution(load):
    result = algpf.solve(tree([{"pd": load}], [(1, 2, 0.1, 0.1)]), method="radial")
    assert [solution.vm[1] for solution in result.solutions] == pytest.approx([1])
    assert result.assurance == "partial"  # the other solution is too near zero


def test_a_minute_floor_does_not_hide_the_operating_solution():
    network = tree([{"pd": 1, "zip_p": (0, 1, 0)}], [(1, 2, 0.1, 0)])
    (solution,) = algpf.solve(network, min_voltage="1e-100").solutions
    assert solution.vm[1] == pytest.approx(0.9)


def test_a_resonance_missed_by_less_than_floats_hold_is_refused():
    network = tree([{"bs": 10 + Fraction(1, 10**200)}], [(1, 2, 0, 0.1)])
    with pytest.raises(algpf.LimitError, match="bus 2 all but resonates"):
        algpf.solve(network, method="radial")
