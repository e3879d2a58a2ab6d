"""The part of a three-phase feeder that lies behind a bus."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from algpf.graphs.connectivity import behind, joined
from algpf.grid.model.grounding import floating_nodes
from algpf.grid.model.phase_parameters import with_known_definitions
from algpf.grid.model.phases import GROUND, FeederData, Supply
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable


def buses_behind(feeder: FeederData, bus: str) -> set[str]:
    """Return the buses that reach the source only through this one."""
    places = _places(feeder)
    if not bus or bus not in places:
        raise InputError(f"{feeder.name} has no supplied bus {printable(bus, 60)}.")
    ends = ({places[k] for k in link.nodes if k != GROUND} for link in feeder.links)
    inside = behind(joined({*places}, ends), (places[k] for k in feeder.supply.nodes), bus)
    if not inside:
        raise InputError(
            f"nothing of {feeder.name} lies behind bus {bus}. Name one nearer the source."
        )
    return inside


def part_behind(
    feeder: FeederData, bus: str, voltages: NDArray[np.complex128], ungrounded: Collection[str]
) -> FeederData:
    """Return what lies behind a bus, fed with the unbalance of these voltages of the nodes.

    The part's V is their mean magnitude. What is at the bus itself stays outside.
    """
    places, inside = _places(feeder), buses_behind(feeder, bus)
    links = [e for e in feeder.links if any(k != GROUND and places[k] in inside for k in e.nodes)]
    nodes = {k for link in links for k in link.nodes if k != GROUND}
    nodes |= {k for k in floating_nodes(feeder) if places[k] in inside}
    held = tuple(sorted(k for k in nodes if places[k] == bus))
    phasors = voltages[list(held)]
    mean = np.mean(abs(phasors), where=[feeder.nodes[k].kind == "phase" for k in held])
    size = float(f"{mean:.9g}")
    cut = replace(
        feeder,
        name=f"{feeder.name} behind bus {bus}",
        injections=tuple(e for e in feeder.injections if places[max(e.legs[0])] in inside),
        motors=tuple(each for each in feeder.motors if places[each.nodes[0]] in inside),
        supply=Supply(held, tuple((phasors / size).tolist()), size, held, bus not in ungrounded),
        notes=(
            f"V is the mean voltage at bus {bus}, whose unbalance stays as it operates.",
            *feeder.notes,
        ),
    )
    return with_known_definitions(cut.restricted(nodes, links))


def _places(feeder: FeederData) -> list[str]:
    """Return the bus of each node. Those inside the source have one without a name."""
    return [node.bus if node.kind != "source" else "" for node in feeder.nodes]
