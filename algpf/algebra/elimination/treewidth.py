"""The variable graph of a system, a tree decomposition of it, and the order that follows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

Graph = dict[str, set[str]]


@dataclass(frozen=True)
class Bag:
    """A clique of the chordal completion: its `own` variables occur in no later bag.

    `parent` is the position of a later bag that holds all the `shared` ones.
    """

    own: tuple[str, ...]
    shared: tuple[str, ...]
    parent: int | None


@dataclass(frozen=True)
class TreeDecomposition:
    """Bags from the leaves to the root. The root is last, and owns the variables that are kept."""

    bags: tuple[Bag, ...]

    @property
    def order(self) -> tuple[str, ...]:
        """Every variable, the first to be eliminated first."""
        return tuple(name for bag in self.bags for name in bag.own)

    @property
    def width(self) -> int:
        """One less than the size of the largest bag: an upper bound on the treewidth."""
        return max(0, *(len(bag.own) + len(bag.shared) - 1 for bag in self.bags))


def variables_of(polynomial: Any) -> set[str]:
    """Return the names that occur in a FLINT polynomial."""
    powers = zip(polynomial.context().names(), polynomial.degrees(), strict=True)
    return {name for name, power in powers if power > 0}


def variable_graph(polynomials: Sequence[Any]) -> Graph:
    """Join two variables whenever one polynomial has both."""
    graph: Graph = {name: set() for name in polynomials[0].context().names()}
    for polynomial in polynomials:
        _make_clique(graph, variables_of(polynomial))
    return graph


def decompose(graph: Graph, kept: Collection[str] = ()) -> TreeDecomposition:
    """Eliminate all but the `kept` variables, always taking one that adds the fewest edges."""
    place = {name: position for position, name in enumerate(graph)}
    left = {name: set(neighbours) for name, neighbours in graph.items()}
    _make_clique(left, set(kept))

    def cost(name: str) -> tuple[int, int, int]:
        fill = sum(b not in left[a] for a, b in combinations(left[name], 2))
        return fill, len(left[name]), place[name]

    costs = {name: cost(name) for name in graph if name not in kept}
    cliques = []
    while costs:
        first = min(costs, key=costs.__getitem__)
        clique = left[first] | {first}
        _make_clique(left, clique)
        own = {name for name in clique if name in costs and left[name] < clique}
        for name in own:
            del left[name], costs[name]
        for name in clique - own:
            left[name] -= own
        for name in clique.union(*(left[name] for name in clique - own)) & costs.keys():
            costs[name] = cost(name)
        cliques.append((own, clique - own))
    cliques.append((set(kept), set()))

    owner = {name: position for position, (own, _) in enumerate(cliques) for name in own}
    root = len(cliques) - 1
    return TreeDecomposition(
        tuple(
            Bag(
                tuple(sorted(own, key=place.__getitem__)),
                tuple(sorted(shared, key=place.__getitem__)),
                None if position == root else min((owner[name] for name in shared), default=root),
            )
            for position, (own, shared) in enumerate(cliques)
        )
    )


def _make_clique(graph: Graph, names: set[str]) -> None:
    for name in names:
        graph[name] |= names - {name}
