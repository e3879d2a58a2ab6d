"""Exact equivalents and boundaries, against msolve, the paper, block orders and numerics."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy
from flint import nmod, nmod_mpoly_ctx, nmod_poly
from hypothesis import assume, given, settings

import algpf
from algpf.algebra.elimination.eliminants import eliminants, singular_locus
from algpf.algebra.groebner.f4 import reduced_basis_mod
from algpf.algebra.groebner.lifting import reduced_basis
from algpf.algebra.groebner.primes import Primes
from algpf.algebra.polynomials.orders import MonomialOrder
from algpf.algebra.polynomials.polynomial import Polynomial, irreducible_factors
from algpf.algebra.polynomials.system import PolynomialSystem, ring, terms_of
from algpf.grid.formulations.exact import power_flow
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run
from algpf.studies.curves.relations import block_relation, exact_boundary, exact_equivalent
from tests.networks import networks, random_network, supplies

REFERENCE = json.loads(Path(__file__).parents[2].joinpath("data/polynomials.json").read_text())


@pytest.mark.parametrize(
    "entry", REFERENCE["polynomials"], ids=lambda e: "-".join([e["study"], e["case"], *e["params"]])
)
def test_msolves_polynomials_are_reproduced(entry, run):
    network, params = algpf.load(entry["case"]), entry["params"]
    flow = power_flow(network, params)
    if entry["study"] == "boundary":
        found = exact_boundary(network, params, run).polynomial
        plain = singular_locus(flow.system, run).polynomial
    else:
        found = exact_equivalent(network, params, run).active
        (plain,) = eliminants(flow.system, {"P": flow.p}, run).polynomials
    assert found == plain == Polynomial.from_dict(entry["polynomial"])


def test_the_papers_corrected_six_equations_give_its_relations(run):
    variables, parameters = ("i_d", "i_q", "Vd", "Vq", "Qs", "Ps"), ("V", "Pd2", "Qd2")
    i_d, i_q, v_d, v_q, q, p, v, p_l, q_l = ring(variables + parameters).gens()
    equations = (
        p - v * i_d,
        q + v * i_q,
        v_d - (v - i_d / 4 + i_q / 4),
        v_q + i_q / 4 + i_d / 4,
        p_l - (v_d * i_d + v_q * i_q),
        q_l - (v_q * i_d - v_d * i_q),
    )
    system = PolynomialSystem(variables, equations, parameters)
    (active,) = eliminants(system, {"P": p}, run).polynomials
    boundary = singular_locus(system, run).polynomial

    p, v, p_l, q_l = sympy.symbols("P V Pd2 Qd2")
    a, b = p_l - q_l + 2 * v**2, p_l**2 - 2 * p_l * q_l + q_l**2 + 4 * p_l * v**2
    parabola = p_l**2 - 2 * p_l * q_l + q_l**2 + 4 * v**2 * (p_l + q_l) - 4 * v**4
    assert sympy.expand(active.to_sympy() + 2 * p**2 - 2 * a * p + b) == 0
    assert sympy.expand(boundary.to_sympy() + parabola) == 0
    assert exact_equivalent(algpf.load("two_bus"), parameters, run).active == active
    assert exact_boundary(algpf.load("two_bus"), parameters, run).polynomial == boundary


def test_free_impedances_give_the_textbook_boundary(run):
    params = ("Pd2", "Qd2", "r1_2", "x1_2")
    p, q, r, x = ring(params).gens()
    expected = Polynomial((1 - 2 * (r * p + x * q)) ** 2 - 4 * (r**2 + x**2) * (p**2 + q**2))
    assert exact_boundary(algpf.load("two_bus"), params, run).polynomial == expected


@settings(max_examples=20)
@given(networks(2, 4))
def test_the_equivalent_vanishes_at_every_solution(network):
    relations = exact_equivalent(network, ["V"], Run())
    at = {"V": network.setpoint(1)}
    solutions = algpf.solve(network, method="homotopy").solutions
    assert solutions
    for solution in solutions:
        voltages = np.array(solution.vm) * np.exp(1j * np.radians(solution.va_deg))
        supply = supplies(network, voltages)[1]
        for relation, value in ((relations.active, supply.real), (relations.reactive, supply.imag)):
            roots = relation.substitute(at).to_univariate().complex_roots()
            assert min(abs(complex(root) - value) for root, _ in roots) < 1e-5


def folds_by_block_order(network, run):
    """Eliminate the paper's system, with a null vector, and none of the sampling engine's code."""
    system = power_flow(network, ["lam"]).system
    count = len(system.variables)
    context = ring([*(f"z{i}" for i in range(count)), *system.variables, "lam"])
    null = context.gens()[:count]
    generators = [equation.project_to_context(context) for equation in system.equations]
    for row in system.jacobian():
        generators.append(
            sum(e.project_to_context(context) * z for e, z in zip(row, null, strict=True))
        )
    generators.append(sum((7 * i * i + 3) * z for i, z in enumerate(null)) - 1)
    smallest = reduced_basis(generators, MonomialOrder.eliminating(2 * count, 1), run)[0]
    return Polynomial(smallest.project_to_context(ring(["lam"])))


def factors_of(*polynomials):
    return {str(f) for p in polynomials if p for f in irreducible_factors(p.to_flint())}


def has_load(network):
    return any(bus.pd for bus in network.buses)


@settings(max_examples=15)
@given(networks(2, 3).filter(has_load))
def test_the_boundary_has_the_factors_of_a_direct_elimination(network):
    folds = exact_boundary(network, ["lam"], Run())
    assume(not folds.notes)  # Otherwise some solution is singular for every lam.
    direct = factors_of(folds_by_block_order(network, Run()))
    assert factors_of(folds.polynomial, folds.degenerate) == direct


@settings(max_examples=15)
@given(networks(2, 4).filter(has_load))
def test_the_boundary_vanishes_at_the_numerical_fold_and_every_factor_holds_folds(network):
    polynomial = exact_boundary(network, ["lam"], Run()).polynomial
    roots = [complex(root) for root, _ in polynomial.to_univariate().complex_roots()]
    limit = algpf.margin(network).lam
    assert min(abs(root - limit) for root in roots) < 1e-7 * limit
    system = power_flow(network, ["lam"]).system
    for factor in irreducible_factors(polynomial.to_flint()):
        assert has_singular_solution(system, factor)


def has_singular_solution(system, factor):
    """At a root of the factor modulo a prime, see that a solution makes the determinant zero."""

    def determinant(rows):
        if not rows:
            return 1
        minors = ([row[:j] + row[j + 1 :] for row in rows[1:]] for j in range(len(rows)))
        pairs = enumerate(zip(rows[0], minors, strict=True))
        return sum(
            (-1) ** j * entry * determinant(minor) for j, (entry, minor) in pairs if entry != 0
        )

    coefficients = Polynomial(factor).to_univariate().coeffs()
    roots = ((p, nmod_poly(coefficients, p).roots()) for p in Primes(Run(seed=99)))
    prime, root = next((p, int(found[0][0])) for p, found in roots if found)
    context = nmod_mpoly_ctx.get(system.names, prime, "degrevlex")
    generators = [
        context.from_dict(
            {m: int(nmod(c.p, prime) / nmod(c.q, prime)) for m, c in terms_of(f).items()}
        )
        for f in (*system.equations, determinant(system.jacobian()), system.ring.gens()[-1] - root)
    ]
    return list(
        reduced_basis_mod(generators, MonomialOrder.of("grevlex", len(system.names)), Run())
    ) != [1]


def test_the_test_of_factors_can_fail():
    system = power_flow(algpf.load("two_bus"), ["lam"]).system
    (lam,) = ring(["lam"]).gens()
    assert has_singular_solution(system, Polynomial(lam - 2).to_flint())
    assert not has_singular_solution(system, Polynomial(lam - 3).to_flint())


def test_two_identical_feeders_keep_their_folds(run):
    load, line = {"pd": 0.25, "qd": 0.25}, {"from_bus": 1, "r": 0.25, "x": 0.25}
    buses = [{"id": 1, "type": "slack"}, {"id": 2, **load}, {"id": 3, **load}]
    twins = algpf.Network(buses, [{**line, "to_bus": 2}, {**line, "to_bus": 3}])
    alone = exact_boundary(algpf.load("two_bus"), ["V", "lam"], run).polynomial
    assert alone(V=1, lam=2) == 0
    assert exact_boundary(twins, ["V", "lam"], run).polynomial == alone
    assert singular_locus(power_flow(twins, ["V", "lam"]).system, run).polynomial == alone


def test_no_load_is_degenerate_on_a_feeder(run):
    folds = exact_boundary(algpf.load("tree5"), ["lam"], run)
    assert str(folds.degenerate) == "lam"
    assert folds.polynomial(lam=0) != 0


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("size", "features"), [(3, ("pv", "taps")), (2, ("shifts", "zip"))])
def test_sampling_equals_the_block_order(size, features, seed, run):
    network = random_network(seed, size, extra_branches=1, features=features)
    flow = power_flow(network, ["lam"])
    assert exact_equivalent(network, ["lam"], run).reactive == block_relation(
        flow.system, "Q", flow.q, run
    )


def test_a_chain_of_empty_buses_has_a_curve_of_solutions_and_still_an_answer(run):
    empty = algpf.load("chain3").with_values({"Pd2": 0, "Qd2": 0, "Pd3": 0, "Qd3": 0})
    active = exact_equivalent(empty, ["V"], run).active
    # Nothing flows, or a bus is shorted and the slack feeds the impedance up to it.
    for r, x in ((Fraction(5, 100), Fraction(10, 100)), (Fraction(15, 100), Fraction(25, 100))):
        assert active(P=r / (r**2 + x**2), V=1) == 0
    assert active(P=0, V=1) == 0


def test_the_result_does_not_depend_on_seed_or_workers():
    network = algpf.load("mesh3")
    runs = (Run(seed=1, jobs=1), Run(seed=2, jobs=3))
    first, second = (exact_boundary(network, ["V", "Pd3"], run) for run in runs)
    assert first == second


@pytest.mark.parametrize("case", ["case9", "case14", "case300"])
def test_hopeless_jobs_are_refused_with_an_estimate(case, run):
    with pytest.raises(LimitError, match=rf"{case} has .* solutions, too many .*--method trace"):
        exact_boundary(algpf.load(case), ["lam"], run)
