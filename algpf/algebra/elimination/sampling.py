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
from itertools import compress, pairwise

import numpy as np
from flint import fmpz_mpoly, fmpz_mpoly_ctx, nmod_mpoly, nmod_mpoly_ctx, nmod_poly
from numpy.typing import NDArray

from algpf.algebra.elimination.extrapolation import Extrapolation, learn_extrapolation
from algpf.algebra.elimination.interpolation import (
    FIRST_SAMPLES,
    Function,
    LowerSet,
    along_curve,
    count_bounded,
    degree_bounds,
    evaluate,
    random_line,
    random_points,
)
from algpf.algebra.groebner.attempts import Attempt
from algpf.algebra.groebner.quotient import Characteristic, Circuit
from algpf.algebra.groebner.reconstruction import Images, is_multiple, lift, modulo
from algpf.algebra.groebner.tracing import LANES, Recording, TraceRejectedError, monomial_values
from algpf.algebra.polynomials.orders import Monomial
from algpf.algebra.polynomials.packed import Residues, Words, to_integers
from algpf.algebra.polynomials.polynomial import irreducible_factors, restrict
from algpf.algebra.polynomials.system import dot, terms_of
from algpf.runtime.run import Run

_SAMPLES_A_TASK = 256  # Small grids take several primes at once, to fill the kernel's lanes.
_PRIMES_A_TASK = 4  # where only the anchors take lanes
_COSTLY_PRIME = 3e8  # products, or about a tenth of a second
_SPARE = 8  # samples along a line, beyond what its degrees take
_CHECK_POINTS = 4  # One fixes the free factor. A wrong polynomial passes another by degree / 2^30.

Factor = dict[Monomial, int]
Mask = NDArray[np.bool_]
Source = Callable[[Recording, Sequence[int], Residues, Run], tuple[Residues, Mask]]
"""Gives monic polynomials at samples, as `Characteristic` does."""
Shortcut = Callable[[Sequence[int], LowerSet, Residues, Run], tuple[Residues, Mask]]
"""Gives the same on a whole grid, from the primes and the axes of each."""


@dataclass(frozen=True)
class Quantities:
    """Some coefficients of characteristic polynomials, times powers of known factors."""

    source: Source
    powers: slice
    extrapolation: Extrapolation | None = None
    factors: tuple[Factor, ...] = ()
    exponents: tuple[tuple[int, ...], ...] = ()  # by polynomial and factor
    shortcut: Shortcut | None = None

    def __call__(
        self, recording: Recording, primes: Sequence[int], points: Residues, run: Run
    ) -> list[Residues | None]:
        """Return for each prime the values by point, polynomial and power, or None if unlucky."""
        count, dimension = points.shape[1:]
        if dimension == 1 and self.extrapolation and count > self.extrapolation.anchors([count]):
            line = LowerSet(np.arange(count, dtype=np.uint32)[:, None], (1,))
            return self.on_grid(recording, primes, line, points.transpose(0, 2, 1).copy(), run)
        return self._finished(*self.source(recording, primes, points, run), primes, points)

    def on_grid(
        self, recording: Recording, primes: Sequence[int], grid: LowerSet, nodes: Residues, run: Run
    ) -> list[Residues | None]:
        """As a call at the grid's points, where `nodes` has the axes of each prime."""
        points = np.stack([grid.points(axes) for axes in nodes])
        if self.shortcut:
            sampled = self.shortcut(primes, grid, nodes, run)
        elif self.extrapolation and self.extrapolation.suits(grid.lengths, len(grid)):
            sampled = self.extrapolation(recording, primes, grid, nodes, run)
        else:
            sampled = self.source(recording, primes, points, run)
        return self._finished(*sampled, primes, points)

    def products(self, basis: float, samples: int, lengths: Sequence[int]) -> float:
        """Return about how many modular products a grid takes, where one basis takes `basis`."""
        if self.extrapolation and self.extrapolation.suits(lengths, samples):
            return samples * self.extrapolation.products + basis * self.extrapolation.anchors(
                lengths
            )
        return samples * basis

    def _finished(
        self, values: Residues, good: Mask, primes: Sequence[int], points: Residues
    ) -> list[Residues | None]:
        ones = np.ones((*values.shape[:3], 1), np.uint32)
        monic = np.concatenate([values, ones], axis=3)[..., self.powers]
        samples = zip(monic, points, primes, good, strict=True)
        return [self._scaled(rows, at, prime) if ok else None for rows, at, prime, ok in samples]

    def _scaled(self, values: Residues, points: Residues, prime: int) -> Residues | None:
        if not self.factors:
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
        staircase = self.recording.staircase(self.run)
        self.solutions = 0 if staircase is None else staircase.size
        # The degrees along a line are seldom below the number of solutions.
        self._samples = max(FIRST_SAMPLES, self.solutions + _SPARE)

    def quantities(self, characteristic: Characteristic, powers: slice) -> Quantities:
        """Return these coefficients, with the quickest way to sample them."""
        is_norm = powers == slice(0, 1)
        found = learn_extrapolation(characteristic, is_norm, self.recording, self.run)
        return Quantities(characteristic, powers, found)

    def escapes(self) -> list[fmpz_mpoly]:
        """Return the irreducible polynomials on which a solution goes to infinity."""
        circuit = Circuit(self.recording.family)
        ring = self.system.ring
        terms = (ring.constant(1), *ring.gens()[: len(self.system.variables)])
        form = dot(terms, [self.generator.randrange(1, 1 << 30) for _ in terms])
        norm = Characteristic(circuit, [circuit.polynomial(form)])
        return self.denominators(self.quantities(norm, slice(0, 1)))

    def denominators(self, quantities: Quantities) -> list[fmpz_mpoly]:
        """Return the irreducible polynomials on which some of the quantities have a pole."""
        if not self.count:
            return []
        expected = self._poles(quantities, self.witness, self.witness.prime)
        if expected.is_constant():
            return []
        monomials = list(terms_of(expected))

        def residues(polynomial: nmod_mpoly) -> Residues:
            return np.array(list(map(int, polynomial.coeffs())), np.uint32)

        def image(prime: int) -> Images:
            poles = self._poles(quantities, self.recording, prime)
            return [(prime, residues(poles) if list(terms_of(poles)) == monomials else None)]

        (words,) = self.attempt.lift((image(p) for p in self.attempt.primes), residues(expected))
        product = self.context.from_dict(dict(zip(monomials, to_integers(words), strict=True)))
        return irreducible_factors(product)

    def _poles(self, quantities: Quantities, recording: Recording, prime: int) -> nmod_mpoly:
        """Return the monic, squarefree denominator, from its zeros on parallel lines."""
        function = quantities.blend(recording, prime, None, self.run)
        slopes = [self.generator.randrange(1, prime) for _ in range(self.count - 1)]

        def on_line(offsets: Sequence[int]) -> list[int]:
            parts = ([0, 1], *map(list, zip(offsets, slopes, strict=True)))
            line = [nmod_poly(part, prime) for part in parts]
            _, bottom = self._along(function, line)
            return list(map(int, (bottom // bottom.gcd(bottom.derivative())).coeffs()))

        trial = on_line([self.generator.randrange(prime) for _ in slopes])
        degree = len(trial) - 1
        grid = LowerSet.bounded([degree] * len(slopes), degree, [1] * len(slopes))
        axes = grid.draw(prime, self.generator)
        lines = (
            [on_line(offsets) for offsets in grid.points(axes).tolist()]
            if len(grid) > 1
            else [trial]
        )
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

    def _along(self, function: Function, line: list[nmod_poly]) -> tuple[nmod_poly, nmod_poly]:
        top, bottom = along_curve(function, line, self.generator, self.run, self._samples)
        self._samples = max(top.degree(), 0) + bottom.degree() + _SPARE
        return top, bottom

    def degree(self, quantities: Quantities) -> int:
        """Return the total degree of the quantities, once their denominator is cleared."""
        prime = self.recording.prime
        function = quantities.blend(self.recording, prime, None, self.run)
        line = random_line(self.count, prime, self.generator)
        return max(int(part.degree()) for part in self._along(function, line))

    def bounds(self, quantities: Quantities) -> tuple[list[int], int, list[int]]:
        """Return the arguments of `LowerSet.bounded` for quantities that are polynomials."""
        prime = self.recording.prime
        function = quantities.blend(self.recording, prime, None, self.run)
        return degree_bounds(function, self.count, prime, self.generator, self.run, self._samples)

    def without(
        self, quantities: Quantities, factors: Sequence[fmpz_mpoly], targets: int
    ) -> Quantities:
        """Return the quantities with every zero and pole along `factors` divided out."""
        if not factors:
            return quantities
        prime = self.recording.prime
        line = random_line(self.count, prime, self.generator)
        restricted = [restrict(terms_of(factor), line) for factor in factors]
        exponents = []
        for target in range(targets):
            function = quantities.blend(self.recording, prime, target, self.run)
            top, bottom = self._along(function, line)
            if top.is_zero():
                raise TraceRejectedError
            exponents.append(tuple(_order(bottom, f) - _order(top, f) for f in restricted))
        used = [any(column) for column in zip(*exponents, strict=True)]
        plain = ({m: int(c) for m, c in terms_of(f).items()} for f in compress(factors, used))
        powers = tuple(tuple(compress(row, used)) for row in exponents)
        return replace(quantities, factors=tuple(plain), exponents=powers)

    def polynomials(
        self,
        quantities: Quantities,
        key: str,
        approve: Callable[[int, list[int]], int | None] = lambda samples, lengths: None,
        shorten: Callable[[Quantities, LowerSet, int], Shortcut | None] | None = None,
    ) -> list[dict[Monomial, int]]:
        """Return each polynomial up to a factor, in the quantities' powers and the parameters.

        `approve` is told the number of samples for each prime and on each axis. It may refuse,
        or guess the number of primes. `shorten` is told that guess, and may offer a shortcut for
        the lift, whose result is still confirmed without it.
        """
        bounds = self.bounds(quantities)
        guess = approve(count_bounded(*bounds[:2]), [degree + 1 for degree in bounds[0]])
        key += ", extrapolated" * bool(quantities.extrapolation)
        grid, present = self._support(quantities, LowerSet.bounded(*bounds), key)
        starts = np.cumsum([0, *present.sum(axis=(1, 2))]).tolist()

        def confirm(vectors: list[Words]) -> bool:
            coefficients = np.zeros(present.shape, np.uint64)
            coefficients[present] = np.concatenate([modulo(v, self.witness.prime) for v in vectors])
            return self._agrees(quantities, grid, coefficients)

        batch = max(1, min(LANES, _SAMPLES_A_TASK // len(grid)))
        batch = max(batch, _PRIMES_A_TASK) if quantities.extrapolation else batch
        shortcut = shorten(quantities, grid, guess) if shorten and guess else None
        images = self.run.map(
            partial(_images, replace(quantities, shortcut=shortcut), self.recording, grid, present),
            self.attempt.primes.batches(batch),
            label=f"Batches of primes, {batch * len(grid)} samples each",
            key=self.attempt.key(key, "images"),
            total=guess and guess // batch + 1,
        )
        spans = [slice(*ends) for ends in pairwise(starts)]
        is_costly = len(grid) * self.solutions**3 > _COSTLY_PRIME
        vectors = lift(images, spans, confirm, self.attempt.dropped, self.run, is_costly)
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
            partial(coefficients_on, quantities, self.recording, grid),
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


def random_zero(polynomial: fmpz_mpoly, prime: int, generator: random.Random) -> list[int] | None:
    """Return a zero modulo the prime on a random line, or None if that line has none."""
    line = random_line(polynomial.context().nvars(), prime, generator)
    image, time = restrict(terms_of(polynomial), line), nmod_poly([0, 1], prime)
    # Splitting off the linear factors first spares FLINT a full factorisation.
    roots = image.gcd(time.pow_mod(prime, image) - time).roots()
    return [int(part(roots[0][0])) for part in line] if roots else None


def _order(polynomial: nmod_poly, factor: nmod_poly) -> int:
    order = 0
    while (division := divmod(polynomial, factor))[1].is_zero():
        polynomial, order = division[0], order + 1
    return order


def coefficients_on(
    quantities: Quantities, recording: Recording, grid: LowerSet, primes: list[int], run: Run
) -> list[Residues | None]:
    """Return for each prime the coefficients by polynomial, power and exponent, or None."""
    axes = [grid.draw(prime, run.random(f"grid:{prime}")) for prime in primes]
    sampled = quantities.on_grid(recording, primes, grid, np.stack(axes), run)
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

    found = coefficients_on(quantities, recording, grid, primes, run)
    return [(prime, scaled(values, prime)) for prime, values in zip(primes, found, strict=True)]
