"""What the singular ends of paths are: multiple roots, or points of a curve of solutions.

All of this is numerical.
"""

from dataclasses import dataclass

import numpy as np

from algpf.homotopy.certificates import first_overlaps
from algpf.homotopy.system import Floats, Indices, Points, ScaledSystem
from algpf.runtime.run import Run

_ACCURACY = 1e-6  # relative, of a singular end and so of its residual and imaginary part
_SCATTER = 2e-3  # of the ends at a root of high multiplicity: about the sixth root of a rounding
_FLAT = 1e-4  # a singular value below this may belong to a direction along a curve
_ON_SLICE = 1e-14  # a residual of a few roundings, which a multiple root nearby cannot fake
_EXAMINED_ON_CURVES = 32  # once this many ends lie on curves, only the real ones are examined


@dataclass(frozen=True, eq=False)
class MultipleRoot:
    point: Points
    paths: Indices
    real: bool

    @property
    def multiplicity(self) -> int:
        return len(self.paths)


@dataclass(frozen=True, eq=False)
class SingularEnds:
    """`unexplained` are the ends that are neither a multiple root nor on a curve."""

    roots: list[MultipleRoot]
    on_curves: bool
    unexplained: Indices


def examine(system: ScaledSystem, ends: Points, singular: Indices, run: Run) -> SingularEnds:
    """Group the `singular` ends that coincide, and test whether each group is an isolated root."""
    if not len(singular):
        return SingularEnds([], False, singular)
    points = ends[singular]
    firsts = _groups(points)
    order = np.argsort(firsts, kind="stable")
    _, starts, sizes = np.unique(firsts[order], return_index=True, return_counts=True)
    points, singular = points[order], singular[order]
    # The paths of a multiple root surround it, so their mean is far better than any one.
    means = np.asarray(np.add.reduceat(points, starts) / sizes[:, None], complex)
    scatter = np.maximum.reduceat(abs(points - means.repeat(sizes, axis=0)), starts)
    doubt = _ACCURACY * (1 + abs(means)) + 2 * scatter
    reals = (abs(means - system.conjugate(means)) <= doubt).all(axis=1)

    roots, unexplained, on_curves = [], [], 0
    for point, first, size, real in zip(means, starts, sizes, reals.tolist(), strict=True):
        if on_curves >= _EXAMINED_ON_CURVES and not real:
            continue
        run.check()
        paths = singular[first : first + size]
        if lies_on_curve(system, point):
            on_curves += 1
        elif size > 1 and abs(_linearise(system, point, 1 + abs(point))[0]).max() < _ACCURACY:
            roots.append(MultipleRoot(point, paths, real))
        else:
            unexplained += paths.tolist()
    return SingularEnds(roots, on_curves > 0, np.array(unexplained, np.int64))


def _groups(points: Points) -> Indices:
    """Map each point to the first of its group. A high multiplicity leaves a wide scatter."""
    sizes = 1 + abs(points)
    firsts = first_overlaps(points, _ACCURACY * sizes, np.arange(len(points)))
    alone = np.flatnonzero(np.bincount(firsts, minlength=len(points))[firsts] == 1)
    if len(alone) <= 1000:
        firsts[alone] = first_overlaps(points, _SCATTER * sizes, alone)[alone]
    return firsts


def _linearise(
    system: ScaledSystem, point: Points, units: Floats, floor: float = 0.3
) -> tuple[Points, Points]:
    """Return the values, and the Jacobian in `units`, relative to the size of the terms."""
    exponents, starts = system.supports.exponents, system.supports.offsets[:-1]
    powers = point**exponents
    ones = np.ones((len(powers), 1))
    before = np.cumprod(np.hstack([ones, powers[:, :-1]]), axis=1)
    after = np.cumprod(np.hstack([ones, powers[:, :0:-1]]), axis=1)[:, ::-1]
    slopes = exponents * point ** np.maximum(exponents - 1, 0) * before * after
    terms = abs(system.high) * (np.maximum(abs(point), floor) ** exponents).prod(axis=1)
    sizes = np.add.reduceat(terms, starts) + 1e-300
    values = np.add.reduceat(system.high * powers.prod(axis=1), starts)
    jacobian = np.add.reduceat(system.high[:, None] * slopes, starts)
    return (values / sizes).astype(complex), (jacobian * units / sizes[:, None]).astype(complex)


def lies_on_curve(system: ScaledSystem, point: Points) -> bool:
    """Return whether a hyperplane that passes some way off the point still holds a root near it."""
    units = 1 + abs(point)
    with np.errstate(all="ignore"):
        jacobian = _linearise(system, point, units)[1]
        if not np.isfinite(jacobian).all():
            return False
        _, gains, directions = np.linalg.svd(jacobian)
        flat = directions[gains <= max(gains[-1], _FLAT)].conj()
        # Where several directions are flat, only some of them may lead along the curve.
        for attempt, distance in enumerate((0.3j, -0.1, 0.2, -0.2j, 0.1j, -0.3)):
            if attempt == 2 and len(flat) == 1:
                break
            mixture = np.exp(1j * (attempt + 1) * np.arange(1, len(flat) + 1) ** 2)
            if _meets_slice(system, point, units, mixture @ flat / np.sqrt(len(flat)), distance):
                return True
    return False


def _meets_slice(
    system: ScaledSystem, point: Points, units: Floats, tangent: Points, distance: complex
) -> bool:
    move, previous = distance * tangent, np.inf
    for step in range(60):
        values, jacobian = _linearise(system, point + move * units, units, 0.01)
        values = np.append(values, np.vdot(tangent, move) - distance)
        residual = abs(values).max()
        if residual < _ON_SLICE:
            return True
        if (
            not abs(move).max() < 3
            or not np.isfinite(residual)
            or (step > 8 and residual > previous)
        ):
            break
        move = move - np.linalg.lstsq(np.vstack([jacobian, tangent.conj()]), values, rcond=1e-13)[0]
        previous = 0.9 * residual
    return False
