"""A feeder as a formula that keeps its collapse.

Near its operating branch every feeder behaves like two buses: it has one square root. With L the
loadability limit, let t = sqrt(1 - lam / L). Then the powers and the inner voltages are smooth in
t through the nose, and short polynomials fit them. Their variables are t, V - 1, and each other
parameter less its value in the case.

A feeder of constant powers looks the same at every voltage: L, P, Q and each |V|^2, divided by
V^2, depend only on the powers divided by V^2. Such a piece is `scaled`, and V drops out of its fit.

Where controls act, the feeder bends as they reach their ends. Its piece then has `corners`, each
max(g, 0) for a polynomial g in lam, V - 1 and the others. lam and these are further variables.

Where laterals take turns to collapse, L bends too sharply for one polynomial. The range of one
variable is then cut, and each piece holds on its own `segment` alone.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from algpf.numerics.sparse_fit import Monomials, polynomial
from algpf.runtime.errors import InputError

InnerKind = Literal["voltage", "line", "reactive"]

MOST_DEGREE = 24
MOST_INPUTS = 3
MOST_CORNERS = 6
GRACE = 1e-9
"""How far rounding may carry a value past the end of a range, or lam past its limit."""
MOST_SEGMENTS = 24
OVERLAP = 1.04
"""How far a segment's polynomials hold, in half its length from its middle."""


@dataclass(frozen=True)
class Range:
    """Where a parameter may lie, and its `value` in the case. A `high` of None is the collapse."""

    name: str
    low: float
    high: float | None
    value: float

    def __str__(self) -> str:
        high = "the limit" if self.high is None else f"{self.high:g}"
        return f"{self.low:g} <= {self.name} <= {high}"

    def holds(self, values: Any) -> Any:
        high = math.inf if self.high is None else self.high
        return (self.low - GRACE <= values) & (values <= high + GRACE)

    def require(self, values: Any, model: str) -> None:
        """Refuse a number, or any of an array, that lies outside."""
        inside = self.holds(values)
        for value in () if inside is np.True_ else np.extract(np.logical_not(inside), values)[:1]:
            raise InputError(
                f"{self.name} = {value:g} is outside the model of {model}, which holds for {self}. "
                "Fit it again with a wider --range."
            )


@dataclass(frozen=True)
class Inner:
    """|V|^2 at a bus, the squared loading of a line or a generator's Q, with its bounds."""

    kind: InnerKind
    place: str
    low: float | None
    high: float | None
    terms: Monomials
    of_current: bool = False  # a line's rating is otherwise one of power

    @property
    def role(self) -> str:
        """Its kind, but "flow" for a line that has no rating to be a share of."""
        return "flow" if self.kind == "line" and self.high is None else self.kind

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        """The bounds on its polynomial, which but for a generator's is a square."""
        power = 1 if self.kind == "reactive" else 2
        low, high = (None if end is None else end**power for end in (self.low, self.high))
        return low, high

    @property
    def weight(self) -> int:
        """The power of V^2 that the terms of a scaled piece are multiplied by."""
        return 2 if self.kind == "line" and not self.of_current else 1


@dataclass(frozen=True)
class Segment:
    """A part of the range of one variable. `axis` is 0 for V - 1, and then counts the others.

    A piece on it has s for that variable, and r = (5 t - 1) / (3 t + 1) for t. Both run from -1
    to 1, and r gives the nose more room, as a second fold may lie just beyond it.
    """

    axis: int
    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def half(self) -> float:
        return (self.high - self.low) / 2


@dataclass(frozen=True)
class Piece:
    """Buses that collapse together. Without a `limit` nothing collapses, and t is lam itself."""

    scaled: bool
    limit: Monomials | None
    p: Monomials
    q: Monomials
    inner: tuple[Inner, ...]
    corners: tuple[Monomials, ...] | None = None
    flows: tuple[Inner, ...] = ()  # the fullest branches at a rating of 1, for when one is set
    segment: Segment | None = None

    def unstretched(self, v: Any, others: Sequence[Any], ranges: Sequence[Range]) -> list[Any]:
        """Return the `variables` as they are without a segment."""
        pairs = zip(others, ranges[2:], strict=True)
        return [v - 1, *(s / v**2 if self.scaled else s - r.value for s, r in pairs)]

    def variables(self, v: Any, others: Sequence[Any], ranges: Sequence[Range]) -> list[Any]:
        """Return the variables of the polynomials that come after t."""
        found = self.unstretched(v, others, ranges)
        if (segment := self.segment) is not None:
            found[segment.axis] = (found[segment.axis] - segment.middle) / segment.half
        return found

    def first(self, t: Any) -> Any:
        """Return the first variable of the polynomials, given the root."""
        return t if self.segment is None else (5 * t - 1) / (3 * t + 1)

    def value(self, terms: Monomials, v: Any, variables: Sequence[Any], weight: int = 1) -> Any:
        return polynomial(terms, variables) * (v ** (2 * weight) if self.scaled else 1 + 0 * v)

    def loadability(self, v: Any, variables: Sequence[Any]) -> Any:
        return math.inf + v if self.limit is None else self.value(self.limit, v, [0, *variables])

    def point(self, v: Any, lam: Any, others: Sequence[Any], ranges: Sequence[Range]) -> list[Any]:
        """Return all the variables. Past the limit, t is 0."""
        rest = self.variables(v, others, ranges)
        t = lam
        if self.limit is not None:
            t = np.sqrt(np.maximum(1 - lam / self.loadability(v, rest), 0))
        if self.corners is None:
            return [self.first(t), *rest]
        return [t, *rest, lam, *(np.maximum(polynomial(g, [lam, *rest]), 0) for g in self.corners)]

    def fits(self, count: int) -> bool:
        """Tell whether each term has a power for each variable, given the number of parameters."""
        width = count if self.corners is None else count + 1 + len(self.corners)
        plain = [self.limit or (), *(self.corners or ())]
        full = [self.p, self.q, *(inner.terms for inner in (*self.inner, *self.flows))]
        return (
            all(len(k) == count for terms in plain for _, k in terms)
            and all(len(k) == width for terms in full for _, k in terms)
            and len(self.corners or ()) <= MOST_CORNERS
            and not (self.scaled and self.corners is not None)
        )

    def polynomials(self) -> Iterator[Monomials]:
        yield from (self.limit or (), self.p, self.q, *(inner.terms for inner in self.inner))
        yield from (*(self.corners or ()), *(flow.terms for flow in self.flows))


@dataclass(frozen=True, repr=False)
class Formula:
    """The sum of some pieces, in per unit. Its `ranges` are those of V, lam and any others.

    The nominal active load is `demand` times 1, lam and the others. If the feeder `generates`, it
    holds active generation that lam does not move. If it `switches_pv`, its generators leave their
    set-points at their reactive limits. If it has `controls`, they were held or followed.
    If it has `outage_ratings`, some of its branches have a rating b or c, which it leaves out.

    Pieces with segments are not summed. They come in order, and only one holds at each point.
    """

    name: str
    ranges: tuple[Range, ...]
    pieces: tuple[Piece, ...]
    demand: tuple[float, ...]
    generates: bool
    switches_pv: bool = field(default=False, kw_only=True)
    controls: Literal["hold", "follow"] | None = field(default=None, kw_only=True)
    outage_ratings: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        count, names = len(self.ranges), self.params
        terms = [term for piece in self.pieces for each in piece.polynomials() for term in each]
        numbers = [*self.demand, *(c for c, _ in terms)]
        numbers += [x for r in self.ranges for x in (r.low, r.high or 0, r.value)]
        if not (
            names[:2] == ("V", "lam")
            and len(set(names)) == len(self.demand) == count <= 2 + MOST_INPUTS
            and all(name.isascii() and name.isidentifier() for name in names)
            and all(r.high is not None for r in self.ranges if r.name != "lam")
            and self.ranges[0].low > 0
            and self.pieces
            and all(map(math.isfinite, numbers))
            and all(piece.fits(count) for piece in self.pieces)
            and all(min(k) >= 0 and sum(k) <= MOST_DEGREE for _, k in terms)
            and not any(k[0] for piece in self.pieces for _, k in piece.limit or ())
            and not any(
                k[1] for p in self.pieces if p.scaled for e in p.polynomials() for _, k in e
            )
            and all(
                piece.limit or (piece.limit is None and not piece.scaled) for piece in self.pieces
            )
            and (all(piece.segment is None for piece in self.pieces) or self._segments_join())
        ):
            raise InputError("the parts of a closed-form model do not fit together.")

    @property
    def params(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.ranges)

    @property
    def is_segmented(self) -> bool:
        return self.pieces[0].segment is not None

    def __call__(self, V: Any, lam: Any = 1.0, **values: Any) -> tuple[Any, Any]:
        """Return P and Q, at numbers or arrays. A parameter left out has its value in the case."""
        p, q = self.powers(*self._checked(V, lam, values))
        return _plain(p), _plain(q)

    def limit(self, V: Any, **values: Any) -> Any:
        """Return the lam at which the feeder collapses, which is infinite if it does not."""
        v, _, others = self._checked(V, None, values)
        return _plain(self.loadability(v, others))

    def voltages(self, V: Any, lam: Any = 1.0, **values: Any) -> tuple[Any, Any]:
        """Return the lowest and the highest voltage of the buses behind the terminal."""
        sizes = self.inner("voltage", *self._checked(V, lam, values))
        return _plain(np.nanmin(sizes, axis=0)), _plain(np.nanmax(sizes, axis=0))

    def loading(self, V: Any, lam: Any = 1.0, **values: Any) -> Any:
        """Return the largest share of its rating that a line carries, or None if none is rated."""
        shares = self.inner("line", *self._checked(V, lam, values))
        return _plain(np.nanmax(shares, axis=0)) if len(shares) else None

    def powers(self, v: Any, lam: Any, others: Sequence[Any]) -> tuple[Any, Any]:
        """Return P and Q, without checking the ranges."""
        points = self._points(v, lam, others)
        return (
            sum(np.where(holds, piece.value(piece.p, v, x), 0.0) for piece, holds, x in points),
            sum(np.where(holds, piece.value(piece.q, v, x), 0.0) for piece, holds, x in points),
        )

    def loadability(self, v: Any, others: Sequence[Any]) -> Any:
        """Return the least limit of the pieces, without checking the ranges."""
        limits = [
            np.where(holds, piece.loadability(v, piece.variables(v, others, self.ranges)), np.inf)
            for piece, holds in self.holding(v, others)
        ]
        return np.min(limits, axis=0)

    def inner(self, kind: InnerKind, v: Any, lam: Any, others: Sequence[Any]) -> Any:
        """Return a row for each inner voltage or loading, without checking the ranges.

        Outside its segment, a quantity is NaN.
        """
        squares = [
            np.where(holds, piece.value(each.terms, v, x, each.weight), np.nan)
            for piece, holds, x in self._points(v, lam, others)
            for each in piece.inner
            if each.kind == kind
        ]
        return np.sqrt(np.maximum(squares, 0))

    def holding(self, v: Any, others: Sequence[Any]) -> list[tuple[Piece, Any]]:
        """Return the pieces that hold at a point or at any of an array, and whether at each."""
        first = self.pieces[0]
        if first.segment is None:
            return [(piece, True) for piece in self.pieces]
        cuts = [piece.segment.low for piece in self.pieces[1:] if piece.segment]
        place = first.unstretched(v, others, self.ranges)[first.segment.axis]
        chosen = np.searchsorted(cuts, place)
        return [(self.pieces[k], chosen == k) for k in np.unique(chosen).tolist() or [0]]

    def _points(self, v: Any, lam: Any, others: Sequence[Any]) -> list[tuple[Piece, Any, Any]]:
        return [
            (piece, holds, piece.point(v, lam, others, self.ranges))
            for piece, holds in self.holding(v, others)
        ]

    def _segments_join(self) -> bool:
        segments = [piece.segment for piece in self.pieces if piece.segment]
        scaled = self.pieces[0].scaled
        return (
            len(segments) == len(self.pieces) <= MOST_SEGMENTS
            and all(p.limit and p.corners is None and p.scaled == scaled for p in self.pieces)
            and scaled <= segments[0].axis < len(self.ranges) - 1
            and all(0 < each.half < math.inf for each in segments)
            and all((a.axis, a.high) == (b.axis, b.low) for a, b in pairwise(segments))
        )

    def _checked(self, v: Any, lam: Any, values: Mapping[str, Any]) -> tuple[Any, Any, list[Any]]:
        for name in values.keys() - self.params[2:]:
            raise InputError(f"this model has no parameter {name}, only {', '.join(self.params)}.")
        given = [v, self.ranges[1].low if lam is None else lam]
        given += [values.get(each.name, each.value) for each in self.ranges[2:]]
        try:
            arrays = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in given))
        except (TypeError, ValueError):
            raise InputError("A load model takes numbers, or arrays of one shape.") from None
        for each, array in zip(self.ranges, arrays, strict=True):
            each.require(array, self.name)
        limit = self.loadability(arrays[0], arrays[2:])
        if lam is not None and (past := arrays[1] > limit * (1 + GRACE)).any():
            v, lam, limit = (np.extract(past, x)[0] for x in (arrays[0], arrays[1], limit))
            raise InputError(
                f"lam = {lam:g} is past the collapse of {self.name}, whose limit at V = {v:g} is "
                f"{limit:.7g}."
            )
        return arrays[0], arrays[1], list(arrays[2:])


@dataclass(frozen=True)
class ModelLoad:
    """A formula as a load at a bus, times `size`, at these `values` of lam and the others."""

    bus: int
    formula: Formula
    size: Fraction
    values: tuple[Fraction, ...]

    def __post_init__(self) -> None:
        if len(self.values) != len(self.formula.ranges) - 1 or not 0 < self.size < 10**9:
            raise InputError(f"the parts of the model at bus {self.bus} do not fit together.")
        if any(abs(value) > 10**100 for value in self.values):
            raise InputError(f"a value is too large for the model at bus {self.bus}.")

    @property
    def inner(self) -> list[Inner]:
        return [each for piece in self.formula.pieces for each in piece.inner]

    @property
    def has_plants(self) -> bool:
        """Whether there are generators inside that regulate a voltage."""
        return self.formula.switches_pv or any(each.kind == "reactive" for each in self.inner)

    def drawn(self, voltage: Fraction) -> tuple[float, float]:
        """Return P and Q at a voltage, or at the nearest point that the formula holds at."""
        given = zip((voltage, *self.values), self.formula.ranges, strict=True)
        v, lam, *others = (float(np.clip(float(x), r.low, r.high)) for x, r in given)
        p, q = self.formula.powers(v, lam, others)
        return float(p * self.size), float(q * self.size)


@dataclass(frozen=True)
class ZipRange:
    """The voltages between which the ZIP load at a bus was fitted, at one load level."""

    bus: int
    low: float
    high: float


def _plain(value: Any) -> Any:
    return value if np.ndim(value) else float(value)
