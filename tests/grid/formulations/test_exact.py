import cmath
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from algpf.algebra.polynomials.system import terms_of
from algpf.grid.cases import load
from algpf.grid.formulations.exact import FORMS, power_flow
from algpf.grid.model.admittance import rotation
from algpf.grid.model.circuit import circuit_of
from algpf.grid.model.parameters import value_of
from algpf.grid.network import Network
from algpf.grid.operating.solution import operating_point
from algpf.studies.equations.study import equations
from tests.networks import FEATURES, admittance_matrix, networks, supplies


def point_of(flow, voltages, values):
    """Return the value of every generator of the ring at a solution, from its phasors."""
    network = flow.network.with_values(values)
    phasors = {("V", "W", str(bus.id)): v for bus, v in zip(network.buses, voltages, strict=True)}
    for position, b in enumerate(network.branches):
        ratio = cmath.rect(b.tap, math.radians(b.shift_deg))
        drop = voltages[network.index[b.from_bus]] / ratio - voltages[network.index[b.to_bus]]
        circuit = sum(
            o.from_bus == b.from_bus and o.to_bus == b.to_bus
            for o in network.branches[: position + 1]
        )
        for suffix in ("", f"_{circuit}"):
            phasors["J", "K", f"{b.from_bus}_{b.to_bus}{suffix}"] = drop / complex(b.r, b.x)
    point = {"I": 1j} | {name: float(value) for name, value in values.items()}
    for (letter, mirror, label), z in phasors.items():
        parts = {letter: z, mirror: z.conjugate(), f"{letter}d": z.real, f"{letter}q": z.imag}
        point |= {name + label: value for name, value in (parts | {f"{letter}m": abs(z)}).items()}
    return [point[name] for name in flow.system.names]


def evaluate(polynomial, point):
    return sum(
        float(value) * math.prod(x**k for x, k in zip(point, powers, strict=True) if k)
        for powers, value in terms_of(polynomial).items()
    )


@pytest.mark.parametrize("form", FORMS)
@given(networks(2, 5, features=FEATURES), st.data())
def test_every_form_vanishes_at_the_solution_for_any_free_parameters(form, network, data):
    names = ["V", "lam", "Pd1", "Pd2", "Qd2", "r1_2_1", "x2_1_1"]
    names += [f"{kind}{bus}" for bus in network.pv for kind in ("Pg", "Vg")]
    params = data.draw(st.lists(st.sampled_from(names), unique=True))
    values = {name: value_of(network, name) + Fraction(1, 64) for name in params}
    flow, changed = power_flow(network, params, form), network.with_values(values)
    outcome = operating_point(changed)
    point = point_of(flow, outcome.voltages, values)
    assert flow.system.is_square
    assert max(abs(evaluate(f, point)) for f in flow.system.equations) < 1e-9
    supplied = supplies(changed, outcome.voltages)[1]
    assert evaluate(flow.p, point) == pytest.approx(supplied.real, abs=1e-9)
    assert evaluate(flow.q, point) == pytest.approx(supplied.imag, abs=1e-9)
    assert np.allclose(flow.voltages(point, values), outcome.voltages)
    jacobian = [[evaluate(entry, point) for entry in row] for row in flow.system.jacobian()]
    assert np.linalg.matrix_rank(np.array(jacobian)) == len(jacobian)


@pytest.mark.parametrize("form", FORMS)
def test_a_free_impedance_brings_no_spurious_solutions(form):
    """Clearing r^2 + x^2 would make V2 = V1 a solution at r = x = 0 and a line at x = j r."""
    result = equations("two_bus", ["r1_2", "x1_2"], form=form)
    unknowns = sympy.symbols(result.variables)
    for r, x, count in (
        (sympy.Rational(1, 4), sympy.Rational(1, 3), 2),
        (0, 0, 1),
        (1, sympy.I, 1),
    ):
        fixed = [f.subs({"r1_2": r, "x1_2": x}) for f in result.to_sympy()]
        solutions = sympy.solve_poly_system(fixed, *unknowns)
        assert len(solutions) == count


def test_a_constant_current_load_has_a_marked_magnitude():
    network = Network(
        [
            {"id": 1, "type": "slack"},
            {"id": 2, "pd": 0.6, "zip_p": (0, 1, 0)},
            {"id": 3, "pd": 1, "zip_p": (1, 0, 0)},
        ],
        [{"from_bus": 1, "to_bus": k, "x": 1} for k in (2, 3)],
    )
    flow = power_flow(network)
    assert [flow.system.variables[k] for k in flow.magnitudes] == ["Vm2"]
    assert abs(operating_point(network).voltages[1]) == pytest.approx(0.8)


def test_two_slacks_in_one_island_keep_their_angle():
    network = Network(
        [
            {"id": 1, "type": "slack", "va_deg": 20},
            {"id": 2, "pd": 0.3},
            {"id": 3, "type": "slack", "va_deg": 25},
        ],
        [{"from_bus": k, "to_bus": 2, "r": 0.1, "x": 0.2} for k in (1, 3)],
    )
    flow, voltages = power_flow(network), operating_point(network).voltages
    point = point_of(flow, voltages, {})
    total = supplies(network, voltages)
    assert np.degrees(np.angle(voltages[2])) == pytest.approx(5)
    assert max(abs(evaluate(f, point)) for f in flow.system.equations) < 1e-10
    assert evaluate(flow.p, point) == pytest.approx((total[1] + total[3]).real)


def test_equations_pickle():
    flow = power_flow(load("mesh3"), ["lam"], "conjugate")
    assert pickle.loads(pickle.dumps(flow)).system == flow.system


@given(networks(2, 6, features=FEATURES))
def test_exact_and_float_admittances_agree(network):
    exact = circuit_of(network).matrix
    dense = [[complex(exact[i].get(k, 0)) for k in network.index] for i in network.index]
    assert np.allclose(admittance_matrix(network).toarray(), dense, 1e-13, 1e-13)


@given(st.fractions(-720, 720, max_denominator=10**9))
def test_rotations_lie_exactly_on_the_unit_circle(degrees):
    point = rotation(degrees)
    assert point.real**2 + point.imag**2 == 1
    assert abs(complex(point) - cmath.rect(1, math.radians(degrees))) < 1e-12
