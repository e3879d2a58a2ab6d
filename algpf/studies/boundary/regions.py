"""An exact curve on a grid, and the number of real solutions in the regions between its arcs."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from flint import arb, arb_mat

from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.algebra.polynomials.system import terms_of
from algpf.grid.network import Network
from algpf.numerics.terms import Floats
from algpf.runtime.errors import AlgpfError
from algpf.runtime.precision import precision
from algpf.runtime.run import Run
from algpf.studies.curves.noses import all_solutions

_MOST_REGIONS = 40
_NECK = 2.5  # cells; a narrower passage is taken for a crossing of two arcs
_ROOM = 0.014  # of the side of the grid: the least clearance in which a number fits
_SECONDS_EACH = 10.0


def grid_values(polynomial: Polynomial, axes: Sequence[str], xs: Floats, ys: Floats) -> Floats:
    """Return a multiple of a polynomial in two variables at each [y, x], with its true sign.

    Floating point would cancel away every digit, so the sums are made in ball arithmetic, at a
    precision that is raised until the leading digits of every value are certain.
    """
    first, second = (polynomial.variables.index(name) for name in axes)
    terms = {(p[second], p[first]): c for p, c in terms_of(polynomial.to_flint()).items()}
    height, width = (1 + max(powers[k] for powers in terms) for k in (0, 1))
    bits = 128
    while True:
        with precision(bits):
            x_size, y_size = (arb(float(np.abs(axis).max())) for axis in (xs, ys))
            largest = max((abs(c) * y_size**i * x_size**j).upper() for (i, j), c in terms.items())
            coefficients = arb_mat(height, width)
            for place, value in terms.items():
                coefficients[place] = value * arb(2) ** 900 / largest
            left = arb_mat([[arb(y) ** k for k in range(height)] for y in ys.tolist()])
            right = arb_mat([[arb(x) ** k for x in xs.tolist()] for k in range(width)])
            balls = (left * coefficients * right).entries()
        unsure = [k for k, ball in enumerate(balls) if ball.rel_accuracy_bits() < 12]
        if not unsure or bits >= 2048:  # by then, only points on the curve are left
            values = np.array([float(ball) for ball in balls])
            values[unsure] = 0.0
            return values.reshape(len(ys), len(xs))
        bits *= 4


def region_counts(
    network: Network,
    held: Mapping[str, float],
    axes: Sequence[str],
    grid: tuple[Floats, Floats, Floats],
    taken: Sequence[float],
    seed: int,
) -> Iterator[tuple[float, float, int | None, bool]]:
    """Yield a point deep in each region, its real solutions if known, and if a label fits there.

    The points keep clear of `taken`, where the figure has a marker.
    """
    from scipy import ndimage

    xs, ys, values = grid
    depth = np.zeros(values.shape)
    for side in (values > 0, values < 0):
        depth += np.asarray(ndimage.distance_transform_edt(np.pad(side, 1)))[1:-1, 1:-1]
    labels, count = ndimage.label(depth > _NECK)
    across, up = (
        (axis - at) / (axis[1] - axis[0]) for axis, at in zip((xs, ys), taken, strict=True)
    )
    depth = np.minimum(depth, np.hypot(across, up[:, None]))
    deepest = [int(np.where(labels == k, depth, 0).argmax()) for k in range(1, count + 1)]
    for cell in sorted(deepest, key=lambda cell: -depth.flat[cell])[:_MOST_REGIONS]:
        if depth.flat[cell] < 1.5 * _NECK:
            return
        roomy = bool(depth.flat[cell] >= _ROOM * len(xs))
        row, column = divmod(cell, len(xs))
        x, y = _short(xs, column), _short(ys, row)
        try:
            variant = network.with_values({**held, axes[0]: x, axes[1]: y})
            found = all_solutions(variant, Run(seed=seed, timeout=_SECONDS_EACH))
            yield x, y, len(found.solutions) if found.complete else None, roomy
        except AlgpfError:
            yield x, y, None, roomy


def _short(axis: Floats, index: int) -> float:
    """Return a short decimal within a small part of a cell of a grid line."""
    return round(float(axis[index]), 1 - int(np.floor(np.log10(axis[1] - axis[0]))))
