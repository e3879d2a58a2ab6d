"""A dynamic model made polynomial: its equilibrium equations and its linearisation."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from flint import fmpq_mpoly

from algpf.algebra.polynomials.expansion import Ratio, ring_names
from algpf.algebra.polynomials.parsing import Expression, shorten, walk
from algpf.algebra.polynomials.system import PolynomialSystem, ring
from algpf.dynamics.algebraic_functions import ModelExpander, may_be_root
from algpf.dynamics.description import Description
from algpf.runtime.errors import LimitError
from algpf.runtime.numbers import to_fmpq

MAX_UNKNOWNS = 1500

_RELATIVE_ANGLES = (
    "Only differences of angles matter, so angles are measured from {}. That removes one zero "
    "eigenvalue, and an equilibrium may turn at a steady rate."
)
_RELATIVE_SPEEDS = (
    "Nothing damps the common speed, so speeds are measured from {}. That removes a second zero "
    "eigenvalue, and an equilibrium may speed up at a steady rate."
)


class Coordinate(NamedTuple):
    """An unknown and its generator. An angle has its cosine there, and its sine in the next.

    `root` is the order of a root that the model takes, 1 for another quantity that follows from
    the rest, and zero for the model's own unknowns. A root `may_vanish` unless it divides.
    """

    name: str
    generator: int
    is_angle: bool = False
    is_positive: bool = False
    root: int = 0
    may_vanish: bool = False


@dataclass(frozen=True)
class Dynamics:
    """The equations `masses[i] * d(coordinate i)/dt = rows[i]`, with no mass after the states.

    All three systems have the same generators. The model is defined where none of `divisors` is 0.
    Only equilibria that also satisfy `restrictions` count.
    """

    label: str
    coordinates: tuple[Coordinate, ...]
    rows: PolynomialSystem
    masses: PolynomialSystem
    divisors: PolynomialSystem
    notes: tuple[str, ...]
    at_origin: bool
    restrictions: PolynomialSystem

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.masses.equations)

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.rows.parameters

    @property
    def has_constraints(self) -> bool:
        return any(not coordinate.root for coordinate in self.coordinates[self.order :])

    def at(self, values: Mapping[str, Fraction]) -> "Dynamics":
        """Return the model with some parameters fixed."""
        return replace(
            self,
            rows=self.rows.substitute(values),
            masses=self.masses.substitute(values),
            divisors=self.divisors.substitute(values),
            restrictions=self.restrictions.substitute(values),
        )

    @cached_property
    def circles(self) -> list[fmpq_mpoly]:
        gens = self.rows.ring.gens()
        angles = (coordinate.generator for coordinate in self.coordinates if coordinate.is_angle)
        return [gens[k] ** 2 + gens[k + 1] ** 2 - 1 for k in angles]

    @cached_property
    def equilibrium(self) -> PolynomialSystem:
        """The system of the equilibria. A last unknown for each divisor is its inverse."""
        count = len(self.rows.variables)
        divisors = [f for f in self.divisors.equations if max(f.degrees()[:count]) > 0]
        inverses = tuple(f"inverse#{number}" for number in range(len(divisors)))
        system = PolynomialSystem(self.rows.variables + inverses, (), self.parameters)
        products = (system.adopt(f) * system.ring.gen(count + k) for k, f in enumerate(divisors))
        pinned = self.rows.ring.gens()[: self.order * self.at_origin]
        rows = (*pinned, *self.rows.equations[len(pinned) :])
        equations = (*rows, *self.circles, *(f - 1 for f in products))
        equations += self.restrictions.equations
        return replace(system, equations=equations)

    def equilibrium_off(self, divisor: fmpq_mpoly) -> PolynomialSystem:
        """Return the system of the equilibria at which a polynomial is not zero."""
        divisors = replace(self.divisors, equations=(*self.divisors.equations, divisor))
        return replace(self, divisors=divisors).equilibrium

    @cached_property
    def jacobian(self) -> list[list[fmpq_mpoly]]:
        """The derivative of each row by each coordinate. Masses do not matter at an equilibrium."""
        return [[derivative(row, by) for by in self.coordinates] for row in self.rows.equations]


def derivative(polynomial: fmpq_mpoly, by: Coordinate) -> fmpq_mpoly:
    first = polynomial.derivative(by.generator)
    if not by.is_angle:
        return first
    cosine, sine = (polynomial.context().gen(by.generator + k) for k in (0, 1))
    return cosine * polynomial.derivative(by.generator + 1) - sine * first


def on_circles(polynomial: fmpq_mpoly, circles: Iterable[fmpq_mpoly]) -> fmpq_mpoly:
    """Use cos^2 + sin^2 = 1 to leave no cosine squared."""
    for circle in circles:
        polynomial %= circle
    return polynomial


def make_polynomial(
    model: Description, free: Sequence[str], values: Mapping[str, Fraction]
) -> Dynamics:
    """Expand a model in which `free` parameters stay symbols, and the others take `values`."""
    if len(model.unknowns) > MAX_UNKNOWNS:
        raise LimitError(f"{model.label} has more than {MAX_UNKNOWNS} unknowns.")
    if model.clipped or model.set_points:
        cause = "saturation has a corner" if model.clipped else "--dispatch moves set-points"
        raise model.error(f"{cause}, which only --method numerical can follow.")
    for name in model.parameters:
        if name not in free and name not in values:
            raise model.error(
                f"the parameter {shorten(name)} has no value. Give it one in [values] or with "
                "--set, or leave it free with --param."
            )
    expansion = _Expansion(model, free, values)
    rates = [expansion.expand(expression) for expression in model.derivatives.values()]
    constraints = [expansion.expand(expression) for expression in model.constraints]
    return _reduced(expansion, rates, constraints)


class _Expansion:
    """The ring in which a model is expanded. Angles and unused roots leave it afterwards."""

    def __init__(
        self, model: Description, free: Sequence[str], values: Mapping[str, Fraction]
    ) -> None:
        self.model = model
        names = (*model.unknowns, *free)
        self.spelled = dict(zip(names, ring_names(names, model.label), strict=True))
        self.parameters = tuple(self.spelled[name] for name in free)
        self.angles = [name for name in model.unknowns if name in model.angles]
        expressions = (*model.definitions.values(), *model.derivatives.values(), *model.constraints)
        count = sum(may_be_root(node) for item in expressions for node in walk(item.root))
        self.roots = [f"root#{number}" for number in range(count)]
        turns = [generator for name in self.angles for generator in self.generators(name)]
        self.ring = ring((*self.spelled.values(), *turns, *self.roots))
        self.symbol = dict(zip(self.ring.names(), self.ring.gens(), strict=True))
        known = {name: self.symbol[self.spelled[name]] for name in names}
        fixed = (name for name in model.parameters if name not in free)
        known |= {name: self.ring.constant(to_fmpq(values[name])) for name in fixed}
        known |= {each.flag: self.ring.constant(int(each.is_on)) for each in model.limiters}
        pairs = {names.index(name): self.turn(name) for name in self.angles}
        self.circles = [cosine**2 + sine**2 - 1 for cosine, sine in pairs.values()]
        self.expander = ModelExpander(self.ring, known, pairs, [self.symbol[r] for r in self.roots])
        for name, expression in model.definitions.items():
            self.expander.values[name] = self.simplified(self.expander.ratio(expression))

    def generators(self, name: str) -> tuple[str, ...]:
        spelled = self.spelled[name]
        return (f"cos({spelled})", f"sin({spelled})") if name in self.angles else (spelled,)

    def turn(self, name: str) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        cosine, sine = self.generators(name)
        return self.symbol[cosine], self.symbol[sine]

    def simplified(self, value: Ratio) -> Ratio:
        bottom = on_circles(value.bottom, self.circles)
        if bottom.is_zero():
            raise self.model.error("an expression divides by zero, since cos^2 + sin^2 = 1.")
        return Ratio.of(on_circles(value.top, self.circles), bottom)

    def expand(self, expression: Expression) -> Ratio:
        value = self.simplified(self.expander.ratio(expression))
        for part in (value, *(radicand for _, radicand in self.expander.roots)):
            degrees = list(map(max, part.top.degrees(), part.bottom.degrees()))
            for name in self.angles:
                if degrees[self.model.unknowns.index(name)] > 0:
                    raise expression.source.error(
                        expression.root.offset,
                        f"the angle {shorten(name)} is used outside sin, cos and tan, "
                        "which is not algebraic.",
                    )
        return value

    def assemble(
        self, rates: Sequence[Ratio], constraints: Sequence[Ratio], without: Sequence[str] = ()
    ) -> Dynamics:
        coordinates, variables = [], list[str]()
        for name in self.model.unknowns:
            if name not in without:
                flags = name in self.angles, name in self.model.positive
                coordinates.append(Coordinate(name, len(variables), *flags))
                variables += self.generators(name)
        rows = [value.top for value in (*rates, *constraints)]
        divisors = [value.bottom for value in (*rates, *constraints)]
        bottoms = [*divisors, *(radicand.bottom for _, radicand in self.expander.roots)]
        for name, (order, radicand) in zip(self.roots, self.expander.roots, strict=False):
            may_vanish = all(bottom % self.symbol[name] for bottom in bottoms)
            coordinates.append(Coordinate(name, len(variables), False, True, order, may_vanish))
            variables.append(name)
            rows.append(self.symbol[name] ** order * radicand.bottom - radicand.top)
            divisors += [self.symbol[name], radicand.bottom]
        divisors += [self.symbol[self.spelled[name]] for name in self.model.positive]
        varying = (divisor for divisor in divisors if not divisor.is_constant())
        factors = {str(f): f for divisor in varying for f, _ in divisor.factor()[1]}
        level: dict[str | int, int] = {}
        for name in without:
            level |= zip(self.generators(name)[::-1], (0, 1), strict=False)

        def system(polynomials: Iterable[fmpq_mpoly]) -> PolynomialSystem:
            equations = tuple(f.subs(level) if level else f for f in polynomials)
            return PolynomialSystem(tuple(variables), equations, self.parameters)

        return Dynamics(
            self.model.label,
            tuple(coordinates),
            system(rows),
            system(rate.bottom for rate in rates),
            system(factors.values()),
            (*self.model.notes, *self.expander.notes),
            self.model.at_origin,
            system(()),
        )


def _is_symmetric(dynamics: Dynamics, moved: Sequence[Coordinate]) -> bool:
    """Tell whether adding one amount to all these coordinates changes nothing."""
    for polynomial in (*dynamics.rows.equations, *dynamics.masses.equations):
        change = sum((derivative(polynomial, by) for by in moved), 0 * polynomial)
        if on_circles(change, dynamics.circles):
            return False
    return True


def _reduced(
    expansion: _Expansion, rates: Sequence[Ratio], constraints: Sequence[Ratio]
) -> Dynamics:
    """Measure angles from the first if only their differences matter, and then speeds likewise."""
    rate_of = dict(zip(expansion.model.derivatives, rates, strict=True))
    dynamics, references, notes = expansion.assemble(rates, constraints), [], []
    group = [coordinate for coordinate in dynamics.coordinates if coordinate.is_angle]
    for note in _RELATIVE_ANGLES, _RELATIVE_SPEEDS:
        names = [coordinate.name for coordinate in group]
        if len(names) < 2 or len(rate_of) < 2 or names[0] not in rate_of:
            break
        if not _is_symmetric(dynamics, group):
            break
        drift = rate_of.pop(names[0])
        rate_of = {n: rate - drift if n in names else rate for n, rate in rate_of.items()}
        references.append(names[0])
        notes.append(note.format(names[0]))
        dynamics = expansion.assemble(list(rate_of.values()), constraints, references)
        states = dynamics.coordinates[: dynamics.order]
        turning = [f for f, c in zip(dynamics.rows.equations, states, strict=False) if c.is_angle]
        group = [c for c in states if not c.is_angle and any(derivative(f, c) for f in turning)]
    return replace(dynamics, notes=(*dynamics.notes, *notes))
