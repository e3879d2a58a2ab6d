import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from algpf.algebra.groebner.basis import compute_basis, reorder
from algpf.algebra.groebner.buchberger import buchberger
from algpf.algebra.groebner.staircase import dimension_and_degree
from algpf.algebra.polynomials.formats import parse_order
from algpf.algebra.polynomials.ordered_ring import OrderedRing, divides
from algpf.runtime.run import Run

ORDERS = ["lex", "grlex", "grevlex", "grevlex:2,lex", "lex:1,grlex", "grlex:1,grevlex"]
monomials = st.tuples(*[st.integers(0, 2)] * 3)
polynomials = st.dictionaries(monomials, st.integers(1, 6), min_size=1, max_size=3)


def ring_of(order):
    return OrderedRing("xyz", parse_order(order, 3), 7)


@pytest.mark.parametrize("order", ORDERS)
def test_terms_follow_the_order(order):
    ring, box = ring_of(order), list(itertools.product(range(3), repeat=3))
    listed = list(ring.terms(ring.element(dict.fromkeys(box, 1))))
    assert listed == sorted(box, key=ring.order.key, reverse=True)


@given(st.lists(polynomials, min_size=2, max_size=3), st.sampled_from(ORDERS))
def test_every_pair_reduces_to_zero_and_f4_agrees(ideal, order):
    ring, run = ring_of(order), Run()
    generators = list(map(ring.element, ideal))
    basis = buchberger(generators, ring, run)
    pairs = [ring.s_polynomial(f, g) for f, g in itertools.combinations(basis, 2)]
    assert all(ring.remainder(f, basis, run).is_zero() for f in generators + pairs)
    assert list(compute_basis(generators, ring, run, "f4").elements) == basis


@given(st.lists(polynomials, min_size=1, max_size=2), st.sampled_from(ORDERS))
def test_fglm_agrees_with_buchberger(ideal, order):
    ring, run = ring_of(order), Run()
    finite = [{(3, 0, 0): 1, (1, 1, 0): 1}, {(0, 3, 0): 1, (0, 1, 0): 6}, {(0, 0, 3): 1}]
    terms = finite + [{m: c for m, c in f.items() if any(m)} for f in ideal]
    graded = compute_basis(map(ring.graded().element, terms), ring.graded(), run, "buchberger")
    expected = buchberger(map(ring.element, terms), ring, run)
    assert list(reorder(graded, ring.order, run).elements) == expected


@given(st.lists(monomials, min_size=1, max_size=5))
def test_dimension_and_degree_match_the_growth_of_the_staircase(leads):
    def count(bound):
        box = itertools.product(range(bound + 1), repeat=3)
        return sum(sum(m) <= bound and not any(divides(lead, m) for lead in leads) for m in box)

    differences, dimension, degree = [count(bound) for bound in range(6, 10)], -1, 0
    while any(differences):
        dimension, degree = dimension + 1, differences[0]
        differences = [b - a for a, b in itertools.pairwise(differences)]
    assert dimension_and_degree(leads, 3) == (dimension, degree)


def test_a_degree_too_large_to_count():
    assert dimension_and_degree([(90000, 0), (1, 1), (0, 70000)], 2) == (0, 159999)
