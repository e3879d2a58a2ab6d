"""Hosting capacity: the largest injection at each bus in turn, and the region of two sites."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Unpack

import numpy as np

from algpf.grid.cases import Case, Settings, as_grid
from algpf.grid.model.outages import DarkError, Outage, OutageList, parse_outages
from algpf.grid.model.parameters import Definitions, has_parameter, parse_parameters
from algpf.grid.network import Network
from algpf.grid.operating.aside import absent_notes, aside_notes, names_of
from algpf.grid.operating.capacity import capacity
from algpf.grid.operating.grids import solver_for
from algpf.grid.operating.limits import Limits, parse_kinds
from algpf.runtime.assurance import WARNING, Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.interface import study
from algpf.runtime.numbers import Number
from algpf.runtime.run import Run, RunOptions
from algpf.runtime.text import some
from algpf.studies.boundary.result import Boundary
from algpf.studies.common.choices import LimitKinds, real
from algpf.studies.common.pieces import in_pieces, key_of
from algpf.studies.hosting.result import Hosting, Site

_PIECE = 32  # sites that are parameters of one model, and so share its operating solution
_ROOM = 3  # times its own capacity, up to which a site is traced beside another
_NO_SOLUTION, _NOT_FOLLOWED = "no solution", "not followed"

_Found = tuple[int | str, float, str, tuple[str, ...]]  # bus, capacity, cause, limits worsened


@study("trace")
def hosting(
    case: Case,
    buses: Sequence[int | str] = (),
    *,
    power_factor: Number = 1,
    demand: bool = False,
    limits: LimitKinds = ("voltage", "line"),
    switch_pv: bool = False,
    outages: OutageList = None,
    region: bool = False,
    method: str | None = None,
    ranges: None = None,
    set: Settings = None,
    define: Definitions = None,
    controls: str | None = None,
    load_law: str | None = None,
    hour: float | None = None,
    **options: Unpack[RunOptions],
) -> Hosting:
    """Return the most power that each bus can take alone, and the limit that binds.

    buses: The sites. By default all but the slacks.
    power_factor: Of the new power. If negative, its reactive part flows against the active.
    demand: Add load, and not generation.
    limits: True, or some of "voltage", "reactive", "active" and "line".
    switch_pv: Turn a PV bus into PQ at a reactive limit, and go on.
    outages: The power must also fit after each of these, written as for `margin`.
    region: With two buses, also trace what they can take together.

    >>> (site,) = algpf.hosting("case33bw", [18], set={"Vmax": 1.05}).sites
    >>> site.mw, site.cause
    (2.08555, 'Vmax at bus 18')
    """
    run = Run(**options)
    network = as_grid(case, set, define, controls, load_law, hour=hour)
    sites, factor = network.sites(buses), real(power_factor, "--power-factor")
    if not sites:
        raise InputError(f"{network.name} has only slack buses.")
    if region and not len(sites) == len({*map(network.site_name, sites)}) == 2:
        raise InputError("--region needs two different sites.")
    if not 0 < abs(factor) <= 1:
        raise InputError(f"--power-factor must lie from -1 to 1 and not be 0, but is {factor:g}.")
    sign, kinds = -1.0 if demand else 1.0, parse_kinds(network, limits)
    rates = {"P": sign, "Q": sign * math.sqrt(1 - factor**2) / factor}
    job = _Job(network, {letter: r for letter, r in rates.items() if r}, kinds, switch_pv)

    solver = solver_for(network, (), run, switch_pv)
    if (state := solver.first_solution([()])) is None:
        raise InputError(
            f"{network.name} has no operating solution to add power to. `margin` shows how much "
            "of its load it can carry."
        )
    solver.model.require_within_models(state.z)
    bounds = Limits(solver.model, kinds)
    aside = names_of(bounds.broken(state.z))
    notes = [
        *absent_notes(solver, bounds, set or ()),
        *aside_notes(aside, "the case breaks them, until a site's own power mends them"),
        *state.notes,
    ]

    events = [None, *parse_outages(network, outages)]
    pieces = [(event, piece) for event in events for piece in in_pieces(sites, _PIECE)]
    key = key_of(run, "hosting", network, job.rates, kinds, switch_pv, pieces)
    answers = list(run.map(job, pieces, label="Sites", key=key))
    least, doubts = _least(network, aside, [event for event, _ in pieces], answers)
    is_whole = not any(math.isnan(site.mw) for site in least)
    result = Hosting(
        method="trace",
        seed=run.seed,
        assurance=Assurance.NUMERICAL if is_whole else Assurance.PARTIAL,
        notes=(*notes, *doubts, *network.notes),
        case=network.name,
        power_factor=factor,
        demand=bool(demand),
        sites=tuple(least),
        set_aside=aside,
        outages=tuple(event.name for event in events if event),
    )
    if not region:
        return result
    traced = _region(job, answers[0][1], outages, options)
    more = (note for note in traced.notes if note not in result.notes)
    return replace(result, region=traced, notes=(*result.notes, *more))


@dataclass(frozen=True)
class _Job:
    """`rates` has the active and the reactive power that each unit of a site injects."""

    network: Network
    rates: dict[str, float]
    kinds: tuple[str, ...]
    switching: bool

    def moves(self, network: Network, bus: int | str) -> dict[str, float]:
        return {f"{letter}in{network.site_name(bus)}": rate for letter, rate in self.rates.items()}

    def __call__(
        self, piece: tuple[Outage | None, Sequence[int | str]], run: Run
    ) -> tuple[tuple[str, ...], list[_Found]]:
        """Return the limits that are broken with no new power, and each site that is supplied."""
        outage, buses = piece
        try:
            network = self.network if outage is None else self.network.without(outage)
        except DarkError:
            return (), []
        moves = {bus: self.moves(network, bus) for bus in buses}
        moves = {bus: own for bus, own in moves.items() if has_parameter(network, min(own))}
        names = list(dict.fromkeys(name for own in moves.values() for name in own))
        solver = solver_for(network, parse_parameters(network, names), run, self.switching)
        if (state := solver.first_solution([solver.model.base])) is None:
            return (), [(bus, 0.0, _NO_SOLUTION, ()) for bus in moves]
        limits, found = Limits(solver.model, self.kinds), list[_Found]()
        for bus, own in moves.items():
            try:
                direction = np.array([own.get(name, 0.0) for name in names])
                found.append((bus, *capacity(solver, limits, state, direction)))
            except LimitError:
                run.check()
                found.append((bus, math.nan, _NOT_FOLLOWED, ()))
        return names_of(limits.broken(state.z)), found


def _least(
    network: Network,
    aside: Sequence[str],
    events: Sequence[Outage | None],
    answers: Iterable[tuple[tuple[str, ...], list[_Found]]],
) -> tuple[list[Site], list[str]]:
    """Return each site's least capacity over the outages, and what casts doubt on those."""
    sites: dict[int | str, Site] = {}
    supplied: dict[int | str, int] = {}
    breaking: dict[str, str] = {}
    for event, (broken, found) in zip(events, answers, strict=True):
        if event and (new := [name for name in broken if name not in aside]):
            breaking[event.name] = f"{event.name} ({some(new, 1)})"
        for bus, size, cause, worsened in found:
            site = Site(bus, size * float(network.base_mva), cause, event and event.name, worsened)
            # An outage that changes nothing must not take the blame through rounding.
            if bus not in sites or math.isnan(size) or site.mw < sites[bus].mw * (1 - 1e-9):
                sites[bus] = site
            supplied[bus] = supplied.get(bus, 0) + 1
    notes = []
    if lost := [bus for bus, site in sites.items() if math.isnan(site.mw)]:
        notes.append(f"{WARNING}The solution could not be followed to a limit at bus {some(lost)}.")
    if breaking:
        notes.append(
            f"{WARNING}Some outages break limits with no new power, and those are set aside until "
            f"a site mends them: {some(breaking.values(), 4)}."
        )
    if cut := [bus for bus, count in supplied.items() if count < len({*events})]:
        notes.append(f"An outage that cuts a site off does not count for it: bus {some(cut)}.")
    return list(sites.values()), notes


def _region(job: _Job, alone: list[_Found], outages: OutageList, options: Any) -> Boundary:
    from algpf.studies.boundary.study import boundary

    sizes = [size for _, size, _, _ in alone]
    if not all(0 < size < math.inf for size in sizes):
        raise InputError("--region needs two sites that each have some capacity, and a finite one.")
    define = {
        f"site{job.network.site_name(bus)}": {
            name: Fraction(rate) for name, rate in job.moves(job.network, bus).items()
        }
        for bus, *_ in alone
    }
    return boundary(
        job.network,
        list(define),
        define=define,
        ranges={name: (0, _ROOM * size) for name, size in zip(define, sizes, strict=True)},
        limits=job.kinds,
        switch_pv=job.switching,
        outages=outages,
        method="trace",
        **(options | {"checkpoint": None}),
    )
