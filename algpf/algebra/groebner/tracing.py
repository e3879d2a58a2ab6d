"""F4 runs that are recorded once, and replayed at other primes and parameter values."""

import math
import threading
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq_mpoly, nmod
from numpy.typing import NDArray

from algpf._kernels._core import algebra as kernel
from algpf.algebra.groebner.f4 import run_f4
from algpf.algebra.polynomials.orders import Monomial, MonomialOrder
from algpf.algebra.polynomials.packed import Residues, Supports, Words
from algpf.algebra.polynomials.system import PolynomialSystem, Terms, terms_of
from algpf.runtime.run import Run

LANES = 16  # The kernels replay this many samples at once.


class TraceRejectedError(Exception):
    """A recorded run turned out not to be the generic one, and must be learnt again."""


def by_monomial(polynomial: fmpq_mpoly, variables: int) -> dict[Monomial, Terms]:
    """Return the coefficient, a polynomial in the parameters, of each monomial in the variables."""
    grouped: dict[Monomial, Terms] = {}
    for powers, value in terms_of(polynomial).items():
        grouped.setdefault(powers[:variables], {})[powers[variables:]] = value
    return grouped


class Slots:
    """Polynomials in a system's parameters, as the kernels take them. `I` is the last parameter."""

    def __init__(self, system: PolynomialSystem, polynomials: Iterable[Terms]) -> None:
        self.polynomials = list(polynomials)
        self.gaussian = system.gaussian
        self.supports = Supports.of(self.polynomials, len(system.names) - len(system.variables))
        values = [value for terms in self.polynomials for value in terms.values()]
        self.denominator = math.lcm(*(int(value.denominator) for value in values))
        self._numerators = [int(value * self.denominator) for value in values]

    def residues(self, primes: Sequence[int]) -> Residues:
        rows = []
        for prime in primes:
            inverse = pow(self.denominator, -1, prime)
            rows.append([numerator * inverse % prime for numerator in self._numerators])
        return np.array(rows, np.uint32)

    def complete(self, primes: Sequence[int], points: Residues) -> Residues:
        """Append the imaginary unit to points that are indexed by prime, sample and parameter."""
        if not self.gaussian:
            return np.ascontiguousarray(points)
        units = np.array([int(nmod(-1, prime).sqrt()) for prime in primes], np.uint32)
        column = np.broadcast_to(units[:, None, None], (*points.shape[:2], 1))
        return np.concatenate([points, column], axis=2)

    def at(self, prime: int, point: Sequence[int]) -> Residues:
        """Return every slot's value at one point."""
        full = self.complete([prime], np.array([[point]], np.uint32))[0]
        monomials = monomial_values(self.supports.exponents, full, prime)[0]
        products = monomials[self.supports.monomials] * self.residues([prime])[0] % np.uint64(prime)
        sums = np.add.reduceat(products, self.supports.starts[:-1]) if len(products) else products
        return (sums % np.uint64(prime)).astype(np.uint32)

    def arguments(
        self, primes: Sequence[int], points: Residues
    ) -> tuple[kernel.Supports, Residues, Residues, Residues]:
        """Return what a replay needs to know of its samples."""
        return (
            self.supports.to_kernel(),
            np.array(primes, np.uint32),
            self.residues(primes),
            self.complete(primes, points),
        )


def monomial_values(
    exponents: NDArray[np.integer], points: NDArray[np.integer], prime: int
) -> Words:
    """Return the value of each monomial (columns) at each point (rows)."""
    modulus = np.uint64(prime)
    values = np.ones((len(points), len(exponents)), np.uint64)
    for powers, coordinates in zip(exponents.T, points.T, strict=True):
        square = coordinates.astype(np.uint64)[:, None]
        for bit in range(int(powers.max(initial=0)).bit_length()):
            chosen = (powers >> bit & 1).astype(bool)
            values[:, chosen] = values[:, chosen] * square % modulus
            square = square * square % modulus
    return values


class Family:
    """A system as F4's input: fixed monomials, with coefficients that depend on the parameters."""

    def __init__(self, system: PolynomialSystem, order: MonomialOrder | None = None) -> None:
        count = len(system.variables)
        self.system = system
        self.order = order or MonomialOrder.of("grevlex", count)
        grouped = [by_monomial(equation, count) for equation in system.equations]
        self.inputs = Supports.of(grouped, count)
        self.slots = Slots(system, (slot for one in grouped for slot in one.values()))

    def learn(
        self, prime: int, run: Run, point: Sequence[int] | None = None, replayable: bool = True
    ) -> "Recording":
        """Run F4 at this prime and point, or at a random point."""
        if point is None:
            generator = run.random(f"point:{prime}")
            point = [generator.randrange(1, prime) for _ in self.system.parameters]
        recording = Recording(self, prime, tuple(point), replayable)
        recording.learnt(run)
        return recording


class Learnt(NamedTuple):
    trace: kernel.Trace
    supports: Supports
    coefficients: Residues


class Recording:
    """The F4 run of a family at one prime and point. Another process repeats it on first use."""

    def __init__(
        self, family: Family, prime: int, point: tuple[int, ...], replayable: bool
    ) -> None:
        self.family = family
        self.prime = prime
        self.point = point
        self.replayable = replayable
        self._lock = threading.RLock()
        self._learnt: Learnt | None = None
        self._staircase: kernel.Staircase | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return Recording, (self.family, self.prime, self.point, self.replayable)

    def learnt(self, run: Run) -> Learnt:
        with self._lock:
            if self._learnt is None:
                family, prime = self.family, self.prime
                values = family.slots.at(prime, self.point)
                trace, found = run_f4(
                    family.inputs, values, family.order, prime, run, record=self.replayable
                )
                self._learnt = Learnt(trace, Supports(*trace.supports.arrays()), found)
            return self._learnt

    def shape(self, run: Run) -> Hashable:
        return self.learnt(run).supports.shape()

    def staircase(self, run: Run) -> kernel.Staircase | None:
        """Return the standard monomials of a grevlex basis, or None if they are not finite."""
        with self._lock:
            trace, supports, _ = self.learnt(run)
            leads = supports.leads()
            is_power = leads == leads.sum(axis=1, keepdims=True)
            if self._staircase is None and is_power.any(axis=0).all():
                self._staircase = run.kernel(lambda c: kernel.Staircase(trace.supports, c))
            return self._staircase
