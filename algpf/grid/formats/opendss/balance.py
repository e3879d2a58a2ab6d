"""Test what was read against what OpenDSS solved: do its voltages satisfy our equations?

That takes one sum of currents at each node, and no solution of our own.
"""

from collections.abc import Sequence

import numpy as np

from algpf.grid.formats.opendss.engine import Record
from algpf.grid.model.load_curves import Phasors, drawn_kva, leg_currents
from algpf.grid.model.phase_circuit import links_of
from algpf.grid.model.phases import FeederData, Link, Node
from algpf.grid.model.snapshot import Snapshot
from algpf.numerics.terms import Floats, ranges

_AGREEMENT = (
    1e-5  # of the currents of a node's loads; the engine has solved to 1e-8 in the voltages
)
_LEAST_AMPERES = 1e-4
_ROUNDING = 1e-14  # of the terms of a node's sum, which a stiff link makes huge
_ANGLE = 1e-9  # likewise at a source, whose degrees the engine converts to ten digits
_VISIBLE = 1e-6  # of the feeder's power


def snapshot_of(feeder: FeederData, found: Record, nodes: Sequence[Node], copies: int) -> Snapshot:
    """The engine's `nodes` include those that were left out. Each of its phases has `copies`."""
    place = {(node.bus, node.number): k for k, node in enumerate(nodes) if node.kind != "source"}
    places = [place.get((node.bus, node.number), -1) for node in feeder.nodes]
    theirs = np.append(found["voltages"], 0)
    volts, supply = theirs[[*places, -1]], feeder.supply
    for node, phasor in zip(supply.nodes, supply.phasors, strict=True):
        volts[node] = 1e3 * feeder.nodes[node].kv * supply.voltage * phasor
    sources = (r for r in found["elements"] if r["name"].startswith(("vsource.", "isource.")))
    kva = -copies * sum(_their_kva(record, theirs) for record in sources)

    links = list(links_of(feeder))
    leaving, terms = _into_links(links, volts)
    into_loads, sizes = _into_loads(feeder, found, volts)
    rounding = np.full(len(volts), _ROUNDING)
    rounding[[k for link in links if link.name.startswith("vsource.") for k in link.nodes]] = _ANGLE
    excess = abs(leaving + into_loads) - _AGREEMENT * sizes - rounding * terms - _LEAST_AMPERES
    excess[[*supply.nodes, -1]] = 0
    machines = [motor.name for motor in feeder.motors]
    machines += [each.name for each in feeder.injections if each.holds]
    if excess.max() > 0:
        worst = int((excess * np.append([node.kv for node in feeder.nodes], 0)).argmax())
        here = [record for record in found["elements"] if places[worst] in record["nodes"]]
        kvas = {record["name"]: copies * _their_kva(record, theirs) for record in here}
        cause = _worst_element(feeder, links, volts, kvas, feeder.nodes[worst])
    elif _ROUNDING * (terms * abs(volts)).max() / 1e3 > _VISIBLE * abs(kva):
        stiff = max(
            links, key=lambda e: abs(e.admittance).max() * abs(volts[[*e.nodes]]).max() ** 2
        )
        cause = f"OpenDSS loses digits at {stiff.name}, which has almost no impedance."
    elif machines:
        cause = f"The likely cause is a limit of {machines[0]}, or its slow iteration in OpenDSS."
    else:
        cause = "No element differs, so the feeder has more than one solution there."
    return Snapshot(volts[:-1], kva, bool(excess.max() <= 0) and not machines, cause)


def _into_links(links: Sequence[Link], volts: Phasors) -> tuple[Phasors, Floats]:
    """Return the current from each node into the links, and the sum of the sizes of its terms."""
    sizes = np.array([len(link.nodes) for link in links], np.intp)
    nodes = np.array([node for link in links for node in link.nodes], np.intp) % len(volts)
    rows, columns = ranges(np.repeat(sizes.cumsum() - sizes, sizes), np.repeat(sizes, sizes))
    terms = np.concatenate([link.admittance.ravel() for link in links]) * volts[nodes[columns]]
    real, imaginary, size = (
        np.bincount(nodes[rows], part, len(volts)) for part in (terms.real, terms.imag, abs(terms))
    )
    return real + 1j * imaginary, np.asarray(size, float)


def _into_loads(feeder: FeederData, found: Record, volts: Phasors) -> tuple[Phasors, Floats]:
    """The same for loads and generators. A motor has no formula, so its current is the engine's."""
    listed, leaving, sizes = volts.tolist(), [0j] * len(volts), [0.0] * len(volts)
    for each in feeder.injections:
        for (start, end), amperes in zip(each.legs, leg_currents(each, listed), strict=True):
            leaving[start] += amperes
            leaving[end] -= amperes
            sizes[start] += abs(amperes)
            sizes[end] += abs(amperes)
    for motor in feeder.motors:
        record = next(record for record in found["elements"] if record["name"] == motor.name)
        for node, amperes in zip(motor.nodes, record["currents"].tolist(), strict=False):
            leaving[node] += amperes
            sizes[node] += abs(amperes)
    return np.array(leaving), np.array(sizes)


def _their_kva(record: Record, volts: Phasors) -> complex:
    own = volts[list(record["nodes"])]
    if "currents" in record:
        return complex(np.vdot(record["currents"], own)) / 1e3
    return complex(np.vdot(own @ record["admittance"].reshape(len(own), -1), own)) / 1e3


def _worst_element(
    feeder: FeederData, links: Sequence[Link], volts: Phasors, kvas: dict[str, complex], node: Node
) -> str:
    """Name the one whose power is furthest from what it is in OpenDSS, among these `kvas`."""
    gaps = {name: kva for name, kva in kvas.items() if not name.startswith(("vsource", "indmach"))}
    for each in (each for each in feeder.injections if each.name in gaps):
        gaps[each.name] -= drawn_kva(each, volts.tolist())
    for link in (link for link in links if link.name in gaps):
        own = volts[list(link.nodes)]
        gaps[link.name] -= complex(np.vdot(link.admittance @ own, own)) / 1e3
    name = max(gaps, key=lambda name: abs(gaps[name]), default="")
    if not name or abs(gaps[name]) <= _AGREEMENT * abs(kvas[name]) + _LEAST_AMPERES * node.kv:
        return f"The currents at node {node.name} do not add up in OpenDSS's solution."
    return f"The worst element is {name}, which differs by {abs(gaps[name]):.4g} kVA."
