"""Joining the buses at the ends of lines of very low impedance."""

from dataclasses import replace
from fractions import Fraction

from algpf.grid.model.data import AnyNetwork
from algpf.grid.model.elements import ZERO, Branch


def merge_short_lines(
    network: AnyNetwork, threshold: Fraction
) -> tuple[AnyNetwork, dict[int, int]]:
    """Return the merged network, and for each bus of the old one the bus that now stands for it.

    Transformers stay, and so do lines at a load that depends on the voltage.
    """

    def is_short(branch: Branch) -> bool:
        plain = branch.tap == 1 and not branch.shift_deg
        steady = all(network.bus(end).is_constant_power for end in (branch.from_bus, branch.to_bus))
        return plain and steady and branch.r**2 + branch.x**2 < threshold**2

    tied = network.replace(
        buses=network.buses,
        branches=[replace(b, r=ZERO, x=ZERO) if is_short(b) else b for b in network.branches],
        generators=network.generators,
    )
    merged = network.replace(buses=tied.buses, branches=tied.branches, generators=tied.generators)
    return merged, {number: tied.leader(number) for number in network.index}
