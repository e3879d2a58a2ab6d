"""The network as users hold it: its data, with the ways to change, build and save them.

Its other methods are all that studies ask of it. A `Feeder` answers each in its own way.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, Self

from algpf.grid.model import outages, reduction
from algpf.grid.model.circuit import Circuit, circuit_of
from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import Definition
from algpf.grid.model.gauges import CurrentGauge, UnbalanceGauge, VoltageGauge
from algpf.grid.model.new_values import with_values
from algpf.grid.model.parameters import Parameter, is_taken, is_well_formed
from algpf.grid.model.sharing import Sharing, shares_of
from algpf.grid.model.ties import Joint
from algpf.runtime.errors import InputError
from algpf.runtime.interface import public
from algpf.runtime.numbers import exact
from algpf.runtime.text import printable

if TYPE_CHECKING:
    import networkx as nx
    import numpy as np
    from numpy.typing import NDArray

    from algpf.grid.model.devices.base import Device


class Network(NetworkData):
    """An immutable AC network whose data are exact rationals in per unit.

    Elements are dictionaries of the fields of `Bus`, `Branch` and `Generator`. In a bus's
    dictionary, `pg`, `qg` and `vg` are short for a generator there, and a PV or slack bus that is
    given no generator gets an idle one.

    `buses`, `branches` and `generators` hold what is in service and supplied by a slack, in the
    order given. Each bus has the type that MATPOWER's rules give it, and buses that branches of
    zero impedance tie together are one. `all_buses`, `all_branches` and `all_generators` hold
    everything as it was given. `models` are its closed-form loads,
    `zip_ranges` tell where its fitted ZIP loads hold, and `definitions` are the user's parameters.
    """

    LIMIT_KINDS: ClassVar[tuple[str, ...]] = ("voltage", "reactive", "active", "line")
    STORES_VOLTAGES: ClassVar[bool] = True

    def _idle_controls(self) -> list[str]:
        from algpf.grid.model.controls import controls_of

        return controls_of(self).idle

    @classmethod
    def _of(cls, data: NetworkData) -> Network:
        """Adopt what a reader has checked already."""
        network = object.__new__(cls)
        vars(network).update(vars(data))
        return network

    @classmethod
    def from_networkx(
        cls, graph: nx.Graph[Any], *, base_mva: float | Fraction | str = 100
    ) -> Network:
        """Build a network whose buses and branches are the nodes and edges of a graph."""
        from algpf.grid.formats.graphs import from_graph

        return cls._of(from_graph(graph, base_mva))

    @public
    def with_values(self, values: Mapping[str, Any]) -> Network:
        """Return a copy in which named parameters have new values, as in `{"Pd2": 0.4}`."""
        return with_values(self, values)

    def with_devices(self, *devices: Device) -> Self:
        """Return a copy with devices of the user's own, and with their parameters."""
        from algpf.grid.model.devices.base import Device

        definitions = {each.name: each for each in self.definitions}
        for device in devices:
            if not isinstance(device, Device):
                raise InputError(f"{type(device).__name__} does not derive from algpf.Device.")
            for name, value in device.parameters.items():
                if not is_well_formed(name) or (is_taken(self, name) and name not in definitions):
                    raise InputError(f"{device.name}: a parameter cannot be called {name!r}.")
                new = Definition(name, (), exact(value, f"{device.name}, {name}"))
                if definitions.setdefault(name, new) != new:
                    raise InputError(f"{device.name}: {name} already has another meaning or value.")
        network = self.replace(
            devices=(*self.devices, *devices), definitions=tuple(definitions.values())
        )
        network._check_devices(devices)
        return network

    def with_controls(self, controls: str) -> Self:
        """Return a copy whose taps and switched shunts "follow" their controls, or "hold"."""
        if controls not in ("hold", "follow"):
            raise InputError(f"--controls is hold or follow, and not {printable(controls, 20)!r}.")
        if (controls == "follow") == self.follows_controls:
            return self
        return self.replace(follows_controls=controls == "follow")

    def with_local_regulation(self, voltages: Sequence[complex] | None = None) -> Self:
        """Return a copy in which each generator holds its own bus.

        That is at its set-point, or else at its magnitude among the `voltages` of all buses.
        """
        if not self.regulations:
            return self
        generators = []
        for unit in self.all_generators:
            number = self.leader(unit.bus)
            if voltages is not None and number in self.remote_plants:
                size = exact(f"{abs(voltages[self.index[number]]):.13g}", "a voltage")
                unit = replace(unit, vg=size * self.joined.get(unit.bus, Joint(number)).ratio)
            generators.append(replace(unit, regulated=None))
        return self.replace(generators=generators)

    def to_pandapower(self) -> Any:
        """Return a pandapower network. With `run_control=True`, `runpp` evaluates its models."""
        from algpf.grid.formats.pandapower_writer import to_pandapower

        return to_pandapower(self)

    def save(self, path: str | os.PathLike[str], raw_version: int | None = None) -> list[str]:
        """Write a MATPOWER `.m`, PSS/E `.raw` or pandapower `.json` case, or its models as `.dss`.

        Return notes on what the file cannot hold. A model is matched at its bus's stored voltage;
        `algpf.convert` solves the network first.
        """
        from algpf.grid.formats.writers import format_of, write_network

        return write_network(self, path, format_of(path, raw_version), raw_version)

    def circuit(
        self,
        parameters: Sequence[Parameter] = (),
        pinned: Sequence[Parameter] = (),
        scale_generation: bool = False,
        switching: bool = False,
        sharing: Sharing = None,
    ) -> Circuit:
        """Lower the network, as `circuit_of` does. With `switching`, PV buses have their limits."""
        shares = shares_of(self, sharing)
        return circuit_of(self, parameters, pinned, scale_generation, True, switching, shares)

    def nominal_loads(self) -> list[complex]:
        return [complex(bus.pd, bus.qd) for bus in self.buses]

    @property
    def generates(self) -> bool:
        """Whether there is active generation beside that of the slacks."""
        return any(unit.pg and unit.bus not in self.slacks for unit in self.generators)

    def voltage_gauges(self) -> list[VoltageGauge]:
        return [VoltageGauge(f"bus {b.id}", (b.id, None), b.vmin, b.vmax) for b in self.buses]

    def current_gauges(self) -> list[CurrentGauge]:
        """The ratings of branches are not among these."""
        return []

    def unbalance_gauges(self) -> list[UnbalanceGauge]:
        return []

    def sites(self, given: Sequence[Any]) -> list[int | str]:
        """Return where new power may be added: at these buses, or by default at all."""
        numbers = self._bus_numbers(given)
        for number in (number for number in numbers if self.leader(number) in self.slacks):
            raise InputError(f"bus {number} is a slack, which takes any power. Name another.")
        free = {*self.pq, *self.pv}
        every = (b.id for b in self.all_buses if self.leader(b.id) in free and not b.added)
        return list(numbers or every)

    def site_name(self, bus: int | str) -> str:
        """Return what follows Pin or Qin in the name of a site's parameter."""
        return str(self.leader(int(bus)))

    def load_points(self, given: Sequence[Any]) -> dict[int | str, VoltageGauge]:
        """Return the voltages that nothing holds: at these buses, or by default at all."""
        numbers = self._bus_numbers(given)
        for number in numbers:
            if self.bus(self.leader(number)).type != "pq":
                raise InputError(
                    f"bus {number} holds its voltage, so it has no QV curve. Name a PQ bus."
                )
            if number in self.joined and self.joined[number].ratio != 1:
                self.bus(number)  # which names the bus that stands for it
        gauges = {gauge.span[0]: gauge for gauge in self.voltage_gauges()}
        every = (bus.id for bus in self.buses if bus.type == "pq" and not bus.added)
        return {number: gauges[self.leader(number)] for number in numbers or every}

    def _bus_numbers(self, given: Sequence[Any]) -> list[int]:
        """Return a user's buses, each once. They may be merged into others."""
        if isinstance(given, str) or not hasattr(given, "__iter__"):
            raise InputError("buses must be a list of bus numbers, as in buses=[5, 7].")
        numbers = list(dict.fromkeys(given))
        for number in numbers:
            self.bus(self.leader(number))
        return list(map(int, numbers))

    def outage_elements(self) -> outages.Elements:
        return outages.elements_of(self)

    def without(self, outage: outages.Outage) -> Self:
        """Return what an outage leaves. A device goes with any of its terminals."""
        left = self._left_by(outage)
        kept = tuple(each for each in self.devices if all(map(left._has_node, each.terminals)))
        return left if len(kept) == len(self.devices) else left.replace(devices=kept)

    def place_of(self, outage: outages.Outage) -> outages.Place:
        return outages.place_of(self, outage)

    def losses(self, outage: outages.Outage, left: Network | None) -> outages.Losses:
        """Return what is lost in an outage that has `left` a network, or nothing."""
        if left is None:
            lost = (bus.id for bus in self.all_buses if self.leader(bus.id) in self.index)
        else:
            lost = (number for number in left.unsupplied if number not in self.unsupplied)
        return outages.losses_of(self, outage, lost)

    def terminal(self) -> tuple[str, Fraction]:
        """Return the name of the first slack's bus, and its voltage level from line to line."""
        bus = self.bus(self.slacks[0])
        return bus.name or str(bus.id), bus.base_kv

    def cutting_bus(self, given: Any) -> int | str:
        """Return a user's bus, if something lies behind it."""
        (number,) = reduction.whole_numbers([given], "--at")
        reduction.buses_behind(self, number)
        return number

    def behind(self, bus: Any, voltages: NDArray[np.complex128] | None) -> Network:
        """Return what lies behind a `cutting_bus`, at the operating voltages if there are any."""
        voltage = 1.0 if voltages is None else abs(voltages[self.index[bus]])
        return reduction.part_behind(self, bus, exact(f"{voltage:.6g}", "V"))

    def _left_by(self, outage: outages.Outage) -> Self:
        return outages.without(self, outage)

    def _has_node(self, label: Any) -> bool:
        return label in self.index

    def _check_devices(self, devices: Sequence[Device]) -> None:
        """State them now, so that a mistake in one shows where it is added."""
        from algpf.grid.model.devices.statements import connect

        values = {each.name: each.value for each in self.definitions}
        connect(devices, self.number, None, values, ())
