"""The Newton equations of the interior-point method, reduced to the Schur complement."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from algpf.moments.conic import ConicProgram, Floats
from algpf.moments.frontal import Factor, analyse
from algpf.moments.scaling import Cones, Scaling
from algpf.runtime.run import Run

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LARGE_BLOCK = 150  # coordinates from which dense products beat sparse ones
_PENALTY = 1e-6  # relative to the cones: enough to be definite, too little to spoil the rounding
_REFINEMENTS = 20


class SchurSystem:
    """The complement `G' W G + E' D E` of the cone rows `G` and the equalities `E`.

    The penalty `D` changes no solution, and covers the moments that occur only in equalities.
    """

    def __init__(self, program: ConicProgram) -> None:
        from scipy.sparse import csr_array, diags_array, eye_array, hstack

        self.cones = Cones(program.blocks)
        self.row_scale = np.r_[np.ones(program.equalities), self.cones.roots]
        scaled = csr_array(diags_array(self.row_scale) @ program.matrix)
        self.used = np.setdiff1d(scaled.indices, [0])
        self.constant: Floats = scaled[:, [0]].toarray().ravel()
        self.rows = rows = scaled[:, self.used]
        self.columns = csr_array(rows.T)
        self._squares = self.columns.power(2)
        self.equalities = program.equalities
        self._factor: Factor | None = None
        self._zero_rows = rows[: self.equalities]
        self._zero_columns = csr_array(self._zero_rows.T)

        sizes = [1] * self.equalities + [
            b.dimension for b in program.blocks for _ in range(b.count)
        ]
        starts = np.cumsum([0, *sizes])
        spans = [range(a, b) for a, b in pairwise(starts)]
        elements = [
            sorted(set(rows.indices[rows.indptr[s.start] : rows.indptr[s.stop]].tolist()))
            for s in spans
        ]
        self.fronts = analyse(len(self.used), elements, self.equalities)
        self._sizes, self._starts = np.array(sizes), starts
        marks = eye_array(rows.shape[0], self.equalities, format="csr")
        wide = csr_array(hstack([rows, 0 * marks]))
        wide.eliminate_zeros()
        self._small = []
        self._large: list[list[tuple[int, csr_array]]] = []
        for front in self.fronts:
            small = [r for k in front.elements if sizes[k] < _LARGE_BLOCK for r in spans[k]]
            large = [k for k in front.elements if sizes[k] >= _LARGE_BLOCK]
            self._small.append(np.array(small, np.intp))
            self._large.append(
                [(k, csr_array(wide[starts[k] : starts[k + 1]][:, front.columns].T)) for k in large]
            )
        # With the columns of all fronts side by side, one sparse product serves all small blocks.
        self._offsets = np.cumsum([0, *(len(front.columns) for front in self.fronts)])
        self._spread = self._spread_out(wide)
        self._gather = csr_array(self._spread.T)
        border = self._gather @ self._spread_out(csr_array(hstack([csr_array(rows.shape), marks])))
        self._border = csr_array(border + border.T)

    def _spread_out(self, rows: csr_array) -> csr_array:
        from scipy.sparse import csr_array

        entries, width = rows.tocoo(), rows.shape[1]
        home = np.full(self.rows.shape[0], -1)
        for k, small in enumerate(self._small):
            home[small] = k
        keys = np.concatenate([k * width + f.columns for k, f in enumerate(self.fronts)])
        order = np.argsort(keys)
        kept = home[entries.row] >= 0
        wanted = home[entries.row[kept]] * width + entries.col[kept]
        places = entries.row[kept], order[np.searchsorted(keys, wanted, sorter=order)]
        return csr_array((entries.data[kept], places), (self.rows.shape[0], len(keys)))

    def memory(self) -> float:
        """Estimate the bytes that a factorisation needs."""
        factor = sum(len(front.columns) * front.pivots for front in self.fronts)
        largest = max(len(front.columns) for front in self.fronts)
        return 8.0 * (
            factor + 4 * largest**2 + 3 * float(np.square(self._sizes, dtype=float).sum())
        )

    def factor(self, scaling: Scaling, run: Run) -> None:
        from scipy.sparse import csr_array

        self._scaling = scaling
        self._factor = None  # frees the old one first
        groups = scaling.hessians()
        diagonal = np.concatenate([np.diagonal(h, axis1=1, axis2=2).ravel() for h in groups])
        stiffness = self._squares @ np.r_[np.zeros(self.equalities), diagonal]
        stiffness = np.where(stiffness > 0, stiffness, np.median(stiffness[stiffness > 0]))
        compliance = self._zero_rows.power(2) @ (1 / stiffness)
        compliance[compliance == 0] = 1
        self._penalty = _PENALTY / compliance

        small = [h.ravel() for h in groups if h.shape[1] < _LARGE_BLOCK]
        large = [block for h in groups if h.shape[1] >= _LARGE_BLOCK for block in h]
        weights = dict(
            zip(np.flatnonzero(self._sizes >= _LARGE_BLOCK).tolist(), large, strict=True)
        )
        widths = np.repeat(np.where(self._sizes < _LARGE_BLOCK, self._sizes, 0), self._sizes)
        pointers = np.r_[0, np.cumsum(widths)]
        shifts = np.repeat(self._starts[:-1], self._sizes) - pointers[:-1]
        indices = np.arange(pointers[-1]) + np.repeat(shifts, widths)
        shape = (len(widths), len(widths))
        weight = csr_array((np.concatenate([self._penalty, *small]), indices, pointers), shape)
        total = self._gather @ (weight @ self._spread) + self._border
        total_rows = np.repeat(np.arange(total.shape[0]), np.diff(total.indptr))

        def assemble(k: int) -> Floats:
            run.check()
            start, stop = self._offsets[k : k + 2]
            matrix = np.zeros((stop - start, stop - start))
            span = slice(total.indptr[start], total.indptr[stop])
            matrix[total_rows[span] - start, total.indices[span] - start] = total.data[span]
            for element, columns in self._large[k]:
                matrix += columns @ np.ascontiguousarray((columns @ weights[element]).T)
            return matrix

        self._factor = Factor(self.fronts, assemble, np.r_[stiffness, compliance])

    def scale(self, vector: Floats) -> Floats:
        """Scale the cone part of a vector of row values."""
        cut = self.equalities
        return np.concatenate([vector[:cut], self._scaling.scale_slack(vector[cut:])])

    def unscale(self, scaled: Floats) -> Floats:
        cut = self.equalities
        return np.concatenate([scaled[:cut], self._scaling.unscale_multiplier(scaled[cut:])])

    def solve(self, dual: Floats, primal: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """Solve `A' z = dual` and `A x + z = primal`, without `z` in the equalities, all scaled.

        The factor is only a preconditioner: the residuals of `dual` and of the equalities are
        brought down to `tolerance` by the generalised conjugate residual method.
        """
        cut, size = self.equalities, len(self.used)

        def image(unknowns: Floats) -> Floats:
            x, z = unknowns[:size], unknowns[size:]
            return np.concatenate([self.columns @ self.unscale(z), self._zero_rows @ x])

        found = np.concatenate([np.zeros(size + cut), primal[cut:]])
        residual = np.concatenate([dual, primal[:cut]]) - image(found)
        steps: list[tuple[Floats, Floats]] = []
        errors = [np.inf] * 3
        for _ in range(_REFINEMENTS):
            step = self._correction(residual[:size], residual[size:])
            effect = image(step)
            for old_step, old_effect in steps:
                overlap = effect @ old_effect
                step, effect = step - overlap * old_step, effect - overlap * old_effect
            if not (norm := np.linalg.norm(effect)) > 0:
                break
            # The first step is taken whole, since the rest only repair its rounding.
            share = residual @ effect / norm**2 if len(errors) > 3 else 1.0
            if len(errors) > 3:
                steps.append((step / norm, effect / norm))
            found, residual = found + share * step, residual - share * effect
            errors.append(np.abs(residual).max())
            if errors[-1] < tolerance or errors[-1] > 0.7 * errors[-4]:
                break
        return found[:size], found[size:]

    def _correction(self, dual: Floats, missing: Floats) -> Floats:
        """Return a change of `x` and `z` that nearly makes up these residuals."""
        assert self._factor is not None
        right = self._zero_columns @ (self._penalty * missing) - dual
        x, multipliers = np.split(self._factor.solve(np.concatenate([right, missing])), [len(dual)])
        cones = self._scaling.scale_slack((self.rows @ x)[self.equalities :])
        return np.concatenate([x, -multipliers, -cones])
