"""A network with new values of its parameters."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from algpf.grid.model.couplings import with_couplings
from algpf.grid.model.data import AnyNetwork, NetworkData
from algpf.grid.model.elements import ONE, ZERO, Generator
from algpf.grid.model.parameters import (
    Parameter,
    keys_of,
    offset,
    parse_parameter,
    parse_parameters,
    shifts,
    total_of,
    value_of,
    zip_notes,
)
from algpf.grid.model.set_limits import limit_kind, with_limits
from algpf.grid.model.ties import Joint, is_tie
from algpf.runtime.errors import InputError


def new_values(network: NetworkData, values: Mapping[str, Any]) -> dict[Parameter, Fraction]:
    """Resolve and check a user's values of parameters."""
    return {p: _value(p, values[p.name]) for p in parse_parameters(network, values)}


def with_values(network: AnyNetwork, values: Mapping[str, Any]) -> AnyNetwork:
    """Return the network that the symbolic equations describe at these parameter values.

    The values may also be limits, such as Vmin.
    """
    if limits := {name: value for name, value in values.items() if limit_kind(name)}:
        values = {name: value for name, value in values.items() if name not in limits}
        network = with_limits(network, limits)
    if not values:
        return network
    if couplings := [p for p in parse_parameters(network, values) if p.kind == "k"]:
        rest = {name: values[name] for name in values if name not in {p.name for p in couplings}}
        factors = {p.target: _value(p, values[p.name]) for p in couplings}
        return with_couplings(with_values(network, rest), factors)
    if not (network.definitions or network.has_models or network.zip_ranges):
        return _with_totals(network, values)
    new = new_values(network, values)
    named = {p.name: value for p, value in new.items()}
    scale = named.get("lam", ONE)
    own = {key: new[p] for p in sorted(new, key=lambda p: p.kind) for key in keys_of(network, p)}
    totals = {p.name: value for p, value in new.items() if p.kind != "defined"}
    spelling = {(p.kind, p.target): p.name for p in new} | {
        ("Vg", n): f"Vg{n}" for n in network.slacks
    }
    for name in (name for each in network.definitions for name, _ in each.rates):
        spelling.setdefault(keys_of(network, parse_parameter(network, name))[0], name)
    for key, moves in shifts(network).items():
        old = total_of(network, Parameter("", *key)) - offset(moves)
        added = sum(rate * named.get(each.name, each.value) for rate, each in moves)
        totals[spelling[key]] = own.get(key, old * scale if key[0] in ("Pd", "Qd") else old) + added
    if all(f"Vg{number}" in totals for number in network.slacks):
        totals.pop("V", None)
    models = []
    for load in network.models:
        others = map(named.get, load.formula.params[2:], load.values[1:])
        models.append(replace(load, values=(load.values[0] * scale, *others)))
    return _with_totals(network, totals).replace(
        definitions=[replace(d, value=named.get(d.name, d.value)) for d in network.definitions],
        models=models,
        areas=[replace(area, lam=area.lam * scale) for area in network.areas],
        notes=(
            *network.notes,
            *zip_notes(network, (n for n in named if named[n] != value_of(network, n))),
        ),
    )


def _with_totals(network: AnyNetwork, values: Mapping[str, Any]) -> AnyNetwork:
    parameters = parse_parameters(network, values)
    new = {(p.kind, p.target): _value(p, values[p.name]) for p in parameters}
    scale = new.get(("lam", -1), ONE)
    named = {(p.kind, p.target): int(p.name[2:]) for p in parameters if p.kind in ("Pd", "Qd")}
    buses, injected = [], {target for kind, target in new if kind in ("Pin", "Qin")}
    for bus in network.all_buses:
        changes: dict[str, Any] = {}
        if bus.id in injected and bus.type != network.bus(bus.id).type:
            changes["type"] = "pq"  # an idle PV bus would hold its voltage with the new generator
        for kind, size, *laws in (("Pd", "pd", "zip_p", "law_p"), ("Qd", "qd", "zip_q", "law_q")):
            key = kind, network.leader(bus.id)
            if named.get(key) == bus.id:  # it takes the whole load of any buses merged with it
                changes |= {law: getattr(network.bus(key[1]), law) for law in laws}
                changes[size] = new[key]
            elif getattr(bus, size) and (key in named or scale != 1):
                changes[size] = 0 if key in named else getattr(bus, size) * scale
        buses.append(replace(bus, **changes) if changes else bus)
    branches = list(network.all_branches)
    rows = [
        (network.branch_rows[at], kind, new[kind, at]) for kind, at in new if kind in ("r", "x")
    ]
    for row, kind, value in rows:
        changes = {kind: value}
        branches[row] = replace(branches[row], **changes)
    for row, *_ in rows:
        if is_tie(branches[row]):
            raise InputError(
                f"these values give {branches[row].label} zero impedance, which would merge its "
                "buses. If that is meant, set r and x to 0 in the case."
            )
    return network.replace(buses=buses, branches=branches, generators=_generators(network, new))


def _generators(network: NetworkData, new: dict[tuple[str, int], Fraction]) -> list[Generator]:
    """Set voltages on every generator of a bus; its first takes up a change of output."""
    setpoints = dict.fromkeys(network.slacks, new["V", -1]) if ("V", -1) in new else {}
    setpoints |= {number: value for (kind, number), value in new.items() if kind == "Vg"}
    outputs = {key: value for key, value in new.items() if key[0] in ("Pg", "Qg")}
    generators = []
    for generator in network.all_generators:
        leader, ratio, _ = network.joined.get(generator.bus, Joint(generator.bus))
        if leader in setpoints:
            generator = replace(generator, vg=setpoints[leader] * ratio)
        if generator.in_service and {("Pg", leader), ("Qg", leader)} & outputs.keys():
            p, q = network.generation(leader)
            pg, qg = outputs.pop(("Pg", leader), p) - p, outputs.pop(("Qg", leader), q) - q
            generator = replace(generator, pg=generator.pg + pg, qg=generator.qg + qg)
        generators.append(generator)
    for number in dict.fromkeys(number for kind, number in new if kind in ("Pin", "Qin")):
        p, q = (new.get((kind, number), ZERO) for kind in ("Pin", "Qin"))
        held = setpoints.get(number, network.stored_voltage(number))
        unit = Generator(number, p, q, held, p, p, q, q)
        if number in network.pv:  # it must not overrule what the plant regulates
            plant = next(
                each for each in reversed(generators) if each.in_service and each.bus == number
            )
            unit = replace(unit, vg=plant.vg, regulated=plant.regulated, share=plant.share)
        if p or q:
            generators.append(unit)
    return generators


def _value(parameter: Parameter, given: Any) -> Fraction:
    value = parameter.read(given, f"the value of {parameter.name}")
    if parameter.kind in ("V", "Vg") and value <= 0:
        raise InputError(f"{parameter.name} is a voltage magnitude, and must be positive.")
    return value
