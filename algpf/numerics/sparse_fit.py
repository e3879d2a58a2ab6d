"""Fit a polynomial of few terms to scattered values.

Orthogonal least squares (Chen, Billings and Luo) adds the monomial that removes most of what is
left, until the largest error meets the target. Terms that later ones have made needless are then
taken out again. One QR factorisation of all the candidates serves every quantity.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import Any, Self

import numpy as np

from algpf.numerics.terms import Floats, Indices

Monomials = tuple[tuple[float, tuple[int, ...]], ...]
"""Terms, each a coefficient and the power of every variable."""

_MOST_TERMS = 400
_MOST_CORNERS = 1024
_FEW = 16  # terms up to which a loop is quicker than arrays
_NEARLY = 1.5  # times the error that all candidates leave, where that misses the target
_DEPENDENT = 1e-9  # a candidate with less than this outside the span would need huge coefficients
_CANCELLED = 1e-8  # a squared length that subtraction has cut to this share is not trusted
_BLOCK = 12
_FAVOUR = 0.7  # of each degree; a low power that does nearly as well leads to a shorter formula
_STEPS = (0.08, 0.025, 0.008)
_NOISE = 1e-12  # of the largest value


def polynomial(terms: Monomials, variables: Sequence[Any]) -> Any:
    """Evaluate terms at numbers, arrays or symbols."""
    if len(terms) > _FEW and all(isinstance(x, float | int | np.ndarray) for x in variables):
        coefficients, powers = _packed(terms)
        products = np.ones(1)
        for x, k in zip(variables, powers, strict=True):
            products = (
                products * (np.asarray(x, float)[..., None] ** np.arange(k.max() + 1))[..., k]
            )
        return products @ coefficients
    return sum(
        math.prod((x**k for x, k in zip(variables, each, strict=True) if k), start=c)
        for c, each in terms
    )


@lru_cache(maxsize=128)
def _packed(terms: Monomials) -> tuple[Floats, Indices]:
    return np.array([c for c, _ in terms]), np.array([k for _, k in terms]).T


def monomial_columns(points: Floats, powers: Indices) -> Floats:
    """Return a row for each point, with the value of the monomial of each row of `powers`."""
    columns = np.ones((len(points), len(powers)))
    for values, own in zip(points.T, powers.T, strict=True):
        columns *= (values[:, None] ** np.arange(own.max() + 1))[:, own]
    return columns


class SparseFit:
    """Monomials up to a degree at rows of `points`, each row times its weight.

    Only the variables that are `used` occur.
    """

    def __init__(self, points: Floats, weights: Floats, degree: int, used: Sequence[bool]) -> None:
        every: list[tuple[int, ...]] = [()]
        for each in used:
            every = [(*k, n) for k in every for n in range(degree - sum(k) + 1 if each else 1)]
        powers = np.array(sorted(every, key=sum))
        self._factor(weights[:, None] * monomial_columns(points, powers), powers)

    @classmethod
    def among(cls, columns: Floats, powers: Indices) -> Self:
        """Take these columns instead, each that of the monomial with a row of `powers`."""
        fit = cls.__new__(cls)
        fit._factor(columns, powers)
        return fit

    def _factor(self, columns: Floats, powers: Indices) -> None:
        self._matrix, self.powers = columns, powers
        self._norms = np.maximum(np.linalg.norm(self._matrix, axis=0), 1e-300)
        self._q, self._r = np.linalg.qr(self._matrix / self._norms)

    def __call__(self, values: Floats, target: float) -> tuple[Monomials, float]:
        """Return terms that come within `target` of the values, if any do, and their error."""
        noise = _NOISE * float(abs(values).max())
        least = float(abs(values - self._q @ (self._q.T @ values)).max())
        target = max(target, noise) if least < max(target, noise) else _NEARLY * least
        chosen = self._pruned(self._chosen(values, target), values, target)
        exact = self._solved(chosen, values) / self._norms[chosen]
        columns = self._matrix[:, chosen]
        allowed = max(float(abs(columns @ exact - values).max()) / 20, noise)
        for digits in range(5, 18):
            rounded = np.array([float(f"{c:.{digits}g}") for c in exact])
            if abs(columns @ (rounded - exact)).max() <= allowed:
                break
        terms = zip(rounded.tolist(), map(tuple, self.powers[chosen].tolist()), strict=True)
        return tuple(terms), float(abs(columns @ rounded - values).max())

    def choices(self, values: Floats, counts: Sequence[int]) -> Iterator[tuple[Indices, Floats]]:
        """Yield the powers and the columns of good terms, for each of some falling counts."""
        chosen = self._chosen(values, _NOISE * float(abs(values).max()), counts[0] * 3 // 2)
        for count in counts if chosen else ():
            chosen = self._pruned(chosen, values, 0, count)
            yield self.powers[chosen], self._matrix[:, chosen]

    def _chosen(self, values: Floats, target: float, most: int = _MOST_TERMS) -> list[int]:
        left, chosen = self._q.T @ values, list[int]()
        outside, favour = values - self._q @ left, _FAVOUR ** self.powers.sum(axis=1)
        room = len(values) * target**2 - outside @ outside
        rest = self._r.copy()  # what the chosen ones leave of each candidate
        while len(chosen) < most:
            # Once there are many, several steps share one update of `rest`, and one check.
            if left @ left <= room and abs(outside + self._q @ left).max() <= target:
                break
            squares, overlaps = np.einsum("ij,ij->j", rest, rest), left @ rest
            least, units = np.maximum(_DEPENDENT**2, _CANCELLED * squares), np.empty((0, len(left)))
            for _ in range(1 + len(chosen) // _BLOCK):
                gains = abs(overlaps) / np.sqrt(np.where(squares > least, squares, np.inf))
                if not gains.any():
                    break
                chosen.append(best := int((gains * favour).argmax()))
                unit = rest[:, best] - (units @ rest[:, best]) @ units
                unit /= np.linalg.norm(unit)
                shares, part = unit @ rest, unit @ left
                squares, overlaps = squares - shares**2, overlaps - part * shares
                left, units = left - part * unit, np.vstack([units, unit])
            if not len(units):
                break
            rest -= units.T @ (units @ rest)
        return sorted(chosen)

    def _pruned(
        self, chosen: list[int], values: Floats, target: float, most: float = math.inf
    ) -> list[int]:
        q, r = np.linalg.qr(self._r[:, chosen])
        basis, inverse = self._q @ q, np.linalg.inv(r)
        along = basis.T @ values
        while len(chosen) > 1:
            rows = inverse / np.linalg.norm(inverse, axis=1)[:, None]
            costs = rows @ along  # leaving a term out takes this much of its row out of the fit
            k = int(abs(costs).argmin())
            along = along - costs[k] * rows[k]
            if len(chosen) <= most and abs(values - basis @ along).max() > target:
                break
            inverse = np.delete(inverse - np.outer(inverse @ rows[k], rows[k]), k, axis=0)
            del chosen[k]
        return chosen

    def _solved(self, chosen: list[int], values: Floats) -> Floats:
        q, r = np.linalg.qr(self._r[:, chosen])
        return np.asarray(np.linalg.solve(r, q.T @ (self._q.T @ values)), dtype=np.float64)


def spread(count: int, dimension: int) -> Floats:
    """Return the corners of the unit cube, and points that crowd to its faces as Chebyshev's do."""
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37][:dimension])
    even = np.outer(np.arange(1, count + 1), steps) % 1
    return np.vstack([corners(dimension), (1 - np.cos(math.pi * even)) / 2])


def corners(dimension: int) -> Floats:
    """Return the corners of the unit cube, or a fixed sample of them if they are very many."""
    every = np.array(list(product((0.0, 1.0), repeat=dimension)))
    if len(every) <= _MOST_CORNERS:
        return every
    return np.asarray(np.random.default_rng(0).permutation(every)[:_MOST_CORNERS])


def climb(height: Callable[[Floats], float], start: Floats) -> None:
    """Call a function on the unit cube along a compass search for its local maximum."""
    best, top = start, height(start)
    for step in _STEPS:
        for axis, sign in product(range(len(start)), (1, -1)):
            trial = best.copy()
            trial[axis] = np.clip(trial[axis] + sign * step, 0, 1)
            if trial[axis] != best[axis] and (found := height(trial)) > top:
                best, top = trial, found


def rounded_up(error: float, digits: int = 3) -> float:
    error += 1e-12  # what a power flow itself leaves
    unit = 10.0 ** (math.floor(math.log10(error)) - digits + 1)
    return float(f"{math.ceil(error / unit) * unit:.{digits}g}")
