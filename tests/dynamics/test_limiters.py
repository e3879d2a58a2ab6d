"""Limiters and dead bands as modes of a dynamic model."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path as Polygon

from algpf import DynamicModel, InputError, stability
from tests.dynamics.models import infinite_bus
from tests.dynamics.systems import (
    CLASSICAL,
    CONVERTER,
    MACHINES,
    andes_file,
    eigenvalues,
    gap,
    record,
    solar_study,
)

BARE = MACHINES + CLASSICAL


@pytest.fixture
def study(tmp_path):
    return solar_study(tmp_path)


@pytest.mark.parametrize(
    ("model", "data", "label", "others"),
    [
        ("TGOV1", {"VMAX": 0.5}, "valve2 at VMAX2", [-1 / 7]),
        ("TGOV1", {"VMIN": 0.72}, "valve2 at VMIN2", [-1 / 7]),  # exactly its output
        ("TGOV1", {"VMIN": 0, "VMAX": 0}, "valve2 at VMAX2", [-1 / 7]),
        ("IEEEG1", {"PMAX": 0.5}, "valve2 at PMAX2", [-1 / 0.3, -1 / 7, -2]),
        ("SEXS", {"EMAX": 1.5}, "Efd2 at EMAX2", [-0.1]),
        ("ESST1A", {"VAMIN": 3}, "VA2 at VAMIN2", [-50, -0.1, -1]),
    ],
)
@pytest.mark.parametrize("dispatch", [False, True])
def test_a_block_on_its_limit_drops_out(study, model, data, label, others, dispatch):
    """What remains are the bare machines, and the poles of the lags beside the limiter."""
    result = study(BARE + record(model, **data), dispatch=dispatch)
    assert result.active_limiters == (label,)
    assert f"Active limiters: {label}" in result.summary()
    assert gap(eigenvalues(result), np.append(eigenvalues(study(BARE)), others)) < 1e-6


def test_a_limit_that_moves_with_the_voltage_passes_it_on_at_once(study):
    """VR = VRMAX Vt, whatever the regulator's gain and lag."""
    first, second = (
        study(BARE + record("ESDC2A", VRMAX=1, KA=gain, TA=time))
        for gain, time in ((20, 0.05), (300, 2))
    )
    assert gap(eigenvalues(first), eigenvalues(second)) < 1e-6
    fixed = study(BARE + record("ESDC1A", VRMAX=1))
    assert gap(eigenvalues(first), eigenvalues(fixed)) > 1e-3


def test_with_set_points_held_the_load_ends_where_the_last_valve_is_open(study):
    dyr = BARE.replace("5.5 1.0", "5.5 0").replace("4.0 0.5", "4.0 0").replace("3.2 2.0", "3.2 0")
    dyr += record("TGOV1", 1, VMAX=0.55) + record("TGOV1", 2, VMAX=0.73)
    result = study(dyr, "lam", range={"lam": (1, 1.5)})
    assert [limit.cause for limit in result.limits] == ["valve2 at VMAX2"]
    (end,) = result.crossings
    assert (end.kind, end.cause) == ("limit", "valve1 at VMAX1")
    assert (end.equilibrium["valve1"], end.equilibrium["valve2"]) == pytest.approx((0.55, 0.73))
    slip = end.equilibrium["omega1"] / (100 * math.pi)
    assert 0.55 - result.branch["valve1"] == pytest.approx(-slip / 0.05)


def test_a_signal_on_its_limit_leaves_it_when_the_load_falls(study):
    dyr = BARE + record("TGOV1", VMAX=0.72)
    lighter, free = (study(d, set={"lam": 0.98}) for d in (dyr, BARE + record("TGOV1")))
    assert not lighter.active_limiters
    assert gap(eigenvalues(lighter), eigenvalues(free)) < 1e-4
    assert study(dyr, set={"lam": 1.02}).branch["valve2"] == pytest.approx(0.72)


def test_stability_can_be_lost_where_a_limiter_changes_its_mode():
    """With a constant field, a machine cannot be stable beyond a rotor angle of 90 degrees."""
    values = {"Pg2": 1.5, "EMAX2": 3.2, "K2": 50, "TATB2": 1, "TE2": 0.02, "D2": 40}
    model = DynamicModel.from_network(infinite_bus(), {"GENROU": [2], "SEXS": [2]}, values={})
    result = stability(model, ["Pg2"], set=values | {"Pg2": 0.8}, range={"Pg2": (0.8, 2)})
    (end,) = result.crossings
    assert (end.kind, end.cause) == ("limit", "Efd2 at EMAX2")
    assert end.equilibrium["delta2"] > math.pi / 2
    assert end.equilibrium["Efd2"] == pytest.approx(3.2)
    assert end.enclosure


@pytest.mark.parametrize("options", [{}, {"dispatch": True, "scale_generation": True}])
def test_regions_agree_with_single_points_where_curves_jump(options):
    files = {"model": andes_file("ieee14/ieee14.raw"), "dynamics": andes_file("ieee14/ieee14.dyr")}
    box = {"lam": (0.5, 2), "Ks1_2": (-30, 20)}
    result = stability(params=[*box], range=box, **files, **options)
    assert result.assurance == "numerical"
    (hopf,) = (crossing for crossing in result.crossings if crossing.kind == "hopf")
    assert len(hopf.pieces) > 2
    jumps = [crossing for crossing in result.crossings if crossing.kind == "limit"]
    assert jumps
    for jump in jumps[:2]:
        verdicts = []
        for side in -0.015, 0.015:
            point = jump.at["lam"] + side, jump.at["Ks1_2"]
            there = stability(set=dict(zip(box, point, strict=True)), **files, **options)
            (cell,) = (c for c in result.cells if Polygon(c.outline).contains_point(point))
            assert result.regions[cell.region].stable == there.stable
            verdicts.append(there.stable)
        assert verdicts[0] != verdicts[1]


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(0.9, 1.15), st.floats(0.005, 0.2), st.floats(0.005, 0.2))
def test_a_valve_is_its_droop_line_cut_off_at_its_limits(tmp_path_factory, lam, below, above):
    low, high = 0.72 - below, 0.72 + above
    dyr = BARE + record("SEXS") + record("TGOV1", VMIN=low, VMAX=high)
    result = solar_study(tmp_path_factory.mktemp("droop"))(dyr, set={"lam": lam})
    wanted = 0.72 - result.branch["omega2"] / (100 * math.pi) / 0.05
    assert result.branch["valve2"] == pytest.approx(np.clip(wanted, low, high))
    assert bool(result.active_limiters) == (not low < wanted < high)


def test_a_dead_band_holds_its_integrator_until_the_signal_reaches_an_edge(study):
    plant = MACHINES + CONVERTER + record("REECB1", 4)
    dyr = plant + record("REPCA1", 4, Kc=0, dbd1p=-0.01, dbd2p=0.01)
    result = study(dyr)
    assert result.active_limiters == ("Qerr4 within its dead band",)
    assert gap(eigenvalues(result), np.append(eigenvalues(study(plant)), [-50, -10])) < 1e-4
    near, far = (study(dyr, set={"lam": lam}).branch for lam in (1.01, 1.1))
    assert near["xq4"] == pytest.approx(0, abs=1e-9)
    assert far["xq4"] > 0.01
    assert math.hypot(far["Vd4"], far["Vq4"]) == pytest.approx(0.99, abs=1e-5)


@pytest.mark.parametrize(("priority", "kept"), [(0, "Iq4"), (1, "Ip4")])
def test_the_current_without_priority_gives_way(study, priority, kept):
    def heavy(most):
        control = record("REECB1", 4, Imax=most, PQFLAG=priority)
        return study(MACHINES + CONVERTER + control, set={"lam": 1.05})

    result = heavy(0.88)
    state = result.branch
    assert result.active_limiters
    assert math.hypot(state["Ip4"], state["Iq4"]) == pytest.approx(0.88)
    order = result.values["Pg4"] / 1.25 if priority else result.values["Qext4"]
    assert state[kept] * state["Vm4"] == pytest.approx(float(order))


def test_exact_methods_keep_each_mode_and_say_where_it_would_change():
    devices, values = {"GENCLS": [2], "TGOV1": [2]}, {"D2": 2, "VMAX2": 1, "T3_2": 0, "T2_2": 0}
    model = DynamicModel.from_network(infinite_bus(), devices, values=values)
    result = stability(model, ["Pg2"], method="hurwitz", range={"Pg2": (0, 3)})
    assert any("valve2 is +" in note and "not below 1)" in note for note in result.notes)
    held = stability(model, set={"VMAX2": 0.5}, method="hurwitz")
    assert (held.active_limiters, len(held.modes)) == (("valve2 at VMAX2",), 1)


def test_limits_may_be_free_unless_they_are_far_off(study):
    result = study(BARE + record("SEXS"), "EMAX2", range={"EMAX2": (1.9, 6)})
    assert result.limits[0].at["EMAX2"] == pytest.approx(result.branch["Efd2"])
    with pytest.raises(InputError, match="a limiter that is far off"):
        study(BARE + record("SEXS", EMAX=99), "EMAX2")
