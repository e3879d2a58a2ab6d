"""A system of `Terms` in the kernel, which factors its Jacobian and expands its curve.

The kernel takes quadratic equations only. Each product in a longer term therefore becomes a further
unknown with its own equation, after all the others, which callers never see.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from algpf._kernels._core import numerics
from algpf.numerics.terms import ONE, Floats, Indices, Terms, scattered

Variation = tuple[Indices, Floats]

_NUDGE = 1e-11


class System:
    """Equations in `width` unknowns, with the pattern of their Jacobian analysed once.

    One that `keeps_terms` has them as `quadratic`. They take as much memory as the kernel does.
    """

    def __init__(self, terms: Terms, width: int, keeps_terms: bool = False) -> None:
        self.height, self.width, self.degree = terms.height, width, len(terms.factors)
        self._products: list[Indices] = []
        factors, definitions = list(terms.factors), []
        while len(factors) > 2:
            second, first = factors.pop(), factors.pop()
            both, merged = (first != ONE) & (second != ONE), np.maximum(first, second)
            pairs, numbers = np.unique(first[both] * width + second[both], return_inverse=True)
            merged[both] = width + numbers
            factors.append(merged)
            self._products.append(np.array(np.divmod(pairs, width)))
            rows, ones = np.arange(len(pairs)), np.ones(len(pairs))
            product = Terms(len(rows), rows, ones, self._products[-1])
            definitions.append(product.plus(Terms(len(rows), rows, -ones, width + rows[None])))
            width += len(pairs)
        factors += [np.full(len(terms.rows), ONE)] * (2 - len(factors))
        quadratic = Terms(terms.height, terms.rows, terms.coefficients, np.array(factors))
        q = quadratic.over(*definitions) if definitions else quadratic
        self.lifted_height = q.height
        if keeps_terms:
            self.quadratic = q
        self._kernel = numerics.Quadratic(q.height, width, q.rows, q.coefficients, q.factors)
        self._variation: Variation | None = None
        self._loaded: list[Variation | None] = [None]  # shared by all that share the kernel

    def varied(self, terms: Indices, added: Floats) -> System:
        """Return the equations with more in the coefficients of some terms, always the same ones.

        All such systems share one pattern and one choice of pivots, so only one thread may use
        them, and the original is not used again.
        """
        system = copy.copy(self)
        system._variation = terms, added
        return system

    @property
    def kernel(self) -> numerics.Quadratic:
        if self._variation is not None and self._loaded[0] is not self._variation:
            self._kernel.vary(*self._variation)
            self._loaded[0] = self._variation
        return self._kernel

    def lift(self, z: Floats) -> Floats:
        """Return a point with its products, as the `quadratic` equations take it."""
        for first, second in self._products:
            z = np.concatenate([z, z[first] * z[second]])
        return z

    def residual(self, z: Floats) -> tuple[Floats, float]:
        """Return the values, and the squared length of what rounding cannot explain in them."""
        values, excess = self.kernel.residual(self.lift(z))
        return values[: self.height], excess

    def factor(self, z: Floats, fixed: Sequence[int] | None = None) -> Factors | None:
        """Factor the Jacobian without the `fixed` columns, or return None if that is singular.

        By default those are the last ones.
        """
        fixed = range(self.height, self.width) if fixed is None else fixed
        kernel = self.kernel.factor(self.lift(z), list(fixed))
        return None if kernel is None else Factors(self, kernel)


class Factors:
    """A Jacobian ready to solve with. A vector of unknowns is zero where they are fixed."""

    def __init__(self, system: System, kernel: numerics.Factors) -> None:
        self._system, self.kernel = system, kernel
        self._zeros = np.zeros(system.lifted_height - system.height)

    @property
    def sign(self) -> int:
        """The sign of the determinant."""
        return self.kernel.sign

    def solve(self, right: Floats) -> Floats:
        return self.kernel.solve(self._padded(right))[: self._system.width]

    def solve_transposed(self, right: Floats) -> Floats:
        return self.kernel.solve_transposed(self._padded(right))[: self._system.height]

    def tangent(self) -> Floats:
        """Return the null vector in which the one fixed unknown is 1."""
        return self.kernel.tangent()[: self._system.width]

    def _padded(self, vector: Floats) -> Floats:
        """Append a zero for each product."""
        return np.concatenate([vector, self._zeros]) if len(self._zeros) else vector


def null_vector(terms: Terms, z: Floats) -> Floats:
    """Return what a singular Jacobian in the first unknowns takes to nearly nothing.

    It is nudged on its diagonal, so that one step of inverse iteration is possible.
    """
    rows, noise = np.arange(terms.height), scattered(terms.height)
    nudged = terms.plus(Terms(terms.height, rows, _NUDGE * (2 + noise), rows[None]))
    factors = System(nudged, len(z)).factor(np.nan_to_num(z))
    null = noise if factors is None else factors.solve(noise)[: terms.height]
    return np.asarray(null / abs(null).max())
