import numpy as np
import pytest
from hypothesis import given

from algpf.grid.cases import load
from algpf.grid.model.admittance import admittance_matrix
from algpf.grid.network import Network
from algpf.grid.operating.newton import FloatModel, operating_point, optimal_multiplier
from algpf.studies.info.study import info
from tests.networks import FEATURES, networks, residual
from tests.reference import MODELS


@pytest.mark.parametrize("name", MODELS)
def test_matpowers_own_cases_match_matpower(name):
    network = load(name)
    matrix, outcome = admittance_matrix(network), operating_point(network)
    supplied = FloatModel.of(network).supply(outcome.voltages)
    ours = info(network).to_dict() | {
        "sum_abs_ybus": abs(matrix).sum(),
        "trace_g": matrix.trace().real,
        "trace_b": matrix.trace().imag,
        "min_vm": abs(outcome.voltages).min(),
        "slack_p_pu": sum(supplied[network.index[bus]].real for bus in network.slacks),
    }
    assert outcome.converged
    assert {key: ours[key] for key in MODELS[name]} == pytest.approx(MODELS[name], 2e-8, 2e-8)


@given(networks(2, 8, features=FEATURES))
def test_newton_solves_random_networks(network):
    outcome = operating_point(network)
    assert outcome.converged
    assert residual(network, outcome.voltages) < 1e-10


@given(networks(2, 5, features=FEATURES))
def test_the_jacobian_is_the_derivative_of_the_mismatch(network):
    model = FloatModel.of(network)
    state = model.state() + 0.2 * np.cos(np.arange(len(model.state())))
    steps = 1e-6 * np.eye(len(state))
    slopes = [(model.mismatch(state + h) - model.mismatch(state - h)) / 2e-6 for h in steps]
    assert np.allclose(model.jacobian(state).dense(), np.transpose(slopes), atol=1e-6)
    assert np.allclose(model.jacobian(state).sparse().toarray(), model.jacobian(state).dense())


def test_the_multiplier_minimises_the_quadratic_model():
    here, after = np.array([1.0, -2.0]), np.array([5.0, 3.0])
    grid = np.linspace(0, 1, 10001)[:, None]
    best = grid[np.linalg.norm((1 - grid) * here + grid**2 * after, axis=1).argmin(), 0]
    assert optimal_multiplier(here, after) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(
    ("lam", "converges"), [("1.999999", True), ("2.000001", False), ("1e200", False)]
)
def test_newton_converges_up_to_the_limit_and_stalls_past_it(lam, converges):
    assert operating_point(load("two_bus", set={"lam": lam})).converged == converges


def test_a_vector_group_does_not_lead_to_the_low_solution():
    network = Network(
        [{"id": 1, "type": "slack"}, {"id": 2, "pd": 0.25, "qd": 0.25}],
        [{"from_bus": 1, "to_bus": 2, "r": 0.25, "x": 0.25, "shift_deg": 150}],
    )
    assert abs(operating_point(network).voltages[1]) == pytest.approx((2 + 2**0.5) / 4)
