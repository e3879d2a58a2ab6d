"""Which devices stand where: as a user placed them, or as a DYR file matches the generators."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from algpf.algebra.polynomials.parsing import shorten
from algpf.grid.formats.psse.dyr import FIRST_DATUM, ModelRecord, Source
from algpf.grid.machines.devices import DEVICES
from algpf.grid.machines.standard_models import IDENTIFIERS, MODELS, NEEDS, SOURCES, defaults_of
from algpf.grid.model.elements import Generator
from algpf.grid.network import Network
from algpf.runtime.assurance import WARNING
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable, some

Placement = Mapping[str, tuple[int, ...]]
"""The buses of each kind of device."""

_ROLES = ("source", *NEEDS, "load")


@dataclass(frozen=True)
class Unit:
    """A device, or a machine with its controllers, which replaces `generators`.

    Its names end in `tag`. `places` has each of its kinds, with where the data for it come from.
    """

    bus: int
    tag: str
    places: Mapping[str, str]
    data: Mapping[str, Fraction]
    generators: tuple[Generator, ...]

    @property
    def kind(self) -> str:
        return next(iter(self.places))

    @property
    def is_converter(self) -> bool:
        return self.kind in MODELS and MODELS[self.kind].role == "converter"

    def name(self, plain: str) -> str:
        """Return the name in the model. A digit is kept apart from the bus number, as in T1_2."""
        return f"{plain}{'_' * plain[-1].isdigit()}{self.tag}"


def place(network: Network, devices: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
    """Check where devices go. "all" means every generator, or every load at a PQ bus."""
    placed: dict[str, tuple[int, ...]] = {}
    taken: dict[tuple[int, str], str] = {}
    for kind, where in devices.items():
        if kind not in DEVICES and kind not in MODELS:
            known = ", ".join([*DEVICES, *MODELS])
            raise InputError(f"unknown device {shorten(str(kind))}. There are {known}.")
        role = _role(kind)
        if isinstance(where, str) and where == "all":
            loads = (bus.id for bus in network.buses if bus.type == "pq" and (bus.pd or bus.qd))
            where = loads if role == "load" else dict.fromkeys(g.bus for g in network.generators)
        placed[kind] = tuple(where) if isinstance(where, Iterable) else (where,)
        for number in placed[kind]:
            if not hasattr(number, "__index__") or isinstance(number, bool):
                raise InputError(f'the buses of {kind} must be a list of numbers, or "all".')
            network.bus(number)
            if role != "load" and not network.generators_at(number):
                raise InputError(f"bus {number} has no generator for the {kind} model to replace.")
            if (number, role) in taken:
                raise InputError(f"bus {number} is given two {role}s.")
            taken[number, role] = kind
    for (number, role), kind in taken.items():
        if role in NEEDS and not any(number in placed.get(other, ()) for other in NEEDS[role]):
            first, *others = NEEDS[role]
            instead = f", or else {', '.join(others)}" if others else ""
            raise InputError(
                f"{kind} at bus {number} needs a {first} {MODELS[first].role} there{instead}."
            )
    return placed


def placed_units(network: Network, placement: Placement) -> list[Unit]:
    """Return a unit for each load device, and one for all the generators of a bus."""
    kinds: dict[tuple[int, bool], list[str]] = defaultdict(list)
    for kind, buses in placement.items():
        for number in buses:
            kinds[number, _role(kind) != "load"].append(kind)
    units = []
    for (number, is_source), own in kinds.items():
        own.sort(key=lambda kind: _ROLES.index(_role(kind)))
        generators = network.generators_at(number) if is_source else ()
        if own[0] in DEVICES:
            data = {name: Fraction(value) for name, value in DEVICES[own[0]].defaults.items()}
        else:
            data = defaults_of(own) | {"MVA": rating(network, generators)}
        places = {kind: f"{network.name}, {kind} at bus {number}" for kind in own}
        units.append(Unit(number, str(number), places, data, generators))
    return units


def rating(network: Network, generators: Iterable[Generator]) -> Fraction:
    return sum((each.base_mva or network.base_mva for each in generators), Fraction(0))


def recorded_units(
    network: Network,
    records: Sequence[ModelRecord],
    sources: Sequence[Source],
    leave_out: Collection[str],
) -> tuple[list[Unit], list[str]]:
    """Match records with generators. Without `sources`, those of a bus are 1, 2, ... in order."""
    records, notes = _known(records, leave_out)
    machines: dict[tuple[int, str], dict[str, ModelRecord]] = defaultdict(dict)
    for each in records:
        role = _role(each.model)
        if (first := machines[each.machine].setdefault(role, each)) is not each:
            role, place = MODELS[first.model].role, first.record.place
            raise each.record.error(f"this generator has its {role} already, from {place}.")
    units, counts, seen = list[Unit](), Counter(g.bus for g in network.generators), Counter[int]()
    remarks: dict[str, list[str]] = defaultdict(list)
    for row, generator in enumerate(network.all_generators):
        seen[generator.bus] += 1
        source = sources[row] if row < len(sources) else Source(str(seen[generator.bus]))
        own, bus = machines.pop((generator.bus, source.name), {}), network.leader(generator.bus)
        label = f"{generator.bus} {printable(source.name)!r}"
        if not generator.in_service or bus not in network.index:
            remarks["idle"] += [label] * bool(own)
        elif "source" not in own:
            remarks["static"].append(label)
        else:
            is_plain = counts[bus] == 1
            tag = f"{generator.bus}" + f"_{re.sub('[^A-Z0-9]', '_', source.name)}" * (not is_plain)
            unit, remarked = _recorded_unit(network, generator, source, tag, own)
            if any(other.tag == tag for other in units):
                raise own["source"].record.error("two generators of this bus have this name.")
            units.append(unit)
            for remark in remarked:
                remarks[remark].append(label)
    remarks["absent"] = [f"{bus} {printable(name)!r}" for bus, name in machines]
    if not units:
        raise InputError(
            f"{network.name}: no generator in service has a machine model in the dynamic data. "
            "Check that the two files belong together, and that their machines' names agree."
        )
    return units, notes + [_REMARKS[k].format(some(v)) for k, v in remarks.items() if v]


_REMARKS = {
    "idle": "Left out, as their generators are out of service: the models of {}.",
    "absent": WARNING + "Left out, as the case has no such generators: the models of {}.",
    "static": WARNING + "These generators have no machine model, and keep that of the power flow, "
    "in which a slack is an infinite bus: {}.",
    "unexcited": "Left out, as GENCLS has no field winding: the exciters of {}.",
    "ungoverned": "Left out, as GENCLS with H = 0 is an infinite bus: the governors of {}.",
    **{
        role: f"{WARNING}Left out, as they have no {' or '.join(able[:3])} or the like to act on: "
        f"the {role}s of {{}}."
        for role, able in NEEDS.items()
    },
    "reactance": WARNING + "The case has no source reactance for the GENCLS of {}, so Xp is 0.3 "
    "unless it is set, as in --set Xp1=0.25.",
    "transformer": WARNING + "Left out: the step-up transformers in the generator data of {}.",
}


def _known(
    records: Sequence[ModelRecord], leave_out: Collection[str]
) -> tuple[list[ModelRecord], list[str]]:
    """Leave out the models that were asked for, and refuse any other that is unknown."""
    asked, counts = {str(name).upper() for name in leave_out}, Counter(r.model for r in records)
    if strangers := sorted(asked - {"UNKNOWN", *counts}):
        raise InputError(f"--leave-out: the dynamic data have no {shorten(strangers[0])} model.")
    unknown = [name for name in counts if name not in MODELS]
    left = [n for n in counts if n in asked or (n in unknown and "UNKNOWN" in asked)]
    if refused := [name for name in unknown if name not in left]:
        first = next(each.record for each in records if each.model == refused[0])
        raise first.error(
            f"there is no model {', '.join(f'{name} ({counts[name]} records)' for name in refused)}"
            f". There are {', '.join(MODELS)}. To go on without one, add --leave-out "
            f"{refused[0]}, or --leave-out unknown for all."
        )
    note = f"{WARNING}Left out, as asked: {', '.join(f'{counts[n]} {n}' for n in left)}."
    return [each for each in records if each.model not in left], [note] * bool(left)


def _recorded_unit(
    network: Network, generator: Generator, source: Source, tag: str, own: dict[str, ModelRecord]
) -> tuple[Unit, list[str]]:
    machine, remarks = own["source"], ["transformer"] * source.has_transformer
    if generator.bus in network.joined and network.joined[generator.bus].ratio != 1:
        raise machine.record.error(
            "this bus is merged into another through an ideal transformer. Give that an impedance."
        )
    if machine.model == "GENCLS" and "exciter" in own:
        del own["exciter"]
        remarks.append("unexcited")
    data = defaults_of([machine.model]) | {"MVA": rating(network, [generator])}
    data |= _data_of(machine)
    if machine.model == "GENCLS" and not data["H"] and "governor" in own:
        del own["governor"]
        remarks.append("ungoverned")
    places = {machine.model: machine.record.place}
    for role in (role for role in NEEDS if role in own):
        if any(able in places for able in NEEDS[role]):
            places[own[role].model] = own[role].record.place
            data |= _data_of(own[role])
        else:
            remarks.append(role)
    data["Ra"] = source.resistance or Fraction(0)
    if machine.model == "GENCLS":
        data["Xp"] = data["Xp"] if source.reactance is None else source.reactance
        remarks += ["reactance"] * (source.reactance is None)
    data = {name: data[name] for name in (*defaults_of(list(places)), "MVA")}
    return Unit(network.leader(generator.bus), tag, places, data, (generator,)), remarks


def _data_of(each: ModelRecord) -> dict[str, Fraction]:
    names, count = MODELS[each.model].examples, len(each.record.fields) - FIRST_DATUM
    if count != len(names):
        raise each.record.error(
            f"{each.model} has {len(names)} numbers ({', '.join(names)}), but this record has "
            f"{max(count, 0)}. Check for a missing slash or a decimal comma."
        )
    return {
        name: Fraction(0) if name in IDENTIFIERS else each.record.number(k, None)
        for k, name in enumerate(names, FIRST_DATUM)
    }


def _role(kind: str) -> str:
    if kind in MODELS:
        return "source" if MODELS[kind].role in SOURCES else MODELS[kind].role
    return "source" if DEVICES[kind].is_source else "load"
