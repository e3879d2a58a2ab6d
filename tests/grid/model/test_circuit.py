import cmath
from fractions import Fraction

import numpy as np
import pytest

import algpf
from algpf import InputError, Network
from algpf.grid.formulations.exact import ExactFlow
from algpf.grid.formulations.floating import FloatFlow
from algpf.grid.model.admittance import Complex, rotation
from algpf.grid.model.circuit import Amount, Circuit, Load
from algpf.numerics.linear import System
from algpf.numerics.newton import newton


def resistive(law, pd="0.2", **bus):
    """With only a resistance of 1 the voltage is real, and v (1 - v) = pd law(v)."""
    load = {"id": 2, "pd": pd, "law_p": law, **bus}
    return Network([{"id": 1, "type": "slack"}, load], [{"from_bus": 1, "to_bus": 2, "r": 1}])


@pytest.mark.parametrize("exponent", ["0.08", "1/3", "0.5", "1.5", "1.372", "4"])
def test_newton_takes_an_exponential_load(exponent):
    (solution,) = algpf.solve(resistive({"exponential": exponent}), method="newton").solutions
    v = solution.vm[1]
    assert v > 0.5
    assert v * (1 - v) == pytest.approx(0.2 * v ** float(Fraction(exponent)), abs=1e-12)


@pytest.mark.parametrize("exponent", [0.08, 0.5, 0.75])
def test_continuation_takes_an_exponential_load(exponent):
    v = (1 - exponent) / (2 - exponent)  # where v^(1 - exponent) (1 - v) is greatest
    result = algpf.margin(resistive({"exponential": exponent}), method="trace")
    assert result.lam == pytest.approx(v ** (1 - exponent) * (1 - v) / 0.2, abs=1e-9)
    assert result.vm[1] == pytest.approx(v, abs=1e-6)
    assert result.sensitivity_p[1] == pytest.approx(-result.lam / 0.2)


def test_the_exact_methods_take_an_exponential_load():
    # With u = sqrt(v), u (1 - u^2) = 3/8 has the positive roots 1/2 and (sqrt(13) - 1) / 4.
    network = resistive({"exponential": "1/2"}, "3/8")
    assert "Vr2" in algpf.equations(network).system.variables
    voltages = [s.vm[1] for s in algpf.solve(network, method="exact").solutions if s.vm[1] > 0]
    assert voltages == pytest.approx([((13**0.5 - 1) / 4) ** 2, 0.25])
    result = algpf.margin(network, method="exact")
    assert result.roots[result.root] == pytest.approx(2 / 27**0.5 / 0.375)


def test_a_load_at_a_generator_keeps_its_law():
    network = resistive({"exponential": "0.5"}, type="pv", vg="0.81", pg="0.1")
    for method in ("newton", "exact"):
        v = algpf.solve(network, method=method).solutions[0].voltages[1]
        assert (v * (v - 1).conjugate()).real == pytest.approx(0.1 - 0.2 * 0.9)


def test_a_law_survives_a_case_file_and_a_saved_result(tmp_path):
    network = resistive([("0.25", "0.7"), ("0.75", 0)], qd=0.1, law_q={"exponential": 3})
    network.save(tmp_path / "law.m")
    assert algpf.load(tmp_path / "law.m").buses == network.buses
    model = algpf.equivalent(network, method="trace")
    model.save(tmp_path / "law.json")
    assert algpf.load_result(tmp_path / "law.json")(1.05) == model(1.05)


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        ({"exponential": -1}, "from 0 to 20"),
        ({"exponential": "1.2345"}, "three decimals"),
        ({"cubic": 1}, "named laws are zip, exponential"),
        ([(0.5, 1)], "add up to 1"),
        (1.5, "pairs of a share"),
    ],
)
def test_a_bad_law_is_explained(law, cause):
    with pytest.raises(InputError, match=cause):
        resistive(law)


@pytest.mark.parametrize("method", ["radial", "moment"])
def test_a_method_for_zip_loads_refuses_another_law(method):
    network = resistive({"exponential": "0.5"})
    with pytest.raises(InputError, match="bus 2 is not a ZIP load"):
        algpf.solve(network, method=method)


def test_a_delta_load_on_coupled_phases_equals_its_single_phase_twin():
    own, mutual = Complex(Fraction(2), Fraction(-6)), Complex(Fraction(-1, 2), Fraction(1))
    admittances = {}
    for a in range(6):
        for b in range(6):
            entry = own if a % 3 == b % 3 else mutual
            admittances[a, b] = entry if a // 3 == b // 3 else -entry
    load = Load(((Amount(Fraction(1, 2)), 0), (Amount(Fraction(1, 5)), 1)), ())
    directions = {k: rotation(Fraction(-120 * k)) for k in range(3)}
    circuit = Circuit(
        "delta", {k: k for k in range(6)}, (), admittances, dict.fromkeys(range(3), Amount(1)),
        directions, {}, dict.fromkeys([(3, 4), (4, 5), (5, 3)], load), {}, (),
    )  # fmt: skip
    flow = FloatFlow(circuit)
    start = flow.state(np.array([complex(directions[k % 3]) for k in range(6)]))
    z = newton(System(flow.equations(), flow.size), start).zero

    line, current = (own - mutual).inverse(), 0.2 * 3**0.5
    shares = 0, current / (0.5 + current), 0.5 / (0.5 + current)
    twin = Network(
        [{"id": 1, "type": "slack"}, {"id": 2, "pd": 0.5 + current, "zip_p": shares}],
        [{"from_bus": 1, "to_bus": 2, "r": line.real, "x": line.imag}],
    )
    voltage = algpf.solve(twin, method="newton").solutions[0].voltages[1]
    turns = [cmath.rect(1, -2 * cmath.pi * k / 3) for k in range(3)]
    assert flow.voltages(z)[3:] == pytest.approx([voltage * turn for turn in turns])

    e, f = z[: 2 * flow.phasors].reshape(2, -1)[:, 3:]
    point = [*np.column_stack([e, f]).ravel(), *z[list(flow.roots.values())]]
    system = ExactFlow(circuit, "rectangular").system()
    for equation in system.equations:
        terms = [float(c) * np.prod(np.power(point, [*map(int, e)])) for e, c in equation.terms()]
        assert sum(terms) == pytest.approx(0, abs=1e-10)
