"""Tap changers and switched shunts as the fields of a RAW file."""

from fractions import Fraction
from itertools import groupby, pairwise
from typing import NamedTuple

from algpf.grid.formats.psse.shunts import BLOCKS, CONTINUOUS, DISCRETE
from algpf.grid.model.elements import ZERO, Branch, ShuntControl, even_steps

_MOST_STEPS = 9  # in a block
_EVEN = 1e-9


class SwitchedShunt(NamedTuple):
    """The fields from MODSW on, and how much of the bus's susceptance they hold."""

    fields: list[Fraction | float | str]
    susceptance: Fraction


def switched_shunt(
    control: ShuntControl, base_mva: Fraction, offset: int, version: int
) -> SwitchedShunt | None:
    """Blocks switch on from zero, so a shunt that is never off leaves its least step fixed."""
    steps = list(control.steps)
    if control.continuous:
        steps = sorted({steps[0], min(max(ZERO, steps[0]), steps[-1]), steps[-1]})
    rest = steps.index(min(steps, key=abs))
    blocks = []
    for side in (steps[rest::-1], steps[rest:]):  # reactors come first
        for size, same in groupby(after - before for before, after in pairwise(side)):
            count = len(list(same))
            blocks += [(min(_MOST_STEPS, count - k), size) for k in range(0, count, _MOST_STEPS)]
    if len(blocks) > BLOCKS:
        return None
    is_newest, susceptance = version == 35, control.b - steps[rest]
    regulated = 0 if control.regulated is None else control.regulated + offset
    fields: list[Fraction | float | str] = [CONTINUOUS if control.continuous else DISCRETE, 0, 1]
    fields += [control.vhigh, control.vlow, regulated, *([0] if is_newest else [])]
    fields += [100, "", susceptance * base_mva]
    for count, size in blocks:
        fields += [*([1] if is_newest else []), count, size * base_mva]
    return SwitchedShunt(fields, susceptance)


def tap_fields(branch: Branch, offset: int, version: int) -> tuple[list[Fraction | float], bool]:
    """Return a winding's fields from COD to NTP, and whether its taps are evenly spaced."""
    node, control = [0] if version == 35 else [], branch.tap_control
    if control is None:
        return [0, 0, *node, 1.1, 0.9, 1.1, 0.9, 33], True
    ratios = sorted(branch.tap / tap if control.at_to_end else tap for tap in control.taps)
    even = even_steps(ratios[0], ratios[-1], len(ratios))
    regulated = offset + (branch.to_bus if control.regulated is None else control.regulated)
    if control.on_from_side != control.at_to_end:  # a minus sign marks the tapped winding's side
        regulated = -regulated
    is_even = all(abs(a - b) < _EVEN for a, b in zip(ratios, even, strict=True))
    limits = ratios[-1], ratios[0], control.vhigh, control.vlow
    return [1, regulated, *node, *limits, len(ratios)], is_even
