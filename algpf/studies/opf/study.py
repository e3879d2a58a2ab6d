"""The globally optimal power flow, by moment relaxations."""

import math
from dataclasses import dataclass, replace
from typing import Unpack, cast, get_args

import numpy as np

from algpf.grid.cases import Case, Settings, as_network
from algpf.grid.formulations.feasibility import total_cost, violation
from algpf.grid.formulations.layout import Phasors
from algpf.grid.formulations.opf import OpfModel
from algpf.grid.model.merging import merge_short_lines
from algpf.grid.network import Network
from algpf.grid.operating.model import reference_angles, stored_voltages
from algpf.moments.bases import Hierarchy
from algpf.moments.extraction import RANK_TOLERANCE, nearest_point
from algpf.moments.local import local_minimum
from algpf.moments.polynomial import Point
from algpf.moments.relaxation import Relaxation, relax
from algpf.moments.sdpa import write_sdpa
from algpf.moments.solving import SOLVERS, minimise
from algpf.numerics.terms import Floats
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.files import FilePath, require_writable, write_atomic
from algpf.runtime.interface import study
from algpf.runtime.numbers import Number, exact
from algpf.runtime.run import Run, RunOptions
from algpf.studies.common.merged import with_merged_buses
from algpf.studies.opf.result import OptimalPowerFlow, Round

EXACT_GAP = 1e-5  # the relative gap at which a point meets the bound
FEASIBLE = 1e-7  # the largest violation of a feasible point, in per unit
MAX_ORDER = 4
MAX_EFFORT = 4e10  # of all rounds after the first together: a minute or two
RAISED_PER_ROUND = 2


@study("moment")
def opf(
    case: Case,
    *,
    order: int | None = None,
    hierarchy: str = "real",
    gap: float = EXACT_GAP,
    sphere: bool = False,
    dense: bool = False,
    merge: Number | None = None,
    solver: str | None = None,
    export: FilePath | None = None,
    method: str | None = None,
    ranges: None = None,
    set: Settings = None,
    **options: Unpack[RunOptions],
) -> OptimalPowerFlow:
    """Return a proved lower bound on the cost of generation, and the best feasible point found.

    order: One order for all buses. By default each has its own, raised where it is needed.
    hierarchy: real, complex or mixed.
    gap: Stop raising orders at this relative gap.
    sphere: Add the sphere constraint to the complex hierarchy.
    dense: Do not use chordal sparsity.
    merge: Join buses across lines of less than this impedance, in per unit.
    solver: clarabel or schur. By default it is chosen by size.
    export: Write the last relaxation to this file, in SDPA format.

    >>> best = algpf.opf("mesh3")
    >>> best.status, best.objective
    ('optimal', 91.077)
    """
    run = Run(**options)
    _check_options(order, hierarchy, gap, sphere, solver)
    if export is not None:
        require_writable(export)
    network = solved = as_network(case, set).with_local_regulation()  # set-points are free here
    home = {bus.id: bus.id for bus in network.buses}
    if merge is not None:
        if (threshold := exact(merge, "--merge")) <= 0:
            raise InputError(f"--merge must be a positive impedance, not {merge}.")
        solved, home = merge_short_lines(network, threshold)
    search = _Search(
        OpfModel(solved), cast(Hierarchy, hierarchy), sphere, dense, solver, export, run
    )
    if order is None:
        search.raise_orders_until(gap)
    else:
        search.solve(search.relaxation(order), dict.fromkeys(solved.index, order))
    return with_merged_buses(_report(search, network, home), network)


def _check_options(
    order: int | None, hierarchy: str, gap: float, sphere: bool, solver: str | None
) -> None:
    if order is not None and not (isinstance(order, int) and 1 <= order <= 50):
        raise InputError(f"--order must be a whole number from 1 to 50, not {order}.")
    if hierarchy not in get_args(Hierarchy):
        raise InputError(f"unknown hierarchy {hierarchy!r}. Use real, complex or mixed.")
    if not 0 < gap < 1:
        raise InputError(f"--gap is a fraction between 0 and 1, such as 0.001, not {gap}.")
    if sphere and hierarchy != "complex":
        raise InputError("--sphere belongs to the complex hierarchy. Add --hierarchy complex.")
    if solver is not None and solver not in SOLVERS:
        raise InputError(f"unknown solver {solver!r}. Use {' or '.join(SOLVERS)}.")


@dataclass(frozen=True)
class _Feasible:
    voltages: Phasors
    outputs: Floats
    cost: float
    violation: float


@dataclass
class _Search:
    """The best bound and the best point so far."""

    model: OpfModel
    hierarchy: Hierarchy
    sphere: bool
    dense: bool
    solver: str | None
    export: FilePath | None
    run: Run

    def __post_init__(self) -> None:
        self.bound = -math.inf
        self.best: _Feasible | None = None
        self.orders: dict[int, int] = {}
        self.rounds: list[Round] = []
        self.notes = list(self.model.notes)

    def gap(self) -> float | None:
        if self.best is None or not math.isfinite(self.bound):
            return None
        return (self.best.cost - self.bound) / max(abs(self.best.cost), 1.0)

    def relaxation(self, order: int | dict[frozenset[int], int]) -> Relaxation:
        return relax(
            self.model.problem,
            order,
            self.run,
            hierarchy=self.hierarchy,
            sparse=not self.dense,
            sphere=self.sphere,
        )

    def solve(self, relaxation: Relaxation, orders: dict[int, int]) -> dict[int, float] | None:
        """Learn what the relaxation can teach, and return each bus's power injection mismatch."""
        program = relaxation.program
        if self.export is not None:
            write_atomic(self.export, write_sdpa(program))
        outcome = minimise(relaxation, self.run, self.solver)
        point = ratio = mismatches = None
        if outcome.moments is not None:
            point, ratio = nearest_point(relaxation, outcome.moments)
            mismatches = {
                number: self.model.mismatch(number, relaxation, outcome.moments, point)
                for number in orders
            }
        self.orders = orders
        self.bound = max(self.bound, -math.inf if outcome.bound is None else outcome.bound)
        grading = relaxation.grading
        self.rounds.append(
            Round(
                order=max(orders.values()),
                raised=sum(order > 1 for order in orders.values()),
                moments=len(program.cost) - 1,
                side=program.largest_side,
                unsplit_side=max(
                    grading.unsplit_side(c.variables, c.order) for c in relaxation.cliques
                ),
                solver=outcome.solver,
                status=outcome.status,
                lower_bound=None if outcome.status == "infeasible" else outcome.bound,
                rank_ratio=ratio,
            )
        )
        if outcome.status == "infeasible":
            self.best = None  # one that met the limits only to within the tolerance
            return None
        if point is not None and ratio is not None:
            for warm in (True, False) if ratio < RANK_TOLERANCE else (False,):
                if not self._is_within(EXACT_GAP):
                    self._polish(self.model.aligned(point), warm)
        if self.best is None and len(self.rounds) == 1:
            self._polish(self._case_point())
        return mismatches

    def _is_within(self, target: float) -> bool:
        gap = self.gap()
        return gap is not None and gap <= target

    def _case_point(self) -> Point:
        point = np.ones(len(self.model.problem.variables), complex)
        point[: len(self.model.network.buses)] = stored_voltages(self.model.network)
        return point

    def _polish(self, start: Point, warm: bool = False) -> None:
        model, network = self.model, self.model.network
        point = model.aligned(local_minimum(model.local_problem(), start, self.run, warm))
        voltages, outputs = point[: len(network.buses)], model.dispatch.outputs(point)
        if (worst := violation(network, voltages, outputs)) <= FEASIBLE:
            found = _Feasible(voltages, outputs, total_cost(network, outputs), worst)
            if self.best is None or found.cost < self.best.cost:
                self.best = found

    def raise_orders_until(self, target: float) -> None:
        """Raise the order at the buses of largest mismatch, as Molzahn and Hiskens do."""
        orders = dict.fromkeys(self.model.network.index, 1)
        mismatches = self.solve(self._selective(orders), orders)
        spent = 0.0
        while mismatches is not None and not self._is_within(target):
            chosen = _next_buses(orders, mismatches)
            if not chosen:
                self.notes.append(
                    "A higher order was not tried: no bus is left that it would help."
                )
                return
            orders = orders | {number: orders[number] + 1 for number in chosen}
            try:
                relaxation = self._selective(orders)
                spent += relaxation.program.effort()
                if spent > MAX_EFFORT and not self.run.force:
                    self.notes.append(
                        "Higher orders would take long. --force goes on raising them."
                    )
                    return
                program = replace(relaxation.program, tolerance=min(target / 100, 1e-5))
                mismatches = self.solve(replace(relaxation, program=program), orders)
            except LimitError as error:
                self.notes.append(f"The orders were not raised further. {error}")
                return

    def _selective(self, orders: dict[int, int]) -> Relaxation:
        raised = dict(self.model.dispatch.least_orders)
        for number, order in orders.items():
            if order > 1:
                group = self.model.neighbourhood(number)
                raised[group] = max(order, raised.get(group, 1))
        return self.relaxation(raised)


def _next_buses(orders: dict[int, int], mismatches: dict[int, float]) -> list[int]:
    """Choose among the worst buses, preferring those that do not raise the highest order."""
    floor = max(0.05 * max(mismatches.values()), 1e-9)
    ranked = sorted(orders, key=lambda number: -mismatches[number])
    worst = [number for number in ranked if mismatches[number] > floor]
    top = max(orders.values())
    level = next((orders[number] for number in worst if orders[number] < top), top)
    if not worst or level >= MAX_ORDER:
        return []
    if level == top:
        return worst[:RAISED_PER_ROUND]
    # Mismatch tends to move to whichever buses are left, so the raised ones are doubled. The last
    # round then makes up most of the work.
    above = sum(order > level for order in orders.values())
    candidates = [number for number in ranked if orders[number] == level]
    return candidates if 2 * len(candidates) <= 3 * above else candidates[:above]


def _report(search: _Search, network: Network, home: dict[int, int]) -> OptimalPowerFlow:
    best, gap, last = search.best, search.gap(), search.rounds[-1]
    bounded = math.isfinite(search.bound)
    if search.bound == math.inf:
        status, assurance = "infeasible", Assurance.PROVED
    elif gap is not None:
        status, assurance = "optimal" if abs(gap) <= EXACT_GAP else "gap", Assurance.NUMERICAL
    else:
        status = "bound only" if bounded else "point only" if best else "unknown"
        assurance = Assurance.PARTIAL
    notes = search.notes
    if gap is not None and gap < -EXACT_GAP:
        notes.append("The point costs less than the bound, so it owes its cost to the tolerance.")
    if last.lower_bound is None and status != "infeasible":
        notes.append(f"The last relaxation gave no bound: its status is '{last.status}'.")
    merged = tuple((bus.id, home[bus.id]) for bus in network.buses if home[bus.id] != bus.id)
    if merged:
        notes.append(
            f"Merging short lines removed {len(merged)} of {len(home)} buses. The bound and the "
            "point hold for the merged network, not for the original."
        )
    solved = search.model.network
    voltages, outputs = np.zeros(0, complex), np.zeros((0, 2))
    angles = np.zeros(0)
    if best is not None:
        places = [solved.index[home[bus.id]] for bus in network.buses]
        voltages, outputs = best.voltages[places], best.outputs
        angles = np.degrees(np.angle(voltages)) + reference_angles(solved)[places]
    return OptimalPowerFlow(
        method=f"{search.hierarchy} moment hierarchy",
        seed=search.run.seed,
        assurance=assurance,
        notes=tuple(dict.fromkeys([*notes, *network.notes])),
        case=network.name,
        status=status,
        lower_bound=search.bound if bounded else None,
        objective=best.cost if best else None,
        gap=gap,
        exact=status == "optimal",
        rank_one=last.rank_ratio is not None and last.rank_ratio < RANK_TOLERANCE,
        violation=best.violation if best else None,
        hierarchy=search.hierarchy,
        buses=tuple(network.index),
        orders=tuple(search.orders[home[number]] for number in network.index),
        vm=tuple(np.abs(voltages).tolist()),
        va_deg=tuple(angles.tolist()),
        generator_buses=tuple(unit.bus for unit in network.generators),
        pg=tuple(outputs[:, 0].tolist()),
        qg=tuple(outputs[:, 1].tolist()),
        merged=merged,
        rounds=tuple(search.rounds),
    )
