"""A regulated model against V: the formula over the true steps, beside the feeder held."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from algpf.grid.network import Network
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run
from algpf.studies.common.drawing import literal, new_figure
from algpf.studies.equivalent.closed import ClosedForm
from algpf.studies.equivalent.samples import Sampler
from algpf.studies.equivalent.time_scales import twin
from algpf.studies.equivalent.walks import Track, Walker

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(form: ClosedForm, part: Network, title: str) -> Figure:
    """Draw P and Q at the case's own load, as V falls, rises and returns."""
    assert form.regulation is not None
    span, usual = form.regulation.ranges[0], form.regulation
    settled, held = (_sweep(form, each) for each in (part, twin(part, "hold")))
    _, lam, *others = settled.at[0]
    v = np.linspace(span.low, span.high or 0, 200)
    v = v[lam <= form.near_nose * form.loadability(v, others)]
    figure = new_figure(11, 4.9)
    figure.suptitle(literal(f"{title}, at lam = {lam:g}"))
    fitted, errors = form.powers(v, lam, others), (usual.p_error, usual.q_error)
    for k, axes in enumerate(figure.subplots(1, 2)):
        ours, error = form.base_mva * fitted[k], form.base_mva * form.base_load * errors[k]
        axes.fill_between(
            v, ours - error, ours + error, color="C0", alpha=0.13, lw=0, label="stated error"
        )
        for track, style, label in (
            (held, "C1--", "controls held"),
            (settled, "k-", "controls settled: the true steps, down and up"),
        ):
            axes.plot(
                track.at[:, 0], form.base_mva * track.powers[:, k], style, lw=0.9, label=label
            )
        axes.plot(v, ours, "C0", lw=2, label="formula")
        axes.set(xlabel="terminal voltage V (p.u.)", ylabel=("P (MW)", "Q (Mvar)")[k])
        axes.grid(alpha=0.25)
    figure.axes[0].legend(fontsize="small")
    return figure


def _sweep(form: ClosedForm, network: Network) -> Track:
    assert form.regulation is not None
    walker, span = (
        Walker(Sampler(network, form.ranges, Run(), form.switches_pv)),
        form.regulation.ranges[0],
    )
    home, gap = walker.place(), []
    for v in (span.high, span.low, home[0]):
        reached = False
        with suppress(LimitError):  # the model's notes say where a control hunts
            reached = walker.go(np.array([v, *home[1:]]))
        if not reached and walker.tracks:
            gap.append(len(walker.tracks))
    for k in reversed(gap):  # no line joins a collapse to the next walk
        walker.tracks.insert(k, Track(*(np.nan * rows[:1] for rows in walker.tracks[0])))
    return Track.joined(walker.tracks)
