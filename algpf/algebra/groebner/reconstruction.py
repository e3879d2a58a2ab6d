"""Rational vectors from their residues: Chinese remainders, and a common denominator.

A vector of fractions with denominator d is known modulo M. Then (d, d x_1, ..., d x_k) is a very
short vector of the lattice that (1, x_1, ..., x_k) and M span, which LLL finds (Bright and
Storjohann, "Vector rational number reconstruction", 2011). The x are a few random combinations
of the entries, and once d is known each entry costs one product.
"""

import math
import random
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial

import numpy as np
from flint import fmpz, fmpz_mat

from algpf._kernels._core import Control
from algpf._kernels._core import algebra as kernel
from algpf.algebra.groebner.tracing import TraceRejectedError
from algpf.algebra.polynomials.packed import Residues, Words, to_integers
from algpf.runtime.run import Run

Images = list[tuple[int, Residues | None]]
"""Each prime with a vector's residues, or with None if the prime is unlucky."""

_SPARE_BITS = 32  # A wrong numerator looks this much smaller than the modulus by chance alone.
# k probes share the denominator, so 1 + 1/k of the height suffices instead of twice. Nine save a
# sixth of the primes that three take, but their lattice costs ten times as much.
_PROBES, _MANY_PROBES = 3, 9
_PROBED_ENTRIES = 256  # A factor of the denominator that they miss is found afterwards.
_EUCLID_STEPS = 400  # reveal some 700 bits; a longer denominator is left to the lattice
_LOVASZ = 0.75  # The vector sought is so short that the weak, quick reduction finds it.
_GROWTH = 1.08  # of the number of primes between attempts
_UNLUCKY_EXCESS = 8  # With this many more unlucky primes than good ones, the trace is at fault.
MAX_REFUSALS = 3
_WORK_FOR_THREADS = 10**7  # Fewer products take less time than starting threads does.


def lift(
    images: Generator[Images, None, None],
    spans: Sequence[slice],
    confirm: Callable[[list[Words]], bool],
    dropped: list[int],
    run: Run,
    primes_are_costly: bool = False,
) -> list[Words]:
    """Return the coprime integers that each span, one of whose entries is 1, is a multiple of.

    Primes are drawn until `confirm` accepts. Unlucky ones are added to `dropped`.
    """
    primes: list[int] = []
    rows: list[Residues] = []
    vectors: list[Words] = []
    unlucky, refusals, wanted = [], 0, 3.0
    with closing(images):
        for batch in images:
            for prime, row in batch:
                if row is None:
                    unlucky.append(prime)
                else:
                    primes.append(prime)
                    rows.append(row)
            if len(unlucky) > len(primes) + _UNLUCKY_EXCESS or refusals == MAX_REFUSALS:
                break
            if len(primes) < wanted:
                continue
            wanted = _GROWTH * len(primes)
            remainders = _Remainders(primes, run, _MANY_PROBES if primes_are_costly else _PROBES)
            for span in spans[len(vectors) :]:
                vector = remainders.clear_denominator(np.stack([row[span] for row in rows]))
                if vector is None:
                    break
                vectors.append(vector)
            else:
                if confirm(vectors):
                    dropped += unlucky
                    return vectors
                vectors, refusals = [], refusals + 1
    raise TraceRejectedError


def modulo(words: Words, prime: int) -> Words:
    """Return the residues of the integers."""
    pieces = words.astype("<u8", copy=False).view("<u2")
    powers = [1]
    for _ in range(pieces.shape[1]):
        powers.append((powers[-1] << 16) % prime)
    sums = (words[:, -1] >> np.uint64(63)) * np.uint64(prime - powers.pop())
    for at in range(0, len(powers), 1 << 16):
        part = slice(at, at + (1 << 16))
        sums = (sums + pieces[:, part] @ np.array(powers[part], np.uint64)) % np.uint64(prime)
    return sums


def is_multiple(found: Words, expected: Words | Residues, prime: int) -> bool:
    """Return whether two arrays of residues are non-zero multiples of each other."""
    left, right = found.ravel(), expected.ravel().astype(np.uint64)
    pivot = int(np.argmax(right))
    if not left[pivot] or not right[pivot]:
        return False
    return np.array_equal(left * right[pivot] % prime, right * left[pivot] % prime)


class _Remainders:
    def __init__(self, primes: Sequence[int], run: Run, count: int) -> None:
        self.primes, self.run, self.count = primes, run, count
        self.modulus = math.prod(primes)
        long = fmpz(self.modulus)  # FLINT divides long numbers far more quickly than Python.
        self.weights = [pow(int(long % prime**2) // prime, -1, prime) for prime in primes]
        self.latest = 1  # Neighbouring vectors tend to have nearly the same denominator.

    def combine(self, residues: Residues, factor: int = 1) -> Words:
        pairs = zip(self.weights, self.primes, strict=True)
        long = fmpz(factor)
        weights = [int(long % prime) * weight % prime for weight, prime in pairs]
        call = partial(kernel.combine_residues, residues, self.primes, weights)
        is_long = residues.size * len(self.primes) > _WORK_FOR_THREADS
        words = self.run.kernel(call) if is_long else call(Control(1))
        return np.ascontiguousarray(words[:, : self.modulus.bit_length() // 64 + 1])

    def clear_denominator(self, residues: Residues) -> Words | None:
        probes = self.probes(residues[:, :: residues.shape[1] // _PROBED_ENTRIES + 1])
        denominator = self.from_latest(probes) or self.by_lattice(probes)
        if denominator and residues.size * len(self.primes) > _WORK_FOR_THREADS:
            # Probes of all the entries cost far less than combining them a second time.
            for probe in self.probes(residues):
                denominator *= self.small_denominator(probe * denominator) or 1
        while denominator and denominator << _SPARE_BITS < self.modulus:
            words = self.combine(residues, denominator)
            large = self.large_entries(words)
            if not large:
                self.latest = denominator
                return words
            # The probes hid a factor of the denominator, or there are too few primes.
            missing = self.small_denominator(large[0]) or self.by_lattice(large)
            denominator *= missing if missing > 1 else 0
        return None

    def probes(self, residues: Residues) -> list[int]:
        """Return random integer combinations of the entries."""
        noise = random.Random(len(self.primes)).randbytes(residues.shape[1] * self.count)
        weights = np.frombuffer(noise, np.uint8).reshape(-1, self.count).astype(np.uint64) + 1
        sums = np.stack([row @ weights for row in residues])
        sums %= np.array(self.primes, np.uint64)[:, None]
        return to_integers(self.combine(sums.astype(np.uint32)))

    def large_entries(self, words: Words) -> list[int]:
        size = np.abs(words[:, -1].view(np.int64) * 2.0**64 + words[:, -2])
        bound = self.modulus >> (64 * (words.shape[1] - 2) + _SPARE_BITS)
        return to_integers(words[np.flatnonzero(size > bound)[: self.count]])

    def from_latest(self, probes: Sequence[int]) -> int:
        denominator = self.latest
        for probe in probes:  # One alone often misses a small factor.
            denominator *= denominator and self.small_denominator(probe * denominator)
        half = self.modulus // 2
        numerators = [(probe * denominator + half) % self.modulus - half for probe in probes]
        if not denominator or max(map(abs, numerators)) << _SPARE_BITS > self.modulus:
            return 0
        return denominator // math.gcd(denominator, *numerators)

    def small_denominator(self, value: int) -> int:
        """Return the denominator that a few steps of Euclid's algorithm reveal, or 0."""
        high, low, before, denominator = self.modulus, value % self.modulus, 0, 1
        for _ in range(_EUCLID_STEPS):
            if low << _SPARE_BITS < high:
                return denominator
            quotient, rest = divmod(high, low)
            high, low = low, rest
            before, denominator = denominator, before + quotient * denominator
        return 0

    def by_lattice(self, values: Sequence[int]) -> int:
        """Return the denominator from a vector far shorter than the rest of its lattice, or 0."""
        count = len(values)
        rows = [[self.modulus * (i == j) for j in range(-1, count)] for i in range(count)]
        reduced = fmpz_mat([[1, *values], *rows]).lll(False, _LOVASZ).tolist()
        shortest, second = (max(map(abs, row)) for row in reduced[:2])
        return abs(int(reduced[0][0])) if shortest << (_SPARE_BITS // 2) < second else 0
