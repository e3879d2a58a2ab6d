"""Exact checks of Rouillier's representation: `x_i = numerators[i](t) / f'(t)` at `f(t) = 0`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

from flint import arb, fmpq_mpoly, fmpq_poly, fmpz, fmpz_poly, nmod_poly

from algpf.algebra.polynomials.system import PolynomialSystem, terms_of
from algpf.runtime.run import Run

_PRIME = 2**61 - 1
_MAX_PRODUCT_BITS = 4 * 10**8  # 50 MB for one product


@dataclass(frozen=True)
class Parametrisation:
    """One point for each root of a squarefree `polynomial`, on which `form` should equal `t`."""

    polynomial: fmpz_poly
    numerators: tuple[fmpq_poly, ...]
    form: tuple[int, ...]

    @cached_property
    def derivative(self) -> fmpz_poly:
        return self.polynomial.derivative()

    @cached_property
    def _integral(self) -> list[tuple[fmpz_poly, fmpz]]:
        return [(numerator.numer(), numerator.denom()) for numerator in self.numerators]

    def point(self, t: arb) -> list[arb]:
        """Enclose the point at a real root."""
        slope = self.derivative(t)
        return [numerator(t) / (scale * slope) for numerator, scale in self._integral]

    def numerator_of(self, polynomial: fmpq_mpoly) -> fmpz_poly:
        """Return a polynomial in `t` that vanishes at just the roots where the given one does.

        That may lack the last coordinates.
        """
        degree = polynomial.total_degree()
        scales = [scale for _, scale in self._integral]
        terms = {
            (degree - sum(powers), *powers): value / prod(map(pow, scales, powers))
            for powers, value in terms_of(polynomial).items()
        }
        whole = fmpq_poly(list(terms.values())).numer()
        integral = {powers: whole[position] for position, powers in enumerate(terms)}
        values = [self.derivative, *(numerator for numerator, _ in self._integral)]
        return _horner(integral, values[: 1 + polynomial.context().nvars()])

    def can_substitute(self, system: PolynomialSystem) -> bool:
        """Whether the products in `solves` are of a size worth forming."""
        degree = max(int(equation.total_degree()) for equation in system.equations)
        bits = max(
            numerator.height_bits() + scale.bit_length() for numerator, scale in self._integral
        )
        return bool(degree**2 * bits * self.polynomial.degree() <= _MAX_PRODUCT_BITS)

    def solves(self, system: PolynomialSystem, run: Run) -> bool:
        """Decide in exact arithmetic whether the points are distinct solutions."""
        combined = sum(
            (a * n for a, n in zip(self.form, self.numerators, strict=True)), fmpq_poly()
        )
        if not self._divides((combined - self.derivative.left_shift(1)).numer()):
            return False
        stage = run.stage("exact substitution", len(system.equations))
        for equation in system.equations:
            if not self._divides(self.numerator_of(equation)):
                return False
            stage.advance()
        return True

    def is_regular(self, system: PolynomialSystem, run: Run) -> bool:
        """True proves that the Jacobian of a square system is invertible at every point."""
        modulus = nmod_poly(self.polynomial, _PRIME)
        if modulus.degree() < self.polynomial.degree():
            return False
        try:
            slope = _inverse(modulus.derivative(), modulus)
            point = [nmod_poly(n, _PRIME) * slope % modulus / scale for n, scale in self._integral]
            rows = [[_value(entry, point, modulus) for entry in row] for row in system.jacobian()]
            rng = run.random("pivots")
            while rows:
                run.check()
                # A random sum of rows has a pivot that is non-zero at all the points at once.
                pivot = rows.pop()
                for row in rows:
                    weight = rng.randrange(_PRIME)
                    pivot = [a + weight * b for a, b in zip(pivot, row, strict=True)]
                inverse = _inverse(pivot[0], modulus)
                unit = [entry * inverse % modulus for entry in pivot[1:]]
                rows = [
                    [(a - row[0] * b) % modulus for a, b in zip(row[1:], unit, strict=True)]
                    for row in rows
                ]
        except ZeroDivisionError:
            return False
        return True

    def _divides(self, multiple: fmpz_poly) -> bool:
        return bool((multiple % (self.polynomial // self.polynomial.content())).is_zero())


def _horner(terms: Mapping[tuple[int, ...], fmpz], values: Sequence[fmpz_poly]) -> fmpz_poly:
    """Evaluate with few long products, by taking out the commonest variable first."""
    left = dict(terms)
    total = fmpz_poly([left.pop((0,) * len(values), 0)])
    while left:
        i = max(range(len(values)), key=lambda k: sum(powers[k] > 0 for powers in left))
        having = [powers for powers in left if powers[i]]
        least = min(powers[i] for powers in having)
        inner = {(*m[:i], m[i] - least, *m[i + 1 :]): left.pop(m) for m in having}
        total += values[i] ** least * _horner(inner, values)
    return total


def _inverse(element: nmod_poly, modulus: nmod_poly) -> nmod_poly:
    common, inverse, _ = element.xgcd(modulus)
    if not common.is_one():
        raise ZeroDivisionError
    return inverse


def _value(polynomial: fmpq_mpoly, point: Sequence[nmod_poly], modulus: nmod_poly) -> nmod_poly:
    total = nmod_poly([], _PRIME)
    for powers, value in terms_of(polynomial).items():
        term = nmod_poly([value.p], _PRIME) / value.q
        for coordinate, power in zip(point, powers, strict=True):
            if power:
                term = term * coordinate.pow_mod(power, modulus) % modulus
        total += term
    return total
