"""Moment relaxations of a polynomial problem, with an order for each clique of variables.

Each monomial becomes an unknown, its moment. At a point where g >= 0, the matrix g b b* is
semidefinite for any vector b of monomials, and it is linear in the moments (Lasserre 2001). Any
set of such constraints gives a valid bound, so sparsity (Waki, Kim, Kojima and Muramatsu 2006),
symmetry and dropped rows can cost tightness, but never rigour.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from algpf.moments.assembly import ONE, Assembler, Moments, normalised, product
from algpf.moments.bases import Grading, Hierarchy
from algpf.moments.cliques import Clique, chordal_cliques
from algpf.moments.conic import ConicProgram, Floats
from algpf.moments.memory import require_memory
from algpf.moments.polynomial import PLAIN, REAL, Monomial, Poly
from algpf.moments.problem import Problem
from algpf.runtime.errors import InputError
from algpf.runtime.run import Run


@dataclass(frozen=True)
class Relaxation:
    """A semidefinite program that the moments of every feasible point satisfy."""

    problem: Problem
    grading: Grading
    cliques: list[Clique]
    moments: Moments
    program: ConicProgram

    def moment(self, values: Floats, monomial: Monomial) -> complex:
        """Read one moment from a solution. Those that symmetry removed are zero."""
        if monomial not in self.moments.places:
            return 0
        column, sign = self.moments.places[monomial]
        return complex(values[column], sign * values[column + 1] if sign else 0)

    def mean(self, values: Floats, polynomial: Poly) -> complex:
        return sum((c * self.moment(values, m) for m, c in polynomial.rounded()), 0j)


def relax(
    problem: Problem,
    order: int | Mapping[frozenset[int], int],
    run: Run,
    *,
    hierarchy: Hierarchy = "real",
    sparse: bool = True,
    sphere: bool = False,
    symmetry: bool = True,
    reduce: bool = True,
) -> Relaxation:
    """Build a relaxation of one order, or of order 1 with higher orders on some sets of variables.

    `reduce` leaves out the rows of each matrix that the equalities make dependent.
    """
    monomials = {m for polynomial in problem.polynomials() for m in polynomial.terms}
    grading = Grading.of(problem, hierarchy, monomials if symmetry else None)
    cliques = _cliques(problem, grading, monomials, order, sparse)
    for clique in cliques:
        side = grading.largest_side(clique.variables, clique.order)
        # Listing such a matrix could itself exhaust the memory, so refuse before the solver does.
        needed = 500 * side**2 if hierarchy == "mixed" else 2 * side**4
        require_memory(needed, f"order {clique.order} on {len(clique.variables)} variables", run)
    builder = _Builder(problem, grading, cliques, hierarchy == "mixed", reduce)
    if not builder.covers(problem.objective):
        needed = grading.order_of(problem.objective)
        raise InputError(f"The objective needs a relaxation of order {needed} or more.")
    builder.add_first_order()
    for clique in cliques:
        run.check()
        builder.add_clique(clique, sphere)
    program = builder.assembler.finish(problem.objective.rounded())
    return Relaxation(problem, grading, cliques, builder.assembler.moments, program)


def _cliques(
    problem: Problem,
    grading: Grading,
    monomials: set[Monomial],
    order: int | Mapping[frozenset[int], int],
    sparse: bool,
) -> list[Clique]:
    lifted = frozenset(problem.lifted())
    if not sparse:
        top = order if isinstance(order, int) else max(order.values(), default=1)
        return [Clique(tuple(sorted(lifted)), top)]
    couplings = {frozenset([s >> 2 for s in m]) for m in monomials if len(m) > 1}
    if not isinstance(order, int):
        return chordal_cliques(lifted, couplings, order)
    if order == 1:
        return chordal_cliques(lifted, couplings, {})
    supports = [g.variables() for g in (*problem.equalities, *problem.inequalities)]
    supports += [b.upper.variables() | b.value.variables() for b in problem.square_bounds]
    raised = {support & lifted: order for support in (*supports, *couplings)}
    return [Clique(c.variables, order) for c in chordal_cliques(lifted, couplings, raised)]


class _Builder:
    def __init__(
        self, problem: Problem, grading: Grading, cliques: list[Clique], mixed: bool, reduce: bool
    ) -> None:
        self.problem, self.grading, self.mixed, self.reduce = problem, grading, mixed, reduce
        self.assembler = Assembler()
        self.high = [(frozenset(c.variables), c.order) for c in cliques if c.order > 1]
        self.lifted = frozenset(problem.lifted())
        self.seen: set[tuple[int, tuple[Monomial, complex]]] = set()
        self.equalities = [h for h in problem.equalities if h.terms]
        self.inequalities = [g for g in problem.inequalities if g.terms]
        for bound in problem.square_bounds if self.high else ():
            support = bound.value.variables()
            if any(support <= variables for variables, _ in self.high):
                self.inequalities.append(bound.upper - bound.value.abs2())

    def covers(self, polynomial: Poly) -> bool:
        """Tell whether every monomial lies in some moment matrix."""
        grading = self.grading
        return all(
            len(m) <= 1
            or grading.order(m) <= 1
            or any(
                grading.order(m) <= order and all(s >> 2 in variables for s in m)
                for variables, order in self.high
            )
            for m in polynomial.terms
        )

    def add_first_order(self) -> None:
        """Add the mean of every constraint that no clique of higher order will localize."""

        def remaining(polynomials: Iterable[Poly]) -> Iterable[Poly]:
            for g in polynomials:
                if self.covers(g) and not any(self._fits(g, *high) for high in self.high):
                    yield g

        for h in remaining(self.equalities):
            self.assembler.add_zero(normalised(h))
        for g in (*remaining(self.inequalities), *filter(self.covers, self.problem.cuts)):
            self.assembler.add_matrix(1, False, [normalised(g)])
        for bound in self.problem.square_bounds:
            if self.covers(bound.upper) and self.covers(bound.value):
                hermitian = bound.value.conjugate().terms != bound.value.terms
                triangle = [bound.upper.rounded(), bound.value.rounded(), ONE]
                self.assembler.add_matrix(2, hermitian, triangle)

    def _fits(self, polynomial: Poly, variables: frozenset[int], order: int) -> bool:
        return polynomial.variables() <= variables and self.grading.order_of(polynomial) <= order

    def add_clique(self, clique: Clique, sphere: bool) -> None:
        variables, order = clique.variables, clique.order
        if order == 1 or self.mixed:
            for basis in self.grading.bases(variables, 1):
                if basis.rows != [ONE]:
                    self.assembler.add_localizing(ONE, basis)
        if order == 1:
            return
        inside = frozenset(variables)
        equalities = [h for h in self.equalities if self._fits(h, inside, order)]
        for h in equalities:
            terms = normalised(h)
            for factor in self.grading.multipliers(variables, order, h):
                key = (id(h), factor[0])
                if key not in self.seen:  # cliques overlap
                    self.seen.add(key)
                    self.assembler.add_zero(product(terms, factor))
        weights = [
            Poly.constant(1),
            *(g for g in self.inequalities if self._fits(g, inside, order)),
        ]
        if sphere:
            weights += self._sphere_products(clique, weights)
        vanishing = [normalised(h) for h in equalities] if self.reduce and not self.mixed else []
        bases = {k: self.grading.bases(variables, k, vanishing) for k in range(order + 1)}
        for g in weights:
            terms = ONE if g is weights[0] else normalised(g)
            for basis in bases[order - self.grading.order_of(g)]:
                if terms is not ONE or basis.rows != [ONE]:
                    self.assembler.add_localizing(terms, basis, self.mixed)

    def _sphere_products(self, clique: Clique, weights: list[Poly]) -> list[Poly]:
        """Return what the constraint `|z|^2 + |slack|^2 = R^2` adds to the localizing weights.

        The slack has a phase symmetry of its own, so its power k forms a block apart, which is a
        localizing matrix of `(R^2 - |z|^2)^k`. The slack itself is therefore never needed.
        """
        room = Poly({})
        for v in clique.variables:
            variable = self.problem.variables[v]
            if variable.radius == float("inf"):
                raise InputError("The sphere constraint needs a bound on every variable.")
            z = Poly.symbol(v, PLAIN if variable.kind == "complex" else REAL)
            room += Fraction(variable.radius) ** 2 - z.abs2()
        return [
            g * room**power
            for g in weights
            for power in range(1, clique.order - self.grading.order_of(g) + 1)
        ]
