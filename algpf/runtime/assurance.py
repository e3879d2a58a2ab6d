"""How much a result proves."""

from enum import StrEnum

WARNING = "Warning: "
"""Begins a note that casts doubt on the answer itself, which a report puts first."""


class Assurance(StrEnum):
    """The standing of a result, from the strongest to the weakest."""

    PROVED = "proved"
    PROBABILISTIC = "probabilistic"
    NUMERICAL = "numerical"
    PARTIAL = "partial"


def weakest(*levels: Assurance) -> Assurance:
    """Return the standing of a result that rests on all of `levels`."""
    return max(levels, key=list(Assurance).index)
