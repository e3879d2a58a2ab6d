"""A model at a study's values, and the equilibrium of its chosen branch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from algpf.algebra.polynomials.parsing import shorten
from algpf.dynamics.classification import Inspector
from algpf.dynamics.description import Description
from algpf.dynamics.equations import Dynamics, make_polynomial
from algpf.dynamics.floating import FloatDynamics, State
from algpf.dynamics.sparse import make_sparse
from algpf.dynamics.strata import stratify
from algpf.numerics.terms import Floats
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import to_fmpq
from algpf.runtime.run import Run
from algpf.studies.stability.dynamic_model import moderate

# What the automatic choice takes to be within exact reach.
_MAX_STATES = 12
_MAX_NONLINEAR_EQUATIONS = 9


class Branch(NamedTuple):
    """An equilibrium, and the model in floating point that follows it."""

    model: FloatDynamics
    state: State


@dataclass
class Problem:
    """`names` are free. A model on a network can be `sparse`, which only numerical work takes."""

    description: Description
    names: tuple[str, ...]
    settings: dict[str, Fraction]
    chosen: dict[str, float]
    run: Run
    sparse: bool = False

    def __post_init__(self) -> None:
        self.values = {**self.description.values, **self.settings}
        for name in self.names:
            moderate(self.values.get(name, Fraction(0)), f"the value of {name}")
        self.notes: list[str] = []
        replace(self.description, branch=self.chosen)  # Checks the names.

    @property
    def has_branch(self) -> bool:
        return bool(self.chosen or self.description.branch)

    @cached_property
    def dynamics(self) -> Dynamics:
        return make_polynomial(self.description, self.names, self.values)

    @cached_property
    def model(self) -> FloatDynamics:
        if self.sparse:
            dynamics = make_sparse(self.description, self.names, self.values)
            return FloatDynamics(dynamics, self.description.limiters, self.description.holds)
        held = self.description.with_modes_held()
        return FloatDynamics(self.dynamics, held.limiters, held.holds)

    @cached_property
    def strata(self) -> list[Dynamics]:
        strata, notes = stratify(self.dynamics, self.run)
        self.notes += notes
        return strata

    @cached_property
    def is_small(self) -> bool:
        model = self.description
        # Two states may yet go as references.
        if len(model.derivatives) > _MAX_STATES + 2 or model.clipped or model.set_points:
            return False
        if len(model.algebraic) > 3 * _MAX_STATES:
            return False
        dynamics, count = self.dynamics, len(self.dynamics.rows.variables)
        if dynamics.order > _MAX_STATES or len(dynamics.coordinates) > 3 * _MAX_STATES:
            return False
        nonlinear = (any(sum(m[:count]) > 1 for m in f.monoms()) for f in dynamics.rows.equations)
        return sum(nonlinear) + len(dynamics.circles) <= _MAX_NONLINEAR_EQUATIONS

    def inspector(self, branch: Branch | None) -> Inspector:
        model, state = branch or (FloatDynamics(self.dynamics), None)
        return Inspector(self.strata, model, self.names, state, self.run)

    def base(self) -> Sequence[Fraction]:
        for name in self.names:
            if name not in self.values:
                raise self.description.error(
                    f"following a branch needs a value of {shorten(name)} to start from. "
                    "Give one in [values] or with --set."
                )
        return [self.values[name] for name in self.names]

    def equilibria(self) -> list[Branch]:
        """Return all real equilibria at the study's values."""
        point = [to_fmpq(value) for value in self.base()]
        return [Branch(*each) for each in self.inspector(None).states(point)]

    @cached_property
    def branch(self) -> Branch | None:
        """The equilibrium of the chosen branch at the study's values."""
        if not self.has_branch:
            return None
        parameters, own = np.array(self.base(), float), self.description.values
        moved = tuple(n for n, value in self.settings.items() if own.get(n, value) != value)
        guess = dict(self.description.branch)
        if self.chosen:
            return self._nearest(self.chosen if self.is_small else guess | self.chosen, parameters)
        if moved:
            # The model's own branch belongs to its own values, so follow it from there.
            others = {name: value for name, value in self.settings.items() if name not in own}
            target = np.array([moderate(self.settings[name], "--set") for name in moved], float)
            try:
                earlier = replace(self, names=moved, settings=others).branch
            except InputError:  # It may be singular there, as without damping.
                return self._nearest(guess, parameters)
            end = earlier and earlier.model.reach(earlier.state, target, self.run)
            if earlier is None or end is None:
                self.notes.append("The model's own branch ends before the values of --set.")
                return None
            guess = earlier.model.named(end.point)
        return self._nearest(guess, parameters)

    def _nearest(self, guess: dict[str, float], parameters: Floats) -> Branch:
        model, description = self.model, self.description
        angles = [name for name in description.unknowns if name in description.angles]
        present = model.named(np.zeros(len(model.dynamics.coordinates))).keys()
        if angles and angles[0] not in present:
            reference = guess.get(angles[0], 0.0)
            guess = {name: value - reference * (name in angles) for name, value in guess.items()}
        wanted = model.start(guess, parameters)
        is_whole = present <= guess.keys()
        is_searched = not (is_whole and self.sparse) and self.is_small
        is_direct = not is_searched or (is_whole and len(self.strata) == 1)
        if is_direct and (state := model.newton(wanted)):
            return Branch(model, state)
        if not (candidates := self.equilibria() if is_searched else []):
            advice = (
                " With set-points held and no damping, nothing fixes the common speed: start from "
                "some damping with --set, or add --dispatch."
            )
            cause = "no equilibrium was found near the chosen branch."
            raise description.error(cause + advice * self._is_undamped())
        given = [each.name in guess for each in candidates[0].model.dynamics.coordinates]

        def distance(each: Branch) -> float:
            point = each.model.start(guess, parameters).point
            return float(each.model.distance(each.state.point, point)[given].sum())

        best = min(candidates, key=distance)
        if not self.sparse:
            return best
        return Branch(model, model.start(best.model.named(best.state.point), parameters))

    def _is_undamped(self) -> bool:
        damping = [v for n, v in self.values.items() if n[0] == "D" and n[1:2].isdigit()]
        return self.sparse and bool(damping) and not any(damping)
