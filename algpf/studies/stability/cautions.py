"""Warnings that an equilibrium lies where the model's equations cannot be trusted."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from algpf.dynamics.description import UNBOUNDED, Bound
from algpf.dynamics.findings import Crossing
from algpf.dynamics.floating import FloatDynamics
from algpf.numerics.paths import TOLERANCE
from algpf.runtime.assurance import WARNING
from algpf.runtime.text import some

Place = tuple[dict[str, float], dict[str, float]]
"""Values of the free parameters, and of the unknowns at an equilibrium there."""

_SHOWN = 4


def cautions(
    model: FloatDynamics,
    bounds: Sequence[Bound],
    places: Sequence[Place],
    limits: Sequence[Crossing],
) -> list[str]:
    """Name the bounds that are passed at these places, of which the first is the study's own."""
    passed: dict[str, list[str]] = defaultdict(list)
    given: set[int] = set()
    for number, (at, equilibrium) in enumerate(places):
        z = model.generators(model.start(equilibrium, np.array([*at.values()])))
        where = f" at {_listing(at)}" if number else " at the given values"
        for k, (value, low, high) in enumerate(model.dynamics.gauges(z).reshape(-1, 3).tolist()):
            # A state that rests on its limit is held there by any swing, so that counts too.
            if k not in given and not low + TOLERANCE < value < high - TOLERANCE:
                label, _, unit, advice = bounds[k]
                span = f"not inside {low:.4g} to {high:.4g}"
                if UNBOUNDED in (-low, high):
                    span = f"not below {high:.4g}" if high < UNBOUNDED else f"not above {low:.4g}"
                passed[advice].append(f"{label} is {value:+.4g} {unit}{where} ({span})")
                given |= set() if number else {k}
    notes = [f"{WARNING}{some(found, _SHOWN)}. {advice}" for advice, found in passed.items()]
    causes = {limiter.cause for limiter in model.limiters.values()}
    followed, others = list[str](), list[str]()
    for limit in limits:
        found = followed if limit.cause in causes else others
        found.append(f"{limit.cause} ({_listing(limit.at)})")
    if others:
        notes.append(
            f"{WARNING}The result may not hold beyond these limits: {some(others, _SHOWN)}."
        )
    if followed and model.is_dispatched:
        notes.append(
            f"{WARNING}The dispatch passes limits, beyond which each signal is held where the "
            f"power flow puts it: {some(followed, _SHOWN)}."
        )
    elif followed:
        notes.append(f"Limiters change their mode on the way: {some(followed, _SHOWN)}.")
    return notes


def _listing(at: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in at.items())
