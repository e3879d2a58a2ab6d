"""Orders in which to eliminate the nodes of a graph, so that a dynamic programme stays small."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from algpf.graphs.masks import Graph, members
from algpf.runtime.run import Run

MAX_NODES = 2000

_MAX_TRIES = 1000
_SEARCH_SECONDS_PER_NODE = 1e-4
_SEARCH_SHARE = 0.1
_BEST_GAIN = 100


@dataclass(frozen=True)
class Elimination:
    """Each node in turn, with the mask of its neighbours by then, and the estimated work."""

    steps: tuple[tuple[int, int], ...]
    work: float

    def bag(self, step: int) -> list[int]:
        """Return the nodes that stay at this step, and then the one that goes."""
        node, near = self.steps[step]
        return [*members(near), node]

    def children(self) -> list[list[int]]:
        """Return for each step the earlier steps whose results it takes up."""
        step_of = {node: step for step, (node, _) in enumerate(self.steps)}
        children: list[list[int]] = [[] for _ in self.steps]
        for step, (_, near) in enumerate(self.steps[:-1]):
            children[min(step_of[node] for node in members(near))].append(step)
        return children


def plan_elimination(
    graph: Graph, work_of: Callable[[int], float], pace: float, patience: float, run: Run
) -> Elimination:
    """Return a cheap order for a connected graph. A bag, given as a mask, costs `work_of(bag)`.

    A unit of work takes `pace` seconds. The search takes a small share of the time that it could
    save, and is skipped if no order is likely to take under `patience` seconds.
    """
    random = Random(0)  # The count does not depend on the order, and its cost should not vary.
    best = _least_fill(graph, work_of, random, 0)
    for tries in range(1, _MAX_TRIES):
        spent, seconds = tries * len(graph) * _SEARCH_SECONDS_PER_NODE, best.work * pace
        if spent > _SEARCH_SHARE * min(seconds, patience) or seconds >= _BEST_GAIN * patience:
            break
        run.check()
        trial = _least_fill(graph, work_of, random, 1 + tries % 4)
        best = min(best, trial, key=lambda plan: plan.work)
    return best


def _least_fill(
    graph: Graph, work_of: Callable[[int], float], random: Random, noise: float
) -> Elimination:
    left = dict(enumerate(graph))

    def score(node: int) -> float:
        near = left[node]
        missing = sum((near & ~left[other]).bit_count() - 1 for other in members(near))
        return missing / 2 + near.bit_count() / 2 + noise * random.random()

    scores = {node: score(node) for node in left}
    queue = sorted((value, node) for node, value in scores.items())
    steps, work = [], 0.0
    while left:
        value, node = heapq.heappop(queue)
        if node not in left or scores[node] != value:
            continue
        near = left.pop(node)
        steps.append((node, near))
        work += work_of(near | 1 << node)
        if work == float("inf"):
            break
        for other in members(near):
            left[other] = (left[other] | near) & ~(1 << other | 1 << node)
        for other in members(near):
            scores[other] = score(other)
            heapq.heappush(queue, (scores[other], other))
    return Elimination(tuple(steps), work)
