"""Conjugate coordinates, in which a system in complex magnitudes has fewer monomials."""

from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq_mpoly

from algpf.algebra.polynomials.system import IMAGINARY_UNIT, PolynomialSystem, ring


def in_conjugates(
    system: PolynomialSystem, pairs: Sequence[tuple[str, str]]
) -> tuple[PolynomialSystem, list[fmpq_mpoly]]:
    """Let each pair x, y stand for x + iy, x - iy. Also return the old generators in the new."""
    if not pairs:
        return system, list(system.ring.gens())
    *symbols, unit = ring((*system.names, IMAGINARY_UNIT)).gens()
    old = dict(zip(system.names, symbols, strict=True))
    for x, y in pairs:
        old[x], old[y] = (old[x] + old[y]) / 2, (old[y] - old[x]) * unit / 2
    equations = tuple(equation.compose(*old.values()) for equation in system.equations)
    return replace(system, equations=equations, gaussian=True), list(old.values())
