"""The result of `stability`."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar

from algpf.algebra.polynomials.polynomial import Polynomial, rational
from algpf.dynamics.findings import Cell, Crossing, Equilibrium, Mode, Region, Spectrum
from algpf.numerics.terms import Floats
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.result import Result
from algpf.runtime.tables import table
from algpf.runtime.text import some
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
_MODES_SHOWN, _MODES_BESIDE_BOUNDARIES = 15, 5


@dataclass(frozen=True, kw_only=True)
class Stability(Result):
    """Stability boundaries in `params`, or without any, the `equilibria` at `values`.

    Each polynomial is squarefree: 1 if there is no such boundary, and None if it was not computed.
    `branch` is the chosen equilibrium at `values`. `stable` says whether it is stable there or,
    if none was chosen, whether any is. `modes` belong to it too, the least damped first.

    On a network, `loadability` has rows of points at which the power flow ends, `limits` are where
    a limiter or the frequency first leaves its bounds, and `units` are of "time" and `params`.
    `active_limiters` are out of action at `values`, and `shaft` names the swing equation's form.
    """

    KIND_NAMES: ClassVar[dict[str, str]] = {
        "real": "real crossing",
        "hopf": "Hopf",
        "neutral_saddle": "neutral saddle",
        "singular": "singularity-induced",
        "degenerate": "degenerate",
        "damping": "damping ratio",
        "loadability": "end of the power flow",
        "limit": "other limits",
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
    modes: tuple[Mode, ...] = ()
    damping: float | None = None
    locus: tuple[Spectrum, ...] = ()
    limits: tuple[Crossing, ...] = ()
    loadability: tuple[Floats, ...] = ()
    units: dict[str, str] | None = None
    active_limiters: tuple[str, ...] = ()
    shaft: str | None = None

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
            spans = [self._span(region) for region in self._stable_intervals()]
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
        if self.loadability and len(self.params) == 1:
            ends = " and ".join(f"{piece[0, 0]:.8g}" for piece in self.loadability)
            polynomials.append(f"Loadability: the power flow ends at {self.params[0]} = {ends}")
        if self.active_limiters:
            polynomials.append(f"Active limiters: {some(self.active_limiters)}")
        tables = self._region_table(), self._crossing_table(), self._point_table()
        blocks = polynomials, *tables, self._mode_table()
        return [line for block in blocks if block for line in ("", *block)]

    def _invariants(self) -> dict[str, bool]:
        marks = *self.crossings, *self.limits
        places: list[Any] = [*(r.bounds for r in self.regions), *(c.at for c in marks)]
        places += [self.range] * (len(self.params) == 2)
        drawn = [*(c.outline for c in self.cells), *(p for c in marks for p in c.pieces)]
        return {
            "each place names the params": all({*place} == {*self.params} for place in places),
            "each range rises": all(low < high for low, high in self.range.values()),
            "no count is negative": all((r.stable_equilibria or 0) >= 0 for r in self.regions),
            "each cell has a region": all(0 <= c.region < len(self.regions) for c in self.cells),
            "each outline has points in the plane": all(each.shape[1:] == (2,) for each in drawn),
            "the loadability has points of the params": all(
                len(each) and each.shape[1:] == (len(self.params),) for each in self.loadability
            ),
            "the damping is a ratio": 0 <= (self.damping or 0) < 1,
        }

    def _polynomials(self) -> dict[str, Polynomial]:
        found = {name: getattr(self, name) for name in _POLYNOMIALS}
        return {name: polynomial for name, polynomial in found.items() if polynomial is not None}

    def _stable_intervals(self) -> list[Region]:
        """Join intervals across boundaries that concern only other equilibria than the branch."""
        (name,), intervals = self.params, list[Region]()
        breaks = {c.at[name] for c in self.crossings if c.on_branch or c.kind == "degenerate"}
        for region in (region for region in self.regions if region.stable):
            low, high = region.bounds[name]
            if self.branch and intervals and intervals[-1].bounds[name][1] == low not in breaks:
                last = intervals.pop()
                ends = last.open_ends[0], region.open_ends[1]
                region = replace(
                    region, bounds={name: (last.bounds[name][0], high)}, open_ends=ends
                )
            intervals.append(region)
        return intervals

    def _span(self, region: Region) -> str:
        """Write an interval so that the end of a search does not read as a boundary."""
        (name,), ends = self.params, region.open_ends
        low, high = (f"{end:.8g}" for end in region.bounds[name])
        return {
            (False, False): f"{low} < {name} < {high}",
            (False, True): f"{name} > {low} (searched up to {high})",
            (True, False): f"{name} < {high} (searched down to {low})",
            (True, True): f"every {name} that was searched ({low} to {high})",
        }[ends]

    def _region_table(self) -> list[str]:
        goal = f"{100 * (self.damping or 0):g}%"
        damped = {None: "", True: f", damped above {goal}", False: f", damped below {goal}"}
        is_counted = self.method != "numerical"
        rows = [
            [
                self._span(region) if len(self.params) == 1 else _listing(region.sample),
                *[region.equilibria, region.stable_equilibria] * is_counted,
                (region.branch or "") + damped[region.damped],
            ]
            for region in self.regions
        ]
        place = "Interval" if len(self.params) == 1 else "Region around"
        header = [place, *["Equilibria", "Stable"] * is_counted, "Branch" * bool(self.branch)]
        return table(header, rows, "<>><" if is_counted else "<<") if rows else []

    def _crossing_table(self) -> list[str]:
        rows = [
            [
                _listing(crossing.at, digits=10 if len(self.params) == 1 else 6),
                (crossing.cause or self.KIND_NAMES[crossing.kind])
                + ", on the branch" * crossing.on_branch
                + ", enclosed" * bool(crossing.enclosure),
                f"{crossing.frequency:.6g}" if crossing.frequency else "",
                _listing(crossing.equilibrium or {}, 3, 4),
            ]
            for crossing in self.crossings
        ]
        place = "Boundary" if len(self.params) == 1 else "Arc through"
        frequency = "Frequency" + " (rad/s)" * bool(self.units)
        return table([place, "Kind", frequency, "Equilibrium"], rows, "<<><") if rows else []

    def _mode_table(self) -> list[str]:
        most = _MODES_BESIDE_BOUNDARIES if self.params else _MODES_SHOWN
        rows = [
            [
                f"{mode.real:.5g}" + f" +- {mode.imag:.5g}j" * bool(mode.imag),
                f"{mode.frequency:.4g}",
                f"{mode.damping:.2%}" + " (low)" * (mode.damping < (self.damping or -1)),
                ", ".join(f"{name} {share:.0%}" for name, share in mode.participation.items()),
            ]
            for mode in self.modes[:most]
        ]
        first = "Mode at the given values" if self.params else "Mode"
        header = [first, "Hz" if self.units else "Cycles", "Damping", "States that take part most"]
        rest = [f"{len(self.modes) - most} better damped modes are in --json."]
        return table(header, rows, "<>><") + rest * (len(self.modes) > most) if rows else []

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
