"""Parts of balanced networks that hold generators with limits, taps, motors or other models."""

from dataclasses import replace

import numpy as np
import pytest

import algpf
from tests.studies.equivalent.test_reduced_limits import meshed
from tests.studies.equivalent.test_segments import sunny, two_laterals, with_generator


@pytest.mark.parametrize("site", [18, 25])
def test_generators_inside_switch_at_their_reactive_limits(site, tmp_path):
    full = with_generator(site)
    limited = replace(full.generators[1], qmin=-0.05, qmax=0.05, vg=0.98)
    full = full.replace(generators=[full.generators[0], limited])
    model = algpf.equivalent(full, closed_form=True, switch_pv=True)
    form, switched = model.closed_form, set()
    assert form.terms <= 30 and form.regulation.q_error < 0.01
    for v, lam in np.random.default_rng(0).uniform((0.9, 0), (1.1, 1.3), (25, 2)):
        true = algpf.solve(full, set={"V": v, "lam": lam}, switch_pv=True)
        switched |= {note for note in true.notes if note.startswith("Switched")}
        (p, q), (solution,) = form(v, lam), true.solutions
        assert abs(p - solution.p) <= form.regulation.p_error * form.base_load
        assert abs(q - solution.q) <= form.regulation.q_error * form.base_load
    assert len(switched) == 2
    model.save(tmp_path / "m.json")
    again = algpf.load_result(tmp_path / "m.json")
    assert again(v, lam=lam) == pytest.approx((solution.p, solution.q))
    reduced = algpf.equivalent(full, at=2, closed_form=True, switch_pv=True).reduced()
    ours, theirs = (algpf.margin(n, switch_pv=True, prove=False).lam for n in (reduced, full))
    assert ours == pytest.approx(theirs, rel=2e-3)


def test_a_tap_on_a_balanced_network_has_two_time_scales(tmp_path):
    full = meshed("tap")
    full = full.replace(buses=[replace(bus, zip_p=(1, 0, 0)) for bus in full.buses])
    frozen = algpf.equivalent(full, at=2, zip=(0.9, 1.1))
    assert frozen.report()[1].startswith("Warning: The controls are held. Once they settle")
    assert frozen.time_scales.held.exponent_p == pytest.approx(2, abs=0.1)
    assert frozen.time_scales.settled.exponent_p < 0.4  # what its dead band of 2% leaves
    model = algpf.equivalent(full, at=2, closed_form=True, controls="follow")
    assert model.closed_form(0.96)[0] == pytest.approx(model.closed_form(1.04)[0], rel=0.02)
    model.save(tmp_path / "m.json")
    assert algpf.load_result(tmp_path / "m.json")(0.95) == pytest.approx(model(0.95))
    model.save(tmp_path / "r.m")
    assert len(model.plot().axes) == 2


def test_a_control_across_the_cut_is_refused():
    full = meshed("tap")
    lines = [
        replace(b, tap_control=replace(b.tap_control, regulated=6)) if b.tap_control else b
        for b in full.branches
    ]
    with pytest.raises(algpf.InputError, match="regulates bus 6, and only one of them"):
        algpf.equivalent(full.replace(branches=lines), at=2, closed_form=True, controls="follow")


def test_a_part_that_holds_models_is_reduced_again():
    once = algpf.equivalent("case33bw", at=[6, 23], closed_form=True).reduced()
    model = algpf.equivalent(once, at=2, closed_form=True)
    assert model.closed_form.base_load == pytest.approx(0.3615)
    for options in {}, {"set": {"Vmin": 0.95}, "limits": "voltage"}, {"set": {"rating": 0.6}}:
        options = {"limits": "line", "prove": False} | options
        ours, full = (algpf.margin(n, **options).lam for n in (model.reduced(), "case33bw"))
        assert ours == pytest.approx(full, rel=3e-4)
    ours, full = (algpf.equivalent(n, at=2, zip=(0.9, 1.1)).zip for n in (once, "case33bw"))
    assert ours(0.93) == pytest.approx(full(0.93), abs=1e-4)


def test_a_model_in_segments_is_reduced_again():
    once = algpf.load(sunny().reduced(), set={"solar": 0.4})
    model = algpf.equivalent(once, closed_form=True, tolerance=1e-3, ranges={"V": (0.7, 1.1)})
    form, full = model.closed_form, algpf.load(two_laterals(0.004), set={"solar": 0.4})
    for v in 0.7, 1.1:
        assert form.limit(v) == pytest.approx(algpf.margin(full, set={"V": v}).lam, rel=1e-4)
        (true,) = algpf.solve(full, set={"V": v}, method="newton").solutions
        assert form(v) == pytest.approx((true.p, true.q), abs=2e-3)
        assert form.voltages(v)[0] == pytest.approx(min(true.vm), abs=2e-3)


MOTOR = algpf.InductionMotor(2, 0.4, 0.5, parameter="torque")


def with_motor():
    line = {"from_bus": 1, "to_bus": 2, "r": 0.05, "x": 0.2}
    buses = [{"id": 1, "type": "slack"}, {"id": 2, "pd": 0.1}]
    return algpf.Network(buses, [line]).with_devices(MOTOR)


@pytest.mark.parametrize("method", ["exact", "homotopy", "radial"])
def test_the_methods_for_all_solutions_take_a_motor(method):
    network, values = with_motor(), {"torque": 0.3, "lam": 1.5}
    found = algpf.solve(network, method=method, set=values)
    as_device = algpf.solve(algpf.equations(network, set=values).system).solutions
    assert found.complete and len(found.solutions) == len(as_device) >= 2
    (operating,) = algpf.solve(network, set=values).solutions
    assert found.solutions[0].voltages[:2] == pytest.approx(operating.voltages)
    assert any("is written as its circuit" in note for note in found.notes)


def test_the_exact_boundary_holds_the_stalling_torque():
    network = with_motor()
    torque = 0.4 + algpf.margin(network, direction={"torque": 1}).lam - 1
    fold = algpf.boundary(network, ["lam", "torque"], method="exact").polynomial
    assert fold(lam=1, torque=torque - 1e-6) * fold(lam=1, torque=torque + 1e-6) < 0
    exact = algpf.margin(network, method="exact")
    assert exact.polynomial is not None
    assert exact.lam == pytest.approx(algpf.margin(network).lam)
    assert algpf.count(network).bezout == 64


def test_a_load_model_ends_where_its_motor_stalls():
    network = with_motor()
    model = algpf.equivalent(network, zip=(0.9, 1.1))
    stall = 2 - algpf.margin(network, direction={"V": -1}).lam
    assert model.collapse_voltage == pytest.approx(stall)
    assert model.polynomial(P=model.p - 1e-8, V=1) * model.polynomial(P=model.p + 1e-8, V=1) < 0
