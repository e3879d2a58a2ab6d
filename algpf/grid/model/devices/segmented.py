"""A closed-form load whose pieces hold on segments, as a device with a mode for each.

Its unknown `s` is the stretched variable. That runs from -1 to 1 on one segment and back on the
next, so it hardly moves as the mode changes, and no polynomial is ever taken far outside its
segment. Neighbours differ by the error of the fit, so each holds a little way into the next.
"""

import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from algpf.grid.model.amounts import Amount
from algpf.grid.model.closed_form import OVERLAP, Inner, ModelLoad, Piece, Segment
from algpf.grid.model.devices.base import Guard, Mode
from algpf.grid.model.devices.expressions import Expression, Operand
from algpf.grid.model.devices.fitted import FittedLoad, in_symbols
from algpf.grid.model.devices.unknowns import Unknowns
from algpf.numerics.sparse_fit import Monomials


def devices_of(load: ModelLoad, inputs: tuple[Amount, ...]) -> list[FittedLoad]:
    """Return the devices that together are a closed-form load."""
    pieces = load.formula.pieces
    if load.formula.is_segmented:
        return [SegmentedLoad(load, pieces[0], inputs)]
    return [FittedLoad(load, piece, inputs) for piece in pieces]


@dataclass(frozen=True, eq=False)
class SegmentedLoad(FittedLoad):
    """A mode is the number of a piece. P, Q and each inner quantity are unknowns too."""

    is_local = True

    @property
    def modes(self) -> Sequence[Mode]:  # type: ignore[override]
        return range(len(self._pieces))

    @property
    def unknowns(self) -> Mapping[str, float]:  # type: ignore[override]
        return {**super().unknowns, **dict.fromkeys(["r", "s", "Pm", "Qm", *self._inner], 0.0)}

    @property
    def design(self) -> Hashable:
        return self._pieces, self.load.formula.ranges, self.inputs

    def draws(self, x: Unknowns) -> tuple[Operand, Operand]:
        return x.own("Pm"), x.own("Qm")

    def equations(self, mode: Any, x: Unknowns) -> Sequence[Operand]:
        piece, segment = self._pieces[mode], self._segments[mode]
        t, *rest = self._variables(x)
        stretched = x.own("s") - (-1) ** mode * (rest[segment.axis] - segment.middle) / segment.half
        rest[segment.axis] = x.own("s")
        variables = [x.own("r"), *rest]

        def value(terms: Monomials, weight: int = 1) -> Expression:
            signed = tuple((c * (-1) ** (mode * k[1 + segment.axis]), k) for c, k in terms)
            whole = x.shorthand(in_symbols(signed, variables))
            return whole * self._square(x) ** weight if piece.scaled else whole

        own = _keyed(piece)
        return [
            value(piece.limit or ()) * (1 - t**2) - x.amount(self.inputs[0]),
            *self._voltage_equations(x),
            x.own("r") * (3 * t + 1) - (5 * t - 1),
            stretched,
            x.own("Pm") - value(piece.p),
            x.own("Qm") - value(piece.q),
            *(
                x.own(name) - (value(own[key], key[0].weight) if key in own else _idle(key[0]))
                for name, key in self._inner.items()
            ),
        ]

    def guards(self, mode: Any, x: Unknowns) -> Sequence[Guard]:
        segment, guards = self._segments[mode], []
        place = self._variables(x)[1 + segment.axis]
        for step, inside in ((-1, place - segment.low), (1, segment.high - place)):
            if mode + step in self.modes:
                overlap = (OVERLAP - 1) * min(segment.half, self._segments[mode + step].half)
                guards.append(Guard((inside + overlap) / segment.half, mode + step, jumps=True))
        return guards

    def event(self, mode: Mode, to: Mode) -> str:
        return f"the end of a piece of the {self.name}"

    def position(self, mode: Any) -> str:
        return f"piece {mode + 1}"

    def start(self, voltage: float, values: Mapping[str, float]) -> Sequence[float]:
        """Return the unknowns on the operating branch, in the mode that holds there."""
        formula, v = self.load.formula, np.float64(voltage)
        lam, *others = (amount.at(values) for amount in self.inputs)
        ((piece, _),) = formula.holding(v, others)
        mode, point = self._pieces.index(piece), piece.point(v, lam, others, formula.ranges)
        found = {
            "t": (1 + point[0]) / (5 - 3 * point[0]),
            "r": point[0],
            "Um": voltage,
            "Ui": 1 / voltage**2 if voltage**2 else math.nan,
            "s": point[1 + self._segments[mode].axis] * (-1) ** mode,
            "Pm": piece.value(piece.p, v, point),
            "Qm": piece.value(piece.q, v, point),
        }
        own = {key: piece.value(e, v, point, key[0].weight) for key, e in _keyed(piece).items()}
        found |= {name: own.get(key, _idle(key[0])) for name, key in self._inner.items()}
        return [float(found[name]) for name in self.unknowns]

    def _quantities(self, x: Unknowns, kinds: Collection[str]) -> Iterator[tuple[Inner, Operand]]:
        return ((e, x.own(name)) for name, (e, _) in self._inner.items() if e.kind in kinds)

    @property
    def _pieces(self) -> tuple[Piece, ...]:
        return self.load.formula.pieces

    @cached_property
    def _segments(self) -> list[Segment]:
        return [piece.segment for piece in self._pieces if piece.segment]

    @cached_property
    def _inner(self) -> dict[str, tuple[Inner, int]]:
        """The quantities that are critical in any piece, by the names of their unknowns."""
        every = dict.fromkeys(key for piece in self._pieces for key in _keyed(piece))
        return {f"in{k}_": each for k, each in enumerate(every, 1)}


def _keyed(piece: Piece) -> dict[tuple[Inner, int], Monomials]:
    """Return the terms of each inner quantity. A count tells apart the two ends of a line."""
    found: dict[tuple[Inner, int], Monomials] = {}
    for each in piece.inner:
        bare = replace(each, terms=())
        found[bare, sum(key[0] == bare for key in found)] = each.terms
    return found


def _idle(inner: Inner) -> float:
    """Return a value within its bounds, for a quantity that is not critical in a piece."""
    ends = [end for end in inner.bounds if end is not None]
    if len(ends) == 2:
        return sum(ends) / 2
    return sum(ends) + (-1 if inner.low is None else 1)
