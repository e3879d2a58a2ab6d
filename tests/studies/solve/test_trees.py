"""Feeders eliminated leaf by leaf agree with one Gröbner basis, or are left to it."""

from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import algpf
from algpf.grid.network import Network
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run
from algpf.studies.solve import exact
from tests import reference
from tests.networks import random_network, residual


def feeder(parents, **changes):
    """Bus k + 2 hangs from `parents[k]`. No two lines or loads are alike."""
    buses, branches = [{"id": 1, "type": "slack"}], []
    for number, parent in enumerate(parents, 2):
        load = {"pd": Fraction(5 + 7 * number % 11, 100), "qd": Fraction(number, 200)}
        buses.append({"id": number} | load | changes.get(f"bus{number}", {}))
        impedance = {"r": Fraction(1 + number % 3, 100), "x": Fraction(2 + number % 5, 100)}
        branches.append({"from_bus": parent, "to_bus": number} | impedance)
    return Network(buses, branches)


def is_by_tree(result):
    return all(part.endswith("leaf by leaf") for part in result.details["parts"])


def solved_both_ways(network):
    result = exact.solve(network, Run())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact, "as_tree", lambda reduced: None)
        general = exact.solve(network, Run())
    assert not is_by_tree(general)
    assert result.complex == general.complex
    assert result.details.get("distinct_complex") == general.details.get("distinct_complex")
    assert result.assurance in (general.assurance, "proved")
    found, expected = ([s.voltages for s in each.solutions] for each in (result, general))
    reference.assert_same_voltages(found, expected, 1e-12)
    return result


PV = {"type": "pv", "pg": Fraction(1, 5), "vg": 1}


@pytest.mark.parametrize(
    ("parents", "changes"),
    [
        ([1, 2, 2], {}),
        ([1, 2, 2, 2, 2], {}),
        ([1, 2, 3, 4, 3, 2], {}),
        ([1, 2, 2, 3, 3, 4, 4], {}),
        ([1, 2, 3, 2, 5], {"bus5": PV}),
        ([1, 2, 2], {"bus3": PV, "bus4": PV}),
        ([1, 2, 2], {"bus3": {"pd": 0, "qd": 0}}),
        ([1, 2, 3, 2], {"bus2": {"bs": 0.05, "zip_p": (0.5, 0, 0.5)}}),
    ],
)
def test_a_branching_feeder_agrees_with_one_basis(parents, changes):
    result = solved_both_ways(feeder(parents, **changes))
    assert is_by_tree(result) and result.assurance == "proved" and result.solutions


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(4, 6))
def test_random_feeders_agree_with_one_basis(seed, size):
    features = "pv", "taps", "charging", "shunts", "parallel"
    solved_both_ways(random_network(seed, size, extra_branches=0, features=features))


@pytest.mark.parametrize("change", [PV, {"pd": 0, "qd": 0}])
def test_a_junction_without_a_constant_power_load_takes_the_general_route(change):
    assert not is_by_tree(solved_both_ways(feeder([1, 2, 2], bus2=change)))


def identical_lines(loads, edges):
    buses = [{"id": n, "pd": pd, "qd": qd} for n, (pd, qd) in enumerate(loads, 2)]
    lines = [{"from_bus": a, "to_bus": b, "r": 0.1, "x": 0.1} for a, b in edges]
    return Network([{"id": 1, "type": "slack"}, *buses], lines)


def test_solutions_that_share_the_leafs_voltage_are_not_taken_for_a_multiple_one():
    network = identical_lines([(0.1, 0.05)] * 4, [(1, 2), (2, 3), (2, 4), (2, 5)])
    result = solved_both_ways(network)
    assert not is_by_tree(result) and {s.multiplicity for s in result.solutions} == {1}


def test_a_cut_vertex_of_a_lateral_at_zero_voltage_adds_no_false_solution():
    # With w = 0 at bus 3, the load at bus 4 draws what bus 3 supplies; no voltages do that.
    loads = [(0.1, 0.02), (-0.1, 0.1), (0.2, 0.1), (0.05, 0.01), (0.03, 0.02), (0.04, 0.03)]
    network = identical_lines(loads, [(1, 2), (2, 3), (3, 4), (2, 5), (5, 6), (6, 7)])
    assert solved_both_ways(network).complex < 2**6


def test_ten_buses_agree_with_the_radial_method():
    network = feeder([1, 2, 3, 4, 5, 3, 7, 4, 9])
    result, radial = (algpf.solve(network, method=name) for name in ("exact", "radial"))
    assert is_by_tree(result) and (result.complex, result.assurance) == (512, "proved")
    found, expected = ([s.voltages for s in each.solutions] for each in (result, radial))
    reference.assert_same_voltages(found, expected, 1e-9)
    assert found and all(residual(network, voltages) < 1e-9 for voltages in found)


def test_a_feeder_with_too_long_a_lateral_is_refused():
    with pytest.raises(LimitError, match="--method radial"):
        exact.solve(feeder([1, 2, 3, 4, 5, 6, 7, 2, 9, 10, 11, 12]), Run())
