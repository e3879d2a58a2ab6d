import pytest
import sympy
from flint import fmpz_mpoly_ctx, nmod_mpoly_ctx

from algpf.algebra.polynomials.conversion import as_generators, as_system
from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.algebra.polynomials.system import PolynomialSystem, ring
from algpf.runtime.errors import InputError

x, y = ring("xy").gens()
SYSTEM = PolynomialSystem(("x", "y"), (x**2 - y / 10, x * y - 1))
X, Y = sympy.symbols("x y")
INTEGRAL = fmpz_mpoly_ctx.get(("x", "y"), "lex").from_dict({(1, 1): 1, (0, 0): -1})


@pytest.mark.parametrize(
    "source",
    [
        ["x^2 - 0.1*y", "x*y = 1"],
        [X**2 - 0.1 * Y, sympy.Eq(X * Y, 1)],
        sympy.Matrix([X**2 - Y / 10, X * Y - 1]),
        [sympy.Poly(X**2 - Y / 10), Polynomial(INTEGRAL)],
        (SYSTEM.equations[0], INTEGRAL),
        SYSTEM,
    ],
)
def test_every_form_gives_the_same_system(source):
    assert as_system(source) == SYSTEM


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, newline):
    path = tmp_path / "SYSTEM.MS"
    text = "x,\u00ff\n0\nx^2-1/10*\u00ff,\nx*\u00ff-1\n"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert as_system(path) == SYSTEM
    assert as_generators(path).names == ("x", "\u00ff")


def test_variable_order():
    assert as_system(["x10 + x2 + a"]).variables == ("a", "x2", "x10")
    assert as_system([sympy.Poly(X + Y, Y, X)]).variables == ("y", "x")
    moved = as_system(SYSTEM, ["y", "z", X])
    assert moved.variables == ("y", "z", "x")
    assert moved.equations[0].to_dict() == {(0, 0, 2): 1, (1, 0, 0): -x.leading_coefficient() / 10}


def test_the_modulus_comes_with_the_polynomials():
    assert as_generators([sympy.Poly(X + 9, modulus=7)]).modulus == 7
    assert as_generators(nmod_mpoly_ctx.get(("x",), modulus=5).gens()).modulus == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([X + sympy.sqrt(2)],), "whole number"),
        (([X + sympy.I],), "'I' is not algebraic with rational coefficients"),
        (([X, sympy.exp(X)],), "polynomial 2: 'exp' is not allowed"),
        (([X + sympy.pi],), "'pi' is not allowed"),
        (([X > 1],), "not algebraic"),
        (([(X + 1) ** 10**9],), "above the limit"),
        (([X + sympy.Symbol("x", real=True)],), "same name"),
        (([None],), "found a NoneType"),
        (([float("nan")],), "not a finite number"),
        (([1],), "no variables"),
        ((SYSTEM, ["x"]), "'y' is used, but is not listed"),
        ((["x*y"], ["x"]), "'y' is not defined"),
        ((["x"], None, 6), "6 is not prime"),
        ((["x"], None, 7.0), "whole number"),
        ((nmod_mpoly_ctx.get(("x",), modulus=6).gens(),), "6 is not prime"),
        ((nmod_mpoly_ctx.get(("x",), modulus=5).gens(), None, 7), "modulo 5, not 7"),
        (("missing.ms",), "no such file"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        as_generators(*arguments)
