"""The result of `equivalent`: a load model that can be called, saved and put in a network."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.grid.cases import Case, as_network
from algpf.grid.model.parameters import value_of
from algpf.grid.model.reduction import part_behind, with_load, without_part
from algpf.grid.network import Network
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.numbers import Number, exact
from algpf.runtime.run import Run
from algpf.runtime.tables import table
from algpf.studies.common.drawing import save
from algpf.studies.common.reports import Report, align, are_whole, megawatts, relation_lines
from algpf.studies.common.sources import Source
from algpf.studies.curves.noses import NoseCurve, all_solutions, curve_rows
from algpf.studies.curves.operating import OperatingBranch
from algpf.studies.equivalent.load_fits import ExponentialFit, ZipFit, latex_rows, python_source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from algpf.studies.solve.result import Solutions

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
            return super().to_latex()
        return align(row for fit in self._fits() for row in latex_rows(fit))

    def save(self, path: FilePath) -> None:
        """Write the file that the name asks for. A `.m` file gets the `reduced` network."""
        if self.format_for(path) == ".m":
            self.reduced().save(path)
        else:
            super().save(path)

    def plot(self, path: FilePath | None = None) -> Figure:
        """Draw P and Q and the errors of any fits, and save the figure if a path is given."""
        from algpf.studies.equivalent.figure import draw

        return save(draw(self), path)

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

    def _invariants(self) -> dict[str, bool]:
        return {
            "axis is one of params": self.axis in self.params,
            "p comes with q": (self.p is None) == (self.q is None),
            "source is a network": bool(self.source.network().buses),
            "the curves are whole": are_whole(self.curves),
        }

    def _text(self, suffix: str) -> str:
        return self.to_python() if suffix == ".py" else super()._text(suffix)

    def _rows(self) -> Iterable[Sequence[object]]:
        return curve_rows(self.curves, self.axis, self.weakest or 0)
