"""A search among randomised orders of elimination, so that a dynamic programme stays small."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from random import Random

from algpf.graphs.masks import Graph, adjacency
from algpf.graphs.orderings import least_fill
from algpf.runtime.run import Run

MAX_NODES = 2000

_MAX_TRIES = 1000
_SEARCH_SECONDS_PER_NODE = 1e-4  # a fixed rate, so that every machine finds the same plan
_SEARCH_SHARE = 0.1  # of the time that the search could save
_BEST_GAIN = 100  # the most that a search is expected to improve on the first order


@dataclass(frozen=True)
class Elimination:
    """For each step, the nodes that stay and then the one that goes; and the estimated work."""

    bags: list[list[int]]
    work: float

    def children(self) -> list[list[int]]:
        """Return for each step the earlier steps whose results it takes up."""
        step_of = {bag[-1]: step for step, bag in enumerate(self.bags)}
        children: list[list[int]] = [[] for _ in self.bags]
        for step, bag in enumerate(self.bags[:-1]):
            children[min(step_of[node] for node in bag[:-1])].append(step)
        return children


def plan_elimination(
    graph: Graph,
    work_of: Callable[[tuple[int, ...]], float],
    pace: float,
    patience: float,
    run: Run,
) -> Elimination:
    """Return a cheap order for a connected graph. A bag costs `work_of` its sorted nodes.

    A unit of work takes `pace` seconds. The search takes a small share of the time that it could
    save, and is skipped if no order is likely to take under `patience` seconds.
    """
    random = Random(0)  # The count does not depend on the order, and its cost should not vary.
    neighbours = adjacency(graph)

    def attempt(noise: int) -> Elimination:
        def cost(fill: int, degree: int) -> tuple[float]:
            return (fill + degree / 2 + noise * random.random(),)

        bags, work = [], 0.0
        # Along a front, the plans for wheels and square grids cost about half as much.
        for node, near in least_fill(neighbours, cost=cost, along_front=True):
            bags.append([*sorted(near), node])
            work += work_of(tuple(sorted(bags[-1])))
            if work == inf:
                break
        return Elimination(bags, work)

    best = attempt(0)
    for tries in range(1, _MAX_TRIES):
        spent, seconds = tries * len(graph) * _SEARCH_SECONDS_PER_NODE, best.work * pace
        if spent > _SEARCH_SHARE * min(seconds, patience) or seconds >= _BEST_GAIN * patience:
            break
        run.check()
        best = min(best, attempt(1 + tries % 4), key=lambda plan: plan.work)
    return best
