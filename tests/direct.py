"""Direct power flows and limit checks, which share no code with the product."""

import cmath
import math
from dataclasses import replace

import numpy as np

from algpf import Network
from tests.networks import supplies


class Polar:
    """The textbook power flow. A state has the free angles, and then the free magnitudes."""

    def __init__(self, network):
        buses, index = network.buses, network.index
        self.matrix = np.diag([complex(bus.gs, bus.bs) for bus in buses])
        for line in network.branches:
            ends, series = [index[line.from_bus], index[line.to_bus]], 1 / complex(line.r, line.x)
            turns = np.array([1 / cmath.rect(line.tap, math.radians(line.shift_deg)), 1])
            pi = series * np.array([[1, -1], [-1, 1]]) + 0.5j * float(line.b) * np.eye(2)
            self.matrix[np.ix_(ends, ends)] += np.outer(turns.conj(), turns) * pi
        self.generation = np.array([complex(*network.generation(bus.id)) for bus in buses])
        self.load = np.array(
            [
                [complex(b.pd * p, b.qd * q) for p, q in zip(b.zip_p, b.zip_q, strict=True)]
                for b in buses
            ]
        ).T
        self.free = np.array([[b.type != "slack", b.type == "pq"] for b in buses]).T
        turn = [(b.va_deg - network.reference(b.id).va_deg) * (b.type == "slack") for b in buses]
        sizes = [1 if bus.type == "pq" else network.setpoint(bus.id) for bus in buses]
        self.fixed = np.array([[math.radians(angle) for angle in turn], sizes], dtype=float)
        self.flat = self.fixed[self.free]

    def state(self, voltages):
        return np.array([np.angle(voltages), abs(voltages)])[self.free]

    def polar(self, state):
        full = self.fixed.copy()
        full[self.free] = state
        return full

    def voltages(self, state):
        angles, sizes = self.polar(state)
        return sizes * np.exp(1j * angles)

    def select(self, powers):
        return np.array([powers.real, powers.imag])[self.free]

    def demand(self, state):
        return self.select(np.polyval(self.load, self.polar(state)[1]))

    def mismatch(self, state, lam=1):
        voltages = self.voltages(state)
        leaving = voltages * (self.matrix @ voltages).conj() - self.generation
        return self.select(leaving) + lam * self.demand(state)

    def jacobian(self, state, lam=1):
        (angles, sizes), voltages = self.polar(state), self.voltages(state)
        slope = lam * (2 * self.load[0] * sizes + self.load[1])
        blocks = [
            np.diag(rate * (self.matrix @ voltages).conj() + extra)
            + voltages[:, None] * (self.matrix * rate).conj()
            for rate, extra in ((1j * voltages, 0), (np.exp(1j * angles), slope))
        ]
        return self.select(np.hstack(blocks))[:, self.free.ravel()]

    def newton(self, state, lam=1):
        """Return the last state, and whether it is a solution."""
        for _ in range(60):
            error = self.mismatch(state, lam)
            if not len(error) or abs(error).max() < 1e-11 + 1e-15 * abs(self.matrix).max():
                return state, True
            step = np.linalg.lstsq(self.jacobian(state, lam), -error)[0]
            trials = (state + step / 2**k for k in range(25))
            better = (
                s for s in trials if np.linalg.norm(self.mismatch(s, lam)) < np.linalg.norm(error)
            )
            if (moved := next(better, None)) is None:
                break
            state = moved
        return state, False


def small_step_margin(network, step=0.004, most=50.0):
    """Return where the operating solution first turns singular, by tiny steps.

    Each step watches all eigenvalues of the Jacobian relative to the one before, and is halved
    until none moves by a fifth. So it stops short of any singular point, whatever its kind.
    Generation and shunts are first raised with the load, from the turns ratios alone.
    """
    full = Polar(network)
    idle = Polar(
        network.replace(
            buses=[replace(bus, gs=0, bs=0) for bus in network.buses],
            branches=[replace(line, b=0) for line in network.branches],
        )
    )
    series, shunts, generation = idle.matrix, full.matrix - idle.matrix, full.generation
    state = idle.state(unloaded(network))
    idle.generation = 0 * generation
    circulating = idle.mismatch(state, 0)

    def ramped(t):
        idle.matrix, idle.generation = series + t * shunts, t * generation
        return (lambda x: idle.mismatch(x, t) - (1 - t) * circulating), lambda x: idle.jacobian(
            x, t
        )

    def loaded(lam):
        return (lambda x: full.mismatch(x, lam)), lambda x: full.jacobian(x, lam)

    reached, state = _creep(ramped, state, 0.0, 1.0, 10 * step, full)
    return _creep(loaded, state, 1.0, most, step, full)[0] if reached == 1 else None


def _creep(equations, state, value, end, longest, model):
    jacobian, step = equations(value)[1](state), longest
    while value < end and step > 1e-11 * max(value, 1):
        ahead = min(value + step, end)
        mismatch, slopes = equations(ahead)
        moved = state
        for _ in range(7):
            correction = np.linalg.lstsq(slopes(moved), mismatch(moved))[0]
            moved = moved - correction
            if abs(correction).max() < 1e-10:
                break
        turned = slopes(moved)
        if (
            abs(correction).max() < 1e-10
            and abs(moved - state).max() < 0.02
            and model.polar(moved)[1].min() > 0
            and abs(np.linalg.eigvals(np.linalg.solve(jacobian, turned)) - 1).max() < 0.2
        ):
            state, jacobian, value, step = (
                moved,
                turned,
                ahead,
                min(1.5 * step, 10 * longest * max(value, 1)),
            )
        else:
            step /= 2
    return value, state


def unloaded(network):
    """Return the voltages that the set-points and the turns ratios give along a tree."""
    voltage = {number: complex(network.setpoint(number)) for number in network.slacks}
    while len(voltage) < len(network.buses):
        for line in network.branches:
            ratio = cmath.rect(line.tap, math.radians(line.shift_deg))
            if line.from_bus in voltage:
                voltage.setdefault(line.to_bus, voltage[line.from_bus] / ratio)
            elif line.to_bus in voltage:
                voltage[line.from_bus] = voltage[line.to_bus] * ratio
    return np.array([voltage[bus.id] for bus in network.buses])


def flow(network, **values):
    """Return the bus voltages by Newton's method from a flat start, or None if it finds none."""
    model = Polar(network.with_values({k: float(v) for k, v in values.items()}))
    state, converged = model.newton(model.flat)
    return model.voltages(state) if converged else None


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
