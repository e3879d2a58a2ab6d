"""How far the load can grow before the operating solution collapses or meets a limit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, Unpack

import numpy as np

from algpf.grid.cases import Case, Settings, as_network
from algpf.grid.model.circuit import refuse_models
from algpf.grid.model.parameters import (
    Definitions,
    parse_parameter,
    parse_parameters,
    value_of,
    zip_notes,
)
from algpf.grid.network import Network
from algpf.grid.operating.collapse import sensitivities
from algpf.grid.operating.limits import Limits, parse_kinds
from algpf.grid.operating.model import FlowModel
from algpf.grid.operating.rays import RELIEF, ZERO_VOLTAGE, Solver, State, Stop
from algpf.grid.operating.section import Section, Window
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.interface import study
from algpf.runtime.numbers import Number, exact
from algpf.runtime.run import Run, RunOptions
from algpf.studies.common.choices import (
    METHODS,
    LimitKinds,
    Ranges,
    exact_or_not,
    named_roots,
    parse_ranges,
    real,
)
from algpf.studies.common.merged import with_merged_buses
from algpf.studies.curves.noses import Nose, weakness
from algpf.studies.margin.result import Margin
from algpf.studies.margin.standing import with_standing

MOST_WHOLE_CURVE_BUSES = 100  # beyond, the lower branch takes longer than the margin
_LIGHTEST = 1e-4

_Rays = tuple[Stop | None, Stop]  # down and up from one solution


@study(*METHODS)
def margin(
    case: Case,
    *,
    direction: Mapping[str, Number] | None = None,
    scale_generation: bool = False,
    limits: LimitKinds = False,
    switch_pv: bool = False,
    ranges: Ranges = None,
    branches: bool = False,
    global_bound: bool = False,
    prove: bool | None = None,
    watch: Sequence[int] = (),
    whole_curves: bool | None = None,
    method: str | None = None,
    set: Settings = None,
    define: Definitions = None,
    **options: Unpack[RunOptions],
) -> Margin:
    """Return how far the load can grow from the operating point.

    direction: Each named parameter is its value plus `lam - 1` times its rate. By default `lam`
        multiplies every load.
    scale_generation: Let `lam` multiply active generation too.
    limits: True, or some of "voltage", "reactive", "active" and "line".
    switch_pv: Turn a PV bus into PQ at a reactive limit, and go on.
    ranges: The extent of the nose curves, as in {"lam": (0.5, 3)}. The margin is not affected.
    branches: Add all other real branches to the nose curves.
    global_bound: Also bound `lam` on every branch, by a relaxation.
    prove: Prove the whole branch, or not. By default that is done up to 300 buses.
    watch: Buses whose nose curves are wanted beside the weakest one's.
    whole_curves: Follow the nose curves down to no load and through the lower branch, or not. By
        default that is done up to 100 buses, and with `watch`, `ranges` or `branches`.
    method: exact adds the polynomial, and trace leaves it out. By default it is added if quick.
    """
    run = Run(**options)
    network = as_network(case, set, define)
    rates = _rates(direction, scale_generation)
    uniform = rates == {"lam": 1.0} and not scale_generation and not switch_pv
    window = parse_ranges(ranges, [parse_parameter(network, "lam")]).get("lam")
    for wanted, flag in ((method == "exact", "--method exact"), (global_bound, "--global-bound")):
        if wanted and not uniform:
            raise InputError(
                f"{flag} does not go with --direction, --scale-generation or --switch-pv."
            )
    if branches or global_bound:
        refuse_models(network)
    if branches and switch_pv:
        raise InputError("--branches does not go with --switch-pv.")

    watched = _buses(network, watch)
    if whole_curves is None:
        whole_curves = len(network.buses) <= MOST_WHOLE_CURVE_BUSES or bool(
            watched or window or branches
        )

    model = FlowModel(network, parse_parameters(network, rates), scale_generation)
    origin = [value_of(network, name) - rate for name, rate in rates.items()]
    section = Section(Solver(model, run, switch_pv), origin, list(rates.values()))
    bounds = Limits(model, parse_kinds(limits), switch_pv)
    start, notes = _start(section, bounds, _LIGHTEST if rates == {"lam": 1} else -math.inf)
    stop = section.towards(start, math.inf, bounds)
    result = _describe(section, bounds, stop, rates, watched, notes)
    result = with_standing(result, section, bounds, start, stop, prove)
    result = with_merged_buses(result, network)

    folds = None
    # A margin should be instant, so the polynomial comes unasked only where it is too.
    small = len(network.pq) + len(network.pv) <= (4 if network.is_radial else 3)
    if uniform and math.isfinite(result.lam) and (small or method == "exact"):
        result, folds = _with_polynomial(result, network, bounds, stop, method, run)
    if global_bound:
        result = _with_global_bound(result, network, run)
    if math.isinf(result.lam):
        return result
    return _with_curves(result, section, start, stop, window, whole_curves, branches, folds)


def _rates(direction: Mapping[str, Number] | None, scale_generation: bool) -> dict[str, Fraction]:
    if direction is not None and not isinstance(direction, Mapping):
        raise InputError("direction must be a dictionary, as in direction={'Pd2': 1}.")
    given = direction or {"lam": 1}
    rates = {name: exact(rate, f"--direction {name}") for name, rate in given.items()}
    if max(abs(real(rate, f"--direction {name}")) for name, rate in given.items()) < 1e-9:
        raise InputError("--direction: every rate is zero, so nothing would move.")
    if scale_generation and "lam" not in rates:
        raise InputError("--scale-generation acts through lam. Add --direction lam=1.")
    return rates


def _buses(network: Network, watch: Sequence[int]) -> tuple[int, ...]:
    if isinstance(watch, str) or not isinstance(watch, Iterable):
        raise InputError("watch must be a list of bus numbers, as in watch=[5, 7].")
    return tuple(dict.fromkeys(network.bus(number).id for number in watch))


def _start(section: Section, limits: Limits, lowest: float) -> tuple[State, list[str]]:
    """Return the operating solution nearest to the case as given that meets the limits."""
    name = section.model.network.name
    places = [*RELIEF, *(-(2.0**k) for k in range(-1, 8) if lowest < 0)]
    state = section.solver.first_solution(map(section.values, places))
    if state is None:
        raise InputError(
            f"{name} has no operating solution, as given or at any smaller lam that was tried. "
            "If generation is out of balance with the load, try --scale-generation."
        )
    section.model.require_within_models(state.z)
    state = replace(state, notes=(*state.notes, *section.model.zip_notes(state.z)))
    inside = section.within(state, limits, lowest)
    if inside is state:
        return state, list(state.notes)
    slacks = limits.slacks(state.z)
    worst, others = limits.items[int(slacks.argmin())].label, int((slacks < 0).sum()) - 1
    broken = worst + (f" and {others} other limit{'s' * (others > 1)}" if others else "")
    if inside is None:
        raise InputError(
            f"{name} violates {broken}, and no lam meets all limits at once. "
            "Choose fewer kinds with --limit, or use --switch-pv for reactive limits."
        )
    place = section.place(inside.z)
    if place < section.place(state.z):
        return inside, [
            *state.notes,
            f"At lam = {section.place(state.z):g} the case violates {broken}.",
        ]
    return inside, [
        *state.notes,
        f"The case violates {broken}. All limits hold from lam = {place:.7g} up.",
    ]


def _describe(
    section: Section,
    limits: Limits,
    stop: Stop,
    rates: dict[str, Fraction],
    watched: tuple[int, ...],
    notes: list[str],
) -> Margin:
    solver, model, network = section.solver, section.model, section.model.network
    z, lam = stop.state.z, section.place(stop.state.z)
    by_load = sensitivities(solver, limits, stop)
    if stop.cause == "reach":
        notes.append(f"The operating solution was followed to lam = {lam:.3g}.")
        if not any(bus.pd or bus.qd for bus in network.buses) and rates == {"lam": 1.0}:
            notes.append("The network has no load for lam to multiply. Use --direction.")
        lam = math.inf
    elif by_load is None and stop.cause != ZERO_VOLTAGE:
        notes.append(
            "Another branch meets this one at its end, as when identical parts collapse together, "
            "so there are no sensitivities."
        )
    if model.scale_generation:
        notes.append("lam multiplies active generation as well as the loads.")
    if stop.cause == "limit" and limits.items[stop.index].kind == "model":
        notes.append("The true margin is larger. To reach it, fit the model over a wider --range.")
    notes += [*zip_notes(network, rates), *model.zip_notes(z)]
    shares = weakness(section, stop)
    ranked = np.argsort(-shares.round(9), kind="stable")[:10]
    return Margin(
        method="trace",
        seed=solver.run.seed,
        assurance=Assurance.NUMERICAL,
        notes=(*notes, *network.notes),
        case=network.name,
        base_mva=float(network.base_mva),
        polynomial=None,
        lam=lam,
        enclosure=None,
        cause="none" if stop.cause == "reach" else solver.cause(stop, limits),
        direction={name: float(rate) for name, rate in rates.items()},
        load=(model.total_load(model.base), model.total_load(z[model.size : model.width])),
        buses=tuple(network.index),
        vm=tuple(np.abs(model.voltages(z)).tolist()),
        weakness=tuple(shares.tolist()),
        weakest=tuple(network.buses[k].id for k in ranked if shares[k] > 1e-6 or k == ranked[0]),
        sensitivity_p=None if by_load is None else tuple(by_load[0].tolist()),
        sensitivity_q=None if by_load is None else tuple(by_load[1].tolist()),
        switched=tuple(map(solver.switches.label, sorted(stop.state.on))),
        curves=(),
        watched=watched,
    )


def _with_polynomial(
    result: Margin, network: Network, limits: Limits, stop: Stop, method: str | None, run: Run
) -> tuple[Margin, tuple[float, ...] | None]:
    """Name the root that the limit is. Also return the places of all folds, if they are known."""

    def compute(quick: bool) -> Any:
        from algpf.studies.curves.relations import exact_boundary

        return exact_boundary(network, ["lam"], run, quick=quick)

    exact, choice = exact_or_not(method, run, compute)
    if exact is None:
        return result, None  # the margin stands without it, so the choice needs no note
    polynomial, notes = exact.polynomial, [*choice, *exact.notes]
    folds, marked = roots, _ = named_roots(polynomial, [result.lam], True, run)
    if stop.cause == "limit":
        from algpf.studies.curves.limit_loci import limit_loci

        loci, missing = limit_loci(network, ["lam"], [limits.items[stop.index]], run)
        if missing:
            return replace(result, notes=(*result.notes, *missing)), folds
        polynomial = loci[result.cause]
        roots, marked = named_roots(polynomial, [result.lam], True, run)
    notes.append(f"The polynomial is {exact.assurance}; continuation picks its root.")
    if not marked:
        notes.append("No root of the polynomial is at this lam.")
    named = replace(
        result,
        method="exact",
        notes=tuple(dict.fromkeys([*notes, *result.notes])),
        polynomial=polynomial,
        roots=roots,
        root=marked[0] if marked else None,
    )
    return named, folds


def _with_global_bound(result: Margin, network: Network, run: Run) -> Margin:
    from algpf.studies.common.insolvability import load_scale_bound

    bound = load_scale_bound(network, run)
    if bound is None:
        return replace(result, notes=(*result.notes, "The relaxation gave no bound on lam."))
    return replace(result, global_bound=bound)


def _with_curves(
    result: Margin,
    section: Section,
    start: State,
    stop: Stop,
    window: Window | None,
    whole: bool,
    branches: bool,
    folds: Sequence[float] | None,
) -> Margin:
    """Add the nose curve, which runs on past any operating limit to the point of collapse."""
    if window is None:
        window, rays = _whole_nose(result, section, start, stop, whole, folds if branches else None)
    else:
        rays = _rays_within(section, start, window)
    nose = Nose(section, window, [result.weakest[0], *result.watched])
    if rays is None:
        nose.notes.append("The operating branch is out of the range.")
    else:
        nose.add_operating(*rays, whole, branches)
    if branches:
        nose.add_others("lam", folds)
    notes = tuple(dict.fromkeys([*result.notes, *nose.notes]))
    return replace(result, curves=tuple(nose.curves), notes=notes)


def _whole_nose(
    result: Margin,
    section: Section,
    start: State,
    stop: Stop,
    whole: bool,
    folds: Sequence[float] | None,
) -> tuple[Window, _Rays | None]:
    """Return a window from a light load to the collapse and past `folds`, and the rays in it."""
    here = section.place(start.z)
    low = 0.01 * min(here, 1) if result.direction == {"lam": 1.0} else min(here, 1.0)
    up, down = stop, None
    try:
        if whole and stop.cause == "limit":
            up = section.towards(start, 10 * max(result.lam, 1))
        if whole and low < here:
            down = section.towards(start, low)
    except LimitError:
        section.solver.run.check()  # otherwise only the picture is shorter
    high = max([section.place(up.state.z), *(folds or ())])
    return (low, high + 0.02 * (high - low) + 1e-9), (down, up)


def _rays_within(section: Section, start: State, window: Window) -> _Rays | None:
    """Return the rays to both ends of a window, unless the branch ends before it."""
    inside = float(np.clip(section.place(start.z), *window))
    if inside != section.place(start.z):
        entry = section.towards(start, inside)
        if entry.cause != "reach":
            return None
        start = entry.state
    return section.towards(start, window[0]), section.towards(start, window[1])
