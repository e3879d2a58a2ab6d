"""The examples in the README, the manual, each released manual, the help and the scripts work."""

import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import algpf
from algpf.cli.commands import COMMANDS
from tests.manual import BLOCK, examples_of, run, same_line, unsupported, wrong_figures, wrong_lines

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BENCHMARKS = ROOT / "docs/benchmarks.md"
RELEASED = sorted(ROOT.glob("tests/released/*/manual/*.md"))
# How the lines begin that a released manual shows, and that were wrong.
CORRECTED = (
    "An interval test proves",  # of some branch, which a release's report did not say
    "The most load is cut off with 6-31 out",  # which cuts off the slack, not all the other buses
)
# Margins of the benchmark whose files are not in the project, or that take too long for a test.
BENCHMARKED = "123Bus 4.035493, 8500-Node 1.154091, ckt5 5.971284, 70k 1.0040861, 2000 1.1697"


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs").mkdir()
    for data in ROOT.glob("docs/*.*"):
        if data.suffix not in (".md", ".png"):
            shutil.copy(data, tmp_path / "docs")


def left_to_run(released, current):
    """Return the released examples that today's pages lack, and earlier ones that they may need."""
    last = max((k for k, example in enumerate(released) if example not in current), default=-1)
    return [
        example
        for example in released[: last + 1]
        if example not in current
        or example.language == "python"
        or re.search("--output|--export|convert", example.code)
    ]


def test_a_released_example_is_skipped_only_if_todays_manual_runs_it():
    released = examples_of((ROOT / "tests/released/0.1.0/manual/networks.md").read_text())
    assert left_to_run(released, set()) == released != []
    assert left_to_run(released, set(released)) == []
    needed = left_to_run(released, set(released[:-1]))
    assert needed[-1] == released[-1]
    assert {example for example in released if example.language == "python"} <= set(needed)


@pytest.mark.parametrize("page", [p for p in PAGES if p != BENCHMARKS], ids=lambda page: page.name)
def test_the_examples_of_a_page_run_and_print_what_it_shows(page):
    examples = examples_of(text := page.read_text())
    printed = run(examples, page.name)
    complaints = wrong_lines(examples, printed) + wrong_figures(text, printed)
    assert not complaints, "\n\n".join(complaints)


@pytest.mark.parametrize("page", RELEASED, ids=lambda page: f"{page.parents[1].name}-{page.name}")
def test_the_examples_of_a_released_page_still_do(page):
    current = {example for each in PAGES for example in examples_of(each.read_text())}
    examples = [
        example._replace(shown=[line for line in example.shown if not line.startswith(CORRECTED)])
        for example in left_to_run(examples_of(page.read_text()), current)
    ]
    complaints = wrong_lines(examples, run(examples, page.name))
    assert not complaints, "\n\n".join(complaints)


def test_the_margins_in_the_benchmarks():
    cases = "case118", "case300", "case1354pegase", "case2869pegase"
    computed = [algpf.margin(case, prove=False, whole_curves=False).lam for case in cases]
    margins = re.findall(r"lam = (\d+\.\d\d+)", BENCHMARKS.read_text())
    assert margins
    assert unsupported(margins, f"{computed} {BENCHMARKED}") == []


PAGE = """
```console
$ algpf margin case9
case9: lam = 2.37392634, where the voltage collapses
```
```python
import algpf
print("limit", algpf.margin("case14").lam)  # 4.0045
```
```output
limit 4.004503
```
The load may grow to 747.8 MW. <!-- quoted from elsewhere: 2.582 --> Another program finds 2.582.

| bus | voltage |
|---|---|
| 9 | 0.668 |
"""


def test_a_wrong_digit_is_noticed_wherever_it_stands():
    printed = run(examples_of(PAGE), "page")

    def complaints(text):
        return wrong_lines(examples_of(text), printed) + wrong_figures(text, printed)

    assert complaints(PAGE) == []
    for right, wrong in [
        ("2.37392634", "2.38392634"),
        ("2.37392634", "2.37393634"),
        ("2.37392634", "-99"),
        ("collapses", "holds"),
        ("# 4.0045", "# 4.0145"),
        ("4.004503", "4.014503"),
        ("747.8", "748.8"),
        ("finds 2.582", "finds 2.592"),
        ("0.668", "0.669"),
    ]:
        assert len(complaints(PAGE.replace(right, wrong))) == 1, wrong


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("lam = 2.37", "lam  =  2.3739", True),
        ("lam = 2.37", "lam = 2.3751", False),
        ("lam = 2", "lam = 2.1", False),
        ("lam = 2.37", "lam = -2.37", False),
        ("error 7.4e-05", "error 7.5e-05", False),
        ("8 real solutions", "9 real solutions", False),
        ("done in 1.5 s", "done in 12 s", True),
        ("fold 74 0.1 to 3.4 0.2 to 3.3", "fold 75 0.1 to 3.4 0.2 to 3.3", True),
        ("fold 74 0.1 to 3.4 0.2 to 3.3", "fold 47 0.1 to 3.4 0.2 to 3.3", False),
    ],
)
def test_the_tolerance(shown, printed, same):
    assert same_line(shown, printed) == same


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_somewhere(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", BLOCK.sub("", path.read_text()), re.M)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name} has no heading #{anchor}"


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_text_has_an_example_that_works(name, cli):
    assert "Example:" in cli(name, "--help").out
    text = COMMANDS[name][0].__doc__
    for line in text.partition("Example:")[2].strip().splitlines():
        program, *arguments = shlex.split(line)
        if program == "algpf":
            outcome = cli(*arguments)
            assert outcome.status == 0, outcome.err
        else:
            subprocess.run(line, shell=True, check=True)


def test_the_help_groups_commands_by_use_and_options_by_purpose(cli):
    def sections(*words):
        found = re.findall(r"^(\S[^\n]*):\n((?:  .*\n)+)", cli(*words, "--help").out, re.M)
        return {title: re.findall(r"^  (\S+)", body, re.M) for title, body in found}

    uses, purposes = sections(), sections("margin")
    assert sorted(name for names in uses.values() for name in names) == sorted(COMMANDS)
    assert uses["polynomial systems"] == ["groebner", "discriminant"]
    assert "--outages" in purposes["limits and contingencies"]
    assert "--direction" in purposes["what to find"]
    assert {"--json", "--plot"} <= set(purposes["output"])


def test_the_public_names_exist_and_are_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text()
    for name in algpf.__all__:
        assert getattr(algpf, name).__doc__
        assert f"`{name}" in manual


def test_the_version_is_the_same_everywhere(cli):
    assert cli("--version").out == f"algpf {algpf.__version__}\n"
    assert f'version = "{algpf.__version__}"' in (ROOT / "pyproject.toml").read_text()
    assert f"version: {algpf.__version__}" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize(
    ("script", "expected", "figures"),
    [
        ("reproduce_paper", ["-P + P_L + Q - Q_L", "4*V**4", ": 1771", ": 572"], 2),
        ("example_load_model", ["P = 0.391768"], 1),
        ("example_boundary", ["degree 42", "(5, 5) is inside", "(15, 15) is outside"], 1),
        ("example_counts", ["768      768     8  (proved)"], 1),
    ],
)
def test_scripts(script, expected, figures, capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("sys.argv", [script])
    runpy.run_path(str(ROOT / "scripts" / f"{script}.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert [text for text in expected if text not in printed] == [], printed
    assert len(list(tmp_path.glob("*.png"))) == figures
