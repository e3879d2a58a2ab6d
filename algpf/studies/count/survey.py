"""The counts on each of many graphs, for scripts/survey_bounds.py.

This is in the package so that the workers of a cluster can import it.
"""

import hashlib
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from algpf.graphs.families import parse_graph
from algpf.graphs.masks import edges_of
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run
from algpf.studies.count.inputs import generic_network
from algpf.studies.count.study import count_network


def survey_key(graphs: Sequence[str], bus_type: str, names: Sequence[str], run: Run) -> str:
    """Return a digest that identifies a survey. A forced one computes what another leaves out."""
    parts = ("survey", graphs, bus_type, names, run.seed) + ("force",) * run.force
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def survey(
    graphs: Sequence[str], bus_type: str, names: Sequence[str], run: Run
) -> Iterator[dict[str, Any]]:
    """Count on each graph6 string. `bus_type` is pq, pv or random; bus 0 is the slack."""
    one = partial(_count_one, bus_type, list(names))
    return run.map(one, graphs, label="Graphs", key=survey_key(graphs, bus_type, names, run))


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
