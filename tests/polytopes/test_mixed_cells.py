import itertools
import random
import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pytest
from benchmarks import _systems
from flint import fmpq_mat, fmpz_mat
from hypothesis import given, strategies
from scipy.spatial import ConvexHull

import algpf
from algpf._kernels._core import Control, polytopes
from algpf.algebra.polynomials.system import terms_of
from algpf.polytopes import mixed_cells as module
from algpf.polytopes.bezout import multihomogeneous_bezout
from algpf.polytopes.mixed_cells import mixed_cells
from algpf.runtime.run import Run

seeds = strategies.integers(0, 10**6)


def cyclic(n):
    return [list(terms_of(equation)) for equation in _systems.cyclic(n).equations]


def random_supports(seed, n, low=-2, high=3, most=5):
    rng = random.Random(seed)
    return [
        [[rng.randint(low, high) for _ in range(n)] for _ in range(rng.randint(2, most))]
        for _ in range(n)
    ]


def by_inclusion_exclusion(supports):
    """The mixed volume from the ordinary volumes of Minkowski sums."""
    n, total = len(supports), 0.0
    for size in range(1, n + 1):
        for chosen in itertools.combinations(supports, size):
            points = np.array([np.sum(terms, axis=0) for terms in itertools.product(*chosen)])
            if np.linalg.matrix_rank(points - points[0]) == n:
                total += (-1) ** (n - size) * ConvexHull(points).volume
    return round(total)


# gfan's `_mixedvolume --cyclic` gives the same.
@pytest.mark.parametrize(("n", "volume"), [(5, 70), (7, 924), (9, 11016), (10, 35940)])
def test_cyclic_systems(n, volume, isa):
    assert algpf.mixed_volume(cyclic(n)) == volume


@given(seeds, strategies.integers(2, 3))
def test_agrees_with_volumes_of_minkowski_sums(seed, n):
    supports = random_supports(seed, n)
    assert algpf.mixed_volume(supports, seed=seed) == by_inclusion_exclusion(supports)


@pytest.mark.skipif(not shutil.which("gfan"), reason="needs gfan")
@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_gfan(seed):
    n = 3 + seed % 5
    supports = [sorted({*map(tuple, s)}) for s in random_supports(seed, n, 0, 1 + seed % 2, 7)]
    monomials = [["*".join(f"x{k}^{e}" for k, e in enumerate(p)) for p in s] for s in supports]
    ring = ",".join(f"x{k}" for k in range(n))
    text = f"Q[{ring}]{{{','.join(map('+'.join, monomials))}}}"
    peer = subprocess.run(["gfan", "_mixedvolume"], input=text, capture_output=True, text=True)
    assert algpf.mixed_volume(supports) == int(peer.stdout)


@given(seeds, strategies.integers(1, 4))
def test_cells_are_exactly_the_lower_facets(seed, n):
    supports = [np.unique(s, axis=0) for s in random_supports(seed, n, most=4)]
    cells = mixed_cells(supports, Run(seed=seed))
    lifted = list(
        zip([s.tolist() for s in supports], [w.tolist() for w in cells.liftings], strict=True)
    )
    expected = {}
    for pairs in itertools.product(*(itertools.combinations(range(len(s)), 2) for s in supports)):
        edges = fmpz_mat(
            [(s[b] - s[a]).tolist() for s, (a, b) in zip(supports, pairs, strict=True)]
        )
        if edges.det() == 0:
            continue
        drops = [[w[a] - w[b]] for (_, w), (a, b) in zip(lifted, pairs, strict=True)]
        normal = [Fraction(str(x)) for x in fmpq_mat(edges).solve(fmpq_mat(drops)).entries()]
        powers = []
        for (points, heights), (a, _) in zip(lifted, pairs, strict=True):
            levels = np.array(points, object) @ normal + heights
            powers += list(levels - levels[a])
        if min(powers) == 0:
            expected[pairs] = abs(edges.det())
    found = [tuple(map(tuple, pairs)) for pairs in cells.pairs.tolist()]
    assert sorted(found) == sorted(expected)
    assert cells.volumes.tolist() == [expected[pairs] for pairs in found]


def test_cells_do_not_depend_on_threads():
    one, three = (mixed_cells(cyclic(9), Run(jobs=jobs)) for jobs in (1, 3))
    assert np.array_equal(one.pairs, three.pairs)
    assert one.volume == three.volume == 11016


def test_ties_are_broken_exactly(monkeypatch):
    monkeypatch.setattr(module, "_VOLUME_LIFTING_BITS", 0)
    assert algpf.mixed_volume(cyclic(7)) == 924


def test_cells_of_a_lifting_with_ties_are_refused(monkeypatch):
    square = np.array([[0, 0], [1, 0], [0, 1], [1, 1]] * 2)
    assert polytopes.mixed_cells([0, 4, 8], square, [0] * 8, 0, True, Control(1)) is None
    monkeypatch.setattr(module, "_CELL_LIFTING_BITS", 0)
    with pytest.raises(algpf.LimitError, match="tie"):
        mixed_cells(cyclic(4), Run())


@given(seeds, strategies.sampled_from([7, 101, 1009]))
def test_large_determinants_stay_exact(seed, scale):
    supports = random_supports(seed, 3)
    scaled = [scale * np.array(support) for support in supports]
    assert algpf.mixed_volume(scaled) == scale**3 * algpf.mixed_volume(supports)


def test_determinants_beyond_128_bits_are_refused():
    with pytest.raises(algpf.LimitError, match="exponents are too large"):
        algpf.mixed_volume(random_supports(1, 6, 0, 10**9))


@pytest.mark.parametrize(
    ("supports", "volume"),
    [
        ([], 1),
        ([[(-2,), (5,), (0,)]], 7),
        ([[(1, 1)], [(0, 0), (1, 0), (0, 1)]], 0),
        ([[(0, 0), (1, 1)], [(0, 0), (2, 2)]], 0),
        ([{(0, 0), (1, 0)}, [(0, 0), (0, 3), (0, 3), (0, 1)]], 3),
    ],
)
def test_degenerate_supports(supports, volume):
    assert algpf.mixed_volume(supports) == volume


@pytest.mark.parametrize(
    ("supports", "message"),
    [
        ([[(0, 0), (1, 0)]], "as many supports as coordinates"),
        ([[(0, 0)], []], "Support 2 is empty"),
        ([[(0, 0), (1,)], [(0, 0)]], "different lengths"),
        ([[(0.5,), (1,)]], "integer"),
        ([[(float("nan"),), (1,)]], "integer"),
        ([[(10**30,), (1,)]], "integer"),
        ([[("x",), (1,)]], "integer"),
        ([[0, 1]], "list of points"),
        (7, "must be a list"),
    ],
)
def test_bad_supports(supports, message):
    with pytest.raises(algpf.InputError, match=message):
        algpf.mixed_volume(supports)


def test_timeout_stops_the_kernel():
    with pytest.raises(algpf.LimitError, match="time limit"):
        algpf.mixed_volume(cyclic(16), timeout=0.1)


@given(seeds, strategies.sampled_from([[[0, 1, 2, 3]], [[0, 2], [1, 3]], [[0], [1], [2, 3]]]))
def test_bezout_number_is_the_mixed_volume_of_products_of_simplices(seed, groups):
    supports = [np.array(support) for support in random_supports(seed, 4, 0, 2, 3)]
    axes = np.eye(4, dtype=int)
    products = []
    for support in supports:
        simplices = [[0 * axes[0], *support[:, g].sum(1).max() * axes[g]] for g in groups]
        products.append([sum(corners) for corners in itertools.product(*simplices)])
    assert multihomogeneous_bezout(supports, groups, Run()) == algpf.mixed_volume(products)
