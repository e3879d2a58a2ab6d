"""A model as sparse floating-point terms, each coefficient rounded once from its exact value.

One ring for all unknowns makes every term as long as the model. So here each expression is expanded
in a ring of only the names that it uses, and each definition that is not linear becomes a further
unknown. That also keeps nearly all terms quadratic, as the continuation wants them.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import prod

from flint import fmpq, fmpq_mpoly

from algpf.algebra.polynomials.parsing import Expression, walk
from algpf.algebra.polynomials.system import ring, terms_of
from algpf.dynamics.algebraic_functions import ModelExpander, may_be_root
from algpf.dynamics.description import Description, Limiter
from algpf.dynamics.equations import Coordinate, Dynamics
from algpf.numerics.terms import Terms
from algpf.runtime.numbers import to_fmpq, to_fraction

Form = dict[tuple[int, ...], fmpq]
"""A polynomial: the coefficient of each product of generators."""

_ONE: Form = {(): fmpq(1)}
_NONE = Terms.of([])


@dataclass(frozen=True)
class SparseDynamics:
    """As `Dynamics`, in `count` generators that are followed by the parameters.

    The last `held` coordinates are constant in time: set-points, and then switches. A switch is 1
    where its row of `switches` is positive, and else 0. That of a limiter has the name of its flag.
    `gauges` has three rows for each bound.
    """

    coordinates: tuple[Coordinate, ...]
    count: int
    parameters: tuple[str, ...]
    rows: Terms
    masses: Terms
    divisors: Terms
    notes: tuple[str, ...]
    at_origin: bool = False
    held: int = 0
    switches: Terms = _NONE
    gauges: Terms = _NONE

    @staticmethod
    def of(dynamics: Dynamics) -> "SparseDynamics":
        every = range(len(dynamics.rows.names))
        rows, masses, divisors = (
            _packed(_form(f, every) for f in system.equations)
            for system in (dynamics.rows, dynamics.masses, dynamics.divisors)
        )
        head = dynamics.coordinates, len(dynamics.rows.variables), dynamics.parameters
        return SparseDynamics(*head, rows, masses, divisors, dynamics.notes, dynamics.at_origin)


def make_sparse(
    model: Description, free: Sequence[str], values: Mapping[str, Fraction]
) -> SparseDynamics:
    """Expand a model whose angles have a reference already, and appear only in sin and cos."""
    parts = _Assembly(model, free, values)
    rates = [parts.ratio(expression) for expression in model.derivatives.values()]
    conditions = (*model.constraints, *(condition for _, condition in model.set_points))
    tops = [top for top, _ in (*rates, *map(parts.ratio, conditions))]
    gauges = [parts.polynomial(e) for bound in model.watched for e in bound.expressions]
    for limiter in model.limiters:
        parts.value(limiter.flag)
    own, moving = list(zip(parts.own, tops, strict=True)), len(tops) - len(model.set_points)
    switches = [(c, {(c.generator,) * 2: fmpq(1), (c.generator,): fmpq(-1)}) for c in parts.signs]
    coordinates, rows = zip(*own[:moving], *parts.derived, *own[moving:], *switches, strict=True)

    def packed(forms: Iterable[Form]) -> Terms:
        terms = _packed(forms)
        terms.factors[terms.factors < -1] += parts.count + len(free) + 1
        return terms

    dynamics = SparseDynamics(
        coordinates,
        parts.count,
        tuple(free),
        packed(rows),
        packed(bottom for _, bottom in rates),
        packed(parts.divisors.values()),
        (*model.notes, *parts.notes),
    )
    held = len(model.set_points) + len(switches)
    return replace(
        dynamics, held=held, switches=packed(parts.signs.values()), gauges=packed(gauges)
    )


class _Assembly:
    """Numbers the generators as they appear. Until all are known, the parameters end at -2."""

    def __init__(
        self, model: Description, free: Sequence[str], values: Mapping[str, Fraction]
    ) -> None:
        self.model, self.values, self.count = model, values, 0
        self.own = [self.new(name, is_angle=name in model.angles) for name in model.unknowns]
        self.cosines = {c.name: c.generator for c in self.own if c.is_angle}
        self.known: dict[str, Form] = {c.name: {(c.generator,): fmpq(1)} for c in self.own}
        self.known |= {name: {(k - len(free) - 1,): fmpq(1)} for k, name in enumerate(free)}
        self.derived: list[tuple[Coordinate, Form]] = []
        self.signs: dict[Coordinate, Form] = {}
        self.divisors: dict[str, Form] = {}
        self.notes: set[str] = set()
        self.limiters = {each.flag: each for each in model.limiters}

    def new(self, name: str = "", is_angle: bool = False, root: int = 0) -> Coordinate:
        coordinate = Coordinate(name, self.count, is_angle, root > 1, root)
        self.count += 1 + is_angle
        return coordinate

    def value(self, name: str) -> Form:
        """Return what a name stands for, which is at most linear."""
        if name in self.known:
            return self.known[name]
        if name in self.limiters:
            return self.flag(self.limiters[name])
        if name not in self.model.definitions:
            return {(): to_fmpq(self.values[name])}
        top, bottom = self.ratio(self.model.definitions[name])
        if name in self.model.clipped:
            self.signs[switch := self.new()] = top
            top = {(*product, switch.generator): value for product, value in top.items()}
        is_linear = bottom == _ONE and all(len(product) < 2 for product in top)
        self.known[name] = top if is_linear else self.quotient(top, bottom)
        return self.known[name]

    def flag(self, limiter: Limiter) -> Form:
        if not limiter.is_followed:
            return _ONE if limiter.is_on else {}
        switch = self.new(limiter.flag)
        self.known[limiter.flag] = {(switch.generator,): fmpq(1)}
        self.signs[switch] = self.polynomial(limiter.guard)
        return self.known[limiter.flag]

    def quotient(self, top: Form, bottom: Form, coordinate: Coordinate | None = None) -> Form:
        """Return a new unknown that equals a quotient, or is the root of it that is given."""
        coordinate = coordinate or self.new(root=1)
        power = (coordinate.generator,) * coordinate.root
        row = {(*product, *power): value for product, value in bottom.items()}
        self.derived.append((coordinate, row | {product: -c for product, c in top.items()}))
        return {(coordinate.generator,): fmpq(1)}

    def polynomial(self, expression: Expression) -> Form:
        top, bottom = self.ratio(expression)
        return top if bottom == _ONE else self.quotient(top, bottom)

    def ratio(self, expression: Expression) -> tuple[Form, Form]:
        names = expression.names()
        angles = [name for name in names if name in self.cosines]
        forms = {name: self.value(name) for name in names if name not in self.cosines}
        used = sorted({k for form in forms.values() for product in form for k in product})
        used += [self.cosines[name] + part for name in angles for part in (0, 1)]
        # The ring has the angles themselves, then the generators in use, and then spare roots.
        first, spare = len(angles), sum(map(may_be_root, walk(expression.root)))
        context = ring(f"x{k}" for k in range(first + len(used) + spare + 1))
        gens, one = context.gens(), context.constant(1)
        symbol = dict(zip(used, gens[first:], strict=False))
        values = dict(zip(angles, gens, strict=False))
        for name, form in forms.items():
            terms = (
                prod((symbol[k] for k in product), start=one * c) for product, c in form.items()
            )
            values[name] = sum(terms, one * 0)
        cosines = (self.cosines[name] for name in angles)
        turns = {k: (symbol[cosine], symbol[cosine + 1]) for k, cosine in enumerate(cosines)}
        expander = ModelExpander(context, values, turns, gens[first + len(used) :])
        result = expander.ratio(expression)
        roots = [self.new(root=order) for order, _ in expander.roots]
        places = [0] * first + used + [root.generator for root in roots]
        for root, (_, radicand) in zip(roots, expander.roots, strict=True):
            self.quotient(_form(radicand.top, places), _form(radicand.bottom, places), root)
        for factor, _ in () if result.bottom.is_one() else result.bottom.factor()[1]:
            divisor = _form(factor, places)
            self.divisors[str(divisor)] = divisor
        self.notes |= expander.notes
        return _form(result.top, places), _form(result.bottom, places)


def _form(polynomial: fmpq_mpoly, places: Sequence[int]) -> Form:
    return {
        tuple(places[k] for k, power in enumerate(powers) for _ in range(power)): value
        for powers, value in terms_of(polynomial).items()
    }


def _packed(forms: Iterable[Form]) -> Terms:
    return Terms.of([(to_fraction(c), product) for product, c in form.items()] for form in forms)
