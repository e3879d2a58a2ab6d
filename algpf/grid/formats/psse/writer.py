"""A network as a PSS/E RAW file of version 33 or 35, in per unit on the system's base."""

from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction

from algpf.grid.formats.matpower_stand_ins import solvable
from algpf.grid.formats.psse.control_records import switched_shunt, tap_fields
from algpf.grid.formats.psse.records import sections_of
from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import BUS_TYPES, ONE, ZERO, Branch, Bus, Generator
from algpf.grid.model.local_fits import (
    Zip,
    area_note,
    error_notes,
    local_law,
    local_model,
    stored_phasors,
)
from algpf.runtime.errors import InputError
from algpf.runtime.text import some

Fields = Sequence[Fraction | float | str]

_HIGHEST_BUS = 999_997
_UNLIMITED = 99_999  # MW or Mvar
_LEAST_RANGE = 0.001  # Mvar; a machine with QT = QB would hold no voltage
_ID_CHARACTERS = "123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_OWNERS = (1, 1, 0, 1, 0, 1, 0, 1)
_REMARKS = {
    "negative": "Generators at PQ bus {} are written as negative loads, which do not scale.",
    "charging": "The charging of transformer {} is written as a fixed shunt at each end.",
    "uneven": "The taps of transformer {} are spread evenly between its lowest and its highest.",
    "fixed": "A switched shunt at bus {} is written as fixed: its steps fit no record.",
}


def raw_text(network: NetworkData, version: int) -> tuple[str, list[str]]:
    """Return the file, and notes on where it differs from the network."""
    if network.devices:
        network.refuse_devices("A RAW file")
    draft = _Draft(network, version)
    title = network.name.encode("ascii", "replace").decode()
    lines = [
        _record([0, network.base_mva, version, 0, 1, 60]) + " / written by algpf",
        f"Case {' '.join(title.split())[:50]}",
        "Its load models hold at this load level only." if network.has_models else "",
    ]
    if version > 33:
        lines.append("0 / END OF SYSTEM-WIDE DATA")
    for section in sections_of(version):
        lines += [*map(_record, draft.sections[section]), f"0 / END OF {section.upper()} DATA"]
    return "\n".join([*lines, "Q", ""]), draft.notes()


class _Draft:
    def __init__(self, network: NetworkData, version: int) -> None:
        self.network, self.version, self.base = network, version, network.base_mva
        self.sections: dict[str, list[Fields]] = {name: [] for name in sections_of(version)}
        self.remarks: dict[str, list[object]] = {kind: [] for kind in _REMARKS}
        self.counts = Counter[object]()
        self.offset = int(any(bus.id == 0 for bus in network.all_buses))
        buses, branches, _ = solvable(network, network.all_buses)
        self.buses = {bus.id: bus for bus in buses}
        if (highest := max(self.buses)) + self.offset > _HIGHEST_BUS:
            raise InputError(f"RAW has bus numbers up to {_HIGHEST_BUS}, and so no bus {highest}.")
        loads = [local_model(network, load) for load in network.models]
        loads += [local_law(network, bus) for bus in buses if self.needs_fit(bus)]
        self.fits = [(load, load.zip()) for load in loads]
        for bus in buses:
            self.add_bus(bus)
        for load, fit in self.fits:
            self.add_load(load.bus, fit)
        for area in network.areas:
            drawn = area.beyond_links(stored_phasors(network, area.ties), float(area.lam))
            for tie, power in zip(area.ties, drawn.tolist(), strict=True):
                self.add_load(tie, Zip(0, 0, power))
        for generator in network.all_generators:
            self.add_generator(generator)
        for branch in branches:
            self.add_branch(branch)

    def notes(self) -> list[str]:
        network = self.network
        notes = [*error_notes(self.fits, self.base)]
        notes += [area_note(network, area) for area in network.areas]
        notes += [
            _REMARKS[k].format(some(dict.fromkeys(at))) for k, at in self.remarks.items() if at
        ]
        if self.offset:
            notes.append("RAW has no bus 0, so every bus number is raised by 1.")
        if network.joined:
            notes.append("Branches of no impedance have x = 1e-7.")
        branches = network.all_branches
        lacks = {
            "costs": any(unit.cost or unit.reactive_cost for unit in network.all_generators),
            "limits on angles": any(b.angle_min_deg or b.angle_max_deg for b in branches),
            "the shares of current ratings": any(b.ampacity for b in branches),
            "defined parameters": bool(network.definitions),
        }
        if lacking := [what for what, is_given in lacks.items() if is_given]:
            notes.append(f"Left out, as RAW has no place for them: {', '.join(lacking)}.")
        return notes

    def needs_fit(self, bus: Bus) -> bool:
        is_live = self.network.leader(bus.id) in self.network.index
        return is_live and bool(bus.law_p or bus.law_q) and not bus.is_constant_power

    def identifier(self, *place: object) -> str:
        """Return the next of the two-character names of what is at one place."""
        tens, units = divmod(self.counts[place], len(_ID_CHARACTERS))
        if tens > len(_ID_CHARACTERS):
            raise InputError(f"RAW has too few names for each {place[0]} at bus {place[1]}.")
        self.counts[place] += 1
        return (_ID_CHARACTERS[tens - 1] if tens else "") + _ID_CHARACTERS[units]

    def bus_type(self, bus: Bus) -> str:
        """MATPOWER's rules may have changed a type, and PSS/E has no such rules."""
        network = self.network
        if bus.id not in network.index or bus.id in {j.leader for j in network.joined.values()}:
            is_supplied = any(g.bus == bus.id and g.in_service for g in network.all_generators)
            return bus.type if is_supplied or bus.type == "isolated" else "pq"
        return network.bus(bus.id).type

    def add_bus(self, bus: Bus) -> None:
        number, network = bus.id + self.offset, self.network
        name = "".join(c if " " <= c <= "~" and c not in "'\"/," else " " for c in bus.name)[:12]
        vm = network.stored_voltage(bus.id) if bus.id in network.index else bus.vm
        kind, limits = BUS_TYPES.index(self.bus_type(bus)) + 1, [bus.vmax or 9, bus.vmin or 0]
        places = [max(int(bus.area), 1), max(int(bus.zone), 1), 1]
        self.sections["bus"].append(
            [number, name, bus.base_kv, kind, *places, vm, bus.va_deg, *limits, *limits]
        )
        if (bus.pd or bus.qd) and not self.needs_fit(bus):
            shares = zip(bus.zip_p, bus.zip_q, strict=True)
            self.add_load(bus.id, Zip(*(complex(bus.pd * p, bus.qd * q) for p, q in shares)))
        fixed = bus.bs
        for k, control in enumerate(bus.shunt_controls):
            found = switched_shunt(control, self.base, self.offset, self.version)
            if found is None or (k and self.version < 35):  # which first has several at a bus
                self.remarks["fixed"].append(bus.id)
                continue
            named = [self.identifier("switched shunt", bus.id)] if self.version == 35 else []
            self.sections["switched shunt"].append([number, *named, *found.fields])
            fixed -= found.susceptance
        self.add_shunt(bus.id, bus.gs, fixed)

    def add_load(self, bus: int, load: Zip, in_service: bool = True) -> None:
        z, i, p = (complex(part) * float(self.base) for part in load)
        parts = [p.real, p.imag, i.real, i.imag, z.real, -z.imag]  # YQ is positive if capacitive
        area, zone = (max(int(x), 1) for x in (self.buses[bus].area, self.buses[bus].zone))
        head: Fields = [
            bus + self.offset,
            self.identifier("load", bus),
            int(in_service),
            area,
            zone,
        ]
        newer: Fields = [0, 0, 0, ""] if self.version == 35 else []
        self.sections["load"].append([*head, *parts, 1, 1, 0, *newer])

    def add_shunt(self, bus: int, g: Fraction, b: Fraction) -> None:
        if g or b:
            name = self.identifier("fixed shunt", bus)
            self.sections["fixed shunt"].append(
                [bus + self.offset, name, 1, g * self.base, b * self.base]
            )

    def add_generator(self, unit: Generator) -> None:
        if unit.in_service and self.bus_type(self.buses[unit.bus]) == "pq":
            self.add_load(unit.bus, Zip(0, 0, -complex(unit.pg, unit.qg)))
            self.remarks["negative"].append(unit.bus)
            return
        qmax, pmax = (self.limit(x, _UNLIMITED) for x in (unit.qmax, unit.pmax))
        qmin, pmin = (self.limit(x, -_UNLIMITED) for x in (unit.qmin, unit.pmin))
        here = self.network.generators_at(unit.bus)
        setpoint = here[-1].vg if here and unit.in_service else unit.vg
        regulated = 0 if unit.regulated is None else unit.regulated + self.offset
        newer = [0] if self.version == 35 else []
        self.sections["generator"].append([
            unit.bus + self.offset, self.identifier("generator", unit.bus),
            unit.pg * self.base, unit.qg * self.base, qmax + _LEAST_RANGE * (qmax == qmin), qmin,
            setpoint, regulated, *newer, unit.base_mva or self.base, 0, 1, 0, 0, 1,
            int(unit.in_service), 100 * unit.share, pmax, pmin, *newer, *_OWNERS, 0, 1,
        ])  # fmt: skip

    def limit(self, power: Fraction | None, unlimited: float) -> float:
        return unlimited if power is None else float(power * self.base)

    def add_branch(self, branch: Branch) -> None:
        start, end = self.buses[branch.from_bus], self.buses[branch.to_bus]
        name = self.identifier("branch", *sorted((start.id, end.id)))
        rates = [(x or ZERO) * self.base for x in (branch.rate_a, branch.rate_b, branch.rate_c)]
        rates += [ZERO] * (9 if self.version == 35 else 0)
        is_live = branch.in_service and "isolated" not in (start.type, end.type)
        is_line = branch.tap == 1 and not branch.shift_deg and start.base_kv == end.base_kv
        if is_line and branch.tap_control is None:
            titled = [""] if self.version == 35 else []
            self.sections["branch"].append([
                start.id + self.offset, end.id + self.offset, name, branch.r, branch.x, branch.b,
                *titled, *rates, 0, 0, 0, 0, int(is_live), 1, 0, *_OWNERS,
            ])  # fmt: skip
            return
        if branch.tap < 0:
            raise InputError(f"RAW cannot hold the negative tap of {branch.label}.")
        self.sections["transformer"] += self.transformer(branch, name, rates, is_live)
        if branch.b and is_live:
            self.add_shunt(start.id, ZERO, branch.b / 2 / branch.tap**2)
            self.add_shunt(end.id, ZERO, branch.b / 2)
            self.remarks["charging"].append(f"{start.id}-{end.id}")

    def transformer(
        self, branch: Branch, name: str, rates: Fields, is_live: bool
    ) -> Iterator[Fields]:
        """Only the first winding has a tap changer, so one at the to end turns the record round."""
        ends = [branch.from_bus + self.offset, branch.to_bus + self.offset]
        ratios, shift = [branch.tap, ONE], branch.shift_deg
        if branch.tap_control is not None and branch.tap_control.at_to_end:
            ends, ratios, shift = ends[::-1], ratios[::-1], -shift
        control, is_even = tap_fields(branch, self.offset, self.version)
        if not is_even:
            self.remarks["uneven"].append(f"{branch.from_bus}-{branch.to_bus}")
        yield [*ends, 0, name, 1, 1, 1, 0, 0, 2, "", int(is_live), *_OWNERS, ""]
        yield [branch.r, branch.x, self.base]
        yield [ratios[0], 0, shift, *rates, *control, 0, 0, 0, 0]
        yield [ratios[1], 0]


def _record(fields: Fields) -> str:
    return ", ".join(f"'{x}'" if isinstance(x, str) else f"{float(x):z.15g}" for x in fields)
