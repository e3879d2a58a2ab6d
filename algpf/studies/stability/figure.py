"""Stability regions of one or two parameters, and eigenvalues with lines of equal damping."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from algpf.dynamics.findings import Crossing, Region
from algpf.dynamics.locus import window_of
from algpf.dynamics.modes import Eigenvalues, least_damped, slant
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
    "damping": ("#1b6e23", "--"),
    "loadability": ("#0b3c68", "-"),
    "limit": ("#777777", ":"),
}
_LOADABILITY: dict[str, Any] = {
    "label": "loadability boundary", "color": "#1f6fb2", "linewidth": 4, "alpha": 0.45,
}  # fmt: skip
_SEARCH_END: dict[str, Any] = {"label": "end of the search", "color": "#555555"}
_LIMITS = ("#b8860b", "#d95f02", "#8c564b", "#c51b8a", "#17becf")
_STABLE_SHADES = ("#bfe3c0", "#86c98a", "#56ab5d")
_RATIOS = (0.05, 0.1, 0.2, 0.5)
_SLOW, _POOR = 0.3, 0.1  # damping ratios up to which a mode is in a close view, and in a locus
_OUTLIER = 3  # times the size of most eigenvalues, beyond which one is on its way to infinity


def draw(result: Stability) -> Figure:
    figure = new_figure(7.5, 7 if result.locus else 3.2 if len(result.params) == 1 else 5.8)
    (_eigenvalues, _line_of, _plane)[len(result.params)](figure, result)
    figure.suptitle(literal(f"Small-signal stability of {result.model}"))
    legend: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    if legend:
        figure.legend(
            legend.values(),
            legend.keys(),
            loc="outside lower center",
            ncols=3,
            frameon=False,
            fontsize="small",
        )
    return figure


def _label(result: Stability, name: str) -> str:
    unit = (result.units or {}).get(name)
    return literal(f"{name} ({unit})" if unit else name)


def _shade(region: Region, result: Stability) -> dict[str, Any]:
    count = region.stable_equilibria
    if region.damped:
        label, colour = f"damped above {100 * (result.damping or 0):g}%", _STABLE_SHADES[1]
    elif region.branch == "stable":
        label, colour = "branch stable", _STABLE_SHADES[0]
    elif region.branch == "unstable":
        label, colour = "branch unstable", "#f6d3c8"
    elif region.equilibria == 0:
        label, colour = "no equilibrium", "#f4f4f4"
    elif region.branch == "absent":
        label, colour = "other equilibria only" if region.equilibria else "branch absent", "#dcdfe6"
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
    label = result.KIND_NAMES[crossing.kind]
    if crossing.kind == "damping":
        label += f" {100 * (result.damping or 0):g}%"
    if crossing.kind == "limit" and any(crossing is each for each in result.crossings):
        label, colour, style = "change of a limiter's mode", "#000000", "-"
    return {
        "label": label + " (other equilibria)" * is_minor,
        "color": colour,
        "linestyle": style,
        "linewidth": 0.8 if is_minor else 1.8,
        "alpha": 0.5 if is_minor else 1.0,
    }


def _styled(result: Stability) -> Iterator[tuple[Crossing, dict[str, Any]]]:
    """Yield the crossings and the limits, of which the first few are told apart by colour."""
    yield from ((crossing, _line(crossing, result)) for crossing in result.crossings)
    colours = dict(zip(dict.fromkeys(c.cause for c in result.limits), _LIMITS, strict=False))
    for limit in result.limits:
        own = {"label": literal(limit.cause), "color": colours.get(limit.cause)}
        yield limit, _line(limit, result) | (own if limit.cause in colours else {})


def _plane(figure: Figure, result: Stability) -> None:
    axes = figure.subplots()
    for cell in result.cells:
        axes.fill(*cell.outline.T, **_shade(result.regions[cell.region], result))
    for piece in result.loadability:
        axes.plot(*piece.T, **_LOADABILITY)
    for crossing, style in _styled(result):
        for piece in crossing.pieces:
            axes.plot(*piece.T, marker="x" * (len(piece) == 1), **style)
    first, second = result.params
    if result.branch is not None:
        base = (float(result.values[name]) for name in result.params)
        axes.plot(*base, "ko", markersize=4, label="given values")
    axes.set(xlim=result.range[first], ylim=result.range[second])
    axes.set(xlabel=_label(result, first), ylabel=_label(result, second))


def _line_of(figure: Figure, result: Stability) -> None:
    if not result.locus:
        return _intervals(figure.subplots(), result)
    above, below = figure.subplots(2, height_ratios=(1, 2.5))
    _intervals(above, result)
    values = np.array([value for spectrum in result.locus for value in spectrum.eigenvalues])
    places = [spectrum.at for spectrum in result.locus for _ in spectrum.eigenvalues]
    dots = below.scatter(values.real, values.imag, c=places, s=9, cmap="viridis", zorder=3)
    figure.colorbar(
        dots, ax=below, label=_label(result, result.params[0]), location="bottom", aspect=50
    )
    shown = [c for c in result.crossings if c.on_branch or result.branch is None]
    marks = [1j * (c.frequency or 0) for c in shown if c.kind in ("hopf", "real")]
    below.plot(np.real(marks), np.imag(marks), "rx", label="crossing" * bool(marks), zorder=4)
    # Frame the rightmost and the least damped of each spectrum, and any that are poorly damped.
    spectra = [np.array(spectrum.eigenvalues) for spectrum in result.locus if spectrum.eigenvalues]
    worst = [value for each in spectra for value in each[[0, least_damped(each)[0]]]]
    framed = np.append(worst, values[values.real > -_POOR * abs(values)])
    usual = abs(framed) <= _OUTLIER * np.percentile(np.append(abs(framed), 0), 90)
    _complex_plane(below, np.append(framed[usual], marks), result)


def _intervals(axes: Axes, result: Stability) -> None:
    (name,), (left, right) = result.params, window_of(result.regions)
    if result.method == "numerical":  # Show what lies just beyond the interval too.
        width, ends = right - left or 1, [float(piece[0, 0]) for piece in result.loadability]
        shown = [left, right, *(end for end in ends if left - 2 * width < end < right + 2 * width)]
        left, right = min(shown) - width / 20, max(shown) + width / 20
    for region in result.regions:
        low, high = max(region.bounds[name][0], left), min(region.bounds[name][1], right)
        axes.axvspan(low, high, **_shade(region, result))
        if region.equilibria is not None and region.stable_equilibria is not None:
            axes.hlines(region.equilibria, low, high, "#555555", label="equilibria")
            axes.hlines(region.stable_equilibria, low, high, "#1b6e23", "--", label="stable ones")
        for end, is_open, arrow in zip((low, high), region.open_ends, "<>", strict=True):
            if is_open:
                axes.plot(end, 0.5, arrow, transform=axes.get_xaxis_transform(), **_SEARCH_END)
    for piece in result.loadability:
        axes.axvline(piece[0, 0], **_LOADABILITY)
    for crossing, style in _styled(result):
        axes.axvline(crossing.at[name], **style)
    counts = [region.equilibria for region in result.regions if region.equilibria is not None]
    most = max(counts, default=0)
    axes.set_yticks(range(0, most + 1, 1 + most // 8) if counts else [])
    axes.set(xlim=(left, right), ylim=(-0.5, most + 0.5), xlabel=_label(result, name))


def _eigenvalues(figure: Figure, result: Stability) -> None:
    """Draw them all and, if fast ones crowd the rest together, the poorly damped ones again."""
    values = np.array([value for one in result.equilibria for value in one.eigenvalues], complex)
    slow = values[values.real >= -_SLOW * abs(values)]
    views = [values]
    if len(slow) and np.ptp(values.real) > 10 * (np.ptp(slow.real) + _SLOW * abs(slow).max()):
        views.append(slow[slow.imag >= 0])
    for view, axes in zip(views, figure.subplots(1, len(views), squeeze=False)[0], strict=True):
        for number, one in enumerate(result.equilibria, 1):
            label = f"equilibrium {number}, {'stable' if one.stable else 'not stable'}"
            parts = np.real(one.eigenvalues), np.imag(one.eigenvalues)
            axes.plot(*parts, "o" if one.stable else "x", markersize=5, label=label)
        _complex_plane(axes, view, result, has_ratios=view is views[-1])


def _complex_plane(
    axes: Axes, values: Eigenvalues, result: Stability, has_ratios: bool = True
) -> None:
    """Frame some eigenvalues and the origin, with units and lines of equal damping ratio."""
    values = np.append(values, 0)
    height = float(np.ptp(values.imag)) or float(np.ptp(values.real)) or 1.0
    width = max(float(np.ptp(values.real)), height / 10)
    left, right = values.real.max() - 1.08 * width, values.real.max() + 0.08 * width
    top = max(values.imag.max(), height / 2) + 0.08 * height
    axes.set(xlim=(left, right), ylim=(values.imag.min() - 0.08 * height, top))
    axes.axvline(0, color="#777777", linewidth=0.8)
    for ratio in {*_RATIOS, result.damping or _RATIOS[0]} if has_ratios and left < 0 else ():
        colour = _STYLES["damping"][0] if ratio == result.damping else "#999999"
        reach = min(top, -left / slant(ratio))
        x, y = -slant(ratio) * reach * np.array([1, 0, 1]), reach * np.array([1, 0, -1])
        axes.plot(x, y, ":", color=colour, linewidth=1, label="equal damping ratio")
        if x[0] < -width / 40:
            text = f"{100 * ratio:g}%"
            axes.text(0.95 * x[0], 0.95 * y[0], text, size="small", color=colour, ha="center")
    time = (result.units or {}).get("time", "unit of time")
    axes.set(xlabel=f"real part (1/{time})", ylabel=f"imaginary part (rad/{time})")
    if result.units and has_ratios:
        cycles = (lambda w: np.divide(w, math.tau), lambda f: np.multiply(f, math.tau))
        hertz = axes.secondary_yaxis("right", functions=cycles)
        hertz.set_ylabel("frequency (Hz)")
