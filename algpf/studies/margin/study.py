"""How far the load can grow before the operating solution collapses or meets a limit."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from algpf.grid.cases import Case, Settings, as_network
from algpf.grid.formulations.floating import FlowModel
from algpf.grid.model.parameters import parse_parameters
from algpf.grid.network import Network
from algpf.grid.operating.collapse import Terminal, sensitivities, terminal
from algpf.grid.operating.limits import Limits, parse_kinds
from algpf.grid.operating.rays import BRANCH_POINT, FOLD, RELIEF, Solver, State, Stop
from algpf.grid.operating.section import Section
from algpf.numerics.enclosure import interval
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.files import FilePath
from algpf.runtime.numbers import Number
from algpf.runtime.run import Run, RunOptions
from algpf.runtime.tables import table
from algpf.studies.common.choices import LimitKinds, check_method, exact_or_not, named_roots, real
from algpf.studies.common.reports import Report, megawatts, relation_lines, root_lines
from algpf.studies.curves.noses import Nose, NoseCurve, curve_rows, weakness

MOST_ENCLOSED_BUSES = 600  # the interval test inverts a dense matrix of four times this side
_SHOWN = 5
_LIGHTEST = 1e-4


@dataclass(frozen=True, kw_only=True)
class Margin(Report):
    """The largest `lam` on the operating branch. The case as given has `lam` = 1.

    `cause` is "fold", "branch point", the limit that binds, or "none" if `lam` is infinite.
    `enclosure` is proved to hold a solution of the equations of that cause. `vm`, `weakness` and
    the sensitivities, d lam / d Pd and d lam / d Qd, are those at the limit, in the order of
    `buses`. `root` is the index of `lam` among the positive `roots` of `polynomial`.
    """

    lam: float
    enclosure: tuple[float, float] | None
    cause: str
    direction: Mapping[str, float]
    load: tuple[float, float]  # total nominal active load, as given and at the limit
    buses: tuple[int, ...]
    vm: tuple[float, ...]
    weakness: tuple[float, ...]
    weakest: tuple[int, ...]
    sensitivity_p: tuple[float, ...] | None
    sensitivity_q: tuple[float, ...] | None
    switched: tuple[str, ...]
    curves: tuple[NoseCurve, ...]
    roots: tuple[float, ...] = ()
    root: int | None = None
    global_bound: float | None = None

    def headline(self) -> str:
        if math.isinf(self.lam):
            return f"{self.case}: no limit was met in this direction"
        ending = {
            FOLD: "the voltage collapses",
            BRANCH_POINT: "the Jacobian turns singular as another branch crosses",
        }.get(self.cause, f"it meets {self.cause}")
        if self.cause.startswith("collapse at"):
            ending = f"the voltage collapses on reaching {self.cause.removeprefix('collapse at ')}"
        return f"{self.case}: lam = {self.lam:.9g}, where {ending}"

    def lines(self) -> list[str]:
        if math.isinf(self.lam):
            return []
        before, after = (megawatts(load, self.base_mva) for load in self.load)
        lines = [""]
        if self.lam < 1:
            lines.append("The case as given is already past its limit.")
        if self.direction == {"lam": 1.0}:
            lines.append(
                f"Total load: {before} MW as given, {after} MW at the limit ({self.lam - 1:+.2%})."
            )
        else:
            rates = [f"{name} by {rate:g}" for name, rate in self.direction.items()]
            more = f" and {len(rates) - _SHOWN} more" if rates[_SHOWN:] else ""
            lines.append(f"Each unit of lam moves {', '.join(rates[:_SHOWN])}{more}.")
            lines.append(f"Total load: {before} MW as given, {after} MW at the limit.")
        if self.enclosure is not None:
            low, high = self.enclosure
            what = "a fold" if self.cause == FOLD else "such a point"
            lines.append(f"An interval test proves {what} in [{low!r}, {high!r}].")
        if self.global_bound is not None:
            bound = math.ceil(self.global_bound * 1e6) / 1e6
            lines.append(f"A relaxation proves that no branch goes above lam = {bound:.6f}.")
        if self.switched:
            more = f" and {len(self.switched) - 8} more" if self.switched[8:] else ""
            lines.append(f"Switched to PQ: {', '.join(self.switched[:8])}{more}.")
        lines += ["", *self._weakest_table(), *relation_lines(self.polynomials())]
        if self.polynomial is not None:
            lines += root_lines(
                "positive roots", self.roots, () if self.root is None else [self.root]
            )
        return lines

    def polynomials(self) -> dict[str, Any]:
        if self.polynomial is None or self.cause in (FOLD, BRANCH_POINT, "none"):
            return super().polynomials()
        return {f"Where any branch meets {self.cause}": self.polynomial}

    def plot(self, path: FilePath | None = None) -> Any:
        """Draw the nose curve and the weakest buses, and save the figure if a path is given."""
        return self._draw("margin", path)

    def _weakest_table(self) -> list[str]:
        header = ["weakest bus", "|V| at limit", "weakness"]
        columns = [[f"{vm:.4f}" for vm in self.vm], [f"{share:.3f}" for share in self.weakness]]
        if self.sensitivity_p is not None and self.sensitivity_q is not None:
            header += ["dlam/dPd", "dlam/dQd"]
            for rates in (self.sensitivity_p, self.sensitivity_q):
                columns.append([f"{rate:z.4g}" for rate in rates])
        places = map(self.buses.index, self.weakest[:_SHOWN])
        return table(header, ([self.buses[k], *(c[k] for c in columns)] for k in places))

    def _rows(self) -> Iterable[Sequence[object]]:
        return curve_rows(self.curves, "lam", self.weakest[0])


def margin(
    case: Case,
    *,
    direction: Mapping[str, Number] | None = None,
    scale_generation: bool = False,
    limits: LimitKinds = False,
    switch_pv: bool = False,
    branches: bool = False,
    global_bound: bool = False,
    method: str | None = None,
    set: Settings = None,
    **options: Unpack[RunOptions],
) -> Margin:
    """Return how far the load can grow from the operating point.

    By default `lam` multiplies every load, and with `scale_generation` the active generation too.
    With a `direction`, each named parameter is its value plus `lam - 1` times its rate. `limits` is
    True or some of "voltage", "reactive", "active" and "line". With `switch_pv`, a PV bus becomes
    PQ at a reactive limit. `branches` adds the other real branches to the nose curves, and
    `global_bound` a bound that holds on all of them.
    """
    run = Run(**options)
    network = as_network(case, set)
    rates = _rates(direction, scale_generation)
    uniform = rates == {"lam": 1.0} and not scale_generation and not switch_pv
    check_method(method)
    for wanted, flag in ((method == "exact", "--method exact"), (global_bound, "--global-bound")):
        if wanted and not uniform:
            raise InputError(
                f"{flag} does not go with --direction, --scale-generation or --switch-pv."
            )
    if branches and switch_pv:
        raise InputError("--branches does not go with --switch-pv.")

    model = FlowModel(network, parse_parameters(network, rates), scale_generation)
    steps = np.array(list(rates.values()))
    section = Section(Solver(model, run, switch_pv), model.base - steps, steps)
    bounds = Limits(model, parse_kinds(limits), switch_pv)
    lowest = _LIGHTEST if rates == {"lam": 1.0} else -math.inf
    start, notes = _start(section, bounds, lowest)
    stop = section.towards(start, math.inf, bounds)
    result = _describe(section, bounds, stop, rates, notes)

    folds = None
    # A margin should be instant, so the polynomial comes unasked only where it is too.
    small = len(network.pq) + len(network.pv) <= (4 if network.is_radial else 3)
    if uniform and math.isfinite(result.lam) and (small or method == "exact"):
        result, folds = _with_polynomial(result, network, bounds, stop, method, run)
    if global_bound:
        result = _with_global_bound(result, network, run)
    if math.isinf(result.lam):
        return result
    return _with_curves(result, section, start, stop, branches, folds)


def _rates(direction: Mapping[str, Number] | None, scale_generation: bool) -> dict[str, float]:
    if direction is not None and not isinstance(direction, Mapping):
        raise InputError("direction must be a dictionary, as in direction={'Pd2': 1}.")
    given = direction or {"lam": 1}
    rates = {name: real(rate, f"--direction {name}") for name, rate in given.items()}
    if max(map(abs, rates.values())) < 1e-9:
        raise InputError("--direction: every rate is zero, so nothing would move.")
    if scale_generation and "lam" not in rates:
        raise InputError("--scale-generation acts through lam. Add --direction lam=1.")
    return rates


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
    inside = section.within(state, limits, lowest)
    if inside is state:
        return state, []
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
        return inside, [f"At lam = {section.place(state.z):g} the case violates {broken}."]
    return inside, [f"The case violates {broken}. All limits hold from lam = {place:.7g} up."]


def _describe(
    section: Section, limits: Limits, stop: Stop, rates: dict[str, float], notes: list[str]
) -> Margin:
    solver, model, network = section.solver, section.model, section.model.network
    lam = section.place(stop.state.z)
    end = terminal(solver, limits, stop, section.equations(stop.state.on), lam)
    z, enclosure, by_p, by_q = stop.state.z, None, None, None
    if stop.cause == "reach":
        notes.append(f"The operating solution was followed to lam = {lam:.3g}.")
        if not any(bus.pd or bus.qd for bus in network.buses) and rates == {"lam": 1.0}:
            notes.append("The network has no load for lam to multiply. Use --direction.")
        lam = math.inf
    elif end is None:
        notes.append(
            "The limit is not a simple one, as when identical parts collapse together, "
            "so it has no enclosure and no sensitivities."
        )
    else:
        lam, z = end.value, end.z
        enclosure = _enclosure(end, len(network.buses), solver.run, notes)
        by_p, by_q = sensitivities(solver, limits, stop, end)
    if model.scale_generation:
        notes.append("lam multiplies active generation as well as the loads.")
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
        enclosure=enclosure,
        cause="none" if stop.cause == "reach" else solver.cause(stop, limits),
        direction=rates,
        load=(model.total_load(model.base), model.total_load(z[model.size : model.width])),
        buses=tuple(network.index),
        vm=tuple(np.abs(model.voltages(z)).tolist()),
        weakness=tuple(shares.tolist()),
        weakest=tuple(network.buses[k].id for k in ranked if shares[k] > 1e-6 or k == ranked[0]),
        sensitivity_p=by_p,
        sensitivity_q=by_q,
        switched=tuple(map(solver.switches.label, sorted(stop.state.on))),
        curves=(),
    )


def _enclosure(end: Terminal, buses: int, run: Run, notes: list[str]) -> tuple[float, float] | None:
    if buses > MOST_ENCLOSED_BUSES and not run.force:
        notes.append(
            f"The interval test is left out above {MOST_ENCLOSED_BUSES} buses; --force runs it."
        )
        return None
    radius = end.radius()
    if radius is None:
        notes.append(
            "The interval test failed: the equations at the limit are too ill-conditioned."
        )
        return None
    return interval(end.value, radius)


def _with_polynomial(
    result: Margin, network: Network, limits: Limits, stop: Stop, method: str | None, run: Run
) -> tuple[Margin, tuple[float, ...] | None]:
    """Name the root that the limit is. Also return the places of all folds, if they are known."""

    def compute(quick: bool) -> Any:
        from algpf.studies.curves.relations import exact_boundary

        return exact_boundary(network, ["lam"], run, quick=quick)

    exact, choice = exact_or_not(method, run, compute)
    if exact is None:
        return result, None  # a margin is numerical by nature, so the choice needs no note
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
    branches: bool,
    folds: Sequence[float] | None,
) -> Margin:
    """Add the nose curve, which runs on past any operating limit to the point of collapse."""
    here = section.place(start.z)
    low = 0.01 * min(here, 1) if result.direction == {"lam": 1.0} else min(here, 1.0)
    up, down = stop, None
    try:
        if stop.cause == "limit":
            up = section.towards(start, 10 * max(result.lam, 1))
        if low < here and not section.is_large:
            down = section.towards(start, low)
    except LimitError:
        section.solver.run.check()  # otherwise only the picture is shorter
    high = (
        max([section.place(up.state.z), *(folds or ())]) if branches else section.place(up.state.z)
    )
    window = low, high + 0.02 * (high - low) + 1e-9
    nose = Nose(section, window, section.model.network.index[result.weakest[0]])
    nose.add_operating(down, up, branches)
    if branches:
        nose.add_others("lam", folds)
    notes = tuple(dict.fromkeys([*result.notes, *nose.notes]))
    return replace(result, curves=tuple(nose.curves), notes=notes)
