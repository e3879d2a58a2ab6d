"""A grid with whole feeders in it, bus by bus, to compare with one that holds their models."""

from dataclasses import replace
from fractions import Fraction

import algpf
from tests.networks import supplies


def voltages(network):
    result = algpf.solve(network, method="newton")
    return dict(zip(result.buses, result.solutions[0].voltages, strict=True))


def slack_mw(network):
    """This is for a slack without a model."""
    powers = supplies(network, voltages(network).values())
    return sum(powers[number].real for number in network.slacks) * float(network.base_mva)


def joint_network(grid, feeder, megawatts):
    """So many MW of the load at each bus, or with None all of it, become parallel feeders."""
    buses, branches = {bus.id: bus for bus in grid.buses}, list(grid.branches)
    operating, (root,) = voltages(grid), feeder.slacks
    for number, mw in megawatts.items():
        bus = buses[number]
        share = 1 if mw is None else Fraction(mw) / grid.base_mva / bus.pd
        buses[number] = replace(bus, pd=bus.pd * (1 - share), qd=bus.qd * (1 - share))
        one = slack_mw(feeder.with_values({"V": abs(operating[number])})) / float(feeder.base_mva)
        size, first = float(share * bus.pd) / one, max(buses) + 1
        new = {each.id: first + k for k, each in enumerate(feeder.buses)} | {root: number}
        for each in (each for each in feeder.buses if each.id != root):
            loads = {"pd": each.pd * size, "qd": each.qd * size}
            buses[new[each.id]] = replace(each, id=new[each.id], **loads)
        branches += [
            {"from_bus": new[b.from_bus], "to_bus": new[b.to_bus], "r": b.r / size, "x": b.x / size}
            for b in feeder.branches
        ]
    return grid.replace(buses=buses.values(), branches=branches)
