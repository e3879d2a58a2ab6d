"""Fit values that bend along a few planes, by a short polynomial in the variables and in corners.

A corner is max(g, 0) for a linear g. As in Friedman's regression splines, each new one is the
candidate that removes most of what is left. Gauss-Newton steps then move all of them together, and
a `SparseFit` chooses few terms. Lawson's reweighting brings their largest error down.

Noisy values can be met by two corners that nearly cancel, with a cliff between them. A network that
holds such a formula would take that slope for its collapse. So there corners stay apart, and
second differences are fitted too, to zero, as in a smoothing spline.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from algpf.numerics.sparse_fit import Monomials, SparseFit, monomial_columns
from algpf.numerics.terms import Floats, Indices

MOST_CORNERS = 5
_COUNTS = (30, 25, 20, 16, 13, 10, 8, 6, 4)  # of terms
_ROWS = 900  # on which corners are sought
_DIRECTIONS, _OFFSETS = 12, 11
_GAIN = 0.94  # a corner must cut the root mean square error to this share
_LEAST_SIDE = 0.03  # of the points; a corner that cuts off fewer would be wild between them
_MOVES = 12
_LAWSON_ROUNDS = 4
_NEARLY = 1.04  # times the least error, where that misses the target


class Weights(NamedTuple):
    """The weights of the points that have values, and those of the second differences.

    After the points with values come three blocks: each difference's ends, with its middle between.
    """

    values: Floats
    bends: Floats

    def of_columns(self, columns: Floats) -> Floats:
        """Return the rows to fit, given a row for each point."""
        count = len(self.values)
        before, middle, after = np.split(columns[count:], 3)
        bends = self.bends[:, None] * (before - 2 * middle + after)
        return np.vstack([self.values[:, None] * columns[:count], bends])

    def of_values(self, values: Floats) -> Floats:
        zeros = np.zeros((len(self.bends), *values.shape[1:]))
        return np.concatenate([(self.values * values.T).T, zeros])

    def thinned(self, most: int) -> tuple["Weights", Indices]:
        """Return the weights of at most so many values, and all the points that are then left."""
        count, every = len(self.values), max(1, len(self.values) / most)
        values, bends = (np.arange(0, len(part) - 0.5, every).astype(int) for part in self)
        blocks = (count + k * len(self.bends) + bends for k in range(3))
        return Weights(self.values[values], self.bends[bends]), np.concatenate([values, *blocks])


def find_corners(
    points: Floats,
    across: Floats,
    values: Floats,
    weights: Weights,
    enough: float,
    curved: int = 0,
    known: Sequence[Floats] = (),
) -> Floats:
    """Return planes, as rows of a constant and a rate for each column of `across`.

    `points` has the variables of the polynomials, and `values` a column for each quantity. No
    corner is added once the weighted error is `enough`. The last `curved` columns of `across` are
    products of the others, which bend the planes. The search begins with those that are `known`.
    """
    weights, rows = weights.thinned(_ROWS)
    across, count = np.column_stack([np.ones(len(rows)), across[rows]]), len(weights.values)
    values, fitted = weights.of_values(values[rows[:count]]), weights.of_columns
    smooth = fitted(monomial_columns(points[rows], _powers(points.shape[1], 3)))
    factors = monomial_columns(points[rows], _powers(points.shape[1], 1))

    def bent(planes: Floats) -> list[Floats]:
        return [fitted(np.maximum(across @ plane, 0)[:, None] * factors) for plane in planes]

    def solved(planes: Floats) -> tuple[Floats, Floats, Floats]:
        basis, sizes, turn = np.linalg.svd(np.hstack([smooth, *bent(planes)]), full_matrices=False)
        kept = sizes > 1e-9 * sizes[0]
        along = basis[:, kept].T @ values
        return basis[:, kept], (turn[kept].T / sizes[kept]) @ along, values - basis[:, kept] @ along

    def are_apart(planes: Floats) -> bool:
        """Enough points must lie on each side of a plane, and where there is noise between two."""
        sides = across[:count] @ planes.T > 0
        shares = sides.mean(axis=0)
        if len(weights.bends):
            between = (sides[:, :, None] != sides[:, None]).mean(axis=0)
            shares = np.append(shares, between[np.triu_indices(len(planes), 1)])
        return bool((np.minimum(shares, 1 - shares) > _LEAST_SIDE).all())

    def moved(planes: Floats) -> Floats:
        (basis, solution, left), length = solved(planes), 1.0
        for _ in range(_MOVES):
            bends = np.split(solution[smooth.shape[1] :], len(planes))
            rates = [
                fitted(((across @ plane > 0) * column)[:, None] * (factors @ bend))
                for plane, bend in zip(planes, bends, strict=True)
                for column in across.T
            ]
            jacobian = np.array([(rate - basis @ (basis.T @ rate)).ravel() for rate in rates]).T
            step = np.linalg.lstsq(jacobian, left.ravel(), rcond=1e-4)[0].reshape(planes.shape)
            trial = solved(planes + length * step)
            if are_apart(planes + length * step) and np.linalg.norm(trial[2]) < np.linalg.norm(
                left
            ):
                planes, (basis, solution, left) = planes + length * step, trial
            else:
                length /= 3
        return planes

    planes = moved(np.array(known)) if known else np.zeros((0, across.shape[1]))
    flat = across[:count, 1 : across.shape[1] - curved]
    candidates = np.pad(_candidates(flat), ((0, 0), (0, curved)))
    basis, _, left = solved(planes)
    while len(planes) < MOST_CORNERS and abs(left[:count]).max() > enough:
        gains = []
        apart = [
            g for g in candidates if not len(weights.bends) or are_apart(np.vstack([planes, g]))
        ]
        if not apart:
            break
        for columns in bent(np.array(apart)):
            rest = columns - basis @ (basis.T @ columns)
            gains.append(np.linalg.norm(rest @ np.linalg.lstsq(rest, left, rcond=1e-6)[0]))
        more = moved(np.vstack([planes, apart[np.argmax(gains)]]))
        basis, _, less = solved(more)
        if np.linalg.norm(less) > _GAIN * np.linalg.norm(left):
            break
        planes, left = more, less
    return planes


class CornerFit:
    """Short polynomials in the `used` columns of `points`. The last few columns are `corners`.

    The first variable of a `rooted` one is a square root, and so occurs only to the first power.
    """

    def __init__(
        self, points: Floats, weights: Weights, used: Sequence[bool], corners: int, rooted: bool
    ) -> None:
        powers = []
        for own in _powers(sum(used), 4):
            plain = np.zeros(len(used), int)
            plain[list(used)] = own
            if not rooted or plain[0] <= 1:
                powers.append([*plain, *[0] * corners])
                bent = product(np.eye(corners, dtype=int), range(1, min(3, 4 - own.sum())))
                powers += [[*plain, *(power * unit)] for unit, power in bent]
        columns = weights.of_columns(monomial_columns(points, np.array(powers)))
        self._weights, self._fit = weights, SparseFit.among(columns, np.array(powers))

    def __call__(self, values: Floats, target: float, counts: Sequence[int] = _COUNTS) -> Monomials:
        """Return the fewest terms that meet a weighted error, or that are nearly as good as any."""
        count = len(values)
        values, best, least = self._weights.of_values(values), tuple[Any, ...](), np.inf
        for powers, columns in self._fit.choices(values, counts):
            coefficients = _evened(columns, values, count)
            errors = columns @ coefficients - values
            size = float(np.linalg.norm(errors, 4))  # the largest alone is a matter of luck
            least = min(least, size)
            if abs(errors[:count]).max() <= target or size <= _NEARLY * least:
                best = tuple(zip(coefficients, map(tuple, powers.tolist()), strict=True))
        return best


def _evened(columns: Floats, values: Floats, count: int) -> list[float]:
    """Return rounded coefficients between least squares and least error in the first rows."""
    (basis, triangle), emphasis = np.linalg.qr(columns), np.ones(len(values))
    for _ in range(_LAWSON_ROUNDS):
        weighted = basis.T * emphasis
        along = np.linalg.lstsq(weighted @ basis, weighted @ values, rcond=1e-13)[0]
        errors = abs(basis @ along - values)[:count]
        shares = 0.2 + errors / (errors.max() or 1)
        emphasis *= np.pad(shares, (0, len(values) - count), constant_values=shares.mean())
    exact = np.linalg.solve(triangle, along)
    for digits in range(4, 18):
        rounded = [float(f"{c:.{digits}g}") for c in exact]
        if abs(columns @ (rounded - exact)).max() <= errors.max() / 50:
            break
    return rounded


def _powers(count: int, degree: int) -> Indices:
    return np.array([k for k in product(range(degree + 1), repeat=count) if sum(k) <= degree])


def _candidates(across: Floats) -> Floats:
    """Return planes that cut the points at even shares, turned in each pair of columns."""
    count, planes = across.shape[1], []
    units = np.eye(count) / np.maximum(across.std(axis=0), 1e-12)
    for k, angle in product(range(count), np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS):
        if k != 1:  # each is turned against the second, the voltage
            normal = np.cos(angle) * units[1] + np.sin(angle) * units[k]
            cuts = np.quantile(across @ normal, np.linspace(0.04, 0.96, _OFFSETS))
            planes += [[-cut, *normal] for cut in cuts]
    return np.array(planes)
