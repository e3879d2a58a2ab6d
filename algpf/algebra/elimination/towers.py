"""Towers of finite extensions of Q[t], and norms down them.

Let m equations in m unknowns and one more variable w have no solution at infinity where w = 0.
Then the polynomials modulo those equations are a free module over Q[w], whose basis is the
standard monomials of a grevlex basis with w last. So w may be given a value in any ring, and that
ring gains the m unknowns. The norm of an element is the product of its values at their solutions.

No step divides. Values are numerators over a common denominator h, and a basis monomial of degree
d stands for itself times h^d. So all coefficients stay polynomials in t, with no spurious factor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from operator import add
from typing import Any, NamedTuple

from flint import arb, arb_mat, fmpq, fmpq_mpoly

from algpf.algebra.groebner.buchberger import buchberger
from algpf.algebra.groebner.staircase import is_finite, shifted, standard_monomials
from algpf.algebra.polynomials.ordered_ring import OrderedRing
from algpf.algebra.polynomials.orders import Monomial, MonomialOrder
from algpf.algebra.polynomials.system import ring as rational_ring
from algpf.algebra.polynomials.system import terms_of
from algpf.runtime.run import Run

Value = Any
"""A polynomial in t over Q or modulo a prime, a ball, or a `Vector` of values."""

_Term = tuple[int, int, fmpq]
"""A coefficient, after the position of its basis monomial and its power of w."""


class _Product(NamedTuple):
    """A monomial of some `degree`, the `pairs` of basis monomials that give it, and its `terms`."""

    pairs: list[tuple[int, int]]
    degree: int
    terms: list[_Term]


@dataclass(frozen=True)
class FreeModule:
    """The `degrees` of the basis monomials, and their `products`.

    The first is 1, and `unknowns` has the position of each unknown.
    """

    degrees: tuple[int, ...]
    products: tuple[_Product, ...]
    unknowns: tuple[int, ...]


def free_module(
    equations: Sequence[fmpq_mpoly], names: Sequence[str], run: Run
) -> FreeModule | None:
    """Return the module over the last of the names, or None if this basis does not show it free."""
    count = len(names) - 1
    ring = OrderedRing(names, MonomialOrder.of("grevlex", count + 1), 0)
    rational = (equation.project_to_context(rational_ring(names)) for equation in equations)
    basis = buchberger((ring.element(terms_of(equation)) for equation in rational), ring, run)
    leads = [ring.leading(element) for element in basis]
    if any(lead[-1] or sum(lead) < 2 for lead in leads) or not is_finite(leads, count):
        return None
    monomials = list(standard_monomials([lead[:-1] for lead in leads], count))
    position = {monomial: index for index, monomial in enumerate(monomials)}
    products: dict[Monomial, _Product] = {}
    for i, j in combinations_with_replacement(range(len(monomials)), 2):
        product = tuple(map(add, monomials[i], monomials[j]))
        if product not in products:
            remainder = ring.remainder(ring.element({(*product, 0): 1}), basis, run)
            terms = [(position[m[:-1]], m[-1], value) for m, value in terms_of(remainder).items()]
            products[product] = _Product([], sum(product), terms)
        products[product].pairs.append((i, j))
    unknowns = (position[shifted((0,) * count, index)] for index in range(count))
    return FreeModule(tuple(map(sum, monomials)), tuple(products.values()), tuple(unknowns))


class Extension:
    """A module's unknowns, joined to the ring in which w has the value `w / h`."""

    def __init__(self, module: FreeModule, w: Value, h: Value, run: Run) -> None:
        self.module, self.run = module, run
        self.rank = len(module.degrees)
        self.zero = w * 0
        self._monomials = {(0, 0): self.zero + 1}
        self._w, self._h = w, h
        self._rows = [self._row(product) for product in module.products]
        self._table: dict[tuple[int, int], list[Value]] = {}
        for product, row in zip(module.products, self._rows, strict=True):
            for i, j in product.pairs:
                self._table[i, j] = self._table[j, i] = row

    def constant(self, value: Value) -> Vector:
        return Vector(self, [value] + [self.zero] * (self.rank - 1))

    def unknowns(self) -> list[Vector]:
        """Return the numerator of each unknown, over h."""
        rows = ([self.zero + int(k == at) for k in range(self.rank)] for at in self.module.unknowns)
        return [Vector(self, row) for row in rows]

    def multiply(self, left: Sequence[Value], right: Sequence[Value]) -> list[Value]:
        total = [self.zero] * self.rank
        for product, row in zip(self.module.products, self._rows, strict=True):
            factor = self.zero
            for i, j in product.pairs:
                if left[i] and right[j]:
                    factor += left[i] * right[j] * (2 if i != j and left is right else 1)
                if i != j and left is not right and left[j] and right[i]:
                    factor += left[j] * right[i]
            if factor:
                self.run.check()
                total = [x + factor * y if y else x for x, y in zip(total, row, strict=True)]
        return total

    def norm(self, element: Vector) -> Value:
        """Return the norm, by Newton's identities from the traces of the element's powers.

        Only the lower half of the powers is formed, since they grow long.
        """
        size, half = range(self.rank), (self.rank + 1) // 2
        traces = [sum((self._table[i, j][j] for j in size), self.zero) for i in size]
        powers = [element.parts]
        columns = list(zip(*self._matrix(element.parts), strict=True)) if half > 1 else []
        while len(powers) < half:
            powers.append([self._dot(powers[-1], column) for column in columns])
        pairing = ([self._dot(self._table[i, j], traces) for j in size] for i in size)
        shifted_traces = [self._dot(row, powers[-1]) for row in pairing]
        sums = [self._dot(form, power) for form in (traces, shifted_traces) for power in powers]
        coefficients = [self.zero + 1]
        for k in range(1, self.rank + 1):
            coefficients.append(self._dot(coefficients[::-1], sums[:k]) * fmpq(-1, k))
        return -coefficients[-1] if self.rank % 2 else coefficients[-1]

    def root(self, element: Sequence[arb]) -> list[arb]:
        """Enclose the basis monomials at the one solution at which an element of balls vanishes.

        Every multiple of the element vanishes there too, which gives linear equations. The balls
        are not finite if the precision is too low to solve those.
        """
        rows = self._matrix(element)
        # One equation is spare, and the normal equations need no choice of which.
        left, right = arb_mat([row[1:] for row in rows]), arb_mat([[-row[0]] for row in rows])
        found = (left.transpose() * left).solve(left.transpose() * right, nonstop=True)
        return [arb(1), *found.entries()]

    def _matrix(self, element: Sequence[Value]) -> list[list[Value]]:
        """Return the element times each basis monomial, as rows."""
        size = range(self.rank)
        return [
            [self._dot(element, [self._table[i, j][k] for j in size]) for k in size] for i in size
        ]

    def _dot(self, left: Sequence[Value], right: Sequence[Value]) -> Value:
        self.run.check()
        return sum((a * b for a, b in zip(left, right, strict=True) if a and b), self.zero)

    def _row(self, product: _Product) -> list[Value]:
        row = [self.zero] * self.rank
        for index, power, coefficient in product.terms:
            rest = product.degree - self.module.degrees[index] - power
            row[index] += self._monomial(power, rest) * coefficient
        return row

    def _monomial(self, of_w: int, of_h: int) -> Value:
        if (of_w, of_h) not in self._monomials:
            lower = self._monomial(of_w, of_h - 1) if of_h else self._monomial(of_w - 1, 0)
            self._monomials[of_w, of_h] = lower * (self._h if of_h else self._w)
        return self._monomials[of_w, of_h]


@dataclass(frozen=True)
class Vector:
    """An element of an extension, by its coefficients. The other operand may be a rational."""

    extension: Extension
    parts: Sequence[Value]

    def __bool__(self) -> bool:
        return self._is_nonzero

    @cached_property
    def _is_nonzero(self) -> bool:
        return any(self.parts)

    def __add__(self, other: Vector | int) -> Vector:
        if not other:
            return self
        if isinstance(other, Vector):
            return (
                Vector(self.extension, list(map(add, self.parts, other.parts))) if self else other
            )
        return Vector(self.extension, [self.parts[0] + other, *self.parts[1:]])

    def __mul__(self, other: Vector | fmpq | int) -> Vector:
        if isinstance(other, Vector):
            return Vector(self.extension, self.extension.multiply(self.parts, other.parts))
        if other == 1:
            return self
        return Vector(self.extension, [part * other for part in self.parts])

    def __neg__(self) -> Vector:
        return self * -1
