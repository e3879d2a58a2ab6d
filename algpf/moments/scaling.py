"""Nesterov-Todd scaling of many semidefinite blocks at once.

Vectors here hold off-diagonal entries times the root of two, so that dot products are traces.
"""

from collections.abc import Sequence

import numpy as np

from algpf.moments.conic import Blocks, Floats, Matrices, coordinates


class Cones:
    """A product of semidefinite cones."""

    def __init__(self, groups: Sequence[Blocks]) -> None:
        self.groups = groups
        self.degree = sum(b.count * b.side for b in groups)
        self.roots: Floats = np.concatenate([np.tile(np.sqrt(b.weights), b.count) for b in groups])
        # For each group: where every float of its matrices comes from, and the way back.
        self._sources, self._factors, self._places = [], [], []
        start = 0
        for blocks in groups:
            stop = start + blocks.count * blocks.dimension
            labels = blocks.unpack(np.arange(start + 1.0, stop + 1)).view(float)
            source = np.maximum(np.abs(labels).astype(np.intp) - 1, 0)
            self._sources.append(source)
            self._factors.append(np.sign(labels) / self.roots[source])
            positions = np.arange(float(labels.size)).reshape(labels.shape)
            packed = blocks.pack(positions.view(complex) if blocks.hermitian else positions)
            self._places.append(packed.ravel().astype(np.intp))
            start = stop

    def matrices(self, vector: Floats) -> list[Matrices]:
        return [
            (vector.take(source) * factor).view(complex if blocks.hermitian else float)
            for blocks, source, factor in zip(
                self.groups, self._sources, self._factors, strict=True
            )
        ]

    def vector(self, matrices: Sequence[Matrices]) -> Floats:
        parts = [
            np.ascontiguousarray(m, complex if b.hermitian else float).view(float).take(places)
            for b, m, places in zip(self.groups, matrices, self._places, strict=True)
        ]
        return np.asarray(np.concatenate(parts) * self.roots)


class Scaling:
    """Matrices `T` with `T S T* = D` and `Z = T* D T` for a diagonal `D`, kept in place of S, Z."""

    def __init__(self, cones: Cones) -> None:
        self.cones = cones
        self._diagonals = [np.ones((b.count, b.side)) for b in cones.groups]
        self._maps: list[Matrices] = [_diagonal(d) for d in self._diagonals]
        self._adjoints = self._maps.copy()

    def point(self) -> Floats:
        """Return `D`, the common image of the slack and the multiplier."""
        return self.cones.vector([_diagonal(d) for d in self._diagonals])

    def _between(self, lefts: list[Matrices], vector: Floats, rights: list[Matrices]) -> Floats:
        triples = zip(lefts, self.cones.matrices(vector), rights, strict=True)
        return self.cones.vector([left @ middle @ right for left, middle, right in triples])

    def scale_slack(self, slack: Floats) -> Floats:
        return self._between(self._maps, slack, self._adjoints)

    def unscale_multiplier(self, scaled: Floats) -> Floats:
        return self._between(self._adjoints, scaled, self._maps)

    def centring(self, target: float, slack: Floats, multiplier: Floats) -> Floats:
        """Solve `D o X = target I - D o D - slack o multiplier` for the symmetrised product."""
        solutions = []
        pairs = zip(self.cones.matrices(slack), self.cones.matrices(multiplier), strict=True)
        for d, (s, z) in zip(self._diagonals, pairs, strict=True):
            product = s @ z
            second_order = (product + product.conj().mT) / (d[:, :, None] + d[:, None, :])
            solutions.append(_diagonal(target / d - d) - second_order)
        return self.cones.vector(solutions)

    def shrinkage(self, step: Floats) -> float:
        """Return the reciprocal of the longest multiple of `step` that keeps `D` semidefinite."""
        worst = 0.0
        for d, change in zip(self._diagonals, self.cones.matrices(step), strict=True):
            root = d**-0.5
            relative = change * root[:, :, None] * root[:, None, :]
            worst = max(worst, -np.linalg.eigvalsh(relative).min())
        return worst

    def move(self, slack: Floats, multiplier: Floats) -> None:
        """Move to a new pair of points, given in the present scaling."""
        pairs = zip(self.cones.matrices(slack), self.cones.matrices(multiplier), strict=True)
        for k, (s, z) in enumerate(pairs):
            upper = np.linalg.cholesky(z).conj().mT
            left, values, _ = np.linalg.svd(upper @ np.linalg.cholesky(s))
            self._maps[k] = (left.conj().mT @ upper @ self._maps[k]) / np.sqrt(values)[:, :, None]
            self._adjoints[k] = np.ascontiguousarray(self._maps[k].conj().mT)
            self._diagonals[k] = values

    def hessians(self) -> list[Floats]:
        """Return the matrix of `X -> P X P`, with `P = T* T`, for every block of every group."""
        groups = zip(self.cones.groups, self._maps, strict=True)
        return [_congruence(blocks, t.conj().mT @ t) for blocks, t in groups]


def _diagonal(values: Floats) -> Floats:
    return values[:, :, None] * np.eye(values.shape[1])


def _congruence(blocks: Blocks, p: Matrices) -> Floats:
    i, j, _ = coordinates(blocks.side, False)
    strict, real = np.flatnonzero(i != j), len(i)
    at_i, at_j = p.take(i, 2) * np.where(i == j, np.sqrt(0.5), 1.0), p.take(j, 2)
    mirror_i, mirror_j = at_i.conj(), at_j.conj()
    out = np.empty((blocks.count, blocks.dimension, blocks.dimension))
    # One column of the triangle at a time keeps the temporaries in the cache.
    for k in range(blocks.side):
        straight = at_j[:, k, None] * mirror_i[:, : k + 1]
        crossed = at_i[:, k, None] * mirror_j[:, : k + 1]
        total, first = straight + crossed, k * (k + 1) // 2
        out[:, first : first + k + 1, :real] = total.real
        if blocks.hermitian:
            difference = (straight - crossed).take(strict, 2)
            imaginary = slice(real + first - k, real + first)
            out[:, first : first + k + 1, real:] = difference.imag
            out[:, imaginary, :real] = -total.imag[:, :k]
            out[:, imaginary, real:] = difference.real[:, :k]
        out[:, first + k] *= np.sqrt(0.5)
    return out
