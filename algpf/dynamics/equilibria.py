"""The real equilibria at rational parameters, each with an exact Routh-Hurwitz verdict."""

from collections.abc import Mapping
from fractions import Fraction

import numpy as np
from flint import arb, arb_mat, fmpq_mpoly

from algpf.algebra.groebner.rur import rational_univariate
from algpf.algebra.real.roots import RealRoot, real_roots
from algpf.algebra.real.substitution import Parametrisation
from algpf.dynamics.equations import Dynamics
from algpf.dynamics.floating import Array
from algpf.dynamics.hurwitz import Characteristic, hurwitz_matrix
from algpf.numerics.balls import evaluate
from algpf.runtime.errors import InputError
from algpf.runtime.precision import precision
from algpf.runtime.run import Run

_BITS = 160  # of each enclosure: more than the offset at which a boundary is examined


class NotIsolatedError(InputError):
    """The equilibrium equations have a curve of solutions."""

    def __init__(self, label: str) -> None:
        super().__init__(
            f"{label}: the equilibria are not isolated: their equations have infinitely many "
            "solutions, real or complex. Remove a conserved quantity or a redundant state."
        )


class ExactEquilibrium:
    """A real algebraic point: each generator is a rational function of one isolated root."""

    def __init__(self, dynamics: Dynamics, solutions: Parametrisation, root: RealRoot) -> None:
        self.dynamics, self._solutions, self._root = dynamics, solutions, root
        # Not a cached property, whose lock in Python 3.11 could deadlock with that of `precision`.
        self.balls = self._enclose()

    def _enclose(self) -> list[arb]:
        """Return tight enclosures of the generators of the model's rows."""
        count, bits = len(self.dynamics.rows.variables), 2 * _BITS
        while True:
            with precision(bits):
                balls = self._solutions.point(self._root.ball(bits))[:count]
            if all(ball.rel_one_accuracy_bits() >= _BITS for ball in balls):
                return balls
            bits *= 2

    @property
    def point(self) -> Array:
        """The coordinates in floating point."""
        values = [0.0 if ball.contains(0) else float(ball) for ball in self.balls]
        return np.array(
            [
                np.arctan2(values[c.generator + 1], values[c.generator])
                if c.is_angle
                else values[c.generator]
                for c in self.dynamics.coordinates
            ]
        )

    def sign(self, polynomial: fmpq_mpoly) -> int:
        """Return the exact sign of a polynomial here."""
        with precision(_BITS):
            value = evaluate(polynomial, self.balls)
        if not value.contains(0):
            return 1 if value > 0 else -1
        if polynomial.is_zero():
            return 0
        # The numerator is the value times the slope to the power of the degree.
        sign = self._root.sign_of(self._solutions.numerator_of(polynomial))
        is_odd = polynomial.total_degree() % 2
        return sign * self._root.sign_of(self._solutions.derivative) if is_odd else sign

    def is_stable(self, run: Run) -> bool:
        """Decide whether every eigenvalue has a negative real part."""
        with precision(_BITS):
            minors = self._hurwitz_balls()
        if minors and (any(minor < 0 for minor in minors) or all(minor > 0 for minor in minors)):
            return all(minor > 0 for minor in minors)
        characteristic = Characteristic.of(self.dynamics, run)
        leading = self.sign(characteristic.coefficients[-1])
        return bool(leading) and all(
            self.sign(characteristic.hurwitz(size, run)) == leading**size
            for size in range(1, self.dynamics.order + 1)
        )

    def _hurwitz_balls(self) -> list[arb]:
        dynamics, n = self.dynamics, self.dynamics.order
        rows = [[evaluate(entry, self.balls) for entry in row] for row in dynamics.jacobian]
        masses = [evaluate(mass, self.balls) for mass in dynamics.masses.equations]
        top = [[entry / mass for entry in row] for row, mass in zip(rows, masses, strict=False)]
        matrix = arb_mat([row[:n] for row in top])
        if bottom := rows[n:]:
            try:
                response = arb_mat([r[n:] for r in bottom]).solve(arb_mat([r[:n] for r in bottom]))
            except ZeroDivisionError:
                return []
            matrix -= arb_mat([row[n:] for row in top]) * response
        coefficients = matrix.charpoly().coeffs()
        return [arb_mat(hurwitz_matrix(coefficients, size)).det() for size in range(1, n + 1)]


def real_equilibria(
    dynamics: Dynamics, values: Mapping[str, Fraction], run: Run
) -> list[ExactEquilibrium]:
    """Return the real equilibria that the model admits, in the order of their coordinates."""
    fixed = dynamics.at(values)
    if any(divisor.is_zero() for divisor in fixed.divisors.equations):
        raise InputError(f"{dynamics.label}: the model divides by zero at these values.")
    solutions = rational_univariate(fixed.equilibrium, run)
    if solutions is None:
        raise NotIsolatedError(dynamics.label)
    positive = [fixed.rows.ring.gen(c.generator) for c in fixed.coordinates if c.is_positive]
    points = Parametrisation(solutions.polynomial, solutions.numerators, solutions.form)
    found = (ExactEquilibrium(fixed, points, r) for r in real_roots(solutions.polynomial, run))
    admitted = [one for one in found if all(one.sign(unknown) > 0 for unknown in positive)]
    return sorted(admitted, key=lambda one: one.point.tolist())
