"""A closed form over the feeder's true curves, with its error."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from algpf.grid.network import Network
from algpf.runtime.run import Run
from algpf.studies.common.drawing import literal, new_figure
from algpf.studies.curves.figure import axis_label
from algpf.studies.equivalent.closed import NEAR_NOSE, ClosedForm
from algpf.studies.equivalent.samples import Sampler

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHARES = np.linspace(0, 1, 121)
_VOLTAGES = (0.9, 1.0, 1.1)


def draw(form: ClosedForm, part: Network, title: str) -> Figure:
    """Draw P, Q and the lowest voltage against lam, at three voltages and the ends of ranges."""
    figure = new_figure(13, 7.4)
    figure.suptitle(literal(title))
    panels = figure.subplots(2, 3, sharex=True, height_ratios=[3, 2])
    feeder, rooted = Sampler(part, form.ranges, Run()), form.pieces[0].limit is not None
    inner = feeder.roles == "voltage"
    scales = np.array([[form.base_mva], [form.base_mva], [1]])
    for k, (label, site) in enumerate(_sites(form).items()):
        ray = feeder.ray(np.array(site), _SHARES, form.ranges[1].high or math.inf, rooted)
        v, lam = np.full(len(ray.lam), site[0]), ray.lam
        lowest = np.nanmin(form.inner("voltage", v, lam, site[1:]), axis=0)
        fitted = scales * [*form.powers(v, lam, site[1:]), lowest]
        true = scales * [*ray.powers.T, np.sqrt(ray.inner[:, inner].min(axis=1))]
        held = lam <= NEAR_NOSE * ray.end
        for (top, bottom), ours, theirs in zip(panels.T, fitted, true, strict=True):
            top.plot(lam, theirs, color=f"C{k}", lw=5, alpha=0.3, label=literal(label))
            top.plot(lam, ours, color=f"C{k}", lw=1.2)
            bottom.plot(lam[held], (ours - theirs)[held], color=f"C{k}", lw=1.2)
    stated = [form.error * form.base_load * form.base_mva] * 2 + [form.voltage_error]
    names = ("P", "MW"), ("Q", "Mvar"), ("lowest voltage", "p.u.")
    for (top, bottom), (name, unit), error in zip(panels.T, names, stated, strict=True):
        top.set_ylabel(f"{name} ({unit})")
        bottom.set(xlabel=axis_label("lam", 1), ylabel=f"formula less true ({unit})")
        bottom.axhspan(-error, error, color="0.93", label=f"stated error, {error:.2g} {unit}")
        bottom.set_ylim(-1.15 * error, 1.55 * error)
        bottom.ticklabel_format(axis="y", scilimits=(-2, 2))
        bottom.legend(fontsize="small", loc="upper right", frameon=False)
        top.grid(alpha=0.25)
    panels[0, 0].legend(
        title="wide: power flow; thin: formula", fontsize="small", title_fontsize="small"
    )
    return figure


def draw_several(forms: Mapping[int, ClosedForm], title: str) -> Figure:
    figure = new_figure(8, 5.4)
    axes = figure.subplots()
    axes.set_title(literal(f"{title}, each at its own voltage"))
    for bus, form in forms.items():
        v, *others = next(iter(_sites(form, [form.ranges[0].value]).values()))
        low, high = form.ranges[1].low, form.ranges[1].high or math.inf
        high = min(high, form.loadability(v, others))
        lam = high - (high - low) * _SHARES**2
        axes.plot(lam, form.base_mva * form.powers(v, lam, others)[0], label=f"bus {bus}")
    axes.set(xlabel=axis_label("lam", 1), ylabel="P (MW)")
    axes.grid(alpha=0.25)
    axes.legend(fontsize="small", ncols=1 + len(forms) // 15)
    return figure


def _sites(form: ClosedForm, voltages: Sequence[float] = _VOLTAGES) -> dict[str, list[float]]:
    span, _, *others = form.ranges
    sizes = np.clip(voltages, span.low, span.high).tolist()
    own = [float(np.clip(each.value, each.low, each.high)) for each in others]
    sites = {f"V = {v:g}": [v, *own] for v in sizes}
    for k, each in enumerate(others):
        far, v = (
            max(each.low, each.high or 0, key=lambda x: abs(x - own[k])),
            sizes[len(sizes) // 2],
        )
        sites[f"V = {v:g}, {each.name} = {far:g}"] = [v, *own[:k], far, *own[k + 1 :]]
    return sites
