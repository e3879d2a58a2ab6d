"""Monomial orders."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Monomial = tuple[int, ...]
OrderKind = Literal["lex", "grlex", "grevlex"]


@dataclass(frozen=True)
class MonomialOrder:
    """Consecutive blocks of variables, each with a kind and a size. Earlier variables are larger.

    Monomials are compared block by block, so the first block is eliminated first.
    """

    blocks: tuple[tuple[OrderKind, int], ...]

    @staticmethod
    def of(kind: OrderKind, size: int) -> "MonomialOrder":
        """Return the order with one block."""
        return MonomialOrder(((kind, size),))

    @staticmethod
    def eliminating(eliminated: int, kept: int) -> "MonomialOrder":
        """Return the two grevlex blocks that eliminate the first variables."""
        return MonomialOrder(tuple(("grevlex", size) for size in (eliminated, kept) if size))

    def key(self, exponents: Sequence[int]) -> tuple[int, ...]:
        """Return a sort key that grows with the monomial."""
        key: list[int] = []
        start = 0
        for kind, size in self.blocks:
            block = exponents[start : start + size]
            start += size
            if kind != "lex":
                key.append(sum(block))
            key.extend([-power for power in reversed(block)] if kind == "grevlex" else block)
        return tuple(key)
