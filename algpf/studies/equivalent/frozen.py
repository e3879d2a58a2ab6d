"""Choose the kind of closed form for a feeder whose controls are held.

The kinds are tried from the shortest: one root for all, a root for each separate lateral, no root,
and last a piece for each segment of one variable's range.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from algpf.grid.model.reduction import part_of, without_buses
from algpf.grid.model.structure import independent_parts
from algpf.numerics.sparse_fit import corners
from algpf.runtime.errors import InputError
from algpf.runtime.run import Run
from algpf.studies.equivalent.closed import ClosedForm
from algpf.studies.equivalent.driver import verdict
from algpf.studies.equivalent.fitting import BYSTANDER, LARGE, Job, site_in
from algpf.studies.equivalent.samples import NoSolutionError, Sampler
from algpf.studies.equivalent.segments import in_segments

_PLAIN_REACH = 3.0  # the highest lam by default, where nothing collapses


def closed_form(whole: Sampler, tolerance: float, run: Run) -> tuple[ClosedForm, list[str]]:
    """Return the first kind of model that meets the tolerance, or else the best, with notes."""
    network, ranges = whole.network, whole.ranges
    best: tuple[ClosedForm, Job] | None = None
    for job in _jobs(whole, tolerance, run):
        rivals = {*best[1].rivals} if best and job.rooted else set()
        if len(rivals) > 1 and any(rivals <= {*each.network.index} for each in job.feeders):
            continue  # a root for each feeder would not part them
        form = job.fitted()
        if best is None or form.error < best[0].error:
            best = form, job
        if form.error <= tolerance:
            break
    if best is None:
        raise InputError(
            f"{network.name} neither collapses everywhere in these ranges nor reaches lam = "
            f"{ranges[1].high:g} everywhere. Narrow the range of lam with --range."
        )
    form, job = best
    notes = [] if job.rooted else ["Nothing collapses in this range of lam, so there is no root t."]
    if not job.rooted and ranges[1].high is None and _has_uncut_bend(whole):
        notes.append("Laterals take turns to collapse first, so lam stops short of the limit.")
    reason = job.reason()
    if form.error > tolerance and job.rooted:
        cut = in_segments(whole, tolerance, run)
        if cut is not None and cut[0].error < form.error:
            form, job = cut
    notes += verdict(network.name, form.error, tolerance, job.largest.place, reason)
    return form, notes


def collapses_alike(sampler: Sampler, low: float, high: float) -> bool:
    """Tell whether the same lateral collapses first at two values of V.

    A large feeder cannot be cut into segments, so there it must do so for all other values too.
    """
    is_large = sampler.model.size > LARGE
    others = [
        (each.low, each.high) if is_large else [np.clip(each.value, each.low, each.high)]
        for each in sampler.ranges[2:]
    ]
    try:
        first, *rest = (sampler.sags(np.array(site)) for site in product((low, high), *others))
    except NoSolutionError:
        return False
    return all(min(first[each.argmax()], each[first.argmax()]) >= BYSTANDER for each in rest)


def _has_uncut_bend(whole: Sampler) -> bool:
    """Tell whether laterals take turns to collapse first, on a feeder too large for segments."""
    v = whole.ranges[0]
    assert v.high is not None
    has_two_variables = len(whole.ranges) - 1 - whole.scales > 1
    is_large = whole.model.size > LARGE
    return is_large and has_two_variables and not collapses_alike(whole, v.low, v.high)


def _least_limit(whole: Sampler) -> float:
    return min(whole.end(site_in(whole.ranges, unit)) for unit in corners(len(whole.ranges) - 1))


def _jobs(whole: Sampler, tolerance: float, run: Run) -> Iterator[Job]:
    """Yield one root for all, then one for each separate feeder, and then none."""
    network, ranges = whole.network, whole.ranges
    alike = whole.scales and len(ranges) == 2
    probes = [site_in(ranges, unit) for unit in corners(len(ranges) - 1)[alike:]]
    lam, folds = ranges[1], all(map(whole.folds, probes))
    if folds and _has_uncut_bend(whole) and (lam.high or 0) < _least_limit(whole):
        folds = False  # no single root follows such a limit, so the fit stops short of it
    if folds:
        yield Job(whole, [whole], ranges, tolerance, run)
    groups = independent_parts(network) if network.branches and len(network.slacks) == 1 else []
    if len(groups) > 1:
        slack, names = network.slacks[0], [each.name for each in ranges]
        parts = (part_of(network, slack, {*group}, network.setpoint(slack)) for group in groups)
        feeders = zip(groups, (Sampler(part, ranges, run) for part in parts), strict=True)
        rooted = [(group, each) for group, each in feeders if all(map(each.folds, probes))]
        if len(rooted) > 1:  # the first keeps the terminal's own load, and what never collapses
            rest = without_buses(network, {n for group, _ in rooted[1:] for n in group}, names)
            pieces = [Sampler(rest, ranges, run), *(each for _, each in rooted[1:])]
            folds = True
            yield Job(whole, pieces, ranges, tolerance, run)
    least = _least_limit(whole)
    if lam.high is None and not folds:
        lam = replace(
            lam, high=float(f"{min(_PLAIN_REACH, lam.low + 0.8 * (least - lam.low)):.3g}")
        )
    if lam.high is not None and lam.low < lam.high < least:
        yield Job(whole, [whole], (ranges[0], lam, *ranges[2:]), tolerance, run, rooted=False)
