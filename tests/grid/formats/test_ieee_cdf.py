import re

import pytest

from algpf.grid.cases import load
from algpf.grid.formats.ieee_cdf import parse_cdf
from algpf.runtime.errors import InputError
from tests.grid.formats.samples import FOUR, sample, voltages


@pytest.mark.parametrize("name", ["a.cdf", "ieee4cdf.TXT"])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text,
        lambda text: text.lower().replace("\n", "\r\n\r\n"),
        lambda text: text.replace(" 0.0000", " " * 7).replace("    0\n", "\n"),
        lambda text: text.replace("    22.50     7.50", "22.5000007.5000000"),
        lambda text: re.sub(r"(?m)(?<=^ {3}\d.{14}).*", lambda m: re.sub(" +", " ", m[0]), text),
        lambda text: text.replace("   80.00  -60.00", "    80.00-60.00"),
    ],
    ids=["clean", "lower case", "blank fields", "full fields", "out of columns", "touching"],
)
def test_cards_give_the_network_of_the_matpower_case(tmp_path, name, saved):
    (tmp_path / name).write_bytes(saved(sample("four.cdf")).encode("cp1252"))
    network = load(tmp_path / name)
    assert network.branches == FOUR.branches
    assert [(g.qmin, g.qmax) for g in network.generators] == [
        (g.qmin, g.qmax) for g in FOUR.generators
    ]
    assert voltages(network) == pytest.approx(voltages(FOUR), abs=1e-12)


def test_generation_at_a_load_bus_and_controls():
    changes = ("-1.25     0.00    0.00", "-1.25     5.00    2.50"), ("1 1   0.005", "1 4   0.005")
    network = parse_cdf(sample("four.cdf", *changes, ("0.0000    0\n   7", "0.0000    7\n   7")))
    assert network.generation(9) == pytest.approx((0.1, 0.05))
    assert "1 transformer" in network.notes[0] and "bus 2 holds its own" in network.notes[1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 50.0 ", " " * 6, "line 1: the title needs the MVA base"),
        ("22.50", "22.5x", "line 5, field load MW"),
        ("    22.50     7.50     0.00", " 22.50 7.50", "line 5: the fields are not in"),
        ("   7    9", "   7    8", "line 12: branch 7-8 ends at bus 8"),
        ("-999\nEND", "END", "cut off in the branch data"),
        ("BRANCH DATA", "LINE DATA", "no line BRANCH DATA FOLLOWS"),
        ("3.00\n", "3.00" + " 0" * 500 + "\n", "limit of 1000 characters"),
    ],
    ids=lambda text: text[:12],
)
def test_faults_name_their_line(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_cdf(sample("four.cdf", (old, new)))


TOUCHING = """ 01/01/26 TEST                 100.0  2026 S test
BUS DATA FOLLOWS
   1 BUS1          1  1  3 1.0000   0.00     0.00{first}    0.00  230.00 1.0000     0.0     0.0  0.0000  0.0000    0
   2 BUS2          1  1  2 1.0000   0.00  1300.00{second}    0.00  230.00 1.0000     0.0     0.0  0.0000  0.0000    0
-999
BRANCH DATA FOLLOWS
   1    2  1  1 1 0   0.00100    0.01000   0.00000    0     0     0    0 0   0.000    0.00
-999
"""  # noqa: E501


@pytest.mark.parametrize(
    ("first", "second", "mvar", "mw"),
    [
        ("      0.00   0.000", "     12.251200.500", 12.25, 1200.5),
        ("     0.00    0.000", "     12.251200.500", 12.2, 51200.5),
        ("     0.00    0.000", "     12.25-200.500", 12.25, -200.5),
        ("      0.00   0.000", "    12.25-1200.500", 12.25, -1200.5),
    ],
)
def test_the_other_cards_tell_which_field_has_column_59(first, second, mvar, mw):
    network = parse_cdf(TOUCHING.format(first=first, second=second))
    assert (network.bus(2).qd, network.generation(2)[0]) == pytest.approx((mvar / 100, mw / 100))


def test_column_59_is_refused_where_no_card_tells():
    with pytest.raises(InputError, match="line 4: the columns are ambiguous"):
        parse_cdf(TOUCHING.format(first=" " * 18, second="     12.251200.500"))
