"""The operating solution: the one that a network reaches as it is loaded from nothing.

With no load, generation or shunts, the voltages follow the set-points and the turns ratios. Those
three are then raised together, by a factor t from 0 to 1. The operating solution is where that
curve ends, and there is none if the curve folds or branches first. No stored voltage enters.

Two details keep the slack from carrying what it never would. Any flows that circulate at t = 0 are
fed by injections that fade as 1 - t. And generation that is scheduled beyond the load is there for
the losses, so it rises as they do, with t^2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from algpf.grid.formulations.floating import Phasors
from algpf.grid.operating.model import FlowModel, stored_voltages
from algpf.numerics.linear import System
from algpf.numerics.newton import Iterate, newton
from algpf.numerics.paths import REACH, Path, ray
from algpf.numerics.terms import ONE, Floats, Indices, Terms, floats, scattered
from algpf.runtime.run import Run

Values = Sequence[Fraction | float] | Floats

_ITERATIONS = 60
_HINT_ITERATIONS = 12
_SAME = 1e-5  # per unit; two solutions this close are one
_AT_A_FOLD = 1 - 1e-12  # a curve that folds this late does so at the case itself
_ASKEW = 0.05  # radians by which to step off a singular start


@dataclass(frozen=True, eq=False)
class Ramp:
    """The curve from no load, whose last unknown is t, and the model's point `z` at its end."""

    terms: Terms
    idle: Floats
    path: Path
    z: Floats | None


def ramp_terms(model: FlowModel, values: Values, idle: Floats) -> Terms:
    """Return the equations of the curve that starts at the point `idle`, where t is 0."""
    t, circulating = model.width, model.carried(idle)
    surplus, rows = _surplus(model, idle), np.arange(2 * model.phasors)
    fading = Terms.products(
        len(rows),
        np.tile(rows, 4),
        np.concatenate([-circulating, circulating, surplus, -surplus]),
        np.repeat([ONE, t, t, t], len(rows)),
        np.repeat([ONE, ONE, ONE, t], len(rows)),
    )
    mismatch = model.carried.plus(model.drawn.plus(-model.scheduled).times(t), fading)
    pins = Terms.of([(1.0, (model.size + k,)), (-value, ())] for k, value in enumerate(values))
    return model.equations(mismatch=mismatch).over(pins)


def ramp(model: FlowModel, values: Values, run: Run) -> Ramp:
    """Load the network from nothing, at these values of its parameters."""
    with np.errstate(all="ignore"):
        idle = np.append(model.state(_idle_voltages(model, values), floats(values)), 0.0)
        terms = ramp_terms(model, values, idle)
    path = ray(terms, idle, model.size, 1.0, run, lambda z: z[:, list(model.roots.values())])
    z = path.last.z if path.guard == REACH else path.at(1.0)
    return Ramp(terms, idle, path, z[:-1] if z[-1] >= _AT_A_FOLD else None)


def stored_solution(model: FlowModel, loaded: Ramp, run: Run) -> Floats | None:
    """Return the solution that the case's stored voltages lead to, if not the operating one."""
    stored = stored_voltages(model.network)
    if loaded.z is not None and _leads_to(model, stored, loaded):
        return None
    z = _newton(model, loaded, stored, _HINT_ITERATIONS, run).zero
    if z is None or (loaded.z is not None and abs(z[:-1] - loaded.z).max() < _SAME):
        return None
    return z[:-1]


def any_solution(model: FlowModel, loaded: Ramp, run: Run) -> Iterate:
    """Run Newton's method from the stored voltages and from no load. Return the best attempt."""
    idle = model.voltages(loaded.idle)
    askew = np.exp(1j * _ASKEW * scattered(model.nodes))
    askew[model.sources] = 1
    failures = []
    for start in (stored_voltages(model.network), idle, idle * askew):
        found = _newton(model, loaded, start, _ITERATIONS, run)
        if found.zero is not None:
            return found
        failures.append(found)
    return min(failures, key=lambda found: loaded.path.curve.system.residual(found.z)[1])


def _newton(model: FlowModel, loaded: Ramp, start: Phasors, iterations: int, run: Run) -> Iterate:
    z = np.append(model.state(start, loaded.idle[model.size : -1]), 1.0)
    return newton(loaded.path.curve.system, z, iterations, move=model.moved, damped=True, run=run)


def _leads_to(model: FlowModel, stored: Phasors, loaded: Ramp) -> bool:
    """Tell cheaply that stored voltages are mere defaults, or so near that Newton's is linear."""
    held = np.append(model.sources, model.regulated)
    if not np.angle(stored).any() and (np.delete(stored, held) == 1).all():
        return True
    system, z = loaded.path.curve.system, loaded.path.last.z
    guess = np.append(model.state(stored, z[model.size : -1]), z[-1])
    if (factors := system.factor(z)) is None:
        return False
    left = guess - factors.solve(system.residual(guess)[0]) - z
    return bool(abs(left).max() <= abs(guess - z).max() / 2 + _SAME)


def _surplus(model: FlowModel, idle: Floats) -> Floats:
    """Share what each island schedules beyond its load among its generators, the slacks apart."""
    scheduled, drawn = model.scheduled(idle), model.drawn(idle)
    shares, surplus = np.maximum(scheduled, 0), np.zeros(len(scheduled))
    shares[model.sources] = 0
    for island in map(model.positions, model.network.islands):
        if total := shares[island].sum():
            spare = (scheduled - drawn)[island].sum()
            surplus[island] = shares[island] * np.clip(spare / total, 0, 1)
    return surplus


def _idle_voltages(model: FlowModel, values: Values) -> Phasors:
    """Return the voltages that follow the set-points and the turns ratios most closely."""
    circuit = model.circuit
    held = model.positions(circuit.magnitudes)
    sizes = np.log(model.values(circuit.magnitudes.values(), floats(values)))
    angles = np.angle([*map(complex, circuit.directions.values())])
    logarithms = _potentials(model, held, sizes, np.log(abs(model.lines.ratio)))
    turns = _potentials(model, model.sources, angles, _shifts(model, angles))
    return np.asarray(np.exp(logarithms + 1j * turns))


def _potentials(model: FlowModel, fixed: Indices, values: Floats, drops: Floats) -> Floats:
    """Return the potentials whose drops along the branches fit best, weighted by admittance."""
    if not drops.any() and (values == values[0]).all():
        return np.full(model.nodes, values[0])
    (start, end), weights, count = model.lines.ends, abs(model.lines.entries[-1]), model.nodes
    excess = Terms.products(
        len(drops),
        np.tile(np.arange(len(drops)), 3),
        np.concatenate([weights, -weights, -weights * drops]),
        np.concatenate([start, end, np.full(len(drops), ONE)]),
    )
    free = np.arange(count)
    free[fixed] = -1
    laplacian = excess.gathered(free[start], count).plus(-excess.gathered(free[end], count))
    pins = Terms.products(count, fixed, np.ones(len(fixed)), fixed)
    system = System(laplacian.plus(pins), count)
    potentials = np.zeros(count)
    potentials[fixed] = values
    errors = system.residual(potentials)[0]
    errors[fixed] = 0
    factors = system.factor(potentials)
    return potentials if factors is None else potentials - factors.solve(errors)


def _shifts(model: FlowModel, angles: Floats) -> Floats:
    """Return each branch's phase shift, with the whole turns that a tree from the slacks gives."""
    shifts, (start, end) = np.angle(model.lines.ratio), model.lines.ends
    if abs(shifts).sum() + abs(angles).sum() < math.pi:
        return np.asarray(shifts)
    steps: list[list[tuple[int, float]]] = [[] for _ in range(model.nodes)]
    for first, second, shift in zip(start.tolist(), end.tolist(), shifts.tolist(), strict=True):
        steps[first].append((second, -shift))
        steps[second].append((first, shift))
    found = dict(zip(model.sources.tolist(), angles.tolist(), strict=True))
    reached = list(found)
    for node in reached:
        for neighbour, step in steps[node]:
            if neighbour not in found:
                found[neighbour] = found[node] + step
                reached.append(neighbour)
    tree = np.array([found[node] for node in range(model.nodes)])
    return np.asarray(shifts + math.tau * np.round((tree[start] - tree[end] - shifts) / math.tau))
