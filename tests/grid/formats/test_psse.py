import cmath
import math
from fractions import Fraction

import numpy as np
import pytest

from algpf.grid.formats.psse.assembly import parse_psse
from algpf.runtime.errors import InputError
from tests.grid.formats.samples import FOUR, sample
from tests.networks import admittance_matrix

# One transformer in each code. It is rated 200 MVA and 220/105 kV, and joins buses of 200 and
# 100 kV in a system of 100 MVA. On its own base z = 0.003 + 0.004j and y = 0.0003 - 0.0004j.
WINDINGS = {1: ("1.045, 220", "1.05, 105"), 2: ("209, 220", "105, 105"), 3: ("0.95, 220", "1, 105")}
IMPEDANCES = {1: "0.0015, 0.002, 200", 2: "0.003, 0.004, 200", 3: "600000, 0.005, 200"}
MAGNETIZING = {1: f"{3 / 6050}, {-2 / 3025}", 2: "60000, 0.0005"}


def raw(transformer, buses=2, tables=""):
    lines = ["1,'A',200,3", "2,'B',100,1", "3,'C',10,1"][:buses]
    return "\n".join(
        ["0,100,33", "", "", *lines, "0\n0\n0\n1\n0\n0", transformer, "0\n0\n0\n0", tables, "0\nQ"]
    )


@pytest.mark.parametrize("cw", WINDINGS)
@pytest.mark.parametrize("cz", IMPEDANCES)
@pytest.mark.parametrize("cm", MAGNETIZING)
def test_every_code_gives_the_same_admittances(cw, cz, cm):
    first, second = WINDINGS[cw]
    record = f"1,2,0,'1',{cw},{cz},{cm},{MAGNETIZING[cm]}\n{IMPEDANCES[cz]}\n{first}, 30\n{second}"
    y, t1, t2 = 1 / (0.0015 + 0.002j), cmath.rect(1.045, math.radians(30)), 1.05
    magnetizing = (0.0003 - 0.0004j) * 2 / 1.1**2
    expected = [
        [y / abs(t1) ** 2 + magnetizing, -y / t1.conjugate() / t2],
        [-y / t1 / t2, y / t2**2],
    ]
    assert np.allclose(admittance_matrix(parse_psse(raw(record))).toarray(), expected, 1e-12, 0)


def three_windings(x31="0.25", status=1):
    return (
        f"1,2,3,'1',1,2,1,0,0,2,'T',{status}\n0,0.2,200, 0,0.1,50, 0,{x31},100\n"
        "1.02,0,0\n0.97,0,10\n1.05,0,-30"
    )


@pytest.mark.parametrize(("x31", "buses"), [("0.25", 4), ("0.3", 3)])
def test_three_windings_show_their_measured_impedances(x31, buses):
    """Between any two windings, with the third open. With 0.3, winding 2 has no impedance."""
    network = parse_psse(raw(three_windings(x31), 3))
    assert len(network.buses) == buses
    matrix = admittance_matrix(network).toarray()
    for fed, shorted, x in ((0, 1, 0.1), (1, 2, 0.2), (2, 0, float(x31))):
        kept = [k for k in range(buses) if k != shorted]
        seen = np.linalg.inv(matrix[np.ix_(kept, kept)])[kept.index(fed), kept.index(fed)]
        assert seen == pytest.approx(1j * x * (1.02, 0.97, 1.05)[fed] ** 2)
    idle = [1.02, cmath.rect(0.97, math.radians(10)), cmath.rect(1.05, math.radians(-30)), 1]
    assert abs(matrix @ idle[:buses]).max() < 1e-10


@pytest.mark.parametrize(
    ("status", "cut_off"), [(2, "bus 2 "), (3, "bus 3 "), (4, "buses 2, 3, 4")]
)
def test_one_winding_out_of_service(status, cut_off):
    with pytest.raises(InputError, match=f"island of {cut_off}"):
        parse_psse(raw(three_windings(status=status), 3))


@pytest.mark.parametrize(
    ("table", "factor"),
    [("5, 0.9,2, 1.1,4", Fraction(7, 2)), ("5, -20,3, 0,1, 20,2", Fraction(3, 2))],
)
def test_impedance_correction_by_ratio_or_by_angle(table, factor):
    record = "1,2,0\n0,0.1\n1.05,0,10,0,0,0,0,0,1.1,0.9,1.1,0.9,33,5\n1"
    assert parse_psse(raw(record, tables=table)).branches[0].x == factor / 10


@pytest.mark.parametrize("name", ["four_34.raw", "four_35.raw"])
def test_complex_correction_over_two_lines(name):
    points = ",".join(f"0.{k},9,0" for k in range(80, 86))
    text = sample(
        name,
        (",33,0,", ",33,2,"),
        ("CORRECTION DATA\n", f"CORRECTION DATA\n2,{points}\n0.9,0,2\n0,0,0\n"),
    )
    network = parse_psse(text)
    assert (network.branches[-1].r, network.branches[-1].x) == (Fraction("-0.3"), Fraction("0.01"))
    assert network.bus(7).bs == FOUR.bus(7).bs


def test_zip_loads_distributed_generation_line_shunts_and_switches():
    text = sample(
        "four_35.raw",
        ("12.0,-1.25,0.0,0.0,0.0,0.0,1,1,0,0.0,0.0,0", "12,1,3,2,7,-1,1,1,0,2,0,1"),
        ("0.0,0.0,0.0,0.0,0,1,0.0", "0.1,0.2,0.3,0.4,1,1,0.0"),
        ("SWITCHING DEVICE DATA\n", "SWITCHING DEVICE DATA\n1,-9,'1',0.0002\n"),
    )
    network = parse_psse(text)
    bus = network.bus(9)
    assert (bus.pd * 50, bus.qd * 50) == (20, 4)
    assert ([20 * s for s in bus.zip_p], [4 * s for s in bus.zip_q]) == ([7, 3, 10], [1, 2, 1])
    assert (network.bus(2).gs, network.bus(7).bs) == (Fraction("0.1"), Fraction("0.48"))
    assert network.branches[-2].x == Fraction("0.0002")


def test_blanks_separate_fields_and_empty_fields_take_defaults():
    text = sample("four_33.raw", ("1,1,1,1.0,0.0,1.1,0.9,1.1,0.9", ",,1"), (",'1 ',", " '1 '  "))
    assert parse_psse(text) == FOUR


def test_what_the_model_cannot_hold_is_named():
    text = sample(
        "four_33.raw",
        ("FACTS DEVICE DATA\n", "FACTS DEVICE DATA\n'F',7,0,1\n"),
        ("25.0,0.0,0.0,0,0", "25.0,0.0,0.0,1,9"),
        ("1.01,0,", "1.01,7,"),
        ("7,0,0,1,1.0", "7,1,0,1,1.0"),
    )
    notes = " ".join(parse_psse(text).notes)
    for thing in ("FACTS device", "1 transformer", "remote voltage control", "1 switched shunt"):
        assert thing in notes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", 33,", ", 30,", "line 1: the file is version 30"),
        ("0 / END OF ZONE", "/", "line 43: this ends the switched shunt data"),
        ("0, 50.00", "1, 50.00", "change case"),
        ("2,'1 ',1,1,1,10.0", "3,'1 ',1,1,1,10.0", "line 9: bus 3 is not in the bus data"),
        ("10.0,5.0", "10.0,five", "line 9, field 7: 'five' is not a finite number"),
        ("3.0E-2,1.2E-1", "0,0", "line 23: branch 2-7 has zero impedance"),
        ("'1 ',1,1,1,0.0,0.0,2", "'1 ',4,1,1,0.0,0.0,2", "line 26: CW is 4"),
        ("'ALL         '", "'ALL", "line 31: a quotation mark"),
    ],
)
def test_faults_name_their_line(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_psse(sample("four_33.raw", (old, new)))


def test_a_file_that_is_cut_off_is_refused():
    with pytest.raises(InputError, match="cut off in the branch data"):
        parse_psse(sample("four_33.raw").partition("2,7,'2 '")[0])


def test_a_ratio_of_zero_is_nominal_as_matpower_writes_it():
    assert parse_psse(raw("1,2,0\n0,0.1\n0,0,5\n1")).branches[0].tap == 1
