"""A network with dynamic devices, as one differential-algebraic model."""

import cmath
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from algpf.algebra.polynomials.parsing import NAME, parse, shorten
from algpf.dynamics.description import Description
from algpf.grid.machines.devices import DEVICES, Device
from algpf.grid.model.admittance import Complex, turns_ratio
from algpf.grid.model.circuit import Amount, circuit_of
from algpf.grid.model.elements import Bus
from algpf.grid.model.laws import Exponent, response
from algpf.grid.model.parameters import parse_parameters, value_of
from algpf.grid.network import Network
from algpf.runtime.errors import InputError

Placement = Mapping[str, tuple[int, ...]]
"""The buses of each kind of device."""

_SET_POINT_DECIMALS = 4
_FUNCTIONS = ("sin", "cos", "sqrt")


def place(network: Network, devices: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
    """Check where devices go. "all" means every generator, or every load at a PQ bus."""
    placed: dict[str, tuple[int, ...]] = {}
    taken: set[tuple[int, bool]] = set()
    for kind, where in devices.items():
        if kind not in DEVICES:
            raise InputError(
                f"unknown device {shorten(str(kind))}. There are {', '.join(DEVICES)}."
            )
        is_source = DEVICES[kind].is_source
        if isinstance(where, str) and where == "all":
            loads = (bus.id for bus in network.buses if bus.type == "pq" and (bus.pd or bus.qd))
            where = dict.fromkeys(g.bus for g in network.generators) if is_source else loads
        placed[kind] = tuple(where) if isinstance(where, Iterable) else (where,)
        for number in placed[kind]:
            if not hasattr(number, "__index__") or isinstance(number, bool):
                raise InputError(f'the buses of {kind} must be a list of numbers, or "all".')
            network.bus(number)
            if is_source and not network.generators_at(number):
                raise InputError(f"bus {number} has no generator for the {kind} model to replace.")
            if (number, is_source) in taken:
                raise InputError(
                    f"bus {number} is given two {'sources' if is_source else 'loads'}."
                )
            taken.add((number, is_source))
    return placed


def describe(
    network: Network,
    placement: Placement,
    voltages: Sequence[complex],
    data: Mapping[str, Fraction],
    named: Collection[str] = (),
) -> Description:
    """Return the model whose set-points make `voltages` an equilibrium, to four decimals.

    `data` replaces the devices' defaults. Those of the network's own parameters that are `named`
    become parameters of the model, beside all the devices' data.
    """
    writer = _Writer(network, placement, voltages, data)
    writer.add_devices()
    writer.free_network_parameters(name for name in named if name not in writer.values)
    writer.add_network()
    return writer.finish()


def unknowns_at(
    network: Network, placement: Placement, voltages: Sequence[complex]
) -> dict[str, float]:
    """Return the states and voltages of the model at a power flow solution."""
    writer = _Writer(network, placement, voltages, {})
    writer.add_devices()
    return writer.branch


class _Writer:
    """Collects the model's equations as text."""

    def __init__(
        self,
        network: Network,
        placement: Placement,
        voltages: Sequence[complex],
        data: Mapping[str, Fraction],
    ) -> None:
        self.network, self.data = network, data
        self.devices = [(n, DEVICES[kind]) for kind, buses in placement.items() for n in buses]
        self.sources = {number for number, device in self.devices if device.is_source}
        self.recovering = {number for number, device in self.devices if not device.is_source}
        self.voltage = dict(zip(network.index, map(complex, voltages), strict=True))
        self.values: dict[str, Fraction] = {}
        self.circuit = circuit_of(network)
        self.branch: dict[str, float] = {}
        self.bus_definitions: dict[str, str] = {}
        self.definitions: dict[str, str] = {}
        self.derivatives: dict[str, str] = {}
        self.algebraic: list[str] = []
        self.constraints: list[str] = []
        self.notes = list(network.notes)
        self.outflow: dict[int, list[tuple[str, str]]] = {number: [] for number in network.index}

    def add_devices(self) -> None:
        for number, device in self.devices:
            bus = self.network.bus(number)
            power = self.supply(number) if device.is_source else -self.demand(bus)
            self.add_device(number, device, power)
        for island in self.network.islands:
            if all(number in self.sources for number in island if number in self.network.slacks):
                self.measure_angles_from(self.network.reference(island[0]).id, island)
        for number, voltage in self.voltage.items():
            if number in self.sources or number not in self.network.slacks:
                self.branch |= zip(_phasor(number), (voltage.real, voltage.imag), strict=True)

    def demand(self, bus: Bus) -> complex:
        active, reactive = (response(law, abs(self.voltage[bus.id])) for law in bus.laws)
        return complex(bus.pd * active, bus.qd * reactive)

    def supply(self, number: int) -> complex:
        """Return what the generators of a bus supply at the given voltages."""
        current = sum(complex(y) * self.voltage[n] for n, y in self.circuit.matrix[number].items())
        return self.voltage[number] * current.conjugate() + self.demand(self.network.bus(number))

    def add_device(self, number: int, device: Device, power: complex) -> None:
        def local(text: str) -> str:
            return re.sub(NAME, lambda n: n[0] if n[0] in _FUNCTIONS else f"{n[0]}{number}", text)

        own = {key: self.data.get(local(key), Fraction(v)) for key, v in device.defaults.items()}
        settled = device.settle(self.voltage[number], power, {k: float(v) for k, v in own.items()})
        if device.is_source and number in self.network.slacks:
            settled["Pg"] = power.real
        elif device.is_source:
            own["Pg"] = self.network.generation(number)[0]
        for name, value in settled.items():
            if name in device.derivatives:
                self.branch[local(name)] = value
            else:
                own[name] = round(Fraction(value), _SET_POINT_DECIMALS)
        self.values |= {local(name): self.data.get(local(name), v) for name, v in own.items()}
        self.definitions |= {local(name): local(text) for name, text in device.definitions.items()}
        self.derivatives |= {local(name): local(text) for name, text in device.derivatives.items()}
        real, imaginary = map(local, device.current)
        self.outflow[number].append((f"-({real})", f"-({imaginary})"))

    def measure_angles_from(self, reference: int, island: Sequence[int]) -> None:
        """Without an infinite bus nothing fixes the angles, so let the axes turn with a source."""
        drift = self.derivatives.pop(f"delta{reference}")
        offset = self.branch.pop(f"delta{reference}")
        self.bus_definitions[f"delta{reference}"] = "0"
        for number in island:
            self.voltage[number] *= cmath.rect(1, -offset)
            if f"delta{number}" in self.derivatives:
                self.derivatives[f"delta{number}"] += f" - ({drift})"
                self.branch[f"delta{number}"] -= offset
        self.notes.append(
            f"There is no infinite bus, so angles are measured from the source at bus {reference}. "
            "That removes one zero eigenvalue, and the common frequency is free."
        )

    def free_network_parameters(self, names: Iterable[str]) -> None:
        try:
            parameters = parse_parameters(self.network, names)
        except InputError as error:
            listed = ", ".join(list(self.values)[:14]) + ", ..." * (len(self.values) > 14)
            raise InputError(f"{error} The devices have {listed}.") from None
        for parameter in parameters:
            held = self.network.slacks if parameter.kind == "V" else (parameter.target,)
            if parameter.kind in ("V", "Vg") and self.sources.issuperset(held):
                raise InputError(
                    f"{parameter.name} has no effect, because a device replaces that generator. "
                    f"Use its own set-point, E{held[0]} or Vref{held[0]}."
                )
            self.values[parameter.name] = value_of(self.network, parameter.name)
        self.circuit = circuit_of(self.network, parameters)

    def add_network(self) -> None:
        for position, branch in enumerate(self.network.branches):
            own = Amount(branch.r), Amount(branch.x)
            r, x = map(_amount, self.circuit.impedances.get(position, own))
            series = f"{r}/({r}^2 + {x}^2)", f"-{x}/({r}^2 + {x}^2)"
            charging = "0", f"({branch.b / 2})"
            inverse_ratio = turns_ratio(branch).inverse()
            start = _times(_constant(inverse_ratio), _phasor(branch.from_bus))
            end = _phasor(branch.to_bus)
            for number, near, far, ratio in (
                (branch.from_bus, start, end, _constant(inverse_ratio.conjugate())),
                (branch.to_bus, end, start, ("1", "0")),
            ):
                drop = f"{near[0]} - ({far[0]})", f"{near[1]} - ({far[1]})"
                parts = _times(series, drop), _times(charging, near)
                self.outflow[number] += [_times(ratio, part) for part in parts]
        for bus in self.network.buses:
            self.add_bus(bus)

    def add_bus(self, bus: Bus) -> None:
        number, (vd, vq) = bus.id, _phasor(bus.id)
        holds_voltage = bus.type != "pq" and number not in self.sources
        is_infinite = holds_voltage and bus.type == "slack"
        if is_infinite:
            direction = _constant(self.circuit.directions[number])
            self.bus_definitions |= zip(
                (vd, vq),
                _times(direction, (_amount(self.circuit.magnitudes[number]), "0")),
                strict=True,
            )
        else:
            self.algebraic += [vd, vq]
        loads = self.load(number)
        if number in self.recovering:
            self.bus_definitions |= {f"PL{number}": loads[0], f"QL{number}": loads[1]}
            loads = "0", "0"
        if is_infinite:
            return
        shunt = _times((f"({bus.gs})", f"({bus.bs})"), (vd, vq))
        real, imaginary = (" + ".join(p) for p in zip(shunt, *self.outflow[number], strict=True))
        has_generator = bool(self.network.generators_at(number)) and number not in self.sources
        if not has_generator and loads == ("0", "0"):
            # A balance of power would also hold at zero voltage.
            self.constraints += [real, imaginary]
            return
        active, reactive = _times((vd, vq), (real, f"-({imaginary})"))
        supplied = [*map(_amount, self.circuit.supplied(number))] if has_generator else ["0", "0"]
        self.constraints.append(f"{active} + {loads[0]} - {supplied[0]}")
        if holds_voltage:
            self.constraints.append(
                f"{vd}^2 + {vq}^2 - {_amount(self.circuit.magnitudes[number])}^2"
            )
        else:
            self.constraints.append(f"{reactive} + {loads[1]} - {supplied[1]}")

    def load(self, number: int) -> tuple[str, str]:
        square = f"(Vd{number}^2 + Vq{number}^2)"

        def term(amount: Amount, exponent: Exponent) -> str:
            shapes: dict[Exponent, str] = {0: "1", 1: f"sqrt{square}", 2: square}
            return f"{_amount(amount)}*{shapes.get(exponent, f'{square}^({exponent}/2)')}"

        active, reactive = self.circuit.load(number).draw(term)
        return " + ".join(active) or "0", " + ".join(reactive) or "0"

    def finish(self) -> Description:
        label = self.network.name
        if strangers := [name for name in self.data if name not in self.values]:
            raise InputError(f"{label}: no device has a parameter {shorten(strangers[0])}.")
        return Description(
            label,
            {name: parse(text, f"{label}, {name}") for name, text in self.derivatives.items()},
            parameters=tuple(self.values),
            algebraic=tuple(self.algebraic),
            angles=tuple(name for name in self.derivatives if name.startswith("delta")),
            constraints=tuple(parse(text, f"{label}, a bus") for text in self.constraints),
            definitions={
                name: parse(text, f"{label}, {name}")
                for name, text in (self.bus_definitions | self.definitions).items()
            },
            values=self.values,
            branch=self.branch,
            notes=tuple(self.notes),
        )


def _phasor(number: int) -> tuple[str, str]:
    return f"Vd{number}", f"Vq{number}"


def _amount(amount: Amount) -> str:
    return f"(({amount.value})*{amount.parameter})" if amount.parameter else f"({amount.value})"


def _constant(value: Complex) -> tuple[str, str]:
    return str(value.real), str(value.imag)


def _times(first: tuple[str, str], second: tuple[str, str]) -> tuple[str, str]:
    """Multiply two complex numbers, each written as its two parts."""
    (a, b), (c, d) = first, second
    if b == "0":
        return second if a == "1" else (f"({a})*({c})", f"({a})*({d})")
    return f"({a})*({c}) - ({b})*({d})", f"({a})*({d}) + ({b})*({c})"
