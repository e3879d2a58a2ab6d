"""A model in floating point: its eigenvalues, Newton's method, and following a branch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from algpf.dynamics.description import Hold, Limiter
from algpf.dynamics.equations import Dynamics
from algpf.dynamics.modes import not_stable
from algpf.dynamics.sparse import SparseDynamics
from algpf.numerics.events import piecewise_ray
from algpf.numerics.linear import System
from algpf.numerics.modes import Piecewise, Switches
from algpf.numerics.newton import newton
from algpf.numerics.paths import REACH, RISING, TOLERANCE, Path
from algpf.numerics.settling import Outcome
from algpf.numerics.terms import ONE, Floats, Indices, Terms, sums
from algpf.runtime.run import Run

Array = NDArray[Any]
Ending = Literal["reach", "fold", "degenerate", "limit", "lost"]

_MAX_ITERATIONS = 50
_ESCAPE = 1e8  # times its first size, at which an equilibrium has gone to infinity
_DENSE = 150  # unknowns up to which dense matrices are quicker than importing sparse ones


class State(NamedTuple):
    """Values of a model's coordinates and of its parameters."""

    point: Array
    parameters: Array


class FloatDynamics:
    """Evaluates a model at a `State`, or at z: its generators and then its parameters.

    The linearisation takes the first `size` coordinates, of which the first `order` are states.
    """

    def __init__(
        self,
        dynamics: Dynamics | SparseDynamics,
        limiters: Sequence[Limiter] = (),
        holds: Sequence[Hold] = (),
    ) -> None:
        self.dynamics = d = (
            SparseDynamics.of(dynamics) if isinstance(dynamics, Dynamics) else dynamics
        )
        self.order, self.size = d.masses.height, len(d.coordinates) - d.held
        self.count, self.width = d.count, d.count + len(d.parameters)
        self._first = np.array([coordinate.generator for coordinate in d.coordinates])
        self._is_angle = np.array([coordinate.is_angle for coordinate in d.coordinates])
        self._cosines = self._first[self._is_angle]
        self._roots = np.array([coordinate.root for coordinate in d.coordinates])
        self._own = np.flatnonzero(self._roots[: len(self._roots) - d.switches.height] == 0)
        self._blocks: dict[range, tuple[Terms, Indices]] = {}
        self.positive = self._first[[coordinate.is_positive for coordinate in d.coordinates]]
        flags = self._first[len(self._first) - d.switches.height :]
        self.switches = Switches.by_sign(d.switches, flags)
        self.is_dispatched = d.held > d.switches.height
        by_flag = {each.flag: each for each in limiters}
        names = [each.name for each in d.coordinates[len(d.coordinates) - len(flags) :]]
        self.limiters = {k: by_flag[name] for k, name in enumerate(names) if name}
        self._always_on = {each.flag for each in limiters if each.is_on and not each.is_followed}
        self._holds = holds

    def flags_on(self, state: State) -> frozenset[int]:
        """Return the numbers of the switches that belong to limiters, and are 1."""
        flags = state.point[len(state.point) - len(self.switches) :]
        return frozenset(k for k in self.limiters if flags[k] > 0.5)

    def active_limiters(self, state: State) -> tuple[str, ...]:
        return tuple(hold.label for hold in self._in_force(state) if hold.label)

    def moving(self, state: State) -> list[int]:
        """Return the places of the states that no limiter holds."""
        held = {name for hold in self._in_force(state) for name in hold.states}
        return [k for k in range(self.order) if self.dynamics.coordinates[k].name not in held]

    def _in_force(self, state: State) -> list[Hold]:
        flags = self._always_on | {self.limiters[k].flag for k in self.flags_on(state)}
        return [hold for hold in self._holds if hold.is_in_force(flags)]

    @cached_property
    def equilibrium(self) -> Terms:
        """The equations in z of an equilibrium."""
        rows = self.dynamics.rows
        if self.dynamics.at_origin:
            pins = Terms.of([(1.0, (k,))] for k in range(self.order))
            rows = pins.over(rows.select(range(self.order, rows.height)))
        circles = ([(1.0, (k, k)), (1.0, (k + 1, k + 1)), (-1.0, ())] for k in self._cosines)
        return rows.over(Terms.of(circles))

    @cached_property
    def system(self) -> System:
        return System(self.equilibrium, self.width)

    def linearised(self, block: range) -> tuple[Terms, Indices]:
        """Return a diagonal block of the Jacobian by coordinates, as terms and their columns."""
        if block not in self._blocks:
            terms, columns = self._slopes
            ends = np.array([terms.rows, columns])
            kept = ((ends >= block.start) & (ends < block.stop)).all(axis=0)
            rows, columns = ends[:, kept] - block.start
            inner = Terms(len(block), rows, terms.coefficients[kept], terms.factors[:, kept])
            self._blocks[block] = inner, columns
        return self._blocks[block]

    def jacobian(self, state: State, block: range, shift: complex = 0) -> Any:
        """Return a block of the Jacobian less `shift` times the masses; sparse if it is large."""
        (terms, columns), z, n = self.linearised(block), self.generators(state), len(block)
        rows, values = terms.rows, terms.coefficients * np.append(z, 1)[terms.factors].prod(axis=0)
        if shift:
            rows, columns = (np.append(k, np.arange(self.order)) for k in (rows, columns))
            values = np.append(values, -shift * self.dynamics.masses(z))
        if n > _DENSE:
            from scipy.sparse import csc_array

            return csc_array((values, (rows, columns)), shape=(n, n))
        matrix = np.zeros((n, n), values.dtype)
        np.add.at(matrix, (rows, columns), values)
        return matrix

    def state_matrix(self, state: State) -> Array | None:
        """Return the A of dx/dt = A x for the `moving` states, unless the model is singular."""
        jacobian, n = self.jacobian(state, range(self.size)), self.order
        left = jacobian[:, :n] if self.size <= _DENSE else jacobian[:, :n].toarray()
        if (response := solved(jacobian[n:, n:], left[n:])) is None:
            return None
        masses = self.dynamics.masses(self.generators(state))
        with np.errstate(all="ignore"):
            matrix: Array = (left[:n] - jacobian[:n, n:] @ response) / masses[:, None]
        if len(moving := self.moving(state)) < n:
            matrix = matrix[np.ix_(moving, moving)]
        return matrix if np.isfinite(matrix).all() else None

    def eigenvalues(self, state: State) -> Array:
        """Return the eigenvalues, rightmost first, or none where the model is singular."""
        if (matrix := self.state_matrix(state)) is None:
            return np.array([], complex)
        return np.sort_complex(np.linalg.eigvals(matrix))[::-1]

    def is_stable(self, state: State) -> bool:
        values = self.eigenvalues(state)
        return bool(len(values)) and not not_stable(values).any()

    def distance(self, first: Array, second: Array) -> Array:
        """Return the gap in each coordinate, with angles taken round the circle."""
        gap = first - second
        return abs(np.where(self._is_angle, (gap + np.pi) % (2 * np.pi) - np.pi, gap))

    def start(self, guess: Mapping[str, float], parameters: Array) -> State:
        """Complete a guess: roots follow from the rest, and other unknowns begin at 0 or 1."""
        dynamics, derived = self.dynamics, np.flatnonzero(self._roots)
        point = np.array([guess.get(c.name, c.is_positive) for c in dynamics.coordinates], float)
        state, orders = State(point, parameters), self._roots[derived]
        rows, columns, _, _ = dynamics.rows.partials
        for _ in range(len(derived) + 1):  # Each may depend on those before it.
            z, before = self.generators(state), point.copy()
            point[len(point) - len(self.switches) :] = dynamics.switches(z) > 0
            # Such a row is unknown^order * bottom - top.
            slopes = dynamics.rows.slopes(z) * (columns == self._first[rows])
            steps = orders * before[derived] ** (orders - 1)
            with np.errstate(all="ignore"):
                bottoms = sums(rows, slopes, len(point))[derived] / steps
                powers = before[derived] ** orders - dynamics.rows(z)[derived] / bottoms
                values = np.where(orders > 1, abs(powers) ** (1 / orders), powers)
            point[derived] = np.where(
                np.isfinite(values) & ((orders == 1) | (values > 0)), values, 1
            )
            if np.allclose(point, before, TOLERANCE, TOLERANCE):
                break
        return state

    def newton(self, state: State) -> State | None:
        """Return a nearby equilibrium, if the iteration finds one that the model admits."""
        z: Floats | None = self.generators(state)
        for _ in range(len(self.switches) + 1):
            z = z if z is None else newton(self.system, z, _MAX_ITERATIONS, move=self._moved).zero
            if z is None or (z[self.positive] <= 0).any():
                break
            modes = self.switches.modes_in(z)
            if not len(due := self.switches.due(z, modes)):
                return self.state(z)
            z = self.switches.flagged(z, self.switches.after(due, modes))
        return None

    def line(self, state: State, target: Array, run: Run) -> "Line":
        """Follow an equilibrium along a straight line of parameters, to `target` or its end."""
        origin, z = state.parameters, np.append(self.generators(state), 0)
        pins = Terms.of(
            [(1.0, (self.count + k,)), (-start, ()), (-rate, (self.width,))]
            for k, (start, rate) in enumerate(zip(origin, target - origin, strict=True))
        )
        equations = Piecewise(self.equilibrium.over(pins), len(z), self.switches, self.count)
        farthest = _ESCAPE * (1 + abs(z).max())

        def slacks(points: Array) -> Array:
            sizes = ((points[:, : self.count] / farthest) ** 2).sum(axis=1)
            return np.column_stack([points[:, self.positive], 1 - sizes])

        modes = self.switches.modes_in(z)
        course = piecewise_ray(equations, z, modes, 1.0, run, slacks, crossings=False)
        endings: dict[int, Ending] = {REACH: "reach", RISING: "fold", -1: "lost"}
        if course.switch in self.limiters and course.outcome is not Outcome.HUNTS:
            return Line(self, origin, target, course.legs, "limit", course.switch)
        return Line(self, origin, target, course.legs, endings.get(course.guard, "degenerate"))

    def reach(self, state: State, target: Array, run: Run) -> State | None:
        """Return the branch's equilibrium at `target`, or None if the branch ends before it."""
        if np.array_equal(state.parameters, target):
            return state
        line = self.line(state, target, run)
        return line.at(1.0) if line.ending == "reach" else None

    def named(self, point: Array) -> dict[str, float]:
        """Return the model's own unknowns by name, with angles between -pi and pi."""
        wrapped = np.where(self._is_angle, np.angle(np.exp(1j * point)), point)
        return {self.dynamics.coordinates[k].name: float(wrapped[k]) for k in self._own}

    def state(self, z: Array) -> State:
        point = z[self._first]
        point[self._is_angle] = np.arctan2(z[self._cosines + 1], z[self._cosines])
        return State(point, z[self.count : self.width])

    def generators(self, state: State) -> Array:
        values = np.concatenate([np.zeros(self.count), state.parameters])
        values[self._first] = state.point
        angles = state.point[self._is_angle]
        values[self._cosines], values[self._cosines + 1] = np.cos(angles), np.sin(angles)
        return values

    @cached_property
    def _slopes(self) -> tuple[Terms, Indices]:
        """An angle moves its cosine by minus its sine, and its sine by its cosine."""
        rows, generators, coefficients, others = self.dynamics.rows.partials
        owners, partners = np.full((2, self.width), ONE)
        owners[self._first], cosines = np.arange(len(self._first)), self._cosines
        owners[cosines + 1] = owners[cosines]
        partners[cosines], partners[cosines + 1] = cosines + 1, cosines
        signed = np.where(np.isin(generators, cosines), -coefficients, coefficients)
        factors = np.vstack([others, partners[generators]])
        return Terms(len(self._first), rows, signed, factors), owners[generators]

    def _moved(self, z: Array, step: Array) -> Array:
        """Take a step in which each angle stays on its circle."""
        moved, k = z + step, self._cosines
        angles = np.arctan2(z[k + 1], z[k]) + z[k] * step[k + 1] - z[k + 1] * step[k]
        moved[k], moved[k + 1] = np.cos(angles), np.sin(angles)
        return moved


class Corner(NamedTuple):
    """A share of a line at which a limiter's `switch` is thrown, with the state in both modes."""

    share: float
    switch: int
    before: State
    after: State


@dataclass(frozen=True)
class Line:
    """A branch over a segment of parameters, with a leg for each setting of the switches.

    It ends at a "limit" if no equilibrium lies beyond in either mode of the limiter `switch`.
    """

    model: FloatDynamics
    origin: Floats
    target: Floats
    legs: list[Path]
    ending: Ending
    switch: int = -1

    @cached_property
    def corners(self) -> list[Corner]:
        model, corners = self.model, []
        for leg, following in pairwise(self.legs):
            old, new = (model.switches.modes_in(each.last.z) for each in (leg, following))
            for switch in np.flatnonzero(old != new).tolist():
                if switch in model.limiters:
                    sides = (model.state(model.switches.flagged(leg.last.z, m)) for m in (old, new))
                    corners.append(Corner(float(leg.last.z[-1]), switch, *sides))
        return corners

    @property
    def done(self) -> float:
        """The share of the segment over which the branch exists."""
        return 1.0 if self.ending == "reach" else float(self.legs[-1].last.z[-1])

    def at(self, share: float) -> State:
        leg = next((leg for leg in self.legs if leg.last.z[-1] >= share), self.legs[-1])
        point = self.model.state(leg.last.z if share == self.done else leg.at(share)).point
        place = self.origin + share * (self.target - self.origin)
        return State(point, self.target if share == 1 else place)


def solved(matrix: Any, right: Array) -> Array | None:
    """Solve with a dense or a sparse matrix, unless it is singular."""
    try:
        if isinstance(matrix, np.ndarray):
            return np.linalg.solve(matrix, right)
        from scipy.sparse.linalg import splu

        return np.asarray(splu(matrix).solve(right.astype(matrix.dtype)))
    except (np.linalg.LinAlgError, RuntimeError):
        return None
