"""Fit what an area draws at its ties, to power flows of the area alone."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from algpf.grid.model.areas import MOST_TIES, parameter_names
from algpf.grid.model.circuit import refuse_models
from algpf.grid.model.closed_form import Range
from algpf.grid.model.parameters import parse_parameters
from algpf.grid.model.reduction import area_behind
from algpf.grid.network import Network
from algpf.grid.operating.model import FlowModel
from algpf.grid.operating.solution import operating_point
from algpf.numerics.paths import REACH, ray
from algpf.numerics.sparse_fit import Monomials, SparseFit, polynomial, spread
from algpf.numerics.terms import Floats, Terms
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError
from algpf.runtime.run import Run
from algpf.studies.common.choices import Ranges, span
from algpf.studies.common.sources import Source
from algpf.studies.equivalent.areas import Area
from algpf.studies.equivalent.driver import Search, drive, stated, verdict
from algpf.studies.equivalent.parts import TOLERANCE
from algpf.studies.equivalent.samples import base_load

_HALF_WIDTHS = {"V": 0.05, "a": 0.1}  # by default, in per unit and radians
_LAM_WIDTHS = (0.5, 0.2, 0.1, 0.05, 0.02)  # the first that the area can carry
_HEADROOM = 2.0  # of that width; nearer to the collapse, no polynomial follows the square root
_PLANS = {2: (700, 7), 3: (1100, 5), 4: (2400, 5), 5: (1400, 4), 6: (2800, 4)}
"""By the number of ties: the power flows, and the highest degree."""
_FRESH = 200
_AIM_MW = 0.1  # by default, however large the area


def reduce_area(
    network: Network, ties: Sequence[int], ranges: Ranges, tolerance: float | None, run: Run
) -> Area:
    """Fit the buses that reach a slack only through these ties."""
    if len({*ties}) != len(ties) or len(ties) not in _PLANS:
        raise InputError(f"--ties takes 2 to {MOST_TIES} different buses. For one, use --at.")
    area = area_behind(network, ties)
    refuse_models(area)
    _refuse_remote_across(network, area.index.keys() - ties)
    outcome = operating_point(network, run)
    if not outcome.converged:
        raise InputError(f"{network.name} has no operating solution to fit the area around.")
    voltages = outcome.voltages[[network.index[number] for number in area.index]]
    flows = _Flows(area, voltages * abs(voltages[0]) / voltages[0], run)
    width = next((w for w in _LAM_WIDTHS if flows.carries(_HEADROOM * w)), _LAM_WIDTHS[-1])
    spans = _ranges(parameter_names(ties), flows.centre, ranges, _HALF_WIDTHS | {"l": width})
    count, degree = _PLANS[len(ties)]
    job = _AreaFit(flows, spans, degree, base_load(area))
    aim = tolerance or min(TOLERANCE, _AIM_MW / float(network.base_mva) / job.base)
    search = Search(_FRESH, (3,))
    fits, error, worst = drive(job, spread(count, len(spans)), search, aim, run, "area")
    reason = f"No polynomial of degree {degree} follows the area that far."
    notes = verdict(area.name, stated(error), tolerance or TOLERANCE, job.place(worst), reason)
    if width != _LAM_WIDTHS[0] and "lam" not in (ranges or ()):
        notes.append("The range of lam is narrowed, to stay clear of the area's collapse.")
    if area.pv:
        notes.append("The generators inside hold their voltage whatever their reactive limits.")
    return Area(
        method="trace",
        seed=run.seed,
        assurance=Assurance.NUMERICAL,
        notes=(*notes, *outcome.notes, *network.notes),
        case=area.name,
        base_mva=float(network.base_mva),
        ties=tuple(ties),
        buses=tuple(area.index)[len(ties) :],
        ranges=spans,
        p=tuple(fits[: len(ties)]),
        q=tuple(fits[len(ties) :]),
        base_load=job.base,
        error=stated(error),
        source=Source.of(network),
    )


def _refuse_remote_across(network: Network, inside: set[int]) -> None:
    for each in network.regulations:
        if inside & {each.bus, *each.plants}:
            raise InputError(
                f"An area has no place for the remote regulation of bus {each.bus} in "
                f"{network.name}. With --set remote=0, each generator holds its own bus."
            )


class _AreaFit:
    """A polynomial for the P of each tie, and then for each Q."""

    def __init__(self, flows: "_Flows", spans: Sequence[Range], degree: int, base: float) -> None:
        self._flows, self._spans, self._degree, self.base = flows, spans, degree, base
        self._low, self._high, self._centre = np.array([(r.low, r.high, r.value) for r in spans]).T
        self._known: dict[bytes, Floats] = {}

    def fit(self, units: Floats, aim: float) -> tuple[list[Monomials], bool]:
        points, used = self._point(units) - self._centre, [True] * len(self._spans)
        fit = SparseFit(points, np.ones(len(units)), self._degree, used)
        found = [fit(column, aim * self.base) for column in np.array([*map(self._solved, units)]).T]
        return [terms for terms, _ in found], all(error <= aim * self.base for _, error in found)

    def errors(self, model: list[Monomials], unit: Floats, closely: bool) -> Floats:
        x = (self._point(unit) - self._centre).tolist()
        gaps = self._solved(unit) - [polynomial(terms, x) for terms in model]
        return np.array([abs(gaps).max() / self.base])

    def place(self, unit: Floats) -> str:
        pairs = zip(self._spans, self._point(unit), strict=True)
        return ", ".join(f"{each.name} = {x:.4g}" for each, x in pairs)

    def _point(self, units: Floats) -> Floats:
        return np.asarray(self._low + units * (self._high - self._low))

    def _solved(self, unit: Floats) -> Floats:
        if (key := unit.tobytes()) not in self._known:
            if (found := self._flows.drawn(self._point(unit))) is None:
                raise InputError(
                    f"{self._flows.name} has no operating solution at {self.place(unit)}. "
                    "Narrow a --range."
                )
            self._known[key] = found
        return self._known[key]


class _Flows:
    """The area's solutions, each followed from its operating one. The ties are its first buses."""

    def __init__(self, area: Network, voltages: Any, run: Run) -> None:
        self._model = model = FlowModel(area, parse_parameters(area, ["lam"]))
        self.name, self._run, self._count = area.name, run, len(area.slacks)
        self._start, ties = model.state(voltages, [1.0]), voltages[: self._count]
        self.centre = np.r_[abs(ties), np.angle(ties[1:]), 1.0]
        self._given = np.r_[model.sources, model.phasors + model.sources, model.size]
        # The equations of the sources' voltages follow the balances and the set-points.
        first = len(model.balances()) + len(model.regulated)
        kept = np.r_[:first, first + 2 * self._count : model.size]
        self._equations = model.equations().select(kept)

    def carries(self, width: float) -> bool:
        """Tell whether the area has solutions with lam this far above and below its own."""
        ends = (np.append(self.centre[:-1], 1 + sign * width) for sign in (1, -1))
        return all(self.drawn(end) is not None for end in ends)

    def drawn(self, point: Floats) -> Floats | None:
        """Return P at each tie and Q at each, unless the solution ends on the way there."""
        model, start, count = self._model, self._start, self._count
        ties = point[:count] * np.exp(1j * np.r_[0, point[count:-1]])
        ends = zip(self._given.tolist(), np.r_[ties.real, ties.imag, point[-1]], strict=True)
        pins = Terms.of(
            [(1.0, (k,)), (-start[k], ()), (start[k] - end, (model.width,))] for k, end in ends
        )
        path = ray(self._equations.over(pins), np.append(start, 0), model.size, 1.0, self._run)
        powers = model.powers(path.last.z[:-1])[:count]
        return np.append(powers.real, powers.imag) if path.guard == REACH else None


def _ranges(
    names: Sequence[str], centre: Floats, ranges: Ranges, widths: Mapping[str, float]
) -> tuple[Range, ...]:
    if ranges is not None and not isinstance(ranges, Mapping):
        raise InputError("ranges must be a dictionary, as in ranges={'lam': (0, 2)}.")
    for name in {*(ranges or ())} - {*names}:
        raise InputError(f"--range {name}: the area's parameters are {', '.join(names)}.")
    found = []
    for name, value in zip(names, centre.round(6).tolist(), strict=True):
        around = [round(value + sign * widths[name[0]], 3) for sign in (-1, 1)]
        ends = span((ranges or {}).get(name, around), f"--range {name}", name[0] == "V")
        found.append(Range(name, *ends, value))
    return tuple(found)
