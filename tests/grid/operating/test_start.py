import numpy as np
import pytest
from hypothesis import given

from algpf.grid.cases import load
from algpf.grid.network import Network
from algpf.grid.operating.model import FlowModel
from algpf.grid.operating.solution import operating_point
from algpf.studies.info.study import info
from tests.direct import Polar
from tests.networks import FEATURES, admittance_matrix, networks, residual
from tests.reference import MODELS


@pytest.mark.parametrize("name", MODELS)
def test_matpowers_own_cases_match_matpower(name):
    network = load(name)
    matrix, outcome = admittance_matrix(network), operating_point(network)
    model = FlowModel(network)
    ours = info(network).to_dict() | {
        "sum_abs_ybus": abs(matrix).sum(),
        "trace_g": matrix.trace().real,
        "trace_b": matrix.trace().imag,
        "min_vm": abs(outcome.voltages).min(),
        "slack_p_pu": model.supply(model.state(outcome.voltages))[0],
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
    model, polar = FlowModel(network), Polar(network)
    state = polar.flat + 0.2 * np.cos(np.arange(len(polar.flat)))
    steps = 1e-6 * np.eye(len(state))
    slopes = [(polar.mismatch(state + h) - polar.mismatch(state - h)) / 2e-6 for h in steps]
    assert np.allclose(polar.jacobian(state), np.transpose(slopes), atol=1e-6)
    ours = model.polar_jacobian(model.state(polar.voltages(state)))
    assert np.allclose(ours, polar.jacobian(state), atol=1e-9)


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
