"""The operating branch of a network along one named parameter."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from algpf.grid.model.elements import ONE, ZERO
from algpf.grid.model.parameters import Parameter
from algpf.grid.model.sharing import Sharing
from algpf.grid.network import Network
from algpf.grid.operating.grids import solver_for
from algpf.grid.operating.limits import Limits
from algpf.grid.operating.rays import ZERO_VOLTAGE, State, Stop
from algpf.grid.operating.section import Section, Window
from algpf.numerics.terms import Floats, Terms
from algpf.runtime.errors import InputError
from algpf.runtime.run import Run
from algpf.studies.curves.noses import Nose, weakest, weakness

_LEAST_SHARE = 1e-3  # of its value, for a parameter that must stay positive
_POSITIVE = ("V", "Vg", "lam", "r", "x")
_RETURN_POINTS = 41


class OperatingBranch:
    """The solutions joined to the operating point as `axis` moves; by default that is V."""

    def __init__(
        self,
        network: Network,
        run: Run,
        axis: Parameter = Parameter("V", "V"),  # noqa: B008
        pinned: Sequence[Parameter] = (),
        switching: bool = False,
        sharing: Sharing = None,
    ) -> None:
        self.axis = axis
        solver = solver_for(
            network,
            [axis],
            run,
            switching,
            pinned=[p for p in pinned if p != axis],
            sharing=sharing,
        )
        self.model, self.section = solver.model, Section(solver, [ZERO], [ONE])
        self._rays: dict[int, Stop] = {}

    @cached_property
    def start(self) -> State:
        """The operating solution, at an easier value if the case's own has none."""
        solver = self.section.solver
        state = solver.first_solution(solver.relieved())
        if state is None:
            raise InputError(
                f"{self.model.network.name} has no operating solution, as given or at any other "
                f"{self.axis.name} that was tried. {solver.why_unsolved()}"
            )
        return state

    @cached_property
    def lowest(self) -> float:
        """The least value of the parameter worth following the branch to."""
        here = self.section.place(self.start.z)
        return _LEAST_SHARE * here if self.axis.kind in _POSITIVE and here >= 0 else -math.inf

    def ray(self, value: float) -> Stop:
        """Return a ray from the start that reaches a value, or ends before it."""
        sign = 1 if value >= self.section.place(self.start.z) else -1
        known = self._rays.get(sign)
        if known is None or (known.cause == "reach" and self._short(known, value, sign)):
            self._rays[sign] = self.section.towards(self.start, value)
        return self._rays[sign]

    def covers(self, value: float) -> bool:
        """Tell whether the branch reaches a value."""
        sign = 1 if value >= self.section.place(self.start.z) else -1
        return not self._short(self.ray(value), value, sign)

    def covering(self, window: Window) -> Window:
        """Return a range of voltage, after checking that the branch covers it."""
        for value in window:
            if not self.covers(value):
                raise InputError(
                    f"the range {window[0]:g} to {window[1]:g} passes {self._end(value)} "
                    "Choose a range that stops short of it."
                )
        return window

    def power(self, values: Floats, powers: Terms | None = None) -> Floats:
        """Return a row of P and a row of Q at these voltages, or one for each of the `powers`."""
        powers = powers or self.model.supplies
        if not (np.isfinite(values) & (values > 0)).all():
            raise InputError("A voltage must be a positive number.")
        for value in (values.min(), values.max()) if len(values) else ():
            if not self.covers(value):
                raise InputError(f"V = {value:g} is past {self._end(value)}")
        rows = np.empty((powers.height, len(values)))
        for k, value in enumerate(values):
            self.section.solver.run.check()
            rows[:, k] = powers(self.section.solution_at(self.ray(value), value))
        return rows

    def hysteresis(self, window: Window, powers: Terms) -> Floats:
        """Return how far each of the `powers` differs on the way back from the ends of a range.

        Where a device makes the state jump, the solution depends on the way to it.
        """
        section, gaps = self.section, np.zeros(powers.height)
        if not section.solver.switches.transitions["jumps"].any():
            return gaps
        values, home = np.linspace(*window, _RETURN_POINTS), section.place(self.start.z)
        outward = self.power(values, powers)
        home = float(np.clip(home, *window))
        for end in (end for end in window if end != home):
            back = section.towards(self._ray_within(end).state, home)
            passed = (values - end) * (values - section.place(back.state.z)) <= 0
            for k in np.flatnonzero(passed):
                returning = powers(section.solution_at(back, values[k]))
                gaps = np.maximum(gaps, abs(returning - outward[:, k]))
        return gaps

    def collapse(self) -> float | None:
        """Return the value below which the branch does not go, if there is one."""
        stop = self.ray(self.lowest)
        return None if stop.cause == "reach" else self.section.place(stop.state.z)

    def other_ending(self) -> str | None:
        """Name what ends the branch as the parameter falls, if that is no collapse."""
        return self._other_ending(self.ray(self.lowest))

    def weakest(self) -> int:
        """Return the bus whose voltage moves most as the parameter falls to its end."""
        return weakest(self.section, weakness(self.section, self.ray(self.lowest)))[0]

    def nose(
        self,
        window: Window | None,
        shown: Window | None,
        bus: int,
        member: str = "",
        branches: bool = False,
        folds: Sequence[float] | None = None,
    ) -> Nose:
        """Return the curves in a window; by default one that shows the collapse and `shown`."""
        window = window or self.window(shown)
        section, start = self.section, self.start
        nose = Nose(section, window, [bus], member)
        inside = float(np.clip(section.place(start.z), *window))
        if not self.covers(inside):
            nose.notes.append(
                f"The operating branch{member and f' for {member}'} is out of the range."
            )
        else:
            if inside == section.place(start.z):
                down, up = map(self._ray_within, window)
            else:
                start = section.towards(start, inside).state
                down, up = (section.towards(start, end) for end in window)
            nose.add_operating(down, up)
        feeder = self.axis.kind == "V" and self.model.network.is_radial
        if branches and not (feeder and nose.add_feeder_branches()):
            nose.add_others(self.axis.name, folds)
        return nose

    def _ray_within(self, value: float) -> Stop:
        """Return a ray towards a value that does not pass it."""
        sign = 1 if value >= self.section.place(self.start.z) else -1
        known = self.ray(value)
        if self._short(known, value, sign) or abs(self.section.place(known.state.z) - value) < 1e-9:
            return known
        return self.section.towards(self.start, value)

    def window(self, shown: Window | None) -> Window:
        """Return the values that curves cover by default."""
        here, base = self.section.place(self.start.z), float(self.model.base[0])
        if self.axis.kind in ("V", "Vg"):
            end = self.collapse()
            low, high = 0.5 * base if end is None else 0.9 * end, 1.2 * max(here, base)
            low = low if end or self.section.solver.is_smooth else self.lowest  # walked already
            return (low, high) if shown is None else (min(low, shown[0]), max(high, shown[1]))
        stops = self.ray(self.lowest), self.ray(math.inf)
        ends = [self.section.place(stop.state.z) for stop in stops]
        size = min(
            (
                abs(end - here)
                for end, stop in zip(ends, stops, strict=True)
                if stop.cause != "reach"
            ),
            default=1.0,
        )
        size = 5 * max(size, abs(here), 1e-6)
        low, high = max(ends[0], here - size), min(ends[1], here + size)
        return max(low - 0.02 * (high - low), self.lowest), high + 0.02 * (high - low)

    def _short(self, stop: Stop, value: float, sign: int) -> bool:
        return sign * (value - self.section.place(stop.state.z)) > 1e-9

    def _other_ending(self, stop: Stop) -> str | None:
        if stop.collapses or stop.cause == "reach":
            return None
        return self.section.solver.cause(stop, Limits(self.model, ()))

    def _end(self, value: float) -> str:
        end = self.section.place(self.ray(value).state.z)
        side = "below" if value < end else "above"
        if (cause := self._other_ending(self.ray(value))) is not None:
            what = "the collapse to" if cause.startswith(ZERO_VOLTAGE) else "the"
            return (
                f"{what} {cause} that ends the branch of {self.model.network.name}, at {end:.7g}."
            )
        return (
            f"the collapse voltage of {self.model.network.name}, {end:.7g}: "
            f"{side} it there is no operating solution."
        )
