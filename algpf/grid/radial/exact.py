"""Exact complex numbers, and the intervals of floats that enclose exact numbers."""

import math
from fractions import Fraction

import numpy as np
from flint import acb, arb, fmpq

from algpf.grid.model.admittance import Complex
from algpf.numerics.terms import Floats
from algpf.runtime.numbers import to_fmpq


def rational(real: Fraction | int = 0, imag: Fraction | int = 0) -> Complex:
    """Return a complex number with FLINT's rationals as parts."""
    return Complex(to_fmpq(real), to_fmpq(imag))


def parts(*values: Complex) -> list[fmpq]:
    """Return the real and imaginary part of each number in turn."""
    return [part for value in values for part in (value.real, value.imag)]


def norm(value: Complex) -> fmpq:
    """Return the square of the magnitude."""
    real, imag = parts(value)
    return real * real + imag * imag


def ball(value: Complex) -> acb:
    """Return a ball that holds the number."""
    return acb(arb(value.real), arb(value.imag))


def enclose(value: fmpq) -> tuple[float, float]:
    """Return floats on either side of a rational."""
    if not value:
        return 0.0, 0.0
    near = float(value)  # correctly rounded
    return math.nextafter(near, -math.inf), math.nextafter(near, math.inf)


def outward(intervals: Floats) -> Floats:
    """Widen intervals of numbers that are not negative, to cover one rounding of their ends."""
    return np.asarray(np.nextafter(intervals, (0.0, math.inf)))
