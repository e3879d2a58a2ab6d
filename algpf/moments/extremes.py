"""Proved bounds on many quantities over one relaxation.

Each search starts at the relaxation's analytic centre, where the multipliers solve the dual
equations for a cost of zero. A few steps then give a bound that is loose by a small share of the
quantity's range, which is all that bound tightening needs.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from threading import Lock
from typing import Any

import numpy as np

from algpf._kernels import _core
from algpf.moments.certify import Certifier
from algpf.moments.conic import ConicProgram, Floats
from algpf.moments.polynomial import Monomial
from algpf.moments.relaxation import Relaxation
from algpf.moments.schur_system import SchurSystem
from algpf.runtime.run import Run

_CENTRING_STEPS, _STEPS = 80, 30
_LOOSENESS = 0.05  # of the distance from the centre to the extreme
_FIRST_REACH = 10.0  # the length that a cost is given in the barrier's metric
_TOLERANCE = 1e-5  # of the Newton equations, on that scale
_GIVE = 1e-12  # the balances at the ends of a very short line are nearly dependent, but not quite


@dataclass(frozen=True)
class Quantity:
    """The real part of `weight * monomial`, divided by a real monomial within positive `limits`."""

    monomial: Monomial
    weight: complex
    divisor: Monomial = ()
    limits: tuple[Fraction, Fraction] = (Fraction(1), Fraction(1))


def effort_of_a_bound(program: ConicProgram) -> float:
    """Estimate the work for one quantity, on the scale of `ConicProgram.effort`."""
    return 1800.0 * program.matrix.shape[0] + 80 * sum(
        b.count * b.dimension**2 for b in program.blocks
    )


class Extremes:
    """A function for `Run.map`. A dense cut is one with terms from all over the problem."""

    def __init__(self, relaxation: Relaxation, has_dense_cut: bool = False) -> None:
        self._arguments = relaxation, has_dense_cut
        self._lock = Lock()
        self._start: _Centre | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Extremes, self._arguments  # each process finds the centre for itself

    def __call__(self, quantity: Quantity, run: Run) -> float:
        """Return a number below the quantity at every feasible point; minus infinity at worst."""
        with self._lock:
            self._start = self._start or _Centre(*self._arguments, run)
        return self._start.least(quantity, run)


class _Centre:
    def __init__(self, relaxation: Relaxation, has_dense_cut: bool, run: Run) -> None:
        self.relaxation, self.certifier = relaxation, Certifier(relaxation)
        self.system = SchurSystem(relaxation.program, run, has_dense_cut, _GIVE)
        self.point = self.system.start(np.zeros_like(relaxation.program.cost))
        try:
            self.found = self._approach(run)
        except _core.moments.NotDefinite:
            self.found = False

    def _approach(self, run: Run) -> bool:
        point = self.point
        for _ in range(_CENTRING_STEPS):
            run.kernel(point.advance)
            if np.abs(point.primal_residual).max() < 1e-7 * point.tau:
                break
        point.normalise()
        whole_steps = 0
        for _ in range(_CENTRING_STEPS):
            whole_steps += run.kernel(lambda control: point.descend(True, _TOLERANCE, control)) == 1
            if whole_steps == 2:
                break
        run.kernel(point.prepare)
        return whole_steps > 0

    def _row(self, monomial: Monomial, weight: complex) -> Floats:
        """Return the real part of a term as a row over the moments, with no rounding."""
        row = np.zeros_like(self.relaxation.program.cost)
        column, sign = self.relaxation.moments.places[monomial]
        row[column] = weight.real
        if sign:
            row[column + 1] = -sign * weight.imag
        return row

    def least(self, quantity: Quantity, run: Run) -> float:
        if not self.found:
            return -math.inf
        top, bottom = self._row(quantity.monomial, quantity.weight), self._row(quantity.divisor, 1)
        low, high = quantity.limits
        ratio, multipliers = self._descend(top, bottom, float(high / low - 1), run)
        # The two rows share no column, so this cost is exact.
        excess = self.certifier.least(top - ratio * bottom, multipliers)
        if not math.isfinite(excess):
            return -math.inf
        least = Fraction(ratio) + min(Fraction(excess) / limit for limit in quantity.limits)
        return math.nextafter(float(least), -math.inf)

    def _descend(
        self, top: Floats, bottom: Floats, spread: float, run: Run
    ) -> tuple[float, Floats]:
        """Minimise `top - ratio * bottom`, moving the ratio with the iterates (Dinkelbach).

        The share `spread` of the ratio's error is lost when the divisor is replaced by a limit.
        """
        system, point = self.system, self.point.copy()

        def present() -> float:
            moments = system.moments(point)
            return float(top @ moments / (bottom @ moments))

        ratio = central = reached = present()
        scale = _FIRST_REACH / max(point.length_of((top - ratio * bottom)[system.used]), 1e-12)
        best, least_loss = (ratio, np.zeros_like(system.row_scale)), math.inf
        for _ in range(_STEPS):
            point.set_cost(scale * (top - ratio * bottom)[system.used])
            try:
                run.kernel(lambda control: point.descend(False, _TOLERANCE, control))
            except _core.moments.NotDefinite:
                break
            reached = present()
            loss = (abs(point.upper - point.lower) + np.abs(point.dual_residual).sum()) / scale
            loss += spread * abs(reached - ratio)
            if loss < least_loss:
                best, least_loss = (ratio, point.z * system.row_scale / scale), loss
            if loss < _LOOSENESS * (central - reached):
                break
            ratio = reached
        return best
