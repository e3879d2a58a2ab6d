"""Rigorous bounds from a solver's approximate multipliers.

For the moments `y` of a feasible point and semidefinite multipliers `z`, `z @ matrix @ y >= 0`, so
`cost @ y >= (cost - z @ matrix) @ y`. The multipliers are made semidefinite by construction, the
residual is enclosed in balls, and what is known of each moment bounds the right-hand side
(after Jansson, Chaykin and Keil 2007).
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from algpf.moments.conic import ConicProgram, Floats, Indices
from algpf.moments.polynomial import Monomial, conjugate
from algpf.moments.relaxation import Relaxation

# Twice the unit roundoff. A sum of n products, in any order, errs by less than n times this times
# the sum of their moduli, with room left for the rounding of the radii themselves.
_ROUNDING = 2.0**-52
_UNDERFLOW = 1e-250  # far above what all underflows in a sum can lose
_LARGEST = 1e100  # of a multiplier, so that its block can be factored without overflow
_Ranges = tuple[Floats, NDArray[np.bool_]]


def lower_bound(relaxation: Relaxation, multipliers: Floats) -> float:
    """Return a number below the objective at every feasible point, whatever the multipliers."""
    return _bound(relaxation, _ranges(relaxation), relaxation.program, multipliers, keep=0.0)


class Certifier:
    """Proves bounds on other objectives over one relaxation."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self._ranges = relaxation, _ranges(relaxation)

    def least(self, cost: Floats, multipliers: Floats) -> float:
        """Return a number below `cost @ moments` at every feasible point; the cost is exact."""
        program = replace(self._relaxation.program, cost=cost, cost_magnitude=np.abs(cost))
        return _bound(self._relaxation, self._ranges, program, multipliers, keep=0.0)


def proves_infeasible(relaxation: Relaxation, multipliers: Floats) -> bool:
    """Tell whether the multipliers show that zero is positive at every feasible point."""
    zero = np.zeros_like(relaxation.program.cost)
    program = replace(relaxation.program, cost=zero, cost_magnitude=zero)
    ranges = _ranges(relaxation)
    return any(_bound(relaxation, ranges, program, multipliers, keep) > 0 for keep in (0.0, 0.5))


def unbounded_squares(relaxation: Relaxation) -> Floats:
    """Mark the moments that are non-negative but have no known upper bound.

    A solver must be given a cost that is slightly lower on these. That leaves a surplus in the
    residual, out of which the errors on all unbounded moments are paid.
    """
    radii, signed = _ranges(relaxation)
    return np.where(np.isinf(radii) & signed, 1.0, 0.0)


def _bound(
    relaxation: Relaxation, ranges: _Ranges, program: ConicProgram, multipliers: Floats, keep: float
) -> float:
    if not np.all(np.abs(multipliers) < _LARGEST):
        return -math.inf
    middle, radius = _semidefinite(relaxation, multipliers, keep)
    residual = program.cost - middle @ program.matrix
    size = program.cost_magnitude + np.abs(middle) @ program.magnitude
    error = (program.terms + 4) * _ROUNDING * size + 2 * (radius @ program.magnitude)
    # A product that underflows is zero in `size` too, so look at its factors.
    error += _UNDERFLOW * (size + np.sign(np.abs(middle) + radius) @ program.magnitude > 0)
    if not np.isfinite(error).all():
        return -math.inf
    radii, signed = ranges
    # Each moment costs at most `loss` times its modulus; a negative loss is a surplus.
    loss = np.nextafter(np.where(signed, error - residual, error + np.abs(residual)), np.inf)
    loss[error == 0] = 0  # moments that occur nowhere
    loss[0] = error[0]
    unbounded = np.isinf(radii)
    charged = _charges(relaxation, loss, np.flatnonzero(unbounded & ~signed & (loss > 0)))
    if charged is None:
        return -math.inf
    loss += charged  # a rounded sum has the sign of the exact one
    if np.any(loss[unbounded & signed] > 0):
        return -math.inf
    total = math.fsum(np.maximum(loss[~unbounded], 0) * radii[~unbounded])
    bound = math.nextafter(residual[0] - total * (1 + 8 * _ROUNDING), -math.inf)
    return bound if math.isfinite(bound) else -math.inf


def _semidefinite(
    relaxation: Relaxation, multipliers: Floats, keep: float
) -> tuple[Floats, Floats]:
    """Enclose multipliers whose blocks are exactly `F F*`, for a floating-point factor `F`.

    `keep` is the share of each moment matrix's least eigenvalue that is held back as a surplus.
    """
    middle, radius = multipliers.copy(), np.zeros_like(multipliers)
    program = relaxation.program
    for (blocks, rows), plain in zip(program.spans(), program.plain, strict=True):
        weights = np.tile(blocks.weights, blocks.count)
        values, vectors = np.linalg.eigh(blocks.unpack(multipliers[rows] / weights))
        values = np.maximum(values, 0)
        factor = vectors * np.sqrt(values - keep * plain[:, None] * values[:, :1])[:, None, :]
        middle[rows] = weights * blocks.pack(factor @ factor.conj().mT).ravel()
        sizes = np.abs(factor.real) + np.abs(factor.imag)
        spread = (2 * blocks.side + 4) * _ROUNDING * (sizes @ sizes.mT) + _UNDERFLOW
        radius[rows] = (
            weights * blocks.pack(spread * (1 + 1j) if blocks.hermitian else spread).ravel()
        )
    return middle, radius


def _ranges(relaxation: Relaxation) -> _Ranges:
    """Return a bound on the modulus of each moment, and whether it is non-negative."""
    variables = relaxation.problem.variables
    radii, signed = [], []
    for monomial in relaxation.moments.monomials:
        factors = [variables[s >> 2].radius for s in monomial]
        exact = math.inf if math.inf in factors else math.prod(factors)
        radii.append(exact * (1 + (len(factors) + 1) * _ROUNDING) + _UNDERFLOW)
        alone = len(monomial) == 1 and variables[monomial[0] >> 2].nonnegative
        signed.append(alone or _is_square(monomial))
    return np.array(radii), np.array(signed)


def _is_square(monomial: Monomial) -> bool:
    return monomial == conjugate(monomial) and all(
        monomial.count(s) % 2 == 0 for s in monomial if conjugate((s,)) == (s,)
    )


def _charges(relaxation: Relaxation, loss: Floats, columns: Indices) -> Floats | None:
    """Move the loss on these moments to squares, by `2 |a b| <= |a|^2 + |b|^2`, if all exist."""
    moments = relaxation.moments
    charged = np.zeros_like(loss)
    for column in columns:
        symbols = sorted(moments.monomials[column], key=lambda s: s & 3)
        for half in (symbols[: len(symbols) // 2], symbols[len(symbols) // 2 :]):
            square = tuple(sorted((*half, *conjugate(tuple(half)))))
            if square not in moments.places:
                return None
            charged[moments.places[square][0]] += loss[column] / 2
    return charged * (1 + 2 * (len(loss) + 2) * _ROUNDING)
