"""Networks from networkx graphs."""

from __future__ import annotations

from dataclasses import fields
from fractions import Fraction
from numbers import Integral
from typing import TYPE_CHECKING, Any

from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import Branch, Bus

if TYPE_CHECKING:
    import networkx as nx

_BUS_FIELDS = {field.name for field in fields(Bus)} - {"id"} | {"pg", "qg", "vg"}
_BRANCH_FIELDS = {field.name for field in fields(Branch)} - {"from_bus", "to_bus"}


def from_graph(graph: nx.Graph[Any], base_mva: float | Fraction | str) -> NetworkData:
    """Read bus fields from node attributes, and branch fields from edge attributes.

    Nodes that are not all bus numbers are numbered from 1 in the graph's order and keep their
    labels as names. If no node is the slack, the first one is.
    """
    numbered = all(isinstance(node, Integral) and int(node) >= 0 for node in graph)
    number = {node: int(node) if numbered else k for k, node in enumerate(graph, 1)}
    ignored: set[str] = set()

    def known(attributes: dict[str, Any], names: set[str]) -> dict[str, Any]:
        ignored.update(repr(key) for key in attributes if key not in names)
        return {key: value for key, value in attributes.items() if key in names}

    buses = [
        {"id": number[node], "name": "" if numbered else str(node)} | known(data, _BUS_FIELDS)
        for node, data in graph.nodes(data=True)
    ]
    branches = [
        {"from_bus": number[start], "to_bus": number[end]} | known(data, _BRANCH_FIELDS)
        for start, end, data in graph.edges(data=True)
    ]
    notes = [f"Ignored graph attributes: {', '.join(sorted(ignored))}."] if ignored else []
    if buses and not any(str(bus.get("type")).lower() == "slack" for bus in buses):
        buses[0]["type"] = "slack"
        notes.append(f"No node is the slack, so the first, bus {buses[0]['id']}, is used.")
    return NetworkData(
        buses, branches, base_mva=base_mva, name=graph.name or "network", notes=notes
    )
