"""Which bus's voltage the generators at each PV bus hold, where that is not their own."""

from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import NamedTuple

from algpf.grid.model.elements import Generator
from algpf.grid.model.ties import Joint, Joints
from algpf.runtime.assurance import WARNING
from algpf.runtime.text import some


class Regulation(NamedTuple):
    """PV buses that hold the voltage of `bus` together, at the set-point of the first.

    Their reactive outputs are in proportion to their `shares`.
    """

    bus: int
    shares: tuple[tuple[int, Fraction], ...]

    @property
    def plants(self) -> list[int]:
        return [plant for plant, _ in self.shares]

    @property
    def leader(self) -> int:
        return self.shares[0][0]


def regulations_of(
    units: Mapping[int, Generator],
    setpoints: Mapping[int, Fraction],
    slacks: Collection[int],
    joints: Joints,
    neighbours: Mapping[int, Collection[int]],
) -> tuple[tuple[Regulation, ...], list[str]]:
    """Group the PV buses, which have `setpoints`, by the bus that their `units` regulate.

    Also return notes on them, and a warning of any that cannot.
    """
    wanted, possible = {}, {}
    for plant in setpoints:
        if (regulated := units[plant].regulated) is None:
            continue
        bus, ratio, _ = joints.get(regulated, Joint(regulated))
        if bus != plant:
            wanted[plant] = bus
            if bus in neighbours and bus not in slacks and ratio == 1:
                possible[plant] = bus
    remote = workable(possible, {*slacks, *setpoints} - possible.keys(), neighbours)
    groups = {bus: [bus] if bus in units and bus not in remote else [] for bus in remote.values()}
    for plant, bus in remote.items():
        groups[bus].append(plant)
    notes = [f"Generators regulate the voltage of bus {some(groups)} from afar."] if groups else []
    if disputed := [bus for bus, own in groups.items() if len({*map(setpoints.get, own)}) > 1]:
        notes.append(f"The set-points for bus {some(disputed)} differ; the first one counts.")
    if unable := [plant for plant in wanted if plant not in remote]:
        notes.append(
            f"{WARNING}Generators at bus {some(unable)} hold their own voltage: the bus that "
            "they are to regulate is out of service, a slack, or beyond one that is held."
        )
    shares = {bus: tuple((n, units[n].share) for n in plants) for bus, plants in groups.items()}
    return tuple(Regulation(*each) for each in shares.items()), notes


def workable(
    wanted: Mapping[int, int], held: Collection[int], neighbours: Mapping[int, Collection[int]]
) -> dict[int, int]:
    """Return those plants, with the bus that each is `wanted` to regulate, that can move that bus.

    One cannot if every way there passes a bus whose voltage is held. It then holds its own, which
    may cut off another. `held` are the slacks and the plants that are not among the wanted.
    """
    kept = dict(wanted)
    while True:
        fixed = {*held, *(wanted.keys() - kept), *kept.values()}
        cut = [plant for plant, bus in kept.items() if not _reaches(plant, bus, fixed, neighbours)]
        if not cut:
            return kept
        for plant in cut:
            del kept[plant]


def _reaches(
    plant: int, bus: int, fixed: Collection[int], neighbours: Mapping[int, Collection[int]]
) -> bool:
    reached, seen = [plant], {plant}
    for number in reached:
        if bus in neighbours[number]:
            return True
        new = [other for other in neighbours[number] if other not in seen and other not in fixed]
        seen.update(new)
        reached += new
    return False
