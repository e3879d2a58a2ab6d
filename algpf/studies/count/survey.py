"""Bounds and actual counts over many graphs."""

import hashlib
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import networkx as nx

from algpf.graphs.families import is_graph6, parse_graph
from algpf.graphs.masks import edges_of, is_connected, members
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.run import Run
from algpf.studies.count.inputs import generic_network
from algpf.studies.count.study import count_network

CHAIN = ("actual", "bkk", "adjacency", "blocks", "binomial", "bezout")
"""No entry exceeds a later one."""

SURVEYED = ("bezout", "binomial", "blocks", "cliques", "adjacency", "bkk", "actual")
_ATLAS_NODES = 7


@dataclass(frozen=True)
class Entry:
    """One graph. `types` has S, Q (for PQ) or V (for PV) for each bus."""

    graph6: str
    types: str
    branches: int
    values: dict[str, int]
    left_out: list[str]

    @property
    def not_attained(self) -> list[str]:
        """The bounds that exceed the actual count."""
        actual = self.values.get("actual")
        return [name for name, bound in self.values.items() if actual and bound > actual]

    def findings(self) -> Iterator[str]:
        """Yield what is remarkable. Of the theorems, only the least is expected to be attained."""
        chain = [name for name in CHAIN if name in self.values]
        pairs = list(pairwise(chain))
        for low, high in pairs:
            if self.values[low] > self.values[high]:
                yield f"{low} {self.values[low]} exceeds {high} {self.values[high]}"
        actual = self.values.get("actual")
        if actual is not None and actual > self.values.get("cliques", actual):
            yield f"the conjecture fails: {actual} solutions, cliques {self.values['cliques']}"
        for name in self.not_attained:
            if name == "cliques" or ("actual", name) in pairs:
                yield f"{name} {self.values[name]} is not attained: {actual} solutions"
        yield from self.left_out


def survey_key(graphs: Sequence[str], bus_type: str, names: Sequence[str], seed: int) -> str:
    """Return a digest that identifies a survey."""
    return hashlib.sha256(repr(("survey", graphs, bus_type, names, seed)).encode()).hexdigest()


def survey(graphs: Sequence[str], bus_type: str, names: Sequence[str], run: Run) -> Iterator[Entry]:
    """Count on each graph6 string. `bus_type` is pq, pv or random; bus 0 is the slack."""
    key = survey_key(graphs, bus_type, names, run.seed)
    one = partial(_count_one, bus_type, list(names))
    return (Entry(**fields) for fields in run.map(one, graphs, label="Graphs", key=key))


def _count_one(bus_type: str, names: list[str], graph6: str, run: Run) -> dict[str, Any]:
    graph, random = parse_graph(graph6), run.random(graph6)
    pv = {"pq": 0, "pv": 2 ** len(graph) - 1, "random": random.getrandbits(len(graph))}[bus_type]
    network = generic_network(graph, pv, graph6, random)
    values: dict[str, int] = {}
    left_out = []
    for name in names:
        try:
            value = getattr(count_network(network, [name], True, run), name)
        except LimitError as stop:
            left_out.append(str(stop))
        else:
            values |= {} if value is None else {name: value}
    return {
        "graph6": graph6,
        "types": "S" + "".join("QV"[pv >> node & 1] for node in range(1, len(graph))),
        "branches": len(edges_of(graph)),
        "values": values,
        "left_out": left_out,
    }


def read_graph6(lines: Iterable[str], source: str) -> list[str]:
    """Return the connected graphs on these lines, and refuse anything else."""
    graphs = []
    for number, line in enumerate(lines, 1):
        if text := line.strip().removeprefix(">>graph6<<"):
            if not is_graph6(text):
                raise InputError(f"{source}, line {number}: this is not a graph6 string.")
            if not is_connected(parse_graph(text)):
                raise InputError(f"{source}, line {number}: the graph {text} is not connected.")
            graphs.append(text)
    if not graphs:
        raise InputError(f"{source} holds no graphs.")
    return graphs


def connected_graphs(most_nodes: int, run: Run) -> list[str]:
    """Return each connected graph of 2 to `most_nodes` nodes once, as graph6."""
    graphs = [g for g in nx.graph_atlas_g() if 2 <= len(g) <= most_nodes and nx.is_connected(g)]
    for size in range(_ATLAS_NODES, most_nodes):
        graphs += with_one_more_node([graph for graph in graphs if len(graph) == size], run)
    return [nx.to_graph6_bytes(graph, header=False).decode().strip() for graph in graphs]


def with_one_more_node(graphs: Sequence[Any], run: Run) -> list[Any]:
    """Return all connected graphs on `n + 1` nodes, given all on `range(n)`."""
    alike: defaultdict[str, list[Any]] = defaultdict(list)
    stage = run.stage("Listing graphs", len(graphs))
    for graph in graphs:
        stage.advance()
        n = len(graph)
        for neighbours in range(1, 2**n):
            grown = graph.copy()
            grown.add_edges_from((node, n) for node in members(neighbours))
            # Every graph arises by adding last a node of least degree among those that do not cut.
            lower = {node for node, degree in grown.degree if degree < neighbours.bit_count()}
            if lower <= set(nx.articulation_points(grown)):
                with warnings.catch_warnings(action="ignore"):  # Hashes vary between releases.
                    known = alike[nx.weisfeiler_lehman_graph_hash(grown)]
                if not any(nx.is_isomorphic(grown, other) for other in known):
                    known.append(grown)
    return [graph for known in alike.values() for graph in known]
