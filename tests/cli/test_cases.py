"""`info`, `equations` and `convert`, and how every command reports a bad case."""

import runpy
import shutil
import subprocess

import pytest
import sympy

from algpf.algebra.polynomials.formats import read_msolve
from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.grid.cases import load
from algpf.studies.equations.study import equations
from tests.grid.formats.samples import sample


@pytest.mark.parametrize("command", ["info", "equations", "solve"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (None, "bad.m: no such file."),
        (("\t22.5\t7.5", "\t22.5"), "bad.m, line 9: this row has 12 columns, but another has 13."),
        (("22.5", "abc"), "bad.m, line 9: 'abc' is not a number"),
        (
            ("7\t9\t0.005", "7\t12\t0.005"),
            "bad.m, line 22: branch 7-12 ends at bus 12, which is not",
        ),
        (("7\t9\t0.005", "7\t7\t0.005"), "bad.m, line 22: branch 7-7 joins a bus to itself."),
        (("mpc.bus_name", "system('ls');\nmpc.bus_name"), "bad.m, line 24: the statement"),
    ],
)
def test_a_bad_case_gets_one_line_and_status_2(cli, tmp_path, command, change, message):
    if change:
        (tmp_path / "bad.m").write_text(sample("four.m", change), encoding="utf-8")
    status, out, err = cli(command, tmp_path / "bad.m")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("equations two_bus --param Pd3", "unknown parameter Pd3: two_bus has no bus 3"),
        ("equations two_bus --param volts", "unknown parameter 'volts'. The names are V, lam"),
        ("equations two_bus --form polar", "unknown form"),
        ("equations two_bus --format maple", "unknown format"),
        ("info two_bus --set Pd2=abc", "the value of Pd2"),
        ("info two_bus --set Pd2=1e999999999", "exponent"),
        ("info two_bus --set Pd2=1e999", "too large"),
        ("info two_bus --set r1_2=0 --set x1_2=0", "zero impedance"),
        ("info case33wb", "Did you mean case33bw?"),
        ("solve two_bus --method guess", "unknown method"),
        ("solve two_bus --method newton --min-voltage 0.5", "belongs to the radial method"),
        ("convert two_bus out.txt", "must end in .m"),
    ],
)
def test_a_bad_argument_gets_one_line_and_status_2(cli, arguments, message):
    status, out, err = cli(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_info(cli):
    report = cli("info", "case33bw", "--set", "lam=2", "--json").json()
    assert [report[key] for key in ("buses", "pq", "pv", "slack")] == [33, 32, 0, 1]
    assert (report["sum_pd_pu"], report["out_of_service"]["branches"]) == (0.743, 5)
    assert "33 buses, radial" in cli("info", "case33bw").out
    assert cli("info", "pglib_opf_case5_pjm__api", "--json").json()["buses"] == 5


def test_convert_writes_the_changed_case_and_spares_its_source(cli, tmp_path):
    path = tmp_path / "heavy.m"
    assert cli("convert", "mesh3", path, "--set", "lam=1/3").status == 0
    assert cli("convert", path, path, "--set", "lam=2").status == 2
    assert load(path) == load("mesh3", set={"lam": "1/3"})


def test_the_voltage_current_form_is_the_papers_corrected_system(cli):
    arguments = "two_bus --param V --param Pd2 --param Qd2 --form voltage-current --json"
    report = cli("equations", *arguments.split()).json()
    ours = [Polynomial.from_dict(f).to_sympy() for f in report["equations"] + report["supply"]]
    vd, vq, id_, iq, v, pl, ql, p, q = sympy.symbols(
        [*report["variables"], "V", "Pd2", "Qd2", "P", "Q"]
    )
    papers = [
        vd * id_ + vq * iq - pl,
        vq * id_ - vd * iq - ql,
        v - id_ / 4 + iq / 4 - vd,
        -iq / 4 - id_ / 4 - vq,
        p - v * id_,
        q + v * iq,
    ]
    assert all(sympy.cancel(a / b).is_Rational for a, b in zip(ours, papers, strict=True))


@pytest.mark.parametrize("form", ["rectangular", "conjugate"])
def test_generated_python_runs_and_names_stay_text(tmp_path, form):
    network = load("ring5").replace(name="x\nraise SystemExit ^^M\\input{x}")
    result = equations(network, ["lam", "V"], form=form, format="sympy")
    (tmp_path / "system.py").write_text(result.text)
    namespace = runpy.run_path(tmp_path / "system.py")
    assert [sympy.expand(f) for f in namespace["equations"]] == result.to_sympy()
    relation = result.supply[1].to_sympy().subs({"I": sympy.I, "Q": namespace["Q"]})
    assert sympy.expand(relation) == 0
    first, second, *_ = equations(network, format="latex").text.splitlines()
    assert first.startswith("%") and "^^" not in first
    assert second == r"\begin{align*}"


def test_msolve_output_reads_back(cli, tmp_path):
    cli("equations", "mesh3", "--format", "msolve", "--output", tmp_path / "a.ms")
    assert read_msolve((tmp_path / "a.ms").read_text(), "a").system == equations("mesh3").system


@pytest.mark.skipif(not shutil.which("Singular"), reason="Singular is not installed")
@pytest.mark.parametrize(
    ("form", "count"), [("rectangular", 6), ("voltage-current", 6), ("conjugate", 6)]
)
def test_singular_counts_the_solutions_of_mesh3(form, count):
    """In the conjugate form I belongs to the field, so that it does not double the count."""
    script = equations("mesh3", form=form, format="singular").text + "vdim(std(F));quit;"
    done = subprocess.run(["Singular", "-q"], input=script, capture_output=True, text=True)
    assert int(done.stdout) == count
