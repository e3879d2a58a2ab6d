"""A reduced network answers as the full one does, or refuses by name."""

import inspect
import re
from fractions import Fraction
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import algpf
from algpf.grid.model.elements import ShuntControl, TapControl, even_steps
from algpf.runtime.run import RunOptions

BUSES = [{"id": 1, "type": "slack"}, {"id": 2}, {"id": 3, "pd": 0.2, "qd": 0.1}]
LINES = [
    {"from_bus": 1, "to_bus": 2, "r": 0.005, "x": 0.01, "rate_a": 2},
    {"from_bus": 2, "to_bus": 3, "r": 0.1, "x": 0.2, "rate_a": 0.4},
]
TAPS = TapControl(even_steps(Fraction(9, 10), Fraction(11, 10), 33), 0.99, 1.01)


def meshed(inside):
    """Return a meshed grid with a plant and a switched shunt, and a feeder behind its bus 2."""
    limits = {"vmin": 0.85, "vmax": 1.1}
    shunt = ShuntControl(0, [0, Fraction(1, 20), Fraction(1, 10)], 0.96, 1.04)
    buses = [{"id": 1, "type": "slack"}, {"id": 5, "type": "pv"}]
    buses += [{"id": 2, "pd": 0.1, "qd": 0.02, "shunt_controls": [shunt]}, {"id": 6, "pd": 0.2}]
    buses += [{"id": 3, "pd": 0.2, "qd": 0.1}, {"id": 4, "pd": 0.1, "qd": 0.02}]
    ratings = {"rate_a": 0.9, "rate_b": 1.1, "rate_c": 1.3}
    pairs = (1, 2), (1, 5), (5, 2), (5, 6), (6, 2)
    lines = [{"from_bus": a, "to_bus": b, "r": 0.02, "x": 0.12, **ratings} for a, b in pairs]
    lines += [
        {"from_bus": 2, "to_bus": 3, "r": 0.03, "x": 0.1, "rate_a": 0.6, "rate_b": 0.8},
        {"from_bus": 3, "to_bus": 4, "r": 0.1, "x": 0.15},
    ]
    units = [
        {"bus": 1, "vg": 1.02, "pg": 0.3, "pmax": 1.5, "qmin": -1, "qmax": 1},
        {"bus": 5, "vg": 1.02, "pg": 0.3, "pmax": 1, "qmin": -0.3, "qmax": 0.4},
    ]
    if inside == "generator":
        buses[-1]["type"] = "pv"
        units.append({"bus": 4, "vg": 1, "pg": 0.05, "pmax": 0.2, "qmin": -0.1, "qmax": 0.15})
    if inside == "tap":
        lines[-2] |= {"tap": 1, "tap_control": TAPS}
    network = algpf.Network([bus | limits for bus in buses], lines, units)
    return algpf.load(network, define={"sun": "Pd3:-0.1,Pd6:-0.05"})


@cache
def pair(inside, *fitted_with):
    """Return a full network and the reduced one."""
    full = meshed(inside)
    options = dict(fitted_with)
    params = ["sun"] if inside == "loads" else []
    return full, algpf.equivalent(full, params, at=2, closed_form=True, **options).reduced()


def test_a_voltage_limit_that_is_set_reaches_inside():
    full = algpf.Network([bus | {"vmin": 0.9} for bus in BUSES], LINES)
    reduced = algpf.equivalent(full, at=2, closed_form=True).reduced()
    result = algpf.margin(reduced, limits="voltage", set={"Vmin": 0.95})
    assert result.lam == pytest.approx(1.115475, rel=1e-4)
    assert result.cause == "Vmin at bus 3 in the model at bus 2"


SETTINGS = st.fixed_dictionaries(
    {},
    optional={
        "Vmin": st.floats(0.7, 0.92),
        "Vmax": st.floats(1.04, 1.15),
        "Vmin2": st.floats(0.9, 0.97),
        "loading": st.integers(80, 150),
        "rating": st.floats(0.6, 1),
        "rating1_2": st.floats(0.5, 1),
        "lam": st.floats(0.5, 1),
        "V": st.floats(1, 1.03),
        "sun": st.floats(0, 1),
        "Pd6": st.floats(0, 0.3),
    },
)
KINDS = st.sampled_from([False, True, "voltage", "line", "reactive", "active"])
SHARED = {
    "set": SETTINGS,
    "limits": KINDS,
    "switch_pv": st.booleans(),
    "controls": st.sampled_from(["hold", "follow"]),
    "outages": st.sampled_from([["1-2"], ["5-6", "5-2+6-2"], ["gen5"], ["2-3"]]),
    "define": st.sampled_from([{"mill": "Pd6:0.1,Qd6:0.05"}, {"mill": "Pd4:0.1"}]),
    "method": st.sampled_from(["trace"]),
    "load_law": st.just("keep"),
    "hour": st.just(12),
}
RARE = {"load_law", "hour", "global_bound", "branches"}  # each alone ends in a refusal
MARGIN = SHARED | {
    "direction": st.sampled_from(
        [{"Pd6": 1}, {"lam": 1, "sun": 0.1}, {"V": -0.1}, {"load": 1}, {"gen": 0.2, "lam": 1}]
    ),
    "scale_generation": st.booleans(),
    "share_slack": st.sampled_from(["pmax", "pg", "equal", {1: 1, 5: 2}]),
    "outage_rating": st.sampled_from(["a", "b", "c"]),
    "nearest": st.just(True),
    "params": st.just(["Pd6", "Qd6"]),
    "ranges": st.just({"lam": (0.5, 3)}),
    "prove": st.booleans(),
    "watch": st.sampled_from([[6], [4]]),
    "whole_curves": st.booleans(),
    "global_bound": st.just(True),
    "branches": st.just(True),
}
HOSTING = SHARED | {
    "buses": st.sampled_from([[2], [6], [4]]),
    "power_factor": st.sampled_from([0.9, -0.95]),
    "demand": st.booleans(),
    "region": st.just(True),
    "ranges": st.none(),
}
NEEDS = {
    "outage_rating": {"outages": ["1-2"], "limits": "line"},
    "nearest": {"params": ["Pd6", "Qd6"]},
    "params": {"nearest": True},
    "region": {"buses": [2, 6]},
}
# What lies inside, the options of the fit, and how closely the answers must agree.
PAIRS = [
    (("loads",), 2e-3),
    (("generator",), 2e-3),
    (("tap",), 2e-3),
    (("generator", ("switch_pv", True)), 2e-2),
    (("tap", ("controls", "follow")), 3e-2),
]


def answers(result):
    if isinstance(result, algpf.Hosting):
        return {site.bus: site.mw / 100 for site in result.sites}
    after = {each.name: each.lam for each in getattr(result, "outages", ())}
    return {"lam": getattr(result, "distance", result.lam)} | after


def assert_alike(study, which, options):
    """Return whether the reduced network answered. A refusal must name the model or the option."""
    key, tolerance = which
    full, reduced = pair(*key)
    needed = {name: value for given in options for name, value in NEEDS.get(given, {}).items()}
    usual = {"prove": False, "method": "trace"} if study is algpf.margin else {"buses": [2]}
    options = usual | options | needed | dict(key[1:])
    try:
        ours = study(reduced, **options)
    except algpf.InputError as error:
        if not re.search(r"closed-form load|the model|bus [34]\b|2-3|\bsun\b|Pd4", str(error)):
            with pytest.raises(algpf.InputError):
                study(full, **options)
        return False
    ends = [ours.cause] if study is algpf.margin else [site.cause for site in ours.sites]
    expected = answers(study(full, **options))
    if any("the end of the model" in cause for cause in ends):
        assert all(value <= expected[name] for name, value in answers(ours).items())
    else:
        assert answers(ours) == pytest.approx(expected, rel=tolerance, abs=tolerance)
    return True


@pytest.mark.parametrize(("study", "drawn"), [(algpf.margin, MARGIN), (algpf.hosting, HOSTING)])
def test_every_option_is_drawn(study, drawn):
    running = {"case", "options", *RunOptions.__annotations__}
    assert inspect.signature(study).parameters.keys() - running == drawn.keys()


@pytest.mark.parametrize(
    ("study", "name"),
    [*((algpf.margin, name) for name in MARGIN), *((algpf.hosting, name) for name in HOSTING)],
)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.data())
def test_each_option_with_others_answers_as_in_the_full_network(study, name, data):
    drawn = MARGIN if study is algpf.margin else HOSTING
    others = data.draw(st.lists(st.sampled_from(sorted(drawn.keys() - RARE)), max_size=3))
    options = {each: data.draw(drawn[each], label=each) for each in (name, *others)}
    which = data.draw(st.sampled_from(PAIRS))
    assert_alike(study, which, options)


@pytest.mark.parametrize("which", PAIRS)
@pytest.mark.parametrize("study", [algpf.margin, algpf.hosting])
def test_the_usual_options_are_not_refused(study, which):
    assert assert_alike(study, which, {"limits": True, "outages": ["1-2"]})


@pytest.mark.parametrize("name", ["rating2", "loading2", "Vmin_area1"])
def test_a_limit_that_cannot_reach_inside_is_refused(name):
    with pytest.raises(algpf.InputError, match=f"--set {name} cannot reach inside"):
        algpf.margin(pair("loads")[1], limits=True, set={name: "95%" if name != "rating2" else 1})


@pytest.mark.parametrize(
    ("inside", "options", "message"),
    [
        ("generator", {"switch_pv": True}, "--switch-pv cannot reach"),
        ("generator", {"share_slack": "pmax"}, "--share-slack pmax cannot reach"),
        ("generator", {"direction": {"gen": 1}}, "gen cannot reach"),
        ("tap", {"controls": "follow"}, "--controls follow cannot reach"),
        ("loads", {"outages": ["1-2"], "outage_rating": "b", "limits": True}, "rating b cannot"),
    ],
)
def test_what_a_model_holds_still_is_refused_by_name(inside, options, message):
    with pytest.raises(algpf.InputError, match=message):
        algpf.margin(pair(inside)[1], **options)


def test_a_model_whose_generators_switch_says_so_where_the_parents_do_not():
    reduced = pair("generator", ("switch_pv", True))[1]
    assert "even without --switch-pv" in algpf.margin(reduced).report()[1]
