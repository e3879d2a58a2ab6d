"""Direct power flows and limit checks, which share no code with continuation."""

import cmath
import math

import numpy as np

from algpf import Network
from algpf.grid.operating.newton import operating_point
from tests.networks import supplies


def flow(network, **values):
    """Return the bus voltages by Newton's method, or None if it finds none."""
    outcome = operating_point(network.with_values({k: float(v) for k, v in values.items()}))
    return outcome.voltages if outcome.converged else None


def drawn(network, **values):
    """Return the complex power that the slack supplies."""
    changed = network.with_values({k: float(v) for k, v in values.items()})
    return supplies(changed, flow(changed))[network.slacks[0]]


def headroom(network, **values):
    """Return the room left under the tightest limit, or -inf if there is no solution."""
    network = network.with_values({k: float(v) for k, v in values.items()})
    voltages = flow(network)
    if voltages is None:
        return -math.inf
    voltage = dict(zip(network.index, voltages, strict=True))
    ranges = [(abs(voltage[n]), network.bus(n).vmin, network.bus(n).vmax) for n in network.pq]
    power = supplies(network, voltages)
    for unit in network.generators:
        ranges.append((power[unit.bus].imag, unit.qmin, unit.qmax))
        if unit.bus in network.slacks:
            ranges.append((power[unit.bus].real, unit.pmin, unit.pmax))
    for line in network.branches:
        near = voltage[line.from_bus] / cmath.rect(line.tap, math.radians(line.shift_deg))
        for a, b in ((near, voltage[line.to_bus]), (voltage[line.to_bus], near)):
            current = (a - b) / complex(line.r, line.x) + 0.5j * line.b * a
            ranges.append((abs(a * current), None, line.rate_a or None))
    rooms = [value - low for value, low, _ in ranges if low is not None]
    return float(np.min(rooms + [high - value for value, _, high in ranges if high is not None]))


def star(*loads):
    """Return feeders of r = x = 1/4 on one slack, each with the load (1 + j) times its number."""
    buses = [{"id": k, "pd": load, "qd": load} for k, load in enumerate(loads, 2)]
    lines = [{"from_bus": 1, "to_bus": bus["id"], "r": 0.25, "x": 0.25} for bus in buses]
    return Network([{"id": 1, "type": "slack"}, *buses], lines)
