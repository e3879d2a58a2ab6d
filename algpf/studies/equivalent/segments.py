"""Fit a closed form in pieces, each on a segment of one variable's range.

Where two laterals take turns to collapse, the limit has a sharp bend, and a second fold lies just
beyond the first. A polynomial follows such a bend best at the end of its range. So a segment whose
fit misses is cut where it misses most, and the cuts close in on the bend.
"""

from dataclasses import dataclass, replace

import numpy as np

from algpf.grid.model.closed_form import MOST_SEGMENTS, Piece, Segment
from algpf.runtime.run import Run
from algpf.studies.equivalent.closed import ClosedForm
from algpf.studies.equivalent.fitting import LARGE, Job, extent
from algpf.studies.equivalent.samples import Sampler

_MOST = {1: MOST_SEGMENTS, 2: 8}  # segments, by the number of variables beside t
_MOST_IF_LARGE = 4
_SHORTEST = 1e-4  # of the whole range
_OFF_THE_ENDS = 0.2, 0.8  # the shares of a segment between which it is cut
_ERRORS = ("error", "limit_error", "nose_error", "voltage_error", "loading_error", "phase_error")


@dataclass
class _Trial:
    """A segment's job, how many times it misses its aim, and where on the segment it does most."""

    job: Job
    segment: Segment
    miss: float
    place: float
    form: ClosedForm | None = None


def in_segments(whole: Sampler, tolerance: float, run: Run) -> tuple[ClosedForm, Job] | None:
    """Return a model in pieces and the job of its worst, unless the variables are too many."""
    axes = range(int(whole.scales), len(whole.ranges) - 1)
    is_large = whole.model.size > LARGE
    if len(axes) not in _MOST or (is_large and len(axes) > 1):
        return None

    def tried(segment: Segment) -> _Trial:
        job = Job(whole, [whole], whole.ranges, tolerance, run, segment=segment)
        miss, (v, *others) = job.trial()
        variables = Piece(whole.scales, None, (), (), ()).variables(v, others, whole.ranges)
        return _Trial(job, segment, miss, variables[segment.axis])

    def halves(trial: _Trial) -> list[_Trial]:
        low, high = trial.segment.low, trial.segment.high
        cut = np.clip(trial.place, *np.interp(_OFF_THE_ENDS, (0, 1), (low, high)))
        cut = round(float(cut), 2 - int(np.log10(high - low)))
        return [tried(Segment(trial.segment.axis, *ends)) for ends in ((low, cut), (cut, high))]

    wholes = (tried(extent(whole.ranges, whole.scales, axis)) for axis in axes)
    choices = ([each] if each.miss <= 1 else halves(each) for each in wholes)
    trials = min(choices, key=lambda own: np.prod([each.miss for each in own]))
    most = _MOST_IF_LARGE if is_large else _MOST[len(axes)]
    shortest = _SHORTEST * sum(each.segment.half for each in trials)
    while True:
        uncut = [k for k, each in enumerate(trials) if each.segment.half > shortest]
        worst = max(uncut, key=lambda k: trials[k].miss)
        if trials[worst].miss > 1 and len(trials) < most:
            trials[worst : worst + 1] = halves(trials[worst])
        elif unmeasured := [each for each in trials if each.form is None]:
            for each in unmeasured:
                each.form = each.job.fitted()
                each.miss = each.form.error / tolerance
        else:
            forms = [each.form for each in trials if each.form is not None]
            return _joined(forms), max(trials, key=lambda each: each.miss).job


def _joined(forms: list[ClosedForm]) -> ClosedForm:
    """Return the forms of the segments as one, with the largest of each error."""
    first = forms[0]
    errors = {
        name: max(getattr(form, name) for form in forms)
        for name in _ERRORS
        if getattr(first, name) is not None
    }
    phases = {
        number: tuple(form.phase_pieces[number][0] for form in forms)
        for number in first.phase_pieces
    }
    return replace(
        first,
        pieces=tuple(form.pieces[0] for form in forms),
        terms=sum(form.terms for form in forms),
        phases=None,
        phase_segments=phases or None,
        **errors,
    )
