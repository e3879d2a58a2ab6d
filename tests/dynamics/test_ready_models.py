"""Each ready model against its textbook equations, written here again in floating point."""

import cmath
import math

import numpy as np
import pytest
from reverse_flow import stable_with_recovering_loads
from scipy.integrate import solve_ivp

import algpf
from algpf import DynamicModel, stability
from algpf.dynamics.equations import make_polynomial
from algpf.dynamics.floating import FloatDynamics
from algpf.grid.operating.solution import operating_point
from algpf.studies.stability.dynamic_model import description_of
from tests.dynamics.models import infinite_bus
from tests.networks import FEATURES, random_network


def swing(x, p):
    delta, omega = x
    output = p["E2"] * math.sin(delta) / (p["Xp2"] + 0.4)
    return [omega, (p["Pg2"] - output - p["D2"] * omega) / p["M2"]]


def exciter(x, p):
    delta, omega, emf, field = x
    i_d, i_q = (emf - math.cos(delta)) / (p["Xp2"] + 0.4), math.sin(delta) / (p["Xq2"] + 0.4)
    output = emf * i_q + (p["Xq2"] - p["Xp2"]) * i_d * i_q
    voltage = math.hypot(p["Xq2"] * i_q, emf - p["Xp2"] * i_d)
    return [
        omega,
        (p["Pg2"] - output - p["D2"] * omega) / p["M2"],
        (field - emf - (p["Xd2"] - p["Xp2"]) * i_d) / p["Td2"],
        (p["Eref2"] - field + p["Ka2"] * (p["Vref2"] - voltage)) / p["Ta2"],
    ]


def droop(x, p):
    delta, active, reactive = x
    line = 0.4 + 0.4j
    source = cmath.rect(p["E2"] - p["Kq2"] * (reactive - p["Qref2"]), delta)
    current = (source - 1) / (line + 1j * p["Xc2"])
    power = (1 + line * current) * current.conjugate()
    filters = (power.real - active) / p["Tf2"], (power.imag - reactive) / p["Tf2"]
    return [p["Kp2"] * (p["Pg2"] - active), *filters]


def recovering_load(x, p):
    square = abs(1 / (1 + (0.25 + 0.25j) * complex(x[0], -x[1]))) ** 2
    return [(p["Pd2"] - x[0] * square) / p["Tp2"], (0.25 - x[1] * square) / p["Tq2"]]


CASES = {
    swing: (infinite_bus(), {}, "Pg2", (-2, 2), ["real", "real"]),
    exciter: (infinite_bus(), {"Ka2": 50}, "Pg2", (0.1, 2.6), ["hopf", "real"]),
    droop: (infinite_bus(0.4), {"Kq2": 3}, "Kp2", (1, 800), ["hopf"]),
    recovering_load: ("two_bus", {}, "Pd2", (-6, 2), ["real", "real"]),
}


def jacobian(rates, x, p):
    steps = 1e-6 * np.eye(len(x))
    return np.transpose([np.subtract(rates(x + h, p), rates(x - h, p)) for h in steps]) / 2e-6


def settle(rates, x, p):
    """Newton's method, which fails beyond a fold."""
    start = x
    for _ in range(25):
        if np.abs(residual := rates(x, p)).max() < 1e-9:
            return x if abs(x - start).max() < 1 else None
        x = x - np.linalg.solve(jacobian(rates, x, p), residual)
    return None


@pytest.fixture(scope="module", params=CASES, ids=lambda rates: rates.__name__)
def case(request):
    """The result, and the independent branch at 1,000 random values, None past its end."""
    rates = request.param
    network, values, name, window, kinds = CASES[rates]
    model = DynamicModel.from_network(network, {rates.__name__: [2]}, values=values)
    result = stability(model, [name], range={name: window})
    data = {key: float(value) for key, value in result.values.items()}
    points, branch = np.sort(np.random.default_rng(0).uniform(*window, 1000)), {}
    for side in points[points > data[name]], points[points < data[name]][::-1]:
        x = np.array([result.branch[state] for state in model.states])
        for value in side:
            x = branch[value] = None if x is None else settle(rates, x, data | {name: value})
    return rates, name, data, result, branch, kinds


def region_at(result, name, value):
    return next(r for r in result.regions if r.bounds[name][0] < value < r.bounds[name][1])


def test_boundaries_of_the_branch(case):
    """With a high-gain exciter the Hopf boundary comes before the fold; without, there is none."""
    _, _, _, result, _, kinds = case
    assert [crossing.kind for crossing in result.crossings if crossing.on_branch] == kinds


def test_classification_agrees_with_eigenvalues_at_1000_points(case):
    rates, name, data, result, branch, _ = case
    assert len(branch) == 1000
    for value, x in branch.items():
        expected = "absent"
        if x is not None:
            rightmost = np.linalg.eigvals(jacobian(rates, x, data | {name: value})).real.max()
            expected = "stable" if rightmost < 0 else "unstable"
        assert region_at(result, name, value).branch == expected, value


def test_time_integration_on_both_sides_of_each_boundary(case):
    rates, name, data, result, branch, _ = case
    known = [value for value, x in branch.items() if x is not None]
    for crossing in (one for one in result.crossings if one.on_branch):
        for factor in 0.85, 1.1:
            value = min(branch, key=lambda v: abs(v - factor * crossing.at[name]))
            rest = branch[min(known, key=lambda v: abs(v - value))]
            p, nudge = data | {name: value}, 1e-3

            def gone(_, x, rest=rest):
                return abs(x - rest).max() - 2

            gone.terminal = True
            span = {droop: 10, recovering_load: 150}.get(rates, 40)
            path = solve_ivp(
                lambda _, x, p=p: rates(x, p),
                (0, span),
                rest + nudge,
                events=gone,
                rtol=1e-6,
                atol=1e-9,
                method="LSODA",
            )
            gap = abs(path.y[:, -1] - rest).max()
            assert (gap < nudge) == region_at(result, name, value).stable, (value, gap)


@pytest.mark.parametrize("seed", range(4))
def test_the_power_flow_is_an_equilibrium_of_any_network(seed):
    network = random_network(seed, 6, extra_branches=2, features=FEATURES)
    source = ["swing", "exciter", "droop", "swing"][seed]
    devices = {source: "all" if seed < 3 else network.slacks, "recovering_load": network.pq[:1]}
    branch = network.branches[0]
    free = ["lam", f"x{branch.from_bus}_{branch.to_bus}_1"]
    description = description_of(DynamicModel.from_network(network, devices), free)
    model = FloatDynamics(make_polynomial(description, free, description.values))
    guess = model.start(description.branch, np.array([1, float(branch.x)]))
    moved = abs(model.newton(guess).point - guess.point)
    speeds = [c.name.startswith("omega") for c in model.dynamics.coordinates]
    assert moved[np.logical_not(speeds)].max() < 2e-3  # Set-points have four decimals.
    assert abs(model.eigenvalues(guess)).min() > 1e-3  # No zero from the angle reference.


def test_a_feeder_in_reverse_flow_has_a_second_stable_solution():
    network = algpf.load("chain3", set={"lam": -7.5})
    solutions = algpf.solve(network, method="exact").solutions
    phasors = [np.array(one.vm) * np.exp(1j * np.radians(one.va_deg)) for one in solutions]
    verdicts = stable_with_recovering_loads(network, phasors)
    model = DynamicModel.from_network("chain3", {"recovering_load": "all"})
    exact = stability(model, set={"lam": -7.5})
    assert len(verdicts) == len(exact.equilibria) == 4
    assert sum(verdicts) == exact.stable_equilibria == 2
    assert stable_with_recovering_loads(network, [operating_point(network).voltages]) == [True]
