"""From the sections of a RAW file to a network."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from algpf.grid.formats.loads import with_load
from algpf.grid.formats.places import located
from algpf.grid.formats.psse.records import RawFile, Record, parse_raw
from algpf.grid.formats.psse.transformers import transformers
from algpf.grid.model.admittance import Complex
from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import BUS_TYPES, ZERO, Branch, Bus, Generator
from algpf.runtime.text import printable, read_text

_NOT_HELD = (
    "two-terminal DC line", "VSC DC line", "multi-terminal DC line", "FACTS device", "GNE device",
    "induction machine", "substation",
)  # fmt: skip
_REMARKS = {
    "controlled": "Left out: the automatic control of {} transformer(s), which keep their ratios.",
    "switched": "Left out: the automatic control of {} switched shunt(s), which stay at BINIT.",
    "remote": "Left out: remote voltage control by {} generator(s), which hold their own bus.",
    "wind": "Left out: the power factor mode (WMOD) of {} generator(s), which keep QT and QB.",
    "uncorrected": "Left out: the missing impedance correction table of {} transformer(s).",
    "corrected": "Impedance correction tables are applied to {} transformer(s).",
    "rounded": "Square roots in the data of {} transformer(s) are rounded to about 16 digits.",
    "star": "{} star point(s) of three-winding transformers are numbered after the last bus.",
    "ends": "Magnetizing admittances and line shunts of {} branch(es) are counted as bus shunts.",
    "distributed": "Distributed generation at {} load(s) is counted as negative load.",
    "unregulated": "{} generator(s) at load buses inject their PG and QG.",
}


def read(path: Path) -> NetworkData:
    return parse_psse(read_text(path), printable(str(path)), path.stem)


def parse_psse(text: str, source: str = "the case", name: str = "network") -> NetworkData:
    raw = parse_raw(text, source)
    draft = _Draft(raw)
    notes = [_REMARKS[kind].format(count) for kind, count in sorted(draft.remarks.items()) if count]
    notes += [
        f"Left out: the {section} data, from {raw.sections[section][0].place}."
        for section in _NOT_HELD
        if raw.sections[section]
    ]
    with located(source, draft.places):
        buses = [draft.finished(bus) for bus in draft.buses]
        return NetworkData(
            buses, draft.branches, draft.generators, base_mva=raw.base_mva, name=name, notes=notes
        )


class _Draft:
    def __init__(self, raw: RawFile) -> None:
        self.raw = raw
        self.places: dict[str, list[str]] = {"bus": [], "gen": [], "branch": []}
        self.remarks: Counter[str] = Counter()
        self.buses: list[Bus] = []
        self.generators: list[Generator] = []
        self.branches: list[Branch] = []
        self.by_number: dict[int, Bus] = {}
        self.shunts: dict[int, Complex] = defaultdict(Complex)
        self.loads: dict[int, list[Complex]] = {}
        for section, add in (
            ("bus", self.add_bus),
            ("load", self.add_load),
            ("fixed shunt", self.add_fixed_shunt),
            ("switched shunt", self.add_switched_shunt),
            ("generator", self.add_generator),
            ("branch", self.add_line),
            ("switching device", self.add_switch),
        ):
            for record in raw.sections[section]:
                add(record)
        self.add_transformers()

    def bus_of(self, record: Record, position: int) -> Bus:
        number = abs(record.integer(position, None))  # a minus sign marks the metered end
        if number not in self.by_number:
            raise record.error(f"bus {number} is not in the bus data.")
        return self.by_number[number]

    def power(self, record: Record, position: int, default: int = 0) -> Fraction:
        return record.number(position, default) / self.raw.base_mva

    def add_bus(self, record: Record) -> None:
        if record.integer(0, None) < 1:
            raise record.error("a bus number must be positive.")
        bus = Bus(
            record.integer(0),
            BUS_TYPES[record.code(3, "the bus type IDE", range(1, 5)) - 1],
            vm=record.number(7, 1),
            va_deg=record.number(8),
            vmax=record.number(9, Fraction(11, 10)),
            vmin=record.number(10, Fraction(9, 10)) or None,
            base_kv=record.number(2),
            area=record.number(4, 1),
            zone=record.number(5, 1),
            name=record.text(1),
        )
        self.buses.append(bus)
        self.places["bus"].append(record.place)
        self.by_number[bus.id] = bus

    def add_load(self, record: Record) -> None:
        bus = self.bus_of(record, 0)
        if not record.code(2, "the status", range(2)):
            return
        power, current, admittance = (
            Complex(self.power(record, k), self.power(record, k + 1)) for k in (5, 7, 9)
        )
        if self.raw.version > 33 and record.integer(16):
            distributed = Complex(self.power(record, 14), self.power(record, 15))
            self.remarks["distributed"] += bool(distributed)
            power -= distributed
        parts = admittance.conjugate(), current, power  # YQ is negative for an inductive load
        earlier = self.loads.get(bus.id, [Complex()] * 3)
        self.loads[bus.id] = [a + b for a, b in zip(earlier, parts, strict=True)]

    def add_fixed_shunt(self, record: Record) -> None:
        bus = self.bus_of(record, 0)
        if record.code(2, "the status", range(2)):
            self.shunts[bus.id] += Complex(self.power(record, 3), self.power(record, 4))

    def add_switched_shunt(self, record: Record) -> None:
        bus = self.bus_of(record, 0)
        mode, status, initial = (2, 4, 11) if self.raw.version == 35 else (1, 3, 9)
        if record.code(status, "the status", range(2)):
            self.shunts[bus.id] += Complex(ZERO, self.power(record, initial))
            self.remarks["switched"] += record.integer(mode, 1) != 0

    def add_generator(self, record: Record) -> None:
        bus = self.bus_of(record, 0)
        newest = int(self.raw.version == 35)  # it puts NREG before MBASE, and BASLOD after PB
        machine_base = record.number(8 + newest, self.raw.base_mva)
        generator = Generator(
            bus.id,
            pg=self.power(record, 2),
            qg=self.power(record, 3),
            vg=record.number(6, 1),
            pmin=self.power(record, 17 + newest, -9999),
            pmax=self.power(record, 16 + newest, 9999),
            qmin=self.power(record, 5, -9999),
            qmax=self.power(record, 4, 9999),
            base_mva=None if machine_base == self.raw.base_mva else machine_base,
            in_service=bool(record.code(14 + newest, "the status", range(2))),
        )
        if generator.in_service:
            self.remarks["remote"] += bus.type == "pv" and record.integer(7) not in (0, bus.id)
            self.remarks["wind"] += record.integer(26 + 2 * newest) > 1
            self.remarks["unregulated"] += bus.type == "pq"
        self.generators.append(generator)
        self.places["gen"].append(record.place)

    def add_line(self, record: Record) -> None:
        rates, shunts = (6, 9) if self.raw.version == 33 else (7, 19)
        series = record.number(3), record.number(4, None), record.number(5)
        ends = self.add_branch(record, series, rates, shunts + 4)
        admittances = [
            Complex(record.number(k), record.number(k + 1)) for k in (shunts, shunts + 2)
        ]
        if self.branches[-1].in_service and all(end.type != "isolated" for end in ends):
            for end, admittance in zip(ends, admittances, strict=True):
                self.shunts[end.id] += admittance
            self.remarks["ends"] += any(admittances)

    def add_switch(self, record: Record) -> None:
        self.add_branch(record, (ZERO, record.number(3, Fraction(1, 10000)), ZERO), 4, 16)

    def add_branch(
        self, record: Record, series: tuple[Fraction, Fraction, Fraction], rates: int, status: int
    ) -> tuple[Bus, Bus]:
        ends = self.bus_of(record, 0), self.bus_of(record, 1)
        a, b, c = (self.power(record, rates + k) or None for k in range(3))
        closed = record.code(status, "the status", range(3)) != 0  # 2 is a switch stuck closed
        self.branches.append(
            Branch(ends[0].id, ends[1].id, *series, rate_a=a, rate_b=b, rate_c=c, in_service=closed)
        )
        self.places["branch"].append(record.place)
        return ends

    def add_transformers(self) -> None:
        for item in transformers(self.raw, self.bus_of, max(self.by_number, default=0) + 1):
            self.branches += item.branches
            self.places["branch"] += [item.record.place] * len(item.branches)
            self.remarks.update(item.remarks)
            if item.star is not None:
                self.buses.append(item.star)
                self.places["bus"].append(item.record.place)
                self.remarks["star"] += 1
            if item.magnetizing:
                self.shunts[self.bus_of(item.record, 0).id] += item.magnetizing
                self.remarks["ends"] += 1

    def finished(self, bus: Bus) -> Bus:
        if shunt := self.shunts.get(bus.id):
            bus = replace(bus, gs=shunt.real, bs=shunt.imag)
        if parts := self.loads.get(bus.id):
            bus = with_load(bus, [part.real for part in parts], [part.imag for part in parts])
        return bus
