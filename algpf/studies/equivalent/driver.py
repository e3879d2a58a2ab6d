"""Fit a formula to power flows, measure its error where it was not fitted, and perhaps fit again.

The parameters are scaled to the unit cube. An error is sought at its corners and at random points,
and then by climbing from the worst of those. Points that were tried are fitted in the next round.
"""

import math
from collections.abc import Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from algpf.numerics.sparse_fit import climb, corners, rounded_up
from algpf.numerics.terms import Floats
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run

Model = TypeVar("Model")

_ROUNDS = 3
AIM = 0.6  # of the tolerance, for the fit; the rest is for the limit and for unseen points
_SAFETY = 1.2  # times the largest error found, for a larger one that the search missed
_USELESS = 0.01  # an error beyond this share of the load is refused, unless it was asked for


class Fit(Protocol, Generic[Model]):
    """What the driver asks of a kind of formula."""

    def fit(self, units: Floats, aim: float) -> tuple[Model, bool]:
        """Return a formula for rows of points, and whether it is within `aim` of them all."""

    def errors(self, model: Model, unit: Floats, closely: bool) -> Floats:
        """Return each kind of error at a point. That of the powers is first."""


class Search(NamedTuple):
    """How many random points to try, and from how many to climb for each kind of error.

    The cube's `corners` are tried too, unless the fit has measured them itself.
    """

    draws: int
    climbs: Sequence[int]
    corners: bool = True


def drive(
    kind: Fit[Model], units: Floats, search: Search | None, tolerance: float, run: Run, label: str
) -> tuple[Model, float, Floats]:
    """Return a formula, the largest error of its powers, and where that is.

    Without a `search`, the one point in `units` stands for all.
    """
    for attempt in range(_ROUNDS):
        model, is_met = kind.fit(units, AIM * tolerance / 1.5**attempt)
        if search is None:
            seen = {tuple(units[0]): kind.errors(model, units[0], True)}
        else:
            seen = _searched(kind, model, units.shape[1], search, run, f"{label} {attempt}")
        worst = max(seen, key=lambda unit: seen[unit][0])
        if _SAFETY * seen[worst][0] <= 0.95 * tolerance or not is_met:
            break
        if search is not None:
            units = np.vstack([units, *seen])
    return model, float(seen[worst][0]), np.array(worst)


def stated(error: float) -> float:
    """Return the error to report for the largest one that was found."""
    return rounded_up(_SAFETY * error + 1e-10, 2)


def verdict(
    name: str, error: float, tolerance: float, place: str, reason: str, useless: float = _USELESS
) -> list[str]:
    """Return a note if a stated error misses the tolerance, and refuse one that is useless."""
    if error <= tolerance:
        return []
    missed = (
        f"tolerance {tolerance:g} was not met: the error is {error:g} of the base load at {place}. "
        f"{reason} Narrow a --range, or raise --tolerance."
    )
    if error > useless:
        raise LimitError(f"{name}: the {missed}")
    return [f"The {missed}"]


def _searched(
    kind: Fit[Model], model: Model, size: int, search: Search, run: Run, label: str
) -> dict[tuple[float, ...], Floats]:
    random, seen = run.random(label), dict[tuple[float, ...], Floats]()

    def measured(unit: Floats, closely: bool) -> Floats:
        found = kind.errors(model, unit, closely)
        seen[tuple(unit)] = np.maximum(found, seen.get(tuple(unit), 0))
        return found

    draws = np.array([[random.random() for _ in range(size)] for _ in range(search.draws)])
    draws = (1 - np.cos(math.pi * draws)) / 2
    for unit in np.vstack([corners(size), draws]) if search.corners else draws:
        measured(unit, False)
    for which, most in enumerate(search.climbs):
        for start in sorted(seen, key=lambda unit: -seen[unit][which])[:most]:
            climb(lambda unit: float(measured(unit, True)[which]), np.array(start))  # noqa: B023
    return seen
