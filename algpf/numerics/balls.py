"""Polynomials in FLINT's ball arithmetic, Krawczyk's test, and floats on either side of a ball.

For any matrix Y, the map x - Y F(x) sends a polydisc X with centre c into
c - Y F(c) + (I - Y J(X)) (X - c). If that lies strictly inside X, the map is a contraction of X,
so F has exactly one root there, and it is simple (Krawczyk 1969; Moore 1977). If F and c are real
then so is that root, as its conjugate is a root in X too; so the one test serves real boxes.

Everything here is rigorous at any precision. Callers choose one with `runtime.precision`.
"""

import math
from collections.abc import Iterable, Sequence
from typing import SupportsInt

from flint import acb, acb_mat, arb, fmpq, fmpq_mpoly

Term = tuple[Sequence[SupportsInt], fmpq | acb]
"""The exponent of each unknown, and a coefficient."""

DOUBLE_BITS = 53


class BallSystem:
    """Polynomials with exact coefficients, or with balls around them."""

    def __init__(self, polynomials: Iterable[Iterable[Term]]) -> None:
        self._rows = [
            [(value, [(j, int(p)) for j, p in enumerate(powers) if p]) for powers, value in terms]
            for terms in polynomials
        ]

    def values(self, point: Sequence[arb | acb]) -> list[acb]:
        x = list(map(acb, point))  # a real ball around zero has no powers in FLINT
        return [
            sum((_product(value, powers, x) for value, powers in terms), acb(0))
            for terms in self._rows
        ]

    def jacobian(self, x: Sequence[acb]) -> acb_mat:
        matrix = acb_mat(len(self._rows), len(x))
        for row, terms in enumerate(self._rows):
            for value, powers in terms:
                for column, power in powers:
                    lowered = ((j, p - (j == column)) for j, p in powers)
                    matrix[row, column] += _product(value * power, lowered, x)
        return matrix

    def holds_one_root(self, centre: Sequence[arb | acb], radii: Sequence[arb]) -> bool:
        """True proves that a square system has just one root within `radii` of `centre`."""
        size = len(centre)
        box = [acb(arb(0, r), arb(0, r)) + x for x, r in zip(centre, radii, strict=True)]
        slopes = self.jacobian(box)
        identity = acb_mat([[int(i == j) for j in range(size)] for i in range(size)])
        try:
            inverse = slopes.mid().solve(identity, algorithm="approx").mid()
        except ZeroDivisionError:
            return False
        offsets = inverse * acb_mat(size, 1, self.values(centre))
        defects = identity - inverse * slopes
        return all(
            sum((abs(defects[i, j]) * radii[j] for j in range(size)), abs(offsets[i, 0])) < radii[i]
            for i in range(size)
        )


def _product(value: fmpq | acb, powers: Iterable[tuple[int, int]], x: Sequence[acb]) -> acb:
    return math.prod((x[j] ** p for j, p in powers), start=acb(value))


def evaluate(polynomial: fmpq_mpoly, box: Sequence[arb]) -> arb:
    """Enclose a polynomial's values on a real box."""
    return BallSystem([polynomial.terms()]).values(box)[0].real


def above(ball: arb) -> float:
    """Return a float that no number in the ball exceeds: from `DOUBLE_BITS` on, the least."""
    if not ball.is_finite():
        return math.inf
    near = float(ball.upper())
    return near if arb(near) >= ball else math.nextafter(near, math.inf)


def below(ball: arb) -> float:
    """Return a float that exceeds no number in the ball: from `DOUBLE_BITS` on, the greatest."""
    return 0.0 - above(-ball.lower())
