"""Several feeders of one network, each replaced by its closed form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from algpf.grid.model.parameters import has_parameter, parse_parameters
from algpf.grid.model.reduction import buses_behind
from algpf.grid.network import Network
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.run import Run
from algpf.runtime.tables import table
from algpf.studies.common.choices import Ranges, parse_ranges
from algpf.studies.common.drawing import save
from algpf.studies.common.reports import megawatts
from algpf.studies.common.sources import Source
from algpf.studies.equivalent.closed import NEAR_NOSE, ClosedForm
from algpf.studies.equivalent.parts import is_idle, model_of, nose_voltages, parts_at, reduced
from algpf.studies.equivalent.reducing import Reducing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Reduction(Reducing):
    """The closed form of the part behind each of several buses."""

    FORMATS: ClassVar[tuple[str, ...]] = (".json", *Reducing.NETWORKS)

    case: str
    closed_forms: Mapping[int, ClosedForm]
    source: Source

    def reduced(self) -> Network:
        """Return the whole network, with the models in place of their parts."""
        return reduced(self.source.network(), self.closed_forms)

    def plot(self, path: FilePath | None = None) -> Figure:
        """Draw each model's active power, and save the figure if a path is given."""
        from algpf.studies.equivalent.form_figure import draw_several

        return save(draw_several(self.closed_forms, self.headline()), path)

    def headline(self) -> str:
        count = len(self.closed_forms)
        return f"{self.case}: closed forms behind {count} bus{'es' * (count > 1)}"

    def lines(self) -> list[str]:
        header = ["bus", "parameters", "load (MW)", "terms", "error", "limit error"]
        rows = (
            [bus, ", ".join(f.params), megawatts(f.base_load, f.base_mva), f.terms]
            + [f"{error:.1e}" for error in (f.error, f.limit_error)]
            for bus, f in self.closed_forms.items()
        )
        meaning = f"Each error is a share of its feeder's load, up to {NEAR_NOSE:.1%} of its limit."
        return ["", *table(header, rows, "><>>>>"), meaning]

    def _invariants(self) -> dict[str, bool]:
        buses = self.source.network().index
        return {
            "each model is at a bus": bool(self.closed_forms) and {*self.closed_forms} <= {*buses}
        }


def reduce_several(
    network: Network,
    buses: Sequence[int],
    params: Sequence[str],
    ranges: Ranges,
    tolerance: float | None,
    run: Run,
    switching: bool = False,
) -> Reduction:
    """Fit each part in V, lam and those of `params` that reach into it."""
    if not buses:
        raise InputError("--at needs at least one bus.")
    for bus in buses:
        for inner in buses_behind(network, bus).intersection(buses):
            raise InputError(f"--at {inner} lies behind --at {bus}. Keep one of them.")
    given = parse_ranges(ranges, parse_parameters(network, dict.fromkeys(["V", "lam", *params])))
    parts, reached = (
        parts_at(network, buses, run, switching),
        nose_voltages(network, run, switching),
    )
    own = {bus: [name for name in params if _reaches(parts[bus], name)] for bus in buses}
    for name in {*params}.difference(*own.values()):
        raise InputError(f"--param {name} moves nothing behind these buses.")
    forms, notes = {}, []
    for bus, part in parts.items():
        spans = {name: span for name, span in given.items() if name in ("V", "lam", *own[bus])}
        forms[bus], more = model_of(
            part, own[bus], spans, tolerance, run, reached.get(bus, 1), switching
        )
        notes += [f"Behind bus {bus}: {note}" for note in more]
    return Reduction(
        method="trace",
        seed=run.seed,
        assurance=Assurance.NUMERICAL,
        notes=(*notes, *network.notes),
        case=network.name,
        closed_forms=forms,
        source=Source.of(network),
    )


def _reaches(part: Network, name: str) -> bool:
    return has_parameter(part, name) and not is_idle(part, name)
