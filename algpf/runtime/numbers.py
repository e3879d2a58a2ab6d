"""Exact numbers from whatever users pass, and between Python and FLINT."""

import numbers
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

from flint import fmpq, fmpz

from algpf.runtime.errors import InputError

Number = int | float | str | Fraction | Decimal

MAX_DIGITS = 1000
MAX_DECIMAL_EXPONENT = 1000

_NUMBER = re.compile(r"[+-]?(?:\d+/\d+|(?:\d+\.?\d*|\.\d+)(?:[eE]([+-]?\d+))?)", re.ASCII)


def exact(value: Any, place: str) -> Fraction:
    """Return `value` as a rational. A float counts as its shortest decimal."""
    if isinstance(value, Fraction):
        return value
    if isinstance(value, numbers.Rational | fmpq | fmpz):
        return Fraction(int(value.numerator), int(value.denominator))
    text = str(value).strip()
    if len(text) > MAX_DIGITS:
        raise InputError(f"{place}: a number has more than {MAX_DIGITS} digits.")
    match = _NUMBER.fullmatch(text)
    if match is None:
        raise InputError(f"{place}: {text!r} is not a finite number.")
    if abs(int(match[1] or 0)) > MAX_DECIMAL_EXPONENT:
        raise InputError(f"{place}: the exponent of {text} is beyond {MAX_DECIMAL_EXPONENT}.")
    try:
        return Fraction(text)
    except ZeroDivisionError:
        raise InputError(f"{place}: {text} divides by zero.") from None


def to_fmpq(value: Fraction | int | fmpq) -> fmpq:
    """Return a Python rational as FLINT's."""
    return fmpq(value.numerator, value.denominator)


def to_fraction(value: fmpq) -> Fraction:
    """Return a FLINT rational as Python's."""
    return Fraction(int(value.numerator), int(value.denominator))
