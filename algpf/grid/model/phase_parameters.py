"""The parameters of a three-phase feeder: what a name refers to, and what it moves.

A parameter's target is the position of an injection. Those that a name makes at a bus come after
the feeder's own, at the position of the bus's first node.
"""

import cmath
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from algpf.grid.model.elements import ONE
from algpf.grid.model.grounding import floating_nodes
from algpf.grid.model.phases import BASE_KW, GROUND, Controls, FeederData, Injection, decimal
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact
from algpf.runtime.text import printable, some

Quantity = tuple[str, int]

_NAME = re.compile(r"([PQ])(d|g|in)_(.+)")
_NAMES = "V, lam, Pd_<load>, Qd_<load>, Pg_<generator>, Qg_<generator>, Pin_<bus> and Qin_<bus>"
_UNITS = {"Pd": 1, "Qd": 1j, "Pg": -1, "Qg": -1j}  # what one unit draws
_ADDED = "injection"
_STEADY = ((ONE, 0),)


def spelt(name: str) -> str:
    """Return the name of a bus or an element as it is written in a parameter."""
    return re.sub(r"[^a-z0-9]", "_", name.lower())


def name_of(each: Injection) -> str:
    """Return the parameter that is an injection's active power."""
    kind, _, name = each.name.partition(".")
    return f"P{'in' if kind == _ADDED else 'dg'[each.generates]}_{spelt(name)}"


@lru_cache(maxsize=2)
def _places(feeder: FeederData) -> dict[str, list[int]]:
    """Index the injections by name, as a group may name thousands."""
    found: dict[str, list[int]] = {}
    for k, each in enumerate(feeder.injections):
        found.setdefault(name_of(each), []).append(k)
    return found


def quantity(feeder: FeederData, name: str) -> Quantity:
    """Return the kind and the target of any parameter but V and lam."""
    if name in (defined := [each.name for each in feeder.definitions]):
        return "defined", defined.index(name)
    if (match := _NAME.fullmatch(str(name))) is None:
        raise InputError(f"unknown parameter {printable(repr(name), 60)}. A feeder has {_NAMES}.")
    letter, family, wanted = match[1], match[2], spelt(match[3])
    if len(places := _places(feeder).get(f"P{family}_{wanted}", [])) == 1:
        each = feeder.injections[places[0]]
        if letter == "Q" and (each.holds or each.angles):
            what = "holds its voltage" if each.holds else "is a current source"
            raise InputError(f"{printable(name)} is no parameter, as {each.name} {what}.")
        return letter + "dg"[family != "d"], places[0]
    names = (name_of(each).partition("_") for each in feeder.injections)
    named = [(own, k) for k, (kind, _, own) in enumerate(names) if kind == f"P{family}"]
    if family == "in" and all(own != wanted for own, _ in named):
        phases = [(k, node) for k, node in enumerate(feeder.nodes) if node.kind == "phase"]
        buses = {node.bus: k for k, node in reversed(phases)}
        named = [(spelt(bus), len(feeder.injections) + k) for bus, k in buses.items()]
    found = [k for own, k in named if own == wanted]
    if len(found) == 1:
        return letter + "dg"[family != "d"], found[0]
    what = {"d": "load", "g": "generator or PV system", "in": "supplied bus"}[family]
    if found:
        raise InputError(f"parameter {printable(name)} is ambiguous: more than one {what} has it.")
    close = get_close_matches(wanted, [own for own, _ in named], n=4, cutoff=0.5)
    advice = f" Near it: {some(f'{letter}{family}_{own}' for own in close)}." if close else ""
    raise InputError(f"unknown parameter {printable(name, 60)}: no {what} has that name.{advice}")


def load_group(feeder: FeederData, name: str) -> tuple[tuple[str, Fraction], ...]:
    """Share a unit of active power among load, load_class<n> or load_<pattern>, as they draw."""
    scope = name.partition("_")[2].lower()
    every = loads = [each for each in feeder.injections if not each.generates]
    if scope.startswith("class") and scope[5:].isdigit():
        loads = [each for each in every if each.group == int(scope[5:])]
    elif scope:
        loads = [each for each in every if fnmatchcase(each.name.partition(".")[2], scope)]
    if not (total := sum(each.kw for each in loads)):
        classes = some(map(str, sorted({each.group for each in every})))
        raise InputError(
            f"{feeder.name} has no load in {printable(name, 60)}. Its classes are {classes}, and "
            "a pattern is written as in load_shop*."
        )
    return tuple(
        (letter + name_of(each)[1:], decimal(power / total))
        for each in loads
        for letter, power in (("P", each.kw), ("Q", each.kvar))
        if power
    )


def with_known_definitions(feeder: FeederData) -> FeederData:
    """Return a feeder that has lost some parts, with the user's parameters moving only the rest."""

    def is_known(name: str) -> bool:
        try:
            return bool(quantity(feeder, name))
        except InputError:
            return False

    definitions = (
        replace(each, rates=tuple(rate for rate in each.rates if is_known(rate[0])))
        for each in feeder.definitions
    )
    return replace(feeder, definitions=tuple(definitions))


def injection(feeder: FeederData, target: int) -> Injection:
    """One that is made at a bus lies between its phases, if it has several, and draws nothing."""
    if target < len(feeder.injections):
        return feeder.injections[target]
    first = feeder.nodes[target - len(feeder.injections)]
    here = [(k, node) for k, node in enumerate(feeder.nodes) if node.bus == first.bus]
    phases = [k for k, node in here if node.kind == "phase"]
    legs = [*zip(phases, phases[1:] + phases[:1], strict=True)][: 1 if len(phases) < 3 else None]
    if len(phases) == 1:
        neutrals = (k for k, node in here if node.kind == "neutral")
        legs = [(phases[0], next((k for k in neutrals if k not in floating_nodes(feeder)), GROUND))]
    kv, laws = first.kv * math.sqrt(3 if len(phases) > 1 else 1), (_STEADY, _STEADY)
    return Injection(f"{_ADDED}.{first.bus}", tuple(legs), 0.0, 0.0, kv, laws, generates=True)


def value(feeder: FeederData, kind: str, target: int) -> Fraction:
    """Return a quantity's own value, without what the user's parameters add to it."""
    if kind == "defined":
        return feeder.definitions[target].value
    if kind in ("V", "lam"):
        return exact(feeder.supply.voltage, "V") if kind == "V" else ONE
    each = injection(feeder, target)
    return exact(f"{(complex(each.kw, each.kvar) / _UNITS[kind]).real / BASE_KW:.15g}", kind)


def with_values(feeder: FeederData, values: Mapping[Quantity, Fraction]) -> FeederData:
    """Return the feeder at new values. lam leaves alone the powers that have one of their own."""
    parameters = [*values]
    injections, table = powers(replace(feeder, definitions=()), parameters)
    drawn = (BASE_KW * table @ [1, *map(float, values.values())]).tolist()
    pairs = zip(injections, drawn, strict=True)
    lam = float(values.get(("lam", -1), 1))
    new = tuple(_at_level(_drawing(each, power, feeder.controls), lam) for each, power in pairs)
    freed = (a.name for a, b in zip(injections, new, strict=True) if a.inverter and not b.inverter)
    return replace(
        feeder,
        injections=new,
        unfollowed=(*feeder.unfollowed, *(f"{name}, whose output was set" for name in freed)),
        supply=replace(feeder.supply, voltage=float(values.get(("V", -1), feeder.supply.voltage))),
        definitions=tuple(
            replace(each, value=values.get(("defined", k), each.value))
            for k, each in enumerate(feeder.definitions)
        ),
    )


def _at_level(each: Injection, lam: float) -> Injection:
    """Restate a dispatch level for loads that lam has multiplied."""
    if each.dispatch_level is None:
        return each
    return replace(each, dispatch_level=each.dispatch_level / lam if lam > 0 else math.inf)


def _drawing(each: Injection, power: complex, controls: Controls) -> Injection:
    if each.inverter is None or cmath.isclose(power, complex(each.kw, each.kvar)):
        return replace(each, kw=power.real, kvar=power.imag)
    if controls == "follow":
        raise InputError(
            f"an inverter control sets the output of {each.name}. Change its irradiance in the "
            "script, or use --controls hold."
        )
    return replace(each, kw=power.real, kvar=power.imag, inverter=None)


def _follows_lam(each: Injection, scale_generation: bool) -> tuple[bool, bool]:
    """Tell whether lam multiplies an injection's kW, and its kvar."""
    if each.generates:
        return scale_generation, False
    return not each.fixed, not (each.fixed or each.fixed_kvar)


def powers(
    feeder: FeederData,
    parameters: Sequence[Quantity],
    pinned: Iterable[Quantity] = (),
    scale_generation: bool = False,
) -> tuple[list[Injection], NDArray[np.complex128]]:
    """Return the injections, and what each draws for 1 and for a unit of each parameter."""
    column = {each: k for k, each in enumerate(parameters, 1)}
    moves = [
        (quantity(feeder, name), column.get(("defined", k), 0), float(rate), float(each.value))
        for k, each in enumerate(feeder.definitions)
        for name, rate in each.rates
    ]
    own = [each for each in (*parameters, *pinned) if each[0] in _UNITS]
    targets = (target for _, target in (*own, *(move[0] for move in moves)))
    row = {k: at for at, k in enumerate(dict.fromkeys([*range(len(feeder.injections)), *targets]))}
    injections = [injection(feeder, target) for target in row]

    given = np.array([(e.kw, e.kvar) for e in injections]).reshape(-1, 2) * [1, 1j] / BASE_KW
    scaled = np.array([_follows_lam(e, scale_generation) for e in injections], bool).reshape(-1, 2)
    table = np.zeros((len(injections), 1 + len(parameters)), dtype=complex)
    for kind, target in own:
        scaled[row[target], int(kind[0] == "Q")] = False
        if (kind, target) in column:
            given[row[target], int(kind[0] == "Q")] = 0
            table[row[target], column[kind, target]] = _UNITS[kind]
    table[:, 0] += (given * ~scaled).sum(axis=1)
    table[:, column.get(("lam", -1), 0)] += (given * scaled).sum(axis=1)
    for (kind, target), place, rate, held in moves:
        table[row[target], place] += _UNITS[kind] * rate * (1 if place else held)
    return injections, table
