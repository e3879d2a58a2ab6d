"""The exact polynomials of a network: its equivalent and its loadability boundary."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce

from flint import fmpq_mpoly

from algpf.algebra.elimination.effort import (
    LONG_SECONDS,
    QUICK_SECONDS,
    Effort,
    TooLargeError,
    duration,
    height_of,
)
from algpf.algebra.elimination.eliminants import (
    FOLD_GROWTH,
    NotFiniteError,
    eliminants,
    singular_locus,
)
from algpf.algebra.groebner.lifting import reduced_basis
from algpf.algebra.polynomials.orders import MonomialOrder
from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.algebra.polynomials.system import PolynomialSystem, ring
from algpf.grid.formulations.exact import power_flow
from algpf.grid.model.circuit import refuse_models
from algpf.grid.model.parameters import parse_parameters
from algpf.grid.model.structure import independent_parts
from algpf.grid.network import Network
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.run import Run
from algpf.studies.curves.structured import structured_boundary, structured_equivalent

_FORM = "conjugate"  # It has the sparsest equations, and so the cheapest samples.
_ALWAYS_LEARNT = 5  # With up to this many buses besides the slack, a first basis is instant.
_NEVER_LEARNT = 12
_BOUND_SECONDS = 3.0
_QUICK_BLOCK_BUSES = 2

_BY_SAMPLING, _BY_STRUCTURE = "sampling", "sampling, after a split at cut vertices"
_SHORT_CIRCUITS = (
    "Solutions with zero voltage at a bus without load are infinite in number here, "
    "and are left out."
)


@dataclass(frozen=True)
class Relations:
    """The relations of P, and of Q, to the parameters."""

    active: Polynomial
    reactive: Polynomial
    assurance: Assurance
    method: str
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Folds:
    """Where two solutions meet and, apart from that, where they are not finite in number."""

    polynomial: Polynomial
    degenerate: Polynomial | None
    assurance: Assurance
    method: str
    notes: tuple[str, ...] = ()


def exact_equivalent(
    network: Network, params: Sequence[str], run: Run, quick: bool = False
) -> Relations:
    """Return the relations. With `quick`, raise LimitError unless that is a matter of seconds."""
    limit = QUICK_SECONDS if quick else LONG_SECONDS
    parse_parameters(network, params)
    refuse_models(network)
    with _refusal(network, "equivalent"):
        _require_affordable(network, params, 1, limit, run)
        method, found = _BY_STRUCTURE, structured_equivalent(network, params, run, limit)
        if found is None:
            flow = power_flow(network, params, _FORM)
            try:
                found = eliminants(flow.system, {"P": flow.p, "Q": flow.q}, run, limit)
            except NotFiniteError:
                return _by_block_order(network, params, quick, run)
            method = _BY_SAMPLING
    active, reactive = found.polynomials
    return Relations(active, reactive, found.assurance, method, found.notes + _notes(network))


def exact_boundary(network: Network, params: Sequence[str], run: Run, quick: bool = False) -> Folds:
    """Return the folds. With `quick`, raise LimitError unless that is a matter of seconds."""
    limit = QUICK_SECONDS if quick else LONG_SECONDS
    parse_parameters(network, params)
    refuse_models(network)
    notes = _notes(network)
    with _refusal(network, "boundary"):
        # Feeders that meet only at a slack are eliminated one by one, and judged so.
        if len(independent_parts(network)) < 2:
            _require_affordable(network, params, FOLD_GROWTH, limit, run)
        method, locus = _BY_STRUCTURE, structured_boundary(network, params, run, limit)
        if locus is None:
            _require_affordable(network, params, FOLD_GROWTH, limit, run)
            flow = power_flow(network, params, _FORM)
            try:
                locus = singular_locus(flow.system, run, limit)
            except NotFiniteError:
                locus = singular_locus(_without_short_circuits(flow.system), run, limit)
                notes += (_SHORT_CIRCUITS,)
            method = _BY_SAMPLING
    if locus.skipped:
        notes += (
            f"{locus.skipped} of the {locus.solutions} solutions are singular for all parameter "
            "values, and are left out.",
        )
    return Folds(locus.polynomial, locus.degenerate, locus.assurance, method, locus.notes + notes)


@contextmanager
def _refusal(network: Network, question: str) -> Iterator[None]:
    """Put the engine's refusals in the network's terms."""
    try:
        yield
    except TooLargeError as error:
        raise LimitError(
            f"{network.name} has {error.count_text} solutions, too many for an exact {question} in "
            f"these parameters ({duration(error.seconds)} on one core). Use --method trace, or "
            "--force to start anyway."
        ) from None
    except NotFiniteError:
        raise InputError(
            f"{network.name} has infinitely many solutions for all values of these parameters, so "
            f"it has no exact {question}. Use --method trace."
        ) from None


def _require_affordable(
    network: Network, params: Sequence[str], growth: float, limit: float, run: Run
) -> None:
    """Refuse a job if the topology alone shows that there is no hope."""
    free = len(network.buses) - len(network.slacks)
    if free > _ALWAYS_LEARNT and not run.force:
        solutions, qualifier = _solution_bound(network, run)
        height = 20 if free > _NEVER_LEARNT else height_of(power_flow(network, params).system)
        Effort(solutions, height, growth, limit, qualifier).approve_roughly(len(params), None, run)


def _solution_bound(network: Network, run: Run) -> tuple[int, str]:
    from algpf.polytopes.adjacency import adjacency_volume
    from algpf.studies.count.bounds import bkk
    from algpf.studies.count.topology import Topology

    free = len(network.buses) - len(network.slacks)
    if free < 4 * _NEVER_LEARNT:
        topology = Topology.of(network)
        for method in (
            bkk(topology, run, _BOUND_SECONDS),
            adjacency_volume(topology.graph, run, _BOUND_SECONDS),
        ):
            if method.seconds <= _BOUND_SECONDS:
                return method.compute(), "up to "
    return 2**free, "in general at least "


def _notes(network: Network) -> tuple[str, ...]:
    laws = (law for bus in network.buses if bus.type != "slack" for law in bus.laws)
    if not any(share and exponent not in (0, 2) for law in laws for share, exponent in law):
        return ()
    return (
        "A constant-current or exponential load makes |V|, or a root of it, an unknown. So the "
        "polynomial also holds the branches on which that is not positive.",
    )


def _without_short_circuits(system: PolynomialSystem) -> PolynomialSystem:
    """Divide by the voltage that is a factor of the balance at a bus without load."""
    equations = []
    for equation in system.equations:
        common = equation.term_content().degrees()
        voltages = zip(system.ring.gens(), common[: len(system.variables)], strict=False)
        equations.append(equation / math.prod(symbol**power for symbol, power in voltages))
    return replace(system, equations=tuple(equations))


def _by_block_order(network: Network, params: Sequence[str], quick: bool, run: Run) -> Relations:
    """Eliminate with one large basis, which copes with infinitely many solutions."""
    if quick and len(network.buses) - len(network.slacks) > _QUICK_BLOCK_BUSES:
        raise LimitError(
            f"{network.name} has infinitely many complex solutions, which makes an exact "
            "equivalent slow. Ask for it with --method exact."
        )
    flow = power_flow(network, params)
    active, reactive = (
        block_relation(flow.system, name, output, run)
        for name, output in (("P", flow.p), ("Q", flow.q))
    )
    return Relations(active, reactive, Assurance.PROBABILISTIC, "block order", _notes(network))


def block_relation(system: PolynomialSystem, name: str, output: fmpq_mpoly, run: Run) -> Polynomial:
    """Return the squarefree relation of an output to the parameters, from an elimination order."""
    count, kept = len(system.variables), (name, *system.parameters)
    context = ring(system.variables + kept)
    *equations, value = (e.project_to_context(context) for e in (*system.equations, output))
    generators = [*equations, context.gen(count) - value]
    basis = reduced_basis(generators, MonomialOrder.eliminating(count, len(kept)), run)
    relations = [
        basis[i] for i, lead in enumerate(basis.leading_monomials) if not any(lead[:count])
    ]
    if not relations:
        raise NotFiniteError
    common = reduce(fmpq_mpoly.gcd, relations).project_to_context(ring(kept))
    return Polynomial(common / common.gcd(common.derivative(0)))
