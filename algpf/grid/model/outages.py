"""Outages as users list them, and the network that each leaves."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

from algpf.graphs.connectivity import components, joined
from algpf.grid.model.data import AnyNetwork, NetworkData
from algpf.grid.model.elements import Branch, Bus, Generator
from algpf.grid.model.groups import rows_between
from algpf.grid.model.parameters import redefined
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable, read_text

OutageList = str | os.PathLike[str] | Iterable[str] | None
"""Text such as "branches,gen3,1-2+4-5", a list of such texts, or a .txt file of them."""

_BRANCH = re.compile(r"([0-9]{1,16})-([0-9]{1,16})(?:_([0-9]{1,6}))?")
_GENERATOR = re.compile(r"gen([0-9]{1,16})(?:_([0-9]{1,6}))?")
_SPELLING = "Write all, branches, generators, or a list such as 1-2,gen3,4-5+4-6."


class Outage(NamedTuple):
    """What is lost at once, by its rows in `all_branches` and `all_generators`.

    On a three-phase feeder they are positions among its links and its injections.
    """

    name: str
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()


class DarkError(InputError):
    """An outage leaves no generator that could be the slack."""


class Place(NamedTuple):
    """The buses of an outage's first branch and first generator."""

    from_bus: int | str | None
    to_bus: int | str | None
    generator_bus: int | str | None


class Losses(NamedTuple):
    """The buses that an outage cuts off, their nominal load, and all generation that is lost."""

    buses: tuple[int | str, ...] = ()
    load_mw: float = 0.0
    generation_mw: float = 0.0


class Elements(NamedTuple):
    """What a network can lose, each by its row, with its name.

    `find` takes a user's word. It returns whether that is a generator, its row and its name.
    """

    branches: Mapping[int, str]
    generators: Mapping[int, str]
    find: Callable[[str], tuple[bool, int, str]]


class Losable(Protocol):
    name: str

    def outage_elements(self) -> Elements: ...


def parse_outages(network: Losable, given: OutageList) -> list[Outage]:
    """Return the outages in the order given, each once."""
    if given is None:
        return []
    elements = network.outage_elements()
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given.endswith(".txt")):
        given = [line.partition("#")[0] for line in read_text(given).splitlines()]
    texts: list[Any] = [given]
    if isinstance(given, Iterable) and not isinstance(given, str):
        texts = list(given)
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"outages are given as text. {_SPELLING}")
    found: dict[tuple[frozenset[int], ...], Outage] = {}
    for word in filter(None, (word.strip() for text in texts for word in text.split(","))):
        listed = []
        if word in ("all", "branches"):
            listed += [Outage(own, (row,)) for row, own in elements.branches.items()]
        if word in ("all", "generators"):
            listed += [Outage(own, (), (row,)) for row, own in elements.generators.items()]
        if word not in ("all", "branches", "generators"):
            listed.append(_together(elements, word))
        for outage in listed:
            found.setdefault((frozenset(outage.branches), frozenset(outage.generators)), outage)
    if not found:
        raise InputError(f"--outages names nothing in {network.name}. {_SPELLING}")
    return list(found.values())


def elements_of(network: NetworkData) -> Elements:
    branches, generators = dict(_branches(network)), dict(_generators(network))
    return Elements(branches, generators, partial(_find, network, branches, generators))


def place_of(network: NetworkData, outage: Outage) -> Place:
    lines = [network.all_branches[row] for row in outage.branches]
    units = [network.all_generators[row].bus for row in outage.generators]
    ends = (lines[0].from_bus, lines[0].to_bus) if lines else (None, None)
    return Place(ends[0], ends[1], units[0] if units else None)


def losses_of(network: NetworkData, outage: Outage, buses: Iterable[int]) -> Losses:
    """Return what is lost in an outage that cuts off these buses."""
    if not (lost := set(buses)) and not outage.generators:
        return Losses()
    load = sum(float(bus.pd) for bus in network.all_buses if bus.id in lost)
    for model in (model for model in network.models if model.bus in lost):
        amounts = zip(model.formula.demand, [1.0, *map(float, model.values)], strict=True)
        load += float(model.size) * sum(share * value for share, value in amounts)
    generation = sum(
        float(unit.pg)
        for row, unit in enumerate(network.all_generators)
        if unit.in_service and (unit.bus in lost or row in outage.generators)
    )
    for area in (area for area in network.areas if area.ties[0] in lost):
        load, generation = load + area.demand * float(area.lam), generation + area.generation
    listed = tuple(bus.id for bus in network.all_buses if bus.id in lost and not bus.added)
    return Losses(listed, load * float(network.base_mva), generation * float(network.base_mva))


def without(network: AnyNetwork, outage: Outage) -> AnyNetwork:
    """Return what an outage leaves. The user's parameters move only what is left."""
    branches, generators = list(network.all_branches), list(network.all_generators)
    for row in outage.branches:
        branches[row] = replace(branches[row], in_service=False)
    for row in outage.generators:
        generators[row] = replace(generators[row], in_service=False)
    holding = {bus.id for bus in network.all_buses if bus.type in ("pv", "slack")}
    if not any(unit.in_service and unit.bus in holding for unit in generators):
        raise DarkError("no slack is left")
    buses = _with_main_slacks(network, branches, generators)
    left = network.replace(
        buses=buses, branches=branches, generators=generators, definitions=(), models=(), areas=()
    )
    if not (network.definitions or network.has_models):
        return left
    return left.replace(
        definitions=redefined(left, network.definitions),
        models=[load for load in network.models if load.bus in left.index],
        areas=[area for area in network.areas if left.index.keys() & area.ties],
    )


def _with_main_slacks(
    network: NetworkData, branches: list[Branch], generators: list[Generator]
) -> list[Bus]:
    """Return the buses, with a slack in the largest part that an outage leaves of each island.

    If that part has none, its first PV bus takes over, and the old slacks are lost with theirs.
    """
    buses = {bus.id: bus for bus in network.all_buses}
    live = [number for number in buses if network.leader(number) in network.index]
    ends = ((each.from_bus, each.to_bus) for each in branches if each.in_service)
    running, known = {unit.bus for unit in generators if unit.in_service}, set(live)
    islands: dict[int, list[tuple[int, ...]]] = {}
    for part in components(joined(live, filter(known.issuperset, ends)), live):
        islands.setdefault(network.reference(network.leader(part[0])).id, []).append(part)
    for slack, parts in islands.items():
        main = set(max(parts, key=lambda part: (len(part), slack in part)))
        plants = [bus for bus in buses.values() if bus.id in main and bus.id in running]
        heirs = [bus for bus in plants if bus.type == "pv"]
        if heirs and not any(bus.type == "slack" or bus.id in network.slacks for bus in plants):
            for bus in (buses[number] for part in parts for number in part):
                if bus.type == "slack" or bus.id in network.slacks:
                    buses[bus.id] = replace(bus, type="pq")
            buses[heirs[0].id] = replace(heirs[0], type="slack")
    return list(buses.values())


def after_outage_ratings(network: AnyNetwork, letter: str) -> tuple[AnyNetwork, int]:
    """Return a network whose ratings are its b or c ones, and how many branches lack those."""
    for load in (load for load in network.models if load.formula.outage_ratings):
        raise InputError(
            f"--outage-rating {letter} cannot reach inside the closed-form load at bus {load.bus}, "
            "which keeps rating a only."
        )
    other = [getattr(branch, f"rate_{letter}") for branch in network.all_branches]
    pairs = list(zip(network.all_branches, other, strict=True))
    lacking = sum(bool(branch.in_service and branch.rate_a and not own) for branch, own in pairs)
    branches = [replace(branch, rate_a=own) if own else branch for branch, own in pairs]
    return network.replace(branches=branches), lacking


def refuse_impedances(network: NetworkData, names: Iterable[str]) -> None:
    """An outage renumbers parallel branches, so the name of an impedance would change meaning."""
    own = {each.name: [name for name, _ in each.rates] for each in network.definitions}
    for name in (inner for outer in names for inner in own.get(outer, [outer])):
        if re.fullmatch(r"[rx][0-9_]+", name):
            raise InputError(f"--outages does not go with an impedance that moves, such as {name}.")


def _numbered(places: list[tuple[int, object, str]]) -> Iterator[tuple[int, str]]:
    """Name each row, with its number if others are at the same place."""
    totals, seen = Counter(place for _, place, _ in places), Counter[object]()
    for row, place, name in places:
        seen[place] += 1
        yield row, name + f"_{seen[place]}" * (totals[place] > 1)


def _branches(network: NetworkData) -> Iterator[tuple[int, str]]:
    rows = [(row, (b.from_bus, b.to_bus), b) for row, b in enumerate(network.all_branches)]
    if links := network.area_links:
        rows = [(row, ends, branch) for row, ends, branch in rows if branch not in links]
    return _numbered(
        [
            (row, frozenset(ends), "{}-{}".format(*ends))
            for row, ends, branch in rows
            if branch.in_service and all(network.leader(end) in network.index for end in ends)
        ]
    )


def _generators(network: NetworkData) -> Iterator[tuple[int, str]]:
    return _numbered(
        [
            (row, unit.bus, f"gen{unit.bus}")
            for row, unit in enumerate(network.all_generators)
            if unit.in_service and network.leader(unit.bus) in network.index
        ]
    )


def _together(elements: Elements, word: str) -> Outage:
    branches, generators = dict[int, str](), dict[int, str]()
    for part in map(str.strip, word.split("+")):
        try:
            is_generator, row, name = elements.find(part)
        except InputError as error:
            raise InputError(f"--outages {printable(word, 60)}: {error}") from None
        (generators if is_generator else branches)[row] = name
    names = [*branches.values(), *generators.values()]
    return Outage("+".join(names), tuple(branches), tuple(generators))


def _find(
    network: NetworkData, branches: dict[int, str], generators: dict[int, str], part: str
) -> tuple[bool, int, str]:
    if line := _BRANCH.fullmatch(part):
        names, rows = branches, rows_between(network, int(line[1]), int(line[2]), line[3])
        rows = [row for row in rows if network.all_branches[row] not in network.area_links]
    elif unit := _GENERATOR.fullmatch(part):
        wanted = f"gen{int(unit[1])}"
        names = generators
        rows = [row for row, name in names.items() if name.partition("_")[0] == wanted]
        rows = rows if unit[2] is None else rows[int(unit[2]) - 1 : int(unit[2])]
    else:
        raise InputError(f"this is no branch or generator. {_SPELLING}")
    if not rows or rows[0] not in names:
        raise InputError(f"{network.name} has no {part} in service.")
    if len(rows) > 1:
        raise InputError(
            f"{part} is ambiguous. Name one of {part}_1 to {part}_{len(rows)}, or join them with +."
        )
    return line is None, rows[0], names[rows[0]]
