"""Saved results. The files under saved/ stay as they are: later releases must still read them."""

import copy
import json
import math
import random
import tempfile
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

import algpf
from algpf import InputError
from algpf.runtime.result import FORMAT_VERSION
from algpf.studies.saved import RESULT_TYPES

STORED = Path(__file__).with_name("saved")
RELEASED = Path(__file__).parents[1] / "released/0.1.0/files"
RECIPES = {
    "Area": lambda: algpf.equivalent("ring5", ties=[2, 5], tolerance=0.01),
    "Attachment": lambda: algpf.attach("mesh3", [{"bus": 2, "feeder": "two_bus"}]),
    "Boundary": lambda: algpf.boundary("two_bus", ["Pd2", "Qd2"], points=12),
    "Counts": lambda: algpf.count("mesh3"),
    "CrossCheck": lambda: algpf.check("two_bus"),
    "Discriminant": lambda: algpf.discriminant(["a*x^2 + b*x + 1"], ["a", "b"]),
    "Equations": lambda: algpf.equations("two_bus", ["V"]),
    "Equivalent": lambda: algpf.equivalent("two_bus", ["V"], zip=(0.9, 1.1), branches=True),
    "Evaluation": lambda: algpf.evaluate(fresh("Equivalent"), {"hour": [1, 2], "V": [1, 2]}),
    "GroebnerBasis": lambda: algpf.groebner(["x^2 - 2", "3*x*y - 1"]),
    "Hosting": lambda: algpf.hosting("chain3"),
    "Info": lambda: algpf.info("two_bus"),
    "Margin": lambda: algpf.margin("two_bus"),
    "Nearest": lambda: algpf.margin("two_bus", nearest=True, params=["Pd2"]),
    "OptimalPowerFlow": lambda: algpf.opf("pglib_opf_case3_lmbd"),
    "Outages": lambda: algpf.margin("mesh3", outages="all"),
    "QVCurves": lambda: algpf.qv("two_bus"),
    "Reduction": lambda: algpf.equivalent("tree5", at=[2], closed_form=True),
    "Region": lambda: algpf.region("two_bus", ["Pd2", "Qd2"], limits=True, linear=True, outer=True),
    "Roots": lambda: algpf.solve(algpf.equations("two_bus").system, method="exact"),
    "SafeBox": lambda: algpf.region("two_bus", ["Pd2"], box=True),
    "Solutions": lambda: algpf.solve("chain3"),
    "Stability": lambda: algpf.stability(
        algpf.DynamicModel(
            {"x": "a - (b + 1)*x + x^2*y", "y": "b*x - x^2*y"}, values={"a": 1, "b": 1}
        ),
        ["b"],
    ),
    "Sweep": lambda: algpf.sweep("two_bus", {"lam": (1, 3)}, points=4),
    "Verification": lambda: verified("two_bus"),
}


def verified(case):
    with tempfile.TemporaryDirectory() as folder:
        algpf.solve(case, certificate=f"{folder}/proof.json")
        return algpf.verify(f"{folder}/proof.json")


@cache
def fresh(name):
    return RECIPES[name]()


def reload(data, path):
    path.write_text(json.dumps(data))
    return algpf.load_result(path)


def holds(whole, part):
    """Whether `whole` has everything in `part`; a later release may add fields."""
    if isinstance(part, dict):
        return all(holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


def test_every_type_of_result_has_a_recipe_and_a_stored_file():
    names = sorted(kind.__name__ for kind in RESULT_TYPES)
    assert names == sorted(RECIPES)
    assert names == sorted(path.stem for path in (STORED / f"v{FORMAT_VERSION}").iterdir())


@pytest.mark.parametrize("name", RECIPES)
def test_a_result_comes_back_whole(name, tmp_path):
    result = fresh(name)
    result.save(tmp_path / "result.json")
    loaded = algpf.load_result(tmp_path / "result.json")
    assert type(loaded) is type(result)
    assert loaded.to_dict() == result.to_dict()
    assert loaded.summary() == result.summary()
    if hasattr(result, "plot"):
        drawn = [[len(axes.get_children()) for axes in r.plot().axes] for r in (loaded, result)]
        assert drawn[0] == drawn[1]


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.json")), ids=lambda path: path.stem)
def test_stored_files_still_open(path):
    result = algpf.load_result(path)
    assert type(result).__name__ == path.stem
    assert holds(
        result.to_dict(), json.loads(path.read_text()) | {"format_version": FORMAT_VERSION}
    )
    assert result.summary()


def test_a_stored_model_can_be_evaluated():
    model = algpf.load_result(STORED / "v1" / "Equivalent.json")
    # At V = 0.75 the two-bus load is at 0.5 or 0.25, and so draws a current of 0.5 or 1.
    assert [model.polynomial(P=p, V=0.75) == 0 for p in (0.375, 0.5, 0.75)] == [True, False, True]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_printed_json_opens_however_a_shell_saved_it(cli, tmp_path, encoding):
    printed = cli("solve", "chain3", "--json", "--output", tmp_path / "saved.json").out
    (tmp_path / "printed.json").write_text(printed, encoding, newline="\r\n")
    for name in ("saved.json", "printed.json"):
        assert algpf.load_result(tmp_path / name).solutions == fresh("Solutions").solutions


def test_infinities_and_long_integers_survive(tmp_path):
    solution = replace(fresh("Solutions").solutions[0], p=-math.inf, radius=math.inf)
    result = replace(fresh("Solutions"), solutions=(solution,), complex=2**20000)
    json.dumps(result.to_dict(), allow_nan=False)
    assert reload(result.to_dict(), tmp_path / "result.json") == result


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": FORMAT_VERSION + 1}, "Upgrade algpf"),
        ({"format_version": "1"}, "no format_version"),
        ({"algpf_result": "Network"}, "holds a Network"),
        ({"algpf_result": None}, "not a result of algpf"),
        ({"assurance": "certain"}, "assurance is not"),
        ({"solutions": [{"vm": [1, "low"]}]}, r"solutions\.0\.vm\.1 is not a number"),
        ({"solutions": [{"vm": [1]}]}, r"solutions\.0 lacks va_deg"),
        ({"infinities": [{"at": ["solutions", 9], "sign": 1}]}, "infinity"),
    ],
)
def test_a_wrong_field_is_named(change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        reload(fresh("Solutions").to_dict() | change, tmp_path / "result.json")


@pytest.mark.parametrize(
    "text", ["", '{"algpf_result": "Sol', "[" * 10**5, "9" * 5000, "[]"], ids=len
)
def test_what_is_not_a_result(text, tmp_path):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(InputError, match=r"result\.json"):
        algpf.load_result(tmp_path / "result.json")


@pytest.mark.parametrize("name", RECIPES)
def test_a_mutated_file_opens_or_is_refused_with_a_message(name, tmp_path):
    rng, original = random.Random(name), json.loads(json.dumps(fresh(name).to_dict()))
    refused = 0
    for _ in range(60):
        data = holder = copy.deepcopy(original)
        while True:
            key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
            if not (isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.8):
                break
            holder = holder[key]
        holder[key] = rng.choice([None, -1, 10**30, 0.5, "", "1/0", "x", [], [[]], {}, True])
        try:
            reload(data, tmp_path / "result.json")
        except InputError:
            refused += 1
    assert refused > 10


def shortened(data):
    """Yield copies of the data, each with one list or object cut. A first item stands for all."""
    if isinstance(data, dict) and data:
        yield {}
        for key, value in data.items():
            yield from (data | {key: cut} for cut in shortened(value))
    elif isinstance(data, list) and data:
        yield from ([], data[1:])
        yield from ([cut, *data[1:]] for cut in shortened(data[0]))


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.json")), ids=lambda path: path.stem)
def test_a_file_with_a_part_cut_out_is_refused_or_still_works(path, tmp_path):
    for data in shortened(json.loads(path.read_text())):
        with suppress(InputError):
            result = reload(data, tmp_path / "result.json")
            assert result.summary()
            for suffix in result.FORMATS:
                with suppress(InputError):
                    result.save(tmp_path / f"copy{suffix}")
            if hasattr(result, "plot"):
                result.plot()


@pytest.mark.parametrize("name", ["Solutions", "Margin", "OptimalPowerFlow"])
def test_a_result_without_its_buses_is_refused(name, tmp_path):
    with pytest.raises(InputError, match="damaged: it is not true that each bus has"):
        reload(fresh(name).to_dict() | {"buses": []}, tmp_path / "result.json")


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("Boundary", {"values": {"Pd2": None, "Qd2": 0}}),
        ("Boundary", {"arcs": [{"cause": "fold", "points": [[None, 0]]}]}),
        ("Equivalent", {"q": None}),
        ("Stability-plane", {"range": {"a": [None, 1], "b": [0, 1]}}),
        ("OptimalPowerFlow", {"status": "solved"}),
        ("Counts", {"remarks": {}}),
    ],
)
def test_values_that_do_not_fit_together_are_refused(name, change, tmp_path):
    data = json.loads((RELEASED / f"{name}.json").read_text())
    with pytest.raises(InputError, match="damaged"):
        reload(data | change, tmp_path / "result.json")
