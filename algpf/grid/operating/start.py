"""The operating solution of a network."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from algpf.grid.formulations.floating import Phasors
from algpf.grid.network import Network
from algpf.grid.operating.model import FlowModel, stored_voltages
from algpf.numerics.linear import Jacobian
from algpf.numerics.newton import newton
from algpf.numerics.terms import Floats
from algpf.runtime.run import Run

_ITERATIONS = 60
_LARGE_SHIFT_DEG = 20


class Operating(NamedTuple):
    converged: bool
    voltages: Phasors
    iterations: int
    mismatch: float  # the largest, in per unit


def operating_point(network: Network, run: Run | None = None) -> Operating:
    """Run Newton's method from the case's own voltages and, if that fails, from other starts."""
    model, own = FlowModel(network), stored_voltages(network)
    jacobian = Jacobian(model.equations(), model.size)
    flat = np.ones(model.nodes, dtype=complex)
    flat[model.sources], flat[model.regulated] = own[model.sources], abs(own[model.regulated])
    # Where flat is a singular point, as with resistive lines between PV buses, step off it.
    askew = np.exp(0.05j * np.sin(np.arange(1, model.nodes + 1)))
    askew[model.sources] = 1
    starts = [own, flat, flat * askew]
    if any(abs(branch.shift_deg) >= _LARGE_SHIFT_DEG for branch in network.branches):
        # From angles that ignore a transformer's vector group, Newton finds a low solution.
        shifted = abs(flat) * np.exp(1j * _shifted_angles(model, flat))
        starts.insert(int(np.angle(own / flat).any()), shifted)
    failures = []
    for start in starts:
        z = model.state(start)
        found = newton(jacobian, z, _ITERATIONS, move=model.moved, damped=True, run=run)
        mismatch = float(abs(jacobian.terms(found.z)).max())
        outcome = Operating(
            found.zero is not None, model.voltages(found.z), found.iterations, mismatch
        )
        if outcome.converged:
            return outcome
        failures.append(outcome)
    return min(failures, key=lambda outcome: outcome.mismatch)


def _shifted_angles(model: FlowModel, flat: Phasors) -> Floats:
    """Return the angles that the phase shifts alone give, along a tree from each slack."""
    steps: list[list[tuple[int, float]]] = [[] for _ in range(model.nodes)]
    for start, end, shift in zip(
        *model.lines.ends.tolist(), np.angle(model.lines.ratio), strict=True
    ):
        steps[start].append((end, -shift))
        steps[end].append((start, shift))
    angles = {i: np.angle(flat[i]) for i in model.sources.tolist()}
    reached = list(angles)
    for i in reached:
        for neighbour, step in steps[i]:
            if neighbour not in angles:
                angles[neighbour] = angles[i] + step
                reached.append(neighbour)
    return np.array([angles[i] for i in range(model.nodes)])
