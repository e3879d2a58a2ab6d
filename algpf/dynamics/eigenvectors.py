"""The paper's formulation: an eigenvector at zero real part, eliminated by a Gröbner basis."""

from functools import reduce
from typing import cast

from flint import fmpq_mpoly

from algpf.algebra.groebner.basis import compute_basis, eliminated
from algpf.algebra.polynomials.ordered_ring import OrderedRing
from algpf.algebra.polynomials.orders import MonomialOrder
from algpf.algebra.polynomials.system import PolynomialSystem, dot, ring
from algpf.dynamics.equations import Dynamics
from algpf.runtime.run import Run


def eigenvector_locus(dynamics: Dynamics, kind: str, run: Run) -> fmpq_mpoly:
    """Return the polynomial of the parameters for one kind of crossing; zero if it is everywhere.

    For "hopf" the eigenvector of the eigenvalue j nu is u + j nu v, so only nu^2 appears. A random
    linear form fixes its scale and phase, which the paper's unit norm would leave a circle of.
    """
    first = dynamics.order if kind == "singular" else 0
    size, equilibrium = len(dynamics.coordinates) - first, dynamics.equilibrium
    vectors = [f"{name}#{k}" for name in "uv"[: 1 + (kind == "hopf")] for k in range(size)]
    extra = (*vectors, "nu#") if kind == "hopf" else tuple(vectors)
    system = PolynomialSystem(
        extra + equilibrium.variables, equilibrium.equations, dynamics.parameters
    )
    gens = system.ring.gens()
    u, v = gens[:size], gens[size : 2 * size]
    rows = [list(map(system.adopt, row[first:])) for row in dynamics.jacobian[first:]]
    draw = run.random("normalisation")
    form = [draw.randint(1, 1000) for _ in range(size)]

    equations = [*system.equations, dot(u, form) - 1]
    if kind == "hopf":
        masses = [
            *map(system.adopt, dynamics.masses.equations),
            *[0 * u[0]] * (size - dynamics.order),
        ]
        for k, (row, mass) in enumerate(zip(rows, masses, strict=True)):
            equations += [dot(row, u) + gens[2 * size] * mass * v[k], dot(row, v) - mass * u[k]]
        equations.append(dot(v, form))
    else:
        equations += [dot(row, u) for row in rows]

    graded = OrderedRing(system.names, MonomialOrder.of("grevlex", len(system.names)), 0)
    relations = eliminated(compute_basis(equations, graded, run), len(system.variables), run)
    # The common factor of the relations is their part of codimension one.
    elements = cast(tuple[fmpq_mpoly, ...], relations.elements)
    return reduce(fmpq_mpoly.gcd, elements, ring(system.parameters).constant(0))
