"""Exact convex polygons, and the planes that lie below a concave function on one."""

from fractions import Fraction
from itertools import combinations

import numpy as np

Vertex = tuple[Fraction, Fraction]
Polygon = tuple[Vertex, ...]
Plane = tuple[Fraction, Fraction, Fraction]  # a x + b y + c

_SLIVER = 0.15  # a facet below this share of the largest one's area is not worth a cut


def rectangle(across: tuple[Fraction, Fraction], up: tuple[Fraction, Fraction]) -> Polygon:
    return (across[0], up[0]), (across[1], up[0]), (across[1], up[1]), (across[0], up[1])


def clipped(polygon: Polygon, plane: Plane) -> Polygon:
    """Return the part where the plane is not negative."""
    a, b, c = plane
    heights = [a * x + b * y + c for x, y in polygon]
    kept = []
    for k, ((x, y), height) in enumerate(zip(polygon, heights, strict=True)):
        (last_x, last_y), last = polygon[k - 1], heights[k - 1]
        if height * last < 0:
            share = height / (height - last)
            kept.append((x + share * (last_x - x), y + share * (last_y - y)))
        if height >= 0:
            kept.append((x, y))
    return tuple(kept)


def planes_below(polygon: Polygon, heights: list[Fraction]) -> list[Plane]:
    """Return the main facets of the convex envelope of a concave function with these heights.

    The slopes are found in floating point. Each plane is then lowered, exactly, until it is below
    the function at every vertex, and so on the whole polygon.
    """
    if len(polygon) < 3:
        return []
    lifted = [(*vertex, height) for vertex, height in zip(polygon, heights, strict=True)]
    points = np.array([[float(a - b) for a, b in zip(p, lifted[0], strict=True)] for p in lifted])
    first, second, third = points[np.array(list(combinations(range(len(points)), 3))).T]
    normals = np.cross(second - first, third - first)
    areas = np.abs(normals[:, 2])
    wide = areas > 1e-3 * areas.max()
    slopes = -normals[wide, :2] / normals[wide, 2:]
    above = points[:, 2] - slopes @ points[:, :2].T
    own = first[wide, 2] - (slopes * first[wide, :2]).sum(axis=1)
    spread = np.ptp(above, axis=1).min(initial=np.inf)
    facets = own - above.min(axis=1) <= 0.02 * spread + 1e-15
    planes, shapes = [], list[np.ndarray]()
    for k in np.flatnonzero(facets & (areas[wide] > _SLIVER * areas[wide][facets].max(initial=0))):
        shape = above[k] - above[k].min()
        if all(np.abs(shape - other).max() > 0.1 * spread + 1e-14 for other in shapes):
            a, b = map(Fraction, slopes[k])
            planes.append((a, b, rounded_down(min(z - a * x - b * y for x, y, z in lifted))))
            shapes.append(shape)
    return planes


def rounded_down(value: Fraction) -> Fraction:
    """Return a slightly lower number of few digits, so that later arithmetic stays quick."""
    return Fraction(value.numerator * 2**48 // value.denominator, 2**48)
