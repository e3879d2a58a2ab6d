"""A model in floating point: its eigenvalues, Newton's method, and following a branch."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq_mpoly
from numpy.typing import NDArray

from algpf.dynamics.equations import Dynamics
from algpf.numerics.terms import Terms
from algpf.runtime.numbers import to_fraction
from algpf.runtime.run import Run

Array = NDArray[Any]

_SMALLEST_STEP = 1e-12
_MAX_ITERATIONS = 50
_MAX_STEPS = 20_000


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

    def jacobians(self, state: State) -> tuple[Array, Array]:
        """Return the derivatives of the rows by the coordinates, and by the parameters."""
        values = self._generators(state)
        full, k = self._rows.jacobian(values), self._cosines
        full[:, k] = values[k] * full[:, k + 1] - values[k + 1] * full[:, k]
        return full[:, self._first], full[:, self._count :]

    def eigenvalues(self, state: State) -> Array:
        """Return the eigenvalues, rightmost first, or none where the model is singular."""
        jacobian, n = self.jacobians(state)[0], self.order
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

    def newton(self, state: State, must_contract: bool = False) -> State | None:
        """Return a nearby equilibrium, if the iteration finds one that the model admits."""
        previous = np.inf
        with np.errstate(all="ignore"):
            for _ in range(_MAX_ITERATIONS):
                step = residual = self.residual(state)
                try:
                    if residual.any():
                        step = np.linalg.solve(self.jacobians(state)[0], residual)
                except np.linalg.LinAlgError:
                    return None
                state = State(state.point - step, state.parameters)
                size = (abs(step) / (1 + abs(state.point))).max()
                if size <= 1e-9:
                    return state if (state.point[self._is_positive] > 0).all() else None
                if not size < previous / 4:
                    return None
                previous = size if must_contract else np.inf
        return None

    def follow(
        self, state: State, target: Array, run: Run, longest: float = 1, precision: float = 0
    ) -> Iterator[State]:
        """Yield equilibria along a straight line of parameters, until `target` or the branch ends.

        A step counts only if the tangents at both its ends predict it, which keeps the path from
        jumping to another branch. `longest` is the largest share of the way in one step,
        and a step below `precision` times the way to the nearer end means that the branch ends.
        """
        origin, direction = state.parameters, target - state.parameters
        done, step = 0.0, longest / 8
        tangent = self._tangent(state, direction)
        for _ in range(_MAX_STEPS):
            if done == 1 or step < max(_SMALLEST_STEP, precision * min(done, 1 - done)):
                return
            run.check()
            reach = min(done + step, 1.0)
            step = reach - done
            parameters = target if reach == 1 else origin + reach * direction
            found = self.newton(State(state.point + step * tangent, parameters), True)
            if found is not None:
                ahead, move = self._tangent(found, direction), found.point - state.point
                scale = 1 + abs(state.point) * ~self._is_angle
                error = max((abs(move - step * t) / scale).max() for t in (tangent, ahead))
                size = (abs(move) / scale).max()
                if error <= 0.2 * size + 1e-9 and size < 0.5:
                    # Aim below the error allowed, and slow down as the branch steepens to a fold.
                    growth = min(0.15 * size / error, 3) if error > 1e-9 else 3
                    steeper = abs(ahead).max() / (abs(tangent).max() or np.inf)
                    state, tangent, done = found, ahead, reach
                    step = min(step * growth / np.clip(steeper, 1, 1.5) ** 2, longest)
                    yield state
                    continue
            step /= 3

    def reach(self, state: State, target: Array, run: Run) -> State | None:
        """Return the branch's equilibrium at `target`, or None if the branch ends before it."""
        if not np.array_equal(state.parameters, target):
            state = [state, *self.follow(state, target, run, precision=1e-6)][-1]
        return state if np.array_equal(state.parameters, target) else None

    def named(self, point: Array) -> dict[str, float]:
        """Return the model's own unknowns by name, with angles between -pi and pi."""
        wrapped = np.where(self._is_angle, np.angle(np.exp(1j * point)), point)
        pairs = zip(self.dynamics.coordinates, wrapped, strict=True)
        return {coordinate.name: float(value) for coordinate, value in pairs if not coordinate.root}

    def _tangent(self, state: State, direction: Array) -> Array:
        by_point, by_parameters = self.jacobians(state)
        try:
            return np.linalg.solve(by_point, -by_parameters @ direction)
        except np.linalg.LinAlgError:
            return np.zeros(len(state.point))

    def _generators(self, state: State) -> Array:
        values = np.concatenate([np.zeros(self._count), state.parameters])
        values[self._first] = state.point
        angles = state.point[self._is_angle]
        values[self._cosines], values[self._cosines + 1] = np.cos(angles), np.sin(angles)
        return values
