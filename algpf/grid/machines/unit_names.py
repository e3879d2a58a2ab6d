"""A device's text in the names of the whole model, which end in those of its unit."""

import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from algpf.algebra.polynomials.parsing import NAME, parse
from algpf.dynamics.description import Hold, Limiter
from algpf.grid.machines.devices import Device
from algpf.grid.machines.diagrams import Diagram
from algpf.grid.machines.standard_models import SATURATION, SELECTORS
from algpf.grid.machines.units import Unit
from algpf.runtime.errors import InputError

_SHARED = ("sin", "cos", "sqrt", "fn")
_REMOTE = re.compile("(V[dq])_([0-9]+)")


class UnitNames(NamedTuple):
    """If the power flow `is_dispatched`, the name Pg stays the network's."""

    unit: Unit
    is_dispatched: bool

    def local(self, expression: str) -> str:
        return re.sub(NAME, lambda found: self._name(found[0]), expression)

    def limiters(self, device: Device) -> Iterator[Limiter]:
        for flag, (name, end), compared, sign, is_on, is_followed in device.thresholds:
            flag, words = self.local(flag), (self.local(name), self.local(end))
            signal, level = (parse(self.local(each), flag) for each in compared)
            yield Limiter(flag, words, signal, level, sign, is_on, is_followed)

    def holds(self, device: Device) -> Iterator[Hold]:
        """A device's labels have their expressions in braces."""
        for label, *names in device.holds:
            label = re.sub("{(.*?)}", lambda found: self.local(found[1]), label)
            yield Hold(label, *(tuple(map(self.local, each)) for each in names))

    def overruns(self, diagram: Diagram) -> Iterator[str]:
        for signal, value, end, limit in diagram.overruns:
            beyond = f"beyond {self.local(end)} = {limit:.4g}"
            yield f"{self.local(signal)} is {value:+.4g} pu ({beyond})"

    def require_in_use(self, plain: str, data: Mapping[str, Fraction], device: Device) -> None:
        """Refuse a free parameter that could change nothing."""
        parts = device.definitions, device.derivatives, device.constraints
        equations = [each for part in parts for each in part.values()]
        equations += [each for t in device.thresholds if t.is_followed for each in t.compared]
        if plain in re.findall(NAME, " ".join(equations)):
            return
        name, advice = self.unit.name(plain), "Change it with --set"
        if plain in SELECTORS:
            cause = "it selects a part of the block diagram"
        elif plain in SATURATION or plain.upper().endswith(("MAX", "MIN")):
            cause = "it belongs to a saturation curve or a limiter that is far off"
        elif plain.startswith("T") and not data[plain]:
            cause, advice = f"no equation has it while {name} is 0", "Give that a value with --set"
        else:
            cause = "no equation has it: a zero or a flag leaves its block out, or that is idle"
        raise InputError(f"{name} cannot be free, as {cause}. {advice}.")

    def _name(self, plain: str) -> str:
        if plain in ("Vd", "Vq"):
            return f"{plain}{self.unit.bus}"
        if remote := _REMOTE.fullmatch(plain):
            return remote[1] + remote[2]
        if plain == "Pg" and self.is_dispatched:
            return self.unit.name("Pref")
        return plain if plain in _SHARED else self.unit.name(plain)
