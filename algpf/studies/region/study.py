"""The secure region in many parameters: a formula, a polytope inside it, or a proved box."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from algpf.grid.cases import Case, Settings, as_grid
from algpf.grid.model.outages import Outage, OutageList, parse_outages, refuse_impedances
from algpf.grid.model.parameters import Definitions, parse_parameters, with_groups, zip_notes
from algpf.grid.model.sharing import Sharing, parse_sharing
from algpf.grid.operating.aside import absent_notes, aside_notes, names_of
from algpf.grid.operating.border import survey
from algpf.grid.operating.limits import parse_kinds
from algpf.numerics.quadrics import gauges
from algpf.numerics.terms import Floats
from algpf.runtime.assurance import WARNING, Assurance
from algpf.runtime.errors import InputError
from algpf.runtime.interface import study
from algpf.runtime.numbers import Number
from algpf.runtime.run import Run, RunOptions
from algpf.runtime.text import some
from algpf.studies.common.choices import LimitKinds, Ranges, parse_ranges, real
from algpf.studies.common.pieces import key_of
from algpf.studies.equivalent.driver import stated
from algpf.studies.region.fitting import Directions, Fit, fit
from algpf.studies.region.question import Question, Start, outage_notes
from algpf.studies.region.rays import Shooter, range_usage
from algpf.studies.region.result import Errors, Inequalities, Kept, Piece, Region

_MOST_PARAMETERS = 10
_TOLERANCE = 0.01
_PIECES, _MOST_PIECES = 30, 200
_DIGITS = 7  # of a coefficient


@study("trace")
def region(
    case: Case,
    params: Sequence[str] = (),
    *,
    linear: bool = False,
    box: bool = False,
    outer: bool = False,
    limits: LimitKinds = False,
    switch_pv: bool = False,
    share_slack: Sharing = None,
    outages: OutageList = None,
    ranges: Ranges = None,
    tolerance: Number | None = None,
    pieces: int | None = None,
    method: str | None = None,
    set: Settings = None,
    define: Definitions = None,
    controls: str | None = None,
    load_law: str | None = None,
    hour: float | None = None,
    **options: Unpack[RunOptions],
) -> Any:
    """Return the secure `Region` round the case as given, or with `box` a `SafeBox`.

    params: From 2 to 10 parameters or groups. A box takes any number, and by default every load.
    linear: Add a polytope inside the region.
    box: Prove instead by what share the parameters may all move, each on its own.
    outer: Add half-spaces that are proved to hold at every solution.
    limits: True, or some of "voltage", "reactive", "active" and "line".
    switch_pv: Turn a PV bus into PQ at a reactive limit, and go on.
    share_slack: Share the slack by "pmax", by "pg", as "equal", or by factors such as {1: 2, 3: 1}.
    outages: Keep only what is also secure after each of these, written as for `margin`.
    ranges: The values that each parameter may take, as in {"load_area1": (0, 20)}.
    tolerance: The error to aim at, as a share of a ray's length; 0.01 by default.
    pieces: The most pieces of the formula; 30 by default.

    >>> secure = algpf.region("mesh3", ["Pd2", "Pd3"], limits=["voltage"])
    >>> print(secure.usage(Pd2=1, Pd3=1))
    0.57
    """
    run = Run(**options)
    params = [params] if isinstance(params, str) else list(params or ())
    network = as_grid(case, set, with_groups(define, params), controls, load_law, hour=hour)
    parameters, events = parse_parameters(network, params), parse_outages(network, outages)
    names, kinds = tuple(p.name for p in parameters), parse_kinds(network, limits)
    if box:
        _refuse_with_box(linear=linear, outer=outer, tolerance=tolerance, pieces=pieces)
        network.require_balanced("--box")
        if ranges and not names:
            raise InputError("--range needs its parameter to be named with --param.")
    elif not 2 <= len(names) <= _MOST_PARAMETERS:
        raise InputError(
            f"region takes 2 to {_MOST_PARAMETERS} parameters, each with --param, and has "
            f"{len(names)}. For one use `boundary`, and for every load --box."
        )
    aim, most = _checked_aims(tolerance, pieces)
    given = parse_ranges(ranges, parameters)
    if events:
        refuse_impedances(network, names)
    question = Question(network, names, kinds, bool(switch_pv), parse_sharing(network, share_slack))

    start = question.start(None, run)
    for name, value in zip(names, start.solver.model.base, strict=True):
        if name in given and not given[name][0] <= value <= given[name][1]:
            raise InputError(
                f"--range {name} leaves out the case as given, where it is {value:g}. Widen the "
                "range, or move the case with --set."
            )
    if outer:
        from algpf.studies.common.insolvability import require_relaxable

        network.require_balanced("--outer")
        require_relaxable(start.solver.model.circuit, "--outer")
    notes = _notes(question, start, events, list(set or ()), run)
    if box:
        from algpf.studies.region.box import safe_box

        return safe_box(question, start, events, given, notes, run)
    bounds, _ = survey(start.solver, start.state, given)
    return _fitted(question, start, events, bounds, aim, most, linear, outer, notes, run)


def _refuse_with_box(**flags: object) -> None:
    for flag, value in flags.items():
        if value is not None and value is not False:
            raise InputError(f"--{flag} is for the formula, which --box does not fit. Keep one.")


def _checked_aims(tolerance: Number | None, pieces: int | None) -> tuple[float, int]:
    aim = _TOLERANCE if tolerance is None else real(tolerance, "--tolerance")
    if not 0 < aim < 1:
        raise InputError(f"--tolerance is a share between 0 and 1, and {aim:g} is not.")
    most = _PIECES if pieces is None else pieces
    if not isinstance(most, int) or not 1 <= most <= _MOST_PIECES:
        raise InputError(f"--pieces must be a whole number from 1 to {_MOST_PIECES}, not {most}.")
    return aim, most


def _notes(
    question: Question, start: Start, events: list[Outage], settings: list[str], run: Run
) -> list[str]:
    network, aside = question.network, names_of(start.limits.aside)
    key = key_of(run, "region outages", network, question, events)
    found = list(run.map(question.condition, events, label="Outages", key=key)) if events else []
    return [
        *absent_notes(start.solver, start.limits, settings),
        *aside_notes(aside, "the case as given breaks them"),
        *outage_notes({e.name: each for e, each in zip(events, found, strict=True)}, aside),
        *zip_notes(network, question.names),
        *start.state.notes,
        *network.notes,
    ]


def _fitted(
    question: Question,
    start: Start,
    events: list[Outage],
    bounds: Floats,
    aim: float,
    most: int,
    linear: bool,
    outer: bool,
    notes: list[str],
    run: Run,
) -> Region:
    model, names = start.solver.model, question.names
    shooter = Shooter(question, events, bounds - model.base[:, None], run)
    directions = Directions(shooter)
    found = fit(shooter, directions, aim, most)
    pieces, errors = _measured(found)
    if errors.percentile95 > aim:
        advice = "Raise --pieces, or narrow" if len(pieces) > 0.8 * most else "Narrow"
        notes.append(f"The tolerance {aim:g} was missed on over 1 ray in 20. {advice} a --range.")
    result = Region(
        method="trace",
        seed=run.seed,
        assurance=Assurance.NUMERICAL,
        case=question.network.name,
        params=names,
        values=dict(zip(names, model.base.tolist(), strict=True)),
        ranges={name: (a, b) for name, (a, b) in zip(names, bounds.tolist(), strict=True)},
        units={p.name: (p.unit.symbol, float(p.unit.size)) for p in model.parameters if p.unit},
        pieces=pieces,
        error=stated(max(errors.optimistic, errors.pessimistic)),
        errors=errors,
        set_aside=names_of(start.limits.aside),
        outages=tuple(event.name for event in events),
    )
    if linear:
        result = _with_polytope(result, shooter, directions, found)
    if outer:
        from algpf.studies.region.outer import with_half_spaces

        result = with_half_spaces(result, model, found.seen, run)
    if shooter.lost:
        result = replace(result, assurance=Assurance.PARTIAL)
        notes.append(
            f"{WARNING}{len(shooter.lost)} of {shooter.count} rays could not be followed, so the "
            f"region is unchecked in their directions. The first: {shooter.lost[0]}"
        )
    if idle := tuple(event.name for event in events if event not in shooter.active):
        notes.append(
            f"Screened out, as they were far from binding on a sample: outage {some(idle)}."
        )
    return replace(result, screened_out=idle, notes=(*notes, *result.notes))


def _measured(found: Fit) -> tuple[tuple[Piece, ...], Errors]:
    """Round the formula, and return its pieces, the most often met first, and its errors."""
    formula, points = found.formula, found.fresh.points
    rows = np.vectorize(lambda c: float(f"{c:.{_DIGITS}g}"), otypes=[float])(formula.coefficients)
    formula, size = replace(formula, coefficients=rows), points.shape[1]
    usages = np.column_stack([gauges(rows, points), range_usage(formula.room, points)])
    shares = np.bincount(usages.argmax(axis=1), minlength=len(rows) + 1) / len(points)
    pieces = [
        Piece(cause, tuple(row[:size]), tuple(row[size:]), share)
        for cause, row, share in zip(formula.causes, rows.tolist(), shares.tolist(), strict=False)
    ]
    fresh = formula.errors(found.fresh)
    fresh = fresh[found.fresh.matter(fresh)]
    median, high = np.percentile(abs(fresh), [50, 95]).tolist()
    every = formula.errors(found.seen)
    sides = float(every.max(initial=0)), abs(float(every.min(initial=0)))
    errors = Errors(median, high, *sides, len(fresh), len(every))
    return tuple(sorted(pieces, key=lambda piece: -piece.share)), errors


def _with_polytope(result: Region, shooter: Shooter, directions: Directions, found: Fit) -> Region:
    from algpf.studies.region.polytope import inscribe

    polytope = inscribe(shooter, directions, found.seen, len(found.fresh))
    rows, units = polytope.rows, np.eye(len(result.params))
    low, high = np.array(list(result.ranges.values())).T
    inequalities = Inequalities(
        np.vstack([rows, 0.0 - units, units]),
        np.concatenate([1 + rows @ result.centre, 0.0 - low, high]),
        (*polytope.causes, *(f"range of {name}" for name in 2 * result.params)),
    )
    median, fifth, least = np.percentile(polytope.kept, [50, 5, 0]).tolist()
    kept = Kept(median, fifth, least, len(polytope.kept))
    result = replace(result, inequalities=inequalities, kept=kept)
    if polytope.is_settled:
        return result
    warning = (
        f"{WARNING}The last search still found points of the polytope that were not clear of the "
        "boundary. Those were cut off, but others may remain: check a dispatch with `solve`."
    )
    return replace(result, assurance=Assurance.PARTIAL, notes=(warning,))
