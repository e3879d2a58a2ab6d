"""ZIP loads from formats that give the three parts in MW."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from algpf.grid.model.elements import CONSTANT_POWER, ZERO, Bus, ZipShares
from algpf.runtime.errors import InputError


def with_load(bus: Bus, active: Sequence[Fraction], reactive: Sequence[Fraction]) -> Bus:
    """Give a bus a load whose impedance, current and power parts are these, in per unit."""
    pd, zip_p, conductance = _shares(bus, *active)
    qd, zip_q, susceptance = _shares(bus, *reactive)
    gs, bs = bus.gs + conductance, bus.bs - susceptance
    return replace(bus, pd=pd, qd=qd, zip_p=zip_p, zip_q=zip_q, gs=gs, bs=bs)


def _shares(
    bus: Bus, impedance: Fraction, current: Fraction, power: Fraction
) -> tuple[Fraction, ZipShares, Fraction]:
    """Return the total, its shares, and what has to become a shunt because the parts cancel."""
    total = impedance + current + power
    if not impedance and not current:
        return total, CONSTANT_POWER, ZERO
    if total:
        return total, (impedance / total, current / total, power / total), ZERO
    if not impedance:
        raise InputError(
            f"the constant-current and constant-power loads at bus {bus.id} cancel at a voltage "
            "of 1, which the model cannot hold."
        )
    total, shares, _ = _shares(bus, ZERO, current, power)
    return total, shares, impedance
