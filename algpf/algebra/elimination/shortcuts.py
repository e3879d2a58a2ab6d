"""Quicker ways to the same samples, which only a long lift has the time to look for.

A norm has a high degree in the parameters, but follows from two polynomials in one unknown whose
degrees are low: the rational univariate representation of the condition (see `groebner/rur.py`).
If the condition is g(t) / f'(t) at the roots of f, its norm is Res(f, g) / Res(f, f'). So a small
grid gives f and g, and a sample of the large one costs n^2 products in place of n^3.

Where the bases at the anchors take most of the time, another order of the variables may need fewer.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from flint import fmpq_mpoly, fmpz_mpoly

from algpf._kernels._core import algebra as kernel
from algpf.algebra.elimination.extrapolation import Extrapolation, learn_anchors, learn_degrees
from algpf.algebra.elimination.interpolation import LowerSet
from algpf.algebra.elimination.sampling import (
    Mask,
    Quantities,
    Sampler,
    Shortcut,
    coefficients_on,
)
from algpf.algebra.groebner.quotient import Characteristic, Circuit, PowerTables
from algpf.algebra.groebner.tracing import LANES, Family, Recording
from algpf.algebra.polynomials.packed import Residues
from algpf.runtime.run import Run

_LONG_LIFT = 1e10  # products, or about a second; looking for a shortcut can take a tenth of that
_SEARCH_SHARE = 0.05  # of a lift's products, which the search may spend
_MAX_ORDERS = 24
_FEW_ORDERS = 3  # If so many change no degree, as on a feeder, the search ends.
_EUCLID = 10  # products for each pair of solutions, in two resultants and their reductions


@dataclass(frozen=True)
class _Representation:
    """Gives g and then f, as one monic polynomial, from a target with one weight."""

    characteristic: Characteristic

    def __call__(
        self, recording: Recording, primes: Sequence[int], points: Residues, run: Run
    ) -> tuple[Residues, Mask]:
        values, good = self.characteristic(recording, primes, points, run)
        return values[:, :, ::-1].reshape(*points.shape[:2], 1, -1), good


@dataclass(frozen=True, eq=False)
class Resultants:
    """The constant terms of `direct`, from the polynomials that `pair` has on the `small` grid."""

    recording: Recording
    direct: Characteristic
    pair: Quantities
    small: LowerSet

    def __call__(
        self, primes: Sequence[int], grid: LowerSet, nodes: Residues, run: Run
    ) -> tuple[Residues, Mask]:
        values = np.zeros((len(primes), len(grid), 1, 1), np.uint32)
        good = np.zeros(len(primes), np.bool_)
        pairs = coefficients_on(self.pair, self.recording, self.small, list(primes), run)
        for row, (prime, pair) in enumerate(zip(primes, pairs, strict=True)):
            if pair is None:
                continue
            if (found := self._at(pair[0], prime, grid.points(nodes[row]), run)) is not None:
                values[row, :, 0, 0], good[row] = found, True
        return values, good

    def by_euclid(
        self, pair: Residues, prime: int, points: Residues, run: Run
    ) -> tuple[Residues, Mask]:
        """Return the constant terms, and the points at which Euclid's algorithm found them."""
        arguments = self.small.exponents, np.ascontiguousarray(pair), prime, points
        norms, found = run.kernel(partial(kernel.norms, *arguments))
        is_odd = len(pair) // 2 % 2
        return (prime - norms[:, 0]) % prime if is_odd else norms[:, 0], found > 0

    def _at(self, pair: Residues, prime: int, points: Residues, run: Run) -> Residues | None:
        values, found = self.by_euclid(pair, prime, points, run)
        # Among millions of remainders a few lose two degrees at once, and are no sign of bad luck.
        if not found.all():
            rest, good = self.direct(self.recording, [prime], points[None, ~found], run)
            if not good.all():
                return None
            values[~found] = rest[0, :, 0, 0]
        return values


def by_resultants(
    sampler: Sampler,
    build: Callable[[Circuit], int],
    escapes: Sequence[fmpz_mpoly],
    norm: Quantities,
    grid: LowerSet,
    primes: int,
) -> Shortcut | None:
    """Return a shortcut to the norm of the register that `build` gives, if one is quicker."""
    recording, run, direct = sampler.recording, sampler.run, norm.source
    assert isinstance(direct, Characteristic)
    size, basis = sampler.solutions, direct.products(recording, run)
    products = norm.products(basis, len(grid), grid.lengths)
    variables = sampler.system.ring.gens()[: len(sampler.system.variables)]
    search = len(variables) * (size + LANES) * basis
    if not sampler.count or primes * products < max(_LONG_LIFT, search / _SEARCH_SHARE):
        return None
    pairs = []
    for variable in variables:
        circuit = Circuit(recording.family)
        weighted = Characteristic(circuit, [circuit.polynomial(variable)], [build(circuit)])
        pairs.append(Quantities(_Representation(weighted), slice(None)))
    for pair in sorted(pairs, key=sampler.degree):
        cleared = sampler.without(pair, escapes, 1)
        small = LowerSet.bounded(*sampler.bounds(cleared))
        if (
            len(small) * basis + len(grid) * size * (_EUCLID * size + 2 * small.lengths[-1])
            > products
        ):
            return None
        found = Resultants(recording, direct, cleared, small)
        if _agrees(found, sampler):
            return found
    return None


def _agrees(found: Resultants, sampler: Sampler) -> bool:
    """Compare with direct samples. That fails if the unknown is equal at two solutions."""
    recording, prime, run = sampler.recording, sampler.recording.prime, sampler.run
    (pair,) = coefficients_on(found.pair, recording, found.small, [prime], run)
    if pair is None:
        return False
    points = np.array([recording.point], np.uint32)
    values, is_found = found.by_euclid(pair[0], prime, points, run)
    expected, _ = found.direct(recording, [prime], points[None], run)
    return bool(is_found.all() and values[0] == expected.flat[0])


def in_best_order(
    sampler: Sampler,
    outputs: Sequence[fmpq_mpoly],
    quantities: Quantities,
    grid: LowerSet,
    primes: int,
) -> Shortcut | None:
    """Return the outputs' tables in another order of the variables, if that is quicker."""
    present, run = quantities.extrapolation, sampler.run
    if present is None or not present.characteristic.baby_steps or sampler.system.theta:
        return None

    basis = present.characteristic.products(sampler.recording, run)
    samples = 2 * max(axis.degree for axis in present.axes) + LANES // 2
    trial = (sampler.count * samples + 2 * LANES) * basis
    least = _products(present, sampler.recording, grid, run)
    if primes * least < 10 * _LONG_LIFT:
        return None
    count = min(_MAX_ORDERS, int(_SEARCH_SHARE * primes * least / trial))
    best: tuple[Extrapolation, Recording] | None = None
    degrees = {tuple(axis.degree for axis in present.axes)}
    for tried, recording in enumerate(_other_orders(sampler, count), 1):
        tables = PowerTables(recording.family, outputs, present.characteristic.baby_steps)
        found = learn_degrees(tables, False, recording, run, samples)
        if found is None:
            continue
        if (products := _products(found, recording, grid, run)) < least:
            best, least = (found, recording), products
        degrees.add(tuple(axis.degree for axis in found.axes))
        if tried >= _FEW_ORDERS and len(degrees) == 1:
            break
    if best is None or (found := learn_anchors(*best, run)) is None:
        return None
    return partial(found, best[1]) if found.suits(grid.lengths, len(grid)) else None


def _products(tables: Extrapolation, recording: Recording, grid: LowerSet, run: Run) -> float:
    """Return the part of a prime's products that the degrees decide."""
    bases = math.prod(axis.degree + 1 for axis in tables.axes)
    each = tables.characteristic.products(recording, run)
    return bases * each + len(grid) * len(tables.odd) * tables.axes[-1].degree


def _other_orders(sampler: Sampler, count: int) -> Iterator[Recording]:
    system, run = sampler.system, sampler.run
    generator, stage = run.random("orders"), run.stage("Orders of the variables", count)
    for _ in range(count):
        variables = tuple(generator.sample(system.variables, len(system.variables)))
        recording = Family(replace(system, variables=variables)).learn(sampler.recording.prime, run)
        staircase = recording.staircase(run)
        if staircase is not None and staircase.size == sampler.solutions:
            yield recording
        stage.advance()
