"""The result of `opf`."""

from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context

from algpf.runtime.result import Result, same_length
from algpf.runtime.tables import table

_MAX_ROWS = 40


@dataclass(frozen=True)
class Round:
    """One relaxation. Sides are those of real symmetric matrices."""

    order: int  # the highest at any bus
    raised: int  # buses above order 1
    moments: int
    side: int  # of the largest block
    unsplit_side: int  # of the largest moment matrix, before symmetry and equalities reduce it
    solver: str
    status: str
    lower_bound: float | None
    rank_ratio: float | None  # second over first eigenvalue, in the worst clique
    tightened: int = 0  # how many proved bounds on voltages its cuts rest on


@dataclass(frozen=True, kw_only=True)
class OptimalPowerFlow(Result):
    """A proved lower bound on the cost, and the cheapest feasible point that was found.

    Powers are in per unit. Without a feasible point, `objective` is None and the point is empty.
    """

    case: str
    status: str  # optimal, gap, infeasible, bound only, point only or unknown
    lower_bound: float | None
    objective: float | None
    gap: float | None  # relative to the objective
    exact: bool
    rank_one: bool
    violation: float | None
    hierarchy: str
    buses: tuple[int, ...]
    orders: tuple[int, ...]
    vm: tuple[float, ...]
    va_deg: tuple[float, ...]
    generator_buses: tuple[int, ...]
    pg: tuple[float, ...]
    qg: tuple[float, ...]
    merged: tuple[tuple[int, int], ...]  # a bus, and the bus that it was joined to
    rounds: tuple[Round, ...]

    def headline(self) -> str:
        bound = _rounded_down(self.lower_bound)
        cost = "" if self.objective is None else f"{self.objective:.8g}"
        verdicts = {
            "optimal": f"the global optimum is {cost}",
            "gap": f"the optimum lies between {bound} and {cost}",
            "infeasible": "no operating point meets the limits",
            "bound only": f"the cost is at least {bound}; no feasible point was found",
            "point only": f"a feasible point costs {cost}; no bound was proved",
            "unknown": "neither a bound nor a feasible point was found",
        }
        return f"{self.case}{' (merged)' * bool(self.merged)}: {verdicts[self.status]}"

    def lines(self) -> list[str]:
        lines = [""]
        if self.lower_bound is not None:
            lines.append(f"Lower bound:   {_rounded_down(self.lower_bound)} (proved)")
        if self.objective is not None:
            lines.append(
                f"Feasible cost: {self.objective:.8g} (constraints met to {self.violation:.0e})"
            )
        if self.gap is not None:
            lines.append(f"Gap:           {100 * self.gap:.2g}%")
        return [*lines, *[""] * (len(lines) > 1), *self._history(), *self._point()]

    def _invariants(self) -> dict[str, bool]:
        has_point = self.objective is not None
        at_buses = self.buses if has_point else ()
        at_generators = self.generator_buses if has_point else ()
        return {
            "each bus has an order": same_length(self.buses, self.orders),
            "each bus has its voltage": same_length(at_buses, self.vm, self.va_deg),
            "each generator has its output": same_length(at_generators, self.pg, self.qg),
        }

    def _history(self) -> list[str]:
        header = ["order", "buses raised", "moments", "block", "solver", "status", "bound", "rank"]
        rows = [
            [
                *(r.order, r.raised, r.moments, r.side, r.solver, r.status),
                _rounded_down(r.lower_bound),
                "-" if r.rank_ratio is None else f"{r.rank_ratio:.0e}",
            ]
            for r in self.rounds
        ]
        if any(r.tightened for r in self.rounds):
            header.append("tightened")
            rows = [[*row, r.tightened] for row, r in zip(rows, self.rounds, strict=True)]
        return table(header, rows)

    def _point(self) -> list[str]:
        if not self.vm:
            return []
        if len(self.buses) > _MAX_ROWS:
            return ["", "--json gives the voltages and the generators' outputs."]
        totals: dict[int, complex] = {}
        for bus, p, q in zip(self.generator_buses, self.pg, self.qg, strict=True):
            totals[bus] = totals.get(bus, 0) + complex(p, q)
        rows = [
            [bus, order, f"{vm:.6f}", f"{va:z.3f}"]
            + (
                [f"{s.real:z.6f}", f"{s.imag:z.6f}"]
                if (s := totals.get(bus)) is not None
                else [""] * 2
            )
            for bus, order, vm, va in zip(
                self.buses, self.orders, self.vm, self.va_deg, strict=True
            )
        ]
        return ["", *table(["bus", "order", "|V|", "deg", "Pg", "Qg"], rows)]


def _rounded_down(bound: float | None) -> str:
    """Print a lower bound so that it still is one."""
    if bound is None:
        return "-"
    return f"{float(Context(8, ROUND_FLOOR).create_decimal_from_float(bound)):.8g}"
