"""Bus, branch and generator tables in CSV: in one file, in files side by side, or in a folder."""

from __future__ import annotations

import re
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from algpf.grid.formats.places import located
from algpf.grid.formats.sheets import (
    ACTIVE,
    COLUMNS,
    RATINGS,
    REACTIVE,
    Row,
    Sheet,
    find_sheets,
    number,
)
from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import ZERO
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable, read_text

_DEFAULT_BASE = Fraction(100)
_TABLE_WORD = re.compile(
    r"(?i)(?<![a-z])(?:bus(?:es)?|branch(?:es)?|lines?|gens?|generators?)(?![a-z])"
)
_TYPES = {
    **dict.fromkeys(("1", "pq", "load", ""), "pq"),
    **dict.fromkeys(("2", "pv", "gen", "generator"), "pv"),
    **dict.fromkeys(("3", "slack", "ref", "reference", "swing"), "slack"),
    **dict.fromkeys(("4", "isolated"), "isolated"),
}
_STATUSES = {
    **dict.fromkeys(("1", "true", "yes", "on", "closed"), True),
    **dict.fromkeys(("0", "false", "no", "off", "open"), False),
}
_UNLIMITED = {"inf": ("pmax", "qmax", "vmax", *RATINGS), "-inf": ("pmin", "qmin", "vmin")}


def read(path: Path) -> NetworkData:
    source = printable(str(path))
    texts = {} if path.is_dir() else {source: read_text(path)}
    name = path.resolve().name if path.is_dir() else path.stem
    if not texts or len({s.kind for s in find_sheets(texts[source], source)[0]} - {"gen"}) < 2:
        texts = {printable(str(file)): read_text(file) for file in _companions(path)} or texts
        name = _TABLE_WORD.sub("", name).strip(" _-.") or path.resolve().parent.name
    return parse_tables(texts, source, name)


def _companions(path: Path) -> list[Path]:
    """Return the files whose names differ only in saying bus, branch or gen."""
    try:
        files = sorted((path if path.is_dir() else path.parent).iterdir())
    except OSError as error:
        raise InputError(f"{printable(str(path))} cannot be read: {error.strerror}.") from None

    def family(file: Path) -> str:
        return _TABLE_WORD.sub("*", file.name.lower())

    named = [file for file in files if _TABLE_WORD.search(file.stem) and file.is_file()]
    if path.is_dir():
        return [file for file in named if file.suffix.lower() in (".csv", ".tsv")]
    return [file for file in named if family(file) == family(path)]


def parse_tables(texts: Mapping[str, str], source: str, name: str = "network") -> NetworkData:
    sheets: dict[str, Sheet] = {}
    bases: list[Row] = []
    for label, text in texts.items():
        found, base_rows = find_sheets(text, label)
        bases += base_rows
        for sheet in found:
            earlier = sheets.setdefault(sheet.kind, sheet)
            if earlier is not sheet:
                raise InputError(f"{sheet.header.place}: this is a second {sheet.kind} table.")
    for kind, columns in (("bus", "bus and type"), ("branch", "from and to")):
        if kind not in sheets:
            raise InputError(
                f"{source}: there is no {kind} table, with the columns {columns}. Put both tables "
                "in one file, or in bus.csv and branch.csv side by side."
            )
    return _Tables(sheets, bases).network(source, name)


class _Tables:
    def __init__(self, sheets: dict[str, Sheet], bases: list[Row]) -> None:
        self.sheets = sheets
        self.matpower = sheets["bus"].has_matpower_header
        values = {number(row.cells[0], f"{row.place}, base_mva") for row in bases}
        if len(values) > 1 or any(value <= 0 for value in values):
            raise InputError(f"{bases[-1].place}: base_mva must be one positive number.")
        self.base = values.pop() if values else _DEFAULT_BASE
        self.notes = [] if bases else ["No base_mva row is given, so the base is 100 MVA."]
        self.notes += [
            f"Ignored {sheet.kind} columns: {printable(', '.join(sheet.unknown), 200)}."
            for sheet in sheets.values()
            if sheet.unknown
        ]
        self.base_kv: dict[int, Fraction] = {}

    def network(self, source: str, name: str) -> NetworkData:
        places: dict[str, list[str]] = {"bus": [], "gen": [], "branch": []}
        elements: dict[str, list[dict[str, Any]]] = {"bus": [], "gen": [], "branch": []}

        def add(kind: str, row: Row, element: dict[str, Any]) -> None:
            elements[kind].append(element)
            places[kind].append(row.place)

        for row in self.sheets["bus"].rows:
            values = self.values(self.sheets["bus"], row)
            output = {key: values.pop(key) for key in COLUMNS["gen"][1:] if key in values}
            self.base_kv[values["bus"]] = values.get("base_kv", ZERO)
            if any(output.values()) if values["type"] == "pq" else output:
                held = {"bus": values["bus"], "vg": values.get("vm", 1)}
                add("gen", row, self.generator(held | output))
            add("bus", row, self.bus(values))
        for kind, build in (("gen", self.generator), ("branch", self.branch)):
            for row in self.sheets[kind].rows if kind in self.sheets else ():
                add(kind, row, build(self.values(self.sheets[kind], row)))
        with located(source, places):
            return NetworkData(
                elements["bus"], elements["branch"], elements["gen"],
                base_mva=self.base, name=name, notes=self.notes,
            )  # fmt: skip

    def values(self, sheet: Sheet, row: Row) -> dict[str, Any]:
        """Return the filled cells of a row, in per unit."""
        values: dict[str, Any] = {}
        for name in sorted(sheet.columns, key=COLUMNS[sheet.kind].index):
            text = sheet.text(row, name)
            place = f"{row.place}, column {printable(sheet.text(sheet.header, name), 40)}"
            if name == "type":
                values[name] = _word(_TYPES, text, place, "PQ, PV, slack or isolated, or 1 to 4")
            elif name in ("bus", "from_bus", "to_bus"):
                value = number(text, place)
                if value.denominator != 1:
                    raise InputError(f"{place}: a bus number must be a whole number.")
                values[name] = value.numerator
            elif not text or name in _UNLIMITED.get(text.lower(), ()):
                continue
            elif name == "name":
                values[name] = text
            elif name == "in_service":
                values[name] = _word(_STATUSES, text, place, "1 or 0")
            else:
                values[name] = number(text, place) * self.scale(sheet, name, values, place)
        return values

    def scale(self, sheet: Sheet, name: str, values: dict[str, Any], place: str) -> Fraction:
        unit = sheet.columns[name][1]
        if unit.startswith("ohm"):
            kilovolts = self.base_kv.get(values["to_bus"])
            if not kilovolts:
                raise InputError(f"{place}: ohms need a bus {values['to_bus']} with a base_kv.")
            return self.base / kilovolts**2
        if name not in (*ACTIVE, *REACTIVE, *RATINGS) or unit == "pu":
            return Fraction(1)
        if not unit and not self.matpower:
            usual = "mw" if name in ACTIVE else "mvar" if name in REACTIVE else "mva"
            raise InputError(
                f"{sheet.header.place}: column {name} has no unit. Call it {name}_{usual} or "
                f"{name}_pu."
            )
        return 1 / self.base / (1000 if unit.startswith("k") else 1)

    def bus(self, values: dict[str, Any]) -> dict[str, Any]:
        for kind in "pq":
            impedance, current = values.pop(f"{kind}z", ZERO), values.pop(f"{kind}i", ZERO)
            values[f"zip_{kind}"] = impedance, current, 1 - impedance - current
        values["id"] = values.pop("bus")
        return values

    def generator(self, values: dict[str, Any]) -> dict[str, Any]:
        if any(f"c{power}" in values for power in range(3)):
            values["cost"] = [values.pop(f"c{k}", ZERO) * self.base**k for k in range(3)]
        return values

    def branch(self, values: dict[str, Any]) -> dict[str, Any]:
        """Drop MATPOWER's marks of no limit."""
        low, high = values.pop("angle_min_deg", -360), values.pop("angle_max_deg", 360)
        if low or high:
            values["angle_min_deg"] = low if low > -360 else None
            values["angle_max_deg"] = high if high < 360 else None
        return {name: value for name, value in values.items() if value or name not in RATINGS}


def _word(meanings: Mapping[str, Any], text: str, place: str, allowed: str) -> Any:
    word = re.sub(r"[.,]0+$", "", text[:100].lower())
    if word not in meanings:
        raise InputError(f"{place}: {printable(text, 30)!r} is not {allowed}.")
    return meanings[word]
