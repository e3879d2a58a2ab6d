"""Named parameters: what a name refers to, its value, and a network with new values."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from algpf.grid.model.data import AnyNetwork, NetworkData
from algpf.grid.model.elements import ONE, Generator
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact

_AT_BUS = re.compile(r"(Pd|Qd|Pg|Vg)([0-9]{1,16})")
_ON_BRANCH = re.compile(r"([rx])([0-9]{1,16})_([0-9]{1,16})(?:_([0-9]{1,6}))?")
_NAMES = "V, lam, Pd<bus>, Qd<bus>, Pg<bus>, Vg<bus>, r<from>_<to> and x<from>_<to>"


@dataclass(frozen=True)
class Parameter:
    """A name with its meaning.

    `kind` is V, lam, Pd, Qd, Pg, Vg, r or x. `target` is a bus number, or for r and x a position
    in `network.branches`; it is -1 for V and lam.
    """

    name: str
    kind: str
    target: int = -1


def parse_parameters(network: NetworkData, names: Iterable[str]) -> tuple[Parameter, ...]:
    """Resolve names against a network, refusing unknown ones and two names for one quantity."""
    found: dict[tuple[str, int], Parameter] = {}
    for name in [names] if isinstance(names, str) else names:
        parameter = parse_parameter(network, name)
        earlier = found.setdefault((parameter.kind, parameter.target), parameter)
        if earlier is not parameter:
            if earlier.name == name:
                raise InputError(f"parameter {name} is given twice.")
            raise InputError(f"parameters {earlier.name} and {name} are the same quantity.")
    if ("V", -1) in found and all(("Vg", number) in found for number in network.slacks):
        twin = found["Vg", network.slacks[0]].name
        raise InputError(f"parameters V and {twin} are the same quantity.")
    return tuple(found.values())


def parse_parameter(network: NetworkData, name: str) -> Parameter:
    if name in ("V", "lam"):
        return Parameter(name, name)
    if match := _AT_BUS.fullmatch(str(name)):
        _check_bus(network, name, match[1], int(match[2]))
        return Parameter(name, match[1], int(match[2]))
    if match := _ON_BRANCH.fullmatch(str(name)):
        ends = int(match[2]), int(match[3])
        return Parameter(name, match[1], _find_branch(network, name, ends, match[4]))
    raise InputError(f"unknown parameter {name!r}. The names are {_NAMES}.")


def value_of(network: NetworkData, name: str) -> Fraction:
    """Return the present value of a parameter. `lam` is 1, and `V` is that of the first slack."""
    parameter = parse_parameter(network, name)
    match parameter.kind:
        case "lam":
            return ONE
        case "V":
            return network.setpoint(network.slacks[0])
        case "Vg":
            return network.setpoint(parameter.target)
        case "Pg":
            return network.generation(parameter.target)[0]
        case "Pd":
            return network.bus(parameter.target).pd
        case "Qd":
            return network.bus(parameter.target).qd
        case "r":
            return network.branches[parameter.target].r
        case _:
            return network.branches[parameter.target].x


def with_values(network: AnyNetwork, values: Mapping[str, Any]) -> AnyNetwork:
    """Return the network that the symbolic equations describe at these parameter values."""
    if not values:
        return network
    new = {
        (parameter.kind, parameter.target): _value(parameter, values[parameter.name])
        for parameter in parse_parameters(network, values)
    }
    scale = new.get(("lam", -1), ONE)
    buses = []
    for bus in network.all_buses:
        pd, qd = new.get(("Pd", bus.id), bus.pd * scale), new.get(("Qd", bus.id), bus.qd * scale)
        buses.append(bus if (pd, qd) == (bus.pd, bus.qd) else replace(bus, pd=pd, qd=qd))
    branches = list(network.all_branches)
    rows = [
        row
        for row, branch in enumerate(branches)
        if branch.in_service and branch.from_bus in network.index and branch.to_bus in network.index
    ]
    for (kind, target), value in new.items():
        if kind in ("r", "x"):
            change: dict[str, Any] = {kind: value}
            branches[rows[target]] = replace(branches[rows[target]], **change)
    return network.replace(buses=buses, branches=branches, generators=_generators(network, new))


def _generators(network: NetworkData, new: dict[tuple[str, int], Fraction]) -> list[Generator]:
    """Set voltages on every generator of a bus; its first generator takes up a change of Pg."""
    setpoints = dict.fromkeys(network.slacks, new["V", -1]) if ("V", -1) in new else {}
    setpoints |= {number: value for (kind, number), value in new.items() if kind == "Vg"}
    outputs = {number: value for (kind, number), value in new.items() if kind == "Pg"}
    generators = []
    for generator in network.all_generators:
        if generator.bus in setpoints:
            generator = replace(generator, vg=setpoints[generator.bus])
        if generator.in_service and generator.bus in outputs:
            change = outputs.pop(generator.bus) - network.generation(generator.bus)[0]
            generator = replace(generator, pg=generator.pg + change)
        generators.append(generator)
    return generators


def _value(parameter: Parameter, given: Any) -> Fraction:
    value = exact(given, f"the value of {parameter.name}")
    if parameter.kind in ("V", "Vg") and value <= 0:
        raise InputError(f"{parameter.name} is a voltage magnitude, and must be positive.")
    return value


def _check_bus(network: NetworkData, name: str, kind: str, number: int) -> None:
    if number not in network.index:
        problem = f"{network.name} has no bus {number} in service"
    elif kind == "Vg" and network.bus(number).type == "pq":
        problem = f"bus {number} is a PQ bus, and holds no voltage"
    elif kind == "Pg" and network.bus(number).type == "slack":
        problem = f"bus {number} is a slack, whose output follows from the solution"
    elif kind == "Pg" and not network.generators_at(number):
        problem = f"bus {number} has no generator in service. Use a negative Pd{number}"
    else:
        return
    raise InputError(f"unknown parameter {name}: {problem}.")


def _find_branch(
    network: NetworkData, name: str, ends: tuple[int, int], circuit: str | None
) -> int:
    between = f"between buses {ends[0]} and {ends[1]}"
    parallel = [
        position
        for position, branch in enumerate(network.branches)
        if (branch.from_bus, branch.to_bus) in (ends, ends[::-1])
    ]
    if not parallel:
        raise InputError(f"unknown parameter {name}: no branch is in service {between}.")
    if circuit is None and len(parallel) > 1:
        raise InputError(
            f"parameter {name} is ambiguous: {len(parallel)} branches run {between}. "
            f"Use {name}_1 to {name}_{len(parallel)}."
        )
    if not 1 <= int(circuit or 1) <= len(parallel):
        raise InputError(
            f"unknown parameter {name}: the branches {between} are numbered 1 to {len(parallel)}."
        )
    return parallel[int(circuit or 1) - 1]
