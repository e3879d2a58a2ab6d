"""Small-signal stability: where in parameter space an equilibrium is stable."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, Unpack

import numpy as np

from algpf.algebra.groebner.quotient import count_solutions
from algpf.algebra.polynomials.conversion import listed
from algpf.algebra.polynomials.parsing import shorten
from algpf.dynamics.boundaries import find_boundaries
from algpf.dynamics.branch_line import survey_branch
from algpf.dynamics.branch_plane import survey_sheet
from algpf.dynamics.classification import survey_line, survey_plane
from algpf.dynamics.equilibria import NotIsolatedError
from algpf.dynamics.findings import Equilibrium, Mode, Survey
from algpf.dynamics.hurwitz import constraint_determinant
from algpf.dynamics.locus import locus_of
from algpf.dynamics.modes import modes_of
from algpf.dynamics.scanning import Scanner
from algpf.grid.model.parameters import Definitions, parse_definitions
from algpf.grid.model.units import in_units, unit_of
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.files import FilePath
from algpf.runtime.interface import study
from algpf.runtime.numbers import exact, to_fmpq
from algpf.runtime.run import Run, RunOptions
from algpf.studies.stability.cautions import cautions
from algpf.studies.stability.dynamic_model import (
    DynamicModel,
    as_model,
    by_name,
    description_of,
    floats_by_name,
    grid_of,
    moderate,
    with_new_parameters,
)
from algpf.studies.stability.grid_model import SHAFTS, GridModel, Moves
from algpf.studies.stability.problem import Branch, Problem
from algpf.studies.stability.result import Stability

METHODS = ("hurwitz", "eigenvector", "numerical")

# What the automatic choice takes to be within exact reach.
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
    dynamics: FilePath | None = None,
    leave_out: Iterable[str] = (),
    loads: str | None = None,
    dispatch: bool = False,
    scale_generation: bool = False,
    damping: float | None = None,
    shaft: str | None = None,
    **options: Unpack[RunOptions],
) -> Stability:
    """Return the stability boundaries of a model in `params`, and which regions are stable.

    model: A TOML file, a DynamicModel or a square matrix; or with `dynamics`, a case.
    params: The free parameters. Without any, the result lists the equilibria at the model's values.
    set: New values of the model's parameters.
    ranges: The interval of each parameter to classify, as in {"r": (0, 30)}.
    range: Another name of `ranges`.
    branch: Rough values of unknowns at the equilibrium to follow.
    method: hurwitz, eigenvector or numerical. By default hurwitz, where that is within reach.
    dynamics: A PSS/E DYR file with the machines of the case.
    leave_out: Models of that file to go without. "unknown" means all that algpf lacks.
    loads: impedance, current, power, or case for its own laws. With `dynamics`, impedance.
    dispatch: Solve the power flow again at each point, instead of holding the set-points.
    scale_generation: With `dispatch`, let lam multiply the active generation too.
    damping: Also find where a mode has this damping ratio, as in 0.05.
    shaft: torque, the default, or power, which divides a turbine's output by the speed as in PSS/E.

    >>> machine = algpf.DynamicModel(
    ...     {"delta": "omega", "omega": "P - 2*sin(delta) - omega/10"},
    ...     angles=["delta"],
    ...     values={"P": 1},
    ...     branch={"delta": 0.5},
    ... )
    >>> algpf.stability(machine).modes[0].damping
    0.037992
    >>> print(algpf.stability(machine, ["P"]).real_crossing)
    P^2 - 4
    """
    run = Run(**options)
    if ranges is not None and range is not None:
        raise InputError("stability() takes ranges or range, which mean the same, but not both.")
    names = tuple(map(str, listed(params)))
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"--param {shorten(repeated[0])} is given twice.")
    if dynamics is not None:
        if isinstance(model, DynamicModel) or str(model).lower().endswith(".toml"):
            raise InputError("--dynamics goes with a case. A model names its file as `dynamics`.")
        grid: GridModel | None = GridModel.of(model, {}, {}, dynamics, listed(leave_out))
    elif listed(leave_out):
        raise InputError("--leave-out needs --dynamics. A model has its own key `leave_out`.")
    else:
        grid = grid_of(model := as_model(model))
    network = grid.network if grid else None
    new = {each.name: each.rates for each in parse_definitions(define, network)}
    moved = [name for rates in new.values() for name, _ in rates]

    def read(name: str, value: object, place: str) -> Fraction:
        rates = new.get(name, [(name, Fraction(1))])
        return in_units(value, unit_of(rates, network.base_mva) if network else None, place)

    settings = {k: read(k, v, f"--set, {shorten(k)}") for k, v in by_name(set, "--set").items()}
    if grid:
        grid = grid.with_options(loads, shaft, dispatch, scale_generation)
        grid, settings = grid.retuned(settings)
    elif loads or shaft or dispatch or scale_generation:
        raise InputError(
            "--loads, --shaft, --dispatch and --scale-generation need a model on a network."
        )
    named = list(dict.fromkeys(n for n in (*names, *settings, *moved) if n not in new))
    description = grid.describe(named, [*names, *moved]) if grid else description_of(model, named)
    if new:
        description, settings = with_new_parameters(description, new, names, settings)
    problem = Problem(description, names, settings, floats_by_name(branch, "--branch"), run)
    box = _checked_ranges(range if ranges is None else ranges, names, read)
    if grid and grid.has_library_models and not run.force:
        method = method or "numerical"  # Their long set-points make even small exact jobs slow.
    problem, result = _answer(problem, grid is not None, box, method, _checked_damping(damping))
    return _on_network(result, problem, grid, new) if grid else result


def _answer(
    problem: Problem, is_sparse: bool, box: Ranges, method: str | None, damping: float | None
) -> tuple[Problem, Stability]:
    """Work exactly where that is asked for or within reach, and else follow one branch."""
    model, run, notes = problem.description, problem.run, list[str]()
    is_traced = damping is not None and bool(problem.names)
    if is_traced and method not in (None, "numerical"):
        raise InputError("--damping is traced along a branch, so it needs --method numerical.")
    if method is None and (is_traced or model.clipped or model.set_points):
        method = "numerical"
    if method != "numerical":
        held = replace(problem, description=model.with_modes_held())
        try:
            _require_exact_reach(held, is_forced=run.force or method is not None)
            return held, replace(_exactly(held, box, method or "hurwitz"), damping=damping)
        except LimitError as error:
            run.check()
            if method is not None or len(problem.names) > 1 + problem.has_branch:
                raise
            reason = str(error).partition(". ")[0].rstrip(".")
            notes.append(f"{reason}, so one branch was followed.")
    problem = replace(problem, sparse=is_sparse)
    result = _numerically(problem, box, damping)
    return problem, replace(result, notes=(*notes, *result.notes), damping=damping)


def _require_exact_reach(problem: Problem, is_forced: bool) -> None:
    label = problem.description.label
    advice = "Use --method numerical with a branch and at most two parameters, or --force."
    if not is_forced and not problem.is_small:
        raise LimitError(f"{label} is too large for exact analysis. {advice}")
    constraint_determinant(problem.dynamics, problem.run)
    count = count_solutions(problem.dynamics.equilibrium, problem.run)
    if count is None:
        raise NotIsolatedError(label)
    pairs = count * math.comb(problem.dynamics.order, 2) * len(problem.names) ** 2
    if (pairs > _MAX_EIGENVALUE_PAIRS or count > _MAX_EQUILIBRIA) and not is_forced:
        raise LimitError(
            f"{label} has {count} complex equilibria, too many for exact analysis. {advice}"
        )


def _exactly(problem: Problem, ranges: Ranges, method: str) -> Stability:
    inspector, names = problem.inspector(problem.branch), problem.names
    if not names:
        found = tuple(inspector.equilibria(()))
        stable = any(one.stable and (one.on_branch or not problem.has_branch) for one in found)
        result = _result(problem, method, Assurance.PROBABILISTIC, Survey())
        # Without a branch, the modes are those of the only stable equilibrium, or the only one.
        shown = [k for k, one in enumerate(found) if one.stable or len(found) == 1]
        if len(shown) == 1 and not problem.has_branch:
            result = replace(result, modes=_modes(problem.equilibria()[shown[0]]))
        count = sum(one.stable for one in found)
        return replace(result, equilibria=found, stable=stable, stable_equilibria=count)
    boundaries = find_boundaries(problem.strata, problem.run, method == "eigenvector")
    problem.notes += boundaries.notes
    if len(names) == 2:
        ranges = _rectangle(problem, ranges)
    window = [(to_fmpq(low), to_fmpq(high)) for low, high in ranges.values()]
    if len(names) == 1:
        survey = survey_line(inspector, boundaries, window[0] if window else None)
        survey = survey._replace(locus=locus_of(inspector, survey.regions))
    elif len(names) == 2:
        survey = survey_plane(inspector, boundaries, window)
    else:
        survey = Survey(notes=["Regions are classified only for one or two parameters."])
        if boundaries.factors["degenerate"]:
            problem.notes.append("Crossings that lie on the degenerate polynomial are not listed.")
    if not survey.is_complete:
        problem.notes.append(
            "The polynomials and the verdicts are exact, but the regions were found on "
            "a grid of lines, which can miss a very small one. --force finds them all."
        )
    assurance = Assurance.PROBABILISTIC if survey.is_complete else Assurance.NUMERICAL
    has_constraints = problem.dynamics.has_constraints
    return replace(
        _result(problem, method, assurance, survey),
        real_crossing=boundaries.polynomial("real"),
        hopf=boundaries.polynomial("hopf"),
        singularity_induced=boundaries.polynomial("singular") if has_constraints else None,
        degenerate=boundaries.polynomial("degenerate"),
        range={name: (float(low), float(high)) for name, (low, high) in ranges.items()},
    )


def _numerically(problem: Problem, ranges: Ranges, damping: float | None) -> Stability:
    description, names = problem.description, problem.names
    if len(names) > 2:
        raise InputError("--method numerical takes two parameters. Fix the others with --set.")
    if description.at_origin:
        problem.chosen = dict.fromkeys(description.derivatives, 0.0)
    if not problem.has_branch and problem.is_small:
        stable = [each for each in problem.equilibria() if each.model.is_stable(each.state)]
        problem.chosen = stable[0].model.named(stable[0].state.point) if stable else {}
    if not problem.has_branch:
        raise description.error(
            "the numerical method needs an equilibrium to start from. Give rough values of the "
            "unknowns in [branch] or with --branch."
        )
    if not names:
        result = _result(problem, "numerical", Assurance.NUMERICAL, Survey())
        found = (_equilibrium(result.branch, result.modes),) if result.branch else ()
        return replace(result, equilibria=found, stable=any(one.stable for one in found))
    if problem.branch is None:
        raise description.error("the chosen branch ends before the values of --set.")
    if len(names) == 2:
        ranges = _rectangle(problem, ranges)
    box = {}
    for name, value in zip(names, problem.base(), strict=True):
        reach = _NUMERICAL_REACH * (abs(value) or 1)
        low, high = ranges.get(name, (value - reach, value + reach))
        if not low <= value <= high:
            raise InputError(
                f"--range of {name} must hold its value, {float(value):g}. Move it with --set."
            )
        box[name] = float(low), float(high)
    model, state = problem.branch
    scanner = Scanner(model, names, state, damping, description.watched, problem.run)
    if len(names) == 1:
        survey = survey_branch(scanner, problem.values[names[0]], *box[names[0]])
    else:
        survey = survey_sheet(scanner, np.array([*box.values()]))
    assurance = Assurance.NUMERICAL if survey.is_complete else Assurance.PARTIAL
    return replace(_result(problem, "numerical", assurance, survey), range=box)


def _result(problem: Problem, method: str, assurance: Assurance, survey: Survey) -> Stability:
    branch = problem.branch
    modes = _modes(branch) if branch else ()
    if neutral := sum(mode.real == 0 for mode in modes):
        problem.notes.append(
            f"{neutral} mode(s) neither grow nor decay, which counts as not stable."
        )
    return Stability(
        method=method,
        seed=problem.run.seed,
        assurance=assurance,
        notes=(*problem.model.dynamics.notes, *problem.notes, *survey.notes),
        model=problem.description.label,
        params=problem.names,
        values=problem.values,
        branch=branch.model.named(branch.state.point) if branch else None,
        regions=tuple(survey.regions),
        crossings=tuple(survey.crossings),
        cells=tuple(survey.cells),
        modes=modes,
        active_limiters=branch.model.active_limiters(branch.state) if branch else (),
        limits=tuple(survey.limits),
        locus=tuple(survey.locus),
    )


def _on_network(result: Stability, problem: Problem, grid: GridModel, moves: Moves) -> Stability:
    """Add units, the loadability boundary, and warnings of limits."""
    description, notes = problem.description, list(result.notes)
    if result.branch and (description.watched or result.limits):
        places = [
            (dict(zip(result.params, map(float, problem.base()), strict=True)), result.branch)
        ]
        places += [(c.at, c.equilibrium) for c in result.crossings if c.on_branch and c.equilibrium]
        model = (problem if problem.sparse else replace(problem, sparse=True)).model
        notes += cautions(model, description.watched, places, result.limits)
    if grid.options.dispatch and any(" at " in label for label in result.active_limiters):
        notes.append(
            "--dispatch keeps to the power flow even beyond a limit, and holds the signal."
        )
    if grid.has_library_models:
        result = replace(result, shaft=grid.options.shaft)
        notes.append(f"The shaft is {result.shaft}: {SHAFTS[grid.options.shaft]}.")
    if len(result.params) in (1, 2):
        box = {name: result.range.get(name, (-math.inf, math.inf)) for name in result.params}
        given = {n: v for n, v in problem.values.items() if n in {*box, *problem.settings}}
        try:
            result = replace(result, loadability=grid.loadability(box, given, moves, problem.run))
        except (InputError, LimitError) as error:
            problem.run.check()
            notes.append(f"The loadability boundary is left out: {error}")
    units = {name: unit for name, unit in description.units if name in result.params}
    return replace(result, notes=tuple(notes), units=units | {"time": "s"})


def _equilibrium(values: dict[str, float], modes: Sequence[Mode]) -> Equilibrium:
    upper = np.array([complex(mode.real, mode.imag) for mode in modes])
    eigenvalues = np.sort_complex(np.append(upper, upper[upper.imag > 0].conj()))[::-1]
    is_stable = bool(modes) and all(mode.real < 0 for mode in modes)
    return Equilibrium(values, is_stable, tuple(eigenvalues.tolist()), True)


def _modes(branch: Branch) -> tuple[Mode, ...]:
    model, state = branch
    names = [model.dynamics.coordinates[k].name for k in model.moving(state)]
    return () if (matrix := model.state_matrix(state)) is None else modes_of(matrix, names)


def _rectangle(problem: Problem, ranges: Ranges) -> Ranges:
    def default(value: Fraction | None) -> tuple[Fraction, Fraction]:
        if not value:
            return Fraction(-5), Fraction(5)
        return min(Fraction(0), 3 * value), max(Fraction(0), 3 * value)

    return {name: ranges.get(name) or default(problem.values.get(name)) for name in problem.names}


def _checked_damping(damping: object) -> float | None:
    if damping is not None and not 0 < exact(damping, "--damping") < 1:
        raise InputError("--damping is a ratio between 0 and 1, such as 0.05 for 5%.")
    return None if damping is None else float(exact(damping, "--damping"))


def _checked_ranges(
    ranges: Any, names: Sequence[str], read: Callable[[str, object, str], Fraction]
) -> Ranges:
    checked = {}
    for name, ends in by_name(ranges, "ranges").items():
        place = f"--range {shorten(name)}"
        if name not in names:
            raise InputError(f"{place}: this is not one of the free parameters.")
        values = [moderate(read(name, end, place), place) for end in listed(ends)]
        if len(values) != 2 or not float(values[0]) < float(values[1]):
            raise InputError(f"{place}: give a lower end and a greater upper end, as in r=0:30.")
        checked[name] = values[0], values[1]
    return checked
