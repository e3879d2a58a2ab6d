"""RAW files and OpenDSS loads, in the programs that they are for and read back."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from other_programs import in_andes, in_pandapower, in_powsybl

import algpf
from algpf import InputError
from tests.controlled import with_controls
from tests.grid.formats.test_writers import DATA, mixed_levels
from tests.joint import voltages
from tests.networks import FEATURES, random_network

SEEDS = strategies.integers(0, 10**6)


def is_solved(network):
    return bool(algpf.solve(network, method="newton").solutions)


@given(SEEDS, strategies.sampled_from([".m", ".raw", "35.raw", ".json"]))
def test_a_random_network_reads_back_with_its_voltages(tmp_path, seed, ending):
    network = mixed_levels(seed, FEATURES)
    algpf.convert(
        network, path := tmp_path / f"v{ending}", raw_version=35 if "35" in ending else None
    )
    if is_solved(network):
        assert voltages(algpf.load(path)) == pytest.approx(voltages(network), abs=1e-7)


@settings(max_examples=10)
@given(SEEDS, strategies.sampled_from([33, 35]))
def test_powsybl_finds_our_voltages_in_random_networks(tmp_path, seed, version):
    network = mixed_levels(seed)
    algpf.convert(network, tmp_path / "n.raw", raw_version=version)
    if is_solved(network):
        assert in_powsybl(tmp_path / "n.raw", 1)[0] == pytest.approx(voltages(network), abs=1e-7)


@pytest.mark.parametrize(
    "case", ["case300", DATA / "pandapower_tap_on_low_side.m", mixed_levels(1, FEATURES)]
)
def test_andes_finds_our_voltages(tmp_path, case):
    algpf.convert(case, tmp_path / "n.raw")
    ours = voltages(algpf.load(case))
    assert in_andes(tmp_path / "n.raw")[0] == pytest.approx(ours, abs=1e-5)  # it adds 1e-8 to r


@pytest.mark.parametrize("version", [33, 35])
@pytest.mark.parametrize("seed", range(8))
def test_limits_taps_and_shunts_act_alike_after_a_raw_file(tmp_path, seed, version):
    network, options = (
        with_controls(seed),
        {"controls": "follow", "switch_pv": True, "prove": False},
    )
    notes = network.save(tmp_path / "n.raw", version)
    exact = not any("spread evenly" in note or "charging" in note for note in notes)
    lam = algpf.margin(tmp_path / "n.raw", **options).lam
    assert lam == pytest.approx(algpf.margin(network, **options).lam, rel=1e-9 if exact else 5e-3)


def test_remote_regulation_is_kept(tmp_path):
    network = algpf.load(Path(__file__).parents[2] / "data/controls/remote_control.raw")
    network.save(tmp_path / "n.raw")
    assert algpf.load(tmp_path / "n.raw").regulations == network.regulations != ()
    assert abs(in_powsybl(tmp_path / "n.raw", 1)[0][3]) == pytest.approx(1.02)


def test_pandapower_follows_a_law_that_its_shares_cannot_hold():
    network = random_network(3, 5)
    law = {"zip_p": (0, 0, 1), "law_p": [(1, 1.5)], "law_q": [(1, 3)]}
    network = network.replace(buses=[replace(bus, **law) for bus in network.buses])
    net = network.to_pandapower()
    net.load.scaling = 2
    expected = voltages(network.with_values({"lam": 2}))
    assert in_pandapower(net, run_control=True)[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("case", "kv", "fit", "level"),
    [
        ("case33bw", 12.66, {"closed_form": True}, 1.5),
        ("case33bw", 12.66, {"zip": (0.95, 1.05), "method": "trace"}, None),
        ("three_phase", None, {"closed_form": True}, 0.7),
    ],
)
def test_opendss_draws_what_the_feeder_does(tmp_path, case, kv, fit, level):
    import opendssdirect

    model = algpf.equivalent(case, **fit)
    (note,) = model.save(tmp_path / "load.dss", load_level=level)
    error = float(note.partition("within ")[2].split()[0])
    given = dict(
        word.split("=")
        for word in (tmp_path / "load.dss").read_text().split("Load.")[1].split()
        if "=" in word
    )
    assert kv is None or float(given["kV"]) == kv
    dss = opendssdirect.NewContext()
    for v in (0.96, 1.0, 1.04):
        dss("clear")
        dss(f"new circuit.c bus1={given['bus1']} basekv={given['kV']} pu={v} mvasc3=1e9 mvasc1=1e9")
        dss(f'redirect "{tmp_path / "load.dss"}"')
        dss("set tolerance=1e-10\nsolve")
        drawn = -np.array(dss.Circuit.TotalPower()) / 1000
        full = np.array(model(v, lam=level or 1)) * model.base_mva
        assert drawn == pytest.approx(full, abs=error + 1e-4 * full[0])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("n.txt", {}, "must end in .m for MATPOWER"),
        ("n.m", {"raw_version": 35}, "is for a .raw file"),
        ("n.raw", {"raw_version": 34}, "33 or 35"),
        ("n.raw", {"load_level": -1}, "must not be negative"),
        ("n.dss", {}, "holds load models, and mesh3 has none"),
    ],
)
def test_refusals(tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        algpf.convert("mesh3", tmp_path / name, **options)
    assert not [*tmp_path.iterdir()]
