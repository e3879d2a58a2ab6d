"""Random networks with limits, taps and shunts, and their margins by small steps.

The steps use the textbook power flow, and share no code with the product.
"""

import math
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np

from algpf.grid.model.elements import ShuntControl, TapControl, even_steps
from tests.direct import Polar
from tests.networks import random_network

_FINEST = 1e-8


def with_limits(seed, size):
    rng, network = random.Random(f"limits:{seed}"), random_network(seed, size)
    units = [
        replace(unit, qmin=-rng.randint(5, 40) / 100, qmax=rng.randint(10, 90) / 100)
        for unit in network.all_generators
    ]
    return network.replace(generators=units)


def with_controls(seed):
    """Each band is wider than the step of its control, so that few hunt."""
    rng, network = random.Random(f"controls:{seed}"), with_limits(seed, 4 + seed % 5)
    buses, branches = list(network.all_buses), list(network.all_branches)
    for k, branch in enumerate(branches):
        if branch.to_bus in network.pq and rng.random() < 0.3:
            taps = even_steps(branch.tap - Fraction(1, 20), branch.tap + Fraction(1, 20), 9)
            control = TapControl(taps, 0.96, 1.03, at_to_end=rng.random() < 0.5)
            branches[k] = replace(branch, tap_control=control)
    for k, bus in enumerate(buses):
        if bus.type == "pq" and rng.random() < 0.4:
            steps = [bus.bs + Fraction(step, 25) for step in range(-1, 4)]
            low = Fraction(rng.randint(930, 990), 1000)
            control = ShuntControl(bus.bs, steps, low, 1.04, continuous=rng.random() < 0.5)
            buses[k] = replace(bus, shunt_controls=[control])
    return network.replace(buses=buses, branches=branches)


class _Setting:
    """The network with each generator, tap and shunt as `standing` has it."""

    def __init__(self, network, standing):
        self.network, self.standing = network, standing
        buses, branches = list(network.all_buses), list(network.all_branches)
        for (kind, k), value in standing.items():
            if kind == "tap":
                line, seen = branches[k], 1
                if line.tap_control.at_to_end:
                    seen = (value / line.tap) ** 2
                r, x, b = line.r / seen, line.x / seen, line.b * seen
                branches[k] = replace(line, tap=value, r=r, x=x, b=b)
            elif kind == "shunt":
                buses[k] = replace(buses[k], bs=value)
        self.flow = flow = Polar(network.replace(buses=buses, branches=branches))
        for (kind, k), value in standing.items():
            if kind == "limit":
                flow.free[1, k] = True
                flow.generation[k] = complex(flow.generation[k].real, value)
            elif kind == "held":
                flow.free[1, k], flow.fixed[1, k] = False, value

    def solved(self, voltages, lam):
        flow, state = self.flow, self.flow.state(voltages)
        for _ in range(12):
            step = np.linalg.solve(flow.jacobian(state, lam), flow.mismatch(state, lam))
            state = state - step
            if abs(step).max() < 1e-11:
                is_upper = np.linalg.slogdet(flow.jacobian(state, lam))[0] > 0
                return flow.voltages(state) if is_upper else None
        return None

    def changes(self, voltages, lam):
        """Return what must change at once, or else the steps that are due. None undoes a change."""
        network, standing, sizes = self.network, self.standing, abs(voltages)
        needs = (voltages * (self.flow.matrix @ voltages).conj() + lam * self.flow.load[2]).imag
        at_once, steps = {}, {}
        for number in network.pv:
            k, (low, high) = network.index[number], network.output_range(number, "q")
            if (limit := standing.get(("limit", k))) is None:
                if not low <= needs[k] <= high:
                    at_once["limit", k] = high if needs[k] > high else low
            elif (sizes[k] > network.setpoint(number)) == (limit == high):
                at_once["limit", k] = None
        for k, bus in enumerate(network.buses):
            for shunt in bus.shunt_controls:
                b = standing.get(("shunt", k), shunt.b)
                if shunt.continuous:
                    at_once |= self._sliding(k, shunt, b, sizes[k], needs[k])
                else:
                    steps |= _stepped(("shunt", k), shunt, shunt.steps, b, sizes[k])
        for k, line in enumerate(network.branches):
            if tap := line.tap_control:
                now, size = standing.get(("tap", k), line.tap), sizes[network.index[line.to_bus]]
                steps |= _stepped(("tap", k), tap, tap.taps[::-1], now, size)
        return at_once or steps

    def _sliding(self, k, shunt, b, size, need):
        if (held := self.standing.get(("held", k))) is not None:
            wanted = shunt.b + need / size**2
            low, high = shunt.b, shunt.steps[-1]
            if held == shunt.vhigh:
                low, high = shunt.steps[0], shunt.b
            if low <= wanted <= high:
                return {}
            return {("held", k): None, ("shunt", k): high if wanted > high else low}
        if (b == shunt.b and size < shunt.vlow) or (b > shunt.b and size > shunt.vlow):
            return {("held", k): shunt.vlow, ("shunt", k): None}
        if (b == shunt.b and size > shunt.vhigh) or (b < shunt.b and size < shunt.vhigh):
            return {("held", k): shunt.vhigh, ("shunt", k): None}
        return {}

    def settled(self, voltages, lam):
        setting = self
        for _ in range(60):
            if not (changes := setting.changes(voltages, lam)):
                return setting, voltages
            standing = {k: v for k, v in (setting.standing | changes).items() if v is not None}
            setting = _Setting(self.network, standing)
            if (voltages := setting.solved(voltages, lam)) is None:
                break
        return None


def _stepped(key, control, rising, now, size):
    """The `rising` settings are in the order in which they raise the voltage."""
    following = rising.index(now) + int(size < control.vlow) - int(size > control.vhigh)
    is_due = 0 <= following < len(rising) and rising[following] != now
    return {key: rising[following]} if is_due else {}


def small_step_margin(network, longest=0.05):
    """Return the last lam with a solution, or None if the case as given has none."""
    setting, lam, step = _Setting(network, {}), 1.0, longest
    voltages = setting.solved(setting.flow.voltages(setting.flow.flat), lam)
    while voltages is not None and (found := setting.settled(voltages, lam)):
        setting, voltages = found
        if not any(bus.pd or bus.qd for bus in network.buses):
            return math.inf
        while True:
            moved = setting.solved(voltages, lam + step)
            is_near = moved is not None and abs(moved - voltages).max() < 0.02
            if is_near and (step < _FINEST or not setting.changes(moved, lam + step)):
                break
            if step < _FINEST:
                return lam
            step /= 4
        voltages, lam, step = moved, lam + step, min(2 * step, longest)
    return None if lam == 1 else lam
