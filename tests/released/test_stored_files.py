"""Files that a release wrote, with write.py. They never change, and must keep working."""

import json
import pickle
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

import algpf
from algpf._moved import _MOVED
from algpf.studies.saved import RESULT_TYPES
from tests.studies.test_saved import holds

FILES = Path(__file__).with_name("0.1.0") / "files"
RESULTS = sorted(path.stem for path in FILES.glob("*.json"))


def unpickled(name):
    return pickle.loads((FILES / f"{name}.pickle").read_bytes())


@pytest.fixture(params=["json", "pickle"])
def stored(request):
    if request.param == "pickle":
        return unpickled
    return lambda name: algpf.load_result(FILES / f"{name}.json")


def test_each_released_type_of_result_is_still_registered_and_public():
    kinds = {getattr(algpf, name.partition("-")[0]) for name in RESULTS}
    assert len(kinds) == 13
    assert kinds <= set(RESULT_TYPES)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_has_all_its_data_and_can_be_saved_again(name, stored, tmp_path):
    result = stored(name)
    assert type(result) is getattr(algpf, name.partition("-")[0])
    assert holds(result.to_dict(), json.loads((FILES / f"{name}.json").read_text()))
    result.save(tmp_path / "again.json")
    for again in algpf.load_result(tmp_path / "again.json"), pickle.loads(pickle.dumps(result)):
        assert again.summary() == result.summary() != ""
    if hasattr(result, "plot"):
        assert any(axes.has_data() for axes in result.plot().axes)


def test_results_still_answer_questions(stored):
    model, now = stored("Equivalent"), algpf.equivalent("chain3", at=2, method="trace")
    assert model(0.95) == pytest.approx(now(0.95))
    assert model(1, lam=2) == pytest.approx(now(1, lam=2))
    assert len(model.branches(1).solutions) == 2
    assert len(model.reduced().buses) == 2
    assert stored("Boundary").contains(0.25, 0.25)
    assert not stored("Boundary").contains(1, 1)
    assert stored("Margin").polynomial(lam=2) == 0
    assert len(algpf.solve(stored("Equations").system.substitute({"V": 1})).solutions) == 2
    for name in "GroebnerBasis", "GroebnerBasis-lex", "GroebnerBasis-modular":
        assert "18*y^2 - 1" in stored(name)
        assert len(stored(name).solutions()) == 2


@pytest.mark.parametrize(("name", "case"), [("Network", "mesh3"), ("Network-used", "ring5")])
def test_a_network(name, case, tmp_path):
    network = unpickled(name)
    assert network == algpf.load(case)
    assert network.with_values({"lam": 2}) == algpf.load(case, set={"lam": 2})
    assert algpf.margin(network, method="trace").lam == algpf.margin(case, method="trace").lam
    network.save(tmp_path / "case.m")
    assert algpf.load(tmp_path / "case.m").buses == network.buses


def test_dynamic_models():
    swing = algpf.stability(unpickled("DynamicModel"))
    assert (len(swing.equilibria), swing.stable_equilibria) == (2, 1)
    assert algpf.stability(unpickled("DynamicModel-matrix")).stable
    folding = algpf.stability(unpickled("DynamicModel-network"), ["lam"], method="numerical")
    assert folding.crossings[-1].at["lam"] == pytest.approx(2)


def test_polynomials():
    assert unpickled("Polynomial") == algpf.boundary("two_bus").polynomial
    assert unpickled("Polynomial")(lam=Fraction(2)) == 0
    assert unpickled("PolynomialSystem") == algpf.equations("two_bus").system


@pytest.mark.parametrize(
    ("name", "text", "status"),
    [("AlgpfError", "stopped", 2), ("InputError", "no bus 9", 2), ("LimitError", "--force", 3)],
)
def test_errors(name, text, status):
    error = unpickled(name)
    assert (type(error), error.exit_status) == (getattr(algpf, name), status)
    assert text in str(error)


def test_a_reduced_network_draws_what_the_whole_one_does():
    reduced, whole = (algpf.solve(c, method="newton") for c in (FILES / "reduced.m", "chain3"))
    assert reduced.buses == (1, 2)
    assert reduced.solutions[0].p == pytest.approx(whole.solutions[0].p, abs=1e-3)


def test_pickles_open_in_a_program_that_has_not_imported_algpf():
    code = (
        "import importlib, pathlib, pickle, sys\n"
        "for path in sorted(pathlib.Path(sys.argv[1]).glob('*.pickle')):\n"
        "    pickle.loads(path.read_bytes())\n"
        "for name in sys.argv[2:]:\n"
        "    assert importlib.import_module(name).__name__ != name"
    )
    done = subprocess.run([sys.executable, "-c", code, FILES, *_MOVED], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
