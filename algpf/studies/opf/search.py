"""The search for a higher bound and a cheaper point: orders are raised, and bounds tightened."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from algpf.grid.formulations.feasibility import total_cost, violation
from algpf.grid.formulations.layout import Phasors
from algpf.grid.formulations.opf import OpfModel
from algpf.grid.operating.model import stored_voltages
from algpf.moments.bases import Hierarchy
from algpf.moments.extraction import RANK_TOLERANCE, nearest_point
from algpf.moments.extremes import effort_of_a_bound
from algpf.moments.local import local_minimum
from algpf.moments.polynomial import Point
from algpf.moments.problem import Problem
from algpf.moments.relaxation import Relaxation, relax
from algpf.moments.sdpa import write_sdpa
from algpf.moments.solving import minimise
from algpf.numerics.terms import Floats
from algpf.runtime.errors import LimitError
from algpf.runtime.files import FilePath, write_atomic
from algpf.runtime.run import Run
from algpf.studies.opf.result import Round
from algpf.studies.opf.tightening import BOUNDS_PER_PASS, Tightening

EXACT_GAP = 1e-5  # the relative gap at which a point meets the bound
FEASIBLE = 1e-7  # the largest violation of a feasible point, in per unit
MAX_ORDER = 4
MAX_EFFORT = 4e10  # for bound tightening, and again for higher orders: a minute or two each
QUICK_SHARE = 0.1  # of that, for the higher orders that are tried before any tightening
CUTOFF_SHARE = 0.9  # of the target gap, by which the cutoff lies below the best cost
LEAST_PROGRESS = 0.1  # of the gap, over several passes, for tightening to go on
RAISED_PER_ROUND = 2


@dataclass(frozen=True)
class _Feasible:
    voltages: Phasors
    outputs: Floats
    cost: float
    violation: float


@dataclass(frozen=True)
class _Solved:
    relaxation: Relaxation
    moments: Floats
    point: Point  # the nearest one to the moments
    is_rank_one: bool
    bound: float


@dataclass
class Search:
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
        self.tightening = Tightening(self.model)

    def gap(self) -> float | None:
        if self.best is None or not math.isfinite(self.bound):
            return None
        return (self.best.cost - self.bound) / max(abs(self.best.cost), 1.0)

    def relaxation(
        self, order: int | dict[frozenset[int], int], problem: Problem | None = None
    ) -> Relaxation:
        return relax(
            problem or self.tightening.problem,
            order,
            self.run,
            hierarchy=self.hierarchy,
            sparse=not self.dense,
            sphere=self.sphere,
        )

    def solve(
        self, relaxation: Relaxation, orders: dict[int, int], polish: bool = True
    ) -> _Solved | None:
        """Learn what the relaxation can teach, and return its solution if it has one."""
        program = relaxation.program
        if self.export is not None:
            write_atomic(self.export, write_sdpa(program))
        outcome = minimise(relaxation, self.run, self.solver)
        point = ratio = None
        if outcome.moments is not None:
            point, ratio = nearest_point(relaxation, outcome.moments)
        self.orders = orders
        # The cuts say nothing of points that cost more than their cutoff.
        bound = -math.inf if outcome.bound is None else min(outcome.bound, self.tightening.cutoff)
        self.bound = max(self.bound, bound)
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
                status="cut off" if outcome.bound == math.inf > bound else outcome.status,
                lower_bound=bound if math.isfinite(bound) else None,
                rank_ratio=ratio,
                tightened=self.tightening.bounds,
            )
        )
        if bound == math.inf:
            self.best = None  # one that met the limits only to within the tolerance
            return None
        solved = None
        if outcome.moments is not None and point is not None and ratio is not None:
            solved = _Solved(relaxation, outcome.moments, point, ratio < RANK_TOLERANCE, bound)
            if polish:
                self._polish_near(solved)
        if self.best is None and len(self.rounds) == 1:
            self._polish(self._case_point())
        return solved

    def _polish_near(self, solved: _Solved) -> None:
        for warm in (True, False) if solved.is_rank_one else (False,):
            if not self._is_within(EXACT_GAP):
                self._polish(self.model.aligned(solved.point), warm)
        if self.model.dispatch.lifted and not self._is_within(EXACT_GAP):
            # The outputs may be right while the voltages are a mixture, far from any solution.
            self._polish(self._case_point(solved.point))

    def _is_within(self, target: float) -> bool:
        gap = self.gap()
        return gap is not None and gap <= target

    def _case_point(self, rest: Point | None = None) -> Point:
        """Return the case's own voltages, and ones or `rest` for the other variables."""
        point = np.ones(len(self.model.problem.variables), complex) if rest is None else rest.copy()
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

    def close_gap(self, target: float) -> None:
        """Raise orders while that is quick, tighten bounds, and raise them again with the cuts."""
        first = self._solve_first_order()
        try:
            if self.tightening.obstacle is None:
                # A limit that stops these rounds need not stop the tightening.
                with suppress(LimitError):
                    self._raise_orders(first, target, QUICK_SHARE * MAX_EFFORT)
            tightened, tightening_stop = self._tighten(first, target)
            raising_stop = self._raise_orders(tightened, target, self._budget())
        except LimitError as error:
            self.notes.append(f"The search went no further. {error}")
            return
        if not self._is_settled(target):
            self.notes += filter(None, (raising_stop, tightening_stop))

    def tighten_at(self, order: int, target: float) -> None:
        """Tighten bounds, and then solve at this order with the cuts if a gap is left."""
        first = self._solve_first_order()
        try:
            self.notes += filter(None, [self._tighten(first, target)[1]])
            if order > 1 and not self._is_settled(target):
                self.solve(self.relaxation(order), dict.fromkeys(self.orders, order))
        except LimitError as error:
            self.notes.append(f"The search went no further. {error}")

    def _budget(self) -> float:
        return math.inf if self.run.force else MAX_EFFORT

    def _is_settled(self, target: float) -> bool:
        return self.bound >= self.tightening.cutoff or self._is_within(target)

    def _solve_first_order(self, polish: bool = True) -> _Solved | None:
        orders = dict.fromkeys(self.model.network.index, 1)
        return self.solve(self.relaxation(self._raised(orders)), orders, polish)

    def _tighten(self, solved: _Solved | None, target: float) -> tuple[_Solved | None, str | None]:
        """Return the last solution of order 1, and why the gap was left open."""
        tightening, spent, bounds = self.tightening, 0.0, list[float]()
        if solved is None or self._is_settled(target):
            return solved, None
        if tightening.obstacle is not None:
            return solved, f"Bounds were not tightened, since {tightening.obstacle}."
        least_orders = self.model.dispatch.least_orders
        patience = min(max(tightening.passes_per_sweep, 3), 8)
        while not self._is_settled(target):
            spent += BOUNDS_PER_PASS * effort_of_a_bound(solved.relaxation.program)
            if spent > self._budget():
                return solved, "More bound tightening would take long. --force goes on with it."
            if bounds:
                limited = self.relaxation(least_orders, tightening.within(self._cutoff(target)))
                tightening.narrow(limited, solved.relaxation, solved.moments, self.run)
            else:
                tightening.add_cuts()  # the ratings give some at once
            latest = self._solve_first_order(polish=False)
            if bounds:
                del self.rounds[-2]  # the passes are reported as one round
            if latest is None:
                break
            solved = latest
            # A local search costs as much as many bounds, so it comes ever more rarely.
            if latest.is_rank_one or len(bounds).bit_count() == 1:
                self._polish_near(latest)
            bounds.append(latest.bound)
            if len(bounds) > patience and self._has_stalled(bounds[-1 - patience], bounds[-1]):
                return solved, "Bound tightening had stopped raising the bound."
        return solved, None

    def _cutoff(self, target: float) -> float:
        """Return the cost above which points no longer matter: just within the target gap."""
        if self.best is None:
            return math.inf
        return self.best.cost - CUTOFF_SHARE * target * max(abs(self.best.cost), 1.0)

    def _has_stalled(self, before: float, now: float) -> bool:
        left = 0.01 * abs(now) if self.best is None else self.best.cost - now
        return not now - before > LEAST_PROGRESS * left

    def _raise_orders(self, solved: _Solved | None, target: float, budget: float) -> str | None:
        """Raise the order at the buses of largest mismatch, as Molzahn and Hiskens do.

        Start from a solution of order 1, and return why the gap was left open.
        """
        orders, spent = dict.fromkeys(self.model.network.index, 1), 0.0
        while solved is not None and not self._is_settled(target):
            mismatches = {
                number: self.model.mismatch(number, solved.relaxation, solved.moments, solved.point)
                for number in orders
            }
            chosen = _next_buses(orders, mismatches)
            if not chosen:
                return "A higher order was not tried: no bus is left that it would help."
            orders = orders | {number: orders[number] + 1 for number in chosen}
            relaxation = self.relaxation(self._raised(orders))
            spent += relaxation.program.effort()
            if spent > budget:
                return "Higher orders would take long. --force goes on raising them."
            program = replace(relaxation.program, tolerance=min(target / 100, 1e-5))
            solved = self.solve(replace(relaxation, program=program), orders)
        return None

    def _raised(self, orders: dict[int, int]) -> dict[frozenset[int], int]:
        raised = dict(self.model.dispatch.least_orders)
        for number, order in orders.items():
            if order > 1:
                group = self.model.neighbourhood(number)
                raised[group] = max(order, raised.get(group, 1))
        return raised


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
