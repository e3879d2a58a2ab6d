"""The equations of a crossing: an equilibrium, with an eigenvector that makes it critical.

They have one equation more than the equilibrium has unknowns of its own. So with one parameter they
fix a point, and with two they are a curve. They stay sparse, since no state matrix is formed.
"""

from dataclasses import dataclass, replace

import numpy as np

from algpf.dynamics.findings import Kind
from algpf.dynamics.floating import Array, FloatDynamics, State, solved
from algpf.dynamics.modes import slant
from algpf.numerics.linear import System
from algpf.numerics.newton import newton
from algpf.numerics.series import Point
from algpf.numerics.terms import ONE, Floats, Indices, Terms, scattered
from algpf.numerics.tubes import Box, Prover
from algpf.runtime.run import Run

NEGLIGIBLE = 1e-8
"""The error that unfolded equations may have."""

_NUDGE = 1 + 1e-10  # keeps inverse iteration off an exactly singular matrix
_MOST_ENCLOSED = 20_000  # unknowns; the interval test costs their square


@dataclass(frozen=True)
class Condition:
    """Equations in the model's z and further unknowns, with a point at or near a zero.

    For a pair of eigenvalues the last unknown is the frequency. If the equations are `unfolded`,
    it is an error that they allow, and they mean something only where that is negligible.
    """

    kind: Kind
    terms: Terms
    z: Floats
    unfolded: bool = False

    @property
    def frequency(self) -> float | None:
        return abs(float(self.z[-1])) if self.kind in ("hopf", "damping") else None

    def solved(self, pins: Terms) -> "Condition | None":
        """Return the condition at a nearby zero. `pins` leave the parameters one freedom."""
        z = newton(System(self.terms.over(pins), len(self.z)), self.z).zero
        if z is None or (self.unfolded and abs(z[-1]) > NEGLIGIBLE):
            return None
        return replace(self, z=z)

    def enclosed(self, pins: Terms, run: Run) -> Box | None:
        """Prove that a small box holds a zero, as a tube along an unknown that nothing uses."""
        if self.unfolded or len(self.z) > _MOST_ENCLOSED:
            return None
        z = np.append(self.z, 0.0)
        prover = Prover(self.terms.over(pins), 1 / (1 + abs(z)), lambda band: band, run)
        return prover.crossing(Point(z, np.eye(1, len(z), len(self.z))[0]), 0.0)


def pair(model: FloatDynamics, state: State, near: complex, ratio: float) -> Condition | None:
    """The eigenvalue w (j - slant) of a damping ratio, with the eigenvector u + j v."""
    block, masses = range(model.size), model.dynamics.masses
    if (vector := _null_vector(model, state, block, near)) is None:
        return None
    u, v, w = (model.width + model.size * k for k in range(3))
    slopes, columns = model.linearised(block)
    leaning = replace(masses, coefficients=masses.coefficients * slant(ratio))

    def rows(own: int, other: int, turned: Terms) -> Terms:
        parts = [_times(turned, other + masses.rows, w)]
        parts += [_times(leaning, own + masses.rows, w)] if ratio else []
        return _times(slopes, own + columns).plus(*parts)

    largest = int(abs(vector[: model.order]).argmax())
    vector = vector / vector[largest] * abs(vector[largest]) / np.linalg.norm(vector[: model.order])
    states = np.arange(model.order)
    fixed = _unit_length(np.append(u + states, v + states)), Terms.of([[(1.0, (v + largest,))]])
    terms = model.equilibrium.over(rows(u, v, masses), rows(v, u, -masses), *fixed)
    z = np.concatenate([model.generators(state), vector.real, vector.imag, [near.imag]])
    return Condition("damping" if ratio else "hopf", terms, z)


def singularity(
    model: FloatDynamics, state: State, kind: Kind, near: float = 0
) -> Condition | None:
    """A null vector: of the linearisation, of its constraints, or of all the equations."""
    first = model.order if kind == "singular" else 0
    block = range(first, len(state.point) if kind == "loadability" else model.size)
    if not block or (vector := _null_vector(model, state, block, near)) is None:
        return None
    slopes, columns = model.linearised(block)
    length = _unit_length(model.width + np.arange(len(block)))
    terms = model.equilibrium.over(_times(slopes, model.width + columns), length)
    return Condition(kind, terms, np.append(model.generators(state), vector))


def branching(model: FloatDynamics, state: State, near: float = 0) -> Condition | None:
    """A zero eigenvalue where two branches cross, as symmetry makes them do along a whole curve.

    The equations of a fold are singular there. So the equilibrium is kept from moving along the
    first null vector, and may err along it instead. By the symmetry, that error stays zero.
    """
    if (fold := singularity(model, state, "real", near)) is None:
        return None
    vector, places = fold.z[model.width :], np.arange(model.size)
    error = Terms.products(model.size, places, vector, np.full(model.size, len(fold.z)))
    z, step = fold.z[: model.width], np.pad(vector, (0, len(state.point) - model.size))
    ahead, behind = (model.generators(state._replace(point=state.point + s)) for s in (step, -step))
    normal = (ahead - behind).tolist()
    held = Terms.of([[*((c, (k,)) for k, c in enumerate(normal)), (-float(z @ normal), ())]])
    return Condition("real", fold.terms.plus(error).over(held), np.append(fold.z, 0), unfolded=True)


def level(model: FloatDynamics, state: State, kind: Kind, quantity: Terms) -> Condition:
    """A quantity that is zero."""
    return Condition(kind, model.equilibrium.over(quantity), model.generators(state))


def mode_change(model: FloatDynamics, state: State, switch: int) -> Condition:
    """A limiter's signal on its limit."""
    return level(model, state, "limit", model.dynamics.switches.select([switch]))


def _null_vector(model: FloatDynamics, state: State, block: range, near: complex) -> Array | None:
    matrix, vector = model.jacobian(state, block, near * _NUDGE), scattered(len(block))
    for _ in range(2):
        if (found := solved(matrix, vector)) is None:
            return None
        vector = found / np.linalg.norm(found)
    return vector


def _times(terms: Terms, *variables: Indices | int) -> Terms:
    """Multiply each term by variables. Padding goes last, where it costs no further unknown."""
    for each in variables:
        terms = terms.times(each)
    order = (terms.factors == ONE).argsort(axis=0, kind="stable")
    return replace(terms, factors=np.take_along_axis(terms.factors, order, axis=0))


def _unit_length(columns: Indices) -> Terms:
    return Terms.of([[*((1.0, (k, k)) for k in columns.tolist()), (-1.0, ())]])
