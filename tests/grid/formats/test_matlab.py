import math
from fractions import Fraction

import pytest

from algpf.grid.formats.matlab.interpreter import run_script
from algpf.grid.formats.matlab.values import MatlabError


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("a = 0.1 + 0.2", [[Fraction(3, 10)]]),
        ("a = [1 -2 + 3, 4 - 1 5-1 +6]", [[1, 1, 3, 4, 6]]),
        ("a = [1 - 2\n3 -  4\n]", [[-1], [-1]]),
        ("a = [1, 2, ... and a remark\n 3 % another\n4,5,6,\n]", [[1, 2, 3], [4, 5, 6]]),
        ("a = -2^2 + 2^-1 + 2^3^2", [[Fraction(121, 2)]]),
        ("a = 1./[2 4] .* [2 2].^2", [[2, 1]]),
        ("a = [1d2 .5 5. 1E-2]", [[100, Fraction(1, 2), 5, Fraction(1, 100)]]),
        ("b = [1 2]; a = [b (3) b(2); b' + [1 2 3 4]]", [[1, 2, 3, 2], [2, 3, 4, 5], [3, 4, 5, 6]]),
        ("a = [1 2; 3 4]; b = a; b(1, 1) = 9;", [[1, 2], [3, 4]]),
        ("a = [1 2; 3 4]; a(:, [2 1]) = a", [[2, 1], [4, 3]]),
        (
            "a = [1 2; 3 4]; a(end + 1, :) = [5 6]; a(1, :) = []; a(1, 3) = 7",
            [[3, 4, 7], [5, 6, 0]],
        ),
        ("a = [1 2; 3 4]; a(a(:, 1) > 2, 2) = 0; a(find(isinf([Inf 1])), 1) = 8", [[8, 2], [3, 0]]),
        (
            "a = 0; for k = 1:2:5, if k == 3, a = a + 10; elseif k > 3 a = a + 100; end, end",
            [[110]],
        ),
        ("a = 1; if 0 && missing, a = 2; else return; end; a = 3", [[1]]),
        ("a = 1;\n%{\na = 2;\n %{\n %}\na = 3;\n%}\n", [[1]]),
        ("a = [1\n%{\n2\n%}\n3]", [[1], [3]]),
        ("define_constants; [x, y] = idx_gen; a = [PD ANGMIN APF y]", [[3, 12, 21, 2]]),
        (
            "a = [sqrt(9/4) 1/0 size(ones(2, 3), 2) sum([1 2]) round(-2.5)]",
            [[1.5, math.inf, 3, 3, -3]],
        ),
        ("clc; close all\nformat long g\na = 1; disp(['a is ' num2str(a)]), a\ntic;", [[1]]),
        ("a = 1; j = 5; clear j; options = mpoption('x', 1); fprintf('%d', 2); a = j^2", [[-1]]),
        ("a = repmat([1; 2], 2, 2) + repmat(1, [4 2])", [[2, 2], [3, 3], [2, 2], [3, 3]]),
        ("a = [max([1 5 NaN], 3) min([1 5], [2 4])]", [[3, 5, 3, 1, 4]]),
        ("[n, m] = size(ones(2, 3)); [~, k] = size(7); a = [n m k]", [[2, 3, 1]]),
        ("a = [1 2; 3 4] * [5; 6]", [[17], [39]]),
        ("z = (1+2i) * (3-1j) / (1+i); a = [real(z) imag(z) abs(3+4*sqrt(-1))]", [[5, 0, 5]]),
        (
            "z = [1+2i, complex(0, 3)]; a = [imag(z') imag(z.') real(z.^-2)']",
            [[-2, 2, Fraction(-3, 25)], [-3, 3, Fraction(-1, 9)]],
        ),
        ("s = struct('b', 2); t = struct('s', s); s.b(1) = 3; a = t.s.b * isfield(t, 's')", [[2]]),
        ("s.t = 'it''s % text'; a = 1", [[1]]),
    ],
)
def test_statements_mean_what_they_mean_in_matlab(script, expected):
    workspace = run_script(script)
    assert workspace.variables["a"].rows == expected
    assert not workspace.rounded


def test_an_irrational_value_is_reported():
    workspace = run_script("a = sqrt(3)")
    assert workspace.rounded == ["sqrt"]
    assert abs(workspace.variables["a"].rows[0][0] ** 2 - 3) < 1e-15


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("eval('a = 1')", "not supported"),
        ("scale_everything", "not supported"),
        ("clear all; a = x", "'x' is not a number"),
        ("x = runpf(x); a = x", "'x' is not a number"),
        ("a = repmat(1, 1e9, 1e9)", "steps"),
        ("a = (1+i)^(10^9)", "limit"),
        ("a = 1:2i", "a real number is needed"),
        ("a = loadcase('case9')", "'loadcase' is not a variable"),
        ("while 1, end", "not supported"),
        ("function b = other", "not supported"),
        ("a = [1 2 3; 4 5]", "has 2 columns"),
        ("a = [1 2.3.4]", "not a number"),
        ("a = [1 0x10]", "not a number"),
        ("a = [1,,2\n]", "expected a value"),
        ("a = [1 2\nb = 3", "never closed"),
        ("a = [1 2] / [3 4]", "between tables"),
        ("a = [1 2]; b = a(3)", "outside a table"),
        ("a = log(-1)", "no finite real value"),
        ("%{\na = 1", "never closed"),
        ("a = 1e999999999", "exponent"),
        ("a = " + "9" * 5000, "digits"),
        ("a = 2^(10^9)", "limit of 4096 bits"),
        ("a = 3; for k = 1:99, a = a * a; end", "limit of 4096 bits"),
        ("for k = 1:1e12, end", "steps"),
        ("a = zeros(1e9, 1e9)", "steps"),
        ("a(1e9, 1e9) = 1", "steps"),
        ("a = 1; for k = 1:99, a = [a a]; end", "steps"),
        ("a = " + "(" * 999 + "1" + ")" * 999, "nesting"),
        ("a = " + "-" * 999 + "1", "nesting"),
        ("a" + ".b" * 999 + " = 1", "nesting"),
    ],
    ids=lambda text: text[:30],
)
def test_anything_else_is_refused_with_its_line(statement, message):
    with pytest.raises(MatlabError, match=message) as caught:
        run_script(f"x = 1; % first line\n{statement}")
    assert caught.value.line == 2


@pytest.mark.parametrize("ending", ["", ".", ".5", "." + "3" * 40, "e-3"], ids=len)
def test_numbers_of_any_length_are_exact(ending):
    for text in ("-" + "7" * length + ending for length in range(1, 70)):
        assert run_script(f"a = [{text}\n{text}]").variables["a"].rows == [[Fraction(text)]] * 2
