"""Polynomials in s from -1 to 1, each with a radius: Taylor models, with every rounding bounded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from algpf._kernels._core import numerics
from algpf.numerics.terms import Floats, Terms

UNIT = 2.0**-53
"""The largest relative error of one rounding."""

SAFETY = 1 + 2.0**-26
"""Covers the rounding of a bound itself, which adds and multiplies up to 10^8 positive numbers."""

UNDERFLOW = 1e-200
_HALVINGS = 8  # each quarters the gap between a polynomial and its Bernstein coefficients


@dataclass(frozen=True, eq=False)
class Band:
    """Functions of s, each within its `radius` of a polynomial, whose powers are the rows."""

    centre: Floats
    radius: Floats

    @property
    def size(self) -> Floats:
        """A bound on each polynomial, and on the sum of its terms' sizes."""
        return np.asarray(np.abs(self.centre).sum(axis=0) * SAFETY)

    def through(self, terms: Terms) -> Band:
        """Enclose the values of the exact polynomials of which `terms` are the rounding."""
        if not terms.height:
            return self.select([])
        factors, centre = np.ascontiguousarray(terms.factors), np.ascontiguousarray(self.centre)
        values = numerics.compose(terms.height, terms.rows, terms.coefficients, factors, centre).T
        operations = np.bincount(terms.rows, minlength=terms.height) + len(factors) * (
            len(centre) + 1
        )
        sizes, size = abs(terms), self.size
        radius = (UNIT + operations * numerics.COMPOSE_EPSILON) * sizes(size)
        radius += UNIT * np.abs(values).sum(axis=0) + UNDERFLOW
        if self.radius.any():
            radius += sizes.rate(size + self.radius, self.radius)
        return Band(values, radius * SAFETY)

    def beside(self, *others: Band) -> Band:
        """Return these functions followed by the others."""
        bands = self, *others
        powers = max(len(band.centre) for band in bands)
        centres = [np.pad(b.centre, ((0, powers - len(b.centre)), (0, 0))) for b in bands]
        return Band(np.hstack(centres), np.concatenate([band.radius for band in bands]))

    def select(self, chosen: list[int] | NDArray[np.bool_]) -> Band:
        return Band(self.centre[:, chosen], self.radius[chosen])

    def range(self, start: float, end: float) -> tuple[Floats, Floats]:
        """Return a lower and an upper bound of each function from `start` to `end`.

        A polynomial lies between its least and its greatest Bernstein coefficient. Horner's rule
        gives them by convex combinations, which round a few times for each power.
        """
        bernstein = self.centre[-1:]
        for degree, row in enumerate(self.centre[-2::-1], 1):
            shares = np.arange(1, degree + 1)[:, None] / degree
            raised = np.tile(row, (degree + 1, 1))
            raised[:-1] += start * shares[::-1] * bernstein
            raised[1:] += end * shares * bernstein
            bernstein = raised
        radius = (self.radius + 8 * len(self.centre) * UNIT * self.size) * SAFETY + UNDERFLOW
        low, high = bernstein.min(axis=0) - radius, bernstein.max(axis=0) + radius
        return np.nextafter(low, -np.inf), np.nextafter(high, np.inf)

    def is_positive(self, start: float, end: float, halvings: int = _HALVINGS) -> bool:
        """True proves that every function is positive from `start` to `end`."""
        others = np.abs(self.centre[1:]).sum(axis=0) + self.radius
        doubtful = self.select(~(self.centre[0] > others * SAFETY))
        if len(doubtful.radius):
            doubtful = doubtful.select(~(doubtful.range(start, end)[0] > 0))
        if not len(doubtful.radius) or not halvings:
            return not len(doubtful.radius)
        middle = (start + end) / 2
        halves = (start, middle), (middle, end)
        return all(doubtful.is_positive(*half, halvings - 1) for half in halves)
