"""A network as plain data, which a saved result can carry."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from algpf.grid.model.elements import Branch, Bus, Generator
from algpf.grid.network import Network


@dataclass(frozen=True, repr=False)
class Source:
    """The network that a result came from."""

    name: str
    base_mva: Fraction
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    generators: tuple[Generator, ...]

    @staticmethod
    def of(network: Network) -> Source:
        tables = network.all_buses, network.all_branches, network.all_generators
        return Source(network.name, network.base_mva, *tables)

    def network(self) -> Network:
        return Network(
            self.buses, self.branches, self.generators, base_mva=self.base_mva, name=self.name
        )
