"""Follow the operating solution along a line in the parameters until something stops it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from algpf.grid.model.devices.base import LOCKED, MOVED, RAN_OUT
from algpf.grid.operating.limits import Limits
from algpf.grid.operating.model import FlowModel
from algpf.grid.operating.start import (
    Ramp,
    Values,
    any_solution,
    can_act,
    implausibility,
    ramp,
    stored_solution,
)
from algpf.numerics.events import Course, Slacks, piecewise_ray
from algpf.numerics.modes import Modes, Piecewise
from algpf.numerics.newton import Iterate
from algpf.numerics.paths import REACH, RISING, TOLERANCE, End, Path
from algpf.numerics.settling import Outcome, settle
from algpf.numerics.terms import Floats, Terms
from algpf.runtime.assurance import WARNING
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run
from algpf.runtime.text import some

RELIEF = (1, 0.95, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-4)
"""Shares of the load at which to look for a solution, if the case itself has none."""

FARTHEST = 1e6
"""How far a parameter is followed before it counts as unlimited."""

FOLD = "fold"
BRANCH_POINT = "branch point"
ZERO_VOLTAGE = "zero voltage"

NO_OPERATING_SOLUTION = (
    "No solution deserves to be called the operating one: raised together from nothing, the "
    "load and the generation meet a singular point before their full values."
)

_NEWTON_TRIES = 2
_VANISHED = 1e-4  # per unit; a curve that ends at a voltage this low ends at zero
_FADED = 0.01  # loads that have become impedances never collapse: their voltage fades away


@dataclass(frozen=True, eq=False)
class State:
    """A solution z of the model, with the `modes` of its devices.

    An operating solution has the `ramp` that led to it, at these `values` of the parameters.
    """

    z: Floats
    modes: Modes = field(default_factory=lambda: np.zeros(0, np.intp))
    ramp: Ramp | None = None
    values: Values = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Stop:
    """Where a ray ended, at `distance` times its direction from the start.

    `cause` is FOLD, BRANCH_POINT or "reach"; or ZERO_VOLTAGE, "limit" or "switch" with the `index`
    of a node, a limit or a guard. The modes change between the `legs`, whose last coordinate is
    the distance.
    """

    cause: str
    index: int
    state: State
    distance: float
    legs: list[Path]

    @property
    def collapses(self) -> bool:
        """Whether the ray ended at a fold, or at a change of mode that puts it beyond one."""
        return self.cause in (FOLD, "switch")

    @property
    def switches(self) -> list[int]:
        """The guards of modes that ended its legs, in order. A stride has -1."""
        ended = self.legs if self.cause == "switch" else self.legs[:-1]
        return [max(leg.guard - (REACH + 1), -1) for leg in ended]

    def at(self, distance: float) -> Floats:
        """Return the point of the ray at a distance, with that as its last coordinate."""
        ahead = (leg for leg in self.legs if leg.last.z[-1] >= distance)
        return next(ahead, self.legs[-1]).at(distance)


class Solver:
    """Finds a model's operating solution, and follows it through the modes of its devices."""

    def __init__(self, model: FlowModel, run: Run) -> None:
        self.model, self.switches, self.run = model, model.switches, run
        self.attempt: Iterate | None = None  # Newton's last, where no operating solution was found
        self.failure: Ramp | None = None  # the last ramp that ended early

    @property
    def is_smooth(self) -> bool:
        """Whether one system of polynomials holds everywhere."""
        return not len(self.switches)

    @cached_property
    def fixed_equations(self) -> Terms:
        return self.model.fixed_equations()

    def equations(self, modes: Modes | None = None) -> Terms:
        """Return the power flow equations in some modes, or by default in the first."""
        return self.switches.applied(self.fixed_equations, modes)

    def lightened(self, start: State) -> State:
        """Return a start without its ramp, and free the terms that only a ramp needs.

        On 100,000 nodes those take most of a gigabyte.
        """
        _ = self.fixed_equations, self.model.supplies, self.model.phase_powers
        for name in ("carried", "_leaving"):
            vars(self.model).pop(name, None)
        return replace(start, ramp=None)

    def first_solution(self, candidates: Iterable[Values]) -> State | None:
        """Return the operating solution at the first parameter values that have one.

        If none has, return any solution that Newton's method finds, with a note.
        """
        model, failed = self.model, list[Ramp]()
        for values in filter(model.admits, candidates):
            loaded = ramp(model, values, self.run)
            state = self._settled_end(loaded)
            if state is None and can_act(model, loaded):
                state = self._settled_end(ramp(model, values, self.run, controls_act=True))
            if state is not None:
                given = failed[0] if failed else loaded
                other = stored_solution(model, given, self.run)
                notes = () if other is None else (self._stored_note(other, given.z is None),)
                return replace(state, values=values, notes=(*self._doubts(state, loaded), *notes))
            if loaded.z is None or loaded.course.guard != REACH:
                failed.append(loaded)
        # Newton's method is slow to fail, so it gets only the first, and those that came nearest.
        nearest = sorted(failed[1:], key=lambda loaded: -loaded.course.z[-1])[:_NEWTON_TRIES]
        for loaded in (each for each in failed if each is failed[0] or each in nearest):
            if loaded.z is not None and (state := self.settle(loaded.z, loaded.modes)) is not None:
                return state  # at a fold, which is no place to start from if there is another
            if model.network.STORES_VOLTAGES:
                self.attempt = any_solution(model, loaded, self.run)
                z = self.attempt.zero
                if z is not None and (state := self.settle(z[:-1], loaded.modes)) is not None:
                    note = "One that Newton's method found is used instead."
                    doubts = self._doubts(state, loaded)
                    return replace(state, notes=(*doubts, f"{NO_OPERATING_SOLUTION} {note}"))
        return None

    def why_unsolved(self) -> str:
        """Say in a sentence why `first_solution` found none."""
        if (failure := self.failure) is None:
            return "Its controls have no setting at which it is solved."
        course = failure.course
        share = f"{course.z[-1]:.1%}" if course.z[-1] > 0.001 else "almost none"
        if failure.folds:
            return f"Loaded from nothing, it collapses at {share} of its load and generation."
        equations = self.switches.applied(failure.equations.terms, course.modes)
        return (
            f"Loaded from nothing, it could not be followed beyond {share} of its load and "
            f"generation. There the equations are singular at "
            f"{self.model.singular_place(equations, course.z)}, and no fold was found."
        )

    def relieved(self) -> Iterator[Floats]:
        """Yield the case's own parameter values, and then ever easier ones."""
        powers = np.array([-0.5 if p.kind in ("V", "Vg") else 1.0 for p in self.model.parameters])
        return (self.model.base * share**powers for share in RELIEF)

    def settle(self, z: Floats, modes: Modes) -> State | None:
        """Let the devices change their modes, from a solution, until none is due to."""
        if not len(self.switches.due(z, modes)):
            return State(z, modes)
        settled = settle(self.at_fixed_parameters(), z, modes, self.run)
        if settled.outcome is Outcome.HUNTS:
            raise self._hunting(settled.guard)
        return State(settled.z, settled.modes) if settled.succeeded else None

    def at_fixed_parameters(self) -> Piecewise:
        """Return the equations alone, ready to factor in any modes."""
        return self._piecewise(self.fixed_equations, self.model.width)

    def line(self, origin: Values, direction: Values) -> Terms:
        """Return the `fixed_equations` on the line p = origin + s direction, with s last."""
        size, width = self.model.size, self.model.width
        pins = Terms.of(
            [(1.0, (size + k,)), (-origin[k], ()), (-direction[k], (width,))]
            for k in range(len(origin))
        )
        return self.fixed_equations.over(pins)

    def along(self, origin: Floats, direction: Floats) -> Piecewise:
        """Return the equations of a `line`, ready to factor in any modes."""
        return self._piecewise(self.line(origin, direction), self.model.width + 1)

    def shoot(
        self,
        state: State,
        direction: Floats,
        slacks: Slacks | None = None,
        reach: float = FARTHEST,
        locate: bool = False,
        equations: Piecewise | None = None,
    ) -> Stop:
        """Move the parameters in a direction until the solution ends or a slack runs out.

        With `locate`, every switch of a generator ends a leg, and not only the last few.
        `equations` are those `along` this line, if the caller has them already.
        """
        model, roots = self.model, list(self.model.roots.values())
        if slacks is None and model.within_models.height:
            slacks = model.within_models

        faded = self._banded_voltages if reach >= FARTHEST else []

        def guards(points: Floats) -> Floats:
            own = [points[:, roots], points[:, faded] - _FADED]
            return np.hstack(own if slacks is None else [*own, slacks(points)])

        equations = equations or self.along(state.z[model.size :], direction)
        start = np.append(state.z, 0.0)
        watched = guards if roots or slacks is not None else None
        course = piecewise_ray(
            equations, start, state.modes, reach, self.run, watched, locate=locate
        )
        cause, index = self._ending(course, len(roots), len(faded))
        end = State(course.z[:-1], course.modes)
        return Stop(cause, index, end, float(course.z[-1]), course.legs)

    def enter(self, state: State, direction: Floats, limits: Limits, reach: float) -> Stop | None:
        """Return the first point in a direction at which every limit holds, if there is one."""
        for _ in range(20 + len(limits.items)):
            worst = int(limits.slacks(state.z).argmin())
            try:
                stop = self.shoot(state, direction, partial(_violation, limits, worst), reach)
            except LimitError:
                self.run.check()
                return None
            if stop.cause != "limit":
                return None
            state, reach = stop.state, reach - stop.distance
            if limits.slacks(state.z).min() >= -TOLERANCE:
                return replace(stop, index=worst)
        return None

    def cause(self, stop: Stop, limits: Limits) -> str:
        """Name what ended a ray."""
        if stop.cause == "switch":
            return f"collapse at {self.event(stop.index, stop.state.modes)}"
        if stop.cause == ZERO_VOLTAGE:
            return f"{ZERO_VOLTAGE} at bus {self.bus_at(stop.index)}"
        return limits.items[stop.index].label if stop.cause == "limit" else stop.cause

    def bus_at(self, position: int) -> int | str:
        return self.model.network.label(self.model.network.buses[position].id)

    def event(self, guard: int, modes: Modes) -> str:
        """Name the change of mode that a guard leads to."""
        k = int(self.switches.owners[guard])
        device, _, statement = self.model.circuit.devices[k]
        following = self.switches.following(np.array([guard]), modes)["to"][0]
        return device.event(statement.modes[modes[k]], statement.modes[following])

    def switched(self, modes: Modes) -> tuple[str, ...]:
        """Name the limits at which PV buses have become PQ."""
        changed = ((self.model.circuit.devices[k], modes[k]) for k in modes.nonzero()[0].tolist())
        return tuple(
            limit
            for (device, _, statement), mode in changed
            for limit in device.limits_held(statement.modes[mode])
        )

    def mode_notes(self, modes: Modes, lead: str) -> list[str]:
        """Say which controls have moved, run out or locked, and the mode of any other device."""
        positions, found = self.positions(modes), dict[str | None, list[str]]()
        for (device, _, statement), mode in zip(self.model.circuit.devices, modes, strict=True):
            if device.name in positions:
                status = device.status(statement.modes[mode])
                if status or not device.watches:
                    found.setdefault(status, []).append(f"{device.name}: {positions[device.name]}")
        headings = {
            None: lead,
            MOVED: "Controls that moved",
            RAN_OUT: "Controls that ran out",
            LOCKED: f"{WARNING}Controls that hunted, and were locked",
        }
        return [f"{text}: {some(found[key])}." for key, text in headings.items() if key in found]

    def locked_notes(self, modes: Modes) -> list[str]:
        """Return the warning among the `mode_notes`, if there is one."""
        notes = self.mode_notes(modes, "") if self.model.network.follows_controls else []
        return [note for note in notes if note.startswith(WARNING)]

    def positions(self, modes: Modes) -> dict[str, float | str]:
        """Return the mode of each control, and of each other device that has several."""
        return {
            device.name: device.position(statement.modes[mode])
            for (device, _, statement), mode in zip(self.model.circuit.devices, modes, strict=True)
            if (device.scalings() or len(statement.modes) > 1)
            and not (device.is_passable or device.governs)
        }

    def lost(self, z: Floats, modes: Modes | None = None) -> LimitError:
        """Return the error for a solution that cannot be followed beyond z.

        With its `modes`, that names where the equations are singular.
        """
        model, cause = self.model, ""
        values = zip(model.parameters[:3], z[model.size :], strict=False)
        place = ", ".join(f"{parameter.name} = {value:.6g}" for parameter, value in values)
        if modes is not None:
            culprit = model.singular_place(self.equations(modes), z[: model.width])
            cause = f", where the equations are nearly singular at {culprit}"
        return LimitError(
            f"{model.network.name}: the operating solution could not be followed beyond {place}"
            f"{cause}. No fold was found."
        )

    @cached_property
    def _banded_voltages(self) -> list[int]:
        """The columns of the voltages across loads that have bands."""
        spans = {each.span for each in self.model.circuit.devices if each.device.is_passable}
        return [self.model.power(span, 1) for span in self.model.roots if span in spans]

    def _piecewise(self, terms: Terms, width: int) -> Piecewise:
        return Piecewise(terms, width, self.switches, self.model.size, self.model.voltage_columns)

    def _settled_end(self, loaded: Ramp) -> State | None:
        if loaded.z is None or loaded.course.guard != REACH:
            self.failure = loaded
            return None
        state = self.settle(loaded.z, loaded.modes)
        return None if state is None else replace(state, ramp=loaded)

    def _ending(self, course: Course, roots: int, faded: int) -> tuple[str, int]:
        """Return the `cause` and `index` of a ray's end, given how many guards `shoot` added."""
        if course.outcome is Outcome.HUNTS:
            raise self._hunting(course.switch)
        if course.outcome is Outcome.FOLD:
            return "switch", course.switch
        if (limit := course.guard - (REACH + 1) - roots - faded) >= 0:
            return "limit", limit
        if course.guard == REACH or limit >= -faded:
            return "reach", -1
        sizes = abs(self.model.voltages(course.z))
        sizes[self.model.unwatched] = np.inf
        if course.guard > REACH or sizes.min() < _VANISHED:
            return ZERO_VOLTAGE, int(sizes.argmin())
        if course.guard == RISING:
            return FOLD, -1
        if course.switch < 0 and course.legs[-1].end is End.BRANCH_POINT:
            return BRANCH_POINT, -1
        raise self.lost(course.z, course.modes)

    def _hunting(self, guard: int) -> LimitError:
        device = self.model.circuit.devices[self.switches.owners[guard]].device
        advice = " Widen its band, or use --controls hold." if device.scalings() else ""
        return LimitError(
            f"{self.model.network.name}: {device.name} hunts, as each step calls for another "
            f"back.{advice}"
        )

    def _doubts(self, state: State, loaded: Ramp) -> list[str]:
        doubts = implausibility(self.model, state.z, state.modes, loaded)
        return [*doubts, *self.locked_notes(state.modes)]

    def _stored_note(self, z: Floats, past_limit: bool) -> str:
        sizes = abs(self.model.voltages(z))
        lowest = f"{sizes.min():.4g} at bus {self.bus_at(int(sizes.argmin()))}"
        if past_limit:
            return (
                f"The case as given has a solution, whose lowest voltage is {lowest}, but loading "
                "the network from nothing does not lead to it."
            )
        return (
            f"The voltages stored in the case lead to another solution, whose lowest is {lowest}. "
            "It is not the operating one, and was not used."
        )


def _violation(limits: Limits, index: int, points: Floats) -> Floats:
    return -limits.slacks(points)[:, [index]]
