"""A network for pandapower, whose loads have at most ZIP shares that add up to no more than 100%.

Any other load is left to the controller in pandapower_models.py.
"""

import logging
import math
import warnings
from fractions import Fraction
from typing import Any

import numpy as np

from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import BUS_TYPES, Branch, Bus
from algpf.grid.model.local_fits import area_note, error_notes, local_law, local_model, tangent
from algpf.runtime.errors import InputError

_UNLIMITED = 1e9


def pandapower_text(network: NetworkData) -> tuple[str, list[str]]:
    """Return the JSON file, and notes on where it differs from the network."""
    net = to_pandapower(network)
    import pandapower

    loads = [local_model(network, load) for load in network.models]
    loads += [local_law(network, bus) for bus in _with_other_laws(network)]
    notes = [*error_notes([(e, tangent(e.draws, e.voltage)) for e in loads], network.base_mva)]
    notes += [area_note(network, area) for area in network.areas]
    if notes:
        notes.insert(
            0,
            "With run_control=True, runpp evaluates the models at any load. For that, and for "
            "from_json, algpf must be installed. Plain runpp has the errors that follow.",
        )
    has_shunts = any(bus.shunt_controls for bus in network.buses)
    if has_shunts or any(branch.tap_control for branch in network.branches):
        notes.append("Tap changers and switched shunts are written as fixed.")
    return pandapower.to_json(net), notes


def to_pandapower(network: NetworkData) -> Any:
    network.refuse_remote_regulation("pandapower")
    if network.devices:
        network.refuse_devices("pandapower")
    try:
        import pandapower
        from pandapower.converter.pypower import from_ppc
    except ImportError:
        raise InputError("this export needs pandapower. Run: pip install pandapower") from None
    logger = logging.getLogger("pandapower")
    level = logger.level
    try:  # it remarks on every transformer between equal voltages, and on its own use of pandas
        logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            net = from_ppc(_lines_and_sources(network))
            _add_transformers(pandapower, net, network)
            return _with_loads(pandapower, net, network)
    finally:
        logger.setLevel(level)


def _with_loads(pandapower: Any, net: Any, network: NetworkData) -> Any:
    base, others = float(network.base_mva), _with_other_laws(network)
    controlled = {bus.id for bus in others}
    for bus in (b for b in network.buses if (b.pd or b.qd) and b.id not in controlled):
        shares = {
            f"const_{part}_{letter}_percent": 100 * float(share)
            for letter, size, law in (("p", bus.pd, bus.zip_p), ("q", bus.qd, bus.zip_q))
            for part, share in zip("zi", law, strict=False)
            if size
        }
        pandapower.create_load(net, bus.id, float(bus.pd) * base, float(bus.qd) * base, **shares)
    if others or network.has_models:
        from algpf.grid.formats.pandapower_models import LoadModels

        LoadModels(net, network, others)
    return net


def _with_other_laws(network: NetworkData) -> list[Bus]:
    """Return the buses whose loads pandapower's shares cannot hold.

    It would also apply those shares to any generation or model at the same bus.
    """
    shared = {load.bus for load in network.models} | {unit.bus for unit in network.generators}
    shared |= {tie for area in network.areas for tie in area.ties}
    return [
        bus
        for bus in network.buses
        if not bus.is_constant_power
        and (bus.id in shared or bus.law_p or bus.law_q or min(bus.zip_p[2], bus.zip_q[2]) < 0)
    ]


def _is_transformer(network: NetworkData, branch: Branch) -> bool:
    first, second = (network.bus(end).base_kv or 1 for end in (branch.from_bus, branch.to_bus))
    return branch.tap != 1 or bool(branch.shift_deg) or first != second


def _add_transformers(pandapower: Any, net: Any, network: NetworkData) -> None:
    """The tap is in a winding's rated voltage, and the charging becomes a shunt at each end.

    pandapower's own converter takes a tap to be on the high side, and charging to be inductive.
    """
    base, rows, shunts = float(network.base_mva), [], []
    for branch in (each for each in network.branches if _is_transformer(network, each)):
        start, end = branch.from_bus, branch.to_bus
        kv = {number: float(network.bus(number).base_kv or 1) for number in (start, end)}
        high, low = (start, end) if kv[start] >= kv[end] else (end, start)
        rated = kv | {start: kv[start] * float(branch.tap)}
        rating = float(branch.rate_a or 1)
        vk = 100 * rating * math.copysign(math.hypot(branch.r, branch.x), branch.x)
        vkr = math.copysign(min(abs(100 * rating * float(branch.r)), abs(vk)), branch.r)
        shift = float(branch.shift_deg if high == start else -branch.shift_deg)
        rows.append((high, low, rating * base, rated[high], rated[low], vkr, vk, shift))
        if mvar := -float(branch.b) * base / 2:
            shunts += [(start, mvar / float(branch.tap) ** 2, kv[start]), (end, mvar, kv[end])]
    if rows:
        *columns, shifts = map(list, zip(*rows, strict=True))
        pandapower.create_transformers_from_parameters(net, *columns, 0, 0, shift_degree=shifts)
    if shunts:
        buses, mvars, levels = map(list, zip(*shunts, strict=True))
        pandapower.create_shunts(net, buses, mvars, vn_kv=levels)


def _lines_and_sources(network: NetworkData) -> dict[str, Any]:
    base = float(network.base_mva)

    def power(value: Fraction | None, unlimited: float = 0.0) -> float:
        return unlimited if value is None else float(value) * base

    buses = [
        [b.id, BUS_TYPES.index(b.type) + 1, 0, 0, power(b.gs), power(b.bs), b.area, b.vm, b.va_deg,
         b.base_kv or 1, b.zone, b.vmax or 2, b.vmin or 0]
        for b in network.buses
    ]  # fmt: skip
    generators = [
        [g.bus, power(g.pg), power(g.qg), power(g.qmax, _UNLIMITED), power(g.qmin, -_UNLIMITED),
         network.setpoint(g.bus), base, 1, power(g.pmax, _UNLIMITED), power(g.pmin, -_UNLIMITED),
         *[0] * 11]
        for g in network.generators
    ]  # fmt: skip
    branches = [
        [b.from_bus, b.to_bus, b.r, b.x, b.b, *map(power, (b.rate_a, b.rate_b, b.rate_c)),
         0, 0, 1, -360, 360]
        for b in network.branches
        if not _is_transformer(network, b)
    ]  # fmt: skip
    tables: dict[str, list[Any]] = {"bus": buses, "gen": generators, "branch": branches}
    return {"version": "2", "baseMVA": base} | {
        name: np.array(rows, float).reshape(len(rows), 21 if name == "gen" else 13)
        for name, rows in tables.items()
    }
