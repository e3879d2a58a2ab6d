import numpy as np
import pytest
from hypothesis import given

from algpf.grid.model.parameters import parse_parameters
from algpf.grid.operating.model import FlowModel
from tests.direct import flow
from tests.networks import FEATURES, networks, supplies


@given(networks(3, 6, features=FEATURES))
def test_the_equations_hold_at_a_direct_solution_for_every_kind_of_parameter(network):
    line = network.branches[-1]
    ends = {line.from_bus, line.to_bus}
    circuit = sum({other.from_bus, other.to_bus} == ends for other in network.branches)
    names = ["V", "lam", "Pd2", "Qd3"]
    names += [f"{kind}{line.from_bus}_{line.to_bus}_{circuit}" for kind in "rx"]
    names += [f"{kind}{bus}" for bus in network.pv[:1] for kind in ("Pg", "Vg")]
    model = FlowModel(network, parse_parameters(network, names))
    values = model.base * 1.02 + 0.003
    changed = model.network_at(values)
    voltages = flow(changed)
    z = model.state(voltages, values)
    assert np.abs(model.equations()(z)).max() < 1e-9
    assert complex(*model.supply(z)) == pytest.approx(supplies(changed, voltages)[1], abs=1e-9)
