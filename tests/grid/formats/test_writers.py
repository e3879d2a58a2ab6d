"""Written networks give our voltages in other programs, and no output destroys an input."""

import csv
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from other_programs import in_pandapower

import algpf
from algpf.cli.app import execute
from algpf.grid.formats.matpower_writer import matpower_text
from algpf.runtime.tables import inert
from tests.direct import Polar
from tests.joint import voltages
from tests.networks import FEATURES, random_network

DATA = Path(__file__).parents[2] / "data" / "formats"


def assert_pandapower_agrees(network):
    assert in_pandapower(network.to_pandapower())[0] == pytest.approx(voltages(network), abs=1e-7)


def mixed_levels(seed, features=FEATURES[:-1]):
    """Taps, shifts and charging are then at the high or the low end."""
    network, rng = random_network(seed, 6, features=features), random.Random(seed)
    return network.replace(buses=[replace(b, base_kv=rng.choice([20, 110])) for b in network.buses])


@pytest.mark.parametrize(
    "case",
    [DATA / "pandapower_tap_on_low_side.m", DATA / "pandapower_transformer_charging.m", "case300"],
)
def test_pandapower_finds_our_voltages(case):
    assert_pandapower_agrees(algpf.load(case))


@settings(max_examples=10)
@given(strategies.integers(0, 10**6))
def test_pandapower_finds_them_in_random_networks(seed):
    network = mixed_levels(seed)
    if algpf.solve(network, method="newton").solutions:
        assert_pandapower_agrees(network)


def turned():
    buses = [{"id": 1, "type": "slack"}, {"id": 2, "pd": 0.5}]
    return algpf.Network(buses, [{"from_bus": 1, "to_bus": 2, "x": 0.1, "shift_deg": 150}])


@pytest.mark.parametrize("name", ["write_m_zero_impedance.raw", "write_m_unsupplied.raw", "turned"])
def test_a_written_case_solves_from_its_three_tables_and_reads_back_whole(tmp_path, name):
    network = turned() if name == "turned" else algpf.load(DATA / name)
    network.save(tmp_path / "whole.m")
    assert algpf.load(tmp_path / "whole.m") == network
    text = matpower_text(network).replace("mpc.bus_given", "a").replace("mpc.branch_tie", "b")
    (tmp_path / "plain.m").write_text(text)
    plain = algpf.load(tmp_path / "plain.m")
    assert not (plain.joined or plain.unsupplied)
    textbook = Polar(plain)
    stored = np.array([float(b.vm) * np.exp(1j * np.radians(float(b.va_deg))) for b in plain.buses])
    found = textbook.voltages(textbook.newton(textbook.state(stored))[0])
    assert dict(zip(plain.index, found, strict=True)) == pytest.approx(voltages(network), abs=1e-6)


def test_a_name_like_a_formula_stays_text(tmp_path):
    algpf.hosting(DATA / "formula_name.dss").save(tmp_path / "h.csv")
    cells = {
        cell for row in csv.reader((tmp_path / "h.csv").read_text().splitlines()) for cell in row
    }
    assert "'=1+2" in cells
    kept = [-1.5, "-1.5e-3", "-1/3", "1-2", "-inf"]
    assert [*map(inert, [*kept, "-1+A1", " @x"])] == [*kept, "'-1+A1", "' @x"]


def test_a_table_aimed_at_the_case_is_refused(tmp_path, capsys):
    text = "bus,type,pd_mw\n1,slack,0\n2,PQ,10\n\nfrom,to,x\n1,2,0.1\n"
    (own := tmp_path / "own.csv").write_text(text)
    (tmp_path / "link.csv").symlink_to(own)
    for name in ("own.csv", "link.csv"):
        assert execute(["margin", str(own), "--output", str(tmp_path / name)]) == 2
        assert "this command read that file" in capsys.readouterr().err
    assert own.read_text() == text


def test_a_network_written_over_itself_leaves_a_backup(tmp_path, capsys):
    algpf.load("tree5").save(own := tmp_path / "own.m")
    before = own.read_text()
    words = ["equivalent", "two_bus", "--zip", "0.95", "1.05", "--attach", f"{own}:3"]
    assert execute([*words, "--output", str(own)]) == 0
    assert "own.m.bak" in capsys.readouterr().err
    assert (tmp_path / "own.m.bak").read_text() == before != own.read_text()
