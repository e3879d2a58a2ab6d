"""The loadability boundary: the parameter values at which power flow solutions meet."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np

from algpf.grid.cases import Case, Settings, as_grid
from algpf.grid.model.circuit import refuse_models
from algpf.grid.model.motor_circuits import with_motor_circuits
from algpf.grid.model.outages import OutageList, parse_outages, refuse_impedances
from algpf.grid.model.parameters import (
    Definitions,
    Parameter,
    parse_parameters,
    value_of,
    with_groups,
    zip_notes,
)
from algpf.grid.model.sharing import Sharing, parse_sharing
from algpf.grid.network import Network
from algpf.grid.operating.aside import absent_notes, aside_notes, names_of
from algpf.grid.operating.border import trace_border
from algpf.grid.operating.grids import solver_for
from algpf.grid.operating.limits import Limit, Limits, parse_kinds
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.interface import study
from algpf.runtime.run import Run, RunOptions
from algpf.studies.boundary.result import Arc, Boundary, Region
from algpf.studies.common.choices import (
    METHODS,
    Family,
    LimitKinds,
    Ranges,
    checked_method,
    exact_or_not,
    family_parameter,
    members,
    named_roots,
    parse_ranges,
)
from algpf.studies.common.sources import Source
from algpf.studies.curves.noses import NoseCurve, weakest, weakness
from algpf.studies.curves.operating import OperatingBranch

_MOST_POINTS = 100_000


@study(*METHODS)
def boundary(
    case: Case,
    params: Sequence[str] = ("lam",),
    *,
    method: str | None = None,
    limits: LimitKinds = False,
    switch_pv: bool = False,
    share_slack: Sharing = None,
    outages: OutageList = None,
    family: Family = None,
    ranges: Ranges = None,
    points: int = 200,
    branches: bool = False,
    set: Settings = None,
    define: Definitions = None,
    controls: str | None = None,
    load_law: str | None = None,
    hour: float | None = None,
    **options: Unpack[RunOptions],
) -> Boundary:
    """Return the parameter values at which two power flow solutions meet.

    params: The free parameters. The operating boundary is traced in the last two.
    method: exact adds the polynomial, and trace leaves it out. By default it is added if quick.
    limits: True, or some of "voltage", "reactive", "active" and "line".
    switch_pv: Turn a PV bus into PQ at a reactive limit, and go on.
    share_slack: Share the slack by "pmax", by "pg", as "equal", or by factors such as {1: 2, 3: 1}.
    outages: With two parameters, keep only what is also inside after each of these outages.
    family: Repeat the boundary for values of another parameter, as in {"V": [0.9, 1, 1.1]}.
    ranges: The extent of each axis, as in {"Pd2": (0, 2)}.
    points: About how many points to trace.
    branches: With one parameter, add all other real branches to the nose curves.

    >>> region = algpf.boundary("two_bus", ["Pd2", "Qd2"])
    >>> print(region.polynomial)
    Pd2^2 - 2*Pd2*Qd2 + Qd2^2 + 4*Pd2 + 4*Qd2 - 4
    >>> region.contains(0.25, 0.25), region.contains(1, 1)
    (True, False)
    """
    run = Run(**options)
    params = [params] if isinstance(params, str) else list(params or ("lam",))
    network = as_grid(case, set, with_groups(define, params), controls, load_law, hour=hour)
    if method == "exact":
        network = with_motor_circuits(network)
    method = checked_method(network, method, branches=branches)
    parameters, sharing = parse_parameters(network, params), parse_sharing(network, share_slack)
    names = tuple(parameter.name for parameter in parameters)
    varied = family_parameter(network, family)
    axes = [parameter for parameter in parameters if parameter != varied][-2:]
    changing = "--switch-pv" if switch_pv else "--share-slack" if sharing else ""
    _check(method, axes, changing, points, branches)
    if branches:
        refuse_models(network)
    if events := parse_outages(network, outages):
        if len(axes) != 2 or varied or method == "exact":
            raise InputError("--outages needs two parameters, and no --family or --method exact.")
        refuse_impedances(network, names)
        method = "trace"
    pinned = [p for p in dict.fromkeys([*parameters, varied]) if p is not None and p not in axes]
    box, kinds = parse_ranges(ranges, axes), parse_kinds(network, limits)
    tracer = _Tracer(axes, pinned, kinds, switch_pv, sharing, box, points, run, list(set or ()))
    variants = members(network, family, parameters)

    def compute(quick: bool) -> Any:
        from algpf.studies.curves.relations import exact_boundary

        return exact_boundary(network, names, run, quick=quick)

    folds, choice = exact_or_not("trace" if changing else method, run, compute)
    result = Boundary(
        method="trace" if folds is None else "exact",
        seed=run.seed,
        assurance=Assurance.NUMERICAL if folds is None else folds.assurance,
        case=network.name,
        base_mva=float(network.base_mva),
        polynomial=None if folds is None else folds.polynomial,
        degenerate=None if folds is None else folds.degenerate,
        source=None if folds is None else Source.of(network),
        params=names,
        axes=tuple(axis.name for axis in axes),
        values={name: float(value_of(network, name)) for name in names},
        ranges=box,
        units={p.name: (p.unit.symbol, float(p.unit.size)) for p in parameters if p.unit},
    )
    notes = [*choice, *(() if folds is None else folds.notes), *zip_notes(network, names)]
    notes += [
        f"The ZIP load at bus {fit.bus} holds from V = {fit.low:g} to {fit.high:g} only, which the "
        "voltage may leave before this boundary."
        for fit in network.zip_ranges
    ]

    def traced(variant: Network, label: str = "") -> tuple[Arc, ...]:
        try:
            return tracer.arcs(variant)
        except (InputError, LimitError) as error:
            run.check()
            if folds is None and not variants:
                raise
            notes.append(f"No operating boundary was traced{label and f' at {label}'}: {error}")
            return ()

    arcs = traced(network)
    if events:
        from algpf.studies.boundary.secure import Plane, secure

        plane = Plane(network, names, kinds, switch_pv, sharing, tracer.box or box, points)
        arcs, doubts = secure(plane, arcs, names_of(tracer.aside), events, run)
        result, notes = replace(result, outages=tuple(e.name for e in events)), notes + doubts
    regions = (Region(m.label, m.value, traced(m.network, m.label)) for m in variants)
    result = replace(
        result,
        arcs=arcs,
        curve=tuple(point for arc in arcs if not arc.open for point in arc.points),
        family=tuple(region for region in regions if region.arcs),
    )
    if folds is not None and len(names) == 1:
        ends = [point[0] for point in result.curve]
        roots, marked = named_roots(folds.polynomial, ends, False, run)
        result = replace(result, roots=roots, operating_roots=marked)
    if len(axes) == 1 and arcs:
        noses = [(m.label, m.network) for m in variants] or [("", network)]
        all_folds = result.roots if folds is not None and len(names) == 1 and not variants else None
        result = tracer.with_noses(result, network, noses, branches, all_folds)
    if folds is not None and tracer.binding:
        from algpf.studies.curves.limit_loci import limit_loci

        loci, missing = limit_loci(network, names, tracer.binding, run)
        result = replace(result, limit_polynomials=loci)
        notes += missing
    aside = names_of(tracer.aside)
    notes += [*aside_notes(aside), *tracer.notes, *network.notes]
    return replace(result, set_aside=aside, notes=tuple(dict.fromkeys(notes)))


def _check(
    method: str | None, axes: Sequence[Parameter], changing: str, points: int, branches: bool
) -> None:
    if not axes:
        raise InputError("--family varies the only parameter. Name another with --param.")
    if changing and (method == "exact" or branches):
        way = "does not go with --branches" if branches else "needs --method trace"
        raise InputError(f"{changing} changes the equations, so it {way}.")
    if branches and len(axes) > 1:
        raise InputError("--branches draws nose curves, which need a single parameter.")
    if not isinstance(points, int | np.integer) or not 8 <= points <= _MOST_POINTS:
        raise InputError(f"--points must be a whole number from 8 to {_MOST_POINTS}, not {points}.")


@dataclass
class _Tracer:
    """Traces operating boundaries, and gathers the limits that bind on them."""

    axes: Sequence[Parameter]
    pinned: Sequence[Parameter]
    kinds: Sequence[str]
    switching: bool
    sharing: Sharing
    ranges: Mapping[str, tuple[float, float]]
    points: int
    run: Run
    settings: Sequence[str]
    box: dict[str, tuple[float, float]] | None = None  # that the last plane was traced in
    aside: list[Limit] = field(default_factory=list)
    binding: list[Limit] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    known: dict[Network, OperatingBranch] = field(default_factory=dict)

    def arcs(self, network: Network) -> tuple[Arc, ...]:
        if len(self.axes) == 1:
            return tuple(self._ends(network))
        solver = solver_for(
            network, self.axes, self.run, self.switching, pinned=self.pinned, sharing=self.sharing
        )
        border = trace_border(solver, self.kinds, self.ranges, self.points)
        self.notes += [*absent_notes(solver, border.limits, self.settings), *border.notes]
        self.aside += border.limits.aside
        self.box = {
            p.name: (a, b) for p, (a, b) in zip(self.axes, border.box.tolist(), strict=True)
        }
        if border.by_rays:
            self.notes.append(
                "The boundary was found by rays from one point, which miss any part hidden from it."
            )
        self.binding += [side.limit for side in border.sides if side.limit and not side.is_edge]
        return tuple(map(Arc.of, border.sides))

    def with_noses(
        self,
        result: Boundary,
        network: Network,
        variants: Iterable[tuple[str, Network]],
        branches: bool,
        folds: Sequence[float] | None,
    ) -> Boundary:
        own, name = self._branch(network), self.axes[0].name
        stop = own.ray(own.lowest if self.axes[0].kind in ("V", "Vg") else math.inf)
        bus = weakest(own.section, weakness(own.section, stop))[0]
        curves: list[NoseCurve] = []
        for label, variant in variants:
            if not label or any(region.label == label for region in result.family):
                branch = self._branch(variant)
                nose = branch.nose(self.ranges.get(name), None, bus, label, branches, folds)
                curves += nose.curves
                self.notes += nose.notes
        return replace(result, weakest=network.label(bus), curves=tuple(curves))

    def _branch(self, network: Network) -> OperatingBranch:
        if network not in self.known:
            options = self.axes[0], self.pinned, self.switching, self.sharing
            self.known[network] = OperatingBranch(network, self.run, *options)
        return self.known[network]

    def _ends(self, network: Network) -> Iterator[Arc]:
        branch, name = self._branch(network), self.axes[0].name
        section = branch.section
        self.notes += branch.start.notes
        branch.model.require_within_models(branch.start.z)
        box = np.array([self.ranges[name]]) if name in self.ranges else None
        limits = Limits(branch.model, self.kinds, box)
        self.notes += absent_notes(section.solver, limits, self.settings)
        start, limits = section.meeting(branch.start, limits, branch.lowest)
        self.aside += limits.aside
        highest = 10 * section.place(start.z) if self.axes[0].kind in ("V", "Vg") else math.inf
        for end in (branch.lowest, highest) if box is None else (-math.inf, math.inf):
            stop = section.towards(start, end, limits) if limits.items else branch.ray(end)
            limit = limits.items[stop.index] if stop.cause == "limit" else None
            is_open = stop.cause == "reach" or (limit is not None and limit.kind == "range")
            if limit is not None and not is_open:
                self.binding.append(limit)
            cause = f"range of {name}" if is_open else section.solver.cause(stop, limits)
            yield Arc(cause, ((section.place(stop.state.z),),), is_open)
