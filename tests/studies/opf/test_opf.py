"""Optimal power flow against published optima and closed forms."""

import math
import re
import shutil
import subprocess
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import algpf
from algpf import InputError, Network, opf
from algpf.grid.formulations.feasibility import violation
from algpf.studies.opf import search
from tests.networks import FEATURES, random_network, supplies
from tests.reference import network

# Optimum and first-order bound: Josz and others (WB2), Molzahn and Hiskens (WB5, case9mod), and
# PGLib's baseline with Oustry's logs.
REFERENCE = {
    "WB2": (905.73, 885.71),
    "WB5": (946.58, None),
    "case9mod": (3087.84, 2753.04),
    "pglib_opf_case3_lmbd": (5812.64, 5789.91),
    "pglib_opf_case5_pjm": (17552, 16635.78),
    "pglib_opf_case14_ieee": (2178.1, 2178.08),
    "pglib_opf_case30_ieee": (8208.5, 8208.51),
    "pglib_opf_case39_epri": (138420, 138407.2),
}


def phasors(result):
    return np.array(result.vm) * np.exp(1j * np.radians(result.va_deg))


def assert_balanced(case, result):
    needed = supplies(case, phasors(result))
    for bus, p, q in zip(result.generator_buses, result.pg, result.qg, strict=True):
        needed[bus] -= complex(p, q)
    assert max(map(abs, needed.values())) < 1e-6


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_optima_and_first_order_bounds(name):
    optimum, first = REFERENCE[name]
    case, whole = network(name), "case39" not in name
    # case9mod climbs through many rounds by itself, which the benchmark shows.
    result = opf(case, order=2 if name == "case9mod" else None if whole else 1)
    assert result.objective == pytest.approx(optimum, 1e-4)
    assert result.exact == result.rank_one == whole
    assert all(r.lower_bound <= result.objective for r in result.rounds)
    if first:
        start = result if result.rounds[0].order == 1 else opf(case, order=1)
        assert start.rounds[0].lower_bound == pytest.approx(first, 1e-4)
    assert_balanced(case, result)


def test_a_gap_is_not_called_exact():
    result = opf(network("WB5"), order=1)
    assert result.status == "gap" and not result.exact
    assert result.lower_bound < 946.54 < 946.58 < result.objective


@pytest.mark.parametrize("hierarchy", ["real", "complex", "mixed"])
def test_bounds_rise_with_the_order(hierarchy):
    bounds = [opf(network("WB2"), order=k, hierarchy=hierarchy).lower_bound for k in (1, 2, 3)]
    assert bounds[0] == pytest.approx(885.71, 1e-5)
    assert all(low + 1 < high for low, high in pairwise(bounds))


def test_mixed_lies_between_the_orders_and_the_sphere_tightens():
    case = network("pglib_opf_case3_lmbd")
    first, second = (opf(case, order=k).lower_bound for k in (1, 2))
    assert first + 1 < opf(case, order=2, hierarchy="mixed").lower_bound < second - 0.01
    plain, sphere = (opf(network("WB2"), order=2, hierarchy="complex", sphere=s) for s in (0, 1))
    assert plain.lower_bound + 0.1 < sphere.lower_bound < 905.72


def test_sparse_equals_dense_at_order_one():
    sparse, dense = (opf(network("case9mod"), order=1, dense=d) for d in (False, True))
    assert sparse.lower_bound == pytest.approx(dense.lower_bound, 1e-6)
    assert sparse.rounds[0].side < dense.rounds[0].side == 18


def test_narrow_angle_limits_beat_the_cone_bound():
    # PGLib's baseline: best known cost 5959.3, second-order cone gap 3.75%.
    result = opf("pglib_opf_case3_lmbd__sad")
    assert result.exact and result.objective == pytest.approx(5959.3, 1e-5)
    assert result.rounds[0].lower_bound > 5959.3 * (1 - 0.0375)


@settings(max_examples=8)
@given(strategies.integers(0, 10**6), strategies.integers(2, 5))
def test_no_bound_exceeds_the_cost_of_a_power_flow_solution(seed, size):
    base = random_network(seed, size, features=FEATURES)
    voltages = algpf.solve(base, method="newton").solutions[0].voltages
    powers = supplies(base, voltages)
    # Limits drawn closely around a known solution, so that a wrong cut would exclude it.
    buses = [
        replace(bus, vmin=abs(v) - 0.01, vmax=abs(v) + 0.001)
        for bus, v in zip(base.buses, voltages, strict=True)
    ]
    branches = []
    for b in base.branches:
        ends = voltages[base.index[b.from_bus]] / voltages[base.index[b.to_bus]]
        angle = math.degrees(np.angle(ends))
        branches.append(replace(b, angle_min_deg=angle - 0.001, angle_max_deg=angle + 2))
    units = [replace(g, pmin=-5, pmax=5, cost=(1, 10 * g.bus, 3)) for g in base.generators]
    case = base.replace(buses=buses, branches=branches, generators=units)
    known = sum(1 + 10 * g.bus * powers[g.bus].real + 3 * powers[g.bus].real ** 2 for g in units)
    result = opf(case, order=1)
    assert result.lower_bound <= min(known, result.objective + 1e-7)
    assert_balanced(case, result)


def lossless(*generators, **line):
    """A load of 1 at bus 2 behind a pure reactance, so that the dispatch has a closed form."""
    band = {"vmin": 1, "vmax": 1}
    buses = [{"id": 1, "type": "slack"} | band, {"id": 2, "pd": 1} | band]
    units = [{"bus": 1, "pmin": 0, "pmax": 2} | unit for unit in generators]
    condenser = {"bus": 2, "pmin": 0, "pmax": 0}
    return Network(buses, [{"from_bus": 1, "to_bus": 2, "x": 0.1} | line], [*units, condenser])


CHEAP, LOCAL = {"cost": [0, 1]}, {"bus": 2, "cost": [0, 5]}
SENT = 10 * math.sin(math.radians(3))
RATED = 10 * math.sin(2 * math.asin(0.025))


@pytest.mark.parametrize(
    ("case", "cost", "outputs"),
    [
        (lossless({"cost": [0, 0, 1]}, {"cost": [2, 0, 3]}), 2.75, [0.75, 0.25]),
        (lossless({"cost": {"points": [(0, 0), (0.4, 0.4), (2, 16.4)]}}, LOCAL), 3.4, [0.4, 0.6]),
        (lossless({"cost": [0, 0, 0, 1]}, {"cost": [0, 0.75]}), 0.5, [0.5, 0.5]),
        (lossless({"cost": [0, 4, -1]}, {"cost": [0, 2.9]}), 2.9, [0, 1]),
        (lossless({"pmax": 0.3}, {"pmin": 0.2, "pmax": 0.2} | LOCAL, CHEAP), 1.5, [0.3, 0.2, 0.5]),
        (lossless(*[{"cost": [0, 0, 1], "pmin": None, "pmax": None}] * 2), 0.5, [0.5, 0.5]),
        (lossless(CHEAP, LOCAL, angle_min_deg=-1, angle_max_deg=3), 5 - 4 * SENT, [SENT, 1 - SENT]),
        (lossless(CHEAP, LOCAL, rate_a=0.5), 5 - 4 * RATED, [RATED, 1 - RATED]),
    ],
    ids=[
        "quadratic",
        "piecewise",
        "cubic",
        "concave",
        "free and fixed",
        "no limits",
        "angle",
        "flow",
    ],
)
def test_dispatches_with_a_closed_form(case, cost, outputs):
    result = opf(case)
    assert result.exact and result.lower_bound <= cost
    assert result.objective == pytest.approx(cost, 1e-6)
    assert result.pg[:-1] == pytest.approx(outputs, abs=1e-4)


def test_one_sided_angle_limit_binds_the_point_and_is_reported():
    result = opf(lossless(CHEAP, LOCAL, angle_max_deg=3), order=1)
    assert result.objective == pytest.approx(5 - 4 * SENT) and not result.exact
    assert any("180 degrees" in note for note in result.notes)


def test_reactive_power_is_priced():
    result = opf(lossless({"cost": [0, 1], "reactive_cost": [0, 2], "qmin": -1, "qmax": 1}))
    assert result.objective == pytest.approx(1 + 20 * (1 - math.sqrt(0.99))) and result.exact


def test_infeasibility_is_proved_only_when_true():
    assert opf(lossless({"pmax": 1.001} | CHEAP)).status == "optimal"
    result = opf(lossless({"pmax": 0.999} | CHEAP))
    assert (result.status, result.assurance, result.exact) == ("infeasible", "proved", False)
    assert result.lower_bound is result.objective is None


def test_islands_and_missing_voltage_limits():
    buses = [{"id": 1, "type": "slack", "vmax": 1}, {"id": 2, "pd": 0.16}]
    buses += [{"id": 3, "type": "slack", "va_deg": 30, "vmax": 1, "pd": 0.5}]
    result = opf(Network(buses, [{"from_bus": 1, "to_bus": 2, "r": 1}]))
    assert result.exact and result.objective == pytest.approx(100 * (0.2 + 0.5))
    assert result.va_deg == pytest.approx([0, 0, 30], abs=1e-6)


def test_a_point_that_breaks_a_limit_is_never_reported(monkeypatch):
    case = network("pglib_opf_case3_lmbd")
    good = opf(case, order=1)
    outputs = np.c_[good.pg, good.qg]
    assert violation(case, phasors(good), outputs) < 1e-8
    for change in ({"rate_a": 0.01}, {"angle_max_deg": -29}, {"angle_min_deg": 29}):
        tight = case.replace(branches=[replace(b, **change) for b in case.branches])
        assert violation(tight, phasors(good), outputs) > 0.1
    monkeypatch.setattr(search, "local_minimum", lambda problem, start, *_: 1.001 * start)
    result = opf(case, order=2)
    assert (result.status, result.assurance, result.exact) == ("bound only", "partial", False)


def test_merging_is_reported_and_changes_the_cost_little():
    base = algpf.load("mesh3")
    stub = {"from_bus": 3, "to_bus": 4, "r": 1e-6, "x": 1e-5, "b": 0.1}
    case = base.replace(
        buses=[*base.buses, replace(base.buses[2], id=4)], branches=[*base.branches, stub]
    )
    merged = opf(case, merge="1e-4")
    assert merged.merged == ((4, 3),) and "merged network" in " ".join(merged.notes)
    assert merged.buses == (1, 2, 3, 4) and merged.vm[2] == merged.vm[3]
    assert merged.objective == pytest.approx(opf(case).objective, 1e-6)


def test_the_search_stops_at_its_budget_and_keeps_its_bound(monkeypatch):
    monkeypatch.setattr(search, "MAX_EFFORT", 1)
    result = opf("pglib_opf_case3_lmbd")
    assert result.status == "gap" and "--force" in result.notes[0]
    assert opf("pglib_opf_case3_lmbd", force=True).exact


def test_command_saves_a_result_that_loads_again(cli, tmp_path):
    answer = cli("opf", "mesh3", "--json", "--output", tmp_path / "a.json").json()
    assert answer["exact"] and answer["lower_bound"] <= answer["objective"]
    assert algpf.load_result(tmp_path / "a.json").to_dict() == answer
    assert "the global optimum is" in cli("opf", "mesh3").out


@pytest.mark.skipif(not shutil.which("csdp"), reason="needs CSDP")
@pytest.mark.parametrize("order", [1, 2])
def test_csdp_gets_the_same_value_from_the_export(order, tmp_path):
    result = opf("pglib_opf_case3_lmbd", order=order, export=tmp_path / "a.dat-s")
    output = subprocess.run(["csdp", "a.dat-s"], cwd=tmp_path, capture_output=True, text=True)
    value = float(re.search(r"Dual objective value: (\S+)", output.stdout)[1])
    assert value == pytest.approx(result.lower_bound, 1e-5)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("mesh3 --order 0", 2, "--order"),
        ("mesh3 --hierarchy cubic", 2, "real, complex or mixed"),
        ("mesh3 --sphere", 2, "--hierarchy complex"),
        ("mesh3 --gap nan", 2, "--gap"),
        ("mesh3 --merge -1", 2, "--merge"),
        ("mesh3 --solver other", 2, "clarabel or schur"),
        ("mesh3 --export nowhere/a", 2, "does not exist"),
        ("case30 --order 3 --dense", 3, "GB"),
    ],
)
def test_bad_requests_get_a_clear_error(cli, arguments, status, message):
    outcome = cli("opf", *arguments.split())
    assert outcome.status == status and message in outcome.err


def test_bad_limits_and_costs_name_their_place():
    with pytest.raises(InputError, match="generator at bus 1 has its lower active"):
        opf(lossless({"pmin": 3}))
    for limits in ({}, {"pmin": 1, "pmax": 1}):
        with pytest.raises(InputError, match=r"bus 1.*increasing"):
            opf(lossless({"cost": {"points": [(1, 0), (1, 1)]}} | limits))
