"""MATLAB values with exact entries, and arithmetic on single entries."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

MAX_BITS = 4096  # of a computed numerator or denominator

Number = Fraction | float  # a float is Inf, -Inf or NaN, and nothing else
FALSE, TRUE = Fraction(0), Fraction(1)


class NonReal(NamedTuple):
    """A finite complex number whose imaginary part is not zero."""

    real: Fraction
    imag: Fraction


Entry = Number | NonReal
Operator = Callable[[Entry, Entry], Entry]


class MatlabError(Exception):
    """A fault in a file. The interpreter supplies the line if the raiser cannot."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class UnknownName(MatlabError):
    """No variable, function or case has this name."""


@dataclass
class Matrix:
    rows: list[list[Entry]]
    lines: list[int] = field(default_factory=list)  # where each row was written, if it was
    logical: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.rows[0]) if self.rows else 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def entries(self) -> list[Entry]:
        """Return the entries column by column, as MATLAB numbers them."""
        return [entry for column in zip(*self.rows, strict=True) for entry in column]


@dataclass(frozen=True)
class Cell:
    items: tuple[Value, ...]


Value = Matrix | Cell | str | dict[str, Any]


def scalar(number: Entry | int) -> Matrix:
    return Matrix([[Fraction(number) if isinstance(number, int) else number]])


def as_matrix(value: Value) -> Matrix:
    if not isinstance(value, Matrix):
        raise MatlabError("a number or a numeric table is needed here.")
    return value


def as_scalar(value: Value) -> Number:
    if as_matrix(value).size != 1:
        raise MatlabError("a single number is needed here.")
    return as_real(as_matrix(value).rows[0][0])


def as_real(entry: Entry) -> Number:
    if isinstance(entry, NonReal):
        raise MatlabError("a real number is needed here. Take real(), imag() or abs() of it.")
    return entry


def from_parts(real: Number, imag: Number) -> Entry:
    if not imag:
        return real
    if isinstance(real, float) or isinstance(imag, float):
        raise MatlabError("a complex number must be finite.")
    return NonReal(real, imag)


def as_integer(number: Entry) -> int:
    if not isinstance(number, Fraction) or number.denominator != 1:
        raise MatlabError("a whole number is needed here.")
    return number.numerator


def from_float(number: float) -> Number:
    return Fraction(repr(number)) if math.isfinite(number) else number


def bounded(number: Number) -> Number:
    if isinstance(number, float):
        return from_float(number)
    if max(number.numerator.bit_length(), number.denominator.bit_length()) > MAX_BITS:
        raise MatlabError(f"a number grows past the limit of {MAX_BITS} bits.")
    return number


def divide(top: Number, bottom: Number) -> Number:
    if bottom:
        return top / bottom
    return math.inf if top > 0 else -math.inf if top < 0 else math.nan


def _times(a: Entry, b: Entry) -> Entry:
    if isinstance(a, NonReal) or isinstance(b, NonReal):
        return from_parts(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)
    return a * b


def _over(a: Entry, b: Entry) -> Entry:
    if isinstance(b, NonReal):
        norm = b.real**2 + b.imag**2
        return _times(a, NonReal(b.real / norm, -b.imag / norm))
    return _times(a, divide(TRUE, b)) if isinstance(a, NonReal) else divide(a, b)


def _by_parts(combine: Callable[[Any, Any], Any]) -> Operator:
    return lambda a, b: from_parts(combine(a.real, b.real), combine(a.imag, b.imag))


def _test(holds: Callable[[Any, Any], Any]) -> Operator:
    return lambda left, right: TRUE if holds(left, right) else FALSE


def _order(holds: Callable[[Any, Any], Any]) -> Operator:
    return _test(lambda left, right: holds(left.real, right.real))  # as MATLAB does


ARITHMETIC: dict[str, Operator] = {
    "+": _by_parts(operator.add),
    "-": _by_parts(operator.sub),
    "*": _times,
    ".*": _times,
    "/": _over,
    "./": _over,
}
TESTS = {
    "==": _test(operator.eq),
    "~=": _test(operator.ne),
    "!=": _test(operator.ne),
    "<": _order(operator.lt),
    "<=": _order(operator.le),
    ">": _order(operator.gt),
    ">=": _order(operator.ge),
    "&": _test(lambda left, right: left and right),
    "|": _test(lambda left, right: left or right),
}
