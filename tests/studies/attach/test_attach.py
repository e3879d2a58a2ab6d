"""Many feeders in a grid, against the joint network, here and in other programs."""

import csv
from functools import cache

import numpy as np
import pandapower
import pandas
import pytest
from other_programs import in_andes, in_pandapower, in_powsybl

import algpf
from algpf import InputError
from tests.joint import joint_network, slack_mw, voltages


@cache
def twenty():
    """The largest loads of case118 become case33bw."""
    grid = algpf.load("case118")
    largest = [bus.id for bus in sorted(grid.buses, key=lambda bus: -bus.pd)[:20]]
    joint = joint_network(grid, algpf.load("case33bw"), dict.fromkeys(largest))
    return algpf.attach(grid, [{"bus": bus, "feeder": "case33bw"} for bus in largest]), joint


def test_twenty_feeders_give_the_margin_of_the_joint_network_from_a_small_file(tmp_path):
    result, joint = twenty()
    result.save(path := tmp_path / "grid.m")
    assert path.read_text().count('"pieces"') == 1
    assert (written := algpf.load(path)) == result.reduced()
    assert algpf.margin(written).lam == pytest.approx(algpf.margin(joint, prove=False).lam, 1e-4)


@pytest.mark.parametrize("column", ["scaling", "p_mw"])
def test_pandapower_follows_the_models_to_the_nose(tmp_path, column):
    result, joint = twenty()
    algpf.convert(result.reduced(), tmp_path / "grid.json")
    net = pandapower.from_json(str(tmp_path / "grid.json"))
    given, columns = net.load.copy(), [column] if column == "scaling" else ["p_mw", "q_mvar"]

    def slack(lam):
        net.load[columns] = lam * given[columns]
        return in_pandapower(net, run_control=True)[1]

    assert slack(1.5) == pytest.approx(slack_mw(joint.with_values({"lam": 1.5})), abs=0.5)
    nose = algpf.margin(joint, prove=False).lam
    assert slack(nose - 0.002) > slack(1.5)
    with pytest.raises(pandapower.LoadflowNotConverged):
        slack(nose + 0.002)


def test_pandapower_refuses_a_load_outside_the_model():
    model = algpf.equivalent("tree5", closed_form=True, ranges={"lam": (0.5, 1.2)})
    net = model.attached("case9", 5).to_pandapower()
    net.load.scaling = 1.3
    with pytest.raises(pandapower.LoadflowNotConverged, match=r"lam = 1\.3 is outside"):
        in_pandapower(net, run_control=True)
    net.load.loc[net.load.name == "tree5", "in_service"] = False
    expected = slack_mw(algpf.load("case9", set={"lam": 1.3}))
    assert in_pandapower(net, run_control=True)[1] == pytest.approx(expected)


@pytest.mark.parametrize("version", [33, 35])
def test_a_raw_file_holds_at_its_load_level(tmp_path, version):
    result, joint = twenty()
    notes = result.save(path := tmp_path / "grid.raw", load_level=1.5, raw_version=version)
    assert sum("is within" in note for note in notes) == 20
    expected = slack_mw(joint.with_values({"lam": 1.5}))
    assert in_powsybl(path, 69)[1] == pytest.approx(expected, abs=5)
    assert version == 35 or in_andes(path)[1] == pytest.approx(expected, abs=0.5)


def test_the_stated_error_of_a_raw_load_holds_in_its_range(tmp_path):
    result = algpf.attach("two_bus", [{"bus": 2, "feeder": "case33bw"}])
    (note,) = result.save(tmp_path / "grid.raw", load_level=1.1)
    words = note.replace(",", "").split()
    error, low, high = (
        float(words[words.index(w) + k]) for w, k in (("within", 1), ("for", 1), ("for", 5))
    )
    bus, feeder = (
        algpf.load(tmp_path / "grid.raw").bus(2),
        algpf.equivalent("case33bw", method="trace"),
    )
    v = np.linspace(low, high, 31)
    fitted = float(bus.pd) * np.polyval([*map(float, bus.zip_p)], v) * 100
    true = feeder(v, lam=1.1)[0] * 10 * result.rows[0].copies
    assert error / 10 < abs(fitted - true).max() < error + result.rows[0].error_mw


def test_a_table_with_parts_of_loads_and_paths_beside_it(tmp_path, cli):
    (folder := tmp_path / "study").mkdir()
    algpf.load("case33bw").save(folder / "own.m")
    algpf.equivalent("case33bw", closed_form=True).save(folder / "saved.json")
    (folder / "t.csv").write_text(
        "Feeders of 2030\nBus;Feeder;MW\n5;own.m;40,5\n7;saved.json;\n9;./own.m;25\n"
    )
    outputs = "--output", tmp_path / "out.m", "--output", tmp_path / "out.csv"
    answer = cli("attach", "case9", folder / "t.csv", "--json", *outputs).json()
    assert list(answer["models"]) == ["own.m", "saved.json"]
    rows = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert [float(row["mw"]) for row in rows] == pytest.approx([40.5, 100, 25])
    joint = joint_network(algpf.load("case9"), algpf.load("case33bw"), {5: 40.5, 7: None, 9: 25})
    ours, full = voltages(algpf.load(tmp_path / "out.m")), voltages(joint)
    assert ours == pytest.approx({bus: full[bus] for bus in ours}, abs=2e-5)


def test_an_empty_mw_takes_what_other_rows_leave_and_a_zip_fit_serves():
    fit = algpf.equivalent("case33bw", zip=(0.9, 1.1), method="trace")
    table = pandas.DataFrame({"bus": [5, 5], "feeder": ["case33bw", fit], "mw": [None, 30]})
    result = algpf.attach("case9", table)
    assert [row.mw for row in result.rows] == pytest.approx([60, 30])
    joint = joint_network(algpf.load("case9"), algpf.load("case33bw"), {5: None})
    assert slack_mw(result.reduced()) == pytest.approx(slack_mw(joint), abs=0.02)


def test_a_three_phase_feeder_draws_its_mw():
    result = algpf.attach("case9", [{"bus": 5, "feeder": "three_phase", "mw": 20}])
    (row,), feeder = result.rows, algpf.equivalent("three_phase", load_law="keep")
    assert feeder(row.voltage)[0] * feeder.base_mva * row.copies == pytest.approx(20, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus,feeder,mw\n5,tree5,91\n", "line 2: bus 5 has only 90 MW"),
        ("bus,feeder,mw\n5,tree5,\n5,tree5,\n", "line 3: bus 5 has no load left"),
        ("bus,feeder,mw\n4,tree5,1\n", "line 2: bus 4 has no load"),
        ("bus,feeder,mw\n77,tree5,1\n", "line 2: case9 has no bus 77"),
        ("bus,feeder,mw\n5.5,tree5,1\n", "line 2: the column bus takes bus numbers"),
        ("bus,feeder,mw\n5,tree5,-1\n", "line 2: mw must be positive"),
        ("bus,feeder,mw\n5,tree5,much\n", "line 2, mw"),
        ('bus,feeder,mw\n5,tree5,"1,500"\n', "may be decimal, or separate thousands"),
        ("bus,feeder,mw\n5,tree5,1,5\n", "line 2: there are 4 values for 3 columns"),
        ("bus,feeder,mw\n5,,1\n", "line 2: each row needs a bus and a feeder"),
        ("bus,feeder,mw\n5,nothing.dss,1\n", "line 2: .*nothing.dss: no such file"),
        ("bus,feeder,mw\n5,margin.json,1\n", "holds a Margin, and not the load model"),
        ("bus,feeder,kw\n5,tree5,1\n", "has no column mw, only bus, feeder, kw"),
        ("bus,feeder,mw\n", "at least one row"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, text, message):
    algpf.margin("two_bus").save(tmp_path / "margin.json")
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        algpf.attach("case9", tmp_path / "t.csv")


def test_an_option_that_nothing_uses_is_refused(tmp_path, cli):
    model = algpf.equivalent("tree5", closed_form=True)
    with pytest.raises(InputError, match="--controls is for fitting"):
        algpf.attach("case9", [{"bus": 5, "feeder": model}], controls="follow")
    (table := tmp_path / "t.csv").write_text("bus,feeder\n5,tree5\n")
    assert "--load-level needs" in cli("attach", "case9", table, "--load-level", 2).err
    assert "this command read that file" in cli("attach", "case9", table, "--output", table).err
