"""PYPOWER's case dictionaries, with the extra columns that pandapower puts in them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

from algpf.grid.formats.matlab.values import Cell, Entry, Matrix, Value, from_float
from algpf.grid.formats.matpower_tables import network_from_fields
from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import ZERO
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact

_TABLES = (
    "baseMVA",
    "bus",
    "gen",
    "branch",
    "gencost",
    "dcline",
    "bus_zip",
    "bus_law",
    "bus_offset",
)
# pandapower 3 keeps these either as keys of their own, or in these columns of `branch`.
_BRANCH_EXTRAS = {
    "branch_r_asym": 21,
    "branch_x_asym": 22,
    "branch_g": 23,
    "branch_g_asym": 24,
    "branch_b_asym": 25,
}
_PANDAPOWER_BUS_COLUMNS = 18
_decimal = lru_cache(maxsize=4096)(from_float)


def convert(
    case: Mapping[str, Any],
    source: str = "the case dictionary",
    name: str = "network",
    notes: tuple[str, ...] = (),
) -> NetworkData:
    fields: dict[str, Value] = {}
    for key, value in case.items():
        if key in _TABLES or key in _BRANCH_EXTRAS:
            fields[key] = _matrix(value, f"{source}, {key}")
        elif key == "version":
            fields[key] = str(value).removesuffix(".0")
        elif key == "bus_name" and hasattr(value, "__iter__"):
            fields[key] = Cell(tuple(map(str, value)))
        elif key != "internal" and not _is_empty(value):
            fields[str(key)] = "present"
    extras = _take_extras(fields, source)
    _pandapower_buses(fields, "internal" in case)
    network = network_from_fields(fields, source, name, notes)
    return _with_extras(network, extras, source) if extras else network


def _is_empty(value: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return not value
    return value is None or getattr(value, "size", None) == 0


def _matrix(value: Any, place: str) -> Matrix:
    rows = value.to_numpy() if hasattr(value, "to_numpy") else value
    rows = rows.tolist() if hasattr(rows, "tolist") else rows
    rows = list(rows) if isinstance(rows, list | tuple) else [rows]
    if rows and not hasattr(rows[0], "__len__"):
        rows = [rows]
    for number, row in enumerate(rows, 1):
        if isinstance(row, str) or not hasattr(row, "__len__") or len(row) != len(rows[0]):
            raise InputError(f"{place} row {number}: it is not a row of numbers like the first.")
    table = [[_entry(x, place, number) for x in row] for number, row in enumerate(rows, 1)]
    return Matrix(table if table and table[0] else [])


def _entry(value: Any, place: str, row: int) -> Entry:
    if isinstance(value, complex) and not value.imag:
        value = value.real
    if isinstance(value, float):
        return _decimal(float(value))
    return exact(value, f"{place} row {row}")


def _take_extras(fields: dict[str, Value], source: str) -> dict[str, list[Fraction]]:
    branches = fields.get("branch")
    rows = branches.rows if isinstance(branches, Matrix) else []
    extras = {}
    for key, column in _BRANCH_EXTRAS.items():
        given = fields.pop(key, None)
        if isinstance(given, Matrix):
            values = given.entries()
        else:
            values = [row[column] for row in rows if len(row) > max(_BRANCH_EXTRAS.values())]
        if not any(values):
            continue
        if len(values) != len(rows):
            raise InputError(
                f"{source}: {key} has {len(values)} entries for {len(rows)} branches, so they "
                "cannot be matched. Pass the pandapower network itself."
            )
        extras[key] = [exact(value, f"{source}, {key}") for value in values]
    return extras


def _pandapower_buses(fields: dict[str, Value], from_pandapower: bool) -> None:
    """pandapower marks a missing limit with NaN, and keeps ZIP shares in columns 14 to 18."""
    buses = fields.get("bus")
    if not (isinstance(buses, Matrix) and from_pandapower):
        return
    for row in buses.rows:
        for column, unlimited in ((11, math.inf), (12, ZERO)):
            if column < len(row) and row[column] != row[column]:
                row[column] = unlimited
    if buses.shape[1] == _PANDAPOWER_BUS_COLUMNS and "bus_zip" not in fields:
        rows: list[list[Any]] = buses.rows
        fields["bus_zip"] = Matrix(
            [[r[14], r[13], 1 - r[14] - r[13], r[17], r[16], 1 - r[17] - r[16]] for r in rows]
        )


def _with_extras(
    network: NetworkData, extras: dict[str, list[Fraction]], source: str
) -> NetworkData:
    """Move a branch's conductance, and what its two ends do not share, to the buses: exactly."""
    buses = {bus.id: bus for bus in network.all_buses}
    for row, branch in enumerate(network.all_branches):
        ends = network.leader(branch.from_bus), network.leader(branch.to_bus)
        if not (branch.in_service and {*ends} <= network.index.keys()):
            continue
        r, x, g, g_far, b_far = (extras[k][row] if k in extras else ZERO for k in _BRANCH_EXTRAS)
        if r or x:
            raise InputError(
                f"{source}: {branch.label} has a different impedance in each direction, which "
                "the model cannot hold."
            )
        near, far = buses[branch.from_bus], buses[branch.to_bus]
        buses[near.id] = replace(near, gs=near.gs + g / 2 / branch.tap**2)
        buses[far.id] = replace(far, gs=far.gs + (g + g_far) / 2, bs=far.bs + b_far / 2)
    note = "Shunt conductances of branches, and uneven charging, are counted as bus shunts."
    return network.replace(buses=buses.values(), notes=(*network.notes, note))
