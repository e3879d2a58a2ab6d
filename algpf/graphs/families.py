"""Graphs by name: families such as `cycle:7`, and graph6 strings."""

import re
from collections.abc import Callable, Iterable
from itertools import combinations, islice

from algpf.graphs.masks import Graph, from_edges
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable

Edges = Iterable[tuple[int, int]]

_MAX_NODES, _MAX_EDGES = 10_000, 50_000


def _grid(rows: int, columns: int) -> Edges:
    for node in range(rows * columns):
        if node % columns:
            yield node - 1, node
        if node >= columns:
            yield node - columns, node


# Each family's least size, and its edges on `n` nodes.
_FAMILIES: dict[str, tuple[int, Callable[[int], Edges]]] = {
    "path": (2, lambda n: _grid(1, n)),
    "cycle": (3, lambda n: ((k, (k + 1) % n) for k in range(n))),
    "star": (2, lambda n: ((0, k) for k in range(1, n))),
    "complete": (2, lambda n: combinations(range(n), 2)),
    "wheel": (4, lambda n: ((k, end) for k in range(1, n) for end in (0, k % (n - 1) + 1))),
}
FAMILIES = (*_FAMILIES, "ladder", "grid")


def parse_graph(text: str) -> Graph:
    """Return the graph that `FAMILY:SIZE` or a graph6 string stands for."""
    text = text.strip()
    shown = printable(text, 60)
    if is_graph6(text):
        return _graph6(text)
    family, colon, size = text.lower().partition(":")
    if family not in FAMILIES:
        raise InputError(
            f"'{shown}' is neither a graph6 string nor a family such as cycle:7. "
            f"The families are {', '.join(FAMILIES)}."
        )
    numbers = re.fullmatch(r"(\d{1,9})(?:x(\d{1,9}))?", size, re.ASCII)
    if numbers is None or (numbers[2] and family != "grid"):
        example = "grid:3x4" if family == "grid" else f"{family}:7"
        problem = "the size must be a whole number" if colon else "the size is missing"
        raise InputError(f"{shown}: {problem}, as in {example}.")
    nodes = int(numbers[1])
    if family in _FAMILIES:
        least, edges_on = _FAMILIES[family]
    else:
        columns = 2 if family == "ladder" else int(numbers[2] or nodes)
        nodes, least, edges_on = nodes * columns, 2, lambda n: _grid(n // columns, columns)
    if nodes < least:
        raise InputError(f"{shown}: a {family} graph needs at least {least} buses.")
    edges = list(islice(edges_on(min(nodes, _MAX_NODES)), _MAX_EDGES + 1))
    if nodes > _MAX_NODES or len(edges) > _MAX_EDGES:
        raise InputError(
            f"{shown}: a family may have at most {_MAX_NODES} buses and {_MAX_EDGES} branches."
        )
    return from_edges(nodes, edges)


def is_graph6(text: str) -> bool:
    """Return whether the text has the characters and the length of a graph6 string."""
    digits = [ord(character) - 63 for character in text.removeprefix(">>graph6<<")]
    if not digits or not all(0 <= digit < 64 for digit in digits):
        return False
    head = 4 if digits[0] == 63 else 1
    nodes = sum(digit << 6 * k for k, digit in enumerate(reversed(digits[head > 1 : head])))
    return nodes > 0 and len(digits) == head + (nodes * (nodes - 1) // 2 + 5) // 6


def _graph6(text: str) -> Graph:
    import networkx as nx

    graph = nx.from_graph6_bytes(text.encode())
    return from_edges(len(graph), graph.edges)
