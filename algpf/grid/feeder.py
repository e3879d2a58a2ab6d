"""A three-phase feeder as users hold it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self, get_args

from algpf.grid.model import outages, phase_gauges, phase_outages, phase_reduction
from algpf.grid.model.circuit import Circuit
from algpf.grid.model.devices.base import Device
from algpf.grid.model.elements import ONE, Bus
from algpf.grid.model.gauges import CurrentGauge, UnbalanceGauge, VoltageGauge
from algpf.grid.model.grounding import (
    Zone,
    floating_star_points,
    held_star_points,
    ungrounded_zones,
)
from algpf.grid.model.load_curves import Phasors, curve_of
from algpf.grid.model.new_values import new_values
from algpf.grid.model.parameters import Parameter, parse_parameters
from algpf.grid.model.phase_circuit import phase_circuit
from algpf.grid.model.phase_parameters import powers, spelt, with_values
from algpf.grid.model.phases import BASE_KW, Controls, FeederData, Link, LoadLaw, NodeNumber
from algpf.grid.model.set_limits import limit_value
from algpf.grid.model.sharing import Sharing
from algpf.grid.model.snapshot import Snapshot
from algpf.grid.network import Network
from algpf.runtime.assurance import WARNING
from algpf.runtime.errors import InputError
from algpf.runtime.interface import public
from algpf.runtime.numbers import Number
from algpf.runtime.text import printable, some

Fields = Iterable[Mapping[str, Any]]

_LIMITS = {"Vmin": "vmin", "Vmax": "vmax", "loading": "loading", "unbalance": "unbalance"}
_CHOICES = {
    "hold": "Taps and capacitors are held where they settle in the case as given",
    "follow": "Taps and capacitors follow their controls",
    "keep": "Each load keeps its law at every voltage (--load-law keep).",
    "opendss": "Loads turn into impedances outside vminpu and vmaxpu (--load-law opendss).",
}


class Feeder(Network):
    """An unbalanced feeder with a node for each conductor, on a base of 1 MVA.

    `load` reads one from OpenDSS. Its data are `phases`. Studies know a node by its number in
    `buses`, and results by its name, such as "671.2".
    """

    LIMIT_KINDS: ClassVar[tuple[str, ...]] = ("voltage", "line", "unbalance")
    STORES_VOLTAGES: ClassVar[bool] = False

    phases: FeederData

    snapshot: Snapshot | None = None
    """OpenDSS's solution, while this is the feeder as read and ours has not been compared yet."""

    @public
    def __init__(
        self,
        kv: Number,
        lines: Fields,
        loads: Fields = (),
        generators: Fields = (),
        capacitors: Fields = (),
        *,
        voltage: Number = 1,
        name: str = "feeder",
    ) -> None:
        """Build a feeder of one voltage level, with an ideal source where its first line starts.

        A bus is written as in OpenDSS: "b" has phases 1 to 3, and "b.1.3" only those.

        kv: The nominal voltage from line to line.
        lines: Each has `from_bus`, `to_bus`, `z` and perhaps `amps`. `z` is a matrix in ohms, or
            one impedance for each phase, with a `mutual` one between them. It may be 0.
        loads: Each has `name`, `bus`, `kw`, `kvar`, and perhaps `delta` and `law`.
        generators: The same, with the power that each supplies.
        capacitors: Each has `bus` and `kvar`.
        voltage: The source's, in per unit.
        name: What reports call the feeder.
        """
        from algpf.grid.formats.feeder_tables import build

        self._hold_phases(build(name, kv, voltage, lines, loads, generators, capacitors))

    @classmethod
    def of(
        cls, phases: FeederData, devices: Iterable[Device] = (), snapshot: Snapshot | None = None
    ) -> Self:
        """Adopt what a reader has checked already."""
        feeder = object.__new__(cls)
        feeder._hold_phases(phases, devices)
        vars(feeder)["snapshot"] = snapshot
        return feeder

    def _hold_phases(self, phases: FeederData, devices: Iterable[Device] = ()) -> None:
        """Its elements are all in `phases`, so the tables of a balanced network are empty."""
        count, sources = len(phases.nodes), phases.supply.nodes
        index = {k + 1: k for k in range(count)} | {0: count}
        vars(self).update(
            dict.fromkeys(("branches", "all_branches", "generators", "pv", "unsupplied"), ()),
            phases=phases,
            devices=tuple(devices),
            name=phases.name,
            base_mva=ONE,
            definitions=phases.definitions,
            index=index,
            slacks=tuple(k + 1 for k in sources),
            pq=tuple(k + 1 for k in range(count) if k not in sources),
            islands=(tuple(index),),
            joined={},
            _generators_at={},
        )

    @cached_property
    def buses(self) -> tuple[Bus, ...]:  # type: ignore[override]
        """A bus for each node, and last the ground."""
        named = (Bus(k, name=node.name) for k, node in enumerate(self.phases.nodes, 1))
        return *named, Bus(0, name="ground")

    @property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        """The choices that a study has made, and what the reader noticed."""
        phases, notes = self.phases, []
        if phases.regulators or phases.banks or phases.unfollowed:
            notes.append(f"{_CHOICES[phases.controls]} (--controls {phases.controls}).")
        if names := [each.name for each in phases.injections if each.inverter]:
            act = "follow their curves" if phases.controls == "follow" else "keep their output"
            notes.append(f"These inverters {act} (--controls {phases.controls}): {some(names, 4)}.")
        if phases.load_law and self._has_edges:
            notes.append(_CHOICES[phases.load_law])
        if wye := [name for _, names in self._held_star_points for name in names]:
            notes.append(
                f"{WARNING}Nothing but wye loads grounds their part of the feeder: {some(wye, 4)}. "
                "At constant power that has no stable solution, so their star point is held at the "
                "ground. With --load-law opendss it shifts, as in OpenDSS."
            )
        if floating := [name for _, names in self._floating_star_points for name in names]:
            notes.append(
                f"{WARNING}These loads meet at a node that nothing else touches: "
                f"{some(dict.fromkeys(floating), 4)}. At constant power it has no stable voltage, "
                "so it is held at the mean of their other ends. With --load-law opendss it floats."
            )
        return *notes, *phases.notes

    @property
    def is_radial(self) -> bool:
        """Whether its buses form a tree. Links between the same buses count as one."""
        phases = self.phases
        groups = {frozenset(phases.buses_of(e)) for e in phases.links if e.kind != "vsource"}
        return sum(len(group) - 1 for group in groups if group) == len(phases.nodes_by_bus()) - 1

    @property
    def is_smooth(self) -> bool:
        """Whether one system of polynomials holds everywhere."""
        phases = self.phases
        acts = phases.controls == "follow" and phases.has_controls
        bends = phases.load_law == "opendss" and self._has_edges
        is_dispatched = any(each.dispatch_level for each in phases.injections)
        return not (acts or bends or is_dispatched or phases.switching_generators)

    @cached_property
    def _has_edges(self) -> bool:
        return any(curve_of(each).leaves_its_law for each in self.phases.injections)

    @cached_property
    def _ungrounded_zones(self) -> list[Zone]:
        return ungrounded_zones(self.phases)

    @cached_property
    def _ungrounded(self) -> set[str]:
        return {self.phases.nodes[k].bus for zone in self._ungrounded_zones for k in zone.nodes}

    @cached_property
    def _held_star_points(self) -> list[tuple[Link, list[str]]]:
        if self.phases.load_law != "keep":
            return []
        return held_star_points(self.phases, self._ungrounded_zones)

    @cached_property
    def _floating_star_points(self) -> list[tuple[Link, list[str]]]:
        return floating_star_points(self.phases)

    def choosing(self, controls: object, load_law: object, usual: LoadLaw | None = None) -> Self:
        """Return the feeder with these choices where given, and the `usual` law if it has none."""
        for flag, given, kind in (
            ("controls", controls, Controls),
            ("load-law", load_law, LoadLaw),
        ):
            if given is not None and given not in get_args(kind):
                options = " or ".join(get_args(kind))
                raise InputError(f"--{flag} is {options}, not {printable(repr(given), 40)}.")
        if controls == "follow" and self.phases.unfollowed:
            raise InputError(
                f"{self.name}: --controls follow cannot model "
                f"{'; '.join(self.phases.unfollowed[:3])}. Use --controls hold."
            )
        return self.replace(
            controls=controls or self.phases.controls,
            load_law=load_law or self.phases.load_law or usual,
        )

    def replace(self, **changes: Any) -> Self:
        """Return a copy with other `devices`, or with some fields of `phases` changed."""
        devices = changes.pop("devices", self.devices)
        is_as_read = changes.keys() <= {"controls", "load_law", "definitions"} and not devices
        snapshot = self.snapshot if is_as_read else None
        return self.of(replace(self.phases, **changes), devices, snapshot)

    @public
    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with new values of parameters, or of Vmin, Vmax, loading and unbalance."""
        limits = {
            field: limit_value(self, name, values[name], f"--set {name}")
            for name, field in _LIMITS.items()
            if name in values
        }
        if limits.get("unbalance", 0) >= 1:
            raise InputError("--set unbalance is a share, such as 0.02 or 2%.")
        if limits.get("vmin", self.phases.vmin) > limits.get("vmax", self.phases.vmax):
            raise InputError("--set puts Vmin above Vmax. Set both.")
        new = new_values(self, {name: values[name] for name in values if name not in _LIMITS})
        phases = (
            with_values(self.phases, {(p.kind, p.target): new[p] for p in new})
            if new
            else self.phases
        )
        changes: dict[str, Any] = {field: float(bound) for field, bound in limits.items()}
        return self.of(replace(phases, **changes), self.devices, None if new else self.snapshot)

    def label(self, number: int) -> str:
        return self.phases.nodes[number - 1].name if number else "ground"

    def number(self, label: Any) -> int:
        """Return the number of the node with this name."""
        if isinstance(label, NodeNumber):
            return label
        wanted, nodes = str(label).lower(), list(enumerate(self.phases.nodes, 1))
        for number in (k for k, node in nodes if node.name == wanted and node.kind != "source"):
            return number
        own = some(node.name for _, node in nodes if node.bus == wanted.partition(".")[0])
        raise InputError(
            f"{self.name} has no node {printable(wanted, 60)}."
            + f" Name one with its phase: {own}." * bool(own)
        )

    def circuit(
        self,
        parameters: Sequence[Parameter] = (),
        pinned: Sequence[Parameter] = (),
        scale_generation: bool = False,
        switching: bool = False,
        sharing: Sharing = None,
    ) -> Circuit:
        if switching or sharing is not None:
            raise self.refusal("--switch-pv" if switching else "--share-slack")
        return phase_circuit(
            self.phases,
            parameters,
            pinned,
            scale_generation,
            devices=self.devices,
            node_of=self.number,
            ungrounded=self._ungrounded_zones,
            groundings=[link for link, _ in (*self._held_star_points, *self._floating_star_points)],
        )

    def nominal_loads(self) -> list[complex]:
        injections, table = powers(self.phases, ())
        drawn = zip(injections, table[:, 0].tolist(), strict=True)
        motors = (complex(each.kw / BASE_KW) for each in self.phases.motors)
        return [*(power for each, power in drawn if not each.generates), *motors]

    @property
    def generates(self) -> bool:
        return any(each.generates and each.kw for each in self.phases.injections)

    def voltage_gauges(self) -> list[VoltageGauge]:
        return phase_gauges.voltage_gauges(self.phases, self._ungrounded)

    def current_gauges(self) -> list[CurrentGauge]:
        return phase_gauges.current_gauges(self.phases)

    def unbalance_gauges(self) -> list[UnbalanceGauge]:
        return phase_gauges.unbalance_gauges(self.phases)

    def sites(self, given: Sequence[Any]) -> list[int | str]:
        phases, buses = self.phases, _names(given)
        parse_parameters(self, {f"Pin{self.site_name(bus)}" for bus in buses})
        supply = {phases.nodes[k].bus for k in phases.supply.nodes}
        every = (
            node.bus for node in phases.nodes if node.kind == "phase" and node.bus not in supply
        )
        return list(dict.fromkeys(buses or every))

    def site_name(self, bus: int | str) -> str:
        return f"_{spelt(str(bus))}"

    def load_points(self, given: Sequence[Any]) -> dict[int | str, VoltageGauge]:
        """Return the voltages that customers get, by their names. A bus stands for all its own."""
        held = set(self.slacks)
        gauges = (gauge for gauge in self.voltage_gauges() if gauge.span[0] not in held)
        every = {gauge.place.removeprefix("bus "): gauge for gauge in gauges}
        chosen: dict[int | str, VoltageGauge] = {}
        for name in _names(given):
            found = {k: gauge for k, gauge in every.items() if f"{k}.".startswith(f"{name}.")}
            if not found:
                raise InputError(
                    f"{self.name} has no bus or phase {printable(name, 60)} beyond its source."
                )
            chosen.update(found)
        return chosen or dict[int | str, VoltageGauge](every.items())

    def outage_elements(self) -> outages.Elements:
        return phase_outages.elements_of(self.phases)

    def place_of(self, outage: outages.Outage) -> outages.Place:
        return phase_outages.place_of(self.phases, outage)

    def losses(self, outage: outages.Outage, left: Network | None) -> outages.Losses:
        sources = self.phases.supply.nodes
        dark = replace(
            self.phases, nodes=tuple(self.phases.nodes[k] for k in sources), injections=()
        )
        return phase_outages.losses_of(self.phases, (left and left.phases) or dark)

    def cutting_bus(self, given: Any) -> str:
        phase_reduction.buses_behind(self.phases, bus := str(given).lower())
        return bus

    def behind(self, bus: Any, voltages: Phasors | None) -> Network:
        if voltages is None:
            raise InputError(
                f"{self.name} has no operating solution to take the voltages of {bus} from."
            )
        return self.of(phase_reduction.part_behind(self.phases, bus, voltages, self._ungrounded))

    def _left_by(self, outage: outages.Outage) -> Self:
        return self.of(phase_outages.without(self.phases, outage), self.devices)

    def _has_node(self, label: Any) -> bool:
        return any(node.name == str(label).lower() for node in self.phases.nodes)

    def save(self, path: object, raw_version: object = None) -> NoReturn:
        raise self.refusal("A MATPOWER file" if str(path).lower().endswith(".m") else "A case file")

    def terminal(self) -> tuple[str, Fraction]:
        node = self.phases.nodes[self.phases.supply.terminals[0]]
        return node.bus, Fraction(f"{node.kv * 3**0.5:.12g}")

    def to_pandapower(self) -> NoReturn:
        raise self.refusal("pandapower")

    def graph(self) -> NoReturn:
        raise self.refusal("A graph of buses")

    def _data(self) -> tuple[object, ...]:
        return self.phases, *self.devices

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).of, (self.phases, self.devices)

    def __repr__(self) -> str:
        nodes = [node for node in self.phases.nodes if node.kind != "source"]
        return f"<Feeder {self.name!r}: {len({n.bus for n in nodes})} buses, {len(nodes)} nodes>"


def _names(given: Sequence[Any]) -> list[str]:
    return [str(name).lower() for name in ([given] if isinstance(given, str) else given)]
