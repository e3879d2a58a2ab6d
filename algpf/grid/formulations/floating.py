"""The power flow equations of a network of any size, as `Terms` in states and parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from algpf.grid.model.admittance import Complex, admittances, branch_admittances, slack_direction
from algpf.grid.model.elements import Branch, Bus
from algpf.grid.model.parameters import Parameter, value_of, with_values
from algpf.grid.network import Network
from algpf.numerics.terms import Floats, Term, Terms

Held = Mapping[int, Fraction]
"""The PV buses that have become PQ, by position, with the reactive output they are held at."""
Power = tuple[list[Term], list[Term]]


class FlowModel:
    """Equations in z = (e, f, auxiliary states, parameters), for bus voltages e + jf.

    The auxiliary states keep the equations polynomial: |V| where a load has a constant-current
    part, and the change in series admittance of a branch whose r or x is a parameter.
    With `scale_generation`, lam multiplies active generation as it does the loads. It leaves
    alone the loads that are parameters, or are named in `pinned`.
    """

    def __init__(
        self,
        network: Network,
        parameters: Sequence[Parameter],
        scale_generation: bool = False,
        pinned: Sequence[Parameter] = (),
    ) -> None:
        self.network = network
        self.parameters = tuple(parameters)
        self.scale_generation = scale_generation
        self.base = np.array([float(value_of(network, p.name)) for p in parameters])
        self._pinned = {(p.kind, p.target): p.name for p in pinned if p.kind in ("Pd", "Qd")}
        self.buses = count = len(network.buses)
        currents = [i for i, bus in enumerate(network.buses) if bus.zip_p[1] or bus.zip_q[1]]
        self._magnitude = {i: 2 * count + k for k, i in enumerate(currents)}
        varied = dict.fromkeys(p.target for p in parameters if p.kind in ("r", "x"))
        self._series = {row: 2 * count + len(currents) + 2 * k for k, row in enumerate(varied)}
        self.size = 2 * count + len(currents) + 2 * len(varied)
        self.width = self.size + len(parameters)
        self._column = {(p.kind, p.target): self.size + k for k, p in enumerate(parameters)}

        active, reactive = self._outputs()
        # What the generators of each bus must supply, and its squared voltage.
        self.active, self.reactive = Terms.of(active), Terms.of(reactive)
        self.squares = Terms.of(self._square(i) for i in range(count))
        slacks = [network.index[number] for number in network.slacks]
        self._supply = self.active.select(slacks).over(self.reactive.select(slacks))

    def equations(self, held: Held | None = None) -> Terms:
        """Return `size` equations. First come the balances of `free` and of `reactive_buses`."""
        held = held or {}
        buses, free = self.network.buses, self.free()
        fixed_q = self.reactive_buses(held)
        fixed_v = [i for i in free if buses[i].type == "pv" and i not in held]
        generation = self.network.generation
        active = Terms.of([self._scheduled(buses[i])] for i in free)
        reactive = Terms.of([(held.get(i, generation(buses[i].id)[1]), ())] for i in fixed_q)
        return (self.active.select(free) + -active).over(
            self.reactive.select(fixed_q) + -reactive,
            self.voltage_errors(fixed_v),
            Terms.of(self._definitions()),
        )

    def free(self) -> list[int]:
        """Return the positions of the buses that are not slacks."""
        return [i for i, bus in enumerate(self.network.buses) if bus.type != "slack"]

    def reactive_buses(self, held: Held) -> list[int]:
        """Return the positions of the buses whose reactive output is fixed."""
        return [i for i, bus in enumerate(self.network.buses) if bus.type == "pq" or i in held]

    def voltage_errors(self, positions: Sequence[int]) -> Terms:
        """Return |V|^2 less the squared set-point at these generator buses."""
        setpoints = (self.setpoint(self.network.buses[i]) for i in positions)
        return self.squares.select(positions) + Terms.of([(-c * c, v + v)] for c, v in setpoints)

    def setpoint(self, bus: Bus) -> tuple[Fraction, tuple[int, ...]]:
        """Return the voltage that a PV or slack bus holds, as a term."""
        if bus.type == "slack" and ("Vg", bus.id) not in self._column:
            return self._value("V", -1, self.network.setpoint(bus.id))
        return self._value("Vg", bus.id, self.network.setpoint(bus.id))

    def output_varies(self, bus: Bus) -> bool:
        """Tell whether the active output at a bus depends on the parameters."""
        return bus.type == "slack" or bool(self._scheduled(bus)[1])

    def flows(self, row: int) -> tuple[Power, Power]:
        """Return the power that enters a branch at its from end, and at its to end."""
        branch = self.network.branches[row]
        ends: tuple[Power, Power] = ([], []), ([], [])
        for end, a, b, admittance in self._entries(branch):
            self._add_power(ends[end], a, b, admittance)
        for end, a, b, admittance, factor in self._changes(row):
            self._add_power(ends[end], a, b, admittance, factor)
        return ends

    def state(self, voltages: NDArray[np.complex128], values: Floats) -> Floats:
        """Return z for these bus voltages and parameter values."""
        z = np.zeros(self.width)
        z[: 2 * self.buses] = np.concatenate([voltages.real, voltages.imag])
        z[self.size :] = values
        for i, column in self._magnitude.items():
            z[column] = abs(voltages[i])
        for row, column in self._series.items():
            branch = self.network.branches[row]
            r, x = (float(c) * z[list(v)].prod() for c, v in self._impedance(row))
            change = 1 / complex(r, x) - 1 / complex(branch.r, branch.x)
            z[column : column + 2] = change.real, change.imag
        return z

    def voltages(self, z: Floats) -> NDArray[np.complex128]:
        """Return the complex bus voltages in z, or their rates in a tangent."""
        return z[: self.buses] + 1j * z[self.buses : 2 * self.buses]

    def magnitudes(self, z: Floats) -> Floats:
        """Return the auxiliary states that stand for |V|, which a solution needs positive."""
        return z[list(self._magnitude.values())]

    def supply(self, z: Floats) -> tuple[float, float]:
        """Return the active and reactive power that the slacks supply."""
        p, q = self._supply(z).reshape(2, -1).sum(axis=1).tolist()
        return p, q

    def network_at(self, values: Floats) -> Network:
        """Return the network at these parameter values."""
        if np.array_equal(values, self.base):
            return self.network
        named: dict[str, float | Fraction] = {
            p.name: float(value) for p, value in zip(self.parameters, values, strict=True)
        }
        named |= {name: value_of(self.network, name) for name in self._pinned.values()}
        if self.scale_generation and "lam" in named:
            for bus in self.network.buses:
                output = self.network.generation(bus.id)[0]
                if output and bus.type != "slack":
                    named.setdefault(f"Pg{bus.id}", float(output) * named["lam"])
        return with_values(self.network, named)

    def total_load(self, values: Floats) -> float:
        """Return the nominal active load of all buses at these parameter values."""
        loads = Terms.of([[self._scaled("Pd", bus, bus.pd) for bus in self.network.buses]])
        return float(loads(np.concatenate([np.zeros(self.size), values]))[0])

    def load_rates(self, z: Floats, kind: str) -> Floats:
        """Return how the power drawn at each bus moves with the case's own Pd, or Qd, there."""
        magnitudes = np.abs(self.voltages(z))
        scale = z[self._column["lam", -1]] if ("lam", -1) in self._column else 1.0
        rates = np.empty(self.buses)
        for i, (bus, vm) in enumerate(zip(self.network.buses, magnitudes, strict=True)):
            impedance, current, power = map(float, bus.zip_p if kind == "Pd" else bus.zip_q)
            named = (kind, bus.id) in self._column
            rates[i] = ((impedance * vm + current) * vm + power) * (1.0 if named else scale)
        return rates

    def _value(self, kind: str, target: int, fixed: Fraction) -> tuple[Fraction, tuple[int, ...]]:
        column = self._column.get((kind, target))
        return (fixed, ()) if column is None else (Fraction(1), (column,))

    def _scaled(self, kind: str, bus: Bus, fixed: Fraction) -> tuple[Fraction, tuple[int, ...]]:
        named = (kind, bus.id) in self._column or (kind, bus.id) in self._pinned
        if named or ("lam", -1) not in self._column:
            return self._value(kind, bus.id, fixed)
        return fixed, (self._column["lam", -1],)

    def _scheduled(self, bus: Bus) -> Term:
        output = self.network.generation(bus.id)[0]
        scales = self.scale_generation and output
        return self._scaled("Pg", bus, output) if scales else self._value("Pg", bus.id, output)

    def _impedance(self, row: int) -> list[tuple[Fraction, tuple[int, ...]]]:
        branch = self.network.branches[row]
        return [self._value("r", row, branch.r), self._value("x", row, branch.x)]

    def _square(self, i: int) -> list[Term]:
        return [(1.0, (i, i)), (1.0, (self.buses + i, self.buses + i))]

    def _outputs(self) -> tuple[list[list[Term]], list[list[Term]]]:
        powers: list[Power] = [([], []) for _ in range(self.buses)]
        index = self.network.index
        for number, entries in admittances(self.network).items():
            for other, admittance in entries.items():
                self._add_power(powers[index[number]], index[number], index[other], admittance)
        for row in self._series:
            for _, a, b, admittance, factor in self._changes(row):
                self._add_power(powers[a], a, b, admittance, factor)
        for i, bus in enumerate(self.network.buses):
            powers[i][0].extend(self._load(i, self._scaled("Pd", bus, bus.pd), bus.zip_p))
            powers[i][1].extend(self._load(i, self._scaled("Qd", bus, bus.qd), bus.zip_q))
        return [power[0] for power in powers], [power[1] for power in powers]

    def _load(
        self, i: int, size: tuple[Fraction, tuple[int, ...]], shares: Sequence[Fraction]
    ) -> Iterator[Term]:
        (value, factor), (impedance, current, power) = size, shares
        if impedance:
            yield from ((value * impedance, square + factor) for _, square in self._square(i))
        if current:
            yield value * current, (self._magnitude[i], *factor)
        yield value * power, factor

    def _add_power(
        self, power: Power, a: int, b: int, admittance: Complex, factor: tuple[int, ...] = ()
    ) -> None:
        """Add the terms of V_a conj(Y V_b)."""
        real, imaginary = float(admittance.real), float(admittance.imag)
        fa, fb = self.buses + a, self.buses + b
        for aligned in ((a, b, *factor), (fa, fb, *factor)):
            power[0].append((real, aligned))
            power[1].append((-imaginary, aligned))
        if a != b:
            for sign, crossed in ((1, (fa, b, *factor)), (-1, (a, fb, *factor))):
                power[0].append((sign * imaginary, crossed))
                power[1].append((sign * real, crossed))

    def _entries(self, branch: Branch) -> Iterator[tuple[int, int, int, Complex]]:
        ends = self.network.index[branch.from_bus], self.network.index[branch.to_bus]
        for k, admittance in enumerate(branch_admittances(branch)):
            yield k // 2, ends[k // 2], ends[k % 2], admittance

    def _changes(self, row: int) -> Iterator[tuple[int, int, int, Complex, tuple[int, ...]]]:
        """Yield what a change in a branch's series conductance and susceptance adds to it."""
        if row in self._series:
            unit = replace(self.network.branches[row], r=Fraction(1), x=Fraction(0), b=Fraction(0))
            for end, a, b, admittance in self._entries(unit):
                yield end, a, b, admittance, (self._series[row],)
                yield (
                    end,
                    a,
                    b,
                    Complex(-admittance.imag, admittance.real),
                    (self._series[row] + 1,),
                )

    def _definitions(self) -> Iterator[list[Term]]:
        """Yield the equations of the slack voltages and of the auxiliary states."""
        for number in self.network.slacks:
            i = self.network.index[number]
            value, factor = self.setpoint(self.network.bus(number))
            direction = slack_direction(self.network, number)
            yield [(1.0, (i,)), (-direction.real * value, factor)]
            yield [(1.0, (self.buses + i,)), (-direction.imag * value, factor)]
        for i, column in self._magnitude.items():
            yield [*self._square(i), (-1.0, (column, column))]
        for row, column in self._series.items():
            branch = self.network.branches[row]
            norm = branch.r**2 + branch.x**2
            g = [(branch.r / norm, ()), (Fraction(1), (column,))]
            b = [(-branch.x / norm, ()), (Fraction(1), (column + 1,))]
            (r, at_r), (x, at_x) = self._impedance(row)
            real: list[Term] = [(c * r, v + at_r) for c, v in g]
            yield [*real, *((-c * x, v + at_x) for c, v in b), (-1.0, ())]
            yield [*((c * x, v + at_x) for c, v in g), *((c * r, v + at_r) for c, v in b)]
