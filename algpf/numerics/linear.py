"""Jacobians of `Terms`, factored densely when small and by sparse LU when large."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from algpf.numerics.terms import Floats, Indices, Terms, sums

_ROUNDING = 8 * 2.0**-52
DENSE_LIMIT = 90
"""Up to this size numpy is as fast as SuperLU, and saves importing scipy."""


class Factors(Protocol):
    """A square matrix ready to solve with. Its methods raise LinAlgError if it is singular."""

    def solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        """Solve for one right-hand side, or for one in each column."""

    def determinant(self) -> tuple[float, float]:
        """Return the sign of the determinant and the logarithm of its size."""


class _Dense:
    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix

    def solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        matrix = self._matrix.T if transposed else self._matrix
        return np.asarray(np.linalg.solve(matrix, right), dtype=np.float64)

    def determinant(self) -> tuple[float, float]:
        sign, size = np.linalg.slogdet(self._matrix)
        return float(sign), float(size)


class _Sparse:
    def __init__(self, values: Floats, rows: Indices, starts: Indices) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        size = len(starts) - 1
        matrix = csc_array((values, rows, starts), shape=(size, size))
        try:
            # Network matrices have no wide supernodes, so panels would only add overhead.
            self._lu: Any = splu(matrix, diag_pivot_thresh=0.1, relax=1, panel_size=1)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error

    def solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        return np.asarray(self._lu.solve(right, "T" if transposed else "N"), dtype=np.float64)

    def determinant(self) -> tuple[float, float]:
        pivots = self._lu.U.diagonal()
        sign = np.prod(np.sign(pivots)) * _parity(self._lu.perm_r[self._lu.perm_c].astype(np.intp))
        return float(sign), float(np.log(np.abs(pivots)).sum())


def _parity(permutation: Indices) -> int:
    """Return the sign of a permutation, finding each cycle's least member by doubling."""
    size = len(permutation)
    least = np.arange(size)
    for _ in range(size.bit_length()):
        least = np.minimum(least, least[permutation])
        permutation = permutation[permutation]
    cycles = int(np.count_nonzero(least == np.arange(size)))
    return -1 if (size - cycles) % 2 else 1


class Jacobian:
    """The derivative of `terms` in its first `width` variables, with its pattern found once."""

    def __init__(self, terms: Terms, width: int) -> None:
        self.terms = terms
        self._width = width
        rows, columns, _, _ = terms.partials
        places = columns * terms.height + rows
        self._dense = terms.height <= DENSE_LIMIT
        if self._dense:
            self._slots = places
        else:
            entries, self._slots = np.unique(places, return_inverse=True)
            self._rows = entries % terms.height
            self._starts = np.searchsorted(entries, np.arange(width + 1) * terms.height)

    def residual(self, point: Floats) -> tuple[Floats, float]:
        """Return the values, and the squared length of what rounding cannot explain in them."""
        values = self.terms(point)
        beyond = values[~(abs(values) - _ROUNDING * abs(self.terms)(abs(point)) <= 0)]
        return values, float(beyond @ beyond)

    def _columns(self, point: Floats) -> Floats:
        size = self._width * self.terms.height
        return sums(self._slots, self.terms.slopes(point), size)[:size].reshape(self._width, -1)

    def factor(self, point: Floats) -> Factors:
        """Factor a square Jacobian."""
        if self._dense:
            return _Dense(self._columns(point).T)
        end = self._starts[-1]
        values = sums(self._slots, self.terms.slopes(point), end)
        return _Sparse(values[:end], self._rows[:end], self._starts)

    def factor_without(self, point: Floats, column: int) -> tuple[Factors, Floats]:
        """Factor what is left when one column is taken out, and return that column too."""
        if self._dense:
            columns = self._columns(point)
            rest = np.concatenate([columns[:column], columns[column + 1 :]])
            return _Dense(rest.T), columns[column]
        values = sums(self._slots, self.terms.slopes(point), len(self._rows))
        begin, end = self._starts[column : column + 2]
        taken = np.zeros(self.terms.height)
        taken[self._rows[begin:end]] = values[begin:end]
        starts = np.concatenate([self._starts[:column], self._starts[column + 1 :] - (end - begin)])
        gap = slice(begin, end)
        return _Sparse(np.delete(values, gap), np.delete(self._rows, gap), starts), taken


def project(terms: Terms, guesses: Floats, normals: Floats) -> Floats:
    """Move each row of `guesses` on to a small curve, within the plane of its normal.

    All rows are solved together, which is far quicker than one by one. Failures become NaN.
    """
    count, width = guesses.shape
    rows, columns, coefficients, others = terms.partials
    first = np.arange(count)[:, None] * width
    points = np.column_stack([guesses, np.ones(count)])
    for _ in range(6):
        values = terms.coefficients * points[:, terms.factors].prod(axis=1)
        slopes = coefficients * points[:, others].prod(axis=1)
        errors = sums((first + terms.rows).ravel(), values.ravel(), count * width)
        places = ((first + rows) * width + columns).ravel()
        matrices = sums(places, slopes.ravel(), count * width**2).reshape(count, width, width)
        matrices[:, -1] = normals
        steps = np.linalg.solve(matrices, errors.reshape(count, width, 1))[:, :, 0]
        points[:, :-1] -= np.clip(steps, -1, 1)
        unsettled = np.abs(steps).max(axis=1) > 1e-7
        if not unsettled.any():
            break
    points[unsettled] = np.nan
    return points[:, :-1]
