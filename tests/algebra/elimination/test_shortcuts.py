"""Tables of powers, resultants and other orders give the samples and the answers of direct work."""

import pickle

import numpy as np
import pytest
from flint import nmod_poly

from algpf._kernels._core import algebra as kernel
from algpf.algebra.elimination import eliminants as engine
from algpf.algebra.elimination import shortcuts
from algpf.algebra.elimination.extrapolation import learn_extrapolation, learn_tables
from algpf.algebra.elimination.interpolation import LowerSet, evaluate, random_points
from algpf.algebra.groebner.quotient import PowerTables
from algpf.algebra.groebner.tracing import Family
from algpf.algebra.polynomials.system import PolynomialSystem, ring
from algpf.runtime.run import Run
from tests.algebra.elimination.test_extrapolation import EQUATIONS, PRIMES, a, b, on_grid, x, y


@pytest.mark.parametrize("steps", [1, 3, 5])
def test_tables_of_powers_give_the_direct_samples(steps, isa, run):
    family = Family(PolynomialSystem(("x", "y"), EQUATIONS, ("b", "a", "c")))
    tables = PowerTables(family, [x + 2 * y, x * y + a * x], steps)
    recording = family.learn(PRIMES[0], run)
    found = learn_extrapolation(tables, False, recording, run)
    for degrees in [1, 60, 0], [0, 1, 40]:
        values, good, points = on_grid(found, recording, degrees, run)
        assert good.all() and np.array_equal(values, tables(recording, PRIMES, points, run)[0])


def test_tables_are_declined_where_the_powers_have_high_poles(run):
    def learnt(leading):
        equations = leading * x**8 + a * y - 3, y**8 + x * y + a * x + 1
        recording = Family(PolynomialSystem(("x", "y"), equations, ("a",))).learn(PRIMES[0], run)
        return learn_tables([recording.family.system.adopt(x + 2 * y)], recording, run)

    assert learnt(1) is not None and learnt(a**40 + a + 1) is None


@pytest.mark.parametrize("size", [1, 2, 3, 9])
def test_the_kernel_divides_two_resultants(size, isa, run):
    prime, generator = PRIMES[1], run.random("pair")
    exponents, grid = (
        LowerSet.bounded([2, 3], 4, [1, 1]).exponents,
        LowerSet.bounded([2, 20], 20, [1, 1]),
    )
    pair = random_points(2 * size + 1, len(exponents), prime, generator)
    points = grid.points(grid.draw(prime, generator))
    values, good = run.kernel(lambda control: kernel.norms(exponents, pair, prime, points, control))
    assert good.all()
    for value, row in zip(
        values[:, 0], evaluate(exponents, pair.T, points, prime).tolist(), strict=True
    ):
        g, f = nmod_poly(row[:size], prime), nmod_poly(row[size:], prime)
        assert int(value) * int(f.resultant(f.derivative())) % prime == int(f.resultant(g))


@pytest.mark.parametrize("pair", [[1, 1, 1, 2, 1], [1, 1, 0, 1, 0, 2, 1]], ids=["square", "gap"])
def test_the_kernel_reports_a_sample_that_euclid_cannot_take(pair, run):
    one, column = np.zeros((1, 1), np.uint32), np.array(pair, np.uint32)[:, None]
    assert not run.kernel(lambda control: kernel.norms(one, column, PRIMES[0], one, control))[1][0]


def with_and_without(name, compute, monkeypatch):
    """Return whether the shortcut was taken, once its answer is seen to be the same."""
    expected, taken = compute(), []

    def watched(*arguments):
        taken.append(getattr(shortcuts, name)(*arguments))
        return pickle.loads(pickle.dumps(taken[-1]))  # as on its way to a cluster

    monkeypatch.setattr(shortcuts, "_LONG_LIFT", 0)
    monkeypatch.setattr(shortcuts, "_SEARCH_SHARE", 1e9)
    monkeypatch.setattr(engine, name, watched)
    assert compute() == expected
    return taken[0] is not None


@pytest.mark.parametrize(
    ("equations", "is_taken"),
    [
        ((x**3 + a * y**2 + 2 * x * y - b, y**3 + b * x**2 + y + a * x + 1), True),
        (((a + b + 1) * x**3 + y**2 + 2 * x * y - b, y**3 + x**2 + y + a * x + 1), True),
        ((x**3 + a * x + b, y**3 + b * y + a + 1), False),  # Neither unknown separates.
    ],
)
def test_a_locus_by_resultants_is_the_same(equations, is_taken, monkeypatch):
    system = PolynomialSystem(("x", "y"), equations, ("a", "b"))
    monkeypatch.setattr(shortcuts, "_EUCLID", 0)
    taken = with_and_without(
        "by_resultants", lambda: engine.singular_locus(system, Run()), monkeypatch
    )
    assert taken == is_taken


def test_a_relation_from_another_order_is_the_same(monkeypatch):
    u, v, w, p = ring("uvwp").gens()
    equations = (p**3 + 2) * u**4 + v**4 + w - 1, u**4 + w * u + 2, w**3 + u * v + p * u - v + u**3
    system = PolynomialSystem(("u", "v", "w"), equations, ("p",))
    monkeypatch.setattr(shortcuts, "_MAX_ORDERS", 6)
    outputs = {"P": u + 2 * v + w}
    assert with_and_without(
        "in_best_order", lambda: engine.eliminants(system, outputs, Run()), monkeypatch
    )
