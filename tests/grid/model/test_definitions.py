"""A user's own parameters, against the same changes made one by one."""

import json
from fractions import Fraction

import pytest
import sympy

import algpf
from algpf.cli.app import execute

RATES = {"Pd2": "0.2", "Pd3": "2", "Qd3": "-0.1", "V": "0.05", "x1_2": "0.03"}
DEFINE = {"s": RATES}


def moved(network, amount, **more):
    from algpf.grid.model.parameters import value_of

    base = network.with_values(more)
    return base.with_values({n: value_of(base, n) + Fraction(r) * amount for n, r in RATES.items()})


def test_a_value_moves_each_quantity_and_lam_leaves_it_alone():
    plain = algpf.load("mesh3")
    ours = algpf.load("mesh3", define=DEFINE, set={"s": 2}).with_values({"lam": 3})
    theirs = moved(plain, 2, lam=3)
    assert (ours.buses, ours.branches) == (theirs.buses, theirs.branches)
    assert ours.generators == theirs.generators
    assert ours.with_values({"s": 0}).buses == plain.with_values({"lam": 3}).buses


def test_the_exact_equations_are_those_of_a_substitution():
    from algpf.grid.model.parameters import value_of

    network = algpf.load("mesh3")
    ours = algpf.equations(network, ["s"], define=DEFINE).to_sympy()
    theirs = algpf.equations(network, list(RATES)).to_sympy()
    s = sympy.Symbol("s")
    values = {
        n: sympy.Rational(value_of(network, n)) + sympy.Rational(r) * s for n, r in RATES.items()
    }
    for first, second in zip(ours, theirs, strict=True):
        assert sympy.cancel(first / second.subs(values)).is_number


def test_a_margin_along_it_is_that_along_its_rates_and_is_proved():
    ours = algpf.margin("mesh3", define=DEFINE, direction={"s": 1})
    assert ours.lam == pytest.approx(algpf.margin("mesh3", direction=RATES).lam, rel=1e-9)
    assert ours.assurance == "proved"


def test_a_margin_in_lam_holds_it_fixed():
    lam = algpf.margin("chain3", define={"s": "Pd2:-0.2"}, set={"s": 1}).lam
    network = algpf.load("chain3")
    rest = {"Pd2": network.bus(2).pd * Fraction(lam) - Fraction("0.2"), "lam": lam}
    assert algpf.margin(network, set=rest).lam == pytest.approx(1, rel=1e-7)


def test_boundary_sweep_and_a_saved_equivalent_take_it(tmp_path, capsys):
    define = {"s": "Pd2:0.25,Qd2:0.25"}  # so that 1 + s is lam, whose limit is 2
    assert algpf.boundary("two_bus", ["s"], define=define).roots == pytest.approx([1])
    counts = algpf.sweep("two_bus", {"s": (0, 3)}, points=2, define=define)
    assert list(counts.counts) == [2, 0]
    path = tmp_path / "e.json"
    words = f"equivalent two_bus --define s={define['s']} --param s --json --output {path}"
    execute([*words.split(), "--plot", str(tmp_path / "e.png")])
    assert json.loads(capsys.readouterr().out)["params"] == ["s"]
    assert algpf.load_result(path)(1.0, s=0.5)[0] == pytest.approx(0.5)


def test_stability_takes_it():
    model = algpf.DynamicModel({"x": "a + b - x^2"}, ["a", "b"], values={"a": 1, "b": 2})
    ours = algpf.stability(model, ["s"], define={"s": "a:1,b:2"})
    theirs = algpf.stability(algpf.DynamicModel({"x": "3 + 3*s - x^2"}, ["s"]), ["s"])
    assert ours.lines() == theirs.lines()


@pytest.mark.parametrize(
    ("define", "message"),
    [
        ({"lam": "Pd2:1"}, "in use"),
        ({"Vd2": "Pd2:1"}, "in use"),
        ({"a b": "Pd2:1"}, "a name is"),
        ({"s": "Pd2"}, "NAME=PARAM:RATE"),
        ({"s": "Pd9:1"}, "no bus 9"),
        ({"s": "Pd2:1,Pd2:2"}, "twice"),
        ({"s": "Pd2:0"}, "every rate is zero"),
        ({"s": "lam:1"}, "cannot move lam"),
        ("s=Pd2:1", "dictionary"),
    ],
)
def test_a_bad_definition_is_refused(define, message):
    with pytest.raises(algpf.InputError, match=message):
        algpf.margin("two_bus", define=define)
