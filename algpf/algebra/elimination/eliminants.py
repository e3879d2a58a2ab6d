"""Eliminate the variables of a system with parameters, by sampling.

An output's relation is its characteristic polynomial in the quotient ring. A condition holds at
some solution where the constant term of its own, the product of its values, is zero.

For most parameter values the system must have finitely many solutions. A system with `I` must
become rational under a linear change of variables, as one in conjugate coordinates does. Results
are confirmed at a fresh prime and fresh points, and so are probabilistic.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from flint import fmpq_mpoly, fmpz_mpoly, fmpz_mpoly_ctx, nmod_poly

from algpf.algebra.elimination.effort import LONG_SECONDS, Effort, height_of
from algpf.algebra.elimination.extrapolation import learn_tables
from algpf.algebra.elimination.interpolation import random_points
from algpf.algebra.elimination.sampling import (
    Quantities,
    Sampler,
    random_zero,
)
from algpf.algebra.elimination.shortcuts import by_resultants, in_best_order
from algpf.algebra.groebner.attempts import Attempt, until_accepted
from algpf.algebra.groebner.quotient import Characteristic, Circuit
from algpf.algebra.groebner.tracing import Family, Recording, by_monomial
from algpf.algebra.polynomials.polynomial import Polynomial, irreducible_factors, restrict
from algpf.algebra.polynomials.system import PolynomialSystem, terms_of
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError
from algpf.runtime.run import Run

T = TypeVar("T")

FOLD_GROWTH = 3.3  # The degree of a boundary for each solution, on meshed networks.


class NotFiniteError(InputError):
    """The system has infinitely many solutions for all parameter values."""

    def __init__(
        self, message: str = "The system has infinitely many solutions for every parameter value."
    ) -> None:
        super().__init__(message)


@dataclass(frozen=True)
class Eliminants:
    """For each output, the squarefree relation between its values and the parameters."""

    polynomials: tuple[Polynomial, ...]
    solutions: int
    notes: tuple[str, ...]
    assurance: Assurance = Assurance.PROBABILISTIC


@dataclass(frozen=True)
class Locus:
    """The parameter values at which a finite solution satisfies a condition.

    All are squarefree. On `degenerate`, which `polynomial` leaves out, the solutions are not
    finite in number. On `escapes` one goes to infinity. `skipped` of the `solutions` satisfy the
    condition for all parameter values, and play no part.
    """

    polynomial: Polynomial
    degenerate: Polynomial | None
    escapes: Polynomial | None
    solutions: int
    skipped: int
    notes: tuple[str, ...]
    assurance: Assurance = Assurance.PROBABILISTIC


def eliminants(
    system: PolynomialSystem,
    outputs: Mapping[str, fmpq_mpoly],
    run: Run,
    limit: float = LONG_SECONDS,
) -> Eliminants:
    """Return the relation of each output to the parameters, in its name and theirs."""
    contexts = [fmpz_mpoly_ctx.get((name, *system.parameters), "degrevlex") for name in outputs]

    def eliminate(sampler: Sampler, solutions: int) -> Eliminants:
        relations = [context.constant(1) for context in contexts]
        if solutions:
            circuit = Circuit(sampler.recording.family)
            sample = Characteristic(circuit, list(map(circuit.polynomial, outputs.values())))
            effort = Effort(solutions, height_of(system), 1, limit)
            products = _approved_products(sampler, sample, effort)
            if tables := learn_tables(list(outputs.values()), sampler.recording, run):
                quantities = Quantities(sample, slice(None), tables)
            else:
                quantities = sampler.quantities(sample, slice(None))
            # Once their extrapolation is learnt, the outputs are the cheaper way to the poles.
            is_cheap = quantities.extrapolation is not None
            poles = sampler.denominators(quantities) if is_cheap else sampler.escapes()
            cleared = sampler.without(quantities, poles, len(outputs))
            approve = partial(_approve, effort, products, quantities, run)
            shorten = partial(in_best_order, sampler, list(outputs.values()))
            found = sampler.polynomials(cleared, str(list(outputs.values())), approve, shorten)
            relations = [c.from_dict(terms) for c, terms in zip(contexts, found, strict=True)]
        polynomials = tuple(Polynomial(_squarefree(relation, sampler)) for relation in relations)
        return Eliminants(polynomials, solutions, sampler.attempt.notes)

    return _sample(system, list(outputs.values()), eliminate, run)


def vanishing_locus(system: PolynomialSystem, condition: fmpq_mpoly, run: Run) -> Locus:
    """Return the parameter values at which a solution makes `condition` zero."""
    degree = max(
        (sum(m) for m in by_monomial(system.adopt(condition), len(system.variables))), default=0
    )

    def find(sampler: Sampler, solutions: int) -> Locus:
        effort = Effort(solutions, height_of(system), max(1, degree / 2), LONG_SECONDS)
        return _locus(
            sampler, lambda circuit: circuit.polynomial(condition), str(condition), effort
        )

    return _sample(system, [condition], find, run)


def singular_locus(system: PolynomialSystem, run: Run, limit: float = LONG_SECONDS) -> Locus:
    """Return the parameter values at which a square system has a singular solution."""
    if not system.is_square:
        raise ValueError("the system is not square")

    def find(sampler: Sampler, solutions: int) -> Locus:
        effort = Effort(solutions, height_of(system), FOLD_GROWTH, limit)
        return _locus(sampler, lambda c: c.determinant(system.jacobian(), run), "singular", effort)

    return _sample(system, [], find, run)


def _sample(
    system: PolynomialSystem,
    others: Sequence[fmpq_mpoly],
    work: Callable[[Sampler, int], T],
    run: Run,
) -> T:
    def with_sampler(attempt: Attempt) -> T:
        staircase = attempt.recording.staircase(run)
        if staircase is None:
            raise NotFiniteError
        return work(Sampler(attempt), staircase.size)

    return until_accepted(with_sampler, Family(system), run, others)


def _approved_products(sampler: Sampler, sample: Characteristic, effort: Effort) -> float:
    """Return the cost of one basis, and refuse now a job that is hopeless."""
    products = sample.products(sampler.recording, sampler.run)
    effort.approve_roughly(sampler.count, products, sampler.run)
    return products


def _approve(
    effort: Effort,
    products: float,
    quantities: Quantities,
    run: Run,
    samples: int,
    lengths: list[int],
) -> int:
    """Judge the job again once the degrees are known, and return a guess at its primes."""
    effort.approve(samples, quantities.products(products, samples, lengths) / samples, run)
    return round(effort.primes)


def _locus(sampler: Sampler, build: Callable[[Circuit], int], key: str, effort: Effort) -> Locus:
    """Factor the norm of the condition, which is the product of its values at the solutions."""
    context, run = sampler.context, sampler.run
    one = context.constant(1)
    if not effort.solutions:
        return Locus(Polynomial(one), None, None, 0, 0, sampler.attempt.notes)
    effort.approve_roughly(sampler.count, None, run)
    circuit = Circuit(sampler.recording.family)
    sample = Characteristic(circuit, [build(circuit)])
    products = _approved_products(sampler, sample, effort)
    skipped = min(_zeros(sample, each, run) for each in (sampler.recording, sampler.witness))

    # Where a solution escapes, the norm may vanish without cause or hide a zero behind a pole.
    # Those factors, and the parameters themselves, are divided out and judged one by one.
    escapes = sampler.escapes()
    doubtful = escapes + [symbol for symbol in context.gens() if symbol not in escapes]
    norm = sampler.without(sampler.quantities(sample, slice(skipped, skipped + 1)), doubtful, 1)
    approve = partial(_approve, effort, products, norm, run)
    shorten = None if skipped else partial(by_resultants, sampler, build, escapes)
    (terms,) = sampler.polynomials(norm, key, approve, shorten)
    rest = context.from_dict({powers[1:]: value for powers, value in terms.items()})

    kept, degenerate = [], []
    for factor in [*doubtful, *irreducible_factors(rest)]:
        special = _run_on(factor, sampler)
        if special.staircase(run) is None:
            degenerate.append(factor)
        elif factor not in doubtful or _zeros(sample, special, run) > skipped:
            kept.append(factor)
    return Locus(
        Polynomial(math.prod(kept, start=one)),
        Polynomial(math.prod(degenerate, start=one)) if degenerate else None,
        Polynomial(math.prod(escapes, start=one)) if escapes else None,
        effort.solutions,
        skipped,
        sampler.attempt.notes,
    )


def _zeros(sample: Characteristic, recording: Recording, run: Run) -> int:
    """Return how many solutions at the recording's own point make the condition zero."""
    point = np.array([[recording.point]], np.uint32)
    values, _ = sample(recording, [recording.prime], point, run)
    return int(np.flatnonzero(np.append(values, 1))[0])


def _run_on(factor: fmpz_mpoly, sampler: Sampler) -> Recording:
    """Return the run at a random point of an irreducible hypersurface, modulo some prime."""
    while True:
        sampler.run.check()
        prime = next(sampler.attempt.primes)
        if (point := random_zero(factor, prime, sampler.generator)) is not None:
            return sampler.recording.family.learn(prime, sampler.run, point)


def _squarefree(relation: fmpz_mpoly, sampler: Sampler) -> fmpz_mpoly:
    """Remove repeated factors. One sample usually shows that there are none, which saves a gcd."""
    prime = sampler.witness.prime
    (point,) = random_points(1, sampler.count, prime, sampler.generator).tolist()
    image = restrict(
        terms_of(relation), [nmod_poly(part, prime) for part in ([0, 1], *([x] for x in point))]
    )
    if image.degree() == relation.degrees()[0] and image.gcd(image.derivative()).degree() == 0:
        return relation
    return relation / relation.gcd(relation.derivative(0))
