"""What the leading monomials of a basis say about its solutions: their dimension and degree."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

from algpf.algebra.polynomials.ordered_ring import minimal
from algpf.algebra.polynomials.orders import Monomial

# Up to here, counting the standard monomials is quicker than splitting the ideal.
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
    return _by_pivots(leads, size)


def _by_pivots(leads: Sequence[Monomial], size: int) -> tuple[int, int]:
    """Split the ideal I on a pivot p, into I + p and I : p, until all leads are coprime.

    The Hilbert series of the parts add up, but for a shift. So the dimension is their greatest,
    and the degree is the sum over the parts that have it. The others need not be finished.
    """
    dimension, degree = -1, 0
    pending = [(list(leads), False)]
    while pending:
        monomials, is_minimal = pending.pop()
        # Each variable of which a power leads takes away one dimension.
        bounded = {m.index(max(m)) for m in monomials if m.count(0) == size - 1}
        if size - len(bounded) < dimension or (0,) * size in monomials:
            continue
        monomials = monomials if is_minimal else minimal(monomials)
        uses = [len(column) - column.count(0) for column in zip(*monomials, strict=True)]
        if max(uses, default=0) <= 1:
            if size - len(monomials) > dimension:
                dimension, degree = size - len(monomials), 0
            if size - len(monomials) == dimension:
                degree += math.prod(map(sum, monomials))
            continue
        # On a variable without a bound, one part loses the variable and the other bounds it.
        variable = max(range(size), key=lambda i: (uses[i] > 1 and i not in bounded, uses[i]))
        powers = sorted(m[variable] for m in monomials if 0 < m[variable] < sum(m))
        power = powers[len(powers) // 2 if variable in bounded else -1]
        pivot = shifted((0,) * size, variable, power)
        pending.append(([m for m in monomials if m[variable] < power] + [pivot], True))
        quotient = [shifted(m, variable, -min(power, m[variable])) for m in monomials]
        pending.append((quotient, False))
    return dimension, degree
