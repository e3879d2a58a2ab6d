"""How a load depends on its voltage.

A law is a sum of powers: the load is its nominal value times the sum of `share * |V|^exponent`.
Every formulation works from that alone, so a new law is one function and its entry in `_NAMED`.
"""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact

Exponent = Fraction | int
Law = tuple[tuple[Fraction, Exponent], ...]
"""Pairs of a share and an exponent. The shares add up to 1."""

ZIP_EXPONENTS = (2, 1, 0)
_LARGEST_EXPONENT = 20
_FINEST_ROOT = 1000  # the unknown |V|^(1/d) passes on its rounding error d-fold
_SHARE_ROUNDING = Fraction(1, 10**9)  # what shares printed in a file may lack of 1


def zip_law(shares: object, place: str) -> Law:
    """Constant impedance, current and power, in these shares."""
    if len(parts := _listed(shares)) != 3:
        raise InputError(f"{place} needs three shares: constant impedance, current and power.")
    return _powers(list(zip(parts, ZIP_EXPONENTS, strict=True)), place)


def exponential_law(exponent: object, place: str) -> Law:
    """One power of the voltage."""
    return _powers([(1, exponent)], place)


_NAMED: dict[str, Callable[[object, str], Law]] = {"zip": zip_law, "exponential": exponential_law}


def as_law(given: object, place: str) -> Law:
    """Read a law that is named, as in `{"exponential": 1.5}`, or given as its pairs."""
    if isinstance(given, Mapping) and len(given) == 1 and (name := next(iter(given))) in _NAMED:
        return _NAMED[name](given[name], place)
    pairs = [_listed(pair) for pair in _listed(given)]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise InputError(
            f"{place} is a law such as {{'exponential': 1.5}}, or pairs of a share and an "
            f"exponent. The named laws are {', '.join(_NAMED)}."
        )
    return _powers(pairs, place)


def response(law: Law, magnitude: Any) -> Any:
    """Return the share of its nominal value that a load draws at a voltage, or at an array."""
    return sum((float(share) * magnitude ** float(exponent) for share, exponent in law), 0.0)


def _listed(given: object) -> list[object]:
    if isinstance(given, str | Mapping) or not hasattr(given, "__iter__"):
        return []
    return list(given)


def _powers(pairs: Sequence[Sequence[object]], place: str) -> Law:
    law = [(exact(share, place), exact(exponent, place)) for share, exponent in pairs]
    for _, exponent in law:
        if not 0 <= exponent <= _LARGEST_EXPONENT or exponent.denominator > _FINEST_ROOT:
            raise InputError(
                f"{place}: an exponent lies from 0 to {_LARGEST_EXPONENT} and has at most three "
                f"decimals, or a denominator up to {_FINEST_ROOT}."
            )
    lack = Fraction(1) - sum((share for share, _ in law), Fraction(0))
    if abs(lack) > _SHARE_ROUNDING:
        raise InputError(f"the shares in {place} must add up to 1.")
    return (*law[:-1], (law[-1][0] + lack, law[-1][1]))
