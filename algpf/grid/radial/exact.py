"""Exact complex numbers, and the intervals of floats that enclose exact numbers."""

import math
from fractions import Fraction

import numpy as np
from flint import acb, arb, fmpq
from numpy.typing import NDArray

from algpf.grid.model.admittance import Complex
from algpf.runtime.numbers import to_fmpq

Floats = NDArray[np.float64]


def rational(real: Fraction | int = 0, imag: Fraction | int = 0) -> Complex:
    """Return a complex number with FLINT's rationals as parts."""
    return Complex(to_fmpq(real), to_fmpq(imag))


def parts(*values: Complex) -> list[fmpq]:
    """Return the real and imaginary part of each number in turn."""
    return [part for value in values for part in (value.real, value.imag)]


def norm(value: Complex) -> fmpq:
    """Return the square of the magnitude."""
    return value.real * value.real + value.imag * value.imag


def ball(value: Complex) -> acb:
    """Return a ball that holds the number."""
    return acb(arb(value.real), arb(value.imag))


def nearest(value: fmpq) -> float:
    """Return the nearest float: Python rounds a quotient of integers correctly."""
    return int(value.p) / int(value.q)


def enclose(value: fmpq) -> tuple[float, float]:
    """Return floats on either side of a rational."""
    if not value:
        return 0.0, 0.0
    near = nearest(value)
    return math.nextafter(near, -math.inf), math.nextafter(near, math.inf)


def above(value: arb) -> float:
    """Return a float that no number in the ball exceeds."""
    return math.nextafter(float(value.upper()), math.inf) if value.is_finite() else math.inf


def outward(intervals: Floats) -> Floats:
    """Widen intervals of numbers that are not negative, to cover one rounding of their ends."""
    return np.asarray(np.nextafter(intervals, (0.0, math.inf)))
