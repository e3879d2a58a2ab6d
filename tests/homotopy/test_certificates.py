"""The certificates, and that each of them can fail."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from benchmarks._systems import cyclic
from hypothesis import given, strategies

from algpf.algebra.polynomials.system import PolynomialSystem, ring
from algpf.homotopy.balls import certify_in_balls
from algpf.homotopy.certificates import Enclosures, Verdict, certify, first_overlaps
from algpf.homotopy.roots import follow
from algpf.homotopy.starts import choose_start
from algpf.homotopy.system import equations_of, scale
from algpf.runtime.run import Run
from tests.homotopy.systems import system

ROOT2 = 2**0.5
CIRCLE = system("x^2+y^2-4", "x-y")


def compiled(equations, points, mirror=None):
    scaled = scale(equations_of(equations), mirror)
    return scaled, certify(scaled, np.array(points, complex) / scaled.units, Run())


def in_balls(equations, points, mirror=None):
    scaled = scale(equations_of(equations), mirror)
    points = np.array(points, complex) / scaled.units
    found = Enclosures(points, np.zeros(points.shape), np.zeros(len(points), np.int8))
    certify_in_balls(scaled, found, range(len(points)), Run())
    return scaled, found


@pytest.fixture(params=[compiled, in_balls])
def prove(request, isa):
    return request.param


def test_the_enclosure_holds_the_exact_root(prove):
    scaled, found = prove(CIRCLE, [[ROOT2 + 1e-9, ROOT2]])
    assert found.verdicts.tolist() == [Verdict.REAL]
    centre = Fraction(found.centres[0, 0].real * scaled.units[0])
    radius = Fraction(found.radii[0, 0] * scaled.units[0])
    assert (centre - radius) ** 2 < 2 < (centre + radius) ** 2
    assert radius < 1e-12


@pytest.mark.parametrize("point", [[ROOT2 + 1e-4, ROOT2], [0, 0], [np.nan, 1], [1e200, 1e200]])
def test_a_perturbed_root_is_caught(prove, point):
    assert prove(CIRCLE, [point])[1].verdicts.tolist() == [Verdict.UNPROVED]


@pytest.mark.parametrize("x", [1, 1 + 1e-9, 1 + 1e-12j])
def test_a_double_root_has_no_certificate(prove, x):
    assert prove(system("(x-1)^2"), [[x]])[1].verdicts.tolist() == [Verdict.UNPROVED]


def test_a_point_on_a_curve_has_no_certificate(prove):
    curve = system("x^2+y^2-1", "(x^2+y^2-1)*(x-3)")
    assert prove(curve, [[0.6, 0.8]])[1].verdicts.tolist() == [Verdict.UNPROVED]


def test_a_duplicate_is_caught(prove):
    _, found = prove(CIRCLE, [[ROOT2, ROOT2], [-ROOT2, -ROOT2], [ROOT2 + 1e-8, ROOT2 - 1e-8j]])
    assert (found.verdicts == Verdict.REAL).all()
    assert len(found.distinct()) == 2


def test_an_imaginary_part_of_1e_14_is_caught():
    _, found = in_balls(system("(x-1)^2+1/10^28"), [[1 + 1e-14j], [1 - 1e-14j]])
    assert found.verdicts.tolist() == [Verdict.NOT_REAL] * 2
    assert len(found.distinct()) == 2
    assert Verdict.REAL not in compiled(system("(x-1)^2+1/10^28"), [[1], [1 + 1e-14j]])[1].verdicts


@pytest.mark.parametrize(("digits", "verdict"), [(14, Verdict.NOT_REAL), (300, Verdict.UNDECIDED)])
def test_a_simple_root_just_off_the_axis_is_never_real(prove, digits, verdict):
    x, unit = ring(["x", "I"]).gens()
    tilted = PolynomialSystem(("x",), (x - 1 - unit / 10**digits,), gaussian=True)
    assert prove(tilted, [[1]])[1].verdicts.tolist() == [verdict]


def test_reality_follows_the_mirror(prove):
    pair = system("v*w-2", "v+w-2")
    assert prove(pair, [[1 + 1j, 1 - 1j]], [1, 0])[1].verdicts.tolist() == [Verdict.REAL]
    assert prove(pair, [[1 + 1j, 1 - 1j]])[1].verdicts.tolist() == [Verdict.NOT_REAL]
    assert prove(system("v*w-2", "v+w-3"), [[1, 2]], [1, 0])[1].verdicts[0] == Verdict.NOT_REAL


def test_the_exact_data_decide_and_not_their_doubles(isa):
    """Both systems round to (x - 1)^2."""
    assert compiled(system("(x-1)^2-1/10^20"), [[1 + 1e-10]])[1].verdicts[0] == Verdict.REAL
    assert compiled(system("(x-1)^2+1/10^20"), [[1 + 1e-10]])[1].verdicts[0] == Verdict.UNPROVED


@given(strategies.lists(strategies.fractions(-9, 9, max_denominator=999), min_size=1, max_size=8))
def test_enclosures_hold_rational_roots_and_only_simple_ones(roots):
    product = system("*".join(f"(x-({root}))" for root in roots))
    scaled, found = compiled(product, [[float(root)] for root in roots])
    for k, root in enumerate(roots):
        assert found.verdicts[k] == (Verdict.REAL if roots.count(root) == 1 else Verdict.UNPROVED)
        if found.verdicts[k]:
            error = Fraction(found.centres[k, 0].real) - root / Fraction(scaled.units[0])
            assert abs(error) <= found.radii[k, 0]


@given(strategies.integers(0, 10**6))
def test_the_polydiscs_left_are_disjoint_and_the_rest_meet_them(seed):
    random = np.random.default_rng(seed)
    centres, radii = random.normal(size=(60, 2, 2)) @ [1, 1j], random.random((60, 2)) ** 3
    firsts = first_overlaps(centres, radii, np.arange(60))
    meet = (abs(centres[:, None] - centres) <= radii[:, None] + radii).all(axis=2)
    kept = np.unique(firsts)
    assert meet[np.ix_(kept, kept)].sum() == len(kept)
    assert meet[np.arange(60), firsts].all()


def spoiled(equations, run, pick):
    """Solve with only the start roots that `pick` chooses from their numbers."""
    terms = equations_of(equations)
    start = choose_start(scale(terms), None, "polyhedral", run)
    kept = pick(np.arange(start.paths))
    lost = start.paths - len(kept)
    roots = start.roots(kept)
    return follow(
        replace(start, roots=roots.__getitem__, paths=len(kept), lost=lost), terms, None, run
    )


@pytest.mark.parametrize("pick", [lambda k: k[1:], lambda k: np.maximum(k, 1)])
def test_a_removed_or_repeated_root_spoils_the_proof(run, pick):
    real_only = system("(x-1)*(x-2)*(x+3)", "y^2-x-5")
    assert spoiled(real_only, run, lambda k: k).assurance == "proved"
    census = spoiled(real_only, run, pick)
    assert (census.assurance, census.reaches_bound) == ("partial", False)
    assert (census.paths["regular"], census.paths["failed"]) == (5, 1)


def test_a_lost_root_is_recovered_from_its_conjugate(run):
    census = spoiled(system("x^4+x+1"), run, lambda k: k[1:])
    assert (census.mirrored, census.assurance) == (1, "proved")
    assert np.allclose(np.poly(census.simple.centres[:, 0] * census.system.units), [1, 0, 0, 1, 1])


def test_many_removed_roots_are_not_made_up(run):
    assert spoiled(cyclic(5), run, lambda k: k[::3]).assurance == "partial"


def test_conjugate_unknowns_are_never_scaled_apart():
    equations = equations_of(system("v*w-2", "v+100*w-2"))
    assert len(set(scale(equations, [1, 0]).shifts)) == 1
    with pytest.raises(ValueError, match="scaled alike"):
        scale(equations, [1, 0], shifts=np.array([0, 1]))
