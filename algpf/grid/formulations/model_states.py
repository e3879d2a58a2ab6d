"""A closed-form load in floating point, with the states that keep its equations quadratic.

Only t is a true unknown. The other states are the formula's variables, the products of which each
monomial is a pair, and the values of L, P and Q.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from algpf.grid.model.circuit import Amount
from algpf.grid.model.closed_form import ModelLoad, Piece
from algpf.numerics.sparse_fit import Monomials
from algpf.numerics.terms import Floats, Term

_LEEWAY = 1e-6  # of a range; it keeps a value at the very end strictly inside
_PAST_THE_NOSE = 1e-3  # in t; at a held voltage the fold is at t = 0, and must be met first


class Bound(NamedTuple):
    """A polynomial that must stay positive. `kind` is that of an inner limit, or "model"."""

    label: str
    kind: str
    bus: int
    slack: list[Term]


class PieceStates:
    """One piece of a load. Below, `square` is |V|^2 at its bus, and `terms_of` writes an input."""

    def __init__(
        self,
        load: ModelLoad,
        piece: Piece,
        inputs: Sequence[Amount],
        new_state: Callable[[], int],
    ) -> None:
        self.load, self.piece, self.inputs, self._new_state = load, piece, inputs, new_state
        self._t, self._v = new_state(), new_state()  # the second is V^2 if scaled, or V - 1
        self._lam, *others = (new_state() for _ in inputs)
        self._variables = [self._t, self._v, *others]
        self._products: dict[tuple[int, ...], tuple[int, tuple[int, ...]]] = {}
        polynomials = [piece.p, piece.q, *([piece.limit] if piece.limit else [])]
        self._sums = [(new_state(), self._paired(terms)) for terms in polynomials]
        self._t_squared = self._state((2,) + (0,) * len(inputs))

    def drawn(self) -> list[list[Term]]:
        """Return the active and the reactive power."""
        factor, size = (self._v,) * self.piece.scaled, float(self.load.size)
        return [[(size, (state, *factor))] for state, _ in self._sums[:2]]

    def equations(
        self, square: list[Term], terms_of: Callable[[Amount], list[Term]]
    ) -> list[list[Term]]:
        """Return one equation for each state."""
        v, scaled = self._v, self.piece.scaled
        own: list[Term] = [(-1.0, (v,))] if scaled else [(-1.0, (v, v)), (-2.0, (v,)), (-1.0, ())]
        rows = [[*square, *own]]
        centres = [0.0, *(each.value for each in self.load.formula.ranges[2:])]
        states = [self._lam, *self._variables[2:]]
        for state, amount, centre in zip(states, self.inputs, centres, strict=True):
            own = [(-1.0, (state, v))] if scaled else [(-1.0, (state,)), (-centre, ())]
            rows.append([*terms_of(amount), *own])
        rows += [[(1.0, pair), (-1.0, (state,))] for state, pair in self._products.values()]
        rows += [[*terms, (-1.0, (state,))] for state, terms in self._sums]
        if self.piece.limit is None:
            return [*rows, [(1.0, (self._t,)), (-1.0, (self._lam,))]]
        limit = self._sums[2][0]
        return [*rows, [(1.0, (limit,)), (-1.0, (limit, self._t_squared)), (-1.0, (self._lam,))]]

    def fill(self, z: Floats, v: float, values: Sequence[float]) -> None:
        """Set the states in z for a voltage and these inputs, on the operating branch."""
        piece, (lam, *others) = self.piece, values
        point = piece.point(np.float64(v), lam, others, self.load.formula.ranges)
        found = dict(zip(self._variables, map(float, point), strict=True)) | {self._lam: lam}
        if piece.scaled:
            found |= {self._v: v * v, self._lam: lam / (v * v) if v * v else math.nan}
        for state, (first, second) in self._products.values():
            found[state] = found[first] * found[second]
        for state, terms in self._sums:
            found[state] = sum(
                [math.prod(map(found.__getitem__, k), start=float(c)) for c, k in terms]
            )
        z[list(found)] = list(found.values())

    def ranges(self, square: list[Term], terms_of: Callable[[Amount], list[Term]]) -> list[Bound]:
        """Return the ends of the ranges of the voltage and of the inputs that move."""
        ranges, bus = self.load.formula.ranges, self.load.bus
        quantities = [square, *(terms_of(amount) if amount.moves else [] for amount in self.inputs)]
        bounds = []
        for each, quantity in zip(ranges, quantities, strict=True):
            power, leeway = 1 + (each.name == "V"), _LEEWAY * ((each.high or 1) - each.low)
            for sign, end in ((1, each.low), (-1, each.high)):
                if quantity and end is not None:
                    label = f"the end of the model at bus {bus}, {each.name} = {end:g}"
                    slack = _beyond(quantity, (end - sign * abs(leeway)) ** power, sign)
                    bounds.append(Bound(label, "model", bus, slack))
        if self.piece.limit is not None:
            slack = _beyond([(1.0, (self._t,))], -_PAST_THE_NOSE, 1)
            bounds.append(
                Bound(f"the end of the model at bus {bus}, its nose", "model", bus, slack)
            )
        return bounds

    def limits(self, kinds: Collection[str]) -> Iterator[Bound]:
        """Yield the inner limits of these kinds."""
        for inner in (inner for inner in self.piece.inner if inner.kind in kinds):
            factor = (self._v,) * (inner.weight * self.piece.scaled)
            quantity: list[Term] = [(c, factor + self._factors(k)) for c, k in inner.terms]
            for sign, end, side in ((1, inner.low, "min"), (-1, inner.high, "max")):
                if end is not None:
                    name = {
                        "voltage": f"V{side} at",
                        "reactive": f"Q{side} at",
                        "line": "rating of",
                    }
                    label = f"{name[inner.kind]} {inner.place} in the model at bus {self.load.bus}"
                    bound = end if inner.kind == "reactive" else end**2
                    yield Bound(label, "inner", self.load.bus, _beyond(quantity, bound, sign))

    def _paired(self, terms: Monomials) -> list[Term]:
        return [(c, self._halves(powers)) for c, powers in terms]

    def _halves(self, powers: tuple[int, ...]) -> tuple[int, ...]:
        """Return at most two states whose product is a monomial."""
        return tuple(map(self._state, _split(powers)))

    def _state(self, powers: tuple[int, ...]) -> int:
        if powers not in self._products:
            if sum(powers) == 1:
                return self._variables[powers.index(1)]
            pair = self._halves(powers)
            self._products[powers] = self._new_state(), pair
        return self._products[powers][0]

    def _factors(self, powers: tuple[int, ...]) -> tuple[int, ...]:
        """Return few states whose product is a monomial, without making new ones."""
        if powers in self._products or sum(powers) == 1:
            return (self._state(powers),)
        if not any(powers):
            return ()
        dividing = (k for k in self._products if all(map(int.__le__, k, powers)))
        first = next(j for j, power in enumerate(powers) if power)
        part = max(dividing, key=sum, default=tuple(int(j == first) for j in range(len(powers))))
        return self._state(part), *self._factors(tuple(map(int.__sub__, powers, part)))


def _beyond(quantity: list[Term], end: float, sign: int) -> list[Term]:
    return [*((sign * c, factors) for c, factors in quantity), (-sign * end, ())]


@lru_cache(maxsize=4096)
def _split(powers: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    left, first = sum(powers) // 2, []
    for power in powers:
        first.append(min(power, left))
        left -= first[-1]
    return tuple(filter(any, (tuple(first), tuple(map(int.__sub__, powers, first)))))
