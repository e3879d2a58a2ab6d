"""Determinants by Laplace's expansion, which never divides, and forms each minor only once."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from flint import fmpq_mpoly

from algpf.runtime.run import Run

T = TypeVar("T")


def by_minors(
    rows: Sequence[Sequence[fmpq_mpoly]],
    one: T,
    combine: Callable[[list[tuple[fmpq_mpoly, T]]], T],
    run: Run,
) -> T:
    """Return the determinant, where `combine` sums the products of entries and smaller minors."""
    minors = {0: one}  # on the first rows, by the mask of their columns
    for done, row in enumerate(rows, 1):
        # A column with nothing in the later rows must have been used by now.
        spent = sum(1 << j for j in range(len(row)) if not any(later[j] for later in rows[done:]))
        products: dict[int, list[tuple[fmpq_mpoly, T]]] = {}
        entries = [(j, entry, -entry) for j, entry in enumerate(row) if entry]
        for used, minor in minors.items():
            run.check()
            for j, entry, negated in entries:
                if (wider := used | 1 << j) != used and not spent & ~wider:
                    signed = negated if (used >> j).bit_count() % 2 else entry
                    products.setdefault(wider, []).append((signed, minor))
        minors = {columns: combine(terms) for columns, terms in products.items()}
    return minors.popitem()[1] if minors else combine([])
