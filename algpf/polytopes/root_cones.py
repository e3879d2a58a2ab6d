"""Volumes of root polytopes, from the Laplace transforms of their cones.

The arcs of a connected acyclic graph span a cone. Its Laplace transform `T(x)` is the sum, over the
spanning trees in any triangulation, of the product of `1 / (x[tail] - x[head])`. Where every such
difference is 1, `T` counts the trees, and that is the normalised volume of the arcs' convex hull.

By Greene's identity, `T` is also the sum, over all orders of the nodes in which tails come before
heads, of the product of `1 / (x[node] - x[next node])`. For a disconnected graph that sum is zero.
Summing over the places of one node `v` telescopes: all places between two nodes `p` and `q` weigh
`1 / (x[p] - x[v]) + 1 / (x[v] - x[q])` together. So nodes can be eliminated one at a time, with a
table that has one entry for each order of the node's neighbours.

Those weights are infinite between nodes on the same level. So `T` is evaluated on a line
`x = level + t * slope`, modulo primes, and its numerator is interpolated at `t = 0`.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import count, islice
from math import comb, prod

from algpf._kernels._core import polytopes as kernel
from algpf.graphs.plans import Elimination
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run

_PRIME_BITS = 28
_SECONDS_PER_TERM, _SECONDS_PER_LANE = 1.3e-7, 2e-9
_BYTES_PER_TERM = 24


def distinct_slopes(plan: Elimination, size: int) -> list[int]:
    """Return small slopes that differ within each bag. Nodes equal modulo `size` share a slope."""
    clashes: list[set[int]] = [set() for _ in range(size)]
    for *near, node in plan.bags:
        for other in near:
            clashes[node % size].add(other % size)
            clashes[other % size].add(node % size)
    slopes = [-1] * size
    for *_, node in reversed(plan.bags):
        if slopes[node % size] < 0:
            taken = {slopes[other] for other in clashes[node % size]}
            slopes[node % size] = next(slope for slope in count() if slope not in taken)
    return slopes


def estimate_seconds(terms: float, degree: int, bound: int) -> float:
    """Estimate the time of `value_at_origin` on one core."""
    lanes = (degree // 2 + 1) * _primes_needed(bound)
    return terms * (_SECONDS_PER_TERM + lanes * _SECONDS_PER_LANE)


def estimate_gigabytes(terms: float) -> float:
    """Estimate the memory of `value_at_origin`."""
    return terms * _BYTES_PER_TERM / 1e9


def value_at_origin(
    bags: Sequence[kernel.Bag],
    slopes: Sequence[int],
    *,
    height: int,
    poles: Iterable[int],
    degree: int,
    bound: int,
    run: Run,
) -> int:
    """Return the sum that `bags` describe at `t = 0`, where it is an integer from 0 to `bound`.

    Times `1 + t d` for each `d` in `poles`, the sum must be an even polynomial in `t` of at most
    this `degree`. Levels in a bag differ by at most `height`.
    """
    half = degree // 2 + 1
    scales = [(height + 1) * k for k in range(1, half + 1)]
    if scales[-1] * (max(slopes) + 1) >> (_PRIME_BITS - 1):
        raise LimitError("The graph is too large for primes of this size.")
    primes = list(islice(_primes(), _primes_needed(bound)))
    lanes = [(prime, scale) for prime in primes for scale in scales]
    lanes += lanes[-1:] * (-len(lanes) % kernel.LANES)
    lane_primes, lane_scales = zip(*lanes, strict=True)
    call = partial(kernel.cone_transforms, bags, slopes, lane_primes, lane_scales)
    values = iter(run.kernel(call, "Volume", len(lanes)))

    # The finite difference of order 2 * half vanishes, and gives the value in the middle.
    multiplicities = Counter(poles).items()
    weights = [
        2 * (-1) ** (k + 1) * comb(2 * half, half + k)
        * prod((1 + scale * pole) ** power for pole, power in multiplicities)
        for k, scale in enumerate(scales, 1)
    ]  # fmt: skip
    modulus, total = prod(primes), 0
    for prime in primes:
        run.check()
        residue = sum(weight * next(values) for weight in weights)
        others = modulus // prime
        total += residue * pow(comb(2 * half, half) * others, -1, prime) % prime * others
    if total % modulus > bound:
        raise ArithmeticError("the residues of a volume disagree with the spare prime")
    return total % modulus


def _primes_needed(bound: int) -> int:
    """Return enough primes to exceed the bound, and a spare one."""
    return bound.bit_length() // (_PRIME_BITS - 1) + 2


def _primes() -> Iterator[int]:
    from flint import fmpz

    return (odd for odd in range(2**_PRIME_BITS - 1, 0, -2) if fmpz(odd).is_prime())
