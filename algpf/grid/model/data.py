"""A network's exact data, checked: what is in service and supplied, and the types of buses."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self, TypeVar

from algpf.graphs.connectivity import joined
from algpf.grid.model.elements import (
    BUS_TYPES,
    ONE,
    ZERO,
    Branch,
    Bus,
    Definition,
    ElementError,
    Generator,
)
from algpf.grid.model.regulation import Regulation, regulations_of
from algpf.grid.model.rows import Fields, check_references, elements_of, split_shorthand
from algpf.grid.model.ties import (
    Joint,
    find_joints,
    is_tie,
    joined_buses,
    joined_generators,
    referred_branch,
    tie_notes,
)
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact
from algpf.runtime.text import some

if TYPE_CHECKING:
    import networkx as nx

    from algpf.grid.model.areas import AreaLoad
    from algpf.grid.model.closed_form import ModelLoad, ZipRange
    from algpf.grid.model.devices.base import Device
    from algpf.grid.model.phases import FeederData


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
    unsupplied: tuple[int, ...]  # buses in service that no slack reaches
    joined: dict[int, Joint]  # buses that ties of zero impedance make one with another
    branch_rows: tuple[int, ...]  # where each of `branches` is in `all_branches`
    definitions: tuple[Definition, ...] = ()
    models: tuple[ModelLoad, ...] = ()
    zip_ranges: tuple[ZipRange, ...] = ()
    areas: tuple[AreaLoad, ...] = ()
    devices: tuple[Device, ...] = ()
    regulations: tuple[Regulation, ...] = ()  # of voltages from other buses
    follows_controls: bool = False  # whether taps and switched shunts act
    phases: FeederData | None = None  # a three-phase feeder's, in place of the tables
    _derived_notes: list[str]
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
        definitions: Iterable[Definition] = (),
        models: Iterable[ModelLoad] = (),
        zip_ranges: Iterable[ZipRange] = (),
        devices: Iterable[Device] = (),
        follows_controls: bool = False,
        areas: Iterable[AreaLoad] = (),
    ) -> None:
        base = exact(base_mva, "base_mva")
        if base <= 0:
            raise InputError("the MVA base must be positive.")
        given = elements_of(Generator, generators, "gen")
        all_buses, implied = split_shorthand(buses, {generator.bus for generator in given})
        vars(self).update(
            name=str(name),
            base_mva=base,
            all_buses=all_buses,
            all_branches=elements_of(Branch, branches, "branch"),
            all_generators=given + implied,
            definitions=tuple(definitions),
            models=tuple(models),
            zip_ranges=tuple(zip_ranges),
            areas=tuple(areas),
            devices=tuple(devices),
            follows_controls=bool(follows_controls),
        )
        check_references(self.all_buses, self.all_branches, self.all_generators)
        self._select(tuple(bus for bus in all_buses if bus.type != "isolated"))
        derived = self._assign_types() + self._leave_out_unsupplied() + self._check_setpoints()
        plants = {bus.id: self._generators_at[bus.id][-1] for bus in self.buses if bus.type == "pv"}
        derived += self._join_tied_buses() + self._index_structure() + self._regulate(plants)
        derived += self._control_notes()
        self._check_models()
        vars(self).update(notes=tuple(dict.fromkeys([*notes, *derived])), _derived_notes=derived)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some of the constructor's arguments changed."""
        arguments: dict[str, Any] = {
            "buses": self.all_buses,
            "branches": self.all_branches,
            "generators": self.all_generators,
            "base_mva": self.base_mva,
            "name": self.name,
            "notes": self.notes,
            "definitions": self.definitions,
            "models": self.models,
            "zip_ranges": self.zip_ranges,
            "areas": self.areas,
            "devices": self.devices,
            "follows_controls": self.follows_controls,
        }
        arguments |= changes
        arguments["buses"] = list(arguments["buses"])
        if len(arguments["buses"]) == len(self.all_buses):  # then the copy derives its own
            arguments["notes"] = [n for n in arguments["notes"] if n not in self._derived_notes]
        return type(self)(**arguments)

    def leader(self, number: int) -> int:
        """Return the bus that stands for this one in `buses`: itself, unless it is joined."""
        return self.joined[number].leader if number in self.joined else number

    def label(self, number: int) -> int | str:
        """Return what results call a bus: its number, or the name of a feeder's node."""
        return number

    def refusal(self, what: str) -> InputError:
        """Return the error for what a three-phase feeder cannot do."""
        return InputError(
            f"{what} needs a balanced network, and {self.name} is a three-phase feeder."
        )

    def require_balanced(self, what: str) -> None:
        if self.phases is not None:
            raise self.refusal(what)

    @property
    def has_exact_relations(self) -> bool:
        """Whether elimination can give its equivalents and boundaries as polynomials."""
        return self.phases is None and not (
            self.has_models or self.devices or self.follows_controls
        )

    @property
    def has_models(self) -> bool:
        """Whether a formula stands for a feeder or an area, on the operating branch only."""
        return bool(self.models or self.areas)

    def refuse_devices(self, what: str) -> None:
        """Stop something that would leave out the user's devices, or the model of an area."""
        names = [each.name for each in self.devices]
        if names := names + [f"the model of {area.name}" for area in self.areas]:
            raise InputError(
                f"{what} has no place for {names[0]}. Devices go with solve --method "
                "newton, margin, boundary, region, qv, hosting and equations."
            )
        if self.follows_controls:
            raise InputError(
                f"{what} has no place for --controls follow on a balanced network. That goes with "
                "solve --method newton, margin, boundary, region, qv, hosting and equivalent."
            )

    def refuse_remote_regulation(self, what: str) -> None:
        if self.regulations:
            raise InputError(
                f"{what} has no place for the remote regulation of bus {self.regulations[0].bus} "
                f"in {self.name}. With --set remote=0, each generator holds its own bus."
            )

    @cached_property
    def remote_plants(self) -> frozenset[int]:
        """The PV buses whose own voltage is not held."""
        return frozenset(n for each in self.regulations for n in each.plants if n != each.bus)

    def number(self, label: Any) -> int:
        """The inverse of `label`, for a user's value."""
        return self.bus(label).id

    def why_absent(self, number: int) -> str:
        if number in self.joined:
            leader = self.leader(number)
            return f"bus {number} is merged into bus {leader}, which stands for both. Name that"
        if number in self.unsupplied:
            return f"bus {number} is left out, as no slack supplies it"
        return f"{self.name} has no bus {number} in service"

    def bus(self, number: int) -> Bus:
        """Return the in-service bus with this number."""
        if number not in self.index:
            raise InputError(f"{self.why_absent(number)}.")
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

    def output_range(self, number: int, letter: str) -> list[Fraction | None]:
        """Return the least and the greatest "p" or "q" of all generators at a bus together."""
        here = self.generators_at(number)
        bounds = ([getattr(unit, letter + side) for unit in here] for side in ("min", "max"))
        return [None if None in each or not each else sum(each, ZERO) for each in bounds]

    def stored_voltage(self, number: int) -> Fraction:
        """Return the magnitude that a bus holds, or else the one that the case gives it."""
        bus = self.bus(self.leader(number))
        if bus.type == "pq" or bus.id in self.remote_plants:
            return bus.vm if bus.vm > 0 else ONE
        return self.setpoint(bus.id)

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
        tables = self.all_buses, self.all_branches, self.all_generators
        acting: list[object] = [*self.devices, *self.regulations, *self.areas]
        if self.follows_controls:
            acting.append(tuple(bus.shunt_controls for bus in self.all_buses))
            acting.append(tuple(branch.tap_control for branch in self.all_branches))
        return self.base_mva, *tables, self.definitions, self.models, *acting

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NetworkData) and self._data() == other._data()

    def __hash__(self) -> int:
        return hash(self._data())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"index": dict(self.index)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, index=MappingProxyType(state["index"]))
        if "joined" not in state:  # pickled by an earlier version
            vars(self)["_derived_notes"] = []
            vars(self).update(vars(self.replace()))

    def __repr__(self) -> str:
        return (
            f"<Network {self.name!r}: {len(self.buses)} buses ({len(self.pq)} PQ, "
            f"{len(self.pv)} PV, {len(self.slacks)} slack), {len(self.branches)} branches>"
        )

    def _check_models(self) -> None:
        ties = (tie for area in self.areas for tie in area.ties)
        for number in (*(load.bus for load in self.models), *ties):
            if number not in self.index:
                raise InputError(f"a model cannot be at bus {number}: {self.why_absent(number)}.")
        for link, area in self.area_links.items():
            if link not in self.branches:
                raise InputError(
                    f"{link.label} is part of the model of {area.name}, and cannot be changed."
                )

    @property
    def area_links(self) -> dict[Branch, AreaLoad]:
        """The branches that stand for no line, each with the area that it belongs to."""
        return {link: area for area in self.areas for link in area.links}

    def _select(self, buses: tuple[Bus, ...]) -> None:
        """Keep these buses, and what is in service among them."""
        if not buses:
            raise InputError("the network has no bus in service.")
        numbers = {bus.id for bus in buses}
        rows = {}
        for row, branch in enumerate(self.all_branches):
            if branch.in_service and branch.from_bus in numbers and branch.to_bus in numbers:
                if branch.from_bus == branch.to_bus:
                    raise ElementError(f"{branch.label} joins a bus to itself.", "branch", row)
                rows[row] = branch
        self._hold(
            buses, rows, [g for g in self.all_generators if g.in_service and g.bus in numbers]
        )

    def _hold(
        self, buses: Sequence[Bus], rows: Mapping[int, Branch], generators: Sequence[Generator]
    ) -> None:
        generators_at: dict[int, list[Generator]] = {}
        for generator in generators:
            generators_at.setdefault(generator.bus, []).append(generator)
        vars(self).update(
            buses=tuple(buses),
            index=MappingProxyType({bus.id: position for position, bus in enumerate(buses)}),
            branches=tuple(rows.values()),
            branch_rows=tuple(rows),
            generators=tuple(generators),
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
        vars(self)["buses"] = tuple(buses)
        return notes

    def _leave_out_unsupplied(self) -> list[str]:
        """Find the first slack of each bus's island, and drop the buses that have none."""
        neighbours: dict[int, list[int]] = {number: [] for number in self.index}
        for branch in self.branches:
            neighbours[branch.from_bus].append(branch.to_bus)
            neighbours[branch.to_bus].append(branch.from_bus)
        reference: dict[int, int] = {}
        for root in (bus.id for bus in self.buses if bus.type == "slack"):
            island = [] if root in reference else [root]
            reference.setdefault(root, root)
            for number in island:
                for neighbour in neighbours[number]:
                    if neighbour not in reference:
                        reference[neighbour] = root
                        island.append(neighbour)
        if not reference:
            raise self._no_slack()
        lost = [bus for bus in self.buses if bus.id not in reference]
        vars(self).update(_reference=reference, unsupplied=tuple(bus.id for bus in lost))
        if not lost:
            return []
        powers = ((b.pd, b.qd, self.generation(b.id)[0]) for b in lost)
        pd, qd, pg = (_shown(sum(column) * self.base_mva) for column in zip(*powers, strict=True))
        self._select(tuple(bus for bus in self.buses if bus.id in reference))
        generation = f", and {pg} MW of generation" * (pg != "0")
        return [
            f"Left out, as no slack supplies them: bus {some(self.unsupplied)}, "
            f"with {pd} MW and {qd} MVAr of load{generation}."
        ]

    def _no_slack(self) -> InputError:
        for row, bus in enumerate(self.all_buses):
            if bus.type == "slack":
                message = f"the network has no slack: bus {bus.id} has no generator in service."
                return ElementError(message, "bus", row)
        return InputError("the network has no slack bus. Give one bus that type.")

    def _check_setpoints(self) -> list[str]:
        disputed = []
        for number in (bus.id for bus in self.buses if bus.type != "pq"):
            here = self._generators_at[number]
            if here[-1].vg <= 0:
                message = f"the voltage set-point at bus {number} must be positive."
                raise ElementError(message, "gen", self.all_generators.index(here[-1]))
            if any(generator.vg != here[-1].vg for generator in here[:-1]):
                disputed.append(number)
        note = f"Generators at bus {some(disputed)} have different set-points"
        return [f"{note}; the last one counts."] if disputed else []

    def _join_tied_buses(self) -> list[str]:
        joints = vars(self)["joined"] = find_joints(self.buses, [*filter(is_tie, self.branches)])
        if not joints:
            return []
        holding = {bus.id: self.setpoint(bus.id) for bus in self.buses if bus.type != "pq"}
        rows = {row: _referred(self.all_branches[row], joints) for row in self.branch_rows}
        inner = [
            rows.pop(row) for row in self.branch_rows if rows[row].from_bus == rows[row].to_bus
        ]
        buses = {bus.id: bus for bus in self.buses}
        notes = tie_notes(buses, self.generators, inner, holding, joints)
        generators = joined_generators(self.generators, holding, joints)
        self._hold(joined_buses(self.buses, inner, joints), rows, generators)
        return notes

    def _index_structure(self) -> list[str]:
        types = {kind: tuple(b.id for b in self.buses if b.type == kind) for kind in BUS_TYPES}
        islands: dict[int, list[int]] = {self._reference[number]: [] for number in types["slack"]}
        for number in self.index:
            islands[self._reference[number]].append(number)
        vars(self).update(
            pq=types["pq"],
            pv=types["pv"],
            slacks=types["slack"],
            islands=tuple(map(tuple, islands.values())),
        )
        notes = []
        if any((self.bus(n).va_deg - self.reference(n).va_deg) % 90 for n in self.slacks):
            notes.append(
                "Angles between slack buses are rounded to rational points of the unit circle."
            )
        turned: tuple[Branch | Joint, ...] = *self.branches, *self.joined.values()
        if any(item.shift_deg % 90 for item in turned):
            notes.append("Phase shifts are rounded to rational points of the unit circle.")
        return notes

    def _control_notes(self) -> list[str]:
        taps = sum(branch.tap_control is not None for branch in self.branches)
        shunts = sum(len(bus.shunt_controls) for bus in self.all_buses)
        counts = {"tap changer(s)": taps, "switched shunt(s)": shunts}
        listed = " and ".join(f"{count} {kind}" for kind, count in counts.items() if count)
        if not self.follows_controls:
            return [f"{listed} are held. With --controls follow they act."] if listed else []
        if not listed:
            return ["The case has no tap changer or switched shunt for --controls follow to move."]
        notes = [f"{listed} follow their controls."]
        if idle := self._idle_controls():
            notes.append(
                f"Held, as their bus is out of service, merged or held by another: {some(idle)}."
            )
        return notes

    def _idle_controls(self) -> list[str]:
        """Only a `Network` lets its controls act, and so only it has any that cannot."""
        return []

    def _regulate(self, units: Mapping[int, Generator]) -> list[str]:
        """Group the PV buses by the bus that they hold. Each has its last generator in `units`."""
        if all(unit.regulated is None for unit in units.values()):
            return []
        graph = joined(self.index, ((branch.from_bus, branch.to_bus) for branch in self.branches))
        setpoints = {number: self.setpoint(number) for number in self.pv}
        found, notes = regulations_of(units, setpoints, self.slacks, self.joined, graph)
        vars(self)["regulations"] = found
        return notes


AnyNetwork = TypeVar("AnyNetwork", bound=NetworkData)


def _referred(branch: Branch, joints: Mapping[int, Joint]) -> Branch:
    ratios = [joints.get(end, Joint(end)).ratio for end in (branch.from_bus, branch.to_bus)]
    if branch.ampacity and ratios != [1, 1]:
        branch = replace(branch, ampacity=branch.ampacity.referred(*ratios))
    return referred_branch(branch, joints)


def _shown(power: Fraction) -> str:
    try:
        return f"{float(power):.6g}"
    except OverflowError:
        return "over 1e308"
