"""What all public functions share: `method`, `ranges`, keywords, help, and numpy and pandas."""

import inspect
import json
import pickle
import pydoc
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import algpf
from algpf import InputError

FOLD = algpf.DynamicModel({"x": "a - x^2"}, values={"a": 1})
ZIP = algpf.equivalent("two_bus", zip=(0.9, 1.1), method="trace")

# Each study's arguments, a method of its own, and a range if it can take one.
STUDIES = {
    "attach": (["case9", [{"bus": 5, "feeder": "two_bus", "mw": 9}]], "trace", {"V": (0.8, 1.1)}),
    "boundary": (["two_bus"], "trace", {"lam": (0.5, 3)}),
    "check": (["two_bus"], "cross-check", None),
    "count": (["two_bus"], "exact", None),
    "discriminant": ([["x^2 - a"], ["a"]], "sampling", None),
    "eliminate": ([["x - y", "y^2 - 2"], ["y"]], "f4", None),
    "equations": (["two_bus"], "exact", None),
    "equivalent": (["two_bus"], "trace", {"V": (0.9, 1.1)}),
    "evaluate": ([ZIP, {"V": [1]}], "formula", None),
    "groebner": ([["x^2 - 2"]], "auto", None),
    "hosting": (["two_bus"], "trace", None),
    "info": (["two_bus"], "exact", None),
    "margin": (["two_bus"], "trace", {"lam": (0.5, 1.5)}),
    "mixed_volume": ([[[(0,), (2,)]]], "exact", None),
    "opf": (["mesh3"], "moment", None),
    "qv": (["two_bus"], "trace", {"V": (0.4, 1.1)}),
    "region": (["two_bus", ["Pd2", "Qd2"]], "trace", {"Pd2": (0, 1)}),
    "solve": (["two_bus"], "newton", None),
    "stability": ([FOLD, ["a"]], "hurwitz", {"a": (-1, 2)}),
    "sweep": (["two_bus"], "homotopy", {"lam": (1, 3)}),
}


def test_these_are_all_the_studies():
    functions = {name for name in algpf.__all__ if name.islower()}
    assert functions - {"convert", "load", "load_result", "verify"} == set(STUDIES)


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_takes_a_method_and_ranges_or_says_why_not(name):
    study, (arguments, method, ranges) = getattr(algpf, name), STUDIES[name]
    assert inspect.signature(study).parameters["method"].default is None
    assert study(*arguments, method=method, ranges=ranges)
    with pytest.raises(InputError, match=f"unknown method 'guess': .*{method}"):
        study(*arguments, method="guess", ranges=ranges)
    refusal = "Pd9" if ranges else f"{name} varies no parameter"
    with pytest.raises(InputError, match=refusal):
        study(*arguments, ranges={"Pd9": (0, 1)})


@pytest.mark.parametrize("name", STUDIES)
def test_an_unknown_keyword_is_answered_with_the_nearest(name):
    with pytest.raises(InputError, match=rf"^{name}\(\) .* 'metod'. Did you mean method\?") as info:
        getattr(algpf, name)(*STUDIES[name][0], metod=None)
    assert isinstance(info.value, TypeError)
    assert pickle.loads(pickle.dumps(getattr(algpf, name))) is getattr(algpf, name)


def test_so_it_is_by_classes_and_their_methods():
    with pytest.raises(InputError, match=r"^DynamicModel\(\) .* Did you mean values\?"):
        algpf.DynamicModel({"x": "-x"}, value={})
    with pytest.raises(InputError, match=r"^GroebnerBasis.solutions\(\) .* It takes seed, jobs"):
        algpf.groebner(["x"]).solutions(digits=3)


@pytest.mark.parametrize("name", STUDIES)
def test_help_lists_each_argument(name):
    study = getattr(algpf, name)
    listed = re.findall(r"^    (\w+): ", pydoc.plaintext.document(study), re.MULTILINE)
    assert sorted(listed) == sorted(inspect.signature(study).parameters)
    assert ("timeout" in listed) == (name not in ("info", "equations", "evaluate"))


def test_the_released_spellings_of_ranges_mean_the_same():
    box = {"lam": (1, 3)}
    old = algpf.sweep("two_bus", box, points=4)
    assert old.counts == (2, 2, 0, 0)
    assert algpf.sweep("two_bus", ranges=box, points=4) == old
    assert algpf.sweep("two_bus", ["lam"], ranges=box, points=4) == old
    with pytest.raises(InputError, match="twice"):
        algpf.sweep("two_bus", box, ranges={"lam": (0, 1)})
    box = {"a": (-1, 2)}
    for spelling in "range", "ranges":
        assert algpf.stability(FOLD, ["a"], **{spelling: box}).range == box
    with pytest.raises(InputError, match="not both"):
        algpf.stability(FOLD, ["a"], range=box, ranges=box)


def test_numpy_and_pandas_values_give_the_same_result_as_pythons():
    plain = algpf.equivalent("chain3", ["V"], at=2, zip=(0.9, 1.1), set={"Pd3": 0.1}, seed=1)
    other = algpf.equivalent(
        "chain3",
        np.array(["V"]),
        at=np.int64(2),
        zip=pd.Series({"min": 0.9, "max": 1.1}),
        set=pd.Series({"Pd3": 0.1}, dtype=np.float32),
        seed=np.int32(1),
        branches=np.False_,
    )
    assert json.dumps(other.to_dict()) == json.dumps(plain.to_dict())
    assert algpf.opf("mesh3", order=np.int64(1), gap=np.float32(0.01)).orders == (1, 1, 1)
    assert algpf.groebner(["x - 8"], modulus=np.int64(7)).modulus == 7
    assert algpf.margin("two_bus", direction=pd.Series({"lam": 2})).lam == pytest.approx(1.5)
    swept = algpf.sweep("two_bus", pd.Series({"lam": (1, 3)}), points=np.uint8(2))
    assert swept.counts == (2, 0)
    model = algpf.DynamicModel({"x": "a - x"}, values=pd.Series({"a": 0.1}))
    assert model.values == {"a": Fraction(1, 10)}


def test_a_series_with_a_label_twice_is_refused():
    with pytest.raises(InputError, match="Pd2 is given twice"):
        algpf.info("two_bus", set=pd.Series([1, 2], index=["Pd2", "Pd2"]))


def test_loading_and_substituting_are_public_too():
    values = pd.Series({"Pd2": 0.1}, dtype=np.float32)
    network = algpf.load("two_bus")
    assert algpf.load("two_bus", set=values).bus(2).pd == Fraction(1, 10)
    assert network.with_values(values).bus(2).pd == Fraction(1, 10)
    (relation,) = algpf.groebner(["x - Pd2"]).basis
    assert str(relation.substitute(values)) == "10*x - 1"
    for function, nearest in (
        (algpf.load, "set"),
        (network.with_values, "values"),
        (relation.substitute, "values"),
    ):
        with pytest.raises(InputError, match=rf"{function.__name__}\(\) .* mean {nearest}\?"):
            function(**{nearest[:-1]: {}})
