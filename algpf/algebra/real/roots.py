"""The real roots of an integer polynomial: isolated, with multiplicities, to any precision."""

from __future__ import annotations

from dataclasses import dataclass, replace

from flint import arb, fmpq, fmpq_poly, fmpz, fmpz_poly

from algpf.algebra.real.subdivision import positive_root_intervals
from algpf.runtime.precision import precision
from algpf.runtime.run import Run


@dataclass(frozen=True)
class RealRoot:
    """The only root of a squarefree `polynomial` strictly between `lower` and `upper`.

    If the two ends are equal, they are the root. Otherwise they have the same sign, and neither
    is a root.
    """

    polynomial: fmpz_poly
    lower: fmpq
    upper: fmpq
    multiplicity: int = 1

    def __float__(self) -> float:
        return float(self.ball(64))

    def refined(self, bits: int, run: Run | None = None) -> RealRoot:
        """Return the same root in an interval of relative width at most 2^-bits.

        This is Abbott's quadratic interval refinement: the secant picks one of 2^gain cells, and
        the gain doubles whenever the signs at that cell's ends confirm the pick.
        """
        lower, upper = self.lower, self.upper
        value = _Evaluator(self.polynomial)
        gain = 2
        while (missing := _missing_bits(lower, upper, bits)) > 0:
            if run is not None:
                run.check()
            gain = min(gain, missing)
            cells = 1 << gain
            at_lower, at_upper = value(lower, gain + 4), value(upper, gain + 4)
            with precision(gain + 32):
                secant = at_lower / (at_lower - at_upper) * cells + 0.5
                pick = min(max(int(secant.mid().floor().fmpz()), 1), cells - 1)
            step = (upper - lower) / cells
            point = lower + pick * step
            for _ in range(2):
                at_point = value(point, 2 * gain + 4)
                if at_point.is_zero():
                    return replace(self, lower=point, upper=point)
                if (at_point > 0) == (at_lower > 0):
                    lower, point = point, point + step
                else:
                    upper, point = point, point - step
                if upper - lower == step:
                    break
            gain = 2 * gain if upper - lower == step else max(gain // 2, 1)
        return replace(self, lower=lower, upper=upper)

    def ball(self, bits: int = 64) -> arb:
        """Return a ball that holds the root, with about `bits` bits of relative accuracy."""
        root = self.refined(bits)
        with precision(bits + 32):
            return arb(root.lower).union(arb(root.upper))

    def _is_root_of(self, other: fmpz_poly) -> bool:
        if self.lower == self.upper:
            return other(self.lower) == 0
        value = _Evaluator(self.polynomial.gcd(other))
        return (value(self.lower) > 0) != (value(self.upper) > 0)

    def sign_of(self, other: fmpz_poly) -> int:
        """Return the exact sign of `other` at this root: -1, 0 or 1."""
        if self._is_root_of(other):
            return 0
        root, bits = self, 64
        while True:
            root = root.refined(bits)
            with precision(bits + 32):
                value = other(root.ball(bits))
            if not value.contains(0):
                return 1 if value > 0 else -1
            bits *= 2


def real_roots(
    polynomial: fmpz_poly | fmpq_poly, run: Run | None = None, *, positive: bool = False
) -> list[RealRoot]:
    """Return the distinct real roots in increasing order, or only the positive ones."""
    if polynomial.is_zero():
        raise ValueError("every number is a root of the zero polynomial")
    integral = polynomial.numer() if isinstance(polynomial, fmpq_poly) else polynomial
    roots = []
    for factor, multiplicity in integral.factor_squarefree()[1]:
        intervals = _intervals(factor, run, positive)
        points = {lower for lower, upper in intervals if lower == upper}
        for lower, upper in intervals:
            # Dividing out the roots at the ends leaves a change of sign to refine on.
            rest = factor
            for end in points & {lower, upper} if lower != upper else ():
                rest = rest // fmpz_poly([-end.p, end.q])
            roots.append(RealRoot(rest, lower, upper, int(multiplicity)))
    return _separated(roots, run)


def _intervals(squarefree: fmpz_poly, run: Run | None, positive: bool) -> list[tuple[fmpq, fmpq]]:
    check = run.check if run is not None else lambda: None
    coefficients = squarefree.coeffs()
    intervals = []
    if coefficients[0] == 0:
        coefficients = coefficients[1:]
        intervals += [] if positive else [(fmpq(0), fmpq(0))]
    intervals += positive_root_intervals(coefficients, check)
    if not positive:
        mirrored = [-c if i % 2 else c for i, c in enumerate(coefficients)]
        intervals += [(-b, -a) for a, b in positive_root_intervals(mirrored, check)]
    return intervals


def _separated(roots: list[RealRoot], run: Run | None) -> list[RealRoot]:
    """Sort distinct roots, refining neighbours until their closed intervals are disjoint."""
    bits = 4
    while True:
        roots.sort(key=lambda root: (root.lower, root.upper))
        touching = [i for i in range(len(roots) - 1) if roots[i].upper >= roots[i + 1].lower]
        if not touching:
            return roots
        for i in {*touching, *(i + 1 for i in touching)}:
            roots[i] = roots[i].refined(bits, run)
        bits *= 2


def _missing_bits(lower: fmpq, upper: fmpq, bits: int) -> int:
    """Return how many halvings bring an interval down to a relative width of 2^-bits."""
    if lower == upper:
        return 0
    excess = (upper - lower) * fmpz(2) ** bits / min(abs(lower), abs(upper))
    return int((excess.ceil() - 1).bit_length())


class _Evaluator:
    """Values of a polynomial at rationals, remembering how many bits cancellation costs."""

    def __init__(self, polynomial: fmpz_poly) -> None:
        self._polynomial = polynomial
        self._lost = 32
        self._known: dict[fmpq, arb] = {}

    def __call__(self, point: fmpq, accuracy: int = 2) -> arb:
        known = self._known.get(point)
        if known is not None and known.rel_accuracy_bits() >= accuracy:
            return known
        size = point.height_bits()
        exact_size = self._polynomial.height_bits() + size * self._polynomial.length()
        while True:
            bits = size + accuracy + self._lost
            with precision(bits):
                if bits > exact_size:
                    value = arb(self._polynomial(point))
                else:
                    value = self._polynomial(arb(point))
            if value.is_zero() or value.rel_accuracy_bits() >= accuracy:
                self._known[point] = value
                return value
            self._lost *= 2
