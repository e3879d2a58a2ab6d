"""Branches of zero impedance, which make one bus of several.

With a tap or a shift such a branch is an ideal transformer, so each bus of a group has a fixed
multiple of one voltage. Everything at it is referred through that ratio, exactly.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from algpf.grid.model.admittance import Complex, branch_admittances
from algpf.grid.model.elements import BUS_TYPES, CONSTANT_POWER, ONE, ZERO, Branch, Bus, Generator
from algpf.grid.model.laws import ZIP_EXPONENTS, Exponent
from algpf.runtime.errors import InputError
from algpf.runtime.text import some

_MAX_RATIO_BITS = 4096  # a long chain of taps would otherwise grow without bound


class Joint(NamedTuple):
    """A bus's voltage is that of `leader`, times `ratio` and turned by `shift_deg`."""

    leader: int
    ratio: Fraction = ONE
    shift_deg: Fraction = ZERO


Joints = Mapping[int, Joint]


def is_tie(branch: Branch) -> bool:
    return not (branch.r or branch.x)


def find_joints(buses: Sequence[Bus], ties: Sequence[Branch]) -> dict[int, Joint]:
    """Return each bus that another stands for: a group's first slack, PV bus, or else bus."""
    steps: dict[int, list[tuple[int, Fraction, Fraction, Branch]]] = defaultdict(list)
    for tie in ties:
        steps[tie.to_bus].append((tie.from_bus, tie.tap, tie.shift_deg, tie))
        steps[tie.from_bus].append((tie.to_bus, 1 / tie.tap, -tie.shift_deg, tie))
    joints: dict[int, Joint] = {}
    for bus in sorted((b for b in buses if b.id in steps), key=lambda b: -BUS_TYPES.index(b.type)):
        group = [] if bus.id in joints else [bus.id]
        joints.setdefault(bus.id, Joint(bus.id))
        for number in group:
            _, ratio, shift = joints[number]
            for other, factor, turn, tie in steps[number]:
                joint = Joint(bus.id, ratio * factor, (shift + turn + 180) % 360 - 180)
                if other not in joints:
                    group.append(other)
                if joints.setdefault(other, joint) != joint or not _is_usable(joint.ratio):
                    raise InputError(
                        f"{tie.label} has zero impedance, and a tap or shift that is negative or "
                        "at odds with other such branches. Give it an impedance."
                    )
    return {bus.id: joints[bus.id] for bus in buses if joints.get(bus.id, (bus.id,))[0] != bus.id}


def _is_usable(ratio: Fraction) -> bool:
    return ratio > 0 and (ratio.numerator * ratio.denominator).bit_length() <= _MAX_RATIO_BITS


def referred_branch(branch: Branch, joints: Joints) -> Branch:
    """Return the same branch between the leaders of its ends."""
    if branch.from_bus not in joints and branch.to_bus not in joints:
        return branch
    start, end = (joints.get(number, Joint(number)) for number in (branch.from_bus, branch.to_bus))
    square, turn = end.ratio**2, end.shift_deg - start.shift_deg
    low, high = (
        None if x is None else x + turn for x in (branch.angle_min_deg, branch.angle_max_deg)
    )
    return replace(
        branch, from_bus=start.leader, to_bus=end.leader,
        r=branch.r / square, x=branch.x / square, b=branch.b * square,
        tap=branch.tap * end.ratio / start.ratio, shift_deg=branch.shift_deg + turn,
        angle_min_deg=low, angle_max_deg=high,
    )  # fmt: skip


def joined_buses(buses: Sequence[Bus], inner: Sequence[Branch], joints: Joints) -> list[Bus]:
    """Return the leaders. The `inner` branches lie within one group, and leave only a shunt."""
    groups = {bus.id: [(bus, ONE)] for bus in buses if bus.id not in joints}
    for bus in buses:
        if joint := joints.get(bus.id):
            groups[joint.leader].append((bus, joint.ratio))
    shunts: dict[int, Complex] = defaultdict(Complex)
    for branch in inner:
        entries = (Complex(ZERO, branch.b),) if is_tie(branch) else branch_admittances(branch)
        shunts[branch.from_bus] = sum(entries, shunts[branch.from_bus])
    return [
        _joined(group, shunts[number]) if len(group) > 1 else group[0][0]
        for number, group in groups.items()
    ]


def _joined(group: list[tuple[Bus, Fraction]], shunt: Complex) -> Bus:
    return replace(
        group[0][0], **_load(group, "p"), **_load(group, "q"),
        gs=sum((bus.gs * ratio**2 for bus, ratio in group), shunt.real),
        bs=sum((bus.bs * ratio**2 for bus, ratio in group), shunt.imag),
        vmin=max((bus.vmin / ratio for bus, ratio in group if bus.vmin is not None), default=None),
        vmax=min((bus.vmax / ratio for bus, ratio in group if bus.vmax is not None), default=None),
    )  # fmt: skip


def _load(group: list[tuple[Bus, Fraction]], kind: str) -> dict[str, Any]:
    """Return the fields of the group's active or reactive load: the sum of each power of |V|."""
    parts: dict[Exponent, Fraction] = defaultdict(Fraction)
    for bus, ratio in group:
        for share, exponent in bus.laws[kind == "q"]:
            if size := getattr(bus, f"{kind}d") * share:
                if ratio != 1 and exponent.denominator != 1:
                    raise _cannot_merge(bus, "has a fractional exponent behind a tap")
                parts[exponent] += size * ratio ** int(exponent)
    if not any(parts.values()):
        return {f"{kind}d": ZERO}
    if not (total := sum(parts.values())):
        raise _cannot_merge(group[0][0], "cancels one of another law at a voltage of 1")
    fields = {f"{kind}d": total, f"zip_{kind}": CONSTANT_POWER, f"law_{kind}": None}
    if parts.keys() <= {*ZIP_EXPONENTS}:
        return fields | {f"zip_{kind}": [parts[exponent] / total for exponent in ZIP_EXPONENTS]}
    return fields | {f"law_{kind}": [(size / total, exponent) for exponent, size in parts.items()]}


def _cannot_merge(bus: Bus, cause: str) -> InputError:
    return InputError(
        f"the load at bus {bus.id} {cause}, so the bus cannot be merged. Give its branches of "
        "zero impedance a small one."
    )


def joined_generators(
    generators: Sequence[Generator], holding: Mapping[int, Fraction], joints: Joints
) -> list[Generator]:
    """Move generators to their leaders, whose set-points, in `holding`, stay in force."""
    return [
        replace(unit, bus=joint.leader, vg=holding.get(joint.leader, unit.vg / joint.ratio))
        if (joint := joints.get(unit.bus))
        else unit
        for unit in generators
    ]


def tie_notes(
    buses: Mapping[int, Bus],
    generators: Sequence[Generator],
    inner: Sequence[Branch],
    holding: Mapping[int, Fraction],
    joints: Joints,
) -> list[str]:
    """Say what joining changes. `holding` has the set-point of each PV or slack bus."""
    pairs = some([f"{number} into {joint.leader}" for number, joint in joints.items()])
    notes = [
        f"Closed switches or branches of zero impedance merge bus {pairs}. In parameters, each "
        "bus that remains stands for its whole group."
    ]
    overruled = [
        number
        for number, (leader, ratio, shift) in joints.items()
        if number in holding
        and (
            holding[number] != holding[leader] * ratio
            or (
                buses[number].type == "slack"
                and (buses[number].va_deg - buses[leader].va_deg - shift) % 360
            )
        )
    ]
    if overruled:
        notes.append(f"Left out: the set-point of bus {some(overruled)}, which is merged.")
    promoted = {
        unit.bus: None
        for unit in generators
        if unit.bus in joints and buses[unit.bus].type != buses[joints[unit.bus].leader].type
    }
    if promoted:
        notes.append(
            f"Generators at bus {some(promoted)} count among those of the PV or slack bus "
            "that it is merged into."
        )
    limits = [(b.rate_a, b.angle_min_deg, b.angle_max_deg) != (None,) * 3 for b in inner]
    if any(limits):
        notes.append(f"Left out: the limits of {sum(limits)} branch(es) within merged buses.")
    return notes
