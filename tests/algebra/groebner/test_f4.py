"""F4 modulo a prime and its lift to Q, against sympy and known counts."""

import pickle
import random

import pytest
import sympy
from benchmarks._systems import cyclic, katsura
from flint import fmpq, nmod_mpoly_ctx
from hypothesis import given, settings, strategies

from algpf.algebra.groebner.f4 import reduced_basis_mod
from algpf.algebra.groebner.lifting import reduced_basis
from algpf.algebra.groebner.primes import Primes
from algpf.algebra.groebner.quotient import count_solutions
from algpf.algebra.groebner.tracing import Family
from algpf.algebra.polynomials.orders import MonomialOrder
from algpf.algebra.polynomials.packed import ExponentOverflowError
from algpf.algebra.polynomials.system import PolynomialSystem, ring, terms_of
from algpf.runtime.assurance import Assurance
from algpf.runtime.run import Run

NAMES = ("x", "y", "z")
PRIME = 2**31 - 1
x, y, z = ring(NAMES).gens()


def grevlex(size):
    return MonomialOrder.of("grevlex", size)


def modular(polynomials, prime):
    context = nmod_mpoly_ctx.get(polynomials[0].context().names(), prime, "degrevlex")
    return [context.from_dict({m: int(c) for m, c in terms_of(p).items()}) for p in polynomials]


def random_ideal(seed):
    rng = random.Random(seed)
    monomials = [(a, b, c) for a in range(3) for b in range(3) for c in range(3) if a + b + c < 4]
    return [
        ring(NAMES).from_dict({m: rng.choice([-7, -2, 1, 4, 8]) for m in rng.sample(monomials, 3)})
        for _ in range(rng.randint(2, 3))
    ]


def by_sympy(polynomials, kind, prime):
    symbols = sympy.symbols(NAMES)
    domain = sympy.GF(prime, symmetric=False) if prime else sympy.QQ
    given = [{m: int(c) for m, c in terms_of(p).items()} for p in polynomials]
    polys = [sympy.Poly.from_dict(terms, *symbols, domain=domain) for terms in given]
    basis = sympy.groebner(polys, *symbols, order=kind, domain=domain).polys
    return [{m: str(c) for m, c in p.quo_ground(p.LC(order=kind)).terms()} for p in basis[::-1]]


def as_text(basis):
    return [{m: str(c) for m, c in terms_of(element).items()} for element in basis]


@settings(max_examples=40)
@given(
    strategies.integers(0, 10**6),
    strategies.sampled_from(["lex", "grlex", "grevlex"]),
    strategies.sampled_from([0, 3, 101, PRIME]),
    strategies.booleans(),
)
def test_bases_equal_sympys(seed, kind, prime, exact):
    ideal, order = random_ideal(seed), MonomialOrder.of(kind, 3)
    if prime:
        basis = reduced_basis_mod(modular(ideal, prime), order, Run(), exact)
    else:
        basis = reduced_basis(ideal, order, Run())
    assert as_text(basis) == by_sympy(ideal, kind, prime)
    assert (basis.assurance == Assurance.PROVED) == bool(prime and exact)


@pytest.mark.parametrize("prime", [32003, 2**30 - 35, 2**30 + 3, 1500000001, PRIME])
def test_long_sums_carry_in_time_at_every_length_of_prime(run, isa, prime):
    """A word holds from four products to millions. The reference is the basis over Q."""
    equations = katsura(7).equations
    lifted = reduced_basis(equations, grevlex(7), run)
    integral = [equations[0].context().from_dict(lifted.terms(i)) for i in range(len(lifted))]
    found = reduced_basis_mod(modular(equations, prime), grevlex(7), run)
    assert list(found) == [p / p.leading_coefficient() for p in modular(integral, prime)]


def test_every_instruction_set_and_thread_count_gives_one_basis(isa):
    system = cyclic(6)
    plain = reduced_basis_mod(modular(system.equations, PRIME), grevlex(6), Run(jobs=1), True)
    assert len(plain) == 45
    for jobs in (1, 2):
        run = Run(jobs=jobs)
        assert (
            reduced_basis_mod(modular(system.equations, PRIME), grevlex(6), run).texts()
            == plain.texts()
        )
        lifted = reduced_basis(system.equations, grevlex(6), run)
        integral = [system.ring.from_dict(lifted.terms(i)) for i in range(len(lifted))]
        assert [p / p.leading_coefficient() for p in modular(integral, PRIME)] == list(plain)


@pytest.mark.parametrize(
    ("system", "count"),
    [
        (katsura(9), 256),
        (cyclic(5), 70),
        (cyclic(7), 924),
        (cyclic(4), None),
        (PolynomialSystem(NAMES, (x * y - 1, x, z)), 0),
        (PolynomialSystem(NAMES, (x**2, y**3, z - x, x * 0)), 6),
        (PolynomialSystem(("x", "y"), (x**2 - z, y**2 - x), ("z",)), 4),
    ],
)
def test_counts(system, count, run):
    assert count_solutions(system, run) == count


@pytest.mark.parametrize("power", [100, 200, 40000])
def test_exponents_that_outgrow_their_field_are_repacked(power, run):
    basis = reduced_basis([x - y**power, z**power * x * y - 1], MonomialOrder.of("lex", 3), run)
    assert list(basis) == [z**power * y ** (power + 1) - 1, x - y**power]


def test_exponents_beyond_every_field_are_refused(run):
    with pytest.raises(ExponentOverflowError):
        reduced_basis([x ** (2**30) * y ** (2**30), z], grevlex(3), run)


@pytest.mark.parametrize("unlucky", [0, 1])
def test_an_unlucky_prime_is_outvoted_and_reported(unlucky, run):
    primes = Primes(run)
    prime = [next(primes), next(primes)][unlucky]
    basis = reduced_basis([x + y + z, x + (prime + 1) * y + z + 1], grevlex(3), run)
    assert list(basis) == [y + fmpq(1, prime), x + z - fmpq(1, prime)]
    assert str(prime) in basis.notes[0]


def test_a_prime_that_leaves_the_trace_is_dropped_and_reported(run):
    prime = next(Primes(run).batches(1))[0]
    basis = reduced_basis([prime * x - 1, y - x], grevlex(3), run)
    assert list(basis) == [y - fmpq(1, prime), x - fmpq(1, prime)]
    assert str(prime) in basis.notes[0]


def test_two_unlucky_primes_that_agree_are_found_out(run):
    primes = Primes(run)
    both = next(primes) * next(primes)
    assert list(reduced_basis([x + both * y, z**2 - x], grevlex(3), run)) == [
        x + both * y,
        z**2 + both * y,
    ]


def test_long_coefficients_are_lifted_and_printed(run):
    numerator, denominator = -(3**3000), 2**2000 * 5**700 + 1
    basis = reduced_basis([denominator * x + numerator * y + 1, z - 10**19], grevlex(3), run)
    assert basis.texts() == [str(z - 10**19), str(denominator * x + numerator * y + 1)]


def test_a_recording_is_learnt_again_after_pickling(run):
    recording = Family(katsura(4)).learn(PRIME, run)
    assert pickle.loads(pickle.dumps(recording)).shape(run) == recording.shape(run)
