"""Bound tightening: narrow the ranges of the voltages where the relaxation is furthest from true.

Only points that cost at most a cutoff are of interest. Over the relaxation with that limit, a few
voltages are minimised and maximised, and their proved ranges give cuts. The cuts may remove dearer
points, so a bound that rests on them holds up to the cutoff and no further.
"""

import cmath
import hashlib
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from algpf.grid.formulations.opf import OpfModel
from algpf.grid.formulations.opf_cuts import Pair, VoltageRanges
from algpf.grid.model.admittance import branch_admittances
from algpf.moments.conic import Floats
from algpf.moments.extremes import Extremes, Quantity
from algpf.moments.problem import Problem
from algpf.moments.relaxation import Relaxation
from algpf.runtime.run import Run

PAIRS_PER_PASS = 10  # few, so that the next ones are bounded with the help of their cuts
BOUNDS_PER_PASS = 7 * PAIRS_PER_PASS  # roughly: four for each pair, and those for its buses
_NEAR_LIMIT = 0.25  # a limit is left alone if the solution is within this share of the range
_Question = tuple[Quantity, Callable[[float], None]]  # and what takes in its lower bound


class Tightening:
    """The ranges so far, and `problem` with their cuts. Both hold for costs up to `cutoff`."""

    def __init__(self, model: OpfModel) -> None:
        self.model, self.problem = model, model.problem
        self.ranges = VoltageRanges(model)
        self.cutoff = math.inf
        self.bounds = self.passes = 0
        self._last_pass: dict[Pair, int] = {}

    @cached_property
    def _admittances(self) -> dict[Pair, float]:
        """The pairs whose ratio can be bounded, with the size of the admittance between them."""
        sizes: dict[Pair, float] = defaultdict(float)
        for branch in self.model.network.branches:
            f, t = sorted((branch.from_bus, branch.to_bus))
            if f != t and f in self.ranges.magnitudes and t in self.ranges.magnitudes:
                across = branch_admittances(branch)[1]
                sizes[f, t] += math.hypot(across.real, across.imag)
        return sizes

    @property
    def obstacle(self) -> str | None:
        """Why no bound can be tightened, if that is so."""
        if any(math.isinf(variable.radius) for variable in self.model.problem.variables):
            return "a voltage or an output has no upper limit"
        return None if self._admittances else "no branch has lower voltage limits at both ends"

    @property
    def passes_per_sweep(self) -> int:
        return math.ceil(len(self._admittances) / PAIRS_PER_PASS)

    def add_cuts(self) -> None:
        self.problem = replace(self.problem, cuts=self.model.problem.cuts + self.ranges.cuts())

    def within(self, cutoff: float) -> Problem:
        """Lower the cutoff, and return the problem with that limit on its cost."""
        self.cutoff = min(self.cutoff, cutoff)
        if math.isinf(self.cutoff):
            return self.problem
        limit = Fraction(self.cutoff) - self.problem.objective
        return replace(self.problem, cuts=[*self.problem.cuts, limit])

    def narrow(self, limited: Relaxation, solved: Relaxation, moments: Floats, run: Run) -> None:
        """Make one pass over `limited`, a relaxation of `within`, guided by another's solution."""

        def product(first: int, second: int) -> complex:
            return solved.moment(moments, self.ranges.monomial(first, second))

        pairs = self._worst_pairs(product)
        questions = self._questions(pairs, product)
        quantities = [quantity for quantity, _ in questions]
        extremes = Extremes(limited, has_dense_cut=math.isfinite(self.cutoff))
        key = f"opf ranges {_digest(limited, quantities)}"
        answers = list(run.map(extremes, quantities, label="Tightening bounds", key=key))
        for (_, take), least in zip(questions, answers, strict=True):
            if math.isfinite(least):
                take(least)
                self.bounds += 1
        self._last_pass |= dict.fromkeys(pairs, self.passes)
        self.passes += 1
        self.add_cuts()

    def _worst_pairs(self, product: Callable[[int, int], complex]) -> list[Pair]:
        """Rank the branches by the power that they lose in the relaxation alone."""

        def promise(pair: Pair) -> float:
            f, t = pair
            surplus = product(t, t).real - abs(product(t, f)) ** 2 / product(f, f).real
            # A range that was narrowed just now has little more to give.
            rest = (self.passes - self._last_pass.get(pair, -math.inf)) / self.passes_per_sweep
            return surplus * self._admittances[pair] * min(rest, 1)

        return sorted(self._admittances, key=promise, reverse=True)[:PAIRS_PER_PASS]

    def _questions(
        self, pairs: list[Pair], product: Callable[[int, int], complex]
    ) -> list[_Question]:
        ranges, questions = self.ranges, list[_Question]()
        for pair in pairs:
            outward = cmath.rect(1, cmath.phase(product(pair[1], pair[0])))
            for direction in (outward, 1j * outward, -outward, -1j * outward):
                take = partial(ranges.narrow_ratio, pair, direction)
                questions.append((ranges.ratio_along(pair, direction), take))
        for bus in sorted({bus for pair in pairs for bus in pair}):
            low, high = map(float, ranges.magnitudes[bus])
            magnitude = math.sqrt(abs(product(bus, bus)))
            for sign, room in ((1, magnitude - low), (-1, high - magnitude)):
                if low < high and room > _NEAR_LIMIT * (high - low):
                    take = partial(ranges.narrow_magnitude, bus, sign)
                    questions.append((ranges.squared_magnitude(bus, sign), take))
        return questions


def _digest(relaxation: Relaxation, quantities: list[Quantity]) -> str:
    program, matrix = relaxation.program, relaxation.program.matrix
    layout = program.equalities, program.blocks, relaxation.moments.monomials
    hasher = hashlib.sha256(repr((layout, relaxation.problem.variables, quantities)).encode())
    for part in (matrix.indptr, matrix.indices, matrix.data):
        hasher.update(np.asarray(part, float).tobytes())
    return hasher.hexdigest()
