"""The structured route gives what sampling the whole network gives."""

import random

import pytest

from algpf.algebra.elimination.effort import TooLargeError
from algpf.algebra.elimination.eliminants import eliminants, singular_locus
from algpf.grid.formulations.exact import power_flow
from algpf.grid.network import Network
from algpf.studies.curves.structured import structured_boundary, structured_equivalent
from tests import reference
from tests.networks import FEATURES, random_network


def build(edges, slacks=(1,), **changes):
    """Equal lines and loads, except for `changes` such as `bus2={"pd": 0}`."""
    buses = [
        {"id": n, "type": "slack"}
        if n in slacks
        else {"id": n, "pd": 0.2, "qd": 0.1} | changes.get(f"bus{n}", {})
        for n in sorted({number for edge in edges for number in edge})
    ]
    return Network(buses, [{"from_bus": a, "to_bus": b, "r": 0.1, "x": 0.1} for a, b in edges])


def compare(network, params, run):
    """Return which of the equivalent and the boundary took the structured route."""
    flow = power_flow(network, params, "conjugate")
    relations = structured_equivalent(network, params, run)
    if relations is not None:
        expected = eliminants(flow.system, {"P": flow.p, "Q": flow.q}, run)
        assert relations.polynomials == expected.polynomials
        assert relations.solutions == expected.solutions
    folds = structured_boundary(network, params, run)
    if folds is not None:
        expected = singular_locus(flow.system, run)
        assert (folds.polynomial, folds.degenerate) == (expected.polynomial, expected.degenerate)
    return relations is not None, folds is not None


CHAIN = [(1, 2), (2, 3)]
UNLOADED = {"pd": 0, "qd": 0}
CASES = {
    "identical feeders": (build([(1, 2), (1, 3)]), ["lam"]),
    "identical laterals": (build([(1, 2), (2, 3), (2, 4)]), ["lam"]),
    "a feeder without the parameter": (build([(1, 2), (1, 3)]), ["Pd2"]),
    "islands": (build([(1, 2), (3, 4)], slacks=(1, 3), bus4={"pd": 0.3}), ["V", "Pd4"]),
    "an unloaded leaf": (build(CHAIN, bus3=UNLOADED), ["V"]),
    "an unloaded leaf on the slack": (build([(1, 2)], bus2=UNLOADED), ["V"]),
    "an unloaded junction": (build([*CHAIN, (3, 4)], bus2=UNLOADED), ["lam"]),
    "a load that can vanish": (build(CHAIN, bus2={"qd": 0}), ["Pd2"]),
    "a load that generation can cancel": (build(CHAIN, bus2={"pg": 0.4, "qg": 0.2}), ["lam"]),
    "a free complex load": (build(CHAIN), ["Pd2", "Qd2"]),
    "a PV cut vertex": (build(CHAIN, bus2={"type": "pv"}), ["Vg2", "Pg2"]),
    "a PV leaf": (build(CHAIN, bus3={"type": "pv"}), ["Vg3"]),
    "a triangle with a tail": (build([*CHAIN, (1, 3), (3, 4)]), ["lam"]),
    "a triangle on a stem": (build([*CHAIN, (2, 4), (3, 4)]), ["Pd4"]),
    "a tail between two slacks": (build([*CHAIN, (2, 4)], slacks=(1, 3)), ["Vg1"]),
}


@pytest.mark.parametrize("name", CASES)
def test_awkward_networks(name, run):
    assert compare(*CASES[name], run) == (True, True)


def test_false_solutions_of_the_cut_system_are_kept_out(run):
    # For every V, the cut system has solutions with bus 2 at zero voltage.
    network = build(CHAIN, bus2={"pd": -0.1, "qd": 0.1})
    assert compare(network, ["V"], run) == (False, True)


def test_a_free_impedance_still_splits_the_boundary(run):
    assert compare(build([(1, 2), (1, 3), (3, 4)]), ["x3_4"], run) == (False, True)


def test_a_mesh_is_left_to_the_engine(run):
    assert compare(reference.network("mesh3"), ["lam"], run) == (False, False)


def test_random_networks(run):
    routes = []
    for seed in range(10):
        features = [f for f in FEATURES if f not in ("shifts", "zip")] if seed % 3 else ["zip"]
        network = random_network(seed, 4 if seed % 3 else 3, extra_branches=0, features=features)
        routes += compare(network, [random.Random(seed).choice(["V", "lam", "Pd2", "Qd3"])], run)
    assert sum(routes) >= 15


def test_many_small_feeders_have_a_boundary(run):
    star = build([(1, leaf) for leaf in range(2, 30)])
    single = structured_boundary(build([(1, 2)]), ["lam"], run)
    assert structured_boundary(star, ["lam"], run).polynomial == single.polynomial


@pytest.mark.parametrize("study", [structured_equivalent, structured_boundary])
def test_a_hopeless_feeder_is_refused(study, run):
    with pytest.raises(TooLargeError):
        study(reference.network("case33bw"), ["V"], run)
