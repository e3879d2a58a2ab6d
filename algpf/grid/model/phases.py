"""The data of a three-phase feeder: a node for each conductor, and what lies between the nodes.

Everything is in volts, amperes, siemens and kW, in floating point, as OpenDSS computes it. A node
is known by its position.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from algpf.grid.model.elements import Definition
from algpf.grid.model.laws import Law
from algpf.runtime.errors import InputError

GROUND = -1
SOURCE = "vsource.source"
"""The link that is the main source's impedance, if it has one."""

BASE_KW = 1000.0
"""A feeder's base is 1 MVA, so that a power in per unit is one in MW."""

IDLE_SHARE = -1e-4
"""What a generator that is not dispatched supplies of its kW, in OpenDSS."""

DISPATCH_ROUNDING = 1e-7

Controls = Literal["hold", "follow"]
LoadLaw = Literal["keep", "opendss"]
Pair = tuple[int, int]
Curve = tuple[tuple[float, float], ...]


class NodeNumber(int):
    """What a circuit calls a node. A user's plain number would be the name of a bus."""


def node_number(position: int) -> NodeNumber:
    """Return the number that a node has in a circuit, where the ground is 0."""
    return NodeNumber(position + 1)


def decimal(number: float) -> Fraction:
    """Return a float without the last digits, which only its arithmetic has put there."""
    return Fraction(f"{number:.15g}")


@dataclass(frozen=True)
class Node:
    """A conductor at a bus whose base is `kv` from line to neutral."""

    bus: str
    number: int
    kv: float
    kind: Literal["phase", "neutral", "source"] = "phase"

    @property
    def name(self) -> str:
        return f"{self.bus}.{self.number}"


@dataclass(frozen=True, eq=False)
class Link:
    """A passive element. Its primitive `admittance` has a row for each of its `nodes`.

    Each terminal has `width` conductors. The first `phases` of the first may carry `amps`.
    """

    name: str
    nodes: tuple[int, ...]
    admittance: NDArray[np.complex128]
    width: int
    phases: int
    amps: float = 0.0

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    def scaled(self, share: float) -> Link:
        return replace(self, admittance=share * self.admittance)


@dataclass(frozen=True)
class Inverter:
    """The control of a PV system that has `kw` to give. Its curves give kvar, and the most kW.

    They are broken lines in the mean voltage of its legs, in per unit of its rating.
    """

    kw: float
    kva: float
    kvar_max: float
    kvar_max_absorbed: float
    watt_priority: bool
    volt_var: Curve
    volt_watt: Curve

    def scaled(self, share: float) -> Inverter:
        powers = (share * x for x in (self.kw, self.kva, self.kvar_max, self.kvar_max_absorbed))
        kw, kva, most, absorbed = powers
        curves = (tuple((v, share * y) for v, y in c) for c in (self.volt_var, self.volt_watt))
        return Inverter(kw, kva, most, absorbed, self.watt_priority, *curves)


@dataclass(frozen=True)
class Motor:
    """An induction motor on three `nodes`, which draws `kw` unless it has a `fixed_slip`.

    Its `circuit` is rs, xs, rr, xr and xm, in per unit of `kva` and of `kv` from line to line.
    """

    name: str
    nodes: tuple[int, ...]
    kw: float
    kva: float
    kv: float
    circuit: tuple[float, ...]
    fixed_slip: float | None


@dataclass(frozen=True)
class VoltageHold:
    """A generator's aim for the mean voltage of its legs, in per unit of its rating."""

    setpoint: float
    kvar_min: float
    kvar_max: float


@dataclass(frozen=True)
class Injection:
    """A power that is drawn in equal shares by some legs, and is nominal at `kv` across each.

    lam multiplies it unless it `generates` or is `fixed`, and its kvar unless it has `fixed_kvar`.
    It leaves its laws below `vmin` and above `vmax`, as load_curves.py explains.
    Where controls are followed, an `inverter` sets its power. `group` is OpenDSS's class of a load.

    A generator that `holds` its voltage finds its own kvar. A `balanced` one has currents of the
    positive sequence only. One with a `dispatch_level` runs from that value of lam.
    A current source has the `angles` of its legs' currents, in degrees, and `kw` is its kVA.
    """

    name: str
    legs: tuple[Pair, ...]
    kw: float
    kvar: float
    kv: float
    laws: tuple[Law, Law]
    generates: bool = False
    fixed: bool = False
    vlow: float = 0.0
    vmin: float = 0.0
    vmax: float = math.inf
    cutoff: float = 0.0
    nominal_at_edges: bool = False
    inverter: Inverter | None = None
    group: int = 1
    fixed_kvar: bool = False
    limits_current: bool = False
    outside: tuple[float, float] = (1.0, 1.0)
    holds: VoltageHold | None = None
    balanced: bool = False
    dispatch_level: float | None = None
    angles: tuple[float, ...] = ()

    @property
    def runs(self) -> bool:
        """Whether it is dispatched at the present load."""
        return self.dispatch_level is None or self.dispatch_level <= 1 + DISPATCH_ROUNDING

    def with_legs(self, legs: tuple[Pair, ...]) -> Injection:
        """Return the injection on other legs, each of which draws as much as one of its own."""
        if legs == self.legs:
            return self
        if len(legs) == len(self.legs):
            return replace(self, legs=legs)
        if self.inverter is not None:
            raise InputError(f"{self.name} has lost a phase, and its inverter control needs all.")
        angles = tuple(self.angles[self.legs.index(leg)] for leg in legs) if self.angles else ()
        fewer = self.scaled(len(legs) / len(self.legs))
        return replace(fewer, legs=legs, angles=angles, balanced=False)

    def scaled(self, share: float) -> Injection:
        """Return the injection with each of its powers multiplied."""
        holds, inverter = self.holds, self.inverter
        if holds is not None:
            holds = VoltageHold(holds.setpoint, share * holds.kvar_min, share * holds.kvar_max)
        if inverter is not None:
            inverter = inverter.scaled(share)
        kw, kvar = share * self.kw, share * self.kvar
        return replace(self, kw=kw, kvar=kvar, holds=holds, inverter=inverter)


@dataclass(frozen=True)
class Supply:
    """The nodes that are held at `voltage` times their `phasors`, in all voltage sources.

    The `terminals` are where the main source joins the feeder.
    """

    nodes: tuple[int, ...]
    phasors: tuple[complex, ...]
    voltage: float
    terminals: tuple[int, ...]
    grounded: bool = True


@dataclass(frozen=True)
class Reversal:
    """A regulator's settings once over `kw` flow backwards, and until as much flows forwards.

    It then regulates its source side, or its load side still, or returns to the neutral tap.
    """

    kw: float
    aim: Literal["source", "load", "neutral"]
    vreg: float
    band: float
    compensation: complex
    ldc_z: float


@dataclass(frozen=True)
class Regulator:
    """The control of one winding's `tap`. All else is as OpenDSS's RegControl has it.

    It keeps the voltage across `sensed` over `ptratio`, plus `compensation` times the current into
    a `conductor`, within `band` about `vreg`. `winding` is the terminal with the tap.
    With `ldc_z`, that many ohms times the current's size are taken off the voltage's size instead.
    It keeps the voltage before any compensation below `vlimit`.
    """

    name: str
    link: str
    delay: float
    winding: int
    tap: float
    step: float
    lowest: float
    highest: float
    raises: bool  # whether a higher tap raises the sensed voltage
    sensed: Pair
    conductor: int
    ptratio: float
    compensation: complex
    vreg: float
    band: float
    ldc_z: float = 0.0
    vlimit: float | None = None
    reversal: Reversal | None = None


@dataclass(frozen=True)
class Bank:
    """The control of a capacitor, which watches one terminal of the link `watched`.

    It closes where its measure passes `on`, and opens at `off`. A voltage outside the `override`
    goes first. Volts and amperes are the line's own, across `sensed` and into a `conductor`.
    """

    name: str
    link: str
    delay: float
    closed: bool
    measure: Literal["voltage", "current", "kvar"]
    on: float
    off: float
    override: tuple[float, float] | None
    watched: str
    terminal: int
    conductor: int
    sensed: Pair
    delay_off: float | None = None  # of opening, if that is not `delay`
    steps: int = 1  # of equal size, which it switches one by one
    open_steps: int = 0  # of a bank that is `closed`

    @property
    def share(self) -> float:
        """How much of the capacitor is in service."""
        return 1 - self.open_steps / self.steps if self.closed else 0.0


@dataclass(frozen=True, repr=False, eq=False)
class FeederData:
    """A feeder, with its limits and the choices of how to study it.

    The link of a bank has the admittance that it has when closed. `unfollowed` names controls that
    can only be held. `loading` is the share of each rating that may be used.
    """

    name: str
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    injections: tuple[Injection, ...]
    supply: Supply
    regulators: tuple[Regulator, ...] = ()
    banks: tuple[Bank, ...] = ()
    unfollowed: tuple[str, ...] = ()
    vmin: float = 0.95
    vmax: float = 1.05
    loading: float = 1.0
    unbalance: float = 0.02
    notes: tuple[str, ...] = ()
    definitions: tuple[Definition, ...] = ()
    controls: Controls = "hold"
    load_law: LoadLaw | None = None
    motors: tuple[Motor, ...] = ()

    @property
    def has_controls(self) -> bool:
        inverters = any(each.inverter for each in self.injections)
        return bool(self.regulators or self.banks or self.unfollowed or inverters)

    @property
    def switching_generators(self) -> list[str]:
        """Name those whose voltage changes their mode, whatever the choices of controls and law."""
        return [each.name for each in self.injections if each.holds or each.limits_current]

    def nodes_by_bus(self) -> dict[str, list[int]]:
        """Return the nodes of each bus, without those inside the source."""
        found: dict[str, list[int]] = {}
        for k, node in enumerate(self.nodes):
            if node.kind != "source":
                found.setdefault(node.bus, []).append(k)
        return found

    def buses_of(self, link: Link) -> list[str]:
        """Return the buses that a link touches, in the order of its terminals."""
        return list(dict.fromkeys(self.nodes[k].bus for k in link.nodes if k != GROUND))

    def graph(self) -> dict[int, set[int]]:
        """Return the nodes that each is coupled with."""
        graph: dict[int, set[int]] = {k: set() for k in range(GROUND, len(self.nodes))}
        for link in self.links:
            for node, row in zip(link.nodes, link.admittance.tolist(), strict=True):
                graph[node].update(other for other, y in zip(link.nodes, row, strict=True) if y)
        del graph[GROUND]
        return graph

    def restricted(self, kept: Collection[int], links: Iterable[Link]) -> FeederData:
        """Keep some nodes, among them all that injections have, and some links.

        A conductor of those links that ends elsewhere must be coupled with none that is kept.
        """
        new = {old: k for k, old in enumerate(sorted(kept))} | {GROUND: GROUND}

        def moved(nodes: Iterable[int]) -> tuple[int, ...]:
            return tuple(new.get(node, GROUND) for node in nodes)

        def pair(nodes: Pair) -> Pair:
            return new[nodes[0]], new[nodes[1]]

        injections = (each.with_legs(tuple(map(pair, each.legs))) for each in self.injections)
        renumbered = tuple(replace(link, nodes=moved(link.nodes)) for link in links)
        names, supply = {link.name for link in renumbered}, self.supply
        regulators = [r for r in self.regulators if r.link in names]
        banks = [bank for bank in self.banks if bank.link in names]
        blind = [r.name for r in regulators if not {*r.sensed} <= new.keys()]
        blind += [b.name for b in banks if b.watched not in names or {*b.sensed} - new.keys()]
        for motor in self.motors:
            if 0 < len(new.keys() & motor.nodes) < len(motor.nodes):
                raise InputError(f"{motor.name} has lost a phase, and its model needs all three.")
        held = {bank.link: bank.share for bank in banks if bank.name in blind}
        return replace(
            self,
            nodes=tuple(self.nodes[k] for k in sorted(kept)),
            links=tuple(
                e.scaled(held[e.name]) if e.name in held else e
                for e in renumbered
                if held.get(e.name, 1)
            ),
            injections=tuple(injections),
            supply=replace(supply, nodes=moved(supply.nodes), terminals=moved(supply.terminals)),
            regulators=tuple(
                replace(r, sensed=pair(r.sensed)) for r in regulators if r.name not in blind
            ),
            banks=tuple(replace(b, sensed=pair(b.sensed)) for b in banks if b.name not in blind),
            motors=tuple(
                replace(m, nodes=moved(m.nodes)) for m in self.motors if m.nodes[0] in new
            ),
            unfollowed=(*self.unfollowed, *(f"{n}, which watches elsewhere" for n in blind)),
        )
