"""The polynomials in which a device is written."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

Coefficient = Fraction | float | int
Monomial = tuple[int, ...]
"""The numbers of the symbols that are multiplied, in order."""


class Expression:
    """A polynomial in numbered symbols. Its coefficients stay exact if they were given so."""

    __slots__ = ("terms",)

    def __init__(self, terms: Iterable[tuple[Monomial, Coefficient]] = ()) -> None:
        gathered: dict[Monomial, Coefficient] = {}
        for monomial, value in terms:
            gathered[monomial] = gathered[monomial] + value if monomial in gathered else value
        self.terms = {monomial: value for monomial, value in gathered.items() if value}

    @staticmethod
    def of(value: Operand) -> Expression:
        return value if isinstance(value, Expression) else Expression([((), value)])

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: Operand) -> Expression:
        return Expression([*self.terms.items(), *Expression.of(other).terms.items()])

    def __neg__(self) -> Expression:
        return Expression((monomial, -value) for monomial, value in self.terms.items())

    def __sub__(self, other: Operand) -> Expression:
        theirs = other.terms.items() if isinstance(other, Expression) else [((), other)]
        return Expression([*self.terms.items(), *[(monomial, -c) for monomial, c in theirs]])

    def __rsub__(self, other: Operand) -> Expression:
        return -self + other

    def __mul__(self, other: Operand) -> Expression:
        theirs = Expression.of(other).terms.items()
        return Expression(
            (tuple(sorted(first + second)), a * b)
            for first, a in self.terms.items()
            for second, b in theirs
        )

    def __truediv__(self, divisor: Coefficient) -> Expression:
        return self * (Fraction(1) / divisor)

    def __pow__(self, exponent: int) -> Expression:
        if not isinstance(exponent, int) or exponent < 0:
            raise TypeError("a power in a device's polynomials must be a whole number")
        power = self if exponent else Expression.of(1)
        for _ in range(exponent - 1):
            power *= self
        return power

    __radd__ = __add__
    __rmul__ = __mul__


Operand = Expression | Coefficient
