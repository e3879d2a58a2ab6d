"""The mixed volume of any supports."""

from collections.abc import Iterable
from typing import Any, Unpack

from algpf.polytopes.mixed_cells import total_mixed_volume
from algpf.runtime.errors import InputError
from algpf.runtime.interface import study
from algpf.runtime.run import Run, RunOptions


@study("exact")
def mixed_volume(
    supports: Iterable[Any],
    *,
    method: str | None = None,
    ranges: None = None,
    **options: Unpack[RunOptions],
) -> int:
    """Return the mixed volume of `n` supports, each a list of exponent vectors of length `n`.

    It is exact, and is the number of roots with no zero coordinate of a system with these supports
    and generic coefficients.

    supports: The exponents, which may be negative.
    """
    if isinstance(supports, str | bytes) or not isinstance(supports, Iterable):
        raise InputError("supports must be a list, such as [[(0, 0), (1, 0)], [(0, 0), (0, 2)]].")
    return total_mixed_volume(list(supports), Run(**options))
