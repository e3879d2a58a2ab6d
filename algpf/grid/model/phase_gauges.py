"""The gauges of a three-phase feeder."""

from collections.abc import Collection

from algpf.grid.model.gauges import CurrentGauge, UnbalanceGauge, VoltageGauge
from algpf.grid.model.grounding import floating_nodes
from algpf.grid.model.phases import BASE_KW, GROUND, FeederData, decimal, node_number


def voltage_gauges(feeder: FeederData, ungrounded: Collection[str]) -> list[VoltageGauge]:
    """From each phase to the neutral or ground, or between phases where nothing is grounded."""
    gauges, nodes, band = [], feeder.nodes, (decimal(feeder.vmin), decimal(feeder.vmax))
    floating = floating_nodes(feeder)
    for bus, here in feeder.nodes_by_bus().items():
        phases = [k for k in here if nodes[k].kind == "phase"]
        if bus in ungrounded and len(phases) > 1:
            pairs = [*zip(phases, phases[1:] + phases[:1], strict=True)]
            for a, b in pairs[:1] if len(phases) == 2 else pairs:
                place, span = f"{nodes[a].name}.{nodes[b].number}", (node_number(a), node_number(b))
                gauges.append(VoltageGauge(f"bus {place}", span, *band, base_squared=3))
            continue
        wired = (k for k in here if k not in phases and k not in floating)
        neutral = next((k for k in wired if nodes[k].number > 3), GROUND)
        for k in phases:
            span = node_number(k), node_number(neutral)
            gauges.append(VoltageGauge(f"bus {nodes[k].name}", span, *band))
    return gauges


def current_gauges(feeder: FeederData) -> list[CurrentGauge]:
    """Each phase of each rated link."""
    gauges = []
    for link in (link for link in feeder.links if link.amps > 0):
        for conductor, k in enumerate(link.nodes[: link.phases]):
            if k != GROUND:
                node = feeder.nodes[k]
                rating = feeder.loading * link.amps * node.kv / BASE_KW
                place = f"{link.name} at bus {node.name}"
                gauges.append(CurrentGauge(place, node_number(k), link.name, conductor, rating))
    return gauges


def unbalance_gauges(feeder: FeederData) -> list[UnbalanceGauge]:
    """Each bus with the phases 1 to 3."""
    gauges, most = [], decimal(feeder.unbalance)
    for bus, here in feeder.nodes_by_bus().items():
        phases = {feeder.nodes[k].number: k for k in here if feeder.nodes[k].kind == "phase"}
        if {1, 2, 3} <= phases.keys():
            nodes = tuple(node_number(phases[number]) for number in (1, 2, 3))
            gauges.append(UnbalanceGauge(f"bus {bus}", nodes, most))
    return gauges
