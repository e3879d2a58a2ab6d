"""Standard polynomial systems."""

import math

from algpf.algebra.polynomials.system import PolynomialSystem, ring


def katsura(unknowns):
    context = ring(f"x{i}" for i in range(unknowns))
    x = context.gens()
    span = range(1 - unknowns, unknowns)

    def u(i):
        return x[abs(i)] if i in span else 0

    sums = (sum(u(i) * u(m - i) for i in span) - x[m] for m in range(unknowns - 1))
    return PolynomialSystem(context.names(), (sum(map(u, span)) - 1, *sums))


def cyclic(unknowns):
    context = ring(f"x{i}" for i in range(unknowns))
    x = context.gens() * 2
    sums = (sum(math.prod(x[i : i + k]) for i in range(unknowns)) for k in range(1, unknowns))
    return PolynomialSystem(context.names(), (*sums, math.prod(context.gens()) - 1))
