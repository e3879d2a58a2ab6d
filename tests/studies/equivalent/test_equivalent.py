import pickle
import runpy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import algpf
from algpf import InputError, Network, equivalent
from algpf.numerics.minimax import best_power, best_quadratic
from tests.direct import drawn, flow, star
from tests.networks import FEATURES, networks


def traced(case, **options):
    return equivalent(case, method="trace", **options)


def two_bus_power(v):
    """The lower root of the paper's quadratic, at P_L = Q_L = 1/4."""
    return v**2 - np.sqrt(v**4 - v**2 / 2)


def test_the_model_follows_the_closed_form_up_to_collapse():
    model = traced("two_bus")
    v = np.array([[0.7071069, 0.71, 0.9], [1.0, 1.3, 8.0]])
    assert model.collapse_voltage == pytest.approx(0.5**0.5, abs=1e-12)
    assert model(v)[0] == pytest.approx(two_bus_power(v), abs=1e-9)
    assert model(1) == pytest.approx((model.p, model.q))
    assert model(1, Pd2=0, Qd2=0) == pytest.approx((0, 0), abs=1e-12)
    assert [s.p for s in model.branches(1).solutions] == pytest.approx([1 - 0.5**0.5, 1 + 0.5**0.5])


@pytest.mark.parametrize("v", [0.7, 0, -1, np.nan, [1, 0.5], "high"])
def test_a_voltage_without_a_solution_is_refused(v):
    with pytest.raises(InputError, match="voltage"):
        traced("two_bus")(v)


@settings(max_examples=10)
@given(networks(2, 6, features=FEATURES))
def test_the_model_agrees_with_direct_power_flows(network):
    model = traced(network)
    for v in (0.97, 1.06):
        assert complex(*model(v)) == pytest.approx(drawn(network, V=v), abs=1e-8)


def test_a_case_below_its_collapse_voltage_still_has_a_model():
    model = traced("two_bus", set={"V": 0.6})
    assert model.p is None
    assert model(1)[0] == pytest.approx(two_bus_power(1))


@pytest.mark.parametrize("case", ["case33bw", "case69"])
def test_fits_stay_within_their_errors_and_reach_them(case):
    network = algpf.load(case)
    model = traced(network, zip=(0.9, 1.1))
    v = np.random.default_rng(0).uniform(0.9, 1.1, 200)
    true = np.array([drawn(network, V=each) for each in v])
    for fit in (model.zip, model.exponential):
        for load, values in ((fit.p, true.real), (fit.q, true.imag)):
            assert 0.95 * load.error < np.abs(load(v) - values).max() <= load.error


@pytest.mark.parametrize("low", [0.70710679, 0.72, 1.0999])
def test_the_error_holds_next_to_collapse_and_on_a_narrow_range(low):
    model = traced("two_bus", zip=(low, 1.1))
    v = low + (1.1 - low) * np.linspace(0, 1, 20001) ** 2
    for load in (model.zip.p, model.exponential.p):
        assert load.error / 1.02 - 1e-9 < np.abs(load(v) - two_bus_power(v)).max() <= load.error


def test_the_best_quadratic_for_a_cube_is_chebyshevs():
    x = np.linspace(-1, 1, 401)
    assert best_quadratic(x, x**3) == pytest.approx([0, 0.75, 0], abs=1e-12)


@settings(max_examples=8)
@given(strategies.floats(-8, 8), strategies.sampled_from([-3.0, 0.01]))
def test_a_power_law_is_recovered(exponent, scale):
    x = np.linspace(0.8, 1.2, 101)
    assert best_power(x, scale * x**exponent) == pytest.approx((scale, exponent), abs=1e-7)


@pytest.mark.parametrize(("case", "bus"), [("case33bw", 6), ("case69", 9)])
def test_the_model_replaces_the_part_behind_a_bus(case, bus):
    network = algpf.load(case)
    model = traced(network, at=bus, zip=(0.9, 1.1))
    reduced = model.reduced()
    kept = [network.index[number] for number in reduced.index]
    assert len(kept) < len(network.buses) - 10
    for v in (0.98, 1.0, 1.08):
        assert np.abs(flow(reduced, V=v) - flow(network, V=v)[kept]).max() < model.zip.p.error


@pytest.mark.parametrize("case", ["case33bw", "case69"])
def test_the_model_stands_in_for_a_feeder_on_another_base(case):
    parent, feeder = algpf.load("case9"), algpf.load(case)
    ratio = feeder.base_mva / parent.base_mva

    def moved(number):
        return 5 if number == 1 else 100 + number

    buses = [replace(b, id=moved(b.id), pd=b.pd * ratio, qd=b.qd * ratio) for b in feeder.buses[1:]]
    lines = [
        replace(b, from_bus=moved(b.from_bus), to_bus=moved(b.to_bus), r=b.r / ratio, x=b.x / ratio)
        for b in feeder.branches
    ]
    whole = parent.replace(buses=[*parent.buses, *buses], branches=[*parent.branches, *lines])
    model = traced(feeder, zip=(0.9, 1.1))
    difference = np.abs(flow(model.attached(parent, 5)) - flow(whole)[:9]).max()
    assert difference < model.zip.p.error * ratio
    assert np.abs(flow(parent) - flow(whole)[:9]).max() > 100 * difference


def test_messages_name_the_collapse_voltage_and_the_buses_that_cut():
    with pytest.raises(InputError, match=r"0\.5 to 1\.1 passes the collapse voltage .* 0\.7071068"):
        traced("two_bus", zip=(0.5, 1.1))
    with pytest.raises(InputError, match=r"bus 5 does not cut case9.*These buses do: 4, 6, 8\."):
        traced("case9", at=5)
    with pytest.raises(InputError, match="bus 18 does not cut"):
        traced("case33bw", at=18)


def test_export_gives_reverse_flow_branches():
    network = Network(
        [{"id": 1, "type": "slack"}, {"id": 2, "pd": -2, "qd": -0.5}, {"id": 3, "pd": -0.1}],
        [{"from_bus": k, "to_bus": k + 1, "r": 0.1, "x": 0.15} for k in (1, 2)],
    )
    model = traced(network, branches=True)
    solutions = model.branches(1.1).solutions
    crossings = [
        np.interp(
            1.1, np.sort(c.x[k : k + 2]), np.array(c.p[k : k + 2])[np.argsort(c.x[k : k + 2])]
        )
        for c in model.curves
        for k in range(len(c.x) - 1)
        if min(c.x[k : k + 2]) <= 1.1 < max(c.x[k : k + 2])
    ]
    assert model.p < 0
    assert len(solutions) == 4
    assert sorted(crossings) == pytest.approx(sorted(s.p for s in solutions), rel=0.01)


def test_identical_feeders_have_a_model():
    model = traced(star(0.25, 0.25), zip=(0.9, 1.1))
    assert model.collapse_voltage == pytest.approx(0.5**0.5, abs=1e-8)
    assert model(0.8)[0] == pytest.approx(2 * two_bus_power(0.8))


def test_every_export_gives_back_the_model(tmp_path):
    model = equivalent("chain3", at=2, zip=(0.9, 1.1))
    for suffix in ("json", "py", "m", "tex"):
        model.save(tmp_path / f"model.{suffix}")
    functions = runpy.run_path(tmp_path / "model.py")
    assert functions["zip_load"](0.95) == pytest.approx(model.zip(0.95), abs=1e-15)
    assert functions["exponential_load"](0.95) == model.exponential(0.95)
    assert flow(algpf.load(tmp_path / "model.m")) == pytest.approx(flow(model.reduced()))
    assert f"P &= {model.zip.p.z!r} V^{{2}}" in (tmp_path / "model.tex").read_text()
    expected = model(0.93)
    for copy in (algpf.load_result(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert copy == model
        assert copy(0.93) == expected


def test_a_name_cannot_become_code_in_the_python_export():
    network = algpf.load("two_bus").replace(name='x"""\nraise SystemExit\r1/0')
    assert compile(traced(network, zip=(0.9, 1.1)).to_python(), "model", "exec").co_names == (
        "zip_load",
        "exponential_load",
    )
