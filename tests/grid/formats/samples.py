"""The sample files that the readers' tests share."""

from pathlib import Path

from algpf.grid.cases import load
from algpf.grid.formats.sheets import text_page
from algpf.grid.formats.spreadsheet import from_pages
from algpf.grid.model.data import NetworkData
from algpf.grid.network import Network
from algpf.studies.solve.study import solve

FOLDER = Path(__file__).parents[2] / "data" / "formats"
FOUR = load(FOLDER / "four.m")
TEXT_FILES = ("four.m", "four.csv", "four.rawx", *(f"four_{k}.raw" for k in (30, 33, 34, 35)))


def sample(name, *changes):
    """Return a sample's text after replacing each (old, new) pair."""
    text = (FOLDER / name).read_text(encoding="utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text


def parse_csv(text, source="t.csv"):
    return from_pages({source: text_page(text, source)}, source)


def voltages(case, **options):
    """Return the operating phasor of each bus."""
    result = solve(
        Network._of(case) if isinstance(case, NetworkData) else case, method="newton", **options
    )
    return dict(zip(result.buses, result.solutions[0].voltages, strict=True))
