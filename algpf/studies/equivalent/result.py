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
from algpf.grid.model.closed_form import ZipRange
from algpf.grid.model.parameters import value_of
from algpf.grid.model.reduction import part_behind, with_load, without_parts
from algpf.grid.network import Network
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.numbers import Number, exact
from algpf.runtime.run import Run
from algpf.runtime.tables import table
from algpf.studies.common.drawing import save
from algpf.studies.common.exports import at_operating_voltages
from algpf.studies.common.reports import Report, align, are_whole, megawatts, relation_lines
from algpf.studies.common.sources import Source
from algpf.studies.curves.noses import NoseCurve, all_solutions, curve_rows
from algpf.studies.curves.operating import OperatingBranch
from algpf.studies.equivalent.closed import ClosedForm
from algpf.studies.equivalent.load_fits import (
    ExponentialFit,
    MemberFit,
    ZipFit,
    latex_rows,
    python_source,
)
from algpf.studies.equivalent.parts import attached, reduced
from algpf.studies.equivalent.recovery import RECOVERY_SECONDS, RecoveringLoad, recovering_load
from algpf.studies.equivalent.reducing import Reducing
from algpf.studies.equivalent.time_scales import TimeScales

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from algpf.studies.solve.result import Solutions

_INDENT: dict[str, Any] = {"initial_indent": "  ", "subsequent_indent": "  "}


@dataclass(frozen=True, kw_only=True)
class Equivalent(Reducing, Report):
    """A load model. Call it with a voltage, or an array of them, for P and Q in per unit.

    `polynomial` relates P to the parameters on every branch, and `reactive` does the same for Q.
    `p` and `q` are drawn at `voltage`, the case's own; they are None if it has no solution there.
    The `curves` run along the parameter `axis`, and their `vm` is that of the bus `weakest`.
    Where there is a `closed_form`, the exports and `reduced` use it and not the `zip` fit.
    """

    FORMATS: ClassVar[tuple[str, ...]] = (*Report.FORMATS, ".py", ".toml", *Reducing.NETWORKS)

    reactive: Polynomial | None
    params: tuple[str, ...]
    at: int | str | None
    voltage: float
    p: float | None
    q: float | None
    collapse_voltage: float | None
    ending: str | None = None  # what ends the branch, if it is no fold
    zip: ZipFit | None
    exponential: ExponentialFit | None
    axis: str
    weakest: int | str | None
    curves: tuple[NoseCurve, ...]
    source: Source
    closed_form: ClosedForm | None = None
    zip_family: tuple[MemberFit, ...] = ()
    zip_phases: tuple[MemberFit, ...] = ()  # of a three-phase feeder
    time_scales: TimeScales | None = None  # of a feeder that has controls
    switch_pv: bool = False

    def __call__(self, v: Any, **values: Number) -> tuple[Any, Any]:
        """Return P and Q on the operating branch. Keywords change other parameters."""
        try:
            voltages = np.asarray(v, dtype=float)
        except (TypeError, ValueError):
            raise InputError("A load model takes a voltage, or an array of voltages.") from None
        branch = self._branch_at(values) if values else self._branch
        p, q = branch.power(voltages.ravel()).reshape(2, *voltages.shape)
        return (p, q) if voltages.ndim else (float(p), float(q))

    def branches(self, v: Number, **values: Number) -> Solutions:
        """Return the solution on every real branch at a voltage. Each has its `p` and `q`."""
        if self.switch_pv:
            raise InputError("With --switch-pv, only the operating branch is known.")
        return all_solutions(self._part({**values, "V": v}), Run(seed=self.seed))

    def reduced(self) -> Network:
        """Return the whole network, with the fitted model in place of the part behind `at`."""
        if self.source.phases is not None:
            raise InputError(
                "A reduced network is balanced. Put this model in one with `attached`, or --attach."
            )
        if not isinstance(self.at, int):
            raise InputError("Only the part behind a bus can be replaced. Give that bus with --at.")
        if self.closed_form is not None:
            return reduced(self.source.network(), {self.at: self.closed_form})
        held = self.source.network().with_controls("hold")
        return self.attached(without_parts(held, [self.at]), self.at)

    def attached(self, parent: Case, bus: int) -> Network:
        """Return another network with the fitted model added at a bus, on its own base."""
        if self.closed_form is not None:
            return attached(as_network(parent), {bus: self.closed_form}, self.source.base_mva)
        network, fit = as_network(parent), self._fits()[0]
        p, q = fit.parts(self.source.base_mva / network.base_mva)
        fitted = (*network.zip_ranges, ZipRange(bus, fit.low, fit.high))
        return at_operating_voltages(with_load(network, bus, p, q).replace(zip_ranges=fitted))

    def recovering_load(
        self, parent: Case, bus: int, seconds: Number = RECOVERY_SECONDS
    ) -> RecoveringLoad:
        """Return the device that gives a bus's load the held and settled exponents of this one."""
        if self.time_scales is None:
            raise InputError(
                f"{self.case} has no time scales. They come with --zip or --closed-form, for a "
                "feeder that has controls."
            )
        time = float(exact(seconds, "seconds"))
        return recovering_load(self.time_scales, as_network(parent), bus, time)

    def to_sympy(self) -> object:
        """Return the exact relation of P or, without one, the closed form of P."""
        if self.polynomial is None and self.closed_form is not None:
            return self.closed_form.to_sympy()["P"]
        return super().to_sympy()

    def to_python(self) -> str:
        """Return the source of plain functions for the fitted models."""
        sources = [] if self.closed_form is None else [self.closed_form.to_python()]
        if self.zip is not None or not sources:
            sources.append(python_source(self.case, self.base_mva, self._all_fits()))
        return "\n\n".join(sources)

    def to_latex(self) -> str:
        """Return the fitted models, or else the exact relations, as a LaTeX align environment."""
        if self.closed_form is not None:
            return self.closed_form.to_latex()
        if self.zip is None:
            return super().to_latex()
        return "".join(
            f"% {each.member}\n" * bool(each.member)
            + align(row for fit in (each.zip, each.exponential) for row in latex_rows(fit))
            for each in self._all_fits()
        )

    def plot(self, path: FilePath | None = None) -> Figure:
        """Draw P and Q and the errors of any fits, and save the figure if a path is given."""
        from algpf.studies.equivalent import figure, form_figure, regulated_figure

        if self.closed_form is None:
            return save(figure.draw(self), path)
        if self.closed_form.regulation is not None:
            return save(
                regulated_figure.draw(self.closed_form, self._part({}), self.headline()), path
            )
        return save(form_figure.draw(self.closed_form, self._part({}), self.headline()), path)

    def polynomials(self) -> dict[str, Polynomial]:
        named = {"Active power P": self.polynomial, "Reactive power Q": self.reactive}
        return {name: each for name, each in named.items() if each is not None}

    def headline(self) -> str:
        return f"{self.case}: equivalent load in {', '.join(self.params)}"

    def lines(self) -> list[str]:
        lines = [] if self.closed_form is None else ["", *self.closed_form.lines()]
        lines += [] if self.time_scales is None else self.time_scales.lines()
        lines += [*relation_lines(self.polynomials()), "", "Operating branch (numerical):"]
        if self.p is None or self.q is None:
            lines.append(f"  there is no solution at V = {self.voltage:g}")
        else:
            p, q = (megawatts(power, self.base_mva) for power in (self.p, self.q))
            lines.append(
                f"  at V = {self.voltage:g} it draws P = {self.p:z.7g}, Q = {self.q:z.7g} p.u. "
                f"({p} MW, {q} Mvar)"
            )
        if self.collapse_voltage is not None:
            ends = "it collapses" if self.ending is None else f"its branch ends ({self.ending})"
            lines.append(
                f"  {ends} at V = {self.collapse_voltage:.7g}, weakest at bus {self.weakest}"
            )
        elif self.ending is not None:
            lines.append(f"  {self.ending}")
        elif self.weakest is not None and self.p is not None:
            lines.append("  it does not collapse as V falls")
        if self.zip is not None and self.exponential is not None:
            every = self._all_fits()
            rows = [
                [
                    f"{kind}{each.member and ', '}{each.member}",
                    f"{name} = {model.formula()}",
                    f"{model.error:.2e}",
                ]
                for each in every
                for kind, fit in (("ZIP", each.zip), ("exponential", each.exponential))
                for name, model in (("P", fit.p), ("Q", fit.q))
            ]
            title = f"Minimax fits for {self.zip.low:g} <= V <= {self.zip.high:g}"
            lines += ["", f"{title}, in p.u. on {self.base_mva:g} MVA:"]
            lines += [
                f"  {row}" for row in table(["model", "formula", "largest error"], rows, "<<>")
            ]
            lines += textwrap.wrap(f"Each error is {self.zip.bound}.", 98, **_INDENT)
            lines += _share_lines(every, self.base_mva)
        return lines

    def _network_for(self, suffix: str) -> Network:
        """An OpenDSS load needs no network round it, so it is the model alone at its terminal."""
        if suffix != ".dss":
            return self.reduced()
        name, kv = self._part({}).terminal()
        voltage = exact(self.voltage, "V")
        bus = {"id": 1, "type": "slack", "name": name, "base_kv": kv, "vm": voltage}
        return self.attached(Network([bus], [], base_mva=self.source.base_mva, name=self.case), 1)

    @cached_property
    def _branch(self) -> OperatingBranch:
        return self._branch_at({})

    def _branch_at(self, values: dict[str, Number]) -> OperatingBranch:
        return OperatingBranch(self._part(values), Run(), switching=self.switch_pv)

    def _part(self, values: dict[str, Number]) -> Network:
        network = self.source.network()
        if isinstance(self.at, int):  # a three-phase source is the part already
            network = part_behind(network, self.at, exact(self.voltage, "V"))
        # As in the polynomial, lam leaves alone the loads that are parameters themselves.
        loads = (name for name in self.params if name.startswith(("Pd", "Qd")))
        return network.with_values({name: value_of(network, name) for name in loads} | values)

    def _fits(self) -> tuple[ZipFit, ExponentialFit]:
        if self.zip is None or self.exponential is None:
            raise InputError(
                "This equivalent has no fitted model. Ask for one with --zip LO HI "
                "or --closed-form."
            )
        return self.zip, self.exponential

    def _all_fits(self) -> list[MemberFit]:
        return [MemberFit("", *self._fits()), *self.zip_phases, *self.zip_family]

    def _invariants(self) -> dict[str, bool]:
        return {
            "axis is one of params": self.axis in self.params,
            "p comes with q": (self.p is None) == (self.q is None),
            "source is a network": bool(self.source.network().buses),
            "the curves are whole": are_whole(self.curves),
        }

    def _text(self, suffix: str) -> str:
        if suffix == ".toml":
            raise InputError(
                "A .toml file needs a parent network. Use `recovering_load(...).save`."
            )
        if suffix == ".txt" and self.polynomial is None and self.closed_form is not None:
            return "".join(f"# Closed form of {n}\n{self.closed_form.relation(n)}\n" for n in "PQ")
        return self.to_python() if suffix == ".py" else super()._text(suffix)

    def _rows(self) -> Iterable[Sequence[object]]:
        return curve_rows(self.curves, self.axis, self.weakest or 0)


def _share_lines(fits: Sequence[MemberFit], base_mva: float) -> list[str]:
    """Give the ZIP models as load data do: a power at one voltage, and its shares."""
    v = float(np.clip(1, fits[0].zip.low, fits[0].zip.high))
    rows = [
        [f"{name}{each.member and ', '}{each.member}", f"{megawatts(model(v), base_mva)} {unit}"]
        + [f"{share:z.4f}" if model(v) else "-" for share in (*model.shares(v), model.cvr(v))]
        for each in fits
        for name, unit, model in (("P", "MW", each.zip.p), ("Q", "Mvar", each.zip.q))
    ]
    header = ["load", "size", "Z", "I", "P", "CVR factor"]
    return ["", f"ZIP shares at V = {v:g}:", *(f"  {row}" for row in table(header, rows, "<>>>>>"))]
