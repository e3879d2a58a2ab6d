"""The result of `groebner` and `eliminate`: a reduced basis, and what it can tell."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

from flint import fmpz, fmpz_mpoly_ctx

from algpf.algebra.groebner import triangular
from algpf.algebra.groebner.basis import Basis, reorder, saturated
from algpf.algebra.polynomials.expansion import ring_names
from algpf.algebra.polynomials.formats import (
    Generators,
    element_of,
    modulus_fault,
    order_text,
    parse_order,
    polynomial_text,
)
from algpf.algebra.polynomials.number_fields import RealAlgebraic
from algpf.algebra.polynomials.ordered_ring import OrderedRing, Terms
from algpf.algebra.polynomials.orders import MonomialOrder
from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.algebra.polynomials.system import PolynomialSystem
from algpf.algebra.polynomials.system import ring as rational_ring
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.interface import public
from algpf.runtime.result import Result, plain_fields
from algpf.runtime.run import Run, RunOptions
from algpf.studies.groebner.field import Field
from algpf.studies.groebner.parameters import over_parameters

if TYPE_CHECKING:
    from flint import fmpq_mpoly


@dataclass(frozen=True, kw_only=True)
class GroebnerBasis(Result):
    """A reduced Gröbner basis, with the smallest leading monomial first.

    `dimension` is -1 if there is no solution. If it is 0, `degree` counts the solutions with
    their multiplicities. `modulus` is 0 over the rationals. `width` is that of the tree
    decomposition, if an elimination used one.

    The coefficients may hold `parameters`, the real number `theta`, and I if `gaussian`. The
    dimension and degree are then those for most values of the parameters.
    """

    variables: tuple[str, ...]
    order: str
    modulus: int
    dimension: int
    degree: int
    width: int | None = None
    parameters: tuple[str, ...] = ()
    theta: RealAlgebraic | None = None
    gaussian: bool = False
    _basis: Basis = field(compare=False)
    _symbols: tuple[Any, ...] = field(default=(), compare=False)

    @cached_property
    def basis(self) -> tuple[Polynomial, ...]:
        """The elements with integer coefficients: primitive, or monic residues modulo a prime."""
        context = fmpz_mpoly_ctx.get(self._basis.ring.names, "degrevlex")
        return tuple(Polynomial(context.from_dict(self._basis.terms(i))) for i in self._shown)

    def __len__(self) -> int:
        return len(self._shown)

    def __eq__(self, other: object) -> bool:
        """Reduced bases are unique, so in one order this is equality of ideals."""
        if not isinstance(other, GroebnerBasis):
            return NotImplemented
        same_ring = self._ring_key() == other._ring_key()
        return same_ring and self._basis.elements == other._basis.elements

    def __hash__(self) -> int:
        return hash(self._ring_key())

    def __contains__(self, polynomial: Any) -> bool:
        return not self._remainder(polynomial, Run())[0]

    @public
    def normal_form(self, polynomial: Any, **options: Unpack[RunOptions]) -> Any:
        """Return the remainder on division by the basis, as a sympy expression."""
        return self._expressions([self._remainder(polynomial, Run(**options))])[0]

    @public
    def saturate(self, polynomial: Any, **options: Unpack[RunOptions]) -> GroebnerBasis:
        """Return the basis without the components on which `polynomial` vanishes."""
        run, ring = Run(**options), self._basis.ring
        factor = self._field.fraction(polynomial)[0]
        order = self._field.widened(self._field.narrowed(ring.order))
        if self.parameters:
            return self._recomputed(order, run, factor)
        graded = saturated(self._basis, element_of(factor, ring), run)
        return self._holding(reorder(graded, order, run), graded.shape)

    @public
    def reorder(self, order: str, **options: Unpack[RunOptions]) -> GroebnerBasis:
        """Return the basis of the same ideal in another order, by FGLM if the dimension is 0."""
        run, target = Run(**options), self._field.widened(parse_order(order, len(self.variables)))
        if self.parameters:
            return self._recomputed(target, run)
        shape = self.dimension, self.degree * self._field.conjugates
        return self._holding(reorder(self._basis, target, run), shape)

    @public
    def triangular(self, **options: Unpack[RunOptions]) -> tuple[GroebnerBasis, ...]:
        """Split the distinct solutions among lex bases that gain one variable with each element."""
        run, lex = Run(**options), self._field.widened(MonomialOrder.of("lex", len(self.variables)))
        return tuple(self._holding(reorder(p, lex, run), p.shape) for p in self._parts(run))

    @public
    def solutions(self, **options: Unpack[RunOptions]) -> list[dict[str, complex]]:
        """Return each distinct solution by back-substitution: complex, or in the prime field."""
        run = Run(**options)
        points: list[tuple[complex, ...]] = []
        for part in self._parts(run):
            if self.modulus:
                points += triangular.field_solutions(part, run)
                continue
            meant = list(filter(self._field.is_meant, triangular.complex_solutions(part, run)))
            if len(meant) * self._field.conjugates != part.shape[1]:
                raise LimitError("The coefficients are too close to their conjugates. Use solve.")
            points += (tuple(map(_rounded, point[: len(self.variables)])) for point in meant)
        points.sort(key=lambda point: [(value.real, value.imag) for value in point])
        return [dict(zip(self.variables, point, strict=True)) for point in points]

    def to_sympy(self) -> list[Any]:
        """Return the monic elements as sympy expressions, in the symbols that were given."""
        size, fractions = len(self.variables), []
        for index in self._shown:
            terms, lead = self._basis.terms(index), self._basis.leads[index][:size]
            bottom = {(0,) * size + m[size:]: c for m, c in terms.items() if m[:size] == lead}
            fractions.append((terms, bottom))
        return self._expressions(fractions)

    def to_flint(self) -> list[Any]:
        """Return the monic elements as FLINT polynomials; those of a block order in grevlex."""
        ring = self._basis.ring
        target = ring.graded() if ring.has_blocks else ring
        return [target.adopt(self._basis.elements[i], ring) * 1 for i in self._shown]

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = json.loads(self.to_json())
        return data

    def json_pieces(self) -> Iterator[str]:
        """Write the text of `to_dict` directly, as a basis can have millions of terms."""
        found, names = self._basis.found, json.dumps(self._basis.ring.names)
        if isinstance(found, tuple) or self._shown.start:
            elements = (json.dumps(element.to_dict()) for element in self.basis)
        else:
            elements = (f'{{"variables": {names}, "terms": [{t}]}}' for t in found.json_terms())
        yield f'{json.dumps(plain_fields(self))[:-1]}, "basis": ['
        for index, element in enumerate(elements):
            yield from (", " * bool(index), element)
        yield "]}"

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> GroebnerBasis:
        """Read what `to_dict` wrote."""
        variables, modulus = tuple(data["variables"]), int(data["modulus"])
        if fault := modulus_fault(modulus):
            raise InputError(f"The saved basis is damaged: {fault}")
        number = data.get("theta")
        theta = number and RealAlgebraic(tuple(map(int, number["coefficients"])), number["index"])
        extras = tuple(data.get("parameters", ())), theta, bool(data.get("gaussian"))
        field = Field(variables, modulus, *extras)
        order = field.widened(parse_order(data["order"], len(variables)))
        order = order.then("grevlex", len(field.parameters))
        ring = OrderedRing(ring_names(field.names, "variables"), order, modulus)
        elements = [ring.element({tuple(m): fmpz(c) for m, c in e["terms"]}) for e in data["basis"]]
        if data["degree"]:
            elements[:0] = (element_of(minimal, ring) for minimal in field.definitions())
        basis = Basis(
            ring,
            tuple(map(ring.monic, elements)),
            data["method"],
            Assurance(data["assurance"]),
            tuple(data["notes"]),
        )
        shape = data["dimension"], data["degree"] * field.conjugates
        return replace(report(basis, shape, field, data["seed"]), width=data["width"])

    def headline(self) -> str:
        count = f"{len(self)} polynomial{'s' * (len(self) != 1)}"
        solutions = f"dimension {self.dimension}, degree {self.degree}"
        is_prime_field = self.modulus and not self.parameters
        numbers = f"modulo {self.modulus}" if is_prime_field else f"over {self._field.text()}"
        return f"{count} in {self.order} {numbers}; {solutions if self.degree else 'no solution'}"

    def lines(self) -> list[str]:
        header = [f"Variables: {' > '.join(self.variables)}", *self._field.lines()]
        if self.width is not None:
            header.append(f"Width of the tree decomposition: {self.width}")
        return [*header, "", *self._texts()]

    @property
    def _field(self) -> Field:
        return Field(self.variables, self.modulus, self.parameters, self.theta, self.gaussian)

    @property
    def _shown(self) -> range:
        """The positions of the elements, after those that define the algebraic numbers."""
        return range(len(self._field.numbers) if self.degree else 0, len(self._basis))

    def _text(self, suffix: str) -> str:
        return self.to_json() + "\n"

    def _generators(self) -> Generators:
        """Return the basis as the input of another study."""
        return self._field.generators(self._equations()[self._shown.start :], self._symbols)

    def _equations(self) -> list[fmpq_mpoly]:
        context = rational_ring(self._basis.ring.names)
        return [context.from_dict(self._basis.terms(index)) for index in range(len(self._basis))]

    def _ring_key(self) -> tuple[object, ...]:
        return self._field, self.order

    def _holding(self, basis: Basis, shape: tuple[int, int]) -> GroebnerBasis:
        return replace(report(basis, shape, self._field, self.seed), _symbols=self._symbols)

    def _recomputed(
        self, order: MonomialOrder, run: Run, factor: fmpq_mpoly | None = None
    ) -> GroebnerBasis:
        """Return a basis over the parameters in this order, saturated by any `factor`."""
        names, equations = self._basis.ring.names, self._equations()
        if factor is not None:
            names = ("#t", *names)
            context = rational_ring(names)
            equations.append(context.gen(0) * factor.project_to_context(context) - 1)
        size = len(names) - len(self.parameters)
        system = PolynomialSystem(names[:size], tuple(equations), names[size:])
        given = Generators(system, self.modulus, names[:size])
        basis, shape = over_parameters(given, int(factor is not None), order, run)
        return self._holding(basis.after(self._basis), shape)

    def _parts(self, run: Run) -> list[Basis]:
        if self.parameters:
            raise InputError(
                f"Give {self.parameters[0]} a value first: the solutions depend on it."
            )
        if self.dimension > 0:
            raise InputError(
                f"There are infinitely many solutions (dimension {self.dimension}), so there is "
                "no triangular form. Add equations or fix some variables."
            )
        if not self._basis.suits_fglm:
            raise LimitError(f"{self.degree} solutions are too many for a triangular form.")
        return triangular.triangular_sets(self._basis, run)

    def _remainder(self, polynomial: Any, run: Run) -> tuple[Terms, Terms]:
        """Return the terms of its numerator, and of its denominator in the parameters."""
        ring = self._basis.ring
        top, bottom = (element_of(part, ring) for part in self._field.fraction(polynomial))
        if not self.parameters:
            return ring.terms(ring.remainder(top, self._basis.elements, run)), ring.terms(bottom)
        from algpf.algebra.elimination.parametric import ParametricRing

        order = self._field.widened(self._field.narrowed(ring.order))
        size = ring.size - len(self.parameters)
        over = ParametricRing(ring.names[:size], order, ring.names[size:], self.modulus)
        row, scale = over.remainder(over.row(ring.terms(top).items()), over.rows(self._basis), run)
        return over.terms(row), ring.terms(bottom * ring.element(over.terms({(0,) * size: scale})))

    def _texts(self) -> list[str]:
        names = self._field.names
        if not isinstance(self._basis.found, tuple):
            return self._basis.found.texts(names)[self._shown.start :]
        return [polynomial_text(self._basis.terms(index).items(), names) for index in self._shown]

    def _expressions(self, fractions: list[tuple[Terms, Terms]]) -> list[Any]:
        """Return quotients as sums over the variables' monomials, each in lowest terms."""
        import sympy

        given = {str(symbol): symbol for symbol in self._symbols}
        variables, parameters = (
            [given.get(name, sympy.Symbol(name)) for name in names]
            for names in (self.variables, self.parameters)
        )
        size, symbols = len(variables), variables + self._field.sympy_numbers() + parameters
        ring = self._basis.ring.graded()

        def expression(terms: Terms) -> Any:
            return sympy.Add(
                *(
                    sympy.Mul(
                        sympy.Rational(int(c.numerator), int(c.denominator)), *map(pow, symbols, m)
                    )
                    for m, c in terms.items()
                )
            )

        def quotient(top: Terms, bottom: Terms) -> Any:
            if len(symbols) == size:
                return expression(top) / expression(bottom)
            below, parts, total = ring.element(bottom), dict[Any, Terms](), []
            for monomial, value in top.items():
                parts.setdefault(monomial[:size], {})[(0,) * size + monomial[size:]] = value
            for monomial, part in parts.items():
                above: Any = ring.element(part)
                common = above.gcd(below) * below.leading_coefficient()
                upper, lower = (expression(ring.terms(f / common)).expand() for f in (above, below))
                total.append(upper / lower * expression({monomial: 1}))
            return sympy.Add(*total)

        return [quotient(*fraction) for fraction in fractions]


def report(basis: Basis, shape: tuple[int, int], field: Field, seed: int) -> GroebnerBasis:
    """Return a basis as a result. `shape` is its dimension and degree under a graded order."""
    return GroebnerBasis(
        method=basis.method,
        seed=seed,
        assurance=basis.assurance,
        notes=basis.notes,
        variables=field.variables,
        order=order_text(field.narrowed(basis.ring.order)),
        modulus=field.modulus,
        dimension=shape[0],
        degree=shape[1] // field.conjugates,
        parameters=field.parameters,
        theta=field.theta,
        gaussian=field.gaussian,
        _basis=basis,
    )


def _rounded(ball: Any) -> complex:
    real, imaginary = (0.0 if part.contains(0) else float(part) for part in (ball.real, ball.imag))
    return complex(real, imaginary)
