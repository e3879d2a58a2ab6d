import math
import pickle
from fractions import Fraction

import pytest
from hypothesis import given, settings

from algpf.algebra.groebner.quotient import count_solutions
from algpf.algebra.polynomials.system import PolynomialSystem, ring
from algpf.grid.formulations.exact import power_flow
from algpf.grid.network import Network
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.run import Run
from algpf.studies.solve import exact
from algpf.studies.solve.result import Status
from tests import reference
from tests.networks import FEATURES, networks, random_network, residual

SLACK = {"id": 1, "type": "slack"}


def lines(*edges, r=0.25, x=0.25):
    return [{"from_bus": a, "to_bus": b, "r": r, "x": x} for a, b in edges]


def load(number, pd=0.25, qd=0.25):
    return {"id": number, "pd": pd, "qd": qd}


def solve_plain(names, equations):
    context = ring(names)
    system = PolynomialSystem(tuple(names), tuple(equations(*context.gens())))
    return exact.solve_system(system, Run())


def assert_agrees_with_the_plain_system(network, run):
    result = exact.solve(network, run)
    flow = power_flow(network)
    plain = exact.solve_system(flow.system, run)
    assert result.complex == plain.complex == count_solutions(flow.system, run)
    physical = [x for x in plain.solutions if all(x[k] >= 0 for k in flow.magnitudes)]
    found = [solution.voltages for solution in result.solutions]
    reference.assert_same_voltages(found, [flow.voltages(x) for x in physical], 1e-9)
    assert all(residual(network, voltages) < 1e-9 for voltages in found)
    return result


@pytest.mark.parametrize(
    "name", ["two_bus", "chain3", "mesh3", "tree5", "ring5", "case5Salam", "case4gs", "case5"]
)
def test_reference_solutions(name, run):
    result = exact.solve(reference.network(name), run)
    reference.assert_matches_reference(result, name)
    assert result.complex == reference.SOLUTIONS[name]["complex"]
    assert (result.complete, result.assurance) == (True, "proved")
    assert all(s.radius < 1e-12 and s.multiplicity == 1 for s in result.solutions)
    assert result.solutions[0].unstable == 0


def test_the_enclosures_of_two_bus_hold_the_closed_form(run):
    high, low = exact.solve(reference.network("two_bus"), run).solutions
    for solution, sign in ((high, 1), (low, -1)):
        lower, upper = (sign * (Fraction(end) - Fraction(1, 2)) for end in solution.vm_enclosure[1])
        assert min(lower, upper) ** 2 < Fraction(1, 8) < max(lower, upper) ** 2


def test_the_double_root_of_two_bus(cli):
    result = cli("solve", "two_bus", "--method", "exact", "--set", "lam=2").out
    assert "multiplicity" in result
    result = cli("solve", "two_bus", "--method", "exact", "--set", "lam=2", "--json").json()
    (solution,) = result["solutions"]
    assert (solution["vm"], solution["multiplicity"]) == ([1, 0.5], 2)
    assert (result["complex"], result["assurance"]) == (2, "proved")


@pytest.mark.parametrize(("side", "real"), [(-1, 2), (1, 0)])
def test_a_hair_from_the_fold(side, real, run):
    network = reference.network("two_bus").with_values({"lam": 2 + Fraction(side, 10**80)})
    result = exact.solve(network, run)
    assert (len(result.solutions), result.complex, result.assurance) == (real, 2, "proved")
    assert result.status == (Status.SOLVED if real else Status.NO_REAL_SOLUTION)


def test_a_feeder_of_512_roots(run):
    network = reference.network("case10ba")
    result = exact.solve(network, run)
    assert (len(result.solutions), result.complex, result.assurance) == (2, 512, "proved")
    assert all(residual(network, solution.voltages) < 1e-9 for solution in result.solutions)
    assert pickle.loads(pickle.dumps(result)) == result


def test_identical_feeders_and_islands_multiply(run):
    buses = [SLACK, load(2), load(3), {"id": 4, "type": "slack"}, load(5, 0.5, 0.5)]
    result = exact.solve(Network(buses, lines((1, 2), (1, 3), (4, 5))), run)
    assert result.complex == 8
    assert [solution.multiplicity for solution in result.solutions] == [2] * 4


def test_identical_feeders_behind_a_load(run):
    buses = [SLACK, load(2, 0.1, 0.02), load(3, 0.1, 0.05), load(4, 0.1, 0.05)]
    network = Network(buses, lines((1, 2), r=0.01, x=0.03) + lines((2, 3), (2, 4)))
    assert len(assert_agrees_with_the_plain_system(network, run).solutions) >= 4


def test_an_unloaded_leaf_can_be_at_zero_voltage(run):
    result = exact.solve(Network([SLACK, {"id": 2}], lines((1, 2))), run)
    assert [solution.vm for solution in result.solutions] == [(1, 1), (1, 0)]


@pytest.mark.parametrize("laterals", [[], [(2, 4)]])
def test_a_cut_vertex_at_zero_voltage_adds_no_false_solution(laterals, run):
    # With w = 0 at bus 2, the load at bus 3 draws what bus 2 supplies; no voltages do that.
    buses = [SLACK, load(2, -0.1, 0.1), load(3, 0.2, 0.1)] + [{"id": 4}] * len(laterals)
    network = Network(buses, lines((1, 2), (2, 3), *laterals, r=0.1, x=0.1))
    assert assert_agrees_with_the_plain_system(network, run).complex < 2 ** (len(buses) - 1)


def test_a_circle_of_solutions(run):
    # The two lines cancel, so nothing fixes the angle of the generator.
    buses = [SLACK, {"id": 2, "type": "pv"}]
    branches = lines((1, 2), r=0, x=0.1) + lines((1, 2), r=0, x=-0.1)
    result = exact.solve(Network(buses, branches), run)
    assert (result.status, result.complex, result.complete) == (Status.INFINITE, None, False)
    buses[1]["pg"] = 1
    result = exact.solve(Network(buses, branches), run)
    assert (result.status, result.complex, result.complete) == (Status.NO_SOLUTION, 0, True)


def test_only_slacks(run):
    result = exact.solve(Network([SLACK], []), run)
    assert (result.complex, len(result.solutions)) == (1, 1)


@settings(max_examples=12)
@given(networks(2, 4, features=tuple(set(FEATURES) - {"zip", "shifts"})))
def test_structure_changes_nothing_on_random_networks(network):
    assert_agrees_with_the_plain_system(network, Run())


@pytest.mark.parametrize("seed", range(4))
def test_constant_current_loads_and_phase_shifts(seed, run):
    assert_agrees_with_the_plain_system(random_network(seed, 3, features=("zip", "shifts")), run)


@pytest.mark.parametrize("kind", ["pq", "pv"])
def test_a_mesh_behind_a_cut_vertex(kind, run):
    buses = [SLACK, load(2, 0.1, 0.03) | {"type": kind}, load(3, 0.2, 0.1), load(4, 0.1, 0.02)]
    branches = lines((1, 2), (3, 4), r=0.02, x=0.1) + lines((2, 3), (2, 4), r=0.03, x=0.07)
    assert assert_agrees_with_the_plain_system(Network(buses, branches), run).complex == 12


@pytest.mark.parametrize(("name", "advice"), [("case14", "homotopy"), ("case33bw", "radial")])
def test_large_networks_are_refused(name, advice, run):
    with pytest.raises(LimitError, match=advice):
        exact.solve(reference.network(name), run)


def test_a_plain_system_with_irrational_roots():
    roots = solve_plain("xy", lambda x, y: [x**2 + y**2 - 4, x - y])
    assert roots.solutions == ((-math.sqrt(2),) * 2, (math.sqrt(2),) * 2)
    lower, upper = roots.enclosures[1][0]
    assert Fraction(lower) ** 2 < 2 < Fraction(upper) ** 2
    assert (roots.complex, roots.assurance) == (2, "proved")


def test_multiplicities_in_an_overdetermined_system():
    roots = solve_plain("xy", lambda x, y: [x**2 * (x - 1), x * y, y**2])
    assert (roots.solutions, roots.multiplicities) == (((0, 0), (1, 0)), (3, 1))
    assert (roots.complex, roots.assurance) == (4, "proved")


def test_very_large_and_very_small_coordinates():
    roots = solve_plain("xy", lambda x, y: [x * y - 1, x**2 - 10**200])
    assert roots.solutions == ((-1e100, -1e-100), (1e100, 1e-100))


@pytest.mark.parametrize(
    ("equations", "status", "count"),
    [
        (lambda x, y: [x * y - 1, x], Status.NO_SOLUTION, 0),
        (lambda x, y: [x**2 + 1, y - x], Status.NO_REAL_SOLUTION, 2),
        (lambda x, y: [x * y, x * (y - 1)], Status.INFINITE, None),
        (lambda x, y: [x - y], Status.INFINITE, None),
        (lambda x, y: [0 * x, 0 * y], Status.INFINITE, None),
    ],
)
def test_the_three_ways_to_have_no_list(equations, status, count):
    roots = solve_plain("xy", equations)
    assert (roots.status, roots.complex, roots.solutions) == (status, count, ())
    assert roots.assurance == "proved"


def test_one_variable_may_have_any_degree():
    roots = solve_plain("x", lambda x: [(x**3000 - 1) * (x - 1), (x**3000 - 1) * (x**2 - 1)])
    assert (roots.solutions, roots.multiplicities) == (((-1,), (1,)), (1, 2))
    assert (roots.complex, roots.assurance) == (3001, "proved")


def test_a_large_plain_system_is_refused():
    with pytest.raises(LimitError, match="2500 complex"):
        solve_plain("xy", lambda x, y: [x**50 - 2, y**50 - 3])


def test_parameters_are_refused(run):
    with pytest.raises(InputError, match="lam"):
        exact.solve_system(power_flow(reference.network("two_bus"), ["lam"]).system, run)
