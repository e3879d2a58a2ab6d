"""The proof by primes accepts a true basis, and no other."""

import math
from dataclasses import replace
from itertools import islice

import pytest

import algpf
from algpf.algebra.groebner import membership, verification
from algpf.algebra.groebner.basis import compute_basis
from algpf.algebra.groebner.primes import Primes
from algpf.algebra.polynomials.ordered_ring import OrderedRing
from algpf.algebra.polynomials.orders import MonomialOrder

RING = OrderedRing("xyzh", MonomialOrder.of("grevlex", 4), 0)
x, y, z, h = RING.context.gens()
GENERATORS = [
    x**3 - 3 * y * z * h + 10**9 * h**3,
    y**2 + x * z / 7 - 5 * x * h + h**2,
    z**3 + 11 * x * y * z - y * h**2 + 2 * h**3,
]


@pytest.fixture
def basis(run):
    return compute_basis(GENERATORS, RING, run, try_quick=False)


def test_the_true_basis_is_proved(basis, run):
    assert membership.fills_bezout_bound(basis, GENERATORS)
    assert membership.lies_in_ideal(basis, GENERATORS, run)


@pytest.mark.parametrize("fooled", [0, 64, 640])
def test_an_error_is_found_although_the_first_primes_divide_it(fooled, basis, run):
    primes = [prime for batch in islice(Primes(run).batches(64), fooled // 64) for prime in batch]
    *others, last = basis.elements
    wrong = last + math.prod(primes) * h ** last.total_degree()
    assert not membership.lies_in_ideal(replace(basis, found=(*others, wrong)), GENERATORS, run)


def test_part_of_a_basis_or_solutions_at_infinity_do_not_fill_the_bound(basis, run):
    assert not membership.fills_bezout_bound(replace(basis, found=basis.elements[:-1]), GENERATORS)
    escaping = [x * y - h**2, x * z - y * h, z**2 - x * h]
    assert not membership.fills_bezout_bound(compute_basis(escaping, RING, run), escaping)


def test_the_proved_basis_is_that_of_buchberger(monkeypatch):
    monkeypatch.setattr(
        verification, "_is_basis_containing", None
    )  # The other proof is not needed.
    system = ["x^9 - 3*y^2 + x/2 - 1", "y^4 + x^2*y^2 - 7*x*y + 2"]
    proved = algpf.groebner(system, verify=True, method="f4")
    assert proved.assurance == "proved"
    assert proved == algpf.groebner(system, method="buchberger")
