"""The number of real solutions over a grid or a random sample of parameters."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import Any, Unpack

from algpf.algebra.polynomials.conversion import listed
from algpf.grid.cases import Case, Settings, as_network
from algpf.grid.formulations.exact import PowerFlow, power_flow
from algpf.grid.model.circuit import refuse_models
from algpf.grid.model.parameters import Definitions, parse_parameters
from algpf.grid.network import Network
from algpf.homotopy.family import family_start
from algpf.homotopy.roots import find_roots, follow
from algpf.homotopy.starts import Start
from algpf.homotopy.system import Equation, digest, equations_of
from algpf.runtime.assurance import Assurance, weakest
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.interface import study
from algpf.runtime.numbers import Number, exact
from algpf.runtime.run import Run, RunOptions
from algpf.studies.common.choices import Ranges
from algpf.studies.solve.homotopy import groups_of, mirror_of, physical_roots, require_within_reach
from algpf.studies.sweep.result import Sweep

DEFAULT_POINTS = 21
MAX_POINTS = 1_000_000
_PATHS_PER_PIECE = 512

Point = tuple[Fraction, ...]


@study("homotopy")
def sweep(
    case: Case,
    params: Mapping[str, Sequence[Number] | None] | Sequence[str] = (),
    *,
    ranges: Ranges = None,
    method: str | None = None,
    points: int | None = None,
    samples: int | None = None,
    set: Settings = None,
    define: Definitions = None,
    **options: Unpack[RunOptions],
) -> Sweep:
    """Count the real solutions while each parameter runs from its low to its high value.

    params: The parameters, in the order of the result's axes. They may map to their ranges.
    ranges: The low and high value of each parameter, as in {"Pd2": (0, 1)}.
    points: Values of each parameter on the grid, ends included; 21 by default.
    samples: Take this many uniformly random points instead of a grid.
    """
    run = Run(**options)
    network = as_network(case, set, define)
    refuse_models(network)
    given = _merged(params, ranges)
    names, box = tuple(given), _box(network, given)
    if points is not None and samples is not None:
        raise InputError("give --points for a grid or --samples for a random sample, not both.")
    if samples is None:
        side = DEFAULT_POINTS if points is None else points
        _require_count("points", side, 2, len(names), run)
        shape = (side,) * len(names)
        axes = [[a + (b - a) * k / (side - 1) for k in range(side)] for a, b in box]
        chosen = list(product(*axes))
    else:
        _require_count("samples", samples, 1, 1, run)
        shape, chosen = None, _random_points(box, samples, "sample", run)
    require_within_reach(network, run)
    for corner in zip(*box, strict=True):
        _flow_at(network, names, corner)

    # A parameter enters through at most a few functions of it, so this many members span them all.
    moved = sum(len(each.rates) for each in network.definitions if each.name in names)
    spanning = _random_points(box, 4 * (len(names) + moved) + 4, "members", run)
    flows = [_flow_at(network, names, point) for point in spanning]
    members = [equations_of(flow.system) for flow in flows]
    start = family_start(members, mirror_of(flows[0]), groups_of(flows[0]), run)

    size = max(1, min(32, _PATHS_PER_PIECE // max(start.paths if start else 0, 1)))
    pieces = [chosen[first : first + size] for first in range(0, len(chosen), size)]
    key = digest("sweep", members, chosen, size)
    counted = run.map(
        _Counter(network, names, start, _symbolic(network, names, flows[0])),
        pieces,
        label="Points",
        key=key,
    )
    outcomes = [outcome for piece in counted for outcome in piece]
    assurances = tuple(Assurance(level) for _, level in outcomes)
    return Sweep(
        method="homotopy",
        seed=run.seed,
        assurance=weakest(*assurances),
        notes=(*_notes(assurances), *network.notes),
        case=network.name,
        parameters=names,
        shape=shape,
        values=tuple(tuple(map(float, point)) for point in chosen),
        counts=tuple(count for count, _ in outcomes),
        assurances=assurances,
    )


@dataclass(frozen=True)
class _Counter:
    network: Network
    names: tuple[str, ...]
    start: Start | None
    symbolic: PowerFlow | None

    def __call__(self, points: Sequence[Point], run: Run) -> list[tuple[int | None, str]]:
        return [self._count(point, run) for point in points]

    def _count(self, point: Point, run: Run) -> tuple[int | None, str]:
        flow = self.symbolic or _flow_at(self.network, self.names, point)
        system = flow.system.substitute(dict(zip(flow.system.parameters, point, strict=False)))
        equations, mirror = equations_of(system), mirror_of(flow)
        census = None
        if self.start is not None and _fits(self.start, equations):
            census = follow(self.start, equations, mirror, run)
            if len(census.simple.verdicts) < self.start.paths:
                census = None  # a special point, whose own equations may have a lower bound
        if census is None:
            census = find_roots(system, run, None, mirror, groups_of(flow))
        roots, signs_proved = physical_roots(flow, census)
        assurance = weakest(
            census.assurance, Assurance.PROVED if signs_proved else Assurance.NUMERICAL
        )
        return len(roots) if census.finite else None, assurance.value


def _symbolic(network: Network, names: Sequence[str], sample: PowerFlow) -> PowerFlow | None:
    """Return the equations with free parameters, unless that adds unknowns, as a free x does."""
    flow = power_flow(network, names, "conjugate")
    return flow if flow.system.variables == sample.system.variables else None


def _fits(start: Start, equations: Sequence[Equation]) -> bool:
    supports = start.supports.monomials
    return len(equations) == len(supports) and all(
        equation.keys() <= set(terms) for equation, terms in zip(equations, supports, strict=True)
    )


def _flow_at(network: Network, names: Sequence[str], point: Point) -> PowerFlow:
    values = dict(zip(names, point, strict=True))
    try:
        return power_flow(network.with_values(values), form="conjugate")
    except InputError as error:
        place = ", ".join(f"{name} = {float(value):g}" for name, value in values.items())
        raise InputError(f"at {place}: {error}") from None


def _merged(params: Any, ranges: Ranges) -> dict[str, Any]:
    """Return the range of each parameter, whichever of the two arguments gives it."""
    if ranges is not None and not isinstance(ranges, Mapping):
        raise InputError("ranges must be a dictionary, as in ranges={'Pd2': (0, 2)}.")
    given = dict(params) if isinstance(params, Mapping) else dict.fromkeys(listed(params or ()))
    for name, ends in (ranges or {}).items():
        if given.get(name) is not None:
            raise InputError(f"the range of {name} is given twice, by --param and by --range.")
        given[name] = ends
    return given


def _box(network: Network, params: Mapping[str, Any]) -> list[tuple[Fraction, Fraction]]:
    if not params or any(ends is None for ends in params.values()):
        raise InputError(
            "a sweep needs a range for at least one parameter, and for each that is named: "
            'write --range NAME=LOW:HIGH, or ranges={"Pd2": (0, 1)} in Python.'
        )
    parse_parameters(network, params)
    if not network.pq and not network.pv:
        raise InputError(f"{network.name} has only slack buses, and so always one solution.")
    ranges = []
    for name, ends in params.items():
        if isinstance(ends, str) or not hasattr(ends, "__len__") or len(ends) != 2:
            raise InputError(f"the range of {name} must be a low and a high value, not {ends!r}.")
        low, high = (exact(end, f"the range of {name}") for end in ends)
        if not -(10**100) < low < high < 10**100:
            raise InputError(
                f"the range of {name} must rise, and stay below 1e100 in size, "
                f"but runs from {ends[0]} to {ends[1]}."
            )
        ranges.append((low, high))
    return ranges


def _require_count(flag: str, count: int, least: int, power: int, run: Run) -> None:
    if not hasattr(count, "__index__") or count < least:
        raise InputError(f"--{flag} must be a whole number of at least {least}, not {count}.")
    if int(count) ** power > MAX_POINTS and not run.force:
        raise LimitError(
            f"the sweep has more than {MAX_POINTS} points. Take fewer with --points or --samples, "
            "or use --force."
        )


def _random_points(
    ranges: Sequence[tuple[Fraction, Fraction]], count: int, purpose: str, run: Run
) -> list[Point]:
    random = run.random(purpose)
    return [
        tuple(a + (b - a) * Fraction(random.randrange(1, 10**9), 10**9) for a, b in ranges)
        for _ in range(count)
    ]


def _notes(assurances: Sequence[Assurance]) -> list[str]:
    levels = Counter(assurances)
    notes = []
    if count := levels[Assurance.NUMERICAL]:
        notes.append(
            f"Points where the roots fall short of their bound, so that the count is not proved: "
            f"{count}."
        )
    if count := levels[Assurance.PARTIAL]:
        notes.append(f"Points where a path failed, so that the count may be too low: {count}.")
    return notes
