"""The power flow equations as an exact, square polynomial system.

Each non-slack bus k has two unknowns: `Vd{k}` and `Vq{k}`, the parts of its voltage, or in the
conjugate form `V{k}` and `W{k}`, the voltage and its conjugate. A PQ bus with a constant-current
load adds its magnitude `Vm{k}`. A branch whose r or x is free adds its series current, as every
branch does in the voltage-current form, so that no impedance is ever divided by. All forms have
the same complex solutions, with the same multiplicities.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from flint import fmpq, fmpq_mpoly

from algpf.algebra.polynomials.system import IMAGINARY_UNIT, PolynomialSystem, ring, variables_of
from algpf.grid.model.admittance import Complex, branch_admittances, slack_direction, turns_ratio
from algpf.grid.model.elements import ZERO, Branch, Bus
from algpf.grid.model.parameters import Parameter, parse_parameters
from algpf.grid.network import Network
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.numbers import to_fmpq

FORMS = ("rectangular", "conjugate", "voltage-current")
MAX_VARIABLES = 5000  # FLINT stores every exponent of every term, so memory grows as the square


@dataclass(frozen=True)
class PowerFlow:
    """A network's system, and what its solutions mean. All polynomials are in `system.ring`."""

    network: Network
    form: str
    system: PolynomialSystem
    p: fmpq_mpoly  # what the slacks supply together, their own load included
    q: fmpq_mpoly
    unknowns: Mapping[int, tuple[int, int]]  # non-slack bus -> positions in system.variables
    magnitudes: tuple[int, ...]  # positions of the Vm variables; a real solution needs them >= 0
    _builder: _Builder

    def voltages(
        self, point: Sequence[Any], values: Mapping[str, Any] | None = None
    ) -> list[complex]:
        """Return the phasors of `network.buses` at a real solution, the slack at angle zero.

        `values` is needed only for the free parameters that set a slack's voltage.
        """
        phasors = []
        for bus in self.network.buses:
            if bus.type == "slack":
                name = self._builder.setpoint_name(bus.id)
                size = (values or {})[name] if name else self.network.setpoint(bus.id)
                phasors.append(float(size) * complex(slack_direction(self.network, bus.id)))
            else:
                first, second = (complex(point[k]) for k in self.unknowns[bus.id])
                phasors.append(first if self.form == "conjugate" else first + 1j * second)
        return phasors

    def squared_magnitude(self, bus: int) -> fmpq_mpoly:
        """Return `|V|^2` at a bus."""
        return self._builder.squared_magnitude(bus)

    def supply(self, bus: int) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        """Return the active and reactive power that the generators at a bus must supply."""
        return self._builder.parts(self._builder.supply(self.network.bus(bus)))

    def __reduce__(self) -> tuple[Any, ...]:
        return power_flow, (self.network, self.system.parameters, self.form)


def power_flow(
    network: Network, params: Iterable[str] = (), form: str = "rectangular"
) -> PowerFlow:
    """Return the equations with `params` left free.

    Equations and unknowns come in the same order: two for each non-slack bus, then two for each
    branch current, then one for each magnitude.
    """
    if form not in FORMS:
        raise InputError(f"unknown form {form!r}. The forms are {', '.join(FORMS)}.")
    builder = _Builder(network, parse_parameters(network, params), form)
    equations = [equation for bus in builder.free_buses for equation in builder.balance(bus)]
    equations += builder.ohms_laws
    equations += [
        builder.symbol[f"Vm{number}"] ** 2 - builder.squared_magnitude(number)
        for number in builder.magnitude_buses
    ]
    supplies = [builder.parts(builder.supply(network.bus(number))) for number in network.slacks]
    p, q = (sum(parts, builder.zero) for parts in zip(*supplies, strict=True))
    count = len(builder.variables)
    return PowerFlow(
        network,
        form,
        PolynomialSystem(builder.variables, tuple(equations), builder.names, builder.conjugate),
        p,
        q,
        {bus.id: (2 * k, 2 * k + 1) for k, bus in enumerate(builder.free_buses)},
        tuple(range(count - len(builder.magnitude_buses), count)),
        builder,
    )


def subsystem(flow: PowerFlow, buses: Collection[int]) -> PolynomialSystem:
    """Return the equations of whole parts, in the same order, with all the parameters."""
    system = flow.system
    rows = {row for number in buses for row in flow.unknowns[number]}
    voltages = {system.variables[row] for row in rows}
    # Magnitudes and branch currents come after the voltages, each with the equation defining it.
    for row in range(2 * len(flow.unknowns), len(system.variables)):
        if voltages & variables_of(system.equations[row]):
            rows.add(row)
    variables = tuple(system.variables[row] for row in sorted(rows))
    equations = tuple(system.equations[row] for row in sorted(rows))
    return PolynomialSystem(variables, equations, system.parameters, system.gaussian)


class _Phasor(NamedTuple):
    """A quantity and its mirror image, which is its conjugate wherever the solution is real."""

    value: Complex
    mirror: Complex

    def plus(self, other: _Phasor) -> _Phasor:
        return _Phasor(self.value + other.value, self.mirror + other.mirror)

    def times(self, factor: Complex) -> _Phasor:
        return _Phasor(self.value * factor, self.mirror * factor.conjugate())


def _known(value: Complex) -> _Phasor:
    return _Phasor(value, value.conjugate())


def _constant(value: Complex) -> Complex:
    return Complex(to_fmpq(value.real), to_fmpq(value.imag))


class _Builder:
    def __init__(self, network: Network, parameters: tuple[Parameter, ...], form: str) -> None:
        self.network = network
        self.conjugate = form == "conjugate"
        self.names = tuple(parameter.name for parameter in parameters)
        self.free = {(p.kind, p.target): p.name for p in parameters}
        self.free_buses = [bus for bus in network.buses if bus.type != "slack"]
        self.magnitude_buses = [bus.id for bus in network.buses if self.needs_magnitude(bus)]
        currents = self.current_names(every=form == "voltage-current")
        voltages = {bus.id: self.pair("V", "W", str(bus.id)) for bus in self.free_buses}
        self.variables = (
            *(name for pair in (*voltages.values(), *currents.values()) for name in pair),
            *(f"Vm{number}" for number in self.magnitude_buses),
        )
        if len(self.variables) > MAX_VARIABLES:
            raise LimitError(
                f"{network.name} has {len(self.variables)} unknowns in this form, and exact "
                f"equations are limited to {MAX_VARIABLES}. Use solve --method newton, or margin."
            )
        context = ring(self.variables + self.names + (IMAGINARY_UNIT,) * self.conjugate)
        self.symbol = dict(zip(context.names(), context.gens(), strict=True))
        self.zero = context.constant(0)

        self.voltage = {number: self.unknown(pair) for number, pair in voltages.items()}
        for number in network.slacks:
            direction = _constant(slack_direction(network, number))
            self.voltage[number] = _known(direction * self.setpoint(number))
        self.current = {  # out of each bus
            bus.id: self.voltage[bus.id].times(_constant(Complex(bus.gs, bus.bs)))
            for bus in network.buses
        }
        self.ohms_laws: list[fmpq_mpoly] = []
        for position, branch in enumerate(network.branches):
            if position in currents:
                self.add_by_current(position, branch, self.unknown(currents[position]))
            else:
                self.add_by_admittance(branch)

    def needs_magnitude(self, bus: Bus) -> bool:
        active = bus.zip_p[1] and (bus.pd or ("Pd", bus.id) in self.free)
        reactive = bus.zip_q[1] and (bus.qd or ("Qd", bus.id) in self.free)
        return bus.type == "pq" and bool(active or reactive)

    def pair(self, letter: str, mirror: str, label: str) -> tuple[str, str]:
        if self.conjugate:
            return f"{letter}{label}", f"{mirror}{label}"
        return f"{letter}d{label}", f"{letter}q{label}"

    def current_names(self, every: bool) -> dict[int, tuple[str, str]]:
        ends = [frozenset((b.from_bus, b.to_bus)) for b in self.network.branches]
        parallel = Counter(ends)
        seen: Counter[frozenset[int]] = Counter()
        names = {}
        for position, (branch, key) in enumerate(zip(self.network.branches, ends, strict=True)):
            seen[key] += 1
            if every or ("r", position) in self.free or ("x", position) in self.free:
                circuit = f"_{seen[key]}" if parallel[key] > 1 else ""
                names[position] = self.pair("J", "K", f"{branch.from_bus}_{branch.to_bus}{circuit}")
        return names

    def unknown(self, names: tuple[str, str]) -> _Phasor:
        first, second = (self.symbol[name] for name in names)
        if self.conjugate:
            return _Phasor(Complex(first, self.zero), Complex(second, self.zero))
        return _known(Complex(first, second))

    def quantity(self, kind: str, target: int, value: Fraction, scale: Any = 1) -> fmpq_mpoly:
        """Return the symbol of a free quantity, or else its value times `scale`."""
        name = self.free.get((kind, target))
        return self.symbol[name] if name else self.zero + to_fmpq(value) * scale

    def setpoint_name(self, number: int) -> str | None:
        is_slack = self.network.bus(number).type == "slack"
        return self.free.get(("Vg", number)) or (self.free.get(("V", -1)) if is_slack else None)

    def setpoint(self, number: int) -> fmpq_mpoly:
        name = self.setpoint_name(number)
        return self.symbol[name] if name else self.zero + to_fmpq(self.network.setpoint(number))

    def draw(self, number: int, phasor: _Phasor, factor: Complex) -> None:
        self.current[number] = self.current[number].plus(phasor.times(_constant(factor)))

    def add_by_admittance(self, branch: Branch) -> None:
        f, t = branch.from_bus, branch.to_bus
        places = (f, f), (f, t), (t, f), (t, t)
        for (row, column), entry in zip(places, branch_admittances(branch), strict=True):
            self.draw(row, self.voltage[column], entry)

    def add_by_current(self, position: int, branch: Branch, series: _Phasor) -> None:
        f, t = branch.from_bus, branch.to_bus
        inverse_ratio = turns_ratio(branch).inverse()
        charging = Complex(ZERO, branch.b / 2)
        inner = self.voltage[f].times(_constant(inverse_ratio))
        self.draw(f, series, inverse_ratio.conjugate())
        self.draw(f, inner, charging * inverse_ratio.conjugate())
        self.draw(t, series, Complex(Fraction(-1)))
        self.draw(t, self.voltage[t], charging)
        r, x = self.quantity("r", position, branch.r), self.quantity("x", position, branch.x)
        behind = self.voltage[t].plus(series.times(Complex(r, x)))
        self.ohms_laws += self.vanishing(
            _Phasor(behind.value - inner.value, behind.mirror - inner.mirror)
        )

    def flatten(self, value: Complex) -> fmpq_mpoly:
        return value.real + self.symbol[IMAGINARY_UNIT] * value.imag

    def vanishing(self, phasor: _Phasor) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        """Return the two equations that say that a phasor is zero."""
        if self.conjugate:
            return self.flatten(phasor.value), self.flatten(phasor.mirror)
        return phasor.value.real, phasor.value.imag

    def parts(self, phasor: _Phasor) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        """Return the real and imaginary part of a phasor."""
        if not self.conjugate:
            return phasor.value.real, phasor.value.imag
        real = (phasor.value + phasor.mirror) * fmpq(1, 2)
        imaginary = (phasor.value - phasor.mirror) * Complex(fmpq(0), fmpq(-1, 2))
        return self.flatten(real), self.flatten(imaginary)

    def squared_magnitude(self, number: int) -> fmpq_mpoly:
        return (self.voltage[number].value * self.voltage[number].mirror).real

    def load(self, bus: Bus) -> Complex:
        if bus.type == "pq":
            square = self.squared_magnitude(bus.id)
            magnitude = self.symbol.get(f"Vm{bus.id}", self.zero)
        else:
            magnitude = self.setpoint(bus.id)
            square = magnitude**2
        scale = self.symbol.get("lam", 1)
        parts = []
        for kind, nominal, shares in (("Pd", bus.pd, bus.zip_p), ("Qd", bus.qd, bus.zip_q)):
            impedance, current, power = map(to_fmpq, shares)
            response = impedance * square + current * magnitude + power
            parts.append(self.quantity(kind, bus.id, nominal, scale) * response)
        return Complex(*parts)

    def supply(self, bus: Bus) -> _Phasor:
        voltage, current = self.voltage[bus.id], self.current[bus.id]
        outflow = _Phasor(voltage.value * current.mirror, voltage.mirror * current.value)
        return outflow.plus(_known(self.load(bus)))

    def balance(self, bus: Bus) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        pg, qg = self.network.generation(bus.id)
        scheduled = Complex(self.quantity("Pg", bus.id, pg), to_fmpq(qg))
        mismatch = self.supply(bus).plus(_known(-scheduled))
        if bus.type == "pq":
            return self.vanishing(mismatch)
        return self.parts(mismatch)[0], self.squared_magnitude(bus.id) - self.setpoint(bus.id) ** 2
