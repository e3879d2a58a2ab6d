"""Follow one equilibrium along a parameter, in floating point, until its stability changes."""

import numpy as np

from algpf.dynamics.findings import Crossing, Kind
from algpf.dynamics.floating import FloatDynamics, State
from algpf.runtime.run import Run

_STEPS = 100
_BISECTIONS = 45


def first_crossing(
    model: FloatDynamics, name: str, start: State, limit: float, run: Run
) -> Crossing | None:
    """Return the first change between `start` and `limit`. One within a single step is missed."""
    unstable, last = _unstable_count(model, start), start
    direction = np.sign(limit - start.parameters[0])
    while (here := last.parameters[0]) != limit:
        # Stages double in length, so that a distant limit does not make the first steps long.
        reach = max(abs(here), abs(start.parameters[0]) or 1)
        target = np.array([limit if abs(limit - here) <= reach else here + direction * reach])
        for state in model.follow(last, target, run, 1 / _STEPS):
            if _unstable_count(model, state) != unstable:
                return _change(model, name, last, state, run)
            last = state
        if last.parameters[0] != target[0]:
            return _end(model, name, start, last)
    return None


def _unstable_count(model: FloatDynamics, state: State) -> int:
    values = model.eigenvalues(state)
    return int((values.real >= -1e-13 * abs(values).max()).sum()) if len(values) else -1


def _change(model: FloatDynamics, name: str, before: State, after: State, run: Run) -> Crossing:
    unstable, outer = _unstable_count(model, before), (before, after)
    for _ in range(_BISECTIONS):
        middle = model.reach(before, (before.parameters + after.parameters) / 2, run)
        if middle is None:
            break
        if _unstable_count(model, middle) == unstable:
            before = middle
        else:
            after = middle
    values, n = model.eigenvalues(before), model.order
    kind: Kind = "singular"
    frequency = None
    if (np.sign(model.masses(outer[0])) != np.sign(model.masses(after))).any() or (
        abs(model.masses(before)) < 1e-9 * abs(model.masses(outer[0]))
    ).any():
        kind = "degenerate"
    elif len(values) and _block_size(model, before, n) > _block_size(model, outer[0], n) - 10:
        nearest = values[abs(values.real).argmin()]
        frequency = float(abs(nearest.imag)) or None
        kind = "hopf" if frequency else "real"
    return Crossing(
        kind, {name: float(before.parameters[0])}, model.named(before.point), frequency, True
    )


def _end(model: FloatDynamics, name: str, start: State, last: State) -> Crossing:
    """A branch ends at a fold, unless it runs off to infinity or out of the model's domain."""
    escapes = (abs(last.point) > 1e4 * (1 + abs(start.point))).any()
    leaves = (abs(model.divisors(last)) < 1e-5 * abs(model.divisors(start))).any()
    folds = _block_size(model, last, 0) < _block_size(model, start, 0) - 5
    kind: Kind = "real" if folds and not (escapes or leaves) else "degenerate"
    return Crossing(kind, {name: float(last.parameters[0])}, model.named(last.point), None, True)


def _block_size(model: FloatDynamics, state: State, first: int) -> float:
    """Return log |determinant| of the Jacobian's rows and columns from `first` on."""
    return float(np.linalg.slogdet(model.jacobian(state)[first:, first:])[1])
