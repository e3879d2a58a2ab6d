"""Chordal sparsity: which variables share a moment matrix.

If the variables that occur together lie in the cliques of a chordal graph, one moment matrix for
each clique replaces the large one (Waki, Kim, Kojima and Muramatsu, 2006).
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from algpf.graphs.connectivity import joined
from algpf.graphs.orderings import decompose

_COST_POWER = 4  # A block's share of the Schur complement grows as this power of its side.


@dataclass(frozen=True)
class Clique:
    """Variables with a common moment matrix of the given order."""

    variables: tuple[int, ...]
    order: int


def chordal_cliques(
    variables: Iterable[int],
    couplings: Iterable[Iterable[int]],
    raised: Mapping[frozenset[int], int],
) -> list[Clique]:
    """Cover the couplings and the raised sets by the cliques of a chordal graph.

    Each raised set gives its order to the smallest clique that holds it; the others have order 1.
    What a clique shares with those before it lies in a single one of them.
    """
    bags = decompose(joined(sorted(variables), (*couplings, *raised))).bags
    members = [{*bag.own, *bag.shared} for bag in bags]
    orders = [1] * len(members)
    for group, order in sorted(raised.items(), key=lambda item: -item[1]):
        holders = [k for k, clique in enumerate(members) if group <= clique]
        best = min(reversed(holders), key=lambda k: (orders[k] < order, len(members[k])))
        orders[best] = max(orders[best], order)

    # A first-order clique joins its parent where one block costs less than the two.
    cliques = []
    for bag, clique, order in zip(bags, members, orders, strict=True):
        if bag.parent is None:
            break  # The root is empty.
        above = members[bag.parent]
        apart = len(clique) ** _COST_POWER + len(above) ** _COST_POWER
        if order == orders[bag.parent] == 1 and len(clique | above) ** _COST_POWER < apart:
            above |= clique
        else:
            cliques.append(Clique(tuple(sorted(clique)), order))
    return cliques[::-1]
