"""Bounds that every real solution of a feeder obeys, from its data alone.

All arithmetic is on balls, so the bounds are rigorous.
"""

import math
from typing import NamedTuple

from flint import acb, arb

from algpf.grid.radial.exact import ball, norm, parts
from algpf.grid.radial.feeder import Node
from algpf.numerics.balls import above, below
from algpf.runtime.run import Run

Voltages = dict[Node, float]

_LOOSE = 10  # a ratio to the terminal voltage at which the second bound is worth a try
_USELESS = 1e6  # per unit; higher bounds would void the kernel's argument against overflow
_MOST_LADDERS = 64  # of one subtree; more are merged with their neighbours


class _Floor(NamedTuple):
    """The claim that a power is at least `constant + slope * w`."""

    constant: arb
    slope: arb


def highest_voltages(nodes: list[Node], terminal: float, run: Run) -> Voltages | None:
    """Bound |V| from above in a subtree whose parent is at no more than `terminal`.

    Returns None if neither argument applies, as at a resonance.
    """
    found = [bound] if (bound := _by_losses(nodes, terminal)) else []
    if not found or max(found[0].values()) > _LOOSE * terminal:
        found += [bound] if (bound := _by_ladders(nodes, terminal, run)) else []
    highest = {node: min((bound[node] for bound in found), default=math.inf) for node in nodes}
    return highest if max(highest.values()) < _USELESS else None


def line_current(node: Node, highest: Voltages) -> arb:
    """Bound the current through a node's impedance. `highest` must hold its parent too."""
    assert node.parent is not None
    return (arb(highest[node.parent]) / node.turns + highest[node]) / abs(ball(node.impedance))


def line_power(node: Node, highest: Voltages) -> float:
    """Bound the apparent power at either end of a node's impedance."""
    assert node.parent is not None
    voltage = max(above(arb(highest[node.parent]) / node.turns), highest[node])
    return above(line_current(node, highest) * voltage)


def lowest_square(node: Node, highest: Voltages) -> float:
    """Bound |V|^2 from below: a constant power needs more current than there is as V falls."""
    if not node.power:
        return 0.0
    current = line_current(node, highest) + abs(ball(node.current))
    current += abs(ball(node.shunt)) * highest[node]
    for child in node.children:
        current += line_current(child, highest) / child.turns
    return max(0.0, below(arb(norm(node.power)) / (current * current)))


def floors_beside(nodes: list[Node], highest: Voltages) -> dict[Node, tuple[float, float]]:
    """Bound from below the active and reactive power that a node's PQ parent draws for all else."""
    linear = _linear_bounds(nodes)
    if linear is None:
        return {}
    floors, _ = linear
    beside = {}
    for parent in (node for node in nodes if node.setpoint is None):
        square = arb(highest[parent]) * highest[parent]
        totals = [_floor_at(parent, part, floors) for part in (0, 1)]
        for child in parent.children:
            p, q = (
                total.constant - own.constant + _falling(total.slope - own.slope) * square
                for total, own in zip(totals, floors[child], strict=True)
            )
            beside[child] = below(p), below(q)
    return beside


def _by_losses(nodes: list[Node], terminal: float) -> Voltages | None:
    linear = _linear_bounds(nodes)
    if linear is None:
        return None
    _, ceilings = linear
    squares: dict[Node | None, arb] = {nodes[0].parent: arb(terminal) * terminal}
    for node in nodes:
        gain, rise = ceilings[node]
        squares[node] = (gain * squares[node.parent] + rise).upper().max(arb(0)).upper()
    return {node: above(squares[node].sqrt()) for node in nodes}


def _linear_bounds(
    nodes: list[Node],
) -> tuple[dict[Node, list[_Floor]], dict[Node, tuple[arb, arb]]] | None:
    """Use that lines with r, x >= 0 only consume, so that a flow is at least the load behind it.

    With u the squared voltage at the far end of a line, u >= w + 2 (r P + x Q). Floors under P and
    Q that are linear in w then give w <= gain * u + rise, and so floors for the parent.
    """
    floors: dict[Node, list[_Floor]] = {}
    ceilings: dict[Node, tuple[arb, arb]] = {}
    for node in reversed(nodes):
        r, x = parts(node.impedance)
        if r < 0 or x < 0 or (node.setpoint is not None and not x):
            return None
        p, q = (_floor_at(node, part, floors) for part in (0, 1))
        if node.setpoint is not None:
            gain, rise = arb(0), arb(node.setpoint**2)
            q = _Floor(-rise / (4 * x), arb(0))  # the least of Q + x Q^2 / w
        else:
            stiffness = 1 + 2 * (p.slope * r + q.slope * x)
            if not stiffness > 0:
                return None
            gain = (1 / (stiffness * node.turns**2)).upper()
            rise = (-2 * (p.constant * r + q.constant * x) / stiffness).upper()
        ceilings[node] = gain, rise
        floors[node] = []
        for constant, slope in (p, q):
            falling = _falling(slope)
            floors[node].append(_Floor((constant + falling * rise).lower(), falling * gain))
    return floors, ceilings


def _falling(slope: arb) -> arb:
    """Return a number that is neither above the slope nor positive."""
    return arb(0) if slope >= 0 else slope.lower()


def _floor_at(node: Node, part: int, floors: dict[Node, list[_Floor]]) -> _Floor:
    """Return a floor under the active (0) or reactive (1) power that a bus takes in."""
    power, current, shunt = parts(node.power, node.current, node.shunt)[part::2]
    export = current / 2 if current < 0 else 0  # as |V| <= (1 + w) / 2
    constant, slope = arb(power + export), arb(shunt + export)
    for child in node.children:
        constant += floors[child][part].constant
        slope += floors[child][part].slope
    return _Floor(constant, slope)


class _Ladder(NamedTuple):
    """The claim that a current is `admittance * V`, give or take `source`."""

    admittance: acb
    source: arb


def _by_ladders(nodes: list[Node], terminal: float, run: Run) -> Voltages | None:
    """Use that a bus above some level draws a bounded current, beside that of its shunt.

    Whichever buses are above the level, they form a linear ladder with bounded sources. This
    covers series capacitors and strong shunts, unless one of those ladders resonates.
    """
    level = max([terminal, *(above(arb(n.setpoint)) for n in nodes if n.setpoint is not None)])
    seen_from_parent: dict[Node, list[_Ladder]] = {}
    ceilings: dict[Node, list[tuple[arb, arb]]] = {}
    for node in reversed(nodes):
        run.check()
        z, turns = ball(node.impedance), arb(node.turns)
        low = arb(level if node.setpoint is None else node.setpoint)
        outward = [_Ladder(1 / (z * turns * turns), low / (abs(z) * turns))]
        ceilings[node] = [(arb(0), low)]
        if node.setpoint is None:
            source = abs(ball(node.power)) / level + abs(ball(node.current))
            ladders = [_Ladder(ball(node.shunt.conjugate()), source)]
            for child in node.children:
                sums = [
                    _Ladder(a.admittance + b.admittance, a.source + b.source)
                    for a in ladders
                    for b in seen_from_parent[child]
                ]
                ladders = _merged(sums, z)
            for admittance, source in ladders:
                gain = 1 / (1 + z * admittance)
                if not gain.is_finite():
                    return None
                size = abs(gain).upper()
                ceilings[node].append((size / turns, size * abs(z) * source))
                through = admittance * gain if abs(z * admittance) < 1 else (1 - gain) / z
                outward.append(_Ladder(through / (turns * turns), (source * size / turns).upper()))
        seen_from_parent[node] = outward
    highest: dict[Node | None, float] = {nodes[0].parent: terminal}
    for node in nodes:
        highest[node] = max(above(a * highest[node.parent] + b) for a, b in ceilings[node])
    return {node: highest[node] for node in nodes}


def _merged(ladders: list[_Ladder], z: acb) -> list[_Ladder]:
    """Enclose many ladders in few, each for those that load the line `z` alike."""
    spacing = 1 / _MOST_LADDERS
    while len(ladders) > _MOST_LADDERS:
        groups: dict[tuple[int, int], _Ladder] = {}
        for ladder in ladders:
            load = complex((1 + z * ladder.admittance).mid()) or 1e-300
            key = (
                round(math.log(abs(load)) / spacing),
                round(math.atan2(load.imag, load.real) / spacing),
            )
            first = groups.get(key, ladder)
            source = arb(max(above(first.source), above(ladder.source)))
            groups[key] = _Ladder(first.admittance.union(ladder.admittance), source)
        ladders = list(groups.values())
        spacing *= 2
    return ladders
