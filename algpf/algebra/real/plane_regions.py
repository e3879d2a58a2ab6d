"""The connected regions that algebraic curves cut out of a rectangle.

This is a cylindrical decomposition (Collins 1975). Between critical values of x the curves are
graphs that never meet, so the cells between them are connected. Cells on the two sides of a
critical value belong to one region if a horizontal segment that meets no curve joins them.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly, fmpq_poly, fmpz, fmpz_poly

from algpf.algebra.polynomials.system import terms_of
from algpf.algebra.real.roots import RealRoot, real_roots
from algpf.graphs.connectivity import components, joined
from algpf.runtime.run import Run

Interval = tuple[fmpq, fmpq]

_COLUMNS = 100
_BRACKET_BITS = 30
# The cost of a resultant grows about as this measure; past the limit, columns are compared instead.
_MAX_PROJECTION_COST = 1e10


class Level(NamedTuple):
    """Where curve number `curve` crosses a line."""

    root: RealRoot
    curve: int


class Column(NamedTuple):
    """A vertical line: its crossings from the bottom up, and the gaps around them."""

    x: fmpq
    levels: list[Level]
    gaps: list[Interval]

    @property
    def pattern(self) -> list[int]:
        return [level.curve for level in self.levels]


@dataclass(frozen=True)
class Strip:
    """Columns with one pattern. Gap k of each lies in region `regions[k]`.

    `walls` are the vertical lines among the curves that bound it on the right.
    """

    columns: list[Column]
    middle: Column
    regions: list[int]
    walls: list[Level]


def simplest_between(low: fmpq, high: fmpq) -> fmpq:
    """Return a rational with a small denominator in the middle third of an interval."""
    low, high = (2 * low + high) / 3, (low + 2 * high) / 3
    denominator = 1
    while (candidate := fmpq((low * denominator).ceil(), denominator)) > high:
        denominator *= 2
    return candidate


def univariate(polynomial: fmpq_mpoly, variable: int) -> fmpq_poly:
    """Return a polynomial that holds only this variable as FLINT's dense type."""
    values = {powers[variable]: value for powers, value in terms_of(polynomial).items()}
    return fmpq_poly([values.get(power, 0) for power in range(max(values, default=0) + 1)])


def levels_of(
    curves: Sequence[fmpq_poly], window: Interval | None, run: Run, bits: int = 80
) -> list[Level]:
    """Return the roots inside an open window in order. Distinct ones have disjoint intervals."""
    levels = []
    for index, curve in enumerate(curves):
        if curve.degree() > 0:
            roots = _roots_between(curve, *window) if window else real_roots(curve, run)
            levels += [Level(root.refined(bits, run), index) for root in roots]
    while True:
        levels.sort(key=lambda level: level.root.lower)
        touching = [(a.root, b.root) for a, b in pairwise(levels) if a.root.upper >= b.root.lower]
        if all(_coincide(a, b) for a, b in touching):
            return levels
        bits *= 2
        levels = [Level(level.root.refined(bits, run), level.curve) for level in levels]


def _roots_between(curve: fmpq_poly, low: fmpq, high: fmpq) -> list[RealRoot]:
    """Bisect by Descartes' rule. Unlike `real_roots`, this spends nothing outside the window."""
    curve //= curve.gcd(curve.derivative())
    for end in (low, high):
        if curve(end) == 0:
            curve //= fmpq_poly([-end, 1])
    roots, integral, shift = [], curve.numer(), fmpz_poly([1, 1])
    pending = [(low, high, curve(fmpq_poly([low, high - low])).numer())]
    while pending:
        start, end, scaled = pending.pop()  # `scaled` has this interval's roots in (0, 1).
        signs = [c > 0 for c in fmpz_poly(scaled.coeffs()[::-1])(shift).coeffs() if c]
        changes = sum(a != b for a, b in pairwise(signs))
        # An interval that holds one root must also be clear of zero and of the window's ends.
        if changes == 1 and start * end > 0 and low < start and end < high:
            roots.append(RealRoot(integral, start, end))
        elif changes:
            middle = fmpq(0) if start < 0 < end else (start + end) / 2
            if integral(middle) == 0:
                others = _roots_between(curve, low, middle) + _roots_between(curve, middle, high)
                return [*others, RealRoot(integral, middle, middle)]
            share = (middle - start) / (end - start)
            for a, b, line in (
                (start, middle, [fmpq(0), share]),
                (middle, end, [share, 1 - share]),
            ):
                pending.append((a, b, fmpq_poly(scaled)(fmpq_poly(line)).numer()))
    return roots


def _coincide(first: RealRoot, second: RealRoot) -> bool:
    low, high = max(first.lower, second.lower), min(first.upper, second.upper)
    common = first.polynomial.gcd(second.polynomial)
    return bool(common(low) * common(high) <= 0)


def decompose(
    curves: Sequence[fmpq_mpoly], across: Interval, up: Interval, run: Run
) -> tuple[list[Strip], bool]:
    """Cut a rectangle by distinct irreducible integer curves, and say if the cut is complete."""
    plane = _Plane(curves, across, up, run)
    projected = plane.projection()
    brackets = plane.bracket(projected if projected is not None else plane.edge_polynomials())
    if projected is None:
        plane.bits += _BRACKET_BITS  # Gaps are now measured as they close.
        brackets += plane.changes_between_columns()
    strips = [plane.strip(left, right) for left, right in _complement(brackets, across)]
    return plane.joined(strips), projected is not None


def _complement(brackets: list[Interval], whole: Interval) -> Iterator[Interval]:
    left = whole[0]
    for low, high in sorted([*brackets, (whole[1], whole[1])]):
        if low > left:
            yield left, low
        left = max(left, high)


class _Plane:
    def __init__(
        self, curves: Sequence[fmpq_mpoly], across: Interval, up: Interval, run: Run
    ) -> None:
        self.curves, self.across, self.up, self.run = curves, across, up, run
        self.tiny = fmpq(2) ** (math.floor(math.log2(across[1] - across[0])) - _BRACKET_BITS)
        self.parts = [_by_power(curve) for curve in curves]
        self.bits = 12 + int(math.log2(max(map(abs, up)) / (up[1] - up[0])))
        uprights = [fmpq_poly(1) if c.degrees()[1] > 0 else univariate(c, 0) for c in curves]
        self.walls = levels_of(uprights, across, run)

    def column(self, x: fmpq) -> Column:
        levels = levels_of(
            [fmpq_poly([part(x) for part in parts]) for parts in self.parts],
            self.up,
            self.run,
            self.bits,
        )
        ends = [self.up[0], *(e for v in levels for e in (v.root.lower, v.root.upper)), self.up[1]]
        return Column(x, levels, list(zip(ends[::2], ends[1::2], strict=True)))

    def edge_polynomials(self) -> list[fmpq_poly]:
        """Their roots are where a curve meets the top or the bottom; that includes uprights."""
        return [univariate(curve.subs({1: y}), 0) for curve in self.curves for y in self.up]

    def projection(self) -> list[fmpq_poly] | None:
        """Return polynomials whose roots hold every x where curves turn back, meet or leave."""
        if projection_cost(self.curves) > _MAX_PROJECTION_COST and not self.run.force:
            return None
        found = self.edge_polynomials()
        for first, second, is_deflated in _pairs(self.curves):
            found.append(_resultant(first, second, self.run))
            if is_deflated:
                found.append(univariate(first.subs({1: 0}), 0))
        return found

    def bracket(self, polynomials: Sequence[fmpq_poly]) -> list[Interval]:
        """Return short intervals around the roots in the window, and at its two ends."""
        ends = [(x, x) for x in self.across]
        bits = 2 + int(math.log2(max(map(abs, self.across)) / self.tiny))
        for polynomial in (one for one in polynomials if one.degree() > 0):
            for root in real_roots(polynomial, self.run, positive=self.across[0] >= 0):
                if root.upper >= self.across[0] and root.lower <= self.across[1]:
                    root = root.refined(bits, self.run)
                    ends.append((root.lower, root.upper))
        tiny, right = self.tiny, self.across[1]
        return [
            (((low / tiny).floor() - 1) * tiny, ((high / tiny).ceil() + 1) * tiny)
            for low, high in ends
            if low <= right
        ]

    def changes_between_columns(self) -> list[Interval]:
        """Search for where the pattern changes, and where a gap closes as curves cross."""
        left, right = self.across
        ticks = (
            left + (right - left) * fmpq(k, 2 * _COLUMNS + 3) for k in range(1, 2 * _COLUMNS + 3)
        )
        columns = [self.column(x) for x in (left + self.tiny, *ticks, right - self.tiny)]
        pending, found = list(pairwise(columns)), []
        while pending:
            first, last = pending.pop()
            if first.pattern != last.pattern and last.x - first.x <= self.tiny:
                found.append((first.x - self.tiny, last.x + self.tiny))
            elif first.pattern != last.pattern:
                middle = self.column(simplest_between(first.x, last.x))
                pending += [(first, middle), (middle, last)]
        for three in zip(columns, columns[1:], columns[2:], strict=False):
            if three[0].pattern == three[1].pattern == three[2].pattern:
                for gap in range(1, len(three[0].levels)):
                    before, here, after = (_height(column, gap) for column in three)
                    if here <= min(before, after) and here < 0.6 * max(before, after):
                        found.append(self.narrowest(three[0], three[2], gap))
        return found

    def narrowest(self, first: Column, last: Column, gap: int) -> Interval:
        low, high = first.x, last.x
        while high - low > self.tiny:
            centre = (low + high) / 2
            probes = [
                self.column(simplest_between(*half)) for half in pairwise((low, centre, high))
            ]
            for probe in probes:
                if probe.pattern != first.pattern:
                    return probe.x - self.tiny, probe.x + self.tiny
            if _height(probes[0], gap) < _height(probes[1], gap):
                high = probes[1].x
            else:
                low = probes[0].x
        return low - self.tiny, high + self.tiny

    def strip(self, left: fmpq, right: fmpq) -> Strip:
        share = float((right - left) / (self.across[1] - self.across[0]))
        count = 1 + int(_COLUMNS * share + 20 * math.sqrt(share))
        # Curves turn vertical at the ends of a strip, so the columns crowd there.
        weights = (round(2**15 * (1 - math.cos(math.pi * k / count))) for k in range(count + 1))
        middle = self.column(simplest_between(left, right))
        columns = [self.column(left + (right - left) * fmpq(w, 2**16)) for w in weights]
        alike = [column for column in columns if column.pattern == middle.pattern]
        return Strip(sorted([*alike, middle], key=lambda column: column.x), middle, [], [])

    def joined(self, strips: list[Strip]) -> list[Strip]:
        cells = [(i, k) for i, strip in enumerate(strips) for k in range(len(strip.middle.gaps))]
        edges = []
        for i, (first, second) in enumerate(pairwise(strips)):
            left, right = first.columns[-1], second.columns[0]
            first.walls.extend(wall for wall in self.walls if left.x < wall.root.lower < right.x)
            for k, (a, b) in enumerate(left.gaps):
                for m, (c, d) in enumerate(right.gaps):
                    low, high = max(a, c), min(b, d)
                    if low < high and self.is_clear(simplest_between(low, high), left.x, right.x):
                        edges.append(((i, k), (i + 1, m)))
        parts = components(joined(cells, edges), cells)
        region = {cell: number for number, part in enumerate(parts) for cell in part}
        for i, strip in enumerate(strips):
            strip.regions.extend(region[i, k] for k in range(len(strip.middle.gaps)))
        return strips

    def is_clear(self, y: fmpq, left: fmpq, right: fmpq) -> bool:
        """Prove that no curve meets a short segment: its constant term outweighs the others."""
        for curve in self.curves:
            along = univariate(curve.subs({1: y}), 0)(fmpq_poly([left, right - left]))
            if abs(along[0]) <= sum(map(abs, along.coeffs()[1:])):
                return False
        return True


def _height(column: Column, gap: int) -> float:
    return float(column.gaps[gap][1] - column.gaps[gap][0])


def _by_power(curve: fmpq_mpoly) -> list[fmpq_poly]:
    """Return the coefficient of each power of y."""
    parts = [fmpq_poly(0) for _ in range(curve.degrees()[1] + 1)]
    for (i, j), value in terms_of(curve).items():
        parts[j][i] = value
    return parts


def _pairs(curves: Sequence[fmpq_mpoly]) -> Iterator[tuple[fmpq_mpoly, fmpq_mpoly, bool]]:
    """Pair each curve with the others and with its slope, in y^k where only such powers occur."""
    graphs = [curve for curve in curves if curve.degrees()[1] > 0]
    for first, second in (*combinations(graphs, 2), *((f, f) for f in graphs)):
        step = math.gcd(*(int(m[1]) for curve in (first, second) for m in curve.monoms()))
        f, g = first.deflate([1, step]), second.deflate([1, step])
        yield f, f.derivative(1) if first is second else g, step > 1


def projection_cost(curves: Sequence[fmpq_mpoly]) -> float:
    """Return a measure of the work of `decompose`, which depends on which variable is y."""
    cost = 0.0
    for first, second, _ in _pairs(curves):
        (a, m), (b, n) = (map(int, curve.degrees()) for curve in (first, second))
        bits = [max(int(value.height_bits()) for value in f.coeffs()) for f in (first, second)]
        cost += (a * n + b * m) * (bits[0] * n + bits[1] * m) * m * n
    return cost


def _resultant(first: fmpq_mpoly, second: fmpq_mpoly, run: Run) -> fmpq_poly:
    """Eliminate y from integer polynomials, up to a constant, by interpolation.

    That is many times faster than FLINT's own resultant at these sizes, and can be interrupted.
    """
    (a, m), (b, n) = (map(int, curve.degrees()) for curve in (first, second))
    f, g = ([part.numer() for part in _by_power(curve)] for curve in (first, second))
    count = a * n + b * m + 1
    start = -count // 2
    while drops := [x for x in range(start, start + count) if not (f[-1](x) and g[-1](x))]:
        start = drops[-1] + 1

    def lagrange(low: int, high: int) -> tuple[fmpz_poly, fmpz_poly]:
        """Return these points' share of the numerator, and the product of their linear factors."""
        run.check()
        if high - low == 1:
            x = start + low
            value = fmpz_poly([p(x) for p in f]).resultant(fmpz_poly([p(x) for p in g]))
            weight = (-1) ** low * fmpz.bin_uiui(count - 1, low)
            return fmpz_poly([weight * value]), fmpz_poly([-x, 1])
        middle = (low + high) // 2
        (left, below), (right, above) = lagrange(low, middle), lagrange(middle, high)
        return left * above + right * below, below * above

    return fmpq_poly(lagrange(0, count)[0] / math.factorial(count - 1))
