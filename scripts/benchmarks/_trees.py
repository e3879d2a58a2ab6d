"""Small branching feeders, as case files."""

import random
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

from algpf import Network

THREE_LEAVES = {
    9: (1, 2, 3, 4, 5, 3, 7, 4),
    10: (1, 2, 3, 4, 5, 3, 7, 4, 9),
    12: (1, 2, 3, 4, 5, 6, 7, 3, 9, 5, 11),
}
"""The parents of buses 2, 3, ..., by the number of buses."""
THREE_EQUAL_ARMS = (1, 2, 3, 4, 5, 2, 7, 8, 2, 10, 11)


def write_feeder(folder: Path, parents: Sequence[int], load: Fraction = Fraction(1)) -> Path:
    """Write a feeder with seeded lines, and loads times `load`."""
    generator = random.Random(0)

    def hundredths(low: int, high: int) -> Fraction:
        return Fraction(generator.randint(low, high), 100)

    buses = [
        {"id": number, "pd": load * hundredths(5, 30), "qd": load * hundredths(1, 10)}
        for number in range(2, len(parents) + 2)
    ]
    branches = [
        {"from_bus": parent, "to_bus": number, "r": hundredths(1, 4), "x": hundredths(2, 8)}
        for number, parent in enumerate(parents, 2)
    ]
    path = folder / f"feeder_{'_'.join(map(str, parents))}.m"
    Network([{"id": 1, "type": "slack", "vg": 1}, *buses], branches).save(path)
    return path
