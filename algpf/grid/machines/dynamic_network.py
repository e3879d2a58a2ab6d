"""A network with dynamic devices, as one differential-algebraic model."""

import cmath
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from algpf.algebra.polynomials.parsing import parse, shorten
from algpf.dynamics.description import Bound, Description, Hold, Limiter
from algpf.grid.machines import network_equations as text
from algpf.grid.machines.devices import DEVICES, Device
from algpf.grid.machines.diagrams import DECIMALS, Diagram, Site
from algpf.grid.machines.standard_models import SATURATION, SELECTORS, composed
from algpf.grid.machines.unit_names import UnitNames
from algpf.grid.machines.units import Placement, Unit, placed_units, rating
from algpf.grid.machines.units import place as place
from algpf.grid.model.admittance import branch_admittances
from algpf.grid.model.circuit import circuit_of
from algpf.grid.model.elements import Bus
from algpf.grid.model.laws import response
from algpf.grid.model.parameters import parse_parameters, value_of
from algpf.grid.network import Network
from algpf.runtime.assurance import WARNING
from algpf.runtime.errors import InputError
from algpf.runtime.text import some

_OFF_SPEED = "3.1416"  # rad/s: half a hertz, beyond which load shedding begins on real networks
_DRIFT = "0.05"  # rad/s^2: more than rounded set-points leave, and half a hertz within a minute
_HELD = (
    "Set-points are held, so only damping and droop take up a change of power. "
    "--dispatch solves the power flow again at each point."
)
_OTHER_PIECE = "The equations do not follow this corner, so the verdict may not hold there."
_DAMPING = ("D", "Dt", "Dturb")
_UNITS = {"lam": "times the case's load", "fn": "Hz", "MVA": "MVA", "H": "s", "TATB": "pu"}
_OWN_UNITS = {"M": "pu s\u00b2/rad", "D": "pu s/rad", "Kp": "rad/s per pu"}  # of DEVICES


class Options(NamedTuple):
    """`units` are further machines, and `loads` is one of LOAD_LAWS or else the case's own laws."""

    units: tuple[Unit, ...] = ()
    frequency: Fraction = Fraction(60)
    loads: str = "case"
    dispatch: bool = False
    scale_generation: bool = False
    shaft: str = "torque"


def describe(
    network: Network,
    placement: Placement,
    voltages: Sequence[complex],
    data: Mapping[str, Fraction],
    named: Collection[str] = (),
    options: Options = Options(),  # noqa: B008
    free: Collection[str] = (),
) -> Description:
    """Return the model whose set-points make `voltages` an equilibrium, up to their rounding.

    `data` replaces the devices' own. Those of the network's parameters that are `named` become
    parameters of the model, beside all the devices' data. Those that are `free` will vary.
    """
    writer = _Writer(network, placement, voltages, data, options, free)
    writer.free_network_parameters(name for name in named if name not in writer.values)
    outflows = text.outflows(writer.circuit)
    for bus in network.buses:
        writer.add_bus(bus, outflows[bus.id])
    writer.add_monitored_currents()
    for number in writer.sources if options.dispatch else ():
        writer.dispatch(number)
    return writer.finish()


def unknowns_at(
    network: Network, placement: Placement, voltages: Sequence[complex]
) -> dict[str, float]:
    """Return the states and voltages of the model at a power flow solution."""
    return _Writer(network, placement, voltages, {}, Options(), ()).branch


class _Writer:
    """Collects the model's equations as text."""

    def __init__(
        self,
        network: Network,
        placement: Placement,
        voltages: Sequence[complex],
        data: Mapping[str, Fraction],
        options: Options,
        free: Collection[str],
    ) -> None:
        self.network, self.data, self.options, self.free = network, data, options, free
        self.voltage = dict(zip(network.index, map(complex, voltages), strict=True))
        self.circuit = circuit_of(network)
        self.values: dict[str, Fraction] = {}
        self.units: dict[str, str] = {}
        self.fitted: set[str] = set()
        self.branch: dict[str, float] = {}
        self.bus_definitions: dict[str, str] = {}
        self.definitions: dict[str, str] = {}
        self.derivatives: dict[str, str] = {}
        self.algebraic: list[str] = []
        self.constraints: list[str] = []
        self.set_points: dict[str, str] = {}
        self.clipped: list[str] = []
        self.bounds: list[tuple[str, Sequence[str], str, str]] = []
        self.limiters: dict[str, Limiter] = {}
        self.holds: list[Hold] = []
        self.overruns: list[str] = []
        self.monitors: list[tuple[Unit, int, int]] = []
        self.notes, self.remarks = list(network.notes), defaultdict[str, list[str]](list)
        self.injected: dict[int, list[text.Pair]] = defaultdict(list)
        self.drifts: dict[int, str] = {}  # what is zero at nominal speed, by reference bus
        self.devices: dict[str, Device] = {}  # of the sources, by tag
        self.sources: dict[int, list[Unit]] = {}
        units = [*placed_units(network, placement), *options.units]
        self.recovering = {unit.bus for unit in units if not unit.generators}
        for unit in sorted(units, key=lambda unit: unit.is_converter):
            if unit.generators:
                self.sources.setdefault(unit.bus, []).append(unit)
        for unit in units:
            self.add_unit(unit)
        for island in network.islands:
            own = [unit for number in island for unit in self.sources.get(number, ())]
            is_fixed = any(n in network.slacks and n not in self.sources for n in island)
            turning = [unit for unit in own if not unit.is_converter]
            if not is_fixed and all(unit.name("delta") in self.derivatives for unit in turning):
                self.measure_from(turning, own, island)
        for number, voltage in self.voltage.items():
            if number in self.sources or number not in network.slacks:
                self.branch |= zip(text.phasor(number), (voltage.real, voltage.imag), strict=True)

    def demand(self, bus: Bus) -> complex:
        active, reactive = (response(law, abs(self.voltage[bus.id])) for law in bus.laws)
        return complex(bus.pd * active, bus.qd * reactive)

    def unmodelled(self, number: int) -> tuple[Fraction, Fraction]:
        """Return the schedule of the generators that no unit replaces, at a bus with units."""
        own = [_schedule(unit) for unit in self.sources[number]]
        active, reactive = self.network.generation(number)
        return active - sum(p for p, _ in own), reactive - sum(q for _, q in own)

    def output(self, unit: Unit) -> complex:
        """Beyond the schedule, a bus's first unit gives the active power, and all the reactive."""
        number, (active, reactive) = unit.bus, _schedule(unit)
        current = sum(complex(y) * self.voltage[n] for n, y in self.circuit.matrix[number].items())
        more = self.voltage[number] * current.conjugate() + self.demand(self.network.bus(number))
        more -= complex(*self.network.generation(number))
        is_first = unit is self.sources[number][0]
        return complex(active + more.real * is_first, reactive + more.imag * self.share(unit))

    def share(self, unit: Unit) -> Fraction:
        ratings = (rating(self.network, each.generators) for each in self.sources[unit.bus])
        return rating(self.network, unit.generators) / sum(ratings)

    def names(self, unit: Unit) -> UnitNames:
        return UnitNames(unit, self.options.dispatch)

    def local(self, unit: Unit, expression: str) -> str:
        return self.names(unit).local(expression)

    def add_unit(self, unit: Unit) -> None:
        own = {name: self.data.get(unit.name(name), value) for name, value in unit.data.items()}
        if huge := [unit.name(name) for name, value in own.items() if abs(value) > 10**100]:
            raise InputError(f"{unit.places[unit.kind]}: {huge[0]} is larger than 1e100.")
        numbers, voltage = {name: float(v) for name, v in own.items()}, self.voltage[unit.bus]
        power = self.output(unit) if unit.generators else -self.demand(self.network.bus(unit.bus))
        if unit.kind in DEVICES:
            device = DEVICES[unit.kind]
            if self.options.shaft == "power" and "omega" in device.derivatives:
                raise InputError(
                    f"{unit.places[unit.kind]}: --shaft power is for the PSS/E machines, and this "
                    "device has no nominal speed. Use GENCLS or GENROU instead."
                )
        else:
            self.values["fn"] = self.data.get("fn", self.options.frequency)
            numbers["fn"] = float(self.values["fn"])
            current, options = (power / voltage).conjugate(), self.options
            site = Site(voltage, current, self.remote, self.flow, options.dispatch, options.shaft)
            device, diagram = composed(unit.places, numbers, self.network.base_mva, site)
            self.take_remarks(unit, diagram)
        settled = dict(device.settle(voltage, power, numbers))
        if device.is_source and unit.kind in DEVICES:
            if unit.bus in self.network.slacks or self.options.dispatch:
                settled["Pg"] = power.real
            else:
                own["Pg"] = _schedule(unit)[0]
        for name, value in settled.items():
            if name in device.derivatives or name in device.constraints or self.options.dispatch:
                self.branch[self.local(unit, name)] = value
            else:
                own[name] = round(Fraction(value), device.decimals)
        self.add_data(unit, own, device)
        for written, part in (
            (self.definitions, device.definitions),
            (self.derivatives, device.derivatives),
        ):
            written |= {unit.name(name): self.local(unit, each) for name, each in part.items()}
        real, imaginary = (self.local(unit, part) for part in device.current)
        self.injected[unit.bus].append((real, imaginary))
        self.clipped += map(unit.name, device.clipped)
        self.algebraic += map(unit.name, device.constraints)
        self.constraints += [self.local(unit, each) for each in device.constraints.values()]
        self.add_limiters(unit, device)
        if device.is_source:
            self.devices[unit.tag] = device

    def remote(self, bus: int) -> tuple[int, complex]:
        number = self.network.bus(self.network.leader(bus)).id
        return number, self.voltage[number]

    def flow(self, start: int, end: int) -> complex:
        (start, near), (end, far) = self.remote(start), self.remote(end)
        branch = self.circuit.branches[text.monitored_branch(self.circuit, start, end)]
        entries = [*map(complex, branch_admittances(branch))]
        own, mutual = entries[:2] if branch.from_bus == start else entries[:1:-1]
        return own * near + mutual * far

    def add_monitored_currents(self) -> None:
        for unit, start, end in self.monitors:
            position = text.monitored_branch(self.circuit, start, end)
            parts = zip(*text.branch_currents(self.circuit, position)[start], strict=True)
            for name, terms in zip(("Ibd", "Ibq"), parts, strict=True):
                self.bus_definitions[unit.name(name)] = " + ".join(terms)

    def take_remarks(self, unit: Unit, diagram: Diagram) -> None:
        for remark in dict.fromkeys(diagram.remarks):
            self.remarks[remark].append(unit.tag)
        self.overruns += self.names(unit).overruns(diagram)
        if diagram.monitored:
            start, end_bus = map(self.network.leader, diagram.monitored)
            self.monitors.append((unit, start, end_bus))

    def add_limiters(self, unit: Unit, device: Device) -> None:
        for signals in device.bounds:
            named = [self.local(unit, signal) for signal in signals]
            self.bounds.append((named[0], named, "pu", _OTHER_PIECE))
        self.limiters |= {each.flag: each for each in self.names(unit).limiters(device)}
        self.holds += self.names(unit).holds(device)

    def add_data(self, unit: Unit, own: Mapping[str, Fraction], device: Device) -> None:
        for plain, value in own.items():
            name = unit.name(plain)
            if name in self.free:
                self.names(unit).require_in_use(plain, own, device)
            if plain in SATURATION or plain in SELECTORS:
                self.fitted.add(name)
                continue
            self.values[name] = self.data.get(name, value)
            units = _UNITS | _OWN_UNITS if unit.kind in DEVICES else _UNITS
            self.units[name] = units.get(plain, "s" if plain[0] == "T" else "pu")

    def measure_from(
        self, turning: Sequence[Unit], units: Sequence[Unit], island: Sequence[int]
    ) -> None:
        """Without an infinite bus nothing fixes the angles, so let the axes turn with a source."""
        slack = self.network.reference(island[0]).id
        if not turning:
            raise InputError(
                f"{self.network.name}: the island of bus {slack} has only converters that follow "
                "the grid, so nothing sets its frequency. Give it a machine or an infinite bus."
            )
        reference = next((unit for unit in turning if unit.bus == slack), turning[0])
        offset = self.branch[reference.name("delta")]
        for number in island:
            self.voltage[number] *= cmath.rect(1, -offset)
        drift = self.relative("delta", reference, units)
        note = (
            f"There is no infinite bus, so angles are measured from the source at bus "
            f"{reference.bus}. That removes one zero eigenvalue, and the common frequency is free."
        )
        bound = "the common speed", (drift, f"-{_OFF_SPEED}", _OFF_SPEED), "rad/s", _HELD
        if not any(map(self.is_damped, units)):
            self.forget_common_speed(units)
            drift = self.relative("omega", reference, units)
            note += (
                " No damping or governor acts on it, so speeds are measured from there too, which "
                "removes a second."
            )
            bound = "the common acceleration", (drift, f"-{_DRIFT}", _DRIFT), "rad/s^2", _HELD
        self.drifts[slack] = drift
        self.notes.append(note)
        if not self.options.dispatch:
            self.bounds.append(bound)

    def relative(self, state: str, reference: Unit, units: Sequence[Unit]) -> str:
        """Measure the angles or the speeds from that of the reference, and return its rate."""
        own = reference.name(state)
        drift, offset = self.derivatives.pop(own), self.branch.pop(own)
        self.bus_definitions[own] = "0"
        for unit in units:
            for plain in self.devices[unit.tag].derivatives:
                if plain.startswith(state) and (name := unit.name(plain)) != own:
                    self.derivatives[name] += f" - ({drift})"
                    self.branch[name] -= offset
        return drift

    def forget_common_speed(self, units: Sequence[Unit]) -> None:
        """Nothing may come to need the common speed, so held governors stay on their limits."""
        for unit in units:
            device = self.devices[unit.tag]
            if device.needs_frequency:
                raise InputError(
                    f"the stabiliser of {unit.tag} measures the frequency, but no damping or "
                    f"governor fixes it. Give a machine some, as in --set {unit.name('D')}=0.1."
                )
            for flag in map(unit.name, device.governing):
                self.limiters[flag] = self.limiters[flag]._replace(is_followed=False)

    def is_damped(self, unit: Unit) -> bool:
        """Tell whether a steady change of speed acts on a unit in any way besides turning it."""
        if unit.kind in DEVICES and "omega" not in self.devices[unit.tag].derivatives:
            return True  # droop
        names = map(unit.name, _DAMPING)
        return self.devices[unit.tag].feels_speed or any(
            name in self.free or self.values.get(name) for name in names
        )

    def free_network_parameters(self, names: Iterable[str]) -> None:
        try:
            parameters = parse_parameters(self.network, names)
        except InputError as error:
            listed = ", ".join(list(self.values)[:14]) + ", ..." * (len(self.values) > 14)
            raise InputError(f"{error} The devices have {listed}.") from None
        for parameter in parameters:
            held = self.network.slacks if parameter.kind == "V" else (parameter.target,)
            is_replaced = parameter.kind in ("V", "Vg", "Pg") and all(
                n in self.sources for n in held
            )
            if is_replaced and not self.options.dispatch:
                unit = self.sources[held[0]][0]
                own = (
                    self.devices[unit.tag].controls[parameter.kind != "Pg"].replace("Eref", "Vref")
                )
                raise InputError(
                    f"{parameter.name} has no effect, because a device replaces that generator. "
                    f"Use its own set-point, {unit.name(own)}, or add --dispatch."
                )
            self.values[parameter.name] = value_of(self.network, parameter.name)
            self.units[parameter.name] = _UNITS.get(parameter.name, "pu")
        scaled = self.options.scale_generation
        self.circuit = circuit_of(
            self.network, parameters, scale_generation=scaled, takes_couplings=True
        )

    def add_bus(self, bus: Bus, outflow: list[text.Pair]) -> None:
        number, voltage = bus.id, text.phasor(bus.id)
        holds_voltage = bus.type != "pq" and number not in self.sources
        is_infinite = holds_voltage and bus.type == "slack"
        size = text.amount(self.circuit.magnitudes[number]) if holds_voltage else ""
        if is_infinite:
            direction = text.constant(self.circuit.directions[number])
            self.bus_definitions |= zip(voltage, text.times(direction, (size, "0")), strict=True)
        else:
            self.algebraic += voltage
        loads = text.load_at(self.circuit, number, text.squared(number))
        if number in self.recovering:
            self.bus_definitions |= {f"PL{number}": loads[0], f"QL{number}": loads[1]}
            loads = "0", "0"
        if is_infinite:
            return
        if self.options.loads != "case" and loads != ("0", "0"):
            loads = self.converted_load(number, outflow)
        outflow += [(f"-({real})", f"-({imaginary})") for real, imaginary in self.injected[number]]
        real, imaginary = (" + ".join(part) for part in zip(*outflow, strict=True))
        supplied = [*map(text.amount, self.circuit.supplied(number))]
        has_generator = bool(self.network.generators_at(number))
        if number in self.sources:
            active, reactive = self.unmodelled(number)
            supplied, has_generator = (
                [self.scaled(active), f"({reactive})"],
                bool(active or reactive),
            )
        if not has_generator and loads == ("0", "0"):
            # A balance of power would also hold at zero voltage.
            self.constraints += [real, imaginary]
            return
        drawn = text.times(voltage, text.conjugate((real, imaginary)))
        balances = [f"{a} + {b} - {c}" for a, b, c in zip(drawn, loads, supplied, strict=True)]
        if holds_voltage:
            balances[1] = f"{text.squared(number)} - {size}^2"
        self.constraints += balances

    def converted_load(self, number: int, outflow: list[text.Pair]) -> text.Pair:
        """Let a load follow another law, about the voltage whose square is U at the power flow."""
        square, exponent = f"U{number}", text.LOAD_LAWS[self.options.loads]
        if self.options.dispatch:
            self.set_points[square] = f"{square} - {text.squared(number)}"
            self.branch[square] = abs(self.voltage[number]) ** 2
        else:
            size = round(Fraction(abs(self.voltage[number])), DECIMALS)
            self.bus_definitions[square] = str(size**2)
        names = f"PL{number}", f"QL{number}"
        for name, power in zip(names, text.load_at(self.circuit, number, square), strict=True):
            self.bus_definitions[name] = f"({power})/{text.magnitude_to(square, exponent)}"
        if exponent == 2:
            outflow.append(text.times(text.conjugate(names), text.phasor(number)))
            return "0", "0"
        return text.times((text.magnitude_to(text.squared(number), exponent), "0"), names)

    def scaled(self, output: Fraction) -> str:
        is_scaled = self.options.scale_generation and "lam" in self.circuit.parameters
        return f"({output})" + "*lam" * is_scaled

    def dispatch(self, number: int) -> None:
        """Give the set-points at a bus the conditions of the power flow, shared as in `output`."""
        units, circuit = self.sources[number], self.circuit
        others = sum((_schedule(unit)[0] for unit in units[1:]), self.unmodelled(number)[0])
        extra = [f"({u.name('Qe')} - ({_schedule(u)[1]}))/({self.share(u)})" for u in units]
        for unit, reactive in zip(units, extra, strict=True):
            active = f"{unit.name('Pe')} - {self.scaled(_schedule(unit)[0])}"
            if unit is not units[0]:
                reactive += f" - {extra[0]}"
            elif number in circuit.directions:
                active = self.drifts.get(number) or self.angle_error(number)
            else:
                total = text.amount(circuit.supplied(number)[0])
                active = f"{unit.name('Pe')} + {self.scaled(others)} - {total}"
            if unit is units[0] and number in circuit.magnitudes:
                reactive = f"{text.squared(number)} - {text.amount(circuit.magnitudes[number])}^2"
            device = self.devices[unit.tag]
            names = (self.local(unit, name) for name in device.controls)
            self.set_points |= zip(names, (active, reactive), strict=True)
            self.set_points |= {
                unit.name(n): self.local(unit, e) for n, e in device.targets.items()
            }

    def angle_error(self, number: int) -> str:
        """Return what is zero when a slack has its angle, from the first one if that turns."""
        reference, wanted = self.network.reference(number).id, self.circuit.directions[number]
        axis = text.phasor(reference) if reference in self.drifts else ("1", "0")
        return text.times(
            text.conjugate(text.times(text.constant(wanted), axis)), text.phasor(number)
        )[1]

    def finish(self) -> Description:
        label = self.network.name
        for name in (name for name in self.data if name not in {*self.values, *self.fitted}):
            if name in self.set_points or (self.options.dispatch and name.startswith("Pg")):
                raise InputError(f"{label}: --dispatch sets {name}, so it cannot be given a value.")
            raise InputError(f"{label}: no device has a parameter {shorten(name)}.")
        definitions = self.bus_definitions | self.definitions
        if self.overruns:
            self.notes.append(
                f"{WARNING}{some(self.overruns, 4)} at the power flow. Such a limit is moved to "
                "its signal, and is active."
            )
        return Description(
            label,
            {name: parse(rate, f"{label}, {name}") for name, rate in self.derivatives.items()},
            parameters=tuple(self.values),
            algebraic=tuple(self.algebraic),
            angles=tuple(name for name in self.derivatives if name.startswith("delta")),
            constraints=tuple(parse(each, f"{label}, a bus") for each in self.constraints),
            definitions={n: parse(each, f"{label}, {n}") for n, each in definitions.items()},
            values=self.values,
            branch=self.branch,
            notes=(*self.notes, *(f"At {some(tags)}, {r}." for r, tags in self.remarks.items())),
            set_points=tuple(
                (n, parse(each, f"{label}, {n}")) for n, each in self.set_points.items()
            ),
            clipped=tuple(self.clipped),
            bounds=tuple(
                Bound(name, tuple(parse(each, f"{label}, {name}") for each in signals), *words)
                for name, signals, *words in self.bounds
            ),
            units=(*self.units.items(), ("fn", _UNITS["fn"])),
            limiters=tuple(self.limiters.values()),
            holds=tuple(self.holds),
        )


def _schedule(unit: Unit) -> tuple[Fraction, Fraction]:
    zero = Fraction(0)
    return sum((g.pg for g in unit.generators), zero), sum((g.qg for g in unit.generators), zero)
