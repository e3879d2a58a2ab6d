"""The number of real solutions over a grid or a random sample of parameters."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cache, partial
from itertools import product
from numbers import Real
from typing import Any, Unpack, cast

from algpf.algebra.polynomials.conversion import SystemLike, as_generators, listed
from algpf.grid.cases import Case, Settings, as_network
from algpf.grid.model.motor_circuits import with_motor_circuits
from algpf.grid.model.parameters import Definitions, parameter_names, parse_parameters
from algpf.grid.model.units import Unit, in_units
from algpf.grid.network import Network
from algpf.homotopy.family import family_start
from algpf.homotopy.starts import Start
from algpf.homotopy.system import digest
from algpf.runtime.assurance import Assurance, weakest
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.files import FilePath, require_writable
from algpf.runtime.interface import study
from algpf.runtime.numbers import Number, exact
from algpf.runtime.run import Run, RunOptions
from algpf.studies.common.choices import Ranges
from algpf.studies.count.inputs import retyped
from algpf.studies.solve.certificate import write_certificate
from algpf.studies.solve.kinds import is_system
from algpf.studies.sweep import draws, ensemble
from algpf.studies.sweep.families import Count, NetworkFamily, Point, SystemFamily
from algpf.studies.sweep.result import Sweep, notes_on

DEFAULT_SAMPLES, DEFAULT_TRIALS = 1000, 10_000
DEFAULT_POINTS = 21
MAX_POINTS = 1_000_000
_PATHS_PER_PIECE = 512

Family = NetworkFamily | SystemFamily


@study("homotopy")
def sweep(
    case: Case | SystemLike | None = None,
    params: Mapping[str, Sequence[Number] | None] | Sequence[str] = (),
    *,
    ranges: Ranges = None,
    method: str | None = None,
    points: int | None = None,
    samples: Any = None,
    set: Settings = None,
    define: Definitions = None,
    variables: Iterable[object] | None = None,
    graph: Any = None,
    bus_type: str | None = None,
    draw: Mapping[str, Any] | None = None,
    solutions: bool = False,
    maximize: bool = False,
    certificate: FilePath | None = None,
    **options: Unpack[RunOptions],
) -> Sweep:
    """Count the real solutions over a grid of parameters, or over an ensemble.

    case: A Network, a file or a case's name; or a square polynomial system, as for `solve`.
    params: The parameters, in the order of the result's axes. They may map to their ranges.
    ranges: The low and high value of each parameter, as in {"Pd2": (0, 1)}.
    points: Values of each parameter on the grid, ends included; 21 by default.
    samples: Take this many random points instead of a grid; or these points: a .csv file, a
        DataFrame, a dictionary of columns, or an array with a column for each of `params`.
    variables: The unknowns of a system, if not all the symbols besides its parameters.
    graph: Instead of a case: a graph as for `count`, with unit reactances and no injections.
    bus_type: Give every bus but the slack this type, "pq" or "pv".
    draw: The distribution of each name or pattern, as in {"k*": "normal:0:1"}. The others are
        uniform:LOW:HIGH and sphere:RADIUS.
    solutions: Keep the real solutions at each point.
    maximize: Search among `samples` points for the most real solutions.
    certificate: With `maximize`, write the proof of the best count to this file, for `verify`.

    >>> algpf.sweep("two_bus", {"lam": (1, 3)}, points=3).counts
    (2, 1, 0)
    """
    run = Run(**options)
    if points is not None and (samples is not None or draw or maximize):
        raise InputError("give --points for a grid or --samples for a random sample, not both.")
    if certificate is not None:
        if not maximize:
            raise InputError("--certificate proves the best point, and so needs --maximize.")
        require_writable(certificate)
    network = _network(case, graph, bus_type, set, define, variables)
    variables = None if variables is None else listed(variables)
    given = _merged(params, ranges)

    @cache
    def known() -> list[str]:
        if network is not None:
            return parameter_names(network)
        names = as_generators(cast(SystemLike, case), algebraic=True).names
        return [name for name in names if name not in map(str, variables or ())]

    def units(names: Iterable[object]) -> draws.Units:
        found = parse_parameters(network, map(str, names)) if network is not None else ()
        return {each.name: each.unit for each in found}

    def family_of(names: Sequence[Any], box: Sequence[tuple[Fraction, Fraction]]) -> Family:
        if network is not None:
            return NetworkFamily.of(network, tuple(map(str, names)), box, run)
        return SystemFamily.of(cast(SystemLike, case), variables, names, set, method is None)

    shape, chosen, box = None, None, None
    if samples is not None and not isinstance(samples, Real):
        if draw or maximize or any(ends is not None for ends in given.values()):
            raise InputError("--samples lists the points, so drop --draw, --range and --maximize.")
        header, rows = draws.read_table(samples, list(map(str, given)))
        chosen = draws.table_points(header, rows, units(header))
        laws = draws.around(header, chosen)
    elif draw or maximize:
        samples = (DEFAULT_TRIALS if maximize else DEFAULT_SAMPLES) if samples is None else samples
        _require_count("samples", samples, 1, 1, run)
        laws = _distributions(given, draw, known, units)
    else:
        box = _box(given, units(given))
        shape, chosen = _in_box(box, points, samples, run)
        laws = draws.around(list(map(str, given)), list(zip(*box, strict=True)))

    names = tuple(name for law in laws for name in law.names)
    if box is None or solutions:
        family = family_of(names, ensemble.typical_box(laws))
        counter = ensemble.counter_for(family, laws, solutions, run)
        if maximize:
            fields = ensemble.maximized(counter, laws, samples, run)
        else:
            chosen = chosen or draws.drawn(laws, samples, run.random("sample"))
            fields = ensemble.counted(counter, chosen, run)
    else:
        family = family_of(list(given), box)
        fields = _one_by_one(family, box, chosen or [], run)
    if certificate is not None:
        best = tuple(exact(value, name) for name, value in fields["best"].values.items())
        write_certificate(certificate, family.name, *family.claim(best), run)
    return Sweep(
        method="homotopy",
        seed=run.seed,
        case=family.name,
        per_unit=network is not None,
        parameters=names,
        shape=shape,
        drawn=isinstance(samples, Real) and not maximize,
        **fields,
    )


def _network(
    case: Any, graph: Any, bus_type: str | None, set: Settings, define: Definitions, variables: Any
) -> Network | None:
    """Return the network that is swept, or None for a plain system."""
    if (case is None) == (graph is None):
        raise InputError("Give either a case or a graph, as in mesh3 or --graph cycle:5.")
    if bus_type not in (None, "pq", "pv"):
        raise InputError(f"--bus-type must be pq or pv, not {bus_type!r}.")
    if variables is not None or is_system(case):
        if define:
            raise InputError("--define is for a network. Write a system's parameters into it.")
        if bus_type or graph is not None:
            raise InputError("--graph and --bus-type are for a network, and `variables` is not.")
        return None
    if graph is not None:
        case = ensemble.unit_network(graph, bus_type)
    elif bus_type:
        case = retyped(as_network(case), bus_type)
    return with_motor_circuits(as_network(case, set, define))


def _distributions(
    given: Mapping[str, Any],
    draw: Mapping[str, Any] | None,
    known: Callable[[], Sequence[str]],
    units: Callable[[Iterable[object]], draws.Units],
) -> list[draws.Draw]:
    """Return a uniform distribution for each range, and then those that are asked for."""
    if draw is not None and not isinstance(draw, Mapping):
        raise InputError("draw must be a dictionary, as in draw={'k*': 'normal:0:1'}.")
    laws = []
    if given or not draw:
        for name, ends in zip(given, _box(given, units(given)), strict=True):
            laws.append(draws.Draw((str(name),), "uniform", tuple(map(float, ends))))
    for pattern, law in (draw or {}).items():
        names = draws.matching(str(pattern), known)
        if twice := [name for each in laws for name in each.names if name in names]:
            raise InputError(f"--draw {pattern}: {twice[0]} already has a range or a distribution.")
        laws.append(draws.parse_draw(str(pattern), names, law, units(names)))
    return laws


def _in_box(
    box: Sequence[tuple[Fraction, Fraction]], points: int | None, samples: Any, run: Run
) -> tuple[tuple[int, ...] | None, list[Point]]:
    """Return the shape and the points of a grid, or of a uniform sample."""
    if samples is not None:
        _require_count("samples", samples, 1, 1, run)
        return None, _random_points(box, samples, "sample", run)
    side = DEFAULT_POINTS if points is None else points
    _require_count("points", side, 2, len(box), run)
    axes = [[a + (b - a) * k / (side - 1) for k in range(side)] for a, b in box]
    return (side,) * len(box), list(product(*axes))


def _one_by_one(
    family: Family, box: Sequence[tuple[Fraction, Fraction]], chosen: list[Point], run: Run
) -> dict[str, Any]:
    """Count over plain ranges, in the pieces that released checkpoints hold."""
    members = family.members(_random_points(box, family.span, "members", run))
    mirror, groups = family.pairing
    start = family_start(members, mirror, groups, run)

    size = max(1, min(32, _PATHS_PER_PIECE // max(start.paths if start else 0, 1)))
    pieces = [chosen[first : first + size] for first in range(0, len(chosen), size)]
    key = digest("sweep", members, chosen, size, *family.key)
    counted = run.map(partial(_counts, family, start), pieces, label="Points", key=key)
    outcomes = [outcome for piece in counted for outcome in piece]
    assurances = tuple(Assurance(level) for _, level in outcomes)
    return {
        "assurance": weakest(*assurances),
        "notes": (*notes_on(assurances), *family.notes),
        "values": tuple(tuple(map(float, point)) for point in chosen),
        "counts": tuple(count for count, _ in outcomes),
        "assurances": assurances,
    }


def _counts(family: Family, start: Start | None, points: Sequence[Point], run: Run) -> list[Count]:
    return [family.solved(start, point, run)[0] for point in points]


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


def _box(
    params: Mapping[str, Any], units: Mapping[str, Unit | None]
) -> list[tuple[Fraction, Fraction]]:
    if not params or any(ends is None for ends in params.values()):
        raise InputError(
            "a sweep needs a range for at least one parameter, and for each that is named: "
            'write --range NAME=LOW:HIGH, or ranges={"Pd2": (0, 1)} in Python. For an ensemble, '
            "write --draw 'k*=normal:0:1'."
        )
    ranges = []
    for name, ends in params.items():
        if isinstance(ends, str) or not hasattr(ends, "__len__") or len(ends) != 2:
            raise InputError(f"the range of {name} must be a low and a high value, not {ends!r}.")
        low, high = (in_units(end, units.get(name), f"the range of {name}") for end in ends)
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
