"""Closed forms of feeders whose controls act, against OpenDSS and against whole networks."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from benchmarks._feeders import Judge
from hypothesis import given, settings
from hypothesis import strategies as st

import algpf
from algpf.cli.app import execute
from algpf.numerics.corner_fit import Weights, find_corners
from tests.feeders import VOLT_VAR, written

VALLEY = """
new circuit.valley basekv=33 r1={r} x1={x} r0={r} x0={x}
new transformer.sub buses=[sourcebus hub] conns=[delta wye] kvs=[33 11] kvas=[6000 6000] xhl=6
new regcontrol.sub transformer=sub winding=2 vreg=123 band=2 ptratio=52.92
new linecode.hare r1=0.27 x1=0.35 r0=0.42 x0=1.6 units=km normamps=250
new line.main bus1=hub bus2=town linecode=hare length=5 units=km
new load.town bus1=town kv=11 kw=2500 pf=0.95 vminpu=0.01 vmaxpu=9 vlowpu=0
new load.heat bus1=town kv=11 kw=1500 pf=0.9 model=5 vminpu=0.01 vmaxpu=9 vlowpu=0
set voltagebases=[33 11]
calcv
"""
STIFF = VALLEY.format(r=0.01, x=0.02)
BANK = """
new capacitor.k bus1=town kv=11 kvar=600
new capcontrol.k capacitor=k element=line.main type=kvar on=700 off=-50
"""
RANGES = {"V": (0.9, 1.1), "lam": (0.2, 1.3)}


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    return algpf.load(written(tmp_path_factory.mktemp("valley"), STIFF))


@pytest.fixture(scope="module")
def model(feeder):
    return algpf.equivalent(feeder, at="sourcebus", closed_form=True, controls="follow")


def settled(text, *points):
    """Return what OpenDSS draws after going slowly through some points (V, lam)."""
    judge, here = Judge(text, follow=True).run("set maxcontroliter=1000"), np.ones(2)
    for point in points:
        for v, lam in np.linspace(here, point, 7)[1:]:
            judge.run(f"vsource.source.pu={v}", f"set loadmult={lam}")
        here = point
    return judge.powers().sum()


POINTS = st.tuples(st.floats(0.9, 1.1), st.floats(0.05, 1.3))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(POINTS, POINTS)
def test_the_stated_errors_hold_by_any_way(model, before, point):
    form, true = model.closed_form, settled(STIFF, before, point)
    p, q = form(*point)
    assert abs(p - true.real) <= form.regulation.p_error * form.base_load
    assert abs(q - true.imag) <= form.regulation.q_error * form.base_load


def test_the_model_is_short_and_goes_on_to_the_nose(feeder, model):
    form = model.closed_form
    assert form.terms <= 30
    assert form.regulation.dead_band < form.regulation.p_error < form.tolerance < 0.02
    assert form.limit_error < 0.02
    for v in 0.7, 1.05:
        limit = algpf.margin(feeder, controls="follow", set={"V": v}).lam
        assert form.limit(v) == pytest.approx(limit, rel=form.limit_error)
        true = settled(STIFF, (v, 0.9 * limit))
        assert form(v, 0.9 * limit) == pytest.approx(
            (true.real, true.imag), abs=form.error * form.base_load
        )


@pytest.mark.parametrize("x", [8, 30])
def test_a_parent_has_the_margin_of_the_whole(model, tmp_path, x):
    whole = written(tmp_path, VALLEY.format(r=x / 4, x=x))
    line = {"from_bus": 1, "to_bus": 2, "r": x / 4 / 33**2, "x": x / 33**2}
    parent = algpf.Network([{"id": 1, "type": "slack"}, {"id": 2}], [line], base_mva=1)
    model.attached(parent, 2).save(tmp_path / "joined.m")
    assert "load_models_version = 2" in (tmp_path / "joined.m").read_text()
    ours = algpf.margin(tmp_path / "joined.m")
    assert ours.cause == "fold"
    assert ours.lam == pytest.approx(algpf.margin(whole, controls="follow").lam, rel=0.01)
    for lam in 0.2, 0.9 * ours.lam:  # on both sides of its corners
        (solution,) = algpf.solve(tmp_path / "joined.m", set={"lam": lam}).solutions
        v = solution.voltages[1]
        drawn = v * ((1 - v) / complex(line["r"], line["x"])).conjugate()
        assert (drawn.real, drawn.imag) == pytest.approx(model.closed_form(abs(v), lam))


def test_every_export_is_the_same_formula(model, tmp_path):
    form = model.closed_form
    for name in "model.py", "model.json", "model.tex":
        model.save(tmp_path / name)
    written_out = runpy.run_path(str(tmp_path / "model.py"))["closed_form_load"]
    again = algpf.load_result(tmp_path / "model.json")
    assert again.summary() == pickle.loads(pickle.dumps(model)).summary() == model.summary()
    for v, lam in (0.8, 1.2), (1, 0.5), (1.19, 0.1):
        assert written_out(V=v, lam=lam) == pytest.approx(form(v, lam))
        assert float(form.to_sympy()["Q"].subs({"V": v, "lam": lam})) == pytest.approx(
            form(v, lam)[1]
        )
    assert r"c_1 &= \max(0, " in (tmp_path / "model.tex").read_text()
    assert all(len(axes.lines) == 3 for axes in model.plot().axes)
    with pytest.raises(algpf.InputError, match="in pieces"):
        form.relation()


def test_both_time_scales_are_reported_and_a_frozen_model_warns(feeder, model):
    held = Judge(STIFF)
    low, high = (held.run(f"vsource.source.pu={v}").powers().sum().real for v in (0.95, 1.05))
    assert model.time_scales.held.cvr_p == pytest.approx(20 * (high - low) / (high + low), abs=0.01)
    assert abs(model.time_scales.settled.cvr_p) < 0.1 < model.time_scales.held.exponent_p
    frozen = algpf.equivalent(feeder, zip=(0.95, 1.05))
    assert frozen.report()[1].startswith("Warning: The controls are held. Once they settle")
    gap = abs(settled(STIFF, (0.95, 1)).real - low) / 4
    assert frozen.time_scales.gap[0] == pytest.approx(gap, abs=0.005)


def test_a_capacitor_shows_as_a_step_and_in_the_error(tmp_path):
    script = written(tmp_path, STIFF + BANK)
    result = algpf.equivalent(script, closed_form=True, controls="follow", ranges=RANGES)
    form = result.closed_form
    assert form.regulation.steps["capcontrol.k"] == pytest.approx(0.65, rel=0.15)
    assert "step in Q" in result.summary()
    ways = [settled(STIFF + BANK, (1, lam), (1, 0.45)).imag for lam in (0.4, 1.3)]
    assert all(abs(form(1, 0.45)[1] - q) <= form.error * form.base_load for q in ways)


def test_volt_var_turns_the_slope_of_q(tmp_path):
    script = written(tmp_path, VOLT_VAR)
    form = algpf.equivalent(script, closed_form=True, controls="follow", ranges=RANGES).closed_form
    assert form.error < 0.01
    assert form(0.92, 1)[1] == pytest.approx(0.767, abs=form.error * form.base_load)
    assert form(1.08, 0.4)[1] == pytest.approx(1.374, abs=form.error * form.base_load)


def test_a_tolerance_within_the_dead_band_is_not_claimed(feeder):
    result = algpf.equivalent(
        feeder, closed_form=True, controls="follow", ranges=RANGES, tolerance=1e-4
    )
    assert any("dead bands alone leave" in note for note in result.notes)


def test_a_further_parameter_moves_the_corners(feeder):
    options = {"define": {"sun": "Pd_town:-2"}, "controls": "follow", "ranges": RANGES}
    form = algpf.equivalent(feeder, ["sun"], closed_form=True, **options).closed_form
    true = settled(STIFF + "load.town.kw=900 kvar=821.71", (0.91, 1))
    assert form(0.91, 1, sun=0.8) == pytest.approx(
        (true.real, true.imag), abs=form.error * form.base_load
    )


def test_loads_that_leave_their_law_get_a_frozen_model_in_pieces(tmp_path):
    text = STIFF + "batchedit load..* vminpu=0.95 vmaxpu=1.05 vlowpu=0.5"
    form = algpf.equivalent(
        written(tmp_path, text), closed_form=True, load_law="opendss"
    ).closed_form
    assert form.regulation.p_error < 0.01
    for v in 0.92, 1, 1.1:
        true = Judge(text).run(f"vsource.source.pu={v}").powers().sum().real
        assert form(v)[0] == pytest.approx(true, abs=form.regulation.p_error * form.base_load)


def test_a_corner_is_found_where_it_is():
    points = np.random.default_rng(0).random((400, 2))
    values = points[:, :1] ** 2 + np.maximum(points @ [[0.3], [1]] - 0.7, 0)
    (plane,) = find_corners(points, points, values, Weights(np.ones(400), np.ones(0)), 1e-4)
    assert plane / plane[2] == pytest.approx([-0.7, 0.3, 1], abs=1e-3)


def test_a_large_feeder_is_settled_by_steps_and_followed_over_its_range_only(monkeypatch):
    valley = Path(__file__).parents[3] / "docs" / "valley.dss"
    slowly = algpf.equivalent(valley, zip=(0.9, 1.1))
    monkeypatch.setattr("algpf.studies.equivalent.time_scales._LARGE", 0)
    monkeypatch.setattr("algpf.studies.equivalent.study._MANY_BANDS", 0)
    quick = algpf.equivalent(valley, zip=(0.9, 1.1))
    assert quick.zip(0.93) == pytest.approx(slowly.zip(0.93), abs=slowly.zip.p.error)
    assert "followed down to V = 0.9 only" in quick.summary()
    above = algpf.equivalent(valley, zip=(1.02, 1.1))
    assert (above.time_scales.low, above.time_scales.high) == (1.02, 1.07) and above.curves
    assert quick.report()[1].startswith("Warning: The controls are held. Once they settle")
    for stepped in quick, algpf.equivalent(valley, closed_form=True):
        settled = stepped.time_scales.settled
        assert settled.cvr_p == pytest.approx(slowly.time_scales.settled.cvr_p, abs=0.15)


def test_the_time_scales_pass_to_stability(model, tmp_path):
    """Behind a resistance, the load's one real mode has a closed form in its two exponents."""
    line = {"from_bus": 1, "to_bus": 2, "r": 0.2, "x": 0}
    parent = algpf.Network([{"id": 1, "type": "slack"}, {"id": 2, "pd": 0.8}], [line])
    load, scales = model.recovering_load(parent, 2, seconds=40), model.time_scales
    assert load.values["Vn2"] == pytest.approx(0.8)
    fall = 0.2 * 0.8 / (0.8 * (2 * 0.8 - 1))  # of V, in percent for each percent of P
    steady, transient = (1 + fall * r.exponent_p for r in (scales.settled, scales.held))
    result = algpf.stability(
        algpf.DynamicModel.from_network(parent, load.devices, values=load.values)
    )
    rates = sorted(mode.real for mode in result.modes)
    assert rates == pytest.approx([-1 / 40, -steady / transient / 40], rel=1e-3)

    script, path = written(tmp_path, STIFF), tmp_path / "load.toml"
    parent.save(tmp_path / "parent.m")
    flags = ["--zip", "0.9", "1.1", "--at", "sourcebus", "--attach"]
    execute(["equivalent", str(script), *flags, f"{tmp_path}/parent.m:2", "--output", str(path)])
    slowest = max(mode.real for mode in algpf.stability(path).modes)
    assert slowest == pytest.approx(-steady / transient / 60, rel=0.02)
    with pytest.raises(algpf.InputError, match="has no load"):
        model.recovering_load(parent, 1)
    with pytest.raises(algpf.InputError, match="has no time scales"):
        algpf.equivalent("tree5", zip=(0.9, 1.1)).recovering_load(parent, 2)


@pytest.mark.parametrize("seed", [0, 4])
def test_the_steps_of_a_regulator_leave_no_cliff_that_a_grid_would_take_for_its_collapse(seed):
    town = Path(__file__).parents[2] / "data/feeders/town.dss"
    model = algpf.equivalent(town, closed_form=True, controls="follow", seed=seed)
    v, lam = np.meshgrid(np.linspace(0.85, 1.1, 2000), np.linspace(0.5, 3, 30))
    p, q = model.closed_form(v, lam)
    drawn = p + 1j * q
    # No load of the feeder is steeper than an impedance, whose exponent is 2.
    assert abs(np.diff(drawn) / np.diff(v) * (v / drawn)[:, 1:]).max() < 3
    grid = algpf.attach("case9", [{"bus": bus, "feeder": model} for bus in (5, 7, 9)])
    assert algpf.margin(grid.reduced()).lam > 3
