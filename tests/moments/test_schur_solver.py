"""The interior-point kernel on programs with a planted optimum."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from scipy.sparse import csr_array

from algpf.moments import schur_solver
from algpf.moments.conic import Blocks, ConicProgram
from algpf.moments.schur_system import SchurSystem
from algpf.runtime.run import Run

GROUPS = (Blocks(1, False, 60), Blocks(2, True, 30), Blocks(3, False, 20), Blocks(5, True, 8))
SIZE, EQUALITIES = 150, 20


def planted(seed, dense_row=False):
    """Return a banded program, built round a complementary slack and multiplier, and its value."""
    rng = np.random.default_rng(seed)
    slack, multipliers = [np.zeros(EQUALITIES)], [rng.normal(size=EQUALITIES)]
    heights = [1] * EQUALITIES
    for blocks in GROUPS:
        turns = np.linalg.eigh(blocks.unpack(rng.normal(size=blocks.count * blocks.dimension)))[1]
        active = rng.random((blocks.count, 1, blocks.side)) < 0.3
        slack.append(blocks.pack(turns * ~active @ turns.conj().mT).ravel())
        multipliers.append((blocks.pack(turns * active @ turns.conj().mT) * blocks.weights).ravel())
        heights += [blocks.dimension] * blocks.count
    rows = np.vstack(
        [
            np.roll(np.c_[rng.normal(size=(h, 8)), np.zeros((h, SIZE - 8))], 5 * k, axis=1)
            for k, h in enumerate(heights)
        ]
    )
    if dense_row:
        rows[EQUALITIES] = rng.normal(size=SIZE)
    best = rng.normal(size=SIZE)
    cost = np.r_[0, np.concatenate(multipliers) @ rows]
    matrix = csr_array(np.c_[np.concatenate(slack) - rows @ best, rows])
    return ConicProgram(cost, matrix, EQUALITIES, GROUPS, (), cost, matrix, None), cost[1:] @ best


@settings(max_examples=6)
@given(strategies.integers(0, 10**6))
def test_a_planted_optimum_is_found(seed):
    program, value = planted(seed)
    found = schur_solver.solve(program, Run())
    assert program.cost @ found.moments == pytest.approx(value, abs=1e-5)
    assert np.abs(found.multipliers @ program.matrix - program.cost)[1:].max() < 1e-5


def test_keeping_a_dense_row_out_of_the_factor_changes_no_step():
    program, run = planted(1, dense_row=True)[0], Run()
    points = [SchurSystem(program, run, spare, 1e-14).start(program.cost) for spare in (0, 1)]
    for point in points:
        point.normalise()
        for _ in range(3):
            run.kernel(lambda control, point=point: point.descend(False, np.inf, control))
    assert points[0].x == pytest.approx(points[1].x, abs=1e-6) and np.abs(points[0].x).max() > 0.1
