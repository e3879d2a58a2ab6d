"""What the site adds to the manual's Markdown. scripts/test.sh builds the whole of it."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import jupytext
import pytest

import algpf
from algpf.cli.commands import COMMANDS
from tests.manual import examples_of

ROOT = Path(__file__).parents[2]


def completed(page, folder):
    source = [(ROOT / f"{page}.md").read_text()]
    complete = runpy.run_path(str(ROOT / "docs/site/pages.py"))["_complete"]
    complete(SimpleNamespace(outdir=folder), page, source)
    return source[0]


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/tutorials/*.md")), ids=lambda p: p.name)
def test_a_notebook_has_the_code_that_the_tests_of_its_page_run(page, tmp_path):
    completed(f"docs/tutorials/{page.stem}", tmp_path)
    cells = jupytext.read(tmp_path / f"docs/tutorials/{page.stem}.ipynb").cells
    code = [cell.source for cell in cells if cell.cell_type == "code"]
    assert code[0] == "%matplotlib inline"
    assert code[1:] == [example.code.rstrip() for example in examples_of(page.read_text())]
    assert not any("```" in cell.source or "](" in cell.source for cell in cells)


def test_the_reference_has_each_public_name_and_each_command(tmp_path):
    api = "".join(
        completed(f"docs/reference/{page}", tmp_path) for page in ("functions", "classes")
    )
    assert sorted(re.findall(r":: algpf\.(\w+)", api)) == algpf.__all__
    options = completed("docs/reference/options", tmp_path)
    assert sorted(re.findall(r"usage: algpf ([a-z]+)", options)) == sorted(COMMANDS)
