import csv
import subprocess
import sys

import pytest
import sympy

import algpf

PAPER = ["two_bus", "--param", "V", "--param", "Pd2", "--param", "Qd2"]
P, V, PL, QL = sympy.symbols("P V Pd2 Qd2")


def printed_relation(text):
    line = next(line for line in text.splitlines() if line.endswith("= 0"))
    return sympy.parse_expr(line[:-3].replace("^", "**"), {"Q": sympy.Symbol("Q")})


def test_equivalent_prints_the_papers_relation(cli):
    a, b = PL - QL + 2 * V**2, PL**2 - 2 * PL * QL + QL**2 + 4 * PL * V**2
    ratio = printed_relation(cli("equivalent", *PAPER).out) / (2 * P**2 - 2 * a * P + b)
    assert abs(sympy.cancel(ratio)) == 1


def test_boundary_prints_the_papers_relation(cli):
    paper = PL**2 - 2 * PL * QL + QL**2 + 4 * V**2 * PL + 4 * V**2 * QL - 4 * V**4
    assert abs(sympy.cancel(printed_relation(cli("boundary", *PAPER).out) / paper)) == 1


@pytest.mark.parametrize("command", ["equivalent", "boundary"])
def test_a_small_job_imports_no_heavy_library(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "algpf", command, *PAPER]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"scipy", "sympy", "networkx", "matplotlib"}


def test_a_large_polynomial_is_described_and_saved(cli, tmp_path):
    job = ["boundary", "mesh3", "--param", "Pd2", "--param", "Pd3", "--points", 8]
    shown = cli(*job).out
    assert "degree 12 in Pd2, Pd3" in shown
    assert "add --output" in shown
    files = [tmp_path / name for name in ("b.json", "b.txt", "b.csv")]
    shown = cli(*job, *(f"--output={file}" for file in files)).out
    result = algpf.load_result(files[0])
    assert f"are in {files[0]}" in shown
    assert str(result.polynomial) in files[1].read_text()
    rows = csv.DictReader(files[2].read_text().splitlines())
    assert tuple((float(row["Pd2"]), float(row["Pd3"])) for row in rows) == result.curve


def test_beyond_exact_reach_the_answer_is_numerical(cli):
    model = cli("equivalent", "case33bw", "--zip", 0.9, 1.1, "--json").json()
    assert (model["polynomial"], model["reactive"], model["assurance"]) == (None, None, "numerical")
    assert model["zip"]["p"]["error"] < 1e-4
    traced = cli("boundary", "case14", "--json").json()
    assert traced["polynomial"] is None
    assert traced["curve"][-1] == pytest.approx([4.00450201])
    assert traced["notes"][0].startswith("Chose trace")


def test_an_exact_job_that_is_too_large_is_refused(cli):
    outcome = cli("boundary", "case14", "--param", "lam", "--method", "exact")
    assert outcome.status == 3
    assert "--method trace" in outcome.err
    assert "--force" in outcome.err


def test_force_starts_it(cli):
    outcome = cli("boundary", "case14", "--method", "exact", "--force", "--timeout", 0.5)
    assert outcome.status == 3
    assert "time limit" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("boundary mesh3 --param Pd9", "no bus 9"),
        ("boundary mesh3 --method fast", "unknown method"),
        ("boundary mesh3 --limit heat", "unknown kind"),
        ("boundary mesh3 --points 1", "--points"),
        ("boundary mesh3 --range lam=2:1", "must lie below"),
        ("boundary mesh3 --range lam=2", "low and a high"),
        ("boundary mesh3 --range V=1:2", "run along lam"),
        ("boundary mesh3 --family lam=1,2", "only parameter"),
        ("boundary mesh3 --family V", "write NAME=A,B,C"),
        ("boundary mesh3 --family V=1,x", "not a finite number"),
        ("boundary mesh3 --switch-pv --method exact", "--method trace"),
        ("boundary mesh3 --output b.xlsx", "must end in"),
        ("boundary mesh3 --method trace --output b.txt", "no polynomial"),
        ("margin mesh3 --direction Pd2=0", "every rate is zero"),
        ("margin mesh3 --direction Pd2=1 --direction Pd2=2", "twice"),
        ("margin mesh3 --direction Pd2=1 --global-bound", "does not go with"),
        ("equivalent two_bus --zip 0.5 1.1", "passes the collapse voltage"),
        ("equivalent two_bus --zip nan 1.1", "not a finite number"),
        ("equivalent two_bus --zip 0 1.1", "positive"),
        ("equivalent mesh3 --at 2", "does not cut"),
        ("equivalent mesh3 --at 7", "no bus 7"),
        ("equivalent mesh3 --output m.py", "--zip"),
        ("equivalent mesh3 --family V=1,2", "run along it"),
    ],
)
def test_bad_input_gets_one_line(cli, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = cli(*arguments.split())
    assert outcome.status == 2
    assert message in outcome.err
    assert len(outcome.err.splitlines()) == 1
