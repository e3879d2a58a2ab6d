"""What the leading monomials of a basis say about its solutions: their dimension and degree."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

from flint import fmpz_mpoly, fmpz_mpoly_ctx

from algpf.algebra.polynomials.ordered_ring import minimal
from algpf.algebra.polynomials.orders import Monomial

# Up to here, counting the standard monomials is quicker than the Hilbert series.
_COUNT_LIMIT = 20_000


def is_finite(leads: Sequence[Monomial], size: int) -> bool:
    """Say whether there are finitely many solutions: a power of each variable must lead."""
    return all(any(lead[i] == sum(lead) for lead in leads) for i in range(size))


def shifted(monomial: Monomial, variable: int, power: int = 1) -> Monomial:
    """Return the monomial times a power of one variable."""
    return (*monomial[:variable], monomial[variable] + power, *monomial[variable + 1 :])


def standard_monomials(leads: Sequence[Monomial], size: int) -> Iterator[Monomial]:
    """Yield, degree by degree, the monomials that none of `leads` divides."""
    blocked = set(leads)
    layer = {(0,) * size} - blocked
    while layer:
        yield from sorted(layer)
        above = {shifted(monomial, i) for monomial in layer for i in range(size)} - blocked
        layer = {m for m in above if all(shifted(m, i, -1) in layer for i in range(size) if m[i])}


def dimension_and_degree(leads: Sequence[Monomial], size: int) -> tuple[int, int]:
    """Return both, or (-1, 0) for no solution. In positive dimension the order must be graded."""
    if is_finite(leads, size):
        count = sum(1 for _ in islice(standard_monomials(leads, size), _COUNT_LIMIT))
        if count < _COUNT_LIMIT:
            return (0 if count else -1), count
    # Each factor 1 - t of the numerator lowers the dimension by one; the degree is what remains.
    numerator, order = _hilbert_numerator(leads), 0
    while not (value := sum(int(c) * math.comb(int(m[0]), order) for m, c in numerator.terms())):
        order += 1
    return size - order, abs(value)


def _hilbert_numerator(leads: Sequence[Monomial]) -> fmpz_mpoly:
    """Split on a pivot p, by N(I) = N(I + p) + t^deg(p) N(I : p), until all leads are coprime."""
    t = fmpz_mpoly_ctx.get(("t",), "lex").gen(0)  # Sparse, since exponents may be huge.
    total = 0 * t
    pending = [(list(leads), 0)]
    while pending:
        monomials, shift = pending.pop()
        uses = [sum(map(bool, column)) for column in zip(*monomials, strict=True)]
        if max(uses, default=0) <= 1:
            product = t**shift
            for monomial in monomials:
                product *= 1 - t ** sum(monomial)
            total += product
            continue
        variable = uses.index(max(uses))
        powers = sorted(m[variable] for m in monomials if 0 < m[variable] < sum(m))
        power = powers[len(powers) // 2]
        pivot = shifted((0,) * len(uses), variable, power)
        pending.append(([m for m in monomials if m[variable] < power] + [pivot], shift))
        quotient = (shifted(m, variable, -min(power, m[variable])) for m in monomials)
        pending.append((minimal(quotient), shift + power))
    return total
