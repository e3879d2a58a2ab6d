import numpy as np
import pytest

import algpf
from algpf.grid.radial.branches import terminal_branches
from tests.grid.radial.trees import stressed_tree


def test_the_two_bus_branches_meet_at_the_fold(run):
    upper, lower = terminal_branches(algpf.load("two_bus"), 0, 1.2, run)
    for branch, sign in ((upper, 1), (lower, -1)):
        assert branch.v[[0, -1]] == pytest.approx([0.5**0.5, 1.2])
        expected = (branch.v + sign * np.sqrt(branch.v**2 - 0.5)) / 2
        assert branch.vm[:, 1] == pytest.approx(expected)
        assert branch.p == pytest.approx(0.25 * branch.v / expected)


@pytest.mark.parametrize("seed", range(8))
def test_branches_pass_through_every_solution(seed, run):
    network = stressed_tree(seed, 6)
    branches = terminal_branches(network, 0.4, 1.1, run, points=5)
    for end, voltage in ((0, 0.4), (-1, 1.1)):
        ends = [b.p[end] + b.q[end] * 0.37 for b in branches if abs(b.v[end] - voltage) < 1e-9]
        solutions = algpf.solve(network, set={"V": voltage}).solutions
        assert sorted(ends) == pytest.approx(sorted(s.p + s.q * 0.37 for s in solutions))


def test_min_voltage_leaves_the_operating_branch(run):
    (branch,) = terminal_branches(algpf.load("case33bw"), 0.5, 1.1, run, min_voltage=0.7)
    assert 0.7 <= branch.vm.min() < 0.71
