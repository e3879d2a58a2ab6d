"""Closed forms against direct power flows, exact relations and the networks that they replace."""

import json
import pickle
import runpy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import sympy
from benchmarks.closed_forms import with_feeders

import algpf
from algpf import InputError, Network
from algpf.cli.app import execute
from tests import direct
from tests.networks import supplies

SOLAR = {"solar": dict.fromkeys(("Pd18", "Pd25", "Pd33"), "-0.12384")}  # the whole load
SMALL = {"sun": "Pd3:-0.2,Pd5:-0.1"}


@cache
def fitted(case, at=None):
    return algpf.equivalent(case, at=at, closed_form=True)


@cache
def sunny():
    return algpf.equivalent("tree5", ["sun"], at=2, define=SMALL, closed_form=True)


def laterals(trunk):
    """Return two like laterals, of which `s` loads one and relieves the other."""
    buses = [
        {"id": 1, "type": "slack"},
        {"id": 2},
        *({"id": k, "pd": 0.2, "qd": 0.1} for k in (3, 4)),
    ]
    lines = [{"from_bus": 1, "to_bus": 2, "r": trunk, "x": trunk}]
    lines += [{"from_bus": 2, "to_bus": k, "r": 0.2, "x": 0.3} for k in (3, 4)]
    return algpf.load(Network(buses, lines), define={"s": "Pd3:0.1,Pd4:-0.1"})


def assert_errors_hold(network, form, count, lowest=0.0):
    """Compare with Newton's method from a flat start, at random points up to 99.9% of the limit."""
    random = np.random.default_rng(1)
    for _ in range(count):
        ranges = (form.ranges[0], *form.ranges[2:])
        values = {r.name: random.uniform(max(r.low, 0.5 * (r.name == "V")), r.high) for r in ranges}
        top = form.ranges[1].high or 0.999 * form.limit(**values)
        values["lam"] = lowest + (top - lowest) * (1 - random.uniform() ** 2)
        changed = network.with_values(values)
        voltages = direct.flow(changed)
        true = supplies(changed, voltages)[1]
        p, q = form(**values)
        assert max(abs(p - true.real), abs(q - true.imag)) <= form.error * form.base_load
        sizes = abs(voltages[1:])
        expected = pytest.approx((sizes.min(), sizes.max()), abs=form.voltage_error, rel=0)
        assert form.voltages(**values) == expected


def test_two_buses_give_the_exact_relation():
    form, exact = fitted("two_bus").closed_form, algpf.equivalent("two_bus", ["V", "lam"])
    assert (form.relation("P"), form.relation("Q")) == (exact.polynomial, exact.reactive)
    v, lam = sympy.symbols("V lam")
    root = v**2 - sympy.sqrt(v**4 - lam * v**2 / 2)
    assert float((form.to_sympy()["P"] - root).subs({v: 0.9, lam: 1.3})) == pytest.approx(0)


@pytest.mark.parametrize("case", ["chain3", "tree5"])
def test_the_exact_polynomial_changes_sign_within_the_stated_error(case):
    form = fitted(case).closed_form
    exact = algpf.equivalent(case, ["V", "lam"], method="exact").polynomial
    for v, share in ((0.7, 0.3), (1.0, 0.8), (1.2, 0.99)):
        lam, error = share * form.limit(v), form.error * form.base_load
        p = form(v, lam)[0]
        assert exact(P=p - error, V=v, lam=lam) * exact(P=p + error, V=v, lam=lam) < 0
        relation = form.relation()
        assert relation(P=p - 1e-9, V=v, lam=lam) * relation(P=p + 1e-9, V=v, lam=lam) < 0


def test_a_feeder_needs_few_terms():
    form = fitted("case33bw").closed_form
    assert form.terms <= 25 and form.error <= 1e-4
    assert form.limit(1.0) == pytest.approx(3.62218413)
    assert_errors_hold(algpf.load("case33bw"), form, 30)


def test_solar_up_to_the_whole_load():
    network = algpf.load("case33bw", define=SOLAR)
    form = algpf.equivalent(network, ["solar"], closed_form=True, tolerance=1e-3).closed_form
    assert form.error <= 1e-3
    assert_errors_hold(network, form, 40)


@pytest.mark.parametrize("shares", [(0.3, 0.2, 0.5), (1, 0, 0)])
def test_loads_that_depend_on_the_voltage(shares):
    plain = algpf.load("chain3")
    network = plain.replace(buses=[replace(b, zip_p=shares, zip_q=shares) for b in plain.buses])
    model = algpf.equivalent(network, closed_form=True)
    assert model.closed_form.error <= 1e-4
    assert (model.closed_form.pieces[0].limit is None) == (shares[0] == 1)
    assert_errors_hold(network, model.closed_form, 20)
    parent = algpf.equivalent(network, at=2, closed_form=True).reduced()
    ours, theirs = (algpf.solve(n, method="newton").solutions[0] for n in (parent, network))
    assert ours.p == pytest.approx(theirs.p, abs=1e-4)


@pytest.mark.parametrize(
    ("case", "at"),
    [("case33bw", 2), ("case33bw", 6), ("case69", 2), ("case141", 2), ("case39", 16)],
)
def test_the_parent_keeps_its_margin(case, at, tmp_path):
    fitted(case, at).save(path := tmp_path / "reduced.m")
    assert algpf.load(path) == fitted(case, at).reduced()
    for limits in (False, "voltage", "line"):
        ours, full = (
            algpf.margin(path, limits=limits),
            algpf.margin(case, limits=limits, prove=False),
        )
        assert ours.lam == pytest.approx(full.lam, rel=1e-4)
        assert ours.load == pytest.approx(full.load, rel=1e-4)
        assert ours.assurance == "numerical" and "Nothing is proved" in ours.notes[0]


def test_a_feeder_at_each_load_bus():
    parent = algpf.load("case14")
    parent = parent.replace(buses=[replace(bus, vmax=None) for bus in parent.buses])
    full, modelled = with_feeders(
        parent, algpf.load("case33bw"), [b.id for b in parent.buses if b.pd]
    )
    for limits in (False, "voltage"):
        ours, theirs = (algpf.margin(n, limits=limits, prove=False) for n in (modelled, full))
        assert ours.lam == pytest.approx(theirs.lam, rel=1e-4)


@pytest.mark.parametrize("ampacity", [None, {}, {"from_share": 0, "to_share": 0.9}])
def test_limits_inside_bind(ampacity):
    plain = algpf.load("tree5")
    rated = [replace(b, rate_a=0.3 * (b.to_bus == 5), ampacity=ampacity) for b in plain.branches]
    network = plain.replace(branches=rated)
    model = algpf.equivalent(network, at=2, closed_form=True)
    ours, full = (algpf.margin(n, limits="line") for n in (model.reduced(), network))
    assert ours.lam == pytest.approx(full.lam, rel=1e-4) and "in the model at bus 2" in ours.cause
    assert model.closed_form.loading(full.vm[1], full.lam) == pytest.approx(1, abs=1e-3)


def test_other_parameters_reach_inside():
    parent, full = sunny().reduced(), algpf.load("tree5", define=SMALL)
    for options in ({"set": {"sun": 0.7}}, {"direction": {"lam": 1, "sun": 0.1}}):
        ours, theirs = (algpf.margin(n, **options).lam for n in (parent, full))
        assert ours == pytest.approx(theirs, rel=1e-4)
    region = algpf.boundary(parent, ["lam", "sun"], points=20)
    assert region.contains(1, 0) and not region.contains(99, 0)
    curve = region.curve
    assert {round(sun, 4) for _, sun in curve} >= {0, 1}
    for lam, sun in curve[::4]:
        assert algpf.margin(full, set={"sun": sun}).lam == pytest.approx(lam, rel=1e-4)


@pytest.mark.parametrize("form", ["rectangular", "conjugate"])
def test_the_equations_hold_at_the_solution(form):
    parent = sunny().reduced()
    found = algpf.solve(parent, set={"sun": 0.5}).solutions[0]
    v = found.vm[1] * np.exp(1j * np.radians(found.va_deg[1]))
    t = (1 - 1 / sunny().closed_form.limit(abs(v), sun=0.5)) ** 0.5
    values = {"Vd2": v.real, "Vq2": v.imag, "V2": v, "W2": v.conjugate(), "t2": t, "sun": 0.5}
    values["Ui2"] = abs(v) ** -2
    for equation in algpf.equations(parent, ["sun"], form=form).to_sympy():
        terms = [complex(term.subs(values)) for term in equation.args]
        assert abs(sum(terms)) < 1e-9 * max(map(abs, terms))


def test_a_file_keeps_what_a_parameter_moves_outside_the_model(tmp_path):
    full = algpf.load("two_bus").replace(
        buses=[*algpf.load("two_bus").buses, {"id": 3, "pd": 0.1}],
        branches=[*algpf.load("two_bus").branches, {"from_bus": 2, "to_bus": 3, "x": 0.2}],
    )
    full = algpf.load(full, define={"sun": "Pd2:-0.2,Pd3:-0.1"}, set={"sun": 0.3})
    algpf.equivalent(full, ["sun"], at=2, closed_form=True).save(path := tmp_path / "r.m")
    for values in ({}, {"sun": 0.9}):
        ours, theirs = (algpf.margin(n, set=values, method="trace").lam for n in (path, full))
        assert ours == pytest.approx(theirs, rel=1e-4)


def test_nothing_extrapolates():
    form, parent = sunny().closed_form, sunny().reduced()
    for values in ({"V": 0.1}, {"V": 1, "lam": 99}, {"V": 1, "sun": 2}, {"V": float("nan")}):
        with pytest.raises(InputError, match=r"outside the model|past the collapse"):
            form(**values)
    for study in (algpf.solve, algpf.margin, algpf.boundary):
        with pytest.raises(InputError, match="outside the model"):
            study(parent, set={"sun": 2})
    assert "end of the model" in algpf.margin(parent, direction={"sun": 1}).cause
    narrow = algpf.equivalent("tree5", at=2, closed_form=True, ranges={"V": (0.9, 1.1)})
    stopped = algpf.margin(narrow.reduced())
    assert stopped.vm[1] == pytest.approx(0.9, abs=1e-5) and "V = 0.9" in stopped.cause
    assert min(vm for curve in stopped.curves for vm in curve.vm) > 0.9 - 1e-5


@pytest.mark.parametrize(
    "study",
    [
        algpf.count,
        algpf.opf,
        algpf.equivalent,
        lambda n: algpf.sweep(n, {"lam": (0, 1)}),
        lambda n: algpf.margin(n, global_bound=True),
        lambda n: algpf.boundary(n, method="exact"),
        lambda n: algpf.DynamicModel.from_network(n, {}),
        *(
            lambda n, m=m: algpf.solve(n, method=m)
            for m in ("exact", "homotopy", "radial", "moment")
        ),
    ],
)
def test_other_methods_refuse_a_model(study):
    with pytest.raises(InputError, match="closed-form load at bus 2"):
        study(fitted("tree5", 2).reduced())


def test_laterals_that_take_turns():
    options = {"closed_form": True, "ranges": {"s": (-1, 1), "V": (0.9, 1.1)}}
    model = algpf.equivalent(laterals(0.05), ["s"], at=2, **options)
    assert len(model.closed_form.pieces) == 2 and model.closed_form.error <= 1e-4
    for s in (-0.5, 0.8):
        ours, full = (
            algpf.solve(n, set={"s": s, "lam": 2}, method="newton")
            for n in (model.reduced(), laterals(0.05))
        )
        assert ours.solutions[0].p == pytest.approx(full.solutions[0].p, abs=1e-4)


def test_every_output(tmp_path):
    model, point = sunny(), {"V": 0.93, "lam": 1.7, "sun": 0.4}
    form = model.closed_form
    for suffix in ("py", "json", "tex", "txt"):
        model.save(tmp_path / f"m.{suffix}")
    assert "import" not in (tmp_path / "m.py").read_text()
    module = runpy.run_path(str(tmp_path / "m.py"))
    assert module["closed_form_load"](**point) == pytest.approx(form(**point), rel=1e-12)
    assert module["closed_form_voltages"](**point) == pytest.approx(form.voltages(**point))
    assert module["closed_form_limit"](0.93, 0.4) == pytest.approx(form.limit(0.93, sun=0.4))
    for change in ({"V": 2}, {"lam": 99}, {"sun": -1}):
        with pytest.raises(ValueError, match=r"holds for|past the collapse"):
            module["closed_form_load"](**point | change)
    expressions = form.to_sympy()
    assert float(expressions["Q"].subs(point)) == pytest.approx(form(**point)[1])
    assert float(expressions["Vmin"].subs(point)) == pytest.approx(form.voltages(**point)[0])
    p, relation = form(**point)[0], form.relation()
    assert relation(P=p - 1e-8, **point) * relation(P=p + 1e-8, **point) < 0
    assert algpf.load_result(tmp_path / "m.json").reduced() == model.reduced()
    assert pickle.loads(pickle.dumps(model.reduced())) == model.reduced()
    assert len(model.plot().axes) == 6


def test_several_feeders(tmp_path, capsys):
    path = tmp_path / "reduced.m"
    execute(f"equivalent case33bw --at 6 --at 19 --closed-form --json --output {path}".split())
    (tmp_path / "r.json").write_text(text := capsys.readouterr().out)
    assert [*json.loads(text)["closed_forms"]] == ["6", "19"]
    assert algpf.load_result(tmp_path / "r.json").reduced() == algpf.load(path)
    assert algpf.margin(path).lam == pytest.approx(3.62218413, rel=1e-5)
    plain = algpf.load("case33bw")
    levels = [
        replace(bus, base_kv=11 if bus.id in (20, 21, 22, 24, 25) else 33) for bus in plain.buses
    ]
    found = algpf.equivalent(plain.replace(buses=levels), below=33, closed_form=True)
    assert [*found.closed_forms] == [19, 23] and found.plot().axes[0].lines
    with pytest.raises(InputError, match="--at 6 lies behind --at 2"):
        algpf.equivalent(plain, at=[2, 6], closed_form=True)


@pytest.mark.parametrize("fit", [{"zip": (0.95, 1.1)}, {"closed_form": True}])
def test_other_programs_get_the_base_case(fit, tmp_path):
    model = algpf.equivalent("case39", at=16, **fit) if "zip" in fit else fitted("case39", 16)
    model.save(path := tmp_path / "r.m")
    path.write_text(path.read_text().replace("bus_zip", "a").replace("load_models", "b"))
    seen = algpf.load(path)
    assert abs(direct.flow(seen)[seen.index[16]]) == pytest.approx(1.03252, abs=2e-5)
    pandapower = pytest.importorskip("pandapower")
    pandapower.runpp(net := model.reduced().to_pandapower(), numba=False)
    assert net.res_bus.vm_pu[16] == pytest.approx(1.03252, abs=2e-5)
    algpf.equivalent("case33bw", at=6, pandapower=tmp_path / "p.json", **fit)
    pandapower.runpp(net := pandapower.from_json(str(tmp_path / "p.json")), numba=False)
    assert net.res_bus.vm_pu[6] == pytest.approx(0.949658, abs=2e-5)


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    fitted("tree5", 2).save(path := tmp_path / "r.m")
    text = path.read_text()
    for old, new, message in (
        ("version = 1;", "version = 3;", "Upgrade algpf"),
        ('"pieces"', '"pieces2"', "damaged"),
        ('"name": "lam"', '"name": "mu"', "damaged"),
        ('"bus": 2', '"bus": 7', "bus 7"),
    ):
        path.write_text(text.replace(old, new))
        with pytest.raises(InputError, match=message):
            algpf.load(path)


def test_zip_models_warn_when_they_are_misused(tmp_path):
    model = algpf.equivalent("case33bw", at=2, zip=(0.9, 1.1), family={"lam": [2]})
    model.save(path := tmp_path / "r.m")
    assert not any("ZIP" in note for note in algpf.solve(path, method="newton").notes)
    for result, warning in (
        (algpf.margin(path), "lam scales it"),
        (algpf.boundary(path), "lam scales it"),
        (algpf.solve(path, set={"lam": 2}), "lam scales it"),
        (algpf.solve(path, set={"V": 0.8}, method="newton"), "outside the range 0.9 to 1.1"),
        (algpf.margin(path, direction={"V": -1}), "outside the range 0.9 to 1.1"),
    ):
        assert any(warning in note for note in result.notes)
    (member,) = model.zip_family
    assert member.zip.p(0.95) == pytest.approx(model(0.95, lam=2)[0], abs=member.zip.p.error)
    slope = np.log(model(1.001)[0] / model(0.999)[0]) / np.log(1.001 / 0.999)
    assert model.zip.p.cvr() == pytest.approx(slope, abs=5e-3)
    assert sum(model.zip.p.shares()) == pytest.approx(1) and "CVR" in model.summary()


@pytest.mark.parametrize("ties", [(6, 9), (4, 5, 2)])
def test_an_area_follows_the_full_network(ties, tmp_path):
    network = algpf.load("case14")
    area = algpf.equivalent(network, ties=ties, tolerance=1e-3)
    assert area.error <= 1e-3
    changed = network.with_values({"lam": 1.15, "V": 1.04})
    phasors = dict(zip(network.index, direct.flow(changed), strict=True))
    point = {f"V{n}": abs(phasors[n]) for n in ties} | {"lam": 1.15}
    point |= {f"angle{n}": np.angle(phasors[n] / phasors[ties[0]]) for n in ties[1:]}
    inside = [b for b in network.branches if {b.from_bus, b.to_bus} & {*area.buses}]
    lines = direct.Polar(network)
    lines.matrix -= direct.Polar(network.replace(branches=[*network.branches, *inside])).matrix
    voltages = np.array([*phasors.values()])
    true = -(voltages * (lines.matrix @ voltages).conj())[[network.index[n] for n in ties]]
    p, q = area(**point)
    assert [*p, *q] == pytest.approx([*true.real, *true.imag], abs=area.error * area.base_load)
    for suffix in ("py", "json", "tex"):
        area.save(tmp_path / f"a.{suffix}")
    assert runpy.run_path(str(tmp_path / "a.py"))["area_load"](**point)[1] == pytest.approx(q)
    assert algpf.load_result(tmp_path / "a.json")(**point) == (p, q)
    with pytest.raises(InputError, match="outside the model"):
        area(lam=9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 1e-3}, "need --closed-form"),
        ({"closed_form": True, "tolerance": 0}, "share of the load"),
        ({"closed_form": True, "params": ["Pd2", "Pd3", "Pd4", "Pd5"]}, "at most 3"),
        ({"closed_form": True, "ranges": {"lam": (90, 99)}}, "no operating solution"),
        ({"closed_form": True, "below": 1}, "Its levels are"),
        ({"closed_form": True, "at": ["x"]}, "takes bus numbers"),
        ({"ties": [2]}, "2 to 6 different"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        algpf.equivalent("tree5", **options)


def test_a_warning_comes_before_the_answers_details():
    reduced = algpf.equivalent("case33bw", at=2, zip=(0.9, 1.1)).reduced()
    assert algpf.margin(reduced).report()[1].startswith("Warning: The ZIP load at bus 2")
