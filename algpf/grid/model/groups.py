"""Parts of a network as planners name them: a bus, an area, a zone or a voltage level."""

import re
from collections.abc import Iterable
from fractions import Fraction

from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import ONE, ZERO, Bus
from algpf.runtime.errors import InputError
from algpf.runtime.text import some

Rates = tuple[tuple[str, Fraction], ...]

SCOPE = r"|[0-9]{1,16}|_(?:area|zone)[0-9]{1,16}|_[0-9]{1,6}(?:\.[0-9]{1,6})?k[Vv]"
"""What follows a name to say where it applies: nothing, 7, _area2, _zone3 or _20kV."""

GROUP_NAMES = "load<bus>, load_area<n>, load_zone<n>, the same with gen, and transfer<area>_<area>"
_GROUP = re.compile(rf"(load|gen)({SCOPE})")
_FEEDER_GROUP = re.compile(r"load_(?:class[0-9]{1,9}|[^*?]*[*?].*)")
_TRANSFER = re.compile(r"transfer([0-9]{1,16})_([0-9]{1,16})")


def buses_in(network: NetworkData, buses: Iterable[Bus], scope: str) -> list[Bus]:
    """Return those of the buses that are in a `SCOPE`, which must have some."""
    if not scope:
        return list(buses)
    if scope.isdigit():
        if found := [bus for bus in buses if bus.id == int(scope)]:
            return found
        raise InputError(f"{network.why_absent(int(scope))}.")
    field, number = (scope[1:5], scope[5:]) if scope[-1].isdigit() else ("base_kv", scope[1:-2])
    if found := [bus for bus in buses if getattr(bus, field) == Fraction(number)]:
        return found
    known = some(f"{float(x):g}" for x in sorted({getattr(bus, field) for bus in network.buses}))
    what = "voltage level" if field == "base_kv" else field
    raise InputError(f"{network.name} has no {what} {number}. It has {known}.")


def rows_between(network: NetworkData, start: int, end: int, circuit: str | None) -> list[int]:
    """Return where in `all_branches` the branches in service between two buses are, or one is."""
    rows = [
        row
        for row, branch in enumerate(network.all_branches)
        if branch.in_service and (branch.from_bus, branch.to_bus) in ((start, end), (end, start))
    ]
    between = f"between buses {start} and {end}"
    if not rows:
        raise InputError(f"no branch is in service {between}.")
    if circuit is not None and not 1 <= int(circuit) <= len(rows):
        raise InputError(f"the branches {between} are numbered 1 to {len(rows)}.")
    return rows if circuit is None else [rows[int(circuit) - 1]]


def is_group(name: object) -> bool:
    return isinstance(name, str) and any(
        each.fullmatch(name) for each in (_GROUP, _FEEDER_GROUP, _TRANSFER)
    )


def as_one(name: str) -> list[str]:
    """Return a group as the load or the output of one bus, or both, and a parameter as it is."""
    if not is_group(name):
        return [name]
    return [f"{kind}_{name}" for kind in {"l": ["Pd"], "g": ["Pg"], "t": ["Pd", "Pg"]}[name[0]]]


def spread(network: NetworkData, name: str) -> Rates:
    """Return how one per unit of a group's active power is shared among its buses."""
    if network.phases is not None:
        from algpf.grid.model.phase_parameters import load_group

        if not name.startswith("load"):
            raise InputError(f"{name} is for balanced networks. Name a feeder's units one by one.")
        return load_group(network.phases, name)
    if _FEEDER_GROUP.fullmatch(name):
        raise InputError(f"{name} is for three-phase feeders, and {network.name} is balanced.")
    if match := _TRANSFER.fullmatch(name):
        return spread(network, f"gen_area{match[1]}") + spread(network, f"load_area{match[2]}")
    match = _GROUP.fullmatch(name)
    assert match is not None
    buses = buses_in(network, network.buses, match[2])
    return _loads(network, name, buses) if match[1] == "load" else _outputs(network, name, buses)


def _loads(network: NetworkData, name: str, buses: list[Bus]) -> Rates:
    """All grow by one factor, and so each keeps its power factor."""
    if modelled := {load.bus for load in network.models} & {bus.id for bus in buses}:
        raise InputError(f"{name} cannot reach the closed-form load at bus {min(modelled)}.")
    total = sum((bus.pd for bus in buses), ZERO)
    if total <= 0:
        raise InputError(f"{name} has no active load to keep in proportion. Name Pd and Qd.")
    parts = (part for b in buses for part in ((f"Pd{b.id}", b.pd), (f"Qd{b.id}", b.qd)))
    return tuple((moved, size / total) for moved, size in parts if size)


def _outputs(network: NetworkData, name: str, buses: list[Bus]) -> Rates:
    """In proportion to their outputs, or equally if all are idle. A slack only balances."""
    generating = {load.bus for load in network.models if load.formula.generates}
    if modelled := generating & {bus.id for bus in buses}:
        raise InputError(f"{name} cannot reach the closed-form load at bus {min(modelled)}.")
    plants = [bus for bus in buses if network.generators_at(bus.id)]
    if not plants:
        raise InputError(f"{name} has no generator in service.")
    outputs = {bus.id: network.generation(bus.id)[0] for bus in plants if bus.type != "slack"}
    sizes = {n: size for n, size in outputs.items() if size > 0} or dict.fromkeys(outputs, ONE)
    total = sum(sizes.values())
    return tuple((f"Pg{number}", size / total) for number, size in sizes.items())
