"""What a device is: terminals, unknowns of its own, and modes with their equations and guards."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

from algpf.grid.model.amounts import Amount
from algpf.grid.model.devices.expressions import Operand
from algpf.grid.model.devices.unknowns import Terminal, Unknowns
from algpf.grid.model.elements import ONE
from algpf.runtime.numbers import Number

Mode = Hashable

MOVED, RAN_OUT, LOCKED = "moved", "ran out", "locked"


@dataclass(frozen=True)
class Guard:
    """A device stays in its mode while `slack` is positive, and then goes `to` another.

    Unless the state `jumps`, both modes have the same solution there. Of several guards that have
    run out, those of least `delay` act first. Where a jump would be undone at once, the device
    takes the `sliding` mode instead; so does one with a delay that hunts.
    """

    slack: Operand
    to: Mode
    jumps: bool = False
    delay: float = -math.inf
    sliding: Mode | None = None


class Bound(NamedTuple):
    """A limit that ends a study where `slack` does. Of the `kind` "model", it always applies."""

    label: str
    kind: str
    slack: Operand


class Scaling(NamedTuple):
    """An unknown multiplies the currents of some conductors of a link, and perhaps the voltages."""

    unknown: str
    link: str
    conductors: range
    voltages: bool


class Device:
    """A device whose equations are polynomial in each of its `modes`. It begins in the first.

    Derive a frozen dataclass from this, and add it to a network with `with_devices`. It lies
    between two `terminals`, or one and the ground: buses, or a feeder's nodes. `unknowns` names
    its own, with a first guess for each. Studies can move its `parameters` from their values.
    Each method takes the `Unknowns` x, in which to write polynomials. All is in per unit.
    """

    modes: Sequence[Mode] = ("in service",)
    unknowns: Mapping[str, float] = MappingProxyType({})
    parameters: Mapping[str, Number] = MappingProxyType({})

    is_load = False
    """Whether its power rises with the loads, as the network is loaded from nothing."""

    is_passable = False
    """Whether its voltage alone tells its mode, so that no change of mode needs to be located."""

    is_local = False
    """Whether a mode holds only between its guards, and `start` is in the mode that is due."""

    is_reversible = False
    """Whether its changes of mode have no jump and no memory, so that only the last one matters."""

    governs: Sequence[int] = ()
    """The PV buses for each of which it has one more equation, in place of the set-point."""

    watches: Sequence[int] = ()
    """The buses, beside its terminals, that a control needs."""

    @property
    def terminals(self) -> Sequence[Terminal]:
        raise NotImplementedError

    @property
    def name(self) -> str:
        """What reports call it."""
        return f"the {type(self).__name__} at bus {' and '.join(map(str, self.terminals))}"

    def draws(self, x: Unknowns) -> tuple[Operand, Operand]:
        """Return the active and the reactive power that it draws, in every mode."""
        return 0, 0

    def equations(self, mode: Mode, x: Unknowns) -> Sequence[Operand]:
        """Return as many polynomials as it has unknowns, which are zero in a mode."""
        return ()

    def guards(self, mode: Mode, x: Unknowns) -> Sequence[Guard]:
        return ()

    def bounds(self, x: Unknowns, kinds: Collection[str]) -> Sequence[Bound]:
        """Return its limits of these kinds, in quantities that its equations use."""
        return ()

    def start(self, voltage: float, values: Mapping[str, float]) -> Sequence[float] | None:
        """Return its unknowns in its first mode, if its voltage and the parameters tell them."""
        return None

    def event(self, mode: Mode, to: Mode) -> str:
        """Name a change of mode."""
        return f"the change of {self.name} to {to}"

    def position(self, mode: Mode) -> float | str:
        """Return a mode as results give it."""
        return str(mode)

    def status(self, mode: Mode) -> str | None:
        """Say if a control has MOVED, RAN_OUT or is LOCKED."""
        return None

    def limits_held(self, mode: Mode) -> Sequence[str]:
        """Name the reactive limits at which its generators are."""
        return ()

    def scalings(self) -> Sequence[Scaling]:
        return ()

    @property
    def nominal(self) -> tuple[Amount, Amount]:
        """What multiplies the two powers of `draws`."""
        return Amount(ONE), Amount(ONE)

    @property
    def design(self) -> Hashable | None:
        """Equal for devices that differ only in their terminals and `nominal` powers."""
        return None
