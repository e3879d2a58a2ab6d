"""From the fields of a MATPOWER case, whatever file held them, to a network."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar

from algpf.grid.formats import matpower_controls as controls
from algpf.grid.formats.converters import converter, dc_note, with_converters
from algpf.grid.formats.matlab.values import Cell, Matrix, NonReal, Number, Value
from algpf.grid.formats.matpower_models import FIELDS, models_in, read_entries, with_stand_ins
from algpf.grid.formats.matpower_stand_ins import restore_bus, restore_tie
from algpf.grid.formats.places import at_line, located
from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import (
    BUS_TYPES,
    ZERO,
    Ampacity,
    Branch,
    Bus,
    BusType,
    Cost,
    ElementError,
    Generator,
    Table,
)
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact
from algpf.runtime.text import printable

MAX_COST_DEGREE = 20

_LEAST_COLUMNS = {
    "bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17, "bus_zip": 6, "bus_law": 4,
    "bus_added": 1, "branch_ampacity": 7, "gen_regulation": 3, "branch_control": 9,
    "bus_control": 9, "bus_given": 3, "branch_tie": 1,
}  # fmt: skip
_READ = {
    "version",
    "baseMVA",
    "bus_name",
    "bus_offset",
    "controls_version",
    *FIELDS,
    *_LEAST_COLUMNS,
}
_LABELS_AND_RESULTS = {
    "areas", "gentype", "genfuel", "gen_name", "branch_name", "name", "order", "success", "et",
    "iterations", "f", "x", "om", "mu", "var", "lin", "nle", "nli", "qdc", "nlc", "raw", "cost",
}  # fmt: skip

T = TypeVar("T")


def network_from_fields(
    case: Mapping[str, Value], source: str, name: str, notes: tuple[str, ...] = ()
) -> NetworkData:
    """Build the network; `source` is what errors call the file."""
    tables = {key: _table(case, key, source) for key in _LEAST_COLUMNS}
    places = {key: _places(matrix, key, source) for key, matrix in tables.items()}
    with located(source, {}):
        base, offset = _single(case, "baseMVA"), _single(case, "bus_offset", ZERO)
        if base <= 0:
            raise InputError("baseMVA must be positive.")
        rows = _Rows(base, int(offset), _is_version_2(case, tables["branch"]))
    with located(source, {"gen": places["gencost"]}):
        given, count = _convert(tables["gencost"], "gen", rows.cost), len(tables["gen"].rows)
    if len(given) not in (0, count, 2 * count):
        misfit = f"it has {len(given)} rows and needs {count} or {2 * count}"
        given, notes = [], (*notes, f"Left out: gencost, as {misfit}.")
    costs = _paired(given, count)
    with located(source, places):
        names = _names(case.get("bus_name"), len(tables["bus"].rows))
        buses = _convert(tables["bus"], "bus", rows.bus, names)
        generators = _convert(tables["gen"], "gen", rows.generator, costs)
        branches = _convert(tables["branch"], "branch", rows.branch)
    with located(source, {"bus": places["bus_zip"]}):
        buses = _with_zip(buses, tables["bus_zip"])
    with located(source, {"bus": places["bus_law"]}):
        buses = _with_laws(buses, tables["bus_law"], rows.offset)
    if added := {row[0].real - rows.offset for row in tables["bus_added"].rows}:
        buses = [replace(bus, added=True) if bus.id in added else bus for bus in buses]
    with located(source, {"branch": places["branch_ampacity"]}):
        _convert(tables["branch_ampacity"], "branch", partial(_set_ampacity, branches))
    if _single(case, "controls_version", ZERO) > controls.VERSION:
        raise InputError(f"{source}: its controls_version is too new for this algpf. Upgrade.")
    for key, apply in (
        ("bus_given", partial(restore_bus, buses)),
        ("branch_tie", partial(restore_tie, branches)),
        ("gen_regulation", partial(controls.set_regulation, generators, rows.offset)),
        ("branch_control", partial(controls.set_tap_control, branches, rows.offset)),
        ("bus_control", partial(controls.add_shunt_control, buses, rows.offset, base)),
    ):
        with located(source, {"bus": places[key]}):
            _convert(tables[key], "bus", apply)
    with located(source, {"gen": places["dcline"]}):
        dead = {bus.id for bus in buses if bus.type == "isolated"}
        lines = _convert(tables["dcline"], "gen", rows.dc_line)
        running = [
            k for k, ends in enumerate(lines) if ends and dead.isdisjoint(e.bus for e in ends)
        ]
    buses, generators = with_converters(buses, generators, [e for k in running for e in lines[k]])
    places["gen"] += [places["dcline"][k] for k in running for _ in lines[k]]
    notes += (*dc_note(len(running)), *_left_out(case, tables["gen"], rows.version_2))
    with located(source, places):
        entries = read_entries(case)
        return NetworkData(
            with_stand_ins(buses, entries, -1), branches, generators,
            base_mva=base, name=name, notes=notes,
            models=models_in(entries),
            areas=[entry.area for entry in entries if entry.area],
            definitions=[entry.definition for entry in entries if entry.definition],
            zip_ranges=[entry.zip for entry in entries if entry.zip],
        )  # fmt: skip


def _table(case: Mapping[str, Value], key: str, source: str) -> Matrix:
    if key not in case and key in ("bus", "gen", "branch"):
        raise InputError(f"{source}: the case has no {key} table.")
    matrix = case.get(key, Matrix([]))
    if not isinstance(matrix, Matrix):
        raise InputError(f"{source}: {key} is not a table of numbers.")
    if matrix.rows and matrix.shape[1] < _LEAST_COLUMNS[key]:
        raise InputError(
            f"{_places(matrix, key, source)[0]}: the {key} table has {matrix.shape[1]} columns, "
            f"and needs at least {_LEAST_COLUMNS[key]}."
        )
    for number, row in enumerate(matrix.rows):
        if NonReal in map(type, row):
            place = _places(matrix, key, source)[number]
            raise InputError(f"{place}: the {key} table holds a complex number.")
    return matrix


def _places(matrix: Matrix, key: str, source: str) -> list[str]:
    lines = matrix.lines or [0] * len(matrix.rows)
    return [
        at_line(source, line) if line else f"{source}, {key} row {row}"
        for row, line in enumerate(lines, 1)
    ]


def _single(case: Mapping[str, Value], key: str, default: Fraction | None = None) -> Fraction:
    value = case.get(key)
    if value is None and default is not None:
        return default
    if isinstance(value, Matrix) and value.size == 1 and isinstance(value.rows[0][0], Fraction):
        return value.rows[0][0]
    raise InputError(f"{key} is missing." if value is None else f"{key} must be a finite number.")


def _is_version_2(case: Mapping[str, Value], branches: Matrix) -> bool:
    """In version 1, branch columns 12 and 13 are flows and not angle limits."""
    if "version" not in case:
        return branches.shape[1] != 15
    version = case["version"]
    text = version.strip() if isinstance(version, str) else _single(case, "version")
    if text not in ("1", "2", 1, 2):
        raise InputError("the case's version must be '1' or '2'.")
    return text in ("2", 2)


def _convert(matrix: Matrix, table: Table, convert: Callable[..., T], *more: list[Any]) -> list[T]:
    elements = []
    for number, arguments in enumerate(zip(matrix.rows, *more, strict=True)):
        try:
            elements.append(convert(*arguments))
        except InputError as error:
            raise ElementError(str(error), table, number) from None
    return elements


def _once_for_each_entry(convert: Callable[[Any], T]) -> Callable[[Any], T]:
    """Equal entries of a file are one object, and its identity is far cheaper than its hash."""
    known: dict[int, tuple[Any, T]] = {}

    def remembered(entry: Any) -> T:
        if id(entry) not in known:
            known[id(entry)] = entry, convert(entry)
        return known[id(entry)][1]

    return remembered


class _Rows:
    """Converts single rows. Elements refuse Inf and NaN wherever those have no meaning."""

    def __init__(self, base: Fraction, offset: int, version_2: bool) -> None:
        self.base = base
        self.offset = offset
        self.version_2 = version_2
        self.per_unit = _once_for_each_entry(lambda x: x / base if type(x) is Fraction else x)
        self.rating = _once_for_each_entry(lambda x: self.per_unit(x) or None)
        self.bus_type = _once_for_each_entry(_bus_type)

    def number(self, value: Number) -> int:
        if isinstance(value, float) or value.denominator != 1:
            raise InputError("a bus number must be a whole number.")
        return value.numerator - self.offset

    def bus(self, row: list[Any], name: str) -> Bus:
        pd, qd, gs, bs = map(self.per_unit, row[2:6])
        return Bus(
            self.number(row[0]), self.bus_type(row[1]), pd, qd, gs, bs,
            vm=row[7], va_deg=row[8], vmin=row[12] or None, vmax=row[11],
            base_kv=row[9], area=row[6], zone=row[10], name=name,
        )  # fmt: skip

    def generator(self, row: list[Any], costs: tuple[Cost | None, Cost | None]) -> Generator:
        pg, qg, qmax, qmin, pmax, pmin = map(self.per_unit, row[1:5] + row[8:10])
        machine_base = None if row[6] == self.base or isinstance(row[6], float) else row[6]
        return Generator(
            self.number(row[0]), pg, qg, row[5], pmin, pmax, qmin, qmax, *costs,
            base_mva=machine_base, in_service=_status(row[7]) > 0,
        )  # fmt: skip

    def branch(self, row: list[Any]) -> Branch:
        rate_a, rate_b, rate_c = map(self.rating, row[5:8])
        low = high = None
        if self.version_2 and len(row) >= 13 and (row[11] or row[12]):
            low, high = None if row[11] <= -360 else row[11], None if row[12] >= 360 else row[12]
        return Branch(
            self.number(row[0]), self.number(row[1]), row[2], row[3], row[4], row[8], row[9],
            rate_a, rate_b, rate_c, low, high, bool(_status(row[10])),
        )  # fmt: skip

    def dc_line(self, row: list[Any]) -> list[Generator]:
        """Return the two ends as `toggle_dcline` makes them, or none for a line that is off."""
        if _status(row[2]) <= 0:
            return []
        sent, fixed_loss, share = (exact(row[k], "a DC line's power") for k in (3, 15, 16))
        return [
            converter(
                self.number(row[k]), self.per_unit(power), self.per_unit(row[5 + k]), row[7 + k],
                (self.per_unit(row[11 + 2 * k]), self.per_unit(row[12 + 2 * k])),
            )
            for k, power in enumerate((-sent, sent - fixed_loss - share * sent))
        ]  # fmt: skip

    def cost(self, row: list[Any]) -> Cost:
        model, startup, shutdown, count = row[:4]
        if model not in (1, 2):
            raise InputError("a cost model is 1 (piecewise linear) or 2 (polynomial).")
        per_item = 2 if model == 1 else 1
        if count % 1 != 0 or not 0 <= count <= (len(row) - 4) // per_item:
            raise InputError("the count in column 4 does not fit the cost figures that follow it.")
        values = row[4 : 4 + per_item * int(count)]
        if model == 1:
            points = zip(map(self.per_unit, values[::2]), values[1::2], strict=True)
            return Cost((), tuple(points), startup, shutdown)
        if count > MAX_COST_DEGREE + 1:
            raise InputError(f"a cost's degree is beyond the limit of {MAX_COST_DEGREE}.")
        scaled = tuple(exact(c, "cost") * self.base**k for k, c in enumerate(reversed(values)))
        return Cost(scaled, (), startup, shutdown)


def _status(value: Number) -> Number:
    if isinstance(value, float) and math.isnan(value):
        raise InputError("the status is NaN.")
    return value


def _bus_type(code: Number) -> BusType:
    if code not in (1, 2, 3, 4):
        raise InputError("a bus type is 1 (PQ), 2 (PV), 3 (slack) or 4 (isolated).")
    return BUS_TYPES[int(code) - 1]


def _paired(costs: list[Cost], count: int) -> list[tuple[Cost | None, Cost | None]]:
    """Return the active and the reactive cost of each of `count` generators."""
    given = [cost if cost.coefficients or cost.points else None for cost in costs]
    given += [None] * (2 * count - len(given))
    return list(zip(given[:count], given[count:], strict=True))


def _with_zip(buses: list[Bus], shares: Matrix) -> list[Bus]:
    if not shares.rows:
        return buses
    if len(shares.rows) != len(buses):
        raise ElementError("bus_zip needs one row for each bus.", "bus", 0)

    def apply(row: Any, bus: Bus) -> Bus:
        return replace(bus, zip_p=tuple(row[:3]), zip_q=tuple(row[3:6]))

    return _convert(shares, "bus", apply, buses)


def _with_laws(buses: list[Bus], table: Matrix, offset: int) -> list[Bus]:
    position = {bus.id: k for k, bus in enumerate(buses)} if table.rows else {}
    laws: dict[tuple[int, str], list[tuple[int, Any]]] = {}
    for row, (number, reactive, *pair) in enumerate(table.rows):
        if number.real - offset not in position or reactive not in (0, 1):
            message = (
                "a row of bus_law begins with a bus of the bus table, then 0 for P or 1 for Q."
            )
            raise ElementError(message, "bus", row)
        key = position[int(number.real - offset)], "law_q" if reactive else "law_p"
        laws.setdefault(key, []).append((row, pair[:2]))
    for (k, name), rows in laws.items():
        change: dict[str, Any] = {name: [pair for _, pair in rows]}
        try:
            buses[k] = replace(buses[k], **change)
        except InputError as error:
            raise ElementError(str(error), "bus", rows[0][0]) from None
    return buses


def _set_ampacity(branches: list[Branch], row: list[Any]) -> None:
    if not isinstance(row[0], Fraction) or row[0] % 1 or not 1 <= row[0] <= len(branches):
        raise InputError("a row of branch_ampacity begins with a row of the branch table.")
    branches[int(row[0]) - 1] = replace(branches[int(row[0]) - 1], ampacity=Ampacity(*row[1:7]))


def _names(names: Value | None, count: int) -> list[str]:
    if not isinstance(names, Cell) or len(names.items) != count:
        return [""] * count
    return [name if isinstance(name, str) else "" for name in names.items]


def _left_out(case: Mapping[str, Value], generators: Matrix, version_2: bool) -> tuple[str, ...]:
    """Name what the model cannot hold."""
    notes = []
    others = {
        key: value
        for key, value in case.items()
        if key not in _READ | _LABELS_AND_RESULTS and value not in (Matrix([]), Cell(()), {})
    }
    if others:
        notes.append(f"Left out: the case's field(s) {printable(', '.join(others), 200)}.")
    if version_2 and any(any(row[10:12]) and any(row[12:16]) for row in generators.rows):
        notes.append("Left out: the generators' PQ capability curves.")
    if any(row[9].real < 0 and row[8] == 0 and any(row[3:5]) for row in generators.rows):
        notes.append("Left out: the fixed power factor of dispatchable loads.")
    return tuple(notes)
