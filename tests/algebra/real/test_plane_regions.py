import pytest
from flint import fmpq, fmpq_poly
from hypothesis import given
from hypothesis import strategies as st

from algpf.algebra.polynomials.system import ring
from algpf.algebra.real import plane_regions
from algpf.algebra.real.plane_regions import decompose, levels_of, univariate
from algpf.runtime.run import Run

x, y = ring("xy").gens()
WINDOW = fmpq(-3), fmpq(3)
SPECK = (1000 * x - 1007) ** 2 + (1000 * y - 500) ** 2 - 1


def count_regions(curves, run):
    strips, is_complete = decompose(curves, WINDOW, WINDOW, run)
    return len({region for strip in strips for region in strip.regions}), is_complete


@pytest.mark.parametrize("exactly", [True, False])
@pytest.mark.parametrize(
    ("curves", "count"),
    [
        ([], 1),
        ([x**2 + y**2 - 1, x**2 + y**2 - 4], 3),
        ([x, y, x - y, y - 3, x + 3], 6),
        ([x**2 + y**2 - 1, y - 1, x - 1], 6),
        ([y**2 - x**2 * (x + 1)], 3),
        ([y**2 - x**3, x * y - 1], 5),
    ],
)
def test_counts_of_regions(curves, count, exactly, run, monkeypatch):
    monkeypatch.setattr(plane_regions, "_COLUMNS", 12)
    if not exactly:
        monkeypatch.setattr(plane_regions, "_MAX_PROJECTION_COST", -1)
    assert count_regions(curves, run) == (count, exactly)


def test_a_speck_is_found(run):
    assert count_regions([SPECK], run) == (2, True)


curves = st.dictionaries(st.tuples(*[st.integers(0, 3)] * 2), st.integers(-9, 9), max_size=5)


@given(curves, curves)
def test_the_resultant_is_flints(first, second):
    f, g = (ring("xy").from_dict(terms) + x * y**4 for terms in (first, second))
    expected = univariate(f.resultant(g, 1), 0)
    assert plane_regions._resultant(f, g, Run()) in (expected, -expected)


@given(st.lists(st.integers(-16, 16), min_size=1, max_size=6))
def test_roots_in_a_window(quarters):
    curve = fmpq_poly([-2, 0, 1])
    for quarter in quarters:
        curve *= fmpq_poly([-quarter, 4])
    expected = sorted({q / 4 for q in quarters if abs(q) < 12} | {-(2**0.5), 2**0.5})
    assert [float(level.root) for level in levels_of([curve], WINDOW, Run())] == expected
