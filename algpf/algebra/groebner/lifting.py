"""Gröbner bases over Q, from one recorded run that is replayed at many primes."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from flint import fmpq_mpoly

from algpf._kernels._core import algebra as kernel
from algpf.algebra.groebner.primes import Primes, dropped_note, elect
from algpf.algebra.groebner.reconstruction import Images, is_multiple, lift, modulo, until_accepted
from algpf.algebra.groebner.tracing import LANES, Family, Recording
from algpf.algebra.polynomials.orders import MonomialOrder
from algpf.algebra.polynomials.packed import PackedBasis, Words
from algpf.algebra.polynomials.system import PolynomialSystem
from algpf.runtime.assurance import Assurance
from algpf.runtime.run import Run


def reduced_basis(polynomials: Sequence[fmpq_mpoly], order: MonomialOrder, run: Run) -> PackedBasis:
    """Return the reduced basis, confirmed by a separate F4 run at a prime that it does not use."""
    context = polynomials[0].context()
    family = Family(PolynomialSystem(context.names(), tuple(polynomials)), order)
    primes = Primes(run, family.slots.denominator)
    dropped: list[int] = []

    def attempt() -> PackedBasis:
        winner, witness, outvoted = elect(family.learn, lambda one: one.shape(run), primes, run)
        dropped.extend(outvoted)
        _, supports, expected = witness.learnt(run)
        spans = [supports.span(index) for index in range(len(supports))]

        def confirm(vectors: list[Words]) -> bool:
            return all(
                is_multiple(modulo(vector, witness.prime), expected[span], witness.prime)
                for vector, span in zip(vectors, spans, strict=True)
            )

        images = run.map(
            partial(_replay, winner),
            primes.batches(LANES),
            label=f"Batches of {LANES} primes",
            key=family.system.fingerprint("basis", order, winner.prime),
        )
        vectors = lift(images, spans, confirm, dropped, run)
        notes = dropped_note(dropped)
        return PackedBasis(context, supports, vectors, Assurance.PROBABILISTIC, notes)

    return until_accepted(attempt)


def _replay(recording: Recording, primes: list[int], run: Run) -> Images:
    trace = recording.learnt(run).trace
    samples = recording.family.slots.arguments(primes, np.empty((len(primes), 1, 0), np.uint32))
    values, good = run.kernel(lambda control: kernel.bases(trace, *samples, control))
    return [(p, row if ok else None) for p, row, ok in zip(primes, values, good, strict=True)]
