"""Multifrontal factorisation of `[[H, E'], [E, 0]]`, where `H` is a definite sum of dense elements.

A multiplier is eliminated just after the last column of its equality, so every pivot block is
definite, of a known sign, and goes to LAPACK's Cholesky without pivoting.
"""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

import numpy as np

from algpf.moments.conic import Floats, Indices

_SMALL_FRONT = 160  # below this, Python's overhead costs more than the arithmetic


@dataclass
class Front:
    """A dense matrix over `columns`, whose first `pivots` are eliminated in it."""

    columns: Indices
    pivots: int
    multipliers: int  # how many of the pivots, the last ones, belong to equalities
    elements: list[int]
    children: list[tuple[int, Indices]]  # a front, and where the rest of its columns go


@dataclass
class _Node:
    columns: int  # a set of bits
    pivots: int
    elements: list[int] = field(default_factory=list)
    children: list[int] = field(default_factory=list)


def _members(bits: int) -> Indices:
    data = np.frombuffer(bits.to_bytes((bits.bit_length() + 7) // 8, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(data, bitorder="little"))


def analyse(size: int, elements: Sequence[Sequence[int]], equalities: int) -> list[Front]:
    """Order the columns by minimum degree, and return the fronts, children first.

    The first elements are the equalities, and the multiplier of equality `k` is column `size + k`.
    """
    sets = [sum(1 << column for column in element) for element in elements]
    holders: list[set[int]] = [set() for _ in range(size)]
    for k, element in enumerate(elements):
        for column in element:
            holders[column].add(k)
    # Each key is a lower bound on the size of the column's front, checked when it comes up.
    heap = [(max(len(elements[k]) for k in held), c) for c, held in enumerate(holders) if held]
    heapq.heapify(heap)
    nodes: dict[int, _Node] = {}
    while heap:
        key, column = heapq.heappop(heap)
        if not holders[column]:
            continue
        union = reduce(or_, (sets[k] for k in holders[column]))
        if union.bit_count() > key:
            heapq.heappush(heap, (union.bit_count(), column))
            continue
        members = _members(union).tolist()
        touching = set().union(*(holders[c] for c in members))
        absorbed = {k for k in touching if sets[k] & union == sets[k]}
        node = _Node(union, 0)
        for c in members:
            holders[c] -= absorbed
            if holders[c]:
                holders[c].add(len(sets))
            else:
                node.pivots |= 1 << c
        nodes[len(sets)] = node
        sets.append(union ^ node.pivots)
        for k in sorted(absorbed):
            if k < len(elements):
                node.elements.append(k)
            else:
                _adopt(node, k, nodes)
    return _fronts(size, nodes, sets[:equalities])


def _adopt(parent: _Node, key: int, nodes: dict[int, _Node]) -> None:
    """Make a node a child, or take over its work where that adds little."""
    child = nodes[key]
    joint = (parent.columns | child.columns).bit_count()
    if joint > max(_SMALL_FRONT, 1.15 * child.columns.bit_count()):
        parent.children.append(key)
        return
    parent.columns |= child.columns
    parent.pivots |= child.pivots
    parent.elements += child.elements
    parent.children += child.children
    del nodes[key]


def _fronts(size: int, nodes: dict[int, _Node], equalities: list[int]) -> list[Front]:
    fronts: list[Front] = []
    number = {key: k for k, key in enumerate(nodes)}
    place = np.zeros(size + len(equalities), np.intp)
    waiting: dict[int, list[int]] = {}
    for key, node in nodes.items():
        rest = node.columns ^ node.pivots
        present = [k for k in node.elements if k < len(equalities)]
        present += [k for child in node.children for k in waiting.pop(child)]
        waiting[key] = [k for k in present if equalities[k] & rest]
        finished = [k for k in present if not equalities[k] & rest]
        now, later = (size + np.array(ks, np.intp) for ks in (finished, waiting[key]))
        columns = np.concatenate([_members(node.pivots), now, _members(rest), later])
        place[columns] = np.arange(len(columns))
        below = [number[child] for child in node.children]
        children = [(k, place[fronts[k].columns[fronts[k].pivots :]]) for k in below]
        pivots = node.pivots.bit_count() + len(now)
        fronts.append(Front(columns, pivots, len(now), node.elements, children))
    return fronts


class Factor:
    """The factor of a matrix whose elements `assemble(k)` sums over the columns of front `k`.

    `sizes` has the rough size of each pivot, against which rounding errors are judged.
    """

    def __init__(
        self, fronts: list[Front], assemble: Callable[[int], Floats], sizes: Floats
    ) -> None:
        from scipy.linalg.blas import dtrsm, dtrsv

        self._triangular = dtrsv
        self._stages = []
        updates: dict[int, Floats] = {}
        for k, front in enumerate(fronts):
            matrix, columns = assemble(k), front.columns
            for child, places in front.children:
                _extend_add(matrix, places, updates.pop(child))
            for sign, count in ((1, front.pivots - front.multipliers), (-1, front.multipliers)):
                if not count:
                    continue
                pivots, columns = columns[:count], columns[count:]
                lower = _cholesky(matrix[:count, :count], sign, sizes[pivots])
                side = np.zeros((count, 0))
                if len(columns):
                    side = dtrsm(1.0, lower, matrix[:count, count:], lower=1)
                matrix = matrix[count:, count:]
                (np.subtract if sign > 0 else np.add)(matrix, side.T @ side, out=matrix)
                self._stages.append((pivots, columns, sign, lower, side))
            updates[k] = matrix

    def solve(self, right: Floats) -> Floats:
        x = right.copy()
        for pivots, rest, sign, lower, side in self._stages:
            x[pivots] = part = self._triangular(lower, x[pivots], lower=1)
            x[rest] -= sign * (part @ side)
        for pivots, rest, sign, lower, side in reversed(self._stages):
            part = sign * (x[pivots] - side @ x[rest])
            x[pivots] = self._triangular(lower, part, lower=1, trans=1)
        return x


def _extend_add(matrix: Floats, places: Indices, update: Floats) -> None:
    """Add `update` at these rows and columns; `add.at` on flat indices is numpy's fastest way."""
    for start in range(0, len(places), 128):
        flat = places[start : start + 128, None] * len(matrix) + places
        np.add.at(matrix.reshape(-1), flat.ravel(), update[start : start + 128].ravel())


def _cholesky(matrix: Floats, sign: int, sizes: Floats) -> Floats:
    """Factor `sign * matrix`, raising its diagonal as little as rounding requires.

    Equalities may depend on each other, so their diagonal is always raised a little.
    """
    from scipy.linalg.lapack import dpotrf

    for exponent in range(-16, -3) if sign > 0 else range(-5, 12):
        shifted = sign * matrix
        shifted.flat[:: len(matrix) + 1] += 10.0**exponent * sizes
        lower, failed = dpotrf(shifted.T, lower=1, overwrite_a=1, clean=0)
        if not failed:
            return np.asarray(lower)
    raise np.linalg.LinAlgError("the Schur complement is not definite")
