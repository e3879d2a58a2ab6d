"""The discriminant locus of any square system."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Unpack

from algpf.algebra.polynomials.conversion import SystemLike, as_system
from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.runtime.errors import InputError
from algpf.runtime.interface import study
from algpf.runtime.result import Result
from algpf.runtime.run import Run, RunOptions


@dataclass(frozen=True, kw_only=True)
class Discriminant(Result):
    """Where in the parameters the number of distinct complex `solutions` changes.

    On `polynomial` a solution is singular, on `escapes` one goes to infinity, and on `degenerate`
    there are infinitely many. Each is squarefree. Sets of codimension 2 or more are left out.
    """

    polynomial: Polynomial
    escapes: Polynomial | None
    degenerate: Polynomial | None
    solutions: int

    def headline(self) -> str:
        names = ", ".join(self.polynomial.variables)
        count = f"{self.solutions} complex solution{'s' * (self.solutions != 1)}"
        if not self.polynomial.degree:
            return f"{count}, singular on no hypersurface in {names}"
        return f"{count}, singular on a polynomial of degree {self.polynomial.degree} in {names}"

    def lines(self) -> list[str]:
        parts = {
            "A solution is singular": self.polynomial,
            "A solution goes to infinity": self.escapes,
            "There are infinitely many solutions": self.degenerate,
        }
        return [f"{what} where {f} = 0" for what, f in parts.items() if f and f.degree]


@study("sampling")
def discriminant(
    system: SystemLike,
    params: Iterable[Any] | None = None,
    *,
    variables: Iterable[Any] | None = None,
    method: str | None = None,
    ranges: None = None,
    **options: Unpack[RunOptions],
) -> Discriminant:
    """Return the parameter values at which two solutions of a square system meet.

    system: A file in msolve's format, or a list of polynomials as text or sympy expressions.
    params: The names that are parameters; by default, as for `groebner`.
    variables: The unknowns; by default, all other names.

    >>> print(algpf.discriminant(["x^3 + p*x + q"], ["p", "q"]).polynomial)
    4*p^3 + 27*q^2
    """
    from algpf.algebra.elimination.eliminants import singular_locus

    run, family = Run(**options), as_system(system, variables, params)
    if not family.parameters:
        raise InputError("The system has no parameters. Name them with --param.")
    if not family.is_square:
        raise InputError(
            f"A discriminant needs as many equations as unknowns, but there are "
            f"{len(family.equations)} and {len(family.variables)}. Check the names after --param."
        )
    if family.gaussian:
        raise InputError("A discriminant needs rational coefficients. Use the rectangular form.")
    locus = singular_locus(family, run)
    skipped = (
        f"{locus.skipped} of the {locus.solutions} solutions are singular for all parameter "
        "values, and are left out."
    )
    return Discriminant(
        method="sampling",
        seed=run.seed,
        assurance=locus.assurance,
        notes=locus.notes + (skipped,) * bool(locus.skipped),
        polynomial=locus.polynomial,
        escapes=locus.escapes,
        degenerate=locus.degenerate,
        solutions=locus.solutions,
    )
