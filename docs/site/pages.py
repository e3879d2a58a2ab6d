"""What the site adds to the Markdown: a menu, the reference pages, and the tutorials' notebooks."""

import inspect
import io
import re
import shutil
from contextlib import redirect_stdout
from pathlib import Path

import jupytext
from nbformat.v4 import new_code_cell

import algpf
from algpf.cli.app import execute
from algpf.cli.commands import COMMANDS

COMMENT = re.compile(r"^<!--.*?-->$", re.S | re.M)
OUTPUT_OR_FIGURE = re.compile(r"^```output\n.*?^```\n|^!\[[^\n]*\n", re.S | re.M)


def _menu(readme):
    """Return a table of contents for each row of the README's table of pages."""
    tables = []
    for part, cell in re.findall(
        r"^\| (.+?) \| (.*\.md.*) \|$", readme.split("## Manual")[1], re.M
    ):
        pages = "\n".join(re.findall(r"\]\((\S+)\.md\)", cell))
        tables.append(f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{pages}\n```\n")
    return "".join(tables)


def _api(classes):
    entries = []
    for name in sorted(algpf.__all__, key=str.lower):
        if inspect.isclass(getattr(algpf, name)) != classes:
            continue
        if classes:
            entries.append(f".. autoclass:: algpf.{name}\n   :members:\n   :undoc-members:\n")
        else:
            entries.append(f".. autofunction:: algpf.{name}\n")
    return "\n```{eval-rst}\n" + "\n".join(entries) + "```\n"


def _help(*words):
    with redirect_stdout(io.StringIO()) as text:
        execute([*words, "--help"])
    return f"\n```text\n{text.getvalue()}```\n"


def _commands():
    return _help() + "".join(f"\n## {name}\n{_help(name)}" for name in sorted(COMMANDS))


_GENERATED = {
    "docs/reference/functions": lambda: _api(classes=False),
    "docs/reference/classes": lambda: _api(classes=True),
    "docs/reference/options": _commands,
}


def _write_notebook(app, page, text):
    """Write a tutorial's notebook beside its page. Running it gives the output and the figures."""
    notebook = jupytext.reads(OUTPUT_OR_FIGURE.sub("", text), "md")
    for cell in notebook.cells:
        if cell.cell_type == "markdown":  # A notebook travels alone, so its links would be dead.
            cell.source = re.sub(r"\[([^]]*)\]\((?!https?:)[^)]*\)", r"\1", cell.source)
    notebook.cells.insert(1, new_code_cell("%matplotlib inline"))
    notebook.metadata = {
        "kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}
    }
    target = Path(app.outdir, f"{page}.ipynb")
    target.parent.mkdir(parents=True, exist_ok=True)
    jupytext.write(notebook, target)


def _complete(app, page, source):
    text = COMMENT.sub("", source[0])
    if page == "README":
        text += _menu(text)
    elif page in _GENERATED:
        text += _GENERATED[page]()
    elif page.startswith("docs/tutorials/"):
        _write_notebook(app, page, text)
        link = f'<p><a href="{Path(page).name}.ipynb" download>Download as a notebook</a></p>'
        text = text.replace("\n", f"\n\n{link}\n", 1)
    source[0] = text


def _front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", _complete)
    app.connect("build-finished", _front_page)
