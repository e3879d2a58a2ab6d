"""One piece of a closed-form load as a device, with its coefficients as printed.

Its true unknown is the root `t`. It adds `Um`, the magnitude of its bus's voltage, unless it is
scaled; and a scaled one with further parameters adds `Ui`, the inverse of that squared.
Each corner is an unknown too, and a mode tells which of them are above zero.
"""

import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from algpf.grid.model.amounts import Amount
from algpf.grid.model.closed_form import Inner, ModelLoad, Piece
from algpf.grid.model.devices.base import Bound, Device, Guard, Mode
from algpf.grid.model.devices.expressions import Expression, Operand
from algpf.grid.model.devices.unknowns import Terminal, Unknowns
from algpf.numerics.sparse_fit import Monomials, polynomial
from algpf.runtime.numbers import exact

LEEWAY = 1e-6  # of a range; it keeps a value at the very end strictly inside
_PAST_THE_NOSE = 1e-3  # in t; at a held voltage the fold is at t = 0, and must be met first


@dataclass(frozen=True, eq=False)
class FittedLoad(Device):
    """`inputs` are the amounts of the load's lam, and of its further parameters."""

    load: ModelLoad
    piece: Piece
    inputs: tuple[Amount, ...]

    is_load = True

    @property
    def modes(self) -> Sequence[Mode]:  # type: ignore[override]
        if not self._corners:
            return Device.modes
        ranges = self.load.formula.ranges
        lam, *others = map(float, self.load.values)
        first = self.piece.point(np.float64(ranges[0].value), lam, others, ranges)
        given = tuple(bool(c > 0) for c in first[len(ranges) + 1 :])
        return sorted(product((False, True), repeat=len(given)), key=lambda mode: mode != given)

    @property
    def _corners(self) -> dict[str, Monomials]:
        return {f"c{k}": terms for k, terms in enumerate(self.piece.corners or (), 1)}

    @property
    def unknowns(self) -> Mapping[str, float]:  # type: ignore[override]
        if not self.piece.scaled:
            return {"t": 1.0, "Um": 1.0} | dict.fromkeys(self._corners, 0.0)
        return {"t": 1.0, "Ui": 1.0} if self.inputs[1:] else {"t": 1.0}

    @property
    def terminals(self) -> Sequence[Terminal]:
        return (self.load.bus,)

    @property
    def name(self) -> str:
        return f"closed-form load at bus {self.load.bus}"

    @property
    def nominal(self) -> tuple[Amount, Amount]:
        return Amount(self.load.size), Amount(self.load.size)

    @property
    def design(self) -> Hashable:
        return self.piece, self.load.formula.ranges, self.inputs, self.modes[0]

    def draws(self, x: Unknowns) -> tuple[Operand, Operand]:
        return self._value(self.piece.p, x), self._value(self.piece.q, x)

    def equations(self, mode: Any, x: Unknowns) -> Sequence[Operand]:
        t, lam = x.own("t"), x.amount(self.inputs[0])
        if self.piece.limit is None:
            equations = [t - lam]
        else:
            equations = [self._value(self.piece.limit, x) * (1 - t**2) - lam]
        equations += self._voltage_equations(x)
        for k, (name, terms) in enumerate(self._corners.items()):
            equations.append(x.own(name) - (self._plane(terms, x) if mode[k] else 0))
        return equations

    def guards(self, mode: Any, x: Unknowns) -> Sequence[Guard]:
        return [
            Guard(
                self._plane(terms, x) * (1 if mode[k] else -1),
                (*mode[:k], not mode[k], *mode[k + 1 :]),
            )
            for k, terms in enumerate(self._corners.values())
        ]

    def event(self, mode: Mode, to: Mode) -> str:
        return f"a corner of the {self.name}"

    def position(self, mode: Any) -> str:
        passed = [name for k, name in enumerate(self._corners) if mode[k]]
        return f"past {', '.join(passed) or 'no corner'}"

    def start(self, voltage: float, values: Mapping[str, float]) -> Sequence[float]:
        """Return the unknowns on the operating branch."""
        lam, *others = (amount.at(values) for amount in self.inputs)
        t = float(self.piece.point(np.float64(voltage), lam, others, self.load.formula.ranges)[0])
        found = {"t": t, "Um": voltage, "Ui": 1 / voltage**2 if voltage**2 else math.nan}
        rest = self.piece.variables(voltage, others, self.load.formula.ranges)
        first: Any = self.modes[0]
        for k, (name, terms) in enumerate(self._corners.items()):
            found[name] = polynomial(terms, [lam, *rest]) if first[k] else 0.0
        return [found[name] for name in self.unknowns]

    def bounds(self, x: Unknowns, kinds: Collection[str]) -> Sequence[Bound]:
        return [*(self._ends(x) if "model" in kinds else ()), *self._inner_limits(x, kinds)]

    def _ends(self, x: Unknowns) -> Iterator[Bound]:
        """Yield the ends of the ranges of the voltage and of the inputs that move."""
        start = f"the end of the model at bus {self.load.bus}"
        moving = [x.amount(amount) if amount.moves else None for amount in self.inputs]
        for each, value in zip(self.load.formula.ranges, [self._square(x), *moving], strict=True):
            power, leeway = 2 if each.name == "V" else 1, LEEWAY * ((each.high or 1) - each.low)
            for sign, end in ((1, each.low), (-1, each.high)):
                if value is not None and end is not None:
                    slack = sign * (value - (end - sign * abs(leeway)) ** power)
                    yield Bound(f"{start}, {each.name} = {end:g}", "model", slack)
        if self.piece.limit is not None:
            yield Bound(f"{start}, its nose", "model", x.own("t") + _PAST_THE_NOSE)

    def _inner_limits(self, x: Unknowns, kinds: Collection[str]) -> Iterator[Bound]:
        for inner, quantity in self._quantities(x, kinds):
            for sign, end, side in zip((1, -1), inner.bounds, ("min", "max"), strict=True):
                if end is not None:
                    names = {"voltage": f"V{side} at", "reactive": f"Q{side} at"}
                    limit = f"{names.get(inner.kind, 'rating of')} {inner.place}"
                    slack = sign * (quantity - end)
                    yield Bound(f"{limit} in the model at bus {self.load.bus}", "inner", slack)

    def _quantities(self, x: Unknowns, kinds: Collection[str]) -> Iterator[tuple[Inner, Operand]]:
        for inner in (inner for inner in self.piece.inner if inner.kind in kinds):
            quantity = x.compact(self._polynomial(inner.terms, x))
            if self.piece.scaled:
                quantity *= self._square(x) ** inner.weight
            yield inner, quantity

    def _voltage_equations(self, x: Unknowns) -> list[Expression]:
        equations, square = [], self._square(x)
        if "Um" in self.unknowns:
            equations.append(x.own("Um") ** 2 - square)
        if "Ui" in self.unknowns:
            equations.append(x.own("Ui") * square - 1)
        return equations

    def _square(self, x: Unknowns) -> Expression:
        return x.shorthand(x.magnitude_squared())

    def _value(self, terms: Monomials, x: Unknowns) -> Expression:
        value = x.shorthand(self._polynomial(terms, x))
        return value * self._square(x) if self.piece.scaled else value

    def _plane(self, terms: Monomials, x: Unknowns) -> Expression:
        return self._polynomial(terms, x, x.shorthand(x.amount(self.inputs[0])))

    def _polynomial(
        self, terms: Monomials, x: Unknowns, lam: Expression | None = None
    ) -> Expression:
        """Write terms in the piece's variables. A corner has `lam` in the place of t."""
        t, *rest = self._variables(x)
        variables = [lam or t, *rest]
        if self.piece.corners is not None:
            variables += [x.shorthand(x.amount(self.inputs[0])), *map(x.own, self._corners)]
        return in_symbols(terms, variables)

    def _variables(self, x: Unknowns) -> list[Expression]:
        """Return t, V - 1 and the variables of the other parameters, each as one symbol."""
        t, others = x.own("t"), [x.amount(amount) for amount in self.inputs[1:]]
        if self.piece.scaled:  # and V does not occur
            return [t, t, *(x.shorthand(other * x.own("Ui")) for other in others)]
        centres = [exact(each.value, each.name) for each in self.load.formula.ranges[2:]]
        gaps = [x.own("Um") - 1, *(a - b for a, b in zip(others, centres, strict=True))]
        return [t, *map(x.shorthand, gaps)]


def in_symbols(terms: Monomials, variables: Sequence[Expression]) -> Expression:
    """Return a polynomial in variables that are each one symbol."""
    symbols = [next(iter(variable.terms))[0] for variable in variables]
    return Expression(
        (tuple(sorted(s for s, k in zip(symbols, powers, strict=False) for _ in range(k))), c)
        for c, powers in terms
    )
