"""Sparse polynomials in real variables, complex variables and their conjugates.

A monomial is a sorted tuple of symbols, so its size does not depend on the number of variables.
Variable `v` has the symbol `4v` if complex, `4v + 1` for its conjugate, and `4v + 2` if real.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from algpf.runtime.errors import LimitError
from algpf.runtime.numbers import to_fmpq

Monomial = tuple[int, ...]
Point = NDArray[np.complex128]  # the value of each variable
Rational: TypeAlias = int | Fraction | fmpq
PLAIN, CONJUGATE, REAL = range(3)
_ZERO = fmpq(0)
_RANGE_BITS = 800  # leaves room to scale a constraint without underflow


def conjugate(monomial: Monomial) -> Monomial:
    return tuple(sorted([s if s & REAL else s ^ CONJUGATE for s in monomial]))


def charge(monomial: Monomial) -> int:
    """Return how many times the monomial turns when all complex variables turn once."""
    return sum((1, -1, 0)[s & 3] for s in monomial)


def _nearest(value: fmpq) -> float:
    """Round with a relative error of at most 2^-53, on which the certificates rest."""
    if abs(value.p.bit_length() - value.q.bit_length()) > _RANGE_BITS:
        raise LimitError(
            "a coefficient is beyond 1e±240, too large or too small for a moment relaxation. "
            "Check the units of the data."
        )
    return float(value)


class Poly:
    """A polynomial whose coefficients are pairs (real part, imaginary part) of rationals."""

    __slots__ = ("terms",)

    def __init__(self, terms: dict[Monomial, tuple[fmpq, fmpq]]) -> None:
        self.terms = terms

    @staticmethod
    def constant(real: Rational, imag: Rational = 0) -> Poly:
        return Poly({(): (to_fmpq(real), to_fmpq(imag))} if real or imag else {})

    @staticmethod
    def symbol(variable: int, kind: int) -> Poly:
        return Poly({(4 * variable + kind,): (fmpq(1), _ZERO)})

    @staticmethod
    def sum(parts: Iterable[Poly]) -> Poly:
        return _collect(term for part in parts for term in part.terms.items())

    def __add__(self, other: Poly | Rational) -> Poly:
        return Poly.sum((self, other if isinstance(other, Poly) else Poly.constant(other)))

    __radd__ = __add__

    def __neg__(self) -> Poly:
        return Poly({m: (-a, -b) for m, (a, b) in self.terms.items()})

    def __sub__(self, other: Poly | Rational) -> Poly:
        return self + -other

    def __rsub__(self, other: Rational) -> Poly:
        return -self + other

    def __mul__(self, other: Poly | Rational) -> Poly:
        if not isinstance(other, Poly):
            k = to_fmpq(other)
            return Poly({m: (a * k, b * k) for m, (a, b) in self.terms.items()} if k else {})
        return _collect(
            (tuple(sorted(m + n)), (a * c - b * d, a * d + b * c))
            for m, (a, b) in self.terms.items()
            for n, (c, d) in other.terms.items()
        )

    __rmul__ = __mul__

    def __pow__(self, exponent: int) -> Poly:
        return Poly.constant(1) if exponent == 0 else self * self ** (exponent - 1)

    def conjugate(self) -> Poly:
        return Poly({conjugate(m): (a, -b) for m, (a, b) in self.terms.items()})

    def parts(self) -> tuple[Poly, Poly]:
        """Return the real and imaginary parts, each a real-valued polynomial."""
        real, imag = [], []
        for monomial, (a, b) in self.terms.items():
            a, b, mirror = a / 2, b / 2, conjugate(monomial)
            real += [(monomial, (a, b)), (mirror, (a, -b))]
            imag += [(monomial, (b, -a)), (mirror, (b, a))]
        return _collect(real), _collect(imag)

    def abs2(self) -> Poly:
        return self * self.conjugate()

    def variables(self) -> frozenset[int]:
        return frozenset([s >> 2 for monomial in self.terms for s in monomial])

    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    def at(self, point: Point) -> complex:
        """Evaluate in floating point."""
        total = 0j
        for monomial, value in self.rounded():
            for symbol in monomial:
                factor = complex(point[symbol >> 2])
                value *= factor.conjugate() if symbol & CONJUGATE else factor
            total += value
        return total

    def rounded(self) -> list[tuple[Monomial, complex]]:
        return [
            (m, complex(_nearest(a), _nearest(b) if b else 0.0)) for m, (a, b) in self.terms.items()
        ]


def _collect(terms: Iterable[tuple[Monomial, tuple[fmpq, fmpq]]]) -> Poly:
    total: dict[Monomial, tuple[fmpq, fmpq]] = {}
    for monomial, value in terms:
        old = total.get(monomial)
        total[monomial] = value if old is None else (old[0] + value[0], old[1] + value[1])
    return Poly({m: value for m, value in total.items() if value[0] or value[1]})
