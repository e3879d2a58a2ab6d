"""The links of a three-phase feeder in per unit, conductor by conductor.

An admittance of 1e9 beside one of 1 destroys Kirchhoff's sum in floating point, where an impedance
of 1e-9 harms nothing. So the large part of a stiff link is split off as currents I with
`drop` V = Z I, as in modified nodal analysis (Ho, Ruehli and Brennan).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from algpf.grid.model.grounding import Zone
from algpf.grid.model.phases import BASE_KW, GROUND, FeederData, Link
from algpf.numerics.terms import Floats, Indices, ranges

Matrix = NDArray[np.complex128]

_STIFF = 1e5  # per unit, or times the load if that is less; rounding then shows in the 11th digit
_STIFF_BESIDE_LEAK = 1e7
_NOISE = 1e-14  # of a link's largest admittance: what rounding leaves in a difference of two
_SINGULAR = 1e15  # a condition number


class StiffPart(NamedTuple):
    """Currents I = `admittance` `drop` V, of which the conductors take `spread` I."""

    link: str
    drop: Matrix
    admittance: Matrix
    spread: Matrix


@dataclass(frozen=True, eq=False)
class Wiring:
    """The conductors of all links are numbered together, and each link begins at its `first`.

    `entries` has what the `stiff` parts leave of the admittances, between the conductors `rows` and
    `columns`. Nodes are positions in the circuit, where the ground is last.
    """

    first: Mapping[str, int]
    nodes: Indices
    rows: Indices
    columns: Indices
    entries: Matrix
    stiff: Sequence[StiffPart]
    terminals: Indices  # where the feeder is supplied
    feeds: Indices | None  # the conductor of a source's impedance that ends at each, if any do
    phases: Mapping[int, Sequence[int]]  # each phase's number, and its places among the terminals
    unwatched: Indices  # neutrals and the like, whose voltage tells nothing


def base_volts(feeder: FeederData) -> Floats:
    """Return the base of each node, and then one for the ground."""
    return np.array([*(1e3 * node.kv for node in feeder.nodes), 1.0])


def wiring_of(feeder: FeederData, links: Sequence[Link], ungrounded: Sequence[Zone]) -> Wiring:
    """Return these links, which join the nodes of a feeder."""
    sizes = np.array([len(link.nodes) for link in links], np.intp)
    firsts = list(accumulate(sizes.tolist(), initial=0))
    nodes = np.array([node for link in links for node in link.nodes], np.intp)
    is_live, bases = nodes != GROUND, base_volts(feeder)[nodes]
    rows, columns = ranges(np.repeat(firsts[:-1], sizes), np.repeat(sizes, sizes))
    entries = np.concatenate([link.admittance.ravel() for link in links]).astype(complex)
    entries *= bases[rows] * (bases[columns] / (1e3 * BASE_KW))

    load = sum(abs(complex(each.kw, each.kvar)) for each in feeder.injections) / BASE_KW
    at_nodes = np.full(len(feeder.nodes) + 1, _STIFF * min(load or 1, 1))
    for zone in (zone for zone in ungrounded if zone.leak):
        # Here rounding is a current to the ground, which only the leak can carry.
        leak = zone.leak * 1e3 * feeder.nodes[zone.nodes[0]].kv ** 2 / BASE_KW
        at_nodes[list(zone.nodes)] = min(_STIFF_BESIDE_LEAK * leak, at_nodes[GROUND])
    limits = np.maximum.reduceat(at_nodes[nodes], firsts[:-1])
    starts, stiff = np.append(0, (sizes**2).cumsum()), []
    largest = np.maximum.reduceat(abs(entries) * is_live[rows] * is_live[columns], starts[:-1])
    for k in np.flatnonzero(largest > limits).tolist():
        own, span = bases[firsts[k] : firsts[k + 1]], slice(starts[k], starts[k + 1])
        part, rest = _in_series(links[k], own, limits[k]) or _by_pivots(
            links[k], entries[span].reshape(sizes[k], -1), limits[k]
        )
        stiff.append(part)
        entries[span] = rest.ravel()
    entries[~is_live[columns]] = 0

    first = dict(zip((link.name for link in links), firsts, strict=False))
    inside = {GROUND, *feeder.supply.nodes}
    feeds = [
        first[link.name] + k
        for link in links
        if link.name.startswith("vsource.")
        for k, node in enumerate(link.nodes)
        if node not in inside
    ]
    terminals = nodes[feeds] if feeds else np.array(feeder.supply.terminals, np.intp)
    phases: dict[int, list[int]] = {}
    for place, node in enumerate(feeder.nodes[k] for k in terminals.tolist()):
        if node.kind == "phase":
            phases.setdefault(node.number, []).append(place)
    return Wiring(
        first=first,
        nodes=nodes % (len(feeder.nodes) + 1),
        rows=rows,
        columns=columns,
        entries=entries,
        stiff=stiff,
        terminals=terminals,
        feeds=np.array(feeds, np.intp) if feeds else None,
        phases=phases,
        unwatched=np.flatnonzero([*(node.kind != "phase" for node in feeder.nodes), True]),
    )


def _in_series(link: Link, bases: Floats, limit: float) -> tuple[StiffPart, Matrix] | None:
    """Split a link whose conductors run from one terminal to the other, with no rounding."""
    width, siemens = link.width, link.admittance
    if len(link.nodes) != 2 * width:
        return None
    series = -siemens[:width, width:]
    shunts = siemens - np.block([[series, -series], [-series, series]])
    shunts = shunts * np.outer(bases, bases) / (1e3 * BASE_KW)
    if abs(shunts).max() > limit or not np.linalg.cond(series) < _SINGULAR:
        return None
    own = np.maximum(bases[:width], bases[width:])
    drop = np.hstack([np.diag(bases[:width] / own), -np.diag(bases[width:] / own)]).astype(complex)
    admittance = series * np.outer(own, own) / (1e3 * BASE_KW)
    return StiffPart(link.name, drop, admittance, drop.T), shunts


def _by_pivots(link: Link, whole: Matrix, limit: float) -> tuple[StiffPart, Matrix]:
    """Split any link, by Gaussian elimination with complete pivoting until the rest is small."""
    rest, rows, columns = whole.copy(), list[int](), list[int]()
    live = np.array(link.nodes) != GROUND
    noise = _NOISE * abs(whole[live][:, live]).max()
    while (sizes := abs(rest) * np.outer(live, live)).max() > max(limit, noise):
        row, column = divmod(int(sizes.argmax()), len(rest))
        rows.append(row)
        columns.append(column)
        rest -= np.outer(rest[:, column], rest[row] / rest[row, column])
    rest.real[abs(rest.real) < noise] = rest.imag[abs(rest.imag) < noise] = 0
    rest[rows] = rest[:, columns] = 0
    admittance = whole[np.ix_(rows, columns)]
    drop = np.linalg.solve(admittance, whole[rows])
    spread = np.linalg.solve(admittance.T, whole[:, columns].T).T
    drop[:, columns], spread[rows] = np.eye(len(rows)), np.eye(len(rows))
    return StiffPart(link.name, drop.astype(complex), admittance, spread.astype(complex)), rest
