"""Buchberger's algorithm in exact arithmetic: short, and the reference for F4."""

from collections.abc import Iterable, Sequence

from algpf.algebra.polynomials.ordered_ring import OrderedRing, divides, lcm, minimal
from algpf.algebra.polynomials.orders import Monomial
from algpf.algebra.polynomials.system import Element
from algpf.runtime.run import Run

Pairs = dict[tuple[int, int], Monomial]
"""Positions of two polynomials, with the least common multiple of their leading monomials."""


class OverBudgetError(Exception):
    """The polynomials found so far are longer than the caller allowed."""


def buchberger(
    generators: Iterable[Element], ring: OrderedRing, run: Run, budget: int | None = None
) -> list[Element]:
    """Return the reduced basis, smallest first, or give up after `budget` characters of it."""
    found: list[Element] = []
    leads: list[Monomial] = []
    pairs: Pairs = {}
    divisors: list[Element] = []

    def insert(candidate: Element) -> None:
        remainder = ring.remainder(candidate, divisors, run)
        if not remainder.is_zero():
            found.append(ring.monic(remainder))
            if budget is not None and sum(len(str(f)) for f in found) > budget:
                raise OverBudgetError
            leads.append(ring.leading(remainder))
            update_pairs(pairs, leads)
            divisors[:] = interreduced([*divisors, found[-1]], ring, run)

    for generator in generators:
        insert(generator)
    while pairs:
        i, j = min(pairs, key=lambda pair: ring.order.key(pairs[pair]))
        del pairs[i, j]
        insert(ring.s_polynomial(found[i], found[j]))
    return divisors


def update_pairs(pairs: Pairs, leads: Sequence[Monomial]) -> None:
    """Pair the last of `leads` with the others, less what Gebauer and Möller's criteria spare."""
    *older, new = leads
    multiples = [lcm(lead, new) for lead in older]
    for (i, j), multiple in list(pairs.items()):
        if divides(new, multiple) and multiple not in (multiples[i], multiples[j]):
            del pairs[i, j]
    coprime = {m for m, lead in zip(multiples, older, strict=True) if not any(map(min, lead, new))}
    for multiple in minimal(multiples):
        if multiple not in coprime:
            pairs[multiples.index(multiple), len(older)] = multiple


def interreduced(polynomials: Iterable[Element], ring: OrderedRing, run: Run) -> list[Element]:
    """Keep one monic polynomial for each minimal leading monomial, and reduce it by the rest."""
    by_lead = {ring.leading(polynomial): polynomial for polynomial in polynomials}
    reduced: list[Element] = []
    for lead in sorted(minimal(by_lead), key=ring.order.key):
        reduced.append(ring.remainder(by_lead[lead], reduced, run))
    return reduced
