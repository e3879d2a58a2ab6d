"""Elimination clique by clique, after Cifuentes and Parrilo (2016), each step certified.

A step eliminates a bag's own variables from the polynomials that lie in the bag, and ignores the
rest. That can leave too small an ideal, and so too large a set. But wherever the leading
coefficients of the bag's basis do not vanish, its quotient is a free module over what remains, and
elimination commutes with adding the other polynomials. So the step is exact, as an ideal, if those
coefficients have no zero in common with what remains. It is also exact if each variable that
remains in the bag has a squarefree equation to itself, since over a product of fields all is flat.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from algpf.algebra.polynomials.ordered_ring import Terms, divides
from algpf.algebra.polynomials.orders import Monomial, MonomialOrder
from algpf.algebra.polynomials.system import Element, terms_of, variables_of
from algpf.graphs.connectivity import joined
from algpf.graphs.orderings import Bag, decompose
from algpf.runtime.run import Run

ReducedBasis = Callable[[list[Element], MonomialOrder, Run], Sequence[Element]]
"""Finds a reduced basis in the context of its input, whose first generator is the largest."""


@dataclass(frozen=True)
class ChordalElimination:
    """The reduced basis of an elimination ideal, in the context of the input.

    The first `certified` of the `cliques` were eliminated one by one, and the others together.
    """

    basis: tuple[Element, ...]
    cliques: int
    certified: int

    @property
    def fell_back(self) -> bool:
        return self.certified < self.cliques


def variable_graph(polynomials: Sequence[Element]) -> dict[str, set[str]]:
    """Join two variables whenever one polynomial has both."""
    return joined(polynomials[0].context().names(), map(variables_of, polynomials))


def suits_cliques(polynomials: Sequence[Element]) -> bool:
    """Whether each variable has an equation to itself, so that no clique's basis can grow.

    Otherwise the degrees may double from clique to clique, and one basis of the whole is faster.
    """
    confined = {name for name, _ in _univariate(polynomials)}
    return all(variables_of(polynomial) <= confined for polynomial in polynomials)


def eliminate_chordally(
    polynomials: Sequence[Element],
    eliminated: Collection[str],
    reduced_basis: ReducedBasis,
    run: Run,
) -> ChordalElimination:
    """Eliminate the named variables, leaving a grevlex basis in the others."""
    graph = variable_graph(polynomials)
    kept = tuple(name for name in graph if name not in eliminated)
    tree = decompose(graph, kept)
    ideal = [polynomial for polynomial in polynomials if not polynomial.is_zero()]
    squarefree = {
        name: polynomial
        for name, polynomial in _univariate(ideal)
        if polynomial.gcd(polynomial.derivative(name)).is_constant()
    }
    steps = _Steps(reduced_basis, squarefree, run)
    cliques = len(tree.bags) - 1
    stage = run.stage("cliques", cliques)
    certified = 0
    # The last clique goes with everything that is left, which needs no certificate.
    while certified < cliques - 1:
        smaller, exceptions = steps.project(ideal, tree.bags[certified])
        later = tree.bags[certified + 1 :]
        if not all(steps.is_empty([*exception, *smaller], later) for exception in exceptions):
            break
        ideal = smaller
        certified += 1
        stage.advance()
    rest = tuple(name for bag in tree.bags[certified:-1] for name in bag.own)
    basis = [p for p in steps.basis(ideal, rest, kept) if variables_of(p).isdisjoint(rest)]
    certified = cliques if certified >= cliques - 1 else certified
    return ChordalElimination(tuple(basis), cliques, certified)


@dataclass(frozen=True)
class _Steps:
    reduced_basis: ReducedBasis
    squarefree: Mapping[str, Element]  # generators in one variable, which hold at every step
    run: Run

    def basis(
        self, ideal: Sequence[Element], first: tuple[str, ...], last: tuple[str, ...]
    ) -> list[Element]:
        """Return the reduced basis that eliminates `first`, working in these variables only."""
        if not ideal:
            return []
        whole = ideal[0].context()
        if any(polynomial.is_constant() for polynomial in ideal):
            return [whole.constant(1)]
        local = whole.from_context(whole, names=first + last)
        order = MonomialOrder.eliminating(len(first), len(last))
        found = self.reduced_basis([p.project_to_context(local) for p in ideal], order, self.run)
        return [polynomial.project_to_context(whole) for polynomial in found]

    def project(
        self, ideal: Sequence[Element], bag: Bag[str]
    ) -> tuple[list[Element], list[list[Element]]]:
        """Eliminate within a bag. Also return the sets on whose zeros that may lose something."""
        inside = [self.squarefree[name] for name in bag.shared if name in self.squarefree]
        is_flat = len(inside) == len(bag.shared)
        outside: list[Element] = []
        for polynomial in ideal:
            fits = variables_of(polynomial) <= {*bag.own, *bag.shared}
            (inside if fits else outside).append(polynomial)
        projected = []
        coefficients: dict[Monomial, list[Element]] = {}
        for polynomial in self.basis(inside, bag.own, bag.shared):
            monomial, coefficient = _leading(polynomial, bag.own)
            if any(monomial):
                coefficients.setdefault(monomial, []).append(coefficient)
            else:
                projected.append(polynomial)
        if is_flat or all(variables_of(other).isdisjoint(bag.shared) for other in outside):
            return projected + outside, []
        exceptions = [
            leading
            for monomial, leading in coefficients.items()
            if not any(divides(other, monomial) for other in coefficients if other != monomial)
        ]
        return projected + outside, exceptions

    def is_empty(self, ideal: Sequence[Element], bags: Sequence[Bag[str]]) -> bool:
        """Return True only if there is no zero. Uncertified steps suffice: they only add zeros."""
        for bag in bags:
            if any(polynomial.is_constant() for polynomial in ideal):
                break
            ideal = self.project(ideal, bag)[0]
        return any(polynomial.is_constant() for polynomial in ideal)


def _univariate(polynomials: Sequence[Element]) -> Iterator[tuple[str, Any]]:
    for polynomial in polynomials:
        if len(names := variables_of(polynomial)) == 1:
            yield names.pop(), polynomial


def _leading(polynomial: Element, names: tuple[str, ...]) -> tuple[Monomial, Element]:
    """Return the grevlex leading monomial in `names`, and its coefficient in the others."""
    context = polynomial.context()
    places = [context.variable_to_index(name) for name in names]
    groups: dict[Monomial, Terms] = {}
    for powers, value in terms_of(polynomial).items():
        rest = list(powers)
        for place in places:
            rest[place] = 0
        groups.setdefault(tuple(powers[place] for place in places), {})[tuple(rest)] = value
    monomial = max(groups, key=MonomialOrder.of("grevlex", len(names)).key)
    return monomial, context.from_dict(groups[monomial])
