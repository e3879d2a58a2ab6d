"""A network's exact data, checked: what is in service, the types of buses, and the islands."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self, TypeVar

from algpf.grid.model.elements import (
    ZERO,
    Branch,
    Bus,
    Element,
    ElementError,
    Generator,
    Table,
    as_element,
)
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact

if TYPE_CHECKING:
    import networkx as nx

Fields = Mapping[str, Any]


class NetworkData:
    """The tables of a `Network`, and what follows from them alone."""

    name: str
    base_mva: Fraction
    notes: tuple[str, ...]
    all_buses: tuple[Bus, ...]
    all_branches: tuple[Branch, ...]
    all_generators: tuple[Generator, ...]
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    generators: tuple[Generator, ...]
    index: Mapping[int, int]  # bus number -> position in `buses`
    pq: tuple[int, ...]
    pv: tuple[int, ...]
    slacks: tuple[int, ...]
    islands: tuple[tuple[int, ...], ...]
    _generators_at: dict[int, list[Generator]]
    _reference: dict[int, int]

    def __init__(
        self,
        buses: Iterable[Bus | Fields],
        branches: Iterable[Branch | Fields],
        generators: Iterable[Generator | Fields] = (),
        *,
        base_mva: float | Fraction | str = 100,
        name: str = "network",
        notes: Iterable[str] = (),
    ) -> None:
        base = exact(base_mva, "base_mva")
        if base <= 0:
            raise InputError("the MVA base must be positive.")
        given = _elements(Generator, generators, "gen")
        all_buses, implied = _split_shorthand(buses, {generator.bus for generator in given})
        vars(self).update(
            name=str(name),
            base_mva=base,
            all_buses=all_buses,
            all_branches=_elements(Branch, branches, "branch"),
            all_generators=given + implied,
        )
        self._check_references()
        self._select_in_service()
        own_notes = self._assign_types() + self._find_islands() + self._check_setpoints()
        if any(branch.shift_deg % 90 for branch in self.branches):
            own_notes.append("Phase shifts are rounded to rational points of the unit circle.")
        vars(self)["notes"] = tuple(dict.fromkeys([*notes, *own_notes]))

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some of the constructor's arguments changed."""
        arguments: dict[str, Any] = {
            "buses": self.all_buses,
            "branches": self.all_branches,
            "generators": self.all_generators,
            "base_mva": self.base_mva,
            "name": self.name,
            "notes": self.notes,
        }
        return type(self)(**(arguments | changes))

    def bus(self, number: int) -> Bus:
        """Return the in-service bus with this number."""
        if number not in self.index:
            raise InputError(f"{self.name} has no bus {number} in service.")
        return self.buses[self.index[number]]

    def generators_at(self, number: int) -> tuple[Generator, ...]:
        return tuple(self._generators_at.get(number, ()))

    def generation(self, number: int) -> tuple[Fraction, Fraction]:
        """Return the scheduled active and reactive output of all generators at a bus."""
        here = self._generators_at.get(number, ())
        if len(here) == 1:  # most are, and fractions are slow
            return here[0].pg, here[0].qg
        return sum((g.pg for g in here), ZERO), sum((g.qg for g in here), ZERO)

    def setpoint(self, number: int) -> Fraction:
        """Return the voltage magnitude held at a PV or slack bus: that of its last generator."""
        return self._generators_at[number][-1].vg

    def reference(self, number: int) -> Bus:
        """Return the first slack of a bus's island. The equations put it at angle zero."""
        return self.bus(self._reference[number])

    @property
    def is_radial(self) -> bool:
        """Whether each island is a tree with one slack. Parallel branches count as one."""
        pairs = {frozenset((branch.from_bus, branch.to_bus)) for branch in self.branches}
        trees = len(pairs) == len(self.buses) - len(self.islands)
        return trees and len(self.slacks) == len(self.islands)

    def graph(self) -> nx.Graph[int]:
        """Return the simple graph of what is in service, with bus numbers as nodes."""
        import networkx as nx

        graph: nx.Graph[int] = nx.Graph()
        graph.add_nodes_from((bus.id, {"type": bus.type}) for bus in self.buses)
        graph.add_edges_from((branch.from_bus, branch.to_bus) for branch in self.branches)
        return graph

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Network is immutable; use with_values() or replace().")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Network is immutable.")

    def _data(self) -> tuple[object, ...]:
        return self.base_mva, self.all_buses, self.all_branches, self.all_generators

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NetworkData) and self._data() == other._data()

    def __hash__(self) -> int:
        return hash(self._data())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"index": dict(self.index)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, index=MappingProxyType(state["index"]))

    def __repr__(self) -> str:
        return (
            f"<Network {self.name!r}: {len(self.buses)} buses ({len(self.pq)} PQ, "
            f"{len(self.pv)} PV, {len(self.slacks)} slack), {len(self.branches)} branches>"
        )

    def _check_references(self) -> None:
        known: set[int] = set()
        for row, bus in enumerate(self.all_buses):
            if bus.id in known:
                raise ElementError(f"bus {bus.id} is listed twice.", "bus", row)
            known.add(bus.id)
        for row, branch in enumerate(self.all_branches):
            for verb, end in (("starts", branch.from_bus), ("ends", branch.to_bus)):
                if end not in known:
                    message = f"{branch.label} {verb} at bus {end}, which is not in the bus table."
                    raise ElementError(message, "branch", row)
        for row, generator in enumerate(self.all_generators):
            if generator.bus not in known:
                message = f"a generator is at bus {generator.bus}, which is not in the bus table."
                raise ElementError(message, "gen", row)

    def _select_in_service(self) -> None:
        buses = tuple(bus for bus in self.all_buses if bus.type != "isolated")
        if not buses:
            raise InputError("the network has no bus in service.")
        index = {bus.id: position for position, bus in enumerate(buses)}
        branches = []
        for row, branch in enumerate(self.all_branches):
            if not (branch.in_service and branch.from_bus in index and branch.to_bus in index):
                continue
            if branch.from_bus == branch.to_bus:
                raise ElementError(f"{branch.label} joins a bus to itself.", "branch", row)
            if not (branch.r or branch.x):
                message = f"{branch.label} has zero impedance. Set r or x, or merge its two buses."
                raise ElementError(message, "branch", row)
            branches.append(branch)
        generators = tuple(g for g in self.all_generators if g.in_service and g.bus in index)
        generators_at: dict[int, list[Generator]] = {}
        for generator in generators:
            generators_at.setdefault(generator.bus, []).append(generator)
        vars(self).update(
            buses=buses,
            index=MappingProxyType(index),
            branches=tuple(branches),
            generators=generators,
            _generators_at=generators_at,
        )

    def _assign_types(self) -> list[str]:
        """Apply the rules of MATPOWER's `bustypes`."""
        notes = []
        buses = list(self.buses)
        for position, bus in enumerate(buses):
            if bus.type != "pq" and bus.id not in self._generators_at:
                buses[position] = replace(bus, type="pq")
                if bus.type == "slack":
                    notes.append(f"Slack bus {bus.id} has no generator in service, so it is PQ.")
        if not any(bus.type == "slack" for bus in buses):
            first = next((bus for bus in buses if bus.type == "pv"), None)
            if first is not None:
                buses[self.index[first.id]] = replace(first, type="slack")
                notes.append(f"There is no slack bus, so the first PV bus, {first.id}, is used.")
        vars(self).update(
            buses=tuple(buses),
            pq=tuple(bus.id for bus in buses if bus.type == "pq"),
            pv=tuple(bus.id for bus in buses if bus.type == "pv"),
            slacks=tuple(bus.id for bus in buses if bus.type == "slack"),
        )
        return notes

    def _find_islands(self) -> list[str]:
        neighbours: dict[int, list[int]] = {number: [] for number in self.index}
        for branch in self.branches:
            neighbours[branch.from_bus].append(branch.to_bus)
            neighbours[branch.to_bus].append(branch.from_bus)
        reference: dict[int, int] = {}
        islands = []
        for root in (*self.slacks, *self.index):
            if root in reference:
                continue
            reference[root] = root
            island = [root]
            for number in island:
                for neighbour in neighbours[number]:
                    if neighbour not in reference:
                        reference[neighbour] = root
                        island.append(neighbour)
            island.sort(key=self.index.__getitem__)
            if self.bus(root).type != "slack":
                raise self._no_slack(island)
            islands.append(tuple(island))
        vars(self).update(islands=tuple(islands), _reference=reference)
        if any((self.bus(n).va_deg - self.reference(n).va_deg) % 90 for n in self.slacks):
            return ["Angles between slack buses are rounded to rational points of the unit circle."]
        return []

    def _no_slack(self, island: list[int]) -> ElementError:
        members = set(island)
        rows = [row for row, bus in enumerate(self.all_buses) if bus.id in members]
        place = f"the island of bus{'es' if len(island) > 1 else ''} {listed(island)}"
        for row in rows:
            if self.all_buses[row].type == "slack":
                number = self.all_buses[row].id
                message = f"{place} has no slack: bus {number} has no generator in service."
                return ElementError(message, "bus", row)
        message = f"{place} has no slack bus. Give it one, connect it, or mark it isolated."
        return ElementError(message, "bus", rows[0])

    def _check_setpoints(self) -> list[str]:
        disputed = []
        for number in (*self.slacks, *self.pv):
            here = self._generators_at[number]
            if here[-1].vg <= 0:
                message = f"the voltage set-point at bus {number} must be positive."
                raise ElementError(message, "gen", self.all_generators.index(here[-1]))
            if any(generator.vg != here[-1].vg for generator in here[:-1]):
                disputed.append(number)
        note = f"Generators at bus {listed(disputed)} have different set-points"
        return [f"{note}; the last one counts."] if disputed else []


AnyNetwork = TypeVar("AnyNetwork", bound=NetworkData)


def listed(items: Sequence[object]) -> str:
    return ", ".join(map(str, items[:6])) + (", ..." if len(items) > 6 else "")


def _elements(kind: type[Element], items: Iterable[object], table: Table) -> tuple[Element, ...]:
    elements = []
    for row, item in enumerate(items):
        try:
            elements.append(as_element(kind, item))
        except InputError as error:
            message = f"{kind.__name__.lower()} entry {row + 1}: {error}"
            raise ElementError(message, table, row) from None
    return tuple(elements)


def _split_shorthand(
    items: Iterable[Bus | Fields], supplied: set[int]
) -> tuple[tuple[Bus, ...], tuple[Generator, ...]]:
    """Separate the buses from the generators that their dictionaries imply."""
    plain: list[object] = []
    shorthand: dict[int, dict[str, Any]] = {}
    for row, item in enumerate(items):
        if isinstance(item, Mapping):
            shorthand[row] = {key: item[key] for key in ("pg", "qg", "vg") if key in item}
            item = {key: value for key, value in item.items() if key not in shorthand[row]}
        plain.append(item)
    buses = _elements(Bus, plain, "bus")
    generators = []
    for row, given in shorthand.items():
        bus = buses[row]
        if given or (bus.type in ("pv", "slack") and bus.id not in supplied):
            try:
                generators.append(as_element(Generator, {"bus": bus.id, "vg": bus.vm} | given))
            except InputError as error:
                raise ElementError(f"bus {bus.id}: {error}", "bus", row) from None
    return buses, tuple(generators)
