"""Polynomial optimisation problems."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from flint import fmpq

from algpf.algebra.polynomials.system import PolynomialSystem
from algpf.moments.polynomial import PLAIN, REAL, Poly, Rational

Kind = Literal["complex", "real", "linear"]


@dataclass(frozen=True)
class Variable:
    """An unknown. A `linear` one is real, occurs only on its own and joins no moment matrix.

    `radius` and `nonnegative` are promises about the feasible points, not constraints. The
    certificates use them to pay for the solver's errors.
    """

    kind: Kind
    radius: float = math.inf
    nonnegative: bool = False


@dataclass(frozen=True)
class SquareBound:
    """The constraint `upper >= |value|^2`, which is convex in the moments at every order."""

    upper: Poly
    value: Poly


@dataclass
class Problem:
    """Minimise `objective` where the equalities vanish and the inequalities are non-negative.

    All of these are real-valued. `cuts` are inequalities that follow from the others: they tighten
    a relaxation, but are not multiplied by anything. An inequality of too high a degree for a
    relaxation is left out of it.
    """

    variables: list[Variable] = field(default_factory=list)
    objective: Poly = field(default_factory=lambda: Poly({}))
    equalities: list[Poly] = field(default_factory=list)
    inequalities: list[Poly] = field(default_factory=list)
    square_bounds: list[SquareBound] = field(default_factory=list)
    cuts: list[Poly] = field(default_factory=list)

    def add_variable(
        self, kind: Kind, radius: Rational | None = None, *, nonnegative: bool = False
    ) -> Poly:
        """Add an unknown whose modulus is known to be at most `radius`, and return it."""
        limit = math.inf
        if radius is not None and radius < 10**300:
            limit = math.nextafter(float(radius), math.inf)
        self.variables.append(Variable(kind, limit, nonnegative))
        return Poly.symbol(len(self.variables) - 1, PLAIN if kind == "complex" else REAL)

    def add_range(self, value: Poly, low: Rational | None, high: Rational | None) -> None:
        """Require `low <= value <= high`; None is no limit."""
        if low is not None and low == high:
            self.equalities.append(value - low)
            return
        if low is not None:
            self.inequalities.append(value - low)
        if high is not None:
            self.inequalities.append(-value + high)

    def lifted(self) -> list[int]:
        """Return the variables that moment matrices are made of."""
        return [v for v, variable in enumerate(self.variables) if variable.kind != "linear"]

    def polynomials(self) -> Iterator[Poly]:
        yield self.objective
        yield from self.equalities
        yield from self.inequalities
        yield from self.cuts
        for bound in self.square_bounds:
            yield bound.upper
            yield bound.value

    @staticmethod
    def from_system(system: PolynomialSystem) -> Problem:
        """Return the problem whose feasible points are the real solutions of a rational system."""
        problem = Problem([Variable("real") for _ in system.variables])
        for equation in system.equations:
            terms = {}
            for exponents, coefficient in equation.terms():
                if any(exponents[len(system.variables) :]):
                    raise ValueError("the system must be real and free of parameters")
                monomial = tuple(4 * v + REAL for v, e in enumerate(exponents) for _ in range(e))
                terms[monomial] = (coefficient, fmpq(0))
            problem.equalities.append(Poly(terms))
        return problem
