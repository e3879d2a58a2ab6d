"""A chain of buses, eliminated from its leaf to its slack into one polynomial in one unknown.

Given the leaf's unknown `t`, each bus's equation is linear in its parent's `w`. So every `w` is a
rational function of `t`, and the slack's gives the polynomial.
"""

from collections.abc import Sequence
from itertools import pairwise

from flint import arb, fmpq_mpoly, fmpq_poly, fmpz_poly

from algpf.algebra.polynomials.system import terms_of
from algpf.grid.formulations.cut_flow import CutFlow
from algpf.numerics.balls import evaluate
from algpf.runtime.run import Run


def is_chain(reduced: CutFlow) -> bool:
    """Whether the part is a path of PQ buses that draw constant power; the last may be PV."""
    order = _from_leaf(reduced)
    return (
        len(reduced.system.variables) == len(order)
        and all(reduced.parent.get(a) == b for a, b in pairwise(order))
        and order[-1] in reduced.parent
        and reduced.is_live(order[0])
        and all(reduced.network.bus(number).type == "pq" for number in order[1:])
    )


def chain_polynomial(reduced: CutFlow, run: Run) -> fmpz_poly:
    """Return the polynomial whose roots are the leaf's unknown, with the same multiplicities."""
    order = _from_leaf(reduced)
    stage = run.stage("buses", len(order))
    values = [fmpq_poly([0, 1])]  # numerators of the unknowns, from the leaf up
    denominator = fmpq_poly([1])
    for number in order:
        product = reduced.product[number]
        real, imag, square = (
            _linear(form, values, denominator)
            for form in (product.real, product.imag, reduced.square[number])
        )
        upstream = real**2 + imag**2
        denominator *= square
        if number != order[-1]:
            values = [value * square for value in values] + [upstream]
        stage.advance()
    held = reduced.square[reduced.parent[order[-1]]].leading_coefficient()
    polynomial = (upstream - held * denominator).numer()
    # Where the denominator vanishes, some bus would draw power at zero voltage.
    while not polynomial.is_zero() and (common := polynomial.gcd(denominator.numer())).degree() > 0:
        polynomial //= common
    return polynomial


def chain_point(reduced: CutFlow, leaf: arb) -> list[arb]:
    """Enclose every variable of the system, given the leaf's."""
    order = _from_leaf(reduced)
    point = [arb(0)] * (len(order) - 1) + [leaf]
    for step, number in enumerate(order[:-1]):
        product = reduced.product[number]
        real, imag = evaluate(product.real, point), evaluate(product.imag, point)
        point[-2 - step] = (real * real + imag * imag) / evaluate(reduced.square[number], point)
    return point


def _from_leaf(reduced: CutFlow) -> list[int]:
    """Return the buses in the reverse order of their variables."""
    return [number for piece in reduced.pieces for number in piece.buses][::-1]


def _linear(form: fmpq_mpoly, values: Sequence[fmpq_poly], denominator: fmpq_poly) -> fmpq_poly:
    """Return the numerator of a linear form, where `values` are those of the last variables."""
    total = fmpq_poly()
    for powers, coefficient in terms_of(form).items():
        total += coefficient * (values[powers[::-1].index(1)] if any(powers) else denominator)
    return total
