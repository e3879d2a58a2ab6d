"""A conic program in the form that the interior-point kernel takes."""

import numpy as np

from algpf._kernels import _core
from algpf.moments.conic import ConicProgram, Floats
from algpf.moments.memory import require_memory
from algpf.runtime.run import Run


class SchurSystem:
    """The rows `A x + b` over the moments that occur, scaled so that dot products are traces.

    With `spare_widest`, the scalar inequality with the most terms is kept out of the sparse factor.
    `give` softens the equalities there, as those of a high order depend on each other.
    """

    def __init__(
        self, program: ConicProgram, run: Run, spare_widest: bool = False, give: float = 1e-5
    ) -> None:
        from scipy.sparse import csr_array, diags_array

        roots = [np.tile(np.sqrt(b.weights), b.count) for b in program.blocks]
        self.row_scale = np.concatenate([np.ones(program.equalities), *roots])
        self.degree = sum(b.count * b.side for b in program.blocks)
        scaled = csr_array(diags_array(self.row_scale) @ program.matrix)
        self._width = scaled.shape[1]
        self.used = np.setdiff1d(scaled.indices, [0])
        self.constant: Floats = scaled[:, [0]].toarray().ravel()
        rows = scaled[:, self.used]
        rows.sort_indices()
        widest = -1
        if spare_widest and (scalars := program.blocks[0]).side == 1:
            widest = int(np.diff(rows.indptr)[program.equalities :][: scalars.count].argmax())
        groups = [(b.side, b.hermitian, b.count) for b in program.blocks]
        self._kernel = _core.moments.make_program(
            rows.indptr.astype(np.int32),
            rows.indices.astype(np.int32),
            rows.data,
            self.constant,
            len(self.used),
            program.equalities,
            np.array(groups, np.int32).reshape(-1, 3),
            widest,
            give,
        )
        require_memory(self._kernel.memory(), f"{len(self.used)} moments", run)

    def start(self, cost: Floats) -> "_core.moments.Iterate":
        return _core.moments.start(self._kernel, cost[self.used])

    def moments(self, point: "_core.moments.Iterate") -> Floats:
        moments = np.zeros(self._width)
        moments[0], moments[self.used] = 1, point.x / point.tau
        return moments
