"""The result of `attach`: a grid in which copies of feeders stand for some of the load."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, fields, replace
from fractions import Fraction
from functools import cached_property
from typing import ClassVar

from algpf.grid.model.closed_form import ZipRange
from algpf.grid.model.reduction import with_load
from algpf.grid.network import Network
from algpf.runtime.numbers import exact
from algpf.runtime.tables import table
from algpf.studies.common.exports import at_operating_voltages
from algpf.studies.common.sources import Source
from algpf.studies.equivalent.closed import ClosedForm
from algpf.studies.equivalent.load_fits import ZipFit
from algpf.studies.equivalent.parts import model_load
from algpf.studies.equivalent.reducing import Reducing


@dataclass(frozen=True)
class Copies:
    """So many `copies` of a feeder draw `mw` and `mvar` at a bus, at its operating `voltage`.

    They replace the `share` of its load that drew as many MW, and `replaced_mvar`. `error_mw` is
    the error of their model.
    """

    bus: int
    feeder: str
    copies: float
    voltage: float
    mw: float
    mvar: float
    replaced_mvar: float
    share: float
    error_mw: float


@dataclass(frozen=True)
class FeederModel:
    """A closed form, or else a ZIP load, in per unit on `base_mva`."""

    base_mva: float
    closed_form: ClosedForm | None = None
    zip: ZipFit | None = None

    def drawn(self, voltage: float) -> complex:
        """Return the MW and Mvar at a voltage, which must be in the model's range."""
        if self.closed_form is not None:
            return (
                complex(*self.closed_form(voltage, self.closed_form.ranges[1].value))
                * self.base_mva
            )
        assert self.zip is not None
        self.zip.voltages.require(voltage, "a ZIP load")
        return complex(*self.zip(voltage)) * self.base_mva

    @property
    def error_mw(self) -> float:
        if self.closed_form is not None:
            return self.closed_form.error * self.closed_form.base_load * self.base_mva
        assert self.zip is not None
        return max(self.zip.p.error, self.zip.q.error) * self.base_mva


@dataclass(frozen=True, kw_only=True)
class Attachment(Reducing):
    """The `rows` of a table, and each feeder's model. `reduced()` is the grid with them in it."""

    FORMATS: ClassVar[tuple[str, ...]] = (".json", ".csv", *Reducing.NETWORKS)

    case: str
    rows: tuple[Copies, ...]
    models: Mapping[str, FeederModel]
    source: Source

    def reduced(self) -> Network:
        """Return the grid, with the feeders' models in the place of the load that they replace."""
        return self._network

    def headline(self) -> str:
        buses, mw = len({row.bus for row in self.rows}), sum(row.mw for row in self.rows)
        return f"{self.case}: feeders draw {mw:.6g} MW at {buses} bus{'es' if buses > 1 else ''}"

    def lines(self) -> list[str]:
        header = ["bus", "feeder", "copies", "|V|", "MW", "Mvar", "Mvar before", "error (MW)"]
        rows = (
            [row.bus, row.feeder, f"{row.copies:.5g}", f"{row.voltage:.4f}"]
            + [f"{power:z.5g}" for power in (row.mw, row.mvar, row.replaced_mvar)]
            + [f"{row.error_mw:.1e}"]
            for row in self.rows
        )
        return [
            "",
            *table(header, rows, "><"),
            "The powers are at the grid's own voltages, which the change in Mvar then moves.",
        ]

    @cached_property
    def _network(self) -> Network:
        network = self._without_replaced_load(self.source.network())
        loads = []
        for row in self.rows:
            model = self.models[row.feeder]
            size = exact(row.copies, "copies") * exact(model.base_mva, "base") / network.base_mva
            if model.closed_form is not None:
                loads.append(model_load(network, model.closed_form, row.bus, size))
            elif (fit := model.zip) is not None:
                fitted = (*network.zip_ranges, ZipRange(row.bus, fit.low, fit.high))
                network = with_load(network, row.bus, *fit.parts(size)).replace(zip_ranges=fitted)
        return at_operating_voltages(network.replace(models=[*network.models, *loads]))

    def _without_replaced_load(self, network: Network) -> Network:
        left: dict[int, float] = {}
        for row in self.rows:
            left[row.bus] = left.get(row.bus, 1.0) - row.share
        buses = []
        for bus in network.all_buses:
            if (number := network.leader(bus.id)) in left:
                kept = Fraction(f"{left[number]:.12f}")
                bus = replace(bus, pd=bus.pd * kept, qd=bus.qd * kept)
            buses.append(bus)
        return network.replace(buses=buses)

    def _rows(self) -> Iterable[Sequence[object]]:
        return [[field.name for field in fields(Copies)], *map(astuple, self.rows)]

    def _invariants(self) -> dict[str, bool]:
        buses = self.source.network().index
        return {
            "each row has a bus and a model": bool(self.rows)
            and all(row.bus in buses and row.feeder in self.models for row in self.rows),
            "each model is a fit": all(m.closed_form or m.zip for m in self.models.values()),
        }
