"""The PSS/E models. Reference eigenvalues are those of ANDES 2.0.0, with impedance loads."""

import json
import math

import numpy as np
import pytest

import algpf
from algpf import DynamicModel, InputError, stability
from tests.dynamics.models import infinite_bus
from tests.dynamics.systems import DYR, RAW, andes_file, written

# Of the five machines at 60 Hz: as given, and with the loads and the slack at lam = 1.3.
FIVE = [
    -0.178755, -0.202823, -0.325576 + 0.410412j, -0.427248, -0.427643 + 6.550249j,
    -0.432227 + 0.417493j, -0.44373 + 11.309261j, -0.718944 + 0.657444j, -0.958672,
    -1.199057 + 0.599956j, -1.274829 + 9.544009j, -2.136291 + 11.603613j, -2.274356 + 0.37065j,
    -3.011892, -3.525589, -3.545861 + 0.474291j, -4.248974, -8.774997 + 7.568133j, -10.529926,
    -14.31905 + 3.811857j, -18.200846, -20.660183, -27.401518 + 0.20168j, -30.873211, -33.476233,
    -34.036099, -37.998628, -45.846886, -48.243856, -50.017766,
]  # fmt: skip
HEAVY = [
    -0.180169, -0.341576 + 0.394444j, -0.367075 + 6.263458j, -0.443022 + 11.399404j,
    -1.108926 + 9.688883j, -2.222495 + 11.733763j, -4.695028 + 0.431903j, -9.112418 + 7.839092j,
]  # fmt: skip
ANDES = {
    "kundur_full": [-0.13953 + 4.06458j, -0.60472 + 6.96047j, -0.63757 + 7.17163j],
    "kundur_gencls": [0 + 2.90161j, 0 + 5.49126j, 0 + 5.67672j],
    "npcc_full": [
        -0.26873 + 1.47083j,
        -0.30012 + 2.06266j,
        -0.25819 + 2.21880j,
        -0.31316 + 3.01308j,
        -0.30463 + 5.80617j,
        -0.4049 + 8.13744j,
        -0.31424 + 9.67790j,
        -1.64241 + 11.12887j,
        -0.25226 + 28.17306j,
    ],
}


def modes(result):
    return np.array([complex(mode.real, mode.imag) for mode in result.modes])


def error(result, expected):
    return (abs(modes(result)[:, None] - expected).min(axis=0) / np.abs(expected)).max()


@pytest.fixture
def five(tmp_path):
    def study(*params, raw=RAW, dyr=DYR, **options):
        case, dynamics = written(tmp_path, raw, dyr)
        return stability(case, params, dynamics=dynamics, **options)

    return study


def test_every_model_agrees_with_andes(cli, tmp_path, five):
    case, dynamics = written(tmp_path)
    found = cli("stability", case, "--dynamics", dynamics, "--set", "fn=60", "--json").json()
    ours = [complex(mode["real"], mode["imag"]) for mode in found["modes"]]
    assert sorted(ours, key=lambda value: -value.real) == pytest.approx(FIVE, abs=2e-5)
    assert found["notes"][0].startswith("There is no infinite bus")
    heavy = five(set={"fn": 60, "lam": 1.3, "VMAX1": 2}, dispatch=True)  # ANDES moves that limit
    assert error(heavy, HEAVY) < 1e-5


@pytest.mark.parametrize("name", ANDES)
def test_the_cases_of_andes(name):
    folder = name.partition("_")[0]
    result = stability(
        andes_file(f"{folder}/{folder}.raw"), dynamics=andes_file(f"{folder}/{name}.dyr")
    )
    assert error(result, ANDES[name]) < 1e-4


def test_the_table_of_modes(five):
    result = five()
    assert result.values["fn"] == 50
    assert [mode.damping for mode in result.modes] == sorted(mode.damping for mode in result.modes)
    first = result.modes[0]
    assert first.frequency == pytest.approx(first.imag / math.tau)
    assert first.damping == pytest.approx(-first.real / math.hypot(first.real, first.imag))
    assert set(list(first.participation)[:2]) == {"delta4", "omega4"}  # the lightest machine
    assert f"{first.frequency:.4g}    4.09%  " in result.summary()
    # The eigenvalue -1 of a triangular matrix is wholly the first state's, whatever drives it.
    assert stability([[-1, 50], [0, -2]]).modes[0].participation == {"x[1]": 1}


@pytest.mark.parametrize("loads", ["impedance", "current", "power"])
@pytest.mark.parametrize("lam", [0.3, 1.6])
def test_dispatching_again_is_starting_from_another_case(five, loads, lam):
    """Machines pass their knees of saturation on the way, in both directions."""
    raw = RAW.replace("330,90", f"{330 * lam},{90 * lam}")
    raw = raw.replace("420,110", f"{420 * lam},{110 * lam}")
    followed = five(set={"lam": lam}, dispatch=True, loads=loads)
    assert error(followed, modes(five(raw=raw, loads=loads))) < 1e-6


def test_generation_can_follow_the_load(five):
    result = five(set={"lam": 1.2}, dispatch=True, scale_generation=True)
    assert (result.branch["Pref2"], result.branch["Pref3_2"]) == pytest.approx((2.16, 1.68))


def test_with_set_points_held_the_governors_share_the_load(five):
    before, after = five().branch, five(set={"lam": 1.05}).branch
    slip = after["omega1"] / (100 * math.pi)
    assert -0.004 < slip < -0.001
    assert after["valve1"] - before["valve1"] == pytest.approx(-slip / 0.05)


def test_a_traced_curve_holds_across_the_corners_of_saturation(five):
    box = {"lam": (0.1, 1.7), "K3_2": (80, 100)}
    result = five(*box, range=box, dispatch=True, damping=0.04)
    curve = max((c.pieces[0] for c in result.crossings if c.kind == "damping"), key=len)
    assert result.assurance == "numerical"
    for lam, gain in curve[[0, len(curve) // 2, -1]]:
        there = five(set={"lam": lam, "K3_2": gain}, dispatch=True)
        assert min(abs(mode.damping - 0.04) for mode in there.modes) < 1e-6


def test_limiters_are_reported(five):
    assert "Warning: Efd3_2 is +2." in five(set={"EMAX3_2": 1.5}).report()[1]
    result = five("lam", range={"lam": (1, 1.4)}, dispatch=True)
    (limit,) = result.limits
    assert (limit.cause, limit.equilibrium["valve1"]) == ("valve1 at VMAX1", pytest.approx(1.1))
    assert "valve1 at VMAX1" in result.report()[1]


def test_the_same_devices_in_toml(tmp_path):
    """A classical machine on an infinite bus has the frequency sqrt(w0 Ks / 2H)."""
    infinite_bus().save(tmp_path / "grid.m")
    (tmp_path / "one.toml").write_text(
        'case = "grid.m"\n[devices]\nGENCLS = [2]\n[values]\nH2 = 3\nMVA2 = 200\nXp2 = 0.4'
    )
    result = stability(tmp_path / "one.toml")
    stiffness = float(result.values["Ep2"]) * math.cos(result.branch["delta2"]) / (0.4 + 0.2)
    assert modes(result) == pytest.approx([1j * math.sqrt(120 * math.pi * stiffness / 12)])
    (tmp_path / "two.dyr").write_text(DYR[DYR.index("2 'GENROU'") : DYR.index("3 'GENROU'")])
    (tmp_path / "two.toml").write_text('case = "grid.m"\ndynamics = "two.dyr"')
    recorded = stability(tmp_path / "two.toml")
    values = recorded.values | {"S10_2": 0.12, "S12_2": 0.45}
    values |= {"E1_2": 2.2, "SE1_2": 0.05, "E2_2": 3, "SE2_2": 0.3}
    model = DynamicModel.from_network(infinite_bus(), {"IEEET1": [2], "GENROU": [2]}, values=values)
    assert modes(stability(model)) == pytest.approx(modes(recorded))
    assert "no machine model" in recorded.report()[1]


def test_a_machine_without_inertia_is_an_infinite_bus(five):
    dyr = "1 'GENCLS' 1 0 0 /\n" + DYR[DYR.index("2 'GENROU'") :]
    for options in {}, {"dispatch": True, "set": {"lam": 1.1}}:
        huge = five(dyr=dyr.replace("1 0 0", "1 1e8 1e8", 1), **options)
        assert error(huge, modes(five(dyr=dyr, **options))) < 1e-5


def test_a_self_excited_machine_starts_with_an_idle_regulator(five):
    result = five(dyr=DYR.replace("-0.05", "0"))
    assert result.branch["VR2"] == pytest.approx(0, abs=1e-9)
    assert any("At 2, KE is 0" in note for note in result.notes)


def test_data_that_are_set_reshape_the_model(five):
    edited = five(dyr=DYR.replace("0 50 0.04", "0.02 50 0").replace("1.9 1.8", "2.1 1.8"))
    assert modes(five(set={"TR3_7": 0.02, "TA3_7": 0, "Xd1": 2.1})) == pytest.approx(modes(edited))


def test_unknown_models_are_refused_unless_left_out(five):
    dyr = DYR + "1 'PSS2A' 1 1 0 3 /\n2 'USRMDL' 1 'MINE' 4 0 /\nLine 'Toggle' Line_8 2.0 /"
    with pytest.raises(InputError, match=r"line 13: there is no model PSS2A \(1 records\), MINE"):
        five(dyr=dyr)
    with pytest.raises(InputError, match="there is no model MINE"):
        five(dyr=dyr, leave_out=["pss2a"])
    result = five(dyr=dyr, leave_out=["unknown"])
    assert result.report()[1] == "Warning: Left out, as asked: 1 PSS2A, 1 MINE."
    assert result.modes == five().modes
    assert not any("valve" in name for name in five(leave_out="TGOV1").branch)


def test_records_that_match_no_running_generator_are_named(five):
    result = five(raw=RAW.replace("0.21,0,0,1,1,", "0.21,0,0,1,0,"), dyr=DYR + "9 'GENCLS' 1 3 0 /")
    assert "no such generators: the models of 9 '1'" in result.report()[1]
    assert any("out of service: the models of 3 '2'" in note for note in result.notes)
    assert "Eq3" in result.branch


def test_a_generator_without_a_model_beside_one_with(five):
    dyr = "".join(line + "\n" for line in DYR.splitlines() if "' 2  " not in line)
    assert "3 '2'" in five(dyr=dyr).report()[1]
    heavy = five(raw=RAW.replace("330,90", "400,90"), dyr=dyr)
    assert error(five(dyr=dyr, set={"Pd5": 4}, dispatch=True), modes(heavy)) < 1e-6


def test_layouts_of_a_file(five):
    dyr = "// header\n@! bus, model\n" + DYR.lower().replace("  ", ",\n").replace("/", "/ it's so")
    assert five(dyr=dyr).modes == five().modes


@pytest.mark.parametrize(
    "dyr",
    [
        DYR.replace(" ", ";"),
        DYR.replace("'", ""),
        DYR.replace(" '", " \u2018").replace("' ", "\u2019 "),
        "# a title\n! another\n" + DYR + "0 /\nQ\n",
    ],
    ids=["semicolons", "no quotes", "curly quotes", "comments and ends"],
)
def test_other_ways_to_write_a_file(five, dyr):
    assert five(dyr=dyr).modes == five().modes


def test_text_that_would_hide_a_record_is_named(five):
    with pytest.raises(InputError, match="line 1: this is no record"):
        five(dyr="Summer peak\n" + DYR, leave_out="unknown")
    joined = five(dyr=DYR.replace("/\n1 'TGOV1'", "/ 1 'TGOV1'"))
    assert "further records on line 3 " in joined.report()[1]


def test_other_formats_of_the_case(tmp_path, five):
    case, dynamics = written(tmp_path, dyr=DYR.replace("' 7 ", "' 1 "))
    settings = {"fn": 50, "Xp4": 0.28, "Ra1": 0.003, "Ra3_1": 0.002, "Ra4": 0.004}
    result = stability(algpf.load(case), dynamics=dynamics, set=settings)
    assert "no source reactance for the GENCLS of 4" in result.report()[1]
    assert modes(result) == pytest.approx(modes(five()))

    def table(fields, *data):
        return {"fields": fields.split(), "data": data}

    tables = {
        "caseid": table("ic sbase rev basfrq", [0, 100, 35, 50]),
        "bus": table("ibus ide", [1, 3], [2, 2]),
        "generator": table("ibus machid mbase zx", [1, "1", 100, 0.1], [2, "a", 200, 0.4]),
        "acline": table("ibus jbus xpu", [1, 2, 0.4]),
    }
    (tmp_path / "two.rawx").write_text(json.dumps({"network": tables}))
    dynamics.write_text("2 'GENCLS' A 3 0 /")
    result = stability(tmp_path / "two.rawx", dynamics=dynamics)
    assert modes(result) == pytest.approx([1j * math.sqrt(100 * math.pi / 0.6 / 12)])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3.2 2.0 /", "3.2 2.0", "line 12: no slash ends this record"),
        ("0.09 0.35 /", "0.09 0.35", "line 1: GENROU has 14 numbers .* this record has 33"),
        ("3.2 2.0 /", "3,2 2.0 /", "decimal comma"),
        ("3.2 2.0 /", "3.2 / \n 2.0 /", "line 13: a record begins with a bus"),
        ("3.2 2.0", "3.2 two", "line 12, field 5"),
        ("4 'GENCLS'", "2 'GENCLS'", "line 12: this generator has its machine already"),
        ("4 'GENCLS'", "four 'GENCLS'", "line 12, field 1"),
        ("3.2 2.0", "-3.2 2.0", "line 12: H is -3.2, and must be positive"),
        ("3.2 2.0", "1e400 2.0", "line 12: H4 is larger than 1e100"),
        ("0.22 0.15", "0.22 0.4", "line 1: the leakage Xl must be less"),
        ("0.09 0.35", "0.35 0.09", "line 1: saturation must rise"),
        ("1  0.05 0.4", "1  0 0.4", "line 4: R is 0"),
        ("0.02 40", "-0.02 40", "line 3: the time constant TR must not be negative"),
        (DYR, "", "has no model"),
        (DYR, "7 'GENCLS' 1 3 0 /", "no generator in service has a machine model"),
    ],
    ids=lambda value: value[:12],
)
def test_faults_in_a_file(five, old, new, message):
    with pytest.raises(InputError, match=message):
        five(dyr=DYR.replace(old, new))


@pytest.mark.parametrize(
    ("params", "options", "message"),
    [
        (["TR3_7"], {}, "no equation has it while TR3_7"),
        (["S10_1"], {}, "belongs to a saturation curve"),
        (["Vg2"], {}, "Use its own set-point, Vref2, or add --dispatch"),
        (["Pg3"], {}, "Use its own set-point, Pg3_7"),
        ([], {"method": "hurwitz"}, "saturation has a corner"),
        ([], {"loads": "zip"}, "--loads must be"),
        ([], {"scale_generation": True}, "needs --dispatch"),
        ([], {"damping": 5}, "a ratio between 0 and 1"),
        ([], {"leave_out": ["PSS2A"]}, "have no 'PSS2A' model"),
    ],
)
def test_faults_in_options(five, params, options, message):
    with pytest.raises(InputError, match=message):
        five(*params, **options)


def test_options_that_need_a_network_or_a_file(tmp_path):
    with pytest.raises(InputError, match="A case needs its machines"):
        stability(written(tmp_path)[0])
    with pytest.raises(InputError, match="need a model on a network"):
        stability([[-1]], dispatch=True)
    with pytest.raises(InputError, match="SEXS at bus 2 needs a GENROU machine"):
        DynamicModel.from_network(infinite_bus(), {"swing": [2], "SEXS": [2]})
