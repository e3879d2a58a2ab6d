"""Computing in the quotient ring of a zero-dimensional system, at many samples at once.

Multiplication by f is a linear map of the quotient, whose eigenvalues are the values of f at the
solutions, with multiplicity (Stickelberger's theorem). So its characteristic polynomial eliminates
every variable, and needs only a grevlex basis.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from flint import fmpq, fmpq_mpoly
from numpy.typing import NDArray

from algpf._kernels._core import algebra as kernel
from algpf.algebra.groebner.primes import Primes, elect
from algpf.algebra.groebner.staircase import dimension_and_degree
from algpf.algebra.groebner.tracing import Family, Recording, Slots, by_monomial
from algpf.algebra.polynomials.minors import by_minors
from algpf.algebra.polynomials.orders import Monomial
from algpf.algebra.polynomials.packed import Residues
from algpf.algebra.polynomials.system import PolynomialSystem, Terms
from algpf.runtime.run import Run

ONE = 0
"""The register that holds the ring's unit."""

_SUM = -1


def count_solutions(system: PolynomialSystem, run: Run) -> int | None:
    """Return the number of complex solutions with multiplicity, or None if there is no end to them.

    Parameters take random values. Two primes must agree, so the count is probabilistic.
    """
    family = Family(system)

    def count(prime: int, worker: Run) -> int | None:
        staircase = family.learn(prime, worker, replayable=False).staircase(worker)
        return None if staircase is None else staircase.size

    return elect(count, lambda size: size, Primes(run, family.slots.denominator), run)[0]


def dimension_of(system: PolynomialSystem, run: Run) -> int:
    """Return the dimension of the complex solutions, or -1 for none. Two primes must agree."""
    family = Family(system)

    def dimension(prime: int, worker: Run) -> int:
        leads = family.learn(prime, worker, replayable=False).learnt(worker).supports.leads()
        return dimension_and_degree(list(map(tuple, leads.tolist())), len(system.variables))[0]

    return elect(dimension, lambda size: size, Primes(run, family.slots.denominator), run)[0]


class Circuit:
    """A straight-line program whose registers are elements of a family's quotient ring."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self.slots = list(family.slots.polynomials)
        self.instructions: list[tuple[int, int, list[tuple[int, int]]]] = []
        self._multiples: dict[tuple[int, Monomial], int] = {}
        self._slot_numbers: dict[frozenset[tuple[Monomial, fmpq]], int] = {}

    def polynomial(self, polynomial: fmpq_mpoly) -> int:
        """Return the register that holds this polynomial."""
        return self._sum([(self.family.system.adopt(polynomial), ONE)])

    def powers(self, polynomial: fmpq_mpoly, highest: int) -> list[int]:
        """Return the registers of its powers, from 1 itself up to the `highest`."""
        registers = [ONE]
        for _ in range(highest):
            registers.append(self._sum([(self.family.system.adopt(polynomial), registers[-1])]))
        return registers

    def determinant(self, matrix: Sequence[Sequence[fmpq_mpoly]], run: Run) -> int:
        """Return the register of a determinant, up to sign, by its minors on the first rows.

        Multiplying it out first would give far more terms, above all with parameters.
        """
        return by_minors(_narrow_order(list(matrix)), ONE, self._sum, run)

    def _sum(self, products: Sequence[tuple[fmpq_mpoly, int]]) -> int:
        count = len(self.family.system.variables)
        terms = [
            (self._slot(coefficient), self._multiple(register, monomial))
            for polynomial, register in products
            for monomial, coefficient in by_monomial(polynomial, count).items()
        ]
        self.instructions.append((_SUM, 0, terms))
        return len(self.instructions)

    def _slot(self, coefficient: Terms) -> int:
        number = self._slot_numbers.setdefault(frozenset(coefficient.items()), len(self.slots))
        if number == len(self.slots):
            self.slots.append(coefficient)
        return number

    def _multiple(self, register: int, monomial: Monomial) -> int:
        current, reached = register, [0] * len(monomial)
        for variable, power in enumerate(monomial):
            for _ in range(power):
                reached[variable] += 1
                key = register, tuple(reached)
                if key not in self._multiples:
                    self.instructions.append((variable, current, []))
                    self._multiples[key] = len(self.instructions)
                current = self._multiples[key]
        return current


def _narrow_order(rows: list[Sequence[fmpq_mpoly]]) -> list[Sequence[fmpq_mpoly]]:
    """Order rows so that few columns are in use at a time, which keeps the minors few."""
    ordered = []
    fresh = [{column for column, entry in enumerate(row) if entry} for row in rows]
    while rows:
        best = min(range(len(rows)), key=lambda index: len(fresh[index]))
        ordered.append(rows.pop(best))
        used = fresh.pop(best)
        fresh = [columns - used for columns in fresh]
    return ordered


class Characteristic:
    """The characteristic polynomials of some registers, as functions of the prime and the point.

    With `weights`, each is followed by a polynomial for each weight w: the sum over the solutions
    z of w(z) times the characteristic polynomial without z's factor.
    """

    baby_steps = 0  # see `PowerTables`

    def __init__(
        self, circuit: Circuit, targets: Sequence[int], weights: Sequence[int] = ()
    ) -> None:
        self._program = list(circuit.instructions), list(targets), list(weights)
        self._slots = Slots(circuit.family.system, circuit.slots)

    def products(self, recording: Recording, run: Run) -> float:
        """Return about how many modular products one sample costs."""
        staircase = recording.staircase(run)
        assert staircase is not None
        instructions, targets, _ = self._program
        steps = staircase.border + (1 + 2 * len(targets)) * staircase.size + len(instructions)
        return recording.learnt(run).trace.products + steps * staircase.size**2 / 2

    def __call__(
        self, recording: Recording, primes: Sequence[int], points: Residues, run: Run
    ) -> tuple[Residues, NDArray[np.bool_]]:
        """Return the coefficients by prime, point, polynomial and power, without the leading one.

        Also return, for each prime, whether all its samples followed the recording.
        """
        values, good = self._call(kernel.characteristic, recording, primes, points, run)
        _, targets, weights = self._program
        count = len(targets) * (len(weights) + 1)
        return values.reshape(*points.shape[:2], count, values.shape[2] // count), good

    def matrices(
        self, recording: Recording, primes: Sequence[int], points: Residues, run: Run
    ) -> tuple[Residues, NDArray[np.bool_]]:
        """As a call, but return the entries of each target's multiplication matrix.

        Row i holds the target times standard monomial i, and the first of those is 1.
        """
        return self._call(kernel.matrices, recording, primes, points, run)

    def _call(
        self,
        routine: Callable[..., tuple[Residues, NDArray[np.uint8]]],
        recording: Recording,
        primes: Sequence[int],
        points: Residues,
        run: Run,
    ) -> tuple[Residues, NDArray[np.bool_]]:
        trace, staircase = recording.learnt(run).trace, recording.staircase(run)
        samples = self._slots.arguments(primes, points)
        call = partial(routine, trace, staircase, kernel.Program(*self._program), *samples)
        values, good = run.kernel(call, "Samples", len(primes) * points.shape[1])
        shape = points.shape[:2]
        return values.reshape(*shape, values.shape[1]), np.min(good.reshape(shape), axis=1) > 0


class PowerTables(Characteristic):
    """The characteristic polynomials of some outputs, with tables in place of their matrices.

    Such a polynomial follows from the traces of the output's first n powers. The table has the
    first few powers, the matrix of the next, and the trace form. So the n products of a matrix and
    a vector shrink to n / `baby_steps` (after Shoup, "Fast construction of irreducible polynomials
    over finite fields", 1994).
    """

    def __init__(self, family: Family, outputs: Sequence[fmpq_mpoly], baby_steps: int) -> None:
        circuit = Circuit(family)
        super().__init__(circuit, list(map(circuit.polynomial, outputs)))
        self.baby_steps = baby_steps
        powers = [circuit.powers(output, baby_steps) for output in outputs]
        lower = [register for registers in powers for register in registers[:-1]]
        self._tables = Characteristic(circuit, [registers[-1] for registers in powers], lower)

    def matrices(
        self, recording: Recording, primes: Sequence[int], points: Residues, run: Run
    ) -> tuple[Residues, NDArray[np.bool_]]:
        return self._tables.matrices(recording, primes, points, run)
