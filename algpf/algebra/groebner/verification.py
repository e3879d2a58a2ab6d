"""Prove, in exact arithmetic, that a candidate over Q is the reduced basis of given generators.

Buchberger's criterion shows that it is a basis of an ideal that holds the generators. The converse
is Arnold's argument (2003), for the homogenised generators. Reduction modulo a prime cannot raise
the dimension of their ideal in any degree. So if a basis holds that ideal, and each of its leading
monomials also leads modulo some prime, then it holds nothing more. A square system with no
solution at infinity has the quicker proof in `membership.py`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from flint import fmpz, fmpz_mpoly, fmpz_mpoly_ctx, fmpz_mpoly_vec

from algpf.algebra.groebner.basis import Basis, compute_basis
from algpf.algebra.groebner.buchberger import Pairs, interreduced, update_pairs
from algpf.algebra.groebner.membership import fills_bezout_bound, lies_in_ideal
from algpf.algebra.polynomials.ordered_ring import OrderedRing, divides
from algpf.algebra.polynomials.orders import MonomialOrder
from algpf.algebra.polynomials.system import Element, common_denominator
from algpf.runtime.assurance import Assurance
from algpf.runtime.run import Run

_PRIMES_TO_TRY = 3


def obstacle(candidate: Basis, generators: Sequence[Element], run: Run) -> str | None:
    """Return None if the proof succeeds, and otherwise the step at which it fails.

    The generators lie in the candidate's ring under grevlex.
    """
    ring, graded = candidate.ring, candidate.ring.graded()
    generators = [element for element in generators if not element.is_zero()]
    proved = proved_basis(generators, graded, run)
    if proved is not None and ring.order == graded.order and proved.elements == candidate.elements:
        return None
    if not _is_basis_containing(candidate, [ring.adopt(f, graded) for f in generators], run):
        return "it is not a Gröbner basis whose ideal holds the generators"
    if tuple(interreduced(map(ring.monic, candidate.elements), ring, run)) != candidate.elements:
        return "it is not reduced"
    if proved is None:
        return "the basis of the homogenised generators could not be proved"
    claimed = _integral((graded.adopt(element, ring) for element in candidate.elements), graded)
    if not _all_reduce_to_zero(claimed, _integral(proved.elements, graded), run):
        return "not all of it could be shown to lie in the generators' ideal"
    return None


def proved_basis(generators: Sequence[Element], ring: OrderedRing, run: Run) -> Basis | None:
    """Return the reduced grevlex basis, if that of the homogenised generators can be proved."""
    wide = OrderedRing((*ring.names, "#h"), MonomialOrder.of("grevlex", ring.size + 1), 0)
    homogeneous = [
        wide.element({(*m, int(f.total_degree()) - sum(m)): c for m, c in ring.terms(f).items()})
        for f in generators
    ]
    basis = compute_basis(homogeneous, wide, run, try_quick=False)
    members = (e.subs({"#h": 1}).project_to_context(ring.context) for e in basis.elements)
    if fills_bezout_bound(basis, homogeneous) and lies_in_ideal(basis, homogeneous, run):
        # Each has the terms of F4's reduced element, and h divides no leading monomial.
        elements = list(map(ring.monic, members))
    elif _is_basis_containing(basis, homogeneous, run) and _leads_modulo_a_prime(
        basis, homogeneous, run
    ):
        elements = interreduced(map(ring.monic, members), ring, run)
    else:
        return None
    return replace(basis, ring=ring, found=tuple(elements), assurance=Assurance.PROVED)


def _leads_modulo_a_prime(basis: Basis, generators: Sequence[Element], run: Run) -> bool:
    draw, ring = run.random("verification"), basis.ring
    for _ in range(_PRIMES_TO_TRY):
        while not fmpz(prime := draw.randrange(2**30, 2**31)).is_prime():
            continue
        field = OrderedRing(ring.names, ring.order, prime)
        images = [
            field.element({m: c % prime for m, c in ring.integer_terms(f).items()})
            for f in generators
        ]
        # Even with its random shortcuts, F4 only ever forms combinations of its input.
        modular = compute_basis(images, field, run, try_quick=False).leads
        others = set(basis.leads).difference(modular)
        if all(any(divides(other, lead) for other in modular) for lead in others):
            return True
    return False


def _is_basis_containing(basis: Basis, generators: Sequence[Element], run: Run) -> bool:
    """Buchberger's criterion, with the generators as further polynomials that must vanish."""
    ring = basis.ring
    integral = _integral(basis.elements, ring)
    pairs: Pairs = {}
    for count in range(len(basis)):
        run.check()
        update_pairs(pairs, basis.leads[: count + 1])
    stage = run.stage("Proving the basis", len(pairs))

    def combinations() -> Iterable[fmpz_mpoly]:
        yield from _integral(generators, ring)
        for i, j in pairs:
            yield integral[i].spoly(integral[j])
            stage.advance()

    return _all_reduce_to_zero(combinations(), integral, run)


def _integral(elements: Iterable[Element], ring: OrderedRing) -> list[Any]:
    """Clear the denominators, since FLINT divides by a whole list only over the integers."""
    context = fmpz_mpoly_ctx.get(ring.context.names(), ring.context.ordering())
    monic: Iterable[Any] = map(ring.monic, elements)
    multiples = (f * common_denominator(f) for f in monic)
    return [context.from_dict({m: value.p for m, value in f.terms()}) for f in multiples]


def _all_reduce_to_zero(elements: Iterable[Any], divisors: Sequence[fmpz_mpoly], run: Run) -> bool:
    if not divisors:
        return not any(elements)
    vector = fmpz_mpoly_vec(divisors, divisors[0].context())
    for element in elements:
        run.check()
        if element and element.reduction_primitive_part(vector):
            return False
    return True
