"""One network through every format, saved in every way, and damaged at random."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from algpf.grid.cases import load
from algpf.grid.formats.ieee_cdf import parse_cdf
from algpf.grid.formats.matlab.interpreter import run_script
from algpf.grid.formats.matpower import parse_matpower
from algpf.grid.formats.matpower_writer import matpower_text
from algpf.grid.formats.psse.assembly import parse_psse
from algpf.runtime.errors import InputError
from tests.grid.formats.samples import FOUR, TEXT_FILES, parse_csv, sample

SAVED = {
    "utf-8": lambda text: text.encode(),
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r").rstrip().encode(),
}
PARSERS = {
    "m": parse_matpower,
    "raw": parse_psse,
    "rawx": parse_psse,
    "cdf": parse_cdf,
    "csv": lambda text: parse_csv(text, "f"),
}


def case_dictionary():
    fields = run_script(sample("four.m")).variables["mpc"]
    tables = {key: np.array(fields[key].rows, dtype=float) for key in ("bus", "gen", "branch")}
    names = np.array(fields["bus_name"].items, dtype=object)
    return {"version": "2", "baseMVA": 50.0, "bus_name": names, **tables}


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize("name", TEXT_FILES)
def test_every_text_format_gives_the_same_exact_network(tmp_path, name, how):
    path = tmp_path / name.upper()
    path.write_bytes(SAVED[how](sample(name)))
    assert load(path) == FOUR


def test_pypower_dictionary():
    case = case_dictionary()
    assert load(case) == FOUR
    assert (
        load(case | {"branch": case["branch"].astype(complex), "bus": case["bus"].tolist()}) == FOUR
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bus": [[1, 3], [2]]}, "bus row 2"),
        ({"gen": [["one"] * 10]}, "gen row 1: 'one' is not a finite number"),
        ({"baseMVA": None}, "baseMVA"),
        ({"branch_x_asym": [0, 0.1, 0, 0, 0]}, "branch 1-7 has a different impedance"),
        ({"branch_g": [0.1]}, "cannot be matched"),
    ],
)
def test_bad_dictionaries(change, message):
    with pytest.raises(InputError, match=message):
        load(case_dictionary() | change)


def test_mat_file_with_a_struct(tmp_path):
    savemat(
        tmp_path / "a.MAT",
        {"mpc": case_dictionary() | {"reserves": {"req": 1.0}}},
        do_compression=True,
    )
    network = load(tmp_path / "a.MAT")
    assert network == FOUR
    assert "Left out: the case's field(s) reserves." in network.notes


def test_mat_file_with_separate_variables_and_one_generator(tmp_path):
    case = case_dictionary()
    savemat(tmp_path / "a.mat", case | {"gen": case["gen"][:1], "version": "1"})
    assert load(tmp_path / "a.mat") == FOUR.replace(generators=FOUR.all_generators[:1])


def test_mat_file_that_crashes_scipy_gets_a_message(tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"bus": np.ones((2, 2))})
    data = bytearray(path.read_bytes())
    data[-40] = 200  # the type of the numbers
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        load(path)
    path.write_bytes(b"MATLAB 7.3 MAT-file")
    with pytest.raises(InputError, match="-v7"):
        load(path)


JUNK = st.sampled_from(
    [*"'\"[]{}();,:=%/\n\t-+*^.0", "", "1e999999999", "1e400", "NaN", "Inf", "-1", "4", "end", "é"]
)


@pytest.mark.parametrize("name", [*TEXT_FILES, "four.cdf"])
@settings(max_examples=60)
@given(st.lists(st.tuples(st.randoms(use_true_random=True), JUNK), min_size=1, max_size=3))
def test_a_damaged_file_is_refused_in_one_line_or_read_consistently(name, damage):
    tokens = re.findall(r"[\w.]+|.|\n", sample(name))
    for rng, junk in damage:
        tokens[rng.randrange(len(tokens))] = junk
    try:
        network = PARSERS[name.partition(".")[2]]("".join(tokens))
    except InputError as error:
        assert str(error).isprintable()
        assert str(error).startswith(("the case", "f"))
    else:
        assert parse_matpower(matpower_text(network)).branches == network.branches
