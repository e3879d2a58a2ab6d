"""Each model of the PSS/E library against PSS/E, ANDES 2.0.0 or its own transfer function."""

import math
import re

import pytest

from algpf import DynamicModel, InputError, Network, stability
from algpf.grid.machines.standard_models import MODELS, NEEDS
from tests.dynamics.models import infinite_bus
from tests.dynamics.systems import (
    CLASSICAL,
    CONVERTER,
    MACHINES,
    SOLAR_RAW,
    andes_file,
    eigenvalues,
    gap,
    record,
    solar_study,
)

BARE = MACHINES + CLASSICAL
EXCITED = BARE + record("SEXS")
SOLAR = MACHINES + CONVERTER


@pytest.fixture
def study(tmp_path):
    return solar_study(tmp_path)


def three_buses(machine, values):
    """The system of the PSS/E benchmarks of PowerSimulationsDynamics.jl."""
    buses = [
        {"id": 1, "type": "slack", "vg": 1.05},
        {"id": 2, "type": "pv", "pg": 1, "vg": 1.02},
        {"id": 3, "pd": 2.5, "qd": 0.3},
    ]
    ends = (1, 2), (1, 3), (2, 3)
    network = Network(buses, [{"from_bus": a, "to_bus": b, "r": 0.01, "x": 0.12} for a, b in ends])
    devices = {name: [2] for name in machine.split()}
    return DynamicModel.from_network(network, devices, values=values, loads="impedance")


ROUND = {"H2": 6.175, "D2": 0.05, "S10_2": 0.1, "S12_2": 0.8}
SALIENT = {"Tdp2": 5, "Tqpp2": 0.2, "H2": 5, "Xq2": 0.75, "Xdp2": 0.4, "Xpp2": 0.25, "Xl2": 0.1}
SALIENT |= {"S10_2": 0.11, "S12_2": 0.62}
SEXS = {"TATB2": 0.4, "TB2": 5, "K2": 20, "TE2": 1}
AC = {"TR2": 0.01, "TB2": 0.1, "TA2": 0.05, "TE2": 1.333, "KF2": 0.02, "TF2": 0.8, "KC2": 0}
HYDRO = {"Rt2": 0.075, "Tr2": 12, "Tf2": 0.5, "Tg2": 20.5, "Tw2": 15, "At2": 1.5, "Dturb2": 0}
PSS = {"Ts1_2": 0, "Ts2_2": 0, "Ts3_2": 0, "Ts4_2": 0.02, "Ts5_2": 1.65, "Ts6_2": 1.65, "KS2": 100}


@pytest.mark.parametrize(
    ("machine", "values", "angle", "ringdown"),
    [
        ("GENROU", ROUND, 55.0949, -0.3967 + 7.0328j),
        ("GENROE", ROUND | {"S10_2": 0.0392, "S12_2": 0.2672}, 57.7287, None),
        ("GENSAL", SALIENT, 35.4891, -0.9368 + 7.0607j),
        ("GENROU ESAC1A", ROUND | AC | {"KD2": 0}, 55.0949, -0.5182 + 7.1712j),
        ("GENROU SEXS HYGOV", ROUND | SEXS | HYDRO | {"S10_2": 0}, 58.9624, -0.4820 + 7.2809j),
        ("GENROU SEXS IEEEST", ROUND | SEXS | PSS, 55.0949, -0.3468 + 7.1574j),
    ],
)
def test_the_angle_and_the_ringdown_of_psse(machine, values, angle, ringdown):
    """Each ringdown is fitted to PSS/E's output, once it has settled after line 1-2 trips."""
    model = three_buses(machine, values)
    assert math.degrees(stability(model).branch["delta2"]) == pytest.approx(angle, abs=5e-5)
    if ringdown:
        power, torque = (stability(model, set={"k1_2": 0}, shaft=s) for s in ("power", None))
        swing, slower = (next(m for m in r.modes if m.imag > 5) for r in (power, torque))
        assert (swing.real, swing.imag) == pytest.approx((ringdown.real, ringdown.imag), rel=0.01)
        assert slower.real > 0.95 * ringdown.real
        assert (power.shaft, torque.shaft) == ("power", "torque")


def test_dividing_by_the_speed_damps_by_the_turbines_power(cli, tmp_path):
    infinite_bus().save(tmp_path / "grid.m")
    (tmp_path / "one.toml").write_text('case = "grid.m"\n[devices]\nGENCLS = [2]')
    found = cli("stability", tmp_path / "one.toml", "--shaft", "power", "--json").json()
    assert found["modes"][0]["real"] == pytest.approx(-0.8 / (4 * 5))
    assert any("The shaft is power" in note for note in found["notes"])
    # The speed passes through zero here, which divides nothing.
    result = stability(tmp_path / "one.toml", ["Pg2"], shaft="power", range={"Pg2": (0.1, 1)})
    assert not result.crossings
    with pytest.raises(InputError, match="--shaft must be torque or power"):
        stability(tmp_path / "one.toml", shaft="speed")
    with pytest.raises(InputError, match="--shaft power is for the PSS/E machines"):
        stability(DynamicModel.from_network(infinite_bus(), {"swing": [2]}), shaft="power")


def test_the_speed_may_pass_its_nominal_value(study):
    result = study(BARE + record("TGOV1"), "lam", range={"lam": (0.97, 1.03)}, shaft="power")
    assert not result.crossings


def lead(s, top, bottom):
    return (1 + s * top) / (1 + s * bottom)


def hydro(s):
    gate = 0.8 / 1.1 + 0.08
    servo = (1 + 6 * s) / (0.4 * 6 * s) / (1 + 0.05 * s)
    water = 1.1 * (1 - 1.2 * s * (gate - 0.08)) / (1 + 1.2 * s * gate / 2)
    return servo / (1 + 0.05 * servo) / (1 + 0.5 * s) * water + 0.5 * gate


def steam(s):
    stages = 0.3 + (0.4 + 0.3 / (1 + 0.5 * s)) / (1 + 7 * s)
    return 20 * lead(s, 0.1, 0.3) / (1 + 0.2 * s) / (1 + 0.3 * s) * stages


@pytest.mark.parametrize(
    ("governor", "values", "droop"),
    [
        ("GAST", {"Dt2": 0.3}, lambda s: 20 / (1 + 0.4 * s) / (1 + 0.1 * s) + 0.3),
        ("IEEEG1", {"T1_2": 0.3, "T2_2": 0.1}, steam),
        ("HYGOV", {}, hydro),
    ],
)
def test_a_governor_closes_the_swing_equation(governor, values, droop):
    def swing(devices, values):
        model = DynamicModel.from_network(infinite_bus(), devices, values=values)
        return next(complex(m.real, m.imag) for m in stability(model).modes if m.imag > 5)

    free, s = swing({"GENCLS": [2]}, {}), swing({"GENCLS": [2], governor: [2]}, values)
    assert 10 * (free**2 - s**2) / s == pytest.approx(droop(s), rel=1e-6)


def plant(**data):
    control = record("REECB1", 4, Trv=0)
    return SOLAR + control + record("REPCA1", 4, FROM=4, TO=6, Ddn=0, Dup=0, Pminp=-1, **data)


FILTER = {"A1": 0.05, "A2": 0.002, "A3": 0.03, "A4": 0.001, "A5": 0.02, "A6": 0.003, "KS": 2}
CURVE = {"E1": 2, "SE1": 0.03, "E2": 4, "SE2": 0.1}
COMPARED = {
    "ESST1A": BARE + record("ESST1A", TCb=0.3, TBb=0.1, KF=0.02, KC=0.05, KLR=2, ILR=1.5),
    "ESST1A without a lag": BARE + record("ESST1A", KF=0.02, TA=0),
    "ESAC1A": BARE + record("ESAC1A", KC=1, KF=0, TB=2, TC=1, VRMAX=19, **CURVE),
    "EXAC1": BARE + record("EXAC1", TB=2, TC=1),
    "IEEEST": EXCITED + record("IEEEST", MODE=5, **FILTER),
    "ST2CUT": EXCITED + record("ST2CUT", ICS2=3, Ks2=-0.5, Ts1=0.03, Ts2=0.05),
    "REPCA1": plant(REFFLAG=0),
    "REPCA1 with compensation": plant(VCFLAG=1, Rc=0.01, Xc=0.03, FFLAG=1, Tft=0.02),
}
# The modes from 0.1 to 3 Hz that each model moves most, from differences of ANDES's equations.
ANDES = {
    "ESST1A": [-1.31573 + 9.61409j, -0.41928 + 6.52611j, -0.40877 + 12.24561j],
    "ESST1A without a lag": [-0.68313 + 0.63231j, -1.22796 + 9.56601j, -0.41287 + 6.52411j],
    "ESAC1A": [-0.98352 + 3.36755j, -1.35045 + 9.58488j, -0.42448 + 6.50344j],
    "EXAC1": [-3.31434 + 2.18139j, -0.41522 + 6.51593j, -1.25223 + 9.57049j],
    "IEEEST": [-43.28569 + 8.35828j, -9.29359 + 1.94092j, -1.30487 + 9.55663j],
    "ST2CUT": [-15.69720 + 11.74316j, -40.87593 + 7.52117j, -2.37748 + 9.43254j],
    "REPCA1": [-13.00804 + 16.22147j, -0.44328 + 6.65305j, -2.14031 + 11.54200j],
    "REPCA1 with compensation": [-49.30199 + 9.12191j, -49.93950 + 2.32039j, -0.44674 + 6.65551j],
}
IEEE14 = [
    -1.39615 + 6.45410j, -1.53132 + 5.98900j, -2.23252 + 7.65713j,
    -1.86695 + 6.38081j, -1.50967 + 1.09117j, -17.14285 + 9.62227j,
]  # fmt: skip
WECC = [
    -0.08347 + 8.34171j, -0.12659 + 5.00916j, -0.21499 + 4.32979j,
    -0.27043 + 5.25319j, -0.37358 + 5.23612j, -0.36641 + 4.31856j,
    -0.74500 + 8.44407j, -0.65878 + 6.81439j, -0.34457 + 3.14404j,
]  # fmt: skip


@pytest.mark.parametrize("name", COMPARED)
def test_the_modes_of_andes(study, name):
    raw = SOLAR_RAW.replace("1.00,0,125", "1.00,0,100").replace("4,'1',100,", "4,'1',80,")
    ours = eigenvalues(study(COMPARED[name], raw=raw, set={"fn": 60}))
    assert abs(ours[:, None] - ANDES[name]).min(axis=0).max() < 2e-4


@pytest.mark.parametrize(
    ("case", "dynamics", "expected"),
    [
        ("ieee14/ieee14.raw", "ieee14/ieee14.dyr", IEEE14),
        ("wecc/wecc.raw", "wecc/wecc_full.dyr", WECC),
    ],
)
def test_the_systems_of_andes(case, dynamics, expected):
    """The settings make the models those of ANDES, as docs/machines.md lists."""
    text = andes_file(dynamics).read_text()
    settings = {"VMIN6": 0} if "ieee14" in case else {}
    for bus in re.findall(r"(\d+) 'ESDC2A'", text):
        settings |= {f"TR{bus}": 0, f"KE{bus}": -0.05}
    result = stability(andes_file(case), dynamics=andes_file(dynamics), set=settings)
    assert not any(note.startswith("Warning") for note in result.notes)
    assert abs(eigenvalues(result)[:, None] - expected).min(axis=0).max() < 2e-4


def test_the_voltage_loop_of_a_converter():
    """Without active power, the voltage rises by x Iq, so each loop has a closed form."""
    buses = [{"id": 1, "type": "slack"}, {"id": 2, "type": "pv", "pg": 0, "vg": 1}]
    network = Network(buses, [{"from_bus": 1, "to_bus": 2, "r": 0, "x": 0.4}])
    for outer in 0, 1:
        values = {"QFLAG2": 1, "VFLAG2": outer, "Kqp2": 0.2, "Kqv2": 2, "Pmin2": -1}
        model = DynamicModel.from_network(network, {"REGCA1": [2], "REECB1": [2]}, values=values)
        own = [s for s in eigenvalues(stability(model)) if abs(s + 50) > 1e-3]
        assert len(own) == 3 + outer
        for s in own:
            voltage, inner = 0.4 / (1 + 0.02 * s), 1 + 40 / s
            loop = inner * (voltage + outer * (0.2 + 0.1 / s)) + 2 * voltage
            assert loop == pytest.approx(-1 - 0.02 * s, rel=1e-6)


def test_a_plant_takes_up_load_by_its_droop(study):
    dyr = SOLAR + record("REECB1", 4) + record("REPCA1", 4, FFLAG=1, fdbd1=-1e-3, fdbd2=1e-3)
    state = study(dyr, set={"lam": 1.05}).branch
    slip = state["omega1"] / (100 * math.pi)
    assert slip < -1e-3
    assert state["Psensed4"] == pytest.approx(0.8 + 20 * (-slip - 1e-3), abs=1e-4)


def test_on_a_stiff_rotor_the_bus_frequency_is_the_speed():
    """A bus behind a large reactance turns with its machine, so the two inputs damp alike."""
    buses = [{"id": 1, "type": "slack"}, {"id": 2, "type": "pv", "pg": 0.05, "vg": 1}]
    network = Network(buses, [{"from_bus": 1, "to_bus": 2, "r": 0, "x": 10}])

    def swing(**values):
        devices = {"GENROU": [2], "SEXS": [2], "ST2CUT": [2]}
        model = DynamicModel.from_network(network, devices, values=values | {"H2": 1})
        return next(complex(m.real, m.imag) for m in stability(model).modes if 2 < m.imag < 6)

    none, speed, frequency = swing(Ks1_2=0), swing(Ts1_2=0.04), swing(ICS1_2=2)
    assert abs(frequency - speed) < 0.1 * abs(speed - none)


def one_of(model):
    role = MODELS[model].role
    if role == "machine":
        others = "".join(r + "/" for r in MACHINES.split("/") if re.match(r"\s*[13] ", r))
        return others + "\n" + CLASSICAL + record(model, S10=0.1, S12=0.4)
    if role in ("exciter", "governor", "stabiliser"):
        return (EXCITED if role == "stabiliser" else BARE) + record(model)
    levels = ["REGCA1", "REECB1", "REPCA1"]
    return MACHINES + "".join(record(each, 4) for each in levels[: levels.index(model) + 1])


@pytest.mark.parametrize("model", [name for name in MODELS if name != "GENCLS"])
def test_dispatching_again_is_starting_from_another_case(study, model):
    heavy = SOLAR_RAW.replace("330,90", "396,108").replace("420,110", "504,132")
    options = {"shaft": "power", "loads": "current"}
    followed = study(one_of(model), set={"lam": 1.2}, dispatch=True, **options)
    started = study(one_of(model), raw=heavy, **options)
    assert gap(eigenvalues(followed), eigenvalues(started)) < 1e-4
    assert started.branch["omega1"] == pytest.approx(0, abs=1e-6)


def test_a_stabiliser_does_not_fix_the_common_speed(study):
    dyr = (
        EXCITED.replace("5.5 1.0", "5.5 0").replace("4.0 0.5", "4.0 0").replace("3.2 2.0", "3.2 0")
    )
    result, damped = (study(dyr + record("IEEEST"), set={"D1": d}) for d in (0, 1e-4))
    assert any("speeds are measured" in note for note in result.notes)
    assert gap(eigenvalues(result), eigenvalues(damped)[abs(eigenvalues(damped)) > 1e-3]) < 1e-4
    with pytest.raises(InputError, match="measures the frequency, but no damping"):
        study(dyr + record("IEEEST", MODE=2))


def test_the_names_of_one_unit_and_of_two_never_meet():
    """K at machine 2 of bus 1 and K1 at bus 2 would both be K1_2."""
    names = {role: set() for role in ("machine", "converter", *NEEDS)}
    for model in MODELS.values():
        names[model.role] |= set(model.examples)
    for roles in ("machine", "exciter", "stabiliser", "governor"), [*names][1:2] + [*NEEDS][3:]:
        assert sum(len(names[role]) for role in roles) == len(set().union(*map(names.get, roles)))
    every = set().union(*names.values())
    assert not {name.rstrip("0123456789") for name in every if name[-1].isdigit()} & every


def test_a_controller_with_nothing_to_act_on_is_left_out(study):
    result = study(EXCITED + record("IEEEST"), leave_out="SEXS")
    assert any("the stabilisers of 2 '1'" in note for note in result.notes)
    assert gap(eigenvalues(result), eigenvalues(study(BARE))) < 1e-9
    assert "the governors of 4 '1'" in study(SOLAR + record("TGOV1", 4)).report()[1]


def test_identifiers_are_text(study):
    raw, dyr = SOLAR_RAW.replace("4,'1',100,", "4,'S',100,"), plant()
    named = re.sub(r"(4 'RE\w+') 1", r"\1 S", dyr).replace("4.0 6.0 0.0", "4 6 'BL'")
    assert study(named, raw=raw).modes == study(dyr).modes


@pytest.mark.parametrize(
    ("dyr", "message"),
    [
        (EXCITED + record("IEEEST", MODE=7), "MODE is 7, and must be 0 to 6"),
        (EXCITED + record("IEEEST", MODE=5, BUSR=77), "line 8: .*bus 77"),
        (EXCITED + record("IEEEST", A6=1, A1=1), "A6 gives the filter more zeros than poles"),
        (BARE + record("IEEEG1", JBUS=3, Kt2=0.2), "no cross-compound IEEEG1"),
        (plant().replace("4.0 6.0", "4 5"), "no branch in service joins the monitored buses"),
        (SOLAR + record("REECB1", 4, Vdip=1.1), "outside Vdip to Vup"),
        ("".join(record("REGCA1", bus) for bus in (1, 4)), "nothing sets its frequency"),
    ],
    ids=range(7),
)
def test_faults_in_the_data(study, dyr, message):
    with pytest.raises(InputError, match=message):
        study(dyr)
