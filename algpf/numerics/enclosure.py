"""Krawczyk's test for a square system of `Terms`, with every rounding error bounded.

A sum of m products computed in any order errs by at most about (m + degree) u times the sum
of their sizes, where u = 2^-53. The bounds below use twice that, so they also cover the
rounding of the coefficients and of the bounds themselves.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from algpf.numerics.linear import DENSE_LIMIT, Jacobian
from algpf.numerics.terms import Floats, Terms, sums

_EPSILON = 2.0**-52
_UNDERFLOW = 1e-200
_BLOCK = 256


def enclose(system: Terms, point: Floats) -> Floats | None:
    """Return radii of a box about `point` that holds exactly one zero of the exact system.

    Return None if that cannot be proved, as at a singular zero or far from any.
    """
    size = system.height
    try:
        inverse = Jacobian(system, size).factor(point).solve(np.eye(size))
    except np.linalg.LinAlgError:
        return None
    if not np.isfinite(inverse).all():
        return None
    defect = _defect(system, point, inverse)
    inverse = np.abs(inverse)

    sizes, centre = abs(system), np.abs(point)
    rounding = (len(system.factors) * np.bincount(system.rows, minlength=size) + 8) * _EPSILON
    product_rounding = (size + 8) * _EPSILON
    residual = np.abs(system(point)) + rounding * sizes(centre)
    shift = inverse @ residual + _UNDERFLOW

    radii: Floats = 1.1 * shift
    for _ in range(8):
        # Over the box, the Jacobian moves by no more than that of the all-positive system.
        outer = sizes.rate(centre + radii, radii)
        spread = outer - sizes.rate(centre, radii) + (3 * rounding + product_rounding) * outer
        image = (shift + defect @ radii + inverse @ spread) * (1 + 4 * product_rounding)
        if (image < radii).all():
            return radii
        if not image.max() < 1:
            break
        radii = 1.2 * image
    return None


def _defect(system: Terms, point: Floats, inverse: Floats) -> Floats:
    """Return |I - C J| as computed in floating point."""
    size = system.height
    rows, columns, _, _ = system.partials
    slopes = system.slopes(point)
    if size <= DENSE_LIMIT:
        product = inverse @ sums(rows * size + columns, slopes, size * size).reshape(size, size)
    else:
        from scipy.sparse import csc_array

        jacobian: Any = csc_array((slopes, (rows, columns)), shape=(size, size))
        product = np.empty((size, size))
        for first in range(0, size, _BLOCK):
            product[first : first + _BLOCK] = inverse[first : first + _BLOCK] @ jacobian
    product[np.diag_indices(size)] -= 1
    return np.abs(product, out=product)


def interval(centre: float, radius: float) -> tuple[float, float]:
    """Return centre - radius and centre + radius, rounded outwards."""
    return float(np.nextafter(centre - radius, -np.inf)), float(
        np.nextafter(centre + radius, np.inf)
    )
