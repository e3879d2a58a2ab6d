"""Voltage sources and current sources."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from algpf.grid.formats.opendss.engine import Record
from algpf.grid.model.elements import ONE
from algpf.grid.model.load_curves import Phasors
from algpf.grid.model.phases import GROUND, SOURCE, Injection, Link, Node, Supply
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable

_STEPS = {"positive": -360, "zero": 0, "negative": 360}  # degrees, over all phases
_CONSTANT_CURRENT = ((ONE, 1),), ((ONE, 1),)
_OPEN = 1e-11  # siemens; the engine leaves 1e-12 at an open conductor
_TO_GROUND = np.outer([1, -1], [1, -1])
_IN_SERIES = np.outer([1, -1, -1], [1, -1, -1])  # the current is Y (V1 - V2 - E)


def voltage_sources(
    records: list[Record], nodes: list[Node], found: Record
) -> tuple[Supply, list[Link]]:
    """Add the nodes behind each source's impedance, which becomes a link like any other.

    The first source is the main one. V is its voltage, and the others keep their ratio to that.
    """
    main, held, phasors, links = records[0], list[int](), list[complex](), []
    if float(main["frequency"]) != found["frequency"]:
        raise InputError(
            f"{main['name']} is at {main['frequency']} Hz, and the solution at "
            f"{found['frequency']:g}. Begin the script with: set defaultbasefrequency="
            f"{main['frequency']}"
        )
    if not (voltage := _per_unit(main, found)) > 0 or GROUND in main["nodes"][: main["phases"]]:
        raise InputError(f"{main['name']} needs a positive voltage, and each phase on a node.")
    for source in records:
        count, name = source["phases"], printable(source["name"])
        behind = tuple(range(len(nodes), len(nodes) + count))
        bus = "source" if name == SOURCE else name
        nodes += [Node(bus, k + 1, _phase_kv(source), "source") for k in range(count)]
        held += behind
        size = _per_unit(source, found) / voltage
        phasors += [cmath.rect(size, math.radians(angle)) for angle in _angles(source)]
        links.append(_impedance(source, behind))
    terminals, others = main["nodes"][: main["phases"]], main["nodes"][main["phases"] :]
    return Supply(tuple(held), tuple(phasors), voltage, terminals, {*others} == {GROUND}), links


def _impedance(source: Record, behind: tuple[int, ...]) -> Link:
    count, name, admittance = source["phases"], printable(source["name"]), _admittance(source)
    first, second = source["nodes"][:count], source["nodes"][count:]
    if {*second} == {GROUND}:
        return Link(name, (*first, *behind), np.kron(_TO_GROUND, admittance), count, count)
    return Link(name, (*first, *second, *behind), np.kron(_IN_SERIES, admittance), count, count)


def _admittance(source: Record) -> Phasors:
    count = source["phases"]
    admittance = source["admittance"].reshape(2 * count, 2 * count).T[:count, :count]
    return np.where(abs(admittance) > _OPEN, admittance, 0)


def _phase_kv(source: Record) -> float:
    count = source["phases"]
    if (kv := float(source["basekv"])) <= 0:
        raise InputError(f"{source['name']} needs a positive basekv.")
    return kv / (2 * math.sin(math.pi / count) if count > 1 else 1)


def _per_unit(source: Record, found: Record) -> float:
    """A source at another frequency is a short circuit. One with a shape tells by its currents."""
    if float(source["frequency"]) != found["frequency"]:
        return 0.0
    if found["hour"] is None or not (source["daily"] or source["yearly"] or source["duty"]):
        return float(source["pu"])
    count, volts = source["phases"], np.append(found["voltages"], 0)[list(source["nodes"])]
    drops = np.linalg.pinv(_admittance(source)) @ source["currents"][:count]
    inner = volts[:count] - volts[count:] - drops
    closed = next((k for k in range(count) if k not in source["open"]), 0)
    return round(float(abs(inner[closed])) / (1e3 * _phase_kv(source)), 10)


def _angles(source: Record) -> list[float]:
    count, step = source["phases"], _STEPS[source["sequence"]]
    return [float(source["angle"]) + step * k / count for k in range(count)]


def current_sources(records: list[Record], nodes: Sequence[Node], found: Record) -> list[Injection]:
    """Return those at the solution's frequency. The engine tells each one's present amperes."""
    sources = []
    for source in records:
        count, ends = source["phases"], source["nodes"]
        amperes = float(f"{abs(source['currents'][0]):.13g}")
        if amperes and float(source["frequency"]) == found["frequency"]:
            kv, legs = nodes[max(ends)].kv, tuple(zip(ends[:count], ends[count:], strict=True))
            kva = math.copysign(count * amperes * kv, -float(source["amps"]))
            each = Injection(
                *(source["name"], legs, kva, 0.0, kv, _CONSTANT_CURRENT),
                generates=True,
                angles=tuple(_angles(source)),
            )
            sources += _on_closed_legs(each, source)
    return sources


def _on_closed_legs(each: Injection, source: Record) -> list[Injection]:
    legs = tuple(leg for k, leg in enumerate(each.legs) if k not in source["open"])
    return [each.with_legs(legs)] if legs else []


def controlled_source(source: Record) -> list[Injection]:
    """In a power flow, a VCCS supplies its rated current in phase with each voltage."""
    count, kw = source["phases"], float(source["prated"]) * float(source["ppct"]) / 1e5
    kv = float(source["vrated"]) / (1e3 * math.sqrt(3) if count == 3 else 1e3)
    legs = tuple((node, GROUND) for node in source["nodes"][:count])
    each = Injection(source["name"], legs, -kw, 0.0, kv, _CONSTANT_CURRENT, generates=True)
    return _on_closed_legs(each, source)
