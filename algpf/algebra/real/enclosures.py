"""Ball arithmetic on a system: values, and proofs that a box holds a solution."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flint import arb, arb_mat, ctx, fmpq_mpoly

from algpf.algebra.polynomials.system import PolynomialSystem, terms_of
from algpf.algebra.real.roots import RealRoot
from algpf.runtime.errors import AlgpfError
from algpf.runtime.run import Run

_FIRST_BITS = 192
_LAST_TEST_BITS = 20_000
_RELATIVE_BITS = 64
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
    bits = _FIRST_BITS
    while True:
        root = root.refined(bits, run)
        with ctx.workprec(bits + 32):
            balls = point(root.ball(bits))
            if not all(evaluate(equation, balls).contains(0) for equation in system.equations):
                raise WrongSolutionError
            margin = max(ball.rad() for ball in balls) * 4
            margin += max(ball.abs_upper() for ball in [*balls, arb(1)]) * arb(2) ** (-bits // 2)
            box = tuple(ball + arb(0, margin.upper()) for ball in balls)
            if all(map(_is_narrow, box)):
                unique = testable and holds_one_solution(system, box)
                if unique or not testable or bits > _LAST_TEST_BITS:
                    return Enclosure(box, root.multiplicity, unique)
        bits *= 2


def _is_narrow(ball: arb) -> bool:
    tight = ball.rel_accuracy_bits() >= _RELATIVE_BITS or ball.rad() < arb(2) ** -_UNDERFLOW_BITS
    return bool(ball.is_finite() and tight)


def evaluate(polynomial: fmpq_mpoly, point: Sequence[arb]) -> arb:
    """Enclose a polynomial's values on a box, at FLINT's present precision."""
    total = arb(0)
    for powers, coefficient in terms_of(polynomial).items():
        term = arb(coefficient)
        for value, power in zip(point, powers, strict=True):
            if power:
                term *= _power(value, power)
        total += term
    return total


def holds_one_solution(system: PolynomialSystem, box: Sequence[arb]) -> bool:
    """Krawczyk's test: True proves that a square system has just one real solution in the box."""
    centre = [ball.mid() for ball in box]
    slopes = arb_mat([[evaluate(entry, box) for entry in row] for row in system.jacobian()])
    size = len(box)
    identity = arb_mat([[int(i == j) for j in range(size)] for i in range(size)])
    try:
        inverse = slopes.mid().solve(identity, algorithm="approx").mid()
    except ZeroDivisionError:
        return False
    residual = arb_mat([[evaluate(equation, centre)] for equation in system.equations])
    offset = arb_mat([[ball - middle] for ball, middle in zip(box, centre, strict=True)])
    step = (identity - inverse * slopes) * offset - inverse * residual
    return all(abs(step[i, 0]) < ball.rad() for i, ball in enumerate(box))


def float_bounds(ball: arb) -> tuple[float, float]:
    """Return the nearest floats below and above a narrow ball."""
    lower = upper = float(ball.mid())
    while not (lower == -math.inf or arb(lower) <= ball):
        lower = math.nextafter(lower, -math.inf)
    while not (upper == math.inf or arb(upper) >= ball):
        upper = math.nextafter(upper, math.inf)
    return lower, upper


def _power(base: arb, exponent: int) -> arb:
    """Square and multiply, since FLINT's power of a ball around zero can be undefined."""
    if exponent == 1:
        return base
    half = _power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half
