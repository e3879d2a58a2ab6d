"""Saving, printing and drawing, when some of them fail; and options that are given twice."""

import csv
import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest

import algpf
from algpf.cli.commands import COMMANDS
from algpf.cli.output import Output

needs_full_device = pytest.mark.skipif(not Path("/dev/full").exists(), reason="no /dev/full")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def program(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **environment):
    command = [sys.executable, "-m", "algpf", *line.split()]
    return subprocess.run(
        command, stdout=stdout, stderr=stderr, text=True, env=os.environ | environment
    )


def rows_of(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


@needs_full_device
@pytest.mark.parametrize("command", ["solve", "margin", "info", "equations"])
def test_a_failed_save_loses_neither_the_answer_nor_another_file(cli, command):
    outcome = cli(command, "two_bus", "--output", "/dev/full", "--output", "kept.json")
    assert outcome.status == 2
    assert outcome.out == cli(command, "two_bus").out
    assert outcome.err.splitlines()[-1].startswith("/dev/full: cannot write the file")
    assert algpf.load_result("kept.json").case == "two_bus"


@needs_full_device
def test_a_failed_save_and_a_failed_figure_are_both_reported(cli):
    Path("full.svg").symlink_to("/dev/full")
    outcome = cli("solve", "two_bus", "--output", "/dev/full", "--plot", "full.svg")
    assert (outcome.status, outcome.err.count("cannot write")) == (2, 2)
    assert "2 real solutions" in outcome.out


def test_a_closed_pipe_drops_neither_the_figure_nor_the_file():
    reader, writer = os.pipe()
    os.close(reader)
    done = program("solve two_bus --plot a.svg --output a.json", writer, writer)
    os.close(writer)
    assert done.returncode == 0
    assert "2 real solutions" in Path("a.svg").read_text()
    assert algpf.load_result("a.json").complete


@needs_full_device
@pytest.mark.parametrize("line", ["info two_bus --output a.json", "--version", "info --help"])
def test_a_full_standard_output_is_one_line_and_status_2(line):
    with open("/dev/full", "w") as full:
        done = program(line, full)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("Standard output cannot be written: No space")
    assert Path("a.json").exists() == ("a.json" in line)


@pytest.mark.parametrize("line", ["--help", "count two_bus --only multihomogeneous"])
def test_letters_that_the_terminal_lacks_are_escaped(line):
    done = program(line, PYTHONIOENCODING="ascii")
    assert (done.returncode, done.stderr) == (0, "")
    assert "Gr\\xf6bner" in done.stdout or "B\\xe9zout" in done.stdout


def test_solve_writes_csv(cli):
    assert cli("solve", "two_bus", "--set", "V=0.75", "--output", "a.CSV").status == 0
    rows = rows_of("a.CSV")
    assert [row["solution"] + row["bus"] for row in rows] == ["11", "12", "21", "22"]
    assert [float(row["vm"]) for row in rows[::2]] == [0.75, 0.75]
    assert [float(row["p"]) for row in rows[::2]] == pytest.approx([0.375, 0.75])
    algpf.solve(["x^2 - 4", "y - x - 1"], method="exact").save("roots.csv")
    assert Path("roots.csv").read_text() == "x,y\n-2.0,-1.0\n2.0,3.0\n"


@pytest.mark.parametrize(
    "flags", ["--param lam=1:3", "--range lam=1:3", "--param lam --range lam=1,3"]
)
def test_sweep_writes_csv(cli, flags):
    assert cli("sweep", "two_bus", *flags.split(), "--points", 2, "--output", "a.csv").status == 0
    assert Path("a.csv").read_text() == "lam,count,assurance\n1.0,2,proved\n3.0,0,proved\n"


def test_json_never_goes_into_a_csv_file_but_into_any_other(cli):
    outcome = cli("count", "two_bus", "--output", "a.csv")
    assert (outcome.status, outcome.out, Path("a.csv").exists()) == (2, "", False)
    assert cli("solve", "two_bus", "--output", "a.txt").status == 0
    assert algpf.load_result("a.txt").complete


@pytest.mark.parametrize(
    "line",
    [
        "equivalent case33bw --at 6 --at 3",
        "equivalent two_bus --zip 0.9 1.1 --zip 0.9 1.2",
        "equivalent two_bus --family Qd2=0 --family Qd2=1",
        "info two_bus --set Pd2=1 --set Pd2=2",
        "solve two_bus --plot a.png --plot b.png",
        "solve two_bus --seed 1 --seed=2",
        "stability m.toml --range a=0:1 --range a=0:2",
        "stability m.toml --branch x=0 --branch x=1",
    ],
)
def test_an_option_with_two_values_is_refused(cli, line):
    outcome = cli(*line.split())
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert f"{line.split()[2]} " in outcome.err
    assert "twice" in outcome.err


def test_an_identical_repeat_is_harmless(cli):
    twice = "--set Pd2=1 --json --method exact " * 2
    assert cli("info", "two_bus", *twice.split()).json()["sum_pd_pu"] == 1


def test_two_families_are_refused(cli):
    outcome = cli("boundary", "two_bus", "--family", "V=1", "--family", "Qd2=0")
    assert (outcome.status, "one parameter" in outcome.err) == (2, True)


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "convert"])
def test_each_flag_is_a_keyword_in_python(name, cli):
    keywords = {*inspect.signature(getattr(algpf, name)).parameters, *Output._fields}
    keywords |= {"attach"}  # It shapes a file, and in Python is the result's `attached`.
    keywords |= {*inspect.signature(algpf.Equivalent.save).parameters}
    options = COMMANDS[name][1]
    names = (o.keyword or o.flag.removeprefix("--no-").lstrip("-") for o in options)
    assert {name.replace("-", "_") for name in names} <= keywords
    assert {"--method", "--range"} <= {option.flag for option in options}


def test_a_range_that_nothing_could_use_is_refused(cli):
    outcome = cli("solve", "two_bus", "--range", "lam=0:1")
    assert outcome == (2, "", "solve varies no parameter, so it takes no --range.\n")
