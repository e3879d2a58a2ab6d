"""An area's model in the place of the area, against the full network."""

import pickle
from functools import cache

import pytest
from other_programs import in_andes, in_pandapower

import algpf
from algpf import InputError
from tests.joint import area_gaps, largest_gap, slack_mw


@cache
def new_england():
    return algpf.equivalent("case39", ties=[4, 9, 14])


def test_each_outage_outside_gives_the_flows_of_the_full_network():
    gaps = area_gaps(new_england(), algpf.load("case39"))
    assert len(gaps) == 15
    assert "8-9" in gaps  # which leaves bus 9 joined through the area alone
    assert max(gaps.values()) < 0.1


def test_margins_after_outages_are_those_of_the_full_network():
    options = {"outages": "4-5,8-9,4-14,gen32", "limits": ["voltage"]}
    reduced = new_england().reduced()
    inner = {f"Vmin{bus}": 0 for bus in new_england().buses}
    ours = algpf.margin(reduced, set={"Vmin": 0.97, "Vmax": 2}, **options)
    full = algpf.margin("case39", set={"Vmin": 0.97, "Vmax": 2} | inner, **options)
    assert "No limit is watched inside" in ours.summary()
    expected = {each.name: each.lam for each in full.outages}
    assert {each.name: each.lam for each in ours.outages} == pytest.approx(expected, abs=1e-4)


def test_an_area_of_four_ties_holds_to_its_stated_error():
    area = algpf.equivalent("case30", ties=[4, 6, 28, 10], tolerance=1e-3)
    full = algpf.load("case30", set={"lam": 1.2})
    gap = largest_gap(area, area.reduced().with_values({"lam": 1.2}), full)
    assert 0 < gap < area.error * area.base_load * area.base_mva


def test_it_is_stored_whole(tmp_path):
    area = new_england()
    area.save(tmp_path / "a.m")
    area.save(tmp_path / "a.json")
    reduced = area.reduced()
    assert algpf.load(tmp_path / "a.m") == reduced == pickle.loads(pickle.dumps(reduced))
    assert algpf.load_result(tmp_path / "a.json").reduced() == reduced
    assert reduced != reduced.with_values({"lam": 1.1})


def test_other_programs_solve_it(tmp_path):
    area, expected = new_england(), slack_mw(algpf.load("case39", set={"lam": 1.05}))
    area.save(tmp_path / "a.raw", load_level=1.05)
    assert in_andes(tmp_path / "a.raw")[1] == pytest.approx(expected, abs=0.1)
    net = area.reduced().to_pandapower()
    net.load.scaling = 1.05
    assert in_pandapower(net, run_control=True)[1] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (algpf.margin, {"switch_pv": True}, "--switch-pv cannot reach"),
        (algpf.margin, {"scale_generation": True}, "--scale-generation cannot reach"),
        (algpf.margin, {"share_slack": "pmax"}, "--share-slack cannot reach"),
        (algpf.margin, {"outages": "4-9"}, "has no 4-9"),
        (algpf.margin, {"direction": {"x4_9": 1}}, "4-9 is part of the model"),
        (algpf.solve, {"set": {"x4_9": 1}}, "4-9 is part of the model"),
        (algpf.solve, {"set": {"lam": 1.2}}, "is outside the model"),
        (algpf.solve, {"method": "homotopy"}, "no place for the model"),
        (algpf.count, {}, "no place for the model"),
        (algpf.opf, {}, "no place for the model"),
        (algpf.equivalent, {}, "no place for the model"),
    ],
)
def test_what_would_have_to_reach_inside_is_refused(study, options, message):
    with pytest.raises(InputError, match=message):
        study(new_england().reduced(), **options)
