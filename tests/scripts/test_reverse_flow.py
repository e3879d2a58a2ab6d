import runpy
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import algpf
from tests.networks import admittance_matrix

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "reverse_flow.py"))


def test_export_adds_branches_and_a_second_stable_solution(capsys, tmp_path):
    figure = tmp_path / "branches.svg"
    assert SCRIPT["main"](["--up-to", "7.2", "--steps", "1", "--plot", str(figure)]) == 0
    rows = [line.split()[2:] for line in capsys.readouterr().out.splitlines()[1:]]
    assert rows == [["4", "1", "proved"], ["8", "2", "proved"]]
    assert "unstable" in figure.read_text()


def test_the_marks_agree_with_integration_in_time():
    exporter = SCRIPT["Exporter"](algpf.load("tree5"), [], Fraction(1, 2), "0")
    level, network = exporter.level(Fraction(36, 5)), exporter.at(Fraction(36, 5))
    matrix = admittance_matrix(network).toarray()
    power = np.array([complex(bus.pd, -bus.qd) for bus in network.buses[1:]])

    def recovery(_, loads, rest):
        voltages = np.linalg.solve(matrix[1:, 1:] + np.diag(loads), -matrix[1:, 0])
        return power - loads * abs(voltages) ** 2

    def leaves(_, loads, rest):
        return abs(loads / rest - 1).max() - 0.1

    leaves.terminal = True
    for magnitudes, stable in zip(level.magnitudes, level.stable, strict=True):
        rest = power / np.array(magnitudes[1:]) ** 2
        path = solve_ivp(recovery, (0, 500), rest * 1.0001, events=leaves, args=(rest,), rtol=1e-7)
        assert (abs(path.y[:, -1] / rest - 1).max() < 1e-4) == stable


def test_the_sweep_ends_just_past_the_last_solution():
    # With r = x = Q = 1/4 the fold is where (P - 1/4)^2 + 4 P = 3, at P = -7/4 - sqrt(6).
    exporter = SCRIPT["Exporter"](algpf.load("two_bus"), [], Fraction(0), "0")
    assert 0 < exporter.limit() - (2 + 6**0.5) < 0.07


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["mesh3"], "form a loop"), (["--bus", "1"], "PQ buses"), (["--up-to", "x"], "--up-to")],
)
def test_bad_input(arguments, message, capsys):
    assert SCRIPT["main"](arguments) == 2
    assert message in capsys.readouterr().err
