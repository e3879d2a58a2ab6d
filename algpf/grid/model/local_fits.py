"""Loads that another program cannot hold, fitted near the stored voltages by ones that it can."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import Bus
from algpf.grid.model.laws import response
from algpf.numerics.sparse_fit import rounded_up, spread

if TYPE_CHECKING:
    from algpf.grid.model.areas import AreaLoad
    from algpf.grid.model.closed_form import ModelLoad

_REACH = 0.05  # per unit, either side of the stored voltage
_SHORT_OF_COLLAPSE = 0.9  # of a feeder's limit; beyond it, no parabola follows the square root
_POINTS = 200
_STEP = 1e-6


class Zip(NamedTuple):
    """The power `z V^2 + i V + p`, in per unit."""

    z: complex
    i: complex
    p: complex

    def __call__(self, v: Any) -> Any:
        return (self.z * v + self.i) * v + self.p


class LocalLoad(NamedTuple):
    """A load that `draws` a complex power, near its stored `voltage` from `low` to `high`."""

    name: str
    bus: int
    draws: Callable[[Any], Any]
    voltage: float
    low: float
    high: float

    def zip(self) -> Zip:
        """Return the ZIP load that is right at the stored voltage, and best around it."""
        v, here = self.voltage, complex(self.draws(self.voltage))
        steps = np.linspace(self.low, self.high, _POINTS) - v
        columns = np.column_stack([steps, steps**2]).astype(complex)
        slope, bend = np.linalg.lstsq(columns, self.draws(v + steps) - here)[0].tolist()
        return Zip(bend, slope - 2 * bend * v, here - slope * v + bend * v**2)

    def error(self, fit: Zip) -> float:
        """Return the largest error of a fit's P or Q."""
        v = np.linspace(self.low, self.high, 4 * _POINTS + 1)
        return _largest(fit(v) - self.draws(v))


def tangent(draws: Callable[[Any], Any], v: float) -> Zip:
    """Return the constant power and impedance that have a load's value and slope at a voltage."""
    impedance = complex(draws(v + _STEP) - draws(v - _STEP)) / (4 * _STEP * v)
    return Zip(impedance, 0, complex(draws(v)) - impedance * v**2)


def model_power(load: ModelLoad, v: Any, level: float = 1.0) -> Any:
    """Return what a model draws at a multiple of its lam, without checking its ranges."""
    lam, *others = map(float, load.values)
    p, q = load.formula.powers(np.asarray(v, float), level * lam, others)
    return (p + 1j * q) * float(load.size)


def law_power(bus: Bus, v: Any) -> Any:
    p, q = (response(law, v) for law in bus.laws)
    return float(bus.pd) * p + 1j * float(bus.qd) * q + 0 * v


def require_model(load: ModelLoad, v: float, level: float = 1.0) -> None:
    lam, *others = map(float, load.values)
    load.formula(v, level * lam, **dict(zip(load.formula.params[2:], others, strict=True)))


def local_model(network: NetworkData, load: ModelLoad) -> LocalLoad:
    """Its range is cut to where the model holds, and stays short of the feeder's collapse."""
    v, own = float(network.stored_voltage(load.bus)), load.formula.ranges[0]
    require_model(load, v)
    lam, *others = map(float, load.values)
    voltages = np.round(v + np.linspace(-_REACH, _REACH, 101), 3)
    limits = load.formula.loadability(voltages, others)
    holds = (lam <= _SHORT_OF_COLLAPSE * limits) | ((voltages >= v) & (lam <= limits))
    voltages = np.append(voltages[holds & own.holds(voltages)], v)
    ends = float(voltages.min()), float(voltages.max())
    return LocalLoad(load.formula.name, load.bus, partial(model_power, load), v, *ends)


def local_law(network: NetworkData, bus: Bus) -> LocalLoad:
    """Return a bus's own load. One that was itself fitted keeps its range."""
    v = float(network.stored_voltage(bus.id))
    low, high = round(max(v - _REACH, v / 2), 3), round(v + _REACH, 3)
    for fit in (fit for fit in network.zip_ranges if fit.bus == bus.id):
        low, high = fit.low, fit.high
    return LocalLoad("the load", bus.id, partial(law_power, bus), v, low, high)


def stored_phasors(network: NetworkData, buses: Sequence[int]) -> NDArray[np.complex128]:
    sizes = np.array([float(network.stored_voltage(number)) for number in buses])
    angles = np.radians([float(network.bus(number).va_deg) for number in buses])
    return np.asarray(sizes * np.exp(1j * angles))


def error_notes(fits: Sequence[tuple[LocalLoad, Zip]], base_mva: Fraction) -> Iterator[str]:
    """State each fit's error, and where it holds."""
    for load, fit in fits:
        yield (
            f"At bus {load.bus}, {load.name} is matched at V = {load.voltage:.4f}, and is within "
            f"{rounded_up(load.error(fit) * float(base_mva), 2):g} MW or Mvar for "
            f"{load.low:.4g} <= V <= {load.high:.4g}, at this load level."
        )


def area_note(network: NetworkData, area: AreaLoad) -> str:
    """State how far an area's links, with constant loads at its ties, are from its model."""
    count, lam, stored = len(area.ties), float(area.lam), stored_phasors(network, area.ties)
    area.require(stored, lam)
    low, high = np.array([(each.low, each.high) for each in area.ranges[:-1]]).T
    points = low + spread(_POINTS, len(low)) * (high - low)
    voltages = points[:, :count] * np.exp(1j * np.pad(points[:, count:], ((0, 0), (1, 0))))
    error = _largest(area.beyond_links(voltages, lam) - area.beyond_links(stored, lam))
    return (
        f"{area.name} is {len(area.links)} reactance(s) and a constant power at each tie, matched "
        f"at the stored voltages. That is up to {rounded_up(error * float(network.base_mva), 2):g} "
        f"MW or Mvar off for {', '.join(map(str, area.ranges[:-1]))}, at this load level."
    )


def _largest(gaps: Any) -> float:
    return float(max(abs(gaps.real).max(), abs(gaps.imag).max()))
