"""A user's table of named columns: in a CSV file, in a workbook, or in Python."""

import os
from collections.abc import Mapping
from fractions import Fraction
from itertools import dropwhile
from pathlib import Path
from typing import Any, NamedTuple

from algpf.grid.formats.sheets import Row, check_decimal_marks, number, plain_page
from algpf.grid.formats.workbook import WORKBOOKS, workbook_pages
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact
from algpf.runtime.text import printable, read_bytes, read_text, some


class PlainTable(NamedTuple):
    """Each row has its place, for messages, and a cell for each column. An empty one is ""."""

    source: str
    header: list[str]
    rows: list[tuple[str, list[Any]]]
    delimiter: str = ""

    def position(self, name: str) -> int | None:
        """Find a column. Letter case counts only if it tells two apart."""
        if name in self.header:
            return self.header.index(name)
        alike = [k for k, title in enumerate(self.header) if title.lower() == name.lower()]
        return alike[0] if len(alike) == 1 else None

    def column(self, name: str) -> list[Any]:
        if (k := self.position(name)) is None:
            titles = printable(some(self.header), 200)
            raise InputError(f"{self.source} has no column {name}, only {titles}.")
        return [cells[k] for _, cells in self.rows]

    def numbers(self, name: str) -> list[Fraction | None]:
        """Return a column of numbers, with None for each empty cell."""
        places = [f"{place}, {name}" for place, _ in self.rows]
        cells = list(zip(places, self.column(name), strict=True))
        check_decimal_marks([cell for cell in cells if isinstance(cell[1], str)], self.delimiter)
        return [
            (number(cell, place) if cell else None) if isinstance(cell, str) else exact(cell, place)
            for place, cell in cells
        ]


def plain_table(given: Any) -> PlainTable:
    """Read a file, a DataFrame, a dictionary of columns, or a list of dictionaries."""
    table = _from_file(Path(given)) if isinstance(given, str | os.PathLike) else _from_python(given)
    if not table.rows:
        raise InputError(f"{table.source} needs a line of column names, and at least one row.")
    for title in (title for title in table.header if table.header.count(title) > 1):
        raise InputError(f"{table.source} has two columns called {printable(title, 40)!r}.")
    return table


def _from_file(path: Path) -> PlainTable:
    source = printable(str(path))
    if path.suffix.lower() in WORKBOOKS:
        pages = [page for page in workbook_pages(read_bytes(path), source).values() if page.rows]
        if len(pages) != 1:
            raise InputError(f"{source} has {len(pages)} sheets that hold something. It needs one.")
        page = pages[0]
    else:
        page = plain_page(read_text(path), source)
    below_titles = [*dropwhile(lambda row: len(row.cells) == 1, page.rows)]
    header, *rows = below_titles or page.rows or [Row(source, [])]
    width = len(header.cells)
    for row in (row for row in rows if len(row.cells) > width):
        raise InputError(f"{row.place}: there are {len(row.cells)} values for {width} columns.")
    padded = [(place, [*cells, *[""] * (width - len(cells))]) for place, cells in rows]
    return PlainTable(source, header.cells, padded, page.delimiter)


def _from_python(given: Any) -> PlainTable:
    try:
        if hasattr(given, "keys"):
            header = list(given.keys())
            rows = [list(row) for row in zip(*(given[name] for name in header), strict=True)]
        else:
            records: list[Mapping[str, Any]] = list(given)
            header = list(dict.fromkeys(name for each in records for name in each.keys()))  # noqa: SIM118
            rows = [[each.get(name) for name in header] for each in records]
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "a table is a file, a DataFrame, a dictionary of columns of one length, or a list of "
            "dictionaries."
        ) from None
    listed = [(f"the table, row {k}", [*map(_cell, row)]) for k, row in enumerate(rows, 1)]
    return PlainTable("the table", [*map(str, header)], listed)


def _cell(value: Any) -> Any:
    """pandas marks an empty cell with NaN."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    return "" if value is None or (isinstance(value, float) and value != value) else value
