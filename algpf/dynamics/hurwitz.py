"""The characteristic polynomial of a linearised model, and its Hurwitz determinants.

With a positive leading coefficient, all roots lie to the left just if all these determinants are
positive. By Orlando's formula the last but one is a multiple of the product of all sums of two
roots, so it vanishes at a Hopf point (Gantmacher, "The Theory of Matrices", chapter 15).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TypeVar

from flint import arb, fmpq_mpoly

from algpf.algebra.polynomials.minors import by_minors
from algpf.algebra.polynomials.system import Terms, ring, terms_of
from algpf.dynamics.equations import Dynamics, on_circles
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.run import Run

T = TypeVar("T", arb, fmpq_mpoly)

_MAX_PRODUCT_TERMS = 50_000_000  # A product of more could take gigabytes.


@dataclass(frozen=True)
class Characteristic:
    """The coefficients of det(s * masses - jacobian), from the constant one up."""

    dynamics: Dynamics
    coefficients: tuple[fmpq_mpoly, ...]

    @staticmethod
    def of(dynamics: Dynamics, run: Run) -> "Characteristic":
        context = dynamics.rows.ring
        wide = ring((*context.names(), "s#"))
        pencil = [[-entry.project_to_context(wide) for entry in row] for row in dynamics.jacobian]
        for i, mass in enumerate(dynamics.masses.equations):
            pencil[i][i] += wide.gens()[-1] * mass.project_to_context(wide)
        parts: list[Terms] = [{} for _ in range(dynamics.order + 1)]
        for powers, value in terms_of(determinant(pencil, run)).items():
            parts[powers[-1]][powers[:-1]] = value
        coefficients = [on_circles(context.from_dict(part), dynamics.circles) for part in parts]
        return Characteristic(dynamics, tuple(coefficients))

    def hurwitz(self, size: int, run: Run) -> fmpq_mpoly:
        """Return a Hurwitz determinant."""
        matrix = hurwitz_matrix(self.coefficients, size)
        return on_circles(determinant(matrix, run), self.dynamics.circles)

    def opposite_pair(self) -> list[list[fmpq_mpoly]]:
        """Return the Hurwitz matrix of size n - 1, singular where two roots add up to zero."""
        if self.dynamics.order == 1:
            return [[self.dynamics.rows.ring.constant(1)]]
        common = reduce(fmpq_mpoly.gcd, self.coefficients)
        return hurwitz_matrix([c / common for c in self.coefficients], self.dynamics.order - 1)


def constraint_determinant(dynamics: Dynamics, run: Run) -> fmpq_mpoly:
    """Return the determinant of the constraints' derivatives by the algebraic variables."""
    block = [row[dynamics.order :] for row in dynamics.jacobian[dynamics.order :]]
    if not block:
        return dynamics.rows.ring.constant(1)
    result = on_circles(determinant(block, run), dynamics.circles)
    if result.is_zero():
        raise unsolvable_constraints(dynamics)
    return result


def unsolvable_constraints(dynamics: Dynamics) -> InputError:
    return InputError(
        f"{dynamics.label}: the constraints do not determine the algebraic variables, since their "
        "Jacobian is singular everywhere. Differentiate a constraint, or remove a state."
    )


def hurwitz_matrix(coefficients: Sequence[T], size: int) -> list[list[T]]:
    """Return a leading block of the Hurwitz matrix. The coefficients begin with the constant."""
    falling = dict(enumerate(reversed(coefficients)))
    zero = coefficients[0] * 0
    return [[falling.get(2 * j - i + 1, zero) for j in range(size)] for i in range(size)]


def determinant(matrix: Sequence[Sequence[fmpq_mpoly]], run: Run) -> fmpq_mpoly:
    """Expand by minors, column by column."""
    context = matrix[0][0].context()

    def combine(products: list[tuple[fmpq_mpoly, fmpq_mpoly]]) -> fmpq_mpoly:
        run.check()
        if any(len(a) * len(b) > _MAX_PRODUCT_TERMS for a, b in products) and not run.force:
            raise LimitError("The characteristic polynomial is too large to expand.")
        return sum((a * b for a, b in products), context.constant(0))

    return by_minors(list(zip(*matrix, strict=True)), context.constant(1), combine, run)
