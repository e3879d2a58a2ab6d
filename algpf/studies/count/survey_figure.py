"""Each bound against the least figure known, over many graphs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from algpf.studies.common.drawing import new_figure
from algpf.studies.count.survey import CHAIN, SURVEYED, Entry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = dict(zip(SURVEYED, "_^sDo.x", strict=True))


def draw(entries: Sequence[Entry]) -> "Figure":
    """Draw the graphs from left to right by their size and number of solutions."""
    figure = new_figure(8, 5)
    axes = figure.subplots()
    ordered = sorted(entries, key=lambda e: (len(e.types), [e.values.get(n, 0) for n in CHAIN]))
    for name, marker in _MARKERS.items():
        points = [
            (place, entry.values[name])
            for place, entry in enumerate(ordered, 1)
            if 0 < entry.values.get(name, 0) < 1e300
        ]
        if points:
            places, values = zip(*points, strict=True)
            (line,) = axes.plot(places, list(map(float, values)), marker, label=name)
            line.set(markersize=5, fillstyle="none")
            if name == "actual":
                line.set_color("black")
    axes.set_yscale("log", base=2)
    axes.set_xlabel("graphs, by number of buses and then of solutions")
    axes.set_ylabel("complex solutions")
    if axes.lines:
        axes.legend(loc="lower right", ncols=2)
    return figure
