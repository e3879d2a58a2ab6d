"""The real solutions of a power flow: voltage profiles, and losses against lowest voltage."""

from __future__ import annotations

from typing import TYPE_CHECKING

from algpf.studies.common.drawing import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from algpf.studies.solve.result import Solution, Solutions

_MAX_LABELS = 20
_MAX_MARKED_BUSES = 40
_STYLES = {  # colour, marker and line width, from the back of the figure to the front
    "other": ("0.6", ".", 0.8),
    "no unstable eigenvalue": ("tab:green", "s", 1.2),
    "type 1": ("tab:orange", "^", 1.2),
    "operating": ("tab:blue", "o", 2.2),
}


def draw(result: Solutions) -> Figure:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    figure = new_figure(11, 5.5)
    figure.suptitle(literal(result.headline()))
    if not result.solutions:
        return figure
    axes = figure.subplot_mosaic([["vm", "all"], ["va", "all"]], width_ratios=[3, 2])
    places = range(len(result.buses))
    for kind, (colour, marker, width) in _STYLES.items():
        group = [s for k, s in enumerate(result.solutions) if _kind(result, k, s) == kind]
        if not group:
            continue
        dot = marker if len(places) <= _MAX_MARKED_BUSES else ""
        for name, curves in (("vm", [s.vm for s in group]), ("va", [s.va_deg for s in group])):
            columns = list(zip(*curves, strict=True))
            axes[name].plot(places, columns, color=colour, marker=dot, lw=width, ms=4)
        lowest, losses = [min(s.vm) for s in group], [s.losses for s in group]
        axes["all"].scatter(lowest, losses, color=colour, marker=marker, label=kind)
    if len(result.solutions) <= _MAX_LABELS:
        for number, solution in enumerate(result.solutions, 1):
            point = min(solution.vm), solution.losses
            axes["all"].annotate(str(number), point, xytext=(5, 3), textcoords="offset points")

    def bus_label(place: float, _: object) -> str:
        return str(result.buses[int(place)]) if place in places else ""

    for name in ("vm", "va"):
        axes[name].xaxis.set_major_locator(MaxNLocator(14, integer=True))
        axes[name].xaxis.set_major_formatter(FuncFormatter(bus_label))
    axes["vm"].set(ylabel="|V| (p.u.)")
    axes["va"].set(xlabel="bus", ylabel="angle (degrees)")
    axes["all"].set(xlabel="lowest |V| (p.u.)", ylabel="losses (p.u.)")
    axes["all"].margins(0.08)
    axes["all"].legend(reverse=True)
    for panel in axes.values():
        panel.grid(alpha=0.3)
    return figure


def _kind(result: Solutions, position: int, solution: Solution) -> str:
    if position == 0 and (result.complete or not solution.unstable):
        return "operating"
    return {0: "no unstable eigenvalue", 1: "type 1", None: "other"}.get(solution.unstable, "other")
