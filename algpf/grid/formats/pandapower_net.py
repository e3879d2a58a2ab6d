"""pandapower networks. pandapower itself turns its lines and transformers into pi branches."""

from __future__ import annotations

import copy
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from typing import Any

from algpf.grid.formats import pypower
from algpf.grid.formats.loads import with_load
from algpf.grid.formats.places import located
from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import ZERO, Cost, Generator
from algpf.runtime.errors import AlgpfError, InputError
from algpf.runtime.numbers import exact
from algpf.runtime.text import printable

DIGITS = 14  # pandapower's change to per unit leaves noise in the last two

_NOT_HELD = (
    "dcline", "controller", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc",
    "bi_vsc", "line_dc", "load_dc", "source_dc", "bus_dc",
)  # fmt: skip
_AT_BUSES = (
    "load", "sgen", "motor", "storage", "asymmetric_load", "asymmetric_sgen", "gen", "ext_grid",
    "shunt", "ward", "xward", "switch", "line", "trafo", "trafo3w", "impedance",
)  # fmt: skip
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_USED_OPTIONS = {"trafo_model": "t", "switch_rx_ratio": 2, "calculate_voltage_angles": True}
_CHANGING_OPTIONS = ("enforce_q_lims", "distributed_slack", "consider_line_temperature", "tdpf")
_LIMITS = {"pmin": "min_p_mw", "pmax": "max_p_mw", "qmin": "min_q_mvar", "qmax": "max_q_mvar"}
_ISOLATED = 4


@contextmanager
def calling_pandapower(source: str) -> Iterator[None]:
    """Keep pandapower quiet, and turn whatever it raises on odd tables into one line."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except AlgpfError:
        raise
    except ModuleNotFoundError:
        raise InputError(f"{source} needs pandapower. Run: pip install pandapower") from None
    except Exception as error:
        cause = printable(f"{type(error).__name__}: {error}", 200)
        raise InputError(f"{source}: pandapower cannot convert it ({cause}).") from None
    finally:
        logger.setLevel(level)


def convert(net: Any, source: str = "the pandapower network", name: str = "") -> NetworkData:
    with calling_pandapower(source):
        own = copy.deepcopy(net)
        notes = _remove_what_is_not_held(own)
        _check_buses(own, source)
        model = _Model(own, _internal_case(own))
        notes += model.notes()
        passive = pypower.convert(model.case(), source, name or own.name or "network", tuple(notes))
        with located(source, {}):
            return model.completed(passive)


def _check_buses(net: Any, source: str) -> None:
    """pandapower takes an unknown bus for its last one, without a word."""
    for name in _AT_BUSES:
        for column in (c for c in _BUS_COLUMNS if c in net[name]):
            strangers = net[name][column][~net[name][column].isin(net.bus.index)]
            for index, bus in strangers.items():
                shown = printable(f"{name} {index}: {column} is {bus}", 100)
                raise InputError(f"{source}, {shown}, which is not in the bus table.")


def _internal_case(net: Any) -> dict[str, Any]:
    """Return the tables that `runpp` solves. The public `to_ppc` cuts columns from them."""
    from pandapower.auxiliary import _add_ppc_options
    from pandapower.pd2ppc import _pd2ppc

    net["_options"] = {}
    _add_ppc_options(
        net, mode="pf", init_vm_pu="flat", init_va_degree="flat", check_connectivity=True,
        enforce_q_lims=False, enforce_p_lims=False, recycle=None, voltage_depend_loads=False,
        **{key: net.user_pf_options.get(key, value) for key, value in _USED_OPTIONS.items()},
    )  # fmt: skip
    case: dict[str, Any] = _pd2ppc(net)[0]
    return case


def _remove_what_is_not_held(net: Any) -> list[str]:
    left_out = []
    for table in _NOT_HELD:
        if len(net.get(table, ())):
            active = net[table]["in_service"].astype(bool)
            left_out += [f"{active.sum()} {table}"] * bool(active.any())
            net[table] = net[table].iloc[:0]
    if len(net.pop("q_capability_characteristic", ())):
        left_out.append("the capability curves")
    for table in ("load", "storage"):
        if "controllable" in net[table] and net[table]["controllable"].eq(True).any():
            left_out.append(f"the dispatch of each controllable {table}")
    left_out += [f"option {key}" for key in _CHANGING_OPTIONS if net.user_pf_options.get(key)]
    return [f"Left out: {', '.join(left_out)}."] if left_out else []


def _rounded(value: Any) -> float:
    return float(f"{float(value):.{DIGITS}g}")


def _is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, float) and not math.isfinite(value))


class _Model:
    """A network with its internal case, whose making left lookups on the network."""

    def __init__(self, net: Any, ppc: dict[str, Any]) -> None:
        self.net = net
        self.ppc = ppc
        self.base = exact(net.sn_mva, "sn_mva")
        self.row = {int(bus): int(net._pd2ppc_lookups["bus"][bus]) for bus in net.bus.index}
        self.live = [k for k, kind in enumerate(self.ppc["bus"][:, 1]) if kind != _ISOLATED]
        self.number = {row: bus for bus, row in sorted(self.row.items(), reverse=True)}
        self.added = [row for row in self.live if row not in self.number]
        self.number |= {row: max(self.row) + k for k, row in enumerate(self.added, 1)}
        self.unsupplied = set(self.row.values()) - set(self.live)

    def notes(self) -> list[str]:
        notes = [f"Values computed by pandapower are rounded to {DIGITS} digits."]
        merged = [
            f"{bus} into {self.number[row]}"
            for bus, row in self.row.items()
            if self.number[row] != bus
        ]
        cut_off = [
            str(bus)
            for bus, row in self.row.items()
            if row in self.unsupplied and self.net.bus.in_service[bus]
        ]
        for text, items in (
            ("Closed switches merge bus", merged),
            ("Left out, as no slack supplies them: bus", cut_off),
            ("Star points, open ends and the like add bus", [self.number[k] for k in self.added]),
        ):
            notes += [f"{text} {printable(', '.join(map(str, items)), 120)}."] * bool(items)
        return notes

    def case(self) -> dict[str, Any]:
        """Return the PYPOWER case of what is supplied, in pandapower's own bus numbers."""
        live = set(self.live)
        buses, names = [], []
        for row in sorted(self.live, key=self.number.__getitem__):
            number = self.number[row]
            given = self.net.bus.loc[number] if number in self.row else {}
            high, low = given.get("max_vm_pu"), given.get("min_vm_pu")
            limits = [high if _is_given(high) else math.inf, low if _is_given(low) else 0]
            buses.append([number, *map(_rounded, [*self.ppc["bus"][row, 1:11], *limits])])
            names.append(str(given["name"]) if _is_given(given.get("name")) else "")
        branches = self.ppc["branch"].real.copy()
        for table, (first, last) in self.net._pd2ppc_lookups["branch"].items():
            if "max_loading_percent" not in self.net[table]:
                branches[first:last, 5] = 0  # pandapower's stand-in for no rating is 100 MVA
        branches[branches[:, 5] != branches[:, 5], 5] = 0
        branches[:, 6:8] = 0
        unlimited = math.inf, -math.inf
        generators = [
            [self.number[int(bus)], pg, qg, *unlimited, vg, self.base, 1, *unlimited]
            for bus, pg, qg, vg in (
                map(_rounded, row[[0, 1, 2, 5]]) for row in self.ppc["gen"].real
            )
        ]
        return {
            "version": "2",
            "baseMVA": self.base,
            "bus": buses,
            "bus_name": names,
            "gen": generators,
            "branch": [
                [self.number[int(row[0])], self.number[int(row[1])], *map(_rounded, row[2:26])]
                for row in branches
                if {int(row[0]), int(row[1])} <= live
            ],
        }

    def per_unit(self, value: Any) -> Fraction:
        return exact(_rounded(value), "a power") / self.base

    def in_service(self, table: str) -> Iterator[tuple[int, dict[str, Any]]]:
        rows = self.net[table][self.net._is_elements[table]]
        yield from rows.to_dict("index").items()

    def completed(self, network: NetworkData) -> NetworkData:
        """Add what the internal case merges or drops: limits, costs, sgens and ZIP loads."""
        generators = list(network.all_generators)
        for table in ("ext_grid", "gen"):
            first, _ = self.net._gen_order.get(table, (0, 0))
            for k, (index, row) in enumerate(self.in_service(table), first):
                fixed = table == "gen" and row.get("controllable") is False
                generators[k] = self.dispatched(generators[k], table, index, row, ("p",) * fixed)

        loads = {bus.id: ([ZERO, ZERO, bus.pd], [ZERO, ZERO, bus.qd]) for bus in network.buses}
        for index, row in self.in_service("sgen"):
            bus = network.bus(self.number[self.row[row["bus"]]])
            if bus.type != "slack":  # there it stays a negative load, outside what the slack gives
                pg, qg = (self.per_unit(row[key] * row["scaling"]) for key in ("p_mw", "q_mvar"))
                held = network.setpoint(bus.id) if bus.type == "pv" else bus.vm
                fixed_parts = () if row.get("controllable") is True else ("p", "q")
                static = Generator(bus.id, pg, qg, held)
                generators.append(self.dispatched(static, "sgen", index, row, fixed_parts))
                loads[bus.id][0][2] += pg
                loads[bus.id][1][2] += qg
        if self.net.user_pf_options.get("voltage_depend_loads", True):
            for _, row in self.in_service("load"):
                self.split_load(row, loads[self.number[self.row[row["bus"]]]])
        buses = [with_load(bus, *loads[bus.id]) for bus in network.all_buses]
        return network.replace(buses=buses, generators=generators)

    def split_load(self, row: dict[str, Any], parts: tuple[list[Fraction], list[Fraction]]) -> None:
        for kind, key, amounts in zip("pq", ("p_mw", "q_mvar"), parts, strict=True):
            for place, letter in enumerate("zi"):
                share = exact(row[f"const_{letter}_{kind}_percent"], "a load's ZIP share") / 100
                moved = self.per_unit(row[key] * row["scaling"]) * share
                amounts[place] += moved
                amounts[2] -= moved

    def dispatched(
        self,
        generator: Generator,
        table: str,
        index: int,
        row: dict[str, Any],
        fixed: tuple[str, ...],
    ) -> Generator:
        changes: dict[str, Any] = {
            field: self.per_unit(row[key])
            for field, key in _LIMITS.items()
            if _is_given(row.get(key))
        }
        for kind in fixed:
            output = getattr(generator, f"{kind}g")
            changes |= {f"{kind}min": output, f"{kind}max": output}
        for field, kind in (("cost", "p"), ("reactive_cost", "q")):
            changes[field] = self.cost(table, index, kind)
        return replace(generator, **changes)

    def cost(self, table: str, index: int, kind: str) -> Cost | None:
        pieces, polynomials = (
            costs[(costs.et == table) & (costs.element == index)]
            for costs in (self.net.pwl_cost, self.net.poly_cost)
        )
        for segments in pieces[pieces.power_type == kind].points:
            start, _, slope = (exact(value, "a cost") for value in segments[0])
            points = [(start, start * slope)]
            for segment in segments:
                low, high, slope = (exact(value, "a cost") for value in segment)
                points.append((high, points[-1][1] + (high - low) * slope))
            return Cost(points=tuple((output / self.base, price) for output, price in points))
        unit = "mw" if kind == "p" else "mvar"
        keys = (f"c{kind}0_eur", f"c{kind}1_eur_per_{unit}", f"c{kind}2_eur_per_{unit}2")
        for row in polynomials.to_dict("records"):
            scaled = tuple(exact(row[key], key) * self.base**k for k, key in enumerate(keys))
            return Cost(scaled) if kind == "p" or any(scaled) else None
        return None
