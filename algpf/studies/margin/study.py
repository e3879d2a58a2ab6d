"""How far the load can grow before the operating solution collapses or meets a limit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, Unpack

from algpf.grid.cases import Case, Settings, as_grid
from algpf.grid.model.circuit import refuse_models
from algpf.grid.model.motor_circuits import with_motor_circuits
from algpf.grid.model.outages import (
    OutageList,
    after_outage_ratings,
    parse_outages,
    refuse_impedances,
)
from algpf.grid.model.parameters import Definitions, parse_parameter, parse_parameters, with_groups
from algpf.grid.model.sharing import Sharing, parse_sharing
from algpf.grid.network import Network
from algpf.grid.operating.aside import absent_notes
from algpf.grid.operating.limits import Limits, parse_kinds
from algpf.grid.operating.rays import Stop
from algpf.runtime.errors import InputError
from algpf.runtime.interface import study
from algpf.runtime.numbers import Number
from algpf.runtime.run import Run, RunOptions
from algpf.runtime.text import printable
from algpf.studies.common.choices import (
    METHODS,
    LimitKinds,
    Ranges,
    checked_method,
    exact_or_not,
    named_roots,
    parse_ranges,
    real,
)
from algpf.studies.common.merged import with_merged_buses, with_node_names
from algpf.studies.margin.ending import described, with_curves
from algpf.studies.margin.question import Question
from algpf.studies.margin.result import Margin
from algpf.studies.margin.standing import wants_proof, with_standing

MOST_WHOLE_CURVE_BUSES = 100  # beyond, the lower branch takes longer than the margin


@study(*METHODS)
def margin(
    case: Case,
    *,
    direction: Mapping[str, Number] | None = None,
    scale_generation: bool = False,
    limits: LimitKinds = False,
    switch_pv: bool = False,
    share_slack: Sharing = None,
    outages: OutageList = None,
    outage_rating: str | None = None,
    nearest: bool = False,
    params: Sequence[str] = (),
    ranges: Ranges = None,
    branches: bool = False,
    global_bound: bool = False,
    prove: bool | None = None,
    watch: Sequence[int | str] = (),
    whole_curves: bool | None = None,
    method: str | None = None,
    set: Settings = None,
    define: Definitions = None,
    controls: str | None = None,
    load_law: str | None = None,
    hour: float | None = None,
    **options: Unpack[RunOptions],
) -> Margin:
    """Return how far the load can grow from the operating point.

    With `outages` the result is also an `Outages`, and with `nearest` a `Nearest`.

    direction: Each named parameter is its value plus `lam - 1` times its rate. By default `lam`
        multiplies every load.
    scale_generation: Let `lam` multiply active generation too.
    limits: True, or some of "voltage", "reactive", "active" and "line"; for a three-phase
        feeder, of "voltage", "line" and "unbalance".
    switch_pv: Turn a PV bus into PQ at a reactive limit, and go on.
    share_slack: Share the slack by "pmax", by "pg", as "equal", or by factors such as {1: 2, 3: 1}.
    outages: Also rank "all", "branches", "generators", or a list such as ["1-2", "4-5+gen3"].
    outage_rating: The rating of branches that applies after an outage: "a", "b" or "c".
    nearest: Go towards the nearest point of the boundary in `params`, by a local search.
    params: The parameters of `nearest`.
    ranges: The extent of the nose curves, as in {"lam": (0.5, 3)}. The margin is not affected.
    branches: Add all other real branches to the nose curves.
    global_bound: Also bound `lam` on every branch, by a relaxation.
    prove: Prove the whole branch, or not. By default that is done up to 300 buses.
    watch: Buses whose nose curves are wanted beside the weakest one's.
    whole_curves: Follow the nose curves down to no load and through the lower branch, or not. By
        default that is done up to 100 buses, and with `watch`, `ranges` or `branches`.
    method: exact adds the polynomial, and trace leaves it out. By default it is added if quick.

    >>> limit = algpf.margin("case9")
    >>> limit.lam, limit.cause, limit.weakest[0]
    (2.373926, 'fold', 9)
    >>> worst = algpf.margin("case9", outages="branches").outages[0]
    >>> worst.name, worst.lam
    ('9-4', 1.233883)
    """
    run = Run(**options)
    if direction is not None and not isinstance(direction, Mapping):
        raise InputError("direction must be a dictionary, as in direction={'Pd2': 1}.")
    params = [params] if isinstance(params, str) else list(params)
    flag = "--nearest" if nearest else "" if outages is None else "--outages"
    excluded = {
        "--outages": nearest and outages is not None,
        "--direction": nearest and direction,
        "--prove": prove,
        "--method exact": method == "exact",
        "--global-bound": global_bound,
        "--branches": branches,
    }
    _check_kind(flag, params, excluded)
    network = as_grid(
        case, set, with_groups(define, [*(direction or ()), *params]), controls, load_law, hour=hour
    )
    if method == "exact" or branches or global_bound:
        network = with_motor_circuits(network)
    method = checked_method(network, method, branches=branches, global_bound=global_bound)
    if nearest:
        direction = {parameter.name: 1 for parameter in parse_parameters(network, params)}
    rates = _rates(network, direction, scale_generation)
    sharing, kinds = parse_sharing(network, share_slack), parse_kinds(network, limits)
    uniform = rates == {"lam": 1.0} and not (scale_generation or switch_pv or sharing)
    window = parse_ranges(ranges, [parse_parameter(network, "lam")]).get("lam")
    for wanted, flag in ((method == "exact", "--method exact"), (global_bound, "--global-bound")):
        if wanted and not uniform:
            raise InputError(
                f"{flag} does not go with --direction, --scale-generation, --switch-pv or "
                "--share-slack."
            )
    if branches or global_bound:
        refuse_models(network)
    if branches and (switch_pv or sharing):
        raise InputError("--branches does not go with --switch-pv or --share-slack.")

    watched = _buses(network, watch)
    if whole_curves is None:
        whole_curves = len(network.buses) <= MOST_WHOLE_CURVE_BUSES or bool(
            watched or window or branches
        )

    question = Question(network, rates, scale_generation, kinds, switch_pv, sharing)
    after, rating_notes = _after_outages(question, outages, outage_rating)
    if nearest:
        from algpf.studies.margin.closest import closest

        found, section, state, stop = closest(question, watched, list(set or ()), run)
        result = with_curves(found, section, state, stop, window, whole_curves, False, None)
        return with_node_names(with_merged_buses(result, network), network)
    if events := parse_outages(network, outages):
        refuse_impedances(network, rates)
        prove, method = False, "trace"

    section, bounds = question.posed(run)
    start = question.start(section, bounds, question.operating(section))
    start.notes[:0] = absent_notes(section.solver, bounds, set or ())
    locate = wants_proof(len(network.buses), prove) or len(network.buses) <= MOST_WHOLE_CURVE_BUSES
    stop = section.towards(start.state, math.inf, start.limits, locate)
    result = described(question, section, start, stop, watched)
    result = with_standing(result, section, start.limits, start.state, stop, prove)
    result = with_merged_buses(result, network)

    folds = None
    # A margin should be instant, so the polynomial comes unasked only where it is too.
    small = method != "trace" and len(network.pq) + len(network.pv) <= (
        4 if network.is_radial else 3
    )
    if uniform and math.isfinite(result.lam) and (small or method == "exact"):
        result, folds = _with_polynomial(result, network, start.limits, stop, method, run)
    if global_bound:
        result = _with_global_bound(result, network, run)
    if math.isfinite(result.lam):
        result = with_curves(
            result, section, start.state, stop, window, whole_curves, branches, folds
        )
    result = with_node_names(result, network)
    if events:
        from algpf.studies.margin.screening import with_outages

        result = replace(result, notes=(*rating_notes, *result.notes))
        return with_outages(result, after, events, run)
    return result


def _check_kind(flag: str, params: Sequence[str], excluded: Mapping[str, object]) -> None:
    if (flag == "--nearest") != bool(params):
        raise InputError(
            "--param names the parameters of --nearest. For one direction, use --direction."
            if params
            else "--nearest needs the parameters to search in. Name each with --param."
        )
    for other in (other for other, is_given in excluded.items() if flag and is_given):
        raise InputError(f"{flag} does not go with {other}.")


def _after_outages(
    question: Question, outages: OutageList, rating: str | None
) -> tuple[Question, list[str]]:
    """Return the question with the ratings that apply after an outage, and a note on those."""
    if rating is None:
        return question, []
    if (letter := rating.lower()) not in ("a", "b", "c"):
        raise InputError(f"--outage-rating is a, b or c, and not {printable(rating, 20)!r}.")
    if outages is None or "line" not in question.kinds:
        raise InputError("--outage-rating needs --outages, and --limit line or --limits.")
    if letter == "a":
        return question, []
    question.network.require_balanced(f"--outage-rating {letter}")
    network, lacking = after_outage_ratings(question.network, letter)
    note = f"After an outage, rating {letter} applies."
    if lacking:
        note += f" {lacking} rated branch(es) have none, and keep rating a."
    return replace(question, network=network), [note]


def _rates(
    network: Network, direction: Mapping[str, Number] | None, scale_generation: bool
) -> dict[str, Fraction]:
    rates = {
        name: parse_parameter(network, name).read(rate, f"--direction {name}")
        for name, rate in (direction or {"lam": 1}).items()
    }
    if max(abs(real(rate, f"--direction {name}")) for name, rate in rates.items()) < 1e-9:
        raise InputError("--direction: every rate is zero, so nothing would move.")
    if scale_generation and "lam" not in rates:
        raise InputError("--scale-generation acts through lam, so the direction needs lam=1 too.")
    return rates


def _buses(network: Network, watch: Sequence[int | str]) -> tuple[int, ...]:
    if isinstance(watch, str) or not isinstance(watch, Iterable):
        raise InputError("watch must be a list of bus numbers, as in watch=[5, 7].")
    return tuple(dict.fromkeys(map(network.number, watch)))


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
