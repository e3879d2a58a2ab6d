"""A network as plain data, which a saved result can carry."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

from algpf.grid.model.elements import Branch, Bus, Definition, Generator
from algpf.grid.network import Network

if TYPE_CHECKING:
    from algpf.grid.model.areas import AreaLoad
    from algpf.grid.model.closed_form import ModelLoad, ZipRange
    from algpf.grid.model.phases import FeederData


@dataclass(frozen=True, repr=False)
class Source:
    """The network that a result came from."""

    name: str
    base_mva: Fraction
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    generators: tuple[Generator, ...]
    definitions: tuple[Definition, ...] = ()
    models: tuple[ModelLoad, ...] = ()
    zip_ranges: tuple[ZipRange, ...] = ()
    phases: FeederData | None = None
    areas: tuple[AreaLoad, ...] = ()
    follows_controls: bool = False

    @staticmethod
    def _late_types() -> tuple[type, ...]:
        from algpf.grid.model.areas import AreaLoad
        from algpf.grid.model.closed_form import ModelLoad, ZipRange
        from algpf.grid.model.phases import FeederData

        return AreaLoad, ModelLoad, ZipRange, FeederData

    @staticmethod
    def of(network: Network, part: Network | None = None) -> Source:
        """A three-phase `part` is kept alone, as no model can be put back in its feeder."""
        if (kept := part or network).phases is not None:
            return Source(kept.name, kept.base_mva, (), (), (), phases=kept.phases)
        tables = network.all_buses, network.all_branches, network.all_generators
        more = network.definitions, network.models, network.zip_ranges
        return Source(
            network.name,
            network.base_mva,
            *tables,
            *more,
            areas=network.areas,
            follows_controls=network.follows_controls,
        )

    def network(self) -> Network:
        if self.phases is not None:
            from algpf.grid.feeder import Feeder

            return Feeder.of(self.phases)
        return Network(
            self.buses,
            self.branches,
            self.generators,
            base_mva=self.base_mva,
            name=self.name,
            definitions=self.definitions,
            models=self.models,
            zip_ranges=self.zip_ranges,
            areas=self.areas,
            follows_controls=self.follows_controls,
        )
