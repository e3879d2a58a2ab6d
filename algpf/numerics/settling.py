"""Solve piecewise equations at fixed parameters, for modes whose guards all hold.

This is an active-set method. It solves in the present modes, changes those whose guards have run
out, and repeats. Passable devices change after every step of Newton's method, which makes that a
semismooth iteration (Qi and Sun) and takes it across thousands of corners at once.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from algpf.numerics.linear import Factors
from algpf.numerics.modes import AT_ONCE, Modes, Piecewise, Switches
from algpf.numerics.newton import Ending, newton
from algpf.numerics.paths import REACH, RISING, TOLERANCE, ray
from algpf.numerics.terms import Floats, Indices, Terms
from algpf.runtime.run import Run

_HASTY_ROUNDS = 8  # in which passable devices change before Newton's method has converged
_BOLD_ROUNDS = 10  # in which all other due devices change together; that is quick, but can cycle
_ITERATIONS = 20
_LINEAR = 0.25  # of Newton's first step; at a fold, the others add up to as much again
_MOST_RELAXATIONS = 400
_UNDONE = 0.9  # of a guard's deficit, as far as a linear estimate can tell all of it
_RELAXED = 1e-5  # a step this small leaves the rest to Newton's method


class Outcome(Enum):
    SETTLED = "every guard holds"
    FOLD = "the solution folds during a jump"
    HUNTS = "each step of a device calls for another back"
    LOST = "Newton's method failed"


@dataclass(frozen=True, eq=False)
class Settled:
    """The last solution and its modes. If that is not the end, `guard` ran out there."""

    outcome: Outcome
    z: Floats
    modes: Modes
    guard: int = -1
    factors: Factors | None = None

    @property
    def succeeded(self) -> bool:
        return self.outcome is Outcome.SETTLED


def settle(
    equations: Piecewise,
    z: Floats,
    modes: Modes,
    run: Run,
    guard: int | Indices | None = None,
    factors: Factors | None = None,
) -> Settled:
    """Change modes, from a solution and beginning with each `guard` at zero, until none is due.

    The `factors` of a Jacobian nearby save work.
    """
    switches = equations.switches
    stepper, changed = _Stepper(switches, modes), np.zeros(len(modes), bool)
    tried, rounds = set[bytes](), 0
    due = switches.due(z, modes) if guard is None else np.atleast_1d(guard)
    for _ in range(20 + len(switches) + len(switches.transitions)):
        if not len(due):
            return Settled(Outcome.SETTLED, z, modes, factors=factors)
        steps = switches.following(due, modes)
        is_passable = bool(switches.passable[switches.owners[due]].all())
        is_delayed = steps["delay"][0] > AT_ONCE
        rounds += 1
        if rounds > _BOLD_ROUNDS and not is_passable and not is_delayed:
            if modes.tobytes() in tried:  # even one at a time, the changes go round in a circle
                break
            tried.add(modes.tobytes())
            due = due[[switches.slacks(z, modes)[due].argmin()]]
        if not is_delayed:
            new = _next_modes(equations, z, modes, due, changed)
            changed |= new != modes
        elif (stepped := stepper.step(z, modes, due)) is None:
            return Settled(Outcome.HUNTS, z, modes, int(due[0]))
        else:
            new, changed[:], rounds = stepped, False, 0
            tried.clear()
        if is_passable or not steps["jumps"].any():
            system, start = equations.system(new), switches.flagged(z, new)
            nearby = factors if is_passable else None
            found = newton(system, start, _ITERATIONS, thrifty=is_passable, nearby=nearby, run=run)
            outcome = Outcome.LOST if found.zero is None else Outcome.SETTLED
            moved = Settled(outcome, found.z, new, factors=found.factors)
            if not (moved.succeeded or is_passable or guard is None):
                # After a jump there may be no solution left. Only one change alone can show that.
                if len(due) > 1:
                    rounds = _BOLD_ROUNDS
                    continue
                moved = _drawn_in(equations, start, modes, new, run)
        else:
            moved = _jumped(equations, z, modes, new, run)
        if not moved.succeeded:
            return Settled(moved.outcome, z, modes, int(due[0]))
        z, modes, factors = moved.z, moved.modes, moved.factors
        due = switches.due(z, modes)
    return Settled(Outcome.LOST, z, modes, int(due[0]) if len(due) else -1)


class _Stepper:
    """Steps the controls that are due together. If that goes round in a circle they take turns,
    and one that then closes a circle is locked in its sliding mode, if it has one."""

    def __init__(self, switches: Switches, modes: Modes) -> None:
        self._switches, self._takes_turns = switches, False
        self._remembers = ~(switches.passable | switches.reversible)
        self._seen = {modes[self._remembers].tobytes()}

    def step(self, z: Floats, modes: Modes, due: Indices) -> Modes | None:
        """Return the next modes, or None if a control hunts that cannot be locked."""
        switches = self._switches
        if self._takes_turns:
            due = due[[switches.slacks(z, modes)[due].argmin()]]
        new = switches.after(due, modes)
        if new[self._remembers].tobytes() in self._seen:
            locked = switches.following(due, modes)["sliding"]
            if (locked < 0).any():
                return None
            if len(due) > 1:
                self._seen, self._takes_turns = {modes[self._remembers].tobytes()}, True
                return self.step(z, modes, due)
            new[switches.owners[due]] = locked
        self._seen.add(new[self._remembers].tobytes())
        return new


def solve_near(
    equations: Piecewise,
    guess: Floats,
    modes: Modes,
    run: Run,
    nearby: Factors | None = None,
    radius: float = math.inf,
) -> Settled:
    """Return the solution near a guess, or give up once a landmark has left this `radius`.

    Every device that has a guard must be passable or reversible.
    """
    switches, marks, z = equations.switches, equations.landmarks, guess
    seen = set[bytes]()

    def has_strayed(z: Floats) -> bool:
        return radius < math.inf and not abs(z[marks] - guess[marks]).max() < radius

    def interrupt(z: Floats) -> bool:
        return has_strayed(z) or (
            count < _HASTY_ROUNDS and bool(len(_hastily_due(switches, z, modes)))
        )

    for count in range(_HASTY_ROUNDS + 1):  # noqa: B007
        before, modes = modes, _modes_at(switches, z, modes)
        if (switches.reversible & (modes != before)).any():
            if modes.tobytes() in seen:
                return Settled(Outcome.LOST, z, modes)
            seen.add(modes.tobytes())
            nearby = None  # whole rows of the Jacobian have changed
        system = equations.system(modes)
        found = newton(
            system, z, _ITERATIONS, thrifty=True, nearby=nearby, interrupt=interrupt, run=run
        )
        if found.ending is not Ending.INTERRUPTED or has_strayed(found.z):
            break
        z, nearby = found.z, found.factors
    if (
        found.zero is None
        or switches.reversible[switches.owners[switches.due(found.z, modes)]].any()
    ):
        return Settled(Outcome.LOST, z, modes)
    return settle(equations, found.zero, modes, run, factors=found.factors or nearby)


def relax(equations: Piecewise, z: Floats, modes: Modes, run: Run) -> Settled:
    """Let passable devices take their modes, by steps with the Jacobian of their first ones.

    Unlike Newton's method, this drifts away from a solution that is unstable. With loads that
    begin as impedances it is the current-injection iteration of distribution power flows.
    """
    switches = equations.switches
    factors = equations.system(np.where(switches.passable, 0, modes)).factor(z)
    if factors is None:
        return Settled(Outcome.LOST, z, modes)
    with np.errstate(all="ignore"):
        for count in range(_MOST_RELAXATIONS):
            run.check()
            modes = _modes_at(switches, z, modes)
            step = factors.solve(-equations.system(modes).residual(z)[0])
            z = z + step
            if count and not abs(step[equations.landmarks]).max() > _RELAXED:
                break
        return solve_near(equations, z, modes, run)


def _modes_at(switches: Switches, z: Floats, modes: Modes) -> Modes:
    """Return the modes of passable devices at a point, which may be several changes away.

    A reversible device changes only once, as the point says nothing of it in its next mode.
    """
    due = _hastily_due(switches, z, modes)
    for _ in range(len(switches.transitions)):
        if not len(due):
            break
        modes = switches.after(due, modes)
        if not switches.passable.any():
            break
        due = _hastily_due(switches, z, modes)
        due = due.compress(switches.passable[switches.owners[due]])
    return modes


def _hastily_due(switches: Switches, z: Floats, modes: Modes) -> Indices:
    """A sliding mode is so narrow that only a solution can tell whether it has ended."""
    if not len(due := switches.due(z, modes)):
        return due
    return due.compress(~switches.following(due, modes)["ends_slide"])


def _next_modes(
    equations: Piecewise, z: Floats, modes: Modes, due: Indices, changed: NDArray[np.bool_]
) -> Modes:
    """Return the modes that guards lead to. If a device chatters, it slides and no other changes.

    Of those that have `changed` already, that is the one whose own change most undoes its cause.
    """
    switches = equations.switches
    new, sliding = switches.after(due, modes), switches.following(due, modes)["sliding"]
    returning = np.flatnonzero((sliding >= 0) & changed[switches.owners[due]])
    if not len(returning) or (factors := equations.system(modes).factor(z)) is None:
        return new
    errors, slacks = equations.system(new).residual(z)[0], switches.slacks(z, modes)
    guards, modal = switches.guards.at(modes), switches.equations
    undone = []
    for guard in due[returning].tolist():
        own, rows = np.zeros(len(errors)), modal.terms.rows[modal.owners == switches.owners[guard]]
        own[rows] = errors[rows]
        undone.append(guards.select([guard]).rate(z, factors.solve(own))[0] / slacks[guard])
    if max(undone) > _UNDONE:
        chosen = returning[np.argmax(undone)]
        new = modes.copy()
        new[switches.owners[due[chosen]]] = sliding[chosen]
    return new


def _jumped(equations: Piecewise, z: Floats, old: Modes, new: Modes, run: Run) -> Settled:
    """Return the solution to which the state jumps in new modes.

    Near a fold, Newton's method may land on another branch. So its answer stands only if its first
    step went most of the way.
    """
    system, marks = equations.system(new), equations.landmarks
    if (factors := system.factor(z)) is not None:
        guess = z - factors.solve(system.residual(z)[0])
        found = solve_near(equations.passing, guess, new, run, factors)
        first, rest = (abs(step[marks]).max() for step in (guess - z, found.z - guess))
        if found.succeeded and rest <= _LINEAR * first + TOLERANCE:
            return found
    return _eased(equations, z, old, new, run)


def _eased(equations: Piecewise, z: Floats, old: Modes, new: Modes, run: Run) -> Settled:
    """Follow a solution while the equations of some modes blend into those of others."""
    share = equations.width
    blend = equations.terms.plus(equations.switches.equations.blend(old, new, share))
    return _to_new_modes(equations, blend, z, old, new, run)


def _drawn_in(equations: Piecewise, z: Floats, old: Modes, new: Modes, run: Run) -> Settled:
    """Follow a solution while its error in new modes, such as the gap to a set-point, closes."""
    share, errors = equations.width, equations.system(new).residual(z)[0].tolist()
    closing = Terms.of([(-error, ()), (error, (share,))] for error in errors)
    blend = equations.terms.plus(equations.switches.equations.at(new), closing)
    return _to_new_modes(equations, blend, z, old, new, run)


def _to_new_modes(
    equations: Piecewise, blend: Terms, z: Floats, old: Modes, new: Modes, run: Run
) -> Settled:
    """Raise the share, one more unknown in a `blend`, from 0 to 1 at fixed parameters."""
    share = equations.width
    pins = Terms.of([(1.0, (k,)), (-z[k], ())] for k in range(blend.height, share))
    path = ray(blend.over(pins), np.append(z, 0.0), equations.states, 1.0, run)
    if path.guard == REACH:
        return Settled(Outcome.SETTLED, path.last.z[:-1], new)
    return Settled(Outcome.FOLD if path.guard == RISING else Outcome.LOST, z, old)
