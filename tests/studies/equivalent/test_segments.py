"""Closed forms in pieces, of feeders whose laterals take turns to collapse."""

import runpy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import algpf
from tests.feeders import written
from tests.studies.equivalent.test_closed_forms import assert_errors_hold, laterals


def two_laterals(source=0.0):
    """Return two laterals on a short trunk, behind bus 1. The sun relieves the weaker."""
    limits = {"vmin": 0.7, "vmax": 1.1}
    buses = [{"id": 1, "type": "pq" if source else "slack"}, {"id": 2, **limits}]
    buses += [{"id": k, "pd": pd, "qd": 0.2, **limits} for k, pd in ((3, 0.5), (4, 0.48))]
    lines = [{"from_bus": 1, "to_bus": 2, "r": 0.005, "x": 0.01}]
    lines += [{"from_bus": 2, "to_bus": k, "r": 0.1, "x": 0.2, "rate_a": 1.2} for k in (3, 4)]
    if source:
        buses.insert(0, {"id": 9, "type": "slack"})
        lines += [{"from_bus": 9, "to_bus": 1, "r": source, "x": 2 * source}] * 2
    return algpf.load(algpf.Network(buses, lines), define={"solar": "Pd3:-0.3"})


def with_generator(site):
    plain = algpf.load("case33bw")
    buses = [replace(bus, type="pv") if bus.id == site else bus for bus in plain.buses]
    return plain.replace(buses=buses, generators=[*plain.generators, {"bus": site, "pg": 0.05}])


@cache
def sunny():
    return algpf.equivalent(two_laterals(0.004), ["solar"], at=1, closed_form=True)


@cache
def generating(site):
    return algpf.equivalent(with_generator(site), closed_form=True)


def test_two_laterals_on_one_trunk_get_pieces():
    form = sunny().closed_form
    assert form.is_segmented and form.error <= 1e-4
    assert_errors_hold(two_laterals(), form, 60)


@pytest.mark.parametrize("site", [8, 25])
def test_a_generator_inside_meets_the_tolerance(site):
    form = generating(site).closed_form
    assert form.is_segmented and form.error <= 1e-4
    for v, share in (form.ranges[0].low, 0), (0.97, 0.998), (1.01, 0.5), (1.2, 0.9):
        lam = share * form.limit(v)
        true = generating(site)(v, lam=lam)
        assert form(v, lam) == pytest.approx(true, abs=form.error * form.base_load)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0, 1), st.floats(0, 0.3), st.sampled_from([False, "voltage", "line"]))
def test_the_pieces_are_modes_in_a_parent(solar, rate, limits):
    options = {"set": {"solar": solar / 2}, "direction": {"lam": 1, "solar": rate}}
    ours, full = (
        algpf.margin(network, limits=limits, prove=False, **options)
        for network in (sunny().reduced(), two_laterals(0.004))
    )
    assert ours.lam == pytest.approx(full.lam, rel=2e-4)


def test_a_boundary_crosses_the_pieces():
    region = algpf.boundary(sunny().reduced(), ["lam", "solar"], points=20)
    assert np.ptp([solar for _, solar in region.curve]) > 0.9
    for lam, solar in region.curve[::4]:
        full = algpf.margin(two_laterals(0.004), set={"solar": solar}, prove=False)
        assert lam == pytest.approx(full.lam, rel=2e-4)


def test_a_parent_sags_through_segments_of_v():
    model, line = generating(25), {"from_bus": 99, "to_bus": 1, "r": 0.01, "x": 0.02}
    parent = algpf.Network([{"id": 99, "type": "slack"}, {"id": 1}], [line], base_mva=10)
    whole = with_generator(25)
    whole = whole.replace(
        buses=[parent.buses[0], replace(whole.buses[0], type="pq"), *whole.buses[1:]],
        branches=[line, *whole.branches],
        generators=[{"bus": 99}, whole.generators[1]],
    )
    for v in 0.98, 1.03, 1.15:
        ours, full = (
            algpf.margin(n, set={"V": v}, prove=False) for n in (model.attached(parent, 1), whole)
        )
        assert ours.lam == pytest.approx(full.lam, rel=2e-4)


@pytest.mark.parametrize("kind", ["scaled", "in V"])
def test_every_export_is_the_same_formula(kind, tmp_path):
    model = sunny() if kind == "scaled" else generating(25)
    form = model.closed_form
    for suffix in "py", "json", "tex":
        model.save(tmp_path / f"m.{suffix}")
    module, expressions = runpy.run_path(str(tmp_path / "m.py")), form.to_sympy()
    assert algpf.load_result(tmp_path / "m.json").closed_form == form
    assert (tmp_path / "m.tex").read_text().count("s &= ") == len(form.pieces)
    assert model.summary().count("with s = ") == len(form.pieces)
    v, solar = np.linspace(0.92, 1.18, 7), np.linspace(0, 0.9, 7) ** 2
    others = {"solar": solar} if kind == "scaled" else {}
    for k, together in enumerate(np.transpose(form(v, 1.5, **others))):
        point = {"V": v[k], "lam": 1.5} | {name: each[k] for name, each in others.items()}
        assert form(**point) == pytest.approx(together)
        assert module["closed_form_load"](**point) == pytest.approx(together)
        assert module["closed_form_voltages"](**point) == pytest.approx(form.voltages(**point))
        if k % 6 == 0:
            assert float(expressions["Q"].subs(point)) == pytest.approx(together[1])
    with pytest.raises(algpf.InputError, match="in pieces"):
        form.relation()


def test_a_case_file_holds_the_pieces(tmp_path):
    sunny().save(path := tmp_path / "r.m")
    assert algpf.load(path) == sunny().reduced()
    assert "load_models_version = 2" in path.read_text()
    path.write_text(path.read_text().replace('"axis": 1', '"axis": 2', 1))
    with pytest.raises(algpf.InputError, match="damaged"):
        algpf.load(path)


def test_phases_that_take_turns_each_get_the_pieces(tmp_path):
    text = """
    new circuit.c basekv=11 r1=0.05 x1=0.1 r0=0.05 x0=0.1
    new line.l bus1=sourcebus bus2=end r1=2 x1=4 r0=2.2 x0=4.4 c1=0 c0=0
    new load.a bus1=end.1 phases=1 kv=6.35 kw=1000 kvar=300
    new load.b bus1=end.2 phases=1 kv=6.35 kw=900 kvar=300
    new capacitor.a bus1=end.1 phases=1 kv=6.35 kvar=1
    new generator.a bus1=end.1 phases=1 kv=6.35 kw=200 kvar=0
    set voltagebases=[11]
    calcv
    """
    script = written(tmp_path, text)
    model = algpf.equivalent(script, closed_form=True, ranges={"V": (0.7, 1.2)}, tolerance=1e-3)
    form = model.closed_form
    assert form.is_segmented and form.error <= 1e-3
    model.save(tmp_path / "m.py")
    exported = runpy.run_path(str(tmp_path / "m.py"))["closed_form_phases"]
    for v in 0.7, 0.9, 1.2:
        phases = form.by_phase(v, 1.1)
        assert np.sum([*phases.values()], axis=0) == pytest.approx(
            model(v, lam=1.1), abs=3 * form.phase_error * form.base_load
        )
        assert exported(v, 1.1)[2] == pytest.approx(phases[2])


def test_a_large_feeder_stops_short_of_a_bend_that_it_cannot_cut(monkeypatch):
    monkeypatch.setattr("algpf.studies.equivalent.frozen.LARGE", 0)
    network = algpf.load(laterals(0.001), define={"u": "Qd3:0.01"})
    ranges = {"s": (-1, 1), "V": (0.9, 1.1)}
    model = algpf.equivalent(network, ["s", "u"], closed_form=True, ranges=ranges)
    form = model.closed_form
    assert any("take turns" in note for note in model.notes)
    limits = (algpf.margin(network, set={"V": 0.9, "s": s, "u": 1}).lam for s in (-1, 1))
    highest = form.ranges[1].high
    assert highest == pytest.approx(0.8 * min(limits), rel=0.01)
    for s in -1, 0, 1:
        true = model(0.9, lam=highest, s=s, u=0.5)
        assert form(0.9, highest, s=s, u=0.5) == pytest.approx(
            true, abs=form.error * form.base_load
        )


def test_a_bend_in_too_many_parameters_is_refused_by_name():
    network = algpf.load(laterals(0.001), define={"u": "Qd3:0.01", "w": "Qd4:0.01"})
    with pytest.raises(algpf.LimitError, match="buses 3, 4 take turns"):
        algpf.equivalent(network, ["s", "u", "w"], closed_form=True, ranges={"s": (-1, 1)})
