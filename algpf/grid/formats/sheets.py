"""Find the tables of a network in rows of cells, however people head and save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import PurePath
from typing import NamedTuple

from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact
from algpf.runtime.text import printable

ACTIVE = ("pd", "gs", "pg", "pmin", "pmax")
REACTIVE = ("qd", "bs", "qg", "qmin", "qmax", "bs_min", "bs_max")
RATINGS = ("rate_a", "rate_b", "rate_c")
ANGLES = ("va_deg", "shift_deg", "angle_min_deg", "angle_max_deg")
UNCLEAR_POWER = "P may be load or generation. Call it Pd or Pg."

_GENERATOR = (
    "pg", "qg", "vg", "pmin", "pmax", "qmin", "qmax", "c0", "c1", "c2", "regulated", "share",
)  # fmt: skip
SHUNT_CONTROL = ("bs_min", "bs_max", "bs_positions", "vlow", "vhigh", "bs_regulated")
TAP_CONTROL = ("tap_min", "tap_max", "tap_positions", "vlow", "vhigh", "regulated")
COLUMNS = {
    "bus": (
        "bus", "type", "name", "pd", "qd", "gs", "bs", "vm", "va_deg", "vmin", "vmax", "base_kv",
        "area", "zone", "pz", "pi", "qz", "qi", *_GENERATOR, *SHUNT_CONTROL,
    ),
    "gen": ("bus", "in_service", *_GENERATOR),
    "load": ("bus", "pd", "qd", "in_service"),
    "branch": (
        "from_bus", "to_bus", "r", "x", "b", "tap", "in_service", *RATINGS, *ANGLES[1:], "pd", "qd",
        *TAP_CONTROL,
    ),
}  # fmt: skip
_SYNONYMS = {
    "bus": "busi id busid busno busnumber node nodeid nodeno",
    "type": "bustype",
    "name": "busname",
    "from_bus": "from fbus fromnode frombusno sendingbus sendingend sendingnode",
    "to_bus": "to tbus tonode tobusno receivingbus receivingend receivingnode",
    "r": "resistance",
    "x": "reactance",
    "pd": "pl pload loadp activeload realload",
    "qd": "ql qload loadq reactiveload",
    "pg": "pgen genp",
    "qg": "qgen genq",
    "p": "p activepower realpower",  # drawn or generated, as the table may be
    "q": "q reactivepower",
    "tap": "ratio",
    "in_service": "status",
    "va_deg": "va",
    "shift_deg": "shift angle",
    "angle_min_deg": "angmin anglemin",
    "angle_max_deg": "angmax anglemax",
    "rate_a": "rate rating",
    "base_kv": "kv",
    "regulated": "regulatedbus",
}
_NAMES = {name.replace("_", ""): name for names in COLUMNS.values() for name in names} | {
    synonym: name for name, synonyms in _SYNONYMS.items() for synonym in synonyms.split()
}
_UNITS = {
    **dict.fromkeys((*ACTIVE, "p"), ("pu", "mw", "kw")),
    **dict.fromkeys((*REACTIVE, "q"), ("pu", "mvar", "kvar")),
    **dict.fromkeys(RATINGS, ("pu", "mva", "kva")),
    **dict.fromkeys(ANGLES, ("deg", "degrees")),
    **dict.fromkeys(("r", "x"), ("pu", "ohm", "ohms")),
    **dict.fromkeys(("b", "tap", "vm", "vg", "vmin", "vmax", "vlow", "vhigh"), ("pu",)),
    "base_kv": ("kv",),
}
_WITH_UNITS = {
    spelling + unit: (name, unit)
    for spelling, name in _NAMES.items()
    for unit in ("", *_UNITS.get(name, ()))
}
_ANY_UNIT = {unit for units in _UNITS.values() for unit in units}
_BASE = re.compile(r"(?i)base[ _]?\(?(mva|kv)\b\)?[ :=]*+(.*)")
_OF_GENERATORS = re.compile(r"(?i)(?<![a-z])gen")
_OF_LOADS = re.compile(r"(?i)(?<![a-z])(?:load|demand|bus|node)")
_DIGIT = re.compile("[0-9]")
_DELIMITERS = ",;\t|"
_WITH_COMMA = re.compile(r"[+-]?\d*+,\d++(?:[eE][+-]?\d+)?")
_WITH_POINT = re.compile(r"[+-]?\d*+\.\d++(?:[eE][+-]?\d+)?")
_LIKE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class Row(NamedTuple):
    place: str
    cells: list[str]


class Page(NamedTuple):
    """The rows of a text file, or of one sheet of a workbook, which has no delimiter."""

    title: str
    rows: list[Row]
    delimiter: str = ""


@dataclass
class Sheet:
    """One table. `columns` maps each field to its position and unit."""

    kind: str
    header: Row
    columns: dict[str, tuple[int, str]]
    unknown: list[str]
    plain_powers: bool = False  # whether its columns say only P and Q, and not Pd or Pg
    rows: list[Row] = field(default_factory=list)

    @property
    def has_matpower_header(self) -> bool:
        return any(_key(cell) in ("busi", "fbus", "mbase") for cell in self.header.cells)

    def lacks_unit(self, name: str, usual: str) -> InputError:
        return InputError(
            f"{self.header.place}: column {name} has no unit. Call it {name}_{usual} or {name}_pu."
        )

    def text(self, row: Row, name: str) -> str:
        position = self.columns.get(name, (len(row.cells), ""))[0]
        return row.cells[position] if position < len(row.cells) else ""


def number(text: str, place: str) -> Fraction:
    """`find_sheets` has made sure that a comma can only be a decimal one."""
    return exact(text.replace(",", ".") if _WITH_COMMA.fullmatch(text) else printable(text), place)


def text_page(text: str, source: str) -> Page:
    delimiter = _delimiter(text)
    rows = _rows(text, delimiter, source) if delimiter else []
    return Page(PurePath(source).stem, rows, delimiter)


def plain_page(text: str, source: str) -> Page:
    """Return the rows of one table with any columns. Its first lines tell the delimiter."""
    first = text.lstrip().partition("\n")[0]
    if said := re.fullmatch(r'"?sep=(.)"?', first):  # as Excel is told the delimiter
        return Page("", _rows(text.replace(first, "", 1), said[1], source), said[1])
    lines = [line for line in text.split("\n", 20)[:20] if line.strip()]
    # A title may come first, and decimal commas are not in the header.
    delimiter = max(
        _DELIMITERS, key=lambda mark: (sum(mark in x for x in lines), first.count(mark))
    )
    return Page("", _rows(text, delimiter, source), delimiter)


def trimmed(place: str, cells: Iterable[str]) -> list[Row]:
    """Return the row without the blanks around and after its cells, or nothing if it is empty."""
    row = Row(place, [cell.strip() for cell in cells])
    while row.cells and not row.cells[-1]:
        row.cells.pop()
    return [row] if row.cells else []


def find_sheets(page: Page) -> tuple[list[Sheet], list[Row]]:
    """Return the tables of a page, and its `base_mva` and `base_kv` rows as value and unit."""
    rows = _with_units([r for r in page.rows if not r.cells[0].startswith(("#", "%")) or _heads(r)])
    heads = [_heads(row) for row in rows] + [False]
    sheets: list[Sheet] = []
    bases: list[Row] = []
    title = page.title
    for position, row in enumerate(rows):
        filled = [cell for cell in row.cells if cell]
        if heads[position]:
            sheets.append(_as_header(row, title))
            title = ""
        elif base := _BASE.fullmatch(" ".join(filled[:2])):
            bases.append(Row(row.place, [base[2], base[1].lower()]))
        elif not sheets or (len(filled) == 1 and not filled[0].isdigit() and heads[position + 1]):
            title = f"{page.title * (not sheets)} {filled[0]}"
        elif len(row.cells) > len(sheets[-1].header.cells):
            advice = "If it has decimal commas, separate the cells with semicolons."
            advice = advice if page.delimiter else "Give each column a heading."
            raise InputError(f"{row.place}: this row has more cells than its header. {advice}")
        else:
            sheets[-1].rows.append(row)
    _check_decimal_marks(sheets, bases, page.delimiter)
    return sheets, bases


def _with_units(rows: list[Row]) -> list[Row]:
    """Move each row of units into the header above it."""
    kept: list[Row] = []
    for row in rows:
        wordy = kept and not any(map(_DIGIT.search, row.cells))
        if wordy and _are_units(row) and _heads(kept[-1]):
            place, cells = kept.pop()
            units = zip(cells, row.cells + [""] * len(cells), strict=False)
            kept.append(Row(place, [_with_unit(cell, unit) for cell, unit in units]))
        else:
            kept.append(row)
    return kept


def _are_units(row: Row) -> bool:
    keys = set(map(_key, row.cells))
    return bool(keys & _ANY_UNIT) or ("-" in row.cells and not _heads(row))


def _with_unit(cell: str, unit: str) -> str:
    """A unit at odds with the heading's own makes a heading that is refused."""
    name, own = _WITH_UNITS.get(_key(cell), ("", ""))
    adds = _key(unit) in _ANY_UNIT - {own} if own else _key(unit) and name in _UNITS
    return f"{cell} ({unit})" if adds else cell


def _key(cell: str) -> str:
    plain = unicodedata.normalize("NFKC", cell).lower().replace("ω", "ohm").replace("°", "deg")
    return re.sub(r"[\s_.()\[\]/#-]", "", plain)


def _delimiter(text: str) -> str:
    """The delimiter is the one that makes some line a header."""
    for line in text.split("\n", 200)[:200]:
        for delimiter in _DELIMITERS:
            cells = [cell.strip().strip('"')[:100] for cell in line.split(delimiter, 200)]
            if _heads(Row("", cells)):
                return delimiter
    return ""


def _rows(text: str, delimiter: str, source: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            place = f"{source}, line {line}"
            if any(cell.count(delimiter) > 1 and "\n" in cell for cell in cells):
                raise InputError(f"{place}: a quotation mark is not closed on its line.")
            line = reader.line_num + 1
            rows += trimmed(place, cells)
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}.") from None
    return rows


def _meanings(row: Row) -> list[tuple[str, str]]:
    return [_WITH_UNITS.get(_key(cell), ("", "")) for cell in row.cells]


def _heads(row: Row) -> bool:
    names = {name for name, _ in _meanings(row)}
    at_buses = "bus" in names and not names.isdisjoint(("type", "pg", "pd", "p"))
    return at_buses or {"from_bus", "to_bus"} <= names


def _kind(row: Row, names: set[str], title: str) -> str:
    if {"from_bus", "to_bus"} <= names:
        return "branch"
    if "type" in names:
        return "bus"
    if "pd" in names and not names.isdisjoint(_GENERATOR):
        raise InputError(f"{row.place}: this bus table needs a column type, to mark the slack.")
    if "pd" in names or "pg" in names:
        return "load" if "pd" in names else "gen"
    if bool(_OF_GENERATORS.search(title)) == bool(_OF_LOADS.search(title)):
        raise InputError(f"{row.place}: {UNCLEAR_POWER}")
    return "load" if _OF_LOADS.search(title) else "gen"


def _as_header(row: Row, title: str) -> Sheet:
    meanings = _meanings(row)
    names = {name for name, _ in meanings}
    kind = _kind(row, names, title)
    sheet = Sheet(kind, row, {}, [])
    for position, (cell, (name, unit)) in enumerate(zip(row.cells, meanings, strict=True)):
        name = "va_deg" if (kind, name) == ("bus", "shift_deg") else name  # both are called angle
        if name in ("p", "q") and (meant := name + "dg"[kind == "gen"]) not in names:
            name, sheet.plain_powers = meant, True
        if name in sheet.columns:
            raise InputError(f"{row.place}: two columns give {name}.")
        if name in COLUMNS[kind]:
            sheet.columns[name] = position, unit
        elif not name and _has_strange_unit(cell, kind):
            raise InputError(
                f"{row.place}: the unit of column {printable(cell, 40)!r} is not known."
            )
        elif cell:
            sheet.unknown.append(printable(cell, 40))
    return sheet


def _has_strange_unit(cell: str, kind: str) -> bool:
    first_word = _key(re.split(r"[\s_(\[]", cell)[0])
    before_bracket = _NAMES.get(_key(re.split(r"[(\[]", cell)[0]))
    named = {first_word, before_bracket} & {*COLUMNS[kind]} & {*_UNITS}
    return bool(named) or before_bracket in ("p", "q")


def _check_decimal_marks(sheets: list[Sheet], bases: list[Row], delimiter: str) -> None:
    cells = [(row.place, row.cells[0]) for row in bases] + [
        (row.place, sheet.text(row, name))
        for sheet in sheets
        for row in sheet.rows
        for name in sheet.columns
        if name != "name"
    ]
    check_decimal_marks(cells, delimiter)


def check_decimal_marks(cells: list[tuple[str, str]], delimiter: str) -> None:
    """Refuse commas that might separate thousands. Each cell has its place and its text."""
    commas = [(place, text) for place, text in cells if _WITH_COMMA.fullmatch(text)]
    if not commas:
        return
    place, text = commas[0]
    if point := next((text for _, text in cells if _WITH_POINT.fullmatch(text)), None):
        raise InputError(
            f"{place}: {printable(text, 30)} has a comma and {printable(point, 30)} a point, so "
            "one may separate thousands. Use one decimal mark, and no separators."
        )
    if delimiter != ";" and all(_LIKE_THOUSANDS.fullmatch(text) for _, text in commas):
        raise InputError(f"{place}: the comma in {text} may be decimal, or separate thousands.")
