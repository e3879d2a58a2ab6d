"""The pandapower controller that evaluates load models.

Each model is a row of the load table, which holds what it draws in the case as written, and a ward.
The row is the user's: scaling it sets the model's load level. The controller moves only the ward,
so that both together have the model's power and its slope at the last voltage. Each power flow is
then one step of Newton's method, which converges up to the nose.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandapower
from pandapower.control.basic_controller import Controller

from algpf.grid.formats.matpower_models import entries_of, entry_text, models_in, parse_entries
from algpf.grid.model.areas import AreaLoad
from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import Bus
from algpf.grid.model.local_fits import (
    law_power,
    model_power,
    require_model,
    stored_phasors,
    tangent,
)
from algpf.runtime.errors import InputError
from algpf.runtime.rebuild import rebuild
from algpf.runtime.result import plain_fields

VERSION = 1
_TOLERANCE = 1e-6  # MVA

Voltages = dict[int, complex]


class _Load(NamedTuple):
    """Both functions take all voltages and a load level. `draws` gives a function of |V|."""

    name: str
    bus: int
    draws: Callable[[Voltages, float], Callable[[float], complex]]
    require: Callable[[Voltages, float], None]
    leader: int | None = None  # the load whose row sets its level, if not its own


class LoadModels(Controller):  # type: ignore[misc]
    """Evaluates the models of a network, and the voltage laws of its buses in `laws`."""

    json_excludes = ("self", "__class__", "_loads", "_has_run")

    def __init__(self, net: Any, network: NetworkData, laws: Sequence[Bus]) -> None:
        super().__init__(net, name="load models", initial_run=False)
        self.format_version, self.base_mva = VERSION, float(network.base_mva)
        self.entries = [entry_text(entry) for entry in entries_of(network)]
        self.laws = [plain_fields(replace(bus, shunt_controls=())) for bus in laws]
        self.buses = list(dict.fromkeys(load.bus for load in self._loads))
        voltages = dict(zip(self.buses, stored_phasors(network, self.buses).tolist(), strict=True))
        self.stored = [[v.real, v.imag] for v in voltages.values()]
        self.rows, self.wards, self.written = list[int](), list[int](), list[list[float]]()
        for load in self._loads:
            power = complex(load.draws(voltages, 1.0)(abs(voltages[load.bus]))) * self.base_mva
            self.written.append([power.real, power.imag])
            row = pandapower.create_load(net, load.bus, *self.written[-1], name=load.name)
            self.rows.append(int(row))
            self.wards.append(int(pandapower.create_ward(net, load.bus, 0, 0, 0, 0, load.name)))
        self.initialize_control(net)
        self.control_step(net)

    def initialize_control(self, net: Any) -> None:
        if self.format_version > VERSION:
            raise InputError("this network's load models are from a later algpf. Upgrade algpf.")
        self._has_run = False

    def control_step(self, net: Any) -> None:
        voltages = self._voltages(net)
        for load, row, ward, level in self._in_service(net):
            fit = tangent(load.draws(voltages, level), abs(voltages[load.bus]))
            power, impedance = fit.p * self.base_mva - _given(net, row), fit.z * self.base_mva
            parts = power.real, power.imag, impedance.real, impedance.imag
            net.ward.loc[ward, ["ps_mw", "qs_mvar", "pz_mw", "qz_mvar"]] = parts
        net.ward.loc[self.wards, "in_service"] = net.load.in_service[self.rows].to_numpy()
        self._has_run = True

    def is_converged(self, net: Any) -> bool:
        if not self._has_run:
            return False
        voltages, loads = self._voltages(net), list(self._in_service(net))
        for load, row, ward, level in loads:
            v, own = abs(voltages[load.bus]), net.ward.loc[ward]
            held = complex(own.ps_mw, own.qs_mvar) + complex(own.pz_mw, own.qz_mvar) * v**2
            drawn = load.draws(voltages, level)(v) * self.base_mva
            if abs(held + _given(net, row) - drawn) > _TOLERANCE:
                return False
        try:
            for load, _, _, level in loads:
                load.require(voltages, level)
        except InputError as error:
            net.converged = False
            raise pandapower.LoadflowNotConverged(str(error)) from None
        return True

    def _voltages(self, net: Any) -> Voltages:
        """A bus that pandapower has left without supply keeps its stored voltage."""
        voltages = np.array([complex(*parts) for parts in self.stored])
        if self._has_run:
            found = net.res_bus.loc[self.buses]
            solved = (found.vm_pu * np.exp(1j * np.radians(found.va_degree))).to_numpy()
            voltages = np.where(np.isfinite(solved), solved, voltages)
        return dict(zip(self.buses, voltages.tolist(), strict=True))

    def _in_service(self, net: Any) -> Iterator[tuple[_Load, int, int, float]]:
        """Yield each load with its row, its ward and its load level."""
        for k, load in enumerate(self._loads):
            if net.load.in_service[self.rows[k]]:
                leader = k if load.leader is None else load.leader
                row, (p, q) = net.load.loc[self.rows[leader]], self.written[leader]
                level = row.scaling * (row.p_mw / p if p else row.q_mvar / q if q else 1)
                yield load, self.rows[k], self.wards[k], float(level)

    @cached_property
    def _loads(self) -> list[_Load]:
        entries = parse_entries(self.entries)
        loads = [_model(model) for model in models_in(entries)]
        loads += [_law(rebuild(Bus, fields)) for fields in self.laws]
        for area in (entry.area for entry in entries if entry.area):
            first = len(loads)
            loads += [_tie(area, k, first) for k in range(len(area.ties))]
        return loads


def _model(model: Any) -> _Load:
    return _Load(
        model.formula.name,
        model.bus,
        lambda _, level: partial(model_power, model, level=level),
        lambda voltages, level: require_model(model, abs(voltages[model.bus]), level),
    )


def _law(bus: Bus) -> _Load:
    return _Load(
        f"load at bus {bus.id}",
        bus.id,
        lambda _, level: lambda v: level * law_power(bus, v),
        lambda *_: None,
    )


def _tie(area: AreaLoad, k: int, leader: int) -> _Load:
    def at_ties(voltages: Voltages) -> Any:
        return np.array([voltages[tie] for tie in area.ties])

    def draws(voltages: Voltages, level: float, v: float) -> complex:
        phasors = at_ties(voltages)
        phasors[k] *= v / abs(phasors[k])
        return complex(area.beyond_links(phasors, level * float(area.lam))[k])

    return _Load(
        area.name,
        area.ties[k],
        lambda voltages, level: partial(draws, voltages, level),
        lambda voltages, level: area.require(at_ties(voltages), level * float(area.lam)),
        leader,
    )


def _given(net: Any, row: int) -> complex:
    load = net.load.loc[row]
    return complex(load.p_mw, load.q_mvar) * float(load.scaling)
