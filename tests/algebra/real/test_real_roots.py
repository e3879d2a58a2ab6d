import random

import pytest
from flint import arb, ctx, fmpq, fmpq_poly, fmpz, fmpz_poly
from hypothesis import given, settings
from hypothesis import strategies as st

from algpf.algebra.real.roots import real_roots

X = fmpz_poly([0, 1])


def holds(root, value):
    return root.lower <= value <= root.upper


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.dictionaries(st.fractions(-40, 40, max_denominator=16), st.integers(1, 3), max_size=7),
    st.integers(0, 200),
)
def test_planted_roots_come_back_with_their_multiplicities(planted, closeness):
    # The first factor has two complex roots very near the axis.
    polynomial = (3 * X - 1) ** 2 * 2**closeness + 1
    for value, multiplicity in planted.items():
        polynomial *= (value.denominator * X - value.numerator) ** multiplicity
    roots = real_roots(polynomial)
    assert [root.multiplicity for root in roots] == [planted[v] for v in sorted(planted)]
    for root, value in zip(roots, sorted(planted), strict=True):
        assert holds(root.refined(90), fmpq(value.numerator, value.denominator))
    assert len(real_roots(polynomial, positive=True)) == sum(value > 0 for value in planted)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.integers(-(2**70), 2**70) | st.integers(-3, 3), min_size=1, max_size=14))
def test_agrees_with_flints_complex_roots(coefficients):
    polynomial = fmpz_poly([*coefficients, 1])
    expected = [(z.real, m) for z, m in polynomial.complex_roots() if z.imag.is_zero()]
    roots = real_roots(polynomial)
    assert len(roots) == len(expected)
    for ball, multiplicity in expected:
        assert any(r.ball().overlaps(ball) and r.multiplicity == multiplicity for r in roots)


def test_chebyshev_roots_match_their_closed_form():
    roots = real_roots(fmpz_poly.chebyshev_t(101))
    assert len(roots) == 101
    with ctx.workprec(300):
        for k, root in enumerate(reversed(roots)):
            assert root.ball(200).overlaps(arb.cos_pi_fmpq(fmpq(2 * k + 1, 202)))


def test_mignottes_close_pair_is_separated():
    roots = real_roots(X**100 - 2 * (1001 * X - 1) ** 2)
    assert len(roots) == 4
    assert roots[1].upper < fmpq(1, 1001) < roots[2].lower


def test_roots_of_very_different_sizes():
    values = [fmpq(3, 5) * fmpq(2) ** (97 * k) for k in range(-10, 11)]
    polynomial = fmpq_poly([1])
    for value in values:
        polynomial *= fmpq_poly([-value, 1])
    assert all(holds(r, v) for r, v in zip(real_roots(polynomial), values, strict=True))


def test_degree_2000_with_50000_bits():
    rng = random.Random(1)
    no_real_root = fmpz_poly([fmpz(rng.getrandbits(50_000)) for _ in range(1000)]).inflate(2)
    low, high = real_roots(no_real_root * (X**2 - 2))
    assert (float(low), float(high)) == (-(2**0.5), 2**0.5)


def test_refinement_reaches_the_precision_asked_for():
    root = real_roots(X**2 - 2)[1].refined(20_000)
    assert root.lower**2 < 2 < root.upper**2
    assert (root.upper - root.lower) * fmpz(2) ** 20_000 <= root.lower


def test_exact_signs_at_a_root():
    root = real_roots((X**2 - 2) * (X**2 - 3))[2]
    assert root.sign_of(X**4 - 4) == 0
    assert root.sign_of(X**2 - 3) == -1
    assert root.sign_of((X**2 - 2) * 10**60 + 1) == 1


def test_constants():
    assert real_roots(fmpz_poly([5])) == []
    with pytest.raises(ValueError, match="zero polynomial"):
        real_roots(fmpz_poly([]))
