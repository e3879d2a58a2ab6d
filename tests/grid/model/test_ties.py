"""Merged buses against the same network with a tiny impedance in each tie."""

import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import algpf
from algpf.grid.model.reduction import with_load, without_parts
from algpf.grid.network import Network
from algpf.runtime.errors import InputError
from tests.grid.formats.samples import voltages


def line(start, end, **fields):
    return {"from_bus": start, "to_bus": end, "r": 0.02, "x": 0.1, "b": 0.04} | fields


def tie(start, end, **fields):
    return {"from_bus": start, "to_bus": end} | fields


def substation(third=(), fourth=(), **ratio):
    """Buses 2, 3 and 4 are tied, with lines into, out of and across the group."""
    buses = [
        {"id": 1, "type": "slack", "vg": 1.02},
        {"id": 2, "pd": 0.1, "qd": 0.05, "vmin": 0.8},
        {"id": 3, "pd": 0.2, "qd": 0.1, "zip_p": (0.5, 0.25, 0.25), "bs": 0.1} | dict(third),
        {"id": 4, "qd": 0.1, "zip_q": (1, 0, 0), "pg": 0.1, "qg": 0.02} | dict(fourth),
        {"id": 5, "pd": 0.1},
    ]
    branches = [tie(3, 2, b=0.02, **ratio), line(1, 3, tap=0.98), line(3, 5), line(2, 4), tie(3, 4)]
    return Network(buses, branches)


def nearly(network):
    loose = [b if b.r or b.x else replace(b, x=Fraction(1, 10**7)) for b in network.all_branches]
    start = {bus: (abs(v), np.degrees(np.angle(v))) for bus, v in voltages(network).items()}
    buses = [replace(b, vm=start[b.id][0], va_deg=start[b.id][1]) for b in network.all_buses]
    return network.replace(buses=buses, branches=loose)


@pytest.mark.parametrize(
    "network",
    [
        substation(),
        substation(tap=1.05),
        substation(tap=0.95, shift_deg=2),
        substation(fourth={"type": "pv", "vg": 1.01}, tap=1.05, shift_deg=-3),
        substation(fourth={"pd": 0.3, "law_p": {"exponential": 1.5}}),
    ],
)
def test_every_bus_has_the_voltage_that_a_tiny_impedance_gives(network, tmp_path):
    assert len(network.buses) == 3
    assert voltages(network) == pytest.approx(voltages(nearly(network)), abs=1e-6)
    assert list(voltages(network)) == [1, 2, 3, 4, 5]
    network.save(tmp_path / "a.m")
    assert algpf.load(tmp_path / "a.m") == network
    assert pickle.loads(pickle.dumps(network)).joined == network.joined


def test_the_margin_lists_every_bus():
    network = substation(tap=1.05)
    ours, theirs = (algpf.margin(n, method="trace") for n in (network, nearly(network)))
    assert ours.buses == theirs.buses
    assert (ours.lam, *ours.vm) == pytest.approx((theirs.lam, *theirs.vm), abs=1e-4)
    assert ours.sensitivity_p[1] == pytest.approx(ours.sensitivity_p[2])
    assert algpf.info(network).out_of_service == {"buses": 0, "branches": 0, "generators": 0}


def test_proved_enclosures_follow_the_ratio():
    buses = [{"id": 1, "type": "slack"}, {"id": 2}, {"id": 3, "pd": 0.3}]
    network = Network(buses, [line(1, 2, r=0, x=1, b=0), tie(3, 2, tap=3)])
    solution = algpf.solve(network, method="exact").solutions[0]
    low, high = map(Fraction, solution.vm_enclosure[2])
    assert low**2 <= Fraction(81, 10) <= high**2 and high - low < 1e-9


def test_limits_and_set_points():
    network = substation({"vmin": 0.88, "vmax": 1.21}, tap=1.1)
    assert (network.bus(2).vmin, network.bus(2).vmax) == (Fraction("0.8"), Fraction("1.1"))
    network = substation({"type": "pv", "vg": 1.01}, {"type": "pv", "vg": 1.03})
    assert (network.pv, network.setpoint(3)) == ((3,), Fraction("1.01"))
    assert "Left out: the set-point of bus 4, which is merged." in network.notes
    assert len(network.with_values({"Vg4": 1}).notes) == len(network.notes) - 1
    buses = [{"id": 1, "type": "pv"}, {"id": 2, "type": "slack"}, {"id": 3, "type": "slack"}]
    network = Network(buses, [tie(1, 2, rate_a=1), tie(2, 3)])
    assert (network.slacks, network.islands) == ((2,), ((2,),))
    assert "bus 1 count among" in network.notes[1] and "limits of 1 branch" in network.notes[2]


def test_parameters_of_merged_buses():
    network = substation()
    changed = network.with_values({"Pd2": 0.6, "lam": 2, "x3_5": 1, "Pg4": 0.5})
    assert changed.bus(2) == replace(network.bus(2), pd=0.6, qd=0.5)
    assert (changed.branches[1].x, changed.generation(2)[0]) == (1, 0.5)
    alone = network.replace(buses=[replace(b, pd=b.pd * (b.id != 2)) for b in network.all_buses])
    assert alone.with_values({"Pd3": 1}).with_values({"Pd3": 2}).bus(2).pd == 2
    for name, message in (("Pd3", "bus 3 is merged into bus 2"), ("x3_4", "zero impedance")):
        with pytest.raises(InputError, match=message):
            network.with_values({name: 1})
    with pytest.raises(InputError, match="ideal transformer"):
        substation(tap=2).with_values({"x1_3": 1})


def test_cutting_at_a_merged_bus():
    network = substation()
    assert [bus.id for bus in without_parts(network, [1]).all_buses] == [1]
    assert with_load(network, 2, (0, 0, 1), (0, 0, 0)).bus(2).pd == network.bus(2).pd + 1
    with pytest.raises(InputError, match="bus 3 is merged into bus 2"):
        algpf.equivalent(network, at=3)


def test_what_cannot_be_merged():
    with pytest.raises(InputError, match="at odds"):
        substation().replace(branches=[line(1, 2), tie(2, 3), tie(2, 3, tap=1.1)])
    with pytest.raises(InputError, match="cancels one of another law"):
        substation({"pd": -0.1})
    with pytest.raises(InputError, match="fractional exponent"):
        substation(fourth={"pd": 1, "law_p": {"exponential": 1.5}}, tap=1.1)
