import csv
import re
import sys
import zipfile
from fractions import Fraction

import pytest

from algpf.grid.cases import load
from algpf.runtime.errors import InputError
from tests.grid.formats.samples import FOUR, sample, voltages
from tests.grid.formats.samples import parse_csv as parse


def semicolons(text):
    return text.replace(",", ";").replace("Mill;", "Mill,").replace(".", ",")


@pytest.mark.parametrize(
    "saved",
    [
        semicolons,
        lambda text: "sep=;\n" + semicolons(text),
        lambda text: text.replace(",", "\t").replace("Mill\t", "Mill,"),
        lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
        lambda text: "Our feeder, 2026\n\n" + text.replace("\nfrom", "\nBranches,,,\nfrom"),
        lambda text: text.replace("\n", ",,\n,,,\n"),
        lambda text: text.replace("pd_mw,qd_mvar", " Pd (MW) ,QD [MVAr]").replace(
            "from,", "From Bus,"
        ),
        lambda text: text.replace("\n7,PQ", "\n# a remark\n7.0,1"),
    ],
)
def test_tables_as_spreadsheets_save_them(saved):
    assert parse(saved(sample("four.csv"))) == FOUR


def test_tables_in_separate_files(tmp_path):
    base, buses, generators, branches = sample("four.csv").split("\n\n")
    for name, text in (("Buses", f"{base}\n{buses}"), ("gen", generators), ("lines", branches)):
        (tmp_path / f"town_{name}.csv").write_text(text, encoding="utf-8")
    assert load(tmp_path) == load(tmp_path / "town_lines.csv") == FOUR
    (tmp_path / "other_bus.csv").write_text(buses, encoding="utf-8")
    assert load(tmp_path / "town_Buses.csv").name == "town"
    with pytest.raises(InputError, match="second bus table"):
        load(tmp_path)
    with pytest.raises(InputError, match="no branch table"):
        load(tmp_path / "other_bus.csv")


def test_physical_units_zip_shares_and_generators_in_the_bus_table():
    network = parse(
        "Base MVA: 2\nbus,type,kV,Pd (kW),pz,vg,pg_pu,c1,owner\n1,slack,10,,,1.05,,30\n"
        "2,pq,10,500,0.25,0,0,,Ann\nfrom,to,R (Ω),X (ohm)\n1,2,5,10"
    )
    assert (network.bus(2).pd, network.bus(2).zip_p) == (0.25, (0.25, 0, 0.75))
    assert (network.branches[0].r, network.setpoint(1)) == (Fraction(1, 10), Fraction("1.05"))
    assert [generator.cost.coefficients for generator in network.generators] == [(0, 60, 0)]
    assert network.notes == ("Ignored bus columns: owner.",)


def test_matpower_headers_mean_matpower_units():
    network = parse("bus_i,type,Pd\n1,3,0\n2,1,30\nfbus,tbus,r,x,ratio,rateA\n1,2,0,0.1,0,0")
    assert (network.bus(2).pd, network.branches[0].tap) == (Fraction(3, 10), 1)
    assert network.branches[0].rate_a is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pd_mw", "pd", "line 3: column pd has no unit"),
        ("pd_mw", "Pd (GW)", "line 3: the unit of column"),
        ("gs_mw", "pd_pu", "two columns give pd"),
        ("22.5", "22,5", "line 6: this row has more cells"),
        ("22.5", '"1,225"', "line 6: 1,225 has a comma"),
        ("22.5", "22.5 MW", "line 6, column pd_mw: '22.5 MW' is not"),
        ("PV", "VP", "line 5, column type"),
        ("Nord", '"Nord', "line 4: a quotation mark"),
        ("7,9,0.005", "7,8,0.005", "line 19: branch 7-8 ends at bus 8"),
        ("2,7,0.03,0.12,0,,,,1", "total", "line 17, column from"),
        ("from,to,r,", "from,to,r_ohm,x,", "two columns give x"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        parse(sample("four.csv", (old, new)))


LINES = "from,to,r,x\n1,2,0.05,0.1\n2,3,0.05,0.1\n"
FEEDER = (
    "from,to,R (ohm),X (ohm),P (kW),Q (kVAr)\n1,2,0.605,1.21,2000,1000\n2,3,0.605,1.21,1000,500"
)
POWERS = "1,slack,0,0\n2,PQ,2000,1000\n3,PQ,1000,500\n"
FAR_END = pytest.approx(0.958112, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        f"base_mva,10\nbus,type,P (kW),Q (kVAr)\n{POWERS}{LINES}",
        f"base_mva,10\nBus No.,Type,P load,Q load\n-,,[kW],kVAr\n{POWERS}{LINES}",
        "base_mva,10\n"
        + LINES.replace("r,x", "r_pu,x_pu")
        + "Loads\nnode,P (MW),Q (MVAr)\n2,2,1\n3,0.5,0.5\n3,0.5,0",
        f"Base kV: 11\n{FEEDER}",
        "base_kv,11\nSending bus,Receiving bus,Resistance,Reactance,PL,QL\n,,Ω,Ω,kW,kvar\n"
        + FEEDER.partition("\n")[2],
    ],
)
def test_loads_as_people_head_them(text):
    assert abs(voltages(parse(text))[3]) == FAR_END


def test_a_feeder_in_one_table_takes_its_voltage_as_an_option(tmp_path, cli):
    path = tmp_path / "feeder.csv"
    path.write_text(FEEDER)
    assert abs(voltages(path, set={"base_kv": 11})[3]) == FAR_END
    assert load(path, set={"base_kv": 11, "lam": 2}).bus(3).pd == Fraction(2, 100)
    assert "0.958112" in cli("solve", path, "--method", "newton", "--set", "base_kv=11")[1]
    with pytest.raises(InputError, match=r"line 2, .* --set base_kv=11"):
        load(path)
    with pytest.raises(InputError, match="this case is none"):
        load("two_bus", set={"base_kv": 11})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"bus,type,pd_mw\n1,1,0\n2,3,2\n3,3,1\n{LINES}", "line 1: .* 2 of 3 buses slacks"),
        (f"bus,type,Verbrauch,Blind\n{POWERS}{LINES}", "no load, after ignoring .* Verbrauch"),
        (f"bus,type,P (GW),Q\n{POWERS}{LINES}", "unit of column 'P .GW.' is not known"),
        (f"bus,type,P (MW)\n1,slack\n2,PV,3\n3,PQ,1\n{LINES}", "line 3: P may be load or gen"),
        (f"bus,type,P (kW),Q (kvar)\n-,-,MW,kvar\n{POWERS}{LINES}", "unit of column 'P .kW. .MW.'"),
        (f"{LINES}bus,P (MW)\n2,1", "line 4: P may be load or generation"),
        (f"{LINES}bus,Pd (MW)\n2,1", "column r has no unit"),
        (f"bus,type\n1,3\n2,1\n3,1\n{LINES}bus,pd_mw\n8,1", "line 9: bus 8 has a load"),
        ("base_kv,11\n" + FEEDER.replace("2,3,", "3,2,"), "but buses 1, 3 are such"),
    ],
)
def test_tables_that_would_be_misread_get_a_message(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_flows_are_not_taken_for_load_and_no_load_is_noted():
    network = parse("bus,type,pd_mw\n1,3,5\n2,1\nfrom,to,x,P (MW)\n1,2,0.1,40")
    assert network.bus(2).pd == 0
    assert "no load" in network.notes[1] and "P (MW)" in network.notes[2]


def save_workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def cells(text):
    rows = csv.reader(text.splitlines())
    return [[float(c) if re.fullmatch(r"[-.\d]+", c) else c or None for c in row] for row in rows]


def test_a_workbook_has_a_sheet_for_each_table(tmp_path):
    base, buses, generators, branches = map(cells, sample("four.csv").split("\n\n"))
    indented = [["Our lines"], [], *([None, *row] for row in branches)]
    sheets = {"About": [["By Ann"]], "Data": base, "B": buses, "G": generators, "L": indented}
    network = load(save_workbook(tmp_path / "a.XLSX", **sheets))
    assert network == FOUR
    assert "Ignored About, where no header row was found." in network.notes


def test_the_name_of_a_sheet_says_whose_power_it_lists(tmp_path):
    powers = [["Bus", "P", "Q"], [None, "kW", "kvar"], [2, 0.1 + 0.2, 1]]
    lines = [["From", "To", "X (pu)"], [1, 2, 0.1]]
    network = load(save_workbook(tmp_path / "a.xlsx", Lines=lines, Loads=powers, Generation=powers))
    assert network.bus(2).pd == network.generation(2)[0] == Fraction(3, 10**6)


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=1+1", "row 3: a formula has no stored result"), ("#REF!", "row 3, column from: 'error")],
)
def test_a_cell_without_a_value_is_not_passed_over(tmp_path, cell, message):
    rows = cells(FEEDER)
    rows[2][0] = cell
    with pytest.raises(InputError, match=f"sheet S, {message}"):
        load(save_workbook(tmp_path / "a.xlsx", S=rows), set={"base_kv": 11})


def test_workbooks_that_are_too_large_damaged_or_lack_the_extra(tmp_path, monkeypatch):
    path = save_workbook(tmp_path / "a.xlsx", S=cells(FEEDER))
    whole = path.read_bytes()
    with monkeypatch.context() as patch, pytest.raises(InputError, match="more cells than"):
        patch.setattr("algpf.grid.formats.workbook.MAX_CELLS", 10)
        load(path)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="pip install openpyxl"):
        patch.setitem(sys.modules, "openpyxl", None)
        load(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(65 * 2**20))
    for data, message in (
        (path.read_bytes(), "unpacks to more than the limit of 64 MiB"),
        (whole[:900], "not a zip file"),
        (FEEDER.encode(), "not an .xlsx workbook"),
    ):
        path.write_bytes(data)
        with pytest.raises(InputError, match=message):
            load(path)


def test_an_empty_impedance_is_named(tmp_path):
    path = tmp_path / "feeder.csv"
    path.write_text("from,to,R (ohm),X (ohm),P (kW),Q (kvar)\n1,2,1,2,10,5\n2,3,,2,10,5\n")
    network = load(path, set={"base_kv": 11})
    assert network.branches[1].r == 0
    assert f"1 empty cell(s) of column r count as 0, from {path}, line 3." in network.notes
