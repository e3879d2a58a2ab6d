"""What an area's model draws at one of its ties, as a device.

The model is polynomial in magnitudes and angles, so those are the device's unknowns. An angle is
no polynomial in the voltages, but its tangent is a ratio of two. Padé's approximant of that
tangent is right to 1e-10 within half a radian of the operating angle.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from algpf.grid.model.amounts import Amount
from algpf.grid.model.areas import AreaLoad
from algpf.grid.model.devices.base import Bound, Device, Mode
from algpf.grid.model.devices.expressions import Expression, Operand
from algpf.grid.model.devices.fitted import LEEWAY, in_symbols
from algpf.grid.model.devices.unknowns import Terminal, Unknowns


@dataclass(frozen=True, eq=False)
class AreaTie(Device):
    """Its unknowns are the area's magnitudes and angles, each less its operating value."""

    area: AreaLoad
    tie: int
    lam: Amount

    is_load = True

    @property
    def unknowns(self) -> Mapping[str, float]:  # type: ignore[override]
        return {f"d{each.name}": 0.0 for each in self.area.ranges[:-1]}

    @property
    def terminals(self) -> Sequence[Terminal]:
        return (self.tie,)

    @property
    def watches(self) -> Sequence[int]:  # type: ignore[override]
        return self.area.ties

    @property
    def name(self) -> str:
        return f"the model of {self.area.name}, at bus {self.tie}"

    def draws(self, x: Unknowns) -> tuple[Operand, Operand]:
        area, row = self.area, self.area.ties.index(self.tie)
        variables = [*map(x.own, self.unknowns), x.shorthand(self._change_of_lam(x))]
        p, q = in_symbols(area.p[row], variables), in_symbols(area.q[row], variables)
        for other, admittance in zip(area.ties, area.link_matrix[row].tolist(), strict=True):
            real, imaginary = _times_conjugate(x, self.tie, other, admittance)
            p, q = p - real, q - imaginary
        return p, q

    def equations(self, mode: Mode, x: Unknowns) -> Sequence[Operand]:
        ties, ranges = self.area.ties, self.area.ranges
        equations = [
            (x.own(f"d{each.name}") + each.value) ** 2 - x.magnitude_squared(tie)
            for tie, each in zip(ties, ranges, strict=False)
        ]
        for tie, each in zip(ties[1:], ranges[len(ties) :], strict=False):
            turn = complex(math.cos(each.value), math.sin(each.value))
            cosine, sine = map(x.shorthand, _times_conjugate(x, tie, ties[0], turn))
            angle = x.own(f"d{each.name}")
            above = x.shorthand(angle * (1 - angle**2 / 9 + angle**4 / 945))
            below = x.shorthand(1 - 4 * angle**2 / 9 + angle**4 / 63)
            equations.append(cosine * above - sine * below)
        return equations

    def bounds(self, x: Unknowns, kinds: Collection[str]) -> Sequence[Bound]:
        """The first tie watches the ranges for all."""
        if "model" not in kinds or self.tie != self.area.ties[0]:
            return ()
        changes = [*map(x.own, self.unknowns)]
        if self.lam.moves:
            changes.append(self._change_of_lam(x))
        found = []
        for each, change in zip(self.area.ranges, changes, strict=False):
            high = each.high or 0.0
            for sign, end in ((1, each.low), (-1, high)):
                slack = sign * (change + each.value - end) + LEEWAY * (high - each.low)
                label = f"the end of the model of {self.area.name}, {each.name} = {end:g}"
                found.append(Bound(label, "model", slack))
        return found

    def _change_of_lam(self, x: Unknowns) -> Expression:
        return x.amount(self.lam) - self.area.ranges[-1].value


def _times_conjugate(
    x: Unknowns, first: int, second: int, factor: complex
) -> tuple[Expression, Expression]:
    """Return both parts of V_first conj(factor V_second)."""
    (a, b), (c, d) = x.voltage(first), x.voltage(second)
    real, imaginary = a * c + b * d, b * c - a * d
    g, h = factor.real, factor.imag
    return g * real + h * imaginary, g * imaginary - h * real
