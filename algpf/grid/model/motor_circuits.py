"""Induction motors as buses and branches, for the methods that take no devices.

In the equivalent circuit the rotor's rr / s is a resistance that takes the air-gap power. At a
constant torque it is therefore a constant power at unity power factor, and the motor is exactly
two more PQ buses: the air gap behind the stator, and the rotor behind its leakage reactance.
"""

from dataclasses import replace
from fractions import Fraction
from typing import cast

from algpf.grid.model.data import AnyNetwork
from algpf.grid.model.elements import ONE, ZERO, Branch, Bus, Generator
from algpf.runtime.numbers import exact


def with_motor_circuits(network: AnyNetwork) -> AnyNetwork:
    """Return a balanced network whose only devices are motors with their circuits instead."""
    if not network.devices or network.phases is not None:
        return network
    from algpf.grid.model.devices.motors import InductionMotor

    if any(type(device) is not InductionMotor for device in network.devices):
        return network
    buses, branches = list(network.all_buses), list(network.all_branches)
    units, notes = list(network.all_generators), list(network.notes)
    definitions = {each.name: each for each in network.definitions}
    for motor in cast("tuple[InductionMotor, ...]", network.devices):
        rs, xs, rr, xr, xm = (each / exact(motor.rating, "rating") for each in motor.circuit)
        gap = max(bus.id for bus in buses) + 1
        rotor, own = gap + 1, network.bus(motor.bus)
        shared = {"base_kv": own.base_kv, "area": own.area, "zone": own.zone, "added": True}
        buses += [Bus(gap, bs=-1 / xm, **shared), Bus(rotor, **shared)]  # type: ignore[arg-type]
        branches += [Branch(motor.bus, gap, rs, xs), Branch(gap, rotor, ZERO, xr)]
        torque: Fraction = exact(motor.torque, "torque")
        if motor.parameter is not None:
            moved = definitions[motor.parameter]
            torque = moved.value
            definitions[moved.name] = replace(moved, rates=(*moved.rates, (f"Pg{rotor}", -ONE)))
        units.append(Generator(rotor, pg=-torque))  # and no load, since lam leaves a motor alone
        notes.append(
            f"The motor at bus {motor.bus} is written as its circuit, with the air gap at bus "
            f"{gap} and the rotor at bus {rotor}. Its slip is {float(rr):.6g} times its torque "
            f"over |V{rotor}|^2."
        )
    return network.replace(
        buses=buses,
        branches=branches,
        generators=units,
        definitions=tuple(definitions.values()),
        devices=(),
        notes=notes,
    )
