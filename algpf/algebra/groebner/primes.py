"""The primes of modular methods, and the vote that keeps an unlucky one from deciding."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import closing
from itertools import islice
from typing import TypeVar

from flint import fmpz

from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run

T = TypeVar("T")

_MAX_VOTERS = 20  # Unlucky primes are so rare that this is only a guard against a loop.


class Primes(Iterator[int]):
    """Distinct 31-bit primes that the seed decides. Modulo each, -1 has a square root."""

    def __init__(self, run: Run, coprime_to: int = 1) -> None:
        # From 3/4 to 15/16 of 2^31, which leaves millions of primes in each direction.
        self._start = 4 * run.random("primes").randrange(3 << 27, 15 << 25) + 1
        self._coprime_to = coprime_to
        self._single = self._walk(4)

    def __next__(self) -> int:
        return next(self._single)

    def batches(self, size: int) -> Iterator[list[int]]:
        """Yield lists of primes for a lift, which never meet the single ones.

        Workers read ahead, so a shared sequence would depend on how many there are.
        """
        primes = self._walk(-4)
        while batch := list(islice(primes, size)):
            yield batch

    def _walk(self, step: int) -> Iterator[int]:
        for candidate in range(self._start + step, 1 << 31 if step > 0 else 1 << 30, step):
            if fmpz(candidate).is_prime() and self._coprime_to % candidate:
                yield candidate


def elect(
    compute: Callable[[int, Run], T],
    shape_of: Callable[[T], Hashable],
    primes: Iterator[int],
    run: Run,
) -> tuple[T, T, list[int]]:
    """Return the first two results of the same shape, and the primes that they outvoted."""
    seen: dict[Hashable, tuple[int, T]] = {}
    for count in (2, *[1] * _MAX_VOTERS):
        voters = list(islice(primes, count))
        with closing(run.map(compute, voters, label="Gröbner basis", local=True)) as results:
            for prime, result in zip(voters, results, strict=True):
                shape = shape_of(result)
                if shape in seen:
                    _, winner = seen.pop(shape)
                    return winner, result, [loser for loser, _ in seen.values()]
                seen[shape] = prime, result
    raise LimitError(f"No two of {len(seen)} primes gave the same basis. Try another --seed.")
