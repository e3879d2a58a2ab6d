"""From a user's options to the closed form of a part, and from closed forms back to a network."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TypeVar

from algpf.grid.model.closed_form import MOST_INPUTS, ModelLoad, Range
from algpf.grid.model.elements import ONE, ZERO
from algpf.grid.model.parameters import (
    Parameter,
    defined_values,
    has_parameter,
    parse_parameters,
    value_of,
    zip_notes,
)
from algpf.grid.model.reduction import without_parts
from algpf.grid.network import Network
from algpf.grid.operating.grids import solver_for
from algpf.grid.operating.section import Section
from algpf.grid.operating.solution import operating_point
from algpf.runtime.errors import AlgpfError, InputError, LimitError
from algpf.runtime.numbers import Number
from algpf.runtime.run import Run
from algpf.runtime.text import some
from algpf.studies.common.choices import Ranges, parse_ranges, real
from algpf.studies.common.exports import at_operating_voltages
from algpf.studies.equivalent.closed import ClosedForm

Label = TypeVar("Label", bound=int | str)

TOLERANCE = 1e-4
_FINEST, _COARSEST = 1e-9, 0.5
_HIGHEST_VOLTAGE = 1.2
_ANY_VOLTAGE = 0.01  # for a feeder that scales, whose range of V costs nothing
_CROWDED_VOLTAGE = 0.8  # with several further parameters, a wider range takes too many terms
_LOWEST_VOLTAGES = (0.5, 0.7, 0.8, 0.9)  # the first at which the feeder has solutions


def parse_tolerance(tolerance: Number | None) -> float:
    value = TOLERANCE if tolerance is None else real(tolerance, "--tolerance")
    if not _FINEST <= value <= _COARSEST:
        raise InputError(f"--tolerance is a share of the load, from {_FINEST:g} to {_COARSEST:g}.")
    return value


def model_of(
    part: Network,
    params: Sequence[str],
    ranges: Ranges,
    tolerance: float | None,
    run: Run,
    reached: float = 1.0,
    switching: bool = False,
) -> tuple[ClosedForm, list[str]]:
    """Fit a part in V, lam and `params`. By default V goes below what the parent has `reached`."""
    from algpf.studies.equivalent.frozen import closed_form, collapses_alike
    from algpf.studies.equivalent.regulated import regulated_form
    from algpf.studies.equivalent.samples import NoSolutionError, Sampler, controls_in

    for name in (name for name in params if is_idle(part, name)):
        raise InputError(f"--param {name} moves nothing in {part.name}.")
    if not part.pq and not part.pv:
        raise InputError(f"{part.name} has only slack buses, so there is nothing to reduce.")
    parameters = parse_parameters(part, ["V", "lam", *(n for n in params if n not in ("V", "lam"))])
    if len(parameters) > 2 + MOST_INPUTS:
        raise InputError(
            f"a closed form takes V, lam and at most {MOST_INPUTS} more parameters. "
            "--define makes one that moves several."
        )
    given, voltage = parse_ranges(ranges, parameters), float(value_of(part, "V"))
    rest = [Range("lam", *given["lam"], 1.0) if "lam" in given else Range("lam", 0.0, None, 1.0)]
    if rest[0].low < 0:
        raise InputError("--range lam: a closed form begins at no load, lam = 0, or above.")
    _refuse_dispatch(part, rest[0])
    rest += [_range(part, parameter, given) for parameter in parameters[2:]]
    notes = [
        f"{p.name} is a parameter of its own, so lam does not multiply it."
        for p in parameters
        if p.kind in ("Pd", "Qd")
    ]
    if part.pv and not switching:
        notes.append(
            "The generators inside hold their voltage whatever their reactive limits. "
            "--switch-pv models those."
        )
    if part.phases is not None:
        notes.append(
            "The model takes the unbalance at its terminal as fixed. Behind a weak source that "
            "grows with the load, and the true margin is lower than a balanced network gives."
        )
    if part.models:
        notes.append("The errors are against the part as given: those of its models add to them.")
    notes += zip_notes(part, ["lam"])
    high = max(_HIGHEST_VOLTAGE, round(1.1 * voltage, 2))
    lows = [min(_LOWEST_VOLTAGES[0], round(0.9 * min(reached, voltage), 2)), *_LOWEST_VOLTAGES[1:]]
    if len(rest) > 2:
        lows = [min(_CROWDED_VOLTAGE, round(0.9 * min(reached, voltage), 2)), _LOWEST_VOLTAGES[-1]]
    sampler = Sampler(
        part, [Range("V", *given.get("V", (lows[0], high)), voltage), *rest], run, switching
    )
    is_bent = any(piece.corners for load in part.models for piece in load.formula.pieces)
    if part.phases is not None and (switching_units := part.phases.switching_generators):
        is_bent = True
        notes.append(f"The formula is in pieces, as these change mode: {some(switching_units, 4)}.")
    if controls_in(part) == "follow" or (switching and sampler.model.circuit.governed) or is_bent:
        form, more = regulated_form(sampler, given, tolerance, run)
        return form, [*more, *notes]
    if len(rest) == 1 and sampler.scales:
        lows = [_ANY_VOLTAGE]
    elif sampler.model.phases and "V" not in given:  # phases often take turns to collapse
        first = next((k for k, v in enumerate(lows[:-1]) if collapses_alike(sampler, v, high)), -1)
        if first:
            below = lows[first - 1]
            notes.append(
                f"The range of V is narrowed: at {below:g} the feeder ends in another way."
            )
        lows = lows[first:]
    *wider, last = (
        [given["V"]] if "V" in given else [(max(low, _ANY_VOLTAGE), high) for low in lows]
    )
    for span in (*wider, last):
        try:
            sampler.restrict([Range("V", *span, voltage), *rest])
            form, more = closed_form(sampler, tolerance or TOLERANCE, run)
            break
        except NoSolutionError as error:
            if span == last:
                raise
            narrowed = f"The range of V is narrowed: {str(error).partition('. ')[0]}."
        except LimitError:
            run.check()
            if tolerance or not sampler.solver.switches.passable.any():
                raise
            form, more = regulated_form(sampler, given, None, run)
            more.append("The loads leave their laws, so the formula is in pieces, as if regulated.")
            break
    return form, [*more, *notes, *([narrowed] if wider and span != wider[0] else [])]


def _refuse_dispatch(part: Network, lam: Range) -> None:
    """A formula is continuous, and the power jumps where a generator is dispatched."""
    for each in part.phases.injections if part.phases is not None else ():
        level = each.dispatch_level
        if level and lam.low < level and (lam.high is None or level <= lam.high):
            raise InputError(
                f"{part.name}: {each.name} starts at lam = {level:.6g}, and no closed form follows "
                "that jump. Give a --range of lam on one side of it, or set its forceon."
            )


def is_idle(part: Network, name: str) -> bool:
    """Tell whether a parameter is defined, but moves nothing in a part."""
    if any(name in load.formula.params for load in part.models):
        return False
    return any(each.name == name and not each.rates for each in part.definitions)


def _range(part: Network, parameter: Parameter, given: Mapping[str, Sequence[float]]) -> Range:
    name, value = parameter.name, float(value_of(part, parameter.name))
    if name in given:
        return Range(name, given[name][0], given[name][1], value)
    for held in (r for load in part.models for r in load.formula.ranges[2:] if r.name == name):
        return replace(held, value=value)
    if parameter.kind == "defined":
        return Range(name, min(value, 0.0), max(value, 1.0), value)
    if not value:
        raise InputError(f"{name} is 0 in the case, so it needs a range: --range {name}=LO:HI.")
    share = {"Vg": 0.05, "r": 0.5, "x": 0.5}.get(parameter.kind, 1.0)
    low, high = sorted(float(f"{value * (1 + sign * share):.12g}") for sign in (-1, 1))
    return Range(name, low, high, value)


def parts_at(
    network: Network, buses: Sequence[Label], run: Run, switching: bool = False
) -> dict[Label, Network]:
    """Return what lies behind each of some cutting buses, at its operating voltage."""
    outcome, parts = operating_point(network, run, switching), {}
    for bus in buses:
        part = network.behind(bus, outcome.voltages if outcome.converged else None)
        if network.follows_controls:
            _require_own_controls(network, part)
        parts[bus] = part.replace(notes=(*outcome.notes, *part.notes)) if outcome.notes else part
    return parts


def _require_own_controls(network: Network, part: Network) -> None:
    """Refuse a part whose controls watch a bus outside it, or the other way round."""
    inside = part.index.keys() - part.slacks
    watching = [
        (branch.tap_control.regulated, {branch.from_bus, branch.to_bus})
        for branch in network.branches
        if branch.tap_control
    ]
    watching += [(each.regulated, {bus.id}) for bus in network.buses for each in bus.shunt_controls]
    for watched, own in watching:
        if watched is None or network.leader(watched) in part.slacks:
            continue
        if (network.leader(watched) in inside) != bool(own & inside):
            raise InputError(
                f"a control at bus {min(own)} regulates bus {watched}, and only one of them is in "
                f"{part.name}. Cut elsewhere, or use --controls hold."
            )


def nose_voltages(network: Network, run: Run, switching: bool = False) -> dict[int, float]:
    """Return each bus's voltage where the whole network collapses, if that can be found."""
    solver = solver_for(network, parse_parameters(network, ["lam"]), run, switching)
    section = Section(solver, [ZERO], [ONE])
    try:
        start = section.solver.first_solution(section.solver.relieved())
        stop = None if start is None else section.towards(start, float("inf"))
    except AlgpfError:
        run.check()
        stop = None
    if stop is None or not stop.collapses:
        return {}
    sizes = abs(section.model.voltages(stop.state.z))
    return dict(zip(network.index, sizes.tolist(), strict=True))


def reduced(network: Network, forms: Mapping[int, ClosedForm]) -> Network:
    """Return a network with these models in place of the parts behind their buses."""
    names = {name for form in forms.values() for name in form.params}
    return attached(
        without_parts(network.with_controls("hold"), forms, names), forms, network.base_mva
    )


def attached(parent: Network, forms: Mapping[int, ClosedForm], base_mva: Fraction) -> Network:
    """Return a network with these models added, which are in per unit on `base_mva`."""
    size = base_mva / parent.base_mva
    loads = [model_load(parent, form, bus, size) for bus, form in forms.items()]
    return at_operating_voltages(parent.replace(models=[*parent.models, *loads]))


def model_load(parent: Network, form: ClosedForm, bus: int, size: Fraction) -> ModelLoad:
    """Return a model as a load of a network, whose parameters of the same names it shares."""
    load, known = form.as_load(parent.bus(bus).id, size), defined_values(parent)
    for name in form.params[2:]:
        if name not in known and has_parameter(parent, name):
            raise InputError(
                f"{name} is a parameter of both the model and {parent.name}. Fit the model in "
                "one of another name, made with --define."
            )
    shared = map(known.get, form.params[2:], load.values[1:])
    return replace(load, values=(load.values[0], *shared))
