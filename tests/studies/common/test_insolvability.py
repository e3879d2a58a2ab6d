import pytest
from hypothesis import given, settings

import algpf
from algpf.runtime.run import Run
from algpf.studies.common.insolvability import is_insolvable, load_scale_bound
from tests.networks import FEATURES, networks


@pytest.mark.parametrize(("lam", "proved"), [("1.99", False), ("2", False), ("2.01", True)])
def test_two_bus_is_insolvable_only_past_its_nose(lam, proved, run):
    assert is_insolvable(algpf.load("two_bus", set={"lam": lam}), run) == proved


# The limits of MATPOWER's continuation power flow.
@pytest.mark.parametrize(
    ("name", "limit"),
    [("two_bus", 2), ("mesh3", 5.04905796), ("case4gs", 4.54777942), ("case14", 4.00450201)],
)
def test_load_scale_bound_is_just_above_the_operating_limit(name, limit, run):
    assert limit <= load_scale_bound(algpf.load(name), run) < limit * (1 + 1e-4)
    assert is_insolvable(algpf.load(name, set={"lam": limit * 1.001}), run)


@settings(max_examples=6)
@given(networks(2, 6, features=FEATURES))
def test_nothing_solvable_is_ever_excluded(network):
    bound = load_scale_bound(network, Run())
    for lam in (1, 3, 6, 12):
        scaled = network.with_values({"lam": lam})
        if algpf.solve(scaled, method="newton").solutions:
            assert bound is None or lam <= bound
            assert not is_insolvable(scaled, Run())


def test_two_slacks_hold_their_angle(run):
    # Two sources 60 degrees apart act as one of sqrt(3)/2 behind half the reactance.
    buses = [{"id": 1, "type": "slack"}, {"id": 2, "type": "slack", "va_deg": 60}]
    lines = [{"from_bus": k, "to_bus": 3, "x": 1} for k in (1, 2)]
    network = algpf.Network([*buses, {"id": 3, "pd": 1}], lines)
    assert 0.75 <= load_scale_bound(network, run) < 0.7501


def test_no_load_has_no_bound(run):
    assert load_scale_bound(algpf.load("two_bus", set={"lam": 0}), run) is None
