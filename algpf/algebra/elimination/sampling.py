"""Exact polynomials in the parameters, from samples of a characteristic polynomial.

The coefficients of a characteristic polynomial are rational functions of the parameters. Their
poles lie where a solution escapes to infinity. Once those factors are known and cleared, every
sample is the value of a polynomial, which is interpolated modulo each prime and lifted to Q.
"""

import random
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from flint import fmpz_mpoly, fmpz_mpoly_ctx, nmod_mpoly, nmod_mpoly_ctx, nmod_poly
from numpy.typing import NDArray

from algpf.algebra.elimination.interpolation import (
    FIRST_SAMPLES,
    Function,
    LowerSet,
    along_curve,
    count_bounded,
    degree_bounds,
    evaluate,
    random_line,
)
from algpf.algebra.groebner.attempts import Attempt
from algpf.algebra.groebner.quotient import Characteristic, Circuit
from algpf.algebra.groebner.reconstruction import Images, is_multiple, lift, modulo
from algpf.algebra.groebner.tracing import LANES, Recording, TraceRejectedError, monomial_values
from algpf.algebra.polynomials.orders import Monomial
from algpf.algebra.polynomials.packed import Residues, Words, to_integers
from algpf.algebra.polynomials.polynomial import irreducible_factors
from algpf.algebra.polynomials.system import dot, terms_of
from algpf.runtime.run import Run

_SAMPLES_A_TASK = 256  # Small grids take several primes at once, to fill the kernel's lanes.
_CHECK_POINTS = 4  # One fixes the free factor. A wrong polynomial passes another by degree / 2^30.

Factor = dict[Monomial, int]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Quantities:
    """Some coefficients of characteristic polynomials, times powers of known factors."""

    characteristic: Characteristic
    powers: slice
    factors: tuple[Factor, ...] = ()
    exponents: tuple[tuple[int, ...], ...] = ()  # by polynomial and factor

    def __call__(
        self, recording: Recording, primes: Sequence[int], points: Residues, run: Run
    ) -> list[Residues | None]:
        """Return for each prime the values by point, polynomial and power, or None if unlucky."""
        values, good = self.characteristic(recording, primes, points, run)
        monic = np.insert(values, values.shape[3], 1, axis=3)[..., self.powers]
        samples = zip(monic, points, primes, good, strict=True)
        return [self._scaled(rows, at, prime) if ok else None for rows, at, prime, ok in samples]

    def _scaled(self, values: Residues, points: Residues, prime: int) -> Residues | None:
        if not any(map(any, self.exponents)):
            return values
        columns = []
        for factor in self.factors:
            residues = np.array([[value % prime] for value in factor.values()], np.uint64)
            columns.append(evaluate(np.array(list(factor)), residues, points, prime))
        factors = np.hstack(columns)
        if not factors.all():
            return None
        scales = monomial_values(np.array(self.exponents) % (prime - 1), factors, prime)
        return (values * scales[:, :, None] % np.uint64(prime)).astype(np.uint32)

    def blend(self, recording: Recording, prime: int, target: int | None, run: Run) -> Function:
        """Return a random combination of the quantities, which has all their poles and terms."""

        def blended(points: Residues) -> Residues | None:
            (values,) = self(recording, [prime], points[None], run)
            if values is None:
                return None
            rows = (values if target is None else values[:, target]).reshape(len(points), -1)
            generator = run.random("blend")
            weights = np.array([generator.randrange(1, prime) for _ in rows[0]], np.uint64)
            return np.asarray((rows * weights % prime).sum(axis=1) % prime, np.uint32)

        return blended


class Sampler:
    """Turns the samples of one attempt into polynomials in the parameters."""

    def __init__(self, attempt: Attempt) -> None:
        self.attempt = attempt
        self.recording, self.witness, self.run = attempt.recording, attempt.witness, attempt.run
        self.system = self.recording.family.system
        self.context = fmpz_mpoly_ctx.get(self.system.parameters, "degrevlex")
        self.count = len(self.system.parameters)
        self.generator = self.run.random(f"sampler:{self.recording.prime}")

    def escapes(self) -> list[fmpz_mpoly]:
        """Return the irreducible polynomials on which a solution goes to infinity."""
        if not self.count:
            return []
        circuit = Circuit(self.recording.family)
        ring = self.system.ring
        terms = (ring.constant(1), *ring.gens()[: len(self.system.variables)])
        form = dot(terms, [self.generator.randrange(1, 1 << 30) for _ in terms])
        norm = Quantities(Characteristic(circuit, [circuit.polynomial(form)]), slice(1))
        expected = self._poles(norm, self.witness, self.witness.prime)
        if expected.is_constant():
            return []
        monomials = list(terms_of(expected))

        def residues(polynomial: nmod_mpoly) -> Residues:
            return np.array(list(map(int, polynomial.coeffs())), np.uint32)

        def image(prime: int) -> Images:
            poles = self._poles(norm, self.recording, prime)
            return [(prime, residues(poles) if list(terms_of(poles)) == monomials else None)]

        (words,) = self.attempt.lift((image(p) for p in self.attempt.primes), residues(expected))
        product = self.context.from_dict(dict(zip(monomials, to_integers(words), strict=True)))
        return irreducible_factors(product)

    def _poles(self, norm: Quantities, recording: Recording, prime: int) -> nmod_mpoly:
        """Return the monic, squarefree denominator, from its zeros on parallel lines."""
        function = norm.blend(recording, prime, None, self.run)
        slopes = [self.generator.randrange(1, prime) for _ in range(self.count - 1)]
        samples = FIRST_SAMPLES

        def on_line(offsets: Sequence[int]) -> list[int]:
            nonlocal samples
            parts = ([0, 1], *map(list, zip(offsets, slopes, strict=True)))
            line = [nmod_poly(part, prime) for part in parts]
            top, bottom = along_curve(function, line, self.generator, self.run, samples)
            samples = top.degree() + bottom.degree() + 8
            return list(map(int, (bottom // bottom.gcd(bottom.derivative())).coeffs()))

        degree = len(on_line([self.generator.randrange(prime) for _ in slopes])) - 1
        grid = LowerSet.bounded([degree] * len(slopes), degree, [1] * len(slopes))
        axes = grid.draw(prime, self.generator)
        lines = [on_line(offsets) for offsets in grid.points(axes).tolist()]
        if any(len(line) != degree + 1 for line in lines):
            raise TraceRejectedError
        rows = grid.interpolate(axes, np.array(lines, np.uint32), prime, self.run).tolist()
        ring = nmod_mpoly_ctx.get(self.system.parameters, ordering="degrevlex", modulus=prime)
        first, *others = ring.gens()
        sheared = ring.from_dict(
            {
                (power, *steps): value
                for steps, row in zip(grid.steps.tolist(), rows, strict=True)
                for power, value in enumerate(row)
            }
        )
        shifts = (other - slope * first for other, slope in zip(others, slopes, strict=True))
        poles = sheared.compose(first, *shifts)
        return poles / poles.leading_coefficient()

    def without(
        self, quantities: Quantities, factors: Sequence[fmpz_mpoly], targets: int
    ) -> Quantities:
        """Return the quantities with every zero and pole along `factors` divided out."""
        if not factors:
            return quantities
        prime = self.recording.prime
        line = random_line(self.count, prime, self.generator)
        restricted = [restrict(factor, line) for factor in factors]
        exponents = []
        for target in range(targets):
            function = quantities.blend(self.recording, prime, target, self.run)
            top, bottom = along_curve(function, line, self.generator, self.run)
            if top.is_zero():
                raise TraceRejectedError
            exponents.append(tuple(_order(bottom, f) - _order(top, f) for f in restricted))
        plain = ({m: int(value) for m, value in terms_of(factor).items()} for factor in factors)
        return replace(quantities, factors=tuple(plain), exponents=tuple(exponents))

    def polynomials(
        self, quantities: Quantities, key: str, approve: Callable[[int], None]
    ) -> list[dict[Monomial, int]]:
        """Return each polynomial up to a factor, in the quantities' powers and the parameters.

        `approve` is told the number of samples for each prime, and may refuse.
        """
        function = quantities.blend(self.recording, self.recording.prime, None, self.run)
        bounds = degree_bounds(function, self.count, self.recording.prime, self.generator, self.run)
        approve(count_bounded(*bounds[:2]))
        grid, present = self._support(quantities, LowerSet.bounded(*bounds), key)
        starts = np.cumsum([0, *present.sum(axis=(1, 2))]).tolist()

        def confirm(vectors: list[Words]) -> bool:
            coefficients = np.zeros(present.shape, np.uint64)
            coefficients[present] = np.concatenate([modulo(v, self.witness.prime) for v in vectors])
            return self._agrees(quantities, grid, coefficients)

        images = self.run.map(
            partial(_images, quantities, self.recording, grid, present),
            self.attempt.primes.batches(max(1, min(LANES, _SAMPLES_A_TASK // len(grid)))),
            label=f"Primes, {len(grid)} samples each",
            key=self.attempt.key(key, "images"),
        )
        spans = [slice(*ends) for ends in pairwise(starts)]
        vectors = lift(images, spans, confirm, self.attempt.dropped, self.run)
        exponents = grid.exponents.tolist()
        return [
            {
                (power, *exponents[row]): value
                for (power, row), value in zip(
                    np.argwhere(mask).tolist(), to_integers(words), strict=True
                )
            }
            for mask, words in zip(present, vectors, strict=True)
        ]

    def _support(self, quantities: Quantities, grid: LowerSet, key: str) -> tuple[LowerSet, Mask]:
        """Return the least grid, and the coefficients that are not zero at one of two primes."""
        results = self.run.map(
            partial(_coefficients, quantities, self.recording, grid),
            [[next(self.attempt.primes)], [self.witness.prime]],
            label="Learning the terms",
            key=self.attempt.key(key, "support"),
        )
        with closing(results):
            (first,), (second,) = results
        # A wrong degree bound would show here, and not after an endless lift.
        if first is None or second is None or not self._agrees(quantities, grid, second):
            raise TraceRejectedError
        present = (first != 0) | (second != 0)
        kept = grid.below(present.any(axis=(0, 1)))
        return LowerSet(grid.steps[kept], grid.strides), present[:, :, kept]

    def _agrees(
        self, quantities: Quantities, grid: LowerSet, coefficients: Residues | Words
    ) -> bool:
        """Compare polynomials, each up to a factor, with the witness at fresh points."""
        prime = self.witness.prime
        points = random_points(_CHECK_POINTS, self.count, prime, self.generator)
        (expected,) = quantities(self.witness, [prime], points[None], self.run)
        return expected is not None and all(
            is_multiple(evaluate(grid.exponents, rows.T, points, prime), expected[:, index], prime)
            for index, rows in enumerate(coefficients)
        )


def random_points(count: int, dimension: int, prime: int, generator: random.Random) -> Residues:
    """Return random points as rows."""
    values = [generator.randrange(1, prime) for _ in range(count * dimension)]
    return np.array(values, np.uint32).reshape(count, dimension)


def restrict(polynomial: fmpz_mpoly, curve: Sequence[nmod_poly]) -> nmod_poly:
    """Return a polynomial along a curve modulo a prime."""
    prime = int(curve[0].modulus())
    time = nmod_mpoly_ctx.get(("t",), modulus=prime)
    ring = nmod_mpoly_ctx.get(polynomial.context().names(), modulus=prime)
    parts = (time.from_dict({(i,): c for i, c in enumerate(part.coeffs())}) for part in curve)
    image = ring.from_dict({m: int(value % prime) for m, value in terms_of(polynomial).items()})
    terms = terms_of(image.compose(*parts, ctx=time))
    degree = max(terms, default=(0,))[0]
    return nmod_poly([int(terms.get((power,), 0)) for power in range(degree + 1)], prime)


def random_zero(polynomial: fmpz_mpoly, prime: int, generator: random.Random) -> list[int] | None:
    """Return a zero modulo the prime on a random line, or None if that line has none."""
    line = random_line(polynomial.context().nvars(), prime, generator)
    image, time = restrict(polynomial, line), nmod_poly([0, 1], prime)
    # Splitting off the linear factors first spares FLINT a full factorisation.
    roots = image.gcd(time.pow_mod(prime, image) - time).roots()
    return [int(part(roots[0][0])) for part in line] if roots else None


def _order(polynomial: nmod_poly, factor: nmod_poly) -> int:
    order = 0
    while (division := divmod(polynomial, factor))[1].is_zero():
        polynomial, order = division[0], order + 1
    return order


def _coefficients(
    quantities: Quantities, recording: Recording, grid: LowerSet, primes: list[int], run: Run
) -> list[Residues | None]:
    """Return for each prime the coefficients by polynomial, power and exponent, or None."""
    axes = [grid.draw(prime, run.random(f"grid:{prime}")) for prime in primes]
    sampled = quantities(recording, primes, np.stack([grid.points(one) for one in axes]), run)
    found: list[Residues | None] = []
    for prime, nodes, values in zip(primes, axes, sampled, strict=True):
        if values is not None:
            columns = grid.interpolate(nodes, values.reshape(len(grid), -1), prime, run)
            values = columns.T.reshape(*values.shape[1:], len(grid))
        found.append(values)
    return found


def _images(
    quantities: Quantities,
    recording: Recording,
    grid: LowerSet,
    present: Mask,
    primes: list[int],
    run: Run,
) -> Images:
    """Scale each polynomial to end in 1, since a common factor would only lengthen the lift."""

    def scaled(coefficients: Residues | None, prime: int) -> Residues | None:
        if coefficients is None or coefficients[~present].any():
            return None
        rows = [values[mask] for values, mask in zip(coefficients, present, strict=True)]
        if not all(row[-1] for row in rows):
            return None
        parts = [row * np.uint64(pow(int(row[-1]), -1, prime)) % np.uint64(prime) for row in rows]
        return np.concatenate(parts).astype(np.uint32)

    found = _coefficients(quantities, recording, grid, primes, run)
    return [(prime, scaled(values, prime)) for prime, values in zip(primes, found, strict=True)]
