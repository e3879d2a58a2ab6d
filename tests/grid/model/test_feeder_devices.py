"""Inverters, motors and the finer settings of controls, against OpenDSS and closed forms."""

import math

import numpy as np
import pytest
from benchmarks._feeders import Judge
from hypothesis import given, settings
from hypothesis import strategies as st

import algpf
from tests.feeders import MILL, SUNNY, TOWN, VOLT_VAR, written

WATTS = "new xycurve.vw npts=4 xarray=[0.5 1.03 1.1 1.5] yarray=[1 1 0.2 0.2]\n"
CLOSELY = "deltap_factor=0.2 activepchangetolerance=2e-5 varchangetolerance=2e-5"
BOTH = f"{WATTS}edit invcontrol.vv voltwatt_curve=vw {CLOSELY} "
LINE = """
new circuit.t basekv=12.47 pu=1.02 mvasc3=200 mvasc1=210
new linecode.c r1=0.3 x1=0.6 r0=0.6 x0=1.9 c1=9 c0=4 units=km normamps=300
new line.a bus1=sourcebus bus2=a linecode=c length=3 units=km
new line.b bus1=a bus2=b linecode=c length=3 units=km
new load.l bus1=b kv=12.47 kw=1500 pf=0.9 vminpu=0.6 vmaxpu=1.4
{}
set voltagebases=[12.47]
calcv
"""
BOOSTER = """
new transformer.r buses=[b c] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1 %loadloss=0.01
new line.c bus1=c bus2=d linecode=c length=2 units=km
new load.d bus1=d kv=12.47 kw=1500 pf=0.95 vminpu=0.6 vmaxpu=1.4
new generator.d bus1=d kv=12.47 kw=900 pf=1 vminpu=0.6 vmaxpu=1.4
new regcontrol.r transformer=r winding=2 vreg=122 band=2 ptratio=60 ctprim=100 maxtapchange=1
"""


def slowly(text, v, lam, steps=1):
    judge = Judge(text, follow=True).run("set maxcontroliter=3000")
    start = judge.dss.Vsources.PU()
    for share in np.arange(1, steps + 1) / steps:
        judge.run(
            f"vsource.source.pu={start + share * (v - start)}",
            f"set loadmult={1 + share * (lam - 1)}",
        )
    return judge


def solved(folder, text, v, lam):
    return algpf.solve(written(folder, text), set={"V": v, "lam": lam}, controls="follow")


@pytest.mark.parametrize(
    "edit",
    [
        "",
        "edit invcontrol.vv refreactivepower=varaval",
        "edit pvsystem.pv kva=2100",
        "edit pvsystem.pv kva=2100 wattpriority=yes",
        "edit pvsystem.pv kva=1900 kvarmax=900 kvarmaxabs=500",
        "edit pvsystem.pv vminpu=0.93 vmaxpu=1.04",
        "new load.one phases=1 bus1=farm.2 kv=7.2 kw=500 vminpu=0.6 vmaxpu=1.4",
        "new pvsystem.one phases=1 bus1=town.3 kv=7.2 kva=300 pmpp=290\n"
        "edit invcontrol.vv derlist=[pvsystem.pv pvsystem.one]",
        BOTH + "mode=voltwatt",
    ],
)
def test_an_inverter_settles_where_it_does_in_opendss(tmp_path, edit):
    text = f"{VOLT_VAR}edit invcontrol.vv {CLOSELY}\n{edit}\n"
    feeder = algpf.load(written(tmp_path, text), controls="follow")
    for v, lam in (0.92, 1), (1, 0.8), (1.09, 0.4):
        assert slowly(text, v, lam).gap(algpf.solve(feeder, set={"V": v, "lam": lam})) < 2e-5


def test_an_inverter_follows_both_curves_at_once(tmp_path):
    both = f"{WATTS}new invcontrol.vv combimode=vv_vw voltwatt_curve=vw voltwattyaxis=kvaratingpu"
    text = VOLT_VAR.replace("new invcontrol.vv mode=voltvar", both)
    text += "~ deltap_factor=0.3 activepchangetolerance=1e-4"
    for v, lam in (0.92, 1), (1.09, 0.4):
        assert slowly(text, v, lam).gap(solved(tmp_path, text, v, lam)) < 2e-5


def test_what_an_inverter_control_cannot_do_is_refused(tmp_path):
    script = written(tmp_path, VOLT_VAR)
    with pytest.raises(algpf.InputError, match=r"sets the output of pvsystem\.pv"):
        algpf.solve(script, controls="follow", set={"Pg_pv": 1})
    with pytest.raises(algpf.InputError, match=r"sets the output of pvsystem\.pv"):
        algpf.margin(script, controls="follow", direction={"Pg_pv": 1})
    with pytest.raises(algpf.InputError, match=r"pvsystem\.pv, whose output was set"):
        algpf.solve(algpf.load(script, set={"Pg_pv": 1}), controls="follow")
    with pytest.raises(algpf.InputError, match="monvoltagecalc=max"):
        solved(tmp_path, VOLT_VAR + "edit invcontrol.vv monvoltagecalc=max", 1, 1)


@pytest.mark.parametrize(
    "edit",
    [
        "",
        "new load.one phases=1 bus1=farm.2 kv=7.2 kw=700",
        "edit indmach012.mill slipoption=fixedslip",
    ],
)
def test_a_motor_draws_what_it_does_in_opendss(tmp_path, edit):
    result = algpf.solve(written(tmp_path, MILL + edit), set={"V": 0.96})
    assert Judge(MILL + edit).run("vsource.source.pu=0.96").gap(result) < 1e-6


def test_a_motor_stays_with_its_part_of_the_feeder(tmp_path):
    feeder = algpf.load(written(tmp_path, MILL))
    assert algpf.equivalent(feeder, at="farm").p == pytest.approx(1, rel=0.02)
    (loss,) = algpf.margin(feeder, outages=["transformer.m"]).outages
    assert loss.lam == pytest.approx(algpf.margin(written(tmp_path, SUNNY)).lam)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(0.3, 1), st.floats(0.01, 0.1), st.floats(0.02, 0.2))
def test_a_motor_behind_a_line_stalls_at_its_pull_out_torque(torque, r, x):
    line = {"from_bus": 1, "to_bus": 2, "r": r, "x": x}
    network = algpf.Network([{"id": 1, "type": "slack"}, {"id": 2}], [line])
    motor = algpf.InductionMotor(2, torque, 1)
    result = algpf.margin(network.with_devices(motor), direction={"V": -1})
    stator = complex(r + motor.rs, x + motor.xs)
    ratio = 1j * motor.xm / (stator + 1j * motor.xm)  # of Thevenin's source, seen from the rotor
    z = ratio * stator + 1j * motor.xr
    assert 2 - result.lam == pytest.approx(math.sqrt(2 * torque * (z.real + abs(z))) / abs(ratio))


def test_a_motor_without_a_rating_is_refused():
    with pytest.raises(algpf.InputError, match="bus 2: rating must be positive"):
        algpf.InductionMotor(2, 0.5, 0)


@pytest.mark.parametrize(
    ("edit", "v", "lam"),
    [
        ("ldc_z=5", 1.09, 1.2),
        ("reversible=yes revvreg=118", 1.02, 0.2),
        ("reversible=yes revneutral=yes vreg=126", 1.02, 0.2),
        ("cogen=yes revvreg=118", 1.02, 0.2),
    ],
)
def test_a_regulator_ends_at_the_tap_that_opendss_reaches(tmp_path, edit, v, lam):
    text = LINE.format(f"{BOOSTER}~ {edit}")
    result = solved(tmp_path, text, v, lam)
    assert slowly(text, v, lam, steps=40).gap(result) < 1e-6
    plain = solved(tmp_path, LINE.format(BOOSTER), v, lam)
    assert result.details["controls"] != plain.details["controls"]


def test_a_regulator_stops_at_the_tap_nearest_to_its_vlimit(tmp_path):
    text = LINE.format(f"{BOOSTER}~ r=9 x=3 vreg=128 vlimit=124.3").replace("pu=1.02", "pu=0.98")
    for v in 1.04, 1.07:  # OpenDSS's own control hunts there, between the band and the limit
        result = solved(tmp_path, text, v, 1)
        volts = abs(result.solutions[0].voltages[result.buses.index("c.1")]) * 12470 / 3**0.5 / 60
        assert volts == pytest.approx(124.3, rel=0.00625 / 2)


@pytest.mark.parametrize("v", [1.02, 1.04, 1.06, 1.08])
def test_a_vlimit_leaves_the_tap_that_opendss_settles_at_or_keeps_returning_to(tmp_path, v):
    text = LINE.format(f"{BOOSTER}~ r=9 x=3 vreg=128 vlimit=124.3").replace("pu=1.02", "pu=0.92")
    judge = Judge(text).run(f"vsource.source.pu={v}")
    judge.dss.Text.Command("set controlmode=static")
    taps = []
    for _ in range(60):  # one control iteration at a time, as the limit and the band may disagree
        judge.dss.Solution.SolveNoControl()
        judge.dss.Solution.SampleControlDevices()
        judge.dss.Solution.DoControlActions()
        judge.dss.Transformers.Name("r")
        judge.dss.Transformers.Wdg(2)
        taps.append(round(judge.dss.Transformers.Tap(), 5))
    ours, free = (
        solved(tmp_path, each, v, 1).details["controls"]["regcontrol.r"]
        for each in (text, text.replace(" vlimit=124.3", ""))
    )
    assert len({*taps[-10:]}) <= 2
    assert round(ours, 5) in taps[-10:]
    assert ours < free


def test_the_bank_with_the_shorter_delay_off_opens_first(tmp_path):
    banks = "\n".join(
        f"new capacitor.{name} bus1=b kv=12.47 kvar={kvar}\nnew capcontrol.{name} capacitor={name} "
        f"element=line.b terminal=2 type=voltage ptratio=60 on=112 off=122.5 {delays}"
        for name, kvar, delays in (("k", 600, "delay=10 delayoff=90"), ("j", 300, "delayoff=20"))
    )
    result = solved(tmp_path, LINE.format(banks), 1.02, 0.6)
    assert result.details["controls"] == {"capcontrol.k": 1, "capcontrol.j": 0}
    assert slowly(LINE.format(banks), 1.02, 0.6).gap(result) < 1e-6


def test_a_bank_switches_step_by_step(tmp_path):
    text = LINE.format(
        "new capacitor.k bus1=b kv=12.47 numsteps=4 kvar=[400 400 400 400]\n"
        "new capcontrol.k capacitor=k element=line.b type=kvar on=300 off=-250"
    )
    assert Judge(text).gap(algpf.solve(written(tmp_path, text))) < 1e-6
    results = {lam: solved(tmp_path, text, 1.02, lam) for lam in (0.1, 0.6, 2.4)}
    assert len({each.details["controls"]["capcontrol.k"] for each in results.values()}) == 3
    for lam, result in results.items():
        assert slowly(text, 1.02, lam, steps=10).gap(result) < 1e-6


@pytest.mark.parametrize("group", ["load_class2", "load_m*"])
def test_a_group_of_loads_moves_as_its_members_do(tmp_path, group):
    feeder = algpf.load(written(tmp_path, TOWN + "load.motor.class=2\nload.mixed.class=2"))
    ours = algpf.solve(
        algpf.load(feeder, define={"more": f"{group}:0.27"}, set={"more": 1})
    ).solutions[0]
    each = {"Pd_motor": 0.45, "Qd_motor": 0.24, "Pd_mixed": 0.36, "Qd_mixed": 0.12}
    assert ours.voltages == pytest.approx(algpf.solve(feeder, set=each).solutions[0].voltages)
    with pytest.raises(algpf.InputError, match=r"no load in load_class7\. Its classes are 1, 2"):
        algpf.load(feeder, define={"more": "load_class7:1"})
