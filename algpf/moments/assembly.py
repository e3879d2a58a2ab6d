"""Turning polynomials into the rows of a semidefinite program over their moments."""

import math
from array import array
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from algpf.moments.bases import Basis, Terms
from algpf.moments.conic import Blocks, ConicProgram, Indices
from algpf.moments.polynomial import Monomial, Poly, conjugate

ONE: Terms = [((), 1)]
_MOST_HALVINGS = 200  # more could make the least coefficient that `Poly.rounded` allows underflow


def normalised(polynomial: Poly) -> Terms:
    """Round the coefficients and scale them, exactly, to a largest modulus near 1."""
    terms = polynomial.rounded()
    scale = 2.0 ** -min(math.frexp(max((abs(c) for _, c in terms), default=1.0))[1], _MOST_HALVINGS)
    return [(m, c * scale) for m, c in terms]


def product(left: Terms, right: Terms) -> Terms:
    """Multiply without collecting terms; exact if one side has only units and powers of two."""
    if right == ONE:
        return left
    return [(tuple(sorted(m + n)), c * d) for m, c in left for n, d in right]


class Moments:
    """The real unknowns: a column for each real monomial, two for each conjugate pair."""

    def __init__(self) -> None:
        self.monomials: list[Monomial] = [()]
        # The column of the real part, and the sign of the imaginary part in the next (0 if none).
        self.places: dict[Monomial, tuple[int, int]] = {(): (0, 0)}

    def add(self, monomial: Monomial) -> tuple[int, int]:
        column, mirror = len(self.monomials), conjugate(monomial)
        paired = int(mirror != monomial)
        self.monomials += [monomial] * (1 + paired)
        self.places[mirror] = (column, -paired)
        self.places[monomial] = (column, paired)
        return column, paired


class _Rows:
    """Complex linear forms in the moments, as unsummed triplets."""

    def __init__(self) -> None:
        self.count = 0
        self.row, self.column, self.sign = array("q"), array("q"), array("q")
        self.value: list[complex] = []

    def append(self, terms: Terms, moments: Moments) -> None:
        places = moments.places
        for monomial, coefficient in terms:
            column, sign = places.get(monomial) or moments.add(monomial)
            self.row.append(self.count)
            self.column.append(column)
            self.sign.append(sign)
            self.value.append(coefficient)
        self.count += 1

    def triplets(self, real_row: Indices, imaginary_row: Indices) -> np.ndarray:
        """Send the two parts of each form to the given rows, or nowhere for a negative row."""
        row, column, sign = (np.array(a, np.intp) for a in (self.row, self.column, self.sign))
        value = np.array(self.value, complex)
        found = np.hstack(
            [
                [real_row[row], column, value.real],
                [real_row[row], column + 1, -sign * value.imag],
                [imaginary_row[row], column, value.imag],
                [imaginary_row[row], column + 1, sign * value.real],
            ]
        )
        return found[:, (found[0] >= 0) & (found[2] != 0)]


class Assembler:
    """Collects the constraints of a relaxation."""

    def __init__(self) -> None:
        self.moments = Moments()
        self._equalities = _Rows()
        self._blocks: dict[tuple[int, bool], _Rows] = defaultdict(_Rows)
        self._plain: dict[tuple[int, bool], list[bool]] = defaultdict(list)

    def add_zero(self, terms: Terms) -> None:
        self._equalities.append(terms, self.moments)

    def add_matrix(
        self, side: int, hermitian: bool, triangle: Sequence[Terms], plain: bool = False
    ) -> None:
        """Require a matrix, given by the columns of its upper triangle, to be semidefinite."""
        rows = self._blocks[side, hermitian]
        self._plain[side, hermitian].append(plain)
        for entry in triangle:
            rows.append(entry, self.moments)

    def add_localizing(self, terms: Terms, basis: Basis, minors_only: bool = False) -> None:
        """Require `L(g b b*)` to be semidefinite, or only its principal minors of side two."""
        left = [product(row, terms) for row in basis.rows]
        right = [[(conjugate(m), c.conjugate()) for m, c in row] for row in basis.rows]
        side = len(left)
        if not minors_only or side <= 2:
            triangle = [product(left[i], right[j]) for j in range(side) for i in range(j + 1)]
            self.add_matrix(side, basis.hermitian, triangle, terms == ONE)
            return
        diagonal = [product(a, b) for a, b in zip(left, right, strict=True)]
        for j in range(side):
            for i in range(j):
                minor = [diagonal[i], product(left[i], right[j]), diagonal[j]]
                self.add_matrix(2, basis.hermitian, minor, terms == ONE)

    def finish(self, objective: Terms) -> ConicProgram:
        from scipy.sparse import csr_array

        cost = _Rows()
        cost.append(objective, self.moments)
        start = self._equalities.count
        parts = [self._equalities.triplets(np.arange(start), np.full(start, -1))]
        groups = []
        for (side, hermitian), rows in sorted(self._blocks.items()):
            j, i = np.tril_indices(side)
            blocks = Blocks(side, hermitian, rows.count // len(i))
            first = start + blocks.dimension * np.arange(blocks.count)[:, None]
            strict = (i != j) & hermitian
            imaginary = np.where(strict, first + len(i) + np.cumsum(strict) - 1, -1)
            parts.append(rows.triplets((first + np.arange(len(i))).ravel(), imaginary.ravel()))
            start += blocks.count * blocks.dimension
            groups.append(blocks)
        parts.append(cost.triplets(np.array([start]), np.array([-1])))
        triplets = np.hstack(parts)
        places, values = tuple(triplets[:2].astype(np.intp)), triplets[2]
        shape = (start + 1, len(self.moments.monomials))
        matrix = csr_array((values, places), shape)
        matrix.eliminate_zeros()
        magnitude = csr_array((np.abs(values), places), shape)
        return ConicProgram(
            cost=matrix[start:].toarray()[0],
            matrix=matrix[:start],
            equalities=self._equalities.count,
            blocks=tuple(groups),
            plain=tuple(np.array(flags) for _, flags in sorted(self._plain.items())),
            cost_magnitude=magnitude[start:].toarray()[0],
            magnitude=magnitude[:start],
            terms=np.bincount(places[1], minlength=shape[1]),
        )
