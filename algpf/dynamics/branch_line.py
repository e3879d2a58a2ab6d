"""One branch along a single parameter, as far as it is stable."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import islice, pairwise

import numpy as np

from algpf.dynamics.findings import Crossing, Region, Spectrum, Survey, Verdict
from algpf.dynamics.floating import Line
from algpf.dynamics.locus import critical, thinned
from algpf.dynamics.scanning import Event, Probe, Scanner
from algpf.runtime.assurance import WARNING

_OVERSHOOT = 0.05  # of a stage, for the figure to show the eigenvalues cross


def survey_branch(scanner: Scanner, value: Fraction, low: float, high: float) -> Survey:
    """Follow the branch both ways until it loses stability. If it has none, look for some."""
    (name,), (below, above) = scanner.names, (_Walk(scanner, end) for end in (low, high))
    marks = [below.stop, *below.flips[::-1], *above.flips, above.stop]
    regions = []
    for k, bounds in enumerate(pairwise(marks)):
        is_stable = (scanner.start.unstable == 0) == ((k - len(below.flips)) % 2 == 0)
        sample = value if k == len(below.flips) else Fraction(sum(bounds) / 2)
        ends = k == 0 and below.is_open, k == len(marks) - 2 and above.is_open
        verdict: Verdict = "stable" if is_stable else "unstable"
        regions.append(Region({name: sample}, {name: bounds}, is_stable, None, None, verdict, ends))
    locus = [*below.locus[::-1], critical(float(value), scanner.start.eigenvalues), *above.locus]
    return Survey(
        [region for region in regions if np.ptp(region.bounds[name]) > 0] or regions,
        sorted(below.crossings + above.crossings, key=lambda crossing: crossing.at[name]),
        is_complete=not (below.notes or above.notes),
        limits=below.limits + above.limits,
        locus=thinned(locus),
        notes=below.notes + above.notes,
    )


@dataclass
class _Walk:
    """The way to `stop`, which `is_open` if nothing happens there. Verdicts change at `flips`."""

    scanner: Scanner
    stop: float
    is_open: bool = True
    has_passed_bound: bool = False
    flips: list[float] = field(default_factory=list)
    crossings: list[Crossing] = field(default_factory=list)
    limits: list[Crossing] = field(default_factory=list)
    locus: list[Spectrum] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        scanner, last = self.scanner, self.scanner.start
        first = float(last.state.parameters[0])
        while self.is_open and (here := float(last.state.parameters[0])) != self.stop:
            # Stages double in length, so that a distant end does not make the first steps long.
            reach = max(abs(here), abs(first) or 1)
            target = np.clip([self.stop], here - reach, here + reach)
            line = scanner.model.line(last.state, target, scanner.run)
            last, probes = last._replace(share=0.0), scanner.probes(line, 1 / scanner.steps)
            for probe in probes:
                self._step(line, last, probe)
                self._record([last := probe])
                if not self.is_open:
                    self._record(islice(probes, int(_OVERSHOOT * scanner.steps)))
                    return
            if event := scanner.end(line):
                self._close(line, event)
            elif line.ending == "lost":
                self.stop = float(line.at(line.done).parameters[0])
                self.notes.append(
                    f"{WARNING}The branch could not be followed beyond {scanner.names[0]} = "
                    f"{self.stop:.8g}, where its equations are nearly singular."
                )
                return

    def _step(self, line: Line, before: Probe, after: Probe) -> None:
        scanner, start = self.scanner, self.scanner.start
        corners = [c for c in line.corners if before.share < c.share <= after.share]
        limits, damped = [scanner.switching(line, corner) for corner in corners], []
        if after.passed and not self.has_passed_bound:
            limits.append(scanner.limit(line, before, after))
            self.has_passed_bound = True
        if scanner.damping:
            changes = scanner.changes(line, before, after, start.underdamped, scanner.damping)
            damped = [event for event, _ in changes]
        for event, past in scanner.changes(line, before, after, start.unstable):
            if before.unstable == 0 or event.kind == "degenerate":
                self._close(line, event)
                break
            self.crossings.append(scanner.crossing(line, event))
            self.flips += [float(event.state.parameters[0])] * (past.unstable == 0)
            before = past
        for events, found in (limits, self.limits), (damped, self.crossings):
            for event in events:
                if (self.stop - event.state.parameters[0]) * (line.target - line.origin)[0] >= 0:
                    if event.switch >= 0 and found is self.limits:  # too many to enclose each
                        event = event._replace(condition=None)
                    found.append(scanner.crossing(line, event))

    def _close(self, line: Line, event: Event) -> None:
        self.crossings.append(self.scanner.crossing(line, event))
        self.stop, self.is_open = float(event.state.parameters[0]), False

    def _record(self, probes: Iterable[Probe]) -> None:
        self.locus += [critical(float(p.state.parameters[0]), p.eigenvalues) for p in probes]
