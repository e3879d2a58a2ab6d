"""Saturation curves through two given points. Each defines the lost flux x S(x), and returns it.

As in PSS/E, a zero at the first point marks iron that does not saturate.
"""

import math
from collections.abc import Callable

from algpf.grid.machines.diagrams import Diagram, constant

Curve = Callable[[float], float]

_PADE_ORDER = 5  # within 1e-12 of a power from 0.75 to 1.33, and 1e-8 from 0.5 to 2


def quadratic(d: Diagram, name: str, signal: str, *points: tuple[float, float]) -> Curve:
    """x S(x) = B (x - A)^2 above the knee A, through two points (x, S)."""
    (low, first), (high, second) = sorted((x, x * share) for x, share in points)
    if not low or not points[0][1]:
        d.definitions[name] = "0"
        return lambda _: 0.0
    d.require(0 < low < high and 0 <= first < second, "saturation must rise with voltage")
    root = math.sqrt(first / second)
    knee = (low - root * high) / (1 - root)
    gain = second / (high - knee) ** 2
    d.definitions[f"{name}Over"] = f"{signal} - {constant(knee)}"
    d.definitions[name] = f"{constant(gain)}*{name}Over^2"
    d.clipped.append(f"{name}Over")
    return lambda x: gain * max(x - knee, 0) ** 2


def exponential(d: Diagram, name: str, signal: str, *points: tuple[float, float]) -> Curve:
    """S(x) = S(1) x^e, through the point at 1 and one other.

    The equations must be algebraic, so the fraction f of the exponent enters by the Padé
    approximant of x^f about 1. Its coefficients are those of a Jacobi polynomial.
    """
    (_, first), (high, second) = points
    if not first:
        d.definitions[name] = "0"
        return lambda _: 0.0
    d.require(0 < first < second, "saturation must rise with voltage")
    exponent = 1 + math.log(second / first) / math.log(high)
    d.require(exponent < 64, "saturation rises too steeply for an exponential curve")
    whole, order = round(exponent), _PADE_ORDER
    fraction = exponent - whole
    weights = [
        _binomial(order + fraction, k) * _binomial(order - fraction, order - k)
        for k in range(order + 1)
    ]
    top, bottom = (
        " + ".join(f"{constant(weight / sum(weights))}*{signal}^{k}" for k, weight in enumerate(w))
        for w in (weights, weights[::-1])
    )
    d.definitions[f"{name}Root"] = f"({top})/({bottom})"
    d.definitions[name] = f"{constant(first)}*{signal}^{whole}*{name}Root"
    return lambda x: first * math.pow(x, exponent)


def _binomial(top: float, count: int) -> float:
    return math.prod((top - k) / (k + 1) for k in range(count))
