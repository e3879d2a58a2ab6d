from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given

from algpf.grid.cases import load
from algpf.grid.formats.matpower import parse_matpower
from algpf.grid.formats.matpower_writer import matpower_text, writing_notes
from algpf.grid.network import Network
from algpf.runtime.errors import InputError
from tests.grid.formats.samples import FOUR, sample, voltages
from tests.networks import FEATURES, networks


def test_decimals_and_unit_conversions_stay_exact():
    assert FOUR.bus(9).qd == Fraction(-1, 40)
    assert load("case33bw").branches[0].r == Fraction("0.0922") * 10 / Fraction("12.66") ** 2
    assert load("case533mt_hi").base_mva == Fraction(50, 3)


@pytest.mark.parametrize(
    "changes",
    [
        [("\t", ", "), ("\n, ", "\n")],
        [(";\n", "\n")],
        [("0.9;", "0.9 0 0 0 0;")],
        [("\t110\t", " ...\n 110 ")],
        [("mpc", "net"), ("= four", "= my-case(1)")],
        [("function mpc = four", "")],
        [("};", "};\nend")],
        [("-1.25", "\u22121.25"), ("\t", "\u00a0")],
    ],
)
def test_spellings_of_one_case(tmp_path, changes):
    (tmp_path / "a.m").write_text(sample("four.m", *changes), encoding="utf-8")
    assert load(tmp_path / "a.m") == FOUR


def test_version_1_has_flows_where_version_2_has_angle_limits():
    text = sample(
        "four.m",
        ("mpc = four", "[baseMVA, bus, gen, branch] = four"),
        ("mpc.", ""),
        ("-360\t360", "10 20 30 40"),
    )
    assert parse_matpower(text) == FOUR.replace(buses=[replace(b, name="") for b in FOUR.all_buses])


def test_limits_and_costs_are_per_unit():
    costs = "mpc.gencost = [2 0 0 3 0.1 20 5 0; 1 7 0 2 0 0 40 800; 2 0 0 0 0 0 0 0];"
    network = parse_matpower(
        sample("four.m", ("80\t-60", "Inf -Inf"), ("-360\t360", "0 30")) + costs
    )
    first, second, third = network.all_generators
    assert (first.qmin, first.qmax, second.pmax) == (None, None, Fraction(4, 5))
    assert first.cost.coefficients == (5, 1000, 250)
    assert second.cost.points == ((0, 0), (Fraction(4, 5), 800))
    assert third.cost is None
    line = network.branches[1]
    assert (line.rate_a, line.angle_min_deg, line.angle_max_deg) == (None, 0, 30)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("22.5", "NaN", "line 9: pd"),
        ("\t7\t1\t22.5", "\t7\t5\t22.5", "line 9: a bus type"),
        ("\t7\t1\t22.5", "\t2\t1\t22.5", "line 9: bus 2 is listed twice"),
        ("\t9\t3\t0", "\t8\t3\t0", "line 15: a generator is at bus 8"),
        ("mpc.baseMVA = 50", "mpc.baseMVA = 0", "baseMVA must be positive"),
        ("mpc.gen =", "mpc.other =", "no gen table"),
        ("mpc.bus_name", "mpc.gencost = [2 0 0 9 1];\nmpc.bus_name", "line 24: the count"),
        ("22.5", "22.5i", "line 9: the bus table holds a complex number"),
    ],
)
def test_faults_name_their_line(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_matpower(sample("four.m", (old, new)))


def test_a_dc_line_becomes_its_scheduled_injections():
    line = "mpc.dcline = [2 9 1 10 0 0 0 1.05 0.99 0 20 -9 9 -7 7 1 0.1; 1 7 0 5 zeros(1, 13)];"
    network = parse_matpower(sample("four.m") + line)
    assert (network.generation(2)[0] * 50, network.generation(9)[0] * 50) == (15 - 10, 8)
    assert [abs(voltages(network)[bus]) for bus in (2, 9)] == pytest.approx([1.01, 0.99])
    assert network.generators_at(9)[0].qmax * 50 == 7
    assert any("1 DC line" in note for note in network.notes)
    assert any("1 DC line" in note for note in load("case_RTS_GMLC").notes)


def test_a_cost_table_of_the_wrong_length_is_left_out():
    network = parse_matpower(sample("four.m") + "mpc.gencost = repmat([2 0 0 2 20 0], 4, 1);")
    assert network == FOUR
    assert "Left out: gencost, as it has 4 rows and needs 3 or 6." in network.notes


@pytest.mark.parametrize("call", ["loadcase('case9')", "case9", "loadcase(case9())", "near"])
def test_a_case_may_edit_a_standard_or_neighbouring_one(tmp_path, call):
    (tmp_path / "near.m").write_text("function s = near\ns = loadcase('case9.m');")
    (tmp_path / "a.m").write_text(f"mpc = {call};\nmpc.bus(:,3:4) = 1.2*mpc.bus(:,3:4);\ndisp('x')")
    assert load(tmp_path / "a.m") == load("case9", set={"lam": 1.2})


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("mpc = loadcase('a')", "a.m, line 1: the case a loads itself"),
        ("mpc = loadcase('../a')", "line 1: '../a' cannot be loaded"),
        ("mpc = case33wb", "Did you mean case33bw"),
        ("mpc = case9; mpc.bus(2, 2) = 7;", "a.m, bus row 2: a bus type"),
        ("mpc = b0", "more cases are loaded than the limit of 8"),
        ("mpc = case9; for k = 1:9999, mpc = case300; end", "steps"),
    ],
)
def test_what_a_case_cannot_load(tmp_path, statements, message):
    for k in range(9):
        (tmp_path / f"b{k}.m").write_text(f"mpc = b{k + 1};")
    (tmp_path / "a.m").write_text(statements)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "a.m")


@pytest.mark.parametrize(
    "case", ["case9Q", "case30pwl", "case33bw", "case141", "case89pegase", "pglib_opf_case5_pjm"]
)
def test_writing_and_reading_back_changes_nothing(tmp_path, case):
    network = load(case)
    network.save(tmp_path / "1st copy.m")
    assert load(tmp_path / "1st copy.m") == network


@given(networks(2, 6, features=FEATURES))
def test_random_networks_survive_writing(network):
    network = network.with_values({"lam": Fraction(-2, 3), "Pd2": Fraction(1, 7**400)})
    assert parse_matpower(matpower_text(network)) == network


def test_bus_zero_is_written_as_matpower_needs_and_comes_back():
    network = Network(
        [{"id": 0, "type": "slack"}, {"id": 1}], [{"from_bus": 0, "to_bus": 1, "x": 1}]
    )
    text = matpower_text(network)
    assert parse_matpower(text) == network
    assert list(parse_matpower(text.replace("mpc.bus_offset = 1;", "")).index) == [1, 2]
    assert "raised by 1" in writing_notes(network)[0]


def test_names_stay_text():
    statement = "mpc.baseMVA = 1;"
    buses = [replace(bus, name=f"x'}}; {statement} %") for bus in FOUR.all_buses]
    network = FOUR.replace(buses=buses, name=f"a\n{statement}", notes=[f"b\r{statement}"])
    text = matpower_text(network, f"c; {statement}")
    assert parse_matpower(text) == network
    assert not any(line.startswith(statement) for line in text.splitlines())
