"""What was read from a case."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from algpf.grid.cases import Case, Settings, as_grid
from algpf.grid.model.elements import ZERO
from algpf.grid.network import Network
from algpf.numerics.terms import floats
from algpf.runtime.assurance import Assurance
from algpf.runtime.interface import study
from algpf.runtime.result import Result
from algpf.runtime.tables import table
from algpf.studies.info.feeder import FeederInfo

if TYPE_CHECKING:
    from algpf.grid.model.phases import FeederData


@dataclass(frozen=True, kw_only=True)
class Info(Result):
    """Counts and totals of what is in service. Loads are nominal, at a voltage of 1."""

    case: str
    base_mva: float
    buses: int
    pq: int
    pv: int
    slack: int
    branches: int
    transformers: int
    generators: int
    zip_loads: int
    islands: int
    radial: bool
    sum_pd_pu: float
    sum_qd_pu: float
    out_of_service: dict[str, int]
    feeder: FeederInfo | None = None

    def headline(self) -> str:
        size = f"{self.buses} bus{'es' * (self.buses != 1)}"
        size += f" of a three-phase feeder, {self.feeder.nodes} nodes" if self.feeder else ""
        return f"{self.case}: {size}, {'radial' if self.radial else 'meshed'}"

    def lines(self) -> list[str]:
        idle = ", ".join(f"{kind} {count}" for kind, count in self.out_of_service.items() if count)
        rows: list[tuple[str, Any]] = [
            ("buses", f"{self.pq} PQ, {self.pv} PV, {self.slack} slack"),
            ("branches", f"{self.branches}, with a tap or shift on {self.transformers}"),
            ("generators", self.generators),
            ("islands", self.islands),
            ("base", f"{self.base_mva:g} MVA"),
            ("active load", self._power(self.sum_pd_pu, "MW")),
            ("reactive load", self._power(self.sum_qd_pu, "MVAr")),
            ("ZIP loads", self.zip_loads),
            ("out of service", idle or "nothing"),
        ]
        if self.feeder is not None:
            rows = [*rows[4:7], *self.feeder.rows()]
        return table(["", ""], rows, "<<")

    def _power(self, per_unit: float, unit: str) -> str:
        return f"{per_unit:.8g} p.u. = {per_unit * self.base_mva:.8g} {unit}"


@study("exact")
def info(
    case: Case,
    *,
    method: str | None = None,
    ranges: None = None,
    set: Settings = None,
    hour: float | None = None,
) -> Info:
    """Read a case, and return its counts, its total load and anything that was left out.

    >>> algpf.info("ring5").headline()
    'ring5: 5 buses, meshed'
    """
    network = as_grid(case, set, usual_law=None, hour=hour)
    if network.phases is not None:
        return _of_feeder(network, network.phases)
    base, active, reactive = floats(
        [
            network.base_mva,
            sum((bus.pd for bus in network.buses), ZERO),
            sum((bus.qd for bus in network.buses), ZERO),
        ]
    ).tolist()
    models = [
        f"Beside these loads, bus {load.bus} has a closed-form model of {load.formula.name}, for "
        f"{', '.join(map(str, load.formula.ranges))}."
        for load in network.models
    ]
    models += [
        f"A model stands for {area.name}, with {len(area.links)} of the branches, for "
        f"{', '.join(map(str, area.ranges))}."
        for area in network.areas
    ]
    models += [
        f"The ZIP load at bus {fit.bus} is a fit, for {fit.low:g} <= V <= {fit.high:g}."
        for fit in network.zip_ranges
    ]
    return Info(
        method="exact reading",
        seed=0,
        assurance=Assurance.PROVED,
        notes=(*models, *network.notes),
        case=network.name,
        base_mva=base,
        buses=len(network.buses),
        pq=len(network.pq),
        pv=len(network.pv),
        slack=len(network.slacks),
        branches=len(network.branches),
        transformers=sum(b.tap != 1 or b.shift_deg != 0 for b in network.branches),
        generators=len(network.generators),
        zip_loads=sum(not bus.is_constant_power for bus in network.buses),
        islands=len(network.islands),
        radial=network.is_radial,
        sum_pd_pu=active,
        sum_qd_pu=reactive,
        out_of_service={
            "buses": sum(network.leader(b.id) not in network.index for b in network.all_buses),
            "branches": sum(
                not b.in_service
                or any(network.leader(e) not in network.index for e in (b.from_bus, b.to_bus))
                for b in network.all_branches
            ),
            "generators": len(network.all_generators) - len(network.generators),
        },
    )


def _of_feeder(network: Network, phases: "FeederData") -> Info:
    buses = phases.nodes_by_bus()
    ends = [phases.buses_of(link) for link in phases.links if link.kind != "vsource"]
    loads = [each for each in phases.injections if not each.generates]
    return Info(
        method="reading",
        seed=0,
        assurance=Assurance.NUMERICAL,
        notes=network.notes,
        case=network.name,
        base_mva=float(network.base_mva),
        buses=len(buses),
        pq=len(buses) - 1,
        pv=0,
        slack=1,
        branches=sum(len(each) > 1 for each in ends),
        transformers=sum(link.kind in ("transformer", "autotrans") for link in phases.links),
        generators=len(phases.injections) - len(loads),
        zip_loads=sum(any(e and share for law in each.laws for share, e in law) for each in loads),
        islands=1,
        radial=network.is_radial,
        sum_pd_pu=sum(each.kw for each in loads) / 1e3,
        sum_qd_pu=sum(each.kvar for each in loads) / 1e3,
        out_of_service={},
        feeder=FeederInfo.of(phases),
    )
