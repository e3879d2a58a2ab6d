"""Raise the export of a feeder, and show the branches of solutions that appear.

At each level every real solution is found, with proof, and marked stable or not under the
recovering load model. The marks are numerical. Example:

    python scripts/reverse_flow.py case10ba --plot reverse_flow.png
"""

import argparse
import sys
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

import numpy as np

import algpf
from algpf.dynamics.equations import make_polynomial
from algpf.dynamics.floating import FloatDynamics
from algpf.grid.machines import dynamic_network
from algpf.grid.network import Network
from algpf.grid.radial.search import real_solutions
from algpf.runtime.files import require_writable
from algpf.runtime.numbers import exact
from algpf.runtime.run import Run
from algpf.runtime.tables import table
from algpf.studies.common.drawing import format_of, literal, new_figure, save

_DOUBLINGS = 30
_BISECTIONS = 6


class Level(NamedTuple):
    """The solutions at one amount of generation."""

    generation: float
    magnitudes: list[list[float]]  # [solution][bus]
    stable: list[bool]
    complete: bool


def stable_with_recovering_loads(
    network: Network, solutions: Sequence[Sequence[complex]]
) -> list[bool]:
    """Say which power flow solutions are stable if every load recovers, with equal time constants.

    Each solution has the phasors of `network.buses`, the slack at angle zero. This is numerical.
    """
    placement = dynamic_network.place(network, {"recovering_load": "all"})
    if not solutions or not placement["recovering_load"]:
        return [True] * len(solutions)
    description = dynamic_network.describe(network, placement, solutions[0], {})
    model = FloatDynamics(make_polynomial(description, (), description.values))
    guesses = (dynamic_network.unknowns_at(network, placement, one) for one in solutions)
    return [model.is_stable(model.start(guess, np.empty(0))) for guess in guesses]


class Exporter:
    """A feeder with added generation, shared equally by some of its buses."""

    def __init__(
        self, network: Network, buses: Sequence[int], reactive: Fraction, min_voltage: str
    ) -> None:
        self.network = network
        self.buses = list(dict.fromkeys(buses)) or [n for n in network.pq if network.bus(n).pd]
        self._reactive = reactive
        self._min_voltage = min_voltage
        self._run = Run()
        if not self.buses or not set(self.buses) <= set(network.pq):
            raise algpf.InputError(f"--bus must name PQ buses of {network.name}.")

    def at(self, generation: Fraction) -> Network:
        share = generation / len(self.buses)
        loads = {}
        for bus in map(self.network.bus, self.buses):
            loads |= {f"Pd{bus.id}": bus.pd - share, f"Qd{bus.id}": bus.qd - self._reactive * share}
        return self.network.with_values(loads)

    def level(self, generation: Fraction) -> Level:
        network = self.at(generation)
        voltages, _, undecided = real_solutions(network, self._run, self._min_voltage)
        stable = stable_with_recovering_loads(network, voltages.tolist())
        return Level(float(generation), abs(voltages).tolist(), stable, not undecided)

    def limit(self) -> Fraction:
        """Return a generation just past that at which the solutions run out."""
        low, high = Fraction(0), Fraction(1)
        for _ in range(_DOUBLINGS):
            if not self._is_solvable(high):
                break
            low, high = high, 2 * high
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self._is_solvable(middle) else (low, middle)
        return high

    def _is_solvable(self, generation: Fraction) -> bool:
        return len(real_solutions(self.at(generation), self._run, self._min_voltage).voltages) > 0


def report(levels: Iterable[Level]) -> list[str]:
    """Return a row for each stretch of levels with the same counts."""
    rows = []
    for (count, stable, complete), group in groupby(
        levels, lambda level: (len(level.stable), sum(level.stable), level.complete)
    ):
        ends = [f"{level.generation:.4g}" for level in group]
        rows.append([ends[0], ends[-1], count, stable, "proved" if complete else "partial"])
    return table(["generation from", "to", "solutions", "stable", "count"], rows)


def draw(exporter: Exporter, levels: Sequence[Level], path: str) -> None:
    network, bus = exporter.network, exporter.buses[-1]
    figure = new_figure()
    axes = figure.subplots()
    for wanted, label, colour, size in ((False, "unstable", "0.6", 4), (True, "stable", "C3", 12)):
        points = [
            (level.generation, magnitudes[network.index[bus]])
            for level in levels
            for magnitudes, stable in zip(level.magnitudes, level.stable, strict=True)
            if stable == wanted
        ]
        axes.scatter([x for x, _ in points], [y for _, y in points], size, colour, label=label)
    load = float(sum(each.pd for each in network.buses))
    axes.axvline(load, color="0.3", linestyle=":", label="generation equals load")
    axes.set(xlabel="added generation (per unit)", ylabel=f"|V| at bus {bus} (per unit)")
    axes.set_title(f"{literal(network.name)}: every real solution, with recovering loads")
    axes.legend()
    save(figure, path)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("case", nargs="?", default="tree5", help="a radial network; tree5 by default")
    add("--bus", type=int, action="append", default=[], help="repeats; every load by default")
    add("--reactive", default="0.5", metavar="RATIO", help="Q exported for each P; 0.5 by default")
    add("--up-to", metavar="P", help="the most generation, in per unit; by default the limit")
    add("--steps", type=int, default=120, help="levels above zero; 120 by default")
    add("--min-voltage", default="1e-9", metavar="V", help="by default only shorts are left out")
    add("--plot", metavar="FILE", help="draw the branches as PNG, SVG or PDF")
    options = parser.parse_args(arguments)
    if options.steps < 1:
        parser.error("--steps must be positive")
    try:
        if options.plot:
            format_of(options.plot)
            require_writable(options.plot)
        reactive = exact(options.reactive, "--reactive")
        exporter = Exporter(algpf.load(options.case), options.bus, reactive, options.min_voltage)
        most = exact(options.up_to, "--up-to") if options.up_to else exporter.limit()
        levels = [exporter.level(most * step / options.steps) for step in range(options.steps + 1)]
        print("\n".join(report(levels)))
        if options.plot:
            draw(exporter, levels, options.plot)
    except algpf.AlgpfError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    return 0


if __name__ == "__main__":
    sys.exit(main())
