"""Our solution against PowSyBl's own power flow. Most of this needs the extra `powsybl`."""

import sys
import zipfile

import numpy as np
import pytest

from algpf.grid.cases import load
from algpf.runtime.errors import InputError
from tests.grid.formats.samples import FOLDER, voltages


@pytest.fixture
def powsybl():
    return pytest.importorskip("pypowsybl")


def assert_agrees(powsybl, path):
    network, net = load(path), powsybl.network.load(path)
    slacks = net.get_bus_breaker_view_buses().bus_id.iloc[[k - 1 for k in network.slacks]]
    plain = powsybl.loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=False,
        read_slack_bus=False,
        component_mode=powsybl.loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters={
            "newtonRaphsonConvEpsPerEq": "1e-9",
            "voltageRemoteControl": "false",
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": ",".join(slacks),
        },
    )
    powsybl.loadflow.run_ac(net, plain)
    buses = net.get_bus_breaker_view_buses()
    sizes = buses.v_mag / net.get_voltage_levels().nominal_v[buses.voltage_level_id].to_numpy()
    theirs = dict(enumerate(sizes * np.exp(1j * np.radians(buses.v_angle)), 1))
    ours = voltages(network)
    for bus in theirs.keys() - network.unsupplied:
        slack = network.reference(network.leader(bus)).id
        assert ours[bus] / ours[slack] == pytest.approx(theirs[bus] / theirs[slack], abs=1e-8)
        assert abs(ours[bus]) == pytest.approx(abs(theirs[bus]), abs=1e-8)
    return network


@pytest.mark.parametrize(
    "name",
    [
        "micro_grid_be_network",  # three windings, a phase shifter, boundaries
        "four_substations_node_breaker_network",  # switches, both kinds of DC line, an SVC
        "eurostag_tutorial_example1_with_tie_lines_and_areas",
    ],
)
def test_xiidm(powsybl, name, tmp_path):
    getattr(powsybl.network, f"create_{name}")().save(tmp_path / "a.xiidm", "XIIDM")
    assert "marks no slack" in " ".join(assert_agrees(powsybl, tmp_path / "a.xiidm").notes)


def test_cgmes_as_an_archive_or_a_folder_with_a_line_open_at_one_end(powsybl, tmp_path):
    net = powsybl.network.create_ieee14()
    net.update_lines(id="L1-5-1", connected2=False)
    (tmp_path / "a.zip").write_bytes(net.save_to_binary_buffer("CGMES").getvalue())
    zipfile.ZipFile(tmp_path / "a.zip").extractall(tmp_path / "profiles")
    assert load(tmp_path / "profiles") == assert_agrees(powsybl, tmp_path / "a.zip")


def test_ucte(powsybl, tmp_path):
    network = assert_agrees(powsybl, FOLDER / "three.uct")
    assert sum(bus.pd for bus in network.buses) == 3
    (tmp_path / "A.UCT").write_text((FOLDER / "three.uct").read_text(), "utf-16", newline="\r\n")
    assert load(tmp_path / "A.UCT") == network
    (tmp_path / "a.xiidm").write_text("<network/>")
    with pytest.raises(InputError, match=r"a\.xiidm: pypowsybl cannot read it; Unsupported"):
        load(tmp_path / "a.xiidm")


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(InputError, match=r"Run: pip install pypowsybl\Z"):
        load(FOLDER / "three.uct")
