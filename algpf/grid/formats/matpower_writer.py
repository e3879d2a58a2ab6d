"""Write a network as a MATPOWER version 2 case that reads back to the same rationals."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from fractions import Fraction

from algpf.grid.formats import matpower_controls, matpower_stand_ins
from algpf.grid.formats.matpower_models import entries_of, model_lines, with_stand_ins
from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import (
    BUS_TYPES,
    CONSTANT_POWER,
    ONE,
    ZERO,
    Branch,
    Bus,
    Cost,
    Generator,
)
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import MAX_DIGITS
from algpf.runtime.text import printable

_HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "gencost": "model startup shutdown n figures",
    "bus_zip": "Pz Pi Pp Qz Qi Qp",
    "bus_law": "bus_i reactive share exponent",
    "bus_added": "bus_i",
    "branch_ampacity": "row from_share to_share from_g to_g from_b to_b",
    **matpower_controls.HEADINGS,
    **matpower_stand_ins.HEADINGS,
}
_DOUBLE_DIGITS = 300  # MATLAB must be able to hold both parts of a quotient

Entry = Fraction | int | str


def writing_notes(network: NetworkData) -> list[str]:
    """Say where MATPOWER will see something other than this network."""
    notes = []
    if _offset(network):
        notes.append("MATPOWER has no bus 0, so every bus number is raised by 1 (mpc.bus_offset).")
    if not all(bus.is_constant_power for bus in network.all_buses):
        field = "bus_law" if any(b.law_p or b.law_q for b in network.all_buses) else "bus_zip"
        notes.append(f"MATPOWER ignores mpc.{field}, and will treat every load as constant power.")
    if any(branch.ampacity for branch in network.all_branches):
        notes.append("MATPOWER ignores mpc.branch_ampacity, and takes current ratings as MVA.")
    if network.joined:
        notes.append("For MATPOWER, branches of no impedance have x = 1e-7 (mpc.branch_tie).")
    if network.regulations:
        notes.append(
            "MATPOWER ignores mpc.gen_regulation, and holds each generator's own bus at its Vg."
        )
    if network.has_models or network.zip_ranges:
        notes.append(
            "MATPOWER ignores mpc.load_models. The bus table holds what each model draws at its "
            "bus's Vm, which gives MATPOWER this base case and no other."
        )
    return notes


def matpower_text(network: NetworkData, name: str = "network") -> str:
    if network.devices:
        network.refuse_devices("A MATPOWER file")
    rows = _Rows(network.base_mva, _offset(network))
    entries = entries_of(network)
    buses, lines_written, given = matpower_stand_ins.solvable(
        network, with_stand_ins(network.all_buses, entries)
    )
    generators = network.all_generators
    function = re.sub(r"\W", "_", name, flags=re.ASCII)
    lines = [
        f"function mpc = {function if function[:1].isalpha() else 'case_' + function}",
        f"% Written by algpf from {printable(network.name)}.",
        *(f"% Note: {printable(note)}" for note in (*network.notes, *writing_notes(network))),
        "mpc.version = '2';",
        f"mpc.baseMVA = {_spell(network.base_mva)};",
        *(["mpc.bus_offset = 1;"] if rows.offset else []),
        *_table("bus", map(rows.bus, buses)),
        *_table("gen", map(rows.generator, generators)),
        *_table("branch", map(rows.branch, lines_written)),
    ]
    costs = [generator.cost for generator in generators]
    if any(generator.reactive_cost for generator in generators):
        costs += [generator.reactive_cost for generator in generators]
    if any(costs):
        figures = [rows.cost(cost) for cost in costs]
        width = max(5, *map(len, figures))
        lines += _table("gencost", (row + [0] * (width - len(row)) for row in figures))
    if any(shares != CONSTANT_POWER for bus in buses for shares in (bus.zip_p, bus.zip_q)):
        lines += _table("bus_zip", (bus.zip_p + bus.zip_q for bus in buses))
    if laws := [row for bus in buses for row in rows.laws(bus)]:
        lines += _table("bus_law", laws)
    if added := [[bus.id + rows.offset] for bus in buses if bus.added]:
        lines += _table("bus_added", added)
    branches = enumerate(network.all_branches, 1)
    if rated := [[row, *astuple(each.ampacity)] for row, each in branches if each.ampacity]:
        lines += _table("branch_ampacity", rated)
    lines += [line for name, table in given.items() for line in _table(name, table)]
    if controls := matpower_controls.control_tables(network, rows.offset):
        lines += ["", f"mpc.controls_version = {matpower_controls.VERSION};"]
        lines += [line for name, table in controls.items() for line in _table(name, table)]
    if any(bus.name for bus in buses):
        quoted = (printable(bus.name).replace("'", "''") for bus in buses)
        lines += ["", "mpc.bus_name = {", *(f"\t'{text}';" for text in quoted), "};"]
    return "\n".join([*lines, *model_lines(entries)]) + "\n"


def _offset(network: NetworkData) -> int:
    return int(any(bus.id == 0 for bus in network.all_buses))


def _table(name: str, rows: Iterable[Sequence[Entry]]) -> list[str]:
    body = ["\t" + "\t".join(map(_spell, row)) + ";" for row in rows]
    return ["", "%\t" + _HEADINGS[name].replace(" ", "\t"), f"mpc.{name} = [", *body, "];"]


def _spell(value: Entry) -> str:
    """Return a decimal if there is one, and otherwise a quotient, which MATLAB evaluates."""
    if not isinstance(value, Fraction):
        return str(value)
    top, bottom = value.numerator, value.denominator
    if max(abs(top), bottom).bit_length() > 3 * MAX_DIGITS:
        raise InputError("the network holds a number with too many digits for a case file.")
    if bottom == 1:
        return str(top)
    sign = "-" * (top < 0)
    if 10 ** bottom.bit_length() % bottom == 0:
        places = next(k for k in range(bottom.bit_length() + 1) if 10**k % bottom == 0)
        if places < MAX_DIGITS // 2:
            digits = str(abs(top) * 10**places // bottom).rjust(places + 1, "0")
            return f"{sign}{digits[:-places]}.{digits[-places:]}"
    excess = max(len(str(abs(top))), len(str(bottom))) - _DOUBLE_DIGITS
    scale = f"e-{excess}" if excess > 0 else ""
    return f"{top}{scale}/{bottom}{scale}"


class _Rows:
    def __init__(self, base: Fraction, offset: int) -> None:
        self.base = base
        self.offset = offset

    def power(self, value: Fraction | None, unlimited: Entry = 0) -> Entry:
        return unlimited if value is None else value * self.base

    def bus(self, bus: Bus) -> list[Entry]:
        return [
            bus.id + self.offset, BUS_TYPES.index(bus.type) + 1,
            *map(self.power, (bus.pd, bus.qd, bus.gs, bus.bs)),
            bus.area, bus.vm, bus.va_deg, bus.base_kv, bus.zone,
            "Inf" if bus.vmax is None else bus.vmax, bus.vmin or 0,
        ]  # fmt: skip

    def laws(self, bus: Bus) -> list[list[Entry]]:
        laws = enumerate((bus.law_p or (), bus.law_q or ()))
        return [[bus.id + self.offset, reactive, *pair] for reactive, law in laws for pair in law]

    def generator(self, g: Generator) -> list[Entry]:
        return [
            g.bus + self.offset, self.power(g.pg), self.power(g.qg),
            self.power(g.qmax, "Inf"), self.power(g.qmin, "-Inf"), g.vg,
            self.base if g.base_mva is None else g.base_mva, int(g.in_service),
            self.power(g.pmax, "Inf"), self.power(g.pmin, "-Inf"), *[0] * 11,
        ]  # fmt: skip

    def branch(self, b: Branch) -> list[Entry]:
        return [
            b.from_bus + self.offset, b.to_bus + self.offset, b.r, b.x, b.b,
            *map(self.power, (b.rate_a, b.rate_b, b.rate_c)),
            ZERO if b.tap == ONE and not b.shift_deg else b.tap, b.shift_deg, int(b.in_service),
            -360 if b.angle_min_deg is None else b.angle_min_deg,
            360 if b.angle_max_deg is None else b.angle_max_deg,
        ]  # fmt: skip

    def cost(self, cost: Cost | None) -> list[Entry]:
        if cost is None:
            return [2, 0, 0, 0]
        if cost.points:
            pairs = (figure for x, y in cost.points for figure in (x * self.base, y))
            return [1, cost.startup, cost.shutdown, len(cost.points), *pairs]
        scaled = [c / self.base**power for power, c in enumerate(cost.coefficients)]
        return [2, cost.startup, cost.shutdown, len(scaled), *reversed(scaled)]
