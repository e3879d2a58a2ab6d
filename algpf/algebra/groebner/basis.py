"""A reduced Gröbner basis, and the choice of the algorithm that finds it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from flint import fmpq_poly

from algpf.algebra.groebner import staircase
from algpf.algebra.groebner.buchberger import OverBudgetError, buchberger
from algpf.algebra.groebner.fglm import NormalForms, fglm
from algpf.algebra.polynomials.ordered_ring import OrderedRing, Terms
from algpf.algebra.polynomials.orders import Monomial, MonomialOrder
from algpf.algebra.polynomials.system import Element, PolynomialSystem
from algpf.runtime.assurance import Assurance, weakest
from algpf.runtime.errors import InputError
from algpf.runtime.run import Run

if TYPE_CHECKING:
    from algpf.algebra.polynomials.packed import PackedBasis

# Buchberger gets a short try at inputs this small, since its answer comes with a proof.
_SMALL_TERMS = 40
_SMALL_DEGREE = 8
_SMALL_BUDGET = 3000  # characters of the polynomials found
# Beyond this many solutions, FGLM's dense matrices do not fit.
_FGLM_LIMIT = 5000
_EXACT_FGLM_SIZE = 24  # Beyond this many, fractions swell and a modular method is quicker.


@dataclass(frozen=True)
class Basis:
    """Monic elements of `ring`, smallest first, with how they were found.

    What F4 found stays packed until it is needed, since unpacking can cost more than F4 did.
    """

    ring: OrderedRing
    found: tuple[Element, ...] | PackedBasis
    method: str
    assurance: Assurance
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.found)

    @cached_property
    def elements(self) -> tuple[Element, ...]:
        if isinstance(self.found, tuple):
            return self.found
        return tuple(self.ring.monic(self.ring.element(self.terms(i))) for i in range(len(self)))

    @cached_property
    def leads(self) -> list[Monomial]:
        if isinstance(self.found, tuple):
            return [self.ring.leading(element) for element in self.found]
        return self.found.leading_monomials

    def terms(self, index: int) -> Terms:
        """Return an element in falling order, as coprime integers or as monic residues."""
        if isinstance(self.found, tuple):
            return self.ring.integer_terms(self.found[index])
        return self.found.terms(index)

    @cached_property
    def is_finite(self) -> bool:
        return staircase.is_finite(self.leads, self.ring.size)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The dimension and the degree of the leading monomials."""
        return staircase.dimension_and_degree(self.leads, self.ring.size)

    @property
    def suits_fglm(self) -> bool:
        return self.is_finite and self.shape[1] <= _FGLM_LIMIT

    def after(self, earlier: Basis) -> Basis:
        """Return this basis, noting that it was computed from an earlier one."""
        steps = dict.fromkeys([*earlier.method.split(", "), *self.method.split(", ")])
        assurance = weakest(self.assurance, earlier.assurance)
        notes = tuple(dict.fromkeys(earlier.notes + self.notes))
        return replace(self, method=", ".join(steps), assurance=assurance, notes=notes)

    def __reduce__(self) -> tuple[object, ...]:
        ring = self.ring.names, self.ring.order, self.ring.modulus
        terms = [self.terms(index) for index in range(len(self))]
        return _rebuild, (ring, terms, self.method, self.assurance, self.notes)


Engine = Callable[[Iterable[Element], OrderedRing, Run], Basis]


def _rebuild(arguments: tuple[Any, ...], terms: list[Terms], *record: Any) -> Basis:
    ring = OrderedRing(*arguments)
    return Basis(ring, tuple(ring.monic(ring.element(one)) for one in terms), *record)


def compute_basis(
    generators: Iterable[Element],
    ring: OrderedRing,
    run: Run,
    method: str = "auto",
    exact: bool = False,
    try_quick: bool = True,
) -> Basis:
    """Return the reduced basis in the ring's order.

    `exact` makes F4 modulo a prime a proof. `try_quick` lets Buchberger try a small input first.
    """
    generators = [element for element in generators if not element.is_zero()]
    suits_f4 = ring.modulus < 2**63
    if method == "f4" and not suits_f4:
        raise InputError("F4 takes primes below 2^63. Use --method buchberger for this one.")
    if method == "buchberger" or not suits_f4 or len(generators) < 2:
        return _by_buchberger(generators, ring, run)
    if try_quick and method == "auto" and (quick := quick_basis(generators, ring, run)) is not None:
        return quick
    from algpf.algebra.polynomials.packed import ExponentOverflowError

    try:
        return _by_f4(generators, ring, run, exact)
    except ExponentOverflowError:
        if method == "f4":
            raise
        return _by_buchberger(generators, ring, run)


def quick_basis(generators: Sequence[Element], ring: OrderedRing, run: Run) -> Basis | None:
    """Return the proved basis of a small system, unless it turns out to be long."""
    if _is_small(generators, ring):
        with suppress(OverBudgetError):
            return _by_buchberger(generators, ring, run, _SMALL_BUDGET)
    return None


def reorder(basis: Basis, order: MonomialOrder, run: Run, engine: Engine = compute_basis) -> Basis:
    """Return the basis of the same ideal under another order, by FGLM where that applies."""
    if order == basis.ring.order:
        return basis
    ring = basis.ring.under(order)
    if basis.suits_fglm:
        return _by_fglm(basis, ring, 0, run)
    generators = (ring.adopt(element, basis.ring) for element in basis.elements)
    return engine(generators, ring, run).after(basis)


def eliminated(basis: Basis, count: int, run: Run, engine: Engine = compute_basis) -> Basis:
    """Return the grevlex basis of the ideal's part that is free of the first `count` variables."""
    order = MonomialOrder.eliminating(count, basis.ring.size - count)
    if not basis.suits_fglm:
        return last_block(reorder(basis, order, run, engine), count)
    return last_block(_by_fglm(basis, basis.ring.under(order), count, run), count)


def last_block(basis: Basis, count: int) -> Basis:
    """Keep the elements without the first `count` variables, which the basis must eliminate."""
    names = basis.ring.names[count:]
    ring = OrderedRing(names, MonomialOrder.of("grevlex", len(names)), basis.ring.modulus)
    elements = (
        ring.monic(ring.element({m[count:]: value for m, value in basis.terms(index).items()}))
        for index, lead in enumerate(basis.leads)
        if not any(lead[:count])
    )
    return replace(basis, ring=ring, found=tuple(elements))


def saturated(basis: Basis, factor: Element, run: Run) -> Basis:
    """Return the grevlex basis without the components on which `factor` vanishes."""
    ring = basis.ring
    wide = OrderedRing(("#t", *ring.names), MonomialOrder.eliminating(1, ring.size), ring.modulus)

    def widen(element: Element, power: int) -> Element:
        return wide.element({(power, *m): value for m, value in ring.terms(element).items()})

    generators = [widen(element, 0) for element in basis.elements] + [widen(factor, 1) - 1]
    return last_block(compute_basis(generators, wide, run), 1).after(basis)


def _may_lift(basis: Basis) -> bool:
    """Modular methods beat linear algebra over Q, but would throw away a proof."""
    is_proved = basis.assurance is Assurance.PROVED
    return not basis.ring.modulus and not is_proved and basis.shape[1] > _EXACT_FGLM_SIZE


def _by_fglm(basis: Basis, ring: OrderedRing, first: int, run: Run) -> Basis:
    found = _by_modular_fglm(basis, ring, first, run)
    if found is None:
        elements = fglm(NormalForms(basis.elements, basis.ring, run), ring, first)
        found = Basis(ring, tuple(elements), "fglm", Assurance.PROVED)
    return found.after(basis)


def _by_modular_fglm(basis: Basis, ring: OrderedRing, first: int, run: Run) -> Basis | None:
    degree, graded = basis.shape[1], ring.graded()
    if not (_may_lift(basis) or (ring.modulus and degree > _EXACT_FGLM_SIZE)):
        return None
    from algpf.algebra.groebner.f4 import has_lanes
    from algpf.algebra.groebner.reordering import reordered_basis, reordered_mod

    packed = None if isinstance(basis.found, tuple) else basis.found
    if ring.modulus:
        if packed is None or basis.ring.order != graded.order or not has_lanes(ring.modulus):
            return None
        return Basis(ring, reordered_mod(packed, ring.order, first, run), "fglm", Assurance.PROVED)
    generators: Sequence[Any] = () if packed is None else packed.generators
    generators = generators or [graded.adopt(one, basis.ring) for one in basis.elements]
    # In shape position, the univariate representation has far shorter numbers to lift.
    found = reordered_basis(generators, ring.order, first, run, unless_power=degree)
    if found is None:
        return _in_shape_position(generators, ring, first, degree, run)
    return Basis(ring, found, "fglm", found.assurance, found.notes)


def _in_shape_position(
    generators: Sequence[Any], ring: OrderedRing, first: int, degree: int, run: Run
) -> Basis | None:
    """If the last variable tells all solutions apart, write the others as polynomials in it."""
    from algpf.algebra.groebner.rur import rational_univariate

    last = staircase.shifted((0,) * ring.size, ring.size - 1)
    found = rational_univariate(PolynomialSystem(ring.names, tuple(generators)), run)
    if found is None or found.form != last or found.polynomial.degree() != degree:
        return None

    def element(dense: fmpq_poly) -> Element:
        return ring.element({(*last[:-1], k): value for k, value in enumerate(dense.coeffs())})

    minimal = fmpq_poly(found.polynomial)
    elements = [ring.monic(element(minimal))]
    if others := range(first, ring.size - 1):
        inverse = minimal.derivative().xgcd(minimal)[1]
        for index in others:
            run.check()
            value = inverse * found.numerators[index] % minimal
            variable = ring.element({staircase.shifted((0,) * ring.size, index): 1})
            elements.append(variable - element(value))
    elements.sort(key=lambda one: ring.order.key(ring.leading(one)))
    return Basis(ring, tuple(elements), "univariate", Assurance.PROBABILISTIC, found.notes)


def _is_small(generators: Sequence[Element], ring: OrderedRing) -> bool:
    if sum(map(len, generators)) > _SMALL_TERMS:
        return False
    return all(sum(m) <= _SMALL_DEGREE for element in generators for m in ring.terms(element))


def _by_buchberger(
    generators: Sequence[Element], ring: OrderedRing, run: Run, budget: int | None = None
) -> Basis:
    elements = buchberger(generators, ring, run, budget)
    return Basis(ring, tuple(elements), "buchberger", Assurance.PROVED)


def _by_f4(generators: Sequence[Element], ring: OrderedRing, run: Run, exact: bool) -> Basis:
    plain: list[Any] = [ring.graded().adopt(element, ring) for element in generators]
    if ring.modulus:
        from algpf.algebra.groebner.f4 import reduced_basis_mod

        found = reduced_basis_mod(plain, ring.order, run, exact)
    else:
        from algpf.algebra.groebner.lifting import reduced_basis

        found = reduced_basis(plain, ring.order, run)
    return Basis(ring, found, "f4", found.assurance, found.notes)
