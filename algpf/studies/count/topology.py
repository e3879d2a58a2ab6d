"""The graph and bus types of a network, and the supports of its equations for generic data."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from algpf.graphs.masks import Graph, from_edges, induced, members, rooted_blocks
from algpf.grid.network import Network
from algpf.polytopes.supports import Support


@dataclass(frozen=True)
class Topology:
    """A connected graph whose node 0 is the slack, and the mask of its PV nodes."""

    graph: Graph
    pv: int

    @classmethod
    def of(cls, network: Network) -> "Topology":
        """Merge all slacks into one node, since a known voltage only adds to a coefficient."""
        free = [bus.id for bus in network.buses if bus.type != "slack"]
        node = dict.fromkeys(network.slacks, 0) | {bus: k for k, bus in enumerate(free, 1)}
        edges = ((node[branch.from_bus], node[branch.to_bus]) for branch in network.branches)
        return cls(from_edges(len(free) + 1, edges), sum(1 << node[bus] for bus in network.pv))

    @property
    def size(self) -> int:
        return len(self.graph)

    @property
    def pq_buses(self) -> int:
        return self.size - 1 - self.pv.bit_count()

    def is_pv(self, node: int) -> bool:
        return bool(self.pv >> node & 1)

    def blocks(self) -> list[Graph]:
        return [induced(self.graph, block) for block in rooted_blocks(self.graph)]

    def factors(self) -> list["Topology"]:
        """Return smaller topologies whose mixed volumes multiply to this one's.

        What hangs behind a bus depends only on `|V|^2` there, so it splits off at a PV bus. At a PQ
        bus it splits off if none of its solutions escapes to infinity at a finite `|V|^2`. That
        holds for PQ buses and for a single bus, but not for every cycle of PV buses.
        """
        attached: defaultdict[int, list[int]] = defaultdict(list)
        factors = []
        for root, *own in rooted_blocks(self.graph):
            behind = sorted(own + [node for cut in own for node in attached.pop(cut, ())])
            pv = sum(self.is_pv(node) << k for k, node in enumerate(behind, 1))
            if root == 0 or self.is_pv(root) or not pv or len(behind) == 1:
                factors.append(Topology(induced(self.graph, [root, *behind]), pv))
            else:
                attached[root] += behind
        return factors

    def conjugate_supports(self, laurent: bool = True) -> list[Support]:
        """Return the supports in each voltage and its conjugate, all with the origin.

        If `laurent`, the conjugate at a PV bus is a multiple of the voltage's inverse.
        """
        dimension = 2 * (self.size - 1) - laurent * self.pv.bit_count()
        axes = iter(np.eye(dimension, dtype=np.int64))
        origin = np.zeros(dimension, np.int64)
        voltage, mirror = [origin], [origin]
        for node in range(1, self.size):
            voltage.append(next(axes))
            mirror.append(-voltage[node] if laurent and self.is_pv(node) else next(axes))
        equations = []
        for node in range(1, self.size):
            closed = [node, *members(self.graph[node])]
            power = [voltage[node] + mirror[other] for other in closed]
            mirrored = [mirror[node] + voltage[other] for other in closed]
            if not self.is_pv(node):
                equations += [power, mirrored]
            else:
                equations += [power + mirrored] if laurent else [power + mirrored, power[:1]]
        return [np.unique([origin, *terms], axis=0) for terms in equations]
