"""Large sparse polynomial maps in floating point, stored as flat arrays of terms."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Term = tuple[Fraction | float, tuple[int, ...]]
"""A coefficient, and the indices of the variables that it multiplies."""

ONE = -1
"""The index that pads a term of low degree. It reads the 1 appended to every point."""
DEGREE = 3


@dataclass(frozen=True, eq=False)
class Terms:
    """`height` polynomials of degree at most three.

    Like terms are never merged, so each coefficient is one rounding away from its exact
    value. The interval test relies on that.
    """

    height: int
    rows: Indices
    coefficients: Floats
    factors: Indices  # DEGREE variable indices for each term, shape (DEGREE, terms)

    @classmethod
    def of(cls, polynomials: Iterable[Iterable[Term]]) -> Terms:
        """Pack polynomials given as lists of terms."""
        rows: list[int] = []
        coefficients: list[float] = []
        factors: list[tuple[int, ...]] = []
        height = 0
        for polynomial in polynomials:
            for coefficient, variables in polynomial:
                if coefficient:
                    rows.append(height)
                    coefficients.append(float(coefficient))
                    factors.append(variables + (ONE,) * (DEGREE - len(variables)))
            height += 1
        packed = np.array(factors, dtype=np.intp).reshape(-1, DEGREE).T.copy()
        return cls(height, np.array(rows, dtype=np.intp), np.array(coefficients), packed)

    def __call__(self, point: Floats) -> Floats:
        first, second, third = np.append(point, 1.0)[self.factors]
        return sums(self.rows, self.coefficients * first * second * third, self.height)

    def __add__(self, other: Terms) -> Terms:
        return Terms(
            max(self.height, other.height),
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.coefficients, other.coefficients]),
            np.concatenate([self.factors, other.factors], axis=1),
        )

    def __neg__(self) -> Terms:
        return replace(self, coefficients=-self.coefficients)

    def __abs__(self) -> Terms:
        return replace(self, coefficients=np.abs(self.coefficients))

    def over(self, *others: Terms) -> Terms:
        """Return these polynomials followed by the others."""
        result = self
        for other in others:
            shift = result.height
            result += replace(other, height=other.height + shift, rows=other.rows + shift)
        return result

    def select(self, rows: Sequence[int] | Indices) -> Terms:
        """Return the given polynomials, which must be distinct, in the given order."""
        position = np.full(self.height, -1, dtype=np.intp)
        position[np.asarray(rows, dtype=np.intp)] = np.arange(len(rows))
        keep = position[self.rows] >= 0
        return Terms(
            len(rows), position[self.rows[keep]], self.coefficients[keep], self.factors[:, keep]
        )

    def derivative_along(self, count: int, offset: int) -> Terms:
        """Return J v, for the Jacobian in the first `count` variables and v at `offset`."""
        result = Terms.of([[]] * self.height)
        for slot in range(DEGREE):
            keep = (self.factors[slot] >= 0) & (self.factors[slot] < count)
            factors = self.factors[:, keep]
            factors[slot] += offset
            result += Terms(self.height, self.rows[keep], self.coefficients[keep], factors)
        return result

    @cached_property
    def partials(self) -> tuple[Indices, Indices, Floats, Indices]:
        """The terms of the Jacobian: row, column, coefficient and the two other factors."""
        slots, terms = np.nonzero(self.factors != ONE)
        others = np.array([self.factors[(slots + shift) % DEGREE, terms] for shift in (1, 2)])
        return self.rows[terms], self.factors[slots, terms], self.coefficients[terms], others

    def slopes(self, point: Floats) -> Floats:
        """Return the value of each term of `partials`."""
        _, _, coefficients, others = self.partials
        first, second = np.append(point, 1.0)[others]
        slopes: Floats = coefficients * first * second
        return slopes

    def rate(self, point: Floats, direction: Floats) -> Floats:
        """Return the Jacobian at `point` times `direction`."""
        rows, columns, _, _ = self.partials
        return sums(rows, self.slopes(point) * direction[columns], self.height)


def sums(groups: Indices, values: Floats, count: int) -> Floats:
    """Add up the values of each group."""
    return np.asarray(np.bincount(groups, values, count), dtype=np.float64)
