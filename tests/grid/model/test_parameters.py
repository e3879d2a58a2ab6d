from fractions import Fraction

import pytest

from algpf.grid.cases import load
from algpf.grid.model.parameters import parse_parameters, value_of
from algpf.runtime.errors import InputError


def test_lam_scales_the_loads_not_named_and_no_generation():
    before, after = load("case5"), load("case5", set={"lam": 2, "Pd2": "0.4"})
    assert after.bus(2).pd == Fraction(2, 5)
    assert (after.bus(2).qd, after.bus(4).pd) == (2 * before.bus(2).qd, 2 * before.bus(4).pd)
    assert after.generators == before.generators


@pytest.mark.parametrize("name", ["V", "Vg1", "Pg1", "Qd2", "r1_2", "x5_4"])
def test_a_value_that_is_set_is_read_back(name):
    assert value_of(load("case5", set={name: 0.7}), name) == Fraction(7, 10)


def test_parallel_branches_are_named_by_circuit():
    network = load("case24_ieee_rts")
    with pytest.raises(InputError, match="Use x15_21_1 to x15_21_2"):
        parse_parameters(network, ["x15_21"])
    changed = network.with_values({"x15_21_2": 1})
    assert [b.x == 1 for b in changed.branches if (b.from_bus, b.to_bus) == (15, 21)] == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["P"], "unknown parameter 'P'"),
        (["Pd77"], "no bus 77"),
        (["Vg2"], "PQ bus"),
        (["Pg4"], "is a slack"),
        (["Pg2"], "no generator"),
        (["x1_3"], "no branch"),
        (["lam", "lam"], "twice"),
        (["r1_2", "r2_1"], "same quantity"),
        (["V", "Vg4"], "same quantity"),
    ],
)
def test_bad_names(names, message):
    with pytest.raises(InputError, match=message):
        parse_parameters(load("case5"), names)
