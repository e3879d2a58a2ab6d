"""Power flows as polynomials in the complex voltages, for the moment relaxations."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

from algpf.grid.model.admittance import Complex, branch_admittances
from algpf.grid.model.elements import Bus
from algpf.grid.network import Network
from algpf.moments.polynomial import Poly, Rational
from algpf.moments.problem import Problem

IMPEDANCE, CURRENT = 0, 1


def constant(value: Complex) -> Poly:
    return Poly.constant(value.real, value.imag)


class Phasors:
    """The voltages of a network as the first variables of a problem, and the powers they cause.

    `radii` bounds the magnitudes.
    """

    def __init__(
        self, network: Network, problem: Problem, radii: Mapping[int, Rational | None]
    ) -> None:
        buses = network.buses
        self.voltage = {bus.id: problem.add_variable("complex", radii[bus.id]) for bus in buses}
        self._mirror = {number: voltage.conjugate() for number, voltage in self.voltage.items()}
        self.square = {bus.id: self.product(bus.id, bus.id) for bus in buses}
        leaving = {b.id: [self.square[b.id] * Poly.constant(b.gs, -b.bs)] for b in buses}
        self.flows: list[tuple[Poly, Poly]] = []  # into each branch, at its two ends
        for branch in network.branches:
            f, t = branch.from_bus, branch.to_bus
            ff, ft, tf, tt = (constant(y.conjugate()) for y in branch_admittances(branch))
            sent = self.square[f] * ff + self.product(f, t) * ft
            returned = self.square[t] * tt + self.product(t, f) * tf
            leaving[f].append(sent)
            leaving[t].append(returned)
            self.flows.append((sent, returned))
        self.injection = {number: Poly.sum(parts) for number, parts in leaving.items()}

    def product(self, first: int, second: int) -> Poly:
        """Return the first voltage times the conjugate of the second."""
        return self.voltage[first] * self._mirror[second]


def has_share(bus: Bus, kind: int) -> bool:
    """Tell whether some of the load is of constant `IMPEDANCE`, or of constant `CURRENT`."""
    return bool((bus.zip_p[kind] and bus.pd) or (bus.zip_q[kind] and bus.qd))


def zip_load(bus: Bus, square: Poly, magnitude: Poly, one: Poly) -> Poly:
    """Return the complex load, given what stands for `|V|^2`, `|V|` and 1."""
    if bus.is_constant_power:
        return one * Poly.constant(bus.pd, bus.qd)
    return Poly.sum(
        power * Poly.constant(bus.pd * active, bus.qd * reactive)
        for power, active, reactive in zip(
            (square, magnitude, one), bus.zip_p, bus.zip_q, strict=True
        )
    )


def largest_modulus(problem: Problem, polynomial: Poly) -> Fraction | None:
    """Bound a polynomial by the radii of the variables, if they all have one."""
    total = 0.0
    for monomial, coefficient in polynomial.rounded():
        size = abs(coefficient)
        for symbol in monomial:
            size *= problem.variables[symbol >> 2].radius
        total += size
    return Fraction(total * (1 + 1e-9)) if total < 1e300 else None
