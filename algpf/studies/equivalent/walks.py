"""Slow walks of a feeder through its parameters, with its controls acting.

What a feeder with dead bands draws depends on the way that it came. So it is sampled on one long
walk, which comes from all sides. It is furthest from any smooth formula just before and just after
a step of a control, and both of those are among the samples.
"""

import copy
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from algpf.grid.model.closed_form import Inner
from algpf.grid.model.devices.controls import SwitchedCapacitor
from algpf.grid.model.devices.voltage_controls import SteppedShunt
from algpf.grid.operating.limits import Limits
from algpf.grid.operating.rays import BRANCH_POINT, Solver, State, Stop
from algpf.numerics.modes import Modes
from algpf.numerics.terms import Floats, Indices
from algpf.runtime.errors import LimitError
from algpf.studies.equivalent.samples import Sampler

_EVEN = np.linspace(0, 1, 14)[1:-1]  # shares of a way, at which it is sampled between steps
_PARTS, _RISE = 8, 0.2  # strides of a walk, and their length in lam on the way to the nose
_MOST_APART = 1000  # inner quantities that are each kept, where no control steps
_LAST_LEAP = 0.01  # a collapse this near comes whatever the controls do
_TO_THE_NOSE = 1 - np.linspace(0, 1, 26)[1:-1] ** 2


class Track(NamedTuple):
    """Solutions in order, each a row. `at` has V, lam and the other parameters.

    `powers` has P and Q, and then those of each phase. `extremes` has the walker's `inner`.
    """

    at: Floats
    powers: Floats
    extremes: Floats

    @staticmethod
    def joined(tracks: "list[Track]") -> "Track":
        return Track(*map(np.vstack, zip(*tracks, strict=True)))


class Walker:
    """Keeps a feeder's `state`, and the `tracks` of all its moves.

    `steps` has the largest jumps in P and Q that each switched capacitor has made. `hunts`
    tells where controls hunted, and of all its `strides` some were `unsettled` at their end.
    Where no control steps, `bends` has the places at which each device passed between two modes.
    """

    def __init__(self, sampler: Sampler) -> None:
        self.sampler, self.solver, self.model = sampler, sampler.solver, sampler.model
        self.tracks: list[Track] = []
        self.steps: dict[str, Floats] = {}
        self.bends: dict[tuple[int, ...], list[Floats]] = {}
        self.hunts: list[tuple[str, Floats]] = []
        self._is_wary = False
        self.strides = self.unsettled = 0
        self.has_steps = bool(self.solver.switches.transitions["jumps"].any())
        self.is_grouped = self.has_steps or len(sampler.inner) > _MOST_APART
        self.inner, self._members = (_extremes if self.is_grouped else _apart)(sampler.inner)
        values = np.array([np.clip(r.value, r.low, r.high) for r in sampler.ranges])
        self.state = self.home = self.solver.first_solution([values]) or sampler.first()

    def place(self, state: State | None = None) -> Floats:
        return (state or self.state).z[self.model.size : self.model.width]

    def go(self, target: Floats) -> bool:
        """Walk straight to a point, and tell whether it was reached. If not, stay."""
        gap = target - self.place()
        end, collapses = self._walk(gap, 1.0, 1 / _PARTS)
        if not collapses:
            self.state = end
        return not collapses

    def nose(self, highest: float) -> float | None:
        """Return the lam of the collapse, if it comes before the `highest`, and stay."""
        upwards = np.eye(len(self.place()))[1]
        end, collapses = self._walk(upwards, highest - self.place()[1], _RISE)
        return float(self.place(end)[1]) if collapses else None

    def name(self, at: Floats | None = None) -> str:
        at = self.place() if at is None else at
        return self.sampler.place(np.delete(at, 1), at[1])

    def _walk(self, direction: Floats, reach: float, stride: float) -> tuple[State, bool]:
        """Return where a walk ends, and whether in a collapse.

        A feeder whose controls have hunted goes stride by stride, so that little of a walk is lost.
        """
        state, gone = self.state, 0.0
        while direction.any() and gone < reach * (1 - 1e-9):
            length = min(stride if self._is_wary else reach, reach - gone)
            stop = self._follow(state, direction, length)
            if stop is None and length > stride:
                continue
            stop = stop or self._leap(state, direction, length)
            if stop.collapses or stop.cause == BRANCH_POINT:  # where the phases part ways
                return stop.state, True
            if stop.cause != "reach":
                place = self.name(self.place(stop.state))
                cause = self.solver.cause(stop, Limits(self.model, ()))
                raise LimitError(f"{self.model.network.name} ends at {place}: {cause}.")
            state, gone, self.strides = stop.state, gone + stop.distance, self.strides + 1
        return state, False

    def _follow(self, state: State, direction: Floats, length: float) -> Stop | None:
        """Move with the controls acting, unless they hunt."""
        if self._is_wary and len(self.solver.switches.due(state.z, state.modes)):
            return None
        try:
            stop = self.solver.shoot(state, direction, reach=length)
        except LimitError as error:
            self.solver.run.check()
            if self._is_wary:
                at = self.place(state).copy()
                self.hunts.append((f"{error} That is near {self.name(at)}.", at))
            self._is_wary = True
            return None
        if not self.has_steps and -1 not in stop.switches:
            self._note_bends(state.modes, stop)
        if stop.cause == "reach":
            self._record(stop, _EVEN[3::6] if self._is_wary else _EVEN)
        else:
            self._record(stop, _TO_THE_NOSE)
        return stop

    def _leap(self, state: State, direction: Floats, length: float) -> Stop:
        """Pass a place where a control hunts: move with all held, and then let them settle."""
        held = without_controls(self.solver)
        stop = held.shoot(state, direction, reach=length)
        if stop.cause != "reach":
            if stop.distance * abs(direction).max() < _LAST_LEAP:
                return stop
            stop = held.shoot(state, direction, reach=stop.distance / 2)
        with suppress(LimitError):
            if (settled := self.solver.settle(stop.state.z, stop.state.modes)) is not None:
                self._keep(settled.z[None])
                return replace(stop, state=settled)
        self.solver.run.check()
        self.unsettled += 1
        return stop

    def _note_bends(self, modes: Modes, stop: Stop) -> None:
        switches = self.solver.switches
        for guard, leg in zip(stop.switches, stop.legs, strict=False):
            device, before = int(switches.owners[guard]), modes
            modes = switches.after(np.array([guard]), modes)
            key = device, *sorted([int(before[device]), int(modes[device])])
            self.bends.setdefault(key, []).append(leg.last.z[self.model.size : self.model.width])

    def _record(self, stop: Stop, shares: Floats) -> None:
        legs = [leg for leg in stop.legs if leg.arcs]
        if not legs:
            return
        ends = np.array([z for leg in legs for z in (leg.arcs[0].coefficients[0], leg.last.z)])
        z = np.vstack([ends, *(stop.at(share * stop.distance) for share in shares)])
        self._keep(z[np.argsort(z[:, -1].round(10), kind="stable")])
        jumps = abs(np.diff(self.model.supplies(ends), axis=0))
        for each, column in zip(self.model.circuit.devices, self.model.first_states, strict=False):
            if isinstance(each.device, SwitchedCapacitor | SteppedShunt):
                for jump in jumps[abs(np.diff(ends[:, column])) > 1e-6]:
                    name = each.device.name
                    self.steps[name] = np.maximum(self.steps.get(name, 0), jump)

    def _keep(self, z: Floats) -> None:
        values = self.sampler.values(z)
        extremes = [extreme(values[:, 2 + k], axis=1) for extreme, k in self._members]
        powers = np.hstack([values[:, :2], self.model.phase_powers(z)])
        at = z[:, self.model.size : self.model.width].copy()
        self.tracks.append(Track(at, powers, np.column_stack(extremes)))


def without_controls(solver: Solver) -> Solver:
    """Return a solver in which only loads and generators change their modes."""
    held = copy.copy(solver)
    devices = (each.device for each in solver.model.circuit.devices)
    acting = [each.is_passable or each.is_load or bool(each.governs) for each in devices]
    held.switches = solver.switches.only(np.array(acting, bool))
    return held


def _apart(inner: list[Inner]) -> tuple[list[Inner], list[tuple[Any, Indices]]]:
    kept = [k for k, each in enumerate(inner) if each.role != "flow"]
    return [inner[k] for k in kept], [(np.max, np.array([k])) for k in kept]


def _extremes(inner: list[Inner]) -> tuple[list[Inner], list[tuple[Any, Indices]]]:
    """Group the quantities that have the same limits, as the controls change which is extreme."""
    groups: dict[Inner, list[int]] = {}
    for k, each in enumerate(inner):
        if each.role == "flow":
            continue
        place = each.place if each.kind == "reactive" else ""
        groups.setdefault(Inner(each.kind, place, each.low, each.high, ()), []).append(k)
    found, members = [], []
    for group, columns in groups.items():
        if group.kind == "voltage":
            found.append(Inner("voltage", "the lowest bus", group.low, None, ()))
            members.append((np.min, np.array(columns)))
        place = {"voltage": "the highest bus", "line": "the fullest line"}.get(
            group.kind, group.place
        )
        low = None if group.kind == "voltage" else group.low
        found.append(Inner(group.kind, place, low, group.high, ()))
        members.append((np.max, np.array(columns)))
    return found, members
