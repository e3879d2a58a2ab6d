"""OpenDSS scripts are read as that engine solves them, and can do nothing else."""

import ctypes
import pickle
import sys

import pytest
from benchmarks._feeders import Judge

import algpf
from algpf.grid.formats.opendss import worker
from tests.feeders import KEEP, TOWN, written

SMALL = """new circuit.small basekv=11
new line.a bus1=sourcebus bus2=b length=2
new load.b bus1=b kv=11 kw=500 kvar=100
set voltagebases=[11]
calcv
"""
HAS_LANDLOCK = sys.platform == "linux" and ctypes.CDLL(None).syscall(444, None, 0, 1) > 0


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return algpf.load(written(tmp_path_factory.mktemp("town")))


@pytest.mark.parametrize("v", [0.4, 0.6, 0.86, 0.93, 1.02, 1.07, 1.2])
def test_every_voltage_and_power_is_that_of_opendss_in_each_zone_of_the_loads(town, v):
    judge, result = Judge(TOWN).run(f"vsource.source.pu={v}"), algpf.solve(town, set={"V": v})
    assert judge.gap(result) < 1e-6
    ours = zip(result.details["p_by_phase"], result.details["q_by_phase"], strict=True)
    assert [complex(*each) for each in ours] == pytest.approx(judge.powers(), rel=1e-6)
    lost = judge.dss.Circuit.Losses()[0]  # which leaves out shunt elements
    judge.dss.Circuit.SetActiveElement("reactor.earth")
    lost += judge.dss.CktElement.Losses()[0]
    assert result.solutions[0].losses == pytest.approx(lost / 1e6, rel=1e-4)
    assert result.neutrals == ("far.4",)


def test_loads_that_keep_their_law_are_those_without_edges(town):
    judge = Judge(TOWN).run(*KEEP, "vsource.source.pu=0.85", "set loadmult=1.3")
    given = {"V": 0.85, "lam": 1.3}
    assert judge.gap(algpf.solve(town, set=given, load_law="keep")) < 1e-6
    assert judge.gap(algpf.solve(town, set=given)) > 1e-2


def test_a_feeder_pickles_and_names_what_it_holds(town):
    info = algpf.info(pickle.loads(pickle.dumps(town)))
    assert (info.buses, info.feeder.nodes, info.radial) == (9, 25, True)
    assert info.sum_pd_pu == pytest.approx(2.754)
    assert info.feeder.levels == (33, 11, 0.48, 0.208)
    assert {"Pg_roof", "Pd_oven"} <= {*info.feeder.parameters}
    assert any("energymeter.head" in note for note in info.notes)
    assert any("load.weld" in note for note in info.notes)


@pytest.mark.parametrize(
    "more",
    [
        "set loadmult=0.7 genmult=0.5",
        "new load.star bus1=far.1.2.3.4 kv=11 kw=200 kvar=50 rneut=5 xneut=2",
        "new storage.cell bus1=mid kv=11 kwrated=200 kva=200 kwhrated=900 state=discharging",
        "new generator.z phases=1 bus1=mid.1 kv=6.35 kw=70 model=2\nedit vsource.source pu=1.15",
        "new fault.leak phases=1 bus1=lane.2 r=900\ndisable load.cvr",
        "new xycurve.c npts=2 xarray=[0.5 1.5] yarray=[0.5 -0.5]\n"
        "new invcontrol.i mode=voltvar vvc_curve1=c derlist=[pvsystem.field]",
    ],
)
def test_other_settings_and_elements_give_the_voltages_of_opendss(tmp_path, more):
    assert Judge(TOWN + more).gap(algpf.solve(written(tmp_path, TOWN + more))) < 1e-6


def test_a_single_phase_source_and_missing_base_voltages(tmp_path):
    text = """new circuit.one phases=1 basekv=7.2
    new line.a phases=1 bus1=sourcebus.1 bus2=b.1 length=2
    new load.b phases=1 bus1=b.1 kv=7.2 kw=400 kvar=100
    """
    result = algpf.solve(written(tmp_path, text))
    assert Judge(text + "set voltagebases=[12.470765814]\ncalcv").gap(result) < 1e-6
    assert any("no base voltage" in note for note in result.notes)


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("redirect lines.dss", 'town.dss, line 6: Redirect file not found: "lines.dss"'),
        ("new lien.x bus1=b", 'town.dss, line 6: New Command: Object Type "lien" not found'),
        ("doscmd touch made.txt", "town.dss, line 6: a script may not run a shell command"),
        ("redirect town.dss", "town.dss"),
        ("new vsconverter.c bus1=b.1.2.3.0 kvac=11", "vsconverter.c is not supported"),
        ("new upfc.u phases=1 bus1=b.1 bus2=c.1", "upfc.u is not supported"),
        ("new storage.s bus1=b kv=11 controlmode=gfm", "storage.s has controlmode=gfm"),
        ("new isource.i bus1=c amps=5\nnew load.c bus1=c", "isource.i feeds a part that no"),
        ("new indmach012.m bus1=b kv=11\nset loadmodel=admittance", "indmach012.m is a motor"),
        ("vsource.source.frequency=50", "set defaultbasefrequency=50"),
        ("clear", "defines no circuit"),
    ],
)
def test_a_bad_script_gets_one_message_and_leaves_nothing(
    tmp_path, monkeypatch, cli, more, expected
):
    monkeypatch.chdir(tmp_path)
    outcome = cli("info", written(tmp_path, SMALL + more).name)
    assert (outcome.status, len(outcome.err.splitlines())) == (2, 1)
    assert expected in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["town.dss"]


def test_an_unsupplied_section_is_left_out_with_a_warning(tmp_path):
    more = "new line.c bus1=b bus2=c\nnew line.d bus1=c bus2=d\nnew load.d bus1=d kv=11 kw=90\n"
    text = SMALL.replace("set volt", more + "set volt")
    result = algpf.solve(written(tmp_path, text + "open line.c 1"))
    assert [note for note in result.notes if "supply" in note] == [
        "Warning: Left out, as the source does not supply them: node c.1, c.2, c.3, d.1, d.2, "
        "d.3, with 90 kW of load (load.d)."
    ]
    assert Judge(SMALL).gap(result) < 1e-6


def test_files_are_found_in_any_letter_case_and_reports_go_elsewhere(tmp_path):
    head, line, load, *tail = SMALL.splitlines()
    written(tmp_path, line, "Common Files/LINES.DSS")
    written(tmp_path, "loads", "Feeder/kept.csv")
    written(tmp_path, "", "Feeder/Parts/loads.dss").write_bytes(load.encode("utf-16"))
    written(tmp_path, "\n".join(tail), "elsewhere/Bases.dss")
    commands = [
        head,
        r'redirect "..\common files\Lines.dss"',
        "redirect parts/LOADS",
        f"compile ({tmp_path}/elsewhere/bases.dss)",
        *("solve", "show voltages", "export voltages kept.csv", "save circuit", "plot profile"),
    ]
    master = written(tmp_path, "\r\n".join(commands), "Feeder/Master.dss")
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    result = algpf.solve(master)
    assert (result.case, Judge(SMALL).gap(result) < 1e-6) == ("Feeder", True)
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before


@pytest.mark.skipif(not HAS_LANDLOCK, reason="the kernel has no Landlock")
def test_a_script_cannot_write_to_a_path_that_it_names(tmp_path):
    with pytest.raises(algpf.InputError, match="line 7"):
        algpf.load(written(tmp_path, f"{SMALL}solve\nexport voltages {tmp_path}/out.csv"))
    assert not (tmp_path / "out.csv").exists()


def test_a_script_that_runs_too_long_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "MAX_SECONDS", 2)
    with pytest.raises(algpf.InputError, match="did not end within 2 s"):
        algpf.load(written(tmp_path, SMALL + "solve mode=duty number=2000000000"))
