"""Files that commit 921c4d0 wrote. They never change, and must keep working."""

import json
import pickle
import re
from pathlib import Path

import pytest

import algpf
from tests.studies.test_saved import holds

FILES = Path(__file__).with_name("921c4d0") / "files"


def unpickled(name):
    return pickle.loads((FILES / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", sorted(path.stem for path in FILES.glob("*.json")))
def test_a_result_has_all_its_data(name):
    for result in unpickled(name), algpf.load_result(FILES / f"{name}.json"):
        assert type(result) is getattr(algpf, name.partition("-")[0])
        assert holds(result.to_dict(), json.loads((FILES / f"{name}.json").read_text()))
        assert result.summary()


def test_each_type_of_result_of_that_release_is_stored():
    manual = (FILES.parent / "manual" / "python.md").read_text()
    listed = set(re.findall(r"`(\w+)`", re.search(r"\| The base of (`Info.*)", manual)[1]))
    for suffix in "json", "pickle":
        assert listed <= {path.stem.partition("-")[0] for path in FILES.glob(f"*.{suffix}")}


def test_a_feeder_and_its_model_answer_as_the_script_does():
    now = algpf.margin(FILES / "small.dss", controls="follow")
    assert algpf.margin(unpickled("Feeder")).lam == pytest.approx(now.lam, rel=1e-9)
    (solution,) = algpf.solve(FILES / "small.dss", set={"V": 0.92}).solutions
    for model in (
        unpickled("Equivalent-feeder"),
        algpf.load_result(FILES / "Equivalent-feeder.json"),
    ):
        assert model(0.92) == pytest.approx((solution.p, solution.q))


def test_a_reduced_network_has_the_margin_of_the_whole():
    for network in unpickled("Network"), FILES / "reduced.m":
        assert algpf.margin(network, limits="voltage").cause != "none"
        assert algpf.solve(network).solutions[0].p == pytest.approx(
            algpf.solve("chain3").solutions[0].p, rel=1e-4
        )
