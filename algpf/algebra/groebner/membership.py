"""Prove the basis of a complete intersection by primes alone, with no reduction over Q.

The multiples of degree d of some homogeneous generators are the rows of an integer matrix A, of
some rank r. If g lies in their ideal modulo a prime, that prime divides every minor of order r + 1
of A with g as a further row. Hadamard's inequality bounds those minors. So once the primes' product
passes the bound, the minors vanish, and g lies in the ideal over Q. No prime needs to be lucky: a
replayed F4 run only ever forms combinations of its input.

Let there be one generator for each variable but the last, h. If members of the ideal have leading
monomials without h that leave as many standard monomials as Bézout's number, they are a basis:
their quotient is free over Q[h], and the ideal's own quotient has no lower rank.
"""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from algpf.algebra.groebner.basis import Basis
from algpf.algebra.groebner.lifting import replay
from algpf.algebra.groebner.primes import Primes
from algpf.algebra.groebner.staircase import dimension_and_degree
from algpf.algebra.groebner.tracing import LANES, Family, Recording
from algpf.algebra.polynomials.system import Element, PolynomialSystem
from algpf.runtime.run import Run

_BATCH = 4 * LANES
_LEAST_GOOD = _BATCH - 2  # primes of a batch, which must follow the recording
_BITS_A_BATCH = 30 * _LEAST_GOOD
_MAX_BATCHES = 100_000  # There are primes for no more than twice as many.
_MAX_DIGITS = 1 << 20  # of 16 bits, so that floats add their products exactly


@dataclass(frozen=True, eq=False)
class _Member:
    """Integer coefficients, as signed digits of 16 bits, and how many batches must confirm them."""

    span: slice
    digits: NDArray[np.float64]
    batches: int

    def residues(self, primes: NDArray[np.int64], powers: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the coefficients by term and prime, given the powers of 2^16 modulo each."""
        used = powers[: self.digits.shape[1]]
        low, high = ((self.digits @ half).astype(np.int64) for half in (used & 0xFFFF, used >> 16))
        return np.asarray((low + (high % primes << 16)) % primes)


def fills_bezout_bound(basis: Basis, generators: Sequence[Element]) -> bool:
    """Whether the leading monomials leave that many solutions, and none at infinity."""
    count = basis.ring.size - 1
    if len(generators) != count or any(lead[-1] for lead in basis.leads):
        return False
    bound = math.prod(int(generator.total_degree()) for generator in generators)
    return dimension_and_degree([lead[:-1] for lead in basis.leads], count) == (0, bound)


def lies_in_ideal(basis: Basis, generators: Sequence[Element], run: Run) -> bool:
    """True proves that the elements lie in the ideal of the homogeneous generators."""
    ring = basis.ring
    system = PolynomialSystem(ring.names, tuple(generators))  # type: ignore[arg-type]
    family = Family(system, ring.order)
    primes = Primes(run, family.slots.denominator)
    recording = family.learn(next(primes), run)
    supports = recording.learnt(run).supports
    if len(supports) != len(basis):
        return False
    row_bits = max(_norm_bits(list(ring.integer_terms(f).values())) for f in generators)
    members = []
    for index, element in enumerate(basis.elements):
        span, terms = supports.span(index), ring.integer_terms(element)
        monomials = list(map(tuple, supports.exponents[supports.monomials[span]].tolist()))
        values = [terms.get(monomial, 0) for monomial in monomials]
        if terms.keys() - monomials or not values[0] or monomials[0] != basis.leads[index]:
            return False
        columns = math.comb(sum(monomials[0]) + ring.size - 1, ring.size - 1)
        batches = int((_norm_bits(values) + columns * row_bits) / _BITS_A_BATCH) + 1
        digits = _digits(values)
        if batches > _MAX_BATCHES or digits.shape[1] > _MAX_DIGITS:
            return False
        members.append(_Member(span, digits, batches))
    count = max(member.batches for member in members)
    numbered = list(enumerate(islice(primes.batches(_BATCH), count)))
    check = partial(_confirms, recording, members)
    with closing(run.map(check, numbered, label="Proving the basis", local=True)) as results:
        return len(numbered) == count and all(results)


def _confirms(
    recording: Recording, members: Sequence[_Member], batch: tuple[int, list[int]], run: Run
) -> bool:
    """Whether each member that still needs this batch is a multiple of its replayed element."""
    number, candidates = batch
    images = {p: row for p, row in replay(recording, candidates, run) if row is not None}
    if len(images) < _LEAST_GOOD:
        return False
    due = [member for member in members if number < member.batches]
    primes = np.array(list(images), np.int64)
    powers = np.ones((max(member.digits.shape[1] for member in due), len(primes)), np.int64)
    for place in range(1, len(powers)):
        powers[place] = (powers[place - 1] << 16) % primes
    for member in due:
        found = member.residues(primes, powers)
        monic = np.stack([row[member.span] for row in images.values()], axis=1).astype(np.int64)
        if not np.array_equal(found, monic * found[0] % primes):
            return False
    return True


def _norm_bits(values: Sequence[Any]) -> float:
    """Return a little more than the logarithm to base 2 of the Euclidean norm."""
    return math.log2(int(sum(value * value for value in values)) or 1) / 2 * (1 + 1e-9)


def _digits(values: Sequence[Any]) -> NDArray[np.float64]:
    integers = list(map(int, values))
    length = max(value.bit_length() for value in integers) // 16 + 1
    data = b"".join(abs(value).to_bytes(2 * length, "little") for value in integers)
    signs = np.array([[-1.0 if value < 0 else 1.0] for value in integers])
    return np.asarray(np.frombuffer(data, "<u2").reshape(len(integers), length) * signs)
