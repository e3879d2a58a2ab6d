import contextlib

import pytest
import sympy
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

from algpf.algebra.polynomials.expansion import Expander, ring_names
from algpf.algebra.polynomials.parsing import parse
from algpf.algebra.polynomials.system import ring
from algpf.runtime.errors import InputError

RING = ring("xy")
x, y = RING.gens()
EXPANDER = Expander(RING, {"x": x, "y": y})


def expand(text):
    return EXPANDER.polynomial(parse(text, "f"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(x**2)),
        ("2^3^2 * x", 512 * x),
        ("2**-1*x", x / 2),
        ("x - y - 1", x - y - 1),
        ("x/2/3*y", x * y / 6),
        ("0.1*x + .5 + 2.e1 + 25E-2", x / 10 + fmpq(83, 4)),
        ("x*-y + --x", x - x * y),
        ("x^2 = y + 1", x**2 - y - 1),
        ("(x^2 - y^2)/(x - y)", x + y),
        ("x /* a, b */ + \\\n y ...\n + 1 # note", x + y + 1),
        ("x \u2212 2\u00d7y", x - 2 * y),
        ("0^0 + 0*x + (x - x)^3", RING.constant(1)),
    ],
)
def test_grammar(text, expected):
    assert expand(text) == expected


def test_numbers_longer_than_python_parses():
    assert expand("1" + "0" * 9000) == fmpq(10) ** 9000


def test_a_long_sum_does_not_recurse():
    assert expand("+".join(f"x^{k}" for k in range(3000))) == (x**3000 - 1) / (x - 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found the end"),
        ("2x", "column 2: an operator such as \\* is missing before 'x'"),
        ("x(y+1)", "missing after 'x'"),
        ("x + z", "column 5: the name 'z' is not defined"),
        ("(x + y", "column 1: this '\\(' is not closed"),
        ("x + y)", "unexpected '\\)'"),
        ("x /* y", "never closed"),
        ("sin(x)", "'sin' is not allowed"),
        ("x^y", "whole number"),
        ("x^0.5", "whole number"),
        ("1/x", "not a polynomial"),
        ("1/(x-x)", "division by zero"),
        ("0^-1", "division by zero"),
        ("__import__('os')", "expected a number"),
        ("x\x1b", "unexpected '\\\\x1b'"),
        ("1e999999999", "more than 100,000 digits"),
        ("1e" + "9" * 5000, "more than 100,000 digits"),
        ("x^(10^9)", "above the limit"),
        ("(x^1000)^1000", "degree is above the limit"),
        ("(9^99999)^99999", "bits"),
        ("(x+y+1)^90000", "MB"),
        ("(x+1)^3000*(y+1)^3000", "MB"),
        ("(" * 5000 + "x" + ")" * 5000, "nested more than 64"),
        ("x" + "^1" * 5000, "nested more than 64"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        expand(text)


def test_the_deepest_nesting_allowed_fits_the_stack():
    assert expand("-(1*" * 63 + "x" + "+0)^1" * 63) == -x


def test_names_get_distinct_ascii_spellings():
    assert ring_names(["\u03b41", "caf\u00e9", "\u039b"], "f") == ("delta1", "cafe", "Lambda")
    with pytest.raises(InputError, match="both spelled"):
        ring_names(["\u03b4", "delta"], "f")


texts = st.recursive(
    st.sampled_from(["x", "y", "2", "7", "-x"]),
    lambda inner: st.one_of(
        st.builds("{}{}{}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("({})**{}/3".format, inner, st.integers(0, 3)),
    ),
    max_leaves=8,
)


@given(texts)
def test_agrees_with_sympy(text):
    assert sympy.expand(sympy.sympify(str(expand(text))) - sympy.sympify(text)) == 0


@settings(max_examples=150)
@given(st.text("xy019e.+-*/^()= #\n", max_size=14))
def test_any_text_is_refused_or_survives_printing(text):
    with contextlib.suppress(InputError):
        polynomial = expand(text)
        assert expand(str(polynomial)) == polynomial
