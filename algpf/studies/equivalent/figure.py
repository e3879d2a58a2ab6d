"""An equivalent load: P and Q on each branch, and how far the fitted models stray from them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from algpf.studies.common.drawing import literal, new_figure
from algpf.studies.curves.figure import LIMIT, axis_label, draw_curves, mark
from algpf.studies.equivalent.load_fits import ExponentialFit, ZipFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from algpf.studies.equivalent.result import Equivalent


def draw(result: Equivalent) -> Figure:
    fitted = result.zip is not None
    figure = new_figure(10.5, 7.6 if fitted else 4.9)
    figure.suptitle(literal(result.headline()))
    panels = figure.subplots(1 + fitted, 2, squeeze=False, height_ratios=[3, 2][: 1 + fitted])
    alone = not any(curve.member for curve in result.curves)
    for axes, name in zip(panels[0], "pq", strict=True):
        draw_curves(axes, result.curves, name)
        axes.set_xlabel(
            _voltage_label(result)
            if result.axis == "V"
            else axis_label(result.axis, result.base_mva)
        )
        axes.set_ylabel(axis_label(name.upper(), result.base_mva))
        _in_megawatts(axes, name, result.base_mva)
        if alone and result.axis == "V":
            _mark_points(axes, result, name)
        if result.zip is not None and result.axis == "V":
            axes.axvspan(result.zip.low, result.zip.high, color="0.92", label="range of the fits")
    if result.curves:
        panels[0, 0].legend()
    if result.zip is not None and result.exponential is not None:
        _draw_errors(panels[1], result, result.zip, result.exponential)
    return figure


def _in_megawatts(axes: Axes, name: str, base_mva: float) -> None:
    ways = (lambda y: y * base_mva, lambda y: y / base_mva)
    scale = axes.secondary_yaxis("right", functions=ways)
    scale.set_ylabel("MW" if name == "p" else "Mvar")


def _voltage_label(result: Equivalent) -> str:
    return (
        "terminal voltage V (p.u.)" if result.at is None else f"voltage V at bus {result.at} (p.u.)"
    )


def _mark_points(axes: Axes, result: Equivalent, name: str) -> None:
    for curve in (curve for curve in result.curves if curve.operating):
        if curve.x[0] <= result.voltage <= curve.x[-1] and result.p is not None:
            mark(axes, result.voltage, getattr(result, name), "operating point")
        if result.collapse_voltage and abs(curve.x[0] - result.collapse_voltage) < 1e-6:
            label = f"{result.ending or 'collapse'}, V = {result.collapse_voltage:.4g}"
            mark(axes, curve.x[0], getattr(curve, name)[0], label, LIMIT, "D")


def _draw_errors(
    panels: list[Axes], result: Equivalent, zip_fit: ZipFit, exponential: ExponentialFit
) -> None:
    v = np.linspace(zip_fit.low, zip_fit.high, 81)
    for axes, name, true in zip(panels, "pq", result(v), strict=True):
        for kind, fit, colour in (("ZIP", zip_fit, "C1"), ("exponential", exponential, "C2")):
            model = getattr(fit, name)
            axes.plot(v, model(v) - true, color=colour, label=f"{kind}, within {model.error:.2e}")
            for bound in (-model.error, model.error):
                axes.axhline(bound, color=colour, lw=0.8, ls=":")
        axes.set(xlabel=_voltage_label(result), ylabel=f"fitted less true {name.upper()} (p.u.)")
        axes.ticklabel_format(axis="y", scilimits=(-2, 2))
        _in_megawatts(axes, name, result.base_mva)
        axes.grid(alpha=0.25)
        axes.legend(fontsize="small")
