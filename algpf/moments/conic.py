"""Semidefinite programs in the form that relaxations produce and solvers take."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Matrices = NDArray[Any]  # real or complex, stacked along the first axis
Status = Literal["solved", "inaccurate", "infeasible", "unbounded", "stalled", "failed"]


@cache
def coordinates(side: int, hermitian: bool) -> tuple[Indices, Indices, NDArray[np.bool_]]:
    """Return the row, the column and whether it is an imaginary part, for each coordinate.

    The upper triangle comes first, column by column, and then its imaginary parts.
    """
    column, row = np.tril_indices(side)
    strict = (row != column) & hermitian
    imaginary = np.arange(len(row) + strict.sum()) >= len(row)
    return np.r_[row, row[strict]], np.r_[column, column[strict]], imaginary


@dataclass(frozen=True)
class Blocks:
    """`count` real symmetric or Hermitian matrices of one size, stored one after another."""

    side: int
    hermitian: bool
    count: int

    @property
    def dimension(self) -> int:
        return self.side**2 if self.hermitian else self.side * (self.side + 1) // 2

    @property
    def real_side(self) -> int:
        """The side of the equivalent real symmetric matrix."""
        return 2 * self.side if self.hermitian else self.side

    @property
    def weights(self) -> Floats:
        """How often each coordinate of one block counts in an inner product of matrices."""
        row, column, _ = coordinates(self.side, self.hermitian)
        return np.where(row == column, 1.0, 2.0)

    def unpack(self, values: Floats) -> Matrices:
        row, column, imaginary = coordinates(self.side, self.hermitian)
        values = values.reshape(self.count, self.dimension)
        out = np.zeros((self.count, self.side, self.side), complex if self.hermitian else float)
        real = self.side * (self.side + 1) // 2
        out[:, row[:real], column[:real]] = out[:, column[:real], row[:real]] = values[:, :real]
        if self.hermitian:
            out.imag[:, row[imaginary], column[imaginary]] = values[:, real:]
            out.imag[:, column[imaginary], row[imaginary]] = -values[:, real:]
        return out

    def pack(self, matrices: Matrices) -> Floats:
        """Return the coordinates, one row for each block."""
        row, column, imaginary = coordinates(self.side, self.hermitian)
        entries = matrices[:, row, column]
        return np.where(imaginary, entries.imag, entries.real) if self.hermitian else entries

    def real_form(self) -> csr_array:
        """Return the map from one block to the upper triangle of [[Re, -Im], [Im, Re]]."""
        from scipy.sparse import csr_array, eye_array

        if not self.hermitian:
            return csr_array(eye_array(self.dimension))
        labels = Blocks(self.side, True, 1).unpack(np.arange(1.0, self.dimension + 1))[0]
        embedded = np.block([[labels.real, -labels.imag], [labels.imag, labels.real]])
        signed = embedded[coordinates(self.real_side, False)[:2]]
        (used,) = np.nonzero(signed)
        source = np.abs(signed[used]).astype(int) - 1
        return csr_array((np.sign(signed[used]), (used, source)), (len(signed), self.dimension))


@dataclass(frozen=True)
class ConicProgram:
    """Minimise `cost @ y` where `y[0] = 1` and `matrix @ y` is zeros, then semidefinite blocks.

    `magnitude` and `cost_magnitude` hold the sums of the absolute values of the correctly rounded
    terms that make up each entry, and `terms` how many such terms each column has.
    """

    cost: Floats
    matrix: csr_array
    equalities: int
    blocks: tuple[Blocks, ...]
    plain: tuple[NDArray[np.bool_], ...]  # which blocks of each group are moment matrices
    cost_magnitude: Floats
    magnitude: csr_array
    terms: Indices
    tolerance: float = 1e-8  # the relative accuracy that a solver should aim for

    @property
    def largest_side(self) -> int:
        return max((blocks.real_side for blocks in self.blocks), default=0)

    def effort(self) -> float:
        """Estimate one interior-point iteration, in floating-point operations or their like."""
        dense = sum(b.count * (b.dimension + 3000) * b.dimension**2 for b in self.blocks)
        return dense / 3 + 2e5 * self.matrix.shape[0]

    def spans(self) -> Iterator[tuple[Blocks, slice]]:
        """Yield each group of blocks with its rows."""
        start = self.equalities
        for blocks in self.blocks:
            stop = start + blocks.count * blocks.dimension
            yield blocks, slice(start, stop)
            start = stop


@dataclass(frozen=True)
class ConicSolution:
    """What a solver ended with; none of it is trusted.

    `multipliers` has an entry for each row, and `cost - multipliers @ matrix` nearly vanishes after
    its first entry. For an infeasible program that holds with a cost of zero.
    """

    status: Status
    solver: str
    moments: Floats | None = None
    multipliers: Floats | None = None
