"""An area of a network as polynomials in the voltages of its ties, put back in its place.

The area also joins its ties. So reactances between them, its `links`, go among the network's
branches, as in a Ward equivalent. They keep the ties connected and carry most of the flow, and a
load at each tie draws what the polynomials have beyond that.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from algpf.grid.model.admittance import branch_admittances
from algpf.grid.model.closed_form import MOST_DEGREE, Range
from algpf.grid.model.elements import ONE, Branch
from algpf.numerics.sparse_fit import Monomials, polynomial
from algpf.runtime.errors import InputError

MOST_TIES = 6
_WEAKEST_LINK = 1e-4  # susceptance, in per unit
_SHIFTED = 25  # degrees between two ties, beyond which the area is taken to hold a phase shift

Phasors = NDArray[np.complex128]


@dataclass(frozen=True, repr=False)
class AreaLoad:
    """`p` and `q` have the terms for each tie, in each parameter less its `value` in `ranges`.

    Those are the ties' magnitudes, their angles from the first, and lam. At lam = 1 the area's
    nominal load is `demand`, and its generators supply `generation`.
    """

    name: str
    ties: tuple[int, ...]
    ranges: tuple[Range, ...]
    p: tuple[Monomials, ...]
    q: tuple[Monomials, ...]
    links: tuple[Branch, ...]
    demand: float
    generation: float
    has_pv_buses: bool
    lam: Fraction = ONE

    def __post_init__(self) -> None:
        count = len(self.ties)
        terms = [term for each in (*self.p, *self.q) for term in each]
        numbers = [self.demand, self.generation, *(c for c, _ in terms)]
        numbers += [x for r in self.ranges for x in (r.low, r.high, r.value) if x is not None]
        if not (
            2 <= count <= MOST_TIES
            and count == len({*self.ties}) == len(self.p) == len(self.q)
            and [each.name for each in self.ranges] == parameter_names(self.ties)
            and all(each.high is not None for each in self.ranges)
            and all(map(math.isfinite, numbers))
            and all(len(k) == 2 * count and min(k) >= 0 and sum(k) <= MOST_DEGREE for _, k in terms)
            and all({link.from_bus, link.to_bus} <= {*self.ties} and link.x for link in self.links)
            and abs(self.lam) < 10**100
        ):
            raise InputError("the parts of an area's model do not fit together.")

    def __repr__(self) -> str:
        """Checkpoints are keyed by this, so it tells any two models apart."""
        return f"AreaLoad{(self.ties, self.ranges, self.p, self.q, self.lam)!r}"

    @cached_property
    def link_matrix(self) -> Phasors:
        """The admittance matrix of the links, in the order of the ties."""
        matrix = np.zeros((len(self.ties), len(self.ties)), complex)
        for link in self.links:
            for (row, column), entry in zip(link.places, branch_admittances(link), strict=True):
                matrix[self.ties.index(row), self.ties.index(column)] += complex(entry)
        return matrix

    def point(self, voltages: Phasors, lam: float) -> list[Any]:
        """Return the parameters. The last axis of `voltages` runs over the ties."""
        centres = np.array([each.value for each in self.ranges[len(self.ties) : -1]])
        turns = voltages[..., 1:] / voltages[..., :1] * np.exp(-1j * centres)
        return [*abs(voltages).T, *(np.angle(turns) + centres).T, lam]

    def beyond_links(self, voltages: Phasors, lam: float) -> Phasors:
        """Return what the area draws at each tie, less what flows into its links."""
        x = [v - each.value for v, each in zip(self.point(voltages, lam), self.ranges, strict=True)]
        pairs = zip(self.p, self.q, strict=True)
        drawn = np.broadcast_arrays(*(polynomial(p, x) + 1j * polynomial(q, x) for p, q in pairs))
        return np.asarray(np.stack(drawn, -1) - voltages * (voltages @ self.link_matrix.T).conj())

    def require(self, voltages: Phasors, lam: float) -> None:
        """Refuse voltages, or a load level, at which the model does not hold."""
        for each, value in zip(self.ranges, self.point(voltages, lam), strict=True):
            each.require(np.float64(value), self.name)


def parameter_names(ties: Sequence[int]) -> list[str]:
    return [*(f"V{tie}" for tie in ties), *(f"angle{tie}" for tie in ties[1:]), "lam"]


def links_for(
    ties: Sequence[int], ranges: Sequence[Range], p: Sequence[Monomials]
) -> tuple[Branch, ...]:
    """Return reactances that move active power between the ties as the polynomials do."""
    count = len(ties)
    slopes = np.zeros((count, 2 * count))
    for row, terms in enumerate(p):
        for coefficient, powers in (term for term in terms if sum(term[1]) == 1):
            slopes[row, powers.index(1)] = coefficient
    by_angle = np.column_stack([-slopes[:, count:-1].sum(axis=1), slopes[:, count:-1]])
    angles = np.degrees([0, *(each.value for each in ranges[count:-1])])
    links = []
    for i, k in combinations(range(count), 2):
        susceptance = -(by_angle[i, k] + by_angle[k, i]) / 2 / ranges[i].value / ranges[k].value
        if abs(susceptance) > _WEAKEST_LINK:
            apart = round(angles[i] - angles[k])
            shift = Fraction(apart if abs(apart) > _SHIFTED else 0)
            reactance = Fraction(f"{1 / susceptance:.6g}")
            links.append(Branch(ties[i], ties[k], x=reactance, shift_deg=shift))
    return tuple(links)
