"""Multihomogeneous Bézout numbers (Morgan and Sommese, 1987)."""

from collections import defaultdict
from collections.abc import Sequence

from algpf.polytopes.supports import Support
from algpf.runtime.run import Run


def multihomogeneous_bezout(
    supports: Sequence[Support], groups: Sequence[Sequence[int]], run: Run
) -> int:
    """Return the bound on isolated roots for this partition of the variables.

    It is the weighted number of ways to give each group as many equations as it has variables,
    where an equation weighs its degree in the group.
    """
    degrees = [
        [int(support[:, list(group)].sum(axis=1).max()) for group in groups] for support in supports
    ]
    supply = [sum(row[group] > 0 for row in degrees) for group in range(len(groups))]
    ways = {tuple(map(len, groups)): 1}
    for row in degrees:
        touched = [group for group, degree in enumerate(row) if degree]
        for group in touched:
            supply[group] -= 1
        following: defaultdict[tuple[int, ...], int] = defaultdict(int)
        for wanted, count in ways.items():
            run.check()
            # A group that later equations cannot fill must take this one.
            starving = [group for group in touched if wanted[group] > supply[group]]
            for group in (starving or touched) if len(starving) < 2 else ():
                if wanted[group]:
                    rest = (*wanted[:group], wanted[group] - 1, *wanted[group + 1 :])
                    following[rest] += count * row[group]
        ways = following
    return ways.get((0,) * len(groups), 0)
