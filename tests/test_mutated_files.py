"""A damaged model or polynomial system is read or refused in one line, and never crashes."""

import re

import pytest
from hypothesis import given, settings, strategies

from algpf.algebra.polynomials.conversion import as_system
from algpf.dynamics.equations import make_polynomial
from algpf.runtime.errors import AlgpfError
from algpf.studies.stability.dynamic_model import description_of

MODEL = """states = ["d", "w"]
parameters = ["P"]
angles = ["d"]
[derivatives]
d = "w"
w = "P - sin(d)/(2 + w^2) - 0.1*w"
[values]
P = 0.5
"""
SYSTEM = "x,y\n0\nx^2+3/4*y-1,\n(x-y)*(x+2.5)**2\n"
STRANGERS = ["", "0", "-1", "1e999999999", "nan", "10^9", "(", '"', "[", ",", "\n", "é", "true"]


def read_model(path):
    description = description_of(path, ())
    return make_polynomial(description, (), description.values)


@pytest.mark.parametrize(
    ("name", "text", "read"),
    [("a.toml", MODEL, read_model), ("a.ms", SYSTEM, as_system)],
    ids=["model", "system"],
)
@settings(max_examples=150)
@given(rng=strategies.randoms(use_true_random=True))
def test_mutated_files(name, text, read, rng, tmp_path):
    tokens = re.findall(r"[\w.]+|[^\w.]", text)
    for _ in range(rng.randint(1, 3)):
        tokens[rng.randrange(len(tokens))] = rng.choice(STRANGERS + tokens)
    (tmp_path / name).write_text("".join(tokens), encoding="utf-8")
    try:
        assert read(tmp_path / name) is not None
    except AlgpfError as error:
        assert str(error) and "\n" not in str(error)
