"""A margin: the nose curve of the weakest bus, and the buses that take part in the limit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from algpf.studies.common.drawing import literal, new_figure
from algpf.studies.curves.figure import LIMIT, OPERATING, axis_label, draw_curves, mark

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from algpf.studies.margin.result import Margin

_WATCHED = ("C1", "C2", "C4", "C5", "C6", "C8", "C9")


def draw(result: Margin) -> Figure:
    figure = new_figure(10, 5.2)
    figure.suptitle(literal(result.headline()))
    if not np.isfinite(result.lam):
        return figure
    nose, bars = figure.subplots(1, 2, width_ratios=[3, 1])
    places = [result.buses.index(bus) for bus in result.weakest]
    draw_curves(nose, result.curves, "vm")
    for k, bus in enumerate(result.watched):
        style = {"color": _WATCHED[k % len(_WATCHED)], "zorder": 2}
        for curve in result.curves:
            label = f"bus {bus}" if curve.operating else None
            nose.plot(curve.x, curve.watched[k], lw=1.8 if label else 0.8, label=label, **style)
    for curve in result.curves:
        if curve.operating and curve.x[0] <= 1 <= curve.x[-1]:
            mark(nose, 1, float(np.interp(1, curve.x, curve.vm)), "operating point")
    if result.lam < 1:
        nose.axvline(1, color="black", lw=1, ls="--", label="the case as given")
    mark(
        nose,
        result.lam,
        result.vm[places[0]],
        f"{result.cause}, lam = {result.lam:.5g}",
        LIMIT,
        "D",
    )
    if result.global_bound is not None:
        nose.axvline(result.global_bound, color=LIMIT, lw=1, ls=":", label="bound on all branches")
    uniform = result.direction == {"lam": 1.0}
    nose.set_xlabel(axis_label("lam", 0) if uniform else "lam along the direction (1 = as given)")
    others = ", and at the other buses named" if result.watched else ""
    nose.set_ylabel(f"voltage at bus {result.weakest[0]}{others} (p.u.)")
    nose.legend()

    bars.barh(range(len(places)), [result.weakness[k] for k in places], color=OPERATING, height=0.6)
    bars.set_yticks(range(len(places)), [f"bus {bus}" for bus in result.weakest])
    bars.set(xlabel="relative fall in voltage", ylim=(max(len(places), 6) - 0.5, -0.5))
    bars.set_title("weakest buses at the limit", fontsize="medium")
    return figure
