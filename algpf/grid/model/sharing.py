"""A slack that several generators share, each by its participation factor."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import ONE, ZERO
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact

RULES = ("pmax", "pg", "equal")

Sharing = str | Mapping[int, Any] | None
"""One of the `RULES`, or the factor of each bus as a dictionary or as the text BUS:FACTOR,..."""

Shares = tuple[tuple[int, Mapping[int, Fraction]], ...]
"""For each island that shares: its slack, and the factors of its buses, which add up to 1."""


def parse_sharing(network: NetworkData, given: Sharing) -> Sharing:
    """Return a rule as it is, and factors as a dictionary."""
    for load in (load for load in network.models if given in RULES and load.has_plants):
        raise InputError(
            f"--share-slack {given} cannot reach the generators inside the closed-form load at bus "
            f"{load.bus}. Give the others' factors, as in 1:2,3:1."
        )
    if given is None or given in RULES:
        return given
    pairs: list[Any] = list(given.items()) if isinstance(given, Mapping) else []
    if isinstance(given, str):
        pairs = [[word.strip() for word in each.split(":")] for each in given.split(",")]
    if not pairs or any(len(pair) != 2 or not str(pair[0]).isdecimal() for pair in pairs):
        raise InputError(f"--share-slack is {', '.join(RULES)} or BUS:FACTOR,..., as in 1:2,3:1.")
    factors: dict[int, Fraction] = {}
    for name, factor in pairs:
        number = network.leader(int(exact(name, "--share-slack")))
        if not network.generators_at(number):
            raise InputError(f"--share-slack: bus {name} has no generator in service.")
        if (size := exact(factor, f"--share-slack, bus {name}")) < 0:
            raise InputError(f"--share-slack: the factor of bus {name} must not be negative.")
        factors[number] = factors.get(number, ZERO) + size
    if not any(factors.values()):
        raise InputError("--share-slack: every factor is zero.")
    return factors


def shares_of(network: NetworkData, sharing: Sharing) -> Shares:
    """Apply a parsed rule. An island in which nobody has a share keeps its own slack."""
    found = []
    for island in network.islands if sharing is not None else ():
        plants = (number for number in island if network.generators_at(number))
        sizes = {n: size for n in plants if (size := _size(network, n, sharing)) > 0}
        slacks = [number for number in island if network.bus(number).type == "slack"]
        if sizes and len(slacks) > 1:
            raise InputError(
                f"--share-slack needs one slack in an island, and buses {slacks[0]} and "
                f"{slacks[1]} are both one. Make the others PV buses."
            )
        if total := sum(sizes.values()):
            found.append((slacks[0], {number: size / total for number, size in sizes.items()}))
    return tuple(found)


def _size(network: NetworkData, number: int, sharing: Sharing) -> Fraction:
    """A rule leaves out what cannot follow: a unit at a PQ bus, or one whose output is fixed."""
    if isinstance(sharing, Mapping):
        return Fraction(sharing.get(number, 0))
    units = [g for g in network.generators_at(number) if g.pmax is None or g.pmax != g.pmin]
    if network.bus(number).type == "pq":
        return ZERO
    if sharing == "pmax" and any(unit.pmax is None for unit in units):
        raise InputError(f"--share-slack pmax: bus {number} has no Pmax. Use pg, equal or factors.")
    sizes = ({"pmax": unit.pmax, "pg": unit.pg}.get(str(sharing), ONE) for unit in units)
    return sum((size for size in sizes if size and size > 0), ZERO)
