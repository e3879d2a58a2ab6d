"""Isolation of positive roots by bisection on short fixed-point models of a polynomial.

The Newton polygon names the octaves that can hold a root. On each piece of an octave the
polynomial is replaced by a model with only the bits, and so only the degree, that the piece needs.
A piece has no root if the model's Bernstein coefficients clear the error bound on one side, and at
most one if their differences do.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from flint import fmpq, fmpz, fmpz_poly, nmod, nmod_poly

_FIRST_BITS = 128
_GUARD_BITS = 16
_PRIME = 2**61 - 1
_X_PLUS_ONE = fmpz_poly([1, 1])


def positive_root_intervals(
    coefficients: Sequence[fmpz], check: Callable[[], None]
) -> list[tuple[fmpq, fmpq]]:
    """Isolate the positive roots of a squarefree polynomial with a non-zero constant term.

    Each interval is a single point, or is open and holds one root.
    """
    if all(c >= 0 for c in coefficients) or all(c <= 0 for c in coefficients):
        return []
    search = _Search(coefficients, check)
    intervals = [found for top in _octaves(search.heights) for found in search.octave(top)]
    return intervals + [(point, point) for point in search.exact_roots]


def _octaves(heights: Sequence[tuple[int, int]]) -> list[int]:
    """Return each k for which a root can have its modulus between 2^(k-1) and 2^k."""
    hull: list[tuple[int, int]] = []
    for i, height in heights:
        while len(hull) > 1:
            (i0, h0), (i1, h1) = hull[-2:]
            if (h1 - h0) * (i - i0) > (height - h0) * (i1 - i0):
                break
            hull.pop()
        hull.append((i, height))
    # Three octaves away from every slope, one term outweighs all the others together.
    slopes = {(h0 - h1) // (i1 - i0) for (i0, h0), (i1, h1) in pairwise(hull)}
    return sorted({slope + offset for slope in slopes for offset in range(-2, 5)})


@dataclass
class _Piece:
    """The interval [index, index + 1] * 2^(top - depth), and its model on [0, 1]."""

    parent: _Piece | None
    depth: int
    index: int
    bits: int = 0
    model: Sequence[fmpz] = ()


class _Search:
    def __init__(self, coefficients: Sequence[fmpz], check: Callable[[], None]) -> None:
        self.coefficients = coefficients
        self.heights = [(i, int(c.bit_length())) for i, c in enumerate(coefficients) if c]
        self.exact_roots: set[fmpq] = set()
        self._check = check
        self._modular = nmod_poly(list(coefficients), _PRIME)

    def octave(self, top: int) -> Iterator[tuple[fmpq, fmpq]]:
        """Yield isolating intervals for the roots between 2^(top-1) and 2^top."""
        pending = [(_Piece(None, 1, 1), _FIRST_BITS)]
        while pending:
            piece, bits = pending.pop()
            width = fmpq(2) ** (top - piece.depth)
            lower, upper = piece.index * width, (piece.index + 1) * width
            # Every rounding on the way down moves the value and the slope by less than this share.
            error = 2 * len(self.coefficients) ** 2 * (piece.depth + 1)
            self._build(piece, top, bits)
            model = fmpz_poly(list(piece.model))
            ends = [self._end(model, 0, lower, error), self._end(model, 1, upper, error)]
            spare = min(size for _, size in ends) - error.bit_length() - _GUARD_BITS
            if spare < 0:
                pending.append((piece, 2 * piece.bits))
                continue
            bernstein = _bernstein(_trimmed([c >> spare for c in piece.model]))
            error = (error >> spare) + 2 * len(piece.model) ** 2 + 2
            if _one_sided(bernstein, error):
                continue
            degree = len(bernstein) - 1
            if _one_sided([degree * (b - a) for a, b in pairwise(bernstein)], error + degree):
                if ends[0][0] * ends[1][0] < 0:
                    yield lower, upper
                continue
            for half in (1, 0):
                pending.append((_Piece(piece, piece.depth + 1, 2 * piece.index + half), piece.bits))

    def _end(self, model: fmpz_poly, end: int, point: fmpq, error: int) -> tuple[int, int]:
        """Return the sign at an end, and the bits of the value there (of the slope, at a root)."""
        value = model(end)
        if abs(value) <= error and self._is_root(point):
            return 0, int(model.derivative()(end).bit_length())
        return (1 if value > 0 else -1), int(value.bit_length())

    def _is_root(self, point: fmpq) -> bool:
        if (
            point not in self.exact_roots
            and not self._modular(nmod(point.p, _PRIME) / nmod(point.q, _PRIME))
            and fmpz_poly(list(self.coefficients))(point) == 0
        ):
            self.exact_roots.add(point)
        return point in self.exact_roots

    def _build(self, piece: _Piece, top: int, bits: int) -> None:
        """Bring the models of a piece and its ancestors up to `bits` bits."""
        stale = []
        ancestor: _Piece | None = piece
        while ancestor is not None and ancestor.bits < bits:
            stale.append(ancestor)
            ancestor = ancestor.parent
        for current in reversed(stale):
            self._check()
            if current.parent is None:
                whole, current.bits = self._rounded(top, bits), bits
            else:
                whole, current.bits = current.parent.model, current.parent.bits
            current.model = _half(whole, right=current.index % 2 == 1)

    def _rounded(self, top: int, bits: int) -> Sequence[fmpz]:
        """Round f(2^top y) / y^m to `bits` bits, dropping the terms that vanish on [1/2, 1]."""
        unit = max(height + i * top for i, height in self.heights) - bits
        first, reach = 0, None
        for i, height in self.heights:
            if reach is not None and reach + i > unit:
                break
            first = i
            own = height + i * top - i
            reach = own if reach is None else max(reach, own)
        shifts = ((c, i * top - unit) for i, c in enumerate(self.coefficients) if i >= first)
        return _trimmed([c << shift if shift >= 0 else c >> -shift for c, shift in shifts])


def _trimmed(coefficients: list[fmpz]) -> list[fmpz]:
    """Drop leading coefficients that were rounded down from less than one unit."""
    while coefficients and -1 <= coefficients[-1] <= 0:
        coefficients.pop()
    return coefficients


def _half(model: Sequence[fmpz], *, right: bool) -> list[fmpz]:
    """Return the model of the left or right half, each coefficient less than one unit off."""
    if not right:
        return _trimmed([c >> i for i, c in enumerate(model)])
    degree = len(model) - 1
    shifted = fmpz_poly([c << (degree - i) for i, c in enumerate(model)])(_X_PLUS_ONE)
    return _trimmed([c >> degree for c in shifted.coeffs()])


def _bernstein(model: Sequence[fmpz]) -> list[fmpz]:
    """Return the Bernstein coefficients on [0, 1], rounded down."""
    degree = len(model) - 1
    scaled = fmpz_poly(list(reversed(model)))(_X_PLUS_ONE)
    binomials = (_X_PLUS_ONE**degree).coeffs()
    return [scaled[degree - i] // binomial for i, binomial in enumerate(binomials)]


def _one_sided(values: Sequence[fmpz], error: int) -> bool:
    return bool(values) and (min(values) > error or max(values) < -error)
