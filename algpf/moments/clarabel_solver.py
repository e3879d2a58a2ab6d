"""Clarabel, which factors one sparse system that holds a dense square for every block."""

from typing import Any

import numpy as np

from algpf.moments.conic import Blocks, ConicProgram, ConicSolution, Status
from algpf.moments.memory import require_memory
from algpf.runtime.run import Run

NAME = "clarabel"
_BYTES_A_SQUARE_ENTRY, _BYTES_A_COEFFICIENT = 60.0, 400.0  # rough, with the fill of the factor
_STATUS: dict[str, Status] = {
    "Solved": "solved",
    "AlmostSolved": "inaccurate",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}


def memory(program: ConicProgram) -> float:
    """Estimate the bytes needed: each dense square is held several times over."""
    squares = sum(b.count * (b.real_side * (b.real_side + 1) // 2) ** 2 for b in program.blocks)
    return _BYTES_A_SQUARE_ENTRY * squares + _BYTES_A_COEFFICIENT * program.matrix.nnz


def _cones(blocks: Blocks) -> tuple[Any, list[Any]]:
    """Return the map from one block to Clarabel's coordinates, and the cones of the group."""
    import clarabel
    from scipy.sparse import csr_array, diags_array

    if blocks.side == 1:
        return csr_array(np.eye(1)), [clarabel.NonnegativeConeT(blocks.count)]
    if blocks.side == 2:
        size = blocks.dimension
        rotation = np.array([[0.5, 0, 0.5, 0], [0.5, 0, -0.5, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
        return csr_array(rotation[:size, :size]), [clarabel.SecondOrderConeT(size)] * blocks.count
    scale = diags_array(np.sqrt(Blocks(blocks.real_side, False, 1).weights))
    cones = [clarabel.PSDTriangleConeT(blocks.real_side)] * blocks.count
    return csr_array(scale @ blocks.real_form()), cones


def solve(program: ConicProgram, run: Run) -> ConicSolution:
    import clarabel
    from scipy.sparse import block_diag, csc_array, eye_array, kron

    require_memory(memory(program), f"blocks of side {program.largest_side}, in Clarabel", run)
    maps: list[Any] = [eye_array(program.equalities)]
    cones = [clarabel.ZeroConeT(program.equalities)]
    for blocks in program.blocks:
        one, more = _cones(blocks)
        maps.append(kron(eye_array(blocks.count), one, format="csr"))
        cones += more
    change = block_diag(maps, format="csr")
    rows = csc_array(change @ program.matrix)
    size = rows.shape[1] - 1

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.chordal_decomposition_enable = False
    settings.max_threads = 1  # the same answer for any number of workers
    stage = run.stage("Solving the relaxation")
    stopped: list[BaseException] = []

    def interrupted(_: object) -> bool:
        try:
            stage.advance()
        except BaseException as error:  # Clarabel would swallow it
            stopped.append(error)
        return bool(stopped)

    try:
        constant = rows[:, [0]].toarray().ravel()
        solver = clarabel.DefaultSolver(
            csc_array((size, size)), program.cost[1:], -rows[:, 1:], constant, cones, settings
        )
        solver.set_termination_callback(interrupted)
        found = solver.solve()
    except BaseException as error:
        # A Rust panic is no Exception, and its class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return ConicSolution("failed", NAME)
    if stopped:
        raise stopped[0]
    status = _STATUS.get(str(found.status), "stalled")
    moments, multipliers = np.r_[1.0, found.x], change.T @ np.array(found.z)
    return ConicSolution(status, NAME, moments, multipliers)
