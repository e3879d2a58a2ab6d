"""The hierarchies on problems whose minima are known in closed form."""

import math
import re
import shutil
import subprocess
from fractions import Fraction
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, strategies

from algpf.moments.bases import Grading
from algpf.moments.cliques import chordal_cliques
from algpf.moments.extraction import nearest_point
from algpf.moments.polynomial import Poly
from algpf.moments.problem import Problem, SquareBound
from algpf.moments.relaxation import relax
from algpf.moments.sdpa import write_sdpa
from algpf.moments.solving import SOLVERS, minimise
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.run import Run


def bound(problem, order, solver=None, **options):
    return minimise(relax(problem, order, Run(), **options), Run(), solver).bound


def signs_on_a_cycle(size):
    """The least sum of neighbours' products; on an odd cycle it is 2 - size."""
    problem = Problem()
    x = [problem.add_variable("real", 1) for _ in range(size)]
    problem.equalities += [a * a - 1 for a in x]
    problem.objective = Poly.sum(a * b for a, b in zip(x, x[1:] + x[:1], strict=True))
    return problem


def random_phases(seed, size=4):
    """A Hermitian form over an annulus in each variable."""
    rng, problem = np.random.default_rng(seed), Problem()
    z = [problem.add_variable("complex", 2) for _ in range(size)]
    for a in z:
        problem.add_range(a.abs2(), 1, 4)
    for a, b in combinations(z, 2):
        weight = Poly.constant(*rng.integers(-5, 6, 2).tolist())
        problem.objective += (a * b.conjugate() * weight).parts()[0]
    return problem


@pytest.mark.parametrize("solver", SOLVERS)
def test_odd_cycle_has_its_known_bounds(solver):
    problem = signs_on_a_cycle(5)
    assert bound(problem, 1, solver) == pytest.approx(-5 * math.cos(math.pi / 5), abs=1e-5)
    assert -3 - 1e-5 < bound(problem, 2, solver) <= -3


def test_minimiser_is_extracted_without_any_symmetry(run):
    problem = Problem()
    z = problem.add_variable("complex", 1)
    problem.square_bounds.append(SquareBound(Poly.constant(1), z))
    problem.inequalities.append(1 - z.abs2())
    problem.objective = (z - Poly.constant(3, 4)).abs2()
    for hierarchy in ("real", "complex"):
        relaxation = relax(problem, 2, run, hierarchy=hierarchy)
        outcome = minimise(relaxation, run)
        point, ratio = nearest_point(relaxation, outcome.moments)
        assert 16 - 1e-5 < outcome.bound <= 16
        assert point[0] == pytest.approx(0.6 + 0.8j, abs=1e-4) and ratio < 1e-4


def test_quartic_on_the_whole_line_is_bounded_and_needs_order_two(run):
    problem = Problem()
    x = problem.add_variable("real")
    problem.objective = x**4 - x**2 * 2
    assert -1.001 < bound(problem, 2) <= -1
    with pytest.raises(InputError, match="order 2"):
        relax(problem, 1, run)


@pytest.mark.parametrize("solver", SOLVERS)
def test_unbounded_problem_gives_no_bound(solver):
    problem = Problem()
    problem.objective = -(problem.add_variable("real") ** 2)
    assert bound(problem, 1, solver) is None


@pytest.mark.parametrize("seed", range(2))
def test_splitting_by_symmetry_changes_no_bound(seed):
    problem = random_phases(seed, 3)
    first = bound(problem, 1, hierarchy="complex")
    for hierarchy in ("real", "complex"):
        assert bound(problem, 1, hierarchy=hierarchy, symmetry=False) == pytest.approx(first, 1e-5)
    whole = bound(problem, 2, symmetry=False)
    assert bound(problem, 2) == pytest.approx(whole, 1e-5)


def test_sides_for_ten_complex_variables_at_order_three():
    # Mehta, Molzahn and Turitsyn (2016) give 1771 and 572.
    problem = random_phases(0, 10)
    for hierarchy, side in (("real", 1771), ("complex", 572)):
        grading = Grading.of(problem, hierarchy, None)
        (basis,) = grading.bases(range(10), 3)
        assert len(basis.rows) * (1 + basis.hermitian) == side
        assert grading.unsplit_side(range(10), 3) == side
    split = Grading.of(problem, "complex", set(problem.objective.terms)).bases(range(10), 3)
    assert [len(basis.rows) for basis in split] == [1, 10, 55, 220]


def test_too_large_a_relaxation_is_refused_before_it_is_solved():
    with pytest.raises(LimitError, match="GB"):
        relax(random_phases(0, 30), 6, Run())
    relaxation = relax(random_phases(0, 10), 2, Run())
    for solver in SOLVERS:
        with pytest.raises(LimitError, match="needs about"):
            minimise(relaxation, Run(max_memory=0.5), solver)


@given(strategies.integers(0, 10**6), strategies.integers(1, 25))
def test_cliques_cover_the_graph_with_running_intersection(seed, size):
    graph = nx.gnm_random_graph(size, 2 * size, seed=seed)
    raised = frozenset({0, *graph[0]})
    cliques = chordal_cliques(graph, list(graph.edges), {raised: 2})
    sets = [set(clique.variables) for clique in cliques]
    assert set().union(*sets) == set(graph)
    assert all(any(set(edge) <= s for s in sets) for edge in graph.edges)
    assert any(raised <= set(c.variables) and c.order == 2 for c in cliques)
    for k in range(1, len(sets)):
        assert any(sets[k] & set().union(*sets[:k]) <= earlier for earlier in sets[:k])


@pytest.mark.skipif(not shutil.which("csdp"), reason="needs CSDP")
@pytest.mark.parametrize("constant", [0, -7, Fraction(5, 2)])
@pytest.mark.parametrize("problem", [lambda: random_phases(1), lambda: signs_on_a_cycle(5)])
def test_csdp_gets_the_same_value_from_the_export(problem, constant, run, tmp_path):
    problem = problem()
    problem.objective += constant
    relaxation = relax(problem, 1, run)
    (tmp_path / "a.dat-s").write_text(write_sdpa(relaxation.program))
    output = subprocess.run(["csdp", "a.dat-s"], cwd=tmp_path, capture_output=True, text=True)
    value = float(re.search(r"Dual objective value: (\S+)", output.stdout)[1])
    assert value == pytest.approx(minimise(relaxation, run).bound, 1e-5)
