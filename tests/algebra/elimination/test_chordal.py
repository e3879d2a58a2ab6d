import random

import pytest
import sympy
from flint import fmpq, nmod_mpoly_ctx

from algpf.algebra.elimination.chordal import eliminate_chordally, suits_cliques, variable_graph
from algpf.algebra.polynomials.orders import MonomialOrder
from algpf.algebra.polynomials.system import ring, terms_of
from algpf.graphs.orderings import decompose


def sympy_basis(polynomials, order, run):
    context = polynomials[0].context()
    symbols = sympy.symbols(context.names())
    modular = isinstance(context, nmod_mpoly_ctx)
    domain = sympy.GF(int(context.modulus())) if modular else sympy.QQ
    sparse = sympy.polys.rings.PolyRing(symbols, domain, order.key)
    inward = int if modular else lambda c: sympy.QQ(int(c.p), int(c.q))
    outward = int if modular else lambda c: fmpq(c.numerator, c.denominator)
    given = [sparse({m: inward(c) for m, c in terms_of(p).items()}) for p in polynomials if p]
    found = sympy.polys.groebnertools.groebner(given, sparse)
    return [context.from_dict({m: outward(c) for m, c in p.items()}) for p in found]


def directly(polynomials, count, run):
    order = MonomialOrder.eliminating(count, polynomials[0].context().nvars() - count)
    basis = sympy_basis(polynomials, order, run)
    return sorted(str(p) for p in basis if not any(p.degrees()[:count]))


def chordally(polynomials, count, run):
    names = polynomials[0].context().names()[:count]
    result = eliminate_chordally(polynomials, names, sympy_basis, run)
    assert sorted(map(str, result.basis)) == directly(polynomials, count, run)
    return result


def test_a_monic_chain_is_eliminated_clique_by_clique(run):
    x = ring("abcde").gens()
    chain = [x[i] ** 2 - x[i + 1] + i for i in range(4)] + [x[0] ** 2 - x[0] - 1]
    result = chordally(chain, 4, run)
    assert (result.cliques, result.fell_back) == (4, False)
    assert decompose(variable_graph(chain), "e").width == 1


def test_a_projection_that_is_too_large_is_detected(run):
    # a b = 1 projects to the whole line of b, which lets b = c = 0 in.
    a, b, c = ring("abc").gens()
    result = chordally([a * b - 1, b - c, c**2 - c], 2, run)
    assert result.fell_back
    assert result.basis == (c - 1,)


def test_the_right_set_with_the_wrong_multiplicity_is_detected(run):
    # The first clique alone gives b^2, and misses that c = 0 forces b = 0.
    a, d, b, c = ring("adbc").gens()
    result = chordally([a**2, b - a * c, c - d + b, d - b], 2, run)
    assert result.fell_back
    assert set(map(str, result.basis)) == {"b", "c"}


def test_a_leading_coefficient_that_cannot_vanish_is_certified(run):
    a, b, c = ring("abc").gens()
    assert not chordally([a * b - 1, b - c, c**2 - 2], 2, run).fell_back


def test_the_colourings_of_a_ring_need_no_fall_back(run):
    x = ring("abcde").gens()
    edges = [x[i] ** 2 + x[i] * x[i - 1] + x[i - 1] ** 2 for i in range(5)]
    ideal = [colour**3 - 1 for colour in x] + edges
    assert not chordally(ideal, 3, run).fell_back
    assert suits_cliques(ideal)
    assert not suits_cliques(ideal[1:])


def test_zero_and_unit_ideals(run):
    a, b, c = ring("abc").gens()
    assert chordally([a - b, b - c, 0 * a], 2, run).basis == ()
    assert chordally([a, a - 1, b - c], 2, run).basis == (1,)


@pytest.mark.parametrize("modulus", [2, 7])
def test_random_sparse_ideals_agree_with_one_block_order(modulus, run):
    rng = random.Random(modulus)
    x = nmod_mpoly_ctx.get(("x", 5), modulus=modulus, ordering="degrevlex").gens()
    outcomes = set()
    for _ in range(40):
        pairs = [(x[i], x[rng.randrange(i + 1, 5)]) for i in range(4)] + [(x[3], x[4])]
        ideal = [sum(rng.sample([a * a, a * b, b * b, a, b, a**0], 3)) for a, b in pairs]
        ideal += [v**2 - rng.choice([0, v, v]) for v in x if rng.random() < 0.4]
        outcomes.add(chordally(ideal, rng.choice([3, 4]), run).fell_back)
    assert outcomes == {True, False}
