"""The mixed volume of any polynomials, or of their supports."""

import os
from collections.abc import Iterable, Iterator
from typing import Any, Unpack

from flint.flint_base.flint_base import flint_mpoly

from algpf.algebra.polynomials.conversion import as_system, names_a_file
from algpf.algebra.polynomials.orders import Monomial
from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.algebra.polynomials.system import PolynomialSystem, terms_of
from algpf.polytopes.mixed_cells import total_mixed_volume
from algpf.runtime.errors import InputError
from algpf.runtime.interface import study
from algpf.runtime.run import Run, RunOptions


@study("exact")
def mixed_volume(
    supports: Any,
    *,
    variables: Iterable[Any] | None = None,
    method: str | None = None,
    ranges: None = None,
    **options: Unpack[RunOptions],
) -> int:
    """Return the mixed volume of `n` polynomials in `n` variables, or of their supports.

    It is exact, and is the number of roots with no zero coordinate of a system with these supports
    and generic coefficients.

    supports: A system, as for `groebner`; or lists of exponent vectors, which may be negative.
    variables: The polynomials' unknowns. Other sympy symbols are then coefficients.

    >>> algpf.mixed_volume(["x*y + x + y + 1", "x^2 + y + 1"])
    3
    """
    if isinstance(supports, Iterator):
        supports = list(supports)
    if variables is not None or _is_system(supports):
        supports = _supports_of(supports, variables)
    if isinstance(supports, str | bytes) or not isinstance(supports, Iterable):
        raise InputError("supports must be a list, such as [[(0, 0), (1, 0)], [(0, 0), (0, 2)]].")
    return total_mixed_volume(list(supports), Run(**options))


def _is_system(source: Any) -> bool:
    if isinstance(source, str):
        return os.path.exists(source) or source.endswith(".ms") or not names_a_file(source)
    if isinstance(source, os.PathLike | PolynomialSystem) or hasattr(source, "_generators"):
        return True
    items = source if isinstance(source, list | tuple | set | frozenset) else [source]
    kinds = str, Polynomial, flint_mpoly
    return any(isinstance(item, kinds) or hasattr(item, "free_symbols") for item in items)


def _supports_of(source: Any, variables: Iterable[Any] | None) -> list[list[Monomial]]:
    system = as_system(source, variables, algebraic=True)
    size, count = (len(part) - bool(system.theta) for part in (system.variables, system.equations))
    if size != count or not all(system.equations):
        raise InputError(
            f"A mixed volume needs as many polynomials as variables, and none that is zero. There "
            f"are {count} in {size}. Name the unknowns with `variables`."
        )
    return [sorted({m[:size] for m in terms_of(f)}) for f in system.equations[:count]]
