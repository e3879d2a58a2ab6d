"""Sources, generators and settings of OpenDSS scripts, against that engine away from the case."""

import pickle
from dataclasses import replace

import pytest
from benchmarks._feeders import Judge
from hypothesis import given, settings
from hypothesis import strategies as st

import algpf
from algpf.grid import cases
from algpf.grid.formats.opendss import injections
from tests.feeders import written

HEAD = """new circuit.t basekv=12.47 mvasc3=120 mvasc1=125 pu=1.02
new line.l1 bus1=sourcebus bus2=b r1=0.3 x1=0.45 r0=0.6 x0=1.5 units=km length=3
new load.town bus1=b kv=12.47 kw=1800 pf=0.93
"""
LANE = "new load.lane bus1=b.1 phases=1 kv=7.2 kw=400\n"
BASES = "\nset voltagebases=[12.47 0.48]\ncalcv\n"
FAR = "new line.l2 bus1=b bus2=far r1=0.3 x1=0.45 r0=0.6 x0=1.5 units=km length=4\n"
UNIT = "new generator.g bus1=b kv=12.47 kw=700 kvar=200"
FARM = "new pvsystem.farm bus1=b kv=12.47 kva=900 pmpp=700 kvar=200"
DAY = "new loadshape.day npts=4 interval=6 mult=[0.3 0.5 0.9 0.6]\nload.town.daily=day\n"

ELEMENTS = {
    "second source": f"{FAR}new vsource.two bus1=far basekv=12.47 pu=1.01 angle=-1 "
    "mvasc3=80 mvasc1=80",
    "series source": "new vsource.two bus1=far bus2=b basekv=0.3 angle=40 r1=0.1 x1=1 r0=0.1 x0=1\n"
    "new load.far bus1=far kv=12.47 kw=300",
    "current source": "new isource.i bus1=b amps=20 angle=-20",
    "negative sequence": "new isource.i bus1=b amps=5 sequence=negative",
    "current between phases": "new isource.i phases=1 bus1=b.1 bus2=b.3 amps=9 angle=70",
    "vccs": "new vccs.v bus1=b.2 phases=1 prated=90000 vrated=7200 ppct=80",
    "holds its voltage": f"{UNIT} model=3 vpu=1.0 maxkvar=1200 minkvar=-500",
    "holds in delta": f"{UNIT} model=3 conn=delta vpu=1.01 maxkvar=3000 minkvar=-3000",
    "holds out of reach": "new generator.g bus1=b kv=7.2 kw=700 model=3 maxkvar=90 minkvar=-90",
    "generator 4": f"{UNIT} model=4",
    "generator 5": f"{UNIT} model=5 conn=delta",
    "generator 7": f"{UNIT} model=7",
    "generator 7, balanced": f"{UNIT} model=7 balanced=yes conn=delta",
    "one phase in delta": "new generator.g phases=1 bus1=b.1.2 conn=delta kv=12.47 kw=200",
    "limitcurrent": f"{FARM} limitcurrent=yes",
    "balanced": f"{FARM} balanced=yes",
    "balanced impedance": f"{FARM} balanced=yes model=2",
    "balanced and limited": f"{FARM} balanced=yes limitcurrent=yes",
    "balanced storage": "new storage.s bus1=b kv=12.47 kwrated=500 kva=500 kwhrated=4000 "
    "state=discharging balanced=yes limitcurrent=yes",
    "dispatched later": f"{UNIT} dispmode=loadlevel dispvalue=1.2",
    "dispatched already": f"{UNIT} model=7 dispmode=loadlevel dispvalue=0.8",
    "loads 6 and 7": "new load.mill bus1=b kv=12.47 kw=200 kvar=100 model=6\n"
    "new load.pump bus1=b conn=delta kv=12.47 kw=100 kvar=50 model=7",
    "a long cvr factor": "new load.cvr bus1=b kv=12.47 kw=500 model=4 cvrwatts=0.76543",
    "growth": "new growthshape.g npts=2 year=[1 3] mult=[1.05 1.1]\nload.lane.growth=g\n"
    "set %growth=3 year=6",
    "admittance": f"{UNIT}\nset loadmodel=admittance",
    "floating star": "new load.heater bus1=b.1.2.3.4 kv=12.47 kw=500 pf=1 model=2",
    "floating currents": "new load.heater bus1=b.1.2.3.4 kv=12.47 kw=500 model=5",
    "delta on two phases": "new line.l2 phases=2 bus1=b.1.2 bus2=c.1.2\n"
    "new load.c bus1=c conn=delta kv=12.47 kw=200 model=2",
    "open source phase": "new vsource.two bus1=b basekv=12.47 mvasc3=9 mvasc1=9\n"
    "open vsource.two 1 2",
    "duplicates": "set allowduplicates=yes\nnew line.l1 bus1=b bus2=c\nnew load.town bus1=c kw=100",
    "open capacitor phase": "new capacitor.k bus1=b kv=12.47 kvar=900\n"
    "new capcontrol.k capacitor=k element=line.l1 type=voltage ptratio=60 on=10 off=190\n"
    "open capacitor.k 1 2",
}


def warnings(result):
    return [note for note in result.notes if note.startswith("Warning")]


def kva(result):
    return 1e3 * complex(result.solutions[0].p, result.solutions[0].q)


def judged(text, v, lam):
    """OpenDSS with every voltage source moved in proportion, and its total power."""
    judge = Judge(text)
    for source in judge.dss.Vsources:
        source.PU(source.PU() * v / 1.02)
    judge.run(f"set loadmult={lam}")
    power = 0j
    for name in judge.dss.Circuit.AllElementNames():
        if name.startswith(("Vsource.", "Isource.")):
            judge.dss.Circuit.SetActiveElement(name)
            powers = judge.dss.CktElement.Powers()
            power -= complex(sum(powers[::2]), sum(powers[1::2]))
    return judge, power


@pytest.mark.parametrize("name", ELEMENTS)
def test_an_element_gives_the_solution_of_opendss_in_each_of_its_modes(tmp_path, name):
    text = HEAD + LANE + ELEMENTS[name] + BASES
    feeder = pickle.loads(pickle.dumps(algpf.load(written(tmp_path, text))))
    assert not warnings(feeder)
    for v, lam in (1.02, 1), (0.85, 1.5), (1.17, 0.5):
        judge, power = judged(text, v, lam)
        result = algpf.solve(feeder, set={"V": v, "lam": lam}, method="newton")
        assert judge.gap(result) < 2e-6
        assert kva(result) == pytest.approx(power, rel=2e-5)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(0.8, 1.2), st.floats(0.2, 2.5))
def test_elements_combine(tmp_path_factory, v, lam):
    names = "second source", "current source", "holds its voltage", "balanced", "loads 6 and 7"
    text = HEAD + LANE + "\n".join(ELEMENTS[name] for name in names) + BASES
    result = algpf.solve(written(tmp_path_factory.mktemp("all"), text), set={"V": v, "lam": lam})
    assert judged(text, v, lam)[0].gap(result) < 2e-6


@pytest.mark.parametrize(
    "name", ["second source", "current source", "holds its voltage", "balanced", "dispatched later"]
)
def test_a_margin_ends_where_opendss_has_that_voltage(tmp_path, name):
    text = HEAD + LANE + ELEMENTS[name] + BASES
    path, limit = written(tmp_path, text), {"Vmin": 0.92, "Vmax": 1.2}
    lam = algpf.margin(path, limits="voltage", set=limit, load_law="opendss").lam
    voltages = judged(text, 1.02, lam)[0].voltages()
    assert min(map(abs, voltages.values())) == pytest.approx(0.92, abs=2e-6)


@pytest.mark.parametrize(
    ("connection", "opened", "left"),
    [
        ("wye", "1", "bus1=b kv=12.47 enabled=no"),
        ("wye", "1 2", "phases=2 bus1=b.1.3 kv=12.47 kw=400"),
        ("delta", "1 2", "phases=1 bus1=b.1.3 kv=12.47 kw=300"),
    ],
)
def test_an_open_conductor_leaves_the_other_legs_of_a_load(tmp_path, connection, opened, left):
    load = f"new load.x bus1=b conn={connection} kv=12.47 kw=600 pf=1"
    result = algpf.solve(written(tmp_path, f"{HEAD}{load}{BASES}solve\nopen load.x {opened}"))
    judge = Judge(f"{HEAD}new load.x {left} pf=1 model=2{BASES}")
    assert (judge.gap(result) < 1e-6, warnings(result)) == (True, [])


def test_rneut_grounds_a_star_point_that_nothing_else_does(tmp_path):
    load = "new load.x bus1=b.1.2.3.4 kv=12.47 kw=500"
    result = algpf.solve(written(tmp_path, f"{HEAD}{LANE}{load} rneut=3 xneut=1{BASES}"))
    judge = Judge(f"{HEAD}{LANE}{load}\nnew reactor.n phases=1 bus1=b.4 r=3 x=1{BASES}")
    assert judge.gap(result) < 1e-6


def test_a_limit_of_current_holds_where_loads_keep_their_law(tmp_path):
    text = HEAD + ELEMENTS["limitcurrent"] + BASES
    judge = judged(text + "edit load.town vminpu=0.01 vlowpu=0", 0.8, 1)[0]
    assert judge.gap(algpf.solve(written(tmp_path, text), set={"V": 0.8}, load_law="keep")) < 2e-6


def test_a_closed_form_is_in_pieces_or_refused_where_a_generator_changes_mode(tmp_path):
    holding = algpf.load(written(tmp_path, HEAD + ELEMENTS["holds its voltage"] + BASES))
    form = algpf.equivalent(holding, closed_form=True).closed_form
    for v in 0.92, 1.02, 1.08:  # at Qmax, regulating, and at Qmin
        (solution,) = algpf.solve(holding, set={"V": v}, load_law="keep").solutions
        assert form(v, 1) == pytest.approx((solution.p, solution.q), abs=2 * form.error)
    assert form.error < 0.05
    with pytest.raises(algpf.InputError, match=r"generator\.g starts at lam = 1\.2"):
        algpf.equivalent(
            written(tmp_path, HEAD + ELEMENTS["dispatched later"] + BASES), closed_form=True
        )


def test_the_equations_of_a_dispatched_generator_are_those_of_its_mode(tmp_path):
    path = written(tmp_path, HEAD + ELEMENTS["dispatched later"] + BASES)
    for lam, mode in (1, "idle"), (1.3, "running"):
        notes = algpf.equations(path, ["lam"], set={"lam": lam}).notes
        assert any(f"generator.g, the mode is {mode}" in note for note in notes)


def test_a_floating_star_is_no_neutral_to_measure_from(tmp_path):
    star, grounded = (
        algpf.qv(written(tmp_path, f"{HEAD}new load.x bus1={bus} kw=5 model=2{BASES}"), buses="b.1")
        for bus in ("b.1.2.3.4", "b")
    )
    assert star.curves[0].margin_mvar == pytest.approx(grounded.curves[0].margin_mvar, rel=1e-3)


def test_a_floating_star_of_constant_power_is_held_with_a_warning(tmp_path):
    star, grounded = (
        algpf.margin(written(tmp_path, f"{HEAD}new load.x bus1={bus} kv=12.47 kw=500{BASES}"))
        for bus in ("b.1.2.3.4", "b")
    )
    assert star.lam == pytest.approx(grounded.lam, rel=1e-6)
    assert "load.x" in warnings(star)[0]


def test_a_positive_sequence_model_has_the_power_and_the_limits_of_three_phases(tmp_path):
    text = f"{HEAD}line.l1.normamps=120\n{BASES}"
    whole = algpf.load(written(tmp_path, text))
    single = algpf.load(written(tmp_path, f"{text}solve\nmakeposseq\nsolve"))
    assert kva(algpf.solve(single)) == pytest.approx(1821.95 + 742.37j, abs=0.01)
    for limits in None, "line":
        expected = algpf.margin(whole, limits=limits).lam
        assert algpf.margin(single, limits=limits).lam == pytest.approx(expected, rel=1e-4)


def test_a_regulator_of_a_positive_sequence_model_compensates_for_one_phase(tmp_path):
    text = """new circuit.t phases=1 basekv=7.2 pu=1.02 r1=0.3 x1=1.2 r0=0.3 x0=1.2
    set cktmodel=positive
    new transformer.r phases=1 buses=[sourcebus a] kvs=[7.2 7.2] kvas=[3000 3000] xhl=0.1
    new regcontrol.r transformer=r winding=2 vreg=120 band=1 ptratio=60 ctprim=100 r=2 x=2
    new line.l1 phases=1 bus1=a bus2=b r1=0.9 x1=1.3 length=1
    new load.town phases=1 bus1=b kv=7.2 kw=600 pf=0.93
    """
    judge = Judge(text + BASES, follow=True)
    for lam in 1.1, 1.2, 1.3, 1.4, 1.5, 1.6:
        judge.run(f"set loadmult={lam}")
    result = algpf.solve(written(tmp_path, text + BASES), set={"lam": 1.6}, controls="follow")
    assert judge.gap(result) < 0.007  # one step


def test_a_script_that_ends_at_an_hour_says_so_and_can_be_studied_there(tmp_path, cli):
    path = written(tmp_path, f"{HEAD}{DAY}{BASES}set mode=daily stepsize=6h number=2\nsolve")
    assert "--hour 12" in cli("margin", path).out.splitlines()[1]
    assert kva(algpf.solve(path)) == pytest.approx(1821.95 + 742.37j, abs=0.01)
    assert kva(algpf.solve(path, hour=12)) == pytest.approx(905.33 + 361.71j, abs=0.02)


@pytest.mark.parametrize(("hour", "mode"), [(6, "daily"), (18, "daily"), (30, "yearly")])
def test_an_hour_moves_loads_outputs_and_sources(tmp_path, hour, mode):
    more = f"""new loadshape.year npts=6 interval=6 mult=[1 1 1 1 0.98 1] qmult=[1 1 1 1 0.3 1]
    new loadshape.grid npts=4 interval=6 mult=[1.01 1 0.97 1]
    new loadshape.kw npts=4 interval=6 mult=[100 200 300 400] useactual=yes
    {LANE}load.lane.daily=kw
    load.town.yearly=year
    vsource.source.daily=grid
    {FARM} daily=day
    {UNIT} daily=day
    new isource.i bus1=b amps=9 daily=day"""
    text = HEAD + DAY + more + BASES
    judge = Judge(text).run(f"set mode={mode} number=1 stepsize=1h hour={hour - 1}")
    result = algpf.solve(written(tmp_path, text), hour=hour)
    assert (judge.gap(result) < 2e-6, warnings(result)) == (True, [])


@pytest.mark.parametrize(
    "table",
    [
        b"0.3,0.2\n0.5,0.4\n0.9,0.8\n",
        b"sep=;\r\n0,3;0,2\r\n;\r\n0,5;0,4\r\n0,9;0,8",
        "0.3\t0.2\r \r0.5\t0.4\r0.9\t0.8\r".encode("utf-16"),
    ],
)
def test_a_table_of_shapes_is_read_however_it_was_saved(tmp_path, table):
    (tmp_path / "Día.CSV").write_bytes(table)
    shape = "new loadshape.day npts=3 interval=6 pqcsvfile=día.csv\nload.town.daily=day"
    (tmp_path / "town.DSS").write_bytes((HEAD + shape + BASES).upper().encode("cp1252"))
    info = algpf.info(tmp_path / "town.DSS", hour=12)
    assert (info.sum_pd_pu, info.sum_qd_pu) == pytest.approx((0.9, 0.28456221))


def test_an_hour_is_refused_where_there_are_no_shapes(tmp_path):
    path = written(tmp_path, HEAD + BASES)
    for case, hour, message in (
        (path, 3, "no element has one"),
        (path, -1, "from 0 to"),
        (algpf.load(path), 3, "read already"),
        ("case9", 3, "this case is none"),
        ("three_phase", 3, "this case is none"),
    ):
        with pytest.raises(algpf.InputError, match=message):
            algpf.solve(case, hour=hour)


def test_lines_that_do_not_define_the_circuit_never_stop_it(tmp_path):
    more = "solve\nbuscoords gone.csv\nplot circuit\n~ max=9\nshow monitor no\nexport monitors no"
    assert kva(algpf.solve(written(tmp_path, HEAD + BASES + more))) == pytest.approx(
        1821.95 + 742.37j, abs=0.01
    )


def test_a_solve_that_runs_out_of_control_iterations_is_given_more(tmp_path):
    text = f"""{HEAD}new transformer.r buses=[b c] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
    new regcontrol.r transformer=r winding=2 ptratio=60 maxtapchange=1 vreg=129 band=2{BASES}"""
    result = algpf.solve(written(tmp_path, text + "solve"))
    assert any("Line 8 of town.dss ran out" in note for note in result.notes)
    assert (Judge(text).gap(result) < 1e-6, warnings(result)) == (True, [])


def test_controls_that_hunt_in_the_script_give_a_warning(tmp_path):
    text = f"""{HEAD}new capacitor.k bus1=b kv=12.47 kvar=3000
    new capcontrol.k capacitor=k element=line.l1 terminal=2 type=voltage ptratio=60 on=122 off=123
    ~ deadtime=0{BASES}solve"""
    (warning,) = warnings(algpf.solve(written(tmp_path, text)))
    assert "did not settle" in warning


def test_a_wrong_voltage_base_is_named(tmp_path):
    text = f"{HEAD}new transformer.t buses=[b c] kvs=[12.47 4.16] kvas=[3000 3000]{BASES}"
    (warning,) = warnings(algpf.info(written(tmp_path, text)))
    assert "voltage base of bus c" in warning and "Add 4.16" in warning
    assert not warnings(algpf.info(written(tmp_path, text.replace("0.48", "4.16"))))


@pytest.mark.parametrize("nodes", [0, 300], ids=["large", "small"])
def test_a_misread_element_is_named_in_every_study(tmp_path, monkeypatch, nodes):
    def misread(record, found, read=injections._load):
        each = read(record, found)
        return replace(each, kw=1.01 * each.kw) if each.name == "load.lane" else each

    monkeypatch.setattr(cases, "_QUICKLY_SOLVED", nodes)
    monkeypatch.setattr(injections, "_load", misread)
    feeder = algpf.load(written(tmp_path, HEAD + LANE + BASES))
    for study in algpf.info, algpf.solve, algpf.margin, algpf.qv, algpf.hosting:
        assert sum("load.lane, which differs by 4 kVA" in w for w in warnings(study(feeder))) == 1


def test_solve_compares_a_large_feeder_only_as_it_was_read(tmp_path, monkeypatch):
    monkeypatch.setattr(cases, "_QUICKLY_SOLVED", 0)
    feeder = algpf.load(written(tmp_path, HEAD + BASES))
    assert not warnings(algpf.solve(feeder))
    moved = replace(feeder.snapshot, volts=1.001 * feeder.snapshot.volts)
    feeder = algpf.Feeder.of(feeder.phases, snapshot=moved)
    assert "0.001 p.u. apart" in warnings(algpf.solve(feeder))[0]
    assert not warnings(algpf.solve(feeder, set={"lam": 1.1}))


def test_the_power_of_a_motor_is_no_loss(tmp_path):
    text = f"{HEAD}new indmach012.m bus1=b kv=12.47 kw=400 kva=500{BASES}"
    losses = algpf.solve(written(tmp_path, text)).solutions[0].losses
    assert losses == pytest.approx(Judge(text).dss.Circuit.Losses()[0] / 1e6, rel=1e-4)
