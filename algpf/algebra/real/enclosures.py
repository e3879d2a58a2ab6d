"""Narrow boxes around the real solutions that exact elimination has parametrised."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flint import arb

from algpf.algebra.polynomials.system import PolynomialSystem
from algpf.algebra.real.roots import RealRoot
from algpf.numerics.balls import DOUBLE_BITS, BallSystem, above, below
from algpf.runtime.errors import AlgpfError
from algpf.runtime.precision import precision
from algpf.runtime.run import Run

_FIRST_BITS = 192
_LAST_TEST_BITS = 20_000  # beyond this, a box is returned without a proof that it holds one root
_RELATIVE_BITS = 64  # more than a float has
_UNDERFLOW_BITS = 1100  # a coordinate that may be zero is enclosed more tightly than any float


class WrongSolutionError(AlgpfError):
    """A rigorous check refuted what was computed, so nothing is reported."""

    def __init__(self) -> None:
        super().__init__(
            "The computed solutions failed an exact check. "
            "Try another --seed, and please report this input."
        )


@dataclass(frozen=True)
class Enclosure:
    """A narrow box around a real solution. If `unique`, an interval test proved it to hold one."""

    box: tuple[arb, ...]
    multiplicity: int
    unique: bool


def enclose(
    root: RealRoot, point: Callable[[arb], Sequence[arb]], system: PolynomialSystem, run: Run
) -> Enclosure:
    """Refine `root` until the `point` it gives is known beyond floats, and test it on `system`."""
    testable = root.multiplicity == 1 and system.is_square
    equations = BallSystem(equation.terms() for equation in system.equations)
    bits = _FIRST_BITS
    while True:
        root = root.refined(bits, run)
        with precision(bits + 32):
            balls = point(root.ball(bits))
            if not all(value.contains(0) for value in equations.values(balls)):
                raise WrongSolutionError
            margin = max(ball.rad() for ball in balls) * 4
            margin += max(ball.abs_upper() for ball in [*balls, arb(1)]) * arb(2) ** (-bits // 2)
            box = tuple(ball + arb(0, margin.upper()) for ball in balls)
            if all(map(_is_narrow, box)):
                centre, radii = [ball.mid() for ball in box], [ball.rad() for ball in box]
                unique = testable and equations.holds_one_root(centre, radii)
                if unique or not testable or bits > _LAST_TEST_BITS:
                    return Enclosure(box, root.multiplicity, unique)
        bits *= 2


def _is_narrow(ball: arb) -> bool:
    tight = ball.rel_accuracy_bits() >= _RELATIVE_BITS or ball.rad() < arb(2) ** -_UNDERFLOW_BITS
    return bool(ball.is_finite() and tight)


@precision(DOUBLE_BITS)
def float_bounds(ball: arb) -> tuple[float, float]:
    """Return the nearest floats below and above a ball."""
    return below(ball), above(ball)
