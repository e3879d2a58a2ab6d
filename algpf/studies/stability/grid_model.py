"""A network with its devices and its power flow, from which a model's equations are written."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from algpf.dynamics.description import Description
from algpf.grid.cases import Case, as_network
from algpf.grid.formats.names import find_case
from algpf.grid.formats.psse.dyr import read_dyr, read_sources
from algpf.grid.machines.devices import DEVICES
from algpf.grid.machines.dynamic_network import Options, describe
from algpf.grid.machines.network_equations import LOAD_LAWS
from algpf.grid.machines.units import Placement, place, placed_units, recorded_units
from algpf.grid.model.parameters import has_parameter, parse_parameters, with_definitions
from algpf.grid.network import Network
from algpf.grid.operating.border import trace_border
from algpf.grid.operating.model import FlowModel
from algpf.grid.operating.rays import FARTHEST, Solver
from algpf.grid.operating.solution import operating_point
from algpf.numerics.terms import Floats
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.run import Run

Moves = Mapping[str, Sequence[tuple[str, Fraction]]]
"""The user's own parameters, each with the rates at which it moves others."""

SHAFTS = {
    "torque": "the turbine's output is taken as its torque. --shaft power divides it by the speed, "
    "as PSS/E does, which damps the swings a little more",
    "power": "the turbine's power is divided by the speed, as in PSS/E",
}
"""What each form of the swing equation means."""

_NETWORK_PARAMETER = re.compile(r"V|lam|(Pd|Qd|Pg|Vg)[0-9]+|[rxk][0-9]+_[0-9_]+")
_BORDER_POINTS = 200


class GridModel(NamedTuple):
    """`data` are the values that were given for the devices."""

    network: Network
    placement: Placement
    voltages: list[complex]
    data: dict[str, Fraction]
    options: Options = Options()

    @classmethod
    def of(
        cls,
        case: Case,
        devices: Mapping[str, Any],
        values: Mapping[str, Fraction],
        dynamics: FilePath | None = None,
        leave_out: Collection[str] = (),
    ) -> "GridModel":
        network, data = as_network(case), dict(values)
        at_slacks = {f"Pg{number}" for number in network.slacks}
        own = {n for n in data if _NETWORK_PARAMETER.fullmatch(n) and n not in at_slacks}
        network = network.with_values({name: data.pop(name) for name in sorted(own)})
        placement, options, notes = place(network, devices), Options(), list[str]()
        if dynamics is not None:
            options, notes = _from_records(case, network, dynamics, leave_out)
            taken = {unit.bus for unit in placed_units(network, placement) if unit.generators}
            if twice := [unit.bus for unit in options.units if unit.bus in taken]:
                raise InputError(
                    f"bus {twice[0]} has a machine both in [devices] and in {dynamics}."
                )
        elif leave_out:
            raise InputError("--leave-out names models of a DYR file, so it needs --dynamics.")
        flow = operating_point(network)
        if not flow.converged:
            raise InputError(
                f"{network.name}: no power flow solution was found to take set-points from. "
                "Build the model at a lighter load, and raise it with --set."
            )
        if network.regulations:
            network = network.with_local_regulation(flow.voltages.tolist())
            notes.append(
                "Remote regulation is slow: each generator keeps its own voltage as solved."
            )
        network = network.replace(notes=(*flow.notes, *notes, *network.notes))
        return cls(network, placement, flow.voltages.tolist(), data, options)

    @property
    def has_library_models(self) -> bool:
        return bool(self.options.units) or any(kind not in DEVICES for kind in self.placement)

    def with_options(
        self,
        loads: str | None,
        shaft: str | None,
        dispatch: bool = False,
        scale_generation: bool = False,
    ) -> "GridModel":
        if shaft not in (None, *SHAFTS):
            raise InputError(f"--shaft must be {' or '.join(SHAFTS)}.")
        if loads is not None and loads not in (*LOAD_LAWS, "case"):
            raise InputError(f"--loads must be {', '.join(LOAD_LAWS)} or case.")
        if scale_generation and not dispatch:
            raise InputError("--scale-generation changes the dispatch, so it needs --dispatch.")
        options = self.options._replace(
            loads=loads or self.options.loads,
            shaft=shaft or self.options.shaft,
            dispatch=dispatch,
            scale_generation=scale_generation,
        )
        return self._replace(options=options)

    def retuned(self, settings: Mapping[str, Fraction]) -> tuple["GridModel", dict[str, Fraction]]:
        """Take in the settings that shape the equations, and return the rest to be followed.

        Those are all data of the PSS/E models, as if the file were edited, and any damping.
        """
        names = {"fn"}
        for unit in (*placed_units(self.network, self.placement), *self.options.units):
            names |= {unit.name(n) for n in unit.data if n == "D" or unit.kind not in DEVICES}
        taken = {name: value for name, value in settings.items() if name in names}
        rest = {name: value for name, value in settings.items() if name not in names}
        return self._replace(data=self.data | taken), rest

    def describe(self, named: Collection[str] = (), free: Collection[str] = ()) -> Description:
        network, placement, voltages, data, options = self
        return describe(network, placement, voltages, data, named, options, free)

    def loadability(
        self,
        box: Mapping[str, tuple[float, float]],
        values: Mapping[str, Fraction],
        moves: Moves,
        run: Run,
    ) -> tuple[Floats, ...]:
        """Return where the power flow ends in a box of parameters, as rows of points."""
        network = self.network
        own = {n: {m: r for m, r in moves[n] if has_parameter(network, m)} for n in moves}
        network = with_definitions(network, {name: rates for name, rates in own.items() if rates})
        names = [name for name in values if has_parameter(network, name)]
        if not (axes := [name for name in box if name in names]):
            return ()
        named = parse_parameters(network, names)
        moved = parse_parameters(network, dict.fromkeys(m for rates in own.values() for m in rates))
        free = [p for name in axes for p in named if p.name == name]
        pinned = [p for p in (*named, *moved) if p not in free and p.kind != "lam"]
        scaled = self.options.scale_generation
        if lam := [p for p in named if p.kind == "lam" and p not in free]:
            scaling = FlowModel(network, lam, scaled, [*pinned, *free])
            network = scaling.network_at(np.array([float(values["lam"])]))
        network = network.with_values({n: values[n] for n in names if n != "lam"})
        solver = Solver(FlowModel(network, free, scaled, pinned), run)
        if len(axes) == 2:
            sides = trace_border(solver, (), box, _BORDER_POINTS).sides
            return tuple(side.points for side in sides if not side.is_edge)
        if (state := solver.first_solution(solver.relieved())) is None:
            raise InputError(f"{network.name} has no operating solution.")
        (low, high), here = box[axes[0]], state.z[solver.model.size]
        ways = (
            (sign, reach) for sign, reach in ((-1.0, here - low), (1.0, high - here)) if reach > 0
        )
        stops = (
            solver.shoot(state, np.array([sign]), reach=min(reach, FARTHEST))
            for sign, reach in ways
        )
        ends = [stop.state.z[solver.model.size] for stop in stops if stop.cause != "reach"]
        lines = (
            [(end, end) if n in axes else box[n] for n in box] for end in ends if low < end < high
        )
        return tuple(np.transpose(line)[: len(box)] for line in lines)


def _from_records(
    case: Case, network: Network, dynamics: FilePath, leave_out: Collection[str]
) -> tuple[Options, list[str]]:
    if not isinstance(dynamics, str | os.PathLike):
        raise InputError("dynamics must be the path of a DYR file.")
    path = find_case(os.fspath(case)) if isinstance(case, str | os.PathLike) else None
    is_raw = path is not None and path.suffix.lower() in (".raw", ".rawx")
    frequency, sources = read_sources(path) if path and is_raw else (None, [])
    records, events = read_dyr(dynamics)
    units, notes = recorded_units(network, records, sources, leave_out)
    if frequency is None:
        notes.append("The case gives no frequency, so fn is 60 Hz unless it is set.")
    return Options(tuple(units), frequency or Options().frequency, "impedance"), notes + events
