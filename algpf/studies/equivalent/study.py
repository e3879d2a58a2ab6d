"""What a network draws from its slack, or from one of its buses, as the voltage there moves."""

import gc
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Unpack, overload

import numpy as np

from algpf.grid.cases import Case, Settings, as_grid
from algpf.grid.model.circuit import refuse_models
from algpf.grid.model.motor_circuits import with_motor_circuits
from algpf.grid.model.parameters import (
    Definitions,
    Parameter,
    parse_parameters,
    value_of,
    zip_notes,
)
from algpf.grid.model.reduction import roots_below, whole_numbers
from algpf.grid.network import Network
from algpf.grid.operating.section import Window
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.files import FilePath, require_writable
from algpf.runtime.interface import study
from algpf.runtime.numbers import Number, exact
from algpf.runtime.run import Run, RunOptions
from algpf.runtime.text import some
from algpf.studies.common.choices import (
    METHODS,
    Family,
    Ranges,
    checked_method,
    exact_or_not,
    family_parameter,
    members,
    parse_ranges,
    span,
)
from algpf.studies.common.sources import Source
from algpf.studies.curves.noses import NoseCurve
from algpf.studies.curves.operating import OperatingBranch
from algpf.studies.equivalent.area_fit import reduce_area
from algpf.studies.equivalent.areas import Area
from algpf.studies.equivalent.load_fits import MemberFit, fit_loads
from algpf.studies.equivalent.parts import model_of, nose_voltages, parse_tolerance, parts_at
from algpf.studies.equivalent.reducing import to_pandapower_file
from algpf.studies.equivalent.result import Equivalent
from algpf.studies.equivalent.several import Reduction, reduce_several
from algpf.studies.equivalent.time_scales import time_scales

_MANY_BANDS, _HUGE = 1000, 50_000  # loads and unknowns
_NEARBY = 0.05  # of V, where no other range is asked for
_TERMINAL = Parameter("V", "V")


@overload
def equivalent(
    case: Case,
    params: Sequence[str] = ...,
    *,
    at: int | str | None = ...,
    below: None = ...,
    ties: None = ...,
    **more: Any,
) -> Equivalent: ...


@overload
def equivalent(case: Case, *, ties: Sequence[int], **more: Any) -> Area: ...


@overload
def equivalent(case: Case, params: Sequence[str] = ..., **more: Any) -> Reduction: ...


@study(*METHODS)  # type: ignore[misc]
def equivalent(
    case: Case,
    params: Sequence[str] = ("V",),
    *,
    at: int | str | Sequence[int] | None = None,
    below: Number | None = None,
    ties: Sequence[int] | None = None,
    closed_form: bool = False,
    tolerance: Number | None = None,
    zip: Sequence[Number] | None = None,
    method: str | None = None,
    family: Family = None,
    ranges: Ranges = None,
    branches: bool = False,
    switch_pv: bool = False,
    pandapower: FilePath | None = None,
    set: Settings = None,
    define: Definitions = None,
    controls: str | None = None,
    load_law: str | None = None,
    hour: float | None = None,
    **options: Unpack[RunOptions],
) -> Equivalent | Reduction | Area:
    """Return the load that a network presents to its slack, or the part behind `at` to that bus.

    params: The free parameters. The curves run along V if it is one, and else along the first.
    at: The bus behind which to reduce the network. A list of them gives a `Reduction`.
    below: Reduce every feeder below this voltage level, in kV, which gives a `Reduction`.
    ties: Two to six buses. What lies behind them together gives an `Area`.
    closed_form: Fit a formula in V, lam and `params` that holds up to the collapse.
    tolerance: Its largest error, as a share of the base load; 1e-4 by default, or
        what the dead bands allow where controls act.
    zip: A low and a high voltage, between which to fit ZIP and exponential models.
    method: exact adds the polynomial, and trace leaves it out. By default it is added if quick.
    family: Repeat the curves for values of another parameter, as in {"Qd2": [0, 0.25]}.
    ranges: The extent of the curves or of a closed form, as in {"V": (0.8, 1.2)}.
    branches: Add all other real branches to the curves.
    switch_pv: Let the generators inside leave their set-points at their reactive limits.
    pandapower: A JSON file to which to write the reduced network for pandapower.

    >>> model = algpf.equivalent("case33bw", at=6, closed_form=True)
    >>> model.closed_form(V=0.95, lam=1.2)
    (0.24684, 0.18125)
    >>> algpf.margin(model.reduced()).lam, algpf.margin("case33bw").lam
    (3.62218, 3.62218)
    """
    run = Run(**options)
    whole = as_grid(
        case, set, define, controls, load_law, "keep" if closed_form else "opendss", hour=hour
    )
    whole = with_motor_circuits(whole)
    params = [params] if isinstance(params, str) else list(params)
    is_one = (
        ties is None and below is None and (isinstance(at, str) or not isinstance(at, Iterable))
    )
    if whole.devices or whole.areas or ties is not None:
        whole.refuse_devices("A load model" if ties is None else "An area")
    method = checked_method(
        whole, method, pandapower=pandapower, branches=branches, switch_pv=switch_pv
    )
    if switch_pv or whole.follows_controls:
        what = "--switch-pv" if switch_pv else "--controls follow"
        _refuse(what, branches=branches, method_exact=method == "exact", ties=ties)
        method = "trace"
    aim = None if tolerance is None else parse_tolerance(tolerance)
    if not is_one:
        whole.require_balanced("Reducing several parts at once")
    if not closed_form and ties is None and (tolerance is not None or not is_one):
        raise InputError("--tolerance, --below, and --at given twice or more need --closed-form.")
    if pandapower is not None:
        if ties is None and ((at is None and below is None) or not (closed_form or zip)):
            raise InputError("--pandapower needs --at or --below, and --closed-form or --zip.")
        require_writable(Path(pandapower))
    if not is_one:
        what = "several feeders" if ties is None else "--ties"
        _refuse(what, zip=zip, family=family, branches=branches, method_exact=method == "exact")
        if ties is None:
            buses = _several(whole, at, below)
            several = reduce_several(whole, buses, params, ranges, aim, run, switch_pv)
            return to_pandapower_file(several, pandapower)
        _refuse(what, at=at is not None, below=below, param={*params} - {"V", "lam"})
        return to_pandapower_file(
            reduce_area(whole, _buses(ties, "--ties"), ranges, aim, run), pandapower
        )

    bus = None if at is None else whole.cutting_bus(at)
    network = whole if bus is None else parts_at(whole, [bus], run, switch_pv)[bus]
    if network.models and (branches or not (closed_form or zip)):
        refuse_models(network)
    form, fitting = None, list[str]()
    if closed_form:
        reached = (
            nose_voltages(whole, run, switch_pv).get(bus, 1.0) if isinstance(bus, int) else 1.0
        )
        form, fitting = model_of(network, params, ranges, aim, run, reached, switch_pv)
        params, ranges = form.params, {"V": ranges["V"]} if ranges and "V" in ranges else None
        method = method or "trace"
        if 2 * len(network.index) > _HUGE:
            gc.collect()  # the fit's equations hold cycles, and may take a gigabyte
    parameters = parse_parameters(network, params or ("V",))
    names = tuple(parameter.name for parameter in parameters)
    axis = _TERMINAL if "V" in names else parameters[0]
    window = parse_ranges(ranges, [axis]).get(axis.name)
    varied = family_parameter(network, family)
    if varied == axis:
        raise InputError(f"--family {axis.name}: the curves run along it. Vary another parameter.")
    variants = members(network, family, parameters)
    fitted = None if zip is None else span(zip, "--zip", positive=True)

    voltage = float(value_of(network, "V"))
    branch_of = partial(OperatingBranch, run=run, switching=switch_pv)
    branch = branch_of(network)
    is_short = (form is not None or fitted is not None) and axis == _TERMINAL and _is_long(branch)
    if is_short:
        low, high = fitted or (voltage - _NEARBY, voltage + _NEARBY)
        window = window or (min(low, voltage), max(high, voltage))
        branch.lowest = min(window[0], low, voltage)
        branch.start = branch.section.solver.lightened(branch.start)
    elif fitted is not None and not branch.section.solver.is_smooth:
        branch.covers(branch.window(fitted)[1])  # two long walks then serve every voltage
    fits = [] if fitted is None else _fits(branch, fitted, "")
    each_fit = [_fits(branch_of(m.network), fitted, m.label)[0] for m in variants if fitted]

    def compute(quick: bool) -> Any:
        from algpf.studies.curves.relations import exact_equivalent

        return exact_equivalent(network, names, run, quick=quick)

    relation, choice = exact_or_not(method, run, compute)
    notes = [
        *fitting,
        *zip_notes(network, names),
        *choice,
        *(() if relation is None else relation.notes),
    ]
    notes += _source_notes(network)
    p = q = collapse = weakest = ending = None
    curves: list[NoseCurve] = []
    scales = None
    if form or fits:
        scales, compared = time_scales(branch, fitted or window, run)
        notes += compared
    try:
        notes += branch.start.notes
        if branch.covers(voltage):
            p, q = branch.power(np.array([voltage]))[:, 0].tolist()
        collapse, weakest, ending = branch.collapse(), branch.weakest(), branch.other_ending()
        if collapse is None and is_short:
            ending = (
                f"it was followed down to V = {branch.lowest:g} only. --range V=LO:HI goes further"
            )
        pinned = [*parameters, *([varied] if varied else [])]
        for label, variant in [(m.label, m.network) for m in variants] or [("", network)]:
            same = variant is network and axis == _TERMINAL
            along = branch if same else branch_of(variant, axis=axis, pinned=pinned)
            nose = along.nose(window, fitted, weakest, label, branches)
            curves += nose.curves
            notes += nose.notes
    except (InputError, LimitError) as error:
        run.check()
        if relation is None and form is None and not fits:
            raise
        notes.append(str(error))  # the models stand without the rest of the operating branch
    result = Equivalent(
        method="trace" if relation is None else "exact",
        seed=run.seed,
        assurance=Assurance.NUMERICAL if relation is None or form else relation.assurance,
        notes=tuple(dict.fromkeys([*notes, *network.notes])),
        case=network.name,
        base_mva=float(network.base_mva),
        polynomial=None if relation is None else relation.active,
        reactive=None if relation is None else relation.reactive,
        params=names,
        at=bus,
        closed_form=form,
        time_scales=scales,
        switch_pv=switch_pv,
        zip_family=tuple(each_fit),
        voltage=voltage,
        p=p,
        q=q,
        collapse_voltage=collapse,
        ending=ending,
        zip_phases=tuple(fits[1:]),
        zip=fits[0].zip if fits else None,
        exponential=fits[0].exponential if fits else None,
        axis=axis.name,
        weakest=None if weakest is None else network.label(weakest),
        curves=tuple(curves),
        source=Source.of(whole, network),
    )
    return to_pandapower_file(result, pandapower)


def _is_long(branch: OperatingBranch) -> bool:
    """Tell whether the way down to no voltage would cost more than a fit does."""
    solver = branch.section.solver
    return bool(solver.switches.passable.sum() > _MANY_BANDS or solver.model.size > _HUGE)


def _fits(branch: OperatingBranch, window: Window, label: str) -> list[MemberFit]:
    """Fit the total, and then each phase of a three-phase feeder."""
    model, powers, labels = branch.model, branch.model.supplies, [label]
    if not label:
        powers = powers.over(model.phase_powers)
        labels += [f"phase {number}" for number in model.phases]
    power, is_smooth = partial(branch.power, powers=powers), branch.section.solver.is_smooth
    low, high = branch.covering(window)
    return fit_loads(power, low, high, labels, is_smooth, branch.hysteresis(window, powers))


def _source_notes(network: Network) -> list[str]:
    phases = network.phases
    if phases is None or phases.supply.nodes == phases.supply.terminals:
        return []
    return [
        "V is behind the source's impedance, and P and Q are in front of it. To leave that "
        f"impedance to a parent network, add --at {phases.nodes[phases.supply.terminals[0]].bus}."
    ]


def _buses(given: Any, flag: str) -> list[int]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        given = [given]
    return whole_numbers(given, flag)


def _several(network: Network, at: object, below: Number | None) -> list[int]:
    if below is None:
        return list(dict.fromkeys(_buses(at, "--at")))
    if at is not None:
        raise InputError("--at and --below both choose the feeders. Keep one.")
    if not (buses := roots_below(network, exact(below, "--below"))):
        levels = sorted({float(bus.base_kv) for bus in network.buses})
        raise InputError(
            f"no bus of {network.name} has only buses below {below} kV behind it. Its levels are "
            f"{some(f'{level:g}' for level in levels)} kV."
        )
    return buses


def _refuse(what: str, **flags: object) -> None:
    for name in (name for name, value in flags.items() if value):
        raise InputError(f"--{name.replace('_', ' ')} does not go with {what}.")
