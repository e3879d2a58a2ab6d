"""Equations that are polynomial in pieces: each of some devices is in one of several modes.

A mode changes coefficients only. So all modes share one pattern of the Jacobian, and its analysis.
A guard is a polynomial that stays positive in its mode, and names the mode that comes next.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from algpf.numerics.linear import System
from algpf.numerics.paths import TOLERANCE
from algpf.numerics.terms import Floats, Indices, Terms

Modes = NDArray[np.intp]
"""The number of each device's mode."""

AT_ONCE = -math.inf
"""The delay of a change that waits for no other."""

TRANSITION = np.dtype(
    [("to", np.intp), ("sliding", np.intp), ("jumps", bool), ("delay", float), ("ends_slide", bool)]
)
"""What follows when a guard runs out. Where the state `jumps` and the new mode sends the device
straight back, it takes the `sliding` mode between the two, unless that is -1."""

_NO_INDICES = np.zeros(0, np.intp)


@dataclass(frozen=True, eq=False)
class ModalTerms:
    """Terms whose coefficients are multiplied by `table[start + mode]`, for their owner's mode."""

    terms: Terms
    owners: Indices
    starts: Indices
    table: Floats

    @classmethod
    def none(cls) -> ModalTerms:
        return cls(Terms.of([]), _NO_INDICES, _NO_INDICES, np.zeros(0))

    def coefficients(self, modes: Modes) -> Floats:
        return self.terms.coefficients * self.table.take(self.starts + modes[self.owners])

    def at(self, modes: Modes) -> Terms:
        terms = self.terms
        return Terms.products(terms.height, terms.rows, self.coefficients(modes), *terms.factors)

    def plus(self, other: ModalTerms) -> ModalTerms:
        """Add terms that have the same table."""
        owners, starts = np.append(self.owners, other.owners), np.append(self.starts, other.starts)
        return ModalTerms(self.terms.plus(other.terms), owners, starts, self.table)

    def only(self, kept: NDArray[np.bool_]) -> ModalTerms:
        """Return some of the terms, in the same rows."""
        terms = self.terms
        fewer = Terms(
            terms.height, terms.rows[kept], terms.coefficients[kept], terms.factors[:, kept]
        )
        return ModalTerms(fewer, self.owners[kept], self.starts[kept], self.table)

    def blend(self, old: Modes, new: Modes, share: int) -> Terms:
        """Return terms that pass from some modes to others as the unknown `share` goes to 1."""
        terms, changes = self.terms, (old != new)[self.owners]
        before, after = (
            Terms.products(terms.height, terms.rows, self.coefficients(m) * changes, *terms.factors)
            for m in (old, new)
        )
        return self.at(old).plus(after.plus(-before).times(share))


@dataclass(frozen=True, eq=False)
class Switches:
    """What depends on the modes: terms to add to the `equations`, and the `guards`.

    Guard k belongs to the device `owners[k]`, and leads to `transitions[starts[k] + mode]`. The
    mode of a `passable` device follows from the point alone, so its changes need not be located.
    Nor do those of a `reversible` one, whose mode follows from the parameters.
    Equations may also hold the modes themselves as unknowns, in the columns `flags`.
    """

    equations: ModalTerms
    guards: ModalTerms
    owners: Indices
    starts: Indices
    transitions: NDArray[np.void]
    passable: NDArray[np.bool_]
    reversible: NDArray[np.bool_]
    flags: Indices = field(default_factory=_NO_INDICES.copy)

    @classmethod
    def none(cls) -> Switches:
        nothing, transitions = ModalTerms.none(), np.zeros(0, TRANSITION)
        devices = np.zeros(0, bool)
        return cls(nothing, nothing, _NO_INDICES, _NO_INDICES, transitions, devices, devices)

    @classmethod
    def by_sign(cls, polynomials: Terms, flags: Indices) -> Switches:
        """Return devices whose flags are 1 where their polynomials are positive, and else 0."""
        count, signs = polynomials.height, np.array([-1.0, 1.0])
        guards = ModalTerms(polynomials, polynomials.rows, np.zeros_like(polynomials.rows), signs)
        transitions = np.array(
            [(to, -1, False, AT_ONCE, False) for to in (1, 0)] * count, TRANSITION
        )
        each, none = np.arange(count), np.zeros(count, bool)
        return cls(ModalTerms.none(), guards, each, 2 * each, transitions, none, none, flags)

    def __len__(self) -> int:
        return len(self.owners)

    @property
    def are_reversible(self) -> bool:
        """Whether every device that has a guard is."""
        return bool(self.reversible[self.owners].all())

    @cached_property
    def first(self) -> Modes:
        """Every device in its first mode."""
        return np.zeros(len(self.passable), np.intp)

    def applied(self, terms: Terms, modes: Modes | None = None) -> Terms:
        """Return equations with what some modes add, by default the first ones."""
        if not len(self.passable):
            return terms
        return terms.plus(self.equations.at(self.first if modes is None else modes))

    def only(self, devices: NDArray[np.bool_]) -> Switches:
        """Leave out the guards of all but these devices."""
        if devices.all():
            return self
        guards, terms = np.flatnonzero(devices[self.owners]), self.guards.terms
        kept = devices[self.guards.owners]
        return replace(
            self,
            guards=ModalTerms(
                terms.select(guards),
                self.guards.owners[kept],
                self.guards.starts[kept],
                self.guards.table,
            ),
            owners=self.owners[guards],
            starts=self.starts[guards],
        )

    def slacks(self, points: Floats, modes: Modes) -> Floats:
        """Return the value of each guard, at a point or at each row of points."""
        terms = self.guards.terms
        return Terms(terms.height, terms.rows, self.guards.coefficients(modes), terms.factors)(
            points
        )

    def following(self, guards: Indices, modes: Modes) -> NDArray[np.void]:
        """Return the transition that each of these guards leads to."""
        return self.transitions.take(self.starts[guards] + modes[self.owners[guards]])

    def due(self, z: Floats, modes: Modes) -> Indices:
        """Return the guards that have run out and have the least delay, one for each device."""
        if not len(self.owners):
            return _NO_INDICES
        broken = (self.slacks(z, modes) < -TOLERANCE).nonzero()[0]
        if not len(broken):
            return broken
        delays = self.following(broken, modes)["delay"]
        soonest = broken[delays == delays.min()]
        return np.asarray(soonest[np.unique(self.owners[soonest], return_index=True)[1]])

    def due_with(self, guard: int, z: Floats, tangent: Floats, modes: Modes) -> Indices:
        """Return a guard that runs out on a curve, and then any with its delay that do there too.

        Parallel tap changers watch one voltage, so none of them is first.
        """
        delays = self.following(np.arange(len(self)), modes)["delay"]
        is_tied = (delays == delays[guard]) & (self.owners != self.owners[guard])
        is_tied &= abs(self.slacks(z, modes)) <= TOLERANCE
        if delays[guard] == AT_ONCE or not is_tied.any():
            return np.array([guard])
        tied = np.flatnonzero(is_tied)
        falls = self.guards.at(modes).select(tied).rate(z, tangent) < -TOLERANCE
        return np.append(guard, tied[falls])

    def after(self, guards: Indices, modes: Modes) -> Modes:
        """Return the modes to which these guards lead."""
        changed = modes.copy()
        changed[self.owners[guards]] = self.following(guards, modes)["to"]
        return changed

    def modes_in(self, z: Floats) -> Modes:
        """Return the modes that are the `flags` of z."""
        return z[self.flags].round().astype(np.intp)

    def flagged(self, z: Floats, modes: Modes) -> Floats:
        """Return z with the modes in its `flags`."""
        if not len(self.flags):
            return z
        z = z.copy()
        z[self.flags] = modes
        return z


class Piecewise:
    """The equations `terms` in `width` unknowns, with what the `switches` add in each mode.

    The first `states` unknowns are the state. A solution is near another if its `landmarks` are.
    """

    def __init__(
        self,
        terms: Terms,
        width: int,
        switches: Switches,
        states: int,
        landmarks: Indices | None = None,
    ) -> None:
        self.terms, self.width, self.switches, self.states = terms, width, switches, states
        self.landmarks = np.arange(states) if landmarks is None else landmarks
        modal = switches.equations.terms
        self._varied = len(terms.rows) + np.arange(len(modal.rows))
        if len(self._varied):
            terms = terms.plus(replace(modal, coefficients=np.zeros(len(modal.rows))))
        self._system = System(terms, width)

    def only(self, devices: NDArray[np.bool_]) -> Piecewise:
        """Return the same equations, in which only these devices change their modes."""
        fewer = copy.copy(self)
        vars(fewer).pop("passing", None)
        fewer.switches = self.switches.only(devices)
        return fewer

    @cached_property
    def passing(self) -> Piecewise:
        """The same equations, in which only the passable devices change their modes."""
        return self.only(self.switches.passable)

    def system(self, modes: Modes) -> System:
        if not len(self._varied):
            return self._system
        return self._system.varied(self._varied, self.switches.equations.coefficients(modes))
