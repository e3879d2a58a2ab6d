"""A network's solutions, whichever method found them."""

from __future__ import annotations

import builtins
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from algpf.grid.formulations.layout import Phasors
from algpf.grid.network import Network
from algpf.grid.operating.model import FlowModel, reference_angles
from algpf.grid.operating.rays import NO_OPERATING_SOLUTION
from algpf.grid.operating.solution import beyond_reactive_limits
from algpf.grid.operating.start import implausibility, ramp
from algpf.numerics.terms import Floats
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.result import same_length
from algpf.runtime.run import Run, RunOptions
from algpf.runtime.tables import table
from algpf.runtime.text import some
from algpf.studies.common.drawing import save
from algpf.studies.solve.census import Census
from algpf.studies.solve.census import Status as Status
from algpf.studies.solve.roots import Roots as Roots  # stored pickles look for it here
from algpf.studies.solve.roots import root_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_SPECTRUM = 400  # unknowns up to which the Jacobian's eigenvalues are counted
_MAX_SPECTRUM_WORK = 3e9  # solutions times the cube of the unknowns
_CROWD = 50  # rows, which is about a screen
_CROWD_ROWS = 20
_MAX_PROFILE_BUSES = 40
_MAX_PROFILE_SOLUTIONS = 4
_ROUNDING = 64 * float(np.finfo(float).eps)
_UNSTABLE_MARGIN = 1e-12
_SAME_SOLUTION = 1e-3  # per unit; numerical methods place a multiple solution no better


@dataclass(frozen=True)
class Solution:
    """One real solution, in per unit and in the order of `Solutions.buses`.

    `p` and `q` are what the slacks supply. `unstable` counts the eigenvalues of the polar Jacobian
    that have a negative real part. If there is a `radius`, each true phasor is within it of the
    reported one, and `vm_enclosure` brackets each true magnitude.
    """

    vm: tuple[float, ...]
    va_deg: tuple[float, ...]
    p: float
    q: float
    losses: float
    unstable: int | None
    multiplicity: int | None = 1
    radius: float | None = None
    vm_enclosure: tuple[tuple[float, float], ...] | None = None

    @property
    def voltages(self) -> Phasors:
        """The complex voltage of each bus."""
        return np.asarray(np.array(self.vm) * np.exp(1j * np.radians(self.va_deg)))

    def __repr__(self) -> str:
        return f"<Solution: lowest voltage {min(self.vm):.6g}, losses {self.losses:.6g}>"


@dataclass(frozen=True, kw_only=True)
class Solutions(Census):
    """The real solutions of a power flow. The operating one is first.

    If they were asked for, `complex_solutions` are all the isolated roots, and `decimals` has the
    roots as text. Both are in the `variables` of the rectangular form, and begin with `solutions`.
    """

    case: str
    buses: tuple[int | str, ...]
    solutions: tuple[Solution, ...]
    min_voltage: float | None = None  # if given, `complete` and `status` hold only above it
    neutrals: tuple[str, ...] = ()  # among a feeder's `buses`, which are its nodes
    variables: tuple[str, ...] = ()
    complex_solutions: tuple[tuple[builtins.complex, ...], ...] | None = None
    complex_multiplicities: tuple[int | None, ...] | None = None
    decimals: tuple[tuple[str, ...], ...] | None = None
    _symbolic: Callable[[Solutions, Run], list[dict[Any, Any]]] | None = field(
        default=None, compare=False
    )

    @property
    def is_crowded(self) -> bool:
        """Whether the solutions are so many that the report and the figure sum them up by type."""
        return len(self.solutions) > _CROWD

    def headline(self) -> str:
        scope = f", with every |V| at least {self.min_voltage:g}" if self.min_voltage else ""
        return f"{self.case}{scope}: {self._verdict(len(self.solutions))}"

    def lines(self) -> list[str]:
        listed = self.decimals or self.complex_solutions or ()
        roots = root_table(self.variables, listed, self.complex_multiplicities)
        if not self.solutions:
            return [*roots, *self._account()]
        if self.is_crowded:
            listing = [*self._by_type(), "", *self._selection()]
        else:
            listing = self._overview(range(len(self.solutions)))
        return ["", *listing, *self._profiles(), *roots, *self._account()]

    def to_sympy(self, **options: Unpack[RunOptions]) -> list[dict[Any, Any]]:
        """Return each listed root exactly, as a dictionary from the rectangular form's unknowns.

        They are computed by the exact method, so the network must be small.
        """
        if self._symbolic is None:
            raise InputError(
                "to_sympy needs a balanced network without devices, solved in this process and "
                "without switch_pv. A saved result does not hold its equations."
            )
        return self._symbolic(self, Run(**options))

    def plot(self, path: FilePath | None = None) -> Figure:
        """Draw each solution's voltages, and save the figure if a path is given."""
        from algpf.studies.solve.figure import draw

        return save(draw(self), path)

    def _rows(self) -> Iterator[Sequence[object]]:
        shared = "p", "q", "losses", "unstable", "multiplicity"
        yield "solution", "bus", "vm", "va_deg", *shared
        for number, one in enumerate(self.solutions, 1):
            for voltage in zip(self.buses, one.vm, one.va_deg, strict=True):
                yield number, *voltage, *(getattr(one, name) for name in shared)

    def _invariants(self) -> dict[str, bool]:
        columns = (each for s in self.solutions for each in (s.vm, s.va_deg, s.vm_enclosure))
        roots = *(self.complex_solutions or ()), *(self.decimals or ())
        return {
            "each bus has its voltages": bool(self.buses) and same_length(self.buses, *columns),
            "each variable has its values": same_length(self.variables, *roots),
        }

    def _by_type(self) -> list[str]:
        groups: dict[int | None, list[Solution]] = {}
        for solution in self.solutions:
            groups.setdefault(solution.unstable, []).append(solution)

        def spans(group: list[Solution]) -> list[str]:
            columns = [min(s.vm) for s in group], [s.losses for s in group]
            return [_fixed(end(column), 6) for column in columns for end in (min, max)]

        rows = [
            ["-" if kind is None else kind, len(group), *spans(group)]
            for kind, group in sorted(groups.items(), key=lambda x: (x[0] is None, x[0]))
        ]
        return table(["unstable", "solutions", "lowest |V| from", "to", "losses from", "to"], rows)

    def _selection(self) -> list[str]:
        """Show the first solution, and then those of the lowest types."""
        kinds = [inf if s.unstable is None else s.unstable for s in self.solutions]
        places = sorted(range(1, len(kinds)), key=kinds.__getitem__)[: _CROWD_ROWS - 1]
        left = f"... and {len(kinds) - _CROWD_ROWS} more; --json gives them all."
        return [*self._overview([0, *places]), left]

    def _overview(self, places: Iterable[int]) -> list[str]:
        header = ["#", "lowest |V|", "at bus", "losses", "slack P", "slack Q", "unstable"]
        multiple = any(solution.multiplicity != 1 for solution in self.solutions)
        rows = [
            [number, *self._lowest(s)]
            + [_fixed(power, 6) for power in (s.losses, s.p, s.q)]
            + ["-" if s.unstable is None else s.unstable]
            + [s.multiplicity or "?"] * multiple
            for number, s in ((k + 1, self.solutions[k]) for k in places)
        ]
        return table(header + ["multiplicity"] * multiple, rows)

    def _lowest(self, solution: Solution) -> tuple[str, int | str]:
        sizes = np.where([bus in self.neutrals for bus in self.buses], np.inf, solution.vm)
        return _fixed(sizes.min(), 6), self.buses[int(sizes.round(10).argmin())]

    def _profiles(self) -> list[str]:
        if len(self.buses) > _MAX_PROFILE_BUSES:
            return ["", "--json gives the voltage of every bus."]
        shown = self.solutions[: 1 if self.is_crowded else _MAX_PROFILE_SOLUTIONS]
        header = [f"{name} #{k + 1}" for k in range(len(shown)) for name in ("|V|", "deg")]
        rows = [
            [bus, *(text for s in shown for text in (_fixed(s.vm[k], 6), _fixed(s.va_deg[k], 3)))]
            for k, bus in enumerate(self.buses)
        ]
        more = ["--json gives the voltages of the others."] * (len(self.solutions) > len(shown))
        return ["", *table(["bus", *header], rows), *more]


@dataclass(frozen=True)
class Found:
    """A real solution as a method has it: phasors of `network.buses`, the slack at angle zero.

    `radius` bounds the distance of every phasor from the true one. `multiplicity` is None for a
    singular solution whose multiplicity is not known. `unstable` is counted unless it is given.
    A method that has the whole `z` of a model passes that model to `collect`.
    """

    voltages: Sequence[complex] | Phasors
    multiplicity: int | None = 1
    radius: float | None = None
    vm_enclosure: Sequence[tuple[float, float]] | None = None
    unstable: int | None = None
    z: Floats | None = None


def status_of(real: int, complex_count: int | None, complete: bool) -> Status:
    """Return the status of a finite set of solutions."""
    if real:
        return Status.SOLVED
    if not complete:
        return Status.NONE_FOUND
    return Status.NO_SOLUTION if complex_count == 0 else Status.NO_REAL_SOLUTION


def collect(
    network: Network,
    found: Iterable[Found],
    run: Run,
    *,
    method: str,
    assurance: Assurance,
    complete: bool,
    complex_count: int | None = None,
    status: Status | None = None,
    details: Mapping[str, Any] | None = None,
    notes: Iterable[str] = (),
    min_voltage: float | None = None,
    ordered: bool = False,
    model: FlowModel | None = None,
) -> Solutions:
    """Describe what a method found, in order unless it is `ordered`. Add the network's notes."""
    found = list(found)
    describer = _Describer(model or FlowModel(network), len(found))
    ranked, phasors = [], np.array([item.voltages for item in found], dtype=complex)
    for item, voltages in zip(found, phasors, strict=True):
        run.check()
        z = describer.model.state(voltages) if item.z is None else item.z
        ranked.append((describer.stress(voltages), describer.describe(z, item), z))
    # Rounded keys keep the order the same for every seed and method.
    if not ordered:
        ranked.sort(key=lambda entry: (float(f"{entry[0]:.7g}"), *_by_lowest_voltage(entry[1])))
    notes = list(notes)
    if ranked and method != "newton" and not ordered:
        states = np.array([entry[2] for entry in ranked])
        first, doubt = _operating(describer.model, states, run)
        ranked.insert(0, ranked.pop(first))
        notes += doubt
        notes += describer.model.zip_notes(states)
    if ranked and (passed := beyond_reactive_limits(describer.model, ranked[0][2])):
        notes.append(
            f"The first solution is beyond reactive limits: {some(passed)}. "
            "--switch-pv holds generators within them."
        )
    listed = [entry[1] for entry in ranked]
    if not ordered:
        listed[1:] = sorted(listed[1:], key=_by_lowest_voltage)
    return Solutions(
        method=method,
        seed=run.seed,
        assurance=assurance,
        notes=tuple(dict.fromkeys([*notes, *network.notes])),
        case=network.name,
        buses=tuple(bus.id for bus in network.buses),
        solutions=tuple(listed),
        complex=complex_count,
        complete=complete,
        status=status or status_of(len(listed), complex_count, complete),
        details=dict(details or {}),
        min_voltage=min_voltage,
    )


def unstable_count(model: FlowModel, z: Floats) -> int | None:
    """Return how many eigenvalues of the polar Jacobian have a negative real part."""
    if abs(model.voltages(z)).min() < 1e-9:  # zero has no angle
        return None
    values = np.linalg.eigvals(model.polar_jacobian(z))
    return int((values.real < -_UNSTABLE_MARGIN * abs(values).max(initial=0)).sum())


def _operating(model: FlowModel, solutions: Floats, run: Run) -> tuple[int, list[str]]:
    """Return the position of the operating solution, or else 0 and a note."""
    loaded, otherwise = ramp(model, (), run), "The one with the least current is first."
    if (z := loaded.z) is None:
        return 0, [f"{NO_OPERATING_SOLUTION} {otherwise}"]
    gaps = abs(model.voltages(solutions - z)).max(axis=1)
    if gaps.min() > _SAME_SOLUTION:
        return 0, [f"The operating solution is not among these. {otherwise}"]
    return int(gaps.argmin()), implausibility(model, z, loaded.modes, loaded)


def _by_lowest_voltage(solution: Solution) -> tuple[Any, ...]:
    rounded = np.round([*solution.vm, *solution.va_deg], 5).tolist()
    return -round(min(solution.vm), 7), round(solution.losses, 6), rounded


class _Describer:
    def __init__(self, model: FlowModel, count: int) -> None:
        self.model, network = model, model.network
        size = 2 * len(network.pq) + len(network.pv)
        self.has_spectrum = size <= MAX_SPECTRUM and count * size**3 <= _MAX_SPECTRUM_WORK
        # A device that holds a voltage has no polar form.
        self.has_spectrum &= not (network.devices or network.areas or network.follows_controls)
        self.series = self.model.lines.entries[-1]
        self.turn = reference_angles(network)

    def drops(self, voltages: Phasors) -> Phasors:
        """Return the squared voltage across each series impedance."""
        start, end = voltages[self.model.lines.ends]
        return np.asarray(abs(start / self.model.lines.ratio - end) ** 2)

    def stress(self, voltages: Phasors) -> float:
        """Return the sum of `|z| |I|^2` over the branches."""
        return float(self.drops(voltages) @ abs(self.series))

    def describe(self, z: Floats, found: Found) -> Solution:
        voltages = self.model.voltages(z)
        vm = abs(voltages)
        va = np.degrees(np.angle(voltages)) + self.turn
        va = np.where(abs(va) > 180, (va + 180) % 360 - 180, va)
        p, q = self.model.supply(z).tolist()
        unstable = found.unstable
        if unstable is None and self.has_spectrum:
            unstable = unstable_count(self.model, z)
        solution = Solution(
            tuple(vm.tolist()),
            tuple(va.tolist()),
            p,
            q,
            float(self.drops(voltages) @ self.series.real),
            unstable,
            found.multiplicity,
        )
        enclosure = found.vm_enclosure
        if found.radius is not None:  # widened by the rounding of the change to polar form
            turns = 1 + float(abs(self.turn).max()) / 180
            radius = float(found.radius) * (1 + _ROUNDING) + _ROUNDING * turns * float(vm.max())
            solution = replace(solution, radius=radius)
            if enclosure is None:
                enclosure = [(max(size - radius, 0.0), size + radius) for size in solution.vm]
        if enclosure is None:
            return solution
        return replace(solution, vm_enclosure=tuple((float(a), float(b)) for a, b in enclosure))


def _fixed(value: float, digits: int) -> str:
    return f"{value:z.{digits}f}"
