"""Stability regions of one or two parameters, or the eigenvalues at a point."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from algpf.dynamics.findings import Crossing, Region
from algpf.studies.common.drawing import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from algpf.studies.stability.result import Stability

_STYLES = {
    "real": ("#222222", "-"),
    "hopf": ("#c0392b", "-"),
    "neutral_saddle": ("#c0392b", ":"),
    "singular": ("#6a3d9a", "--"),
    "degenerate": ("#777777", "-."),
}
_STABLE_SHADES = ("#bfe3c0", "#86c98a", "#56ab5d")


def draw(result: Stability) -> Figure:
    figure = new_figure(7.5, 3.2 if len(result.params) == 1 else 5.8)
    axes = figure.subplots()
    (_eigenvalues, _intervals, _plane)[len(result.params)](axes, result)
    axes.set_title(literal(f"Small-signal stability of {result.model}"))
    handles, labels = axes.get_legend_handles_labels()
    if legend := dict(zip(labels, handles, strict=True)):
        figure.legend(
            legend.values(),
            legend.keys(),
            loc="outside lower center",
            ncols=3,
            frameon=False,
            fontsize="small",
        )
    return figure


def _shade(region: Region) -> dict[str, Any]:
    count = region.stable_equilibria
    if region.branch == "stable":
        label, colour = "branch stable", _STABLE_SHADES[0]
    elif region.branch == "unstable":
        label, colour = "branch unstable", "#f6d3c8"
    elif region.equilibria == 0:
        label, colour = "no equilibrium", "#f4f4f4"
    elif region.branch == "absent":
        label, colour = "other equilibria only", "#dcdfe6"
    elif not count:
        label, colour = "no stable equilibrium", "#f6d3c8"
    else:
        names = "1 stable equilibrium", "2 stable equilibria", "3 or more stable equilibria"
        label, colour = names[min(count, 3) - 1], _STABLE_SHADES[min(count, 3) - 1]
    # Without smoothing, neighbouring cells of one region show no seam.
    return {"label": label, "facecolor": colour, "linewidth": 0, "antialiased": False}


def _line(crossing: Crossing, result: Stability) -> dict[str, Any]:
    colour, style = _STYLES[crossing.kind]
    is_minor = result.branch is not None and not crossing.on_branch
    return {
        "label": result.KIND_NAMES[crossing.kind] + " (other equilibria)" * is_minor,
        "color": colour,
        "linestyle": style,
        "linewidth": 0.8 if is_minor else 1.8,
        "alpha": 0.5 if is_minor else 1.0,
    }


def _plane(axes: Axes, result: Stability) -> None:
    for cell in result.cells:
        axes.fill(*cell.outline.T, **_shade(result.regions[cell.region]))
    for crossing in result.crossings:
        for piece in crossing.pieces:
            axes.plot(*piece.T, **_line(crossing, result))
    first, second = result.params
    if result.branch is not None:
        base = (float(result.values[name]) for name in result.params)
        axes.plot(*base, "ko", markersize=4, label="given values")
    axes.set(xlim=result.range[first], ylim=result.range[second])
    axes.set(xlabel=literal(first), ylabel=literal(second))


def _intervals(axes: Axes, result: Stability) -> None:
    (name,) = result.params
    ends = [end for region in result.regions for end in region.bounds[name] if math.isfinite(end)]
    margin = 0.15 * (max(ends, default=0) - min(ends, default=0)) or 1
    left, right = min(ends, default=0) - margin, max(ends, default=0) + margin
    if result.method != "numerical":
        left, right = result.range.get(name, (left, right))
    for region in result.regions:
        low, high = max(region.bounds[name][0], left), min(region.bounds[name][1], right)
        axes.axvspan(low, high, **_shade(region))
        if region.equilibria is not None and region.stable_equilibria is not None:
            axes.hlines(region.equilibria, low, high, "#555555", label="equilibria")
            axes.hlines(region.stable_equilibria, low, high, "#1b6e23", "--", label="stable ones")
    for crossing in result.crossings:
        axes.axvline(crossing.at[name], **_line(crossing, result))
    counts = [region.equilibria for region in result.regions if region.equilibria is not None]
    most = max(counts, default=0)
    axes.set_yticks(range(0, most + 1, 1 + most // 8) if counts else [])
    axes.set(xlim=(left, right), ylim=(-0.5, most + 0.5), xlabel=literal(name))


def _eigenvalues(axes: Axes, result: Stability) -> None:
    axes.axvline(0, color="#777777", linewidth=0.8)
    for number, one in enumerate(result.equilibria, 1):
        parts = [value.real for value in one.eigenvalues], [value.imag for value in one.eigenvalues]
        label = f"equilibrium {number}, {'stable' if one.stable else 'not stable'}"
        axes.plot(*parts, "o" if one.stable else "x", label=label)
    axes.set(xlabel="real part", ylabel="imaginary part")
