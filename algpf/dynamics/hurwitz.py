"""The characteristic polynomial of a linearised model, and its Hurwitz determinants."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from flint import fmpq_mpoly

from algpf.algebra.polynomials.system import ring, terms_of
from algpf.dynamics.equations import Dynamics, on_circles
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.run import Run

_MAX_PRODUCT_TERMS = 50_000_000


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
        parts: list[dict[tuple[int, ...], Any]] = [{} for _ in range(dynamics.order + 1)]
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


def hurwitz_matrix(coefficients: Sequence[Any], size: int) -> list[list[Any]]:
    """Return a leading block of the Hurwitz matrix. The coefficients begin with the constant."""
    falling = dict(enumerate(reversed(coefficients)))
    zero = coefficients[0] * 0
    return [[falling.get(2 * j - i + 1, zero) for j in range(size)] for i in range(size)]


def determinant(matrix: Sequence[Sequence[fmpq_mpoly]], run: Run) -> fmpq_mpoly:
    """Expand by minors, column by column. Each minor is formed once, and nothing is divided."""
    context = matrix[0][0].context()
    minors = {0: context.constant(1)}  # by the set of rows that they use
    for column in range(len(matrix)):
        # A row with nothing in the later columns must have been used by now.
        spent = sum(1 << i for i, row in enumerate(matrix) if not any(row[column + 1 :]))
        wider: dict[int, fmpq_mpoly] = {}
        for used, minor in minors.items():
            run.check()
            for i, row in enumerate(matrix):
                rows = used | 1 << i
                if rows == used or not row[column] or spent & ~rows:
                    continue
                if len(minor) * len(row[column]) > _MAX_PRODUCT_TERMS and not run.force:
                    raise LimitError("The characteristic polynomial is too large to expand.")
                term = minor * row[column]
                wider[rows] = wider.get(rows, 0) + (-term if (used >> i).bit_count() % 2 else term)
        minors = {rows: minor for rows, minor in wider.items() if minor}
    return next(iter(minors.values()), context.constant(0))
