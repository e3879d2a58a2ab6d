"""Follow the operating solution along a line in the parameters until something stops it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from algpf.grid.operating.limits import Limits, Switches
from algpf.grid.operating.model import FlowModel
from algpf.grid.operating.start import operating_point
from algpf.numerics.linear import Jacobian
from algpf.numerics.newton import newton
from algpf.numerics.paths import TOLERANCE, Curve, End, Point, follow
from algpf.numerics.terms import Floats, Terms
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.run import Run

RELIEF = (1, 0.95, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-4)
"""Shares of the load at which to look for a solution, if the case itself has none."""

Leg = tuple[Curve, list[Point]]

FOLD = "fold"
BRANCH_POINT = "branch point"


@dataclass(frozen=True, eq=False)
class State:
    """A solution z of the model, with the switches that are thrown."""

    z: Floats
    on: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False)
class Stop:
    """Where a ray ended, at `distance` times its direction from the start.

    `cause` is FOLD, BRANCH_POINT, "limit" or "switch" with its `index`, or "reach". There is a
    leg for each setting of the switches, whose points have the distance as their last coordinate.
    """

    cause: str
    index: int
    state: State
    distance: float
    legs: list[Leg]


class Solver:
    """The equations of a model for each setting of its switches."""

    def __init__(self, model: FlowModel, run: Run, switching: bool = False) -> None:
        self.model = model
        self.run = run
        self.switches = Switches(model, switching)
        self._equations: dict[frozenset[int], Terms] = {}

    def equations(self, on: frozenset[int] = frozenset()) -> Terms:
        """Return the power flow equations with these switches thrown."""
        if on not in self._equations:
            if len(self._equations) > 64:
                self._equations.clear()
            self._equations[on] = self.model.equations(self.switches.held(on))
        return self._equations[on]

    def first_solution(self, candidates: Iterable[Floats]) -> State | None:
        """Return the operating solution at the first parameter values that have one."""
        for values in candidates:
            self.run.check()
            try:
                outcome = operating_point(self.model.network_at(values), self.run)
            except InputError:  # such as a voltage set-point below zero
                continue
            if not outcome.converged:
                continue
            state = self._settle(self.model.state(outcome.voltages, values))
            if state is not None:
                return state
        return None

    def relieved(self) -> Iterator[Floats]:
        """Yield the case's own parameter values, and then ever easier ones."""
        powers = np.array([-0.5 if p.kind in ("V", "Vg") else 1.0 for p in self.model.parameters])
        return (self.model.base * share**powers for share in RELIEF)

    def _settle(self, z: Floats) -> State | None:
        on: frozenset[int] = frozenset()
        for attempt in range(20 + 2 * len(self.switches)):
            solution = newton(Jacobian(self.equations(on), self.model.size), z).zero
            if solution is None:
                return None
            z, slacks = solution, self.switches.slacks(solution, on)
            due = np.flatnonzero(slacks < -TOLERANCE)
            if not len(due):
                return State(z, on)
            # Throwing all at once is quick, but can cycle.
            on ^= {int(k) for k in due} if attempt < 10 else {int(slacks.argmin())}
        return None

    def line(self, on: frozenset[int], origin: Floats, direction: Floats) -> Terms:
        """Return the equations on the line p = origin + s direction, with s as last unknown."""
        size, width = self.model.size, self.model.width
        pins = Terms.of(
            [(1.0, (size + k,)), (-origin[k], ()), (-direction[k], (width,))]
            for k in range(len(origin))
        )
        return self.equations(on).over(pins)

    def shoot(
        self,
        state: State,
        direction: Floats,
        slacks: Callable[[Floats], Floats] | None = None,
        reach: float = 1e6,
        stride: float = 0.25,
    ) -> Stop:
        """Move the parameters in a direction until the solution folds or a slack runs out."""
        size, width = self.model.size, self.model.width
        origin, on = state.z[size:], state.on
        curve, point = self._set_out(state, direction, reach)

        def guards(at: Point, on: frozenset[int]) -> Floats:
            own = np.array([at.tangent[width], reach - at.z[width]]) * curve.weights[width]
            limits = () if slacks is None else slacks(at.z)
            return np.concatenate([own, self.switches.slacks(at.z, on), limits])

        legs: list[Leg] = []
        for _ in range(20 + 10 * len(self.switches)):
            path = follow(curve, point, partial(guards, on=on), self.run, stride=stride)
            legs.append((curve, path.points))
            last, index = path.points[-1], path.guard - 2
            state = State(last.z[:width], on)
            if path.end is End.STALLED:
                break
            if path.end is End.BRANCH_POINT:
                cause = BRANCH_POINT
            elif index < 0:
                cause = (FOLD, "reach")[path.guard]
            elif index >= len(self.switches):
                cause, index = "limit", index - len(self.switches)
            else:
                on ^= {index}
                thrown = Curve(self.line(on, origin, direction), curve.weights)
                onward = self._after_switch(thrown, last, index, on)
                if onward is not None:
                    curve, point = thrown, onward
                    continue
                cause = "switch"
            return Stop(cause, index, state, float(last.z[width]), legs)
        raise self.lost(state.z)

    def cause(self, stop: Stop, limits: Limits) -> str:
        """Name what ended a ray."""
        if stop.cause == "switch":
            return f"collapse at {self.switches.label(stop.index)}"
        return limits.items[stop.index].label if stop.cause == "limit" else stop.cause

    def lost(self, z: Floats) -> LimitError:
        """Return the error for a solution that cannot be followed beyond z."""
        values = zip(self.model.parameters[:3], z[self.model.size :], strict=False)
        place = ", ".join(f"{parameter.name} = {value:.6g}" for parameter, value in values)
        return LimitError(
            f"{self.model.network.name}: the operating solution could not be followed beyond "
            f"{place}, where the equations are nearly singular."
        )

    def _set_out(self, state: State, direction: Floats, reach: float) -> tuple[Curve, Point]:
        size, width = self.model.size, self.model.width
        weights = np.concatenate([np.ones(size), np.zeros(width - size), [1.0]])
        curve = Curve(self.line(state.on, state.z[size:], direction), weights)
        point = curve.correct(np.append(state.z, 0.0), np.eye(1, width + 1, width)[0])
        if point is None:
            raise self.lost(state.z)
        # Measure the distance by how far it moves the voltages, so that its unit does not matter.
        speed = np.abs(point.tangent[:size]).max() / point.tangent[width]
        weights[width] = max(speed, 1e-3 * np.abs(direction).max(), 1 / max(reach, 1e-3))
        if np.linalg.norm(direction) * 1e3 < speed:
            weights[width] = np.sqrt(speed * np.linalg.norm(direction))  # a fold is very near
        return curve, Point(point.z, point.tangent / curve.length(point.tangent), point.orientation)

    def _after_switch(
        self, curve: Curve, at: Point, index: int, on: frozenset[int]
    ) -> Point | None:
        """Return the way on after a switch, or None if the new equations can only lead back."""
        point = curve.start(at.z, [self.model.width, int(np.abs(at.tangent).argmax())])
        if point is None:
            raise self.lost(at.z)
        ahead, behind = (self.switches.slacks(at.z + h * point.tangent, on) for h in (1e-6, -1e-6))
        if ahead[index] < behind[index]:
            point = point.reversed()
        return point if point.tangent[self.model.width] > 0 else None

    def enter(self, state: State, direction: Floats, limits: Limits, reach: float) -> Stop | None:
        """Return the first point in a direction at which every limit holds, if there is one."""
        for _ in range(20):
            violated = limits.slacks(state.z) < -TOLERANCE
            try:
                stop = self.shoot(state, direction, partial(_worst, limits, violated), reach, 0.05)
            except LimitError:
                self.run.check()
                return None
            if stop.cause != "limit":
                return None
            state, reach = stop.state, reach - stop.distance
            slacks = limits.slacks(state.z)
            if slacks.min() >= -TOLERANCE:
                index = int(np.where(violated, slacks, np.inf).argmin())
                return Stop("limit", index, state, stop.distance, stop.legs)
        return None


def _worst(limits: Limits, violated: NDArray[np.bool_], z: Floats) -> Floats:
    return np.array([-limits.slacks(z)[violated].min()])


def singular(equations: Terms, z: Floats, null: Floats) -> tuple[Terms, Floats]:
    """Add J v = 0 and |v| = 1 to equations in their first `len(null)` unknowns; v follows z."""
    count, offset = len(null), len(z)
    # The small factor keeps sparse pivoting away from this dense row.
    scale = 2.0**-20
    unit = Terms.of([[*((scale, (offset + i, offset + i)) for i in range(count)), (-scale, ())]])
    extended = equations.over(equations.derivative_along(count, offset), unit)
    return extended, np.concatenate([z, null / np.linalg.norm(null)])
