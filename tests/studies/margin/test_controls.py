"""Remote regulation, and the taps and switched shunts of balanced networks."""

import pickle
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies

import algpf
from algpf.grid.model.elements import ShuntControl, TapControl, even_steps
from algpf.grid.operating.grids import solver_for
from algpf.numerics.modes import Piecewise
from algpf.numerics.newton import newton
from algpf.numerics.settling import Outcome, settle
from algpf.runtime.run import Run
from tests.controlled import small_step_margin, with_controls, with_limits
from tests.networks import supplies

REMOTE = Path(__file__).parents[2] / "data" / "controls" / "remote_control.raw"
FOLLOW = {"controls": "follow", "switch_pv": True}


def behind_a_tap(control, **line):
    buses = [{"id": 1, "type": "slack"}, {"id": 2, "pd": 1, "qd": 0.5}]
    branch = {"from_bus": 1, "to_bus": 2, "x": 0.1, "tap_control": control, **line}
    return algpf.Network(buses, [branch])


def with_shunt(control):
    bus = {"id": 2, "pd": 1, "qd": 0.5, "shunt_controls": [control]}
    return algpf.Network(
        [{"id": 1, "type": "slack"}, bus], [{"from_bus": 1, "to_bus": 2, "x": 0.1}]
    )


def two_plants(first, second):
    buses = [{"id": 1, "type": "slack"}, {"id": 2, "pd": 1, "qd": 0.6}]
    buses += [{"id": k, "type": "pv"} for k in (3, 4)]
    lines = [{"from_bus": k, "to_bus": 2, "r": 0.01, "x": 0.05 * (k + 1)} for k in (1, 3, 4)]
    held = {"pg": 0.3, "vg": 1.01, "regulated": 2}
    return algpf.Network(buses, lines, [{"bus": 3} | held | first, {"bus": 4} | held | second])


def outputs(network, **options):
    solution = algpf.solve(network, **options).solutions[0]
    powers = supplies(network, solution.voltages)
    return solution.vm[1], powers[3].imag, powers[4].imag


@pytest.mark.parametrize("method", [None, "newton", "exact", "homotopy"])
def test_a_generator_holds_the_bus_that_the_file_names(method):
    solution = algpf.solve(REMOTE, method=method).solutions[0]
    assert solution.vm[1:] == pytest.approx([1.196, 1.02], abs=5e-4)
    assert supplies(algpf.load(REMOTE), solution.voltages)[2].imag == pytest.approx(0.752, abs=5e-4)


@pytest.mark.parametrize("method", ["radial", "moment", "trace", "type-1"])
def test_other_methods_refuse_remote_regulation_and_name_the_way_out(method):
    with pytest.raises(algpf.InputError, match=r"remote regulation of bus 3.*--set remote=0"):
        algpf.solve(REMOTE, method=method)
    local = algpf.solve(REMOTE, method="newton", set={"remote": 0})
    assert local.solutions[0].vm[1:] == pytest.approx([1.02, 0.954], abs=5e-4)


def test_the_exact_margin_with_remote_regulation_is_the_proved_one():
    result = algpf.margin(REMOTE, method="exact")
    assert result.assurance == "proved"
    assert result.root is not None


def test_new_power_at_a_plant_leaves_its_regulation():
    found = algpf.solve(REMOTE, method="newton", set={"Pin2": 0.1})
    assert found.solutions[0].vm[2] == pytest.approx(1.02)


@pytest.mark.parametrize("method", ["newton", "homotopy"])
def test_plants_share_reactive_power(method):
    vm, first, second = outputs(two_plants({"share": 3}, {}), method=method)
    assert (vm, first) == pytest.approx((1.01, 3 * second))


def test_a_plant_at_its_limit_leaves_the_rest_to_the_other_until_both_are():
    vm, first, second = outputs(two_plants({"qmax": 0.1}, {"qmax": 2}), switch_pv=True)
    assert (vm, first) == pytest.approx((1.01, 0.1))
    assert 0.5 < second < 2
    spent = two_plants({"qmax": 0.1}, {"qmax": 0.2, "qmin": 0.15})
    vm, *both = outputs(spent, switch_pv=True)
    assert vm < 1
    assert both == pytest.approx([0.1, 0.2])


def test_the_margin_of_plants_that_run_out_is_that_of_fixed_outputs():
    network = two_plants({"qmax": 0.6}, {"qmax": 0.9})
    fixed = network.replace(
        buses=[replace(bus, type="pq") if bus.id > 2 else bus for bus in network.all_buses],
        generators=[replace(unit, qg=unit.qmax or 0) for unit in network.all_generators],
    )
    result = algpf.margin(network, switch_pv=True)
    assert (result.assurance, result.switched) == ("proved", ("Qmax at bus 3", "Qmax at bus 4"))
    assert result.lam == pytest.approx(algpf.margin(fixed).lam)


@settings(max_examples=15)
@given(strategies.integers(0, 10**6))
def test_each_regulated_bus_is_at_its_set_point_or_has_its_plants_at_a_limit(seed):
    network = with_limits(seed, 8)
    graph = network.graph()
    loads = {bus: max(set(graph[bus]).intersection(network.pq), default=None) for bus in graph}
    units = [replace(unit, regulated=loads[unit.bus]) for unit in network.all_generators]
    network = network.replace(generators=units)
    assume(algpf.margin(network, switch_pv=True, prove=False).lam > 1)
    voltages = algpf.solve(network, switch_pv=True).solutions[0].voltages
    powers = supplies(network, voltages)
    for regulation in network.regulations:
        gap = abs(voltages[network.index[regulation.bus]]) - network.setpoint(regulation.leader)
        for plant in regulation.plants:
            low, high = network.output_range(plant, "q")
            assert low - 1e-8 <= powers[plant].imag <= high + 1e-8
            if abs(gap) > 1e-8:
                assert powers[plant].imag == pytest.approx(low if gap > 0 else high)


def test_a_plant_that_an_outage_parts_from_its_bus_holds_its_own_with_a_warning():
    network = two_plants({}, {})
    network = network.replace(branches=[*network.branches, {"from_bus": 1, "to_bus": 3, "x": 0.2}])
    (outage,) = algpf.margin(network, outages="3-2").outages
    assert outage.cause == "fold"
    assert any("bus 3 hold their own voltage" in note for note in outage.notes)


@pytest.mark.parametrize("seed", [*range(12), 74])
def test_small_steps_give_the_margin_with_limits_taps_and_shunts(seed):
    network = with_controls(seed)
    result = algpf.margin(network, prove=False, **FOLLOW)
    assert result.lam == pytest.approx(small_step_margin(network), abs=1e-5)


def test_parallel_tap_changers_step_together_as_one_transformer_does():
    control = TapControl(even_steps(Fraction(9, 10), Fraction(11, 10), 17), 0.95, 1.05)
    pair = behind_a_tap(control, x=0.2)
    pair = pair.replace(branches=pair.all_branches * 2)
    limited = {"controls": "follow", "limits": ["voltage"], "set": {"Vmin": 0.9}}
    one, two = (algpf.margin(each, **limited) for each in (behind_a_tap(control), pair))
    assert two.lam == pytest.approx(one.lam)
    halfway = algpf.margin(pair, controls="follow", limits=["line"], set={"rating": "110MVA"})
    first, second = halfway.controls.values()
    assert 0.9 < first == second < 1


def test_a_tap_that_runs_out_gives_the_margin_of_its_last_position():
    network = behind_a_tap(
        TapControl(even_steps(Fraction(9, 10), Fraction(11, 10), 17), 0.99, 1.01)
    )
    held, acting = algpf.margin(network), algpf.margin(network, controls="follow")
    assert acting.lam == pytest.approx(held.lam / 0.9**2)
    assert acting.controls == {"tap 1-2": 0.9}
    assert "Controls that ran out: tap 1-2: 0.9." in acting.notes
    assert any("With --controls follow they act" in note for note in held.notes)


@pytest.mark.parametrize("at_to_end", [False, True])
@pytest.mark.parametrize("ampacity", [None, {}])
def test_a_rating_sees_the_tap_that_has_moved(at_to_end, ampacity):
    control = TapControl([0.9, 1], 0.99, 1.2, at_to_end=at_to_end)
    network = behind_a_tap(control, rate_a=2, b=0.1, ampacity=ampacity)
    (line,), seen = network.branches, Fraction(81, 100) if at_to_end else 1
    moved = network.replace(branches=[replace(line, tap=0.9, x=line.x / seen, b=line.b * seen)])
    found = algpf.margin(network, limits="line", controls="follow")
    assert found.lam == pytest.approx(algpf.margin(moved, limits="line").lam)


def test_a_continuous_shunt_holds_its_voltage_and_is_proved():
    network = with_shunt(ShuntControl(0, [-1, 2], 1, 1, continuous=True))
    assert algpf.solve(network, controls="follow").solutions[0].vm[1] == pytest.approx(1)
    result = algpf.margin(network, controls="follow")
    full = network.replace(buses=[network.buses[0], replace(network.buses[1], bs=2)])
    assert result.assurance == "proved"
    assert result.lam == pytest.approx(algpf.margin(full).lam)


def test_a_control_that_hunts_is_named_and_locked():
    network = with_shunt(ShuntControl(0, [0, 1.5], 0.99, 1.01))
    for study in (algpf.solve, algpf.margin, algpf.qv, algpf.hosting):
        lines = study(network, controls="follow").summary().splitlines()
        assert any(
            line.startswith("Warning: Controls that hunted") and "shunt 2" in line for line in lines
        )


def test_controls_combine_with_each_planning_study():
    network = with_controls(3)
    bus = network.pq[-1]
    most = algpf.margin(network, direction={f"Pd{bus}": 1}, **FOLLOW).lam - 1
    site = algpf.hosting(network, [bus], demand=True, limits=[], **FOLLOW).sites[0]
    assert site.mw == pytest.approx(100 * most)
    ranked = algpf.margin(network, outages="all", **FOLLOW)
    assert not any(np.isnan(each.lam) for each in ranked.outages)
    assert algpf.qv(network, [bus], **FOLLOW).curves[0].margin_mvar > 0
    assert algpf.boundary(network, ["lam", f"Pd{bus}"], points=8, **FOLLOW).assurance == "numerical"


def test_what_cannot_follow_controls_says_so():
    network = algpf.load(with_controls(3), controls="follow")
    for study in (algpf.count, lambda case: algpf.solve(case, method="exact")):
        with pytest.raises(algpf.InputError, match="no place for --controls follow"):
            study(network)


@settings(max_examples=10)
@given(strategies.integers(0, 10**6))
def test_controls_survive_saving(tmp_path_factory, seed):
    network, path = with_controls(seed), tmp_path_factory.mktemp("saved") / "case.m"
    units = [
        replace(unit, regulated=network.buses[-1].id, share=0.5) for unit in network.generators
    ]
    network = network.replace(generators=units)
    network.save(path)
    assert algpf.load(path) == pickle.loads(pickle.dumps(network)) == network


def test_a_saved_result_keeps_the_regulation_of_its_network(tmp_path):
    algpf.equivalent(REMOTE, method="trace").save(tmp_path / "result.json")
    assert algpf.load_result(tmp_path / "result.json").source.network() == algpf.load(REMOTE)


def test_counts_with_remote_regulation_come_from_the_equations():
    network = two_plants({}, {})
    counts, solutions = algpf.count(network), algpf.solve(network, method="exact")
    assert counts.actual == solutions.complex <= counts.bkk <= counts.bezout
    assert counts.standing["typed"] == counts.standing["adjacency"] == "does not apply"


def test_an_ensemble_with_remote_regulation_has_counts_but_no_stable_ones():
    network = two_plants({}, {})
    drawn = algpf.sweep(network, draw={"Pd2": "uniform:0.5:1.5"}, samples=4)
    for (load,), count in zip(drawn.values, drawn.counts, strict=True):
        assert count == len(algpf.solve(network, method="exact", set={"Pd2": load}).solutions)
    assert not any(drawn.stable or ())


def test_a_limit_that_a_jump_has_passed_and_that_leaves_no_solution_is_a_collapse():
    # At 1 p.u. the line carries up to 2. With no reactive power it carries only 1.
    buses = [{"id": 1, "type": "slack"}, {"id": 2, "type": "pv", "pd": 1.5}]
    line, unit = {"from_bus": 1, "to_bus": 2, "x": 0.5}, {"bus": 2, "vg": 1, "qmax": 0}
    network, run = algpf.Network(buses, [line], [unit]), Run()
    solver = solver_for(network, (), run, switching=True)
    model, modes = solver.model, solver.switches.first
    equations = Piecewise(solver.fixed_equations, model.width, solver.switches, model.size)
    z = newton(equations.system(modes), model.state(np.ones(2, complex)), 20).zero
    (guard,) = solver.switches.due(z, modes)
    assert settle(equations, z, modes, run, guard).outcome is Outcome.FOLD
