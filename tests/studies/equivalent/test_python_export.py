"""The exported module takes arrays, agrees with the model, and has no dead code."""

import ast
from pathlib import Path

import numpy as np
import pytest

import algpf
from tests.studies.equivalent.test_closed_forms import laterals
from tests.studies.equivalent.test_segments import generating, sunny

VALLEY = Path(__file__).parents[3] / "docs/valley.dss"


def summed():
    ranges = {"s": (-1, 1), "V": (0.9, 1.1)}
    return algpf.equivalent(laterals(0.05), ["s"], at=2, closed_form=True, ranges=ranges)


def awkward_names():
    """Its parameters are called as the module's own variables would be."""
    define = {"dV": {"Pd3": -0.1}, "P_t": {"Qd3": 0.1}}
    network = algpf.load("chain3", define=define).replace(name='a"""\\')
    return algpf.equivalent(network, list(define), closed_form=True, tolerance=1e-3)


MODELS = {
    "plain": lambda: algpf.equivalent("case33bw", closed_form=True),
    "summed": summed,
    "in segments": sunny,
    "in segments of V": lambda: generating(25),
    "regulated": lambda: algpf.equivalent(VALLEY, closed_form=True, controls="follow"),
    "with awkward names": awkward_names,
}


def unused_names(source):
    """Return what is defined and never read, in the module or in one of its functions."""
    tree, unused = ast.parse(source), set()
    functions = [node for node in tree.body if isinstance(node, ast.FunctionDef)]
    for scope in (tree, *functions):
        names = [node for node in ast.walk(scope) if isinstance(node, ast.Name)]
        defined = {node.id for node in names if isinstance(node.ctx, ast.Store)}
        if scope is tree:
            defined |= {each.name for each in functions if each.name.startswith("_")}
        unused |= defined - {node.id for node in names if isinstance(node.ctx, ast.Load)}
    return unused - {"BASE_MVA"}


def run(source):
    assert "import" not in source
    assert unused_names(source) == set()
    assert unused_names(source + "\nspare = 1") == {"spare"}
    exec(source, module := {})  # noqa: S102
    assert all(
        words in " ".join(module["__doc__"].split()) for words in ("MVA", "holds for", "within")
    )
    return module


@pytest.mark.parametrize("kind", MODELS)
def test_a_closed_form(kind):
    form = MODELS[kind]().closed_form
    assert (len(form.pieces) > 1) == kind.startswith(("summed", "in segments"))
    module, random = run(form.to_python()), np.random.default_rng(0)
    point = {r.name: random.uniform(r.low, r.high, 40) for r in form.ranges if r.name != "lam"}
    assert module["closed_form_limit"](**point) == pytest.approx(form.limit(**point))
    point["lam"] = random.uniform(0, 1, 40) * form.limit(**point)
    methods = {"load": form, "voltages": form.voltages, "loading": form.loading}
    for name, method in methods.items():
        ours, expected = module[f"closed_form_{name}"](**point), method(**point)
        assert ours is expected is None or np.allclose(ours, expected, rtol=1e-9, atol=1e-10)
    for number, powers in (form.by_phase(**point) if form.phase_pieces else {}).items():
        assert np.allclose(module["closed_form_phases"](**point)[number], powers)
    first = {name: float(values[0]) for name, values in point.items()}
    assert {*map(type, module["closed_form_load"](**first))} == {float}
    point["lam"][7] = 1e3
    with pytest.raises(ValueError, match="past the collapse"):
        module["closed_form_load"](**point)


def test_an_area():
    area = algpf.equivalent("case14", ties=[6, 9], tolerance=1e-3)
    area_load, lam = run(area.to_python())["area_load"], np.array([0.8, 1.2])
    assert np.allclose(area_load(lam=lam, V9=1.04), area(lam=lam, V9=1.04))
    with pytest.raises(ValueError, match="<= lam <="):
        area_load(lam=2 * lam)
