"""Finitely many solutions as triangular systems, and back-substitution through them."""

from collections.abc import Sequence
from typing import Any

from flint import acb, acb_poly, arb, fmpz_mod_poly_ctx

from algpf.algebra.groebner.basis import Basis, compute_basis, reorder, saturated
from algpf.algebra.groebner.fglm import NormalForms
from algpf.algebra.groebner.staircase import shifted
from algpf.algebra.polynomials.ordered_ring import Terms
from algpf.algebra.polynomials.orders import MonomialOrder
from algpf.algebra.polynomials.system import Element
from algpf.runtime.precision import precision
from algpf.runtime.run import Run

_ACCURATE_BITS = 60  # a float's 53, and some for rounding
_UNDERFLOW_BITS = 1080  # The least float is 2^-1074.


def triangular_sets(basis: Basis, run: Run) -> list[Basis]:
    """Split the distinct solutions among lex bases that have one polynomial for each variable.

    After Lazard (1992): in a radical ideal, the first element that is not monic in its main
    variable has a leading coefficient that vanishes at some solutions but not at all of them.
    """
    lex = MonomialOrder.of("lex", basis.ring.size)
    pending, finished = [_radical(basis, run)] if basis.shape[1] else [], []
    while pending:
        part = reorder(pending.pop(), lex, run)
        mixed = [i for i, lead in enumerate(part.leads) if max(lead) < sum(lead)]
        if not mixed:
            finished.append(part)
            continue
        lead = part.leads[mixed[0]]
        main = next(i for i, power in enumerate(lead) if power)
        terms = part.ring.terms(part.elements[mixed[0]]).items()
        coefficient = part.ring.element(
            {shifted(m, main, -m[main]): value for m, value in terms if m[main] == lead[main]}
        )
        pending += [saturated(part, coefficient, run), _extended(part, [coefficient], run)]
    return finished


def _radical(basis: Basis, run: Run) -> Basis:
    """Add the squarefree part of each variable's minimal polynomial (Seidenberg's lemma)."""
    ring, forms = basis.ring, NormalForms(basis.elements, basis.ring, run)
    additions = []
    for variable in reversed(range(ring.size)):
        values = forms.multiplier(variable).charpoly().coeffs()
        powers = (shifted((0,) * ring.size, variable, power) for power in range(len(values)))
        polynomial = ring.element(
            {m: int(c) if ring.modulus else c for m, c in zip(powers, values, strict=True)}
        )
        squarefree = ring.context.constant(1)
        for factor, _ in polynomial.factor_squarefree()[1]:
            squarefree *= factor
        if len(values) - 1 == max(ring.leading(squarefree)):
            return basis  # This variable alone takes as many values as there are solutions.
        additions.append(ring.remainder(squarefree, basis.elements, run))
    return _extended(basis, additions, run)


def _extended(basis: Basis, additions: Sequence[Element], run: Run) -> Basis:
    graded = basis.ring.graded()
    generators = (graded.adopt(element, basis.ring) for element in (*basis.elements, *additions))
    return compute_basis(generators, graded, run).after(basis)


def complex_solutions(part: Basis, run: Run) -> list[tuple[acb, ...]]:
    """Return balls around the solutions of a triangular set over Q, small enough for floats."""
    levels = [part.ring.terms(element) for element in part.elements]
    bits = 2 * _ACCURATE_BITS
    while True:
        with precision(bits):
            points = _substitute_back(levels, bits, run)
            if points is not None and all(_is_tight(value) for point in points for value in point):
                return points
        bits *= 2


def _substitute_back(levels: Sequence[Terms], bits: int, run: Run) -> list[tuple[acb, ...]] | None:
    points: list[tuple[acb, ...]] = [()]
    for terms in levels:
        extended = []
        for point in points:
            run.check()
            values = _coefficients(terms, point, acb(0))
            try:
                roots = [-values[0]] if len(values) == 2 else _ball_roots(values, bits)
            except ValueError:
                return None
            extended += [(root, *point) for root in roots]
        points = extended
    return points


def _ball_roots(values: list[acb], bits: int) -> list[acb]:
    """Ask for half the accuracy that the coefficients have, so more precision always helps."""
    known = min(bits, *(value.rel_one_accuracy_bits() for value in values))
    return acb_poly(values).roots(tol=arb(2) ** -(known // 2), maxprec=2 * bits)


def _is_tight(value: acb) -> bool:
    """A coordinate that is zero has no relative accuracy, so its ball must underflow a float."""
    return value.rel_accuracy_bits() >= _ACCURATE_BITS or abs(value) * 2**_UNDERFLOW_BITS < 1


def field_solutions(part: Basis, run: Run) -> list[tuple[int, ...]]:
    """Return the solutions of a triangular set that lie in its prime field."""
    univariate = fmpz_mod_poly_ctx(part.ring.modulus)
    points: list[tuple[Any, ...]] = [()]
    for element in part.elements:
        run.check()
        terms = part.ring.terms(element)
        points = [
            (root, *point)
            for point in points
            for root, _ in univariate(_coefficients(terms, point, univariate.zero()[0])).roots()
        ]
    return [tuple(map(int, point)) for point in points]


def _coefficients(terms: Terms, point: Sequence[Any], zero: Any) -> list[Any]:
    """Put `point` for the last variables, and return the coefficients of the one before them."""
    main = -len(point) - 1
    values = [zero] * (max(monomial[main] for monomial in terms) + 1)
    for monomial, coefficient in terms.items():
        for value, power in zip(reversed(point), reversed(monomial), strict=False):
            if power:
                coefficient = coefficient * value**power
        values[monomial[main]] = values[monomial[main]] + coefficient
    return values
