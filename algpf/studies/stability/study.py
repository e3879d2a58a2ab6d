"""Small-signal stability: where in parameter space an equilibrium is stable."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from algpf.algebra.groebner.quotient import count_solutions
from algpf.algebra.polynomials.conversion import listed
from algpf.algebra.polynomials.parsing import shorten
from algpf.dynamics.boundaries import find_boundaries
from algpf.dynamics.classification import Inspector, Survey, survey_line, survey_plane
from algpf.dynamics.description import Description
from algpf.dynamics.equations import Dynamics, make_polynomial
from algpf.dynamics.equilibria import NotIsolatedError
from algpf.dynamics.findings import Equilibrium, Region
from algpf.dynamics.first_crossing import first_crossing
from algpf.dynamics.floating import FloatDynamics, State
from algpf.dynamics.hurwitz import constraint_determinant
from algpf.grid.model.parameters import Definitions, parse_definitions
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.interface import study
from algpf.runtime.numbers import exact, to_fmpq
from algpf.runtime.run import Run, RunOptions
from algpf.studies.stability.dynamic_model import (
    by_name,
    description_of,
    floats_by_name,
    moderate,
    numbers_by_name,
    with_new_parameters,
)
from algpf.studies.stability.result import Stability

METHODS = ("hurwitz", "eigenvector", "numerical")

# What the automatic choice takes to be within exact reach.
_MAX_STATES = 12
_MAX_NONLINEAR_EQUATIONS = 9
_MAX_EQUILIBRIA = 128
_MAX_EIGENVALUE_PAIRS = 600  # summed over all complex equilibria
_NUMERICAL_REACH = 100

Ranges = dict[str, tuple[Fraction, Fraction]]


@study(*METHODS)
def stability(
    model: Any,
    params: Iterable[Any] = (),
    *,
    set: Mapping[Any, Any] | None = None,
    define: Definitions = None,
    ranges: Mapping[Any, Sequence[Any]] | None = None,
    range: Mapping[Any, Sequence[Any]] | None = None,
    branch: Mapping[Any, Any] | None = None,
    method: str | None = None,
    **options: Unpack[RunOptions],
) -> Stability:
    """Return the stability boundaries of a model in `params`, and which regions are stable.

    model: A TOML file, a DynamicModel or a square matrix.
    params: The free parameters. Without any, the result lists the equilibria at the model's values.
    set: New values of the model's parameters.
    ranges: The interval of each parameter to classify, as in {"r": (0, 30)}.
    range: Another name of `ranges`.
    branch: Rough values of unknowns at the equilibrium to follow.
    method: hurwitz, eigenvector or numerical. By default hurwitz, where that is within reach.
    """
    run = Run(**options)
    if ranges is not None and range is not None:
        raise InputError("stability() takes ranges or range, which mean the same, but not both.")
    names = tuple(map(str, listed(params)))
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"--param {shorten(repeated[0])} is given twice.")
    settings = numbers_by_name(set, "--set")
    new = {each.name: each.rates for each in parse_definitions(define)}
    moved = [name for rates in new.values() for name, _ in rates]
    description = description_of(model, [n for n in (*names, *settings) if n not in new] + moved)
    if new:
        description, settings = with_new_parameters(description, new, names, settings)
    job = _Study(description, names, settings, floats_by_name(branch, "--branch"), run)
    box = _checked_ranges(range if ranges is None else ranges, names)
    if method == "numerical":
        return job.numerically(box)
    try:
        job.require_exact_reach(is_forced=run.force or method is not None)
        return job.exactly(box, method or "hurwitz")
    except LimitError as error:
        run.check()
        if method is not None or len(names) > 1:
            raise
        reason = str(error).partition(". ")[0].rstrip(".")
    result = job.numerically(box)
    return replace(result, notes=(f"{reason}, so one branch was followed.", *result.notes))


@dataclass
class _Study:
    description: Description
    names: tuple[str, ...]
    settings: dict[str, Fraction]
    chosen: dict[str, float]
    run: Run

    def __post_init__(self) -> None:
        self.values = {**self.description.values, **self.settings}
        for name in self.names:
            moderate(self.values.get(name, Fraction(0)), f"the value of {name}")
        self.dynamics = make_polynomial(self.description, self.names, self.values)
        self.model = FloatDynamics(self.dynamics)
        self.notes = list(self.dynamics.notes)
        replace(self.description, branch=self.chosen)  # Checks the names.

    @property
    def has_branch(self) -> bool:
        return bool(self.chosen or self.description.branch)

    def require_exact_reach(self, is_forced: bool) -> None:
        dynamics, advice = self.dynamics, "Use --method numerical with one parameter, or --force."
        if not is_forced and not _is_small(dynamics):
            raise LimitError(f"{dynamics.label} is too large for exact analysis. {advice}")
        constraint_determinant(dynamics, self.run)
        count = count_solutions(dynamics.equilibrium, self.run)
        if count is None:
            raise NotIsolatedError(dynamics.label)
        pairs = count * math.comb(dynamics.order, 2) * len(self.names) ** 2
        if (pairs > _MAX_EIGENVALUE_PAIRS or count > _MAX_EQUILIBRIA) and not is_forced:
            raise LimitError(
                f"{dynamics.label} has {count} complex equilibria, too many for exact analysis. "
                f"{advice}"
            )

    def exactly(self, ranges: Ranges, method: str) -> Stability:
        inspector = Inspector(self.model, self.names, self.start, self.run)
        if not self.names:
            found = tuple(inspector.equilibria(()))
            stable = any(one.stable and (one.on_branch or not self.has_branch) for one in found)
            count = sum(one.stable for one in found)
            result = self.result(method, Assurance.PROBABILISTIC)
            return replace(result, equilibria=found, stable=stable, stable_equilibria=count)
        boundaries = find_boundaries(self.dynamics, self.run, method == "eigenvector")
        self.notes += boundaries.notes
        survey = Survey([], [], [])
        if len(self.names) == 2:
            ranges = {name: ranges.get(name) or self.default_range(name) for name in self.names}
        window = [(to_fmpq(low), to_fmpq(high)) for low, high in ranges.values()]
        if len(self.names) == 1:
            survey = survey_line(inspector, boundaries, window[0] if window else None)
        elif len(self.names) == 2:
            survey = survey_plane(inspector, boundaries, window)
        else:
            self.notes.append("Regions are classified only for one or two parameters.")
        if not survey.is_complete:
            self.notes.append(
                "The polynomials and the verdicts are exact, but the regions were found on "
                "a grid of lines, which can miss a very small one. --force finds them all."
            )
        assurance = Assurance.PROBABILISTIC if survey.is_complete else Assurance.NUMERICAL
        return replace(
            self.result(method, assurance, survey),
            real_crossing=boundaries.polynomial("real"),
            hopf=boundaries.polynomial("hopf"),
            singularity_induced=boundaries.polynomial("singular")
            if self.dynamics.has_constraints
            else None,
            degenerate=boundaries.polynomial("degenerate"),
            range={name: (float(low), float(high)) for name, (low, high) in ranges.items()},
        )

    def numerically(self, ranges: Ranges) -> Stability:
        if len(self.names) > 1:
            raise InputError("--method numerical follows one parameter. Fix the others with --set.")
        if self.description.at_origin:
            self.chosen = dict.fromkeys(self.description.derivatives, 0.0)
        if not self.has_branch and _is_small(self.dynamics):
            stable = [one for one in self.equilibria_at_values() if one.stable]
            self.chosen = stable[0].values if stable else {}
        if not self.has_branch:
            raise self.description.error(
                "the numerical method needs an equilibrium to start from. Give rough values of the "
                "unknowns in [branch] or with --branch."
            )
        start = self.start
        if not self.names:
            found = (self.equilibrium(start),) if start else ()
            result = self.result("numerical", Assurance.NUMERICAL)
            return replace(result, equilibria=found, stable=any(one.stable for one in found))
        if start is None:
            raise self.description.error("the chosen branch ends before the values of --set.")
        (name,), here = self.names, float(start.parameters[0])
        reach = _NUMERICAL_REACH * (abs(here) or 1)
        low, high = map(float, ranges.get(name, (here - reach, here + reach)))
        if not low <= here <= high:
            raise InputError(
                f"--range of {name} must hold its value, {here:g}. Move it with --set."
            )
        below, above = (
            first_crossing(self.model, name, start, end, self.run) for end in (low, high)
        )
        bounds = below.at[name] if below else low, above.at[name] if above else high
        is_stable = self.model.is_stable(start)
        region = Region(
            {name: self.values[name]},
            {name: bounds},
            is_stable,
            None,
            None,
            "stable" if is_stable else "unstable",
        )
        survey = Survey([region], [one for one in (below, above) if one], [])
        return replace(
            self.result("numerical", Assurance.NUMERICAL, survey), range={name: (low, high)}
        )

    def result(self, method: str, assurance: Assurance, survey: Survey | None = None) -> Stability:
        start = self.start
        return Stability(
            method=method,
            seed=self.run.seed,
            assurance=assurance,
            notes=tuple(self.notes),
            model=self.description.label,
            params=self.names,
            values=self.values,
            branch=self.model.named(start.point) if start else None,
            regions=tuple(survey.regions if survey else ()),
            crossings=tuple(survey.crossings if survey else ()),
            cells=tuple(survey.cells if survey else ()),
        )

    def equilibrium(self, state: State) -> Equilibrium:
        eigenvalues = tuple(self.model.eigenvalues(state).tolist())
        return Equilibrium(
            self.model.named(state.point), self.model.is_stable(state), eigenvalues, True
        )

    def default_range(self, name: str) -> tuple[Fraction, Fraction]:
        value = self.values.get(name)
        if not value:
            return Fraction(-5), Fraction(5)
        return min(Fraction(0), 3 * value), max(Fraction(0), 3 * value)

    def equilibria_at_values(self) -> list[Equilibrium]:
        point = [to_fmpq(value) for value in self.base()]
        return Inspector(self.model, self.names, None, self.run).equilibria(point)

    def base(self) -> list[Fraction]:
        for name in self.names:
            if name not in self.values:
                raise self.description.error(
                    f"following a branch needs a value of {shorten(name)} to start from. "
                    "Give one in [values] or with --set."
                )
        return [self.values[name] for name in self.names]

    @cached_property
    def start(self) -> State | None:
        """The equilibrium of the chosen branch at the study's values."""
        if not self.has_branch:
            return None
        parameters = np.array([float(value) for value in self.base()])
        own = self.description.values
        moved = tuple(
            name for name, value in self.settings.items() if own.get(name, value) != value
        )
        guess = self.chosen or dict(self.description.branch)
        if moved and not self.chosen:
            # The model's own branch belongs to its own values, so follow it from there.
            earlier = replace(
                self, names=moved, settings={n: v for n, v in self.settings.items() if n not in own}
            )
            target = np.array([float(moderate(self.settings[name], "--set")) for name in moved])
            end = earlier.start and earlier.model.reach(earlier.start, target, self.run)
            if end is None:
                self.notes.append("The model's own branch ends before the values of --set.")
                return None
            guess = earlier.model.named(end.point)
        return self.nearest(guess, parameters)

    def nearest(self, guess: dict[str, float], parameters: Any) -> State:
        angles = [name for name in self.description.unknowns if name in self.description.angles]
        present = {
            coordinate.name for coordinate in self.dynamics.coordinates if not coordinate.root
        }
        if angles and angles[0] not in present:
            reference = guess.get(angles[0], 0.0)
            guess = {name: value - reference * (name in angles) for name, value in guess.items()}
        wanted = self.model.start(guess, parameters)
        is_whole, is_small = present <= guess.keys(), _is_small(self.dynamics)
        if (is_whole or not is_small) and (state := self.model.newton(wanted)):
            return state
        given = [coordinate.name in guess for coordinate in self.dynamics.coordinates]
        candidates = self.equilibria_at_values() if is_small else []
        if not candidates:
            raise self.description.error("no equilibrium was found near the chosen branch.")
        states = (self.model.start(one.values, parameters) for one in candidates)
        return min(states, key=lambda s: self.model.distance(s.point, wanted.point)[given].sum())


def _is_small(dynamics: Dynamics) -> bool:
    count = len(dynamics.rows.variables)
    if dynamics.order > _MAX_STATES or len(dynamics.coordinates) > 3 * _MAX_STATES:
        return False
    degrees = [
        max((sum(m[:count]) for m in f.monoms()), default=0) for f in dynamics.rows.equations
    ]
    return sum(degree > 1 for degree in degrees) + len(dynamics.circles) <= _MAX_NONLINEAR_EQUATIONS


def _checked_ranges(ranges: Any, names: Sequence[str]) -> Ranges:
    checked = {}
    for name, ends in by_name(ranges, "ranges").items():
        place = f"--range {shorten(name)}"
        if name not in names:
            raise InputError(f"{place}: this is not one of the free parameters.")
        values = [moderate(exact(end, place), place) for end in listed(ends)]
        if len(values) != 2 or not float(values[0]) < float(values[1]):
            raise InputError(f"{place}: give a lower end and a greater upper end, as in r=0:30.")
        checked[name] = values[0], values[1]
    return checked
