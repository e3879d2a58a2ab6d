"""Certificates in ball arithmetic, for roots that the compiled test cannot settle."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from flint import acb, acb_mat, arb

from algpf.homotopy.certificates import Enclosures, Verdict, is_nearby
from algpf.homotopy.system import Floats, Indices, Points, ScaledSystem
from algpf.numerics.balls import BallSystem, above
from algpf.runtime.precision import precision
from algpf.runtime.run import Run

_PRECISIONS = (256, 1024)
_NEWTON_STEPS = 12  # each doubles the correct bits
_CLUSTER_STEPS = 60  # towards a cluster, each gains a bit or less
_LARGEST_CLUSTER = 3
_CLUSTER_OFFSET = 1e-8  # how well double precision places a double root


def certify_in_balls(
    system: ScaledSystem, found: Enclosures, chosen: Iterable[int], run: Run
) -> None:
    """Try the `chosen` points of `found` again, and record what is proved."""
    for index in chosen:
        for bits in _PRECISIONS:
            run.check()
            with precision(bits):
                proof = _certify(system, found.centres[index], bits, _NEWTON_STEPS)
            if proof is None:
                break
            found.centres[index], found.radii[index], found.verdicts[index] = proof
            if found.verdicts[index] != Verdict.UNDECIDED:
                break


def split_cluster(
    system: ScaledSystem, found: Enclosures, paths: Indices, centre: Points, run: Run
) -> bool:
    """Return whether what looks like a multiple root is proved to be as many simple ones.

    Newton's method, started on all sides, closes in on the cluster until it can tell them apart.
    """
    if len(paths) > _LARGEST_CLUSTER:
        return False
    offset = _CLUSTER_OFFSET * (1 + abs(centre)) * np.exp(1j * np.arange(1, len(centre) + 1) ** 2)
    proofs = []
    for turn in np.arange(len(paths)) / len(paths):
        run.check()
        with precision(_PRECISIONS[0]):
            point = centre + offset * np.exp(2j * np.pi * turn)
            proof = _certify(system, point, _PRECISIONS[0], _CLUSTER_STEPS)
        if proof is None:
            return False
        proofs.append(proof)
    roots = Enclosures(*map(np.array, zip(*proofs, strict=True)))
    if len(roots.distinct()) < len(paths):
        return False
    found.centres[paths], found.radii[paths] = roots.centres, roots.radii
    found.verdicts[paths] = roots.verdicts
    return True


def _certify(
    system: ScaledSystem, point: Points, bits: int, newton_steps: int
) -> tuple[Points, Floats, Verdict] | None:
    supports, n = system.supports, system.supports.n
    terms = list(zip(supports.exponents.tolist(), (acb(*c) for c in system.exact), strict=True))
    balls = BallSystem(terms[first:last] for first, last in pairwise(supports.offsets))
    x = [acb(value) for value in point.tolist()]
    radius = arb(2) ** (-bits // 2)
    for _ in range(newton_steps):
        moves = balls.jacobian(x).mid().inv(nonstop=True).mid() * acb_mat(n, 1, balls.values(x))
        steps = [moves[j, 0] for j in range(n)]
        if not all(step.is_finite() for step in steps):
            return None
        x = [(centre - step).mid() for centre, step in zip(x, steps, strict=True)]
        if all(step.abs_upper() < radius for step in steps):
            break
    centre = np.array([complex(value) for value in x])
    if not is_nearby(centre, point) or not balls.holds_one_root(x, [radius] * n):
        return None

    gaps = [abs(x[j] - x[other].conjugate()) for j, other in enumerate(system.mirror.tolist())]
    verdict = Verdict.UNDECIDED
    if any(gap > 2 * radius for gap in gaps):
        verdict = Verdict.NOT_REAL
    elif system.symmetric and all(gap < 3 * radius for gap in gaps):
        # The wider polydisc holds the root and its conjugate, which is a root too.
        verdict = Verdict.REAL if balls.holds_one_root(x, [4 * radius] * n) else verdict
    radii = [above(abs(a - acb(b)) + radius) for a, b in zip(x, centre.tolist(), strict=True)]
    return centre, np.array(radii), verdict
