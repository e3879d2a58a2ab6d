"""A three-phase feeder lowered to a circuit in per unit.

A node's number is its position plus 1, so the ground is node 0, a source at no voltage.
"""

import cmath
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction

from algpf.grid.model.admittance import Complex
from algpf.grid.model.amounts import Amount, Load, Parts, Span
from algpf.grid.model.circuit import Circuit
from algpf.grid.model.devices.banded import BandedLoad
from algpf.grid.model.devices.base import Device
from algpf.grid.model.devices.controls import SwitchedCapacitor, TapChanger
from algpf.grid.model.devices.feeder_generators import (
    BalancedLeg,
    CurrentSource,
    Dispatched,
    VoltageHolder,
)
from algpf.grid.model.devices.inverters import InverterLeg
from algpf.grid.model.devices.motors import FeederMotor
from algpf.grid.model.devices.statements import connect
from algpf.grid.model.devices.unknowns import Terminal
from algpf.grid.model.elements import ONE
from algpf.grid.model.grounding import Zone
from algpf.grid.model.laws import Law
from algpf.grid.model.load_curves import LoadCurve, curve_of, kept_curve_of
from algpf.grid.model.parameters import Parameter
from algpf.grid.model.phase_parameters import powers
from algpf.grid.model.phases import (
    BASE_KW,
    GROUND,
    FeederData,
    Injection,
    Inverter,
    Link,
    decimal,
    node_number,
)
from algpf.grid.model.wiring import wiring_of
from algpf.runtime.errors import InputError

_NEVER = 1e15  # a dispatch level, where the loads have been set to nothing


def phase_circuit(
    feeder: FeederData,
    parameters: Sequence[Parameter],
    pinned: Iterable[Parameter],
    scale_generation: bool,
    *,
    devices: Sequence[Device],
    node_of: Callable[[Terminal], int],
    ungrounded: Sequence[Zone],
    groundings: Sequence[Link],
) -> Circuit:
    """Lower a feeder as `circuit_of` does a balanced network, with some more devices and links."""
    free, held = ([(p.kind, p.target) for p in group] for group in (parameters, pinned))
    injections, table = powers(feeder, free, held, scale_generation)
    names = [p.name for p in parameters]
    lam = Amount(ONE, "lam" if "lam" in names else None)
    loads: dict[Span, Load] = {}
    injecting: list[Device] = []
    holders: list[VoltageHolder] = []
    for each, row in zip(injections, table.tolist(), strict=True):
        voltage = each.kv / feeder.nodes[max(each.legs[0])].kv
        if feeder.controls == "follow" and each.inverter is not None:
            injecting += _inverter_legs(feeder, each, each.inverter, row, voltage)
            continue
        active = [power.real / len(each.legs) for power in row]
        reactive = [power.imag / len(each.legs) for power in row]
        if each.holds is not None:
            ends = (k != GROUND and feeder.nodes[k].kind == "phase" for k in each.legs[0])
            holders.append(VoltageHolder(each, each.holds, voltage, all(ends)))
            reactive = [0.0] * len(row)
        curve = curve_of(each) if feeder.load_law == "opendss" else kept_curve_of(each)
        if curve.leaves_its_law or each.balanced or each.angles or each.dispatch_level:
            nominal = _amount(active, names), _amount(reactive, names)
            injecting += _legs(each, curve, voltage, nominal, lam)
            continue
        p = _parts(active, names, each.laws[0], voltage)
        q = _parts(reactive, names, each.laws[1], voltage)
        for span in _spans(each):
            before = loads.get(span, Load())
            loads[span] = Load(before.active + p, before.reactive + q)

    supply, ground = feeder.supply, node_number(GROUND)
    size = Amount(ONE, "V") if "V" in names else Amount(decimal(supply.voltage))
    directions = {
        node_number(node): Complex(*(Fraction(f"{part:.15f}") for part in (v.real, v.imag)))
        for node, v in zip(supply.nodes, supply.phasors, strict=True)
    }
    values = {each.name: each.value for each in feeder.definitions}
    machines: list[FeederMotor | VoltageHolder] = [
        *(FeederMotor(each, feeder.nodes) for each in feeder.motors),
        *holders,
    ]
    links = [*links_of(feeder), *groundings, *(link for each in machines for link in each.links)]
    connected = connect(
        [*injecting, *_controls(feeder), *machines, *devices], node_of, ground, values, names
    )
    return Circuit(
        name=feeder.name,
        index={node_number(k): k for k in range(len(feeder.nodes))} | {ground: len(feeder.nodes)},
        branches=(),
        admittances={},
        magnitudes=dict.fromkeys(directions, size) | {ground: Amount()},
        directions=directions | {ground: Complex(ONE)},
        generation={},
        loads=loads,
        impedances={},
        parameters=tuple(names),
        devices=connected,
        wiring=wiring_of(feeder, links, ungrounded),
        ground=ground,
        demand=_amount(table[_are_loads(injections)].sum(axis=0).real.tolist(), names),
    )


def _spans(each: Injection) -> list[tuple[int, int]]:
    return [(node_number(start), node_number(end)) for start, end in each.legs]


def _rotations(each: Injection) -> list[tuple[tuple[int, int], ...]]:
    """Return the legs as each of them sees them, with itself first."""
    spans = _spans(each)
    return [tuple(spans[k:] + spans[:k]) for k in range(len(spans))]


def _legs(
    each: Injection,
    curve: LoadCurve,
    voltage: float,
    nominal: tuple[Amount, Amount],
    lam: Amount,
) -> Sequence[Device]:
    """Return a device for each leg of an injection that is more than one law."""
    if each.angles:
        pairs = zip(_spans(each), each.angles, strict=True)
        return [CurrentSource(each.name, *pair, voltage, nominal[0]) for pair in pairs]
    legs: list[BandedLoad]
    if each.balanced:
        legs = [BalancedLeg(each.name, r[0], curve, voltage, nominal, r) for r in _rotations(each)]
    else:
        legs = [BandedLoad(each.name, span, curve, voltage, nominal) for span in _spans(each)]
    if each.dispatch_level:
        return [Dispatched(leg, min(each.dispatch_level, _NEVER), lam) for leg in legs]
    return legs


def _inverter_legs(
    feeder: FeederData, each: Injection, inverter: Inverter, row: list[complex], voltage: float
) -> list[InverterLeg]:
    if any(row[1:]) or not cmath.isclose(BASE_KW * row[0], complex(each.kw, each.kvar)):
        raise InputError(
            f"{feeder.name}: an inverter control sets the output of {each.name}, so no "
            "parameter can move it. Use --controls hold."
        )
    band = (each.vmin, each.vmax) if feeder.load_law == "opendss" else (0, math.inf)
    return [InverterLeg(each.name, legs, inverter, voltage, band) for legs in _rotations(each)]


def _are_loads(injections: Sequence[Injection]) -> list[int]:
    return [k for k, each in enumerate(injections) if not each.generates]


def _amount(rates: Sequence[float], names: Sequence[str]) -> Amount:
    """Return a constant plus a rate for each parameter."""
    moving = zip(rates[1:], names, strict=True)
    return Amount(decimal(rates[0]), None, tuple((decimal(r), n) for r, n in moving if r))


def _parts(rates: Sequence[float], names: Sequence[str], law: Law, voltage: float) -> Parts:
    """Return such an amount under a law, if it is nominal at this voltage."""
    return tuple(
        (Amount(decimal(rate * float(share) / voltage**exponent), name), exponent)
        for rate, name in zip(rates, (None, *names), strict=True)
        for share, exponent in law
        if rate and share
    )


def _controls(feeder: FeederData) -> Iterator[Device]:
    if feeder.controls == "follow":
        links = {link.name: link for link in feeder.links}
        yield from (TapChanger(each, links[each.link], feeder.nodes) for each in feeder.regulators)
        yield from (SwitchedCapacitor(each, links, feeder.nodes) for each in feeder.banks)


def links_of(feeder: FeederData) -> Iterator[Link]:
    """Yield the links. A capacitor that is held open is there, but carries nothing."""
    held = {bank.link: bank.share for bank in feeder.banks if feeder.controls == "hold"}
    for link in feeder.links:
        yield link.scaled(held[link.name]) if link.name in held else link
