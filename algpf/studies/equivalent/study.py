"""What a network draws from its slack, or from one of its buses, as the voltage there moves."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np

from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.grid.cases import Case, Settings, as_network
from algpf.grid.model.parameters import Parameter, parse_parameters, value_of
from algpf.grid.model.reduction import buses_behind, part_behind, with_load, without_part
from algpf.grid.network import Network
from algpf.grid.operating.newton import operating_point
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.files import FilePath
from algpf.runtime.numbers import Number, exact
from algpf.runtime.run import Run, RunOptions
from algpf.runtime.tables import table
from algpf.studies.common.choices import (
    Family,
    Ranges,
    check_method,
    exact_or_not,
    family_parameter,
    members,
    parse_ranges,
    span,
)
from algpf.studies.common.reports import Report, align, format_for, latex, megawatts, relation_lines
from algpf.studies.common.sources import Source
from algpf.studies.curves.noses import NoseCurve, all_solutions, curve_rows
from algpf.studies.curves.operating import OperatingBranch
from algpf.studies.equivalent.load_fits import (
    ExponentialFit,
    ZipFit,
    fit_loads,
    latex_rows,
    python_source,
)

if TYPE_CHECKING:
    from algpf.studies.solve.result import Solutions

_TERMINAL = Parameter("V", "V")
_INDENT: dict[str, Any] = {"initial_indent": "  ", "subsequent_indent": "  "}


@dataclass(frozen=True, kw_only=True)
class Equivalent(Report):
    """A load model. Call it with a voltage, or an array of them, for P and Q in per unit.

    `polynomial` relates P to the parameters on every branch, and `reactive` does the same for Q.
    `p` and `q` are drawn at `voltage`, the case's own; they are None if it has no solution there.
    The `curves` run along the parameter `axis`, and their `vm` is that of the bus `weakest`.
    """

    FORMATS: ClassVar[tuple[str, ...]] = (*Report.FORMATS, ".py", ".m")

    reactive: Polynomial | None
    params: tuple[str, ...]
    at: int | None
    voltage: float
    p: float | None
    q: float | None
    collapse_voltage: float | None
    zip: ZipFit | None
    exponential: ExponentialFit | None
    axis: str
    weakest: int | None
    curves: tuple[NoseCurve, ...]
    source: Source

    def __call__(self, v: Any, **values: Number) -> tuple[Any, Any]:
        """Return P and Q on the operating branch. Keywords change other parameters."""
        try:
            voltages = np.asarray(v, dtype=float)
        except (TypeError, ValueError):
            raise InputError("A load model takes a voltage, or an array of voltages.") from None
        branch = OperatingBranch(self._part(values), Run()) if values else self._branch
        p, q = branch.power(voltages.ravel()).reshape(2, *voltages.shape)
        return (p, q) if voltages.ndim else (float(p), float(q))

    def branches(self, v: Number, **values: Number) -> Solutions:
        """Return the solution on every real branch at a voltage. Each has its `p` and `q`."""
        return all_solutions(self._part({**values, "V": v}), Run(seed=self.seed))

    def reduced(self) -> Network:
        """Return the whole network, with the fitted ZIP load in place of the part behind `at`."""
        if self.at is None:
            raise InputError("Only the part behind a bus can be replaced. Give that bus with --at.")
        return self.attached(without_part(self.source.network(), self.at), self.at)

    def attached(self, parent: Case, bus: int) -> Network:
        """Return another network with the fitted ZIP load added at a bus, on its own base."""
        network, fit = as_network(parent), self._fits()[0]
        ratio = self.source.base_mva / network.base_mva
        p, q = ([exact(c, "ZIP") * ratio for c in (m.z, m.i, m.p)] for m in (fit.p, fit.q))
        return with_load(network, bus, p, q)

    def to_python(self) -> str:
        """Return the source of plain functions for the fitted models."""
        return python_source(self.case, self.base_mva, *self._fits())

    def to_latex(self) -> str:
        """Return the fitted models, or else the exact relations, as a LaTeX align environment."""
        if self.zip is None:
            return align(f"0 &= {latex(each)}" for each in self._required().values())
        return align(row for fit in self._fits() for row in latex_rows(fit))

    def save(self, path: FilePath) -> None:
        """Write the file that the name asks for. A `.m` file gets the `reduced` network."""
        if format_for(path, self.FORMATS) == ".m":
            self.reduced().save(path)
        else:
            super().save(path)

    def plot(self, path: FilePath | None = None) -> Any:
        """Draw P and Q and the errors of any fits, and save the figure if a path is given."""
        return self._draw("equivalent", path)

    def polynomials(self) -> dict[str, Polynomial]:
        named = {"Active power P": self.polynomial, "Reactive power Q": self.reactive}
        return {name: each for name, each in named.items() if each is not None}

    def headline(self) -> str:
        return f"{self.case}: equivalent load in {', '.join(self.params)}"

    def lines(self) -> list[str]:
        lines = [*relation_lines(self.polynomials()), "", "Operating branch (numerical):"]
        if self.p is None or self.q is None:
            lines.append(f"  there is no solution at V = {self.voltage:g}")
        else:
            p, q = (megawatts(power, self.base_mva) for power in (self.p, self.q))
            lines.append(
                f"  at V = {self.voltage:g} it draws P = {self.p:z.7g}, Q = {self.q:z.7g} p.u. "
                f"({p} MW, {q} Mvar)"
            )
        if self.collapse_voltage is not None:
            lines.append(
                f"  it collapses at V = {self.collapse_voltage:.7g}, weakest at bus {self.weakest}"
            )
        elif self.p is not None:
            lines.append("  it does not collapse as V falls")
        if self.zip is not None and self.exponential is not None:
            fits = ("ZIP", self.zip), ("exponential", self.exponential)
            rows = [
                [kind, f"{name} = {model.formula()}", f"{model.error:.2e}"]
                for kind, fit in fits
                for name, model in (("P", fit.p), ("Q", fit.q))
            ]
            title = f"Minimax fits for {self.zip.low:g} <= V <= {self.zip.high:g}"
            lines += ["", f"{title}, in p.u. on {self.base_mva:g} MVA:"]
            lines += [
                f"  {row}" for row in table(["model", "formula", "largest error"], rows, "<<>")
            ]
            lines += textwrap.wrap(f"Each error is {self.zip.bound}.", 98, **_INDENT)
        return lines

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_branch"}

    @cached_property
    def _branch(self) -> OperatingBranch:
        return OperatingBranch(self._part({}), Run())

    def _part(self, values: dict[str, Number]) -> Network:
        network = self.source.network()
        if self.at is not None:
            network = part_behind(network, self.at, exact(self.voltage, "V"))
        # As in the polynomial, lam leaves alone the loads that are parameters themselves.
        loads = (name for name in self.params if name.startswith(("Pd", "Qd")))
        return network.with_values({name: value_of(network, name) for name in loads} | values)

    def _fits(self) -> tuple[ZipFit, ExponentialFit]:
        if self.zip is None or self.exponential is None:
            raise InputError("This equivalent has no fitted model. Ask for one with --zip LO HI.")
        return self.zip, self.exponential

    def _text(self, suffix: str) -> str:
        return self.to_python() if suffix == ".py" else super()._text(suffix)

    def _rows(self) -> Iterable[Sequence[object]]:
        return curve_rows(self.curves, self.axis, self.weakest or 0)


def equivalent(
    case: Case,
    params: Sequence[str] = ("V",),
    *,
    at: int | None = None,
    zip: Sequence[Number] | None = None,
    method: str | None = None,
    family: Family = None,
    ranges: Ranges = None,
    branches: bool = False,
    set: Settings = None,
    **options: Unpack[RunOptions],
) -> Equivalent:
    """Return the load that a network presents to its slack, or the part behind `at` to that bus.

    `zip` is a range of voltage over which to fit ZIP and exponential models. `method` is exact,
    which adds the polynomials in `params`, or trace; without it they are added if that is quick.
    The curves run along V if it is in `params`, and else along the first of them. `ranges` sets
    their extent, `family` repeats them for values of another parameter, and `branches` adds all
    other real branches.
    """
    run = Run(**options)
    check_method(method)
    whole = as_network(case, set)
    network = whole if at is None else part_behind(whole, at, _voltage_at(whole, at, run))
    parameters = parse_parameters(network, params or ("V",))
    names = tuple(parameter.name for parameter in parameters)
    axis = _TERMINAL if "V" in names else parameters[0]
    window = parse_ranges(ranges, [axis]).get(axis.name)
    varied = family_parameter(network, family)
    if varied == axis:
        raise InputError(f"--family {axis.name}: the curves run along it. Vary another parameter.")
    variants = members(network, family, parameters)
    fitted = None if zip is None else span(zip, "--zip", positive=True)

    branch = OperatingBranch(network, run)
    fits = (None, None) if fitted is None else fit_loads(branch.power, *branch.covering(fitted))

    def compute(quick: bool) -> Any:
        from algpf.studies.curves.relations import exact_equivalent

        return exact_equivalent(network, names, run, quick=quick)

    relation, choice = exact_or_not(method, run, compute)
    notes = [*choice, *(() if relation is None else relation.notes)]
    voltage = float(value_of(network, "V"))
    p = q = collapse = weakest = None
    curves: list[NoseCurve] = []
    try:
        collapse, weakest = branch.collapse(), branch.weakest()
        if branch.covers(voltage):
            p, q = branch.power(np.array([voltage]))[:, 0].tolist()
        pinned = [*parameters, *([varied] if varied else [])]
        for label, variant in [(m.label, m.network) for m in variants] or [("", network)]:
            same = variant is network and axis == _TERMINAL
            along = branch if same else OperatingBranch(variant, run, axis, pinned)
            nose = along.nose(window, fitted, weakest, label, branches)
            curves += nose.curves
            notes += nose.notes
    except (InputError, LimitError) as error:
        run.check()
        if relation is None:
            raise
        notes.append(str(error))  # the polynomials stand without an operating branch
    return Equivalent(
        method="trace" if relation is None else "exact",
        seed=run.seed,
        assurance=Assurance.NUMERICAL if relation is None else relation.assurance,
        notes=tuple(dict.fromkeys([*notes, *network.notes])),
        case=network.name,
        base_mva=float(network.base_mva),
        polynomial=None if relation is None else relation.active,
        reactive=None if relation is None else relation.reactive,
        params=names,
        at=at,
        voltage=voltage,
        p=p,
        q=q,
        collapse_voltage=collapse,
        zip=fits[0],
        exponential=fits[1],
        axis=axis.name,
        weakest=weakest,
        curves=tuple(curves),
        source=Source.of(whole),
    )


def _voltage_at(network: Network, bus: int, run: Run) -> Fraction:
    """Return a bus's operating voltage as a short decimal, or 1 if the network has no solution."""
    buses_behind(network, bus)
    outcome = operating_point(network, run)
    voltage = abs(outcome.voltages[network.index[bus]]) if outcome.converged else 1.0
    return exact(f"{voltage:.6g}", "V")
