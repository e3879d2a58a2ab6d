"""Full networks, bus by bus, to compare with those that hold models of feeders or areas."""

from dataclasses import replace
from fractions import Fraction

import algpf
from algpf.grid.model.outages import parse_outages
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


def largest_gap(area, reduced, full):
    """Return how far the flows into the rest are from the full network's, in MW or Mvar."""
    ours, theirs = voltages(reduced), voltages(full)
    rest = full.replace(
        buses=[bus for bus in full.buses if bus.id not in area.buses],
        branches=[b for b in full.branches if not {b.from_bus, b.to_bus} & {*area.buses}],
        generators=[unit for unit in full.generators if unit.bus not in area.buses],
    )
    first, second = (supplies(rest, [found[n] for n in rest.index]) for found in (ours, theirs))
    gaps = [first[number] - second[number] for number in first]
    return max(max(abs(gap.real), abs(gap.imag)) for gap in gaps) * area.base_mva


def area_gaps(area, full):
    """Return that gap after each outage outside, or None where the model leaves its ranges.

    The outages that lose the slack are left out: the full network's next one may be in the area.
    """
    reduced, gaps = area.reduced(), {}
    for outage in parse_outages(reduced, "all"):
        ours, theirs = (n.without(*parse_outages(n, outage.name)) for n in (reduced, full))
        if theirs.slacks == full.slacks:
            try:
                gaps[outage.name] = largest_gap(area, ours, theirs)
            except algpf.InputError as error:
                assert "is outside the model" in str(error)
                gaps[outage.name] = None
    return gaps
