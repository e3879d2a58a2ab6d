"""The result of `stability`."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar

from algpf.algebra.polynomials.polynomial import Polynomial, rational
from algpf.dynamics.findings import Cell, Crossing, Equilibrium, Region
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.result import Result
from algpf.runtime.tables import table
from algpf.studies.common.drawing import save

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLYNOMIALS = {
    "real_crossing": "Real crossing",
    "hopf": "Hopf or neutral saddle",
    "singularity_induced": "Singularity-induced",
    "degenerate": "Degenerate",
}
_LONGEST_SHOWN = 400
_UNKNOWNS_SHOWN = 6


@dataclass(frozen=True, kw_only=True)
class Stability(Result):
    """Stability boundaries in `params`, or without any, the `equilibria` at `values`.

    Each polynomial is squarefree: 1 if there is no such boundary, and None if it was not computed.
    `branch` is the chosen equilibrium at `values`. `stable` says whether it is stable there or,
    if none was chosen, whether any is.
    """

    KIND_NAMES: ClassVar[dict[str, str]] = {
        "real": "real crossing",
        "hopf": "Hopf",
        "neutral_saddle": "neutral saddle",
        "singular": "singularity-induced",
        "degenerate": "degenerate",
    }

    model: str
    params: tuple[str, ...]
    values: dict[str, Fraction]
    branch: dict[str, float] | None
    real_crossing: Polynomial | None = None
    hopf: Polynomial | None = None
    singularity_induced: Polynomial | None = None
    degenerate: Polynomial | None = None
    range: dict[str, tuple[float, float]] = field(default_factory=dict)
    regions: tuple[Region, ...] = ()
    crossings: tuple[Crossing, ...] = ()
    cells: tuple[Cell, ...] = ()
    equilibria: tuple[Equilibrium, ...] = ()
    stable: bool | None = None
    stable_equilibria: int | None = None

    def to_sympy(self) -> dict[str, Any]:
        """Return the polynomials that were computed, by name, as sympy expressions."""
        return {name: polynomial.to_sympy() for name, polynomial in self._polynomials().items()}

    def plot(self, path: FilePath | None = None) -> Figure:
        """Draw the regions of one or two parameters, or the eigenvalues at a point."""
        if len(self.params) > 2:
            raise InputError("A figure shows at most two parameters. Fix the others with --set.")
        from algpf.studies.stability.figure import draw

        return save(draw(self), path)

    def headline(self) -> str:
        if not self.params:
            verdict = f"{self.model} is {'stable' if self.stable else 'not stable'}"
            if self.stable_equilibria is None:
                return f"{verdict} on the chosen branch"
            counts = (
                f"{self.stable_equilibria} of {len(self.equilibria)} real equilibria are stable"
            )
            return f"{verdict}{' on the chosen branch' * bool(self.branch)}: {counts}"
        if len(self.params) == 1:
            spans = [self._span(*bounds) for bounds in self._stable_intervals()]
            return f"{self.model} is stable " + (
                f"for {', '.join(spans)}" if spans else "nowhere here"
            )
        if not self.regions:
            return f"Stability boundaries of {self.model} in {', '.join(self.params)}"
        count = sum(region.stable for region in self.regions)
        return f"{self.model} is stable in {count} of {len(self.regions)} regions"

    def lines(self) -> list[str]:
        polynomials = [
            f"{_POLYNOMIALS[name]}: {_factored(polynomial)}"
            for name, polynomial in self._polynomials().items()
            if polynomial.degree or name != "degenerate"
        ]
        if self.branch and self.params:
            base = {name: float(self.values[name]) for name in self.params}
            polynomials.append(f"Branch: {_listing(self.branch)} at {_listing(base)}")
        blocks = polynomials, self._region_table(), self._crossing_table(), self._point_table()
        return [line for block in blocks if block for line in ("", *block)]

    def _invariants(self) -> dict[str, bool]:
        places: list[Any] = [*(r.bounds for r in self.regions), *(c.at for c in self.crossings)]
        places += [self.range] * (len(self.params) == 2)
        drawn = [*(c.outline for c in self.cells), *(p for c in self.crossings for p in c.pieces)]
        return {
            "each place names the params": all({*place} == {*self.params} for place in places),
            "each range rises": all(low < high for low, high in self.range.values()),
            "no count is negative": all((r.stable_equilibria or 0) >= 0 for r in self.regions),
            "each cell has a region": all(0 <= c.region < len(self.regions) for c in self.cells),
            "each outline has points in the plane": all(each.shape[1:] == (2,) for each in drawn),
        }

    def _polynomials(self) -> dict[str, Polynomial]:
        found = {name: getattr(self, name) for name in _POLYNOMIALS}
        return {name: polynomial for name, polynomial in found.items() if polynomial is not None}

    def _stable_intervals(self) -> list[tuple[float, float]]:
        """Join intervals across boundaries that concern only other equilibria than the branch."""
        (name,), intervals = self.params, list[tuple[float, float]]()
        breaks = {c.at[name] for c in self.crossings if c.on_branch or c.kind == "degenerate"}
        for low, high in (region.bounds[name] for region in self.regions if region.stable):
            if self.branch and intervals and intervals[-1][1] == low and low not in breaks:
                low = intervals.pop()[0]
            intervals.append((low, high))
        return intervals

    def _span(self, low: float, high: float) -> str:
        return f"{low:.8g} < {self.params[0]} < {high:.8g}"

    def _region_table(self) -> list[str]:
        rows = [
            [
                self._span(*region.bounds[self.params[0]])
                if len(self.params) == 1
                else _listing(region.sample),
                "?" if region.equilibria is None else region.equilibria,
                "?" if region.equilibria is None else region.stable_equilibria,
                region.branch or "",
            ]
            for region in self.regions
        ]
        place = "Interval" if len(self.params) == 1 else "Region around"
        header = [place, "Equilibria", "Stable", "Branch" * bool(self.branch)]
        return table(header, rows, "<>><") if rows else []

    def _crossing_table(self) -> list[str]:
        rows = [
            [
                _listing(crossing.at, digits=10 if len(self.params) == 1 else 6),
                self.KIND_NAMES[crossing.kind] + ", on the branch" * crossing.on_branch,
                f"{crossing.frequency:.6g}" if crossing.frequency else "",
                _listing(crossing.equilibrium or {}, 3, 4),
            ]
            for crossing in self.crossings
        ]
        place = "Boundary" if len(self.params) == 1 else "Arc through"
        return table([place, "Kind", "Frequency", "Equilibrium"], rows, "<<><") if rows else []

    def _point_table(self) -> list[str]:
        rows = [
            [
                _listing(one.values),
                ("stable" if one.stable else "not stable") + ", the branch" * one.on_branch,
                f"{one.eigenvalues[0]:.5g}".replace("+0j", "") if one.eigenvalues else "singular",
            ]
            for one in self.equilibria
        ]
        return (
            table(["Equilibrium", "Verdict", "Rightmost eigenvalue"], rows, "<<>") if rows else []
        )


def _listing(values: dict[str, Any], most: int = _UNKNOWNS_SHOWN, digits: int = 6) -> str:
    shown = [f"{name} = {float(value) + 0.0:.{digits}g}" for name, value in values.items()]
    return ", ".join(shown[:most]) + ", ..." * (len(shown) > most)


def _factored(polynomial: Polynomial) -> str:
    if not polynomial.degree:
        return "none"
    if len(polynomial) * (polynomial.bits + 20) < 100 * _LONGEST_SHOWN:
        factors = [str(Polynomial(factor)) for factor, _ in rational(polynomial).factor()[1]]
        text = " * ".join(f"({f})" if " " in f and len(factors) > 1 else f for f in factors)
        if len(text) <= _LONGEST_SHOWN:
            return f"{text} = 0"
    return f"degree {polynomial.degree}, {len(polynomial)} terms (in full with --json)"
