"""The frame of every modular method: learn a run, replay it at many primes, lift, and check.

All but finitely many primes give a basis of the same shape as Q does. So one F4 run is recorded,
and only its useful rows are replayed elsewhere (Traverso, "Gröbner trace algorithms", 1988). The
answer must agree with a second, full run, whose prime the lift never sees.
"""

import math
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from flint import fmpq_mpoly

from algpf.algebra.groebner.primes import Primes, elect
from algpf.algebra.groebner.reconstruction import MAX_REFUSALS, Images, is_multiple, lift, modulo
from algpf.algebra.groebner.tracing import LANES, Family, Recording, TraceRejectedError
from algpf.algebra.polynomials.packed import Residues, Words
from algpf.algebra.polynomials.system import common_denominator
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run

T = TypeVar("T")


@dataclass(frozen=True)
class Attempt:
    """A recorded run, a `witness` of the same shape, fresh primes, and the unlucky ones so far."""

    recording: Recording
    witness: Recording
    primes: Primes
    dropped: list[int]
    run: Run

    @property
    def notes(self) -> tuple[str, ...]:
        if not self.dropped:
            return ()
        listed = ", ".join(map(str, self.dropped[:5])) + ", ..." * (len(self.dropped) > 5)
        return (f"Unlucky primes were outvoted and replaced ({len(self.dropped)}: {listed}).",)

    def key(self, *what: object) -> str:
        """Return the key under which to checkpoint something that depends on the recording."""
        return self.recording.family.system.fingerprint(*what, self.recording.prime)

    def images(
        self, function: Callable[[list[int], Run], Images], *what: object
    ) -> Generator[Images, None, None]:
        label = f"Batches of {LANES} primes"
        return self.run.map(function, self.primes.batches(LANES), label=label, key=self.key(*what))

    def lift(
        self,
        images: Generator[Images, None, None],
        expected: Residues,
        spans: Sequence[slice] = (slice(None),),
    ) -> list[Words]:
        """Lift each span to integers that are a multiple of `expected` at the witness's prime."""
        prime = self.witness.prime

        def confirm(vectors: list[Words]) -> bool:
            pairs = zip(vectors, spans, strict=True)
            return all(is_multiple(modulo(v, prime), expected[span], prime) for v, span in pairs)

        return lift(images, spans, confirm, self.dropped, self.run)


def until_accepted(
    work: Callable[[Attempt], T], family: Family, run: Run, others: Iterable[fmpq_mpoly] = ()
) -> T:
    """Call `work` with fresh primes until its trace holds up. They also suit the `others`."""
    primes = Primes(run, math.lcm(family.slots.denominator, *map(common_denominator, others)))
    dropped: list[int] = []
    for _ in range(MAX_REFUSALS):
        winner, witness, outvoted = elect(family.learn, lambda one: one.shape(run), primes, run)
        dropped += outvoted
        try:
            return work(Attempt(winner, witness, primes, dropped, run))
        except TraceRejectedError:
            continue
    raise LimitError(
        f"{MAX_REFUSALS} modular results in a row failed their check at a fresh prime, so there "
        "is no answer to give. Try another --seed."
    )
