"""A model in floating point: its eigenvalues, Newton's method, and following a branch."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq_mpoly
from numpy.typing import NDArray

from algpf.dynamics.equations import Dynamics
from algpf.numerics.linear import System
from algpf.numerics.newton import newton
from algpf.numerics.paths import REACH, ray
from algpf.numerics.terms import Terms
from algpf.runtime.numbers import to_fraction
from algpf.runtime.run import Run

Array = NDArray[Any]

_MAX_ITERATIONS = 50
_ESCAPE = 1e8  # times its first size, at which an equilibrium has gone to infinity


class State(NamedTuple):
    """Values of a model's coordinates and of its parameters."""

    point: Array
    parameters: Array


def _terms(polynomials: Iterable[fmpq_mpoly]) -> Terms:
    return Terms.of(
        [
            (to_fraction(c), tuple(k for k, e in enumerate(powers) for _ in range(e)))
            for powers, c in f.terms()
        ]
        for f in polynomials
    )


class FloatDynamics:
    """Evaluates a model at a `State`."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.order = dynamics.order
        self._rows, self._masses = (
            _terms(dynamics.rows.equations),
            _terms(dynamics.masses.equations),
        )
        self._divisors = _terms(dynamics.divisors.equations)
        self._first = np.array([coordinate.generator for coordinate in dynamics.coordinates])
        self._is_angle = np.array([coordinate.is_angle for coordinate in dynamics.coordinates])
        self._is_positive = np.array([c.is_positive for c in dynamics.coordinates])
        self._cosines = self._first[self._is_angle]
        self._count = len(dynamics.rows.variables)

    def residual(self, state: State) -> Array:
        return self._rows(self._generators(state))

    def masses(self, state: State) -> Array:
        return self._masses(self._generators(state))

    def divisors(self, state: State) -> Array:
        return self._divisors(self._generators(state))

    def jacobian(self, state: State) -> Array:
        """Return the derivatives of the rows by the coordinates."""
        values = self._generators(state)
        full, k = self._rows.jacobian(values), self._cosines
        full[:, k] = values[k] * full[:, k + 1] - values[k + 1] * full[:, k]
        return full[:, self._first]

    def eigenvalues(self, state: State) -> Array:
        """Return the eigenvalues, rightmost first, or none where the model is singular."""
        jacobian, n = self.jacobian(state), self.order
        try:
            response = np.linalg.solve(jacobian[n:, n:], jacobian[n:, :n])
            with np.errstate(all="ignore"):
                matrix = (jacobian[:n, :n] - jacobian[:n, n:] @ response) / self.masses(state)[
                    :, None
                ]
            return np.sort_complex(np.linalg.eigvals(matrix))[::-1]
        except np.linalg.LinAlgError:
            return np.array([], complex)

    def is_stable(self, state: State) -> bool:
        """Real parts within rounding of zero, as without damping, do not count as negative."""
        values = self.eigenvalues(state)
        return bool(len(values) and values[0].real < -1e-13 * abs(values).max())

    def distance(self, first: Array, second: Array) -> Array:
        """Return the gap in each coordinate, with angles taken round the circle."""
        gap = first - second
        return abs(np.where(self._is_angle, (gap + np.pi) % (2 * np.pi) - np.pi, gap))

    def start(self, guess: Mapping[str, float], parameters: Array) -> State:
        """Complete a guess: roots follow from the rest, and other unknowns begin at 0 or 1."""
        coordinates = self.dynamics.coordinates
        point = np.array(
            [guess.get(c.name, c.is_positive and not c.root) for c in coordinates], float
        )
        state = State(point, parameters)
        for k, coordinate in enumerate(coordinates):
            if coordinate.root:  # Its row is root^order * bottom - top.
                top = -self.residual(state)[k]
                point[k] = 1
                bottom = self.residual(state)[k] + top
                point[k] = abs(top / bottom) ** (1 / coordinate.root) if top and bottom else 1
        return state

    def newton(self, state: State) -> State | None:
        """Return a nearby equilibrium, if the iteration finds one that the model admits."""
        z = newton(self._system, self._generators(state), _MAX_ITERATIONS, move=self._moved).zero
        found = None if z is None else self._state(z, state.parameters)
        return found if found and (found.point[self._is_positive] > 0).all() else None

    def follow(self, state: State, target: Array, run: Run, longest: float = 1) -> Iterator[State]:
        """Yield equilibria along a straight line of parameters, until `target` or the branch ends.

        They are no more than the share `longest` of the way apart.
        """
        origin, direction, z = state.parameters, target - state.parameters, self._generators(state)
        pins = Terms.of(
            [(1.0, (self._count + k,)), (-start, ()), (-rate, (len(z),))]
            for k, (start, rate) in enumerate(zip(origin, direction, strict=True))
        )
        positive, farthest = self._first[self._is_positive], _ESCAPE * (1 + abs(z).max())

        def slacks(points: Array) -> Array:
            sizes = ((points[:, : self._count] / farthest) ** 2).sum(axis=1)
            return np.column_stack([points[:, positive], 1 - sizes])

        equations = self._equilibrium.over(pins)
        path = ray(equations, np.append(z, 0), self._count, 1.0, run, slacks, crossings=False)
        done = 1.0 if path.guard == REACH else path.last.z[-1]
        for share in np.arange(longest, done - longest / 8, longest):
            run.check()
            yield self._state(path.at(share), origin + share * direction)
        yield self._state(path.last.z, target if done == 1 else origin + done * direction)

    def reach(self, state: State, target: Array, run: Run) -> State | None:
        """Return the branch's equilibrium at `target`, or None if the branch ends before it."""
        if not np.array_equal(state.parameters, target):
            *_, state = self.follow(state, target, run)
        return state if np.array_equal(state.parameters, target) else None

    def named(self, point: Array) -> dict[str, float]:
        """Return the model's own unknowns by name, with angles between -pi and pi."""
        wrapped = np.where(self._is_angle, np.angle(np.exp(1j * point)), point)
        pairs = zip(self.dynamics.coordinates, wrapped, strict=True)
        return {coordinate.name: float(value) for coordinate, value in pairs if not coordinate.root}

    @cached_property
    def _equilibrium(self) -> Terms:
        return self._rows.over(_terms(self.dynamics.circles))

    @cached_property
    def _system(self) -> System:
        return System(self._equilibrium, self._count + len(self.dynamics.parameters))

    def _moved(self, z: Array, step: Array) -> Array:
        """Take a step in which each angle stays on its circle."""
        moved, k = z + step, self._cosines
        angles = np.arctan2(z[k + 1], z[k]) + z[k] * step[k + 1] - z[k + 1] * step[k]
        moved[k], moved[k + 1] = np.cos(angles), np.sin(angles)
        return moved

    def _state(self, z: Array, parameters: Array) -> State:
        point = z[self._first]
        point[self._is_angle] = np.arctan2(z[self._cosines + 1], z[self._cosines])
        return State(point, parameters)

    def _generators(self, state: State) -> Array:
        values = np.concatenate([np.zeros(self._count), state.parameters])
        values[self._first] = state.point
        angles = state.point[self._is_angle]
        values[self._cosines], values[self._cosines + 1] = np.cos(angles), np.sin(angles)
        return values
