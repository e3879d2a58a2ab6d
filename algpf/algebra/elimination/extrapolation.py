"""Characteristic polynomials on a whole grid, from Gröbner bases at a few of its points.

The entries of a multiplication matrix are rational functions of the parameters, and their degree is
far below that of its determinant. So the basis is found only at a few anchors on each axis. The
kernel extrapolates the matrix from those by the barycentric formula, and a sample then costs one
elimination.

On each line, the weights are those that give every entry the same denominator and a numerator of
the known degree. The true weights do that, so a line on which no others do is carried exactly.
"""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from flint import fmpq_mpoly, nmod_poly
from numpy.typing import NDArray

from algpf._kernels._core import algebra as kernel
from algpf.algebra.elimination.interpolation import (
    FIRST_SAMPLES,
    LowerSet,
    along_curve,
    random_points,
)
from algpf.algebra.groebner.quotient import Characteristic, Circuit, PowerTables
from algpf.algebra.groebner.tracing import LANES, Recording
from algpf.algebra.polynomials.packed import Residues, Words
from algpf.runtime.run import Run

_LEAST_SOLUTIONS = 10  # With fewer, a basis costs less than learning the degrees does.
_LEAST_FOR_TABLES = 40  # solutions; with fewer, the further anchors cost more than a table saves
_MAX_AXES = 4  # With more, the anchors outnumber the points.
_POINTS_AT_ONCE = 4 * LANES  # while the degrees are learnt, to bound the memory
_MAX_ENTRIES = 1 << 25  # at all the anchors of one prime


class _Axis(NamedTuple):
    anchors: int
    degree: int
    is_even: bool  # Each entry is even or odd in this parameter, and the degree counts squares.


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """`odd` has a bit for each even axis, by entry. If `is_norm`, only constant terms are found."""

    characteristic: Characteristic
    size: int
    is_norm: bool
    axes: tuple[_Axis, ...]
    odd: NDArray[np.uint32]

    def anchors(self, lengths: Sequence[int]) -> int:
        """Return the number of bases that a grid with axes of these lengths takes."""
        return math.prod(axis.anchors for axis in self._within(lengths))

    def suits(self, lengths: Sequence[int], points: int) -> bool:
        return self.anchors(lengths) <= min(points, _MAX_ENTRIES // len(self.odd))

    @property
    def products(self) -> float:
        """About how many modular products a sample costs, apart from the anchors."""
        saving = 3 if self.is_norm else self.characteristic.baby_steps or 1
        return len(self.odd) * (self.axes[-1].anchors + self.size / saving)

    def __call__(
        self, recording: Recording, primes: Sequence[int], grid: LowerSet, nodes: Residues, run: Run
    ) -> tuple[Residues, NDArray[np.bool_]]:
        """As `Characteristic`, at the grid's points. `nodes` has the axes of each prime."""
        axes = self._within(grid.lengths)
        steps = np.array(list(product(*(range(axis.anchors) for axis in axes))))
        points = nodes[:, np.arange(len(axes)), steps]
        matrices, good = self.characteristic.matrices(recording, primes, points, run)
        for index, axis in enumerate(axes):
            for row, prime in enumerate(primes):
                anchors = nodes[row, index, : axis.anchors].tolist()
                powers = {pow(value, 1 + axis.is_even, prime) for value in anchors} - {0}
                good[row] &= len(powers) == axis.anchors
        arguments = axes, self.odd, self.size, self.is_norm, grid.steps, np.array(primes, np.uint32)
        samples = nodes, matrices, self.characteristic.baby_steps
        values, generic = run.kernel(lambda c: kernel.extrapolate(*arguments, *samples, c))
        shape = len(primes), len(grid), -1, 1 if self.is_norm else self.size
        return values.reshape(shape), good & (generic > 0)

    def _within(self, lengths: Sequence[int]) -> list[_Axis]:
        pairs = zip(self.axes, lengths, strict=True)
        return [axis if n > axis.anchors else _Axis(n, n, axis.is_even) for axis, n in pairs]


def learn_extrapolation(
    characteristic: Characteristic, is_norm: bool, recording: Recording, run: Run
) -> Extrapolation | None:
    """Return an extrapolation that agreed with direct samples, if one is worth having.

    A plain matrix gives no characteristic polynomial of a target that is equal at two solutions.
    """
    found = learn_degrees(characteristic, is_norm, recording, run)
    return found and learn_anchors(found, recording, run)


def learn_degrees(
    characteristic: Characteristic,
    is_norm: bool,
    recording: Recording,
    run: Run,
    samples: int = FIRST_SAMPLES,
) -> Extrapolation | None:
    """Return an extrapolation without anchors. So many `samples` are tried first on an axis."""
    staircase, count, prime = recording.staircase(run), len(recording.point), recording.prime
    if staircase is None or staircase.size < _LEAST_SOLUTIONS or not 0 < count <= _MAX_AXES:
        return None
    generator = run.random(f"extrapolation:{prime}")
    (point,) = random_points(1, count, prime, generator)
    mirrored = np.where(np.eye(count + 1, count, -1), prime - point, point)
    ((plain, *images),), good = characteristic.matrices(recording, [prime], mirrored[None], run)
    if not good.all():
        return None
    axes, odd = list[_Axis](), np.zeros(len(plain), np.uint32)
    for index, image in enumerate(images):
        flips = image != plain
        is_even = bool((image[flips] + plain[flips] == prime).all())
        flips &= is_even
        odd |= flips.astype(np.uint32) << np.uint32(sum(axis.is_even for axis in axes))
        curve = [nmod_poly([0, 1] if i == index else [int(x)], prime) for i, x in enumerate(point)]
        weights = random_points(1, len(plain), prime, generator)[0].astype(np.uint64)
        blend = partial(_blend, characteristic, recording, weights, flips, index, run)
        top, bottom = along_curve(blend, curve, generator, run, samples, 1 + is_even)
        axes.append(_Axis(1, max(top.degree(), bottom.degree()), is_even))
    return Extrapolation(characteristic, staircase.size, is_norm, tuple(axes), odd)


def learn_anchors(bare: Extrapolation, recording: Recording, run: Run) -> Extrapolation | None:
    """Complete what `learn_degrees` gave, if it then agrees with direct samples."""
    generator = run.random(f"anchors:{recording.prime}")
    found: Extrapolation | None = bare
    for index in range(len(bare.axes)):
        found = found and _with_anchors(found, index, recording, generator, run)
    return found


def learn_tables(
    outputs: Sequence[fmpq_mpoly], recording: Recording, run: Run
) -> Extrapolation | None:
    """Return an extrapolation of `PowerTables`, if that is quicker than one of matrices.

    A power has higher degrees in the parameters than the output, and far higher if it has poles.
    """
    staircase, count = recording.staircase(run), len(recording.point)
    if staircase is None or staircase.size < _LEAST_FOR_TABLES:
        return None
    size = staircase.size
    # Each further baby step costs an anchor, which is worth about three giant steps.
    tables = PowerTables(recording.family, outputs, math.isqrt(size // 3))
    found = learn_extrapolation(tables, False, recording, run)
    lengths, samples = [size] * count, math.comb(size + count, count)
    if found is None or not found.suits(lengths, samples):
        return None
    basis = tables.products(recording, run)
    products = samples * found.products + found.anchors(lengths) * basis
    if products < (by_matrices := samples * len(outputs) * size**3):
        return found
    circuit = Circuit(recording.family)
    plain = Characteristic(circuit, list(map(circuit.polynomial, outputs)))
    matrices = learn_degrees(plain, False, recording, run)
    anchors = math.prod(axis.degree + 2 for axis in matrices.axes) if matrices else samples
    return found if products < by_matrices + anchors * basis else None


def _blend(
    characteristic: Characteristic,
    recording: Recording,
    weights: Words,
    is_odd: NDArray[np.bool_],
    axis: int,
    run: Run,
    points: Residues,
) -> Residues | None:
    """Return a weighted sum of the entries at each point, the odd ones divided by the parameter."""
    prime, sums = recording.prime, []
    for first in range(0, len(points), _POINTS_AT_ONCE):
        some = points[None, first : first + _POINTS_AT_ONCE]
        (matrices,), good = characteristic.matrices(recording, [prime], some, run)
        if not good.all():
            return None
        for entries, point in zip(matrices, some[0].tolist(), strict=True):
            terms = entries * weights % np.uint64(prime)
            odd = int(terms[is_odd].sum())
            sums.append((int(terms.sum()) - odd + odd * pow(point[axis], -1, prime)) % prime)
    return np.array(sums, np.uint32)


def _with_anchors(
    found: Extrapolation, index: int, recording: Recording, generator: random.Random, run: Run
) -> Extrapolation | None:
    """Give an axis the fewest anchors that fix the denominator, and check one further point."""
    axis, prime = found.axes[index], recording.prime
    # Each spare anchor gives a condition in each lane. With `degree` + 1, one entry would do.
    least = axis.degree // LANES + 1
    for spare in sorted({least, least + 1, 2 * least + 2, axis.degree + 1}):
        anchors = axis.degree + 1 + spare
        axes = (*found.axes[:index], axis._replace(anchors=anchors), *found.axes[index + 1 :])
        trial = replace(found, axes=axes)
        degrees = [anchors * (i == index) for i in range(len(axes))]
        line = LowerSet.bounded(degrees, anchors, [1] * len(axes))
        nodes = line.draw(prime, generator)
        values, good = trial(recording, [prime], line, nodes[None], run)
        if good.all():
            direct, _ = found.characteristic(recording, [prime], line.points(nodes)[None, -1:], run)
            return (
                trial if np.array_equal(values[0, -1], direct[0, 0, :, : values.shape[3]]) else None
            )
    return None
